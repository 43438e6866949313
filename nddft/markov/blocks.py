"""Functions of a generator G that falls into many small blocks.

    occupancy = (-G)⁻¹,    after a time t: exp(G t),    until then: the integral of exp(G s) from 0 to t.

The exponential is found by uniformisation over a short time, and then by squaring (Moler and Van Loan 2003). Blocks of
one size are handled as one dense stack.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from nddft.arrays import Vector
from nddft.errors import TooLarge
from nddft.limits import checkpoint

Matrix = Any  # scipy's csr_array
_Stack = NDArray[np.float64]

_ORDER = 12
_MOST_SQUARINGS = 26  # each doubles the rounding error
_ONE_THREAD = ThreadpoolController().wrap(limits=1)  # on a busy machine, BLAS threads spend their time waiting


class BlockGenerator:
    """The generator with these `rates` between nodes, which are also left for good at the rates `leaving`."""

    def __init__(self, rates: Matrix, leaving: Vector) -> None:
        rates = scipy.sparse.coo_array(rates)
        apart = rates.row != rates.col
        self._row, self._column, self._rate = rates.row[apart], rates.col[apart], rates.data[apart]
        self._leaving = leaving
        self.total = np.bincount(self._row, self._rate, len(leaving)) + leaving
        _, block = scipy.sparse.csgraph.connected_components(rates, connection="weak")
        self.sizes = np.bincount(block)
        self._size = self.sizes[block]
        self._order = np.lexsort((block, self._size))

    @property
    def entries(self) -> int:
        """The number of entries in all dense blocks."""
        return int((self.sizes**2).sum())

    @property
    def products(self) -> float:
        """The number of multiplications in one matrix product."""
        return float((self.sizes.astype(np.float64) ** 3).sum())

    @_ONE_THREAD
    def occupancy(self) -> Matrix:
        """Return the expected time in each node from each, until the nodes are left for good.

        Every node must be able to leave.
        """
        return self._scatter([(nodes, _time_spent(rates, self._leaving[nodes])) for nodes, rates in self._stacks()])

    @_ONE_THREAD
    def transient(self, time: float) -> tuple[Matrix, Matrix]:
        """Return the matrices of the probability of each node after a time, and of the time spent there until then.

        All terms are positive, so small entries are as accurate as large ones.
        """
        after, during = [], []
        for nodes, rates in self._stacks():
            rate = max(float(self.total[nodes].max()), 1 / time)
            squarings = math.ceil(math.log2(rate * time)) + 3
            if squarings > _MOST_SQUARINGS:
                raise TooLarge("A timeout is too long for the fastest rates.")
            unit = np.eye(nodes.shape[1])
            jump = (rates + (rate - self.total[nodes])[:, :, None] * unit) / rate
            mean = rate * time / 2**squarings
            poisson = np.exp(-mean) * np.cumprod([1.0, *(mean / np.arange(1, _ORDER + 2))])
            beyond = np.cumsum(poisson[::-1])[::-1][1:] / rate
            power = np.broadcast_to(unit, jump.shape)
            end, spent = poisson[0] * power, beyond[0] * power
            for order in range(1, _ORDER + 1):
                power = power @ jump
                end, spent = end + poisson[order] * power, spent + beyond[order] * power
            for _ in range(squarings):
                checkpoint()
                end, spent = end @ end, spent + end @ spent
                end[end < 1e-150] = 0.0  # products of these would be subnormal, and slow
            after.append((nodes, end))
            during.append((nodes, spent))
        return self._scatter(after), self._scatter(during)

    def _stacks(self) -> Iterable[tuple[NDArray[np.int64], _Stack]]:
        """Yield, per size of block, the nodes of each block and the rates among them."""
        place = np.empty(len(self._order), np.int64)
        for size in np.unique(self.sizes).tolist():
            checkpoint()
            nodes = self._order[self._size[self._order] == size]
            place[nodes] = np.arange(len(nodes))
            mine = self._size[self._row] == size
            rates = np.zeros((len(nodes), size))
            np.add.at(rates, (place[self._row[mine]], place[self._column[mine]] % size), self._rate[mine])
            yield nodes.reshape(-1, size), rates.reshape(-1, size, size)

    def _scatter(self, stacks: list[tuple[NDArray[np.int64], _Stack]]) -> Matrix:
        rows, columns, values = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(0)]
        for nodes, stack in stacks:
            block, row, column = np.nonzero(stack)
            rows.append(nodes[block, row])
            columns.append(nodes[block, column])
            values.append(stack[block, row, column])
        return matrix(np.concatenate(values), np.concatenate(rows), np.concatenate(columns), len(self.total))


def _time_spent(rates: _Stack, leaving: _Stack) -> _Stack:
    """Return the inverse of minus each generator, computed half by half and without subtraction.

    The diagonal of `rates` is ignored. LAPACK's inverse would lose as many digits as `leaving` lies below the rates,
    and at sixteen digits find the matrix singular.
    """
    if rates.shape[1] == 1:
        return 1 / leaving[:, :, None]
    half = rates.shape[1] // 2
    onward, back = rates[:, :half, half:], rates[:, half:, :half]
    first = _time_spent(rates[:, :half, :half], leaving[:, :half] + onward.sum(axis=2))
    arrival, detour = first @ onward, back @ first
    lost = (detour @ leaving[:, :half, None])[:, :, 0]
    time = np.empty_like(rates)
    time[:, half:, half:] = second = _time_spent(rates[:, half:, half:] + back @ arrival, leaving[:, half:] + lost)
    time[:, :half, half:], time[:, half:, :half] = arrival @ second, second @ detour
    time[:, :half, :half] = first + arrival @ time[:, half:, :half]
    return time


def matrix(values: Any, rows: Any, columns: Any, size: int, width: int | None = None) -> Matrix:
    """Return a sparse matrix with `size` rows, which is square unless a `width` is given.

    Entries in one place add up, and zeros are left out.
    """
    found = scipy.sparse.csr_array((values, (rows, columns)), shape=(size, size if width is None else width))
    found.eliminate_zeros()
    return found


def diagonal(values: Any) -> Matrix:
    """Return the sparse matrix with these values on its diagonal."""
    places = np.arange(len(values))
    return matrix(np.asarray(values, np.float64), places, places, len(values))


def draw_closure(draws: Matrix) -> Matrix:
    """Return I + D + D² + ... for the probabilities D of draws. The sum ends because no draw leads back to itself."""
    total = power = diagonal(np.ones(draws.shape[0]))
    for _ in range(draws.shape[0]):
        if not (power := power @ draws).nnz:
            break
        total = total + power
    return total
