import csv
import io
import json
import math
import random
from collections import deque
from copy import deepcopy

import pytest
from typer.testing import CliRunner

import fdir
from fdir.api import audit
from fdir.cli.app import app
from recovery_automata.export import EXPORTS
from recovery_automata.runtime import Controller
from synthesis.analysis.audit.auditor import Auditor
from synthesis.settings import Settings
from tests import monitored_trees
from tests.fdir import trees
from tests.fdir.shell import ROOT
from tests.naive import monitored
from tests.naive.optimise import optimum
from tests.naive.product import replay
from tests.naive.rules import Rules
from tests.naive.state import State, changed_names
from tests.random_trees import KINDS, RECOVERIES, random_tree
from tests.recovery_automata.machines import claim
from tests.tiers import slow

COLD_FIRST = "gate,when,unless,actions\nG,P fails,,claim COLD\nG,COLD fails,HOT has failed,claim HOT\n"
HOT_FIRST = "gate,when,if,unless,actions\nG,G fails,,HOT has failed,claim HOT\nG,G fails,,COLD has failed,claim COLD\n"


@pytest.fixture
def audited(folder):
    def result(tree, text, **options):
        (folder / "t.csv").write_text(text)
        return audit(fdir.parse(tree) if isinstance(tree, str) else tree, fdir.load_strategy("t.csv"), **options)

    return result


def events(finding):
    return [(step.cause, *step.names) for step in finding.steps]


def test_a_worse_choice_is_found_with_its_cost(audited):
    """After P, the best is a time of rate 1 on each spare. COLD first lets HOT die in half of the cases."""
    result = audited(trees.CHOICE, COLD_FIRST)
    assert (result.value, result.best, result.gap) == pytest.approx((2.25, 2.5, 0.1))
    assert (result.status, result.illegal, result.searched, result.searched_length) == ("exact", None, "tree", None)
    assert (events(result.worse), result.worse.better) == ([("failure", "P")], [claim("G", "HOT")])
    assert (result.worse.cost, result.worse.proven) == (pytest.approx(0.5), True)


@pytest.mark.parametrize("options", [{}, {"mission_time": 1.0}])
def test_the_best_table_is_called_optimal(audited, options):
    result = audited(trees.CHOICE, HOT_FIRST, **options)
    assert (result.status, result.illegal, result.worse) == ("optimal", None, None)
    assert result.loss == (pytest.approx(trees.best_choice_unreliability(1.0)) if options else None)


def test_the_cost_at_a_mission_time(audited):
    """HOT first survives with (1 + t) exp(-t), and COLD first with 2 exp(-t) - exp(-2t)."""
    worse = audited(trees.CHOICE, COLD_FIRST, mission_time=2.0).worse
    assert (events(worse), worse.proven) == ([("failure", "P")], True)
    assert worse.cost == pytest.approx(math.exp(-2) + math.exp(-4), rel=1e-4)


def test_not_switching_back_costs_availability(audited):
    tree = "toplevel G; G csp P S; P lambda=1 repair=1; S lambda=1;"
    result = audited(
        tree, "gate,when,unless,actions\nG,P fails,S has failed or G uses S,claim S", objective="availability"
    )
    assert (result.value, result.best) == pytest.approx((0, 0.5))
    assert events(result.worse)[-1] in [("repair", "P"), ("failure", "S")]


@pytest.mark.parametrize(
    ("rows", "sequence", "reason"),
    [
        ("0,P fails,claim HOT for G", [("failure", "HOT"), ("failure", "P")], '"HOT" has failed'),
        ("0,HOT fails,free HOT from G", [("failure", "HOT")], '"G" does not use "HOT"'),
        ("0,P fails or HOT fails,claim COLD for G", [("failure", "P"), ("failure", "HOT")], '"G" uses it already'),
        (",start,claim COLD for G", [("start",)], "none of its children has changed"),
        ("0,E begins at 1,claim COLD for G", [("epoch", "E")], "none of its children has changed"),
    ],
)
def test_an_illegal_action_is_found_with_its_reason(audited, rows, sequence, reason):
    result = audited(trees.CHOICE, "state,when,actions\n" + rows, recovery="local")
    assert events(result.illegal) == sequence
    assert reason in result.illegal.reason
    assert result.status == "exact"


