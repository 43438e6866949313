"""A bound on the curve of a branch whose subsystems share a few feeds.

A strategy can only gain from knowing beforehand when the feeds will fail. Given those times the subsystems are
independent, so the bound by parts holds for them, and its mean over the times bounds every strategy. Where no part has
a choice but to fail the top, that is the value of the fixed order.
"""

from __future__ import annotations

from collections.abc import Sequence

from nddft.model import BasicEvent
from nddft.statespace.reduction import GO_ON, MERGE
from nddft.structure.logic import Logic
from synthesis.budgets import States
from synthesis.evaluation.curves import FailureCurve
from synthesis.evaluation.feeds import FedCurve
from synthesis.extraction.decision_model import DecisionModel
from synthesis.parts import Part
from synthesis.settings import Settings


def best_fed_curve(
    logic: Logic,
    parts: Sequence[Part],
    feeds: Sequence[BasicEvent],
    settings: Settings,
    apart: FailureCurve,
) -> FailureCurve | None:
    """Return a lower bound on the probability of having failed. `apart` is as for `FedCurve`. Raises TooLarge.

    There is none where the events of one part give another a moment to act.
    """
    if settings.recovery not in ("local", "rescuing"):
        return None
    budget = settings.effort.states // States.FED_PART
    unfoldings = [
        DecisionModel(part.tree, settings, budget).unfold_labelled(MERGE if part.fatal else GO_ON) for part in parts
    ]
    return FedCurve(logic, feeds, unfoldings, apart)
