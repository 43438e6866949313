"""Options kept in a YAML file. Its keys are the flags; those that a command does not have are left to the others."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError
from ruamel.yaml import YAML, YAMLError

from fdir import arguments
from fdir.shipped import presets
from nddft.errors import ModelError, located
from nddft.formats.text import read_text
from nddft.spelling import Speller

_VERSION = 1
_LONGEST = 20_000  # characters


class _Options(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    version: int = _VERSION
    dialect: str | None = None
    objective: str | None = None
    mission_time: float | str | None = None
    recovery: str | None = None
    solver: str | None = None
    reductions: bool | None = None
    minimize: str | None = None
    tolerance: float | None = None
    gap: float | None = None
    max_states: int | None = None
    time_limit: float | None = None
    memory_limit: int | str | None = None
    time: list[float | str] | float | str | None = None
    measure: list[str] | str | None = None
    runs: int | None = None
    seed: int | None = None


_CHECKS: dict[str, Callable[[Any], object]] = {
    "dialect": lambda value: arguments.one_of("dialect", value, ("default", "storm", "virsat")),
    "objective": lambda value: arguments.one_of("objective", value, arguments.OBJECTIVES),
    "recovery": lambda value: arguments.one_of("recovery", value, arguments.RECOVERIES),
    "solver": lambda value: arguments.one_of("solver", value, arguments.SOLVERS),
    "minimize": lambda value: arguments.one_of("level of minimisation", value, arguments.LEVELS),
    "tolerance": lambda value: arguments.number("tolerance", value, below=1),
    "gap": lambda value: arguments.number("gap", value, below=1),
    "time_limit": lambda value: arguments.number("time limit", value, positive=True),
    "mission_time": arguments.time,
    "time": arguments.times,
    "measure": arguments.measures,
    "memory_limit": arguments.size,
}


def read_config(name: str) -> dict[str, Any]:
    """The options that a file, or the shipped preset of this name, sets. Keys have underscores."""
    path = str(presets()[name]) if name in presets() and not Path(name).is_file() else name
    if not Path(path).exists():
        raise ModelError(located(name, None, f"There is no such file or preset. The presets are {', '.join(presets())}."))
    given, lines = _entries(path)
    problems = []
    try:
        options = _Options.model_validate(given).model_dump(exclude_none=True)
    except ValidationError as error:
        options = {}
        for key in dict.fromkeys(str(each["loc"][0]) for each in error.errors()):
            flags = [each.replace("_", "-") for each in _Options.model_fields]
            shown = key.replace("_", "-")
            unknown = f'"{shown}" is not an option.{Speller(flags).hint(shown)}'
            problems.append(located(path, lines[key], f'"{shown}" cannot be {given[key]!r:.60}.' if shown in flags else unknown))
    if options.pop("version", _VERSION) != _VERSION:
        problems.append(located(path, lines["version"], f"This release reads version {_VERSION} of option files."))
    for key in options.keys() & _CHECKS.keys():
        try:
            _CHECKS[key](options[key])
        except ModelError as error:
            problems.append(located(path, lines[key], str(error)))
    if problems:
        raise ModelError(*sorted(problems))
    return options


def _entries(path: str) -> tuple[dict[str, Any], dict[str, int]]:
    text = read_text(path)
    if len(text) > _LONGEST:
        raise ModelError(located(path, None, "This is too long for a file of options."))
    try:
        document = YAML().load(text)
    except (YAMLError, RecursionError, ValueError) as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None) or "it cannot be read"
        raise ModelError(located(path, mark.line + 1 if mark else None, f"This is not valid YAML: {problem}.")) from None
    if document is None:
        return {}, {}
    if not isinstance(document, dict):
        raise ModelError(located(path, 1, "Expected lines of the form option: value."))
    given, lines = {}, dict[str, int]()
    for flag, value in document.items():
        key, line = str(flag).lstrip("-").replace("-", "_"), document.lc.data.get(flag, [0])[0] + 1  # type: ignore[attr-defined]
        if key == "no_reductions" and isinstance(value, bool):
            key, value = "reductions", not value
        if key in given:
            raise ModelError(located(path, line, f'"{flag}" is set twice.'))
        given[key], lines[key] = [_plain(each) for each in value] if isinstance(value, list) else _plain(value), line
    return given, lines


def _plain(value: Any) -> Any:
    """Nested collections are never valid, and aliases could make them vast."""
    if isinstance(value, list | dict):
        return {}
    return next((kind(value) for kind in (bool, int, float, str) if isinstance(value, kind)), value)
