"""The part of a model's page on service: its figures, the outage and the actions, and the ladders."""

from __future__ import annotations

from typing import Any

from fdir.missions.model import naming_of, shown_unit_of
from fdir.reporting.content import RecoveryOption, ReportContent
from fdir.reporting.figures import curve_of
from fdir.results.synthesis import Behaviour
from fdir.wording.monitoring import (
    PRICES,
    activity_heading,
    activity_rows,
    ladder_heading,
    price_rows,
    single_point_sentences,
)
from fdir.wording.phrases import format_probability
from nddft.measures import SERVICE, SERVICE_WHILE_ALIVE


def service_section(content: ReportContent) -> dict[str, Any]:
    """Return what the template shows of service."""
    model, naming, synthesis = content.model, naming_of(content.model), content.synthesis
    acting = [(each, each.behaviour) for each in content.shown if each.behaviour]
    behaviours, total = [behaviour for _, behaviour in acting], sum(weight for _, weight in model.service)
    network = next((each.network for each, _ in acting if each.network), None)
    is_counted = any(each.outage_time is not None for each in behaviours)
    return {
        "shares": [f"{naming.label(name)} {100 * weight / total:.3g} %" for name, weight in model.service],
        "rows": [
            (title, [_figure(each, measure) for each in content.shown])
            for title, measure in (("Mean service", SERVICE), ("Service while alive", SERVICE_WHILE_ALIVE))
        ],
        "acting": [each.title for each, _ in acting],
        "expected": activity_heading(behaviours, shown_unit_of(model)) if is_counted else None,
        "activity": activity_rows(behaviours, network, naming, model.time_unit) if network and is_counted else [],
        "ladders": [(each.name, _ladders(content, behaviour)) for each, behaviour in acting if behaviour.ladders],
        "prices": PRICES if any(ladder.prices for each in behaviours for ladder in each.ladders) else None,
        "single_points": list(single_point_sentences(synthesis, synthesis.monitoring))
        if synthesis and synthesis.monitoring
        else [],
    }


def _figure(recovery: RecoveryOption, measure: str) -> tuple[str, str]:
    """Return a measure of service with all its nines, and how well it is known."""
    curve = curve_of(recovery.service, measure)
    if not curve or (value := curve[0].value) is None:
        return "unknown", curve[0].certainty if curve else ""
    return format_probability(value, 1 - value), curve[0].certainty


def _ladders(content: ReportContent, behaviour: Behaviour) -> list[tuple[str, list[str], list[tuple[str, str, str]]]]:
    naming, unit = naming_of(content.model), content.model.time_unit
    return [(ladder_heading(each, naming), each.clauses, price_rows(each, unit)) for each in behaviour.ladders]
