import hashlib
import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jsonschema
import pytest

from recovery_automata.automaton import NOTHING
from recovery_automata.file_format.schema import schema_text
from recovery_automata.loading import load_strategy
from recovery_automata.network import Event, Network
from recovery_automata.strategy import Strategy, StrategyError, strategy_text
from tests.recovery_automata.machines import claim, does, fails, free, machine, rows
from tests.recovery_automata.strategies import ODD_NAMES, ORIGIN, SAMPLES, clocked, named, prober, satellite

ROOT = Path(__file__).parents[2]
SAMPLE = SAMPLES / "version-1.json"
TEXT = (SAMPLES / "version-2.json").read_text(encoding="utf-8")
CURRENT = strategy_text(satellite())
WITH_LOGIC = re.sub(' *"checksum".*\n', "", (SAMPLES / "version-4.json").read_text(encoding="utf-8"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sat.json"


def refusal(path):
    with pytest.raises(StrategyError) as caught:
        load_strategy(path)
    assert all(problem.startswith(f"{path}:") for problem in caught.value.problems)
    return str(caught.value)


def test_a_version_1_file_loads_and_behaves():
    strategy = load_strategy(SAMPLE)
    assert strategy.origin == ORIGIN
    controller = strategy.controller()
    assert controller.start() == [claim("Radio", "Tx_B")]
    assert controller.step({"CPU_A"}, now=1) == [claim("OBC", "CPU_B")]
    assert controller.step({"Grace"}, {"CPU_A"}, now=2) == [free("OBC", "CPU_B"), free("Radio", "Tx_B")]
    assert (controller.deadline, controller.expire()) == (2.5, [claim("Radio", "Tx_B")])
    assert controller.step({"Feed", "CPU_B"}, now=3) + controller.step({"CPU_A"}, now=4) == []


def test_equal_strategies_give_equal_bytes(path):
    for strategy in satellite(), *(load_strategy(SAMPLES / f"version-{number}.json") for number in (1, 2, 3)):
        strategy.save(path)
        assert path.read_bytes() == CURRENT.encode()


def test_the_checksum_is_that_of_the_other_lines():
    lines = CURRENT.encode().splitlines(keepends=True)
    line = lines.pop(3)
    assert line.decode() == f'  "checksum": "{hashlib.sha256(b"".join(lines)).hexdigest()}",\n'


@pytest.mark.parametrize(("name", "make"), [("monitors", prober), ("epochs", clocked)])
def test_the_version_2_samples_open_whole(path, name, make):
    sample = SAMPLES / f"version-2-{name}.json"
    for strategy in make(), load_strategy(sample):
        strategy.save(path)
        assert re.sub(rb'6,\n *"checksum": "\w+"', b"2", path.read_bytes()) == sample.read_bytes()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("monitors", '"global"', '"local"', 'Under partial observation it is "global"'),
        ("monitors", '"seen"', '"timed"', 'The kind "timed" does not go with partial observation'),
        ("monitors", '"seen"', '"seen", "at": 1', "no other event has one"),
        ("epochs", ', "at": 2.5', "", "An epoch needs its time"),
        ("epochs", '"C", "kind": "timed"', '"C", "kind": "epoch", "at": 3', "later than the one before"),
    ],
)
def test_kinds_of_event_do_not_mix(path, name, old, new, message):
    path.write_text((SAMPLES / f"version-2-{name}.json").read_text().replace(old, new))
    assert message in refusal(path)


def test_a_machine_that_answers_silence_for_ever_is_refused(path):
    prober(does(free("Tx", "Tx_B"), claim("Rx", "Rx_B"))).save(path)
    assert "never comes to rest" in refusal(path)


@pytest.mark.parametrize(
    "strategy", [satellite(), prober(), clocked(), *map(named, ODD_NAMES), Strategy(Network((), {}, ()), ORIGIN)]
)
def test_a_saved_file_fits_the_schema_and_loads_unchanged(path, strategy):
    strategy = replace(strategy, origin=replace(ORIGIN, objective="reliability", mission_time=15, value=1 / 3))
    strategy.save(path)
    jsonschema.validate(json.loads(path.read_bytes()), json.loads(schema_text()))
    loaded = load_strategy(path)
    assert loaded.origin == strategy.origin
    assert (loaded.network.events, loaded.network.gates) == (strategy.network.events, strategy.network.gates)
    assert list(map(rows, loaded.network.machines)) == list(map(rows, strategy.network.machines))


