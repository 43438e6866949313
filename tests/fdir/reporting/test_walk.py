"""The page's rules against the engine's step function, and its runtime against the reference one, on random walks."""

import random
from dataclasses import replace
from functools import partial

import pytest

import fdir
from fdir.reporting.walkthrough import Walkthrough
from nddft.model import Kind
from nddft.semantics.bits import column
from nddft.semantics.layout import DEPENDENT_PENDING, DRAWING, FAILED, PENDING, SETTLED, modes_of
from nddft.statespace.stepper import Occurrence, Stepper, timed_occurrence
from nddft.validation import validate
from recovery_automata.automaton import NOTHING, Action
from recovery_automata.runtime import Controller
from synthesis.evaluation.closed_loop import ClosedLoop
from tests import monitored_trees, operated_trees, random_trees, storm_trees
from tests.recovery_automata.flight_inputs import random_exceptions
from tests.recovery_automata.machines import claim, does, fails, machine
from tests.synthesis.search.epochs.strategies import arbitrary, for_tree
from tests.tiers import seeds
from tests.timed_trees import lowered, timed_tree

WALKS, LENGTH = 3, 9

# For each prefix of each walk: what is failed, the positions, the moves that can follow, and what the last step noted.
PLAY = """(text) => {
  const { tree, networks: { tested: network }, walks } = JSON.parse(text);
  const tables = new Tables(network);
  const timed = [...tree.nodes.keys()].flatMap((name) => {
    const { kind, chance } = tree.nodes[name];
    const fails = ["event", "delay", "seen"].includes(kind) && chance === undefined;
    const others = kind === "event" ? ["repair", "end", "unsuccessful"] : [];
    return [...(fails ? ["fail"] : []), ...others].map((each) => [each, name]);
  });
  const periods = new Map([...tree.nodes.entries()].reverse().map(([name, { inspected }]) => [inspected, name]));
  for (const [period, first] of periods) if (period) timed.push(["inspect", first]);
  return JSON.stringify(walks.map((prefixes) => prefixes.map((moves) => {
    const walk = new Walk(tree, tables, moves);
    const next = timed.filter((move) => !walk.obstacle(move));
    if (walk.timer) next.push(["timer", walk.timer.epoch]);
    const { failed, positions } = walk.state;
    const found = { failed: minus(failed, tree.laterPhases), positions: [...positions], next };
    return { ...found, ...walk.steps.at(-1), states: walk.runtime.states };
  })));
}"""


@pytest.fixture(scope="module")
def play(run_script):
    return partial(run_script, PLAY)


class Engine:
    """Random walks by the step function."""

    def __init__(self, model, network, page):
        loop = ClosedLoop.of(model, network, page.sensors)
        self.page, self.tree, tree = page, loop.tree, loop.tree
        control = loop.control_through_failure
        self.flat, machines = control.compile(tree)
        self.stepper = Stepper(self.flat, control.recovery(tree), machines)
        self.judged = tree.nodes.keys() - {gate.name for gate in tree.gates if gate.kind is Kind.MUTEX}
        events = (timed_occurrence(self.flat, -1, each) for each in range(self.flat.timeout_outcome))  # all is failed
        self.moves = page.moves([page.words.of(each) for each in events])
        self.moves += [("timer", None), *page.moves([epoch.name for epoch in control.epochs(tree)])]

    def walk(self, dice):
        """At each settled state: the moves so far, what is failed and lost, the positions, and the next moves."""
        node, moves, passed, stops = 0, [], set(), 0
        while stops <= LENGTH:
            state, following = self.stepper.states([node]), self.stepper.outcomes(node)

            def flagged(names, offset, state=state):
                return [name for name in names if column(state, self.flat.bit(name, offset))[0]]

            mode = modes_of(state)[0]
            if mode == SETTLED:
                possible = {self.moves[each] for each in following}
                failed, lost = set(flagged(self.judged, FAILED)), bool(self.flat.is_lost(state)[0])
                yield list(moves), failed, lost, self.stepper.positions(node), possible
                if not following:
                    return
                outcome, passed, stops = dice.choice(list(following)), set(), stops + 1
                moves.append(self.moves[outcome])
            elif mode == DRAWING and not column(state, DEPENDENT_PENDING)[0]:
                # A list of moves cannot say that an event passes one draw and fails in a later one of the same step.
                pending = flagged([each.name for each in self.tree.events if each.probability], PENDING)
                covers = self.page.words.draws  # of these, the moves name the ones that do not fail
                failing = {
                    each: [x for bit, x in enumerate(pending) if each >> bit & 1 != (x in covers)] for each in following
                }
                outcome = dice.choice([each for each in following if passed.isdisjoint(failing[each])])
                named = (Occurrence("draw", (x,)) for x in failing[outcome] if self.tree.nodes[x].probability < 1)
                moves += self.page.moves(list(map(self.page.words.of, named)))
                passed |= set(pending) - set(failing[outcome])
            else:
                (outcome,) = following
            node = following[outcome]


