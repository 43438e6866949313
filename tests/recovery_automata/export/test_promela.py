"""Spin proves sound tables and finds the faults in broken ones, in an environment that has the tree's own states."""

import re
import subprocess
from dataclasses import replace
from functools import partial
from itertools import product

import pytest

import fdir
from fdir.exchange.promela_tree import tree_environment
from recovery_automata.automaton import NOTHING, SILENCE
from recovery_automata.export.promela import export_promela
from recovery_automata.export.promela.environment import Environment
from recovery_automata.export.promela.syntax import inline
from recovery_automata.export.vocabulary import ExportVocabulary
from recovery_automata.network import Event, Network
from recovery_automata.strategy import Strategy
from tests.naive import monitored as naive_monitored
from tests.naive.rules import Rules
from tests.naive.state import State, changed_names
from tests.recovery_automata.export.cases import CASES, monitored, odd_names, sequences, spelt_out, synthesised
from tests.recovery_automata.large import many_states
from tests.recovery_automata.machines import claim, does, fails, free, machine, repair
from tests.recovery_automata.strategies import ORIGIN
from tests.tiers import slow
from tests.tools import tool


def model(strategy, tree=None):
    return export_promela(strategy, "m", environment_for=tree and partial(tree_environment, tree, strategy))["m.pml"]


@pytest.fixture
def spin(tmp_path):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def search(text, *flags, simulate=False, shortest=False):
        """What `spin -search` does, but with a compiler that takes a tenth of the time."""
        (tmp_path / "m.pml").write_text(text)
        tool("gcc")  # Spin's preprocessor
        if simulate:
            return run(tool("spin"), "-B", "-T", "m.pml")
        run(tool("spin"), *flags, "-a", "m.pml")
        run(tool("tcc"), "-w", *["-DBFS"] * shortest, "-DSAFETY", "-DPRINTF", "-o", "pan", "pan.c")
        return run(tmp_path / "pan", "-w16", "-n", "-m1000000")

    search.run = run
    return search


def fault(output):
    """The assertion that is violated, or None if the search was complete and found no error."""
    if "errors: 0" in output:
        assert "Search not completed" not in output and "too small" not in output
        return None
    return re.search(r"assertion violated\s+!\((\w+)\)", output)[1]


# The model of the machines


@pytest.mark.parametrize("case", CASES)
def test_the_machines_replay_the_vectors(spin, case):
    """Spin simulates the sequences in a row, in an environment that reports what each vector does."""
    strategy = CASES[case]()
    network, vectors = sequences(strategy)
    names, choices, expected = ExportVocabulary(network), [], []
    variables = [f"state_{index}" for index in range(len(names.charts))] + [
        f"uses_{names.words[g]}" for g in network.gates
    ]
    memory = [*(f"failed_{names.words[n]}" for n in names.lasting), *(f"forced_{names.words[n]}" for n in names.forced)]
    for vector in (vector for sequence in vectors for vector in sequence if vector.result != "unknown event"):
        verb, failed, repaired = vector.call[:3]
        steps = [f"{names.failure(n)}()" for n in failed] + [
            f"{names.repair(n)}()" for n in repaired if n in names.lasting
        ]
        if verb == "init":
            steps = [f"{variable} = 0" for variable in variables + memory] + ["starting = 1"]
        elif verb == "tick":
            epochs = {name for each in vector.decisions if each.input for name in each.input.failed}
            steps = [f"timeout_{each.machine} = 1" for each in vector.decisions if each.input is None]
            if steps and epochs:
                choices.append(f":: vector == {len(choices)} -> {'; '.join(steps)}; quiet = 1")
                steps = []
            if not (steps := steps + [f"{names.failure(name)}()" for name in epochs]):
                continue
        choices.append(f":: vector == {len(choices)} -> {'; '.join(steps) or 'skip'}")
        places = [names.place(gate, child) for gate, child in zip(network.gates, vector.positions, strict=True)]
        expected += [names.commands[action] for action in vector.actions]
        expected.append(" ".join(map(str, ["now", *vector.states, *places])))
    shown = f'printf("  now{" %d" * len(variables)}\\n"{"".join(", " + each for each in variables)})'
    after = [f"if :: quiet :: else -> {shown} fi; quiet = 0; starting = 0; vector++"]
    script = Environment(["int vector; bit quiet;"], choices, [], after, calm="false")
    text = export_promela(strategy, "m", environment_for=lambda _: script)["m.pml"].replace(
        "starting = 1,", "starting,", 1
    )
    printed = spin(re.sub(r"assert\(!\w+\)", "skip", text), simulate=True)
    assert re.findall(r"^  ((?:claim|free|now).*)", printed, re.MULTILINE) == expected


