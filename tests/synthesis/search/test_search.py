"""Synthesis as a whole: reductions against none, bounds around the optimum, ties, and what is delivered."""

import math
import re
from itertools import count

import pytest

import fdir
from fdir.shipped import examples
from tests import naive
from tests.corpus import CORPUS, needs_corpus
from tests.dice import with_dice
from tests.random_trees import KINDS, any_tree, random_tree
from tests.structured_trees import modular_tree, symmetric_tree
from tests.tiers import slow

OBJECTIVES = [("mttf", None), ("reliability", 0.5), ("availability", None)]


def merit(result):
    """Higher is better."""
    if result.loss is not None:
        return -result.loss
    return result.value if result.never_fails is None else 1e6 * (1 + result.never_fails)


@pytest.mark.parametrize(("objective", "time"), OBJECTIVES)
@with_dice(5)
def test_symmetry_is_undone_in_the_automaton(objective, time, dice):
    model = fdir.parse(symmetric_tree(dice, dice.chance(0.5)))
    result, plain = (
        fdir.synthesize(model, objective, mission_time=time, reductions=each, gap=0) for each in (True, False)
    )
    assert merit(result) == pytest.approx(merit(plain), rel=1e-4 if time else 2e-6, abs=1e-12)
    bounds = [each.upper_bound if each.loss is None else each.least_loss for each in (result, plain)]
    assert bounds[0] == pytest.approx(bounds[1], rel=2e-6, abs=1e-12)
    again = fdir.analyze(model, result.strategy, [0.5], reductions=False)
    measured = {
        "mttf": again.mttf,
        "reliability": 1 - again.unreliability[0],
        "availability": again.steady_availability,
    }
    assert result.value == pytest.approx(measured[objective], rel=1e-8, abs=1e-12)
    assert not [warning for warning in again.warnings if "illegal" in warning]


@pytest.mark.parametrize("seed", [1, 2, *slow(0, *range(3, 16))])
@pytest.mark.parametrize("repair", [False, True])
@pytest.mark.parametrize("recovery", ["local", "global"])
@pytest.mark.parametrize(("objective", "time"), OBJECTIVES)
def test_parts_bracket_the_optimum(seed, repair, recovery, objective, time):
    """The budget is too small to solve the tree whole, and the gap too wide to ask for it."""
    model = fdir.parse(modular_tree(seed, repair))
    result = fdir.synthesize(model, objective, recovery, mission_time=time, gap=0.999, max_states=2500)
    assert result.status != "estimated"
    best = fdir.synthesize(model, objective, recovery, mission_time=time, reductions=False, minimize="none")
    assert result.classic <= result.value * (1 + 1e-9)
    assert result.value <= best.upper_bound + 1e-6 * (best.upper_bound if best.loss is None else best.loss + 1e-9)
    if result.upper_bound is None:
        assert seed in (4, 5, 6, 8, 10, 12, 15) and objective != "reliability"  # these have no bound in the budget
    else:
        assert best.upper_bound <= result.upper_bound + 2e-6 * (result.upper_bound if best.loss is None else best.loss)
    if result.status == "optimal":
        assert result.gap <= 1e-6
        assert merit(result) >= merit(best) - 2e-6 * abs(merit(best))


@pytest.mark.parametrize("seed", [0, 1, 2, 3, *slow(4, 5, 6, 7)])
def test_a_network_does_in_the_runtime_what_its_value_says(seed):
    model = fdir.parse(modular_tree(seed))
    result = fdir.synthesize(model, gap=0.999, max_states=2500)
    assert result.value == pytest.approx(naive.replay(model, result.strategy.controller()).mttf, rel=1e-8)


@pytest.mark.parametrize("kind", ["fdep", "demand", *slow("pool", "nested", "pand", "mixed")])
@pytest.mark.parametrize("objective", ["mttf", "availability"])
@pytest.mark.parametrize("seed", [1, *slow(0)])
def test_rates_eight_orders_apart(kind, objective, seed):
    model = fdir.parse(random_tree(kind, seed, stiff=True))
    best = naive.optimum(model, objective, "rescuing", exact=True)
    for solver in ("auto", "pi", "vi", "lp"):
        result = fdir.synthesize(model, objective, solver=solver)
        assert solver in ("vi", "lp") or not [warning for warning in result.warnings if "--solver pi" in warning]
        assert result.status == "optimal"
        assert (result.value if objective == "mttf" else result.loss) == pytest.approx(
            float(best.mttf if objective == "mttf" else best), rel=1e-6, abs=0
        )


