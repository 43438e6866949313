"""The bounds for missions with commands, switch-overs, false alarms and a coverage, and for service."""

import math

import pytest

import fdir
from observability.bounds.beliefs import BeliefBound
from observability.bounds.full_observation import upper_bounds
from recovery_automata.objectives import OBJECTIVES
from synthesis.budgets import Effort
from synthesis.scores import Score
from synthesis.settings import Settings

REBOOT = """units: {SEU: {rate: 1 per 60 d}}
blocks: {Obc: {series: [SEU], grace: forever}}
commands: {Reboot: {of: Obc, takes: 10 min, clears: [SEU]}}
"""
PAIR = """units: {HW: {rate: 1 per 300 h, dormancy: 0.5}, SEU: {rate: 1 per 30 h, dormancy: 0}}
blocks:
  Obc: {need: 1, of: Side, count: 2, standby: warm, grace: mean 10 h%s}
  Side: {series: [HW, SEU]}
monitors: {Watchdog: {watches: [Obc]%s}}
commands: {Act: {of: Obc, takes: 1 h, clears: [SEU]%s}}
"""
PAIRS = {
    "switch-over": PAIR % (", switch: {time: 1 h}", "", ", success: 80 %"),
    "false alarms": PAIR % ("", ", false_alarms: {rate: 1 per 20 h, lasts: 0.5 h}", ""),
    "coverage": PAIR % ("", ", coverage: 80 %", ""),
    "safe mode": PAIR % ("", ", delay: 1 h", ", reveals: [Side], holds: [Obc]"),
}


@pytest.fixture
def load(tmp_path):
    def mission(text, lifetime="7 y"):
        (tmp_path / "mission.yaml").write_text(f"version: 1\nlifetime: {lifetime}\n{text}")
        return fdir.load(tmp_path / "mission.yaml")

    return mission


def least_losses(mission, objective, states=300_000, **options):
    """Those of full observation and from beliefs, before a value could raise them."""
    settings = Settings(
        OBJECTIVES[objective].posed(mission.lifetime), "global", effort=Effort(max_states=states, **options)
    )
    seeing = upper_bounds(mission, settings, Score.of_loss(1)).any_time
    beliefs = BeliefBound(mission, settings, mission.lifetime, mission.lifetime).tighten(Score.of_loss(1))
    return seeing and seeing.number, beliefs and beliefs.number


def test_false_alarms_cost_service_that_full_observation_would_keep(load):
    """Seeing all, each upset costs one reboot. Else it also costs 213 s of waiting, and some alarms outlast those."""
    mission = load(REBOOT + "monitors: {M: {watches: [Obc], false_alarms: {rate: 1 per 24 h, lasts: 30 s}}}")
    seeing, beliefs = least_losses(mission, "service", 1_000_000)
    assert 0.999 / (1 + 8640) <= seeing <= 1 / (1 + 8640)
    ladder = (600 + 213 + 60 * 600 * math.exp(-213 / 30)) / (60 * 86400)
    assert 0.93 * ladder <= beliefs <= ladder


def test_service_counts_weights_and_ends_with_the_mission(load):
    """A is worth 3/4 of the service while it and B work. Nothing can be done."""
    mission = load(
        "units: {A: {rate: 1 per 100 h}, B: {rate: 1 per 200 h}}\nblocks: {Top: {series: [B]}}\n"
        "service: {A: 3, B: 1}\nmonitors: {M: {watches: [B]}}",
        "100 h",
    )
    loss = 1 - (3 / 4 * -math.expm1(-1.5) / 1.5 + 1 / 4 * -math.expm1(-0.5) / 0.5)
    assert all(0.998 * loss <= each <= loss for each in least_losses(mission, "service"))


def test_deadlines_in_two_subsystems_are_bounded_branch_by_branch(load):
    """Each cold pair is lost a grace after its second failure. Beliefs do not cover deadlines for reliability."""
    pair = "{need: 1, of: %s, count: 2, standby: cold, grace: 1 h}"
    mission = load(
        "units: {A: {rate: 1 per 100 h}, B: {rate: 1 per 200 h}}\n"
        f"blocks: {{Top: {{series: [G, H]}}, G: {pair % 'A'}, H: {pair % 'B'}}}\nmonitors: {{M: {{watches: [G, H]}}}}",
        "101 h",
    )
    seeing, beliefs = least_losses(mission, "reliability")
    loss = 1 - 2 * math.exp(-1) * 1.5 * math.exp(-0.5)
    assert beliefs is None and 0.997 * loss <= seeing <= loss


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["service", "reliability"])
@pytest.mark.parametrize("kind", PAIRS)
def test_the_delivered_automaton_loses_no_less_than_either_bound(load, kind, objective):
    mission = load(PAIRS[kind], "200 h")
    seeing, beliefs = least_losses(mission, objective)
    loss = fdir.synthesize(mission, objective, max_states=100_000).loss
    assert 0.3 * loss < beliefs <= loss and seeing <= beliefs * 1.002
    assert least_losses(mission, objective, reductions=False)[0] == pytest.approx(seeing, rel=1e-3)


def test_without_timeouts_no_ladder_has_one(load):
    result = fdir.synthesize(load(PAIRS["false alarms"], "200 h"), "service", min_timeout=math.inf, max_states=100_000)
    assert not result.strategy.network.has_timeouts and result.least_loss <= result.loss
