"""Studies against closed forms, against the whole mission, and pruned against exhaustive."""

import csv
import json
import ntpath
import os
import random
import shutil
from dataclasses import replace
from itertools import product
from math import exp, factorial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm
from typer.testing import CliRunner

import fdir
from fdir.cli.app import app
from fdir.missions.reading import MissionFile
from fdir.studies import dispatcher, fronts, jobs
from fdir.studies.reading import read_study_file
from fdir.studies.store import Store
from fdir.studies.subsystems import subsystems
from fdir.studies.variants import check_options, variants_of
from tests.fdir.shell import ROOT

SAMPLES = Path(__file__).parent / "samples"
MANY = [*range(1, 51)]
FANS = f"Fans: {{count: {MANY}, need: {MANY}}}"


def closed_form(choices, factor=1.0, pump=0.3):
    """Reliability and mass."""
    pumps, fans = int(choices["pumps"]), int(choices["Fans.count"])
    fan, mass = (0.2, 1) if choices["Fans.supplier"] == "FAN" else (0.1, 1.5)
    cold = exp(-pump * factor) * sum((pump * factor) ** used / factorial(used) for used in range(pumps))
    return cold * (1 - (1 - exp(-fan * factor)) ** fans), 3 * pumps + mass * fans


def lightest(designs, factor):
    figures = {each.id: closed_form(each.choices, factor) for each in designs}
    return min((number for number in figures if figures[number][0] >= 0.7), key=lambda number: figures[number][1])


def test_a_study_matches_closed_forms_and_writes_its_files(study):
    result = study("name: $x^2$ <b>\nlimits: {cost: 12 kEUR}")
    (case,) = result.cases
    for design in case.designs:
        assert (design.reliability, design.mass_kg) == approx(closed_form(design.choices))
        assert (design.status, design.classic) == ("optimal", approx(design.reliability))
    allowed = [each for each in case.designs if each.cost_keur <= 12]
    front = [a for a in allowed if not any(b.mass_kg <= a.mass_kg and b.loss < a.loss for b in allowed)]
    assert (case.front, case.front_is_exact) == ([each.id for each in sorted(front, key=lambda a: a.mass_kg)], True)
    first, second = (closed_form(case.design(number).choices) for number in case.front[:2])
    assert case.design(case.front[1]).gain_per_kg == approx((second[0] - first[0]) / (second[1] - first[1]))
    winner = case.design(case.winner)
    assert winner.id == lightest(allowed, 1)
    for stress in case.stresses:
        assert stress.winner.reliability == approx(closed_form(winner.choices, stress.factor)[0])
        assert stress.lightest.id == lightest(allowed, stress.factor)
    assert [stress.winner.meets_requirement for stress in case.stresses] == [True, False]

    assert fdir.load_study("out") == result
    assert fdir.analyze(fdir.load("out/winner.yaml")).verdict.reliability == approx(winner.reliability)
    rows = list(csv.DictReader(Path("out/designs.csv").read_text().splitlines()))
    assert [float(row["reliability"]) for row in rows] == approx([each.reliability for each in case.designs])
    assert len(Path("out/front.csv").read_text().splitlines()) == 1 + len(front)
    assert "$x^2$ <b>" in ElementTree.parse("out/front.svg").getroot().itertext()


