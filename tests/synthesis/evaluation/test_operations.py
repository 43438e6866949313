"""Trees with operations under each reduction, and the intervals of the figures under timeouts."""

import math
from dataclasses import replace

import pytest

import fdir
from nddft.errors import TooLarge
from nddft.lowering.sensors import lower_monitors
from nddft.measures import CURVES, SERVICE, UNAVAILABILITY, UNRELIABILITY
from nddft.model import BasicEvent, Command
from nddft.statespace.explorer import Explorer, reduction
from nddft.statespace.reduction import GO_ON
from nddft.structure.modules import modules
from nddft.structure.rewriting import merge_units, rewrite
from nddft.structure.symmetry import symmetries
from nddft.validation import validate
from recovery_automata.automaton import NOTHING, Action, Input, Timeout
from synthesis.budgets import Effort
from synthesis.evaluation.closed_loop import ClosedLoop
from synthesis.evaluation.evaluator import Evaluator
from synthesis.evaluation.methods import METHODS
from synthesis.networks import network_of
from tests.ladders import SWITCH, Ladder, ladder_network
from tests.missions_in_time import mission
from tests.monitored_trees import random_strategy
from tests.operated_trees import SHAPES, reducible_tree
from tests.recovery_automata.machines import claim, does, fails, free, machine, repair
from tests.tiers import seeds, slow

BY_STAYS = METHODS[1:]  # without the regenerative process of the whole tree


def states(loop, budget=None, **reductions):
    flat, machines = loop.control.compile(loop.tree)
    how = reduction(flat, loop.control.recovery(loop.tree), GO_ON, **reductions)
    return Explorer(flat, how, machines, budget=budget).unfold().automaton.size


def fits(loop, budget):
    try:
        return states(loop, budget)
    except TooLarge:
        return 0


def figures(tree, network, reductions):
    evaluator, measures = Evaluator(tree, Effort(reductions)), (*CURVES, SERVICE)
    found = evaluator.evaluate(network, measures, [0.9], simulate=False)
    actions = evaluator.activity(network, 0.9).actions if network and tree.monitors else {}
    return {name: found.estimates(name)[0].value for name in measures} | {k: v for k, v in actions.items() if v > 1e-12}


@pytest.mark.parametrize("watched", [False, True])
def test_reductions_change_nothing(watched):
    used = set()
    for seed in seeds(24):
        tree = reducible_tree(list(SHAPES)[seed % len(SHAPES)], seed, watched)
        switched = [tree.spare_gates[0].name] * (seed % 3 == 0)
        network = random_strategy(tree, seed, states=3, switched=switched).network if watched and seed % 11 else None
        loop = ClosedLoop.of(tree, network)
        if not (whole := fits(loop, 6000)):
            continue
        assert figures(tree, network, True) == pytest.approx(figures(tree, network, False), rel=1e-6, abs=1e-11), seed
        applies = {
            "don't care": states(loop, relevant=[tree.top]) < whole,
            "rewriting": rewrite(loop.tree, keep=loop.control.all_relevant_events).steps,
            "modules": modules(loop.tree, loop.control.ties_in(loop.tree)).inner,
            "symmetry": symmetries(loop.tree, loop.control.recovery(loop.tree)),
        }
        used.update(name for name, each in applies.items() if each)
    assert used >= {"don't care", "rewriting", "modules", *["symmetry"] * (not watched)}


@pytest.mark.parametrize("recovery", ["corrective", *slow("local", "rescuing", "global")])
def test_reductions_change_no_optimum(recovery):
    compared = 0
    for seed in seeds(5):
        tree = reducible_tree(list(SHAPES)[seed % len(SHAPES)], f"{seed} {recovery}")
        if not fits(ClosedLoop(tree), 1000):
            continue
        reduced, whole = (fdir.synthesize(tree, recovery=recovery, reductions=each) for each in (True, False))
        assert (reduced.value, reduced.never_fails or 0) == pytest.approx((whole.value, whole.never_fails or 0), 2e-6)
        assert whole.value <= (reduced.upper_bound or math.inf) * (1 + 2e-6)
        network = whole.strategy.network
        assert figures(tree, network, True) == pytest.approx(figures(tree, network, False), rel=1e-6, abs=1e-11)
        compared += 1
    assert compared


