"""Builds the result of `fdir.audit`: how a given strategy compares with the optimum, and where it first goes wrong."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from fdir import arguments
from fdir.missions.model import lifetime_of, shown_unit_of
from fdir.results.analysis import Analysis
from fdir.results.audit import Audit, AuditFinding, AuditStep
from fdir.results.base import run_fields
from fdir.results.synthesis import Behaviour, Synthesis
from fdir.strategies.tables import origin_in
from nddft.limits import Limits, limited, seconds_left
from nddft.measures import SERVICE, STEADY_AVAILABILITY
from nddft.model import FaultTree
from recovery_automata.objectives import DEFAULT_OBJECTIVE, OBJECTIVES, RELIABILITY, TOP_OBJECTIVES
from synthesis.budgets import Time
from synthesis.scores import OPTIMAL

if TYPE_CHECKING:
    from recovery_automata.strategy import Strategy
    from synthesis.analysis.audit.auditor import LegalitySearch
    from synthesis.analysis.audit.sequence_search import Counterexample
    from synthesis.scores import Score
    from synthesis.settings import Settings


def audit_result(
    model: FaultTree,
    strategy: Strategy,
    settings: Settings,
    own: Analysis,
    best: Synthesis,
    warnings: list[str],
    limits: Limits,
) -> Audit:
    """Compare a strategy's `own` value with the `best` one, and search for its illegal and its worse actions."""
    goal, horizon, scope = settings.objective.name, settings.objective.mission_time or None, settings.recovery
    score, bound = _own_score(own, goal), _bound(best)
    shortfall, gap = score.shortfall(_best_score(best)), score.shortfall(bound) if bound else None
    behind = score.optimistic_end.shortfall(_best_score(best, cautious=True)) > OPTIMAL
    # For a mission time, no strategy without a clock need reach the bound.
    suspect = behind or not score.exact or (not horizon and (gap is None or gap > OPTIMAL))
    best_behaviour = best.monitoring.behaviour if best.monitoring else None
    behaviour = best_behaviour and _behaviour(model, strategy, settings, best_behaviour.horizon)
    search, worse = _search_sequences(model, strategy, settings, suspect, best.strategy if behind else None)
    if gap is not None and gap < -10 * OPTIMAL and (score.exact or search.found):
        gap = None  # the bound holds only for strategies whose actions are all legal
    optimal = score.exact and gap is not None and gap <= OPTIMAL and not search.found
    status = "optimal" if optimal else own.status
    value = None if score.estimate.value is None else 1 - score.number if score.is_loss else score.number
    origin = replace(origin_in(model), objective=goal, mission_time=horizon, value=value, status=status)
    low, high = score.estimate.low, score.estimate.high
    return Audit(
        objective=goal,
        mission_time=best.mission_time,
        recovery=scope,
        value=value,
        loss=score.estimate.value if score.is_loss else None,
        never_fails=own.never_fails,
        status=status,
        interval=(1 - high, 1 - low) if score.is_loss else (low, high),
        best=best.value,
        best_loss=best.loss,
        best_never_fails=best.never_fails,
        best_status=best.status,
        best_interval=best.interval,
        classic=best.classic,
        classic_interval=best.classic_interval,
        classic_loss=best.classic_loss,
        classic_never_fails=best.classic_never_fails,
        upper_bound=None if gap is None else best.upper_bound,
        least_loss=None if gap is None else best.least_loss,
        shortfall=None if value is None else shortfall,
        gap=None if gap is None else max(gap, 0.0),
        illegal=_finding(search.found, True),
        worse=worse,
        behaviour=behaviour,
        best_behaviour=best_behaviour,
        searched=search.scope,
        searched_length=None if search.found or search.depth is None else max(search.depth, 0),
        time_unit=model.time_unit,
        shown_unit=shown_unit_of(model),
        strategy=replace(strategy, origin=origin),
        **run_fields(model, limits, [*warnings, *_caveats(search)]),
    )


