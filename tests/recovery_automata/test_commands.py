"""Commands and switch-overs in the runtime without monitors."""

from copy import deepcopy
from dataclasses import replace

import pytest

import fdir
from fdir.strategies.tables import origin_in
from recovery_automata.automaton import NOTHING, Action, Input, Machine, Output, Table
from recovery_automata.loading import parse_strategy
from recovery_automata.rule import Rule, RuleAction, RuleCondition, RuleEvent
from recovery_automata.runtime.controller import Controller
from recovery_automata.strategy import Strategy, StrategyError, strategy_text
from synthesis.networks import network_of

SIDES = """
version: 1
lifetime: 7 y
units:
  SEU_A: {rate: 1 per 60 d, dormancy: 1}
  SEU_B: {rate: 1 per 60 d, dormancy: 1}
  CPU_C: {rate: 1000 FIT, dormancy: 1}
  BUS: {rate: 100 FIT, repair: 1 h}
blocks:
  Sat: {series: [Obc, Link]}
  Link: {series: [BUS], grace: forever}
  Obc: {need: 1, of: [SEU_A, SEU_B, CPU_C], standby: warm, grace: 1 d SWITCH}
commands:
  Reboot: {of: Obc, takes: 10 min, clears: [SEU_A, SEU_B], success: 0.9}
"""
REBOOT = Action.start("Reboot")


@pytest.fixture
def load(tmp_path):
    def loaded(switch=""):
        (path := tmp_path / "sides.yaml").write_text(SIDES.replace(" SWITCH", switch))
        tree = fdir.load(path)
        return tree, tree.spare_gates[0].name

    return loaded


def started(tree, *machines):
    controller = Controller(replace(network_of(tree, machines, "rescuing"), safety_net=True))
    assert controller.start() == []
    return controller


def rebooting_first(gate):
    """Return the machine that holds the gate back on an upset, so that the fixed order reboots."""
    return replace(Machine.idle((gate,)), rules=(Rule(gate, (RuleEvent("fails", "SEU_A"),), (), (), ()),))


def test_the_fixed_order_starts_a_command_when_no_gate_hides_the_failure(load):
    tree, gate = load()
    controller = started(tree)
    assert controller.step(failed={"CPU_C"}) == []
    assert controller.step(failed={"SEU_A"}) == [Action("claim", gate, "SEU_B")]
    resting = controller.state
    assert controller.step(repaired={"Reboot"}) == controller.step(failed={"Reboot"}) == []
    assert controller.state == resting
    assert controller.step(failed={"SEU_B"}) == [REBOOT]
    assert (controller.running, controller.held_back) == ({"Reboot"}, [])
    assert "Reboot" not in controller.failed | controller.failed_nodes
    assert controller.step(failed={"BUS"}) == []
    assert controller.step(repaired={"Reboot"}) == [REBOOT]
    assert not controller.unexpected
    partly = deepcopy(controller)
    assert controller.step(repaired={"Reboot", "SEU_A", "SEU_B"}) == []
    assert (controller.unexpected, controller.running, controller.failed) == (set(), set(), {"CPU_C", "BUS"})
    assert partly.step(repaired={"Reboot", "SEU_A"}) == [Action("free", gate, "SEU_B")]
    assert partly.unexpected == {"Reboot"}


def test_a_gate_waits_for_the_end_of_its_switch_over(load):
    tree, gate = load(", switch: {time: 30 min}")
    controller, switching = started(tree), tree.switch_overs[gate]
    assert controller.step(failed={"SEU_A"}) == [Action("claim", gate, "SEU_B")]
    assert (controller.running, controller.result) == ({switching}, "acted")
    assert controller.step(failed={"SEU_B"}) == []
    assert (controller.held_back, controller.result) == ([gate], "held back")
    assert controller.step(repaired={switching}) == [Action("claim", gate, "CPU_C")]
    assert controller.step(failed={"CPU_C"}) == []
    assert controller.step(repaired={switching}) == [REBOOT]
    assert controller.step(repaired={"Reboot", "SEU_A", "SEU_B"}) == [Action("free", gate, "CPU_C")]
    assert controller.running == {switching}


def test_rules_start_a_command_and_hold_it_back(load):
    tree, gate = load()
    rules = (
        Rule("Reboot", (RuleEvent("fails", "SEU_A"),), (), (), (RuleAction("start", "Reboot"),)),
        Rule("Reboot", (RuleEvent("returns", "Reboot"),), (RuleCondition("failed", "SEU_B"),), (), ()),
    )
    controller = started(tree, replace(Machine.idle(), rules=rules))
    assert controller.step(failed={"SEU_A"}) == [Action("claim", gate, "SEU_B"), REBOOT]
    controller.step(failed={"CPU_C"})
    assert controller.step(failed={"SEU_B"}) == []
    assert controller.step(repaired={"Reboot"}) == []
    assert (controller.held_back, controller.result) == (["Reboot"], "held back")
    assert controller.step(failed={"BUS"}) == []
    assert controller.step(repaired={"CPU_C"}) == [Action("claim", gate, "CPU_C")]


