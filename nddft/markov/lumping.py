"""The coarsest ordinary lumping of a chain, by partition refinement (Valmari and Franceschinis 2010).

Two states s and t share a block if both are failed or both work, and

    rate(s, B) = rate(t, B)    for each other block B.

A *splitter* is a block by whose rates the others have yet to be split; its own states are split by their rates out of
it. When a former splitter falls in two, the rates into one half imply those into the other, so only the smaller half
becomes a splitter. That inference subtracts, and can miss a tiny rate beside a large one. So at the end all blocks
become splitters again, until none of them splits anything.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Mask
from nddft.jit import borrow, inline, routine, subroutine, window
from nddft.limits import checkpoint
from nddft.markov.automaton import MarkovAutomaton
from nddft.markov.graph import reachable
from nddft.semantics.flat_tree import Process

_TOLERANCE = 1e-12  # relative, between equal rates
_CHUNK = 1 << 22  # edges between checkpoints

_Indices = NDArray[np.int32]


class _Rates(NamedTuple):
    start: NDArray[np.int64]
    other: _Indices
    rate: NDArray[np.float64]


class _Partition(NamedTuple):
    """A partition of the states.

    Block b is `order[first[b]:last[b]]`, and begins with its `marked[b]` marked states.
    """

    order: _Indices
    place: _Indices  # of each state in `order`
    block: _Indices
    first: _Indices
    last: _Indices
    marked: _Indices
    splitters: _Indices  # a stack
    touched: _Indices  # a stack of the blocks that may have to split
    waits: Mask  # per block, whether it is among the splitters
    key: NDArray[np.float64]  # per state, its rate into the splitter or out of it
    sizes: NDArray[np.int64]


_BLOCKS, _SPLITTERS, _TOUCHED = range(3)  # in `sizes`


def lump(chain: MarkovAutomaton) -> Process:
    """Return the coarsest lumping of a chain, as a process that can stand in for a basic event.

    Node 0 must be untimed and have one edge, whose target gives state 0. All other nodes must be timed.
    """
    if chain.timed[0] or chain.start[1] != 1 or not chain.timed[1:].all():
        raise ValueError("only a chain of timed nodes with one initial node can be lumped")
    checkpoint(extra_bytes=64 * chain.size + 28 * len(chain.target))
    chain = chain.subautomaton(reachable(chain))
    forward = _Rates(chain.start[1:] - 1, chain.target[1:] - 1, chain.weight[1:])
    block = _coarsest(forward, chain.failed[1:] != chain.failed[chain.target[0]])

    _, members = np.unique(block, return_index=True)
    members = members[np.lexsort((members, block[members] != block[chain.target[0] - 1]))]
    number = np.argsort(block[members])[block]
    edges, bounds = chain.edges_of(members + 1)
    source, target = np.repeat(np.arange(len(members)), np.diff(bounds)), number[chain.target[edges] - 1]
    leaves = source != target
    pairs, pair = np.unique((source * len(members) + target)[leaves], return_inverse=True)
    return Process(
        np.searchsorted(pairs, np.arange(len(members) + 1) * len(members)),
        (pairs % len(members)).astype(np.int32),
        np.bincount(pair, chain.weight[edges[leaves]]).astype(np.float64),
        chain.failed[members + 1],
    )


def _coarsest(forward: _Rates, failed: Mask) -> _Indices:
    """Return the block of each state in the coarsest lumping. Some state must not be `failed`."""
    size = len(failed)
    ends = np.cumsum(np.bincount(forward.other, minlength=size + 1))
    backward = _Rates(ends, np.empty_like(forward.other), np.empty_like(forward.rate))
    _reverse(forward, backward)

    order, working = np.argsort(failed, kind="stable").astype(np.int32), size - np.count_nonzero(failed)
    place, first, last, marked, splitters, touched = np.zeros((6, size + 1), np.int32)
    place[order], first[1], last[:2] = np.arange(size), working, (working, size)
    block, waits, sizes = failed.astype(np.int32), np.zeros(size, np.bool_), np.array([1 + failed.any(), 0, 0])
    partition = _Partition(order, place, block, first, last, marked, splitters, touched, waits, np.zeros(size), sizes)
    before = 0
    while before < sizes[_BLOCKS] < size:
        before = sizes[_SPLITTERS] = sizes[_BLOCKS]
        splitters[:before], waits[:before] = np.arange(before), True
        while sizes[_SPLITTERS]:
            checkpoint("Lumping", int(sizes[_BLOCKS]), size)
            _refine(partition, forward, backward)
    return block


@routine
def _reverse(forward: _Rates, backward: _Rates) -> None:
    """Fill `backward` with the reversed edges. At first, `backward.start` must hold the ends of its rows."""
    for state in range(len(forward.start) - 1):
        for edge in range(forward.start[state], forward.start[state + 1]):
            backward.start[forward.other[edge]] -= 1
            place = backward.start[forward.other[edge]]
            backward.other[place], backward.rate[place] = state, forward.rate[edge]


@inline
def _touch(partition: _Partition, block: int) -> None:
    partition.touched[partition.sizes[_TOUCHED]] = block
    partition.sizes[_TOUCHED] += 1


@inline
def _mark(partition: _Partition, state: int) -> None:
    block = partition.block[state]
    front, place = partition.first[block] + partition.marked[block], partition.place[state]
    displaced = partition.order[front]
    partition.order[place], partition.place[displaced] = displaced, place
    partition.order[front], partition.place[state] = state, front
    partition.marked[block] += 1


@inline
def _add_rate(partition: _Partition, state: int, rate: float) -> None:
    if partition.key[state] == 0 and rate > 0:
        if partition.marked[partition.block[state]] == 0:
            _touch(partition, partition.block[state])
        _mark(partition, state)
    partition.key[state] += rate


@subroutine
def _split_off_marked(partition: _Partition, block: int) -> int:
    """Give the marked states of a block a block of their own, unless all are marked, and return their block."""
    first, middle = partition.first[block], partition.first[block] + partition.marked[block]
    partition.marked[block] = 0
    if middle == partition.last[block]:
        return block
    new = partition.sizes[_BLOCKS]
    partition.first[new], partition.last[new], partition.first[block] = first, middle, middle
    for place in range(first, middle):
        partition.block[partition.order[place]] = new
    splitter = new if partition.waits[block] or middle - first <= partition.last[block] - middle else block
    partition.splitters[partition.sizes[_SPLITTERS]], partition.waits[splitter] = splitter, True
    partition.sizes[_BLOCKS] += 1
    partition.sizes[_SPLITTERS] += 1
    return new


@inline
def _split_by_key(partition: _Partition, block: int) -> None:
    """Take one step of a quicksort that keeps nearly equal keys together, and clears them once they are alone."""
    states = window(partition.order, partition.first[block], partition.last[block])
    pivot, least, most = partition.key[states[len(states) // 2]], np.inf, 0.0
    for state in states:
        least, most = min(least, partition.key[state]), max(most, partition.key[state])
    limit = pivot * (1 + _TOLERANCE) if most > pivot * (1 + _TOLERANCE) else pivot * (1 - _TOLERANCE)
    if least > limit or most <= limit:
        for state in states:
            partition.key[state] = 0.0
        return
    for state in states:
        if partition.key[state] <= limit:
            _mark(partition, state)
    _touch(partition, _split_off_marked(partition, block))
    _touch(partition, block)


@routine
def _refine(given: _Partition, outgoing: _Rates, incoming: _Rates) -> None:
    """Split the blocks by the waiting splitters, until none is left or a checkpoint is due."""
    partition, forward, backward, work = borrow(given), borrow(outgoing), borrow(incoming), 0
    while partition.sizes[_SPLITTERS] and work < _CHUNK:
        partition.sizes[_SPLITTERS] -= 1
        splitter = partition.splitters[partition.sizes[_SPLITTERS]]
        partition.waits[splitter] = False
        for state in window(partition.order, partition.first[splitter], partition.last[splitter]):
            for edge in range(backward.start[state], backward.start[state + 1]):
                if partition.block[backward.other[edge]] != splitter:
                    _add_rate(partition, backward.other[edge], backward.rate[edge])
            leaving = 0.0
            for edge in range(forward.start[state], forward.start[state + 1]):
                leaving += forward.rate[edge] if partition.block[forward.other[edge]] != splitter else 0.0
            _add_rate(partition, state, leaving)  # this reorders only states that the loop has passed
            work += 8 + backward.start[state + 1] - backward.start[state]
        for place in range(partition.sizes[_TOUCHED]):
            partition.touched[place] = _split_off_marked(partition, partition.touched[place])
        while partition.sizes[_TOUCHED]:
            partition.sizes[_TOUCHED] -= 1
            _split_by_key(partition, partition.touched[partition.sizes[_TOUCHED]])
