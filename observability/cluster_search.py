"""The search for one cluster's machine: among ladders, and by policy iteration without timeouts and then with them."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from decimal import Decimal
from functools import partial
from typing import NamedTuple

from nddft.errors import LimitError, TooLarge, ZenoError
from nddft.limits import attempt
from nddft.measures import SERVICE
from nddft.model import BasicEvent, Element, FaultTree, Gate
from observability.clusters import Cluster, ObservationStructure
from observability.controllers.ladder import MOST_REPORTS, Ladder, LadderGraph, Times, all_settings
from observability.controllers.policy_graph import PolicyGraph
from observability.controllers.policy_iteration import ControllerSearch, ImprovedController
from observability.hidden import HiddenModel
from observability.ladder_search import LadderSearch, TunedLadder
from observability.outcomes import Outcomes
from observability.pomdp import Pomdp
from observability.rewards import TimeScales, discounted_warm_start, rewards_for
from observability.timed_model import Figures
from synthesis.budgets import States, Time
from synthesis.extraction.decision_model import count_switch_settings
from synthesis.extraction.machines import SynthesisedMachine, TimePrice
from synthesis.search.driver import Machines
from synthesis.settings import Settings

_MOST_OBSERVATIONS = 3000
_MOST_STATES = 80_000
_SIZE_MARGIN = 8  # a model is seldom so many times smaller than its settings and statuses suggest
_WORK = 2e9  # multiplications for one pass
_LEAST_TIMER_GAIN = 0.02  # in one of several clusters, since two timers in one part can only be simulated
_BESIDE_A_LADDER = 0.15  # the share of its work that policy iteration gets there
_LADDERS_ELSEWHERE = 0.1  # and the share that ladders get in a cluster that does not escalate
_REPORTS_PER_TRY = 10  # mean times to a report, for which a sweep stays in each setting


class ClusterMachines(NamedTuple):
    """The machines for some clusters: the simplest, and where those gain enough, others in up to two sizes.

    The simplest are ladders, or have no timeouts.
    """

    plain: Machines
    timed: Machines | None = None
    loosely_timed: Machines | None = None  # smaller, since a timer may run on that `timed` would restart
    safest: Machines | None = None  # the ladders that give up nothing for service

    def map(self, change: Callable[[Machines], Machines]) -> ClusterMachines:
        """Return the result of applying a function to each of the alternatives that exist."""
        return ClusterMachines(
            change(self.plain), *(None if machines is None else change(machines) for machines in self[1:])
        )


class ClusterSearch:
    """The search for one cluster's machine. `share` is the cluster's part of the work for all of them.

    `others` is about its share of the loss of the whole tree.
    """

    def __init__(
        self,
        cluster: Cluster,
        outcomes: Outcomes,
        structure: ObservationStructure,
        settings: Settings,
        scales: TimeScales,
        share: float,
        others: float = 0.0,
    ) -> None:
        self._time_unit = time_unit = TimeUnit.near(scales.slowest)
        self.outcomes, self.structure, self.settings = outcomes, structure, settings
        self.escalates = escalates(outcomes, settings)
        self.has_outcomes = self.escalates or (
            bool(structure.tree.phases) and outcomes.can_lose and not settings.objective.is_detection
        )
        cluster = outcomes.cluster if self.has_outcomes else cluster
        self.cluster = replace(cluster, tree=time_unit.tree(cluster.tree))
        self.scales = TimeScales(*map(time_unit.time, astuple(scales)))
        self._timeouts = {time_unit.time(each): each for each in scales.timeouts}  # to the user's unit
        self._share, self._work, self._last = share, _WORK * max(share, 0.2), list[ControllerSearch]()
        self._ladders = LadderSearch(outcomes, structure, settings, scales, others)
        self._fallback = _sweep(outcomes, structure, scales)

    def run(self, alone: bool, fatal: bool) -> ClusterMachines:
        """Return the machines found. Raises TooLarge if there is no ladder, and the hidden model exceeds the budget.

        `alone` says that the cluster's top is the tree's, and `fatal` that the failure of any of its tops fails the
        tree's. A ladder is delivered unless policy iteration finds a machine that is better by more than the gap.
        """
        fatal = self.outcomes.can_lose if self.has_outcomes else fatal
        if not (found := self._search_ladders(Time.LADDERS)):
            return self._iterate_policies(alone, fatal)
        safest, serving = found[-1]
        if self.escalates:
            self._fallback, self._work = (serving.ladder, serving.times), self._work * _BESIDE_A_LADDER
            self._timeouts |= {self._time_unit.time(each): each for each in safest.times if each}
        general = attempt(partial(self._iterate_policies, alone, fatal))
        rivals = [each for machines in (general or ())[:2] if machines and (each := self._tuned(machines[0]))]
        best = min(rivals, key=lambda each: self._ladders.loss(each[1]), default=None)
        if general and not self.escalates:  # the ladder is only one more candidate
            is_needed = best and not self._is_within_gap(best[1], safest)
            return ClusterMachines(general.plain, self._ladder(safest)) if is_needed else general
        if best and self._ladders.is_better(best[1], safest):
            return ClusterMachines(self._ladder(serving), (self._priced(best[0]),))
        is_near = self._is_within_gap(serving.figures, safest)
        return ClusterMachines(self._ladder(serving), safest=None if is_near else self._ladder(safest))

    def best_ladder(self) -> tuple[LadderGraph, tuple[TimePrice, ...]] | None:
        """Return the decisions of the best ladder, if there is one, and the prices of its times."""
        if not (found := self._search_ladders(Time.ONLY_LADDERS)):
            return None
        _, serving = found[-1]
        return self._ladders.decisions(serving.ladder, serving.times), self._ladder(serving)[0].prices

    def _is_within_gap(self, figures: Figures, ladder: TunedLadder) -> bool:
        return self._ladders.loss(figures) <= self._ladders.loss(ladder.figures) * (1 + self.settings.gap)

    def _search_ladders(self, time: float) -> list[tuple[TunedLadder, TunedLadder]]:
        found = list[tuple[TunedLadder, TunedLadder]]()
        if self._ladders.applies and not self.settings.objective.is_detection:
            share = max(self._share, 0.8) * (1.0 if self.escalates else _LADDERS_ELSEWHERE)
            attempt(lambda: found.extend(self._ladders.run(share)), time)
        return found

    def _ladder(self, tuned: TunedLadder) -> Machines:
        graph = self._ladders.decisions(tuned.ladder, tuned.times).graph()
        return (self._priced(graph.minimise(self.cluster.tree, self.settings.minimise)),)

    def _priced(self, found: SynthesisedMachine) -> SynthesisedMachine:
        prices = attempt(partial(self._ladders.prices, found.machine)) if found.machine.timeouts else ()
        return replace(found, prices=prices or ())

    def _tuned(self, found: SynthesisedMachine) -> tuple[SynthesisedMachine, Figures] | None:
        with suppress(LimitError, ZenoError):
            if found.machine.answers:
                machine, figures = self._ladders.tune_machine(found.machine)
                return replace(found, machine=machine), figures
        return None

    def _iterate_policies(self, alone: bool, fatal: bool) -> ClusterMachines:
        effort, timeouts = self.settings.effort, sorted(self._timeouts, reverse=True)
        budget = min(effort.states // States.HIDDEN_MODEL, _MOST_STATES)
        if _least_size(self.cluster) > _SIZE_MARGIN * budget:
            raise TooLarge("There are too many settings of the switches.")
        model = HiddenModel(self.cluster, effort, budget, self._ladders.stages)
        if len(model.observations) > _MOST_OBSERVATIONS:
            raise TooLarge("There are too many observations.")
        objective, least_idle = self.settings.objective, self.scales.min_timeout
        objective = objective.posed(self._time_unit.time(objective.mission_time), objective.node)
        rewards = rewards_for(objective, model, self.scales, alone, fatal)
        plain, timed = self._run_pass(Pomdp(model, rewards), Time.WITHOUT_TIMEOUTS), None
        is_fully_observed = len(model.settled_observation) == len(set(model.settled_observation.tolist()))
        if not is_fully_observed and not self.structure.sees_all(self.cluster):
            with suppress(LimitError):
                if discounted := discounted_warm_start(rewards, self.cluster.tree, self.scales):
                    self._last.clear()
                    self._run_pass(Pomdp(model, discounted), Time.WARM_START)
                    again = self._run_pass(Pomdp(model, rewards), Time.AFTER_WARM_START)
                    plain = again if _gain(again, plain) > rewards[0].worthwhile else plain
                    if timeouts:
                        self._run_pass(Pomdp(model, discounted, timeouts, least_idle), Time.WARM_START_WITH_TIMEOUTS)
                if timeouts:
                    timed = self._run_pass(Pomdp(model, rewards, timeouts, least_idle), Time.WITH_TIMEOUTS)
        if timed is None or _gain(timed, plain) <= (self.settings.gap if alone else _LEAST_TIMER_GAIN):
            return ClusterMachines(self._machines_of(plain.policy_graph))
        return ClusterMachines(
            self._machines_of(plain.policy_graph),
            self._machines_of(timed.policy_graph),
            self._machines_of(timed.policy_graph, False),
        )

    def _run_pass(self, pomdp: Pomdp, share: float) -> ImprovedController:
        """Improve the last pass's controller, and return the best found, or the smallest within the tolerance."""
        search, found = ControllerSearch(pomdp, self.settings.effort.seed, *self._last), list[ImprovedController]()
        attempt(lambda: found.extend(search.run(self._work * min(2 * share, 1))), share)
        if not found:
            raise TooLarge("The search could not begin.")
        self._last = [search]
        near = [each for each in found[:-1] if self.settings.tolerance > max(_gain(found[-1], each), 0)]
        return min([found[-1], *near], key=lambda each: len(each.policy_graph.decisions))

    def _machines_of(self, graph: PolicyGraph, keep_timers: bool = True) -> Machines:
        """Return the minimised machine of a policy graph, with its timeouts in the user's unit of time."""
        reports, tree = [self.structure.reports[name] for name in graph.reports], self.cluster.tree
        decisions = (replace(each, timeout=self._timeouts.get(each.timeout, 0.0)) for each in graph.decisions)
        graph = replace(graph, decisions=tuple(decisions))
        has_no_side_effects = all(each.is_perfect or not each.is_immediate for each in reports)
        if has_no_side_effects and not any(each.probability for each in tree.events):
            graph = graph.join_moves()
        if self._fallback and len(graph.reports) <= (2 if self.escalates else 1):
            cluster = replace(self.outcomes.cluster, sensors=self.cluster.sensors)
            ladder = LadderGraph(cluster, self.structure, self.outcomes.watched, *self._fallback)
            graph = ladder.complete(
                graph, self.outcomes.is_vital and any(each.rate and not each.repair for each in tree.events)
            )
        return (graph.minimise(tree, self.settings.minimise, keep_timers),)


