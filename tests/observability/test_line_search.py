"""The line search for the times of a ladder, against minima in closed form."""

import math

import pytest

from observability.line_search import LineSearch

SECOND = 1 / 3600
LINE = LineSearch(SECOND, 1000.0, in_hours=True)


@pytest.mark.parametrize("lasts", [2 * SECOND, 30 * SECOND, 0.5, 20.0])
def test_it_finds_a_persistence_at_any_time_scale(lasts):
    def cost(wait):  # waiting costs its length, and a false alarm that outlasts it costs 200 times its mean
        return math.log(wait + 200 * lasts * math.exp(-wait / lasts))

    found = LINE.best(cost, 0.0, may_be_zero=True, scans=True)
    assert cost(found) == pytest.approx(cost(lasts * math.log(200)), abs=5e-3)


def test_a_scan_passes_a_local_minimum():
    def cost(wait):
        return min(math.log(wait / 0.01) ** 2 + 1, math.log(wait / 50) ** 2)

    assert LINE.best(cost, 0.01, may_be_zero=False, scans=False) == 0.01
    assert LINE.best(cost, 0.01, may_be_zero=False, scans=True) == pytest.approx(50, rel=0.1)


def test_a_wait_that_only_costs_is_dropped_or_as_short_as_allowed():
    assert LINE.best(lambda wait: wait, 1.0, may_be_zero=True, scans=True) == 0
    assert LINE.best(math.log, 1.0, may_be_zero=False, scans=True) == SECOND


@pytest.mark.parametrize(("length", "handy"), [(212.6 * SECOND, 213 * SECOND), (1.1333, 68 / 60), (5000.0, 1000.0)])
def test_lengths_are_whole_seconds_minutes_or_hours(length, handy):
    assert LINE.rounded(length) == pytest.approx(handy)
