"""The names in a table's rows as the network has them.

A row may call a report by its block or its monitor, a spare gate by its block, and a switch-over by its gate. A name
that is the network's own, or that stands for nothing, stays as it is. `checking` reports the latter.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from nddft.errors import ModelError
from nddft.io.quoting import quoted
from nddft.io.sheets.cells import Cell
from recovery_automata.network import Network
from recovery_automata.rule import RuleAction, RuleCondition
from recovery_automata.tables.phrases import EventReport, TableMove
from recovery_automata.tables.rows import RuleRow, StateRow, TableRows

Aliases = Mapping[str, Sequence[str]]  # per name of the user's, the elements that it can stand for
_Row = TypeVar("_Row", RuleRow, StateRow)


def with_network_names(rows: TableRows, network: Network, aliases: Aliases) -> TableRows:
    """Return the rows in the names of a network, with a claim or a free for each "switch to". Raises ModelError."""
    names = _Names(network, aliases)
    machines = {label: [names.row(row) for row in own] for label, own in rows.machines.items()}
    return replace(rows, rules=[names.rule(row) for row in rows.rules], machines=machines)


class _Names:
    def __init__(self, network: Network, aliases: Aliases) -> None:
        self._network, self._aliases, self._is_partial = network, aliases, network.observation == "partial"
        self._seen = {name for name, kind in network.kinds.items() if kind == "seen"}
        self._nodes = network.kinds if self._is_partial or not network.logic else network.logic.nodes

    def rule(self, row: RuleRow) -> RuleRow:
        cells = row.row
        provided, unless = (
            tuple(self._fact(cells[key], fact) for fact in facts)
            for key, facts in (("if", row.provided), ("unless", row.unless))
        )
        found = self.row(row)
        gate = self._gate(cells["gate"], row.gate) if row.gate else found.moves[-1].gate
        return found._replace(gate=gate, provided=provided, unless=unless)

    def row(self, row: _Row) -> _Row:
        cell, is_rule = row.row["when"], isinstance(row, RuleRow)
        sets = [tuple(self._report(cell, each) for each in reports) for reports in row.when.sets]
        if not (is_rule or self._is_partial):
            sets = list(self._either_outcome(sets))
        moves = tuple(self._move(row.row["actions"], move, is_rule) for move in row.moves)
        return row._replace(when=row.when._replace(sets=tuple(dict.fromkeys(sets))), moves=moves)

    def _either_outcome(self, sets: Iterable[tuple[EventReport, ...]]) -> Iterator[tuple[EventReport, ...]]:
        """Yield the sets of reports, and for the end of a command also that without success."""
        for reports in sets:
            yield reports
            if len(reports) == 1 and reports[0].kind == "operation" and reports[0].name in self._network.commands:
                yield (reports[0]._replace(failed=True, kind="command"),)

    def _report(self, cell: Cell, report: EventReport) -> EventReport:
        if report.kind != "gate":
            known = self._seen if report.kind == "seen" else self._nodes
            return report._replace(name=self._one_of(cell, report.name, known))
        if (name := self._network.switch_overs.get(self._gate(cell, report.name))) is None:
            raise ModelError(cell.problem(f"names {quoted(report.name)}, which has no switch-over that takes time."))
        return EventReport(name, False, "operation")

    def _fact(self, cell: Cell, fact: RuleCondition) -> RuleCondition:
        if fact.kind != "uses":
            known = self._network.users if fact.kind == "busy" else self._nodes
            return fact._replace(name=self._one_of(cell, fact.name, known))
        gate = self._gate(cell, fact.name, fact.child)
        return RuleCondition("uses", gate, self._one_of(cell, fact.child, self._network.gates.get(gate, ())))

    def _move(self, cell: Cell, move: RuleAction | TableMove, is_rule: bool) -> RuleAction:
        if move.kind == "start":
            return RuleAction("start", move.gate)
        gate = self._gate(cell, move.gate, move.spare)
        children = self._network.gates.get(gate, ())
        child = self._one_of(cell, move.spare, children)
        if move.kind != "switch":
            return RuleAction(move.kind, gate, child)
        if children[:1] != (child,):
            return RuleAction("claim", gate, child)
        if is_rule:
            return RuleAction("return", gate, child)
        if len(children) != 2:
            message = f'switches to the primary of {quoted(gate)}. Say which spare it leaves, as in "free B from G".'
            raise ModelError(cell.problem(message))
        return RuleAction("free", gate, children[1])

    def _gate(self, cell: Cell, name: str, child: str = "") -> str:
        """Return the spare gate of a name. Of several that it can stand for, `child` may tell which is meant."""
        gates = self._network.gates
        if name in gates or name in self._network.operations:
            return name
        meant = {child, *self._aliases.get(child, ())}
        holders = [gate for gate, children in gates.items() if not (child and meant.isdisjoint(children))]
        if not name and len(holders) != 1:
            how_many = "several spare gates have" if holders else "no spare gate has"
            raise ModelError(cell.problem(f'switches to {quoted(child)}, which {how_many}. Add "for" and the gate.'))
        fits = not set(holders).isdisjoint(self._aliases.get(name, ()))
        return self._one_of(cell, name, holders if fits else gates) if name else holders[0]

    def _one_of(self, cell: Cell, name: str, known: Container[str]) -> str:
        found = [] if name in known else [each for each in self._aliases.get(name, ()) if each in known]
        if len(found) > 1:
            choice = ", ".join(map(quoted, found[:12]))
            raise ModelError(cell.problem(f"names {quoted(name)}, which stands for several. Choose from {choice}."))
        return found[0] if found else name
