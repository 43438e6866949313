"""Rewritten trees have the values of the originals: under the fixed order, under automata, and at the optimum."""

import zlib
from dataclasses import replace

import numpy as np
import pytest

from nddft.errors import ModelError
from nddft.formats.galileo import parse_galileo
from nddft.influence import cone_of_influence, needs_every_event
from nddft.markov.long_run import lifetime, long_run_unavailability
from nddft.markov.transient import Transient
from nddft.model import BasicEvent, Dependency, FaultTree, Gate, Kind
from nddft.relations import activating_parents, classic_ranking
from nddft.semantics.flattening import flatten
from nddft.statespace.explorer import TooLarge, reduction, unfold
from nddft.statespace.reduction import GO_ON, MERGE
from nddft.structure.rewriting import Rewrite, rewrite
from nddft.validation import validate
from synthesis.optimisers.policy_iteration import improve_policy
from synthesis.optimisers.problems import LeastDowntime, TotalReward
from tests.corpus import CORPUS, needs_corpus
from tests.counted_calls import count_calls
from tests.dice import Dice, dice_for, with_dice
from tests.naive.product import _unfold
from tests.naive.rules import Rules
from tests.random_trees import KINDS, PANDS, Draft, any_tree, pool, some_repair, sprinkle, wire_in
from tests.tiers import slow

# Values


def automaton_of(tree, recovery, until_failure, budget=None):
    flat = flatten(tree)
    return unfold(flat, reduction(flat, recovery, MERGE if until_failure else GO_ON), budget=budget).automaton


def classic_values(tree, until_failure, budget=None):
    chain = automaton_of(tree, "classic", until_failure, budget)
    life = lifetime(chain)
    values = [life.mttf, life.never_fails, Transient(chain).at([0.7])[0, 0]]
    return values if until_failure else [*values, long_run_unavailability(chain)]


def best_values(tree, recovery, until_failure):
    """The discounted time to failure, which is finite for every tree, and the share of downtime."""
    model = automaton_of(tree, recovery, until_failure)
    first, timed = model.start[model.decisions], model.timed.astype(float)
    problems = [TotalReward(model, ~model.failed, timed, np.zeros(model.size), 0.3 * timed)]
    if not until_failure:
        problems.append(LeastDowntime(model))
    return [improve_policy(problem, first).values[0, 0] for problem in problems]


class PinnedRules(Rules):
    def _parents(self):
        return activating_parents(self.tree)


class Erratic:
    """An automaton of two states that switches at random, but always alike, when it reads an event."""

    def __init__(self, rules, reads):
        self.rules, self.reads = rules, reads

    def start(self):
        return self.rules.initial, 0

    def respond(self, memory, before, own):
        changed, positions = own ^ before.own, before.positions
        if not changed <= self.reads:
            return before._replace(own=own), memory
        occasion = f"{memory} {sorted(changed)} {changed <= own}"
        for gate in self.rules.spare_gates:
            child = gate.children[zlib.adler32(f"{occasion} {gate.name}".encode()) % 7 % len(gate.children)]
            if child == gate.children[0] or child not in self.rules.users(positions):
                positions = self.rules.moved(positions, gate.name, child)
        return before._replace(own=own, positions=positions), zlib.crc32(occasion.encode()) % 2


def erratic_values(tree, reads, until_failure):
    rules = PinnedRules(tree)
    chain = _unfold(rules, Erratic(rules, reads), not until_failure, False)
    return [chain.unreliability(0.7), *([] if until_failure else [chain.unavailability(0.7)])]


def close(values):
    return pytest.approx(values, rel=1e-8, abs=1e-13)


def check_form(tree, result, keep=(), merge_events=True):
    validate(result)
    assert result.ranking == tuple(gate.name for gate in classic_ranking(tree) if gate.name in result.nodes)
    assert all(gate == tree.nodes[gate.name] for gate in result.spare_gates)
    for name, parents in result.activation.items():
        assert all(name in result.children(parent) for parent in parents)
    for name in keep if result.spare_gates else ():
        kept, old = result.nodes[name], tree.nodes[name]
        assert kept == old if isinstance(old, BasicEvent) else (kept.kind, kept.delay) == (old.kind, old.delay)
    if not merge_events:
        assert all(event == tree.nodes[event.name] for event in result.events if event.rate or event.probability)


