import os
import pickle
import subprocess
import sys
import threading
from fractions import Fraction
from itertools import product
from math import comb, prod
from pathlib import Path

import numpy as np
import pytest

from nddft.errors import LimitError
from nddft.model import Gate, Kind
from nddft.structure import diagrams
from nddft.structure.logic import Logic
from tests.dice import Dice


def names(count, prefix="x"):
    return tuple(f"{prefix}{number}" for number in range(count))


def alike(count, down, up):
    return np.tile([down, up], (count, 1, 1))


@pytest.mark.parametrize("seed", range(30))
def test_agrees_with_the_truth_table(seed):
    dice, parts, gates = Dice(seed), names(6), []
    for name in names(5, "g"):
        children = dice.some([*parts, *(gate.name for gate in gates)], 2, 4)
        children = tuple(dict.fromkeys([*children, *(gate.name for gate in gates[-1:])]))
        gates.append(Gate(name, Kind.VOTE, children, dice.between(1, len(children))))
    down = np.array([[dice.random(), dice.pick((0.0, 1.0, 0.5))] for _ in parts])

    def failure(down):
        total = 0.0
        for state in product((True, False), repeat=len(parts)):
            failed = dict(zip(parts, state, strict=True))
            for gate in gates:
                failed[gate.name] = sum(failed[child] for child in gate.children) >= gate.threshold
            total += failed["g4"] * prod(p if is_down else 1 - p for p, is_down in zip(down, state, strict=True))
        return total

    logic = pickle.loads(pickle.dumps(Logic.of("g4", gates, parts)))
    given = np.stack([down, 1 - down], axis=-1)
    assert logic.probabilities(given) == pytest.approx(np.stack([failure(down), 1 - failure(down)], axis=-1))
    chosen = np.eye(len(parts), dtype=bool)[:, :, None]
    birnbaum = [failure(np.where(each, 1.0, down)) - failure(np.where(each, 0.0, down)) for each in chosen]
    assert logic.importance(given) == pytest.approx(np.array(birnbaum), abs=1e-12)
    assert logic.importance(given).min() >= 0


@pytest.mark.parametrize("down", [Fraction(1, 100), Fraction(1, 2), Fraction(99, 100)])
def test_a_wide_vote_keeps_relative_accuracy_on_both_sides(down):
    logic = Logic.of("top", [Gate("top", Kind.VOTE, names(100), 50)], names(100))
    up = 1 - down
    failure = sum(comb(100, k) * down**k * up ** (100 - k) for k in range(50, 101))
    given = alike(100, float(down), float(up))
    assert logic.probabilities(given)[0] == pytest.approx([float(failure), float(1 - failure)], rel=1e-12, abs=0)
    assert logic.importance(given) == pytest.approx(float(comb(99, 49) * down**49 * up**50), rel=1e-11, abs=0)


def test_a_wide_or_of_rare_failures():
    assert Logic.any_of(10_000).probabilities(alike(10_000, 1e-30, 1.0))[0] == pytest.approx(
        [1e-26, 1], rel=1e-11, abs=0
    )


def test_many_times_are_taken_in_batches():
    down = np.linspace(0, 0.1, 5000)
    logic, given = Logic.any_of(1000), np.broadcast_to(np.stack([down, 1 - down], axis=-1), (1000, 5000, 2))
    np.testing.assert_allclose(logic.probabilities(given)[:, 1], (1 - down) ** 1000)
    np.testing.assert_allclose(logic.importance(given)[7], (1 - down) ** 999)


def test_a_deep_diagram_does_not_depend_on_the_callers_stack():
    left, right = names(10_000, "a"), names(10_000, "b")
    gates = [Gate("top", Kind.AND, ("l", "r")), Gate("l", Kind.OR, left), Gate("r", Kind.OR, right)]
    built = []
    usual = threading.stack_size(256 << 10)
    try:
        thread = threading.Thread(target=lambda: built.append(Logic.of("top", gates, left + right)))
        thread.start()
        thread.join()
    finally:
        threading.stack_size(usual)
    assert built[0].probabilities(alike(20_000, 1e-20, 1.0))[0, 0] == pytest.approx(1e-32, rel=1e-11, abs=0)