@pytest.mark.usefixtures("unplotted")
class TestWithoutPlots:
    def test_each_case_of_a_sweep_has_its_own_winner_and_shares_the_parts(self, study):
        result = study("sweep: {rate: [1e-4 per h, 9e-4 per h]}\nrequirement: 0.999999")
        for case, pump in zip(result.cases, (0.1, 0.9), strict=True):
            assert [each.reliability for each in case.designs] == approx(
                [closed_form(each.choices, pump=pump)[0] for each in case.designs]
            )
        assert result.parts == 2 * 3 + 4 - 1  # one quiet fan is the same part as one good pump
        assert [case.winner for case in study("sweep: {requirement: [0.5, 0.99]}").cases] == [1, None]

    def test_percentiles_follow_the_lognormal_and_overlaps_are_not_ranked(self, study):
        mission = study.mission.replace("rate: $rate", "rate: $rate, error_factor: 3")
        case = study("samples: 100", "options: {Fans: {count: [1, 2]}}\n", mission.replace("pumps: 2", "pumps: 1"))
        one, two = case.cases[0].designs
        assert one.percentiles == approx([exp(-0.2 - 0.3 * factor) for factor in (3, 1, 1 / 3)], rel=0.03)
        assert one.rank == two.rank == (1, 2)
        assert two.chance_to_gain == 1
        assert one.chance_to_meet == approx(0.165, abs=0.01)  # Φ(1.645 ln(0.1567 / 0.3) / ln 3)

    def test_a_study_resumes_even_from_a_torn_store(self, study, monkeypatch):
        whole = study()
        lines = Path("out/parts.jsonl").read_bytes().splitlines(keepends=True)
        Path("out/parts.jsonl").write_bytes(b"".join(lines[:5]) + lines[5][:30])
        solved = []
        monkeypatch.setattr(dispatcher, "solve", lambda job: solved.append(job) or jobs.solve(job))
        resumed = study()
        assert (resumed.cases, resumed.parts_reused, len(solved)) == (whole.cases, 4, whole.parts - 4)
        assert study().parts_reused == whole.parts

    @pytest.mark.parametrize(
        ("name", "old", "new"),
        [
            ("mission", "1000 h", "900 h"),
            ("mission", "standby: cold", "standby: 0.1"),
            ("mission", "delay: 5 h", "delay: 50 h"),
            ("sheet", "20000,3", "30000,3"),
            ("sheet", "20000,3", "20000,2"),
            ("more", "samples: 3", "samples: 4"),
        ],
    )
    def test_a_study_that_has_changed_takes_nothing_stale_from_its_store(self, study, name, old, new):
        mission = study.mission.replace("Fans]}", "Fans, Logic]}") + "sheets: u.csv\n"
        mission = mission.replace("blocks:", "top: Plant\nblocks:\n  Logic: {series: [CPU], grace: 90 h}")
        if "delay" in old:
            mission = mission.replace("units:", "units:\n  CPU: {reset: 10 h}").replace("pumps: 2", "pumps: 1")
            mission += "monitors: {Dog: {watches: CPU, delay: 5 h}}\n"
        texts = {"mission": mission, "sheet": "unit,fit,error_factor\nCPU,20000,3", "more": "samples: 3"}

        def run(texts, output):
            Path("u.csv").write_text(texts["sheet"])
            more = texts["more"] + "\nrequirement: 0.9999"
            return study(more, "", texts["mission"], output).cases

        changed = texts | {name: texts[name].replace(old, new)}
        assert run(texts, "out") != run(changed, "out") == run(changed, "fresh")

    def test_a_front_that_rests_on_an_estimate_is_not_exact(self, study, monkeypatch):
        def estimating(job):
            found = jobs.solve(job)
            return replace(found, status="estimated", least_loss=0.0) if "PUMP_3" not in job.tree.nodes else found

        monkeypatch.setattr(dispatcher, "solve", estimating)
        result = study("requirement: 0.8", "options: {pumps: [1, 3]}\n")
        assert (result.cases[0].winner, result.cases[0].front_is_exact) == (2, False)
        assert "Design 1 misses the requirement under the strategy that was found" in result.warnings[0]

    def test_a_part_that_hits_its_limit_loses_nothing_else(self, study, monkeypatch):
        def out_of_time_for_three_pumps(job):
            slow = "PUMP_3" in job.tree.nodes and job.budget.seconds
            return jobs.solve(replace(job, budget=jobs.PartBudget(seconds=1e-9 if slow else None)))

        monkeypatch.setattr(dispatcher, "solve", out_of_time_for_three_pumps)
        (case,) = study("requirement: 0.97", time_limit=50).cases
        assert [each.status for each in case.designs] == ["optimal"] * 8 + ["unsolved"] * 4
        assert (case.winner, case.front_is_exact, case.contenders) == (None, False, [12])
        assert "time limit" in case.design(12).message
        assert study("requirement: 0.97").cases[0].winner == 12

    def test_a_design_without_its_monitor_is_blind(self, study):
        mission = study.mission + "monitors: {Flow: {watches: PUMP}}\n"
        (case,) = study("requirement: 0.99", "options: {Flow: {fitted: [true, false]}}\n", mission).cases
        assert [each.reliability for each in case.designs] == approx([1.3 * exp(-0.5), exp(-0.5)])

    def test_a_monitor_without_hardware_ties_no_subsystems(self, study):
        mission = study.mission.replace("count: 1, standby: hot", "count: 2, standby: cold")
        mission += "monitors: {Flow: {watches: [PUMP, FAN], delay: 50 h}}\n"
        (case,) = study(options="options: {Pumps: {count: [2]}}\n", mission=mission).cases
        whole = fdir.synthesize(fdir.load("m.yaml"), "reliability")
        assert (case.designs[0].reliability, case.designs[0].classic) == approx(
            (whole.value, whole.monitoring.reactive.value)
        )
        assert len(Path("out/parts.jsonl").read_text().splitlines()) == 1 + 2

    def test_with_monitors_the_baseline_is_the_reactive_rule(self, study):
        mission = study.mission.replace("count: 1, standby: hot", "count: 2, standby: cold")
        mission += "monitors: {Flow: {watches: PUMP, delay: 50 h}}\n"
        result = study(options="options: {Flow: {fitted: [true, false]}}\n", mission=mission)
        (case,), model = result.cases, fdir.load("m.yaml")
        reactive, seeing = (1 - fdir.analyze(model, full_observation=each).unreliability[0] for each in (False, True))
        assert (case.baseline, case.full_observation) == ("reactive rule", False)
        assert [each.classic for each in case.designs] == approx([reactive, exp(-0.5)])
        assert [each.unreported for each in case.designs] == [["Fans"], ["Pumps", "Fans"]]
        assert 'In some designs, no monitor can report the failed unit in "Fans" and "Pumps"' in " ".join(
            result.warnings
        )
        rows = csv.DictReader(Path("out/designs.csv").read_text().splitlines())
        assert [row["unreported"] for row in rows] == ["Fans", "Pumps, Fans"]
        assert fdir.load_study("out") == result

        command = ["study", "s.yaml", "-o", "out", "--workers", "0", "--full-observation"]
        assert CliRunner().invoke(app, command).stdout.startswith("With --full-observation no requirement is judged")
        (case,) = (result := fdir.load_study("out")).cases
        assert (case.baseline, case.winner, result.parts_reused) == ("fixed order", None, result.parts)
        assert [(each.classic, each.meets_requirement) for each in case.designs] == [(approx(seeing), None)] * 2

    def test_the_winner_is_compared_with_the_reactive_rule(self, study):
        study("requirement: 0.5", "", study.mission + "monitors: {Flow: {watches: FAN}}\n")
        shown = CliRunner().invoke(app, ["study", "s.yaml", "-o", "out", "--workers", "0"]).stdout
        assert 'with the reactive rule\nNo monitor of it can report the failed unit in "Pumps"' in shown
        assert "Reactive rule" in shown and "ixed order" not in shown

    def test_without_monitors_full_observation_changes_nothing(self, study):
        assert study(full_observation=True).cases == study().cases

    def test_parts_of_an_earlier_store_are_solved_again_where_their_meaning_has_changed(self, study, tmp_path):
        """The sample is of these two missions, from when the baseline saw everything and an expiry was not final."""
        (tmp_path / "out").mkdir()
        shutil.copy(SAMPLES / "parts-earlier-meaning.jsonl", "out/parts.jsonl")
        delayed = study.mission.replace("standby: cold", "standby: cold, grace: 90 h")
        watched = study.mission + "monitors: {Flow: {watches: PUMP}}\n"
        results = [study("requirement: 0.9999", "", mission) for mission in (delayed, watched)]
        assert [(each.parts, each.parts_reused) for each in results] == [(2, 0), (2, 1)]  # the two share the fan

    def test_invalid_combinations_and_idle_options(self, study):
        options = "options: {Fans: {count: [1, 2], need: [1, 2]}, QUIET_FAN: {factor: [1, 2]}}\n"
        result = study(options=options)
        assert [each.status for each in result.cases[0].designs[::2]] == ["optimal", "invalid", "optimal", "optimal"]
        assert result.warnings == ['s.yaml:3: "QUIET_FAN.factor" makes no difference to any design.']

    def test_labels_stay_text_in_a_spreadsheet(self, study):
        study(options="alternatives: {'@fan': {'=1+1;=2': {}, b: {FAN: {supplier: QUIET_FAN}}}}\n")
        header, first, second = csv.reader(Path("out/designs.csv").read_text().splitlines())
        assert (header[1], first[1]) == ("'@fan", "'=1+1;'=2")
        assert float(second[header.index("mass_kg")]) == 7.5

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ("options:\n  Fanns: {count: [1, 2]}", 's.yaml:4: .* Did you mean "Fans"'),
            ("options:\n  Fans: {cuont: [1, 2]}", 's.yaml:4: .* Did you mean "count"'),
            ("options:\n  Fans: {need: [1, 2]}", "no design is valid"),
            ("options:\n  Fans: {count: [1, 1]}", "twice"),
            ("options:\n  Fans: [1, 2]", "which key"),
            ("options:\n  lifetime: [1 y, 2 y]", 'Use "sweep"'),
            ("options: {pumps: [1, 2]}\nsweep: {pumps: [3]}", "set the same thing"),
            ("options: {FAN: {mass: [1e308 kg]}}", "too large"),
            ("minimize: []", "at least one of mass"),
            pytest.param(f"options: {{{FANS}}}\nsweep: {{pumps: {MANY}}}", "Sweep less", id="variants in all"),
            ("limits: {mass: 5}", "has no unit"),
            pytest.param(f"options: {{pumps: {[*range(1, 502)]}}}", "more than 500 options", id="options"),
            pytest.param(f"sweep: {{pumps: {[*range(1, 102)]}}}", "more than 100 cases", id="cases"),
            pytest.param(f"options: {{{FANS}, FAN: {{factor: {MANY}}}}}", "cannot be judged apart", id="variants"),
            pytest.param(f"options: {{{FANS}, pumps: {MANY}}}\nsearch: exhaustive", "too many to list", id="designs"),
        ],
    )
    def test_a_mistake(self, study, options, message):
        with pytest.raises(fdir.ModelError, match=message):
            study(options=options)
        assert not Path("out").exists()

    def test_subsystems_without_a_decision_are_compiled_as_one(self, study, monkeypatch):
        compiled, compile_it = [], MissionFile.compile
        monkeypatch.setattr(MissionFile, "compile", lambda *given: compiled.append(0) or compile_it(*given))
        names = [f"X{number}" for number in range(30)]
        mission = study.mission.replace("Fans]}", f"Fans, {', '.join(names)}]}}")
        mission = mission.replace("units:", "units:" + "".join(f"\n  {name}: {{like: FAN}}" for name in names))
        (case,) = study("", "options: {pumps: [1, 2]}\n", mission).cases
        assert [each.reliability for each in case.designs] == approx([exp(-6.5), 1.3 * exp(-6.5)])
        assert [each.mass_kg for each in case.designs] == [34, 37]
        assert len(compiled) == 4

    def test_a_sheet_on_another_drive_is_named_by_its_absolute_path(self, study, monkeypatch):
        Path("u.csv").write_text("unit,fit\nCPU,20000")
        mission = study.mission.replace("Fans]}", "Fans, CPU]}") + "sheets: u.csv\n"
        with monkeypatch.context() as windows:
            windows.setattr(os.path, "relpath", lambda path, start: ntpath.relpath(f"C:{path}", f"D:{start}"))
            study(mission=mission)
        assert fdir.load("out/winner.yaml").sheets == (str(Path("u.csv").resolve()),)

    def test_the_command_answers_first(self, study):
        study()
        command = ["study", "s.yaml", "-o", "out", "--workers", "0"]
        assert CliRunner().invoke(app, command).stdout.startswith("Design 3 is the lightest that meets R(1000 h)")
        assert json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)["cases"][0]["winner"] == 3

    def test_stored_files_of_version_1_are_read(self, study, tmp_path):
        assert fdir.load_study(SAMPLES / "study.json").cases[0].design(3).mass_kg == 5
        (tmp_path / "out").mkdir()
        shutil.copy(SAMPLES / "parts.jsonl", "out")
        stored = Store(Path("out")).get(jobs.Job("3188df0fd7b849f22d1ddd9f1e30c387", None, 1000, jobs.PartBudget()))
        assert stored.loss == approx(1 - exp(-0.3) * 1.345)
        Path("out/parts.jsonl").write_text('{"format": "fdir-study-parts", "version": 3}\n')
        with pytest.raises(fdir.ModelError, match="version 1 or 2"):
            study()

    @pytest.mark.parametrize("seed", range(4))
    def test_pruning_and_splitting_change_nothing(self, study, seed):
        mission, options, more = random_study(random.Random(seed))
        whole = study(f"{more}search: exhaustive", options, mission).cases[0]
        pruned = study(f"{more}search: pruned", options, mission).cases[0]
        assert (pruned.front, pruned.winner, pruned.front_is_exact) == (whole.front, whole.winner, True)
        assert 1 < len(pruned.designs) < len(whole.designs)
        plan = read_study_file("s.yaml")
        for design in random.Random(seed).sample(whole.designs, 3):
            chosen = [o for each in plan.decisions for o in each.options if o.label == design.choices[each.name]]
            built = (
                plan.cases[0].mission.with_overrides(change for each in chosen for change in each.overrides).compile()
            )
            assert (built.mass_kg, built.power_w) == approx((design.mass_kg, design.power_w))
            assert fdir.analyze(built, measures=["unreliability"]).unreliability == [approx(design.classic_loss)]


