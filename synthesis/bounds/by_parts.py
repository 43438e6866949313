"""An upper bound on the value of any strategy, from the optima of the tree's independent parts.

Let A_i(t) be the highest probability that part i works at time t, over strategies that may read the clock. The static
logic φ above the parts is multilinear and increasing, so every strategy has

    R(t) ≤ φ(A_1(t), A_2(t), ...),      MTTF ≤ the integral of that over t.

For a part whose failure fails the top, A_i is the best reliability, which is tighter. Under global recovery the other
parts' events let a part act at almost any time, so its optimum must allow that.

In the long run, a tree is down at least as much as each branch of its top OR. A branch of parts that come back is
also bounded `by_windows`.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Vector
from nddft.features import LOWERED_TREE, OPERATIONS, PHASED, Feature, Support
from nddft.influence import has_interlinked_gates
from nddft.limits import attempt
from nddft.model import FaultTree
from recovery_automata.objectives import Horizon
from synthesis.bounds.by_windows import WindowCurve, Windows
from synthesis.bounds.feeds import best_fed_curve
from synthesis.bounds.implicit import AnyTimeModel, ImplicitCurve, acts_at_other_events, is_covered
from synthesis.bounds.time_dependent import least_down_from_any_state, optimal_curve
from synthesis.evaluation.chains import has_fixed_times
from synthesis.evaluation.curves import FailureCurve, combine_curves, quadrature
from synthesis.evaluation.evaluator import Evaluator
from synthesis.evaluation.piecewise import phased_curve
from synthesis.extraction.decision_model import DecisionModel
from synthesis.optimisers.scheduler import minimise_downtime
from synthesis.optimisers.service import mean_quadrature
from synthesis.parts import Part, PartModels, Parts, is_large_pool
from synthesis.scores import Score
from synthesis.settings import Settings

_ACCURACY = 1e-7
_LEAST_DOWN = 1e-100  # a smaller probability gives a time too long to integrate over

BOUND_BY_PARTS = Support("the bound by parts", LOWERED_TREE, PHASED, Feature.FIXED_TIME, OPERATIONS)
BOUND_BY_WINDOWS = Support("the bound by windows", LOWERED_TREE)


class _GlobalModel(DecisionModel):
    """A decision model under global recovery, whatever the settings say."""

    def __init__(self, tree: FaultTree, settings: Settings, budget: int, fatal: bool = True) -> None:
        super().__init__(tree, replace(settings, recovery="global"), budget, fatal)


def bounding_models(models: PartModels, has_operations: bool = False) -> PartModels:
    """Return the models of parts whose optima bound a strategy: as a rule, those that are given.

    The events of other parts give corrective recovery further moments to act. Where two of its moves can reach more
    than one, global recovery stands in for it. A part with commands or switch-overs has a model with such moments.
    """
    recovery = models.settings.recovery

    def model_class(part: Part) -> type[DecisionModel]:
        if part.tree.operations:
            return AnyTimeModel if acts_at_other_events(part.tree, recovery) else DecisionModel
        return _GlobalModel if recovery == "corrective" and has_interlinked_gates(part.tree) else DecisionModel

    is_plain = recovery != "corrective" and not has_operations
    return models if is_plain else PartModels(models.settings, models.budget, model_class)


def bound_by_parts(parts: Parts, part_models: PartModels, evaluator: Evaluator) -> Score | None:
    """Return the bound for the objective.

    There is none for a tree with an undeclared feature, nor for availability if no part has a model within the budget.
    With phases it is only for a mission time, and with operations not for the MTTF or service.
    With fixed times it is for the stages that the effort gives them.
    """
    effort, objective = part_models.settings.effort, part_models.settings.objective
    if not BOUND_BY_PARTS.covers(parts.tree) or (has_fixed_times(parts.tree) and not effort.stages):
        return None
    if parts.tree.phase_changes and not objective.timed:
        return None
    if parts.tree.operations and objective.horizon not in (Horizon.MISSION_TIME, Horizon.LONG_RUN):
        return None
    settings = part_models.settings
    models = {key: model for key, (_, model) in part_models.unfold(parts).items() if _has_all_moments(model)}
    windows = _windows(parts, models, settings, part_models.budget)
    if not settings.objective.until_failure:
        fatal = (each.through_failure.automaton for each in models.values() if each.fatal)
        losses = [minimise_downtime(each, settings.solver)[1].number for each in fatal]
        losses += [float(each.down.max()) for each in windows.values()]
        return Score.of_loss(max(losses)) if losses else None
    may_rest = settings.recovery == "global"  # a part may then wait in a failed state until it is needed
    curves = parts.branch_curves(
        {key: _best_curve(part, models.get(key), evaluator, may_rest) for key, part in parts.distinct.items()}
    )
    for number, feeds in parts.feeds.items():
        fed = attempt(partial(best_fed_curve, *parts.branches[number], feeds, settings, curves[number]))
        curves[number] = fed or _NeverFailingCurve()
    for number, each in windows.items():
        curves[number] = WindowCurve(each, curves[number])
    system = combine_curves(parts.logic, curves, series=True)
    if objective.is_mean:
        return Score.of_loss(_least_mean(system, objective.mission_time, parts.tree))
    if settings.objective.timed:
        return Score.of_loss(float(system.at(np.array([settings.objective.mission_time]))[0, 0]))
    fails, never_fails = system.long_run.tolist()
    mttf = math.inf if never_fails > 0 else quadrature(system, _ACCURACY).mttf * (1 + _ACCURACY)
    return Score.of_mttf(mttf, never_fails, fails)


def _has_all_moments(model: DecisionModel) -> bool:
    lacks_some = model.tree.operations and acts_at_other_events(model.tree, model.settings.recovery)
    return not lacks_some or isinstance(model, AnyTimeModel)


def _least_mean(curve: FailureCurve, time: float, tree: FaultTree) -> float:
    """Return the mean of a probability of being down over the mission, less the difference between two rules."""
    (few, few_weights), (many, weights) = (mean_quadrature(time, tree.phase_changes, order) for order in (4, 6))
    times, places = np.unique(np.append(few, many), return_inverse=True)
    down = curve.at(times)[places, 0]
    coarse, fine = float(few_weights @ down[: len(few)]), float(weights @ down[len(few) :])
    return max(fine - abs(fine - coarse), 0.0)


def _windows(
    parts: Parts, models: dict[Hashable, DecisionModel], settings: Settings, budget: int
) -> dict[int, Windows]:
    """Return the windows of each branch with parts that come back, by its place, if they say anything."""
    if not (parts.have_outages and BOUND_BY_WINDOWS.covers(parts.tree)):
        return {}

    @cache
    def least_down(key: Hashable) -> dict[float, float]:
        tree = parts.distinct[key].tree
        model = models.get(key) if tree.spare_gates else DecisionModel(tree, settings, budget)
        unfolding = model and attempt(lambda: model.through_failure)
        return least_down_from_any_state(unfolding, _acts_at_any_time(model)) if model and unfolding else {}

    found = {
        place: Windows(logic, [least_down(part.key) for part in its_parts])
        for place, (logic, its_parts) in enumerate(parts.branches)
        if any(part.comes_back for part in its_parts)
    }
    return {place: each for place, each in found.items() if each.down.max() > _LEAST_DOWN}


def _acts_at_any_time(model: DecisionModel) -> bool:
    return model.settings.recovery in ("corrective", "global")


def _best_curve(part: Part, model: DecisionModel | None, evaluator: Evaluator, may_rest: bool) -> FailureCurve:
    if part.comes_back or (may_rest and not part.fatal and part.has_choices):
        return _NeverFailingCurve()
    if not part.has_choices:
        return evaluator.part_curves(part.tree, part.fatal).best
    unfolding = attempt(lambda: model.until_failure if part.fatal else model.through_failure) if model else None
    if model is None or unfolding is None:
        return _NeverFailingCurve()
    if part.tree.operations:
        return ImplicitCurve(unfolding) if is_covered(unfolding) else _NeverFailingCurve()
    if not len(unfolding.automaton.decisions):
        return phased_curve(unfolding.automaton)
    return optimal_curve(unfolding, _acts_at_any_time(model), is_large_pool(model)) or _NeverFailingCurve()


class _NeverFailingCurve:
    """The curve that stands in for a part that has no useful one. It never fails, which keeps the bound valid."""

    long_run, max_rate, settling_time = np.array([0.0, 1.0]), 0.0, 0.0

    def at(self, times: Vector) -> NDArray[np.float64]:
        return np.tile(self.long_run, (len(times), 1))
