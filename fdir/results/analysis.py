"""The result of an analysis or a simulation."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from nddft.measures import Interval

if TYPE_CHECKING:
    from fdir.results.review import Importance

from fdir.results.base import BaselineName, BaseResult


@dataclass(frozen=True)
class Degradation:
    """Volk's measures of degraded operation. Lists have an entry for each time, and what is unknown is None."""

    node: str
    limit: float | None
    status: str
    ffa: list[float | None]
    fwd: list[float] | None = None
    mdr: list[float] | None = None
    flod: list[float] | None = None
    silfo: list[float] | None = None
    mtdf: float | None = None
    degrades: float | None = None  # the probability of ever being degraded before the top fails


@dataclass(frozen=True, kw_only=True)
class Analysis(BaseResult):
    """The measures of a tree under one strategy. One that was not asked for, or is unknown, is None."""

    mttf: float | None
    never_fails: float | None
    steady_availability: float | None
    steady_unavailability: float | None
    times: list[float]
    unreliability: list[float | None] | None
    unavailability: list[float | None] | None
    status: str
    interval: Interval | None
    statuses: dict[str, str]
    intervals: dict[str, Interval | list[Interval]]
    runs: int | None
    importance_sampling: bool = False  # some estimate rests on it
    baseline: BaselineName | None = None  # what was analysed, unless that is a given strategy
    service: list[float | None] | None = None
    service_while_alive: list[float | None] | None = None
    service_loss: list[float | None] | None = None  # 1 minus each of the two, computed directly
    service_loss_while_alive: list[float | None] | None = None
    average_failure_rate: list[float | None] | None = None
    observability: list[float | None] | None = None
    steady_observability: float | None = None
    time_to_observation: float | None = None
    ever_observed: float | None = None
    node: str | None = None  # the node that is measured in place of the top
    degradation: Degradation | None = None
    semantics: list[str] = field(default_factory=list)
    importance: list[Importance] | None = field(default=None, repr=False)  # one for each time
    rewrites: list[str] = field(repr=False)
