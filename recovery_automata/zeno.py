"""Zeno behaviour: a machine that reads monitors and acts for ever, in no time, while they report no change.

This check needs only the machine. Whether a machine comes to rest whatever the monitors report depends on the tree, and
is checked when it is evaluated.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain

import numpy as np

from recovery_automata.automaton import SILENCE, Action, Machine
from recovery_automata.network import Network
from recovery_automata.runtime.switches import is_possible, target_of

_PRIMARY = ""  # stands for the primary of every gate: a machine names only spares, and no name is empty


def zeno_cycle(machine: Machine) -> list[int]:
    """Return a cycle of states in which the machine acts for ever on silence, or an empty list if it has none."""
    if SILENCE not in machine.inputs:
        return []
    table = machine.table
    entries = np.flatnonzero(table.input == machine.inputs.index(SILENCE))
    moves = {
        int(state): (actions, int(table.target[entry]))
        for state, entry in zip(table.sources()[entries], entries, strict=True)
        if (actions := machine.outputs[table.output[entry]].actions)
    }
    passed: set[int] = set()
    for state in moves:
        path: list[int] = []
        while state in moves and state not in passed:
            passed.add(state)
            path.append(state)
            state = moves[state][1]
        if state in path:
            cycle = path[path.index(state) :]
            if _acts_in_every_round([moves[each][0] for each in cycle]):
                return cycle
    return []


def _acts_in_every_round(rounds: Sequence[tuple[Action, ...]]) -> bool:
    """Return whether the runtime lets an action pass in each of these rounds, when they are repeated for ever."""
    rounds = [tuple(each for each in actions if not each.command) for actions in rounds]  # a command starts only once
    children: dict[str, dict[str, None]] = {}
    for action in chain(*rounds):
        children.setdefault(action.gate, {_PRIMARY: None})[action.spare] = None
    network = Network((), {gate: tuple(names) for gate, names in children.items()}, ())
    positions = dict.fromkeys(children, _PRIMARY)

    def carry_out(action: Action) -> bool:
        if legal := is_possible(network, positions, action):
            positions[action.gate] = target_of(network, action)
        return legal

    # A claim that is repeated is refused, so only a later lap tells whether every round acts.
    laps = [[sum(map(carry_out, actions)) for actions in rounds] for _ in range(3)]
    return all(laps[-1])
