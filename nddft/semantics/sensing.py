"""The seen values of watched nodes.

Each is a SEEN node, whose status is its OWN bit. `nddft.lowering.sensors` makes those from the monitors.
"""

from __future__ import annotations

import math
from typing import Any

from nddft.jit import inline, subroutine
from nddft.semantics.bits import PackedState, clear_flag, flag, flip_flag, set_field, set_flag
from nddft.semantics.layout import CHANGED, DONE, OWN, Scratch, TreeArrays, is_empty, is_failed, span_links
from nddft.semantics.status import propagate


@subroutine
def _rate_by_views(tree: TreeArrays, state: PackedState, index: int) -> float:
    """Return the rate of a sensor whose monitors differ. It says "failed" for as long as one of them does."""
    sensor, rate = tree.nodes[index], 0.0
    is_seen = flag(state, sensor.bit + OWN)
    for monitor in range(sensor.views.last - sensor.views.first):
        link, alarms = (
            sensor.factors.first + 1 + monitor,
            is_failed(tree, state, tree.links[sensor.views.first + monitor]),
        )
        if is_failed(tree, state, tree.links[link]):
            continue
        if alarms and is_seen:
            return 0.0
        if alarms != is_seen:
            rate = max(rate, tree.numbers[link]) if sensor.fixed else rate + tree.numbers[link]
    return rate


@subroutine
def detection_rate(tree: TreeArrays, state: PackedState, index: int) -> float:
    """Return the rate at which a seen value follows the status.

    It is 0 if the two agree, and otherwise infinite if an immediate monitor works.
    """
    sensor = tree.nodes[index]
    first = sensor.factors.first
    if flag(state, sensor.bit + DONE):
        return 0.0
    if not is_empty(sensor.views):
        return _rate_by_views(tree, state, index)
    if flag(state, sensor.bit + OWN) == is_failed(tree, state, tree.links[first]):
        return 0.0
    rate = tree.numbers[first]
    for link in range(first + 1, sensor.factors.last):
        if not is_failed(tree, state, tree.links[link]):
            rate = max(rate, tree.numbers[link]) if sensor.fixed else rate + tree.numbers[link]
    return rate


@inline
def flip_seen_value(state: PackedState, sensor: Any) -> None:
    """Invert a seen value, and its flag that says whether it has changed since the last round."""
    flip_flag(state, sensor.bit + OWN)
    flip_flag(state, sensor.bit + CHANGED)
    set_field(state, sensor.stage_bit, sensor.stage_mask, 0)


@subroutine
def sense(tree: TreeArrays, scratch: Scratch, state: PackedState) -> None:
    """Let the immediate monitors report."""
    for index in span_links(tree, tree.sensors):
        if detection_rate(tree, state, index) == math.inf:
            flip_seen_value(state, tree.nodes[index])
            set_flag(scratch.dirty, index)
    propagate(tree, scratch, state)


@subroutine
def clear_changes(tree: TreeArrays, state: PackedState) -> None:
    """Mark all seen values as unchanged, and the ends of operations as read."""
    for index in span_links(tree, tree.operations):
        clear_flag(state, tree.nodes[index].bit + CHANGED)
    for index in span_links(tree, tree.sensors):
        clear_flag(state, tree.nodes[index].bit + CHANGED)
