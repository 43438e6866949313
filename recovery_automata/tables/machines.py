"""The machines of a table: its state tables, and one for each group of gates whose rules bear on each other."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

from nddft.errors import ModelError, TooLarge, message_at
from nddft.io.quoting import quoted
from nddft.relations import closure
from recovery_automata.automaton import Input, Machine
from recovery_automata.network import Network
from recovery_automata.rule import Rule, RuleAction, RuleCondition, RuleEvent
from recovery_automata.runtime.ladders import is_ladder
from recovery_automata.runtime.logic import LogicTables
from recovery_automata.tables.definitions import JOINT_INPUTS, MachineDefinition
from recovery_automata.tables.joint_inputs import with_joint_inputs
from recovery_automata.tables.phrases import HOLD
from recovery_automata.tables.rows import RuleRow, TableRows
from recovery_automata.tables.states import BuiltMachine
from recovery_automata.zeno import zeno_cycle

_SITUATIONS = 200_000
_WORK = 200 * _SITUATIONS  # rules times situations
_MOST_COMPARED = 200  # the earlier rules of a gate that each of its rules is compared with
_SILENCE = RuleEvent("silence")
_NEVER = "This rule never applies: an earlier one always does, or what it waits for cannot happen."


def build_machines(rows: TableRows, tables: Mapping[str, BuiltMachine], network: Network) -> list[BuiltMachine]:
    """Return the machines of a table in the order in which they act, given its state `tables` by their labels.

    Rules join the machine whose definition names their gate or command. The others come first. Raises ModelError.
    """
    defined = {label: machine for label, (machine, _) in rows.definitions.machines.items()}
    owner = {gate: label for label, machine in defined.items() for gate in (*machine.gates, *machine.commands)}
    built, joining = [], dict[str, BuiltMachine]()
    for gates, own in _RuleGroups(rows.rules, network, owner).groups():
        each = (_compiled if network.observation == "partial" else _with_rules)(own, gates, network)
        label = next(filter(None, map(owner.get, [*gates, *each.machine.commands])), None)
        if label is None or network.observation == "partial":
            built.append(each)
        else:
            joining[label] = each
    for label, (machine, warnings) in tables.items():
        definition, ruled = (
            defined.get(label, MachineDefinition()),
            joining.get(label, BuiltMachine(Machine.idle(), [])),
        )
        moved = {*machine.gates, *ruled.machine.gates}
        gates = list(dict.fromkeys([*definition.gates, *filter(moved.__contains__, network.gates)]))
        for row in (
            row
            for row in rows.machines.get(label, ())
            if row.holds and not (gates or definition.commands or machine.commands)
        ):
            message = f'cannot {HOLD} in a machine without gates. Add the definition "machine LABEL switches GATE".'
            raise ModelError(row.row["actions"].problem(message))
        inputs = (
            *machine.inputs,
            *(Input(frozenset([name])) for name in definition.reads if name not in machine.reads),
        )
        machine = replace(machine, gates=tuple(gates), inputs=inputs, rules=ruled.machine.rules)
        machine = replace(machine, rearranges=definition.rearranges, rescues=definition.rescues)
        machine = replace(machine, own_commands=definition.commands)
        if is_ladder(network, machine) and "joint_inputs" not in rows.definitions.settings:
            machine = _reading_in_parts(machine, network, rows.source)
        built.append(BuiltMachine(machine, warnings + ruled.warnings))
    return built


def _reading_in_parts(machine: Machine, network: Network, source: str) -> Machine:
    try:
        return with_joint_inputs(machine, network)
    except TooLarge as error:
        message = f'A ladder is too large. {error} Split it, or add the definition "{JOINT_INPUTS}" and rows for those.'
        raise ModelError(message_at(source, None, message)) from error


def _rule(row: RuleRow) -> Rule:
    when = [
        RuleEvent("fails" if each[0].failed else "returns", each[0].name) if each else _SILENCE
        for each in row.when.sets
    ]
    named = cast("tuple[RuleAction, ...]", row.moves)  # `naming` has replaced each "switch to"
    moves = tuple(move._replace(spare="") if move.kind == "return" else move for move in named)
    return Rule(row.gate, (*when, *[RuleEvent("start")] * row.when.start), row.provided, row.unless, moves)


class _RuleGroups:
    """The grouping of rules into machines. `owner` gives the label for each gate that a machine's definition names."""

    def __init__(self, rows: Sequence[RuleRow], network: Network, owner: Mapping[str, str]) -> None:
        self.order = {gate: place for place, gate in enumerate(dict.fromkeys(row.gate for row in rows))}
        self.rows, self.network, self.owner = sorted(rows, key=lambda row: self.order[row.gate]), network, owner
        self._below: dict[str, set[str]] = {}

    def groups(self) -> Iterator[tuple[list[str], list[RuleRow]]]:
        """Yield the gates and the rows of each group. A gate's rules stand together, in the order of the table."""
        network, ties = self.network, defaultdict[str, set[str]](set)

        def tie(gates: Iterable[str]) -> None:
            first, *others = gates
            ties[first].update(others)
            for other in others:
                ties[other].add(first)

        for row in self.rows:
            tie([row.gate, *self._gates_of(row)])
        members = defaultdict(list)
        for gate, label in self.owner.items():
            members[label].append(gate)
        for gates in members.values():
            tie(gates)
        for spare in {spare for gate in ties for spare in network.gates.get(gate, ())[1:]}:
            tie(gate for gate in network.users[spare] if gate in ties)
        first_of: dict[str, str] = {}
        rows, gates_with = defaultdict(list), defaultdict(list)
        for row in self.rows:
            if row.gate not in first_of:
                first_of |= dict.fromkeys(closure([row.gate], ties.__getitem__), row.gate)
            rows[first_of[row.gate]].append(row)
        for gate in filter(first_of.__contains__, network.gates):
            gates_with[first_of[gate]].append(gate)
        return ((gates_with[first], own) for first, own in rows.items())

    def _gates_of(self, row: RuleRow) -> set[str]:
        """Return the gates that a rule moves, and those whose position it depends on.

        One that only bears on a status, or is a rival, stays out if the fixed order or a definition has it.
        """
        users, facts = self.network.users, (*row.provided, *row.unless)
        named = {move.gate for move in row.moves} | {fact.name for fact in facts if fact.kind == "uses"}
        others = set[str]().union(*(self._gates_below(name, row) for name in sorted(_rule(row).units)))
        for rivals in (users[fact.name] for fact in facts if fact.kind == "busy"):
            is_own = row.gate in rivals or self.owner.get(row.gate, "") in map(self.owner.get, rivals)
            (others if is_own else named).update(rivals)
        if row.gate in self.owner:
            return named
        others = {gate for gate in others if gate in self.order or not self.network.exceptions_only}
        return named | (others - self.owner.keys())

    @cached_property
    def _logic(self) -> LogicTables:
        return LogicTables(self.network)

    def _gates_below(self, name: str, row: RuleRow) -> set[str]:
        """Return the spare gates that bear on a node. Raises ModelError if a unit below it is never reported."""
        if self.network.observation == "partial":
            return set()
        if name not in self._below:
            logic, reported = self._logic, self.network.rank
            below = closure([name], logic.inputs.__getitem__)
            for unit in sorted(each for each in below if not logic.inputs[each] and each not in reported):
                message = f'This rule depends on {quoted(unit)}, of which nothing is reported. Define it as a "unit".'
                raise ModelError(message_at(row.row.source, row.row.line, message))
            self._below[name] = below.intersection(self.network.gates)
        return self._below[name]


