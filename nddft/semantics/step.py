"""The one step function: "One step" of docs/reference/semantics.md, from one mode of a state to the next.

    STARTING --begin--> DRAWING or SETTLED          SETTLED --a timed event--> ...
    DRAWING --nothing fails--> SETTLED              DRAWING --some fail--> ...

After an event, the fixed order or the machines recover at once. The other kinds leave the state DECIDING.
`moves.next_choice` then lists the choices, and `finish_recovery` goes on from each.

Where a dependent event is pending, the state does not settle but is DRAWING, with the flag DEPENDENT_PENDING. Its
outcomes are numbered as the timed events are, and take no time. One more outcome settles the state; it is possible only
if every pending event must wait.

An expiry is final: the gate stays failed until the state settles. If it is reset then, the state settles a second time.

The outcomes of a settled state are its timed events, then a timeout, then each epoch. The last two are *scheduled*:
they come at fixed times and have no rate. Their weight is 1 over the length of the period that they end.

A STAGE is no step: nothing recovers or settles after it. An inspection and the start of a phase are steps like that of
any timed event. At the latter, every gate may move.

Under partial observation the machines recover in rounds, between which there may be draws. PROBING leaves the state
DECIDING before recovery, or before each round. Its outcomes are to do nothing, and each output of `MachineArrays.menu`.
"""

from __future__ import annotations

import math

from nddft.jit import inline, subroutine
from nddft.semantics.bits import PackedState, clear_flag, copy_state, field, flag, set_field, set_flag
from nddft.semantics.controlled import DRAW, EPOCH, NO_INPUT, START, recover
from nddft.semantics.events import (
    IMPOSSIBLE,
    draw,
    event_rate,
    fire,
    pending_count,
    reset_timers,
    timed_event,
    timed_event_count,
)
from nddft.semantics.layout import (
    AFFECTS_MEMORY,
    AFFECTS_SPARES,
    CHANGED,
    CLASSIC,
    CONTROLLED,
    DECIDING,
    DONE,
    DRAWING,
    FAILURE,
    GLOBAL,
    JUDGED_FAILED,
    LOCAL,
    MOVABLE,
    NO_NODE,
    OWN,
    PENDING,
    PROBING,
    RESCUABLE,
    RESCUING,
    SETTLED,
    STAGE,
    STARTING,
    Scratch,
    TreeArrays,
    has_pending_dependent,
    is_empty,
    is_failed,
    mode,
    phase_of,
    position,
    set_mode,
    span_links,
)
from nddft.semantics.machines import ZENO_STEPS, MachineArrays, apply_actions, apply_start_actions
from nddft.semantics.operations import judge_released, note_positions
from nddft.semantics.pending import is_forbidden, is_possible_event, mark_pending_dependents, next_pending_dependent
from nddft.semantics.rescuing import mark_rescues
from nddft.semantics.rounds import pass_epoch, read_changes, take_timeouts
from nddft.semantics.sensing import clear_changes, detection_rate, sense
from nddft.semantics.status import end_expiry, mark_active, propagate, update_memory
from nddft.semantics.switching import (
    follow_fixed_order,
    mark_all_movable,
    mark_movable,
    recover_classically,
    wake_resting_spares,
)
from nddft.semantics.ticks import share_tick

MOST_DRAWN_AT_ONCE = 62  # an outcome's number has a bit for each
MOST_ROUNDS = 1_000_000  # in one step; an automaton that needs more is taken never to come to rest


@inline
def chooses_at_start(tree: TreeArrays, recovery: int) -> bool:
    """Return whether this kind of recovery has a decision before the first draw."""
    return recovery == GLOBAL or (LOCAL <= recovery < GLOBAL and tree.undecided)


@subroutine
def _is_demanded(tree: TreeArrays, scratch: Scratch, state: PackedState, index: int) -> bool:
    """Return whether the trigger of a PDEP has failed since its last draw. When the trigger works, undo that draw."""
    node = tree.nodes[index]
    triggered, drawn = is_failed(tree, state, node.draw_trigger), position(state, node) != 0
    set_field(state, node.field_bit, node.field_mask, int(triggered))
    if not triggered and flag(state, node.bit + OWN):
        clear_flag(state, node.bit + OWN)
        set_flag(scratch.dirty, index)
        propagate(tree, scratch, state)
    return triggered and not drawn


