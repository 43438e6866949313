"""A set of packed states, numbered in the order of their insertion: one array and an open-addressing hash table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.errors import LimitError
from nddft.jit import borrow, inline, prefetch, routine, subroutine, window
from nddft.limits import checkpoint
from nddft.semantics.bits import PackedState, copy_state, same_state

ABSENT = -1
BATCH = 32
_MOST_STATES = 2**29
_MIX = np.uint64(0x9E3779B97F4A7C15)


class StateTable(NamedTuple):
    """A hash set of packed states, in which a state's number is its row in `states`."""

    states: NDArray[np.int64]
    slots: NDArray[np.int32]  # a state's number or ABSENT; a power of two long, and at most half full
    used: NDArray[np.int64]  # one number: how many states there are


def new_table(words: int, capacity: int = 256) -> StateTable:
    """Return an empty table with room for at least `capacity` states of so many words."""
    slots = np.full(1 << (2 * capacity - 1).bit_length(), ABSENT, np.int32)
    return StateTable(np.empty((len(slots) // 2, words), np.int64), slots, np.zeros(1, np.int64))


def grow_table(table: StateTable) -> StateTable:
    """Return a copy of a table with twice its capacity. Raise LimitError beyond the largest size."""
    count, (capacity, words) = int(table.used[0]), table.states.shape
    if capacity >= _MOST_STATES:
        raise LimitError(f"The model has more than {_MOST_STATES:,} states.")
    checkpoint(extra_bytes=table.states.nbytes + 2 * table.slots.nbytes)
    larger = new_table(words, 2 * capacity)
    insert_all(larger, table.states[:count], np.empty(count, np.int32))
    return larger


def with_states(table: StateTable, states: NDArray[np.int64]) -> tuple[StateTable, NDArray[np.int32]]:
    """Add states to a table, or to a larger copy if they might not fit. Return that, and their numbers."""
    while table.used[0] + len(states) > len(table.states):
        table = grow_table(table)
    numbers = np.empty(len(states), np.int32)
    insert_all(table, states, numbers)
    return table, numbers


def remove_latest(table: StateTable, count: int) -> NDArray[np.int64]:
    """Remove and return all states but the first `count`. No search for an earlier state passes their slots."""
    removed = table.states[count : table.used[0]].copy()
    table.slots[table.slots >= count] = ABSENT
    table.used[0] = count
    return removed


def distinct_rows(rows: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """Return the distinct rows in order of appearance, and each row's number among them."""
    table, numbers = new_table(rows.shape[1], max(len(rows), 1)), np.empty(len(rows), np.int32)
    insert_all(table, np.ascontiguousarray(rows), numbers)
    return table.states[: table.used[0]].copy(), numbers


@inline
def _home_slot(table: StateTable, state: PackedState) -> int:
    code = np.uint64(0)
    for word in range(len(state)):
        code = (code ^ np.uint64(np.int64(state[word]))) * _MIX
        code ^= code >> np.uint64(32)
    return int(np.int64((code * _MIX) >> np.uint64(32))) & (len(table.slots) - 1)


@inline
def _slot_of(table: StateTable, state: PackedState, slot: int) -> int:
    """Return the slot that holds this state, or the empty one where it belongs."""
    while table.slots[slot] != ABSENT and not same_state(table.states[table.slots[slot]], state):
        slot = (slot + 1) & (len(table.slots) - 1)
    return slot


@subroutine
def find(table: StateTable, state: PackedState) -> int:
    """Return the number of a state, or ABSENT."""
    return table.slots[_slot_of(table, state, _home_slot(table, state))]


@subroutine
def insert(table: StateTable, states: NDArray[np.int64], first: int, count: int, numbers: NDArray[np.int32]) -> bool:
    """Write the numbers of `count` states, adding those that are new. Return False if the table has filled up.

    A lookup misses the processor's cache twice, so each of the two places is prefetched for the whole batch.
    """
    for row in range(count):
        numbers[row] = _home_slot(table, states[first + row])
        prefetch(window(table.slots, numbers[row], numbers[row] + 1))
    for row in range(count):
        prefetch(table.states[max(table.slots[numbers[row]], 0)])
    for row in range(count):
        slot = _slot_of(table, states[first + row], numbers[row])
        if table.slots[slot] == ABSENT:
            if table.used[0] == len(table.states):
                return False
            copy_state(states[first + row], table.states[table.used[0]])
            table.slots[slot] = table.used[0]
            table.used[0] += 1
        numbers[row] = table.slots[slot]
    return True


@routine
def insert_all(table: StateTable, states: NDArray[np.int64], numbers: NDArray[np.int32]) -> None:
    """Write the numbers of all these states, adding those that are new. The table must have room for them."""
    known, rows, found = borrow(table), borrow(states), borrow(numbers)
    for first in range(0, len(rows), BATCH):
        insert(known, rows, first, min(BATCH, len(rows) - first), window(found, first, len(found)))
