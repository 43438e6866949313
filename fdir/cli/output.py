"""Results go to standard output, warnings to standard error, and files only where they can do no harm."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fdir.results import as_json
from nddft.errors import ModelError, located


def show(data: Any, lines: Iterable[str], as_object: bool, quiet: bool) -> None:
    """`data` has the key or attribute `warnings`."""
    plain = as_json(data)
    for warning in () if quiet else plain["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    print(json.dumps(plain, allow_nan=False) if as_object else "\n".join(lines), flush=True)


def check_destination(path: str, *inputs: str | None) -> None:
    """Before any long work is done."""
    target = Path(path)
    if target.is_dir() or not path:
        raise ModelError(located(path, None, "This is a folder. Give the name of a file."))
    if target.exists() and any(each and Path(each).exists() and target.samefile(each) for each in inputs):
        raise ModelError(located(path, None, "This is an input of the command. Choose another name for the output."))
    if not target.parent.is_dir():
        raise ModelError(located(path, None, f"The folder {target.parent} does not exist."))
    if not os.access(target if target.exists() and not target.is_file() else target.resolve().parent, os.W_OK):
        raise ModelError(located(path, None, "This cannot be written: permission denied."))
