"""Escalation ladders, as teams write them: wait, reboot a few times, switch, try again, go to safe mode.

A ladder begins at an alarm, and climbs one rung after another for as long as that stays. It waits for the end of each
command and switch-over, and is back at rest once the alarm clears. Its graph has a successor for every change of the
reports that it reads, whether or not the model allows that.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

from nddft.model import Gate, Kind
from observability.clusters import Cluster, ObservationStructure
from observability.controllers.evidence import Evidence
from observability.controllers.policy_graph import PolicyGraph, PolicyNode, after_action
from observability.hidden import Observation, moves_to_all_settings

MOST_SETTINGS, MOST_REPORTS = 16, 4
_SWITCH, _IF_REVEALED = 0, 1  # rungs that are no command. The second is passed over unless a better setting is known
AT_REST = -1


class Times(NamedTuple):
    """The timeouts of a ladder. 0 means none."""

    persistence: float = 0.0  # from the alarm to the first rung
    check: float = 0.0  # from the end of a rung to the next
    pause: float = 0.0  # between the tries that go on for ever after the last rung. Without it the ladder ends there
    patience: float = 0.0  # with a command or switch-over, before the ladder jumps to its last resort


@dataclass(frozen=True)
class Ladder:
    """The rungs of a ladder."""

    first: tuple[str, ...] = ()  # the commands for the setting in which the alarm came
    again: tuple[str, ...] = ()  # and those for each further setting
    last: tuple[str, ...] = ()  # the last resort: commands that hold a grace
    laps: int = 1  # through all settings, before the last resort. With 0, one follows it
    returns: bool = False  # it ends in the setting in which it began
    reads_below: bool = False  # it passes over the settings that further reports show to be failed


class _Rung(NamedTuple):
    wait: float
    act: str | int


class Place(NamedTuple):
    """Where a ladder stands: before a rung, whose wait may be over."""

    observation: Observation
    rung: int = AT_REST
    has_waited: bool = False


def all_settings(cluster: Cluster) -> list[tuple[int, ...]] | None:
    """Return the settings of a cluster's switches, from that of the start on, or None if there are too many."""
    tree, moves = cluster.tree, moves_to_all_settings(cluster.tree, MOST_SETTINGS)
    claims = [{each.gate: each.spare for each in actions if each.kind == "claim"} for actions in moves or ()]
    found = [
        tuple(tree.children(gate).index(each[gate]) if gate in each else 0 for gate in cluster.gates) for each in claims
    ]
    return found or None


