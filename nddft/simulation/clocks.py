"""The timed events of a run whose times are not exponential: wear, fixed times, inspections and phases.

Wear and a fixed time have an amount *left*, which their mean rate uses up. That of wear is drawn from its true law.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from nddft.jit import inline, subroutine
from nddft.semantics.bits import PackedState
from nddft.semantics.events import mean_rate, timed_event
from nddft.semantics.layout import FAILURE, INSPECTION, PHASE, WEIBULL, Scratch, TreeArrays, span_links
from nddft.semantics.pending import is_possible_event

# The rows of the clocks, whose columns are the timed events. LIFE is the exposure at which a unit fails.
LEFT, SPEED, HAS_CLOCK, LIFE = range(4)
UNDRAWN, NEW = -1.0, -2.0  # in place of what is left of a unit as it is at the start, and of a repaired one
ROUNDING = 1e-13  # an inspection comes this share earlier, so that rounding never puts it after a time that equals it


@subroutine
def start_clocks(tree: TreeArrays, clocks: NDArray[np.float64]) -> None:
    """Set the clocks as they are at the start. For an inspection, `LEFT` has the number of the last one."""
    for event in span_links(tree, tree.clocked):
        index, kind, _ = timed_event(tree, event)
        clocks[SPEED, event], clocks[LEFT, event] = 0.0, UNDRAWN if kind == FAILURE else 1.0
        if kind == INSPECTION:
            clocks[LEFT, event] = _inspections_by(tree, index, 0.0)


@inline
def _inspections_by(tree: TreeArrays, index: int, time: float) -> float:
    return np.floor((time + tree.age) * (1 + 2 * ROUNDING) / tree.nodes[index].inspection)


@subroutine
def draw_life(tree: TreeArrays, clocks: NDArray[np.float64], event: int, wear: float, constant: float) -> None:
    """Set the exposure that a unit has left, given two draws from the exponential law with the mean 1."""
    first, is_new = tree.nodes[timed_event(tree, event)[0]].law.first, clocks[LEFT, event] == NEW
    shape, scale, start = tree.numbers[first], tree.numbers[first + 1], 0.0 if is_new else tree.numbers[first + 3]
    if tree.links[first] == WEIBULL:
        end = scale * math.pow(math.pow(start / scale, shape) + wear, 1 / shape)
    else:
        width = shape * math.sqrt(2.0)
        low, high = math.log(max(start / scale, 1e-300)) / width, 30.0
        tail, low = math.erfc(low) * math.exp(-wear), max(low, -7.0)
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (middle, high) if math.erfc(middle) > tail else (low, middle)
        end = scale * math.exp(width * high)
    hazard = tree.numbers[first + 2]
    clocks[LEFT, event] = max(min(end - start, constant / hazard if hazard > 0 else math.inf), 0.0)
    clocks[LIFE, event] = start + clocks[LEFT, event]


@subroutine
def wear_hazard(tree: TreeArrays, clocks: NDArray[np.float64], event: int, further: float) -> float:
    """Return a unit's hazard per exposure, after so much further exposure. It does not depend on the drawn life."""
    first = tree.nodes[timed_event(tree, event)[0]].law.first
    shape, scale, exposure = tree.numbers[first], tree.numbers[first + 1], tree.numbers[first + 3]
    if clocks[LEFT, event] >= 0:
        exposure = clocks[LIFE, event] - clocks[LEFT, event]
    age = min(max((exposure + further) / scale, 1e-100), 1e6)
    if tree.links[first] == WEIBULL:
        hazard = shape * math.exp(min((shape - 1) * math.log(age), 100.0))
    else:
        deviation = min(math.log(age) / shape, 30.0)
        density = math.exp(-deviation * deviation / 2) / (shape * age * math.sqrt(2 * math.pi))
        hazard = 2 * density / math.erfc(deviation / math.sqrt(2.0))
    return hazard / scale + tree.numbers[first + 2]


@subroutine
def next_by_clock(
    tree: TreeArrays, scratch: Scratch, state: PackedState, clocks: NDArray[np.float64], now: float
) -> tuple[float, int]:
    """Set the speeds of the clocks for a settled state, and return when the first runs out, and its event."""
    earliest, first = math.inf, 0
    for event in span_links(tree, tree.clocked):
        index, kind, choice = timed_event(tree, event)
        rate, moment = mean_rate(tree, scratch, state, event), math.inf
        if rate == 0 and FAILURE < kind < INSPECTION:
            clocks[LEFT, event] = 1.0
        clocks[SPEED, event] = 0.0
        if rate > 0 and kind == PHASE:
            moment = tree.numbers[tree.phases.first + choice - 1]
        elif rate > 0 and kind == INSPECTION:
            period = tree.nodes[index].inspection
            number = max(np.ceil((now + tree.age) * (1 - ROUNDING) / period), clocks[LEFT, event] + 1)
            moment = max(number * period * (1 - ROUNDING) - tree.age, now)
        elif rate > 0 and is_possible_event(tree, scratch, state, event):
            clocks[SPEED, event], moment = rate, now + clocks[LEFT, event] / rate
        if moment < earliest * (1 - ROUNDING / 10):
            earliest, first = moment, event
    return earliest, first


@subroutine
def run_clocks(tree: TreeArrays, clocks: NDArray[np.float64], span: float, now: float, happened: int) -> None:
    """Let a span of time pass up to `now`, at which the outcome `happened` is taken."""
    is_phase = False
    for event in span_links(tree, tree.clocked):
        is_phase |= event == happened and timed_event(tree, event)[1] == PHASE
    for event in span_links(tree, tree.clocked):
        index, kind, _ = timed_event(tree, event)
        if kind == INSPECTION and (event == happened or is_phase):
            clocks[LEFT, event] = _inspections_by(tree, index, now)
        elif event == happened:
            clocks[LEFT, event] = NEW if kind == FAILURE else 1.0
        elif clocks[SPEED, event] > 0:
            clocks[LEFT, event] = max(clocks[LEFT, event] - span * clocks[SPEED, event], 0.0)
