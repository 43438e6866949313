"""The probability that a chain with one timer is down at given times, by the method of steps.

With p the distribution, r the flow of restarts and f that of expiries,

    p' = p Q + f (F - I),    r = p R + f F,    f(t) = r(t - τ) exp(G τ),

where G are the rates that keep the timer running, R the others, and F says where a timeout leads. On a grid that
divides every timeout τ, p is a power series within each step, and the mass that restarts on the grid stays on it.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from nddft.errors import TooLarge
from nddft.limits import checkpoint
from observability.blocks import diagonal
from observability.timers.chain import TimerChain

_TERMS = 20  # enough where a step lasts no longer than the shortest mean stay
_MOST_STEPS = 20_000
_MOST_WORK = 2e9  # multiplications
_MOST_REMEMBERED = 3e7  # numbers


def down_at(chain: TimerChain, times: Sequence[float]) -> list[float]:
    """Raises TooLarge if that takes too many steps."""
    rates = chain.keeping + chain.restarting
    total = rates.sum(axis=1)
    step = _common_divisor(list(chain.periods) or [max(times) or 1.0])
    step /= max(math.ceil(step * total.max()), 1)
    steps, size = math.floor(max(times) / step + 1e-9) + 1, len(total)
    lags = {round(length / step): after.T.tocsr() for length, (after, _) in chain.periods.items()}
    lags = {lag: after for lag, after in lags.items() if lag < steps}
    work = steps * _TERMS * (rates.nnz + 5 * size + sum(after.nnz for after in lags.values()))
    if steps > _MOST_STEPS or work > _MOST_WORK or max(lags, default=0) * _TERMS * size > _MOST_REMEMBERED:
        raise TooLarge("The time spans too many timeouts.")
    onward, restarting = (step * (rates - diagonal(total))).T.tocsr(), (step * chain.restarting).T.tocsr()
    expiring = chain.expiring.T.tocsr()
    # Per step, the restarts: the terms of their flow, and in the last column the mass at its beginning.
    history: deque[np.ndarray] = deque(maxlen=max(lags, default=1))
    due: dict[int, list[int]] = {}
    for place, time in enumerate(times):
        due.setdefault(math.floor(time / step + 1e-9), []).append(place)
    found, mass = [0.0] * len(times), chain.initial.copy()
    for number in range(steps):
        checkpoint("Transient analysis", number, steps)
        expired = sum(
            (after @ history[-lag] for lag, after in lags.items() if lag <= number), np.zeros((size, _TERMS + 1))
        )
        restarts = expiring @ expired
        moved = restarts - expired
        series = np.empty((size, _TERMS))
        series[:, 0] = mass + moved[:, -1]
        for term in range(1, _TERMS):
            series[:, term] = (onward @ series[:, term - 1] + moved[:, term - 1]) / term
        restarts[:, :-1] += restarting @ series
        restarts[:, -1] += chain.initial * (number == 0)
        history.append(restarts)
        for place in due.get(number, ()):
            share = max(times[place] / step - number, 0.0)
            found[place] = min(max(float(series[chain.failed].sum(axis=0) @ share ** np.arange(_TERMS)), 0.0), 1.0)
        mass = series.sum(axis=1)
    return found


def _common_divisor(lengths: list[float]) -> float:
    shortest = min(lengths)
    ratios = [Fraction(length / shortest).limit_denominator(_MOST_STEPS) for length in lengths]
    if any(
        abs(float(ratio) * shortest - length) > 1e-12 * length for ratio, length in zip(ratios, lengths, strict=True)
    ):
        raise TooLarge("The timeouts have no common divisor.")
    return shortest / math.lcm(*(ratio.denominator for ratio in ratios))
