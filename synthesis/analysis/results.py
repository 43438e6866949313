"""What the analyses return. Most attributes are JSON keys. No engine is imported, so that `fdir` starts quickly."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from nddft.measures import Interval

if TYPE_CHECKING:
    from nddft.model import FaultTree
    from recovery_automata.automaton import Action
    from recovery_automata.network import Network

# How a sequence spells what is no failure: see `words`.
REPAIR, INSPECT, SEEN, TIMEOUT = "repair:", "inspect:", "seen:", "timeout"
END, UNSUCCESSFUL, ALARM, UNSEEN = "end:", "unsuccessful:", "alarm:", "unseen:"


@dataclass(frozen=True)
class InputEvents:
    """One input of the automaton. Whatever is no repair is among the `failed`, as a replay spells it."""

    failed: list[str]
    repaired: list[str]


@dataclass(frozen=True)
class Departure:
    """A sequence at whose last event a strategy first switches otherwise than the baseline, with both answers."""

    events: list[InputEvents]
    actions: list[Action]
    classic_actions: list[Action]


@dataclass(frozen=True)
class Departures:
    """The sequences on which a strategy departs from a baseline."""

    departures: list[Departure]  # shortest first; each last event with each answer once
    complete: bool  # whether there are no others


@dataclass(frozen=True)
class ReplayStep:
    """An event, or the start if there is none, and the state after recovery has answered it."""

    failed: list[str]
    repaired: list[str]
    expired: list[str]  # DELAY gates
    passed: list[str]  # epochs, and the phases that begin
    phase: str | None  # the current one
    actions: list[Action]
    spares_in_use: dict[str, str]  # by gate
    failed_gates: list[str]
    forced: list[str]
    top_failed: bool
    ended: str | None  # a command or a switch-over. What it clears is `repaired`
    successful: bool | None  # of a command that has ended
    running: list[str]  # commands and switch-overs


@dataclass(frozen=True)
class TimedReplayStep(ReplayStep):
    """A step under a strategy with timeouts."""

    timeout: float | None  # the time at which one has expired


@dataclass(frozen=True)
class Round:
    """The changes in seen values that the automaton reads, and its answer."""

    failed: list[str]
    repaired: list[str]
    actions: list[Action]
    ended: str | None = None  # the command or switch-over whose end it reads with them


@dataclass(frozen=True)
class MonitoredReplayStep(ReplayStep):
    """A step in a tree with monitors."""

    reported: str | None  # the slow report that has come through
    timeout: float | None  # the time at which one has expired
    rounds: list[Round]
    truth: list[str]  # the reports that would say "failed" if they were right
    seen: list[str]  # those that do
    false_alarm: str | None  # the report on which one begins
    withdrawn: str | None  # the report on which one ends
    unseen: list[str]  # the units whose failure some monitor cannot see


@dataclass(frozen=True)
class StartState:
    """The state that given failures and positions have led to."""

    failed: list[str]  # by themselves, in their order
    forced: list[str]
    spares_in_use: dict[str, str]  # by gate
    top_failed: bool
    age: float = 0.0
    running: list[str] = field(default_factory=list)  # commands and switch-overs

    def __str__(self) -> str:
        facts = [f"{', '.join(self.failed) or 'nothing'} failed"]
        facts += [f"{', '.join(self.forced)} forced"] if self.forced else []
        facts += [f"{gate} on {child}" for gate, child in self.spares_in_use.items()]
        facts += [f"{', '.join(self.running)} running"] if self.running else []
        return "; ".join(facts + ["the top is failed"] * self.top_failed)


@dataclass(frozen=True)
class Detection:
    """The detection measures of a watched node, where only the units of one cut set can fail."""

    node: str
    observability: float | None  # at the mission time
    steady_observability: float | None
    time_to_observation: float | None
    status: str


@dataclass(frozen=True, kw_only=True)
class CutSet:
    """A minimal cut set, with the figures of the tree in which only its events can fail."""

    events: list[str]
    probability: float | None
    status: str
    interval: Interval | None  # around the probability, unless that is exact
    depends_on_order: bool
    depends_on_strategy: bool | None
    sequence: list[str]  # an order of events that loses the mission
    phases: list[str] | None = None  # those during which it can lose the mission, if there are phases
    mttf: float | None = None
    detection: list[Detection] | None = None


@dataclass(frozen=True, kw_only=True)
class FaultTolerance:
    """The fewest failures that lose the mission and the most that it survives, without repair.

    A count that is only bounded is None, and lies within its interval.
    """

    fewest_failures: float | None  # infinite if the top cannot fail
    fewest_interval: Interval
    fewest_sequence: list[str] | None
    most_survived: int | None  # for good, whatever delay runs out; -1 if the mission is lost without any failure
    most_interval: tuple[int, int]
    most_sequence: list[str] | None
    must_fail: bool | None
    safe_sequence: list[str] | None  # after which the top can no longer fail
    status: str
    used_solver: bool


@dataclass(frozen=True, kw_only=True)
class UnitImportance:
    """The importance measures of one unit. A ratio of 0 to 0, and a figure that is not known, is None."""

    event: str
    probability: float | None  # q
    if_failed: float | None  # Q1
    if_perfect: float | None  # Q0
    birnbaum: float | None
    criticality: float | None
    fussell_vesely: float | None
    risk_achievement_worth: float | None
    risk_reduction_worth: float | None
    sensitivity: float | None  # to its failure rate, or its `prob`
    repair_sensitivity: float | None
    status: str
    intervals: dict[str, Interval]  # of `if_failed` and `if_perfect`, unless the row is exact


@dataclass(frozen=True)
class RateImportance:
    """The sensitivity to the rate of a delay or a monitor. The rate of a delay is 1 over its mean."""

    name: str
    kind: str  # "delay" or "monitor"
    sensitivity: float | None


@dataclass(frozen=True, kw_only=True)
class ImportanceMeasures:
    """The importance of all units and rates at one time. First comes the unit whose being perfect would help most."""

    measure: str  # what Q is: "unreliability" or "unavailability"
    loss: float  # Q
    fussell_vesely_method: str  # "cut sets", or "risk decrease" for 1 - Q0 / Q
    units: list[UnitImportance]
    rates: list[RateImportance]
    status: str


@dataclass(frozen=True)
class FailureEffect:
    """What follows when one unit fails as early as it can, and nothing else does."""

    after: list[str]  # the units that must have failed before this one can
    before: set[str]  # the nodes that are failed then
    down: list[str]  # the other nodes that it leaves failed
    down_before_recovery: list[str]  # those, and the ones that are down only until recovery has answered
    actions: tuple[Action, ...]  # the net switching that it causes
    lost: bool  # whether the top fails, if only for a while, though all reports and timeouts come before any expiry
    can_fail: bool = True  # false for a cold spare that is never used, for example


@dataclass(frozen=True)
class StartingPoint:
    """A tree and a network that start in the state that a given history has led to."""

    model: FaultTree
    network: Network | None
    start: StartState
    warnings: list[str]
    were_failed: frozenset[str]  # the nodes that have been failed for some time before the start
