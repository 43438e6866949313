"""Probabilities of being down and up over time, of chains and of static logic above them, and their integral.

Independent parts with the probabilities F_i(t) of being down, below the static logic φ, give

    F(t) = φ(F_1(t), F_2(t), ...),      MTTF = the integral of 1 - F(t), if failed parts stay failed.

A chain that is explored in part gives two curves: its frontier counts once as failed, and once as never failing (Volk's
thesis, 2022, section 6.1.2).
"""

from __future__ import annotations

import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Mask, Vector
from nddft.errors import LimitError
from nddft.features import EVENTS, Feature, Support
from nddft.laws import EXHAUSTED, cumulative_hazard, exposure_at, hazard
from nddft.limits import checkpoint, count_model, parallel_map
from nddft.markov.automaton import MarkovAutomaton
from nddft.markov.equations import Equations
from nddft.markov.graph import can_reach, closed_components, components, reachable
from nddft.markov.long_run import Lifetime, lifetime, long_run_unavailability
from nddft.markov.transient import Transient, absolute_error
from nddft.markov.uniformisation import UniformisedChain
from nddft.model import BasicEvent, FaultTree, WearLaw
from nddft.statespace.explorer import Unfolding
from nddft.structure.logic import Logic

LARGE_CHAIN = 20_000  # nodes
_ROWS_AT_ONCE = 1 << 20

CLOSED_FORM = Support("the closed form of an event", EVENTS, Feature.REPAIR, Feature.WEAR, Feature.PHASES)


class FailureCurve(Protocol):
    """The probabilities that a top is down and that it is up, as functions of time."""

    def at(self, times: Vector) -> NDArray[np.float64]:
        """Return a row for each time: the probabilities of being down and up."""

    @property
    def long_run(self) -> Vector:
        """The limits of the probabilities of being down and up."""

    @property
    def max_rate(self) -> float:
        """An upper bound on the rate at which the state changes."""

    @property
    def settling_time(self) -> float:
        """An upper bound, from any state, on the mean time until it is decided whether the top fails."""


@dataclass(frozen=True, eq=False)
class _Explored:
    """A partly explored chain, whose uniformisation its pessimistic and its optimistic curve share."""

    chain: MarkovAutomaton
    frontier: Mask

    @cached_property
    def jumps(self) -> UniformisedChain:
        return UniformisedChain(self.chain, self.frontier)


class ChainCurve:
    """The curve of a Markov chain."""

    def __init__(self, chain: MarkovAutomaton, explored: _Explored | None = None) -> None:
        self.chain, self._explored = chain, explored
        self._known: dict[bytes, NDArray[np.float64]] = {}

    @cached_property
    def _transient(self) -> Transient:
        return Transient(self.chain, self._explored.jumps if self._explored else None)

    def at(self, times: Vector) -> NDArray[np.float64]:
        """Return a row for each time: the probabilities of being down and up."""
        if (key := times.tobytes()) not in self._known:
            self._known[key] = self._transient.at(times)
        return self._known[key]

    @cached_property
    def lifetime(self) -> Lifetime:
        """The MTTF, with the probabilities of never and of ever failing."""
        return Lifetime(float(self._time_left[0]), 0.0, 1.0) if self.must_fail else lifetime(self.chain)

    @cached_property
    def long_run(self) -> Vector:
        """The limits of the probabilities of being down and up."""
        if not self.stays_failed:
            down = min(long_run_unavailability(self.chain), 1.0)
            return np.array([down, 1 - down])
        if self.must_fail:
            return np.array([1.0, 0.0])
        return np.array([self.lifetime.fails, self.lifetime.never_fails])

    @property
    def max_rate(self) -> float:
        """The rate of uniformisation, or 0 if the chain has no timed edge."""
        return self._transient.rate * bool(self.chain.timed[self.chain.sources()].any())

    @property
    def settling_time(self) -> float:
        """The longest mean time, from any node, until the top has failed for good or a recurrent class is reached."""
        return float(self._time_left.max())

    @cached_property
    def must_fail(self) -> bool:
        """Whether the top fails for good on every path."""
        failing = (
            self.stays_failed
            and can_reach(self.chain, self.chain.failed, components(self.chain))[reachable(self.chain)].all()
        )
        return bool(failing)

    @cached_property
    def _time_left(self) -> Vector:
        """The mean time from each node until the top has failed for good or the chain has reached a recurrent class."""
        chain = self.chain.with_absorbing(self.chain.failed) if self.stays_failed else self.chain
        parts = components(chain)
        undecided = Equations(chain, ~closed_components(chain, parts)[parts.number])
        return undecided.solve(chain.timed.astype(np.float64), np.zeros((chain.size, 2)))[:, 0]

    @cached_property
    def stays_failed(self) -> bool:
        """Whether the top stays failed once it is. A draw within a step counts as a way back."""
        edges, _ = self.chain.edges_of(np.flatnonzero(self.chain.failed))
        return self.chain.momentary is None and bool(self.chain.failed[self.chain.target[edges]].all())


