"""Rules that remove levels of gates. All keep the status of every remaining node, with or without repair."""

from __future__ import annotations

from dataclasses import replace

from nddft.model import PRIORITY, STATIC, Gate, Kind
from nddft.structure.rewriting.graph import RewriteGraph, has_fixed_children

_PLAIN = (*STATIC, *PRIORITY)  # with one child, these have its status
_IDEMPOTENT = (Kind.AND, Kind.OR, Kind.DELAY)


def simplify_vote(graph: RewriteGraph, gate: str) -> None:
    """Turn a vote of one out of n into an OR, and one of n out of n into an AND (rules 15 and 16)."""
    if graph.kind.get(gate) is Kind.VOTE and graph.needed(gate) in (1, len(graph.children[gate])):
        kind, rule = (Kind.OR, "vote to OR (15)") if graph.needed(gate) == 1 else (Kind.AND, "vote to AND (16)")
        graph.define(Gate(gate, kind, (), line=graph.gates[gate].line))
        graph.record(rule, gate)


def flatten(graph: RewriteGraph, gate: str, widest: int | None = None) -> None:
    """Let an AND or OR take over the children of each private child of its kind, each once (rules 5 and 7).

    `widest` bounds the children taken over from one gate: from the bottom up, a chain would take quadratic time.
    """
    kind = graph.kind.get(gate)
    if kind not in (Kind.AND, Kind.OR):
        return
    dissolved = []
    stack = [child for child in graph.children[gate] if graph.kind.get(child) is kind]
    for inner in stack:  # grows on the way
        if graph.kind.get(inner) is kind and graph.is_private(inner):
            if widest is not None and len(graph.children[inner]) > widest:
                continue
            stack += graph.children[inner]
            _dissolve(graph, gate, inner)
            dissolved.append(inner)
    if dissolved:
        graph.record("flatten (5)", gate, *dissolved)


def flatten_priority(graph: RewriteGraph, gate: str) -> None:
    """Let a PAND take over the children of a private PAND that is its first child (rule 5).

    Both must treat ties alike and share no child. The inner gate fails in the same step as its last child, which
    therefore takes its place in the order.
    """
    if graph.kind.get(gate) is not Kind.PAND:
        return
    inner, *later = graph.children[gate]
    later.reverse()
    dissolved = []
    while (
        graph.kind.get(inner) is Kind.PAND
        and graph.gates[inner].inclusive == graph.gates[gate].inclusive
        and graph.is_private(inner)
        and not any(child in graph.children[gate] for child in graph.children[inner])
    ):
        first, *others = graph.children[inner]
        later += reversed(others)
        _dissolve(graph, gate, inner)
        dissolved.append(inner)
        inner = first
    if dissolved:
        graph.children[gate] = dict.fromkeys([inner, *reversed(later)])
        graph.record("flatten (5)", gate, *dissolved)


def skip_single_children(graph: RewriteGraph, gate: str) -> None:
    """Replace each child that has only one child of its own by that one (rules 3 and 7).

    That is not done below a spare gate, whose children have an identity, nor where a gate that counts or orders its
    children would get one twice.
    """
    kind = graph.kind.get(gate)
    if kind is None or has_fixed_children(graph.gates[gate]):
        return
    order = list(graph.children[gate])
    skipped = []
    for place, middle in enumerate(order):
        if not _is_single(graph, middle) or middle not in graph.children[gate]:
            continue
        (child,) = graph.children[middle]
        if child in graph.children[gate] and kind not in _IDEMPOTENT:
            continue
        graph.link(gate, child, graph.wakes(gate, middle) and graph.wakes(middle, child))
        graph.unlink(gate, middle)
        if middle in graph.wakers and not graph.wakers[middle]:  # never active again, so it must wake nothing
            graph.wakers.get(child, {}).pop(middle, None)
        order[place] = child
        skipped.append(middle)
    if skipped:
        if kind not in _IDEMPOTENT:
            graph.children[gate] = dict.fromkeys(order)
        graph.record("skip a gate with one child (3)", gate, *skipped)
        graph.collect(*skipped)


def become_single_child(graph: RewriteGraph, gate: str) -> None:
    """Let a gate whose name must stay take the place of its only child, if that is private (rule 3)."""
    if _is_single(graph, gate) and graph.is_named(gate):
        (inner,) = graph.children[gate]
        if graph.kind.get(inner) in _PLAIN and graph.is_private(inner):
            graph.define(replace(graph.gates[inner], name=gate))
            _dissolve(graph, gate, inner)
            graph.record("skip a gate with one child (3)", gate, inner)


def _is_single(graph: RewriteGraph, name: str) -> bool:
    return len(graph.children[name]) == 1 and graph.kind[name] in _PLAIN


def _dissolve(graph: RewriteGraph, gate: str, inner: str) -> None:
    for child in list(graph.children[inner]):
        graph.move(child, inner, gate)
    graph.cut(gate, inner)
