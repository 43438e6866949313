"""The page of a model."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from typing import Any

from markupsafe import Markup

from fdir.analysis.rates import mean_rate
from fdir.missions.model import Mission, naming_of, shown_unit_of
from fdir.missions.quantities import format_time
from fdir.reporting import review_tables
from fdir.reporting.commands import PageCommands, PageSources, shell_line, sources_of
from fdir.reporting.content import RecoveryOption, ReportContent, SubsystemCurves, subsystems_of
from fdir.reporting.diagrams import diagrams, legend_notes
from fdir.reporting.figures import MeasureCurve, Point, curve_of
from fdir.reporting.outline import Outline
from fdir.reporting.plots import STYLES, TimeAxis, curve_svg
from fdir.reporting.rendering import render_page
from fdir.reporting.service_section import service_section
from fdir.reporting.summary import PageSummary
from fdir.reporting.tables import SortableTable, TableColumn, build_table, number_column, text_column
from fdir.reporting.walkthrough import ENGINE_SCRIPTS, MOST_TRANSITIONS, WALKTHROUGH, Walkthrough
from fdir.wording.phrases import event_clause
from fdir.wording.review import coverage_sentences, fmeca_counts, tolerance_rows
from nddft.errors import ModelError
from nddft.features import TIME, Feature, tree_features
from nddft.model import FaultTree, Kind
from nddft.relations import can_switch
from nddft.structure.identity import rates_hash, structure_hash
from nddft.structure.summary import summarise
from observability.detection import diagnosability
from recovery_automata.automaton import Action
from synthesis.analysis.results import Departure, InputEvents

_SCRIPTS = ("tables.js",)
_WALKTHROUGH_SCRIPTS = (*ENGINE_SCRIPTS, "panel.js")
_NINES = 1e-4  # below this loss, a plot of the reliability shows nothing but nines


def warnings_of(content: ReportContent) -> Iterator[str]:
    """Yield the warnings of a page, some of them more than once."""
    if content.request.time is None:
        yield f"No mission time is known, so the report is for time {content.time:g}. Pass --time."
    yield from summarise(content.model).warnings
    yield from content.warnings
    try:
        WALKTHROUGH.require(content.model)
    except ModelError as refusal:
        yield from (f"{problem} The page has none." for problem in refusal.problems)
    for each in content.recoveries:
        if each.network and each.network.transitions > MOST_TRANSITIONS:
            yield f"The walk-through leaves out {each.name}, which has over {MOST_TRANSITIONS:,} transitions."


def model_page(content: ReportContent, warnings: list[str], sources: PageSources | None) -> str:
    """Return the page of a model. Without `sources`, it finds out how the model's file was read."""
    model, sources = content.model, sources or sources_of(content.model)
    network, commands = content.strategy.network if content.strategy else None, PageCommands(content, sources)
    walk = Walkthrough(model, {each.key: each.network for each in content.recoveries})
    aged = content.request.aged_model
    replays = {each.key: commands.replay(each) for each in content.recoveries}
    return render_page(
        "model",
        (*_SCRIPTS, *_WALKTHROUGH_SCRIPTS) if walk.is_offered else _SCRIPTS,
        title=model.title if isinstance(model, Mission) and model.title else model.top,
        source=model.source,
        flags=shell_line(*sources.reading or ()),
        strategy_path=sources.strategy,
        commands=commands,
        structure=structure_hash(model),
        rates=rates_hash(model),
        warnings=warnings,
        content=content,
        model=model,
        mission=model if isinstance(model, Mission) else None,
        has_spares=can_switch(model),
        has_generated=any(map(naming_of(model).is_generated, model.nodes)),
        summary=PageSummary(content),
        **_curves(content, TimeAxis(content.times, shown_unit_of(model), content.time, _phase_starts(aged))),
        phases=review_tables.phase_table(model) if model.phases else None,
        departures=[_departure(each, walk) for each in content.differences.departures] if content.differences else [],
        service=service_section(content) if content.shows_service else None,
        outline=Outline(model),
        diagrams=diagrams(network, content.rules, naming_of(model)) if network else [],
        notes=legend_notes(network, naming_of(model)) if network else [],
        walk=walk.data() | {"commands": replays, "windows": os.name == "nt"} if walk.is_offered else None,
        **_tables(content, walk),
        assumptions=_assumptions(aged),
    )


