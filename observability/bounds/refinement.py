"""Adds points where the best policy of a relaxation is told most by the oracle.

A discounted reward stands in for the objective here. It only steers: every relaxation on the way is sound.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from nddft.markov.equations import Equations
from observability.bounds.belief_points import BeliefPoints
from observability.bounds.relaxation import Relaxation, greedy_policy
from observability.hidden_process import HiddenProcess
from synthesis.optimisers.policy_iteration import improve_policy
from synthesis.optimisers.problems import TotalReward

_FEWEST_NEW = 40  # beliefs in a round
_GROWTH = 0.4  # and their share of those so far
_LEAST_SPREAD = 1e-11
_PATIENCE = 4  # rounds without a worthwhile gain, in which the work must also grow by this factor
# Work counts the entries of simplex tableaus. A round costs so much more by itself, and for each edge.
_WORK_OF_A_ROUND, _WORK_OF_AN_EDGE = 10_000_000, 2000


class _Round(NamedTuple):
    value: float  # discounted: a time alive, or a share that is lost
    work: int  # so far


class Refinement:
    """Ever tighter relaxations of a process, for the time alive or for a loss."""

    def __init__(self, process: HiddenProcess, discount: float, is_loss: bool, horizon: float = 0.0) -> None:
        """With a `horizon`, the refinement ends before a relaxation that could not be integrated as far as that."""
        self._horizon = horizon
        self.relaxation: Relaxation | None = None  # the latest
        self._rounds, self._done = self._refine(process, discount, is_loss), list[_Round]()

    def run(self, work: float, worthwhile: Callable[[float], float | None]) -> None:
        """Go on until about so much work is done in all, or gains cease. A limit ends the refinement for good.

        `worthwhile` gives, for a discounted value, the least relative gain that counts; or None if that value will do.
        """
        while (not self._done or self._is_promising(work, worthwhile)) and (found := next(self._rounds, None)):
            self._done.append(found)

    def _is_promising(self, work: float, worthwhile: Callable[[float], float | None]) -> bool:
        last, before = self._done[-1], self._done[-2].work if len(self._done) > 1 else 0
        if (least := worthwhile(last.value)) is None or 2.5 * last.work - 1.5 * before > work:
            return False
        earlier = [each.value for each in self._done[:-_PATIENCE] if _PATIENCE * each.work <= last.work]
        return not earlier or abs(last.value - earlier[-1]) > least * last.value

    def _refine(self, process: HiddenProcess, discount: float, is_loss: bool) -> Iterator[_Round]:
        """Yield a round for each relaxation, until the best policy is told nothing that a point could avoid."""
        points, work, added, idle = BeliefPoints(process), 0, 0, 0
        base, values = 0.0, np.zeros(process.size)  # the values count from that of the start, to keep their digits
        while idle < 2:
            relaxation, node, spread, leaving = points.relax(values)
            if self._horizon and not relaxation.can_integrate(self._horizon):
                return
            graph, leak = relaxation.automaton, np.where(relaxation.automaton.timed, discount, 0.0)
            reward = -discount * relaxation.downtime if is_loss else graph.timed.astype(np.float64)
            problem = TotalReward(graph, ~graph.failed, reward, np.where(graph.failed & is_loss, -1.0, 0.0), leak)
            guess = np.append(base + values, problem.boundary[points.size :])
            solution = improve_policy(problem, greedy_policy(problem, guess))
            base = solution.values[0, 0]
            values = (solution.values[: points.size, 0] - base) + solution.values[: points.size, 1]
            self.relaxation, work = relaxation, work + _WORK_OF_A_ROUND + _WORK_OF_AN_EDGE * len(graph.target)
            yield _Round(abs(float(base)), work + points.work)

            chain, start = graph.induced_chain(solution.policy), 1.0 * (np.arange(graph.size) == 0)
            told = Equations(chain, problem.free, leak).occupancy(start)[node] * spread
            if not (count := min(max(_FEWEST_NEW, int(_GROWTH * added)), int((told > _LEAST_SPREAD).sum()))):
                return
            new = points.add(points.next_beliefs(np.argsort(-told)[:count], leaving))
            values, added, idle = points.extend(values), added + count, 0 if new else idle + 1
