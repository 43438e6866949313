"""The mission's IDs for events, gates, commands and phases.

A row names its subject in a phrase, such as `event 007`, since a spreadsheet would turn the bare name into a number.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import Literal, NamedTuple

from nddft.errors import ModelError, message_at
from nddft.io.quoting import quoted
from nddft.io.sheets import Cell, read_sheet
from nddft.io.spelling import Speller
from recovery_automata.automaton import Action
from recovery_automata.export.cells import cell_name, csv_text
from recovery_automata.network import Network
from recovery_automata.runtime.tables import RuntimeTables

NO_ID = 2**32 - 1
_MOST_LISTED = 20  # rows that are missing, or not needed

_Space = Literal["event", "gate", "command", "phase"]  # no two rows of one space share an ID
# Stored Command of cFS starts sequence 1 at power-on and sequence 2 after a reset, so neither may switch a unit.
_FIRST_COMMAND = 3
_SPACES: dict[str, _Space] = {
    "event": "event",
    "unit": "event",
    "gate": "gate",
    "claim": "command",
    "free": "command",
    "start": "command",
    "phase": "phase",
}
_REMARKS = {
    "timed": "reported when it fails or is repaired",
    "drawn": "reported when it fails on demand",
    "delay": "reported when its delay expires",
    "seen": "reported when a monitor sees it fail or work",
    "monitor": "reported when this monitor breaks or works again",
    "command": "reported as repaired when this command has ended, with or without success",
    "switch-over": "reported as repaired when the gate's last move has settled",
}


@dataclass(frozen=True)
class Binding:
    """The mission's ID for each event, unit, gate, command and phase, and the warnings about their file."""

    names: dict[str, int]  # the events but the epochs, and the other children of gates
    gates: dict[str, int]
    actions: dict[Action, int]
    phases: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def named(self, space: str) -> dict[str, int]:
        """Return the IDs of the events, the gates or the phases."""
        return {"event": self.names, "gate": self.gates, "phase": self.phases}[space]


class _Entry(NamedTuple):
    space: _Space
    subject: str | Action
    phrase: str
    remark: str


def numbered(network: Network, first_command: int = _FIRST_COMMAND) -> Binding:
    """Return the IDs of the template, which count up in each space in the order of the strategy file."""
    counters = {"event": count(1), "gate": count(1), "command": count(first_command), "phase": count(1)}
    return _binding({entry: next(counters[entry.space]) for entry in _entries(network)}, [])


def binding_csv(network: Network, binding: Binding) -> str:
    """Return the binding as the CSV file that `read_binding` reads."""

    def number(entry: _Entry) -> int:
        if isinstance(entry.subject, Action):
            return binding.actions[entry.subject]
        return binding.named(entry.space)[entry.subject]

    return csv_text([["name", "id", "remark"], *([e.phrase, str(number(e)), e.remark] for e in _entries(network))])


