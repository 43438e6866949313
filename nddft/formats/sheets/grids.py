"""From a file to grids of values: one for each worksheet, or for each separator that a CSV file may use."""

from __future__ import annotations

import copy
import csv
import io
import math
import os
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from nddft.errors import ModelError, located
from nddft.formats.text import read_text

_LARGEST = 30_000_000  # bytes, of a file and of what it unpacks to
MOST_CELLS = 1_000_000  # in a workbook, empty ones count, since a tiny one can place a cell very far out
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")
_FILLED = re.compile(r"[^,;\t|\r\n]+")  # a cell, whichever the separator is
_SAVE_AS = "Save it as .xlsx or CSV, without a password."


class Value(NamedTuple):
    text: str
    stored: float | None = None
    defect: str | None = None


_EMPTY = Value("")


class Grid(NamedTuple):
    rows: list[tuple[int, list[Value]]]  # those that are not empty, each with its line
    worksheet: str | None = None
    separator: str | None = None
    hidden: bool = False
    damage: str | None = None  # the message, if the rows end early


def read_grids(path: str | os.PathLike[str]) -> list[Grid]:
    source = os.fspath(path)
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise OSError(0, "it is a folder" if Path(path).is_dir() else "it is not a regular file")
        with open(path, "rb") as file:
            data = file.read(_LARGEST + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise ModelError(located(source, None, f"Cannot read the file: {reason.lower()}.")) from error
    if len(data) > _LARGEST:
        raise ModelError(located(source, None, f"The file is larger than {_LARGEST // 10**6} MB."))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError(located(source, None, f"This is an old (.xls) or encrypted workbook. {_SAVE_AS}"))
    if data.startswith(b"PK\x03\x04"):
        return _worksheets(data, source)
    text = read_text(path)
    if next(islice(_FILLED.finditer(text), MOST_CELLS, None), None):
        raise _too_many_cells(source)
    return [_separated(text, mark, source) for mark in [mark for mark in ",;\t|" if mark in text] or ","]


def _too_many_cells(source: str) -> ModelError:
    return ModelError(located(source, None, f"The file has more than {MOST_CELLS:,} cells. Save only the one table."))


def _tidied(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


def _separated(text: str, separator: str, source: str) -> Grid:
    # Strict, or a quote that is never closed would swallow the rows below it. That refuses padding after a quote.
    text = re.sub(rf'" +(?=[{separator}\r\n]|\Z)', '"', text)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True, strict=True)
    rows, line = [], 1
    try:
        for cells in reader:
            values = [Value(_tidied(cell)) if cell else _EMPTY for cell in cells] if any(cells) else []
            if any(value.text for value in values):
                rows.append((line, values))
            line = reader.line_num + 1
    except csv.Error as error:
        damage = located(source, line, f"This row cannot be read ({error}). Is a quote not closed?")
        return Grid(rows, separator=separator, damage=damage)
    return Grid(rows, separator=separator)


def _worksheets(data: bytes, source: str) -> list[Grid]:
    import openpyxl

    try:
        _check_archive(data, source)
        with warnings.catch_warnings(action="ignore"):
            results, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only, keep_links=False)
                for only in (True, False)
            )
            return list(_grids(results, formulas, source))
    except (ModelError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part raises
        message = f"This is not an Excel workbook, or it is damaged. {_SAVE_AS}"
        raise ModelError(located(source, None, message)) from error


def _check_archive(data: bytes, source: str) -> None:
    """Before openpyxl, which unpacks each member whole, whatever size it declares."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LARGEST:
            message = f"The workbook unpacks to more than {_LARGEST // 10**6} MB. Save the one sheet as CSV."
            raise ModelError(located(source, None, message))
        cells = 0
        for member in archive.infolist():
            content = _unpacked(archive, member)
            if b"<!ENTITY" in content.replace(b"\0", b""):
                raise ModelError(located(source, None, "The workbook defines XML entities, as no spreadsheet does."))
            cells += content.count(b"<c ") + content.count(b"<c>")
        if cells > MOST_CELLS:
            raise _too_many_cells(source)


def _unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Asks for one byte more than is declared, to see that there is none."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others cannot be read bit by bit
        raise zipfile.BadZipFile("not packed as workbooks are")
    longer = copy.copy(member)
    longer.file_size += 1
    with archive.open(longer) as part:
        content = part.read(longer.file_size)
    if len(content) > member.file_size:
        raise zipfile.BadZipFile("longer than declared")
    return content


def _grids(results: Any, formulas: Any, source: str) -> Iterator[Grid]:
    cells = 0
    for sheet, written in zip(results.worksheets, formulas.worksheets, strict=True):
        sheet.reset_dimensions()  # some programs state them wrongly
        written.reset_dimensions()
        rows = []
        for line, (row, inputs) in enumerate(zip(sheet.rows, written.values, strict=True), 1):
            cells += len(row) + 1
            if cells > MOST_CELLS:
                raise _too_many_cells(source)
            if any(each is not None for each in inputs):
                cells_and_inputs = zip(row, inputs, strict=True)
                values = [_EMPTY if typed is None else _value(cell, typed) for cell, typed in cells_and_inputs]
                if any(value.text for value in values):
                    rows.append((line, values))
        yield Grid(rows, worksheet=sheet.title, hidden=sheet.sheet_state != "visible")


def _value(cell: Any, typed: object) -> Value:
    value = cell.value
    if value is None:
        if cell.data_type == "str":  # a formula whose result is the empty text
            return _EMPTY
        defect = "holds a formula without a result. Open the workbook in a spreadsheet program and save it."
        return Value(_tidied(str(typed)), defect=defect)
    if isinstance(value, str | bool):
        return Value(_tidied(str(value)))
    if not isinstance(value, int | float):
        return Value(str(value), defect="holds a date or a time of day. Has the spreadsheet turned a number into one?")
    if not math.isfinite(value):
        return Value(str(value))
    if "%" in (cell.number_format or ""):
        return Value(f"{100 * value:.15g}%", float(value))
    return Value(repr(value).removesuffix(".0"), float(value))
