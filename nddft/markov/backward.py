"""The probability u of being in a failed node after a given time, from every node at once.

It solves Kolmogorov's backward equation, from u = 1 on the failed nodes and 0 on the others:

    du[s]/dτ = sum over the edges of a timed node s of rate (u[target] - u[s]).

A draw has the mean of its targets, and a decision their least or greatest value. With decisions this is the Bellman
equation for a finite horizon.
"""

from __future__ import annotations

import math

import numpy as np
import scipy

from nddft.arrays import Mask, Vector
from nddft.errors import TooLarge
from nddft.limits import checkpoint
from nddft.markov.automaton import DECISION, MarkovAutomaton
from nddft.markov.double_double import double_double
from nddft.markov.extrapolation import accuracy_error, extrapolate, implicit_euler

_MOST_JUMPS = 3000  # beyond that, implicit steps cost less than uniformisation
_WORK = 3_000_000_000  # visits of an edge
_ACCURACY = 1e-9


class VanishingNodes:
    """The nodes in which no time passes, ordered so that each comes after its successors."""

    def __init__(self, automaton: MarkovAutomaton) -> None:
        self._levels = []
        known = automaton.timed
        while len(waiting := np.flatnonzero(~known)):
            edges, bounds = automaton.edges_of(waiting)
            nodes = waiting[np.logical_and.reduceat(known[automaton.target[edges]], bounds[:-1])]
            if not len(nodes):
                raise ValueError("a cycle takes no time")
            edges, bounds = automaton.edges_of(nodes)
            decides = automaton.kind[nodes] == DECISION
            self._levels.append((nodes, automaton.target[edges], automaton.weight[edges], bounds[:-1], decides))
            known[nodes] = True

    def fill_in(self, values: Vector, choose: np.ufunc = np.minimum) -> Vector:
        """Overwrite the values of the vanishing nodes from those of the timed ones, and return the array.

        A draw gets the mean of its targets, and a decision the one that `choose` picks.
        """
        for nodes, targets, weights, firsts, decides in self._levels:
            ahead = values[targets]
            values[nodes] = np.where(decides, choose.reduceat(ahead, firsts), np.add.reduceat(weights * ahead, firsts))
        return values


def down_probabilities(chain: MarkovAutomaton, time: float, wanted: Mask) -> Vector:
    """Return, per node, the probability of having reached a failed node after the given time.

    The failed nodes must have no edges. Relative accuracy is ensured for the `wanted` nodes.
    """
    rates, leaving = _rates(chain)
    mean = float(leaving.max()) * time
    if mean > _MOST_JUMPS:
        return _by_extrapolation(chain, time, wanted)
    vanishing = VanishingNodes(chain)
    down = vanishing.fill_in(chain.failed.astype(np.float64))
    if mean == 0:
        return down
    total, jumps, fastest = np.zeros(chain.size), 0, leaving.max()
    while True:
        checkpoint("Transient analysis", min(jumps, int(mean)), int(mean) + 1)
        weight = math.exp(jumps * math.log(mean) - mean - math.lgamma(jumps + 1))
        total += weight * down
        later = vanishing.fill_in((rates @ down + (fastest - leaving) * down) / fastest)
        spreading = ((later > 0) & (down == 0)).any()
        least = total[wanted & (total > 0)].min(initial=1.0)
        if (weight == 0 and jumps > mean) or (
            jumps > 2 * mean and not spreading and weight <= 1e-3 * _ACCURACY * least
        ):
            return np.minimum(total, 1.0)
        down, jumps = later, jumps + 1


def extreme_down_probability(automaton: MarkovAutomaton, time: float, choose: np.ufunc) -> float:
    """Return the least or greatest probability of being in a failed node at a time, from the initial node.

    `choose` is `np.minimum` or `np.maximum`. Each decision may depend on the time that is left. Raise TooLarge if the
    model is both large and stiff.
    """
    from scipy.integrate import DOP853

    (rates, leaving), vanishing = _rates(automaton), VanishingNodes(automaton)
    if leaving.max() * time * (len(automaton.target) + 10_000) > _WORK:
        raise TooLarge("The model is too large and too stiff for the extremes of a curve.")

    def slope(_: float, values: Vector) -> Vector:
        """Return the derivative, with `time` as the unit: the solver guesses its first step from absolute sizes."""
        down = vanishing.fill_in(values.copy(), choose)
        return np.asarray(rates @ down - leaving * down) * time

    def integrate(floor: float) -> float:
        down = automaton.failed.astype(np.float64)
        if time > 0:
            solver = DOP853(slope, 0.0, down, 1.0, rtol=1e-3 * _ACCURACY, atol=1e-3 * _ACCURACY * floor)
            while solver.status == "running":
                checkpoint()
                solver.step()
            if solver.status != "finished":
                raise accuracy_error(time)
            down = solver.y
        return float(vanishing.fill_in(down, choose)[0])

    floor = 1e-2
    while (found := integrate(floor)) < floor and floor > 1e-90:  # the absolute accuracy must suit the result
        floor = found / 2 if found > 1e-6 * floor else 1e-15 * floor
    return min(max(found, 0.0), 1.0)


def _rates(automaton: MarkovAutomaton) -> tuple[scipy.sparse.csr_array, Vector]:
    weights = automaton.weight * automaton.timed[automaton.sources()]
    rates = scipy.sparse.csr_array(
        (weights, automaton.target.copy(), automaton.start.copy()), shape=(automaton.size,) * 2
    )
    return rates, automaton.exit_rates()


def _by_extrapolation(chain: MarkovAutomaton, time: float, wanted: Mask) -> Vector:
    def in_steps(steps: int) -> Vector:
        return implicit_euler(chain, ~chain.failed, double_double(chain.failed), time, steps)[:, 0].copy()

    return np.clip(extrapolate(in_steps, time, wanted), 0.0, 1.0)
