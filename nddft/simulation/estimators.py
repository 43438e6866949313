"""Seeded Monte Carlo estimates of a tree's measures, under the fixed order or under machines.

The measures at given times, the MTTF and the long run are three experiments, which share the budget. So runs that never
end take nothing from the measures that do not wait for the end. Each estimate has a 99 % confidence interval.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nddft.limits import checkpoint, clock_time, seconds_left
from nddft.measures import MEASURES, MTTF, SERVICE, SERVICES, STEADY_AVAILABILITY, Estimate
from nddft.model import Kind
from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.layout import OWN
from nddft.semantics.machines import MachineArrays
from nddft.simulation.batches import RunBudget, RunTotals, Sampler
from nddft.simulation.runs import (
    BINS_PER_OCTAVE,
    HAS_FAILED,
    IS_DOWN,
    MAY_BE_DOWN,
    MAY_HAVE_FAILED,
    OCTAVES,
    Experiment,
)

_FEWEST_RUNS = 1000  # before an interval is trusted to end an experiment
_PILOT_RUNS = 100
_OUTAGES = 10  # per run, in a window that is long enough
_ROWS = {"unreliability": [HAS_FAILED, MAY_HAVE_FAILED], "unavailability": [IS_DOWN, MAY_BE_DOWN]}
_TAIL = 0.005  # the risk on each side
FEWEST_FOR_A_MEAN = 30  # runs; the spread of fewer says too little

# Under a time limit, sampling ends these seconds before it, so that the estimates can be made and shown. Where little
# time is left, it still gets this share.
_RESERVED_SECONDS = 0.4
_LEAST_TIME_SHARE = 0.7


@dataclass(frozen=True)
class Simulation:
    """The estimates of one simulation.

    A measure is None if it was not asked for. The long-run one is also None if it could not be estimated soundly.
    """

    runs: int = 0  # of the experiment with the most
    mttf: Estimate | None = None
    never_fails: Estimate | None = None  # with an infinite MTTF
    unreliability: list[Estimate] | None = None
    unavailability: list[Estimate] | None = None
    steady_unavailability: Estimate | None = None
    service: list[Estimate] | None = None  # these two are losses
    service_while_alive: list[Estimate] | None = None


def simulate(
    flat: FlatTree,
    machines: MachineArrays | None,
    *,
    times: Sequence[float] = (),
    measures: Collection[str],
    runs: int | None = None,
    seed: int = 0,
    precision: float = 0.009,
    steps: int = 150_000_000,
    outages: Sequence[tuple[str, float]] = (),
) -> Simulation:
    """Estimate the given measures of a tree by simulation.

    Each experiment has exactly `runs` runs, or else goes on until each relative half-width is below `precision` or its
    share of the `steps` is spent. Under a time limit it stops shortly before the end, with the runs that it has.
    For the service, `outages` are the nodes that say that a block is out, each with its share.
    """
    if unknown := sorted(set(measures) - {*MEASURES, *SERVICES}):
        raise ValueError(f"unknown measures: {', '.join(unknown)}")
    if steps < 1 or (runs is not None and runs < 1) or not all(0 <= each < math.inf for each in times):
        raise ValueError("runs and steps must be positive, and times finite and not negative")
    checkpoint()
    curves = [name for name in (*_ROWS, *SERVICES) if name in measures]
    left = bool(curves and len(times)) + (MTTF in measures) + (STEADY_AVAILABILITY in measures)
    share = max(steps // max(left, 1), 1)
    end = clock_time() + max(seconds_left() - _RESERVED_SECONDS, _LEAST_TIME_SHARE * seconds_left())

    def budget() -> RunBudget:
        nonlocal left
        now, left = clock_time(), left - 1
        return RunBudget(share, runs, now + (end - now) / (left + 1))

    experiment = Experiment(np.zeros(0), math.inf, False, math.inf, np.zeros(flat.words, np.int64))
    sampler, results = Sampler(flat, machines, seed), []
    if curves:
        results.append(
            _at_times(sampler, with_service(experiment, flat, outages), budget(), precision, times, curves)
            if len(times)
            else _curves(0, curves, {})
        )
    if MTTF in measures:
        results.append(_lifetime(sampler, experiment, budget(), precision))
    if STEADY_AVAILABILITY in measures:
        results.append(_long_run(sampler, experiment, budget(), precision))
    found: dict[str, Any] = {
        name: value for result in results for name, value in vars(result).items() if value is not None
    }
    return replace(Simulation(**found), runs=max((result.runs for result in results), default=0))


def _curves(runs: int, names: list[str], estimates: dict[str, list[Estimate]]) -> Simulation:
    found: dict[str, Any] = {name: estimates.get(name, []) for name in names}
    return Simulation(runs, **found)


def with_service(experiment: Experiment, flat: FlatTree, outages: Sequence[tuple[str, float]]) -> Experiment:
    """Return the experiment that also records the outages of these nodes, each with its share of the service."""
    bits = np.array([flat.bit(name) for name, _ in outages], np.int64)
    return experiment._replace(outage_bits=bits, weights=np.array([weight for _, weight in outages], np.float64))


def _service_loss(totals: RunTotals, name: str, place: int, time: float) -> Estimate:
    """Estimate 1 minus the service up to a time, or 1 minus that while alive by the ratio of two means.

    What is rare among the runs is missing from their spread. So the upper end allows for as many more runs without
    any service as could have gone unseen, where few runs were lost or the interval rests on few outages.
    """
    outage, lost, outage_squared, lost_squared, product = totals.sums[:, place].tolist()
    runs, losses = totals.runs, int(totals.counts[HAS_FAILED, place])
    if totals.cut_off or runs < FEWEST_FOR_A_MEAN or not time or (name != SERVICE and lost >= runs * time):
        return Estimate(None, 0.0, 1.0, "estimated")
    unseen, whole = proportion(0, runs).high, runs * time
    if name == SERVICE:
        total, squares, is_rare = outage + lost, outage_squared + 2 * product + lost_squared, losses < FEWEST_FOR_A_MEAN
    else:
        whole, total, is_rare = whole - lost, outage, outage**2 < FEWEST_FOR_A_MEAN * outage_squared
        # The squares of outage - share × time alive, raised by the square of the mean, which is subtracted again.
        share, alive_squared = outage / whole, runs * time**2 - 2 * time * lost + lost_squared
        squares = outage_squared - 2 * share * (time * outage - product) + share**2 * alive_squared + outage**2 / runs
    if not total:
        return Estimate(None, 0.0, unseen, "estimated")
    mean = positive_mean(total, squares, runs)
    value, low, high = (each * runs / whole for each in (total / runs, mean.low, mean.high))
    return Estimate(value, low, min(high + unseen * is_rare, 1.0), "estimated")


def _at_times(
    sampler: Sampler, endless: Experiment, budget: RunBudget, precision: float, times: Sequence[float], names: list[str]
) -> Simulation:
    ascending, places = np.unique(np.array(times, np.float64), return_inverse=True)
    model = sampler.flat.model
    starts_working = not model.has_past and not any(event.probability for event in model.events)

    def estimate(totals: RunTotals, name: str, place: int) -> Estimate:
        if ascending[place] == 0 and starts_working:
            return Estimate.exact(0.0)
        if name in SERVICES:
            return _service_loss(totals, name, place, float(ascending[place]))
        seen, unknown = totals.counts[_ROWS[name], place].tolist()
        return proportion(seen, totals.runs, unknown)

    def enough(totals: RunTotals) -> bool:
        return all(is_precise(estimate(totals, name, place), precision) for name in names for place in places)

    experiment = endless._replace(until_failure="unavailability" not in names)
    totals = sampler.sample(experiment._replace(times=ascending, horizon=float(ascending[-1])), budget, enough)
    return _curves(totals.runs, names, {name: [estimate(totals, name, place) for place in places] for name in names})


def _lifetime(sampler: Sampler, endless: Experiment, budget: RunBudget, precision: float) -> Simulation:
    def result(totals: RunTotals) -> Simulation:
        if totals.absorbed:
            return Simulation(
                totals.runs, Estimate.exact(math.inf), proportion(totals.absorbed, totals.runs, totals.cut_off)
            )
        if not totals.cut_off and totals.value_sum > 0 and totals.runs >= FEWEST_FOR_A_MEAN:
            return Simulation(totals.runs, positive_mean(totals.value_sum, totals.square_sum, totals.runs))
        levels = np.exp2(np.arange(len(totals.lifetimes)) / BINS_PER_OCTAVE - OCTAVES // 2)
        value = totals.value_sum / totals.runs if totals.value_sum > 0 and not totals.cut_off else None
        return Simulation(
            totals.runs, Estimate(value, mean_lower_bound(levels, totals.lifetimes, totals.runs), math.inf, "estimated")
        )

    def enough(totals: RunTotals) -> bool:
        found = result(totals)
        estimate = found.never_fails or found.mttf
        return totals.runs >= _FEWEST_RUNS and estimate is not None and is_precise(estimate, precision)

    return result(sampler.sample(endless._replace(until_failure=True), budget, enough))


def _long_run(sampler: Sampler, endless: Experiment, budget: RunBudget, precision: float) -> Simulation:
    """Estimate the long-run unavailability.

    Without repair every run is absorbed, up or down. With repair, each run is averaged over a window after a warm-up.
    Runs are independent, so each recurrent class counts with its probability. Conditional repair can deadlock in ways
    that no warm-up reveals: where an event relies on it alone, there is no estimate.
    """
    flat = sampler.flat
    if flat.processes or any(each.repairable and not (each.repair or each.inspection) for each in flat.model.events):
        return Simulation()

    def estimate(totals: RunTotals) -> Estimate | None:
        if not flat.model.repairable:
            return proportion(totals.absorbed_down, totals.runs, totals.cut_off)
        return _mean_share(totals)

    def enough(totals: RunTotals) -> bool:
        found = estimate(totals)
        return totals.runs >= _FEWEST_RUNS and found is not None and is_precise(found, precision)

    experiment: Experiment | None = endless
    if flat.model.repairable:
        experiment, budget = _find_warm_up(sampler, endless, budget)
    if experiment is None:
        return Simulation()
    totals = sampler.sample(experiment, budget, enough)
    return Simulation(totals.runs, steady_unavailability=estimate(totals))


def _mean_share(totals: RunTotals) -> Estimate | None:
    """Estimate the mean share of downtime. An unsettled run could have had any share, and so widens the interval."""
    if totals.cut_off or totals.runs < FEWEST_FOR_A_MEAN or not totals.value_sum:
        return None
    if _always_down(totals):
        return proportion(totals.runs - totals.unsettled, totals.runs, totals.unsettled)
    mean, doubt = positive_mean(totals.value_sum, totals.square_sum, totals.runs), totals.unsettled / totals.runs
    return replace(mean, low=max(mean.low - doubt, 0.0), high=min(mean.high + doubt, 1.0))


def _always_down(totals: RunTotals) -> bool:
    return totals.value_sum >= totals.runs * (1 - 1e-9)


def _find_warm_up(sampler: Sampler, endless: Experiment, budget: RunBudget) -> tuple[Experiment | None, RunBudget]:
    """Return an experiment whose warm-up is long enough, if pilot runs find one, and what they leave of the budget.

    The warm-up, and the window after it, last ten times the mean time of the slowest event. They double until the
    events without repair have all failed in the warm-up, and the window holds many outages or is one long outage.
    """
    flat, model = sampler.flat, sampler.flat.model
    fallible = [event for event in model.events if event.rate or event.probability]
    lasting = np.zeros(flat.words, np.uint64)
    for bit in (flat.bit(event.name, OWN) for event in fallible if not event.repairable and not event.drawn_once):
        lasting[bit // 64] |= np.uint64(1 << bit % 64)
    rates = [rate for event in model.events for rate in (event.rate, event.repair) if rate]
    delays = [gate.delay for gate in model.gates if gate.kind is Kind.DELAY and gate.delay < math.inf]
    window = 10 * max([*(1 / rate for rate in rates), *delays, *model.inspections, *model.phase_changes])
    pilot, steps = replace(sampler, seed=sampler.seed + (1 << 62)), budget.steps
    while steps > budget.steps // 2 and window < 1e300 and clock_time() < budget.deadline:
        experiment = endless._replace(horizon=2 * window, window=window, lasting=lasting.view(np.int64))
        totals = pilot.sample(experiment, RunBudget(steps // 10, _PILOT_RUNS, budget.deadline), lambda _: False)
        steps -= totals.steps
        if totals.cut_off or totals.runs < _PILOT_RUNS:
            break
        if not totals.unsettled and (totals.outages >= _OUTAGES * totals.runs or _always_down(totals)):
            longer = experiment._replace(horizon=4 * window, window=3 * window)  # the pilot may miss a late failure
            return longer if lasting.any() else experiment, replace(budget, steps=max(steps, 1))
        window *= 2
    return None, budget


def proportion(seen: int, runs: int, unknown: int = 0) -> Estimate:
    """Estimate a probability from `seen` hits in so many runs, with the interval of Clopper and Pearson (1934).

    Runs with an `unknown` end count as misses for the lower bound and as hits for the upper one. With such runs, or
    without any hit, the estimate has no value.
    """
    from scipy.special import betaincinv

    most = seen + unknown
    low = float(betaincinv(seen, runs - seen + 1, _TAIL)) if seen else 0.0
    high = float(betaincinv(most + 1, runs - most, 1 - _TAIL)) if most < runs else 1.0
    return Estimate(seen / runs if seen and not unknown else None, low, high, "estimated")


def positive_mean(total: float, square_sum: float, runs: int) -> Estimate:
    """Estimate the mean of a positive quantity from the sums of its samples and of their squares.

    The interval is Student's, taken on the logarithm of the mean because lifetimes are skewed to the right.
    """
    from scipy.special import stdtrit

    relative_variance = max(square_sum / total / total * runs - 1, 0.0) / (runs - 1)
    mean, factor = total / runs, math.exp(stdtrit(runs - 1, 1 - _TAIL) * math.sqrt(relative_variance))
    return Estimate(mean, mean / factor, mean * factor, "estimated")


def mean_lower_bound(levels: NDArray[np.float64], counts: NDArray[np.int64], runs: int) -> float:
    """Return a lower confidence bound on the mean of a quantity that is not negative, from a histogram.

    `levels` are the lower edges of the bins. The probability of reaching each level is bounded by Anderson's band. If
    all runs have reached the level, the exact binomial bound is used where it is better, as it is for few runs.
    """
    reached, risk = np.cumsum(counts[::-1])[::-1], _TAIL / 2
    chance = np.maximum(
        reached / runs - math.sqrt(-math.log(risk) / (2 * runs)), (reached == runs) * risk ** (1 / runs)
    )
    return float((np.diff(levels, prepend=0.0) * chance).sum())


def is_precise(estimate: Estimate, precision: float) -> bool:
    """Return whether an estimate has a value, and a relative half-width of at most `precision`."""
    return estimate.value is not None and estimate.high - estimate.low <= 2 * precision * estimate.value
