"""The interface of the reference runtime: the calls that the host software makes."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Literal

from recovery_automata.automaton import Action
from recovery_automata.network import Network
from recovery_automata.rule import Rule
from recovery_automata.runtime.ground import InhibitScope
from recovery_automata.runtime.machines import TakenTransition
from recovery_automata.runtime.state import RuntimeState
from recovery_automata.runtime.switches import user_of
from recovery_automata.runtime.tables import RuntimeTables, unknown_name_error

CallResult = Literal["nothing to do", "acted", "held back", "inhibited", "top lost", "no spare left"]
_NONE: frozenset[str] = frozenset()


class Controller:
    """The reference runtime for one network.

    Its calls return the actions to carry out, in order. `refused` lists the illegal ones that the last call skipped.
    Under partial observation a call of `step` is one round: after any call but `start` that returns actions, carry them
    out and call `step` again with what the monitors then report, even if that is nothing. The end of a command or a
    switch-over is reported as its repair.

    Copies share the tables and nothing else. `step` on a controller that has not been started starts it first.
    """

    def __init__(self, network: Network, logging: bool = False, has_clock: bool = False) -> None:
        self._tables = RuntimeTables(network)
        self._run = RuntimeState.initial(self._tables)
        self._started, self._logging, self._has_clock = False, logging, has_clock or self._tables.has_timers
        self._troubles_before: dict[str, CallResult] = {}  # as they were before the last call
        self._troubles_now: dict[str, CallResult] | None = None  # once they have been asked for after it
        self._was_top_failed = False

    def __deepcopy__(self, memo: object = None) -> Controller:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, _run=self._run.copy())
        return twin

    __copy__ = __deepcopy__

    @property
    def state(self) -> Hashable:
        """A hashable value of all that the controller remembers, except its timers."""
        run, tree = self._run, self._run.tree
        known = tuple(tree.positions.values()), tree.own, tree.forced, tree.expiring, tree.ranks, run.due
        ground = tuple(run.plan.values()), run.inhibits, tree.marked, run.owed
        operations = frozenset(run.ends), run.dry_runs, run.hindered, run.suspended
        return self._started, tuple(run.states), run.looking, *known, *ground, *operations

    @property
    def machine_states(self) -> tuple[int, ...]:
        """The current state of each machine. That of one which is off is its number of states."""
        return tuple(self._run.states)

    @property
    def positions(self) -> dict[str, str]:
        """The child that each spare gate uses."""
        return dict(self._run.tree.positions)

    @property
    def plan(self) -> dict[str, str]:
        """The child that the strategy has chosen for each spare gate.

        It differs from `positions` only after a ground command.
        """
        return dict(self._run.plan)

    @property
    def failed(self) -> frozenset[str]:
        """The units that have failed by themselves, are seen failed, or are marked so."""
        return self._run.tree.own.intersection(self._tables.units) | self._run.tree.marked

    @property
    def failed_nodes(self) -> frozenset[str]:
        """All events, assemblies and gates that are known to be failed, for whatever reason."""
        epochs = (epoch.name for epoch in self._tables.network.epochs)
        return frozenset(self._run.tree.failed.difference(epochs, self._tables.logic.operations))

    @property
    def running(self) -> frozenset[str]:
        """The commands and switch-overs that have been started, and whose end has not been reported."""
        return frozenset(self._run.ends) - self._run.dry_runs

    @property
    def top_failed(self) -> bool:
        """Whether the top, which is that of the current phase, is known to be failed."""
        return self._run.tree.is_top_failed

    @property
    def phase(self) -> str | None:
        """The name of the current phase, or None if the strategy has no phases."""
        phases = self._tables.network.phases
        return phases[self._run.tree.phase] if phases else None

    @property
    def marked(self) -> frozenset[str]:
        """The units that ground has marked failed."""
        return self._run.tree.marked

    @property
    def inhibits(self) -> frozenset[InhibitScope]:
        """The scopes of the inhibits that are in force."""
        return self._run.inhibits

    @property
    def stranded(self) -> list[str]:
        """The gates that use a child that is known to be failed, and have no other that works and is free."""
        return [gate for gate, trouble in self._troubles().items() if trouble == "no spare left"]

    @property
    def held_back(self) -> list[str]:
        """The failed gates that wait on purpose beside a child that works and is free, then the commands that do.

        A gate also waits for the end of its switch-over. A command waits if the fixed order would start it.
        """
        return [gate for gate, trouble in self._troubles().items() if trouble == "held back"]

    @property
    def refused(self) -> list[Action]:
        """The actions of the strategy that the last call skipped because they were illegal."""
        return self._run.refused

    @property
    def withheld(self) -> list[Action]:
        """The actions of the strategy that ground control kept back in the last call."""
        return list(self._run.withheld)

    @property
    def unexpected(self) -> frozenset[str]:
        """The reports and marks of the last call that cannot occur in the model, and the ends that were overdue."""
        return self._run.unexpected

    @property
    def decisions(self) -> list[TakenTransition]:
        """The transitions of the last call, if the controller was made with `logging`."""
        return list(self._run.log or ())

    @property
    def followed_rules(self) -> list[tuple[int, Rule]]:
        """The rules that the last call has followed, each after the number of its machine."""
        return list(self._run.followed)

    @property
    def result(self) -> CallResult:
        """The result of the last call. Of several that apply, it is the last in `CallResult`."""
        run = self._run
        new = {trouble for gate, trouble in self._troubles().items() if self._troubles_before.get(gate) != trouble}
        if "no spare left" in new:
            return "no spare left"
        if run.has_lost_top or (self.top_failed and not self._was_top_failed):
            return "top lost"
        if "inhibited" in new or run.withheld:
            return "inhibited"
        if "held back" in new and not self._tables.partial:  # with monitors the host must learn that it has acted
            return "held back"
        return "acted" if run.actions else "nothing to do"

    @property
    def deadline(self) -> float | None:
        """The mission time of the next timeout or epoch, or None if none is pending.

        The time limit of a command or switch-over is a timeout too, once the host has given a time or `has_clock`.
        """
        run = self._run
        earliest = run.deadline if self._has_clock or run.now or run.dry_runs else math.inf
        return None if earliest == math.inf else earliest

    @property
    def timeouts(self) -> tuple[float, ...]:
        """The mission time of each machine's timeout, which is infinite if it has none pending."""
        return tuple(self._run.deadlines)

    def start(self) -> list[Action]:
        """Switch on, at time 0, with everything working and every gate on its primary."""
        self._switch_on()
        return self._finish()

    def step(self, failed: Iterable[str] = (), repaired: Iterable[str] = (), now: float | None = None) -> list[Action]:
        """Take the reports of one cycle. Timeouts and epochs that were due before `now` come first."""
        failures, repairs = self._tables.event_set(failed), self._tables.event_set(repaired)
        ended = repairs | self._run.dry_runs if now is None else repairs  # without a clock, a dry run takes one cycle
        now = self._validate_time(now, self._run.now)
        run = self._begin()
        looking, run.looking = run.looking, frozenset()
        self._reach(now)
        ends = ended.intersection(run.ends) - run.begun
        failures, repairs = (each - self._tables.logic.operations for each in (failures, repairs))
        if self._tables.partial:
            repairs -= run.tree.marked
            run.take_round(failures - repairs, repairs - failures, looking, ends)
        else:
            run.take_reports(failures, repairs.union(ends))
        return self._finish()

    def expire(self) -> list[Action]:
        """Advance the time to `deadline`, and take the timeouts and the epoch that are due then."""
        if self.deadline is None:
            raise ValueError("No timeout or epoch is pending: call expire() only while deadline is not None.")
        self._clear()
        self._run.expire()
        return self._finish()

    def announce(self, phase: str, now: float | None = None) -> list[Action]:
        """Begin a phase, in place of the clock. Timeouts and epochs that are due by `now` come first.

        The current phase and earlier ones change nothing. To skip a phase, or to name an earlier one, is `unexpected`.
        """
        network = self._tables.network
        if phase not in network.phases:
            raise unknown_name_error(phase, "a phase", network.phases)
        if not network.announced:
            raise ValueError('The phases come with the mission time. To announce them, use controller(phases="host").')
        now = self._validate_time(now, self._run.now)
        run = self._begin()
        self._reach(math.nextafter(now, math.inf))
        run.now = now
        run.take_phase(network.phases.index(phase))
        return self._finish()

    def inhibit(self, scope: InhibitScope = None) -> None:
        """Withhold every action, those of one gate or command, or one action. The strategy goes on reading."""
        self._validate_scope(scope)
        self._clear()
        self._run.inhibits |= {scope}

    def release(self, scope: InhibitScope = None, now: float | None = None) -> list[Action]:
        """End the inhibit of exactly this scope.

        A gate that has missed moves goes straight to the position that they lead to. A command that was withheld
        starts if the fixed order still demands it. With monitors, a ladder that has missed an action starts anew.
        The timers of those count from `now`, or else from the time of the last call.
        """
        self._validate_scope(scope)
        now = self._run.now if now is None else self._validate_time(now, self._run.now)
        self._clear()
        self._reach(now)
        self._run.inhibits -= {scope}
        if self._tables.partial:
            self._run.retry()
        elif self._run.plan != self._run.tree.positions or self._run.owed:
            self._run.catch_up()
        return self._finish()

    def mark_failed(self, unit: str, now: float | None = None) -> list[Action]:
        """Treat a unit as failed, and never claim it, until `mark_healthy`. Reports of its repair are ignored."""
        return self._mark(unit, True, now)

    def mark_healthy(self, unit: str, now: float | None = None) -> list[Action]:
        """Treat a unit as repaired. Nothing switches back to it while the unit in use works."""
        return self._mark(unit, False, now)

    def resync(
        self,
        failed: Iterable[str] = (),
        positions: Mapping[str, str] | None = None,
        now: float | None = None,
        running: Iterable[str] = (),
    ) -> list[Action]:
        """Go on from these failed units and switch positions. A gate that `positions` leaves out is on its primary.

        Just the commands and switch-overs in `running` run. A phase that the host has announced stays.
        """
        tables, units = self._tables, self._validate_units([failed] if isinstance(failed, str) else failed)
        real, now = self._validate_positions(positions or {}), self._validate_time(now, 0.0)
        operations = frozenset([running] if isinstance(running, str) else running)
        if unknown := sorted(map(str, operations - tables.logic.operations)):
            raise unknown_name_error(unknown[0], "a command or a switch-over", tables.logic.operations)
        self._clear()
        run, self._troubles_before, self._was_top_failed, self._started = self._run, {}, False, True
        marked = frozenset(unit for unit in units if unit in run.tree.marked or unit not in tables.rank)
        own, run.now, run.ends, run.dry_runs = units.intersection(tables.rank), now, {}, _NONE
        for name in operations:
            run.begin_operation(name)
        epochs = [frozenset([name]) for at, name in tables.epochs if at <= now]
        epochs += [run.tree.own & tables.logic.later_phases] * tables.network.announced
        if not tables.partial:
            run.start_over(own.union(operations, *epochs), marked, real)
            return self._finish()
        # The machines start anew, and read the failures as one round.
        fresh = RuntimeState.initial(tables)
        fresh.now = now
        fresh.switch_on()
        for reports in (*epochs, own):
            fresh.take_round(reports, _NONE, frozenset())
        run.tree, run.plan, run.states = fresh.tree.placed(real), fresh.plan, fresh.states
        run.tree.marked, run.owed, run.looking = marked, _NONE, frozenset()
        run.tree.update(marked)
        for index, state in enumerate(fresh.states):
            run.enter(index, 0 if index in tables.ladders else state)
        for index in tables.ladders:
            run.suspend(index)
        return self._finish()

    def _mark(self, unit: str, failed: bool, now: float | None) -> list[Action]:
        self._validate_units([unit])
        now = self._validate_time(now, self._run.now)
        run, alone = self._begin(), frozenset([unit])
        self._reach(now)
        if self._tables.partial:
            run.tree.marked = run.tree.marked | alone if failed else run.tree.marked - alone
            run.tree.update(alone)
            if not failed:
                run.retry()
            reported = alone.intersection(self._tables.rank)
            run.take_round(*((reported, _NONE) if failed else (_NONE, reported)), frozenset())
        else:
            run.take_mark(unit, failed)
            run.restart_machines()
        return self._finish()

    def _switch_on(self) -> None:
        """Start afresh. Inhibits are kept only if they were given before the first start."""
        inhibits = frozenset() if self._started else self._run.inhibits
        self._run, self._started = RuntimeState.initial(self._tables), True
        self._run.inhibits = inhibits
        self._run.clear(self._logging)
        self._troubles_before, self._troubles_now, self._was_top_failed = {}, None, False
        self._run.switch_on()

    def _begin(self) -> RuntimeState:
        if self._started:
            self._clear()
        else:
            self._switch_on()
        return self._run

    def _clear(self) -> None:
        self._run.clear(self._logging)
        self._troubles_before, self._troubles_now, self._was_top_failed = self._troubles(), None, self.top_failed

    def _reach(self, now: float) -> None:
        while (self._tables.has_timers or self._run.ends) and self._run.deadline < now:
            self._run.expire()
        self._run.now = now

    def _finish(self) -> list[Action]:
        if self._tables.partial:
            self._run.settle_rounds()
        return list(self._run.actions)

    def _troubles(self) -> dict[str, CallResult]:
        """Return, per gate on a failed child and per demanded command, why it waits."""
        if self._troubles_now is not None:
            return self._troubles_now
        run, tree = self._run, self._run.tree
        found: dict[str, CallResult] = {
            gate: "no spare left"
            if not any(tree.available(gate))
            else "inhibited"
            if run.is_astray(gate)
            else "held back"
            for gate in tree.gates_on_failed()
        }
        demanded = self._tables.in_file_order(tree.demanded())
        found |= {name: "inhibited" if name in run.owed else "held back" for name in demanded}
        self._troubles_now = found
        return found

    def _validate_time(self, now: float | None, earliest: float) -> float:
        if not self._tables.has_timers and (now is None or not self._tables.network.operations):
            return self._run.now
        if now is None:
            raise ValueError(
                "This strategy has timeouts, epochs or phases, so the call needs the mission time: pass now=."
            )
        if not earliest <= now < math.inf:
            raise ValueError(f"now={now} is not a finite time at or after {earliest}, that of the last call.")
        return now

    def _validate_scope(self, scope: InhibitScope) -> None:
        if isinstance(scope, Action):
            if scope not in self._tables.actions:
                raise unknown_name_error(scope, "an action", ())
        elif scope is not None and scope not in (known := [*self._tables.network.gates, *self._tables.logic.commands]):
            what = "a spare gate or a command" if self._tables.logic.commands else "a spare gate"
            raise unknown_name_error(scope, what, known)

    def _validate_units(self, names: Iterable[str]) -> frozenset[str]:
        units = frozenset(names)
        if unknown := sorted(map(str, units.difference(self._tables.units))):
            raise unknown_name_error(unknown[0], "a unit", self._tables.units)
        return units

    def _validate_positions(self, given: Mapping[str, str]) -> dict[str, str]:
        network = self._tables.network
        positions = {gate: children[0] for gate, children in network.gates.items()}
        for gate, child in given.items():
            if gate not in network.gates:
                raise unknown_name_error(gate, "a spare gate", network.gates)
            if child not in network.gates[gate]:
                raise ValueError(f'"{child}" is not a child of "{gate}".')
            if child != network.gates[gate][0] and (rival := user_of(network, positions, child)) is not None:
                raise ValueError(f'"{child}" cannot be in use as a spare by both "{rival}" and "{gate}".')
            positions[gate] = child
        return positions
