"""What `fdir analyze` and `fdir simulate` print."""

from __future__ import annotations

import math
from collections.abc import Iterator

from fdir.missions.quantities import format_time
from fdir.results.analysis import Analysis
from fdir.wording.layout import table_lines
from fdir.wording.phrases import count_of, format_interval, format_mttf, format_probability, verdict_lines
from fdir.wording.review import importance_lines
from fdir.wording.what_if import degradation_lines, scenario_lines
from nddft.measures import MTTF, SERVICE, SERVICE_WHILE_ALIVE, Interval


def analysis_lines(result: Analysis, strategy: str | None) -> Iterator[str]:
    """Yield the measures of an analysis and its verdict. `strategy` is the name of the given one, if any."""
    yield from scenario_lines(result)
    runs = f", with {count_of(result.runs, 'simulated run')}" if result.runs else ""
    yield (f"Under the strategy {strategy}" if strategy else f"Under the {result.baseline}") + runs + ":"
    yield from table_lines(_rows(result))
    yield from degradation_lines(result)
    for each in result.importance or ():
        yield from importance_lines(each)
    yield from verdict_lines(result.verdict, result.shown_unit, result.requirements)


def _rows(result: Analysis) -> Iterator[tuple[str, str, str]]:
    if result.interval:
        shown = "unknown" if result.mttf is None else format_mttf(result.mttf, result.never_fails, result.shown_unit)
        chance = result.intervals.get("never_fails")
        interval, unit = (chance, None) if isinstance(chance, tuple) else (result.interval, result.shown_unit)
        yield "MTTF", shown, _certainty(result.statuses[MTTF], interval, unit)
    if isinstance(steady := result.intervals.get("steady_availability"), tuple):
        value, loss = result.steady_availability, result.steady_unavailability
        shown = "unknown" if value is None or loss is None else format_probability(value, loss)
        yield "Long-run availability", shown, _certainty(result.statuses["steady_availability"], steady)
    per = f" per {result.time_unit}" if result.time_unit else ""
    for name, values, title in (
        ("unreliability", result.unreliability, "Unreliability at"),
        ("unavailability", result.unavailability, "Unavailability at"),
        ("average_failure_rate", result.average_failure_rate, f"Average failure rate{per} up to"),
        ("observability", result.observability, "Failed and seen (observability) at"),
    ):
        if values and isinstance(intervals := result.intervals[name], list):
            for time, value, interval in zip(result.times, values, intervals, strict=True):
                shown = "unknown" if value is None else f"{value:.6g}"
                label = f"{title} {format_time(time, result.shown_unit)}"
                yield label, shown, _certainty(result.statuses[name], interval)
    for name, losses, title in (
        (SERVICE, result.service_loss, "Service up to"),
        (SERVICE_WHILE_ALIVE, result.service_loss_while_alive, "Service while alive up to"),
    ):
        is_told = name == SERVICE or not result.service_loss or any(each != 0 for each in losses or ())
        if losses and is_told and isinstance(intervals := result.intervals[name], list):
            for time, loss, interval in zip(result.times, losses, intervals, strict=True):
                shown = "unknown" if loss is None else format_probability(1 - loss, loss)
                yield (
                    f"{title} {format_time(time, result.shown_unit)}",
                    shown,
                    _certainty(result.statuses[name], interval),
                )
    if isinstance(steady := result.intervals.get("steady_observability"), tuple):
        shown = "unknown" if result.steady_observability is None else f"{result.steady_observability:.6g}"
        yield "Long-run observability", shown, _certainty(result.statuses["steady_observability"], steady)
    if result.ever_observed is not None and result.time_to_observation is not None:
        yield "Probability that its failure is ever seen", f"{result.ever_observed:.6g}", "exact"
        yield (
            "Mean time to observation, if it is",
            format_mttf(result.time_to_observation, None, result.shown_unit),
            "exact",
        )


def _certainty(status: str, interval: Interval, unit: str | None = None) -> str:
    low, high = interval
    if status == "exact" or low == math.inf:
        return status
    if low == high:
        return status if status == "approximate" else "exact"
    return f"{status}: {format_interval(interval, unit)}{' with 99 % confidence' if status == 'estimated' else ''}"
