"""The Markov automaton: nodes of three kinds, and their edges in compressed rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Mask
from nddft.jit import routine

# Time passes only in TIMED nodes, whose weights are rates. Those of a DRAW are probabilities, those of a DECISION 1.
TIMED, DECISION, DRAW = range(3)


@dataclass(frozen=True, eq=False)
class MarkovAutomaton:
    """A Markov automaton whose nodes are timed nodes, decisions and draws. Node 0 is initial.

    The edges of node n are those from `start[n]` up to `start[n + 1]`. No decision leads to another, and every cycle
    holds a timed node. A *chain* is an automaton without decisions.
    """

    kind: NDArray[np.int8]
    failed: Mask  # timed nodes in which the top is failed
    start: NDArray[np.int64]
    target: NDArray[np.int32]
    weight: NDArray[np.float64]
    # Timed nodes that are entered by a failure of the top which lasts no time. None if there are none.
    momentary: Mask | None = None
    # Where phases lie ahead: per node how many of them have begun, and when each does. An edge to the next phase is
    # taken at that time. Its rate is only 1 over the length of the phase, which serves the solvers that read no clock.
    phase: NDArray[np.int8] | None = None
    phase_starts: tuple[float, ...] = ()
    missed: NDArray[np.float64] | None = None  # where service counts: per timed node, the share of it that is out

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.kind)

    @cached_property
    def decisions(self) -> NDArray[np.int64]:
        """The numbers of the nodes that are decisions, ascending."""
        return np.flatnonzero(self.kind == DECISION)

    @property
    def timed(self) -> Mask:
        """The mask of the timed nodes."""
        return self.kind == TIMED

    def unserved(self) -> NDArray[np.float64]:
        """Return, per node, the share of the service that it does not give: all of it if the top is failed."""
        return np.where(self.failed, 1.0, 0.0 if self.missed is None else self.missed)

    def phase_changes(self) -> NDArray[np.int64]:
        """Return, per edge, the number of the start in `phase_starts` at which it is taken, or -1."""
        if self.phase is None:
            return np.full(len(self.target), -1)
        own = self.phase[self.sources()].astype(np.int64)
        return np.where(self.phase[self.target] > own, own, -1)

    def until_first_failure(self) -> MarkovAutomaton:
        """Return the automaton that ends at the top's first failure, however short that is."""
        failed = self.failed if self.momentary is None else self.failed | self.momentary
        return replace(self, failed=failed, momentary=None).with_absorbing(failed)

    def with_momentary_nodes(self) -> MarkovAutomaton:
        """Return the automaton in which each momentary failure is a failed node of its own, where no time passes."""
        if self.momentary is None:
            return self
        nodes, entry = np.flatnonzero(self.momentary), np.arange(self.size, dtype=np.int32)
        entry[nodes] = self.size + np.arange(len(nodes))
        return MarkovAutomaton(
            np.append(self.kind, np.full(len(nodes), DRAW, np.int8)),
            np.append(self.failed, np.ones(len(nodes), np.bool_)),
            np.append(self.start, self.start[-1] + 1 + np.arange(len(nodes))),
            np.append(entry[self.target], nodes).astype(np.int32),
            np.append(self.weight, np.ones(len(nodes))),
        )

    def sources(self) -> NDArray[np.int32]:
        """Return, per edge, the node that it leaves."""
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.start))

    def exit_rates(self) -> NDArray[np.float64]:
        """Return the total rate of each node, loops included. It is 0 where no time passes."""
        return np.where(self.timed, np.bincount(self.sources(), self.weight, self.size), 0.0)

    def allowed_edges(self, choices: Mask) -> Mask:
        """Extend a mask over the edges of the decisions to one over all edges, in which the others are allowed."""
        allowed = np.ones(len(self.target), np.bool_)
        allowed[self.edges_of(self.decisions)[0]] = choices
        return allowed

    def edges_of(self, nodes: NDArray[np.integer]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return the edges of these nodes, in order, and the bounds of each node's stretch in that list."""
        counts = self.start[nodes + 1] - self.start[nodes]
        bounds = np.concatenate([[0], np.cumsum(counts)])
        return np.arange(bounds[-1]) + np.repeat(self.start[nodes] - bounds[:-1], counts), bounds

    def with_edges(self, edges: Mask) -> MarkovAutomaton:
        """Return the automaton with the same nodes and only these edges."""
        start = np.zeros_like(self.start)
        _count_kept(self.start, edges, start)
        return replace(self, start=start, target=self.target[edges], weight=self.weight[edges])

    def with_absorbing(self, nodes: Mask) -> MarkovAutomaton:
        """Return the automaton in which these nodes have no edges."""
        counts = np.diff(self.start)
        return self.with_edges(np.repeat(~nodes, counts)) if counts[nodes].any() else self

    def induced_chain(self, policy: NDArray[np.int64], ends: Mask | None = None) -> MarkovAutomaton:
        """Return the chain in which the k-th decision takes edge `policy[k]`. Nodes keep their numbers.

        Edges into a decision go straight to its choice, so that decisions lie on no cycle. The decisions among the
        `ends` have a value of their own, and are not bypassed.
        """
        if not len(self.decisions):
            return self
        kept = np.repeat(self.kind != DECISION, np.diff(self.start))
        kept[policy] = True
        onward = np.arange(self.size, dtype=np.int32)
        onward[self.decisions] = self.target[policy]
        if ends is not None:
            onward[ends] = np.flatnonzero(ends)
        chain = self.with_edges(kept)
        return replace(
            chain, kind=np.where(self.kind == DECISION, np.int8(DRAW), self.kind), target=onward[chain.target]
        )

    def subautomaton(self, nodes: Mask) -> MarkovAutomaton:
        """Return the automaton of only these nodes, numbered in their order. No edge may leave them."""
        if nodes.all():
            return self
        edges, start = self.edges_of(np.flatnonzero(nodes))
        number = np.cumsum(nodes, dtype=np.int32) - 1
        momentary = None if self.momentary is None else self.momentary[nodes]
        arrays = self.kind[nodes], self.failed[nodes], start, number[self.target[edges]], self.weight[edges]
        return MarkovAutomaton(*arrays, momentary, None if self.phase is None else self.phase[nodes], self.phase_starts)


@routine
def _count_kept(start: NDArray[np.int64], kept: Mask, new_start: NDArray[np.int64]) -> None:
    for node in range(len(start) - 1):
        count = 0
        for edge in range(start[node], start[node + 1]):
            count += kept[edge]
        new_start[node + 1] = new_start[node] + count
