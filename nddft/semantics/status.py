"""Which nodes are failed and which are active: the "Status" and "Activation" of docs/reference/semantics.md."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nddft.jit import inline, lowest_bit, popcount, subroutine
from nddft.semantics.bits import PackedState, clear_flag, copy_state, field, flag, flip_flag, set_field, set_flag
from nddft.semantics.layout import (
    COUNT,
    DELAY,
    DONE,
    EVENT,
    EXPIRING,
    JUDGED_FAILED,
    MIRROR,
    NO_NODE,
    OWN,
    PAND,
    PHASED,
    POR,
    SEEN,
    SPARE,
    Scratch,
    TreeArrays,
    child_in_use,
    is_empty,
    is_failed,
    phase_of,
    position,
    span_links,
)

_NOW = 1 << 30  # the rank of a child that has failed in the current step


@inline
def failed_inputs(tree: TreeArrays, state: PackedState, node: Any) -> int:
    """Return how many children of a gate, or FDEP triggers of a basic event, are failed."""
    count = 0
    for pair in range(node.input_masks.first, node.input_masks.last, 2):
        count += popcount(state[tree.masks[pair]] & tree.masks[pair + 1])
    return count


@inline
def stored_rank(tree: TreeArrays, state: PackedState, gate: Any, child: int) -> int:
    """Return the rank of a child in a priority gate's stored failure order, or 0 if it has none.

    For a spare gate that keeps its children active, the result is not 0 if the gate has left that child.
    """
    return field(state, tree.links[gate.ranks.first + child], gate.field_mask)


@inline
def _rank(tree: TreeArrays, state: PackedState, gate: Any, child: int) -> int:
    """Return the child's place in the failure order, or 0 if it works."""
    if not is_failed(tree, state, tree.links[gate.inputs.first + child]):
        return 0
    stored = stored_rank(tree, state, gate, child)
    return stored if stored else _NOW


@subroutine
def _failed_in_order(tree: TreeArrays, state: PackedState, index: int) -> bool:
    gate = tree.nodes[index]
    left = _rank(tree, state, gate, 0)
    if left == 0:
        return False
    for child in range(1, gate.inputs.last - gate.inputs.first):
        rank = _rank(tree, state, gate, child)
        in_order = rank > left or (rank == left and gate.inclusive)
        if gate.kind == POR:
            if rank != 0 and not in_order:
                return False
        elif gate.kind == PAND:
            if not in_order:
                return False
            left = rank
        elif rank != left:
            return False
    return True


@inline
def _should_be_failed(tree: TreeArrays, state: PackedState, index: int) -> bool:
    node = tree.nodes[index]
    if node.kind == SPARE:
        return is_failed(tree, state, child_in_use(tree, state, node))
    if node.kind >= PAND:
        return _failed_in_order(tree, state, index)
    if node.kind == SEEN:
        return flag(state, node.bit + OWN)
    count = failed_inputs(tree, state, node)
    if node.kind == EVENT:
        return count > 0 or flag(state, node.bit + OWN)
    if node.kind == COUNT:
        return count >= node.threshold
    if node.kind == MIRROR:
        return is_failed(tree, state, tree.links[node.factors.first + position(state, node)])
    if node.kind == DELAY:
        return (count > 0 and flag(state, node.bit + OWN)) or flag(state, node.bit + EXPIRING)
    if node.kind == PHASED:
        return count > 0 and (node.during >> phase_of(tree, state)) & 1 != 0
    return count >= node.threshold


@inline
def _mark_readers(tree: TreeArrays, scratch: Scratch, node: Any) -> int:
    for link in range(node.readers.first, node.readers.last):
        set_flag(scratch.dirty, tree.links[link])
    return node.affects


@subroutine
def _resolve_cycle(tree: TreeArrays, scratch: Scratch, state: PackedState, first: int, last: int) -> int:
    """Set the status of an FDEP cycle to its least fixed point, and return the kinds of gate that this affects."""
    for index in range(first, last):
        bit = tree.nodes[index].bit
        scratch.marks[index] = flag(state, bit)
        if not flag(state, bit + DONE):
            clear_flag(state, bit)
    grown = True
    while grown:
        grown = False
        for index in range(first, last):
            bit = tree.nodes[index].bit
            if not flag(state, bit) and not flag(state, bit + DONE) and _should_be_failed(tree, state, index):
                set_flag(state, bit)
                grown = True
    affected = 0
    for index in range(first, last):
        if scratch.marks[index] != is_failed(tree, state, index):
            affected |= _mark_readers(tree, scratch, tree.nodes[index])
    for index in range(first, last):
        clear_flag(scratch.dirty, index)
    return affected


