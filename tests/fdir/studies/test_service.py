"""Studies with commands and service, against closed forms and against the missions as a whole."""

import csv
from math import expm1
from pathlib import Path

import pytest
from pytest import approx

import fdir
from fdir.wording.study import study_lines

UPSETS = """version: 1
lifetime: 1000 h
requirement: 0.01
units:
  HW: {rate: 1e-4 per h, mass: 1 kg}
  SEU: {rate: 1e-2 per h, mass: 0 kg}
  CAM: {rate: 3e-4 per h, mass: 2 kg}
blocks:
  Satellite: {series: [Obc, Cameras]}
  Obc: {series: [HW, SEU], grace: mean 50 h}
  Cameras: {need: 1, of: CAM, count: 1}
commands:
  Reboot: {of: Obc, takes: 1 h, clears: [SEU]}
"""
WATCHED = UPSETS + "monitors:\n  Watchdog: {watches: [Obc]}\n"
CHOICES = "options:\n  Cameras: {count: [1, 2]}\n  Reboot: {takes: [1 h, 5 h]}\n"


def whole(text, design, objective):
    """The reliability and the service of a design's mission, under the strategy that is made for all of it."""
    text = text.replace("count: 1", f"count: {design.choices['Cameras.count']}")
    Path("whole.yaml").write_text(text.replace("takes: 1 h", f"takes: {design.choices['Reboot.takes']}"))
    model = fdir.load("whole.yaml")
    found = fdir.analyze(model, fdir.synthesize(model, objective).strategy, [1000], ["unreliability", "service"])
    return 1 - found.unreliability[0], found.service[0]


@pytest.mark.parametrize(
    ("text", "asked", "objective"),
    [
        (UPSETS, "", "reliability"),
        (UPSETS + "service: {Obc: 1, Satellite: 3}\n", "measures: [service]", "reliability"),
        (UPSETS, "objective: service", "service"),
        pytest.param(WATCHED, "measures: service", "reliability", marks=pytest.mark.slow),
    ],
    ids=["plain", "weighted", "objective", "monitors"],
)
def test_commands_lie_in_their_subsystems(study, unplotted, text, asked, objective):
    result = study(asked, CHOICES, text.replace("requirement: 0.01\n", ""))
    assert result.parts == 4 and not result.warnings  # two variants of each subsystem
    for design in result.cases[0].designs[::3]:
        reliability, service = whole(text, design, objective)
        assert design.reliability == approx(reliability, rel=1e-4)
        assert design.service == (approx(service, rel=2e-4) if asked else None)
        assert not asked or design.service_interval[0] <= service <= design.service_interval[1]


def test_the_front_goes_by_the_objective(study):
    """A unit that wears out is the less reliable one at the end, and the better one for most of the time."""
    mission = """version: 1
lifetime: 1000 h
requirement: 0.5
units:
  STEADY: {rate: 3e-4 per h, mass: 1 kg}
  WEARING: {wear_out: {shape: 4, scale: 1250 h}, mass: 1 kg}
blocks:
  Pumps: {need: 1, of: STEADY, count: 1}
"""
    options = "options:\n  Pumps: {supplier: [STEADY, WEARING]}\n"
    assert study("", options, mission).cases[0].front == [1]
    result = study("objective: service", options, mission)
    (case,) = result.cases
    assert (case.front, case.winner, [each.rank for each in case.designs]) == ([2], 2, [(2, 2), (1, 1)])
    assert (case.design(1).service, case.design(1).service_status) == (approx(-expm1(-0.3) / 0.3), "exact")
    assert fdir.load_study("out") == result and "Its mean service is 0.92" in "\n".join(study_lines(result, "out"))
    assert float(next(csv.DictReader(Path("out/front.csv").read_text().splitlines()))["service"]) > 0.92
    assert "Mean service over" in Path("out/front.svg").read_text()
    assert "--objective service" in Path("out/study.html").read_text()
    assert study("objective: service", options, mission).parts_reused == result.parts


def test_a_pruned_search_for_service_is_refused(study):
    with pytest.raises(fdir.ModelError, match=r"s.yaml:7: The search cannot be pruned"):
        study("objective: service\nsearch: pruned")