def _phase_starts(model: FaultTree) -> list[tuple[int, float]]:
    """Return the number of each phase that is not over, from 1, and the time from now at which it begins."""
    return list(enumerate([0.0, *model.phase_changes], model.first_phase + 1)) if model.phases else []


def _role(recovery: RecoveryOption) -> str:
    """Return the key of its line's style."""
    if not recovery.can_fly:
        return "unflyable"
    return recovery.key if recovery.key in STYLES else "baseline"


def _curves(content: ReportContent, axis: TimeAxis) -> dict[str, Any]:
    verdict = content.reviewed.analysis.verdict if content.reviewed.analysis else None
    age = content.request.given.age
    goal = [(verdict.lifetime - age, verdict.requirement)] if verdict else []
    drawn = sorted(content.shown, key=lambda each: list(STYLES).index(_role(each)))

    def plot(name: str, curves: Mapping[str, MeasureCurve], label: str, **options: Any) -> tuple[str, Markup]:
        if label == "Reliability" and all(each.interval[1] < _NINES for curve in curves.values() for each in curve):
            label = "Unreliability"
        return label, curve_svg(name, axis, [(curves[x.key], STYLES[_role(x)]) for x in drawn], label, **options)

    lost, down = (
        {each.key: curve_of(each.analysis, measure) for each in drawn}
        for measure in ("unreliability", "unavailability")
    )
    system = [plot("system", lost, "Reliability", requirements=goal)] if any(lost.values()) else []
    if system and system[0][0] == "Reliability":
        system.append(plot("loss", lost, "Unreliability", requirements=goal))
    if any(down.values()):
        system.append(plot("down", down, "Unavailability"))
    parts = [
        (each.name, *plot(f"part{place}", each.curves, "Reliability", small=True))
        for place, each in enumerate(content.subsystems)
        if any(each.curves.values())
    ]
    further = []
    for place, each in enumerate(content.requirements):
        curves, point = content.required[each.block].curves, [(each.at - age, each.reliability)] * (each.at > age)
        if any(curves.values()):
            further.append((each, *plot(f"required{place}", curves, "Reliability", requirements=point)))
    others = [each for each in content.required.values() if each not in content.subsystems]
    left_out = subsystems_of(content.model)[len(content.subsystems) :]
    return {
        "legend": [(_role(each), each.title) for each in drawn if lost[each.key]],
        "has_bands": any(each.status != "exact" for curve in (*lost.values(), *down.values()) for each in curve),
        "system_plots": system,
        "subsystem_plots": parts,
        "requirement_plots": further,
        "requirement_table": review_tables.requirement_table(content) if content.requirements else None,
        "subsystem_table": _subsystem_table(content),
        "subsystems_outliving_loss": [each.name for each in content.subsystems if each.outlives_loss],
        "subsystems_left_out": len(left_out),
        "next_subsystem": next(iter(naming_of(content.model).user_names(left_out)), None),
        "curve_table": _curve_table(
            content, [SubsystemCurves(content.model.top, lost), *content.subsystems, *others], axis.unit
        ),
    }


