"""What can happen by chance: the timed events of a settled state, and the outcomes of a draw.

Both are numbered. A timed event has its number in the tree; in an outcome's number, bit k says that the k-th pending
`prob` event fails.
"""

from __future__ import annotations

from typing import Any

from nddft.jit import inline, subroutine
from nddft.semantics.bits import PackedState, clear_flag, copy_state, field, flag, set_field, set_flag
from nddft.semantics.layout import (
    AFFECTS_MEMORY,
    AFFECTS_RESTRICTIONS,
    DETECTION,
    DONE,
    EXPIRING,
    EXPIRY,
    FAILURE,
    JUMP,
    MUTEX,
    OWN,
    PENDING,
    PHASE,
    RELEASED,
    REPAIR,
    STAGE,
    Scratch,
    TreeArrays,
    is_done,
    is_empty,
    is_failed,
    phase_of,
    position,
    span_links,
)
from nddft.semantics.operations import end_operation, is_held, repair_members
from nddft.semantics.sensing import detection_rate, flip_seen_value
from nddft.semantics.status import failed_inputs, propagate, propagate_inline

IMPOSSIBLE = -1


@inline
def timed_event_count(tree: TreeArrays) -> int:
    """Return the number of timed events of a tree."""
    return (tree.events.last - tree.events.first) // 3


@inline
def timed_event(tree: TreeArrays, event: int) -> tuple[int, int, int]:
    """Return the node of a timed event, its kind, and its `choice`: see the kinds in `layout`."""
    link = tree.events.first + 3 * event
    return tree.links[link], tree.links[link + 1], tree.links[link + 2]


@inline
def _process_edge(tree: TreeArrays, state: PackedState, node: Any, choice: int) -> int:
    row = node.process.first + position(state, node)
    link = tree.links[row] + 2 * choice
    return link if link < tree.links[row + 1] else IMPOSSIBLE


@inline
def _repair_rate(tree: TreeArrays, state: PackedState, node: Any) -> float:
    conditional = 0.0
    link = node.repairs.first
    while link < node.repairs.last:
        end = link + 1 + tree.links[link]
        observed = True
        for observation in range(link + 1, end):
            observed &= is_failed(tree, state, tree.links[observation])
        if observed:
            conditional = max(conditional, tree.numbers[link])
        link = end
    return node.repair + conditional


@inline
def mean_rate_inline(tree: TreeArrays, scratch: Scratch, state: PackedState, event: int) -> float:
    """Return what `mean_rate` does, for the innermost loops."""
    index, kind, choice = timed_event(tree, event)
    node = tree.nodes[index]
    if flag(state, node.bit + DONE):
        return 0.0
    if kind == FAILURE:
        if flag(state, node.bit):
            return 0.0
        rate = node.rate if scratch.active[0, index] else node.dormant_rate
        for link in range(node.factors.first, node.factors.last):
            if is_failed(tree, state, tree.links[link]):
                rate *= tree.numbers[link]
        if not is_empty(node.phase_factors):
            rate *= tree.numbers[node.phase_factors.first + phase_of(tree, state)]
        return rate
    if kind == REPAIR:
        if not flag(state, node.bit + OWN):
            return 0.0
        return _repair_rate(tree, state, node) * (1 - node.success if choice else node.success)
    if kind == EXPIRY:
        return node.rate if not flag(state, node.bit + OWN) and failed_inputs(tree, state, node) > 0 else 0.0
    if kind == DETECTION:
        return detection_rate(tree, state, index)
    if kind > STAGE:
        return node.rate if _is_due(tree, state, index, kind, choice) else 0.0
    edge = _process_edge(tree, state, node, choice)
    return 0.0 if edge == IMPOSSIBLE else tree.numbers[edge]


@subroutine
def _is_due(tree: TreeArrays, state: PackedState, index: int, kind: int, phase: int) -> bool:
    """Return whether a phase is the next, or an inspection would find something."""
    found = kind == PHASE and phase == phase_of(tree, state) + 1
    for member in span_links(tree, tree.nodes[index].members):
        found |= flag(state, tree.nodes[member].bit + OWN) and not is_done(tree, state, member)
    return found


@subroutine
def mean_rate(tree: TreeArrays, scratch: Scratch, state: PackedState, event: int) -> float:
    """Return 1 over the mean time of a timed event other than a STAGE: its rate in a tree without stages."""
    return mean_rate_inline(tree, scratch, state, event)


@subroutine
def _staged_rate(tree: TreeArrays, scratch: Scratch, state: PackedState, event: int) -> float:
    index, kind, choice = timed_event(tree, event)
    node, final = tree.nodes[index], choice if kind == STAGE else event
    rate, stages = mean_rate(tree, scratch, state, final), node.timer_stages
    if timed_event(tree, final)[1] == FAILURE:
        stages = node.failure_stages
    if rate == 0 or is_empty(stages):
        return rate
    return rate * tree.numbers[stages.first + 2 * field(state, node.stage_bit, node.stage_mask) + (kind != STAGE)]


@inline
def event_rate(tree: TreeArrays, scratch: Scratch, state: PackedState, event: int) -> float:
    """Return the rate of a timed event in a state whose activation is in `scratch.active[0]`.

    `fire` may still find the event impossible.
    """
    if tree.has_stages:
        return _staged_rate(tree, scratch, state, event)
    return mean_rate_inline(tree, scratch, state, event)


