"""The walk of a tree through the step function, one state at a time. Replay, audit and review all use it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.flattening import LinkBuilder
from nddft.semantics.layout import (
    DEPENDENT_PENDING,
    DETECTION,
    DRAWING,
    EXPIRY,
    FAILED,
    FAILURE,
    INSPECTION,
    JUDGED_FAILED,
    OWN,
    PENDING,
    PHASE,
    REPAIR,
    SETTLED,
    STAGE,
    modes_of,
)
from nddft.semantics.machines import CLAIM, FREE, START_COMMAND, MachineArrays, no_machines
from nddft.statespace.exploration import RESTARTS
from nddft.statespace.explorer import Explorer, RecoveryKind, Unfolding, reduction
from nddft.statespace.reduction import GO_ON

REST, ACT = 0, 1  # the outcomes where the caller recovers: to do nothing, and to carry out the actions offered
NodeArray = NDArray[np.integer]
Cause = Literal[
    "failure",
    "repair",
    "end",
    "unsuccessful",
    "expiry",
    "detection",
    "inspection",
    "phase",
    "draw",
    "unseen",
    "timeout",
    "epoch",
    "nothing",
]
ENDS = ("end", "unsuccessful")  # of an operation
REPAIRING = ("repair", "inspection", *ENDS)  # the causes that name the events which work again
_CAUSES: dict[int, Cause] = {
    FAILURE: "failure",
    REPAIR: "repair",
    EXPIRY: "expiry",
    DETECTION: "detection",
    PHASE: "phase",
}


class SwitchAction(Protocol):
    """A claim of a spare by a gate, the freeing of it, or the start of a command."""

    @property
    def kind(self) -> str:
        """One of "claim", "free" and "start"."""

    @property
    def gate(self) -> str:
        """The spare gate that moves."""

    @property
    def spare(self) -> str:
        """The spare that it takes or gives up."""

    @property
    def command(self) -> str:
        """The command that it starts."""


class Occurrence(NamedTuple):
    """What an outcome of a state stands for. A draw names the events that fail, an inspection those it repairs.

    No outcome is "unseen". In a given sequence, that names the draws of a coverage which do not fail.
    """

    cause: Cause
    names: tuple[str, ...] = ()


class NodeEdges(NamedTuple):
    """The edges of some nodes, in order."""

    source: NDArray[np.int64]  # the place of the node among those asked for
    outcome: NDArray[np.int32]
    target: NDArray[np.int32]


def action_links(flat: FlatTree, wanted: Iterable[SwitchAction]) -> list[int]:
    """Return actions as the step function takes them. Those on gates outside this tree are left out."""
    actions = [action for action in wanted if (action.gate or action.command) in flat.index]
    links = [len(actions)]
    for action in actions:
        if action.command:
            links += [START_COMMAND, flat.index[action.command], 0]
        else:
            place = flat.model.children(action.gate).index(action.spare)
            links += [CLAIM if action.kind == "claim" else FREE, flat.index[action.gate], place]
    return links


def menu_arrays(flat: FlatTree, menu: Iterable[Iterable[SwitchAction]], in_rounds: bool = True) -> MachineArrays:
    """Return the arrays that offer lists of actions to PROBING: the k-th is outcome k + 1. Illegal ones are skipped."""
    lists = LinkBuilder()
    span = lists.add([lists.add(action_links(flat, actions)).first for actions in menu])
    links = np.array(lists.links, np.int32)
    return no_machines()._replace(links=links, menu=span, in_rounds=in_rounds).fresh_copy()


class Stepper:
    """The states of a tree that have been reached so far. Each is a number, a *node*, and node 0 is the start.

    No reduction applies, so a state says all that has happened. Under the recovery "probing" the caller sets the
    switches: at each event, or with `in_rounds` in each round. Expanding raises TooLarge beyond `budget` nodes.
    """

    def __init__(
        self,
        flat: FlatTree,
        recovery: RecoveryKind,
        machines: MachineArrays | None = None,
        at_failure: int = GO_ON,
        budget: int | None = None,
        in_rounds: bool = False,
    ) -> None:
        self.flat, self.timed_events = flat, flat.timed_events()
        self._resting = (
            menu_arrays(flat, [], in_rounds) if recovery == "probing" else machines and machines.fresh_copy()
        )
        self._explorer = Explorer(flat, reduction(flat, recovery, at_failure), self._resting, None, True, budget)
        self._agendas = [np.zeros(0, np.int32)]
        self._row = np.zeros(0, np.int64)  # per node, where its edges are; -1 until it is expanded
        self._acted: dict[tuple[int, tuple[SwitchAction, ...]], int | None] = {}
        self._bits: dict[int, int] = {}
        self._drawn = [flat.names[index] for index in flat.arrays.links[slice(*flat.arrays.drawn)]]

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self._explorer.size

    def states(self, nodes: NodeArray | Sequence[int]) -> NDArray[np.int64]:
        """Return the packed states of some nodes."""
        return self._explorer.table.states[nodes]

    def expand(self, nodes: NodeArray) -> None:
        """Find the edges of those of these distinct nodes that have none yet."""
        if len(self._row) < self.size:
            self._row = np.concatenate([self._row, np.full(max(self.size, len(self._row)), -1)])
        new, first = nodes[self._row[nodes] < 0].astype(np.int32), self._explorer.expanded
        try:
            self._explorer.expand(new)
        finally:
            self._agendas.append(new[: self._explorer.expanded - first])
            self._row[self._agendas[-1]] = np.arange(first, self._explorer.expanded)

    def edges(self, nodes: NodeArray) -> NodeEdges:
        """Return the edges of some nodes. Under probing, they are those on which the caller rests."""
        self.expand(np.unique(nodes))
        rows = self._explorer.rows
        first = rows.start[self._row[nodes]]
        counts = rows.start[self._row[nodes] + 1] - first
        edges = np.arange(counts.sum()) + np.repeat(first - counts.cumsum() + counts, counts)
        return NodeEdges(np.repeat(np.arange(len(nodes)), counts), rows.label[edges] & ~RESTARTS, rows.target[edges])

    def outcomes(self, node: int) -> dict[int, int]:
        """Return the node to which each possible outcome of a node leads."""
        if node >= len(self._row) or self._row[node] < 0:
            self.expand(np.array([node]))
        rows, row = self._explorer.rows, self._row[node]
        edges = slice(rows.start[row], rows.start[row + 1])
        return dict(zip((rows.label[edges] & ~RESTARTS).tolist(), rows.target[edges].tolist(), strict=True))

    def act(self, nodes: Sequence[int], actions: tuple[SwitchAction, ...]) -> list[int | None]:
        """Return where these actions lead from each node in which the caller recovers, or None if none is legal."""
        if new := [node for node in dict.fromkeys(nodes) if (node, actions) not in self._acted]:
            explorer, first = self._explorer, self._explorer.expanded
            resting = explorer.machines
            explorer.machines = menu_arrays(self.flat, [actions], resting.in_rounds)
            try:
                explorer.expand(np.array(new, np.int32))
            finally:
                explorer.machines = resting
            ends = explorer.rows.start[first + 1 : explorer.expanded + 1] - 1
            for node, label, target in zip(new, explorer.rows.label[ends], explorer.rows.target[ends], strict=True):
                self._acted[node, actions] = int(target) if label == ACT else None
        return [self._acted[node, actions] for node in nodes]

    def continue_with(self, flat: FlatTree) -> None:
        """Expand from now on with other arrays of the same layout and the same outcomes."""
        self._explorer.flat = flat

    def expand_all(self) -> None:
        """Expand every node that can be reached."""
        while self._explorer.expanded < self.size:
            self.expand(np.arange(self.size))

    def unfolding(self) -> Unfolding:
        """Return the model so far, if the caller has never acted. The nodes without edges are its frontier."""
        return self._explorer.result(np.concatenate(self._agendas))

    def bits(self, node: int) -> int:
        """Return the state of a node as one number."""
        if node not in self._bits:
            self._bits[node] = state_as_int(self._explorer.table.states[node])
        return self._bits[node]

    def mode(self, node: int) -> int:
        """Return where in a step a node is: SETTLED, DECIDING, DRAWING or STARTING."""
        return self.bits(node) & 3

    def modes(self, nodes: NodeArray) -> NDArray[np.int64]:
        """Return the `mode` of many nodes."""
        return modes_of(self.states(nodes))

    def has_flag(self, node: int, name: str, flag: int = FAILED) -> bool:
        """Return whether an element has a flag of `layout` in a node: by default, whether it is failed."""
        return bool(self.bits(node) >> self.flat.bit(name, flag) & 1)

    def is_lost(self, node: int) -> bool:
        """Return whether the step that has led to a node has judged the top failed, if only for an instant."""
        failed = self.has_flag(node, self.flat.model.top) or bool(self.bits(node) >> JUDGED_FAILED & 1)
        return failed and self.mode(node) == SETTLED

    def positions(self, node: int) -> dict[str, str]:
        """Return, per spare gate, the child that it uses in a node."""
        return self.flat.positions(self._explorer.table.states[node])

    def running(self, node: int) -> list[str]:
        """Return the commands and switch-overs that run in a node."""
        return [event.name for event in self.flat.model.operations if self.has_flag(node, event.name, OWN)]

    def reports(self, node: int, event: Occurrence) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Return the root causes that fail and that are repaired if an event follows a node.

        The end of a command comes with the repairs of what it clears.
        """
        command = self.flat.model.commands.get(event.names[0]) if event.cause == "end" else None
        cleared = (name for name in (command.clears if command else ()) if self.has_flag(node, name, OWN))
        return ((), (*event.names, *cleared)) if event.cause in REPAIRING else (event.names, ())

    def has_pending_dependent(self, node: int) -> bool:
        """Return whether a dependency brings about the next event, in no time."""
        return bool(self.bits(node) >> DEPENDENT_PENDING & 1)

    def is_drawing(self, node: int) -> bool:
        """Return whether the outcomes of a node are those of a draw."""
        return self.mode(node) == DRAWING and not self.has_pending_dependent(node)

    def to_draw(self, node: int) -> list[str]:
        """Return the `prob` events that are drawn next. In the outcome of that, bit k says that the k-th fails."""
        return [name for name in self._drawn if self.has_flag(node, name, PENDING)] if self.is_drawing(node) else []

    def occurrence(self, node: int, outcome: int) -> Occurrence:
        """Return what an outcome of a node stands for."""
        if self.is_drawing(node):
            failing = tuple(name for place, name in enumerate(self.to_draw(node)) if outcome >> place & 1)
            return Occurrence("draw", failing) if failing else Occurrence("nothing")
        if self.mode(node) in (SETTLED, DRAWING) and outcome < len(self.timed_events):
            return timed_occurrence(self.flat, self.bits(node), outcome)
        if self.mode(node) != SETTLED:
            return Occurrence("nothing")
        return Occurrence("timeout" if outcome == len(self.timed_events) else "epoch")


def timed_occurrence(flat: FlatTree, state: int, outcome: int) -> Occurrence:
    """Return what a timed event stands for, in a state that is given as one number."""
    index, kind, choice = flat.event_table[outcome].tolist()
    node, names = flat.arrays.nodes[index], (flat.names[index],)
    if kind == INSPECTION:
        members = flat.model.inspections[float(node["inspection"])]
        return Occurrence("inspection", tuple(each for each in members if state >> flat.bit(each, OWN) & 1))
    if kind == REPAIR and node["is_operation"]:
        return Occurrence("unsuccessful" if choice else "end", names)
    return Occurrence("nothing") if kind == STAGE else Occurrence(_CAUSES[kind], names)


def state_as_int(state: NDArray[np.int64]) -> int:
    """Return a state as one number."""
    return int.from_bytes(state.astype("<i8").tobytes(), "little")
