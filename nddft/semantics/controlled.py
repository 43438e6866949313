"""The recovery of one step by a strategy that reads root causes: outputs and rules, and then `built_in`.

`recovery_automata.runtime.recovery` does the same on board.
"""

from __future__ import annotations

from nddft.jit import inline, subroutine, window
from nddft.semantics.bits import PackedState, clear_flag, copy_state, field, flag, set_field, set_flag
from nddft.semantics.built_in import apply_safety_net, finish_answer
from nddft.semantics.events import timed_event
from nddft.semantics.layout import (
    ANSWERED,
    COMMAND_ANSWERED,
    DECIDING,
    FAILED,
    INSPECTION,
    JUDGED_FAILED,
    NO_NODE,
    OWN,
    REPAIR,
    SETTLED,
    WANTED,
    Scratch,
    TreeArrays,
    child_in_use,
    is_empty,
    is_failed,
    mode,
    phase_of,
    position,
    span_links,
)
from nddft.semantics.machines import (
    CARRIED_OUT,
    CLAIM,
    FAILS,
    FREE,
    IN_DRAWS,
    IN_SCOPE,
    IS_BUSY,
    IS_FAILED,
    IS_INPUT,
    IS_OWN,
    NO_NET,
    NO_OUTPUT,
    ON_FAILURE,
    ON_REPAIR,
    OVERRULED,
    REFUSED,
    RETURN,
    RETURNS,
    START_COMMAND,
    TAKE,
    UNANSWERED,
    UNREAD,
    USES,
    USUAL,
    WITH_OUTPUT,
    MachineArrays,
    current_row,
    epochs_passed,
    find_entry,
    is_possible,
    take_transition,
)
from nddft.semantics.operations import is_running
from nddft.semantics.status import propagate
from nddft.semantics.switching import (
    NOBODY,
    move,
    user_of,
)

# In place of the number of a timed event. Epoch k is EPOCH - k.
DRAW, START, NO_INPUT, EPOCH = -1, -2, -3, -4


@inline
def _is_cause(tree: TreeArrays, before: PackedState, after: PackedState, index: int) -> bool:
    bit = tree.nodes[index].bit + OWN
    return flag(after, bit) and not flag(before, bit)


@inline
def _drawn_input(
    tree: TreeArrays, machines: MachineArrays, number: int, before: PackedState, after: PackedState
) -> int:
    """Return a machine's input for the `prob` events that have just failed, as far as it reads them, or UNREAD."""
    count = 0
    for index in span_links(tree, tree.drawn):
        count += machines.reads[number, index, IN_DRAWS] != 0 and _is_cause(tree, before, after, index)
    link, last = machines.records[number].draws.first, machines.records[number].draws.last
    while link < last:
        size = machines.links[link + 1]
        matches = size == count
        for member in range(link + 2, link + 2 + size):
            matches &= _is_cause(tree, before, after, machines.links[member])
        if matches:
            return machines.links[link]
        link += 2 + size
    return UNREAD


@subroutine
def _is_in_vain(tree: TreeArrays, before: PackedState, event: int) -> bool:
    """Return whether a timed event is the end of a command that leaves an event failed which it clears."""
    index, kind, choice = timed_event(tree, event)
    found = False
    for member in span_links(tree, tree.nodes[index].members):
        found |= kind == REPAIR and choice != 0 and flag(before, tree.nodes[member].bit + OWN)
    return found


@inline
def _is_expected(tree: TreeArrays, scratch: Scratch, machines: MachineArrays, before: PackedState, event: int) -> bool:
    """Return whether the strategy's own model allows a timed event. The tree may have other rates."""
    index, kind, _ = timed_event(tree, event)
    node = machines.nodes[index]
    if _is_in_vain(tree, before, event):
        return node.fails_active
    if kind == REPAIR:
        link, expected = node.conditions.first, node.repairable
        while link < node.conditions.last:
            observed = True
            for each in window(machines.links, link + 1, link + 1 + machines.links[link]):
                observed &= is_failed(tree, before, each)
            link, expected = link + 1 + machines.links[link], expected or observed
        return expected
    expected = node.fails_active if scratch.active[0, index] else node.fails_dormant
    for each in window(machines.links, node.stoppers.first, node.stoppers.last):
        expected &= not is_failed(tree, before, each) if each >= 0 else phase_of(tree, before) != -1 - each
    return expected


