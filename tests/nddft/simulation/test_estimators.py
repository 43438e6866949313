import math
from itertools import count

import pytest

from nddft.errors import LimitError
from nddft.formats.galileo import parse_galileo
from nddft.limits import limited
from nddft.measures import Estimate
from nddft.semantics.flattening import flatten
from nddft.simulation import batches
from nddft.simulation.estimators import MEASURES, proportion, simulate
from tests import naive
from tests.random_trees import KINDS, random_tree

PAIR = "T and A B; A lambda=1 repair=2; B lambda=1 repair=2;"
STIFF = "T and A B; A lambda=1e-9 repair=1; B lambda=1e-9 repair=1;"
ENDLESS = "T or W; W por A B; A lambda=1; B lambda=1; C lambda=1 repair=1;"  # if B is first, C cycles for ever


def run(text, *measures, controller=None, **options):
    return simulate(flatten(parse_galileo(f"toplevel T; {text}")), controller, measures=measures, **options)


def covers(figure, value):
    return figure.low <= value <= figure.high


def near(figure, value):
    """Within twice the interval, which chance all but never misses."""
    width = (figure.high - figure.low) / 2
    return figure.low - width - 1e-12 <= value <= figure.high + width + 1e-12


def pair_down(at):
    return ((1 - math.exp(-3 * at)) / 3) ** 2


def test_a_cold_spare_reaches_the_precision():
    found = run("T csp A B; A lambda=1; B lambda=1;", "mttf", "unreliability", times=[2, 0, 1])
    for figure, value in zip(
        [found.mttf, *found.unreliability[::2]], [2, 1 - 3 / math.e**2, 1 - 2 / math.e], strict=True
    ):
        assert near(figure, value)
        assert 0.001 < (figure.high - figure.low) / 2 / figure.value <= 0.009
        assert figure.status == "estimated"
    assert found.unreliability[1] == Estimate.exact(0)
    assert found.unavailability is found.steady_unavailability is found.never_fails is None


def test_intervals_cover():
    """With 99 % coverage, more than 5 misses in 100 have a chance of 0.05 %."""
    flat, misses = flatten(parse_galileo(f"toplevel T; {PAIR}")), [0, 0, 0]
    for seed in range(100):
        found = simulate(flat, None, times=[1], measures=MEASURES, runs=200, seed=seed)
        pairs = (found.mttf, 2.5), (found.unavailability[0], pair_down(1)), (found.steady_unavailability, 1 / 9)
        misses = [count + (not covers(*pair)) for count, pair in zip(misses, pairs, strict=True)]
    assert max(misses) <= 5


def test_the_long_run_has_no_bias_at_high_precision():
    assert near(run(PAIR, "steady_availability", precision=0.003).steady_unavailability, 1 / 9)


def test_results_depend_on_the_seed_alone(monkeypatch):
    first = run(PAIR, *MEASURES, times=[1], runs=5001)
    assert first.runs == 5001
    assert first.mttf != run(PAIR, "mttf", runs=5001, seed=1).mttf
    monkeypatch.setattr(batches, "RATES_PER_CHECKPOINT", 20_000)
    assert first == run(PAIR, *MEASURES, times=[1], runs=5001)


def test_no_failure_seen_gives_a_bound():
    (figure,) = run(STIFF, "unreliability", times=[1], runs=1000, plain=True).unreliability
    assert (figure.value, figure.low, figure.high) == (None, 0, pytest.approx(1 - 0.005 ** (1 / 1000)))


def test_unknown_ends_widen_a_proportion():
    assert proportion(3, 10, unknown=7) == Estimate(None, proportion(3, 10).low, 1.0, "estimated")


def test_a_dead_end_proves_an_infinite_mttf():
    found = run("T pand A B; A lambda=3; B lambda=1;", "mttf", "steady_availability")
    assert found.mttf == Estimate.exact(math.inf)
    assert near(found.never_fails, 0.25)
    assert near(found.steady_unavailability, 0.75)


def test_an_event_that_stays_forbidden_is_a_dead_end():
    assert run("T and A B; M mutex A B; A lambda=1; B lambda=1;", "mttf", runs=10).never_fails.value == 1


