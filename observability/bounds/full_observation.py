"""An upper bound on the value of any automaton: the optimum of a controller that sees everything.

    value of an automaton ≤ the optimum over schedulers that know the true state and may act at any time.

As a rule that is the optimum of global recovery. It is higher where several moves in one instant gain something
(`multi_step`), and the bound can be lowered where failures are not reported at once (`delayed_observation`).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Set
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from nddft.features import ESCALATION, LOWERED_TREE, Feature, Support, tree_features
from nddft.limits import attempt
from nddft.lowering.sensors import lower_monitors
from nddft.markov.automaton import DECISION, DRAW, MarkovAutomaton
from nddft.measures import SERVICE
from nddft.model import FaultTree
from nddft.statespace.explorer import Unfolding
from nddft.structure.rewriting import rewrite
from observability.bounds.delayed_observation import DelayedObservationModel, unreported_events
from observability.bounds.multi_step import multi_step_bound, multi_step_switching_can_gain
from synthesis.bounds.by_parts import bound_by_parts
from synthesis.bounds.time_dependent import loss_bound
from synthesis.budgets import Effort, States, Time
from synthesis.evaluation.chains import has_fixed_times
from synthesis.evaluation.core import core_of
from synthesis.evaluation.evaluator import Evaluator
from synthesis.evaluation.stages import limit_of_bounds
from synthesis.extraction.decision_model import DecisionModel, count_switch_settings
from synthesis.optimisers.scheduler import optimal_scheduler
from synthesis.parts import Part, PartModels, Parts
from synthesis.scores import OPTIMAL, Score
from synthesis.settings import Settings

CORE_SLACK = 0.02  # about the share by which the core's bound may be looser
# The work on the whole model, per state of the budget.
WORK_AT_ONCE, WORK_FOR_A_TIGHTER_BOUND, WORK_FOR_THE_ONLY_BOUND = 1, 8, 40

FULL_OBSERVATION_BOUND = Support(
    "the bound of full observation", LOWERED_TREE, Feature.MONITOR, Feature.FIXED_TIME, ESCALATION
)


class UpperBounds(NamedTuple):
    """The optima of a controller that sees everything. Either is None if the models are too large."""

    any_time: Score | None = None  # the bound: no automaton exceeds it
    at_events: Score | None = None  # global recovery's optimum: what full observation would give
    is_loose: bool = False  # `at_events` is only bounded: by parts, or by an integration that errs on the safe side


def upper_bounds(tree: FaultTree, settings: Settings, reached: Score, optimum: Score | None = None) -> UpperBounds:
    """Return the bounds for a tree with monitors. The search for them ends at one that equals the value `reached`.

    `optimum` is that of a controller which is told of every event, if it is known already.
    """
    if not FULL_OBSERVATION_BOUND.covers(tree):
        return UpperBounds()
    if has_fixed_times(lowered := lower_monitors(tree).tree):
        return _bounds_in_stages(lowered, replace(settings, recovery="global"), reached)
    search = _BoundSearch(lower_monitors(tree).tree, replace(settings, recovery="global"), reached)
    if multi_step_switching_can_gain(search.tree) or settings.objective.measure == SERVICE:
        return search.multi_step_bounds()
    if optimum:
        return UpperBounds(optimum, optimum)
    unreported = unreported_events(tree) if settings.objective.until_failure else set()
    found = attempt(partial(search.single_step_bounds, unreported), Time.SINGLE_STEP_BOUND) or UpperBounds()
    is_wide = found.any_time is None or reached.shortfall(found.any_time) > settings.gap
    if (
        is_wide
        and (found.at_events is None or found.is_loose)
        and (core := attempt(search.for_core, Time.FINDING_THE_CORE))
    ):
        more = attempt(partial(core.single_step_bounds, unreported)) or UpperBounds()
        return UpperBounds(
            _tighter(found.any_time, more.any_time), _tighter(found.at_events, more.at_events), is_loose=True
        )
    return found


def _bounds_in_stages(tree: FaultTree, settings: Settings, reached: Score) -> UpperBounds:
    """Return the limits of the bounds for ever more stages of each fixed time."""

    @cache
    def bounds(count: int) -> UpperBounds:
        staged = replace(settings, effort=replace(settings.effort, stages=count))
        return _BoundSearch(tree, staged, reached).multi_step_bounds()

    def limit(of: Callable[[UpperBounds], Score | None]) -> Score | None:
        return limit_of_bounds(tree, settings.objective.mission_time, lambda count: of(bounds(count)), reached.is_loss)

    return UpperBounds(limit(lambda each: each.any_time), limit(lambda each: each.at_events), is_loose=True)


def _tighter(one: Score | None, other: Score | None) -> Score | None:
    return other if one is None or (other and other.shortfall(one) > 0) else one


class _AnyTimeModel(DecisionModel):
    """A decision model in which a decision also follows a draw at the start in which nothing fails.

    `optimal_curve` lets a controller move, between events, only among the states that one decision leads to.
    """

    @cached_property
    def until_failure(self) -> Unfolding:
        unfolding = super().until_failure
        graph = unfolding.automaton
        firsts = graph.target[: graph.start[1]]
        edges = graph.start[firsts[graph.kind[firsts] == DRAW]]  # to the first outcome of each draw
        edges = edges[graph.timed[graph.target[edges]]]
        if not len(edges):
            return unfolding
        target = np.append(graph.target, graph.target[edges])
        target[edges] = graph.size
        extended = MarkovAutomaton(
            np.append(graph.kind, np.int8(DECISION)),
            np.append(graph.failed, False),
            np.append(graph.start, len(target)),
            target,
            np.append(graph.weight, np.ones(len(edges))),
        )
        return replace(unfolding, automaton=extended)


class _BoundSearch:
    """The ways to bound the value of a tree whose monitors have been lowered."""

    def __init__(self, tree: FaultTree, settings: Settings, reached: Score) -> None:
        self.tree, self.settings, self.reached, effort = tree, settings, reached, settings.effort
        self.budget = (
            effort.states // (States.MONITORED_BOUND * (1 + tree.repairable)) if effort.reductions else effort.states
        )
        self.is_integrated = settings.objective.timed

    def is_reached(self, bounds: UpperBounds) -> bool:
        """Return whether the value that has been reached is optimal by these bounds."""
        return bounds.any_time is not None and self.reached.shortfall(bounds.any_time) <= OPTIMAL

    def multi_step_bounds(self) -> UpperBounds:
        """Return the bounds for a tree in which several moves in one instant can gain something.

        With operations and for service, the bound also stands for the optimum at events, which is at most that.
        """
        if self.settings.objective.measure == SERVICE or not ESCALATION.isdisjoint(tree_features(self.tree)):
            found = attempt(partial(multi_step_bound, self.tree, self.settings, self.budget))
            return UpperBounds(found, found, is_loose=True)
        at_events = attempt(
            lambda: _optimum(DecisionModel(self.tree, self.settings, self.budget), any_time=False),
            Time.OPTIMUM_AT_EVENTS,
        )
        any_time = attempt(partial(multi_step_bound, self.tree, self.settings, self.budget))
        return UpperBounds(any_time, at_events, self.is_integrated)

    def single_step_bounds(self, unreported: Set[str]) -> UpperBounds:
        """Return the bounds for any other tree, tightened by the delay with which `unreported` events are learnt of."""
        found = (
            attempt(self.full_observation_bounds, Time.BOUND_BEFORE_DELAYED_OBSERVATION if unreported else 1.0)
            or UpperBounds()
        )
        late = (
            attempt(partial(self.delayed_observation_bounds, unreported))
            if unreported and not self.is_reached(found)
            else None
        )
        return found._replace(any_time=_tighter(found.any_time, late.any_time)) if late else found

    def for_core(self) -> _BoundSearch | None:
        """Return the search for the tree without its rarely failing side parts, or None if there is no such core.

        Leaving those out can only help the top, and takes their switches away.
        """
        objective, reached = self.settings.objective, self.reached.number
        horizon = objective.mission_time or reached
        if not (self.settings.effort.reductions and objective.until_failure and 0 < horizon < math.inf):
            return None
        risk = CORE_SLACK * (reached if self.reached.is_loss else 1.0)
        core = core_of(self._rewritten, self._evaluator.fixed_order_chains(), horizon, risk)
        return _BoundSearch(core.tree, self.settings, self.reached) if core else None

    def full_observation_bounds(self) -> UpperBounds:
        """Return the bounds for a controller that learns of every event at once."""
        whole = _AnyTimeModel if self.is_integrated else DecisionModel
        return self._tightest(whole, PartModels(self.settings, self.budget, lambda _: _AnyTimeModel))

    def delayed_observation_bounds(self, unreported: Set[str]) -> UpperBounds | None:
        """Return the bounds with delayed observation, or None if it applies nowhere.

        It applies to the whole tree, or to a branch, if all of its events are unreported.
        """

        def is_unreported(tree: FaultTree) -> bool:
            return all(event.name in unreported for event in tree.events if event.rate or event.probability)

        parts = [part for part in self._branches if part.tree.spare_gates]
        keys = {part.key for part in parts} - {part.key for part in parts if not is_unreported(part.tree)}

        def model_class(part: Part) -> type[DecisionModel]:
            return DelayedObservationModel if part.key in keys else _AnyTimeModel

        whole = DelayedObservationModel if is_unreported(self._rewritten) else None
        return self._tightest(whole, PartModels(self.settings, self.budget, model_class)) if whole or keys else None

    @cached_property
    def _rewritten(self) -> FaultTree:
        if not self.settings.effort.reductions:
            return self.tree
        return rewrite(self.tree, merge_events=False, until_failure=self.settings.objective.until_failure).tree

    @cached_property
    def _parts(self) -> Parts:
        return Parts(self._rewritten, fine=False)  # finer ones could stay down on purpose, to keep their spares

    @property
    def _branches(self) -> list[Part]:
        return self._parts.all if self.settings.effort.reductions else []

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self._rewritten, Effort(max_states=self.budget))

    def _tightest(self, whole: type[DecisionModel] | None, models: PartModels) -> UpperBounds:
        """Return the bounds from the whole model if it is small, and else from its branches.

        If the latter are not reached, the whole model is tried again with more work.
        """
        if len(self._branches) < 2:
            return self._whole_bounds(whole, WORK_FOR_THE_ONLY_BOUND) or UpperBounds()
        if found := self._whole_bounds(whole, WORK_AT_ONCE):
            return found
        score = attempt(partial(bound_by_parts, self._parts, models, self._evaluator), Time.BOUND_BY_BRANCHES)
        loose = UpperBounds(score, score, is_loose=True)
        return (None if self.is_reached(loose) else self._whole_bounds(whole, WORK_FOR_A_TIGHTER_BOUND)) or loose

    def _whole_bounds(self, kind: type[DecisionModel] | None, work: int) -> UpperBounds | None:
        """Return the optimum of the whole model, or None if it takes more than `work` for each state of the budget.

        A decision lists every setting of the switches, so a node costs about their number times the events.
        """
        tree, effort, nodes = self._rewritten, self.settings.effort, self.budget
        if effort.reductions:
            nodes = min(nodes, work * effort.states // (count_switch_settings(tree) * len(tree.events)))
        found = (
            attempt(lambda: _optimum(kind(tree, self.settings, nodes)), Time.BOUND_OF_WHOLE)
            if kind and nodes > 1
            else None
        )
        return UpperBounds(found, found, self.is_integrated) if found else None


def _optimum(model: DecisionModel, any_time: bool = True) -> Score | None:
    objective, unfolding = model.settings.objective, model.objective_unfolding
    if objective.timed:
        return loss_bound(unfolding, objective.mission_time, any_time)
    return optimal_scheduler(objective, unfolding.automaton, model.settings.solver)[1]
