"""The distribution of a large, stiff chain at many times, from few sparse factorisations.

With the resolvent R = (I - h Q)⁻¹ of the generator Q, whose eigenvalues r lie in (0, 1] if those of Q are real,

    exp(Q t) = f(R),    f(r) = exp(-(t / h) (1 / r - 1)).

The Chebyshev series of f converges quickly for t / h from 8 to 64 (Andersson 1981), however stiff the chain is. So
one factorisation serves three octaves of time. Complex eigenvalues can spoil that, which the last terms show. An
oscillation that is quick against h is missing from the sum altogether, but makes the terms themselves grow.
So do harmless stages in a row. A series that grows is therefore compared with the one before, where their times meet.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Vector
from nddft.limits import checkpoint
from nddft.markov.automaton import MarkovAutomaton
from nddft.markov.blocks import Matrix, diagonal, draw_closure, matrix
from nddft.markov.factorisation import Factorisation

_TERMS, _LAST = 48, 6  # the last ones give the error
_RATIO = 8.0
_MOST_GROWTH = 1000.0  # of the absolute sum of a term, which starts at 1
_MEETING = _RATIO * np.array([0.89, 0.94, 0.973, 1.0])  # times in units of h, uneven so that no period hides in them
_LARGEST = 250_000  # nodes
_ANGLES = (np.arange(4 * _TERMS) + 0.5) * math.pi / (4 * _TERMS)
_TRANSFORM = np.cos(np.outer(_ANGLES, np.arange(_TERMS))) * np.append(1.0, np.full(_TERMS - 1, 2.0)) / len(_ANGLES)

Rows = NDArray[np.float64]


class Resolvent:
    """The motion of a chain among its timed nodes."""

    def __init__(self, rates: Matrix, initial: Vector, factorisation: Factorisation) -> None:
        self._rates, self._initial, self._factorisation = rates, initial, factorisation
        self._terms: dict[int, Rows | None] = {}  # by the power of _RATIO that h is

    @staticmethod
    def of(chain: MarkovAutomaton) -> Resolvent | None:
        """Return the motion of a chain, or None if its factors would fill in too much."""
        if chain.timed.sum() > _LARGEST:
            return None
        source, nodes = chain.sources(), np.flatnonzero(chain.timed)
        timed, drawn = (
            matrix(chain.weight[each], source[each], chain.target[each], chain.size)
            for each in (chain.timed[source], ~chain.timed[source])
        )
        draws = draw_closure(drawn)[:, nodes]
        rates = timed[nodes] @ draws
        rates = rates - diagonal(rates.diagonal())
        factorisation = Factorisation(rates)
        return Resolvent(rates, draws[[0]].toarray()[0], factorisation) if factorisation.is_affordable else None

    def expected(self, times: Vector, rewards: Rows | None = None) -> tuple[Rows, Rows]:
        """Return per time the distribution, or the means of some columns of rewards; and estimates of their errors."""
        columns = len(self._initial) if rewards is None else rewards.shape[1]
        values, errors = np.zeros((2, len(times), columns))
        values[times == 0] = self._initial if rewards is None else self._initial @ rewards
        powers = np.floor(np.log(np.where(times > 0, times, 1.0)) / math.log(_RATIO)).astype(np.int64) - 1
        for power in np.unique(powers[times > 0]).tolist():
            places = np.flatnonzero((powers == power) & (times > 0))
            values[places], errors[places] = self._sum(power, times[places] / _RATIO**power, rewards)
        return values, errors

    def _sum(self, power: int, steps: Vector, rewards: Rows | None) -> tuple[Rows, Rows]:
        """Return the figures and their errors after so many times h."""
        if (series := self._series(power)) is None:
            return np.zeros((len(steps), 1)), np.full((len(steps), 1), np.inf)
        factors = np.exp(-np.outer(np.append(_MEETING, steps), np.tan(_ANGLES / 2) ** 2)) @ _TRANSFORM
        terms, defect = series if rewards is None else series @ rewards, abs(series[1].sum() - 1)
        values = np.maximum(factors @ terms, 0.0)
        errors = np.abs(factors[:, -_LAST:]) @ np.abs(terms[-_LAST:]) + _RATIO**2 * defect * values
        if np.abs(series[-1]).sum() > _MOST_GROWTH:
            earlier, its_errors = self._sum(power - 1, _RATIO * _MEETING, rewards)
            errors += (2 * np.abs(values[: len(_MEETING)] - earlier) + its_errors).max(axis=0)
        return values[len(_MEETING) :], errors[len(_MEETING) :]

    def _series(self, power: int) -> Rows | None:
        """Return the initial distribution times each Chebyshev polynomial of 2 R - I."""
        if power not in self._terms:
            jumps, self._terms[power] = _RATIO**power * self._rates, None
            if solve := self._factorisation.solver(jumps, 1 + jumps.sum(axis=1)):
                terms = [self._initial, 2 * solve(self._initial) - self._initial]
                while len(terms) < _TERMS:
                    checkpoint()
                    terms.append(4 * solve(terms[-1]) - 2 * terms[-1] - terms[-2])
                self._terms[power] = np.array(terms) if np.isfinite(terms[-1]).all() else None
        return self._terms[power]
