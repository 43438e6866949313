"""A breadth-first search of all that can happen to a tree while the reference runtime sets its switches."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Generator, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import Literal, NamedTuple, cast

import numpy as np

from nddft.errors import LimitError, ZenoError
from nddft.features import ESCALATION, LOWERED_TREE, TIME, Support
from nddft.influence import influences_with_rivals
from nddft.limits import checkpoint
from nddft.lowering.sensors import lower_monitors
from nddft.model import PRIORITY, BasicEvent, FaultTree
from nddft.relations import closure
from nddft.semantics.flattening import flatten
from nddft.semantics.layout import DECIDING, DRAWING
from nddft.statespace.stepper import ENDS, REST, Cause, Occurrence, Stepper
from recovery_automata.automaton import Action
from recovery_automata.network import Network
from recovery_automata.runtime import Controller
from synthesis.analysis.replay import epoch_times
from synthesis.analysis.words import EventWords

CallCause = Literal[
    "start",
    "failure",
    "repair",
    "inspection",
    "expiry",
    "detection",
    "timeout",
    "epoch",
    "phase",
    "round",
    "end",
    "unsuccessful",
    "false alarm",
    "withdrawal",
    "unseen",
]

ActionRequest = tuple[int, tuple[Action, ...]]  # a node, and the actions to carry out in it; none to rest
StepCoroutine = Generator[ActionRequest, int, None]  # it is sent the node that each request leads to
_FEW_EVENTS = 10  # all their sequences are within reach
_CHUNK = 2_000

AUDIT_CONES = Support("the audit by cones of influence", LOWERED_TREE, TIME, ESCALATION)


class RuntimeCall(NamedTuple):
    """One call of the runtime. A `round` is a further one within a step, or a draw in which nothing fails."""

    earlier: RuntimeCall | None
    cause: CallCause
    names: tuple[str, ...]
    time: float | None  # of a timeout, an epoch or the start of a phase
    outcome: int | None  # its number in the step function, for a timed event or a draw
    before: int  # the node before the event
    met: int  # the node that the runtime has met
    after: int  # the node after its actions
    actions: tuple[Action, ...]
    refused: tuple[Action, ...]
    reference_actions: tuple[Action, ...]
    reference_after: int

    def history(self) -> list[RuntimeCall]:
        """Return the calls from the start up to this one."""
        calls = [self]
        while (earlier := calls[-1].earlier) is not None:
            calls.append(earlier)
        return calls[::-1]

    @property
    def length(self) -> int:
        """The number of events up to this call."""
        return sum(call.cause not in ("start", "round") for call in self.history())


@dataclass
class Counterexample(Exception):
    """A call whose answer is wrong, and why. An inspector raises it to end the search."""

    call: RuntimeCall
    reason: str
    better: tuple[Action, ...] | None = None
    cost: float | None = None


# Gets a call and the note that it has kept on the way there, and returns the note after it. None ends that sequence.
Inspector = Callable[[RuntimeCall, Hashable], Hashable | None]


class SequenceSearchResult(NamedTuple):
    """The counterexample that a search has found, if any, and how deep it has looked."""

    found: Counterexample | None
    depth: int | None  # all sequences of this many events were seen; None for all that there are


class _SearchState(NamedTuple):
    node: int
    controllers: tuple[Controller, ...]
    now: float
    note: Hashable
    call: RuntimeCall | None
    until: float = 0.0  # the time by which all timers have run out that ran when something new was last met
    repeated: bool = False  # whether it was met before, so that only time passes from here


class SequenceSearch:
    """Takes a tree through all sequences, shortest first, while the reference runtime sets its switches.

    A `reference` network runs beside the strategy on the same reports, and its actions have no effect.

    Events come right after the last timeout, epoch or start of a phase, so every sequence that is met can occur, but
    for the lengths of the tree's own fixed times. A timer that goes round in a circle leads to nothing new, but is
    followed for as long as another timer or an epoch may be pending.
    """

    def __init__(
        self, model: FaultTree, network: Network, beyond_failure: bool, reference: Network | None = None
    ) -> None:
        self.networks = [each.without_limits() for each in (network, reference) if each]
        self.beyond_failure = beyond_failure
        self.partial = network.observation == "partial"
        self.tree, self.sensors = lower_monitors(model, {event.name for each in self.networks for event in each.events})
        self.stepper = Stepper(flatten(self.tree), "probing", in_rounds=self.partial)
        self._words = EventWords(model, self.sensors)
        self._readable = [[event.name for event in each.events if event.name in self.sensors] for each in self.networks]
        self._epochs = {epoch.at: epoch.name for each in self.networks[::-1] for epoch in each.epochs}
        timers = [max(t.after for t in m.timeouts) for each in self.networks for m in each.machines if m.timeouts]
        self._has_timeouts = bool(timers)
        self._longest = max(timers) if len(timers) > 1 else 0.0
        times = epoch_times(model, network)
        self._phases = {phase.name: times[phase.name] for phase in model.phases if phase.name in times}
        self._last_epoch = max([*(at or 0.0 for at in self._epochs), *self._phases.values()], default=0.0)

    def alphabets(self) -> list[set[str] | None]:
        """Return the sets of events to search: all (None), or in a large tree per machine those that bear on it."""
        tree = self.tree
        if len(tree.events) <= _FEW_EVENTS:
            return [None]
        machines = (each for network in self.networks for each in network.machines)
        cones = [self.cone([*each.gates, *each.commands, *each.reads, *each.watches]) for each in machines]
        largest = [cone for at, cone in enumerate(cones) if not any(cone < c or cone in cones[:at] for c in cones)]
        events = {event.name for event in tree.events}
        return [None] if not largest or any(events <= cone for cone in largest) else list(largest)

    def cone(self, names: Collection[str]) -> set[str]:
        """Return these nodes or reports, and all that bears on them.

        All priority gates are included, since a failure can keep one of them working.
        """
        tree = self.tree
        if not AUDIT_CONES.covers(tree):
            return set(tree.nodes)
        roots = [node for name in names if (node := self.sensors.get(name, name)) in tree.nodes]
        roots += [gate.name for gate in tree.gates if gate.kind in PRIORITY]
        roots += [name for name in names if name in tree.nodes]  # a watched gate is also one that is switched
        return closure(roots, influences_with_rivals(tree).__getitem__)

    def run(
        self, inspect: Inspector, alphabet: set[str] | None, budget: int, longest: int | None = None
    ) -> SequenceSearchResult:
        """Pass every call of the runtime to `inspect`, on the sequences of events of the `alphabet`.

        The search ends at a counterexample, after about `budget` calls, at sequences of `longest` events, or at a
        limit.
        """
        self._inspect, self._alphabet = inspect, alphabet
        self._seen: set[Hashable] = set()
        self._new: list[_SearchState] = []
        depth, self.calls_left = -1, budget
        try:
            controllers = tuple(map(Controller, self.networks))
            self._serve([self._start(_SearchState(0, controllers, 0.0, 0, None))])
            while self._new:
                level: list[_SearchState] = []
                while batch := self._new:  # a draw that passes makes no sequence longer
                    level, self._new = level + batch, []
                    self._advance([each for each in batch if self.stepper.mode(each.node) == DRAWING], passing=True)
                depth += 1
                if depth == longest:
                    return SequenceSearchResult(None, depth)
                self._advance(level, passing=False)
        except Counterexample as found:
            return SequenceSearchResult(found, depth)
        except LimitError:
            return SequenceSearchResult(None, depth)
        return SequenceSearchResult(None, None)

    def _advance(self, states: Sequence[_SearchState], passing: bool) -> None:
        for first in range(0, len(states), _CHUNK):
            checkpoint("Auditing", len(self._seen))
            if self.calls_left < 0:
                raise LimitError
            chunk = states[first : first + _CHUNK]
            self.stepper.expand(np.unique([each.node for each in chunk]))
            self._serve(step for each in chunk for step in self._steps(each, passing))

    def _serve(self, coroutines: Iterable[StepCoroutine]) -> None:
        """Answer the requests of many coroutines in batches: the step function is quick only on many nodes at once."""
        waiting: list[tuple[StepCoroutine, ActionRequest]] = []
        for coroutine in coroutines:
            with suppress(StopIteration):
                waiting.append((coroutine, next(coroutine)))
        while waiting:
            nodes, answers = defaultdict(list), dict[ActionRequest, int]()
            for _, (node, actions) in waiting:
                nodes[actions].append(node)
            for actions, asked in nodes.items():
                if actions:
                    targets = self.stepper.act(asked, actions)
                else:
                    self.stepper.expand(np.unique(asked))
                    targets = [self.stepper.outcomes(node)[REST] for node in asked]
                answers |= {(node, actions): target or node for node, target in zip(asked, targets, strict=True)}
            served, waiting = waiting, []
            for coroutine, request in served:
                with suppress(StopIteration):
                    waiting.append((coroutine, coroutine.send(answers[request])))

    def _steps(self, at: _SearchState, passing: bool) -> Iterator[StepCoroutine]:
        """Yield a step for each outcome: with `passing` only for that in which nothing happens, else for the others."""
        alphabet, at_once = self._alphabet, self.stepper.mode(at.node) == DRAWING
        deadline = min((each.deadline for each in at.controllers if each.deadline is not None), default=math.inf)
        begins = next((time for time in self._phases.values() if time > at.now), math.inf)
        for outcome, met in self.stepper.outcomes(at.node).items():
            cause, names = self._words.occurrence(self.stepper, at.node, outcome)
            if passing != (cause == "nothing") or (names and at.repeated and cause != "phase"):
                continue
            if cause == "nothing":
                yield self._step(at, "round", (), outcome, met)
            elif cause == "draw":
                if alphabet is None or all(map(self._is_drawn, names)):
                    yield self._step(at, "failure", names, outcome, met)
            elif cause == "unseen":
                units = tuple(dict.fromkeys(self._words.draws[name][1] for name in names))
                yield self._step(at, cause, units, outcome, met)
            elif cause == "phase":
                if begins <= deadline:
                    yield self._step(at._replace(now=begins), cause, names, outcome, met)
            elif names:
                if at_once or alphabet is None or names[0] in alphabet:
                    yield self._step(at, *self._in_users_terms(cause, names), outcome, met)
            elif deadline < begins:
                epoch = self._epochs.get(deadline)
                yield self._step(
                    at._replace(now=deadline), "epoch" if epoch else "timeout", (epoch,) if epoch else (), None, met
                )

    def _in_users_terms(self, cause: CallCause, names: tuple[str, ...]) -> tuple[CallCause, tuple[str, ...]]:
        if alarm := self._words.false_alarms.get(names[0]):
            return "false alarm" if cause == "failure" else "withdrawal", (alarm[1],)
        return cause, tuple(self._words.reports.get(name, name) for name in names)

    def _is_drawn(self, name: str) -> bool:
        """Return whether an event may fail in a draw: it is in the alphabet, or is certain to fail."""
        event = self.tree.nodes[name]
        return name in (self._alphabet or ()) or (isinstance(event, BasicEvent) and event.probability == 1)

    def _start(self, at: _SearchState) -> StepCoroutine:
        answers = [each.start() for each in at.controllers]
        if (after := (yield from self._call(at, "start", (), None, 0, answers))) is not None:
            yield from self._rounds(after._replace(node=(yield after.node, ())), acted=self.partial)

    def _step(
        self, at: _SearchState, cause: CallCause, names: tuple[str, ...], outcome: int | None, met: int
    ) -> StepCoroutine:
        until = at.until if outcome is None or cause in ("round", "phase") else 0.0
        at = at._replace(controllers=tuple(map(copy, at.controllers)), until=until)
        if outcome is None or cause == "phase":
            answers = [each.expire() if each.deadline == at.now else [] for each in at.controllers]
        elif self.partial:
            answers = self._read_reports(at, met, names if cause in ENDS else ())
        else:
            failed, repaired = self.stepper.reports(at.node, Occurrence(cast(Cause, cause), names))
            answers = [each.step(failed, repaired, at.now) for each in at.controllers]
        if (after := (yield from self._call(at, cause, names, outcome, met, answers))) is not None:
            yield from self._rounds(after, acted=self.partial and bool(answers[0]))

    def _read_reports(self, at: _SearchState, node: int, ends: Collection[str] = ()) -> list[list[Action]]:
        """Give each runtime all seen values and the `ends`, and return the answers. It drops what it knows already."""
        seen = {report for report, sensor in self.sensors.items() if self.stepper.has_flag(node, sensor)}
        pairs = zip(at.controllers, self._readable, strict=True)
        return [each.step(seen.intersection(names), (set(names) - seen).union(ends), at.now) for each, names in pairs]

    def _rounds(self, at: _SearchState, acted: bool) -> StepCoroutine:
        """Run rounds until the state settles or a draw is due, and queue the state that is reached."""
        passed = set()
        while acted and self.stepper.mode(at.node) == DECIDING:
            if (key := self._key(at)) in passed:
                raise ZenoError
            passed.add(key)
            answers = self._read_reports(at, at.node)
            if (after := (yield from self._call(at, "round", (), None, at.node, answers))) is None:
                return
            at, acted = after, bool(answers[0])
        if self.stepper.mode(at.node) == DECIDING:
            at = at._replace(node=(yield at.node, ()))
        if self.stepper.mode(at.node) == DECIDING:  # a monitor reports the reset of a DELAY gate
            yield from self._rounds(at, acted=True)
            return
        if self.stepper.is_lost(at.node) and not self.beyond_failure:
            return
        if (key := self._key(at)) not in self._seen:
            self._seen.add(key)
            self._new.append(at._replace(until=max(at.now + self._longest, self._last_epoch), repeated=False))
        elif at.now < at.until and self._has_timeouts:
            self._new.append(at._replace(repeated=True))

    def _call(
        self,
        at: _SearchState,
        cause: CallCause,
        names: tuple[str, ...],
        outcome: int | None,
        met: int,
        answers: list[list[Action]],
    ) -> Generator[ActionRequest, int, _SearchState | None]:
        self.calls_left -= 1
        actions, others = tuple(answers[0]), tuple(answers[-1])
        after = (yield met, actions) if actions else met
        reference_after = (yield met, others) if others else met
        time, refused = at.now if cause in ("timeout", "epoch", "phase") else None, tuple(at.controllers[0].refused)
        call = RuntimeCall(
            at.call, cause, names, time, outcome, at.node, met, after, actions, refused, others, reference_after
        )
        note = self._inspect(call, at.note)
        return None if note is None else at._replace(node=after, note=note, call=call)

    @staticmethod
    def _key(at: _SearchState) -> Hashable:
        return at.node, at.note, *(each.state for each in at.controllers)


def shortest_counterexample(
    search: SequenceSearch, inspect: Inspector, alphabets: Sequence[set[str] | None], budget: int
) -> SequenceSearchResult:
    """Search each alphabet, and return the shortest counterexample of all.

    An alphabet that needs less than its share of the budget leaves the rest to the larger ones.
    """
    found, depths = None, list[int]()
    ordered = sorted(alphabets, key=lambda alphabet: len(alphabet or ()))
    for done, alphabet in enumerate(ordered):
        share = max(budget, 0) // (len(ordered) - done)
        result = search.run(inspect, alphabet, share, None if found is None else max(found.call.length - 1, 0))
        budget -= share - search.calls_left
        if result.found and (found is None or result.found.call.length < found.call.length):
            found = result.found
        elif result.depth is not None:
            depths.append(result.depth)
    return SequenceSearchResult(found, min(depths, default=None))
