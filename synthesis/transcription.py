"""Reads the edges of an unfolding without decisions as inputs and outputs of a machine, in the user's names."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nddft.markov.automaton import DRAW
from nddft.markov.exploration import DIFFERS
from nddft.markov.glimpses import before_recovery
from nddft.markov.table import distinct_rows
from nddft.markov.unfolding import Unfolding
from nddft.model import FaultTree
from nddft.semantics.bits import column
from nddft.semantics.flattening import FlatTree
from nddft.semantics.layout import DONE, FAILED, OWING, OWN, REPAIR
from nddft.structure.consequences import conditionally_forced
from recovery_automata.automaton import NOTHING, Action, Input, Output
from recovery_automata.network import Event

States = NDArray[np.int64]
_Changes = tuple[NDArray[np.int64], NDArray[np.int64]]  # edges, in order, and what changes on each
_FORCED, _RELEASED = 1, 2
SILENT = -1  # in place of an input: the start, or a draw in which nothing fails


class Transcript:
    """`input` and `output` have an entry for each edge. The unfolding must be labelled and keep switch positions.

    The labels of `epochs` follow those of the timed events.
    """

    def __init__(self, unfolding: Unfolding, epochs: tuple[Event, ...] = ()) -> None:
        self.epochs = epochs
        self.unfolding, self.flat, self.states = unfolding, unfolding.flat, unfolding.states
        self.source, self.target = unfolding.automaton.sources(), unfolding.automaton.target
        self.inputs = timed_inputs(self.flat) + [Input(frozenset([epoch.name])) for epoch in epochs]
        self.input = unfolding.label & (DIFFERS - 1)
        self._read_draws()
        self.outputs, self.output = self._read_outputs()

    @cached_property
    def differs(self) -> NDArray[np.bool_]:
        """Per edge, whether the fixed order would have done something else."""
        return self.unfolding.label & DIFFERS != 0

    def _read_draws(self) -> None:
        drawing = ((self.unfolding.automaton.kind == DRAW) & (column(self.states, OWING) == 0))[self.source]
        edges = np.flatnonzero(drawing & (self.input != 0))
        self.input[drawing] = SILENT
        if len(edges):
            names = [event.name for event in self.flat.model.events if event.probability]
            mask = np.zeros(self.flat.words, np.uint64)
            for name in names:
                mask[self.flat.bit(name, OWN) >> 6] |= np.uint64(1 << (self.flat.bit(name, OWN) & 63))
            before = self.states[self.source[edges]]
            outcomes = self.unfolding.label[edges] & (DIFFERS - 1)
            drawn = before_recovery(self.flat, before, outcomes)  # recovery can undo the draw of a PDEP
            sets, number = distinct_rows((before ^ drawn) & mask.view(np.int64))
            self.input[edges] = len(self.inputs) + number
            members = {name: column(sets, self.flat.bit(name, OWN)) for name in names}
            self.inputs += [Input(frozenset(name for name in names if members[name][row])) for row in range(len(sets))]

    def _read_outputs(self) -> tuple[list[Output], NDArray[np.int32]]:
        """Number the edges by what they change, one gate or dependent at a time, and describe one of each number."""
        code, codes = np.zeros(len(self.source), np.int64), 1
        moves = {gate.name: self._moves(gate.name) for gate in self.flat.model.spare_gates}
        forcings = self._forcings(np.unique(np.concatenate([code[:0], *(edges for edges, _ in moves.values())])))
        for edges, change in (*moves.values(), *forcings.values()):
            distinct, number = distinct_rows(np.stack([code[edges], change], axis=1))
            code[edges], codes = codes + number, codes + len(distinct)
        example = np.full(codes, -1)
        example[code] = np.arange(len(code))
        numbers, output = {NOTHING: 0}, np.zeros(codes, np.int32)
        for each in np.flatnonzero(example[1:] >= 0) + 1:
            output[each] = numbers.setdefault(self._describe(int(example[each]), forcings), len(numbers))
        return list(numbers), output[code]

    def _moves(self, gate: str) -> _Changes:
        place = _places(self.flat, self.states, gate).astype(np.int32)
        edges = np.flatnonzero(place[self.source] != place[self.target])
        return edges, place[self.source[edges]].astype(np.int64) << 32 | place[self.target[edges]]

    def _forcings(self, acting: NDArray[np.int64]) -> dict[str, _Changes]:
        """Where each dependent changes without being the root cause. One that recovery brings back does both."""
        dependents, found = conditionally_forced(self.flat.model), {}
        if not dependents:
            return {}
        glimpses = before_recovery(
            self.flat, self.states[self.source[acting]], self.unfolding.label[acting] & (DIFFERS - 1)
        )
        for name in dependents:
            failed, own, done = (column(self.states, self.flat.bit(name, bit)) != 0 for bit in (FAILED, OWN, DONE))
            before, after = failed[self.source], failed[self.target]
            change = _FORCED * (after & ~before) + _RELEASED * (before & ~after)
            change[acting[~before[acting] & ~after[acting] & (column(glimpses, self.flat.bit(name)) != 0)]] = (
                _FORCED | _RELEASED
            )
            edges = np.flatnonzero((change != 0) & (own[self.source] == own[self.target]) & ~done[self.target])
            found[name] = edges, change[edges]
        return found

    def _describe(self, edge: int, forcings: dict[str, _Changes]) -> Output:
        changes = {
            name: change[place]
            for name, (edges, change) in forcings.items()
            if (place := np.searchsorted(edges, edge)) < len(edges) and edges[place] == edge
        }
        return Output(
            actions_between(self.flat, self.states[self.source[edge]], self.states[self.target[edge]]),
            tuple(name for name, change in changes.items() if change & _FORCED),
            tuple(name for name, change in changes.items() if change & _RELEASED),
        )


def timed_inputs(flat: FlatTree) -> list[Input]:
    """By the number of the timed event."""
    return [
        Input(**{"repaired" if kind == REPAIR else "failed": frozenset([name])}) for name, kind in flat.timed_events()
    ]


def _places(flat: FlatTree, states: States, gate: str) -> NDArray[np.int64]:
    bit, width = flat.fields[gate][1]
    return column(states, bit, (1 << width) - 1)


def positions(flat: FlatTree, state: States) -> dict[str, str]:
    """Per spare gate, the child that it uses."""
    return {gate.name: gate.children[_places(flat, state[None, :], gate.name)[0]] for gate in flat.model.spare_gates}


def actions_between(flat: FlatTree, before: States, after: States) -> tuple[Action, ...]:
    return actions_for(flat.model, positions(flat, before), positions(flat, after))


def actions_for(tree: FaultTree, old: dict[str, str], new: dict[str, str]) -> tuple[Action, ...]:
    """Switch off before switching on. A gate leaves a spare by claiming another, unless gates swap in a ring."""
    moving = [gate for gate in old if old[gate] != new[gate]]
    actions = [Action("free", gate, old[gate]) for gate in moving if new[gate] == tree.children(gate)[0]]
    claiming = [gate for gate in moving if new[gate] != tree.children(gate)[0]]
    held = {old[gate]: gate for gate in claiming if old[gate] != tree.children(gate)[0]}
    while claiming:
        gate = next((gate for gate in claiming if new[gate] not in held), claiming[0])
        if new[gate] in held:
            actions.append(Action("free", held.pop(new[gate]), new[gate]))
        actions.append(Action("claim", gate, new[gate]))
        claiming.remove(gate)
        held = {spare: holder for spare, holder in held.items() if holder != gate}
    return tuple(actions)
