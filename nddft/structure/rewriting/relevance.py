"""Deletes what cannot influence the top."""

from __future__ import annotations

from collections.abc import Iterable

from nddft.model import RESTRICTIONS, Kind
from nddft.structure.rewriting.graph import RewriteGraph, fails_by_itself


def delete_irrelevant(graph: RewriteGraph) -> None:
    """Delete the nodes that cannot influence the top (rules 6 and T5.7).

    That is always sound: what stays holds all that decides its own status, rates and switching. The events that an
    automaton reads count as long as there is a spare gate for it to move, or a command to start.
    """
    search = _Search(graph)
    search.add([graph.top])
    if any(graph.kind.get(name) is Kind.SPARE or name in graph.original.commands for name in search.relevant):
        search.add(name for name in graph.read if name in graph.children)
    if idle := [name for name in graph.children if name not in search.relevant]:
        graph.record("delete what cannot affect the top (6, T5.7)", *idle)
        graph.delete(idle)
        graph.keep = {name: None for name in graph.keep if name in search.relevant}


class _Search:
    """The closure under `influence.influences_with_rivals`, on the graph as the rules have left it."""

    def __init__(self, graph: RewriteGraph) -> None:
        self.graph = graph
        self.restricted = any(kind in RESTRICTIONS for kind in graph.kind.values())
        self.relevant: set[str] = set()
        self.climbed: set[str] = set()
        self.contested: set[str] = set()

    def add(self, roots: Iterable[str]) -> None:
        graph, stack = self.graph, list(roots)
        while stack:
            name = stack.pop()
            if name in self.relevant:
                continue
            self.relevant.add(name)
            stack += graph.inputs(name)
            stack += graph.wakers.get(name, ())
            stack += graph.operated.get(name, ())
            if name in graph.events:
                stack += graph.citations(name)
                if self.restricted and fails_by_itself(graph.events[name]):
                    stack += self._restrictions_above(name)
            elif graph.kind[name] is Kind.SPARE:
                stack += [*self._rivals(name), *graph.citations(name)]

    def _restrictions_above(self, event: str) -> Iterable[str]:
        stack = [event]
        while stack:
            name = stack.pop()
            if name not in self.climbed:
                self.climbed.add(name)
                stack += self.graph.readers(name)
                if self.graph.kind.get(name) in RESTRICTIONS:
                    yield name

    def _rivals(self, gate: str) -> Iterable[str]:
        graph = self.graph
        for spare in list(graph.children[gate])[1:]:
            if spare not in self.contested:
                self.contested.add(spare)
                for parent in graph.parents[spare]:
                    if graph.kind[parent] is Kind.SPARE and next(iter(graph.children[parent])) != spare:
                        yield parent
