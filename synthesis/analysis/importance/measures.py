"""The importance measures of units and rates, as docs/guide/review.md defines them.

Q is the probability of the top at one time. The measures of a unit follow from Q with that unit failed from the start
(Q1), with it perfect (Q0), and with its rate slightly changed.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from nddft.limits import attempt
from nddft.measures import weakest_status
from nddft.model import BasicEvent, Element, Gate, Kind, Monitor
from synthesis.analysis.context import AnalysisContext, failed_event, perfect_event
from synthesis.analysis.importance.fussell_vesely import fussell_vesely_numerators
from synthesis.analysis.importance.probabilities import FailureProbabilities
from synthesis.analysis.importance.top_probability import SplitProbability, TopProbability
from synthesis.analysis.results import ImportanceMeasures, RateImportance, UnitImportance
from synthesis.budgets import Time
from synthesis.evaluation.closed_loop import ClosedLoop


def importance_measures(context: AnalysisContext, time: float) -> ImportanceMeasures:
    """Return the importance of each unit, delay and monitor at a time, with the strategy held fixed.

    Raises LimitError if Q itself cannot be computed.
    """
    # The unavailability at one time says nothing of earlier phases, and is least just after an inspection.
    has_schedule = context.tree.inspections or any(gate.kind is Kind.PHASED for gate in context.tree.gates)
    measure = "unavailability" if context.model.has_repairable_units and not has_schedule else "unreliability"
    probabilities = FailureProbabilities(context, measure, time)
    top = TopProbability(probabilities)
    by_cut_sets = attempt(lambda: fussell_vesely_numerators(probabilities), Time.FUSSELL_VESELY)
    units = probabilities.map_units("Importance", lambda event: _of_unit(event, probabilities, top, by_cut_sets))
    units.sort(key=lambda unit: math.inf if unit.if_perfect is None else float(f"{unit.if_perfect:.10e}"))
    return ImportanceMeasures(
        measure=measure,
        loss=top.loss.value,
        fussell_vesely_method="risk decrease" if by_cut_sets is None else "cut sets",
        units=units,
        rates=_of_rates(context, top),
        status=weakest_status([top.loss.status, *(unit.status for unit in units)]),
    )


def _of_unit(
    event: BasicEvent, probabilities: FailureProbabilities, top: TopProbability, numerators: dict[str, float] | None
) -> UnitImportance:
    own, loss = probabilities.of_unit(event), top.loss.value
    failed, perfect = top.with_changed_event(failed_event(event)), top.with_changed_event(perfect_event(event))
    birnbaum = failed.minus(perfect) if failed and perfect else None
    if numerators is not None:
        share: float | None = numerators.get(event.name, 0.0)
    else:
        share = top.without_change(event.name).minus(perfect) if perfect else None
    status = weakest_status([top.loss.status, *(each.status if each else "bounded" for each in (own, failed, perfect))])
    return UnitImportance(
        event=probabilities.context.written_name(event.name),
        probability=own.value if own else None,
        if_failed=failed.value if failed else None,
        if_perfect=perfect.value if perfect else None,
        birnbaum=birnbaum,
        criticality=_ratio(birnbaum * own.value, loss)
        if birnbaum is not None and own and own.value is not None
        else None,
        fussell_vesely=_ratio(share, loss),
        risk_achievement_worth=_ratio(failed.value, loss) if failed else None,
        risk_reduction_worth=_ratio(loss, perfect.value) if perfect else None,
        sensitivity=_sensitivity(event, _scale_failure, top),
        repair_sensitivity=_sensitivity(event, _scale_repair, top) if event.has_timed_repair else None,
        status=status,
        intervals={} if status == "exact" else {"if_failed": _interval(failed), "if_perfect": _interval(perfect)},
    )


def _of_rates(context: AnalysisContext, top: TopProbability) -> list[RateImportance]:
    model, network = context.model, context.given_network

    def changed(name: str, step: float) -> dict[str, Gate]:
        elements = (_scale_rate(each, math.exp(step)) if each.name == name else each for each in model.elements)
        tree = ClosedLoop.of(replace(model, elements=tuple(elements)), network).tree
        return {gate.name: gate for gate in tree.gates if gate != context.tree.nodes[gate.name]}

    def sensitivity(name: str) -> float | None:
        return _ratio(top.slope_of_gates(partial(changed, name)), top.loss.value)

    kinds = {gate.name: "delay" for gate in model.gates if gate.kind is Kind.DELAY and 0 < gate.delay < math.inf}
    kinds |= {monitor.name: "monitor" for monitor in model.monitors if monitor.rate}
    return [RateImportance(name, kind, sensitivity(name)) for name, kind in kinds.items()]


def _scale_rate(element: Element, factor: float) -> Element:
    if isinstance(element, Monitor):
        return replace(element, rate=element.rate * factor)
    return replace(element, delay=element.delay / factor) if isinstance(element, Gate) else element


def _interval(loss: SplitProbability | None) -> tuple[float, float]:
    return (float(loss.total[1]), float(loss.total[2])) if loss else (0.0, 1.0)


def _ratio(part: float | None, whole: float) -> float | None:
    if part is None or not (part or whole):
        return None
    return part / whole if whole else math.copysign(math.inf, part)


def _sensitivity(
    event: BasicEvent, scaled: Callable[[BasicEvent, float], BasicEvent], top: TopProbability
) -> float | None:
    """Return d ln Q / d ln rate, by a central difference. None if the unit's part is bounded or simulated."""
    most = -math.log(event.probability or 1e-9) if scaled is _scale_failure else math.inf
    return _ratio(top.slope_of_event(event.name, lambda step: scaled(event, math.exp(step)), most), top.loss.value)


def _scale_failure(event: BasicEvent, factor: float) -> BasicEvent:
    if event.probability is None:
        return replace(event, rate=event.rate * factor, exposure=event.exposure * factor)
    return replace(event, probability=min(event.probability * factor, 1.0))


def _scale_repair(event: BasicEvent, factor: float) -> BasicEvent:
    repairs = tuple(replace(each, rate=each.rate * factor) for each in event.conditional_repairs)
    return replace(event, repair=event.repair * factor, conditional_repairs=repairs)
