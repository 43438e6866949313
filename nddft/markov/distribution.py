"""The distribution p of a chain over its nodes at a given time, by uniformisation (Jensen 1953).

    p(t) = sum over k of Poisson(k; Λ t) p(0) Pᵏ,

with the rate Λ and the matrix P of `uniformisation`. A small, stiff chain has its matrix squared instead.
"""

from __future__ import annotations

import math

import numpy as np

from nddft.arrays import Vector
from nddft.errors import TooLarge
from nddft.limits import checkpoint
from nddft.markov.automaton import DRAW, MarkovAutomaton
from nddft.markov.exponential import MOST_NODES, Rows
from nddft.markov.transient import MOST_SQUARED, RESOLVED, UNRESOLVED, Transient

_BETWEEN_CHECKPOINTS = 30_000_000  # visits of an edge
_WORK = 2_000_000_000


def with_initial_distribution(chain: MarkovAutomaton, mass: Vector) -> MarkovAutomaton:
    """Return the same chain, but with a node 0 that draws from the distribution `mass`.

    No edge may lead to node 0.
    """
    nodes, old = np.flatnonzero(mass).astype(np.int32), chain.start[1]
    return MarkovAutomaton(
        np.concatenate([[np.int8(DRAW)], chain.kind[1:]]),
        chain.failed,
        np.concatenate([[0], chain.start[1:] - old + len(nodes)]),
        np.concatenate([nodes, chain.target[old:]]),
        np.concatenate([mass[nodes], chain.weight[old:]]),
    )


class Distribution(Transient):
    """The transient distribution of a chain in which every node can be reached.

    No method but the resolvent subtracts, so small probabilities keep their digits.
    """

    def expected(self, times: Vector, rewards: Rows, accuracy: float = RESOLVED) -> Rows:
        """Return per time the mean of each column of `rewards`, which has a row per timed node. Raises TooLarge."""
        if self.chain.size <= MOST_NODES:
            first, exponential, _ = self._exponential
            return np.asarray(exponential.apply(np.tile(first, (len(times), 1)), times) @ rewards)
        if self._resolvent is None:
            raise TooLarge("The model is too large to follow its distribution.")
        values, errors = self._resolvent.expected(times, rewards)
        for place in np.flatnonzero((errors > accuracy * values.max(axis=0) + UNRESOLVED).any(axis=1)).tolist():
            values[place] = self.node_probabilities(float(times[place]))[self.chain.timed] @ rewards
        return values

    def node_probabilities(self, time: float) -> Vector:
        """Return the probability of being in each node at a time. Raise TooLarge if the chain is large and stiff."""
        chain, mean = self.chain, self.rate * time
        first, last = max(int(mean - 14 * math.sqrt(mean)), 0), int(mean + 10 * math.sqrt(mean)) + 40
        if self._is_stiff(time) and self._by_resolvent(time, False) is not None:
            assert self._resolvent is not None
            found = np.zeros(chain.size)
            found[chain.timed] = self._resolvent.expected(np.array([time]))[0][0]
            return found
        if chain.size <= MOST_SQUARED and last > self._affordable_steps(1):
            self._by_squaring(time)
            found = np.zeros(chain.size)
            found[chain.timed] = self._matrix()[0] @ self._powers[time]
            return found
        if last > max(min(_WORK // (len(chain.target) + 1), 1_000_000), 4000):
            raise TooLarge("The model is too large and too stiff to follow its distribution.")
        mass, total = np.zeros((2, chain.size)), np.zeros(chain.size)
        mass[0, 0] = 1.0
        chunk = 1 + _BETWEEN_CHECKPOINTS // (len(chain.target) + 1)
        for done in range(0, first, chunk):
            checkpoint("Transient analysis", done, last)
            self.uniformised.move(mass, min(chunk, first - done), self.uniformised.stay, 1 / self.rate)
        for done, weight in enumerate(_poisson(mean, first, last).tolist(), first):
            checkpoint("Transient analysis", done, last)
            total += weight * mass[0]
            self.uniformised.move(mass, 1, self.uniformised.stay, 1 / self.rate)
        mass[0] = total
        self.uniformised.move(mass, 1, chain.timed.astype(np.float64), 0.0)  # no jump: this only resolves the draws
        return mass[0]


def _poisson(mean: float, first: int, last: int) -> Vector:
    """Return the Poisson weights of the counts from `first` to `last`, computed outwards from the mode."""
    mode = int(mean)
    below, above = np.cumprod(np.arange(mode, first, -1) / mean), np.cumprod(mean / np.arange(mode + 1, last + 1))
    weights = np.concatenate([below[::-1], [1.0], above])
    return weights / weights.sum()
