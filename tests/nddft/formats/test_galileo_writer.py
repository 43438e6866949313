from pathlib import Path

import pytest

from nddft.errors import ModelError
from nddft.formats.galileo import parse_galileo, write_galileo
from nddft.model import BasicEvent, FaultTree

EVERYTHING = (Path(__file__).parent / "samples" / "everything.dft").read_text()


@pytest.mark.parametrize("written", [None, "storm", "virsat"])
def test_round_trip(written):
    tree = parse_galileo(EVERYTHING, "storm")
    assert parse_galileo(write_galileo(tree, written), written) == tree


@pytest.mark.parametrize(("dialect", "words"), [("storm", ["pand", "por-excl"]), ("virsat", ["pand_i", "por"])])
def test_spellings_of_the_dialects_own_tool(dialect, words):
    lines = write_galileo(parse_galileo(EVERYTHING, "storm"), dialect).splitlines()
    assert [line.split()[1] for line in lines[4:6]] == words


@pytest.mark.parametrize(("rate", "text"), [(1e22, "1e22"), (0.1 + 0.2, "0.30000000000000004"), (5e-324, "5e-324")])
def test_numbers_are_exact(rate, text):
    tree = FaultTree("A", (BasicEvent("A", rate),))
    assert write_galileo(tree) == f'toplevel "A";\n"A" lambda={text} dorm=1;\n'
    assert parse_galileo(write_galileo(tree)) == tree


@pytest.mark.parametrize(("read", "written"), [("storm", None), ("storm", "virsat"), (None, "storm")])
def test_the_other_kind_of_draw_is_refused(read, written):
    tree = parse_galileo("toplevel G; G csp P A; P lambda=1 dorm=0; A prob=0.5;", read)
    assert parse_galileo(write_galileo(tree, read), read) == tree
    with pytest.raises(ModelError, match='"A" cannot be written'):
        write_galileo(tree, written)


def test_seq_as_a_child_is_refused_in_storm():
    with pytest.raises(ModelError, match=r'"System" cannot be written.*"Wear" is a SEQ'):
        write_galileo(parse_galileo(EVERYTHING), "storm")


@pytest.mark.parametrize("name", ['a"b', "a”b", "a\nb", "e\u0301"])
def test_names_that_would_not_read_back_are_refused(name):
    with pytest.raises(ModelError, match="a name cannot hold"):
        write_galileo(FaultTree(name, (BasicEvent(name, 1),)))
