"""The states and timers of the machines, and the commands and switch-overs that run."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from recovery_automata.automaton import Action, Input, Output
from recovery_automata.runtime.ground import GroundControl
from recovery_automata.runtime.tables import RuntimeTables


class TakenTransition(NamedTuple):
    """A transition that a machine has taken."""

    machine: int
    state: int
    input: Input | None  # as far as the machine reads it; None for a timeout
    target: int


@dataclass(kw_only=True)
class RunningMachines(GroundControl):
    """What the machines remember, and all timers.

    An *operation* is a command or a switch-over. Each one that runs has a timer, so that nothing waits for its end for
    good. One that ground has kept back makes a *dry run*: the strategy takes it to run for its mean time.
    """

    states: list[int]  # per machine
    deadlines: list[float]  # per machine, the mission time of its timeout, or infinity
    now: float = 0.0
    ends: dict[str, float] = field(default_factory=dict)  # per operation that runs, when it ends without a report
    dry_runs: frozenset[str] = frozenset()
    # Of the current call:
    begun: frozenset[str] = frozenset()  # operations, whose end cannot be among its reports
    log: list[TakenTransition] | None = None
    refused: list[Action] = field(default_factory=list)  # the illegal actions
    unexpected: frozenset[str] = frozenset()  # the reports and marks outside the model, and the ends that are overdue

    @property
    def tables(self) -> RuntimeTables:
        """The constant tables."""
        return self.tree.tables

    def is_off(self, index: int) -> bool:
        """Return whether a machine has left its gates to the fixed order."""
        return self.states[index] == self.tables.network.machines[index].off

    def enter(self, index: int, state: int) -> None:
        """Put a machine into a state, and start the timer of that."""
        timeout = self.tables.lookups[index].timeouts.get(state)
        self.states[index], self.deadlines[index] = state, self._after(timeout.after) if timeout else math.inf

    def begin_operation(self, name: str, is_dry: bool = False) -> None:
        """Start the timer of an operation."""
        event = self.tables.network.operations[name]
        self.ends[name] = self._after(event.takes if is_dry else event.limit)
        self.begun |= {name}
        self.dry_runs = self.dry_runs | {name} if is_dry else self.dry_runs - {name}

    def end_operation(self, name: str) -> None:
        """Stop the timer of an operation."""
        del self.ends[name]
        self.dry_runs -= {name}

    def _after(self, time: float) -> float:
        """Return the mission time after so long. It advances even where `time` is lost in rounding."""
        return max(self.now + time, math.nextafter(self.now, math.inf))

    def _follow(self, index: int, event: Input) -> list[Output]:
        """Let a machine take its transition for an input, and return the output of that, if it has one."""
        lookup = self.tables.lookups[index]
        entry, table = lookup.entry(self.states[index], event), lookup.machine.table
        if entry is None:
            return []
        if self.log is not None:
            symbol = lookup.machine.inputs[table.input[entry]]
            self.log.append(TakenTransition(index, self.states[index], symbol, int(table.target[entry])))
        if table.target[entry] != self.states[index]:
            self.enter(index, int(table.target[entry]))
        return [lookup.machine.outputs[table.output[entry]]]
