"""What every result says about the run that made it."""

from __future__ import annotations

import time
from collections.abc import Iterable
from typing import TypedDict

from fdir.results import Interval
from nddft.limits import Limits
from nddft.model import FaultTree
from synthesis.evaluation.figures import Figure

_ACCURACY = 1e-8  # of an exact figure


class Run(TypedDict):
    warnings: list[str]
    seconds: float
    markov_states: int
    largest_model_states: int


def about_the_run(model: FaultTree, limits: Limits, warnings: Iterable[str]) -> Run:
    cut_short = [
        f"The {limit} limit cut some work short: this is the best result within it." for limit in sorted(limits.reached)
    ]
    return {
        "warnings": [*model.warnings, *warnings, *sorted(limits.remarks), *cut_short],
        "seconds": time.monotonic() - limits.started,
        "markov_states": int(sum(limits.models)),
        "largest_model_states": int(max(limits.models, default=0)),
    }


def interval(figure: Figure, *, probability: bool = False, complement: bool = False) -> Interval:
    """Where the true value lies. That of an exact figure is as wide as its accuracy."""
    slack = _ACCURACY * (figure.status == "exact")
    low, high = figure.low * (1 - slack), figure.high * (1 + slack)
    high = min(high, 1.0) if probability or complement else high
    return (1 - high, 1 - low) if complement else (low, high)
