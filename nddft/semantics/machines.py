"""Recovery by given machines, which are held as plain arrays.

`controlled` has what they do when they read root causes, and `rounds` what they do in rounds and when time passes.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.jit import inline, subroutine
from nddft.semantics.bits import PackedState, field, set_field
from nddft.semantics.layout import SPAN, Scratch, Span, TreeArrays, child_in_use, position
from nddft.semantics.operations import is_running, note_positions, start_command
from nddft.semantics.status import propagate
from nddft.semantics.switching import NOBODY, move, user_of

UNREAD = -1  # in place of an input or an entry that a machine does not have
NO_OUTPUT = -1  # in place of an output that leaves the step to the rules and the fixed order
CLAIM, FREE, TAKE, RETURN, START_COMMAND = range(5)  # kinds of action; TAKE and RETURN only in rules
FAILS, RETURNS, IS_INPUT, IS_FAILED, IS_OWN, IS_BUSY, USES, HAS_BEGUN = range(8)  # a rule's changes and conditions
ON_FAILURE, ON_REPAIR, IN_DRAWS, IN_SCOPE = range(4)  # the last axis of `MachineArrays.reads`
REFUSED, CARRIED_OUT, ZENO_STEPS, NET_USED = range(4)  # the entries of `MachineArrays.counts`
FIXED_ORDER, NEVER_MOVED = -1, -2  # in place of the machine of a gate or a command
# How a machine has fared in a step: as usual, without an answer, with a refused claim, or with an output.
USUAL, UNANSWERED, OVERRULED, WITH_OUTPUT = range(4)
NO_NET, AT_LOSS, WHILE_FAILED = range(3)  # when the safety net acts. On board that is AT_LOSS

NODE_TRAITS = np.dtype(
    [
        ("owner", np.int32),  # the machine of a spare gate or a command
        ("is_switched", np.bool_),  # a move can change its status
        ("fails_active", np.bool_),  # this and the rest say what the strategy's own model allows
        ("fails_dormant", np.bool_),  # a command "fails" when it ends without success
        ("repairable", np.bool_),
        ("stoppers", SPAN),  # links: the nodes that keep it from failing while they are failed, and -1 - k for phase k
        ("conditions", SPAN),  # links: per conditional repair the count, then the observations
    ],
    align=True,
)
MACHINE = np.dtype(
    [
        ("bit", np.int32),  # where the field that holds its state begins
        ("mask", np.int64),
        ("row", np.int64),  # the row of its state 0, in `start` and `live`
        ("at_start", np.int32),  # links: the output that it gives at the start
        ("draws", SPAN),  # links: per set of `prob` events its input, its size, and its members
        ("gates", SPAN),  # links
        # Links: per rule its subject, where its "if", "unless", moves and successor begin, then its terms as triples.
        ("rules", SPAN),
        ("rearranges", np.bool_),
        ("rescues", np.int32),  # a node, or NO_NODE
        ("has_transitions", np.bool_),
        ("off", np.int32),  # the state in which it is off
        ("sensors", SPAN),  # links: the SEEN nodes and operations that it reads. This and the rest are for rounds
        ("trie", np.int64),  # a row whose entries lead from one change (twice the node, plus its status) to the next
        ("empty_input", np.int32),  # the input without any change, or UNREAD
        ("acted_bit", np.int32),  # the bit that says that it has acted in the last round
    ],
    align=True,
)
TIMEOUT = np.dtype([("after", np.float64), ("output", np.int32), ("target", np.int32)], align=True)  # after 0: none


class MachineArrays(NamedTuple):
    """The machines of a network as arrays that kernels can read, with their working memory."""

    records: Any  # one MACHINE for each machine
    reads: NDArray[np.int32]  # [machine, node]: the inputs for ON_FAILURE and ON_REPAIR, or UNREAD; then two flags
    start: NDArray[np.int64]  # the tables of all machines, in compressed rows
    entries: NDArray[np.int32]  # input, output (an index into links) and target
    links: NDArray[np.int32]  # an output is its number of actions, then kind, gate and position of each
    nodes: Any  # one NODE_TRAITS for each node
    live: NDArray[np.int64]  # per row, a bit for each node that can still affect the machine, and one for epochs
    timeouts: Any  # one TIMEOUT for each row
    has_timeouts: bool
    epochs: NDArray[np.float64]  # the times of the epochs that the machines read, ascending
    epoch_inputs: NDArray[np.int32]  # [machine, epoch]: the input, or UNREAD
    passed_bit: int  # where the field begins that counts the epochs that have passed
    passed_mask: int
    in_rounds: bool  # the machines read the reports of monitors, in rounds
    menu: Span  # links: the outputs to choose from under PROBING
    exceptions_only: bool
    is_corrective: bool
    may_claim_failed: bool
    is_resumed: bool  # nothing happens at the start
    stops_after_rules: bool  # the built-in recovery is left out, to see what rules have done
    checks_inputs: bool  # machines can go off. That needs the whole tree, and its `top`
    ends_at_loss: bool
    net: int
    top: int
    states: NDArray[np.int64]  # working memory, like the rest: three packed states
    chain: NDArray[np.int32]  # four rows with room for all spare gates
    outputs: NDArray[np.int32]  # per machine, its output in this step
    fared: NDArray[np.int32]  # per machine, how it has fared in this step
    counts: NDArray[np.int64]  # of actions REFUSED and CARRIED_OUT, steps that never end (ZENO_STEPS), and NET_USED
    due: NDArray[np.bool_]  # per machine, whether it takes its timeout when the outcome is a timeout
    restarted: NDArray[np.bool_]  # per machine, set when its timer restarts
    tally: NDArray[np.int64]  # in rounds: per node, the moves to it or its starts. Empty unless these are wanted

    @property
    def refused(self) -> NDArray[np.int64]:
        """The number of refused actions, as a view with one element."""
        return self.counts[REFUSED : REFUSED + 1]

    def fresh_copy(self) -> MachineArrays:
        """Return the same machines with working memory of their own, and with counts of zero."""
        count = len(self.records)
        return self._replace(
            states=np.zeros((16, self.states.shape[1]), np.int64),  # these are padded for threads
            chain=np.zeros((4, self.chain.shape[1] + 16), np.int32),
            outputs=np.full(count + 32, NO_OUTPUT, np.int32),
            fared=np.zeros(count + 32, np.int32),
            counts=np.zeros(32, np.int64),
            due=np.ones(count, np.bool_),
            restarted=np.zeros(count, np.bool_),
            tally=np.zeros_like(self.tally),
        )


def no_machines() -> MachineArrays:
    """Return the arrays of a network without machines."""
    return MachineArrays(
        records=np.zeros(0, MACHINE),
        reads=np.zeros((0, 0, 4), np.int32),
        start=np.zeros(1, np.int64),
        entries=np.zeros((0, 3), np.int32),
        links=np.zeros(0, np.int32),
        nodes=np.zeros(0, NODE_TRAITS),
        live=np.zeros((0, 0), np.int64),
        timeouts=np.zeros(0, TIMEOUT),
        has_timeouts=False,
        epochs=np.zeros(0),
        epoch_inputs=np.zeros((0, 0), np.int32),
        passed_bit=0,
        passed_mask=0,
        in_rounds=False,
        menu=Span(0, 0),
        exceptions_only=False,
        is_corrective=False,
        may_claim_failed=False,
        is_resumed=False,
        stops_after_rules=False,
        checks_inputs=False,
        ends_at_loss=False,
        net=NO_NET,
        top=0,
        states=np.zeros((0, 0), np.int64),
        chain=np.zeros((4, 0), np.int32),
        outputs=np.zeros(0, np.int32),
        fared=np.zeros(0, np.int32),
        counts=np.zeros(4, np.int64),
        due=np.zeros(0, np.bool_),
        restarted=np.zeros(0, np.bool_),
        tally=np.zeros(0, np.int64),
    )


@inline
def current_row(state: PackedState, machine: Any) -> int:
    """Return the row of the tables that belongs to a machine's current state."""
    return machine.row + field(state, machine.bit, machine.mask)


