"""The curve of a chain with jumps at fixed times, the epochs and the starts of phases, and its integral.

With Q the generator of the timed edges, J_k the jump of the epoch at time t_k, and p the distribution of the state,

    p(t) = p(t_k) exp(Q (t - t_k))  for t_k ≤ t < t_(k+1),      p(t_k) = p(just before t_k) J_k.

Under inspections or wear, another motion takes the place of the exponential. The MTTF is the integral of the
reliability, taken period by period.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Mask, Vector
from nddft.errors import LimitError, TooLarge
from nddft.markov.automaton import MarkovAutomaton
from nddft.markov.distribution import Distribution, with_initial_distribution
from nddft.markov.double_double import double_double
from nddft.markov.equations import Equations
from nddft.markov.exponential import MOST_NODES
from nddft.markov.extrapolation import extrapolate, implicit_euler
from nddft.markov.graph import reachable
from nddft.markov.long_run import Downtime, Lifetime
from nddft.markov.periodic import common_period
from nddft.markov.transient import MOST_EXTRAPOLATED
from nddft.measures import Estimate
from synthesis.evaluation.curves import ChainCurve, FailureCurve, LogicCurve, quadrature

_LEAST_MASS = 1e-250  # a reachable node must keep some mass, since it can make the MTTF infinite
_ACCURACY_OF_MOTIONS = 1e-8
_AN_INSTANT = 1e-100
_MOST_INSPECTIONS = 200  # in one cycle
ACCURACY_WITH_KINKS = 2e-4  # of an MTTF under inspections
SETTLED = 200  # settling times, after which nothing is left of the start


class Motion(Protocol):
    """How a distribution moves within one period, where that is not by constant rates."""

    def distributions(self, spans: Vector) -> NDArray[np.float64]:
        """Return the distribution after each span of time."""


class Clocks(Protocol):
    """The source of the motions of a chain."""

    max_rate: float  # beyond those of the chain
    horizon: float  # a time that it adds to the settling time

    def motion(self, start: float, end: float, nodes: Mask, mass: Vector) -> Motion | None:
        """Return the motion of `mass` among the timed `nodes` of a period, or None if the rates are constant."""


class _Period(NamedTuple):
    curve: ChainCurve  # at the chain's own rates
    motion: Motion | None


class PiecewiseCurve:
    """The curve of a chain in which some edges are taken at epochs, instead of at a rate.

    `passes[e]` is the number of the epoch at which edge e is taken, or negative for an ordinary edge. A node without an
    edge for an epoch stays where it is. Period k lasts from the k-th of the `epochs` to the next, and the time of an
    epoch belongs to the later period.
    """

    blur = 0.0  # the time by which exponential stays in place of timeouts can shift it: see `timers`

    def __init__(
        self, chain: MarkovAutomaton, passes: NDArray[np.integer], epochs: Sequence[float], clocks: Clocks | None = None
    ) -> None:
        self.chain = chain = replace(chain, phase=None, phase_starts=())
        self.flow, self.clocks = chain.with_edges(passes < 0), clocks
        self.starts = np.array([0.0, *epochs])
        edges = [np.flatnonzero(passes == number) for number in range(len(epochs))]
        sources = chain.sources()
        self._jumps = [(sources[each], chain.target[each]) for each in edges]
        self._nodes = [reachable(self.flow)]  # per period
        for number in range(len(epochs)):
            arrivals = self._mass_after_epoch(number, (self._nodes[-1] & chain.timed).astype(np.float64))
            self._nodes.append(reachable(with_initial_distribution(self.flow, arrivals)))
        self._periods: list[_Period] = []
        self._distributions: dict[int, Distribution] = {}
        self._known: dict[tuple[int, bytes], NDArray[np.float64]] = {}

    def _mass_after_epoch(self, epoch: int, mass: Vector) -> Vector:
        return np.asarray(np.bincount(self._epoch_targets(epoch), mass, self.chain.size), np.float64)

    def _epoch_targets(self, epoch: int) -> NDArray[np.int64]:
        onward = np.arange(self.chain.size)
        onward[self._jumps[epoch][0]] = self._jumps[epoch][1]
        return onward

    def _period(self, number: int) -> ChainCurve:
        """Return the curve of a period at the chain's own rates, with time counted from its start. Raises TooLarge."""
        while (new := len(self._periods)) <= number:
            mass = self._mass_after_epoch(new - 1, self._mass_at_end(new - 1)) if new else np.eye(1, self.chain.size)[0]
            chain = (with_initial_distribution(self.flow, mass) if new else self.flow).subautomaton(self._nodes[new])
            start, end = np.append(self.starts, np.inf)[new : new + 2].tolist()
            motion = self.clocks.motion(start, end, self._timed_nodes(new), mass) if self.clocks else None
            self._periods.append(_Period(ChainCurve(chain), motion))
        return self._periods[number].curve

    def _timed_nodes(self, number: int) -> Mask:
        return np.asarray(self._nodes[number] & self.chain.timed)

    def _mass_at_end(self, number: int) -> Vector:
        (curve, motion), mass = self._periods[number], np.zeros(self.chain.size)
        span = self.starts[number + 1 : number + 2] - self.starts[number]
        if motion:
            mass[self._timed_nodes(number)] = motion.distributions(span)[0]
        else:
            mass[self._nodes[number]] = self._distribution(number, curve).node_probabilities(float(span[0]))
        return np.asarray(np.maximum(mass, _LEAST_MASS) * self._timed_nodes(number))

    def _within(self, number: int, spans: Vector) -> NDArray[np.float64]:
        curve = self._period(number)
        if (motion := self._periods[number].motion) is None:
            return curve.at(spans)
        if (key := (number, spans.tobytes())) not in self._known:
            mass, failed = motion.distributions(spans), self.chain.failed[self._timed_nodes(number)]
            self._known[key] = np.stack([mass[:, failed].sum(axis=1), mass[:, ~failed].sum(axis=1)], axis=1)
        return np.minimum(self._known[key], 1.0)

    def at(self, times: Vector) -> NDArray[np.float64]:
        """Return a row for each time: the probabilities of being down and up."""
        rows, periods = np.empty((len(times), 2)), np.searchsorted(self.starts, times, side="right") - 1
        for number in np.unique(periods).tolist():
            places = np.flatnonzero(periods == number)
            spans = times[places] - self.starts[number]
            try:
                rows[places] = self._within(number, spans)
            except TooLarge:
                if len(times) > MOST_EXTRAPOLATED or self.clocks:
                    raise
                down = np.array([self._expected(self.chain.failed, number, span) for span in spans.tolist()])
                rows[places] = np.stack([down, 1 - down], axis=1).clip(0, 1)
        return rows

    def expected(self, times: Vector, rewards: NDArray[np.float64], accuracy: float) -> NDArray[np.float64]:
        """Return per time the mean of each column of `rewards`, which has a row per timed node. Raises TooLarge."""
        rows, periods = np.empty((len(times), rewards.shape[1])), np.searchsorted(self.starts, times, side="right") - 1
        for number in np.unique(periods).tolist():
            curve, places = self._period(number), np.flatnonzero(periods == number)
            spans, own = times[places] - self.starts[number], rewards[self._timed_nodes(number)[self.chain.timed]]
            if motion := self._periods[number].motion:
                rows[places] = motion.distributions(spans) @ own
            else:
                rows[places] = self._distribution(number, curve).expected(spans, own, accuracy)
        return rows

    def _distribution(self, number: int, curve: ChainCurve) -> Distribution:
        if number not in self._distributions:
            self._distributions[number] = Distribution(curve.chain)
        return self._distributions[number]

    @cached_property
    def _without_clock(self) -> ChainCurve:
        """The curve of the chain in which all edges have rates. It has the same paths."""
        return ChainCurve(self.chain)

    @cached_property
    def long_run(self) -> Vector:
        """The limits of the probabilities of being down and up. Under inspections, their values at a late time."""
        last = len(self._jumps)
        if self._without_clock.must_fail:
            return np.array([1.0, 0.0])
        try:
            limits = self._period(last).long_run
            if self._periods[last].motion and limits.min() > 0:
                return np.asarray(self._within(last, np.array([SETTLED * self.settling_time]))[0])
            return limits
        except TooLarge:
            if self.clocks:
                raise
            kinds = self.flow, replace(self.flow, failed=self.flow.timed & ~self.flow.failed)
            return np.array([self._expected(Downtime(each).share[:, 0], last) for each in kinds]).clip(0, 1)

    @property
    def lifetime(self) -> Lifetime:
        """The MTTF, with the probabilities of never and of ever failing. The chain must end where the top fails."""
        fails, never_fails = self.long_run.tolist()
        if never_fails > 0:
            return Lifetime(math.inf, never_fails, fails)
        last = len(self._jumps)
        try:
            early = integrate_periods(self, self.starts, _ACCURACY_OF_MOTIONS if self.clocks else 1e-9)
            return Lifetime(early + self._time_left(), 0.0, 1.0)
        except TooLarge:
            if self.clocks:
                raise
            alive = self._nodes[last] & ~self.flow.failed
            alive[0] = False
            left = Equations(self.flow, alive).solve(self.flow.timed.astype(np.float64), np.zeros((len(alive), 2)))
            return Lifetime(self._expected(left[:, 0], last, earning=self.flow.timed & ~self.flow.failed), 0.0, 1.0)

    def _time_left(self) -> float:
        return self._period(len(self._jumps)).lifetime.mttf

    @cached_property
    def stays_failed(self) -> bool:
        """Whether the top stays failed once it is."""
        return self._without_clock.stays_failed

    @cached_property
    def max_rate(self) -> float:
        """The highest exit rate of any node."""
        return float(self.flow.exit_rates().max()) + (self.clocks.max_rate if self.clocks else 0.0)

    @property
    def settling_time(self) -> float:
        """The settling time of the last period, once all epochs have passed."""
        if self.clocks:
            return self._without_clock.settling_time + self.clocks.horizon
        return self._period(len(self._jumps)).settling_time

    def _expected(self, final: Vector | Mask, period: int, span: float = 0.0, earning: Mask | None = None) -> float:
        """Return the mean of `final` at `span` into a period, plus the mean time in `earning` nodes until then.

        It takes implicit steps backwards, which suits stiff chains.
        """
        spans = [*np.diff(self.starts[: period + 1]).tolist(), max(span, _AN_INSTANT)]
        reward = np.zeros(self.flow.size) if earning is None else earning.astype(np.float64)

        def in_steps(steps: int) -> Vector:
            values = double_double(final)
            for number in range(period, -1, -1):
                free = self._nodes[number].copy()
                free[0] = number == 0
                values = implicit_euler(self.flow, free, values, spans[number], steps, reward)
                values = values[self._epoch_targets(number - 1)] if number else values
            return values[:1, 0]

        return float(extrapolate(in_steps, sum(spans))[0])


