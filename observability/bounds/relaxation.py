"""A fully observed decision problem whose optimum no automaton exceeds, and that optimum for each objective.

For a mission time, a controller may read the clock. The backward equation is integrated by the Runge-Kutta rule where
that is cheap, and else by implicit steps. The bound is then the optimistic end of their limit.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Mask, Vector
from nddft.errors import TooLarge
from nddft.markov.automaton import DECISION, DRAW, TIMED, MarkovAutomaton
from nddft.markov.end_components import end_components
from nddft.markov.graph import components, reachable
from recovery_automata.objectives import Objective
from synthesis.bounds.time_dependent import any_time_curve, fastest_rate
from synthesis.evaluation.curves import FailureCurve
from synthesis.optimisers.finite_horizon import least_cost
from synthesis.optimisers.problems import Policy, TotalReward, best_edges
from synthesis.optimisers.scheduler import optimal_scheduler
from synthesis.scores import Score

Nodes = NDArray[np.integer]

_ACCURACY, _LEAST_ERROR = 5e-4, 1e-4  # of the implicit steps, whose limits can agree by chance
_FEWEST_STEPS = 100
_MOST_WORK = 300_000_000  # visits of an edge, for the backward equation


@dataclass(frozen=True, eq=False)
class Relaxation:
    """An automaton whose failed nodes are the loss of everything. Its other timed nodes may lose a share of time."""

    automaton: MarkovAutomaton
    downtime: Vector
    decision: Nodes  # per timed node, the node at which a controller can act again at any time

    @staticmethod
    def of(automaton: MarkovAutomaton, downtime: Vector, decision: Nodes) -> Relaxation:
        """Return the relaxation for an automaton that may have cycles in no time. Its nodes keep their numbers."""
        proper = _collapse_instant_cycles(automaton)
        added = (0, proper.size - automaton.size)
        return Relaxation(proper, np.pad(downtime, added), np.pad(decision, added))

    def reachable_part(self) -> Relaxation:
        """Return the relaxation without the nodes that the start does not lead to."""
        graph, timed = self.automaton, np.flatnonzero(self.automaton.timed)
        source = np.concatenate([graph.sources(), timed], dtype=np.int64)
        target = np.append(graph.target, self.decision[timed].astype(np.int32))
        kept = reachable(from_edges(graph.kind, graph.failed, source, target, np.ones(len(source))))
        return Relaxation(graph.subautomaton(kept), self.downtime[kept], (np.cumsum(kept) - 1)[self.decision[kept]])

    def optimum(self, objective: Objective) -> Score:
        """Return the bound. Raises TooLarge."""
        part, time = self.reachable_part(), objective.mission_time
        if not objective.timed:
            return optimal_scheduler(objective, part._with_down_nodes(), "pi")[1]
        graph, nothing = part.automaton, np.zeros(part.automaton.size)
        is_ordered = components(graph, ~graph.timed).acyclic  # or the values of the explicit rule lag behind
        if not objective.is_mean and is_ordered and part.can_integrate(time):
            with suppress(TooLarge):
                return Score.of_loss(float(any_time_curve(graph, _MOST_WORK).at(np.array([time]))[0, 0]))
        lost = np.where(graph.failed, 1.0, part.downtime)
        final, running = (nothing, lost / time) if objective.is_mean else (lost, nothing)
        # A mean over the mission hardly depends on its last moments.
        value, error = least_cost(graph, time, final, running, _ACCURACY, part.decision, not objective.is_mean)
        return Score.of_loss(max(value - max(error, _LEAST_ERROR * value), 0.0))

    def can_integrate(self, time: float) -> bool:
        """Return whether `best_curve` is likely to get as far as a time within its work."""
        graph = self.automaton
        return 30 * (fastest_rate(graph) * time + _FEWEST_STEPS) * (len(graph.target) + graph.size) < _MOST_WORK

    def best_curve(self) -> FailureCurve:
        """Return the least probability of a loss by each time. Its values raise TooLarge where the rates are stiff."""
        return any_time_curve(self.reachable_part().automaton, _MOST_WORK)

    def _with_down_nodes(self) -> MarkovAutomaton:
        """Return the automaton in which a node that loses a share of its time is a draw between one up and one down."""
        graph, partly = self.automaton, np.flatnonzero((self.downtime > 0) & (self.downtime < 1))
        edges, bounds = graph.edges_of(partly)
        up, down = (graph.size + np.arange(len(partly)) + each for each in (0, len(partly)))
        kind, kept = graph.kind.copy(), np.ones(len(graph.target), np.bool_)
        kind[partly], kept[edges] = DRAW, False
        share = self.downtime[partly]
        return from_edges(
            np.append(kind, np.full(2 * len(partly), TIMED)),
            np.concatenate([graph.failed | (self.downtime >= 1), up < 0, down > 0]),
            np.concatenate([graph.sources()[kept], partly, partly, np.repeat([up, down], np.diff(bounds), 1).ravel()]),
            np.concatenate([graph.target[kept], up, down, np.tile(graph.target[edges], 2)]),
            np.concatenate([graph.weight[kept], 1 - share, share, np.tile(graph.weight[edges], 2)]),
        )


def greedy_policy(problem: TotalReward, guess: Vector) -> Policy:
    """Return the policy that looks best, given a guess of the values of the decisions."""
    graph, source = problem.automaton, problem.automaton.sources()
    total, kept = np.bincount(source, graph.weight, graph.size) + problem.leak, ~problem.free | (graph.kind == DECISION)
    for _ in range(2):
        ahead = np.bincount(source, graph.weight * guess[graph.target], graph.size) + problem.reward
        guess = np.where(kept, guess, ahead / np.where(kept, 1.0, total))
    return best_edges(graph, guess[graph.target[graph.edges_of(graph.decisions)[0]]])


def _collapse_instant_cycles(automaton: MarkovAutomaton) -> MarkovAutomaton:
    """Return the automaton with one decision for each end component in which no time passes.

    That is the component's first node. It has all the ways out, and the others only lead to it. So does a new node
    wherever one decision would lead to another.
    """
    size, source, nodes = automaton.size, automaton.sources(), np.arange(automaton.size, dtype=np.int32)
    instant = ~automaton.timed[source]
    number, stays = end_components(automaton.with_edges(instant))
    on_cycle = (number >= 0) & ~automaton.timed
    first = np.full(size, size, np.int32)
    np.minimum.at(first, number[on_cycle], nodes[on_cycle])
    merged = np.where(on_cycle, first[number], nodes)
    kind = np.where(on_cycle, np.where(merged == nodes, DECISION, DRAW), automaton.kind)
    kept = ~instant
    kept[instant] = ~stays
    source, target = merged[source[kept]], merged[automaton.target[kept]]
    between = (kind[source] == DECISION) & (kind[target] == DECISION)
    onward, place = np.unique(target[between], return_inverse=True)
    target[between], others = size + place, np.flatnonzero(merged != nodes)
    return from_edges(
        np.append(kind, np.full(len(onward), DRAW)),
        np.pad(automaton.failed, (0, len(onward))),
        np.concatenate([source, others, size + np.arange(len(onward))]),
        np.concatenate([target, merged[others], onward]),
        np.append(automaton.weight[kept], np.ones(len(others) + len(onward))),
    )


def from_edges(kind: Nodes, failed: Mask, source: Nodes, target: Nodes, weight: Vector) -> MarkovAutomaton:
    """Return the automaton with these edges, which may come in any order."""
    order = np.argsort(source, kind="stable")
    start = np.searchsorted(source[order], np.arange(len(kind) + 1)).astype(np.int64)
    return MarkovAutomaton(kind.astype(np.int8), failed, start, target[order].astype(np.int32), weight[order])
