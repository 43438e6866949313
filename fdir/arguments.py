"""Checks what callers pass, so that nothing below has to."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable
from numbers import Integral, Real

from nddft.errors import ModelError, located
from nddft.model import FaultTree
from nddft.spelling import Speller

OBJECTIVES = ("mttf", "reliability", "availability")
RECOVERIES = ("local", "global")
SOLVERS = ("auto", "lp", "vi", "pi")
LEVELS = ("none", "trace", "orthogonal", "full")
MEASURES = ("mttf", "unreliability", "unavailability", "steady_availability")

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}


def one_of(what: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        hint = Speller(choices).hint(str(value))
        raise ModelError(f'The {what} "{value}" is not known. Choose from {", ".join(choices)}.{hint}')
    return value


def number(what: str, value: object, *, positive: bool = False, below: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < below or (positive and not value):
        limit = "finite" if below == math.inf else f"below {below:g}"
        raise ModelError(f"The {what} must be a number, {'above' if positive else 'at least'} 0 and {limit}, not {value!r}.")
    return float(value)


def count(what: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) < 2**63:
        raise ModelError(f"The {what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def time(value: object) -> float:
    """A number in the unit of the model's rates."""
    if isinstance(value, str):
        if re.fullmatch(_NUMBER + r"\s*[a-zA-Z]+", value.strip()) and not re.fullmatch(_NUMBER, value.strip()):
            raise ModelError(f'The time "{value}" has a unit, but a Galileo file has none. Give a bare number, in the unit of its rates.')
        if not re.fullmatch(_NUMBER, value.strip()):
            raise ModelError(f'The time "{value}" is not a number of at least 0, such as 8760 or 1.5e4.')
        value = float(value)
    return number("time", value)


def times(values: object) -> list[float]:
    if values is None:
        return []
    return [time(value) for value in (values if isinstance(values, Iterable) and not isinstance(values, str) else [values])]


def measures(values: Iterable[str] | None) -> list[str]:
    named = MEASURES if values is None else [values] if isinstance(values, str) else values
    return [one_of("measure", name, MEASURES) for name in named]


def size(value: object) -> float | None:
    """Bytes, from a number or from a text such as 500MB or 8GiB."""
    if isinstance(value, str):
        match = re.fullmatch(rf"({_NUMBER})\s*((?:[kmgt]i?)?)b?", value.strip().lower())
        if not match:
            raise ModelError(f'The memory limit "{value}" is not a size such as 500MB or 8GiB.')
        value = float(match[1]) * _UNITS[match[2]]
    return None if value is None else number("memory limit", value, positive=True)


def require_full_observation(model: FaultTree) -> None:
    if not isinstance(model, FaultTree):
        raise TypeError(f"Expected a model from fdir.load or fdir.parse, not {type(model).__name__}.")
    if model.monitors:
        monitor = model.monitors[0]
        message = (
            f'"{monitor.name}" is a monitor, and trees with monitors (partial observation) are not supported.\n'
            "  Remove the monitors to get the result for a controller that sees every failure."
        )
        raise ModelError(located(model.source, monitor.line, message))
