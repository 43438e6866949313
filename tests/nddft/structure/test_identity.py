import hashlib

import pytest

from nddft.formats.galileo import parse_galileo, write_galileo
from nddft.structure.identity import rates_hash, structure_hash

TEXT = """toplevel T; T or S V P D; S wsp A B; V 2of3 A B Ü; P pand A Ü; D delay=2 A; Q seq A B; X mutex B Ü;
F fdep Ü A B; R rdep=4 A B; M monitor T S obsRate=8 A;
A lambda=1 dorm=0; B lambda=2 dorm=0.5 repair=1 repair=4 observations T S; Ü prob=0.25"""

STRUCTURE = r"""fdir-structure-1
["delay","D",["A"]]
["event","A","timed"]
["event","B","timed"]
["event","\u00dc","drawn"]
["fdep","F","\u00dc",["A","B"]]
["monitor","M",["S","T"],["A"]]
["mutex","X",["B","\u00dc"]]
["or","T",["D","P","S","V"]]
["pand","P",["A","\u00dc"],true]
["rdep","R","A",["B"]]
["seq","Q",["A","B"]]
["spare","S",["A","B"]]
["top","T"]
["vote","V",["A","B","\u00dc"],2]
"""
RATES = r"""fdir-rates-1
["delay","D","0x1.0000000000000p+1"]
["event","A","0x1.0000000000000p+0","0x0.0p+0","0x0.0p+0",null]
["event","B","0x1.0000000000000p+1","0x1.0000000000000p-1","0x1.0000000000000p+0",null]
["event","\u00dc","0x0.0p+0","0x1.0000000000000p+0","0x0.0p+0","0x1.0000000000000p-2"]
["monitor","M",["S","T"],["A"],"0x1.0000000000000p+3"]
["rdep","R","0x1.0000000000000p+2"]
["repair","B","0x1.0000000000000p+2",["S","T"]]
"""


def hashes(text, dialect=None):
    tree = parse_galileo(text, dialect)
    return structure_hash(tree), rates_hash(tree)


def test_the_canonical_form_never_changes():
    """Saved strategies hold these hashes."""
    assert hashes(TEXT) == tuple(hashlib.sha256(form.encode()).hexdigest() for form in (STRUCTURE, RATES))
    assert hashes(TEXT)[0] == "53d8d313e72086bc7398982d9dc3cd5a973265f298bfdef7e1a6c1cbe5bb510e"


def test_file_order_and_dialect_do_not_count():
    assert hashes(";".join(reversed(TEXT.split(";")))) == hashes(TEXT)
    assert hashes(write_galileo(parse_galileo(TEXT), "virsat"), "virsat") == hashes(TEXT)


@pytest.mark.parametrize(
    ("old", "new"),
    [("S V P", "P V S"), ("2of3 A B", "vot2 B A"), ("mutex B Ü", "mutex Ü B"), ("Ü A B", "Ü B A"), ("T S", "S T")],
)
def test_order_without_meaning_does_not_count(old, new):
    assert old in TEXT
    assert hashes(TEXT.replace(old, new)) == hashes(TEXT)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("toplevel T", "toplevel S"),
        ("V", "W"),
        ("T or", "T and"),
        ("wsp A B", "wsp B A"),
        ("seq A B", "seq B A"),
        ("2of3", "3of3"),
        ("pand", "pand-excl"),
        ("fdep", "rdep=1"),
        ("obsRate=8 A", "obsRate=8"),
        ("prob=", "lambda="),
    ],
)
def test_structure_changes(old, new):
    assert hashes(TEXT.replace(old, new))[0] != hashes(TEXT)[0]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("lambda=1", "lambda=0"),
        ("dorm=0.5", "dorm=1"),
        ("prob=0.25", "prob=0"),
        ("rdep=4", "rdep=3"),
        ("delay=2", "delay=3"),
        ("obsRate=8", "obsRate=0"),
        ("repair=1", ""),
        ("repair=4 observations T S", ""),
        ("observations T S", "observations T"),
    ],
)
def test_numbers_change_only_the_rates(old, new):
    structure, rates = hashes(TEXT.replace(old, new))
    assert structure == hashes(TEXT)[0]
    assert rates != hashes(TEXT)[1]
