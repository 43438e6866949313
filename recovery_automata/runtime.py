"""The reference runtime: turns what detectors report into the inputs of a network, and guards its actions."""

from __future__ import annotations

import difflib
import math
from bisect import bisect_left
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

from recovery_automata.automaton import Action, Input, Machine, Output
from recovery_automata.network import Network


class Controller:
    """Runs a network. Calls return the actions to carry out, in order; `refused` lists those that the last one skipped.

    Under partial observation a call of `step` is one round: after any call but `start` that returns actions, carry them
    out and call `step` again with what the monitors then report, even if that is nothing.

    Copies share the tables and nothing else. `step` on a controller that has not been started starts it first.
    """

    def __init__(self, network: Network) -> None:
        self._tables = _Tables(network)
        self._run = _Run.at_rest(self._tables)
        self._started = False

    def __deepcopy__(self, memo: object = None) -> Controller:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, _run=self._run.fork())
        twin._run.refused = list(self.refused)
        return twin

    __copy__ = __deepcopy__

    @property
    def state(self) -> Hashable:
        """All that the controller remembers, timers aside."""
        run = self._run
        return self._started, tuple(run.states), tuple(run.positions.values()), run.roots, run.forced, run.looking

    @property
    def positions(self) -> dict[str, str]:
        """Per spare gate, the child that it uses."""
        return dict(self._run.positions)

    @property
    def refused(self) -> list[Action]:
        return self._run.refused

    @property
    def deadline(self) -> float | None:
        """The mission time of the next timeout or epoch."""
        earliest = self._run.deadline
        return None if earliest == math.inf else earliest

    def start(self) -> list[Action]:
        """Switch on, at time 0, with everything working and every gate on its primary."""
        self._run, self._started = _Run.at_rest(self._tables), True
        self._run.switch_on()
        return self._run.actions

    def step(self, failed: Iterable[str] = (), repaired: Iterable[str] = (), now: float | None = None) -> list[Action]:
        """Take the reports of one cycle. Timeouts and epochs that were due before `now` come first."""
        failures, repairs = self._tables.known(failed), self._tables.known(repaired)
        now = self._checked_time(now)
        if self._started:
            self._run.actions, self._run.refused = [], []
        else:
            self.start()
        run = self._run
        looking, run.looking = run.looking, frozenset()
        while run.deadline < now:
            run.expire()
        run.now = now
        if self._tables.partial:
            run.take_round(failures - repairs, repairs - failures, looking)
            return run.actions

        causes = self._root_causes(failures, repairs)
        drawn = self._tables.drawn
        run.take_in_turn(causes - drawn, repairs)
        together = run.news(failures & drawn)
        run.take_together(together if run.expects(together) else causes & drawn)
        return run.actions

    def expire(self) -> list[Action]:
        """Let the time reach `deadline`."""
        if self.deadline is None:
            raise ValueError("No timeout or epoch is pending: call expire() only while deadline is not None.")
        self._run.actions, self._run.refused = [], []
        self._run.expire()
        return self._run.actions

    def _checked_time(self, now: float | None) -> float:
        if not self._tables.has_timers:
            return 0.0
        if now is None:
            raise ValueError("This strategy has timeouts or epochs, so step() needs the mission time: pass now=.")
        if not self._run.now <= now < math.inf:
            raise ValueError(f"now={now} is not a finite time at or after {self._run.now}, that of the last call.")
        return now

    def _root_causes(self, failures: frozenset[str], repairs: frozenset[str]) -> frozenset[str]:
        """The failures that the rest of the call does not explain. Of two that explain each other, the first stays."""
        if len(failures) + len(repairs) < 2:
            return failures
        tables = self._tables
        for name in reversed(tables.in_file_order(failures & tables.dependents)):
            others, trial = failures - {name}, self._run.fork()
            trial.take_in_turn(others - tables.drawn, repairs - {name})
            trial.take_together(others & tables.drawn)
            if (trial.is_held(name) or name in trial.ever_held) and name not in trial.roots:
                failures = others
        return failures


