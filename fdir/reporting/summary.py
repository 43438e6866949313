"""The verdict and the gain of a model's page, in words."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from fdir.missions.model import naming_of, shown_unit_of
from fdir.missions.quantities import format_time
from fdir.missions.verdict import RequirementVerdict, Verdict
from fdir.reporting.content import RecoveryOption, ReportContent
from fdir.reporting.diagrams import size_sentence
from fdir.reporting.figures import Point, certainty, curve_of, format_change, format_complement, format_number, point_of
from fdir.results.analysis import Analysis
from fdir.wording.phrases import format_if_vague, format_mttf, format_probability, verdict_lines
from fdir.wording.review import total_rate
from fdir.wording.synthesis import habit_lines
from fdir.wording.what_if import start_lines
from nddft.measures import MTTF, SERVICE, is_vague
from nddft.structure.identity import rates_hash
from recovery_automata.objectives import OBJECTIVES

_SAME = 1e-6  # the relative tolerance of the solvers
_OUTCOMES = {True: ("good", "is met"), False: ("bad", "is NOT met"), None: ("open", "is undecided")}
_RECOVERIES = {
    "rescuing": "Recovery is rescuing: a gate moves when one of its units changes, or to save its pool.",
    "corrective": "Recovery is corrective: no failed gate waits, and nothing is switched preventively.",
    "local": "Recovery is local: a gate moves only when one of its units fails or comes back.",
    "global": "Recovery is global: healthy units may be moved.",
}


class Tile(NamedTuple):
    """A main figure at the top of the page."""

    label: str
    value: str
    note: str


class ComparisonRow(NamedTuple):
    """A measure under each recovery that is shown, and the strategy's change against each baseline."""

    measure: str
    figures: dict[str, tuple[str, str]]  # by key: the figure, and how well it is known
    changes: list[str]


