"""Synthesis with commands, switch-over times and service, where every failure is seen."""

import math
from dataclasses import replace
from itertools import pairwise

import pytest
from pytest import approx

import fdir
from nddft.model import Gate
from recovery_automata.automaton import Action
from recovery_automata.objectives import OBJECTIVES
from synthesis.bounds.by_parts import bound_by_parts, bounding_models
from synthesis.bounds.implicit import service_bound_by_parts
from synthesis.budgets import Effort
from synthesis.evaluation.evaluator import Evaluator
from synthesis.parts import PartModels, Parts
from synthesis.service_parts import service_parts
from synthesis.settings import Settings
from tests.naive.optimise import least_service_loss, least_unreliability, optimum
from tests.naive.product import replay
from tests.operated_trees import operated_tree, random_mission
from tests.random_trees import KINDS

RECOVERIES = "local", "rescuing", "global", "corrective"
TIME = 1.5
SIDES = """
lifetime: 7 y
units: {SEU: {rate: 1 per 60 d, dormancy: 0}, CPU: {rate: 1350 FIT, dormancy: 0.1}}
blocks:
  Obc: {need: 1, of: Side, count: 2, standby: warm, grace: GRACE, switch: {time: 30 min}}
  Side: {series: [SEU, CPU]}
commands:
  Reboot: {of: Obc, takes: 5 min, clears: [SEU]}
"""
RIVALS = """
lifetime: 1 h
service: {Imaging: 9, Radar: 1}
units: {BUS: {rate: 0 per h}, A: {rate: 1 per h}, B: {rate: 1 per h}, S: {rate: 0 per h, dormancy: 0}}
blocks:
  Craft: {series: [BUS]}
  Imaging: {need: 1, of: [A], spares: [S], standby: cold}
  Radar: {need: 1, of: [B], spares: [S], standby: cold}
"""


@pytest.fixture
def mission(tmp_path):
    def loaded(text):
        (path := tmp_path / "mission.yaml").write_text("version: 1" + text)
        return fdir.load(path)

    return loaded


def with_plain_delays(tree):
    """The tree in which spares may rest in an outage, so that synthesis optimises the true model."""
    elements = (replace(each, is_grace=False) if isinstance(each, Gate) else each for each in tree.elements)
    return replace(tree, elements=tuple(elements), written=None)


def seeds(quick, total):
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed not in quick)) for seed in range(total)]


def small_tree(seed):
    return with_plain_delays(operated_tree(KINDS[seed % len(KINDS)], seed, seed % 3 == 0))


@pytest.mark.parametrize("seed", seeds((1, 2, 4), 10))
def test_the_longest_life_is_the_naive_optimum_and_flies(seed):
    tree, values = small_tree(seed), {}
    for recovery in RECOVERIES:
        result = fdir.synthesize(tree, recovery=recovery, gap=0)
        values |= {
            recovery: (result.value, result.never_fails or 0),
            "classic": (result.classic, result.classic_never_fails or 0),
        }
        best = optimum(tree, "mttf", recovery)
        chain = replay(tree, result.strategy.controller(), recovery, detectors=seed % 2 == 0)
        assert values[recovery] == approx((chain.mttf, chain.never_fails), rel=1e-7)
        assert values[recovery] == approx(best, rel=1e-6)
    for order in (("classic", "local", "rescuing", "global"), ("classic", "corrective", "global")):
        for less, more in pairwise(order):
            assert values[less] <= values[more] or values[less] == approx(values[more], rel=1e-6)


