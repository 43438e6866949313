"""The reactive rule of one cluster: the fixed order, applied to what is seen.

A gate counts as failed while the child that it uses is seen as failed; or when the gate itself has just been reported,
or is still reported right after it has moved. It then takes the leftmost child that is free and not seen as failed.
A node that no monitor watches is seen as failed where the reports from below it say so. Of children whose failure can
go unseen it tries only those to its right, and where there is repair it goes round once.

A block that is seen as failed first gets each of its commands that hold nothing, once and in file order. Then its gates
move, and last come the commands that hold. The rule waits for the end of each command and switch-over.
"""

from __future__ import annotations

from itertools import chain
from typing import NamedTuple

import numpy as np

from nddft.relations import classic_ranking, closure
from nddft.semantics.layout import DECIDING, DRAWING, STARTING, modes_of
from observability.clusters import Cluster, ObservationStructure
from observability.controllers.evidence import Evidence
from observability.controllers.policy_graph import PolicyGraph, PolicyNode
from observability.hidden import Observation, hidden_explorer, observations_of, single_moves
from recovery_automata.automaton import Action
from synthesis.budgets import Effort


class _Memory(NamedTuple):
    observation: Observation
    tries: frozenset[tuple[int, int]] = frozenset()  # the gates whose reports are open, each with its moves so far
    started: frozenset[str] = frozenset()  # the commands that have answered their blocks' present failures


_Move = tuple[int, int]  # the number of a gate, and its new position


class _Rule:
    def __init__(self, cluster: Cluster, structure: ObservationStructure) -> None:
        self.tree, self.gates, tree = cluster.tree, cluster.gates, cluster.tree
        blocks = {name: [each for each in structure.blocks_of(name) if each in tree.nodes] for name in tree.commands}
        self.blocks = {name: found for name, found in blocks.items() if found}  # per command that the rule starts
        roots = [*(child for gate in self.gates for child in tree.children(gate)), *chain(*self.blocks.values())]
        self._evidence = Evidence(cluster, structure, roots, structure.evidence)
        self._reports = self._evidence.reports
        for gate in cluster.gates:
            self._reports[gate] += [
                each for name in structure.enclosing_or(gate) for each in self._reports.get(name, ())
            ]
        self._visible: set[str] = set()  # the nodes that cannot fail unseen
        for name in (name for group in self._evidence.groups for name in group):
            is_gate, evidence = bool(tree.children(name)), structure.evidence(name)
            is_watched = bool(self._reports[name]) and (name in structure.watched or name in self.gates)
            if is_watched or (is_gate and evidence and self._visible.issuperset(evidence)):
                self._visible.add(name)
        self._is_immediate = [structure.reports[name].is_immediate for name in cluster.sensors]
        self._ranking = [cluster.gates.index(gate.name) for gate in classic_ranking(tree) if gate.name in cluster.gates]
        self._holding = {name for name in self.blocks if structure.tree.commands[name].holds}
        self._within = {name: closure(found, tree.children) for name, found in self.blocks.items()}
        self.operations = tuple(each.name for each in tree.operations)

    def next_memory(self, memory: _Memory, observation: Observation) -> _Memory:
        """Return the rule's memory after it has read an observation."""
        old, move_counts, pending = memory.observation, dict(memory.tries), set()
        for number, gate in enumerate(self.gates):
            moved = old.positions[number] != observation.positions[number]
            for report in (each for each in self._reports[gate] if observation.seen[each]):
                if moved and self._is_immediate[report]:
                    pending.add((number, move_counts.get(number, 0) + 1))
                elif not moved and (not old.seen[report] or number in move_counts):
                    pending.add((number, move_counts.get(number, 0)))
        running = self._running(observation)
        started = frozenset(
            name
            for name in memory.started | running
            if self._is_alarmed(name, observation) or name in running & self.blocks.keys()
        )
        found = _Memory(observation, frozenset(pending), started)
        return found if running or self.act(found) is not None else found._replace(tries=frozenset())

    def act(self, memory: _Memory) -> _Move | str | None:
        """Return the move to make or the command to start, or None to wait."""
        running = self._running(memory.observation)
        due = [
            name
            for name in self.blocks
            if name not in memory.started
            and self._is_alarmed(name, memory.observation)
            and running.isdisjoint(self._within[name])
        ]
        first = next((name for name in due if name not in self._holding), None)
        return first or self._move(memory, running) or next(iter(due), None)

    def _running(self, observation: Observation) -> set[str]:
        return {name for name, runs in zip(self.operations, observation.running, strict=True) if runs}

    def _is_alarmed(self, command: str, observation: Observation) -> bool:
        return not self._evidence.seen_as_failed(observation).isdisjoint(self.blocks.get(command, ()))

    def _move(self, memory: _Memory, running: set[str]) -> _Move | None:
        observation, tries = memory.observation, dict(memory.tries)
        taken = {
            self.tree.children(gate)[place]
            for gate, place in zip(self.gates, observation.positions, strict=True)
            if place
        }
        down = self._evidence.seen_as_failed(observation)
        for number in self._ranking:
            gate = self.gates[number]
            if self.tree.switch_overs.get(gate) in running or any(
                gate in self._within.get(each, ()) for each in running
            ):
                continue
            children, here = self.tree.children(gate), observation.positions[number]
            if tries.get(number, len(children)) < len(children) - 1 or children[here] in down:
                watched = [place for place, child in enumerate(children[:here]) if child in self._visible]
                round_again = range(here) if self.tree.repairable and number in tries else ()
                for place in (*watched, *range(here + 1, len(children)), *round_again):
                    if children[place] not in down and not (place and children[place] in taken):
                        return number, place
        return None


