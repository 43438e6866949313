"""Bounds on the first failure of static logic above independent parts that come back, with no chain of the whole.

The top fails at the frequency w(t) = Σ w_i(t) B_i(t), with w_i that of part i and B_i its Birnbaum importance. Let N(t)
be the mean number of its failures up to t, and U(t) the probability that it is down at t. Then its unreliability has

    max(U(t), N(t) - the mean number of pairs of failures up to t)  ≤  F(t)  ≤  N(t).

Over long times, the parts forget their past. Whatever held a time τ ago, let the frequency now be at most a, and let
the integral of its least value over that τ be W. Whatever held 2τ ago, let failures with no other in the last τ have a
frequency of at least b. The density f of the first failure, and the reliability R, then have

    b R(t - 2τ) - a (R(t - 2τ) - R(t - τ))  ≤  f(t)  ≤  a R(t - τ) - W min f,

which bounds the hazard f / R from both sides. All is tight if outages are rare, and seldom follow each other closely.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray

from nddft.arrays import Vector
from nddft.features import LOWERED_TREE, Support
from nddft.limits import attempt, checkpoint
from nddft.markov.exponential import Rows
from nddft.markov.outages import DOWN, FAILING, RETURNING, UP, Outages
from nddft.model import FaultTree
from nddft.statespace.reduction import GO_ON, MERGE
from nddft.structure.logic import Logic
from nddft.structure.parts import split
from synthesis.budgets import States
from synthesis.evaluation.chains import Chains
from synthesis.evaluation.curves import CurveBounds
from synthesis.evaluation.repeated_failures import TwoTimeLogic

FREQUENCY = Support("the bounds by frequency", LOWERED_TREE)

_PANELS = 4  # per doubling of the time
_CLOSE = 0.997  # where U is this share of N, pairs need not be counted
_MOST_WORK = 100_000_000  # visits of a node of the two-time logic
_STEADY_MARGIN, _MARGIN = 1.01, 1.1  # on the numbers of pairs, whose integrals are rough


def frequency_bounds(tree: FaultTree, chains: Chains) -> CurveBounds | None:
    """Return the bounds by frequency, or the exact curve if the chain is small after all. Raises TooLarge.

    There is nothing for a tree that does not split, or is clearly small. Phases that bear on nothing are ignored.
    """
    small = chains.effort.states // States.BEFORE_FREQUENCY
    if is_clearly_small(tree, small) or chains.reads_clock(tree) or not FREQUENCY.covers(replace(tree, phases=())):
        return None
    fine = split(tree, ties=chains.ties(tree))
    if len(fine.parts) == 1:
        return None
    known, parts = dict[Hashable, Outages](), list[Outages]()
    for part in fine.parts:
        if (key := chains.key(part)) not in known:
            budget = max(chains.effort.states // States.PART_FOR_FREQUENCY, 100)
            if (chain := chains.unfold_whole(part, GO_ON, budget).automaton).momentary is not None:
                return None
            known[key] = Outages(chain)
        parts.append(known[key])
    sizes = {part: (int(part.failed.sum()), int((~part.failed).sum())) for part in known.values()}
    states = working_states(fine.logic, parts, sizes)
    if states <= small and (whole := attempt(lambda: chains.unfold_whole(tree, MERGE, small))):
        return CurveBounds.of(whole)
    # A low estimate that has just been refuted says nothing.
    failures, may_fit = Failures(fine.logic, parts), small < states <= chains.effort.states // States.CHAIN_OF_PARTS
    return CurveBounds(_Bound(failures, 0), _Bound(failures, 1), frontier_is_likely=not may_fit)


def is_clearly_small(tree: FaultTree, states: int) -> bool:
    """Return whether a tree has at most so many combinations of failures and switch positions."""
    return math.prod(len(gate.children) for gate in tree.spare_gates) << len(tree.events) <= states


def working_states(logic: Logic, parts: Sequence[Hashable], sizes: Mapping[Any, tuple[int, int]]) -> float:
    """Return about how many working states the product of some parts has, if all equal ones are interchangeable.

    `sizes` has the numbers of failed and of working states of each distinct part.
    """
    counts = np.array([[sizes[part]] for part in parts], np.float64)
    share = logic.probabilities(counts / counts.sum(axis=2, keepdims=True))[0, 1]
    every, all_up = (
        min(math.prod(math.comb(sum(sizes[part][side:]) + n - 1, n) for part, n in Counter(parts).items()), 10**300)
        for side in (0, 1)
    )
    return float(max(every * share, all_up))


class _Hazards(NamedTuple):
    """The greatest and the least hazard: from twice the time τ on, and from three times on."""

    tau: float
    early: tuple[float, float]
    late: tuple[float, float]


class Failures:
    """The failures of static logic above independent parts. Equal parts are the same object."""

    def __init__(self, logic: Logic, parts: Sequence[Outages]) -> None:
        places = {part: place for place, part in enumerate(dict.fromkeys(parts))}
        self._logic, self._parts, self._kinds = logic, list(places), [places[part] for part in parts]
        self.max_rate = sum(part.rate for part in parts)
        first = math.floor(math.log2(0.25 / max(part.rate for part in parts)))
        self._exponents = range(first, max(first, *(part.settled for part in self._parts)) + 2)
        self._doublings = 2.0 ** np.array(self._exponents)  # up to a time at which all parts have settled
        self._panels = np.append(0.0, 2.0 ** (first + np.arange(_PANELS * (len(self._exponents) - 1) + 1) / _PANELS))
        self.steady = self._top([part.limit[None] for part in self._parts])[0]
        self._known: dict[bytes, NDArray[np.float64]] = {}

    def bounds(self, times: Vector) -> NDArray[np.float64]:
        """Return [worst or best, time, down or up] for the first failure."""
        if (key := times.tobytes()) not in self._known:
            hazards, found = self.hazards, np.empty((2, len(times), 2))
            late = times > (2 * hazards.tau if hazards else math.inf)
            if not late.all():
                found[:, ~late] = self._by_counts(times[~late])
            if hazards and late.any():
                since = times[late] - 2 * hazards.tau
                early = np.minimum(since, hazards.tau)
                with np.errstate(over="ignore"):
                    exponent = -np.outer(hazards.early, early) - np.outer(hazards.late, since - early)
                down, up = self.bounds(np.array([2 * hazards.tau])).transpose(2, 0, 1)
                found[:, late] = np.stack([down - up * np.expm1(exponent), up * np.exp(exponent)], axis=2)
            self._known[key] = np.clip(found, 0.0, 1.0)
        return self._known[key]

    @property
    def settling_time(self) -> float:
        """A time within which the top fails with a fair probability, or infinity if none is known."""
        if self.hazards:
            return 3 * self.hazards.tau + 1 / self.hazards.late[1]
        return math.inf if self.steady[UP] else float(self._doublings[-1])

    def _top(self, distributions: Sequence[Rows]) -> Rows:
        """Return the measures of the top in each case, given the distributions of the distinct parts."""
        return self._combined(
            np.stack([each.measures(rows) for each, rows in zip(self._parts, distributions, strict=True)])
        )

    def _combined(self, measures: NDArray[np.float64]) -> Rows:
        """Return the top's measures, given [distinct part, case, measure]. DOWN and UP need not add up to 1."""
        checkpoint()
        totals = measures[..., DOWN] + measures[..., UP]
        rows = (measures / np.maximum(totals, 1e-100)[..., None])[self._kinds]
        frequencies = (self._logic.importance(rows[..., :FAILING])[..., None] * rows[..., FAILING:]).sum(axis=0)
        scale = np.exp(np.minimum(np.log(np.maximum(totals, 1e-300))[self._kinds].sum(axis=0), 600.0))
        return np.hstack([self._logic.probabilities(rows[..., :FAILING]), frequencies]) * scale[:, None]

    def _at(self, times: Vector) -> Rows:
        return self._top([part.distributions(np.minimum(times, 2.0**part.settled)) for part in self._parts])

    def _returns_between(self, starts: Vector, ends: Vector) -> tuple[Rows, Rows]:
        """Return the least and the greatest mean number of returns in each short span, and the measures at its end."""
        (fine, fine_weights), (rough, rough_weights) = (_gauss(starts, ends, points) for points in (6, 4))
        times = np.hstack([fine, rough, ends[:, None]])
        measures = self._at(times.ravel()).reshape(*times.shape, 4)
        value = (measures[:, :6, RETURNING] * fine_weights).sum(axis=1)
        error = np.abs(value - (measures[:, 6:-1, RETURNING] * rough_weights).sum(axis=1)) + 1e-9 * value
        return np.stack([np.maximum(value - error, 0.0), value + error]), measures[:, -1]

    @cached_property
    def _on_panels(self) -> tuple[Rows, Rows]:
        """The least and the greatest mean number of returns up to the start of each panel, and the measures there."""
        returns, measures = self._returns_between(np.append(0.0, self._panels[:-1]), self._panels)
        return np.cumsum(returns, axis=1), measures

    @cached_property
    def _on_doublings(self) -> tuple[Vector, Rows]:
        """The greatest N at each doubling of the time, and the measures there."""
        returns, measures = self._on_panels
        return (returns[1] + measures[:, DOWN])[1::_PANELS], measures[1::_PANELS]

    def _by_counts(self, times: Vector) -> NDArray[np.float64]:
        """Return the `bounds` from N and U. Each failure but the last has been followed by a return."""
        panel = np.searchsorted(self._panels, times, "right") - 1
        returns, measures = self._returns_between(self._panels[panel], times)
        fewest, most = returns + self._on_panels[0][:, panel]
        down, up = measures[:, DOWN], measures[:, UP]
        gained = np.zeros(len(times))
        if (open_ := down < _CLOSE * (down + most)).any():
            at_start = self._on_panels[1][0, DOWN]
            gained[open_] = np.maximum(fewest - at_start - self._pairs(times, down + most), 0.0)[open_]
        return np.array([[down + most, up - most], [down + gained, up - gained]]).transpose(0, 2, 1)

    def _pairs(self, times: Vector, counts: Vector) -> Vector:
        """Return a bound on the mean number of pairs of failures up to each time, given N there."""
        repeats, last = self._repeats, np.searchsorted(self._doublings, times)
        found, before = np.full(len(times), np.inf), np.append(0.0, self._on_doublings[0])
        for place in np.flatnonzero(last < len(repeats)).tolist():
            ends = repeats[: last[place] + 1, last[place]]
            failures = np.maximum(np.diff([*before[: len(ends)], counts[place]]), 0.0)
            found[place] = _MARGIN * failures @ np.maximum(ends, np.append(0.0, ends[:-1]))
        return found

    @cached_property
    def _two_times(self) -> TwoTimeLogic | None:
        return attempt(lambda: TwoTimeLogic(self._logic, self._kinds))

    @cached_property
    def _repeats(self) -> Rows:
        """After a failure at each doubling, the mean number of further ones within each doubling, as far as needed."""
        counts, measures = self._on_doublings
        wanted = (measures[:, DOWN] < _CLOSE * counts) & (counts < 0.5)
        wanted &= self._doublings < (2 * self.hazards.tau if self.hazards else math.inf)
        affordable = math.isqrt(_MOST_WORK // (4 * self._two_times.size)) if self._two_times else 0
        count = min(int(np.flatnonzero(wanted).max(initial=-1)) + 2, affordable, len(counts))
        return self._further_failures([part.distributions(self._doublings[:count]) for part in self._parts], count)

    def _further_failures(self, distributions: Sequence[Rows], count: int) -> Rows:
        """Return, after a failure in each case, the mean number of further ones within the first `count` doublings."""
        if not (self._two_times and count):
            return np.full((len(distributions[0]), count), np.inf)
        lags, weights = _gauss(np.append(0.0, self._doublings[: count - 1]), self._doublings[:count], 4)
        joint = [part.joint_measures(rows, lags.ravel()) for part, rows in zip(self._parts, distributions, strict=True)]
        both = self._two_times.frequencies(np.stack(joint, axis=2).reshape(-1, len(joint), 3, 3))
        pairs = np.cumsum((both.reshape(-1, *lags.shape) * weights).sum(axis=2), axis=1)
        return np.asarray(pairs / np.maximum(self._top(distributions)[:, FAILING, None], 1e-300))

    @cached_property
    def hazards(self) -> _Hazards | None:
        """The bounds on the hazard, for the τ that makes them closest. None if there is no lower one."""
        frequency, counts = self.steady[FAILING], self._on_doublings[0]
        count = int(np.count_nonzero((counts < 0.2) & (frequency * self._doublings < 0.2)))
        if not (frequency > 1e-140 and count):
            return None
        tau, survives = self._doublings[:count], 1 - counts[:count]
        extremes = [[part.extremes(exponent) for exponent in self._exponents[:count]] for part in self._parts]
        least, greatest, shares = (np.array([[each[side] for each in row] for row in extremes]) for side in range(3))
        repeats = _STEADY_MARGIN * self._further_failures([part.limit[None] for part in self._parts], count)[0]
        b = shares[self._kinds].prod(axis=0) * frequency * np.maximum(1 - repeats, 0.0)
        a = np.minimum(self._combined(greatest)[:, FAILING], 1 / tau)  # at that cap, the ratio below rules τ out
        integral = np.append(0.0, np.cumsum(self._combined(least)[:, FAILING] * tau)[:-1])
        ratio = np.full(count, 2.0)  # R(t - τ) / R(t) is at most any number that this step does not raise
        for _ in range(6):
            ratio = np.minimum(np.exp(a * ratio * tau) / survives, 3.0)
        high, low = a * ratio, np.where(ratio <= 2, np.maximum(a - (a - b) * ratio, 0.0), 0.0)
        late_high, late_low = a * np.exp(high * tau) - low * integral, low * np.exp(low * tau)
        if not low.any():
            return None
        best = int(np.argmin(np.where(low > 0, 1 - late_low / late_high + 9 * (a * tau) ** 2, np.inf)))
        return _Hazards(float(tau[best]), (high[best], low[best]), (late_high[best], late_low[best]))


@dataclass(frozen=True, eq=False)
class _Bound:
    """The pessimistic curve of some failures for the `side` 0, and the optimistic one for 1."""

    failures: Failures
    side: int

    def at(self, times: Vector) -> NDArray[np.float64]:
        return np.asarray(self.failures.bounds(times)[self.side])

    @property
    def long_run(self) -> Vector:
        return self.failures.steady[:FAILING] if self.side and not self.failures.hazards else np.array([1.0, 0.0])

    @property
    def max_rate(self) -> float:
        return self.failures.max_rate

    @property
    def settling_time(self) -> float:
        return self.failures.settling_time


def _gauss(starts: Vector, ends: Vector, points: int) -> tuple[Rows, Rows]:
    """Return the times and the weights of a Gauss-Legendre rule, with a row for each span."""
    (places, weights), halves = leggauss(points), (ends - starts)[:, None] / 2
    return starts[:, None] + halves * (1 + places), halves * weights
