"""Runs an analysis or a simulation, and puts its figures in the user's terms."""

from __future__ import annotations

import math
from typing import Any

from fdir.bookkeeping import about_the_run, interval
from fdir.compatibility import check_strategy
from fdir.results import Analysis
from nddft.errors import LimitError
from nddft.limits import Limits
from nddft.model import FaultTree
from recovery_automata.strategy import Strategy
from synthesis.effort import Effort
from synthesis.evaluation.figures import Figure
from synthesis.evaluation.measures import Evaluation, Evaluator

_STATUSES = ("exact", "bounded", "estimated")  # from best to worst


def analysed(
    model: FaultTree, strategy: Strategy | None, times: list[float], measures: list[str], effort: dict[str, Any], limits: Limits
) -> Analysis:
    warnings = check_strategy(model, strategy)
    found = Evaluator(model, Effort(**effort)).evaluate(strategy.network if strategy else None, measures, times)
    return _analysis(model, found, times, measures, warnings, limits)


def simulated(
    model: FaultTree, strategy: Strategy | None, times: list[float], measures: list[str], runs: int | None, seed: int, limits: Limits
) -> Analysis:
    warnings = check_strategy(model, strategy)
    found = Evaluator(model, Effort(seed=seed)).simulate(strategy.network if strategy else None, measures, times, runs)
    if runs and found.runs and found.runs < runs:
        warnings.append(f"Only {found.runs:,} of the {runs:,} runs were made.")
    return _analysis(model, found, times, measures, warnings, limits)


def _analysis(
    model: FaultTree, found: Evaluation, times: list[float], measures: list[str], warnings: list[str], limits: Limits
) -> Analysis:
    mttf, steady = found.life.mttf if found.life else None, found.steady_unavailability
    curves = {name: getattr(found, name) if times else [] for name in ("unreliability", "unavailability") if name in measures}
    figures: dict[str, list[Figure]] = {name: each for name, each in curves.items() if each}
    figures |= {name: [each] for name, each in (("mttf", mttf), ("steady_availability", steady)) if each}
    if not figures and measures:
        limits.check()
        raise LimitError("Nothing could be computed within the limits. Raise them, or --max-states.")
    missing = [name for name in measures if name not in figures and (times or name not in curves)]
    warnings += [f"The measure {name} could not be computed within the limits." for name in missing]
    if found.refused:
        warnings.append("Before the top fails, the strategy can ask for an illegal action. The runtime skips it, and so do these figures.")
    statuses = {name: max((figure.status for figure in each), key=_STATUSES.index) for name, each in figures.items()}
    intervals: dict[str, Any] = {name: [interval(each, probability=True) for each in curves[name]] for name in figures if name in curves}
    if steady:
        intervals |= {"steady_availability": interval(steady, complement=True), "steady_unavailability": interval(steady, probability=True)}
    values = {name: None if each is None else [figure.value for figure in each] for name, each in curves.items()}
    return Analysis(
        mttf=mttf.value if mttf else None,
        never_fails=found.life.never_fails if found.life and found.life.mttf.value == math.inf else None,
        steady_availability=1 - steady.value if steady and steady.value is not None else None,
        steady_unavailability=steady.value if steady else None,
        times=times,
        unreliability=values.get("unreliability"),
        unavailability=values.get("unavailability"),
        status=max(statuses.values(), key=_STATUSES.index, default="exact"),
        interval=interval(mttf) if mttf else None,
        statuses=statuses,
        intervals=intervals,
        runs=found.runs,
        rewrites=list(found.rewrites),
        **about_the_run(model, limits, warnings),
    )
