"""Reads the edges of an unfolding without decisions as inputs and outputs of a machine, in the user's names."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nddft.markov.automaton import DRAW
from nddft.markov.exploration import DIFFERS
from nddft.markov.table import distinct_rows
from nddft.markov.unfolding import Unfolding
from nddft.model import FaultTree
from nddft.semantics.bits import column
from nddft.semantics.flattening import FlatTree
from nddft.semantics.layout import DONE, FAILED, OWN, REPAIR
from nddft.structure.consequences import conditionally_forced
from recovery_automata.automaton import NOTHING, Action, Input, Output

States = NDArray[np.int64]
SILENT = -1  # in place of an input: the start, or a draw in which nothing fails


class Transcript:
    """`input` and `output` have an entry for each edge. The unfolding must be labelled and keep switch positions."""

    def __init__(self, unfolding: Unfolding) -> None:
        self.unfolding, self.flat, self.states = unfolding, unfolding.flat, unfolding.states
        self.source, self.target = unfolding.automaton.sources(), unfolding.automaton.target
        self.inputs = timed_inputs(self.flat)
        self.input = unfolding.label & (DIFFERS - 1)
        self._read_draws()
        self.outputs, self.output = self._read_outputs()

    @cached_property
    def differs(self) -> NDArray[np.bool_]:
        """Per edge, whether the fixed order would have done something else."""
        return self.unfolding.label & DIFFERS != 0

    def _read_draws(self) -> None:
        drawing = self.unfolding.automaton.kind[self.source] == DRAW
        edges = np.flatnonzero(drawing & (self.input != 0))
        self.input[drawing] = SILENT
        if len(edges):
            names = [event.name for event in self.flat.model.events if event.probability]
            mask = np.zeros(self.flat.words, np.uint64)
            for name in names:
                mask[self.flat.bit(name, OWN) >> 6] |= np.uint64(1 << (self.flat.bit(name, OWN) & 63))
            sets, number = distinct_rows(
                (self.states[self.source[edges]] ^ self.states[self.target[edges]]) & mask.view(np.int64)
            )
            self.input[edges] = len(self.inputs) + number
            members = {name: column(sets, self.flat.bit(name, OWN)) for name in names}
            self.inputs += [Input(frozenset(name for name in names if members[name][row])) for row in range(len(sets))]

    def _read_outputs(self) -> tuple[list[Output], NDArray[np.int32]]:
        """Number the edges by what they change, one gate or dependent at a time, and describe one of each number."""
        flat, dependents = self.flat, conditionally_forced(self.flat.model)
        code, codes = np.zeros(len(self.source), np.int64), 1
        for name in (*(gate.name for gate in flat.model.spare_gates), *dependents):
            if name in dependents:
                edges, change, kinds = *_forcings(flat, name, self.states, self.source, self.target), 2
            else:
                place, size = _places(flat, self.states, name).astype(np.int32), len(flat.model.children(name))
                edges = np.flatnonzero(place[self.source] != place[self.target])
                change, kinds = place[self.source[edges]] * size + place[self.target[edges]], size * size
            distinct, number = distinct_rows((code[edges] * kinds + change)[:, None])
            code[edges], codes = codes + number, codes + len(distinct)
        example = np.full(codes, -1)
        example[code] = np.arange(len(code))
        numbers, output = {NOTHING: 0}, np.zeros(codes, np.int32)
        for each in np.flatnonzero(example[1:] >= 0) + 1:
            output[each] = numbers.setdefault(self._describe(int(example[each]), dependents), len(numbers))
        return list(numbers), output[code]

    def _describe(self, edge: int, dependents: list[str]) -> Output:
        pair = self.states[[self.source[edge], self.target[edge]]]
        changes = {
            name: _forcings(self.flat, name, pair, np.array([0]), np.array([1]))[1].tolist() for name in dependents
        }
        return Output(
            actions_between(self.flat, *pair),
            tuple(name for name, change in changes.items() if change == [1]),
            tuple(name for name, change in changes.items() if change == [0]),
        )


def _forcings(
    flat: FlatTree, name: str, states: States, before: np.ndarray, after: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The edges on which a dependent changes without being the root cause, and its new status on each."""
    failed, own, done = (column(states, flat.bit(name, offset)).astype(np.bool_) for offset in (FAILED, OWN, DONE))
    edges = np.flatnonzero((failed[before] != failed[after]) & (own[before] == own[after]) & ~done[after])
    return edges, failed[after[edges]].astype(np.int64)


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
    return _actions(flat.model, positions(flat, before), positions(flat, after))


def _actions(tree: FaultTree, old: dict[str, str], new: dict[str, str]) -> tuple[Action, ...]:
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
