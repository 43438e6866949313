"""Synthesis for parts that come back, below an AND or a vote: their own optima, and the bound by windows."""

import math

import pytest
from pytest import approx

import fdir
from nddft.structure.pools import with_heads
from recovery_automata.objectives import OBJECTIVES
from synthesis.bounds.by_parts import bound_by_parts, bounding_models
from synthesis.budgets import Effort
from synthesis.evaluation.evaluator import Evaluator
from synthesis.extraction.decision_model import DecisionModel
from synthesis.parts import PartModels, Parts
from synthesis.search.whole import bound_of_whole
from synthesis.settings import Settings
from tests.dice import Dice
from tests.random_trees import RECOVERIES
from tests.synthesis.evaluation.test_frequency import SHAPES, repairable_parts


def groups(count, rate=1e-4):
    """A vote over groups of two gates with one shared spare, which the fixed order never gives back."""
    unit = f"lambda={rate} dorm=0.1 repair=0.1;"
    text = "".join(
        f"B{n} or G{n} H{n}; G{n} wsp P{n} S{n}; H{n} wsp Q{n} S{n}; P{n} {unit} Q{n} {unit} S{n} {unit}"
        for n in range(count)
    )
    return fdir.parse(f"toplevel T; T 2of{count} {' '.join(f'B{n}' for n in range(count))}; {text}")


@pytest.mark.parametrize("objective", ["mttf", "availability"])
@pytest.mark.parametrize("recovery", RECOVERIES)
@pytest.mark.parametrize("seed", range(3))
def test_no_strategy_beats_the_bound(seed, recovery, objective):
    tree = repairable_parts(Dice(seed), 0.05, SHAPES[:2] + SHAPES[1:2]) if seed else groups(2, 0.01)
    best = fdir.synthesize(tree, objective, recovery, reductions=False, minimize="none")
    tree = with_heads(tree) if recovery == "rescuing" else tree
    models = bounding_models(PartModels(Settings(OBJECTIVES[objective], recovery), 10_000))
    bound = bound_by_parts(Parts(tree, False, apart=[tree.top]), models, Evaluator(tree, Effort()))
    if bound is None or bound.number == math.inf:  # a cold spare can be claimed just before a window ends
        assert recovery == "global" and any(event.dormancy == 0 for event in tree.events)
    elif objective == "mttf":
        assert best.upper_bound <= bound.number < 1000 * best.upper_bound
    else:
        assert best.least_loss / 100 < bound.number <= best.least_loss * (1 + 1e-9)


@pytest.mark.parametrize("recovery", ["local", "rescuing"])
def test_the_parts_own_optima_come_close_to_that_of_the_whole(recovery):
    model = groups(3)
    by_parts = fdir.synthesize(model, recovery=recovery, max_states=800)
    tree = with_heads(model) if recovery == "rescuing" else model
    optimum = bound_of_whole(DecisionModel(tree, Settings(recovery=recovery), 100_000)).number
    assert by_parts.value == approx(optimum, rel=0.02) and by_parts.value > 1e4 * by_parts.classic
    assert optimum <= by_parts.upper_bound < 50 * optimum
    exact = fdir.analyze(model, by_parts.strategy, measures=["mttf"], reductions=False)
    assert by_parts.interval[0] <= exact.mttf <= by_parts.interval[1]
