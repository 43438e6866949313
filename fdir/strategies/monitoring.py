"""What a synthesis adds for a tree with monitors: its baselines, its switchings and the ranking of monitors."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from fdir.missions.model import lifetime_of
from fdir.results.synthesis import Baseline, MonitorGain, Monitoring, NewSinglePoint, TimeoutPrice
from fdir.strategies.behaviour import behaviour_of, new_single_points
from nddft.limits import attempt
from nddft.model import FaultTree
from observability.detection import diagnosability
from observability.ranking import score_extra_monitors
from observability.stages import MonitoredSearch
from synthesis.budgets import Time
from synthesis.evaluation.evaluator import Evaluator
from synthesis.scores import OPTIMAL, Score
from synthesis.search.driver import Outcome, Source
from synthesis.settings import Settings


def search_with_monitors(model: FaultTree, settings: Settings, rank_monitors: bool) -> tuple[Outcome, Monitoring]:
    """Search for the best strategy that reads the monitors, and return it with the figures about those."""
    settings = replace(settings, lifetime=max((lifetime_of(model) or 0.0) - model.age, 0.0) or None)

    def search() -> tuple[Outcome, Evaluator]:
        searching = MonitoredSearch(model, settings)
        return searching.run(), searching.evaluator

    outcome, evaluator = (
        attempt(search, Time.SEARCH_BEFORE_RANKING if rank_monitors else Time.MONITORED_SEARCH) or search()
    )
    outcome, added = _with_single_points_checked(model, settings, outcome)
    delivered, found, objective = outcome.delivered, diagnosability(model).for_written_events(model), settings.objective
    network, complement, reactive = delivered.network, objective.loss, outcome.baselines.get(Source.REACTIVE_RULE)

    def baseline(score: Score) -> Baseline:
        value, loss = (1 - score.number, score.number) if complement else (score.number, None)
        return Baseline(value, loss, score.never_fails if value == math.inf else None, score.estimate.status)

    horizon = objective.mission_time or settings.lifetime
    prices = {each.machine: [TimeoutPrice(*price) for price in each.prices] for each in delivered.machines}
    share = Time.SWITCHINGS_BEFORE_RANKING if rank_monitors else Time.SWITCHINGS
    behaviour, rate = behaviour_of(evaluator, network, horizon, share, prices)
    actions = behaviour.actions
    ranking, seeing, bound = None, outcome.full_observation, outcome.useful_bound
    if rank_monitors:
        gains = [
            MonitorGain(name, baseline(score), _gain(delivered.score, score))
            if score
            else MonitorGain(name, None, None)
            for name, score in score_extra_monitors(model, settings, outcome)
        ]
        ranking = sorted(gains, key=lambda each: math.inf if each.gain is None else -each.gain)
    return outcome, Monitoring(
        do_nothing=baseline(outcome.baselines[Source.NEVER_SWITCHING].score),
        reactive=baseline(reactive.score) if reactive else None,
        full_observation=baseline(seeing) if seeing else None,
        cost=max(0.0, delivered.score.shortfall(seeing)) if seeing else None,
        sensor_gap=_sensor_gap(outcome),
        search_gap=max(0.0, delivered.score.shortfall(bound)) if bound else None,
        min_timeout=outcome.min_timeout,
        timeouts=sorted({timeout.after for machine in network.machines for timeout in machine.timeouts}),
        switchings=None
        if actions is None
        else sum(each for name, each in actions.items() if name not in model.commands),
        switching_rate=rate,
        undetected=found.undetected,
        ambiguous=found.ambiguous,
        ranking=ranking,
        new_single_points=added,
        gain=_gain(reactive.score, delivered.score) if reactive else None,
        **vars(behaviour),
    )


def _with_single_points_checked(
    model: FaultTree, settings: Settings, outcome: Outcome
) -> tuple[Outcome, list[NewSinglePoint] | None]:
    """Return the outcome, and the single points that it adds to those of the reactive rule, if they are known.

    A strategy that adds some and gains nothing gives way to that rule.
    """
    delivered, reactive = outcome.delivered, outcome.baselines.get(Source.REACTIVE_RULE)
    if reactive is None or settings.objective.is_detection:
        return outcome, None
    if delivered.machines == reactive.machines:
        return outcome, []
    comparison = partial(new_single_points, model, delivered.network, reactive.network, settings.effort)
    added = attempt(comparison, Time.NEW_SINGLE_POINTS)
    if added and _gain(reactive.score, delivered.score) <= OPTIMAL:
        return replace(outcome, delivered=reactive), []
    return outcome, added


def _sensor_gap(outcome: Outcome) -> float | None:
    """Return how far the bound falls short of a value that full observation is known to attain."""
    bound, known = outcome.useful_bound, (outcome.full_observation, outcome.classic)
    attained = next((each for each in known if each and each.is_precise), None)
    if not (bound and attained):
        return None
    return max(0.0, bound.shortfall(replace(attained, estimate=replace(attained.estimate, value=None))))


def _gain(now: Score, then: Score) -> float:
    """Return the gain relative to the present value, or for a loss the share of it that is saved."""
    if now.number == then.number == math.inf and not now.is_loss:
        return 1 - then.fails / now.fails if now.fails else 0.0
    if now.number == then.number:
        return 0.0
    ratio = then.number / now.number if now.number else math.inf
    return 1 - ratio if now.is_loss else ratio - 1
