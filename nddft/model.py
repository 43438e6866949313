"""The fault tree: frozen elements that refer to each other by name. docs/reference/semantics.md gives their meaning.

A tree holds meaning only: whatever a dialect leaves open, such as a missing dormancy, its reader has settled.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property, wraps
from typing import Literal, NamedTuple, TypeVar, cast

from nddft.display import Displayed

SHAPES = {"weibull": (0.2, 30.0), "lognormal": (0.03, 3.0)}  # the least and the greatest of each law


class Kind(Enum):
    """The kinds of gate and restriction."""

    AND = "and"
    OR = "or"
    VOTE = "vote"
    SPARE = "spare"
    PAND = "pand"
    POR = "por"
    SAND = "sand"
    DELAY = "delay"
    SEQ = "seq"
    MUTEX = "mutex"
    SEEN = "seen"  # only in derived trees: see `lowering.sensors`
    MIRROR = "mirror"  # only in derived trees: see `lowering.twins`
    PHASED = "phased"  # it is failed while its one child is, but only `during` some phases

    __hash__ = object.__hash__  # that of Enum runs in Python, and kinds are keys in every pass over a tree


# The families of gates. Code that holds for a whole family names it, so that a new kind can join one.
# Reductions, bounds and exports take a new kind only once they declare it: see `features`.
STATIC = (Kind.AND, Kind.OR, Kind.VOTE)
PRIORITY = (Kind.PAND, Kind.POR, Kind.SAND)  # these remember the order in which their children failed
REMEMBERING = (*PRIORITY, Kind.DELAY)  # these remember something that a switch position does not tell
UNSTEADY = (Kind.SPARE, Kind.POR, Kind.PHASED, Kind.MIRROR)  # these can work again although no child does
ORDERED = (Kind.SPARE, Kind.PAND, Kind.POR, Kind.SEQ)  # for these the order of the children matters
RESTRICTIONS = (Kind.SEQ, Kind.MUTEX)


class Effect(Enum):
    """The effect of a dependency that neither forces its dependents nor changes their rates. Its factor is 1."""

    REPAIRS = "repairs"  # they are repaired when the trigger comes back
    DRAWS = "draws"  # they are drawn when the trigger fails, instead of on activation
    JUDGES = "judges"  # they can fail only where that fails the trigger at once
    FAILS = "fails"  # Storm's FDEP: they fail after the trigger, one by one, and stay failed without it
    RACES = "races"  # the same, in an order that is left open


class Role(Enum):
    """The shorthand that a gate stands for, if `lowering.expansion` has made it."""

    ERLANG = "erlang"
    PDEP = "pdep"


# What has happened to a node before the start: pairs of a step's number and its new own failure or switch position.
Past = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class ConditionalRepair:
    """A repair that runs only while all `observations` are seen as failed."""

    rate: float
    observations: tuple[str, ...]


WearFamily = Literal["weibull", "lognormal"]


@dataclass(frozen=True)
class WearLaw:
    """The law of the exposure at which an event fails. Exposure grows at the event's rate, and so has no unit.

    The share `constant` of that rate is a constant hazard. The rest is 1 over the mean life under wear-out alone.
    """

    family: WearFamily
    shape: float  # Weibull's, or the standard deviation of the logarithm
    constant: float = 0.0

    @staticmethod
    def of(family: WearFamily, shape: float, scale: float, rate: float = 0.0) -> tuple[WearLaw | None, float]:
        """Return the law and the rate of an event that wears out, and also fails at a constant `rate`.

        `scale` is a time: Weibull's scale, or the median. A Weibull law of shape 1 is exponential, and needs no law.
        Raises ValueError with a sentence for the user.
        """
        least, greatest = SHAPES[family]
        if not least <= shape <= greatest:
            what = "shape of a Weibull" if family == "weibull" else "sigma of a log-normal"
            raise ValueError(f"The {what} law must lie between {least:g} and {greatest:g}, not at {shape:g}.")
        if not 1e-100 < scale < 1e100 or rate * scale > 1e9:
            raise ValueError(f"The scale of a law of wear-out must be above 0 and bear on the life, not {scale:g}.")
        total = rate + WearLaw(family, shape).scale / scale
        if (family, shape) == ("weibull", 1):
            return None, total
        # Rounded, so that the scale and the rate that are written for a law read back as the same law.
        return WearLaw(family, shape, float(f"{rate / total:.14g}")), float(f"{total:.14g}")

    @property
    def scale(self) -> float:
        """Weibull's scale or the median, as an exposure. Divide it by the event's rate for a time."""
        mean = math.gamma(1 + 1 / self.shape) if self.family == "weibull" else math.exp(self.shape**2 / 2)
        return 1 / (mean * (1 - self.constant))


@dataclass(frozen=True)
class Phase:
    """A phase of a mission. It lasts until the next one starts, and the last one for ever."""

    name: str
    start: float


@dataclass(frozen=True)
class PhaseActivation:
    """How the activation of a node that can be dormant differs between phases. Phases are given by their numbers."""

    awake: tuple[int, ...] = ()  # the phases in which it is active whatever the switch positions
    ignored: tuple[tuple[int, str], ...] = ()  # each a phase, and a parent that does not activate it then


class Demand(NamedTuple):
    """A reason for the fixed order to start a command: an event has failed by itself, and no spare gate hides that.

    The `gates` lie on one path up from the event. All must be failed, and none in a switch-over.
    """

    event: str
    gates: tuple[str, ...] = ()


@dataclass(frozen=True)
class Command:
    """What a command does. If it succeeds, its end repairs the events that it `clears`, and `reveals` some nodes."""

    clears: tuple[str, ...] = ()
    reveals: tuple[str, ...] = ()  # once monitors are lowered: sensors, and the draws that make failures visible
    holds: tuple[str, ...] = ()  # the DELAY gates that stand still while it runs
    success: float = 1.0
    demands: tuple[Demand, ...] = ()  # set by `lowering.expansion`

    def within(self, names: Container[str]) -> Command:
        """Return the command without its effects on other nodes than these."""
        clears, reveals, holds = (
            tuple(name for name in each if name in names) for each in (self.clears, self.reveals, self.holds)
        )
        return Command(clears, reveals, holds, self.success, tuple(each for each in self.demands if each[0] in names))


@dataclass(frozen=True)
class BasicEvent:
    """A leaf of the tree, which fails at `rate` or, if `probability` is set, by a draw at each activation.

    With a law of `wear` or with `fixed_repair`, the rates are 1 over mean times that are not exponential.

    An *operation* is a command or a switch-over. It has no rate: an action starts it. It is failed while it runs, so
    that the gates above it are out, and its end is its repair.
    """

    name: str
    rate: float = 0.0
    dormancy: float = 1.0
    repair: float = 0.0
    conditional_repairs: tuple[ConditionalRepair, ...] = ()
    probability: float | None = None
    drawn_once: bool = False  # Storm's `prob=`: drawn at the start, active or not, and never again
    line: int | None = field(default=None, compare=False)
    phases: int = field(default=1, repr=False)  # Erlang stages. This and the next occur only before expansion
    transient: bool = field(default=False, repr=False)
    restored: bool = field(default=False, repr=False)  # a dependency REPAIRS it
    struck: bool = field(default=False, repr=False)  # a dependency FAILS it, or RACES to
    past: Past = field(default=(), repr=False)  # a `prob` event that has one is not drawn at the start
    wear: WearLaw | None = field(default=None, repr=False)
    exposure: float = field(default=0.0, repr=False)  # that it has gathered before the start
    fixed_repair: bool = field(default=False, repr=False)  # a repair takes exactly 1 over its rate
    inspection: float = field(default=0.0, repr=False)  # if above 0, it is repaired at each multiple of this period
    phase_factors: tuple[float, ...] = field(default=(), repr=False)  # on its rate, one for each phase; or none
    off: tuple[int, ...] = field(default=(), repr=False)  # the phases in which it is dormant
    by_phase: PhaseActivation | None = field(default=None, repr=False)
    command: Command | None = field(default=None, repr=False)
    switch_over_of: str | None = field(default=None, repr=False)  # the spare gate whose every move starts it
    cleared: bool = field(default=False, repr=False)  # a command clears it
    covers: bool = field(default=False, repr=False)  # its draw, before any report, makes its trigger's failure visible

    @property
    def has_timed_repair(self) -> bool:
        """Whether a repair rate, a conditional repair or a dependency can repair it, in an event of its own."""
        return self.repair > 0 or self.restored or any(repair.rate > 0 for repair in self.conditional_repairs)

    @property
    def repairable(self) -> bool:
        """Whether anything can repair it, inspections and commands included."""
        return self.has_timed_repair or self.inspection > 0 or self.cleared

    @property
    def is_operation(self) -> bool:
        """Whether it is a command or a switch-over."""
        return self.command is not None or self.switch_over_of is not None

    @property
    def starts_failed(self) -> bool:
        """Whether its past has left it failed."""
        return bool(self.past and self.past[-1][1])


@dataclass(frozen=True)
class Gate:
    """A gate or restriction. Its children are basic events and gates other than MUTEX."""

    name: str
    kind: Kind
    children: tuple[str, ...]
    threshold: int = 0  # VOTE: the number of failed children that fails it
    inclusive: bool = True  # PAND and POR: whether ties count as in order
    delay: float = 0.0  # DELAY: the mean time to expiry
    line: int | None = field(default=None, compare=False)
    # SEEN: the rates at which it follows its first child; the first holds always, each other while its child works.
    rates: tuple[float, ...] = field(default=(), repr=False)
    has_views: bool = field(default=False, repr=False)  # SEEN: further children say what each rate's monitors see
    role: Role | None = field(default=None, repr=False)
    past: Past = field(default=(), repr=False)  # SPARE, DELAY and SEEN
    undecided: bool = field(default=False, repr=False)  # SPARE: local recovery may move it at the start
    head: str | None = field(default=None, repr=False)  # SPARE, for rescuing recovery: see `structure.pools`
    # SPARE, as other tools read it: see `structure.variants`.
    claims_late: bool = field(default=False, repr=False)
    reclaims: bool = field(default=False, repr=False)
    keeps_active: bool = field(default=False, repr=False)
    after_recovery: bool = field(default=False, repr=False)  # SEQ and MUTEX: judged once the fixed order has answered
    fixed: bool = field(default=False, repr=False)  # DELAY and SEEN: the time is fixed. A fixed delay may be infinite
    is_grace: bool = field(default=False, repr=False)  # DELAY: synthesis lets no spare rest during its outage
    during: tuple[int, ...] = field(default=(), repr=False)  # PHASED: the numbers of its phases
    by_phase: PhaseActivation | None = field(default=None, repr=False)

    @property
    def static(self) -> bool:
        """Whether it is an AND, an OR or a vote."""
        return self.kind in STATIC

    @property
    def failures_needed(self) -> int:
        """The number of failed children that fails a static gate, or a SEQ that is used as one."""
        return 1 if self.kind is Kind.OR else self.threshold if self.kind is Kind.VOTE else len(self.children)


@dataclass(frozen=True)
class Dependency:
    """An FDEP, which forces its dependents, or, if `factor` is set, an RDEP, which scales their failure rates."""

    name: str
    trigger: str
    dependents: tuple[str, ...]
    factor: float | None = None
    line: int | None = field(default=None, compare=False)
    effect: Effect | None = field(default=None, repr=False)
    probability: float | None = field(default=None, repr=False)  # a PDEP; only in trees as they are written


class FalseAlarms(NamedTuple):
    """The false alarms of a monitor. Each watched node has its own."""

    rate: float
    lasts: float  # the mean time


@dataclass(frozen=True)
class Monitor:
    """A monitor, which reports on `watched` at `rate` (0: at once) unless one of `faults` is failed.

    Several monitors may have the same name.
    """

    name: str
    watched: tuple[str, ...]
    rate: float = 0.0
    faults: tuple[str, ...] = ()
    line: int | None = field(default=None, compare=False)
    fixed: bool = field(default=False, repr=False)  # a report takes exactly 1 over the rate
    reported: tuple[str, ...] = field(default=(), repr=False)  # its reports that say "failed" at the start
    coverage: float = field(default=1.0, repr=False)  # the probability that it can see one failure of one unit
    false_alarms: FalseAlarms | None = field(default=None, repr=False)

    @property
    def is_truthful(self) -> bool:
        """Whether it has neither false alarms nor failures that it cannot see."""
        return self.coverage == 1 and not self.false_alarms


Node = BasicEvent | Gate
Element = BasicEvent | Gate | Dependency | Monitor


@dataclass(frozen=True)
class FaultTree(Displayed):
    """A well-formed tree. `elements` are in file order, which ranks rival spare gates under the fixed order.

    A tree that is derived from another, by rewriting or as a part, keeps the `ranking` and `activation` of the original
    instead of having them follow from its own shape: see `relations.pinned_tree`.
    """

    top: str
    elements: tuple[Element, ...]
    source: str = field(default="<text>", compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)
    ranking: tuple[str, ...] | None = None  # the spare gates
    activation: Mapping[str, tuple[str, ...]] | None = field(default=None, hash=False)  # parents of what can be dormant
    time_unit: str | None = field(default=None, compare=False)  # that of the rates, where the file names one
    written: tuple[Element, ...] | None = field(default=None, compare=False, repr=False)  # see `expansion`
    phases: tuple[Phase, ...] = field(default=(), repr=False)  # see `lowering.phases`
    age: float = field(default=0.0, repr=False)  # the mission time at the start. Phases and inspections count from 0
    service: tuple[tuple[str, float], ...] = field(default=(), repr=False)  # nodes with weights; by default the top

    @cached_property
    def nodes(self) -> dict[str, Node]:
        """The basic events and gates by name, in file order."""
        return {each.name: each for each in self.elements if isinstance(each, Node)}

    @cached_property
    def events(self) -> tuple[BasicEvent, ...]:
        """The basic events, in file order."""
        return tuple(each for each in self.elements if isinstance(each, BasicEvent))

    @cached_property
    def gates(self) -> tuple[Gate, ...]:
        """The gates and restrictions, in file order."""
        return tuple(each for each in self.elements if isinstance(each, Gate))

    @cached_property
    def spare_gates(self) -> tuple[Gate, ...]:
        """The spare gates, in file order."""
        return tuple(gate for gate in self.gates if gate.kind is Kind.SPARE)

    @cached_property
    def restrictions(self) -> tuple[Gate, ...]:
        """The SEQ and MUTEX gates, in file order."""
        return tuple(gate for gate in self.gates if gate.kind in RESTRICTIONS)

    @cached_property
    def dependencies(self) -> tuple[Dependency, ...]:
        """The dependencies of all sorts, in file order."""
        return tuple(each for each in self.elements if isinstance(each, Dependency))

    @cached_property
    def monitors(self) -> tuple[Monitor, ...]:
        """The monitors, in file order."""
        return tuple(each for each in self.elements if isinstance(each, Monitor))

    @cached_property
    def operations(self) -> tuple[BasicEvent, ...]:
        """The commands and switch-overs, in file order."""
        return tuple(event for event in self.events if event.is_operation)

    @cached_property
    def commands(self) -> dict[str, Command]:
        """The commands by name, in file order."""
        return {event.name: event.command for event in self.operations if event.command}

    @cached_property
    def switch_overs(self) -> dict[str, str]:
        """The switch-over of each spare gate that has one."""
        return {event.switch_over_of: event.name for event in self.operations if event.switch_over_of}

    @cached_property
    def repairable(self) -> bool:
        """Whether some event can be repaired."""
        return any(event.repairable for event in self.events)

    @cached_property
    def has_repairable_units(self) -> bool:
        """Whether some event other than an operation can be repaired."""
        return any(event.repairable and not event.is_operation for event in self.events)

    @cached_property
    def has_past(self) -> bool:
        """Whether it starts from given failures or switch positions."""
        return any(node.past for node in self.nodes.values())

    @cached_property
    def inspections(self) -> dict[float, tuple[str, ...]]:
        """The events that are inspected together, by their period, the shortest first."""
        periods = sorted({event.inspection for event in self.events} - {0.0})
        return {period: tuple(event.name for event in self.events if event.inspection == period) for period in periods}

    @property
    def first_phase(self) -> int:
        """The number of the phase that it starts in."""
        return sum(phase.start <= self.age for phase in self.phases[1:])

    @property
    def phase_changes(self) -> list[float]:
        """The times from the start at which the later phases begin."""
        return [phase.start - self.age for phase in self.phases[self.first_phase + 1 :]]

    def with_effect(self, *effects: Effect) -> list[Dependency]:
        """Return the dependencies that have one of these effects."""
        return [each for each in self.dependencies if each.effect in effects]

    def children(self, name: str) -> tuple[str, ...]:
        """Return the children of a node. A basic event has none."""
        node = self.nodes[name]
        return node.children if isinstance(node, Gate) else ()


Fact = TypeVar("Fact")


def once_per_tree(work_out: Callable[[FaultTree], Fact]) -> Callable[[FaultTree], Fact]:
    """Decorate a function of a tree so that its result is kept with the tree, as `cached_property` does.

    All callers share the result, so none may change it.
    """
    key = f"{work_out.__module__}.{work_out.__name__}"

    @wraps(work_out)
    def kept(tree: FaultTree) -> Fact:
        if key not in (facts := vars(tree)):
            facts[key] = work_out(tree)
        return cast(Fact, facts[key])

    return kept
