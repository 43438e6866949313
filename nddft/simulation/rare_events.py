"""Estimates by importance sampling, for what plain runs would not see. `branches` has the method.

The long run needs no state to which the tree returns. After a warm-up W, the unavailability is the mean share of
downtime up to 2 W. With F the unreliability, and a hazard γ that is constant from W on,

    exp(-γ W) = (1 - F(2 W)) / (1 - F(W)),        MTTF = the time alive up to W + (1 - F(W)) / γ.

Either is given only if the runs show no sign that the warm-up was too short.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nddft.limits import clock_time
from nddft.measures import Estimate
from nddft.semantics.flat_tree import FlatTree
from nddft.simulation.batches import RunBudget, RunTotals, Sampler
from nddft.simulation.bias import DOWNTIME, FAILED_BY, LATE_LIFE
from nddft.simulation.biasing import has_lasting_races, with_bias, with_lessons
from nddft.simulation.intervals import is_precise, unseen_share, weighted_mean
from nddft.simulation.warm_up import first_window, has_long_run, lasting_bits
from nddft.simulation.worker import Experiment
from nddft.structure.consequences import longest_lifetime

_LOOSER = 2.0  # the precision is so many times that of plain runs
_LEAST_SHARE = 0.15  # of the steps, before which no estimate is taken as precise: unforeseen failures must be found
_FEWEST_RUNS = 300
_FULL_BUDGET_UP_TO = 100  # nodes; the steps of a larger tree take longer, so it gets fewer
_BUDGET_SHARE = 0.3  # of the steps that plain runs may take
_STEPS_PER_GIVEN_RUN = 1000
_TIMES_TOGETHER = 3.0  # the ratio of the last time to the first, in one experiment

_LONGER_WINDOWS, _LONGER_IF_LASTING = (1, 3), 3  # factors on the first window
_IN_WARM_UP, _IN_WINDOW = (1, 0, 0, 0), (-1, 0, 0, 1)  # factors on the scores at its start and after each third
_MOST_FAILED = 0.1  # by the end of the window, for an MTTF
_MOST_STUCK = 0.01  # of the long-lived branches
_DRIFT, _SIGNIFICANT = 0.01, 4.0  # a relative drift that matters, and the standard errors that prove one

_TAIL_AFTER_MEANS, _TAIL_AFTER_LONGEST = 30, 3  # where the tail of the lifetime begins
_ORDINARY_MEANS = 100  # a state from which the tree may last longer than so many MTTFs could hide a tail
_NEGLIGIBLE_TAIL = 1e-4  # of the MTTF
_FEWEST_TAIL_STEPS, _TAIL_STEP_SHARE = 30_000, 0.25  # the search for it takes that share of the steps of the plain runs
_MOST_TAIL_SHARE = 0.02  # and of their budget, unless it finds one

_UNKNOWN = Estimate(None, 0.0, math.inf, "estimated")


def at_times(
    sampler: Sampler, wanted: Sequence[tuple[int, float]], budget: RunBudget, precision: float
) -> list[Estimate]:
    """Estimate the unreliability or the unavailability, each given as its target and its time."""
    groups: list[tuple[int, list[float]]] = []
    for target, time in sorted(set(wanted), reverse=True):
        if groups and groups[-1][0] == target == FAILED_BY and time * _TIMES_TOGETHER >= groups[-1][1][-1]:
            groups[-1][1].insert(0, time)
        else:
            groups.append((target, [time]))
    found, budget = {}, _budget_for(sampler.flat, budget)
    for place, (target, times) in enumerate(groups):
        now = clock_time()
        deadline = now + (budget.deadline - now) / (len(groups) - place + 0.2)
        share = RunBudget(budget.steps * 2 // max(len(groups), 2), None, deadline)
        experiment = _experiment(sampler.flat, times, math.inf, target == FAILED_BY)
        totals = _sample(sampler, experiment, target, share, precision, np.eye(len(times)))
        for time, column in zip(times, np.eye(len(times)), strict=True):
            mean = _mean(totals, column)
            found[target, time] = replace(mean, value=mean.value and min(mean.value, 1.0), high=min(mean.high, 1.0))
    return [found[each] for each in wanted]


def has_one_hazard(flat: FlatTree) -> bool:
    """Return whether a tree has repair, and no draw or order of failures evidently decides its long run for good."""
    model = flat.model
    lasting = [event for event in model.events if (event.rate or event.probability) and not event.repairable]
    is_decided = any(0 < (each.probability or 0) < 1 and each.drawn_once for each in lasting)
    return model.repairable and has_long_run(flat) and not is_decided and not (lasting and has_lasting_races(model))


def mttf(sampler: Sampler, budget: RunBudget, precision: float) -> Estimate | None:
    """Estimate an MTTF that is far longer than the warm-up, for a tree that `has_one_hazard`."""
    totals, window = _over_window(sampler, FAILED_BY, budget, precision)
    early, late = _mean(totals, _IN_WARM_UP), _mean(totals, _IN_WINDOW)
    if early.value is None or late.value is None or early.high + late.high > _MOST_FAILED:
        return None

    def lifetime(before: float, within: float, lost_share: float) -> float:
        return window * (1 - lost_share * before - (1 - before) / math.log1p(-within / (1 - before)))

    low, high = lifetime(early.high, late.high, 1.0), lifetime(early.low, late.low, 0.0)
    return Estimate(lifetime(early.value, late.value, 0.5), low, high, "estimated")


def steady_unavailability(sampler: Sampler, budget: RunBudget, precision: float) -> Estimate | None:
    """Estimate the long-run unavailability of a tree with repair."""
    totals, window = _over_window(sampler, DOWNTIME, budget, precision)
    mean = _mean(totals, _IN_WINDOW)
    if mean.value is None:
        return None
    return Estimate(min(mean.value / window, 1.0), mean.low / window, min(mean.high / window, 1.0), "estimated")


def with_tail(
    sampler: Sampler, mean: Estimate, longest: float, plain: RunTotals, budget: RunBudget, precision: float
) -> tuple[Estimate, bool]:
    """Return an MTTF from plain runs with what far longer lives add to it, and whether branches have found such lives.

    Where they find none although the tree's structure allows them, the upper end counts the runs that could have gone
    unseen with the longest mean life that any state has.
    """
    value, flat = mean.value or 0.0, sampler.flat
    bound = math.inf if flat.processes else longest_lifetime(flat.model)
    if bound <= _ORDINARY_MEANS * value:
        return mean, False
    start = max(_TAIL_AFTER_MEANS * value, _TAIL_AFTER_LONGEST * longest)
    endless = _experiment(flat, [math.inf], start, True)
    budget = replace(budget, runs=None)
    most = _budget_for(flat, budget).steps
    least = min(max(_TAIL_STEP_SHARE * plain.steps, _FEWEST_TAIL_STEPS), _MOST_TAIL_SHARE * budget.steps)

    def is_found(totals: RunTotals) -> bool:
        return bool(totals.scores.sums[0] > _NEGLIGIBLE_TAIL * value * totals.runs)

    def enough(totals: RunTotals) -> bool:
        if totals.absorbed or totals.cut_off:
            return True
        tail = _mean(totals, [1])
        is_close = tail.value is not None and tail.high - tail.low <= 2 * precision * (value + tail.value)
        return totals.steps >= least and (is_close or totals.steps >= most or not is_found(totals))

    experiment = with_bias(sampler, endless, LATE_LIFE, value, budget) if clock_time() < budget.deadline else None
    totals = experiment and replace(sampler, seed=sampler.seed + (1 << 60)).sample(experiment, budget, enough)
    if totals and totals.absorbed:
        return Estimate.exact(math.inf), True
    if totals and is_found(totals):
        tail = _mean(totals, [1])
        return Estimate(
            tail.value and value + tail.value, mean.low + tail.low, mean.high + tail.high, "estimated"
        ), True
    unseen = unseen_share(plain.runs) * (bound - _ORDINARY_MEANS * value) if bound < math.inf else 0.0
    return replace(mean, high=mean.high + unseen), False


def _budget_for(flat: FlatTree, plain: RunBudget) -> RunBudget:
    steps = _BUDGET_SHARE * plain.steps * min(_FULL_BUDGET_UP_TO / len(flat.names), 1.0)
    return RunBudget(int(min(steps, _STEPS_PER_GIVEN_RUN * (plain.runs or math.inf))) + 1, None, plain.deadline)


def _experiment(flat: FlatTree, times: ArrayLike, window: float, until_failure: bool) -> Experiment:
    moments = np.array(times, np.float64)
    return Experiment(moments, float(moments[-1]), until_failure, window, np.zeros(flat.words, np.int64))


def _sample(
    sampler: Sampler, plain: Experiment, target: int, budget: RunBudget, precision: float, figures: NDArray[np.float64]
) -> RunTotals | None:
    """Tune the bias, and sample until some combinations of the scores are precise. Return None if runs are too long."""

    def enough(totals: RunTotals) -> bool:
        if totals.cut_off or totals.unsettled or totals.steps < _LEAST_SHARE * budget.steps:
            return bool(totals.cut_off or totals.unsettled)
        is_close = all(is_precise(_mean(totals, each), _LOOSER * precision) for each in figures)
        return is_close and totals.runs >= _FEWEST_RUNS

    now = clock_time()
    pilots = replace(budget, deadline=now + (budget.deadline - now) / 3)
    if now >= budget.deadline or (experiment := with_bias(sampler, plain, target, plain.horizon, pilots)) is None:
        return None
    experiment = with_lessons(sampler, experiment, pilots)
    return replace(sampler, seed=sampler.seed + (1 << 60)).sample(experiment, budget, enough)


def _mean(totals: RunTotals | None, factors: ArrayLike) -> Estimate:
    """Estimate the mean of a combination of the scores at the experiment's times."""
    if totals is None:
        return _UNKNOWN
    factors, scores = np.array(factors, np.float64), totals.scores
    total, squares = float(factors @ scores.sums), float(factors @ scores.products @ factors)
    mean = weighted_mean(max(total, 0.0), squares, float(scores.largest[factors > 0].max()), totals.runs)
    return replace(mean, value=None, high=math.inf) if totals.cut_off else mean


