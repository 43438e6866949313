"""CSV files and workbooks whose cells can be set one by one, so that all else in them stays as the user left it."""

from __future__ import annotations

import csv
import io
import re
import zipfile
from collections.abc import Collection, Sequence
from copy import copy
from pathlib import Path
from typing import Any, Protocol

from fdir.review.worksheet.columns import NUMBERS, STAMP, Value
from nddft.errors import ModelError, located
from nddft.formats.sheets import Sheet, column_key
from nddft.formats.text import read_text

# A spreadsheet that splits at another separator starts a cell within the text. An apostrophe keeps that from being a
# formula, and a name such as 007 or DEC1 from becoming a number or a date.
_SIGNS = "=+\\-@＝＋－＠"
_START = r"""(^|[,;|\t\r\n])([\s"]*)"""
_FORMULA = re.compile(rf"{_START}('*[{_SIGNS}])")
_GUARDED = re.compile(rf"{_START}'('*[{_SIGNS}])")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_NO_TEXT = re.compile(
    rf"'*(?:[0-9.][0-9e .,:/%+-]*|(?:[0-9]+[ -]?)?{_MONTH}[ -]?[0-9]+|[0-9]+[ -]?{_MONTH}|true|false)", re.I
)
_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LOST_ON_SAVING = re.compile(r"xl/(drawings/drawing|charts/|media/|vbaProject|threadedComments/|slicers/|embeddings/)")
_ABOUT = "About the FMECA"
_WIDTHS = {"id": 9, "item": 20, "severity": 15, "redundancy": 14, "probability": 13, "critical": 10}


def guarded(text: str) -> str:
    return "'" + text if _NO_TEXT.fullmatch(text) else _FORMULA.sub(r"\1\2'\3", text)


def unguarded(text: str) -> str:
    return text[1:] if text[:1] == "'" and _NO_TEXT.fullmatch(text) else _GUARDED.sub(r"\1\2\3", text)


class Document(Protocol):
    """Lines count from 1, as they were when it was read, and columns from 0."""

    last_line: int
    width: int

    def texts(self, line: int) -> list[str]: ...

    def put(self, line: int, column: int, key: str, value: Value) -> None: ...

    def head(self, line: int, column: int, key: str, heading: str) -> None: ...

    def content(self, dropped: Collection[int], about: Sequence[Sequence[str]]) -> bytes: ...


def is_workbook(path: str) -> bool:
    with open(path, "rb") as file:
        return file.read(4) == b"PK\x03\x04"


class Separated:
    def __init__(self, path: str | None = None, sheet: Sheet | None = None) -> None:
        self.separator, self.decimal, self.rows = ",", ".", dict[int, list[str]]()
        if path and sheet:
            text = read_text(path)
            for self.separator in ",;\t|":
                self.rows = _rows(text, self.separator)
                if {"item", "severity"} <= set(map(column_key, self.texts(sheet.line))):
                    break
            self.decimal = "," if any("," in row["probability"].text for row in sheet.rows) else "."
        self.last_line = max((line for line, row in self.rows.items() if any(row)), default=0)
        self.width = max(map(len, self.rows.values()), default=0)

    def texts(self, line: int) -> list[str]:
        return self.rows.get(line, [])

    def put(self, line: int, column: int, key: str, value: Value) -> None:
        row = self.rows.setdefault(line, [])
        row += [""] * (max(column + 1, self.width) - len(row))
        if isinstance(value, str) or value is None:
            row[column] = guarded(_ILLEGAL.sub("", value or ""))
        else:
            row[column] = f"{value:{'.2E' if key == 'probability' else '.12g'}}".replace(".", self.decimal)

    head = put

    def content(self, dropped: Collection[int], about: Sequence[Sequence[str]]) -> bytes:
        text = io.StringIO()
        writer = csv.writer(text, delimiter=self.separator, lineterminator="\r\n")
        writer.writerows(row for line, row in sorted(self.rows.items()) if line not in dropped)
        return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _rows(text: str, separator: str) -> dict[int, list[str]]:
    """By the line on which each begins."""
    text = re.sub(rf'" +(?=[{separator}\r\n]|\Z)', '"', text)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    rows, line = {}, 1
    try:
        for row in reader:
            rows[line], line = row, reader.line_num + 1
    except csv.Error:  # not the separator of this file
        return {}
    return rows