class LadderGraph:
    """The decisions of a ladder that guards the `watched` nodes of a cluster, and reads all of its sensors."""

    def __init__(
        self, cluster: Cluster, structure: ObservationStructure, watched: Sequence[str], ladder: Ladder, times: Times
    ) -> None:
        self.cluster, self._watched, self._times, tree = cluster, watched, times, cluster.tree
        self._settings = all_settings(cluster) or []
        self._operations = tuple(each.name for each in tree.operations)
        reported = {source for name in cluster.sensors for source in structure.reports[name].sources}

        def below(name: str) -> Sequence[str]:
            node = tree.nodes[name]
            is_derived = isinstance(node, Gate) and (node.static or node.kind is Kind.SPARE)
            return tree.children(name) if is_derived and name not in reported else ()

        children = (child for gate in cluster.gates for child in tree.children(gate))
        self._evidence = Evidence(cluster, structure, [*watched, *children], below)
        self._has_own_alarm = reported.issuperset(watched)
        alarms = (each for each in map(structure.reports.__getitem__, cluster.sensors) if each.rates)
        self._is_immediate = all(each.is_immediate for each in alarms)
        self._rungs, self._last, self.loop = self._climb(ladder)

    @property
    def start(self) -> Observation:
        """The observation at the start."""
        positions = tuple(_position_at_start(gate) for gate in self._gates)
        return Observation(positions, (False,) * len(self.cluster.sensors), (False,) * len(self._operations))

    def graph(self) -> PolicyGraph:
        """Return the ladder as a policy graph."""
        decisions = self._tabulate([self.enter(self.start, AT_REST)], 0, {})
        return PolicyGraph(self.cluster.gates, tuple(self.cluster.sensors), decisions, False, self._operations)

    def complete(self, graph: PolicyGraph, sweeps: bool) -> PolicyGraph:
        """Return a graph in which the ladder answers each observation that the given one has no decision for.

        With `sweeps` it also takes over where that would rest for good during an alarm, with a setting untried. Once
        the alarm has cleared, the graph's first decision for that observation goes on.
        """
        decisions, entries = list(graph.decisions), dict[Place, int]()
        resumed = {each.observation: number for number, each in reversed(list(enumerate(decisions)))}
        resumed = {each: number for each, number in resumed.items() if not self.is_alarmed(each)}

        def entry(observation: Observation) -> int:
            if observation in resumed:
                return resumed[observation]
            return entries.setdefault(self.enter(observation, AT_REST), len(decisions) + len(entries))

        stuck = {number: entry(decisions[number].observation) for number in self._stuck(graph)} if sweeps else {}
        for number in sorted(
            range(len(decisions)), key=lambda each: decisions[each].acts
        ):  # those that wait come first
            here = decisions[number]
            known = {graph.decisions[each].observation: stuck.get(each, each) for each in here.successors}
            settled = after_action(self.cluster.tree, self.cluster.gates, here)
            if (
                here.acts
                and (waiting := known.get(settled, len(decisions))) < len(decisions)
                and not decisions[waiting].acts
            ):
                later = zip(observations_after(settled), decisions[waiting].successors, strict=False)
                known = dict(later) | known
            changed = [known[each] if each in known else entry(each) for each in observations_after(settled)]
            if here.acts or settled in known:
                changed.append(known[settled] if settled in known else entry(settled))
            decisions[number] = replace(here, successors=tuple(changed))
        return replace(graph, decisions=(*decisions, *self._tabulate(list(entries), len(decisions), resumed)))

    def is_alarmed(self, observation: Observation) -> bool:
        """Return whether a watched node is seen as failed."""
        return not self._evidence.seen_as_failed(observation).isdisjoint(self._watched)

    @property
    def _gates(self) -> list[Gate]:
        return [gate for gate in self.cluster.tree.spare_gates if gate.name in self.cluster.gates]

    def _stuck(self, graph: PolicyGraph) -> list[int]:
        """Return the decisions that only wait during an alarm, although on some path to them a setting is untried."""
        forgets, tried = self.cluster.tree.repairable, {0: frozenset[tuple[int, ...]]()}
        for number in (agenda := [0]):  # grows on the way
            here = graph.decisions[number]
            is_alarmed = self.is_alarmed(here.observation)
            onward = (
                tried[number] | {here.observation.positions}
                if is_alarmed
                else frozenset()
                if forgets
                else tried[number]
            )
            for each in here.successors:
                if tried.get(each) != (common := tried.get(each, onward) & onward):
                    tried[each] = common
                    agenda.append(each)
        return [
            number
            for number, each in enumerate(graph.decisions)
            if number
            and self.is_alarmed(each.observation)
            and not (each.acts or each.timeout or any(each.observation.running))
            if len(tried.get(number, frozenset()) | {each.observation.positions}) < len(self._settings)
        ]

    def _climb(self, ladder: Ladder) -> tuple[list[_Rung], int, int]:
        """Return the rungs, the number of the last resort's, and that of the first of those that repeat."""
        times, commands, count = self._times, self.cluster.tree.commands, len(self._settings)

        def rungs(acts: Sequence[str | int]) -> list[_Rung]:
            found = []
            for act in acts:
                found.append(_Rung(times.check, act))
                if isinstance(act, str) and commands[act].reveals and ladder.reads_below:
                    found.append(_Rung(0.0, _IF_REVEALED))
            return found

        step = rungs([_SWITCH, *ladder.again] if count > 1 else [])
        laps = step * (count * max(ladder.laps, 1) - 1) + rungs([_SWITCH] * (ladder.returns and count > 1))
        before = rungs(ladder.first) + (laps if ladder.laps else [])
        beyond = (
            laps if not ladder.laps else rungs([_SWITCH] * (count > 1 and self._is_immediate and bool(ladder.last)))
        )
        if (
            ladder.last and self._is_immediate
        ):  # a block that is still out when the last resort ends is lost in that step
            beyond[:1] = [each._replace(wait=0.0) for each in beyond[:1]]
        found = before + rungs(ladder.last) + beyond
        loop = (step or rungs(tuple(dict.fromkeys(ladder.first or ladder.last)))) if times.pause else []
        loop[:1] = [each._replace(wait=times.pause) for each in loop[:1]]
        found[:1] = [each._replace(wait=times.persistence) for each in found[:1]]
        return found + loop, len(before) if ladder.last else 0, len(found)

    def enter(self, observation: Observation, rung: int, has_waited: bool = False) -> Place:
        """Return the place for an observation, with the rungs passed over that have nothing to do there."""
        if not self.is_alarmed(observation):
            return Place(observation)
        rung = max(rung, 0)
        if any(observation.running):
            return Place(observation, rung if rung < len(self._rungs) else self.loop, has_waited)
        for _ in range(len(self._rungs) + 1):
            rung = rung if rung < len(self._rungs) else self.loop
            if rung == len(self._rungs):
                break
            if isinstance(self._rungs[rung].act, str) or self._next_setting(observation, rung) is not None:
                return Place(observation, rung, has_waited or not self._rungs[rung].wait)
            if rung == self.loop:  # its pause would be lost with it
                break
            rung += 1
        return Place(observation, len(self._rungs))

    def _next_setting(self, observation: Observation, rung: int) -> tuple[int, ...] | None:
        """Return the next setting in turn of those that use the fewest children which are seen as failed."""

        def flaws(positions: tuple[int, ...]) -> int:
            down = self._evidence.seen_as_failed(observation._replace(positions=positions))
            return sum(gate.children[place] in down for gate, place in zip(self._gates, positions, strict=True))

        here = self._settings.index(observation.positions)
        others = self._settings[here + 1 :] + self._settings[:here]
        if rung >= self.loop and self._has_own_alarm and self._rungs[rung].act == _SWITCH:  # what was seen may be stale
            return next(iter(others), None)
        best = min(others, key=flaws, default=None)
        may_tie = self._has_own_alarm and self._rungs[rung].act == _SWITCH
        return best if best is not None and flaws(best) < flaws(observation.positions) + may_tie else None

    def _tabulate(self, places: list[Place], first: int, resumed: dict[Observation, int]) -> tuple[PolicyNode, ...]:
        """Return the decisions that some places lead to, numbered from `first`. Those at rest may be `resumed` ones."""
        number, decisions = {place: first + each for each, place in enumerate(places)}, []

        def successor(place: Place) -> int:
            if place.observation in resumed:
                return resumed[place.observation]
            if number.setdefault(place, first + len(places)) == first + len(places):
                places.append(place)
            return number[place]

        for place in places:  # grows on the way
            decision, following = self.decide(place)
            decisions.append(replace(decision, successors=tuple(map(successor, following))))
        return tuple(decisions)

    def decide(self, place: Place) -> tuple[PolicyNode, list[Place]]:
        """Return the decision at a place, and the places that can follow. That after a timeout comes last."""
        observation, rung, has_waited = place
        is_busy = any(observation.running)
        if not has_waited or rung == len(self._rungs):
            following = [self.enter(each, rung) for each in observations_after(observation)]
            if is_busy and self._times.patience and 0 < rung <= self._last:
                return PolicyNode(observation, None, self._times.patience), [
                    *following,
                    Place(observation, self._last, True),
                ]
            if is_busy or rung in (AT_REST, len(self._rungs)):
                return PolicyNode(observation), following
            return PolicyNode(observation, None, self._rungs[rung].wait), [*following, Place(observation, rung, True)]
        act = self._rungs[rung].act
        move, starts = (None, (act,)) if isinstance(act, str) else (self._next_setting(observation, rung), ())
        decision = PolicyNode(observation, move, 0.0, (), starts)
        after = after_action(self.cluster.tree, self.cluster.gates, decision)
        following = [self.enter(each, rung + 1) for each in (after, *observations_after(after))]
        return decision, following


def observations_after(observation: Observation) -> Iterator[Observation]:
    """Yield each other observation that one round can bring: any reports may change, and any operations end."""
    endings = [(True, False) if runs else (False,) for runs in observation.running]
    for seen, running in product(product((False, True), repeat=len(observation.seen)), product(*endings)):
        if (seen, running) != observation[1:]:
            yield Observation(observation.positions, seen, running)


def _position_at_start(gate: Gate) -> int:
    return gate.past[-1][1] if gate.past else 0
