"""The constant look-up tables of the runtime."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cached_property

from nddft.io.quoting import quoted
from nddft.io.spelling import Speller
from nddft.relations import closure
from recovery_automata.automaton import Action
from recovery_automata.network import Network
from recovery_automata.runtime.ladders import find_ladders
from recovery_automata.runtime.logic import LogicTables, logic_tables
from recovery_automata.runtime.lookup import MachineLookup


class RuntimeTables:
    """The look-up tables that the runtime derives from a network."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.lookups = [MachineLookup(machine) for machine in network.machines]
        self.off_states = [machine.off for machine in network.machines]
        self.gate_numbers = {gate: number for number, gate in enumerate(network.gates)}
        self.partial = network.observation == "partial"
        self.ladders = find_ladders(network, self.lookups)
        self.ladder_gates = frozenset(gate for ladder in self.ladders.values() for gate in ladder.machine.gates)
        self.epochs = [(event.at or 0.0, event.name) for event in network.clocked_epochs]
        self.has_timers = network.has_timeouts or bool(self.epochs)
        self.rank = network.rank
        self.drawn = frozenset(event.name for event in network.events if event.kind == "drawn")
        self.delays = frozenset(event.name for event in network.events if event.kind == "delay")
        self.triggers = {name: others for name, causes in network.causes.items() if (others := set(causes) - {name})}
        forced = {name for machine in network.machines for output in machine.outputs for name in output.forces}
        self.dependents = frozenset(forced | set(self.triggers)) - self.delays

    def in_file_order(self, names: Iterable[str]) -> list[str]:
        """Return these names of events, sorted as the events are in the file."""
        return self.network.in_file_order(names)

    def event_set(self, reported: Iterable[str]) -> frozenset[str]:
        """Return the reported names as a set, with its last stage for an Erlang event.

        Raises ValueError if one is unknown or an epoch.
        """
        stages = self.logic.last_stages
        names = frozenset(stages.get(each, each) for each in ([reported] if isinstance(reported, str) else reported))
        if unknown := sorted(str(name) for name in names if name not in self.rank):
            raise unknown_name_error(unknown[0], "an event", self.rank)
        if phases := [name for name in self.network.phases if name in names and self.network.announced]:
            raise ValueError(f'"{phases[0]}" is a phase, which is not reported: call announce() for it.')
        if early := [name for _, name in self.epochs if name in names]:
            raise ValueError(f'"{early[0]}" is an epoch, which is not reported: it comes with the mission time.')
        return names

    @cached_property
    def logic(self) -> LogicTables:
        """The nodes whose status the runtime keeps."""
        return logic_tables(self.network)

    @cached_property
    def scopes(self) -> list[frozenset[str]]:
        """Per machine, the events and units that concern it: those it reads, and those below its gates and rules.

        A gate comes with its switch-over, an event with the commands that clear it, and a command with its demands.
        """
        logic, linked = self.logic, defaultdict[str, list[str]](list)
        for gate, name in logic.switch_overs.items():
            linked[gate].append(name)
        for name, command in logic.commands.items():
            for event, gates in command.demands:
                linked[name] += event, *gates
                linked[event].append(name)

        def below(name: str) -> list[str]:
            return logic.inputs[name] + linked[name]

        return [
            frozenset(closure([*machine.gates, *machine.commands, *machine.watches], below)) | machine.reads
            for machine in self.network.machines
        ]

    @cached_property
    def concerned(self) -> dict[str, list[int]]:
        """Per name, the machines in whose scope it is."""
        found: dict[str, list[int]] = {}
        for index, scope in enumerate(self.scopes):
            for name in scope:
                found.setdefault(name, []).append(index)
        return found

    @cached_property
    def listeners(self) -> dict[str, set[int]]:
        """Per name, the machines with a rule that its change sets off. The start has the empty name."""
        found: dict[str, set[int]] = {}
        for index, machine in enumerate(self.network.machines):
            for change in (change for rule in machine.rules for change in rule.when):
                found.setdefault(change.name, set()).add(index)
        return found

    @cached_property
    def units(self) -> tuple[str, ...]:
        """The names that ground can mark.

        First come the events other than delays, epochs and operations, then the children of gates that are not events.
        """
        passing = "delay", "epoch", "command", "switch-over"
        lasting = [event.name for event in self.network.events if event.kind not in passing]
        children = [child for children in self.network.gates.values() for child in children if child not in self.rank]
        return tuple(dict.fromkeys(lasting + children))

    @cached_property
    def actions(self) -> tuple[Action, ...]:
        """The claim and the free of each spare of each gate, then the starts, whether or not a machine uses them."""
        pairs = [(gate, spare) for gate, children in self.network.gates.items() for spare in children[1:]]
        moves = (action for pair in pairs for action in (Action("claim", *pair), Action("free", *pair)))
        return *moves, *map(Action.start, self.network.commands)

    @cached_property
    def owner(self) -> dict[str, int]:
        """The index of the machine that switches each gate."""
        return {gate: index for index, machine in enumerate(self.network.machines) for gate in machine.gates}

    @cached_property
    def command_owner(self) -> dict[str, int]:
        """Under full observation, the index of the machine that answers for each command."""
        return {name: index for index, machine in enumerate(self.network.machines) for name in machine.commands}

    @cached_property
    def repairable(self) -> frozenset[str]:
        """The events whose repair a machine can read."""
        used = [machine.inputs[symbol] for machine in self.network.machines for symbol in set(machine.table.input)]
        return frozenset(name for symbol in used for name in symbol.repaired)

    @cached_property
    def expected_repairs(self) -> frozenset[str]:
        """The events whose repair a machine or a rule reads, or that the logic lets be repaired."""
        logic, rules = self.network.logic, (rule for machine in self.network.machines for rule in machine.rules)
        returning = (change.name for rule in rules for change in rule.when if change.kind == "returns")
        in_logic = (event.name for event in (logic.events if logic else ()) if event.repairable)
        return self.repairable.union(in_logic, closure(returning, self.logic.inputs.__getitem__) & self.rank.keys())


def unknown_name_error(name: object, what: str, names: Collection[str]) -> ValueError:
    """Return the error that `name` is not `what` of this strategy, with the nearest of `names` as a hint."""
    text = str(name)
    return ValueError(f"{quoted(text)} is not {what} of this strategy.{Speller(names).hint(text)}")
