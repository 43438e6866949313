"""Analysis and simulation in a scenario: from a given start, of another node, or under other semantics.

A scenario is reduced to an ordinary request about the top of a changed tree, which has the same answer.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from fdir.analysis.measures import AnalysisRequest
from fdir.results.analysis import Analysis
from fdir.results.base import BaselineName
from fdir.scenarios import Scenario
from fdir.strategies.baseline import FULL_OBSERVATION_WARNING, baseline_name, reactive_strategy
from fdir.strategies.compatibility import check_strategy
from fdir.strategies.start import StartedModel, apply_history
from nddft.errors import ModelError
from nddft.io.quoting import quoted
from nddft.measures import AVERAGE_RATE, SERVICES, Interval
from nddft.relations import can_switch
from nddft.structure.identity import structure_hash
from nddft.structure.rerooting import reroot
from synthesis.budgets import Effort

_Analyser = Callable[[AnalysisRequest, Effort], Analysis]


@dataclass(frozen=True)
class ReducedRequest:
    """An ordinary request that has the same answer as one in a scenario, with what its result must say of that."""

    request: AnalysisRequest
    effort: Effort
    started: StartedModel
    warnings: list[str]
    baseline: BaselineName | None


def analyse_scenario(request: AnalysisRequest, scenario: Scenario, effort: Effort, solve: _Analyser) -> Analysis:
    """Answer a request in a scenario. `solve` computes or simulates the measures of an ordinary request."""
    if scenario == Scenario() and AVERAGE_RATE not in request.measures and not request.model.monitors:
        return replace(solve(request, effort), baseline=baseline_name(request.model, request.strategy, False))
    from fdir.analysis.degradation import degradation
    from fdir.analysis.other_semantics import OrderRange

    reduced = reduce_scenario(request, scenario, effort)
    basic, warnings = reduced.request, reduced.warnings
    extremes = OrderRange.of(basic, reduced.effort)
    if extremes:
        basic = replace(basic, model=extremes.file_order_tree)
    if (
        extremes
        and extremes.matters
        and (others := [name for name in basic.measures if name not in SERVICES]) != basic.measures
    ):
        if not others:
            raise ModelError("Service is not computed where the order of dependents can change the result.")
        basic = replace(basic, measures=others)
    degraded = degradation(basic, scenario, reduced.effort, warnings, bool(extremes and extremes.matters))
    result = reduced.started.with_past_losses(solve(basic, reduced.effort))
    if extremes and extremes.matters:
        result = extremes.widen(result)
    # After failures at an unknown age, it is not known how much of the mission is left.
    is_comparison = FULL_OBSERVATION_WARNING in warnings or bool(scenario.given and not basic.model.age)
    return replace(
        _with_average_rate(result, request.measures),
        warnings=[*result.warnings, *map(result.naming.reword, warnings)],
        verdict=None if is_comparison or scenario.node else result.verdict,
        requirements=None if is_comparison else result.requirements,
        baseline=reduced.baseline,
        start=reduced.started.start,
        node=scenario.node,
        semantics=list(scenario.semantics),
        degradation=degraded,
    )


def reduce_scenario(request: AnalysisRequest, scenario: Scenario, effort: Effort) -> ReducedRequest:
    """Build a scenario's semantics, start and node into the tree, and fill in the baseline. Raises ModelError."""
    from fdir.analysis.other_semantics import apply_semantics

    check_strategy(request.model, request.strategy)  # only to raise: the reduced request gives the warnings
    warnings: list[str] = []
    model, effort = apply_semantics(scenario.semantics, request, effort, warnings)
    baseline = baseline_name(model, request.strategy, scenario.full_observation)
    reacts = baseline == "reactive rule" and can_switch(model)
    found = apply_history(model, reactive_strategy(model, effort) if reacts else request.strategy, scenario.given)
    model, warnings = found.model, warnings + found.warnings
    # The rule goes on from any state, but only the one that has answered the past knows which commands it has tried.
    restarts = reacts and (bool(scenario.given.using) or not model.commands)
    strategy = reactive_strategy(model, effort) if restarts else found.strategy
    if model.monitors and scenario.full_observation and can_switch(model):
        warnings.append(FULL_OBSERVATION_WARNING)
    if scenario.node not in (None, model.top):
        if strategy and not model.repairable and not model.monitors:
            warnings.append(
                f"The figures for {quoted(scenario.node or '')} include the time after the top has failed, "
                "for which the strategy was not made."
            )
        model = reroot(model, scenario.node or "")
        if strategy:
            strategy = replace(strategy, origin=replace(strategy.origin, structure_hash=structure_hash(model)))
    measures = list(dict.fromkeys("unreliability" if name == AVERAGE_RATE else name for name in request.measures))
    if scenario.node not in (None, request.model.top):  # the service is that of the mission
        measures = [name for name in measures if name not in SERVICES] or measures
    basic = replace(request, model=model, strategy=strategy, measures=measures)
    return ReducedRequest(basic, effort, found, warnings, baseline)


def _with_average_rate(result: Analysis, measures: list[str]) -> Analysis:
    ends = result.intervals.get("unreliability")
    if AVERAGE_RATE not in measures or result.unreliability is None or not isinstance(ends, list):
        return result
    rates = [
        value / time if value is not None and time else None
        for value, time in zip(result.unreliability, result.times, strict=True)
    ]
    within: list[Interval] = [
        (low / time, high / time) if time else (0.0, math.inf)
        for (low, high), time in zip(ends, result.times, strict=True)
    ]
    statuses = result.statuses | {AVERAGE_RATE: result.statuses["unreliability"]}
    intervals = result.intervals | {AVERAGE_RATE: within}
    if "unreliability" not in measures:
        del statuses["unreliability"], intervals["unreliability"]
        result = replace(result, unreliability=None)
    return replace(result, average_failure_rate=rates, statuses=statuses, intervals=intervals)
