"""The methods by which the measures of a closed loop are found, in the order in which the evaluator tries them.

    regenerative      under one timer: the MTTF and the long run from the embedded chain, and R(t) and U(t) in steps
    given feeds       the next two, with an integral over the times of a few shared events (`feeds`)
    first failure     R(t), and MTTF = the integral of R(t), from the chains of independent parts (`first_failure`)
    service           the integrals of what is missed, from the same parts (`service`)
    through failure   U(t) = φ(U_1(t), U_2(t), ...) and its limit, for parts below the static logic φ
    simulation        the mean over independent runs, with a confidence interval; for rare events, importance sampling

R is the reliability, and U the unavailability. A later method runs only for the measures that the earlier ones left
unknown, or bounded too loosely. All but the last need stages for fixed times and for some wear: see `stages`.
By parts, timeouts are approximate: see `timers`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nddft.limits import attempt
from nddft.lowering.twins import with_outages
from nddft.markov.long_run import lifetime
from nddft.markov.regenerative import MOST_STEPS, TimerChain, down_curve
from nddft.measures import (
    CURVES,
    MEASURES,
    MTTF,
    SERVICES,
    STEADY_AVAILABILITY,
    THROUGH_FAILURE,
    UNAVAILABILITY,
    UNRELIABILITY,
    UNTIL_FAILURE,
    Estimate,
)
from nddft.model import FaultTree
from nddft.semantics.flat_tree import Process
from nddft.simulation.estimators import simulate
from nddft.statespace.reduction import GO_ON, MERGE
from nddft.structure.feeds import may_have_feeds
from nddft.structure.parts import split_for_curves
from nddft.structure.rewriting import Rewriting, rewrite
from nddft.structure.service_parts import has_outages
from synthesis.budgets import Effort, States, Time
from synthesis.compiled_network import CompiledNetwork
from synthesis.evaluation.chains import Chains
from synthesis.evaluation.closed_loop import ClosedLoop
from synthesis.evaluation.core import SIDE_PART_RISK, core_of, rough_mttf
from synthesis.evaluation.coupling import stays_lost
from synthesis.evaluation.curves import ChainCurve, CurveBounds, bounds_of_parts, chain_nodes
from synthesis.evaluation.feeds import fed_curves
from synthesis.evaluation.first_failure import FirstFailure, LifetimeEstimate
from synthesis.evaluation.piecewise import SETTLED, mean_over_cycle, shifted_by_blur
from synthesis.evaluation.service import Service
from synthesis.evaluation.timers import FEWEST_TIMEOUTS, MISPLACED, timer_chain

TIGHT_WIDTH = 0.018  # bounds this close, relatively, are as good as a simulation
TOO_RARE_TO_SIMULATE = 1e-5  # plain runs would not see a failure that is less likely
_LOOSE_FOR_RARE = 0.5  # bounds on such a failure are simulated if they are wider, since that takes importance sampling
_ENOUGH_BY_FREQUENCY = 0.01  # the relative width of those bounds up to which no large chain is explored
_ENOUGH_BEYOND_BUDGET = 0.05  # the same, where that chain cannot be complete
_WIDTH_OF_ONE_RUN = 5.2  # of the 99 % interval of an exponential time's mean, times the root of the runs
_TRIAL, _FEWEST_TRIAL_RUNS = 500, 30  # runs are too long if one in so many of the steps gives fewer than so many
_STEPS_PER_STATE = 10  # so that composing takes a small part of a simulation's time


@dataclass
class Evaluation:
    """What is known of the measures. One that was not asked for, or is unknown, is None."""

    lifetime: LifetimeEstimate | None = None
    unreliability: list[Estimate] | None = None
    unavailability: list[Estimate] | None = None
    steady_unavailability: Estimate | None = None
    service: list[Estimate] | None = None  # these two are losses
    service_while_alive: list[Estimate] | None = None
    refused: bool = False  # before the top fails, the runtime would refuse some action
    runs: int | None = None  # if simulation was used
    importance_sampling: bool = False
    rewrites: dict[str, None] = field(default_factory=dict)  # an ordered set

    def estimates(self, measure: str) -> list[Estimate]:
        """Return what is known of a measure: nothing, one value, or one for each time. An availability is its loss."""
        single = {
            MTTF: self.lifetime and self.lifetime.interval_estimate,
            STEADY_AVAILABILITY: self.steady_unavailability,
        }
        if measure in single:
            return [found] if (found := single[measure]) else []
        return getattr(self, measure) or []

    def can_improve(self, measure: str) -> bool:
        """Return whether a measure is unknown, or bounded so loosely that a further method could do better."""
        found = self.estimates(measure)
        if measure == MTTF and found and found[0].status == "approximate" and found[0].value is None:
            return False  # no run would end
        largest = max(found, key=lambda each: each.high, default=None)
        if largest and largest.status == "bounded" and largest.width > _LOOSE_FOR_RARE and measure not in SERVICES:
            return True
        return not found or any(
            each.width > TIGHT_WIDTH and (measure == MTTF or each.high > TOO_RARE_TO_SIMULATE) for each in found
        )


@dataclass(frozen=True, eq=False)
class Task:
    """One evaluation of a closed loop. `processes` and `curves` hold what is known from earlier ones, by shape."""

    loop: ClosedLoop
    effort: Effort
    times: Sequence[float]
    result: Evaluation
    processes: dict[Hashable, Process | None]
    curves: dict[Hashable, CurveBounds]
    rewritings: dict[bool, Rewriting] = field(default_factory=dict)

    def control(self, until_failure: bool = True) -> CompiledNetwork:
        """Return the recovery, for the time until the top fails or for all time."""
        return self.loop.control if until_failure else self.loop.control_through_failure

    def chains(self, until_failure: bool = True) -> Chains:
        """Return the source of the chains of the tree and of its parts."""
        return Chains(self.control(until_failure), self.effort, self.processes)

    def rewritten_tree(self, until_failure: bool) -> FaultTree:
        """Return the tree after rewriting, if reductions are on, and note the rules in the result."""
        if not self.effort.reductions or self.control(until_failure).whole:
            return self.loop.tree
        if until_failure not in self.rewritings:
            keep = self.loop.control.all_relevant_events
            self.rewritings[until_failure] = rewrite(self.loop.tree, keep=keep, until_failure=until_failure)
        rewriting = self.rewritings[until_failure]
        self.result.rewrites |= dict.fromkeys(map(str, rewriting.steps))
        return rewriting.tree


class Method(NamedTuple):
    """A way to find some measures. `solve` writes those that are wanted into the task's result."""

    measures: tuple[str, ...]
    applies: Callable[[ClosedLoop], bool]
    solve: Callable[[Task, list[str]], None]