@inline
def is_possible(tree: TreeArrays, state: PackedState, kind: int, index: int, place: int) -> bool:
    """Return whether the switches allow an action: a gate frees only its own spare, and claims only a free one.

    A command must be at rest.
    """
    gate = tree.nodes[index]
    if kind == START_COMMAND:
        return not is_running(tree, state, index)
    if kind == FREE:
        return position(state, gate) == place
    return user_of(tree, state, tree.links[gate.inputs.first + place]) == NOBODY


@subroutine
def apply_actions(tree: TreeArrays, scratch: Scratch, machines: MachineArrays, state: PackedState, output: int) -> bool:
    """Carry out the possible actions of an output, and return whether there were any.

    The status follows with the next propagation.
    """
    acted = False
    for link in range(output + 1, output + 1 + 3 * machines.links[output], 3):
        kind, gate, place = machines.links[link], machines.links[link + 1], machines.links[link + 2]
        if is_possible(tree, state, kind, gate, place):
            target = gate
            if kind == START_COMMAND:
                start_command(tree, scratch, state, gate)
            else:
                move(tree, scratch, state, gate, place if kind == CLAIM else 0)
                target = child_in_use(tree, state, tree.nodes[gate])
                if machines.in_rounds and len(machines.records):  # each move is made, also one that the next undoes
                    note_positions(tree, state)
            if len(machines.tally):
                machines.tally[target] += 1
            machines.counts[CARRIED_OUT] += 1
            acted = True
        else:
            machines.counts[REFUSED] += 1
    return acted


