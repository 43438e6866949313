"""A recovery network as the plain arrays that the step function takes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nddft.errors import ModelError
from nddft.io.quoting import listed
from nddft.jit import routine
from nddft.lowering.phases import phase_dependent_nodes
from nddft.model import FaultTree, Gate, Kind
from nddft.relations import closure, status_readers
from nddft.semantics.controlled import EPOCH, START
from nddft.semantics.flat_tree import FlatTree, Process
from nddft.semantics.flattening import NO_STAGES, LinkBuilder, Staging, flatten
from nddft.semantics.layout import NO_NODE, Span
from nddft.semantics.machines import (
    AT_LOSS,
    CLAIM,
    FAILS,
    FIXED_ORDER,
    FREE,
    HAS_BEGUN,
    IN_DRAWS,
    IN_SCOPE,
    IS_BUSY,
    IS_FAILED,
    IS_INPUT,
    IS_OWN,
    MACHINE,
    NEVER_MOVED,
    NO_NET,
    NO_OUTPUT,
    NODE_TRAITS,
    ON_FAILURE,
    ON_REPAIR,
    RETURN,
    RETURNS,
    START_COMMAND,
    TAKE,
    TIMEOUT,
    UNREAD,
    USES,
    MachineArrays,
    no_machines,
)
from nddft.statespace.explorer import RecoveryKind
from nddft.statespace.stepper import action_links
from recovery_automata.automaton import SILENCE, Input, Machine
from recovery_automata.network import Event, Network
from recovery_automata.renaming import rename_rule
from recovery_automata.rule import Rule
from recovery_automata.runtime.tables import RuntimeTables

_MOST_COMPARED = 20_000  # transitions
_NO_EVENT = 2**31 - 1
_TERMS = {"fails": FAILS, "returns": RETURNS, "failed": IS_FAILED, "root": IS_OWN, "busy": IS_BUSY, "uses": USES}
_TERMS |= {"claim": CLAIM, "take": TAKE, "free": FREE, "return": RETURN, "start": START_COMMAND}


class CompiledNetwork:
    """A network, or else the fixed order, that can be compiled for a tree or for any of its parts.

    `whole` are the nodes of a tree that must stay in one model, since the runtime's safeguards can act on it. Without
    them those are left out: see `evaluation.coupling`.
    """

    def __init__(self, network: Network | None = None, whole: frozenset[str] = frozenset()) -> None:
        self.network = network = network if network and network.has_exceptions else None
        self.whole, self.in_rounds = whole, network is not None and network.observation == "partial"
        machines = network.machines if network else ()
        off = network.resumed if network and network.resumed else [False] * len(machines)
        self._all = [machine for machine, is_off in zip(machines, off, strict=True) if not is_off]
        self._left_to_fixed_order = {
            name for each in machines if each not in self._all for name in (*each.gates, *each.commands)
        }
        self.machine_of = {gate: machine for machine in self._all for gate in machine.gates}

    def recovery(self, tree: FaultTree) -> RecoveryKind:
        """Return who sets the switches of a tree: the machines, or the fixed order alone."""
        is_classic = self.network is None or (self.network.exceptions_only and not self.machines(tree))
        return "classic" if is_classic else "controlled"

    def machines(self, tree: FaultTree) -> list[Machine]:
        """Return the machines that switch gates of a tree or start its commands, in the order in which they act."""
        found = {self.machine_of[gate.name] for gate in tree.spare_gates if gate.name in self.machine_of}
        found.update(each for each in self._all if tree.commands and not tree.commands.keys().isdisjoint(each.commands))
        if len(found) < 2:
            return list(found)
        return sorted(found, key=self._places.__getitem__)

    @cached_property
    def _places(self) -> dict[Machine, int]:
        return {machine: place for place, machine in enumerate(self._all)}

    def relevant_events(self, machine: Machine) -> set[str]:
        """Return the nodes that can change what a machine does: those it reads, its gates, and their children."""
        assert self.network is not None
        nodes = {*machine.reads, *machine.watches, *machine.commands, *self.whole}
        if self.in_rounds:  # it matters whether an action is carried out, on whichever gate
            return nodes.union(machine.gates)
        if machine.rules or machine.rescues or any(output.actions or output.holds for output in machine.outputs):
            nodes.update(machine.gates, *map(self.network.gates.__getitem__, machine.gates))
        return nodes

    def unasked_failures(self, tree: FaultTree) -> list[str]:
        """Return the events that an FDEP can force, of which no rule asks whether they have failed by themselves."""
        if self.recovery(tree) == "classic" or tree.operations:  # the end of a command is read off the own failures
            return []
        facts = (fact for each in self.machines(tree) for rule in each.rules for fact in (*rule.provided, *rule.unless))
        forced = {name for each in tree.dependencies if each.factor is None for name in each.dependents}
        return sorted(forced - {fact.name for fact in facts if fact.kind == "root"})

    def epochs(self, tree: FaultTree) -> list[Event]:
        """Return the epochs that the machines of a tree read, in the order of their times. Its phases are none."""
        if not (self.network and self.network.epochs):
            return []
        read = {name for machine in self.machines(tree) for name in machine.reads | machine.watches}
        read -= {phase.name for phase in tree.phases}
        return [epoch for epoch in self.network.epochs if epoch.name in read]

    def timers(self, tree: FaultTree) -> int:
        """Return the number of machines of a tree that have timeouts."""
        return sum(bool(machine.timeouts) for machine in self.machines(tree))

    def clocked_gates(self, tree: FaultTree) -> list[str]:
        """Return the gates and commands whose machines have timeouts, or read epochs or phases."""
        epochs = {epoch.name for epoch in self.epochs(tree)} | {phase.name for phase in tree.phases}
        clocked = (
            each for each in self.machines(tree) if each.timeouts or (epochs and epochs & (each.reads | each.watches))
        )
        return [gate for machine in clocked for gate in (*machine.gates, *machine.commands) if gate in tree.nodes]

    def needs_phases(self, tree: FaultTree) -> bool:
        """Return whether the phases bear on a tree, or on what its machines do."""
        if not tree.phases:
            return False
        phases = {phase.name for phase in tree.phases}
        is_read = any(not phases.isdisjoint(each.reads | each.watches) for each in self.machines(tree))
        return is_read or bool(self.whole or phase_dependent_nodes(tree))

    @cached_property
    def all_relevant_events(self) -> set[str]:
        """The events that can change what some machine does. Rewriting must keep them."""
        return {name for machine in self._all for name in self.relevant_events(machine)}

    @cached_property
    def _ties(self) -> list[set[str]]:
        return [self.relevant_events(machine).union(machine.gates) for machine in self._all]

    def ties_in(self, tree: FaultTree) -> list[set[str]]:
        """Return, per machine, the nodes of a tree that it reads or switches. They must stay in one part."""
        return [found for tie in self._ties if (found := tie & tree.nodes.keys())]

    def signature(self, tree: FaultTree, names: Sequence[str]) -> Hashable:
        """Return a key that is equal for two trees whose machines do the same.

        Corresponding nodes of the two trees must stand at the same place in `names`.
        """
        if self.network is None or not (tree.spare_gates or tree.commands) or self.recovery(tree) == "classic":
            return None
        if self.whole or self._left_to_fixed_order:
            return self.network, tuple(names)
        epochs = self.epochs(tree)
        place = {
            name: number
            for number, name in enumerate(
                [*names, *(each.name for each in epochs), *(each.name for each in tree.phases)]
            )
        }
        habits = self.network.exceptions_only, self.network.recovery, self.network.parks, bool(self.network.resumed)
        return tuple(_signature(machine, place) for machine in self.machines(tree)), habits, *epochs

    def compile(
        self,
        tree: FaultTree,
        processes: Mapping[str, Process] | None = None,
        staging: Staging = NO_STAGES,
        keeps_phases: bool = False,
    ) -> tuple[FlatTree, MachineArrays | None]:
        """Return the arrays of a tree and of its machines, which are None under the fixed order.

        Phases that bear on nothing are left out, unless it `keeps_phases`.
        """
        tree = replace(tree, phases=()) if tree.phases and not (keeps_phases or self.needs_phases(tree)) else tree
        if self.recovery(tree) == "classic":
            return flatten(tree, processes, (), staging), None
        machines = self.machines(tree)
        # The fields of a state: each machine's own, in rounds whether each has just acted, and the epochs passed.
        may_go_off = bool(self.whole or (tree.inspections and not self.in_rounds))
        sizes = [each.states + may_go_off for each in machines] + [2] * (len(machines) * self.in_rounds)
        flat = flatten(tree, processes, [*sizes, 1 + len(self.epochs(tree))], staging)
        return flat, self.arrays(flat)

    def arrays(self, flat: FlatTree) -> MachineArrays:
        """Return the arrays of the machines of a tree. If it has no fields for them, each must have one state."""
        network, fields = self.network, flat.machine_fields or ((0, 0),) * (len(self._all) + 1)
        assert network is not None
        machines, lists, nodes = self.machines(flat.model), LinkBuilder(), len(flat.names)
        epochs = self.epochs(flat.model)
        passing = [Input(frozenset([epoch.name])) for epoch in epochs]
        epoch_inputs = [
            [machine.inputs.index(each) if each in machine.inputs else UNREAD for each in passing]
            for machine in machines
        ]
        records, reads = np.zeros(len(machines), MACHINE), np.full((len(machines), nodes, 4), UNREAD, np.int32)
        reads[:, :, IN_DRAWS:] = 0
        drawn = {event.name for event in flat.model.events if event.probability is not None}
        starts, entries, live = (
            [np.zeros(1, np.int64)],
            [np.zeros((0, 3), np.int32)],
            [np.zeros((0, nodes // 64 + 1), np.int64)],
        )
        timeouts, trie = np.zeros(sum(machine.states + 1 for machine in machines), TIMEOUT), _Trie(flat)
        for number, (machine, (bit, width)) in enumerate(zip(machines, fields, strict=False)):
            outputs = np.array(
                [lists.add(action_links(flat, output.actions)).first for output in machine.outputs], np.int32
            )
            if not self.in_rounds:
                outputs[[not (output.actions or output.holds) for output in machine.outputs]] = NO_OUTPUT
            gates = lists.add(flat.index[gate] for gate in machine.gates if gate in flat.index)
            rules = _rule_links(flat, machine.rules, [epoch.name for epoch in epochs], lists)
            if self.whole or (flat.model.inspections and not self.in_rounds):
                scope = self._tables.scopes[network.machines.index(machine)]
                if not network.exceptions_only:
                    _refuse_inspections(flat.model, scope)
                reads[number, [flat.index[name] for name in scope if name in flat.index], IN_SCOPE] = 1
            first = len(lists.links)
            for symbol, event in enumerate(() if self.in_rounds else machine.inputs):
                members = [flat.index[name] for name in event.events if name in flat.index]
                if event.failed & drawn:
                    reads[number, members, IN_DRAWS] = 1
                    if len(members) == len(event.events):
                        lists.add([symbol, len(members), *members])
                elif len(event.events) == 1:
                    reads[number, members, ON_FAILURE if event.failed else ON_REPAIR] = symbol
            row = sum(map(len, live))
            draws, rounds = (first, len(lists.links)), ((0, 0), 0, UNREAD, 0)
            if self.in_rounds:
                rounds = (
                    lists.add(sorted(flat.index[name] for name in machine.reads if name in flat.index)),
                    len(timeouts) + trie.add(machine.inputs),
                    machine.inputs.index(SILENCE) if SILENCE in machine.inputs else UNREAD,
                    flat.machine_fields[len(machines) + number][0],
                )
            built_in = (
                machine.rearranges,
                flat.index.get(machine.rescues or "", NO_NODE),
                machine.transitions > 0,
                machine.off,
            )
            records[number] = (
                bit,
                (1 << width) - 1,
                row,
                outputs[machine.at_start],
                draws,
                gates,
                rules,
                *built_in,
                *rounds,
            )
            for timeout in machine.timeouts:
                timeouts[row + timeout.state] = timeout.after, outputs[timeout.output], timeout.target
            table = machine.table
            starts.append(np.append(table.start[1:], table.start[-1]) + starts[-1][-1])  # with a row for being off
            entries.append(np.stack([table.input, outputs[table.output], table.target], axis=1))
            live.append(np.pad(self._live(flat, machine), ((0, 1), (0, 0)), "edge"))
        starts.append(starts[-1][-1] + np.cumsum([len(row) for row in trie.rows], dtype=np.int64))
        entries.append(trie.entries(len(timeouts)))
        traits = self._traits(flat, machines, lists)
        controller = no_machines()._replace(
            records=records,
            reads=reads,
            start=np.concatenate(starts),
            entries=np.concatenate(entries),
            links=np.array(lists.links, np.int32),
            nodes=traits,
            live=np.concatenate(live),
            timeouts=timeouts,
            has_timeouts=any(machine.timeouts for machine in machines),
            epochs=np.array([epoch.at for epoch in epochs], np.float64),
            epoch_inputs=np.array(epoch_inputs, np.int32).reshape(len(machines), len(epochs)),
            passed_bit=fields[-1][0],
            passed_mask=(1 << fields[-1][1]) - 1,
            in_rounds=self.in_rounds,
            exceptions_only=network.exceptions_only,
            is_corrective=network.recovery == "corrective",
            may_claim_failed=network.may_claim_failed,
            is_resumed=bool(network.resumed),
            states=np.zeros((0, flat.words), np.int64),
            chain=np.zeros((4, len(flat.model.spare_gates)), np.int32),
        )
        if self.whole and network.logic and network.logic.top in flat.index:
            net, top = AT_LOSS if network.safety_net else NO_NET, flat.index[network.logic.top]
            controller = controller._replace(checks_inputs=True, ends_at_loss=network.ends_at_loss, net=net, top=top)
        return controller.fresh_copy()

    @cached_property
    def _tables(self) -> RuntimeTables:
        assert self.network is not None
        return RuntimeTables(self.network)

    def _traits(self, flat: FlatTree, machines: list[Machine], lists: LinkBuilder) -> Any:
        """Return the NODE_TRAITS: the machine of each gate, and what the strategy's own model allows of each event."""
        network, tree, traits = self.network, flat.model, np.zeros(len(flat.names), NODE_TRAITS)
        assert network is not None
        gates, number = [gate.name for gate in tree.spare_gates], {each: place for place, each in enumerate(machines)}
        for gate in gates:
            unowned = FIXED_ORDER if network.exceptions_only or gate in self._left_to_fixed_order else NEVER_MOVED
            traits["owner"][flat.index[gate]] = number[self.machine_of[gate]] if gate in self.machine_of else unowned
        for command in tree.commands:
            unowned = FIXED_ORDER if network.exceptions_only or command in self._left_to_fixed_order else NEVER_MOVED
            owners = (place for each, place in number.items() if command in each.commands)
            traits["owner"][flat.index[command]] = next(owners, unowned)
        traits["is_switched"][[flat.index[name] for name in closure(gates, status_readers(tree).__getitem__)]] = True
        traits["fails_active"] = traits["fails_dormant"] = True
        traits["repairable"] = (network.expects != "failures") | flat.arrays.nodes["is_operation"]
        for event in network.logic.events if self.whole and network.logic and network.expects == "model" else ():
            if event.name in flat.index:
                row, first = traits[flat.index[event.name]], len(lists.links)
                for each in event.conditional_repairs:
                    lists.add([len(each.observations), *map(flat.index.__getitem__, each.observations)])
                row["conditions"], row["repairable"] = (first, len(lists.links)), event.repair > 0 or event.restored
                may_end_in_vain = event.command and event.command.success < 1
                row["fails_active"] = event.struck or bool(event.rate or event.probability or may_end_in_vain)
                row["fails_dormant"] = event.struck or event.rate * event.dormancy > 0
                stoppers = () if event.struck else self._tables.logic.stopped_by.get(event.name, ())
                idle = {network.phases[k] for k in self._tables.logic.stopped_during.get(event.name, ())}
                phases = [-1 - k for k, phase in enumerate(tree.phases) if phase.name in idle and not event.struck]
                row["stoppers"] = lists.add([*(flat.index[name] for name in stoppers if name in flat.index), *phases])
        return traits

    def _live(self, flat: FlatTree, machine: Machine) -> NDArray[np.int64]:
        """Return per state the mask of the events that the machine can still react to, and of its gates if it can."""

        index = {**flat.index, **{epoch.name: len(flat.names) for epoch in self.epochs(flat.model)}}

        def masks(groups: list[set[str]]) -> NDArray[np.int64]:
            bits = np.zeros((len(groups), (len(flat.names) // 64 + 1) * 64), np.bool_)
            for row, names in enumerate(groups):
                bits[row, [index[name] for name in names if name in index]] = True
            return np.packbits(bits, axis=1, bitorder="little").view("<i8")

        table = machine.table
        if machine.timeouts or machine.rules or machine.rescues or self.whole:  # any change of state restarts the timer
            return np.repeat(masks([self.relevant_events(machine)]), table.states, axis=0)
        # In rounds, any report can make a set into another input, and none matters once the last action is taken.
        by_input = masks([set() if self.in_rounds else set(event.events) for event in machine.inputs])
        acting = set(machine.reads if self.in_rounds else (*machine.gates, *machine.commands))
        by_output = masks([acting if output.actions or output.holds else set() for output in machine.outputs])
        live = np.zeros((table.states, len(flat.names) // 64 + 1), np.int64)
        _spread_live(table.start, table.input, table.output, table.target, by_input, by_output, live)
        drawn = masks([{event.name for event in flat.model.events if event.probability is not None} & machine.reads])
        live[(live & drawn).any(axis=1)] |= drawn  # any of them can make a set into another input
        return live


def _refuse_inspections(tree: FaultTree, scope: frozenset[str]) -> None:
    """Refuse a table that spells out every move, if it would read the repairs of one inspection one after another."""
    for members in tree.inspections.values():
        if len(together := [name for name in members if name in scope]) > 1:
            raise ModelError(
                f"{listed(together)} are inspected together, which a table that spells out every move cannot be "
                "judged for. Write it as exceptions to the fixed order."
            )


def _rule_links(flat: FlatTree, rules: Sequence[Rule], epochs: list[str], lists: LinkBuilder) -> Span:
    """Add the rules to the links, as `MACHINE` describes them, and return their span."""

    def term(kind: str, name: str = "", child: str = "") -> tuple[int, int, int]:
        if kind == "start" and not name:
            return IS_INPUT, START, 0
        if name in epochs:
            if kind in ("failed", "root"):
                return HAS_BEGUN, epochs.index(name), 0
            return IS_INPUT, EPOCH - epochs.index(name) if kind == "fails" else _NO_EVENT, 0
        if name not in flat.index:  # it has been found never to fail
            return IS_INPUT, _NO_EVENT, 0
        if kind == "root" and isinstance(gate := flat.model.nodes.get(name), Gate) and gate.kind is not Kind.DELAY:
            return IS_INPUT, _NO_EVENT, 0  # it has no failure of its own
        return _TERMS[kind], flat.index[name], flat.model.children(name).index(child) if child else 0

    first = len(lists.links)
    for rule in (rule for rule in rules if rule.gate in flat.index):
        parts = [[term(*each) for each in terms] for terms in (rule.when, rule.provided, rule.unless, rule.moves)]
        ends = accumulate((3 * len(terms) for terms in parts), initial=len(lists.links) + 5)
        lists.add(
            [flat.index[rule.gate], *list(ends)[1:], *(number for terms in parts for each in terms for number in each)]
        )
    return Span(first, len(lists.links))


@routine
def _spread_live(
    start: NDArray[np.int64],
    symbol: NDArray[np.int32],
    output: NDArray[np.int32],
    target: NDArray[np.int32],
    by_input: NDArray[np.int64],
    by_output: NDArray[np.int64],
    live: NDArray[np.int64],
) -> None:
    """Add to each state's mask in `live` those of the inputs and outputs of all the entries that it can reach."""
    grown = True
    while grown:
        grown = False
        for state in range(len(live) - 1, -1, -1):
            for entry in range(start[state], start[state + 1]):
                for word in range(live.shape[1]):
                    more = by_input[symbol[entry], word] | by_output[output[entry], word] | live[target[entry], word]
                    grown |= more & ~live[state, word] != 0
                    live[state, word] |= more


class _Trie:
    """A trie from sets of changes, sorted by node, to inputs.

    Each entry has the input that ends there and the next row.
    """

    def __init__(self, flat: FlatTree) -> None:
        self.index = flat.index
        self.rows: list[dict[int, list[int]]] = []

    def add(self, inputs: Sequence[Input]) -> int:
        """Add the inputs of one machine, and return the row of their root."""
        root = len(self.rows)
        self.rows.append({})
        for symbol, event in enumerate(inputs):
            if not event.events <= self.index.keys():  # an epoch, which is no change of a seen value
                continue
            step = [UNREAD, root]
            for change in sorted(2 * self.index[name] + (name in event.failed) for name in event.events):
                step = self.rows[step[1]].setdefault(change, [UNREAD, len(self.rows)])
                if step[1] == len(self.rows):
                    self.rows.append({})
            step[0] = symbol
        return root

    def entries(self, first_row: int) -> NDArray[np.int32]:
        """Return all entries as rows of change, input and next row, with the rows numbered from `first_row`."""
        steps = [(change, step[0], first_row + step[1]) for row in self.rows for change, step in sorted(row.items())]
        return np.array(steps, np.int32).reshape(-1, 3)


def _signature(machine: Machine, place: dict[str, int]) -> Hashable:
    """Return the machine's table with places for names and its states in a canonical order.

    A machine that has timeouts, is large, or names nodes without a place stands for itself.
    """
    if (
        machine.timeouts
        or not machine.watches <= place.keys()
        or machine.transitions > _MOST_COMPARED
        or not machine.reads.union(machine.gates, machine.commands) <= place.keys()
    ):
        return machine
    inputs = [tuple(sorted((place[name], name in event.failed) for name in event.events)) for event in machine.inputs]
    outputs = [
        (out.holds, *((each.kind, place[each.gate or each.command], place.get(each.spare)) for each in out.actions))
        for out in machine.outputs
    ]
    start, symbol, output, target = (column.tolist() for column in machine.table)
    number, rows = {0: 0}, []
    for state in (queue := [0]):
        entries = sorted(range(start[state], start[state + 1]), key=lambda entry: inputs[symbol[entry]])
        for entry in entries:
            if target[entry] not in number:
                number[target[entry]] = len(number)
                queue.append(target[entry])
        rows.append(tuple((inputs[symbol[entry]], outputs[output[entry]], number[target[entry]]) for entry in entries))
    labels = {name: str(number) for name, number in place.items()}
    rules = tuple(rename_rule(rule, labels) for rule in machine.rules)
    gates = frozenset(map(place.get, (*machine.gates, *machine.commands)))
    return (
        frozenset(inputs),
        outputs[machine.at_start],
        tuple(rows),
        rules,
        gates,
        machine.rearranges,
        place.get(machine.rescues or ""),
    )
