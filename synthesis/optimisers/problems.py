"""The two decision problems that all objectives come down to. An optimiser maps either to a policy.

A policy has one entry for each of `automaton.decisions`: the edge that it takes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Mask, Vector
from nddft.markov.automaton import MarkovAutomaton
from nddft.markov.graph import Components, components

Policy = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class TotalReward:
    """The problem of maximising the expected total reward until the free nodes are left.

    That is the x for which, at each free node i,

        x[i] = max over its edges of x[target]                                     at a decision,
        0 = reward[i] + sum over its edges of weight (x[target] - x[i]) - leak[i] x[i]    elsewhere,

    and x = `boundary` at the other nodes. Leaks are not negative, and only policy iteration takes negative rewards and
    boundary values. Decisions have neither reward nor leak.
    Under every policy the process leaves the free nodes, or leaks, with probability 1. What a
    decision that is not free chooses does not matter.
    """

    automaton: MarkovAutomaton
    free: Mask
    reward: Vector
    boundary: Vector
    leak: Vector

    @cached_property
    def sccs(self) -> Components:
        """The strongly connected components of the free nodes."""
        return components(self.automaton, self.free)


@dataclass(frozen=True, eq=False)
class LeastDowntime:
    """The problem of minimising, from every node, the long-run share of time in failed nodes.

    There may be many recurrent classes.
    """

    automaton: MarkovAutomaton


Problem = TotalReward | LeastDowntime
Optimiser = Callable[[Problem], Policy]


def best_edges(automaton: MarkovAutomaton, score: Vector) -> Policy:
    """Return, per decision, the first edge with the highest score. `score` has an entry for each edge of a decision."""
    edges, bounds = automaton.edges_of(automaton.decisions)
    if not len(edges):
        return edges
    best = np.repeat(np.maximum.reduceat(score, bounds[:-1]), np.diff(bounds))
    return np.minimum.reduceat(np.where(score == best, edges, len(automaton.target)), bounds[:-1])
