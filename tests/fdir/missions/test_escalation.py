"""Commands, switch-over times, imperfect monitors and service in missions: mistakes, copies, summary and formats."""

import json
import random

import pytest

import fdir
from fdir.exchange.convert import convert_tree
from nddft.structure.identity import rates_hash, structure_hash
from tests.fdir.shell import invoke

SIDES = "need: 1, of: Side, count: 2, standby: warm, grace: 2 d"
SIDE = "  Side: {series: [U, V]}\n"
STUCK = "need: 2, of: Side, count: 3, standby: warm, grace: 1 d, switch: {stuck: 1 FIT}"
EVERYTHING = f"""{SIDE}monitors:
  Dog: {{watches: Top, delay: 10 s, coverage: 95 %, false_alarms: {{rate: 1 per 24 h, lasts: 30 s}}}}
commands:
  Reboot: {{of: Top, takes: 5 min, clears: V, success: 90 %}}
  Safe mode: {{of: Top, takes: 36 h, clears: V, reveals: Side, holds: Top}}
service: {{Top: 3, Side_1: 1}}"""


def command(keys):
    return f"{SIDE}commands:\n  Go: {{{keys}}}"


@pytest.mark.parametrize(
    ("top", "rest", "message"),
    [
        (SIDES, command("of: U, takes: 1 h, clears: U"), ':10: .*"U_1" is none. Put it in a block'),
        (SIDES, command("of: Tpo, takes: 1 h, clears: U"), ':10: .*Did you mean "Top"'),
        (SIDES, command("takes: 1 h, clears: U"), ':10: .*"of"'),
        (SIDES, command("of: Top, clears: U"), ':10: .*"takes"'),
        (SIDES, command("of: Top, takes: 5, clears: U"), ":10: .*unit"),
        (SIDES, command("of: Top, takes: exactly 1 h, clears: U"), ":10: .*must be a mean time"),
        (SIDES, command("of: Top, takes: 1 h"), ':10: "Go" does nothing. Give it "clears"'),
        (SIDES, command("of: Top, takes: 1 h, clears: U_3"), ":10: .*None of what it names is on board"),
        (SIDES, command("of: Top, takes: 1 h, clears: Side"), ':10: "Side_1" is a block'),
        (SIDES, command("of: Top, takes: 1 h, clear: U"), ':10: .*Did you mean "clears"'),
        (SIDES, command("of: Top, takes: 1 h, holds: Side"), ':10: "Side_1" has no grace'),
        (SIDES, command("of: Top, takes: 1 h, clears: U, success: 90"), ':10: .*Did you mean "90 %"'),
        (SIDES, command("of: Top, takes: 1 h, clears: U, success: 0"), ":10: .*above 0"),
        (SIDES, f"{SIDE}commands:\n  Side: {{of: Top, takes: 1 h, clears: U}}", ":10: .*also among the blocks"),
        (SIDES, f"{SIDE}commands:\n  U_1: {{of: Top, takes: 1 h, clears: U}}", '"U_1" is taken'),
        (SIDES, f"{SIDE}service:\n  Top: 0", ":10: .*above 0"),
        (SIDES, f"{SIDE}service:\n  Tpo: 1", ':10: .*Did you mean "Top"'),
        (SIDES, f"{SIDE}monitors:\n  Dog: {{watches: Top, coverage: 0}}", ":10: .*above 0"),
        (SIDES, f"{SIDE}monitors:\n  Dog: {{watches: Top, false_alarms: {{rate: 1 FIT}}}}", ':10: .*"lasts"'),
        (f"{SIDES}, switch: {{time: exactly 1 s}}", SIDE, ":7: .*must be a mean time"),
        (STUCK, command("of: Top, takes: 1 h, clears: V"), "members that a command takes out or clears"),
        (STUCK, command("of: Side, takes: 1 h, holds: Top"), "members that a command takes out or clears"),
        (STUCK, "  Side: {of: U, spares: 1, standby: warm, switch: {time: 1 h}}", "out during a switch-over"),
    ],
)
def test_a_mistake(load, top, rest, message):
    with pytest.raises(fdir.ModelError, match=message):
        load(top, rest)


@pytest.mark.parametrize(
    ("top", "rest", "warning"),
    [
        ("series: [U, V]", "commands: {Go: {of: Top, takes: 1 h, clears: U}}", 'fails as soon as "Go" runs'),
        ("of: U, spares: V, standby: warm, switch: {time: 1 h}", "", 'as soon as "switch-over of Top" runs'),
        (f"{SIDES}, common_cause: 0.1", command("of: Top, takes: 1 h, clears: V_1"), "none ends a failure by their"),
        (SIDES, command("of: Side_3, takes: 1 h, clears: V"), '"Side_3" is not on board'),
        (SIDES, command("of: Top, takes: 1 h, reveals: V"), "nothing to reveal"),
    ],
)
def test_a_warning(load, top, rest, warning):
    assert any(warning in each for each in load(top, rest).warnings)


