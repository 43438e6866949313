from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
import pytest

from nddft.formats.galileo import parse_galileo
from nddft.influence import cone_of_influence, extract_subtree
from nddft.jit import routine
from nddft.markov.long_run import lifetime
from nddft.relations import pinned_tree
from nddft.semantics.flattening import flatten
from nddft.semantics.symmetry import sort_blocks, symmetry_arrays
from nddft.statespace.explorer import reduction, unfold
from nddft.statespace.reduction import GO_ON, MERGE
from nddft.structure.service_order import precedences
from nddft.structure.symmetry import symmetries
from tests.corpus import CORPUS, needs_corpus
from tests.dice import Dice
from tests.nddft.structure.engine import best_uptime, curve, model
from tests.nddft.structure.sketches import doubled_tree, meaning, renamed, sketch
from tests.random_trees import KINDS, random_tree
from tests.structured_trees import symmetric_tree

POOL = "T and G H; G wsp A S; H wsp B S;"


def exchange(one, other):
    return dict(zip(one + other, other + one, strict=True))


def checked_symmetries(tree, recovery):
    groups, tree = symmetries(tree, recovery), pinned_tree(tree)
    for first, *others in groups:
        assert len({*first}.union(*others)) == len(first) * (1 + len(others))
        for other in others:
            assert meaning(renamed(tree, exchange(first, other))) == meaning(tree)
    for inner, outer in combinations(groups, 2):
        nodes = set().union(*inner)
        for block in (block for block in outer if nodes.intersection(block)):
            assert nodes.issubset(block)
            for other in outer:
                twin = dict(zip(block, other, strict=True))
                assert [[twin[name] for name in each] for each in inner] in groups
    return groups


def reduces(tree, recovery):
    """Whether symmetry saves states. It must not change a value, with don't-care propagation or without."""
    groups = checked_symmetries(tree, recovery)
    if not groups:
        return False
    measure = curve if recovery == "classic" else best_uptime
    whole, reduced = model(tree, recovery), model(tree, recovery, symmetries=groups)
    expected = pytest.approx(measure(whole), rel=1e-8, abs=1e-14)
    assert measure(reduced) == expected
    assert measure(model(tree, recovery, symmetries=groups, relevant=[tree.top])) == expected
    return reduced.size < whole.size


@pytest.mark.parametrize("repair", [False, True])
@pytest.mark.parametrize(("recovery", "count", "least"), [("classic", 50, 5), ("local", 12, 12), ("global", 5, 5)])
def test_symmetric_trees_shrink_and_keep_their_values(recovery, count, least, repair):
    assert sum(reduces(parse_galileo(symmetric_tree(seed, repair)), recovery) for seed in range(count)) >= least


@pytest.mark.parametrize("repair", [False, True])
def test_mirror_images_of_any_tree_keep_their_values(repair):
    assert sum(reduces(doubled_tree(kind, seed, repair), "classic") for kind in KINDS for seed in range(3)) >= 3


def transitions(tree):
    flat = flatten(tree)
    unfolding = unfold(flat, reduction(flat, "classic", GO_ON))
    return unfolding.states.tobytes(), unfolding.automaton.target.tobytes()


def rankings_compared(tree):
    """How many other rankings keep the precedences, and so every transition, and how many change a transition."""
    tree = pinned_tree(tree)
    expected, needed, kept, changed = transitions(tree), precedences(tree), 0, 0
    for ranking in list(permutations(tree.ranking))[1:]:
        same = transitions(replace(tree, ranking=ranking)) == expected
        keeps = all(ranking.index(gate) < ranking.index(later) for gate, later in needed)
        assert same or not keeps
        kept, changed = kept + keeps, changed + (not same)
    return kept, changed


def test_rankings_that_keep_the_precedences_recover_alike():
    texts = [random_tree(kind, seed, repair) for kind in KINDS for seed in range(4) for repair in (False, True)]
    texts += [symmetric_tree(seed) for seed in range(20)]
    kept, changed = np.sum([rankings_compared(parse_galileo(text)) for text in texts], axis=0)
    assert kept >= 50
    assert changed >= 50


@pytest.mark.parametrize("link", ["F fdep Z A B;", "S lambda=1 dorm=1 repair=5;"])
def test_mirroring_rivals_that_the_ranking_decides_between_would_change_the_value(link):
    tree = sketch(f"T and L R; L or G X; R or H Y; G wsp A S; H wsp B S; {link}")
    assert symmetries(tree, "classic") == []
    assert curve(model(tree, symmetries=symmetries(tree, "local"))) != pytest.approx(curve(model(tree)), rel=1e-4)


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        (POOL, True),
        (POOL + "F fdep X A; E fdep Y B;", True),
        (POOL + "F fdep X A B S;", True),
        (POOL + "F fdep X A S; E fdep Y B S;", True),
        (POOL + "A lambda=1 dorm=0 repair=1; B lambda=1 dorm=0 repair=1;", True),
        ("T and G H; G wsp A C; H wsp B D; F fdep W A B; W wsp X Y;", False),
        ("T and G H; W wsp X Y; G wsp A C; H wsp B D; F fdep W A B;", True),
        (POOL + "F fdep X A B;", False),
        (POOL + "S lambda=1 dorm=0 repair=1;", False),
        (POOL + "S wsp X Y;", False),
        (POOL + "A prob=0.5 dorm=0; B prob=0.5 dorm=0;", False),
        ("T and G H; G wsp A S; H wsp A S;", False),
        ("T and G H; G wsp A R S U; H wsp B R S U; F fdep X R S;", False),
    ],
)
def test_the_fixed_order_keeps_only_symmetries_that_its_ranking_respects(text, kept):
    tree = sketch(text)
    assert reduces(tree, "classic") == kept
    assert reduces(tree, "local")


