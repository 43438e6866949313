"""Results as text for people. Each opens with its answer, and every number says what it is."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from fdir.results import Analysis, Departure, Interval, Report, Synthesis
from nddft.structure.summary import Summary

if TYPE_CHECKING:
    from fdir.replaying import Replay
    from recovery_automata.automaton import Action


def summary_lines(source: str, summary: Summary) -> Iterator[str]:
    yield f'{source} is well formed. Its top is "{summary.top}".'
    kinds = ", ".join(f"{count} {kind}" for kind, count in summary.kinds)
    yield f"{_count(summary.basic_events, 'basic event')}, {'with' if summary.repairable else 'without'} repair"
    yield f"Gates and dependencies: {kinds or 'none'}"
    if summary.monitors:
        yield f"{_count(summary.monitors, 'monitor')}; synthesis and analysis do not support these"
    if summary.votes:
        yield "Votes:"
        yield from _table(
            (vote.name, f"fails when {vote.fails_at} of {vote.units} have failed, so it needs {vote.needs} of {vote.units}")
            for vote in summary.votes
        )
    if summary.shared_spares:
        yield "Shared spares:"
        yield from _table((spare.name, ", ".join(spare.gates)) for spare in summary.shared_spares)


def synthesis_lines(result: Synthesis, written: str | None) -> Iterator[str]:
    yield from _verdict(result)
    size = result.automaton
    network = f" in {size.machines} machines" if size.machines > 1 else ""
    where = f"written to {written}" if written else "not saved (add -o FILE)"
    yield f"{_count(size.states, 'state')}, {_count(size.transitions, 'transition')}{network}, {where}"
    if len(size.stages) > 1:
        yield f"Minimised from {size.states_before:,} states: " + ", ".join(f"{stage.name} {stage.states:,}" for stage in size.stages[1:])
    if result.differences:
        yield "Differs from the fixed order:"
        yield from _table((_occasion(each.events), _contrast(each)) for each in result.differences)


def _verdict(result: Synthesis) -> Iterator[str]:
    label = {"mttf": "MTTF", "availability": "Long-run availability"}.get(result.objective) or f"Reliability at {result.mission_time:g}"
    value, classic = _worth(result.value, result.loss, result.never_fails), _worth(result.classic, result.classic_loss, result.classic_never_fails)
    if result.is_classic:
        yield f"{label} {value} with the fixed order ({result.status})"
        if result.status == "optimal":
            yield "No gain: the fixed order is optimal, and its automaton is delivered."
        else:
            yield "No gain: no better strategy was found, and the fixed order's automaton is delivered."
    else:
        known = "" if result.classic_status == "exact" else f" ({result.classic_status})"
        yield f"{label} {value} with the synthesised strategy ({result.status}), {classic} with the fixed order{known}{_gain(result)}"
    if result.loss is not None and result.classic_loss is not None:
        name = "Unreliability" if result.objective == "reliability" else "Unavailability"
        change = f", against {result.classic_loss:.6g}: {_percent(result.loss, result.classic_loss)}"
        yield f"{name} {result.loss:.6g}{change if not result.is_classic and result.classic_loss else ''}"
    low, high = result.interval
    if result.status == "estimated":
        yield f"Simulated: {_between(result.interval)} with 99 % confidence"
    elif high - low > 1e-7 * min(high, result.loss or high) and result.status != "optimal":
        yield f"The value lies {_between(result.interval)}"
    if result.status != "optimal":
        if result.upper_bound is None or result.gap is None:
            yield "No useful bound on the optimum is known"
        elif result.upper_bound == math.inf:
            yield f"The probability of never failing is within {100 * result.gap:.3g} % of the best possible"
        else:
            of = "" if result.loss is None else " of the loss"
            clock = ", even with a clock" if result.objective == "reliability" else ""
            yield f"No strategy exceeds {_worth(result.upper_bound, result.least_loss, None)}{clock}: a gap of {100 * result.gap:.3g} %{of}"


def _gain(result: Synthesis) -> str:
    finite = result.loss is None and 0 < result.classic < math.inf and result.value < math.inf
    return f": {_percent(result.value, result.classic)}" if finite else ""


def _worth(value: float, loss: float | None, never_fails: float | None) -> str:
    if value == math.inf:
        return "infinite" if never_fails is None else f"infinite (never fails with probability {_probability(never_fails, 1 - never_fails)})"
    return f"{value:.6g}" if loss is None else _probability(value, loss)


def _probability(value: float, loss: float) -> str:
    """With enough nines to show four digits of what is missing."""
    if 0 < loss < 1e-11:
        return f"1 - {loss:.4g}"
    return f"{value:.{max(6, 4 - math.ceil(math.log10(loss))) if loss > 0 else 6}g}"


def _percent(new: float, old: float) -> str:
    change = 100 * (new / old - 1)
    return f"{change:+.1f} %" if abs(change) >= 1 else f"{change:+.2g} %"


def _between(interval: Interval) -> str:
    low, high = interval
    digits = next((digits for digits in range(5, 16) if f"{low:.{digits - 1}g}" != f"{high:.{digits - 1}g}"), 6)
    return f"above {low:.5g}" if high == math.inf else f"between {low:.{digits}g} and {high:.{digits}g}"


def _occasion(events: Sequence[Report]) -> str:
    if not events:
        return "at the start"
    *earlier, last = events
    history = ", ".join(" + ".join(each.failed) or f"repair of {each.repaired[0]}" for each in earlier)
    return _happening(last.failed, last.repaired) + (f" after {history}" if earlier else "")


def _happening(failed: Sequence[str], repaired: Sequence[str]) -> str:
    if repaired:
        return f"{repaired[0]} is repaired"
    return f"{' and '.join(failed)} fail{'s' if len(failed) == 1 else ''}" if failed else "start"


def _contrast(departure: Departure) -> str:
    return f"{_actions(departure.actions)} (fixed order: {_actions(departure.classic_actions)})"


def _actions(actions: Sequence[Action]) -> str:
    return ", ".join(map(str, actions)) or "do nothing"


def analysis_lines(result: Analysis, strategy: str | None) -> Iterator[str]:
    runs = f", from {result.runs:,} runs" if result.runs else ""
    yield (f"Under the strategy {strategy}" if strategy else "Under the fixed order") + runs + ":"
    rows = []
    if result.interval:
        shown = None if result.mttf is None else _worth(result.mttf, None, result.never_fails)
        rows.append(("MTTF", *_figure(shown, result.statuses["mttf"], result.interval)))
    if status := result.statuses.get("steady_availability"):
        value, loss = result.steady_availability, result.steady_unavailability
        shown = None if value is None or loss is None else _probability(value, loss)
        rows.append(("Long-run availability", *_figure(shown, status, result.intervals["steady_availability"])))
    for name in ("unreliability", "unavailability"):
        for time, value, interval in zip(result.times, getattr(result, name) or (), result.intervals.get(name, ()), strict=False):
            shown = None if value is None else f"{value:.6g}"
            rows.append((f"{name.capitalize()} at {time:g}", *_figure(shown, result.statuses[name], interval)))
    yield from _table(rows)


def _figure(shown: str | None, status: str, interval: Interval) -> tuple[str, str]:
    if status == "exact" or interval[0] == math.inf:
        return shown or "", status
    return shown or "unknown", f"{status}: {_between(interval)}{' with 99 % confidence' if status == 'estimated' else ''}"


def replay_lines(replay: Replay) -> Iterator[str]:
    rows = [("Step", "Event", "Actions", "Gates on a spare", "Failed gates", "Forced events")]
    primaries = replay.steps[0].positions | {each.gate: "" for each in replay.steps[0].actions}
    for number, step in enumerate(replay.steps):
        moved = [f"{gate}: {child}" for gate, child in step.positions.items() if child != primaries[gate] or not primaries[gate]]
        cells = (map(str, step.actions), moved, step.failed_gates, step.forced)
        rows.append((str(number), _happening(step.failed, step.repaired), *(", ".join(cell) or "-" for cell in cells)))  # type: ignore[arg-type]
    yield from _table((row if any(step.forced for step in replay.steps) else row[:-1] for row in rows), indent="")
    lost = next((number for number, step in enumerate(replay.steps) if step.top_failed), None)
    back = "" if lost is None or replay.steps[-1].top_failed else ", and works again at the end"
    yield "The top has not failed." if lost is None else f"The top fails in step {lost}{back}."


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _table(rows: Iterable[Sequence[str]], indent: str = "  ") -> Iterator[str]:
    listed = list(rows)
    widths = [max(map(len, column)) for column in zip(*listed, strict=True)]
    for row in listed:
        yield (indent + "   ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))).rstrip()
