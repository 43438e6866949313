"""The stages of the search with monitors: the baselines, machines by clusters, the bound, and one for the whole."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from nddft.errors import LimitError
from nddft.limits import attempt, checkpoint
from nddft.model import FaultTree
from observability.bounds.beliefs import BeliefBound
from observability.bounds.full_observation import UpperBounds, upper_bounds
from observability.cluster_search import ClusterMachines
from observability.rewards import TimeScales
from observability.selection import SCREENING_MARGIN, EstimatingSearch
from observability.short_simulations import time_scale
from observability.synthesiser import ClusterSynthesiser
from synthesis.budgets import Time
from synthesis.scores import OPTIMAL, Score
from synthesis.search.driver import Candidate, Machines, Outcome, Source, StageResult
from synthesis.settings import Settings
from synthesis.stand_in import with_constant_rates

_FAR_BELOW_LEAST_LOSS = 2 / 3  # a loss below this share of `least_loss` shows that it was set too high


class MonitoredSearch(EstimatingSearch):
    """The search for a tree with monitors, whose recovery is global."""

    def __init__(self, tree: FaultTree, settings: Settings) -> None:
        super().__init__(tree, settings)
        self.scales = TimeScales.of(tree, time_scale(tree, settings.effort.seed), settings.min_timeout)
        self.horizon = horizon = settings.objective.mission_time or self.scales.lifetime
        self.synthesiser = ClusterSynthesiser(with_constant_rates(tree, horizon), settings, self.scales)
        self._bounds = UpperBounds()
        self._beliefs = BeliefBound(tree, settings, self.scales.lifetime, self.scales.slowest)

    def run(self) -> Outcome:
        """Search, and return the best strategy with its bound and with the optimum under full observation."""
        outcome, full_observation = super().run(), self._bounds.at_events
        if self.bound and not outcome.bound:  # it was refuted
            full_observation = None
        if full_observation and self._bounds.is_loose:
            full_observation = replace(full_observation, estimate=replace(full_observation.estimate, status="bounded"))
        return replace(outcome, full_observation=full_observation, min_timeout=self.scales.min_in_alarm)

    def add_baselines(self) -> None:
        """Evaluate never switching, the fixed order that sees every failure, and the reactive rule."""
        idle = partial(self._candidate, (), source=Source.NEVER_SWITCHING)
        self.keep(idle(Time.BASELINE_VALUE) or idle(Time.FIRST_BASELINE_AGAIN))
        if not self.candidates:
            checkpoint()
            raise LimitError(
                "Not even the baseline of never switching could be evaluated within the limits. "
                "Raise them, or --max-states."
            )
        self.classic = attempt(partial(self.score, None), Time.ALL_SEEING_FIXED_ORDER)
        if self.classic and self.classic.number < math.inf:
            self.synthesiser.least_loss = self.classic.estimate.low if self.classic.is_loss else 1.0
        if (rule := attempt(lambda: self.synthesiser.reactive_machines, Time.REACTIVE_TABLE)) is not None:
            self.keep(self._candidate(rule, Time.BASELINE_VALUE, Source.REACTIVE_RULE))

    def improve(self) -> None:
        """Run the stages for the objective. Where no gate can move, the baseline is its own bound."""
        idle = self.candidates[0].score
        if self.settings.objective.is_detection:
            self.run_stage(self._detection_stage)
        elif self.synthesiser.structure.gates or self.synthesiser.structure.commands:
            self.run_stage(self._top_stage, Time.IMPROVING)
        elif not idle.is_estimated:
            self._bounds = UpperBounds(idle.optimistic_end, idle.optimistic_end, is_loose=not idle.exact)
            self.keep(idle.optimistic_end)

    def _detection_stage(self) -> Iterator[StageResult]:
        yield from self._candidates(attempt(self.synthesiser.search_whole_tree, Time.DETECTION_MACHINE))
        if (best := self.best().score).is_loss and best.number == 0:
            yield best

    def _top_stage(self) -> Iterator[StageResult]:
        """Where nothing is hidden, one machine is best. Several are smaller, so they are tried first."""
        reductions = self.settings.effort.reductions and self.synthesiser.structure.separable
        apart = reductions and self.synthesiser.has_several_clusters
        optimum = None if apart else self._add_full_information()
        if reductions and not optimum:
            yield from self._cluster_stage()
        bounding = partial(upper_bounds, self.tree, self.settings, self.best().score, optimum)
        self._bounds = attempt(bounding, Time.MONITORED_BOUND) or UpperBounds()
        yield self._bounds.any_time
        if apart and self.gap > OPTIMAL / 2:
            optimum = self._add_full_information()
        if optimum and self.best().score.shortfall(optimum) <= OPTIMAL / 2:
            return
        yield self._belief_bound(Time.BELIEFS)
        has_ladders = (
            reductions and self.synthesiser.escalates and any(each.source is Source.SEARCH for each in self.candidates)
        )
        if (self.gap > OPTIMAL / 2 and not has_ladders) or not reductions:
            yield from self._candidates(attempt(self.synthesiser.search_whole_tree, Time.WHOLE_MACHINE))
        if self.gap > self.settings.gap and not has_ladders and (sweep := self.synthesiser.sweep_only_cluster()):
            yield self._candidate(sweep, Time.CANDIDATE_VALUE)
        options = (
            attempt(self.synthesiser.diagnose_at_fatal_nodes, Time.DIAGNOSIS_AT_FATAL_NODES)
            if self.gap > SCREENING_MARGIN and not has_ladders
            else None
        )
        if options and (better := self.screen((), options, self.best().score)):
            yield self._candidate(better, Time.CANDIDATE_VALUE)
        yield self._belief_bound(Time.LAST_BELIEFS)

    def _belief_bound(self, share: float) -> Score | None:
        """Return a tighter bound from beliefs, while a gap is left. A tight one saves the search for the whole."""
        return attempt(partial(self._beliefs.tighten, self.best().score), share) if self.gap > OPTIMAL / 2 else None

    def _add_full_information(self) -> Score | None:
        """Keep the optimal machine of a tree in which nothing is hidden, and return the optimum."""
        found = attempt(self.synthesiser.solve_fully_observed, Time.FULL_INFORMATION)
        self.keep(candidate := self._candidate(found[0], Time.CANDIDATE_VALUE) if found else None)
        return found[1] if found and candidate else None

    def _cluster_stage(self) -> Iterator[StageResult]:
        if found := attempt(self.synthesiser.search_clusters, Time.CLUSTERS):
            searched, rest = found
            extra = attempt(partial(self.screen, searched.plain, rest), Time.SCREENING) or ()
            yield from self._candidates(searched.map(lambda machines: machines + extra), Time.CANDIDATE_VALUE)

    def _candidates(
        self, found: ClusterMachines | None, share: float = Time.LAST_CANDIDATE_VALUE
    ) -> Iterator[StageResult]:
        """Yield the alternatives. Ladders were weighed against `least_loss`: if that was too high, try the safest."""
        yield from (self._candidate(machines, share) for machines in (found or ())[:3] if machines is not None)
        if (
            found
            and found.safest
            and self.best().score.is_loss
            and self.best().score.number < self.synthesiser.least_loss * _FAR_BELOW_LEAST_LOSS
        ):
            yield self._candidate(found.safest, share)

    def _candidate(self, machines: Machines, share: float, source: Source = Source.SEARCH) -> Candidate | None:
        return attempt(partial(self.evaluate_candidate, machines, source), share)