def check(tree, recoveries=("local",), **options):
    """Compare a tree with its rewriting, and return the rules that were used."""
    rewriting = rewrite(tree, **options)
    result, until_failure = rewriting.tree, options.get("until_failure", False)
    check_form(tree, result, merge_events=options.get("merge_events", True))
    assert classic_values(result, until_failure) == close(classic_values(tree, until_failure))
    for recovery in recoveries:
        if not needs_every_event(tree, recovery):
            assert best_values(result, recovery, until_failure) == close(best_values(tree, recovery, until_failure))
    return {step.rule for step in rewriting.steps}


def check_under_automaton(tree, seed, until_failure):
    dice = Dice(seed)
    readable = [*tree.events, *(gate for gate in tree.gates if gate.kind is Kind.DELAY)]
    keep = frozenset(dice.some([node.name for node in readable], 1, 3))
    result = rewrite(tree, keep=keep, until_failure=until_failure).tree
    check_form(tree, result, keep)
    assert erratic_values(result, keep, until_failure) == close(erratic_values(tree, keep, until_failure))


# Random trees with the left side of a rule in them. Each pattern returns the node that goes into the tree.


def constant(draft, prefix):
    draft.size += 1
    return draft.event(prefix)


def operands(draft, count):
    return draft.several(count, count)


def dual_pair(draft):
    return draft.dice.shuffled(["and", "or"])


def any_gate(draft, children):
    keyword = draft.dice.pick([None, None, None, *PANDS[1:3], "por", "por-excl", "sand", "delay=1"])
    children = draft.dice.shuffled(children)
    return draft.gate(keyword, children) if keyword else draft.static(children)


def equal_gates(draft):
    first = any_gate(draft, operands(draft, 2))
    second = draft.gate(*draft.gates[first])
    return any_gate(draft, [first, any_gate(draft, [second, draft.anything()])])


def single_child(draft):
    a, b = operands(draft, 2)
    return any_gate(draft, [draft.static([a]), b, *draft.dice.some([a], 0, 1)])


def nested_alike(draft):
    (a, b, c), keyword = operands(draft, 3), draft.dice.pick(["and", "or"])
    return draft.gate(keyword, [draft.gate(keyword, [a, b]), c])


def nested_priority(draft):
    a, b, c = operands(draft, 3)
    if draft.dice.chance(0.5):
        draft.depend("fdep", draft.event(), [*draft.below(a), *draft.below(b), *draft.below(c)], 2)
    return draft.gate(draft.dice.pick(PANDS), [draft.gate(draft.dice.pick(PANDS), [a, b]), c])


def subsumed(draft):
    a, b, c = operands(draft, 3)
    return draft.gate(dual_pair(draft)[0], [c, draft.static([a, b, c])])


def supply(draft):
    shared, *others = operands(draft, 4)
    keyword = dual_pair(draft)[0]
    lanes = [draft.gate(keyword, [each, shared]) for each in others]
    return draft.static([*lanes[:2], draft.dice.pick([lanes[2], lanes[2], others[2]])])


def never(draft):
    return any_gate(draft, [*draft.several(1, 2), constant(draft, "Never")])


def certain(draft):
    return any_gate(draft, [*draft.several(1, 2), constant(draft, "Certain")])


def certain_too_early(draft):
    return draft.gate(draft.dice.pick(PANDS), [draft.anything(), constant(draft, "Certain")])


def extreme_vote(draft):
    return draft.gate(draft.dice.pick(["1of3", "3of3"]), operands(draft, 3))


def loose_events(draft):
    return draft.gate("or", [draft.event(), draft.event()])


