"""The parsers of the cells of a row. `export.wording` writes the same phrases."""

from __future__ import annotations

import re
import unicodedata
from typing import Literal, NamedTuple

from nddft.io.quoting import quoted
from nddft.io.sheets.cells import Cell
from recovery_automata.automaton import Input
from recovery_automata.rule import RuleAction, RuleCondition
from recovery_automata.tables.cell_parser import CellParser

BLANK = ("", "-", "–", "—")
HOLD = "hold back"
# Per verb, whether it is for a failure, and the kind of event that alone can do so.
_VERBS = {
    "fails": (True, None),
    "is repaired": (False, None),
    "expires": (True, "delay"),
    "begins": (True, "epoch"),
    "is seen failed": (True, "seen"),
    "is seen working": (False, "seen"),
    "breaks": (True, "monitor"),
    "works again": (False, None),
    "alarms": (True, "seen"),
    "clears": (False, "seen"),
    "ends without success": (True, "command"),
    "succeeds": (False, "command"),
    "ends": (False, "operation"),
    "starts": (True, "switch-over"),
}
_STATES: dict[str, Literal["failed", "root", "busy", "uses"]] = {
    "has failed by itself": "root",
    **dict.fromkeys(["has failed", "is failed", "is seen failed", "is broken", "has begun", "runs"], "failed"),
    "is in use": "busy",
    "uses": "uses",
}
_MOVES: dict[str, Literal["claim", "take", "free", "return"]] = {
    "claim": "claim",
    "take": "take",
    "free": "free",
    "return to": "return",
}


class EventReport(NamedTuple):
    """One change in a cell of the column "when", such as "A fails".

    `kind` is the kind of event that its verb requires, if it requires one. "operation" stands for a command or a
    switch-over, and "gate" for the spare gate by which a switch-over is called.
    """

    name: str
    failed: bool
    kind: str | None
    at: float | None = None  # of an epoch


class TableMove(NamedTuple):
    """A "switch to" a child. Which move that is, and of which gate if it names none, follows from the tree."""

    kind: Literal["switch"]
    gate: str
    spare: str


class WhenClause(NamedTuple):
    """A cell of the column "when": the start, a timeout, or any of some sets of reports.

    The empty set is silence.
    """

    sets: tuple[tuple[EventReport, ...], ...] = ()
    start: bool = False
    after: float | None = None
    has_unit: bool = False  # the timeout had one, and is in hours

    @property
    def inputs(self) -> list[Input]:
        """The sets of reports as inputs of a machine."""
        return [
            Input(*(frozenset(each.name for each in reports if each.failed == way) for way in (True, False)))
            for reports in self.sets
        ]


def when(cell: Cell) -> WhenClause:
    """Parse a cell of the column "when"."""
    words = CellParser(cell, "A fails or A is repaired; start; after 0.5")
    if re.match(r"after [-+.,]*[0-9]", cell.text, re.IGNORECASE) and words.take("after"):
        return words.end(WhenClause(after=words.duration(), has_unit=words.has_unit))

    def report() -> EventReport:
        if words.take("the switch-over of", "switch-over of"):
            name = words.name()
            words.expect("ends")
            return EventReport(name, False, "gate")
        name = words.name()
        failed, kind = words.choice(_VERBS, 'a verb such as "fails"')
        return EventReport(name, failed, kind, words.time() if kind == "epoch" and words.take("at") else None)

    def together() -> tuple[EventReport, ...] | None:
        if words.take_last("nothing changes", "or"):
            return ()
        if words.take_last("start", "or"):
            return None
        reports = words.sequence(report, "and")
        if len({each.name for each in reports}) < len(reports):
            words.reject('names one event twice. For alternatives, write "or".')
        return tuple(reports)

    found = words.sequence(together, "or")
    return words.end(WhenClause(tuple(dict.fromkeys(each for each in found if each is not None)), None in found))


def moves(cell: Cell, gate: str = "") -> tuple[RuleAction | TableMove, ...]:
    """Parse a cell of the column "actions".

    `gate` is meant where an action names none. A return has the primary in place of a spare, and a start has its
    command in place of the gate.
    """
    words = CellParser(cell, "free B from H, then claim B for G")
    if words.is_one_of(*BLANK, "nothing", "do nothing", "none", HOLD):
        return ()

    def move() -> RuleAction | TableMove:
        if words.take("start"):
            return RuleAction("start", words.name())
        if words.take("switch to"):
            child = words.name()
            return TableMove("switch", words.name() if words.take("for") else gate, child)
        kind = words.choice(_MOVES, '"claim", "free", "switch to" or "start"')
        spare, link = words.name(), "from" if kind == "free" else "for"
        return RuleAction(kind, words.name() if (words.take(link) if gate else words.expect(link)) else gate, spare)

    return words.end(tuple(words.sequence(move, ", then", "; then", "and then", "then", ",", ";", "and")))


def facts(cell: Cell, link: Literal["and", "or"]) -> tuple[RuleCondition, ...]:
    """Parse a cell of the column "if" or "unless", whose conditions are joined by `link`."""
    words = CellParser(cell, f"B has failed {link} C is in use {link} G uses A")
    if words.is_one_of(*BLANK):
        return ()

    def fact() -> RuleCondition:
        name = words.name()
        kind = words.choice(_STATES, '"has failed", "is in use" or "uses"')
        return RuleCondition(kind, name, words.name() if kind == "uses" else "")

    found = words.sequence(fact, link)
    if other := words.take("and", "or"):
        words.reject(f'joins its conditions with "{link}", not "{other}". Make two rules of it.')
    return words.end(tuple(found))


def dependents(cell: Cell) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Parse a cell of the column "dependents" into the names that it forces and those that it releases."""
    words = CellParser(cell, "forces A, releases B")
    if words.is_one_of(*BLANK):
        return (), ()
    found = words.end(words.sequence(lambda: (words.expect("forces", "releases"), words.name()), ",", ";"))
    forces, releases = (tuple(name for verb, name in found if verb == each) for each in ("forces", "releases"))
    return forces, releases


def gate(cell: Cell) -> str:
    """Parse a cell of the column "gate" into the gate's name, which may follow the word "gate" or "command"."""
    words = CellParser(cell, "OBC")
    if not words.is_one_of("gate", "command"):
        words.take("gate", "command")
    return words.end(words.name())


def label(cell: Cell) -> str:
    """Return the label of a state or a machine in a normal form, or the empty text for a blank cell.

    Case makes no difference, nor does the way in which a spreadsheet shows a number.
    """
    words = CellParser(cell, "")
    if cell.defect:
        words.reject(cell.defect)
    if re.match(r"(?:and )?(?:then |claim |free )", cell.text, re.IGNORECASE):
        words.reject(f"holds {quoted(cell.text)}, which belongs to the actions. Put these in double quotes.")
    if re.fullmatch(r"#[A-Z/0]+[!?]|#N/?[AV]|#+|Err:[0-9]+|n/a|nan", cell.text, re.IGNORECASE):
        words.reject(f"holds {quoted(cell.text)}, which stands for a missing value.")
    text = unicodedata.normalize("NFKC", cell.text).casefold()
    if re.fullmatch(r"[0-9](?:[.,][0-9]+)?e\+?[0-9]{1,2}", text):
        text = f"{float(text.replace(',', '.')):.2f}"
    number = re.fullmatch(r"0*(0|[1-9][0-9]*)(?:[.,]0{1,2})?", text)
    return number[1] if number else "" if words.is_one_of(*BLANK) else text