def solve_first_failure(task: Task, wanted: list[str]) -> None:
    """Compute or bound the unreliability and the MTTF, by independent parts."""
    first = FirstFailure(task.rewritten_tree(True), task.chains(), task.curves, by_frequency=True)
    if first.uses_frequency:
        attempt(partial(_add_first_failure, task, wanted, first))
        if not (wanted := _too_loose(task, wanted, first)):
            return
        first = FirstFailure(first.tree, first.chains, task.curves)
    _add_first_failure(task, wanted, first)


def _too_loose(task: Task, wanted: list[str], first: FirstFailure) -> list[str]:
    """Return the measures that the bounds by frequency have left so open that the chain is worth exploring."""
    enough = _ENOUGH_BEYOND_BUDGET if first.frontier_is_likely else _ENOUGH_BY_FREQUENCY
    return [name for name in wanted if max((each.width for each in task.result.estimates(name)), default=1.0) > enough]


def _add_first_failure(task: Task, wanted: list[str], first: FirstFailure) -> None:
    """Write the measures into the task's result, where they are tighter than what it has."""
    result = task.result
    result.refused = first.chains.refused
    if UNRELIABILITY in wanted:
        share = Time.UNRELIABILITY_BEFORE_MTTF if MTTF in wanted else 1.0
        if found := attempt(lambda: _with_blur(first.unreliability(task.times), first.bounds, task.times), share):
            pairs = zip(found, result.unreliability or found, strict=True)
            result.unreliability = [min(pair, key=lambda each: each.width) for pair in pairs]
    if MTTF in wanted:
        life = first.lifetime if first.is_exact or first.uses_frequency else _bounded_lifetime(task, first)
        if first.bounds.blur and life and 0 < (mttf := life.mttf).low < math.inf:
            low, high = mttf.low * (1 - MISPLACED) - first.bounds.blur, mttf.high * (1 + MISPLACED) + first.bounds.blur
            life = LifetimeEstimate(Estimate(mttf.value, max(low, 0.0), high, "approximate"))
        result.lifetime = min(filter(None, (life, result.lifetime)), key=lambda each: each.mttf.width, default=None)


