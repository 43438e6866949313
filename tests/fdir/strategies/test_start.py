"""Given failures and positions, and measures of other nodes, against closed forms and the naive evaluator."""

import json
import math

import pytest
from typer.testing import CliRunner

import fdir
from fdir.cli.app import app
from nddft.model import Kind
from tests import naive
from tests.dice import with_dice
from tests.naive.elements import NodeRules, StartedRules
from tests.naive.rules import Rules
from tests.naive.state import State
from tests.random_trees import KINDS, RECOVERIES, any_tree, random_tree, small_enough

COLD = "toplevel G; G csp P S1 S2; P lambda=1; S1 lambda=2; S2 lambda=4;"
SHARED = "toplevel T; T or G H; G csp A S; H csp B S; A lambda=1; B lambda=2; S lambda=4;"


def close(expected, rel=1e-8):
    return pytest.approx(float(expected), rel=rel, abs=1e-12)


def test_the_fixed_order_answers_the_given_failures():
    result = fdir.analyze(fdir.parse(COLD), failed=["P"])
    assert result.mttf == close(1 / 2 + 1 / 4)
    assert (result.start.failed, result.start.spares_in_use) == (["P"], {"G": "S1"})


def test_a_cold_spare_can_be_found_dead():
    assert fdir.analyze(fdir.parse(COLD), failed="S1").mttf == close(1 + 1 / 4)


@pytest.mark.parametrize(
    ("kind", "failed", "warns"), [("mutex", "A,B", 1), ("mutex", "B", 0), ("seq", "B", 1), ("seq", "A", 0)]
)
def test_failures_that_the_tree_forbids_get_a_warning(kind, failed, warns):
    model = fdir.parse(f"toplevel T; T and A B C; R {kind} A B; A lambda=1; B lambda=1; C lambda=1;")
    assert sum('against "R"' in each for each in fdir.analyze(model, failed=failed).warnings) == warns


def test_a_given_transient_failure_gets_a_warning(tmp_path):
    events = [{"id": name, "name": name, "type": "be", "rate": 2, "transient": name == "A"} for name in "AB"]
    nodes = [{"data": each} for each in (*events, {"id": "T", "name": "T", "type": "and", "children": ["A", "B"]})]
    (path := tmp_path / "tree.json").write_text(json.dumps({"toplevel": "T", "nodes": nodes}))
    result = fdir.analyze(fdir.load(path), failed="A")
    assert (result.mttf, result.warnings) == (close(1 / 2), ['The transient failure of "A" is taken to last.'])


def test_a_given_position_holds_while_its_child_works():
    model = fdir.parse(COLD)
    assert fdir.analyze(model, using={"G": "S2"}, failed="S1").mttf == close(1 / 4 + 1)
    result = fdir.analyze(model, failed="P", using="G=P")
    assert result.mttf == close(1 / 2 + 1 / 4)
    assert 'moves "G" on to "S1"' in result.warnings[0]


def test_the_order_of_the_failures_counts():
    model = fdir.parse("toplevel T; T pand A B C; A lambda=1; B lambda=1; C lambda=4;")
    assert fdir.analyze(model, failed="A,B").mttf == close(1 / 4)
    assert fdir.analyze(model, failed="B,A").never_fails == 1


def test_a_failed_top_has_no_time_left_but_can_be_repaired():
    model = fdir.parse("toplevel A; A lambda=1 repair=3;")
    result = fdir.analyze(model, times=[0, 0.5], failed="A")
    assert (result.mttf, result.unreliability, result.start.top_failed) == (0, [1, 1], True)
    assert result.unavailability == [1, close(1 / 4 + 3 / 4 * math.exp(-2))]
    assert fdir.simulate(model, times=[0], runs=50, measures=["unavailability"], failed="A").unavailability == [1]
    assert fdir.analyze(model, failed="A,repair:A").mttf == close(1)


@pytest.mark.interpreted
def test_a_draw_in_the_past_is_not_drawn_again():
    model = fdir.parse("toplevel T; T or Deploy Pair; Pair and A B; Deploy prob=0.02; A lambda=1; B lambda=1;")
    result = fdir.analyze(model, times=[1], failed="A")
    assert result.unreliability == [close(-math.expm1(-1))]
    assert result.warnings == ['The draw of "Deploy" lies in the past, and is taken to have gone well.']


def test_a_dormant_spare_is_still_to_be_drawn():
    model = fdir.parse("toplevel T; T or G X; G csp P S; X and A B; P lambda=1; S prob=0.5; A lambda=1; B lambda=0;")
    assert fdir.analyze(model, failed="A").never_fails == close(0.5)


@pytest.mark.parametrize("watched", ["G", "P S1 S2"])
def test_the_reactive_rule_answers_the_given_failures(watched):
    model = fdir.parse(f"{COLD} M observer {watched} obsRate=0;")
    assert fdir.analyze(model, failed="P").mttf == close(1 / 2 + 1 / 4)
    result = fdir.analyze(model, failed="P,S1")
    assert (result.mttf, result.start.spares_in_use) == (close(1 / 4), {"G": "S2"})


