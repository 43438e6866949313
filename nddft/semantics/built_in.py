"""What the runtime does by itself beside a strategy that reads root causes: the fixed order, rescues, the safety net.

`recovery_automata.runtime.recovery` does the same on board.
"""

from __future__ import annotations

from nddft.jit import inline, subroutine, window
from nddft.semantics.bits import PackedState, copy_state, field, flag, set_field, set_flag
from nddft.semantics.layout import (
    ANSWERED,
    COMMAND_ANSWERED,
    DONE,
    MOVABLE,
    NO_NODE,
    STARTING,
    WANTED,
    Scratch,
    TreeArrays,
    child_in_use,
    is_empty,
    is_failed,
    mode,
    position,
    span_links,
)
from nddft.semantics.machines import (
    FIXED_ORDER,
    NET_USED,
    NEVER_MOVED,
    NO_OUTPUT,
    OVERRULED,
    UNANSWERED,
    WHILE_FAILED,
    WITH_OUTPUT,
    MachineArrays,
)
from nddft.semantics.operations import is_running, is_switching, next_demanded, start_command
from nddft.semantics.status import propagate, try_without_switch_overs
from nddft.semantics.switching import (
    NOBODY,
    answer_in_fixed_order,
    available_child,
    has_changed_child,
    is_concerned,
    move,
    user_of,
)

_MOVES_PER_GATE = 4


@inline
def _is_open(tree: TreeArrays, state: PackedState, index: int) -> bool:
    """Return whether a gate is failed, and not in a switch-over."""
    gate = tree.nodes[index]
    return flag(state, gate.bit) and not flag(state, gate.bit + DONE) and not is_switching(tree, state, gate)


@inline
def _has_changed_child(
    tree: TreeArrays, machines: MachineArrays, before: PackedState, state: PackedState, index: int
) -> bool:
    gate, undecided = tree.nodes[index], machines.states[0]
    if mode(before) == STARTING and flag(before, gate.bit + MOVABLE):
        return True
    return is_concerned(tree, before, undecided, gate) or has_changed_child(tree, undecided, state, gate)


@inline
def _is_served(
    tree: TreeArrays, machines: MachineArrays, before: PackedState, state: PackedState, index: int, is_unexpected: bool
) -> bool:
    """Return whether the built-in recovery may move a failed gate."""
    gate, owner = tree.nodes[index], machines.nodes[index].owner
    if owner == FIXED_ORDER:
        return True
    if owner == NEVER_MOVED:
        if not is_unexpected:
            return False
    elif machines.fared[owner] == UNANSWERED or machines.fared[owner] == OVERRULED:
        return True
    elif machines.fared[owner] == WITH_OUTPUT or flag(state, gate.bit + ANSWERED) or not machines.exceptions_only:
        return False
    elif machines.is_corrective:
        return True
    return _has_changed_child(tree, machines, before, state, index)


@subroutine
def _find_chain(tree: TreeArrays, machines: MachineArrays, state: PackedState, index: int, is_rescue: bool) -> int:
    """Search for the shortest chain of moves that frees a spare for a failed gate. Return its last link, or NOBODY.

    Per link, the rows of `machines.chain` hold a gate, the link that would take its spare, and the chain's length.
    """
    queue, taker, length, owner = machines.chain[0], machines.chain[1], machines.chain[2], machines.nodes[index].owner
    queue[0], taker[0], length[0], found, done = index, NOBODY, 1, 1, 0
    while done < found:
        gate = tree.nodes[queue[done]]
        if available_child(tree, state, gate) != NOBODY:
            return done
        for spare in window(tree.links, gate.inputs.first + 1, gate.inputs.last):
            user = user_of(tree, state, spare)
            is_new = user != NOBODY and not is_failed(tree, state, spare) and machines.nodes[user].owner == owner
            for earlier in range(found):
                is_new &= queue[earlier] != user
            is_new = is_new and not is_switching(tree, state, tree.nodes[user])
            if is_new and (is_rescue or not flag(state, tree.nodes[user].bit + ANSWERED)):
                queue[found], taker[found], length[found] = user, done, length[done] + 1
                found += 1
        done += 1
    return NOBODY