def random_study(draw):
    """Four blocks, some of which a feed, a pool, a parameter or a supplier ties together."""
    units = "".join(
        f"  U{n}: {{rate: {draw.randint(1, 4)}e-4 per h, dormancy: 0.1, mass: {draw.randint(1, 9) / 10} kg, "
        f"power: {draw.randint(1, 5)} W, cost: {draw.randint(1, 9)} kEUR}}\n"
        for n in range(6)
    )
    a, b, c, d = draw.sample(range(4), 4)
    mission = (
        f"version: 1\nlifetime: 1000 h\nrequirement: 0.6\nparameters: {{n: 2}}\nunits:\n{units}  ALT: {{like: U{d}}}\n"
        "blocks:\n  Top: {series: [Left, Right]}\n  Left: {series: [B0, B1]}\n  Right: {series: [B2, B3]}\n"
    )
    mission += "".join(f"  B{n}: {{need: 1, of: U{n}, count: 2, standby: warm}}\n" for n in (a, b, c))
    mission += f"  B{d}: {{need: 1, of: ALT, count: $n, standby: warm}}\n"
    mission += draw.choice([f"feeds: {{U4: [U{a}_1, U{b}_2]}}", f"feeds: {{U4: [U{a}]}}", "feeds: {U4: Left}"])
    options = f"options:\n  B{a}: {{count: [1, 2], standby: [hot, warm]}}\n  B{b}: {{count: [1, 2]}}\n  n: [1, 2, 3]\n"
    options += f"  B{c}: {{count: [1, 2]}}\n  U{draw.choice([c, d])}: {{supplier: [U4, U5]}}\n"
    return mission, options, draw.choice(["limits: {power: 100 W}\n", "minimize: [mass, cost]\n", "minimize: cost\n"])


