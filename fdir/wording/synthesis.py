"""What `fdir synthesize` prints."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

from fdir.missions.quantities import format_duration, format_time
from fdir.results.synthesis import Baseline, Synthesis
from fdir.wording.layout import table_lines
from fdir.wording.monitoring import baseline_lines, monitoring_lines, rival
from fdir.wording.phrases import (
    count_of,
    event_clause,
    format_actions,
    format_if_vague,
    format_interval,
    format_mttf,
    format_probability,
    verdict_lines,
)
from fdir.wording.what_if import start_lines
from recovery_automata.objectives import OBJECTIVES
from synthesis.analysis.results import END, UNSUCCESSFUL, Departure, InputEvents

_WIDEST_GAP = 9.995  # a wider gap would print as 1e+03 % or more


def synthesis_lines(result: Synthesis, written: str | None) -> Iterator[str]:
    """Yield what `fdir synthesize` prints."""
    yield from start_lines(result.start, result.naming, result.shown_unit)
    yield from _verdict(result)
    if result.monitoring:
        yield from baseline_lines(result, result.monitoring, partial(_format_baseline, result))
    yield from _bound_lines(result)
    yield from habit_lines(result)
    yield from verdict_lines(result.verdict, result.shown_unit, result.requirements)
    size = result.automaton
    network = f" in {size.machines} machines" if size.machines > 1 else ""
    rules = f", {count_of(size.rules, 'rule')}" if size.rules else ""
    where = f"written to {written}" if written else "not saved (add -o FILE)"
    yield f"{count_of(size.states, 'state')}, {count_of(size.transitions, 'transition')}{rules}{network}, {where}"
    if stages := ", ".join(f"{stage.name} {stage.states:,}" for stage in size.stages[1:]):
        yield f"Minimised from {count_of(size.states_before, 'state')}: {stages}"
    if result.monitoring:
        yield from monitoring_lines(result, result.monitoring, partial(_format_baseline, result))
    if result.epochs:
        yield "Changes with the mission clock:"
        yield from table_lines((name, _epoch_time(time, result.shown_unit)) for name, time in result.epochs.items())
    if result.differences:
        yield "Differs from the fixed order:"
        differences = result.naming.with_labels(result.differences)
        yield from table_lines((_occasion(each.events, result), _contrast(each)) for each in differences)


def _verdict(result: Synthesis) -> Iterator[str]:
    at = "" if result.mission_time is None else f" at {format_time(result.mission_time, result.shown_unit)}"
    label = OBJECTIVES[result.objective].label + ("" if result.node is None else f' of "{result.node}":')
    vague = format_if_vague(result.interval, _unit(result), is_chance=result.loss is not None)
    vague_classic = format_if_vague(result.classic_interval, _unit(result), is_chance=result.loss is not None)
    headline = f"{label} {vague or _format_value(result.value, result.loss, result.never_fails, _unit(result))}{at}"
    if result.monitoring or result.classic is None:
        yield f"{headline} with the synthesised strategy ({result.status}), against"
        return
    if result.is_classic:
        yield f"{headline} with the fixed order ({result.status})"
    else:
        classic = vague_classic or _format_value(
            result.classic, result.classic_loss, result.classic_never_fails, result.shown_unit
        )
        known = "" if result.classic_status == "exact" else f" ({result.classic_status})"
        gain = _change(result.value, result.classic) if result.loss is None and not (vague or vague_classic) else ""
        yield f"{headline} with the synthesised strategy ({result.status}), {classic} with the fixed order{known}{gain}"
    name = None if vague or vague_classic else OBJECTIVES[result.objective].loss
    if name and result.loss is not None and result.classic_loss is not None:
        against = f", against {result.classic_loss:.6g}{_change(result.loss, result.classic_loss)}"
        yield f"{name.capitalize()} {result.loss:.6g}{'' if result.is_classic else against}"
    if result.is_classic and result.status == "optimal":
        yield "No gain: the fixed order is optimal, and is delivered."
    elif result.is_classic:
        yield "No gain was found, so the fixed order is delivered."


def _bound_lines(result: Synthesis) -> Iterator[str]:
    """Yield how far a result that is not optimal may be from its true value, and from the optimum."""
    if result.status == "optimal":
        return
    low, high = result.interval
    unit = _unit(result)
    if result.status == "estimated":
        yield f"Simulated: {format_interval(result.interval, unit)} with 99 % confidence"
    elif low < high and (high == math.inf or high - low > 1e-7 * min(high, result.loss or high)):
        lies = "is estimated to lie" if result.status == "approximate" else "lies"
        yield f"The value {lies} {format_interval(result.interval, unit)}"
    if result.upper_bound is None or result.gap is None:
        yield "No useful bound on the optimum is known"
    elif result.upper_bound == math.inf:
        close = f"The probability of never failing is within {100 * result.gap:.3g} % of the best possible"
        yield close if result.gap < _WIDEST_GAP else "No useful bound on the optimum is known"
    else:
        clock = ", even with a clock" if OBJECTIVES[result.objective].timed else ""
        who, left = (rival(found), "the search may have left ") if (found := result.monitoring) else ("strategy", "")
        gap = f": {left}a gap of {100 * result.gap:.3g} %{'' if result.loss is None else ' of the loss'}"
        bound = _format_value(result.upper_bound, result.least_loss, None, unit)
        yield f"No {who} exceeds {bound}{clock}{gap if result.gap < _WIDEST_GAP else ''}"


def habit_lines(result: Synthesis) -> Iterator[str]:
    """Yield what the strategy does that some teams do not accept, and the price of doing without."""
    habits = ["holds failed gates back"] * result.waits + ["switches preventively"] * result.switches_preventively
    if habits:
        price = "Use --recovery corrective to do without."
        if other := result.corrective:
            change = _change(other.value, result.value) if other.loss is None else _change(other.loss, result.loss or 0)
            of_loss = " of loss" * bool(change and other.loss is not None)
            value = f"{_format_baseline(result, other)} ({other.status})"
            price = f"With --recovery corrective, {value}{change}{of_loss}"
        yield f"It {' and '.join(habits)}. {price}"
    if result.parks:
        yield "It parks a gate on a spare that is known to be failed, on purpose."


def _unit(result: Synthesis) -> str | None:
    return result.shown_unit if OBJECTIVES[result.objective].is_time else None


def _format_baseline(result: Synthesis, other: Baseline) -> str:
    return _format_value(other.value, other.loss, other.never_fails, _unit(result))


def _format_value(value: float, loss: float | None, never_fails: float | None, unit: str | None) -> str:
    return format_mttf(value, never_fails, unit) if loss is None else format_probability(value, loss)


def _change(new: float, old: float) -> str:
    if not (0 < old < math.inf and new < math.inf):
        return ""
    if new > 1000 * old:
        return f": {new / old:.2g} times as much"
    change = 100 * (new / old - 1)
    return f": {change:+.1f} %" if abs(change) >= 1 else f": {change:+.2g} %"


def _epoch_time(time: float, unit: str | None) -> str:
    if unit is None:
        return f"at {format_time(time, None)}"
    return f"at {format_duration(time, 'h', 10)}" + ("" if unit == "h" else f" ({format_duration(time, unit, 3)})")


def _occasion(events: Sequence[InputEvents], result: Synthesis) -> str:
    """Return the events that lead to a departure in words. The phases that have begun on the way give the last one."""
    if not events:
        return "at the start"
    begun = [each.failed[0] for each in events if each.failed and each.failed[0] in result.phases]
    events = [*(each for each in events[:-1] if result.phases.keys().isdisjoint(each.failed)), events[-1]]
    verbs = dict.fromkeys(result.epochs, "passes") | dict.fromkeys(result.phases, "begins")

    operations = result.strategy.network.operations
    ends = {END + name: f"{result.naming.label(name)} ends" for name in operations}
    ends |= {UNSUCCESSFUL + name: f"{name} ends without success" for name in operations}

    def clause(event: InputEvents) -> str:
        if event.failed and event.failed[0] in ends:
            return ends[event.failed[0]]
        verb = verbs.get(event.failed[0]) if event.failed else None
        return f"{event.failed[0]} {verb}" if verb else event_clause(event.failed, event.repaired, result.naming)

    during = ""
    if result.phases and result.phases.keys().isdisjoint(events[-1].failed):
        during = f", during {begun[-1] if begun else next(iter(result.phases))}"
    if any(each.repaired or each.failed[0] in ends for each in events):
        return ", ".join(map(clause, events)) + during
    history = ", ".join(" + ".join(each.failed) for each in events[:-1])
    return clause(events[-1]) + (f" after {history}" if history else "") + during


def _contrast(departure: Departure) -> str:
    return f"{format_actions(departure.actions)} (fixed order: {format_actions(departure.classic_actions)})"
