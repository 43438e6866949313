"""The chain that counts equal units, against the unreduced chain and closed forms."""

from unittest import mock

import pytest
from pytest import approx

import fdir
from nddft.errors import TooLarge
from nddft.markov.counting import counting_chain
from nddft.structure.rerooting import reroot
from nddft.structure.uniform_pools import uniform_pool
from tests.dice import Dice
from tests.synthesis.evaluation.test_measures import figures


def pool(gates, spares, top="or", primary="lambda=1 dorm=0.5", spare=None, order=list):
    names, shared = [f"G{number}" for number in range(gates)], [f"S{number}" for number in range(spares)]
    lines = [f"V {top} {' '.join(names)};", *(f"{name} {spare or primary};" for name in shared)]
    lines += [f"{name} wsp P{name} {' '.join(order(shared))}; P{name} {primary};" for name in names]
    return "".join(lines)


@pytest.mark.parametrize("seed", range(16))
def test_counting_changes_no_figure(seed):
    dice = Dice(seed)

    def unit():
        return f"lambda={dice.pick([0.3, 1, 2])} dorm={dice.pick([0, 0.3, 1])} repair={dice.pick([0, 0.5, 3, 4])}"

    gates = dice.between(2, 4)
    text = pool(gates, 6 - gates, f"{dice.between(1, gates)}of{gates}", unit(), unit(), dice.shuffled)
    above = dice.pick(["toplevel V;", "toplevel T; T pand V X; X lambda=1 repair=1;"])
    with mock.patch("synthesis.evaluation.chains.counting_chain", wraps=counting_chain) as spy:
        counted, plain = (fdir.analyze(fdir.parse(above + text), times=[0.8], reductions=r) for r in (True, False))
    assert spy.called and counted.status == "exact"
    assert figures(counted) == approx(figures(plain), rel=1e-8, abs=1e-15)


def test_one_gate_with_many_repairable_spares():
    spares = [f"S{number}" for number in range(30)]
    units = "".join(f"{name} lambda=1 dorm=1 repair=2;" for name in ("P", *spares))
    result = fdir.analyze(fdir.parse(f"toplevel G; G wsp P {' '.join(spares)}; {units}"))
    assert result.status == "exact" and result.steady_unavailability == approx(3.0**-31, rel=1e-8)


def test_a_large_pool_has_a_state_for_each_spare():
    result = fdir.analyze(fdir.parse("toplevel V;" + pool(60, 25)), measures=["mttf"])
    assert result.status == "exact" and result.largest_model_states < 30
    assert result.mttf == approx(sum(1 / (60 + 0.5 * left) for left in range(26)), rel=1e-9)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("S1 lambda=1", "S1 lambda=2"),
        ("PG1 lambda=1 dorm=0.5", "PG1 lambda=1 dorm=0.5 repair=1"),
        ("PG1 S0 S1", "PG1 S0"),
        ("V or G0", "V or S0 G0"),
        ("V or", "V pand"),
        ("V or G0", "F fdep PG0 S0; V or G0"),
    ],
)
def test_a_pool_with_one_difference_is_not_counted(old, new):
    text = "toplevel V;" + pool(3, 2)
    assert uniform_pool(fdir.parse(text)) and not uniform_pool(fdir.parse(text.replace(old, new)))


def test_a_spare_that_something_else_keeps_active_is_not_counted():
    model = fdir.parse("toplevel T; T and V S0;" + pool(4, 2))
    counted, plain = (fdir.analyze(reroot(model, "V"), times=[0.5], reductions=each) for each in (True, False))
    assert figures(counted) == approx(figures(plain), rel=1e-8)


def test_the_budget_holds():
    with pytest.raises(TooLarge):
        counting_chain(
            uniform_pool(fdir.parse("toplevel V;" + pool(9, 5, primary="lambda=1 repair=1 dorm=0"))), False, 99
        )
