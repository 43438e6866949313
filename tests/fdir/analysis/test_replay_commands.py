"""`--events`, `--failed` and `--age`, with commands and imperfect monitors."""

import math

import pytest
from pytest import approx

import fdir
from fdir.analysis.replay import replay_sequence
from fdir.missions.model import naming_of
from fdir.wording.replay import replay_lines
from tests.fdir.shell import ROOT
from tests.small_ladders import computer, upset

SAMPLES = ROOT / "tests/recovery_automata/samples"
WRONG = "coverage: 95 %, false_alarms: {rate: 1 per d, lasts: 30 s}"
REBOOT = "Reboot: {of: Obc, takes: 5 min, clears: SEU, success: 90 %}"


def lines(model, events, strategy=None):
    return [
        " ".join(line.split())
        for line in replay_lines(replay_sequence(model, strategy, events).steps, naming_of(model))
    ]


def test_the_fixed_order_starts_a_command_again_until_it_succeeds():
    assert lines(upset("1 d", "takes: 1 h, success: 0.5"), "SEU, unsuccessful:Go, end:Go")[2:] == [
        "1 SEU fails start Go - - Go",
        "2 Go ends without success start Go - - Go",
        "3 Go ends and clears SEU - - - -",
        "The top has not failed.",
    ]


def test_a_grace_that_was_held_expires_at_the_end_of_the_command():
    steps = replay_sequence(upset("1 d", "takes: 1 h, success: 0.5, holds: Obc"), None, "SEU,unsuccessful:Go").steps
    assert (steps[-1].expired, steps[-1].top_failed) == (["Obc"], True)


def test_false_alarms_ends_and_unseen_failures_under_the_reactive_rule():
    events = (
        "alarm:Obc, end:alarm:Obc, end:Reboot, SEU_1, unsuccessful:Reboot, end:switch-over of Obc, HW_2, unseen:HW_2"
    )
    assert [line for line in lines(computer(monitor=WRONG, commands=REBOOT), events)[2:] if line[0].isdigit()] == [
        "1 false alarm on Obc Obc failed start Reboot",
        "2 false alarm on Obc ends - - - Obc Obc Reboot",
        "3 Reboot ends end of Reboot, Obc works - - - - -",
        "4 SEU_1 fails Obc failed start Reboot",
        "5 Reboot ends without success end of Reboot claim Side_2 for Obc",
        "6 switch-over of Obc ends end of switch-over of Obc, Obc works - Obc: Side_2 - - -",
        "7 HW_2 fails, HW_2 goes unseen - - Obc: Side_2 Obc - -",
    ]


def test_a_timeout_is_the_strategys_own_and_never_the_limit_of_a_command():
    model = fdir.load(SAMPLES / "ladder.yaml")
    table = fdir.load_strategy(SAMPLES / "team-ladder.csv", model)
    steps = replay_sequence(model, table, "HW_1,timeout,end:Reboot,end:Reboot").steps
    assert (steps[2].timeout, steps[2].running, steps[-1].running) == (0.05, ["Reboot"], ["Obc_SWITCHING"])
    with pytest.raises(fdir.ModelError, match="in step 3, no timer is running"):
        replay_sequence(model, table, "HW_1,timeout,timeout")


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ("Reboot", "started by recovery. For its end, write end:Reboot"),
        ("end:Reboot", '"Reboot" is not running'),
        ("end:Rebot", 'Did you mean "end:Reboot"'),
        ("SEU_1,unsuccessful:Reboot", "always succeeds"),
        ("SEU_1,repair:SEU_1", "only by the end of a command. Write end:Reboot"),
        ("alarm:Obc,alarm:Obc", "under way already"),
        ("end:alarm:Obc", "has not begun"),
        ("HW_1,unseen:SEU_1", "right after the event that fails this unit"),
    ],
)
def test_a_sequence_that_cannot_occur(events, message):
    with pytest.raises(fdir.ModelError, match=message):
        replay_sequence(computer(monitor=WRONG), None, events)


def test_a_failure_of_just_now_has_started_its_command():
    """The reboot and the mean grace race, and so they do after each later upset."""
    found = fdir.analyze(upset("mean 1 h", "takes: 30 min"), failed="SEU", times=[20], measures=["unreliability"])
    assert found.start.running == ["Go"]
    assert found.unreliability[0] == approx(1 - 2 / 3 * math.exp(-20 / 1440 / 3), rel=1e-3)


def test_the_reactive_rule_remembers_the_command_that_it_has_tried():
    model = upset("mean 1000 h", "takes: 1 s, success: 0.5", "coverage: 0.5")
    found = fdir.analyze(model, failed="SEU", times=[1], measures=["unreliability"])
    assert found.unreliability[0] == approx(0.5 * 1e-3, rel=2e-3)


@pytest.mark.parametrize("monitor", ["", WRONG])
def test_operations_before_an_age_have_ended_after_their_mean_times(monitor):
    model, asked = computer("mean 2 d", monitor=monitor), {"times": [100], "measures": ["unreliability"]}
    aged = fdir.analyze(model, failed="SEU_1@1y,HW_1@2y", age="3y", **asked)
    assert (aged.start.running, list(aged.start.spares_in_use.values())) == ([], ["Side_2"])
    assert aged.start.failed == (["HW_1"] if monitor else ["SEU_1", "HW_1"])
    soon = fdir.analyze(model, failed="HW_1@1h", age="1.2h", **asked)
    assert soon.start.running == ["Obc_SWITCHING"]
    assert soon.unreliability[0] - aged.unreliability[0] == approx(0.5 / 48.5, rel=0.5 if monitor else 0.05)


@pytest.mark.slow
def test_a_held_grace_stands_still_before_an_age_and_expires_if_the_command_has_not_helped():
    tree = fdir.parse("""toplevel T; T grace=1 Out; Out or SEU HW Safe; SEU lambda=1; HW lambda=1;
        Safe command takes=36 clears SEU holds T;""")
    asked = {"times": [1], "measures": ["unreliability"]}
    assert str(fdir.analyze(tree, failed="SEU@1", age=30, **asked).start) == "SEU failed; Safe running"
    assert str(fdir.analyze(tree, failed="SEU@1", age=40, **asked).start) == "nothing failed"
    assert fdir.analyze(tree, failed="SEU@1,HW@2", age=37.5, **asked).start.top_failed
    with pytest.raises(fdir.ModelError, match="has run in part"):
        fdir.analyze(tree, failed="HW@1,SEU@1.5", age=30, **asked)


def test_what_is_not_supported_is_refused_by_name():
    with pytest.raises(fdir.ModelError, match='"Reboot" is started by recovery'):
        fdir.analyze(computer(), failed="Reboot")
    with pytest.raises(fdir.ModelError, match=r'"Reboot" is a command, .* --semantics cannot'):
        fdir.analyze(computer("mean 1 d"), semantics="storm")


def test_a_node_below_a_command_keeps_it():
    found = fdir.analyze(upset("forever", "takes: 10 min, success: 0.9"), node="SEU", measures=["steady_availability"])
    assert found.steady_unavailability == approx(1 / (1 + 1440 * 6 * 0.9))
