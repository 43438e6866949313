"""The tables of single-point failures, cut sets, importance, the FMECA and detection."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import attrgetter
from typing import Any

from fdir.analysis.rates import fit, mean_rate
from fdir.fmeca_sheet.columns import HEADINGS, NUMBERS, STAMP
from fdir.missions.model import naming_of, shown_unit_of
from fdir.missions.quantities import format_time
from fdir.reporting.content import NodeDetection, ReportContent
from fdir.reporting.figures import certainty, format_complement
from fdir.reporting.tables import SortableTable, TableCell, TableColumn, build_table, number_column, text_column, yes_no
from fdir.results.review import CutSets, FailureMode, Fmeca, Importance
from fdir.wording.phrases import format_if_vague
from fdir.wording.review import format_cut_set, format_sequence, has_repair_column
from nddft.model import FaultTree, Kind
from observability.detection import Diagnosability
from synthesis.analysis.results import CutSet

MOST_CUT_SETS = 3000
_FMECA_STYLES = {"id": "name", "end_effect": "prose long", "redundancy": "narrow", "critical": "narrow"}
_FMECA_STYLES |= dict.fromkeys(["failure_mode", "phase", "severity", "probability_level"], "")


def single_point_table(found: CutSets, fmeca: Fmeca | None) -> SortableTable:
    """Return the table of single-point failures, with their waivers from the FMECA."""
    waivers = {row.event: row.waiver for row in fmeca.rows if row.waiver} if fmeca else {}
    known = {each.events[0]: certainty(each.status, each.interval) for each in found.details if len(each.events) == 1}
    columns = [
        text_column("Event", lambda each: found.naming.label(each.event), "name"),
        number_column("FIT", attrgetter("fit")) if found.time_unit else number_column("Rate", attrgetter("rate")),
        number_column("Probability", attrgetter("probability")),
        text_column("Status", lambda each: known.get(each.event, found.status)),
        *[text_column("Also wears out", lambda each: yes_no(each.wears_out))]
        * any(each.wears_out for each in found.single_points),
        *_phase_columns(found),
        text_column("Waiver rationale", lambda each: waivers.get(each.event, ""), "prose"),
    ]
    return build_table("single-points", found.single_points, columns)


def _phase_columns(found: CutSets) -> list[TableColumn]:
    column = text_column("Phases", lambda each: "all" if each.phases == found.phases else ", ".join(each.phases))
    return [column] * bool(found.phases)


def phase_table(model: FaultTree) -> SortableTable:
    """Return the phases of a mission, with the numbers that they have in the plots."""
    unit, naming = shown_unit_of(model), naming_of(model)
    tops = {phase: gate.children[0] for gate in model.gates if gate.kind is Kind.PHASED for phase in gate.during}

    def off(phase: int) -> str:
        return ", ".join(naming.user_names(each.name for each in model.events if phase in each.off))

    def factors(phase: int) -> str:
        found = [each.phase_factors[phase] if each.phase_factors else 1.0 for each in model.events if each.rate]
        return " to ".join(dict.fromkeys(f"{end(found, default=1):.4g}" for end in (min, max)))

    columns = [
        number_column("No.", lambda phase: phase + 1, lambda phase: f"{phase + 1}"),
        text_column("Phase", lambda phase: model.phases[phase].name, "name"),
        number_column(
            "Begins at",
            lambda phase: model.phases[phase].start,
            lambda phase: format_time(model.phases[phase].start, unit),
        ),
        text_column("Top", lambda phase: naming.label(tops.get(phase, model.top))),
        text_column("Factors on the rates", factors),
    ]
    columns += [text_column("Off", off, "prose")] * any(each.off for each in model.events)
    return build_table("phases", list(range(len(model.phases))), columns)


def requirement_table(content: ReportContent) -> SortableTable:
    """Return the verdict on each further requirement, under each recovery that can fly."""
    unit = shown_unit_of(content.model)
    rows = [
        (verdict, each.label)
        for each in content.recoveries
        if each.analysis and each.can_fly
        for verdict in each.analysis.requirements or ()
    ]
    columns = [
        text_column("Requirement", lambda row: row[0].name, "name"),
        text_column("Block", lambda row: row[0].block),
        number_column("At", lambda row: row[0].at, lambda row: format_time(row[0].at, unit)),
        number_column("Required", lambda row: row[0].required, lambda row: f"{row[0].required:.12g}"),
        text_column("Under", lambda row: row[1]),
        number_column(
            "R",
            lambda row: row[0].reliability,
            lambda row: format_if_vague(row[0].interval, is_chance=True) or format_complement(1 - row[0].reliability),
        ),
        text_column("Status", lambda row: certainty(row[0].status or "unknown", row[0].interval)),
        text_column("Met", lambda row: yes_no(row[0].met)),
    ]
    return build_table("requirements", rows, columns, lambda row: not row[0].met)


def cut_set_table(found: CutSets, moves: Callable[[Sequence[str]], Any] = lambda _: None) -> SortableTable:
    """Return the table of the likeliest cut sets. `moves` turns a failing sequence into moves of the walk-through."""

    def sequence(each: CutSet) -> TableCell:
        shown = each.depends_on_order or each.depends_on_strategy is not False
        return TableCell(format_sequence(each.sequence, found) * shown, play=moves(each.sequence))

    columns = [
        text_column("Events", lambda each: format_cut_set(each, found), "prose"),
        number_column("Order", lambda each: len(each.events)),
        number_column("Probability", attrgetter("probability")),
        text_column("Status", lambda each: certainty(each.status, each.interval)),
        *_phase_columns(found),
        text_column("Depends on order", lambda each: yes_no(each.depends_on_order)),
        text_column("Depends on strategy", lambda each: yes_no(each.depends_on_strategy)),
        TableColumn("Failing sequence", sequence, "prose"),
    ]
    return build_table("cut-sets", found.details[:MOST_CUT_SETS], columns)


def importance_table(found: Importance) -> SortableTable:
    """Return the table of the importance measures of each unit."""
    headings = {
        "probability": "q",
        "birnbaum": "Birnbaum",
        "criticality": "Criticality",
        "fussell_vesely": "Fussell-Vesely" if found.fussell_vesely_method == "cut sets" else "1 − Q0/Q",
        "risk_achievement_worth": "RAW",
        "risk_reduction_worth": "RRW",
        "sensitivity": "Sensitivity",
    }
    if has_repair_column(found):
        headings["repair_sensitivity"] = "Sensitivity to repair"
    figures = [number_column(heading, attrgetter(key)) for key, heading in headings.items()]
    columns = [text_column("Unit", attrgetter("event"), "name"), *figures, text_column("Status", attrgetter("status"))]
    return build_table("importance", found.naming.with_labels(found.units), columns)


def rate_table(found: Importance) -> SortableTable:
    """Return the table of sensitivities to the rates of delays and monitors."""
    columns = [
        text_column("Name", attrgetter("name"), "name"),
        text_column("Kind", attrgetter("kind")),
        number_column("Sensitivity", attrgetter("sensitivity")),
    ]
    return build_table("rates", found.naming.with_labels(found.rates), columns)


def fmeca_table(found: Fmeca) -> tuple[SortableTable, dict[str, str]]:
    """Return the FMECA as a table, and the texts that all its rows have in common, by heading.

    A column with the same text in every row is hidden on the page, but is part of the saved file.
    """
    columns, common = list[TableColumn](), dict[str, str]()
    for key, heading in HEADINGS.items():
        if key in NUMBERS:
            columns.append(number_column(heading, attrgetter(key)))
        elif key != STAMP:
            texts = {getattr(row, key) for row in found.rows}
            is_common = len(texts) == 1 and (len(found.rows) > 1 or not any(texts)) and key != "critical"
            style = "unshown" if is_common else _FMECA_STYLES.get(key, "prose")
            columns.append(text_column(heading, attrgetter(key), style))
            common |= {heading: min(texts)} if is_common and any(texts) else {}

    def own_cell(heading: str, row: FailureMode) -> str:
        return row.extra.get(heading, "")

    extra = dict.fromkeys(heading for row in found.rows for heading in row.extra)
    columns += [text_column(heading, partial(own_cell, heading), "prose") for heading in extra]
    return build_table("fmeca", found.rows, columns, _stands_out), common


def _stands_out(row: FailureMode) -> bool:
    """Return whether a row is marked. Under classes that give no credit for redundancy, nearly all are critical."""
    return row.redundancy == "SP" or (row.critical == "yes" and row.redundancy != "R")


def coverage_table(
    model: FaultTree, found: Diagnosability, shown_in: Mapping[str, Sequence[str]] | None
) -> SortableTable:
    """Return the reports of each unit. Marked are those that do not show by themselves, as far as that is known."""
    label, alone = naming_of(model).label, found.reached if shown_in is None else shown_in

    def reports(names: Sequence[str]) -> str:
        return ", ".join(map(label, names)) or "no report"

    twins = {name: group for group in found.ambiguous for name in group}
    rates = {name: mean_rate(model, name) for name in found.reached}
    columns = [
        text_column("Unit", label, "name"),
        number_column(
            "FIT" if model.time_unit else "Rate", lambda name: fit(rates[name], model.time_unit) or rates[name]
        ),
        text_column(
            "Shows by itself in", lambda name: "unknown" if shown_in is None else reports(alone[name]), "prose"
        ),
        text_column("With more failures in", lambda name: reports(found.reached[name]), "prose"),
        text_column("Looks like", lambda name: ", ".join(label(x) for x in twins.get(name, ()) if x != name), "prose"),
    ]
    return build_table("coverage", list(rates), columns, lambda name: not alone[name])


def watched_node_table(detections: Mapping[str, NodeDetection], model: FaultTree) -> SortableTable:
    """Return the detection measures of each watched node."""

    def seen(name: str) -> float | None:
        point = detections[name].observability
        return point.value if point else None

    def known(name: str) -> str:
        point = detections[name].observability
        return point.certainty if point else "unknown"

    columns = [
        text_column("Watched node", naming_of(model).label, "name"),
        number_column("Observability", seen),
        text_column("Status", known),
        number_column("Ever seen", lambda name: detections[name].ever),
        number_column("Time to observation" + " (h)" * bool(model.time_unit), lambda name: detections[name].mean_time),
        text_column("Status of these two", lambda name: detections[name].status),
    ]
    return build_table("watched", list(detections), columns)
