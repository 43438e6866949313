"""Whether a result meets the mission's requirements."""

from __future__ import annotations

import math
from dataclasses import dataclass

from fdir.missions.model import Mission, Requirement
from nddft.measures import Interval, is_vague
from nddft.model import FaultTree


@dataclass(frozen=True)
class Verdict:
    """A mission's reliability at its lifetime, against its requirement."""

    lifetime: float
    requirement: float
    reliability: float | None
    met: bool | None  # None where the interval leaves it open
    holds_until: float | None = None  # after an age: the last mission time with the required reliability


@dataclass(frozen=True)
class RequirementVerdict:
    """A block's reliability at a mission time, against a further requirement. What is unknown is None."""

    name: str
    block: str
    at: float
    required: float
    reliability: float | None = None
    met: bool | None = None
    status: str | None = None
    interval: Interval | None = None
    holds_until: float | None = None  # as in `Verdict`

    @staticmethod
    def unknown(requirement: Requirement) -> RequirementVerdict:
        """Return the verdict that says nothing."""
        return RequirementVerdict(requirement.name, requirement.block, requirement.at, requirement.reliability)


def verdict(model: FaultTree, time: float | None, reliability: float | None, interval: Interval) -> Verdict | None:
    """Return the verdict on the mission's requirement, or None unless there is one and `time` ends the mission."""
    if not isinstance(model, Mission) or model.requirement is None:
        return None
    if not math.isclose((time or 0) + model.age, model.lifetime):
        return None
    reliability = None if is_vague(interval, complement=True) else reliability
    return Verdict(model.lifetime, model.requirement, reliability, meets(model.requirement, interval))


def meets(requirement: float, interval: Interval) -> bool | None:
    """Return whether a reliability in this interval meets the requirement, or None if the interval leaves it open."""
    low, high = interval
    return True if low >= requirement else False if high < requirement else None
