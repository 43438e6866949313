"""Cut sets, fault tolerance, importance, the FMECA and detection, with commands and imperfect monitors."""

import math
from dataclasses import replace
from itertools import combinations

import pytest
from pytest import approx

import fdir
from fdir.analysis.replay import replay_sequence
from fdir.strategies.tables import origin_in
from nddft.model import BasicEvent
from recovery_automata.automaton import Action
from recovery_automata.strategy import Strategy
from synthesis.networks import network_of
from tests.monitored_trees import random_strategy
from tests.operated_trees import random_mission
from tests.recovery_automata.machines import claim, does, fails, machine
from tests.small_ladders import computer, mission, upset
from tests.tiers import seeds


def with_only(model, units):
    elements = (
        replace(each, rate=0.0) if isinstance(each, BasicEvent) and each.name not in units else each
        for each in model.elements
    )
    return replace(model, elements=tuple(elements))


@pytest.mark.parametrize("features", [(), ("monitors",)])
@pytest.mark.parametrize("seed", seeds(6))
def test_the_cut_sets_are_the_minimal_sets_that_can_lose_the_mission(seed, features):
    """With mean graces nothing is too unlikely, so a set is a cut set just if its unreliability is above 0."""
    model = mission(random_mission(seed, *features))
    strategy = replace(random_strategy(model, seed), origin=origin_in(model)) if features and seed % 2 else None
    found, expected = fdir.cutsets(model, strategy, max_order=2), {}
    units = [event.name for event in model.events if event.rate]
    for events in (frozenset(each) for size in range(3) for each in combinations(units, size)):
        if not any(each < events for each in expected):
            (loss,) = fdir.analyze(with_only(model, events), strategy, measures=["unreliability"]).unreliability
            expected |= {events: loss} if loss else {}
    assert {frozenset(each.events): each.probability for each in found.details} == approx(expected)
    for each in found.details:
        assert any(step.top_failed for step in replay_sequence(model, strategy, ",".join(each.sequence)).steps)
    if expected:
        assert found.fault_tolerance.fewest_failures == min(map(len, expected))


def test_a_unit_that_a_command_has_cleared_still_counts():
    """The upset is gone, but the gate has left the primary for good."""
    tree = fdir.parse("""toplevel T; T grace=1 G; G csp A S; A or P Go; P lambda=1; S lambda=1;
        Go command takes=0.01 clears P; M observer G obsRate=0;""")
    once = machine([(0, fails("G"), does(claim("G", "S"), Action.start("Go")), 1)], {"G": ("A", "S")}, states=2)
    strategy = Strategy(network_of(tree, [once]), origin_in(tree))
    assert fdir.cutsets(tree, strategy, mission_time=1).cutsets == [["P", "S"]]


@pytest.mark.parametrize(
    ("grace", "command", "is_single_point"),
    [
        ("2 d", "takes: 5 min", False),
        ("150 min", "takes: 5 min", False),  # exp(-30)
        ("90 min", "takes: 5 min", True),  # exp(-18)
        ("2 d", "takes: 5 min, success: 90 %", False),
        ("3 h", "takes: 5 min, success: 50 %", True),  # exp(-18)
        ("10 min", "takes: 36 h, holds: Obc", False),
        ("10 min", "takes: 36 h, holds: Obc, success: 99.9 %", True),
        ("mean 2 d", "takes: 5 min", True),
    ],
)
def test_a_grace_expires_unless_that_is_less_likely_than_1e_9(grace, command, is_single_point):
    found = fdir.cutsets(upset(grace, command))
    assert found.cutsets == [["SEU"]] * is_single_point
    assert found.fault_tolerance.fewest_failures == (1 if is_single_point else math.inf)


def test_a_slow_switch_over_or_report_hides_no_cut_set():
    assert fdir.cutsets(computer()).cutsets == [["HW_1", "HW_2"]]
    assert ["HW_1", "HW_2"] in fdir.cutsets(computer(monitor="delay: 10 s")).cutsets
    assert ["HW_1"] in fdir.cutsets(computer(switch="12 h")).cutsets
    assert ["HW_1"] in fdir.cutsets(computer(monitor="delay: 12 h")).cutsets


def test_a_rule_that_reboots_once_has_a_single_point_where_that_can_fail():
    (only,) = fdir.cutsets(upset("2 d", "takes: 5 min, success: 90 %", "delay: 1 s")).details
    assert only.sequence == ["SEU", "seen:Obc_outage", "unsuccessful:Go", "Obc"]
    assert only.probability == approx(1 - math.exp(-0.1 * (7 * 365 - 2) / 60), rel=2e-3)


def test_a_failure_that_goes_unseen_is_a_single_point():
    model = computer(monitor="coverage: 95 %")
    found = {each.events[0]: each for each in fdir.cutsets(model, max_order=1).details}
    assert found["HW_1"].sequence == ["HW_1", "unseen:HW_1", "Obc"]
    assert found["HW_1"].probability == approx(0.05 * -math.expm1(-1350e-9 * (61320 - 48)), rel=2e-3)


def test_the_fmeca_has_a_row_for_each_unit_and_names_the_commands():
    model = computer(monitor="coverage: 95 %, false_alarms: {rate: 1 per d, lasts: 1 s}")
    rows = {row.event: row for row in fdir.fmeca(model).rows}
    assert list(rows) == ["HW_1", "SEU_1", "HW_2", "SEU_2"]
    assert (rows["SEU_1"].recovery, rows["HW_1"].recovery) == ("Start Reboot", "Start Reboot; claim Side_2 for Obc")
    assert rows["HW_1"].detection == "Monitor Dog reports Obc, at once, in 95 % of cases"
    assert not any("Reboot" in row.local_effect for row in rows.values())


@pytest.mark.parametrize("features", [(), ("monitors",)])
@pytest.mark.parametrize("seed", seeds(2))
def test_importance_is_that_of_the_changed_mission(seed, features):
    model = mission(random_mission(seed, *features))
    found, units = fdir.importance(model), [event.name for event in model.events if event.rate]
    assert sorted(each.event for each in found.units) == sorted(units)
    for each in found.units:
        perfect = fdir.analyze(with_only(model, set(units) - {each.event}), measures=[found.measure])
        assert each.if_perfect == approx(getattr(perfect, found.measure)[0], abs=1e-12)
        assert each.repair_sensitivity is None


def test_no_command_clears_a_unit_that_is_failed_for_good():
    (unit,) = fdir.importance(upset("mean 1 y", "takes: 5 min")).units
    assert unit.if_failed == approx(-math.expm1(-7))


def test_a_switch_over_is_no_repair():
    assert fdir.importance(computer("mean 2 d", commands="")).measure == "unreliability"


def test_detection_with_a_coverage_and_false_alarms():
    tree = "toplevel A; A lambda=1; M observer A obsRate=0 coverage=0.75"
    found = fdir.analyze(fdir.parse(tree), times=[1], node="A")
    assert (found.observability[0], found.ever_observed) == approx((0.75 * -math.expm1(-1), 0.75))
    found = fdir.analyze(fdir.parse(f"{tree} falseAlarms=2 lasts=0.5"), times=[1], node="A")
    assert found.steady_observability == approx(0.75 + 0.25 * 0.5)
    # Unless a false alarm is under way, an invisible failure waits for the next. A fails at the rate 1.
    assert (found.ever_observed, found.time_to_observation) == approx((1, 0.25 * (1 - 2 / 5) / 2))
