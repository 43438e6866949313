"""The paths of a model that the lengths of its fixed times allow.

An unfolding lets a fixed time end at any moment, so a grace of 10 s can expire before a report that takes 5 s. Here
each node is paired with a *zone*: bounds on the differences between now and the ends of the fixed times that run (Dill,
1990). An edge is kept if some moment in the zone lets it come first. Any other event can take any time above 0.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nddft.errors import TooLarge
from nddft.limits import checkpoint
from nddft.statespace.exploration import RESTARTS
from nddft.statespace.explorer import Unfolding

_MOST_ZONES = 3000
_BELOW_0, _UP_TO_0 = 0, 1  # a bound is twice its value, plus 1 if that value is included
_CHANCE = -1  # in place of an outcome that is no fixed time


class _Clock(NamedTuple):
    outcome: int
    length: int


class _Zone(NamedTuple):
    """The clocks that run. `bounds[i][j]` bounds time i minus time j, where 0 is now and k the end of clock k - 1."""

    clocks: tuple[_Clock, ...]
    bounds: tuple[tuple[int, ...], ...]


def feasible_paths(unfolding: Unfolding, fixed: Collection[int], ties: Sequence[int], budget: int) -> Unfolding:
    """Return a labelled model with only the paths on which the `fixed` outcomes take 1 over their weights.

    Those in `ties` come in that order where they end together. A state can have several nodes in the result, so its
    table finds none. Raises TooLarge beyond `budget` nodes.
    """
    chain, timeout, order = unfolding.automaton, unfolding.flat.timeout_outcome, tuple(ties)
    start, target, timed = chain.start.tolist(), chain.target.tolist(), chain.timed.tolist()
    outcomes, restarts = unfolding.label & ~RESTARTS, (unfolding.label & RESTARTS != 0).tolist()
    outcomes, sources = np.where(np.isin(outcomes, list(fixed)), outcomes, _CHANCE), chain.sources()
    running: list[tuple[_Clock, ...]] = [()] * chain.size
    for edge in np.flatnonzero((outcomes != _CHANCE) & chain.timed[sources]).tolist():
        running[sources[edge]] += (_Clock(int(outcomes[edge]), _length(float(chain.weight[edge]))),)
    pairs = [(0, _entered(_Zone((), ((_UP_TO_0,),)), running[0]))]
    number, zones, labels = {pairs[0]: 0}, set[_Zone](), outcomes.tolist()
    rows, kept, targets = [0], list[int](), list[int]()
    for node, zone in pairs:  # grows on the way
        for edge in range(start[node], start[node + 1]):
            if (after := _passed(zone, labels[edge], order) if timed[node] else zone) is None:
                continue
            after = _without(after, timeout) if restarts[edge] else after
            pair = target[edge], _entered(after, running[target[edge]]) if timed[target[edge]] else after
            if pair not in number:
                number[pair] = len(pairs)
                pairs.append(pair)
                zones.add(pair[1])
            kept.append(edge)
            targets.append(number[pair])
        rows.append(len(kept))
        if len(pairs) > budget or len(zones) > _MOST_ZONES:
            raise TooLarge("The fixed times can end in too many orders.")
        if len(rows) % 1000 == 0:
            checkpoint()
    return rearranged(unfolding, np.array([node for node, _ in pairs]), np.array(kept, np.int64), rows, targets)


def rearranged(
    unfolding: Unfolding, nodes: NDArray[np.integer], edges: NDArray[np.integer], rows: ArrayLike, targets: ArrayLike
) -> Unfolding:
    """Return the labelled model of copies of these nodes and edges, with new bounds of the `rows` and new `targets`."""
    chain = unfolding.automaton
    paired = replace(
        chain,
        kind=chain.kind[nodes],
        failed=chain.failed[nodes],
        start=np.array(rows, np.int64),
        target=np.array(targets, np.int32),
        weight=chain.weight[edges],
        momentary=None if chain.momentary is None else chain.momentary[nodes],
        phase=None if chain.phase is None else chain.phase[nodes],
    )
    table = unfolding.table._replace(states=unfolding.states[nodes])
    return replace(
        unfolding, automaton=paired, table=table, label=unfolding.label[edges], frontier=unfolding.frontier[nodes]
    )


@lru_cache(1000)
def _length(weight: float) -> int:
    """Return a time as a whole number. It is rounded as seconds, so that 5 s and 5 s make 10 s in a mission."""
    return int(Fraction(f"{3600 / weight:.12g}") * 10**40)


@lru_cache(100_000)
def _passed(zone: _Zone, outcome: int, ties: tuple[int, ...]) -> _Zone | None:
    """Return the zone at the moment of an outcome, or None if a fixed time must end before."""
    bounds, earlier = [list(row) for row in zone.bounds], ties[: ties.index(outcome)] if outcome in ties else ()
    for place, clock in enumerate(zone.clocks, 1):
        bounds[0][place] = _BELOW_0 if outcome == _CHANCE or clock.outcome in earlier else _UP_TO_0
        if outcome == _CHANCE:
            bounds[place][0] &= ~1
        elif outcome == clock.outcome:
            bounds[place][0] = min(bounds[place][0], _UP_TO_0)
    for middle, onward in enumerate(bounds):
        for row in bounds:
            first = row[middle]
            row[:] = [min(old, first + then - ((first | then) & 1)) for old, then in zip(row, onward, strict=True)]
    if any(row[place] < _UP_TO_0 for place, row in enumerate(bounds)):
        return None
    return _without(_Zone(zone.clocks, tuple(map(tuple, bounds))), outcome)


@lru_cache(100_000)
def _without(zone: _Zone, outcome: int) -> _Zone:
    return _entered(zone, tuple(clock for clock in zone.clocks if clock.outcome != outcome))


@lru_cache(100_000)
def _entered(zone: _Zone, clocks: tuple[_Clock, ...]) -> _Zone:
    """Return the zone in which just these clocks run. A new one starts now.

    Of one whose length has changed, as when one of two monitors breaks, any part may be left.
    """
    known, ends = {clock.outcome for clock in zone.clocks}, [(0, 0, 0)]  # a time of the zone, and how much is added
    for clock in clocks:
        least = 0 if clock.outcome in known else clock.length
        ends.append((zone.clocks.index(clock) + 1, 0, 0) if clock in zone.clocks else (0, least, clock.length))
    bounds = (
        tuple(
            _UP_TO_0 if row == place else zone.bounds[one][other] + 2 * (most - least)
            for place, (other, least, _) in enumerate(ends)
        )
        for row, (one, _, most) in enumerate(ends)
    )
    return _Zone(clocks, tuple(bounds))
