"""The line search for the length of one timeout, on a logarithmic scale, and the round lengths that it ends on."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

_SCAN = 4.0  # the ratio of the lengths that are tried first
_LEAST_GAIN = 2e-5  # of the cost, which is a logarithm
_LAST_STEP, _MOST_STEPS = 1.01, 12
_UNITS = ((10 / 60, 3600.0), (4.0, 60.0), (math.inf, 1.0))  # up to so many hours, a time is given in seconds and so on


@dataclass(frozen=True)
class LineSearch:
    """The range of the lengths. If they are `in_hours`, they are rounded in seconds, minutes or hours."""

    shortest: float
    longest: float
    in_hours: bool

    def rounded(self, length: float, digits: int = 3) -> float:
        """Return a length with few digits, within the range."""
        if length >= self.longest:
            length, digits = self.longest, 1
        factor = next(each for most, each in _UNITS if length <= most) if self.in_hours else 1.0
        amount = float(f"{length * factor:.{digits}g}")
        return max((round(amount) if self.in_hours and amount >= 1 else amount) / factor, self.shortest)

    def best(self, cost: Callable[[float], float], start: float, may_be_zero: bool, scans: bool) -> float:
        """Return a length at which the cost is least, or `start` if none is better.

        A search that `scans` tries the whole range first. The step then shrinks for as long as that gains anything.
        """
        best, least = start, cost(start)

        def improves(length: float) -> bool:
            nonlocal best, least
            if length == best or (found := cost(length)) >= least - _LEAST_GAIN:
                return False
            best, least = length, found
            return True

        if may_be_zero:
            improves(0.0)
        count = math.ceil(math.log(self.longest / self.shortest, _SCAN)) + 1
        for power in range(count) if scans or not best else ():
            improves(self.rounded(self.shortest * _SCAN**power, 2))
        step = math.sqrt(_SCAN)
        for _ in range(_MOST_STEPS):
            if not best or step < _LAST_STEP:
                break
            near = [self.rounded(each, 2 if step > 1.1 else 3) for each in (best * step, best / step)]
            if any(map(improves, near[:: -1 if best < start else 1])):
                start = math.sqrt(near[0] * near[1])
            else:
                is_flat = max(map(cost, near)) - least < 4 * _LEAST_GAIN
                step = 1.0 if is_flat else math.sqrt(step)
        return best
