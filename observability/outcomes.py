"""What a cluster's failures mean for the mission while all else works: when it is lost, and what service is missed.

The logic above the cluster is kept with only the inputs that come from it. So the cluster gets the graces that its
outages run against, and the blocks that its commands take out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from nddft.influence import extract_subtree
from nddft.lowering.expansion import DerivedNames
from nddft.lowering.twins import with_outages
from nddft.model import BasicEvent, Element, FaultTree, Gate, Kind
from nddft.relations import closure, evaluation_order, status_inputs
from observability.clusters import Cluster, ObservationStructure
from synthesis.stand_in import stand_in, without_phases


class Outcomes(NamedTuple):
    """A cluster whose only top is the loss of the mission, with its outages. It has constant rates, and no phases."""

    cluster: Cluster
    watched: tuple[str, ...]  # the tops that it had
    can_lose: bool  # if not, its top never fails
    is_vital: bool  # the failure of any watched node loses the mission, at once or after a grace
    is_truthful: bool  # none of its reports has false alarms or a coverage

    @property
    def has_grace(self) -> bool:
        """Whether a failure in it can be borne for a while."""
        return bool(self.cluster.graces)


class OutcomeFinder:
    """Gives the clusters of one tree their outcomes. `horizon` is about the time that the mission lasts."""

    def __init__(self, structure: ObservationStructure, horizon: float, required: Sequence[str] = ()) -> None:
        self._tree, self._outages = with_outages(structure.tree)
        phased = (gate.children[0] for gate in structure.tree.gates if gate.kind is Kind.PHASED)
        self._required = tuple(dict.fromkeys([*phased, *required]))
        self._reports, self._horizon = structure.reports, horizon

    @cached_property
    def _inputs(self) -> dict[str, list[str]]:
        return status_inputs(self._tree)

    @cached_property
    def _order(self) -> list[str]:
        return [name for group in evaluation_order(self._tree) for name in group]

    def of(self, cluster: Cluster) -> Outcomes:
        """Return the outcomes of a cluster."""
        tree, names = self._tree, DerivedNames(self._tree)
        never, unit = names.derive("cluster", "never"), names.derive("cluster", "unit")
        own, changed = cluster.tree.nodes.keys() & tree.nodes.keys(), dict[str, Gate]()
        for name in self._order:
            node = tree.nodes[name]
            if name in own and not (isinstance(node, Gate) and node.kind is Kind.PHASED):
                continue
            inputs = tuple(each for each in self._inputs[name] if each in own or each in changed)
            if isinstance(node, BasicEvent) or node.kind is Kind.PHASED:
                changed |= {name: Gate(name, Kind.OR, inputs)} if inputs else {}
            elif node.kind is Kind.MIRROR and node.children[0] in own:
                changed[name] = replace(
                    node, children=tuple(each if each in inputs else never for each in node.children)
                )
            elif len(inputs) >= (1 if node.kind is Kind.DELAY else node.failures_needed) and (
                node.static or node.kind is Kind.DELAY
            ):
                changed[name] = replace(node, children=inputs)
        reached = own | changed.keys()
        lost = tree.top if tree.top in reached else never
        outages = [each for each in self._outages if each[0] in reached]
        outages = outages or [(name, 1 / len(cluster.tops)) for name in cluster.tops]
        required = tuple(name for name in self._required if name in reached)
        roots = dict.fromkeys(
            [lost, *required, *(name for name, _ in outages), *cluster.tops, *cluster.sensors.values()]
        )
        above = closure(roots, lambda name: changed[name].children if name in changed else ())
        forced = {name for name in changed if isinstance(tree.nodes[name], BasicEvent)}
        gates = {gate.name: gate for gate in cluster.tree.gates} | changed  # the cluster may lack some spares
        elements = tuple(gates.get(each.name, each) for each in tree.elements)
        extra: list[Element] = [
            *(changed[name] for name in sorted(forced & above)),
            BasicEvent(never),
            Gate(unit, Kind.OR, tuple(roots)),
        ]
        whole = replace(
            tree, elements=elements, activation={k: v for k, v in (tree.activation or {}).items() if k not in changed}
        )
        kept = extract_subtree(whole, unit, (own | above) - forced - {never}, extra)
        kept = stand_in(without_phases(kept, self._horizon), self._horizon)
        in_series = closure([lost], lambda name: kept.children(name) if _passes_any_failure(kept, name) else ())
        weights = {name: sum(weight for each, weight in outages if each == name) for name, _ in outages}
        found = Cluster(kept, (lost,), cluster.sensors, tuple(weights.items()), required)
        is_truthful = all(self._reports[name].is_truthful for name in cluster.sensors)
        return Outcomes(found, cluster.tops, lost != never, in_series.issuperset(cluster.tops), is_truthful)


def _passes_any_failure(tree: FaultTree, name: str) -> bool:
    node = tree.nodes[name]
    return isinstance(node, Gate) and (node.kind is Kind.DELAY or (node.static and node.failures_needed == 1))
