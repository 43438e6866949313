"""The oracle for test vectors: the reference runtime behind the interface of the flight code.

That interface adds whole ticks, results for bad input, and resets.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Literal, NamedTuple

from recovery_automata.automaton import Action
from recovery_automata.export.ticks import MOST_TICKS
from recovery_automata.network import Network
from recovery_automata.runtime import Controller
from recovery_automata.runtime.ground import InhibitScope
from recovery_automata.runtime.machines import TakenTransition
from recovery_automata.runtime.switches import user_of
from recovery_automata.runtime.tables import RuntimeTables

CallVerb = Literal[
    "init",
    "step",
    "tick",
    "inhibit",
    "release",
    "mark_failed",
    "mark_healthy",
    "resync",
    "reset",
    "corrupt",
    "announce",
]
UNKNOWN = ""  # no strategy has this name
RESULTS = (
    *("nothing to do", "acted", "held back", "inhibited"),
    *("no spare left", "top lost", "unknown event", "corrupt state"),
)
Getter = Literal[
    "is_top_failed",
    "is_failed",
    "is_marked",
    "is_stranded",
    "is_held_back",
    "is_inhibited",
    "is_running",
    "is_start_held_back",
]
Question = tuple[Getter, InhibitScope]  # with its unit, gate or scope


class FlightCall(NamedTuple):
    """One call of the flight code, with its arguments.

    `reset` restores the state from the records before and after the last call. `corrupt` damages the state and both
    records.
    """

    verb: CallVerb
    failed: tuple[str, ...] = ()  # step; resync, with what runs; the unit of both marks; the phase that is announced
    repaired: tuple[str, ...] = ()
    ticks: int = 0  # tick: the most that may pass, as it stops at a deadline; resync: the mission time
    scope: InhibitScope = None  # inhibit and release
    claims: tuple[Action, ...] = ()  # resync: those in force


class ReferenceVector(NamedTuple):
    """A test vector: one call, and the answer of the reference runtime to it."""

    call: FlightCall
    result: str  # one of RESULTS
    actions: tuple[Action, ...]
    withheld: tuple[Action, ...]  # each once, in the order of the gates
    states: tuple[int, ...]  # of the machines, after the call; empty while the state is corrupt
    positions: tuple[str, ...]  # of the gates, likewise
    now: int  # in ticks, after the call
    decisions: tuple[TakenTransition, ...]  # what the machines have read, once repeats and dependents were dropped
    refused: int = 0  # illegal actions of the table
    elapsed: int = 0  # the ticks that `tick` has let pass
    sound: bool = True  # whether the state is undamaged after the call
    rules: tuple[tuple[int, int], ...] = ()  # those followed, each as its machine and its number in that
    unexpected: bool = False  # whether a report or mark cannot occur in the model
    truths: frozenset[Question] = frozenset()  # the questions that the getters affirm after the call
    phase: str | None = None  # after the call


def most_reports(network: Network) -> int:
    """Return the greatest length of a list in one call.

    A longer one is refused, so that the loops on board are bounded.
    """
    return max(
        16, 2 * len(network.events), len(RuntimeTables(network).units) + len(network.operations), len(network.gates)
    )


class VectorOracle:
    """The reference runtime of one network, answering calls as the flight code must.

    The network's times must be whole ticks. The first call is `init`.
    """

    def __init__(self, network: Network) -> None:
        self.tables = RuntimeTables(network)
        self._most_reports, self._units = most_reports(network), frozenset(self.tables.units)
        self._fresh = Controller(network, logging=True, has_clock=True)
        self.controller, self._started = copy.copy(self._fresh), copy.copy(self._fresh)
        self._first_actions = self._started.start()
        self.now, self.corrupt = 0, False
        self._earlier: Controller | None = None  # as it was before the last call, if that record was sound

    def fork(self) -> VectorOracle:
        """Return a copy that goes on independently."""
        twin = copy.copy(self)
        twin.controller = copy.copy(self.controller)
        return twin

    def answer(self, call: FlightCall) -> ReferenceVector:
        """Carry out a call, and return it with its answer as a test vector."""
        earlier, self._earlier = self._earlier, None if self.corrupt else copy.copy(self.controller)
        if call.verb == "corrupt":
            self.corrupt = True
            return self._vector(call, "corrupt state")
        if call.verb == "reset":
            return self._reset(call, earlier)
        if self.corrupt and call.verb not in ("init", "resync"):
            return self._vector(call, "corrupt state")
        before = self.now
        try:
            actions = self._perform(call)
        except ValueError:
            return self._vector(call, "unknown event")
        elapsed = self.now - before if call.verb == "tick" else 0
        if actions is None:
            return self._vector(call, "nothing to do")._replace(elapsed=elapsed)
        controller, machines = self.controller, self.tables.network.machines
        held = set(controller.withheld)
        return self._vector(call, controller.result, tuple(actions))._replace(
            withheld=tuple(action for action in self.tables.actions if action in held) if held else (),
            decisions=tuple(controller.decisions),
            refused=len(controller.refused),
            elapsed=elapsed,
            rules=tuple((index, machines[index].rules.index(rule)) for index, rule in controller.followed_rules),
            unexpected=bool(controller.unexpected),
        )

    def _perform(self, call: FlightCall) -> list[Action] | None:
        controller = self.controller
        if max(len(call.failed), len(call.repaired)) > self._most_reports:
            raise ValueError("These are too many reports.")
        match call.verb:
            case "init":
                self.controller, self.now, self.corrupt, self._earlier = copy.copy(self._started), 0, False, None
                return self._first_actions
            case "step" if not self.tables.rank.keys() >= {*call.failed, *call.repaired}:
                raise ValueError("Only events have IDs for reports. An Erlang event has that of its last stage.")
            case "step":
                return controller.step(call.failed, call.repaired, self.now)
            case "tick":
                if (deadline := controller.deadline) is not None and deadline <= self.now + call.ticks:
                    self.now = int(deadline)
                    return controller.expire()
                self.now += call.ticks
                return None
            case "inhibit":
                controller.inhibit(call.scope)
                return None
            case "release":
                return controller.release(call.scope, self.now)
            case "mark_failed":
                return controller.mark_failed(call.failed[0], self.now)
            case "mark_healthy":
                return controller.mark_healthy(call.failed[0], self.now)
            case "announce":
                return controller.announce(call.failed[0], self.now)
        return self._resync(call)

    def _resync(self, call: FlightCall) -> list[Action]:
        positions = {claim.gate: claim.spare for claim in call.claims}
        if len(positions) < len(call.claims) or any(
            c.kind != "claim" or c not in self.tables.actions for c in call.claims
        ):
            raise ValueError("These are not the claims of any switch positions.")
        controller = self.controller
        if self.corrupt:  # its inhibits are lost, so nothing may move until ground says so
            controller = copy.copy(self._fresh)
            controller.inhibit()
        running = self.tables.network.operations.keys() & call.failed
        actions = controller.resync(set(call.failed) - running, positions, call.ticks, running)
        self.controller, self.now, self.corrupt = controller, call.ticks, False
        return actions

    def _reset(self, call: FlightCall, earlier: Controller | None) -> ReferenceVector:
        """Answer a reset, after which the moves between the two records are commanded again.

        With only one record, every claim that is in force is commanded.
        """
        if self.corrupt:
            return self._vector(call, "corrupt state")
        gates, now, inhibits = self.tables.network.gates, self.controller.positions, self.controller.inhibits
        before = earlier.positions if earlier else {gate: children[0] for gate, children in gates.items()}
        moved = [gate for gate in gates if before[gate] != now[gate]]
        frees = [
            Action("free", gate, before[gate])
            for gate in moved
            if before[gate] != gates[gate][0]
            and (now[gate] == gates[gate][0] or user_of(self.tables.network, now, before[gate]) is not None)
        ]
        claims = [Action("claim", gate, now[gate]) for gate in moved if now[gate] != gates[gate][0]]
        actions = tuple(action for action in frees + claims if inhibits.isdisjoint((None, action.gate, action)))
        if set(self.controller.stranded).difference(earlier.stranded if earlier else ()):
            return self._vector(call, "no spare left", actions)
        if self.controller.top_failed and not (earlier and earlier.top_failed):
            return self._vector(call, "top lost", actions)
        return self._vector(call, "acted" if actions else "nothing to do", actions)

    def _vector(self, call: FlightCall, result: str, actions: tuple[Action, ...] = ()) -> ReferenceVector:
        if self.corrupt:
            return ReferenceVector(call, result, (), (), (), (), 0, (), sound=False)
        controller, commands = self.controller, self.tables.logic.commands
        held_back = controller.held_back
        subjects: dict[Getter, Iterable[InhibitScope]] = {
            "is_top_failed": [None] * controller.top_failed,
            "is_failed": controller.failed_nodes & self._units,
            "is_marked": controller.marked,
            "is_stranded": controller.stranded,
            "is_held_back": [name for name in held_back if name not in commands],
            "is_start_held_back": [Action.start(name) for name in held_back if name in commands],
            "is_running": controller.running,
            "is_inhibited": controller.inhibits,
        }
        truths = frozenset((getter, subject) for getter, each in subjects.items() for subject in each)
        states, positions = controller.machine_states, tuple(controller.positions.values())
        now = min(self.now, MOST_TICKS)
        return ReferenceVector(
            call, result, actions, (), states, positions, now, (), truths=truths, phase=controller.phase
        )
