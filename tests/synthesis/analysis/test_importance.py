"""Importance against brute force and closed forms."""

import math
from dataclasses import replace

import pytest

import fdir
from fdir.api import importance
from synthesis.analysis.importance import probabilities
from tests.random_trees import KINDS, random_tree
from tests.synthesis.analysis import brute

TIME = 0.6


def check_against_brute_force(tree, strategy=None, sample=slice(None, None, 3)):
    found = importance(tree, strategy, TIME)

    def loss(changed):
        chain = brute.chain(changed, strategy)
        return chain.unavailability(TIME) if tree.repairable else chain.unreliability(TIME)

    whole = loss(tree)
    assert found.loss == pytest.approx(whole, abs=1e-14)
    assert {unit.event for unit in found.units} == brute.units(tree)
    for unit in found.units[sample]:
        event, name = tree.nodes[unit.event], [unit.event]
        assert unit.if_perfect == pytest.approx(loss(brute.without(tree, name)), abs=1e-14)
        if strategy is None:
            failed = {
                "probability": 1.0,
                "drawn_once": event.probability is None,
                "repair": 0.0,
                "conditional_repairs": (),
            }
            assert unit.if_failed == pytest.approx(loss(brute.changed(tree, name, rate=0.0, **failed)))
            others = (
                replace(d, dependents=tuple({*d.dependents} - {*name})) if d.factor is None else d
                for d in tree.dependencies
            )
            rules = brute.Rules(replace(tree, elements=(*tree.nodes.values(), *others)))
            rules.is_down = lambda state, name=unit.event: name in state.own
            own = brute.unfolded(rules)
            assert unit.probability == pytest.approx(own.unavailability(TIME), abs=1e-14)
        key = "rate" if event.probability is None else "probability"
        more, less = (
            loss(brute.changed(tree, name, **{key: getattr(event, key) * math.exp(h)})) for h in (1e-5, -1e-5)
        )
        assert unit.sensitivity == (pytest.approx((more - less) / 2e-5 / whole, abs=2e-6) if whole else None)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "pand" not in kind])
def test_random_trees_under_the_fixed_order(kind):
    check_against_brute_force(fdir.parse(random_tree(kind, 5, repair=kind not in ("pool", "overlap", "demand"))))


@pytest.mark.parametrize("kind", ["pool", "fdep", "demand"])
def test_random_trees_under_a_strategy_with_and_without_a_shared_chain(kind, monkeypatch):
    tree = fdir.parse(random_tree(kind, 6))
    strategy = fdir.synthesize(tree).strategy
    apart = importance(tree, strategy, TIME)
    monkeypatch.setattr(probabilities, "MANY_TRANSITIONS", -1)
    check_against_brute_force(tree, strategy)
    shared = {unit.event: unit.if_failed for unit in importance(tree, strategy, TIME).units}
    assert shared == pytest.approx({unit.event: unit.if_failed for unit in apart.units})


def test_a_cold_standby():
    """With rates of 1, Q = 1 - (1 + t) exp(-t), and either unit alone lasts an exponential time."""
    found = importance(fdir.parse("toplevel T; T csp A B; A lambda=1; B lambda=1;"), mission_time=2)
    loss, alone = 1 - 3 * math.exp(-2), 1 - math.exp(-2)
    assert (found.measure, found.fussell_vesely_method, found.status) == ("unreliability", "risk decrease", "exact")
    for unit, own in zip(found.units, (alone, loss), strict=True):
        assert (unit.probability, unit.birnbaum, unit.criticality) == pytest.approx((own, alone, alone * own / loss))
        assert (unit.risk_achievement_worth, unit.risk_reduction_worth) == (pytest.approx(alone / loss), math.inf)
        assert (unit.fussell_vesely, unit.sensitivity) == pytest.approx((1, 2 * math.exp(-2) / loss))


def test_a_unit_that_fails_beside_a_draw_is_still_answered():
    """With P failed too, the strategy has nothing left. Without, it has S."""
    tree = fdir.parse("toplevel T; T and G H; G wsp A S; H wsp P S; A lambda=1 dorm=0; P prob=0.25; S lambda=2 dorm=0;")
    found = {unit.event: unit for unit in importance(tree, fdir.synthesize(tree).strategy, 1).units}
    assert found["A"].if_failed == pytest.approx(0.25 * (1 - math.exp(-2)))


def test_a_tiny_importance_keeps_its_digits():
    tree = fdir.parse("toplevel T; T or A G; G and B C D; A prob=0.5; B prob=1e-9; C prob=1e-9; D prob=1e-9;")
    assert importance(tree, mission_time=1).units[-1].birnbaum == pytest.approx(0.5e-18, rel=1e-9, abs=0)


