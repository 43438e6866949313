"""The chain of a pool of equal units under the fixed order, whose states are four counts.

    relieved   the gates that use a working spare, and whose primary works again
    covered    the gates that use a working spare, and whose primary is failed
    lost       the spares that are failed
    down       the gates that are failed

All other gates use their working primary, and all other spares are free. Between steps no failed gate has an available
child, so its primary is failed, and no spare is free while a gate is down. A spare that is repaired then serves one
failed gate: the one that still holds it, or else the first in the ranking. The counts are the same either way.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Vector
from nddft.errors import TooLarge
from nddft.limits import checkpoint
from nddft.markov.automaton import DRAW, TIMED, MarkovAutomaton
from nddft.structure.uniform_pools import UniformPool

_Counts = NDArray[np.int64]  # four rows, with a column for each state
_RELIEVED, _COVERED, _LOST, _DOWN = np.eye(4, dtype=np.int64)[:, :, None]


def counting_chain(pool: UniformPool, until_failure: bool, budget: int) -> MarkovAutomaton:
    """Return the chain of a pool, perhaps with states that are never reached. Raises TooLarge beyond the `budget`."""
    ends = until_failure or not (pool.primary.repair or pool.spare.repair)
    shape = (
        (in_use := min(pool.gates, pool.spares)) * bool(pool.primary.repair) + 1,
        in_use + 1,
        pool.spares + 1,
        (pool.needed if ends else pool.gates) + 1,
    )
    counts = _states(pool, shape, budget)
    codes, failed = np.ravel_multi_index(tuple(counts), shape), counts[3] >= pool.needed
    sources, targets, rates = [np.zeros(1, np.int64)], [np.ones(1, np.int64)], [np.ones(1)]  # the start
    for rate, change in _events(pool, counts):
        checkpoint()
        moves = np.flatnonzero((rate > 0) & ~(failed & ends))
        sources.append(1 + moves)
        targets.append(1 + np.searchsorted(codes, np.ravel_multi_index(tuple((counts + change)[:, moves]), shape)))
        rates.append(rate[moves])
    order = np.argsort(source := np.concatenate(sources), kind="stable")
    return MarkovAutomaton(
        np.append(np.int8(DRAW), np.full(len(codes), TIMED, np.int8)),
        np.append(False, failed),
        np.searchsorted(source[order], np.arange(len(codes) + 2)),
        np.concatenate(targets)[order].astype(np.int32),
        np.concatenate(rates)[order],
    )


def _states(pool: UniformPool, shape: tuple[int, int, int, int], budget: int) -> _Counts:
    """Return the possible counts, in ascending order."""
    if math.prod(shape[:3]) > 6 * budget:  # at least a sixth of these are possible
        raise TooLarge(f"The pool has more than {budget:,} states.")
    counts = np.indices(shape[:3]).reshape(3, -1)
    counts = counts[:, (counts.sum(axis=0) <= pool.spares) & (counts[:2].sum(axis=0) <= pool.gates)]
    most_down = np.minimum(pool.gates - counts[:2].sum(axis=0), shape[3] - 1) * (counts.sum(axis=0) == pool.spares)
    if (size := int((copies := most_down + 1).sum())) > budget:
        raise TooLarge(f"The pool has more than {budget:,} states.")
    down = np.arange(size) - np.repeat(np.cumsum(copies) - copies, copies)
    return np.vstack([np.repeat(counts, copies, axis=1), down])


def _events(pool: UniformPool, counts: _Counts) -> Iterator[tuple[Vector, _Counts]]:
    """Yield, for each kind of event, its rate in each state and what it adds to the counts."""
    (relieved, covered, lost, down), primary, spare = counts, pool.primary, pool.spare
    free = pool.spares - relieved - covered - lost
    claim = np.where(free > 0, _COVERED, _DOWN)
    yield primary.active * (pool.gates - relieved - covered - down), claim
    yield primary.dormant * relieved, _COVERED - _RELIEVED
    yield spare.active * relieved, _LOST - _RELIEVED  # the gate returns to its primary
    yield spare.active * covered, _LOST - _COVERED + claim
    yield spare.dormant * free, _LOST
    yield primary.repair * covered, _RELIEVED - _COVERED
    yield primary.repair * down, -_DOWN
    yield spare.repair * lost, (down > 0) * (_COVERED - _DOWN) - _LOST
