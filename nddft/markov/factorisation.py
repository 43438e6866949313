"""Sparse LU factors of the matrix diag(d) - W, where the weights W are not negative and no row sums to more than d.

Such a matrix needs no pivoting. Its nodes are taken component by component, and those with most predecessors last. In
the chain of a recovery, few states are entered from many others, so the factors then stay sparse.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from nddft.arrays import Vector
from nddft.markov.blocks import Matrix, diagonal

_MOST_SQUARES = 2e7  # the sum of the squares of the components' sizes, up to which even full factors are affordable
_MOST_WORK = 5e9  # multiplications within the envelope, for larger components


class Factorisation:
    """The order of elimination for the matrices with one pattern of weights."""

    def __init__(self, weights: Matrix) -> None:
        _, part = scipy.sparse.csgraph.connected_components(weights.T, connection="strong")
        self._order = np.lexsort((np.bincount(weights.indices, minlength=len(part)), part))
        self._is_small = float((np.bincount(part) ** 2.0).sum()) <= _MOST_SQUARES
        self.is_affordable = self._is_small or _envelope_work(weights) <= _MOST_WORK

    def solver(self, weights: Matrix, totals: Vector) -> Callable[[Vector], Vector] | None:
        """Return the solver for x in x (diag(totals) - weights) = b, or None if rounding makes that singular."""
        from scipy.sparse.linalg import splu

        order = self._order
        system = (diagonal(totals) - weights).tocsr()[order][:, order].T
        try:
            factors = splu(
                system, "NATURAL" if self._is_small else "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
            )
        except RuntimeError:
            return None

        def solve(right: Vector) -> Vector:
            found = np.empty(len(right))
            found[order] = factors.solve(right[order])
            return found

        return solve


def _envelope_work(weights: Matrix) -> float:
    """Return the multiplications that elimination takes in a banded order. Nodes without edges cause no fill."""
    moving = np.flatnonzero(np.diff(weights.indptr))
    inner = weights[moving][:, moving]
    graph = (inner + inner.T + diagonal(np.ones(len(moving)))).tocsr()
    place = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True))
    return float(((place - np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])) ** 2.0).sum())