@dataclass(frozen=True)
class _ShiftedCurve:
    """A curve with time counted from `start`."""

    curve: FailureCurve
    start: float

    def at(self, times: Vector) -> NDArray[np.float64]:
        return self.curve.at(np.maximum(self.start + times, 0.0))

    @property
    def long_run(self) -> Vector:
        return self.curve.long_run

    @property
    def max_rate(self) -> float:
        return self.curve.max_rate

    @property
    def settling_time(self) -> float:
        return self.curve.settling_time


def shifted_by_blur(curve: FailureCurve, direction: int) -> FailureCurve:
    """Return the curve in which each part with timeouts is ahead of its time by its blur, or behind it."""
    if isinstance(curve, LogicCurve):
        return replace(curve, parts=[shifted_by_blur(part, direction) for part in curve.parts])
    return _ShiftedCurve(curve, direction * curve.blur) if isinstance(curve, PiecewiseCurve) and curve.blur else curve


def piecewise_lifetime(curve: FailureCurve, epochs: Sequence[float], accuracy: float = 1e-9) -> Lifetime:
    """Return the MTTF, and the probabilities of never and of ever failing, of a curve that is smooth between epochs.

    `accuracy` is that of the `quadrature` after the last one.
    """
    if isinstance(curve, PiecewiseCurve) and (not curve.clocks or curve.chain.size > MOST_NODES):
        return curve.lifetime
    fails, never_fails = curve.long_run.tolist()
    if never_fails > 0:
        return Lifetime(math.inf, never_fails, fails)
    starts = np.array([0.0, *epochs])
    early, rest = integrate_periods(curve, starts), _ShiftedCurve(curve, float(starts[-1]))
    negligible = curve.at(starts[-1:])[0, 1] * curve.settling_time <= 1e-13 * early
    return Lifetime(early + (0.0 if negligible else quadrature(rest, accuracy).mttf), 0.0, 1.0)


