"""The shortcuts for a pool under machines give the figures of the unreduced chain."""

from dataclasses import replace

import pytest
from pytest import approx

import fdir
from fdir.api import importance
from recovery_automata.automaton import Machine
from recovery_automata.rule import Rule, RuleCondition, RuleEvent
from synthesis.analysis.context import AnalysisContext, tree_of_unit
from synthesis.analysis.importance import probabilities, unit_bounds
from synthesis.budgets import Effort
from synthesis.compiled_network import CompiledNetwork
from synthesis.evaluation.evaluator import Evaluator
from synthesis.networks import network_of
from tests.random_trees import random_tree

POOL = fdir.parse(
    """toplevel T; T 2of3 G H K; G wsp A S R; H wsp B S R; K wsp C R S; D fdep F A B; E fdep P S; W rdep=3 B R;
    A lambda=0.3 dorm=0.1; B lambda=0.2 dorm=0.1; C lambda=0.1 dorm=0.1; S lambda=0.4 dorm=0.2; R lambda=0.5 dorm=0;
    F lambda=0.2; P lambda=0.1;"""
)


def asking(kind):
    """H stays on its failed primary if S is failed, or has failed by itself."""
    rule = Rule("H", (RuleEvent("fails", "B"),), (RuleCondition(kind, "S"),), (), ())
    return network_of(POOL, [replace(Machine.idle(("G", "H", "K")), rules=(rule,))])


def loss(network, reductions=True):
    return Evaluator(POOL, Effort(reductions)).evaluate(network, ["unreliability"], [1.0]).unreliability[0].value


def test_an_own_failure_is_forgotten_only_if_no_rule_asks_for_it():
    assert CompiledNetwork(asking("failed")).unasked_failures(POOL) == ["A", "B", "S"]
    assert CompiledNetwork(asking("root")).unasked_failures(POOL) == ["A", "B"]
    found = [loss(asking(kind)) for kind in ("failed", "root")]
    assert found == approx([loss(asking(kind), False) for kind in ("failed", "root")], rel=1e-12)
    assert found[0] != approx(found[1])


@pytest.mark.parametrize("name", "ABCSR")
def test_the_bounds_of_a_unit_hold_its_probability(name, monkeypatch):
    context = AnalysisContext(POOL, asking("failed"), Effort())
    part, whole = tree_of_unit(context, name), AnalysisContext(POOL, asking("failed"), Effort(False))
    expected = whole.evaluate(part, ["unreliability"], [1.0]).unreliability[0].value
    found = unit_bounds.unit_bounds(context, part, 1.0)
    assert (found.status, found.value) == ("exact", approx(expected, rel=1e-10))
    for constant, value in (("EXACT_STATES", 0), ("_FIRST_STATES", 10), ("WIDTH", 10)):
        monkeypatch.setattr(unit_bounds, constant, value)
    found = unit_bounds.unit_bounds(context, part, 1.0)
    assert found.status == "bounded" and found.low <= expected <= found.high * (1 + 1e-12)


@pytest.mark.parametrize("kind", ["pool", "fdep", "nested", "subtree", "demand"])
@pytest.mark.parametrize("has_strategy", [False, True])
def test_a_shared_chain_gives_the_importance_of_the_unreduced_run(kind, has_strategy, monkeypatch):
    tree = fdir.parse(random_tree(kind, 3))
    strategy = fdir.synthesize(tree).strategy if has_strategy else None
    monkeypatch.setattr(probabilities, "MANY_EVENTS", 2)
    found, expected = (importance(tree, strategy, 0.7, reductions=each) for each in (True, False))
    for name in ("probability", "if_perfect", "sensitivity", *["if_failed"] * (kind != "demand")):
        ours, theirs = ({unit.event: getattr(unit, name) for unit in each.units} for each in (found, expected))
        assert ours == approx(theirs, rel=1e-6, abs=1e-7)
