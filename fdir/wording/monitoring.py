"""What the commands add for a tree with monitors."""

from __future__ import annotations

import math
import textwrap
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

from fdir.missions.quantities import HOURS, format_duration, format_time
from fdir.naming import Naming
from fdir.results.synthesis import Baseline, Behaviour, LadderListing, Monitoring, Synthesis
from fdir.wording.layout import table_lines
from fdir.wording.phrases import event_clause
from nddft.measures import weakest_status
from recovery_automata.durations import handy_duration
from recovery_automata.objectives import OBJECTIVES

if TYPE_CHECKING:
    from recovery_automata.network import Network
    from synthesis.analysis.results import MonitoredReplayStep, ReplayStep, Round

_MOST_NAMED = 8
_MOST_ACTIONS, _WIDTH = 24, 116
_LEAST_LOSS = 1e-11  # a smaller difference is rounding
_NEARLY_ALL = 0.9
_MOST_CLAUSES = 10
PRICES = "The price of a time is what it adds to the outage and to the probability of loss, in the search's model."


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
        yield from ladder_lines(ladder, naming, result.time_unit)
    if any(ladder.prices for ladder in found.ladders):
        yield PRICES
    if found.timeouts:
        lengths = ", ".join(map(duration, found.timeouts))
        yield f"Timeouts: {lengths} (none below {duration(found.min_timeout)}; see --min-timeout)"
    if found.actions is not None and found.outage_time is not None:
        yield f"{activity_heading([found.behaviour], unit)}:"
        yield from activity_lines(activity_rows([found.behaviour], result.strategy.network, naming, result.time_unit))
    elif found.switching_rate:
        interval = format_duration(1 / found.switching_rate, unit, 3)
        yield f"About one action per {interval} until the top fails (estimated)"
    for sentence in single_point_sentences(result, found):
        yield from _wrapped(sentence)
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


def single_point_sentences(result: Synthesis, found: Monitoring) -> Iterator[str]:
    """Yield the single points that the reactive rule lacks, with the gain over that rule."""
    objective, added = OBJECTIVES[result.objective], found.new_single_points
    if added is None and found.reactive and not objective.is_detection:
        yield "Whether it adds a single-point failure to those of the reactive rule is not known within the limits."
    for each in (added or [])[:_MOST_NAMED]:
        name, clauses = (
            each.clauses[each.sequence.index(each.event)] if each.event in each.sequence else each.event,
            each.clauses,
        )
        if len(clauses) > _MOST_CLAUSES:
            clauses = [*clauses[: _MOST_CLAUSES - 2], "...", clauses[-1]]
        yield f"New single-point failure, which the reactive rule survives: {name}. It fails by {' > '.join(clauses)}."
    if added:
        share = "over 99.9" if (found.gain or 0.0) > 0.999 and objective.loss else f"{100 * (found.gain or 0.0):.3g}"
        gain = (
            f"saves {share} % of the rule's {objective.loss}"
            if objective.loss
            else f"gains {share} % on the rule's {objective.noun}"
        )
        more = f"There are {len(added) - _MOST_NAMED} more: see --json. " * (len(added) > _MOST_NAMED)
        yield f"{more}In return, the strategy as a whole {gain}."


def activity_heading(behaviours: Sequence[Behaviour], shown_unit: str | None) -> str:
    """Return the words that say up to when the outage and the actions are counted, and how well they are known."""
    horizon, statuses = behaviours[0].horizon, (each.activity_status for each in behaviours if each.activity_status)
    span = "" if horizon is None else f"in {format_time(horizon, shown_unit)}, or "
    return f"Expected {span}until the top fails ({weakest_status(statuses)})"


def activity_rows(
    behaviours: Sequence[Behaviour], network: Network, naming: Naming, unit: str | None
) -> list[list[str]]:
    """Return a row for the outage and one for each action, with a column for each behaviour."""
    counts = [defaultdict[str, float](float) for _ in behaviours]
    for each, own in zip(behaviours, counts, strict=True):
        for name, count in (each.actions or {}).items():
            own[name if name in network.commands else f"switch to {naming.label(name)}"] += count
    rows = [
        [
            "outage",
            *(
                "unknown" if each.outage_time is None else _rough_duration(each.outage_time, unit)
                for each in behaviours
            ),
        ]
    ]
    for action in dict.fromkeys(name for own in counts for name in own):
        cells = (f"{_few_digits(own[action])} times" if action in own else "never" for own in counts)
        rows.append(
            [
                action,
                *("unknown" if each.actions is None else cell for each, cell in zip(behaviours, cells, strict=True)),
            ]
        )
    return rows


def activity_lines(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Yield the table of the outage and the actions, unless those are too many."""
    yield from table_lines(rows[: _MOST_ACTIONS + 1])
    if len(rows) > _MOST_ACTIONS + 1:
        yield f"  and {len(rows) - _MOST_ACTIONS - 1} more actions: see --json"


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


def ladder_heading(ladder: LadderListing, naming: Naming) -> str:
    """Return the words for the alarm that a ladder answers."""
    return f"On {' or '.join(ladder.monitors)} ({naming.label(ladder.report)})"


def ladder_lines(ladder: LadderListing, naming: Naming, unit: str | None) -> Iterator[str]:
    """Yield a ladder in words, and the prices of its times."""
    yield from _wrapped(f"{ladder_heading(ladder, naming)}: {'; '.join(ladder.clauses)}")
    yield from table_lines(
        (time, f"halved: {less}", f"doubled: {more}") for time, less, more in price_rows(ladder, unit)
    )


def price_rows(ladder: LadderListing, unit: str | None) -> list[tuple[str, str, str]]:
    """Return each time of a ladder, with what it would cost to halve it and to double it."""

    def price(outage: float, loss: float) -> str:
        parts = [f"{'+' if outage > 0 else '-'}{_rough_duration(abs(outage), unit)} of outage"] * (
            abs(outage) > 1e-6 * each.time
        )
        return ", ".join(parts + [f"{loss:+.2g} of loss"] * (abs(loss) > _LEAST_LOSS)) or "nothing"

    rows = []
    for each in ladder.prices:
        halved, doubled = map(price, each.outage, each.loss)
        rows.append((handy_duration(each.time, unit), halved, doubled))
    return rows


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
