"""The result of a trade study. Attributes are the keys of study.json, which docs/reference/results.md describes."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from fdir.missions.model import Requirement
from fdir.missions.verdict import RequirementVerdict
from fdir.results.base import BaselineName
from nddft.display import Displayed
from nddft.errors import ModelError, message_at
from nddft.io.text import read_text
from nddft.measures import Interval

RESULTS = "study.json"
_LARGEST = 1_000_000_000  # bytes; 100,000 designs take a tenth of that
RESOURCES = {"mass": "kg", "power": "W", "cost": "kEUR"}


@dataclass(frozen=True, kw_only=True)
class Design:
    """One combination of options, with its budgets, its reliability and its place on the Pareto front."""

    id: int  # its number among all combinations of options, the same in every case
    choices: dict[str, str]
    status: str  # optimal, bounded, approximate, estimated, unsolved or invalid
    message: str = ""
    mass_kg: float | None = None
    power_w: float | None = None
    cost_keur: float | None = None
    within_limits: bool | None = None
    reliability: float | None = None  # under its own strategy
    loss: float | None = None  # 1 minus that, computed directly
    interval: Interval | None = None
    upper_bound: float | None = None
    classic: float | None = None  # under the baseline of its case
    classic_loss: float | None = None
    classic_status: str | None = None
    automaton_states: int | None = None
    meets_requirement: bool | None = None  # the main one and all further ones
    front: Literal["yes", "maybe", "no"] = "no"
    rank: tuple[int, int] | None = None  # its best and worst possible place by reliability
    gain_per_kg: float | None = None  # over the next lighter design of the front
    percentiles: tuple[float, float, float] | None = None  # the 5th, 50th and 95th of the reliability
    chance_to_meet: float | None = None
    chance_to_gain: float | None = None  # over that lighter design
    unreported: list[str] = field(default_factory=list)  # the standby blocks whose failures no monitor can report
    requirements: list[RequirementVerdict] = field(default_factory=list)  # the further ones, under its own strategy
    service: float | None = None  # the mean over the lifetime, under its own strategy
    service_loss: float | None = None  # 1 minus that, computed directly
    service_interval: Interval | None = None
    service_status: str | None = None


@dataclass(frozen=True, kw_only=True)
class Stress:
    """The winner with every failure rate multiplied by `factor`, and the lightest compliant design then."""

    factor: float
    winner: Design
    lightest: Design | None


@dataclass(frozen=True, kw_only=True)
class Case:
    """The designs, the Pareto front and the winner under one combination of the swept values."""

    sweep: dict[str, str]
    lifetime: float  # hours
    shown_unit: str
    requirement: float | None
    search: Literal["exhaustive", "pruned"]
    front_is_exact: bool
    front: list[int]  # lightest first
    winner: int | None
    winner_file: str | None
    contenders: list[int]  # lighter than the winner, and not known to miss the requirement
    stresses: list[Stress]
    designs: list[Design]
    baseline: BaselineName = "fixed order"
    full_observation: bool = False  # the baseline sees what no monitor reports, and no requirement is judged
    requirements: list[Requirement] = field(default_factory=list)  # the further ones

    @property
    def has_requirement(self) -> bool:
        """Whether there is a main requirement or a further one."""
        return self.requirement is not None or bool(self.requirements)

    def design(self, number: int) -> Design:
        """Return the design with this `id`."""
        return {each.id: each for each in self.designs}[number]


@dataclass(frozen=True, kw_only=True)
class Study(Displayed):
    """The results of a trade study, with a case for each combination of the swept values."""

    format: Literal["fdir-study"] = "fdir-study"
    version: Literal[1, 2] = 2
    tool: str
    name: str
    mission: str
    decisions: dict[str, list[str]]
    combinations: int
    limits: dict[str, float]
    minimize: list[str]
    samples: int  # 0 where no rate is uncertain
    cases: list[Case]
    parts: int
    parts_reused: int
    warnings: list[str]
    seconds: float
    markov_states: int = 0
    largest_model_states: int = 0
    recovery: str = "local"  # of the parts without monitors
    objective: Literal["reliability", "service"] = "reliability"  # of the strategies and the fronts
    has_service: bool = False  # whether the service of the designs was asked for


def study_text(study: Study) -> bytes:
    """Return the content of study.json."""
    from pydantic import TypeAdapter

    return TypeAdapter(Study).dump_json(study, indent=1) + b"\n"


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read the results of a study, from its folder or its study.json. Raises ModelError."""
    from pydantic import TypeAdapter, ValidationError

    file = Path(path, RESULTS) if Path(path).is_dir() else Path(path)
    try:
        study = TypeAdapter(Study).validate_json(read_text(file, _LARGEST))
        if (fault := next(_faults(study), None)) is None:
            return study
    except ValidationError as error:
        first = error.errors()[0]
        fault = f"{'.'.join(map(str, first['loc']))}: {first['msg']}".lstrip(": ")
    raise ModelError(message_at(str(file), None, f"These are not a study's results of version 1 or 2 ({fault})."))


def _faults(study: Study) -> Iterator[str]:
    """Yield what is wrong with results that have the right types, but that no study writes."""
    from fdir.missions.quantities import HOURS

    if not study.cases:
        yield "there is no case"
    if not study.minimize or not RESOURCES.keys() >= {*study.minimize, *study.limits}:
        yield f"the resources are {', '.join(RESOURCES)}"
    for case in study.cases:
        if case.shown_unit not in HOURS or not 0 < case.lifetime < math.inf:
            yield "a lifetime is no time"
        valid = {design.id for design in case.designs if design.status != "invalid"}
        if missing := {*case.front, *case.contenders, case.winner} - {*valid, None}:
            yield f"design {missing.pop()} is missing"
        stressed = (each for stress in case.stresses for each in (stress.winner, stress.lightest) if each)
        for design in (*(each for each in case.designs if each.status != "invalid" or each.reliability), *stressed):
            chances = design.reliability, design.loss, design.classic, design.classic_loss, case.requirement
            service = design.service, design.service_loss
            ends = *(design.interval or ()), *(design.percentiles or ()), *(design.service_interval or ())
            ends += tuple(
                end for each in design.requirements for end in (each.reliability or 0, *(each.interval or ()))
            )
            if [each.name for each in design.requirements] != [each.name for each in case.requirements]:
                yield f"design {design.id} has other requirements than its case"
            budgets = design.mass_kg, design.power_w, design.cost_keur
            if None in budgets or not all(0 <= (each or 0) <= 1 for each in (*chances, *service, *ends)):
                yield f"design {design.id} has a figure that is missing or impossible"
