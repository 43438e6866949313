"""Symmetry reduction: sort the bits of interchangeable blocks, so that symmetric states merge.

`nddft.structure.symmetry` finds the blocks. Inner groups are sorted before the blocks that hold them, which makes the
result the same for all symmetric states. Extraction relies on that when it looks a state up in the reduced model.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.jit import inline, subroutine
from nddft.semantics.bits import PackedState, field, set_field
from nddft.semantics.flat_tree import BitField, FlatTree

NO_TWIN = -1
SymmetricBlocks = Sequence[Sequence[str]]  # interchangeable lists of nodes, with corresponding nodes at the same place


class SymmetryArrays(NamedTuple):
    """The bits of each group of interchangeable blocks. A *run* is a stretch of adjacent bits of one block."""

    groups: NDArray[np.int64]  # first run, number of blocks, runs per block
    runs: NDArray[np.int64]  # first bit and mask
    twins: NDArray[np.int64]  # per timed event: its twin in the block before, its block's first run, and their number
    edges: NDArray[np.int64]  # working memory: per timed event, the edge that it has added to
    rates: NDArray[np.float64]  # likewise, its rate


def symmetry_arrays(flat: FlatTree, groups: Sequence[SymmetricBlocks]) -> SymmetryArrays:
    """Return the arrays with which `sort_blocks` sorts these groups of blocks, in the given order."""
    rows, runs = [], list[BitField]()
    events = flat.timed_events() if groups else []
    numbers: dict[str, list[int]] = {}
    for number, (name, _) in enumerate(events):
        peers = flat.arrays.nodes["peers"][flat.index[name]]
        if peers["first"] == peers["last"]:  # a common tick is one event, however many equal blocks it moves
            numbers.setdefault(name, []).append(number)
    twins = np.full((len(events), 3), NO_TWIN, np.int64)
    for blocks in groups:
        joined = _join([[each for name in block for each in flat.fields[name] if each[1]] for block in blocks])
        rows.append((len(runs), len(joined), len(joined[0])))
        for place, (earlier, block) in enumerate(pairwise(blocks), 1):
            for one, other in zip(earlier, block, strict=True):
                for twin, event in zip(numbers.get(one, ()), numbers.get(other, ()), strict=True):
                    if twin < event and twins[event, 0] == NO_TWIN:
                        twins[event] = twin, len(runs) + place * len(joined[0]), len(joined[0])
        runs += [(bit, (1 << width) - 1) for block in joined for bit, width in block]
    tables = np.array(rows, np.int64).reshape(-1, 3), np.array(runs, np.int64).reshape(-1, 2), twins
    return SymmetryArrays(*tables, np.zeros(len(events), np.int64), np.zeros(len(events)))


def _join(blocks: list[list[BitField]]) -> list[list[BitField]]:
    """Join the fields that are adjacent in every block.

    A later field is then more significant than an earlier one in some groups and less in others. Symmetric groups must
    sort alike, so runs are compared from their lowest differing bit, which is the order of the fields either way.
    """
    joined = [[block[0]] for block in blocks]
    for fields in list(zip(*blocks, strict=True))[1:]:
        adjacent = all(
            sum(runs[-1]) == bit and bit % 64 and runs[-1][1] + width < 63
            for runs, (bit, width) in zip(joined, fields, strict=True)
        )
        for runs, (bit, width) in zip(joined, fields, strict=True):
            if adjacent:
                runs[-1] = runs[-1][0], runs[-1][1] + width
            else:
                runs.append((bit, width))
    return joined


@inline
def _precedes(runs: NDArray[np.int64], state: PackedState, one: int, other: int, length: int) -> bool:
    for run in range(length):
        mine = field(state, runs[one + run, 0], runs[one + run, 1])
        difference = mine ^ field(state, runs[other + run, 0], runs[other + run, 1])
        if difference:
            return mine & difference & -difference != 0
    return False


@inline
def equal_twin(symmetries: SymmetryArrays, state: PackedState, event: int) -> int:
    """Return an earlier timed event that mirrors this one in a state, since their blocks are equal, or NO_TWIN."""
    twin, first, length = symmetries.twins[event, 0], symmetries.twins[event, 1], symmetries.twins[event, 2]
    for run in range(first, first + length if twin != NO_TWIN else first):
        mask = symmetries.runs[run, 1]
        if field(state, symmetries.runs[run, 0], mask) != field(state, symmetries.runs[run - length, 0], mask):
            return NO_TWIN
    return twin


@inline
def _swap(runs: NDArray[np.int64], state: PackedState, one: int, other: int, length: int) -> None:
    for run in range(length):
        bit, twin, mask = runs[one + run, 0], runs[other + run, 0], runs[one + run, 1]
        mine = field(state, bit, mask)
        set_field(state, bit, mask, field(state, twin, mask))
        set_field(state, twin, mask, mine)


@subroutine
def sort_blocks(symmetries: SymmetryArrays, state: PackedState) -> None:
    """Sort the blocks of each group within a state, by insertion."""
    for group in range(len(symmetries.groups)):
        first, length = symmetries.groups[group, 0], symmetries.groups[group, 2]
        for block in range(1, symmetries.groups[group, 1]):
            run = first + block * length
            while run > first and _precedes(symmetries.runs, state, run, run - length, length):
                _swap(symmetries.runs, state, run, run - length, length)
                run -= length