class Workbook:
    def __init__(self, path: str | None = None, sheet: Sheet | None = None) -> None:
        import openpyxl

        self.is_new = not (path and sheet)
        if path and sheet:
            data = io.BytesIO(Path(path).read_bytes())
            if any(map(_LOST_ON_SAVING.match, zipfile.ZipFile(data).namelist())):
                message = "The workbook has charts, pictures, macros or threaded comments, which saving it would lose."
                raise ModelError(located(path, None, f"{message} Pass it as --keep, and write to another file."))
            self.book = openpyxl.load_workbook(data, rich_text=True)
            self.sheet = self.book[sheet.source[len(path) + 1 : -1]]
            self.last_line, self.width = max([sheet.line, *(row.line for row in sheet.rows)]), self.sheet.max_column
        else:
            self.book = openpyxl.Workbook()
            self.sheet, self.last_line, self.width = self.book.active, 0, 0
            self.sheet.title, self.sheet.freeze_panes = "FMECA", "C2"
            self.sheet.page_setup.orientation, self.sheet.print_title_rows = "landscape", "1:1"

    @property
    def has_additions(self) -> bool:
        """Whether it holds more than a sheet of plain cells could."""
        cells = (cell for row in self.sheet.iter_rows() for cell in row)
        others = set(self.book.sheetnames) - {self.sheet.title, _ABOUT}
        return bool(others) or any(cell.data_type == "f" or cell.comment for cell in cells)

    def texts(self, line: int) -> list[str]:
        return [] if self.is_new else [str(cell.value or "") for cell in self.sheet[line]]

    def put(self, line: int, column: int, key: str, value: Value) -> None:
        from openpyxl.cell import MergedCell
        from openpyxl.styles import Alignment

        if isinstance(cell := self.sheet.cell(line, column + 1), MergedCell):
            return
        if key and cell.data_type == "f":  # the user's, even while it gives what the model does
            return
        if line > self.last_line:
            cell.alignment = Alignment(vertical="top", wrap_text=key != STAMP)
        if key == "probability" and isinstance(value, int | float):
            value, cell.number_format = float(f"{value:.2e}"), "0.00E+00"
        _set(cell, value)

    def head(self, line: int, column: int, key: str, heading: str) -> None:
        cell = self.sheet.cell(line, column + 1)
        _set(cell, heading)
        font = copy(cell.font)
        font.bold, dimensions = True, self.sheet.column_dimensions[cell.column_letter]
        cell.font = font
        dimensions.width, dimensions.hidden = _WIDTHS.get(key, 7 if key in NUMBERS else 28), key == STAMP

    def content(self, dropped: Collection[int], about: Sequence[Sequence[str]]) -> bytes:
        cells = (cell for sheet in self.book.worksheets for row in sheet.iter_rows() for cell in row)
        movable = bool(dropped) and not self.sheet.merged_cells.ranges and all(each.data_type != "f" for each in cells)
        for line in sorted(dropped, reverse=True):
            # Formulas would come to read other rows, and a note would go with its row.
            if movable and not any(cell.comment for cell in self.sheet[line]):
                self.sheet.delete_rows(line)
            else:
                for column in range(self.sheet.max_column):
                    self.put(line, column, "", None)
        if self.is_new or self.sheet.auto_filter.ref:  # over all columns, so that sorting takes the stamps along
            first = re.sub(r":.*", "", self.sheet.auto_filter.ref or "A1")
            self.sheet.auto_filter.ref = f"{first}:{self.sheet.dimensions.split(':')[1]}"
        if self.is_new:
            self.book.create_sheet(_ABOUT).column_dimensions["A"].width = 16
        for line, row in enumerate(about if _ABOUT in self.book.sheetnames else (), 1):
            for column, text in enumerate(row, 1):
                _set(self.book[_ABOUT].cell(line, column), text)
        data = io.BytesIO()
        self.book.save(data)
        return data.getvalue()


def _set(cell: Any, value: Value) -> None:
    """Text is never a formula, and does not become one when it is edited."""
    cell.value = _ILLEGAL.sub("", value) or None if isinstance(value, str) else value
    if isinstance(value, str) and cell.value:
        cell.data_type = "s"
        if guarded(value) != value:
            cell.quotePrefix = True
