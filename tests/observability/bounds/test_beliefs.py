"""The bound from beliefs: against closed forms, the naive product, and the same bound without reductions."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import fdir
from fdir.wording.synthesis import synthesis_lines
from observability.bounds import relaxation
from observability.bounds.beliefs import BeliefBound
from observability.bounds.branches import independent_branches
from observability.bounds.interpolation import lowest_mixtures
from observability.clusters import ObservationStructure
from recovery_automata.objectives import OBJECTIVES
from synthesis.budgets import Effort
from synthesis.scores import Score
from synthesis.settings import Settings
from tests.monitored_trees import KINDS, monitored_tree, random_strategy
from tests.naive import monitored as naive
from tests.operated_trees import watched_tree

WEAR = """H csp A B; A and A1 A2; B and B1 B2; M observer H obsRate=1;
A1 lambda=1 dorm=0; A2 lambda=1 dorm=0; B1 lambda=1 dorm=0; B2 lambda=1 dorm=0;"""
TIME = 0.7


def bound_of(tree, objective="mttf", min_timeout=None, reductions=True, by_branches=False):
    """The bound as a value, refined as far as a small budget allows."""
    goal = OBJECTIVES[objective].posed(TIME if OBJECTIVES[objective].timed else None)
    settings = Settings(goal, "global", effort=Effort(reductions, 100_000), min_timeout=min_timeout)
    bound = BeliefBound(tree, settings, 1.0, 1.0)
    if by_branches:
        bound._whole = None
    found = bound.tighten(Score.of_loss(1.0) if goal.loss else Score.of_mttf(1e-3))
    return found and (1 - found.number if goal.loss else found.number)


def naive_value(tree, strategy, objective):
    product = naive.exact(tree, strategy)
    if objective == "mttf":
        return product.mttf
    if objective == "service":
        return 1 - product.service_loss(TIME)
    return 1 - (product.unreliability(TIME) if objective == "reliability" else product.steady_unavailability)


def test_the_bound_covers_ever_faster_timeouts_and_tells_the_two_gaps_apart():
    """Switching back and forth ever faster approaches 11/6. Seeing everything gives 3."""
    result = fdir.synthesize(fdir.parse("toplevel H;" + WEAR), min_timeout=0.7)
    found, text = result.monitoring, "\n".join(synthesis_lines(result, None))
    assert 11 / 6 <= result.upper_bound <= 1.01 * 11 / 6
    assert found.sensor_gap == pytest.approx(1 - result.upper_bound / 3)
    assert found.search_gap == result.gap == pytest.approx(1 - result.value / result.upper_bound)
    assert f"Limited observation costs {100 * found.sensor_gap:.3g} % to {100 * found.cost:.3g} %" in text
    assert f"the search may have left a gap of {100 * result.gap:.3g} %" in text


@pytest.mark.parametrize("none", [math.inf, "inf"])
def test_without_timeouts_silent_wear_cannot_be_helped(none):
    result = fdir.synthesize(fdir.parse("toplevel H;" + WEAR), min_timeout=none)
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(3 / 2))
    assert (result.monitoring.timeouts, result.monitoring.sensor_gap) == ([], pytest.approx(1 / 2))
    assert "No automaton that reads these monitors without timeouts does better" in synthesis_lines(result, None)


def test_without_timeouts_an_unrelated_report_is_a_moment_to_act():
    """Switching once at the report gives 3/2 + E[e^-t - e^-2t] for t of rate 1, which is 5/3."""
    tree = fdir.parse(f"toplevel H; {WEAR} Tick lambda=1; N observer Tick obsRate=0;")
    assert bound_of(tree, min_timeout=math.inf) == pytest.approx(5 / 3)


def test_a_stiff_tree_gets_a_useful_bound():
    """Detection wins against the grace period half of the time, which gives 3/2. Seeing everything gives 2."""
    text = "toplevel D; D delay=1e-6 G; G csp A B; A lambda=1; B lambda=1; M observer A obsRate=1e6;"
    assert 3 / 2 <= bound_of(fdir.parse(text)) <= 1.03 * 3 / 2


@pytest.mark.parametrize("min_timeout", [None, math.inf])
def test_availability_where_nothing_is_ever_reported(min_timeout):
    """Either unit is up 2/3 of the time, and its past tells nothing. Seeing everything gives 8/9."""
    tree = fdir.parse(
        "toplevel G; G hsp A B; A lambda=1 repair=2; B lambda=1 repair=2; X lambda=1 repair=1; M observer X obsRate=0;"
    )
    assert 2 / 3 * (1 - 1e-9) <= bound_of(tree, "availability", min_timeout) <= 2 / 3 * 1.001


@pytest.mark.parametrize("objective", ["mttf", "reliability", "availability"])
@pytest.mark.parametrize("kind", KINDS)
def test_no_strategy_exceeds_the_bound(kind, objective):
    seed = 40 + len(kind) + len(objective)
    tree = fdir.parse(monitored_tree(kind, seed, objective == "availability" or seed % 2 == 1))
    best = max(naive_value(tree, random_strategy(tree, each), objective) for each in range(2))
    for min_timeout in (None, math.inf)[: 2 - (objective == "reliability")]:
        assert (bound_of(tree, objective, min_timeout) or math.inf) >= best * (1 - 1e-9)


@pytest.mark.parametrize("objective", ["mttf", "service"])
@pytest.mark.parametrize(("kind", "seed"), [("immediate", 2), ("immediate", 3), ("grace", 2)])
def test_nor_does_one_with_commands_or_switch_overs(kind, seed, objective):
    """Graces become DELAY gates, since a bound does not cover spares that rest in an outage."""
    tree = watched_tree(kind, seed)
    tree = replace(tree, elements=tuple(replace(e, is_grace=False) if e in tree.gates else e for e in tree.elements))
    best = max(naive_value(tree, random_strategy(tree, each), objective) for each in range(2))
    assert bound_of(tree, objective) >= best * (1 - 1e-9)


@pytest.mark.parametrize("kind", ["immediate", "delayed", "failable", "demand"])
def test_reductions_do_not_change_a_bound_that_is_complete(kind):
    tree = fdir.parse(monitored_tree(kind, 7))
    reduced, plain = (bound_of(tree, min_timeout=math.inf, reductions=each) for each in (True, False))
    assert reduced == pytest.approx(plain, rel=1e-4)


def test_stages_stand_for_the_mission_time_where_rates_are_stiff(monkeypatch):
    tree = fdir.parse("toplevel H;" + WEAR)
    integrated = 1 - bound_of(tree, "reliability")
    monkeypatch.setattr(relaxation, "_MOST_WORK", 0)
    assert 0.99 * integrated <= 1 - bound_of(tree, "reliability") <= integrated


class TestBranches:
    PAIRS = "G csp A B; H csp C D; K csp E F;" + "".join(f"{name} lambda=1;" for name in "ABCDEF")

    def branches(self, text, until_failure=True):
        found = independent_branches(ObservationStructure.of(fdir.parse(text + self.PAIRS)), until_failure)
        return [(each.gates, len(each.sensors)) for each in found]

    def test_what_ties_them(self):
        top = "toplevel T; T or G U; U or H K;"
        assert self.branches(f"{top} M observer T obsRate=0;") == [(("G",), 1), (("H",), 1), (("K",), 1)]
        assert self.branches(f"{top} M observer U obsRate=1;") == [(("G",), 0), (("H",), 0), (("K",), 0)]
        assert self.branches(f"{top} M observer U obsRate=1;", False) == [(("G",), 0), (("H",), 1), (("K",), 1)]
        assert self.branches(f"{top} M observer G obsRate=0 E;") == [(("G", "K"), 2), (("H",), 0)]
        assert self.branches(f"{top} R rdep=2 U A; M observer A obsRate=0;") == [(("G", "H", "K"), 1)]
        assert self.branches(f"{top} M observer T obsRate=0 A;") == []

    def test_a_branch_without_reports_loses_its_spare(self):
        """G and H last (1 + t) exp(-t) each, and K only exp(-t)."""
        tree = fdir.parse(f"toplevel T; T or G U; U or H K; M observer G H obsRate=0; {self.PAIRS}")
        assert bound_of(tree, by_branches=True) == pytest.approx(1 / 3 + 2 / 9 + 2 / 27, rel=1e-5)
        reliability = (1 + TIME) ** 2 * math.exp(-3 * TIME)
        assert bound_of(tree, "reliability", by_branches=True) == pytest.approx(reliability, rel=1e-5)

    @pytest.mark.parametrize("objective", ["mttf", "reliability", "availability"])
    def test_the_best_automaton_stays_below_their_bound(self, objective):
        events = "".join(f"{name} lambda={rate} dorm=0.5 repair=2;" for rate, name in enumerate("ABCD", 1))
        tree = fdir.parse(f"toplevel T; T or G H; G wsp A B; H wsp C D; M observer T A obsRate=0; {events}")
        options = {"mission_time": TIME} if objective == "reliability" else {}
        value = fdir.synthesize(tree, objective, min_timeout=math.inf, **options).value
        assert value <= bound_of(tree, objective, by_branches=True) < 1.7 * value


@pytest.mark.parametrize("seed", range(5))
def test_the_mixtures_solve_the_linear_program(seed):
    random = np.random.default_rng(seed)
    points = np.vstack([np.eye(6), random.random((30, 6)) * (random.random((30, 6)) < 0.7) + np.eye(6)[0]])
    gain, targets = np.append(np.zeros(6), random.random(30)), random.random((8, 6)) * (random.random((8, 6)) < 0.9)
    found = lowest_mixtures(sparse.csr_array(points), gain, np.zeros(6, int), sparse.csr_array(targets))
    assert found.weights @ points == pytest.approx(targets, abs=1e-12) and found.weights.min() >= 0
    assert found.weights @ gain == pytest.approx([-linprog(-gain, points.T, each).fun for each in targets])
