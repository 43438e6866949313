"""A number, with what is known about its error."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Figure:
    """`low` and `high` are certain for a bounded figure, and a 99 % confidence interval for an estimated one.

    `value` is None where only the interval is known.
    """

    value: float | None
    low: float
    high: float
    status: Literal["exact", "bounded", "estimated"]

    @classmethod
    def exact(cls, value: float) -> Figure:
        return cls(value, value, value, "exact")