def test_with_repair_it_is_about_being_down():
    found = importance(fdir.parse("toplevel T; T or A; A lambda=1 repair=3;"), mission_time=50)
    assert (found.measure, found.loss) == ("unavailability", pytest.approx(0.25))
    assert (found.units[0].sensitivity, found.units[0].repair_sensitivity) == pytest.approx((0.75, -0.75))


def test_a_part_that_is_too_large_is_said_to_be_bounded(monkeypatch):
    monkeypatch.setattr("synthesis.evaluation.methods.add_simulation", lambda *_, **__: None)  # it would be tighter
    events = [f"E{n}" for n in range(9)]
    text = f"toplevel T; T pand E0 V; V 2of9 {' '.join(events)};"
    tree = fdir.parse(
        text + "".join(f"{name} lambda={n + 1};" for n, name in enumerate(events)).replace("2of9", "5of9")
    )
    tree = replace(tree, elements=tuple(replace(e, threshold=6) if e.name == "V" else e for e in tree.elements))
    rough = importance(tree, mission_time=1e-4, max_states=100, reductions=False)
    exact = {unit.event: unit for unit in importance(tree, mission_time=1e-4).units}
    assert rough.status == "bounded"
    for unit in rough.units:
        low, high = unit.intervals["if_failed"]
        assert low * (1 - 1e-8) <= exact[unit.event].if_failed <= high * (1 + 1e-8)
        assert unit.sensitivity is None


def test_it_needs_a_time():
    with pytest.raises(fdir.ModelError, match="--time"):
        importance(fdir.parse("toplevel A; A lambda=1;"))


def test_the_probability_of_a_unit_within_a_shared_spare():
    """It sleeps again once its neighbour has failed and the gate has moved on."""
    tree = fdir.parse(random_tree("subtree", 14))
    rules = brute.Rules(tree)
    rules.is_down = lambda state: "A3" in state.own
    unit = next(each for each in importance(tree, mission_time=TIME).units if each.event == "A3")
    assert unit.probability == pytest.approx(brute.unfolded(rules).unavailability(TIME))


def test_a_failure_can_help_below_a_priority_gate():
    """With B dead from the start, A can never come first."""
    found = importance(fdir.parse("toplevel T; T por A B; A lambda=1; B lambda=2;"), mission_time=1)
    unit = next(each for each in found.units if each.event == "B")
    assert (unit.if_failed, unit.birnbaum) == pytest.approx((0, math.exp(-1) - 1))
    assert unit.risk_reduction_worth == pytest.approx((1 - math.exp(-3)) / 3 / (1 - math.exp(-1)))


def test_the_sensitivity_to_a_delay_and_to_a_monitor():
    """X aside, the mission is lost if P fails and the delay, at rate d, then beats the report, at rate m."""
    text = "toplevel T; T or D X; D delay=0.5 G; G csp P S; M observer G obsRate=4; P lambda=1; X lambda=0.5; S lambda="
    strategy = fdir.synthesize(fdir.parse(text + "1;"), min_timeout=1e3).strategy  # claims S on the report

    def loss(d, m):
        race = d / (d + m) * (1 - ((d + m) * math.exp(-1) - math.exp(-d - m)) / (d + m - 1))
        return 1 - (1 - race) * math.exp(-0.5)

    def slope(d, m):
        return math.log(loss(2 * math.exp(d), 4 * math.exp(m)) / loss(2, 4)) / (d + m)

    found = importance(fdir.parse(text + "1e-12;"), strategy, 1)
    assert found.loss == pytest.approx(loss(2, 4))
    assert [(each.name, each.kind, each.sensitivity) for each in found.rates] == [
        ("D", "delay", pytest.approx(slope(1e-7, 0), abs=1e-6)),
        ("M", "monitor", pytest.approx(slope(0, 1e-7), abs=1e-6)),
    ]


@pytest.mark.parametrize(
    ("gates", "failed"),
    [
        ("T or Stowed Tx Rx; Stowed prob=1;", None),
        ("T or G Rx; G 2of3 P Q Tx; P prob=1; Q prob=1;", None),
        ("T or G H; G and Tx Rx; H or P Tx; P prob=1;", None),
        ("T or P G; P prob=1; G pand Tx Rx;", None),
        ("T or X Tx Rx; X lambda=1;", ["X"]),
    ],
)
@pytest.mark.parametrize("reductions", [True, False])
def test_no_unit_has_a_share_in_a_top_that_is_certain(gates, failed, reductions):
    tree = fdir.parse(f"toplevel T; {gates} Tx prob=0.02; Rx lambda=1;")
    found = importance(tree, mission_time=1, failed=failed, reductions=reductions)
    assert found.loss == pytest.approx(1)
    assert [unit.fussell_vesely for unit in found.units] == pytest.approx([0, 0], abs=1e-12)