def test_the_name_of_something_copied_means_all_copies(load):
    mission = load(f"{SIDES}, common_cause: 0.1", command("of: Side, takes: 1 h, clears: V"))
    assert [gate.name for gate in mission.gates if "Go" in gate.children] == ["Side_1", "Side_2"]
    first, second, cause = mission.commands["Go"].clears
    assert (first, second) == ("V_1", "V_2")
    assert [each.dependents for each in mission.dependencies if each.trigger == cause] == [("V_1", "V_2")]
    assert not mission.warnings


def test_a_command_that_is_not_fitted_leaves_no_trace(load):
    assert load(SIDES, command("of: Top, takes: 1 h, clears: V, fitted: no")) == load(SIDES, SIDE)


def test_blocks_that_share_a_pool_each_have_their_own_switch_over_time(load):
    blocks = """  A: {of: U, spares: P, standby: warm, grace: 1 d, switch: {time: 1 h}}
  B: {of: U, labels: B, spares: P, standby: warm, grace: 1 d, switch: {time: 2 h}}
pools: {P: {of: V, count: 2}}"""
    assert [1 / each.repair for each in load("series: [A, B]", blocks).operations] == [1, 2]


def test_check_lists_the_new_elements_and_counts_no_operation_as_a_unit(load):
    load(f"{SIDES}, switch: {{time: 30 min}}", EVERYTHING)
    text = " ".join(invoke("check", "m.yaml").split())
    assert 'Reboot takes "Top" out for 5 min; clears "V_1" and "V_2"; succeeds in 90 %' in text
    assert 'reveals "Side_1" and "Side_2"; holds the grace of "Top"' in text
    assert "Switch-overs: Top out for 30 min" in text
    assert "Dog can see 95 % of failures; one false alarm per 1 d, which lasts 30 s" in text
    assert "Service: Top 75 % Side_1 25 %" in text
    load(f"{SIDES}, switch: {{time: 30 min}}", SIDE)
    found = json.loads(invoke("check", "m.yaml", "--json"))
    assert (found["basic_events"], found["repairable"], found["switch_overs"][0]["takes"]) == (4, False, 0.5)


@pytest.mark.parametrize("seed", range(12))
def test_a_mission_reads_back_from_galileo_as_the_same_tree(load, seed):
    choose = random.Random(seed).choice
    top = choose([SIDES, SIDES.replace("1, of", "2, of").replace("count: 2", "count: 4"), f"{SIDES}, feeds: [F, none]"])
    top += choose(["", ", common_cause: 0.1"])
    top += choose(["", ", switch: {time: 7 min}", ", switch: {time: 1 s, on_demand: 1 %, costs: function}"])
    phases = choose(["", "\nphases: {Up: {duration: 1 h, rate_factor: 9, top: Side_1}, On: {duration: 999 h}}"])
    mission = load(top, EVERYTHING + phases, "  F: {rate: 1 FIT}\n")
    text = convert_tree(mission, "galileo").content
    again = fdir.parse(text)
    assert (again.elements, again.service, again.phases) == (mission.elements, mission.service, mission.phases)
    assert (structure_hash(again), rates_hash(again)) == (structure_hash(mission), rates_hash(mission))
    assert fdir.parse(convert_tree(again, "galileo").content) == again


def test_the_drawing_has_them_and_other_formats_refuse_them_by_name(load):
    mission = load(f"{SIDES}, switch: {{time: 30 min}}", EVERYTHING)
    drawing = convert_tree(mission, "dot").content
    for words in ("command, takes 36", "success 0.9", "switch-over, takes 0.5", "coverage 0.95", "service, weight 3"):
        assert words in drawing
    assert [drawing.count(f'" {verb}"') for verb in ("clears", "reveals", "holds", "follows")] == [4, 2, 1, 1]
    formats = [("galileo", "storm"), ("galileo", "virsat"), ("storm-json",), ("open-psa",), ("pnml",), ("pnpro",)]
    for form in formats:
        with pytest.raises(fdir.ModelError) as refusal:
            convert_tree(mission, *form)
        assert all(f'"{name}"' in str(refusal.value) for name in ("Reboot", "Top_SWITCHING", "Dog"))


def test_a_format_without_service_says_that_it_leaves_it_out(load):
    mission = load("series: [U, V]", "service: {U: 1}")
    for form in [("galileo", "storm"), ("galileo", "virsat"), ("storm-json",), ("open-psa",)]:
        found = convert_tree(mission, *form)
        assert "service" not in found.content
        assert 'the weights of "U" are left out' in found.warnings[0]
