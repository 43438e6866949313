"""`fdir convert --to pomdp`, as Storm's belief methods read it."""

import json
import math

import pytest

import fdir
from nddft.errors import LimitError
from observability.drn import QUERY
from tests.fdir.shell import invoke
from tests.monitored_trees import monitored_tree
from tests.tools import package

UNITS = "".join(f"{name} lambda=1;" for name in "ABCD")
PROBING = f"toplevel T; T or G H; G csp A B; H csp C D; {UNITS} M observer T obsRate=0;"


def convert(folder, text, *flags):
    (path := folder / ("mission.yaml" if text.startswith("version") else "tree.dft")).write_text(text)
    return invoke("convert", path, "--to", "pomdp", "-o", "model.drn", *flags)


def storms_optimum(folder, text, *flags):
    stormpy, pomdp = package("stormpy"), package("stormpy.pomdp")
    keys = json.loads(convert(folder, text, "--json", *flags))
    options = stormpy.io.DirectEncodingParserOptions()
    options.build_choice_labeling = True
    model = stormpy.build_model_from_drn("model.drn", options=options)
    assert model.nr_states == keys["markov_states"]
    query, sound = stormpy.parse_properties(QUERY)[0], stormpy.environments.sound()
    result = pomdp.verify_with_belief_unfolding(model, query, max_exploration_size=20_000, environment=sound)
    assert result.completed_exploration
    return result.value


@pytest.mark.parametrize("flags", [(), ("--no-reductions",)])
def test_storm_finds_the_closed_form_of_probing(folder, flags):
    assert storms_optimum(folder, PROBING, *flags) == pytest.approx(1 / 2 + 1 / 2 + 1 / 4, rel=1e-5)


@pytest.mark.parametrize(("kind", "seed"), [("immediate", 1), ("delayed", 2), ("failable", 3), ("dependency", 4)])
def test_storms_optimum_lies_between_our_value_and_our_bound(folder, kind, seed):
    text = monitored_tree(kind, seed)
    result, optimum = fdir.synthesize(fdir.parse(text), min_timeout=math.inf), storms_optimum(folder, text)
    assert result.value * (1 - 1e-5) <= optimum == pytest.approx(result.upper_bound, rel=1e-4)


def test_a_top_that_may_never_fail_has_an_infinite_reward(folder):
    assert storms_optimum(folder, f"toplevel T; T pand A B; {UNITS} M observer A obsRate=0;") == math.inf


def test_storm_finds_the_best_use_of_a_command(folder):
    """A reboot clears the upset before the grace ends with probability 4/5, so 5 upsets and 1 grace pass on average."""
    mission = """version: 1
lifetime: 1 y
units: {SEU: {rate: 1 per 10 h}}
blocks: {Obc: {series: [SEU], grace: mean 4 h}}
monitors: {Watchdog: {watches: [Obc], false_alarms: {rate: 1 per 100000000 h, lasts: 1 h}}}
commands: {Reboot: {of: Obc, takes: 1 h, clears: [SEU]}}
"""
    assert storms_optimum(folder, mission) == pytest.approx(5 * 10 + 4, rel=1e-4)
    assert '// move1: start "Reboot"' in (folder / "model.drn").read_text()


def test_the_comments_say_what_each_move_does(folder):
    convert(folder, PROBING)
    head = (folder / "model.drn").read_text().partition("@type")[0].splitlines()
    assert '// move3: "G" uses "B", "H" uses "D"' in head and all(line.startswith("//") for line in head)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (f"toplevel G; G csp A B C D; {UNITS}", (), "no monitors"),
        (PROBING.replace("toplevel T;", "toplevel L; L grace=1 T;"), (), '"L" has a fixed time'),
        (PROBING, ("--recovery", "local"), "--recovery applies to drn and jani"),
        (
            PROBING.replace("G csp A B;", "G hsp A B E F; E lambda=1; F lambda=2;"),
            ("--max-states", "100"),
            "Raise --max-states",
        ),
    ],
)
def test_refusals(folder, text, flags, message):
    with pytest.raises((ValueError, LimitError), match=message):
        convert(folder, text, *flags)
    assert not (folder / "model.drn").exists()
