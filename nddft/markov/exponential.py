"""The exponential of a small generator Q at many times, from one ladder of squares.

    exp(Q t) = exp(Q r) times the product of exp(Q h 2ᵏ) over the binary digits k of n,    where t = n h + r.

The short times h and r are uniformised. Nothing is subtracted, so small probabilities keep their digits.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Vector
from nddft.limits import checkpoint

MOST_NODES = 400  # all squares are kept
_ORDER = 12
Rows = NDArray[np.float64]


class Squares:
    """The powers of a stochastic matrix."""

    def __init__(self, matrix: Rows) -> None:
        self._squares = [matrix]

    def square(self, digit: int) -> Rows:
        """Return the matrix to the power of 2 ** digit."""
        while digit >= len(squares := self._squares):
            checkpoint()
            square = squares[-1] @ squares[-1]
            square /= square.sum(axis=1, keepdims=True)  # or rounding would act as a leak
            square[square < 1e-150] = 0.0  # products of these would be subnormal, and slow
            self._squares = [*squares, square]
        return squares[digit]

    def apply(self, rows: Rows, exponents: Vector, backward: bool = False) -> Rows:
        """Return each row times its power of the matrix, or if `backward` of the transpose. The exponents are whole."""
        rows, digit = rows.copy(), 0
        while exponents.any():
            odd, square = exponents % 2 == 1, self.square(digit)
            rows[odd] = rows[odd] @ (square.T if backward else square)
            exponents, digit = np.floor(exponents / 2), digit + 1
        return rows


class Exponential:
    """The motion of a chain, given as its matrix of one jump and the rate of jumps."""

    def __init__(self, jump: Rows, rate: float) -> None:
        self._jump, self._rate, self._step = jump, rate, 2.0 ** math.floor(math.log2(0.125 / rate))
        self._squares = Squares(self._shortly(np.eye(len(jump)), np.full(len(jump), self._step)))

    def apply(self, rows: Rows, times: Vector, backward: bool = False) -> Rows:
        """Return each distribution after its time. With `backward` a row is a value per state, and gives its means."""
        steps = np.floor(times / self._step)
        return self._squares.apply(self._shortly(rows, times - steps * self._step, backward), steps, backward)

    def matrix(self, exponent: int) -> Rows:
        """Return exp(Q t) for the time t = 2 ** exponent."""
        if (digit := exponent - round(math.log2(self._step))) >= 0:
            return self._squares.square(digit)
        return self._shortly(np.eye(len(self._jump)), np.full(len(self._jump), 2.0**exponent))

    def _shortly(self, rows: Rows, times: Vector, backward: bool = False) -> Rows:
        means, total, jump = self._rate * times[:, None], rows, self._jump.T if backward else self._jump
        for order in range(_ORDER, 0, -1):
            total = rows + means / order * (total @ jump)
        return np.asarray(total * np.exp(-means))
