"""Which nodes can bear on the top. The answer errs on the side of "can"."""

from __future__ import annotations

from collections import defaultdict

from nddft.model import FaultTree, Kind
from nddft.relations import activating_parents, always_active, closure, status_inputs

# A vertex is one of these marks and a node's name.
_MATTERS = "m"  # the node bears on the top
_ACTIVATION = "a"  # it matters whether the node is active
_VETO = "v"  # an event that matters can change the node's status, so a SEQ or MUTEX over the node can forbid that event
_CLAIM = "c"  # it matters which gate uses the node as a spare


def influential_nodes(tree: FaultTree) -> set[str]:
    """The top and all that reaches it through status, rates, restrictions, shared spares, activation or monitors."""
    inputs_of = status_inputs(tree)
    evident = closure([tree.top], inputs_of.__getitem__)
    restrictions = (gate for gate in tree.gates if gate.kind in (Kind.SEQ, Kind.MUTEX))
    evident |= {gate.name for gate in restrictions if not evident.isdisjoint(gate.children)}
    if len(evident) == len(tree.nodes):
        return evident
    edges: defaultdict[str, list[str]] = defaultdict(list)
    for name, inputs in inputs_of.items():
        for each in inputs:
            edges[_MATTERS + name].append(_MATTERS + each)
            edges[_VETO + each].append(_VETO + name)
    for dependency in tree.dependencies:
        for dependent in dependency.dependents:
            edges[_MATTERS + dependent].append(_MATTERS + dependency.trigger)
    for event in tree.events:
        observed = (_MATTERS + name for repair in event.conditional_repairs for name in repair.observations)
        edges[_MATTERS + event.name] += [_VETO + event.name, _ACTIVATION + event.name, *observed]
    for gate in tree.gates:
        if gate.kind in (Kind.SEQ, Kind.MUTEX):
            for child in gate.children:
                edges[_VETO + child].append(_MATTERS + gate.name)
        elif gate.kind is Kind.SPARE:
            for spare in gate.children[1:]:
                edges[_MATTERS + gate.name].append(_CLAIM + spare)
                edges[_CLAIM + spare].append(_MATTERS + gate.name)
    active = always_active(tree)
    for name, parents in activating_parents(tree).items():
        for parent in () if name in active else parents:
            edges[_ACTIVATION + name].append(_ACTIVATION + parent.name)
            if parent.kind is Kind.SPARE:
                edges[_ACTIVATION + name].append(_MATTERS + parent.name)

    # A strategy may act on any report, so all that a monitor reports counts.
    triggers = {dependency.name: dependency.trigger for dependency in tree.dependencies}
    reported = [triggers.get(name, name) for monitor in tree.monitors for name in monitor.watched + monitor.faults]
    reached = closure((_MATTERS + name for name in [tree.top, *reported]), lambda vertex: edges.get(vertex, ()))
    return {name for name in tree.nodes if _MATTERS + name in reached}
