import re
import subprocess
import sys
import unicodedata
from pathlib import Path

import pytest

from nddft.errors import ModelError
from nddft.formats.galileo import parse_galileo
from nddft.model import BasicEvent, ConditionalRepair, Dependency, Gate, Kind, Monitor

SAMPLE = Path(__file__).parent / "samples" / "everything.dft"
EVERYTHING = SAMPLE.read_text()
ABC = "A lambda=1 dorm=1; B lambda=1 dorm=1; C lambda=1 dorm=1;"


def test_every_element():
    tree = parse_galileo(EVERYTHING)
    assert (tree.top, tree.warnings) == ("System", ())
    assert {gate.kind for gate in tree.gates} == set(Kind) - {Kind.SEEN, Kind.MIRROR, Kind.PHASED}
    assert tree.nodes["Gyros"] == Gate("Gyros", Kind.VOTE, ("X", "Y", "Z"), threshold=2)
    assert tree.nodes["Grace"] == Gate("Grace", Kind.DELAY, ("Z",), delay=0.5)
    assert tree.nodes["CPU_B"] == BasicEvent("CPU_B", 1e-4, 0.1, 0.5, (ConditionalRepair(2, ("Computer",)),))
    assert tree.nodes["CPU_B"].line == 17
    assert tree.dependencies == (
        Dependency("Power", "Supply", ("CPU_A", "X")),
        Dependency("Heat", "Heater", ("CPU_B",), 2.5),
    )
    assert tree.monitors == (Monitor("Watchdog", ("Computer", "Power"), 10, ("Supply",)),)


SPELLINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "byte-order mark": lambda text: "\ufeff" + text,
    "typographic quotes": lambda text: re.sub(r'"(\w+)"', r"“\1”", text),
    "german quotes": lambda text: re.sub(r'"(\w+)"', r"„\1“", text),
    "mixed quotes": lambda text: re.sub(r'"(\w+)"', r'"\1”', text),
    "single quotes": lambda text: text.replace('"', "'"),
    "no quotes": lambda text: text.replace('"', ""),
    "upper-case keywords": lambda text: re.sub(r'"\w+"|(\w+)', lambda m: m[0].upper() if m[1] else m[0], text),
    "spaces around =": lambda text: text.replace("=", " = "),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "a token a line": lambda text: text.partition("\n")[2].replace(" ", "\n\t"),
    "comments": lambda text: text.replace(";", '/* " ; \n */;// "x" or'),
    "no last semicolon": lambda text: text.rstrip(";\n"),
    "empty statements": lambda text: text.replace(";", ";;"),
    "top last": lambda text: text.replace('toplevel "System";', "") + "toplevel System",
    "numbers": lambda text: text.replace("0.0001", "1E-4").replace("=0.5", "=.5").replace("0.25", "1/4"),
    "minus sign": lambda text: text.replace("e-07", "e−07"),
    "synonyms": lambda text: text.replace("observer", "monitor").replace("2of3", "vot2").replace("wsp", "spare"),
    "rateFactor": lambda text: text.replace("rdep=", "rdep rateFactor="),
    "neutral attributes": lambda text: text.replace("lambda", "cov=1.0 res=0 repl=1 lambda"),
    "repair label": lambda text: text.replace("observations", '"reset" observations'),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_give_the_same_tree(spelling):
    assert parse_galileo(SPELLINGS[spelling](EVERYTHING)) == parse_galileo(EVERYTHING)


@pytest.mark.parametrize(
    "name", ["Gerät", "陀螺", "гиро", "and", "2of3", "lambda", "toplevel", "param", "A'", "a/b", "1"]
)
@pytest.mark.parametrize("quote", ['"', ""])
def test_names(name, quote):
    written = quote + name + quote
    tree = parse_galileo(f"toplevel T;\nT or A\nB {written} C;\n{written} lambda=1;{ABC}")
    assert tree.children("T") == ("A", "B", name, "C")


def test_quoted_names_hold_anything_and_case_counts():
    tree = parse_galileo('toplevel "a; //b=1"; "a; //b=1" or x X; x lambda=1; X lambda=2;')
    assert list(tree.nodes) == ["a; //b=1", "x", "X"]


def test_composed_and_decomposed_accents_are_one_name():
    assert parse_galileo(f"toplevel é; {unicodedata.normalize('NFD', 'é')} lambda=1").top == "é"


@pytest.mark.parametrize("gate", ["pand", "por"])
@pytest.mark.parametrize(("dialect", "plain"), [(None, True), ("default", True), ("storm", True), ("virsat", False)])
def test_ties(gate, dialect, plain):
    for suffix, inclusive in {"": plain, "-incl": True, "<=": True, "_i": True, "-excl": False, "<": False}.items():
        tree = parse_galileo(f"toplevel T; T {gate}{suffix} A B C; {ABC}", dialect)
        assert tree.nodes["T"] == Gate("T", Kind(gate), ("A", "B", "C"), inclusive=inclusive)


def dormancies(gates, dialect=None):
    tree = parse_galileo(f"toplevel T; {gates}; A lambda=1; B lambda=1; C lambda=1;", dialect)
    return [event.dormancy for event in tree.events]