@subroutine
def reset_timers(tree: TreeArrays, scratch: Scratch, state: PackedState) -> None:
    """Put the fixed times that do not run in a settled state back to their first stage."""
    for event in span_links(tree, tree.clocked):
        index, kind, _ = timed_event(tree, event)
        node = tree.nodes[index]
        is_timer = EXPIRY <= kind <= DETECTION or (kind == REPAIR and flag(state, node.bit + OWN))
        if is_timer and mean_rate(tree, scratch, state, event) == 0:
            set_field(state, node.stage_bit, node.stage_mask, 0)


@subroutine
def _fire_scheduled(tree: TreeArrays, scratch: Scratch, state: PackedState, index: int, kind: int, phase: int) -> None:
    if kind == PHASE:
        set_field(state, tree.phase_bit, tree.phase_mask, phase)
        set_flag(state, tree.nodes[index].bit + OWN)
        for gate in span_links(tree, tree.phased_gates):
            set_flag(scratch.dirty, gate)
    repair_members(tree, scratch, state, index)


@inline
def _is_violated(tree: TreeArrays, state: PackedState, restriction: Any) -> bool:
    failed = failed_inputs(tree, state, restriction)
    if restriction.kind == MUTEX:
        return failed > 1
    for link in range(restriction.inputs.first, restriction.inputs.first + failed):
        if not is_failed(tree, state, tree.links[link]):
            return True
    return False


@subroutine
def breaks_a_restriction(tree: TreeArrays, before: PackedState, after: PackedState) -> bool:
    """Return whether a SEQ or MUTEX is violated in `after` that was not in `before`."""
    for index in span_links(tree, tree.restrictions):
        restriction = tree.nodes[index]
        if is_done(tree, before, index):
            continue
        if _is_violated(tree, after, restriction) and not _is_violated(tree, before, restriction):
            return True
    return False


@inline
def fire(tree: TreeArrays, scratch: Scratch, before: PackedState, after: PackedState, event: int, imposed: bool) -> int:
    """Write to `after` the state just after a timed event, under the old switch positions.

    Return the kinds of gate that it affects, as `propagate` does. Unless the event is `imposed`, return IMPOSSIBLE for
    a repair after which the event is still forced, an expiry that is held, and what a SEQ or MUTEX forbids.
    """
    index, kind, choice = timed_event(tree, event)
    node = tree.nodes[index]
    copy_state(before, after)
    failed = kind != REPAIR
    if kind == JUMP:
        edge = _process_edge(tree, before, node, choice)
        set_field(after, node.field_bit, node.field_mask, tree.links[edge])
        failed = tree.links[edge + 1] != 0
    if node.is_operation:
        return end_operation(tree, scratch, after, index, choice == 0)
    if kind == EXPIRY and not is_empty(node.holds):
        if not imposed and is_held(tree, before, index):
            return IMPOSSIBLE
        clear_flag(after, node.bit + RELEASED)
    if kind == DETECTION:
        flip_seen_value(after, node)
    elif kind > STAGE:
        _fire_scheduled(tree, scratch, after, index, kind, choice)
    else:
        set_field(after, node.bit + OWN, 1, int(failed))
    if tree.has_stages:
        set_field(after, node.stage_bit, node.stage_mask, 0)
    if kind == EXPIRY:
        set_flag(after, node.bit + EXPIRING)
    set_flag(scratch.dirty, index)
    affected = propagate_inline(tree, scratch, after) | (AFFECTS_MEMORY if kind == EXPIRY else 0)
    if imposed or kind > STAGE:
        return affected
    if kind == REPAIR and flag(after, node.bit):
        return IMPOSSIBLE
    if affected & AFFECTS_RESTRICTIONS and kind != EXPIRY and breaks_a_restriction(tree, before, after):
        return IMPOSSIBLE
    return affected


@subroutine
def pending_count(tree: TreeArrays, state: PackedState) -> int:
    """Return the number of `prob` events that are about to be drawn."""
    count = 0
    for index in span_links(tree, tree.drawn):
        count += flag(state, tree.nodes[index].bit + PENDING)
    return count


@subroutine
def certain_failures(tree: TreeArrays, state: PackedState) -> int:
    """Return the bits that every possible outcome of a draw has: those of the events with probability 1.

    The pending events must fit into one number.
    """
    certain = place = 0
    for index in span_links(tree, tree.drawn):
        if flag(state, tree.nodes[index].bit + PENDING):
            certain |= int(tree.nodes[index].probability == 1) << place
            place += 1
    return certain


@subroutine
def draw(
    tree: TreeArrays, scratch: Scratch, before: PackedState, after: PackedState, outcome: int
) -> tuple[float, int]:
    """Write to `after` the state just after one outcome of a draw.

    Return the probability of the outcome, and the kinds of gate that it affects.
    """
    copy_state(before, after)
    probability = 1.0
    for index in span_links(tree, tree.drawn):
        node = tree.nodes[index]
        if flag(before, node.bit + PENDING):
            clear_flag(after, node.bit + PENDING)
            if outcome & 1:
                probability *= node.probability
                set_flag(after, node.bit + OWN)
                set_flag(scratch.dirty, index)
            else:
                probability *= 1.0 - node.probability
            outcome >>= 1
    return probability, propagate(tree, scratch, after)
