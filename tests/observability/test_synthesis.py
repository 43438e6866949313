"""Synthesis under partial observation, against the naive product, full observation, and closed forms."""

import math
import re
from dataclasses import replace

import pytest

import fdir
from observability import stages as search
from observability.bounds.full_observation import UpperBounds, upper_bounds
from recovery_automata.objectives import OBJECTIVES
from synthesis.scores import Score
from synthesis.settings import Settings
from tests.monitored_trees import KINDS, monitored_tree, random_strategy
from tests.naive import monitored as naive
from tests.naive import simulate
from tests.random_trees import quoted, random_tree
from tests.tiers import slow

OPTIONS = {"mttf": {}, "availability": {}, "reliability": {"mission_time": 0.7}}
CASES = [(kind, number, list(OPTIONS)[number % 3]) for number, kind in enumerate(KINDS)]
WEAR = """toplevel H; H csp A B; A and A1 A2; B and B1 B2; T observer H obsRate=1;
A1 lambda=1 dorm=0; A2 lambda=1 dorm=0; B1 lambda=1 dorm=0; B2 lambda=1 dorm=0;"""


def _chain(units, observation):
    """Cold pairs in series."""
    gates = [f"G{number}" for number in range(units)]
    pairs = "".join(f"{gate} csp {gate}a {gate}b; {gate}a lambda=1; {gate}b lambda=1;" for gate in gates)
    return fdir.parse(
        f"toplevel T; T or {' '.join(gates)}; {pairs} M observer {observation or ' '.join(gates)} obsRate=0;"
    )


def _naive_value(tree, strategy, objective):
    product = naive.exact(tree, strategy)
    if objective == "mttf":
        return product.mttf
    return 1 - (product.unreliability(0.7) if objective == "reliability" else product.steady_unavailability)


@pytest.mark.parametrize(("kind", "seed", "objective"), CASES)
def test_the_value_is_what_the_runtime_achieves_on_reports_alone(kind, seed, objective, tmp_path):
    tree = fdir.parse(monitored_tree(kind, seed, objective == "availability" or seed % 2 == 1))
    result = fdir.synthesize(tree, objective, **OPTIONS[objective])
    result.strategy.save(tmp_path / "saved.json")
    strategy, found = fdir.load_strategy(tmp_path / "saved.json"), result.monitoring
    if strategy.network.has_timeouts:
        sample, own = simulate(tree, strategy, [0.7], runs=600, mttf=False), fdir.analyze(tree, strategy, [0.7])
        assert sample.unreliability[0].agrees(own.unreliability[0]) or own.unreliability[0] < 0.01
        assert sample.unavailability[0].agrees(own.unavailability[0]) or own.unavailability[0] < 0.01
        again = {"mttf": own.mttf, "availability": own.steady_availability, "reliability": 1 - own.unreliability[0]}
        assert result.value == pytest.approx(again[objective], rel=1e-7)
    else:
        assert result.value == pytest.approx(_naive_value(tree, strategy, objective), rel=1e-7, abs=1e-12)
    assert result.value >= max(found.do_nothing.value, found.reactive.value) * (1 - 1e-9)
    if objective == "reliability" and found.full_observation:
        assert found.full_observation.status == "bounded"
    others = (_naive_value(tree, random_strategy(tree, each), objective) for each in range(2))
    assert not result.warnings[len(tree.warnings) :]
    assert result.upper_bound >= max(result.value, *others) * (1 - 1e-9)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("objective", ["mttf", "availability"])
