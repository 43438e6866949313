"""A machine from the rows of its state table. This needs no tree."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from nddft.errors import ModelError
from nddft.io.quoting import quoted
from nddft.io.spelling import Speller
from recovery_automata.automaton import NOTHING, SILENCE, Action, Input, Machine, Output, Table, Timeout
from recovery_automata.tables.rows import StateRow
from recovery_automata.zeno import zeno_cycle

_ANY = ("any", "*")
_MOST_WARNINGS = 5
_MOST_SHARED = 1_000_000  # transitions that the rows for any state stand for
_Trigger = Input | None  # None for the timeout


class BuiltMachine(NamedTuple):
    """A machine that was built from rows, and the warnings about those rows."""

    machine: Machine
    warnings: list[str]


def build_machine(rows: Sequence[StateRow]) -> BuiltMachine:
    """Return the machine that the rows of one state table describe. Raises ModelError.

    A "switch to" counts as a claim, until `naming` has told what it is.
    """
    starts, moves = [row for row in rows if row.when.start], [row for row in rows if not row.when.start]
    initial = _initial_state(starts, moves)
    leaving = _rows_by_state(moves, initial)
    if (shared := len(leaving[_ANY[0]]) * len({row.next for row in moves})) > _MOST_SHARED:
        message = f"and the other rows for any state stand for {shared:,} transitions. The limit is {_MOST_SHARED:,}."
        raise ModelError(next(iter(leaving[_ANY[0]].values())).row["state"].problem(message))
    reached = _reachable_rows(leaving, initial)
    lost = {row.state: row for row in reversed(moves) if row.state not in (*_ANY, "") and row.state not in reached}
    unused = {
        state: row.row["state"].problem(f"has the state {quoted(row.row['state'].text)}, to which no row leads.")
        for state, row in reversed(lost.items())
    }
    if misspelt := [message for state, message in unused.items() if not state.isdecimal()]:
        raise ModelError(*misspelt)

    labels = list(reached)
    if all(label.isdecimal() for label in labels):
        labels.sort(key=lambda label: (label != initial, len(label), label))
    number = {label: place for place, label in enumerate(labels)}
    inputs = {each: 0 for row in moves for each in row.when.inputs}
    inputs, outputs = {each: place for place, each in enumerate(inputs)}, {NOTHING: 0}

    def output_of(row: StateRow) -> int:
        actions = tuple(
            Action.start(gate) if kind == "start" else Action("free" if kind == "free" else "claim", gate, spare)
            for kind, gate, spare in row.moves
        )
        return outputs.setdefault(Output(actions, row.forces, row.releases, row.holds), len(outputs))

    at_start, entries, timeouts = output_of(starts[0]) if starts else 0, [], []
    for label, state in number.items():
        for trigger, row in reached[label].items():
            output, target = output_of(row), number[row.next or label]
            if trigger is None:
                timeouts.append(Timeout(state, row.when.after or 0.0, output, target))
            else:
                entries.append((state, inputs[trigger], output, target))
    table = Table.from_entries(len(number), *np.array(entries, np.int64).reshape(-1, 4).T)
    gates = tuple(dict.fromkeys(move.gate for row in rows for move in row.moves if move.kind != "start"))
    machine = Machine(gates, tuple(inputs), tuple(outputs), table, at_start, tuple(timeouts))
    if cycle := [reached[labels[state]][SILENCE].row for state in zeno_cycle(machine)]:
        lines = ", ".join(dict.fromkeys(str(row.line) for row in cycle[:10]))
        message = f"makes a machine that never comes to rest: while nothing changes, it acts for ever (lines {lines})."
        raise ModelError(cycle[0]["when"].problem(message))
    return BuiltMachine(machine, [*unused.values(), *_misspelt_targets(moves, leaving.keys())][:_MOST_WARNINGS])


def _misspelt_targets(moves: Sequence[StateRow], states: Collection[str]) -> Iterator[str]:
    """Yield a warning for each next state that has no row and nearly the name of another state.

    Any other state without rows is taken as a final state.
    """
    ends = {row.next: row for row in moves if row.next and row.next not in states and not row.next.isdecimal()}
    speller = Speller(states, cutoff=0.75)
    for label, row in islice(ends.items(), _MOST_WARNINGS):
        if near := speller.nearest(label):
            yield row.row["next"].problem(f"leads to {quoted(label)}, which has no row. Is {quoted(near)} meant?")


def _initial_state(starts: Sequence[StateRow], moves: Sequence[StateRow]) -> str:
    named = {label for row in moves for label in (row.state, row.next)} - {"", *_ANY}
    if len(starts) > 1:
        raise ModelError(starts[1].row["when"].problem(f"repeats the start of line {starts[0].row.line}."))
    if starts and starts[0].next in _ANY:
        raise ModelError(starts[0].row["next"].problem("must name one state."))
    if starts and (label := starts[0].next or starts[0].state) not in ("", *_ANY):
        return label
    if "0" in named or len(named) < 2:
        return min(named, default="0", key=lambda label: label != "0")
    message = 'is of a machine without a state 0. Add a row with "start" under "when" and its first state under "next".'
    raise ModelError(moves[0].row["state"].problem(message))


def _rows_by_state(moves: Sequence[StateRow], initial: str) -> dict[str, dict[_Trigger, StateRow]]:
    """Return the row for each trigger in each state. The rows for any state are under "any"."""
    leaving: dict[str, dict[_Trigger, StateRow]] = {_ANY[0]: {}}
    several = bool({label for row in moves for label in (row.state, row.next)} - {"", initial, *_ANY})

    def problems(row: StateRow) -> Iterator[str]:
        if several and not row.state:
            yield row.row["state"].problem('is blank. Name the state, or write "any".')
            return
        if row.next in _ANY:
            yield row.row["next"].problem("must name one state. Leave it blank to stay.")
        known = leaving.setdefault(_ANY[0] if row.state in _ANY else row.state or initial, {})
        triggers: Sequence[_Trigger] = row.when.inputs or [None]
        for trigger in triggers:
            if (earlier := known.setdefault(trigger, row)) is not row:
                what = "a second timeout" if trigger is None else "a second answer to one input"
                yield row.row["when"].problem(f"gives this state {what}, after line {earlier.row.line}.")

    if found := [problem for row in moves for problem in problems(row)]:
        raise ModelError(*found)
    return leaving


def _reachable_rows(leaving: dict[str, dict[_Trigger, StateRow]], initial: str) -> dict[str, dict[_Trigger, StateRow]]:
    """Return the row for each trigger in each reachable state. A state's own row wins over that for any state."""
    reached: dict[str, dict[_Trigger, StateRow]] = {}
    for label in (queue := [initial]):
        if label not in reached:
            reached[label] = leaving[_ANY[0]] | leaving.get(label, {})
            queue += [row.next for row in reached[label].values() if row.next]
    return reached
