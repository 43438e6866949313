"""A heuristic for a policy that reads the phase but no clock, and minimises a weighted sum of unreliabilities.

The value of the best strategy with a clock is followed backwards in time by implicit Euler steps in each phase.
Each step is a problem of total reward. A decision takes the choice that loses least in the sum over the steps of its
phase. One that the start of a phase leads to comes up only then, so the earliest step settles it.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from nddft.arrays import Vector
from nddft.markov.automaton import MarkovAutomaton
from synthesis.optimisers import optimum
from synthesis.optimisers.problems import TotalReward, best_edges
from synthesis.optimisers.scheduler import Scheduler

_STEPS_PER_EVENT, _LEAST_STEPS, _MOST_STEPS = 40, 3, 32  # in each phase
_LARGE = 20_000  # nodes, from which on a phase gets the least steps
_TIMES = 5  # that stand for all those of the sum
_AT_THE_START = 1e3  # the weight of the earliest step, for a decision that the start of a phase leads to


def minimise_over_phases(automaton: MarkovAutomaton, times: Vector, weights: Vector, solver: str) -> Scheduler:
    """Return a scheduler with a low weighted sum of unreliabilities at `times`, for an automaton with phases.

    Where service counts, it is the mean of that up to the one time instead.
    """
    automaton = automaton.until_first_failure()
    phase, changes = automaton.phase, automaton.phase_changes()
    assert phase is not None
    flow, sources = replace(automaton, phase=None).with_edges(changes < 0), automaton.sources()
    starts = np.array([0.0, *automaton.phase_starts])
    # The start of a phase belongs to that phase.
    counted = {time * (1 + 1e-9 * (time in starts)): weight for time, weight in _few_times(times, weights).items()}
    # Phases after the last time are solved too, so that the strategy stays sensible in them.
    if max(counted) < starts[-1]:
        counted[2 * starts[-1]] = 1e-9
    bounds = [*starts, max(counted)]
    ends, rates, most = set(counted), flow.exit_rates(), _MOST_STEPS if automaton.size < _LARGE else _LEAST_STEPS
    for number, (begin, end) in enumerate(pairwise(bounds)):
        own_rates = rates[(phase == number) & (rates > 0)]
        events = float(np.median(own_rates)) * (end - begin) if len(own_rates) else 0.0
        ends.update(np.linspace(begin, end, 1 + min(max(math.ceil(_STEPS_PER_EVENT * events), _LEAST_STEPS), most)))
    edges, offsets = automaton.edges_of(automaton.decisions)
    at_start = np.isin(sources[edges], [0, *automaton.target[changes >= 0]])
    values, loss, regret = np.zeros(automaton.size), np.zeros(len(edges)), np.zeros(len(edges))
    for begin, end in reversed(list(pairwise(sorted(ends)))):
        number = int(np.searchsorted(starts, begin, side="right")) - 1
        free, inside = (phase == number) & ~automaton.failed, phase[sources[edges]] == number
        is_serving = automaton.missed is not None and begin < times[0]
        values += counted.get(end, 0.0) * free * (not is_serving)
        earned = (1 - automaton.unserved()) * automaton.timed * free * is_serving / times[0]
        leak = automaton.timed * free / (end - begin)
        found = optimum(TotalReward(flow, free, leak * values + earned, np.zeros(automaton.size), leak), solver)
        share = inside * np.where(at_start & (begin == starts[number]), _AT_THE_START, 1.0)
        loss, regret = loss + share * found.loss, regret + share * found.regret
        values = found.values[:, 0] * free
        if begin == starts[number] and number:
            passing = changes == number - 1
            earlier = np.zeros(automaton.size)
            earlier[sources[passing]] = values[automaton.target[passing]]
            values = earlier
    policy = best_edges(automaton, -loss)
    own = np.repeat(np.searchsorted(edges, policy), np.diff(offsets))
    return Scheduler(automaton, policy, np.abs(loss - loss[own]), np.abs(regret - regret[own]))


def _few_times(times: Vector, weights: Vector) -> dict[float, float]:
    """Return a few times with their weights, which add up to 1. Each is the mean of a group of about equal weight."""
    shares = weights / weights.sum()
    group = np.minimum((np.cumsum(shares) - shares / 2) * _TIMES, _TIMES - 1).astype(np.int64)
    sums, moments = np.bincount(group, shares), np.bincount(group, shares * times)
    return {moment / total: total for moment, total in zip(moments.tolist(), sums.tolist(), strict=True) if total}