@dataclass(frozen=True)
class EventCurve:
    """The curve of a basic event that nothing else bears on, in closed form. It has either rates or a probability."""

    rate: float
    repair: float
    probability: float

    @staticmethod
    def of(part: FaultTree) -> EventCurve | ExposureCurve | None:
        """Return the curve of a part that is one event with a closed form, or else None."""
        event = part.elements[0]
        if len(part.elements) > 1 or not isinstance(event, BasicEvent) or not CLOSED_FORM.covers(part):
            return None
        if event.probability is not None:
            return None if event.repair or event.off else EventCurve(0.0, 0.0, event.probability)
        if event.wear or event.phase_factors or event.off:
            factors = enumerate(event.phase_factors or [1.0] * max(len(part.phases), 1))
            speeds = [event.rate * each * (event.dormancy if phase in event.off else 1.0) for phase, each in factors]
            return None if event.repair else ExposureCurve.of(part, event, speeds[part.first_phase :])
        return EventCurve(event.rate, event.repair if event.rate else 0.0, 0.0)

    @staticmethod
    def down_at(events: Sequence[BasicEvent], time: float) -> Vector:
        """Return, for events that have such a curve, the probability that each is down at a time."""
        parameters = np.array([(each.rate, each.repair, each.probability or 0.0) for each in events])
        return _rows_of_events(parameters, np.array([time]))[:, 0, 0]

    def at(self, times: Vector) -> NDArray[np.float64]:
        """Return a row for each time: the probabilities of being down and up."""
        return _rows_of_events(np.array([[self.rate, self.repair, self.probability]]), times)[0]

    @property
    def long_run(self) -> Vector:
        """The limits of the probabilities of being down and up."""
        if not self.rate:
            return np.array([self.probability, 1 - self.probability])
        return np.array([self.rate / self.max_rate, self.repair / self.max_rate])

    @property
    def max_rate(self) -> float:
        """The sum of the rates of failure and repair."""
        return self.rate + self.repair

    @property
    def settling_time(self) -> float:
        """The mean time to failure, or 0 for an event without a rate."""
        return 1 / self.rate if self.rate else 0.0

    @property
    def stays_failed(self) -> bool:
        """Whether the event has no repair."""
        return not self.repair


@dataclass(frozen=True)
class ExposureCurve:
    """The curve of an event without repair whose exposure is a function of time: it has one speed in each period."""

    law: WearLaw | None  # None for the exponential one
    exposure: float  # at the start
    starts: tuple[float, ...]
    speeds: tuple[float, ...]
    stays_failed = True

    @staticmethod
    def of(tree: FaultTree, event: BasicEvent, speeds: Sequence[float]) -> ExposureCurve:
        """Return the curve of an event that has these speeds in the phases that its tree is yet to pass."""
        return ExposureCurve(event.wear, event.exposure, (0.0, *tree.phase_changes), tuple(speeds))

    def exposure_from(self, time: float) -> tuple[float, float]:
        """Return the exposure at a time, and its speed from then on."""
        return self.exposure + float(self._gathered(np.array([time]))[0]), self.speeds[bisect(self.starts, time) - 1]

    def _gathered(self, times: Vector) -> Vector:
        spans = np.clip(times[:, None] - self.starts, 0.0, np.diff([*self.starts, np.inf]))
        return np.asarray(spans @ self.speeds)

    def at(self, times: Vector) -> NDArray[np.float64]:
        """Return a row for each time: the probabilities of being down and up."""
        gathered = self._gathered(times)
        if self.law:
            total = cumulative_hazard(self.law, np.minimum(self.exposure + np.append(gathered, 0.0), 1e9))
            gathered = total[:-1] - total[-1]
        return np.stack([-np.expm1(-gathered), np.exp(-gathered)], axis=1)

    @property
    def long_run(self) -> Vector:
        """The limits of the probabilities of being down and up."""
        return np.array([1.0, 0.0]) if self.speeds[-1] else self.at(np.array(self.starts[-1:]))[0]

    @property
    def max_rate(self) -> float:
        """1 over a time in which little changes. That is short where the hazard is not smooth at the start."""
        if self.law is None:
            return max(self.speeds)
        return max(self.speeds) * max(hazard(self.law, self.exposure + 1e-6), 1e3 if self.law.shape < 2 else 10.0)

    @cached_property
    def exhausting(self) -> float:
        """An exposure that the event does not outlive."""
        return exposure_at(self.law, self.exposure, EXHAUSTED) if self.law else EXHAUSTED

    @property
    def settling_time(self) -> float:
        """A time by which the event has failed, if it ever does."""
        return self.starts[-1] + ((self.exhausting - self.exposure) / self.speeds[-1] if self.speeds[-1] else 0.0)