def test_the_shipped_satellite_splits_where_it_shares_nothing():
    plan = read_study_file(str(ROOT / "missions/satellite-study.yaml"))
    branches = [
        next(iter(each.selection.series.values())) for each in subsystems(plan.cases[0].mission, plan.decisions, ())
    ]
    assert [each for each in branches if len(each) > 1] == [("Processors", "Terminals", "Uplinks")]


@pytest.mark.parametrize("path", sorted((ROOT / "missions").glob("*-study.yaml")), ids=lambda path: path.stem)
def test_every_layout_of_a_shipped_study_compiles_cleanly(path):
    plan = read_study_file(str(path))
    mission = plan.cases[0].mission
    for subsystem in subsystems(mission, plan.decisions, ()):
        variants = list(variants_of(mission, subsystem, jobs.PartBudget()))
        assert [each for variant in variants for each in (*variant.problems, *variant.warnings)] == []
        assert list(check_options(subsystem, variants)) == []


def test_the_probe_meets_its_requirement_only_under_its_strategy():
    result = fdir.synthesize(fdir.load(ROOT / "missions/probe.yaml"), "reliability", gap=0.05)
    assert result.classic < result.verdict.requirement < result.value


CUBESAT = """
version: 1
name: CubeSat
lifetime: 2 y
requirement: 0.8
units:
  PANEL: {rate: 2500 FIT, mass: 50 g, power: 0 W, cost: 2 kEUR}
  BATTERY: {rate: 3000 FIT, mass: 95 g, power: 0 W, cost: 1.5 kEUR}
  ANTENNA: {probability: 2 %, mass: 85 g, power: 0 W, cost: 4 kEUR}
  CPU: {rate: 4000 FIT, mass: 70 g, power: 400 mW, cost: 5 kEUR}
  CPU_UPSET: {rate: 1 per 90 d, reset: 2 min, mass: 0 g, power: 0 W, cost: 0 EUR}
  RADIO: {rate: 9000 FIT, dormancy: 0.1, mass: 75 g, power: 1.2 W, cost: 6 kEUR}
  TIMER: {rate: 500 FIT, mass: 8 g, power: 20 mW, cost: 300 EUR}
  POWER_SENSOR: {rate: 1500 FIT, mass: 12 g, power: 30 mW, cost: 500 EUR}
blocks:
  CubeSat: {series: [Panels, Batteries, ANTENNA, Computer, Radios]}
  Panels: {need: 3, of: PANEL, count: 4}
  Batteries: {need: 1, of: BATTERY, count: 2}
  Computer: {series: [CPU, CPU_UPSET], grace: mean 5 d}
  Radios: {need: 1, of: RADIO, count: 2, standby: warm, grace: mean 30 d}
monitors:
  Watchdog: {watches: Computer, delay: 1 min, unit: TIMER}
  Beacon: {watches: Computer, delay: 12 h, note: The ground sees that the beacon has stopped counting}
  Carrier: {watches: Radios, delay: 1 h, unit: POWER_SENSOR}
  Silence: {watches: Radios, delay: 7 d, note: No command has come for a week}
"""


