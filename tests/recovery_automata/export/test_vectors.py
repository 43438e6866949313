"""The test vectors, and the ticks in which they count."""

import csv
import io
from dataclasses import replace
from fractions import Fraction
from functools import partial

import pytest

import fdir
from nddft.errors import ModelError
from recovery_automata.automaton import Machine
from recovery_automata.export.ticks import convert_to_ticks, tick_clock
from recovery_automata.export.vectors import FlightCall, VectorOracle, vector_suite, vectors_csv
from recovery_automata.export.vectors.oracle import RESULTS
from recovery_automata.network import Event, Network
from recovery_automata.rule import Rule, RuleAction, RuleCondition, RuleEvent
from synthesis.networks import network_of
from tests.recovery_automata.machines import claim, warm_pairs
from tests.recovery_automata.strategies import SAMPLES, clocked, prober, satellite


@pytest.mark.parametrize("strategy", [satellite, prober, clocked])
def test_the_vectors_take_every_transition_and_inhibit_every_action(strategy):
    network = tick_clock(strategy(), "0.25").network
    suite = vector_suite(network)
    assert len({d[:3] for vector in suite.vectors for d in vector.decisions}) == network.transitions
    assert not suite.missed
    assert {vector.call.scope for vector in suite.vectors} >= {
        None,
        *network.gates,
        *VectorOracle(network).tables.actions,
    }
    assert {vector.result for vector in suite.vectors} >= set(RESULTS) - {"held back", "top lost"}


def ring(rules=(), **machine):
    """Three gates in a ring of three spares, of which each gate reaches two."""
    tree = fdir.parse(
        "toplevel T; T or X Ring; X lambda=1; Ring 2of3 G0 G1 G2;"
        + "".join(f"G{n} csp P{n} S{n} S{(n + 1) % 3}; P{n} lambda=1; S{n} lambda=1 dorm=0;" for n in range(3))
    )
    return network_of(tree, [replace(Machine.idle(("G0", "G1", "G2")), rules=rules, **machine)], "rescuing")


def test_the_vectors_follow_every_rule_and_try_all_that_is_built_in():
    fails, busy = partial(RuleEvent, "fails"), partial(RuleCondition, "busy")
    rules = (
        Rule("G0", (fails("P0"),), (busy("S1"), RuleCondition("failed", "S2")), (), ()),
        Rule("G0", (fails("P0"),), (), (busy("S1"),), (RuleAction("claim", "G0", "S1"),)),
        Rule("G1", (fails("S1"),), (RuleCondition("uses", "G2", "S0"),), (), (RuleAction("take", "G1", "S2"),)),
        Rule("G2", (fails("P2"),), (busy("S0"),), (busy("S0"),), ()),
    )
    network = ring(rules, rearranges=True)
    suite = vector_suite(network)
    assert {rule for vector in suite.vectors for rule in vector.rules} == {(0, 0), (0, 1), (0, 2)}
    assert (suite.rules, suite.missed_rules, suite.cut) == (4, {(0, 3)}, False)
    assert {vector.result for vector in suite.vectors} == set(RESULTS)
    built_in = [vector for vector in suite.vectors if vector.call.verb == "step" and not vector.rules]
    assert {action.gate for vector in built_in for action in vector.actions} == set(network.gates)
    assert any(vector.unexpected for vector in built_in)


@pytest.mark.parametrize("machine", [{"rearranges": True}, {"rescues": "G0"}])
def test_the_vectors_make_a_chain_of_moves(machine):
    single = (vector for vector in vector_suite(ring(**machine)).vectors if len(vector.call.failed) == 1)
    assert any(len(vector.actions) > 1 for vector in single if vector.call.verb == "step")


def test_with_repair_the_tours_do_not_repeat_long_ways():
    gates = {f"G{each}": (f"P{each}", f"S{each}") for each in range(3)}
    events = tuple(Event(name) for children in gates.values() for name in children)
    suite = vector_suite(Network(events, gates, (warm_pairs(3, repairs=True),)))
    assert not suite.missed
    assert sum(map(len, suite.tours)) < 3 * suite.transitions


