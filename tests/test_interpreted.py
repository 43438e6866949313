"""With NUMBA_DISABLE_JIT=1 every kernel runs as plain Python, checks its indices, and gives the compiled one's bits.

The file is collected only in that mode. A new kernel needs a case here, or a quick test that is marked `interpreted`.
"""

import json
import math
import os
import re
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock
from unittest.mock import patch

import numpy as np
import pytest

import fdir
from nddft.jit import borrow, routine, window
from nddft.lowering.phases import with_phases
from nddft.markov.equations import Equations
from nddft.model import Phase
from nddft.semantics.flattening import flatten
from nddft.simulation.batches import RunBudget, Sampler
from nddft.simulation.bias import DOWN_AT, FAILED_BY
from nddft.simulation.rare_events import at_times
from nddft.structure.pools import with_heads
from observability.bounds.beliefs import BeliefBound
from observability.stages import MonitoredSearch
from recovery_automata.automaton import NOTHING, Action
from recovery_automata.minimisation import minimise
from recovery_automata.network import Event, Network
from synthesis.budgets import Effort
from synthesis.evaluation.evaluator import Evaluator
from synthesis.extraction.decision_model import DecisionModel
from synthesis.networks import network_of
from synthesis.scores import Score
from synthesis.settings import Settings
from tests import kernel_calls
from tests.automata import automaton
from tests.monitored_trees import monitored_tree, random_strategy
from tests.operated_trees import operated_tree, watched_tree
from tests.random_trees import KINDS, random_tree
from tests.recovery_automata.machines import claim, does, fails, machine
from tests.timed_trees import lowered, timed_tree

pytestmark = pytest.mark.interpreted

ROOT = Path(__file__).parents[1]
SPARES = "toplevel G; G wsp P Cold Warm; P lambda=1; Cold lambda=1 dorm=0; Warm lambda=1 dorm=1;"
REPAIRED = "toplevel G; G wsp P S; P lambda=1 repair=2; S lambda=2 dorm=0.5 repair=1;"
DRAWN = """toplevel G; G wsp P A B; A or Start X; P lambda=1; Start prob=0.4 dorm=0; X lambda=1 dorm=1;
    B lambda=2 dorm=0;"""
HELD_BACK = "toplevel T; T and A B; Q seq A B; F fdep X B; A lambda=1; B lambda=1; X lambda=2;"
DELAYED = "toplevel D; D delay=0.5 G; G csp A B; A lambda=1; B lambda=1; M observer A B D obsRate=0;"
DRAWN_OFTEN = SPARES.replace("P lambda=1;", "P or X Y; X prob=0.5 dorm=0; Y lambda=1 dorm=0;")
HELD = """toplevel T; T or G Both; Both and H X; G csp A S; H csp B S;
    A lambda=1; B lambda=2; S lambda=1; X lambda=0.1;"""
MIRRORED = "toplevel T; T and G H; G csp A S; H csp B S; A lambda=1; B lambda=1; S lambda=2;"
NEEDLESS_DRAW = """toplevel T; T pand O Z; O or X G; G csp A S; F fdep X A; S prob=0.5 dorm=0; A lambda=1;
    X lambda=1; Z lambda=1;"""
TIMED = {"wear phases": 18, "grace repair": 4, "inspection phases": 13, "report": 6}  # the seeds


def figures(result):
    return result.status, result.mttf, result.unreliability, result.steady_unavailability, result.intervals


def analysis(text, **options):
    return figures(fdir.analyze(fdir.parse(text), times=[0.7], **options))


def synthesis(text, *objective, **options):
    result = fdir.synthesize(fdir.parse(text), *objective, **options)
    return result.status, result.value, result.upper_bound, result.automaton.states, result.automaton.transitions


def jumps_in_halves():
    with mock.patch("nddft.markov.uniformisation._SHARED_EDGES", 0):
        return analysis(DRAWN)


def under_own_strategy(text):
    tree = fdir.parse(text)
    return figures(fdir.analyze(tree, fdir.synthesize(tree).strategy, node="G", times=[0.7]))


def simulation(text):
    return figures(fdir.simulate(fdir.parse(text), runs=20, seed=3, times=[0.7], measures=["mttf", "unreliability"]))


def rare_failures():
    """Too few runs for a value, but the lower ends show the scores."""
    text = "toplevel T; T 2of3 A G W; G wsp B C; C or D E; E prob=1e-5; W shape=2 scale=1e7; D lambda=1e-6 dorm=0;"
    sampler = Sampler(flatten(fdir.parse(f"{text} A lambda=1e-5 repair=1; B lambda=1e-5 repair=1;")), None, 0)
    found = at_times(sampler, [(FAILED_BY, 1e4), (DOWN_AT, 1e4)], RunBudget(6000, None, math.inf), 0.01)
    assert all(each.low > 0 for each in found)
    return found


