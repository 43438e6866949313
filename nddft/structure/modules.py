"""Finds the subtrees that a Markov chain with one output can stand in for, below any kind of gate.

Sound if the subtree is always active, nothing outside influences it, and the outside reads only the status of its root,
as it is when a step has settled. The last needs two more conditions. There is no `prob` event inside, whose draw would
take a round of its own, no event that a dependency repairs or fails in a later step, and no gate that a command holds
and lets expire in one. And if there is a spare gate or an operation inside, no spare gate or sensor outside reads the
root, since it would react to changes that recovery hides within the step. A sensor is no root, since machines read its
changes. Nor is an operation or a gate with a MIRROR, of which the outside knows more than the status.

A chain does not say when it failed before the start, so a subtree with a past is no module below a priority gate.
"""

from __future__ import annotations

from bisect import bisect
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import accumulate

from nddft.features import ESCALATION, LOWERED_TREE, STORM_SEMANTICS, TIME, Feature, Support
from nddft.influence import extract_subtree
from nddft.model import PRIORITY, BasicEvent, Effect, FaultTree, Gate, Kind
from nddft.relations import always_active, closure, pinned_tree, status_inputs
from nddft.structure.cutting import (
    Fragment,
    Links,
    NewGates,
    extract_fragments,
    flattened_children,
    junction_kind,
    links,
    nested_gates,
    undirected_links,
)

MODULES = Support("modules and their lumping", LOWERED_TREE, TIME, STORM_SEMANTICS, Feature.RECLAIMING, ESCALATION)


@dataclass(frozen=True)
class Composition:
    """A tree as its modules and the outer tree around them."""

    outer: FaultTree  # with a basic event that never fails in place of each module
    inner: dict[str, FaultTree]  # by the name of that event, which is the module's top


def modules(tree: FaultTree, ties: Iterable[Collection[str]] = (), whole: Collection[str] = ()) -> Composition:
    """Return the largest modules below the top with two events or more, and the rest of the tree.

    Linked children of an AND or OR can form a module. A group of `ties` is not torn apart, and no module holds a node
    of `whole`. What cannot bear on the top is dropped. A tree with an undeclared feature is left whole.
    """
    tree = pinned_tree(tree) if tree.activation is None or tree.ranking is None else tree
    if not MODULES.covers(tree):
        return Composition(tree, {})
    found = links(tree, ties)
    walk = _Walk(tree.top, found)
    dissolved = {name for name in nested_gates(tree, found) if name not in whole and not walk.is_independent(name)}
    if dissolved:
        walk = _Walk(tree.top, _without(tree, found, dissolved))
    search = _Search(tree, found, walk, dissolved, whole)
    pieces = list(search.pieces())
    outer = search.outer(pieces)
    return Composition(outer, {each.top: each for each in extract_fragments(tree, pieces)})


def _without(tree: FaultTree, found: Links, dissolved: set[str]) -> Links:
    return {
        name: [*flattened_children(tree, name, dissolved), *targets[len(tree.children(name)) :]]
        if junction_kind(tree.nodes[name])
        else targets
        for name, targets in found.items()
        if name not in dissolved
    }


class _Walk:
    """A depth-first search from the top for articulation points, along links in either direction (Hopcroft, Tarjan).

    `hanging` has, per node, the sets that only this node connects with the top, each as a range of `order`.
    """

    def __init__(self, top: str, found: Links) -> None:
        self.found = found
        neighbours = undirected_links(found)
        self.order, self.place = [top], {top: 0}
        self.hanging: dict[str, list[range]] = {name: [] for name in found}
        earliest, stack = {top: 0}, [(top, iter(neighbours[top]))]
        while stack:
            name, rest = stack[-1]
            for other in rest:
                if other not in self.place:
                    self.place[other] = earliest[other] = len(self.order)
                    self.order.append(other)
                    stack.append((other, iter(neighbours[other])))
                    break
                earliest[name] = min(earliest[name], self.place[other])
            else:
                stack.pop()
                if stack:
                    above = stack[-1][0]
                    earliest[above] = min(earliest[above], earliest[name])
                    if earliest[name] >= self.place[above]:
                        self.hanging[above].append(range(self.place[name], len(self.order)))

    def sides(self, name: str) -> dict[range | None, list[str]]:
        """Return the nodes that this one links to, by the `hanging` set that they are in, or None for no such set."""
        sides: dict[range | None, list[str]] = {}
        spans = self.hanging[name]
        for target in self.found[name]:
            last = bisect(spans, self.place[target], key=lambda span: span.start) - 1
            if target != name:
                sides.setdefault(spans[last] if last >= 0 and self.place[target] in spans[last] else None, []).append(
                    target
                )
        return sides

    def is_independent(self, name: str) -> bool:
        return None not in self.sides(name)


