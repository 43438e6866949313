"""Numbers and events in words."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from fdir.missions.quantities import HOURS, format_duration, format_time
from fdir.missions.verdict import RequirementVerdict, Verdict
from fdir.naming import Naming
from nddft.measures import Interval, is_vague

if TYPE_CHECKING:
    from recovery_automata.automaton import Action

_AS_NAMED = Naming()


def count_of(number: int, noun: str) -> str:
    """Return a number with its noun, which takes an s unless the number is 1."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def format_mttf(mttf: float, never_fails: float | None, unit: str | None = None) -> str:
    """Return an MTTF as text. An infinite one comes with the probability of never failing, if that is known."""
    if mttf < math.inf:
        return format_duration(mttf, unit)
    if never_fails is None:
        return "infinite"
    return f"infinite (never fails with probability {format_probability(never_fails, 1 - never_fails)})"


def format_probability(value: float, loss: float) -> str:
    """Return a probability as text, with enough digits to show four of `loss`, which is 1 minus it."""
    if 0 < loss < 1e-11:
        return f"1 - {loss:.4g}"
    return f"{value:.{max(6, 4 - math.ceil(math.log10(loss))) if loss > 0 else 6}g}"


def format_interval(interval: Interval, unit: str | None = None) -> str:
    """Return an interval in words, with enough digits to tell its ends apart."""
    if unit:
        return f"{format_interval((interval[0] / HOURS[unit], interval[1] / HOURS[unit]))} {unit}"
    low, high = interval
    if high == math.inf:
        return f"above {low:.5g}"
    if low == 0 < high != 1:
        return f"below {high:.5g}"
    digits = next((digits for digits in range(5, 18) if f"{low:.{digits - 1}g}" != f"{high:.{digits - 1}g}"), 6)
    return f"between {low:.{digits}g} and {high:.{digits}g}"


def format_complement_interval(loss: Interval) -> str:
    """Return in words the interval of 1 minus a probability, given that of the probability."""
    low, high = loss
    if low == 0 < high < 1:
        return f"above {format_probability(1 - high, high)}"
    if 0 < low < 1e-11:
        return f"between {format_probability(1 - high, high)} and {format_probability(1 - low, low)}"
    return format_interval((1 - high, 1 - low))


def format_if_vague(within: Interval | None, unit: str | None = None, *, is_chance: bool = False) -> str | None:
    """Return an interval in words if it must be shown in place of its value, and otherwise None.

    If it `is_chance` of success, such as a reliability, what counts is how well 1 minus it is known.
    """
    if within is None or not is_vague(within, complement=is_chance):
        return None
    return format_complement_interval((1 - within[1], 1 - within[0])) if is_chance else format_interval(within, unit)


def verdict_lines(
    verdict: Verdict | None, unit: str | None, further: Sequence[RequirementVerdict] | None = None
) -> Iterator[str]:
    """Yield a line for the main requirement and for each further one, which says whether it is met."""
    lines = []
    if verdict is not None:
        claim = f"R({format_time(verdict.lifetime, unit)}) >= {verdict.requirement:.12g}"
        lines.append(f"The requirement {claim} {_outcome(verdict, verdict.requirement, unit)}")
    for each in further or ():
        claim = f'"{each.name}", R({format_time(each.at, unit)}) >= {each.required:.12g} for {each.block},'
        lines.append(f"The requirement {claim} {_outcome(each, each.required, unit, each.status)}")
    for number, line in enumerate(lines):
        yield line + " (1 y = 8760 h)" * (unit == "y" and not number)


def _outcome(
    verdict: Verdict | RequirementVerdict, required: float, unit: str | None, status: str | None = None
) -> str:
    text = {True: "is met", False: "is NOT met", None: "is undecided"}[verdict.met]
    within = verdict.interval if isinstance(verdict, RequirementVerdict) else None
    if vague := format_if_vague(within, is_chance=True):
        text += f": R is {vague} ({status})"
    elif (value := verdict.reliability) is not None:
        text += f": R = {format_probability(value, 1 - value)}{f' ({status})' if status else ''}"
        text += f", margin {value - required:+.3g}"
    elif verdict.holds_until is not None:
        text = "has no verdict for that date"
    if verdict.holds_until == math.inf:
        return f"{text}; the required reliability lasts for more than a thousand lifetimes"
    if verdict.holds_until is not None:
        text += f"; the required reliability lasts until the age of {format_duration(verdict.holds_until, unit)}"
    return text


def event_clause(failed: Sequence[str], repaired: Sequence[str], naming: Naming = _AS_NAMED) -> str:
    """Return the clause for repairs or for failures that come together."""
    if repaired:
        return f"{' and '.join(map(naming.label, repaired))} {'is' if len(repaired) == 1 else 'are'} repaired"
    plain = [naming.label(name) for name in failed if not naming.occurrence(name)]
    clauses = [f"{' and '.join(plain)} fail{'s' if len(plain) == 1 else ''}"] * bool(plain)
    return " and ".join([*clauses, *filter(None, map(naming.occurrence, failed))]) or "start"


def format_actions(actions: Sequence[Action]) -> str:
    """Return some actions as text, or "do nothing" if there are none."""
    return ", ".join(map(str, actions)) or "do nothing"


def rewrite_lines(rewrites: Sequence[str], naming: Naming) -> Iterator[str]:
    """Yield the rewriting rules that were applied."""
    yield "Rewriting rules applied:" if rewrites else "No rewriting rule applied."
    yield from (f"  {naming.reword(step)}" for step in rewrites)