def check(play, model, strategy=None):
    """Returns the number of actions that were compared."""
    network = strategy and strategy.network
    page, dice, compared = Walkthrough(model, {"tested": network}), random.Random(0), 0
    engine, names = Engine(model, network, page), list(page.number)
    walks = [list(engine.walk(dice)) for _ in range(WALKS)]
    shown = play(page.data() | {"walks": [[stop[0] for stop in walk] for walk in walks]})
    for walk, stops in zip(walks, shown, strict=True):
        controller, now = network and Controller(network.without_limits()), 0.0
        used = {gate.name: gate.children[0] for gate in model.spare_gates}
        for (moves, failed, lost, in_use, possible), stop in zip(walk, stops, strict=True):
            where = [(kind, name if name is None else names[name]) for kind, name in moves]
            assert {names[each] for each in stop["failed"]} == failed, where
            assert stop["lost"] == lost, where
            assert {names[gate]: names[child] for gate, child in stop["positions"]} == in_use, where
            assert set(map(tuple, stop["next"])) == possible, where
            for note in (each for each in stop["notes"] if "actions" in each):
                actions, refused = (
                    [action(kind, *map(names.__getitem__, rest)) for kind, *rest in note.get(key, ())]
                    for key in ("actions", "refused")
                )
                used |= {a.gate: a.spare if a.kind == "claim" else model.children(a.gate)[0] for a in actions if a.gate}
                compared += len(actions)
                is_unread_phase = model.monitors and note["kind"] == "timer" and note["names"]
                if controller and not is_unread_phase:
                    now = controller.deadline if note["kind"] == "timer" else now
                    assert (actions, refused) == (answer(controller, note, names, now), controller.refused), where
            assert used == in_use, where
            assert not controller or tuple(stop["states"]) == controller.machine_states, where
    return compared


def action(kind, *names):
    return Action.start(*names) if kind == "start" else Action(kind, *names)


def answer(controller, note, names, now):
    if note["kind"] in ("start", "timer"):
        assert note["at"] == now
        return controller.start() if note["kind"] == "start" else controller.expire()
    reported, repaired = ({names[each] for each in note.get(key, ())} for key in ("names", "repaired"))
    if note["kind"] in ("repair", "dependent", "inspection", "end", "unsuccessful"):
        return controller.step((), reported, now)
    return controller.step(reported, repaired, now)


def plain(strategy):
    return replace(strategy, network=replace(strategy.network, exceptions_only=False))


def without_unread_epochs(strategy):
    """The step function has no outcome for an epoch that no machine reads, while a runtime passes it."""
    network = strategy.network
    read = {name for each in network.machines for name in each.reads}
    events = tuple(event for event in network.events if event.kind != "epoch" or event.name in read)
    return replace(strategy, network=replace(network, events=events))