@subroutine
def _rearrange(
    tree: TreeArrays, scratch: Scratch, machines: MachineArrays, state: PackedState, index: int, is_rescue: bool
) -> bool:
    """Make the shortest chain of moves that frees a spare for a failed gate. Return whether there is one."""
    queue, link = machines.chain[0], _find_chain(tree, machines, state, index, is_rescue)
    if link == NOBODY:
        return False
    place = available_child(tree, state, tree.nodes[queue[link]])
    while link != NOBODY:
        left = tree.nodes[child_in_use(tree, state, tree.nodes[queue[link]])]
        move(tree, scratch, state, queue[link], place)
        link = machines.chain[1, link]
        for user in range(left.users.first, left.users.last, 2):
            if link != NOBODY and tree.links[user] == queue[link]:
                place = tree.links[user + 1]
    propagate(tree, scratch, state)
    return True


@subroutine
def _stays_failed(tree: TreeArrays, scratch: Scratch, state: PackedState, node: int) -> bool:
    """Return whether a node would be failed if every switch-over had ended. This overwrites `scratch.trial`."""
    try_without_switch_overs(tree, scratch, state)
    propagate(tree, scratch, scratch.trial)
    return is_failed(tree, scratch.trial, node)


@subroutine
def _rescue(
    tree: TreeArrays, scratch: Scratch, machines: MachineArrays, before: PackedState, state: PackedState, number: int
) -> None:
    """Give failed gates a spare until the machine's node works again, or else leave all as it is."""
    machine, old = machines.records[number], machines.states[1]
    copy_state(state, old)
    for _ in range(machine.gates.last - machine.gates.first):
        best, least = NOBODY, 1 << 30
        for index in span_links(tree, tree.spare_gates):
            if machines.nodes[index].owner == number and _is_open(tree, state, index):
                link = _find_chain(tree, machines, state, index, True)
                cost = 2 * machines.chain[2, max(link, 0)] - int(
                    _has_changed_child(tree, machines, before, state, index)
                )
                if link != NOBODY and cost < least:
                    best, least = index, cost
        if best == NOBODY:
            break
        _rearrange(tree, scratch, machines, state, best, True)
        if not _stays_failed(tree, scratch, state, machine.rescues):
            return
    copy_state(old, state)


@subroutine
def _follow_built_in(
    tree: TreeArrays,
    scratch: Scratch,
    machines: MachineArrays,
    before: PackedState,
    state: PackedState,
    is_unexpected: bool,
) -> None:
    """Follow the fixed order wherever the strategy has given no answer, and rearrange where it asks for that."""
    for _ in range(_MOVES_PER_GATE * (tree.spare_gates.last - tree.spare_gates.first)):
        moved, waiting = False, 0
        for index in span_links(tree, tree.spare_gates):
            if _is_open(tree, state, index) and _is_served(tree, machines, before, state, index, is_unexpected):
                place, owner = available_child(tree, state, tree.nodes[index]), machines.nodes[index].owner
                if place != NOBODY:
                    move(tree, scratch, state, index, place)
                    propagate(tree, scratch, state)
                    moved = True
                    break
                is_open = owner >= 0 and machines.fared[owner] != UNANSWERED and machines.outputs[owner] == NO_OUTPUT
                if is_open and machines.records[owner].rearranges:
                    machines.chain[3, waiting] = index
                    waiting += 1
        for place in range(waiting):
            moved = moved or _rearrange(tree, scratch, machines, state, machines.chain[3, place], False)
        if not moved:
            return


