"""The curve of static logic φ above chains that are independent once the times of a few shared events are given.

If the events f_1, ..., f_j are all that happen by the time t, and they do at s_1 < ... < s_j, then part i is down with

    d_i = p_i(0) exp(Q_i s_1) J_i(f_1) exp(Q_i (s_2 - s_1)) ... J_i(f_j) exp(Q_i (t - s_j)) failed_i,

where Q_i is its generator without the shared events, and J_i(f) the jump along the edges of f. The top is down with the
sum, over all sequences of events, of the integral of φ(d_1, d_2, ...) times the density of those times. The integrand
is smooth, so Gauss-Legendre rules converge quickly. A sequence after which the top is certain to be down is not
followed further, and neither is one that is too unlikely to show in the result.

The products run from the right by uniformisation, for all parts and points at once. A decision takes its least value.
It thus knows the times of the shared events and the number of jumps to come, so the result is a lower bound on the
probability of being down under any scheduler.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from nddft.arrays import Mask, Vector
from nddft.errors import LimitError
from nddft.limits import checkpoint
from nddft.markov.automaton import DECISION, DRAW, TIMED, MarkovAutomaton

_Array = NDArray[np.float64]

_ACCURACY, _ACCURACY_OF_A_BOUND = 1e-10, 1e-6  # of each integral, relative to the probability of being down
_MOST_POINTS = 64  # of a rule
_MOST_VALUES, _VALUES_AT_ONCE = 1 << 24, 1 << 20
_WORK = 2_000_000_000  # visits of an edge, for one call
_WORK_OF_A_JUMP = 20_000  # besides its edges
_JUMPS_OF_A_BOUND = 16  # the more there are to come, the less their number tells


class SharingPart(NamedTuple):
    """The automaton of a part. `event` has per edge the number of its shared event, or -1.

    A shared event without an edge leaves a node as it is.
    """

    automaton: MarkovAutomaton
    event: NDArray[np.int64]


class ConditionedChains:
    """Parts that share events of these `rates`. `logic` maps [part, point, down or up] to [point, down or up]."""

    def __init__(self, parts: Sequence[SharingPart], rates: Sequence[float], logic: Callable[[_Array], _Array]) -> None:
        self._rates, self._logic, self._work = np.array(rates, np.float64), logic, 0.0
        automata = [part.automaton for part in parts]
        self._first = np.cumsum([0, *(each.size for each in automata[:-1])])
        kind, self._failed, counts, weight, event, target = (
            np.concatenate(column)
            for column in zip(
                *(
                    (each.kind, each.failed, np.diff(each.start), each.weight, part.event, each.target + first)
                    for part, each, first in zip(parts, automata, self._first, strict=True)
                ),
                strict=True,
            )
        )
        source, size, own = np.repeat(np.arange(len(kind)), counts), len(kind), event < 0
        self._jumps = np.tile(np.arange(size), (len(rates), 1))
        self._jumps[event[~own], source[~own]] = target[~own]
        edges = scipy.sparse.csr_array((weight[own], (source[own], target[own])), (size, size))
        self._timed, self._inverse = kind == TIMED, edges.T.tocsr()
        self._flow = scipy.sparse.diags_array(self._timed.astype(np.float64)) @ edges
        self._exit = self._flow.sum(axis=1)
        self._total_rate = float(np.maximum.reduceat(self._exit, self._first).sum() + self._rates.sum())
        self._is_bound = bool((kind == DECISION).any())
        self._instant = []  # nodes of one kind with their edges, after all that they lead to
        waiting = ~self._timed
        while waiting.any():
            ready = waiting & (edges @ waiting.astype(np.float64) == 0)
            groups = ((each, np.flatnonzero(ready & (kind == each))) for each in (DRAW, DECISION))
            self._instant += [(each, nodes, edges[nodes]) for each, nodes in groups if len(nodes)]
            waiting &= ~ready
        self._may_work = self._timed & ~self._failed  # now or later, whichever shared events are to come
        while (new := ~self._may_work[source] & self._may_work[target]).any():
            self._may_work[source[new]] = True
        self._reached: dict[tuple[int, ...], Mask | None] = {}

    def at(self, times: Vector) -> _Array:
        """Return a row for each time: the probabilities of being down and up. Raises LimitError if that is too much."""
        self._work, accuracy = 0.0, _ACCURACY_OF_A_BOUND if self._is_bound else _ACCURACY
        total, error = np.zeros((len(times), 2)), np.zeros(len(times))
        if self._reach(()) is None:
            return total + np.array([1.0, 0.0])
        sequences: list[tuple[int, ...]] = [()]
        for sequence in sequences:  # grows on the way
            chance = np.prod(np.outer(times, self._rates[list(sequence)]), axis=1) / math.factorial(len(sequence))
            matters = (chance > accuracy / 100 * total[:, 0]) | (not sequence)
            if matters.any():
                later = [(*sequence, each) for each in range(len(self._rates)) if each not in sequence]
                sequences += [each for each in later if self._reach(each) is not None]
                fatal = sum(self._rates[each[-1]] for each in later if self._reach(each) is None)
                found, off = self._integral(sequence, fatal, times[matters], total[matters, 0], accuracy)
                total[matters] += found
                error[matters] += off
        return np.clip(total + np.outer(error * self._is_bound, [-1.0, 1.0]), 0.0, 1.0)

    def _reach(self, sequence: tuple[int, ...]) -> Mask | None:
        """Return the nodes that can be reached after these shared events, or None if the top is then down for good."""
        if sequence not in self._reached:
            reached = np.zeros(len(self._failed), np.bool_)
            before = self._reach(sequence[:-1]) if sequence else None
            reached[self._first if before is None else self._jumps[sequence[-1], before & self._timed]] = True
            while (new := (self._inverse @ reached.astype(np.float64) > 0) & ~reached).any():
                reached |= new
            up = np.logical_or.reduceat(reached & self._may_work, self._first).astype(np.float64)
            self._reached[sequence] = reached if self._logic(np.stack([1 - up, up], 1)[:, None])[0, 1] else None
        return self._reached[sequence]

    def _integral(
        self, sequence: tuple[int, ...], fatal: float, times: Vector, known: Vector, accuracy: float
    ) -> tuple[_Array, Vector]:
        """Return what a sequence adds at each time, with an estimate of the error. `known` is what others have added.

        The first rule has its outer points closer to the ends than the time in which anything changes.
        """
        points = np.ceil(np.sqrt(self._total_rate * times)).astype(np.int64) + 1
        found, error, waiting = np.full((len(times), 2), np.inf), np.zeros(len(times)), np.ones(len(times), np.bool_)
        points = 2 ** np.ceil(np.log2(points)).astype(np.int64) if sequence else np.ones_like(points)
        while waiting.any():
            count = int(points[waiting].min())
            values = len(self._failed) * count ** len(sequence)
            if count > _MOST_POINTS or values > _MOST_VALUES:
                raise LimitError("The times of the shared events need too many points.")
            chosen = np.flatnonzero(waiting & (points == count))[: 1 + _VALUES_AT_ONCE // values]
            finer = self._by_rule(sequence, fatal, times[chosen], count)
            error[chosen] = np.abs(finer[:, 0] - found[chosen, 0]) if sequence else 0.0
            found[chosen], waiting[chosen] = finer, error[chosen] > accuracy * (known[chosen] + finer[:, 0])
            points[chosen] = count * 4 // 3 if count % 3 == 0 else count * 3 // 2
        return found, error

    def _by_rule(self, sequence: tuple[int, ...], fatal: float, times: Vector, count: int) -> _Array:
        """Integrate with so many points for each time of the sequence. Events of the rate `fatal` may end it."""
        places, shares = _gauss_legendre(count)
        down = np.repeat(self._failed[:, None].astype(np.float64), len(times), axis=1)
        self._settle(down)
        end, weight, last = times, np.ones(len(times)), np.zeros(len(times))
        for number, event in enumerate(reversed(sequence)):
            start, rate = np.outer(end, places).ravel(), self._rates[event]
            weight = np.outer(weight * end, shares).ravel() * rate * np.exp(-rate * start)
            down = self._before(np.repeat(down, count, axis=1), np.repeat(end, count) - start, times.max())
            down = down[self._jumps[event]]
            self._settle(down)
            end, last = start, np.repeat(last, count) if number else start
        parts = np.minimum(self._before(down, end, times.max())[self._first], 1.0)
        others = np.delete(self._rates, list(sequence)).sum()
        ends = np.repeat(times, len(last) // len(times))
        found = self._logic(np.stack([parts, 1 - parts], axis=2)) * np.exp(-others * ends)[:, None]
        if fatal:
            found[:, 0] -= fatal / others * np.exp(-others * last) * np.expm1(-others * (ends - last))
        return np.asarray((weight[:, None] * found).reshape(len(times), -1, 2).sum(axis=1))

    def _before(self, down: _Array, spans: Vector, horizon: float) -> _Array:
        """Return the values a span earlier, each column by its own, if no shared event happens meanwhile."""
        rate = max(float(self._exit.max()), _JUMPS_OF_A_BOUND / horizon if self._is_bound and horizon else 0.0)
        if not (longest := rate * float(spans.max())):
            return down
        self._work += (longest + 8 * math.sqrt(longest) + 8) * (
            _WORK_OF_A_JUMP + (self._flow.nnz + 3 * len(down)) * len(spans)
        )
        if self._work > _WORK:
            raise LimitError("The times of the shared events need too many steps.")
        with np.errstate(divide="ignore"):
            log_mean, log_weight = np.log(rate * spans), -rate * spans
        stay, total, jumps, nonzero = (1 - self._exit / rate)[:, None], np.exp(log_weight) * down, 0, -1
        while True:
            checkpoint()
            down = self._flow @ down / rate + stay * down
            self._settle(down)
            jumps += 1
            log_weight = log_weight + log_mean - math.log(jumps)
            total += (weight := np.exp(log_weight)) * down
            if jumps > longest and weight.max() < 1e-13:  # go on until even the least value has its digits
                before, nonzero = nonzero, int(np.count_nonzero(down))
                if before >= nonzero and (weight <= 1e-13 * total.min(axis=0, where=total > 0, initial=1.0)).all():
                    return total

    def _settle(self, down: _Array) -> None:
        """Fill in the values of the nodes in which no time passes."""
        for kind, nodes, edges in self._instant:
            is_draw = kind == DRAW
            down[nodes] = edges @ down if is_draw else np.minimum.reduceat(down[edges.indices], edges.indptr[:-1])


@cache
def _gauss_legendre(count: int) -> tuple[Vector, Vector]:
    """Return the points and the weights of the rule on the interval from 0 to 1."""
    places, weights = np.polynomial.legendre.leggauss(count)
    return (places + 1) / 2, weights / 2