def forced(draft):
    event = constant(draft, "Never") if draft.dice.chance(0.4) else draft.event()
    draft.constrain("fdep", [draft.anything(), event])
    return any_gate(draft, [event, draft.anything()])


def idle_trigger(draft):
    draft.depend(draft.dice.pick(["fdep", "rdep=3"]), constant(draft, "Never"))
    return draft.anything()


def circular(draft):
    event = draft.event()
    gate = any_gate(draft, [event, draft.anything()])
    draft.constrain("fdep", [gate, event])
    return draft.dice.pick([gate, event])


def ring(draft):
    events = [constant(draft, "Never") if draft.dice.chance(0.7) else draft.event() for _ in range(2)]
    gates = [draft.gate("or", [event, draft.anything()]) for event in events]
    for gate, event in zip(gates, reversed(events), strict=True):
        draft.constrain("fdep", [gate, event])
    return any_gate(draft, [draft.dice.pick([*gates, *events]), draft.anything()])


def forced_spares(draft):
    gate = draft.dice.pick(draft.spare_gates)
    draft.constrain("fdep", [draft.event("T"), *(each for one in draft.spare_gates for each in draft.below(one))])
    return any_gate(draft, [gate, draft.event()])


def fatal(draft):
    node = draft.anything()
    draft.fatal.append(node)
    if draft.dice.chance(0.5):
        draft.depend("fdep", node)
    return any_gate(draft, [node, *draft.several(1, 2)])


def fatal_by_force(draft):
    events = [draft.event(), draft.event()]
    draft.constrain("fdep", [draft.anything(), *events])
    draft.fatal.append(draft.gate("and", events))
    return draft.anything()


PATTERNS = {
    equal_gates: ["merge equal gates (2)"],
    single_child: ["skip a gate with one child (3)"],
    nested_alike: ["flatten (5)"],
    nested_priority: ["flatten (5)"],
    subsumed: ["subsume (8, 9)"],
    supply: ["factor out (10)"],
    never: ["drop a child that never fails (11)", "never fails (13)"],
    certain: ["fails at the start (12)", "drop a child that fails at the start (14)"],
    certain_too_early: ["never fails in order (23)"],
    extreme_vote: ["vote to OR (15)", "vote to AND (16)"],
    loose_events: ["merge events (T5.9)"],
    forced: ["FDEP to OR (24)"],
    idle_trigger: ["drop a dependency that is never triggered", "delete what cannot affect the top (6, T5.7)"],
    circular: ["drop an FDEP that needs its dependent (25)"],
    ring: ["FDEP cycle to OR (24)"],
    forced_spares: ["FDEP to OR above spare gates (29)"],
    fatal: ["ignore a child that fails the top"],
    fatal_by_force: ["drop an FDEP whose trigger fails the top"],
}


def tree_with(patterns, seed, repair):
    """Spare gates, the patterns as branches, triggers or spares, and sometimes one more element of any kind."""
    dice = dice_for(seed, f"{[each.__name__ for each in patterns]} {seed} {repair}")
    for _ in dice.attempts():
        draft = Draft(dice, dice.between(5, 6))
        draft.fatal = []
        branches = pool(draft, 2) if dice.chance(0.4) else [draft.spare([draft.event("P"), draft.event("S")])]
        draft.event()
        draft.event()
        for pattern in patterns:
            node = pattern(draft)
            branches = wire_in(draft, branches, node) if node in draft.gates else [*branches, node]
        if dice.chance(0.5):
            branches = wire_in(draft, branches, sprinkle(draft))
        draft.join(branches)
        if draft.fatal:
            draft.top = draft.gate("or", [draft.top, *draft.fatal])
        if draft.is_valid():
            return finished(draft, seed, repair)


