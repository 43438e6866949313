"""What the commands print for a tree with monitors."""

import json
from dataclasses import replace

import pytest
from typer.testing import CliRunner

import fdir
from fdir.analysis.replay import replay_sequence
from fdir.cli.app import app
from fdir.naming import Naming
from fdir.results.synthesis import Baseline
from fdir.wording.replay import replay_lines
from fdir.wording.synthesis import synthesis_lines

LINK = """toplevel Link; Link or RX TX; RX csp R1 R2; TX csp T1 T2; M observer Link obsRate=0 F;
R1 lambda=2; R2 lambda=2; T1 lambda=1; T2 lambda=1; F lambda=0.001; Slow observer T1 obsRate=0.001;"""


@pytest.fixture(scope="module")
def link():
    tree = fdir.parse(LINK)
    return tree, fdir.synthesize(tree, min_timeout=1e6, tolerance=0.01).strategy


def test_a_replay_shows_each_round_of_probing_and_truth_beside_seen(link):
    steps = replay_sequence(*link, "T1, seen:T1").steps
    assert [(each.truth, each.seen, each.top_failed) for each in steps[1:]] == [
        (["T1"], [], False),
        (["T1"], ["T1"], False),
    ]
    assert steps[1].spares_in_use["TX"] == "T2"
    assert steps[1].rounds[0].failed == ["Link"]
    assert ["Link"] in [each.repaired for each in steps[1].rounds]
    assert "Truly failed   Seen as failed" in next(replay_lines(steps, Naming()))


def test_a_broken_monitor_misses_the_failure(link):
    last = replay_sequence(link[0], None, "F,R1,R2", full_observation=True).steps[-1]
    assert (last.truth, last.seen, last.top_failed) == (["Link", "M"], ["M"], True)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ("seen:T1", "no report of"),
        ("seen:RX", 'no monitor watches "RX"'),
        ("timeout", "no timer"),
        ("R1,R1", "already"),
    ],
)
def test_what_cannot_happen_is_explained(link, events, message):
    with pytest.raises(fdir.ModelError, match=message):
        replay_sequence(*link, events)


def test_a_timeout_and_a_draw_in_a_replay():
    tree = fdir.parse(
        "toplevel H; H csp A B; A and A1 A2; B or Relay C; C and B1 B2; T observer H obsRate=1; Relay prob=0.001;"
        "A1 lambda=1; A2 lambda=1; B1 lambda=1; B2 lambda=1;"
    )
    strategy = fdir.synthesize(tree, min_timeout=0.7).strategy
    step = replay_sequence(tree, strategy, "timeout,Relay").steps[1]
    assert (step.timeout, step.failed, step.top_failed) == (
        strategy.network.machines[0].timeouts[0].after,
        ["Relay"],
        True,
    )


def test_detection_measures_as_json(tmp_path):
    (tmp_path / "a.dft").write_text("toplevel A; A lambda=2 repair=3; M observer A obsRate=4;")
    arguments = ["analyze", str(tmp_path / "a.dft"), "--measure", "steady_observability", "--json"]
    result = json.loads(CliRunner().invoke(app, arguments).stdout)
    assert result["steady_observability"] == pytest.approx(2 / 5 * 6 / 9)
    assert (result["mttf"], result["status"], result["node"]) == (None, "exact", "A")


@pytest.fixture(scope="module")
def slow():
    tree = fdir.parse("toplevel G; G csp A B; A lambda=1e-9; B lambda=1e-9; Eye observer G obsRate=1;")
    return fdir.synthesize(tree, "reliability", mission_time=1, min_timeout=1e3)


def test_the_cost_of_limited_observation_is_a_share_of_the_loss(slow):
    """Any failure of A is an outage, so the loss is 1e-9 against 5e-19."""
    text = "\n".join(synthesis_lines(slow, None))
    assert "Limited observation causes over 99.9 % of the unreliability" in text and "e+" not in text


@pytest.mark.parametrize(
    ("best", "status", "sensor_gap", "words"),
    [
        (0.1, "exact", 3.0, "causes 75 % of"),
        (0.1, "exact", 1.0, "causes 50 % to 75 % of"),
        (0.1, "bounded", 0.0, "causes at most 75 % of"),
        (1e-12, "bounded", 1.0, "causes at least 50 % of"),
        (1e-12, "bounded", None, "costs is not known"),
    ],
)
def test_a_bound_on_the_cost_of_limited_observation(slow, best, status, sensor_gap, words):
    seeing = Baseline(1 - best, best, None, status)
    monitoring = replace(slow.monitoring, full_observation=seeing, sensor_gap=sensor_gap)
    result = replace(slow, value=0.6, loss=0.4, monitoring=monitoring)
    assert words in "\n".join(synthesis_lines(result, None))
