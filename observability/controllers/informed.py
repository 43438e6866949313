"""Where every event is reported at once, nothing is hidden, and the best controller is computed instead of searched.

It follows the optimal policy of the hidden model, with one move for each event. Only in a ring of FDEPs can two events
give the same reports. It then keeps all the states that are possible, and acts for the first.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nddft.errors import TooLarge
from nddft.limits import checkpoint
from nddft.markov.automaton import DECISION, TIMED, MarkovAutomaton, Mask
from nddft.markov.unfolding import Unfolding
from nddft.semantics.bits import column
from nddft.semantics.layout import SETTLED
from observability.controllers.flowchart import Decision, Flowchart, View
from observability.hidden import MOST_LISTED_SETTINGS, all_settings, prober, views_of
from observability.units import Unit
from synthesis.advice import TIE, least_downtime, longest_life, then_availability
from synthesis.objectives import Score
from synthesis.optimisers.problems import Policy, best_edges
from synthesis.settings import Settings

_MOST_DECISIONS = 100_000


class Informed(NamedTuple):
    flowchart: Flowchart
    optimum: Score


def informed(unit: Unit, settings: Settings) -> Informed:
    """For the MTTF or the availability of a unit with one top and no draws. Raises TooLarge."""
    if (menu := all_settings(unit.tree, MOST_LISTED_SETTINGS)) is None:
        raise TooLarge("There are too many switch positions.")
    budget = 5 * settings.effort.states // (20 + len(menu))  # each decision has an edge for the whole menu
    unfolding = prober(unit, menu, settings.effort, budget).whole()
    automaton = _one_move_per_event(unfolding, unit.tops[0])
    allowed, optimum = _optimal_edges(automaton, settings)
    views, view = views_of(unit, unfolding.flat, unfolding.states)
    positions = np.array([each.positions for each in views], np.int16)[view]
    edges, bounds = automaton.edges_of(automaton.decisions)
    deciding = np.repeat(automaton.decisions, np.diff(bounds))
    moved = (positions[deciding] != positions[automaton.target[edges]]).sum(axis=1)
    policy = best_edges(automaton, np.where(allowed[edges], -moved, -np.inf))
    decisions = _decisions(automaton, policy, [views[each] for each in view.tolist()])
    return Informed(Flowchart(unit.gates, tuple(unit.sensors), decisions), optimum)


def _one_move_per_event(unfolding: Unfolding, top: str) -> MarkovAutomaton:
    """The same nodes, but each choice leads straight to the state in which it settles."""
    graph, label, source = unfolding.automaton, unfolding.label, unfolding.automaton.sources()
    settled = column(unfolding.states, 0, 3) == SETTLED
    onward, waits = np.arange(graph.size, dtype=np.int32), ~settled[source] & (label == 0)
    onward[source[waits]] = graph.target[waits]
    onward = onward[onward]  # the start waits twice
    return MarkovAutomaton(
        np.where(settled, TIMED, DECISION).astype(np.int8),
        settled & (column(unfolding.states, unfolding.flat.bit(top)) != 0),
        graph.start,
        np.where(settled[source], graph.target, onward[graph.target]),
        graph.weight,
    ).keeping(~settled[source] | (label != len(unfolding.flat.timed_events())))


def _optimal_edges(automaton: MarkovAutomaton, settings: Settings) -> tuple[Mask, Score]:
    if settings.objective.name == "availability":
        advice, optimum = least_downtime(automaton, settings.solver)
        return advice.optimal_edges(), optimum
    advice, optimum = longest_life(automaton, settings.solver)
    return then_availability(automaton, advice, settings.solver, TIE), optimum


def _decisions(automaton: MarkovAutomaton, policy: Policy, view: list[View]) -> tuple[Decision, ...]:
    """A decision stands for a set of nodes with one view: settled ones if it waits, and open ones if it moves."""
    chosen = dict(zip(automaton.decisions.tolist(), automaton.target[policy].tolist(), strict=True))

    def successors(nodes: Iterable[int]) -> list[int]:
        return [each for node in nodes for each in automaton.target[slice(*automaton.start[node : node + 2])].tolist()]

    def move_of(nodes: frozenset[int]) -> tuple[int, ...] | None:
        return view[chosen[min(nodes)]].positions if min(nodes) in chosen else None

    def after(nodes: frozenset[int]) -> list[frozenset[int]]:
        move, groups = move_of(nodes), defaultdict(set)
        for node in successors(nodes):
            if move in (None, view[node].positions):
                groups[view[node]].add(node)
        return [frozenset(group) for group in groups.values()]

    def settled_unless_moving(nodes: frozenset[int]) -> frozenset[int]:
        return after(nodes)[0] if move_of(nodes) == view[min(nodes)].positions else nodes

    order, decisions = [settled_unless_moving(frozenset([0]))], []
    number = {order[0]: 0}
    for nodes in order:  # grows on the way
        checkpoint()
        if len(order) > _MOST_DECISIONS:
            raise TooLarge("The controller has too many decisions.")
        following = [settled_unless_moving(each) for each in after(nodes)]
        for each in following:
            if number.setdefault(each, len(order)) == len(order):
                order.append(each)
        decisions.append(Decision(view[min(nodes)], move_of(nodes), 0.0, tuple(number[each] for each in following)))
    return tuple(decisions)
