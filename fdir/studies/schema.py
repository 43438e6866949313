"""Version 1 of the study file."""

from __future__ import annotations

from functools import partial
from typing import Annotated, Any

from pydantic import AfterValidator

from fdir.missions import values
from fdir.missions.values import (
    Cost,
    DefinitionName,
    FormatVersion,
    FreeText,
    Mass,
    OneOrMore,
    Power,
    Share,
    Spec,
    one_of,
    text_validator,
)
from fdir.results.study import RESOURCES


def _each_once(resources: tuple[str, ...]) -> tuple[str, ...]:
    if not resources:
        raise ValueError(f"This needs at least one of {', '.join(RESOURCES)}.")
    return tuple(dict.fromkeys(resources))


class LimitsSpec(Spec):
    """The most mass, power and cost that a design may have."""

    mass: Mass | None = None
    power: Power | None = None
    cost: Cost | None = None


class StudySpec(Spec):
    """A trade study for fdir-synth."""

    version: FormatVersion
    name: FreeText | None = None
    mission: FreeText
    """The mission file, from the folder of this one."""
    units: dict[DefinitionName, Any] = {}  # noqa: RUF012
    """Further units for the options to choose from, as in a mission."""
    blocks: dict[DefinitionName, Any] = {}  # noqa: RUF012
    """Further blocks for the options to choose from, as in a mission."""
    options: dict[DefinitionName, Any] = {}  # noqa: RUF012
    """Per block, pool, monitor, command or unit, a list of values for each key that may vary. Per parameter, a list."""
    alternatives: dict[DefinitionName, dict[DefinitionName, dict[DefinitionName, Any]]] = {}  # noqa: RUF012
    """Per decision, named choices that each set several keys at once."""
    sweep: dict[DefinitionName, Any] = {}  # noqa: RUF012
    """Like options, for what is not chosen but assumed. Each combination is a case with its own front."""
    limits: LimitsSpec = LimitsSpec()
    requirement: Share | None = None
    """The least reliability at the lifetime, in place of the mission's requirement."""
    minimize: Annotated[tuple[Annotated[str, one_of(*RESOURCES)], ...], OneOrMore, AfterValidator(_each_once)] = (
        "mass",
    )
    """What the front trades against the objective."""
    objective: Annotated[str, one_of("reliability", "service")] = "reliability"
    """What each design's strategy is made for, and what the front goes by."""
    measures: Annotated[tuple[Annotated[str, one_of("service")], ...], OneOrMore] = ()
    """What is computed for each design beside its reliability. The objective always is."""
    search: Annotated[str, one_of("auto", "exhaustive", "pruned")] = "auto"
    samples: Annotated[
        int, text_validator(partial(values.whole_number, least=0, most=10_000)), values.schema_hint(100)
    ] = 100
    """How many samples are drawn of the rates that have an error factor."""
    seed: Annotated[int, text_validator(partial(values.whole_number, least=0, most=2**32)), values.schema_hint(0)] = 0
