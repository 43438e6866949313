"""Machines that run side by side, with the lists that the runtime needs in place of the tree."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from recovery_automata.automaton import Machine


@dataclass(frozen=True)
class Event:
    """Something that can be reported: a `timed` or `drawn` (`prob=`) basic event, or a `delay` gate's expiry."""

    name: str
    kind: Literal["timed", "drawn", "delay"] = "timed"
    takes_down: tuple[str, ...] = ()  # the dependents and spares that are failed whenever this event is


@dataclass(frozen=True, eq=False)
class Network:
    """No two machines switch the same gate, or gates that share a spare. A gate of no machine never moves."""

    events: tuple[Event, ...]  # in file order
    gates: Mapping[str, tuple[str, ...]]  # per spare gate its primary, then its spares
    machines: tuple[Machine, ...]
    recovery: Literal["local", "global"] = "local"  # only global recovery may claim a spare that is known to be failed

    @property
    def states(self) -> int:
        return sum(machine.states for machine in self.machines)

    @property
    def transitions(self) -> int:
        return sum(machine.transitions for machine in self.machines)
