"""Any input gives a tree or our own error, and so does writing any tree that was read. FUZZ_ROUNDS=50 goes further."""

import json
import os
import random
import re
from contextlib import suppress
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import pytest

from nddft.errors import ModelError
from nddft.formats.dot import write_dot
from nddft.formats.galileo import galileo_cautions, parse_galileo, write_galileo
from nddft.formats.open_psa import open_psa_cautions, parse_open_psa, write_open_psa
from nddft.formats.open_psa.arithmetic import MEANS, OPERATIONS
from nddft.formats.petri import write_pnpro
from nddft.formats.storm_json import parse_storm_json, storm_json_cautions, write_storm_json
from nddft.io.text import read_text
from nddft.lowering.expansion import written_form
from nddft.structure.identity import rates_hash, structure_hash
from nddft.structure.rewriting import rewrite
from nddft.structure.summary import summarise

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 1))
SAMPLES = Path(__file__).parent / "samples"
EVERYTHING, COOLING = ((SAMPLES / name).read_text() for name in ("everything.dft", "cooling.xml"))
ESCALATION = (SAMPLES / "escalation.dft").read_text()
STORMS = """param x; param c; toplevel "T";
"T" or "V" "P" "W"; "V" 2of3 "A" "B" "C"; "P" pand "A" "D"; "W" wsp "E" "F"; "M" mutex "B" "C"; "Q" seq "A" "B";
"K" pdep=c "D" "E" "F"; "L" fdep "V" "D"; "A" lambda=(1-c)*x; "B" lambda=2^-x phases=2; "C" prob=c;
"D" lambda=x/3 repair=1; "E" lambda=1 dorm=0; "F" lambda=1 dorm=c;"""
VALUES = {"x": 2.0, "c": 0.25}
NUMBERS = [
    "0",
    "1",
    "-1",
    "2",
    "0.5",
    "101",
    "1e308",
    "5e-324",
    "1e999",
    "nan",
    "9" * 5000,
    "1/0",
    "",
    " 1",
    "x",
    "x^x",
]
NAMES = ["", " ", "A", "T", "B#1", "top", "a b", "a-b", "é", "e\u0301", "\u0301", "\t", "\n", "'", "\\", "&", "\ufffe"]
SCRAPS = [*"\"“'=;,\0\r<>{}[]:&()^\u2028", "/*", "*/", "//", "<!--", "]]>", "&#0;", "\\ud800", "(" * 199]
WORDS = re.findall(
    r"\S+", "toplevel param csp hsp prob pand<= por-excl sand seq mutex rdep pdep fdep phases observations vot1"
)
WORDS += re.findall(r"\S+", "command switchOver takes success clears reveals holds coverage lasts service")
KEYS = re.findall(
    r"\S+", "id name type children voting rate prob dorm repair phases shape failed transient inclusive probability"
)
KEYS += ["distribution", "data", "nodes", "toplevel", "parameters"]
KINDS = re.findall(r"\S+", "and or vot pand por spare seq mutex fdep pdep be compound const erlang weibull probability")
TAGS = [*OPERATIONS, *MEANS, *re.findall(r"\S+", "atleast nor xor ite switch case GLM exponential constant bool label")]


def in_text(rng, text):
    """Mostly a name for a name or a number for a number, which often leaves the text valid."""
    pieces = re.findall(r'"[^"\n]*"|[\w.-]+|\s+|.', text)
    names = [piece for piece in pieces if piece.startswith('"')] * 3 + [f'"{name}"' for name in NAMES]
    for _ in range(rng.randint(1, 3)):
        place = rng.choice([place for place, piece in enumerate(pieces) if piece.strip()])
        old = pieces[place]
        if rng.random() < 0.3:
            pieces[place : place + rng.choice([0, 1, 1, 3])] = [rng.choice(rng.choice([pieces, SCRAPS]))]
        elif old in names and rng.random() < 0.3:
            new = rng.choice(names)
            pieces = [new if piece == old else piece for piece in pieces]
        else:
            pieces[place] = rng.choice(names if old in names else NUMBERS if old[0].isdigit() else WORDS)
    return "".join(pieces)


def in_json(rng, text):
    document = json.loads(text)
    data = [node["data"] for node in document["nodes"]]
    for _ in range(rng.randint(1, 3)):
        record = rng.choice([document, rng.choice(document.get("nodes") or data[:1]), *data])
        if not isinstance(record, dict) or not isinstance(document.get("nodes"), list):
            break
        key = rng.choice(KEYS if not record or rng.random() < 0.4 else list(record))
        ids = [str(rng.randrange(len(data))) for _ in range(rng.randrange(4))]
        odd = [None, True, False, 0, 1, 2.5, [], {}, [[]], [None], {"x": {}}, "\ud800"]
        record[key] = rng.choice(rng.choice([odd, NUMBERS, NAMES, KINDS, [ids]]))
        if rng.random() < 0.1:
            del record[key]
        if not isinstance(document.get("nodes"), list):
            break
    return json.dumps(document)


