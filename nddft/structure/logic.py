"""The static logic above independent parts, as a binary decision diagram.

A node of the diagram asks whether one part is down, and goes on to `high` if so and to `low` if not:

    P(node) = down * P(high) + up * P(low)

That holds for the probability of failure and for its complement alike. Both are carried, so nothing is subtracted.
The diagram is held in arrays, so a `Logic` can be pickled and shared between threads.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nddft.jit import routine
from nddft.model import Gate
from nddft.structure.diagrams import FAILED, WORKS, diagram
from nddft.structure.formulas import Formula, Vote

_Array = NDArray[np.float64]

NODE_BUDGET = 1 << 20
_VALUES_AT_ONCE = 1 << 22


@dataclass(frozen=True, eq=False)
class Logic:
    """A monotone function of `size` parts. Nodes 0 and 1 are the outcomes, and the last one is the root.

    The nodes of one part lie side by side, after all that they lead to.
    """

    size: int
    part: NDArray[np.int64]
    high: NDArray[np.int64]
    low: NDArray[np.int64]

    @classmethod
    def any_of(cls, size: int) -> Logic:
        """Return the OR of all parts."""
        parts = np.arange(size)
        return cls._of_nodes(size, np.stack([parts, np.full(size, FAILED), np.where(parts, parts + 1, WORKS)]))

    @classmethod
    def of(
        cls,
        top: str,
        gates: Iterable[Gate],
        parts: Sequence[str],
        budget: int = NODE_BUDGET,
        negated: Collection[str] = (),
    ) -> Logic:
        """Return the function of static `gates` whose leaves are `parts`. Raises LimitError beyond `budget` nodes.

        With `negated` gates it is not monotone, and has no `importance`.
        """
        by_name = {gate.name: gate for gate in gates}
        if all(gate.failures_needed == 1 for gate in by_name.values()):
            return cls.any_of(len(parts))
        number = {name: place for place, name in enumerate([*parts, *by_name])}
        votes = {
            number[name]: Vote(gate.failures_needed, tuple(map(number.__getitem__, gate.children)), name in negated)
            for name, gate in by_name.items()
        }
        return cls._of_nodes(len(parts), diagram(Formula(number[top], votes), budget))

    @classmethod
    def _of_nodes(cls, size: int, nodes: NDArray[np.int64]) -> Logic:
        part, high, low = np.concatenate([[[-1, -1], [WORKS, FAILED], [WORKS, FAILED]], nodes], axis=1)
        return cls(size, part, high, low)

    def probabilities(self, parts: _Array) -> _Array:
        """Return (down, up) of the top per time, given (down, up) per part and time.

        Both keep their relative accuracy.
        """
        result = np.empty((parts.shape[1], 2))
        for times in self._batches(parts):
            result[times] = self._values(parts[:, times])[-1]
        return result

    def importance(self, parts: _Array) -> _Array:
        """Return Birnbaum's importance per part and time: the probability that the part decides the top's status.

        It sums P(high) - P(low) over the part's nodes, weighted with the probability of getting there. The difference
        is taken on the side, down or up, where the terms are smaller, and is exact up to their rounding.
        """
        result = np.zeros((self.size, parts.shape[1]))
        for times in self._batches(parts):
            values = self._values(parts[:, times])
            high, low = values[self.high], values[self.low]
            gap = np.where(high[..., 0] <= low[..., 1], high[..., 0] - low[..., 0], low[..., 1] - high[..., 1])
            np.add.at(result[:, times], self.part[2:], (self._reach(parts[:, times]) * np.maximum(gap, 0.0))[2:])
        return result

    @cached_property
    def _levels(self) -> list[tuple[int, slice]]:
        """Each part that has nodes, with those nodes, from the outcomes to the root."""
        starts = (np.flatnonzero(np.diff(self.part)) + 1).tolist()
        ends = [*starts[1:], len(self.part)]
        return [(int(self.part[start]), slice(start, end)) for start, end in zip(starts, ends, strict=True)]

    def _batches(self, parts: _Array) -> Iterator[slice]:
        if parts.ndim != 3 or (len(parts), parts.shape[2]) != (self.size, 2):
            raise ValueError(f"Expected an array of shape ({self.size}, times, 2), not {parts.shape}.")
        step = max(1, _VALUES_AT_ONCE // len(self.part))
        return (slice(first, first + step) for first in range(0, parts.shape[1], step))

    def _values(self, parts: _Array) -> _Array:
        values = np.empty((len(self.part), parts.shape[1], 2))
        values[WORKS], values[FAILED] = (0.0, 1.0), (1.0, 0.0)
        _sweep(self.part, self.high, self.low, np.array(parts, np.float64, order="C"), values)
        return values

    def _reach(self, parts: _Array) -> _Array:
        reach = np.zeros((len(self.part), parts.shape[1]))
        reach[-1] = 1.0
        for part, nodes in reversed(self._levels):
            np.add.at(reach, self.high[nodes], reach[nodes] * parts[part, :, 0])
            np.add.at(reach, self.low[nodes], reach[nodes] * parts[part, :, 1])
        return reach


@routine
def _sweep(
    part: NDArray[np.int64], high: NDArray[np.int64], low: NDArray[np.int64], parts: _Array, values: _Array
) -> None:
    """Fill in (down, up) per node and time, given those of the parts and of the two outcomes."""
    for node in range(2, len(part)):
        for time in range(parts.shape[1]):
            down, up = parts[part[node], time, 0], parts[part[node], time, 1]
            for side in range(2):
                values[node, time, side] = down * values[high[node], time, side] + up * values[low[node], time, side]
