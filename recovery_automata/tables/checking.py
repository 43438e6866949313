"""The check that the names in a table's rows exist, and are used as what they are."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from nddft.io.quoting import quoted
from nddft.io.sheets.cells import Cell
from nddft.io.spelling import Speller
from nddft.model import Gate, Kind
from recovery_automata.network import Network
from recovery_automata.rule import RuleAction, RuleCondition
from recovery_automata.tables.definitions import MachineDefinition
from recovery_automata.tables.phrases import EventReport, TableMove
from recovery_automata.tables.rows import RuleRow, StateRow, TableRows

_HINTS = 10  # each takes a search through the names
_KINDS = {"delay": "a DELAY gate", "epoch": "an epoch", "seen": "a watched node", "monitor": "a monitor that can break"}
_KINDS |= {"command": "a command", "switch-over": "a switch-over", "operation": "a command or a switch-over"}


def misuses(rows: TableRows, network: Network) -> Iterator[str]:
    """Yield a message for each name in the rows, or in the definition of a machine, that is unknown or wrongly used.

    `network` has the events, the gates and the logic, and no machine yet.
    """
    checker = _Checker(network, "the table's definitions" if rows.definitions.stand_alone else "the tree")
    for row in sorted(rows, key=lambda row: row.row.line):
        yield from dict.fromkeys(checker.problems(row))
    for machine, cell in rows.definitions.machines.values():
        yield from checker.machine_problems(machine, cell)


def _readable_names(network: Network) -> dict[str, None]:
    """Return the names whose status rules may ask for."""
    if network.observation == "partial":
        return dict.fromkeys(network.kinds)
    logic = network.logic
    nodes = () if logic is None else logic.nodes.values() if logic.top else logic.gates
    names = (node.name for node in nodes if not (isinstance(node, Gate) and node.kind is Kind.MUTEX))
    return dict.fromkeys([*network.kinds, *network.causes, *names, *network.gates])


class _Checker:
    def __init__(self, network: Network, where: str) -> None:
        self.gates, self.where, self.partial = network.gates, where, network.observation == "partial"
        self.kinds, self.units, self.spares = network.kinds, _readable_names(network), network.users
        self.follows_delays = network.knows_top  # it takes their children to know their status
        self.operations, self.commands = network.operations, network.commands
        self.hints_left, self.first_phase = _HINTS, network.phases[:1]

    def machine_problems(self, machine: MachineDefinition, cell: Cell) -> Iterator[str]:
        for gate in machine.gates:
            yield from self._unknown(cell, gate, self.gates, "spare gate")
        for name in machine.reads:
            yield from self._unknown(cell, name, self.kinds, "event")
        for name in machine.commands:
            yield from self._unknown(cell, name, self.commands, "command")
        if (machine.rearranges or machine.rescues) and (self.partial or not machine.gates):
            yield cell.problem("rearranges or rescues, which takes the gates that it switches, and no monitors.")
        elif machine.rescues:
            yield from self._unknown(cell, machine.rescues, self.units, "gate")

    def problems(self, row: RuleRow | StateRow) -> Iterator[str]:
        cells = row.row
        for reports in row.when.sets:
            yield from self._reports(cells["when"], reports, isinstance(row, RuleRow))
        if isinstance(row, StateRow):
            for name in (*row.forces, *row.releases):
                yield from self._unknown(cells["dependents"], name, self.kinds, "event")
        elif self.partial and (found := self._operations_in(row)):
            message = f"is in a rule that names {quoted(found[0])}. With monitors, that takes a state table."
            yield cells["when"].problem(message)
            return
        elif cells["gate"].text and row.gate not in self.gates and row.gate not in self.commands:
            yield from self._unknown(cells["gate"], row.gate, self.gates, "spare gate")
            return
        else:
            for key, facts in (("if", row.provided), ("unless", row.unless)):
                for fact in facts:
                    yield from self._fact(cells[key], fact)
        for move in row.moves:
            yield from self._move(cells["actions"], move)

    def _operations_in(self, row: RuleRow) -> list[str]:
        named = [row.gate, *(move.gate for move in row.moves), *(fact.name for fact in (*row.provided, *row.unless))]
        named += [report.name for reports in row.when.sets for report in reports]
        return [name for name in named if name in self.operations]

    def _reports(self, cell: Cell, reports: tuple[EventReport, ...], is_rule: bool) -> Iterator[str]:
        known: Collection[str] = self.units if is_rule else self.kinds
        if not reports and not self.partial:
            yield cell.problem('holds "nothing changes", which only a machine that reads monitors is told.')
        for name, failed, wanted, _ in reports:
            kind = self.kinds.get(name)
            if name not in known and name in self.units:
                yield cell.problem(f"names the gate {quoted(name)}. A state table reads the events that fail it.")
            elif name not in known and wanted == "epoch" and name not in self.first_phase:
                yield cell.problem(f'needs the time at which {quoted(name)} begins, as in "begins at 2.5".')
            elif name not in known:
                yield from self._unknown(cell, name, known, "report of a monitor" if self.partial else "event")
            elif name in self.operations:
                yield from map(cell.problem, self._misread_end(name, wanted, is_rule, len(reports)))
            elif wanted not in (None, kind):
                yield cell.problem(f"takes {quoted(name)} for {_KINDS[wanted or '']}, which it is not.")
            elif not failed and (kind == "epoch" or (kind == "delay" and not (is_rule and self.follows_delays))):
                yield cell.problem(f"repairs {quoted(name)}, which is {_KINDS[kind or '']}.")
            elif len(reports) > 1 and not self.partial and not (failed and kind == "drawn"):
                yield cell.problem('joins events with "and", but only prob= events fail together. Is "or" meant?')

    def _misread_end(self, name: str, wanted: str | None, is_rule: bool, reports: int) -> Iterator[str]:
        kind = self.kinds[name]
        tells_more = not self.partial and kind == ("switch-over" if is_rule else "command")
        if wanted != "operation" and not (wanted == kind and tells_more):
            yield f'says of the {kind} {quoted(name)} what cannot be read here. Write "ends".'
        elif reports > 1 and not self.partial:
            yield f'joins the end of {quoted(name)} with "and", but it stands for the repairs that it makes too.'

    def _fact(self, cell: Cell, fact: RuleCondition) -> Iterator[str]:
        if fact.kind == "busy":
            yield from self._unknown(cell, fact.name, self.spares, "spare")
        elif fact.kind != "uses" and self.kinds.get(fact.name) == "delay" and not self.follows_delays:
            yield cell.problem(
                f"asks for the DELAY gate {quoted(fact.name)}, whose children the table does not define."
            )
        elif fact.kind == "root":
            yield from self._unknown(cell, fact.name, self.kinds, "event")
        elif fact.kind == "failed":
            yield from self._unknown(cell, fact.name, self.units, "report of a monitor" if self.partial else "unit")
        elif fact.name not in self.gates:
            yield from self._unknown(cell, fact.name, self.gates, "spare gate")
        elif fact.child not in self.gates[fact.name]:
            yield self._no_child(cell, fact.child, fact.name, "a child", self.gates[fact.name])

    def _move(self, cell: Cell, move: RuleAction | TableMove) -> Iterator[str]:
        kind, gate, child = move
        if kind == "start":
            yield from self._unknown(cell, gate, self.commands, "command")
        elif gate not in self.gates:
            yield from self._unknown(cell, gate, self.gates, "spare gate")
        elif kind == "return" and child != self.gates[gate][0]:
            yield self._no_child(cell, child, gate, "the primary", self.gates[gate][:1])
        elif kind != "return" and gate not in self.spares.get(child, ()):
            yield self._no_child(cell, child, gate, "a spare", self.gates[gate][1:])

    @staticmethod
    def _no_child(cell: Cell, name: str, gate: str, role: str, children: tuple[str, ...]) -> str:
        choice = f" Choose from {', '.join(map(quoted, children[:12]))}." * bool(children)
        return cell.problem(f"names {quoted(name)}, which is not {role} of {quoted(gate)}.{choice}")

    def _unknown(self, cell: Cell, name: str, known: Collection[str], what: str) -> Iterator[str]:
        if name in self.first_phase:
            yield cell.problem(
                f'names the first phase, {quoted(name)}. That begins at "start", and lasts until the next has begun.'
            )
        elif name not in known:
            self.hints_left -= 1
            hint = Speller(known).hint(name) if self.hints_left >= 0 else ""
            yield cell.problem(f"names {quoted(name)}, which is no {what} in {self.where}.{hint}")
