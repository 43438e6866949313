"""Runs a synthesis, and puts its outcome in the user's terms."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from pathlib import Path

from fdir.missions.model import Mission, shown_unit_of
from fdir.missions.verdict import verdict
from fdir.results.base import run_fields
from fdir.results.synthesis import AutomatonSize, Baseline, MinimisationStage, Synthesis
from fdir.scenarios import GivenHistory
from fdir.strategies.baseline import reactive_strategy
from fdir.strategies.requirements import judge_main_requirement, judge_requirements
from fdir.strategies.start import apply_history
from fdir.version import __version__
from nddft.errors import ModelError, message_at
from nddft.limits import Limits, attempt, attempt_past_deadline
from nddft.lowering.commands import without_running_commands
from nddft.lowering.sensors import with_reported
from nddft.measures import interval
from nddft.model import Effect, FaultTree
from nddft.relations import can_switch
from nddft.structure.identity import rates_hash, structure_hash
from recovery_automata.objectives import Objective
from recovery_automata.origin import Origin
from recovery_automata.strategy import Strategy
from synthesis.analysis.departures import find_departures
from synthesis.analysis.results import Departure
from synthesis.budgets import Time
from synthesis.evaluation.evaluator import Evaluator
from synthesis.scores import Score
from synthesis.search.by_stand_in import StandInSearch
from synthesis.search.driver import Candidate, Outcome, Source
from synthesis.settings import Settings

_MOST_DEPARTURES = 6
_REPAIRS_WITH_MONITORS = (
    "Synthesis with monitors does not support a repair dependency, nor an event with phases and a repair."
)


def run_synthesis(
    model: FaultTree, given: GivenHistory, settings: Settings, rank_monitors: bool, limits: Limits
) -> Synthesis:
    """Synthesise the best strategy from the start that a `given` history leads to. Raises ModelError and LimitError."""
    reactive = reactive_strategy(model, settings.effort) if given and model.monitors and can_switch(model) else None
    found = apply_history(model, reactive, given)
    model = with_reported(found.model, ())  # a new automaton hears every report anew
    model = without_running_commands(model) if reactive else model  # and chooses its own commands
    is_judged = isinstance(model, Mission) and (found.start is None or bool(model.age))
    search = partial(synthesise, model, settings, limits, rank_monitors)
    result = (attempt(search, Time.SEARCH_BEFORE_REQUIREMENTS) if is_judged else None) or search()
    main, further, network = None, None, result.strategy.network
    if is_judged:
        evaluator, main = Evaluator(model, settings.effort), result.verdict
        if main is None or model.age:
            main = attempt(partial(judge_main_requirement, evaluator, network), Time.MAIN_REQUIREMENT) or main
        further = judge_requirements(evaluator, network)
    result = found.with_past_losses(replace(result, verdict=main, requirements=further))
    warnings = [*result.warnings, *map(result.naming.reword, found.warnings)]
    if found.start:
        warnings.append("This strategy is only for a system that is in the given state when the automaton starts.")
    seconds = run_fields(model, limits, ())["seconds"]
    strategy = found.onboard_strategy(result.strategy)
    return replace(result, strategy=strategy, start=found.start, warnings=warnings, seconds=seconds)


def synthesise(
    model: FaultTree, settings: Settings, limits: Limits, rank_monitors: bool = False, explains: bool = True
) -> Synthesis:
    """Search for the best strategy, and return it with all that is known of it.

    Unless it `explains`, the result has neither departures from the fixed order nor the price of corrective recovery.
    """
    required = tuple(each.block for each in model.requirements) if isinstance(model, Mission) else ()
    required = settings.required or required
    settings = replace(settings, outlives_loss=bool(model.phases or required), required=required)
    if model.monitors:
        from fdir.strategies.monitoring import search_with_monitors

        if repairs := model.with_effect(Effect.REPAIRS):
            raise ModelError(message_at(model.source, repairs[0].line, _REPAIRS_WITH_MONITORS))
        outcome, monitoring = search_with_monitors(model, settings, rank_monitors)
    else:
        search = StandInSearch(model, settings)
        outcome, monitoring = (
            attempt(search.run, Time.SEARCH_BEFORE_CORRECTIVE if explains else 1.0) or search.run(),
            None,
        )
    habits = {habit for each in outcome.delivered.machines for habit in each.habits}
    corrective = attempt(search.corrective_score) if explains and habits & {"waits", "prevents"} else None
    objective, delivered, classic, bound = settings.objective, outcome.delivered, outcome.classic, outcome.useful_bound
    score, network, mission_time = delivered.score, delivered.network, objective.mission_time or None
    complement = objective.loss is not None
    differences = _departures(model, objective, outcome) if explains and not monitoring else []

    def value(of: Score) -> float:
        return 1 - of.number if complement else of.number

    def loss(of: Score | None) -> float | None:
        return of.number if of and complement else None

    def never_fails(of: Score | None) -> float | None:
        return of.never_fails if of and of.number == math.inf and not of.is_loss else None

    phases = {phase.name: phase.start for phase in model.phases[model.first_phase :]}
    hashes = structure_hash(model), rates_hash(model)
    source = Path(model.source).name.encode(errors="replace").decode()  # a file's name need not be valid text
    origin = Origin(source, model.top, *hashes, objective.name, mission_time, value(score), outcome.status, __version__)
    interval_of = partial(interval, complement=complement, probability=not objective.is_time)
    within = interval_of(score.estimate)
    return Synthesis(
        time_unit=model.time_unit,
        shown_unit=shown_unit_of(model),
        verdict=verdict(model, mission_time, value(score), within),
        objective=objective.name,
        mission_time=mission_time,
        node=objective.node,
        epochs={epoch.name: epoch.at or 0.0 for epoch in network.epochs if epoch.name not in phases},
        phases=phases,
        recovery=settings.recovery,
        value=value(score),
        classic=value(classic) if classic else None,
        classic_status=classic.estimate.status if classic else None,
        classic_interval=interval_of(classic.estimate) if classic else None,
        upper_bound=value(bound) if bound else None,
        status=outcome.status,
        interval=within,
        gap=abs(max(0.0, score.shortfall(bound))) if bound else None,
        loss=loss(score),
        classic_loss=loss(classic),
        least_loss=loss(bound),
        never_fails=never_fails(score),
        classic_never_fails=never_fails(classic),
        is_classic=delivered.source is Source.FIXED_ORDER,
        automaton=_automaton_size(delivered),
        differences=differences,
        waits="waits" in habits,
        switches_preventively="prevents" in habits,
        parks="parks" in habits,
        corrective=corrective
        and Baseline(value(corrective[0]), loss(corrective[0]), never_fails(corrective[0]), corrective[1]),
        monitoring=monitoring,
        rewrites=list(outcome.rewrites),
        strategy=Strategy(network, replace(origin, node=objective.node, time_unit=model.time_unit)),
        **run_fields(model, limits, _warnings(model, outcome, settings)),
    )


def _automaton_size(candidate: Candidate) -> AutomatonSize:
    """Return the size of a candidate's network. A strategy that never acts has one state at every stage."""
    network = candidate.network
    histories = [dict(each.stages) for each in candidate.machines if each.machine in network.machines]
    stages, sizes = [], [1] * max(len(histories), 1)
    for name in max(histories, key=len, default=["extracted"]):
        sizes = [history.get(name, size) for history, size in zip(histories, sizes, strict=False)] or sizes
        stages.append(MinimisationStage(name, sum(sizes)))
    return AutomatonSize(
        len(network.machines), network.states, network.transitions, network.rules, stages[0].states, stages
    )