def test_the_sheet_has_a_row_for_each_call():
    network = tick_clock(clocked(), "0.5").network
    bench = VectorOracle(network)
    calls = [FlightCall("init"), FlightCall("tick", ticks=9), FlightCall("step", ("A",)), FlightCall("reset")]
    assert list(csv.reader(io.StringIO(vectors_csv(network, map(bench.answer, calls)))))[2:] == [
        ["2", "tick", "9", "nothing to do", "", "", "s1", "", "5", "", ""],
        ["3", "step", "failed A", "acted", "claim C for G", "", "s1", "G on C", "5", "", ""],
        ["4", "reset", "", "acted", "claim C for G", "", "s1", "G on C", "5", "", ""],
    ]


def test_a_reset_repeats_a_request_for_safe_mode_once():
    bench = VectorOracle(tick_clock(clocked(), "1").network)
    calls = [FlightCall("init"), FlightCall("step", ("A", "B", "C")), FlightCall("reset"), FlightCall("reset")]
    assert [bench.answer(call).result for call in calls][1:] == ["no spare left", "no spare left", "nothing to do"]


def test_a_reset_commands_nothing_that_is_inhibited():
    bench = VectorOracle(tick_clock(clocked(), "1").network)
    calls = [
        FlightCall("init"),
        FlightCall("inhibit"),
        FlightCall("resync", claims=(claim("G", "B"),)),
        FlightCall("reset"),
    ]
    assert [bench.answer(call).actions for call in calls] == [()] * 4


@pytest.mark.parametrize(
    ("tick", "ticks"), [("0.1", 20), ("0.3", 7), ("100ms", 72_000), ("10 Hz", 72_000), ("1d", 1), (None, 2_000)]
)
def test_two_hours_in_ticks(tick, ticks):
    clock = tick_clock(prober(), tick)
    assert clock.network.machines[0].timeouts[0].after == ticks
    assert clock.roundings[0].late == pytest.approx(float(ticks * clock.period - 2))
    assert bool(clock.warnings) == (tick in ("0.3", "1d", None))


@pytest.mark.parametrize("tick", ["0", "-1", "", "fast", "1 week", "nan", "1e999", "1us"])
def test_a_bad_period_and_an_overflow_are_refused(tick):
    with pytest.raises(ModelError, match="tick period"):
        tick_clock(prober(), tick)


def test_a_unit_needs_a_model_that_has_one():
    with pytest.raises(ModelError, match="has none"):
        tick_clock(clocked(), "1s")


def test_epochs_keep_their_order_within_one_tick():
    network = clocked().network
    network = replace(network, events=(*network.events, replace(network.events[-1], name="epoch 2", at=2.6)))
    assert [epoch.at for epoch in convert_to_ticks(network, Fraction(1))[0].epochs] == [3, 4]


@pytest.mark.parametrize(("tick", "per_second"), [("1s", 1), ("100ms", 10), ("8Hz", 8), ("1ms", 1000), (None, 1000)])
def test_timeouts_from_a_second_to_days_are_exact_in_ticks(tick, per_second):
    strategy, seconds = fdir.load_strategy(SAMPLES / "version-6-ladder.json"), [1, 213, 7 * 3600 + 1, 9 * 86400]
    (ladder,) = strategy.network.machines
    timeouts = tuple(replace(each, after=time / 3600) for each, time in zip(ladder.timeouts, seconds, strict=True))
    network = replace(strategy.network, machines=(replace(ladder, timeouts=timeouts),))
    clock = tick_clock(replace(strategy, network=network), tick)
    assert [each.after for each in clock.network.machines[0].timeouts] == [per_second * each for each in seconds]
    assert not any(each.late for each in clock.roundings) and len(clock.warnings) == (tick is None)
    assert [each.limit for each in clock.network.operations.values()] == [per_second * 54_000, per_second * 9_000]


def test_a_time_limit_is_cut_to_32_bits_with_a_warning_if_that_matters():
    strategy = fdir.load_strategy(SAMPLES / "version-6.json")  # its safe mode takes 36 h
    fine, finer = tick_clock(strategy, "0.5ms"), tick_clock(strategy, "0.1ms")
    assert (fine.network.operations["Safe"].limit, fine.warnings) == (2**32 - 1, [])
    assert finer.warnings[0].startswith("Safe counts as ended after 119.305")
