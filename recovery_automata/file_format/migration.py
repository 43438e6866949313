"""Brings the JSON of an earlier strategy file up to the current version."""

from __future__ import annotations

from typing import Any

from recovery_automata.file_format import VERSION


def migrated(document: dict[str, Any]) -> dict[str, Any]:
    """Version 1 knew full observation only, and neither a node nor a time unit. What is damaged stays so."""
    if document["version"] == 1:
        document = {"observation": "full", **document, "version": VERSION}
        if isinstance(origin := document.get("origin"), dict):
            document["origin"] = {"node": None, "time_unit": None, **origin}
    return document
