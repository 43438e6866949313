"""Files that are vast, that multiply or that are damaged give a result or our own error."""

import contextlib
import math
import random
import re
import shutil
from pathlib import Path

import pytest

import fdir
from fdir.exchange.convert import galileo_text
from fdir.missions import quantities
from fdir.studies.jobs import PartBudget
from fdir.studies.reading import read_study_file
from fdir.studies.subsystems import subsystems
from fdir.studies.variants import variants_of
from tests.fdir.shell import ROOT


def tenfold(name):
    return "[" + ", ".join([name] * 10) + "]"


ALIASES = "parameters:\n  a0: &a0 [x]\n" + "".join(f"  a{n + 1}: &a{n + 1} {tenfold(f'*a{n}')}\n" for n in range(9))
IN_ONE_LIST = ",".join(f"&a{n + 1} {tenfold(f'*a{n}')}" for n in range(11))
LONG_ALIAS = f"parameters:\n  a: &a {'x' * 20_000}\n  b: &b {tenfold('*a')}\n  c: {tenfold('*b')}"
PARAMETERS = f"parameters: {{p: {'x' * 20_000}}}\nfeeds: {{V: [{', '.join(['$p'] * 60)}]}}"
VAST = {
    "aliases": ("series: [U]", ALIASES, "aliases spelt out"),
    "a long alias": ("series: [U]", LONG_ALIAS, "aliases spelt out"),
    "parameters": ("series: [U]", PARAMETERS, "parameters spelt out"),
    "a parameter in itself": ("series: [U], need: $p", "parameters: {p: {note: [$p]}}", "one value"),
    "bytes": ("series: [U]", "#" * 1_000_000, "may have 1 MB"),
    "depth": ("series: [U]", "name: " + "[" * 30 + "]" * 30, "nested too deeply"),
    "brackets": ("series: [U]", "name: " + "[" * 100_000, "nested too deeply"),
    "brackets apart": ("series: [U]", "name: " + "[ " * 100_000, "nested too deeply"),
    "brackets on lines": ("series: [U]", "name: " + "[\n " * 9000, "nested too deeply"),
    "dashes": ("series: [U]", "name:\n" + "- " * 9000, "nested too deeply"),
    "values": ("series: [U]", "name: [" + "a," * 100_000, "over 100,000 values"),
    "values on lines": ("series: [U]", "name:\n" + "- a\n" * 100_000, "over 100,000 values"),
    "aliases in one list": ("series: [U]", f"name: [&a0 [x],{IN_ONE_LIST}]", "aliases spelt out"),
    "an alias in itself": ("series: [U]", "name: &a [*a]", "nested too deeply"),
    "a switch": ("need: 2, of: U, count: 999, standby: warm, switch: {stuck: 1 FIT}", "", "links"),
    "a count": ("need: 1, of: U, count: 1000000000000", "", "from 1 to 1000"),
    "undefined copies": ("need: 1, of: A, count: 999", "  A: {need: 1, of: Q, count: 999}", "too large"),
    "straps": ("need: 500, of: U, count: 1000, standby: cold", "", "100,000 links"),
    "feeds": (
        "need: 1, of: U, count: 999",
        "monitors:" + "".join(f"\n  M{n}: {{watches: Top}}" for n in range(101)),
        "links",
    ),
}
SPACED = (
    "none [] {} [[A]] {a:b} '' $beta $x 0 1 2 -1 1e-320 1e308 010 no ~ *a &a !!set \t , ; : \" \n all hot cold stages "
    "chain of count spares need shared labels like supplier top feeds series gate fdep seq grace ü % 1,200 FIT"
)
WORDS = [*SPACED.split(" "), "{a: b}", "1e308 FIT", "1e-30 ms", '"\\U99999999"', '"\\ud800"']


@pytest.mark.parametrize("name", VAST)
def test_a_vast_mission_is_refused(load, name):
    top, rest, message = VAST[name]
    with pytest.raises(fdir.ModelError, match=message):
        load(top, rest)


def test_comments_and_quoted_texts_are_not_counted_as_values(load):
    assert load("series: [U]", f"name: '{'a, ' * 101_000}' # {'b, ' * 101_000}").title.startswith("a, a")


def mutated(text, draw):
    tokens = re.findall(r"[\w.$]+|\s+|.", text)
    words = [place for place, token in enumerate(tokens) if token[0].isalnum()]
    for _ in range(draw.choice([1, 1, 2])):
        place = draw.choice(words) if draw.random() < 0.9 else draw.randrange(len(tokens))
        tokens[place] = draw.choice(WORDS) if draw.random() < 0.5 else tokens[draw.choice(words)]
    return "".join(tokens)


