"""What the commands add for a tree with monitors."""

from __future__ import annotations

import math
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

from fdir.missions.quantities import HOURS, format_duration, format_time
from fdir.naming import Naming
from fdir.results.synthesis import Baseline, LadderListing, Monitoring, Synthesis
from fdir.wording.layout import table_lines
from fdir.wording.phrases import event_clause
from recovery_automata.durations import handy_duration
from recovery_automata.objectives import OBJECTIVES

if TYPE_CHECKING:
    from synthesis.analysis.results import MonitoredReplayStep, ReplayStep, Round

_MOST_NAMED = 8
_MOST_ACTIONS, _WIDTH = 24, 116
_LEAST_LOSS = 1e-11  # a smaller difference is rounding
_NEARLY_ALL = 0.9


def baseline_lines(result: Synthesis, found: Monitoring, format_value: Callable[[Baseline], str]) -> Iterator[str]:
    """Yield the table of the baselines, and what limited observation costs."""
    classic = None
    if result.classic is not None and result.classic_status:
        classic = Baseline(result.classic, result.classic_loss, result.classic_never_fails, result.classic_status)
    rows = [
        ("never switching", found.do_nothing),
        ("the reactive rule", found.reactive),
        ("the fixed order, seeing everything", classic),
        *[("the best strategy, seeing everything", found.full_observation)] * (result.node is None),
    ]
    cells = [[label, format_value(each), each.status] if each else [label, "unknown", ""] for label, each in rows]
    if found.full_observation is not None and found.full_observation.status == "bounded":
        cells[-1][2] = "at most"
    yield from table_lines(cells)
    if found.full_observation and (most := _shortfall(result, found.full_observation)) > 1e-6:
        yield _cost_of_observation(result, found, most)
        if result.status == "optimal":
            yield f"No {rival(found)} does better"


def rival(found: Monitoring) -> str:
    """Return the words for the automata that the bound covers."""
    return f"automaton that reads these monitors{' without timeouts' * (found.min_timeout == math.inf)}"


def _cost_of_observation(result: Synthesis, found: Monitoring, most: float) -> str:
    """Return what the missing sensors cost: the share `most` if the search has left nothing, and else less."""
    least, is_infinite = found.sensor_gap or 0.0, result.value == math.inf and result.loss is None
    if result.loss is not None:
        least = 1 - 1 / (1 + least)  # the gap is a share of the smaller loss
    elif is_infinite:
        least = most if least and result.status == "optimal" else 0.0
    if (share := _share(min(least, most), most)) is None:
        return "What limited observation costs is not known: the bound is too loose"
    if result.loss is not None:
        return f"Limited observation causes {share} of the {OBJECTIVES[result.objective].loss}"
    if is_infinite:
        return f"Limited observation causes {share} of the probability of ever failing"
    return f"Limited observation costs {share}"


def _shortfall(result: Synthesis, better: Baseline) -> float:
    """Return the share of the loss that a better strategy avoids, or that of its MTTF which the result lacks."""
    if result.loss is not None:
        return 1 - (better.loss or 0.0) / result.loss if result.loss else 0.0
    if result.value < math.inf:
        return 1 - result.value / better.value if better.value else 0.0
    fails = 1 - (result.never_fails or 0.0)
    return 1 - (1 - (better.never_fails or 0.0)) / fails if fails else 0.0


def _share(least: float, most: float) -> str | None:
    """Return the words for a share between two bounds, or None if these say next to nothing."""
    low, high = (f"{100 * each:.3g} %" for each in (least, most))
    if least > 0.999:
        return "over 99.9 %"
    if low == high:
        return high
    if most < _NEARLY_ALL:
        return f"{low} to {high}" if least > 1e-6 else f"at most {high}"
    return f"at least {low}" if least > 1e-6 else None


def monitoring_lines(result: Synthesis, found: Monitoring, format_value: Callable[[Baseline], str]) -> Iterator[str]:
    """Yield the ladders, the outage and the actions, and what the monitors miss."""
    unit, naming, duration = result.shown_unit, result.naming, partial(handy_duration, unit=result.time_unit)
    for ladder in found.ladders:
        yield from _ladder_lines(ladder, result)
    if any(ladder.prices for ladder in found.ladders):
        yield "The price of a time is what it adds to the outage and to the probability of loss, in the search's model."
    if found.timeouts:
        lengths = ", ".join(map(duration, found.timeouts))
        yield f"Timeouts: {lengths} (none below {duration(found.min_timeout)}; see --min-timeout)"
    if found.actions is not None and found.outage_time is not None:
        end = (
            "until the top fails"
            if found.horizon is None
            else f"in {format_time(found.horizon, unit)}, or until the top fails"
        )
        yield f"Expected {end} ({found.activity_status}):"
        is_command = result.strategy.network.kinds.get
        counts = Counter[str]()
        for name, count in found.actions.items():
            counts[name if is_command(name) == "command" else f"switch to {naming.label(name)}"] += count  # type: ignore[assignment]
        rows = [(name, f"{_few_digits(count)} times") for name, count in counts.items()]
        yield from table_lines(
            [("outage", _rough_duration(found.outage_time, result.time_unit)), *rows[:_MOST_ACTIONS]]
        )
        if len(rows) > _MOST_ACTIONS:
            yield f"  and {len(rows) - _MOST_ACTIONS} more actions: see --json"
    elif found.switching_rate:
        interval = format_duration(1 / found.switching_rate, unit, 3)
        yield f"About one action per {interval} until the top fails (estimated)"
    if found.undetected:
        yield f"Never detected: {_first_names(naming.with_labels(found.undetected))}"
    if found.ambiguous:
        yield "Not told apart by the reports alone:"
        yield from (f"  {_first_names(naming.with_labels(group))}" for group in found.ambiguous[:_MOST_NAMED])
        if len(found.ambiguous) > _MOST_NAMED:
            yield f"  and {len(found.ambiguous) - _MOST_NAMED} more groups"
    if found.ranking == []:
        yield "Every node that bears on the top is watched already."
    elif found.ranking:
        yield "With one more monitor, immediate and unfailing, on:"
        yield from table_lines(
            (naming.description(each.node), format_value(each.result), each.result.status, _gain(each.gain, result))
            if each.result and each.gain is not None
            else (naming.description(each.node), "unknown", "", "")
            for each in found.ranking
        )