def cubesat_computer():
    """Its reliability when only the beacon reports. A state is whether it is broken, upset and seen as failed."""
    states = list(product([0, 1], repeat=3))
    generator = np.zeros((8, 8))  # per hour
    for place, (broken, upset, seen) in enumerate(states):
        down = broken | upset
        for rate, state in (
            (4e-6 * (not broken), (1, upset, seen)),
            (1 / 2160 * (not upset), (broken, 1, seen)),
            (30 * (upset and seen), (broken, 0, seen)),
            (1 / 12 * (seen != down), (broken, upset, down)),
        ):
            generator[place, [place, states.index(state)]] += (-rate, rate) if rate else 0
        generator[place, place] -= down / 120
    return expm(generator * 17520)[0].sum()


@pytest.mark.usefixtures("unplotted")
def test_a_study_of_a_cubesat_with_slow_monitors(study):
    options = "options: {Watchdog: {fitted: no}, Carrier: {fitted: no}, Radios: {count: [1, 2]}}\n"
    (case,) = study("requirement: 0.99", options, CUBESAT).cases
    panel, battery, radio, patience, report = exp(-0.0438), exp(-0.05256), 9e-6, 1 / 720, 1 / 168
    rest = (4 * panel**3 - 3 * panel**4) * (1 - (1 - battery) ** 2) * 0.98 * cubesat_computer()
    radios = [  # both work; the first is silent; the last is in service; it is silent
        [-1.1 * radio, radio, 0.1 * radio, 0],
        [0, -report - patience - 0.1 * radio, report, 0.1 * radio],
        [0, 0, -radio, radio],
        [0, 0, 0, -patience],
    ]
    two, _, one, _ = expm(np.array(radios) * 17520).sum(axis=1)
    assert [each.reliability for each in case.designs] == approx([rest * one, rest * two], rel=1e-5)


