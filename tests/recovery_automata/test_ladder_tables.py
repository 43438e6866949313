"""Commands and switch-overs in recovery tables, listings and drawings."""

import random
import re
from dataclasses import replace

import pytest

import fdir
from recovery_automata.automaton import Action, Machine
from recovery_automata.export import EXPORTS
from recovery_automata.loading import parse_strategy
from recovery_automata.renaming import rename_machine
from recovery_automata.rule import Rule, RuleAction, RuleEvent
from recovery_automata.strategy import Strategy, StrategyError, strategy_text
from synthesis.networks import network_of
from tests.fdir.shell import invoke
from tests.random_trees import KINDS, random_tree
from tests.recovery_automata.flight_inputs import with_operations
from tests.recovery_automata.machines import claim
from tests.recovery_automata.strategies import ORIGIN, SAMPLES, any_calls
from tests.recovery_automata.test_ladders import ALARM, LADDER, MODEL, REBOOT, SAMPLE, TO_A, TO_B, Host
from tests.tiers import seeds

SIDES = fdir.load(SAMPLES / "sides.yaml")
TEAM = fdir.load_strategy(SAMPLES / "team-ladder.csv", MODEL)
COMMANDS = fdir.load_strategy(SAMPLES / "team-commands.csv", SIDES)


@pytest.fixture
def load(tmp_path):
    def loaded(text, model=None):
        (path := tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return fdir.load_strategy(path, model)

    return loaded


def test_a_team_writes_its_ladder_in_the_names_of_the_mission():
    host = Host(TEAM.network).report({ALARM})
    assert host.controller.deadline == 3 / 60
    assert host.climb(7) == [REBOOT, REBOOT, TO_B, REBOOT, REBOOT, TO_A, REBOOT]


def test_an_alarm_that_clears_with_an_end_is_read_first():
    host = Host(TEAM.network).report({ALARM})
    host.climb(2)
    assert host.report(repaired={ALARM, "Reboot"}).given == [REBOOT, REBOOT]
    assert host.controller.state == Host(TEAM.network).controller.state


def test_a_table_that_reboots_at_once_has_the_service_of_the_closed_form(tmp_path, load):
    """Up for 60 d, then out for a geometric number of reboots of 10 min."""
    (path := tmp_path / "m.yaml").write_text(
        "version: 1\nlifetime: 7 y\nunits: {SEU: {rate: 1 per 60 d}}\nblocks: {Obc: {series: [SEU], grace: forever}}\n"
        "monitors: {Dog: {watches: [Obc]}}\ncommands: {Reboot: {of: Obc, takes: 10 min, clears: [SEU], success: 0.9}}\n"
    )
    rows = "state,when,actions,next\n0,Obc alarms,start Reboot,1\n1,Reboot ends,start Reboot,\n1,Dog clears,,0\n"
    found = fdir.analyze(model := fdir.load(path), load(rows, model), times=[61320], measures=["service"])
    down = 1 / 6 / 0.9
    assert 1 - found.service[0] == pytest.approx(down / (1440 + down), rel=1e-3)


@pytest.mark.parametrize("name", ["s.csv", "s-automaton.csv", "s-rules.csv"])
@pytest.mark.parametrize("strategy", [LADDER, TEAM], ids=["synthesised", "written"])
def test_an_exported_ladder_loads_as_the_same_strategy(load, strategy, name):
    table = load(EXPORTS["csv"](strategy, "s")[name], MODEL if name == "s.csv" else None)
    assert strategy_text(replace(table, origin=strategy.origin)) == strategy_text(strategy)


def test_without_monitors_a_table_has_rules_for_commands_and_tells_success():
    controller, cycle = COMMANDS.controller(), Action.start("Cycle")
    assert controller.step({"SEU_A"}, now=1) == [REBOOT]
    assert controller.step(repaired={"Reboot"}, now=2) == [claim("Obc_itself_switch", "CPU_C")]
    assert controller.step({"LATCH"}, now=3) == [cycle]
    assert controller.step(repaired={"Cycle", "LATCH"}, now=3) + controller.step({"LATCH"}, now=4) == [cycle]
    assert controller.step(repaired={"Cycle"}, now=4) == [claim("Radio_itself", "TX")]


@pytest.mark.parametrize(
    ("model", "row", "message"),
    [
        (MODEL, ",0,Obc alarms,start Rebot", 'no command in the tree. Did you mean "Reboot"'),
        (MODEL, ",0,Reboot fails,", 'what cannot be read here. Write "ends"'),
        (MODEL, ",0,Reboot succeeds,", 'what cannot be read here. Write "ends"'),
        (MODEL, ",0,Obc ends,", "for a command or a switch-over, which it is not"),
        (MODEL, ",0,after 3 mins,", 'has the unit "mins"'),
        (MODEL, ",0,after 1e-320 us,", "too short|too small"),
        (MODEL, ",0,Obc alarms,switch to Side_3", "which no spare gate has"),
        (MODEL, "Obc,,Obc alarms,start Reboot", "With monitors, that takes a state table"),
        (SIDES, ",0,the switch-over of Radio ends,", "has no switch-over"),
        (SIDES, ",0,Reboot ends,switch to SEU_A", "Say which spare it leaves"),
        (SIDES, ",0,Reboot ends and SEU_A is repaired,", "stands for the repairs that it makes"),
        (SIDES, "Obc,,Reboot succeeds,start Cycle", 'what cannot be read here. Write "ends"'),
        (SIDES, "Obc,,SEU_A fails,start Cycle\n,0,LATCH fails,start Cycle", 'switch or ask for "Cycle"'),
    ],
)
def test_a_mistake_about_a_command_is_named_with_its_line(load, model, row, message):
    with pytest.raises(StrategyError, match=rf"t\.csv:\d.*({message})"):
        load(f"gate,state,when,actions\n{row}\n", model)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("times are in hours", "", 'add the definition "times are in hours"'),
        ("switch-over of Obc_itself_switch", "switch-over of Side_1", "which is no spare gate"),
        ("a command that takes 5 min", "a command", 'needs "that takes"'),
    ],
)
def test_a_mistake_in_the_definition_of_a_command_is_named(load, old, new, message):
    with pytest.raises(StrategyError, match=message):
        load((SAMPLES / "table-version-5-ladder.csv").read_text().replace(old, new))


