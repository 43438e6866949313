"""The oracle for trees with monitors, against closed forms, with machines written by hand."""

import math
from dataclasses import replace

import pytest

from nddft.formats.galileo import parse_galileo
from nddft.model import Monitor
from recovery_automata.automaton import SILENCE, Timeout
from recovery_automata.network import Event, Network
from recovery_automata.strategy import Strategy
from tests.corpus import CORPUS, needs_corpus
from tests.monitored_trees import KINDS, monitored_tree, random_strategy
from tests.naive import replay, simulate
from tests.naive.monitored import exact
from tests.recovery_automata.machines import claim, does, fails, free, machine, repair
from tests.recovery_automata.strategies import ORIGIN

approx = pytest.approx


def by_hand(tree, rows=(), outputs=(), **rest):
    events = {name: Event(name, "seen") for monitor in tree.monitors for name in monitor.watched}
    events |= {monitor.name: Event(monitor.name, "monitor") for monitor in tree.monitors}
    gates = {gate.name: gate.children for gate in tree.spare_gates}
    table = machine(list(rows), gates, outputs, **rest)
    return Strategy(Network(tuple(events.values()), gates, (table,), "global", "partial"), ORIGIN)


def corpus(name):
    return parse_galileo((CORPUS / "monitored" / f"{name}.dft").read_text())


def tree_of(text):
    return parse_galileo(f"toplevel T; {text}")


CPU = does(claim("Computer", "CPU_B"))
PROBE = [
    (0, fails("Link"), does(claim("Receiver", "RX_B")), 1),
    (1, SILENCE, does(free("Receiver", "RX_B"), claim("Transmitter", "TX_B")), 2),
    (1, fails("Link"), does(claim("Transmitter", "TX_B")), 3),
    (2, fails("Link"), does(claim("Receiver", "RX_B")), 3),
]


@needs_corpus
@pytest.mark.parametrize(
    ("name", "rows", "mttf"),
    [
        ("failing_monitor", [(0, fails("CPU_A"), CPU, 0), (0, fails("Watchdog"), CPU, 0)], 1 / 1.25 + 2),
        ("failing_monitor", [(0, fails("CPU_A"), CPU, 0)], 2.6),
        ("grace_period", [(0, fails("Gyro_A"), does(claim("Gyro", "Gyro_B")), 0)], 7 / 3),
        ("probing", PROBE, 1.25),
        ("silent_wear", [(0, fails("Heater"), does(claim("Heater", "Side_B")), 0)], 1.5),
    ],
)
def test_closed_forms_of_the_corpus(name, rows, mttf):
    tree = corpus(name)
    assert exact(tree, by_hand(tree, rows)).mttf == approx(mttf)
    assert simulate(tree, by_hand(tree, rows), runs=1000).mttf.agrees(mttf)


@needs_corpus
def test_a_timeout_that_switches_unseen():
    tree = corpus("silent_wear")
    timeouts = (Timeout(0, math.log(2), 1, 1),)
    strategy = by_hand(tree, outputs=[does(claim("Heater", "Side_B"))], states=2, timeouts=timeouts)
    mttf = simulate(tree, strategy, runs=3000).mttf
    assert mttf.agrees(7 / 4)
    assert not mttf.agrees(3 / 2)
    with pytest.raises(ValueError, match="simulate"):
        exact(tree, strategy)


def test_a_conditional_repair_waits_for_the_summed_rate_of_monitors_that_share_a_name():
    tree = tree_of("T or A; A lambda=1 repair=2 observations A; M observer A obsRate=1; M observer A obsRate=3;")
    # The states (A, seen) are up, down, down and seen, up and seen; from the last, A may fail again, already seen.
    weights = {"up": 1, "unseen": 1 / 4, "seen": 5 / 8, "stale": 1 / 4}
    total, chain = sum(weights.values()), exact(tree, by_hand(tree))
    assert chain.steady_unavailability == approx((weights["unseen"] + weights["seen"]) / total)
    assert chain.failed_and_seen("A").steady_unavailability == approx(weights["seen"] / total)