def compile_study(path):
    plan = read_study_file(path)
    for subsystem in subsystems(plan.cases[0].mission, plan.decisions, ()):
        next(variants_of(plan.cases[0].mission, subsystem, PartBudget()))


EVERYTHING = """version: 1
lifetime: 2 y
parameters: {beta: 5 %}
units: {A: {rate: 9 FIT, dormancy: 0.1, duty: 0.5, mass: 1 kg}, B: {like: A, reset: 1 h}, F: {probability: 0.1}}
pools: {P: {of: A, labels: [X, Y]}}
blocks:
  T: {series: [G, H, K], grace: 1 d}
  G: {need: 1, of: C, count: 2, standby: warm, strapping: stages, strap: A, common_cause: $beta, feeds: [F, none]}
  H: {of: A, spares: P, standby: warm, switch: {stuck: 1 FIT, on_demand: 0.1, costs: function}}
  K: {gate: pand, of: [A_1, F]}
  C: {series: [A, B]}
  D: {gate: fdep, of: [F, C]}
feeds: {F: [H]}
monitors: {M: {watches: T, delay: 1 h, unit: F}}
"""
ESCALATION = """version: 1
lifetime: 2 y
units: {A: {rate: 9 FIT, dormancy: 0.1}, B: {like: A}}
blocks:
  T: {need: 1, of: C, count: 2, standby: warm, grace: 1 d, common_cause: 0.1, switch: {time: 1 h, stuck: 1 FIT}}
  C: {series: [A, B]}
monitors: {M: {watches: T, coverage: 0.9, false_alarms: {rate: 1 per d, lasts: 1 s}}}
commands:
  R: {of: C, takes: 1 min, clears: [B], success: 0.9, fitted: yes}
  S: {of: T, takes: 1 d, clears: B_1, reveals: [C], holds: T}
service: {T: 2, C_1: 1}
"""
STUDY = """version: 1
mission: m.yaml
units: {Z: {rate: 1 FIT}}
options: {G: {count: [1, 2]}, A: {supplier: [Z]}}
alternatives: {x: {a: {}, b: {M: {fitted: no}}}}
sweep: {beta: [0.1]}
limits: {mass: 5 kg}
"""


@pytest.mark.parametrize(
    ("name", "read", "runs"),
    [
        ("m.yaml", lambda: fdir.load("m.yaml"), 120),
        ("e.yaml", lambda: fdir.parse(galileo_text(fdir.load("e.yaml"), None)), 150),
        ("s.yaml", lambda: compile_study("s.yaml"), 60),
        ("imager-units.csv", lambda: fdir.load("imager.yaml"), 60),
    ],
    ids=["mission", "escalation", "study", "sheet"],
)
def test_any_damage_gives_a_result_or_our_own_error(tmp_path, monkeypatch, name, read, runs):
    monkeypatch.chdir(tmp_path)
    for path in (ROOT / "missions").glob("imager*"):
        shutil.copy(path, tmp_path)
    Path("m.yaml").write_text(EVERYTHING)
    Path("e.yaml").write_text(ESCALATION)
    Path("s.yaml").write_text(STUDY)
    read()
    text, draw, accepted = Path(name).read_text(encoding="utf-8"), random.Random(0), 0
    for _ in range(runs):
        Path(name).write_text(mutated(text, draw), encoding="utf-8")
        with contextlib.suppress(fdir.ModelError):
            read()
            accepted += 1
    assert 0 < accepted < runs


PIECES = re.findall(r"\S+| ", "0 1 9 . , - − + e E 308 999 e-320 % / per MTBF FIT h y ms kg mW k€ ٣ ² nan inf _ '")


@pytest.mark.parametrize("name", ["rate", "duration", "mass", "power", "cost", "number", "fraction"])
def test_any_text_is_a_finite_quantity_or_our_own_error(name):
    draw, accepted = random.Random(0), 0
    for _ in range(1500):
        text = draw.choice(["", "1", "1e", "MTBF 1", "1 per "]) + "".join(draw.choices(PIECES, k=draw.randrange(4)))
        with contextlib.suppress(fdir.ModelError):
            assert 0 <= getattr(quantities, name)(text) < math.inf, text
            accepted += 1
    assert 0 < accepted < 1500
