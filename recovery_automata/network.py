"""Machines that run side by side, with the logic of the tree that the runtime needs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from nddft.model import BasicEvent, FaultTree, Kind
from recovery_automata.automaton import Machine
from recovery_automata.recovery_kinds import Recovery

OVERDUE = 30  # times its mean. In the model a command or switch-over takes longer with a probability below 1e-13


@dataclass(frozen=True)
class Event:
    """Something that a machine can read.

    Under full observation that is a `timed` or `drawn` (`prob=`) basic event, a `delay` gate's expiry, or an `epoch`,
    which the runtime itself raises. The start of a phase is an epoch of that name. Under partial observation it is
    the `seen` value of a watched node, or whether a `monitor` is broken. Under both, it can be a `command` or a
    `switch-over`, of which only the end is reported.
    """

    name: str
    kind: Literal["timed", "drawn", "delay", "epoch", "seen", "monitor", "command", "switch-over"] = "timed"
    takes_down: tuple[str, ...] = ()  # without the logic: the dependents and spares that are failed whenever this is
    at: float | None = None  # the mission time of an epoch
    gate: str | None = None  # the spare gate of a switch-over
    takes: float = 0.0  # the mean time of a command or switch-over
    limit: float = 0.0  # and the time after which the runtime takes it to have ended, if no end is reported


def operation_event(name: str, takes: float, gate: str | None = None, limit: float | None = None) -> Event:
    """Return a command, or with a `gate` its switch-over."""
    return Event(name, "switch-over" if gate else "command", gate=gate, takes=takes, limit=limit or OVERDUE * takes)


def operation_events(tree: FaultTree) -> tuple[Event, ...]:
    """Return the commands and switch-overs of a tree, in file order."""
    return tuple(operation_event(each.name, 1 / each.repair, each.switch_over_of) for each in tree.operations)


def root_cause_events(tree: FaultTree) -> tuple[Event, ...]:
    """Return what is reported of a tree under full observation: its basic events and delays, in file order."""
    operations = {each.name: each for each in operation_events(tree)}
    return tuple(
        operations.get(name)
        or Event(
            name, "delay" if not isinstance(node, BasicEvent) else "timed" if node.probability is None else "drawn"
        )
        for name, node in tree.nodes.items()
        if isinstance(node, BasicEvent) or node.kind is Kind.DELAY
    )


def phase_starts(tree: FaultTree) -> tuple[Event, ...]:
    """Return an epoch for each phase of a tree that is still to come. Its time counts from the tree's age."""
    later = tree.phases[tree.first_phase + 1 :]
    return tuple(Event(phase.name, "epoch", at=at) for phase, at in zip(later, tree.phase_changes, strict=True))


