"""The minimal solutions of a decision diagram, and the review of static trees without their states."""

import json
from dataclasses import asdict
from itertools import combinations

import pytest
from pytest import approx

import fdir
from fdir.analysis import cut_sets
from fdir.api import cutsets
from fdir.cli.invocation import _json_value
from nddft.errors import TooLarge
from nddft.model import Gate, Kind
from nddft.structure.logic import Logic
from synthesis.analysis.cut_sets import solutions
from tests.dice import Dice
from tests.nddft.structure.test_logic import names, shared_gates
from tests.synthesis.analysis.test_against_scram import static_tree


@pytest.mark.interpreted
@pytest.mark.parametrize("seed", range(40))
def test_minimal_solutions_are_those_of_the_truth_table(seed, monkeypatch):
    dice, parts = Dice(seed), names(9)
    gates, most = shared_gates(dice, parts, 7), dice.pick([1, 2, 3, 4, 20])
    weights = [dice.pick([1, 1, 1, 1, 1, 2, 0, 99]) if seed % 2 else 1 for _ in parts]
    monkeypatch.setattr(solutions, "_SETS_AT_ONCE", 2)
    monkeypatch.setattr(solutions, "_STEPS_AT_ONCE", 5)

    def solves(chosen):
        failed = {name: place in chosen or not weights[place] for place, name in enumerate(parts)}
        for gate in gates:
            failed[gate.name] = sum(failed[child] for child in gate.children) >= gate.threshold
        return failed[gates[-1].name]

    sets = (set(each) for size in range(10) for each in combinations(range(9), size))
    expected = [
        sorted(each)
        for each in sets
        if sum(weights[part] for part in each) <= most and solves(each) and not any(solves(each - {x}) for x in each)
    ]
    found = solutions.minimal_solutions(Logic.of(gates[-1].name, gates, parts), weights, most, 1000)
    assert sorted(map(sorted, found.lists())) == sorted(expected)


def test_too_many_solutions_are_a_limit():
    with pytest.raises(TooLarge, match="more than 100 cut sets"):
        solutions.minimal_solutions(
            Logic.of("top", [Gate("top", Kind.VOTE, names(40), 20)], names(40)), [1] * 40, 40, 100
        )


@pytest.mark.parametrize("seed", range(10))
def test_a_static_tree_has_the_review_of_the_unreduced_run(seed):
    tree = static_tree(seed, repair=False)
    found, expected = (cutsets(tree, max_order=3, mission_time=100, reductions=each) for each in (True, False))
    assert (found.cutsets, found.omitted) == (expected.cutsets, expected.omitted)
    for ours, theirs in zip(found.details, expected.details, strict=True):
        assert asdict(ours) == asdict(theirs) | {"probability": approx(theirs.probability), "sequence": ours.sequence}
        is_drawn = [tree.nodes[name].probability is not None for name in ours.sequence]
        assert sorted(ours.sequence) == sorted(theirs.sequence) and is_drawn == sorted(is_drawn, reverse=True)
    for name in ("fewest_failures", "most_survived", "must_fail", "status"):
        assert getattr(found.fault_tolerance, name) == getattr(expected.fault_tolerance, name)


def test_details_that_are_made_on_reading_are_the_listed_ones(monkeypatch):
    tree = fdir.parse(
        """toplevel T; T or V G X; V 2of3 A B C; G csp P S;
        A lambda=1; B prob=0.1; C lambda=2; P lambda=1; S lambda=1; X lambda=0.2;"""
    )
    listed = cutsets(tree, mission_time=1)
    monkeypatch.setattr(cut_sets, "MOST_LISTED", 0)
    lazy = cutsets(tree, mission_time=1)
    assert listed.cutsets == [["A", "C"], ["P", "S"], ["X"], ["B", "C"], ["A", "B"]]
    assert not isinstance(lazy.details, list) and lazy.details == listed.details
    assert (lazy.details[-4], lazy.details[1:4]) == (listed.details[1], listed.details[1:4])
    assert json.dumps(_json_value(lazy.details)) == json.dumps(_json_value(listed.details))
