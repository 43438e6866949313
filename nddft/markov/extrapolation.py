"""Values at a fixed time t in a stiff chain with the generator Q, by extrapolation of the implicit Euler method.

    x(n) = (I - Q t / n)⁻ⁿ x  tends to  exp(Q t) x.

x(n) holds the values at an Erlang-distributed time with n stages and the mean t. It is a series in 1/n, whose limit
follows by Neville's scheme.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from nddft.arrays import Mask, Vector
from nddft.errors import LimitError
from nddft.markov.automaton import MarkovAutomaton
from nddft.markov.double_double import DoubleDoubles
from nddft.markov.equations import Equations

_COUNTS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
_ORDER = 7
_ACCURACY = 2e-9  # relative


def implicit_euler(
    chain: MarkovAutomaton, free: Mask, values: DoubleDoubles, time: float, steps: int, reward: Vector | float = 0.0
) -> DoubleDoubles:
    """Turn the `values` at the end of a time into those expected at its beginning, by so many implicit steps.

    `reward` is earned per unit of time on the way. Only the `free` nodes change. The array is overwritten and returned.
    """
    leak = np.where(chain.timed, steps / time, 0.0)
    equations = Equations(chain, free, leak)
    for _ in range(steps):
        equations.solve(reward + leak * values[:, 0], values)
    return values


def neville_rows(in_steps: Callable[[int], Vector], counts: Sequence[int], order: int) -> Iterator[list[Vector]]:
    """Yield, for each count n, `in_steps(n)` and then its limits in 1/n of ever higher order."""
    row: list[Vector] = []
    for done, count in enumerate(counts):
        previous, row = row, [in_steps(count)]
        for earlier, estimate in zip(counts[:done][::-1], previous[:order], strict=False):
            row.append(row[-1] + (row[-1] - estimate) / (count / earlier - 1))
        yield row


def extrapolate(in_steps: Callable[[int], Vector], time: float, wanted: Mask | slice = slice(None)) -> Vector:
    """Return the limit of `in_steps(n)` for large n.

    Raise LimitError if the `wanted` entries do not reach their relative accuracy.
    """
    for previous, row in pairwise(neville_rows(in_steps, _COUNTS, _ORDER)):
        if len(row) > 3 and (np.abs(row[-1] - previous[-1]) <= _ACCURACY * row[-1])[wanted].all():
            return row[-1]
    raise accuracy_error(time)


def accuracy_error(time: float) -> LimitError:
    """Return the error that says that the probabilities at this time could not be computed accurately."""
    return LimitError(f"The probabilities at time {time:g} could not be computed to the required accuracy.")
