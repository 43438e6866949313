"""A command that the ladders of two clusters share."""

import pytest

import fdir

SHARED = """version: 1
lifetime: 2 y
units:
  HANG: {rate: 1 per 20 d}
  DRIFT: {rate: 1 per 30 d}
blocks:
  Craft: {series: [Computer, Pointing]}
  Computer: {series: [HANG], grace: mean 2 d}
  Pointing: {series: [DRIFT], grace: mean 2 d}
monitors:
  Dog: {watches: Computer, false_alarms: {rate: 1 per 1 d, lasts: 20 s}}
  Residual: {watches: Pointing, false_alarms: {rate: 1 per 1 d, lasts: 20 s}}
commands:
  Reboot: {of: Computer, takes: 2 min, clears: HANG, success: 90 %}
  Safe: {of: Pointing, takes: 3 h, clears: [HANG, DRIFT], holds: [Computer, Pointing]}
"""


@pytest.mark.slow
def test_the_end_of_a_shared_command_sets_off_nothing_in_a_ladder_at_rest(tmp_path):
    path = tmp_path / "shared.yaml"
    path.write_text(SHARED)
    controller = fdir.synthesize(fdir.load(path), "service").strategy.controller()
    assert not controller.step(failed={"Pointing_outage"}, now=0.0)
    assert [action.command for action in controller.expire()] == ["Safe"]
    assert not controller.step(repaired={"Pointing_outage"}, now=1.0)
    assert not controller.step(repaired={"Safe"}, now=2.0)
    assert not controller.running and controller.deadline is None
