"""The one table of objectives. Flags, checks, the strategy file, the search and all wording follow from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum
from typing import Final

from nddft.measures import MTTF, SERVICE, STEADY_AVAILABILITY, STEADY_OBSERVABILITY, TIME_TO_OBSERVATION, UNRELIABILITY


class Horizon(Enum):
    """How far an objective looks, which settles its decision problem."""

    FIRST_FAILURE = "the expected time until an event: a total reward"
    MISSION_TIME = "the probability of an event by a given time: time-bounded reachability"
    MEAN_OVER_MISSION = "the share of a given time in some states: a time-bounded total reward"
    LONG_RUN = "the share of time in some states: an average reward"


@dataclass(frozen=True)
class Objective:
    """What a strategy is made for. `posed` adds the mission time and the node of one synthesis."""

    name: str
    noun: str  # within a sentence
    measure: str  # what an analysis computes for it
    horizon: Horizon
    loss: str | None = None  # the name of 1 minus the value, where that is computed directly and minimised
    is_time: bool = False
    is_detection: bool = False  # it is about seeing the failure of a node, and not about the top
    benefit: str = ""  # of a better action, for an audit
    mission_time: float = 0.0
    node: str | None = None

    def posed(self, mission_time: float | None = None, node: str | None = None) -> Objective:
        """Return this objective for a mission time, or for a watched node."""
        return replace(self, mission_time=mission_time or 0.0, node=node)

    @property
    def label(self) -> str:
        """The noun at the start of a sentence."""
        return self.noun[0].upper() + self.noun[1:]

    @property
    def until_failure(self) -> bool:
        """Whether nothing counts after the top's first failure."""
        return self.horizon is not Horizon.LONG_RUN

    @property
    def timed(self) -> bool:
        """Whether it looks at the mission time, so that a strategy can gain by a clock."""
        return self.horizon in (Horizon.MISSION_TIME, Horizon.MEAN_OVER_MISSION)

    @property
    def is_mean(self) -> bool:
        """Whether all of the mission time counts, and not only its end."""
        return self.horizon is Horizon.MEAN_OVER_MISSION


_ALL = (
    Objective(
        "mttf",
        "MTTF",
        MTTF,
        Horizon.FIRST_FAILURE,
        is_time=True,
        benefit="That would lengthen the expected remaining life by {}",
    ),
    Objective(
        "reliability",
        "reliability",
        UNRELIABILITY,
        Horizon.MISSION_TIME,
        loss="unreliability",
        benefit="Early in the mission, that would lower the unreliability from there on by {}",
    ),
    Objective(
        "availability",
        "long-run availability",
        STEADY_AVAILABILITY,
        Horizon.LONG_RUN,
        loss="unavailability",
        benefit="That would save {} of expected downtime",
    ),
    Objective(
        "service",
        "mean service",
        SERVICE,
        Horizon.MEAN_OVER_MISSION,
        loss="loss of service",
        benefit="That would save {} of expected time without service",
    ),
    Objective("observability", "long-run observability", STEADY_OBSERVABILITY, Horizon.LONG_RUN, is_detection=True),
    Objective(
        "time-to-observation",
        "mean time to observation",
        TIME_TO_OBSERVATION,
        Horizon.FIRST_FAILURE,
        is_time=True,
        is_detection=True,
    ),
)
OBJECTIVES: Final = {objective.name: objective for objective in _ALL}
TOP_OBJECTIVES: Final = tuple(objective.name for objective in _ALL if not objective.is_detection)
DEFAULT_OBJECTIVE: Final = OBJECTIVES["mttf"]
RELIABILITY: Final = OBJECTIVES["reliability"]
MEAN_SERVICE: Final = OBJECTIVES["service"]