@pytest.mark.parametrize(
    ("gates", "dialect", "expected"),
    [
        ("T csp A B C", None, [0, 0, 0]),
        ("T hsp A B C", None, [1, 1, 1]),
        ("T csp A G; G and B C", None, [0, 0, 0]),
        ("T or S B C; S wsp A B", None, [0, 1, 1]),  # B also serves the running system
        ("T csp A G; G csp B C", None, [0, 0, 0]),
        ("T or S B C; S wsp A", None, [1, 1, 1]),
        ("T csp A B C", "storm", [1, 1, 1]),
        ("T hsp A B C", "virsat", [0, 0, 0]),
        ("T or A B C", "virsat", [1, 1, 1]),
    ],
)
def test_missing_dormancy(gates, dialect, expected):
    assert dormancies(gates, dialect) == expected


@pytest.mark.parametrize(
    ("gates", "message"),
    [
        ("T and G H; G csp A C; H hsp B C", r'"C" is a spare of "G" \(csp\) and a spare of "H" \(hsp\) but has no'),
        ("T and G H; G csp A C; H wsp B C", r'"C" is a spare of "H" \(wsp\) but has no'),
        ("T wsp A G; G and B C", r'"B" is part of a spare of "T" \(wsp\) but has no'),
    ],
)
def test_dormancy_is_asked_for(gates, message):
    with pytest.raises(ModelError, match=message):
        dormancies(gates)


@pytest.mark.parametrize(("dialect", "count"), [(None, 1), ("storm", 0), ("virsat", 0)])
def test_dorm_wins_over_the_keyword(dialect, count):
    tree = parse_galileo("toplevel T; T csp A B; A lambda=1 dorm=1; B lambda=1 dorm=0.5;", dialect)
    assert tree.nodes["B"].dormancy == 0.5
    assert list(tree.warnings) == count * ['<text>:1: "B" is a spare of "T" (csp) but has dorm=0.5, which wins.']


@pytest.mark.parametrize("dialect", [None, "storm", "virsat"])
def test_a_drawn_spare_needs_no_dormancy(dialect):
    tree = parse_galileo("toplevel T; T wsp A B; A lambda=1; B prob=0.25;", dialect)
    assert tree.nodes["B"] == BasicEvent("B", probability=0.25, drawn_once=dialect == "storm")


@pytest.mark.parametrize(("dialect", "children"), [(None, ("A",)), ("storm", ("A",)), ("virsat", ("A", "B"))])
def test_dependency_as_a_child(dialect, children):
    tree = parse_galileo(f"toplevel T; T and A F; F fdep B A; {ABC}", dialect)
    assert tree.children("T") == children
    assert any("does not count as a child" in warning for warning in tree.warnings) == (dialect != "virsat")


@pytest.mark.parametrize(("dialect", "children"), [(None, ("A", "S")), ("storm", ("A",)), ("virsat", ("A", "S"))])
def test_seq_as_a_child(dialect, children):
    assert parse_galileo(f"toplevel T; T and A S; S seq B C; {ABC}", dialect).children("T") == children


@pytest.mark.parametrize("vote", ["2of2", "2of3"])
def test_a_vote_may_count_a_dropped_child_or_not(vote):
    tree = parse_galileo(f"toplevel T; T {vote} A B F; F fdep C A; {ABC}")
    assert tree.nodes["T"] == Gate("T", Kind.VOTE, ("A", "B"), threshold=2)


def test_virsat_trigger_that_is_a_child_already():
    text = f"toplevel T; T KEYWORD F A B; F fdep B C; {ABC}"
    assert parse_galileo(text.replace("KEYWORD", "or"), "virsat").children("T") == ("A", "B")
    vote = parse_galileo(text.replace("KEYWORD", "2of3"), "virsat")
    assert vote.children("T") == ("F_trigger", "A", "B")
    assert vote.children("F_trigger") == ("B",)


def test_virsat_trigger_below_a_spare():
    tree = parse_galileo("toplevel T; T csp A F; F fdep B A; A lambda=1; B lambda=1;", "virsat")
    assert tree.nodes["B"].dormancy == 0
    assert '"B" can be dormant' in tree.warnings[0]


def test_virsat_takes_the_last_repair():
    assert parse_galileo("toplevel A; A lambda=1 repair=1 repair=2;", "virsat").nodes["A"].repair == 2


def test_virsat_warns_of_other_readings():
    order, seq = parse_galileo(EVERYTHING, "virsat").warnings
    assert '"Late", "Early" and "Both"' in order
    assert 'seq "Wear"' in seq
    assert parse_galileo(f"toplevel T; T pand A B C; {ABC}", "virsat").warnings == ()


def test_deep_and_wide_trees():
    size = 10_000
    chain = "".join(f"G{i} or G{i + 1} E{i};\n" for i in range(size))
    events = "".join(f"E{i} lambda=1;\n" for i in range(size))
    wide = f"G{size} csp {' '.join(f'E{i}' for i in range(size))};"
    assert len(parse_galileo(f"toplevel G0; {chain}{events}{wide}").nodes) == 2 * size + 1
    with pytest.raises(ModelError) as caught:
        parse_galileo(f"toplevel G0; {chain}{events.replace('E', 'Ex')}G{size} or G0;")
    assert len(caught.value.problems) == size + 1
    assert max(map(len, caught.value.problems)) < 400


def test_checking_loads_no_heavy_package():
    script = (
        "import sys; from nddft.formats.galileo import parse_galileo; from nddft.structure.summary import summarise;"
        "summarise(parse_galileo(sys.stdin.read())); print({'numpy', 'numba', 'networkx'} & set(sys.modules))"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], input=EVERYTHING, text=True, capture_output=True, cwd=Path(__file__).parents[3]
    )
    assert run.stdout == "set()\n", run.stderr