@dataclass(frozen=True, eq=False)
class Network:
    """Machines that run side by side, with the events that they read and the spare gates that they switch.

    No two machines switch the same gate, or gates that share a spare.

    With `exceptions_only`, the fixed order answers wherever no machine or rule does. Otherwise the network is *plain*:
    it spells out every move, and the fixed order answers only what lies outside the model. `expects` says which
    reports are inside: those that the `logic` allows, all failures, or all.
    """

    events: tuple[Event, ...]  # in file order
    gates: Mapping[str, tuple[str, ...]]  # per spare gate its primary, then its spares
    machines: tuple[Machine, ...]
    recovery: Recovery = "local"
    observation: Literal["full", "partial"] = "full"  # root causes one by one, or monitors' reports in rounds
    logic: FaultTree | None = None  # the tree without its numbers. Its top is "" if it is known only in part
    exceptions_only: bool = False
    expects: Literal["model", "failures", "anything"] = "anything"
    ends_at_loss: bool = False  # the machines were made for the time until the top fails, and are off from then on
    safety_net: bool = False  # the fixed order overrules an answer that loses the top, if it saves it
    parks: bool = True  # under global recovery, it may claim a spare that is known to be failed
    resumed: tuple[bool, ...] = ()  # for an analysis that starts in mid-mission: per machine, whether it is off
    age: float = 0.0  # with phases: the age of the mission at switch-on, from which the times of the epochs count
    announced: bool = False  # the host announces each phase, and the clock starts none. No file holds this

    @property
    def may_claim_failed(self) -> bool:
        """Whether the runtime lets it claim a spare that is known to be failed."""
        return self.recovery == "global" and self.parks

    @property
    def rules(self) -> int:
        """The number of rules, summed over the machines."""
        return sum(len(machine.rules) for machine in self.machines)

    @property
    def has_exceptions(self) -> bool:
        """Whether it is anything else than the fixed order."""
        return not self.exceptions_only or any(machine.gates or machine.commands for machine in self.machines)

    @property
    def knows_top(self) -> bool:
        """Whether it carries the whole logic of its tree."""
        return bool(self.logic and self.logic.top)

    @property
    def unowned_gates(self) -> list[str]:
        """The spare gates that no machine switches."""
        owned = {gate for machine in self.machines for gate in machine.gates}
        return [gate for gate in self.gates if gate not in owned]

    @property
    def unowned_commands(self) -> list[str]:
        """The commands that no machine starts or holds back."""
        owned = {command for machine in self.machines for command in machine.commands}
        return [command for command in self.commands if command not in owned]

    @cached_property
    def rank(self) -> dict[str, int]:
        """The index of each event in `events`, by its name."""
        return {event.name: index for index, event in enumerate(self.events)}

    @cached_property
    def kinds(self) -> dict[str, str]:
        """The kind of each event, by its name."""
        return {event.name: event.kind for event in self.events}

    @cached_property
    def operations(self) -> dict[str, Event]:
        """The commands and switch-overs by name, in file order."""
        return {event.name: event for event in self.events if event.kind in ("command", "switch-over")}

    @cached_property
    def commands(self) -> tuple[str, ...]:
        """The names of the commands, in file order."""
        return tuple(name for name, event in self.operations.items() if event.kind == "command")

    @cached_property
    def switch_overs(self) -> dict[str, str]:
        """The switch-over of each spare gate that has one."""
        return {event.gate: name for name, event in self.operations.items() if event.gate}

    @cached_property
    def causes(self) -> dict[str, list[str]]:
        """For each unit that some event takes down, the events that do so."""
        causes: dict[str, list[str]] = {}
        for event in self.events:
            for name in event.takes_down:
                causes.setdefault(name, []).append(event.name)
        return causes

    @cached_property
    def users(self) -> dict[str, list[str]]:
        """For each spare, the gates that may claim it."""
        users: dict[str, list[str]] = {}
        for gate, children in self.gates.items():
            for spare in children[1:]:
                users.setdefault(spare, []).append(gate)
        return users

    @cached_property
    def reads_repairs(self) -> bool:
        """Whether an input of some machine holds a repair."""
        return any(symbol.repaired for machine in self.machines for symbol in machine.inputs)

    def in_file_order(self, names: Iterable[str]) -> list[str]:
        """Return these names of events, sorted as the events are in the file."""
        return sorted(names, key=self.rank.__getitem__)

    @cached_property
    def epochs(self) -> tuple[Event, ...]:
        """The events that are epochs, in the order of their times, which is also their order in `events`."""
        return tuple(event for event in self.events if event.kind == "epoch")

    @cached_property
    def phases(self) -> tuple[str, ...]:
        """The names of the phases in their order, from that at switch-on. Each later one is an epoch."""
        return tuple(phase.name for phase in self.logic.phases) if self.logic else ()

    def in_order_of_time(self, epochs: Iterable[Event]) -> list[Event]:
        """Return these epochs sorted by their times. A phase comes after another epoch at the same time."""
        return sorted(epochs, key=lambda each: (each.at or 0.0, each.name in self.phases))

    def without_limits(self) -> Network:
        """Return the network that waits for the end of each command and switch-over for ever, as the model does."""
        events = tuple(replace(each, limit=math.inf) if each.limit else each for each in self.events)
        return replace(self, events=events) if self.operations else self

    def with_epochs(self, epochs: Iterable[Event]) -> Network:
        """Return the network with these epochs in place of its own."""
        others = (event for event in self.events if event.kind != "epoch")
        return replace(self, events=(*others, *self.in_order_of_time(epochs)))

    @cached_property
    def clocked_epochs(self) -> tuple[Event, ...]:
        """The epochs that come with the mission time, which are all but the phases that the host announces."""
        return tuple(each for each in self.epochs if not (self.announced and each.name in self.phases))

    @property
    def has_timeouts(self) -> bool:
        """Whether some machine has a timeout."""
        return any(machine.timeouts for machine in self.machines)

    @property
    def states(self) -> int:
        """The number of states, summed over the machines."""
        return sum(machine.states for machine in self.machines)

    @property
    def transitions(self) -> int:
        """The number of transitions and timeouts, summed over the machines."""
        return sum(machine.transitions for machine in self.machines)
