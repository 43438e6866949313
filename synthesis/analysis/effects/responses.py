"""What recovery does in answer to one failure, apart from the switching that its timers bring anyway."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from nddft.semantics.bits import column
from nddft.semantics.layout import DETECTION, EXPIRY, FAILURE, OWN, PHASE, REPAIR
from nddft.statespace.exploration import RESTARTS
from recovery_automata.automaton import Action
from synthesis.analysis.failure_sequences import FailureGraph
from synthesis.networks import actions_between, answer_between


class RecoveryResponse(NamedTuple):
    """What recovery does after one failure, if nothing else fails."""

    before: int  # the node in which it happens
    first: int  # the node that it leads to
    last: int  # the node in which the answer to it is complete
    actions: tuple[Action, ...]  # the commands that it starts, and the net switching that it causes
    lost: bool  # whether the top fails, if only for a while, though all reports and timeouts come before any expiry


class _Edge(NamedTuple):
    source: int
    target: int
    is_timeout: bool = False
    is_report: bool = False  # or the end of an operation
    name: str = ""  # of its timed event


def recovery_response(graph: FailureGraph, event: str) -> RecoveryResponse | None:
    """Return the response to the earliest failure of an event, or None if it never fails in this graph.

    A timeout is part of it only while the automaton knows of a fault. Even then, a move that the timers would have
    made without the failure counts only if it leaves a failed child.
    """
    if (failure := _earliest_failure(graph, event)) is None:
        return None
    flat, states, before, first = graph.space.flat, graph.unfolding.states, failure.source, failure.target

    def is_down(name: str, node: int) -> bool:
        return bool(column(states[[node]], flat.bit(name))[0])

    def moves(edge: _Edge) -> set[tuple[str, str]]:
        return flat.positions(states[edge.target]).items() - flat.positions(states[edge.source]).items()

    def knows_of_fault(node: int) -> bool:
        known = graph.space.words.reports or graph.space.tree.nodes  # without monitors it sees every failure
        return any(is_down(name, node) and not is_down(name, before) for name in known if name in flat.index)

    answer = [failure, *_path_without_failures(graph, first, knows_of_fault)]
    timeouts = [edge for edge in answer if edge.is_timeout]
    anyway = (
        {move for edge in _path_without_failures(graph, before, lambda _: True) for move in moves(edge)}
        if timeouts
        else set()
    )
    old = flat.positions(states[before])
    new, scheduled, start = dict(old), False, before
    starts: dict[Action, bool] = {}  # each with whether a move has come before it
    for edge in answer:
        if graph.chain.timed[edge.source]:  # the draws and rounds that follow belong to the same step
            scheduled, start = edge.is_timeout, edge.source
        for gate, child in moves(edge):
            if not (scheduled and (gate, child) in anyway and not is_down(gate, start)):
                new[gate] = child
        for action in answer_between(flat, states[edge.source], states[edge.target], [edge.name]):
            if action.command:
                starts.setdefault(action, new != old)
    onward = _path_without_failures(graph, first, lambda _: True, through_phases=True)
    lost = graph.chain.failed[[first, *(edge.target for edge in onward)]].any()
    early, late = ([each for each, is_late in starts.items() if is_late == side] for side in (False, True))
    actions = *early, *actions_between(flat.model, old, new), *late
    return RecoveryResponse(before, first, answer[-1].target, actions, bool(lost))


def _earliest_failure(graph: FailureGraph, event: str) -> _Edge | None:
    """Return the first failure of an event, if possible in a state in which no report of earlier ones is due."""
    sources, targets, failed = graph.chain.sources(), graph.chain.target, graph.states_with_failed([event])
    failed |= column(graph.unfolding.states, graph.space.flat.bit(event, OWN)) > 0  # a latch follows the draws
    edges = [_Edge(int(sources[at]), int(targets[at])) for at in np.flatnonzero(failed[targets] & ~failed[sources])]

    def awaits_report(edge: _Edge) -> bool:
        following = next(_path_without_failures(graph, edge.source, lambda _: False), None)
        return following is not None and following.is_report

    return next((edge for edge in edges if not awaits_report(edge)), edges[0] if edges else None)


def _path_without_failures(
    graph: FailureGraph, node: int, times_out: Callable[[int], bool], through_phases: bool = False
) -> Iterator[_Edge]:
    """Yield what follows if nothing fails: reports and ends first, then timeouts where wanted, and then expiries.

    Commands succeed, and failures are visible. With `through_phases`, the next phase begins when nothing else is left.
    """
    chain, timed, seen = graph.chain, graph.unfolding.flat.timed_events(), {node}
    while True:
        options = []
        for edge in range(chain.start[node], chain.start[node + 1]):
            outcome, target = graph.unfolding.label[edge] & (RESTARTS - 1), int(chain.target[edge])
            is_timeout = bool(chain.timed[node] and outcome >= len(timed))
            kind = timed[outcome][1] if chain.timed[node] and not is_timeout else None
            is_epoch = (is_timeout and outcome > len(timed)) or (kind == PHASE and not through_phases)
            if kind != FAILURE and not is_epoch and target not in seen and (not is_timeout or times_out(node)):
                name = "" if kind is None else timed[outcome][0]
                is_end = kind == REPAIR and bool(
                    graph.space.flat.arrays.nodes["is_operation"][graph.space.flat.index[name]]
                )
                step = _Edge(node, target, is_timeout, kind == DETECTION or is_end, name)
                unseen = sum(each[edge] for each in graph.unseen.values())
                options.append((kind == PHASE, kind == EXPIRY, is_timeout, unseen, edge, step))
        if not options:
            return
        yield (taken := min(options)[-1])
        seen.add(node := taken.target)
