"""The page's runtime against the reference one, call by call, on reports that can occur and on those that cannot."""

from collections import Counter
from dataclasses import replace

import pytest

import fdir
from fdir.reporting.walkthrough import Walkthrough
from nddft.model import Kind
from recovery_automata.automaton import Output
from recovery_automata.rule import Rule, RuleAction, RuleCondition, RuleEvent
from recovery_automata.runtime import Controller
from synthesis.networks import network_of
from tests import monitored_trees, operated_trees, storm_trees
from tests.dice import Dice
from tests.random_trees import KINDS, RECOVERIES, random_tree
from tests.recovery_automata.flight_inputs import random_exceptions
from tests.recovery_automata.machines import fails, machine
from tests.synthesis.search.epochs.strategies import arbitrary
from tests.tiers import seeds
from tests.timed_trees import lowered, timed_tree

RUNS, CALLS = 12, 10
UNJUDGED = ("epoch", "command", "switch-over", Kind.MUTEX)

CALL = """(text) => {
  const { networks: { tested }, runs } = JSON.parse(text);
  const tables = new Tables(tested);
  return JSON.stringify(runs.map((calls) => {
    const runtime = new Runtime(tables);
    return calls.map(([verb, ...given]) => ({
      ...runtime[verb](...given),
      states: [...runtime.states],
      deadline: runtime.deadline,
      failed: [...runtime.tree.failed],
      positions: [...runtime.tree.positions],
      waiting: [...runtime.tree.troubles()],
    }));
  }));
}"""


def random_call(controller, network, dice):
    """Mostly a single report that the model allows, so that runs go deep before they leave it."""
    names = [event.name for event in network.events if event.kind != "epoch"]
    if controller.deadline is not None and dice.chance(0.25):
        return ("expire",)
    if dice.chance(0.15):
        return "step", dice.some(names, 0, 3), dice.some(names, 0, 2)
    for name in dice.shuffled(names):
        reports = ([], [name]) if name in controller.failed | controller.running else ([name], [])
        trial = controller.__copy__()
        trial.step(*reports, now=controller.deadline or 1e9)
        if not trial.unexpected or dice.chance(0.1):
            break
    return "step", *reports


def reference_run(network, page, dice):
    """Yield each call with what the page's runtime must give for it, all in the page's numbers."""
    controller, now, call = Controller(network.without_limits()), 0.0, ("start",)

    number = page.number

    def numbered(actions):
        return list(map(page.action, actions))

    for _ in range(CALLS):
        verb, *reports = call
        now = controller.deadline if verb == "expire" else now
        actions = controller.step(*reports, now) if reports else getattr(controller, verb)()
        troubles = dict.fromkeys(controller.held_back, "held back") | dict.fromkeys(
            controller.stranded, "no spare left"
        )
        answer = {
            "actions": numbered(actions),
            "refused": numbered(controller.refused),
            "result": controller.result,
            "unexpected": {number[name] for name in controller.unexpected},
            "followed": [
                [index, next(place for place, each in enumerate(network.machines[index].rules) if each is rule)]
                for index, rule in controller.followed_rules
            ],
            "states": list(controller.machine_states),
            "deadline": controller.deadline,
            "failed": {number[name] for name in controller.failed_nodes},
            "positions": {number[gate]: number[child] for gate, child in controller.positions.items()},
            "waiting": {number[gate]: trouble for gate, trouble in troubles.items()},
        }
        yield [verb, *([number[name] for name in names] for names in reports)], answer
        call = random_call(controller, network, dice)


def check(run_script, model, network):
    """Return how often each result and each reason for a move has occurred."""
    page, seen = Walkthrough(model, {"tested": network}), Counter()
    runs = [list(reference_run(network, page, Dice(seed))) for seed in range(RUNS)]
    unjudged = {page.number[each.name] for each in (*network.events, *model.gates) if each.kind in UNJUDGED}
    given = run_script(CALL, page.data() | {"runs": [[call for call, _ in run] for run in runs]})
    for run, answers in zip(runs, given, strict=True):
        for place, ((_, expected), answer) in enumerate(zip(run, answers, strict=True)):
            found = {
                key: type(value)(answer[key]) if value is not None else answer[key] for key, value in expected.items()
            }
            for each in (found, expected):
                each["failed"] -= unjudged
            assert found == expected, ([call for call, _ in run[: place + 1]], list(page.number))
            moved = [gate for _, gate, *_ in answer["actions"] if place]
            seen.update([answer["result"], *(answer["reasons"][str(gate)]["by"] for gate in moved)])
            seen.update(key for key in ("unexpected", "refused") if answer[key])
    return seen


