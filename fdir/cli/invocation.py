"""What all commands share: their options, reading the model, the limits, and printing the result."""

from __future__ import annotations

import inspect
import json
import math
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Any, TextIO, TypeVar

from fdir import api, arguments
from fdir.cli import flags
from fdir.cli.destinations import check_destination, takes_standard_output
from fdir.cli.supervision import compile_for_later_runs, run_supervised
from fdir.exchange.formats import source_files
from nddft.model import FaultTree
from recovery_automata.objectives import OBJECTIVES

_Result = TypeVar("_Result")
_Command = Callable[..., None]


def with_flags(*taken: flags.Flag) -> Callable[[_Command], _Command]:
    """Return a decorator that adds these flags, `--json` and `--quiet` to a command.

    The command gets their values in an `Invocation`, as its first argument.
    """
    every = (*taken, flags.JSON, flags.QUIET)

    def decorate(function: _Command) -> _Command:
        @wraps(function)
        def command(**values: Any) -> None:
            invocation = Invocation(every, {flag.keyword: values.pop(flag.keyword) for flag in every})
            function(invocation, **values)
            if not invocation.quiet:
                compile_for_later_runs()

        _, *own = inspect.signature(function, eval_str=True).parameters.values()
        parameters = [*own, *map(_parameter, every)]
        # These two are what typer reads.
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        return command

    return decorate


def _parameter(flag: flags.Flag) -> inspect.Parameter:
    default = None if flag.means is None else False
    return inspect.Parameter(flag.keyword, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=flag.annotation)


class Invocation:
    """One run of a command.

    `given` holds what its flags have set, by keyword. Together with what the option file adds, that is split into
    `load_options` for `fdir.load`, `limits`, and `options` for the command's own function in the API.
    """

    def __init__(self, taken: Sequence[flags.Flag], values: Mapping[str, Any]) -> None:
        self._started = time.monotonic()
        self.given: dict[str, Any] = {
            flag.keyword: value if flag.means is None else flag.means
            for flag in taken
            if (value := values[flag.keyword]) is not None and value is not False and value != []
        }
        self._json, self.quiet = self.given.pop("json", False), self.given.pop("quiet", False)
        self._config: str | None = self.given.pop("config", None)
        self.options = self._config_options(taken) | self.given
        self.load_options = self._take("dialect", "parameters")
        self.limits = self._take("time_limit", "memory_limit")
        self._output: str | None = None
        self._output_is_standard = False

    def declare_output(self, output: str | None, *inputs: str | None) -> None:
        """Record the output file, and refuse it before any work if it cannot be written or would replace an input."""
        if output is not None:
            check_destination(output, self._config, *inputs)
            self._output, self._output_is_standard = output, takes_standard_output(output)

    def load(self, model: str) -> FaultTree:
        """Load the model. Raises ModelError if the declared output would replace one of its files."""
        tree = api.load(model, **self.load_options)
        if self._output is not None:
            check_destination(self._output, *source_files(tree))
        return tree

    def supervise(self, work: Callable[[], _Result]) -> _Result:
        """Run the work under the limits on time and memory, with a progress bar, and return its result."""
        seconds, memory = arguments.limits(self.limits.get("time_limit"), self.limits.get("memory_limit"))
        return run_supervised(work, seconds, memory, self.quiet)

    def call_api(self, function: Callable[..., _Result], model: str, strategy: str | None) -> _Result:
        """Load the model and the strategy, and call a function of the API with them and the options, supervised."""

        def work() -> _Result:
            tree = self.load(model)
            return function(tree, None if strategy is None else api.load_strategy(strategy, tree), **self.options)

        return self.supervise(work)

    def json_result(self, warnings: Iterable[str] = (), **keys: object) -> dict[str, object]:
        """Return the JSON keys of a command that has no counterpart in the API, with its warnings and its time."""
        return {"warnings": list(warnings), "seconds": time.monotonic() - self._started, **keys}

    def show(self, result: object, lines: Iterable[str]) -> None:
        """Print the lines, or with `--json` the result, to standard error if the output takes standard output."""
        _print_result(result, lines, sys.stderr if self._output_is_standard else sys.stdout, self._json, self.quiet)

    def _config_options(self, taken: Sequence[flags.Flag]) -> dict[str, Any]:
        if self._config is None:
            return {}
        from fdir.cli.config import read_config

        kept = read_config(self._config)
        objective = OBJECTIVES.get(self.given.get("objective", ""))
        if objective and not objective.timed:  # the flag replaces the file's objective, and so also what went with it
            kept = {key: value for key, value in kept.items() if key not in ("mission_time", "epochs")}
        found = {flag.keyword: kept.get(flag.keyword, flag.fallback and flag.fallback(kept)) for flag in taken}
        return {key: value for key, value in found.items() if value is not None}

    def _take(self, *keywords: str) -> dict[str, Any]:
        return {keyword: self.options.pop(keyword) for keyword in keywords if keyword in self.options}


def _print_result(result: object, lines: Iterable[str], stream: TextIO, as_json: bool, quiet: bool) -> None:
    """Print the warnings to standard error, and then the lines or one JSON object to the stream.

    `result` is a dataclass or a dictionary, with the key `warnings`.
    """
    keys = _json_value(result)
    for warning in () if quiet else keys["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    text = json.dumps(keys, allow_nan=False) if as_json else "\n".join(lines)
    try:
        print(text, file=stream, flush=True)
    except OSError as error:  # name the stream, since the command's files are written by now
        raise OSError(error.errno, error.strerror, "Standard output") from error


def _json_value(value: object) -> Any:
    """Return the value as lists and dictionaries, with "inf" and "-inf" for the infinities."""
    if is_dataclass(value) and not isinstance(value, Sequence):
        names = (each.name for each in fields(value) if each.metadata.get("json", True))
        return {name: _json_value(getattr(value, name)) for name in names}
    if isinstance(value, dict):
        return {key: _json_value(each) for key, each in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [_json_value(each) for each in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value