def test_an_erlang_event_fails_by_its_name():
    model = fdir.parse("toplevel G; G csp P S; P lambda=1 phases=3; S lambda=2;")
    assert fdir.analyze(model, failed="P").mttf == close(1 / 2)
    assert fdir.analyze(model, failed="P#1").mttf == close(2 + 1 / 2)


def test_a_new_strategy_starts_the_runtime_where_the_system_is(tmp_path):
    model = fdir.parse(SHARED)
    result = fdir.synthesize(model, failed="A")
    assert result.value == close(1 / 6)
    result.strategy.save(tmp_path / "after.json")
    strategy = fdir.load_strategy(tmp_path / "after.json")
    assert [str(action) for action in strategy.controller().start()] == ["claim S for G"]
    assert fdir.analyze(model, strategy, failed="A").mttf == close(1 / 6)
    assert "only from: A failed; G on S" in strategy.origin.source


def test_a_strategy_for_a_later_start_is_not_judged_from_new():
    model = fdir.parse(SHARED)
    with pytest.raises(fdir.ModelError, match=r"only from: A failed; G on S.*--failed"):
        fdir.analyze(model, fdir.synthesize(model, failed="A").strategy)


def test_a_revision_at_the_start_is_among_the_actions():
    model = fdir.parse(SHARED.replace("T or G H", "T or H Both; Both and G X; X lambda=0.01"))
    actions = fdir.synthesize(model, failed="A").strategy.controller().start()
    assert [str(action) for action in actions] == ["claim S for G", "free S from G"]


def test_a_slow_monitor_has_yet_to_report():
    text = "toplevel A; A lambda=0 repair=3 observations A; M monitor A obsRate={};"
    for rate, down in ((0, math.exp(-3)), (2, 3 * math.exp(-2) - 2 * math.exp(-3))):
        model = fdir.parse(text.format(rate))
        assert fdir.analyze(model, times=[1], failed="A").unavailability == [close(down)]


def test_simulation_starts_there_too():
    low, high = fdir.simulate(fdir.parse(COLD), runs=3000, measures=["mttf"], failed="P").interval
    assert low < 3 / 4 < high < 0.85


def test_a_node_keeps_the_activation_that_it_has_in_the_tree():
    result = fdir.analyze(fdir.parse(COLD), node="S1")
    assert (result.node, result.mttf) == ("S1", close(1 + 1 / 2))


def test_a_node_inside_a_spare_goes_on_after_its_gate_has_failed():
    model = fdir.parse(random_tree("subtree", 14))
    assert_agree(fdir.analyze(model, times=[0.7], node="A3"), naive.classic(model, rules=NodeRules(model, "A3")))


def test_the_average_failure_rate_is_the_unreliability_over_the_time():
    result = fdir.analyze(fdir.parse("toplevel A; A lambda=2;"), times=[0, 3], measures=["average_failure_rate"])
    assert result.average_failure_rate == [None, close(-math.expm1(-6) / 3)]
    assert result.unreliability is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"failed": "a"}, 'Did you mean "A"'),
        ({"failed": "G"}, "is a gate"),
        ({"failed": "repair:A"}, "has no repair"),
        ({"failed": [1]}, "takes names"),
        ({"using": "G"}, "GATE=CHILD"),
        ({"using": "T=A"}, "not a spare gate"),
        ({"using": "G=B"}, "not a child"),
        ({"using": "G=S,H=S"}, "cannot both use"),
        ({"using": ["G=S", "G=A"]}, "cannot use both"),
        ({"node": "Q"}, "no gate or event"),
        ({"degraded": "T"}, "Name another"),
        ({"degraded_limit": 1}, "pass --degraded"),
        ({"measures": ["average_failure_rate"]}, "needs a time"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(fdir.ModelError, match=message):
        fdir.analyze(fdir.parse(SHARED), **options)


def test_the_command_line(tmp_path):
    (tmp_path / "t.dft").write_text(SHARED)
    words = ["analyze", str(tmp_path / "t.dft"), "--failed", "A,B", "--using", "H=S", "--node", "H"]
    keys = json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)
    assert keys["mttf"] == close(1 / 4)
    start = {"failed": ["A", "B"], "forced": [], "spares_in_use": {"H": "S"}, "top_failed": True, "age": 0}
    assert keys["start"] == start | {"running": []}


