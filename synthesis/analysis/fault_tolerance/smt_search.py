"""Fault tolerance of a tree with too many states: z3 proposes sets of failures, and the step function tries them.

The solver reasons about a relaxation, so its refusals give bounds. Each sequence that is reported has been run.
"""

from __future__ import annotations

import contextlib
import math
import random
from collections.abc import Collection
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np

from nddft.errors import TooLarge
from nddft.limits import remark
from synthesis.analysis.context import AnalysisContext
from synthesis.analysis.cut_sets.minimal_sets import part_cut_sets
from synthesis.analysis.failure_sequences import FailureExplorer, FailureSpace
from synthesis.analysis.fault_tolerance.bounds import ToleranceBounds, bounds_from_graph

if TYPE_CHECKING:
    from synthesis.analysis.fault_tolerance.relaxation import Relaxation, RelaxationGoal

_CANDIDATES = 40  # sets that the solver may propose for each goal
_GREEDY_RUNS = 6  # orders that are tried for each candidate
_EXHAUSTIVE_STATES = 20_000  # the most that are visited for each candidate


class _WitnessSearch:
    def __init__(self, space: FailureSpace, budget: int, seed: int) -> None:
        self.space, self.search, self.random = space, FailureExplorer(space, budget), random.Random(seed)
        self.fewest, self.most, self.found_safe_state = math.inf, -1, False

    def try_failures(self, goal: RelaxationGoal, events: Collection[str]) -> bool | None:
        """Return whether these failures, or a better set, reach the goal; None if that stays open."""

        def reached() -> bool:
            if goal == "safe":
                return self.found_safe_state
            return self.fewest <= len(events) if goal == "lost" else self.most >= len(events)

        order = self.random.sample(sorted(events), len(events))
        for _ in range(_GREEDY_RUNS):
            failed = self._run_greedily(order)
            if reached():
                return True
            self.random.shuffle(order)
            order.sort(key=failed.__contains__)  # those that came too late go first
        complete = self._search_exhaustively(events)
        is_timed = self.space.has_races or self.space.has_waits  # the lengths of times may then prevent a loss
        can_refute = goal == "lost" or (goal == "up" and not is_timed)
        return True if reached() else False if complete and can_refute else None

    def _run_greedily(self, order: list[str]) -> set[str]:
        """Fail units, by preference in this order, for as long as the top survives. Return those that have failed."""
        search, place = self.search, {name: place for place, name in enumerate(order)}
        node, seen = np.zeros(1, np.int32), {0}
        while True:
            following = search.successors(node)
            self._note(following)
            self.found_safe_state |= not len(following)
            before = search.failed_units(node)[0]
            options = [each for each in following[~search.are_lost(following)].tolist() if each not in seen]
            if not options:
                return set(self.space.units_in(before))
            news = (self.space.units_in(row & ~before) for row in search.failed_units(np.array(options)))
            merits = [
                (
                    sum(name not in place for name in new),
                    -len(new),
                    min((place.get(name, 0) for name in new), default=0),
                    self.random.random(),
                )
                for new in news
            ]
            node[0] = options[merits.index(min(merits))]
            seen.add(int(node[0]))

    def _search_exhaustively(self, events: Collection[str]) -> bool:
        """Visit every state in which only these units have failed. Return False if there are too many."""
        search, others = self.search, ~self.space.mask(events)
        limit, seen = search.size + _EXHAUSTIVE_STATES, np.zeros(1, np.int32)
        nodes = seen
        while len(nodes) and search.size < limit and len(seen) < _EXHAUSTIVE_STATES:
            following = np.setdiff1d(search.successors(nodes), seen)
            self._note(following)
            nodes = following[~(search.failed_units(following) & others).any(axis=1)]
            seen = np.append(seen, nodes)
        return not len(nodes)

    def _note(self, nodes: np.ndarray) -> None:
        counts, lost = self.search.failure_counts(nodes), self.search.are_lost(nodes)
        self.fewest = min([self.fewest, *counts[lost].tolist()])
        up = self.search.are_settled(nodes) & ~lost
        for node, count in zip(nodes[up].tolist(), counts[up].tolist(), strict=True):
            if count > self.most and self.search.survives(node):
                self.most = count


def smt_guided_search(space: FailureSpace, context: AnalysisContext) -> ToleranceBounds:
    """Return bounds on the fault tolerance of a tree. Without z3, only sequences and a search by order give them."""
    budget = context.effort.states
    witnesses, relaxation = _WitnessSearch(space, budget, context.effort.seed), None
    if space.escalates:
        pass  # the relaxation would take a false alarm for a failure that lasts
    elif find_spec("z3"):
        from synthesis.analysis.fault_tolerance.relaxation import Relaxation

        relaxation = Relaxation.of(space.tree, space.units, fixed_order=context.network is None)
    else:
        remark('Fault tolerance of large trees needs z3 to be exact: pip install "fdir-synth[smt]".')
    least, most, must_fail = 0.0, float(len(space.units)), False
    with contextlib.suppress(TooLarge):
        if relaxation:
            least, most = relaxation.bound("lost"), relaxation.bound("up")
            must_fail = relaxation.is_impossible("safe")
        witnesses.try_failures("up", space.units)
        if relaxation:
            most = _tighten_bound(relaxation, witnesses, "up", most)
            least = _tighten_bound(relaxation, witnesses, "lost", least)
            for _ in range(0 if must_fail else _CANDIDATES):
                if witnesses.found_safe_state or (events := relaxation.candidate("safe")) is None:
                    break
                witnesses.try_failures("safe", events)
                relaxation.exclude("safe", events)
    if least < witnesses.fewest:
        least = max(least, _lower_bound_by_order(space, witnesses, budget))
    shown = bounds_from_graph(witnesses.search.graph())
    return ToleranceBounds(
        shown.fewest._replace(low=least),
        shown.most._replace(high=most),
        False if shown.safe_sequence is not None else must_fail or None,
        shown.safe_sequence,
        relaxation is not None,
    )


def _tighten_bound(relaxation: Relaxation, witnesses: _WitnessSearch, goal: RelaxationGoal, bound: float) -> float:
    """Try the candidates whose size is the bound, and return the bound, moved on wherever all of them are refuted."""
    refuted = True
    for _ in range(_CANDIDATES):
        if bound >= witnesses.fewest if goal == "lost" else bound <= witnesses.most:
            break
        if (events := relaxation.candidate(goal, int(bound))) is not None:
            refuted &= witnesses.try_failures(goal, events) is not None
            relaxation.exclude(goal, events)
        elif refuted and relaxation.is_impossible(goal, int(bound)):
            bound = bound - 1 if goal == "up" else bound + 1 if bound < len(witnesses.space.units) else math.inf
        else:
            break
    return bound


def _lower_bound_by_order(space: FailureSpace, witnesses: _WitnessSearch, budget: int) -> float:
    """Return a lower bound on the fewest failures, from a search by order. That is quick where few are enough."""
    order = 0
    with contextlib.suppress(TooLarge):
        while order < min(witnesses.fewest, len(space.units) + 1):
            if (events := next(part_cut_sets(space, order, budget), None)) is not None:
                witnesses.try_failures("lost", events)
                break
            order += 1
    return order if order <= len(space.units) else math.inf
