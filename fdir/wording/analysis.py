"""What `fdir analyze` and `fdir simulate` print."""

from __future__ import annotations

import math
from collections.abc import Iterator

from fdir.missions.quantities import format_time
from fdir.results.analysis import Analysis
from fdir.wording.layout import table_lines
from fdir.wording.phrases import (
    count_of,
    format_complement_interval,
    format_interval,
    format_mttf,
    format_probability,
    verdict_lines,
)
from fdir.wording.review import importance_lines
from fdir.wording.what_if import degradation_lines, scenario_lines
from nddft.measures import MTTF, SERVICE, SERVICE_WHILE_ALIVE, Interval, is_vague


def analysis_lines(result: Analysis, strategy: str | None) -> Iterator[str]:
    """Yield the measures of an analysis and its verdict. `strategy` is the name of the given one, if any."""
    yield from scenario_lines(result)
    runs = f", with {count_of(result.runs, 'simulated run')}" if result.runs else ""
    runs += " and importance sampling" * result.importance_sampling
    yield (f"Under the strategy {strategy}" if strategy else f"Under the {result.baseline}") + runs + ":"
    yield from table_lines(_rows(result))
    yield from degradation_lines(result)
    for each in result.importance or ():
        yield from importance_lines(each)
    yield from verdict_lines(result.verdict, result.shown_unit, result.requirements)


def _rows(result: Analysis) -> Iterator[tuple[str, str, str]]:
    if result.interval:
        shown = None if result.mttf is None else format_mttf(result.mttf, result.never_fails, result.shown_unit)
        if isinstance(chance := result.intervals.get("never_fails"), tuple):
            words = format_interval(chance)
            if result.mttf == math.inf and is_vague(chance):
                shown, words = "infinite", f"never fails with a probability {words}"
            yield "MTTF", shown or "unknown", _certainty(result.statuses[MTTF], chance, words)
        else:
            yield "MTTF", *_figure(shown, result.statuses[MTTF], result.interval, result.shown_unit)
    if isinstance(steady := result.intervals.get("steady_unavailability"), tuple):
        yield (
            "Long-run availability",
            *_chance(result.steady_unavailability, result.statuses["steady_availability"], steady),
        )
    per = f" per {result.time_unit}" if result.time_unit else ""
    for name, values, title in (
        ("unreliability", result.unreliability, "Unreliability at"),
        ("unavailability", result.unavailability, "Unavailability at"),
        ("average_failure_rate", result.average_failure_rate, f"Average failure rate{per} up to"),
        ("observability", result.observability, "Failed and seen (observability) at"),
    ):
        if values and isinstance(intervals := result.intervals[name], list):
            for time, value, interval in zip(result.times, values, intervals, strict=True):
                shown = None if value is None else f"{value:.6g}"
                label = f"{title} {format_time(time, result.shown_unit)}"
                yield label, *_figure(shown, result.statuses[name], interval)
    for name, losses, title in (
        (SERVICE, result.service_loss, "Service up to"),
        (SERVICE_WHILE_ALIVE, result.service_loss_while_alive, "Service while alive up to"),
    ):
        is_told = name == SERVICE or not result.service_loss or any(each != 0 for each in losses or ())
        if losses and is_told and isinstance(intervals := result.intervals[name], list):
            for time, loss, (low, high) in zip(result.times, losses, intervals, strict=True):
                within = (1 - high, 1 - low) if 1 - low > 1e-14 else (loss or 0.0, loss or 0.0)
                yield f"{title} {format_time(time, result.shown_unit)}", *_chance(loss, result.statuses[name], within)
    if isinstance(steady := result.intervals.get("steady_observability"), tuple):
        shown = None if result.steady_observability is None else f"{result.steady_observability:.6g}"
        yield "Long-run observability", *_figure(shown, result.statuses["steady_observability"], steady)
    if result.ever_observed is not None and result.time_to_observation is not None:
        yield "Probability that its failure is ever seen", f"{result.ever_observed:.6g}", "exact"
        yield (
            "Mean time to observation, if it is",
            format_mttf(result.time_to_observation, None, result.shown_unit),
            "exact",
        )


def _figure(value: str | None, status: str, interval: Interval, unit: str | None = None) -> tuple[str, str]:
    """Return a figure and how well it is known."""
    return _with_certainty(value, status, interval, format_interval(interval, unit))


def _chance(loss: float | None, status: str, interval: Interval) -> tuple[str, str]:
    """Return 1 minus a probability, and how well that is known. The interval is the probability's."""
    value = None if loss is None else format_probability(1 - loss, loss)
    return _with_certainty(value, status, interval, format_complement_interval(interval))


def _with_certainty(value: str | None, status: str, interval: Interval, words: str) -> tuple[str, str]:
    if is_vague(interval):
        return words, status + ", with 99 % confidence" * (status == "estimated")
    return value or "unknown", _certainty(status, interval, words)


def _certainty(status: str, interval: Interval, words: str) -> str:
    low, high = interval
    if status == "exact" or low == math.inf:
        return status
    if low == high:
        return "exact" if status == "bounded" or (low in (0, 1) and status == "estimated") else status
    return f"{status}: {words}{' with 99 % confidence' if status == 'estimated' else ''}"
