"""The data from which the page's script walks through the tree and the strategy.

Names become numbers, the user's nodes first.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from fdir.event_phrases import event_phrases
from fdir.missions.model import naming_of, shown_unit_of
from fdir.missions.quantities import HOURS
from nddft.features import CORE_ELEMENTS, EXPANDED_SHORTHAND, OPERATIONS, TIME, UNTRUTHFUL_MONITORS, Feature, Support
from nddft.influence import revealed_sensors
from nddft.lowering.phases import from_current_phase
from nddft.lowering.sensors import lower_monitors, reports
from nddft.model import BasicEvent, Effect, FaultTree, Gate, Kind, Node
from recovery_automata.automaton import Action, Machine
from recovery_automata.network import Network, phase_starts
from recovery_automata.rule import Rule
from recovery_automata.runtime.logic import LogicTables
from recovery_automata.runtime.state import RuntimeState
from recovery_automata.runtime.tables import RuntimeTables
from synthesis.analysis.words import EventWords
from synthesis.networks import network_of

WalkthroughMove = tuple[str, int | None]  # see assets/walk.js

# The files in assets/ that play moves, without the page around them.
ENGINE_SCRIPTS = ("tree_state.js", "state.js", "network.js", "recovery.js", "runtime.js", "walk.js")

MOST_TRANSITIONS = 300_000  # a larger table would take the page beyond a few megabytes

WALKTHROUGH = Support(
    "the walk-through", CORE_ELEMENTS, EXPANDED_SHORTHAND, TIME, Feature.MONITOR, OPERATIONS, UNTRUTHFUL_MONITORS
)


class Walkthrough:
    """The tree and the recoveries that the reader can choose from, by key.

    A network of None is the fixed order. One with more than `MOST_TRANSITIONS` is left out.
    """

    def __init__(self, model: FaultTree, networks: Mapping[str, Network | None]) -> None:
        self.model, self.is_offered = model, WALKTHROUGH.covers(model)
        self.networks = {
            key: each
            for key, each in networks.items()
            if self.is_offered and (not each or each.transitions <= MOST_TRANSITIONS)
        }
        lowered, self.sensors = lower_monitors(model, reports(model))
        self.tree, phases = from_current_phase(lowered), [epoch.name for epoch in phase_starts(model)]
        self.epochs = phases + [epoch.name for each in networks.values() if each for epoch in each.epochs]
        on_board = (name for each in self.networks.values() if each and each.logic for name in each.logic.nodes)
        names = dict.fromkeys([*self.tree.nodes, *phases, *self.sensors, *self.epochs, *on_board])
        self.number = {name: number for number, name in enumerate(names)}
        self.words = EventWords(model, self.sensors)
        self.phrases = event_phrases(model, self.words, self.epochs)
        self._escalation = {  # the moves of operations and of imperfect monitors, by their words
            self.words.of(event): ("fail" if event.cause == "failure" else event.cause, self.number[event.names[0]])
            for event in self.words.escalation_events()
        }

    def data(self) -> dict[str, Any]:
        """Return what the page's script reads, for JSON. Raises ModelError unless the walk-through `is_offered`."""
        WALKTHROUGH.require(self.model)
        unit = shown_unit_of(self.model)
        return {
            "tree": self._tree(),
            "networks": {key: self._network(each or network_of(self.tree)) for key, each in self.networks.items()},
            "unit": unit,
            "hoursPerUnit": HOURS[unit] if unit else 1,
        }

    def moves(self, words: Sequence[str]) -> list[WalkthroughMove] | None:
        """Return the moves for the words of `--events`, or None if one is not known."""
        found = [self._move(word) for word in words]
        return None if None in found else [move for move in found if move]

    def _move(self, word: str) -> WalkthroughMove | None:
        if word in self._escalation:
            return self._escalation[word]
        if word in self.epochs:
            return "timer", self.number[word]
        if word in self.tree.nodes:
            return "fail", self.number[word]
        prefix, _, name = word.partition(":")
        if prefix in ("repair", "inspect") and name in self.tree.nodes:
            return prefix, self.number[name]
        if prefix == "seen" and name in self.sensors:
            return "fail", self.number[self.sensors[name]]
        return ("timer", None) if word == "timeout" else None

    def _numbers(self, names: Iterable[str]) -> list[int]:
        return [self.number[name] for name in names]

    def _lists(self, lists: Mapping[str, Iterable[str]]) -> list[tuple[int, list[int]]]:
        return [(self.number[name], self._numbers(names)) for name, names in lists.items()]

    def _words(self) -> dict[str, Any]:
        """Return each node's name as `--events` takes it, and the other words for those that are generated."""
        naming = naming_of(self.model)
        reported = {sensor: naming.label(report) for report, sensor in self.sensors.items()}
        spelt = {self.words.of(each): self.words.of(each, naming.label) for each in self.words.escalation_events()}
        return {
            "moves": [
                {"move": move, "word": spelt[word], "phrase": self.phrases[word]}
                for word, move in self._escalation.items()
            ],
            "names": [reported.get(name) or naming.description(name) for name in self.number],
            "generated": {
                number: {"label": naming.label(name), "occurrence": naming.occurrence(name)}
                for name, number in self.number.items()
                if naming.is_generated(name)
            },
        }

    def _tree(self) -> dict[str, Any]:
        """Return the model's own logic, with what only decides which events can happen."""
        tree, network = self.tree, replace(network_of(self.tree), logic=self.tree)
        restorers: dict[str, list[int]] = {name: [] for name in tree.nodes}
        for dependency in tree.with_effect(Effect.REPAIRS):
            for name in dependency.dependents:
                restorers[name].append(self.number[dependency.trigger])
        judges = ((name, each.trigger) for each in tree.with_effect(Effect.JUDGES) for name in each.dependents)
        logic = LogicTables(network)
        return {
            **self._words(),
            **self._logic(logic, logic.nodes | tree.nodes, tree.restrictions, network.gates),
            "shown": len(self.model.nodes),
            "restorers": [[self.number[name], triggers] for name, triggers in restorers.items() if triggers],
            "judges": {self.number[name]: self.number[judge] for name, judge in judges},
            "sensors": [self._numbers([sensor, report]) for report, sensor in self.sensors.items()],
        }

    def _logic(
        self,
        logic: LogicTables,
        nodes: Mapping[str, Node],
        restrictions: Iterable[Gate],
        gates: Mapping[str, Sequence[str]],
    ) -> dict[str, Any]:
        """Return what assets/tree_state.js needs. `nodes` has an entry for each number up to the last of these."""
        names = list(self.number)[: max(self._numbers(nodes), default=-1) + 1]
        return {
            "top": self.number[logic.top] if logic.top else None,
            "nodes": [self._node(logic, nodes[name]) if name in nodes else None for name in names],
            "gates": self._lists(gates),
            "groups": [self._numbers(group) for group in logic.groups],
            "activating": self._lists(logic.activating),
            "laterPhases": sorted(self._numbers(logic.later_phases)),
            "operations": self._numbers(dict.fromkeys([*logic.commands, *logic.switch_overs.values()])),
            "ranking": self._numbers(logic.rank),
            "drawn": self._numbers(event.name for event in logic.drawn),
            "restrictions": [
                {"name": self.number[gate.name], "kind": gate.kind.value, "children": self._numbers(gate.children)}
                for gate in restrictions
            ],
        }

    def _node(self, logic: LogicTables, node: Node) -> dict[str, Any]:
        """Return the data of a node. `repairs` lists, for each way to repair an event, what must be seen as failed."""
        found: dict[str, Any]
        optional: dict[str, Any]
        if isinstance(node, BasicEvent):
            found = {"kind": "event", "inputs": self._numbers(logic.inputs[node.name])}
            found |= {} if node.probability is None else {"chance": node.probability}
            found |= {"demand": self.number[logic.drawn_by[node.name]]} if node.name in logic.drawn_by else {}
            awaited = [self._numbers(each.observations) for each in node.conditional_repairs if each.rate > 0]
            optional = {"ages": node.rate > 0, "cold": node.dormancy == 0, "once": node.drawn_once}
            optional |= {
                "cleared": node.cleared,
                "struck": node.struck,
                "restored": node.restored,
                "hasPast": bool(node.past),
            }
            optional |= {"repairs": [[]] if node.repair and node.name not in logic.operations else awaited}
            optional |= {"command": self._command(logic, node.name), "covers": node.name in self.words.draws}
            optional |= {"stoppers": self._numbers(logic.stopped_by.get(node.name, ()))}
            optional |= {
                "inspected": node.inspection,
                "stoppedDuring": sorted(logic.stopped_during.get(node.name, ())),
            }
        else:
            found = {"kind": node.kind.value, "inputs": self._numbers(node.children), "needed": node.failures_needed}
            optional = {"inclusive": node.inclusive, "undecided": node.undecided, "endless": node.delay == math.inf}
            optional |= {"hasViews": node.has_views}
            optional |= {"speeds": [(rate > 0) + (rate == math.inf) for rate in node.rates]}
            found |= {"during": node.during} if node.kind is Kind.PHASED else {}
        parents = (each for each in logic.activating.get(node.name, ()) if logic.ignored.get((node.name, each)))
        optional |= {"ignored": {self.number[each]: sorted(logic.ignored[node.name, each]) for each in parents}}
        optional |= {"awake": sorted(logic.awake.get(node.name, ()))}
        found |= {"switchOver": self.number[logic.switch_overs[node.name]]} if node.name in logic.switch_overs else {}
        return found | {key: value for key, value in optional.items() if value}

    def _command(self, logic: LogicTables, name: str) -> dict[str, Any] | None:
        if (command := logic.commands.get(name)) is None:
            return None
        return {
            "clears": self._numbers(command.clears),
            "reveals": self._numbers(revealed_sensors(self.tree, command)),
            "holds": self._numbers(command.holds),
            "canFail": command.success < 1,
            "demands": [[self.number[event], self._numbers(gates)] for event, gates in command.demands],
        }

    def action(self, action: Action) -> list[str | int]:
        """Return an action as the script has it."""
        return [action.kind, *self._numbers([action.command] if action.command else [action.gate, action.spare])]

    def _network(self, network: Network) -> dict[str, Any]:
        if network.observation == "partial":  # it has no phases, but the page's clock is the runtime's
            lacking = (each for each in phase_starts(self.tree) if each.name not in network.rank)
            network = network.with_epochs([*network.epochs, *lacking])
        tables = RuntimeTables(network)
        logic, initial = tables.logic, RuntimeState.initial(tables).tree
        return {
            "recovery": network.recovery,
            "partial": tables.partial,
            "exceptionsOnly": network.exceptions_only,
            "expects": network.expects,
            "endsAtLoss": network.ends_at_loss,
            "safetyNet": network.safety_net,
            "mayClaimFailed": network.may_claim_failed,
            "logic": self._logic(logic, logic.nodes, logic.restrictions, network.gates),
            "switched": sorted(self._numbers(logic.switched)),
            "dependents": sorted(self._numbers(tables.dependents)),
            "initial": {
                "own": sorted(self._numbers(initial.own)),
                "positions": [self._numbers(pair) for pair in initial.positions.items()],
                "ranks": list(zip(self._numbers(x.name for x in logic.priority_gates), initial.ranks, strict=True)),
            },
            "events": [{"name": self.number[each.name], "kind": each.kind, "at": each.at} for each in network.events],
            "machines": [
                self._machine(machine, scope) | {"isLadder": index in tables.ladders}
                for index, (machine, scope) in enumerate(zip(network.machines, tables.scopes, strict=True))
            ],
        }

    def _machine(self, machine: Machine, scope: Iterable[str]) -> dict[str, Any]:
        return {
            "gates": self._numbers(machine.gates),
            "commands": self._numbers(machine.commands),
            "scope": sorted(self._numbers(scope)),
            "rules": [self._rule(rule) for rule in machine.rules],
            "rearranges": machine.rearranges,
            "rescues": self.number[machine.rescues] if machine.rescues else None,
            "inputs": [
                [sorted(self._numbers(names)) for names in (each.failed, each.repaired)] for each in machine.inputs
            ],
            "outputs": [
                {
                    "actions": list(map(self.action, each.actions)),
                    "holds": each.holds,
                }
                for each in machine.outputs
            ],
            "atStart": int(machine.at_start),
            "timeouts": [
                {"state": int(each.state), "after": each.after, "output": int(each.output), "target": int(each.target)}
                for each in machine.timeouts
            ],
            **{name: column.tolist() for name, column in machine.table._asdict().items()},
        }

    def _rule(self, rule: Rule) -> dict[str, Any]:
        parts = {"when": rule.when, "provided": rule.provided, "unless": rule.unless, "moves": rule.moves}
        return {"gate": self.number[rule.gate]} | {
            key: [[kind, *self._numbers(filter(None, names))] for kind, *names in terms] for key, terms in parts.items()
        }