@subroutine
def _leave_model(
    tree: TreeArrays, scratch: Scratch, machines: MachineArrays, before: PackedState, after: PackedState, event: int
) -> bool:
    """Note the machines that the step takes outside their model. Return whether it is unexpected."""
    is_unexpected = False
    for number in range(len(machines.records)):
        machine, surprised = machines.records[number], False
        if event >= 0 and not _is_expected(tree, scratch, machines, before, event):
            is_unexpected, surprised = True, machines.reads[number, timed_event(tree, event)[0], IN_SCOPE] != 0
        for index in span_links(tree, tree.drawn):
            if event == DRAW and _is_cause(tree, before, after, index) and not machines.nodes[index].fails_active:
                is_unexpected, surprised = True, surprised or machines.reads[number, index, IN_SCOPE] != 0
        was_lost = mode(before) == SETTLED and (is_failed(tree, before, machines.top) or flag(before, JUDGED_FAILED))
        if (surprised and machine.has_transitions) or (machines.ends_at_loss and was_lost):
            set_field(after, machine.bit, machine.mask, machine.off)
        if surprised:
            machines.fared[number] = UNANSWERED
    return is_unexpected


@subroutine
def _inspected_input(
    tree: TreeArrays, machines: MachineArrays, number: int, before: PackedState, after: PackedState, index: int
) -> int:
    """Return a machine's input for the repairs of an inspection, or UNREAD. Several at once lie outside its model."""
    machine, symbol, count = machines.records[number], UNREAD, 0
    for member in span_links(tree, tree.nodes[index].members):
        if machines.reads[number, member, IN_SCOPE] != 0 and _is_cause(tree, after, before, member):
            symbol = machines.reads[number, member, ON_REPAIR]
            count += 1 if machines.nodes[member].repairable else 2
    if count > 1:
        machines.fared[number] = UNANSWERED
        if machine.has_transitions:
            set_field(after, machine.bit, machine.mask, machine.off)
    return symbol


@subroutine
def _carry_out(
    tree: TreeArrays,
    scratch: Scratch,
    machines: MachineArrays,
    state: PackedState,
    number: int,
    kind: int,
    index: int,
    place: int,
) -> None:
    """Carry out a claim or a free if it is legal. A spare that a later move could bring back is not judged yet.

    A start is only noted.
    """
    gate = tree.nodes[index]
    if kind == START_COMMAND:
        machines.counts[
            REFUSED if is_running(tree, state, index) or flag(state, gate.bit + WANTED) else CARRIED_OUT
        ] += 1
        set_flag(state, gate.bit + WANTED)
        return
    spare = tree.links[gate.inputs.first + place]
    is_dead = not (machines.may_claim_failed or machines.nodes[spare].is_switched) and is_failed(tree, state, spare)
    if is_possible(tree, state, kind, index, place) and not (kind == CLAIM and is_dead):
        move(tree, scratch, state, index, place if kind == CLAIM else 0)
        machines.counts[CARRIED_OUT] += 1
    else:
        machines.counts[REFUSED] += 1
        if kind == CLAIM and position(state, gate) != place:
            machines.fared[number] = OVERRULED


@inline
def _holds(
    tree: TreeArrays, machines: MachineArrays, before: PackedState, state: PackedState, event: int, link: int
) -> bool:
    """Return whether the change or the condition at this link holds."""
    kind, index, place = machines.links[link], machines.links[link + 1], machines.links[link + 2]
    if kind <= RETURNS:
        failed = is_failed(tree, state, index)
        return failed != is_failed(tree, before, index) and failed == (kind == FAILS)
    if IS_FAILED <= kind <= IS_OWN:
        return flag(state, tree.nodes[index].bit + (OWN if kind == IS_OWN else FAILED))
    if kind == IS_BUSY:
        return user_of(tree, state, index) != NOBODY
    if kind == USES:
        return position(state, tree.nodes[index]) == place
    return event == index if kind == IS_INPUT else epochs_passed(machines, state) > index


@subroutine
def _follow_rules(
    tree: TreeArrays,
    scratch: Scratch,
    machines: MachineArrays,
    before: PackedState,
    state: PackedState,
    event: int,
    number: int,
) -> None:
    """Let each gate and command of a machine follow the first of its rules that applies, and flag it as answered."""
    links, rule = machines.links, machines.records[number].rules.first
    while rule < machines.records[number].rules.last:
        gate, provided, unless, moves, end = (
            links[rule],
            links[rule + 1],
            links[rule + 2],
            links[rule + 3],
            links[rule + 4],
        )
        applies, subject = False, tree.nodes[gate]
        answered = subject.bit + (COMMAND_ANSWERED if subject.is_operation else ANSWERED)
        for link in range(rule + 5, moves, 3):
            if (link == provided and not applies) or flag(state, answered):
                break
            holds = _holds(tree, machines, before, state, event, link)
            applies = applies or holds if link < provided else holds == (link < unless)
            if link >= provided and not applies:
                break
        if applies:
            set_flag(state, answered)
            for link in range(moves, end, 3):
                kind, index, place = links[link], links[link + 1], links[link + 2]
                used = position(state, tree.nodes[index])
                if kind == START_COMMAND:
                    set_flag(state, tree.nodes[index].bit + WANTED)
                elif kind == RETURN:
                    kind, place = FREE, used
                elif kind != FREE and used == place:
                    place = 0
                elif kind == TAKE:
                    kind, user = CLAIM, user_of(tree, state, tree.links[tree.nodes[index].inputs.first + place])
                    if user != NOBODY:
                        move(tree, scratch, state, user, 0)
                if place != 0:
                    _carry_out(tree, scratch, machines, state, number, kind, index, place)
            propagate(tree, scratch, state)
        rule = end


