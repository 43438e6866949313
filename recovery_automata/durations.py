"""Times with units, for the models whose own unit is the hour."""

from __future__ import annotations

from fractions import Fraction

SECONDS = {"us": Fraction(1, 10**6), "ms": Fraction(1, 10**3)} | {
    unit: Fraction(seconds) for unit, seconds in (("s", 1), ("min", 60), ("h", 3600), ("d", 86400), ("y", 31536000))
}


def in_hours(amount: float, unit: str) -> float:
    """Return an amount of one of the units in SECONDS in hours, rounded once."""
    return float(Fraction(amount) * SECONDS[unit] / 3600)


def handy_duration(time: float, unit: str | None) -> str:
    """Return a timeout as text. One in hours is given in the largest of d, h, min and s in which it is round."""
    if unit != "h":
        return f"{time:.6g}" + (f" {unit}" if unit else "")
    amounts = [(time * 3600 / float(SECONDS[name]), name) for name in ("d", "h", "min", "s")]
    round_ones = (each for each in amounts if each[0] >= 1 and abs(each[0] - round(each[0])) < 1e-9 * each[0])
    amount, name = next(round_ones, next((each for each in amounts if each[0] >= 3), amounts[-1]))
    return f"{amount:.6g} {name}"


def exact_duration(hours: float) -> str:
    """Return a time in hours as text that is read back as the very same number."""
    amount, unit = (text := handy_duration(hours, "h")).split()
    return text if in_hours(float(amount), unit) == hours else f"{float(hours)} h"
