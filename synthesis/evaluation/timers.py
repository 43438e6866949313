"""Chains under a machine with timeouts: as Markov regenerative processes, or with exponential stays in their place.

A stay has the mean length of the timer's period, and ends in the same states with the same probabilities. So races
against short times, such as a false alarm or a reboot, come out exactly. Only the moment at which a period ends is
blurred, by about its timeout, and that adds up along a ladder. For timeouts of seconds in a mission of years, that is
one part in a million.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from nddft.arrays import Mask, Vector
from nddft.errors import TooLarge
from nddft.markov.automaton import MarkovAutomaton
from nddft.markov.blocks import Matrix, diagonal, draw_closure, matrix
from nddft.markov.factorisation import Factorisation
from nddft.markov.regenerative import TimerChain
from nddft.model import BasicEvent
from nddft.semantics.layout import FAILURE, PHASE, STAGE
from nddft.statespace.exploration import RESTARTS
from nddft.statespace.explorer import Unfolding

_ORDINARY = -1  # the label of an edge that needs none
FEWEST_TIMEOUTS = 30  # that must fit into a time, since a true curve jumps at each of the first
MISPLACED = 1e-4  # the relative error that may come from rare events which restart a timer that they leave running
_MOSTLY = 1e-3  # beyond this share of them, that is no approximation for wear, which has no other treatment
_NO_TIME = 1e-300  # a sparse matrix has no edge of length 0


class TimedUnfolding(NamedTuple):
    """A labelled chain, and the chain without timeouts that stands for it. They are the same if no timer runs."""

    true: Unfolding
    plain: Unfolding  # only its automaton, labels and frontier are its own
    stays: Matrix  # per timed node of the plain chain, the share of its time in each timed node of the true one
    expiries: Matrix  # and the rate of timeouts there
    blur: float = 0.0  # the time by which the stays can shift a curve

    @staticmethod
    def of(unfolding: Unfolding, timers: int) -> TimedUnfolding:
        """Return the chain under so many machines with timeouts. Raises TooLarge if they have no stand-in."""
        chain, tree, expires = unfolding.automaton, unfolding.flat.model, timeout_edges(unfolding)
        if not expires.any():
            same = diagonal(np.ones(int(chain.timed.sum())))
            return TimedUnfolding(unfolding, replace(unfolding, label=unfolding.label & ~RESTARTS), same, 0 * same)
        outcome = np.where(chain.timed[chain.sources()], unfolding.label & ~RESTARTS, _ORDINARY)
        if timers > 1 or tree.inspections or outcome.max() > unfolding.flat.timeout_outcome:
            raise TooLarge("A timer runs beside another, or beside inspections or epochs.")
        events, slow, jumps = unfolding.flat.timed_events(), [], []
        for number, (name, kind) in enumerate(events):
            wears = isinstance(node := tree.nodes.get(name), BasicEvent) and node.wear and not node.fixed_repair
            slow += [number] * (bool(wears) and kind in (FAILURE, STAGE))
            jumps += [number] * (kind == PHASE)
        nodes, draws, apart = np.flatnonzero(chain.timed), _draws(unfolding), np.isin(outcome, slow + jumps)

        def among(number: int, weights: NDArray[np.float64]) -> Matrix:
            edges = outcome == number
            return (matrix(weights[edges], chain.sources()[edges], chain.target[edges], chain.size) @ draws)[nodes][
                :, nodes
            ]

        whole = TimerChain.of(chain.with_edges(~apart), expires[~apart], unfolding.label[~apart] & RESTARTS != 0)
        whole = _with_harmless_early_events(whole)
        if slow and whole.initial @ _misplaced(whole, chain.weight[np.isin(outcome, slow)].max(initial=0.0)) > _MOSTLY:
            raise TooLarge("A unit wears out while a timer runs, which its failure would restart.")
        found = whole.embedding(
            [among(each, chain.weight) for each in slow], [among(each, np.ones(len(outcome))) for each in jumps]
        )
        origin = nodes[found.origin]
        origin[0] = 0
        phase = None if chain.phase is None else chain.phase[origin]
        plain = replace(
            unfolding,
            automaton=replace(found.chain, phase=phase, phase_starts=chain.phase_starts),
            label=np.array([*slow, *jumps, len(events)], np.int32)[found.sort],
            frontier=unfolding.frontier[origin] & found.chain.timed,
        )
        return TimedUnfolding(unfolding, plain, found.stays, found.expiries, _blur(chain, expires, whole))

    def action_rates(self, events: Mask) -> NDArray[np.float64]:
        """Return per timed node of the plain chain the rate of each action that follows some edges of the true one."""
        rates, at_timeout, _ = actions_per_node(self.true, events)
        return np.asarray(self.stays @ rates + self.expiries @ at_timeout)


def timeout_edges(unfolding: Unfolding) -> Mask:
    """Return the mask of the edges that are timeouts."""
    chain, label = unfolding.automaton, unfolding.label
    if not len(label):
        return np.zeros(len(chain.target), np.bool_)
    return np.asarray(chain.timed[chain.sources()] & (label == RESTARTS + unfolding.flat.timeout_outcome))


def timer_chain(unfolding: Unfolding) -> TimerChain:
    """Return the Markov regenerative process of a chain under at most one machine with timeouts."""
    label, count = unfolding.label, len(unfolding.automaton.target)
    restarts = label & RESTARTS != 0 if len(label) else np.ones(count, np.bool_)
    return TimerChain.of(unfolding.automaton, timeout_edges(unfolding), restarts)


def actions_per_node(unfolding: Unfolding, events: Mask | bool = True) -> tuple[NDArray[np.float64], ...]:
    """Return per timed node the rate of each action and their numbers at its timeout, and the numbers at the start.

    The actions are the nodes of the tally. Only those count that follow the edges `events`, draws on the way included.
    """
    chain, expires = unfolding.automaton, timeout_edges(unfolding)
    assert unfolding.action is not None and unfolding.tallies is not None
    source, edges, counts = chain.sources(), np.arange(len(chain.target)), unfolding.tallies[unfolding.action] * 1.0

    def summed(chosen: Mask, weights: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(matrix(weights[chosen], source[chosen], edges[chosen], chain.size, len(edges)) @ counts)

    drawn = ~chain.timed[source]
    later = _draws(unfolding) @ summed(drawn, chain.weight)
    counts, at_rates = counts + later[chain.target], events & ~drawn & ~expires & (chain.phase_changes() < 0)
    return (
        summed(at_rates, chain.weight)[chain.timed],
        summed(events & expires, np.ones(len(edges)))[chain.timed],
        later[0],
    )


def _with_harmless_early_events(whole: TimerChain) -> TimerChain:
    """Return the chain with early events, except where timers run for so much of the time that those would tell."""
    early = whole.with_early_events(whole.timeout)
    assert early.early_rates is not None
    rates = early.early_rates.sum(axis=1)
    tells = (rates > 0) & (_misplaced(early, rates.max()) > MISPLACED)
    return whole.with_early_events(np.where(tells, np.inf, whole.timeout)) if tells.any() else early


def _misplaced(chain: TimerChain, rate: float) -> Vector:
    """Return, from each node on, by what share of its timeout the next event of some rate finds a timer advanced."""
    if not rate:
        return np.zeros(len(chain.timeout))
    runs = chain.timeout > 0
    nothing = scipy.sparse.csr_array((len(runs), len(runs)))
    after, during = (sum((each[place] for each in chain.periods.values()), nothing) for place in (0, 1))
    stay = np.where(runs, during.sum(axis=1), 1.0)
    onward = diagonal(1 / stay) @ ((during + diagonal(~runs)) @ chain.restart_rates + after @ chain.timeout_targets)
    factorisation = Factorisation(back := onward.T.tocsr())
    solve = factorisation.is_affordable and factorisation.solver(back, onward.sum(axis=1) + rate)
    return solve(rate * runs * stay / np.where(runs, chain.timeout, 1.0)) if solve else np.ones(len(runs))


def _blur(chain: MarkovAutomaton, expires: Mask, whole: TimerChain) -> float:
    """Return the greatest sum of a timeout and of the time that the stays leave out on the way to it.

    A period that runs to its timeout is longer than its stay, by much if events nearly always end it earlier.
    """
    source, missing = chain.sources(), np.zeros(chain.size)
    missing[chain.timed] = whole.timeout - sum(during.sum(axis=1) for _, during in whole.periods.values())
    lengths = np.maximum(missing[source] * expires, _NO_TIME)
    order = np.argsort(lengths)
    edges = order[np.unique((source.astype(np.int64) << 32 | chain.target)[order], return_index=True)[1]]
    graph = matrix(lengths[edges], source[edges], chain.target[edges], chain.size)
    on_the_way = scipy.sparse.csgraph.dijkstra(graph, indices=0)
    return float((on_the_way[source[expires]] + 1 / chain.weight[expires]).max())


def _draws(unfolding: Unfolding) -> Matrix:
    chain = unfolding.automaton
    drawn = ~chain.timed[chain.sources()]
    return draw_closure(matrix(chain.weight[drawn], chain.sources()[drawn], chain.target[drawn], chain.size))