def _departures(model: FaultTree, objective: Objective, outcome: Outcome) -> list[Departure]:
    """Return the first departures from the fixed order, among the gates and commands that have a machine."""
    gates = {gate for machine in outcome.delivered.network.machines for gate in (*machine.gates, *machine.commands)}
    network, beyond_failure = outcome.delivered.network, model.repairable and not objective.until_failure
    search = partial(find_departures, model, network, _MOST_DEPARTURES, gates=gates, beyond_failure=beyond_failure)
    found = attempt_past_deadline(search) if gates else None
    return found.departures if found else []


def _warnings(model: FaultTree, outcome: Outcome, settings: Settings) -> list[str]:
    warnings, delivered, score = [], outcome.delivered, outcome.delivered.score
    has_monitors, reactive = delivered.network.observation == "partial", outcome.baselines.get(Source.REACTIVE_RULE)
    if gates := [gate for each in delivered.machines if each.is_truncated for gate in each.machine.gates]:
        named = ", ".join(gates[:4]) + (" and others" if len(gates) > 4 else "")
        warnings.append(
            f"The machine for {named} stops switching after the less likely sequences, since a complete one was "
            "beyond the limits. The value takes that into account."
        )
    if has_monitors:
        if reactive is None:
            warnings.append(
                "The reactive rule could not be evaluated: it was beyond the limits, or never comes to rest."
            )
        elif reactive.is_truncated and reactive.machines != delivered.machines:
            warnings.append(
                "The reactive rule's table is too large, so its value is that of one for short sequences only."
            )
        if settings.epochs:
            warnings.append("Epochs are not used in a tree with monitors, where timeouts take their place.")
    else:
        if any(each.fixed_order_after_failure for each in delivered.machines):
            warnings.append("What the strategy does after the top has failed is not optimised for availability.")
        if settings.epochs and model.phases:
            warnings.append("Epochs are not used in a mission with phases, which take their place.")
        elif settings.epochs and not settings.uses_epochs(model):
            warnings.append("Epochs are not used for service, nor with commands or switch-over times.")
        elif (
            settings.epochs and not delivered.network.epochs and outcome.status != "optimal" and not settings.tolerance
        ):
            warnings.append("The strategy has no epochs: none that gains anything was found within the limits.")
        if settings.tolerance and not score.is_precise:
            warnings.append("The tolerance was not used, since the value could not be computed exactly.")
    if within := score.never_fails_within:
        warnings.append(
            f"The probability of never failing is not exact: it lies between {within[0]:.4g} and {within[1]:.4g}."
        )
    if score.estimate.value is None:
        warnings.append("Only an interval is known for the value. Its cautious end is given.")
    return warnings
