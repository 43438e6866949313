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

# Per kind of event, the words for a name under `failed` and under `repaired`.
VERBS = {
    "timed": ("fails", "is repaired"),
    "drawn": ("fails", "is repaired"),
    "delay": ("expires", "is repaired"),
    "epoch": ("begins", "is repaired"),
    "seen": ("is seen failed", "is seen working"),
    "monitor": ("breaks", "works again"),
}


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
    kinds = {event.name: event.kind for event in network.events}

    @cache
    def when(reports: Reports) -> str:
        failures = [f"{spelled(name)} {VERBS[kinds[name]][0]}" for name in reports.failed]
        repairs = [f"{spelled(name)} {VERBS[kinds[name]][1]}" for name in reports.repaired]
        return " and ".join(failures + repairs) or "nothing changes"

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
