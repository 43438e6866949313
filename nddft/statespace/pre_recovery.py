"""The state just after an event and before recovery, which no model keeps, and after a strategy's answer to it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from nddft.jit import borrow, stepping_routine
from nddft.semantics.controlled import NO_INPUT, START, recover
from nddft.semantics.events import draw
from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.layout import DRAWING, SETTLED, STARTING, Scratch, TreeArrays, has_pending_dependent, mode
from nddft.semantics.machines import MachineArrays
from nddft.semantics.pending import force_event


def pre_recovery_states(flat: FlatTree, states: NDArray[np.int64], outcomes: NDArray[np.int32]) -> NDArray[np.int64]:
    """Return, for each state and one of its outcomes, the state after that outcome and before recovery."""
    after = states.copy()
    _apply_outcomes(flat.arrays, flat.scratch(), states, outcomes, after)
    return after


@stepping_routine
def _apply_outcomes(
    arrays: TreeArrays,
    memory: Scratch,
    sources: NDArray[np.int64],
    outcomes: NDArray[np.int32],
    targets: NDArray[np.int64],
) -> None:
    tree, scratch, before, after = borrow(arrays), borrow(memory), borrow(sources), borrow(targets)
    for row in range(len(before)):
        if mode(before[row]) == SETTLED or has_pending_dependent(before[row]):
            force_event(tree, scratch, before[row], after[row], outcomes[row])
        elif mode(before[row]) == DRAWING:
            draw(tree, scratch, before[row], after[row], outcomes[row])


def answered_states(
    flat: FlatTree, machines: MachineArrays, before: NDArray[np.int64], undecided: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Return the states after the rules and the built-in recovery of machines without transitions.

    Each step leads from a state `before` its event to one that is `undecided`. None is settled.
    """
    after = undecided.copy()
    _answer_all(flat.arrays, flat.scratch(), machines.fresh_copy(), before, after)
    return after


@stepping_routine
def _answer_all(
    arrays: TreeArrays, memory: Scratch, given: MachineArrays, sources: NDArray[np.int64], targets: NDArray[np.int64]
) -> None:
    tree, scratch, machines = borrow(arrays), borrow(memory), borrow(given)
    before, after = borrow(sources), borrow(targets)
    for row in range(len(before)):
        recover(tree, scratch, machines, before[row], after[row], START if mode(before[row]) == STARTING else NO_INPUT)