@subroutine
def _mark_pending(tree: TreeArrays, scratch: Scratch, state: PackedState, starting: bool) -> bool:
    """Mark the `prob` events that must be drawn, and return whether there are any.

    As a rule, those are the ones that are active now, and were not according to `scratch.active[1]`.
    """
    mark_active(tree, state, scratch.active[2], False)
    found = False
    for index in span_links(tree, tree.drawn):
        node = tree.nodes[index]
        if flag(state, node.bit + DONE):
            continue
        first = starting and not node.drawn_before
        due = first if node.drawn_once else scratch.active[2, index] and (first or not scratch.active[1, index])
        if node.draw_trigger != NO_NODE:
            due = _is_demanded(tree, scratch, state, index)
        if due and not flag(state, node.bit):
            set_flag(state, node.bit + PENDING)
            found = True
    if found:
        set_mode(state, DRAWING)
    return found


@subroutine
def _mark_covers(tree: TreeArrays, scratch: Scratch, state: PackedState) -> bool:
    """Mark the draws that say whether monitors can see a new failure, and return whether there are any."""
    found = False
    for index in span_links(tree, tree.drawn):
        node = tree.nodes[index]
        if node.covers and not flag(state, node.bit + DONE) and _is_demanded(tree, scratch, state, index):
            set_flag(state, node.bit + PENDING)
            found = True
    if found:
        set_mode(state, DRAWING)
    return found


@inline
def _must_draw(tree: TreeArrays, scratch: Scratch, before: PackedState, after: PackedState) -> bool:
    if is_empty(tree.drawn):
        return False
    mark_active(tree, before, scratch.active[1], False)
    return _mark_pending(tree, scratch, after, mode(before) == STARTING)


@inline
def _settle(tree: TreeArrays, scratch: Scratch, state: PackedState) -> bool:
    """Settle the state. Return False if that has reset a DELAY gate which had just expired: the step then goes on."""
    set_mode(state, SETTLED)
    if not is_empty(tree.operations):
        note_positions(tree, state)
        judge_released(tree, scratch, state)
    if not is_empty(tree.memory_gates):
        update_memory(tree, scratch, state)
    if not is_empty(tree.dependent_events):
        mark_pending_dependents(tree, state)
    if tree.has_stages:
        reset_timers(tree, scratch, state)
    return is_empty(tree.memory_gates) or not end_expiry(tree, scratch, state)


@subroutine
def finish_recovery(tree: TreeArrays, scratch: Scratch, before: PackedState, after: PackedState) -> None:
    """Prepare a draw, or settle, once recovery has led from the switch positions of `before` to those of `after`."""
    if not is_empty(tree.operations):  # a move back after a draw undoes no switch-over
        note_positions(tree, after)
    for index in span_links(tree, tree.spare_gates):
        clear_flag(after, tree.nodes[index].bit + MOVABLE)
        if tree.nodes[index].head != NO_NODE:
            clear_flag(after, tree.nodes[index].bit + RESCUABLE)
    while not _must_draw(tree, scratch, before, after):
        if not is_empty(tree.sensors):
            sense(tree, scratch, after)
            clear_changes(tree, after)
        if _settle(tree, scratch, after):
            return
        before = after


@subroutine
def _run_rounds(tree: TreeArrays, scratch: Scratch, machines: MachineArrays, recovery: int, state: PackedState) -> None:
    """Let the monitors report and the machines answer, until they rest or a draw is due."""
    for _ in range(1 if machines.counts[ZENO_STEPS] else MOST_ROUNDS):
        note_positions(tree, state)
        if tree.has_instant_events and _mark_covers(tree, scratch, state):
            return
        sense(tree, scratch, state)
        if not is_empty(tree.drawn):
            mark_active(tree, state, scratch.active[1], False)
        acted = read_changes(tree, scratch, machines, state)
        clear_changes(tree, state)
        if not acted:
            if tree.has_instant_events and _mark_pending(tree, scratch, state, False):
                return
            if recovery == PROBING:
                set_mode(state, DECIDING)
                return
            if _settle(tree, scratch, state):
                return
        propagate(tree, scratch, state)
        if not is_empty(tree.drawn) and _mark_pending(tree, scratch, state, False):
            return
    machines.counts[ZENO_STEPS] += 1
    _settle(tree, scratch, state)


