"""The variants of subsystems: each way to build one, compiled, and what its solved parts add up to."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from fdir.missions.model import Mission, Requirement, naming_of
from fdir.missions.reading import MissionFile
from fdir.results.study import RESOURCES
from fdir.studies.fronts import DesignTable
from fdir.studies.jobs import BlockLoss, Job, PartBudget, PartSolution, ServiceRole, jobs_of
from fdir.studies.reading import DesignOption
from fdir.studies.subsystems import Subsystem
from nddft.errors import ModelError, message_at
from nddft.io.quoting import listed, quoted
from recovery_automata.recovery_kinds import DEFAULT_RECOVERY, Recovery

_MOST_VARIANTS = 20_000  # of one subsystem
_MOST_IN_ALL = 100_000
ACCURATE, _NEGLIGIBLE = 2e-3, 1e-10  # the relative and the absolute width of an approximate loss


@dataclass(frozen=True)
class Variant:
    """A subsystem under one combination of its options, with its mass, power and cost and the jobs of its parts."""

    options: Mapping[str, DesignOption]  # by decision
    resources: tuple[float, ...] = (0.0, 0.0, 0.0)
    jobs: Sequence[Job] = ()
    problems: tuple[str, ...] = ()  # why these options make no mission together
    warnings: tuple[str, ...] = ()
    unknown: Mapping[str, list[str]] = field(default_factory=dict)  # per resource, the items that do not give it
    unreported: tuple[str, ...] = ()  # the standby blocks whose failures no monitor can report


def check_size(subsystems: Sequence[Subsystem], cases: int, source: str) -> None:
    """Raise ModelError if a subsystem, or the whole study, has too many variants.

    `subsystems` are those of one case. The other cases have the same decisions, and so as many variants.
    """
    total = 0
    for decisions in (subsystem.decisions for subsystem in subsystems):
        if (count := math.prod(len(each.options) for each in decisions)) > _MOST_VARIANTS:
            message = (
                f"{listed([each.name for each in decisions])} bear on the same hardware, so their {count:,} "
                f"combinations cannot be judged apart. Bring them below {_MOST_VARIANTS:,}."
            )
            raise ModelError(message_at(*decisions[0].place, message))
        if (total := total + count * cases) > _MOST_IN_ALL:
            message = (
                f"Over all cases, there are more than {_MOST_IN_ALL:,} variants of subsystems. Sweep less at once."
            )
            raise ModelError(message_at(source, None, message))


def variants_of(
    mission: MissionFile,
    subsystem: Subsystem,
    budget: PartBudget,
    recovery: Recovery = DEFAULT_RECOVERY,
    service: ServiceRole = None,
) -> Iterator[Variant]:
    """Yield a variant for each combination of the subsystem's options. One that does not compile has `problems`."""
    decisions = subsystem.decisions
    for chosen in product(*(each.options for each in decisions)):
        options = {decision.name: option for decision, option in zip(decisions, chosen, strict=True)}
        try:
            built = mission.with_overrides(override for option in chosen for override in option.overrides).compile(
                subsystem.selection
            )
        except ModelError as error:
            yield Variant(options, problems=error.problems)
            continue
        resources = tuple(round(each, 7) for each in (built.mass_kg, built.power_w, built.cost_keur))
        unknown = {
            resource: [item.name for item in built.items if getattr(item, f"{resource}_{unit.lower()}") is None]
            for resource, unit in RESOURCES.items()
        }
        jobs = jobs_of(built, budget, recovery, service)
        yield Variant(options, resources, jobs, (), built.warnings, unknown, _unreported(built))


def _unreported(mission: Mission) -> tuple[str, ...]:
    if not (mission.monitors and mission.spare_gates):
        return ()
    from observability.reactive_rule import unreported_gates

    return tuple(dict.fromkeys(map(naming_of(mission).label, unreported_gates(mission))))


def check_options(subsystem: Subsystem, variants: Sequence[Variant]) -> Iterator[str]:
    """Yield a warning for each decision that changes nothing. Raises ModelError for an option in no valid design."""
    if all(variant.problems for variant in variants):
        raise ModelError(*variants[0].problems)
    for decision in subsystem.decisions:
        outcomes = []
        for option in decision.options:
            taking = [variant for variant in variants if variant.options[decision.name] is option]
            if all(variant.problems for variant in taking):
                message = f"With {quoted(option.label)} for {quoted(decision.name)}, no design is valid:"
                raise ModelError(message_at(*decision.place, message), *taking[0].problems)
            outcomes.append([(each.resources, sorted(job.key for job in each.jobs)) for each in taking])
        if len(outcomes) > 1 and all(each == outcomes[0] for each in outcomes):
            yield message_at(*decision.place, f"{quoted(decision.name)} makes no difference to any design.")


def hazard(losses: Iterable[float]) -> float:
    """Return -ln R of parts in series with these unreliabilities.

    Each is rounded to 11 digits, so that equal parts tie even if they were solved under different keys.
    """
    return math.fsum(-math.log1p(-float(f"{loss:.11g}")) if loss < 1 - 1e-11 else math.inf for loss in losses)


def block_losses_of(variant: Variant, solutions: Mapping[str, PartSolution], name: str) -> list[BlockLoss]:
    """Return the loss of each part of a variant that bears on the further requirement of this name."""
    return [
        further[place] if (further := solutions[job.key].further) else BlockLoss()
        for job in variant.jobs
        for place, each in enumerate(job.requirements)
        if each.name == name
    ]


def _ranked_by(part: PartSolution) -> tuple[float, float]:
    """Return the interval of a part's loss, or the value alone if that is approximate and as accurate as intended.

    Designs that share the part share its error, which their intervals would count against both.
    """
    low, high = part.interval
    if part.status == "approximate" and part.loss is not None and high - low <= ACCURATE * high + _NEGLIGIBLE:
        return part.loss, part.loss
    return low, high


def table_of(
    variants: Sequence[Variant], solutions: Mapping[str, PartSolution], requirements: Sequence[Requirement]
) -> DesignTable:
    """Return the valid variants of a subsystem as a table of partial designs.

    Each further requirement is one more resource: the share of its allowed hazard that the variant may use up.
    """

    def used(variant: Variant, requirement: Requirement) -> float:
        most = hazard(each.interval[1] for each in block_losses_of(variant, solutions, requirement.name))
        allowed = hazard([1 - requirement.reliability])
        return 2.0 if most > allowed else most / allowed if 0 < allowed < math.inf else 0.0

    valid = [number for number, variant in enumerate(variants) if not variant.problems]
    ends = [
        [hazard(_ranked_by(solutions[job.key])[end] for job in variants[each].jobs) for end in (0, 1)] for each in valid
    ]
    resources = [[*variants[each].resources, *(used(variants[each], one) for one in requirements)] for each in valid]
    return DesignTable(np.array(valid)[:, None], np.array(resources), np.array(ends))
