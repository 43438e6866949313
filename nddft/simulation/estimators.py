"""Seeded Monte Carlo estimates of a tree's measures, under the fixed order or under machines.

The measures at given times, the MTTF and the long run are three experiments, which share the budget. So runs that never
end take nothing from the measures that do not wait for the end. Each estimate has a 99 % confidence interval.

Each experiment starts with plain runs. If those would see too few failures, `rare_events` takes over. If that gives no
estimate that can be trusted, plain runs get the whole budget.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nddft.limits import checkpoint, clock_time, seconds_left
from nddft.measures import FEWEST_FOR_A_MEAN, MEASURES, MTTF, SERVICE, SERVICES, STEADY_AVAILABILITY, Estimate
from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.machines import MachineArrays
from nddft.simulation import rare_events
from nddft.simulation.batches import RunBudget, RunTotals, Sampler
from nddft.simulation.bias import DOWN_AT, FAILED_BY
from nddft.simulation.biasing import stay_of
from nddft.simulation.intervals import is_precise, mean_lower_bound, positive_mean, proportion, unseen_share
from nddft.simulation.runs import BINS_PER_OCTAVE, OCTAVES
from nddft.simulation.warm_up import first_window, has_long_run, lasting_bits
from nddft.simulation.worker import HAS_FAILED, IS_DOWN, MAY_BE_DOWN, MAY_HAVE_FAILED, Experiment

_FEWEST_RUNS = 1000  # before an interval is trusted to end an experiment
_PILOT_RUNS = 100
_OUTAGES = 10  # per run, in a window that is long enough
_ROWS = {"unreliability": [HAS_FAILED, MAY_HAVE_FAILED], "unavailability": [IS_DOWN, MAY_BE_DOWN]}
_TARGETS = {"unreliability": FAILED_BY, "unavailability": DOWN_AT}

# An event is rare if the whole budget would show it less often than this. That is judged after a share of the budget.
_FEWEST_HITS, _JUDGED_AFTER = 5000, 0.02
_FEWEST_HITS_IN_GIVEN_RUNS = 10
_PLAIN_TIME_SHARE = 0.4  # under a time limit, plain runs end here if some event is rare
_TIME_BEFORE_TAIL = 0.85
_NEVER = 1e200  # a time by which every run without repair is absorbed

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
    importance_sampling: bool = False  # some estimate rests on it


class _Rarity:
    """Judges whether plain runs see an event too seldom, by the share of their budget that they have spent."""

    def __init__(self, budget: RunBudget, is_allowed: bool) -> None:
        self.budget, self._began, self.time_share = budget, clock_time(), 0.0
        self.is_allowed = is_allowed and (budget.runs is None or budget.runs >= _FEWEST_RUNS)

    def read_clock(self) -> None:
        """Note how much of the time has passed."""
        if self.budget.deadline < math.inf:
            self.time_share = (clock_time() - self._began) / max(self.budget.deadline - self._began, 1e-9)

    def share(self, totals: RunTotals) -> float:
        """Return the share of the budget that is spent. Time counts only once it runs short."""
        by_time = self.time_share if self.time_share >= _PLAIN_TIME_SHARE / 2 else 0.0
        return 1.0 if self.budget.runs else min(max(totals.steps / self.budget.steps, by_time), 1.0)

    def is_rare(self, hits: int, totals: RunTotals) -> bool:
        """Return whether an event with so many hits needs importance sampling."""
        fewest = _FEWEST_HITS_IN_GIVEN_RUNS if self.budget.runs else _FEWEST_HITS * self.share(totals)
        return self.is_allowed and self.share(totals) >= _JUDGED_AFTER and hits < fewest

    def is_settled_by(self, estimate: Estimate | None, hits: int, totals: RunTotals) -> bool:
        """Return whether plain runs could not do better than an estimate with the rest of their budget."""
        expected = hits / self.share(totals)
        is_close = estimate is not None and is_precise(estimate, 3 / math.sqrt(expected + 1))
        return is_close or self.share(totals) >= 1 or clock_time() >= self.budget.deadline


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
    plain: bool = False,
) -> Simulation:
    """Estimate the given measures of a tree by simulation.

    Each experiment has exactly `runs` runs, or else goes on until each relative half-width is below `precision` or its
    share of the `steps` is spent. Under a time limit it stops shortly before the end, with the runs that it has.
    For the service, `outages` are the nodes that say that a block is out, each with its share.
    With `plain` there is no importance sampling, neither for rare failures nor for a long tail of the lifetime.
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

    def budget() -> _Rarity:
        nonlocal left
        now, left = clock_time(), left - 1
        return _Rarity(RunBudget(share, runs, now + (end - now) / (left + 1)), not plain and not flat.processes)

    experiment = Experiment(np.zeros(0), math.inf, False, math.inf, np.zeros(flat.words, np.int64))
    sampler, results = Sampler(flat, machines, seed), []
    if curves:
        results.append(
            _at_times(sampler, with_service(experiment, flat, outages), budget(), precision, times, curves)
            if len(times)
            else _curves(0, curves, {})
        )
    if MTTF in measures:
        results.append(_lifetime(sampler, experiment, budget(), precision, not plain))
    if STEADY_AVAILABILITY in measures:
        results.append(_long_run(sampler, experiment, budget(), precision))
    found: dict[str, Any] = {
        name: value for result in results for name, value in vars(result).items() if value is not None
    }
    return replace(
        Simulation(**found),
        runs=max((result.runs for result in results), default=0),
        importance_sampling=any(result.importance_sampling for result in results),
    )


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
    any service as could have gone unseen. However many short outages there were, they say nothing of a long one.
    """
    outage, lost, outage_squared, lost_squared, product = totals.sums[:, place].tolist()
    runs = totals.runs
    if totals.cut_off or runs < FEWEST_FOR_A_MEAN or not time or (name != SERVICE and lost >= runs * time):
        return Estimate(None, 0.0, 1.0, "estimated")
    unseen, whole = unseen_share(runs), runs * time
    if name == SERVICE:
        total, squares = outage + lost, outage_squared + 2 * product + lost_squared
    else:
        whole, total = whole - lost, outage
        # The squares of outage - share × time alive, raised by the square of the mean, which is subtracted again.
        share, alive_squared = outage / whole, runs * time**2 - 2 * time * lost + lost_squared
        squares = outage_squared - 2 * share * (time * outage - product) + share**2 * alive_squared + outage**2 / runs
    unseen *= runs * time / whole
    if not total:
        return Estimate(None, 0.0, min(unseen, 1.0), "estimated")
    mean = positive_mean(total, squares, runs)
    value, low, high = (each * runs / whole for each in (total / runs, mean.low, mean.high))
    return Estimate(value, low, min(high + unseen, 1.0), "estimated")


def _at_times(
    sampler: Sampler, endless: Experiment, rarity: _Rarity, precision: float, times: Sequence[float], names: list[str]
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

    def hits(totals: RunTotals, name: str, place: int) -> int:
        return int(totals.counts[_ROWS[name][0], place])

    def is_rare(totals: RunTotals, name: str, place: int) -> bool:
        is_open = name in _TARGETS and (ascending[place] > 0 or not starts_working)
        return is_open and rarity.is_rare(hits(totals, name, place), totals)

    def enough(totals: RunTotals) -> bool:
        rarity.read_clock()
        rare = {each for each in figures if is_rare(totals, *each)}
        if rare and rarity.time_share >= _PLAIN_TIME_SHARE:
            return True
        return all(each in rare or each in biased or is_precise(estimate(totals, *each), precision) for each in figures)

    figures = [(name, place) for name in names for place in range(len(ascending))]
    biased: dict[tuple[str, int], Estimate] = {}
    experiment = endless._replace(
        until_failure="unavailability" not in names, times=ascending, horizon=float(ascending[-1])
    )
    totals = sampler.sample(experiment, rarity.budget, enough)
    if rare := [each for each in figures if is_rare(totals, *each)]:
        wanted = [(_TARGETS[name], float(ascending[place])) for name, place in rare]
        biased = dict(zip(rare, rare_events.at_times(sampler, wanted, rarity.budget, precision), strict=True))
        if not all(rarity.is_settled_by(biased[each], hits(totals, *each), totals) for each in rare):
            rarity.is_allowed, settled = False, biased
            biased = {
                each: found
                for each, found in settled.items()
                if rarity.is_settled_by(found, hits(totals, *each), totals)
            }
            totals, biased = _longer(totals, sampler.sample(experiment, rarity.budget, enough)), settled
    found = {each: _combine(estimate(totals, *each), biased.get(each)) for each in figures}
    result = _curves(totals.runs, names, {name: [found[name, place] for place in places] for name in names})
    return replace(result, importance_sampling=any(found[each] != estimate(totals, *each) for each in biased))


def _longer(one: RunTotals, other: RunTotals) -> RunTotals:
    return one if one.runs > other.runs else other


def _combine(plain: Estimate, biased: Estimate | None) -> Estimate:
    """Return the tighter of the estimates without and with a bias. Plain runs prevail if they contradict the other."""
    if biased is None or biased.low > plain.high or biased.high < plain.low:
        return plain
    if biased.value is None:
        return replace(plain, low=max(plain.low, biased.low)) if plain.value is None else plain
    return biased if biased.width < plain.width else plain


def _lifetime(sampler: Sampler, endless: Experiment, rarity: _Rarity, precision: float, seeks_tail: bool) -> Simulation:
    def result(totals: RunTotals) -> Simulation:
        if totals.absorbed:
            return Simulation(
                totals.runs, Estimate.exact(math.inf), proportion(totals.absorbed, totals.runs, totals.cut_off)
            )
        if not totals.cut_off and totals.value_sum > 0 and totals.runs >= FEWEST_FOR_A_MEAN:
            return Simulation(totals.runs, positive_mean(totals.value_sum, totals.square_sum, totals.runs))
        value = totals.value_sum / totals.runs if totals.value_sum > 0 and not totals.cut_off else None
        return Simulation(
            totals.runs, Estimate(value, mean_lower_bound(levels, totals.lifetimes, totals.runs), math.inf, "estimated")
        )

    def is_rare(totals: RunTotals) -> bool:
        failures = totals.runs - totals.cut_off
        return not totals.absorbed and rarity.is_rare(failures, totals) and rare_events.has_one_hazard(sampler.flat)

    def enough(totals: RunTotals) -> bool:
        rarity.read_clock()
        found = result(totals)
        estimate = found.never_fails or found.mttf
        return is_rare(totals) or (
            totals.runs >= _FEWEST_RUNS and estimate is not None and is_precise(estimate, precision)
        )

    levels = np.exp2(np.arange(OCTAVES * BINS_PER_OCTAVE) / BINS_PER_OCTAVE - OCTAVES // 2)
    experiment, budget, now = endless._replace(until_failure=True), rarity.budget, clock_time()
    first = replace(budget, deadline=now + _TIME_BEFORE_TAIL * (budget.deadline - now)) if seeks_tail else budget
    totals = sampler.sample(experiment, first, enough)
    if is_rare(totals):
        biased, plain = rare_events.mttf(sampler, budget, precision), result(totals).mttf
        assert plain is not None
        if rarity.is_settled_by(biased, totals.runs - totals.cut_off, totals) and _combine(plain, biased) is biased:
            return Simulation(totals.runs, biased, importance_sampling=True)
        if not rarity.is_settled_by(None, 0, totals):
            rarity.is_allowed = False
            totals = _longer(totals, sampler.sample(experiment, first, enough))
    found = result(totals)
    if not (seeks_tail and found.mttf and found.mttf.high < math.inf):
        return found
    longest = float(levels[np.flatnonzero(totals.lifetimes).max(initial=0)])
    mttf, has_tail = rare_events.with_tail(sampler, found.mttf, longest, totals, budget, precision)
    never_fails = proportion(0, totals.runs) if mttf.low == math.inf else None
    return Simulation(totals.runs, mttf, never_fails, importance_sampling=has_tail)


def _long_run(sampler: Sampler, endless: Experiment, rarity: _Rarity, precision: float) -> Simulation:
    """Estimate the long-run unavailability.

    Without repair every run is absorbed, up or down. With repair, each run is averaged over a window after a warm-up.
    Runs are independent, so each recurrent class counts with its probability.
    """
    flat, budget, biased = sampler.flat, rarity.budget, None
    if not has_long_run(flat):
        return Simulation()
    if not flat.model.repairable:
        return _final_state(sampler, endless, rarity, precision)

    def bias_once() -> bool:
        nonlocal biased
        if rarity.is_allowed:
            rarity.is_allowed, biased = False, rare_events.steady_unavailability(sampler, rarity.budget, precision)
        return biased is not None and biased.value is not None

    experiment, budget = _find_warm_up(sampler, endless, budget, bias_once)
    if experiment is None:
        return Simulation(steady_unavailability=biased, importance_sampling=True) if bias_once() else Simulation()
    stays = [stay for event in flat.model.events if (stay := stay_of(event, flat.model)) < math.inf]
    longest_outage = min(max(stays, default=math.inf) / (experiment.horizon - experiment.window), 1.0)

    def enough(totals: RunTotals) -> bool:
        found = _mean_share(totals, longest_outage)
        return totals.runs >= _FEWEST_RUNS and found is not None and is_precise(found, precision)

    totals = sampler.sample(experiment, budget, enough)
    return Simulation(totals.runs, steady_unavailability=_mean_share(totals, longest_outage))


def _final_state(sampler: Sampler, endless: Experiment, rarity: _Rarity, precision: float) -> Simulation:
    """Estimate the probability that a tree without repair ends with its top failed."""

    def estimate(totals: RunTotals) -> Estimate:
        return proportion(totals.absorbed_down, totals.runs, totals.cut_off)

    def enough(totals: RunTotals) -> bool:
        rarity.read_clock()
        is_close = totals.runs >= _FEWEST_RUNS and is_precise(estimate(totals), precision)
        return is_close or rarity.is_rare(totals.absorbed_down, totals)

    totals, biased = sampler.sample(endless, rarity.budget, enough), None
    if rarity.is_rare(totals.absorbed_down, totals):
        (biased,) = rare_events.at_times(sampler, [(DOWN_AT, _NEVER)], rarity.budget, precision)
        if not rarity.is_settled_by(biased, totals.absorbed_down, totals):
            rarity.is_allowed = False
            totals = _longer(totals, sampler.sample(endless, rarity.budget, enough))
    found = _combine(estimate(totals), biased)
    return Simulation(totals.runs, steady_unavailability=found, importance_sampling=found != estimate(totals))


def _mean_share(totals: RunTotals, longest_outage: float) -> Estimate | None:
    """Estimate the mean share of downtime. An unsettled run could have had any share, and so widens the interval.

    So do the runs that could have gone unseen, each with an outage as long as the slowest repair.
    """
    if totals.cut_off or totals.runs < FEWEST_FOR_A_MEAN or not totals.value_sum:
        return None
    if _always_down(totals):
        return proportion(totals.runs - totals.unsettled, totals.runs, totals.unsettled)
    mean, doubt = positive_mean(totals.value_sum, totals.square_sum, totals.runs), totals.unsettled / totals.runs
    unseen = unseen_share(totals.runs) * longest_outage
    return replace(mean, low=max(mean.low - doubt, 0.0), high=min(mean.high + doubt + unseen, 1.0))


def _always_down(totals: RunTotals) -> bool:
    return totals.value_sum >= totals.runs * (1 - 1e-9)


def _find_warm_up(
    sampler: Sampler, endless: Experiment, budget: RunBudget, serves_rare: Callable[[], bool]
) -> tuple[Experiment | None, RunBudget]:
    """Return an experiment whose warm-up is long enough, if pilot runs find one, and what they leave of the budget.

    The warm-up, and the window after it, last ten times the mean time of the slowest event. They double until the
    events without repair have all failed in the warm-up, and the window holds many outages or is one long outage.
    If that would take many doublings, the search ends where `serves_rare` has found an estimate in another way.
    """
    lasting, window = lasting_bits(sampler.flat), first_window(sampler.flat)
    pilot, steps = replace(sampler, seed=sampler.seed + (1 << 62)), budget.steps
    while steps > budget.steps // 2 and window < 1e300 and clock_time() < budget.deadline:
        experiment = endless._replace(horizon=2 * window, window=window, lasting=lasting)
        totals = pilot.sample(experiment, RunBudget(steps // 10, _PILOT_RUNS, budget.deadline), lambda _: False)
        steps -= totals.steps
        if totals.cut_off or totals.runs < _PILOT_RUNS:
            break
        if not totals.unsettled and (totals.outages >= _OUTAGES * totals.runs or _always_down(totals)):
            longer = experiment._replace(horizon=4 * window, window=3 * window)  # the pilot may miss a late failure
            return longer if lasting.any() else experiment, replace(budget, steps=max(steps, 1))
        if (
            not totals.unsettled
            and totals.outages * budget.steps < _FEWEST_HITS * _OUTAGES * totals.steps
            and serves_rare()
        ):
            break
        window *= 2
    return None, budget
