"""Commands and switch-overs: how they start, what they hold, and what their ends do."""

from __future__ import annotations

from typing import Any

from nddft.jit import inline, subroutine, window
from nddft.semantics.bits import PackedState, clear_flag, flag, set_field, set_flag
from nddft.semantics.layout import (
    DONE,
    NO_NODE,
    OWN,
    RELEASED,
    SEEN,
    WAS_RUNNING,
    Scratch,
    TreeArrays,
    is_empty,
    is_failed,
    position,
    span_links,
)
from nddft.semantics.sensing import flip_seen_value
from nddft.semantics.status import failed_inputs, propagate, try_without_switch_overs


@inline
def is_running(tree: TreeArrays, state: PackedState, operation: int) -> bool:
    """Return whether a command or a switch-over runs."""
    return flag(state, tree.nodes[operation].bit + OWN)


@inline
def is_switching(tree: TreeArrays, state: PackedState, gate: Any) -> bool:
    """Return whether a spare gate is in a switch-over."""
    return gate.partner != NO_NODE and is_running(tree, state, gate.partner)


@inline
def start_command(tree: TreeArrays, scratch: Scratch, state: PackedState, command: int) -> None:
    """Start a command. The status follows with the next propagation."""
    set_flag(state, tree.nodes[command].bit + OWN)
    set_flag(scratch.dirty, command)


@subroutine
def follow_move(tree: TreeArrays, scratch: Scratch, state: PackedState, index: int) -> None:
    """Let the switch-over and the mirrors of a gate follow its move. A move back to the noted position undoes one."""
    gate = tree.nodes[index]
    for reader in span_links(tree, gate.readers):
        set_flag(scratch.dirty, reader)
    if gate.partner != NO_NODE:
        node = tree.nodes[gate.partner]
        runs = flag(state, node.bit + WAS_RUNNING) or position(state, gate) != position(state, node)
        set_field(state, node.bit + OWN, 1, int(runs))
        set_flag(scratch.dirty, gate.partner)


@subroutine
def note_positions(tree: TreeArrays, state: PackedState) -> None:
    """Make the moves so far final, for the switch-overs that they have started."""
    for index in span_links(tree, tree.operations):
        node = tree.nodes[index]
        if node.partner != NO_NODE:
            set_field(state, node.field_bit, node.field_mask, position(state, tree.nodes[node.partner]))
            set_field(state, node.bit + WAS_RUNNING, 1, int(flag(state, node.bit + OWN)))


@subroutine
def next_demanded(tree: TreeArrays, state: PackedState, link: int) -> int:
    """Return the link of the first demand from `link` on that holds for a command at rest, or the end of all."""
    while link < tree.demands.last:
        end = link + 3 + tree.links[link + 2]
        holds = flag(state, tree.nodes[tree.links[link + 1]].bit + OWN) and not is_running(
            tree, state, tree.links[link]
        )
        for gate in window(tree.links, link + 3, end):
            holds &= is_failed(tree, state, gate) and not is_switching(tree, state, tree.nodes[gate])
        if holds:
            break
        link = end
    return link


@subroutine
def start_demanded(tree: TreeArrays, scratch: Scratch, state: PackedState) -> bool:
    """Start the commands that the fixed order would, and return whether there are any."""
    link, started = next_demanded(tree, state, tree.demands.first), False
    while link < tree.demands.last:
        start_command(tree, scratch, state, tree.links[link])
        link, started = next_demanded(tree, state, link), True
    propagate(tree, scratch, state)
    return started


@subroutine
def is_held(tree: TreeArrays, state: PackedState, gate: int) -> bool:
    """Return whether a command keeps a DELAY gate from running."""
    held = False
    for command in span_links(tree, tree.nodes[gate].holds):
        held |= is_running(tree, state, command)
    return held


@subroutine
def repair_members(tree: TreeArrays, scratch: Scratch, state: PackedState, index: int) -> None:
    """Repair the events of an inspection or a command. The status follows with the next propagation."""
    for member in span_links(tree, tree.nodes[index].members):
        event = tree.nodes[member]
        if flag(state, event.bit + OWN) and not flag(state, event.bit + DONE):
            clear_flag(state, event.bit + OWN)
            set_field(state, event.stage_bit, event.stage_mask, 0)
            set_flag(scratch.dirty, member)


@subroutine
def end_operation(tree: TreeArrays, scratch: Scratch, state: PackedState, index: int, succeeds: bool) -> int:
    """End a command or a switch-over, and return the kinds of gate that this affects, as `propagate` does."""
    node = tree.nodes[index]
    clear_flag(state, node.bit + OWN)
    clear_flag(state, node.bit + WAS_RUNNING)
    set_flag(scratch.dirty, index)
    for gate in span_links(tree, node.holds):
        if tree.nodes[gate].rate > 0:  # a grace for ever does not expire
            set_flag(state, tree.nodes[gate].bit + RELEASED)
    if succeeds:
        repair_members(tree, scratch, state, index)
    affected = propagate(tree, scratch, state)
    if succeeds and not is_empty(node.views):
        for each in span_links(tree, node.views):
            revealed = tree.nodes[each]
            if flag(state, revealed.bit + DONE):
                continue
            if revealed.kind != SEEN:  # the draw that makes a failure visible
                set_field(state, revealed.bit + OWN, 1, int(is_failed(tree, state, revealed.draw_trigger)))
            elif flag(state, revealed.bit + OWN) != is_failed(tree, state, tree.links[revealed.factors.first]):
                flip_seen_value(state, revealed)
            set_flag(scratch.dirty, each)
        affected |= propagate(tree, scratch, state)
    return affected


@subroutine
def judge_released(tree: TreeArrays, scratch: Scratch, state: PackedState) -> None:
    """Leave RELEASED only the gates that must expire: those whose child is failed, switch-overs aside."""
    for index in span_links(tree, tree.operations):
        for each in span_links(tree, tree.nodes[index].holds):
            gate = tree.nodes[each]
            if flag(state, gate.bit + RELEASED):
                try_without_switch_overs(tree, scratch, state)
                propagate(tree, scratch, scratch.trial)
                if flag(state, gate.bit + OWN) or failed_inputs(tree, scratch.trial, gate) == 0:
                    clear_flag(state, gate.bit + RELEASED)
