"""Transitions in words, for the exports that people read."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from recovery_automata.automaton import Machine, Output
from recovery_automata.network import Network
from recovery_automata.transitions import Reports, transitions

_PLAIN = re.compile(r"\w[\w.\-]*")


class Rule(NamedTuple):
    state: int | None  # None at switch-on
    when: str
    actions: str
    dependents: str
    target: int


def spelled(name: str) -> str:
    """A name as it is if it is one word, and as a JSON string otherwise."""
    return name if _PLAIN.fullmatch(name) else json.dumps(name, ensure_ascii=not name.isprintable())


def rules(network: Network, machine: Machine) -> Iterator[Rule]:
    """Switch-on, then the transitions, then the timeouts."""
    outputs = [(_actions(output), _dependents(output)) for output in machine.outputs]
    delays = {event.name for event in network.events if event.kind == "delay"}

    @cache
    def when(reports: Reports) -> str:
        failures = [f"{spelled(name)} {'expires' if name in delays else 'fails'}" for name in reports.failed]
        return " and ".join(failures + [f"{spelled(name)} is repaired" for name in reports.repaired])

    yield Rule(None, "start", *outputs[machine.at_start], 0)
    for state, reports, output, target in transitions(network, machine):
        yield Rule(state, when(reports), *outputs[output], target)
    for timeout in sorted(machine.timeouts, key=lambda timeout: timeout.state):
        yield Rule(timeout.state, f"after {float(timeout.after)}", *outputs[timeout.output], timeout.target)


def _actions(output: Output) -> str:
    link = {"claim": "for", "free": "from"}
    return ", then ".join(f"{a.kind} {spelled(a.spare)} {link[a.kind]} {spelled(a.gate)}" for a in output.actions)


def _dependents(output: Output) -> str:
    forces = [f"forces {spelled(name)}" for name in output.forces]
    return ", ".join(forces + [f"releases {spelled(name)}" for name in output.releases])