def test_what_no_monitor_watches_is_never_seen():
    tree = tree_of("T or A; A lambda=1 repair=2 observations T; M observer A obsRate=0;")
    chain = exact(tree, by_hand(tree))
    assert chain.failed("T").unavailability(1) == approx(1 - math.exp(-1))
    assert chain.failed_and_seen("T").unavailability(1) == 0


def test_a_broken_monitor_leaves_the_seen_value_while_its_namesake_goes_on():
    text = "T and A B; A lambda=1; B lambda=1; F lambda=3; M observer A obsRate=0 F; M observer B obsRate=0;"
    chain = exact(tree_of(text), by_hand(tree_of(text)))
    assert chain.failed_and_seen("A").steady_unavailability == approx(1 / 4)
    assert chain.failed_and_seen("B").steady_unavailability == approx(1)


def test_a_dependency_is_seen_with_its_trigger():
    tree = tree_of("T csp A B; A lambda=1; B lambda=1; C lambda=3; D fdep C A; M observer D obsRate=0;")
    assert exact(tree, by_hand(tree, [(0, fails("D"), does(claim("T", "B")), 0)])).mttf == approx(1 / 4 + 3 / 4)


def test_a_spare_that_fails_on_demand_is_silence():
    tree = tree_of("T csp A S C; S or B P; A lambda=1; B lambda=1; C lambda=0.25; P prob=0.3; M observer T obsRate=0;")
    rows = [(0, fails("T"), does(claim("T", "S")), 1), (1, SILENCE, does(claim("T", "C")), 2)]
    assert exact(tree, by_hand(tree, rows)).mttf == approx(1 + 0.7 * 1 + 0.3 * 4)


def test_the_start_draws_after_its_actions_and_reads_no_silence():
    tree = tree_of("T csp A S; S or B P; A lambda=1; B lambda=0.25; P prob=0.3; M observer T obsRate=0;")
    rows = [(0, SILENCE, does(free("T", "S")), 1), (0, fails("T"), does(free("T", "S")), 1)]
    assert exact(tree, by_hand(tree, rows, [does(claim("T", "S"))], at_start=1)).mttf == approx(0.7 * 4 + 1)


def test_an_automaton_must_come_to_rest():
    tree = tree_of("T csp A B; A lambda=1; B lambda=1; M observer T obsRate=0;")
    restless = by_hand(tree, [(0, fails("T"), does(claim("T", "B")), 0), (0, repair("T"), does(free("T", "B")), 0)])
    for judge in (exact, simulate):
        with pytest.raises(AssertionError, match="come to rest"):
            judge(tree, restless)


@pytest.mark.parametrize("seed", range(3))
def test_monitors_that_see_everything_and_cause_nothing_leave_the_tree_as_it_is(seed):
    tree = parse_galileo(monitored_tree("transparent", seed, repair=True))
    plain = replace(tree, elements=tuple(each for each in tree.elements if not isinstance(each, Monitor)))
    idle = by_hand(tree)
    blind = replace(idle.network, events=tuple(map(Event, tree.nodes)), observation="full")
    assert exact(tree, idle).unavailability(1) == approx(
        replay(plain, Strategy(blind, ORIGIN).controller(), "global").unavailability(1)
    )


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_simulation_agrees_with_the_product(seed, kind):
    tree = parse_galileo(monitored_tree(kind, seed, repair=seed % 2 == 1))
    strategy = random_strategy(tree, seed)
    chain = exact(tree, strategy)
    if seed % 3 == 0:  # a timer that never expires makes the simulator drive a live controller
        waiting = replace(strategy.network.machines[0], timeouts=(Timeout(0, 1e9, 0, 0),))
        strategy = replace(strategy, network=replace(strategy.network, machines=(waiting,)))
    estimates = simulate(tree, strategy, [0.4], runs=400, mttf=False)
    for (estimate,), p in zip(estimates[1:3], (chain.unreliability(0.4), chain.unavailability(0.4)), strict=True):
        assert estimate.mean == approx(p, abs=4 * math.sqrt(p * (1 - p) / 400) + 1 / 400)