@pytest.mark.parametrize(
    ("kind", "objective"),
    [
        *((kind, "mttf") for kind in KINDS if kind not in ("mixed", "rdep")),
        *((kind, "availability") for kind in ("pool", "demand")),
        *slow(("mixed", "mttf"), ("rdep", "mttf")),
        *slow(*((kind, "availability") for kind in KINDS if kind not in ("pool", "demand"))),
    ],
)
def test_the_solvers_and_the_levels_of_minimisation_agree(kind, objective):
    model = fdir.parse(random_tree(kind, 3, repair=objective == "availability"))
    options = zip(("pi", "vi", "lp", "auto"), ("none", "trace", "orthogonal", "full"), strict=True)
    results = [fdir.synthesize(model, objective, solver=solver, minimize=level) for solver, level in options]
    assert [merit(each) for each in results] == pytest.approx([merit(results[0])] * 4, rel=1e-6, abs=1e-12)
    assert results[-1].automaton.states <= results[0].automaton.states


@pytest.mark.parametrize("kind", ["fdep", "spare_trigger", "por", "delay", "demand"])
@with_dice(2)
def test_reports_of_dependents_and_repeats_change_nothing(kind, dice):
    model = fdir.parse(any_tree(dice, kind))
    result = fdir.synthesize(model)
    assert naive.replay(model, result.strategy.controller(), detectors=True).mttf == pytest.approx(
        result.value, rel=1e-8
    )


@pytest.mark.parametrize("repair", ["", "repair=2"])
def test_without_a_gain_the_fixed_order_is_delivered(repair):
    model = fdir.parse(
        f"toplevel T; T or G H; G csp A B; H hsp C D; A lambda=1; B lambda=2; C lambda=1 {repair}; D lambda=1;"
    )
    result = fdir.synthesize(model)
    assert result.is_classic and result.status == "optimal" and not result.differences
    assert naive.replay(model, result.strategy.controller(), "classic").mttf == pytest.approx(result.classic)


def test_the_shortest_difference_comes_first():
    """The warm spare must go first, or it ages in vain: 1 + 1/2 (1 + 1) + 1/2 against 1 + 1 + 1/4."""
    model = fdir.parse("toplevel G; G wsp P Cold Warm; P lambda=1; Cold lambda=1 dorm=0; Warm lambda=1 dorm=1;")
    result = fdir.synthesize(model)
    assert (result.value, result.classic) == pytest.approx((2.5, 2.25))
    first = result.differences[0]
    assert [each.failed for each in first.events] == [["P"]]
    assert [(each.kind, each.spare) for each in (*first.actions, *first.classic_actions)] == [
        ("claim", "Warm"),
        ("claim", "Cold"),
    ]


def test_after_the_top_has_failed_the_machine_serves_availability():
    """The MTTF is decided before C can matter; afterwards the quickly repaired spare is the one to be on."""
    model = fdir.parse(
        "toplevel G; G wsp P Cold Warm; P lambda=1; Cold lambda=1 dorm=0 repair=0.01; Warm lambda=1 dorm=1 repair=0.02;"
    )
    result = fdir.synthesize(model)
    assert not result.is_classic
    replayed = naive.replay(model, result.strategy.controller())
    assert replayed.steady_unavailability == pytest.approx(naive.optimum(model, "availability"), rel=1e-6)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize("name", ["obc", "downlink"])
def test_scaled_rates_give_the_same_automaton(name, factor):
    text = examples()[name].read_text()
    scaled = re.sub(r"(lambda|repair)=([0-9.e-]+)", lambda found: f"{found[1]}={float(found[2]) * factor!r}", text)
    one, other = (fdir.synthesize(fdir.parse(each)) for each in (text, scaled))
    assert other.value * factor == pytest.approx(one.value, rel=1e-9)
    assert (other.automaton, other.differences) == (one.automaton, one.differences)


@pytest.mark.interpreted
def test_the_mission_time_can_reverse_a_choice():
    """Q is safe early, as it takes two failures, but S lasts longer. Only one of them can be had."""
    model = fdir.parse("""toplevel T; T or G Once; G wsp P S Q; Q and Q1 Q2; Once and SUsed QUsed;
        P lambda=100; S lambda=1 dorm=0; Q1 lambda=2 dorm=0; Q2 lambda=2 dorm=0;
        SUsed lambda=0; QUsed lambda=0; Together fdep S Q1 Q2; Back fdep Q S;""")
    early, lasting = fdir.synthesize(model, "reliability", mission_time=0.1), fdir.synthesize(model)
    assert [result.strategy.controller().step(["P"])[0].spare for result in (early, lasting)] == ["Q", "S"]
    assert early.loss < 0.5 * fdir.analyze(model, lasting.strategy, [0.1]).unreliability[0]


