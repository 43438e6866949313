"""The independent parts of a tree as far as its service goes: each can lose the mission, and can have blocks out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from nddft.influence import extract_subtree
from nddft.lowering.expansion import DerivedNames
from nddft.lowering.phases import SeriesMembers
from nddft.lowering.twins import with_outages
from nddft.model import BasicEvent, Element, FaultTree, Gate, Kind
from nddft.structure.parts import split


class ServicePart(NamedTuple):
    """One part. It has a service block out while one of the block's `marks` is failed."""

    tree: FaultTree
    nodes: set[str]
    marks: tuple[tuple[str, ...], ...]


def has_outages(tree: FaultTree) -> bool:
    """Return whether a tree can miss service before it is lost."""
    return bool(tree.service) or any(gate.kind is Kind.DELAY for gate in tree.gates)


class ServiceSplit:
    """The `parts` of a tree, and the `weights` of its service blocks, which add up to 1."""

    def __init__(
        self, given: FaultTree, divides: bool, ties: Callable[[FaultTree], list[set[str]]] | None = None
    ) -> None:
        """Split a tree if it `divides`, but keep together each set of nodes that `ties` gives."""
        tree, outages = with_outages(given)
        series, self.weights = SeriesMembers(tree), tuple(weight for _, weight in outages)
        self._fatal = fatal = dict.fromkeys(series.of(tree.top))
        marks = [[name for name in series.of(node) if name not in fatal] for node, _ in outages]
        tree = replace(tree, elements=(*tree.elements, *series.gates.values()))
        names = DerivedNames(tree)
        self._names = [names.derive("service", each) for each in ("never", "lost", "either", "top")]
        whole = Gate(self._names[-1], Kind.OR, tuple(fatal | dict.fromkeys(name for each in marks for name in each)))
        self._tree = tree = replace(tree, top=whole.name, elements=(*tree.elements, whole))
        self.parts: list[ServicePart] = []
        for part in split(tree, only_or=True, ties=ties(tree) if ties else []).parts if divides else (tree,):
            nodes = (part.nodes.keys() & tree.nodes.keys()) - {whole.name}
            own = tuple(tuple(name for name in each if name in nodes) for each in marks)
            self.parts.append(ServicePart(part, nodes, own))

    def fragment(self, nodes: set[str], read: Sequence[str] = ()) -> FaultTree:
        """Return the tree of some nodes that fails with the mission, and whose top also reads others."""
        never, lost, either, top = self._names
        extra: list[Element] = [
            BasicEvent(never),
            Gate(lost, Kind.OR, tuple(name for name in self._fatal if name in nodes) or (never,)),
        ]
        extra += [Gate(either, Kind.OR, (lost, *read)), Gate(top, Kind.AND, (lost, either))] * bool(read)
        return extract_subtree(self._tree, extra[-1].name, nodes, extra)
