"""Rules for events that never fail, or fail for certain at the start. All hold with repair."""

from __future__ import annotations

from dataclasses import replace

from nddft.model import STATIC, BasicEvent, Gate, Kind
from nddft.structure.rewriting.graph import SELF_STANDING, RewriteGraph, fails_by_itself


def never_fails(graph: RewriteGraph, name: str) -> bool:
    """Return whether a node is an event that neither fails by itself nor is forced."""
    return name in graph.events and not fails_by_itself(graph.events[name]) and not graph.triggers[name]


def can_assume_working(graph: RewriteGraph, gate: str, child: str) -> bool:
    """Return whether `assume_working` is allowed: the gate's only effect is its status, and no activation changes."""
    if graph.kind[gate] in (*SELF_STANDING, Kind.SEEN, Kind.MIRROR) or gate in graph.keep:
        return False
    lost = graph.children[gate] if _is_essential(graph, gate, child) else (child,)
    return all(graph.can_cut(gate, each) for each in lost)


def assume_working(graph: RewriteGraph, gate: str, child: str) -> None:
    """Make the gate what it would be if this child never failed."""
    if _is_essential(graph, gate, child):
        _make_never_failing(graph, gate)
    else:
        graph.cut(gate, child)


def fold_never_failing(graph: RewriteGraph, gate: str) -> None:
    """Drop each child that never fails from a gate, or make the gate never fail if it needs one (rules 11, 13)."""
    for child in [each for each in graph.children[gate] if never_fails(graph, each)]:
        if gate in graph.gates and can_assume_working(graph, gate, child):
            assume_working(graph, gate, child)
            graph.record(
                "drop a child that never fails (11)" if gate in graph.gates else "never fails (13)", gate, child
            )


def fold_certain(graph: RewriteGraph, gate: str) -> None:
    """Simplify a gate with a child that fails in the first draw and for good (rules 12, 14 and 23).

    Before that draw nothing is failed. An OR becomes that event. An AND or a vote needs one child less, and so does an
    inclusive PAND that starts with it. A PAND never fails if the child before it cannot tie with it.
    """
    for child in [each for each in graph.children[gate] if _is_certain(graph, each)]:
        if gate not in graph.gates or len(graph.children[gate]) == 1:
            return
        if graph.kind[gate] in STATIC and graph.needed(gate) == 1:
            others = [each for each in graph.children[gate] if each != child]
            if all(graph.can_cut(gate, each) for each in others):
                for each in others:
                    graph.cut(gate, each)
                graph.record("fails at the start (12)", gate, child)
            return
        if graph.kind[gate] is Kind.PAND:
            _fold_priority(graph, graph.gates[gate], child)
        elif graph.kind[gate] in STATIC:
            assume_failed(graph, gate, child)
            graph.record("drop a child that fails at the start (14)", gate, child)


def assume_failed(graph: RewriteGraph, gate: str, child: str) -> None:
    """Make a static gate that needs several children what it would be if this one were always failed."""
    if graph.kind[gate] is Kind.VOTE:
        graph.define(replace(graph.gates[gate], threshold=graph.needed(gate) - 1))
    graph.cut(gate, child)


def drop_idle_dependencies(graph: RewriteGraph) -> None:
    """Drop each FDEP and RDEP whose trigger never fails."""
    for name in [each for each in graph.events if each not in graph.keep]:
        for trigger in [each for each in graph.triggers[name] if never_fails(graph, each)]:
            graph.record("drop a dependency that is never triggered", graph.release(trigger, name), name)
        scaling = [each for each in graph.rate_dependencies.get(name, ()) if not each.effect]
        for dependency in [each for each in scaling if never_fails(graph, each.trigger)]:
            graph.rate_dependencies[name].remove(dependency)
            graph.cited[dependency.trigger] -= 1
            graph.record("drop a dependency that is never triggered", dependency.name, name)


def _fold_priority(graph: RewriteGraph, gate: Gate, certain: str) -> None:
    children = list(graph.children[gate.name])
    if certain == children[0]:
        if gate.inclusive:
            graph.cut(gate.name, certain)
            graph.record("drop a child that fails at the start (14)", gate.name, certain)
        return
    before = children[children.index(certain) - 1]
    timed = before in graph.events and not graph.events[before].probability and not graph.triggers[before]
    if (timed or not gate.inclusive) and all(graph.can_cut(gate.name, each) for each in children):
        _make_never_failing(graph, gate.name)
        graph.record("never fails in order (23)", gate.name, certain)


def _is_certain(graph: RewriteGraph, name: str) -> bool:
    event = graph.events.get(name)
    if event is None or graph.original.has_past or graph.has_effects:
        return False
    return event.probability == 1 and not event.repairable and name not in graph.wakers and not event.off


def _is_essential(graph: RewriteGraph, gate: str, child: str) -> bool:
    """Return whether the gate cannot fail without this child."""
    kind, children = graph.kind[gate], graph.children[gate]
    if kind is Kind.POR:
        return child == next(iter(children))
    return len(children) == (1 if kind is Kind.DELAY else graph.needed(gate))


def _make_never_failing(graph: RewriteGraph, gate: str) -> None:
    for child in list(graph.children[gate]):
        graph.cut(gate, child)
    graph.define(BasicEvent(gate, line=graph.gates[gate].line))
    graph.wakers.pop(gate, None)
