"""Seeded damage to the files that users hand in. Each is refused by name, or gives a strategy that works."""

import json
import random
import re
from collections import Counter
from pathlib import Path

import pytest

from nddft.errors import ModelError
from recovery_automata.export import EXPORTS
from recovery_automata.export.binding import binding_csv, numbered, read_binding
from recovery_automata.export.c.program import Program
from recovery_automata.export.ticks import clock_of
from recovery_automata.file_format.reader import parse_strategy
from recovery_automata.file_format.writer import strategy_text
from recovery_automata.strategy import load_strategy
from tests.recovery_automata.strategies import satellite

SAMPLES = Path(__file__).parent / "samples"
ROUNDS = 120
ODD = [b"", b"-1", b"0", b"1", b"3", b"1e999", b"1e-320", b"9" * 30, b"null", b"[]", b'"', b",", b"\n", b"\0", b"\xff"]
_WORD = re.compile(rb"[\w.]+")


def damaged(content, rng):
    """Mostly by a word that takes the place of another, since that gets past the first checks."""
    words, lines, luck = list(_WORD.finditer(content)), content.splitlines(keepends=True), rng.random()
    if luck < 0.1:
        return content[: rng.randrange(len(content))]
    if luck < 0.3:
        lines[rng.randrange(len(lines))] = rng.choice([b"", rng.choice(lines)])
        return b"".join(lines)
    old = rng.choice(words)
    alike = [
        each[0] for each in words if (each[0].islower(), each[0].isdigit()) == (old[0].islower(), old[0].isdigit())
    ]
    return content[: old.start()] + rng.choice(ODD if luck < 0.55 else alike) + content[old.end() :]


def outcomes(path, content, read):
    """What `read` gives for each damaged file that it takes."""
    rng, counts = random.Random(path.name), Counter()
    for _ in range(ROUNDS):
        path.write_bytes(damaged(content, rng))
        try:
            found = read(path)
        except ModelError as error:
            assert all(problem.startswith(f"{path}:") for problem in error.problems), path.read_bytes()
            counts["refused"] += 1
        else:
            counts["read"] += 1
            yield found
    assert min(counts["refused"], counts["read"]) > ROUNDS / 40


@pytest.mark.parametrize("name", sorted(path.name for path in SAMPLES.iterdir()))
def test_a_damaged_strategy_or_table_is_refused_by_name_or_can_be_run_saved_and_exported(tmp_path, name):
    def read(path):
        strategy = load_strategy(path)
        return strategy, strategy_text(strategy)

    for strategy, text in outcomes(tmp_path / name, (SAMPLES / name).read_bytes(), read):
        assert strategy_text(parse_strategy(text, "saved")) == text
        controller = strategy.controller()
        for now, event in enumerate(event for event in strategy.network.events if event.kind != "epoch"):
            controller.step({event.name}, now=now / 1e300)
        try:
            clock = clock_of(strategy, None)
        except ModelError as error:
            assert "tick" in str(error)
        else:
            assert Program(strategy.origin, clock, numbered(clock.network), "s").header()
            assert all(EXPORTS[to](strategy, "s") for to in ("dot", "fpp", "pus"))


def test_a_file_of_a_later_version_is_refused_whatever_else_it_holds(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps({"format": "fdir-strategy", "version": 3, "machines": "other"}))
    with pytest.raises(ModelError, match=r"s\.json: This strategy file has version 3"):
        load_strategy(tmp_path / "s.json")


def test_a_damaged_binding_is_refused_by_name_or_gives_each_thing_an_id_of_its_own(tmp_path):
    network = satellite().network
    whole = numbered(network)
    content = binding_csv(network, whole).encode()
    for binding in outcomes(tmp_path / "ids.csv", content, lambda path: read_binding(str(path), network)):
        for space in ("names", "gates", "actions"):
            ids = getattr(binding, space)
            assert ids.keys() == getattr(whole, space).keys()
            assert len({number for number in ids.values() if 0 <= number < 2**32 - 1}) == len(ids)
