"""Seeded damage to the files that users hand in. Each is refused by name, or gives a strategy that works."""

import json
import random
import re
from collections import Counter
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import pytest

from fdir.exchange.export import plain_strategy
from nddft.errors import ModelError
from recovery_automata.export import EXPORTS
from recovery_automata.export.binding import numbered, read_binding
from recovery_automata.export.c.program import CProgram
from recovery_automata.export.ticks import tick_clock
from recovery_automata.file_format import reader
from recovery_automata.loading import load_strategy, parse_strategy
from recovery_automata.strategy import strategy_text
from recovery_automata.tables import reader as table_reader
from tests.recovery_automata.strategies import SAMPLES, any_calls, satellite
from tests.tiers import seeds

ROUNDS = 120
ODD = [b"", b"-1", b"0", b"1", b"3", b"1e999", b"1e-320", b"9" * 30, b"null", b"[]", b'"', b",", b"\n", b"\0", b"\xff"]
ELEMENT_KEYS = [
    *({"kind": kind} for kind in ("event", "vote", "spare", "por", "sand", "delay", "seq", "mutex")),
    *({"kind": kind} for kind in ("forces", "stops", "repairs", "draws", "judges", "fails", "races")),
    *({"fails": how} for how in ("never", "on demand", "at the start")),
    *({"past": past} for past in ([[0, 1]], [[0, 2]], [[1, 1], [0, 0]], [[0, 1], [0, 0]])),
    *({"role": "erlang"}, {"role": "pdep"}, {"undecided": True}, {"exclusive": True}, {"threshold": 2}),
    *({"repaired_after": [["Radio"]]}, {"children": []}, {"dependents": ["Tx_B", "Cold"]}, {"trigger": "Sat"}),
]
_WORD = re.compile(rb"[\w.]+")
# Per kind of file, words of the messages from each stage of its reader.
STAGES = {
    ".json": ["not valid JSON", "The key|This should", "is not an event|not listed|not a spare|no state"],
    ".csv": ["needs|is blank", "which is no|which is not|to which no row"],
}


def damaged(content, rng):
    """Mostly by a word that takes the place of another, since that gets past the first checks."""
    words, lines, luck = list(_WORD.finditer(content)), content.splitlines(keepends=True), rng.random()
    if luck < 0.1:
        return content[: rng.randrange(len(content))]
    if luck < 0.3:
        lines[rng.randrange(len(lines))] = rng.choice([b"", rng.choice(lines)])
        return b"".join(lines)
    old = rng.choice(rng.choice([words, [each for each in words if not each[0].islower()]]))  # names and numbers
    alike = [
        each[0] for each in words if (each[0].islower(), each[0].isdigit()) == (old[0].islower(), old[0].isdigit())
    ]
    return content[: old.start()] + rng.choice(ODD if luck < 0.5 else alike) + content[old.end() :]


def places_in(value, key=""):
    """Each list or object in some JSON, with each of its indices or keys, and a word for what stands there."""
    for at in range(len(value)) if isinstance(value, list) else value if isinstance(value, dict) else ():
        if at not in ("origin", "format", "version"):
            yield value, at, (own := at if isinstance(value, dict) else f"in {key}")
            yield from places_in(value[at], own)


def restructured(document, rng):
    """A strategy file's JSON with a few of its parts dropped or replaced. Mostly it still fits the schema."""
    document = deepcopy(document)
    elements = document["logic"]["elements"] if "logic" in document else document["events"]
    names = [each["name"] for each in document["events"] + elements] + ["Other"]
    if "expects" in document and rng.random() < 0.3:  # with no logic, or a part of it, fewer checks apply
        del document["expects"], document["safety_net"]
        document["logic"]["top"] = None
        if rng.random() < 0.5:
            del document["logic"], document["machines"][0]["rescues"], document["machines"][0]["rules"][2]
    for _ in range(rng.randint(1, 2)):
        places, luck = list(places_in(document)), rng.random()
        owner, at, key = rng.choice(places)
        if luck < 0.2:
            del owner[at]
        elif luck < 0.45:
            rng.choice(elements).update(deepcopy(rng.choice(ELEMENT_KEYS)))
        elif luck < 0.8 and owner[at] in names:  # another name here, or everywhere
            old, new = owner[at], rng.choice(names)
            for each, place, _ in places if luck < 0.6 else [(owner, at, key)]:
                each[place] = new if each[place] == old else each[place]
        else:
            owner[at] = deepcopy(rng.choice([each[place] for each, place, own in places if own == key]))
    return document


def outcomes(folder, name, read, stages):
    """What `read` gives for each damaged sample that it takes. Each of the `stages` must refuse some."""
    path, content, rng, counts = folder / name, (SAMPLES / name).read_bytes(), random.Random(name), Counter()
    for _ in range(ROUNDS):
        path.write_bytes(damaged(content, rng))
        try:
            found = read(path)
        except ModelError as error:
            assert all(problem.startswith(f"{path}:") for problem in error.problems), path.read_bytes()
            counts.update(stage for stage in stages if re.search(stage, error.problems[0]))
        else:
            counts["read"] += 1
            yield found
    assert min(counts[stage] for stage in [*stages, "read"]) > 1, counts