def inspected_lifetime(
    curve: FailureCurve, epochs: Sequence[float], periods: Collection[float], age: float
) -> Lifetime:
    """Return the same for a curve with a kink at each inspection, to within `ACCURACY_WITH_KINKS`. Raises LimitError.

    The reliability falls, so the kinks of a period τ from the time t on change its integral by about τ R(t) / 10 at
    most. Those that matter are ends of panels. The other ends grow geometrically from each epoch.
    """
    fails, never_fails = curve.long_run.tolist()
    if never_fails > 0:
        return Lifetime(math.inf, never_fails, fails)
    times, up, rough = np.zeros(1), curve.at(np.zeros(1))[:, 1], 0.0
    # Powers of two give the same times for each number of stages, so the parts without any are computed once.
    first = 2.0 ** (8 * math.floor(math.log2(1e-6 * min(*periods, 1 / curve.max_rate)) / 8))
    while up[-1] * max(curve.settling_time, times[-1]) > 1e-6 * rough:
        if times[-1] > 1e150:
            raise LimitError("The MTTF is too large to compute.")
        more = (times[-1] or first) * 2.0 ** np.arange(1, 9)
        times, up = np.append(times, more), np.append(up, curve.at(more)[:, 1])
        rough = float(np.diff(times) @ up[1:])  # a lower bound
    if not rough:
        return Lifetime(0.0, 0.0, 1.0)
    end = times[np.argmax(up * np.maximum(curve.settling_time, times) <= 1e-6 * rough)]
    ends = [np.array([0.0, end, *epochs])]
    for period in periods:
        last = times[np.argmax(period * up / 10 <= ACCURACY_WITH_KINKS / 4 * rough)]
        ends.append(period * np.arange(math.floor(age / period) + 1, (last + age) / period) - age)
    for per_octave in (1, 3, 12):
        steps = 2.0 ** np.arange(math.floor(math.log2(1e-5 * rough)), math.log2(end), 1 / per_octave)
        edges = np.unique(np.concatenate([*ends, *(start + steps for start in (0.0, *epochs))]).clip(0.0, end))
        coarse, fine = (_gauss(curve, edges, order) for order in (2, 3))
        if abs(fine - coarse) <= ACCURACY_WITH_KINKS / 2 * fine:
            return Lifetime(fine, 0.0, 1.0)
    raise LimitError("The MTTF could not be computed to the required accuracy.")