def size(result):
    return result.automaton.states + result.automaton.rules


@pytest.mark.parametrize(("objective", "time"), [("mttf", None), ("reliability", 5.0)])
@pytest.mark.parametrize("tolerance", [0.01, 0.3])
def test_a_tolerance_buys_a_smaller_legal_automaton(objective, time, tolerance):
    model = fdir.load(examples()["obc"])
    best, small = (fdir.synthesize(model, objective, mission_time=time, tolerance=each) for each in (0, tolerance))
    replayed = naive.replay(model, small.strategy.controller())
    if time:
        assert replayed.unreliability(time) == pytest.approx(small.loss, rel=1e-7)
        assert small.loss <= best.loss * (1 + tolerance)
    else:
        assert replayed.mttf == pytest.approx(small.value, rel=1e-8)
        assert small.value >= best.value * (1 - tolerance)
    assert size(small) <= size(best) - (tolerance > 0.1)


def test_a_tree_beyond_the_budget_still_gets_a_legal_automaton_and_true_bounds():
    gates = range(4)
    text = f"toplevel T; T 2of4 {' '.join(f'G{each}' for each in gates)}; S1 lambda=1 dorm=0.2; S2 lambda=2 dorm=0;"
    model = fdir.parse(text + "".join(f"G{each} wsp P{each} S1 S2; P{each} lambda={10.0**-each};" for each in gates))
    result, best = fdir.synthesize(model, max_states=100), naive.optimum(model, "mttf").mttf
    true = naive.replay(model, result.strategy.controller()).mttf
    assert result.status != "optimal"
    assert result.interval[0] <= true <= result.interval[1]
    assert best <= (result.upper_bound or math.inf)


@needs_corpus
def test_automata_are_no_larger_than_virtual_satellites():
    import csv

    with (CORPUS / "virsat" / "published.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if (row["mode"], row["outcome"]) == ("monolithic", "solved")]
    rows = [row for row in rows if "repair" not in row["file"]]
    results = [fdir.synthesize(fdir.load(CORPUS / "virsat" / row["file"], "virsat")) for row in rows]
    assert len(rows) == 21 and {result.status for result in results} == {"optimal"}
    assert sum(result.automaton.states for result in results) <= sum(int(row["automaton_states_after"]) for row in rows)


@needs_corpus
@pytest.mark.slow
def test_the_reference_satellite():
    result = fdir.synthesize(fdir.load(CORPUS / "satellite" / "satellite.dft"), "reliability", mission_time=131400)
    assert result.classic == pytest.approx(0.855754, abs=5e-7)
    assert result.least_loss <= result.loss <= min(result.classic_loss, 1.01 * result.least_loss)


def check_extraction(text):
    reduced, plain = (fdir.synthesize(fdir.parse(text), reductions=each, minimize="trace") for each in (True, False))
    assert (reduced.status, plain.status) == ("optimal", "optimal")
    assert merit(reduced) == pytest.approx(merit(plain), rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@with_dice()
def test_extraction_finds_every_state_in_the_reduced_model(kind, dice):
    check_extraction(any_tree(dice, kind))


@pytest.mark.parametrize("repair", [False, "partial"])
def test_a_draw_of_events_that_no_longer_matter_does_not_lead_extraction_astray(repair):
    check_extraction(random_tree("mixed", 3, repair))


def test_a_time_limit_gives_the_best_result_so_far(monkeypatch):
    """The clock advances by a second whenever it is read, so the limit counts work."""
    model, readings = fdir.load(examples()["obc"]), count()
    best = fdir.synthesize(model)
    monkeypatch.setattr("time.monotonic", lambda: float(next(readings)))
    fdir.synthesize(model, time_limit=1e9)
    result = fdir.synthesize(model, time_limit=0.7 * next(readings))
    assert any("time limit" in warning for warning in result.warnings)
    assert best.classic * (1 - 1e-9) <= result.value <= best.value * (1 + 1e-9)
    assert result.value == pytest.approx(naive.replay(model, result.strategy.controller()).mttf, rel=1e-8)
