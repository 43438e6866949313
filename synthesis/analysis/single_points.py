"""The single-point failures of a strategy in the usual course of events.

An *upset* is a false alarm, or a failure that a repair or a command can undo. In the usual course commands succeed,
failures are visible, every wait takes its mean time, and a failure comes only once the one before has been answered.
An upset is a single point if the top can then be lost by upsets, of which it is the last. A unit that fails for good is
one if the top can be lost by its failure, with any number of the other upsets before and after it.
"""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from nddft.arrays import Mask
from nddft.limits import checkpoint, count_model
from nddft.markov.graph import reachable
from nddft.model import FaultTree, Kind
from nddft.relations import can_switch
from nddft.semantics.layout import EXPIRY, FAILURE, PHASE
from nddft.statespace.deadlines import NO_BAD_LUCK, EdgeTimes, along_edges
from nddft.statespace.stepper import Occurrence
from synthesis.analysis.context import AnalysisContext
from synthesis.analysis.failure_sequences import FailureExplorer, FailureGraph, FailureSpace, event_names
from synthesis.budgets import States


def added_single_points(ours: AnalysisContext, baseline: AnalysisContext) -> dict[str, list[str]]:
    """Return the single points that a baseline lacks, each with a sequence that loses the top. Raises LimitError."""
    found = single_points(ours, [each for each in ours.branches if can_switch(each)])
    nodes = {*found, *(name for name in ours.words.false_alarms if _word(ours, name) in found)}
    known = single_points(baseline, [each for each in baseline.branches if not nodes.isdisjoint(each.nodes)])
    return {name: sequence for name, sequence in found.items() if name not in known}


def single_points(context: AnalysisContext, branches: Collection[FaultTree]) -> dict[str, list[str]]:
    """Return the single points in some branches, each with a sequence. A false alarm has its word as its name."""
    found: dict[str, list[str]] = {}
    for branch in branches:
        found |= _UsualCourse(context, branch).single_points()
    return found


def _word(context: AnalysisContext, event: str) -> str:
    is_alarm = event in context.words.false_alarms
    return context.words.of(Occurrence("failure", (event,))) if is_alarm else context.written_name(event)


class _UsualCourse:
    def __init__(self, context: AnalysisContext, tree: FaultTree) -> None:
        self._context, self._space = context, FailureSpace(context, tree, remembers=False)
        self._explorer = FailureExplorer(self._space, context.effort.states // States.USUAL_COURSE, repair=True)
        repairable = {event.name for event in tree.events if event.repairable}
        self._lasting = self._space.mask(name for name in self._space.units if name not in repairable)
        self._upsets = {
            _word(context, each.name): each.name for each in tree.events if each.repairable and not each.is_operation
        }
        self._graces = [gate for gate in tree.gates if gate.kind is Kind.DELAY and gate.delay < math.inf]
        self._fatal: list[int] = []  # the upsets that are single points, and so are left out

    def single_points(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        while True:
            graph = self._graph()
            lost = np.flatnonzero(graph.chain.failed)
            lasting = graph.unfolding.states[lost] & self._lasting
            if not len(alone := lost[~lasting.any(axis=1)]):
                break
            sequence = event_names(graph.sequence_to(int(alone[0])))
            upset = next((word for word in reversed(sequence) if word in self._upsets), None)
            if upset is None or upset in found:  # no failure is needed, or one in a draw, which is not left out
                return found
            found[upset] = sequence
            self._fatal.append(self._space.flat.index[self._upsets[upset]])
        for row, place in zip(*np.unique(lasting, axis=0, return_index=True), strict=True):
            (unit,) = self._space.units_in(row)
            found[_word(self._context, unit)] = event_names(graph.sequence_to(int(lost[place])))
        count_model(self._explorer.size)
        return found

    def _graph(self) -> FailureGraph:
        """Expand all that the usual course reaches, and return that without the expiries that would come too late."""
        explorer, space, nodes = self._explorer, self._space, np.zeros(1, np.int32)
        while len(nodes):
            checkpoint()
            explorer.expand(nodes)
            whole = explorer.unfolding()
            usual = self._usual_edges(FailureGraph(space, whole, False))
            nodes = np.flatnonzero(reachable(whole.automaton, usual) & whole.frontier).astype(np.int32)
        part = along_edges(whole, usual)
        late = EdgeTimes(part, space.controller).late_expiries(
            self._graces, np.zeros(len(part.label), np.bool_), NO_BAD_LUCK
        )
        return FailureGraph(space, along_edges(part, ~late), False)

    def _usual_edges(self, graph: FailureGraph) -> Mask:
        times, chain = EdgeTimes(graph.unfolding, self._space.controller), graph.chain
        is_out = np.bincount(times.source, times.kind == EXPIRY, chain.size) > 0
        unusual = times.is_unsuccessful | (times.is_timeout & (times.bits_to_time_out(NO_BAD_LUCK)[times.source] > 0))
        unusual |= np.isin(times.kind, (FAILURE, PHASE)) & ((times.rate > 0) | is_out)[times.source]
        unusual |= (times.kind == FAILURE) & np.isin(times.node, self._fatal)
        unusual |= self._space.failure_counts(graph.unfolding.states & self._lasting)[times.target] > 1
        return ~np.any([unusual, *graph.unseen.values()], axis=0)
