"""The Python functions, against closed forms."""

import copy
import math

import pytest
from pytest import approx

import fdir
from tests.fdir import trees

CHOICE, STANDBY = fdir.parse(trees.CHOICE), fdir.parse(trees.STANDBY)


def test_synthesis_gives_the_optimum_and_where_it_differs():
    result = fdir.synthesize(CHOICE)
    assert (result.value, result.classic, result.upper_bound) == approx((2.5, 2.25, 2.5))
    assert (result.objective, result.status, result.is_classic) == ("mttf", "optimal", False)
    assert result.interval[0] <= 2.5 <= result.interval[1]
    assert result.loss is result.never_fails is None
    assert result.markov_states >= result.largest_model_states > 0
    first = result.differences[0]
    assert [event.failed for event in first.events] == [["P"]]
    assert [action.spare for action in first.actions + first.classic_actions] == ["HOT", "COLD"]


def test_reliability_comes_with_its_loss():
    result = fdir.synthesize(CHOICE, objective="reliability", mission_time=2)
    loss = trees.best_choice_unreliability(2)
    assert (result.value, result.loss, result.least_loss) == approx((1 - loss, loss, loss), rel=1e-5)
    assert result.classic_loss == approx(1 - result.classic)


def test_a_saved_strategy_keeps_its_value_and_runs(saved):
    strategy = fdir.load_strategy(saved)
    result = fdir.analyze(CHOICE, strategy=strategy, times=[0, 2])
    assert (result.mttf, result.status, result.warnings) == (approx(2.5), "exact", [])
    assert result.unreliability == approx([0, trees.best_choice_unreliability(2)])
    controller = strategy.controller()
    assert controller.start() == []
    twin = copy.deepcopy(controller)
    assert [(each.kind, each.gate, each.spare) for each in controller.step(failed={"P"})] == [("claim", "G", "HOT")]
    assert twin.step(failed={"HOT"}) == []
    assert [each.spare for each in twin.step(failed={"P"})] == ["COLD"]


def test_other_rates_warn_and_another_structure_is_refused():
    strategy = fdir.synthesize(CHOICE).strategy
    result = fdir.analyze(fdir.parse(trees.CHOICE.replace("lambda=1", "lambda=2")), strategy)
    assert result.mttf == approx(1.25)
    assert "other rates" in result.warnings[0]
    for function in (fdir.analyze, fdir.simulate):
        with pytest.raises(fdir.ModelError, match="another structure"):
            function(STANDBY, strategy)


def test_only_the_measures_asked_for_are_computed():
    result = fdir.analyze(STANDBY, times=[1], measures=["unreliability"])
    assert result.unreliability == approx([trees.standby_unreliability(1)])
    assert result.mttf is result.interval is result.steady_availability is result.unavailability is None


def test_a_simulation_repeats_and_covers_the_truth():
    first, again, other = (fdir.simulate(STANDBY, runs=20_000, seed=seed, times=[1]) for seed in (1, 1, 2))
    assert first.mttf == again.mttf != other.mttf
    assert (first.status, first.runs) == ("estimated", 20_000)
    assert first.interval[0] < 2 < first.interval[1]
    ((low, high),) = first.intervals["unreliability"]
    assert low < trees.standby_unreliability(1) < high


def test_an_infinite_mttf_comes_with_the_chance_of_never_failing():
    model = fdir.parse(trees.ENDLESS)
    exact, sampled = fdir.analyze(model), fdir.simulate(model, runs=10_000, measures=["mttf"])
    assert (exact.mttf, exact.never_fails, exact.status) == (math.inf, approx(0.75), "exact")
    assert (sampled.mttf, sampled.never_fails, sampled.status) == (math.inf, approx(0.75, abs=0.03), "estimated")


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (fdir.synthesize, {"objective": "mtf"}, 'Did you mean "mttf"'),
        (fdir.synthesize, {"objective": "reliability"}, "needs a mission time"),
        (fdir.synthesize, {"objective": "reliability", "mission_time": 0}, "above 0"),
        (fdir.synthesize, {"mission_time": 1}, "does not apply"),
        (fdir.synthesize, {"recovery": None}, "recovery"),
        (fdir.synthesize, {"solver": "simplex"}, "solver"),
        (fdir.synthesize, {"minimize": True}, "minimisation"),
        (fdir.synthesize, {"reductions": "no"}, "true or false"),
        (fdir.synthesize, {"tolerance": 1}, "below 1"),
        (fdir.synthesize, {"gap": math.nan}, "gap"),
        (fdir.synthesize, {"time_limit": 10**400}, "time limit"),
        (fdir.synthesize, {"memory_limit": "much"}, "8GiB"),
        (fdir.analyze, {"times": [-1]}, "at least 0"),
        (fdir.analyze, {"times": ["15y"]}, "has a unit"),
        (fdir.analyze, {"measures": []}, "No measure"),
        (fdir.analyze, {"measures": ["unreliability"]}, "needs a time"),
        (fdir.analyze, {"max_states": 5}, "at least 100"),
        (fdir.simulate, {"runs": 1.5}, "whole number"),
        (fdir.simulate, {"seed": 2**64}, "seed"),
    ],
)
def test_a_bad_option_is_named(function, options, message):
    with pytest.raises(fdir.ModelError, match=message):
        function(STANDBY, **options)


@pytest.mark.parametrize("function", [fdir.synthesize, fdir.analyze, fdir.simulate])
def test_paths_are_refused_as_models(function):
    with pytest.raises(TypeError, match=r"fdir\.load"):
        function("obc.dft")
