"""Guarded rules that make the exceptions of a chain.

Under full observation the best answer depends only on the state of the tree, which the runtime knows. So rules can
stand in for a machine's states. They are learnt for each command and then each gate from a sample of the steps, by
sequential covering. The step function then runs them on all steps, and those that they get wrong join the sample.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from nddft.arrays import Mask
from nddft.model import BasicEvent, Gate, Kind, Node
from nddft.relations import shared_spares
from nddft.semantics.bits import column
from nddft.semantics.layout import OWN, STARTING, modes_of
from nddft.semantics.machines import NO_NET
from nddft.structure.pools import pools
from recovery_automata.automaton import Machine
from recovery_automata.rule import Rule, RuleAction, RuleCondition, RuleEvent
from recovery_automata.rules.covering import CoveringProblem, bit_set
from synthesis.extraction.exceptions import RecoverySteps, States

_EXCEPTIONS, _OTHERS, _ADDED = 3_000, 9_000, 1_000  # steps in the first sample, and that each round adds
_ROUNDS = 8
_ATTEMPTS = 4  # to find the gates that need a rule because another gate has one


def learn_rules(steps: RecoverySteps, readable: Collection[str], epochs: Sequence[str], most: int) -> Machine | None:
    """Return a machine of one state whose rules make all these steps, or None if `most` rules were not enough.

    The rules ask only for events, for the gates that are `readable`, and for the `epochs`.
    """
    generator = np.random.default_rng(0)

    def sample(among: Mask, count: int) -> Mask:
        found, chosen = np.flatnonzero(among), np.zeros(len(among), np.bool_)
        chosen[found[: count // 2]] = True  # the shortest sequences
        chosen[generator.permutation(found[count // 2 :])[: count // 2]] = True
        return chosen

    taken = sample(steps.is_exception, _EXCEPTIONS) | sample(~steps.is_exception, _OTHERS)
    for _ in range(_ROUNDS):
        rules = _Learner(steps.select(taken), readable, epochs, most).rules()
        if rules is None:
            return None
        wrong = steps.differs(_answers(steps, rules, epochs))
        if not wrong.any():
            gates = needed_gates(steps, rules)
            if steps.differs(_answers(steps, rules, epochs, gates)).any():
                gates = tuple(gate.name for gate in steps.flat.model.spare_gates)
            return steps.built_in.machine(gates, rules)
        taken |= sample(wrong, _ADDED)
    return None


def needed_gates(steps: RecoverySteps, rules: Sequence[Rule]) -> tuple[str, ...]:
    """Return the gates that the rules move or ask for, with their pools. The others can be left to the fixed order."""
    tree, facts = steps.flat.model, [fact for rule in rules for fact in (*rule.provided, *rule.unless)]
    named = {rule.gate for rule in rules} | {fact.name for fact in facts if fact.kind == "uses"}
    busy = {fact.name for fact in facts if fact.kind == "busy"}
    named |= {gate.name for gate in tree.spare_gates if not busy.isdisjoint(gate.children[1:])}
    named.update(
        *(
            pool
            for pool in pools(tree)
            if steps.built_in.rearranges or steps.built_in.rescues or not named.isdisjoint(pool)
        )
    )
    return tuple(gate.name for gate in tree.spare_gates if gate.name in named)


def _answers(
    steps: RecoverySteps,
    rules: Sequence[Rule],
    epochs: Sequence[str],
    gates: Collection[str] | None = None,
    finish: bool = True,
) -> States:
    """Return the states after the rules. A chain's states do not count the epochs, so each period is run apart."""
    if not epochs:
        return steps.answers(rules, gates, finish)
    found = steps.undecided.copy()
    for period in range(len(epochs) + 1):
        begun, ahead = set(epochs[:period]), set(epochs[period:])
        current = [
            replace(
                rule,
                provided=tuple(fact for fact in rule.provided if fact.name not in begun),
                unless=tuple(fact for fact in rule.unless if fact.name not in ahead),
            )
            for rule in rules
            if ahead.isdisjoint(fact.name for fact in rule.provided) and begun.isdisjoint(f.name for f in rule.unless)
        ]
        found[steps.period == period] = steps.select(steps.period == period).answers(current, gates, finish)
    return found


