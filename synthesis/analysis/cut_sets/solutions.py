"""The cheapest and the minimal solutions of monotone logic: sets of parts whose being down decides the top.

Each minimal solution is the set of the high edges on a path of the decision diagram. The paths are followed depth
first. Beside a path run its *shadows*: for each of its parts, the node that the path has come to without that part. A
set is minimal unless a shadow reaches the failure too, so a path is given up as soon as one meets it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Vector
from nddft.errors import TooLarge
from nddft.jit import borrow, routine
from nddft.limits import checkpoint
from nddft.structure.diagrams import FAILED, WORKS
from nddft.structure.logic import Logic

_Numbers = NDArray[np.int64]

_STEPS_AT_ONCE, _STEPS_PER_SET = 1 << 21, 2_000
_SETS_AT_ONCE, _MOST_SHADOWS = 1 << 13, 1 << 22
_DEPTH, _SETS, _MEMBERS, _STEPS = range(4)  # in `counts`


class PartSets(NamedTuple):
    """Sets of parts, whose `members` follow each other."""

    members: _Numbers
    sizes: _Numbers

    def lists(self) -> list[list[int]]:
        """Return the parts of each set."""
        members, ends = self.members.tolist(), np.cumsum(self.sizes).tolist()
        return [members[end - size : end] for end, size in zip(ends, self.sizes.tolist(), strict=True)]

    def up_to(self, size: int) -> PartSets:
        """Return the sets that have no more members than that."""
        kept = self.sizes <= size
        return self if kept.all() else PartSets(self.members[np.repeat(kept, self.sizes)], self.sizes[kept])


def least_costs(logic: Logic, outcome: int, costs: Sequence[float]) -> Vector:
    """Return, per node, the least cost of forcing an outcome, given each part's cost of being down, or of being up."""
    paid, free = (logic.high, logic.low) if outcome == FAILED else (logic.low, logic.high)
    best = np.full(len(logic.part), np.inf)
    best[outcome] = 0.0
    _cheapest(logic.part, paid, free, np.array(costs, np.float64), best)
    return best


class _Search(NamedTuple):
    part: _Numbers
    high: _Numbers
    low: _Numbers
    last: _Numbers  # per node, the next on its low edges whose part completes a solution
    weight: Vector  # per part
    need: Vector  # per node, the least weight that fails the top from there
    node: _Numbers  # this and the next three are per depth, which is the number of parts on the path
    room: Vector
    chosen: _Numbers
    first_shadow: _Numbers
    shadows: _Numbers
    members: _Numbers  # this and the next take the sets that are found
    sizes: _Numbers
    counts: _Numbers


def minimal_solutions(logic: Logic, weights: Sequence[int], most: int, budget: int) -> PartSets:
    """Return the minimal solutions whose `weights` add up to at most `most`. Raises TooLarge beyond `budget` sets.

    A part of the weight 0 is taken to be down, and is in no set.
    """
    weight, deepest = np.array(weights, np.float64), min(most, logic.size) + 2
    low = logic.low if weight.all() else np.where(weight[logic.part] == 0, logic.high, logic.low)
    node, chosen, first_shadow = np.zeros((3, deepest + 1), np.int64)
    shadows = np.empty(min(deepest**2, _MOST_SHADOWS), np.int64)
    members, sizes = np.empty(4 * _SETS_AT_ONCE + deepest, np.int64), np.empty(min(_SETS_AT_ONCE, budget + 1), np.int64)
    need, room, counts = least_costs(logic, FAILED, weights), np.full(deepest, float(most)), np.zeros(4, np.int64)
    _link_last_parts(logic.high, low, need, last := np.zeros_like(low))
    diagram = logic.part, logic.high, low, last, weight, need
    search = _Search(*diagram, node, room, chosen, first_shadow, shadows, members, sizes, counts)
    node[0], found, total = len(low) - 1, [], 0
    while counts[_DEPTH] >= 0:
        checkpoint()
        fits = _follow_paths(search, counts[_STEPS] + _STEPS_AT_ONCE)
        found.append(PartSets(members[: counts[_MEMBERS]].copy(), sizes[: counts[_SETS]].copy()))
        total += counts[_SETS]
        if total > budget:
            raise TooLarge(f"There are more than {budget:,} cut sets.")
        if not fits or (counts[_DEPTH] >= 0 and counts[_STEPS] > _STEPS_PER_SET * budget):
            raise TooLarge("The search for cut sets takes too many steps.")
    return PartSets(*map(np.concatenate, zip(*found, strict=True)))


@routine
def _cheapest(part: _Numbers, paid: _Numbers, free: _Numbers, costs: Vector, best: Vector) -> None:
    for node in range(2, len(part)):
        best[node] = min(best[free[node]], costs[part[node]] + best[paid[node]])


@routine
def _link_last_parts(high: _Numbers, low: _Numbers, need: Vector, last: _Numbers) -> None:
    for node in range(2, len(low)):
        last[node] = low[node] if need[high[low[node]]] == 0 else last[low[node]]


@routine
def _follow_paths(given: _Search, last_step: int) -> bool:
    """Go on until the end, the last step or a full list of sets. Return False if the shadows do not fit."""
    search = borrow(given)
    part, high, low, weight, need = search.part, search.high, search.low, search.weight, search.need
    node, room, chosen, first, shadows = search.node, search.room, search.chosen, search.first_shadow, search.shadows
    members, sizes, counts = search.members, search.sizes, search.counts
    depth, steps, sets, used = counts[_DEPTH], counts[_STEPS], 0, 0
    while depth >= 0 and steps < last_step and sets < len(sizes) and used + depth <= len(members):
        here, steps = node[depth], steps + 1
        if need[here] == 0:
            for place in range(depth):
                members[used + place] = chosen[place]
            sizes[sets] = depth
            sets, used = sets + 1, used + depth
        if need[here] == 0 or need[here] > room[depth]:
            depth -= 1
            continue
        own, onward, end = part[here], high[here], first[depth + 1]
        skip = search.last if room[depth] == 1 else low
        node[depth] = skip[here]
        if weight[own] == 0 or weight[own] + need[onward] > room[depth]:
            continue
        if end + depth >= len(shadows):
            return False
        is_minimal = True
        for place in range(first[depth], first[depth + 1]):
            shadow = shadows[place]
            while shadow > here and part[shadow] != own:  # its part comes earlier, and is not on the path
                shadow, steps = skip[shadow], steps + 1
            shadows[place], steps = shadow, steps + 1
            if shadow == here:
                node[depth] = WORKS
            shadow = high[shadow] if part[shadow] == own else shadow
            if shadow == onward or need[shadow] == 0:
                is_minimal = False
                break
            if need[shadow] <= room[depth] - weight[own]:  # or it cannot reach the failure before the path ends
                shadows[end], end = shadow, end + 1
        if is_minimal:
            if need[low[here]] <= room[depth] - weight[own]:
                shadows[end], end = low[here], end + 1
            chosen[depth], depth = own, depth + 1
            node[depth], room[depth], first[depth + 1] = onward, room[depth - 1] - weight[own], end
    counts[_DEPTH], counts[_STEPS], counts[_SETS], counts[_MEMBERS] = depth, steps, sets, used
    return True
