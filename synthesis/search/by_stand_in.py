"""The search for a tree whose wear, fixed times, inspections or stages no decision model can hold as they are."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import takewhile

from nddft.features import Feature, tree_features
from nddft.limits import attempt
from nddft.relations import can_switch
from recovery_automata.network import Network
from synthesis.bounds.by_parts import BOUND_BY_PARTS, bound_by_parts, bounding_models
from synthesis.budgets import Time
from synthesis.evaluation.chains import has_fixed_times
from synthesis.evaluation.evaluator import Evaluator
from synthesis.evaluation.stages import limit_of_bounds
from synthesis.extraction.decision_model import DecisionModel
from synthesis.extraction.machines import SynthesisedMachine
from synthesis.parts import PartModels, Parts
from synthesis.scores import OPTIMAL, Score
from synthesis.search.driver import Candidate
from synthesis.search.service import service_bounds
from synthesis.search.stages import FullObservationSearch, slack
from synthesis.search.whole import bound_of_whole
from synthesis.settings import Settings
from synthesis.stand_in import STAGES, hidden_stages, stand_in


class StandInSearch(FullObservationSearch):
    """The search for any tree without monitors. One that needs no stand-in is searched as it is."""

    @cached_property
    def _hidden_stages(self) -> set[str]:
        return hidden_stages(self.tree)

    def score(self, network: Network | None, simulate: bool = False) -> Score | None:
        """Return the value of a network. One that reads a hidden stage cannot fly, and has none."""
        if network and any(self._hidden_stages & (each.reads | each.watches) for each in network.machines):
            return None
        return super().score(network, simulate)

    def improve(self) -> None:
        """Search on the tree itself as far as its times are exponential, and else on a stand-in."""
        tree = self.tree
        needs_stand_in = Feature.WEAR in tree_features(tree) or has_fixed_times(tree) or bool(tree.inspections)
        if not needs_stand_in:
            attempt(self._solve_models, Time.BOUND_BEFORE_STAND_IN if self._hidden_stages else 1.0)
        if (needs_stand_in or self._hidden_stages) and self.gap > OPTIMAL and can_switch(self.trees.for_bounds):
            self.run_stage(self._search_stand_in)
            if has_fixed_times(self.tree) and self._wants_bound and BOUND_BY_PARTS.covers(self.tree):
                self.keep(attempt(self._bound_in_stages))

    def _search_stand_in(self) -> Iterator[Candidate]:
        """Yield the best strategy for a stand-in with its true value, and then that without its idle machines."""
        objective, classic = self.settings.objective, self.candidates[0].score
        horizon = objective.mission_time or (classic.number if objective.until_failure else math.inf)
        settings = replace(self.settings, effort=replace(self.settings.effort, stages=STAGES))
        inner = FullObservationSearch(stand_in(self.tree, horizon), settings)
        inner.add_baselines()
        attempt(inner._solve_models, Time.STAND_IN)
        found = _without_tables(inner.best(), set[str]().union(*self.tree.inspections.values()))
        best, leader = None, None
        for dropped in (None, *found.machines) if found.machines else ():
            machines = tuple(each for each in (best or found).machines if each is not dropped)
            network = self.network(machines)
            score = self.score(network, simulate=not classic.is_precise) if machines else None
            if score and (leader is None or score.shortfall(leader) <= slack(leader)):
                simpler = {key: value for key, value in found.simpler.items() if key in machines}
                leader = score if leader is None or leader.shortfall(score) > 0 else leader
                yield (best := Candidate(machines, network, score, simpler=simpler))
            if not (leader and leader.is_precise):
                return

    def _bound_in_stages(self) -> Score | None:
        """Return the limit of the bound for ever more stages, which the strategies of that bound may read."""
        time, is_loss = self.settings.objective.mission_time, self.candidates[0].score.is_loss

        def limit(bound: Callable[[Settings], Score | None]) -> Score | None:
            def in_stages(count: int) -> Score | None:
                return bound(replace(self.settings, effort=replace(self.settings.effort, stages=count)))

            return limit_of_bounds(self.tree, time, in_stages, is_loss)

        if self._has_service_models:
            return next(filter(None, map(limit, service_bounds(self.trees.whole, self.settings))), None)
        parts = Parts(
            self.trees.for_bounds, self.settings.recovery != "global" and self.settings.objective.until_failure
        )

        def bound(settings: Settings) -> Score | None:
            if self._has_bound_by_parts and len(parts.all) > 1:
                models = bounding_models(PartModels(settings, self._small_budget), bool(self.tree.operations))
                return bound_by_parts(parts, models, Evaluator(self.tree, settings.effort))
            return bound_of_whole(DecisionModel(self.trees.whole, settings, self._small_budget))

        return limit(bound)


def _without_tables(candidate: Candidate, inspected: set[str]) -> Candidate:
    """Return a stand-in's strategy with approximate rules in place of each table that reads an inspected unit.

    An inspection can repair where the stand-in cannot, and the state of a table would then be wrong. Rules have none.
    """
    machines = list[SynthesisedMachine]()
    for each in candidate.machines:
        if each.machine.states == 1 or inspected.isdisjoint(each.machine.reads):
            machines.append(each)
        elif simpler := candidate.simpler.get(each):
            found = takewhile(lambda other: other[0].is_approximate, simpler())
            machines += (attempt(partial(list, found), Time.RULES) or [[]])[-1]
    return replace(candidate, machines=tuple(machines))
