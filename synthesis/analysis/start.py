"""Replays a given history of failures, repairs and switch positions, so that an analysis can start at its end."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from functools import partial
from typing import NamedTuple

from nddft.errors import ModelError, ZenoError
from nddft.io.quoting import listed, quoted
from nddft.limits import checkpoint
from nddft.lowering.sensors import reports, with_reported
from nddft.model import BasicEvent, Command, Effect, FaultTree, Gate, Kind
from nddft.statespace.history import History
from recovery_automata.network import Network
from recovery_automata.resuming import resume_network
from recovery_automata.runtime import Controller
from synthesis.analysis.results import StartingPoint, StartState

_MOST_ROUNDS = 10_000
_MOST_SCHEDULED = 100_000


class PastEvent(NamedTuple):
    """A failure or a repair at a mission time."""

    time: float
    name: str
    failed: bool


def replay_history(
    model: FaultTree, network: Network | None, events: Iterable[PastEvent], positions: Mapping[str, str], age: float
) -> StartingPoint:
    """Return the state at an age, after some events and then some switch positions. Raises ModelError.

    The network answers each event, or without one the fixed order. Whatever has a fixed time happens at that time, and
    a slow monitor reports after its mean time. An operation ends after its mean time, with success. Nothing else
    happens unless it is among the events.
    """
    replay = _Replay(model, network)
    for time, name, failed in sorted(events, key=lambda each: each.time):
        replay.advance(time)
        replay.take(name, failed)
    replay.advance(age)
    replay.switch(positions)
    return replay.result(positions)


class _Replay:
    def __init__(self, model: FaultTree, network: Network | None) -> None:
        self.model, self.network = model, network
        self.history, self.warnings = History(model, classic=network is None or network.age > 0), list[str]()
        self.runtime: Controller | None = None  # from the age at which the network is switched on
        self.demands = {name: each.trigger for each in model.with_effect(Effect.DRAWS) for name in each.dependents}
        self.order: dict[str, None] = {}  # the events that have failed by themselves, in their order
        self.drawn: dict[str, None] = {}  # the `prob` events that have had a draw
        self.live: set[str] = set()
        self.racing = {name for each in model.with_effect(Effect.RACES) for name in each.dependents}
        self.raced: list[str] = []
        self.runtime_positions: dict[str, str] = {}  # the positions as the runtime has them
        self.reports, self.seen = reports(model), set[str]()
        self.awaited: dict[str, tuple[float, float]] = {}  # per slow report, when it is due and since when
        self.were_failed: set[str] = set()  # for some time
        self.phases = list(model.phases[1:])  # those to come
        if network and not network.age:
            self._switch_on()
        else:
            self._step({})

    @property
    def _runtime_time(self) -> float:
        return self.history.now - (self.network.age if self.network else 0.0)

    def _switch_on(self) -> None:
        assert self.network is not None
        self.runtime, self.history.classic, self.seen, self.awaited = (
            Controller(self.network.without_limits()),
            False,
            set(),
            {},
        )
        self.runtime.start()
        self._step({})

    def advance(self, time: float) -> None:
        """Take all that is scheduled up to a mission time."""
        for _ in range(_MOST_SCHEDULED):
            checkpoint()
            due, take = min(self._scheduled(), key=lambda each: each[0], default=(math.inf, None))
            if min(due, time) > self.history.now:
                self.were_failed.update(filter(self.history.is_failed, self.model.nodes))
                self.history.wait_until(min(due, time))
            if take is None or due > time:
                return
            take()
        raise ModelError(f"--age: the strategy has more than {_MOST_SCHEDULED:,} timeouts before that age.")

    def _scheduled(self) -> Iterator[tuple[float, Callable[[], None]]]:
        """Yield what happens next of each kind, with its time. Of two at one instant, the first comes first."""
        history, timers = self.history, self.history.timers
        yield from ((each.due, partial(self._step, {each.name: False})) for each in timers if not each.fails)
        yield from ((due, partial(self._report, name)) for name, (due, _) in self.awaited.items())
        for event in (event for event in self.model.operations if event.name in history.running):
            yield history.running[event.name] + 1 / event.repair, partial(self._end, event)
        for period, members in self.model.inspections.items():
            if failed := [name for name in members if history.is_own_failure(name)]:
                yield (history.now // period + 1) * period, partial(self._step, dict.fromkeys(failed, False))
        yield from ((each.due, partial(self._step, {each.name: True})) for each in timers if each.fails)
        if self.phases:
            yield self.phases[0].start, self._begin_phase
        if self.network and self.runtime is None:
            yield self.network.age, self._switch_on
        elif self.network and self.runtime and (deadline := self.runtime.deadline) is not None:
            yield self.network.age + deadline, self._expire

    def _begin_phase(self) -> None:
        self.history.step({self.phases.pop(0).name: True}, {})
        self._step({})

    def _expire(self) -> None:
        assert self.runtime is not None
        self._step({}, acted=bool(self.runtime.expire()))

    def _end(self, event: BasicEvent) -> None:
        history, command = self.history, event.command or Command()
        self._step(dict.fromkeys([event.name, *filter(history.is_own_failure, command.clears)], False), ended=event)
        for gate in (each for each in self.model.gates if each.name in command.holds and each.delay < math.inf):
            if not history.is_own_failure(gate.name) and history.stays_out(gate.name):
                self._step({gate.name: True})

    def _report(self, name: str) -> None:
        del self.awaited[name]
        self._run_rounds(False, {name})
        self._follow_certain_events()

    def take(self, name: str, failed: bool) -> None:
        history, node = self.history, self.model.nodes[name]
        if not failed and not history.is_own_failure(name):
            raise ModelError(f"--failed: {quoted(name)} cannot be repaired, since it has not failed by itself before.")
        if failed and history.is_failed(name):
            if not history.is_own_failure(name):
                self.warnings.append(f"{quoted(name)} is forced by then, so it is not taken to have failed by itself.")
            return
        causes = [self.demands[name]] if name in self.demands else () if isinstance(node, BasicEvent) else node.children
        if causes and not any(map(history.is_failed, causes)):
            raise ModelError(
                f"--failed: {quoted(name)} can only follow a failure of {listed(causes)}. List that first."
            )
        self._step({name: failed})

    def switch(self, wanted: Mapping[str, str]) -> None:
        """Move gates to the wanted children. A gate that loses its spare to one of them falls back to its primary."""
        before = self.history.positions
        taken = {child for gate, child in wanted.items() if child != self.model.children(gate)[0]}
        displaced = {gate: self.model.children(gate)[0] for gate, child in before.items() if child in taken}
        if all(before[gate] == child for gate, child in wanted.items()):
            return
        self.history.step({}, displaced | dict(wanted))
        if self.runtime and self.network and not self.reports:
            self.runtime_positions = self.history.positions
            self.runtime.resync(self.runtime.failed, self.runtime_positions, self._runtime_time, self.runtime.running)
            self._follow_runtime({})
            if any(machine.transitions for machine in self.network.machines):
                self.warnings.append(
                    "The strategy would have other spares in use than those given. "
                    "As after a resync, the fixed order takes the place of its machines that remember a history."
                )
        self._follow_certain_events()
        if self.reports:
            self._run_rounds(False)

    def _step(self, own: Mapping[str, bool], acted: bool = False, ended: BasicEvent | None = None) -> None:
        if self.runtime and own and not self.reports:
            failed, repaired = ({name for name in own if own[name] == value} for value in (True, False))
            self.runtime.step(failed, repaired, now=self._runtime_time)
        if ended and self.reports:  # the runtime hears of it in the first round
            self.history.step(own, {})
            revealed = ended.command.reveals if ended.command else ()
            wrong = {name for name in revealed if self.history.is_failed(name) != (name in self.seen)}
            self._run_rounds(acted, wrong, {ended.name})
        else:
            self._follow_runtime(own)
            if self.reports:
                self._run_rounds(acted)
        failures = (name for name in (*self.order, *own) if name not in self.history.running)
        self.order = dict.fromkeys(filter(self.history.is_own_failure, failures))
        self._follow_certain_events()

    def _follow_runtime(self, own: Mapping[str, bool]) -> None:
        """Add the step with these changes, and with what the runtime has moved and started since the last."""
        before, self.runtime_positions = self.runtime_positions, self.runtime.positions if self.runtime else {}
        moves = {gate: child for gate, child in self.runtime_positions.items() if before.get(gate) != child}
        running = sorted(self.runtime.running) if self.runtime else []
        started = {name: True for name in running if name in own or name not in self.history.running}
        self.history.step({**own, **started}, moves)

    def _run_rounds(self, acted: bool, arrived: Set[str] = frozenset(), ends: Set[str] = frozenset()) -> None:
        """Let the runtime answer what has `arrived`, the `ends` and the immediate monitors, until it rests."""
        for _ in range(_MOST_ROUNDS):
            rates, now = self._detection_rates(), self.history.now
            changed = arrived | {name for name, rate in rates.items() if rate == math.inf}
            self.seen, arrived = self.seen.symmetric_difference(changed), frozenset()
            self.awaited = {
                name: self.awaited.get(name, (now + 1 / rate, now))
                for name, rate in rates.items()
                if name not in changed
            }
            if self.runtime is None or not (acted or changed or ends):
                return
            actions = self.runtime.step(changed & self.seen, (changed - self.seen) | ends, now=self._runtime_time)
            if acted := bool(actions):
                self._follow_runtime({})
            ends = frozenset()
        raise ZenoError

    def _detection_rates(self) -> dict[str, float]:
        """Return the rate of each report that is wrong and has a working monitor."""
        is_failed, found = self.history.is_failed, {}
        for name, report in self.reports.items():
            working = [rate for stops, rate in report.rates.items() if not any(map(is_failed, stops))]
            if working and any(map(is_failed, report.sources)) != (name in self.seen):
                found[name] = max(working) if report.fixed else sum(working)
        return found

    def _follow_certain_events(self) -> None:
        """Take the steps that follow for certain: draws that must fail or are over, and pending dependents."""
        history, before = self.history, self.live
        events = [event for event in self.model.events if event.probability]
        self.live = {event.name for event in events if self._is_live(event)}
        due = [event for event in events if event.name in self.live - before and not history.is_failed(event.name)]
        self.drawn |= dict.fromkeys(event.name for event in due)
        if stale := [name for name in self.demands if name not in self.live and history.is_own_failure(name)]:
            self._step(dict.fromkeys(stale, False))
        if certain := [event.name for event in due if event.probability == 1]:
            self._step(dict.fromkeys(certain, True))
        if history.pending_dependent:
            self.raced += [history.pending_dependent[0]] * (
                history.pending_dependent[1] and history.pending_dependent[0] in self.racing
            )
            self._step(dict([history.pending_dependent]))

    def _is_live(self, event: BasicEvent) -> bool:
        if event.name in self.demands:
            return self.history.is_failed(self.demands[event.name])
        return event.drawn_once or self.history.is_active(event.name)

    def _is_violated(self, gate: Gate) -> bool:
        if gate.kind not in (Kind.MUTEX, Kind.SEQ):
            return False
        failed = [self.history.is_failed(child) for child in gate.children]
        return sum(failed) > 1 if gate.kind is Kind.MUTEX else failed != sorted(failed, reverse=True)

    def result(self, wanted: Mapping[str, str]) -> StartingPoint:
        model, history, positions = self.model, self.history, self.history.positions
        running = [each.name for each in history.timers if each.start < history.now] + history.held_in_part
        running += [
            name for name, (_, start) in self.awaited.items() if start < history.now and self.reports[name].fixed
        ]
        if running:
            raise ModelError(
                f"--age: the fixed time of {listed(running)} has run in part by then, and an analysis cannot start in "
                "the middle of it. Give the failure as just now, or an age after that time."
            )
        if self.network and self.runtime is None:
            raise ModelError("--age: the strategy was made for a later age than this.")
        passed = [name for name in self.drawn if not history.is_own_failure(name)]
        stands_for = {  # under Storm's semantics a draw can be an event of its own
            each.trigger: each.dependents[0]
            for each in model.with_effect(Effect.RACES)
            if each.trigger.rstrip("'") == f"{each.dependents[0]}#draw"
        }
        if passed_draws := [name for name in map(stands_for.get, passed, passed) if not history.is_failed(name)]:
            self.warnings.append(
                f"The draw of {listed(passed_draws)} lies in the past, and is taken to have gone well."
            )
        if broken := [gate.name for gate in model.gates if self._is_violated(gate)]:
            self.warnings.append(f"The given failures are against {listed(broken)}, but are taken as they are.")
        transient = (name for each in model.with_effect(Effect.JUDGES) for name in each.dependents)
        if lasting := [name for name in transient if name in self.order]:
            self.warnings.append(f"The transient failure of {listed(lasting)} is taken to last.")
        if len(self.raced) > 1:
            self.warnings.append(f"The dependents {listed(self.raced)} are taken to have failed in this order.")
        for gate, child in wanted.items():
            if positions[gate] != child:
                moved = f"the fixed order moves {quoted(gate)} on to {quoted(positions[gate])}"
                self.warnings.append(f"{quoted(child)} is failed, so {moved}.")
        undecided = [
            gate.name
            for gate in model.spare_gates
            if history.has_moved(gate.name) or any(map(history.is_failed, gate.children))
            if gate.name not in wanted or history.is_failed(wanted[gate.name])
        ]
        events = [event.name for event in model.events]
        start = StartState(
            failed=list(self.order),
            forced=[name for name in events if history.is_failed(name) and not history.is_own_failure(name)],
            spares_in_use={gate: child for gate, child in positions.items() if child != model.children(gate)[0]},
            top_failed=history.is_failed(model.top),
            age=history.now,
            running=[event.name for event in model.operations if event.name in history.running],
        )
        tree = with_reported(history.tree_from_here(passed, undecided), self.seen)
        return StartingPoint(tree, self._resumed(), start, self.warnings, frozenset(self.were_failed))

    def _resumed(self) -> Network | None:
        if self.network is None or self.runtime is None:
            return None
        if not self.history.now and {epoch.name for epoch in self.network.epochs} - set(self.network.phases):
            self.warnings.append("The strategy reads the mission clock, which is at 0 unless --age is given.")
        return resume_network(self.network, self.runtime.machine_states, self._runtime_time, self.runtime.timeouts)