def tangle(seed, repair):
    """Static logic over few events, with spare gates on top of it, so that most of it can be dormant."""
    dice = Dice(f"tangle {seed} {repair}")
    while True:
        draft = Draft(dice, dice.between(5, 6))
        while len(draft.events) < draft.size:
            draft.event("E")
        loose = [dice.pick([any_gate, Draft.static])(draft, dice.some(draft.events, 1, 3))]
        for _ in range(dice.between(2, 4)):
            pattern = dice.pick(
                [supply, supply, subsumed, equal_gates, single_child, nested_alike, ring, forced, never]
            )
            loose.append(pattern(draft))
            if dice.chance(0.5):
                loose[-2:] = [draft.spare(dice.shuffled([*loose[-2:], *dice.some(draft.events, 0, 1)]))]
        if dice.chance(0.3):
            loose = wire_in(draft, loose, sprinkle(draft))
        draft.top = draft.static(loose)
        if draft.is_valid():
            return finished(draft, seed, repair)


def finished(draft, seed, repair):
    tree = parse_galileo(draft.dice.show(draft.text(repair and some_repair(seed), False)))
    return replace(tree, elements=tuple(map(as_named, tree.elements)))


def as_named(element):
    if element.name.startswith("Never"):
        return replace(element, rate=0.0, probability=None)
    if element.name.startswith("Certain"):
        return BasicEvent(element.name, probability=1.0)
    return element


@pytest.mark.parametrize("repair", [False, True])
@pytest.mark.parametrize("pattern", PATTERNS, ids=lambda pattern: pattern.__name__)
def test_each_rule_keeps_the_values(pattern, repair):
    for rule in PATTERNS[pattern]:
        trees = ((seed, tree_with([pattern], seed, repair)) for seed in range(400))
        found = 0
        for seed, tree in trees:
            options = {"until_failure": seed % 2 == 1}
            if rule in {step.rule for step in rewrite(tree, **options).steps}:
                check(tree, ["local", "global"] if found == 0 else ["local"], **options)
                if (found := found + 1) == 3:
                    break
        assert found == 3, rule


@with_dice(32)
def test_rules_together(dice):
    tree = tree_with(dice.some(list(PATTERNS), 2, 3), dice, dice.chance(0.5))
    merge_events = dice.option("merge_events", (True, True, False))
    check(tree, merge_events=merge_events, until_failure=dice.option("until_failure", (False, True)))


@pytest.mark.parametrize("batch", range(10))
def test_rules_in_dormant_subtrees(batch):
    trees = ((seed, tangle(seed, repair=seed % 4 == 1)) for seed in range(20 * batch, 20 * batch + 20))
    assert "factor out (10)" in set().union(*(check(tree, (), until_failure=seed % 3 == 0) for seed, tree in trees))


@pytest.mark.parametrize("kind", KINDS)
@with_dice(3)
def test_trees_of_every_kind(kind, dice):
    check(parse_galileo(any_tree(dice, kind)), until_failure=dice.option("until_failure", (False, True)))


@pytest.mark.parametrize("pattern", PATTERNS, ids=lambda pattern: pattern.__name__)
def test_an_automaton_that_reads_only_kept_events(pattern):
    for seed in range(2):
        check_under_automaton(tree_with([pattern], seed, repair=seed == 1), seed, until_failure=False)
    check_under_automaton(tree_with([pattern], 2, repair=True), 2, until_failure=True)


# What the conditions are for


def tree_of(gates, repair=0, **special):
    """The first gate is the top. Names that no gate has are events with rate 1, or with `special` attributes."""
    lines = [line.split() for line in gates.split(";")]
    names = dict.fromkeys(name for line in lines for name in line[2:])
    events = [name for name in names if name not in {line[0] for line in lines}]
    attributes = {name: special.get(name, f"lambda=1 dorm=0 repair={repair}") for name in events}
    statements = [f"toplevel {lines[0][0]}", *map(" ".join, lines), *map(" ".join, attributes.items())]
    return parse_galileo(";\n".join(statements) + ";")


def outline(tree):
    return {gate.name: (gate.kind.value, set(gate.children)) for gate in tree.gates}