def test_a_table_tells_an_end_without_success_from_one_with(load):
    tree, gate = load()
    inputs = Input(frozenset(["SEU_A"])), Input(frozenset(["Reboot"])), Input(repaired=frozenset(["Reboot"]))
    outputs = NOTHING, Output((REBOOT,)), Output((Action("claim", gate, "CPU_C"),))
    table = Table.from_entries(2, [0, 1, 1], [0, 1, 2], [1, 2, 0], [1, 0, 0])
    controller = started(tree, Machine((gate,), inputs, outputs, table))
    assert controller.step(failed={"SEU_A"}) == [REBOOT]
    assert controller.step(repaired={"Reboot", "SEU_A"}) == []
    assert controller.machine_states == (0,)
    controller.step(failed={"SEU_A"})
    assert controller.step(repaired={"Reboot"}) == [Action("claim", gate, "CPU_C")]


@pytest.mark.parametrize("scope", [None, "Reboot", REBOOT])
def test_an_inhibited_command_starts_on_release_if_it_is_still_demanded(load, scope):
    controller = started(load()[0])
    controller.inhibit(scope)
    assert controller.step(failed={"SEU_A", "SEU_B", "CPU_C"}) == []
    assert (controller.withheld, controller.held_back) == ([REBOOT], [])
    controller.step(failed={"BUS"})
    assert controller.result == "nothing to do"
    healed = deepcopy(controller)
    assert controller.release(scope) == [REBOOT]
    healed.mark_healthy("SEU_A")
    assert healed.release(scope) == []


def test_no_gate_waits_for_a_command_that_is_inhibited(load):
    tree, gate = load()
    controller = started(tree, replace(rebooting_first(gate), own_commands=("Reboot",)))
    assert deepcopy(controller).step(failed={"SEU_A"}) == [REBOOT]
    controller.inhibit("Reboot")
    assert controller.step(failed={"SEU_A"}) == [Action("claim", gate, "SEU_B")]
    assert (controller.result, controller.release("Reboot")) == ("inhibited", [])


def test_an_inhibited_move_starts_no_switch_over(load):
    tree, gate = load(", switch: {time: 30 min}")
    controller = started(tree)
    controller.inhibit(gate)
    assert controller.step(failed={"SEU_A"}) == [REBOOT]
    assert controller.running == {"Reboot"}
    assert controller.release(gate) == [Action("claim", gate, "SEU_B")]
    assert controller.running == {"Reboot", tree.switch_overs[gate]}


def test_a_marked_unit_demands_no_command(load):
    controller = started(load()[0])
    assert REBOOT not in [action for unit in ("CPU_C", "SEU_B", "SEU_A") for action in controller.mark_failed(unit)]
    with pytest.raises(ValueError, match="not a unit"):
        controller.mark_failed("Reboot")


def test_resync_is_told_what_runs(load):
    tree, gate = load(", switch: {time: 30 min}")
    controller, everything = started(tree), {"SEU_A", "SEU_B", "CPU_C"}
    assert controller.resync(everything, {gate: "SEU_B"}, running={"Reboot"}) == []
    assert controller.running == {"Reboot"}
    assert controller.resync(everything, {gate: "SEU_B"}) == [REBOOT]
    assert controller.resync({"SEU_B"}, {gate: "SEU_B"}, running=tree.switch_overs[gate]) == []
    with pytest.raises(ValueError, match='Did you mean "Reboot"'):
        controller.resync(running={"Rebot"})


def test_an_end_that_is_never_reported_is_taken_at_its_limit(load):
    tree, gate = load(", switch: {time: 30 min}")
    controller = started(tree)
    controller.step(failed={"SEU_A"}, now=1)
    assert (controller.step(failed={"SEU_B"}, now=2), controller.deadline) == ([], 16)
    assert (controller.expire(), controller.unexpected) == ([Action("claim", gate, "CPU_C")], {tree.switch_overs[gate]})
    assert (controller.step(repaired={tree.switch_overs[gate]}, now=17), controller.deadline) == ([], None)


def test_a_file_holds_commands_with_their_logic_and_rules(load):
    tree, gate = load(", switch: {time: 30 min}")
    rule = Rule("Reboot", (RuleEvent("fails", "SEU_A"),), (), (), (RuleAction("start", "Reboot"),))
    machine = replace(Machine.idle((gate,)), rules=(rule,), own_commands=("Reboot",))
    network = network_of(tree, [machine], "rescuing")
    text = strategy_text(Strategy(network, origin_in(tree)))
    read = parse_strategy(text, "s.json").network
    assert (read.logic, read.events) == (network.logic, network.events)
    assert (read.machines[0].rules, read.machines[0].own_commands) == ((rule,), ("Reboot",))
    with pytest.raises(StrategyError, match="can clear only its events"):
        parse_strategy(text.replace('"clears": ["SEU_A"', '"clears": ["Obc", "SEU_A"'), "s.json")
