"""Dependent events: those that dependencies bring about in no time, one after another, once a step has settled.

Under a repair dependency, the repair of the dependents is *pending* when the trigger has come back. Under Storm's
semantics of an FDEP, their failure is pending while the trigger is failed. The expiry of a gate is pending if a command
that held it has ended in vain. Each such event is a step of its own, which recovery answers.
"""

from __future__ import annotations

from nddft.jit import subroutine
from nddft.semantics.bits import PackedState, flag, set_field, set_flag
from nddft.semantics.events import breaks_a_restriction, fire, timed_event, timed_event_count
from nddft.semantics.layout import (
    DEPENDENT_PENDING,
    DONE,
    DRAWING,
    EXPIRY,
    FAILURE,
    OWN,
    RELEASED,
    REPAIR,
    SETTLED,
    Scratch,
    TreeArrays,
    is_empty,
    is_failed,
    position,
    set_mode,
    span_links,
)
from nddft.semantics.operations import is_held
from nddft.semantics.switching import recover_classically


@subroutine
def arm_repairs(tree: TreeArrays, state: PackedState) -> None:
    """Note, for each dependent of a repair dependency, which of its triggers have failed.

    The dependent has a bit for each trigger. That is set while the trigger is failed, and stays set for as long as the
    dependent is an own failure.
    """
    for event in span_links(tree, tree.dependent_events):
        index, kind, _ = timed_event(tree, event)
        node = tree.nodes[index]
        if kind == REPAIR and not flag(state, node.bit + DONE):
            armed = position(state, node) if flag(state, node.bit + OWN) else 0
            for place in range(node.repair_triggers.last - node.repair_triggers.first):
                if is_failed(tree, state, tree.links[node.repair_triggers.first + place]):
                    armed |= 1 << place
            set_field(state, node.field_bit, node.field_mask, armed)


@subroutine
def is_pending_dependent(tree: TreeArrays, state: PackedState, event: int) -> bool:
    """Return whether a dependency calls for this failure or repair now, or a command for this expiry."""
    index, kind, _ = timed_event(tree, event)
    node = tree.nodes[index]
    if flag(state, node.bit + DONE):
        return False
    if kind == EXPIRY:
        return flag(state, node.bit + RELEASED)
    due = False
    if kind == REPAIR:
        for place in range(node.repair_triggers.last - node.repair_triggers.first):
            armed = (position(state, node) >> place) & 1 != 0
            due |= armed and not is_failed(tree, state, tree.links[node.repair_triggers.first + place])
        return due and flag(state, node.bit + OWN)
    for trigger in span_links(tree, node.failure_triggers):
        due |= is_failed(tree, state, trigger)
    return due and not flag(state, node.bit)


@subroutine
def mark_pending_dependents(tree: TreeArrays, state: PackedState) -> None:
    """End a step: the state becomes SETTLED, or DRAWING with DEPENDENT_PENDING if a dependent event is pending."""
    set_mode(state, SETTLED)
    arm_repairs(tree, state)
    for event in span_links(tree, tree.dependent_events):
        if is_pending_dependent(tree, state, event):
            set_mode(state, DRAWING)
            set_flag(state, DEPENDENT_PENDING)


@subroutine
def force_event(tree: TreeArrays, scratch: Scratch, before: PackedState, after: PackedState, event: int) -> None:
    """Write to `after` the state just after a timed event, without asking whether the event is possible.

    Unlike `fire`, this is not inlined.
    """
    fire(tree, scratch, before, after, event, True)


@subroutine
def is_forbidden(tree: TreeArrays, scratch: Scratch, state: PackedState, event: int) -> bool:
    """Return whether a timed event would violate a SEQ or MUTEX. This overwrites `scratch.trial`."""
    force_event(tree, scratch, state, scratch.trial, event)
    if tree.restricts_after_recovery:
        recover_classically(tree, scratch, state, scratch.trial)
    return breaks_a_restriction(tree, state, scratch.trial)


@subroutine
def is_possible_event(tree: TreeArrays, scratch: Scratch, state: PackedState, event: int) -> bool:
    """Return False if a timed event that has a rate cannot happen, so that its time stands still.

    This overwrites `scratch.trial`.
    """
    index, kind, _ = timed_event(tree, event)
    if kind == EXPIRY:
        return not is_held(tree, state, index)
    if tree.nodes[index].is_operation:
        return True
    if kind > REPAIR or (is_empty(tree.restrictions) and (kind != REPAIR or is_empty(tree.nodes[index].inputs))):
        return True
    force_event(tree, scratch, state, scratch.trial, event)
    stays_forced = kind == REPAIR and is_failed(tree, scratch.trial, index)
    return not stays_forced and not breaks_a_restriction(tree, state, scratch.trial)


@subroutine
def next_pending_dependent(tree: TreeArrays, scratch: Scratch, state: PackedState, wanted: int) -> int:
    """Return the pending dependent event that comes next.

    That is the first one, or the `wanted` one if their order is open. Events whose order is open are listed last. A
    failure that a SEQ or MUTEX forbids waits until it is allowed. If none can happen, return the number of timed
    events.
    """
    first = none = timed_event_count(tree)
    for event in span_links(tree, tree.dependent_events):
        if (first != none and event != wanted) or not is_pending_dependent(tree, state, event):
            continue
        index, kind, _ = timed_event(tree, event)
        if kind != FAILURE or is_empty(tree.restrictions) or not is_forbidden(tree, scratch, state, event):
            if event == wanted or kind == REPAIR or not tree.nodes[index].races:
                return event
            first = event
    return first
