"""What users have stored: every version opens, answers as it did in its model, and gains the guarantees."""

import json
import random
from copy import copy
from dataclasses import replace

import pytest

import fdir
from nddft.model import BasicEvent
from recovery_automata.export import EXPORTS
from recovery_automata.file_format import VERSION
from recovery_automata.runtime import Controller
from recovery_automata.strategy import strategy_text
from recovery_automata.tables import VERSION as TABLE_VERSION
from tests.dice import Dice
from tests.naive.guarantees import Checker
from tests.naive.product import replay
from tests.recovery_automata.machines import claim, free
from tests.recovery_automata.strategies import SAMPLES, any_calls

OLD = ["version-3-stores.json", "table-version-2-stores.csv"]
STORES, SAT = fdir.load(SAMPLES / "stores.dft"), fdir.load(SAMPLES / "sat.dft")
VALUE = fdir.load_strategy(SAMPLES / OLD[0]).origin.value


def test_every_version_has_a_sample():
    assert all((SAMPLES / f"version-{number}.json").exists() for number in range(1, VERSION + 1))
    assert all((SAMPLES / f"table-version-{number}.csv").exists() for number in range(1, TABLE_VERSION + 1))


@pytest.mark.parametrize("name", sorted(path.name for path in SAMPLES.glob("*version-*")))
def test_a_sample_answers_any_calls_as_the_table_that_is_exported_from_it(name, tmp_path):
    strategy = fdir.load_strategy(SAMPLES / name)
    (tmp_path / "s.csv").write_text(EXPORTS["csv"](strategy, "s")["s-automaton.csv"], encoding="utf-8")
    pair = strategy, fdir.load_strategy(tmp_path / "s.csv")
    for seed in range(10):
        one, other = (any_calls(each.controller(), each.network, random.Random(seed)) for each in pair)
        assert one == other


def test_the_current_samples_are_what_is_written_today():
    file, table = (fdir.load_strategy(SAMPLES / name) for name in ("version-6.json", "table-version-5.csv"))
    text = (SAMPLES / "version-6.json").read_text()
    assert strategy_text(file) == strategy_text(replace(table, origin=file.origin)) == text
    assert EXPORTS["csv"](file, "s")["s-rules.csv"] == (SAMPLES / "table-version-5.csv").read_text()


@pytest.mark.parametrize("name", ["version-4.json", "table-version-3.csv"])
def test_the_samples_have_rules_holds_and_the_fixed_order(name):
    controller = fdir.load_strategy(SAMPLES / name).controller()
    assert controller.step({"CPU_A"}, now=1) == [claim("Computer", "CPU_B")]
    assert controller.step({"P"}, now=2) == [claim("Program", "Warm")]
    assert controller.step(repaired={"P"}, now=3) == [free("Program", "Warm")]
    assert (controller.step({"A"}, now=4), controller.result) == ([], "held back")
    assert (controller.step({"Tx_A"}, now=5), controller.held_back) == ([], ["Store", "Radio"])
    assert controller.step({"Grace"}, now=6) == [claim("Radio", "Tx_B")]
    assert controller.step({"Tape"}, now=7) == [claim("Store", "Cold")]  # the rescue of Data


@pytest.mark.parametrize("tree", [None, STORES], ids=["alone", "with its tree"])
def test_an_old_strategy_takes_the_transitions_in_its_file_on_the_sequences_of_its_model(tree):
    (table,) = json.loads((SAMPLES / OLD[0]).read_text())["machines"]
    entries = {(each["state"], *each["failed"]): each for each in table["transitions"]}
    strategy, whole = fdir.load_strategy(SAMPLES / OLD[0], tree), fdir.load_strategy(SAMPLES / OLD[0], STORES)
    for seed in range(60):
        controller, judge, state, dice = strategy.controller(), whole.controller(), 0, Dice(seed)
        while not judge.top_failed:
            name = dice.pick([each.name for each in STORES.events if each.name not in judge.failed_nodes])
            trial = copy(judge)
            trial.step({name})
            if trial.unexpected:  # the unit is dormant
                continue
            entry, positions = entries.get((state, name), {"next": state}), controller.positions
            for action in entry.get("actions", ()):
                primary = STORES.children(action["gate"])[0]
                positions[action["gate"]] = action["spare"] if action["kind"] == "claim" else primary
            state = entry["next"]
            judge.step({name})
            controller.step({name})
            # Where the top fails whatever is done, a minimised table may make claims that are refused.
            assert controller.positions == positions or (controller.refused and judge.top_failed)


@pytest.mark.parametrize("tree", [None, STORES], ids=["alone", "with its tree"])
@pytest.mark.parametrize("name", OLD)
def test_an_old_strategy_keeps_its_value(name, tree):
    strategy = fdir.load_strategy(SAMPLES / name, tree)
    assert replay(STORES, strategy.controller(), "local").mttf == pytest.approx(VALUE)
    assert fdir.analyze(STORES, strategy, measures=["mttf"]).mttf == pytest.approx(VALUE)


@pytest.mark.parametrize(("name", "tree"), [(OLD[0], STORES), ("version-4.json", SAT)])
def test_with_the_logic_of_its_tree_a_strategy_keeps_the_guarantees_on_any_calls(name, tree):
    network = fdir.load_strategy(SAMPLES / name, tree).network
    # The checker has no clock, so an epoch becomes an event that is never reported.
    untimed = replace(network, events=tuple(replace(e, kind="timed", at=None) if e.at else e for e in network.events))
    logic = replace(network.logic, elements=(*network.logic.elements, *(BasicEvent(e.name) for e in network.epochs)))
    for seed in range(40):
        checker, dice = Checker(tree, Controller(replace(untimed, logic=logic)), network.safety_net), Dice(seed)
        for _ in range(12):
            checker.call(*checker.random_call(dice))


@pytest.mark.parametrize("name", [*OLD, "version-1.json", "version-2-epochs.json", "table-version-1.csv"])
def test_without_its_tree_it_still_never_claims_a_failed_spare_and_serves_a_marked_unit(name):
    strategy = fdir.load_strategy(SAMPLES / name)
    network = strategy.network
    for seed in range(10 * (not network.may_claim_failed)):
        for actions, _, _, failed in any_calls(strategy.controller(), network, random.Random(seed))[1:]:
            assert failed.isdisjoint(action.spare for action in actions or () if action.kind == "claim")
    controller, (gate, (primary, spare, *_)) = strategy.controller(), next(iter(network.gates.items()))
    controller.start()
    assert controller.mark_failed(primary, now=0) == [claim(gate, spare)]


@pytest.mark.parametrize("name", OLD)
def test_without_its_tree_a_repair_that_the_model_lacks_is_answered_by_the_fixed_order(name):
    controller = fdir.load_strategy(SAMPLES / name).controller()
    controller.step({"Warm"})
    assert (controller.step({"B"}), controller.result) == ([], "no spare left")
    assert controller.step(repaired={"Warm"}) == [claim("StoreB", "Warm")]
