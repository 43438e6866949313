"""Builds the result of `fdir.cutsets`."""

from __future__ import annotations

from fdir.analysis.rates import constant_rate, fit, mean_rate
from fdir.analysis.review import Review
from fdir.results.review import CutSets, SinglePoint
from nddft.errors import LimitError
from nddft.limits import Limits, attempt
from nddft.measures import weakest_status
from nddft.model import BasicEvent, FaultTree
from observability.coverage import DetectionCoverage
from synthesis.analysis.cut_sets.enumeration import CutSetEnumeration
from synthesis.analysis.cut_sets.ranking import MOST_LISTED, rank_cut_sets
from synthesis.analysis.fault_tolerance.composition import fault_tolerance
from synthesis.analysis.results import CutSet


def review_cut_sets(
    review: Review, most: int, time: float, with_mttf: bool, with_detection: bool, limits: Limits
) -> CutSets:
    """Return the minimal cut sets of up to `most` units, quantified at a time, and the fault tolerance.

    Raises LimitError if not even the single-point failures can be found.
    """
    context = review.context
    try:
        enumeration = CutSetEnumeration(context, most)
    except LimitError as error:
        limits.check()
        raise LimitError(f"Not even the single-point failures could be found. {error} Raise --max-states.") from None
    coverage = DetectionCoverage(context) if with_detection and review.model.monitors else None
    details = rank_cut_sets(context, enumeration, time, with_mttf, coverage.of_cut_set if coverage else None)
    warnings = []
    if with_detection and not coverage:
        warnings.append(
            "The model has no monitors, so every failure is seen at once and there are no detection measures."
        )
    if enumeration.order < most:
        limit = f"--{min(limits.reached)}-limit" if limits.reached else "--max-states"
        warnings.append(f"The cut sets are listed to order {enumeration.order} only, not {most}. Raise {limit}.")
    tolerance = attempt(lambda: fault_tolerance(context))
    return CutSets(
        details=details if len(details) > MOST_LISTED else list(details),
        single_points=[_single_point(review.model, each) for each in details.of_one_unit()],
        mission_time=time,
        phases=[phase.name for phase in review.model.phases[review.model.first_phase :]],
        max_order=enumeration.order,
        omitted=enumeration.omitted,
        status=weakest_status(each.status for each in details.solved.values()),
        fault_tolerance=tolerance,
        phrases=review.phrases,
        **review.result_fields(limits, warnings),
        cutsets=details.events(),  # last, since Python would search all these lists for garbage again and again
    )


def _single_point(model: FaultTree, cut_set: CutSet) -> SinglePoint:
    name = cut_set.events[0]
    worn = event if isinstance(event := model.nodes[name], BasicEvent) and event.wear else None
    rate = constant_rate(worn) if worn else mean_rate(model, name)
    return SinglePoint(name, rate, fit(rate, model.time_unit), cut_set.probability, bool(worn), cut_set.phases)
