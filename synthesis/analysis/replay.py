"""Takes a tree through one given sequence of events, under the fixed order or with the reference runtime."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Sequence

from nddft.errors import ModelError, ZenoError
from nddft.io.quoting import quoted
from nddft.lowering.sensors import reports
from nddft.model import BasicEvent, FaultTree, Kind
from nddft.semantics.flattening import flatten
from nddft.semantics.layout import DECIDING, OWN
from nddft.statespace.stepper import ENDS, REST, Occurrence, Stepper
from recovery_automata.automaton import Action
from recovery_automata.network import Network, phase_starts
from recovery_automata.runtime import Controller
from synthesis.analysis.results import END, INSPECT, REPAIR, MonitoredReplayStep, ReplayStep, Round, TimedReplayStep
from synthesis.analysis.words import EventWords
from synthesis.evaluation.closed_loop import ClosedLoop
from synthesis.networks import answer_between

_MOST_ROUNDS = 10_000  # in one step
_MOST_STEPS = 10_000


def replay(
    model: FaultTree, network: Network | None, events: Iterable[Occurrence]
) -> tuple[list[ReplayStep], list[str]]:
    """Return the steps of a sequence from the start on, and warnings. Raises ModelError for an impossible event.

    A failure of a DELAY gate is its expiry, a detection names its report, and an inspection one of its events. The
    start of a phase is an epoch. False alarms and the draws of a coverage are named as in the tree with all sensors.
    Events happen at the time of the last timeout or epoch, and an epoch brings along all that is due before it.
    """
    run = _Replay(model, network, events)
    run.start()
    while run.waiting:
        run.take(run.waiting.popleft())
    return run.steps, run.warnings


def epoch_times(model: FaultTree, network: Network | None) -> dict[str, float]:
    """Return the times of the epochs of a network and of the phases that are yet to begin, the earliest first."""
    times = {epoch.name: epoch.at or 0.0 for epoch in (*phase_starts(model), *(network.epochs if network else ()))}
    return dict(sorted(times.items(), key=lambda each: each[1]))


def once_only(model: FaultTree, name: str) -> str:
    """Return the sentence that says why an epoch or a phase cannot be named at some place."""
    if any(phase.name == name for phase in model.phases):
        return f"{quoted(name)} is a phase. The sequence starts in the first, and the others begin once each, in order."
    return f"{quoted(name)} is an epoch. Epochs pass once each, in the order of their times."


class _Replay:
    def __init__(self, model: FaultTree, network: Network | None, events: Iterable[Occurrence]) -> None:
        self.model, self.network, self.waiting = model, network, deque(events)
        self.reports, self.now, self.node = reports(model), 0.0, 0
        loop = ClosedLoop.of(model, None, self.reports)
        self.sensors, self.runtime = loop.sensors, Controller(network.without_limits()) if network else None
        self.words = EventWords(model, loop.sensors)
        self.stepper = Stepper(flatten(loop.tree), "probing" if network else "classic", in_rounds=bool(model.monitors))
        self.epochs = epoch_times(model, network)
        self._phases = deque(epoch.name for epoch in phase_starts(model))  # those that are yet to begin
        self.steps: list[ReplayStep] = []
        self.warnings: list[str] = []
        self._told: set[str] = set()  # the reports that the runtime knows to say "failed"
        # Of the step in hand:
        self._actions: list[Action] = []
        self._rounds: list[Round] = []
        self._repaired: list[str] = []  # by the end of a command
        self._unread_end: str | None = None
        self._unseen: list[str] = []

    def start(self) -> None:
        if self.runtime:
            self._carry_out(self.runtime.start())
        self._move(REST)
        self._finish(Occurrence("nothing"))

    def take(self, event: Occurrence) -> None:
        if event.cause == "timeout":
            while self._expire():
                pass
        elif event.cause == "epoch":
            if (at := self.epochs[event.names[0]]) <= self.now:
                raise self._impossible(once_only(self.model, event.names[0]))
            while self.now < at:
                self._expire()
        else:
            outcome = self._outcome(event)
            event = self.stepper.occurrence(self.node, outcome) if event.cause == "inspection" else event
            failed, repaired = self.stepper.reports(self.node, event)
            if event.cause in ENDS:
                self._unread_end, *self._repaired = repaired
            self._move(outcome, repaired)
            if self.runtime and not self.model.monitors:
                self._carry_out(self.runtime.step(failed, repaired, self.now))
            self._finish(event)

    def _outcome(self, event: Occurrence) -> int:
        stepper, node = self.stepper, self.node
        if event.cause == "draw":
            return sum(1 << place for place, name in enumerate(stepper.to_draw(node)) if name in event.names)
        wanted = event._replace(names=(self.sensors[event.names[0]],)) if event.cause == "detection" else event
        together = next((each for each in self.model.inspections.values() if event.names[0] in each), ())
        for outcome in stepper.outcomes(node):
            found = stepper.occurrence(node, outcome)
            if found == wanted or (found.cause == event.cause == "inspection" and found.names[0] in together):
                return outcome
        raise self._impossible(self._why_not(event))

    def _expire(self) -> bool:
        """Let the time reach the runtime's deadline or the next phase, and return whether that was no timeout."""
        deadline = self.runtime.deadline if self.runtime else None
        begins = self.epochs[self._phases[0]] if self._phases else math.inf
        if deadline is None and not self._phases:
            raise self._impossible("no timer is running.")
        if len(self.steps) > _MOST_STEPS:
            raise self._impossible("the replay is too long: timeouts keep coming before the epoch.")
        self.now = begins if deadline is None else min(deadline, begins)
        passing = tuple(name for name, at in self.epochs.items() if at == self.now)
        phase = Occurrence("phase", (self._phases.popleft(),)) if self.now == begins else None
        self._move(self._outcome(phase) if phase else self.stepper.flat.timeout_outcome)
        acted = self._carry_out(self.runtime.expire()) if self.runtime and self.now == deadline else False
        self._finish(Occurrence("epoch" if passing else "timeout", passing), acted)
        return bool(passing)

    def _move(self, outcome: int, ended: Sequence[str] = ()) -> None:
        before, self.node = self.node, self.stepper.outcomes(self.node)[outcome]
        if self.runtime is None:
            old, new = self.stepper.states([before, self.node])
            self._actions += answer_between(self.stepper.flat, old, new, ended)

    def _carry_out(self, actions: Sequence[Action]) -> bool:
        """Set the switches as the runtime's last call says, and return whether it has acted."""
        assert self.runtime is not None
        self.warnings += [f"In step {len(self.steps)} the runtime refuses to {each}." for each in self.runtime.refused]
        if actions:
            self.node = self.stepper.act([self.node], tuple(actions))[0] or self.node
            self._actions += actions
        return bool(actions)

    def _finish(self, event: Occurrence, acted: bool = False) -> None:
        """Take the draws and rounds that follow an event, and note the step.

        Without monitors the failures of a draw are an input, so they make a step of their own. So does each event that
        a dependency brings about.
        """
        stepper, drawn = self.stepper, list[str]()
        for _ in range(_MOST_ROUNDS):
            if stepper.is_drawing(self.node):
                draw = self._next_draw()
                if draw.names and not self.model.monitors:
                    self.waiting.appendleft(draw)
                    break
                self._move(self._outcome(draw))
                drawn += draw.names
            elif stepper.mode(self.node) == DECIDING:
                if not (acted := self._read_round(acted)):
                    self._move(REST)
            elif not stepper.has_pending_dependent(self.node):
                break
            elif (due := stepper.occurrence(self.node, outcome := min(stepper.outcomes(self.node)))).names:
                self.waiting.extendleft([] if self.waiting and self.waiting[0] == due else [due])
                break
            else:
                self._move(outcome)
        else:
            raise ZenoError
        self.steps.append(self._step(event, drawn))
        self._actions, self._rounds, self._repaired, self._unseen = [], [], [], []

    def _next_draw(self) -> Occurrence:
        """Return the draw that is due. The events that the sequence names next fail in it, and the certain ones.

        A failure is visible to a monitor unless the sequence says next that it is not.
        """
        due, named = self.stepper.to_draw(self.node), set[str]()
        while (
            self.waiting
            and self.waiting[0].cause in ("failure", "unseen")
            and self.waiting[0].names[0] in set(due) - named
        ):
            named.update(self.waiting.popleft().names)
        self._unseen += (unit for name, (_, unit) in self.words.draws.items() if name in named)
        failing = named.symmetric_difference(self.words.draws)
        failing.update(event.name for event in self.model.events if event.probability == 1)
        return Occurrence("draw", tuple(name for name in due if name in failing))

    def _read_round(self, acted: bool) -> bool:
        """Let the runtime read the changes in seen values, if there are monitors, and return whether it acts."""
        if not (self.runtime and self.network and self.model.monitors):
            return False
        told, self._told = self._told, set(self._seen()) & self.network.rank.keys()
        ended, self._unread_end = self._unread_end, None
        if not (acted or ended) and told == self._told:
            return False
        failed, repaired = (
            [name for name in self.sensors if name in each] for each in (self._told - told, told - self._told)
        )
        actions = self.runtime.step(failed, [*repaired, ended] if ended else repaired, now=self.now)
        self._rounds.append(Round(failed, repaired, actions, ended))
        return self._carry_out(actions)

    def _is_failed(self, name: str) -> bool:
        return self.stepper.has_flag(self.node, name)

    def _is_own_failure(self, name: str) -> bool:
        return self.stepper.has_flag(self.node, name, OWN)

    def _seen(self) -> list[str]:
        return [name for name, sensor in self.sensors.items() if self._is_failed(sensor)]

    def _step(self, event: Occurrence, drawn: Sequence[str]) -> ReplayStep:
        model, stepper, node = self.model, self.stepper, self.node

        def named(*causes: str) -> list[str]:
            return list(event.names) if event.cause in causes else []

        def alarm(cause: str) -> str | None:
            return next((self.words.false_alarms[each][1] for each in named(cause) if each not in model.nodes), None)

        failing, ended = {*named("failure", "draw"), *drawn}, next(iter(named(*ENDS)), None)
        step = ReplayStep(
            failed=[name for name in model.nodes if name in failing],
            repaired=[name for name in named("repair", "inspection") if name in model.nodes] + self._repaired,
            expired=named("expiry"),
            passed=named("epoch"),
            phase=model.phases[-1 - len(self._phases)].name if model.phases else None,
            actions=self._actions,
            spares_in_use={
                gate: child for gate, child in stepper.positions(node).items() if child != model.children(gate)[0]
            },
            failed_gates=[
                gate.name for gate in model.gates if gate.kind is not Kind.MUTEX and self._is_failed(gate.name)
            ],
            forced=[
                each.name for each in model.events if self._is_failed(each.name) and not self._is_own_failure(each.name)
            ],
            top_failed=stepper.is_lost(node) or (self._is_failed(model.top) and not stepper.is_drawing(node)),
            ended=ended,
            successful=event.cause == "end" if ended in model.commands else None,
            running=stepper.running(node),
        )
        timeout = self.now if event.cause == "timeout" else None
        if not model.monitors:
            return (
                TimedReplayStep(**vars(step), timeout=timeout) if self.network and self.network.has_timeouts else step
            )
        return MonitoredReplayStep(
            **vars(step),
            reported=next(iter(named("detection")), None),
            timeout=timeout,
            rounds=self._rounds,
            truth=[name for name, report in self.reports.items() if any(map(self._is_failed, report.sources))],
            seen=self._seen(),
            false_alarm=alarm("failure"),
            withdrawn=alarm("repair"),
            unseen=list(dict.fromkeys(self._unseen)),
        )

    def _impossible(self, reason: str) -> ModelError:
        return ModelError(f"--events: in step {len(self.steps)}, {reason}")

    def _why_not(self, event: Occurrence) -> str:
        name = event.names[0]
        if event.cause == "detection":
            return f"no report of {quoted(name)} is due: its seen value is right, or no monitor of it works."
        if event.cause == "unseen":
            return f"{quoted(self.words.of(event))} must come right after the event that fails this unit."
        if name in self.words.false_alarms:
            state = "is under way already" if event.cause == "failure" else "has not begun"
            return f"the false alarm on {quoted(self.words.false_alarms[name][1])} {state}."
        if event.cause in ENDS:
            return f"{quoted(name)} " + ("always succeeds." if self._is_own_failure(name) else "is not running.")
        node = self.model.nodes[name]
        if event.cause == "inspection":
            if isinstance(node, BasicEvent) and node.inspection:
                return f'the inspection of "{name}" would find nothing that has failed by itself.'
            return f'"{name}" is not inspected.'
        if not isinstance(node, BasicEvent):
            if node.delay == math.inf:
                return f'"{name}" cannot expire: its grace lasts for ever.'
            if event.cause == "repair":
                return f'"{name}" cannot be repaired: a delay is reset when its children work again.'
            running = self.stepper.running(self.node)
            if holding := [
                each for each, command in self.model.commands.items() if name in command.holds and each in running
            ]:
                return f'"{name}" cannot expire while "{holding[0]}" holds it. Write {END}{holding[0]} first.'
            return f'"{name}" cannot expire: a delay expires once, and only while one of its children is failed.'
        if event.cause == "repair":
            if not self._is_own_failure(name):
                return f'"{name}" cannot be repaired: it has not failed by itself.'
            if node.inspection and not (node.repair or node.conditional_repairs):
                return f'"{name}" is repaired only by its inspection. Write {INSPECT}{name}.'
            if node.cleared and not node.has_timed_repair:
                command = next(each for each, command in self.model.commands.items() if name in command.clears)
                return f'"{name}" is repaired only by the end of a command. Write {END}{command} while that runs.'
            if not node.repairable:
                return f'"{name}" cannot be repaired: it has no repair=.'
            return f'"{name}" cannot be repaired: it is still forced, waits for an observation, or a SEQ forbids it.'
        if self._is_failed(name):
            return f'"{name}" is failed already.' + (
                f" For its repair, write {INSPECT if node.inspection else REPAIR}{name}."
                if node.has_timed_repair or node.inspection
                else ""
            )
        if node.probability is not None:
            return f'"{name}" can fail only when it is drawn: right after the start or the event that activates it.'
        return f'"{name}" cannot fail: its rate is 0 in this state (a cold spare, say), or a SEQ or MUTEX forbids it.'
