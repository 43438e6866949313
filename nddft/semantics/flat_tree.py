"""A tree with its arrays, and the maps from its names to the bits of a state. `flattening` builds it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.model import FaultTree, Gate, Kind
from nddft.semantics import layout
from nddft.semantics.bits import column
from nddft.semantics.layout import Scratch, Span, TreeArrays, modes_of
from nddft.semantics.past import finish_past_step

BitField = tuple[int, int]  # first bit and width


class Process(NamedTuple):
    """A Markov chain that stands in for a basic event, in compressed rows. It starts in state 0."""

    start: NDArray[np.int64]
    target: NDArray[np.int32]
    rate: NDArray[np.float64]
    failed: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class FlatTree:
    """A tree with its arrays, and the maps from its names to nodes and to the bits of a state."""

    model: FaultTree
    arrays: TreeArrays
    names: tuple[str, ...]
    index: Mapping[str, int]
    fields: Mapping[str, tuple[BitField, ...]]  # all bits of each node
    machine_fields: tuple[BitField, ...]  # the bits that are set aside for machines
    words: int  # the length of a packed state
    processes: Mapping[str, Process]
    scheduled: tuple[str, ...] = ()  # the nodes of phases and inspections
    first_stages: tuple[tuple[str, int], ...] = ()  # where a node does not start in stage 0

    def without_stages(self) -> FlatTree:
        """Return the arrays in which each event has its mean rate and stays in stage 0. States keep their layout."""
        count = sum(kind == layout.STAGE for _, kind in self.timed_events()) if self.arrays.has_stages else 0
        events = Span(self.arrays.events.first, self.arrays.events.last - 3 * count)
        return replace(self, arrays=self.arrays._replace(events=events, has_stages=False))

    def phases_of(self, states: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return, per state, the number of its phase."""
        return column(states, self.arrays.phase_bit, self.arrays.phase_mask)

    def bit(self, name: str, offset: int = layout.FAILED) -> int:
        """Return the place in a state of one flag of a node: by default, of its status."""
        return self.fields[name][0][0] + offset

    def with_judged_nodes(self, names: Iterable[str]) -> FlatTree:
        """Return the arrays in which a momentary failure of one of these nodes is noted, instead of the top's."""
        links = np.append(self.arrays.links, [self.index[name] for name in names]).astype(np.int32)
        return replace(self, arrays=self.arrays._replace(links=links, judged=Span(len(self.arrays.links), len(links))))

    def is_lost(self, states: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Return, per state, whether the step that has led to it has judged the top failed, if only for an instant."""
        failed = column(states, self.arrays.top_bit) | column(states, layout.JUDGED_FAILED)
        return (modes_of(states) == layout.SETTLED) & (failed != 0)

    def scratch(self) -> Scratch:
        """Return new working memory for the step function."""
        count = len(self.names)
        return Scratch(
            np.zeros(count // 64 + 1, np.int64),
            np.ones((3, count), np.bool_),
            np.zeros(count + 2, np.int32),
            np.zeros((3, len(self.model.spare_gates) + len(self.model.commands) + 1), np.int32),
            np.zeros(self.words, np.int64),
            np.zeros(3, np.int64),
        )

    def start(self) -> NDArray[np.int64]:
        """Return the state before the first step, with the failures and positions that the tree's past has left."""
        steps = defaultdict(list)
        for name, node in self.model.nodes.items():
            for step, value in ((0, 1),) if name in self.processes and self.processes[name].failed[0] else node.past:
                steps[step].append((name, value))
        for phase in self.model.phases[1 : self.model.first_phase + 1]:
            steps[max(steps, default=0) + 1].append((phase.name, 1))
        states, scratch = np.zeros((2, self.words), np.int64), self.scratch()
        for step in sorted(steps):
            for name, value in steps[step]:
                self.impose(states[0], name, value)
            finish_past_step(self.arrays, scratch, states, False, np.zeros(0))
        for name, stage in self.first_stages:
            _write(states[0], self.fields[name][-1], stage)
        for gate in self.model.spare_gates:
            if gate.undecided:
                _write(states[0], (self.bit(gate.name, layout.MOVABLE), 1), 1)
        states[0, 0] |= layout.STARTING
        return states[0]

    def impose(self, state: NDArray[np.int64], name: str, value: int) -> None:
        """Set the position of a spare gate, or the own failure of another node or of a phase's.

        The status does not follow.
        """
        node = self.model.nodes.get(name)
        if node is None:
            counter = self.arrays.phase_bit, self.arrays.phase_mask.bit_length()
            _write(state, counter, [phase.name for phase in self.model.phases].index(name))
        if isinstance(node, Gate) and node.kind is Kind.SPARE:
            if node.keeps_active:
                _write(state, self.fields[name][2 + self.position(state, name)], 1)
            _write(state, self.fields[name][1], value)
        else:
            _write(state, (self.bit(name, layout.OWN), 1), value)
            if isinstance(node, Gate) and node.kind is Kind.DELAY:
                _write(state, (self.bit(name, layout.EXPIRING), 1), value)

    def position(self, state: NDArray[np.int64], gate: str) -> int:
        """Return the place of the child that a spare gate uses in a state, where 0 is the primary."""
        bit, width = self.fields[gate][1]
        return int(state[bit >> 6]) >> (bit & 63) & ((1 << width) - 1)

    def places(self, states: NDArray[np.int64], gate: str) -> NDArray[np.int64]:
        """Return, per state, the place of the child that a spare gate uses."""
        bit, width = self.fields[gate][1]
        return column(states, bit, (1 << width) - 1)

    def positions(self, state: NDArray[np.int64]) -> dict[str, str]:
        """Return, per spare gate, the child that it uses in a state."""
        return {gate.name: gate.children[self.position(state, gate.name)] for gate in self.model.spare_gates}

    def mask(self, fields: Iterable[BitField]) -> NDArray[np.int64]:
        """Return a state in which just these bits are set."""
        bits = sum((1 << width) - 1 << bit for bit, width in fields)
        return np.frombuffer(bits.to_bytes(8 * self.words, "little"), "<i8")

    @cached_property
    def switch_mask(self) -> NDArray[np.int64]:
        """The bits that recovery sets: the switch positions, and whether each command runs."""
        running = ((self.bit(name, layout.OWN), 1) for name in self.model.commands)
        return self.mask([*(self.fields[gate.name][1] for gate in self.model.spare_gates), *running])

    def with_events_of(self, nodes: NDArray[np.bool_], repair: bool | NDArray[np.bool_] = True) -> FlatTree:
        """Return the arrays in which only these nodes have timed events and draws. States keep their layout.

        `repair` says whether they keep their repairs and inspections, for all of them or per node.
        """
        links = self.arrays.links
        timed = self.event_table
        drawn, dependents = links[slice(*self.arrays.drawn)], links[slice(*self.arrays.dependent_events)]
        kept = np.where(
            np.isin(timed[:, 1], (layout.REPAIR, layout.INSPECTION)), (nodes & repair)[timed[:, 0]], nodes[timed[:, 0]]
        )
        numbers, clocked = np.cumsum(kept, dtype=np.int32) - 1, links[slice(*self.arrays.clocked)]
        renumbered = (numbers[each[kept[each]]] for each in (dependents, clocked))
        lists = links, timed[kept].ravel(), drawn[nodes[drawn]], *renumbered
        spans = [Span(*ends) for ends in pairwise(accumulate(map(len, lists)))]
        arrays = self.arrays._replace(
            links=np.concatenate(lists), events=spans[0], drawn=spans[1], dependent_events=spans[2], clocked=spans[3]
        )
        return replace(self, arrays=arrays)

    @property
    def timeout_outcome(self) -> int:
        """The outcome of a settled state that is a timeout. The timed events come before it, and the epochs after."""
        return (self.arrays.events.last - self.arrays.events.first) // 3

    @property
    def event_table(self) -> NDArray[np.int32]:
        """Per timed event: its node, its kind, and its choice, which is 1 for the end of a command without success."""
        return self.arrays.links[slice(*self.arrays.events)].reshape(-1, 3)

    def timed_events(self) -> list[tuple[str, int]]:
        """Return the name and kind of each timed event, in the order in which the step function numbers them."""
        return [(self.names[node], int(kind)) for node, kind, _ in self.event_table]


def _write(state: NDArray[np.int64], place: BitField, value: int) -> None:
    (word, shift), words = divmod(place[0], 64), state.view(np.uint64)
    words[word] = int(words[word]) & ~(((1 << place[1]) - 1) << shift) | value << shift