@pytest.mark.parametrize("name", [*ODD_NAMES, "\0top"])
def test_the_runtime_takes_any_name_that_a_file_can_hold(path, name):
    named(name).save(path)
    assert load_strategy(path).controller().mark_failed(name) == [claim(name + "g", name + "s")]


def test_an_event_without_a_transition_is_still_read(path):
    table = machine([(0, fails("A"), NOTHING, 1)], [])
    table = replace(table, inputs=(fails("A"), fails("A", "B")))
    Strategy(Network((Event("A", "drawn"), Event("B", "drawn")), {}, (table,)), ORIGIN).save(path)
    assert load_strategy(path).network.machines[0].reads == {"A", "B"}


def test_the_published_schema_is_current():
    assert json.loads((ROOT / "docs" / "strategy.schema.json").read_bytes()) == json.loads(schema_text())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_a_file_that_an_editor_has_saved_again_loads(path, encoding):
    path.write_bytes(CURRENT.replace("\n", "\r\n").encode(encoding))
    load_strategy(path).save(path)
    assert path.read_bytes() == CURRENT.encode()


@pytest.mark.parametrize("escaped", [False, True])
def test_accents_may_be_separate_characters(path, escaped):
    decomposed = CURRENT.replace("ä", "a\N{COMBINING DIAERESIS}")
    assert decomposed != CURRENT
    path.write_text(json.dumps(json.loads(decomposed), ensure_ascii=escaped), encoding="utf-8")
    load_strategy(path).save(path)
    assert path.read_bytes() == CURRENT.encode()