@pytest.mark.parametrize("kind", random_trees.KINDS)
def test_full_observation(play, kind):
    compared = 0
    for seed in seeds(1):
        for repair in (False, True):
            model = fdir.parse(random_trees.random_tree(kind, seed, repair))
            recovery = random_trees.RECOVERIES[(seed + len(kind) + repair) % 4]
            compared += check(play, model)
            compared += check(play, model, without_unread_epochs(arbitrary(model, seed, [1.0, 2.5])))
            if repair == (seed + random_trees.KINDS.index(kind)) % 3:
                compared += check(play, model, fdir.synthesize(model, recovery=recovery).strategy)
    assert compared


@pytest.mark.parametrize("kind", monitored_trees.KINDS)
def test_monitors_and_timeouts(play, kind):
    compared = 0
    for seed in seeds(1):
        for repair in (False, True):
            model = fdir.parse(monitored_trees.monitored_tree(kind, seed, repair))
            compared += check(play, model)
            compared += check(play, model, monitored_trees.random_strategy(model, seed, timeouts=(seed + repair) % 2))
    assert compared


@pytest.mark.parametrize("mix", ["wear grace", "inspection", "inspection phases", "grace phases", "report phases"])
def test_wear_fixed_times_inspections_and_phases(play, mix):
    compared = 0
    for seed in seeds(3):
        model = lowered(timed_tree(mix, seed))
        if model.monitors:
            compared += check(play, model, monitored_trees.random_strategy(model, seed, timeouts=False))
        else:
            compared += check(play, model) + check(
                play, model, fdir.synthesize(model, "reliability", mission_time=2).strategy
            )
    assert compared


@pytest.mark.parametrize("element", storm_trees.ELEMENTS)
def test_storms_elements(play, element):
    compared = 0
    for seed in seeds(1):
        for kind, repair in (("fdep", False), (random.Random(f"{element} {seed}").choice(random_trees.KINDS), True)):
            model = storm_trees.tree_with(element, kind, seed, repair or element == "repair dependency")
            compared += check(play, model) + check(play, model, fdir.synthesize(model).strategy)
    assert compared


@pytest.mark.parametrize(
    "above",
    [
        "toplevel D;",
        "toplevel T; T pand D X; X lambda=0.1;",
        "toplevel T; T por X D; X lambda=0.1;",
        "toplevel T; T csp D X; X lambda=0.1;",
        "toplevel T; T or X; F fdep D X; X lambda=0;",
    ],
)
def test_an_expiry_is_final_whatever_recovery_does_in_its_step(play, above):
    model = fdir.parse(f"{above} D delay=1 G; G csp P S; P lambda=1; S lambda=1 repair=1;")
    late = machine([(0, fails("D"), does(claim("G", "S")), 0)])
    assert check(play, model, plain(for_tree(model, [late], [])))


def test_a_transient_failure_moves_only_the_gates_that_it_concerns(play):
    """The strategy leaves G failed beside its spare. That spare must not hide the failure of X."""
    tree = fdir.parse("toplevel T; T and G X; G csp P S; P lambda=1; S lambda=1; X lambda=1;")
    model = validate(replace(tree, elements=(*tree.elements[:-1], replace(tree.elements[-1], transient=True))))
    check(play, model, plain(for_tree(model, [machine([(0, fails("S"), NOTHING, 0)])], [])))


@pytest.mark.parametrize("kind", random_trees.KINDS)
def test_commands_and_switch_overs(play, kind):
    compared = 0
    for seed in seeds(3):
        model = operated_trees.operated_tree(kind, seed, seed % 3 == 2)
        strategy = random_exceptions(model, seed)  # at the loss of the top, a runtime that ends drops its timers
        strategy = replace(strategy, network=replace(strategy.network, ends_at_loss=False))
        compared += check(play, model) + check(play, model, without_unread_epochs(strategy))
    assert compared


@pytest.mark.parametrize("kind", monitored_trees.KINDS)
def test_ladders_false_alarms_and_coverage(play, kind):
    compared = 0
    for seed in seeds(3):
        model = operated_trees.watched_tree(kind, seed, seed % 3 == 2)
        compared += check(play, model, monitored_trees.random_strategy(model, seed, timeouts=seed % 2))
    assert compared
