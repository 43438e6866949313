"""The moves and starts that each kind of recovery allows after an event: "Recovery" of docs/reference/recovery.md."""

from __future__ import annotations

from typing import Any

from nddft.jit import inline, subroutine
from nddft.semantics.bits import PackedState, copy_state, flag
from nddft.semantics.layout import (
    CORRECTIVE,
    DONE,
    GLOBAL,
    MOST_TRIED,
    MOVABLE,
    NO_NODE,
    RESCUABLE,
    RESCUING,
    SUCCESSORS,
    TRIED,
    Scratch,
    TreeArrays,
    child_in_use,
    is_done,
    is_empty,
    is_failed,
    position,
    span_links,
)
from nddft.semantics.operations import is_running, is_switching, start_command
from nddft.semantics.status import propagate, works_without_delays
from nddft.semantics.switching import NOBODY, available_child, has_changed_child, move, user_of

_CHILD_WORKS, _HAS_REASON = 1, 2  # the conditions of a move, as bits


@inline
def _is_rescuable(state: PackedState, gate: Any, recovery: int) -> bool:
    return recovery == RESCUING and gate.head != NO_NODE and flag(state, gate.bit + RESCUABLE)


@subroutine
def list_movers(tree: TreeArrays, scratch: Scratch, state: PackedState, recovery: int, with_commands: bool) -> int:
    """Put the gates that might move, and then the commands at rest, into `scratch.movers[0]`. Return their number.

    Under local and rescuing recovery these are the flagged gates, and those whose children can change because another
    one moves or loses its spare, or a command starts. `next_choice` judges the latter under each choice.
    """
    may_move = scratch.marks
    for index in span_links(tree, tree.operations):
        is_open = tree.nodes[index].partner == NO_NODE and not is_done(tree, state, index)
        may_move[index] = with_commands and is_open and not is_running(tree, state, index)
    for index in span_links(tree, tree.spare_gates):
        gate = tree.nodes[index]
        open_gate = gate.field_mask != 0 and not flag(state, gate.bit + DONE)
        may_move[index] = open_gate and (
            recovery >= CORRECTIVE
            or flag(state, gate.bit + MOVABLE)
            or _is_rescuable(state, gate, recovery)
            or not is_empty(gate.gates_below)
        )
        if recovery == CORRECTIVE and is_empty(gate.gates_below) and position(state, gate) == 0:
            may_move[index] = open_gate and flag(state, gate.bit)
    shrunk = recovery < CORRECTIVE
    while shrunk:
        shrunk = False
        for index in span_links(tree, tree.spare_gates):
            gate = tree.nodes[index]
            if may_move[index] and not flag(state, gate.bit + MOVABLE) and not _is_rescuable(state, gate, recovery):
                influenced = False
                for other in span_links(tree, gate.gates_below):
                    influenced |= may_move[other] != 0 or position(state, tree.nodes[other]) != 0
                may_move[index] = influenced
                shrunk |= not influenced
    count = 0
    for index in span_links(tree, tree.spare_gates):
        if may_move[index]:
            scratch.movers[0, count] = index
            count += 1
    for index in span_links(tree, tree.operations):
        if may_move[index]:
            scratch.movers[0, count] = index
            count += 1
    return count


@inline
def _picked_child(tree: TreeArrays, scratch: Scratch, mover: int) -> int:
    return tree.links[tree.nodes[scratch.movers[0, mover]].inputs.first + scratch.movers[1, mover]]


@inline
def _may_pick(tree: TreeArrays, scratch: Scratch, state: PackedState, mover: int, recovery: int) -> bool:
    """Return False for a gate's choice of a child that can be ruled out before the new status is known."""
    gate, place = tree.nodes[scratch.movers[0, mover]], scratch.movers[1, mover]
    if place == 0 or gate.is_operation:
        return True
    spare = _picked_child(tree, scratch, mover)
    for earlier in range(mover):
        if scratch.movers[1, earlier] != 0 and _picked_child(tree, scratch, earlier) == spare:
            return False
    if recovery == GLOBAL or place == position(state, gate) or not is_empty(gate.gates_below):
        return True
    if recovery == CORRECTIVE and not flag(state, gate.bit):  # it leaves a working spare only to a rival
        used = tree.nodes[child_in_use(tree, state, gate)]
        if used.users.last - used.users.first <= 2:
            return False
    return not is_failed(tree, state, spare)


@inline
def _apply_moves(tree: TreeArrays, scratch: Scratch, before: PackedState, after: PackedState, movers: int) -> bool:
    """Write to `after` the state with the picked positions. Return whether a command is picked too."""
    copy_state(before, after)
    has_starts = False
    for mover in range(movers):
        index, place = scratch.movers[0, mover], scratch.movers[1, mover]
        scratch.movers[2, mover] = 0
        if tree.nodes[index].is_operation:
            has_starts |= place != 0
        elif place != position(after, tree.nodes[index]):
            loser = user_of(tree, after, _picked_child(tree, scratch, mover)) if place else NOBODY
            if loser != NOBODY:
                move(tree, scratch, after, loser, 0)
            move(tree, scratch, after, index, place)
    propagate(tree, scratch, after)
    return has_starts


