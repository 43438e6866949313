"""A heuristic for a policy without a clock that minimises a weighted sum of unreliabilities F:

    cost = sum over j of weight[j] F(time[j]).

A single time gives the reliability objective. For a part of a larger tree, the weights are its importance over time.

The best choice may depend on the time, so no equation gives the best stationary policy. Starting from the optimum for
an exponential horizon, each decision takes the choice that is best on average over the moments at which it comes up,
counted in the jumps of the uniformised model. That is repeated a few times, and the best policy met is kept.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Mask, Vector
from nddft.jit import borrow, routine
from nddft.limits import checkpoint
from nddft.markov.automaton import DECISION, MarkovAutomaton
from nddft.markov.graph import components
from synthesis.optimisers.phased import minimise_over_phases
from synthesis.optimisers.problems import Policy, best_edges
from synthesis.optimisers.scheduler import TIE, Scheduler, maximise_discounted_survival

_WORK = 400_000_000  # visits of an edge in one pass
_ROUNDS = 6
_TIME_BINS = 40
_EXPLORATION = 1e-4  # the share of the mass that is spread over all choices, so that every decision is reached


class JumpModel(NamedTuple):
    """A uniformised automaton, as the arrays that the kernels take."""

    failed: Mask
    start: NDArray[np.int64]
    target: NDArray[np.int32]
    probability: Vector  # of each edge in one jump; at decisions, as the policy has it
    stay: Vector  # per node, the probability of its self-loop
    instant: NDArray[np.int32]  # decisions and draws, successors first


def jump_model(automaton: MarkovAutomaton, rate: float) -> JumpModel:
    """Return an automaton uniformised at `rate`."""
    sources = automaton.sources()
    probability = np.where(automaton.timed[sources], automaton.weight / rate, automaton.weight)
    stay = (1 - automaton.exit_rates() / rate) * automaton.timed
    instant = components(automaton, ~automaton.timed).order
    return JumpModel(automaton.failed, automaton.start, automaton.target, probability, stay, instant)


def minimise_weighted_unreliability(
    automaton: MarkovAutomaton, times: Vector, weights: Vector, solver: str
) -> Scheduler:
    """Return a scheduler with a low weighted sum of unreliabilities at `times`.

    Where uniformisation would take too much work, it is the optimum for an exponential horizon.
    """
    if automaton.phase is not None:
        return minimise_over_phases(automaton, times, weights, solver)
    horizon = float((times * weights).sum() / weights.sum())
    scheduler = maximise_discounted_survival(automaton, solver, horizon)
    automaton = scheduler.automaton
    rate, counted = float(automaton.exit_rates().max()), weights > 1e-9 * weights.max()
    mean = rate * float(times[counted].max())
    jumps = math.ceil(min(mean + 6 * math.sqrt(mean) + 20, 1e12))
    if not rate or not len(scheduler.policy) or jumps * (len(automaton.target) + 500) > _WORK:
        return scheduler
    model = jump_model(automaton, rate)
    cost = _cost_per_jump(rate * times[counted], weights[counted], jumps)
    edges, bounds = automaton.edges_of(automaton.decisions)
    policy, least = scheduler.policy, math.inf
    for _ in range(_ROUNDS):
        total, mean_cost = _evaluate_policy(automaton, model, policy, cost)
        if total > least * (1 + 1e-12):
            break
        own = np.repeat(mean_cost[np.searchsorted(edges, policy)], np.diff(bounds))
        loss = mean_cost - own
        regret = loss / np.maximum(own, 1e-300)
        scheduler, least = Scheduler(automaton, policy, np.abs(loss), np.abs(regret)), total
        if not (regret < -TIE).any():
            break
        policy = np.where(np.minimum.reduceat(regret, bounds[:-1]) < -TIE, best_edges(automaton, -regret), policy)
    return scheduler


def _cost_per_jump(means: Vector, weights: Vector, jumps: int) -> Vector:
    """Return the cost of being failed after each number of jumps: the weighted sum of Poisson probabilities."""
    counts = np.arange(jumps)
    factorials, cost = np.array([math.lgamma(count + 1) for count in range(jumps)]), np.zeros(jumps)
    for mean, weight in zip(means, weights, strict=True):
        cost += weight * np.exp(counts * math.log(mean) - mean - factorials)
    return cost


def _evaluate_policy(
    automaton: MarkovAutomaton, model: JumpModel, policy: Policy, cost: Vector
) -> tuple[float, Vector]:
    """Return the policy's cost, and for each edge of a decision the mean cost still to come after taking it."""
    edges, bounds = automaton.edges_of(automaton.decisions)
    counts = np.diff(bounds)
    ends = np.unique(np.geomspace(1, len(cost), _TIME_BINS).round().astype(np.int64))
    starts = np.concatenate([[0], ends[:-1]])
    model.probability[edges] = np.repeat(_EXPLORATION / counts, counts)
    model.probability[policy] += 1 - _EXPLORATION
    mass, arrivals = np.zeros((3, automaton.size)), []
    mass[0, 0] = 1.0
    for first, last in zip(starts, ends, strict=True):
        checkpoint("Rating choices", int(first), 2 * len(cost))
        mass[2] = 0.0
        move_forward(model, mass, last - first)
        arrivals.append(mass[2, automaton.kind == DECISION])
    model.probability[edges] = 0.0
    model.probability[policy] = 1.0
    ahead, sums, jump = np.zeros((2, automaton.size)), np.zeros(len(edges)), len(cost)
    for middle, arrived in zip((starts + ends)[::-1] // 2, arrivals[::-1], strict=True):
        checkpoint("Rating choices", 2 * len(cost) - jump, 2 * len(cost))
        _backward(model, ahead, cost[middle:jump])
        sums += np.repeat(arrived, counts) * ahead[0, automaton.target[edges]]
        jump = middle
    return float(ahead[0, 0]), sums / np.repeat(np.maximum(sum(arrivals), 1e-300), counts)


@routine
def move_forward(given: JumpModel, masses: NDArray[np.float64], jumps: int) -> None:
    """Move the mass in row 0 on by some jumps, and add to row 2 what passes through each node that takes no time."""
    model, now, later, passed = borrow(given), borrow(masses)[0], borrow(masses)[1], borrow(masses)[2]
    for _ in range(jumps):
        for place in range(len(model.instant) - 1, -1, -1):
            node = model.instant[place]
            for edge in range(model.start[node], model.start[node + 1]):
                now[model.target[edge]] += now[node] * model.probability[edge]
            passed[node], now[node] = passed[node] + now[node], 0.0
        for node in range(len(now)):
            if now[node] > 1e-250:
                later[node] += now[node] * model.stay[node]
                for edge in range(model.start[node], model.start[node + 1]):
                    later[model.target[edge]] += now[node] * model.probability[edge]
        for node in range(len(now)):
            now[node], later[node] = later[node], 0.0


@routine
def _backward(given: JumpModel, rows: NDArray[np.float64], cost: Vector) -> None:
    """Extend the cost to come from each node, in row 0, backwards over the jumps that have these costs."""
    model, ahead, earlier = borrow(given), borrow(rows)[0], borrow(rows)[1]
    for jump in range(len(cost) - 1, -1, -1):
        for node in range(len(ahead)):
            total = model.stay[node] * ahead[node] + (cost[jump] if model.failed[node] else 0.0)
            for edge in range(model.start[node], model.start[node + 1]):
                total += model.probability[edge] * ahead[model.target[edge]]
            earlier[node] = total
        for node in range(len(ahead)):
            ahead[node] = earlier[node]
        for node in model.instant:
            ahead[node] = 0.0
            for edge in range(model.start[node], model.start[node + 1]):
                ahead[node] += model.probability[edge] * ahead[model.target[edge]]