def test_whole_numbers_may_have_a_point(path):
    path.write_text(json.dumps(json.loads(CURRENT, parse_int=float), sort_keys=True))
    load_strategy(path).save(path)
    assert path.read_bytes() == CURRENT.encode()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 2', '"version": 7, "modes": []', "has version 7, and this fdir reads up to version 6"),
        ('"version": 2', '"version": true', '"version" must be a whole number'),
        ('"fdir-strategy"', '"other"', "not a strategy file"),
        ('"version": 2', '"version": 2, "version": 2', '"version" appears twice'),
        ('"recovery"', '"recover"', 'The key "recover" is unknown'),
        ('"top": "Sat",', "", 'origin: The key "top" is missing'),
        ('"inf"', "NaN", "NaN is not a number"),
        ('"inf"', "1e999", "origin.value: This should be a finite number"),
        ('"after": 0.5', '"after": 0', "machines[1].timeouts[0].after: This should be greater than 0"),
        ('"next": 1', '"next": "1"', "next: This should be a valid integer"),
        ('"next": 1', '"next": -1', "next: This should be greater than or equal to 0"),
        ('"next": 1', '"next": 2', "machines[0].transitions[2]: There is no state 2"),
        ('"states": 2', '"states": 1000000000000', "cannot reach 1000000000000 states"),
        ('"states": 2', '"states": ' + "9" * 5000, "too many digits"),
        ('"failed": ["Feed"]', '"failed": ["CPU_B"]', "State 0 has a transition for this input already"),
        ('"failed": ["Feed"]', '"failed": ["Tx_A"]', '"Tx_A" is not listed under this machine\'s "reads"'),
        ('"failed": ["Feed"]', '"failed": []', "needs an event"),
        ('"failed": ["Feed"]', '"failed": ["Feed"], "repaired": ["Feed"]', '"Feed" is listed twice'),
        ('"timeouts": [\n', '"timeouts": [{"state": 1, "after": 2, "next": 1},', "has a timeout already"),
        ('"reads": [', '"reads": ["X", ', '"X" is not an event'),
        ('"forces": [', '"forces": ["X", ', '"X" is not an event'),
        ('"takes_down": [', '"takes_down": ["X", ', '"X" is not an event or'),
        ('"gate": "OBC"', '"gate": "Radio"', '"Radio" is not a gate of this machine'),
        ('"spare": "CPU_B"', '"spare": "CPU_A"', '"CPU_A" is not a spare of "OBC"'),
        ('"gates": ["Radio"]', '"gates": ["Radio", "X"]', '"X" is not listed under "gates"'),
        ('"gates": ["Radio"]', '"gates": ["Radio", "OBC"]', 'The gate "OBC" belongs to machines[0]'),
        ('"spares": ["Tx_B"]', '"spares": ["Tx_B", "CPU_B"]', 'The spare "CPU_B" belongs to machines[0]'),
        ('"name": "Feed"', '"name": "CPU_A"', 'events: "CPU_A" is listed twice'),
        ('"name": "Feed"', '"name": "\\ud800"', "events[2].name"),
        ('"top": "Sat"', '"top": "\\ud800"', "origin.top"),
        ('"top"', '"\\ud800"', "origin"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_is_named(path, old, new, message):
    assert old in TEXT
    path.write_text(TEXT.replace(old, new, 1), encoding="utf-8")
    assert message in refusal(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"children": ["P", "Feed"]', '"children": ["P", "Sat"]', "lies below itself"),
        ('"children": ["P", "Feed"]', '"children": ["P", "X"]', '"X" is not one of its events or gates'),
        ('"kind": "and"', '"kind": "vote"', 'The threshold of "Recorders" must be from 1 to 2'),
        ('"children": ["CPU_A", "CPU_B"]', '"children": ["CPU_B", "CPU_A"]', "Its spare gates are not the gates"),
        ('"dependents": ["A"]', '"dependents": ["Main"]', 'The dependent "Main" is not an event'),
        ('"name": "Tape", "kind": "event"', '"name": "Tape", "past": [[0, 2]], "kind": "event"', "cannot take"),
        ('"name": "Tape", "kind": "timed"', '"name": "Tape", "kind": "delay"', 'the list of events on "Tape"'),
        ('"top": "Sat",\n    "elements"', '"top": null, "elements"', 'safety_net: It needs the "logic"'),
        ('"rescues": "Data"', '"rescues": "X"', 'rescues: "X" is not an event or a gate'),
        ('{"gate": "Store"', '{"gate": "Radio"', '"Radio" is not a gate of this machine'),
        ('"kind": "busy"', '"kind": "fails"', "rules[0].unless[1]: This kind, or what it names, cannot stand here"),
        ('[{"kind": "fails", "name": "Program"}]', "[]", "rules[0].when: List should have at least 1 item"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_in_the_logic_or_the_rules_is_named(path, old, new, message):
    assert old in WITH_LOGIC
    path.write_text(WITH_LOGIC.replace(old, new, 1), encoding="utf-8")
    assert message in refusal(path)


def test_an_old_file_in_another_layout_still_matches_its_checksum(path):
    path.write_text(json.dumps(json.loads((SAMPLES / "version-3.json").read_bytes()), sort_keys=True))
    assert strategy_text(load_strategy(path)) == CURRENT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b'toplevel "A";', "not a strategy file"),
        (b"[1]", "not a strategy file"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r", "not a text file"),
        (b"[" * 200_000, "nested too deeply"),
    ],
    ids=["empty", "galileo", "other JSON", "picture", "deep"],
)
def test_a_foreign_file_is_refused(path, content, message):
    path.write_bytes(content)
    assert message in refusal(path)


def test_a_missing_or_truncated_file_is_refused(path):
    assert "Cannot read" in refusal(path)
    for length in range(1, len(TEXT) - 1, 7):
        path.write_text(TEXT[:length], encoding="utf-8")
        assert "cut short" in refusal(path)


def test_only_loading_imports_pydantic_and_nothing_imports_numba():
    script = f"""
import sys
from recovery_automata.export import EXPORTS
from recovery_automata.loading import load_strategy
assert "pydantic" not in sys.modules
for export in EXPORTS.values():
    export(load_strategy({str(SAMPLE)!r}), "sat")
assert "numba" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0
