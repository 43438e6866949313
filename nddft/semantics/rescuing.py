"""When rescuing recovery lets the gates of a pool move. `moves` lists the moves themselves."""

from __future__ import annotations

from nddft.jit import inline, subroutine
from nddft.semantics.bits import PackedState, clear_flag, copy_state, flag, set_flag
from nddft.semantics.layout import (
    DONE,
    LOCAL,
    MOVABLE,
    RESCUABLE,
    Scratch,
    TreeArrays,
    is_done,
    is_empty,
    is_failed,
    span_links,
)
from nddft.semantics.moves import list_movers, next_choice
from nddft.semantics.status import propagate, works_without_delays

_MOST_SETS = 4096  # of gates that are tried in `_may_be_saved`


@subroutine
def mark_rescues(tree: TreeArrays, scratch: Scratch, before: PackedState, after: PackedState) -> bool:
    """Flag as RESCUABLE the gates whose head is failed, after an event at or below it. Return whether there are any."""
    found = False
    for link in range(tree.heads.first, tree.heads.last, 3):
        head, changed = tree.links[link], 0
        for pair in range(tree.links[link + 1], tree.links[link + 2], 2):
            changed |= (before[tree.masks[pair]] ^ after[tree.masks[pair]]) & tree.masks[pair + 1]
        if changed and not is_done(tree, after, head) and not works_without_delays(tree, scratch, after, head):
            for index in span_links(tree, tree.spare_gates):
                gate = tree.nodes[index]
                if gate.head == head and not flag(after, gate.bit + DONE):
                    set_flag(after, gate.bit + RESCUABLE)
                    found = True
    return found


@inline
def _assume_working(tree: TreeArrays, scratch: Scratch, state: PackedState, index: int, works: bool) -> None:
    """Fix the status of a gate in a trial state. That of the nodes above follows with the next propagation."""
    gate = tree.nodes[index]
    set_flag(state, gate.bit + DONE)
    if works:
        clear_flag(state, gate.bit)
    else:
        set_flag(state, gate.bit)
    for reader in span_links(tree, gate.readers):
        set_flag(scratch.dirty, reader)


@subroutine
def _may_be_saved(tree: TreeArrays, scratch: Scratch, state: PackedState, head: int, trial: PackedState) -> bool:
    """Return False if the pools of a head have too few working spares to save it, however they are dealt out.

    That spares listing all switch positions, whose number is exponential.
    """
    needy, count, spares = scratch.movers[1], 0, 0
    for index in span_links(tree, tree.spare_gates):
        gate = tree.nodes[index]
        is_plain = gate.head == head and not flag(state, gate.bit + DONE) and is_empty(gate.gates_below)
        if is_plain and is_failed(tree, state, tree.links[gate.inputs.first]):
            needy[count] = index
            count += 1
    for node in range(len(tree.nodes)):
        wanted = False
        for user in range(tree.nodes[node].users.first, tree.nodes[node].users.last, 2):
            wanted |= tree.nodes[tree.links[user]].head == head
        spares += wanted and not is_failed(tree, state, node)
    if tree.has_por or count > 60:  # with a POR, more failures can make the head work
        return True
    losers = (1 << max(count - spares, 0)) - 1  # a set of the needy gates that go without a spare
    for _ in range(_MOST_SETS):
        copy_state(state, trial)
        for index in span_links(tree, tree.spare_gates):
            gate = tree.nodes[index]
            may_move = flag(state, gate.bit + MOVABLE) or not is_empty(gate.gates_below)
            if not flag(state, gate.bit + DONE) and (
                may_move or (gate.head >= 0 and flag(state, gate.bit + RESCUABLE))
            ):
                _assume_working(tree, scratch, trial, index, True)
        for place in range(count):
            _assume_working(tree, scratch, trial, needy[place], losers >> place & 1 == 0)
        propagate(tree, scratch, trial)
        if works_without_delays(tree, scratch, trial, head):
            return True
        if losers == 0:
            return False
        lowest = losers & -losers  # the next set of the same size (Gosper)
        losers = (((losers + lowest) ^ losers) >> 2) // lowest | (losers + lowest)
        if losers >> count:
            return False
    return True


@subroutine
def confirm_rescues(tree: TreeArrays, scratch: Scratch, state: PackedState, trial: PackedState) -> None:
    """Clear the flags of `mark_rescues` where a local move leaves the head working, or where no move can."""
    for link in range(tree.heads.first, tree.heads.last, 3):
        head, flagged = tree.links[link], False
        for index in span_links(tree, tree.spare_gates):
            flagged |= tree.nodes[index].head == head and flag(state, tree.nodes[index].bit + RESCUABLE)
        if not flagged:
            continue
        movers, first, is_needed = list_movers(tree, scratch, state, LOCAL, False), True, True
        while is_needed and next_choice(tree, scratch, state, trial, LOCAL, movers, first):
            first, is_needed = False, not works_without_delays(tree, scratch, trial, head)
        if not (is_needed and _may_be_saved(tree, scratch, state, head, trial)):
            for index in span_links(tree, tree.spare_gates):
                if tree.nodes[index].head == head:
                    clear_flag(state, tree.nodes[index].bit + RESCUABLE)
