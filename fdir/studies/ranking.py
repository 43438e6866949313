"""Ranking of the designs of one case: the listed designs, the Pareto front and the winner."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, product
from typing import Any

import numpy as np

from fdir.results.study import Design
from fdir.studies import fronts
from fdir.studies.designs import DesignSpace, Picks
from fdir.studies.fronts import DesignTable, Floats
from fdir.studies.variants import ACCURATE, hazard, table_of
from nddft.measures import Interval


@dataclass
class Shortlist:
    """The designs of one case that the results list."""

    designs: dict[tuple[int, ...], Design]  # by their picks
    complete: bool  # whether every design of the front is among them
    by_service: bool = False  # in place of reliability

    def loss(self, picks: tuple[int, ...]) -> float | None:
        """Return 1 minus the figure that a design is ranked by."""
        return self.designs[picks].service_loss if self.by_service else self.designs[picks].loss

    def interval(self, picks: tuple[int, ...]) -> Interval:
        """Return the interval of the figure that a design is ranked by."""
        design = self.designs[picks]
        return (design.service_interval if self.by_service else design.interval) or (0.0, 1.0)

    def order(self, picks: tuple[int, ...]) -> tuple[float, ...]:
        """Return the key that puts the lighter design first, then the better one, then the cheaper."""
        design, loss = self.designs[picks], self.loss(picks)
        resources = design.cost_keur or 0.0, design.power_w or 0.0
        return design.mass_kg or 0.0, math.inf if loss is None else loss, *resources, design.id

    @property
    def eligible(self) -> dict[tuple[int, ...], Design]:
        """The designs that are within the limits."""
        return {picks: design for picks, design in self.designs.items() if design.within_limits}

    def lightest(self) -> tuple[int, ...] | None:
        """Return the picks of the lightest eligible design that is known to meet all requirements, or None.

        Among designs of equal mass, it is the best and then the cheapest.
        """
        compliant = {picks: each for picks, each in self.eligible.items() if each.meets_requirement}
        return min(compliant, key=self.order, default=None)

    def update(self, picks: tuple[int, ...], **found: Any) -> None:
        """Set these fields of a design."""
        self.designs[picks] = replace(self.designs[picks], **found)


def shortlist(space: DesignSpace, traded: Sequence[int], exhaustive: bool, by_service: bool = False) -> Shortlist:
    """Return the designs to list, with the front and its gains per kilogram marked.

    They are all designs if `exhaustive`, and else the non-dominated ones within the limits. `traded` are the columns of
    the resources that the front trades against reliability, or `by_service`, which needs an exhaustive list.
    """
    tables = [table_of(variants, space.solutions, space.further) for variants in space.variants]
    limits = np.array([*space.limits, *[math.inf] * len(space.further)])
    further = range(len(space.limits), len(limits))  # so that the lightest design which meets them is kept
    relevant = sorted({0, *traded, *np.flatnonzero(np.isfinite(limits)).tolist(), *further})
    if exhaustive:
        table, complete = fronts.every_design(tables), True
        table = table[fronts.within_limits(table.resources, limits)]
        table = table if by_service else table[fronts.non_dominated(table, relevant)]
        listed = list(product(*(range(len(variants)) for variants in space.variants)))
    else:
        table, complete = fronts.prune_designs(tables, limits, relevant)
        listed = _picks(table)
    found = Shortlist({picks: space.design(picks) for picks in listed}, complete, by_service)
    if by_service:
        table = replace(
            table, hazard=np.array([_service_hazards(found, each) for each in _picks(table)]).reshape(-1, 2)
        )
    front = table[fronts.non_dominated(table, traded)]
    for picks, doubtful in zip(_picks(front), fronts.possibly_dominated(front, traded), strict=True):
        found.update(picks, front="maybe" if doubtful or found.loss(picks) is None else "yes")
    for lighter, picks in _improvements(found):
        if found.interval(picks)[0] >= found.interval(lighter)[1]:
            (mass, loss, *_), (less_mass, more_loss, *_) = found.order(picks), found.order(lighter)
            found.update(picks, gain_per_kg=(more_loss - loss) / (mass - less_mass))
    return found


def _service_hazards(found: Shortlist, picks: tuple[int, ...]) -> list[float]:
    """Return the ends of a design's service as hazards. An approximate one is a point, as its errors are shared."""
    (low, high), loss = found.interval(picks), found.loss(picks)
    is_point = loss is not None and high - low <= 2 * ACCURATE * loss
    return [hazard([each]) for each in ((loss, loss) if loss is not None and is_point else (1 - high, 1 - low))]


def add_percentiles(
    found: Shortlist, space: DesignSpace, hazards: Mapping[tuple[int, int], Floats], samples: int
) -> None:
    """Add the percentiles of reliability, and the chances to meet the requirement and to gain, to the designs.

    `hazards` holds the sampled hazards by subsystem and variant, where they are known.
    """

    def sampled(picks: Picks) -> Floats | None:
        keys = list(enumerate(picks))
        return sum((hazards[key] for key in keys), np.zeros(samples)) if all(key in hazards for key in keys) else None

    for picks in found.eligible:
        if (total := sampled(picks)) is not None:
            reliability = np.exp(-total)
            chance = None if space.requirement is None else float(np.mean(reliability >= space.requirement))
            found.update(
                picks, percentiles=tuple(np.percentile(reliability, [5, 50, 95]).tolist()), chance_to_meet=chance
            )
    for lighter, picks in () if found.by_service else _improvements(found):
        if (before := sampled(lighter)) is not None and (after := sampled(picks)) is not None:
            found.update(picks, chance_to_gain=float(np.mean(after < before)))


def add_ranks(found: Shortlist) -> None:
    """Add the best and worst rank to each eligible design, by its interval widened to its percentiles."""
    spreads = {picks: None if found.by_service else each.percentiles for picks, each in found.eligible.items()}
    ends = {picks: (*found.interval(picks), *(spread or ())) for picks, spread in spreads.items()}
    low, high = (np.array([end(each) for each in ends.values()]) for end in (min, max))
    for picks, (best, worst) in zip(ends, fronts.ranks(low, high).tolist(), strict=True):
        found.update(picks, rank=(best, worst))


def front_of(found: Shortlist) -> list[tuple[int, ...]]:
    """Return the picks of the designs that are or may be on the front, lightest first."""
    return sorted((picks for picks, each in found.designs.items() if each.front != "no"), key=found.order)


def _improvements(found: Shortlist) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Yield a pair for each design of the front that is better than all lighter ones.

    The pair is the best lighter design, and then that design.
    """
    best: tuple[int, ...] = ()
    least = math.inf
    losses = {picks: loss for picks in front_of(found) if (loss := found.loss(picks)) is not None}
    for _, alike in groupby(losses, key=lambda picks: found.designs[picks].mass_kg):
        if gaining := [picks for picks in alike if losses[picks] < least]:
            yield from ((best, picks) for picks in gaining if best)
            best, least = gaining[0], losses[gaining[0]]


def _picks(table: DesignTable) -> list[tuple[int, ...]]:
    return [tuple(row) for row in table.picks.tolist()]
