"""Events that dependencies bring about in no time, one after another, once a step has settled.

A repair dependency owes the repair of its dependents when its trigger has come back. Under Storm's semantics an FDEP
owes their failure while its trigger is failed. Each such event is a step of its own, which recovery answers.
"""

from __future__ import annotations

from nddft.compiled import inline, subroutine
from nddft.semantics.bits import State, flag, set_field
from nddft.semantics.events import IMPOSSIBLE, fire, timed_event
from nddft.semantics.layout import DONE, OWN, REPAIR, Scratch, Tree, is_empty, is_failed, listed, position

NOTHING_OWED = -1


@subroutine
def arm(tree: Tree, state: State) -> None:
    """An event has a bit for each trigger that can repair it: set when that fails, and kept while a repair is owed."""
    for event in listed(tree, tree.owed):
        index, kind, _ = timed_event(tree, event)
        node = tree.nodes[index]
        if kind == REPAIR and not flag(state, node.bit + DONE):
            armed = position(state, node) if flag(state, node.bit + OWN) else 0
            for place in range(node.restorers.last - node.restorers.first):
                if is_failed(tree, state, tree.links[node.restorers.first + place]):
                    armed |= 1 << place
            set_field(state, node.field_bit, node.field_mask, armed)


@subroutine
def is_owed(tree: Tree, scratch: Scratch, state: State, event: int) -> bool:
    """A failure that a SEQ or MUTEX forbids waits until it is allowed."""
    index, kind, _ = timed_event(tree, event)
    node = tree.nodes[index]
    if flag(state, node.bit + DONE):
        return False
    if kind == REPAIR:
        for place in range(node.restorers.last - node.restorers.first):
            if (position(state, node) >> place) & 1 and not is_failed(
                tree, state, tree.links[node.restorers.first + place]
            ):
                return flag(state, node.bit + OWN)
        return False
    triggered = False
    for trigger in listed(tree, node.strikers):
        triggered |= is_failed(tree, state, trigger)
    if not triggered or flag(state, node.bit):
        return False
    return is_empty(tree.restrictions) or try_out(tree, scratch, state, scratch.trial, event, False) != IMPOSSIBLE


@subroutine
def try_out(tree: Tree, scratch: Scratch, before: State, after: State, event: int, imposed: bool) -> int:
    """`fire` as a call."""
    return fire(tree, scratch, before, after, event, imposed)


@subroutine
def first_owed(tree: Tree, scratch: Scratch, state: State) -> int:
    for event in listed(tree, tree.owed):
        if is_owed(tree, scratch, state, event):
            return event
    return NOTHING_OWED


@inline
def _races(tree: Tree, event: int) -> bool:
    index, kind, _ = timed_event(tree, event)
    return kind != REPAIR and tree.nodes[index].races


@subroutine
def may_come_next(tree: Tree, scratch: Scratch, state: State, event: int) -> bool:
    """The first owed event does. Those whose order is open are listed last, and then any of them may."""
    if not is_owed(tree, scratch, state, event):
        return False
    first = first_owed(tree, scratch, state)
    return first == event or _races(tree, first)
