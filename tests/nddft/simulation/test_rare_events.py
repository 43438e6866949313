import math
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

import fdir
from nddft.formats.galileo import parse_galileo
from nddft.measures import MEASURES, Estimate
from nddft.semantics.flattening import flatten
from nddft.simulation import batches
from nddft.simulation.estimators import simulate
from nddft.simulation.intervals import weighted_mean
from synthesis.budgets import Effort
from synthesis.evaluation.evaluator import Evaluator
from synthesis.evaluation.methods import SIMULATION
from tests.rare_trees import FAMILIES, rare_figures

STIFF = "T and A B; A lambda=1e-9 repair=1; B lambda=1e-9 repair=1;"
LONG_TAIL = "T and A B; B or X Y; A lambda=1e-3; X prob=0.999999; Y lambda=1e-9;"


def tree(text, **changes):
    """With some fields of some events changed."""
    model = parse_galileo(f"toplevel T; {text}")
    return replace(model, elements=tuple(replace(each, **changes.get(each.name, {})) for each in model.elements))


def run(model, *measures, steps=2_000_000, **options):
    return simulate(
        flatten(tree(model) if isinstance(model, str) else model), None, measures=measures, steps=steps, **options
    )


def assert_close(figure, value, width=0.3):
    """The interval is narrow, and twice it holds the value, which chance all but never misses."""
    assert figure.width < width
    assert abs(figure.value - value) <= figure.high - figure.low


def every(count, attributes):
    names = [f"A{number}" for number in range(count)]
    return f"T and {' '.join(names)};" + "".join(f"{name} {attributes};" for name in names)


@pytest.mark.parametrize(
    ("text", "time", "value"),
    [
        (every(10, "lambda=0.02"), 1, (1 - math.exp(-0.02)) ** 10),
        (every(20, "prob=0.2"), 0, 0.2**20),
        ("T and A B C; A prob=1e-4; B prob=1e-8; C prob=0.7;", 0, 0.7e-12),
        ("T pand A B; A lambda=1e-4; B lambda=1e4;", 1e3, 1e-8),  # both are likely, but not in this order
        ("T and A B; A shape=3 scale=1000; B shape=0.8 scale=1e7;", 10, 1e-6 * -math.expm1(-(1e-6**0.8))),
        ("T and A B; A sigma=0.5 median=10; B lambda=1e-6;", 1, math.erfc(math.log(10) / 0.5**0.5) / 2e6),
    ],
    ids=["rates", "many draws", "draws", "race", "weibull", "lognormal"],
)
def test_closed_forms_without_repair(text, time, value):
    found = run(text, "unreliability", times=[time])
    assert found.importance_sampling
    assert_close(found.unreliability[0], value)


def test_every_measure_of_a_stiff_pair():
    found = run(STIFF, *MEASURES, times=[1e5, 0, 10], steps=9_000_000)
    assert_close(found.mttf, 5e17)
    assert_close(found.steady_unavailability, 1e-18)
    assert found.unreliability[1] == Estimate.exact(0)
    for place, time in ((0, 1e5), (2, 10)):
        assert_close(found.unreliability[place], 2e-18 * (time - 1 + math.exp(-time)))
        assert_close(found.unavailability[place], 1e-18)


def test_the_final_state_without_repair():
    assert_close(run("T and A B; A prob=1e-9; B lambda=1;", "steady_availability").steady_unavailability, 1e-9)


def test_fixed_repairs_and_inspections_keep_their_times():
    fixed = tree(STIFF, A={"fixed_repair": True}, B={"fixed_repair": True})
    assert_close(run(fixed, "unreliability", times=[2]).unreliability[0], 2e-18 * 1.5)
    inspected = tree(STIFF, A={"repair": 0.0, "inspection": 10.0}, B={"repair": 0.0, "inspection": 10.0})
    assert_close(run(inspected, "unreliability", times=[35]).unreliability[0], 3.25e-16)


def test_a_repair_that_outlasts_a_deadline():
    model = tree("T grace=30 A; A lambda=1e-4 repair=1;")
    assert_close(run(model, "unreliability", times=[1030]).unreliability[0], 0.1 * math.exp(-30))


def test_a_failure_that_is_repaired_can_leave_the_spare_taken():
    model = tree(
        "T or G H; G csp A S; H csp B S; A lambda=1e-9 repair=1; B lambda=1e-9 repair=1; S lambda=1e-12 repair=1;"
    )
    (exact,) = fdir.analyze(model, times=[1e5], measures=["unreliability"]).unreliability
    assert exact > 1e-9  # far more than by two failures at once
    assert_close(run(model, "unreliability", times=[1e5]).unreliability[0], exact)


