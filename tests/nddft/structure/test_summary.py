import pytest

from nddft.formats.galileo import parse_galileo
from nddft.structure.semantic_variants import SemanticVariant
from nddft.structure.summary import SharedSpare, TreeSummary, Vote, summarise


def summary(statements, events):
    return summarise(parse_galileo(f"toplevel T; {statements};" + "".join(f"{e} lambda=1 dorm=0;" for e in events)))


def test_summary():
    statements = "T 2of4 G H C D; G wsp A S; H wsp B S; R rdep=2 C D; M monitor T obsRate=0; D lambda=1 repair=1"
    assert summary(statements, "ABCS") == TreeSummary(
        top="T",
        basic_events=5,
        gates=3,
        spare_gates=2,
        kinds=(("vote", 1), ("spare", 2), ("rdep", 1)),
        repairable=True,
        monitors=1,
        shared_spares=(SharedSpare("S", ("G", "H")),),
        votes=(Vote("T", units=4, fails_at=2, needs=3),),
        wearing=(),
        fixed_repairs=(),
        fixed_reports=(),
        graces=(),
        inspections=(),
        phases=(),
        commands=(),
        switch_overs=(),
        imperfect_monitors=(),
        service=(),
        warnings=(),
        depends_on=(
            SemanticVariant("reclaiming", 'a repair does not switch "G" and "H" back', "--semantics reclaiming"),
        ),
    )


@pytest.mark.parametrize(
    ("statements", "order"),
    [
        ("G wsp A S; H wsp B S; F fdep P A B", '"G" and "H"'),
        ("H wsp B S; G wsp A S; F fdep P A B", '"H" and "G"'),
        ("G wsp X S; H wsp P S; X or A B P", '"H" and "G"'),  # the lower gate goes first
        ("G wsp A P S; H wsp B P S; F fdep P A", '"G" and "H"'),  # H can be on P when it fails A
    ],
)
def test_one_event_fails_two_rivals(statements, order):
    (warning,) = summary(f"T and G H; {statements}", "ABPS").warnings
    assert warning.startswith(f'<text>:1: "P" can fail {order} at once, and both can claim "S".')


@pytest.mark.parametrize(
    "statements",
    [
        "G wsp A P S; H wsp B P S",  # a shared spare serves one gate at a time
        "G wsp A S; H wsp B S; F fdep P A S",  # with H on S, nothing is left to claim
        "G wsp A S; H wsp B; F fdep P A B",
        "G wsp A S; H wsp B S; R rdep=2 P A B",
        "G wsp X S; H wsp P S; X delay=1 A B P",
    ],
)
def test_no_contest(statements):
    assert summary(f"T and G H; {statements}", "ABPS").warnings == ()


def test_the_trees_own_warnings_are_included():
    assert summary("T or A", "AB").warnings == ('<text>:1: "B" cannot affect the top.',)