def computer(folder, units):
    """Two sides, each with so many units that fail for good and as many upsets. Their sum is always the same."""
    kinds = (("HW", 8000), ("SEU", 800_000))
    entries = {
        f"{kind}{k}": f"{{rate: {rate / units} FIT, dormancy: 0.1}}" for kind, rate in kinds for k in range(units)
    }
    return mission(
        folder,
        f"""
lifetime: 7 y
units: {{{", ".join(f"{name}: {entry}" for name, entry in entries.items())}}}
blocks:
  Obc: {{need: 1, of: Side, count: 2, standby: warm, grace: mean 2 d, switch: {{time: 30 min}}}}
  Side: {{series: [{", ".join(entries)}]}}
monitors: {{Dog: {{watches: [Obc], false_alarms: {{rate: 1 per 24 h, lasts: 30 s}}}}}}
commands: {{Reboot: {{of: Obc, takes: 5 min, clears: [{", ".join(list(entries)[units:])}], success: 90 %}}}}
""",
    )


def test_a_side_of_eight_units_and_upsets_costs_what_one_of_each_does(tmp_path):
    found = []
    for units in (1, 8):
        model = computer(tmp_path, units)
        network, tree = ladder_network(model, Ladder(("Reboot", "Reboot", SWITCH), 0.05)), lower_monitors(model).tree
        assert len(merge_units(tree, ()).events) == len(rewrite(tree).tree.events) == 6
        result = Evaluator(model, Effort(max_states=20_000)).evaluate(network, [UNRELIABILITY, SERVICE], [6e4], False)
        found.append([result.unreliability[0].value, result.service[0].value])
    assert found[1] == pytest.approx(found[0], rel=1e-8)


def test_upsets_that_different_commands_clear_are_not_merged():
    tree = fdir.parse("toplevel T; T or A B C K L; A lambda=1; B lambda=1; C lambda=1; K lambda=0; L lambda=0;")
    commands = {"K": Command(("A", "B", "C")), "L": Command(("C",))}
    elements = (
        BasicEvent(each.name, repair=1, command=commands[each.name]) if each.name in commands else each
        for each in tree.elements
    )
    merged = merge_units(validate(replace(tree, elements=tuple(elements))), ())
    assert {name: each.clears for name, each in merged.commands.items()} == {"K": ("C", "A#1"), "L": ("C",)}


def test_the_actions_of_a_machine_in_a_subtree_that_could_be_lumped_are_counted():
    tree = fdir.parse("toplevel T; T and G X; G csp A B; A lambda=1; B lambda=1; X lambda=0.5; M observer A obsRate=0;")
    network = network_of(tree, [machine([(0, fails("A"), does(claim("G", "B")), 1)])])
    assert Evaluator(tree, Effort()).activity(network, 2.0).actions == {"B": pytest.approx(1 - math.exp(-2))}


@pytest.mark.parametrize(
    "ladder",
    [Ladder(("Reboot",) * 3 + (SWITCH,), 1, 1, 1), Ladder((SWITCH, "Reboot"), 0, 0, 8)],
    ids=["waits", "pause"],
)
def test_the_intervals_from_exponential_stays_hold_the_exact_figures(ladder, tmp_path):
    model, times = computer(tmp_path, 1), [0.5, 12, 100]
    model = replace(model, elements=tuple(_with_slow_alarms(each) for each in model.elements), written=None)
    check_intervals(model, ladder_network(model, ladder), CURVES, times)


def _with_slow_alarms(element):
    alarms = getattr(element, "false_alarms", None)
    return replace(element, false_alarms=alarms._replace(lasts=0.5)) if alarms else element


def check_intervals(tree, network, measures, times):
    exact, by_stays = (
        Evaluator(tree, Effort(), methods).evaluate(network, measures, times, False) for methods in (METHODS, BY_STAYS)
    )
    for name in measures:
        for truth, figure in zip(exact.estimates(name), by_stays.estimates(name), strict=True):
            assert (truth.status, figure.status) == ("exact", "approximate")
            assert figure.low <= truth.value <= figure.high


