"""The measures of a tree, by their JSON keys, and a value of one with what is known about its error."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Final, Literal

MTTF: Final = "mttf"
UNRELIABILITY: Final = "unreliability"
UNAVAILABILITY: Final = "unavailability"
STEADY_AVAILABILITY: Final = "steady_availability"
AVERAGE_RATE: Final = "average_failure_rate"  # computed only where it is named
REQUIREMENTS: Final = "requirements"  # the further ones of a mission
SERVICE: Final = "service"
SERVICE_WHILE_ALIVE: Final = "service_while_alive"
OBSERVABILITY: Final = "observability"
STEADY_OBSERVABILITY: Final = "steady_observability"
TIME_TO_OBSERVATION: Final = "time_to_observation"

MEASURES: Final = (MTTF, UNRELIABILITY, UNAVAILABILITY, STEADY_AVAILABILITY)  # of the top
UNTIL_FAILURE: Final = (MTTF, UNRELIABILITY)  # these end at its first failure
THROUGH_FAILURE: Final = (UNAVAILABILITY, STEADY_AVAILABILITY)
CURVES: Final = (UNRELIABILITY, UNAVAILABILITY)
SERVICES: Final = (SERVICE, SERVICE_WHILE_ALIVE)  # means up to a time
DETECTION: Final = (OBSERVABILITY, STEADY_OBSERVABILITY, TIME_TO_OBSERVATION)  # of a watched node
TIMED: Final = (*CURVES, *SERVICES, AVERAGE_RATE, OBSERVABILITY)  # these need a time
ALL_MEASURES: Final = (*MEASURES, *SERVICES, AVERAGE_RATE, REQUIREMENTS, *DETECTION)

_ACCURACY = 1e-8  # of an exact figure
_STATUSES = ("exact", "bounded", "approximate", "estimated")  # from best to worst
Interval = tuple[float, float]
FEWEST_FOR_A_MEAN = 30  # simulated runs; the spread of fewer says too little


@dataclass(frozen=True)
class Estimate:
    """The value of a measure, with an interval that holds the true value.

    `low` and `high` are certain for a bounded value, an estimate of the method's error for an approximate one,
    and a 99 % confidence interval for an estimated one. `value` is None where only the interval is known.
    """

    value: float | None
    low: float
    high: float
    status: Literal["exact", "bounded", "approximate", "estimated"]

    @classmethod
    def exact(cls, value: float) -> Estimate:
        """Return a value that has no error beyond rounding."""
        return cls(value, value, value, "exact")

    @classmethod
    def near(cls, value: float, error: float) -> Estimate:
        """Return an approximate value with an estimate of its relative error."""
        return cls(value, value * (1 - error), value * (1 + error), "approximate")

    @classmethod
    def between(cls, low: float, high: float, cautious: float) -> Estimate:
        """Return the estimate with two certain bounds and the value `cautious`. It is exact if the bounds agree."""
        return cls(cautious, min(low, high), max(low, high), "exact" if high - low <= _ACCURACY * low else "bounded")

    @property
    def width(self) -> float:
        """The width of the interval as a share of its upper end; infinite if there is no value."""
        if self.value is None:
            return math.inf
        if self.low == self.high:
            return 0.0
        return (self.high - self.low) / self.high if self.high < math.inf else 1.0


def interval(figure: Estimate, *, probability: bool = False, complement: bool = False) -> Interval:
    """Return the interval that holds the true value, or with `complement` the one that holds 1 minus that value.

    That of an exact value is as wide as its accuracy. That of a `probability` ends at 1 at most.
    """
    slack = _ACCURACY * (figure.status == "exact")
    low, high = figure.low * (1 - slack), figure.high * (1 + slack)
    high = min(high, 1.0) if probability or complement else high
    return (1 - high, 1 - low) if complement else (low, high)


def is_vague(within: Interval, *, complement: bool = False) -> bool:
    """Return whether an interval is one-sided or spans an order of magnitude, so that no value can stand for it.

    With `complement`, that is asked of 1 minus a probability in the interval, as far as rounding shows it.
    """
    low, high = within
    if complement:
        return 1 - low > 1e-14 and is_vague((1 - high, 1 - low))
    return high > 10 * low


def weakest_status(statuses: Iterable[str]) -> str:
    """Return the worst of some statuses, or "exact" if there are none."""
    return max(statuses, key=_STATUSES.index, default="exact")
