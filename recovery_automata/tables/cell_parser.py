"""A parser that reads one cell from left to right.

Whether a word is a name or a keyword follows from its place, so any name can be used.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import NoReturn, TypeVar

from nddft.errors import ModelError
from nddft.io.quoting import quoted
from nddft.io.sheets.cells import Cell
from recovery_automata.durations import SECONDS, in_hours

_Item = TypeVar("_Item")

_NAME = re.compile(r'\s*(?:("(?:[^"\\]|\\.)*")|[“„]([^“”]+)[”“]|([^\s,;"“„]+))')
_COUNT = re.compile(r"\s*([0-9]{1,9})(?![^\s,;])")
_NUMBER = re.compile(r"\s*([-+.,]*[0-9][^\sa-df-zA-DF-Z]*)")
_UNIT = re.compile(r"\s*(?!(?i:and|or)\b)([a-zA-Z]+)")


@cache
def _keyword(phrase: str) -> re.Pattern[str]:
    ending = r'(?![^\s,;"“„])' if phrase[-1].isalpha() else ""
    return re.compile(r"\s*" + r"\s*".join(map(re.escape, phrase.split())) + ending, re.IGNORECASE)


class CellParser:
    """A cursor in the text of one cell.

    Whatever cannot be read raises ModelError, with the `example` of such a cell.
    """

    def __init__(self, cell: Cell, example: str) -> None:
        self.cell, self.example, self._at, self.has_unit = cell, example, 0, False

    def is_one_of(self, *phrases: str) -> bool:
        """Return whether the whole cell is one of these phrases, in any case."""
        return self.cell.text.casefold() in phrases

    def take(self, *phrases: str) -> str | None:
        """Consume and return the first of these phrases that comes next, or return None."""
        for phrase in phrases:
            if match := _keyword(phrase).match(self.cell.text, self._at):
                self._at = match.end()
                return phrase
        return None

    def take_last(self, phrase: str, link: str) -> bool:
        """Consume the phrase only if the end or `link` follows, so that it cannot be a name. Return whether it was."""
        match = _keyword(phrase).match(self.cell.text, self._at)
        if match and (match.end() == len(self.cell.text) or _keyword(link).match(self.cell.text, match.end())):
            self._at = match.end()
            return True
        return False

    def expect(self, *phrases: str) -> str:
        """Consume and return the first of these phrases that comes next, or raise ModelError."""
        return self.take(*phrases) or self.refuse(" or ".join(map(quoted, phrases)))

    def choice(self, meanings: Mapping[str, _Item], wanted: str) -> _Item:
        """Consume one of the keys of `meanings` and return its value, or raise a ModelError that asks for `wanted`."""
        return meanings[self.take(*meanings) or self.refuse(wanted)]

    def name(self) -> str:
        """Consume and return a name: one word, a JSON string, or a text in typographic quotes."""
        match = _NAME.match(self.cell.text, self._at) or self.refuse("a name")
        try:
            name = json.loads(match[1]) if match[1] else match[2] or match[3]
            name.encode()
        except ValueError:
            name = ""
        if not name:
            self.refuse("a name")
        self._at = match.end()
        return str(name)

    def count(self) -> int:
        """Consume and return a whole number that is not negative."""
        match = _COUNT.match(self.cell.text, self._at) or self.refuse("a whole number")
        self._at = match.end()
        return int(match[1])

    def time(self) -> float:
        """Consume and return a time, which is a number above 0 without a unit."""
        value = self._amount()
        if self.cell.text[self._at :].strip() and not _keyword("or").match(self.cell.text, self._at):
            self.reject("goes on after its time. Give a bare number, in the unit of the tree's rates.")
        return value

    def duration(self) -> float:
        """Consume and return a time above 0. One with a unit is returned in hours, and sets `has_unit`."""
        value, match = self._amount(), _UNIT.match(self.cell.text, self._at)
        if match is None:
            return value
        if match[1] not in SECONDS:
            self.reject(f"has the unit {quoted(match[1])}. Choose from {', '.join(SECONDS)}.")
        self._at, self.has_unit = match.end(), True
        if not 0 < (hours := in_hours(min(value, 1e300), match[1])) < 1e200:
            self.reject("holds a time that is too short or too long to count with.")
        return hours

    def _amount(self) -> float:
        match = _NUMBER.match(self.cell.text, self._at) or self.refuse("a time")
        self._at = match.end()
        value = replace(self.cell, text=match[1], stored=None).number()
        if value <= 0:
            self.reject(f"holds the time {match[1]}, which must be above 0.")
        return value

    def sequence(self, item: Callable[[], _Item], *links: str) -> list[_Item]:
        """Parse one or more items with any of the `links` between them, and return them."""
        items = [item()]
        while self.take(*links):
            items.append(item())
        return items

    def end(self, result: _Item) -> _Item:
        """Return `result` if the whole cell has been read, or raise ModelError."""
        if self.cell.text[self._at :].strip():
            self.refuse("nothing more")
        return result

    def refuse(self, wanted: str) -> NoReturn:
        """Raise a ModelError that says what is `wanted` at the cursor, with the example."""
        read, rest = self.cell.text[: self._at].strip(), self.cell.text[self._at :].strip()
        if not self.cell.text:
            self.reject(f"is blank.\n  Write it like this: {self.example}")
        place = f"after {quoted(read)}" if read else "first"
        found = f", not {quoted(rest)}" if rest else ""
        hint = " A name with a blank needs double quotes." * bool(
            read and rest[:1].isalnum() and wanted == "nothing more"
        )
        self.reject(f"needs {wanted} {place}{found}.{hint}\n  Write it like this: {self.example}")

    def reject(self, message: str) -> NoReturn:
        """Raise a ModelError about this cell. `message` is the rest of the sentence."""
        raise ModelError(self.cell.problem(message))
