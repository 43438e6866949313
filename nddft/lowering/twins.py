"""Twins of nodes: copies of the logic below them that say whether they would be failed if some things were otherwise.

A twin only reads the tree, which must be pinned so that twins activate nothing. That of a spare gate is a MIRROR, whose
children are the gate and the twins of its children. It is failed while the twin of the child in use is.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from nddft.lowering.expansion import DerivedNames
from nddft.model import BasicEvent, Dependency, Effect, Element, FaultTree, Gate, Kind, Role
from nddft.relations import closure, evaluation_order, pinned_tree, status_inputs


class ServiceTree(NamedTuple):
    """A tree with a node for each service block, which is failed while the block is out, whatever its grace."""

    tree: FaultTree  # pinned
    outages: tuple[tuple[str, float], ...]  # those nodes, with weights that add up to 1


def with_outages(tree: FaultTree) -> ServiceTree:
    """Return the tree with twins of its service blocks in which every grace and delay is zero."""
    blocks, inputs = tree.service or ((tree.top, 1.0),), status_inputs(tree)
    twins, delays = _Twins(DerivedNames(tree), "out"), {gate.name for gate in tree.gates if gate.kind is Kind.DELAY}
    for group in _groups_among(tree, closure((name for name, _ in blocks), inputs.__getitem__)):
        if delays.isdisjoint(group) and all(twins.of(each) == each for name in group for each in inputs[name]):
            continue
        relays = {}  # in a cycle, the events that the twins of triggers force
        for name in group:
            node = tree.nodes[name]
            if isinstance(node, BasicEvent) and len(group) > 1:
                relays[name] = twins.names.derive(name, "forced")
                twins.found[name] = twins.join(name, Kind.OR, [name, relays[name]])
            elif isinstance(node, BasicEvent):
                triggers = [twins.of(each) for each in inputs[name] if each != name and twins.of(each) != each]
                twins.found[name] = twins.join(name, Kind.OR, [name, *triggers])
            elif node.kind is Kind.DELAY:
                twins.found[name] = twins.join(name, Kind.OR, map(twins.of, node.children))
            else:
                twins.copy(node)
        for name, relay in relays.items():
            twins.elements.append(BasicEvent(relay))
            triggers = list(dict.fromkeys(map(twins.of, inputs[name])))
            twins.elements += (Dependency(twins.names.derive(name, "forces"), each, (relay,)) for each in triggers)
    total = sum(weight for _, weight in blocks)
    whole = replace(pinned_tree(tree), elements=(*tree.elements, *twins.elements), written=None)
    return ServiceTree(whole, tuple((twins.of(name), weight / total) for name, weight in blocks))


class CoveredView:
    """What a monitor sees of some nodes, if each failure of a unit is visible to it only with a probability."""

    def __init__(self, tree: FaultTree, names: DerivedNames, coverage: float) -> None:
        self._tree, self._coverage, self._twins = tree, coverage, _Twins(names, "visible")
        self.elements = self._twins.elements
        self.draws: dict[str, str] = {}  # per unit, the event that fails if its failure is visible

    def of(self, node: str) -> str:
        """Return the node that is failed while the monitor can see that this one is."""
        tree, twins = self._tree, self._twins
        for name in (name for group in _groups_among(tree, self._below(node)) for name in group):
            each = tree.nodes[name]
            if name in twins.found or (isinstance(each, BasicEvent) and each.is_operation):
                continue
            if isinstance(each, BasicEvent) or each.role is Role.ERLANG:
                draw = self.draws[name] = twins.names.derive(name, "covered")
                drawing = Dependency(twins.names.derive(name, "cover"), name, (draw,), 1.0, effect=Effect.DRAWS)
                past = ((0, 1),) * tree.has_past  # what has failed before the start is visible
                twins.elements += BasicEvent(draw, probability=self._coverage, covers=True, past=past), drawing
                twins.found[name] = twins.join(name, Kind.AND, [name, draw])
            elif each.static or each.kind is Kind.SPARE:
                twins.copy(each)
            else:  # it remembers the true failures, and shows if one of them does
                twins.found[name] = twins.join(
                    name, Kind.AND, [name, twins.join(name, Kind.OR, map(twins.of, each.children))]
                )
        return twins.of(node)

    def draws_below(self, node: str) -> list[str]:
        """Return the events that say which failures below a node are visible."""
        below = self._below(node)
        return [draw for name, draw in self.draws.items() if name in below]

    def _below(self, node: str) -> set[str]:
        def parts(name: str) -> tuple[str, ...]:
            each = self._tree.nodes[name]
            return each.children if isinstance(each, Gate) and each.role is not Role.ERLANG else ()

        return closure([node], parts)


class _Twins:
    def __init__(self, names: DerivedNames, suffix: str) -> None:
        self.names, self._suffix = names, suffix
        self.found: dict[str, str] = {}
        self.elements: list[Element] = []

    def of(self, name: str) -> str:
        return self.found.get(name, name)

    def join(self, stem: str, kind: Kind, children: Iterable[str]) -> str:
        """Return a new AND or OR of some nodes, or a single node itself."""
        distinct = tuple(dict.fromkeys(children))
        return distinct[0] if len(distinct) == 1 else self._add(Gate(stem, kind, distinct))

    def copy(self, gate: Gate) -> None:
        """Give a gate a twin of its own kind, if one of its children has a twin."""
        children = tuple(map(self.of, gate.children))
        if children == gate.children or gate.kind is Kind.SEEN:
            return
        if gate.kind is Kind.SPARE:
            twin = Gate(gate.name, Kind.MIRROR, (gate.name, *children))
        elif gate.kind is Kind.MIRROR:
            twin = replace(gate, children=(gate.children[0], *children[1:]))
        else:
            # Two children may have one twin, which a vote must count twice.
            children = tuple(
                self._add(Gate(gate.name, Kind.OR, (each,))) if each in children[:place] else each
                for place, each in enumerate(children)
            )
            kind = Kind.AND if gate.kind is Kind.SEQ else gate.kind
            twin = Gate(gate.name, kind, children, gate.threshold, gate.inclusive, during=gate.during)
        self.found[gate.name] = self._add(twin)

    def _add(self, gate: Gate) -> str:
        self.elements.append(replace(gate, name=self.names.derive(gate.name, self._suffix)))
        return self.elements[-1].name


def _groups_among(tree: FaultTree, names: set[str]) -> list[list[str]]:
    return [kept for group in evaluation_order(tree) if (kept := [name for name in group if name in names])]
