"""The figures that the resolvent takes for accurate, against closed forms and dense exponentials."""

import math

import numpy as np
import pytest
from scipy import stats

from nddft.markov.resolvent import Resolvent
from nddft.markov.transient import RESOLVED, Transient
from tests.automata import automaton, units


def accepted(chain, times):
    """The probability of being down at those of the times at which the estimated error is small enough."""
    values, errors = Resolvent.of(chain).expected(np.array(times, float), chain.failed[chain.timed, None] * 1.0)
    return {
        time: value for time, (value,), (error,) in zip(times, values, errors, strict=True) if error <= RESOLVED * value
    }


def check(chain, times, truth, least):
    found = accepted(chain, times)
    assert found == pytest.approx({time: truth(time) for time in found}, rel=1e-8, abs=0)
    assert len(found) >= least


def dense(chain):
    transient = Transient(chain)
    return lambda time: transient._by_exponential(np.array([float(time)]))[0, 0]


@pytest.mark.parametrize("rate", [1e-3, 1e-8])
def test_tiny_probabilities_keep_their_digits(rate):
    def all_down(time):
        return (rate / (1 + rate) * -math.expm1(-(1 + rate) * time)) ** 6

    check(units(6, 6, rate)[0], [1e-3, 0.1, 1, 10, 1e4, 1e7, 1e10], all_down, 5)


@pytest.mark.parametrize("stages", [2, 8, 32, 128])
def test_erlang_stages(stages):
    chain = automaton([*([(stage + 1, stages)] for stage in range(stages)), []], [stages])
    check(chain, [0.01, 0.3, 0.8, 1, 1.5, 3, 10, 1e3], lambda time: stats.gamma.cdf(time, stages, scale=1 / stages), 1)


@pytest.mark.parametrize("stages", [8, 64])
def test_a_rare_failure_and_a_grace_that_a_repair_races(stages):
    rows = [[(1, 1e-6)], *([(stage + 1, stages), (0, 20)] for stage in range(1, stages + 1)), []]
    check(chain := automaton(rows, [stages + 1]), [0.5, 2, 10, 100, 1e4, 1e6], dense(chain), 4)


@pytest.mark.parametrize("stages", [4, 64, 200])
def test_a_cycle_of_stages_is_refused_while_it_oscillates(stages):
    chain = automaton([[((stage + 1) % stages, stages)] for stage in range(stages)], [0])
    check(chain, [0.5, 2, 10, 63, 70, 100, 600, 4000], dense(chain), 2)


def test_stages_in_a_row_are_not_taken_for_an_oscillation():
    stages = 16
    rows = [
        [(1, 1e-2)],
        *([(stage + 1, stages), (0, 0.1)] for stage in range(1, stages)),
        [(0, stages), (17, 1e-2)],
        [],
    ]
    chain, times = automaton(rows, [17]), np.array([30.0, 300, 3000, 30_000])
    values, errors = Resolvent.of(chain).expected(times, chain.failed[chain.timed, None] * 1.0)
    assert values[:, 0] == pytest.approx(list(map(dense(chain), times)), rel=1e-5)
    assert (errors < 1e-5 * values).all()
