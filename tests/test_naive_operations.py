"""Commands, switch-over times, false alarms, coverage and service against the naive evaluator, on random models."""

import pytest

import fdir
from nddft.lowering.phases import phase_plan
from nddft.measures import CURVES, MEASURES, SERVICES, interval
from observability.reactive_rule import reactive_rule
from recovery_automata.automaton import Action, Input
from recovery_automata.strategy import Strategy
from synthesis.budgets import Effort
from synthesis.evaluation.evaluator import Evaluator
from synthesis.networks import network_of
from tests import monitored_trees, naive
from tests.ladders import SWITCH, Ladder, ladder_network
from tests.missions_in_time import mission
from tests.monitored_trees import random_strategy
from tests.naive import monitored
from tests.operated_trees import operated_tree, random_mission, watched_tree
from tests.random_trees import KINDS
from tests.recovery_automata.machines import claim, does, fails, free, machine
from tests.recovery_automata.strategies import ORIGIN
from tests.tiers import slow

TIME = 0.9
TIMES = [0.6, 1.7]
SAMPLED = (*CURVES, *SERVICES)
MOST = 1000  # states of a naive product
PAIR = """
lifetime: 2 h
units: {CPU: {rate: 1 per h}}
blocks:
  Obc: {need: 1, of: CPU, count: 2, standby: cold, grace: mean 1 h, switch: {time: 0.3 h}}
"""


def cases(quick, more):
    return pytest.mark.parametrize("seed", [*quick, *slow(*(seed for seed in range(more) if seed not in quick))])


def check_chain(tree, chain, network=None):
    """All measures are those of the naive chain, with and without reductions."""
    if chain is None:
        pytest.skip("the naive product is too large")
    expected = [chain.mttf, chain.unreliability(TIME), chain.unavailability(TIME), chain.steady_unavailability]
    expected += [chain.service_loss(TIME), chain.service_loss_while_alive(TIME)]
    for reductions in (True, False):
        evaluator = Evaluator(tree, Effort(reductions))
        found = evaluator.evaluate(network, [*MEASURES, *SERVICES], [TIME], simulate=False)
        figures = [each.value for name in (*MEASURES, *SERVICES) for each in found.estimates(name)]
        assert figures == pytest.approx(expected, rel=1e-7, abs=1e-11)
        if network:
            outage, actions, _ = evaluator.activity(network, TIME)
            assert outage == pytest.approx(chain.outage(TIME), rel=1e-6, abs=1e-11)
            assert {name: each for name, each in actions.items() if each} == pytest.approx(chain.actions(TIME), 1e-6)


def check_network(tree, network):
    check_chain(tree, monitored.exact(tree, Strategy(network, ORIGIN), most=MOST), network)


def naive_sample(model, network, times, runs, seed):
    plan = phase_plan(model)
    return naive.simulate(naive.Schedule(*plan), network and Strategy(network, ORIGIN), times, runs, seed, mttf=False)


def disagreements(found, sample):
    """The intervals that lie more than four standard errors from the naive estimate."""
    naive_figures = sample.unreliability, sample.unavailability, sample.service_loss, sample.service_loss_while_alive
    return [
        (name, ends, each)
        for name, estimates in zip(SAMPLED, naive_figures, strict=True)
        for ends, each in zip(map(interval, found.estimates(name)), estimates, strict=False)
        if not each.agrees(min(max(each.mean, ends[0]), ends[1]))
    ]


def check_sample(model, network, seed, runs=1000):
    """The analysis and the simulation agree with the naive simulator."""
    sample, evaluator = naive_sample(model, network, TIMES, runs, seed), Evaluator(model, Effort(max_states=200_000))
    assert disagreements(evaluator.simulate(network, SAMPLED, TIMES, 20_000), sample) == []
    computed = evaluator.evaluate(network, SAMPLED, TIMES, simulate=False)
    assert disagreements(computed, sample) == []
    if not any(map(computed.estimates, SERVICES)):
        pytest.skip("the service was only simulated")


@cases([*range(12), 23], 180)  # the last has a grace on a cycle of FDEPs
def test_the_fixed_order_on_trees(seed):
    tree = operated_tree(KINDS[seed % len(KINDS)], seed, seed % 3 == 0)
    check_chain(tree, naive.classic(tree))


@cases([0, 4], 20)
def test_the_fixed_order_on_missions(seed, tmp_path):
    model = mission(tmp_path, random_mission(seed))
    check_chain(model, naive.classic(model))


@cases([12, 21, 22, 49], 150)
def test_random_machines_on_trees(seed):
    tree = watched_tree(list(monitored_trees.KINDS)[seed % 10], seed, seed % 7 == 0)
    check_network(tree, random_strategy(tree, seed, states=3).network)


