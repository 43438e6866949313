"""Finds groups of interchangeable blocks, which `semantics.symmetry` sorts in every state.

Sound because each exchange of two blocks is checked to be an automorphism of the whole tree, and recovery does not tell
twins apart. Local and global recovery never do. The fixed order does where its ranking matters, so the exchange must
keep those precedences too. A controller may do anything, so nothing that influences a spare gate or a command
is exchanged.

Two groups are disjoint, or one lies in a block of the other and has its twin in every other block. Sorting inner groups
first therefore gives all mirrored states the same form.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from itertools import pairwise
from types import MappingProxyType

from nddft.features import ESCALATION, LOWERED_TREE, STORM_SEMANTICS, TIME, Feature, Support
from nddft.influence import cone_of_influence
from nddft.model import Effect, FaultTree
from nddft.relations import classic_ranking
from nddft.structure.coloured_graph import ColouredGraph, EquitablePartition, TaggedEdge
from nddft.structure.service_order import precedences

_Group = list[list[int]]

_WASTE_PER_NODE = 200  # failed exchanges may try so many pairs per node; then the search keeps what it has

SYMMETRY = Support("symmetry", LOWERED_TREE, TIME, STORM_SEMANTICS, Feature.RECLAIMING, Feature.MONITOR, ESCALATION)


def symmetries(
    tree: FaultTree, recovery: str, colours: Mapping[str, Hashable] = MappingProxyType({})
) -> list[list[list[str]]]:
    """Return the groups of interchangeable blocks, inner groups first, with corresponding nodes at the same place.

    Corresponding nodes have equal `colours`, or none. A colour of its own keeps a node in place: give one to each node
    but the top that a measure asks about, and to each event that a controller reads. A coloured event may stand for any
    process. A tree with an undeclared feature has no groups.
    """
    if not SYMMETRY.covers(tree):
        return []
    order: list[TaggedEdge] = []
    if recovery == "classic":
        order = [(gate, "before", later) for gate, later in precedences(tree, colours)]
    elif recovery == "controlled":
        switched = cone_of_influence(tree, [*(gate.name for gate in tree.spare_gates), *tree.commands])
        colours = {name: (1, name) if name in switched else (0, colours[name]) for name in switched | colours.keys()}
    elif recovery not in ("local", "rescuing", "corrective", "global"):
        raise ValueError(f"unknown recovery: {recovery}")
    if recovery != "classic" and tree.with_effect(Effect.JUDGES):  # the fixed order judges transient events
        order = [(gate.name, "before", later.name) for gate, later in pairwise(classic_ranking(tree))]
    graph = ColouredGraph(tree, colours, order)
    return [[[graph.names[node] for node in block] for block in group] for group in _Search(graph).nested_groups()]


class _Search:
    def __init__(self, graph: ColouredGraph) -> None:
        self.edges = graph.edges
        self.cell = EquitablePartition(graph).cell
        self.pairs_left = _WASTE_PER_NODE * len(self.cell)
        self.known: dict[int, dict[tuple[int, int], list[int]]] = {}

    def nested_groups(self) -> list[_Group]:
        """Return all groups, inner ones first. Those within a group's first block are copied to its other blocks."""
        found: list[_Group] = []
        everything = list(range(len(self.cell)))
        stack = [[everything]]
        while stack:
            copies = stack.pop()
            place = {node: number for number, node in enumerate(copies[0])}
            for group in self.disjoint_groups(copies[0]):
                twins = [[[copy[place[node]] for node in block] for block in group] for copy in copies]
                found += twins
                if len(group[0]) > 1:
                    stack.append([block for twin in twins for block in twin])
        return found[::-1]

    def disjoint_groups(self, nodes: list[int]) -> list[_Group]:
        """Return disjoint groups among some nodes.

        Small cells go first, since an outer group has fewer blocks than all its inner groups together.
        """
        cells = defaultdict(list)
        for node in nodes:
            cells[self.cell[node]].append(node)
        free, found = set(nodes), []
        for members in sorted((members for members in cells.values() if len(members) > 1), key=len):
            for place, node in enumerate(members):
                if node in free and self.pairs_left > 0 and (group := self.group_of(node, members[place + 1 :], free)):
                    found.append(group)
                    free.difference_update(*group)
        return found

    def group_of(self, node: int, candidates: Iterable[int], free: set[int]) -> _Group:
        """Return the largest block around a node that can be exchanged, and its twins."""
        groups: dict[frozenset[int], tuple[_Group, set[int]]] = {}
        seen: set[int] = set()
        for other in candidates:
            if other in free and other not in seen and (twin := self.exchange(node, other, free)):
                group, used = groups.setdefault(frozenset(twin), ([sorted(twin)], set()))
                if used.isdisjoint(twin.values()):
                    group.append([twin[each] for each in group[0]])
                    used.update(twin.values())
                    seen.update(twin.values())
        return groups[max(groups, key=len)][0] if groups else []

    def exchange(self, one: int, other: int, free: set[int]) -> dict[int, int] | None:
        """Return the twin of each node of a block under an automorphism that exchanges two nodes, or None.

        It exchanges only such other nodes as it must, and all must be `free`. Twins have twin neighbours, except for
        those that they share. A choice among neighbours is put off, since other links may settle it, and is then made
        without backtracking.
        """
        block, image = {one: other}, {one: other, other: one}
        forced: list[tuple[list[int], list[int]]] = []
        choices: list[tuple[list[int], list[int]]] = []
        pair: tuple[int, int] | None = (one, other)
        while pair:
            theirs = self.neighbours(pair[1])
            for key, mine in self.neighbours(pair[0]).items():
                if mine != theirs[key]:
                    shared = set(mine).intersection(theirs[key])
                    left, right = ([each for each in side[::-1] if each not in shared] for side in (mine, theirs[key]))
                    (forced if len(left) == 1 else choices).append((left, right))
            if pair := _next_pair(forced, image) or _next_pair(choices, image):
                block[pair[0]] = image[pair[0]] = pair[1]
                image[pair[1]] = pair[0]
                if not free.issuperset(pair):
                    break
        if pair is None and all(self.keeps_edges(node, image) for node in block):
            return block
        self.pairs_left -= len(block)
        return None

    def neighbours(self, node: int) -> dict[tuple[int, int], list[int]]:
        """Return a node's neighbours by tag and cell. The nodes of one cell have equally many of each."""
        if node not in self.known:
            found = self.known[node] = {}
            for tag, other in sorted(self.edges[node]):
                found.setdefault((tag, self.cell[other]), []).append(other)
        return self.known[node]

    def keeps_edges(self, node: int, image: dict[int, int]) -> bool:
        return sorted([(tag, image.get(other, other)) for tag, other in self.edges[node]]) == sorted(
            self.edges[image[node]]
        )


def _next_pair(waiting: list[tuple[list[int], list[int]]], image: dict[int, int]) -> tuple[int, int] | None:
    """Return two nodes without an image, one from each side of the latest entry that still has them."""
    while waiting:
        for side in waiting[-1]:
            while side and side[-1] in image:
                side.pop()
        left, right = waiting[-1]
        if left and right:
            return left.pop(), right.pop()
        waiting.pop()
    return None