def test_overlapping_intervals_beat_nothing():
    hazards = np.array([[0.3, 0.5], [0.4, 0.6], [0.5, 0.7], [0.1, 0.2]])
    table = fronts.DesignTable(np.arange(4)[:, None], np.array([[1.0, 0, 0], [2, 0, 0], [3, 0, 0], [4, 0, 0]]), hazards)
    kept = fronts.non_dominated(table, [0])
    assert kept.tolist() == [True, True, False, True]
    assert fronts.possibly_dominated(table[kept], [0]).tolist() == [False, True, False]
    assert fronts.ranks(*np.exp(-hazards).T[::-1]).tolist() == [[2, 4], [2, 4], [2, 4], [1, 1]]


def test_equal_designs_share_their_fate():
    hazards = np.array([[0.3, 0.3], [0.1, 0.2], [0.4, 0.4]] * 50_000)
    table = fronts.DesignTable(
        np.zeros((150_000, 1), int), np.array([[1.0, 0, 0], [2, 0, 0], [3, 0, 0]] * 50_000), hazards
    )
    kept = fronts.non_dominated(table, [0])
    assert kept.tolist() == [True, True, False] * 50_000
    assert fronts.possibly_dominated(table[kept], [0]).tolist() == [False, True] * 50_000


def test_a_subsystem_that_is_thinned_before_it_is_joined_is_not_called_exact(monkeypatch):
    steps = np.arange(5.0)[:, None]
    monkeypatch.setattr(fronts, "MOST_JOINED", 3)
    table = fronts.DesignTable(steps.astype(int), steps * [1, 0, 0], (4 - steps) * [1, 1])
    kept, exact = fronts.prune_designs([table], np.full(3, np.inf), [0])
    assert (kept.picks.ravel().tolist(), exact) == ([0, 2, 4], False)


