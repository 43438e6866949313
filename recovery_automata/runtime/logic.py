"""The gates of the tree as the runtime evaluates them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from weakref import WeakKeyDictionary

from nddft.model import (
    PRIORITY,
    BasicEvent,
    Command,
    Dependency,
    Effect,
    Element,
    FaultTree,
    Gate,
    Kind,
    PhaseActivation,
    Role,
)
from nddft.relations import (
    activating_parents,
    always_active,
    classic_ranking,
    closure,
    evaluation_order,
    reverse,
    status_inputs,
    topological_order,
)
from recovery_automata.network import Network

_MADE: WeakKeyDictionary[Network, LogicTables] = WeakKeyDictionary()


def implied_logic(network: Network, votes: Mapping[str, tuple[int, tuple[str, ...]]] = {}) -> FaultTree:
    """Return the logic that a network's own lists imply, as a tree without a top.

    A child that is neither an event nor a spare gate is failed while an event that takes it down is. `votes` adds
    static gates, each with the number of failed children that it needs.
    """
    reported = {event.name: event.kind for event in network.events if event.kind != "epoch"}
    gates = {name: Gate(name, Kind.SPARE, children) for name, children in network.gates.items() if name not in reported}
    gates |= {name: Gate(name, Kind.VOTE, children, needed) for name, (needed, children) in votes.items()}
    gates |= {name: Gate(name, Kind.DELAY, (), delay=1.0) for name, kind in reported.items() if kind == "delay"}
    named = [*reported, *(child for children in network.gates.values() for child in children)]
    named += [child for _, children in votes.values() for child in children]
    events = {name: BasicEvent(name) for name in named if name not in gates}
    elements: list[Element] = [*events.values(), *gates.values()]
    for event in network.events:
        if down := tuple(name for name in event.takes_down if name in events and name != event.name):
            elements.append(Dependency(f"{event.name}#takes down", event.name, down))
    return FaultTree("", tuple(elements))


def logic_tables(network: Network) -> LogicTables:
    """Return the tables of a network's logic, which are made once."""
    if network not in _MADE:
        _MADE[network] = LogicTables(network)
    return _MADE[network]


class LogicTables:
    """The nodes of a network's logic in the order of their evaluation, and what the model lets each event do."""

    def __init__(self, network: Network) -> None:
        tree = network.logic or implied_logic(network)
        self.top = tree.top or None
        epochs = [BasicEvent(epoch.name) for epoch in network.epochs]
        no_top = max([*tree.nodes, *network.rank], default="") + "'"  # a name that no node has
        tree = replace(tree, top=tree.top or no_top, elements=(*tree.elements, *epochs, BasicEvent(no_top)))
        self.nodes = {name: node for name, node in tree.nodes.items() if name != no_top}
        self.inputs = status_inputs(tree)
        for gate in tree.gates:
            if gate.role is Role.ERLANG:  # a detector can report only the last stage
                self.nodes[gate.name] = Gate(gate.name, Kind.OR, gate.children[-1:])
        for name, children in network.gates.items():
            self.inputs.setdefault(name, list(children))
        self.readers = reverse(self.inputs)
        self.groups = [group for group in evaluation_order(tree) if group != [no_top]]  # several: an FDEP cycle
        self.group_of = {name: number for number, group in enumerate(self.groups) for name in group}
        ranked = [gate.name for gate in classic_ranking(tree)]
        self.rank = {gate: place for place, gate in enumerate(dict.fromkeys([*ranked, *network.gates]))}
        self.holders = reverse(network.gates)  # per child, its spare gates
        self.switched = closure(ranked, self.readers.__getitem__)  # the nodes whose status a move can change
        self.priority_gates = [gate for gate in tree.gates if gate.kind in PRIORITY]
        self.delays = [gate for gate in tree.gates if gate.kind is Kind.DELAY]
        self.commands = {name: tree.commands.get(name, Command()) for name in network.commands}  # in file order
        self.switch_overs, self.operations = network.switch_overs, frozenset(network.operations)
        # Nobody sees the early stages of an Erlang event, so their order counts only where a machine relies on them.
        read = {name for machine in network.machines for name in machine.reads | machine.watches}
        stages = {gate.name: gate.children for gate in tree.gates if gate.role is Role.ERLANG}
        unseen = {each for each in stages.values() if read.isdisjoint(each[:-1])}
        self.restrictions = [gate for gate in tree.restrictions if gate.children not in unseen]
        self.last_stages = {name: each[-1] for name, each in stages.items()}  # by whose report the whole event fails
        self.unseen_stages = {name for each in unseen for name in each[:-1]}

        active, parents = always_active(tree), activating_parents(tree)
        dormant = {name: [gate.name for gate in parents[name]] for name in self.nodes if name not in active}
        dormant |= {event.name: [] for event in tree.events if event.off and event.name in active}
        self.activating = {name: dormant[name] for name in topological_order(dormant)}  # parents come first
        self.drawn = [event for event in tree.events if event.probability]
        self.drawn_by = {name: each.trigger for each in tree.with_effect(Effect.DRAWS) for name in each.dependents}
        self.stopped_by: dict[str, list[str]] = {}  # per event, the triggers that set its rate to 0
        for dependency in tree.dependencies:
            for name in dependency.dependents if dependency.factor == 0 else ():
                self.stopped_by.setdefault(name, []).append(dependency.trigger)

        self.later_phases = frozenset(network.phases[1:])  # the number of those that have begun is that of the phase
        self.phased_gates = [gate.name for gate in tree.gates if gate.kind is Kind.PHASED]
        # The numbers of phases: per event, those in which its rate is 0. Per node that can be dormant, those in which
        # it is active anyway. Per such node and parent, those in which the parent does not activate it.
        self.stopped_during = {
            event.name: frozenset(phase for phase, factor in enumerate(event.phase_factors) if not factor)
            for event in tree.events
            if not all(event.phase_factors)
        }
        self.awake: dict[str, frozenset[int]] = {}
        self.ignored: dict[tuple[str, str], frozenset[int]] = {}
        for name, above in self.activating.items() if tree.phases else ():
            node = self.nodes[name]
            by_phase, off = node.by_phase or PhaseActivation(), frozenset(getattr(node, "off", ()))
            self.awake[name] = frozenset(range(len(tree.phases)) if name in active else by_phase.awake) - off
            for parent in above:
                self.ignored[name, parent] = off.union(phase for phase, gate in by_phase.ignored if gate == parent)