def test_the_blur_adds_up_over_timeouts_that_seldom_expire():
    """Only a glitch that outlasts six timeouts moves the gate, to a spare that soon fails."""
    tree = fdir.parse(
        "toplevel G; G csp A B; A lambda=0; B lambda=10; Glitch lambda=0.01 repair=3; M observer Glitch obsRate=0;"
    )
    entries = [(0, fails("Glitch"), NOTHING, 1), *((state, repair("Glitch"), NOTHING, 0) for state in range(1, 7))]
    timeouts = tuple(Timeout(state, 1.0, int(state == 6), state + 1) for state in range(1, 7))
    table = machine(entries, ["G"], [does(claim("G", "B"))], 8, timeouts=timeouts)
    check_intervals(tree, network_of(tree, [table]), [UNRELIABILITY], [3.0, 30.0, 200.0])


TESTED = """
lifetime: 7 y
units: {CPU: {rate: 1 per 20 y}}
blocks: {Obc: {need: 1, of: CPU, count: 2, standby: cold, grace: forever}}
monitors: {Dog: {watches: [Obc], delay: 1000000 y}}
commands: {Test: {of: Obc, takes: 0.01 s, reveals: [Obc]}}
"""


def daily_test(model):
    ((gate, (_, spare)),) = ((gate.name, gate.children) for gate in model.spare_gates)
    found = Input(frozenset(["Obc_outage"]), frozenset(["Test"]))
    entries = [(1, repair("Test"), NOTHING, 0), (1, found, does(claim(gate, spare)), 2)]
    table = machine(entries, [gate], [does(Action.start("Test"))], timeouts=(Timeout(0, 24.0, 1, 1),))
    return network_of(model, [table])


def test_a_rare_failure_waits_half_a_period_for_a_daily_test(tmp_path):
    """The spare never fails, so the only outage is that of the primary until the next test, and the tests."""
    model, time = mission(tmp_path, TESTED), 6e4
    model = replace(model, elements=tuple(replace(e, rate=0.0) if e.name == "CPU_2" else e for e in model.elements))
    rate = model.nodes["CPU_1"].rate
    expected = -math.expm1(-rate * time) * (12 + 0.01 / 3600 / 24 / rate) / time
    (found,) = Evaluator(model, Effort()).evaluate(daily_test(model), [SERVICE], [time], False).service
    assert found.low <= expected <= found.high < 1.01 * expected


def test_exponential_stays_give_no_unavailability_under_a_timer_that_keeps_time():
    """After a swap the unit in use has rested, so the unavailability swings by half its mean for ever."""
    tree = fdir.parse("toplevel H; H csp A B; A lambda=2 repair=3; B lambda=2 repair=3; T observer H obsRate=1;")
    swaps = (Timeout(0, 0.4, 1, 1), Timeout(1, 0.4, 2, 0))
    network = network_of(tree, [machine([], ["H"], [does(claim("H", "B")), does(free("H", "B"))], 2, timeouts=swaps)])
    early, late = Evaluator(tree, Effort()).evaluate(network, [UNAVAILABILITY], [40.01, 40.39]).unavailability
    assert late.value > 2 * early.value
    assert not Evaluator(tree, Effort(), BY_STAYS).evaluate(network, [UNAVAILABILITY], [40.01], False).unavailability


def test_the_outage_under_a_timeout_beyond_the_horizon_is_that_of_the_service():
    tree = fdir.parse("""toplevel T; T delay=0.5 Out; Out or SEU HW Reboot; SEU lambda=1; HW lambda=0.01;
        Reboot command takes=0.01 success=0.9 clears SEU; M observer Out obsRate=0 falseAlarms=2 lasts=0.1;""")
    result = fdir.synthesize(tree, "service", mission_time=1, min_timeout=1e3)
    found = fdir.analyze(tree, result.strategy, [1], ["service", "service_while_alive"])
    alive = found.service[0] / found.service_while_alive[0]
    assert result.monitoring.outage_time == pytest.approx(alive - found.service[0], rel=0.05)
