"""Simulation by thinning, forced on small random trees, against the naive chain."""

import numpy as np
import pytest

import fdir
from nddft.lowering.sensors import lower_monitors, reports
from nddft.semantics.flattening import flatten
from nddft.simulation import thinning
from nddft.simulation.batches import RunBudget, Sampler
from nddft.simulation.worker import Experiment
from nddft.statespace.explorer import Explorer, reduction
from nddft.statespace.reduction import GO_ON
from synthesis.budgets import Effort
from synthesis.compiled_network import CompiledNetwork
from synthesis.evaluation.chains import Chains
from synthesis.evaluation.evaluator import Evaluator
from tests.monitored_trees import KINDS, monitored_tree, random_strategy
from tests.naive import monitored as naive


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("composed", [False, True])
def test_no_rate_exceeds_its_ceiling(kind, composed):
    for seed in range(3):
        tree = fdir.parse(monitored_tree(kind, seed, repair=True))
        plain = lower_monitors(tree, reports(tree)).tree
        flat = flatten(*Chains(CompiledNetwork(), Effort(reductions=composed), {}).compose(plain, GO_ON))
        unfolding = Explorer(flat, reduction(flat, "classic", GO_ON), labelled=True).unfold()
        timed = unfolding.automaton.timed[unfolding.automaton.sources()]
        assert (
            unfolding.automaton.weight[timed] <= thinning.highest_rates(flat)[unfolding.label[timed]] * (1 + 1e-12)
        ).all()


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_thinned_runs_agree_with_the_naive_product(seed, kind, monkeypatch):
    monkeypatch.setattr(thinning, "FEWEST_EVENTS", 1)
    tree = fdir.parse(monitored_tree(kind, seed, repair=seed % 2 == 0))
    strategy = random_strategy(tree, seed)
    found = Evaluator(tree, Effort()).simulate(strategy.network, ["unreliability"], [0.3, 2.0], 40_000)
    exact = naive.exact(tree, strategy)
    values = [each.value or 0.0 for each in found.unreliability]
    assert values == pytest.approx([exact.unreliability(0.3), exact.unreliability(2.0)], abs=0.01)


def test_thinned_runs_keep_their_timeouts(monkeypatch):
    monkeypatch.setattr(thinning, "FEWEST_EVENTS", 1)
    tree = fdir.parse(monitored_tree("immediate", 1, repair=True))
    network, evaluator = random_strategy(tree, 1, timeouts=True).network, Evaluator(tree, Effort())
    exact = evaluator.evaluate(network, ["mttf"]).lifetime.mttf
    assert exact.status == "exact"
    assert evaluator.simulate(network, ["mttf"], [], None).lifetime.mttf.value == pytest.approx(exact.value, rel=0.013)


def test_many_unequal_events_have_their_closed_form():
    rates = 1 + np.arange(40) / 10
    events = "".join(f"U{number} lambda={rate};" for number, rate in enumerate(rates))
    tree = fdir.parse(f"toplevel T; T and {' '.join(f'U{number}' for number in range(40))}; {events}")
    found = fdir.simulate(tree, runs=20_000, times=[2.0], measures=["unreliability"])
    assert found.unreliability == pytest.approx([np.prod(-np.expm1(-2 * rates))], abs=0.013)


def test_candidates_beyond_the_horizon_take_no_downtime_away():
    """The top is down from the start. A fifth of the candidates is taken, so that runs often end while they come."""
    events = "".join(f"U{number} lambda=1 repair=8;" for number in range(20))
    tree = fdir.parse(f"toplevel T; T or X {' '.join(f'U{number}' for number in range(20))}; X prob=1; {events}")
    flat = flatten(tree)
    plan = Experiment(np.zeros(0), 0.2, False, 0.1, np.zeros(flat.words, np.int64))
    totals = Sampler(flat, None, 0).sample(plan, RunBudget(10**6, 1000, np.inf), lambda _: False)
    assert totals.value_sum == pytest.approx(totals.runs, rel=1e-9)
