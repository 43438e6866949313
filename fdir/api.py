"""The public functions. They check their arguments and load the engine only when it is needed."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from fdir import arguments
from fdir.arguments import (
    Assignments,
    NameList,
    ParameterValues,
    apply_limits,
    check_model,
    effort_of,
    parameter_settings,
    parameter_values,
    review_time,
)
from fdir.exchange.formats import format_of
from fdir.missions.model import Mission
from fdir.results.analysis import Analysis
from fdir.results.audit import Audit
from fdir.results.review import CutSets, Fmeca, Importance
from fdir.results.synthesis import Synthesis
from fdir.scenarios import Scenario, parse_scenario
from fdir.strategies.compatibility import check_strategy
from fdir.strategies.tables import complete_strategy
from nddft.errors import ModelError, message_at
from nddft.formats.galileo import parse_galileo
from nddft.io.text import read_text
from nddft.measures import DETECTION, MEASURES, REQUIREMENTS, SERVICES, TIMED
from nddft.model import FaultTree
from recovery_automata.objectives import DEFAULT_OBJECTIVE, OBJECTIVES
from recovery_automata.recovery_kinds import DEFAULT_RECOVERY
from synthesis.budgets import Effort, Time

if TYPE_CHECKING:
    from recovery_automata.strategy import Strategy


def load(path: str | os.PathLike[str], dialect: str | None = None, *, parameters: ParameterValues = None) -> FaultTree:
    """Read a model, in the format that its suffix names. `dialect` is for Galileo. Raises ModelError."""
    source, kind = os.fspath(path), format_of(Path(path).suffix)
    if kind.reader is None:
        return parse_galileo(read_text(path), dialect, source, parameter_values(parameters))
    if dialect is not None and arguments.dialect(dialect) not in ("default", *kind.dialects):
        raise ModelError(message_at(source, None, "Only Galileo files have dialects. Leave out --dialect."))
    values = parameter_settings(parameters) if kind.has_quantities else parameter_values(parameters)
    if values and not kind.has_parameters:
        raise ModelError(message_at(source, None, "--param is for Galileo, missions and Storm's JSON. Leave it out."))
    read: Callable[..., FaultTree] = resolve_name(kind.reader)
    return read(source, parameters=values) if values else read(source)


def parse(text: str, dialect: str | None = None, *, parameters: ParameterValues = None) -> FaultTree:
    """Read Galileo text. Raises ModelError."""
    if not isinstance(text, str):
        raise TypeError(f"Expected Galileo text, not {type(text).__name__}. To read a file, use fdir.load.")
    return parse_galileo(text, dialect, parameters=parameter_values(parameters))


def load_strategy(path: str | os.PathLike[str], model: FaultTree | None = None) -> Strategy:
    """Read a strategy file or a table. A table without definitions takes them from `model`. Raises ModelError."""
    from recovery_automata import loading

    if model is None:
        return loading.load_strategy(path)
    check_model(model)
    return complete_strategy(model, loading.load_strategy(path))


def synthesize(
    model: FaultTree,
    objective: str = DEFAULT_OBJECTIVE.name,
    recovery: str = DEFAULT_RECOVERY,
    solver: str = "auto",
    mission_time: float | str | None = None,
    reductions: bool = True,
    time_limit: float | None = None,
    *,
    epochs: int = 0,
    minimize: str = "full",
    tolerance: float = 0.0,
    gap: float = 1e-3,
    max_states: int | None = None,
    memory_limit: int | str | None = None,
    seed: int = 0,
    failed: NameList = None,
    using: Assignments = None,
    age: float | str | None = None,
    node: str | None = None,
    min_timeout: float | str | None = None,
    rank_monitors: bool = False,
) -> Synthesis:
    """Find the best recovery automaton. Raises LimitError if a limit is reached before there is any result."""
    check_model(model)
    goal = arguments.objective_for(model, objective, mission_time, arguments.time_left(model, age), node)
    if (epochs := arguments.epochs(epochs)) and not goal.timed:
        needs = "" if arguments.time_left(model, age) else " and --mission-time"
        raise ModelError(f"Epochs do not apply to the objective {goal.name}. Pass --objective reliability{needs}.")
    if rank_monitors:
        arguments.require_monitors(model, "--rank-monitors")
    scope, solver, level = arguments.recovery(recovery), arguments.solver(solver), arguments.minimize(minimize)
    gap, tolerance, effort = arguments.gap(gap), arguments.tolerance(tolerance), effort_of(reductions, max_states, seed)
    shortest = None if min_timeout is None else arguments.min_timeout(min_timeout, model.time_unit)
    with apply_limits(time_limit, memory_limit) as limits:
        from fdir.strategies.synthesis import run_synthesis
        from synthesis.settings import Settings

        scope = "global" if model.monitors else scope
        settings = Settings(goal, scope, solver, level, gap, tolerance, effort, epochs, shortest)
        given = parse_scenario(model, failed, using, age=age).given
        return run_synthesis(model, given, settings, bool(rank_monitors), limits)


def analyze(
    model: FaultTree,
    strategy: Strategy | None = None,
    times: Iterable[float | str] | None = None,
    measures: Iterable[str] | None = None,
    *,
    importance: bool = False,
    reductions: bool = True,
    time_limit: float | None = None,
    max_states: int | None = None,
    memory_limit: int | str | None = None,
    seed: int = 0,
    failed: NameList = None,
    using: Assignments = None,
    age: float | str | None = None,
    node: str | None = None,
    degraded: str | None = None,
    degraded_limit: float | str | None = None,
    semantics: NameList = None,
    full_observation: bool = False,
) -> Analysis:
    """Compute measures under a strategy; without one, under the fixed order, or with monitors the reactive rule."""
    check_model(model)
    moments, wanted = _request(model, times, measures, age)
    if importance and not moments:
        raise ModelError("Importance needs a time: pass --time.")
    detection = [name for name in wanted if name in DETECTION]
    if detection and (failed or using or age or semantics):
        raise ModelError(f"The measure {detection[0]} does not go with --age, --failed, --using or --semantics.")
    if measures is None and node is not None and model.monitors and not (failed or using or age or semantics):
        detection = list(DETECTION)
    wanted = [name for name in wanted if name not in detection]
    effort = effort_of(reductions, max_states, seed)
    with apply_limits(time_limit, memory_limit) as limits:
        from fdir.analysis.measures import AnalysisRequest, run_analysis
        from fdir.analysis.what_if import analyse_scenario, reduce_scenario

        request = AnalysisRequest(model, complete_strategy(model, strategy), moments, wanted)
        scenario = parse_scenario(
            model, failed, using, node, degraded, degraded_limit, semantics, full_observation=full_observation, age=age
        )
        result = analyse_scenario(request, scenario, effort, lambda basic, effort: run_analysis(basic, effort, limits))
        if detection:
            from fdir.analysis.detection import with_detection

            whole = reduce_scenario(request, Scenario(full_observation=scenario.full_observation), effort).request
            result = with_detection(result, whole, scenario.node or model.top, detection, effort, limits)
        if importance:
            from fdir.analysis.importance import with_importance
            from fdir.analysis.review import Review

            result = with_importance(result, Review(model, strategy, effort, scenario), limits)
        return result


def simulate(
    model: FaultTree,
    strategy: Strategy | None = None,
    runs: int | None = None,
    seed: int = 0,
    times: Iterable[float | str] | None = None,
    measures: Iterable[str] | None = None,
    *,
    time_limit: float | None = None,
    memory_limit: int | str | None = None,
    failed: NameList = None,
    using: Assignments = None,
    age: float | str | None = None,
    node: str | None = None,
    full_observation: bool = False,
) -> Analysis:
    """Estimate measures by Monte Carlo simulation. Without `runs`, it goes on until they are within 1 %."""
    check_model(model)
    moments, wanted = _request(model, times, measures, age)
    if detection := [name for name in wanted if name in DETECTION]:
        raise ModelError(f"The measure {detection[0]} is not simulated. Use fdir analyze.")
    runs = None if runs is None else arguments.runs(runs)
    effort = Effort(seed=arguments.seed(seed))
    with apply_limits(time_limit, memory_limit) as limits:
        from fdir.analysis.measures import AnalysisRequest, run_simulation
        from fdir.analysis.what_if import analyse_scenario

        request = AnalysisRequest(model, complete_strategy(model, strategy), moments, wanted)
        scenario = parse_scenario(model, failed, using, node, full_observation=full_observation, age=age)
        return analyse_scenario(
            request, scenario, effort, lambda basic, effort: run_simulation(basic, runs, effort, limits)
        )


def _request(
    model: FaultTree, times: Iterable[float | str] | None, measures: Iterable[str] | None, age: object
) -> tuple[list[float], list[str]]:
    moments = [] if times is None else arguments.times(times, model.time_unit)
    if times is None and (left := arguments.time_left(model, age)):
        moments = [left]
    if measures is None:
        return moments, [*MEASURES, *(*SERVICES, REQUIREMENTS) * isinstance(model, Mission)]
    wanted = arguments.measures(measures)
    if REQUIREMENTS in wanted and not isinstance(model, Mission):
        raise ModelError("Only a mission has requirements.")
    if not moments and (timed := [name for name in wanted if name in TIMED]):
        raise ModelError(f"The measure {timed[0]} needs a time: pass --time.")
    return moments, wanted


def cutsets(
    model: FaultTree,
    strategy: Strategy | None = None,
    max_order: int = 3,
    mission_time: float | str | None = None,
    *,
    mttf: bool = False,
    detection: bool = False,
    failed: NameList = None,
    using: Assignments = None,
    age: float | str | None = None,
    node: str | None = None,
    full_observation: bool = False,
    reductions: bool = True,
    time_limit: float | None = None,
    max_states: int | None = None,
    memory_limit: int | str | None = None,
    seed: int = 0,
) -> CutSets:
    """Return the single-point failures, the minimal cut sets of up to `max_order` events, and the fault tolerance."""
    check_model(model)
    most, time = arguments.max_order(max_order), review_time(model, strategy, mission_time, age)
    effort = effort_of(reductions, max_states, seed)
    with apply_limits(time_limit, memory_limit) as limits:
        from fdir.analysis.cut_sets import review_cut_sets
        from fdir.analysis.review import Review

        scenario = parse_scenario(model, failed, using, node, full_observation=full_observation, age=age)
        review = Review(model, strategy, effort, scenario)
        if time is None:
            review.warnings.append("No mission time is known, so the probabilities are for time 1. Pass --time.")
        return review_cut_sets(review, most, time or 1.0, bool(mttf), bool(detection), limits)


def importance(
    model: FaultTree,
    strategy: Strategy | None = None,
    mission_time: float | str | None = None,
    *,
    failed: NameList = None,
    using: Assignments = None,
    age: float | str | None = None,
    node: str | None = None,
    full_observation: bool = False,
    reductions: bool = True,
    time_limit: float | None = None,
    max_states: int | None = None,
    memory_limit: int | str | None = None,
    seed: int = 0,
) -> Importance:
    """Return how much each unit matters at the mission time, with the strategy held fixed."""
    check_model(model)
    if (time := review_time(model, strategy, mission_time, age)) is None:
        raise ModelError("Importance needs a time: pass --time.")
    effort = effort_of(reductions, max_states, seed)
    with apply_limits(time_limit, memory_limit) as limits:
        from fdir.analysis.importance import review_importance
        from fdir.analysis.review import Review

        scenario = parse_scenario(model, failed, using, node, full_observation=full_observation, age=age)
        return review_importance(Review(model, strategy, effort, scenario), time, limits)


def fmeca(
    model: FaultTree,
    strategy: Strategy | None = None,
    mission_time: float | str | None = None,
    *,
    classes: str | os.PathLike[str] | None = None,
    keep: str | os.PathLike[str] | None = None,
    failed: NameList = None,
    using: Assignments = None,
    age: float | str | None = None,
    full_observation: bool = False,
    reductions: bool = True,
    time_limit: float | None = None,
    max_states: int | None = None,
    memory_limit: int | str | None = None,
    seed: int = 0,
) -> Fmeca:
    """Return an FMECA with a row for each unit.

    `classes` is a sheet of scales, and `keep` an earlier FMECA from which the user's own cells carry over.
    """
    check_model(model)
    if (time := review_time(model, strategy, mission_time, age)) is None:
        raise ModelError("The probability classes of an FMECA need the mission time: pass --time.")
    effort = effort_of(reductions, max_states, seed)
    with apply_limits(time_limit, memory_limit) as limits:
        from fdir.analysis.review import Review
        from fdir.fmeca_sheet.table import build_fmeca

        sheets = (None if path is None else os.fspath(path) for path in (classes, keep))
        review = Review(
            model, strategy, effort, parse_scenario(model, failed, using, full_observation=full_observation, age=age)
        )
        return build_fmeca(review, time, limits, next(sheets), next(sheets))


def audit(
    model: FaultTree,
    strategy: Strategy,
    objective: str | None = None,
    recovery: str | None = None,
    mission_time: float | str | None = None,
    *,
    reductions: bool = True,
    time_limit: float | None = None,
    max_states: int | None = None,
    memory_limit: int | str | None = None,
    seed: int = 0,
) -> Audit:
    """Compare a strategy with the best one, and search for its illegal and its worse actions.

    The objective and the recovery default to the strategy's own. Raises ModelError and LimitError.
    """
    check_model(model)
    if strategy is None:
        raise TypeError("Expected a strategy from fdir.synthesize or fdir.load_strategy, not None.")
    scope = None if recovery is None else arguments.recovery(recovery)
    effort = effort_of(reductions, max_states, seed)
    with apply_limits(time_limit, memory_limit) as limits:
        from fdir.strategies.audit import audit_objective, audit_result, time_share
        from synthesis.settings import Settings

        strategy = complete_strategy(model, strategy, scope)
        warnings = check_strategy(model, strategy)
        goal, horizon = audit_objective(model, strategy, objective, mission_time)
        scope = "global" if model.monitors else scope or strategy.network.recovery
        options: dict[str, Any] = {
            "reductions": effort.reductions,
            "max_states": effort.max_states,
            "seed": effort.seed,
        }
        times = [horizon] if horizon else []
        own = analyze(
            model, strategy, times, [OBJECTIVES[goal].measure], time_limit=time_share(Time.AUDITED_VALUE), **options
        )
        if horizon and strategy.network.epochs:  # the best strategy gets as many epochs as the given one
            options["epochs"] = len(strategy.network.epochs)
        best = synthesize(
            model, goal, scope, mission_time=horizon, time_limit=time_share(Time.BEST_STRATEGY), **options
        )
        settings = Settings(OBJECTIVES[goal].posed(horizon), scope, effort=effort)
        return audit_result(model, strategy, settings, own, best, warnings, limits)
