"""A strategy in other formats."""

from __future__ import annotations

from collections.abc import Callable

from recovery_automata.export.c import export_c
from recovery_automata.export.dot import export_dot
from recovery_automata.export.fpp import export_fpp
from recovery_automata.export.listing import export_listing
from recovery_automata.export.promela import export_promela
from recovery_automata.export.pus import export_pus
from recovery_automata.export.scxml import export_scxml
from recovery_automata.export.spreadsheet import export_csv

# Per format, a function from a strategy and a file stem to the text of each file by its name, as a plain dictionary or
# as `files.Files`. Its keyword-only parameters are the flags of `fdir export` that it takes.
EXPORTS: dict[str, Callable[..., dict[str, str]]] = {
    "csv": export_csv,
    "dot": export_dot,
    "fpp": export_fpp,
    "promela": export_promela,
    "pus": export_pus,
    "scxml": export_scxml,
    "text": export_listing,
    "c": export_c,
}
