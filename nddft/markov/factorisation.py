"""Sparse LU factors of the matrix diag(d) - W, where the weights W are not negative and no row sums to more than d.

Such a matrix needs no pivoting. Its nodes are taken component by component. In each, the nodes with most predecessors
are set aside until the rest has only short cycles. The rest comes first, in topological order, and causes little fill.
In the chain of a recovery, few nodes must be set aside: those that outages end in.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import NDArray

from nddft.arrays import Vector
from nddft.limits import checkpoint
from nddft.markov.blocks import Matrix, diagonal

_SHORT = 64  # nodes of a component that may stay
_MOST_SQUARES = 1.2e7  # the sum over the components of the squared number of nodes set aside
_MOST_WORK = 5e9  # multiplications within the envelope, for larger components


class Factorisation:
    """The order of elimination for the matrices with one pattern of weights."""

    def __init__(self, weights: Matrix) -> None:
        order = _feedback_order(weights)
        self._order, self._is_small = np.arange(weights.shape[0]) if order is None else order, order is not None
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


def _feedback_order(weights: Matrix) -> NDArray[np.int64] | None:
    """Return the order of elimination, or None if too many nodes must be set aside."""
    size, share = weights.shape[0], 0.004
    outer, aside, nodes, graph = _components(weights), np.zeros(size, np.int64), np.arange(size), weights
    part = outer
    while (is_long := np.bincount(part)[part] > _SHORT).any():
        checkpoint()
        nodes, graph = nodes[is_long], graph[is_long][:, is_long]
        ranking = np.argsort(-np.bincount(graph.indices, minlength=len(nodes)), kind="stable")
        count = int(share * len(nodes)) + 4
        aside[nodes[ranking[:count]]], kept = len(nodes), np.sort(ranking[count:])  # the first go last
        if (np.bincount(outer, aside > 0) ** 2).sum() > _MOST_SQUARES:
            return None
        nodes, graph, share = nodes[kept], graph[kept][:, kept], min(1.4 * share, 0.2)
        part = _components(graph)
    inner, rest = np.zeros(size, np.int64), np.flatnonzero(aside == 0)
    inner[rest] = _components(weights[rest][:, rest])
    return np.lexsort((inner, aside, outer))


def _components(weights: Matrix) -> NDArray[np.int64]:
    """Return the number of each node's strongly connected component. Predecessors have the lower numbers."""
    return np.asarray(scipy.sparse.csgraph.connected_components(weights.T, connection="strong")[1], np.int64)


def _envelope_work(weights: Matrix) -> float:
    """Return the multiplications that elimination takes in a banded order. Nodes without edges cause no fill."""
    moving = np.flatnonzero(np.diff(weights.indptr))
    inner = weights[moving][:, moving]
    graph = (inner + inner.T + diagonal(np.ones(len(moving)))).tocsr()
    place = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True))
    return float(((place - np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])) ** 2.0).sum())
