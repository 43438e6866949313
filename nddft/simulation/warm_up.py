"""What a run must have gone through before it stands for the long run."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from nddft.model import Kind
from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.layout import OWN


def has_long_run(flat: FlatTree) -> bool:
    """Return False if an event relies on conditional repair alone, which can deadlock in ways that no warm-up shows."""
    events = flat.model.events
    return not (flat.processes or any(each.repairable and not (each.repair or each.inspection) for each in events))


def lasting_bits(flat: FlatTree) -> NDArray[np.int64]:
    """Return the bits of the events that fail sooner or later, and are never repaired."""
    fallible = (event for event in flat.model.events if event.rate or event.probability)
    return flat.mask(
        (flat.bit(each.name, OWN), 1) for each in fallible if not (each.repairable or each.drawn_once)
    ).copy()


def first_window(flat: FlatTree) -> float:
    """Return ten times the mean time of the slowest event, in whole periods of the longest inspection."""
    model = flat.model
    rates = [rate for event in model.events for rate in (event.rate, event.repair) if rate]
    delays = [gate.delay for gate in model.gates if gate.kind is Kind.DELAY and gate.delay < math.inf]
    window = 10 * max([*(1 / rate for rate in rates), *delays, *model.inspections, *model.phase_changes])
    period = 3 * max(model.inspections, default=0.0)  # so that each third of it has whole periods too
    return math.ceil(window / period) * period if period else window