class RuleTerms:
    """The changes and conditions that rules may have, and the steps in which each holds."""

    def __init__(self, steps: RecoverySteps, readable: Collection[str], epochs: Sequence[str] = ()) -> None:
        self.steps, self.flat, self.tree, self.epochs = steps, steps.flat, steps.flat.model, epochs
        self.names = [
            name
            for name, node in self.tree.nodes.items()
            if isinstance(node, BasicEvent) or (name in readable and node.kind not in (Kind.MUTEX, Kind.SEQ))
        ]
        self.phases = [phase.name for phase in self.tree.phases[self.tree.first_phase + 1 :]]

    def _closest(self, subject: Node) -> tuple[str, ...]:
        """Return the children and the switch-over of a gate, or the events that a command clears and its own name."""
        if isinstance(subject, BasicEvent):
            return *self.tree.commands[subject.name].clears, subject.name
        return *subject.children, *filter(None, [self.tree.switch_overs.get(subject.name)])

    def changes(self, subject: Node) -> Iterator[list[RuleEvent]]:
        """Yield the lists of changes to try for the rules of a gate or a command. Each has the closest first.

        A gate that may only move locally reads only its children, so its rules are legal in states that no step shows.
        It reads more only to make the answers of the safety net, or to leave a child that a command takes out.
        """
        built_in, closest = self.steps.built_in, self._closest(subject)
        has_head = isinstance(subject, Gate) and subject.head
        is_local = built_in.recovery == "local" or (built_in.recovery == "rescuing" and not has_head)
        every = dict.fromkeys([*(name for name in (subject.name, *closest) if name in self.names), *self.names])
        reads_more = not is_local or built_in.net != NO_NET or bool(self.tree.commands)
        for names in [closest] * is_local + [tuple(every)] * reads_more:
            changes = [RuleEvent(kind, name) for kind in ("fails", "returns") for name in names]
            yield [*changes, RuleEvent("start"), *(RuleEvent("fails", name) for name in self.phases)]

    def facts(self, subject: Node) -> list[RuleCondition]:
        """Return the conditions that the rules of a gate or a command may have, the closest first."""
        tree, shared, children = self.tree, shared_spares(self.tree), self.tree.children(subject.name)
        facts = [RuleCondition("failed", name) for name in self._closest(subject)]
        facts += [RuleCondition("busy", spare) for spare in children[1:] if spare in shared]
        facts += [RuleCondition("uses", subject.name, child) for child in children]
        facts += [RuleCondition("failed", name) for name in (*self.phases, *self.names, *self.epochs)]
        facts += [RuleCondition("busy", spare) for spare in shared]
        facts += [RuleCondition("uses", other.name, child) for other in tree.spare_gates for child in other.children]
        forced = (name for each in tree.dependencies if each.factor is None for name in each.dependents)
        return list(dict.fromkeys([*facts, *(RuleCondition("root", name) for name in forced)]))

    def occurs(self, change: RuleEvent, state: States) -> Mask:
        """Return for each step whether a change has occurred by the time that it is in this `state`."""
        if change.kind == "start":
            return modes_of(self.steps.before) == STARTING
        was, now = (self.steps.is_failed(each, change.name) for each in (self.steps.before, state))
        return (was != now) & (now == (change.kind == "fails"))

    def holds(self, fact: RuleCondition, state: States) -> Mask:
        """Return for each step whether a condition holds in this `state`."""
        if fact.name in self.epochs:
            return self.steps.period > self.epochs.index(fact.name)
        if fact.kind == "uses":
            return self.flat.places(state, fact.name) == self.tree.children(fact.name).index(fact.child)
        if fact.kind == "root":
            return column(state, self.flat.bit(fact.name, OWN)) != 0
        return (self.steps.is_in_use if fact.kind == "busy" else self.steps.is_failed)(state, fact.name)