@subroutine
def _after_actions(
    tree: TreeArrays, scratch: Scratch, machines: MachineArrays, recovery: int, before: PackedState, after: PackedState
) -> None:
    if not machines.in_rounds:
        finish_recovery(tree, scratch, before, after)
    elif not _must_draw(tree, scratch, before, after):
        _run_rounds(tree, scratch, machines, recovery, after)


@inline
def skip_draw(tree: TreeArrays, scratch: Scratch, machines: MachineArrays, recovery: int, state: PackedState) -> None:
    """Go on from a DRAWING state in which nothing is left to draw."""
    _after_actions(tree, scratch, machines, recovery, state, state)


@subroutine
def begin(
    tree: TreeArrays, scratch: Scratch, machines: MachineArrays, recovery: int, before: PackedState, after: PackedState
) -> None:
    """Write to `after` where the start leads. Use it only where `chooses_at_start` is false."""
    copy_state(before, after)
    if recovery == CONTROLLED and machines.in_rounds:
        apply_start_actions(tree, scratch, machines, after)
    elif recovery == CONTROLLED and not machines.is_resumed:
        recover(tree, scratch, machines, before, after, START)
    _after_actions(tree, scratch, machines, recovery, before, after)


@inline
def prepare(tree: TreeArrays, scratch: Scratch, machines: MachineArrays, recovery: int, state: PackedState) -> int:
    """Prepare the working memory for calls of `advance` on a state, and return the number of its outcomes."""
    if has_pending_dependent(state):
        return timed_event_count(tree) + 1
    if mode(state) == DRAWING:
        return 1 << min(pending_count(tree, state), MOST_DRAWN_AT_ONCE)
    if mode(state) != SETTLED:
        return 1 + machines.menu.last - machines.menu.first
    mark_active(tree, state, scratch.active[0], False)
    if not is_empty(tree.graces):
        wake_resting_spares(tree, state, scratch.active[0])
    epochs = len(machines.epochs)
    return timed_event_count(tree) + (machines.has_timeouts or recovery == PROBING or epochs > 0) + epochs


@subroutine
def _settles_unseen(tree: TreeArrays, scratch: Scratch, state: PackedState) -> bool:
    """End the step after the reset of a DELAY gate. Return False if an immediate monitor must report that first."""
    for index in span_links(tree, tree.sensors):
        if detection_rate(tree, state, index) == math.inf:
            return False
    return _must_draw(tree, scratch, state, state) or _settle(tree, scratch, state)


@subroutine
def _intervene(
    tree: TreeArrays,
    scratch: Scratch,
    machines: MachineArrays,
    recovery: int,
    before: PackedState,
    after: PackedState,
    outcome: int,
) -> float:
    """Take a timeout or an epoch; or under PROBING, what is chosen for recovery or at the start."""
    copy_state(before, after)
    weight, ends_rounds = 1.0, mode(before) == DECIDING and machines.in_rounds
    if mode(before) == SETTLED:
        clear_flag(after, JUDGED_FAILED)
    if recovery != PROBING:
        epoch = outcome - timed_event_count(tree) - 1
        if epoch >= 0:
            weight = pass_epoch(tree, scratch, machines, after, epoch)
        else:
            weight = take_timeouts(tree, scratch, machines, after)
        if weight > 0 and not machines.in_rounds:
            recover(tree, scratch, machines, before, after, EPOCH - epoch if epoch >= 0 else NO_INPUT)
    elif mode(before) == SETTLED and not machines.in_rounds:
        set_mode(after, DECIDING)
        return weight
    elif mode(before) != SETTLED and outcome > 0:
        weight = 1.0 * apply_actions(tree, scratch, machines, after, machines.links[machines.menu.first + outcome - 1])
    elif ends_rounds and (_settle(tree, scratch, after) or _settles_unseen(tree, scratch, after)):
        return weight
    propagate(tree, scratch, after)
    if weight > 0 and (mode(before) != STARTING or outcome == 0):
        _after_actions(tree, scratch, machines, recovery, before, after)
    return weight


@subroutine
def _is_masked_transient(
    tree: TreeArrays, scratch: Scratch, before: PackedState, after: PackedState, event: int
) -> bool:
    """Return whether the event is a transient failure that vanishes without a trace.

    It counts only if it newly fails its `transient_trigger`, even after the fixed order has recovered.
    """
    index, kind, _ = timed_event(tree, event)
    transient_trigger = tree.nodes[index].transient_trigger
    if transient_trigger == NO_NODE or kind != FAILURE:
        return False
    copy_state(after, scratch.trial)
    if tree.has_variants:
        recover_classically(tree, scratch, before, scratch.trial)
    else:  # move only the gates that it concerns, or a move that a strategy holds back could mask every transient
        follow_fixed_order(tree, scratch, scratch.trial, before, True)
    return is_failed(tree, before, transient_trigger) or not is_failed(tree, scratch.trial, transient_trigger)