@inline
def _may_leave(
    tree: TreeArrays, scratch: Scratch, before: PackedState, after: PackedState, gate: Any, recovery: int
) -> bool:
    """Return whether a gate that has moved had a reason to."""
    left, has_returned = child_in_use(tree, before, gate), position(after, gate) == 0
    is_robbed = position(before, gate) != 0 and user_of(tree, after, left) != NOBODY
    if recovery == CORRECTIVE:
        has_failed = flag(before, gate.bit) or is_failed(tree, after, left)
        return has_failed or is_robbed or (has_returned and not flag(after, gate.bit))
    if flag(before, gate.bit + MOVABLE) or has_changed_child(tree, before, after, gate) or (has_returned and is_robbed):
        return True
    return _is_rescuable(before, gate, recovery) and works_without_delays(tree, scratch, after, gate.head)


@inline
def _are_legal(
    tree: TreeArrays, scratch: Scratch, before: PackedState, after: PackedState, movers: int, recovery: int, final: bool
) -> bool:
    """Note the conditions that each move meets in `after`. If that is `final`, return whether all have met theirs."""
    for mover in range(movers):
        gate = tree.nodes[scratch.movers[0, mover]]
        if position(before, gate) == position(after, gate):
            continue
        met = scratch.movers[2, mover] | (0 if flag(after, gate.bit) else _CHILD_WORKS)
        is_dead = final and not met & _CHILD_WORKS
        if is_dead and (
            position(after, gate) or (recovery == CORRECTIVE and available_child(tree, after, gate) != NOBODY)
        ):
            return False
        if not met & _HAS_REASON and _may_leave(tree, scratch, before, after, gate, recovery):
            met |= _HAS_REASON
        if final and not met & _HAS_REASON:
            return False
        scratch.movers[2, mover] = met
    return True


@inline
def _has_waiting_gate(tree: TreeArrays, state: PackedState) -> bool:
    """Return whether a failed gate has an available child, and is in no switch-over."""
    for index in span_links(tree, tree.spare_gates):
        gate = tree.nodes[index]
        is_open = flag(state, gate.bit) and not flag(state, gate.bit + DONE) and not is_switching(tree, state, gate)
        if is_open and available_child(tree, state, gate) != NOBODY:
            return True
    return False


@inline
def _try_picks(
    tree: TreeArrays, scratch: Scratch, before: PackedState, after: PackedState, movers: int, recovery: int
) -> bool:
    """Write to `after` the state with the picked positions and starts, and return whether recovery may choose it.

    The fixed order moves gates before and after it starts a command, so a move may meet a condition at either time.
    """
    has_starts = _apply_moves(tree, scratch, before, after, movers)
    while recovery == GLOBAL or _are_legal(tree, scratch, before, after, movers, recovery, not has_starts):
        if not has_starts:
            return recovery != CORRECTIVE or not _has_waiting_gate(tree, after)
        for mover in range(movers):
            if tree.nodes[scratch.movers[0, mover]].is_operation and scratch.movers[1, mover]:
                start_command(tree, scratch, after, scratch.movers[0, mover])
        propagate(tree, scratch, after)
        has_starts = False
    return False


@inline
def has_too_many_choices(scratch: Scratch) -> bool:
    """Return whether one decision has tried more switch positions than `scratch.tries[MOST_TRIED]`."""
    return scratch.tries[TRIED] > scratch.tries[MOST_TRIED]


@subroutine
def next_choice(
    tree: TreeArrays, scratch: Scratch, before: PackedState, after: PackedState, recovery: int, movers: int, first: bool
) -> bool:
    """Write the state after the first or next legal moves and starts to `after`. Return False if none is left.

    Their number can be exponential. It also returns False once it `has_too_many_choices`, and the caller must then
    discard what it has found.
    """
    if movers == 0:
        copy_state(before, after)
        return first
    mover = movers - 1
    if first and not has_too_many_choices(scratch):
        mover, scratch.movers[1, 0], scratch.tries[TRIED] = 0, -1, 0
    while mover >= 0 and not has_too_many_choices(scratch):
        node = tree.nodes[scratch.movers[0, mover]]
        scratch.movers[1, mover] += 1
        if scratch.movers[1, mover] == (2 if node.is_operation else node.inputs.last - node.inputs.first):
            mover -= 1
        elif not _may_pick(tree, scratch, before, mover, recovery):
            continue
        elif mover + 1 < movers:
            mover += 1
            scratch.movers[1, mover] = -1
        else:
            scratch.tries[TRIED] += 1
            scratch.tries[SUCCESSORS] += 1
            if _try_picks(tree, scratch, before, after, movers, recovery):
                return True
    return False
