"""Solves a part with one unit changed by reweighting the edges of one chain, in place of unfolding it again."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from nddft.arrays import Mask
from nddft.features import LOWERED_TREE, Support
from nddft.limits import attempt
from nddft.markov.automaton import MarkovAutomaton
from nddft.markov.distribution import with_initial_distribution
from nddft.markov.transient import Transient
from nddft.measures import Estimate
from nddft.model import FaultTree
from nddft.semantics.bits import column
from nddft.semantics.layout import FAILURE, REPAIR
from nddft.statespace.reduction import GO_ON, MERGE
from synthesis.analysis.context import AnalysisContext
from synthesis.evaluation.chains import Chains

REWEIGHTING = Support("reweighting", LOWERED_TREE)


class ReweightableChain:
    """The Markov chain of a part, whose edges say which event each stands for.

    Its methods give the `measure` at `time`. The part must have no timer. Raises TooLarge beyond `budget` states.
    """

    def __init__(self, context: AnalysisContext, part: FaultTree, measure: str, time: float, budget: int) -> None:
        chains, ending = Chains(context.control, context.effort, {}), MERGE if measure == "unreliability" else GO_ON
        self.unfolding = chains.unfold_labelled(part, ending, budget)
        self.flat, self.chain, self.time = self.unfolding.flat, self.unfolding.automaton, time
        self._outcome = np.where(self.chain.timed[self.chain.sources()], self.unfolding.label, -1)
        self._number = {event: number for number, event in enumerate(self.flat.timed_events())}

    @staticmethod
    def of(
        context: AnalysisContext, part: FaultTree, measure: str, time: float, budget: int
    ) -> ReweightableChain | None:
        """Return the chain of a part, or None if the part reads a clock, has an undeclared feature or is too large."""
        if context.reads_clock(part) or not REWEIGHTING.covers(part):
            return None
        return attempt(lambda: ReweightableChain(context, part, measure, time, budget))

    def with_scaled_rate(self, event: str, factor: float) -> Estimate:
        """Return the measure with the failure rate of an event multiplied by a factor."""
        edges = self._edges(event, FAILURE)
        if not factor:
            return self._figure(self.chain.with_edges(~edges))
        return self._figure(replace(self.chain, weight=np.where(edges, factor, 1.0) * self.chain.weight))

    def with_initial_failure(self, event: str) -> Estimate | None:
        """Return the measure if an event fails for good as soon as the start has settled; None if it cannot."""
        chain, edges, mass = self.chain, self._edges(event, FAILURE), np.zeros(self.chain.size)
        for node, chance in self._start().items():
            row = slice(chain.start[node], chain.start[node + 1])
            if edges[row].any():
                mass[chain.target[row][edges[row]][0]] += chance
            elif chain.start[node] == chain.start[node + 1] and chain.failed[node]:
                mass[node] += chance
            elif self._is_failed(event)[node] and not self.flat.model.repairable:
                mass[node] += chance  # forced, or it no longer matters
            else:
                return None
        return self._figure(with_initial_distribution(chain.with_edges(~self._edges(event, REPAIR)), mass))

    def keeps_in_use(self, gate: str) -> bool:
        """Return whether a spare gate stays on its primary for as long as that works and matters."""
        bit, width = self.flat.fields[gate][1]
        moved = column(self.unfolding.states, bit, (1 << width) - 1) != 0
        return not (moved & self.chain.timed & ~self._is_failed(self.flat.model.children(gate)[0])).any()

    def _is_failed(self, name: str) -> Mask:
        return column(self.unfolding.states, self.flat.bit(name)) != 0

    def _edges(self, event: str, kind: int) -> Mask:
        return self._outcome == self._number.get((event, kind), -2)

    def _start(self) -> dict[int, float]:
        chain, settled, waiting = self.chain, defaultdict[int, float](float), [(0, 1.0)]
        while waiting:
            node, chance = waiting.pop()
            if chain.timed[node]:
                settled[node] += chance
            else:
                row = slice(chain.start[node], chain.start[node + 1])
                waiting += zip(chain.target[row].tolist(), (chance * chain.weight[row]).tolist(), strict=True)
        return settled

    def _figure(self, chain: MarkovAutomaton) -> Estimate:
        return Estimate.exact(float(Transient(chain).at([self.time])[0, 0]))