def test_odd_names_and_the_command_of_the_manual(spin, tmp_path):
    (tmp_path / "m.pml").write_text(model(odd_names()))
    tool("gcc")
    assert fault(spin.run(tool("spin"), "-search", "-O0", "-n", "-m1000000", "m.pml")) is None


def test_a_long_inline_is_split(spin):
    lines = inline("count", ["n = n + " + " + ".join(["1"] * 100)] * 300)
    text = "\n".join(["int n;", *lines, 'init { count(); printf("%d\\n", n) }'])
    assert "30000" in spin(text, simulate=True)


def test_names_of_the_verifier_and_many_dependents(spin):
    """`new_state` and `active_procs` are functions in pan.c."""
    tree = fdir.parse("toplevel T; T or G state; G hsp A procs; state delay=1 A; A lambda=1; procs lambda=1;")
    table = machine([(0, fails("A"), does(claim("G", "procs")), 0), (0, fails("procs"), NOTHING, 1)])
    events = (Event("A"), Event("procs"), Event("state", "delay"))
    assert fault(spin(model(Strategy(Network(events, {"G": ("A", "procs")}, (table,)), ORIGIN), tree))) is None

    forced = tuple(f"D{number}" for number in range(300))
    table = machine([(0, fails("A"), does(claim("G", "B"), forces=forced), 0)])
    network = Network(tuple(map(Event, ["A", "B", *forced])), {"G": ("A", "B")}, (table,))
    assert (
        fault(spin(model(Strategy(network, ORIGIN)).replace("assert(!spare_is_failed)", "assert(forced_D299)"))) is None
    )


def test_a_fault_in_a_state_beyond_255_is_found(spin):
    """Only state 299 claims B, whether or not that has failed."""
    assert fault(spin(model(many_states(600)), "-DANY_ORDER")) == "spare_is_failed"


# Proofs, and tables that are broken on purpose


@pytest.mark.parametrize("case", ["obc", "repair", "demand", "epoch", "probing"])
def test_spin_proves_a_table_without_its_tree(spin, case):
    assert fault(spin(model(CASES[case]()))) is None


def test_spin_proves_a_strategy_with_epochs(spin):
    tree, strategy = spelt_out("obc", objective="reliability", recovery="local", mission_time=15, epochs=2)
    assert strategy.network.epochs
    assert fault(spin(model(strategy, tree))) is None


POOL = fdir.parse(
    "toplevel T; T or G H; G wsp A S R; H wsp B S; A lambda=1; B lambda=1; S lambda=1 dorm=1; R lambda=1 dorm=0;"
)
SOUND = {
    (0, "A"): (does(claim("G", "R")), 0),
    (0, "R"): (does(claim("G", "S")), 1),
    (0, "B"): (does(claim("H", "S")), 1),
    (0, "S"): (NOTHING, 1),
    (1, "A"): (does(claim("G", "R")), 1),
}


def pool(changes):
    rows = [(state, fails(name), *answer) for (state, name), answer in (SOUND | changes).items()]
    gates = {gate.name: gate.children for gate in POOL.spare_gates}
    return Strategy(Network(tuple(map(Event, "ABSR")), gates, (machine(rows, "GH"),)), ORIGIN)


