"""Trees with constant rates, on which strategies are searched for in place of trees with wear, inspections or stages.

No strategy can see an exposure or a stage, so the search must not see them either. A stand-in only steers it: each
candidate is then evaluated on the true tree.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nddft.laws import cumulative_hazard
from nddft.model import BasicEvent, Dependency, Element, FaultTree, Gate, Kind, Role

STAGES = 4  # of each fixed time in a decision model


def with_constant_rates(tree: FaultTree, horizon: float) -> FaultTree:
    """Return the tree in which each event that wears out has its mean hazard up to the `horizon` or its mean life."""

    def constant(element: Element) -> Element:
        if not isinstance(element, BasicEvent) or not element.wear:
            return element
        gathered = min(element.rate * horizon, 1.0) or 1.0
        start, end = cumulative_hazard(element.wear, element.exposure + np.array([0.0, gathered])).tolist()
        return replace(element, rate=element.rate * max((end - start) / gathered, 1e-9), wear=None, exposure=0.0)

    if not any(event.wear for event in tree.events):
        return tree
    return replace(tree, elements=tuple(map(constant, tree.elements)), written=None)


def hidden_stages(tree: FaultTree) -> set[str]:
    """Return the stages of Erlang events that come before the last, which nothing on board reports."""
    return {name for gate in tree.gates if gate.role is Role.ERLANG for name in gate.children[:-1]}


def stand_in(tree: FaultTree, horizon: float) -> FaultTree:
    """Return the tree with constant rates, a repair for each inspection, and only the last stage of an Erlang event."""
    hidden = hidden_stages(tree)
    counts = {gate.children[-1]: len(gate.children) for gate in tree.gates if gate.role is Role.ERLANG}
    elements: list[Element] = []
    for each in with_constant_rates(tree, horizon).elements:
        if isinstance(each, BasicEvent):
            repair = each.repair + (2 / each.inspection if each.inspection else 0.0)
            each = replace(each, rate=each.rate / counts.get(each.name, 1), repair=repair, inspection=0.0)
        elif isinstance(each, Gate) and not hidden.isdisjoint(each.children):
            if each.kind is Kind.SEQ:
                continue
            each = replace(each, children=each.children[-1:], role=None)
        elif isinstance(each, Dependency):
            if not (dependents := tuple(name for name in each.dependents if name not in hidden)):
                continue
            each = replace(each, dependents=dependents)
        elements += [each] * (each.name not in hidden)
    activation = tree.activation and {name: parents for name, parents in tree.activation.items() if name not in hidden}
    return replace(tree, elements=tuple(elements), activation=activation, written=None)


def without_phases(tree: FaultTree, horizon: float) -> FaultTree:
    """Return a tree without PHASED gates with each rate replaced by its mean over the phases up to the `horizon`."""
    if not tree.phases:
        return tree
    spans = np.diff(np.minimum([0.0, *tree.phase_changes, horizon], horizon)) / horizon
    shares = [0.0] * tree.first_phase + spans.tolist()
    members = {child for gate in tree.spare_gates for child in gate.children}  # a spare in use is never off

    def averaged(element: Element) -> Element:
        if not isinstance(element, BasicEvent):
            return replace(element, by_phase=None) if isinstance(element, Gate) else element
        off = () if element.name in members else element.off
        factors = enumerate(element.phase_factors or [1.0] * len(shares))
        mean = sum(shares[k] * each * (element.dormancy if k in off else 1.0) for k, each in factors)
        return replace(element, rate=element.rate * mean, phase_factors=(), off=(), by_phase=None)

    return replace(tree, elements=tuple(map(averaged, tree.elements)), phases=(), written=None)
