"""Reads the edges of an unfolding without decisions as inputs and outputs of a machine, in the user's names."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from nddft.markov.automaton import DRAW
from nddft.semantics.bits import column
from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.layout import DEPENDENT_PENDING, DONE, FAILED, OWN, REPAIR
from nddft.statespace.explorer import Unfolding
from nddft.statespace.pre_recovery import pre_recovery_states
from nddft.statespace.table import distinct_rows
from nddft.structure.consequences import conditionally_forced
from recovery_automata.automaton import NOTHING, Input, Output
from recovery_automata.network import Event
from synthesis.networks import actions_of

_Changes = tuple[NDArray[np.int64], NDArray[np.int64]]  # edges, in order, and what changes on each
_FORCED, _RELEASED = 1, 2
NO_INPUT = -1  # in place of an input: the start, or a draw in which nothing fails


class MealyLabelling:
    """The input and the output of each edge. The unfolding must have labels and actions.

    With `with_forcings`, an output also names the dependents that a runtime without the tree's logic cannot follow.
    """

    def __init__(self, unfolding: Unfolding, epochs: tuple[Event, ...] = (), with_forcings: bool = False) -> None:
        self.unfolding, self.flat, self.states = unfolding, unfolding.flat, unfolding.states
        self.source, self.target = unfolding.automaton.sources(), unfolding.automaton.target
        self.inputs = timed_inputs(self.flat) + [Input(frozenset([epoch.name])) for epoch in epochs]
        self.input = unfolding.label.copy()
        self.is_epoch = unfolding.automaton.timed[self.source] & (self.input > self.flat.timeout_outcome)
        self.input -= self.is_epoch  # their outcomes come after that of a timeout, which has no input
        self._read_draws()
        self._read_ends()
        self.outputs, self.output = self._read_outputs(with_forcings)

    def keep_only(self, exceptions: NDArray[np.int64]) -> None:
        """Leave an output only to these edges. Where one has no action, it holds the gates."""
        output = np.zeros_like(self.output)
        output[exceptions] = np.where(self.output[exceptions] == 0, len(self.outputs), self.output[exceptions])
        self.outputs, self.output = [*self.outputs, Output(holds=True)], output

    def _read_ends(self) -> None:
        """Let a command with nothing to clear end in only one way, since nobody can tell whether it has succeeded."""
        for name, command in self.flat.model.commands.items():
            if command.success < 1:
                in_vain = self.inputs.index(Input(frozenset([name])))
                edges = np.flatnonzero(self.input == in_vain)
                before = self.states[self.source[edges]]
                remaining = sum((column(before, self.flat.bit(each, OWN)) for each in command.clears), 0 * edges)
                self.input[edges[remaining == 0]] = self.inputs.index(Input(repaired=frozenset([name])))

    def _read_draws(self) -> None:
        drawing = ((self.unfolding.automaton.kind == DRAW) & (column(self.states, DEPENDENT_PENDING) == 0))[self.source]
        edges = np.flatnonzero(drawing & (self.input != 0))
        self.input[drawing] = NO_INPUT
        if len(edges):
            names = [event.name for event in self.flat.model.events if event.probability]
            mask = np.zeros(self.flat.words, np.uint64)
            for name in names:
                mask[self.flat.bit(name, OWN) >> 6] |= np.uint64(1 << (self.flat.bit(name, OWN) & 63))
            before = self.states[self.source[edges]]
            outcomes = self.unfolding.label[edges]
            drawn = pre_recovery_states(self.flat, before, outcomes)  # recovery can undo the draw of a PDEP
            sets, number = distinct_rows((before ^ drawn) & mask.view(np.int64))
            self.input[edges] = len(self.inputs) + number
            members = {name: column(sets, self.flat.bit(name, OWN)) for name in names}
            self.inputs += [Input(frozenset(name for name in names if members[name][row])) for row in range(len(sets))]

    def _read_outputs(self, with_forcings: bool) -> tuple[list[Output], NDArray[np.int32]]:
        """Return the distinct outputs, and that of each edge: its actions, and the dependents that change with it."""
        action, moves = self.unfolding.action, self.unfolding.moves
        assert action is not None
        # Outputs are listed by the last gate that they move.
        place = {gate.name: number for number, gate in enumerate(self.flat.model.spare_gates)}
        order = np.argsort([max(map(place.__getitem__, each), default=-1) for each in moves], kind="stable")
        code, codes = np.argsort(order)[action], len(moves)
        forcings = self._forcings(np.flatnonzero((action != 0) & ~self.is_epoch)) if with_forcings else {}
        for edges, change in forcings.values():
            distinct, number = distinct_rows(np.stack([code[edges], change], axis=1))
            code[edges], codes = codes + number, codes + len(distinct)
        example = np.full(codes, -1)
        example[code] = np.arange(len(code))
        numbers, output = {NOTHING: 0}, np.zeros(codes, np.int32)
        for each in np.flatnonzero(example[1:] >= 0) + 1:
            edge = int(example[each])
            output[each] = numbers.setdefault(self._describe(edge, int(action[edge]), forcings), len(numbers))
        return list(numbers), output[code]

    def _forcings(self, acting: NDArray[np.int64]) -> dict[str, _Changes]:
        """Return, per dependent, the edges on which a dependency forces or releases it.

        One that is forced, and that recovery brings back in the same step, has both marks.
        """
        dependents, found = conditionally_forced(self.flat.model), {}
        if not dependents:
            return {}
        pre_recovery = pre_recovery_states(self.flat, self.states[self.source[acting]], self.unfolding.label[acting])
        for name in dependents:
            failed, own, done = (column(self.states, self.flat.bit(name, bit)) != 0 for bit in (FAILED, OWN, DONE))
            before, after = failed[self.source], failed[self.target]
            change = _FORCED * (after & ~before) + _RELEASED * (before & ~after)
            change[acting[~before[acting] & ~after[acting] & (column(pre_recovery, self.flat.bit(name)) != 0)]] = (
                _FORCED | _RELEASED
            )
            edges = np.flatnonzero((change != 0) & (own[self.source] == own[self.target]) & ~done[self.target])
            found[name] = edges, change[edges]
        return found

    def _describe(self, edge: int, action: int, forcings: dict[str, _Changes]) -> Output:
        changes = {
            name: change[place]
            for name, (edges, change) in forcings.items()
            if (place := np.searchsorted(edges, edge)) < len(edges) and edges[place] == edge
        }
        return Output(
            actions_of(self.flat.model, self.unfolding.moves[action], self.unfolding.starts[action]),
            tuple(name for name, change in changes.items() if change & _FORCED),
            tuple(name for name, change in changes.items() if change & _RELEASED),
        )


def timed_inputs(flat: FlatTree) -> list[Input]:
    """Return the input of each timed event, in the order of their numbers.

    The second repair of a command is its end without success.
    """
    events = flat.timed_events()
    return [
        Input(**{"repaired" if event[1] == REPAIR and event != earlier else "failed": frozenset(event[:1])})
        for earlier, event in zip([None, *events], events, strict=False)
    ]
