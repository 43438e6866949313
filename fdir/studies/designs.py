"""The designs of one case, each made of one variant of every subsystem."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdir.missions.model import Requirement
from fdir.missions.verdict import RequirementVerdict, meets
from fdir.results.study import Design
from fdir.studies.fronts import within_limits
from fdir.studies.jobs import Job, PartSolution
from fdir.studies.reading import DesignDecision, DesignOption
from fdir.studies.service import service_loss
from fdir.studies.variants import Variant, block_losses_of, hazard

Picks = Sequence[int]  # a variant of each subsystem
_STATUSES = ("exact", "optimal", "bounded", "approximate", "estimated", "unsolved")  # from best to worst


class _BlockTotals(NamedTuple):
    """The hazards of a requirement's block, summed over the parts of one variant. The value is NaN where unknown."""

    value: float
    low: float
    high: float
    status: str


class _VariantTotals(NamedTuple):
    """The totals over the parts of one variant. The first five are hazards, -ln R, and NaN where unknown."""

    value: float
    low: float
    high: float
    least: float  # the bound on any strategy
    classic: float  # under the baseline
    states: int
    status: str
    classic_status: str
    messages: tuple[str, ...]
    further: tuple[_BlockTotals, ...]


@dataclass(frozen=True)
class DesignSpace:
    """All designs of one case: the variants of each subsystem, and the solutions of their parts."""

    decisions: Sequence[DesignDecision]
    variants: Sequence[Sequence[Variant]]  # per subsystem
    solutions: Mapping[str, PartSolution]
    requirement: float | None
    limits: Sequence[float]
    full_observation: bool  # whether the baseline of a part with monitors is the fixed order, not the reactive rule
    further: Sequence[Requirement] = ()

    def jobs(self) -> Iterator[Job]:
        """Yield the jobs of all variants."""
        return (job for variants in self.variants for variant in variants for job in variant.jobs)

    def parts_are_exact(self) -> bool:
        """Return whether no part of any design within the limits is estimated, unsolved or cut short by a limit."""
        valid = [[variant for variant in variants if not variant.problems] for variants in self.variants]
        least = np.array([np.min([variant.resources for variant in variants], axis=0) for variants in valid])
        parts = (
            self.solutions[job.key]
            for variants, own in zip(valid, least, strict=True)
            for variant in variants
            if within_limits(least.sum(axis=0) - own + np.array([variant.resources]), np.array(self.limits))[0]
            for job in variant.jobs
        )
        return not any(part.cut_short or part.status in ("estimated", "unsolved") for part in parts)

    def chosen_variants(self, picks: Picks) -> list[Variant]:
        """Return the variant of each subsystem that a design picks."""
        return [variants[pick] for variants, pick in zip(self.variants, picks, strict=True)]

    def options(self, picks: Picks) -> dict[str, DesignOption]:
        """Return the option that a design takes for each decision, in the order of the decisions."""
        found = {name: option for variant in self.chosen_variants(picks) for name, option in variant.options.items()}
        return {decision.name: found[decision.name] for decision in self.decisions}

    def design(self, picks: Picks) -> Design:
        """Return a design with its resources and reliability, summed over the variants that it picks."""
        chosen, options, number = self.chosen_variants(picks), self.options(picks), 0
        for decision in self.decisions:
            number = number * len(decision.options) + decision.options.index(options[decision.name])
        choices = {name: option.label for name, option in options.items()}
        if problems := [problem for variant in chosen for problem in variant.problems]:
            return Design(id=number + 1, choices=choices, status="invalid", message=problems[0])
        sums = [each[pick] for each, pick in zip(self._sums, picks, strict=True)]
        value, low, high, least, classic = map(math.fsum, list(zip(*sums, strict=True))[:5])  # fsum: in any order
        resources = [round(sum(column), 7) for column in zip(*(variant.resources for variant in chosen), strict=True)]
        interval = math.exp(-high), math.exp(-low)
        further = [_verdict(each, [one.further[place] for one in sums]) for place, each in enumerate(self.further)]
        met = {each.met for each in further} | (
            set() if self.requirement is None else {meets(self.requirement, interval)}
        )
        jobs = [job for variant in chosen for job in variant.jobs if job.service]
        missed = service_loss([self.solutions[job.key].service for job in jobs])
        # What is best for the service of each subsystem need not be best for their product.
        best_known = "bounded" if len(jobs) > 1 and jobs[0].service == "objective" else "exact"
        return Design(
            id=number + 1,
            choices=choices,
            status=max((best_known, *(each.status for each in sums)), key=_STATUSES.index),
            message=" ".join(dict.fromkeys(message for each in sums for message in each.messages)),
            mass_kg=resources[0],
            power_w=resources[1],
            cost_keur=resources[2],
            within_limits=all(used <= limit for used, limit in zip(resources, self.limits, strict=True)),
            reliability=_reliability(value),
            loss=_loss(value),
            interval=interval,
            upper_bound=_reliability(least),
            classic=_reliability(classic),
            classic_loss=_loss(classic),
            classic_status=max((each.classic_status for each in sums), key=_STATUSES.index),
            automaton_states=None if math.isnan(value) else max(sum(each.states for each in sums), 1),
            meets_requirement=False if False in met else True if met == {True} else None,
            unreported=[name for variant in chosen for name in variant.unreported],
            requirements=further,
            service=1 - missed.value if missed and missed.value is not None else None,
            service_loss=missed.value if missed else None,
            service_interval=(1 - missed.high, 1 - missed.low) if missed else None,
            service_status=missed.status if missed else None,
        )

    @cached_property
    def _sums(self) -> list[list[_VariantTotals]]:
        return [[self._sum(variant) for variant in variants] for variants in self.variants]

    def _sum(self, variant: Variant) -> _VariantTotals:
        parts = [self.solutions[job.key] for job in variant.jobs]
        baselines = [
            (part.reactive_loss, part.reactive_status)
            if job.tree.monitors and not self.full_observation
            else (part.classic_loss, part.classic_status)
            for job, part in zip(variant.jobs, parts, strict=True)
        ]

        def total(losses: list[float | None]) -> float:
            return math.nan if None in losses else hazard(filter(None, losses))

        def block_totals(name: str) -> _BlockTotals:
            found = block_losses_of(variant, self.solutions, name)
            low, high = (hazard(each.interval[end] for each in found) for end in (0, 1))
            status = max((each.status for each in found), key=_STATUSES.index, default="exact")
            return _BlockTotals(total([each.loss for each in found]), low, high, status)

        return _VariantTotals(
            total([part.loss for part in parts]),
            hazard(part.interval[0] for part in parts),
            hazard(part.interval[1] for part in parts),
            total([part.least_loss for part in parts]),
            total([loss for loss, _ in baselines]),
            sum(part.states for part in parts),
            max((part.status for part in parts), key=_STATUSES.index, default="optimal"),
            max((status or "unsolved" for _, status in baselines), key=_STATUSES.index, default="exact"),
            tuple(
                f"{job.tree.top}: {part.message}" for job, part in zip(variant.jobs, parts, strict=True) if part.message
            ),
            tuple(block_totals(each.name) for each in self.further),
        )


def _verdict(requirement: Requirement, sums: Sequence[_BlockTotals]) -> RequirementVerdict:
    value, low, high = map(math.fsum, list(zip(*sums, strict=True))[:3])
    interval, status = (math.exp(-high), math.exp(-low)), max((each.status for each in sums), key=_STATUSES.index)
    found, met = RequirementVerdict.unknown(requirement), meets(requirement.reliability, interval)
    return replace(found, reliability=_reliability(value), met=met, status=status, interval=interval)


def _reliability(total: float) -> float | None:
    return None if math.isnan(total) else math.exp(-total)


def _loss(total: float) -> float | None:
    return None if math.isnan(total) else abs(math.expm1(-total))
