"""A strategy in other formats."""

from __future__ import annotations

from collections.abc import Callable

from recovery_automata.export.dot import export_dot
from recovery_automata.export.spreadsheet import export_csv
from recovery_automata.strategy import Strategy

# Per format, a function from a strategy and a file stem to the text of each file by its name.
EXPORTS: dict[str, Callable[[Strategy, str], dict[str, str]]] = {"csv": export_csv, "dot": export_dot}
