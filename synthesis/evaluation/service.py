"""Service up to a time, and the actions that it takes, by independent parts.

Part i has a share in the loss of the mission, and in the outage of service block b. Let R_i be the probability that it
has not lost the mission, and O_ib that it has not, but has b out. With the weights w_b, at any time

    alive = the product of the R_i,
    missed while alive = alive × the sum of w_b (1 - the product of (1 - O_ib / R_i)).

The measures are integrals of these. The parts that have nothing out before the loss need only their reliability.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Vector
from nddft.errors import TooLarge
from nddft.measures import Estimate
from nddft.model import FaultTree
from nddft.semantics.bits import column
from nddft.statespace.reduction import MERGE
from nddft.structure.rewriting import merge_units, rewrite
from nddft.structure.service_parts import ServiceSplit, has_outages
from synthesis.evaluation.chains import Chains
from synthesis.evaluation.clocks import hazard_factors, varying_edges
from synthesis.evaluation.curves import CurveBounds
from synthesis.evaluation.first_failure import FirstFailure
from synthesis.evaluation.piecewise import PiecewiseCurve
from synthesis.evaluation.timers import FEWEST_TIMEOUTS, MISPLACED, actions_per_node

Rows = NDArray[np.float64]

_ORDERS = (5, 8, 14)  # of the Gauss-Legendre rules
_EXACT, _ROUGH = 3e-9, 1e-5  # the accuracy to reach; the second where stages or timeouts blur the figures anyway
_HALVINGS = {_EXACT: 24, _ROUGH: 9}
_BLURS = 3  # a mean over the time t grows by at most about its third power
_ALIVE, _LOST, _MISSED, _ACTIONS = range(4)  # the columns of the integrand


class Activity(NamedTuple):
    """What is expected until the mission ends or is lost. A figure is None if it is not known."""

    outage: float | None  # the time without service, weighted by the share that is missed
    actions: dict[str, float] | None  # per command its starts, and per child of a spare gate the moves to it
    status: str

    def extrapolated(self, coarse: Activity) -> Activity:
        """Return the limit for fixed times, given the figures with half as many stages and so twice the error."""
        assert self.outage is not None and coarse.outage is not None and self.actions is not None
        fewer = coarse.actions or {}
        actions = {name: max(2 * each - fewer.get(name, 0.0), 0.0) for name, each in self.actions.items()}
        return Activity(max(2 * self.outage - coarse.outage, 0.0), actions, self.status)


class _Part:
    """The chain of one part, with rewards: alive, lost, each block out, and the rate of each action."""

    def __init__(self, tree: FaultTree, chains: Chains, marks: Sequence[Sequence[str]], with_actions: bool) -> None:
        timed, bounds, steady = chains.clocked(tree, MERGE, with_tally=with_actions)
        if bounds.worst is not bounds.best or not isinstance(bounds.best, PiecewiseCurve):
            raise TooLarge("The model is too large to follow its service.")
        flat, chain, self.curve, self.blur = timed.true.flat, timed.true.automaton, bounds.best, bounds.blur
        states, lost = timed.true.states[chain.timed], chain.failed[chain.timed]
        out = [~lost & np.any([column(states, flat.bit(name)) for name in names], axis=0) for names in marks]
        self.rewards, self.actions = timed.stays @ (np.stack([~lost, lost, *out], axis=1) * 1.0), []
        self.at_start, self._wearing = np.zeros(0), []
        if timed.true.tallies is not None:
            # Steady units have their mean rates in the chain, so what follows their failures gets columns of its own.
            taken, wearing = np.flatnonzero(timed.true.tallies.any(axis=0)), varying_edges(timed.true, steady)
            constant = ~np.any([np.zeros(len(chain.target), np.bool_), *wearing.values()], axis=0)
            rates = (timed.action_rates(edges)[:, taken] for edges in (constant, *wearing.values()))
            self.rewards, self._wearing = np.hstack([self.rewards, *rates]), list(wearing)
            self.actions, self.at_start = [flat.names[each] for each in taken], actions_per_node(timed.true)[2][taken]
        self._accuracy = _ROUGH if self.blur or chains.effort.stages else _EXACT
        self._known: dict[bytes, Rows] = {}

    def at(self, times: Vector) -> Rows:
        if (key := times.tobytes()) not in self._known:
            rows, count = self.curve.expected(times, self.rewards, self._accuracy), len(self.actions)
            for unit in reversed(self._wearing if count else ()):
                rows, own = rows[:, :-count], rows[:, -count:] * hazard_factors(unit, times)[:, None]
                rows[:, -count * (self._wearing.index(unit) + 1) :][:, :count] += own
            self._known[key] = rows
        return self._known[key]


class Service:
    """The service of a tree under the recovery of some chains. `known` caches the parts."""

    def __init__(
        self,
        tree: FaultTree,
        chains: Chains,
        known: dict[Hashable, CurveBounds],
        with_actions: bool = False,
        by_frequency: bool = True,
    ) -> None:
        """Unfold the parts. `by_frequency` is as for `FirstFailure`. Raises TooLarge."""
        self._starts = sorted({0.0, *(each.at or 0.0 for each in chains.control.epochs(tree)), *tree.phase_changes})
        self._parts: list[_Part] = []
        self._weights = np.ones(1)
        if has_outages(tree) or with_actions:
            tree = self._split(tree, chains, known, with_actions)
        if chains.effort.reductions and not chains.control.whole:
            tree = rewrite(tree, keep=chains.control.all_relevant_events, until_failure=True).tree
        self.first_failure = first = FirstFailure(tree, chains, known, by_frequency)
        self._rest = first.bounds
        if first.frontier_is_likely and not first.uses_frequency:
            raise TooLarge("Too many paths leave the explored states.")
        is_rough = chains.effort.stages or self._rest.blur or any(part.blur for part in self._parts)
        self._accuracy = _ROUGH if is_rough else _EXACT

    def losses(self, time: float) -> tuple[Estimate, Estimate]:
        """Return 1 minus the mean service up to a time, and the same over the time alive."""
        figures, error = [], 0.0
        for is_worst in (True, False)[: 1 + (self._rest.worst is not self._rest.best)]:
            sums, errors = self._integrals(time, is_worst)
            missed, total = sums[_MISSED], sums[_MISSED] + sums[_LOST]
            figures.append((total / (time or 1.0), missed / sums[_ALIVE] if missed else 0.0))
            error = max(error, (errors[_MISSED] + errors[_LOST]) / (total or 1.0), errors[_MISSED] / (missed or 1.0))
        error = error * (error > _EXACT) + self._blur(time)
        whole, alive = (_estimate(min(each), max(each), error) for each in zip(*figures, strict=True))
        return whole, alive

    def _blur(self, time: float) -> float:
        """Return the relative error from timeouts: each part's, weighted by its share in what is missed."""
        blurs, end = [self._rest.blur, *(part.blur for part in self._parts)], np.array([time])
        if not (time and any(blurs)):
            return 0.0
        rows = [part.at(end)[0] for part in self._parts]
        lost = np.array([self._rest.worst.at(end)[0, 0], *(row[_LOST] for row in rows)])
        out = np.array([0.0, *(row[_MISSED : _MISSED + len(self._weights)] @ self._weights for row in rows)])
        return _BLURS * max(float(each @ blurs / (each.sum() or 1.0)) for each in (lost + out, out)) / time + MISPLACED

    def activity(self, time: float) -> Activity:
        """Return the outage and the actions that are expected up to a time. Raises TooLarge for long timeouts."""
        if any(time < FEWEST_TIMEOUTS * part.blur for part in self._parts):
            raise TooLarge("The actions depend on the moments of the timeouts.")
        sums, counts = self._integrals(time, True)[0].tolist(), defaultdict[str, float](float)
        for name, count in zip((name for part in self._parts for name in part.actions), sums[_ACTIONS:], strict=True):
            counts[name] += count
        for part in self._parts:
            for name, count in zip(part.actions, part.at_start.tolist(), strict=True):
                counts[name] += count
        return Activity(sums[_MISSED], dict(counts), "approximate")

    def _split(self, given: FaultTree, chains: Chains, known: dict[Hashable, Any], with_actions: bool) -> FaultTree:
        """Unfold the parts that can have a block out or whose actions are wanted. Return the tree of the others."""
        found = ServiceSplit(given, chains.effort.reductions, chains.ties)
        self._weights, rest = np.array(found.weights), set[str]()
        for part, nodes, own in found.parts:
            if not any(own) and not (with_actions and chains.control.machines(part)):
                rest |= nodes
                continue
            marked = list(dict.fromkeys(name for each in own for name in each))
            piece = found.fragment(nodes, marked)
            if chains.effort.reductions:
                piece = merge_units(piece, {*marked, *chains.control.all_relevant_events})
            if (key := (own, with_actions, piece, chains.key(piece))) not in known:
                known[key] = _Part(piece, chains.with_marked(marked), own, with_actions)
            self._parts.append(known[key])
        return found.fragment(rest)

    def _integrand(self, times: Vector, is_worst: bool) -> Rows:
        lost, alive = (self._rest.worst if is_worst else self._rest.best).at(times).T
        blocks, shares = len(self._weights), []
        out = np.zeros((len(times), blocks))
        for part in self._parts:
            rows = part.at(times)
            lost, alive = lost + alive * rows[:, _LOST], alive * rows[:, _ALIVE]
            given_alive = rows[:, _MISSED:] / np.maximum(rows[:, [_ALIVE]], 1e-300)
            out += (1 - out) * given_alive[:, :blocks]
            shares.append(given_alive[:, blocks:])
        return np.column_stack(
            [alive, lost, *(alive[:, None] * each for each in (out @ self._weights[:, None], *shares))]
        )

    def _integrals(self, time: float, is_worst: bool) -> tuple[Vector, Vector]:
        """Return the integrals up to a time, and their estimated errors. Panels halve towards each period's start."""
        if not time:
            at_start = self._integrand(np.zeros(1), is_worst)[0]
            return at_start, 0 * at_start
        fastest = max([self._rest.best.max_rate, *(part.curve.max_rate for part in self._parts)])
        starts, edges = [each for each in self._starts if each < time], [np.zeros(1)]
        for start, span in zip(starts, np.diff([*starts, time]).tolist(), strict=True):
            halvings = min(
                math.ceil(math.log2(max(fastest * span, 1.0))), _HALVINGS[self._accuracy] + math.log2(span / time)
            )
            edges.append(start + span / 2.0 ** np.arange(max(int(halvings), 0), -1, -1))
        ends, sums = np.concatenate(edges), []
        for order in _ORDERS:
            (places, weights), widths = np.polynomial.legendre.leggauss(order), np.diff(ends)
            times = (ends[1:, None] - widths[:, None] * (1 - places) / 2).ravel()
            sums.append(np.outer(widths / 2, weights).ravel() @ self._integrand(times, is_worst))
            if len(sums) > 1 and (np.abs(sums[-1] - sums[-2]) <= self._accuracy / 2 * sums[-1])[:_ACTIONS].all():
                break
        return sums[-1], np.abs(sums[-1] - sums[-2])


def _estimate(low: float, high: float, error: float) -> Estimate:
    low, high = min(float(low), 1.0), min(float(high), 1.0)
    if not error or not high:
        return Estimate.between(low, high, high)
    return Estimate(high, max(low * (1 - float(error)), 0.0), min(high * (1 + float(error)), 1.0), "approximate")
