"""A table that the reader can sort and save."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from fdir.reporting.figures import figure

Item = TypeVar("Item")


class Cell(NamedTuple):
    text: str
    value: str | None = None  # a number with all its digits
    play: Any = None  # moves for the walk-through


class Column(NamedTuple):
    heading: str
    cell: Callable[[Any], Cell]
    style: str = ""


@dataclass(frozen=True)
class Table:
    id: str  # also the name of the saved file
    columns: Sequence[Column]
    rows: list[list[Cell]]
    marked: frozenset[int] = frozenset()  # rows that stand out


def tabled(
    name: str, items: Sequence[Item], columns: Sequence[Column], marked: Callable[[Item], bool] = lambda _: False
) -> Table:
    rows = [[column.cell(item) for column in columns] for item in items]
    return Table(name, columns, rows, frozenset(place for place, item in enumerate(items) if marked(item)))


def text(heading: str, of: Callable[[Any], str], style: str = "") -> Column:
    return Column(heading, lambda item: Cell(of(item)), style)


def number(heading: str, of: Callable[[Any], float | None], shown: Callable[[Any], str] | None = None) -> Column:
    """`shown` takes the item, and only one that has the number."""

    def cell(item: Any) -> Cell:
        if (value := of(item)) is None or math.isnan(value):
            return Cell(figure(None))
        return Cell(shown(item) if shown else figure(value), repr(float(value)))

    return Column(heading, cell, "number")


def yes_no(value: bool | None) -> str:
    return {True: "yes", False: "no", None: "unknown"}[value]