@inline
def propagate_inline(tree: TreeArrays, scratch: Scratch, state: PackedState) -> int:
    """Do what `propagate` does, inlined.

    It is for the hottest path only, since each inlined copy costs compilation time.
    """
    affected = 0
    dirty = scratch.dirty
    for word in range(len(dirty)):
        while dirty[word]:
            index = 64 * word + lowest_bit(dirty[word])
            dirty[word] &= dirty[word] - 1
            node = tree.nodes[index]
            if not is_empty(node.cycle):
                affected |= _resolve_cycle(tree, scratch, state, node.cycle.first, node.cycle.last)
            elif not flag(state, node.bit + DONE) and _should_be_failed(tree, state, index) != flag(state, node.bit):
                flip_flag(state, node.bit)
                affected |= _mark_readers(tree, scratch, node)
    return affected


@subroutine
def propagate(tree: TreeArrays, scratch: Scratch, state: PackedState) -> int:
    """Bring the status of the dirty nodes, and of all that they bear on, up to date.

    Return the kinds of gate of which a child has changed, as AFFECTS bits.
    """
    return propagate_inline(tree, scratch, state)


@subroutine
def try_without_switch_overs(tree: TreeArrays, scratch: Scratch, state: PackedState) -> None:
    """Write to `scratch.trial` the state with every switch-over ended. The status follows with the next propagation."""
    copy_state(state, scratch.trial)
    for index in span_links(tree, tree.operations):
        if tree.nodes[index].partner != NO_NODE:
            clear_flag(scratch.trial, tree.nodes[index].bit + OWN)
            set_flag(scratch.dirty, index)


@subroutine
def works_without_delays(tree: TreeArrays, scratch: Scratch, state: PackedState, node: int) -> bool:
    """Return whether a node would work if every DELAY gate had expired, and every switch-over had ended.

    This overwrites `scratch.trial`.
    """
    if is_empty(tree.memory_gates) and is_empty(tree.operations):
        return not is_failed(tree, state, node)
    try_without_switch_overs(tree, scratch, state)
    for index in span_links(tree, tree.memory_gates):
        if tree.nodes[index].kind == DELAY:
            set_flag(scratch.trial, tree.nodes[index].bit + OWN)
            set_flag(scratch.dirty, index)
    propagate(tree, scratch, scratch.trial)
    return not is_failed(tree, scratch.trial, node)


@subroutine
def update_memory(tree: TreeArrays, scratch: Scratch, state: PackedState) -> None:
    """Store the failure orders, with ranks 1, 2, ..., and reset the DELAY gates whose children all work."""
    new_rank = scratch.marks
    for index in span_links(tree, tree.memory_gates):
        gate = tree.nodes[index]
        if flag(state, gate.bit + DONE):
            continue
        if gate.kind == DELAY:
            if failed_inputs(tree, state, gate) == 0:
                clear_flag(state, gate.bit + OWN)
            continue
        count = gate.inputs.last - gate.inputs.first
        for rank in range(count + 2):
            new_rank[rank] = 0
        for child in range(count):
            new_rank[min(_rank(tree, state, gate, child), count + 1)] = 1
        new_rank[0] = 0
        for rank in range(1, count + 2):
            new_rank[rank] += new_rank[rank - 1]
        for child in range(count):
            rank = new_rank[min(_rank(tree, state, gate, child), count + 1)]
            set_field(state, tree.links[gate.ranks.first + child], gate.field_mask, rank)


@subroutine
def end_expiry(tree: TreeArrays, scratch: Scratch, state: PackedState) -> bool:
    """Let the DELAY gate that has expired in this step follow its children again.

    Call it after `update_memory`. Return whether the gate works now, so that the state must settle once more. The top
    is judged before that.
    """
    for index in span_links(tree, tree.memory_gates):
        gate = tree.nodes[index]
        if gate.kind == DELAY and flag(state, gate.bit + EXPIRING):
            lost = False
            for node in span_links(tree, tree.judged):
                lost |= is_failed(tree, state, node)
            clear_flag(state, gate.bit + EXPIRING)
            set_flag(scratch.dirty, index)
            propagate(tree, scratch, state)
            if not flag(state, gate.bit):
                if lost:
                    set_flag(state, JUDGED_FAILED)
                return True
    return False


@subroutine
def mark_active(tree: TreeArrays, state: PackedState, active: NDArray[np.bool_], keep: bool) -> None:
    """Set `active` for the nodes that can be dormant; it stays true for the others. With `keep`, none is cleared."""
    now = 1 << phase_of(tree, state)
    for index in span_links(tree, tree.may_be_dormant):
        node = tree.nodes[index]
        reached = (keep and active[index]) or node.awake & now != 0
        for link in range(node.parents.first, node.parents.last):
            parent = tree.links[link]
            gate = tree.nodes[parent]
            if not active[parent] or (tree.phase_mask != 0 and int(tree.numbers[link]) & now != 0):
                continue
            if gate.kind != SPARE or child_in_use(tree, state, gate) == index:
                reached = True
                break
            for child in range(gate.ranks.last - gate.ranks.first):
                reached |= tree.links[gate.inputs.first + child] == index and stored_rank(tree, state, gate, child) != 0
        active[index] = reached and node.off & now == 0