def read_binding(path: str, network: Network) -> Binding:
    """Read the IDs for a network from a sheet. Raises ModelError, with every mistake of the file."""
    sheet, entries = read_sheet(path, required=["name", "id"]), {_key(each.phrase): each for each in _entries(network)}
    ids: dict[_Entry, int] = {}
    lines: dict[str, int] = {}
    holders: dict[tuple[_Space, int], Cell] = {}
    problems, unused = list[str](), list[Cell]()
    for row in sheet.rows:
        name, key = row["name"], _key(row["name"].text)
        if not name.text and not row["id"].text:
            continue
        if (space := _SPACES.get(name.text.partition(" ")[0].lower())) is None:
            forms = '"event A", "unit A", "gate G", "phase P", "claim B for G", "free B from G" or "start C"'
            problems.append(name.problem(f"holds {quoted(name.text)}. Write it in the form {forms}."))
            continue
        if key in lines:
            problems.append(name.problem(f"binds {quoted(name.text)} again, after line {lines[key]}."))
            continue
        lines[key] = row.line
        try:
            number = _id(row["id"])
        except ModelError as error:
            problems += error.problems
            continue
        if (holder := holders.setdefault((space, number), name)) is not name:
            taken = f"which {quoted(holder.text)} has in line {holder.line}"
            problems.append(row["id"].problem(f"gives {quoted(name.text)} the {space} ID {number}, {taken}."))
        if key in entries:
            ids[entries[key]] = number
        else:
            unused.append(name)

    missing = [entry.phrase for key, entry in entries.items() if key not in lines]
    speller = Speller([cell.text for cell in unused], cutoff=0.8)
    for phrase in missing[:_MOST_LISTED]:
        near = speller.nearest(phrase)
        hint = f" Is it misspelt as {quoted(near)}?" if near else ""
        problems.append(message_at(sheet.source, None, f"There is no row for: {phrase}. Add one, with a new ID.{hint}"))
    if len(missing) > _MOST_LISTED:
        more = f"{len(missing) - _MOST_LISTED} more rows are missing. An export without --binding lists them all."
        problems.append(message_at(sheet.source, None, more))
    if problems:
        raise ModelError(*problems)
    notes = [c.problem(f"names {quoted(c.text)}, which this strategy does not have.") for c in unused[:_MOST_LISTED]]
    if len(unused) > _MOST_LISTED:
        notes.append(message_at(sheet.source, None, f"{len(unused) - _MOST_LISTED:,} more rows are not needed."))
    return _binding({entry: ids[entry] for entry in entries.values()}, notes)


def _key(phrase: str) -> str:
    """Return the key by which a row is matched.

    "unit" counts as "event", so that a unit keeps its row if it becomes an event when the tree changes.
    """
    verb, _, rest = phrase.partition(" ")
    return f"{verb.lower().replace('unit', 'event')} {rest}"


def _id(cell: Cell) -> int:
    number = int(cell.text, 16) if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", cell.text) else cell.number()
    # 1E3 may be a hexadecimal ID that lacks its prefix, 1.23E+09 one that a spreadsheet has rounded, 1.000 a thousand.
    doubtful = cell.stored is None and isinstance(number, float) and re.search(r"[eE]|\.000$", cell.text)
    if doubtful or number != int(number) or not 0 <= number < NO_ID:
        wanted = f"Write a whole number from 0 to {NO_ID - 1}, such as 4097 or 0x1001."
        raise ModelError(cell.problem(f"holds {quoted(cell.text)}, which is no ID. {wanted}"))
    return int(number)


def _entries(network: Network) -> Iterator[_Entry]:
    tables = RuntimeTables(network)
    stages = dict.fromkeys(tables.logic.unseen_stages, "an early stage of an Erlang event; need not be reported")
    stages |= {
        last: f"reported when {cell_name(name)} fails or is repaired" for name, last in tables.logic.last_stages.items()
    }
    for event in network.events:
        if event.kind != "epoch":
            yield _Entry(
                "event", event.name, f"event {cell_name(event.name)}", stages.get(event.name, _REMARKS[event.kind])
            )
    for unit in tables.units:
        if unit not in tables.rank:
            yield _Entry("event", unit, f"unit {cell_name(unit)}", "never reported; for ground commands and telemetry")
    for gate in network.gates:
        yield _Entry("gate", gate, f"gate {cell_name(gate)}", "for inhibits and telemetry")
    for action in tables.actions:
        target = "this spare" if action.kind == "claim" else "the primary"
        remark = "start it" if action.command else f"switch off the unit in use and switch on {target}"
        yield _Entry("command", action, action.phrase(cell_name), f"command: {remark}")
    for phase in network.phases:
        yield _Entry("phase", phase, f"phase {cell_name(phase)}", "for announcements and telemetry")


def _binding(ids: dict[_Entry, int], warnings: list[str]) -> Binding:
    binding = Binding({}, {}, {}, {}, warnings)
    for entry, number in ids.items():
        if isinstance(entry.subject, Action):
            binding.actions[entry.subject] = number
        else:
            binding.named(entry.space)[entry.subject] = number
    return binding
