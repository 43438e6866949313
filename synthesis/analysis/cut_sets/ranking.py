"""Quantifies cut sets and ranks them. A static tree can have millions, so its sets stay in arrays."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import overload

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Vector
from nddft.limits import checkpoint
from synthesis.analysis.context import AnalysisContext
from synthesis.analysis.cut_sets.enumeration import CutSetEnumeration
from synthesis.analysis.cut_sets.minimal_sets import UnitSet, units_of
from synthesis.analysis.cut_sets.solutions import PartSets
from synthesis.analysis.results import CutSet, Detection
from synthesis.evaluation.curves import EventCurve

MOST_LISTED = 20_000  # of more sets, the details are made only when they are read


@dataclass(frozen=True, eq=False, repr=False)
class RankedCutSets(Sequence[CutSet]):
    """Cut sets, the likeliest first. Those that are not among the `solved` have independent units and nothing else."""

    names: list[str]
    table: NDArray[np.integer]  # per set a row, which begins with the places of its names
    sizes: NDArray[np.int64]
    probabilities: Vector
    solved: dict[int, CutSet]  # by rank
    drawn: frozenset[str]  # these fail at the start, and so come first in a sequence

    def events(self) -> list[list[str]]:
        """Return the units of each set."""
        with _without_collector():
            rows: list[list[str]] = np.array([*self.names, ""], object)[self.table].tolist()
            short = np.flatnonzero(self.sizes < self.table.shape[1])
            for row, size in zip(short.tolist(), self.sizes[short].tolist(), strict=True):
                del rows[row][size:]
        return rows

    def __len__(self) -> int:
        return len(self.sizes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return f"<{len(self):,} cut sets>"

    @overload
    def __getitem__(self, rank: int) -> CutSet: ...

    @overload
    def __getitem__(self, rank: slice) -> list[CutSet]: ...

    def __getitem__(self, rank: int | slice) -> CutSet | list[CutSet]:
        if isinstance(rank, slice):
            return [self[each] for each in range(len(self))[rank]]
        events = [self.names[place] for place in self.table[rank, : self.sizes[rank]].tolist()]
        if known := self.solved.get(rank % len(self)):
            return known
        return CutSet(
            events=events,
            probability=float(self.probabilities[rank]),
            status="exact",
            interval=None,
            depends_on_order=False,
            depends_on_strategy=False,
            sequence=sorted(events, key=self.drawn.__contains__, reverse=True),
        )

    def of_one_unit(self) -> list[CutSet]:
        """Return the single-point failures."""
        return [self[rank] for rank in np.flatnonzero(self.sizes == 1).tolist()]


def rank_cut_sets(
    context: AnalysisContext,
    enumeration: CutSetEnumeration,
    time: float,
    with_mttf: bool,
    detection: Callable[[UnitSet, float], list[Detection]] | None = None,
) -> RankedCutSets:
    """Quantify the cut sets at a time, and rank them: by probability, then by size, and then in file order.

    `detection` gives the detection measures of a set at that time, if they are wanted.
    """
    place, solved = context.file_order, list[CutSet]()
    chance, plain = np.ones(len(place) + 1), list[PartSets]()  # by the places of the units
    for branch, sets in enumeration.by_branch:
        if isinstance(sets, PartSets) and not (with_mttf or detection):
            places = np.array([place[context.written_name(event.name)] for event in branch.units])
            chance[places] = EventCurve.down_at(branch.units, time)
            plain.append(PartSets(places[sets.members], sets.sizes))
            continue
        for by_parts in branch.by_parts(sets):
            checkpoint("Ranking cut sets", len(solved), enumeration.count)
            solved.append(branch.cut_set(by_parts, time, with_mttf))
            if detection:
                solved[-1] = replace(solved[-1], detection=detection(units_of(by_parts), time))
    members = np.array([place[name] for each in solved for name in each.events], np.int64)
    first = PartSets(members, np.array([len(each.events) for each in solved], np.int64))
    members, sizes = map(np.concatenate, zip(first, *plain, strict=True))
    table = np.full((len(sizes), sizes.max(initial=1)), len(place), np.min_scalar_type(len(place)))
    table[np.arange(table.shape[1]) < sizes[:, None]] = members
    table.sort(axis=1)
    probabilities = chance[table].prod(axis=1)
    probabilities[: len(solved)] = [1.0 if each.probability is None else each.probability for each in solved]
    order = np.lexsort((*table.T[::-1], sizes.astype(table.dtype), -_rounded(probabilities)))
    ranks = np.flatnonzero(order < len(solved))
    return RankedCutSets(
        list(place),
        table[order],
        sizes[order],
        probabilities[order],
        {rank: solved[number] for rank, number in zip(ranks.tolist(), order[ranks].tolist(), strict=True)},
        frozenset(event.name for event in context.tree.events if event.probability is not None),
    )


def _rounded(values: Vector) -> Vector:
    """Return the values to ten digits, so that noise does not order equal ones."""
    scale = 10.0 ** np.floor(np.log10(np.maximum(values, 1e-290)) + 1e-12)
    return np.asarray(np.round(values / scale, 9) * scale)


@contextmanager
def _without_collector() -> Iterator[None]:
    """Keep Python from searching for garbage, which takes several times as long as making a million lists."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
