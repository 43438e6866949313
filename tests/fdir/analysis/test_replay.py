"""`fdir simulate --events`."""

import random

import pytest

import fdir
from fdir.analysis.replay import replay_sequence
from tests.fdir.shell import run, run_json
from tests.naive.rules import Rules
from tests.naive.state import State, changed_names
from tests.random_trees import KINDS, random_tree

SWITCHED = """toplevel Top;
Top delay=0.5 G;
G wsp A Backup C;
Backup or B SW1 SW2;
Feed fdep POWER A;
A lambda=1 repair=2; B lambda=1 dorm=0; C lambda=1 dorm=0; SW1 prob=0.1; SW2 prob=0.2; POWER lambda=1;
"""


def test_draws_delays_and_repairs_step_by_step(folder):
    (folder / "switched.dft").write_text(SWITCHED)
    lines = run("simulate", "switched.dft", "--events", "A, SW1,SW2,C,Top,repair:A").stdout.splitlines()
    assert [" ".join(line.split()) for line in lines[1:]] == [
        "0 start - - -",
        "1 A fails claim Backup for G G: Backup -",
        "2 SW1 and SW2 fail claim C for G G: C Backup",
        "3 C fails - G: C G, Backup",
        "4 Top expires - G: C Top, G, Backup",
        "5 A is repaired free C from G - Backup",
        "The top fails in step 4, and works again at the end.",
    ]


def test_a_saved_strategy_in_json(saved):
    steps = run_json("simulate", "choice.dft", "--strategy", saved, "--events", "P,HOT,COLD")["steps"]
    assert [step["spares_in_use"] for step in steps] == [{}, {"G": "HOT"}, {"G": "COLD"}, {"G": "COLD"}]
    assert steps[1]["actions"] == [{"kind": "claim", "gate": "G", "spare": "HOT", "command": ""}]
    assert [step["top_failed"] for step in steps] == [False, False, False, True]


def test_a_draw_that_is_not_named_passes_unless_it_is_certain():
    last = replay_sequence(fdir.parse(SWITCHED), None, "POWER").steps[-1]
    assert (last.forced, last.spares_in_use) == (["A"], {"G": "Backup"})
    steps = replay_sequence(fdir.parse(SWITCHED.replace("prob=0.2", "prob=1")), None, "POWER").steps
    assert [step.failed for step in steps] == [[], ["POWER"], ["SW2"]]


def test_a_name_with_a_comma_is_quoted():
    model = fdir.parse('toplevel T; T and "a,b" "repair:c"; "a,b" lambda=1; "repair:c" lambda=1;')
    assert replay_sequence(model, None, '"a,b",repair:c').steps[-1].top_failed


@pytest.mark.parametrize(
    ("sequence", "message"),
    [
        ("a", 'Did you mean "A"'),
        ("G", "is a gate"),
        ("A,A", 'in step 2, "A" is failed already'),
        ("B", "its rate is 0"),
        ("SW1", "only when it is drawn"),
        ("A,SW1,SW1", "failed already"),
        ("Top", "cannot expire"),
        ("repair:A", "has not failed"),
        ("POWER,repair:POWER", "no repair="),
        ("A,POWER,repair:A", "still forced"),
    ],
)
def test_an_impossible_sequence_is_explained(sequence, message):
    with pytest.raises(fdir.ModelError, match=message):
        replay_sequence(fdir.parse(SWITCHED), None, sequence)


def _walk(model, strategy, dice):
    """Yields each step's words, actions and settled state (None while a draw has yet to fail), by the naive rules."""
    rules, controller = Rules(model), strategy.controller()
    state, live, words, actions = rules.initial, frozenset(), [], controller.start()
    for _ in range(8):
        positions = tuple(controller.positions[gate.name] for gate in model.spare_gates)
        state = state._replace(positions=positions)
        drawn, live = dice.choice(rules.draws(state, live))[1], rules.live(positions)
        if drawn:
            yield words, actions, None
            own = state.own | drawn
        else:
            state = rules.settle(state)
            yield words, actions, rules.failed(state)
            if not (possible := list(rules.timed_events(state))):
                return
            own = dice.choice(possible)[1]
        failed, repaired = changed_names(state.own, own)
        words = [*sorted(failed), *(f"repair:{name}" for name in repaired)]
        state, actions = State(own, positions, state.orders), controller.step(failed, repaired)


@pytest.mark.parametrize("kind", KINDS)
def test_the_actions_are_the_runtimes_and_the_gates_the_naive_evaluators(kind):
    model = fdir.parse(random_tree(kind, 0, repair=True))
    strategy = fdir.synthesize(model, recovery="global").strategy
    expected = list(_walk(model, strategy, random.Random(kind)))
    while expected and expected[-1][2] is None:
        expected.pop()
    steps = replay_sequence(model, strategy, ",".join(word for words, _, _ in expected for word in words)).steps
    for step, (_, actions, failed) in zip(steps, expected, strict=True):
        assert step.actions == actions
        if failed is not None:
            assert set(step.failed_gates) == {gate.name for gate in model.gates} & failed
            assert step.top_failed == (model.top in failed)
