"""A strategy as JSON, with one event, gate or transition a line."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from dataclasses import asdict
from functools import cache

from nddft.model import FaultTree
from recovery_automata.automaton import Machine, Output
from recovery_automata.file_format import FORMAT, VERSION
from recovery_automata.file_format.checksum import add_checksum
from recovery_automata.file_format.logic import element_record
from recovery_automata.network import Event, Network
from recovery_automata.origin import Origin
from recovery_automata.rule import Rule
from recovery_automata.transitions import Reports, transitions

_json = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode


SETTINGS = {
    "exceptions_only": False,
    "expects": "anything",
    "ends_at_loss": False,
    "safety_net": False,
    "parks": True,
    "age": 0.0,
}


def file_text(network: Network, origin: Origin, version: int = VERSION) -> str:
    """Return the text of the strategy file for this network and origin, with its checksum.

    The keys that came with version 4 or later are left out where they have their defaults.
    """
    gates = ({"name": name, "primary": units[0], "spares": units[1:]} for name, units in network.gates.items())
    document = _object(
        format=_json(FORMAT),
        version=_json(version),
        origin=_origin(origin),
        recovery=_json(network.recovery),
        observation=_json(network.observation),
        **{key: _json(getattr(network, key)) for key, usual in SETTINGS.items() if getattr(network, key) != usual},
        events=_array(map(_event, network.events)),
        gates=_array(map(_json, gates)),
        **({"logic": _logic(network.logic)} if network.logic else {}),
        machines=_array(_machine(network, machine) for machine in network.machines),
    )
    return add_checksum(document + "\n")


def _event(event: Event) -> str:
    times = {key: float(getattr(event, key) or 0) for key in ("at", "takes", "limit")}
    return _json(_non_empty(name=event.name, kind=event.kind, takes_down=event.takes_down, gate=event.gate, **times))


def _logic(logic: FaultTree) -> str:
    return _object(
        top=_json(logic.top or None),
        **({"phases": _json([phase.name for phase in logic.phases])} if logic.phases else {}),
        elements=_array(_json(element_record(each, logic)) for each in logic.elements),
    )


def _rule(rule: Rule) -> str:
    parts = {
        key: [_non_empty(**dict(zip(("kind", "name", "child"), term, strict=False))) for term in getattr(rule, key)]
        for key in ("when", "provided", "unless", "moves")
    }
    return _json({"gate": rule.gate, **_non_empty(**parts)})


def _origin(origin: Origin) -> str:
    fields = asdict(origin) | {
        "source": origin.source.encode(errors="replace").decode(),  # a file's name need not be valid Unicode
        "mission_time": None if origin.mission_time is None else float(origin.mission_time),
        "value": "inf" if origin.value == math.inf else None if origin.value is None else float(origin.value),
    }
    return _object(**{key: _json(value) for key, value in fields.items()})


def _machine(network: Network, machine: Machine) -> str:
    outputs = [_members(_output(output)) for output in machine.outputs]

    @cache
    def trigger(reports: Reports) -> str:
        return _members(_non_empty(failed=reports.failed, repaired=reports.repaired))

    return _object(
        gates=_json(machine.gates),
        **({"commands": _json(machine.own_commands)} if machine.own_commands else {}),
        reads=_json(network.in_file_order(machine.reads)),
        states=_json(machine.states),
        at_start=_json(_output(machine.outputs[machine.at_start])),
        transitions=_array(
            f'{{"state": {state}{trigger(reports)}, "next": {target}{outputs[output]}}}'
            for state, reports, output, target in transitions(network, machine)
        ),
        timeouts=_array(
            f'{{"state": {t.state}, "after": {_json(float(t.after))}, "next": {t.target}{outputs[t.output]}}}'
            for t in sorted(machine.timeouts, key=lambda timeout: timeout.state)
        ),
        **({"rules": _array(map(_rule, machine.rules))} if machine.rules else {}),
        **({"rearranges": _json(True)} if machine.rearranges else {}),
        **({"rescues": _json(machine.rescues)} if machine.rescues else {}),
    )


def _output(output: Output) -> dict[str, object]:
    actions = [_non_empty(**vars(action)) for action in output.actions]
    return _non_empty(actions=actions, forces=output.forces, releases=output.releases, holds=output.holds)


def _non_empty(**lists: object) -> dict[str, object]:
    return {key: items for key, items in lists.items() if items}


def _members(fields: dict[str, object]) -> str:
    """Return the fields as JSON members, each after a comma, to continue an object on one line."""
    return "".join(f', "{key}": {_json(value)}' for key, value in fields.items())


def _object(**members: str) -> str:
    return _lines("{", (f'"{key}": {text}' for key, text in members.items()), "}")


def _array(items: Iterable[str]) -> str:
    return _lines("[", items, "]")


def _lines(opening: str, items: Iterable[str], closing: str) -> str:
    body = ",\n".join(items).replace("\n", "\n  ")  # JSON escapes the line breaks within names
    return f"{opening}\n  {body}\n{closing}" if body else opening + closing