def test_a_monitor_on_every_node_is_as_good_as_full_observation(seed, objective):
    text = monitored_tree("transparent", seed, objective == "availability" or seed % 2 == 1)
    full = fdir.synthesize(fdir.parse(re.sub(r".* observer .*\n", "", text)), objective, "global")
    result = fdir.synthesize(fdir.parse(text), objective)
    assert full.status == "optimal"
    if "delay=" in text:  # leaving an expired DELAY gate and coming back takes two rounds, so only monitors allow it
        assert result.status == "optimal" and result.value >= full.value * (1 - 1e-9)
    else:
        assert result.value == pytest.approx(full.value, rel=1e-6, abs=1e-12)
    assert result.monitoring.full_observation.value == pytest.approx(full.value, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize(
    ("kind", "seed", "repair", "objective"),
    [
        ("pand", 109, "full", "availability"),  # turns on the order of failures, which no view shows
        ("sand", 111, "full", "availability"),  # the bound's controller could circle in no time
        ("fdep", 104, "conditional", "availability"),
        ("fdep_cycle", 105, False, "mttf"),  # two events give the same reports
        ("spare_cycle", 736, False, "mttf"),  # and only probing tells them apart
        ("por", 109, False, "mttf"),  # infinite
        ("delay", 114, False, "mttf"),
    ],
)
def test_the_same_holds_for_larger_trees_with_memory(kind, seed, repair, objective):
    text = random_tree(kind, seed, repair)
    full = fdir.synthesize(fdir.parse(text), objective, "global")
    tree = fdir.parse(f"{text} Eye observer {quoted(fdir.parse(text).nodes)} obsRate=0;")
    result = fdir.synthesize(tree, objective)
    for key in ("value", "loss", "never_fails"):
        assert (getattr(result, key) or 0) == pytest.approx(getattr(full, key) or 0, rel=1e-6)
    assert result.value == pytest.approx(_naive_value(tree, result.strategy, objective), rel=1e-7)
    assert result.monitoring.reactive.value == pytest.approx(result.classic, rel=1e-7)
    assert not result.warnings


def test_an_infinite_mttf_is_bounded_by_the_best_chance_of_never_failing():
    tree = fdir.parse("toplevel T; T pand G X; G csp A B; M observer G obsRate=0; A lambda=1; B lambda=1; X lambda=1;")
    result = fdir.synthesize(tree)
    assert (result.value, result.upper_bound, result.warnings) == (math.inf, math.inf, [])
    assert result.never_fails >= 3 / 4 - 1e-9


def test_a_bound_that_the_value_refutes_is_not_dropped_in_silence(monkeypatch):
    monkeypatch.setattr(search, "upper_bounds", lambda *_: UpperBounds(Score.of_mttf(1.2), Score.of_mttf(1.2)))
    result = fdir.synthesize(_chain(2, "T"))
    assert (result.upper_bound, result.status, result.monitoring.full_observation) == (None, "bounded", None)
    assert "upper bound came out below" in result.warnings[0]


def test_the_spares_of_a_monitor_belong_to_one_machine_and_to_the_reactive_rule(tmp_path):
    tree = fdir.parse(
        "toplevel T; T or G H; G csp A B; H csp C D; K csp E F; M observer G H obsRate=0 K; N observer K obsRate=0;"
        + "".join(f"{name} lambda=1;" for name in "ABCDEF")
    )
    result = fdir.synthesize(tree, min_timeout=1000)
    result.strategy.save(tmp_path / "saved.json")
    gates = [gate for each in fdir.load_strategy(tmp_path / "saved.json").network.machines for gate in each.gates]
    assert sorted(gates) == ["G", "H", "K"]
    # The MTTF with a spare left in both pairs or in one; `last` on the last monitor. Blind, it is 1/2.
    one_last = (1 + 1 / 2 + 1 / 2) / 3
    one = (1 + 1 / 2 + one_last) / 3
    both = (1 + 2 * one + (1 + 2 * one_last + 1 / 2) / 3) / 3
    assert result.monitoring.reactive.value == pytest.approx(both)


@pytest.mark.parametrize("kind", ["immediate", *slow("failable", "dependency")])
def test_reductions_lose_nothing_that_the_plain_search_finds(kind):
    tree = fdir.parse(monitored_tree(kind, 20))
    reduced, plain = (fdir.synthesize(tree, reductions=each, gap=0.5) for each in (True, False))
    assert reduced.value >= plain.value * (1 - 1e-3)
    assert reduced.monitoring.reactive.value == pytest.approx(plain.monitoring.reactive.value, rel=1e-8)
    assert reduced.upper_bound == pytest.approx(plain.upper_bound, rel=1e-6)


def test_timeouts_keep_to_the_shortest_and_are_confirmed_by_the_naive_simulation():
    tree = fdir.parse(WEAR)
    result = fdir.synthesize(tree, min_timeout=0.7)
    assert min(result.monitoring.timeouts) >= 0.7
    assert 1.749 < result.value < 11 / 6
    assert simulate(tree, result.strategy, runs=4000).mttf.agrees(result.value)
    assert 0 < result.monitoring.switchings < result.value / 0.7 + 1


def test_equal_units_get_a_machine_each_and_reach_the_bound():
    result = fdir.synthesize(_chain(20, None))
    expected = sum(math.perm(20, count) / 20 ** (count + 1) for count in range(21))
    assert (result.value, result.status) == (pytest.approx(expected, rel=1e-6), "optimal")
    assert result.automaton.machines == 20


def test_a_tree_that_is_too_large_to_search_gets_a_probing_machine():
    tree = _chain(5, "T")
    result = fdir.synthesize(tree, max_states=10_000)
    assert result.monitoring.do_nothing.value == pytest.approx(1 / 5)
    assert result.value == pytest.approx(sum(math.perm(5, count) / 5 ** (count + 1) for count in range(6)))


def test_where_the_mttf_ties_the_automaton_keeps_the_system_up():
    tree = fdir.parse("toplevel G; G csp A B; A lambda=1; B lambda=1; M observer G obsRate=5;")
    result = fdir.synthesize(tree)
    assert result.value == pytest.approx(1)
    assert [str(each) for each in result.strategy.controller().step(failed={"G"})] == ["claim B for G"]


def test_no_controller_can_hide_an_expiry_so_the_bound_is_that_of_global_recovery():
    text = "toplevel D; D delay=0.5 G; G csp A B; A lambda=1; B lambda=1;"
    found = upper_bounds(fdir.parse(text + "M observer A obsRate=10;"), Settings(), Score.of_mttf(1))
    assert found.any_time.number == found.at_events.number == pytest.approx(1 + 1 + 0.5)


def test_the_bound_by_parts_allows_for_keeping_spares_cold_below_an_and():
    disks = [f"D{number}" for number in range(7)]
    text = f"toplevel T; T or All Bus; Bus lambda=0.01; All and {' '.join(disks)}; M observer All obsRate=0;"
    for place, disk in enumerate(disks):
        text += f"{disk} wsp {disk}a {disk}b; {disk}a lambda={1 + place / 100} dorm=0; {disk}b lambda=1 dorm=0.5;"
        text += f"M observer {disk} obsRate=0;"
    result = fdir.synthesize(fdir.parse(text), max_states=50_000)
    assert 6 < result.value < result.upper_bound


def test_the_detection_objectives():
    """B is repaired more slowly than A, so fewer of its failures pass unseen."""
    tree = fdir.parse("toplevel G; G csp A B; A lambda=1 repair=3; B lambda=1 repair=1; M observer G obsRate=2;")
    most = fdir.synthesize(tree, "observability", node="G", min_timeout=100)
    assert most.monitoring.do_nothing.value == pytest.approx(
        naive.exact(tree, replace(most.strategy, network=replace(most.strategy.network, machines=())))
        .failed_and_seen("G")
        .steady_unavailability
    )
    assert most.value >= 1 / 2 * 3 / 4 - 1e-9  # on B for good: down half the time, and then seen with chance 3/4
    assert most.value == pytest.approx(fdir.analyze(tree, most.strategy, node="G").steady_observability)
    soonest = fdir.synthesize(tree, "time-to-observation", min_timeout=100)
    assert soonest.monitoring.do_nothing.value == pytest.approx(1 / 2 + 3 / 2)
    assert soonest.value == pytest.approx(1 / 2 + 1 / 2)
    assert soonest.strategy.origin.node == "G"


def test_the_ranking_puts_first_the_monitor_that_lets_a_spare_be_used():
    tree = fdir.parse(
        "toplevel T; T or G H X; G csp A B; H csp C D; A lambda=1; B lambda=1; C lambda=0.01; D lambda=0.01;"
        "X lambda=0.01; M observer H C D obsRate=0;"
    )
    found = fdir.synthesize(tree, rank_monitors=True, min_timeout=1000).monitoring
    gains = {each.node: each.gain for each in found.ranking}
    assert {each.node for each in found.ranking[:3]} == {"T", "G", "A"}
    assert gains["A"] == pytest.approx(0.99, abs=0.01)
    assert gains["X"] == pytest.approx(0, abs=1e-6)
    assert found.undetected == ["A", "B", "X"]


def test_erlang_events_and_pdeps_are_named_as_written_and_cause_no_idle_switching():
    """Using B first would keep it from the PDEP, but X fails the top anyway."""
    tree = fdir.parse(
        "toplevel T; T or G X; G csp A B; A lambda=1 phases=3; B lambda=1; X lambda=0.1; P pdep=0.3 X B;"
        "M observer G obsRate=0;"
    )
    result = fdir.synthesize(tree, rank_monitors=True, min_timeout=100)
    assert result.value == pytest.approx(10 * (1 - 1.1**-4))
    assert result.monitoring.ambiguous == [["A", "B", "X"]]
    assert {each.node for each in result.monitoring.ranking} == {"T", "A", "B", "X"}
    assert not result.strategy.controller().start()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "observability", "node": "A"}, 'No monitor watches "A"'),
        ({"node": "H"}, "--node does not apply"),
        ({"min_timeout": 0}, "shortest timeout must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(fdir.ModelError, match=message):
        fdir.synthesize(fdir.parse(WEAR), **options)


def test_a_cluster_that_is_too_large_to_search_still_tries_every_setting():
    """Whichever primary fails first gets the shared spare: 1/2 + 1/2. Setting it aside for one gate gives 3/4."""
    units = "".join(f"{name} lambda=1;" for name in "ABS")
    tree = fdir.parse(f"toplevel T; T or G H; G csp A S; H csp B S; {units} M observer T obsRate=0;")
    assert fdir.synthesize(tree, max_states=500).value == pytest.approx(1)


def test_a_cluster_without_its_shared_spares_can_get_a_ladder():
    units = "".join(f"{name} lambda=1 repair=1;" for name in "ABCS")
    tree = fdir.parse(f"toplevel T; T or G H; G csp K C; K csp A S; H csp B S; {units} M observer G obsRate=5;")
    settings = Settings(OBJECTIVES["availability"].posed(), "global")
    synthesiser = search.MonitoredSearch(tree, settings).synthesiser
    (cluster,) = synthesiser.structure.clusters(["G"])
    *_, last = synthesiser._fallback_machines(cluster, 0.1)  # the first tries G with K on its primary
    assert "G" in last[0].machine.gates