@subroutine
def _pass_stage(tree: TreeArrays, scratch: Scratch, before: PackedState, after: PackedState, event: int) -> bool:
    """Write to `after` the state with the next stage. Return False if the event that it leads to cannot happen."""
    index, _, final = timed_event(tree, event)
    node = tree.nodes[index]
    copy_state(before, after)
    clear_flag(after, JUDGED_FAILED)
    set_field(after, node.stage_bit, node.stage_mask, field(before, node.stage_bit, node.stage_mask) + 1)
    return is_possible_event(tree, scratch, before, final)


@inline
def advance(
    tree: TreeArrays,
    scratch: Scratch,
    machines: MachineArrays,
    recovery: int,
    before: PackedState,
    after: PackedState,
    outcome: int,
) -> float:
    """Write to `after` where an outcome leads. Return its rate or probability, which is 0 if it cannot happen."""
    dependent = has_pending_dependent(before)
    drawing = mode(before) == DRAWING and not dependent
    if drawing:
        weight, affected = draw(tree, scratch, before, after, outcome)
    elif dependent and next_pending_dependent(tree, scratch, before, outcome) != outcome:
        return 0.0
    elif dependent and outcome == timed_event_count(tree):
        copy_state(before, after)
        set_mode(after, SETTLED)
        return 1.0
    elif not dependent and (mode(before) != SETTLED or outcome >= timed_event_count(tree)):
        return _intervene(tree, scratch, machines, recovery, before, after, outcome)
    else:
        weight = 1.0 if dependent else event_rate(tree, scratch, before, outcome)
        if tree.has_stages and timed_event(tree, outcome)[1] == STAGE:
            passes = weight > 0 and _pass_stage(tree, scratch, before, after, outcome)
            return weight if passes and share_tick(tree, scratch, before, after, outcome) else 0.0
        if (
            tree.restricts_after_recovery
            and weight > 0
            and not dependent
            and is_forbidden(tree, scratch, before, outcome)
        ):
            return 0.0
        affected = (
            fire(tree, scratch, before, after, outcome, dependent or tree.restricts_after_recovery)
            if weight > 0
            else IMPOSSIBLE
        )
    if affected == IMPOSSIBLE or weight == 0:
        return 0.0
    if dependent:
        set_mode(after, SETTLED)
    elif not drawing:
        clear_flag(after, JUDGED_FAILED)
        if tree.has_stages and not share_tick(tree, scratch, before, after, outcome):
            return 0.0
        if tree.has_transients and _is_masked_transient(tree, scratch, before, after, outcome):
            return 0.0
    if machines.in_rounds:
        if not drawing and tree.nodes[timed_event(tree, outcome)[0]].is_operation:
            set_flag(after, tree.nodes[timed_event(tree, outcome)[0]].bit + CHANGED)
        _run_rounds(tree, scratch, machines, recovery, after)
        return weight
    moved = not is_empty(tree.sensors)
    if moved:
        sense(tree, scratch, after)
        clear_changes(tree, after)
    if drawing and outcome == 0:
        pass  # nothing has failed, so there is no event to recover from
    elif recovery == CLASSIC:
        moved |= affected & AFFECTS_SPARES != 0 and recover_classically(tree, scratch, before, after)
    elif recovery == CONTROLLED:
        moved |= recover(tree, scratch, machines, before, after, DRAW if drawing else outcome)
    else:
        decides = recovery > RESCUING or (affected & AFFECTS_SPARES != 0 and mark_movable(tree, before, after))
        if recovery <= RESCUING and phase_of(tree, after) != phase_of(tree, before):
            decides |= mark_all_movable(tree, after)
        if recovery == RESCUING and not is_empty(tree.heads):
            decides |= mark_rescues(tree, scratch, before, after)
        if decides or tree.always_decides:
            set_mode(after, DECIDING)
            return weight
    if moved or drawing or affected & AFFECTS_MEMORY or tree.has_instant_events or not is_empty(tree.clocked):
        finish_recovery(tree, scratch, before, after)
    return weight
