"""Values and curves with their intervals and statuses, and the page's formats for numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from fdir.missions.quantities import HOURS, format_duration
from fdir.results.analysis import Analysis
from fdir.wording.phrases import format_complement_interval, format_interval, format_probability
from nddft.measures import Interval, is_vague
from nddft.model import FaultTree


class Point(NamedTuple):
    """One value of a measure, with its interval and its status."""

    value: float | None  # None where only the interval is known
    interval: Interval
    status: str

    @property
    def certainty(self) -> str:
        """The status, with the interval unless the value is exact."""
        return certainty(self.status, self.interval)

    def as_complement(self) -> tuple[str, str]:
        """Return 1 minus this probability as text, or its interval where that is vague, and how well it is known."""
        words = format_complement_interval(self.interval)
        shown = words if is_vague(self.interval) else format_complement(self.value)
        return shown, _certainty(self.status, self.interval, words)

    def complement(self) -> Point:
        """Return 1 minus this probability."""
        low, high = self.interval
        return Point(None if self.value is None else 1 - self.value, (1 - high, 1 - low), self.status)


MeasureCurve = Sequence[Point]


def curve_of(analysis: Analysis | None, measure: str) -> MeasureCurve:
    """Return the values of a measure at the times of an analysis, or an empty curve if they are not known."""
    if analysis is None or not isinstance(intervals := analysis.intervals.get(measure), list):
        return []
    pairs = zip(getattr(analysis, measure), intervals, strict=True)
    return [Point(value, interval, analysis.statuses[measure]) for value, interval in pairs]


def point_of(analysis: Analysis | None, measure: str) -> Point | None:
    """Return the value of a measure that does not depend on time, or None if it is not known."""
    if analysis is None or not isinstance(interval := analysis.intervals.get(measure), tuple):
        return None
    return Point(getattr(analysis, measure), interval, analysis.statuses[measure])


def certainty(status: str, interval: Interval | None, unit: str | None = None) -> str:
    """Return a status as text, followed by the interval unless the value is exact."""
    return status if interval is None else _certainty(status, interval, format_interval(interval, unit))


def _certainty(status: str, interval: Interval, words: str) -> str:
    if status == "exact" or interval[0] == interval[1]:
        return status
    return f"{status}: {words}" + " with 99 % confidence" * (status == "estimated")


def format_number(value: float | None) -> str:
    """Return a number with four digits, or a dash for None."""
    return "–" if value is None else "infinite" if value == math.inf else f"{value:.4g}"


def format_complement(loss: float | None) -> str:
    """Return 1 minus the loss as text, with all its nines."""
    return "unknown" if loss is None else format_probability(1 - loss, loss)


def format_span(time: float, unit: str | None) -> str:
    """Return a duration with four digits in the given unit, or in hours if it is below a tenth of that unit."""
    if time == math.inf:
        return "infinite"
    return format_duration(time, "h" if unit and time < 0.1 * HOURS[unit] else unit, 4)


def format_rate(value: float, model: FaultTree) -> str:
    """Return a failure rate in FIT, or as a bare λ if the model has no unit of time."""
    return f"{value / HOURS[model.time_unit] * 1e9:.4g} FIT" if model.time_unit else f"λ {value:.4g}"


def format_change(new: float | None, old: float | None) -> str:
    """Return the relative change in per cent, or an empty text if it is not defined."""
    if new is None or old is None or not (0 < old < math.inf and new < math.inf):
        return ""
    share = new / old - 1
    return "none" if abs(share) < 1e-7 else f"{100 * share:+,.1f} %" if abs(share) >= 0.01 else f"{100 * share:+.2g} %"