@pytest.mark.parametrize("repair", [0, 2])
def test_a_supply_is_factored_out_of_a_vote(repair):
    tree = tree_of("T pand V z; V 2of3 A B C; A or a Feed; Feed or f x; B or b x; C or c x", repair)
    gates = outline(rewrite(tree, merge_events=False).tree)
    assert gates == {
        "T": ("pand", {"V", "z"}),
        "V": ("or", {"x", "V#1"}),
        "V#1": ("vote", {"A", "b", "c"}),
        "A": ("or", {"a", "f"}),
    }


def test_a_repairable_trigger_stays_unless_its_first_failure_is_the_end():
    tree = tree_of("T or V z; V 2of3 a b c; F fdep t a b", repair=2)
    assert rewrite(tree).tree.dependencies == tree.dependencies
    result = rewrite(tree, until_failure=True, merge_events=False).tree
    assert (outline(result)["T"], result.dependencies) == (("or", {"V", "z", "t"}), ())


@pytest.mark.parametrize("until_failure", [False, True])
@pytest.mark.parametrize(
    "gates",
    [
        pytest.param("T or G H; G wsp p s; H wsp q r; F fdep G q", id="a fatal trigger that recovery hides"),
        pytest.param("T or t A; A and a b; F fdep t a; M mutex a b", id="a fatal trigger that a restriction forbids"),
        pytest.param(
            "T and G z; G wsp p S; S and c O; O or c d; F fdep d z", id="a subsumed gate that wakes a trigger"
        ),
        pytest.param("T pand-excl A B; A and a b; B and b a", id="equal gates that tie"),
        pytest.param("T 2of3 A B c; A and a b; B and b a", id="equal gates that count twice"),
        pytest.param("T pand-excl A B; A delay=1 a; B delay=1 a", id="equal delays"),
        pytest.param("T or M z; M or a b; N and M n; O or N b; F fdep O n", id="a gate read by its child"),
        pytest.param("T pand a P; P pand b c", id="a later PAND"),
        pytest.param("T and G H; G wsp p A; H wsp q B; A or a b; B or a b", id="equal spares"),
        pytest.param("T and G H; G wsp p s; H wsp q s; F fdep t p s", id="a rival that is not forced"),
    ],
)
def test_near_misses(gates, until_failure):
    for repair in (0, 2):
        check(tree_of(gates, repair), ["local", "global"], until_failure=until_failure)


def test_the_ranking_survives_flattening():
    tree = tree_of("T pand G H; G wsp P s; H wsp Q s; P or P1; P1 or P2; P2 or a x; Q or b x")
    assert rewrite(tree).tree.ranking == ("H", "G")
    assert check(tree)


def test_kept_events_stay_only_while_there_is_a_spare_gate():
    for gates, stays in (("T wsp p s; Aside and u v", True), ("T and p s; Aside and u v", False)):
        assert ("u" in rewrite(tree_of(gates), keep=["u"]).tree.nodes) == stays


def test_a_kept_event_keeps_its_fdep():
    tree = tree_of("T or t A; A and a G; G wsp p s; F fdep t a")
    assert not rewrite(tree).tree.dependencies
    assert rewrite(tree, keep=["a"]).tree.dependencies == tree.dependencies


def test_new_names_are_fresh():
    tree = tree_of('T and A B; A or a x; B or "T#1" x')
    assert outline(rewrite(tree).tree) == {"T": ("or", {"x", "T#2"}), "T#2": ("and", {"a", "T#1"})}


def test_a_tree_with_monitors_is_left_alone():
    tree = parse_galileo("toplevel T; T or A; A or a b; M observer A obsRate=0; a lambda=1; b lambda=1;", "virsat")
    rewriting = rewrite(tree)
    assert (rewriting.tree.elements, rewriting.steps) == (tree.elements, ())


def test_steps_speak_of_the_users_elements():
    tree = tree_of("T or V z; V and A B; A or a x; B or b x")
    steps = rewrite(tree).steps
    assert {name for step in steps for name in step.elements} <= tree.nodes.keys()
    assert 'factor out (10): "V", "x"' in map(str, steps)
    assert str(Rewrite("rule", tuple("abcdefghij"))).endswith('"g", "h" and 2 more')


