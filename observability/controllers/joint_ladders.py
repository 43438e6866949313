"""One machine for the ladders of clusters that share a command, such as a safe mode that takes several blocks out.

A machine learns only of the ends of commands that another starts. So a ladder by itself would take such an outage for
a fault, and act in it. The joint machine knows all that runs. It has one timer, so it climbs one ladder at a time: the
first whose alarm is on. A ladder that is interrupted begins again, and one in its endless loop yields to all others.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from nddft.errors import TooLarge
from nddft.limits import checkpoint
from nddft.model import FaultTree
from observability.controllers.ladder import AT_REST, LadderGraph, Place, observations_after
from observability.controllers.policy_graph import PolicyGraph, PolicyNode, after_action
from observability.hidden import Observation

_MOST_SUCCESSORS = 150_000


class _JointPlace(NamedTuple):
    observation: Observation
    ladder: int = AT_REST
    rung: int = AT_REST
    has_waited: bool = False
    looping: frozenset[int] = frozenset()  # the ladders whose alarm has outlasted their last rung


class JointLadders:
    """The decisions of several ladders, the most urgent first. `tree` holds just their clusters."""

    def __init__(self, tree: FaultTree, ladders: Sequence[LadderGraph]) -> None:
        self._tree, self._ladders = tree, ladders
        self._gates = tuple(gate for each in ladders for gate in each.cluster.gates)
        self._reports = tuple(dict.fromkeys(report for each in ladders for report in each.cluster.sensors))
        self._operations = tuple(each.name for each in tree.operations)
        self._places = [  # per ladder, where its observation lies in the joint one
            (
                [self._gates.index(gate) for gate in each.cluster.gates],
                [self._reports.index(report) for report in each.cluster.sensors],
                [self._operations.index(operation.name) for operation in each.cluster.tree.operations],
            )
            for each in ladders
        ]

    def graph(self) -> PolicyGraph:
        """Return the joint policy graph. Raises TooLarge."""
        positions = tuple(place for each in self._ladders for place in each.start.positions)
        places = [_JointPlace(Observation(positions, (False,) * len(self._reports), (False,) * len(self._operations)))]
        number, decisions = {places[0]: 0}, []
        for place in places:  # grows on the way
            checkpoint()
            if len(places) << len(self._reports) > _MOST_SUCCESSORS:
                raise TooLarge("Too many ladders share a command.")
            decision, following = self._decide(place)
            for each in following:
                if number.setdefault(each, len(places)) == len(places):
                    places.append(each)
            decisions.append(replace(decision, successors=tuple(number[each] for each in following)))
        return PolicyGraph(self._gates, self._reports, tuple(decisions), False, self._operations)

    def _own(self, ladder: int, observation: Observation) -> Observation:
        gates, reports, operations = self._places[ladder]
        return Observation(
            tuple(observation.positions[each] for each in gates),
            tuple(observation.seen[each] for each in reports),
            tuple(observation.running[each] for each in operations),
        )

    def _enter(self, observation: Observation, earlier: _JointPlace, rung: int) -> _JointPlace:
        """Return the place for an observation, where the ladder of the `earlier` one has come to a rung."""
        own = [self._own(number, observation) for number in range(len(self._ladders))]
        alarmed = [number for number, each in enumerate(self._ladders) if each.is_alarmed(own[number])]
        if not alarmed:
            return _JointPlace(observation)
        ladder, looping = earlier.ladder, earlier.looping.intersection(alarmed)
        if ladder in alarmed and rung >= self._ladders[ladder].loop:
            looping |= {ladder}
        first = min(alarmed, key=lambda each: (each in looping, each))
        shared_command_runs = ladder in alarmed and any(
            observation.running[each] for each in self._places[ladder][2] if each in self._places[first][2]
        )
        if first != ladder and not shared_command_runs:
            ladder, rung = first, self._ladders[first].loop if first in looping else AT_REST
        _, rung, has_waited = self._ladders[ladder].enter(own[ladder], rung)
        return _JointPlace(observation, ladder, rung, has_waited, looping)

    def _decide(self, place: _JointPlace) -> tuple[PolicyNode, list[_JointPlace]]:
        observation = place.observation
        if place.ladder == AT_REST:
            return PolicyNode(observation), [
                self._enter(each, place, AT_REST) for each in observations_after(observation)
            ]
        own = Place(self._own(place.ladder, observation), place.rung, place.has_waited)
        decision, successors = self._ladders[place.ladder].decide(own)
        moved = dict(zip(self._places[place.ladder][0], decision.move or (), strict=False))
        move = tuple(moved.get(gate, old) for gate, old in enumerate(observation.positions)) if moved else None
        decision = replace(decision, observation=observation, move=move)
        if decision.acts:
            after = after_action(self._tree, self._gates, decision)
            return decision, [self._enter(each, place, place.rung + 1) for each in (after, *observations_after(after))]
        following = [self._enter(each, place, place.rung) for each in observations_after(observation)]
        if decision.timeout:
            following.append(place._replace(rung=successors[-1].rung, has_waited=True))
        return decision, following
