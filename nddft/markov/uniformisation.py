"""Uniformisation (Jensen 1953): a chain with the generator Q, seen as jumps at one constant rate Λ.

    P = I + Q / Λ,    where Λ exceeds every exit rate.

The distribution after k jumps is p(0) Pᵏ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Mask, Vector
from nddft.jit import borrow, routine, subroutine
from nddft.limits import in_halves
from nddft.markov.automaton import MarkovAutomaton
from nddft.markov.graph import components, reachable

DOWN, UP, FRONTIER, MOVING = range(4)  # the columns of a record. MOVING, the mass in nodes with edges, overlaps them
_SHARED_EDGES = 1 << 19  # from here on each jump is made in two halves, however many cores there are


class _Jump(NamedTuple):
    start: NDArray[np.int64]
    target: NDArray[np.int32]
    weight: Vector
    side: NDArray[np.int8]
    vanishing: NDArray[np.int32]
    stay: Vector
    tick: float


class UniformisedChain:
    """The reachable part of a chain, uniformised, with a record of its probability mass after each number of jumps.

    The mass on the frontier is recorded apart, so one record serves whether the frontier counts as failed or not.
    """

    def __init__(self, chain: MarkovAutomaton, frontier: Mask | None = None) -> None:
        side = np.where(chain.failed, DOWN, UP).astype(np.int8)
        if frontier is not None:
            side[frontier] = FRONTIER
        self.kept = reachable(chain)
        self.chain = chain = chain.subautomaton(self.kept)
        self.side = side[self.kept]
        self.vanishing = np.ascontiguousarray(components(chain, ~chain.timed).order[::-1])  # predecessors first
        exit_rate = chain.exit_rates()
        self.rate = 1.02 * float(exit_rate.max()) or 1.0  # a little more, so that the jumps have no period
        self.stay = (self.rate - exit_rate) / self.rate * chain.timed
        self._mass = np.zeros((2, chain.size))
        self._mass[0, 0] = 1.0
        self._record = np.zeros((0, 4))

    def record(self, first: int, count: int) -> NDArray[np.float64]:
        """Return a row of the masses DOWN, UP, FRONTIER and MOVING for `count` numbers of jumps, from `first` on."""
        if (missing := first + count - len(self._record)) > 0:
            self._record = np.concatenate([self._record, self.move(self._mass, missing, self.stay, 1 / self.rate)])
        return self._record[first : first + count]

    def move(self, mass: Vector, jumps: int, stay: Vector, tick: float) -> NDArray[np.float64]:
        """Move `mass[0]` on by so many jumps, and return the record of where it was before each.

        In a jump, each node keeps the share `stay` of its mass, and each edge carries its rate times `tick`.
        """
        chain, record = self.chain, np.empty((jumps, 4))
        arrays = _Jump(chain.start, chain.target, chain.weight, self.side, self.vanishing, stay, tick)
        if len(chain.target) < _SHARED_EDGES:
            _step(arrays, mass, record)
            return record
        bounds = 0, int(np.searchsorted(chain.start, len(chain.target) // 2)), chain.size
        later, sums = np.zeros_like(mass), np.empty((2, 4))
        with in_halves() as run:
            for step in range(jumps):
                _pass_vanishing_once(arrays, mass[0])
                run(lambda half: _jump_some(arrays, bounds[half], bounds[half + 1], mass[0], later[half], sums[half]))
                run(lambda half: _collect(later, half * chain.size // 2, (half + 1) * chain.size // 2, mass[0]))
                record[step] = sums[0] + sums[1]
        return record


@routine
def _step(arrays: _Jump, masses: NDArray[np.float64], record: NDArray[np.float64]) -> None:
    """Record the mass in `masses[0]` and move it on by one jump, once for each row of `record`."""
    chain, now, later, sums = borrow(arrays), borrow(masses)[0], borrow(masses)[1], borrow(record)
    for step in range(len(sums)):
        _pass_vanishing(chain, now)
        _jump(chain, 0, len(now), now, later, sums[step])
        for node in range(len(now)):
            now[node], later[node] = later[node], 0.0


@routine
def _pass_vanishing_once(arrays: _Jump, mass: Vector) -> None:
    _pass_vanishing(borrow(arrays), borrow(mass))


@routine
def _jump_some(arrays: _Jump, first: int, last: int, now: Vector, later: Vector, sums: Vector) -> None:
    _jump(borrow(arrays), first, last, borrow(now), borrow(later), borrow(sums))


@subroutine
def _pass_vanishing(chain: _Jump, now: Vector) -> None:
    for node in chain.vanishing:
        for edge in range(chain.start[node], chain.start[node + 1]):
            now[chain.target[edge]] += now[node] * chain.weight[edge]
        now[node] = 0.0


@subroutine
def _jump(chain: _Jump, first: int, last: int, now: Vector, later: Vector, sums: Vector) -> None:
    """Add to `later` where the mass of some nodes goes in one jump, and write the record of that mass to `sums`."""
    start, target, weight, side = chain.start, chain.target, chain.weight, chain.side
    down = up = frontier = moving = 0.0
    for node in range(first, last):
        mass = now[node]
        if mass > 1e-290:
            down += mass * (side[node] == DOWN)
            up += mass * (side[node] == UP)
            frontier += mass * (side[node] == FRONTIER)
            moving += mass * (start[node] < start[node + 1])
            later[node] += mass * chain.stay[node]
            for edge in range(start[node], start[node + 1]):
                later[target[edge]] += mass * chain.tick * weight[edge]
    sums[DOWN], sums[UP], sums[FRONTIER], sums[MOVING] = down, up, frontier, moving


@routine
def _collect(later: NDArray[np.float64], first: int, last: int, now: Vector) -> None:
    for node in range(first, last):
        now[node], later[0, node], later[1, node] = later[0, node] + later[1, node], 0.0, 0.0