def test_the_node_budget_is_a_limit():
    with pytest.raises(LimitError, match="more than 500 nodes"):
        Logic.of("top", [Gate("top", Kind.VOTE, names(100), 50)], names(100), budget=500)


def test_an_array_for_other_parts_is_refused():
    with pytest.raises(ValueError, match="shape"):
        Logic.any_of(2).probabilities(alike(3, 0.5, 0.5))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_a_diagram_fits_under_a_cap_on_the_address_space():
    script = """if True:
        import resource, oxidd, psutil
        from nddft.model import Gate, Kind
        from nddft.structure.logic import Logic
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + (700 << 20),) * 2)
        assert len(Logic.of("top", [Gate("top", Kind.VOTE, tuple("abc"), 2)], "abc").part) == 6
    """
    clean = {key: value for key, value in os.environ.items() if key != "OXIDD_STACK_SIZE"}
    subprocess.run([sys.executable, "-c", script], check=True, env=clean, cwd=Path(__file__).parents[3])


def shared_gates(dice, parts, count):
    """Mostly ANDs and ORs, which share parts and each other. The last one is above all."""
    gates, unused = [], list(parts)
    while len(unused) > 1 or len(gates) < count:
        own = dice.between(1, 3)
        children = tuple(dict.fromkeys([*unused[:own], *dice.some([*parts[:5], *(g.name for g in gates)], 0, 2)]))
        needed = dice.pick([1, 1, len(children), len(children), dice.between(1, len(children))])
        gates.append(Gate(f"g{len(gates)}", Kind.VOTE, children, needed))
        unused = [*unused[own:], gates[-1].name]
    return gates


@pytest.mark.parametrize("seed", range(40))
def test_each_order_of_the_condensed_formula_gives_the_same_function(seed, monkeypatch):
    dice, parts = Dice(seed), names(11)
    gates = shared_gates(dice, parts, 8)
    negated = [gates[2].name] * (seed % 4 == 0)
    table = np.array(list(product((0.0, 1.0), repeat=len(parts)))).T
    failed = dict(zip(parts, table, strict=True))
    for gate in gates:
        failed[gate.name] = (sum(1.0 * failed[each] for each in gate.children) >= gate.threshold) ^ (
            gate.name in negated
        )
    monkeypatch.setattr(diagrams, "_MOST_WALKED", -1 if seed % 2 else 10**6)
    for choice in range(4):

        def one_trial(formula, budget, choice=choice):
            orders = list(formula.condensed().orders())
            return [(formula.condensed(), orders[choice % len(orders)], budget)]

        monkeypatch.setattr(diagrams, "_trials", one_trial)
        logic = Logic.of(gates[-1].name, gates, parts, budget=4000, negated=negated)
        if any(gate.threshold > 1 for gate in gates):
            assert (logic.probabilities(np.stack([table, 1 - table], axis=2))[:, 0] == failed[gates[-1].name]).all()
        assert len(set(zip(logic.part, logic.high, logic.low, strict=True))) == len(logic.part)


@pytest.mark.parametrize("top", [("any", "pairs"), ("pairs", "any")])
def test_an_order_is_found_where_the_first_one_is_exponential(top):
    left, right = names(30), names(30, "y")
    gates = [Gate(f"p{n}", Kind.AND, pair) for n, pair in enumerate(zip(left, right, strict=True))]
    gates += [Gate("any", Kind.OR, left), Gate("pairs", Kind.OR, names(30, "p")), Gate("top", Kind.AND, top)]
    logic = Logic.of("top", gates, left + right, budget=30_000)
    assert logic.probabilities(alike(60, 0.1, 0.9))[0, 1] == pytest.approx(0.99**30)
