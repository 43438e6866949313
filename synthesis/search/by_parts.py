"""The fixed order, with new machines for the parts in which they gain something.

A part's own MTTF is the wrong objective. With w_i its Birnbaum importance and R_i its reliability, what it adds to the
system's MTTF is

    the integral of w_i(t) R_i(t) over t.

So each part is optimised against that weight, and again if the weights have moved. For availability each part gets
its own optimum, and so does a part that comes back after its failure, or has outages that cost service. That need not
be the system's optimum: the evaluation decides.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from nddft.arrays import Vector
from nddft.limits import attempt, parallel_map
from nddft.markov.automaton import MarkovAutomaton
from synthesis.budgets import Time
from synthesis.evaluation.curves import FailureCurve, quadrature
from synthesis.evaluation.piecewise import phased_curve
from synthesis.extraction.decision_model import DecisionModel, SchedulerSolver
from synthesis.extraction.machines import SynthesisedMachine
from synthesis.optimisers.scheduler import Scheduler, maximise_mttf, minimise_downtime
from synthesis.optimisers.service import maximise_service, mean_quadrature
from synthesis.optimisers.time_weighted import minimise_weighted_unreliability
from synthesis.parts import Part, PartModels, Parts, is_large_pool
from synthesis.scores import LEAST_GAIN, Score
from synthesis.search.driver import Alternatives, Candidate, Search
from synthesis.search.tolerance import objective_horizon, simpler_machines
from synthesis.settings import Settings

_STEP = 0.2  # in the logarithm of the time
_MOVED = 0.01  # a gain of this share changes the weights enough for a second round


class _SolvedPart(NamedTuple):
    model: DecisionModel
    solve: SchedulerSolver
    scheduler: Scheduler


def improve_by_parts(
    parts: Parts | list[Part], part_models: PartModels, search: Search, fixed_order: Candidate
) -> Iterator[Candidate]:
    """Yield the fixed order with optimised machines for the parts that gain.

    The exact table of a large pool under rescuing recovery has thousands of exceptions. Approximate rules take its
    place, unless they leave the result outside the gap and the table gains at least half the gap on them.
    """
    settings, solved = part_models.settings, part_models.unfold(parts)
    models = {key: model for key, (_, model) in solved.items()}
    large = [key for key, model in models.items() if is_large_pool(model)]

    def solve(keys: Iterable[Hashable]) -> dict[Hashable, _SolvedPart]:
        chosen, until_failure = {key: models[key] for key in keys}, settings.objective.until_failure
        optimum = partial(_own_optimum, settings=settings)
        if not isinstance(parts, Parts):  # those of the service
            return {key: _solve_part((each, optimum)) for key, each in chosen.items()}
        weighted = {key: each for key, each in chosen.items() if until_failure and not solved[key][0].comes_back}
        own = {key: _solve_part((each, optimum)) for key, each in chosen.items() if key not in weighted}
        return own | _solve_by_importance(parts, weighted, search)

    def candidate(found: dict[Hashable, SynthesisedMachine | None]) -> Candidate | None:
        simpler = dict[SynthesisedMachine, Alternatives]()
        for part in parts:
            if (machine := found.get(part.key)) and machine.machine.answers:
                names = dict(zip(solved[part.key][0].names, part.names, strict=True))
                names |= {phase.name: phase.name for phase in part.tree.phases}
                model, scheduler = models[part.key], solutions[part.key].scheduler if part.key in solutions else None
                variants = partial(simpler_machines, model, model.objective_unfolding, scheduler, fixed_order.score)
                simpler[machine.with_names(names)] = partial(_part_alternatives, variants, names)
        return search.evaluate_candidate(simpler, simpler=simpler) if simpler else None

    def extract(key: Hashable) -> SynthesisedMachine | None:
        return _extract(solutions[key]) if key in solutions else _approximate(models[key], fixed_order.score)

    solutions = solve(key for key in models if key not in large)
    found = dict(zip([*solutions, *large], parallel_map(extract, [*solutions, *large]), strict=True))
    if first := candidate(found):
        yield first
    if large and search.gap > settings.gap:
        solutions |= solve(large)
        exact = candidate(found | {key: extract(key) if key in solutions else None for key in large})
        if exact and (first is None or first.score.shortfall(exact.score) > settings.gap / 2):
            yield exact


def _approximate(model: DecisionModel, score: Score) -> SynthesisedMachine | None:
    horizon, found = objective_horizon(model.settings, score, model.objective_unfolding), list[SynthesisedMachine]()
    attempt(lambda: found.extend(model.approximate_machines(horizon)), Time.RULES)
    return found[-1] if found else None


def _own_optimum(automaton: MarkovAutomaton, settings: Settings) -> Scheduler:
    if automaton.missed is not None:
        return maximise_service(automaton, settings.objective.mission_time, settings.solver)[0]
    return (maximise_mttf if settings.objective.until_failure else minimise_downtime)(automaton, settings.solver)[0]


def _solve_part(job: tuple[DecisionModel, SchedulerSolver]) -> _SolvedPart:
    model, solve = job
    return _SolvedPart(model, solve, solve(model.objective_unfolding.automaton))


def _extract(solution: _SolvedPart) -> SynthesisedMachine | None:
    return attempt(
        lambda: solution.model.extract_machine(solution.model.objective_unfolding, solution.scheduler, solution.solve)
    )


def _solve_by_importance(
    parts: Parts, models: dict[Hashable, DecisionModel], search: Search
) -> dict[Hashable, _SolvedPart]:
    """Optimise each part against its importance, and return those that gain enough to show in the system's value."""
    if not models:
        return {}
    classic = {key: search.evaluator.part_curves(part.tree, part.fatal).worst for key, part in parts.distinct.items()}
    curves, solutions = dict(classic), dict[Hashable, _SolvedPart]()
    for _ in range(2):
        times, time_weights, scale = _time_weights(search, parts.system_curve(curves))
        weights = {key: time_weights * importance for key, importance in parts.importance(curves, times).items()}
        jobs: dict[Hashable, tuple[DecisionModel, SchedulerSolver]] = {
            key: (
                model,
                partial(
                    minimise_weighted_unreliability, times=times, weights=weights[key], solver=search.settings.solver
                ),
            )
            for key, model in models.items()
            if weights[key].sum() > 0
        }
        solutions, total = {}, 0.0
        for key, solution in zip(jobs, parallel_map(_solve_part, list(jobs.values())), strict=True):
            curve = phased_curve(solution.scheduler.automaton.induced_chain(solution.scheduler.policy))
            gain = float((weights[key] * (classic[key].at(times)[:, 0] - curve.at(times)[:, 0])).sum())
            if gain > LEAST_GAIN * scale / len(jobs):
                solutions[key], curves[key], total = solution, curve, total + gain
        if total < _MOVED * scale or len(times) == 1:  # at one time, a weight only scales the objective
            break
    return solutions


def _time_weights(search: Search, system: FailureCurve) -> tuple[Vector, Vector, float]:
    """Return the times that the objective depends on, their weights, and the scale against which a gain is measured."""
    objective, mttf = search.settings.objective, search.candidates[0].score.number
    if objective.is_mean:
        times, weights = mean_quadrature(objective.mission_time, search.tree.phase_changes)
        return times, weights, float((weights @ system.at(times)).min())
    if objective.timed:
        times = np.array([objective.mission_time])
    elif search.tree.phases and 0 < mttf < math.inf:  # the curve has jumps, and a rough rule will do
        times = mttf * np.exp(_STEP * np.arange(-30, 15))
        return times, _STEP * times, mttf
    elif system.long_run[1] > 0:
        times = np.array([30 * system.settling_time or 1.0])  # by then it is decided whether the top ever fails
    else:
        return quadrature(system)
    return times, np.ones(1), float(system.at(times)[0].min())


def _part_alternatives(variants: Alternatives, names: dict[str, str]) -> Iterator[Sequence[SynthesisedMachine]]:
    for machines in variants():
        yield [machine.with_names(names) for machine in machines]
