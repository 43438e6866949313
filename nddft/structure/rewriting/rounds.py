"""Applies the rules in rounds, each of about linear time, while the tree gets smaller."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from nddft.features import ESCALATION, LAWS, LOWERED_TREE, STORM_SEMANTICS, Feature, Support
from nddft.limits import with_checkpoints
from nddft.lowering.phases import distribute_phases
from nddft.model import FaultTree
from nddft.relations import pinned_tree
from nddft.structure.pools import nodes_with_moments
from nddft.structure.rewriting import constants, factoring, flattening, merging
from nddft.structure.rewriting.context import bottom_up_order
from nddft.structure.rewriting.dependencies import remove_dependencies
from nddft.structure.rewriting.fatal import isolate_fatal
from nddft.structure.rewriting.graph import Rewrite, RewriteGraph
from nddft.structure.rewriting.relevance import delete_irrelevant

_MOST_ROUNDS = 24
_WIDEST_ON_THE_WAY_UP = 16

REWRITING = Support(
    "rewriting", LOWERED_TREE, LAWS, Feature.INSPECTION, Feature.PHASES, STORM_SEMANTICS, Feature.RECLAIMING, ESCALATION
)


@dataclass(frozen=True)
class Rewriting:
    """A rewritten tree, and the steps that have led to it."""

    tree: FaultTree
    steps: tuple[Rewrite, ...]


def rewrite(
    tree: FaultTree, *, keep: Collection[str] = (), merge_events: bool = True, until_failure: bool = False
) -> Rewriting:
    """Return a pinned tree whose top fails and works again like this one's, and the steps that lead to it.

    That holds under the fixed order, under any automaton that reads only the nodes in `keep`, and at the local and
    global optimum unless recovery `needs_every_event` or has commands to start. With `until_failure` it holds up to the
    first failure of the top. Without `merge_events`, every event that can occur is one of the original's.

    A tree with an undeclared feature is only pinned. Monitors are such a feature, so call `lower_monitors` first.
    """
    tree = distribute_phases(tree)
    if not REWRITING.covers(tree):
        return Rewriting(pinned_tree(tree), ())
    graph = RewriteGraph(tree, set(keep))
    graph.with_moments = nodes_with_moments(tree, until_failure)
    size = _size(graph)
    for _ in range(_MOST_ROUNDS):
        delete_irrelevant(graph)
        tidy = len(graph.steps)
        constants.drop_idle_dependencies(graph)
        _simplify_gates(graph)
        isolate_fatal(graph, until_failure)
        remove_dependencies(graph)
        before, size = size, _size(graph)
        if size >= before:
            break
    if len(graph.steps) > tidy:
        delete_irrelevant(graph)
    if merge_events:
        _merge_events(graph, until_failure)
    return Rewriting(graph.tree(), tuple(graph.steps))


def merge_units(tree: FaultTree, keep: Collection[str]) -> FaultTree:
    """Return a pinned tree in which the units of each series are one event, as far as they are not in `keep`.

    Unlike under `rewrite`, every node that stays has its status at all times, and the top still reads it.
    """
    if not REWRITING.covers(tree):
        return pinned_tree(tree)
    graph = RewriteGraph(tree, set(keep))
    for gate in reversed(bottom_up_order(graph)):
        flattening.flatten(graph, gate)
        merging.merge_events(graph, gate, False)
    return graph.tree()


def _size(graph: RewriteGraph) -> tuple[int, int, int]:
    """Return the measure that each round must lower: forced events, then parents beyond a node's first, then nodes."""
    sharing = sum(len(parents) - 1 for parents in graph.parents.values() if parents)
    return sum(map(len, graph.triggers.values())), sharing, len(graph.events) + 2 * len(graph.gates)


def _simplify_gates(graph: RewriteGraph) -> None:
    gates = [name for name in bottom_up_order(graph) if name in graph.gates]
    for gate in with_checkpoints(reversed(gates)):
        flattening.simplify_vote(graph, gate)
        flattening.flatten(graph, gate)
        flattening.flatten_priority(graph, gate)
    equal_gates = merging.EqualGates(graph)
    for gate in with_checkpoints(gates):
        _clean(graph, gate)
        for changed in factoring.factor(graph, gate):
            _clean(graph, changed)
        equal_gates.merge(gate)


def _clean(graph: RewriteGraph, gate: str) -> None:
    if gate in graph.gates:
        flattening.skip_single_children(graph, gate)
        may_lose_events = not graph.gives_moments(gate)
        if may_lose_events:
            constants.fold_never_failing(graph, gate)
            constants.fold_certain(graph, gate)
        flattening.simplify_vote(graph, gate)
        flattening.flatten(graph, gate, _WIDEST_ON_THE_WAY_UP)
        if may_lose_events:
            factoring.subsume(graph, gate)
        flattening.become_single_child(graph, gate)


def _merge_events(graph: RewriteGraph, until_failure: bool) -> None:
    """Merge the events of each OR. This comes last, since it enables no rule but rule 3."""
    for gate in with_checkpoints([name for name in bottom_up_order(graph) if name in graph.gates]):
        if gate in graph.gates:
            flattening.skip_single_children(graph, gate)
            merging.merge_events(graph, gate, until_failure)