@inline
def _is_command_served(
    tree: TreeArrays, machines: MachineArrays, before: PackedState, state: PackedState, link: int, is_unexpected: bool
) -> bool:
    """Return whether the built-in recovery may start a command for the demand at this link, which holds.

    Where a machine answers for the command, only a new demand counts. So one that it has held back stays at rest
    whatever happens in other parts of the tree.
    """
    command = tree.links[link]
    owner = machines.nodes[command].owner
    if owner < 0:
        return owner == FIXED_ORDER or is_unexpected
    if machines.fared[owner] == UNANSWERED or machines.fared[owner] == OVERRULED:
        return True
    is_answered = machines.fared[owner] == WITH_OUTPUT or flag(state, tree.nodes[command].bit + COMMAND_ANSWERED)
    is_new = mode(before) == STARTING or next_demanded(tree, before, link) != link
    return is_new and machines.exceptions_only and not is_answered


@subroutine
def _start_commands(
    tree: TreeArrays,
    scratch: Scratch,
    machines: MachineArrays,
    before: PackedState,
    state: PackedState,
    is_unexpected: bool,
) -> bool:
    """Start the commands that are WANTED, and those that the fixed order serves. Return whether there are any."""
    link, started = next_demanded(tree, state, tree.demands.first), False
    while link < tree.demands.last:
        if _is_command_served(tree, machines, before, state, link, is_unexpected):
            set_flag(state, tree.nodes[tree.links[link]].bit + WANTED)
        link = next_demanded(tree, state, link + 3 + tree.links[link + 2])
    for index in span_links(tree, tree.operations):
        node = tree.nodes[index]
        is_wanted = node.partner == NO_NODE and flag(state, node.bit + WANTED) and not flag(state, node.bit + DONE)
        if is_wanted and not is_running(tree, state, index):
            start_command(tree, scratch, state, index)
            started = True
    propagate(tree, scratch, state)
    return started


@inline
def finish_answer(
    tree: TreeArrays,
    scratch: Scratch,
    machines: MachineArrays,
    before: PackedState,
    state: PackedState,
    is_unexpected: bool,
) -> None:
    """Serve the gates, rescue, and start commands. Those take blocks out, so the gates are then served again."""
    _follow_built_in(tree, scratch, machines, before, state, is_unexpected)
    for number in range(len(machines.records)):
        node = machines.records[number].rescues
        is_open = node != NO_NODE and machines.fared[number] != UNANSWERED and machines.outputs[number] == NO_OUTPUT
        if is_open and _stays_failed(tree, scratch, state, node) and not _stays_failed(tree, scratch, before, node):
            _rescue(tree, scratch, machines, before, state, number)
    while not is_empty(tree.operations) and _start_commands(tree, scratch, machines, before, state, is_unexpected):
        _follow_built_in(tree, scratch, machines, before, state, is_unexpected)


@subroutine
def apply_safety_net(
    tree: TreeArrays,
    scratch: Scratch,
    machines: MachineArrays,
    before: PackedState,
    undecided: PackedState,
    state: PackedState,
) -> None:
    """Take the fixed order's answer if it saves the top, and that of `state` loses it.

    `undecided` is the state just after the event. A machine that is overruled so is off from then on.
    """
    was_failed = mode(before) != STARTING and is_failed(tree, before, machines.top)
    if not is_failed(tree, state, machines.top) or (was_failed and machines.net != WHILE_FAILED):
        return
    classic = machines.states[2]
    for attempt in range(2 if machines.net == WHILE_FAILED else 1):
        copy_state(state if attempt else undecided, classic)
        answer_in_fixed_order(tree, scratch, classic)
        if not is_failed(tree, classic, machines.top):
            machines.counts[NET_USED] += 1
            for number in range(len(machines.records)):
                machine = machines.records[number]
                reached, differs = field(state, machine.bit, machine.mask), False
                for index in window(machines.links, machine.gates.first, machine.gates.last):
                    differs |= position(state, tree.nodes[index]) != position(classic, tree.nodes[index])
                for index in span_links(tree, tree.operations):
                    if tree.nodes[index].partner == NO_NODE and machines.nodes[index].owner == number:
                        differs |= is_running(tree, state, index) != is_running(tree, classic, index)
                if differs and machine.has_transitions and machines.checks_inputs:
                    reached = machine.off
                set_field(classic, machine.bit, machine.mask, reached)
            copy_state(classic, state)
            return
