"""A heuristic for a policy without a clock that gives much service over a mission of length T.

The loss of service is the mean over the mission of the share that is missed, which is 1 after the top's failure. The
policies that are optimal for a few exponential horizons are evaluated, and the best is kept. A choice that trades
service now for a risk later comes up with a third of T left, in the mean that its stakes give.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from nddft.arrays import Vector
from nddft.markov.automaton import MarkovAutomaton
from synthesis.optimisers.finite_horizon import Limit, least_cost
from synthesis.optimisers.phased import minimise_over_phases
from synthesis.optimisers.scheduler import Scheduler, maximise_discounted_survival
from synthesis.scores import LEAST_GAIN, Score

_HORIZONS = (1 / 3, 1.0, 1 / 9)  # as shares of the mission time
_PANELS = np.array([0.0, 1 / 64, 1 / 8, 1.0])  # of a period, after whose start repairs settle


def maximise_service(automaton: MarkovAutomaton, time: float, solver: str) -> tuple[Scheduler, Score]:
    """Return a scheduler with a low loss of service up to a time, and that loss."""
    if automaton.phase is None:
        found = [maximise_discounted_survival(automaton, solver, share * time) for share in _HORIZONS]
    else:
        found = [minimise_over_phases(automaton, np.array([time]), np.ones(1), solver)]
    best, least = found[0], np.inf
    for place, each in enumerate(found):
        if not any(np.array_equal(each.policy, earlier.policy) for earlier in found[:place]):
            loss = least_loss_of_service(each.automaton.induced_chain(each.policy), time, LEAST_GAIN / 10).value
            best, least = (each, loss) if loss < least * (1 - LEAST_GAIN) else (best, least)
    return best, Score.of_loss(max(least, 0.0))


def least_loss_of_service(automaton: MarkovAutomaton, time: float, accuracy: float) -> Limit:
    """Return the optimum over strategies with a clock, in an automaton that ends at failure. Raises TooLarge."""
    return least_cost(automaton, time, np.zeros(automaton.size), automaton.unserved() / time, accuracy)


def mean_quadrature(time: float, phase_starts: Sequence[float], order: int = 4) -> tuple[Vector, Vector]:
    """Return ascending times and their weights, which give the mean of a curve over the mission."""
    periods = pairwise([0.0, *(start for start in phase_starts if start < time), time])
    ends = np.unique([start + (end - start) * _PANELS for start, end in periods])
    (places, weights), widths = np.polynomial.legendre.leggauss(order), np.diff(ends)
    return (ends[1:, None] - widths[:, None] * (1 - places) / 2).ravel(), np.outer(widths / 2 / time, weights).ravel()
