"""The probabilities that a chain is in a failed node at given times and that it is not, each to relative accuracy.

    p(t) = sum over k of Poisson(k; Λ t) p(0) Pᵏ    (Jensen 1953; Fox and Glynn 1988),

with the rate Λ and the matrix P of `uniformisation`. This adds only positive terms, but takes about Λ t steps. Where
that is too many, a small chain's matrix is squared up to the time, and a large one is left to `resolvent`, or else to
`extrapolation`. Only there is the probability of being up the complement of the other.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Mask, Vector
from nddft.errors import TooLarge
from nddft.jit import routine
from nddft.limits import checkpoint
from nddft.markov.automaton import MarkovAutomaton
from nddft.markov.double_double import double_double
from nddft.markov.exponential import MOST_NODES, Exponential
from nddft.markov.extrapolation import extrapolate, implicit_euler
from nddft.markov.graph import components
from nddft.markov.long_run import lifetime
from nddft.markov.resolvent import Resolvent
from nddft.markov.uniformisation import DOWN, FRONTIER, MOVING, UP, UniformisedChain

MOST_SQUARED = 1200  # nodes
_MOST_STEPS = 4_000_000  # each adds a rounding error of 1e-16
MOST_EXTRAPOLATED = 15  # times
_NEGLIGIBLE = 1e-40
_FEW_STEPS, _STIFF_STEPS = 500, 10_000
RESOLVED = 2e-9  # the relative error of the resolvent
UNRESOLVED = 1e-14  # and the absolute one that a whole curve may have
_tolerated = ContextVar("tolerated", default=0.0)


@contextmanager
def absolute_error(error: float) -> Iterator[None]:
    """Let probabilities be off by so much, as in an integral, where the digits of a small one do not matter."""
    token = _tolerated.set(error)
    try:
        yield
    finally:
        _tolerated.reset(token)


class Transient:
    """The transient analysis of one chain. Later calls reuse the work of earlier ones."""

    def __init__(self, chain: MarkovAutomaton, uniformised: UniformisedChain | None = None) -> None:
        """Prepare the analysis. `uniformised` may stem from the same chain with its frontier marked otherwise."""
        if chain.phase is not None:
            raise NotImplementedError("Phases change at fixed times, which only a piecewise curve takes into account.")
        self.uniformised = uniformised = uniformised or UniformisedChain(chain)
        self.chain = replace(uniformised.chain, failed=chain.failed[uniformised.kept])
        self.rate = uniformised.rate
        self._frontier_column = DOWN if self.chain.failed[uniformised.side == FRONTIER].any() else UP
        self.after = np.zeros((0, 2))  # per number of jumps: down and up
        self.at_rest = False
        self.decay: tuple[int, float] | None = None  # a jump, and the constant hazard per jump from there on
        self._powers: dict[float, NDArray[np.float64]] = {}

    def at(self, times: Sequence[float] | Vector) -> NDArray[np.float64]:
        """Return a row for each time: the probability of being down, and that of being up.

        Raise TooLarge if many times are asked of a chain that is both large and stiff.
        """
        result = np.empty((len(times), 2))
        affordable, order, is_curve = (
            self._affordable_steps(len(times)),
            np.argsort(times),
            len(times) > MOST_EXTRAPOLATED,
        )
        is_stiff = self._is_stiff(float(max(times, default=0.0)))
        for done, place in enumerate(order):
            time = float(times[place])
            found = self._by_resolvent(time, is_curve) if is_stiff and self.rate * time > _FEW_STEPS else None
            if found is None:
                found = self._by_uniformisation(time, affordable)
            if found is None and self.chain.size <= MOST_NODES:
                result[order[done:]] = self._by_exponential(np.asarray(times, np.float64)[order[done:]])
                break
            if found is None and not is_stiff:
                found = self._by_resolvent(time, is_curve)
            if found is None:
                if self.chain.size > MOST_SQUARED and is_curve:
                    raise TooLarge("The model is too large and too stiff for a whole curve.")
                found = self._by_squaring(time) if self.chain.size <= MOST_SQUARED else self._by_extrapolation(time)
            result[place] = found
        return np.minimum(result, 1.0)

    def _is_stiff(self, time: float) -> bool:
        """Return whether a factorisation is likely to cost less than the jumps up to a time."""
        return self.chain.size > MOST_NODES and self.rate * time > _STIFF_STEPS

    def _affordable_steps(self, count: int) -> int:
        """Return the number of jumps that cost as much as squaring or extrapolation would for `count` times."""
        size = self.chain.size
        if size <= MOST_SQUARED:
            return int(
                2000
                + (50 if size <= MOST_NODES else min(count + 50, 250)) * size**3 / 20 / (len(self.chain.target) + size)
            )
        return min(_MOST_STEPS, count * (4000 if self._acyclic else 100_000))

    @cached_property
    def _resolvent(self) -> Resolvent | None:
        return Resolvent.of(self.chain)

    def _by_resolvent(self, time: float, is_curve: bool) -> Vector | None:
        """Return the probabilities if they are accurate. That of being up needs to be so only beside the other."""
        if self._resolvent is None:
            return None
        failed = self.chain.failed[self.chain.timed]
        (values,), (errors,) = self._resolvent.expected(
            np.array([time]), np.stack([failed, ~failed], axis=1).astype(np.float64)
        )
        if errors[0] > RESOLVED * values[0] + max(UNRESOLVED * is_curve, _tolerated.get()) or errors[1] > RESOLVED:
            return None
        return np.where(values > errors, values, 0.0)

    @cached_property
    def _acyclic(self) -> bool:
        return components(self.chain).acyclic

    def _by_uniformisation(self, time: float, affordable: int) -> Vector | None:
        mean = self.rate * time
        steps = mean + 8 * math.sqrt(mean) + 14
        while True:
            self._jump(int(min(steps, affordable)), mean - 12 * math.sqrt(mean))
            if self.decay and mean - 12 * math.sqrt(mean) > self.decay[0]:
                (down, up), (jump, share) = self.after[self.decay[0]], self.decay
                exponent = -mean * share - jump * math.log1p(-share)
                return np.array([down - up * math.expm1(exponent), up * math.exp(exponent)])
            if steps > affordable and not self.at_rest:
                return None
            if self.at_rest and mean - 40 * math.sqrt(mean) > len(self.after):
                return self.after[-1]
            down, up, beyond = _poisson_mixture(self.after, mean)
            if self.at_rest or beyond <= 1e-13 * min(down, max(up, _NEGLIGIBLE)):
                return np.array([down, up]) + beyond * self.after[-1]
            steps += 20 + 4 * math.sqrt(mean)

    def _jump(self, steps: int, earliest: float) -> None:
        """Extend `after` to so many jumps, or until a closed form gives all from the `earliest` that matters on."""
        chain = self.chain
        while len(self.after) < steps and not self.at_rest and not (self.decay and earliest > self.decay[0]):
            checkpoint("Transient analysis", len(self.after), steps)
            count = min(steps - len(self.after), max(64, len(self.after)), 1 + 30_000_000 // (len(chain.target) + 1))
            record = self.uniformised.record(len(self.after), count)
            more = record[:, [DOWN, UP]]
            more[:, self._frontier_column] += record[:, FRONTIER]
            self.after = np.concatenate([self.after, more])
            if record[-1, MOVING] <= min(_NEGLIGIBLE, 1e-16 * more[-1, DOWN]):
                self.at_rest = True
            elif not self.decay and len(self.after) >= 128:
                self._detect_decay()

    def _detect_decay(self) -> None:
        """Set `decay` if the hazard per jump has become constant, and that constant also gives the right MTTF."""
        last = len(self.after) - 2
        before, share = (self._hazard(jump) for jump in (last // 2, last))
        if 0 < share < 0.01 and abs(share - before) <= 1e-10 * share and self._mttf < math.inf:
            expected = (self.after[:last, 1].sum() + self.after[last, 1] / share) / self.rate
            if abs(expected - self._mttf) <= 1e-9 * self._mttf:
                self.decay = last, share

    def _hazard(self, jump: int) -> float:
        (down, up), (later_down, later_up) = self.after[jump : jump + 2]
        return float((later_down - down if down < up else up - later_up) / up) if up > 0 else 0.0

    @cached_property
    def _mttf(self) -> float:
        returns = np.diff(self.chain.start)[self.chain.failed].any()
        return math.inf if returns else lifetime(self.chain).mttf

    @cached_property
    def _exponential(self) -> tuple[Vector, Exponential, Mask]:
        first, jump, failed = self._matrix()
        return first, Exponential(jump, self.rate), failed

    def _by_exponential(self, times: Vector) -> NDArray[np.float64]:
        first, exponential, failed = self._exponential
        mass = exponential.apply(np.tile(first, (len(times), 1)), times)
        return np.stack([mass[:, failed].sum(axis=1), mass[:, ~failed].sum(axis=1)], axis=1)

    def _by_squaring(self, time: float) -> Vector:
        """Return the probabilities of being down and up at a time, by squaring the matrix of a short time.

        Rows are scaled to sum to 1 after each squaring, which keeps rounding from acting as a leak.
        """
        first, jump, failed = self._matrix()
        power, squarings = self._powers.pop(time / 2, None), 1
        if power is None:
            squarings = max(10, math.ceil(math.log2(self.rate * time)) + 3)
            mean, power = self.rate * time / 2**squarings, np.eye(len(jump))
            for order in range(12, 0, -1):
                power = np.eye(len(jump)) + mean / order * (jump @ power)
        for _ in range(squarings):
            checkpoint()
            power = power @ power
            power /= power.sum(axis=1, keepdims=True)
            power[power < 1e-150] = 0.0  # products of these would be subnormal, and slow
        self._powers = {earlier: kept for earlier, kept in self._powers.items() if earlier > time / 2} | {time: power}
        mass = first @ power
        return np.array([mass[failed].sum(), mass[~failed].sum()])

    def _matrix(self) -> tuple[Vector, NDArray[np.float64], Mask]:
        """Return, among the timed nodes, the initial distribution, the matrix of one jump, and which are failed."""
        chain, timed = self.chain, self.chain.timed
        onward = np.zeros((chain.size + 1, chain.size))
        np.add.at(onward, (chain.sources(), chain.target), chain.weight)
        onward[-1, 0] = 1.0
        for node in self.uniformised.vanishing:
            rows = np.flatnonzero(onward[:, node])
            onward[rows] += np.outer(onward[rows, node], onward[node])
        jump = onward[:-1][np.ix_(timed, timed)] / self.rate + np.diag(self.uniformised.stay[timed])
        return onward[-1, timed], jump, chain.failed[timed]

    def _by_extrapolation(self, time: float) -> Vector:
        chain, free = self.chain, np.ones(self.chain.size, np.bool_)
        (down,) = extrapolate(
            lambda steps: implicit_euler(chain, free, double_double(chain.failed), time, steps)[:1, 0], time
        )
        return np.array([down, max(1 - down, 0.0)])


@routine
def _poisson_mixture(after: NDArray[np.float64], mean: float) -> tuple[float, float, float]:
    """Return the Poisson mixture of the rows, as down and up, and the weight beyond the last row.

    The weights are computed outwards from the mode (Fox and Glynn).
    """
    down = up = beyond = total = 0.0
    for direction in (1, -1):
        count, weight = int(mean), 1.0
        if direction < 0:
            count, weight = count - 1, count / mean if count else 0.0
        while count >= 0 and weight > 1e-300:
            total += weight
            if count < len(after):
                down, up = down + weight * after[count, 0], up + weight * after[count, 1]
            else:
                beyond += weight
            weight *= mean / (count + 1) if direction > 0 else count / mean
            count += direction
    return down / total, up / total, beyond / total
