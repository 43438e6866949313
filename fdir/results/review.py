"""The results of a design review: cut sets, importance and the FMECA. docs/guide/review.md defines their figures."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from fdir.results.base import BaselineName, BaseResult
from synthesis.analysis.results import CutSet, FaultTolerance, RateImportance, StartState, UnitImportance


@dataclass(frozen=True, kw_only=True)
class _Review(BaseResult):
    start: StartState | None  # where failures or switch positions were given
    node: str | None  # what stands in for the top
    baseline: BaselineName | None  # what was reviewed, unless that is a given strategy


@dataclass(frozen=True)
class SinglePoint:
    """A unit whose failure alone can lose the mission."""

    event: str
    rate: float | None  # None for a `prob` event; of an Erlang event, 1 over its mean life; without any wear-out
    fit: float | None  # where the model has a unit of time
    probability: float | None
    wears_out: bool = False
    phases: list[str] | None = None  # as in `CutSet`


@dataclass(frozen=True, kw_only=True)
class CutSets(_Review):
    """The minimal cut sets and the fault tolerance. `cutsets` and `details` run in parallel, the likeliest first."""

    cutsets: list[list[str]]
    details: Sequence[CutSet]  # a list, unless there are very many
    single_points: list[SinglePoint]
    mission_time: float
    phases: list[str] = field(default_factory=list)  # the current one and those after it
    max_order: int  # every minimal cut set of up to this many events is listed
    omitted: int | None  # how many larger ones there are
    status: str
    fault_tolerance: FaultTolerance | None
    # The words for those steps of a sequence that are no failure of a unit
    phrases: Mapping[str, str] = field(repr=False, compare=False, metadata={"json": False})


@dataclass(frozen=True, kw_only=True)
class Importance(_Review):
    """The importance measures at one time, with the strategy held fixed.

    First comes the unit whose being perfect would help most.
    """

    mission_time: float
    measure: str  # what Q is: "unreliability" or "unavailability"
    loss: float  # Q
    fussell_vesely_method: str  # "cut sets", or "risk decrease" for 1 - Q0 / Q
    units: list[UnitImportance]
    rates: list[RateImportance]
    status: str


@dataclass(frozen=True, kw_only=True)
class FailureMode:
    """A row of the FMECA."""

    id: str
    item: str
    function: str
    failure_mode: str
    cause: str
    phase: str
    local_effect: str
    end_effect: str
    severity: str
    redundancy: str
    detection: str
    recovery: str
    probability: float | None
    probability_level: str
    sn: float | None
    pn: float | None
    cn: float | None
    critical: str
    waiver: str
    remarks: str
    event: str | None  # None if the model has none for this row
    edited: list[str]  # the keys of the cells that are the user's own
    extra: dict[str, str]  # the user's own columns, by heading


@dataclass(frozen=True, kw_only=True)
class Fmeca(_Review):
    """The failure modes of all units, with their effects and criticality."""

    rows: list[FailureMode]
    mission_time: float
    status: str  # of the probabilities
    # Per unit, the reports in which its failure shows by itself
    shown_in: Mapping[str, list[str]] = field(repr=False, compare=False, metadata={"json": False})
    _save: Callable[[str], Fmeca] = field(repr=False, compare=False, metadata={"json": False})

    def save(self, path: str | os.PathLike[str]) -> Fmeca:
        """Write .csv or .xlsx, and return what the file now holds. The user's own cells in it are kept."""
        return self._save(os.fspath(path))
