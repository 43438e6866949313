"""The compiled loop that turns states into rows of edges. `explorer` drives it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.jit import borrow, inline, popcount, stepping_routine, subroutine, window
from nddft.semantics.bits import PackedState, copy_state, flag, set_field, set_flag
from nddft.semantics.events import certain_failures, pending_count, timed_event, timed_event_count
from nddft.semantics.layout import (
    DECIDING,
    DRAWING,
    NO_NODE,
    OWN,
    PROBING,
    RESCUING,
    SETTLED,
    STARTING,
    SUCCESSORS,
    Scratch,
    TreeArrays,
    has_pending_dependent,
    is_empty,
    is_lost,
    mode,
    position,
    span_links,
)
from nddft.semantics.machines import MachineArrays
from nddft.semantics.moves import has_too_many_choices, list_movers, next_choice
from nddft.semantics.rescuing import confirm_rescues
from nddft.semantics.step import MOST_DRAWN_AT_ONCE, advance, begin, chooses_at_start, prepare
from nddft.semantics.symmetry import NO_TWIN, equal_twin
from nddft.statespace.choices import PermissiveScheduler, canonical_choice, fold_single_choice, follow_scheduler
from nddft.statespace.reduction import GO_ON, Reduction, make_canonical
from nddft.statespace.table import ABSENT, StateTable, find, insert

# In place of an edge count: the table or the edges must grow; or a state has too many successors to list.
FULL, TOO_MANY_DRAWN, TOO_MANY_CHOICES = -1, -2, -3

RESTARTS = 1 << 29  # in a label: a timer restarts
_MOST_LABELLED = 29  # events of one draw where edges have labels: its outcome must stay below RESTARTS
_MOST_UNCERTAIN = 24  # events of one draw: each doubles its edges
_WORK = 1 << 25  # successors times nodes of the tree, between checkpoints
_RECENT = 16  # how far back a decision looks for a choice with the same target


class EdgeRows(NamedTuple):
    """Edges in compressed rows, in the order in which their sources were expanded."""

    start: NDArray[np.int64]
    target: NDArray[np.int32]
    weight: NDArray[np.float64]
    label: NDArray[np.int32]  # the number of the outcome, or 0 for a choice; empty if not wanted
    action: NDArray[np.int32]  # the number of what recovery does, in `Exploration.actions`; empty if not wanted


class ExplorerArrays(NamedTuple):
    """All that `expand` reads and writes: the tree, its recovery, the model so far and working memory."""

    tree: TreeArrays
    scratch: Scratch
    reduction: Reduction
    machines: MachineArrays
    permissive: PermissiveScheduler
    table: StateTable
    rows: EdgeRows
    actions: StateTable  # each is two states: the old and new positions of the gates that move, and the starts
    action: NDArray[np.int64]  # working memory: one row of those
    batch: NDArray[np.int64]  # working memory: states that wait to be looked up
    temporaries: NDArray[np.int64]  # working memory: four states


@inline
def _add_targets(explorer: ExplorerArrays, edges: int, count: int) -> bool:
    """Let the edges from `edges` on lead to the first states of the batch."""
    return insert(explorer.table, explorer.batch, 0, count, window(explorer.rows.target, edges, edges + count))


@subroutine
def _add_action(explorer: ExplorerArrays, edge: int, before: PackedState, after: PackedState, outcome: int) -> bool:
    """Note on an edge which gates recovery moves and which commands it starts, or the machines' tally if they keep one.

    Return False if the table of actions has filled up.
    """
    row, tally = explorer.action[0], explorer.machines.tally
    for index in range(len(tally)):
        row[index], tally[index] = tally[index], 0
    if len(tally):
        return insert(explorer.actions, explorer.action, 0, 1, window(explorer.rows.action, edge, edge + 1))
    for word in range(len(row)):
        row[word] = 0
    for index in span_links(explorer.tree, explorer.tree.spare_gates):
        gate = explorer.tree.nodes[index]
        if position(before, gate) != position(after, gate):
            set_field(row, gate.field_bit, gate.field_mask, position(before, gate))
            set_field(row, 64 * len(before) + gate.field_bit, gate.field_mask, position(after, gate))
    is_timed = mode(before) == SETTLED and outcome < timed_event_count(explorer.tree)
    ended = timed_event(explorer.tree, outcome)[0] if is_timed else NO_NODE
    for index in span_links(explorer.tree, explorer.tree.operations):
        bit = explorer.tree.nodes[index].bit + OWN
        if (
            explorer.tree.nodes[index].partner == NO_NODE
            and flag(after, bit)
            and (index == ended or not flag(before, bit))
        ):
            set_flag(row, 64 * len(before) + bit)
    return insert(explorer.actions, explorer.action, 0, 1, window(explorer.rows.action, edge, edge + 1))


@subroutine
def _add_choices(explorer: ExplorerArrays, edges: int, state: PackedState) -> int:
    tree, scratch, reduction, rows, after = (
        explorer.tree,
        explorer.scratch,
        explorer.reduction,
        explorer.rows,
        explorer.batch[0],
    )
    movers = list_movers(tree, scratch, state, reduction.recovery, True)
    row, first = edges, True
    while next_choice(tree, scratch, state, after, reduction.recovery, movers, first):
        first = False
        canonical_choice(tree, scratch, reduction, explorer.machines, state, after)
        if reduction.avoid_loss and edges > row:
            if is_lost(tree, after):
                continue
            if is_lost(tree, explorer.table.states[rows.target[row]]):
                edges = row
        if edges == len(rows.target) or not _add_targets(explorer, edges, 1):
            return FULL
        if len(rows.action) and not _add_action(explorer, edges, state, after, 0):
            return FULL
        rows.weight[edges] = 1.0
        known = False
        for earlier in range(max(row, edges - _RECENT), edges):
            known |= rows.target[earlier] == rows.target[edges]
        edges += not known
    return edges


@inline
def _add_outcomes(explorer: ExplorerArrays, edges: int, state: PackedState) -> int:
    """Add the edges of a state that is no decision. Return the new number of edges, or a negative status."""
    tree, scratch, reduction, machines, rows = (
        explorer.tree,
        explorer.scratch,
        explorer.reduction,
        explorer.machines,
        explorer.rows,
    )
    probing, timers = reduction.recovery == PROBING, len(machines.restarted) if machines.has_timeouts else 0
    has_scheduler, starting = len(explorer.permissive.allowed) > 0, mode(state) == STARTING and not probing
    mirror, has_twins = reduction.symmetries, mode(state) == SETTLED and len(rows.label) == 0
    waiting = certain = 0
    if mode(state) == DRAWING and not has_pending_dependent(state):
        pending = pending_count(tree, state)
        if pending > (_MOST_LABELLED if len(rows.label) else MOST_DRAWN_AT_ONCE):
            return TOO_MANY_DRAWN
        certain = certain_failures(tree, state)
        if pending - popcount(certain) > _MOST_UNCERTAIN:
            return TOO_MANY_DRAWN
    outcomes, next_outcome = 1 if starting else prepare(tree, scratch, machines, reduction.recovery, state), certain
    while next_outcome < outcomes:
        outcome = next_outcome
        next_outcome = (outcome + 1) | certain
        is_mirrored = has_twins and outcome < len(mirror.twins)
        if is_mirrored:
            twin = equal_twin(mirror, state, outcome)
            mirror.edges[outcome], mirror.rates[outcome] = edges + waiting, 0.0
            if twin != NO_TWIN:  # it leads to the same state, so its edge takes this rate too
                mirror.edges[outcome], mirror.rates[outcome] = mirror.edges[twin], mirror.rates[twin]
                if mirror.rates[twin] > 0:
                    rows.weight[mirror.edges[twin]] += mirror.rates[twin]
                continue
        after, weight, label = explorer.batch[waiting], 1.0, outcome
        if not starting:
            weight = advance(tree, scratch, machines, reduction.recovery, state, after, outcome)
            if weight == 0:
                continue
        elif chooses_at_start(tree, reduction.recovery):
            copy_state(state, after)
        else:
            begin(tree, scratch, machines, reduction.recovery, state, after)
        undecided = not probing and (mode(after) == DECIDING or mode(after) == STARTING)
        if undecided and reduction.recovery == RESCUING and not is_empty(tree.heads):
            confirm_rescues(tree, scratch, after, explorer.temporaries[0])
        if undecided and has_scheduler:
            follow_scheduler(tree, scratch, explorer.permissive, machines, state, after, explorer.temporaries)
        make_canonical(tree, scratch, reduction, machines, after)
        scratch.tries[SUCCESSORS] += 1
        for number in range(timers):
            label |= RESTARTS * machines.restarted[number]
            machines.restarted[number] = False
        if undecided and not has_scheduler and find(explorer.table, after) == ABSENT:
            fold_single_choice(tree, scratch, reduction, machines, after, explorer.temporaries)
        if edges + waiting == len(rows.target):
            return FULL
        if len(rows.action) and not _add_action(explorer, edges + waiting, state, after, outcome):
            return FULL
        rows.weight[edges + waiting] = weight
        if is_mirrored:
            mirror.rates[outcome] = weight
        if len(rows.label):
            rows.label[edges + waiting] = label
        waiting += 1
        if waiting == len(explorer.batch):
            if not _add_targets(explorer, edges, waiting):
                return FULL
            edges, waiting = edges + waiting, 0
    return edges + waiting if _add_targets(explorer, edges, waiting) else FULL


@stepping_routine
def expand(given: ExplorerArrays, row: int, agenda: NDArray[np.int32]) -> tuple[int, int]:
    """Write the edges of the states on the agenda to the rows from `row` on, until a checkpoint is due.

    Return how many states were expanded, and a status: 0, FULL, TOO_MANY_DRAWN or TOO_MANY_CHOICES.
    """
    explorer = borrow(given)
    explorer.scratch.tries[SUCCESSORS] = 0
    open_start = chooses_at_start(explorer.tree, explorer.reduction.recovery) and len(explorer.permissive.allowed) == 0
    for done in range(len(agenda)):
        state, edges = explorer.table.states[agenda[done]], explorer.rows.start[row + done]
        if (mode(state) == DECIDING and explorer.reduction.recovery != PROBING) or (
            mode(state) == STARTING and open_start
        ):
            edges = _add_choices(explorer, edges, state)
        elif explorer.reduction.at_failure == GO_ON or not is_lost(explorer.tree, state):
            edges = _add_outcomes(explorer, edges, state)
        if has_too_many_choices(explorer.scratch):
            return done, TOO_MANY_CHOICES
        if edges < 0:
            return done, edges
        explorer.rows.start[row + done + 1] = edges
        if explorer.scratch.tries[SUCCESSORS] * len(explorer.tree.nodes) > _WORK:
            return done + 1, 0
    return len(agenda), 0