def audit_objective(
    model: FaultTree, strategy: Strategy, objective: str | None, time: object
) -> tuple[str, float | None]:
    """Return the objective and the mission time to audit for: those given, or else the strategy's own."""
    own = strategy.origin
    if objective is None:
        default = own.objective if own.objective in TOP_OBJECTIVES else DEFAULT_OBJECTIVE.name
        objective = default if time is None or OBJECTIVES[default].timed else RELIABILITY.name
    goal = arguments.one_of("objective", objective, TOP_OBJECTIVES)
    return goal, arguments.objective_time(goal, time, own.mission_time or lifetime_of(model), model.time_unit)


def _behaviour(model: FaultTree, strategy: Strategy, settings: Settings, horizon: float | None) -> Behaviour | None:
    from fdir.strategies.behaviour import behaviour_of
    from synthesis.evaluation.evaluator import Evaluator

    if strategy.network.observation != "partial":
        return None
    return behaviour_of(Evaluator(model, settings.effort), strategy.network, horizon, Time.AUDITED_ACTIVITY)[0]


def _search_sequences(
    model: FaultTree, strategy: Strategy, settings: Settings, suspect: bool, better: Strategy | None
) -> tuple[LegalitySearch, AuditFinding | None]:
    """Search for an illegal action, and for a worse one if the strategy is `suspect`.

    Where none is proven worse, the finding is the first departure from the `better` strategy, if there is one.
    """
    from synthesis.analysis.audit.auditor import Auditor

    auditor = Auditor(model, strategy.network, settings)
    with limited(time_share(Time.ILLEGAL_ACTIONS)):
        search = auditor.find_illegal_action()
    with limited(time_share(Time.WORSE_ACTIONS)):
        proof = auditor.find_worse_action() if suspect else None
    return search, _finding(proof or (auditor.find_departure(better.network) if better else None), proof is not None)


def time_share(share: float) -> float | None:
    """Return a share of the seconds that are left, or None without a time limit."""
    return max(share * seconds_left(), 1e-3) if seconds_left() < math.inf else None


def _own_score(own: Analysis, goal: str) -> Score:
    from nddft.measures import Estimate
    from synthesis.scores import Score

    measure, is_loss = OBJECTIVES[goal].measure, OBJECTIVES[goal].loss is not None
    key = "steady_unavailability" if measure == STEADY_AVAILABILITY else measure
    value, interval = getattr(own, "service_loss" if measure == SERVICE else key), own.intervals[key]
    if isinstance(interval, list):
        value, interval = value[0], interval[0]
    if measure == SERVICE:  # its interval is that of the service
        interval = (value, value) if own.status == "exact" else (1 - interval[1], 1 - interval[0])
    figure = Estimate(value, *interval, own.status)  # type: ignore[arg-type]
    never = own.never_fails or 0.0
    return Score(figure, is_loss, never, 1 - never)


def _best_score(best: Synthesis, cautious: bool = False) -> Score:
    """Return the score of the best strategy. With `cautious`, an estimate is replaced by its worse end."""
    from synthesis.scores import Score

    loose = cautious and best.interval[0] < best.interval[1] and best.status in ("approximate", "estimated")
    if best.loss is not None:
        return Score.of_loss(1 - best.interval[0] if loose else best.loss)
    never = best.never_fails or 0.0
    return Score.of_mttf(best.interval[0] if loose else best.value, never, 1 - never)


def _bound(best: Synthesis) -> Score | None:
    """Return the bound on the optimum. For a probability of never failing, only a proven optimum is one."""
    from synthesis.scores import Score

    if best.upper_bound is None:
        return None
    if best.upper_bound == math.inf:
        return _best_score(best) if best.status == "optimal" else None
    return Score.of_mttf(best.upper_bound) if best.least_loss is None else Score.of_loss(best.least_loss)


def _finding(found: Counterexample | None, proven: bool) -> AuditFinding | None:
    if found is None:
        return None
    *earlier, last = found.call.history()
    calls = [*(call for call in earlier if call.actions or call.cause not in ("start", "round")), last]
    steps = [AuditStep(call.cause, list(call.names), call.time, list(call.actions)) for call in calls]
    better, cost = None if found.better is None else list(found.better), found.cost
    return AuditFinding(steps, found.reason, list(last.refused), better, None if cost == math.inf else cost, proven)


def _caveats(search: LegalitySearch) -> Iterator[str]:
    if not search.found and not search.all_timings:
        yield "Several timers run side by side, and the search for illegal actions tried only some of their orders."