def test_a_thinned_front_is_not_called_exact(monkeypatch):
    steps = np.arange(3.0)[:, None]
    tables = [
        fronts.DesignTable(steps.astype(int), steps * 3**n * [1, 0, 0], (2 - steps) * 3**n * [1, 1]) for n in range(3)
    ]
    assert [(kept.size, exact) for kept, exact in [fronts.prune_designs(tables, np.full(3, np.inf), [0])]] == [
        (27, True)
    ]
    monkeypatch.setattr(fronts, "MOST_KEPT", 10)
    assert [(kept.size, exact) for kept, exact in [fronts.prune_designs(tables, np.full(3, np.inf), [0])]] == [
        (10, False)
    ]


@pytest.mark.usefixtures("unplotted")
@pytest.mark.parametrize("recovery", ["rescuing", "corrective", "local"])
def test_a_study_keeps_to_its_kind_of_recovery(study, recovery):
    mission = """version: 1
lifetime: 1000 h
units: {P: {rate: 2e-4 per h, dormancy: 0}, A: {rate: 1e-3 per h, dormancy: 0}, B: {like: A}, S: {like: P}}
pools: {Spares: {of: S, count: 1}}
blocks:
  Plant: {series: [Program, Stores]}
  Program: {of: P, spares: Spares, standby: cold}
  Stores: {need: 1, of: [StoreA, StoreB]}
  StoreA: {of: A, spares: Spares, standby: cold}
  StoreB: {of: B, spares: Spares, standby: cold}
"""
    study(options="options: {Spares: {count: [1, 2]}}\n", mission=mission)  # its stored parts must not serve others
    result = study(options="options: {Spares: {count: [1, 2]}}\n", mission=mission, recovery=recovery)
    alone = fdir.synthesize(fdir.load("m.yaml"), "reliability", recovery)
    assert (result.recovery, result.cases[0].designs[0].loss) == (recovery, approx(alone.loss))
