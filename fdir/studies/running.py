"""The run of a study: the parts of all designs first, then the winner under stress and the samples of the rates."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from fdir.missions.reading import MissionFile, Override
from fdir.results.study import RESOURCES, Case, Stress, Study
from fdir.strategies.baseline import FULL_OBSERVATION_WARNING
from fdir.studies import ranking
from fdir.studies.designs import DesignSpace
from fdir.studies.dispatcher import JobDispatcher
from fdir.studies.jobs import Job, PartBudget, ServiceRole, sampling_job
from fdir.studies.outputs import prepare_folder, write_results
from fdir.studies.reading import StudyDefinition, SweepCase, read_study_file
from fdir.studies.store import Store
from fdir.studies.subsystems import SUBSYSTEMS, join_fixed_subsystems, subsystems
from fdir.studies.variants import check_options, check_size, hazard, variants_of
from fdir.version import __version__
from nddft.errors import LimitError, ModelError, message_at
from nddft.io.quoting import listed
from nddft.limits import Progress
from nddft.model import FaultTree
from nddft.relations import can_switch
from recovery_automata.recovery_kinds import Recovery

_STRESS_FACTORS = (0.5, 2.0)
_MOST_LISTED = 20_000  # designs over all cases, unless the file asks for all
_MOST_EVER_LISTED = 100_000


def run_study(
    path: str,
    folder: Path,
    budget: PartBudget,
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
    full_observation: bool,
    recovery: Recovery,
) -> Study:
    """Solve and rank the designs of a study file, write the results into the folder, and return them."""
    started, definition = time.monotonic(), read_study_file(path)
    combinations = math.prod(len(decision.options) for decision in definition.decisions)
    designs = combinations * len(definition.cases)
    by_service, search = definition.spec.objective == "service", definition.spec.search
    exhaustive = by_service or search == "exhaustive" or (search == "auto" and designs <= _MOST_LISTED)
    if exhaustive and designs > _MOST_EVER_LISTED:
        advice = "Vary less at once for service." if by_service else 'Write "search: pruned".'
        raise ModelError(message_at(path, None, f"{designs:,} designs are too many to list. {advice}"))
    runs = [
        _CaseRun(definition, sweep_case, budget, exhaustive, full_observation, recovery)
        for sweep_case in definition.cases
    ]
    for run in runs:
        run.compile()
    prepare_folder(folder, [path, *(each for run in runs for each in (run.base.source, *run.base.sheets))])
    with JobDispatcher(Store(folder), workers, scheduler, progress) as dispatcher:
        dispatcher.solve((job for run in runs for job in run.nominal.jobs()), "Solving parts")
        further = [job for run in runs for job in run.select_winner(dispatcher)]
        dispatcher.solve(further, "Varying the rates")
    cases = [run.case(dispatcher, f"-{number}" * (len(runs) > 1)) for number, run in enumerate(runs, 1)]
    study = Study(
        tool=__version__,
        name=definition.spec.name or runs[0].base.title,
        mission=Path(runs[0].base.source).name.encode(errors="replace").decode(),
        decisions={decision.name: [option.label for option in decision.options] for decision in definition.decisions},
        combinations=combinations,
        limits={resource: limit for resource, limit in definition.spec.limits if limit is not None},
        minimize=list(definition.spec.minimize),
        samples=definition.spec.samples if any(run.uncertain for run in runs) else 0,
        cases=cases,
        recovery=recovery,
        objective="service" if by_service else "reliability",
        has_service=runs[0].service is not None,
        parts=len(dispatcher.solutions),
        parts_reused=dispatcher.reused,
        warnings=[
            *dict.fromkeys(each for run in runs for each in run.warnings),
            *_unreported_warnings(cases),
            *_upper_bound_warnings(cases),
            *_part_warnings(dispatcher),
        ],
        seconds=time.monotonic() - started,
        markov_states=sum(each.markov_states for each in dispatcher.solutions.values()),
        largest_model_states=max((each.largest_model_states for each in dispatcher.solutions.values()), default=0),
    )
    judged = [design for case in cases for design in case.designs if design.status != "invalid"]
    if judged and all(design.status == "unsolved" for design in judged):
        raise LimitError(f"No design could be solved. {judged[0].message}")
    winners = {
        case.winner_file: run.winning_mission() for case, run in zip(cases, runs, strict=True) if case.winner_file
    }
    write_results(study, winners, folder)
    return study


def _unreported_warnings(cases: list[Case]) -> Iterator[str]:
    """Yield a warning that names the standby blocks which no monitor can report, in any listed design."""
    designs = [design for case in cases for design in case.designs if design.status != "invalid"]
    if names := [*dict.fromkeys(name for design in designs for name in design.unreported)]:
        where = "every design" if all(len(each.unreported) == len(names) for each in designs) else "some designs"
        yield (
            f"In {where}, no monitor can report the failed unit in {listed(names)}, "
            "so the reactive rule never switches to a spare there. See the column unreported of designs.csv."
        )


def _upper_bound_warnings(cases: list[Case]) -> Iterator[str]:
    """Yield a warning for each case with a design that would win if a strategy reached its upper bound."""
    for case in cases:
        to_beat = math.inf if case.winner is None else case.design(case.winner).mass_kg or 0.0
        missing = (each for each in case.designs if each.within_limits and each.meets_requirement is False)
        candidates = [
            each
            for each in missing
            if (each.mass_kg or 0.0) < to_beat and (each.upper_bound or 0.0) >= (case.requirement or 0.0)
            if all(further.met for further in each.requirements)
        ]
        if candidates:
            where = "".join(f", with {name} = {label}" for name, label in case.sweep.items())
            yield (
                f"Design {min(candidates, key=lambda each: each.mass_kg or 0.0).id} misses the requirement under the "
                f"strategy that was found{where}, but its upper bound leaves room for one that would make it win."
            )


def _part_warnings(dispatcher: JobDispatcher) -> Iterator[str]:
    troubled = [each for each in dispatcher.solutions.values() if each.message]
    for message in dict.fromkeys(each.message for each in troubled):
        count = sum(each.message == message for each in troubled)
        yield f"For {count} of the {len(dispatcher.solutions)} parts: {message}"


class _CaseRun:
    """The work on one case of the sweep. Call `compile`, `select_winner` and `case` in this order."""

    def __init__(
        self,
        definition: StudyDefinition,
        sweep_case: SweepCase,
        budget: PartBudget,
        exhaustive: bool,
        full_observation: bool,
        recovery: Recovery,
    ) -> None:
        self.definition, self.sweep_case, self.budget, self.exhaustive = definition, sweep_case, budget, exhaustive
        self.base, self.full_observation, self.recovery = sweep_case.mission.compile(), full_observation, recovery
        self.traded = [list(RESOURCES).index(resource) for resource in definition.spec.minimize]
        self.service: ServiceRole = (
            "objective" if definition.spec.objective == "service" else "measure" if definition.spec.measures else None
        )
        self._split([self.base])

    def _split(self, trees: list[FaultTree]) -> None:
        found = subsystems(self.sweep_case.mission, self.definition.decisions, trees)
        self.subsystems = join_fixed_subsystems(found, self.base)
        check_size(self.subsystems, len(self.definition.cases), self.definition.source)

    def compile(self) -> None:
        self.nominal = self._space(self.sweep_case.mission)
        trees = [job.tree for job in self.nominal.jobs()]
        if len(self.subsystems) > 1 and not all(map(SUBSYSTEMS.covers, trees)):  # an option has brought the feature
            self._split(trees)
            self.nominal = self._space(self.sweep_case.mission)
        self.monitored = any(job.tree.monitors and can_switch(job.tree) for job in self.nominal.jobs())
        if sees_everything := self.monitored and self.full_observation:
            self.nominal = replace(self.nominal, requirement=None, further=())
        self.uncertain = bool(self.definition.spec.samples) and any(job.uncertainty for job in self.nominal.jobs())
        self.warnings = [each for each in self.base.warnings if not each.endswith(" not used.")]  # options may use them
        for subsystem, variants in zip(self.subsystems, self.nominal.variants, strict=True):
            self.warnings += [
                *check_options(subsystem, variants),
                *(text for each in variants for text in each.warnings),
            ]
        self.warnings += [*self._missing_resource_warnings(), *[FULL_OBSERVATION_WARNING] * sees_everything]

    def select_winner(self, dispatcher: JobDispatcher) -> Iterator[Job]:
        """Rank the solved designs, and yield the further jobs for the stress factors and the samples of the rates."""
        self.nominal = replace(self.nominal, solutions=dispatcher.solutions)
        self.found = ranking.shortlist(self.nominal, self.traded, self.exhaustive, self.service == "objective")
        self.winner = self.found.lightest()
        self.stressed = {
            factor: self._space(self._scaled_mission(factor)) for factor in _STRESS_FACTORS if self.winner is not None
        }
        for space in self.stressed.values():
            yield from space.jobs()
        used = {pair for picks in self.found.eligible for pair in enumerate(picks)} if self.uncertain else set()
        spec = self.definition.spec
        self.sampled = {
            (number, pick): [
                sampling_job(job, spec.samples, spec.seed) if job.uncertainty else job
                for job in self.nominal.variants[number][pick].jobs
            ]
            for number, pick in sorted(used)
        }
        for jobs in self.sampled.values():
            yield from jobs

    def case(self, dispatcher: JobDispatcher, suffix: str) -> Case:
        found, samples = self.found, self.definition.spec.samples
        hazards = {}
        for variant, jobs in self.sampled.items():
            parts = [dispatcher.solutions[job.key] for job in jobs]
            if all(part.loss is not None for part in parts):
                losses = zip(*(part.samples or [part.loss or 0.0] * samples for part in parts), strict=True)
                hazards[variant] = np.array([hazard(each) for each in losses])
        if hazards:
            ranking.add_percentiles(found, self.nominal, hazards, samples)
        ranking.add_ranks(found)
        front = [found.designs[picks] for picks in ranking.front_of(found)]
        winner = None if self.winner is None else found.designs[self.winner]
        to_beat = math.inf if winner is None else winner.mass_kg or 0.0
        open_ones = [each for each in found.eligible.values() if each.meets_requirement is None]
        is_judged = self.nominal.requirement or self.nominal.further
        return Case(
            sweep=self.sweep_case.labels,
            lifetime=self.base.lifetime,
            shown_unit=self.base.shown_unit,
            requirement=self.nominal.requirement,
            search="exhaustive" if self.exhaustive else "pruned",
            front_is_exact=found.complete
            and self.nominal.parts_are_exact()
            and all(each.front == "yes" for each in front),
            front=[each.id for each in front],
            winner=winner.id if winner else None,
            winner_file=f"winner{suffix}.yaml" if winner else None,
            contenders=sorted(each.id for each in open_ones if is_judged and (each.mass_kg or 0) < to_beat),
            stresses=[
                self._stress(factor, replace(space, solutions=dispatcher.solutions))
                for factor, space in self.stressed.items()
            ],
            designs=sorted(found.designs.values(), key=lambda design: design.id),
            baseline="reactive rule" if self.monitored and not self.full_observation else "fixed order",
            full_observation=self.monitored and self.full_observation,
            requirements=list(self.nominal.further),
        )

    def winning_mission(self) -> MissionFile:
        options = self.nominal.options(self.winner or ()).values()
        return self.sweep_case.mission.with_overrides(override for option in options for override in option.overrides)

    def _space(self, mission: MissionFile) -> DesignSpace:
        settings = self.budget, self.recovery, self.service
        variants = [list(variants_of(mission, subsystem, *settings)) for subsystem in self.subsystems]
        limits = [math.inf if limit is None else round(limit, 7) for _, limit in self.definition.spec.limits]
        main, further = self.base.requirement, self.base.requirements
        return DesignSpace(self.definition.decisions, variants, {}, main, limits, self.full_observation, further)

    def _scaled_mission(self, factor: float) -> MissionFile:
        mission = self.sweep_case.mission
        value = repr(factor * mission.resolve()[0].rate_factor)
        return mission.with_overrides([Override(("rate_factor",), value, (self.definition.source, None))])

    def _stress(self, factor: float, space: DesignSpace) -> Stress:
        found = ranking.shortlist(space, [0], exhaustive=False)
        winner, picks = space.design(self.winner or ()), found.lightest()
        lightest = None if picks is None else space.design(picks)
        unbeaten = winner.meets_requirement and (lightest is None or (winner.mass_kg or 0) <= (lightest.mass_kg or 0))
        return Stress(factor=factor, winner=winner, lightest=winner if unbeaten else lightest)

    def _missing_resource_warnings(self) -> Iterator[str]:
        spec, variants = self.definition.spec, [each for variants in self.nominal.variants for each in variants]
        for resource, limit in spec.limits:
            names = list(dict.fromkeys(name for each in variants for name in each.unknown.get(resource, ())))
            if names and (limit is not None or resource in ("mass", *spec.minimize)):
                yield message_at(
                    self.base.source, None, f"No {resource} is given for {listed(names)}, so 0 is counted."
                )
