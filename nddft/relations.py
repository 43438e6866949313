"""How the nodes of a tree bear on each other: status, activation and the ranking of spare gates."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from nddft.model import FaultTree, Gate, Kind, Role, once_per_tree

Edges = Mapping[str, Collection[str]]  # per name, those that it leads to. A name that leads to none may be left out


def closure(roots: Iterable[str], successors: Callable[[str], Iterable[str]]) -> set[str]:
    """Return the roots and all names that can be reached from them."""
    seen = set(roots)
    stack = list(seen)
    while stack:
        for name in successors(stack.pop()):
            if name not in seen:
                seen.add(name)
                stack.append(name)
    return seen


def reverse(edges: Edges) -> defaultdict[str, list[str]]:
    """Return the reversed graph: per name, those that lead to it."""
    sources = defaultdict(list)
    for name, targets in edges.items():
        for target in targets:
            sources[target].append(name)
    return sources


def topological_order(edges: Edges) -> list[str]:
    """Return the keys, each after those that it leads to. Those that lead to a cycle are left out."""
    sources, waiting = reverse(edges), {name: len(targets) for name, targets in edges.items()}
    order = [name for name in sources if name not in edges] + [name for name in edges if not waiting[name]]
    for name in order:  # grows on the way
        for source in sources.get(name, ()):
            waiting[source] -= 1
            if not waiting[source]:
                order.append(source)
    return [name for name in order if name in edges]


def cyclic_components(edges: Edges) -> list[set[str]]:
    """Return the strongly connected components that hold a cycle."""
    suspects = edges.keys() - topological_order(edges)
    if not suspects:
        return []
    import networkx  # takes longer to import than most trees take to check

    graph = networkx.DiGraph()
    graph.add_edges_from((name, each) for name in edges if name in suspects for each in edges[name] if each in suspects)
    loops = set(networkx.nodes_with_selfloops(graph))
    return [
        component
        for component in networkx.strongly_connected_components(graph)
        if len(component) > 1 or component & loops
    ]


def status_inputs(tree: FaultTree) -> dict[str, list[str]]:
    """Return, per node, the nodes that its status is computed from: a gate's children, an event's FDEP triggers."""
    inputs = {name: list(node.children) if isinstance(node, Gate) else [] for name, node in tree.nodes.items()}
    for dependency in tree.dependencies:
        if dependency.factor is None:
            for dependent in dependency.dependents:
                inputs[dependent].append(dependency.trigger)
    return inputs


def status_readers(tree: FaultTree) -> defaultdict[str, list[str]]:
    """Return, per node, the nodes whose status is computed from it."""
    return reverse(status_inputs(tree))


@once_per_tree
def activating_parents(tree: FaultTree) -> Mapping[str, Sequence[Gate]]:
    """Return, per node, the parents that count for its activation. A node without any is always active."""
    if tree.activation is not None:
        gates = {gate.name: gate for gate in tree.gates}
        given = ((name, above) for name, above in tree.activation.items() if name in tree.nodes)
        found = {name: [gates[each] for each in above if each in gates] for name, above in given}
        return {**dict.fromkeys(tree.nodes, ()), **found}
    below_top = closure([tree.top], tree.children)
    readers = (gate for gate in tree.gates if gate.kind is not Kind.MUTEX and gate.role is not Role.PDEP)
    used = {tree.top} | {child for gate in readers for child in gate.children}
    parents: dict[str, list[Gate]] = {name: [] for name in tree.nodes}
    for gate in tree.gates:
        if gate.kind is Kind.MUTEX or gate.role is Role.PDEP or (gate.kind is Kind.SEQ and gate.name not in used):
            continue
        for child in gate.children:
            if gate.name in below_top or child not in below_top:
                parents[child].append(gate)
    return parents


def always_active(tree: FaultTree) -> set[str]:
    """Return the nodes that are active whatever the switch positions."""
    return tree.nodes.keys() - _sleepers(tree).keys()


@once_per_tree
def _sleepers(tree: FaultTree) -> Mapping[str, Sequence[Gate]]:
    """Return the nodes that can be dormant, each with its activating parents."""
    switching = {gate.name for gate in tree.spare_gates if len(gate.children) > 1}
    if not switching:
        return {}
    parents = {name: gates for name, gates in activating_parents(tree).items() if gates}
    reached = reverse({name: [gate.name for gate in gates] for name, gates in parents.items()})
    active = closure(tree.nodes.keys() - parents.keys(), lambda name: () if name in switching else reached[name])
    return {name: gates for name, gates in parents.items() if name not in active}


def activating_switches(tree: FaultTree) -> dict[str, frozenset[str]]:
    """Return, per node that can be dormant, the spare gates whose positions decide whether it is."""
    sleepers, found = _sleepers(tree), dict[str, frozenset[str]]()
    for name in topological_order({name: [gate.name for gate in gates] for name, gates in sleepers.items()}):
        sets = [found[gate.name] for gate in sleepers[name] if gate.name in found]
        sets += [frozenset([gate.name]) for gate in sleepers[name] if gate.kind is Kind.SPARE]
        found[name] = sets[0] if len(sets) == 1 else frozenset().union(*sets)
    return found


def heights(tree: FaultTree) -> dict[str, int]:
    """Return, per node, the length of its longest path to a leaf. An Erlang event counts as a leaf."""
    height = dict.fromkeys(tree.nodes, 0)
    children = {gate.name: gate.children for gate in tree.gates if gate.role is not Role.ERLANG}
    for name in topological_order(children):
        height[name] = 1 + max(map(height.__getitem__, children[name]), default=-1)
    return height


def classic_ranking(tree: FaultTree) -> list[Gate]:
    """Return the spare gates in the order in which the fixed order serves them: lowest first, then in file order."""
    if len(tree.spare_gates) < 2:
        return list(tree.spare_gates)
    rank = heights(tree) if tree.ranking is None else {name: place for place, name in enumerate(tree.ranking)}
    return sorted(tree.spare_gates, key=lambda gate: rank[gate.name])


@once_per_tree
def pinned_tree(tree: FaultTree) -> FaultTree:
    """Return the same tree with an explicit ranking and activation, which a new top or other gates do not change."""
    return replace(
        tree,
        ranking=tuple(gate.name for gate in classic_ranking(tree)),
        activation={name: tuple(gate.name for gate in gates) for name, gates in _sleepers(tree).items()},
    )


def evaluation_order(tree: FaultTree) -> list[list[str]]:
    """Return the nodes in groups, each after all that its status is computed from.

    A group of several nodes is an FDEP cycle. The walk is depth first from the top, so that the nodes of a subtree lie
    side by side.
    """
    inputs = status_inputs(tree)
    cycle_of: dict[str, list[str]] = {}
    if tree.dependencies and (cycles := [component for component in cyclic_components(inputs) if len(component) > 1]):
        height, place = heights(tree), {name: number for number, name in enumerate(tree.nodes)}
        for cycle in cycles:
            # An Erlang event is as high as its stages, but must follow them: activation runs the other way.
            members = sorted(cycle, key=lambda name: (height[name], bool(tree.children(name)), place[name]))
            cycle_of.update(dict.fromkeys(cycle, members))
    groups: list[list[str]] = []
    seen: set[str] = set()
    stack = [(name, False) for name in reversed([tree.top, *tree.nodes])]
    while stack:
        name, finished = stack.pop()
        group = cycle_of.get(name, [name])
        if finished:
            groups.append(group)
        elif name not in seen:
            seen.update(group)
            stack.append((name, True))
            stack += [(each, False) for member in reversed(group) for each in reversed(inputs[member])]
    return groups


@once_per_tree
def gates_below_children(tree: FaultTree) -> Mapping[str, Sequence[str]]:
    """Return, per spare gate, the spare gates whose position bears on the status of its children."""
    if not tree.spare_gates:
        return {}
    place = {gate.name: number for number, gate in enumerate(tree.spare_gates)}
    inputs = status_inputs(tree) | {name: [gate] for gate, name in tree.switch_overs.items()}
    swayed = closure(place, reverse(inputs).__getitem__)
    inputs = {name: [each for each in inputs[name] if each in swayed] for name in swayed}
    return {
        name: sorted(closure(inputs[name], inputs.__getitem__) & place.keys(), key=place.__getitem__) for name in place
    }


def users_of_spares(tree: FaultTree) -> dict[str, list[str]]:
    """Return, per spare, the gates that may claim it. Two such gates are called rivals."""
    users: dict[str, list[str]] = {}
    for gate in tree.spare_gates:
        for spare in gate.children[1:]:
            users.setdefault(spare, []).append(gate.name)
    return users


def shared_spares(tree: FaultTree) -> dict[str, list[str]]:
    """Return, per spare that several gates may claim, those gates in file order."""
    return {spare: gates for spare, gates in users_of_spares(tree).items() if len(gates) > 1}


def has_switching_feedback(tree: FaultTree) -> bool:
    """Return whether a gate's move can change one of its own children, through other gates or by taking a spare."""
    swayed, users = gates_below_children(tree), users_of_spares(tree)

    swaying = {other for others in swayed.values() for other in others}
    rivals = {name: {name}.union(*(users[spare] for spare in tree.children(name)[1:])) for name in swaying}
    causes = {name: set[str]().union(*(rivals[other] for other in others)) for name, others in swayed.items()}
    return len(topological_order(causes)) < len(causes)


def can_switch(tree: FaultTree) -> bool:
    """Return whether some gate has a spare or there is a command, so that strategies can differ."""
    return bool(tree.commands) or any(gate.children[1:] for gate in tree.spare_gates)
