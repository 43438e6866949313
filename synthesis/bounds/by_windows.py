"""A bound for any strategy on static logic φ above parts that come back after they have failed.

Let q_i(τ) be the least probability that part i is down at the end of a window of length τ, from any state and under
any strategy. Whatever has happened before the window, the top is down at its end with a probability of at least

    p = φ(q_1(τ), q_2(τ), ...),    so that    R(t) ≤ (1 - p) ** (t / τ - 1),

and its long-run unavailability is at least p. The outages that end within a window go uncounted, so for the time to
failure the bound gives the order of magnitude and little more.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Vector
from nddft.structure.logic import Logic
from synthesis.evaluation.curves import FailureCurve


class Windows:
    """The lengths of some windows, and the least probability that the top is `down` at the end of each."""

    def __init__(self, logic: Logic, parts: Sequence[Mapping[float, float]]) -> None:
        """Combine the q_i, each of which is given at some times and holds from there on."""
        self.lengths = np.array(sorted({time for part in parts for time in part}) or [1.0])
        places = [np.searchsorted(list(part), self.lengths, "right") for part in parts]
        least = np.array([np.array([0.0, *part.values()])[at] for part, at in zip(parts, places, strict=True)])
        self.down = logic.probabilities(np.stack([least, 1 - least], axis=2))[:, 0]


class WindowCurve:
    """The least unreliability that some windows give, or that of `other`, another such bound, where that is higher."""

    long_run = np.array([1.0, 0.0])

    def __init__(self, windows: Windows, other: FailureCurve) -> None:
        """Take windows of which at least one can end with the top down."""
        self._lengths, self._other = windows.lengths, other
        self._rates = -np.log1p(-np.minimum(windows.down, 0.99)) / windows.lengths
        self.max_rate = max(other.max_rate, 1 / float(self._lengths[0]))
        best = int(self._rates.argmax())
        own = float(self._lengths[best] + 1 / self._rates[best])
        self.settling_time = min(own, math.inf if other.long_run[1] else other.settling_time)

    def at(self, times: Vector) -> NDArray[np.float64]:
        """Return a row for each time: the probabilities of having failed and not."""
        exponent = -(np.maximum(times[:, None] - self._lengths, 0.0) * self._rates).max(axis=1)
        down, up = self._other.at(times).T
        return np.stack([np.maximum(-np.expm1(exponent), down), np.minimum(np.exp(exponent), up)], axis=1)
