"""What `fdir study` prints."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator

from fdir.missions.quantities import format_time
from fdir.missions.verdict import RequirementVerdict, meets
from fdir.results.study import Case, Design, Stress, Study
from fdir.wording.layout import table_lines
from fdir.wording.phrases import count_of, format_if_vague, format_interval, format_probability, verdict_lines
from nddft.io.quoting import listed

_MOST_ROWS = 12


def study_lines(study: Study, folder: str) -> Iterator[str]:
    """Yield the answer and the front of each case, and what was written to `folder`."""
    for case in study.cases:
        if case.sweep:
            yield f"With {', '.join(f'{name} = {label}' for name, label in case.sweep.items())}:"
        yield from answer_lines(case, folder)
        yield from _front(study, case)
        yield ""
    stored = f", {study.parts_reused:,} of them from an earlier run" if study.parts_reused else ""
    yield f"The designs are made of {count_of(study.parts, 'distinct part')}{stored}, under {study.recovery} recovery."
    yield f"Wrote study.html, designs.csv, front.csv, front.svg and study.json to {folder}"


def goal_phrase(case: Case) -> str:
    """Return the requirements of a case in words."""
    main = f"R({format_time(case.lifetime, case.shown_unit)}) >= {case.requirement or 0:.12g}"
    goals = [main] * (case.requirement is not None) + [f'"{each.name}"' for each in case.requirements]
    return " and ".join(filter(None, [", ".join(goals[:-1]), *goals[-1:]]))


def answer_lines(case: Case, folder: str) -> Iterator[str]:
    """Yield the winner of a case with its choices and figures, or the reason why there is none."""
    goal = goal_phrase(case)
    if case.winner is not None:
        winner = case.design(case.winner)
        yield f"Design {winner.id} is the lightest that meets {goal}: {_budgets(winner)}"
        yield from table_lines(winner.choices.items())
        own = f"R = {format_reliability(winner)} with its own strategy ({winner.status})"
        ahead = (winner.classic or 0) > (winner.reliability or 1) + 1e-9 and not winner.message
        seeing = " if it saw every failure" * (ahead and case.baseline == "fixed order")  # only in older results
        yield f"{own}, {format_baseline(winner)} with the {case.baseline}{seeing}"
        if winner.service is not None:
            yield f"Its mean service is {format_service(winner)}"
        yield from verdict_lines(None, case.shown_unit, winner.requirements)
        if winner.unreported:
            yield f"No monitor of it can report the failed unit in {listed(winner.unreported)}"
        if winner.percentiles and winner.chance_to_meet is not None:
            low, _, high = winner.percentiles
            share = f"{100 * winner.chance_to_meet:.4g} % meet the {'main ' * bool(case.requirements)}requirement"
            yield f"With uncertain rates, R is {format_interval((low, high))} in 90 % of the samples; {share}"
        yield from (_stress(case, each) for each in case.stresses)
        yield f"Its mission file is {os.path.join(folder, case.winner_file or '')}"
    elif not case.front:
        yield "No design is within the limits."
    elif case.full_observation:
        yield "With --full-observation no requirement is judged, so no design is chosen."
    elif not case.has_requirement:
        yield "There is no requirement, so no design is chosen."
    else:
        yield f"No design within the limits {'is known to meet' if case.contenders else 'meets'} {goal}."
    if case.contenders:
        shown = ", ".join(map(str, case.contenders[:8])) + (" and others" if len(case.contenders) > 8 else "")
        yield f"Undecided{', and lighter' if case.winner else ''}: design {shown}"


def _stress(case: Case, stress: Stress) -> str:
    winner, lightest = stress.winner, stress.lightest
    if case.requirements:
        main = case.requirement is not None and meets(case.requirement, winner.interval or (0.0, 1.0)) is False
        missed = ["the main requirement"] * main + [
            f'"{each.name}"' for each in winner.requirements if each.met is False
        ]
        outcome = {
            True: "and it meets all requirements",
            False: f"and it misses {' and '.join(missed)}",
            None: "and it is undecided",
        }
    else:
        outcome = {True: "meets the requirement", False: "misses the requirement", None: "is undecided"}
    if lightest is None:
        then = f"no design is known to meet {'all' if case.requirements else 'it'}"
    elif lightest.id == winner.id:
        then = "it is still the lightest"
    else:
        then = f"the lightest is then design {lightest.id} with {lightest.mass_kg:.6g} kg"
    change = {0.5: "halved", 2: "doubled"}.get(stress.factor, f"times {stress.factor:g}")
    return f"With all rates {change}, R = {format_reliability(winner)} {outcome[winner.meets_requirement]}; {then}"


def _front(study: Study, case: Case) -> Iterator[str]:
    statuses = Counter(design.status for design in case.designs)
    tally = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
    judged = count_of(study.combinations, "design")
    judged += f", pruned to {len(case.designs):,}" if case.search == "pruned" else ""
    over = sum(design.within_limits is False for design in case.designs)
    yield judged + (f": {tally}" if tally else "") + (f"; {over:,} over a limit" if over else "")
    if not case.front:
        return
    by_id = {design.id: design for design in case.designs}
    front = [by_id[number] for number in case.front]
    doubtful = any(design.front == "maybe" for design in front)
    why = "it was thinned out, or " * (case.search == "pruned") + "some parts were estimated or cut short"
    why = "those marked ? are not known well enough to be ranked" if doubtful else why
    exact = "exact" if case.front_is_exact else f"not exact: {why}"
    unlike = list({_figures(design): design for design in reversed(front)}.values())[::-1]
    last = len(unlike) - 1
    places = {round(step * last / (_MOST_ROWS - 1)) for step in range(_MOST_ROWS)}
    shown = [design for place, design in enumerate(unlike) if place in places or design.id == case.winner]
    some = f" Here are {len(shown)}:" if len(shown) < len(front) else ""
    if case.winner is not None and case.winner not in case.front:  # a further requirement has made it heavier
        shown, some = [*shown, by_id[case.winner]], f"{some.replace(':', '.')} The winner follows it:"
    traded = ", ".join(study.minimize) + " and service" * (study.objective == "service")
    yield f"The front over {traded} has {count_of(len(front), 'design')} and is {exact}.{some}"
    heading = ["Design", "kg", "W", "kEUR", "R", case.baseline.capitalize(), *(each.name for each in case.requirements)]
    heading += [*["Service"] * study.has_service, "Gain per kg", "5th to 95th percentile"]
    rows = [heading, *(_row(each, case, study.has_service) for each in shown)]
    yield from table_lines(row if study.samples else row[:-1] for row in rows)


def _row(design: Design, case: Case, has_service: bool) -> list[str]:
    marks = " ?" * (design.front == "maybe") + " *" * (design.id == case.winner)
    gain = "" if design.gain_per_kg is None else f"{design.gain_per_kg:.2g}"
    spread = f"{design.percentiles[0]:.4g} to {design.percentiles[2]:.4g}" if design.percentiles else ""
    budgets = (f"{each:.6g}" for each in (design.mass_kg, design.power_w, design.cost_keur))
    figures = format_reliability(design), format_baseline(design), *map(format_further, design.requirements)
    return [f"{design.id}{marks}", *budgets, *figures, *[format_service(design)] * has_service, gain, spread]


def format_service(design: Design) -> str:
    """Return a design's mean service as text, with its status unless that is exact."""
    if design.service is None or design.service_loss is None:
        return "unknown"
    known = "" if design.service_status == "exact" else f" ({design.service_status})"
    return format_probability(design.service, design.service_loss) + known