@subroutine
def _answer(
    tree: TreeArrays,
    scratch: Scratch,
    machines: MachineArrays,
    before: PackedState,
    state: PackedState,
    event: int,
    number: int,
) -> None:
    """Carry out a machine's output, or without one its rules. Take all back if a failed spare has been claimed."""
    machine, output, old = machines.records[number], machines.outputs[number], machines.states[1]
    copy_state(state, old)
    if output == NO_OUTPUT:
        _follow_rules(tree, scratch, machines, before, state, event, number)
    else:
        machines.fared[number] = WITH_OUTPUT
        for link in range(output + 1, output + 1 + 3 * machines.links[output], 3):
            kind, index, place = machines.links[link], machines.links[link + 1], machines.links[link + 2]
            _carry_out(tree, scratch, machines, state, number, kind, index, place)
        propagate(tree, scratch, state)
    for index in window(machines.links, machine.gates.first, machine.gates.last):
        gate = tree.nodes[index]
        place = position(state, gate)
        is_new_claim = place != 0 and place != position(old, gate)
        if is_new_claim and not machines.may_claim_failed and is_failed(tree, state, child_in_use(tree, state, gate)):
            machines.counts[REFUSED] += 1
            machines.fared[number] = OVERRULED
            copy_state(old, state)


@subroutine
def recover(
    tree: TreeArrays, scratch: Scratch, machines: MachineArrays, before: PackedState, after: PackedState, event: int
) -> bool:
    """Recover from a timed event or what stands in its place, and return whether recovery has acted.

    For a timeout or an epoch, the machines' outputs are in `machines.outputs` already.
    """
    undecided = machines.states[0]
    if event == START or mode(after) == DECIDING:
        for index in span_links(tree, tree.spare_gates):
            clear_flag(after, tree.nodes[index].bit + ANSWERED)
    copy_state(after, undecided)
    for number in range(len(machines.records)):
        machines.fared[number] = USUAL
    is_unexpected = machines.checks_inputs and _leave_model(tree, scratch, machines, before, after, event)
    has_rules = False
    for number in range(len(machines.records)):
        machine, symbol = machines.records[number], UNREAD
        if event >= 0:
            index, kind, _ = timed_event(tree, event)
            is_repair = kind == REPAIR and not _is_in_vain(tree, before, event)
            symbol = machines.reads[number, index, ON_REPAIR if is_repair else ON_FAILURE]
            if kind == INSPECTION:
                symbol = _inspected_input(tree, machines, number, before, after, index)
        elif event == DRAW:
            symbol = _drawn_input(tree, machines, number, before, undecided)
        elif event == START:
            machines.outputs[number] = machine.at_start
        if field(after, machine.bit, machine.mask) == machine.off:
            machines.fared[number] = UNANSWERED
        if machines.fared[number] != UNANSWERED:
            entry = UNREAD if symbol == UNREAD else find_entry(machines, current_row(after, machine), symbol)
            if entry != UNREAD:
                take_transition(
                    tree, scratch, machines, after, number, machines.entries[entry, 1], machines.entries[entry, 2]
                )
            has_rules |= not is_empty(machine.rules)
            if machines.outputs[number] != NO_OUTPUT or not is_empty(machine.rules):
                _answer(tree, scratch, machines, before, after, event, number)
    if not machines.stops_after_rules:
        finish_answer(tree, scratch, machines, before, after, is_unexpected)
    for number in range(len(machines.records)):
        machines.outputs[number] = NO_OUTPUT
    moved = False
    for index in span_links(tree, tree.spare_gates):
        if has_rules:
            clear_flag(after, tree.nodes[index].bit + ANSWERED)
        moved |= position(after, tree.nodes[index]) != position(undecided, tree.nodes[index])
    for index in span_links(tree, tree.operations):
        if tree.nodes[index].partner == NO_NODE:
            clear_flag(after, tree.nodes[index].bit + COMMAND_ANSWERED)
            clear_flag(after, tree.nodes[index].bit + WANTED)
            moved |= is_running(tree, after, index) != is_running(tree, undecided, index)
    if machines.net != NO_NET and is_failed(tree, after, machines.top):
        apply_safety_net(tree, scratch, machines, before, undecided, after)
        return True
    return moved