def test_a_listing_begins_with_the_ladders_and_six_fit_on_a_page():
    network = LADDER.network
    names = [*network.rank, *network.gates, "Side_1", "Side_2"]
    copies = [{name: f"{part}_{name}" for name in names} for part in "ABCDEF"]
    six = replace(
        network,
        events=tuple(replace(e, name=c[e.name], gate=c.get(e.gate)) for c in copies for e in network.events),
        gates={c[gate]: tuple(map(c.get, units)) for c in copies for gate, units in network.gates.items()},
        machines=tuple(rename_machine(network.machines[0], each) for each in copies),
    )
    text = EXPORTS["text"](replace(LADDER, network=six), "s")["s.txt"]
    assert text.split("\n\n")[1].startswith("Ladders\n") and len(text.splitlines()) <= 60
    words = "On F_Obc_outage: wait 195 s; if it stays, F_Reboot, up to 4 times; then switch to F_Side_2; then"
    assert words in re.sub(r"\s+", " ", text) and "while no alarm stands" not in text


def test_a_listing_tells_where_a_ladder_differs_from_its_words(load):
    rows = (SAMPLES / "team-ladder.csv").read_text().replace("waiting on 2,after 3 min", "waiting on 2,after 1 d")
    text = EXPORTS["text"](load(rows.replace("rebooting 1,Watchdog clears,,on 1\n", ""), MODEL), "s")["s.txt"]
    assert "With Side_2 in use, on Obc_outage: for as long as it stays: wait 1 d and Reboot" in text
    assert "It can also act while no alarm stands." in text


def test_listings_and_drawings_show_commands():
    drawing, listing = EXPORTS["dot"](LADDER, "s")["s.dot"], EXPORTS["text"](COMMANDS, "s")["s.txt"]
    assert "after 195 s: start Reboot" in drawing and "Obc_SWITCHING ends" in drawing
    assert "Cycle: start it on a failure of LATCH (with Radio_itself failed)." in listing
    assert "When SEU_A, SEU_B or LATCH fails, hold back." in listing
    assert "Cycle ends without success: claim TX" in EXPORTS["dot"](COMMANDS, "s")["s.dot"]


@pytest.mark.parametrize("to", ["fpp", "scxml", "promela"])
@pytest.mark.parametrize("path", [SAMPLE, SAMPLES / "version-6.json"], ids=["with monitors", "without"])
def test_the_plain_formats_refuse_commands_by_name(tmp_path, to, path):
    with pytest.raises(fdir.ModelError, match='"Reboot" is a command, which this format cannot express'):
        invoke("export", path, "--to", to, "-o", tmp_path)


@pytest.mark.parametrize("seed", seeds(6))
def test_any_strategy_with_commands_answers_as_its_file_and_its_table(load, seed):
    tree = with_operations(fdir.parse(random_tree(KINDS[5 * seed % len(KINDS)], seed, repair=seed % 2 == 1)), seed)
    network = network_of(tree, recovery="rescuing")
    rules = [Rule(name, (RuleEvent("returns", name),), (), (), (RuleAction("start", name),)) for name in tree.commands]
    strategy = Strategy(replace(network, machines=(replace(Machine.idle(), rules=tuple(rules[1:])),)), ORIGIN)
    copies = parse_strategy(strategy_text(strategy), "s"), load(EXPORTS["csv"](strategy, "s")["s-automaton.csv"])
    own, *others = (any_calls(each.controller(), network, random.Random(seed), 60) for each in (strategy, *copies))
    assert others == [own, own] and all(each.network.logic == network.logic for each in copies)


def test_a_listing_tells_how_a_further_report_changes_a_ladder(load):
    rows = [
        "0,A alarms,start a,1,",
        "0,B alarms,,2,",
        "2,A alarms,start b,1,",
        ",,,,event A is seen",
        ",,,,event B is seen",
    ]
    rows += [f",,,,event {name} is a command that takes 1" for name in "ab"]
    text = EXPORTS["text"](load("\n".join(["state,when,actions,next,definition", *rows])), "s")["s.txt"]
    assert "    On A: a.\n    After B is seen failed, on A: b.\n    It also reads B.\n" in text
