"""Random rules with commands: the runtime against the step function, and its guarantees under any calls."""

from dataclasses import replace

import pytest
from pytest import approx

from nddft.measures import MTTF
from recovery_automata.automaton import Action, Machine
from recovery_automata.rule import Rule, RuleAction, RuleCondition, RuleEvent
from recovery_automata.runtime.controller import Controller
from synthesis.budgets import Effort
from synthesis.evaluation.evaluator import Evaluator
from synthesis.networks import network_of
from tests.dice import dice_for
from tests.naive.product import replay
from tests.naive.rules import Rules
from tests.operated_trees import operated_tree
from tests.random_trees import KINDS


def random_rules(tree, dice):
    """A network of one machine whose rules make no sense, with the safety net."""
    gates, names = [gate.name for gate in tree.spare_gates], [event.name for event in tree.events]
    starts = [RuleAction("start", name) for name in tree.commands]
    rules = []
    for subject in dice.some([*gates, *tree.commands], 1, 3):
        moves = [RuleAction("take", subject, spare) for spare in tree.children(subject)[1:]] + starts
        for _ in range(dice.between(1, 2)):
            when = tuple(RuleEvent(dice.pick(("fails", "returns")), name) for name in dice.some(names, 1, 3))
            unless = tuple(RuleCondition("failed", name) for name in dice.some(names, 0, 1))
            rules.append(Rule(subject, when, (), unless, tuple(dice.some(moves, 0, 2))))
    machine = replace(Machine.idle(tuple(gates)), rules=tuple(rules), rearranges=dice.chance(0.3))
    machine = replace(machine, rescues=tree.top if dice.chance(0.3) else None, own_commands=tuple(tree.commands)[:1])
    return replace(network_of(tree, [machine], dice.pick(("rescuing", "corrective"))), safety_net=True)


@pytest.mark.parametrize("seed", range(24))
def test_the_step_function_does_what_the_runtime_does(seed):
    tree = operated_tree(KINDS[seed % len(KINDS)], seed, seed % 3 == 0)
    network = random_rules(tree, dice_for(seed, f"rules {seed}"))
    found = Evaluator(tree, Effort()).evaluate(network, [MTTF], simulate=False).lifetime
    chain = replay(tree, Controller(network), "global", False)
    assert (found.mttf.value, found.never_fails) == approx((chain.mttf, chain.never_fails), rel=1e-7)


@pytest.mark.parametrize("seed", range(60))
def test_the_guarantees_hold_for_any_calls(seed):
    tree, dice = operated_tree(KINDS[seed % len(KINDS)], seed, seed % 3 == 0), dice_for(seed, f"calls {seed}")
    if any(event.probability for event in tree.events):  # a draw keeps a step open, which this check does not follow
        tree = operated_tree(KINDS[0], seed)
    rules, is_fixed_order = Rules(tree), seed % 4 == 0
    controller = Controller(network_of(tree) if is_fixed_order else random_rules(tree, dice))
    names, state = [event.name for event in tree.events], rules.initial
    scopes = [None, *controller.positions, *tree.commands, *map(Action.start, tree.commands)]
    judged = tree.nodes.keys() - {gate.name for gate in tree.restrictions}
    assert controller.start() == []
    for _ in range(80):
        running, was_free = controller.running, not controller.inhibits and controller.plan == controller.positions
        if controller.inhibits and dice.chance(0.3):
            actions = controller.release(dice.pick(sorted(controller.inhibits, key=str)))
        elif dice.chance(0.08):
            actions = controller.inhibit(dice.pick(scopes)) or []
        else:
            repaired = dice.some(names, 0, 1) + dice.some(sorted(running), 0, 1)
            actions = controller.step(dice.some(names, 0, 2), repaired)
            running -= set(repaired)
        met = state._replace(own=controller.failed | running)
        after = rules.carry_out(met, actions)
        failed, classic = rules.failed(after), rules.fixed_order(met)
        assert (controller.failed_nodes | controller.running) & judged == failed & judged  # 1
        assert not any({None, each, each.gate or each.command} & controller.inhibits for each in actions)
        unstarted = rules.failed(after._replace(own=after.own - {each.command for each in actions}))
        assert after == classic or not unstarted & {each.spare for each in actions if each.kind == "claim"}  # 2
        if was_free and not controller.inhibits:
            assert after == classic or not is_fixed_order  # 3
            assert rules.demanded(after) == set(controller.held_back) & tree.commands.keys()  # 4
            assert {
                *controller.held_back,
                *controller.stranded,
            } - tree.commands.keys() == failed & controller.plan.keys()
            assert rules.is_down(state) or rules.is_down(classic) or not rules.is_down(after)  # 5
        state = rules.settle(after)
