"""Runs an analysis or a simulation, and puts its figures in the user's terms."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from fdir.missions.model import shown_unit_of
from fdir.missions.verdict import RequirementVerdict, verdict
from fdir.results.analysis import Analysis
from fdir.results.base import run_fields
from fdir.strategies.compatibility import check_judged_strategy
from fdir.strategies.requirements import judge_main_requirement, judge_requirements, simulate_requirements
from nddft.errors import LimitError
from nddft.limits import Limits, attempt
from nddft.measures import (
    CURVES,
    FEWEST_FOR_A_MEAN,
    MTTF,
    REQUIREMENTS,
    SERVICE,
    SERVICE_WHILE_ALIVE,
    SERVICES,
    Estimate,
    Interval,
    interval,
    weakest_status,
)
from nddft.model import FaultTree
from recovery_automata.network import Network
from recovery_automata.strategy import Strategy
from synthesis.budgets import Effort, Time
from synthesis.evaluation.evaluator import Evaluator
from synthesis.evaluation.methods import Evaluation

_Found = TypeVar("_Found")
_Verdicts = list[RequirementVerdict] | None


@dataclass(frozen=True)
class AnalysisRequest:
    """The measures that are wanted of a tree under a strategy, or without one under the baseline."""

    model: FaultTree
    strategy: Strategy | None
    times: list[float]
    measures: list[str]

    @property
    def network(self) -> Network | None:
        """The network of the strategy, if there is one."""
        return self.strategy.network if self.strategy else None


def run_analysis(request: AnalysisRequest, effort: Effort, limits: Limits) -> Analysis:
    """Compute the measures of a request. Raises LimitError if none can be computed."""
    warnings = check_judged_strategy(request.model, request.strategy)
    evaluator = Evaluator(request.model, effort)
    further = _requirements(request, lambda: judge_requirements(evaluator, request.network))
    main = (
        _requirements(request, lambda: judge_main_requirement(evaluator, request.network))
        if request.model.age
        else None
    )
    found = evaluator.evaluate(request.network, request.measures, request.times)
    result = _analysis(request, found, further, warnings, limits)
    return replace(result, verdict=main) if main else result


def run_simulation(request: AnalysisRequest, runs: int | None, effort: Effort, limits: Limits) -> Analysis:
    """Estimate the measures of a request by simulation. Raises LimitError if none can be estimated."""
    warnings = check_judged_strategy(request.model, request.strategy)
    further = _requirements(request, lambda: simulate_requirements(request.model, request.network, effort, runs))
    found, wanted = Evaluation(), [name for name in request.measures if name != REQUIREMENTS]
    if wanted:
        found = Evaluator(request.model, effort).simulate(request.network, wanted, request.times, runs)
    if runs and found.runs and found.runs < runs:
        warnings.append(f"Only {found.runs:,} of the {runs:,} runs were made.")
    return _analysis(request, found, further, warnings, limits, sampled=True, runs=runs)


def _requirements(request: AnalysisRequest, judge: Callable[[], _Found]) -> _Found | None:
    share = Time.REQUIREMENTS if len(request.measures) > 1 else 1.0
    return attempt(judge, share) if REQUIREMENTS in request.measures else None


def _analysis(
    request: AnalysisRequest,
    found: Evaluation,
    further: _Verdicts,
    warnings: list[str],
    limits: Limits,
    sampled: bool = False,
    runs: int | None = None,
) -> Analysis:
    mttf, steady = found.lifetime.mttf if found.lifetime else None, found.steady_unavailability
    endless = mttf is not None and mttf.value == math.inf
    statuses: dict[str, str] = {}
    intervals: dict[str, Interval | list[Interval]] = {}
    if mttf:
        statuses[MTTF], intervals[MTTF] = mttf.status, interval(mttf)
    if found.lifetime and found.lifetime.never_fails_within:
        statuses["never_fails"], intervals["never_fails"] = statuses[MTTF], found.lifetime.never_fails_within
    if steady:
        statuses["steady_availability"] = statuses["steady_unavailability"] = steady.status
        intervals["steady_availability"] = interval(steady, complement=True)
        intervals["steady_unavailability"] = interval(steady, probability=True)
    curves: dict[str, list[float | None]] = {}
    for name in (*CURVES, *SERVICES):  # of the services, these are the losses
        figures = found.estimates(name)
        if name in request.measures and (figures or not request.times):
            curves[name] = [figure.value for figure in figures]
        if figures:
            statuses[name] = weakest_status(figure.status for figure in figures)
            intervals[name] = [interval(figure, probability=True, complement=name in SERVICES) for figure in figures]
    if further is not None and all(each.status or each.at <= request.model.age for each in further):
        statuses[REQUIREMENTS] = weakest_status(each.status for each in further if each.status)
    if request.measures and not statuses.keys() - ({REQUIREMENTS} if len(request.measures) > 1 else set()):
        limits.check()
        raise LimitError(_missing_message(request.measures, sampled, runs, limits))
    if missing := [name for name in request.measures if name not in statuses and name not in curves]:
        warnings.append(_missing_message(missing, sampled, runs, limits))
    if found.refused:
        warnings.append(
            "Before the top fails, the strategy can ask for an illegal action. "
            "The runtime skips it, and so do these figures."
        )
    verdicts = (
        verdict(request.model, time, None if each.value is None else 1 - each.value, interval(each, complement=True))
        for time, each in zip(request.times, found.unreliability or (), strict=False)
    )
    return Analysis(
        time_unit=request.model.time_unit,
        shown_unit=shown_unit_of(request.model),
        verdict=next(filter(None, verdicts), None),
        requirements=further,
        mttf=_value(mttf),
        never_fails=found.lifetime.never_fails if found.lifetime and endless else None,
        steady_availability=1 - steady.value if steady and steady.value is not None else None,
        steady_unavailability=_value(steady),
        times=request.times,
        unreliability=curves.get("unreliability"),
        unavailability=curves.get("unavailability"),
        service=_complements(curves.get(SERVICE)),
        service_while_alive=_complements(curves.get(SERVICE_WHILE_ALIVE)),
        service_loss=curves.get(SERVICE),
        service_loss_while_alive=curves.get(SERVICE_WHILE_ALIVE),
        status=weakest_status(statuses.values()),
        interval=interval(mttf) if mttf else None,
        statuses=statuses,
        intervals=intervals,
        runs=found.runs,
        importance_sampling=found.importance_sampling,
        rewrites=list(found.rewrites),
        **run_fields(request.model, limits, warnings),
    )


def _complements(losses: list[float | None] | None) -> list[float | None] | None:
    return losses and [None if each is None else 1 - each for each in losses]


def _value(figure: Estimate | None) -> float | None:
    return figure.value if figure else None


def _missing_message(measures: list[str], sampled: bool, runs: int | None, limits: Limits) -> str:
    names = ", ".join(measures)
    if limits.reached:
        limit = min(limits.reached)
        return f"The {limit} limit was reached before {names} could be computed. Raise --{limit}-limit."
    if sampled:
        advice = "Use fdir analyze" + f", or at least --runs {FEWEST_FOR_A_MEAN}" * (
            runs is not None and runs < FEWEST_FOR_A_MEAN
        )
        return f"The simulation gives no sound estimate of {names}. {advice}."
    return f"The budget was spent before {names} could be computed. Raise --max-states."