@pytest.mark.parametrize("seed", seeds((1, 4, 5), 9))
def test_the_bounds_at_a_mission_time_are_the_optima_with_a_clock(seed):
    tree, recovery = small_tree(seed), RECOVERIES[seed // 2 % 4]
    for objective, least in (("service", least_service_loss), ("reliability", least_unreliability)):
        result = fdir.synthesize(tree, objective=objective, mission_time=TIME, recovery=recovery, gap=0)
        chain, best = replay(tree, result.strategy.controller(), recovery), least(tree, TIME, recovery)
        assert result.loss == approx((chain.service_loss if objective == "service" else chain.unreliability)(TIME))
        assert best * 0.97 <= result.least_loss <= best * (1 + 1e-6)
        assert result.loss <= min(result.classic_loss * (1 + 1e-9), best * 1.1)


@pytest.mark.parametrize("seed", seeds((0,), 4))
def test_the_bounds_by_parts_allow_for_starts_at_the_events_of_other_parts(mission, seed):
    texts = (random_mission(each) for each in range(100))
    tree = with_plain_delays(
        mission([text for text in texts if '"Obc", "Camera"' in text and "Safe" not in text][seed])
    )
    recovery = RECOVERIES[seed]
    settings = Settings(OBJECTIVES["service"].posed(TIME), recovery)
    best = least_service_loss(tree, TIME, recovery)
    assert len(parts := service_parts(tree, True)) == 2
    assert 0.6 * best <= service_bound_by_parts(parts, settings, 10_000).number <= best
    models = bounding_models(
        PartModels(replace(settings, objective=OBJECTIVES["reliability"].posed(TIME)), 10_000), True
    )
    best = least_unreliability(tree, TIME, recovery)
    assert 0.6 * best <= bound_by_parts(Parts(tree, False), models, Evaluator(tree, Effort())).number <= best * 1.000001


@pytest.mark.parametrize(
    ("grace", "command", "back"),
    [("forever", "takes: 20 min, success: 0.75", 2.25), ("1 h", "takes: 12 h, holds: [Obc]", 1 / 12)],
)
def test_the_service_of_one_command_has_its_closed_form(mission, grace, command, back):
    blocks = (
        f"blocks: {{Obc: {{series: [SEU], grace: {grace}}}}}\ncommands: {{Fix: {{of: Obc, clears: [SEU], {command}}}}}"
    )
    tree = mission("\nlifetime: 20000 h\nunits: {SEU: {rate: 1 per 500 h}}\n" + blocks)
    result, total = fdir.synthesize(tree, objective="service"), (1 / 500 + back) * 20000
    assert (result.loss, result.status) == (approx(40 / total * (1 - 1 / total), rel=1e-7), "optimal")


@pytest.mark.slow
def test_a_tolerance_trades_service_for_rules(mission):
    tree = mission(SIDES.replace("GRACE", "mean 2 d"))
    exact, small = (fdir.synthesize(tree, objective="service", tolerance=each) for each in (0, 0.01))
    assert small.automaton.rules < exact.automaton.rules and small.loss <= 1.01 * exact.loss


def test_a_table_reads_the_ends_of_commands(mission):
    tree = mission(SIDES.replace("GRACE", "mean 2 d").replace("[SEU]}", "[SEU], success: 0.8}"))
    result = fdir.synthesize(tree, minimize="trace")
    assert result.automaton.transitions and result.status == "optimal"
    assert replay(tree, result.strategy.controller(), detectors=True).mttf == approx(result.value)


def test_an_upset_is_rebooted_where_the_fixed_order_switches(mission):
    result = fdir.synthesize(mission(SIDES.replace("GRACE", "mean 2 d")), objective="service")
    assert result.status == "optimal" and result.loss < result.classic_loss / 2
    first = result.differences[0]
    assert (first.actions, [action.kind for action in first.classic_actions]) == ([Action.start("Reboot")], ["claim"])


def test_of_equally_reliable_strategies_the_one_with_most_service_is_delivered(mission):
    tree = mission(SIDES.replace("GRACE", "forever"))
    result = fdir.synthesize(tree, objective="reliability")
    assert result.loss == 0
    assert result.strategy.controller().step(failed={"SEU_1"}) == [Action.start("Reboot")]


def test_a_spare_is_kept_for_the_block_that_weighs_more(mission):
    tree = mission(RIVALS)
    result = fdir.synthesize(tree, objective="service", recovery="local")
    # Radar may borrow the spare, since Imaging takes it back. So Radar is out only once both have failed.
    both = 1 - 2 * (1 - math.exp(-1)) + (1 - math.exp(-2)) / 2
    assert (result.loss, result.classic_loss, result.status) == (approx(both / 10), approx(both / 2), "optimal")


def test_service_without_outages_is_the_mean_reliability():
    pool = "G{0} wsp A{0} S{0}; H{0} wsp B{0} S{0}; A{0} lambda=1; B{0} lambda=2; S{0} lambda=1 dorm=0.5;"
    tree = fdir.parse("toplevel T; T or U V; U and G1 H1; V or G2 H2;" + pool.format(1) + pool.format(2))
    best = least_service_loss(tree, 0.5, "local")
    for most in (None, 200):  # the whole, and only its parts
        result = fdir.synthesize(tree, objective="service", mission_time=0.5, recovery="local", max_states=most)
        assert result.loss == approx(replay(tree, result.strategy.controller(), "local").service_loss(0.5))
        assert 0.97 * best <= result.least_loss <= best * (1 + 1e-6)


@pytest.mark.parametrize("feature", ["phases", pytest.param("deadline", marks=pytest.mark.slow), "wear"])
def test_service_is_found_with_phases_fixed_graces_and_wear(mission, feature):
    tree = mission(random_mission(1, feature))
    result = fdir.synthesize(tree, objective="service")
    assert result.loss < 0.99 * result.classic_loss
    assert 1 - fdir.analyze(tree, strategy=result.strategy, measures=["service"]).service[0] == approx(result.loss)
    assert result.least_loss is None if feature == "wear" else 0.8 * result.loss <= result.least_loss <= result.loss
