"""Recognises trees that are equal up to names, so that one of them is solved for all.

Sound because the key spells out the whole tree, with places for names: equal keys are an isomorphism, whatever order
the nodes were put in. That order is canonical unless colour refinement fails to tell unlike nodes apart, which takes
very regular cross-links, and then only costs a second solution.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import fields, is_dataclass
from itertools import pairwise
from types import MappingProxyType
from typing import NamedTuple

from nddft.features import CLAIMING_VARIANTS, ESCALATION, LOWERED_TREE, STORM_SEMANTICS, TIME, Feature, Support
from nddft.model import FaultTree
from nddft.relations import classic_ranking
from nddft.structure.coloured_graph import ColouredGraph, EquitablePartition

SHAPE = Support(
    "equal parts by shape", LOWERED_TREE, STORM_SEMANTICS, CLAIMING_VARIANTS, TIME, Feature.MONITOR, ESCALATION
)


class Shape(NamedTuple):
    """A key that is equal for trees that are equal up to names, with the nodes in the order of that key."""

    key: Hashable
    names: tuple[str, ...]  # all nodes; trees with equal keys have their twins at the same place


def shape(tree: FaultTree, colours: Mapping[str, Hashable] = MappingProxyType({})) -> Shape:
    """Return the shape of a tree. The ranking of spare gates counts, and otherwise file order does not.

    Corresponding nodes must have equal `colours`, or none. The key of a tree with an undeclared feature holds all its
    names and fields, so that only the very same tree has it.
    """
    if not SHAPE.covers(tree):
        return Shape(repr((_all_fields(tree), dict(colours))), tuple(tree.nodes))
    ranking = [gate.name for gate in classic_ranking(tree)] if len(tree.spare_gates) > 1 else []
    graph = ColouredGraph(tree, colours, ((gate, "before", later) for gate, later in pairwise(ranking)))
    cells = EquitablePartition(graph)
    for cell, members in enumerate(cells.members):  # grows on the way
        while len(members) > 1:
            cells.single_out(cell)
    place = cells.cell
    order = sorted(range(len(place)), key=place.__getitem__)
    nodes = tuple(
        (graph.label[node], *sorted((tag, place[other]) for tag, other in graph.edges[node] if tag % 2 == 0))
        for node in order
    )
    clock = (tuple(phase.start for phase in tree.phases), tree.age) if tree.phases or tree.inspections else None
    return Shape((graph.labels, graph.tags, nodes, clock), tuple(graph.names[node] for node in order))


def _all_fields(value: object) -> object:
    """Return a value with all its fields spelled out, also those that `repr` and `==` leave out."""
    if is_dataclass(value):
        names = (each.name for each in fields(value) if each.name not in ("line", "source", "warnings", "written"))
        return type(value).__name__, {name: _all_fields(getattr(value, name)) for name in names}
    return tuple(map(_all_fields, value)) if isinstance(value, tuple) else value