def test_a_forbidden_event_takes_no_time_away():
    assert near(run("T and A B; Q seq A B; A lambda=1; B lambda=100;", "mttf").mttf, 1.01)


@pytest.mark.parametrize("runs", [None, 2000])
def test_runs_that_are_cut_off_only_bound_the_mttf(runs):
    found = run(STIFF, *MEASURES, times=[1e20], runs=runs, steps=600_000, plain=True)
    assert (found.mttf.value, found.mttf.high) == (None, math.inf)
    assert 1e9 < found.mttf.low < 5e17
    assert found.unreliability == found.unavailability == [Estimate(None, 0, 1, "estimated")]
    assert found.steady_unavailability is None


def test_endless_runs_do_not_starve_the_other_measures():
    found = run(ENDLESS, "mttf", "unreliability", times=[1], steps=2_000_000)
    assert (found.mttf.value, found.mttf.high) == (None, math.inf)
    assert near(found.unreliability[0], (1 - math.exp(-2)) / 2)
    assert found.unreliability[0].high - found.unreliability[0].low < 0.01


def test_a_few_runs_give_no_upper_bound():
    figure = run(PAIR, "mttf", runs=1).mttf
    assert 0 < figure.low < figure.value / 100
    assert figure.high == math.inf


def test_a_slow_lasting_failure_is_not_mistaken_for_the_long_run():
    text = "T or A B; A lambda=1 repair=9; B lambda={};"
    assert run(text.format(1e-9), "steady_availability", steps=1_000_000).steady_unavailability is None
    assert run(text.format(0.1), "steady_availability").steady_unavailability.value == 1


def test_recurrent_classes_weigh_in_with_their_probabilities():
    text = "T and W C; W pand A B; A lambda=3; B lambda=1; C lambda=1 repair=1;"
    assert near(run(text, "steady_availability", precision=0.02).steady_unavailability, 0.75 / 2)


@pytest.mark.parametrize(("text", "estimated"), [(PAIR, True), (STIFF, False)])
def test_a_time_limit_returns_what_there_is(text, estimated, monkeypatch):
    """The clock advances by a second whenever it is read, so the limit counts work."""
    run(PAIR, "mttf", runs=100)
    readings = count()
    monkeypatch.setattr("time.monotonic", lambda: float(next(readings)))
    with limited(seconds=100):
        figure = run(text, "mttf", precision=1e-6, steps=10**12).mttf
    assert next(readings) < 120
    assert near(figure, 2.5) if estimated else figure.low > 0
    assert (figure.value is not None) == estimated
    with limited(seconds=-1), pytest.raises(LimitError, match="time limit"):
        run(text, "mttf")


def test_many_events_are_drawn_at_once():
    def demands(count):
        names = [f"D{number}" for number in range(count)]
        return f"T or {' '.join(names)};" + "".join(f"{name} prob=0.01;" for name in names)

    assert near(run(demands(62), "unreliability", times=[0], runs=20_000).unreliability[0], 1 - 0.99**62)
    with pytest.raises(LimitError, match="62"):
        run(demands(63), "mttf")


@pytest.mark.parametrize("options", [{"runs": 0}, {"times": [-1]}, {"times": [math.nan]}, {"steps": 0}])
def test_bad_arguments(options):
    with pytest.raises(ValueError, match="must be positive"):
        run(PAIR, "mttf", **options)


@pytest.mark.parametrize("repair", [False, "full", "partial", "conditional"])
@pytest.mark.parametrize("kind", KINDS)
def test_random_trees_agree_with_the_naive_evaluator(kind, repair):
    tree = parse_galileo(random_tree(kind, 0, repair))
    expected, times = naive.classic(tree), [0.3, 2]
    found = simulate(flatten(tree), None, times=times, measures=MEASURES, precision=0.02, steps=600_000)
    assert near(found.mttf, expected.mttf) or found.mttf.value == expected.mttf == math.inf
    assert found.never_fails is None or near(found.never_fails, expected.never_fails)
    assert all(map(near, found.unreliability, map(expected.unreliability, times)))
    assert all(map(near, found.unavailability, map(expected.unavailability, times)))
    assert found.steady_unavailability is None or near(found.steady_unavailability, expected.steady_unavailability)
