"""What the review commands print."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

from fdir.missions.quantities import format_duration, format_time
from fdir.results.review import CutSets, Fmeca, Importance, SinglePoint
from fdir.wording.layout import table_lines
from fdir.wording.phrases import count_of, format_interval
from fdir.wording.what_if import start_lines
from nddft.measures import Interval
from synthesis.analysis.results import CutSet

_LOST_WITHOUT_FAILURE = "The mission can be lost without any failure, which hides every single-point failure."
_MOST_SHOWN = 200  # cut sets
_MOST_STEPS = 12


def cutset_lines(result: CutSets, strategy: str | None) -> Iterator[str]:
    """Yield what `fdir cutsets` prints."""
    yield _heading(result, strategy)
    yield from start_lines(result.start, result.naming, result.shown_unit)
    if result.node is not None:
        yield f'With "{result.node}" as the mission'
    yield from _single_points(result)
    left = result.omitted
    rest = "larger ones may exist" if left is None else f"{left:,} larger not listed" if left else "there are no others"
    yield (
        f"{count_of(len(result.details), 'minimal cut set')} of up to {count_of(result.max_order, 'event')} ({rest})"
        + (":" if result.details else ".")
    )
    yield from table_lines(_cut_set(each, result) for each in result.details[:_MOST_SHOWN])
    if len(result.details) > _MOST_SHOWN:
        yield f"  ... and {len(result.details) - _MOST_SHOWN:,} less likely ones, which --json lists."
    if result.fault_tolerance is None:
        yield "The fault tolerance is not known within the limits."
    else:
        yield f"Fault tolerance without repair ({result.fault_tolerance.status}):"
        yield from table_lines(tolerance_rows(result))


def _heading(result: CutSets | Fmeca, strategy: str | None) -> str:
    under = f"Under the strategy {strategy}" if strategy else f"Under the {result.baseline}"
    return f"{under}, {probabilities_phrase(result)}:"


def probabilities_phrase(result: CutSets | Fmeca) -> str:
    """Return the phrase that gives the status of a result's probabilities, and the time that they are for."""
    return f"with {result.status} probabilities up to {format_time(result.mission_time, result.shown_unit)}"


def _single_points(result: CutSets) -> Iterator[str]:
    points = result.naming.with_labels(result.single_points)
    total = f", {rates} in all" if (rates := total_rate(result)) else ""
    none = _LOST_WITHOUT_FAILURE if [] in result.cutsets else "No single-point failure."
    yield f"{count_of(len(points), 'single-point failure')}{total}:" if points else none
    yield from table_lines(
        (_figure(each.probability), each.event, _rate(each), phases_phrase(each.phases, result.phases))
        for each in points
    )


def _rate(point: SinglePoint) -> str:
    if point.rate is None:
        return "on demand"
    rate = f"rate {point.rate:.6g}" if point.fit is None else f"{point.fit:.6g} FIT"
    return f"{rate} and " * bool(point.rate) + "wear-out" if point.wears_out else rate


def total_rate(result: CutSets) -> str:
    """Return the sum of the rates of the single points, or an empty text if they have none in FIT."""
    fits = [each.fit for each in result.single_points if each.fit is not None]
    return f"{sum(fits):.6g} FIT{' and wear-out' * any(each.wears_out for each in result.single_points)}" * bool(fits)


def phases_phrase(phases: Sequence[str] | None, ahead: Sequence[str]) -> str:
    """Return the words for some phases, or an empty text if they are all those that lie `ahead`."""
    return f"only in {', '.join(phases)}" if phases and len(phases) < len(ahead) else ""


def _cut_set(cut_set: CutSet, result: CutSets) -> list[str]:
    notes, unit = list(filter(None, [phases_phrase(cut_set.phases, result.phases)])), result.shown_unit
    if cut_set.interval:
        notes.append(f"{cut_set.status}: {format_interval(cut_set.interval)}")
    if cut_set.mttf is not None:
        notes.append(f"MTTF {_time(cut_set.mttf, unit)}")
    if cut_set.detection == []:
        notes.append("no watched node depends on it")
    for seen in result.naming.with_labels(cut_set.detection) or ():
        notes.append(
            f"{seen.node}: observability {_figure(seen.observability)}, {_figure(seen.steady_observability)} in the "
            f"long run, time to observation {_time(seen.time_to_observation, unit and 'h')}"
            + f" ({seen.status})"
            * (seen.status != "exact")
        )
    marks = ["order"] * cut_set.depends_on_order
    marks += {True: ["strategy"], None: ["perhaps strategy"], False: []}[cut_set.depends_on_strategy]
    if marks:
        notes.append(f"depends on {' and '.join(marks)}: fails by {format_sequence(cut_set.sequence, result)}")
    return [_figure(cut_set.probability), format_cut_set(cut_set, result), "; ".join(notes)]


def format_cut_set(cut_set: CutSet, result: CutSets) -> str:
    """Return the events of a cut set in words."""
    return ", ".join(map(result.naming.label, cut_set.events)) or "(no failure is needed)"


def format_sequence(steps: Sequence[str], result: CutSets) -> str:
    """Return a sequence in words. A unit's name stands for its failure."""
    naming = result.naming
    return " > ".join(result.phrases.get(x) or naming.occurrence(x) or naming.label(x) for x in steps) or "the start"


