"""The reader of strategy files, which checks in turn the JSON, version, shape, consistency and checksum."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, Literal, NoReturn

import numpy as np
from pydantic import ValidationError

from nddft.errors import ModelError, message_at
from nddft.io.quoting import quoted
from recovery_automata.automaton import NOTHING, Action, Input, Machine, Output, Table, Timeout
from recovery_automata.file_format import FORMAT, VERSION, schema
from recovery_automata.file_format.checksum import matches_checksum
from recovery_automata.file_format.consistency import inconsistencies
from recovery_automata.file_format.logic import logic_from_records, logic_problems
from recovery_automata.file_format.writer import SETTINGS, file_text
from recovery_automata.network import Event, Network, operation_event
from recovery_automata.origin import Origin
from recovery_automata.rule import Rule, RuleAction, RuleCondition, RuleEvent
from recovery_automata.zeno import zeno_cycle

_MOST_PROBLEMS = 10


def parse_file(text: str, source: str) -> tuple[Network, Origin]:
    """Return the network and the origin in the text of a strategy file, or raise ModelError.

    `source` names the file in messages.
    """
    document = _decode(text, source)
    _refuse(source, _version_problems(document))
    try:
        file = schema.SHAPE.validate_python(_migrate(document))
    except ValidationError as error:
        _refuse(source, _shape_problems(error))
        raise
    _refuse(source, inconsistencies(file))
    value = file["origin"]["value"]
    fields: dict[str, Any] = {**file["origin"], "value": None if value is None else float(value)}
    network = Network(
        tuple(map(_event, file["events"])),
        {gate["name"]: (gate["primary"], *gate["spares"]) for gate in file["gates"]},
        tuple(map(_machine, file["machines"])),
        file["recovery"],
        file["observation"],
        logic_from_records(**file["logic"]) if "logic" in file else None,
        **{key: value for key, value in file.items() if key in SETTINGS},  # type: ignore[arg-type]
    )
    network = replace(network, age=float(network.age))
    _refuse(source, (f"logic: {problem}" for problem in logic_problems(network)))
    _refuse(source, _zeno_problems(network))
    origin = Origin(**fields)
    _refuse(source, _checksum_problems(text, network, origin, file.get("checksum"), document["version"]))
    if document["version"] < 4 and origin.objective and network.observation == "full" and not network.reads_repairs:
        network = replace(network, expects="failures")  # it was synthesised for a tree without repair
    return network, origin


def _refuse(source: str, problems: Iterable[str]) -> None:
    found = list(islice(problems, _MOST_PROBLEMS + 1))
    if len(found) > _MOST_PROBLEMS:
        found[-1] = "There are more mistakes than these."
    if found:
        raise ModelError(*(message_at(source, None, problem) for problem in found))


def _zeno_problems(network: Network) -> Iterator[str]:
    for index, machine in enumerate(network.machines):
        if cycle := zeno_cycle(machine):
            yield (
                f"machines[{index}]: It never comes to rest. While the monitors report no change, "
                f"it acts for ever in the states {', '.join(map(str, cycle[:10]))}."
            )


def _checksum_problems(
    text: str, network: Network, origin: Origin, checksum: str | None, version: int
) -> Iterator[str]:
    """Yield a message if the file does not match its checksum.

    A file that only has another layout passes, since it is also written out again for the comparison.
    """
    if checksum and not (
        matches_checksum(text, checksum) or matches_checksum(file_text(network, origin, version), checksum)
    ):
        yield (
            "The file is damaged or was edited: its content does not match its checksum.\n"
            '  If you have edited it, delete the key "checksum". Its "value" then no longer holds: see `fdir audit`.'
        )


class _NotStrict(Exception):
    """JSON that Python would take, and other readers would take differently or not at all."""


def _unique_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    members = dict(pairs)
    if len(members) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise _NotStrict(f"The key {quoted(key)} appears twice in one object.")
            seen.add(key)
    return members


def _number(text: str) -> float:
    """Parse a JSON number with a fraction or exponent, as an int if it is whole.

    JSON Schema counts 1.0 as an integer, and some tools write every number so.
    """
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _no_constant(word: str) -> NoReturn:
    raise _NotStrict(f"{word} is not a number in JSON.")


def _decode(text: str, source: str) -> Any:
    line = None
    try:
        return json.loads(text, object_pairs_hook=_unique_keys, parse_float=_number, parse_constant=_no_constant)
    except json.JSONDecodeError as error:
        if not text.strip():
            problem = "The file is empty."
        elif FORMAT not in text and not text.lstrip().startswith("{"):
            problem = "This is not a strategy file, which is JSON as `fdir synthesize -o` writes it, or a table (.csv)."
        else:
            line, reason = error.lineno, error.msg.removesuffix(" at").removesuffix(" starting")
            problem = f"The file is damaged or cut short. It is not valid JSON at column {error.colno}: {reason}."
    except _NotStrict as error:
        problem = str(error)
    except (RecursionError, ValueError):
        problem = "The file is damaged: it is nested too deeply, or holds a number with too many digits."
    raise ModelError(message_at(source, line, problem))


def _version_problems(document: object) -> Iterator[str]:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        yield f'This is not a strategy file: it lacks "format": "{FORMAT}". `fdir synthesize -o` writes one.'
    elif type(version := document.get("version")) is not int or not 1 <= version < 10**6:
        yield f'"version" must be a whole number such as {VERSION}.'
    elif version > VERSION:
        yield f"This strategy file has version {version}, and this fdir reads up to version {VERSION}. Upgrade fdir."


def _shape_problems(error: ValidationError) -> Iterator[str]:
    if error.error_count() > 100 * _MOST_PROBLEMS:  # too many to sort out
        yield f"The file is damaged: {error.error_count():,} of its keys are unknown or wrong."
        return
    reported = set()
    for mistake in error.errors(include_url=False, include_input=False):
        path, problem = mistake["loc"], mistake["msg"].replace("dictionary", "object").replace("Input", "This") + "."
        if mistake["type"] == "extra_forbidden":
            path, problem = path[:-1], f"The key {quoted(str(path[-1]))} is unknown."
        elif mistake["type"] == "missing":
            path, problem = path[:-1], f'The key "{path[-1]}" is missing.'
        elif path[:2] == ("origin", "value"):  # one mistake is listed for each of its alternatives
            path, problem = path[:2], 'This should be a finite number that is not negative, or "inf".'
        place = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path).lstrip(".")
        if (place, problem) not in reported:
            reported.add((place, problem))
            yield f"{place}: {problem}" if place else problem


def _event(event: schema.Event) -> Event:
    if "takes" in event:
        return operation_event(event["name"], event["takes"], event.get("gate"), event.get("limit"))
    return Event(event["name"], event["kind"], tuple(event.get("takes_down", ())), event.get("at"))


def _machine(machine: schema.Machine) -> Machine:
    inputs: dict[Input, int] = {}
    outputs = {NOTHING: 0}

    def input_of(failed: Iterable[str], repaired: Iterable[str]) -> int:
        return inputs.setdefault(Input(frozenset(failed), frozenset(repaired)), len(inputs))

    def output_of(fields: schema.Output) -> int:
        actions = tuple(Action(**action) for action in fields.get("actions", ()))
        output = Output(
            actions, tuple(fields.get("forces", ())), tuple(fields.get("releases", ())), fields.get("holds", False)
        )
        return outputs.setdefault(output, len(outputs))

    entries = [
        (entry["state"], input_of(entry.get("failed", ()), entry.get("repaired", ())), output_of(entry), entry["next"])
        for entry in machine["transitions"]
    ]
    table = Table.from_entries(machine["states"], *np.array(entries, np.int64).reshape(-1, 4).T)
    at_start = output_of(machine["at_start"])
    timeouts = tuple(Timeout(t["state"], t["after"], output_of(t), t["next"]) for t in machine["timeouts"])
    # A machine reads what its inputs name. An event without a transition still tells drawn sets apart.
    named = {name for symbol in inputs for name in symbol.events}
    for name in machine["reads"]:
        if name not in named:
            input_of([name], ())
    gates, rules = tuple(machine["gates"]), tuple(map(_rule, machine.get("rules", ())))
    return Machine(
        gates,
        tuple(inputs),
        tuple(outputs),
        table,
        at_start,
        timeouts,
        rules,
        machine.get("rearranges", False),
        machine.get("rescues"),
        tuple(machine.get("commands", ())),
    )


def _rule(rule: schema.Rule) -> Rule:
    def terms(key: Literal["when", "provided", "unless", "moves"], sort: Any) -> tuple[Any, ...]:
        parts = ((term["kind"], term.get("name", ""), term.get("child", "")) for term in rule.get(key, ()))
        return tuple(sort(*each[: len(sort._fields)]) for each in parts)

    conditions = terms("provided", RuleCondition), terms("unless", RuleCondition)
    return Rule(rule["gate"], terms("when", RuleEvent), *conditions, terms("moves", RuleAction))


def _migrate(document: dict[str, Any]) -> dict[str, Any]:
    """Return the JSON of an earlier strategy file in the current version. Damage is left for the schema to find.

    Version 1 knew full observation only, and neither a node nor a time unit. Version 2 had no checksum. Version 3
    had only plain machines, and no logic. Version 4 had no phases or inspections. Version 5 had no commands or
    switch-overs.
    """
    if document["version"] == 1:
        document = {"observation": "full", **document}
        if isinstance(origin := document.get("origin"), dict):
            document["origin"] = {"node": None, "time_unit": None, **origin}
    return document | {"version": VERSION}
