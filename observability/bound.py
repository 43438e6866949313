"""What no automaton can exceed: the optimum of a controller that sees everything, and may act at any time.

That is global recovery's optimum, unless a manoeuvre of several moves can gain something, or repairs wait for monitors.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nddft.limits import attempt
from nddft.markov.automaton import DECISION, MarkovAutomaton
from nddft.markov.reduction import GO_ON, STOP
from nddft.model import FaultTree, Kind
from nddft.relations import always_active, closure, status_inputs
from nddft.semantics.bits import column
from nddft.semantics.layout import DECIDING, SETTLED, STARTING
from nddft.structure.rewriting import rewrite
from nddft.structure.sensors import sensed
from observability.hidden import all_settings, prober
from observability.units import Unit
from recovery_automata.automaton import Action
from synthesis.advice import least_downtime, longest_life
from synthesis.clock import BestCurve
from synthesis.effort import Effort
from synthesis.evaluation.measures import Evaluator
from synthesis.modular.bound import bound_by_parts
from synthesis.modular.parts import PartModels, Parts
from synthesis.objectives import Score
from synthesis.open_model import OpenModel
from synthesis.optimisers.policy_iteration import improved
from synthesis.optimisers.problems import LeastDowntime, TotalReward
from synthesis.settings import Settings

_SHARE = 25  # one model may take this part of the budget of states, and half of that with repair
_MOST_SETTINGS = 200
_REMEMBERING = (Kind.PAND, Kind.POR, Kind.SAND, Kind.DELAY)


class Bounds(NamedTuple):
    """Either is None if the models are too large."""

    any_time: Score | None = None
    at_events: Score | None = None  # global recovery's optimum: what full observation would give
    by_parts: bool = False  # then that is only bounded


def upper_bounds(tree: FaultTree, settings: Settings, lifetime: float) -> Bounds:
    """`lifetime` is about the MTTF."""
    effort, settings, plain = settings.effort, replace(settings, recovery="global"), sensed(tree).tree
    budget = effort.states // (_SHARE * (1 + tree.repairable)) if effort.reductions else effort.states
    if _allows_manoeuvres(plain):
        at_events = attempt(partial(_whole, plain, settings, budget, any_time=False), 0.4)
        return Bounds(attempt(partial(_with_manoeuvres, plain, settings, budget, lifetime)), at_events)
    if effort.reductions:
        plain = rewrite(plain, merge_events=False, until_failure=settings.objective.until_failure).tree
    found = attempt(partial(_whole, plain, settings, budget), 0.4)
    if found or not effort.reductions:
        return Bounds(found, found)
    parts = Parts(plain, fine=False)  # finer ones could stay down on purpose, to keep their spares
    if len(parts.all) > 1:
        found = bound_by_parts(parts, PartModels(settings, budget), Evaluator(plain, Effort(max_states=budget)))
    return Bounds(found, found, by_parts=True)


def _allows_manoeuvres(tree: FaultTree) -> bool:
    """Moves can reorder failures, reset a delay, provoke a draw, or show a monitor what starts a repair."""
    below = closure((gate.name for gate in tree.gates if gate.kind in _REMEMBERING), status_inputs(tree).__getitem__)
    active = always_active(tree)
    return (
        any(each.effect for each in tree.dependencies)
        or any(gate.name in below for gate in tree.spare_gates if len(gate.children) > 1)
        or any(
            event.conditional_repairs or (event.probability and not event.drawn_once and event.name not in active)
            for event in tree.events
        )
    )


def _whole(tree: FaultTree, settings: Settings, budget: int, any_time: bool = True) -> Score:
    objective, automaton = settings.objective, OpenModel(tree, settings, budget).for_objective.automaton
    if objective.name == "reliability":
        return Score.of_loss(float(BestCurve(automaton, any_time).at(np.array([objective.mission_time]))[0, 0]))
    return (longest_life if objective.name == "mttf" else least_downtime)(automaton, settings.solver)[1]


def _with_manoeuvres(tree: FaultTree, settings: Settings, budget: int, lifetime: float) -> Score | None:
    """Policy iteration from waiting everywhere. It takes only strict gains, so it never closes a cycle of moves."""
    objective, menu = settings.objective.name, all_settings(tree, _MOST_SETTINGS)
    if menu is None or objective == "reliability":
        return None
    automaton = _any_time(tree, menu, budget, STOP if objective == "mttf" else GO_ON)
    waiting, timed = automaton.start[automaton.decisions], automaton.timed.astype(np.float64)
    if objective == "availability":
        return Score.of_loss(float(improved(LeastDowntime(automaton), waiting).values[0, 0]))
    leak = 1e-14 / lifetime  # keeps the values finite, and shows where they would not be
    values = improved(TotalReward(automaton, ~automaton.failed, timed, 0 * timed, leak * timed), waiting).values[:, 0]
    return Score.of_mttf(float(values[0]) if leak * values.max() < 1e-9 else math.inf)


def _any_time(tree: FaultTree, menu: list[list[Action]], budget: int, at_failure: int) -> MarkovAutomaton:
    """A decision may also let the state settle, and then be taken again at once. Its first edge is to wait."""
    unfolding = prober(Unit(tree, (tree.top,), {}), menu, Effort(reductions=False), budget, at_failure).whole()
    graph, label, phase = unfolding.automaton, unfolding.label, column(unfolding.states, 0, 3)
    source = graph.sources()
    idle = (phase[source] == SETTLED) & (label == len(unfolding.flat.timed_events()))
    awake = np.full(graph.size, -1, np.int32)
    awake[source[idle]] = graph.target[idle]
    again = (phase[source] == DECIDING) & (label == 0) & (awake[graph.target] >= 0)
    sources = np.append(source[~idle], source[again])
    order = np.argsort(sources, kind="stable")
    return MarkovAutomaton(
        np.where((phase == DECIDING) | (phase == STARTING), np.int8(DECISION), graph.kind),
        graph.failed,
        np.searchsorted(sources[order], np.arange(graph.size + 1)).astype(np.int64),
        np.append(graph.target[~idle], awake[graph.target[again]])[order],
        np.append(graph.weight[~idle], graph.weight[again])[order],
    )
