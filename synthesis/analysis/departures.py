"""The shortest sequences on which a strategy first acts otherwise than a baseline.

Both run side by side, breadth first, along the steps on which they agree. Only the events that bear on one machine
happen in one search, so the work does not grow with the rest of the tree.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.features import ESCALATION, LOWERED_TREE, TIME, Support
from nddft.influence import influences_with_rivals
from nddft.limits import checkpoint
from nddft.lowering.phases import distribute_phases
from nddft.model import FaultTree
from nddft.relations import closure, pinned_tree
from nddft.semantics.layout import SETTLED
from nddft.statespace.stepper import Stepper
from nddft.structure.parts import split
from recovery_automata.network import Network
from synthesis.analysis.results import TIMEOUT, Departure, Departures, InputEvents
from synthesis.analysis.words import EventWords
from synthesis.evaluation.closed_loop import ClosedLoop
from synthesis.networks import answer_between

_MOST_PAIRS = 10_000  # of states that are expanded, for one machine

DEPARTURE_CONES = Support("the search for departures by cones of influence", LOWERED_TREE, TIME, ESCALATION)


def find_departures(
    model: FaultTree,
    network: Network,
    most: int,
    baseline: Network | None = None,
    gates: Collection[str] | None = None,
    beyond_failure: bool = False,
) -> Departures:
    """Return up to `most` departures from a baseline without timers, by default the fixed order.

    Only the machines of `gates`, which may include commands, are looked at if those are given. A step that loses the
    mission under both is no departure, unless life goes on `beyond_failure`. A slow report, an epoch and the start of a
    phase are events. So is a timeout if there is only one timer: with several, their order depends on when events come.
    """
    read = {name for each in (network, baseline) if each for machine in each.machines for name in machine.reads}
    ours, theirs = (ClosedLoop.of(pinned_tree(model), each, read) for each in (network, baseline))
    search = _Search(ours, theirs, EventWords(model, ours.sensors), most, beyond_failure)
    tree = ours.tree if ours.control.whole or theirs.control.whole else distribute_phases(ours.tree)
    for branch in split(tree, only_or=True, ties=search.ties(tree)).parts:
        search.in_branch(branch, gates)
    found = sorted(search.found.values(), key=lambda each: len(each.events))
    return Departures(found[:most], search.complete and len(found) <= most)


class _Level(NamedTuple):
    """Pairs of nodes, each with the pair of the level before that it was reached from, and by which outcome."""

    ours: NDArray[np.int32]
    theirs: NDArray[np.int32]
    parent: NDArray[np.int64]
    outcome: NDArray[np.int32]

    def where(self, chosen: NDArray[np.integer] | NDArray[np.bool_] | slice) -> _Level:
        return _Level(*(each[chosen] for each in self))  # type: ignore[arg-type]


class _Search:
    def __init__(
        self, ours: ClosedLoop, theirs: ClosedLoop, words: EventWords, most: int, beyond_failure: bool
    ) -> None:
        self.ours, self.theirs, self.most, self.beyond_failure = ours, theirs, most, beyond_failure
        self.follows_timeouts = ours.timers == 1 and not ours.has_schedule and TIMEOUT not in ours.tree.nodes
        self.complete = self.follows_timeouts or not ours.timers
        self.found: dict[Hashable, Departure] = {}  # each last event with each answer once
        self._words = words

    def ties(self, tree: FaultTree) -> list[set[str]]:
        return self.ours.control.ties_in(tree) + self.theirs.control.ties_in(tree)

    def in_branch(self, branch: FaultTree, gates: Collection[str] | None) -> None:
        if not (cones := self._cones(branch, gates)):
            return
        controls = self.ours.control, self.theirs.control
        phased = any(each.needs_phases(branch) for each in controls)  # both must number their outcomes alike
        arrays = [(each.recovery(branch), *each.compile(branch, keeps_phases=phased)) for each in controls]
        certain = {*(event.name for event in branch.events if event.probability == 1), *arrays[0][1].scheduled}
        epochs = [epoch.name for epoch in self.ours.control.epochs(branch)]
        for cone in cones:
            happening = np.array([name in cone or name in certain for name in arrays[0][1].names])
            ours, theirs = (Stepper(flat.with_events_of(happening), how, machines) for how, flat, machines in arrays)
            self._compare(ours, theirs, epochs)

    def _cones(self, branch: FaultTree, gates: Collection[str] | None) -> list[set[str]]:
        """Return the largest sets of all that bears on one gate, through the tree and through its machines."""
        steered = [*(gate.name for gate in branch.spare_gates if gate.children[1:]), *branch.commands]
        roots = [name for name in steered if gates is None or name in gates]
        if roots and not DEPARTURE_CONES.covers(branch):
            return [set(branch.nodes)]
        links, cones = influences_with_rivals(branch) if roots else {}, list[set[str]]()
        for tie in self.ties(branch) if roots else ():
            for name in tie.intersection([*(gate.name for gate in branch.spare_gates), *branch.commands]):
                links[name] += tie
        for root in roots:
            if not any(root in cone for cone in cones):
                new = closure([root], links.__getitem__)
                cones = [*(cone for cone in cones if not cone <= new), new]
        return cones

    def _compare(self, ours: Stepper, theirs: Stepper, epochs: list[str]) -> None:
        start = np.zeros(1, np.int32)
        levels, seen, switches = (
            [_Level(start, start, start.astype(np.int64), start)],
            np.zeros(1, np.int64),
            theirs.flat.switch_mask,
        )
        while len(levels[-1].ours):
            checkpoint()
            lengths = sorted(len(each.events) for each in self.found.values())
            if len(lengths) >= self.most and len(levels) > lengths[self.most - 1] + 1:
                self.complete = False
                return
            level = self._following(ours, theirs, levels[-1])
            here, there = ours.states(level.ours), theirs.states(level.theirs)
            counts = ~(ours.flat.is_lost(here) & theirs.flat.is_lost(there)) | self.beyond_failure
            differs = ((here[:, : len(switches)] ^ there) & switches).any(axis=1)
            self._note(ours, theirs, levels, level.where(counts & differs), epochs)
            in_step = ours.modes(level.ours) == theirs.modes(level.theirs)  # or one has tried a spare on the way
            self.complete &= bool(in_step[counts & ~differs].all())
            level = level.where(counts & ~differs & in_step)
            pairs, first = np.unique(level.ours.astype(np.int64) << 32 | level.theirs, return_index=True)
            new = np.sort(first[~np.isin(pairs, seen)])
            self.complete &= len(seen) + len(new) <= _MOST_PAIRS
            levels.append(level.where(new[: max(_MOST_PAIRS - len(seen), 0)]))
            seen = np.union1d(seen, pairs)

    def _following(self, ours: Stepper, theirs: Stepper, level: _Level) -> _Level:
        """Return the pairs that one outcome leads to. The baseline lets timeouts and epochs pass."""
        mine, other, timeout = ours.edges(level.ours), theirs.edges(level.theirs), ours.flat.timeout_outcome
        scheduled = (ours.modes(level.ours) == SETTLED)[mine.source] & (
            mine.outcome >= timeout + (not self.follows_timeouts)
        )
        passing = mine.source[scheduled], mine.outcome[scheduled], level.theirs[mine.source[scheduled]]
        source, outcome, target = (np.append(other[column], passing[column]) for column in range(3))
        _, one, two = np.intersect1d(mine.source << 32 | mine.outcome, source << 32 | outcome, return_indices=True)
        return _Level(mine.target[one], target[two], mine.source[one], mine.outcome[one])

    def _note(self, ours: Stepper, theirs: Stepper, levels: list[_Level], last: _Level, epochs: list[str]) -> None:
        before = levels[-1].ours[last.parent]
        moves = (ours.states(nodes)[:, : theirs.flat.words] & theirs.flat.switch_mask for nodes in (before, last.ours))
        _, first = np.unique(np.column_stack([last.outcome, ours.modes(before), *moves]), axis=0, return_index=True)
        for place in np.sort(first)[: 100 * self.most].tolist():
            step, outcome = last.where(slice(place, place + 1)), int(last.outcome[place])
            old, ended = ours.states(before[place]), ours.occurrence(int(before[place]), outcome).names
            actions = answer_between(ours.flat, old, ours.states(last.ours[place]), ended)
            events = list(self._events_back(ours, [*levels, step], epochs))[::-1]
            key = repr(events[-1:]), actions
            if key not in self.found or len(events) < len(self.found[key].events):
                other = answer_between(ours.flat, old, theirs.states(last.theirs[place]), ended)
                self.found[key] = Departure(events, list(actions), list(other))

    def _events_back(self, ours: Stepper, levels: list[_Level], epochs: list[str]) -> Iterator[InputEvents]:
        """Yield the events on the way to the first pair of the last level, from the last to the first."""
        place = 0
        for earlier, level in reversed(list(pairwise(levels))):
            outcome, place = int(level.outcome[place]), int(level.parent[place])
            cause, names = event = self._words.occurrence(ours, int(earlier.ours[place]), outcome)
            if cause in ("timeout", "epoch"):
                names = ([TIMEOUT, *epochs][outcome - ours.flat.timeout_outcome],)
            if cause in ("repair", "inspection") and names[0] not in self._words.false_alarms:
                yield InputEvents([], list(names))
            elif names:
                yield InputEvents([self._words.of(event._replace(names=(name,))) for name in names], [])
