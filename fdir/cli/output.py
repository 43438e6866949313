"""Results go to standard output, as text or as one JSON object, and warnings to standard error."""

from __future__ import annotations

import json
import math
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

from fdir.results import Analysis, Synthesis


def show(result: Synthesis | Analysis | dict[str, object], lines: Iterable[str], as_json: bool, quiet: bool) -> None:
    keys = _plain(result)
    for warning in () if quiet else keys["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    print(json.dumps(keys, allow_nan=False) if as_json else "\n".join(lines), flush=True)


def timed(started: float, warnings: Sequence[str] = (), **keys: object) -> dict[str, object]:
    """The result of a command that has no counterpart in the API."""
    return {"warnings": warnings, "seconds": time.monotonic() - started, **keys}


def _plain(value: object) -> Any:
    """Lists and dictionaries, with "inf" for infinity."""
    if is_dataclass(value):
        names = (each.name for each in fields(value) if each.metadata.get("json", True))
        return {name: _plain(getattr(value, name)) for name in names}
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return "inf" if value == math.inf else value
