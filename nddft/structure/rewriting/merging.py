"""Rules that make one node of several."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace

from nddft.model import PRIORITY, STATIC, BasicEvent, Demand, Gate, Kind
from nddft.structure.rewriting.graph import RewriteGraph


class EqualGates:
    """The merging of equal gates (rule 2), during one pass from the bottom up.

    It takes only static and priority gates, whose status follows from their children's history, with or without repair.
    Both gates must activate the same children.
    """

    def __init__(self, graph: RewriteGraph) -> None:
        self.graph = graph
        self.first: dict[Hashable, str] = {}

    def merge(self, gate: str) -> None:
        """Turn a gate that equals an earlier one into an OR of that one alone."""
        graph = self.graph
        if (shape := self._shape(gate)) is None:
            return
        twin = self.first.setdefault(shape, gate)
        if twin == gate or self._shape(twin) != shape:
            self.first[shape] = gate
            return
        wakes = any(graph.wakes(gate, child) for child in graph.children[gate])
        for child in list(graph.children[gate]):
            graph.unlink(gate, child)
        graph.define(Gate(gate, Kind.OR, (), line=graph.gates[gate].line))
        graph.link(gate, twin, wakes)
        graph.record("merge equal gates (2)", twin, gate)

    def _shape(self, name: str) -> Hashable:
        graph = self.graph
        kind = graph.kind.get(name)
        if kind not in (*STATIC, *PRIORITY) or len(children := graph.children[name]) < 2:
            return None
        woken = frozenset(child for child in children if graph.wakes(name, child)) if name in graph.wakers else None
        if kind in (Kind.PAND, Kind.POR):
            return kind, graph.gates[name].inclusive, tuple(children), woken or None
        return kind, graph.needed(name), frozenset(children), woken or None


def merge_events(graph: RewriteGraph, gate: str, until_failure: bool) -> None:
    """Replace the private events of an OR by one with the sum of their rates, active and dormant (rule T5.9).

    They must have a constant rate, the same factors in each phase and no past, and depend on nothing. None may be
    repaired, except below the top where its first failure is all that counts. Events that only commands clear are
    merged if those are the same, with the same demands: they then come back together.
    """
    if graph.kind.get(gate) is not Kind.OR:
        return
    final = until_failure and gate == graph.top
    alike: dict[Hashable, list[BasicEvent]] = {}
    for name in graph.children[gate]:
        event = graph.events.get(name)
        if not event or not event.rate or event.past or event.wear or event.off or not _stands_alone(graph, name):
            continue
        if final or not (event.has_timed_repair or event.inspection):
            alike.setdefault((event.phase_factors, _clearing(graph, name)), []).append(event)
    for events in alike.values():
        rate = sum(event.rate for event in events)
        dormant = sum(event.rate * (event.dormancy if event.name in graph.wakers else 1) for event in events)
        if len(events) < 2 or math.isinf(rate + dormant):
            continue
        first, merged = events[0], graph.fresh(events[0].name)
        graph.define(BasicEvent(merged, rate, dormant / rate, phase_factors=first.phase_factors, cleared=first.cleared))
        _clear_also(graph, first.name, merged)
        graph.link(gate, merged, any(event.name in graph.wakers for event in events))
        for event in events:
            graph.keep.pop(event.name, None)
            graph.cut(gate, event.name)
        graph.record("merge events (T5.9)", gate, *(event.name for event in events))


def _stands_alone(graph: RewriteGraph, event: str) -> bool:
    """Return whether one parent is all that reads an event, commands aside, and no dependency bears on it."""
    is_read = graph.dependents[event] or graph.cited[event] or event in graph.read or event == graph.top
    is_driven = graph.triggers[event] or graph.rate_dependencies.get(event)
    return len(graph.parents[event]) == 1 and not is_read and not is_driven


def _clearing(graph: RewriteGraph, event: str) -> Hashable:
    """Return the commands that clear an event, each with the gates of its demands."""
    commands = ((name, graph.events[name].command) for name in graph.operated.get(event, ()))
    return frozenset(
        (name, frozenset(each.gates for each in command.demands if each.event == event))
        for name, command in commands
        if command
    )


def _clear_also(graph: RewriteGraph, event: str, other: str) -> None:
    """Let the commands of one event clear another, on the same demands."""
    graph.operated[other] = graph.operated.get(event, [])
    for name in graph.operated[other]:
        if command := graph.events[name].command:
            demands = (Demand(other, each.gates) for each in command.demands if each.event == event)
            command = replace(command, clears=(*command.clears, other), demands=(*command.demands, *demands))
            graph.define(replace(graph.events[name], command=command))
