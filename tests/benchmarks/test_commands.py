"""Each benchmark command of the manual runs, on a corpus of cold pairs and with its own sizes scaled down."""

import gc
import importlib
import math
import re
import shutil
import sys
from pathlib import Path
from random import Random

import pytest

import fdir
from benchmarks import commands, limits, shapes, storm, studies, targets
from nddft.formats.storm_json import write_storm_json
from tests.tiers import slow
from tests.tools import package, tool

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")

DOCS = "".join(page.read_text(encoding="utf-8") for page in (Path(__file__).parents[2] / "docs").rglob("*.md"))
SHOWN = sorted(set(re.findall(r"python -m benchmarks\.([^`\n]+)", DOCS)))
LONG = [line for line in SHOWN if line == "limits" or line.startswith(("studies", "report", "campaign", "commands"))]
PAIR = "toplevel G;\nG csp A B;\nA lambda={0} dorm=0;\nB lambda={0} dorm=0;\n"  # Storm needs a line for each
BOTH = """<opsa-mef><define-fault-tree name="F"><define-gate name="T"><and><basic-event name="A"/>
<basic-event name="B"/>
</and></define-gate></define-fault-tree><model-data><define-basic-event name="A"><float value="0.1"/>
</define-basic-event><define-basic-event name="B"><float value="0.2"/></define-basic-event></model-data></opsa-mef>"""
SMALLER = {
    "commands.SHAPES": {"pairs": shapes.SHAPES["pairs"]._replace(small=2)},
    "commands.QUICK": ("pairs",),
    "targets.OWN": tuple(row for row in targets.OWN if "satellite" not in row["name"] and "feeds" not in str(row)),
    "limits.CASES": {name: (build, 8) for name, (build, _) in limits.CASES.items()},
    "limits.oversized_files": lambda: [("deep.dft", limits.galileo(limits.chain(limits.capacity.DEEPEST + 1)))],
    "studies.RING": studies.RING.replace("count: 8, spares: 4", "count: 6, spares: 1"),
    "unfolding.TREES": ("storm/rewritten/pair/pair.dft",),
    "unfolding.LADDER": (4, 5),
}
# By the start of the command.
PRINTS = {
    "analysis": r"mttf: 1 of 1 exact",
    "aralia": r"probability: 1 of 1 right.*order_3: 1 of 1 right",
    "beliefs": r"fdir: \d+ s in all",
    "campaign": r"2 of 2 have an automaton and a value.*2 of 2 simulations gave an estimate; 0 miss",
    "cases": r"analyze pair.dft: [\d.]+ s of 60 s; mttf 2 = 2\n1 of 1 hold",
    "case_studies": r"2 of 2 answered, 2 exact.*1e-5: \[\]",
    "commands": r"\d of \d targets are met\n.*\d+ of (11|22) take at most 15 times",
    "corpus": r"plain: 1 of 1 solved, \{'optimal': 1\}",
    "epochs": r"8 epochs: 1 of 1 within 0.1 %",
    "flight": r"Measured: [\d,]+ bytes of ROM",
    "limits --refusals": r"deep.dft: .* ModelError",
    "limits": r"pool, synthesize: [^\n]* optimal",
    "report": r"strategy.html: .* 0 single-point failures",
    "review": r"synthesised strategy, fmeca: .* exact",
    "studies layouts": r"1536 designs",
    "studies workers": r"Same results: True",
    "unfolding": r"times the states",
}


@pytest.fixture
def corpus(tmp_path, monkeypatch):
    pair, root = PAIR.format(1), tmp_path / "CORPUS"
    for name, text in {
        "virsat/benchmark/pair/pair.dft": pair,
        "virsat/benchmark/pair-po-3/pair-po-3.dft": pair + "M observer G obsRate=1;",
        "virsat/published.csv": "file,outcome,seconds,automaton_states_after,mode\n"
        "benchmark/pair/pair.dft,solved,1,2,modular\n",
        "storm/rewritten/pair/pair.dft": pair,
        "storm/case_studies/pair/vgs_1.json": write_storm_json(fdir.parse(pair)),
        "satellite/satellite.dft": PAIR.format(1e-6),
        "reference/pair.dft": pair,
        "monitored/silent_wear.dft": pair + "M observer G obsRate=1;",
        "aralia/both.xml": BOTH,
        "aralia/expected.csv": "file,probability,cut_sets_to_order_3\nboth.xml,0.02,1\n",
        "cases/pair.dft": pair,
        "cases/expected.csv": "needs,command,key,relation,value,tolerance,seconds\n"
        "rules,analyze pair.dft,mttf,=,2,1e-6,60\n",
        "expected.csv": f"file,measure,time,value\nreference/pair.dft,least_unreliability,1,{1 - 2 / math.e}\n",
    }.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("line", [*(line for line in SHOWN if line not in LONG), *slow(*LONG)])
def test_a_command_of_the_manual_runs(line, corpus, monkeypatch, capsys):
    name, *arguments = line.split()
    package("matplotlib")
    if name == "flight":
        tool("arm-none-eabi-gcc")
    if name == "aralia" and not shutil.which("scram"):
        arguments.append("--no-scram")
    if name == "beliefs":  # the peers need an environment of their own
        arguments += ["--only", "fdir"]
    module = importlib.import_module(f"benchmarks.{name}")
    for target, value in SMALLER.items():
        monkeypatch.setattr(f"benchmarks.{target}", value)
    monkeypatch.setattr(module, "warm_up", lambda **_: None, raising=False)  # it serves the timing alone
    monkeypatch.setattr(gc, "set_threshold", lambda *_: None)
    monkeypatch.setattr(sys, "argv", [name, *arguments, *["--designs", "2"] * ("workers" in arguments)])
    module.main()
    printed = capsys.readouterr().out
    assert re.search(next(PRINTS[start] for start in PRINTS if line.startswith(start)), printed, re.DOTALL), printed
    if name in ("analysis", "corpus", "case_studies") and storm.is_installed() and "--no-storm" not in arguments:
        assert re.search(r"stormpy (finishes|analyses) [12]", printed), printed


@pytest.mark.parametrize("shape", shapes.SHAPES.values(), ids=shapes.SHAPES)
def test_a_large_shape_has_about_ten_times_the_units(shape, tmp_path):
    def units(size, seed):
        (path := tmp_path / f"model{shape.suffix}").write_text(shape.text(size, Random(seed)))
        return len(fdir.load(path).events)

    assert 6.5 <= units(10 * shape.small, 1) / units(shape.small, 2) <= 10


def test_the_summary_names_what_is_late_fails_or_grows_too_fast():
    rows = [
        dict(zip(commands.COLUMNS, line.split(","), strict=True))
        for line in (
            "targets,warm run,,,late,0.9,0.8,0",
            "python,wide,10,check,solved,0.001,,done",
            "python,wide,100,check,solved,0.1,,done",
            "python,wide,10,audit,solved,0.1,,exact",
            "python,wide,100,audit,solved,2,,exact",
            "python,wide,100,fmeca,refused,10,,LimitError",
        )
    ]
    assert list(commands.summary(rows, 10)) == [
        "0 of 1 targets are met",
        "targets warm run late 0.9 0.8 0",
        "python wide 100 fmeca refused 10 LimitError",
        "1 of 2 take at most 15 times as long on ten times the input",
        "20 times: wide, audit, python: 0.10 s and 2.00 s, exact",
    ]


def test_the_manual_shows_every_benchmark():
    assert all(any(line.startswith(start) for line in SHOWN) for start in PRINTS)
