"""Recognises a pool whose units need only be counted: equal primaries, and equal spares that every gate may claim.

The fixed order ranks gates and spares, so no exchange of them is a symmetry. Yet the numbers of units in each condition
do not depend on that ranking: see `markov.counting`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from nddft.features import Feature, Support
from nddft.model import BasicEvent, FaultTree, Gate, Kind
from nddft.relations import activating_parents, reverse

COUNTING = Support(
    "counting equal units",
    *(Feature.BASIC_EVENT, Feature.DORMANCY, Feature.REPAIR, Feature.AND, Feature.OR, Feature.VOTE, Feature.SPARE),
)


class Unit(NamedTuple):
    """The rates of a basic event."""

    active: float
    dormant: float
    repair: float


class UniformPool(NamedTuple):
    """Spare gates with one `primary` each, and `spares` for them all. The top is failed while `needed` gates are."""

    gates: int
    spares: int
    needed: int
    primary: Unit
    spare: Unit


def uniform_pool(tree: FaultTree) -> UniformPool | None:
    """Return the pool that a tree consists of, or None. The top is its one gate, or a static gate over all its gates.

    Phases that no element depends on are ignored.
    """
    top, gates = tree.nodes[tree.top], tree.spare_gates
    if not (gates and isinstance(top, Gate)) or len(tree.gates) != len(gates) + top.static:
        return None
    names, spares = sorted(gate.name for gate in gates), set(gates[0].children[1:])
    primaries = {gate.children[0] for gate in gates} - spares
    is_pool = (
        COUNTING.covers(replace(tree, phases=()))
        and names == ([top.name] if top.kind is Kind.SPARE else sorted(top.children))
        and all(sorted(gate.children[1:]) == sorted(spares) for gate in gates)
        and len(primaries) == len(gates)
        and primaries | spares == {event.name for event in tree.events}
    )
    if not is_pool or not _is_activated_by_its_gates(tree):
        return None
    units = {event.name: _unit(event) for event in tree.events}
    primary, spare = ({units[name] for name in group} for group in (primaries, spares))
    if len(primary) != 1 or len(spare) != 1:
        return None
    return UniformPool(len(gates), len(spares), top.failures_needed if top.static else 1, *primary, *spare)


def _unit(event: BasicEvent) -> Unit:
    return Unit(event.rate, event.rate * event.dormancy, event.repair)


def _is_activated_by_its_gates(tree: FaultTree) -> bool:
    """Return whether each unit is dormant just while no gate uses it, or fails alike. A derived tree may differ."""
    parents, users = activating_parents(tree), reverse({gate.name: gate.children for gate in tree.spare_gates})
    sleepers = (event.name for event in tree.events if event.dormancy != 1)
    return all({parent.name for parent in parents[name]} == set(users[name]) for name in sleepers) and all(
        parent.name == tree.top for gate in tree.spare_gates for parent in parents[gate.name]
    )