# Size


def large(shape, size):
    events = [BasicEvent(f"e{number}", 1.0) for number in range(size)]
    names, supply = [event.name for event in events], BasicEvent("x", 1.0)
    links = [(f"g{number}", name, f"g{number + 1}") for number, name in enumerate(names)]
    end = BasicEvent(f"g{size}", 1.0)
    match shape:
        case "chain":
            elements = [*(Gate(gate, Kind.AND, (event, below)) for gate, event, below in links), end]
        case "priority chain":
            elements = [*(Gate(gate, Kind.PAND, (below, event)) for gate, event, below in links), end]
        case "chain with a supply":
            kinds = (Kind.AND, Kind.OR)
            elements = [Gate(g, kinds[n % 2], (e, below, "x")) for n, (g, e, below) in enumerate(links)] + [end]
        case "wide vote with a supply":
            lanes = [Gate(f"lane {name}", Kind.OR, (name, "x")) for name in names]
            elements = [Gate("g0", Kind.VOTE, tuple(lane.name for lane in lanes), 2), *lanes]
        case "wide FDEP":
            elements = [Gate("g0", Kind.VOTE, tuple(names), 2), Dependency("f", "x", tuple(names))]
        case "FDEP chain":
            pairs = zip([*names[1:], "x"], names, strict=True)
            elements = [Gate("g0", Kind.AND, ("e0", "x")), *(Dependency(f"f{a}", a, (b,)) for a, b in pairs)]
    return FaultTree("g0", (*elements, *events, supply))


shapes = pytest.mark.parametrize(
    "shape", ["chain", "priority chain", "chain with a supply", "wide vote with a supply", "wide FDEP", "FDEP chain"]
)


@shapes
def test_the_work_grows_with_the_size(shape):
    small, twice = large(shape, 200), large(shape, 400)
    assert count_calls(lambda: rewrite(twice)) < 2.2 * count_calls(lambda: rewrite(small))


@shapes
@pytest.mark.parametrize("size", [1500, *slow(10_000)])
def test_large_trees_collapse(shape, size):
    result = rewrite(large(shape, size)).tree
    assert len(result.gates) <= 2
    assert not result.dependencies


# The corpus


def benchmark(name):
    return parse_galileo((CORPUS / "virsat" / "benchmark" / name).read_text(), "virsat")


def branches_are_independent(tree):
    parts = [cone_of_influence(tree, [child]) for child in tree.children(tree.top)]
    return tree.nodes[tree.top].kind is Kind.OR and sum(map(len, parts)) == len(set().union(*parts))


@needs_corpus
@pytest.mark.parametrize("name", ["cm/cm_1_1_5_dp_x.dft", "cm-repair/cm_1_1_5_dp_x-repair.dft"])
def test_the_power_supply_of_cm_moves_to_the_top(name):
    result = rewrite(benchmark(name)).tree
    assert "PS1" in result.children(result.top)
    assert branches_are_independent(result)


@needs_corpus
@pytest.mark.parametrize("number", range(1, 9))
def test_vgs_loses_its_fdeps(number):
    for name in (f"vgs/vgs_{number}.dft", f"vgs-repair/vgs_{number}-repair.dft"):
        result = rewrite(benchmark(name), until_failure="repair" in name).tree
        assert not result.dependencies
        assert branches_are_independent(result) or result.spare_gates


@needs_corpus
@pytest.mark.parametrize("folder, dialect", [("virsat/tests", "virsat"), ("storm/toy", "storm")])
def test_small_trees_of_the_corpus(folder, dialect):
    compared = 0
    for path in sorted((CORPUS / folder).rglob("*.dft")):
        try:
            tree = parse_galileo(path.read_text(), dialect)
            result = rewrite(tree).tree
            if not tree.monitors and result.elements != tree.elements:
                expected = classic_values(tree, False, budget=3000)
                assert classic_values(result, False) == close(expected), path.name
                compared += 1
        except (ModelError, TooLarge):
            continue
    assert compared >= 3
