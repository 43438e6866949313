"""The parsing of a sheet's rows, each by itself, into rules, transitions and definitions."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from nddft.errors import ModelError, message_at
from nddft.io.quoting import quoted
from nddft.io.sheets import Cell, Row, Sheet, column_key, read_sheet
from recovery_automata.rule import RuleAction, RuleCondition
from recovery_automata.tables import END, phrases
from recovery_automata.tables.definitions import TableDefinitions
from recovery_automata.tables.phrases import BLANK, HOLD, TableMove, WhenClause

_REQUIRED = ("when", "actions")
_OF_RULES, _OF_STATES = ("gate", "if", "unless"), ("machine", "state", "next", "dependents")
_COLUMNS = (*_REQUIRED, *_OF_RULES, *_OF_STATES, "definition")
_ALIASES = {"action": "actions", "event": "when", "next_state": "next", "definitions": "definition"}
_REMARK = re.compile(r"(?:remark|comment|note|rationale|description|reference|id)s?(?:_.*)?|no|row")


class RuleRow(NamedTuple):
    """A row that states a rule of a gate."""

    row: Row
    when: WhenClause
    moves: tuple[RuleAction | TableMove, ...]
    gate: str  # or a command
    provided: tuple[RuleCondition, ...]
    unless: tuple[RuleCondition, ...]


class StateRow(NamedTuple):
    """A row that states a transition of a machine, or its start."""

    row: Row
    when: WhenClause
    moves: tuple[RuleAction | TableMove, ...]
    state: str
    next: str
    forces: tuple[str, ...]
    releases: tuple[str, ...]
    holds: bool


@dataclass
class TableRows:
    """The parsed rows of a table: its rules, the transitions of each machine by its label, and its definitions."""

    source: str
    rules: list[RuleRow] = field(default_factory=list)
    machines: dict[str, list[StateRow]] = field(default_factory=dict)
    definitions: TableDefinitions = field(default_factory=TableDefinitions)

    def __iter__(self) -> Iterator[RuleRow | StateRow]:
        yield from self.rules
        for rows in self.machines.values():
            yield from rows


def read_rows(path: str | os.PathLike[str]) -> TableRows:
    """Read a sheet and parse each of its rows. Raises ModelError, with all mistakes that single rows show."""
    sheet = read_sheet(path, _REQUIRED, _COLUMNS[2:], aliases=_ALIASES)
    rows, problems = TableRows(sheet.source), list[str]()
    for row in sheet.rows:  # definitions first: in a later version, the other cells may mean something else
        try:
            if row["definition"].text not in BLANK:
                rows.definitions.read(row["definition"])
        except ModelError as error:
            problems += error.problems
    if rows.definitions.cut_short:
        message = f'The table is cut short: it lacks the definition "{END}". If no row is missing, add that one.'
        raise ModelError(message_at(sheet.source, sheet.rows[-1].line, message))
    problems += [*_unknown_columns(sheet), *_cells_outside_table(sheet)]
    for row in () if problems else sheet.rows:
        try:
            if _filled_columns(row, "gate") or ("state" not in sheet.columns and _filled_columns(row, *_COLUMNS[:-1])):
                rows.rules.append(_rule(row, rows.definitions.exceptions_only))
            elif _filled_columns(row, *_COLUMNS[:-1]):
                transition = _transition(row, rows.definitions.exceptions_only)
                rows.machines.setdefault(phrases.label(row["machine"]), []).append(transition)
        except ModelError as error:
            problems += error.problems
    if "" in rows.machines and len(rows.machines) + len(rows.definitions.machines) > 1:
        problems += [each.row["machine"].problem("is blank, but other rows name one.") for each in rows.machines[""]]
    if not problems and not any(rows) and not (rows.definitions.stand_alone or rows.definitions.exceptions_only):
        problems.append(message_at(sheet.source, sheet.line, "The table has no rule or transition below this header."))
    if problems:
        raise ModelError(*problems)
    return rows


def _unknown_columns(sheet: Sheet) -> Iterator[str]:
    """Yield a message for each filled column that is neither known nor a remark.

    Otherwise a condition or a next state under another heading would be ignored.
    """
    for key, heading in sheet.columns.items():
        if key not in _COLUMNS and not _REMARK.fullmatch(key) and any(_filled_columns(row, key) for row in sheet.rows):
            yield message_at(
                sheet.source,
                sheet.line,
                f"The column {quoted(heading)} is none of {', '.join(_COLUMNS)}.\n"
                '  If it is for people only, begin its heading with "remark" or "note".',
            )


def _cells_outside_table(sheet: Sheet) -> Iterator[str]:
    """Yield a message for each cell outside the table that may hold logic.

    A title and row numbers may stand there. Rules get there when a sort moves the header among them.
    """
    for cell in sheet.skipped:
        key = column_key(cell.heading)
        if cell.line < sheet.line:
            if _is_logic(cell, _ALIASES.get(key, key)):
                yield cell.problem(f"stands above the header in line {sheet.line}. Move its row below that.")
        elif not (cell.text in BLANK or cell.text.isdecimal() or _REMARK.fullmatch(key)):
            message = f'Cell {cell.address} is in a column without a heading of its own. For people, write "remark".'
            yield message_at(sheet.source, cell.line, message)


def _is_logic(cell: Cell, key: str) -> bool:
    try:
        if key == "when":
            phrases.when(cell)
        elif key == "definition":
            TableDefinitions().read(cell)
    except ModelError:
        return False
    return key in ("when", "definition")


def _filled_columns(row: Row, *keys: str) -> list[str]:
    return [key for key in keys if row[key].text not in BLANK]


def _rule(row: Row, exceptions_only: bool) -> RuleRow:
    for key in _filled_columns(row, *_OF_STATES):
        raise ModelError(row[key].problem('is filled in a rule. A transition has a "state" and no "gate".'))
    gate = phrases.gate(row["gate"]) if _filled_columns(row, "gate") else ""
    when, moves = phrases.when(row["when"]), phrases.moves(row["actions"], gate)
    if when.after is not None:
        raise ModelError(row["when"].problem("has a timeout, which needs a state table in place of a rule."))
    if any(len(reports) > 1 for reports in when.sets):
        raise ModelError(row["when"].problem('joins events with "and". In a rule, put the second under "if".'))
    if not gate and not moves:
        raise ModelError(row["gate"].problem("must name the gate that does nothing."))
    if exceptions_only and not _filled_columns(row, "actions"):
        raise ModelError(row["actions"].problem(f'is blank. Write "{HOLD}", or delete the row for the fixed order.'))
    conditions = phrases.facts(row["if"], "and"), phrases.facts(row["unless"], "or")
    return RuleRow(row, when, moves, gate or moves[-1].gate, *conditions)


def _transition(row: Row, exceptions_only: bool) -> StateRow:
    for key in _filled_columns(row, *_OF_RULES):
        raise ModelError(row[key].problem('is filled in a transition. A rule has a "gate" and no "state".'))
    when, moves = phrases.when(row["when"]), phrases.moves(row["actions"])
    if any(move.kind in ("take", "return") for move in moves):
        raise ModelError(row["actions"].problem('holds a move that only a rule has. Write "free" and "claim".'))
    if when.start and when.sets:
        raise ModelError(row["when"].problem("must have the start in a row of its own."))
    holds = row["actions"].text.casefold() == HOLD
    if exceptions_only and _filled_columns(row, "actions") and not (moves or holds):
        raise ModelError(
            row["actions"].problem(f'is ambiguous. Write "{HOLD}", or leave it blank for the fixed order.')
        )
    states = phrases.label(row["state"]), phrases.label(row["next"])
    return StateRow(row, when, moves, *states, *phrases.dependents(row["dependents"]), holds)
