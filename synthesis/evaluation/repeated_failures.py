"""The joint frequency with which static logic above independent parts fails now, and again some time later.

Monotone logic fails when a part does, if it is failed with that part down and not with it up. So the frequency of its
failures is the derivative of the probability of being failed, in the direction that moves each part from up to down
at the part's own frequency. The joint frequency is the mixed derivative of the probability of being failed at both
times. That probability comes from the product of the decision diagram with itself.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nddft.errors import TooLarge
from nddft.jit import routine
from nddft.limits import checkpoint
from nddft.markov.outages import DOWN, FAILING, UP
from nddft.structure.logic import Logic

_MOST_NODES = 500_000
_CHUNK = 5_000_000  # visits of a node between checkpoints


class TwoTimeLogic:
    """The diagram of a logic being failed at two times. `kinds` says for each part which distinct part it equals.

    Node 0 stands for all pairs of nodes in which one works, and node 1 for both failed. Raises TooLarge.
    """

    def __init__(self, logic: Logic, kinds: Sequence[int]) -> None:
        size, starts = len(logic.part), np.flatnonzero(np.diff(logic.part)) + 1
        waiting, levels, count = np.array([(size - 1) * (size + 1)]), [], 0  # a pair is one * size + other
        for start in starts[::-1].tolist():
            checkpoint()
            asks = np.maximum(*np.divmod(waiting, size)) >= start
            pairs = waiting[asks]
            one, other = (
                np.where(each >= start, [logic.high[each], logic.low[each]], each) for each in np.divmod(pairs, size)
            )
            onward = np.where((one[:, None] > 0) & (other[None] > 0), one[:, None] * size + other[None], 0)
            levels.append((pairs, np.full(len(pairs), kinds[logic.part[start]]), onward.reshape(4, -1).T))
            waiting = np.union1d(waiting[~asks], onward)
            if (count := count + len(pairs)) > _MOST_NODES:
                raise TooLarge("The logic is too large to follow at two times.")
        pairs, self._kind, onward = (np.concatenate(each[::-1]) for each in zip(*levels, strict=True))
        order = np.argsort(pairs := np.append([0, size + 1], pairs))
        self._onward = np.ascontiguousarray(order[np.searchsorted(pairs[order], onward)])
        self.size = len(pairs)

    def frequencies(self, joint: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the joint frequency for each case, given [case, distinct part, now, later] as `Outages` has it."""
        found, values, step = np.empty(len(joint)), np.zeros((self.size, 4)), 1 + _CHUNK // self.size
        values[1, 0] = 1.0
        for first in range(0, len(joint), step):
            checkpoint()
            cases = np.ascontiguousarray(joint[first : first + step])
            _sweep(self._kind, self._onward, cases, values, found[first : first + step])
        return np.abs(found)  # rounding is to count against the bounds


@routine
def _sweep(
    kind: NDArray[np.int64],
    onward: NDArray[np.int64],
    joint: NDArray[np.float64],
    values: NDArray[np.float64],
    found: NDArray[np.float64],
) -> None:
    """Fill in `found`. A node's `values` are its probability, and the derivatives for later, for now, and for both."""
    for case in range(len(joint)):
        for node in range(len(kind)):
            part = kind[node]
            both, early, late, never = onward[node, 0], onward[node, 1], onward[node, 2], onward[node, 3]
            for order in range(4):
                values[node + 2, order] = (
                    joint[case, part, DOWN, DOWN] * values[both, order]
                    + joint[case, part, DOWN, UP] * values[early, order]
                    + joint[case, part, UP, DOWN] * values[late, order]
                    + joint[case, part, UP, UP] * values[never, order]
                )
            for side in range(2):
                after_down = values[both, 2 * side] - values[early, 2 * side]
                after_up = values[late, 2 * side] - values[never, 2 * side]
                values[node + 2, 2 * side + 1] += (
                    joint[case, part, DOWN, FAILING] * after_down + joint[case, part, UP, FAILING] * after_up
                )
                before_down = values[both, side] - values[late, side]
                before_up = values[early, side] - values[never, side]
                values[node + 2, 2 + side] += (
                    joint[case, part, FAILING, DOWN] * before_down + joint[case, part, FAILING, UP] * before_up
                )
            twice = (values[both, 0] - values[early, 0]) - (values[late, 0] - values[never, 0])
            values[node + 2, 3] += joint[case, part, FAILING, FAILING] * twice
        found[case] = values[len(kind) + 1, 3]
