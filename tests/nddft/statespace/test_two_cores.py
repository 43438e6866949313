"""A second core changes no result: neither the numbers of nodes and edges, nor a bit of a transient solution."""

import numpy as np
import pytest

import fdir
from nddft import limits
from nddft.errors import TooLarge
from nddft.markov import uniformisation
from nddft.markov.uniformisation import UniformisedChain
from nddft.semantics.flattening import flatten
from nddft.statespace import explorer
from nddft.statespace.explorer import Explorer, reduction, unfold
from nddft.statespace.reduction import GO_ON, MERGE
from nddft.structure.symmetry import symmetries
from synthesis.budgets import Effort
from synthesis.evaluation.evaluator import Evaluator
from tests.monitored_trees import monitored_tree, random_strategy
from tests.random_trees import KINDS, random_tree


@pytest.fixture
def on_both(monkeypatch):
    """Return the results of some work on one core and on two, where even a few nodes are cut into pieces."""

    def run(work):
        monkeypatch.setattr(explorer, "_PIECE", 32)
        results, appended, append = [], [], Explorer._append
        monkeypatch.setattr(Explorer, "_append", lambda *arguments: appended.append(append(*arguments)))
        for second in (False, True):
            monkeypatch.setattr(explorer, "has_second_core", lambda second=second: second)
            results.append(work())
            assert bool(appended) == second
        return results

    return run


def contents(model):
    chain = model.automaton
    arrays = model.states, chain.start, chain.target, chain.weight, chain.kind, model.label, model.action
    return [None if each is None else each.tolist() for each in arrays], model.moves


@pytest.mark.parametrize("recovery", ["classic", "rescuing", "global"])
def test_the_model_is_the_same(recovery, on_both):
    def models():
        found = []
        for seed, kind in enumerate(KINDS):
            flat = flatten(tree := fdir.parse(random_tree(kind, seed, repair=seed % 2 == 1)))
            mirrored = symmetries(tree, recovery)
            reduced = reduction(flat, recovery, MERGE, relevant=[tree.top], symmetries=mirrored, avoid_loss=True)
            whole = Explorer(flat, reduction(flat, recovery, GO_ON), labelled=True, with_actions=True)
            for model in (Explorer(flat, reduced), whole):
                while model.expanded < model.size < 150:
                    model.expand_next()
                found.append(contents(model.result(np.arange(model.expanded, dtype=np.int32))))
        return found

    alone, shared = on_both(models)
    assert alone == shared


def test_strategies_and_their_values_are_the_same(on_both, tmp_path):
    def results():
        found = []
        for seed in range(2):
            result = fdir.synthesize(fdir.parse(random_tree("pool", seed)))
            tree = fdir.parse(monitored_tree("grace", seed))
            network = random_strategy(tree, seed, timeouts=True, states=2).network
            evaluation = Evaluator(tree, Effort()).evaluate(network, ["mttf"])
            result.strategy.save(saved := tmp_path / "strategy.json")
            found.append((result.value, saved.read_text(), evaluation.lifetime.mttf))
        return found

    alone, shared = on_both(results)
    assert alone == shared


def test_the_budget_holds(on_both):
    def refused():
        flat = flatten(fdir.parse(random_tree("pool", 0)))
        with pytest.raises(TooLarge, match="more than 200 states"):
            unfold(flat, reduction(flat, "global", GO_ON), 200)

    on_both(refused)


def test_jumps_in_halves_agree_with_whole_ones_and_on_any_number_of_cores(monkeypatch):
    flat = flatten(fdir.parse(random_tree("demand", 1, repair=True)))
    chain = unfold(flat, reduction(flat, "classic", GO_ON)).automaton
    whole, records = UniformisedChain(chain).record(0, 50), []
    monkeypatch.setattr(uniformisation, "_SHARED_EDGES", 0)
    for second in (False, True):
        monkeypatch.setattr(limits, "has_second_core", lambda second=second: second)
        records.append(UniformisedChain(chain).record(0, 50))
    assert np.array_equal(*records) and records[0] == pytest.approx(whole, rel=1e-12, abs=0)
