"""What `fdir audit` prints."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import groupby

from fdir.missions.quantities import format_duration, format_time
from fdir.results.audit import Audit, AuditFinding, AuditStep
from fdir.wording.layout import table_lines
from fdir.wording.monitoring import PRICES, activity_heading, activity_lines, activity_rows, ladder_lines
from fdir.wording.phrases import (
    count_of,
    event_clause,
    format_actions,
    format_if_vague,
    format_interval,
    format_mttf,
    format_probability,
)
from recovery_automata.objectives import OBJECTIVES

_NOISE = {"approximate": 2e-3, "estimated": math.inf}  # a shortfall that the status alone can explain
_VERBS = {"repair": "is repaired", "detection": "is reported", "epoch": "begins", "phase": "begins"}
_VERBS |= {"end": "ends", "unsuccessful": "ends without success", "unseen": "goes unseen"}


def audit_lines(result: Audit, name: str) -> Iterator[str]:
    """Yield what `fdir audit` prints."""
    comparison, result = list(_behaviour_lines(result, name)), result.naming.with_labels(result)
    yield from _figures(result, name)
    yield from comparison
    yield ""
    if result.illegal:
        yield f"Illegal {_position(result.illegal)}:"
        yield from _sequence(result.illegal, result)
        yield f"  {result.naming.reword(result.illegal.reason, labels=True)}"
    else:
        length = "" if result.searched_length is None else f" of up to {count_of(result.searched_length, 'event')}"
        scope = " that bears on one machine" * (result.searched == "machines")
        advice = " For longer ones, raise the limits." if length else ""
        yield f"No illegal action in any sequence{length}{scope}.{advice}"
    if result.worse:
        yield ""
        yield from _worse_lines(result, result.worse)
    elif (result.shortfall or 0) > _NOISE.get(result.status, 1e-6) and not result.illegal:
        yield "No sequence on which it acts worse was found within the limits."


def _figures(result: Audit, name: str) -> Iterator[str]:
    def format_value(value: float, loss: float | None, never_fails: float | None) -> str:
        return format_mttf(value, never_fails, result.shown_unit) if loss is None else format_probability(value, loss)

    objective = OBJECTIVES[result.objective]
    at = "" if result.mission_time is None else f" at {format_time(result.mission_time, result.shown_unit)}"
    unit = result.shown_unit if objective.is_time else None
    within = format_interval(result.interval, unit)
    own = within if result.value is None else format_value(result.value, result.loss, result.never_fails)
    own = format_if_vague(result.interval, unit, is_chance=not objective.is_time) or own
    known = {status: f"{status}: {within}" for status in ("bounded", "approximate")}
    known["estimated"] = f"simulated: {within} with 99 % confidence"
    yield f"{objective.label} {own}{at} with {name} ({known.get(result.status, result.status)})"
    vague_best, vague_classic = (
        format_if_vague(each, unit, is_chance=not objective.is_time)
        for each in (result.best_interval, result.classic_interval)
    )
    optimum = result.best_status == "optimal"
    best = f"optimum of {result.recovery} recovery" if optimum else f"best strategy found ({result.best_status})"
    rows = [
        (
            best,
            vague_best or format_value(result.best, result.best_loss, result.best_never_fails),
            _distance(result, result.shortfall),
        )
    ]
    if result.upper_bound is not None and not optimum and result.upper_bound < math.inf:
        bound = format_value(result.upper_bound, result.least_loss, None)
        rows.append(("no strategy exceeds", bound, _distance(result, result.gap)))
    classic = "fixed order" + ", seeing everything" * (result.strategy.network.observation == "partial")
    if result.classic is not None:
        rows.append(
            (
                classic,
                vague_classic or format_value(result.classic, result.classic_loss, result.classic_never_fails),
                "",
            )
        )
    yield from table_lines(rows)


def _behaviour_lines(result: Audit, name: str) -> Iterator[str]:
    """Yield the outage, the actions and the ladders of the strategy and of the best one."""
    if not (result.behaviour and result.best_behaviour):
        return
    both, unit = {name: result.behaviour, "the best strategy found": result.best_behaviour}, result.time_unit
    if any(each.outage_time is not None for each in both.values()):
        yield f"{activity_heading([*both.values()], result.shown_unit)}:"
        rows = activity_rows([*both.values()], result.strategy.network, result.naming, unit)
        yield from activity_lines([["", *both], *rows])
    for title, each in both.items():
        if each.ladders:
            yield from ("", f"The {'ladders' if each.ladders[1:] else 'ladder'} of {title}:")
            yield from (line for ladder in each.ladders for line in ladder_lines(ladder, result.naming, unit))
    if any(ladder.prices for ladder in result.best_behaviour.ladders):
        yield PRICES


def _worse_lines(result: Audit, worse: AuditFinding) -> Iterator[str]:
    yield f"{'Worse' if worse.proven else 'Differs from the best strategy found'} {_position(worse)}:"
    yield from _sequence(worse, result)
    better = format_actions(worse.better or ())
    if not worse.proven:
        yield f"  That strategy would {better}. It is better as a whole; this step need not be."
        return
    yield f"  Better: {better}."
    if worse.cost is not None:
        objective = OBJECTIVES[result.objective]
        unit = None if objective.timed else result.shown_unit
        yield f"  {objective.benefit.format(format_duration(worse.cost, unit, 4))}."


def _distance(result: Audit, share: float | None) -> str:
    if share is None or abs(share) == math.inf:
        return ""
    if abs(share) <= 1e-6:
        return "reached"
    loss, size = OBJECTIVES[result.objective].loss, f"{100 * abs(share):.3g} %"
    if abs(share) >= 9.9:
        factor = f"{1 + abs(share):.3g}"
        return f"missed: {factor} times the {loss}" if loss else f"exceeded by a factor of {factor}"
    if not loss:
        return f"missed by {size}" if share > 0 else f"exceeded by {size}"
    return f"{'missed' if share > 0 else 'exceeded'}: {size} {'more' if share > 0 else 'less'} {loss}"


def _position(finding: AuditFinding) -> str:
    events = sum(step.cause not in ("start", "round") for step in finding.steps)
    return f"after {count_of(events, 'event')}" if events else "at the start"


def _sequence(finding: AuditFinding, result: Audit) -> Iterator[str]:
    rows, unit = [], result.shown_unit
    for idle, group in groupby(finding.steps[:-1], lambda step: step.cause == "timeout" and not step.actions):
        steps = list(group)
        if idle and len(steps) > 2:
            rows.append(
                [f"{len(steps):,} timeouts until {format_time(steps[-1].time or 0.0, unit)}", format_actions(())]
            )
        else:
            rows += ([_step_clause(step, result), format_actions(step.actions)] for step in steps)
    rows.append([_step_clause(finding.steps[-1], result), format_actions(finding.steps[-1].actions)])
    if finding.refused:
        rows[-1][1] = ", ".join(
            [*(f"{each} (refused)" for each in finding.refused), *map(str, finding.steps[-1].actions)]
        )
    return table_lines(rows)


def _step_clause(step: AuditStep, result: Audit) -> str:
    if not step.names:
        text = "next round" if step.cause == "round" else step.cause
    elif step.cause == "expiry":
        text = result.naming.expiry(step.names[0])
    elif step.cause == "inspection":
        text = f"an inspection repairs {' and '.join(step.names)}"
    elif step.cause in ("false alarm", "withdrawal"):
        text = f"false alarm on {step.names[0]}" + " ends" * (step.cause == "withdrawal")
    elif step.cause in _VERBS:
        text = f"{' and '.join(step.names)} {_VERBS[step.cause]}"
    else:
        text = event_clause(step.names, (), result.naming)
    return text + ("" if step.time is None else f" at {format_time(step.time, result.shown_unit)}")
