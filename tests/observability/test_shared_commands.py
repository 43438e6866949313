"""A safe mode that takes two blocks out, each with a ladder of its own."""

from math import exp

import pytest

import fdir

SHARED = """version: 1
lifetime: 1 y
units:
  LATCH: {rate: 1 per 30 d}
  HANG: {rate: 1 per 40 d}
blocks:
  Craft: {series: [Pointing, Radio]}
  Pointing: {series: [LATCH], grace: mean 20 min}
  Radio: {series: [HANG], grace: mean 400 d}
monitors:
  Residual: {watches: Pointing}
  Silence: {watches: Radio}
commands:
  Reset: {of: Radio, takes: 30 min, clears: HANG, success: 90 %}
  Safe: {of: [Pointing, Radio], takes: 4 h, clears: LATCH, holds: [Pointing, Radio]}
"""


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = tmp_path_factory.mktemp("shared") / "shared.yaml"
    path.write_text(SHARED)
    return fdir.synthesize(fdir.load(path), "reliability")


def commands(actions):
    return [action.command for action in actions]


def test_only_a_hang_that_meets_a_safe_mode_is_lost(result):
    safe_modes = 8760 / (720 + 4)
    assert result.value == pytest.approx(exp(-safe_modes * (4 + 0.5 / 0.9 * 0.2) / 960), abs=0.003)


def test_no_ladder_acts_during_the_safe_mode_of_another(result):
    controller = result.strategy.controller()
    assert commands(controller.step(failed={"Pointing_outage"}, now=0.0)) == ["Safe"]
    assert not controller.step(failed={"Radio_outage"}, now=0.0)
    assert not controller.step(now=3.0)
    assert not controller.step(repaired={"Safe", "Pointing_outage", "Radio_outage"}, now=4.0)
    assert not controller.running and controller.deadline is None


def test_the_shorter_grace_interrupts_the_other_ladder(result):
    controller = result.strategy.controller()
    assert commands(controller.step(failed={"Radio_outage"}, now=0.0)) == ["Reset"]
    assert commands(controller.step(repaired={"Reset"}, now=0.5)) == ["Reset"]
    assert commands(controller.step(failed={"Pointing_outage"}, now=0.6)) == ["Safe"]


def test_ladders_that_are_too_large_to_join_do_not_run_apart(tmp_path, monkeypatch):
    monkeypatch.setattr("observability.controllers.joint_ladders._MOST_SUCCESSORS", 1)
    path = tmp_path / "shared.yaml"
    path.write_text(SHARED)
    assert len(fdir.synthesize(fdir.load(path), "reliability").strategy.network.machines) == 1
