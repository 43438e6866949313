"""Finds minimal cut sets: within a part by a search of its states, and above the parts in their decision diagram.

Parts share no event, and each can stop once it is down. So the minimal cut sets of the whole are the unions of one
minimal cut set from each part of a minimal solution of the logic, whether or not a part stays down.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from nddft.arrays import Mask
from nddft.errors import TooLarge
from nddft.limits import checkpoint, count_model, remark
from nddft.statespace.table import distinct_rows
from nddft.structure.logic import Logic
from synthesis.analysis.cut_sets.solutions import minimal_solutions
from synthesis.analysis.failure_sequences import FailureExplorer, FailureSpace, PackedStates

UnitSet = frozenset[str]
CutSetByParts = tuple[
    tuple[int, UnitSet], ...
]  # a cut set of the whole, as the numbers of parts with a cut set of each


def part_cut_sets(space: FailureSpace, most: int, budget: int, phase: int | None = None) -> Iterator[UnitSet]:
    """Yield the minimal cut sets of up to `most` units, smallest first. Raises TooLarge beyond `budget` states.

    With a `phase`, only a loss during that one counts.
    """
    search, found = FailureExplorer(space, budget), list[PackedStates]()
    waiting, known = np.zeros(1, np.int64), 1

    @cache
    def can_lose(units: UnitSet) -> bool:
        graph = FailureExplorer(space, budget, units, repair=space.has_only_fixed_repairs).full_graph()
        if not graph.is_feasible:
            remark("Fixed times and timeouts can end in too many orders. Some cut sets may need one that cannot occur.")
        return bool(graph.chain.failed.any()) if phase is None else phase in graph.losing_phases

    def confirmed(rows: PackedStates) -> list[PackedStates]:
        return [
            row for row in distinct_rows(rows)[0] if not space.has_races or can_lose(frozenset(space.units_in(row)))
        ]

    def plausible(order: int) -> PackedStates:
        """Return the new sets of so many units that lose the top without implausibly bad luck."""
        states = space.without_late_expiries(search.unfolding()).states
        is_lost = search.flat.is_lost(states) & (space.failure_counts(states) == order)
        rows = (
            states[is_lost if phase is None else is_lost & (search.flat.phases_of(states) == phase)] & space.all_units
        )
        return rows[~_supersets(rows, found)]

    for order in range(min(most, len(space.units)) + 1):
        if order == most:
            search.stop_failures()
        has_lost = False
        while (now := search.failure_counts(waiting) == order).any():
            nodes, waiting = waiting[now], waiting[~now]
            nodes = nodes[~_supersets(search.failed_units(nodes), found)]
            lost = search.are_lost(nodes)
            if phase is not None:
                current = search.flat.phases_of(search.states(nodes))
                nodes, lost = nodes[current <= phase], (lost & (current == phase))[current <= phase]
            has_lost |= bool(lost.any())
            found += (new := [] if space.has_waits else confirmed(search.failed_units(nodes[lost])))
            yield from (frozenset(space.units_in(row)) for row in new)
            search.expand(nodes[~_supersets(search.failed_units(nodes), new)])
            waiting, known = np.append(waiting, np.arange(known, search.size)), search.size
        if space.has_waits and has_lost:  # only the whole of an outage tells how long it can last
            found += (new := confirmed(plausible(order)))
            yield from (frozenset(space.units_in(row)) for row in new)
    count_model(search.size)


def _supersets(sets: PackedStates, found: Sequence[PackedStates]) -> Mask:
    """Return, per set of units, whether it contains one of those found."""
    if not found:
        return np.zeros(len(sets), np.bool_)
    distinct, number = distinct_rows(sets)
    covered = np.zeros(len(distinct), np.bool_)
    for row in found:
        checkpoint()
        words = np.flatnonzero(row)
        covered |= ((distinct[:, words] & row[words]) == row[words]).all(axis=1)
    return covered[number]


def combine_cut_sets(
    logic: Logic, families: Sequence[Sequence[UnitSet]], most: int, budget: int
) -> list[CutSetByParts]:
    """Return the minimal cut sets of up to `most` units of the whole, given those of each part in `families`.

    Raises TooLarge beyond `budget` sets.
    """
    weights = [min(map(len, family), default=most + 1) for family in families]
    found: list[CutSetByParts] = []
    for parts in minimal_solutions(logic, weights, most, budget).lists():
        partial: list[tuple[int, CutSetByParts]] = [(sum(weights[part] for part in parts), ())]
        for part in sorted(parts):
            partial = [
                (order + more, (*by_parts, (part, each)))
                for order, by_parts in partial
                for each in families[part]
                if order + (more := len(each) - weights[part]) <= most
            ]
            _check_budget(len(found) + len(partial), budget)
        found += [by_parts for _, by_parts in partial]
    return found


def _check_budget(count: int, budget: int) -> None:
    checkpoint()
    if count > budget:
        raise TooLarge(f"There are more than {budget:,} cut sets.")


def units_of(by_parts: CutSetByParts) -> UnitSet:
    """Return all units of a cut set."""
    return frozenset().union(*(events for _, events in by_parts))