def reactive_policy_graph(
    cluster: Cluster, structure: ObservationStructure, effort: Effort, budget: int
) -> PolicyGraph:
    """Return the rule as a policy graph, tabulated on the hidden model.

    It covers the shortest sequences, up to about `budget` states, and is marked as truncated if there are more.
    """
    rule, moves = _Rule(cluster, structure), single_moves(cluster.tree)
    menu: dict[_Move | str, list[Action]] = {
        (cluster.gates.index(gate), place): each for (gate, place), each in moves.items()
    }
    menu |= {name: [Action.start(name)] for name in rule.blocks}
    explorer, outcome = (
        hidden_explorer(cluster, menu.values(), effort, None),
        {act: 1 + each for each, act in enumerate(menu)},
    )
    idle, rows = len(explorer.flat.timed_events()), dict[int, int]()
    start = _Memory(observations_of(cluster, explorer.flat, explorer.table.states[:1])[0][0])
    memories, chosen, successors = {start: 0}, [rule.act(start)], [dict[int, None]()]
    listed = [start]
    frontier, seen = [(0, 0)], {(0, 0)}  # hidden states, each with the decision in force
    while frontier and len(seen) < budget:
        new = list(dict.fromkeys(node for node, _ in frontier if node not in rows))
        rows |= {node: explorer.expanded + place for place, node in enumerate(new)}
        explorer.expand(np.array(new, np.int32))
        states, following = explorer.table.states[: explorer.size], []
        observations, observation = observations_of(cluster, explorer.flat, states)
        modes = modes_of(states)
        for node, decision in frontier:
            edges = slice(*explorer.rows.start[rows[node] : rows[node] + 2])
            targets = dict(zip(explorer.rows.label[edges].tolist(), explorer.rows.target[edges].tolist(), strict=True))
            if modes[node] in (DECIDING, STARTING):
                if observations[observation[node]] != listed[decision][0]:
                    memory = rule.next_memory(listed[decision], observations[observation[node]])
                    if memories.setdefault(memory, len(listed)) == len(listed):
                        listed.append(memory)
                        chosen.append(rule.act(memory))
                        successors.append({})
                    successors[decision][memories[memory]] = None
                    decision = memories[memory]
                act = chosen[decision]
                onward = [targets[outcome[act] if act else 0]]
            else:
                onward = [target for label, target in targets.items() if label != idle or modes[node] == DRAWING]
            following += [(target, decision) for target in onward]
        frontier = [each for each in dict.fromkeys(following) if each not in seen]
        seen.update(frontier)
    decisions = tuple(map(_decision, (each.observation for each in listed), chosen, map(tuple, successors)))
    return PolicyGraph(cluster.gates, tuple(cluster.sensors), decisions, bool(frontier), rule.operations)


def _decision(observation: Observation, act: _Move | str | None, successors: tuple[int, ...]) -> PolicyNode:
    if not isinstance(act, tuple):
        return PolicyNode(observation, None, 0.0, successors, (act,) if act else ())
    return PolicyNode(
        observation, (*observation.positions[: act[0]], act[1], *observation.positions[act[0] + 1 :]), 0.0, successors
    )
