"""A guess at how likely the top is to fail from a state, and from that state with one more failure.

The tree is read as a static one with independent inputs. A failed node has the probability 1, and a working event that
of failing within a window of time. One pass up gives the top's probability h, and one pass down each node's Birnbaum
importance B, so that with one more failure it is h + B (1 - p).

The guess knows no strategy, and is wrong about shared nodes. That costs variance, and never biases an estimate.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.jit import inline, subroutine
from nddft.semantics.bits import PackedState, flag
from nddft.semantics.events import timed_event
from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.layout import (
    COUNT,
    DELAY,
    EVENT,
    FAILURE,
    NO_NODE,
    PAND,
    PENDING,
    PHASED,
    POR,
    SEEN,
    SETTLED,
    SPARE,
    is_failed,
    mode,
    phase_of,
    span_links,
)
from nddft.semantics.switching import NOBODY, user_of
from nddft.simulation.bias import FAILED_BY, LATE_LIFE
from nddft.simulation.clocks import wear_hazard

# Rows of `Guide.nodes`: the failure rate, the probability by a draw, p, B, and the guess once the node has failed.
_RATE, _DRAW, _CHANCE, _IMPORTANCE, HOPE = range(5)
_STEPS_PER_PASS = 4  # what a pass counts for in the budget


class Guide(NamedTuple):
    """The working memory of the guess."""

    nodes: NDArray[np.float64]
    slopes: NDArray[np.float64]  # per link to an input: first its probability, and then the node's derivative by that
    table: NDArray[np.float64]  # for one gate: the probability that at least so many of its first inputs fail
    top: int


def guide_for(flat: FlatTree | None) -> Guide:
    """Return new working memory for a tree, or empty memory."""
    if flat is None:
        return Guide(np.zeros((0, 0)), np.zeros(0), np.zeros((0, 0)), 0)
    nodes = flat.arrays.nodes
    counts = nodes["inputs"]["last"] - nodes["inputs"]["first"]
    needed = nodes["threshold"][nodes["threshold"] < counts].max(initial=1)
    table = np.zeros((counts.max() + 2, needed + 2))
    return Guide(np.zeros((HOPE + 1, len(nodes))), np.zeros(len(flat.arrays.links)), table, flat.index[flat.model.top])


@subroutine
def _at_least(guide: Guide, first: int, count: int, needed: int) -> float:
    """Return the probability that so many of the inputs in `slopes` fail, and replace each by its derivative."""
    slopes, table = guide.slopes, guide.table
    if needed >= count:
        product = rest = 1.0
        for place in range(count):
            table[place, 0], product = product, product * slopes[first + place]
        for place in range(count - 1, -1, -1):
            slopes[first + place], rest = table[place, 0] * rest, rest * slopes[first + place]
        return product
    for failed in range(needed + 2):
        table[0, failed], table[count + 1, failed] = 1.0 * (failed == 0), 1.0 * (failed == needed)
    for place in range(count):
        table[place + 1, 0], chance = 1.0, slopes[first + place]
        for failed in range(1, needed + 1):
            table[place + 1, failed] = (1 - chance) * table[place, failed] + chance * table[place, failed - 1]
    for place in range(count - 1, -1, -1):  # the last row holds the result's derivatives by the row after this input
        slope, chance = 0.0, slopes[first + place]
        for failed in range(1, needed + 1):
            slope += table[count + 1, failed] * (table[place, failed - 1] - table[place, failed])
            table[count + 1, failed] = (1 - chance) * table[count + 1, failed] + chance * table[count + 1, failed + 1]
        slopes[first + place] = max(slope, 0.0)
    return table[count, needed]


@subroutine
def _chance_by_inputs(worker: Any, state: PackedState, index: int) -> float:
    """Return the probability that a working node fails through its inputs, and set its slopes."""
    tree, guide = worker.tree, worker.guide
    node = tree.nodes[index]
    first, count, factor, is_waiting = node.inputs.first, node.inputs.last - node.inputs.first, 1.0, False
    for link in range(first, first + count):
        child = tree.links[link]
        guide.slopes[link] = guide.nodes[_CHANCE, child] if child < index else 0.0
        if node.kind == SPARE and user_of(tree, state, child) != NOBODY and user_of(tree, state, child) != index:
            guide.slopes[link] = 1.0
        if node.kind >= PAND and is_waiting and is_failed(tree, state, child):
            factor = 0.0  # the order is wrong
        if node.kind == POR and link > first:
            guide.slopes[link] = 1.0
        is_waiting |= not is_failed(tree, state, child)
    if node.kind == SEEN or (node.kind == PHASED and node.during >> phase_of(tree, state) == 0):
        factor = 0.0
    if node.kind == DELAY:
        factor = 1 - 1 / (1 + node.rate * worker.experiment.bias.usual_stay) if node.rate > 0 else 0.0
    needed = 1 if node.kind <= DELAY or node.kind == PHASED else max(node.threshold, 1) if node.kind == COUNT else count
    chance = _at_least(guide, first, count, needed)
    for link in range(first, first + count):
        guide.slopes[link] *= factor
    return factor * chance


@subroutine
def _evaluate(worker: Any, state: PackedState, passing: float, lasting: float) -> float:
    """Return the top's probability and set each node's importance, given the windows of the two kinds of failure."""
    tree, nodes, stays = worker.tree, worker.guide.nodes, worker.experiment.bias.stays
    for index in range(len(tree.nodes)):
        node, chance = tree.nodes[index], 1.0
        if not flag(state, node.bit):
            chance = _chance_by_inputs(worker, state, index) if node.inputs.first < node.inputs.last else 0.0
            own = nodes[_DRAW, index]
            if nodes[_RATE, index] > 0:
                exposure = nodes[_RATE, index] * (min(stays[index], passing) if stays[index] < math.inf else lasting)
                own = exposure if exposure < 1e-3 else 1 - math.exp(-exposure)
            chance += own * (1 - chance)
        nodes[_CHANCE, index], nodes[_IMPORTANCE, index] = chance, 0.0
    nodes[_IMPORTANCE, worker.guide.top] = 1.0
    for index in range(worker.guide.top, -1, -1):
        node = tree.nodes[index]
        if nodes[_IMPORTANCE, index] > 0 and not flag(state, node.bit):
            for link in range(node.inputs.first, node.inputs.last):
                nodes[_IMPORTANCE, tree.links[link]] += nodes[_IMPORTANCE, index] * worker.guide.slopes[link]
    worker.run[0].steps += _STEPS_PER_PASS
    worker.totals[0].steps += _STEPS_PER_PASS
    return nodes[_CHANCE, worker.guide.top]


@inline
def _hope(guide: Guide, top: float, index: int) -> float:
    return min(top + guide.nodes[_IMPORTANCE, index] * (1 - guide.nodes[_CHANCE, index]), 1.0)


@subroutine
def _set_events(worker: Any, state: PackedState, left: float, decided: int, drawn: int) -> None:
    """Set the rate of each event, or its probability by a draw. The first pending ones are `decided`."""
    tree, nodes, place = worker.tree, worker.guide.nodes, 0
    for index in range(len(tree.nodes)):
        node = tree.nodes[index]
        nodes[_RATE, index] = max(node.rate, node.dormant_rate) if node.kind == EVENT else 0.0
    for event in span_links(tree, tree.clocked):
        index, kind, _ = timed_event(tree, event)
        if kind == FAILURE:
            nodes[_RATE, index] *= wear_hazard(tree, worker.clocks, event, 0.6 * tree.nodes[index].rate * left)
    for index in span_links(tree, tree.drawn):
        node = tree.nodes[index]
        has_passed = mode(state) == SETTLED and node.draw_trigger == NO_NODE and worker.scratch.active[0, index]
        nodes[_DRAW, index] = 0.0 if has_passed or node.drawn_once else node.probability
        if flag(state, node.bit + PENDING):
            nodes[_DRAW, index] = 1.0 * ((drawn >> place) & 1) if place < decided else node.probability
            place += 1


@subroutine
def guess(worker: Any, decided: int, drawn: int) -> tuple[float, float]:
    """Set each node's HOPE. Return the guess for the state itself, and how many more failures must beat the horizon.

    A passing failure must be joined by others before it is repaired. A lasting one has all the time that is left, and
    so many tries as repairs fit into that.
    """
    tree, guide, bias, state = worker.tree, worker.guide, worker.experiment.bias, worker.states[0]
    nodes, left = guide.nodes, worker.experiment.horizon - worker.run[0].clock
    if bias.target == LATE_LIFE:
        for index in range(len(tree.nodes)):
            nodes[HOPE, index] = 1.0
        return 1.0, 0.0
    _set_events(worker, state, left, decided, drawn)
    top, order = _evaluate(worker, state, left, left), 0.0
    for index in range(len(tree.nodes)):
        nodes[HOPE, index] = _hope(guide, top, index)
        if bias.stays[index] > left and nodes[HOPE, index] > top > 0:
            order += nodes[_RATE, index] * left * (nodes[HOPE, index] - top) / top
    if bias.is_mixed and left > bias.usual_stay:
        if bias.target == FAILED_BY:
            top, tries = _evaluate(worker, state, 0.0, left), left / bias.usual_stay
            for index in range(len(tree.nodes)):
                gain = max(nodes[HOPE, index] - _hope(guide, top, index), 0.0)
                nodes[HOPE, index] = min(nodes[HOPE, index] + tries * gain, 1.0)
        top = _evaluate(worker, state, left, bias.usual_stay)
        for index in range(len(tree.nodes)):
            if bias.stays[index] < math.inf:
                nodes[HOPE, index] = _hope(guide, top, index)
    return top, min(order, 1.0 * len(tree.nodes))
