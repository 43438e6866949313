"""Howard's policy iteration: evaluate the policy exactly, switch every decision that can do better, and repeat.

With x the solution of the problem's linear equations under the present policy, the next one is

    policy[d] = the edge of decision d with the best x[target],

where a decision keeps its edge unless another is strictly better. For the long run, a choice is better if it has the
smaller share of downtime, or the same share and the smaller bias.

Differences are measured against the change in value over one step, not against the value itself: a choice that comes up
1e16 times before the top fails matters in the sixteenth digit.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np

from nddft.arrays import Vector
from nddft.errors import LimitError
from nddft.jit import routine
from nddft.limits import checkpoint
from nddft.markov.automaton import DRAW, MarkovAutomaton
from nddft.markov.double_double import DoubleDoubles, difference, differences, double_double
from nddft.markov.equations import Equations
from nddft.markov.long_run import Downtime
from synthesis.optimisers.problems import LeastDowntime, Policy, Problem, best_edges

_NOISE = 1e-10  # of the change over one step
_MOST_STALLED_ROUNDS = 8  # rounds that only trade one rounding error for another


@dataclass(frozen=True, eq=False)
class RatedPolicy:
    """A policy with its values, and a rating of every choice against it.

    `loss` and `regret` have an entry for each edge of a decision: how much worse it is than the policy's edge.
    """

    policy: Policy
    values: DoubleDoubles  # the total reward, or the share of downtime
    loss: Vector  # in value; for the long run in bias, and infinite if the share is worse
    regret: Vector  # as a multiple of the change over one step


def policy_iteration(problem: Problem) -> Policy:
    """Return an optimal policy, starting from the first edge of each decision."""
    return improve_policy(problem, problem.automaton.start[problem.automaton.decisions]).policy


def improve_policy(problem: Problem, policy: Policy) -> RatedPolicy:
    """Return the optimum, starting from any policy. Raises LimitError if rounding errors keep it from settling."""
    automaton, stalled = problem.automaton, 0
    solution = evaluate_policy(problem, policy)
    _, bounds = automaton.edges_of(automaton.decisions)
    seen: set[bytes] = set()
    while stalled < _MOST_STALLED_ROUNDS and (better := solution.regret < -_NOISE).any():
        checkpoint("Policy iteration", len(seen) + 1)
        policy = best_edges(automaton, np.where(better, -solution.loss, 0.0))
        policy = np.where(np.logical_or.reduceat(better, bounds[:-1]), policy, solution.policy)
        before, solution = solution, evaluate_policy(problem, policy, solution.values)
        if _fingerprint(policy) in seen:  # only rounding leads back, among policies that should be equally good
            if not _agree(solution, before, 1e-7):
                raise LimitError("The rates lie too far apart to find the best strategy to the required accuracy.")
            break
        seen.add(_fingerprint(policy))
        stalled = stalled + 1 if _agree(solution, before, 1e-11) and solution.regret.min() > -1e-5 else 0
    return solution


def _fingerprint(policy: Policy) -> bytes:
    return hashlib.sha256(policy.tobytes()).digest()


def _agree(one: RatedPolicy, other: RatedPolicy, tolerance: float) -> bool:
    return np.allclose(one.values[:, 0], other.values[:, 0], rtol=tolerance, atol=0)


def evaluate_policy(problem: Problem, policy: Policy, guess: DoubleDoubles | None = None) -> RatedPolicy:
    """Return the values of a policy and the regret of each choice. `guess` is a start for a total reward's values."""
    automaton = problem.automaton
    chain = automaton.induced_chain(policy, None if isinstance(problem, LeastDowntime) else ~problem.free)
    edges, bounds = automaton.edges_of(automaton.decisions)
    counts = np.diff(bounds)
    chosen, other = np.repeat(automaton.target[policy], counts), automaton.target[edges]

    def compare_choices(values: DoubleDoubles, reward: Vector, floor: Vector | float) -> tuple[Vector, Vector]:
        step = np.zeros(chain.size)
        _step_sizes(chain.start, chain.target, chain.weight, reward, values, step)
        if (automaton.kind[other] == DRAW).any():
            _extend_steps_past_draws(chain, step)
        step += floor
        gap = differences(values, chosen, other)
        return gap, gap / np.maximum(np.maximum(step[chosen], step[other]) + 1e-3 * np.abs(gap), 1e-300)

    if isinstance(problem, LeastDowntime):
        downtime = Downtime(chain)
        share, bias = downtime.share, downtime.bias()
        _, by_share = compare_choices(share, np.zeros(chain.size), 1e-14 / _NOISE * share[:, 0] * downtime.recurrent)
        gap, by_bias = compare_choices(
            bias, (chain.failed - share[:, 0]) * chain.timed, 1e-28 / _NOISE * np.abs(bias[:, 0])
        )
        decided = np.abs(by_share) > _NOISE
        loss = np.where(decided, np.where(by_share > 0, -np.inf, np.inf), -gap)
        return RatedPolicy(
            policy, share, loss, np.where(decided, -np.sign(by_share) * (1e3 + np.abs(by_share)), -by_bias)
        )
    values = double_double(problem.boundary * ~problem.free) if guess is None else guess.copy()
    parts = problem.sccs if problem.sccs.acyclic else None  # an order of all choices suits any policy
    equations = Equations(chain, problem.free, problem.leak, parts)
    equations.solve(problem.reward, values)
    size, resolved, step = np.abs(values[:, 0]), values, np.zeros(chain.size)
    floor = 1e-28 * size
    if not problem.sccs.acyclic:
        _step_sizes(chain.start, chain.target, chain.weight, problem.reward, values, step)
        if ((step > 0) & (step < 1e-18 * size))[chosen].any():  # steps near the last of a pair's 32 digits
            resolved = equations.relative_values(problem.reward, values)
            floor = 1e-28 * np.abs(resolved[:, 0]) + 1e-42 * size
    loss, regret = compare_choices(resolved, problem.reward, floor / _NOISE)
    matters = np.repeat(problem.free[automaton.decisions], counts)
    return RatedPolicy(policy, values, loss * matters, regret * matters)


def _extend_steps_past_draws(chain: MarkovAutomaton, step: Vector) -> None:
    """Raise the step size of each draw to that of the steps which follow it, until time passes.

    A draw's own change in value can be zero, and rounding would then decide ties.
    """
    instant = np.flatnonzero(~chain.timed)
    edges, bounds = chain.edges_of(instant)
    row, grown = np.repeat(np.arange(len(instant)), np.diff(bounds)), True
    while grown:
        ahead = np.bincount(row, chain.weight[edges] * step[chain.target[edges]], len(instant))
        grown = bool((ahead > 2 * step[instant]).any())
        step[instant] = np.maximum(step[instant], ahead)


@routine
def _step_sizes(
    start: np.ndarray, target: np.ndarray, weight: Vector, reward: Vector, values: DoubleDoubles, step: Vector
) -> None:
    """Write, per node, the mean size of the change in value and of the reward over its next step."""
    for node in range(len(step)):
        change, total = abs(reward[node]), 0.0
        for edge in range(start[node], start[node + 1]):
            change += weight[edge] * abs(difference(values, target[edge], node))
            total += weight[edge]
        step[node] = change / total if total > 0 else 0.0
