import numpy as np
import pytest

from nddft.formats.galileo import parse_galileo
from nddft.markov.long_run import long_run_unavailability
from nddft.model import BasicEvent, Dependency, FaultTree, Gate, Kind
from nddft.structure.parts import fatal_nodes, split
from tests.corpus import CORPUS, needs_corpus
from tests.nddft.structure.engine import curve, model
from tests.nddft.structure.sketches import linked_tree, sketch
from tests.random_trees import KINDS, random_tree
from tests.structured_trees import modular_tree


def events_of(found):
    return sorted("".join(sorted(event.name for event in part.events)) for part in found.parts)


def checked_split(tree, only_or):
    found = split(tree, only_or=only_or)
    names = [name for part in found.parts for name in part.nodes]
    assert len(names) == len(set(names))
    whole, chains = model(tree), [model(part) for part in found.parts]
    combined = found.logic.probabilities(np.array([curve(chain) for chain in chains]))
    assert combined == pytest.approx(curve(whole), rel=1e-8, abs=1e-14)
    if tree.repairable and whole.size < 300:
        down = np.array([[long_run_unavailability(chain)] for chain in chains])
        combined = found.logic.probabilities(np.stack([down, 1 - down], axis=-1))
        assert combined[0, 0] == pytest.approx(long_run_unavailability(whole))
    return found


@pytest.mark.parametrize("repair", [False, True])
def test_modular_trees_split_and_keep_their_values(repair):
    for seed in range(15):
        tree = parse_galileo(modular_tree(seed, repair))
        assert len(checked_split(tree, False).parts) > 1


@pytest.mark.parametrize("only_or", [False, True])
@pytest.mark.parametrize("repair", [False, True])
def test_trees_with_links_keep_their_values(repair, only_or):
    trees = [linked_tree(seed, repair) for seed in range(40)]
    trees += [parse_galileo(random_tree(kind, 0, repair)) for kind in KINDS]
    assert sum(len(checked_split(tree, only_or).parts) > 1 for tree in trees) >= 8


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("T and L R; L or A X; R or B X;", ["A", "B", "X"]),
        ("T or G X H; G wsp A S; H wsp B S;", ["ABS", "X"]),
        ("T and L R; L and G X; R and H Y; G wsp A S; H wsp B S;", ["ABS", "X", "Y"]),
        ("T or L H Y; L and G X; G wsp A S; H wsp B S;", ["ABSX", "Y"]),
        ("T or V Y; V 2of3 G H X; G wsp A S; H wsp B S;", ["ABSX", "Y"]),
        ("T or L R Y; L and G H X; R and X Z; G wsp A S; H wsp B S;", ["ABS", "X", "Y", "Z"]),
        ("T or V R Y; V 2of3 G H X; R and X Z; G wsp A S; H wsp B S;", ["ABSXZ", "Y"]),
        ("T or A B V X; V and N C; N and A B; F fdep C A B;", ["ABC", "X"]),
        ("T or A B V X; V and N C; N and A B; F rdep=2 C A B;", ["ABC", "X"]),
        ("T or N C X; N and A B; F fdep N C;", ["ABC", "X"]),
        ("T or N C X; N and A B; C lambda=1 repair=1 observations N;", ["ABC", "X"]),
        ("T or N X; N and A B; M mutex N C;", ["ABC", "X"]),
        ("T or A B; F fdep T A;", ["AB"]),
        ("T or A B; F fdep A C; O and A B;", ["A", "B"]),
        ("A lambda=1;", ["A"]),
    ],
)
def test_parts_are_as_small_as_they_can_be(text, parts):
    assert events_of(checked_split(sketch(text), False)) == parts


def test_branches_lie_below_ors_only():
    tree = sketch("T or L R N; L or O A; R or O B; O or C D; N and D E;")
    assert events_of(checked_split(tree, True)) == ["A", "B", "C", "DE"]


def test_a_group_keeps_the_name_that_it_has_or_gets_an_unused_one():
    links = "G wsp A S; H wsp B S;"
    assert {part.top for part in split(sketch(f"T or N X; N or G H; {links}")).parts} == {"N", "X"}
    assert {part.top for part in split(sketch(f"T or G H T_1; {links}")).parts} == {"T_1", "T_2"}


def test_ties_join_what_a_relevant_machine_reads():
    tree = sketch("T or G X Y Z; G wsp A B; H wsp C D; F fdep E C; K wsp P Q;")
    assert events_of(split(tree, ties=[{"G", "X"}])) == ["ABX", "Y", "Z"]
    assert events_of(split(tree, ties=[{"K", "X", "Y"}])) == ["AB", "X", "Y", "Z"]
    assert events_of(split(tree, ties=iter([{"H", "Y"}, {"G", "H"}]))) == ["ABCDEY", "X", "Z"]


def test_depth_and_width_need_no_recursion():
    events = [BasicEvent(f"E{number}", 1.0) for number in range(3001)]
    gates = [
        Gate(f"G{n}", (Kind.OR, Kind.AND)[n % 2], (f"G{n + 1}" if n < 2999 else "E3000", f"E{n}")) for n in range(3000)
    ]
    assert len(split(FaultTree("G0", (*gates, *events))).parts) == 3001
    assert len(split(FaultTree("G0", (*gates, *events, Dependency("F", "E1", ("E3000",))))).parts) == 2


def test_fatal_nodes():
    tree = sketch("T or A N V W; N and L R; L or X B; R or X C; V 2of3 Y O D; O or Y E; W pand F G;")
    assert fatal_nodes(tree) == {"T", "A", "N", "V", "W", "X", "Y"}


@needs_corpus
def test_the_satellite_falls_into_small_parts():
    found = split(parse_galileo((CORPUS / "satellite/satellite.dft").read_text()))
    assert max(len(part.events) for part in found.parts) == 17
    assert sum(len(part.events) for part in found.parts) == 92
