"""The result of a synthesis."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from nddft.measures import Interval
from synthesis.analysis.results import Departure

if TYPE_CHECKING:
    from recovery_automata.strategy import Strategy
from fdir.results.base import BaseResult


@dataclass(frozen=True)
class MinimisationStage:
    """The number of states after one stage of minimisation."""

    name: str
    states: int


@dataclass(frozen=True)
class AutomatonSize:
    """The size of a strategy's automaton, summed over its machines, and how minimisation has led to it."""

    machines: int
    states: int
    transitions: int
    rules: int
    states_before: int
    stages: list[MinimisationStage]


@dataclass(frozen=True)
class Baseline:
    """The value of another strategy."""

    value: float
    loss: float | None
    never_fails: float | None
    status: str


@dataclass(frozen=True)
class MonitorGain:
    """What one more monitor would gain."""

    node: str
    result: Baseline | None  # with one more monitor, on that node
    gain: float | None


@dataclass(frozen=True)
class TimeoutPrice:
    """What the timeouts of one length would add, halved and doubled, in the model that they were tuned on."""

    time: float
    loss: tuple[float, float]  # to the probability of losing the top
    outage: tuple[float, float]  # to the expected outage time


@dataclass(frozen=True)
class LadderListing:
    """What the strategy does for as long as a first alarm stays, in words."""

    report: str
    monitors: list[str]
    clauses: list[str]
    prices: list[TimeoutPrice]


@dataclass(frozen=True)
class Behaviour:
    """What a strategy that reads monitors does: its ladders, and the outage and actions that are expected."""

    horizon: float | None  # up to which those are counted, unless the top fails before
    outage_time: float | None
    actions: dict[str, float] | None  # per command its starts, and per child of a gate the switches to it
    activity_status: str | None
    ladders: list[LadderListing]


@dataclass(frozen=True)
class NewSinglePoint:
    """A single-point failure that the reactive rule lacks, with a sequence that loses the top."""

    event: str
    sequence: list[str]  # as a replay takes it
    clauses: list[str]  # the same in words


@dataclass(frozen=True)
class Monitoring:
    """The baselines, switchings and diagnosability that a synthesis adds for a tree with monitors."""

    do_nothing: Baseline
    reactive: Baseline | None
    full_observation: Baseline | None
    cost: float | None
    sensor_gap: float | None  # what the missing sensors cost at least
    search_gap: float | None  # what a better automaton could gain at most
    min_timeout: float
    timeouts: list[float]
    switchings: float | None
    switching_rate: float | None
    undetected: list[str]
    ambiguous: list[list[str]]
    ranking: list[MonitorGain] | None
    horizon: float | None = None  # up to which the outage and the actions are counted, unless the top fails before
    outage_time: float | None = None
    actions: dict[str, float] | None = None  # per command its starts, and per child of a gate the switches to it
    activity_status: str | None = None  # of those two
    ladders: list[LadderListing] = field(default_factory=list)
    new_single_points: list[NewSinglePoint] | None = None  # None if they are not known
    gain: float | None = None  # over the reactive rule: relative to its value, or the share of its loss that is saved

    @property
    def behaviour(self) -> Behaviour:
        """Its ladders, outage and actions."""
        return Behaviour(self.horizon, self.outage_time, self.actions, self.activity_status, self.ladders)


@dataclass(frozen=True, kw_only=True)
class Synthesis(BaseResult):
    """A strategy, and how it compares with the fixed order and with the optimum."""

    objective: str
    mission_time: float | None
    epochs: dict[str, float] = field(default_factory=dict)  # the mission times at which the strategy changes, by name
    phases: dict[str, float] = field(default_factory=dict)  # those that are not over, with their starts
    recovery: str
    value: float
    classic: float | None  # only with monitors can it be unknown
    classic_status: str | None
    classic_interval: Interval | None = None
    upper_bound: float | None
    status: str
    interval: Interval
    gap: float | None
    loss: float | None
    classic_loss: float | None
    least_loss: float | None
    never_fails: float | None
    classic_never_fails: float | None
    is_classic: bool
    automaton: AutomatonSize
    differences: list[Departure]
    waits: bool = False  # it leaves a gate failed beside an available child, on purpose
    switches_preventively: bool = False
    parks: bool = False  # it claims a spare that is known to be failed
    corrective: Baseline | None = None  # if it waits or switches preventively: the best found that does neither
    node: str | None = None  # of a detection objective
    monitoring: Monitoring | None = None
    rewrites: list[str] = field(repr=False)
    strategy: Strategy = field(repr=False, metadata={"json": False})