def test_results_do_not_depend_on_the_threads(monkeypatch):
    first = run(STIFF, "unreliability", "mttf", times=[1], steps=600_000)
    assert first.importance_sampling
    monkeypatch.setattr(batches, "ThreadPoolExecutor", lambda _: ThreadPoolExecutor(1))
    assert first == run(STIFF, "unreliability", "mttf", times=[1], steps=600_000)


def test_the_evaluator_ends_with_importance_sampling():
    found = Evaluator(tree(STIFF), Effort(steps=2_000_000), [SIMULATION]).evaluate(None, ["mttf"])
    assert found.importance_sampling
    assert_close(found.lifetime.mttf, 5e17)


def test_a_few_heavy_weights_give_no_value():
    assert weighted_mean(1000.0, 1000.0, 1.0, 5000).value == 0.2
    assert weighted_mean(1999.0, 1e6, 1000.0, 5000) == Estimate(None, 0.005 * 1999 / 5000, math.inf, "estimated")


def test_a_draw_that_decides_the_hazard_gives_no_mttf_by_the_window():
    """Half of the runs fail a thousand times sooner, so 1 over the mean hazard is far from the MTTF."""
    text = "T or U V; U and A B; V and X A C; X prob=0.5; A lambda=1e-9 repair=1; B lambda=1e-10 repair=1;"
    text += "C lambda=1e-9 repair=1e-2;"
    figure = run(text, "mttf").mttf
    assert figure.low <= fdir.analyze(tree(text), measures=["mttf"]).mttf <= figure.high


@pytest.mark.parametrize("runs", [None, 100])
@pytest.mark.parametrize(
    "text",
    [
        LONG_TAIL,
        "T and A B; B or W Y; W pand P Q; P lambda=1e3; Q lambda=1e-3; A lambda=1e-3; Y lambda=1e-9;",
        "T or U V; U and X A; X prob=0.999999; A lambda=1; V and B C; B lambda=1e-3 repair=1; C lambda=1e-3 repair=1;",
    ],
    ids=["draw", "race", "repair"],
)
def test_a_long_tail_is_in_the_interval(text, runs):
    exact, figure = (
        fdir.analyze(tree(text), measures=["mttf"]).mttf,
        run(text, "mttf", runs=runs, steps=5_000_000).mttf,
    )
    assert run(text, "mttf", runs=1000, plain=True).mttf.high < 0.9 * exact
    assert figure.low <= exact <= figure.high


def test_a_rare_dead_end_proves_an_infinite_mttf():
    found = run("T pand A B; A lambda=1; B lambda=1e-9;", "mttf", runs=100)
    assert found.mttf == Estimate.exact(math.inf)
    assert found.never_fails.low <= 1e-9 <= found.never_fails.high


def test_the_service_allows_for_a_long_outage_that_no_run_has_seen():
    model = tree("T and O Z; O or A B; A lambda=1 repair=1e6; B lambda=1e-6; Z lambda=1e-30;")
    found = run(model, "service", "service_while_alive", times=[100], runs=1000, outages=[("O", 1.0)], steps=10**8)
    for (figure,) in (found.service, found.service_while_alive):
        assert figure.value < 2e-6 and figure.high > 1e-6 + 5e-5


def coverage(seeds, steps):
    """Count, by measure, the figures, those with a value, and those whose interval misses."""
    counts = Counter()
    for figure in (each for family in FAMILIES for seed in seeds for each in rare_figures(family, seed, steps)):
        for name in (figure.measure, "all"):
            counts.update(
                {(name, "figures"): 1, (name, "values"): figure.has_value, (name, "misses"): not figure.is_held}
            )
    return counts


def test_intervals_hold_on_random_trees():
    counts = coverage(range(3, 6), 2_000_000)
    assert counts["all", "values"] >= 0.8 * counts["all", "figures"] >= 20
    assert counts["all", "misses"] <= 2


@pytest.mark.slow
def test_intervals_hold_at_their_confidence():
    """`pytest -s` shows the counts of docs/reference/benchmarks.md."""
    from scipy.stats import binom

    counts = coverage(range(100, 128), 3_000_000)
    print(*sorted(counts.items()), sep="\n")
    assert counts["all", "values"] >= 0.8 * counts["all", "figures"] >= 200
    assert counts["all", "misses"] <= binom.ppf(0.99, counts["all", "values"], 0.01)