def _subsystem_table(content: ReportContent) -> SortableTable:
    """Tabulate the subsystems at the mission time. Up to two recoveries stand side by side, and more in rows."""

    def columns(suffix: str, key: str | None = None) -> list[TableColumn]:
        def end(row: tuple[SubsystemCurves, RecoveryOption]) -> Point:
            point = content.at_mission_time(row[0].curves[key or row[1].key])
            return point or Point(None, (0.0, 0.0), "not known within the limits")

        return [
            number_column(
                f"R{suffix}", lambda row: end(row).complement().value, lambda row: end(row).as_complement()[0]
            ),
            number_column(f"1 − R{suffix}", lambda row: end(row).value),
            text_column(f"Status{suffix}", lambda row: end(row).as_complement()[1]),
        ]

    name = text_column("Subsystem", lambda row: row[0].name, "name")
    if len(content.shown) > 2:
        rows = [(part, each) for part in content.subsystems for each in content.shown]
        return build_table("subsystems", rows, [name, text_column("Under", lambda row: row[1].label), *columns("")])
    figures = [column for each in content.shown for column in columns(f", {each.label}", each.key)]
    return build_table("subsystems", [(part, content.reviewed) for part in content.subsystems], [name, *figures])


def _curve_table(content: ReportContent, parts: list[SubsystemCurves], unit: str | None) -> SortableTable:
    columns = [
        text_column("Node", lambda row: row[0], "name"),
        text_column("Under", lambda row: row[1]),
        number_column("Time" + " (h)" * bool(unit), lambda row: row[2], lambda row: f"{row[2]:.8g}"),
        number_column("Unreliability", lambda row: row[3].value),
        text_column("Status", lambda row: row[3].certainty),
    ]
    rows = [
        (part.name, each.label, time, point)
        for part in parts
        for each in content.shown
        for time, point in zip(content.times, part.curves[each.key], strict=False)
    ]
    return build_table("curves", rows, columns)


def _departure(departure: Departure, walk: Walkthrough) -> dict[str, Any]:
    naming = naming_of(walk.model)
    phrases = walk.phrases | {name: f"{name} begins" for name in walk.epochs}
    phrases |= {name: each.occurrence for name, each in naming.generated.items() if each.occurrence}
    phrases |= {} if "timeout" in walk.model.nodes else {"timeout": "the timeout comes"}
    phrases |= {gate.name: f"{gate.name} expires" for gate in walk.model.gates if gate.kind is Kind.DELAY}

    def in_words(event: InputEvents) -> str:
        plain = naming.with_labels([name for name in event.failed if name not in phrases])
        clauses = [phrases[name] for name in event.failed if name in phrases]
        clauses += [event_clause(plain, naming.with_labels(event.repaired))] if plain or event.repaired else []
        return " and ".join(clauses)

    def steps(actions: list[Action]) -> str:
        return ", ".join(each.phrase(naming.label) for each in actions) or "do nothing"

    words = [word for each in departure.events for word in (*each.failed, *(f"repair:{x}" for x in each.repaired))]
    return {
        "events": ", then ".join(map(in_words, departure.events)) or "At the start",
        "strategy": steps(departure.actions),
        "baseline": steps(departure.classic_actions),
        "moves": walk.moves(words) if "strategy" in walk.networks else None,
    }


def _tables(content: ReportContent, walk: Walkthrough) -> dict[str, Any]:
    cutsets, model = content.cutsets, content.model
    playable = content.reviewed.key in walk.networks
    fmeca, common = review_tables.fmeca_table(content.fmeca) if content.fmeca else (None, {})
    return {
        "single_points": cutsets and review_tables.single_point_table(cutsets, content.fmeca),
        "cut_sets": cutsets and review_tables.cut_set_table(cutsets, walk.moves if playable else lambda _: None),
        "tolerance": cutsets and list(tolerance_rows(cutsets)),
        "importance": content.importance and review_tables.importance_table(content.importance),
        "other_rates": content.importance and review_tables.rate_table(content.importance),
        "fmeca": fmeca,
        "fmeca_counts": content.fmeca and fmeca_counts(content.fmeca),
        "fmeca_common": common,
        "detection": _detection(content) if model.monitors else None,
    }


