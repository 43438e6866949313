"""Latches: nodes that remember that an event has failed by itself, after a command has cleared it."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace

from nddft.lowering.expansion import DerivedNames
from nddft.model import BasicEvent, Element, FaultTree, Gate, Kind
from nddft.relations import closure, pinned_tree, status_inputs


def with_latches(tree: FaultTree, events: Collection[str]) -> tuple[FaultTree, dict[str, str]]:
    """Return the tree with a latch for each of some events, and the latches by their events.

    A latch is a sensor with two monitors, which are blind while an FDEP forces the event. One sees the event at once.
    The other sees the latch itself, and so never lets it go back.
    """
    if not events:
        return tree, {}
    names, inputs, latches = DerivedNames(tree), status_inputs(tree), dict[str, str]()
    added: list[Element] = []
    for event in events:
        latch, forced = latches.setdefault(event, names.derive(event, "ever")), names.derive(event, "forced")
        triggers = (each for each in dict.fromkeys(inputs[event]) if event not in closure([each], inputs.__getitem__))
        added.append(Gate(forced, Kind.OR, causes) if (causes := tuple(triggers)) else BasicEvent(forced))
        children = event, forced, forced, event, latch
        added.append(Gate(latch, Kind.SEEN, children, rates=(0.0, math.inf, 0.0), has_views=True))
    return replace(pinned_tree(tree), elements=(*tree.elements, *added)), latches
