"""The steps that have happened before the start. Nothing is left to chance in them, and no event is refused."""

from __future__ import annotations

from nddft.arrays import Vector
from nddft.jit import borrow, stepping_routine
from nddft.semantics.bits import PackedState, clear_flag, copy_state, set_field, set_flag
from nddft.semantics.events import mean_rate
from nddft.semantics.layout import JUDGED_FAILED, NO_NODE, Scratch, TreeArrays, is_failed, span_links
from nddft.semantics.operations import note_positions
from nddft.semantics.pending import arm_repairs, is_possible_event, next_pending_dependent
from nddft.semantics.status import end_expiry, mark_active, propagate, update_memory
from nddft.semantics.switching import recover_classically


@stepping_routine
def finish_past_step(arrays: TreeArrays, memory: Scratch, states: PackedState, classic: bool, rates: Vector) -> int:
    """Finish a step in which own failures or switch positions of `states[0]` were set.

    `states[1]` is the state before the step, and is overwritten with the result. With `classic` the fixed order
    recovers. The activation goes to `memory.active[0]`, and the mean rates of the first timed events to `rates`.
    Return what `next_pending_dependent` does.
    """
    tree, scratch, state, before = borrow(arrays), borrow(memory), borrow(states)[0], borrow(states)[1]
    for index in range(len(tree.nodes)):
        set_flag(scratch.dirty, index)
    propagate(tree, scratch, state)
    if classic:
        recover_classically(tree, scratch, before, state)
    note_positions(tree, state)
    unsettled = True
    while unsettled:
        update_memory(tree, scratch, state)
        arm_repairs(tree, state)
        unsettled = end_expiry(tree, scratch, state)
    clear_flag(state, JUDGED_FAILED)
    for index in span_links(tree, tree.drawn):
        node = tree.nodes[index]
        if node.draw_trigger != NO_NODE and node.drawn_before:
            set_field(state, node.field_bit, node.field_mask, int(is_failed(tree, state, node.draw_trigger)))
    mark_active(tree, state, scratch.active[0], False)
    for event in range(len(rates)):
        rates[event] = mean_rate(tree, scratch, state, event)
        if rates[event] > 0 and not is_possible_event(tree, scratch, state, event):
            rates[event] = 0.0
    copy_state(state, before)
    return next_pending_dependent(tree, scratch, state, -1)