def format_further(verdict: RequirementVerdict) -> str:
    """Return a design's reliability for a further requirement, with its status unless exact, and whether it fails."""
    notes = [verdict.status or "unsolved"] * (verdict.status != "exact")
    notes += {True: [], False: ["not met"], None: ["undecided"]}[verdict.met]
    value = (
        "unknown" if verdict.reliability is None else format_probability(verdict.reliability, 1 - verdict.reliability)
    )
    return f"{value} ({', '.join(notes)})" if notes else value


def _figures(design: Design) -> tuple[object, ...]:
    return _budgets(design), design.loss, design.service_loss


def _budgets(design: Design) -> str:
    return f"{design.mass_kg:.6g} kg, {design.power_w:.6g} W, {design.cost_keur:.6g} kEUR"


def format_reliability(design: Design) -> str:
    """Return a design's reliability under its own strategy as text, with its interval unless that is a point."""
    if design.reliability is None or design.loss is None or design.interval is None:
        return "unknown"
    low, high = design.interval
    if vague := format_if_vague(design.interval, is_chance=True):
        return vague
    return format_probability(design.reliability, design.loss) + (
        f" ({format_interval(design.interval)})" if low < high else ""
    )


def format_baseline(design: Design) -> str:
    """Return a design's reliability under the baseline as text, with its status unless that is exact."""
    if design.classic is None or design.classic_loss is None:
        return "unknown"
    known = "" if design.classic_status == "exact" else f" ({design.classic_status})"
    return (
        "at least " * (design.classic_status == "bounded")
        + format_probability(design.classic, design.classic_loss)
        + known
    )
