"""A few rules that come close to the optimum, where exact ones would be too many.

With V the optimal value of each state, a strategy falls short of the optimum by
    the sum over its steps of  visits(step) (V(the best answer) - V(its answer)).
So rules are added one by one: each time that which lowers this sum most, on the likeliest steps of the strategy so far.
V is the value up to an exponential time, which only steers the search: what is delivered is evaluated exactly.

A rule here is set off by a child of its own gate, and goes only to a working child. So its move is legal in any state.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from nddft.arrays import Mask, Vector
from nddft.limits import checkpoint
from nddft.markov.equations import Equations
from nddft.model import Gate
from nddft.relations import shared_spares
from nddft.semantics.machines import NO_NET
from nddft.statespace.choices import solved_nodes
from nddft.statespace.explorer import Explorer, Unfolding, reduction
from nddft.statespace.partial import unfold_partially
from nddft.statespace.reduction import GO_ON, STOP
from recovery_automata.rule import Rule, RuleAction, RuleCondition, RuleEvent
from synthesis.extraction.exceptions import BuiltIn, RecoverySteps
from synthesis.extraction.labelling import MealyLabelling
from synthesis.extraction.machines import SynthesisedMachine
from synthesis.extraction.rule_learning import RuleTerms, needed_gates
from synthesis.optimisers.scheduler import discounted_values

_LIKELY_STATES = 50_000
_STEPS = 12_000  # in the sample
_SWEEPS = 10
_SWEEPS_PER_SAMPLE = 3
_MOST_RULES = 120
_MOST_CONDITIONS = 4
_LEAST_GAIN = 1e-5  # of a rule, relative to the value or to the loss, whichever is less
_SPREAD = 6  # a sweep takes the rules that gain at least the best gain of the one before, over this


class RuleImprovement:
    """The search for approximate rules, given the solved model of a tree and how far the objective looks ahead."""

    def __init__(
        self, solved: Unfolding, built_in: BuiltIn, readable: Collection[str], horizon: float, solver: str
    ) -> None:
        self.solved, self.flat, self.built_in, self.readable, self.horizon = (
            solved,
            solved.flat.without_stages(),
            built_in,
            readable,
            horizon,
        )
        self.goes_on = solved.reduction.at_failure == GO_ON
        self.values = discounted_values(solved.automaton, solver, horizon, self.goes_on)
        self._lookup = solved.permissive_scheduler(np.zeros(0, np.bool_))
        self.added: list[Rule] = []  # a later rule of a gate goes before an earlier one
        self._found, self._search = list[SynthesisedMachine](), self._improve()

    def machines(self) -> Iterator[SynthesisedMachine]:
        """Yield ever better machines: that without rules, and that after each sweep over the gates."""
        yield from list(self._found)
        for machine in self._search:
            self._found.append(machine)
            yield machine

    def _improve(self) -> Iterator[SynthesisedMachine]:
        least = _LEAST_GAIN * max(min(self.values[0], 1 - self.values[0]), 1e-12)
        steps, visits = self._sample()
        yield self._machine(steps)
        gates = [gate for gate in self.flat.model.spare_gates if gate.children[1:]]
        best = max((self._best_rule(gate, steps, visits)[0] for gate in gates), default=0.0)
        for sweep in range(1, _SWEEPS + 1):
            enough, best, count = max(best / _SPREAD, least), 0.0, len(self.added)
            for gate in gates:
                gain, rule = self._best_rule(gate, steps, visits)
                best = max(best, gain)
                if rule and gain >= enough and len(self.added) < _MOST_RULES:
                    self.added.append(rule)
            if len(self.added) > count:
                if sweep % _SWEEPS_PER_SAMPLE == 1:
                    steps, visits = self._sample()
                yield self._machine(steps)
            elif best < least:
                return

    def _rules(self, *more: Rule) -> list[Rule]:
        place = {gate.name: number for number, gate in enumerate(self.flat.model.spare_gates)}
        return sorted([*more, *self.added[::-1]], key=lambda rule: place[rule.gate])

    def _machine(self, steps: RecoverySteps) -> SynthesisedMachine:
        rules = self._rules()
        habits = replace(steps, chosen=steps.answers(rules)).habits()
        machine = self.built_in.machine(needed_gates(steps, rules), rules)
        return SynthesisedMachine(
            machine,
            (("extracted", self.solved.automaton.size), ("guarded rules", 1)),
            habits=habits,
            is_approximate=True,
        )

    def _sample(self) -> tuple[RecoverySteps, Vector]:
        """Return steps of the strategy so far, and the visits that each stands for. All likely ones are among them."""
        flat, machines = self.flat, self.built_in.arrays(self.flat, self._rules())
        how = reduction(flat, "controlled", GO_ON if self.goes_on else STOP)
        chain = unfold_partially(Explorer(flat, how, machines, labelled=True, with_actions=True), _LIKELY_STATES)
        automaton, labelling = chain.automaton, MealyLabelling(chain)
        entries = np.zeros(automaton.size)
        entries[0] = 1.0
        time = Equations(automaton, np.diff(automaton.start) > 0, automaton.timed / self.horizon).occupancy(entries)
        steps = RecoverySteps.of(labelling, self.built_in, None)
        visits = time[labelling.source[steps.edges]] * automaton.weight[steps.edges]
        chance = np.minimum(np.sqrt(visits) * (_STEPS / np.sqrt(visits).sum()), 1.0)
        taken = np.random.default_rng(len(self.added)).random(len(visits)) < chance
        return steps.select(taken), visits[taken] / chance[taken]

    def _value(self, steps: RecoverySteps, rules: list[Rule]) -> Vector:
        """Return V after the answers of some rules. It is unknown where the solved model lacks the state."""
        nodes = solved_nodes(self.flat, self._lookup, steps.before, steps.answers(rules))
        return np.where(nodes < 0, np.nan, self.values[nodes])

    def _best_rule(self, gate: Gate, steps: RecoverySteps, visits: Vector) -> tuple[float, Rule | None]:
        """Return the rule that gains most as the first of a gate, with its gain."""
        checkpoint()
        changes = [RuleEvent(kind, child) for kind in ("fails", "returns") for child in gate.children]
        terms = RuleTerms(steps, self.readable)
        concerns = np.logical_or.reduce([terms.occurs(change, steps.undecided) for change in changes])
        steps, visits = steps.select(concerns), visits[concerns]
        names = [each.name for each in self.flat.model.spare_gates]
        earlier = [rule for rule in self._rules() if names.index(rule.gate) < names.index(gate.name)]
        terms, state, now = (
            RuleTerms(steps, self.readable),
            steps.answers(earlier, finish=False),
            self._value(steps, self._rules()),
        )
        facts = terms.facts(gate)
        holds = np.array([terms.holds(fact, state) for fact in facts])
        occurs = np.array([terms.occurs(change, state) for change in changes])
        best: tuple[float, Rule | None] = 0.0, None
        for rule in self._widest_rules(gate, tuple(changes)):
            gains = visits * np.nan_to_num(self._value(steps, self._rules(rule)) - now)
            if gains[gains > 0].sum() <= best[0]:
                continue
            gain, when, conditions = _narrow(gains, occurs, np.concatenate([holds, ~holds]))
            if gain > best[0]:
                provided = tuple(facts[each] for each in sorted(conditions) if each < len(facts))
                unless = tuple(facts[each - len(facts)] for each in sorted(conditions) if each >= len(facts))
                narrowed = tuple(changes[each] for each in when), rule.provided + provided, rule.unless + unless
                best = gain, Rule(gate.name, *narrowed, rule.moves).without_implied_conditions()
        return best

    def _widest_rules(self, gate: Gate, when: tuple[RuleEvent, ...]) -> Iterator[Rule]:
        """Yield a rule for each thing that a gate can do, with only the conditions that make it legal."""
        name, shared, built_in = gate.name, shared_spares(self.flat.model), self.built_in
        is_corrective = built_in.recovery == "corrective"
        yield Rule(name, when, (), (RuleCondition("failed", gate.children[0]),), (RuleAction("return", name),))
        if is_corrective and name not in self.readable:
            return
        provided = (RuleCondition("failed", name),) * is_corrective
        for spare in gate.children[1:]:
            failed, busy = RuleCondition("failed", spare), (RuleCondition("busy", spare),) * (spare in shared)
            yield Rule(name, when, provided, (failed, *busy), (RuleAction("claim", name, spare),))
            if busy:
                yield Rule(name, when, provided, (failed,), (RuleAction("take", name, spare),))
        # Without a rescue, a gate that is held back would come to need the safety net.
        if not is_corrective and (built_in.rescues or built_in.net == NO_NET):
            yield Rule(name, when, (), (), ())


def _narrow(gains: Vector, occurs: Mask, holds: Mask) -> tuple[float, list[int], list[int]]:
    """Return the greatest sum of gains that is found for some changes and a few conditions, and those by number."""
    moved = gains != 0
    gains, occurs, table = gains[moved], occurs[:, moved], holds[:, moved].astype(np.float32)
    scale = np.abs(gains).max()
    best: tuple[float, list[int], list[int]] = 0.0, [], []
    starts: list[Mask] = [np.asarray(occurs.any(axis=0)), *(each for each in occurs if (gains[each] > 0).any())]
    for applies in starts:
        chosen, fits = list[int](), np.ones(len(gains), np.bool_)
        for _ in range(_MOST_CONDITIONS):
            sums = table @ (gains * (applies & fits) / scale).astype(np.float32)
            total = gains[applies & fits].sum() / scale
            if sums.max() <= total + 0.03 * abs(total):
                break
            chosen.append(int(sums.argmax()))
            fits &= table[chosen[-1]] > 0
        when = [number for number, each in enumerate(occurs) if gains[each & fits].sum() > 0]
        gain = float(gains[occurs[when].any(axis=0) & fits].sum())
        if gain > best[0] * 1.01:
            best = gain, when, chosen
    return best
