import math
from dataclasses import replace

import numpy as np
import pytest

import fdir
from nddft.markov.automaton import DRAW, TIMED, MarkovAutomaton
from nddft.markov.backward import extreme_down_probability
from nddft.markov.transient import Transient
from nddft.markov.uniformisation import UniformisedChain
from nddft.semantics.flattening import flatten
from nddft.statespace.explorer import reduction, unfold
from nddft.statespace.reduction import GO_ON, MERGE
from tests.automata import automaton
from tests.tiers import slow


def chain(text, at_failure=MERGE):
    flat = flatten(fdir.parse(text))
    return unfold(flat, reduction(flat, "classic", at_failure)).automaton


def units(gate, rates, repair=0):
    names = [f"U{number}" for number in range(len(rates))]
    events = "".join(f"{name} lambda={rate} repair={repair};" for name, rate in zip(names, rates, strict=True))
    return f"toplevel T; T {gate} {' '.join(names)}; {events}"


@pytest.mark.parametrize("time", [1e-3, 1.0, 1e6, 1e9])
@pytest.mark.interpreted
def test_both_probabilities_keep_their_relative_accuracy(time):
    rates = [1e-6, 2e-6, 3e-6, 5e-6, 1e-8]
    down = [-math.expm1(-rate * time) for rate in rates]
    up = -math.expm1(sum(math.log1p(-math.exp(-rate * time)) for rate in rates))
    assert Transient(chain(units("and", rates))).at([time])[0] == pytest.approx([math.prod(down), up], rel=1e-9, abs=0)


def unit_down(rate, repair, time):
    return rate / (rate + repair) * -math.expm1(-(rate + repair) * time)


@pytest.mark.parametrize(("count", "time"), [(3, 3e5), (3, 1e12), (7, 3e5), *slow((11, 3e5), (11, 1e12))])
def test_stiff_unavailability(count, time, monkeypatch):
    """Three units are squared. More are extrapolated, and the largest needs the iterative solver."""
    monkeypatch.setattr("nddft.markov.transient.MOST_SQUARED", 100)
    rates = [1e-6 * (1 + number) for number in range(count - 1)]
    text = units("and", rates, 100).replace("T and", "T and Slow") + "Slow lambda=1e-6 repair=2e-6;"
    expected = math.prod(unit_down(rate, 100, time) for rate in rates) * unit_down(1e-6, 2e-6, time)
    assert Transient(chain(text, GO_ON)).at([time])[0, 0] == pytest.approx(expected, rel=1e-8, abs=0)


def test_a_large_stiff_chain_decays_as_its_lumped_form(monkeypatch):
    from scipy.linalg import expm

    count, needed, rate = 13, 7, 0.01
    generator = np.zeros((needed + 1, needed + 1))
    for failed in range(needed):
        generator[failed, failed + 1], generator[failed, max(failed - 1, 0)] = (count - failed) * rate, failed
    generator -= np.diag(generator.sum(axis=1))
    transient = Transient(chain(units(f"{needed}of{count}", [rate] * count, 1)))
    times = [10.0, 1e4]
    assert transient.at(times)[:, 0] == pytest.approx([expm(generator * time)[0, -1] for time in times], rel=1e-6)
    assert transient.decay is None  # the resolvent has served
    monkeypatch.setattr(Transient, "_resolvent", None)
    transient = Transient(transient.chain)
    assert transient.at(times)[:, 0] == pytest.approx([expm(generator * time)[0, -1] for time in times], rel=1e-6)
    assert transient.decay is not None


@pytest.mark.parametrize("verdicts", [(True, False), (False, True)])
def test_both_verdicts_on_a_frontier_share_their_jumps(verdicts):
    """From node 1, the failed node 3 comes at rate 1 and the frontier 4 at rate 2. Node 2 is never reached."""
    explored = MarkovAutomaton(
        np.array([DRAW, TIMED, TIMED, TIMED, TIMED], np.int8),
        np.arange(5) == 3,
        np.array([0, 1, 3, 3, 3, 3]),
        np.array([1, 3, 4], np.int32),
        np.array([1.0, 1.0, 2.0]),
    )
    frontier = np.arange(5) == 4
    jumps = UniformisedChain(explored, frontier)
    for fails, times in zip(verdicts, ([1e-20, 0.5], [1e-20, 0.1, 9.0]), strict=True):
        found = Transient(replace(explored, failed=explored.failed | (frontier & fails)), jumps).at(times)
        share = 1 if fails else 1 / 3
        expected = [[-share * math.expm1(-3 * time), 1 - share + share * math.exp(-3 * time)] for time in times]
        assert found == pytest.approx(np.array(expected), rel=1e-9, abs=0)


def test_draws_at_the_start_count_at_time_zero():
    transient = Transient(chain("toplevel T; T or P A; P prob=0.25; A lambda=2;"))
    assert transient.at([0.0, 1.0])[:, 1] == pytest.approx([0.75, 0.75 * math.exp(-2)], rel=1e-12)


@pytest.mark.parametrize("rate", [1e-18, 1, 1e18])
def test_the_extremes_over_choices_in_any_unit_of_time(rate):
    """After one failure comes a choice between a second at the same rate, and none."""
    model = automaton([[(1, rate)], [(2, 1), (4, 1)], [(3, rate)], [], []], failed=[3], decisions=[1])
    extremes = [extreme_down_probability(model, 2 / rate, choose) for choose in (np.minimum, np.maximum)]
    assert extremes == pytest.approx([0, 1 - 3 * math.exp(-2)], rel=1e-9, abs=0)
