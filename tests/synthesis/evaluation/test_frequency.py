"""The bounds by frequency, against the chain of the whole tree and closed forms."""

import math

import numpy as np
import pytest
from pytest import approx

import fdir
from nddft.limits import attempt
from nddft.statespace.reduction import MERGE
from synthesis.budgets import Effort
from synthesis.evaluation.evaluator import Evaluator
from synthesis.evaluation.first_failure import FirstFailure
from tests.dice import Dice

TIMES = [0.0, 1e-3, 0.3, 5.0, 200.0, 1e4, 1e6, 1e9]
SHAPES = [
    "{0} {unit};",
    "{0} wsp {0}P {0}S; {0}P {unit}; {0}S {other};",
    "{0} and {0}A {0}B; {0}A {unit}; {0}B {other};",
    "{0} pand {0}A {0}B; {0}A {unit}; {0}B {other};",
    "{0} wsp {0}P {0}S; {0}P {unit}; {0}S prob=0.1 dorm=0 repair=1;",
    "{0} or {0}A {0}B; {0}A {unit}; {0}B lambda=1e-5;",
]
LOGIC = ["T and A B C;", "T 2of3 A B C;", "T 3of4 A B C D;", "T and X Y; X or A B; Y 2of3 B C D;"]


def repairable_parts(dice, rate, shapes=SHAPES):
    """Static logic above three or four small parts, whose units fail at about this rate and are repaired at about 1."""

    def unit():
        return f"lambda={rate * dice.pick([0.3, 1, 2])} dorm={dice.pick([0, 0.5])} repair={dice.pick([0.2, 1, 3])}"

    logic = dice.pick(LOGIC)
    picked = {name: dice.pick(shapes) for name in "ABC"} | ({"C": shapes[0], "D": shapes[0]} if " D;" in logic else {})
    parts = [shape.format(name, unit=unit(), other=unit()) for name, shape in picked.items()]
    return fdir.parse("toplevel T;" + logic + "".join(parts))


def first_failure(tree, **effort):
    return FirstFailure(tree, Evaluator(tree, Effort(**effort)).fixed_order_chains(), {}, by_frequency=True)


@pytest.mark.parametrize("seed", range(24))
def test_the_bounds_hold_the_figures_of_the_whole_chain(seed):
    tree = repairable_parts(Dice(seed), [0.1, 0.01, 1e-4][seed % 3], SHAPES[: 4 + 2 * (seed % 2)])
    bounded = first_failure(tree, max_states=20)
    whole = Evaluator(tree, Effort(reductions=False)).fixed_order_chains().curves(tree, MERGE).worst
    assert bounded.uses_frequency
    for found, exact in zip(bounded.unreliability(TIMES), whole.at(np.array(TIMES))[:, 0], strict=True):
        assert found.low * (1 - 1e-8) <= exact <= found.high * (1 + 1e-8)
    life = attempt(lambda: bounded.lifetime)
    assert life is None or life.mttf.low <= whole.lifetime.mttf <= life.mttf.high
    if seed % 6 == 2:  # reliable parts that all come back
        assert life.mttf.width < 0.01


def test_outages_that_follow_each_other_widen_the_bounds_by_their_share():
    """After a repair, the quick unit fails again before the slow one is back with a probability of about 1 in 11."""
    tree = fdir.parse("toplevel T; T and A B; A lambda=1e-6 repair=0.01; B lambda=1e-3 repair=1;")
    mttf, exact = first_failure(tree, max_states=20).lifetime.mttf, fdir.analyze(tree).mttf
    assert mttf.low == approx(exact / 1.1, rel=0.01) and exact < mttf.high < 1.02 * exact


def test_many_unequal_pairs_under_a_vote():
    rates = np.linspace(1e-5, 3e-5, 30)
    pairs = "".join(
        f"G{n} wsp P{n} S{n}; P{n} lambda={rate} dorm=1 repair=0.1; S{n} lambda={2 * rate} dorm=1 repair=0.1;"
        for n, rate in enumerate(rates)
    )
    model = fdir.parse(f"toplevel T; T 2of30 {' '.join(f'G{n}' for n in range(30))}; {pairs}")
    result = fdir.analyze(model, times=[1e5], measures=["mttf", "unreliability"])
    down = rates / (rates + 0.1) * 2 * rates / (2 * rates + 0.1)
    frequency = 4 * 0.1 * (down.sum() ** 2 - (down**2).sum()) / 2  # any of four repairs ends an outage
    assert result.status == "bounded" and result.interval[1] < 1.002 * result.interval[0]
    assert [1 / result.mttf, *result.unreliability] == approx([frequency, frequency * 1e5], rel=2e-3)


def test_a_fleet_with_lasting_losses_and_short_outages():
    members = "".join(
        f"M{n} or B{n} G{n}; B{n} lambda=1e-6; G{n} and X{n} Y{n};"
        f"X{n} lambda=1e-6 repair=0.1; Y{n} lambda=2e-6 repair=0.1;"
        for n in range(40)
    )
    model = fdir.parse(f"toplevel T; T 12of40 {' '.join(f'M{n}' for n in range(40))}; {members}")
    result = fdir.analyze(model, times=[5e4], measures=["mttf", "unreliability"], max_states=1000)
    lost = -math.expm1(-0.05)
    lasting = sum(math.comb(40, count) * lost**count * (1 - lost) ** (40 - count) for count in range(12, 41))
    low, high = result.intervals["unreliability"][0]
    assert lasting <= low < high < 1.001 * lasting
    assert result.mttf == approx(sum(1e6 / count for count in range(29, 41)), rel=1e-3)


def test_loose_bounds_give_way_to_the_chain():
    units = "".join(f"U{n} lambda={0.5 + n / 10} repair=1;" for n in range(7))
    tree = fdir.parse(f"toplevel T; T 6of7 {' '.join(f'U{n}' for n in range(7))}; {units}")
    assert first_failure(tree, max_states=400).unreliability([30.0])[0].width > 0.1
    found, exact = (fdir.analyze(tree, times=[30], max_states=each) for each in (400, None))
    assert found.status == "exact"
    assert [found.mttf, *found.unreliability] == approx([exact.mttf, *exact.unreliability], rel=1e-8)
