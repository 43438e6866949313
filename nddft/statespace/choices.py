"""Decisions that do not become nodes: those with one choice, and those that a scheduler takes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.jit import borrow, inline, stepping_routine, subroutine
from nddft.semantics.bits import PackedState, copy_state, same_state
from nddft.semantics.built_in import apply_safety_net
from nddft.semantics.controlled import NO_INPUT, START, recover
from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.layout import STARTING, Scratch, TreeArrays, is_lost, mode
from nddft.semantics.machines import NO_NET, MachineArrays, no_machines
from nddft.semantics.moves import list_movers, next_choice
from nddft.semantics.step import finish_recovery
from nddft.semantics.switching import count_actions
from nddft.statespace.reduction import Reduction, make_canonical
from nddft.statespace.table import ABSENT, StateTable, find

_NOT_ALLOWED = 1 << 50


class PermissiveScheduler(NamedTuple):
    """A solved model of the same tree, which may be reduced, and the choices in it that are good enough.

    Among those, the built-in answer is preferred, and then the one with the fewest actions.
    """

    reduction: Reduction
    table: StateTable
    start: NDArray[np.int64]
    target: NDArray[np.int32]
    allowed: NDArray[np.bool_]  # per edge; empty if there is no scheduler


@subroutine
def canonical_choice(
    tree: TreeArrays,
    scratch: Scratch,
    reduction: Reduction,
    machines: MachineArrays,
    before: PackedState,
    after: PackedState,
) -> None:
    """Finish the step in which recovery has chosen the positions of `after`, and make that state canonical."""
    finish_recovery(tree, scratch, before, after)
    make_canonical(tree, scratch, reduction, machines, after)


@subroutine
def fold_single_choice(
    tree: TreeArrays,
    scratch: Scratch,
    reduction: Reduction,
    machines: MachineArrays,
    state: PackedState,
    temporaries: NDArray[np.int64],
) -> None:
    """Replace an undecided state by its successor, if all of its choices lead to the same one.

    With `reduction.avoid_loss`, the choices that fail the top at once do not count where there are others.
    """
    choice, only = temporaries[0], temporaries[1]
    movers = list_movers(tree, scratch, state, reduction.recovery, True)
    first = True
    while next_choice(tree, scratch, state, choice, reduction.recovery, movers, first):
        canonical_choice(tree, scratch, reduction, machines, state, choice)
        if first or (reduction.avoid_loss and is_lost(tree, only)):
            copy_state(choice, only)
        elif not same_state(choice, only) and not (reduction.avoid_loss and is_lost(tree, choice)):
            return
        first = False
    copy_state(only, state)


@inline
def _is_allowed(tree: TreeArrays, permissive: PermissiveScheduler, node: int, choice: PackedState) -> bool:
    # The solved model lacks the decisions with one choice, and those beyond its explored part.
    if node == ABSENT or permissive.start[node] == permissive.start[node + 1]:
        return not (permissive.reduction.avoid_loss and is_lost(tree, choice))
    target = find(permissive.table, choice)
    allowed = False
    for edge in range(permissive.start[node], permissive.start[node + 1]):
        allowed |= permissive.target[edge] == target and permissive.allowed[edge]
    return allowed


@subroutine
def follow_scheduler(
    tree: TreeArrays,
    scratch: Scratch,
    permissive: PermissiveScheduler,
    machines: MachineArrays,
    before: PackedState,
    state: PackedState,
    temporaries: NDArray[np.int64],
) -> None:
    """Replace an undecided state by its preferred allowed choice, or by what the safety net makes of that.

    `machines` have no transitions and no rules. They say what is built in.
    """
    choice, best, reduced, classic = temporaries[0], temporaries[1], temporaries[2], temporaries[3]
    recovery = permissive.reduction.recovery
    copy_state(state, classic)
    recover(tree, scratch, machines, before, classic, START if mode(state) == STARTING else NO_INPUT)
    copy_state(state, reduced)
    make_canonical(tree, scratch, permissive.reduction, machines, reduced)
    node = 0 if mode(state) == STARTING else find(permissive.table, reduced)  # the start is never reduced
    movers = list_movers(tree, scratch, state, recovery, True)
    least, first = 2 * _NOT_ALLOWED, True
    most = tree.spare_gates.last - tree.spare_gates.first + tree.operations.last - tree.operations.first
    while next_choice(tree, scratch, state, choice, recovery, movers, first):
        first = False
        cost = count_actions(tree, classic, choice)
        if cost:
            cost += count_actions(tree, state, choice) * most
        if cost < least:
            copy_state(choice, reduced)
            canonical_choice(tree, scratch, permissive.reduction, machines, state, reduced)
            if not _is_allowed(tree, permissive, node, reduced):
                cost += _NOT_ALLOWED
            if cost < least:
                least = cost
                copy_state(choice, best)
    if machines.net != NO_NET:
        apply_safety_net(tree, scratch, machines, before, state, best)
    finish_recovery(tree, scratch, state, best)
    copy_state(best, state)


def solved_nodes(
    flat: FlatTree, solved: PermissiveScheduler, before: NDArray[np.int64], after: NDArray[np.int64]
) -> NDArray[np.int32]:
    """Return the node of a solved model that each step ends in, or ABSENT. `after` are the states after recovery."""
    nodes = np.empty(len(after), np.int32)
    _find_ends(flat.arrays, flat.scratch(), solved, no_machines(), before, after.copy(), nodes)
    return nodes


@stepping_routine
def _find_ends(
    arrays: TreeArrays,
    memory: Scratch,
    given: PermissiveScheduler,
    nobody: MachineArrays,
    sources: NDArray[np.int64],
    targets: NDArray[np.int64],
    found: NDArray[np.int32],
) -> None:
    tree, scratch, solved, machines = borrow(arrays), borrow(memory), borrow(given), borrow(nobody)
    before, after, nodes = borrow(sources), borrow(targets), borrow(found)
    for row in range(len(before)):
        canonical_choice(tree, scratch, solved.reduction, machines, before[row], after[row])
        nodes[row] = find(solved.table, after[row])