def test_a_table_that_breaks_the_rules_is_not_given_their_bound(audited):
    tree = "toplevel T; T or G X; G csp P S; Z fdep P X; P lambda=5; S lambda=1; X lambda=0;"
    table = "state,when,actions\n,start,claim S for G"
    assert audited(tree, table).illegal is None  # an action at the start makes its recovery global
    result = audited(tree, table, recovery="local")
    assert (result.value, result.best) == pytest.approx((1, 0.2))
    assert (result.upper_bound, result.gap, result.shortfall) == (None, None, pytest.approx(-4))


RING = "toplevel T; T or G H; G hsp A S; H hsp B S U;" + "".join(f"{unit} lambda=1;" for unit in "ABSU")
EXCEPTIONS = "gate,when,if,unless,actions,definition\n,,,,,otherwise the fixed order\n"


def test_a_rescue_is_legal_only_under_rescuing_recovery_and_reaches_its_optimum(audited):
    """H starts with S, which G may need too. Then it makes way."""
    table = EXCEPTIONS + "H,A fails,H uses S,U has failed,claim U then claim S for G\n"
    result = audited(RING, table)
    assert (result.recovery, result.status, result.illegal, result.worse) == ("rescuing", "optimal", None, None)
    assert audited(RING, table, recovery="corrective").illegal is None
    illegal = audited(RING, table, recovery="local").illegal
    assert events(illegal) == [("failure", "B"), ("failure", "A")]
    assert 'It moves "H" although none of its children has changed, which local' in illegal.reason


@pytest.mark.parametrize(
    ("tree", "rule"),
    [
        (RING, "H,A fails,H uses S,U has failed,claim U then return to A for G\nG,A fails,H uses U,,hold back"),
        (RING.replace("A S;", "A S V; V lambda=1;"), "H,A fails,H uses S,U has failed,claim U then claim S for G"),
        (RING.replace("T or", "T and"), "H,A fails,H uses S,U has failed,claim U then claim S for G"),
    ],
    ids=["the head stays failed", "a local move would do", "the head is not in need"],
)
def test_a_move_that_is_no_last_resort_is_no_rescue(audited, tree, rule):
    illegal = audited(tree, EXCEPTIONS + ",,,,,the safety net is off\n" + rule).illegal
    assert events(illegal) == [("failure", "B"), ("failure", "A")]
    assert 'and not as the last resort that saves "T"' in illegal.reason


def test_a_rescue_is_proposed_where_the_fixed_order_loses_the_top(audited):
    worse = audited(RING.replace("S lambda=1", "S lambda=0.1"), EXCEPTIONS).worse
    assert (events(worse), worse.proven) == ([("failure", "B"), ("failure", "A")], True)
    assert worse.better == [claim("H", "U"), claim("G", "S")]


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        ("G,A fails,,,hold back", 'It leaves "G" failed although "S" is available'),
        ("H,S fails,,U has failed,claim U", 'It moves "H" away from "B", which works'),
    ],
)
def test_corrective_recovery_neither_waits_nor_prevents(audited, rule, reason):
    result = audited(RING.replace("T or", "T and"), EXCEPTIONS + rule, recovery="corrective")
    assert len(result.illegal.steps) == 1
    assert result.illegal.reason == f"{reason}, which corrective recovery does not allow."


def test_what_the_safety_net_does_is_not_illegal(audited):
    """When X fails, the fixed order serves G, although no child of it has changed and it is in no pool."""
    tree = "toplevel T; T and G X; G csp A S; A lambda=1; S lambda=1; X lambda=1;"
    rules = "G,A fails,,X has failed,hold back\n"
    result = audited(tree, EXCEPTIONS + rules)
    assert (result.illegal, result.value) == (None, pytest.approx(2.5))
    own = audited(tree, EXCEPTIONS + ",,,,,the safety net is off\n" + rules + "G,X fails,A has failed,,claim S")
    assert (own.value, events(own.illegal)) == (pytest.approx(2.5), [("failure", "A"), ("failure", "X")])


def test_a_large_tree_is_searched_machine_by_machine(audited):
    """Too large to solve whole within this budget, so the table is compared with the best strategy found."""
    parts = "".join(
        f"G{i} wsp P{i} C{i} H{i}; P{i} lambda=1; C{i} lambda=1 dorm=0; H{i} lambda=1 dorm=1;" for i in range(6)
    )
    tree = f"toplevel T; T or {' '.join(f'G{i}' for i in range(6))};" + parts
    rules = [f"G{i},G{i} fails,{s}{i} has failed,claim {s}{i}\n" for i in range(6) for s in ("CH" if i == 4 else "HC")]
    result = audited(tree, "gate,when,unless,actions\n" + "".join(rules), max_states=3000)
    assert (result.illegal, result.searched, result.searched_length) == (None, "machines", None)
    assert (events(result.worse), result.worse.better) == ([("failure", "P4")], [claim("G4", "H4")])
    assert not result.worse.proven


