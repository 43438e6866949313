"""A continuous-time Markov chain over settled states, and its measures."""

import math
from collections import Counter
from fractions import Fraction
from functools import cached_property

import networkx as nx
import numpy as np
from scipy.sparse import csr_array
from scipy.special import gammaln

from tests.naive.linear import solve


class Chain:
    """States are 0, 1, ...; `initial` and each of `rates` are dicts over them, and `down` is a set of them.

    The `lost` states are those, and the ones that are entered by a failure of no length.
    Unless `beyond_failure`, nothing is known of what follows a down state, and so nothing of availability.
    `missed` has per state the share of the service that is out. `tallies` has per state the rate of each action,
    and under None the numbers of those at the start.
    """

    def __init__(self, initial, rates, down, beyond_failure, exact, lost=(), missed=(), tallies=None):
        self.initial = initial
        self.rates = [{to: rate for to, rate in row.items() if to != state} for state, row in enumerate(rates)]
        self.down, self.lost = down, {*down, *lost}
        self.beyond_failure = beyond_failure
        self.exact, self.missed, self.tallies = exact, missed, tallies

    @property
    def states(self):
        """The number of states."""
        return len(self.rates)

    @cached_property
    def never_fails(self):
        """The probability that the top never fails."""
        return self._at_start(self.chances_to_reach(self._safe)) if self._safe else 0

    @cached_property
    def mttf(self):
        if self._safe:
            return math.inf
        return self._at_start(self.times_to_failure(self._before_failure))

    @cached_property
    def steady_unavailability(self):
        self._require_life_after_failure()
        return self._at_start(self.gain_and_bias()[0])

    def unreliability(self, time):
        return float(self._transient(time, self._rates_until_loss)[0][list(self.lost)].sum())

    def unavailability(self, time):
        self._require_life_after_failure()
        return float(self._transient(time, self.rates)[0][list(self.down)].sum())

    def outage(self, time):
        """The time without service until then or until the loss, weighted by the share that is missed."""
        return sum(stay * self.missed[state] for state, stay in self._stays_alive(time).items())

    def service_loss(self, time):
        lost = self._transient(time, self._rates_until_loss)[1][list(self.lost)].sum()
        return float(self.outage(time) + lost) / time

    def service_loss_while_alive(self, time):
        return self.outage(time) / (sum(self._stays_alive(time).values()) or 1)

    def actions(self, time):
        """The mean starts of each command, and moves to each child of a spare gate, until then or until the loss."""
        total = Counter(self.tallies[None])
        for state, stay in self._stays_alive(time).items():
            total.update({name: stay * rate for name, rate in self.tallies[state].items()})
        return dict(+total)

    # Values per state

    def times_to_failure(self, states):
        """The mean time until the chain leaves `states`, which it must do surely."""
        return self._accumulate(dict.fromkeys(states, 1), {})

    def chances_to_reach(self, goal):
        """The probability of reaching `goal` before the top fails."""
        hopeful = set().union(*nx.bfs_layers(self._until_failure.reverse(), list(goal)))
        return self._accumulate(dict.fromkeys(hopeful - goal, 0), dict.fromkeys(goal, 1))

    def gain_and_bias(self):
        """The long-run share of down time, and the down time in excess of it: 0 in each class's first state."""
        gain, bias = {}, {}
        for members in nx.attracting_components(self._graph(range(self.states))):
            # The first state's bias is known, so its column is free to hold the gain.
            first = min(members)
            rows = {state: self._row(state, members) | {first: self._one} for state in members}
            solution = solve(rows, {state: self._one * (state in self.down) for state in members}, self.exact)
            gain |= dict.fromkeys(members, solution[first])
            bias |= solution | {first: 0}
        transient = [state for state in range(self.states) if state not in gain]
        # Solving for the excess over the least gain adds no rounding where all classes have the same.
        least = min(gain.values())
        excess = self._accumulate(dict.fromkeys(transient, 0), {state: gain[state] - least for state in gain})
        gain = {state: least + excess[state] for state in excess}
        return gain, self._accumulate({state: (state in self.down) - gain[state] for state in transient}, bias)

    def _accumulate(self, earnings, final):
        """What is earned, per unit of time, in the states of `earnings`, plus the `final` value on leaving them."""
        rows = {state: self._row(state, earnings) for state in earnings}
        constants = {
            state: earned + sum(rate * final.get(to, 0) for to, rate in self.rates[state].items())
            for state, earned in earnings.items()
        }
        return dict.fromkeys(range(self.states), 0) | final | solve(rows, constants, self.exact)

    def _row(self, state, unknown):
        rates = self.rates[state]
        return {to: -rate for to, rate in rates.items() if to in unknown} | {state: sum(rates.values())}

    @cached_property
    def _one(self):
        return Fraction(1) if self.exact else 1.0

    def _at_start(self, values):
        return sum(p * values[state] for state, p in self.initial.items())

    def _graph(self, sources):
        graph = nx.empty_graph(self.states, nx.DiGraph)
        graph.add_edges_from((state, to) for state in sources for to in self.rates[state])
        return graph

    @cached_property
    def _until_failure(self):
        return self._graph(state for state in range(self.states) if state not in self.lost)

    @cached_property
    def _before_failure(self):
        return set().union(*nx.bfs_layers(self._until_failure, list(self.initial))) - self.lost

    @cached_property
    def _safe(self):
        """The states that can be reached before a failure, and from which none can."""
        return self._before_failure.difference(*nx.bfs_layers(self._until_failure.reverse(), list(self.lost)))

    def _require_life_after_failure(self):
        if not self.beyond_failure:
            raise ValueError("this chain ends where the top fails; availability needs beyond_failure=True")

    @cached_property
    def _rates_until_loss(self):
        return [{} if state in self.lost else row for state, row in enumerate(self.rates)]

    def _stays_alive(self, time):
        stays = self._transient(time, self._rates_until_loss)[1].tolist()
        return {state: stay for state, stay in enumerate(stays) if state not in self.lost}

    def _transient(self, time, rates):
        """The probability of each state at a time, and the mean time spent in each until then.

        By uniformisation. All terms are positive, so tiny results keep their digits. The cost grows with `time`.
        """
        speed = 1.01 * max(float(sum(row.values())) for row in rates)
        vector = np.array([float(self.initial.get(state, 0)) for state in range(self.states)])
        mean = speed * time
        if mean == 0:
            return vector, vector * time
        entries = [(float(rate) / speed, to, state) for state, row in enumerate(rates) for to, rate in row.items()]
        entries += [(1 - float(sum(row.values())) / speed, state, state) for state, row in enumerate(rates)]
        values, targets, sources = zip(*entries, strict=True)
        jump = csr_array((values, (targets, sources)), shape=(self.states, self.states))
        counts = np.arange(int(mean + 12 * math.sqrt(mean) + 60))
        weights = np.exp(counts * math.log(mean) - mean - gammaln(counts + 1))
        weights /= weights.sum()
        later = np.append(np.cumsum(weights[:0:-1])[::-1], 0.0)  # the probability of more jumps
        at, until = 0 * vector, 0 * vector
        for weight, more in zip(weights, later, strict=True):
            at, until, vector = at + weight * vector, until + more / speed * vector, jump @ vector
        return at, until
