"""Synthesis on one model of the whole tree."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from nddft.limits import attempt
from nddft.markov.automaton import MarkovAutomaton
from nddft.relations import can_switch
from nddft.statespace.explorer import Unfolding
from nddft.structure.consequences import longest_lifetime
from synthesis.bounds.implicit import implicit_bound
from synthesis.bounds.time_dependent import loss_bound
from synthesis.budgets import Time
from synthesis.evaluation.piecewise import phased_curve, piecewise_lifetime
from synthesis.extraction.decision_model import DecisionModel
from synthesis.optimisers.scheduler import TIE, Scheduler, maximise_mttf, optimal_scheduler
from synthesis.optimisers.service import maximise_service, mean_quadrature
from synthesis.optimisers.time_weighted import minimise_weighted_unreliability
from synthesis.scores import LEAST_GAIN, Score
from synthesis.search.driver import Candidate, Search
from synthesis.search.tolerance import simpler_machines


def solve_whole(
    model: DecisionModel,
    search: Search,
    to_beat: Score,
    likely: bool = False,
) -> Iterator[Score | Candidate]:
    """Yield the bound, and then a strategy if one is better than `to_beat`. Raises TooLarge.

    With `likely`, a model that is too large is explored in part. The bound then assumes the best beyond its frontier,
    and the scheduler the worst. There the machine follows the fixed order.
    """
    unfolding = model.unfold_likely() if likely else model.objective_unfolding
    scheduler, model_score = _solve(
        model, replace(unfolding.automaton, failed=unfolding.automaton.failed | unfolding.frontier)
    )
    if bound := model_score if _has_optimum(model, unfolding) else _bound(model, unfolding):
        yield bound
    if not can_switch(model.tree) or to_beat.optimistic_end.shortfall(model_score) <= LEAST_GAIN / 10:
        return
    for tie in (TIE, 0.0):  # choices that only seem to tie, and rules that misread a gate, show in the evaluation
        synthesised = model.extract_machine(unfolding, scheduler, lambda automaton: _solve(model, automaton)[0], tie)
        candidate = search.evaluate_candidate(
            [synthesised],
            simpler={synthesised: partial(simpler_machines, model, unfolding, scheduler, model_score)},
        )
        if not candidate:
            return
        yield candidate
        # In stages, the model's score is that of a strategy which reads them to time its commands.
        is_out_of_reach = model.is_core or bool(model.tree.commands and model.settings.effort.stages)
        if is_out_of_reach or not candidate.score.exact or candidate.score.shortfall(model_score) <= LEAST_GAIN / 10:
            return


def bound_of_whole(model: DecisionModel) -> Score | None:
    """Return only the bound. Raises TooLarge."""
    unfolding = model.objective_unfolding
    return _solve(model, unfolding.automaton)[1] if _has_optimum(model, unfolding) else _bound(model, unfolding)


def _has_optimum(model: DecisionModel, unfolding: Unfolding) -> bool:
    """Return whether the best scheduler without a clock is the best of all."""
    return not (model.settings.objective.timed or unfolding.frontier.any() or model.tree.phase_changes)


def _solve(model: DecisionModel, automaton: MarkovAutomaton) -> tuple[Scheduler, Score]:
    objective, solver = model.settings.objective, model.settings.solver
    if not objective.timed:
        scheduler, score = optimal_scheduler(objective, automaton, solver)
        if automaton.phase is None or not objective.until_failure:
            return scheduler, score
        # That has taken the phases to end at a rate.
        chain = scheduler.automaton.induced_chain(scheduler.policy)
        life = piecewise_lifetime(phased_curve(chain), chain.phase_starts)
        return scheduler, Score.of_mttf(life.mttf, life.never_fails, life.fails)
    if model.outages:
        return maximise_service(automaton, objective.mission_time, solver)
    times, weights = np.array([objective.mission_time]), np.ones(1)
    if objective.is_mean:
        times, weights = mean_quadrature(objective.mission_time, automaton.phase_starts)
    scheduler = minimise_weighted_unreliability(automaton, times, weights, solver)
    curve = phased_curve(scheduler.automaton.induced_chain(scheduler.policy))
    return scheduler, Score.of_loss(float(weights @ curve.at(times)[:, 0]))


def _bound(model: DecisionModel, unfolding: Unfolding) -> Score | None:
    objective = model.settings.objective
    if objective.is_mean or (objective.timed and model.tree.operations):
        return attempt(partial(implicit_bound, unfolding, objective), Time.BOUND_WITH_CLOCK)
    if objective.timed:
        return attempt(partial(loss_bound, unfolding, objective.mission_time), Time.BOUND_WITH_CLOCK)
    longest = longest_lifetime(model.tree)
    if longest == math.inf or not objective.until_failure:
        return None
    return maximise_mttf(unfolding.automaton, model.settings.solver, unfolding.frontier, longest)[1]
