"""A search for calls that make a machine follow each of its rules, and rearrange.

Rules remember nothing, so `resync` can set up what one asks for. Random walks within the model find the rest. The
dice are seeded, so the result is always the same.
"""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence
from typing import TypeVar

from recovery_automata.automaton import Action
from recovery_automata.export.vectors.budget import VectorBudget
from recovery_automata.export.vectors.causes import causes_of, end_of, events_around
from recovery_automata.export.vectors.oracle import FlightCall, ReferenceVector, VectorOracle
from recovery_automata.export.vectors.scenarios import calls_until
from recovery_automata.rule import Rule, RuleCondition

_Item = TypeVar("_Item")
_CHAIN = -1  # stands among the numbers of the rules for a chain of moves
_SET_UPS = 100  # per rule
_WALKS = 200  # in a row that find nothing new


class ExceptionSearch:
    """The search for one machine. `missing` holds the numbers of the rules that no sequence has followed yet."""

    def __init__(self, oracle: VectorOracle, index: int, budget: VectorBudget) -> None:
        self._oracle, self._index, self._budget, self._tables = oracle, index, budget, oracle.tables
        self._machine = machine = oracle.tables.network.machines[index]
        self._roll = random.Random(index).random  # Python keeps only this sequence the same from version to version
        kinds = oracle.tables.network.kinds
        self._events = [name for name in events_around(oracle.tables, index) if kinds[name] != "epoch"]
        self._wanted = {*range(len(machine.rules)), *[_CHAIN] * bool(machine.rearranges or machine.rescues)}

    @property
    def missing(self) -> set[int]:
        """The numbers of the rules that no sequence has followed yet."""
        return self._wanted - {_CHAIN}

    def sequences(self) -> Iterator[list[ReferenceVector]]:
        """Yield sequences that start with `init`, and end in a call which does something that none before has done."""
        for number, rule in enumerate(self._machine.rules):
            for attempt in range(_SET_UPS):
                if number in self._wanted and self._budget.calls > 0:
                    yield from self._try(self._set_up(rule, attempt / _SET_UPS / 2))
        in_vain = 0
        while self._wanted and in_vain < _WALKS and self._budget.calls > 0:
            found = list(self._try(self._walk()))
            in_vain = 0 if found else in_vain + 1
            yield from found

    def _try(self, calls: Iterator[FlightCall]) -> Iterator[list[ReferenceVector]]:
        vectors, useful = list[ReferenceVector](), 0
        for call in calls:
            if self._budget.calls <= 0 or not self._wanted:
                break
            self._budget.calls -= 1
            vectors.append(vector := self._oracle.answer(call))
            reached = {number for index, number in vector.rules if index == self._index}
            if len(vectors) > 1 and not reached and self._is_chain(vectors[-2], vector):
                reached.add(_CHAIN)
            useful = len(vectors) if reached & self._wanted else useful
            self._wanted -= reached
        if useful:
            yield vectors[:useful]

    def _is_chain(self, before: ReferenceVector, after: ReferenceVector) -> bool:
        """Return whether a gate of the machine has claimed the spare that another has left in the same call."""
        claims = (each for each in after.actions if each.kind == "claim" and each.gate in self._machine.gates)
        return after.call.verb == "step" and any(claim.spare in before.positions for claim in claims)

    def _shuffled(self, items: Sequence[_Item]) -> list[_Item]:
        return sorted(items, key=lambda _: self._roll())

    def _causes(self, node: str) -> tuple[str, ...]:
        return causes_of(self._tables, node, self._shuffled)

    def _set_up(self, rule: Rule, noise: float) -> Iterator[FlightCall]:
        """Yield calls that aim at a rule. A share `noise` of the other units fails too, to get past earlier rules."""
        yield FlightCall("init")
        changes, network = [change for change in rule.when if change.name], self._tables.network
        if not changes:
            return
        change, working = self._shuffled(changes)[0], _about_failures(rule.unless)
        is_epoch = network.kinds.get(change.name) == "epoch"
        is_itself = is_epoch or change.name in network.operations
        if not (trigger := [change.name] if is_itself else [n for n in self._causes(change.name) if n not in working]):
            return
        spared = {name for node in working for name in self._causes(node)}
        failed = [name for name in self._events if self._roll() < noise and name not in spared]
        failed += [
            name for node in _about_failures(rule.provided) for name in self._causes(node) if name not in working
        ]
        failed += [name for name in _about_failures(rule.provided) if name in network.operations]
        places = {fact.name: fact.child for fact in rule.provided if fact.kind == "uses"}
        if change.kind == "fails" and change.name in network.gates.get(rule.gate, ()) and self._roll() < 0.7:
            places.setdefault(rule.gate, change.name)
        idle = {fact.name for fact in rule.unless if fact.kind == "busy"}
        spares = dict.fromkeys(spare for gate in self._machine.gates for spare in network.gates[gate][1:])
        busy = [fact.name for fact in rule.provided if fact.kind == "busy"]
        for spare in busy + [spare for spare in spares if spare not in idle and self._roll() < noise]:
            users = [gate for gate in network.users[spare] if gate not in places]
            if users and spare not in places.values():
                places[self._shuffled(users)[0]] = spare
        claims = [Action("claim", gate, child) for gate, child in places.items() if child != network.gates[gate][0]]
        *first, last = self._shuffled(trigger) if noise else trigger
        failed = [name for name in (*failed, *first) if name != last] + [last] * (change.kind == "returns")
        units = tuple(name for name in dict.fromkeys(failed) if name not in self._tables.delays)
        needed = [fact.name for fact in rule.provided if fact.name != change.name]
        if network.phases and noise and not is_epoch and self._roll() < 0.5:  # the unit may be off in the first phase
            needed.append(self._shuffled(network.phases)[0])
        now = int(max((at for at, name in self._tables.epochs if name in needed), default=0))
        announced = max(
            (calls_until(self._tables, name) for name in needed if name in network.phases), key=len, default=[]
        )
        yield from announced if network.announced else ()
        yield FlightCall("resync", units, ticks=now, claims=tuple(claims))
        if is_epoch:
            yield from calls_until(self._tables, last, now)
        else:
            yield FlightCall("step", (last,)) if change.kind == "fails" else FlightCall("step", (), (last,))

    def _walk(self) -> Iterator[FlightCall]:
        """Yield one report after another, mostly of units in use, until the machine is off."""
        yield FlightCall("init")
        tables, controller = self._tables, self._oracle.controller
        for _ in range(2 * len(self._events)):
            if controller.machine_states[self._index] == self._machine.off:
                return
            positions, failed, luck = controller.positions, controller.failed_nodes, self._roll()
            in_use = [name for g in self._shuffled(self._machine.gates)[:1] for name in self._causes(positions[g])]
            working = [name for name in (in_use if luck < 0.5 else self._events) if name not in failed]
            repairable = [name for name in self._events if name in failed and name in tables.expected_repairs]
            if luck > 0.9 and (deadline := controller.deadline) is not None:
                yield FlightCall("tick", ticks=int(deadline) - self._oracle.now)
            elif luck > 0.8 and tables.network.announced and controller.phase != (phases := tables.network.phases)[-1]:
                yield FlightCall("announce", (phases[phases.index(controller.phase or "") + 1],))
            elif controller.running and self._roll() < 0.5:
                name = self._shuffled(tables.in_file_order(controller.running))[0]
                yield FlightCall("step", (), end_of(tables, name, succeeds=self._roll() < 0.5))
            elif luck > 0.7 and repairable:
                yield FlightCall("step", (), (self._shuffled(repairable)[0],))
            elif working:
                yield FlightCall("step", (self._shuffled(working)[0],))


def _about_failures(facts: Sequence[RuleCondition]) -> list[str]:
    return [fact.name for fact in facts if fact.kind in ("failed", "root")]