def escalates(outcomes: Outcomes, settings: Settings) -> bool:
    """Return whether a cluster needs ladders: for service, or with operations, graces or false alarms."""
    tree, objective = outcomes.cluster.tree, settings.objective
    has_grace = outcomes.can_lose and any(gate.is_grace for gate in tree.gates)
    return not objective.is_detection and (
        objective.measure == SERVICE or bool(tree.operations) or has_grace or not outcomes.is_truthful
    )


def sweep_at_once(outcomes: Outcomes, structure: ObservationStructure, scales: TimeScales) -> PolicyGraph | None:
    """Return the graph that answers an alarm by trying each setting in the same instant, if its reports allow that."""
    found, cluster = _sweep(outcomes, structure, scales), outcomes.cluster
    if found is None or any(found[1]) or cluster.tree.operations or len(cluster.sensors) > MOST_REPORTS:
        return None
    return LadderGraph(cluster, structure, outcomes.watched, *found).graph()


def _sweep(outcomes: Outcomes, structure: ObservationStructure, scales: TimeScales) -> tuple[Ladder, Times] | None:
    """Return the ladder that tries each setting once, where a watched node is vital and the settings are few."""
    reports = [structure.reports[name] for name in outcomes.cluster.sensors]
    if not (outcomes.is_vital and structure.watched.issuperset(outcomes.watched) and all_settings(outcomes.cluster)):
        return None
    if all(each.is_immediate for each in reports):
        return Ladder(returns=True), Times()
    if scales.min_in_alarm == math.inf:
        return None
    slowest = min((rate for each in reports for rate in each.rates.values()), default=math.inf)
    return Ladder(), Times(check=max(float(f"{_REPORTS_PER_TRY / slowest:.2g}"), scales.min_in_alarm))


