"""The unfolding of a tree into its Markov automaton, in chunks between which the limits are checked.

A long agenda is cut into pieces. Two threads expand each in a small model of its own, and the pieces are appended in
their order. So nodes and edges have the same numbers as if one thread had expanded them all.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing, suppress
from copy import copy
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Mask
from nddft.errors import TooLarge, ZenoError
from nddft.features import LOWERED_TREE, OPERATIONS, TIME, Feature, Support
from nddft.limits import checkpoint, count_model, has_second_core, parallel_stream
from nddft.markov.automaton import DECISION, DRAW, TIMED, MarkovAutomaton
from nddft.markov.graph import components
from nddft.semantics import layout
from nddft.semantics.bits import column
from nddft.semantics.dont_care import all_relevant, relevance
from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.layout import modes_of
from nddft.semantics.machines import ZENO_STEPS, MachineArrays, no_machines
from nddft.semantics.symmetry import SymmetricBlocks, symmetry_arrays
from nddft.statespace.choices import PermissiveScheduler
from nddft.statespace.exploration import FULL, TOO_MANY_CHOICES, TOO_MANY_DRAWN, EdgeRows, ExplorerArrays, expand
from nddft.statespace.reduction import GO_ON, MERGE, Reduction
from nddft.statespace.table import BATCH, StateTable, grow_table, insert_all, new_table, remove_latest, with_states

RecoveryKind = Literal["classic", "local", "rescuing", "corrective", "global", "controlled", "probing"]
GateMoves = dict[str, tuple[str, str]]  # per gate that moves, in file order: the child that it leaves, and its new one
_RECOVERIES = {
    "classic": layout.CLASSIC,
    "local": layout.LOCAL,
    "rescuing": layout.RESCUING,
    "corrective": layout.CORRECTIVE,
    "global": layout.GLOBAL,
    "controlled": layout.CONTROLLED,
    "probing": layout.PROBING,
}
_Piece = tuple["Explorer", NDArray[np.int32]]  # a model of some nodes, and their numbers in it
_CHUNK = 1 << 15
_PIECE = 1 << 15  # edges, roughly. An agenda with fewer than half as many is left to one thread
_CHOICES = 1 << 18  # the most per decision, or a quarter of the budget if that is more: no checkpoint divides them

AVOID_LOSS = Support("dropping the choices that fail the top", LOWERED_TREE, TIME, OPERATIONS, Feature.MIRROR)


def reduction(
    flat: FlatTree,
    recovery: RecoveryKind,
    at_failure: int = MERGE,
    *,
    relevant: Sequence[str] | None = None,
    symmetries: Sequence[SymmetricBlocks] = (),
    avoid_loss: bool = False,
    keep_positions: bool = False,
) -> Reduction:
    """Return the settings of an unfolding: who recovers, what follows a failure of the top, and which states merge.

    With `relevant`, don't-care propagation keeps only what bears on those nodes.
    """
    avoid_loss = avoid_loss and AVOID_LOSS.covers(flat.model)
    keep_positions |= recovery in ("controlled", "probing")
    known = all_relevant() if relevant is None else relevance(flat, relevant, keep_positions)
    return Reduction(_RECOVERIES[recovery], at_failure, avoid_loss, known, symmetry_arrays(flat, symmetries))


@dataclass(frozen=True, eq=False)
class Unfolding:
    """A Markov automaton with the packed state of each node."""

    flat: FlatTree
    reduction: Reduction
    automaton: MarkovAutomaton
    table: StateTable
    label: NDArray[np.int32]  # per edge, where asked for: see `exploration.EdgeRows`
    frontier: Mask  # nodes that were reached but not expanded; they count as timed and have no edges
    frontier_is_likely: bool = False  # the exploration was given up because the frontier stayed likely
    action: NDArray[np.int32] | None = None  # per edge, where asked for: what recovery does, as an index of `moves`
    moves: Sequence[GateMoves] = ()  # the first moves nothing
    starts: Sequence[tuple[str, ...]] = ()  # beside each of those, the commands that it starts
    tallies: NDArray[np.int64] | None = None  # in their place, if the machines keep a tally: a row of it for each

    @property
    def states(self) -> NDArray[np.int64]:
        """The packed state of each node."""
        return self.table.states[: self.automaton.size]

    def permissive_scheduler(self, allowed: Mask) -> PermissiveScheduler:
        """Return the scheduler that permits the `allowed` edges of this model."""
        return PermissiveScheduler(self.reduction, self.table, self.automaton.start, self.automaton.target, allowed)


def unfold(flat: FlatTree, reduction: Reduction, budget: int | None = None) -> Unfolding:
    """Return the whole model of a tree, without machines or a scheduler. Raise TooLarge beyond `budget` nodes."""
    return Explorer(flat, reduction, budget=budget).unfold()


class Explorer:
    """A model that grows as its nodes are expanded, in any order.

    Expanding raises TooLarge beyond `budget` nodes. If `machines` are given, they recover. If a `permissive` scheduler
    is given, each decision takes a choice that it allows, and the machines say only what is built in.
    """

    EDGES_PER_NODE = 32  # so many edges count as one node of the budget

    def __init__(
        self,
        flat: FlatTree,
        reduction: Reduction,
        machines: MachineArrays | None = None,
        permissive: PermissiveScheduler | None = None,
        labelled: bool = False,
        budget: int | None = None,
        with_actions: bool = False,
        forgotten: Sequence[str] = (),
    ) -> None:
        """Start with the initial node alone.

        With `labelled` each edge has the number of its outcome, and `with_actions` what recovery does on it. Actions
        need a reduction that keeps the switch positions, and merges neither symmetric nor failed states.

        Under machines, don't-care propagation keeps whether an event has failed by itself, since rules can ask. For
        the `forgotten` events none does, so states that differ only there are merged.
        """
        self.flat, self.reduction, self.budget = flat, reduction, budget
        self.machines = machines or no_machines()
        self._begin(256, 4096, labelled, with_actions)
        nothing = np.zeros(0, np.int32)
        self.permissive = permissive or PermissiveScheduler(
            reduction, new_table(flat.words, 1), np.zeros(0, np.int64), nothing, np.zeros(0, np.bool_)
        )
        self._forgotten = [(flat.bit(name, layout.DONE), flat.bit(name, layout.OWN)) for name in forgotten]
        self.cyclic = flat.model.repairable  # if processes stand in for events, the caller must set this
        insert_all(self.table, flat.start()[None, :], np.empty(1, np.int32))

    def _begin(self, nodes: int, edges: int, labelled: bool, with_actions: bool) -> None:
        """Start an empty model with so much room, and new working memory."""
        words = self.flat.words
        self.table, self.expanded = new_table(words, nodes), 0
        labels, actions = (np.zeros(edges * wanted, np.int32) for wanted in (labelled, with_actions))
        self.rows = EdgeRows(np.zeros(4096, np.int64), np.empty(edges, np.int32), np.empty(edges), labels, actions)
        width = len(self.machines.tally) or 2 * words
        self.actions, self._action = new_table(width, 16), np.zeros((1, width), np.int64)
        insert_all(self.actions, self._action, np.empty(1, np.int32))
        self.scratch, self.memory = self.flat.scratch(), [np.zeros((rows, words), np.int64) for rows in (BATCH, 4)]

    @property
    def size(self) -> int:
        """The number of nodes that have been reached, expanded or not."""
        return int(self.table.used[0])

    def unfold(self) -> Unfolding:
        """Expand all nodes, breadth first, and return the whole model."""
        while self.expanded < self.size:
            self.expand(np.arange(self.expanded, min(self.size, self.expanded + 32 * _CHUNK), dtype=np.int32))
        count_model(self.size)
        return self.result()

    def expand_next(self) -> None:
        """Expand the next nodes in the order in which they were reached. None may have been expanded out of turn."""
        self.expand(np.arange(self.expanded, min(self.size, self.expanded + _CHUNK // 4), dtype=np.int32))

    def expand(self, agenda: NDArray[np.int32]) -> None:
        """Find the edges of the nodes on the agenda, and add their targets to the model.

        Raise TooLarge beyond the budget, and ZenoError if the machines never come to rest within a step.
        """
        first, edges = self.expanded, len(agenda) * self.edges // max(self.expanded, 1)
        if 2 * edges >= _PIECE and len(agenda) > 1 and has_second_core():
            pieces = np.array_split(agenda, min(2 * (edges // (2 * _PIECE) + 1), len(agenda)))
            started = (self._new_piece(nodes, 3 * edges // (2 * len(pieces))) for nodes in pieces)
            # A piece that fails is expanded again below, which raises the error with the right state of the model.
            with suppress(TooLarge, ZenoError), closing(parallel_stream(_expand_piece, started)) as expanded:
                for nodes, (piece, numbers) in zip(pieces, expanded, strict=True):
                    self._append(nodes, piece, numbers)
                    self._check_budget()
            self._check_budget()
        self._expand_in_turn(agenda[self.expanded - first :], "Unfolding")

    def _new_piece(self, nodes: NDArray[np.int32], edges: int) -> _Piece:
        """Return a model of these nodes alone that shares no working memory with this one."""
        piece, numbers = copy(self), np.empty(len(nodes), np.int32)
        piece.reduction, piece.machines = self.reduction.fresh_copy(), self.machines.fresh_copy()
        piece.permissive = self.permissive._replace(reduction=self.permissive.reduction.fresh_copy())
        piece._begin(len(nodes) + edges // 2, edges + 1, len(self.rows.label) > 0, len(self.rows.action) > 0)
        insert_all(piece.table, self.table.states[nodes], numbers)
        return piece, numbers

    def _append(self, nodes: NDArray[np.int32], piece: Explorer, numbers: NDArray[np.int32]) -> None:
        """Add the rows of a piece, and those of its targets and actions that are new."""
        checkpoint("Unfolding", self.expanded, self.size)
        count, first, last = piece.edges, self.edges, self.edges + piece.edges
        own = np.empty(numbers.max() + 1, np.int32)
        own[numbers] = nodes
        self.table, targets = with_states(self.table, piece.table.states[len(own) : piece.size])
        while len(self.rows.target) < last:
            self._grow_edges()
        self.rows.target[first:last] = np.concatenate([own, targets]).take(piece.rows.target[:count])
        self.rows.weight[first:last] = piece.rows.weight[:count]
        self.rows.label[first:last] = piece.rows.label[:count]
        if len(self.rows.action):
            self.actions, actions = with_states(self.actions, piece.actions.states[: piece.actions.used[0]])
            self.rows.action[first:last] = actions.take(piece.rows.action[:count])
        self._reserve_rows(len(nodes))
        self.rows.start[self.expanded : self.expanded + len(nodes) + 1] = first + piece.rows.start[: len(nodes) + 1]
        self.machines.counts[:] += piece.machines.counts[: len(self.machines.counts)]
        self.expanded += len(nodes)

    def _expand_in_turn(self, agenda: NDArray[np.int32], stage: str = "") -> None:
        while len(agenda):
            checkpoint(stage, self.expanded, self.size)
            chunk = agenda[:_CHUNK]
            self._reserve_rows(len(chunk))
            most_choices = self.scratch.tries[layout.MOST_TRIED] = max(_CHOICES, (self.budget or 0) // 4)
            self.machines.tally[:] = 0
            arrays = ExplorerArrays(
                self.flat.arrays,
                self.scratch,
                self.reduction,
                self.machines,
                self.permissive,
                self.table,
                self.rows,
                self.actions,
                self._action,
                *self.memory,
            )
            known, first_edge = self.size, self.edges
            done, status = expand(arrays, self.expanded, chunk)
            del arrays  # or it would keep the old arrays alive while they grow
            self.expanded += done
            agenda = agenda[done:]
            if status == FULL:
                self._grow()
            if self._forgotten:
                self._forget(known, first_edge)
            if self.machines.counts[ZENO_STEPS]:
                raise ZenoError
            self._check_budget()
            if status == TOO_MANY_CHOICES:
                raise TooLarge(f"Recovery has more than {most_choices:,} choices after one event.")
            if status == TOO_MANY_DRAWN:
                raise TooLarge("Too many prob= events are drawn at once to list the outcomes.")

    def _check_budget(self) -> None:
        if self.budget is not None and max(self.size, self.edges // self.EDGES_PER_NODE) > self.budget:
            raise TooLarge(f"The model has more than {self.budget:,} states.")

    def _forget(self, known: int, first_edge: int) -> None:
        """Erase the own failures of the closed `forgotten` events in the new nodes, and merge those that are equal."""
        states, numbers = remove_latest(self.table, known), np.arange(len(self.table.states), dtype=np.int32)
        for done, own in self._forgotten:
            states[:, own >> 6] &= ~(column(states, done) << (own & 63))
        insert_all(self.table, states, numbers[known : known + len(states)])
        targets = self.rows.target[first_edge : self.edges]
        targets[:] = numbers[targets]

    @property
    def edges(self) -> int:
        """The number of edges so far."""
        return int(self.rows.start[self.expanded])

    def _grow(self) -> None:
        if self.size == len(self.table.states):
            self.table = grow_table(self.table)
        elif self.actions.used[0] == len(self.actions.states):
            self.actions = grow_table(self.actions)
        else:
            self._grow_edges()

    def _reserve_rows(self, count: int) -> None:
        if len(self.rows.start) <= self.expanded + count:
            self._enlarge("start", 2 * (self.expanded + count))

    def _grow_edges(self) -> None:
        room = len(self.rows.target)
        if self.budget is not None and room > self.budget * self.EDGES_PER_NODE:
            raise TooLarge(f"The model has more than {room:,} transitions.")
        checkpoint(extra_bytes=8 * room)
        for name in ("target", "weight", "label", "action"):
            self._enlarge(name, 2 * len(getattr(self.rows, name)))

    def _enlarge(self, name: str, length: int) -> None:
        """Lengthen one array of the edges. Its unused end is not written, and so takes no memory."""
        old = getattr(self.rows, name)
        new = np.zeros(length, old.dtype)
        new[: len(old)] = old
        self.rows = self.rows._replace(**{name: new})

    def result(self, order: NDArray[np.int32] | None = None) -> Unfolding:
        """Return the model so far. `order` lists the nodes as they were expanded, if that was not by their numbers."""
        states, edges = self.table.states[: self.size], self.edges
        mode = modes_of(states).astype(np.int8)
        kind = np.full(self.size, DRAW, np.int8)
        kind[mode == layout.SETTLED], kind[mode == layout.DECIDING] = TIMED, DECISION
        undecided = layout.LOCAL <= self.reduction.recovery < layout.GLOBAL and self.flat.arrays.undecided
        if (self.reduction.recovery == layout.GLOBAL or undecided) and not len(self.permissive.allowed):
            kind[0] = DECISION
        failed, momentary = self.flat.is_lost(states), None
        if (
            self.reduction.at_failure == GO_ON
            and (brief := failed & (column(states, self.flat.arrays.top_bit) == 0)).any()
        ):
            failed, momentary = failed & ~brief, brief
        start, frontier = self.rows.start[: self.expanded + 1], np.zeros(self.size, np.bool_)
        chosen: slice | NDArray[np.int64] = slice(edges)
        if order is not None:
            row = np.full(self.size, self.expanded)  # an empty row
            row[order] = np.arange(self.expanded)
            frontier = (row == self.expanded) & ~(failed & (self.reduction.at_failure != GO_ON))
            kind[frontier] = TIMED
            rows = MarkovAutomaton(kind, failed, np.append(start, edges), self.rows.target, self.rows.weight)
            chosen, start = rows.edges_of(row)
        automaton = MarkovAutomaton(kind, failed, start, self.rows.target[chosen], self.rows.weight[chosen], momentary)
        if changes := self.flat.model.phase_changes:
            begun = (self.flat.phases_of(states) - self.flat.model.first_phase).astype(np.int8)
            automaton = replace(automaton, phase=begun, phase_starts=tuple(changes))
        if self.machines.in_rounds and self.reduction.recovery == layout.CONTROLLED and _draws_in_a_circle(automaton):
            raise ZenoError
        label = self.rows.label[chosen] if len(self.rows.label) else self.rows.label
        unfolding = Unfolding(self.flat, self.reduction, automaton, self.table, label, frontier)
        if not len(self.rows.action):
            return unfolding
        if len(self.machines.tally):
            return replace(
                unfolding, action=self.rows.action[chosen], tallies=self.actions.states[: self.actions.used[0]]
            )
        return replace(unfolding, action=self.rows.action[chosen], moves=self.moves(), starts=self.starts())

    def moves(self) -> list[GateMoves]:
        """Return the distinct actions of recovery so far, by their numbers."""
        old, new = np.hsplit(self.actions.states[: self.actions.used[0]], 2)
        found: list[GateMoves] = [{} for _ in old]
        for gate in self.flat.model.spare_gates:
            before, after = self.flat.places(old, gate.name), self.flat.places(new, gate.name)
            for number in np.flatnonzero(before != after).tolist():
                found[number][gate.name] = gate.children[before[number]], gate.children[after[number]]
        return found

    def starts(self) -> list[tuple[str, ...]]:
        """Return the commands that each of those actions starts, in file order."""
        new = self.actions.states[: self.actions.used[0], self.flat.words :]
        started = {name: column(new, self.flat.bit(name, layout.OWN)).tolist() for name in self.flat.model.commands}
        return [tuple(name for name, each in started.items() if each[number]) for number in range(len(new))]


def _expand_piece(started: _Piece) -> _Piece:
    piece, agenda = started
    piece._expand_in_turn(agenda)
    return started


def _draws_in_a_circle(chain: MarkovAutomaton) -> bool:
    draws = chain.kind == DRAW
    edges, bounds = chain.edges_of(nodes := np.flatnonzero(draws))
    loops = chain.target[edges] == np.repeat(nodes, np.diff(bounds))
    return bool(loops.any() or (np.diff(components(chain, draws).bounds) > 1).any())
