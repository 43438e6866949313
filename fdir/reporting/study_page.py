"""The page of a study."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

from fdir.reporting.commands import path_word, shell_line
from fdir.reporting.front_plot import front_svg
from fdir.reporting.plots import inline_svg
from fdir.reporting.rendering import render_page
from fdir.reporting.tables import SortableTable, build_table, number_column, text_column, yes_no
from fdir.results.study import RESOURCES, Case, Design, Study
from fdir.wording.study import (
    answer_lines,
    format_baseline,
    format_further,
    format_reliability,
    format_service,
    goal_phrase,
)

MOST_DESIGNS = 3000  # in the tables of all cases together


def study_page(study: Study, folder: str | None = None) -> str:
    """Return the page of a study. Its commands name the study's `folder`, or without one run inside it."""
    context = {"title": study.name, "study": study, "warnings": study.warnings, "units": RESOURCES, "folder": folder}
    cases = [each | {"command": _review_command(study, each["case"], folder or "")} for each in cases_of(study)]
    return render_page("study", ["tables.js"], cases=cases, **context)


def _review_command(study: Study, case: Case, folder: str) -> str:
    """Return the line that synthesises the winner's strategy and writes its review pack."""
    if case.winner_file is None:
        return ""
    mission = path_word(os.path.join(folder, case.winner_file))
    strategy, report = (os.path.splitext(mission)[0] + suffix for suffix in ("-strategy.json", "-report.html"))
    synthesis = shell_line("fdir", "synthesize", mission, "--objective", study.objective, "-o", strategy)
    return f"{synthesis} && {shell_line('fdir', 'report', mission, '--strategy', strategy, '-o', report)}"


def cases_of(study: Study) -> list[dict[str, Any]]:
    """Return what the templates show of each case: its verdict, its plot and its tables."""
    return [_case(study, case, place) for place, case in enumerate(study.cases, 1)]


def _case(study: Study, case: Case, place: int) -> dict[str, Any]:
    by_id, most = {design.id: design for design in case.designs}, max(MOST_DESIGNS // len(study.cases), 50)
    winner = None if case.winner is None else by_id[case.winner]
    loss = attrgetter("service_loss" if study.objective == "service" else "loss")
    ranked = sorted(case.designs, key=lambda each: (not each.within_limits, 2.0 if loss(each) is None else loss(each)))
    goal = goal_phrase(case).replace(">=", "≥")
    suffix = f"-{place}" * (len(study.cases) > 1)
    choices = winner.choices if winner else {}
    lines = list(answer_lines(case, ""))
    return {
        "case": case,
        "id": f"case{place}",
        "name": ", ".join(f"{name} = {label}" for name, label in case.sweep.items()),
        "verdict_style": "good"
        if winner
        else "plain"
        if not case.has_requirement
        else "open"
        if case.contenders
        else "bad",
        "headline": f"Design {winner.id} is the lightest that meets {goal}" if winner else lines[0],
        "sentences": [f"{line.rstrip('.')}." for line in lines[1 + len(choices) :]],
        "winner": winner,
        "plot": inline_svg(front_svg(replace(study, name="", cases=[replace(case, sweep={})])), f"front{place}"),
        "tally": ", ".join(f"{n:,} {status}" for status, n in Counter(d.status for d in case.designs).most_common()),
        "front": _table(f"front{suffix}", study, case, [by_id[each] for each in case.front][:most]),
        "designs": _table(f"designs{suffix}", study, case, ranked[:most]),
    }


def _table(name: str, study: Study, case: Case, designs: list[Design]) -> SortableTable:
    def choice(decision: str, design: Design) -> str:
        return design.choices.get(decision, "")

    def percentile(place: int, design: Design) -> float | None:
        return design.percentiles[place] if design.percentiles else None

    def budget(heading: str, key: str) -> Any:
        return number_column(heading, attrgetter(key), lambda each: f"{getattr(each, key):.6g}")

    def further(place: int, heading: str) -> Any:
        def value(design: Design) -> float | None:
            return design.requirements[place].reliability if design.requirements else None

        return number_column(heading, value, lambda each: format_further(each.requirements[place]))

    columns = [
        number_column("Design", attrgetter("id"), lambda each: f"{each.id}"),
        budget("Mass (kg)", "mass_kg"),
        budget("Power (W)", "power_w"),
        budget("Cost (kEUR)", "cost_keur"),
        number_column("Reliability", attrgetter("reliability"), format_reliability),
        text_column("Status", lambda each: f"{each.status}: {each.message}" if each.message else each.status),
        number_column(case.baseline.capitalize(), attrgetter("classic"), format_baseline),
    ]
    if study.has_service:
        columns.append(number_column("Service", attrgetter("service"), format_service))
    if any(design.unreported for design in designs):
        columns.append(text_column("No monitor reports", lambda each: ", ".join(each.unreported)))
    columns += [further(place, each.name) for place, each in enumerate(case.requirements)]
    if case.has_requirement:
        columns.append(
            text_column("Meets all" if case.requirements else "Meets it", lambda each: yes_no(each.meets_requirement))
        )
    if name.startswith("front"):
        columns.append(number_column("Gain per kg", attrgetter("gain_per_kg")))
    else:
        columns.append(text_column("Within limits", lambda each: yes_no(each.within_limits)))
    if not (name.startswith("front") and case.front_is_exact):
        columns.append(text_column("On the front", attrgetter("front")))
    if study.samples and name.startswith("front"):
        columns += [
            number_column(f"R, {share}th percentile", partial(percentile, at)) for share, at in ((5, 0), (95, 2))
        ]
        columns.append(number_column("Chance to meet it", attrgetter("chance_to_meet")))
    columns += [text_column(decision, partial(choice, decision)) for decision in study.decisions]
    return build_table(name, designs, columns, lambda each: each.id == case.winner)
