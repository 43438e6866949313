"""Thinning: the choice of the next of many timed events without computing each rate (Lewis and Shedler 1979).

Candidates come at a constant rate, each for an event that is looked up in a table of equal shares. An event's *ceiling*
is the sum of its shares, and is at least its rate. So its candidates come at that ceiling, and

    P(a candidate is taken) = rate / ceiling

makes the event come at its own rate.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.features import CLAIMING_VARIANTS, ESCALATION, LOWERED_TREE, STORM_SEMANTICS, Support
from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.layout import DETECTION, FAILURE, JUMP, REPAIR

FEWEST_EVENTS = 24  # with fewer, computing every rate is as quick
_SHARES_PER_EVENT = 16

THINNING = Support("thinning", LOWERED_TREE, STORM_SEMANTICS, CLAIMING_VARIANTS, ESCALATION)


class Thinning(NamedTuple):
    """The table from which the candidates are drawn."""

    events: NDArray[np.int32]  # per share; empty if there is no thinning
    ceilings: NDArray[np.float64]  # per timed event
    rate: float  # of candidates: the sum of the ceilings


NO_THINNING = Thinning(np.zeros(0, np.int32), np.zeros(0), 0.0)


def thinning(flat: FlatTree) -> Thinning:
    """Return the table for a tree.

    It is empty if the tree has few timed events, an undeclared feature, or no finite, positive total rate.
    """
    applies = len(flat.timed_events()) >= FEWEST_EVENTS and THINNING.covers(flat.model)
    highest = highest_rates(flat) if applies else np.zeros(0)
    if not 0 < highest.sum() < np.inf:
        return NO_THINNING
    share = highest.sum() / (_SHARES_PER_EVENT * len(highest))
    counts = np.floor(highest / share * (1 + 1e-9)).astype(np.int64) + 1
    return Thinning(
        np.repeat(np.arange(len(counts), dtype=np.int32), counts), counts * share, float(counts.sum() * share)
    )


def highest_rates(flat: FlatTree) -> NDArray[np.float64]:
    """Return, per timed event, a rate that `events.mean_rate` exceeds in no settled state."""
    tree, found = flat.arrays, []
    for index, kind, choice in tree.links[slice(*tree.events)].reshape(-1, 3).tolist():
        node = tree.nodes[index]
        factors, repairs = (tree.numbers[slice(*node[name].tolist())] for name in ("factors", "repairs"))
        if kind == FAILURE:
            found.append(max(node["rate"], node["dormant_rate"]) * np.maximum(factors, 1.0).prod())
        elif kind == REPAIR:
            found.append(node["repair"] + repairs.max(initial=0.0))
        elif kind == DETECTION:
            found.append(factors[factors < np.inf].sum())
        elif kind == JUMP:
            process = flat.processes[flat.names[index]]
            found.append(process.rate[process.start[:-1][np.diff(process.start) > choice] + choice].max())
        else:
            found.append(node["rate"])
    return np.array(found, np.float64)
