"""What one thread of a simulation reads and writes, and its random numbers.

A run's k-th random number is a hash of the seed, the run's number and k (SplitMix64). So it does not matter which
worker simulates the run, or where the run is interrupted.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.jit import inline
from nddft.semantics.bits import PackedState
from nddft.semantics.layout import Scratch, TreeArrays
from nddft.semantics.machines import MachineArrays
from nddft.simulation.bias import NO_BIAS, Bias, Branches
from nddft.simulation.guide import Guide
from nddft.simulation.thinning import Thinning

NO_EVENT = -1

# How a step leaves its run. A run is ABSORBED in a state where nothing can happen.
RUNNING, FINISHED, ABSORBED, CUT_OFF, ABORTED = range(5)

# Rows of the counts per time. A run that was cut off earlier leaves either question open.
HAS_FAILED, MAY_HAVE_FAILED, IS_DOWN, MAY_BE_DOWN = range(4)

# Rows of the sums per time, over the runs: the service missed while alive, the time since the loss, and their products.
OUTAGE, LOST, OUTAGE_SQUARED, LOST_SQUARED, OUTAGE_TIMES_LOST = range(5)

RUN = np.dtype(
    [
        *((name, np.int64) for name in ("counter", "steps", "times_passed", "outages", "draws")),
        *((name, np.float64) for name in ("clock", "downtime", "share_out", "outage", "time_alive")),
        *((name, np.bool_) for name in ("running", "has_failed", "is_down", "unsettled", "thins")),
    ],
    align=True,
)

# Sums over runs. A run's *value* is the time of its end, or its share of downtime if the experiment has a window.
# `absorbed_down` counts the absorbed runs whose top is failed, and `outages` the failures of the top in the window.
TOTALS = np.dtype(
    [
        *(
            (name, np.int64)
            for name in ("runs", "steps", "cut_off", "absorbed", "absorbed_down", "outages", "unsettled")
        ),
        *((name, np.float64) for name in ("value_sum", "square_sum", "outage_sum")),
    ],
    align=True,
)


class Experiment(NamedTuple):
    """What each run records, and when it ends."""

    times: NDArray[np.float64]  # at which the top is observed, ascending
    horizon: float  # where runs finish
    until_failure: bool  # a run also finishes when the top fails
    window: float  # from here to the horizon, downtime is measured; infinite if it is not
    lasting: PackedState  # the bits that must be set when the window begins, or the run counts as unsettled
    outage_bits: NDArray[np.int64] = np.zeros(0, np.int64)  # per service block, the bit that says that it is out
    weights: NDArray[np.float64] = np.zeros(0)  # and its share of the service
    bias: Bias = NO_BIAS


class Worker(NamedTuple):
    """All that one thread reads and writes: the model, the experiment, its current run and its totals."""

    tree: TreeArrays
    scratch: Scratch
    machines: MachineArrays
    recovery: int
    seed: int
    experiment: Experiment
    thinning: Thinning
    states: NDArray[np.int64]  # the current state, working memory, and the start
    racing: NDArray[np.int32]  # working memory: the timed events that have a rate
    rates: NDArray[np.float64]  # and their rates
    deadlines: NDArray[np.float64]  # per machine, when its timer expires
    clocks: NDArray[np.float64]  # see `clocks`. Its row HAS_CLOCK is 1 for the events that have one
    run: Any  # one RUN
    totals: Any  # one TOTALS
    counts: NDArray[np.int64]
    lifetimes: NDArray[np.int64]
    sums: NDArray[np.float64]
    guide: Guide
    branches: Branches


@inline
def split_mix(key: int, count: int) -> int:
    """Return a hash of two numbers."""
    word = np.uint64(key) + np.uint64(np.int64(count)) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(word ^ (word >> np.uint64(31)))  # type: ignore[return-value]


@inline
def uniform(run: Any) -> float:
    """Return the run's next random number, which lies strictly between 0 and 1."""
    run.counter += 1
    return ((split_mix(0, run.counter) & ((1 << 52) - 1)) + 0.5) * 2.0**-52