def random_rules(model, dice):
    """One machine for all gates, with every kind of change, condition and move."""
    gates, rules = {gate.name: gate.children for gate in model.spare_gates if gate.children[1:]}, []
    events, pairs = (
        [each.name for each in model.events],
        [(g, s) for g, children in gates.items() for s in children[1:]],
    )
    facts = [RuleCondition(kind, name) for kind in ("failed", "root") for name in events]
    facts += [each for pair in pairs for each in (RuleCondition("uses", *pair), RuleCondition("busy", pair[1]))]
    for gate, children in gates.items():
        changes = [RuleEvent("start"), *(RuleEvent(kind, name) for kind in ("fails", "returns") for name in children)]
        moves = [RuleAction(kind, gate, spare) for kind in ("claim", "take", "free") for spare in children[1:]]
        options = (changes, 1, 2), (facts, 0, 1), (facts, 0, 1), ([*moves, RuleAction("return", gate)], 0, 2)
        rules += [Rule(gate, *(tuple(dice.some(*each)) for each in options)) for _ in range(3)]
    holding = [(0, fails(dice.pick(events)), Output(holds=True), 1)] * dice.chance(0.5)
    return machine(
        holding,
        gates,
        rules=tuple(rules),
        rearranges=dice.chance(0.5),
        rescues=dice.pick([None, model.top, dice.pick(list(gates))]),
    )


@pytest.mark.parametrize("kind", KINDS)
def test_synthesised_strategies(run_script, kind):
    seen = Counter()
    for seed in seeds(1):
        for turn, minimize in enumerate(("full", "orthogonal"), seed + KINDS.index(kind)):
            model = fdir.parse(random_tree(kind, seed, turn // 4 % 2 == 1))
            strategy = fdir.synthesize(model, recovery=RECOVERIES[turn % 4], minimize=minimize).strategy
            seen += check(run_script, model, strategy.network)
    assert seen["acted"]


def test_random_machines_and_rules_under_every_setting(run_script):
    seen = Counter()
    for seed in seeds(1):
        for kind in KINDS:
            model, dice = fdir.parse(random_tree(kind, seed, len(kind) % 2 == 1)), Dice(f"{kind} {seed}")
            for network in (arbitrary(model, seed, [1.0, 2.5]).network, network_of(model, [random_rules(model, dice)])):
                settings = {
                    name: dice.chance(0.6) for name in ("exceptions_only", "ends_at_loss", "safety_net", "parks")
                }
                settings |= {"recovery": dice.pick(RECOVERIES), "expects": dice.pick(["model", "failures", "anything"])}
                seen += check(run_script, model, replace(network, **settings))
    results = {"nothing to do", "acted", "held back", "top lost", "no spare left"}
    assert seen.keys() == {
        *results,
        "machine",
        "rule",
        "fixed order",
        "rearranging",
        "rescue",
        "safety net",
        "unexpected",
        "refused",
    }


def test_phases_and_inspections(run_script):
    seen = Counter()
    for seed in seeds(8):
        model = lowered(timed_tree("inspection phases", seed))
        network = replace(random_exceptions(model, seed).network, expects="model")
        seen += check(run_script, model, network)
    assert seen["rule"] and seen["unexpected"] and seen["top lost"]


@pytest.mark.parametrize("element", storm_trees.ELEMENTS)
def test_storms_elements(run_script, element):
    for seed in seeds(1):
        model = storm_trees.tree_with(element, "pool", seed, True)
        assert check(run_script, model, replace(arbitrary(model, seed, []).network, exceptions_only=True))["acted"]


@pytest.mark.parametrize("kind", monitored_trees.KINDS)
def test_monitors_and_timeouts(run_script, kind):
    for seed in seeds(1):
        model = fdir.parse(monitored_trees.monitored_tree(kind, seed))
        assert check(run_script, model, monitored_trees.random_strategy(model, seed, timeouts=True).network)


def test_a_strategy_for_a_mission_under_way_starts_from_its_past(run_script):
    model = fdir.parse(
        "toplevel T; T or G X; X pand A Y; G wsp A B COLD HOT; "
        "A lambda=1; B lambda=1 dorm=1; COLD lambda=1 dorm=0; HOT lambda=1 dorm=1; Y lambda=0.1;"
    )
    network = fdir.synthesize(model, failed=["A"], using={"G": "B"}).strategy.network
    assert check(run_script, model, network)["acted"]


@pytest.mark.parametrize("kind", KINDS)
def test_commands_and_switch_overs(run_script, kind):
    seen = Counter()
    for seed in seeds(2):
        model, dice = operated_trees.operated_tree(kind, seed, seed % 2 == 1), Dice(f"{kind} {seed}")
        settings = {"safety_net": dice.chance(0.6), "expects": dice.pick(["model", "failures", "anything"])}
        seen += check(run_script, model, network_of(model))
        seen += check(run_script, model, replace(random_exceptions(model, seed).network, **settings))
    assert seen["acted"]


@pytest.mark.parametrize("kind", monitored_trees.KINDS)
def test_ladders(run_script, kind):
    for seed in seeds(2):
        model = operated_trees.watched_tree(kind, seed)
        assert check(run_script, model, monitored_trees.random_strategy(model, seed, timeouts=True).network)
