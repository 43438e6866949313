"""How the nodes of a tree bear on each other: status, activation and the ranking of spare gates."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

from nddft.model import FaultTree, Gate, Kind, Role


def closure(roots: Iterable[str], successors: Callable[[str], Iterable[str]]) -> set[str]:
    """The roots and all that they lead to."""
    seen = set(roots)
    stack = list(seen)
    while stack:
        for name in successors(stack.pop()):
            if name not in seen:
                seen.add(name)
                stack.append(name)
    return seen


def status_inputs(tree: FaultTree) -> dict[str, list[str]]:
    """Per node, the nodes that its status is computed from: a gate's children, an event's FDEP triggers."""
    inputs = {name: list(tree.children(name)) for name in tree.nodes}
    for dependency in tree.dependencies:
        if dependency.factor is None:
            for dependent in dependency.dependents:
                inputs[dependent].append(dependency.trigger)
    return inputs


def activating_parents(tree: FaultTree) -> dict[str, list[Gate]]:
    """Per node, the parents that count for its activation. A node without any is always active."""
    if tree.activation is not None:
        gates = {gate.name: gate for gate in tree.gates}
        return {name: [gates[each] for each in tree.activation.get(name, ()) if each in gates] for name in tree.nodes}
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
    """The nodes that are active whatever the switch positions."""
    parents = activating_parents(tree)
    reached: dict[str, list[str]] = {name: [] for name in parents}
    for name, gates in parents.items():
        for gate in gates:
            if gate.kind is not Kind.SPARE or len(gate.children) == 1:
                reached[gate.name].append(name)
    return closure((name for name, gates in parents.items() if not gates), reached.__getitem__)


def heights(tree: FaultTree) -> dict[str, int]:
    """Per node, the length of its longest path to a leaf. An Erlang event is one."""
    height = {gate.name: 0 for gate in tree.gates if gate.role is Role.ERLANG}
    stack = list(tree.nodes)
    while stack:
        name = stack.pop()
        if name in height:
            continue
        waiting = [child for child in tree.children(name) if child not in height]
        if waiting:
            stack += [name, *waiting]
        else:
            height[name] = 1 + max((height[child] for child in tree.children(name)), default=-1)
    return height


def classic_ranking(tree: FaultTree) -> list[Gate]:
    """The spare gates in the order in which the fixed order serves them: lowest first, then file order."""
    rank = heights(tree) if tree.ranking is None else {name: place for place, name in enumerate(tree.ranking)}
    return sorted(tree.spare_gates, key=lambda gate: rank[gate.name])


def pinned(tree: FaultTree) -> FaultTree:
    """The same tree, with a ranking and an activation that no longer depend on its top or on the gates around."""
    active = always_active(tree)
    parents = activating_parents(tree).items()
    return replace(
        tree,
        ranking=tuple(gate.name for gate in classic_ranking(tree)),
        activation={name: tuple(gate.name for gate in gates) for name, gates in parents if name not in active},
    )


def evaluation_order(tree: FaultTree) -> list[list[str]]:
    """The nodes in groups, each after all that its status is computed from. A group of several is an FDEP cycle.

    The walk is depth first from the top, so that the nodes of a subtree lie side by side.
    """
    inputs = status_inputs(tree)
    cycle_of: dict[str, list[str]] = {}
    if any(dependency.factor is None for dependency in tree.dependencies):
        import networkx as nx

        height, place = heights(tree), {name: number for number, name in enumerate(tree.nodes)}
        for cycle in nx.strongly_connected_components(nx.DiGraph(inputs)):
            if len(cycle) > 1:
                # An Erlang event is as high as its phases, but must follow them: activation runs the other way.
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


def swaying_gates(tree: FaultTree) -> dict[str, list[str]]:
    """Per spare gate, the spare gates whose position bears on the status of its children."""
    inputs = status_inputs(tree)
    place = {gate.name: number for number, gate in enumerate(tree.spare_gates)}
    return {
        gate.name: sorted(closure(gate.children, inputs.__getitem__) & place.keys(), key=place.__getitem__)
        for gate in tree.spare_gates
    }


def users_of_spares(tree: FaultTree) -> dict[str, list[str]]:
    """Per spare, the gates that may claim it. Two such gates are rivals."""
    users: dict[str, list[str]] = {}
    for gate in tree.spare_gates:
        for spare in gate.children[1:]:
            users.setdefault(spare, []).append(gate.name)
    return users


def is_restless(tree: FaultTree) -> bool:
    """Whether some gate's move can change one of its own children, by way of other gates or by robbing them."""
    swayed, users = swaying_gates(tree), users_of_spares(tree)

    def causes(name: str) -> Iterable[str]:
        rivals = {user for other in swayed[name] for spare in tree.children(other)[1:] for user in users[spare]}
        return rivals.union(swayed[name])

    return any(swayed[name] and name in closure(causes(name), causes) for name in swayed)