def _ladder_lines(ladder: LadderListing, result: Synthesis) -> Iterator[str]:
    unit, heading = result.time_unit, f"On {' or '.join(ladder.monitors)} ({result.naming.label(ladder.report)})"
    yield from textwrap.wrap(
        f"{heading}: {'; '.join(ladder.clauses)}",
        _WIDTH,
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )

    def price(outage: float, loss: float) -> str:
        parts = [f"{'+' if outage > 0 else '-'}{_rough_duration(abs(outage), unit)} of outage"] * (
            abs(outage) > 1e-6 * each.time
        )
        return ", ".join(parts + [f"{loss:+.2g} of loss"] * (abs(loss) > _LEAST_LOSS)) or "nothing"

    rows = []
    for each in ladder.prices:
        halved, doubled = map(price, each.outage, each.loss)
        rows.append((handy_duration(each.time, unit), f"halved: {halved}", f"doubled: {doubled}"))
    yield from table_lines(rows)


def _few_digits(number: float) -> str:
    return f"{float(f'{number:.3g}'):,.0f}" if number >= 100 else f"{number:.3g}"


def _rough_duration(time: float, unit: str | None) -> str:
    """Return a computed time to three digits. One in hours is given in the unit that suits it."""
    if unit != "h" or not time:
        return format_duration(time, unit, 3)
    return format_duration(time, next((name for name in ("y", "d", "h", "min") if time >= 2 * HOURS[name]), "s"), 3)


def _gain(gain: float, result: Synthesis) -> str:
    if abs(gain) < 1e-6 or gain == math.inf:
        return "no gain" if gain < 1 else ""
    saves = result.loss is not None or result.value == math.inf or result.objective == "time-to-observation"
    return f"saves {100 * gain:.3g} %" if saves else f"{100 * gain:+.3g} %"


def _first_names(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + (
        f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    )


def round_rows(steps: Sequence[MonitoredReplayStep], naming: Naming) -> Iterator[list[str]]:
    """Yield a row for each round. The last of a step shows the settled state."""
    shown = 3 + any(step.running for step in steps)
    yield ["Step", "Event", "Reads", "Actions", *["Spares in use", "Truly failed", "Seen as failed", "Running"][:shown]]
    for number, step in enumerate(map(naming.with_labels, steps)):
        in_rounds = sum(len(each.actions) for each in step.rounds)
        unprompted = step.actions[: len(step.actions) - in_rounds]
        rounds = [("-", unprompted)] * bool(unprompted or not step.rounds)
        rounds += [(_changes(each), each.actions) for each in step.rounds]
        in_use = [f"{gate}: {spare}" for gate, spare in step.spares_in_use.items()]
        for place, (reads, actions) in enumerate(rounds):
            state = [", ".join(cell) or "-" for cell in (in_use, step.truth, step.seen, step.running)[:shown]]
            yield [
                *((str(number), _event(step, naming)) if place == 0 else ("", "")),
                reads,
                ", ".join(map(str, actions)) or "-",
                *(state if place == len(rounds) - 1 else [""] * shown),
            ]


def passing_clause(step: ReplayStep) -> str:
    """Return the clause for the epochs that pass in a step, and for the phase that begins."""
    return " and ".join(f"{name} {'begins' if name == step.phase else 'passes'}" for name in step.passed)


def end_clause(step: ReplayStep) -> str:
    """Return the clause for the command or switch-over that ends in a step, if one does."""
    outcome = (
        " without success"
        if step.successful is False
        else f" and clears {', '.join(step.repaired)}" * bool(step.repaired)
    )
    return f"{step.ended} ends{outcome}" if step.ended else ""


def _event(step: MonitoredReplayStep, naming: Naming) -> str:
    if step.timeout is not None:
        cause = f"timeout at {step.timeout:.10g}"
    elif step.reported or step.expired:
        cause = f"{step.reported} is reported" if step.reported else naming.expiry(step.expired[0])
    elif step.false_alarm or step.withdrawn:
        cause = f"false alarm on {step.false_alarm or step.withdrawn}" + " ends" * bool(step.withdrawn)
    else:
        cause = end_clause(step) or (event_clause((), step.repaired) if step.repaired else passing_clause(step))
    failures = event_clause(step.failed, (), naming) if step.failed or not cause else ""
    return ", ".join(filter(None, [cause, failures, *(f"{name} goes unseen" for name in step.unseen)]))


def _changes(read: Round) -> str:
    changes = [*(f"{name} failed" for name in read.failed), *(f"{name} works" for name in read.repaired)]
    return ", ".join([f"end of {read.ended}"] * bool(read.ended) + changes) or "silence"
