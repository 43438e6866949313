"""The optimum over strategies that may read the clock: the bound for reliability, and integrated for the MTTF.

With time τ left, the least probability u of being down at the end solves the backward equation

    du[s]/dτ = sum over the edges of a timed node s of rate (u[target] - u[s]),     u[decision] = min u[target],

from u = 1 on the failed nodes. One integration gives every mission time. It is done with the classical Runge-Kutta rule
at two step sizes, and the result is moved to the safe side by a third of their difference.

Once 1 - u decays at the same rate at every node, or the budget of steps is spent, the rest is bounded instead: if it
decays at rate θ or faster at every node, it does so for ever. That keeps stiff repairable trees affordable.

At the start of a phase, u at each node becomes u at the node that this leads to.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Mask, Vector
from nddft.errors import TooLarge
from nddft.features import LOWERED_TREE, PHASED, Feature, Support
from nddft.jit import borrow, routine, subroutine
from nddft.limits import checkpoint
from nddft.markov.automaton import DECISION, TIMED, MarkovAutomaton
from nddft.markov.graph import components
from nddft.statespace.explorer import Unfolding
from synthesis.evaluation.chains import has_fixed_times
from synthesis.evaluation.curves import ChainCurve, FailureCurve
from synthesis.optimisers.scheduler import maximise_mttf, minimise_downtime
from synthesis.scores import Score

_WORK = 1_500_000_000  # visits of an edge
_WORK_FROM_ANY_STATE, _WORK_WHEN_SETTLED = 50_000_000, 3_000_000
_WORK_WITH_STAGES = 50_000_000  # such a model is one of several
_ACCURACY = 1e-7
_EARLY, _NEGLIGIBLE = 0.02, 2e-6  # a time in units of the fastest rate, and a probability of failing by then

TIME_DEPENDENT_BOUND = Support("the time-dependent bound", LOWERED_TREE, PHASED, Feature.FIXED_TIME)


class _Model(NamedTuple):
    kind: NDArray[np.int8]
    failed: Mask
    start: NDArray[np.int64]
    target: NDArray[np.int32]
    weight: Vector
    instant: NDArray[np.int32]  # decisions and draws, successors first
    any_time: bool


def _model_of(automaton: MarkovAutomaton, any_time: bool) -> _Model:
    instant = components(automaton, ~automaton.timed).order
    return _Model(
        automaton.kind, automaton.failed, automaton.start, automaton.target, automaton.weight, instant, any_time
    )


def fastest_rate(automaton: MarkovAutomaton) -> float:
    """Return the highest exit rate of any node."""
    return float(automaton.exit_rates().max())


def least_losses(automaton: MarkovAutomaton, spans: Iterable[float]) -> Iterator[Vector]:
    """Yield u at every node after each further span of time left. These values have no bound on their error."""
    model, fastest = _model_of(automaton, False), fastest_rate(automaton)
    down, room = automaton.failed.astype(np.float64), np.zeros((3, automaton.size))
    for span in spans:
        steps = math.ceil(2 * fastest * span)
        _integrate(model, down, span / max(steps, 1), steps, room)
        yield down.copy()


def optimal_curve(unfolding: Unfolding, any_time: bool = False, rough: bool = False) -> FailureCurve | None:
    """Return the least probability of being down at each time, or None for a tree with an undeclared feature.

    With `any_time`, recovery may also act between events. That needs global recovery on a tree without memory. A
    `rough` curve takes half as many steps, which are twice as long.
    """
    tree, automaton = unfolding.flat.model, unfolding.automaton
    if not TIME_DEPENDENT_BOUND.covers(tree) or (has_fixed_times(tree) and not unfolding.flat.arrays.has_stages):
        return None
    kind = _OptimalCurve if automaton.phase is None else _PhasedOptimalCurve
    return kind(automaton, any_time, _WORK_WITH_STAGES if unfolding.flat.arrays.has_stages else math.inf, rough)


def any_time_curve(automaton: MarkovAutomaton, most_work: float) -> FailureCurve:
    """Return the `optimal_curve` of an automaton in which a decision can be taken again until its choice is left."""
    return _OptimalCurve(automaton, True, most_work)


def loss_bound(unfolding: Unfolding, time: float, any_time: bool = False) -> Score | None:
    """Return the value of `optimal_curve` at one time, as a bound on the score of any strategy."""
    curve = optimal_curve(unfolding, any_time)
    return Score.of_loss(float(curve.at(np.array([time]))[0, 0])) if curve else None


def least_down_from_any_state(unfolding: Unfolding, any_time: bool = False) -> dict[float, float]:
    """Return, for ever doubled times, the least probability of being down that long after being in any state.

    The model must go on after a failure, and have no phases. The probability never falls with the time. The times are
    powers of two, and end where it has settled or the budget of steps is spent.
    """
    automaton, found, work = unfolding.automaton, dict[float, float](), 0
    if not (fastest := fastest_rate(automaton)) or not TIME_DEPENDENT_BOUND.covers(unfolding.flat.model):
        return found
    # Between events a strategy can also leave a failed node, in which it has let its units rest.
    model = _model_of(automaton, any_time)._replace(failed=np.zeros(automaton.size, np.bool_))
    down, room = np.tile(automaton.failed.astype(np.float64), (2, 1)), np.zeros((3, automaton.size))
    time, span, least = 0.0, 2.0 ** math.floor(math.log2(0.25 / fastest)), 0.0
    while True:
        steps = max(8, math.ceil(2 * fastest * span))
        work += 12 * steps * (len(automaton.target) + automaton.size)
        checkpoint()
        for row, count in enumerate((steps, 2 * steps)):
            _integrate(model, down[row], span / count, count, room)
        before, time = least, time + span
        least = max(float((down[1] - np.abs(down[1] - down[0]))[automaton.timed].min()), before)
        found[time], span = least, time
        if work > (_WORK_WHEN_SETTLED if least <= 1.01 * before else _WORK_FROM_ANY_STATE):
            return found


class _OptimalCurve:
    """The solution of the backward equation, which is integrated as far as it is asked for."""

    def __init__(
        self, automaton: MarkovAutomaton, any_time: bool = False, most_work: float = math.inf, rough: bool = False
    ) -> None:
        """Start at time 0. Beyond `most_work`, which a stiff model soon takes, TooLarge is raised."""
        self.automaton, self._most_work = automaton, most_work
        self._model, self.max_rate = _model_of(automaton, any_time), fastest_rate(automaton)
        self._can_recover = bool(np.diff(automaton.start)[automaton.failed].any())  # failed nodes have edges
        self._density = 1 if rough else 2  # the least steps between two times, and in the mean stay of a node
        self._budget = _WORK * self._density // 2  # from there on, the rest is bounded
        self._known: dict[bytes, NDArray[np.float64]] = {}
        self._restart()

    def _restart(self) -> None:
        self._time, self._work = 0.0, 0
        self._decay: float | None = None
        self._down = np.tile(self.automaton.failed.astype(np.float64), (2, 1))  # at the coarse and the fine step
        self._advance(0.0, 1)

    def at(self, times: Vector) -> NDArray[np.float64]:
        """Return a row for each time: the probabilities of being down and up.

        A single time is refined to its own relative accuracy. Several must ascend in small steps, as those of an
        integral do.
        """
        if (key := times.tobytes()) not in self._known:  # equal parts ask again, and the integration only goes forward
            if len(times) and times[0] < self._time:
                self._restart()
            rows = (
                [self._at_single_time(float(times[0]))] if len(times) == 1 else self._at_ascending_times(times.tolist())
            )
            self._known[key] = np.array(rows).reshape(-1, 2)
        return self._known[key]

    def _at_ascending_times(self, times: list[float]) -> list[tuple[float, float]]:
        """Return the rows of `at`. Where hardly anything has failed yet, the row of the start stands for many times.

        That errs on the safe side if failures are final, and an integral over log t has most of its points there.
        """
        early = [time for time in times if time * self.max_rate <= _EARLY]
        if self._time == 0 and len(early) > 1 and not self._can_recover:
            start = self._integrate_to(0.0, 1)
            if self._integrate_to(early[-1], 1)[0] - start[0] <= _NEGLIGIBLE:
                return [start] * (len(early) - 1) + [
                    self._integrate_to(time, self._density) for time in times[len(early) - 1 :]
                ]
            self._restart()
        return [self._integrate_to(time, self._density) for time in times]

    def _at_single_time(self, time: float) -> tuple[float, float]:
        steps = 16
        while True:
            self._restart()
            loss, rest = self._integrate_to(time, steps)
            precise = abs(self._down[0, 0] - self._down[1, 0]) <= 3 * _ACCURACY * loss
            if precise or 4 * self._work > min(_WORK, self._most_work) or steps > 10_000:
                return loss, rest
            steps = 3 * max(steps, math.ceil(2 * self.max_rate * time))

    def _integrate_to(self, time: float, least_steps: int) -> tuple[float, float]:
        cost = 12 * (len(self.automaton.target) + self.automaton.size)
        longest = min(
            (time - self._time) / least_steps, 1 / (self._density * self.max_rate) if self.max_rate else math.inf
        )
        while self._decay is None and self._time < time:
            checkpoint("Bounding", min(self._work, self._budget), self._budget)
            if self._work > self._most_work:
                raise TooLarge("The bound would take too many steps.")
            needed = math.ceil((time - self._time) / longest - 1e-9)
            steps = min(needed, 1 + min(max(self._work, 100 * cost), 100_000_000) // cost)
            span = time - self._time if steps == needed else steps * longest
            slope = self._advance(span, steps)
            self._time, self._work = time if steps == needed else self._time + span, self._work + steps * cost
            if self._time * self.max_rate > 10 or (self._work > self._budget and steps < needed):
                self._detect_decay(slope)
        coarse, fine = self._down[:, 0].tolist()
        down = min(max(fine - abs(fine - coarse) / 3, 0.0), 1.0)
        if self._decay is None or time <= self._time:
            return down, 1 - down
        if self._decay < 0:  # a failed top can come back, and nothing more is known
            return 0.0, 1.0
        exponent = -self._decay * (time - self._time)
        return down - (1 - down) * math.expm1(exponent), (1 - down) * math.exp(exponent)

    def _detect_decay(self, slope: Vector) -> None:
        up, timed = 1 - self._down[1], self.automaton.timed
        alive = timed & (up > 1e-11)
        if up[0] < 1e-13 or not alive.any():
            self._decay = math.inf
            return
        rates = slope[alive] / up[alive]
        slowest = float(rates.min())
        if self._work > self._budget or rates.max() - slowest <= _ACCURACY * slowest:
            self._decay = (
                -1.0 if self._can_recover and (slowest < 0 or (slope[~alive] < 0).any()) else max(slowest, 0.0)
            )

    def _advance(self, span: float, steps: int) -> Vector:
        """Integrate over a span at both step sizes, and return du/dτ at its end."""
        room = np.zeros((3, self.automaton.size))
        for row, count in enumerate((steps, 2 * steps)):
            _integrate(self._model, self._down[row], span / count, count if span else 0, room)
        return room[0]

    @property
    def long_run(self) -> Vector:
        """The limits of the probabilities of being down and up, under the best stationary policy."""
        return self._stationary_curve.long_run

    @property
    def settling_time(self) -> float:
        """The settling time of the best stationary policy. It only serves to end the integral, so that will do."""
        return self._stationary_curve.settling_time

    @cached_property
    def _stationary_curve(self) -> ChainCurve:
        """The curve of the best policy for an infinite horizon, where reading the clock gains nothing."""
        scheduler = (minimise_downtime if self._can_recover else maximise_mttf)(self.automaton, "auto")[0]
        return ChainCurve(scheduler.automaton.induced_chain(scheduler.policy))


class _PhasedOptimalCurve(_OptimalCurve):
    """The same for an automaton with phases. Each time needs an integration of its own, phase by phase."""

    def at(self, times: Vector) -> NDArray[np.float64]:
        """Return a row for each time: the probabilities of being down and up. Raises TooLarge for a stiff model."""
        down = np.array([self._least_loss(time) for time in times.tolist()])
        return np.stack([down, 1 - down], axis=1)

    def _least_loss(self, time: float) -> float:
        self._work, density = 0, 1
        while True:
            coarse, fine = (self._backwards(time, each * density) for each in (1, 2))
            if (
                abs(fine - coarse) <= 3 * _ACCURACY * fine
                or 5 * self._work > min(_WORK, self._most_work)
                or density > 1000
            ):
                return min(max(fine - abs(fine - coarse) / 3, 0.0), 1.0)
            density *= 3

    def _backwards(self, time: float, density: int) -> float:
        automaton, changes = self.automaton, self.automaton.phase_changes()
        flow, down = automaton.with_edges(changes < 0), automaton.failed.astype(np.float64)
        starts = [0.0, *(start for start in automaton.phase_starts if start <= time)]
        for number, (start, end) in reversed(list(enumerate(pairwise([*starts, time])))):
            if not (nodes := np.asarray(automaton.phase == number)).any():
                continue
            part = flow.subautomaton(nodes)
            steps = density * max(8, math.ceil(2 * fastest_rate(part) * (end - start)))
            self._work += 4 * steps * (len(part.target) + part.size)
            if self._work > min(_WORK, self._most_work):
                raise TooLarge("The bound would take too many steps.")
            checkpoint("Bounding", self._work, _WORK)
            values, room = down[nodes], np.zeros((3, part.size))
            _integrate(_model_of(part, self._model.any_time), values, (end - start) / steps, steps, room)
            down[nodes], passing = values, (changes == number - 1) & (number > 0)
            down[automaton.sources()[passing]] = down[automaton.target[passing]]
        return float(down[0])


@subroutine
def _slope(model: _Model, down: Vector, slope: Vector) -> None:
    """Complete `down` at the nodes that take no time, and write its derivative."""
    for node in model.instant:
        value = 2.0 if model.kind[node] == DECISION else 0.0
        for edge in range(model.start[node], model.start[node + 1]):
            if model.kind[node] == DECISION:
                value = min(value, down[model.target[edge]])
            else:
                value += model.weight[edge] * down[model.target[edge]]
        down[node] = value
    for node in model.instant:
        if model.any_time and model.kind[node] == DECISION:
            for edge in range(model.start[node], model.start[node + 1]):
                if not model.failed[model.target[edge]]:
                    down[model.target[edge]] = min(down[model.target[edge]], down[node])
    for node in range(len(down)):
        total = 0.0
        if model.kind[node] == TIMED:
            for edge in range(model.start[node], model.start[node + 1]):
                total += model.weight[edge] * (down[model.target[edge]] - down[node])
        slope[node] = total


@routine
def _integrate(given: _Model, values: Vector, step: float, steps: int, room: NDArray[np.float64]) -> None:
    """Advance u in `values` by classical Runge-Kutta steps, and leave du/dτ in row 0 of `room`."""
    model, down, slope, trial, later = borrow(given), borrow(values), borrow(room)[0], borrow(room)[1], borrow(room)[2]
    _slope(model, down, slope)
    for _ in range(steps):
        for stage in range(4):
            weight, reach = (step / 6 if stage % 3 == 0 else step / 3), (step if stage == 2 else step / 2)
            for node in range(len(down)):
                later[node] = (later[node] if stage else down[node]) + weight * slope[node]
                if stage < 3:
                    trial[node] = down[node] + reach * slope[node]
                else:
                    down[node] = later[node]
            _slope(model, trial if stage < 3 else down, slope)