def use_damaged_strategies(folder, name):
    def read(path):
        strategy = load_strategy(path)
        return strategy, strategy_text(strategy)

    for strategy, text in outcomes(folder, name, read, STAGES[Path(name).suffix]):
        assert strategy_text(parse_strategy(text, "saved")) == text
        controller, network = strategy.controller(), strategy.network
        for now, event in enumerate(event for event in network.events if event.kind != "epoch"):
            controller.step({event.name}, now=now / 1e300)
        assert all(EXPORTS[to](strategy, "s") for to in ("csv", "text", "dot", "pus"))
        try:
            plain = None if network.operations else plain_strategy(strategy)  # those formats refuse commands
        except ModelError as error:
            assert "spelt out" in str(error)
            plain = None
        assert not plain or EXPORTS["promela"](plain, "s")
        try:
            clock = tick_clock(strategy, None)
        except ModelError as error:
            assert "tick" in str(error)
        else:
            assert CProgram(strategy.origin, clock, numbered(clock.network), "s").header()
            assert not plain or all(EXPORTS[to](plain, "s") for to in ("fpp", "scxml"))


@pytest.mark.parametrize(
    "name", sorted(path.name for glob in ("version-[12]*", "table-*") for path in SAMPLES.glob(glob))
)
def test_a_damaged_strategy_or_table_is_refused_by_name_or_can_be_run_saved_and_exported(tmp_path, name):
    use_damaged_strategies(tmp_path, name)


def use_restructured_strategies(rounds, name="version-4.json"):
    """Return the first problem of each file that is refused, and None for each that has been used."""
    document, found = json.loads((SAMPLES / name).read_text()), []
    del document["checksum"]
    for rng in map(random.Random, rounds):
        try:
            strategy = parse_strategy(json.dumps(restructured(document, rng)), "s.json")
        except ModelError as error:
            found.append(error.problems[0])
            continue
        assert strategy_text(parse_strategy(strategy_text(strategy), "saved")) == strategy_text(strategy)
        assert any_calls(strategy.controller(), strategy.network, rng)
        assert all(EXPORTS[to](strategy, "s") for to in ("csv", "text", "dot"))
        found.append(None)
    return found


def test_damaged_logic_and_rules_are_refused_by_name_or_answer_any_calls():
    found = use_restructured_strategies(seeds(300))
    assert all(problem is None or problem.startswith("s.json: ") for problem in found)
    for stage in ("logic: ", "rules[", "is missing"):
        assert any(stage in problem for problem in filter(None, found))
    assert found.count(None) > len(found) / 10


@pytest.mark.parametrize("name", ["version-6.json", "version-6-ladder.json"])
def test_damaged_commands_are_refused_by_name_or_answer_any_calls(name):
    found = use_restructured_strategies(seeds(150), name)
    assert all(problem is None or problem.startswith("s.json: ") for problem in found) and None in found


def test_the_fuzzing_finds_the_lack_of_the_checks_on_logic(monkeypatch):
    monkeypatch.setattr(reader, "logic_problems", lambda _: ())
    with pytest.raises((LookupError, ValueError)):
        use_restructured_strategies(range(300))


@pytest.mark.parametrize(
    ("name", "module", "check"),
    [("version-2.json", reader, "inconsistencies"), ("table-version-1.csv", table_reader, "misuses")],
)
def test_the_fuzzing_finds_the_lack_of_a_check(tmp_path, monkeypatch, name, module, check):
    monkeypatch.setattr(module, check, lambda *_: ())
    with pytest.raises((LookupError, ValueError)):
        use_damaged_strategies(tmp_path, name)


def test_damage_to_a_file_with_a_checksum_never_gives_another_strategy(tmp_path):
    found = outcomes(tmp_path, "version-3.json", load_strategy, [*STAGES[".json"], "does not match its checksum"])
    assert set(map(strategy_text, found)) == {strategy_text(satellite())}


def test_a_damaged_binding_is_refused_by_name_or_gives_each_thing_an_id_of_its_own(tmp_path):
    network = satellite().network
    whole, stages = (
        read_binding(str(SAMPLES / "binding.csv"), network),
        ["Write it in the form", "no row for", "no ID|not a number|too large|is blank", "has in line"],
    )
    assert whole == replace(numbered(network), actions=dict(zip(numbered(network).actions, range(1, 5), strict=True)))
    for binding in outcomes(tmp_path, "binding.csv", lambda path: read_binding(str(path), network), stages):
        for space in ("names", "gates", "actions"):
            ids = getattr(binding, space)
            assert ids.keys() == getattr(whole, space).keys()
            assert len({number for number in ids.values() if 0 <= number < 2**32 - 1}) == len(ids)