def in_xml(rng, text):
    root = ElementTree.fromstring(text)
    for _ in range(rng.randint(1, 3)):
        tags = list(root.iter())
        tag, other = rng.choice(tags), ElementTree.fromstring(ElementTree.tostring(rng.choice(tags[1:] or tags)))
        match rng.randrange(5):
            case 0:
                tag.tag = rng.choice([other.tag, rng.choice(TAGS)])
            case 1:
                tag[: rng.randrange(2)] = [other]
            case 2:
                tag[-1:] = []
            case 3 if len(tag):
                around = ElementTree.Element(rng.choice(TAGS))
                around.extend([tag[-1]] * rng.randint(1, 3))
                tag[-1] = around
            case _:
                key = rng.choice([*tag.attrib] * 3 + ["unit", "role", "type", "min"])
                known = [other.get(key, "true"), "years", "fit", "hours", "private", "parameter", "CCF-group"]
                tag.set(key, rng.choice(rng.choice([known, NUMBERS, NAMES[:-1]])))
    return ElementTree.tostring(root, encoding="unicode")


def as_json(text):
    document = json.loads(write_storm_json(parse_galileo(text, "storm", parameters=VALUES)))
    document["nodes"][-1]["data"]["rate"] = "(1-c)*x"
    return json.dumps(document | {"parameters": list(VALUES)})


def use(tree):
    """What is written must read back as the same."""
    assert summarise(tree).top == tree.top
    rewrite(tree)
    write_dot(tree).encode()
    for dialect in (None, "storm", "virsat"):
        if text := written(partial(write_galileo, dialect=dialect), tree):
            galileo_cautions(tree, dialect)
            assert_alike(parse_galileo(text, dialect), tree)
    if text := written(write_storm_json, tree):
        storm_json_cautions(tree)
        assert_alike(parse_storm_json(text), tree)
    if text := written(write_open_psa, tree):
        open_psa_cautions(tree)
        assert {each.name: each.rate for each in parse_open_psa(text).events} == {
            each.name: each.rate for each in tree.events
        }
    if text := written(write_pnpro, tree):
        assert not re.search(r'(delay|weight)="(inf|nan)"', text)


def written(write, tree):
    with suppress(ModelError):
        return write(tree).encode().decode()


def assert_alike(again, tree):
    assert rates_hash(again) == rates_hash(tree)
    assert [each.name for each in written_form(again).elements] == [each.name for each in written_form(tree).elements]
    if not any(event.probability is not None for event in tree.events):  # dialects differ in when they draw
        assert structure_hash(again) == structure_hash(tree)


GALILEO = {
    f"{dialect} {name}": (partial(parse_galileo, dialect=dialect, parameters=values), text, [in_text])
    for dialect in ("default", "storm", "virsat")
    for name, text, values in (("everything", EVERYTHING, None), ("parameters", STORMS, VALUES))
}
FORMATS = GALILEO | {
    "escalation": (parse_galileo, ESCALATION, [in_text, in_text]),
    "json": (partial(parse_storm_json, parameters=VALUES), as_json(STORMS), [in_text, in_json, in_json]),
    "open-psa": (parse_open_psa, COOLING, [in_text, in_xml, in_xml]),
}


@pytest.mark.parametrize("form", FORMATS)
def test_any_text_gives_a_tree_or_a_model_error(form):
    parse, sample, mutators = FORMATS[form]
    rng, trees = random.Random(form), 0
    for _ in range(ROUNDS * 100 * len(mutators)):
        text = rng.choice(mutators)(rng, sample)
        try:
            tree = parse(text, source="t")
        except ModelError as error:
            assert all(re.match(r"t(:\d+)?: ", problem) and len(problem) < 2000 for problem in error.problems), text
            str(error).encode()
        else:
            trees += 1
            use(tree)
    assert trees >= 2


@pytest.mark.parametrize("form", ["default everything", "json", "open-psa"])
def test_damaged_bytes_give_a_tree_or_a_model_error(form, tmp_path):
    parse, sample, _ = FORMATS[form]
    rng, refused = random.Random(form), 0
    for _ in range(ROUNDS * 50):
        data = bytearray(sample.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])))
        place = rng.randrange(len(data))
        data[place : rng.choice([place, place + 1, None])] = rng.randbytes(rng.randrange(3))
        (tmp_path / "t").write_bytes(data)
        try:
            parse(read_text(tmp_path / "t"))
        except ModelError:
            refused += 1
    assert refused > 20