def test_a_search_that_is_cut_short_says_how_far_it_got(audited):
    units = [f"U{i}" for i in range(10)]
    tree = f"toplevel T; T hsp {' '.join(units)};" + "".join(f"{unit} lambda=1;" for unit in units)
    rules = "".join(f"T,T fails,{unit} has failed,claim {unit}\n" for unit in units[1:])
    result = audited(tree, "gate,when,unless,actions\n" + rules, max_states=12_000)
    assert result.illegal is None
    assert 2 <= result.searched_length < 10


def shortest_illegal(tree, strategy):
    """The number of events, by the naive rules."""
    rules, recovery = Rules(tree), strategy.network.recovery

    def moved(state, controller):
        return state._replace(positions=tuple(controller.positions[gate.name] for gate in tree.spare_gates))

    first = strategy.controller()
    first.start()
    if first.refused or moved(rules.initial, first).positions not in rules.first_moves(recovery):
        return 0
    queue, seen = deque([(0, moved(rules.initial, first), frozenset(), first)]), set()
    while queue:
        length, state, live, controller = queue.popleft()
        if (key := (state, live, controller.state)) in seen:
            continue
        seen.add(key)
        for _, hit in rules.draws(state, live):
            before = state if hit else rules.settle(state)
            over = rules.is_down(before) and not tree.repairable
            for own in [state.own | hit] if hit else [] if over else [own for _, own in rules.timed_events(before)]:
                twin = deepcopy(controller)
                twin.step(*changed_names(before.own, own))
                after = moved(State(own, (), before.orders), twin)
                classic = State(own, rules.moves(before, own, "classic")[0], before.orders)
                is_net = strategy.network.safety_net and after == classic and not rules.is_down(before)
                is_net &= rules.is_down(State(own, before.positions, before.orders)) and not rules.is_down(after)
                if twin.refused or not (is_net or after.positions in rules.moves(before, own, recovery)):
                    return length + 1
                queue.append((length + 1, after, rules.live(before.positions), twin))
    return None


def edited(text, tree, dice):
    """With one more rule, which may be illegal. It comes before the others."""
    gate, names = dice.choice(tree.spare_gates), [each.name for each in (*tree.events, *tree.spare_gates)]
    spare = dice.choice(gate.children[1:])
    action = dice.choice([f"take {spare}", f"take {spare}", f"return to {gate.children[0]}", "hold back"])
    rule = {"gate": gate.name, "when": f"{dice.choice(names)} fails", "actions": action}
    rule["unless"] = f"{spare} has failed" * (dice.random() < 0.8)
    rows, written = csv.DictReader(text.splitlines()), io.StringIO()
    writer = csv.DictWriter(written, list(dict.fromkeys([*rows.fieldnames, *rule])))
    writer.writeheader()
    writer.writerows([rule, *rows])
    return written.getvalue()


@pytest.mark.parametrize("recovery", RECOVERIES)
@pytest.mark.parametrize("kind", ["pool", "nested", "demand", *slow("spare_trigger", "seq", "delay", "mixed", "free")])
def test_edited_tables_against_the_naive_rules(audited, kind, recovery):
    seed = KINDS.index(kind) + RECOVERIES.index(recovery)
    tree = fdir.parse(random_tree(kind, seed, seed % 3 == 0))
    strategy = fdir.synthesize(tree, recovery=recovery).strategy
    assert Auditor(tree, strategy.network, Settings(recovery=recovery)).find_illegal_action().found is None
    result = audited(tree, edited(EXPORTS["csv"](strategy, "s")["s-rules.csv"], tree, random.Random(seed)))
    length = result.illegal and sum(step.cause != "start" for step in result.illegal.steps)
    assert length == shortest_illegal(tree, result.strategy)
    best = optimum(tree, "mttf", recovery).mttf
    if not result.illegal and best < math.inf:
        value = replay(tree, result.strategy.controller(), recovery).mttf
        assert (result.value, result.gap) == pytest.approx((value, 1 - value / best), rel=1e-6, abs=1e-6)
        assert bool(result.worse and result.worse.proven) == (value < best * (1 - 1e-6))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", monitored_trees.KINDS)