class _Search:
    def __init__(self, tree: FaultTree, found: Links, walk: _Walk, dissolved: set[str], whole: Collection[str]) -> None:
        self.tree, self.found, self.walk, self.dissolved = tree, found, walk, dissolved
        self.active = always_active(tree)
        children = (child for gate in tree.spare_gates if gate.name in found for child in gate.children)
        inputs = status_inputs(tree).__getitem__
        self.heard = closure([*children, *(each.trigger for each in tree.with_effect(Effect.JUDGES))], inputs)
        self.ordered = closure((gate.name for gate in tree.gates if gate.kind in PRIORITY and tree.has_past), inputs)
        self.sensors_of: dict[str, list[int]] = {}  # by their places
        for sensor in (gate for gate in tree.gates if gate.kind is Kind.SEEN and gate.name in found):
            for name in closure(sensor.children, inputs):
                self.sensors_of.setdefault(name, []).append(walk.place[sensor.name])
        self.new_gates = NewGates(tree)
        self.groups: dict[str, list[Gate]] = {}  # by the gate that they come from
        nodes = [tree.nodes[name] for name in walk.order]
        self.events = _sums(isinstance(node, BasicEvent) for node in nodes)
        held = {name for command in tree.commands.values() for name in command.holds}
        self.drawn = _sums(
            node.probability is not None or node.restored or node.struck
            if isinstance(node, BasicEvent)
            else node.name in held
            for node in nodes
        )
        self.pasts = _sums(bool(node.past) for node in nodes)
        self.whole = _sums(node.name in whole for node in nodes)
        acted_on = {gate.name for gate in tree.spare_gates} | {each.name for each in tree.operations}
        self.acted_on = _sums(node.name in acted_on for node in nodes)
        self.no_roots = {each.name for each in tree.operations}
        self.no_roots.update(gate.name for gate in tree.gates if gate.kind is Kind.SEEN)
        self.no_roots.update(gate.children[0] for gate in tree.gates if gate.kind is Kind.MIRROR)

    def is_module(self, root: str, spans: list[range]) -> bool:
        """Return whether an independent set of nodes meets the other conditions of a module."""

        def count(sums: list[int]) -> int:
            return sum(sums[span.stop] - sums[span.start] for span in spans)

        sensors = self.sensors_of.get(root, ())
        if count(self.events) < 2 or count(self.drawn) or count(self.whole) or root in self.no_roots:
            return False
        if root in self.ordered and count(self.pasts):
            return False
        heard = root in self.heard or not all(any(place in span for span in spans) for place in sensors)
        return not (heard and count(self.acted_on))

    def pieces(self) -> Iterator[Fragment]:
        walk = self.walk
        taken: set[str] = set()
        for place, name in enumerate(walk.order):
            if name in taken or name not in self.active or not walk.hanging[name]:
                continue
            sides = walk.sides(name)
            found: list[Fragment] = []
            if place and None not in sides and self.is_module(name, [range(place, place + 1), *walk.hanging[name]]):
                found = [Fragment(name, closure([name], self.found.__getitem__))]
            elif len(sides) > 1 and junction_kind(self.tree.nodes[name]):
                found = list(self.linked_children(name, sides))
            for piece in found:
                taken.update(piece.names)
                yield piece

    def linked_children(self, gate: str, sides: dict[range | None, list[str]]) -> Iterator[Fragment]:
        for span, members in sides.items():
            if span is not None and len(members) > 1 and self.is_module(gate, [span]):
                names = closure(members, self.found.__getitem__)
                if gate not in names:
                    group = self.new_gates.group(gate, members)
                    self.groups.setdefault(gate, []).append(group)
                    yield Fragment(group.name, names, (group,))

    def outer(self, pieces: list[Fragment]) -> FaultTree:
        """Return the tree without the modules. A gate that has lost children to a group absorbs its nested gates."""
        changed: dict[str, Gate] = {}
        for name, groups in self.groups.items():
            group_of = {child: group.name for group in groups for child in group.children}
            children = (group_of.get(child, child) for child in flattened_children(self.tree, name, self.dissolved))
            changed[name] = Gate(name, groups[0].kind, tuple(dict.fromkeys(children)), line=self.tree.nodes[name].line)
        roots = {piece.top for piece in pieces}

        def successors(name: str) -> Iterable[str]:
            if name in changed:
                return (*changed[name].children, *self.found[name][len(self.tree.children(name)) :])
            return () if name in roots else self.found[name]

        names = closure([self.tree.top], successors) - roots
        elements = tuple(
            changed.get(each.name, each) if isinstance(each, Gate) else each for each in self.tree.elements
        )
        placeholders = (BasicEvent(piece.top) for piece in pieces)
        return extract_subtree(replace(self.tree, elements=elements), self.tree.top, names, placeholders)


def _sums(flags: Iterable[bool]) -> list[int]:
    return list(accumulate(flags, initial=0))