@cases([4], 30)
def test_random_machines_on_missions(seed, tmp_path):
    model = mission(tmp_path, random_mission(seed, "monitors"))
    check_network(model, random_strategy(model, seed, states=3).network)


@cases([0, 7], 30)
def test_the_reactive_rule_on_missions(seed, tmp_path):
    model = mission(tmp_path, random_mission(seed, "monitors"))
    check_network(model, reactive_rule(model, Effort()).network)


def test_the_reactive_rule_reboots_then_switches_and_then_goes_safe(tmp_path):
    commands = (
        "{Safe: {of: Obc, takes: 1 h, holds: [Obc]}, Reboot: {of: Obc, takes: 0.2 h, clears: [CPU], success: 0.5}}"
    )
    model = mission(tmp_path, f"{PAIR}monitors: {{Dog: {{watches: [Obc]}}}}\ncommands: {commands}")
    controller = Strategy(reactive_rule(model, Effort()).network, ORIGIN).controller()
    ((gate, switch_over),) = model.switch_overs.items()
    answers = [controller.start(), controller.step({"Obc_outage"}), controller.step()]
    for end in ("Reboot", switch_over):
        answers += controller.step(repaired={end}), controller.step()
    expected = [], [Action.start("Reboot")], [], [claim(gate, "CPU_2")], [], [Action.start("Safe")], []
    assert tuple(map(list, answers)) == expected


def test_a_move_that_the_same_round_takes_back_starts_the_switch_over(tmp_path):
    dog = "{watches: [CPU_1], false_alarms: {rate: 2 per h, lasts: 1 min}}"
    model = mission(tmp_path, f"{PAIR}monitors: {{Dog: {dog}}}")
    (gate,) = (each.name for each in model.spare_gates)
    table = machine([(0, fails("CPU_1"), does(claim(gate, "CPU_2"), free(gate, "CPU_2")), 0)], [gate])
    check_network(model, network_of(model, [table]))


def test_what_a_coverage_lets_a_monitor_see_comes_in_one_round_with_the_other_reports(tmp_path):
    model = mission(tmp_path, f"{PAIR}monitors: {{Dog: {{watches: [Obc], coverage: 0.7}}, Eye: {{watches: [CPU_1]}}}}")
    (gate,) = (each.name for each in model.spare_gates)
    table = machine([(0, Input(frozenset(["CPU_1", "Obc_outage"])), does(claim(gate, "CPU_2")), 1)], [gate])
    check_network(model, network_of(model, [table]))


@pytest.mark.parametrize("features", ["", "deadline", "phases", "wear", *slow("deadline phases wear")])
@cases([1], 6)
def test_the_fixed_order_with_true_clocks(features, seed, tmp_path):
    check_sample(mission(tmp_path, random_mission(seed, *features.split())), None, seed, 2000)


@pytest.mark.parametrize("features", ["", *slow("deadline", "phases", "wear")])
@cases([4], 8)
def test_random_machines_with_timeouts(features, seed, tmp_path):
    model = mission(tmp_path, random_mission(seed, "monitors", *features.split()))
    check_sample(model, random_strategy(model, seed, timeouts=True, states=3).network, seed, 600)


@pytest.mark.parametrize("features", ["", *slow("deadline", "phases", "wear")])
@cases([0], 8)
def test_ladders(features, seed, tmp_path):
    model = mission(tmp_path, random_mission(seed, "monitors", *features.split()))
    steps = "Reboot", SWITCH, *model.commands.keys() & {"Safe"}
    check_sample(model, ladder_network(model, Ladder(steps, 0.125, 0.125, 0.25)), seed, 600)


@pytest.mark.parametrize("objective", ["service", "reliability"])
@cases([4], 12)
def test_the_runtime_has_the_values_that_synthesis_prints(objective, seed, tmp_path):
    model = mission(tmp_path, random_mission(seed, "monitors", *["deadline"] * (seed % 3 == 0)))
    result = fdir.synthesize(model, objective, time_limit=10, max_states=40_000)
    sample = naive_sample(model, result.strategy.network, [model.lifetime], 1000, seed)
    (loss,), (low, high) = sample.service_loss if objective == "service" else sample.unreliability, result.interval
    assert loss.agrees(min(max(loss.mean, 1 - high), 1 - low))
    assert result.upper_bound is None or low <= result.upper_bound
    assert sample.outage[0].agrees(result.monitoring.outage_time)
    for name, count in sample.actions.items():
        assert count.agrees(result.monitoring.actions[name]) or abs(count.mean - result.monitoring.actions[name]) < 0.01
