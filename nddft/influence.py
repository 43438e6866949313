"""The graph of what can influence a node's future, on which don't-care propagation and independent parts rest.

The answers are conservative: they may show an influence that never takes effect.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from nddft.model import (
    REMEMBERING,
    UNSTEADY,
    BasicEvent,
    Command,
    Dependency,
    Effect,
    Element,
    FaultTree,
    Kind,
    Monitor,
    once_per_tree,
)
from nddft.relations import (
    activating_switches,
    always_active,
    closure,
    gates_below_children,
    has_switching_feedback,
    pinned_tree,
    reverse,
    shared_spares,
    status_inputs,
    status_readers,
)


def influences(tree: FaultTree) -> dict[str, list[str]]:
    """Return, per node, the nodes that decide its status or its rates.

    A gate has its children, and any head that is noted. An event has its triggers, the observations of its repairs, the
    restrictions that can forbid it, and the spare gates that decide whether it is active. A command influences what it
    clears, holds or reveals, and has its demands. Gates that share a spare are linked only by `influences_with_rivals`.
    """
    return {name: list(each) for name, each in _influences(tree).items()}


@once_per_tree
def _influences(tree: FaultTree) -> Mapping[str, Sequence[str]]:
    inputs = status_inputs(tree)
    further: dict[str, list[str]] = {event.name: [] for event in tree.events}
    for dependency in tree.dependencies:
        if dependency.factor is not None:
            for dependent in dependency.dependents:
                further[dependent].append(dependency.trigger)
    for gate in tree.restrictions:
        for name in further.keys() & closure(gate.children, inputs.__getitem__):
            further[name].append(gate.name)
    switches, place = activating_switches(tree), {gate.name: number for number, gate in enumerate(tree.spare_gates)}
    for event in tree.events:
        for repair in event.conditional_repairs:
            further[event.name] += repair.observations
        if event.name in switches and (event.dormancy != 1 or event.probability):
            further[event.name] += sorted(switches[event.name], key=place.__getitem__)
        inputs[event.name] += further[event.name]
    for gate in tree.spare_gates:
        inputs[gate.name] += [gate.head] if gate.head else []
    for name, found in influences_of_operations(tree).items():
        inputs[name] += found
    return {name: tuple(dict.fromkeys(each) if len(each) > 1 else each) for name, each in inputs.items()}


def influences_of_operations(tree: FaultTree) -> dict[str, list[str]]:
    """Return those of the `influences` that lead to or from a command or a switch-over, other than by its status."""
    found = defaultdict(list)
    for gate, switch_over in tree.switch_overs.items():
        found[gate].append(switch_over)
        found[switch_over].append(gate)
    for name, command in tree.commands.items():
        found[name] += (each for demand in command.demands for each in (demand.event, *demand.gates))
        for target in (*command.clears, *command.holds, *revealed_sensors(tree, command)):
            found[target].append(name)
    return dict(found)


def revealed_sensors(tree: FaultTree, command: Command) -> list[str]:
    """Return the sensors that a command sets, with the draws of a coverage. Without sensors it reveals nothing."""
    draws = {name for each in tree.with_effect(Effect.DRAWS) for name in each.dependents}
    sensors = {gate.name for gate in tree.gates if gate.kind is Kind.SEEN}
    return [name for name in command.reveals if name in draws or name in sensors]


def influences_with_rivals(tree: FaultTree) -> dict[str, list[str]]:
    """Return the `influences`, with the gates of each shared spare linked in a ring so that each reaches the others."""
    found = influences(tree)
    for users in shared_spares(tree).values():
        for gate, rival in zip(users, users[1:] + users[:1], strict=True):
            found[gate].append(rival)
    return found


def cone_of_influence(tree: FaultTree, roots: Iterable[str]) -> set[str]:
    """Return the roots and all nodes that can influence them, directly or not."""
    return closure(roots, influences_with_rivals(tree).__getitem__)


def influential_nodes(tree: FaultTree, judged: Iterable[str] = ()) -> set[str]:
    """Return the nodes that can influence the top, a `judged` node, or a report, on which a strategy may act."""
    triggers = {dependency.name: dependency.trigger for dependency in tree.dependencies}
    reported = (triggers.get(name, name) for monitor in tree.monitors for name in monitor.watched + monitor.faults)
    roots = [tree.top, *judged, *reported, *(name for name, _ in tree.service)]
    evident = closure(roots, status_inputs(tree).__getitem__)
    evident |= {gate.name for gate in tree.restrictions if not evident.isdisjoint(gate.children)}
    return evident if len(evident) == len(tree.nodes) else cone_of_influence(tree, roots)


def extract_subtree(tree: FaultTree, top: str, names: Collection[str], extra: Iterable[Element] = ()) -> FaultTree:
    """Return a pinned tree of the nodes in `names`, their dependencies, and the `extra` elements.

    `names` must hold all that influences them. The extra elements are always active, and monitors are left out. From
    the second call for a tree on, the time grows with the size of the subtree and not with that of the tree.
    """
    tree = pinned_tree(tree) if tree.activation is None or tree.ranking is None else tree
    places, rank, activation = _places(tree), _ranks(tree), tree.activation or {}
    elements: list[Element] = []
    for place in sorted({place for name in names for place in places.get(name, ())}):
        element = tree.elements[place]
        if isinstance(element, Dependency) and not all(name in names for name in element.dependents):
            element = replace(element, dependents=tuple(name for name in element.dependents if name in names))
        elif isinstance(element, BasicEvent) and element.command:
            element = replace(element, command=element.command.within(names))
        elements.append(element)
    return FaultTree(
        top,
        (*elements, *extra),
        tree.source,
        ranking=tuple(sorted({name for name in names if name in rank}, key=rank.__getitem__)),
        activation={each.name: activation[each.name] for each in elements if each.name in activation},
        phases=tree.phases,
        age=tree.age,
    )


@once_per_tree
def _places(tree: FaultTree) -> Mapping[str, Sequence[int]]:
    """Return, per node, the positions of the elements that define it or have it as a dependent."""
    places = defaultdict(list)
    for place, element in enumerate(tree.elements):
        if not isinstance(element, Monitor):
            for name in element.dependents if isinstance(element, Dependency) else (element.name,):
                places[name].append(place)
    return places


@once_per_tree
def _ranks(tree: FaultTree) -> Mapping[str, int]:
    return {name: rank for rank, name in enumerate(tree.ranking or ())}


def lasting_nodes(tree: FaultTree, unknown: Collection[str] = ()) -> set[str]:
    """Return the nodes that stay failed once they are, under any strategy and also within a step.

    The `unknown` events may fail and work again in any way.
    """
    readers = status_readers(tree)
    for dependency in tree.with_effect(Effect.DRAWS):
        readers[dependency.trigger] += dependency.dependents
    returning = [event.name for event in tree.events if event.repairable or event.name in unknown]
    returning += [gate.name for gate in tree.gates if gate.kind in UNSTEADY]
    return tree.nodes.keys() - closure(returning, readers.__getitem__)


def sealed_gates(tree: FaultTree) -> set[str]:
    """Return the spare gates for which it matters to nothing outside a child whether that child is active."""
    subtrees = {child for gate in tree.spare_gates for child in gate.children if tree.children(child)}
    if not subtrees:
        return {gate.name for gate in tree.spare_gates}
    affects, active, leaking = reverse(influences_with_rivals(tree)), always_active(tree), set()
    affects[tree.top].append("")  # stands for the measure, which reads the top from outside every child
    for name in subtrees:
        below = closure([name], tree.children)
        if not all(below.issuperset(affects[each]) for each in below - active - {name}):
            leaking.add(name)
    return {gate.name for gate in tree.spare_gates if leaking.isdisjoint(gate.children)}


def needs_every_event(tree: FaultTree, recovery: str) -> bool:
    """Return whether recovery could gain from acting at an event that has no other effect.

    Under global recovery, a sequence of several moves can reorder failures, reset a delay, provoke a draw or start a
    switch-over.
    """
    if recovery in ("local", "rescuing"):
        return has_switching_feedback(tree)
    if recovery == "corrective" and has_interlinked_gates(tree):
        return True
    return recovery in ("corrective", "global") and (
        any(gate.kind in REMEMBERING for gate in tree.gates)
        or any(event.probability or event.switch_over_of for event in tree.events)
    )


def has_interlinked_gates(tree: FaultTree) -> bool:
    """Return whether some spare gates share a spare, or lie below another. Two corrective moves may then reach more."""
    return bool(shared_spares(tree)) or any(gates_below_children(tree).values())