def _detection(content: ReportContent) -> dict[str, Any]:
    model, found = content.model, diagnosability(content.model).for_written_events(content.model)
    rates = {name: mean_rate(model, name) or 0.0 for name in found.reached}
    shown_in = content.fmeca.shown_in if content.fmeca else None
    return {
        "lead": coverage_sentences(rates, found.reached, shown_in),
        "coverage": review_tables.coverage_table(model, found, shown_in),
        "watched": review_tables.watched_node_table(content.detections, model),
    }


def _assumptions_on_time(model: FaultTree) -> Iterator[str]:
    features = tree_features(model)
    if features.isdisjoint(TIME):
        yield (
            "Every rate is constant, so times are exponentially distributed. "
            "Wear-out counts only where the model has it."
        )
        return
    yield "Rates are constant and times exponentially distributed, except where the drawing of the tree says otherwise."
    if Feature.WEAR in features:
        yield "A unit wears out by its exposure, which grows by its dormancy while it waits. A repair makes it new."
    if any(gate.kind is Kind.DELAY and gate.fixed for gate in model.gates):
        yield "A GRACE gate fails when one outage has lasted for exactly its time. The next outage has all of it again."
    if model.inspections:
        yield "An inspection comes at each multiple of its period, and repairs all its units that have failed."
    if model.phases:
        yield "Phases begin at fixed times, and the last goes on for ever. Rates are shown without their factors."
    if model.age:
        yield f"The mission has the age {format_time(model.age, shown_unit_of(model))}. The curves count from then."


def _assumptions(model: FaultTree) -> Iterator[str]:
    """Yield the assumptions that apply to this model, as sentences."""
    kinds = {gate.kind for gate in model.gates}
    yield from _assumptions_on_time(model)
    yield "Units fail independently, but for the dependencies that are drawn with the tree."
    if model.time_unit:
        yield "Rates are per hour. 1 FIT is 1e-9 per hour, and 1 y is 8760 h."
    else:
        yield "The model names no unit of time: all times are in the unit of its rates."
    if Kind.PHASED in kinds:
        yield "Reliability is the probability that no phase's top has been failed during that phase so far."
    else:
        yield "Reliability is the probability that the top has not been failed at any time so far."
    if model.has_repairable_units:
        yield "Repairs do not wait for each other. For availability, all goes on after the top has failed."
    else:
        yield "Nothing is repaired."
    if model.spare_gates:
        takes = "takes time only where a switch-over is drawn" if model.switch_overs else "takes no time"
        yield f"Switching {takes}, and fails only where the model has an event for that."
        yield "A unit in standby ages at its rate times its dormancy. A cold one does not age."
        yield (
            "Under the fixed order a failed gate takes its first child that works and is free, and a working gate "
            "never moves. Of two gates that want one spare, the lower wins, then the one earlier in the file."
        )
    if model.commands:
        yield "A command takes its block out for an exponential time. Recovery is always told of its end."
    if model.monitors:
        errs = not all(each.is_truthful for each in model.monitors)
        truth = "Monitors err only as the drawing of the tree says." if errs else "Monitors raise no false alarms."
        yield f"A strategy, and the reactive rule, read only the monitors' reports. {truth}"
        yield "An outage of the top counts however short it is, also while a slow report is on its way."
    elif model.spare_gates:
        yield "Every failure is detected at once, and traced to its root cause."
    if any(event.probability is not None and not event.drawn_once for event in model.events):
        yield "A failure on demand is drawn anew each time that its unit is switched on."
    if Kind.VOTE in kinds:
        yield "A vote of n children that fails at k failures needs n − k + 1 of them to work."
    if kinds & {Kind.PAND, Kind.POR}:
        yield "Failures in one step count as being in order, except below a gate that is marked exclusive."
    if isinstance(model, Mission) and any(factor > 1 for _, factor in model.uncertainty.values()):
        yield "The rates are taken as given. Their error factors count only in a study."