def tolerance_rows(result: CutSets) -> Iterator[tuple[str, str, str]]:
    """Yield each question of fault tolerance with its answer and an example, if the answers are known."""
    if (found := result.fault_tolerance) is None:
        return
    fewest = "none can" if found.fewest_failures == math.inf else _count(found.fewest_interval)
    yield "Fewest failures that lose the mission", fewest, _example(found.fewest_sequence, result)
    most = "lost even with none" if found.most_survived == -1 else _count(found.most_interval)
    yield "Most failures that it can survive", most, _example(found.most_sequence, result)
    must = {True: "yes", False: "no", None: "unknown"}[found.must_fail]
    yield (
        "The top must fail in the end",
        must,
        f"not after {format_sequence(found.safe_sequence, result)}" if found.safe_sequence else "",
    )


def _count(interval: Interval) -> str:
    low, high = max(interval[0], 0), interval[1]
    return f"{low:g}" if low == high else f"at least {low:g}" if high == math.inf else f"{low:g} to {high:g}"


def _example(sequence: list[str] | None, result: CutSets) -> str:
    return f"such as {format_sequence(sequence, result)}" if sequence and len(sequence) <= _MOST_STEPS else ""


def _figure(value: float | None) -> str:
    return "-" if value is None else "infinite" if value == math.inf else f"{value:.4g}"


def _time(value: float | None, unit: str | None) -> str:
    return _figure(value) if value in (None, math.inf) else format_duration(value or 0.0, unit, 4)


def has_repair_column(result: Importance) -> bool:
    """Return whether a table of importance shows the sensitivity to repair."""
    return result.measure == "unavailability" or any(unit.repair_sensitivity is not None for unit in result.units)


def importance_lines(result: Importance) -> Iterator[str]:
    """Yield the table of importance measures."""
    when = format_time(result.mission_time, result.shown_unit)
    yield (
        f"Importance for the {result.measure} {result.loss:.6g} at {when}, "
        f"with the strategy held fixed ({result.status}):"
    )
    repair = has_repair_column(result)
    share = "Fussell-Vesely" if result.fussell_vesely_method == "cut sets" else "1 - Q0/Q"
    rows = [["Unit", "q", "Birnbaum", "Criticality", share, "RAW", "RRW", "Sensitivity", *["to repair"] * repair, ""]]
    for unit in result.units:
        figures = [unit.probability, unit.birnbaum, unit.criticality, unit.fussell_vesely, unit.risk_achievement_worth]
        figures += [unit.risk_reduction_worth, unit.sensitivity, *[unit.repair_sensitivity] * repair]
        rows.append(
            [result.naming.label(unit.event), *map(_figure, figures), "" if unit.status == "exact" else unit.status]
        )
    yield from table_lines(rows)
    if result.rates:
        yield "Sensitivity to the rates of delays and monitors:"
        yield from table_lines(
            [each.name, each.kind, _figure(each.sensitivity)] for each in result.naming.with_labels(result.rates)
        )


def coverage_sentences(
    rates: Mapping[str, float], reached: Mapping[str, Sequence[str]], shown_in: Mapping[str, Sequence[str]] | None
) -> str:
    """Return how many units show in a report by themselves, only with more failures, and never.

    `reached` are the reports that can depend on each unit, and `shown_in`, if known, those that it changes by itself.
    """

    def share(names: list[str]) -> str:
        total = sum(rates.values())
        return f" ({100 * sum(rates[name] for name in names) / total:.3g} % of the failure rate)" if total else ""

    def show(names: list[str]) -> str:
        return "shows" if len(names) == 1 else "show"

    units, never = count_of(len(rates), "unit"), [name for name in rates if not reached[name]]
    if shown_in is None:
        text = f"How many of the {units} show in a report by themselves is not known within the limits."
    else:
        alone = [name for name in rates if shown_in.get(name)]
        hidden = [name for name in rates if reached[name] and not shown_in.get(name)]
        themselves = "itself" if len(alone) == 1 else "themselves"
        text = f"{len(alone):,} of {units} {show(alone)} in a report by {themselves}{share(alone)}."
        text += f" {len(hidden):,} can show only together with other failures{share(hidden)}." * bool(hidden)
    return text + f" {len(never):,} never {show(never)}{share(never)}." * bool(never)


def fmeca_counts(result: Fmeca) -> str:
    """Return the counts of failure modes, critical ones and single points. A unit with several rows is one point."""
    critical = [row for row in result.rows if row.critical == "yes"]
    redundant = sum(row.redundancy == "R" for row in critical)
    single = {row.event or row.item for row in result.rows if row.redundancy == "SP"}
    return (
        f"{count_of(len(result.rows), 'failure mode')}, {len(critical):,} critical"
        + f" ({redundant:,} of them redundant)" * bool(redundant)
        + f", {count_of(len(single), 'single-point failure')}"
    )


def fmeca_lines(result: Fmeca, strategy: str | None, path: str | None) -> Iterator[str]:
    """Yield what `fdir fmeca` prints: the counts, and then the rows unless they were written to `path`."""
    rows = result.rows
    yield _heading(result, strategy)
    yield from start_lines(result.start, result.naming, result.shown_unit)
    yield fmeca_counts(result)
    if path is None:
        cells = [
            [
                row.id,
                row.item,
                f"{row.severity} {row.redundancy}",
                _figure(row.probability),
                _figure(row.cn),
                row.critical,
            ]
            for row in rows
        ]
        yield from table_lines([["ID", "Item", "Severity", "Probability", "CN", "Critical"], *cells])
        yield "For effects, detection and recovery, write the sheet: -o FILE.csv or -o FILE.xlsx."
    else:
        own = sum(len(row.edited) + sum(map(bool, row.extra.values())) for row in rows)
        yield f"Wrote {path}" + (f", keeping {count_of(own, 'cell')} of your own" if own else "")
