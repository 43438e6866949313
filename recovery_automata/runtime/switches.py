"""Which moves the switch positions allow."""

from __future__ import annotations

from collections.abc import Mapping

from recovery_automata.automaton import Action
from recovery_automata.runtime.tables import Tables


def target_of(tables: Tables, action: Action) -> str:
    return action.spare if action.kind == "claim" else tables.network.gates[action.gate][0]


def action_between(tables: Tables, gate: str, old: str, new: str) -> Action:
    return Action("free", gate, old) if new == tables.network.gates[gate][0] else Action("claim", gate, new)


def user_of(tables: Tables, positions: Mapping[str, str], spare: str) -> str | None:
    """The gate that uses it as a spare."""
    gates = tables.network.gates
    return next((gate for gate, used in positions.items() if used == spare and gates[gate][0] != spare), None)


def is_legal(tables: Tables, positions: Mapping[str, str], roots: frozenset[str], action: Action) -> bool:
    network, spare = tables.network, action.spare
    if spare not in network.gates.get(action.gate, ())[1:]:
        return False
    if action.kind == "free":
        return positions[action.gate] == spare
    if user_of(tables, positions, spare) is not None:
        return False
    return network.recovery == "global" or not tables.is_broken(spare, roots)