def simulated_timeouts():
    tree = fdir.parse(monitored_tree("delayed", 1))
    network = random_strategy(tree, 1, timeouts=True).network
    return Evaluator(tree, Effort()).simulate(network, ["mttf"], [], 20).lifetime.mttf


def under_a_machine(kind):
    tree = fdir.parse(monitored_tree(kind, 0, repair=kind == "failable"))
    network = random_strategy(tree, 0, timeouts=kind == "grace", states=2).network
    return Evaluator(tree, Effort()).evaluate(network, ["mttf"]).lifetime.mttf


def with_operations(kind, seed, watched=False):
    tree = (watched_tree if watched else operated_tree)(kind, seed)
    network = random_strategy(tree, seed, states=2).network if watched else None
    evaluator, measures = Evaluator(tree, Effort()), ["unreliability", "service"]
    found = evaluator.evaluate(network, measures, [0.7], simulate=False), evaluator.simulate(network, measures, [2], 12)
    return [each.estimates(name) for each in found for name in measures], network and evaluator.activity(network, 0.7)


def choices_with_operations(recovery):
    tree = with_heads(operated_tree("pool", 7, events=3), True, False)
    return DecisionModel(tree, Settings(recovery=recovery), 5000).until_failure.automaton.weight.tolist()


def rules_with_operations():
    tree = operated_tree("pool", 7, events=3)
    (command, *_), gates = tree.commands, tuple(gate.name for gate in tree.spare_gates)
    entries = [(0, fails(event.name), does(Action.start(command)), 1) for event in tree.events[:2]]
    network = network_of(tree, [machine(entries, gates, own_commands=tuple(tree.commands), rearranges=True)])
    return Evaluator(tree, Effort()).evaluate(replace(network, safety_net=True), ["mttf"]).lifetime.mttf


def under_time(mix, seed):
    """Few stages, taken as the truth, and a few runs with the true clocks."""
    model = lowered(timed_tree(mix, seed))
    network = random_strategy(model, seed, states=2).network if model.monitors else None
    computed = Evaluator(model, Effort(stages=2)).evaluate(network, ["unreliability"], [0.7], simulate=False)
    assert computed.unreliability
    sampled = Evaluator(model, Effort()).simulate(network, ["unreliability", "unavailability"], [0.7, 2.0], 12)
    return computed.unreliability, sampled.unreliability, sampled.unavailability


def under_inspections():
    tree = fdir.parse(REPAIRED)
    tree = replace(tree, elements=tuple(replace(e, inspection=0.5) if e in tree.events else e for e in tree.elements))
    return figures(fdir.simulate(tree, fdir.synthesize(fdir.parse(REPAIRED)).strategy, 20, 3, [2], ["unavailability"]))


def decisions_in_phases():
    """The spares below the grace get no rest, and the gate may move when the second phase begins."""
    tree = fdir.parse("toplevel D; D grace=0.5 G; G csp A B; A lambda=1; B lambda=1;")
    tree = with_phases(tree, (Phase("Early", 0.0), Phase("Late", 1.0)), ["D", "D"], {"A": [1]}, "Mission")
    return DecisionModel(tree, Settings(effort=Effort(stages=2)), 1000).until_failure.automaton.weight.tolist()


def vote(needed, rates, more=""):
    events = "".join(f"U{number} lambda={rate} {more};" for number, rate in enumerate(rates))
    return f"toplevel T; T {needed}of{len(rates)} {' '.join(f'U{number}' for number in range(len(rates)))}; {events}"


def likely_states():
    text = vote(4, [1e-5 * (10 + each) for each in range(10)], "repair=1")
    simulation = patch("synthesis.evaluation.methods.add_simulation")  # it would take hours as plain Python
    with patch("nddft.statespace.partial.BREADTH_FIRST", 10), simulation:
        return analysis(text, measures=["unreliability"], max_states=150, reductions=False)


def monitored_search():
    """`fdir.synthesize` would go on to count the switchings in 10,000 runs."""
    outcome = MonitoredSearch(fdir.parse(DELAYED), Settings()).run()
    return outcome.delivered.score, outcome.bound


def bound_from_beliefs():
    """No trial reveals the state of B, so beliefs are mixed."""
    tree = fdir.parse("toplevel G; G wsp A B; A lambda=1; B lambda=2 dorm=0.5; M observer A obsRate=0;")
    return BeliefBound(tree, Settings(effort=Effort(max_states=20_000)), 1.0, 1.0).tighten(Score.of_mttf(0.1))


def machine_beyond_one_word():
    """The machine reads the event whose bit is the sign of a word."""
    names = ["P", *(f"U{number}" for number in range(66))]
    tree = fdir.parse(
        f"toplevel T; T or G {' '.join(names[1:])}; G csp P S; S lambda=1;"
        + "".join(f"{name} lambda=1;" for name in names)
    )
    table = machine([(0, fails(name), does(claim("G", "S")), 1) for name in names], ["G"])
    network = Network(tuple(Event(name, "timed") for name in names), {"G": ("P", "S")}, (table,), "global", "full")
    return Evaluator(tree, Effort()).evaluate(network, ["mttf"]).lifetime.mttf


