"""The least expected cost over a fixed time for strategies that may read the clock, however stiff the model is.

With time τ left, the least cost u solves

    du[s]/dτ = running[s] + sum over the edges of a timed node s of rate (u[target] - u[s]),
    u[decision] = min u[target],        u = final at τ = 0.

An implicit Euler step of length h is a problem of total reward with the leak 1 / h. The best choices change within the
fastest time scales before the end, and before the start of a phase, so the steps grow from there by panels. The result
for n steps in each panel is extrapolated in 1 / n. Its error is estimated from the last limits, and is not proved.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Vector
from nddft.errors import TooLarge
from nddft.limits import checkpoint
from nddft.markov.automaton import MarkovAutomaton
from nddft.markov.extrapolation import neville_rows
from synthesis.optimisers.policy_iteration import improve_policy
from synthesis.optimisers.problems import TotalReward

_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48)
_LEAST_LEVELS, _ORDER = 3, 7
_GROWTH, _MOST_PANELS = 8.0, 8  # the shortest panel is below a millionth of its period
_WORK_OF_A_STEP = 3_000  # beyond its edges
_WORK = 6_000_000  # steps times edges, beyond the least levels
_MOST_WORK = 30_000_000


class Limit(NamedTuple):
    """An extrapolated cost, and the estimate of its error."""

    value: float
    error: float


def panels(span: float, automata: Sequence[MarkovAutomaton]) -> Vector:
    """Return the lengths of the panels of a period, from its end backwards. Without decisions one will do."""
    fastest = max((float(each.exit_rates().max()) for each in automata if len(each.decisions)), default=0.0)
    count = min(math.ceil(math.log(max(fastest * span, 1.0), _GROWTH)), _MOST_PANELS - 1)
    return np.diff([0.0, *(span / _GROWTH ** np.arange(count, -1, -1))])


def costs_by_steps(automaton: MarkovAutomaton, steps: Vector, final: Vector) -> Vector:
    """Return the least expected `final` cost from the start, after each of some steps. There must be no phases."""
    free = np.ones(automaton.size, np.bool_)
    return np.array([each[0] for each in _backwards(automaton, free, steps, final, np.zeros(automaton.size))])


def least_cost(
    automaton: MarkovAutomaton,
    time: float,
    final: Vector,
    running: Vector,
    accuracy: float,
    again: NDArray[np.integer] | None = None,
    in_panels: bool = True,
) -> Limit:
    """Return the least expected cost from the start up to a time. Raises TooLarge for a large model with decisions.

    A strategy that may act at any time has, for each timed node, the decision that it can take `again`. Unless
    `in_panels`, all steps are equally long, which neglects what a change of choices just before the end can gain.
    """
    changes, sources = automaton.phase_changes(), automaton.sources()
    flow = replace(automaton, phase=None).with_edges(changes < 0)
    starts = [0.0, *(start for start in automaton.phase_starts if start <= time)]
    periods = [panels(max(end - start, 1e-12 * time), [flow] * in_panels) for start, end in pairwise([*starts, time])]
    is_absorbing = np.diff(automaton.start) == 0  # so it stays in the phase in which it was reached

    def in_steps(count: int) -> float:
        cost = final
        for number in reversed(range(len(periods))):
            free = is_absorbing | (True if automaton.phase is None else automaton.phase == number)
            *_, cost = _backwards(flow, free, np.repeat(periods[number] / count, count), cost, running, again)
            passing = (changes == number - 1) & (number > 0)
            cost[sources[passing]] = cost[automaton.target[passing]]
        return float(cost[0])

    work = sum(map(len, periods)) * work_of_a_step(automaton)
    return limit_of_steps(in_steps, work if len(automaton.decisions) else min(work, _MOST_WORK // 6), accuracy)


def work_of_a_step(automaton: MarkovAutomaton) -> int:
    """Return about how much work one step takes, in edges."""
    return len(automaton.target) + _WORK_OF_A_STEP


def limit_of_steps(in_steps: Callable[[int], float], work: int, accuracy: float) -> Limit:
    """Return the limit of a cost for ever more steps in each panel. `work` is that for one. Raises TooLarge."""
    if work * sum(_COUNTS[:_LEAST_LEVELS]) > _MOST_WORK:
        raise TooLarge("The bound would take too many steps.")
    counts = _COUNTS[: max(int((work * np.cumsum(_COUNTS) <= _WORK).sum()), _LEAST_LEVELS)]
    found = Limit(0.0, math.inf)
    for earlier, row in pairwise(neville_rows(lambda count: np.array(in_steps(count)), counts, _ORDER)):
        value = float(row[-1])
        found = Limit(value, 2 * max(abs(value - float(earlier[-1])), abs(value - float(row[-2]))))
        if len(row) >= _LEAST_LEVELS and found.error <= accuracy * value:
            break
    return found


def _backwards(
    flow: MarkovAutomaton,
    free: np.ndarray,
    steps: Vector,
    cost: Vector,
    running: Vector,
    again: NDArray[np.integer] | None = None,
) -> Iterator[Vector]:
    """Yield the least cost at every node after each step. Costs are negative rewards, so that tiny ones stay exact."""
    policy, timed, nothing = flow.start[flow.decisions], flow.timed & free, np.zeros(flow.size)
    for step in steps.tolist():
        checkpoint()
        leak, cost = timed / step, cost if again is None else cost[again]
        found = improve_policy(TotalReward(flow, free, -(running * timed + leak * cost), nothing, leak), policy)
        policy, cost = found.policy, -found.values[:, 0]
        yield cost
