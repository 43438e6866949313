"""What `parts`, `modules` and `side_parts` need to take a tree apart: its links, regrouped gates, and fragments."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple

from nddft.influence import extract_subtree, influences_with_rivals
from nddft.limits import with_checkpoints
from nddft.model import Element, FaultTree, Gate, Kind, Node
from nddft.relations import closure, reverse

Links = dict[str, list[str]]


class Fragment(NamedTuple):
    """The top and the nodes of a subtree that is to be extracted, with the new elements that it needs."""

    top: str
    names: Collection[str]  # nodes of the tree
    extra: tuple[Element, ...] = ()


def links(tree: FaultTree, ties: Iterable[Collection[str]]) -> Links:
    """Return `influences_with_rivals` for the nodes that can influence the top, in file order.

    Each group of `ties` is linked in a ring as soon as one of its spare gates or commands can influence the top.
    """
    found = influences_with_rivals(tree)
    groups = [[name for name in sorted(group) if name in found] for group in ties]
    acted_on = {gate.name for gate in tree.spare_gates}.union(tree.commands)
    groups_of: dict[str, list[int]] = {}
    for number, group in enumerate(groups):
        for name in acted_on.intersection(group):
            groups_of.setdefault(name, []).append(number)
    tied: set[int] = set()

    def successors(name: str) -> list[str]:
        new = [number for number in groups_of.get(name, ()) if number not in tied]
        tied.update(new)
        return found[name] + [each for number in new for each in groups[number]]

    relevant = closure([tree.top], successors)
    for group in (groups[number] for number in sorted(tied)):
        for name, following in zip(group, group[1:] + group[:1], strict=True):
            if name != following:
                found[name].append(following)
    return {name: each for name, each in found.items() if name in relevant}


def undirected_links(found: Links) -> Links:
    """Return, per node, those that it links to and then those that link to it."""
    sources = reverse(found)
    return {name: targets + sources[name] for name, targets in found.items()}


def junction_kind(node: Node) -> Kind | None:
    """Return AND or OR for a gate that acts as one, so that its children can be regrouped, and else None."""
    if not isinstance(node, Gate) or not node.static:
        return None
    if node.failures_needed == 1:
        return Kind.OR
    return Kind.AND if node.failures_needed == len(node.children) else None


def nested_gates(tree: FaultTree, found: Links) -> set[str]:
    """Return the ANDs and ORs whose only reader is a gate of the same kind, which could take over their children."""
    readers = Counter(each for targets in found.values() for each in targets)
    return {
        child
        for gate in tree.gates
        if gate.name in found and (kind := junction_kind(gate))
        for child in gate.children
        if readers[child] == 1 and child != tree.top and junction_kind(tree.nodes[child]) is kind
    }


def flattened_children(tree: FaultTree, gate: str, dissolved: Collection[str]) -> list[str]:
    """Return the children of a gate, with the children of each `dissolved` gate in that gate's place."""
    seen: dict[str, None] = {}
    stack = list(reversed(tree.children(gate)))
    while stack:
        name = stack.pop()
        if name in dissolved and name not in seen:
            stack += reversed(tree.children(name))
        seen[name] = None
    return [name for name in seen if name not in dissolved]


class NewGates:
    """A source of gates for groups of children, each named after the gate that the children come from."""

    def __init__(self, tree: FaultTree) -> None:
        self.tree = tree
        self.taken = {element.name for element in tree.elements}
        self.count: Counter[str] = Counter()

    def group(self, gate: str, children: Iterable[str]) -> Gate:
        """Return a new gate of the same kind as an AND or OR, over some of its children."""
        name = gate
        while name in self.taken:
            self.count[gate] += 1
            name = f"{gate}_{self.count[gate]}"
        self.taken.add(name)
        return Gate(name, junction_kind(self.tree.nodes[gate]) or Kind.OR, tuple(children))


def extract_fragments(tree: FaultTree, pieces: Iterable[Fragment]) -> list[FaultTree]:
    """Return the tree of each fragment."""
    return [extract_subtree(tree, *piece) for piece in with_checkpoints(pieces)]
