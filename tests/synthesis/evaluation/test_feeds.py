"""Subsystems that share feeds: figures, importance and bounds given the feeds' times are those of the whole chain."""

import math
import random

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import fdir
from fdir.api import importance
from nddft.errors import LimitError
from nddft.markov import conditioning
from nddft.structure import feeds
from nddft.structure.parts import split
from recovery_automata.objectives import OBJECTIVES
from synthesis.bounds.by_parts import bound_by_parts
from synthesis.budgets import Effort
from synthesis.evaluation.evaluator import Evaluator
from synthesis.evaluation.feeds import FedBranch
from synthesis.evaluation.methods import METHODS, _is_fed
from synthesis.parts import PartModels, Parts
from synthesis.settings import Settings

TIMES = [0.0, 1e-4, 0.4, 2.0]
SUBSYSTEMS = [
    "G# wsp A# B#;",
    "G# wsp A# B# C#;",
    "G# or H# K#; H# wsp A# C#; K# wsp B# C#;",
    "G# and H# K#; H# wsp A# C#; K# wsp B# C#;",
    "G# pand A# B#;",
    "G# wsp A# M#; M# or B# P#; P# prob=0.2;",
    "G# wsp A# M#; M# and B# F0;",
]


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(feeds, "LEAST_GAIN", -3)


def fed_tree(seed, repair=False, kinds=SUBSYSTEMS, count=3):
    """Subsystems whose units hang on up to three feeds. A feed may force another, speed up wear or feed a gate."""
    dice = random.Random(seed)
    sources = [f"F{n}" for n in range(dice.randint(1, 3))]
    text = "".join(f"{name} lambda={dice.choice([0.01, 0.3, 1])} dorm=1;" for name in sources)
    if len(sources) > 1:
        text += dice.choice(["", "Cascade fdep F0 F1;", "Both and F0 F1;"])
    sources += ["Both"] * ("Both" in text)
    for number in range(count):
        own = dice.choice(kinds)
        for unit in (each for each in "ABC" if f"{each}#" in own):
            own += f"{unit}# lambda={dice.choice([0.1, 0.5, 1])} dorm={dice.choice([0, 0.3])}"
            own += " repair=2;" if repair and unit == "A" else ";"
            kind = dice.choice(["fdep", "fdep", "fdep", "rdep=3"])
            own += f"D{unit}# {kind} {'F0' if unit == 'A' else dice.choice(sources)} {unit}#;"
        text += own.replace("#", str(number))
    top = "or" if repair else dice.choice(["or", "or", "and", f"2of{count}"])
    return fdir.parse(f"toplevel T; T {top} {' '.join(f'G{n}' for n in range(count))};" + text)


def given_feeds(tree, network, measures):
    return Evaluator(tree, Effort(), [each for each in METHODS if each.applies is _is_fed]).evaluate(
        network, measures, TIMES
    )


def unreduced(tree, network, measures):
    return Evaluator(tree, Effort(reductions=False)).evaluate(network, measures, TIMES)


def values(figures):
    assert all(each.status == "exact" for each in figures)
    return [each.value for each in figures]


def test_random_trees_have_the_figures_of_the_unreduced_chain(eager):
    curves = lifetimes = 0
    for seed in range(12):
        tree = fed_tree(seed, repair=seed % 4 == 3)
        measures = ["unreliability", *["mttf"] * (seed % 2 == 0)]
        found, expected = given_feeds(tree, None, measures), unreduced(tree, None, measures)
        if found.unreliability:
            curves += 1
            assert values(found.unreliability) == approx(values(expected.unreliability), rel=1e-8, abs=0), seed
        if found.lifetime:
            lifetimes += 1
            assert found.lifetime.mttf.value == approx(expected.lifetime.mttf.value, rel=1e-8), seed
    assert curves >= 6 and lifetimes >= 3


@pytest.mark.parametrize("seed", range(20))
def test_conditioning_on_all_feeds_at_once(seed):
    tree = fed_tree(seed, repair=seed % 4 == 3, count=2 + seed % 2)
    given = {name for name in tree.nodes if name.startswith(("F", "Both"))}
    parts = split(tree, only_or=tree.repairable, given=given)
    fed = feeds.FedSplit(tuple(event for event in tree.events if event.name in given), parts)
    try:
        curve = FedBranch(tree, fed, Evaluator(tree, Effort()).fixed_order_chains()).curve
    except LimitError:
        pytest.skip("a part can work again")
    found, expected = curve.at(np.array(TIMES)), values(unreduced(tree, None, ["unreliability"]).unreliability)
    assert len(parts.parts) > 1 and found[:, 0] == approx(expected, rel=1e-8, abs=0)
    assert found.sum(axis=1) == approx(1, abs=1e-9)


