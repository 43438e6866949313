"""Confidence intervals at 99 %: of a probability, of a mean, and of a mean of weighted scores."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from nddft.measures import Estimate

_TAIL = 0.005  # the risk on each side
_FEWEST_EFFECTIVE_RUNS = 100
_LARGEST_SHARE = 0.05  # of one run in the sum of the scores
_UNSEEN_LIKE_LARGEST = 3


def proportion(seen: int, runs: int, unknown: int = 0) -> Estimate:
    """Estimate a probability from `seen` hits in so many runs, with the interval of Clopper and Pearson (1934).

    Runs with an `unknown` end count as misses for the lower bound and as hits for the upper one. With such runs, or
    without any hit, the estimate has no value.
    """
    from scipy.special import betaincinv

    most = seen + unknown
    low = float(betaincinv(seen, runs - seen + 1, _TAIL)) if seen else 0.0
    high = float(betaincinv(most + 1, runs - most, 1 - _TAIL)) if most < runs else 1.0
    return Estimate(seen / runs if seen and not unknown else None, low, high, "estimated")


def positive_mean(total: float, square_sum: float, runs: int) -> Estimate:
    """Estimate the mean of a positive quantity from the sums of its samples and of their squares.

    The interval is Student's, taken on the logarithm of the mean because lifetimes are skewed to the right.
    """
    from scipy.special import stdtrit

    relative_variance = max(square_sum / total / total * runs - 1, 0.0) / (runs - 1)
    mean, factor = total / runs, math.exp(stdtrit(runs - 1, 1 - _TAIL) * math.sqrt(relative_variance))
    return Estimate(mean, mean / factor, mean * factor, "estimated")


def mean_lower_bound(levels: NDArray[np.float64], counts: NDArray[np.int64], runs: int) -> float:
    """Return a lower confidence bound on the mean of a quantity that is not negative, from a histogram.

    `levels` are the lower edges of the bins. The probability of reaching each level is bounded by Anderson's band. If
    all runs have reached the level, the exact binomial bound is used where it is better, as it is for few runs.
    """
    reached, risk = np.cumsum(counts[::-1])[::-1], _TAIL / 2
    chance = np.maximum(
        reached / runs - math.sqrt(-math.log(risk) / (2 * runs)), (reached == runs) * risk ** (1 / runs)
    )
    return float((np.diff(levels, prepend=0.0) * chance).sum())


def is_precise(estimate: Estimate, precision: float) -> bool:
    """Return whether an estimate has a value, and a relative half-width of at most `precision`."""
    return estimate.value is not None and estimate.high - estimate.low <= 2 * precision * estimate.value


def weighted_mean(total: float, square_sum: float, largest: float, runs: int) -> Estimate:
    """Estimate a mean from scores under importance sampling, given their sum, that of their squares, and the largest.

    The upper end allows for a few more runs like the largest. Where a few runs make up the sum, their spread says
    nothing. There is then no value and no upper end, and the lower end is that of Markov's inequality.
    """
    if not (total**2 >= _FEWEST_EFFECTIVE_RUNS * square_sum > 0 and largest <= _LARGEST_SHARE * total):
        return Estimate(None, _TAIL * total / runs, math.inf, "estimated")
    mean = positive_mean(total, square_sum, runs)
    return Estimate(mean.value, mean.low, mean.high + _UNSEEN_LIKE_LARGEST * largest / runs, "estimated")


def unseen_share(runs: int) -> float:
    """Return the largest probability of something that none of so many runs has shown."""
    return -math.expm1(math.log(_TAIL) / runs)
