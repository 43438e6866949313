"""A team's ladder under audit, and the single points that a strategy adds to those of the reactive rule."""

import math
from dataclasses import replace

import pytest
from pytest import approx

import fdir
from fdir.analysis.replay import replay_sequence
from fdir.strategies.baseline import reactive_strategy
from fdir.strategies.behaviour import new_single_points
from fdir.wording.audit import audit_lines
from fdir.wording.monitoring import single_point_sentences
from synthesis.analysis.audit.auditor import Auditor
from synthesis.budgets import Effort
from synthesis.settings import Settings
from tests.small_ladders import computer, upset

ALARMS = "false_alarms: {rate: 1 per 24 h, lasts: 30 s}"
ON_SIDE_1 = """state,when,actions,next
,start,,idle
idle,Dog alarms,start Reboot,rebooting
rebooting,Dog clears,,idle
rebooting,Reboot ends,switch to Side_2,going
going,Dog clears,,spare
"""
REBOOTING = "spare,Dog alarms,start Reboot,again\nagain,Dog clears,,spare\n"


@pytest.fixture
def table(tmp_path):
    def reading(model, text):
        (tmp_path / "t.csv").write_text(text)
        return fdir.load_strategy(tmp_path / "t.csv", model)

    return reading


@pytest.mark.parametrize(
    ("rows", "added"),
    [
        (REBOOTING, []),
        ("", ["HW_1"]),  # it has no answer to an upset of the spare, which only a lasting failure takes it to
        ("spare,Dog alarms,switch to Side_1,back\n", ["HW_1"]),
        (f"{REBOOTING}spare,after 30 d,switch to Side_1,back\n", ["HW_1"]),
        ("spare,Dog alarms,,waiting\nwaiting,after 1 d,start Reboot,again\nagain,Dog clears,,spare\n", []),
        ("spare,Dog alarms,,waiting\nwaiting,after 3 d,start Reboot,again\nagain,Dog clears,,spare\n", ["HW_1"]),
    ],
)
def test_the_single_points_that_a_table_adds(table, rows, added):
    model = computer(monitor="delay: none")
    strategy = table(model, ON_SIDE_1 + rows)
    found = new_single_points(model, strategy.network, reactive_strategy(model).network, Effort())
    assert [each.event for each in found] == added
    for each in found:
        assert replay_sequence(model, strategy, ",".join(each.sequence)).steps[-1].top_failed


def test_an_upset_that_goes_unanswered_is_a_single_point_itself(table):
    model = upset("2 d", "takes: 5 min", ALARMS)
    strategy = table(model, "state,when,actions,next\n0,Dog alarms,start Go,1\n")
    found = new_single_points(model, strategy.network, reactive_strategy(model).network, Effort())
    assert [(each.event, each.clauses[-2:]) for each in found] == [("SEU", ["SEU", "grace of Obc expires"])]


def test_a_synthesis_says_which_single_point_it_adds_and_what_it_gains():
    """Each false alarm would risk a switch-over, so it is better never to switch."""
    tree = fdir.parse("""toplevel T; T delay=1 Out; Out or G Switching; G wsp P S;
        P lambda=1e-6 dorm=1; S lambda=1e-6 dorm=1;
        Switching switchOver takes=0.5 G; M observer P S obsRate=0 falseAlarms=0.1 lasts=0.001;""")
    result = fdir.synthesize(tree, "reliability", mission_time=100, min_timeout=math.inf)
    found = result.monitoring
    assert [(each.event, each.sequence) for each in found.new_single_points] == [("P", ["P", "T"])]
    assert found.gain == approx(1 - result.loss / found.reactive.loss)
    assert list(single_point_sentences(result, found)) == [
        "New single-point failure, which the reactive rule survives: P. It fails by P > T expires.",
        "In return, the strategy as a whole saves over 99.9 % of the rule's unreliability.",
    ]
    assert "not known" in next(single_point_sentences(result, replace(found, new_single_points=None)))


def test_an_audit_for_service_sets_a_teams_ladder_beside_the_best(table):
    """Rebooting at once, each upset and each false alarm takes one reboot, and another while the alarm outlasts it."""
    model = upset("forever", "takes: 10 min", ALARMS)
    result = fdir.audit(
        model,
        table(model, "state,when,actions,next\n0,Dog alarms,start Go,1\n1,Go ends,start Go,1\n1,Dog clears,,0\n"),
        "service",
    )
    reboots = 61320 / (1 + result.loss) * (1 / 1440 + 1.05 / 24)
    assert (result.loss, result.best_loss) == approx((reboots / 6 / 61320, 0.000162558), rel=0.02)
    assert result.shortfall == approx(result.loss / result.best_loss - 1)
    assert (result.behaviour.outage_time, result.behaviour.actions["Go"]) == approx((reboots / 6, reboots), rel=0.02)
    assert result.best_behaviour.outage_time == approx(result.best_loss * 61320, rel=1e-3)
    assert result.interval[0] <= result.value <= result.interval[1]
    assert result.illegal is None
    text = "\n".join(audit_lines(result, "t.csv"))
    assert "The ladder of t.csv:\nOn Dog (Obc): for as long as it stays: Go" in text
    assert "The ladder of the best strategy found:\nOn Dog (Obc): " in text
    assert "halved" in text


def test_an_audit_finds_the_start_of_a_command_that_runs(table):
    model = upset("2 d", "takes: 5 min", ALARMS)
    strategy = table(model, "state,when,actions,next\n0,Dog alarms,start Go,1\n1,after 1 min,start Go,0\n")
    found = Auditor(model, strategy.network, Settings(recovery="global")).find_illegal_action().found
    assert found.reason == "The runtime refuses to start Go: it runs already."
    assert [call.cause for call in found.call.history() if call.cause != "round"][1:] in (
        ["failure", "timeout"],
        ["false alarm", "timeout"],
    )
