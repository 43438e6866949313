"""Recovery without an automaton: the switches, and the fixed order."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nddft.jit import inline, subroutine
from nddft.semantics.bits import PackedState, clear_flag, flag, set_field, set_flag
from nddft.semantics.layout import (
    DONE,
    MOVABLE,
    NO_NODE,
    Scratch,
    TreeArrays,
    child_in_use,
    is_empty,
    is_failed,
    position,
    span_links,
)
from nddft.semantics.operations import follow_move, is_running, is_switching, start_demanded
from nddft.semantics.status import failed_inputs, mark_active, propagate

NOBODY = -1


@inline
def user_of(tree: TreeArrays, state: PackedState, spare: int) -> int:
    """Return the gate that uses this node as a spare, or NOBODY."""
    users = tree.nodes[spare].users
    for link in range(users.first, users.last, 2):
        if position(state, tree.nodes[tree.links[link]]) == tree.links[link + 1]:
            return tree.links[link]
    return NOBODY


@inline
def move(tree: TreeArrays, scratch: Scratch, state: PackedState, index: int, place: int) -> None:
    """Set a switch position. The status follows with the next propagation."""
    gate = tree.nodes[index]
    if not is_empty(gate.ranks):
        set_flag(state, tree.links[gate.ranks.first + position(state, gate)])
    set_field(state, gate.field_bit, gate.field_mask, place)
    set_flag(scratch.dirty, index)
    if gate.is_followed:
        follow_move(tree, scratch, state, index)


@inline
def has_changed_child(tree: TreeArrays, before: PackedState, after: PackedState, gate: Any) -> bool:
    """Return whether a child of a gate has another status in one state than in the other."""
    changed = 0
    for pair in range(gate.input_masks.first, gate.input_masks.last, 2):
        word = tree.masks[pair]
        changed |= (before[word] ^ after[word]) & tree.masks[pair + 1]
    return changed != 0


@inline
def is_concerned(tree: TreeArrays, before: PackedState, after: PackedState, gate: Any) -> bool:
    """Return whether an event has changed a child of a gate, or ended its switch-over."""
    has_switched = is_switching(tree, before, gate) and not is_switching(tree, after, gate)
    return has_switched or has_changed_child(tree, before, after, gate)


@subroutine
def mark_movable(tree: TreeArrays, before: PackedState, after: PackedState) -> bool:
    """Flag as MOVABLE the gates that an event concerns. Return whether there are any."""
    found = False
    for index in span_links(tree, tree.spare_gates):
        gate = tree.nodes[index]
        if not flag(after, gate.bit + DONE) and is_concerned(tree, before, after, gate):
            set_flag(after, gate.bit + MOVABLE)
            found = True
    return found


@subroutine
def mark_all_movable(tree: TreeArrays, state: PackedState) -> bool:
    """Flag all gates as MOVABLE, as at the start of a phase. Return whether there are any."""
    found = False
    for index in span_links(tree, tree.spare_gates):
        if not flag(state, tree.nodes[index].bit + DONE):
            set_flag(state, tree.nodes[index].bit + MOVABLE)
            found = True
    return found


@subroutine
def wake_resting_spares(tree: TreeArrays, state: PackedState, active: NDArray[np.bool_]) -> None:
    """Make active the children that a failed gate could take while a grace above it runs."""
    for link in range(tree.graces.first, tree.graces.last, 2):
        grace, index = tree.nodes[tree.links[link]], tree.links[link + 1]
        gate = tree.nodes[index]
        runs = failed_inputs(tree, state, grace) > 0 and not flag(state, grace.bit)
        is_out = flag(state, gate.bit) or is_switching(tree, state, gate)
        if runs and active[index] and is_out and not flag(state, gate.bit + DONE):
            for place in range(gate.inputs.last - gate.inputs.first):
                child = tree.links[gate.inputs.first + place]
                active[child] |= not is_failed(tree, state, child) and (
                    place == 0 or user_of(tree, state, child) == NOBODY
                )
    mark_active(tree, state, active, True)


@inline
def available_child(tree: TreeArrays, state: PackedState, gate: Any) -> int:
    """Return the place of the leftmost child that works and is the primary or a free spare, or NOBODY."""
    for place in range(gate.inputs.last - gate.inputs.first):
        child = tree.links[gate.inputs.first + place]
        if not is_failed(tree, state, child) and (place == 0 or user_of(tree, state, child) == NOBODY):
            return place
    return NOBODY


@subroutine
def follow_fixed_order(
    tree: TreeArrays, scratch: Scratch, state: PackedState, undecided: PackedState, local: bool
) -> bool:
    """Move the failed gates as classic recovery does, and return whether any has moved.

    With `local`, only those gates move of which a child differs from the `undecided` state. That matters only where
    another strategy has earlier left a gate failed beside an available child.
    """
    moved = False
    link = tree.spare_gates.first
    while link < tree.spare_gates.last:
        index = tree.links[link]
        gate = tree.nodes[index]
        link += 1
        if not flag(state, gate.bit) or flag(state, gate.bit + DONE) or is_switching(tree, state, gate):
            continue
        if local and not flag(undecided, gate.bit + MOVABLE) and not has_changed_child(tree, undecided, state, gate):
            continue
        place = available_child(tree, state, gate)
        if place != NOBODY:
            move(tree, scratch, state, index, place)
            propagate(tree, scratch, state)
            moved = True
            link = tree.spare_gates.first
    return moved


@subroutine
def answer_in_fixed_order(tree: TreeArrays, scratch: Scratch, state: PackedState) -> bool:
    """Move the gates, start the commands that are then demanded, and repeat. Return whether it has acted."""
    acted = follow_fixed_order(tree, scratch, state, state, False)
    while not is_empty(tree.demands) and start_demanded(tree, scratch, state):
        acted = True
        follow_fixed_order(tree, scratch, state, state, False)
    return acted


@subroutine
def _is_usable(tree: TreeArrays, scratch: Scratch, state: PackedState, index: int, place: int) -> bool:
    """Return whether a gate may use the child at this place, where some gates claim late.

    A dormant gate that claims late only points at a spare, and does not hold it. If two that point at one spare become
    active, the first in the ranking gets it.
    """
    child, active = tree.links[tree.nodes[index].inputs.first + place], scratch.active[2]
    if is_failed(tree, state, child) or place == 0:
        return not is_failed(tree, state, child)
    holds = position(state, tree.nodes[index]) == place and (active[index] or not tree.nodes[index].claims_late)
    for other in span_links(tree, tree.spare_gates):
        gate = tree.nodes[other]
        if other == index and holds:
            return True
        uses = other != index and position(state, gate) != 0 and child_in_use(tree, state, gate) == child
        if uses and (active[other] or not gate.claims_late):
            return False
    return True


@inline
def _child_is_back(tree: TreeArrays, before: PackedState, after: PackedState, gate: Any) -> bool:
    back = 0
    for pair in range(gate.input_masks.first, gate.input_masks.last, 2):
        back |= before[tree.masks[pair]] & ~after[tree.masks[pair]] & tree.masks[pair + 1]
    return back != 0


@subroutine
def _follow_variants(tree: TreeArrays, scratch: Scratch, before: PackedState, state: PackedState) -> bool:
    """Follow the fixed order where some gates claim late, or claim anew, once in a step, when a child works again."""
    moved = False
    link = tree.spare_gates.first
    mark_active(tree, state, scratch.active[2], False)
    while link < tree.spare_gates.last:
        index = tree.links[link]
        gate = tree.nodes[index]
        link += 1
        if flag(state, gate.bit + DONE):
            continue
        old = position(state, gate)
        anew = gate.reclaims and not flag(state, gate.bit + MOVABLE) and _child_is_back(tree, before, state, gate)
        pointing = gate.claims_late and not scratch.active[2, index]
        if not anew and not pointing and _is_usable(tree, scratch, state, index, old):
            continue
        new = 0 if pointing or not flag(state, gate.bit) else old
        for place in range(gate.inputs.last - gate.inputs.first - 1, -1, -1):
            if _is_usable(tree, scratch, state, index, place):
                new = place
        if new != old:
            if anew:
                set_flag(state, gate.bit + MOVABLE)
            move(tree, scratch, state, index, new)
            propagate(tree, scratch, state)
            mark_active(tree, state, scratch.active[2], False)
            moved = True
            link = tree.spare_gates.first
    for index in span_links(tree, tree.spare_gates):
        clear_flag(state, tree.nodes[index].bit + MOVABLE)
    return moved


@inline
def recover_classically(tree: TreeArrays, scratch: Scratch, before: PackedState, state: PackedState) -> bool:
    """Follow the fixed order, with the variants that the tree's gates ask for. Return whether it has acted."""
    if tree.has_variants:
        return _follow_variants(tree, scratch, before, state)
    return answer_in_fixed_order(tree, scratch, state)


@subroutine
def count_actions(tree: TreeArrays, before: PackedState, after: PackedState) -> int:
    """Return the number of spare gates whose positions differ between two states, and of commands that run in one."""
    count = 0
    for index in span_links(tree, tree.spare_gates):
        count += position(before, tree.nodes[index]) != position(after, tree.nodes[index])
    for index in span_links(tree, tree.operations):
        if tree.nodes[index].partner == NO_NODE:
            count += is_running(tree, before, index) != is_running(tree, after, index)
    return count
