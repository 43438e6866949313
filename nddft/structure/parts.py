"""Splits a tree into independent parts below static logic.

Sound because no node, and no spare, influences two parts: their processes are independent under any strategy that
treats them separately, and the top is failed exactly while the logic says so of the parts' tops. Which measures follow
from the parts' own is for the caller to judge. Monitors are left out.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence, Set
from dataclasses import dataclass, replace
from heapq import heappop, heappush

from nddft.features import ESCALATION, LOWERED_TREE, STORM_SEMANTICS, TIME, Feature, Support
from nddft.limits import with_checkpoints
from nddft.model import FaultTree, Gate, Kind
from nddft.relations import closure, pinned_tree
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
from nddft.structure.exclusion import encode_exclusions, plain_exclusions
from nddft.structure.formulas import bottom_up
from nddft.structure.logic import Logic

SPLITTING = Support(
    "splitting into parts", LOWERED_TREE, TIME, STORM_SEMANTICS, Feature.RECLAIMING, Feature.MONITOR, ESCALATION
)


@dataclass(frozen=True)
class Split:
    """A tree as independent parts and the static logic above them."""

    parts: tuple[FaultTree, ...]
    logic: Logic  # of the parts' tops, in that order


def split(
    tree: FaultTree, *, only_or: bool = False, ties: Iterable[Collection[str]] = (), given: Set[str] = frozenset()
) -> Split:
    """Return the smallest independent parts with one output each, and the logic above them.

    With `only_or`, the logic is one OR over all parts. A group of `ties` lies in one part if any of its spare gates can
    influence the top. What cannot influence the top is in no part. A tree with an undeclared feature is one part.

    The `given` nodes link nothing, and each part that they bear on has its own copy: see `feeds`. They must include all
    that influences them.
    """
    parts, gates = parts_and_gates(tree, only_or, ties, given)
    return Split(parts, Logic.of(tree.top, gates.values(), [part.top for part in parts]))


def split_for_curves(tree: FaultTree, ties: Sequence[Collection[str]] = ()) -> Split:
    """Return a `split` that also takes apart each MUTEX over events that only the logic reads: see `exclusion`.

    Some parts are then no nodes of the tree, and the logic serves for probabilities only.
    """
    exclusions = plain_exclusions(tree)
    tree = pinned_tree(tree) if exclusions else tree
    while exclusions:
        gone = {gate.name for gate in exclusions}
        freed = replace(tree, elements=tuple(each for each in tree.elements if each.name not in gone))
        parts, gates = parts_and_gates(freed, False, ties)
        bound = {name for part in parts if len(part.nodes) > 1 for name in part.nodes}
        if all(bound.isdisjoint(gate.children) for gate in exclusions):
            choices = encode_exclusions(tree, exclusions)
            gates |= {gate.name: gate for gate in choices.gates}
            parts = tuple(part for part in parts if part.top not in gates)
            parts += tuple(FaultTree(event.name, (event,), tree.source) for event in choices.events)
            tops = [part.top for part in parts]
            return Split(parts, Logic.of(tree.top, gates.values(), tops, negated=choices.negated))
        exclusions = [gate for gate in exclusions if bound.isdisjoint(gate.children)]
    return split(tree, ties=ties)


def parts_and_gates(
    tree: FaultTree, only_or: bool, ties: Iterable[Collection[str]], given: Set[str] = frozenset()
) -> tuple[tuple[FaultTree, ...], dict[str, Gate]]:
    """Return the parts of a `split`, and the gates of its logic."""
    if not SPLITTING.covers(tree):
        return (pinned_tree(tree),), {}
    ties = [set(tie) for tie in ties]
    found = links(tree, [tie - given for tie in ties])
    for tie in ties if given else ():  # its part must have the given nodes that a machine reads
        for gate in tie.intersection(found, (each.name for each in tree.spare_gates)):
            found[gate] += sorted(tie & given)
    growth = _Growth(tree, found, logic_gates(tree, found, only_or), only_or, given)
    growth.cover_linked_leaves()
    gates = growth.remaining_gates()
    tops = [
        name for name in bottom_up(tree.top, {name: gate.children for name, gate in gates.items()}) if name not in gates
    ]
    pieces = [growth.piece(name) for name in with_checkpoints(tops)]
    return tuple(extract_fragments(tree, pieces)), gates


def fatal_nodes(tree: FaultTree) -> set[str]:
    """Return the nodes whose failure alone fails the top through static gates. The top is one of them."""
    static = {gate.name: gate for gate in tree.gates if gate.static}
    order = bottom_up(tree.top, {name: gate.children for name, gate in static.items()})
    gates = [static[name] for name in order if name in static]
    parents = Counter(child for gate in gates for child in gate.children)
    fatal = {tree.top} | _fatal_among([name for name in order if parents[name] > 1], gates, parents)
    for gate in reversed(gates):  # a node with one parent is fatal only through that one
        if gate.name in fatal and gate.failures_needed == 1:
            fatal.update(gate.children)
    return fatal


def _fatal_among(names: list[str], gates: list[Gate], parents: Counter[str]) -> set[str]:
    """Return the names that alone fail the last gate. Gates come after their children, and sets of names are bits."""
    if not names:
        return set()
    place, unread = {name: number for number, name in enumerate(names)}, parents.copy()
    fatal_to: dict[str, int] = {}  # only for the gates that a parent has yet to read

    def read(name: str) -> int:
        unread[name] -= 1
        below = fatal_to.get(name, 0) if unread[name] else fatal_to.pop(name, 0)
        return below | 1 << place[name] if name in place else below

    for gate in gates:
        fatal_to[gate.name] = _in_at_least(gate.failures_needed, map(read, gate.children))
    bits = f"{fatal_to[gates[-1].name]:b}"[::-1]
    return {name for name, bit in zip(names, bits, strict=False) if bit == "1"}


def _in_at_least(needed: int, sets: Iterable[int]) -> int:
    counts: defaultdict[int, int] = defaultdict(int)  # the members of more than so many sets
    for members in sets:
        count = 0
        while members and count < needed:
            counts[count], members = counts[count] | members, counts[count] & members
            count += 1
    return counts[needed - 1]


def logic_gates(tree: FaultTree, found: Links, only_or: bool) -> set[str]:
    """Return the static gates that only such gates read, and that have no link but to their children."""
    plain = {
        gate.name
        for gate in tree.gates
        if gate.static
        and len(found.get(gate.name, ())) == len(set(gate.children))
        and (not only_or or junction_kind(gate) is Kind.OR)
    }
    return plain - closure(found.keys() - plain, found.__getitem__)


class _Growth:
    """Grows each set of linked leaves into a part, by adding the lowest gates above it until it has one output."""

    def __init__(self, tree: FaultTree, found: Links, logic: set[str], only_or: bool, given: Set[str]) -> None:
        self.tree, self.found = tree, found
        self.dissolved = logic - {tree.top} if only_or else logic & nested_gates(tree, found)
        kept = logic - self.dissolved
        self.children = {
            name: dict.fromkeys(flattened_children(tree, name, self.dissolved)) for name in found if name in kept
        }
        self.place = {name: place for place, name in enumerate(bottom_up(tree.top, self.children))}
        self.parents: defaultdict[str, set[str]] = defaultdict(set)  # those that are still logic
        for gate, children in self.children.items():
            for child in children:
                self.parents[child].add(gate)
        self.first_parents = defaultdict(list)  # as in the tree
        for gate in (name for name in found if name in logic):
            for child in tree.children(gate):
                self.first_parents[child].append(gate)
        self.linked = self.linked_leaves(logic, given)
        self.new_gates = NewGates(tree)
        self.groups: dict[str, Gate] = {}

    def linked_leaves(self, logic: set[str], given: Set[str]) -> dict[str, list[str]]:
        """Return, per leaf of the logic that is not independent, all the leaves that it is linked with."""
        below = {name: targets for name, targets in self.found.items() if name not in logic}
        if given:
            below = {name: [each for each in targets if each not in given] for name, targets in below.items()}
        neighbours = undirected_links(below)
        linked: dict[str, list[str]] = {}
        for leaf in with_checkpoints(self.place):
            if leaf not in logic and leaf not in linked:
                leaves = [name for name in closure([leaf], neighbours.__getitem__) if name in self.place]
                linked.update(dict.fromkeys(leaves, leaves))
        return {leaf: leaves for leaf, leaves in linked.items() if len(leaves) > 1}

    def cover_linked_leaves(self) -> None:
        for leaf in self.place:
            if leaf in self.linked:
                self.grow(leaf)

    def grow(self, leaf: str) -> None:
        outputs: set[str] = set()
        readers: set[str] = set()  # the logic gates with a child among the outputs
        lowest: list[tuple[int, str]] = []
        taken: set[str] = set()
        stack = [leaf]
        while True:
            while stack:
                name = stack.pop()
                if name in taken:
                    continue
                taken.add(name)
                readers.discard(name)
                for other in self.linked.get(name, ()):
                    del self.linked[other]
                    stack.append(other)
                for child in self.children.pop(name, ()):
                    self.parents[child].discard(name)
                    stack.append(child)
                    if not self.parents[child]:
                        outputs.discard(child)
                if self.parents[name]:
                    outputs.add(name)
                for parent in self.parents[name] - readers:
                    readers.add(parent)
                    heappush(lowest, (self.place[parent], parent))
            if len(outputs) <= 1:
                return
            gate = heappop(lowest)[1]
            if readers == {gate} and junction_kind(self.tree.nodes[gate]) and len(outputs) < len(self.children[gate]):
                return self.regroup(gate, outputs)
            stack.append(gate)

    def regroup(self, gate: str, members: set[str]) -> None:
        """Put these children of an AND or OR below a gate of their own: one from the tree, if there is one."""
        children = self.reassembled(junction_kind(self.tree.nodes[gate]), sorted(members, key=self.place.__getitem__))
        name = children[0]
        if len(children) > 1:
            group = self.new_gates.group(gate, children)
            name, self.groups[group.name] = group.name, group
        for member in members:
            del self.children[gate][member]
            self.parents[member].clear()
        self.children[gate][name] = None
        self.parents[name].add(gate)

    def reassembled(self, kind: Kind | None, members: list[str]) -> list[str]:
        """Return the members, with a dissolved gate of that kind in place of its children if all are members."""
        count: Counter[str] = Counter()
        covered: set[str] = set()
        for name in members:  # grows on the way
            for parent in self.first_parents[name]:
                count[parent] += 1
                alike = parent in self.dissolved and junction_kind(self.tree.nodes[parent]) is kind
                if alike and count[parent] == len(self.tree.children(parent)):
                    members.append(parent)
                    covered.update(self.tree.children(parent))
        return [name for name in members if name not in covered]

    def remaining_gates(self) -> dict[str, Gate]:
        gates = {}
        for name, children in self.children.items():
            gate = self.tree.nodes[name]
            assert isinstance(gate, Gate)
            gates[name] = Gate(name, junction_kind(gate) or Kind.VOTE, tuple(children), gate.threshold)
        return gates

    def piece(self, top: str) -> Fragment:
        if group := self.groups.get(top):
            return Fragment(top, closure(group.children, self.found.__getitem__), (group,))
        return Fragment(top, closure([top], self.found.__getitem__))