class _Reader:
    """Looks up the entries of one machine."""

    def __init__(self, machine: Machine) -> None:
        self.machine = machine
        self.timeouts = {timeout.state: timeout for timeout in machine.timeouts}
        self._reads = machine.reads
        self._symbols = {(symbol.failed, symbol.repaired): index for index, symbol in enumerate(machine.inputs)}

    def sees(self, event: Input) -> bool:
        return not self._reads.isdisjoint(event.events)

    def entry(self, state: int, event: Input) -> int | None:
        seen = event.failed & self._reads, event.repaired & self._reads
        symbol = self._symbols.get(seen)
        if symbol is None:
            return None
        table = self.machine.table
        end = int(table.start[state + 1])
        entry = bisect_left(table.input, symbol, int(table.start[state]), end)
        return entry if entry < end and table.input[entry] == symbol else None


class _Tables:
    """What never changes."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.readers = [_Reader(machine) for machine in network.machines]
        self.partial = network.observation == "partial"
        self.epochs = [(event.at or 0.0, event.name) for event in network.epochs]
        self.has_timers = network.has_timeouts or bool(self.epochs)
        self.rank = {event.name: index for index, event in enumerate(network.events)}
        self.drawn = frozenset(event.name for event in network.events if event.kind == "drawn")
        self.delays = frozenset(event.name for event in network.events if event.kind == "delay")
        self.triggers: dict[str, set[str]] = {}
        for event in network.events:
            for name in set(event.takes_down) - {event.name}:
                self.triggers.setdefault(name, set()).add(event.name)
        forced = {name for machine in network.machines for output in machine.outputs for name in output.forces}
        self.dependents = frozenset(forced | set(self.triggers)) - self.delays

    def in_file_order(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=self.rank.__getitem__)

    def known(self, reported: Iterable[str]) -> frozenset[str]:
        names = frozenset([reported] if isinstance(reported, str) else reported)
        if unknown := sorted(str(name) for name in names if name not in self.rank):
            spelling = {name.casefold(): name for name in self.rank}
            near = difflib.get_close_matches(unknown[0].casefold(), spelling, n=1)
            hint = f' Did you mean "{spelling[near[0]]}"?' if near else ""
            raise ValueError(f'"{unknown[0]}" is not an event of this strategy.{hint}')
        if early := [name for _, name in self.epochs if name in names]:
            raise ValueError(f'"{early[0]}" is an epoch, which is not reported: it comes with the mission time.')
        return names


@dataclass
class _Run:
    """What does change, and the rules for a single input."""

    tables: _Tables
    states: list[int]
    deadlines: list[float]
    positions: dict[str, str]
    roots: frozenset[str] = frozenset()  # events that have failed by themselves or are seen failed, and past epochs
    forced: frozenset[str] = frozenset()
    now: float = 0.0
    looking: frozenset[int] = frozenset()  # machines that have acted, and so read the next round even if it is empty
    actions: list[Action] = field(default_factory=list)
    refused: list[Action] = field(default_factory=list)
    ever_held: set[str] = field(default_factory=set)  # since the fork

    @staticmethod
    def at_rest(tables: _Tables) -> _Run:
        primaries = {gate: children[0] for gate, children in tables.network.gates.items()}
        return _Run(tables, [0] * len(tables.readers), [math.inf] * len(tables.readers), primaries)

    def fork(self) -> _Run:
        mutable = list(self.states), list(self.deadlines), dict(self.positions)
        return _Run(self.tables, *mutable, self.roots, self.forced, self.now, self.looking)

    @property
    def next_epoch(self) -> tuple[float, str]:
        return next((epoch for epoch in self.tables.epochs if epoch[1] not in self.roots), (math.inf, ""))

    @property
    def deadline(self) -> float:
        return min([self.next_epoch[0], *self.deadlines])

    def switch_on(self) -> None:
        for index, reader in enumerate(self.tables.readers):
            self._restart_timer(index)
            self._emit(reader.machine.outputs[reader.machine.at_start])

    def expire(self) -> None:
        self.now = self.deadline
        for index, reader in enumerate(self.tables.readers):
            if self.deadlines[index] == self.now:
                timeout = reader.timeouts[self.states[index]]
                self.states[index] = timeout.target
                self._restart_timer(index)
                self._answer(index, reader.machine.outputs[timeout.output])
        at, name = self.next_epoch
        if at == self.now:
            self._read(Input(failed=frozenset([name])))

    def take_round(self, failures: frozenset[str], repairs: frozenset[str], looking: frozenset[int]) -> None:
        """Each machine reads the changes in the seen values that it follows, as one set."""
        changes = Input(failures - self.roots, repairs & self.roots)
        self.roots = (self.roots | changes.failed) - changes.repaired
        for index, reader in enumerate(self.tables.readers):
            if index in looking or reader.sees(changes):
                self._follow(index, changes)

    def is_held(self, name: str) -> bool:
        """Whether something else keeps it failed."""
        return name in self.forced or self._is_taken_down(name)

    def news(self, failures: frozenset[str]) -> frozenset[str]:
        delays = self.tables.delays
        return frozenset(name for name in failures if name in delays or not (name in self.roots or self.is_held(name)))

    def expects(self, failures: frozenset[str]) -> bool:
        """Whether a machine has an entry for exactly these."""
        pairs = zip(self.tables.readers, self.states, strict=True)
        return bool(failures) and any(reader.entry(state, Input(failures)) is not None for reader, state in pairs)

    def take_in_turn(self, failures: frozenset[str], repairs: frozenset[str]) -> None:
        """In file order, but a dependent can neither fail nor come back while it is held, so it waits for the others.

        A name in both sets has changed twice, and ends as it began.
        """
        waiting = self.tables.in_file_order(failures | repairs)
        while waiting:
            name = next((name for name in waiting if not self.is_held(name)), waiting[0])
            waiting.remove(name)
            alone, was_root = frozenset([name]), name in self.roots
            if name in repairs and was_root:
                self._read(Input(repaired=alone))
            if name in failures:
                self.take_together(alone)
            if name in repairs and name in self.roots and not was_root:
                self._read(Input(repaired=alone))

    def take_together(self, failures: frozenset[str]) -> None:
        if new := self.news(failures):
            self._read(Input(failed=new))

    def _read(self, event: Input) -> None:
        self.roots = (self.roots | event.failed) - event.repaired - self.tables.delays
        for index in range(len(self.states)):
            self._follow(index, event)
        for name in event.failed:
            self.ever_held.update(self.tables.network.events[self.tables.rank[name]].takes_down)

    def _follow(self, index: int, event: Input) -> None:
        reader = self.tables.readers[index]
        entry = reader.entry(self.states[index], event)
        if entry is not None:
            table = reader.machine.table
            if table.target[entry] != self.states[index]:
                self.states[index] = int(table.target[entry])
                self._restart_timer(index)
            self._answer(index, reader.machine.outputs[table.output[entry]])

    def _answer(self, index: int, output: Output) -> None:
        earlier = len(self.actions)
        self._emit(output)
        if self.tables.partial and len(self.actions) > earlier:
            self.looking |= {index}

    def _restart_timer(self, index: int) -> None:
        timeout = self.tables.readers[index].timeouts.get(self.states[index])
        # Time must advance even where the timeout is lost in rounding.
        self.deadlines[index] = (
            max(self.now + timeout.after, math.nextafter(self.now, math.inf)) if timeout else math.inf
        )

    def _emit(self, output: Output) -> None:
        self.forced = self.forced.union(output.forces).difference(output.releases)
        self.ever_held.update(output.forces)
        for action in output.actions:
            if self._is_legal(action):
                primary = self.tables.network.gates[action.gate][0]
                self.positions[action.gate] = action.spare if action.kind == "claim" else primary
                self.actions.append(action)
            else:
                self.refused.append(action)

    def _is_taken_down(self, name: str) -> bool:
        return not self.roots.isdisjoint(self.tables.triggers.get(name, ()))

    def _is_legal(self, action: Action) -> bool:
        network, spare = self.tables.network, action.spare
        if spare not in network.gates.get(action.gate, ())[1:]:
            return False
        if action.kind == "free":
            return self.positions[action.gate] == spare
        if any(used == spare and network.gates[gate][0] != spare for gate, used in self.positions.items()):
            return False
        return network.recovery == "global" or not (spare in self.roots or self._is_taken_down(spare))
