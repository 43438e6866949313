"""Turns given failures and switch positions into a tree, and a strategy, that start from there."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from fdir.missions.model import naming_of, shown_unit_of
from fdir.missions.quantities import format_time
from fdir.results.base import BaseResult
from fdir.scenarios import GivenHistory
from nddft.errors import ModelError
from nddft.io.quoting import listed, quoted
from nddft.io.spelling import Speller
from nddft.lowering.expansion import erlang_stages
from nddft.model import BasicEvent, FaultTree, Kind, Role
from nddft.structure.pools import pools
from recovery_automata.automaton import Action, Machine, Output
from recovery_automata.network import Network
from recovery_automata.strategy import Strategy
from synthesis.analysis.results import REPAIR, StartState
from synthesis.analysis.start import PastEvent, replay_history

_Result = TypeVar("_Result", bound=BaseResult)


@dataclass(frozen=True)
class StartedModel:
    """A tree and a strategy that start after a given history, and stand in for the user's in an analysis.

    A strategy may also be synthesised for the tree.
    """

    model: FaultTree
    strategy: Strategy | None
    start: StartState | None
    warnings: list[str]
    were_failed: frozenset[str] = frozenset()  # before the start

    def with_past_losses(self, result: _Result) -> _Result:
        """Return a result in which no requirement is met whose block has failed before the start."""
        lost: dict[str, Any] = {"reliability": 0.0, "met": False, "holds_until": None}
        further = result.requirements and [
            replace(each, **lost, status="exact", interval=(0.0, 0.0)) if each.block in self.were_failed else each
            for each in result.requirements
        ]
        if self.model.top not in self.were_failed:
            return replace(result, requirements=further)
        warning = "The top has failed before this age, so the mission is lost. The figures are for its next failure."
        verdict = result.verdict and replace(result.verdict, **lost)
        return replace(result, verdict=verdict, requirements=further, warnings=[*result.warnings, warning])

    def onboard_strategy(self, strategy: Strategy) -> Strategy:
        """Return a strategy that was synthesised for `model`, with the start that it is for in its origin."""
        if self.start is None:
            return strategy
        age = f"the age {format_time(self.start.age, shown_unit_of(self.model))}; " if self.start.age else ""
        source = f"{strategy.origin.source} (only from: {age}{self.start})"
        network = _claiming_at_start(self.model, strategy.network) if self.model.monitors else strategy.network
        return replace(strategy, network=network, origin=replace(strategy.origin, source=source))


def _claiming_at_start(model: FaultTree, network: Network) -> Network:
    """Return the network that first claims the spares which the tree's past has left in use.

    The runtime starts with every gate on its primary, and with monitors it has no logic that holds the past.
    """
    machines, rivals = list(network.machines), {gate: pool for pool in pools(model) for gate in pool}
    for gate in (each for each in model.spare_gates if each.past and each.past[-1][1]):
        pool = set(rivals.get(gate.name, [gate.name]))
        if all(pool.isdisjoint(each.gates) for each in machines):
            machines.append(Machine.idle((gate.name,)))
        place, machine = next(each for each in enumerate(machines) if not pool.isdisjoint(each[1].gates))
        actions = (
            Action("claim", gate.name, gate.children[gate.past[-1][1]]),
            *machine.outputs[machine.at_start].actions,
        )
        gates, outputs = tuple(dict.fromkeys([*machine.gates, gate.name])), (*machine.outputs, Output(actions))
        machines[place] = replace(machine, gates=gates, outputs=outputs, at_start=len(machine.outputs))
    return replace(network, machines=tuple(machines))


def apply_history(model: FaultTree, strategy: Strategy | None, given: GivenHistory) -> StartedModel:
    """Return the tree and the strategy as they are after a given history. Raises ModelError.

    The strategy must be one for this tree.
    """
    if not given:
        return StartedModel(model, strategy, None, [])
    with naming_of(model).rewording_errors():
        if given.age and (erlang := [gate.name for gate in model.gates if gate.role is Role.ERLANG]):
            raise ModelError(f"--age: the stage that {listed(erlang)} would be in is not known. Use a Weibull law.")
        events, positions = _events(model, given), _positions(model, given.using)
        found = replay_history(model, strategy.network if strategy else None, events, positions, given.age)
    if strategy and found.network:
        strategy = replace(strategy, network=found.network)
    return StartedModel(found.model, strategy, found.start, found.warnings, found.were_failed)


def _events(model: FaultTree, given: GivenHistory) -> list[PastEvent]:
    """Parse the words of --failed into failures and repairs."""
    known = {
        name
        for name, node in model.nodes.items()
        if isinstance(node, BasicEvent) or node.kind is Kind.DELAY or node.role is Role.ERLANG
    }
    events, problems = [], []
    for word, time in zip(given.failed, given.times, strict=True):
        word = _normalise(word, known)
        name = word if word in known else word.removeprefix(REPAIR).strip()
        if name in (event.name for event in model.operations):
            problems.append(f"--failed: {quoted(name)} is started by recovery, and is no failure. Name what fails.")
            continue
        if name not in known:
            gate = "is a gate. Name the events that fail it."
            fault = gate if name in model.nodes else f"is not an event of the tree.{Speller(known).hint(name)}"
            problems.append(f"--failed: {quoted(name)} {fault}")
            continue
        parts = erlang_stages(model, name) or (name,)
        if name == word:
            events += [PastEvent(time, part, True) for part in parts]
        elif isinstance(last := model.nodes[parts[-1]], BasicEvent) and last.repairable:
            events.append(PastEvent(time, last.name, False))
        else:
            problems.append(f"--failed: {quoted(name)} cannot be repaired, since it has no repair.")
    if problems:
        raise ModelError(*problems)
    return events


def _positions(model: FaultTree, using: Iterable[tuple[str, str]]) -> dict[str, str]:
    gates = {gate.name: gate.children for gate in model.spare_gates}
    positions: dict[str, str] = {}
    users: dict[str, str] = {}
    problems = []
    for gate, child in using:
        gate, child = _normalise(gate, gates), _normalise(child, model.nodes)
        if gate not in gates:
            problems.append(f"{quoted(gate)} is not a spare gate of the tree.{Speller(gates).hint(gate)}")
        elif child not in gates[gate]:
            problems.append(f"{quoted(child)} is not a child of {quoted(gate)}, which has {listed(gates[gate])}.")
        elif positions.setdefault(gate, child) != child:
            problems.append(f"{quoted(gate)} cannot use both {quoted(positions[gate])} and {quoted(child)}.")
        elif child != gates[gate][0] and users.setdefault(child, gate) != gate:
            problems.append(f"{quoted(users[child])} and {quoted(gate)} cannot both use {quoted(child)}.")
    if problems:
        raise ModelError(*(f"--using: {problem}" for problem in problems))
    return positions


def _normalise(word: str, names: Iterable[str]) -> str:
    word = unicodedata.normalize("NFC", word)
    return word if word in names else word.strip()
