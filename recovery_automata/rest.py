"""Whether a machine that reads monitors comes to rest when its actions show no effect.

Whether it does so whatever the monitors report depends on the tree, and is checked when it is evaluated.
"""

from __future__ import annotations

import numpy as np

from recovery_automata.automaton import SILENCE, Action, Machine


def restless_states(machine: Machine) -> list[int]:
    """A cycle of states that silence leads round for ever, acting in each; or none."""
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
            in_use: dict[str, str] = {}
            # A claim that is repeated is refused, so only a later lap tells whether every round acts.
            laps = [[_acts(moves[each][0], in_use) for each in cycle] for _ in range(3)]
            if all(laps[-1]):
                return cycle
    return []


def _acts(actions: tuple[Action, ...], in_use: dict[str, str]) -> bool:
    acted = False
    for action in actions:
        if action.kind == "claim" and action.spare not in in_use.values():
            in_use[action.gate], acted = action.spare, True
        elif action.kind == "free" and in_use.get(action.gate) == action.spare:
            del in_use[action.gate]
            acted = True
    return acted
