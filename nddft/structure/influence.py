"""Everything that can bear on a node's future: the graph behind don't-care propagation and independent parts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace

from nddft.model import BasicEvent, Dependency, Effect, Element, FaultTree, Kind, Monitor
from nddft.relations import (
    activating_parents,
    always_active,
    closure,
    is_restless,
    pinned,
    status_inputs,
    users_of_spares,
)


def influences(tree: FaultTree) -> dict[str, list[str]]:
    """Per node, the nodes that decide its status or its rates. Rivals for a spare are left to `with_rivals`.

    A gate has its children. An event has its triggers, the observations of its repairs, the restrictions that can
    forbid it, and the spare gates that decide whether it is active.
    """
    inputs = status_inputs(tree)
    found = {name: list(each) for name, each in inputs.items()}
    for dependency in tree.dependencies:
        if dependency.factor is not None:
            for dependent in dependency.dependents:
                found[dependent].append(dependency.trigger)
    for gate in tree.gates:
        if gate.kind in (Kind.SEQ, Kind.MUTEX):
            for name in closure(gate.children, inputs.__getitem__):
                if isinstance(tree.nodes[name], BasicEvent):
                    found[name].append(gate.name)
    parents, active = activating_parents(tree), always_active(tree)
    place = {name: number for number, name in enumerate(tree.nodes)}
    for event in tree.events:
        found[event.name] += [name for repair in event.conditional_repairs for name in repair.observations]
        if event.name not in active and (event.dormancy != 1 or event.probability):
            above = closure([event.name], lambda name: () if name in active else (gate.name for gate in parents[name]))
            switches = {gate.name for name in above - active for gate in parents[name] if gate.kind is Kind.SPARE}
            found[event.name] += sorted(switches, key=place.__getitem__)
    return {name: list(dict.fromkeys(each)) for name, each in found.items()}


def with_rivals(tree: FaultTree) -> dict[str, list[str]]:
    """`influences`, with the gates of each shared spare in a ring, so that every one reaches the others."""
    found = influences(tree)
    for users in users_of_spares(tree).values():
        for gate, rival in zip(users, users[1:] + users[:1], strict=True):
            if rival != gate:
                found[gate].append(rival)
    return found


def relevant_to(tree: FaultTree, roots: Iterable[str]) -> set[str]:
    return closure(roots, with_rivals(tree).__getitem__)


def cut_out(tree: FaultTree, top: str, names: Collection[str], extra: Iterable[Element] = ()) -> FaultTree:
    """The tree of these nodes, which must hold all that influences them, and of always active `extra` elements."""
    tree = tree if tree.activation is not None else pinned(tree)
    elements: list[Element] = []
    for element in tree.elements:
        if isinstance(element, Dependency):
            if dependents := tuple(name for name in element.dependents if name in names):
                elements.append(replace(element, dependents=dependents))
        elif not isinstance(element, Monitor) and element.name in names:
            elements.append(element)
    return FaultTree(
        top,
        (*elements, *extra),
        tree.source,
        ranking=tuple(name for name in tree.ranking or () if name in names),
        activation={name: parents for name, parents in (tree.activation or {}).items() if name in names},
    )


def lasting_nodes(tree: FaultTree, unknown: Collection[str] = ()) -> set[str]:
    """The nodes that stay failed once they are, under any strategy and also within a step."""
    readers = defaultdict(list)
    for name, found in status_inputs(tree).items():
        for each in found:
            readers[each].append(name)
    for dependency in tree.with_effect(Effect.DRAWS):
        readers[dependency.trigger] += dependency.dependents
    returning = [event.name for event in tree.events if event.repairable or event.name in unknown]
    returning += [gate.name for gate in tree.gates if gate.kind in (Kind.SPARE, Kind.POR)]
    return tree.nodes.keys() - closure(returning, readers.__getitem__)


def sealed_gates(tree: FaultTree) -> set[str]:
    """The spare gates for which it matters to nothing outside a child whether that child is active."""
    affects = defaultdict(set)
    for name, found in with_rivals(tree).items():
        for each in found:
            affects[each].add(name)
    affects[tree.top].add("")  # the measure, which lies outside every child
    active = always_active(tree)
    sealed: dict[str, bool] = {}
    for name in {child for gate in tree.spare_gates for child in gate.children}:
        below = closure([name], tree.children)
        sealed[name] = all(affects[each] <= below for each in below - active - {name})
    return {gate.name for gate in tree.spare_gates if all(sealed[child] for child in gate.children)}


def needs_every_event(tree: FaultTree, recovery: str) -> bool:
    """Whether recovery could gain from acting at an event that has no other effect.

    Under global recovery a manoeuvre of several moves can reorder failures, reset a delay or provoke a draw.
    """
    if recovery == "local":
        return is_restless(tree)
    remembering = (Kind.PAND, Kind.POR, Kind.SAND, Kind.DELAY)
    return recovery == "global" and (
        any(gate.kind in remembering for gate in tree.gates) or any(event.probability for event in tree.events)
    )