@inline
def take_transition(
    tree: TreeArrays,
    scratch: Scratch,
    machines: MachineArrays,
    state: PackedState,
    number: int,
    output: int,
    target: int,
) -> bool:
    """Move a machine to the state `target` with an output. Return whether it has acted.

    It acts at once only in rounds. Otherwise the output waits in `machines.outputs`.
    """
    machine = machines.records[number]
    if machines.has_timeouts and field(state, machine.bit, machine.mask) != target:
        old, new = machines.timeouts[current_row(state, machine)], machines.timeouts[machine.row + target]
        machines.restarted[number] |= old.after > 0 or new.after > 0  # only a machine with a timer restarts one
    set_field(state, machine.bit, machine.mask, target)
    if not machines.in_rounds:
        machines.outputs[number] = output
        return False
    return machines.links[output] != 0 and apply_actions(tree, scratch, machines, state, output)


@inline
def find_entry(machines: MachineArrays, row: int, symbol: int) -> int:
    """Return the entry of a row for an input, or UNREAD if it has none."""
    low, high = machines.start[row], machines.start[row + 1]
    while low < high:
        middle = (low + high) >> 1
        if machines.entries[middle, 0] == symbol:
            return middle
        if machines.entries[middle, 0] < symbol:
            low = middle + 1
        else:
            high = middle
    return UNREAD


@inline
def epochs_passed(machines: MachineArrays, state: PackedState) -> int:
    """Return how many epochs have passed, which is the number of the next."""
    return field(state, machines.passed_bit, machines.passed_mask)


@subroutine
def apply_start_actions(tree: TreeArrays, scratch: Scratch, machines: MachineArrays, state: PackedState) -> None:
    """Carry out each machine's actions at the start, where they read in rounds, and bring the status up to date."""
    for number in range(len(machines.records)):
        apply_actions(tree, scratch, machines, state, machines.records[number].at_start)
    propagate(tree, scratch, state)
