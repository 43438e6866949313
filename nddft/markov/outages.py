"""How often a small chain goes down and comes back: at one time, at two times, and from any state."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Vector
from nddft.errors import TooLarge
from nddft.markov.automaton import DRAW, TIMED, MarkovAutomaton
from nddft.markov.exponential import Exponential, Rows
from nddft.markov.lumping import lump
from nddft.markov.transient import MOST_SQUARED, Transient

DOWN, UP, FAILING, RETURNING = range(4)  # two probabilities, and the frequencies of going from one to the other
_SETTLED = 1e-10  # the relative change of each transition probability, when the time is doubled
_MOST_DOUBLINGS = 200


class Outages(Transient):
    """The outages of a chain's top. Raises TooLarge if the chain is too large for dense matrices, even when lumped."""

    def __init__(self, chain: MarkovAutomaton) -> None:
        super().__init__(_lumped(chain))
        if self.chain.size > MOST_SQUARED:
            raise TooLarge("The chain is too large for dense matrices.")
        self.first, jump, self.failed = self._matrix()
        self._flow, rates = Exponential(jump, self.rate), jump * self.rate
        self._falls = rates * np.outer(~self.failed, self.failed)
        returning = (rates @ ~self.failed) * self.failed
        self._measures = np.stack([self.failed, ~self.failed, self._falls.sum(axis=1), returning], axis=1)

    def distributions(self, times: Vector) -> Rows:
        """Return the distribution over the states at each time."""
        return self._flow.apply(np.tile(self.first, (len(times), 1)), times)

    def measures(self, distributions: Rows) -> Rows:
        """Return a row of DOWN, UP, FAILING and RETURNING for each distribution."""
        return distributions @ self._measures

    def joint_measures(self, distributions: Rows, lags: Vector) -> NDArray[np.float64]:
        """Return [distribution, lag, now, later]: the joint DOWN, UP and FAILING of now and of a lag later."""
        now = np.stack([distributions * self.failed, distributions * ~self.failed, distributions @ self._falls], axis=1)
        later = self._flow.apply(np.tile(self._measures.T[:RETURNING], (len(lags), 1)), np.repeat(lags, 3), True)
        return (now @ later.T).reshape(len(now), 3, len(lags), 3).transpose(0, 2, 1, 3)

    @cached_property
    def settled(self) -> int:
        """A number k such that the transition probabilities no longer change after the time 2 ** k."""
        start = math.floor(-math.log2(self.rate))
        for exponent in range(start, start + _MOST_DOUBLINGS):
            if np.allclose(self._flow.matrix(exponent), self._flow.matrix(exponent + 1), rtol=_SETTLED, atol=0.0):
                return exponent + 1
        raise TooLarge("The chain takes too long to settle.")

    @cached_property
    def limit(self) -> Vector:
        """The distribution in the long run."""
        return np.asarray(self.first @ self._flow.matrix(self.settled))

    def extremes(self, exponent: int) -> tuple[Vector, Vector, float]:
        """Return what holds from any state after the time 2 ** exponent.

        That is the least and the greatest of each measure, and the share of `limit` that the distribution contains.
        """
        matrix, possible = self._flow.matrix(min(exponent, self.settled)), self.limit > 0
        measures, share = self.measures(matrix), (matrix.min(axis=0)[possible] / self.limit[possible]).min()
        return measures.min(axis=0), measures.max(axis=0), min(float(share), 1.0)


def _lumped(chain: MarkovAutomaton) -> MarkovAutomaton:
    """Return the coarsest lumping of a chain, or the chain itself if it has draws."""
    if chain.start[1] != 1 or not chain.timed[1:].all():
        return chain
    process = lump(chain)
    return MarkovAutomaton(
        np.append(np.int8(DRAW), np.full(len(process.failed), TIMED, np.int8)),
        np.append(False, process.failed),
        np.append(0, process.start + 1),
        np.append(1, process.target + 1).astype(np.int32),
        np.append(1.0, process.rate),
    )
