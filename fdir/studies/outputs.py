"""The files that a study leaves in its folder."""

from __future__ import annotations

import contextlib
import csv
import io
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path

from ruamel.yaml import YAML

from fdir.missions.reading import MissionFile
from fdir.reporting.front_plot import front_svg
from fdir.reporting.study_page import study_page
from fdir.results.study import RESULTS, Case, Design, Study, study_text
from fdir.studies.store import STORE
from nddft.errors import ModelError, message_at
from nddft.io.files import write_together
from nddft.io.sheets.guarding import guard_formulas

_OUTPUT_NAME = re.compile(rf"{RESULTS}|{STORE}|designs\.csv|front\.csv|front\.svg|study\.html|winner(-[0-9]+)?\.yaml")
_WINNER_HEADER = "# The lightest design of a study that meets the requirement. The study writes this file anew.\n"
_SPLIT_COLUMNS = {
    "interval": ("reliability_low", "reliability_high"),
    "service_interval": ("service_low", "service_high"),
    "rank": ("rank_best", "rank_worst"),
    "percentiles": ("reliability_p5", "reliability_p50", "reliability_p95"),
}
_VERDICT_KEYS = ("reliability", "status", "met")
_KEYS = [each.name for each in fields(Design) if each.name not in ("id", "choices", "message", "requirements")] + [
    "message"
]


def prepare_folder(folder: Path, inputs: Iterable[str]) -> None:
    """Create the folder for the results. Raises ModelError if it is a file, or if a result would replace an input."""
    if os.path.lexists(folder) and not folder.is_dir():
        raise ModelError(message_at(str(folder), None, "This is a file. Give the name of a folder."))
    for path in (Path(each).resolve() for each in inputs):
        if path.parent == folder.resolve() and _OUTPUT_NAME.fullmatch(path.name):
            raise ModelError(
                message_at(str(path), None, "The results would replace this input. Choose another folder.")
            )
    folder.mkdir(parents=True, exist_ok=True)


def write_results(study: Study, winners: Mapping[str, MissionFile], folder: Path) -> None:
    """Write all result files together, and remove the winner files of an earlier run that are now out of date."""
    every = [(case, design) for case in study.cases for design in case.designs]
    front = []
    for case in study.cases:
        by_id = {design.id: design for design in case.designs}
        front += [(case, by_id[number]) for number in case.front]
    files: dict[str, str | bytes] = {name: _mission_text(mission, folder) for name, mission in winners.items()}
    files |= {"designs.csv": _csv(study, every), "front.csv": _csv(study, front), "front.svg": front_svg(study)}
    files |= {"study.html": study_page(study, str(folder)), RESULTS: study_text(study)}
    write_together({folder / name: content for name, content in files.items()})
    for stale in folder.glob("winner*.yaml"):
        if (
            stale.name not in winners
            and _OUTPUT_NAME.fullmatch(stale.name)
            and stale.read_bytes().startswith(_WINNER_HEADER.encode())
        ):
            stale.unlink()


def _csv(study: Study, rows: Iterable[tuple[Case, Design]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    keys = [key for key in _KEYS if study.has_service or not key.startswith("service")]
    headings = [
        *study.cases[0].sweep,
        "id",
        *study.decisions,
        *(each for key in keys for each in _SPLIT_COLUMNS.get(key, [key])),
    ]
    further = list(dict.fromkeys(each.name for case in study.cases for each in case.requirements))
    headings += (f"{name}: {key}" for name in further for key in _VERDICT_KEYS)
    writer.writerow(map(_cell, [*headings, "winner"]))
    for case, design in rows:
        cells: list[object] = [*case.sweep.values(), design.id, *design.choices.values()]
        for key in keys:
            value = getattr(design, key)
            cells += (value or [None] * len(_SPLIT_COLUMNS[key])) if key in _SPLIT_COLUMNS else [value]
        verdicts = {each.name: each for each in design.requirements}
        cells += (getattr(verdicts.get(name), key, None) for name in further for key in _VERDICT_KEYS)
        writer.writerow(map(_cell, [*cells, design.id == case.winner]))
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return _cell(", ".join(value))
    if isinstance(value, float):
        return f"{value:.12g}"
    return guard_formulas(value) if isinstance(value, str) else value


def _mission_text(mission: MissionFile, folder: Path) -> str:
    data = dict(mission.written.data)
    sheets = [
        mission.without_quantities(sheet).model_dump(exclude_defaults=True)
        | {"file": _path_from(folder, mission.sheet_path(sheet))}
        for sheet in mission.resolve()[0].sheets
    ]
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.width, yaml.representer.sort_base_mapping_type_on_output = 120, False
    yaml.dump(_typed_values(data | ({"sheets": sheets} if sheets else {})), text)
    return _WINNER_HEADER + text.getvalue()


def _path_from(folder: Path, file: str) -> str:
    """Return the path of the file from the folder, or its absolute path if it is on another drive."""
    path = os.path.realpath(file)
    with contextlib.suppress(ValueError):
        path = os.path.relpath(path, folder.resolve())
    return Path(path).as_posix()


def _typed_values(value: object) -> object:
    """Turn texts into numbers and Booleans where that keeps their spelling, so that YAML writes no quotes."""
    if isinstance(value, dict):
        return {key: _typed_values(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_typed_values(each) for each in value]
    text = str(value)
    if re.fullmatch(r"0|[1-9][0-9]{0,15}", text):
        return int(text)
    if re.fullmatch(r"[0-9]+\.[0-9]+", text) and repr(float(text)) == text:
        return float(text)
    return {"true": True, "false": False}.get(text, text)
