"""Optimal schedulers of a tree's Markov automaton, with the regret of each choice.

Each objective becomes one of the problems in `problems`. At a timed node i that is not failed,

    MTTF:                 0 = 1 + sum of rate (x[target] - x[i]),
    discounted survival:  0 = (1 - x[i]) / horizon + sum of rate (x[target] - x[i]),

with x = 0 at failed nodes, and the greatest x[target] at a decision. Availability is `LeastDowntime`. To obtain a
recovery strategy from an optimal scheduler is the method of Müller's thesis (2023, section 5.1).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nddft.arrays import Mask, Vector
from nddft.markov.automaton import MarkovAutomaton
from nddft.markov.graph import can_reach, cannot_avoid, reachable
from recovery_automata.objectives import Horizon, Objective
from synthesis.optimisers import optimum
from synthesis.optimisers.problems import LeastDowntime, Policy, TotalReward, best_edges
from synthesis.scores import Score

TIE = 1e-9  # choices whose regret is below this are equally good


@dataclass(frozen=True, eq=False)
class Scheduler:
    """A policy for an automaton, and how much worse each other choice is.

    `loss` and `regret` are as in `policy_iteration.RatedPolicy`.
    """

    automaton: MarkovAutomaton
    policy: Policy
    loss: Vector
    regret: Vector

    def allowed_edges(self, good: Mask) -> Mask:
        """Return the mask of the `good` choices, the policy's own, and all timed and drawn edges.

        `good` has an entry for each edge of a decision.
        """
        allowed = self.automaton.allowed_edges(good)
        allowed[self.policy] = True
        return allowed

    def optimal_edges(self, tie: float = TIE) -> Mask:
        """Return the mask that allows the choices with a regret of at most `tie`, or for 0 only the policy's own."""
        return self.allowed_edges(self.regret <= tie if tie else np.zeros(len(self.regret), np.bool_))


def maximise_mttf(
    automaton: MarkovAutomaton, solver: str, frontier: Mask | None = None, beyond: float = 0.0
) -> tuple[Scheduler, Score]:
    """Maximise the MTTF. Where the top can be kept from ever failing, maximise the probability of that instead.

    A `frontier` node counts as having the MTTF `beyond`.
    """
    automaton = automaton.until_first_failure()
    ends = automaton.failed if frontier is None else automaton.failed | frontier
    nothing = np.zeros(automaton.size)
    time = TotalReward(
        automaton,
        ~ends,
        automaton.timed.astype(np.float64),
        nothing if frontier is None else np.where(frontier, beyond, 0.0),
        nothing,
    )
    safe = ~cannot_avoid(automaton, ends, time.sccs)
    if not safe.any():
        solution = optimum(time, solver)
        return Scheduler(automaton, solution.policy, solution.loss, solution.regret), Score.of_mttf(
            float(solution.values[0, 0])
        )
    can_be_safe = can_reach(automaton, safe, time.sccs)
    finite = optimum(TotalReward(automaton, ~ends & ~can_be_safe, time.reward, time.boundary, nothing), solver)
    chance = optimum(TotalReward(automaton, can_be_safe & ~safe, nothing, safe.astype(np.float64), nothing), solver)
    edges, bounds = automaton.edges_of(automaton.decisions)
    leaves_safety = np.repeat(safe[automaton.decisions], np.diff(bounds)) & ~safe[automaton.target[edges]]
    policy = np.select(
        [safe[automaton.decisions], can_be_safe[automaton.decisions]],
        [best_edges(automaton, np.where(leaves_safety, -1.0, 0.0)), chance.policy],
        finite.policy,
    )
    regret = np.where(leaves_safety, np.inf, finite.regret + chance.regret)
    loss = np.where(leaves_safety | (chance.regret > TIE), np.inf, finite.loss)
    never, rest = chance.values[0].tolist()
    return Scheduler(automaton, policy, loss, regret), Score.of_mttf(math.inf, never, max(1 - never - rest, 0.0))


def minimise_downtime(automaton: MarkovAutomaton, solver: str) -> tuple[Scheduler, Score]:
    """Minimise the long-run unavailability, and return the scheduler with that loss."""
    solution = optimum(LeastDowntime(automaton), solver)
    return Scheduler(automaton, solution.policy, solution.loss, solution.regret), Score.of_loss(
        float(solution.values[0, 0])
    )


def optimal_scheduler(objective: Objective, automaton: MarkovAutomaton, solver: str) -> tuple[Scheduler, Score]:
    """Solve the decision problem of an objective that needs no clock."""
    solve = {Horizon.FIRST_FAILURE: maximise_mttf, Horizon.LONG_RUN: minimise_downtime}[objective.horizon]
    return solve(automaton, solver)


def maximise_discounted_survival(automaton: MarkovAutomaton, solver: str, horizon: float) -> Scheduler:
    """Maximise the probability that the top outlives an exponentially distributed time with the mean `horizon`.

    Where service counts, maximise that which is given then.
    """
    automaton = automaton.until_first_failure()
    leak = automaton.timed / horizon
    reward = leak * (1 - automaton.unserved())
    solution = optimum(TotalReward(automaton, ~automaton.failed, reward, np.zeros(automaton.size), leak), solver)
    return Scheduler(automaton, solution.policy, solution.loss, solution.regret)


def discounted_values(automaton: MarkovAutomaton, solver: str, horizon: float, goes_on: bool) -> Vector:
    """Return, per node, the greatest probability that the top works at an exponential time with the mean `horizon`.

    Unless life `goes_on` after a failure, it must work until then. Where service counts, it is that given then.
    """
    leak, free = automaton.timed / horizon, ~automaton.failed | goes_on
    problem = TotalReward(automaton, free, leak * (1 - automaton.unserved()), np.zeros(automaton.size), leak)
    return optimum(problem, solver).values[:, 0].copy()


def refine_by_availability(automaton: MarkovAutomaton, first: Scheduler, solver: str, tie: float) -> Mask:
    """Return the edges to allow in an automaton that goes on after the top has failed.

    `first` is the scheduler of the same automaton stopped at failure. Decisions that can come before the failure keep
    to its optimal edges. Whatever that leaves open is chosen for availability.
    """
    good = first.optimal_edges(tie)
    before_failure = reachable(first.automaton, good)[automaton.decisions]
    unbound = np.repeat(~before_failure, np.diff(automaton.start)[automaton.decisions])
    allowed = automaton.allowed_edges(good[first.automaton.edges_of(automaton.decisions)[0]] | unbound)
    allowed[allowed] = minimise_downtime(automaton.with_edges(allowed), solver)[0].optimal_edges(tie)
    return allowed
