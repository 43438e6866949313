"""99 % confidence intervals for what a simulation counts."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from synthesis.evaluation.figures import Figure

_TAIL = 0.005  # the risk on each side
FEWEST_FOR_A_MEAN = 30  # runs; the spread of fewer says too little


def proportion(seen: int, runs: int, unknown: int = 0) -> Figure:
    """Clopper and Pearson's interval. Runs with an `unknown` end count against each bound, and leave no value."""
    from scipy.special import betaincinv

    most = seen + unknown
    low = float(betaincinv(seen, runs - seen + 1, _TAIL)) if seen else 0.0
    high = float(betaincinv(most + 1, runs - most, 1 - _TAIL)) if most < runs else 1.0
    return Figure(seen / runs if seen and not unknown else None, low, high, "estimated")


def positive_mean(total: float, squares: float, runs: int) -> Figure:
    """Student's interval, taken on the logarithm of the mean because lifetimes are skewed to the right."""
    from scipy.special import stdtrit

    relative_variance = max(squares / total / total * runs - 1, 0.0) / (runs - 1)
    mean, factor = total / runs, math.exp(stdtrit(runs - 1, 1 - _TAIL) * math.sqrt(relative_variance))
    return Figure(mean, mean / factor, mean * factor, "estimated")


def least_mean(levels: NDArray[np.float64], counts: NDArray[np.int64], runs: int) -> float:
    """A lower bound on the mean of any quantity that is not negative, from a histogram with these lower bin edges.

    The chance of reaching each level is bounded by Anderson's band; for few runs, better by all of them reaching it.
    """
    reached, risk = np.cumsum(counts[::-1])[::-1], _TAIL / 2
    chance = np.maximum(
        reached / runs - math.sqrt(-math.log(risk) / (2 * runs)), (reached == runs) * risk ** (1 / runs)
    )
    return float((np.diff(levels, prepend=0.0) * chance).sum())


def is_precise(figure: Figure, precision: float) -> bool:
    return figure.value is not None and figure.high - figure.low <= 2 * precision * figure.value