def _gauss(curve: FailureCurve, edges: Vector, order: int, column: int = 1) -> float:
    """Integrate a column of a curve by a Gauss-Legendre rule on each panel between these times."""
    (places, weights), widths = np.polynomial.legendre.leggauss(order), np.diff(edges)
    times = (edges[1:, None] - widths[:, None] * (1 - places) / 2).ravel()
    return float(np.outer(widths / 2, weights).ravel() @ curve.at(times)[:, column])


def integrate_periods(curve: FailureCurve, starts: Vector, accuracy: float = 1e-9, column: int = 1) -> float:
    """Integrate the reliability from the first of these times to the last, by Gauss-Legendre rules of rising order.

    The transient after a jump decays at any rate up to the highest, so the panels halve towards the start of each
    period. Raises LimitError if two orders do not agree. `column` 0 is the probability of being down instead.
    """
    total = 0.0
    for start, span in zip(starts.tolist(), np.diff(starts).tolist(), strict=False):
        halvings = math.ceil(math.log2(max(curve.max_rate * span, 1.0)))
        edges, coarse = start + np.append(0.0, span / 2.0 ** np.arange(halvings, -1, -1)), math.inf
        for order in (8, 12, 24, 48, 96):
            fine = _gauss(curve, edges, order, column)
            if abs(fine - coarse) <= accuracy * (total + fine):
                break
            coarse = fine
        else:
            raise LimitError("The MTTF could not be computed to the required accuracy.")
        total += fine
    return total


def phased_curve(chain: MarkovAutomaton) -> FailureCurve:
    """Return the curve of a chain that may have phases, but reads no other clock."""
    if chain.phase is None:
        return ChainCurve(chain)
    return PiecewiseCurve(chain, chain.phase_changes(), chain.phase_starts)


def mean_over_cycle(curve: FailureCurve, periods: list[float], age: float, late: float) -> Estimate | None:
    """Return the mean probability of being down over one cycle of inspections after a late time, or None.

    That needs a short cycle, and a time that is not so late that rounding hides where in a period it lies.
    """
    cycle = common_period(periods)
    if cycle is None or cycle / min(periods) > _MOST_INSPECTIONS or late / min(periods) > 1e9:
        return None
    inside = {round(count * each / cycle, 12) for each in periods for count in range(round(cycle / each) + 1)}
    starts = (math.ceil((late + age) / cycle) + np.array(sorted(inside))) * cycle - age
    return Estimate.near(integrate_periods(curve, starts, 1e-5, column=0) / cycle, 3e-4)