def _over_window(sampler: Sampler, target: int, budget: RunBudget, precision: float) -> tuple[RunTotals | None, float]:
    """Return the scores at the end of the warm-up and of each third of the window, and the length of either.

    If the warm-up proves too short, one longer is tried. The scores are None if neither gives a value to be trusted.
    """
    flat, lasting = sampler.flat, lasting_bits(sampler.flat)
    for longer in _LONGER_WINDOWS:
        window = first_window(flat) * longer * (_LONGER_IF_LASTING if lasting.any() else 1)
        experiment = _experiment(flat, window * (1 + np.arange(4) / 3), window, target == FAILED_BY)
        totals = _sample(
            sampler,
            experiment._replace(lasting=lasting),
            target,
            _budget_for(flat, budget),
            precision,
            np.array([_IN_WINDOW]),
        )
        if totals is None or (late := _mean(totals, _IN_WINDOW).value) is None:
            break
        if _is_stationary(totals, _DRIFT + 2 * late * (target == FAILED_BY), needs_one_class=target == FAILED_BY):
            return totals, window
    return None, math.inf


def _is_stationary(totals: RunTotals, tolerance: float, needs_one_class: bool) -> bool:
    """Return False if the runs show that the window does not stand for the long run.

    They do if a lasting failure is still to come, if branches leave a trace for good, or if the first and the last
    third of the window differ. The runs fall into several classes if a run's scores in those two thirds go together.
    """
    scores, runs = totals.scores, totals.runs
    if totals.unsettled or scores.stuck > _MOST_STUCK * scores.lingering:
        return False
    thirds = np.array([[-1.0, 1, 0, 0], [0, 0, -1, 1]]) * 3 * runs / (scores.sums[3] - scores.sums[0])
    first, last = means = thirds @ scores.sums / runs
    covariance = thirds @ scores.products @ thirds.T / runs - np.outer(means, means)
    own, shared = np.maximum(covariance.diagonal(), 0.0), covariance[0, 1]
    if abs(first - last) > tolerance + _SIGNIFICANT * math.sqrt(max(own.sum() - 2 * shared, 0.0) / runs):
        return False
    return not needs_one_class or bool(shared <= tolerance + _SIGNIFICANT * math.sqrt(own.prod() / runs))
