"""A CSV of results that a benchmark can be stopped at and resumed from."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from benchmarks.isolation import Row
from nddft.files import write_atomically


class Ledger:
    """The first `keys` columns identify a row."""

    def __init__(self, path: Path, columns: Sequence[str], keys: int) -> None:
        self.path, self.columns, self.keys = path, columns, columns[:keys]
        self.rows: list[dict[str, str]] = []
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists():
            with path.open(newline="", encoding="utf-8") as file:
                self.rows = list(csv.DictReader(file))
        self._done = {tuple(row[key] for key in self.keys) for row in self.rows}

    def has(self, *key: str) -> bool:
        return key in self._done

    def add(self, row: Row) -> None:
        self.rows.append({column: "" if row.get(column) is None else str(row[column]) for column in self.columns})
        self._done.add(tuple(self.rows[-1][key] for key in self.keys))
        text = io.StringIO()
        writer = csv.DictWriter(text, self.columns)
        writer.writeheader()
        writer.writerows(self.rows)
        write_atomically(self.path, text.getvalue())
        print(
            *(
                f"{row[column]:.6g}" if isinstance(row[column], float) else row[column]
                for column in self.columns
                if row.get(column) is not None
            ),
            flush=True,
        )
