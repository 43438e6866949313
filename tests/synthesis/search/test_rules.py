"""Exceptions, rules and the built-in recovery: each form of a strategy against the naive semantics."""

import pytest
from pytest import approx

import fdir
from nddft.structure.pools import pools, with_heads
from tests import naive
from tests.dice import with_dice
from tests.naive.rules import Rules
from tests.random_trees import RECOVERIES, any_tree, small_enough

RECORDERS = """
    toplevel T; T or Program Recorders Bus; Recorders and StoreA StoreB; Bus wsp X Y;
    Program wsp P S; StoreA wsp A S; StoreB wsp B S;
    P lambda=1; A lambda=2; B lambda=3; S lambda=1 dorm=0; X lambda=0.1; Y lambda=0.1 dorm=0;
"""


def ring(size):
    """Each channel may take the spare on either side of it."""
    gates = [f"G{i} csp P{i} S{i // 2} S{(i // 2 + 1) % (size // 2)};" for i in range(size)]
    units = [f"P{i} lambda=1;" for i in range(size)] + [f"S{i} lambda=1;" for i in range(size // 2)]
    return fdir.parse(" ".join(["toplevel T; T or", *(f"G{i}" for i in range(size)), ";", *gates, *units]))


def naive_value(model, result):
    """The runtime may use its safety net, so no move is refused."""
    rules = Rules(model)
    rules.moves = lambda *_: rules.all_positions
    return naive.replay(model, result.strategy.controller(), result.recovery, rules=rules).mttf


@pytest.mark.parametrize(
    ("text", "head"),
    [
        ("T or G H X;", "T"),
        ("T or Both X; Both and G H;", "Both"),
        ("T or Both Other; Both and G H; Other and G X;", "T"),
    ],
)
def test_the_head_is_the_lowest_node_on_every_path_to_the_pool(text, head):
    tree = fdir.parse(f"toplevel T; {text} G csp A S; H csp B S; A lambda=1; B lambda=1; S lambda=1; X lambda=1;")
    assert pools(tree) == [["G", "H"]]
    assert {gate.head for gate in with_heads(tree).spare_gates} == {head}


def test_a_spare_that_was_held_back_is_claimed_when_it_is_needed():
    controller = fdir.synthesize(fdir.parse(RECORDERS)).strategy.controller()
    assert (controller.step("A"), controller.result, controller.held_back) == ([], "held back", ["StoreA"])
    assert [action.spare for action in controller.step("B")] == ["S"]


def test_a_ring_needs_nothing_but_rearranging():
    result = fdir.synthesize(model := ring(6))
    assert (result.status, result.automaton.transitions, result.automaton.rules) == ("optimal", 0, 0)
    assert result.value == approx(naive_value(model, result))
    assert result.value > fdir.synthesize(model, recovery="local").value


def test_corrective_recovery_has_the_price_that_the_default_names():
    model = fdir.parse(RECORDERS)
    default, corrective = fdir.synthesize(model), fdir.synthesize(model, recovery="corrective")
    assert (default.waits, corrective.waits, corrective.switches_preventively) == (True, False, False)
    assert default.corrective.value == approx(naive.optimum(model, "mttf", "corrective").mttf)
    assert default.value > corrective.value == approx(default.corrective.value)


@with_dice(12)
def test_rules_and_states_have_one_value_with_and_without_reductions(dice):
    model, recovery = small_enough(fdir.parse(any_tree(dice))), dice.option("recovery", RECOVERIES)
    rules, states = (fdir.synthesize(model, recovery=recovery, minimize=level) for level in ("full", "trace"))
    assert states.automaton.rules == 0
    for result in (rules, states):
        unreduced = fdir.analyze(model, result.strategy, measures=["mttf"], reductions=False)
        assert result.value == approx(unreduced.mttf) == naive_value(model, result)


@with_dice(8)
def test_approximate_rules_have_their_printed_value_and_keep_within_the_gap(dice):
    model = small_enough(fdir.parse(any_tree(dice, "pool")))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("synthesis.parts._LARGE_POOL", 0)
        result = fdir.synthesize(model, gap=0.01)
    assert result.value == approx(naive_value(model, result))
    assert result.value >= max(0.99 * fdir.synthesize(model, gap=0).value, result.classic * (1 - 1e-9))
