"""What a call has changed among the machines' states or the gates' positions. Where many change, most do so alike."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress, count
from operator import ne
from typing import TypeVar

_Value = TypeVar("_Value")


def changed_runs(before: Sequence[object], now: Sequence[_Value]) -> list[tuple[range, _Value]]:
    """Return the runs of places that have the same new value, each with that. All are new if `before` is empty."""
    runs: list[tuple[range, _Value]] = []
    for place in () if before == now else compress(count(), map(ne, now, before)) if before else range(len(now)):
        if runs and runs[-1][0].stop == place and runs[-1][1] == now[place]:
            runs[-1] = range(runs[-1][0].start, place + 1), now[place]
        else:
            runs.append((range(place, place + 1), now[place]))
    return runs
