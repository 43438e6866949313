"""The whole product against the naive evaluator, on random trees of every kind."""

import pytest

import fdir
from nddft.model import Kind
from tests import naive
from tests.dice import with_dice
from tests.random_trees import KINDS, RECOVERIES, any_tree, random_tree, small_enough

kinds = pytest.mark.parametrize("kind", KINDS)


def close(expected, rel=1e-6):
    return pytest.approx(float(expected), rel=rel, abs=1e-12)


def test_the_trees_have_every_kind_of_gate():
    """So a new gate is compared wherever these trees are used: in reductions, exports and the report."""
    found = {gate.kind for kind in KINDS for seed in range(2) for gate in fdir.parse(random_tree(kind, seed)).gates}
    assert found == set(Kind) - {Kind.SEEN, Kind.PHASED, Kind.MIRROR}  # no file has these; see the other test_naive_*


@kinds
@with_dice(2)
def test_the_fixed_order(kind, dice):
    model = fdir.parse(any_tree(dice, kind))
    chain = naive.classic(model)
    for reductions in (True, False):
        result = fdir.analyze(model, times=[0.7], reductions=reductions)
        assert result.status == "exact"
        assert result.mttf == close(chain.mttf, 1e-8)
        assert (result.never_fails or 0) == close(chain.never_fails, 1e-8)
        assert result.unreliability == [close(chain.unreliability(0.7), 1e-7)]
        assert result.unavailability == [close(chain.unavailability(0.7), 1e-7)]
        assert result.steady_unavailability == close(chain.steady_unavailability, 1e-8)


def check_mttf(model, recovery):
    result, best = fdir.synthesize(model, recovery=recovery), naive.optimum(model, "mttf", recovery)
    assert result.status == "optimal"
    assert result.value == close(best.mttf)
    assert (result.never_fails or 0) == close(best.never_fails)
    replayed = naive.replay(model, result.strategy.controller(), recovery)
    assert result.value == close(replayed.mttf, 1e-8)
    assert (result.never_fails or 0) == close(replayed.never_fails, 1e-8)
    if model.repairable:
        assert fdir.analyze(model, result.strategy).steady_unavailability == close(replayed.steady_unavailability, 1e-8)


def check_availability(model, recovery):
    result = fdir.synthesize(model, "availability", recovery)
    assert result.status == "optimal"
    assert result.loss == close(naive.optimum(model, "availability", recovery))
    replayed = naive.replay(model, result.strategy.controller(), recovery, beyond_failure=True)
    assert result.loss == close(replayed.steady_unavailability, 1e-8)


def check_reliability(model, recovery):
    result, least = (
        fdir.synthesize(model, "reliability", recovery, mission_time=0.6),
        naive.least_unreliability(model, 0.6, recovery),
    )
    assert result.least_loss == close(least, 1e-5)
    assert result.least_loss <= result.loss <= result.classic_loss * (1 + 1e-9)
    assert result.loss == close(naive.replay(model, result.strategy.controller(), recovery).unreliability(0.6), 1e-7)


@kinds
@pytest.mark.parametrize("recovery", RECOVERIES)
@with_dice()
def test_the_mttf_is_optimal_and_is_that_of_the_runtime(kind, recovery, dice):
    check_mttf(small_enough(fdir.parse(any_tree(dice, kind))), recovery)


@kinds
@with_dice()
def test_the_availability_is_optimal_and_is_that_of_the_runtime(kind, dice):
    model = fdir.parse(random_tree(kind, dice, repair=not dice.chance(0.25)))
    check_availability(small_enough(model), dice.option("recovery", RECOVERIES))


@kinds
@with_dice()
def test_the_reliability_is_that_of_the_runtime_and_below_the_optimum_with_a_clock(kind, dice):
    check_reliability(small_enough(fdir.parse(any_tree(dice, kind))), dice.option("recovery", RECOVERIES[::-1]))


@pytest.mark.slow
@pytest.mark.parametrize("check", [check_mttf, check_availability, check_reliability])
@pytest.mark.parametrize("kind", ["pand", "sand"])
@pytest.mark.parametrize("repair", [False, True])
@pytest.mark.parametrize("recovery", RECOVERIES)
def test_trees_that_take_the_naive_optimiser_long(check, kind, repair, recovery):
    check(fdir.parse(random_tree(kind, 1, repair)), recovery)