def _rows_of_events(events: NDArray[np.float64], times: Vector) -> NDArray[np.float64]:
    """Return [event, time, down or up], given a row of failure rate, repair rate and probability for each event.

    Each probability goes exponentially from its initial value to its share of the two rates.
    """
    rate, repair, probability = events.T[:, :, None]
    total = rate + repair
    with np.errstate(over="ignore"):
        exponent = -total * times
    unchanged, changed = np.exp(exponent), -np.expm1(exponent)
    total[total == 0] = 1.0
    down, up = (
        probability * unchanged + rate / total * changed,
        (1 - probability) * unchanged + repair / total * changed,
    )
    return np.stack([down, up], axis=2)


@dataclass(frozen=True, eq=False)
class LogicCurve:
    """The curve of static logic above independent parts.

    It gives a time to failure only if failed parts stay failed.
    """

    logic: Logic
    parts: Sequence[FailureCurve]
    series: bool = False  # the logic is one OR

    def rows(self, times: Vector) -> NDArray[np.float64]:
        """Return the probabilities of the parts, as [part, time, down or up]."""
        rows, (places, events, others) = np.empty((len(self.parts), len(times), 2)), self._grouped_parts
        if len(places):
            rows[places] = _rows_of_events(events, times)
        for part, its_places in others.items():
            checkpoint()
            rows[its_places] = part.at(times)
        return rows

    @cached_property
    def _grouped_parts(self) -> tuple[NDArray[np.int64], NDArray[np.float64], dict[FailureCurve, list[int]]]:
        """The places and parameters of the single events, and the places of each other curve.

        The single events are computed all at once.
        """
        places, events, others = [], [], defaultdict(list)
        for place, part in enumerate(self.parts):
            if isinstance(part, EventCurve):
                places.append(place)
                events.append((part.rate, part.repair, part.probability))
            else:
                others[part].append(place)
        return np.array(places, np.int64), np.array(events, np.float64), others

    def at(self, times: Vector) -> NDArray[np.float64]:
        """Return a row for each time: the probabilities of being down and up."""
        if len(times) > 1 and len(times) * len(self.parts) > _ROWS_AT_ONCE:
            return np.concatenate([self.at(half) for half in np.array_split(times, 2)])
        checkpoint()
        return self.logic.probabilities(self.rows(times))

    @property
    def long_run(self) -> Vector:
        """The limits of the probabilities of being down and up."""
        return self.logic.probabilities(np.stack([part.long_run for part in self.parts])[:, None, :])[0]

    @cached_property
    def max_rate(self) -> float:
        """The sum of the parts' highest rates."""
        return sum(part.max_rate for part in self.parts)

    @cached_property
    def settling_time(self) -> float:
        """The sum of the parts' settling times, or below an OR that of a part which is sure to fail."""
        if not self.series:
            return sum(part.settling_time for part in self.parts)
        longest = math.inf
        # Any part that must fail gives a bound. A large one costs a solve, so it is only the last resort.
        for part in sorted(self.parts, key=chain_nodes):
            if not part.long_run[1] and (chain_nodes(part) <= LARGE_CHAIN or longest == math.inf):
                longest = min(longest, part.settling_time)
        return longest if longest < math.inf else sum(part.settling_time for part in self.parts)


def chain_nodes(curve: FailureCurve) -> int:
    """Return the total number of nodes in the chains behind a curve."""
    return curve.chain.size if isinstance(curve, ChainCurve) else sum(map(chain_nodes, getattr(curve, "parts", ())))


def combine_curves(logic: Logic, parts: Sequence[FailureCurve], series: bool = False) -> FailureCurve:
    """Return the curve of static logic above independent parts. `series` says that the logic is one OR."""
    return parts[0] if len(parts) == 1 else LogicCurve(logic, parts, series)