@pytest.mark.parametrize(
    ("changes", "tree", "flags", "found"),
    [
        ({}, POOL, [], None),
        ({}, POOL, ["-DTOGETHER=false"], None),
        ({}, None, ["-DANSWER"], None),
        ({}, None, ["-DANY_ORDER"], "spare_is_failed"),  # the cold spare fails unseen, which the tree rules out
        ({}, POOL, ["-DANY_ORDER"], "spare_is_failed"),
        ({(1, "B"): (does(claim("H", "S")), 1)}, None, [], "spare_has_a_user"),
        ({(0, "B"): (does(claim("H", "S")), 0)}, POOL, ["-DTOGETHER=false"], "spare_has_a_user"),
        ({(1, "S"): (does(claim("G", "R")), 1)}, None, [], "spare_is_failed"),
        ({(0, "S"): (NOTHING, 0)}, POOL, [], "spare_is_failed"),
        ({(1, "A"): (NOTHING, 1)}, POOL, [], "fault_is_unanswered"),
        ({(1, "A"): (NOTHING, 1)}, None, ["-DANSWER"], "fault_is_unanswered"),
    ],
)
def test_spin_finds_the_fault_in_a_broken_table(spin, changes, tree, flags, found):
    assert fault(spin(model(pool(changes), tree), *flags)) == found


# What is promised for impossible reports


@pytest.mark.parametrize(
    ("kind", "repairs", "recovery"),
    [
        ("obc", False, "rescuing"),
        ("fdep", False, "corrective"),
        ("spare_trigger", False, "local"),
        ("demand", False, "global"),
        *slow(
            *product(["pool", "nested", "subtree", "overlap", "delay"], [False], ["rescuing"]),
            ("fdep", "full", "local"),
        ),
    ],
)
def test_no_report_leads_to_the_claim_of_a_spare_that_is_in_use_or_failed(spin, kind, repairs, recovery):
    tree, strategy = spelt_out(kind, 1, repairs, recovery=recovery)
    assert fault(spin(model(strategy, tree), "-DANY_ORDER", "-DGUARDED")) is None


@pytest.mark.parametrize(
    ("changes", "unguarded", "found"),
    [
        ({}, " && !spare_is_failed", "spare_was_failed"),
        ({(1, "B"): (does(claim("H", "S")), 1)}, " && !spare_has_a_user", "spare_is_shared"),
    ],
)
@pytest.mark.parametrize("tree", [POOL, None], ids=["tree", "bare"])
def test_that_promise_rests_on_the_guard(spin, changes, unguarded, found, tree):
    text = model(pool(changes), tree)
    assert fault(spin(text, "-DANY_ORDER", "-DGUARDED")) is None
    assert fault(spin(text.replace(unguarded, ""), "-DANY_ORDER", "-DGUARDED")) == found


def test_any_order_repairs_what_has_no_repair(spin):
    """B is claimed a second time only if A comes back."""
    table = machine([(0, fails("A"), does(claim("G", "B")), 1), (1, fails("A"), does(claim("H", "B")), 1)], "GH")
    network = Network(tuple(map(Event, "AC")), {"G": ("A", "B"), "H": ("C", "B")}, (table,))
    text = model(Strategy(network, ORIGIN))
    assert (fault(spin(text)), fault(spin(text, "-DANY_ORDER"))) == (None, "spare_has_a_user")


def test_with_monitors_any_reports_leave_each_spare_to_one_gate(spin):
    tree, strategy = monitored("failable", 1)
    assert fault(spin(model(strategy, tree), "-DANY_ORDER", "-DGUARDED")) is None


def test_the_trail_tells_the_failures_and_actions(spin):
    spin(model(pool({(0, "S"): (NOTHING, 0)}), POOL), shortest=True)
    trail = spin.run(tool("spin"), "-t", "-T", "m.pml")
    assert re.findall(r"^ *((?:fail|refused)[_:].*)", trail, re.MULTILINE) == [
        "fail_S",
        "fail_B",
        "refused: claim_S_for_H",
    ]