def _least_size(cluster: Cluster) -> int:
    """Estimate the number of hidden states from the settings of the switches and the children that are timed events."""
    tree = cluster.tree
    children = {child for gate in cluster.gates for child in tree.children(gate)}
    return count_switch_settings(tree) << sum(event.name in children and event.rate > 0 for event in tree.events)


def _gain(better: ImprovedController, other: ImprovedController) -> float:
    return float((better.values[0] - other.values[0]) / (abs(other.values[0]) + 1e-300))


@dataclass(frozen=True)
class TimeUnit:
    """The unit of time in which a controller is searched for.

    The search is a heuristic, and rounding decides its ties. So it sees all times and rates in a unit taken from the
    tree, and to nine digits. It then sees the same numbers whatever unit the user has chosen.
    """

    power: int  # of ten

    @staticmethod
    def near(time: float) -> TimeUnit:
        """Return the power of ten at or below a time."""
        return TimeUnit(_nine_digits(time).adjusted())

    def time(self, time: float) -> float:
        """Return a time, converted from the user's unit to this one."""
        return _scale(time, -self.power)

    def rate(self, rate: float) -> float:
        """Return a rate, converted from the user's unit to this one."""
        return _scale(rate, self.power)

    def tree(self, tree: FaultTree) -> FaultTree:
        """Return a tree with all its rates and delays converted. Its monitors must have been lowered to sensors."""
        phases = tuple(replace(each, start=self.time(each.start)) for each in tree.phases)
        return replace(tree, elements=tuple(map(self._element, tree.elements)), phases=phases, age=self.time(tree.age))

    def _element(self, element: Element) -> Element:
        if isinstance(element, BasicEvent):
            repairs = tuple(replace(each, rate=self.rate(each.rate)) for each in element.conditional_repairs)
            rate, repair = self.rate(element.rate), self.rate(element.repair)
            inspection = self.time(element.inspection)
            return replace(element, rate=rate, repair=repair, conditional_repairs=repairs, inspection=inspection)
        if isinstance(element, Gate):
            return replace(element, delay=self.time(element.delay), rates=tuple(map(self.rate, element.rates)))
        return element


def _nine_digits(number: float) -> Decimal:
    return Decimal(f"{number:.8e}")


def _scale(number: float, power: int) -> float:
    return float(_nine_digits(number).scaleb(power)) if math.isfinite(number) else number