def test_all_mirrored_states_have_one_form():
    sides = " ".join(
        f"S{s} and G{s}1 G{s}2; F{s} fdep X{s} A{s}1 A{s}2; G{s}1 wsp A{s}1 R; G{s}2 wsp A{s}2 R;" for s in "abc"
    )
    tree = sketch(f"T 2of3 Sa Sb Sc; {sides}")
    groups, flat, dice = checked_symmetries(tree, "local"), flatten(tree), Dice(0)
    assert [len(group) for group in groups] == [2, 2, 2, 3]
    known, sort = symmetry_arrays(flat, groups), routine(lambda known, state: sort_blocks(known, state))

    def form(number):
        state = np.frombuffer(number.to_bytes(8 * flat.words, "little"), np.int64).copy()
        sort(known, state)
        return state.tolist()

    for state in dice.some(map(bytes, unfold(flat, reduction(flat, "classic", GO_ON)).states), 200, 200):
        number = mirrored = int.from_bytes(state, "little")
        for _ in range(6):
            for one, other in zip(*(dice.shuffled(dice.pick(groups))[:2]), strict=True):
                for (bit, width), (twin, _) in zip(flat.fields[one], flat.fields[other], strict=True):
                    difference = (mirrored >> bit ^ mirrored >> twin) & ((1 << width) - 1)
                    mirrored ^= difference << bit | difference << twin
        assert form(mirrored) == form(number)


def test_links_decide_which_children_are_twins():
    tree = sketch("T and L R; L or A B C D; R or E F G H; P fdep A C; Q fdep B D; U fdep E H; V fdep F G;")
    assert [len(group[0]) for group in checked_symmetries(tree, "local")] == [2, 2, 5]


def test_of_two_groups_that_cross_one_is_kept():
    assert reduces(sketch("T and L R; L or A B; R or C D; F fdep X A C; G fdep Y B D;"), "classic")


def test_colours_and_positions_tell_nodes_apart():
    tree = sketch("T and A B C;")
    assert symmetries(tree, "local", {"A": 1}) == [[["B"], ["C"]]]
    assert symmetries(tree, "local", {"A": 1, "B": 2, "C": 1}) == [[["A"], ["C"]]]
    for kind in ("pand", "por", "sand", "seq", "wsp"):
        assert symmetries(sketch(f"T {kind} A B C;"), "local") == []


def test_a_coloured_spare_may_be_a_process_that_returns():
    assert symmetries(sketch(POOL), "classic", {"S": "chain"}) == []


def test_what_a_controller_switches_stays_fixed():
    assert symmetries(sketch("T and G H X Y; G wsp A S; H wsp B S;"), "controlled") == [[["X"], ["Y"]]]


@needs_corpus
@pytest.mark.parametrize(
    ("path", "root", "blocks"),
    [
        ("virsat/benchmark/cm/cm_1_1_14_sp_x.dft", "CM7_1", 7),
        ("virsat/benchmark/cm/cm_3_2_4_dp_x.dft", "System_1", 3),
        ("virsat/benchmark/mas/MAS-2.dft", "CSP1", 8),
        ("virsat/benchmark/hecs/hecs_8_8.dft", "System_1", 8),
        ("virsat/benchmark/rc/rc.5-5-hc.dft", "barrier_1", 5),
        ("papers/crouzen_cascaded_pand.dft", "D1", 4),
        ("pitfalls/symmetry_with_feeds.dft", "Left", 2),
    ],
)
def test_benchmarks_have_their_symmetry(path, root, blocks):
    tree = parse_galileo((CORPUS / path).read_text(), "virsat" if path.startswith("virsat") else None)
    groups = checked_symmetries(tree, "classic")
    assert blocks in [len(group) for group in groups if any(root in block for block in group)]


@needs_corpus
@pytest.mark.parametrize(
    ("path", "top"), [("satellite/satellite", "Computers"), ("pitfalls/symmetry_with_feeds", "Data")]
)
def test_shared_spares_with_feeds_keep_their_mttf(path, top):
    whole = parse_galileo((CORPUS / f"{path}.dft").read_text())
    tree = extract_subtree(whole, top, cone_of_influence(whole, [top]))
    reduced = model(tree, "classic", MERGE, symmetries=checked_symmetries(tree, "classic"))
    assert lifetime(reduced).mttf == pytest.approx(lifetime(model(tree, "classic", MERGE)).mttf, rel=1e-10)