class PageSummary:
    """The sentences and figures of a page's verdict and gain."""

    def __init__(self, content: ReportContent) -> None:
        self._content, self._unit = content, shown_unit_of(content.model)
        self.when = format_time(content.time, self._unit)
        self.reviewed_name = content.reviewed.name
        self.verdict = content.reviewed.analysis.verdict if content.reviewed.analysis else None
        self._further = _further_verdicts(content.reviewed)

    @property
    def verdict_style(self) -> str:
        """The CSS class of the verdict, which is that of the worst outcome."""
        outcomes = {each.met for each in (self.verdict, *self._further) if each}
        return next((_OUTCOMES[met][0] for met in (False, None, True) if met in outcomes), "plain")

    @property
    def headline(self) -> str:
        """The verdict on the requirement, or without one the reliability."""
        reviewed = self._content.reviewed
        missed = [f'"{each.name}"' for each in self._further if each.met is False]
        rest = f"; {' and '.join(missed)} {'is' if len(missed) == 1 else 'are'} NOT met" * bool(missed)
        if self.verdict:
            return f"The requirement {self._goal(self.verdict)} {_OUTCOMES[self.verdict.met][1]}{rest}"
        caveat = "" if reviewed.can_fly else " with full observation, which cannot fly"
        return f"Reliability {self._reliability(reviewed.analysis)[0]} at {self.when}{caveat}{rest}"

    @property
    def sentences(self) -> Iterator[str]:
        """What the headline is about, and each recovery that can fly and has another verdict."""
        content = self._content
        start = content.reviewed.analysis.start if content.reviewed.analysis else None
        yield from (
            f"{line}. Times count from then." for line in start_lines(start, naming_of(content.model), self._unit)
        )
        if self.verdict and self.verdict.holds_until is not None:
            yield f"Under {self.reviewed_name}:"
        elif self.verdict and self.verdict.reliability is not None:
            yield f"Under {self.reviewed_name}: {self._margin(self.verdict)}."
        else:
            yield f"Under {self.reviewed_name}." + " The model states no requirement." * (not self._has_requirement)
        main = self.verdict if self.verdict and self.verdict.holds_until is not None else None
        yield from (f"{line.replace('>=', '≥')}." for line in verdict_lines(main, self._unit, self._further))
        if self._has_requirement and not content.reviewed.can_fly:
            yield "The requirement is not judged. For a verdict, leave out --full-observation."
        if (loss := content.loss(content.reviewed.analysis)) and loss.status != "exact":
            yield f"The reliability at {self.when} is {loss.as_complement()[1]}."
        if content.reviewed.key == "reactive" and content.reviewed.strategy:
            yield "The reactive rule is the fixed order, applied to what the monitors report."
        subject = "the main requirement" if self._further else "it"
        for each in content.recoveries[1:]:
            other = each.analysis.verdict if each.analysis and each.can_fly else None
            if other and self.verdict and other.met != self.verdict.met:
                yield f"Under {each.name}, {subject} {_OUTCOMES[other.met][1]}: {self._margin(other)}."
            for own, further in zip(self._further, _further_verdicts(each), strict=False):
                if further.met != own.met:
                    yield f'Under {each.name}, "{further.name}" {_OUTCOMES[further.met][1]}.'

    @property
    def tiles(self) -> Iterator[Tile]:
        """The main figures, and the strategy's change against each baseline that can fly."""
        content, reviewed = self._content, self._content.reviewed.analysis
        yield Tile(f"Reliability at {self.when}", *self._reliability(reviewed))
        yield Tile("MTTF", *self._mttf(reviewed))
        if service := curve_of(content.reviewed.service, SERVICE):
            yield Tile(
                f"Service up to {self.when}",
                format_if_vague(service[0].interval, is_chance=True)
                or format_complement(service[0].complement().value),
                service[0].certainty,
            )
        if content.model.has_repairable_units:
            yield Tile("Long-run availability", *self._availability(reviewed))
        if found := content.cutsets:
            if [] in found.cutsets:
                yield Tile("Single-point failures", "unknown", "lost without any failure")
            else:
                yield Tile("Single-point failures", f"{len(found.single_points)}", total_rate(found))
        for each in content.baselines:
            new, old = self._losses(each)
            if (
                content.strategy_option
                and self._is_clear(new, old)
                and (gain := format_change(new and new.value, old and old.value))
            ):
                yield Tile(
                    "Change in unreliability", gain, f"{content.strategy_option.title.lower()} against {each.label}"
                )

    @property
    def gain(self) -> Iterator[str]:
        """A sentence on the strategy against each baseline that can fly."""
        content = self._content
        if not content.strategy_option:
            return
        for each in content.baselines:
            (new, old), is_classic = self._losses(each), each.key == "classic"
            if is_classic and self._is_optimal(each):
                yield "No gain: the fixed order is optimal."
            elif is_classic and content.synthesis and content.synthesis.is_classic:
                yield "No gain was found, so the strategy is the fixed order."
            elif not (self._is_clear(new, old) and new and old and new.value is not None and old.value is not None):
                yield f"The unreliabilities at {self.when} are not known well enough to compare with {each.name}."
            elif math.isclose(new.value, old.value, rel_tol=_SAME):
                yield f"No gain: the unreliability at {self.when} is the same as under {each.name}."
            else:
                ratio = f"{new.value / old.value:.5g} times" if old.value else "more than"
                yield f"At {self.when}, {content.strategy_option.name} has {ratio} the unreliability of {each.name}."

    @property
    def origin(self) -> Iterator[str]:
        """Sentences on where the strategy comes from, and on what it may do."""
        if not (strategy := self._content.strategy):
            return
        origin, network, found = strategy.origin, strategy.network, self._content.synthesis
        if origin.objective is None:
            yield "The strategy is a table that was written by hand."
        else:
            aim = f"the {OBJECTIVES[origin.objective].noun}" + (f" of {origin.node}" if origin.node else "")
            aim += f" at {format_time(origin.mission_time, self._unit)}" if origin.mission_time else ""
            yield f"The strategy was synthesised for {aim}" + (
                f" (status: {origin.status})." if self._has_same_rates else ", with other rates."
            )
        if found and found.status != "optimal" and found.upper_bound is not None:
            bound = (
                format_complement(found.least_loss)
                if found.least_loss is not None
                else format_mttf(found.upper_bound, None, self._unit)
            )
            yield f"No strategy exceeds {bound}."
        if network.has_exceptions:
            yield _RECOVERIES[network.recovery]
        yield size_sentence(network)
        if network.has_exceptions and network.safety_net:
            yield "Where its answer would lose the top and the fixed order saves it, the fixed order overrules it."
        phases = {phase.name for phase in self._content.model.phases}
        if epochs := [each.at or 0.0 for each in network.epochs if each.name not in phases]:
            yield "It changes at " + ", ".join(format_time(each, self._unit) for each in epochs) + "."

    @property
    def habits(self) -> Iterator[str]:
        """Sentences on what the strategy does that some teams do not accept, and on the price of doing without."""
        content = self._content
        if content.synthesis:
            yield from (line.removesuffix(".") + "." for line in habit_lines(content.synthesis))
        elif content.strategy and content.strategy.network.may_claim_failed and not content.model.monitors:
            yield "It may park a gate on a spare that is known to be failed."

    @property
    def rows(self) -> Iterator[ComparisonRow]:
        """The rows of the table that compares the recoveries."""
        content = self._content

        def row(
            measure: str,
            point: Callable[[Analysis | None], Point | None],
            stated: Callable[[Analysis | None], tuple[str, str]] | None = None,
        ) -> ComparisonRow:
            figures = {
                x.key: stated(x.analysis) if stated else _value_and_certainty(point(x.analysis)) for x in content.shown
            }
            changes = [
                self._change(point(content.strategy_option.analysis), point(x.analysis))
                for x in content.baselines
                if content.strategy_option
            ]
            return ComparisonRow(measure, figures, changes)

        first = row(f"Reliability at {self.when}", content.loss, self._reliability)
        yield first._replace(changes=[""] * len(first.changes))
        yield row(f"Unreliability at {self.when}", content.loss)
        yield row("MTTF", partial(point_of, measure=MTTF), self._mttf)
        if content.model.has_repairable_units:
            yield row(f"Unavailability at {self.when}", partial(content.loss, measure="unavailability"))
            yield row("Long-run unavailability", partial(point_of, measure="steady_unavailability"))

    def _change(self, new: Point | None, old: Point | None) -> str:
        return format_change(new and new.value, old and old.value) if self._is_clear(new, old) else "not clear"

    def _losses(self, baseline: RecoveryOption) -> tuple[Point | None, Point | None]:
        content = self._content
        return content.loss(content.strategy_option.analysis if content.strategy_option else None), content.loss(
            baseline.analysis
        )

    @property
    def _has_requirement(self) -> bool:
        return getattr(self._content.model, "requirement", None) is not None or bool(self._content.requirements)

    @property
    def _has_same_rates(self) -> bool:
        return bool(
            self._content.strategy and self._content.strategy.origin.rates_hash == rates_hash(self._content.model)
        )

    def _is_optimal(self, classic: RecoveryOption) -> bool:
        """Return whether the fixed order is optimal for the strategy's own objective."""
        content = self._content
        if (
            not (content.strategy and content.strategy_option)
            or content.strategy.origin.status != "optimal"
            or not self._has_same_rates
        ):
            return False
        if content.synthesis:
            return content.synthesis.is_classic
        if not content.strategy.network.has_exceptions:
            return True
        origin = content.strategy.origin
        if origin.objective == SERVICE:
            return False
        if origin.objective == "reliability":
            new, old = self._losses(classic) if origin.mission_time == content.time else (None, None)
        else:
            measure = MTTF if origin.objective == MTTF else "steady_unavailability"
            new, old = (point_of(each.analysis, measure) for each in (content.strategy_option, classic))
        if not (new and old and new.status == old.status == "exact") or new.value in (None, math.inf):
            return False
        return math.isclose(new.value or 0.0, old.value or 0.0, rel_tol=_SAME)

    @staticmethod
    def _is_clear(new: Point | None, old: Point | None) -> bool:
        """Return whether the two can be compared: both are exact, or their intervals lie apart."""
        if not (new and old) or is_vague(new.interval) or is_vague(old.interval):
            return False
        (low, high), (other_low, other_high) = new.interval, old.interval
        return new.status == old.status == "exact" or high < other_low or other_high < low

    def _goal(self, verdict: Verdict) -> str:
        return f"R({format_time(verdict.lifetime, self._unit)}) ≥ {verdict.requirement:.12g}"

    @staticmethod
    def _margin(verdict: Verdict) -> str:
        if (value := verdict.reliability) is None:
            return "only an interval is known"
        return f"R = {format_probability(value, 1 - value)}, margin {value - verdict.requirement:+.3g}"

    def _reliability(self, analysis: Analysis | None) -> tuple[str, str]:
        loss = self._content.loss(analysis)
        return loss.as_complement() if loss else ("unknown", "")

    def _mttf(self, analysis: Analysis | None) -> tuple[str, str]:
        if not (analysis and (mttf := point_of(analysis, MTTF))):
            return "unknown", ""
        if mttf.value == math.inf and analysis.never_fails is not None:
            chance = format_probability(analysis.never_fails, 1 - analysis.never_fails)
            return "infinite", f"never fails with probability {chance} ({mttf.status})"
        shown = "unknown" if mttf.value is None else format_mttf(mttf.value, None, self._unit)
        return format_if_vague(mttf.interval, self._unit) or shown, certainty(mttf.status, mttf.interval, self._unit)

    @staticmethod
    def _availability(analysis: Analysis | None) -> tuple[str, str]:
        loss = point_of(analysis, "steady_unavailability")
        return loss.as_complement() if loss else ("unknown", "")


def _further_verdicts(recovery: RecoveryOption) -> list[RequirementVerdict]:
    return (recovery.analysis.requirements if recovery.analysis and recovery.can_fly else None) or []


def _value_and_certainty(point: Point | None) -> tuple[str, str]:
    if point is None:
        return "unknown", ""
    shown = format_number(None) if point.value is None else f"{point.value:.6g}"
    return format_if_vague(point.interval) or shown, point.certainty
