"""The past of a tree: failures, repairs and switch positions, one step after another, from which it then starts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nddft.model import BasicEvent, FaultTree, Gate
from nddft.semantics.bits import column
from nddft.semantics.flattening import flatten
from nddft.semantics.layout import EXPIRY, FAILED, FAILURE, OWN, REPAIR
from nddft.semantics.past import finish_past_step
from nddft.semantics.timing import has_fixed_time


class Timer(NamedTuple):
    """A repair, or the expiry of a gate, that comes at a known time."""

    due: float
    fails: bool
    name: str
    start: float


class History:
    """A record of the steps before the start, with the state that they lead to.

    While `classic` is set the fixed order recovers in each step. Otherwise the gates move only as they are told.
    """

    def __init__(self, tree: FaultTree, classic: bool) -> None:
        self.tree, self.classic, self._flat = tree, classic, flatten(tree)
        self._states, self._scratch = np.zeros((2, self._flat.words), np.int64), self._flat.scratch()
        self._past: dict[str, list[tuple[int, int]]] = defaultdict(list)
        self._steps, self._rates = 0, np.zeros(self._flat.timeout_outcome)
        self.now, self._timed = 0.0, self._flat.timed_events()
        self._exposure = {event.name: 0.0 for event in tree.events if event.wear}
        self._started: dict[int, float] = {}  # per timed event with a fixed time, since when that runs
        self._held: dict[int, float] = {}  # per grace that a command holds, the time for which it has run
        self.running: dict[str, float] = {}  # per command or switch-over that runs, since when
        # The event that a dependency brings about next, and whether it fails.
        self.pending_dependent: tuple[str, bool] | None = None
        self.step({}, {})

    def step(self, own: Mapping[str, bool], positions: Mapping[str, str]) -> None:
        """Add a step that sets or clears some `own` failures, and moves some gates to the given children.

        That starts no switch-over. An operation starts or ends with its own failure.
        """
        flat, state, before = self._flat, self._states[0], self.positions
        self._steps += 1
        for name, failed in own.items():
            flat.impose(state, name, failed)
            self._past[name].append((self._steps, int(failed)))
            if name in self._exposure:
                self._exposure[name] = 0.0
        for gate, child in positions.items():
            if child != before[gate]:
                flat.impose(state, gate, self.tree.children(gate).index(child))
        event = finish_past_step(flat.arrays, self._scratch, self._states, self.classic, self._rates)
        for gate, child in self.positions.items():
            if child != before[gate]:
                self._past[gate].append((self._steps, flat.position(state, gate)))
        for each in self.tree.operations:
            runs, moving = self.is_own_failure(each.name), each.switch_over_of
            if runs != own.get(each.name, each.name in self.running):
                self._past[each.name].append((self._steps, int(runs)))
            if each.name in own or not runs or (moving and self.positions[moving] != before[moving]):
                self.running.pop(each.name, None)
            if runs:
                self.running.setdefault(each.name, self.now)
        self.pending_dependent = next(((name, kind != REPAIR) for name, kind in self._timed[event:]), None)
        elapsed = self._held | {number: self.now - start for number, start in self._started.items()}
        self._held = {number: time for number, time in elapsed.items() if self._is_held(number)}
        self._started = {
            number: self._started.get(number, self.now - elapsed.get(number, 0.0))
            for number, (name, kind) in enumerate(self._timed)
            if kind in (REPAIR, EXPIRY) and self._rates[number] > 0 and has_fixed_time(self.tree.nodes[name])
        }

    def _is_held(self, event: int) -> bool:
        name, kind = self._timed[event]
        is_out = kind == EXPIRY and not self.is_own_failure(name) and any(map(self.is_failed, self.tree.children(name)))
        return is_out and not self._rates[event]

    @property
    def held_in_part(self) -> list[str]:
        """The graces that had run for some time when a command began to hold them."""
        return [self._timed[number][0] for number, time in self._held.items() if time > 0]

    def stays_out(self, gate: str) -> bool:
        """Return whether a child of a gate would be failed even if all switch-overs had ended."""
        states = self._states.copy()
        for name in self.tree.switch_overs.values():
            self._flat.impose(states[0], name, 0)
        finish_past_step(self._flat.arrays, self._flat.scratch(), states, False, np.zeros(0))
        return any(column(states, self._flat.bit(child))[0] for child in self.tree.children(gate))

    def wait_until(self, time: float) -> None:
        """Let time pass without a step. Each working event gathers exposure."""
        for number, (name, kind) in enumerate(self._timed if self._exposure else ()):
            if kind == FAILURE and name in self._exposure:
                self._exposure[name] += float(self._rates[number]) * (time - self.now)
        self.now = time

    @property
    def timers(self) -> list[Timer]:
        """The repairs and expiries with a fixed time that are under way, the next first."""
        found = (
            Timer(
                start + 1 / float(self._rates[number]), self._timed[number][1] == EXPIRY, self._timed[number][0], start
            )
            for number, start in self._started.items()
        )
        return sorted(found)

    @property
    def positions(self) -> dict[str, str]:
        """The child that each spare gate uses."""
        return self._flat.positions(self._states[0])

    def is_failed(self, name: str) -> bool:
        """Return whether a node is failed."""
        return bool(column(self._states, self._flat.bit(name, FAILED))[0])

    def is_own_failure(self, name: str) -> bool:
        """Return whether a basic event has failed by itself, or a DELAY gate has expired."""
        return bool(column(self._states, self._flat.bit(name, OWN))[0])

    def is_active(self, name: str) -> bool:
        """Return whether a node is active."""
        return bool(self._scratch.active[0, self._flat.index[name]])

    def has_moved(self, gate: str) -> bool:
        """Return whether a spare gate has moved in any step."""
        return bool(self._past.get(gate))

    def tree_from_here(self, drawn: Collection[str] = (), undecided: Collection[str] = ()) -> FaultTree:
        """Return the tree that starts from the current state.

        The `drawn` events are not drawn at its start, and the `undecided` gates may move there.
        """
        elements = list(self.tree.elements)
        for place, element in enumerate(elements):
            past = tuple(self._past.get(element.name, ()))
            if isinstance(element, BasicEvent):
                elements[place] = replace(
                    element,
                    past=past or ((0, 0),) * (element.name in drawn),
                    exposure=self._exposure.get(element.name, 0.0),
                )
            elif isinstance(element, Gate):
                elements[place] = replace(element, past=past, undecided=element.name in undecided)
        return replace(self.tree, elements=tuple(elements), age=self.now)
