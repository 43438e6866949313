"""Fitting rules to a machine that reads monitors, so that they switch as it does.

The machine is taken through every situation that can arise. Rules are then fitted to the steps that it takes, and
carried out on all of them as a check. Rules remember only the seen values and the positions, which those steps fix, so
by induction they end every sequence in the same positions as the machine.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Mask
from nddft.errors import TooLarge
from recovery_automata.automaton import Machine
from recovery_automata.network import Network
from recovery_automata.rule import Rule, RuleAction, RuleCondition, RuleEvent
from recovery_automata.rules.covering import STAY, CoveringProblem, IndexedRule, bit_set
from recovery_automata.rules.execution import RuleExecution, start_step
from recovery_automata.rules.local_model import LocalModel, PositionArray, StepBatch, row_keys
from recovery_automata.runtime.ladders import is_ladder

_SITUATIONS = 30_000
NO_SHORT_LIST = "no short list of rules was found for it"
TOO_MANY_SITUATIONS = "it meets too many situations to compare rules with it in all of them"


@dataclass(frozen=True)
class RuleList:
    """The rules that say all that one machine does, in the order in which they apply.

    `scope` says how they are known to. They are its `own`, or they switch as it does on `all` sequences of reports, or
    on those of the `tree`. The last are exceptions to the fixed order, although the machine spells out every move.
    """

    rules: tuple[Rule, ...]
    scope: Literal["own", "all", "tree"]
    unconcerned: frozenset[str] = frozenset()  # with the scope "tree": its gates that simply follow the fixed order


RuleSource = Callable[[Network, Machine], RuleList | str]  # gives a machine's rules, or the reason why it has none


class _NoRules(Exception):
    """The error that no rules fit. Its text is the reason, as a clause about the machine."""


def fit_rules(network: Network, machine: Machine) -> RuleList | str:
    """Return rules that say all that a machine does, or the reason why there are none, as a clause about it.

    Under full observation those can only be its own.
    """
    if machine.timeouts:
        return "it has timeouts"
    if network.observation == "full":
        return "it has a state table" if machine.has_table else RuleList(machine.rules, "own")
    if is_ladder(network, machine):
        return "it has commands or switch-overs"
    try:
        local = LocalModel(network, machine.gates, machine.reads)
        return RuleList(_fit(local, machine, *_record_steps(local, machine)), "all")
    except TooLarge:
        return TOO_MANY_SITUATIONS
    except _NoRules as reason:
        return str(reason)


def _size(rules: tuple[Rule, ...]) -> int:
    return sum(2 + len(rule.provided) + len(rule.unless) for rule in rules)


def _record_steps(local: LocalModel, machine: Machine) -> tuple[StepBatch, PositionArray]:
    """Return every step that the machine can take, that at switch-on first, and the positions after each.

    The memory of the exploration is twice the machine's state, plus 1 while the machine will read a silence.
    """
    table, inputs = machine.table, local.inputs()
    numbers = {each: number for number, each in enumerate(machine.inputs)}
    symbols = np.array([numbers.get(each, -1) for each in inputs], int)
    news = np.array([bool(each.events) for each in inputs])
    keys = np.append(table.sources().astype(np.int64) << 32 | table.input, np.iinfo(np.int64).max)
    outputs, targets, kept = np.append(table.output, 0), np.append(table.target, 0), [np.ones(1, np.bool_)]

    def act(steps: StepBatch, output: NDArray[np.integer]) -> tuple[PositionArray, Mask]:
        places, acted = steps.places.copy(), np.zeros(len(output), np.bool_)
        for number in np.unique(output):
            for action in machine.outputs[number].actions:
                acted |= local.switch(action.kind, action.gate, action.spare, output == number, places)
        return places, acted

    def answer(
        steps: StepBatch, memory: NDArray[np.int64], symbol: NDArray[np.int64]
    ) -> tuple[NDArray[np.int64], PositionArray]:
        reading = (memory & 1 != 0) | (news[symbol] != 0)
        wanted = memory >> 1 << 32 | symbols[symbol]
        entry = np.searchsorted(keys, wanted)
        found = reading & (keys[entry] == wanted)
        places, acted = act(steps, np.where(found, outputs[entry], 0))
        if (acted & (places == steps.places).all(axis=1)).any():
            raise _NoRules("it switches away and back within one round")
        kept.append(reading)
        return 2 * np.where(found, targets[entry], memory >> 1) + acted, places

    start = start_step(local)
    first = act(start, np.array([machine.at_start]))[0]
    visits = [(*start, first), *((*v.steps, v.places) for v in local.explore(first, answer, _SITUATIONS))]
    seen, before, failed, repaired, after = (np.concatenate(each)[np.concatenate(kept)] for each in zip(*visits))  # noqa: B905
    return StepBatch(seen, before, failed, repaired), after


def _fit(local: LocalModel, machine: Machine, steps: StepBatch, ends: PositionArray) -> tuple[Rule, ...]:
    starting = np.arange(len(ends)) == 0
    occasions = np.column_stack([steps.seen, steps.failed, steps.repaired, starting])
    _, examples, number = np.unique(row_keys(occasions, steps.places), return_index=True, return_inverse=True)
    if (ends[examples][number] != ends).any():
        raise _NoRules("what it does depends on the order of earlier events")
    steps, ends, starting = steps.select(examples), ends[examples], starting[examples]
    orders = dict.fromkeys([machine.gates, machine.gates[::-1]])
    found = [
        rules
        for order in orders
        if (rules := _fit_in_order(RuleExecution(local, steps, starting), order, ends)) is not None
    ]
    if not found:
        raise _NoRules(NO_SHORT_LIST)
    rules = min(found, key=_size)
    check = RuleExecution(local, steps, starting)
    check.follow(rules)
    if (check.places != ends).any():
        raise _NoRules(NO_SHORT_LIST)
    named = {name for rule in rules for name in rule.units}
    if named != machine.reads and any(RuleEvent("silence") in rule.when for rule in rules):
        raise _NoRules("it tells silence from reports that it does not answer")
    return rules


def _fit_in_order(execution: RuleExecution, gates: tuple[str, ...], ends: PositionArray) -> tuple[Rule, ...] | None:
    local, rules = execution.local, list[Rule]()
    for at, gate in enumerate(gates):
        children, end, now = local.gates[gate], ends[:, local.column[gate]], execution.places[:, local.column[gate]]
        moving = end != now
        for spare in children[1:]:  # a gate need not move by itself if a later one takes its spare
            for user, place in local.users(spare):
                if user in gates[at + 1 :]:
                    moving &= (end != 0) | (now != children.index(spare)) | (ends[:, local.column[user]] != place)
        changes, facts = _rule_terms(local, gate)
        changes = [change for change in changes if execution.occurs(change).any()]
        conditions = [
            bit_set(holds ^ negated) for fact in facts for holds in [execution.holds(fact)] for negated in (1, 0)
        ]
        allowed = [bit_set(end == place) for place in range(len(children))]
        lines = CoveringProblem(
            [bit_set(execution.occurs(change)) for change in changes], conditions, allowed, bit_set(moving)
        ).solve()
        if lines is None:
            return None
        rules += _apply_and_simplify(execution, [_rule(gate, children, line, changes, facts) for line in lines])
    return tuple(rules)


def _apply_and_simplify(execution: RuleExecution, rules: list[Rule]) -> Iterator[Rule]:
    """Carry out the rules of one gate, and yield them with each needless `take` turned into a `claim`.

    A `take` is needless if the rule never finds its spare in use by another gate.
    """
    taken = {
        move: execution.holds(RuleCondition("busy", move.spare))
        & ~execution.holds(RuleCondition("uses", move.gate, move.spare))
        for rule in rules
        for move in rule.moves
        if move.kind == "take"
    }
    for rule, applies in zip(rules, execution.follow(rules), strict=True):
        plain = any(move in taken and not (applies & taken[move]).any() for move in rule.moves)
        yield replace(rule, moves=(rule.moves[0]._replace(kind="claim"),)) if plain else rule


def _rule_terms(local: LocalModel, gate: str) -> tuple[list[RuleEvent], list[RuleCondition]]:
    """Return the changes and the conditions that the gate's rules may use, those closest to the gate first."""
    children = local.gates[gate]
    own = [child for child in children if child in local.bit]
    names = list(dict.fromkeys([*own, *local.bit]))
    changes = [RuleEvent(kind, name) for kind in ("fails", "returns") for name in names]
    facts = [RuleCondition("failed", name) for name in own]
    facts += [RuleCondition("busy", spare) for spare in children[1:] if len(local.users(spare)) > 1]
    facts += [RuleCondition("uses", gate, child) for child in children]
    facts += [RuleCondition("failed", name) for name in names]
    facts += [RuleCondition("uses", other, child) for other, units in local.gates.items() for child in units]
    return [*changes, RuleEvent("start"), RuleEvent("silence")], list(dict.fromkeys(facts))


def _rule(
    gate: str, children: tuple[str, ...], line: IndexedRule, changes: list[RuleEvent], facts: list[RuleCondition]
) -> Rule:
    unless, provided = (tuple(facts[each // 2] for each in sorted(line.conditions) if each % 2 == k) for k in (0, 1))
    move = RuleAction("take", gate, children[line.place]) if line.place else RuleAction("return", gate)
    return Rule(
        gate, tuple(changes[each] for each in sorted(line.changes)), provided, unless, (move,) * (line.place != STAY)
    )