@pytest.mark.parametrize("seed", range(1, 6))
def test_the_bound_holds_and_a_strategy_has_its_value(seed, eager):
    tree = fed_tree(seed, kinds=SUBSYSTEMS[1:4], count=2)
    best = fdir.synthesize(tree, "reliability", mission_time=TIMES[2], recovery="local", reductions=False)
    parts = Parts(tree, True, given_feeds=True)
    settings = Settings(OBJECTIVES["reliability"].posed(TIMES[2]), recovery="local")
    bound = bound_by_parts(parts, PartModels(settings, 10_000), Evaluator(tree, Effort())).number
    assert parts.feeds and 0.9 * (1 - best.value) <= bound <= (1 - best.value) * (1 + 1e-9)

    network = fdir.synthesize(tree, "reliability", mission_time=TIMES[2], gap=0.5).strategy.network
    found, expected = (
        Evaluator(tree, Effort()).evaluate(network, ["unreliability"], TIMES),
        unreduced(tree, network, ["unreliability"]),
    )
    assert values(found.unreliability) == approx(values(expected.unreliability), rel=1e-8, abs=0)


@pytest.mark.parametrize("seed", range(3))
def test_importance_is_that_of_the_unreduced_chain(seed, eager):
    tree = fed_tree(seed, count=2)
    found, expected = (importance(tree, mission_time=0.4, reductions=each) for each in (True, False))
    assert found.status == "exact"
    for name in ("probability", "if_failed", "if_perfect", "sensitivity"):
        ours, theirs = ({unit.event: getattr(unit, name) for unit in each.units} for each in (found, expected))
        assert ours == approx(theirs, rel=1e-6, abs=1e-7)


def cold_pairs(rates, feed):
    """Cold pairs in series, whose primaries share one feed."""
    text = f"toplevel T; T or {' '.join(f'G{n}' for n in range(len(rates)))}; F lambda={feed};"
    for n, rate in enumerate(rates):
        text += f"G{n} csp A{n} B{n}; A{n} lambda={rate}; B{n} lambda={rate}; D{n} fdep F A{n};"
    return fdir.parse(text)


def test_many_cold_pairs_have_their_closed_form():
    """Given a loss of the feed at s, a pair lasts until t with the probability (1 + λ s) exp(-λ t)."""
    rates, feed, time = [0.01 + n / 1000 for n in range(40)], 0.2, 1.5

    def lasting(s):
        return math.prod((1 + rate * s) * math.exp(-rate * time) for rate in rates)

    expected = (
        lasting(time) * math.exp(-feed * time) + quad(lambda s: feed * math.exp(-feed * s) * lasting(s), 0, time)[0]
    )
    found = fdir.analyze(cold_pairs(rates, feed), times=[time], measures=["unreliability"])
    assert found.unreliability == approx([1 - expected], rel=1e-9) and found.markov_states < 1000
    best = fdir.synthesize(cold_pairs(rates, feed), "reliability", mission_time=time)
    assert (best.status, best.value) == ("optimal", approx(expected, rel=1e-9))


def test_machines_of_many_subsystems_read_one_feed():
    """Each gate gains by taking first the spare that wears in standby."""
    text = "toplevel T; T or " + " ".join(f"G{n}" for n in range(12)) + "; F lambda=0.1;"
    for n in range(12):
        text += (
            f"G{n} wsp A{n} B{n} C{n}; A{n} lambda=0.{n + 10} dorm=0; B{n} lambda=0.2 dorm=0; C{n} lambda=0.2 dorm=1;"
        )
        text += f"D{n} fdep F A{n};"
    best = fdir.synthesize(fdir.parse(text), "reliability", mission_time=1)
    fixed = fdir.analyze(fdir.parse(text), times=[1], measures=["unreliability"]).unreliability[0]
    assert 1 - best.value < 0.9 * fixed and best.gap < 1e-3


def test_the_whole_chain_answers_where_the_integrals_cost_too_much(eager, monkeypatch):
    monkeypatch.setattr(conditioning, "_WORK", 0)
    tree, measures = cold_pairs([1, 2, 3], 0.5), ["unreliability", "mttf"]
    assert given_feeds(tree, None, measures).unreliability is None
    found, expected = Evaluator(tree, Effort()).evaluate(None, measures, TIMES), unreduced(tree, None, measures)
    assert values(found.unreliability) == approx(values(expected.unreliability))
    assert found.lifetime.mttf.value == approx(expected.lifetime.mttf.value)


@pytest.mark.parametrize(
    "more", ["F lambda=1 repair=1;", "F prob=0.1;", "F lambda=1; R rdep=2 B0 F;", "F lambda=1; S seq B0 F;"]
)
def test_an_event_that_returns_or_that_a_subsystem_bears_on_is_no_feed(more, eager):
    text = "toplevel T; T or G0 G1; D fdep F A0 A1;"
    text += "".join(f"G{n} csp A{n} B{n}; A{n} lambda=1; B{n} lambda=1;" for n in range(2))
    assert feeds.split_given_feeds(fdir.parse(text + "F lambda=1;"))
    assert feeds.split_given_feeds(fdir.parse(text + more)) is None