def _is_fed(loop: ClosedLoop) -> bool:
    return not loop.timers and may_have_feeds(loop.tree)


def solve_given_feeds(solve: Callable[[Task, list[str]], None], task: Task, wanted: list[str]) -> None:
    """Run a method that needs the reliability, on a tree in which a few feeds tie many subsystems together."""
    chains = task.chains()
    if fed := fed_curves(task.rewritten_tree(True), chains):
        curves = fed | task.curves
        try:
            solve(replace(task, curves=curves), wanted)
        finally:  # the next method may need the chains of those branches after all
            task.curves.update({key: each for key, each in curves.items() if key not in fed})
            task.result.refused |= chains.refused


def _bounded_lifetime(task: Task, first: FirstFailure) -> LifetimeEstimate | None:
    """Return bounds on the MTTF, or None where a simulation will do much better."""
    if (
        first.epochs or task.effort.stages or first.tree.inspections or task.loop.timers
    ):  # the bound from the core rests on a chain without a clock
        return None if first.frontier_is_likely else first.lifetime
    horizon, found = rough_mttf(first.tree, task.loop.control, Time.ROUGH_MTTF), None
    if horizon < math.inf and task.effort.reductions and not task.control().whole:
        found = attempt(lambda: _lifetime_from_core(task, first, horizon), Time.MTTF_OF_CORE)
    if (found and found.mttf.width <= TIGHT_WIDTH) or (first.frontier_is_likely and horizon < math.inf):
        return found
    return min(first.lifetime, found or first.lifetime, key=lambda each: each.mttf.width)


def _lifetime_from_core(task: Task, whole: FirstFailure, horizon: float) -> LifetimeEstimate | None:
    if (core := core_of(whole.tree, whole.chains, horizon, SIDE_PART_RISK)) is None:
        return None
    first = FirstFailure(
        rewrite(core.tree, keep=task.loop.control.all_relevant_events, until_failure=True).tree,
        whole.chains,
        task.curves,
    )
    if first.frontier_is_likely or first.lifetime.mttf.low == math.inf:
        return None
    low = first.lifetime.mttf.low * max(1 - core.risk(first.longest_mttf), 0.0)
    return LifetimeEstimate(
        Estimate.between(low, first.lifetime.mttf.high, low), core_nodes=chain_nodes(first.bounds.best)
    )


def solve_through_failure(task: Task, wanted: list[str]) -> None:
    """Compute or bound the unavailability. At any one time, independent parts combine below any static logic."""
    result = task.result
    if task.effort.reductions and stays_lost(task.loop.tree, task.loop.network):
        first = FirstFailure(task.rewritten_tree(True), task.chains(), task.curves)
        if STEADY_AVAILABILITY in wanted:
            high, low = (float(curve.long_run[0]) for curve in first.bounds[:2])
            result.steady_unavailability = Estimate.between(low, high, high)
        if UNAVAILABILITY in wanted:
            result.unavailability = _with_blur(first.unreliability(task.times), first.bounds, task.times)
        return
    chains, tree = task.chains(False), task.rewritten_tree(False)
    fine = split_for_curves(tree, chains.ties(tree)) if task.effort.reductions else None
    parts = bounds_of_parts(
        fine.parts if fine else (tree,),
        lambda part: ("through failure", chains.key(part) if fine else task.effort),
        lambda part: chains.curves(part, GO_ON),
        task.curves,
    )
    if STEADY_AVAILABILITY in wanted and not tree.inspections:
        rows = np.array([[curve.long_run for curve in part[:2]] for part in parts])
        high, low = (fine.logic.probabilities(rows) if fine else rows[0])[:, 0].tolist()
        result.steady_unavailability = Estimate.between(low, high, high)
        if sum(each.blur > 0 for each in parts) > 1:  # timers that never restart could keep in step
            result.steady_unavailability = None
    bounds = CurveBounds.combine(fine.logic, parts) if fine else parts[0]
    if STEADY_AVAILABILITY in wanted and tree.inspections:
        result.steady_unavailability = attempt(lambda: _mean_over_inspections(tree, bounds, parts))
    if UNAVAILABILITY in wanted and not (bounds.blur and task.loop.keeps_time):  # stays give only the mean of a period
        worst, best = (curve.at(np.array(task.times, np.float64))[:, 0].tolist() for curve in bounds[:2])
        figures = [Estimate.between(low, high, high) for low, high in zip(best, worst, strict=True)]
        result.unavailability = _with_blur(figures, bounds, task.times)