class CurveBounds(NamedTuple):
    """A pessimistic and an optimistic curve. They are the same object where the curve is known exactly."""

    worst: FailureCurve
    best: FailureCurve
    frontier_is_likely: bool = False  # most paths leave the explored part
    blur: float = 0.0  # the greatest of any part: see `piecewise.PiecewiseCurve`

    @staticmethod
    def of(unfolding: Unfolding) -> CurveBounds:
        """Return the curves of a chain whose frontier counts once as failed, and once as never failing."""
        chain, frontier = unfolding.automaton, unfolding.frontier
        if not frontier.any():
            return CurveBounds(known := ChainCurve(chain), known)
        explored, failed_masks = _Explored(chain, frontier), (chain.failed | frontier, chain.failed & ~frontier)
        worst, best = (ChainCurve(replace(chain, failed=failed), explored) for failed in failed_masks)
        return CurveBounds(worst, best, unfolding.frontier_is_likely)

    @staticmethod
    def combine(logic: Logic, parts: Sequence[CurveBounds], series: bool = False) -> CurveBounds:
        """Return the bounds of static logic above independent parts."""
        best = combine_curves(logic, [part.best for part in parts], series)
        exact = all(part.worst is part.best for part in parts)
        return CurveBounds(
            best if exact else combine_curves(logic, [part.worst for part in parts], series),
            best,
            any(part.frontier_is_likely for part in parts),
            max((part.blur for part in parts), default=0.0),
        )


def bounds_of_parts(
    parts: Sequence[FaultTree],
    key: Callable[[FaultTree], Hashable],
    solve: Callable[[FaultTree], CurveBounds],
    known: dict[Hashable, CurveBounds],
) -> list[CurveBounds]:
    """Return the bounds of each part. Those with one key are solved once, and are cached in `known`.

    A single event has a closed form, and needs no chain.
    """
    keys, new = [], {}
    for part in parts:
        checkpoint()
        event = EventCurve.of(part)
        keys.append(name := event or key(part))
        if name in known:
            continue
        if event:
            known[name] = CurveBounds(event, event)
            count_model(2)
        else:
            new[name] = part
    known.update(zip(new, parallel_map(solve, list(new.values())), strict=True))
    return [known[name] for name in keys]


class Quadrature(NamedTuple):
    """The times and weights of a quadrature rule, and the MTTF that it gives."""

    times: Vector
    weights: Vector
    mttf: float


def quadrature(curve: FailureCurve, accuracy: float = 1e-9) -> Quadrature:
    """Integrate a reliability that tends to 0, by the trapezoidal rule in log t.

    That rule converges exponentially for such integrands, so the error is about the square of the error with half the
    points. The times double after every few points, which lets stiff chains get from one to the next by one squaring.
    Raises LimitError if the accuracy is not reached.
    """
    if curve.max_rate == 0:
        return Quadrature(np.zeros(0), np.zeros(0), 0.0)
    first = 2.0 ** math.floor(math.log2(1e-5 / curve.max_rate))
    for per_octave in (4, 8, 16, 32, 64, 128, 256):
        octave, step = 2.0 ** (np.arange(per_octave) / per_octave), math.log(2) / per_octave
        times, up = np.zeros(0), np.zeros(0)
        while not len(up) or up[-1] > max(1e-2 * accuracy * step * (times * up).sum() / curve.settling_time, 1e-38):
            octaves = 1 if len(up) else 16
            more = np.outer(2.0 ** np.arange(octaves), first * 2.0 ** (len(up) // per_octave) * octave).ravel()
            if more[-1] > 1e150:
                raise LimitError("The MTTF is too large to compute.")
            with absolute_error(accuracy):
                times, up = np.append(times, more), np.append(up, curve.at(more)[:, 1])
            if not up[-1] > 0:
                break
        fine, coarse = _weights(times, step), _weights(times[::2], 2 * step)
        mttf = float((fine * up).sum())
        if abs(mttf - (coarse * up[::2]).sum()) <= 0.3 * math.sqrt(accuracy) * mttf:
            return Quadrature(times, fine, mttf)
    raise LimitError("The MTTF could not be computed to the required accuracy.")


def _weights(times: Vector, step: float) -> Vector:
    """Return the weights of the rule.

    The first point also stands for all earlier ones, where nothing has changed yet.
    """
    weights = step * times
    weights[0] /= -math.expm1(-step)
    return weights