def test_with_monitors_a_refusal_is_found_where_the_naive_product_meets_one(kind, seed, monkeypatch):
    tree = fdir.parse(monitored_trees.monitored_tree(kind, seed))
    strategy = monitored_trees.random_strategy(tree, seed, states=2 + seed)
    search = Auditor(tree, strategy.network, Settings(recovery="global")).find_illegal_action()
    refusals = []
    for name in ("start", "step"):

        def spy(self, *arguments, call=getattr(Controller, name)):  # noqa: B008
            actions = call(self, *arguments)
            refusals.extend(self.refused)
            return actions

        monkeypatch.setattr(Controller, name, spy)
    monitored.exact(tree, strategy, tree.repairable)
    assert (search.found.call.refused[0] in refusals) if search.found else (search.depth is None and not refusals)


def test_a_table_that_reads_monitors_is_compared_with_the_best_one_found(audited):
    """It tries only the receiver's spare, which helps in half of the cases: 1/2 + 1/4. Trying both gives 5/4."""
    tree = "toplevel Link; Link or Rx Tx; Rx csp RA RB; Tx csp TA TB; M observer Link obsRate=0;"
    tree += "".join(f"{unit} lambda=1;" for unit in ("RA", "RB", "TA", "TB"))
    result = audited(tree, "state,when,actions,next\n0,Link is seen failed,claim RB for Rx,1")
    assert (result.value, result.best, result.gap) == pytest.approx((0.75, 1.25, 0.4))
    assert (result.recovery, result.illegal, result.worse.proven) == ("global", None, False)
    assert sum(step.cause == "failure" for step in result.worse.steps) == 1


def test_a_table_with_a_timeout(audited):
    """It switches at time 1, whatever has happened, and tries again at time 2."""
    result = audited(trees.STANDBY.replace("S lambda=1", "S lambda=0.5"), "state,when,actions\n0,after 1,claim S for G")
    assert (result.value, result.best) == pytest.approx((1 + math.exp(-1), 3))
    assert [(step.cause, step.time) for step in result.illegal.steps] == [("timeout", 1), ("timeout", 2)]
    assert (events(result.worse), result.worse.proven) == ([("failure", "P")], True)


def test_the_command_prints_and_saves(folder):
    (folder / "t.csv").write_text(COLD_FIRST.replace("HOT has failed", ""))
    arguments = ["audit", "choice.dft", "--strategy", "t.csv"]
    printed = CliRunner().invoke(app, [*arguments, "-o", "t.json"]).stdout
    assert "MTTF 2.25 with t.csv (exact)\n  optimum of local recovery   2.5    missed by 10 %\n" in printed
    assert "Illegal after 3 events:\n" in printed
    assert "  COLD fails   claim HOT for G (refused)\n" in printed
    assert "  Better: claim HOT for G.\n" in printed
    assert json.loads(CliRunner().invoke(app, ["analyze", *arguments[1:], "--json"]).stdout)["mttf"] == pytest.approx(
        2.25
    )
    assert fdir.load_strategy("t.json").origin.value == pytest.approx(2.25)
    keys = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout)
    assert keys["illegal"]["refused"] == [{"kind": "claim", "gate": "G", "spare": "HOT", "command": ""}]


def test_a_mission_time_goes_with_reliability_only(audited):
    with pytest.raises(fdir.ModelError, match="needs a mission time"):
        audited(trees.CHOICE, COLD_FIRST, objective="reliability")
    with pytest.raises(fdir.ModelError, match="does not apply"):
        audited(trees.CHOICE, COLD_FIRST, objective="mttf", mission_time=1)


def test_a_strategy_with_epochs_is_compared_with_the_best_one_with_as_many():
    tree = fdir.load(ROOT / "missions/obc.dft")
    result = audit(tree, fdir.synthesize(tree, "reliability", mission_time=10, epochs=1).strategy)
    assert result.shortfall == pytest.approx(0, abs=1e-9)


def test_what_a_table_does_after_the_top_is_lost_for_good_is_not_illegal(audited):
    """The feed takes the spare down, so the claim is refused. That matters only if the feed can be repaired."""
    text = "toplevel T; T or G Feed; G csp A S; D fdep Feed S; Feed lambda=1; A lambda=1 repair=5; S lambda=0;"
    table = "when,actions\nA fails,claim S for G"
    assert audited(text, table).illegal is None
    assert '"S" has failed' in audited(text.replace("Feed lambda=1", "Feed lambda=1 repair=1"), table).illegal.reason