def _mean_over_inspections(tree: FaultTree, top: CurveBounds, parts: list[CurveBounds]) -> Estimate | None:
    """Return the mean unavailability over a late cycle of inspections. Parts that share them are down together."""
    if top.worst is not top.best:
        return None
    if top.worst.long_run[1] == 0:  # parts that are down for good fail it
        return Estimate.exact(1.0)
    slowest = [1 / rate for each in tree.events for rate in (each.rate, each.repair) if rate]
    late = SETTLED * max([*(each.worst.settling_time for each in parts), *tree.phase_changes, *slowest])
    return mean_over_cycle(top.worst, list(tree.inspections), tree.age, late)


def _with_blur(figures: list[Estimate], bounds: CurveBounds, times: Sequence[float]) -> list[Estimate]:
    """Return the figures of a curve, each with the range that it has if the parts with timeouts are early or late."""
    if not bounds.blur:
        return figures
    moments, found = np.array(times, np.float64), []
    ends = np.array(
        [shifted_by_blur(curve, direction).at(moments)[:, 0] for curve in bounds[:2] for direction in (-1, 1)]
    )
    for figure, time, low, high in zip(
        figures, times, ends.min(axis=0).tolist(), ends.max(axis=0).tolist(), strict=True
    ):
        low, high = min(low, figure.low * (1 - MISPLACED)), min(max(high, figure.high * (1 + MISPLACED)), 1.0)
        if time < FEWEST_TIMEOUTS * bounds.blur:  # the true curve can still jump at each timeout
            low, high = 0.0, 1.0
        is_loose = figure.status == "bounded" and 2 * (figure.high - figure.low) > high - low  # by its frontier
        found.append(Estimate(figure.value, low, high, "bounded" if is_loose else "approximate") if time else figure)
    return found


def solve_service(task: Task, wanted: list[str]) -> None:
    """Compute or bound what is missed of the service, by independent parts."""
    result = task.result
    for by_frequency in (True, False):
        service = Service(task.loop.tree, task.chains(), task.curves, by_frequency=by_frequency)
        losses = [service.losses(time) for time in task.times]
        result.service, result.service_while_alive = ([each[place] for each in losses] for place in (0, 1))
        if not (service.first_failure.uses_frequency and _too_loose(task, wanted, service.first_failure)):
            return


def solve_regenerative(task: Task, wanted: list[str]) -> None:
    """Compute the measures under one timer, from the chain of the whole tree."""
    chains, result, budget = task.chains(), task.result, task.effort.states // States.TIMER_CHAIN

    assert task.loop.network is not None
    shortest = min(each.after for machine in task.loop.network.machines for each in machine.timeouts)
    if max(task.times, default=0.0) > MOST_STEPS * shortest:
        wanted = [name for name in wanted if name not in CURVES]

    def curve(chain: TimerChain) -> list[Estimate] | None:
        return attempt(lambda: [Estimate.exact(each) for each in down_curve(chain, task.times)])

    if not set(wanted).isdisjoint(UNTIL_FAILURE):
        chain = timer_chain(chains.unfold_whole(task.rewritten_tree(True), MERGE, budget, with_timers=True))
        result.refused = chains.refused
        if MTTF in wanted:
            mttf, never_fails, fails = lifetime(chain.embedded())
            result.lifetime = LifetimeEstimate(Estimate.exact(mttf), never_fails, fails)
        if UNRELIABILITY in wanted:
            result.unreliability = curve(chain)
    if not set(wanted).isdisjoint(THROUGH_FAILURE):
        chain = timer_chain(
            task.chains(False).unfold_whole(task.rewritten_tree(False), GO_ON, budget, with_timers=True)
        )
        if STEADY_AVAILABILITY in wanted:
            result.steady_unavailability = Estimate.exact(float(ChainCurve(chain.embedded()).long_run[0]))
        if UNAVAILABILITY in wanted:
            result.unavailability = curve(chain)


