"""A chain with one timer, and the plain chain that has the same mean times and probabilities.

Between two restarts of the timer the process is a Markov chain that runs for a fixed time at most. So each period can
be replaced by exponential stays with the same mean up-time and downtime, followed by the same distribution of ends.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from nddft.errors import TooLarge
from nddft.markov.automaton import DRAW, TIMED, MarkovAutomaton, Mask
from nddft.markov.exploration import RESTARTS
from nddft.markov.graph import reachable
from nddft.markov.unfolding import Unfolding
from observability.blocks import Blocks, Matrix, Vector, beyond_draws, diagonal, matrix

_MOST_ENTRIES = 3_000_000
_MOST_PRODUCTS = 2e9


@dataclass(frozen=True, eq=False)
class TimerChain:
    """All matrices are among timed nodes."""

    initial: Vector
    keeping: Matrix  # the rates of events that leave the timer running
    restarting: Matrix  # those of all other events
    expiring: Matrix  # the probabilities of where a timeout leads
    timeout: Vector  # 0 where there is none
    failed: Mask

    @staticmethod
    def of(unfolding: Unfolding) -> TimerChain:
        """Of a chain under at most one machine with timeouts. Its nodes are the timed ones, in their order."""
        chain = unfolding.automaton
        source, timed = chain.sources(), chain.timed
        label = unfolding.label if len(unfolding.label) else np.full(len(source), RESTARTS)
        expires = timed[source] & (label == RESTARTS + len(unfolding.flat.timed_events())) & (len(unfolding.label) > 0)
        timeout = np.zeros(chain.size)
        timeout[source[expires]] = 1 / chain.weight[expires]
        restarts = (label & RESTARTS != 0) | ((timeout == 0) & timed)[source] | ((timeout == 0) & timed)[chain.target]

        def edges(chosen: Mask) -> Matrix:
            return matrix(
                np.where(expires, 1.0, chain.weight)[chosen], source[chosen], chain.target[chosen], chain.size
            )

        drawn, events = ~timed[source], timed[source] & ~expires
        quietly, anyhow = beyond_draws(edges(drawn & ~restarts)), beyond_draws(edges(drawn))
        keeping = edges(events & ~restarts) @ quietly
        restarting = (edges(events & restarts) + keeping @ edges(drawn & restarts)) @ anyhow
        nodes = np.flatnonzero(timed)
        among = [each[nodes][:, nodes] for each in (keeping, restarting, edges(expires) @ anyhow)]
        return TimerChain(
            anyhow[[0]].toarray()[0, nodes], among[0], among[1], among[2], timeout[nodes], chain.failed[nodes]
        )

    @cached_property
    def periods(self) -> dict[float, tuple[Matrix, Matrix]]:
        """Per length of timeout: where the chain is when it expires, and its time in each node before that."""
        found, leaving = {}, self.restarting.sum(axis=1)
        lengths = np.unique(self.timeout[self.timeout > 0]).tolist()
        groups = [np.flatnonzero(self.timeout == length) for length in lengths]
        blocks = [Blocks(self.keeping[nodes][:, nodes], leaving[nodes]) for nodes in groups]
        if (
            sum(each.entries for each in blocks) > _MOST_ENTRIES
            or sum(each.products for each in blocks) > _MOST_PRODUCTS
        ):
            raise TooLarge("Too many states lie within one timeout.")
        for length, nodes, each in zip(lengths, groups, blocks, strict=True):
            spread = matrix(np.ones(len(nodes)), nodes, np.arange(len(nodes)), len(self.timeout), len(nodes))
            after, during = each.within(length)
            found[length] = spread @ after @ spread.T, spread @ during @ spread.T
        return found

    def embedded(self) -> MarkovAutomaton:
        """Node 0 draws the start. A node with a timer becomes two: the up-time of its period, then the downtime."""
        size, has_timer = len(self.timeout), self.timeout > 0
        nothing = sparse.csr_array((size, size))
        after, during = (sum((each[place] for each in self.periods.values()), nothing) for place in (0, 1))
        up, down = during @ (~self.failed).astype(np.float64), during @ self.failed.astype(np.float64)
        ends = during @ self.restarting + after @ self.expiring
        graph = sparse.block_array(
            [
                [sparse.csr_array((1, 1)), sparse.csr_array(self.initial[None, :]), None],
                [None, diagonal(~has_timer) @ self.restarting, diagonal(has_timer / np.where(up > 0, up, 1.0))],
                [None, diagonal(1 / np.where(down > 0, down, 1.0)) @ ends, None],
            ],
            format="csr",
        )
        graph.eliminate_zeros()
        timed = np.concatenate([[False], ~has_timer | (up > 0), down > 0])
        failed = np.concatenate([[False], ~has_timer & self.failed, down > 0])
        chain = MarkovAutomaton(
            np.where(timed, TIMED, DRAW).astype(np.int8),
            failed,
            graph.indptr.astype(np.int64),
            graph.indices.astype(np.int32),
            graph.data,
        )
        return chain.restricted_to(reachable(chain))
