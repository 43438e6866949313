"""The one step function: "One step" of docs/semantics.md, from one phase of a state to the next.

    STARTING --begin--> DRAWING or SETTLED          SETTLED --a timed event--> ...
    DRAWING --nothing fails--> SETTLED              DRAWING --some fail--> ...

After an event, the fixed order or a controller recovers at once. Local and global recovery leave the state DECIDING,
and each `switching.next_choice` from there is taken on by `conclude`.
"""

from __future__ import annotations

from nddft.compiled import inline, subroutine
from nddft.semantics.bits import State, copy_state, flag, lower_flag, raise_flag
from nddft.semantics.controller import Controller, react, switch_on
from nddft.semantics.events import IMPOSSIBLE, draw, event_rate, fire, pending_count, timed_event_count
from nddft.semantics.layout import (
    CLASSIC,
    CONTROLLED,
    DECIDING,
    DONE,
    DRAWING,
    FOR_MEMORY,
    FOR_SPARES,
    GLOBAL,
    MOVABLE,
    PENDING,
    SETTLED,
    STARTING,
    Scratch,
    Tree,
    is_empty,
    listed,
    phase,
    set_phase,
)
from nddft.semantics.status import mark_active, remember
from nddft.semantics.switching import follow_fixed_order, mark_movable

MOST_DRAWN_AT_ONCE = 62  # an outcome's number has a bit for each


@inline
def _mark_pending(tree: Tree, scratch: Scratch, before: State, after: State) -> bool:
    starting = phase(before) == STARTING
    mark_active(tree, before, scratch.active[1])
    mark_active(tree, after, scratch.active[2])
    found = False
    for index in listed(tree, tree.drawn):
        node = tree.nodes[index]
        woken = scratch.active[2, index] and (starting or not scratch.active[1, index])
        if (starting if node.drawn_once else woken) and not flag(after, node.bit) and not flag(after, node.bit + DONE):
            raise_flag(after, node.bit + PENDING)
            found = True
    return found


@subroutine
def conclude(tree: Tree, scratch: Scratch, before: State, after: State) -> None:
    """Recovery has led from the switch positions of `before` to those of `after`: prepare a draw, or settle."""
    for index in listed(tree, tree.spare_gates):
        lower_flag(after, tree.nodes[index].bit + MOVABLE)
    if not is_empty(tree.drawn) and _mark_pending(tree, scratch, before, after):
        set_phase(after, DRAWING)
    else:
        set_phase(after, SETTLED)
        if not is_empty(tree.memories):
            remember(tree, scratch, after)


@subroutine
def begin(tree: Tree, scratch: Scratch, controller: Controller, recovery: int, before: State, after: State) -> None:
    """The start, where there is no choice: under any recovery but global."""
    copy_state(before, after)
    if recovery == CONTROLLED:
        switch_on(tree, scratch, controller, after)
    conclude(tree, scratch, before, after)


@inline
def prepare(tree: Tree, scratch: Scratch, state: State) -> int:
    """Get ready to call `weigh` and `advance` on a SETTLED or DRAWING state. Returns the number of its outcomes."""
    if phase(state) == DRAWING:
        return 1 << min(pending_count(tree, state), MOST_DRAWN_AT_ONCE)
    mark_active(tree, state, scratch.active[0])
    return timed_event_count(tree)


@inline
def advance(
    tree: Tree, scratch: Scratch, controller: Controller, recovery: int, before: State, after: State, outcome: int
) -> float:
    """Write to `after` where an outcome leads. Returns its rate or probability: 0 if it cannot happen."""
    drawing = phase(before) == DRAWING
    if drawing:
        weight, news = draw(tree, scratch, before, after, outcome)
    else:
        weight = event_rate(tree, scratch, before, outcome)
        news = fire(tree, scratch, before, after, outcome) if weight > 0 else IMPOSSIBLE
    if news == IMPOSSIBLE:
        return 0.0
    moved = False
    if drawing and outcome == 0:
        pass  # nothing has failed, so there is no event to recover from
    elif recovery == CLASSIC:
        moved = news & FOR_SPARES != 0 and follow_fixed_order(tree, scratch, after, after, False)
    elif recovery == CONTROLLED:
        moved = react(tree, scratch, controller, before, after, -1 if drawing else outcome)
    elif recovery == GLOBAL or (news & FOR_SPARES != 0 and mark_movable(tree, before, after)) or tree.restless:
        set_phase(after, DECIDING)
        return weight
    if moved or drawing or news & FOR_MEMORY:
        conclude(tree, scratch, before, after)
    return weight