class _Learner:
    """The search for rules that get a sample of steps right."""

    def __init__(self, steps: RecoverySteps, readable: Collection[str], epochs: Sequence[str], most: int) -> None:
        self.steps, self.flat, self.tree, self.epochs, self.most = steps, steps.flat, steps.flat.model, epochs, most
        self.terms = RuleTerms(steps, readable, epochs)
        # A start changes nothing for later rules, but a move can hide the end of a switch-over from them.
        self.subjects = [*(self.tree.nodes[name] for name in self.tree.commands), *self.tree.spare_gates]
        self.chosen = {each.name: self._setting(steps.chosen, each) for each in self.subjects}

    def _setting(self, states: States, subject: Node) -> States:
        """Return for each state the position of a gate, or whether a command runs."""
        is_gate = isinstance(subject, Gate)
        return self.flat.places(states, subject.name) if is_gate else column(states, self.flat.bit(subject.name, OWN))

    def rules(self) -> list[Rule] | None:
        """Return the rules of all commands and then of all gates, in file order, or None."""
        steps = self.steps
        needed = dict.fromkeys(self.chosen, np.zeros(len(steps.edges), np.bool_))
        rules: list[Rule] = []
        for attempt in range(_ATTEMPTS + 1):
            answers = _answers(steps, rules, self.epochs)
            if not steps.differs(answers).any():
                return rules
            if attempt == _ATTEMPTS:
                break
            wrong = {each.name: self._setting(answers, each) != self.chosen[each.name] for each in self.subjects}
            rules, misplaced = [], np.any([wrong[gate.name] for gate in self.tree.spare_gates], axis=0)
            for subject in self.subjects:
                # At first the rules of other gates get the chance to put these steps right.
                follows = self._is_robbed(subject) if isinstance(subject, Gate) else misplaced
                needed[subject.name] = needed[subject.name] | (wrong[subject.name] & (~follows | (attempt > 0)))
                if needed[subject.name].any():
                    state = _answers(steps, rules, self.epochs, finish=False)
                    solve = partial(self._own_rules, subject, state, needed[subject.name], len(rules))
                    own = next((each for each in map(solve, self.terms.changes(subject)) if each is not None), None)
                    if own is None:
                        return None
                    rules += own
        return None

    def _is_robbed(self, gate: Gate) -> Mask:
        """Return the steps in which a gate falls back to its primary because another takes its spare."""
        steps, old = self.steps, self.flat.places(self.steps.undecided, gate.name)
        robbed = np.zeros(len(old), np.bool_)
        for place, spare in enumerate(gate.children[1:], 1):
            robbed |= (old == place) & steps.is_in_use(steps.chosen, spare)
        return robbed & (self.chosen[gate.name] == 0)

    def _own_rules(
        self, subject: Node, state: States, needed: Mask, spent: int, triggers: list[RuleEvent]
    ) -> list[Rule] | None:
        """Return the rules of a gate or a command, which find each step in this `state`, or None if they are many."""
        changes = {change: mask for change in triggers if (mask := self.terms.occurs(change, state)).any()}
        facts = {fact: self.terms.holds(fact, state) for fact in self.terms.facts(subject)}
        answers, never = list(self._answers(subject, state)), np.zeros_like(needed)
        varying = [fact for fact, mask in facts.items() if 0 < mask.sum() < len(mask)]
        lines = CoveringProblem(
            [bit_set(mask) for mask in changes.values()],
            [bit_set(facts[fact] ^ negated) for fact in varying for negated in (True, False)],
            [bit_set(allowed) for _, _, allowed in answers],
            bit_set(needed),
            [bit_set(~np.logical_or.reduce([never, *(facts[each] for each in guard)])) for _, guard, _ in answers],
            self.most - spent,
        ).solve()
        if lines is None:
            return None
        rules, events = [], list(changes)
        for line in lines:
            moves, guard, _ = answers[line.place]
            unless, provided = (
                [varying[each // 2] for each in sorted(line.conditions) if each % 2 == k] for k in (0, 1)
            )
            when = tuple(events[each] for each in sorted(line.changes))
            rule = Rule(subject.name, when, tuple(provided), tuple(dict.fromkeys([*guard, *unless])), moves)
            rules.append(rule.without_implied_conditions())
        return rules

    def _answers(self, gate: Node, state: States) -> Iterator[tuple[tuple[RuleAction, ...], list[RuleCondition], Mask]]:
        """Yield what a rule can do, each with the conditions that rule it out and the steps in which it is right.

        Those conditions are part of every such rule, so that it is safe in states which no step has shown.
        """
        name, chosen, shared = gate.name, self.chosen[gate.name], shared_spares(self.tree)
        if isinstance(gate, BasicEvent):
            yield (RuleAction("start", name),), [], chosen != 0
            yield (), [], chosen == self._setting(state, gate)
            return
        ends_failed = self.steps.is_failed(self.steps.chosen, name)
        for place, child in enumerate(gate.children):
            failed, ends_there = [RuleCondition("failed", child)], chosen == place
            action = RuleAction("claim", name, child) if place else RuleAction("return", name)
            if place and child in shared:
                yield (action,), [*failed, RuleCondition("busy", child)], ends_there
                action = action._replace(kind="take")
            yield (action,), failed, ends_there
            arrives = ends_there & (self.flat.places(state, name) != place)
            if (arrives & (ends_failed | self.steps.is_failed(state, child))).any():
                yield (action,), [], ends_there
        yield (), [], (chosen == self.flat.places(state, name)) | self._is_robbed(gate)