def _with_rules(rows: Sequence[RuleRow], gates: list[str], _: Network) -> BuiltMachine:
    """Return a machine of one state that has these rules, for the runtime to follow."""
    rules, warnings = tuple(map(_rule, rows)), []
    for at, (rule, row) in enumerate(zip(rules, rows, strict=True)):
        if _never_applies(rule, [each for each in rules[max(at - _MOST_COMPARED, 0) : at] if each.gate == rule.gate]):
            warnings.append(message_at(row.row.source, row.row.line, _NEVER))
    return BuiltMachine(replace(Machine.idle(tuple(gates)), rules=rules), warnings)


def _never_applies(rule: Rule, earlier: Sequence[Rule]) -> bool:
    """Return whether on each of its changes a rule contradicts itself, or asks for all that an earlier one asks for."""

    def is_ruled_out(change: RuleEvent) -> bool:
        status = [RuleCondition("failed", change.name)]
        true = {*rule.provided, *status * (change.kind == "fails")}
        false = {*rule.unless, *status * (change.kind == "returns")}
        positions = [fact.name for fact in true if fact.kind == "uses"]
        if true & false or len(set(positions)) < len(positions):
            return True
        return any(change in e.when and true.issuperset(e.provided) and false.issuperset(e.unless) for e in earlier)

    return all(map(is_ruled_out, rule.when))


def _compiled(rows: Sequence[RuleRow], gates: list[str], network: Network) -> BuiltMachine:
    """Return a minimised machine that follows rules which read monitors. Raises ModelError."""
    from recovery_automata.rules.execution import compile_rules
    from recovery_automata.rules.local_model import LocalModel

    rules, source, line = list(map(_rule, rows)), rows[0].row.source, rows[0].row.line
    subject = f"The rules of {', '.join(map(quoted, gates[:4]))}{' and others' * (len(gates) > 4)}"
    try:
        local = LocalModel(network, gates, (name for rule in rules for name in rule.units))
        machine, used = compile_rules(local, rules, min(_SITUATIONS, _WORK // len(rules)))
    except TooLarge as error:
        message = f"{subject} cannot be made into one machine. {error} Write a state table for them."
        raise ModelError(message_at(source, line, message)) from error
    if zeno_cycle(machine):
        line = next(row.row.line for rule, row in zip(rules, rows, strict=True) if _SILENCE in rule.when)
        raise ModelError(
            message_at(source, line, f"{subject} never come to rest: they act for ever while nothing changes.")
        )
    return BuiltMachine(
        machine, [message_at(source, row.row.line, _NEVER) for row, ok in zip(rows, used, strict=True) if not ok]
    )
