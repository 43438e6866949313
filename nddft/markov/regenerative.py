"""A chain with one timer, as a Markov regenerative process (Ajmone Marsan and Chiola 1987).

Between two restarts of the timer the process is a Markov chain, the *subordinated* one, with a generator G. It runs for
the length τ of the timeout at most, and from each node

    time in each node = the integral of exp(G t) from 0 to τ,    distribution at the timeout = exp(G τ).

So each period can be replaced by exponential stays with the same mean up-time and downtime, followed by the same
distribution of ends. That gives a plain chain with the same mean times and probabilities.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from nddft.arrays import Mask, Vector
from nddft.errors import TooLarge
from nddft.limits import checkpoint
from nddft.markov.automaton import DRAW, TIMED, MarkovAutomaton
from nddft.markov.blocks import BlockGenerator, Matrix, diagonal, draw_closure, matrix
from nddft.markov.graph import reachable

_MOST_ENTRIES = 8_000_000
_MOST_PRODUCTS = 2e9
_RARE = 0.01  # the probability of an event within one timeout
_TERMS = 20  # enough where a step lasts no longer than the shortest mean stay
MOST_STEPS = 20_000
_MOST_WORK = 2e9  # multiplications
_MOST_REMEMBERED = 3e7  # numbers


class Embedding(NamedTuple):
    """The plain chain of a timer chain, with what its nodes and edges stand for."""

    chain: MarkovAutomaton
    origin: NDArray[np.int64]  # per node, the node of the timer chain that its period begins in, or that a jump reaches
    sort: NDArray[np.int64]  # per edge, the number of the slow rates or the jumps that it comes from, or -1
    stays: Matrix  # per timed node, the share of its time in each node of the timer chain
    expiries: Matrix  # and the rate of timeouts there


@dataclass(frozen=True, eq=False)
class TimerChain:
    """A chain in which a timer with a fixed timeout may run. All vectors and matrices are over its timed nodes."""

    initial: Vector
    subordinated_rates: Matrix  # the rates of events that leave the timer running
    restart_rates: Matrix  # those of all other events
    timeout_targets: Matrix  # the probabilities of where a timeout leads
    timeout: Vector  # 0 where there is none
    failed: Mask
    early_rates: Matrix = None  # see `with_early_events`

    @staticmethod
    def of(chain: MarkovAutomaton, expires: Mask, restarts: Mask) -> TimerChain:
        """Return the timer chain of the timed nodes of a chain, in their order.

        `expires` marks the edges that are timeouts, whose weight is 1 over their length. `restarts` marks those that
        restart the timer.
        """
        source, timed = chain.sources(), chain.timed
        timeout = np.zeros(chain.size)
        timeout[source[expires]] = 1 / chain.weight[expires]
        restarts = restarts | ((timeout == 0) & timed)[source] | ((timeout == 0) & timed)[chain.target]

        def edges(chosen: Mask) -> Matrix:
            return matrix(
                np.where(expires, 1.0, chain.weight)[chosen], source[chosen], chain.target[chosen], chain.size
            )

        drawn, events = ~timed[source], timed[source] & ~expires
        without_restart, any_draws = draw_closure(edges(drawn & ~restarts)), draw_closure(edges(drawn))
        subordinated_rates = edges(events & ~restarts) @ without_restart
        restart_rates = (edges(events & restarts) + subordinated_rates @ edges(drawn & restarts)) @ any_draws
        nodes = np.flatnonzero(timed)
        among = [each[nodes][:, nodes] for each in (subordinated_rates, restart_rates, edges(expires) @ any_draws)]
        return TimerChain(
            any_draws[[0]].toarray()[0, nodes], among[0], among[1], among[2], timeout[nodes], chain.failed[nodes]
        )

    def with_early_events(self, timeout: Vector | float) -> TimerChain:
        """Return the chain in which rare events that leave the timer running come at the start of their period.

        That moves them by less than the `timeout`, and keeps their rates where those are the same all through a
        period. The subordinated chain then falls into far smaller blocks.
        """
        edges, size = scipy.sparse.coo_array(self.subordinated_rates), len(self.timeout)
        is_rare = edges.data * np.broadcast_to(timeout, size)[edges.row] < _RARE

        def among(chosen: Mask) -> Matrix:
            return matrix(edges.data[chosen], edges.row[chosen], edges.col[chosen], size)

        while True:
            count, block = scipy.sparse.csgraph.connected_components(among(~is_rare), connection="weak")
            is_rare &= block[edges.row] != block[edges.col]
            total, most = among(is_rare).sum(axis=1), np.zeros(count)
            np.maximum.at(most, block, total)
            is_uneven = np.bincount(block, total < most[block] * (1 - 1e-9), count) > 0
            if not is_uneven.any():
                return replace(self, subordinated_rates=among(~is_rare), early_rates=among(is_rare))
            is_rare &= ~is_uneven[block[edges.row]]

    @cached_property
    def periods(self) -> dict[float, tuple[Matrix, Matrix]]:
        """Two matrices per length of timeout: where the chain is at the expiry, and its time in each node before."""
        found, leaving = {}, self.restart_rates.sum(axis=1)
        lengths = np.unique(self.timeout[self.timeout > 0]).tolist()
        groups = [np.flatnonzero(self.timeout == length) for length in lengths]
        blocks = [BlockGenerator(self.subordinated_rates[nodes][:, nodes], leaving[nodes]) for nodes in groups]
        if (
            sum(each.entries for each in blocks) > _MOST_ENTRIES
            or sum(each.products for each in blocks) > _MOST_PRODUCTS
        ):
            raise TooLarge("Too many states lie within one timeout.")
        for length, nodes, each in zip(lengths, groups, blocks, strict=True):
            spread = matrix(np.ones(len(nodes)), nodes, np.arange(len(nodes)), len(self.timeout), len(nodes))
            after, during = each.transient(length)
            found[length] = spread @ after @ spread.T, spread @ during @ spread.T
        return found

    def embedded(self) -> MarkovAutomaton:
        """Return the plain chain with the same mean times and probabilities."""
        return self.embedding().chain

    def embedding(self, slow: Sequence[Matrix] = (), jumps: Sequence[Matrix] = ()) -> Embedding:
        """Return the plain chain, with what its nodes and edges stand for.

        Its node 0 draws the start. A node with a timer becomes two: the up-time of its period, then the downtime.

        The `slow` rates and the `jumps` at fixed times are further edges, which the timer chain does not have. A node
        takes them from the states of its period, by their shares of its time. That restarts the timer.
        """
        size, has_timer = len(self.timeout), self.timeout > 0
        nothing = scipy.sparse.csr_array((size, size))
        after, during = (sum((each[place] for each in self.periods.values()), nothing) for place in (0, 1))
        up, down = during @ (~self.failed).astype(np.float64), during @ self.failed.astype(np.float64)
        per_up, per_down, per_period = (diagonal(1 / np.where(each > 0, each, 1.0)) for each in (up, down, up + down))
        start, ends = scipy.sparse.csr_array((1, size)), during @ self.restart_rates + after @ self.timeout_targets
        while_up = diagonal(~has_timer) + per_up @ during @ diagonal(~self.failed)
        stays = scipy.sparse.vstack([start, while_up, per_down @ during @ diagonal(self.failed)], format="csr")
        own = scipy.sparse.vstack([self.initial[None, :], diagonal(~has_timer) @ self.restart_rates, per_down @ ends])
        if self.early_rates is not None:
            early = (diagonal(each > 0) @ self.early_rates for each in (up, down))
            own = own + scipy.sparse.vstack([start, *early])
        timers = np.flatnonzero(has_timer)
        edges = [_edges(own, 0, 1, -1), (1 + timers, 1 + size + timers, per_up.diagonal()[timers], 0 * timers - 1)]
        edges += [_edges(stays @ each, 0, 1, number) for number, each in enumerate(slow)]
        origin = np.concatenate([[0], np.arange(size), np.arange(size)])
        for number, each in enumerate(jumps, len(slow)):  # through a draw of the state that jumps
            sources = np.flatnonzero(np.diff((landing := stays @ each).indptr))
            edges.append((sources, len(origin) + np.arange(len(sources)), np.ones(len(sources)), 0 * sources + number))
            edges.append(_edges(landing[sources], len(origin), 1, -1))
            origin = np.append(origin, landing.indices[landing.indptr[sources]])
        source, target, weight, sort = (np.concatenate(column) for column in zip(*edges, strict=True))
        order, draws = np.argsort(source, kind="stable"), np.zeros(len(origin) - 2 * size - 1, np.bool_)
        chain = MarkovAutomaton(
            np.where(np.concatenate([[False], ~has_timer | (up > 0), down > 0, draws]), TIMED, DRAW).astype(np.int8),
            np.concatenate([[False], ~has_timer & self.failed, down > 0, draws]),
            np.searchsorted(source[order], np.arange(len(origin) + 1)).astype(np.int64),
            target[order].astype(np.int32),
            weight[order],
        )
        kept = reachable(chain)
        timed = np.flatnonzero(kept & chain.timed)
        expiries = scipy.sparse.vstack([start, *[per_period @ after] * 2], format="csr")
        sorts = sort[order][chain.edges_of(np.flatnonzero(kept))[0]]
        return Embedding(chain.subautomaton(kept), origin[kept], sorts, stays[timed], expiries[timed])


def _edges(weights: Matrix, first_row: int, first_column: int, sort: int) -> tuple[Any, ...]:
    found = scipy.sparse.coo_array(weights)
    row, column, weight = (each[found.data > 0] for each in (found.row, found.col, found.data))
    return first_row + row, first_column + column, weight, np.full(len(row), sort)


def down_curve(chain: TimerChain, times: Sequence[float]) -> list[float]:
    """Return the probability that the chain is down at given times, by the method of steps.

    Raise TooLarge if the timeouts have no common divisor, or the times span too many of them.

    With p the distribution, r the flow of restarts and f that of expiries,

        p' = p Q + f (F - I),    r = p R + f F,    f(t) = r(t - τ) exp(G τ),

    where G are the rates that keep the timer running, R the others, and F says where a timeout leads. On a grid that
    divides every timeout τ, p is a power series within each step, and the mass that restarts on the grid stays on it.
    """
    rates = chain.subordinated_rates + chain.restart_rates
    total = rates.sum(axis=1)
    step = _common_divisor(list(chain.periods) or [max(times) or 1.0])
    step /= max(math.ceil(step * total.max()), 1)
    steps, size = math.floor(max(times) / step + 1e-9) + 1, len(total)
    lags = {round(length / step): after.T.tocsr() for length, (after, _) in chain.periods.items()}
    lags = {lag: after for lag, after in lags.items() if lag < steps}
    work = steps * _TERMS * (rates.nnz + 5 * size + sum(after.nnz for after in lags.values()))
    if steps > MOST_STEPS or work > _MOST_WORK or max(lags, default=0) * _TERMS * size > _MOST_REMEMBERED:
        raise TooLarge("The time spans too many timeouts.")
    onward, restart_rates = (step * (rates - diagonal(total))).T.tocsr(), (step * chain.restart_rates).T.tocsr()
    timeout_targets = chain.timeout_targets.T.tocsr()
    # Per step, the restarts: the terms of their flow, and in the last column the mass at its beginning.
    history: deque[np.ndarray] = deque(maxlen=max(lags, default=1))
    due: dict[int, list[int]] = {}
    for place, time in enumerate(times):
        due.setdefault(math.floor(time / step + 1e-9), []).append(place)
    found, mass = [0.0] * len(times), chain.initial.copy()
    for number in range(steps):
        checkpoint("Transient analysis", number, steps)
        expired = sum(
            (after @ history[-lag] for lag, after in lags.items() if lag <= number), np.zeros((size, _TERMS + 1))
        )
        restarts = timeout_targets @ expired
        moved = restarts - expired
        series = np.empty((size, _TERMS))
        series[:, 0] = mass + moved[:, -1]
        for term in range(1, _TERMS):
            series[:, term] = (onward @ series[:, term - 1] + moved[:, term - 1]) / term
        restarts[:, :-1] += restart_rates @ series
        restarts[:, -1] += chain.initial * (number == 0)
        history.append(restarts)
        for place in due.get(number, ()):
            share = max(times[place] / step - number, 0.0)
            found[place] = min(max(float(series[chain.failed].sum(axis=0) @ share ** np.arange(_TERMS)), 0.0), 1.0)
        mass = series.sum(axis=1)
    return found


def _common_divisor(lengths: list[float]) -> float:
    shortest = min(lengths)
    ratios = [Fraction(length / shortest).limit_denominator(MOST_STEPS) for length in lengths]
    if any(
        abs(float(ratio) * shortest - length) > 1e-12 * length for ratio, length in zip(ratios, lengths, strict=True)
    ):
        raise TooLarge("The timeouts have no common divisor.")
    return shortest / math.lcm(*(ratio.denominator for ratio in ratios))
