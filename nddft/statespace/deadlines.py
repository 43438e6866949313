"""Drops the expiries that need implausibly bad luck within one outage.

In an unfolding a grace of days can expire before a reboot of minutes has ended, since an exponential time can be of any
length. Here each *wait* (a report, a repair, or the end of an operation or of a false alarm) takes a usual time, and
bad luck is counted in bits, each of which halves the probability:

    a wait lasts longer                                 1 bit for each `per_bit` of its mean
    a command that succeeds with probability s fails    -log2(1 - s), rounded down
    a further false alarm or upset comes                `_DISTURBANCE`

An expiry stays if some path on which its grace runs throughout takes that grace with the luck that is allowed. The path
may start anywhere, and times are rounded up, so an expiry that is dropped is about that unlikely from every state.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from nddft.arrays import Mask, Vector
from nddft.limits import checkpoint
from nddft.model import Gate
from nddft.semantics.bits import column
from nddft.semantics.layout import DETECTION, EXPIRY, INSPECTION, OWN, REPAIR
from nddft.semantics.machines import MachineArrays
from nddft.statespace.exploration import RESTARTS
from nddft.statespace.explorer import Unfolding
from nddft.statespace.zones import rearranged

_DISTURBANCE = 7
_NO_EVENT = -1


class Luck(NamedTuple):
    """How much bad luck is allowed, and how long waits take, in multiples of their means."""

    bits: int
    usual: float
    per_bit: float


# Chernoff's bound at 3/4 of the rate: k waits last k ln 4 / 0.75 + b ln 2 / 0.75 means with a probability below 2^-b.
BAD_LUCK = Luck(30, math.log(4) / 0.75, math.log(2) / 0.75)  # a probability of 1e-9
NO_BAD_LUCK = Luck(0, 1.0, math.log(2))


class EdgeTimes:
    """The timed events of the edges of a labelled model, and how long its nodes last."""

    def __init__(self, unfolding: Unfolding, machines: MachineArrays | None) -> None:
        self.unfolding, chain, flat = unfolding, unfolding.automaton, unfolding.flat
        self.source, self.target, last = chain.sources(), chain.target, flat.timeout_outcome
        outcome = np.where(chain.timed[self.source], unfolding.label & ~RESTARTS, last + 1)
        table = np.vstack([flat.event_table, np.full(3, _NO_EVENT)])
        # Per edge, of its timed event if it has one:
        self.node, self.kind, choice = table[np.minimum(outcome, last)].T
        self.is_unsuccessful, self.is_timeout = (self.kind == REPAIR) & (choice == 1), outcome == last
        is_wait = np.isin(self.kind, (REPAIR, DETECTION, INSPECTION))
        # Per node:
        self.rate = np.bincount(self.source, chain.weight * is_wait, chain.size)  # of all its waits
        self.timeout = np.zeros(chain.size)  # the longest that runs, or 0
        for each in machines.records if machines and machines.has_timeouts else ():
            rows = each["row"] + column(unfolding.states, int(each["bit"]), int(each["mask"]))
            self.timeout = np.maximum(self.timeout, machines.timeouts["after"][rows] * chain.timed)  # type: ignore[union-attr]

    def bits_to_time_out(self, luck: Luck) -> NDArray[np.int64]:
        """Per node, the bits that it takes for all waits to outlast the timeout."""
        return np.clip((self.rate * self.timeout - luck.usual) / luck.per_bit, 0, luck.bits + 1).astype(np.int64)

    def late_expiries(self, gates: Iterable[Gate], disturbances: Mask, luck: Luck) -> Mask:
        """Return the edges on which one of these gates expires only with more bad `luck` than this."""
        late = np.zeros(len(self.source), np.bool_)
        for gate in gates:
            expiries = np.flatnonzero((self.kind == EXPIRY) & (self.node == self.unfolding.flat.index[gate.name]))
            if len(expiries):
                late[expiries] = ~self._can_outlast(gate, self.source[expiries], disturbances, luck)
        return late

    def _can_outlast(self, gate: Gate, asked: NDArray[np.integer], disturbances: Mask, luck: Luck) -> Mask:
        """Return, for some nodes, whether an outage can have lasted for the gate's time before they are left.

        Each node has two copies: in the second the timer has run out, so that its time counts once for each start.
        """
        chain, flat, states, size = self.unfolding.automaton, self.unfolding.flat, self.unfolding.states, len(self.rate)
        is_out = np.any([column(states, flat.bit(child)) for child in gate.children], axis=0) | ~chain.timed
        runs = chain.timed.copy()
        for name in (name for name, command in flat.model.commands.items() if gate.name in command.holds):
            runs &= column(states, flat.bit(name, OWN)) == 0
        mean = np.divide(1, self.rate, out=np.full(size, gate.delay), where=self.rate > 0)
        usual = luck.usual * mean
        dwell = runs * np.where(self.timeout > 0, np.minimum(usual, self.timeout) * (self.rate > 0), usual)
        inner = np.flatnonzero(is_out[self.source] & is_out[self.target])
        steps, timeouts = inner[~self.is_timeout[inner]], inner[self.is_timeout[inner]]
        source, target, bits = self.source[steps], self.target[steps], _DISTURBANCE * disturbances[steps]
        failing = self.is_unsuccessful[steps]
        bits[failing] = -np.log2(1 - flat.arrays.nodes["success"][self.node[steps][failing]]) + 1e-9
        goes_on = self.unfolding.label[steps] & RESTARTS == 0
        timers = np.flatnonzero(is_out & (self.timeout > 0))
        slow = np.flatnonzero(is_out & runs & (self.rate > 0) & ((self.timeout == 0) | (self.timeout > usual)))
        edges = [
            (source, target, dwell[source], bits),
            (source + size, target + size * goes_on, dwell[source], bits),
            (self.source[timeouts] + size, self.target[timeouts], 0.0, 0),
            (timers, timers + size, (self.timeout * runs)[timers], self.bits_to_time_out(luck)[timers]),
            *((slow + copy, slow + copy, luck.per_bit * mean[slow], 1) for copy in (0, size)),
        ]
        columns = zip(*(np.broadcast_arrays(*each) for each in edges), strict=True)
        paths, enough = _LongestPaths(2 * size, gate.delay, *map(np.concatenate, columns)), gate.delay * (1 - 1e-9)
        for _ in range(luck.bits + 1):
            longest = paths.with_one_more_bit()
            if (found := np.maximum(longest[asked], longest[asked + size]) + dwell[asked] >= enough).all():
                break
        return found


class _LongestPaths:
    """The longest times of the paths to each node, up to `most`, for one number of bits after another."""

    def __init__(
        self,
        size: int,
        most: float,
        source: NDArray[np.integer],
        target: NDArray[np.integer],
        time: Vector,
        bits: NDArray[np.integer],
    ) -> None:
        self._most, self._levels = most, list[Vector]()
        self._edges = {
            int(cost): (source[bits == cost], target[bits == cost], time[bits == cost])
            for cost in np.union1d(bits, [0])
        }
        source, target, time = self._edges[0]
        free = sparse.csr_array((np.ones(len(source)), (source, target)), shape=(size, size))
        cycle = csgraph.connected_components(free, connection="strong")[1]
        self._first = most * np.isin(cycle, cycle[source[(cycle[source] == cycle[target]) & (time > 0)]])

    def with_one_more_bit(self) -> Vector:
        checkpoint()
        levels = self._levels
        longest: Vector = np.array(levels[-1] if levels else self._first, np.float64)
        for cost, (source, target, time) in self._edges.items():
            if 0 < cost <= len(levels):
                np.maximum.at(longest, target, np.minimum(levels[-cost][source] + time, self._most))
        source, target, time = self._edges[0]
        changed = longest > levels[-1] if levels else np.ones(len(longest), np.bool_)
        while len(taken := np.flatnonzero(changed[source])):
            before = longest.copy()
            np.maximum.at(longest, target[taken], np.minimum(before[source[taken]] + time[taken], self._most))
            changed = longest > before
        levels.append(longest)
        return longest


def along_edges(unfolding: Unfolding, kept: Mask) -> Unfolding:
    """Return the part of a labelled model that these edges reach, numbered breadth first."""
    if kept.all():
        return unfolding
    chain = unfolding.automaton.with_edges(kept)
    graph = sparse.csr_array((np.ones(len(chain.target)), chain.target, chain.start), shape=(chain.size, chain.size))
    nodes, number = (
        csgraph.breadth_first_order(graph.copy(), 0, return_predecessors=False),
        np.zeros(chain.size, np.int32),
    )
    number[nodes] = np.arange(len(nodes))
    edges, rows = chain.edges_of(nodes)
    return rearranged(unfolding, nodes, np.flatnonzero(kept)[edges], rows, number[chain.target[edges]])
