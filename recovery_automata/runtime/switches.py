"""Switch positions, and the actions that lead from one setting of them to another."""

from __future__ import annotations

from collections.abc import Mapping

from recovery_automata.automaton import Action
from recovery_automata.network import Network

Positions = Mapping[str, str]  # per spare gate, the child that it uses
_Gates = Mapping[str, tuple[str, ...]]


def target_of(network: Network, action: Action) -> str:
    """Return the child that the gate uses after this action."""
    return action.spare if action.kind == "claim" else network.gates[action.gate][0]


def action_between(network: Network, gate: str, old: str, new: str) -> Action:
    """Return the action that moves a gate from its child `old` to its child `new`."""
    return Action("free", gate, old) if new == network.gates[gate][0] else Action("claim", gate, new)


def user_of(network: Network, positions: Positions, spare: str) -> str | None:
    """Return the gate that uses this unit as a spare, or None."""
    return next((gate for gate in network.users.get(spare, ()) if positions[gate] == spare), None)


def is_possible(network: Network, positions: Positions, action: Action) -> bool:
    """Return whether the switches allow an action: a gate frees only its own spare, and claims only a free one."""
    if action.spare not in network.gates.get(action.gate, ())[1:]:
        return False
    if action.kind == "free":
        return positions[action.gate] == action.spare
    return user_of(network, positions, action.spare) is None


def differing(old: Positions, new: Positions) -> list[str]:
    """Return those of the gates in `new` that have another position there, in its order."""
    return [] if old == new else [gate for gate, child in new.items() if old[gate] != child]


def actions_between(gates: _Gates, old: Positions, new: Positions) -> tuple[Action, ...]:
    """Return the claims and frees that move the gates in `new` there, in an order in which each is possible.

    Frees come first. A gate leaves a spare by claiming another, unless gates swap their spares in a circle.
    """
    moving = differing(old, new)
    actions = [Action("free", gate, old[gate]) for gate in moving if new[gate] == gates[gate][0]]
    claiming = [gate for gate in moving if new[gate] != gates[gate][0]]
    held = {old[gate]: gate for gate in claiming if old[gate] != gates[gate][0]}
    while claiming:
        gate = next((gate for gate in claiming if new[gate] not in held), claiming[0])
        if new[gate] in held:
            actions.append(Action("free", held.pop(new[gate]), new[gate]))
        actions.append(Action("claim", gate, new[gate]))
        claiming.remove(gate)
        if held.get(old[gate]) == gate:
            del held[old[gate]]
    return tuple(actions)