def test_spin_finds_a_machine_that_never_comes_to_rest(spin):
    tree = fdir.parse("toplevel G; G csp A B; A lambda=1; B lambda=1; M monitor G obsRate=0;")
    rows = [(0, fails("G"), does(claim("G", "B")), 0), (0, SILENCE, NOTHING, 0)]
    for back, found in ((NOTHING, None), (does(free("G", "B")), "machines_are_restless")):
        table = machine([*rows, (0, repair("G"), back, 0)])
        network = Network((Event("G", "seen"),), {"G": ("A", "B")}, (table,), "global", "partial")
        assert fault(spin(model(Strategy(network, ORIGIN), tree))) == found


# The model of the tree. A proof is worth little if the environment leaves out what can happen.


def settled_by_spin(spin, tree, strategy, is_legal):
    """The failed nodes and the switch positions of each settled state, and what Spin has found."""
    names = ExportVocabulary(strategy.network)
    variables = [f"down_{name}" for name in tree.nodes] + [
        f"uses_{names.words[gate.name]}" for gate in tree.spare_gates
    ]
    text = model(strategy, tree).replace(
        "settle();", f'settle(); printf("<{" %d" * len(variables)}>\\n", {", ".join(variables)});'
    )
    output, found = spin(text if is_legal else re.sub(r"assert\(!spare\w+\)", "skip", text), "-o2"), set()
    for line in set(re.findall(r"<([ \d]+)>", output)):
        values = iter(map(int, line.split()))
        failed = frozenset(name for name in tree.nodes if next(values))
        found.add((failed, tuple(gate.children[next(values)] for gate in tree.spare_gates)))
    return found, fault(output)


def settled_by_the_rules(tree, strategy):
    rules, seen, waiting = Rules(tree), set(), []

    def finish(state, live, controller):
        for _, hit in rules.draws(state, live):
            if hit:
                answer(state, state.own | hit, controller)
            elif (key := (rules.settle(state), controller.state)) not in seen:
                seen.add(key)
                waiting.append((key[0], controller))

    def answer(before, own, controller):
        controller = controller.__copy__()
        controller.step(*changed_names(before.own, own))
        finish(
            State(own, tuple(controller.positions.values()), before.orders), rules.live(before.positions), controller
        )

    first = strategy.controller()
    first.start()
    finish(rules.initial._replace(positions=tuple(first.positions.values())), frozenset(), first)
    while waiting:
        state, controller = waiting.pop()
        if tree.repairable or not rules.is_down(state):
            for _, own in rules.timed_events(state):
                answer(state, own, controller)
    return {(rules.failed(state), state.positions) for state, _ in seen}


KINDS = (
    "pool nested subtree overlap fdep fdep_cycle spare_trigger spare_cycle pand por sand rdep seq mutex delay demand"
)


@pytest.mark.parametrize(
    ("kind", "repairs"),
    [*product(KINDS.split(), [False]), *product(["fdep", "seq", "demand"], ["full"]), *slow(("por", "full"))],
)
def test_spin_proves_a_synthesised_table_in_exactly_the_states_of_its_tree(spin, kind, repairs):
    tree, strategy = synthesised(kind, 1, repairs)
    assert settled_by_spin(spin, tree, spelt_out(kind, 1, repairs)[1], True) == (
        settled_by_the_rules(tree, strategy),
        None,
    )


@pytest.mark.parametrize("kind", ["delayed", "failable", "shared_name", "dependency", "demand", "grace"])
def test_the_states_with_monitors_are_those_of_the_naive_product(spin, kind):
    tree, strategy = monitored(kind, 2)
    (table,) = strategy.network.machines
    strategy = replace(strategy, network=replace(strategy.network, machines=(replace(table, timeouts=()),)))
    chain = naive_monitored.exact(tree, strategy, beyond_failure=tree.repairable)
    expected = {(chain.seeing.rules.failed(world.hidden), world.hidden.positions) for world in chain.worlds}
    assert settled_by_spin(spin, tree, strategy, False) == (expected, None)
