"""Reading of study files into the decisions to take and the cases in which to take them."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any, NamedTuple

from fdir.missions import values
from fdir.missions.documents import KeyPath, Location, YamlDocument, read_document
from fdir.missions.reading import MissionFile, Override, parameter_references
from fdir.studies.schema import StudySpec
from nddft.errors import ModelError, message_at
from nddft.io.quoting import quoted
from nddft.io.spelling import Speller

_ASSUMPTIONS = ("lifetime", "requirement", "rate_factor", "error_factor")
_MOST_CASES = 100
_MOST_OPTIONS = 500  # over all decisions and sweeps


class DesignOption(NamedTuple):
    """One choice for a decision, and the overrides of the mission that it stands for."""

    label: str
    overrides: tuple[Override, ...]


class DesignDecision(NamedTuple):
    """Something that a study varies, with its options and its location in the study file."""

    name: str
    options: tuple[DesignOption, ...]
    place: Location


class SweepCase(NamedTuple):
    """One case of the sweep: the label of each swept value, and the mission with those values."""

    labels: dict[str, str]
    mission: MissionFile


@dataclass(frozen=True)
class StudyDefinition:
    """A study file that has been read: its decisions and its cases."""

    source: str
    spec: StudySpec
    decisions: tuple[DesignDecision, ...]
    cases: tuple[SweepCase, ...]


def read_study_file(path: str) -> StudyDefinition:
    """Read a study file and the mission that it names. Raises ModelError."""
    document = read_document(path, "study")
    if "mission" not in document.data and "lifetime" in document.data:
        raise ModelError(message_at(path, None, 'This is a mission, not a study. A study names one under "mission".'))
    spec = document.validate(StudySpec)
    if spec.objective == "service" and spec.search == "pruned":
        document.fail(("search",), 'The search cannot be pruned with "objective: service".')
    mission = MissionFile.read(os.path.join(os.path.dirname(path), spec.mission.replace("\\", "/")))
    if mission.has_quantities():  # the quantities describe the mission as it is written, not the designs
        mission.compile(check_counts=True)
    added: list[tuple[str, ...]] = [
        (section, name) for section in ("units", "blocks") for name in getattr(spec, section)
    ]
    added += [("requirement",)] if spec.requirement is not None else []
    mission = mission.with_overrides(Override(at, _value_at(document.data, at), document.place(*at)) for at in added)
    reader = _Reader(document, mission)
    decisions, sweeps = [*reader.lists("options"), *reader.alternatives()], list(reader.lists("sweep"))
    _check_disjoint([*decisions, *sweeps])
    if math.prod(len(each.options) for each in sweeps) > _MOST_CASES:
        document.fail(("sweep",), f"The sweep has more than {_MOST_CASES} cases.")
    cases = (
        SweepCase(
            {sweep.name: option.label for sweep, option in zip(sweeps, chosen, strict=True)},
            mission.with_overrides(override for option in chosen for override in option.overrides),
        )
        for chosen in product(*(sweep.options for sweep in sweeps))
    )
    return StudyDefinition(path, spec, tuple(decisions), tuple(cases))


class _Reader:
    def __init__(self, document: YamlDocument, mission: MissionFile) -> None:
        self.document = document
        spec, resolved = mission.resolve()
        self._sections = dict.fromkeys(mission.catalogue(spec, resolved), "units")
        for section in ("blocks", "pools", "monitors", "commands"):
            self._sections |= dict.fromkeys(getattr(spec, section), section)
        self._parameters = spec.parameters
        self._options = 0

    def lists(self, heading: str) -> Iterator[DesignDecision]:
        given: Mapping[str, Any] = self.document.data.get(heading, {})
        for name, entry in given.items() if given != values.NONE else ():
            for key, choices in entry.items() if isinstance(entry, dict) else [(None, entry)]:
                path = (heading, name) if key is None else (heading, name, key)
                options = [
                    DesignOption(_label(value), self._overrides(name, key, value, (*path, place)))
                    for place, value in enumerate(values.as_list(choices))
                ]
                yield self._decision(name if key is None else f"{name}.{key}", options, path)

    def alternatives(self) -> Iterator[DesignDecision]:
        given = self.document.data.get("alternatives", {})
        for decision, choices in given.items() if given != values.NONE else ():
            options = []
            for label, entries in choices.items():
                overrides: tuple[Override, ...] = ()
                for name, entry in entries.items():
                    for key, value in entry.items() if isinstance(entry, dict) else [(None, entry)]:
                        overrides += self._overrides(
                            name, key, value, ("alternatives", decision, label, name, key or "")
                        )
                options.append(DesignOption(label, overrides))
            yield self._decision(decision, options, ("alternatives", decision))

    def _decision(self, name: str, options: list[DesignOption], path: KeyPath) -> DesignDecision:
        labels = [option.label for option in options]
        self._options += len(labels)
        if self._options > _MOST_OPTIONS:
            self.document.fail(path, f"The study lists more than {_MOST_OPTIONS} options in all.")
        if not labels:
            self.document.fail(path, f"{quoted(name)} has nothing to choose from.")
        if twice := next((label for label in labels if labels.count(label) > 1), None):
            self.document.fail(path, f"{quoted(name)} lists {quoted(twice)} twice.")
        return DesignDecision(name, tuple(options), self.document.place(*path))

    def _overrides(self, name: str, key: str | None, value: Any, path: KeyPath) -> tuple[Override, ...]:
        fail, place = self.document.fail, self.document.place(*path)
        if any(parameter_references(value)):
            fail(path, "A study gives values, not parameters. Vary the parameter itself.")
        if key is None:
            if (parameter := name.removeprefix("$")) in self._parameters:
                return (Override(("parameters", parameter), value, place),)
            if name in _ASSUMPTIONS:
                return (Override((name,), value, place),)
            if name in self._sections:
                fail(path, f'Say which key of {quoted(name)} varies, as in "{name}: {{count: [2, 3]}}".')
            hint = Speller([*self._parameters, *_ASSUMPTIONS]).hint(name)
            fail(path, f"The mission has no parameter {quoted(name)}.{hint}")
        if (section := self._sections.get(name)) is None:
            hint = Speller(self._sections).hint(name)
            self.document.fail(path, f"The mission has no block, pool, monitor, command or unit {quoted(name)}.{hint}")
        if key == "supplier" and section == "units":
            return () if value == name else (Override((section, name), {"supplier": value}, place),)
        return (Override((section, name, "of" if key == "supplier" else str(key)), value, place),)


def _check_disjoint(decisions: list[DesignDecision]) -> None:
    paths = [{override.path for option in each.options for override in option.overrides} for each in decisions]
    for (one, its), (other, theirs) in combinations(zip(decisions, paths, strict=True), 2):
        if one.name == other.name or any(a[: len(b)] == b[: len(a)] for a in its for b in theirs):
            message = f"{quoted(one.name)} and {quoted(other.name)} set the same thing. Join them as alternatives."
            raise ModelError(message_at(*other.place, message))


def _value_at(data: Any, path: tuple[str, ...]) -> Any:
    return _value_at(data[path[0]], path[1:]) if path else data


def _label(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_label(each)}" for key, each in value.items()) + "}"
    return f"[{', '.join(map(_label, value))}]" if isinstance(value, list) else str(value)