def solve_by_simulation(task: Task, wanted: list[str]) -> None:
    """Estimate the measures. For the MTTF alone, lumped subtrees make the steps fewer and cheaper."""

    def compose_tree() -> tuple[FaultTree, dict[str, Process]]:
        states = min(task.effort.states, task.effort.steps // _STEPS_PER_STATE + 1)
        chains = Chains(task.loop.control, replace(task.effort, max_states=states), task.processes)
        return chains.compose(task.rewritten_tree(True), MERGE)

    if not (wanted := [name for name in wanted if name != MTTF or _simulation_can_halve(task)]):
        return
    found = attempt(compose_tree, Time.COMPOSING_FOR_SIMULATION) if wanted == [MTTF] else None
    if found and found[1] and task.loop.tree.repairable:  # importance sampling cannot look into lumped subtrees
        trial = replace(task, effort=replace(task.effort, steps=task.effort.steps // _TRIAL + 1), result=Evaluation())
        add_simulation(trial, wanted, *found, plain=True)
        found = found if (trial.result.runs or 0) >= _FEWEST_TRIAL_RUNS else None
    add_simulation(task, wanted, *found or (task.loop.tree, {}))


def _simulation_can_halve(task: Task) -> bool:
    """Return False if the MTTF has close bounds, and the budget allows too few runs for an interval half as wide."""
    known = task.result.lifetime.mttf if task.result.lifetime else None
    if known is None or known.status != "bounded" or known.width > _ENOUGH_BEYOND_BUDGET:
        return True
    steps_per_run = known.low * sum(event.rate for event in task.loop.tree.events if event.repairable)
    return _WIDTH_OF_ONE_RUN * math.sqrt(steps_per_run / task.effort.steps) < known.width / 2


def add_simulation(
    task: Task,
    wanted: list[str],
    tree: FaultTree,
    processes: dict[str, Process],
    runs: int | None = None,
    plain: bool = False,
) -> None:
    """Simulate a form of the task's tree, and keep the estimates that are tighter than what is known."""
    effort, result, outages = task.effort, task.result, tuple[tuple[str, float], ...]()
    if not set(wanted).isdisjoint(SERVICES):
        tree, outages = with_outages(tree)
    sample = simulate(
        *task.control(set(wanted).isdisjoint(THROUGH_FAILURE)).compile(tree, processes),
        times=task.times,
        measures=wanted,
        runs=runs,
        seed=effort.seed,
        precision=effort.precision,
        steps=effort.steps,
        outages=outages,
        plain=plain,
    )
    result.runs = result.runs or sample.runs
    result.importance_sampling |= sample.importance_sampling
    if sample.mttf:
        simulated = (
            LifetimeEstimate.infinite(sample.never_fails) if sample.never_fails else LifetimeEstimate(sample.mttf)
        )
        known = result.lifetime.interval_estimate if result.lifetime else None
        result.lifetime = result.lifetime if _tighter(simulated.interval_estimate, known) is known else simulated
    if sample.steady_unavailability:
        result.steady_unavailability = _tighter(sample.steady_unavailability, result.steady_unavailability)
    for name in (*CURVES, *SERVICES):
        if estimates := getattr(sample, name):
            setattr(result, name, list(map(_tighter, estimates, getattr(result, name) or [None] * len(estimates))))


def _tighter(estimate: Estimate, known: Estimate | None) -> Estimate:
    if known is None:
        return estimate
    is_tighter = (estimate.width, estimate.high - estimate.low) < (known.width, known.high - known.low)
    return estimate if known.width > TIGHT_WIDTH and is_tighter else known


SIMULATION = Method((*MEASURES, *SERVICES), lambda loop: True, solve_by_simulation)
METHODS = (
    Method(MEASURES, lambda loop: loop.timers == 1 and not loop.has_schedule, solve_regenerative),
    Method(UNTIL_FAILURE, _is_fed, partial(solve_given_feeds, solve_first_failure)),
    Method(UNTIL_FAILURE, lambda loop: True, solve_first_failure),
    Method(
        SERVICES, lambda loop: _is_fed(loop) and not has_outages(loop.tree), partial(solve_given_feeds, solve_service)
    ),
    Method(SERVICES, lambda loop: True, solve_service),
    Method(THROUGH_FAILURE, lambda loop: True, solve_through_failure),
    SIMULATION,
)