def large_component():
    """A star, which is too large to eliminate."""
    size = 520
    rows = [[(leaf, 1 / leaf) for leaf in range(1, size)], *([(0, 3), (size, leaf % 5 + 1)] for leaf in range(1, size))]
    equations = Equations(automaton([*rows, []]), np.arange(size + 1) < size)
    return equations.solve(np.ones(size + 1), np.zeros((size + 1, 2)))[:5].tolist()


def long_machine():
    entries = [(state, fails("A"), does(claim("G", "S")) if state == 29 else NOTHING, state + 1) for state in range(40)]
    return minimise(machine(entries), "trace", once=False)[1]


CASES = {
    **{kind: partial(analysis, random_tree(kind, 0)) for kind in KINDS},
    **{f"repaired {kind}": partial(analysis, random_tree(kind, 0, "conditional")) for kind in ("por", "seq", "demand")},
    **{f"best {kind}": partial(synthesis, random_tree(kind, 0)) for kind in ("nested", "sand", "mutex", "free")},
    **{
        f"{kind} monitors": partial(under_a_machine, kind)
        for kind in ("failable", "shared_name", "dependency", "grace")
    },
    "operations": lambda: with_operations("pool", 0),
    "operations and views": lambda: with_operations("immediate", 31, watched=True),
    **{f"operations, {each}": partial(choices_with_operations, each) for each in ("rescuing", "corrective")},
    "operations under a machine": rules_with_operations,
    "given failures": lambda: analysis(SPARES, failed=["P"]),
    "dependent held back": lambda: analysis(HELD_BACK, semantics="storm"),
    "reclaiming": lambda: analysis(REPAIRED, semantics="reclaiming"),
    "likely states": likely_states,
    "frequency": lambda: analysis(
        vote(3, [1e-4 * each for each in range(1, 6)], "repair=1"), measures=["unreliability"], max_states=100
    ),
    "needless draw": lambda: analysis(NEEDLESS_DRAW),
    "symmetry": lambda: synthesis(MIRRORED),
    "draws": lambda: synthesis(DRAWN),
    "draws as states": lambda: synthesis(DRAWN_OFTEN, minimize="trace"),
    "approximate rules": lambda: synthesis(HELD, tolerance=1e-4),
    "through the loss": lambda: under_own_strategy(HELD),
    "epochs": lambda: synthesis(SPARES, "reliability", mission_time=1.0, epochs=1),
    "values": lambda: synthesis(REPAIRED, "availability", solver="vi"),
    "monitors": monitored_search,
    "beliefs": bound_from_beliefs,
    "many nodes": machine_beyond_one_word,
    "jumps in halves": jumps_in_halves,
    "large component": large_component,
    "long machine": long_machine,
    "simulated draws": lambda: simulation(DRAWN),
    "rare failures": rare_failures,
    "simulated timeouts": simulated_timeouts,
    **{mix: partial(under_time, mix, seed) for mix, seed in TIMED.items()},
    "inspected under a strategy": under_inspections,
    "decisions in phases": decisions_in_phases,
    "thinning": lambda: simulation(vote(4, [1 + each / 10 for each in range(30)])),
}


@pytest.fixture(scope="module")
def compiled():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "0"}
    run = subprocess.run([sys.executable, "-m", __name__], cwd=ROOT, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


@pytest.mark.parametrize("case", CASES)
def test_the_result_is_that_of_the_compiled_kernels(case, compiled):
    assert repr(CASES[case]()) == compiled[case]


@pytest.mark.parametrize(
    "kernel",
    [
        lambda rows: rows[-1],
        lambda rows: rows[0, -1],
        lambda rows: borrow(rows)[0, 3],
        lambda rows: window(rows[0], 0, 2)[2],
        lambda rows: window(rows[0], 2, 4),
        lambda rows: rows.__setitem__((-1, 0), 1),
    ],
)
def test_an_index_outside_its_array_is_an_error(kernel):
    with pytest.raises(IndexError):
        routine(kernel)(np.zeros((2, 3)))


def test_every_kernel_has_run():
    """It needs the marked tests before it, in the same process."""
    pattern = re.compile(rf"^@(?:{'|'.join(kernel_calls.DECORATORS)})\ndef (\w+)", re.MULTILINE)
    kernels = {
        (".".join(path.relative_to(ROOT).with_suffix("").parts), name)
        for package in ("nddft", "recovery_automata", "synthesis", "observability", "fdir")
        for path in (ROOT / package).rglob("*.py")
        for name in pattern.findall(path.read_text(encoding="utf-8"))
    }
    assert kernels and sorted(kernels - kernel_calls.CALLED) == []


if __name__ == "__main__":
    print(json.dumps({name: repr(case()) for name, case in CASES.items()}))