class Story:
    """A few random events, taken by the naive rules under the fixed order or a controller."""

    def __init__(self, model, dice, controller=None):
        self.rules, self.controller, self.words = Rules(model), controller, []
        self.state, self.drawn, self.moved = self.rules.initial, set(), set()
        self._carry_out(controller.start() if controller else ())
        self._draw(frozenset())
        for _ in range(dice.between(1, 3)):
            possible = [own for _, own in self.rules.timed_events(self.state)]
            if alive := [own for own in possible if not self.rules.is_down(self._classic(own))] or possible:
                own = dice.pick(alive)
                self.words += [*(own - self.state.own), *(f"repair:{name}" for name in self.state.own - own)]
                self._take(own)
        dice.show(f"failed = {self.words}")
        self.drawn |= {e.name for e in model.events if e.name in self.state.own}

    def _classic(self, own):
        return State(own, self.rules.moves(self.state, own, "classic")[0], self.state.orders)

    def _take(self, own):
        before = self.state
        if self.controller:
            self.state = before._replace(own=own)
            self._carry_out(self.controller.step(own - before.own, before.own - own))
        else:
            self.state = self._classic(own)
        pairs = zip(self.rules.spare_gates, before.positions, self.state.positions, strict=True)
        self.moved |= {gate.name for gate, old, new in pairs if old != new}
        self._draw(self.rules.live(before.positions))

    def _draw(self, live_before):
        self.state = self.rules.settle(self.state)
        due = self.rules.live(self.state.positions) - live_before - self.rules.failed(self.state)
        self.drawn |= due
        if certain := {name for name in due if self.rules.tree.nodes[name].probability == 1}:
            self._take(self.state.own | certain)

    def _carry_out(self, actions):
        for action in actions:
            child = action.spare if action.kind == "claim" else self.rules.tree.children(action.gate)[0]
            self.state = self.state._replace(positions=self.rules.moved(self.state.positions, action.gate, child))

    def onwards(self):
        failed = self.rules.failed(self.state)
        movable = self.moved | {gate.name for gate in self.rules.spare_gates if not failed.isdisjoint(gate.children)}
        return StartedRules(self.rules.tree, self.state, self.drawn & self.rules.live(self.state.positions), movable)


def assert_agree(result, chain):
    assert result.status == "exact"
    assert result.mttf == close(chain.mttf)
    assert result.unreliability == [close(chain.unreliability(0.7), 1e-7)]
    assert result.unavailability == [close(chain.unavailability(0.7), 1e-7)]
    assert result.steady_unavailability == close(chain.steady_unavailability)


class Running:
    """A controller that has been started already."""

    def __init__(self, controller):
        self.controller = controller

    def start(self):
        return []

    @property
    def state(self):
        return self.controller.state

    def step(self, **reports):
        return self.controller.step(**reports)


@pytest.mark.parametrize("kind", KINDS)
@with_dice()
def test_the_fixed_order_from_a_random_state(kind, dice):
    model = fdir.parse(any_tree(dice, kind))
    story = Story(model, dice)
    chain = naive.classic(model, rules=story.onwards())
    for reductions in (True, False):
        assert_agree(fdir.analyze(model, times=[0.7], failed=story.words, reductions=reductions), chain)


@with_dice(8)
def test_a_saved_strategy_goes_on_from_a_random_state(dice):
    model, recovery = small_enough(fdir.parse(any_tree(dice))), dice.option("recovery", RECOVERIES)
    strategy = fdir.synthesize(model, recovery=recovery).strategy
    story = Story(model, dice, strategy.controller())
    rules = story.onwards()
    rules.moves = lambda *_: rules.all_positions  # after the top has failed, the table may do anything
    chain = naive.replay(model, Running(story.controller), "local", True, rules=rules)
    assert_agree(fdir.analyze(model, strategy, times=[0.7], failed=story.words), chain)


@with_dice(8)
def test_a_new_strategy_is_optimal_from_a_random_state(dice):
    model, recovery = small_enough(fdir.parse(any_tree(dice))), dice.option("recovery", RECOVERIES)
    story = Story(model, dice)
    result, rules = fdir.synthesize(model, recovery=recovery, failed=story.words), story.onwards()
    best = naive.optimum(model, "mttf", recovery, rules=rules)
    assert (result.value, result.never_fails or 0) == (close(best.mttf, 1e-6), close(best.never_fails, 1e-6))
    assert result.status == "optimal"

    controller = result.strategy.controller()
    controller.start()
    assert not any(controller.step({name}) for name in [*result.start.failed, *result.start.forced])
    positions = tuple(controller.positions.values())
    assert positions in rules.first_moves(recovery)
    rules.first_moves = lambda _: [positions]
    rules.initial = rules.initial._replace(positions=positions)
    assert result.value == close(naive.replay(model, Running(controller), recovery, rules=rules).mttf)


@with_dice(8)
def test_any_node(dice):
    model = fdir.parse(any_tree(dice))
    names = [name for name, node in model.nodes.items() if getattr(node, "kind", None) is not Kind.MUTEX]
    for node in dice.some(names, 2, 2):
        dice.show(f"node = {node}")
        assert_agree(fdir.analyze(model, times=[0.7], node=node), naive.classic(model, rules=NodeRules(model, node)))
