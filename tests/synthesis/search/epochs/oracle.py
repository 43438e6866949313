"""A tree under a strategy with epochs, by the naive rules and the reference runtime: solved, and simulated."""

import math
import random
from bisect import bisect_right
from collections import Counter
from copy import deepcopy

import numpy as np
from scipy.linalg import expm

from tests.naive.chain import Chain
from tests.naive.rules import Rules
from tests.naive.state import State, changed_names


class Solved:
    """Dense matrices over the pairs of a state and what the runtime remembers, one phase after the other.

    With `recovery`, a move that it does not allow raises AssertionError.
    """

    def __init__(self, tree, strategy, beyond_failure=True, recovery=None):
        self.rules, self.recovery, self.beyond_failure = Rules(tree), recovery, beyond_failure
        self.starts = [0.0, *(epoch.at for epoch in strategy.network.epochs)]
        self.initial, self.rates, self.jumps = Counter(), [], []
        self.found, self.index = [], {}
        runtime = strategy.controller()
        runtime.start()
        self._finish(1.0, self._switched(self.rules.initial, runtime), frozenset(), runtime, 0, self.initial)
        for number, (state, runtime, phase) in enumerate(self.found):  # grows on the way
            self.rates.append(Counter())
            self.jumps.append(Counter())
            if not beyond_failure and self.rules.is_down(state):
                self.jumps[number][number] = 1.0
                continue
            for rate, own in self.rules.timed_events(state):
                self._recover(rate, state, own, runtime, phase, self.rates[number])
            if runtime.deadline is not None:
                later, live = deepcopy(runtime), self.rules.live(state.positions)
                assert not (later.expire() and recovery), "recovery may act only at events of the tree"
                self._finish(1.0, self._switched(state, later), live, later, phase + 1, self.jumps[number])
        self.down = {number for number, (state, _, _) in enumerate(self.found) if self.rules.is_down(state)}

    def _switched(self, state, runtime):
        return state._replace(positions=tuple(runtime.positions[gate.name] for gate in self.rules.spare_gates))

    def _recover(self, weight, before, own, runtime, phase, into):
        runtime = deepcopy(runtime)
        runtime.step(*changed_names(before.own, own), now=self.starts[phase])
        after = self._switched(State(own, before.positions, before.orders), runtime)
        assert not self.recovery or after.positions in self.rules.moves(before, own, self.recovery)
        self._finish(weight, after, self.rules.live(before.positions), runtime, phase, into)

    def _finish(self, weight, state, live_before, runtime, phase, into):
        for chance, hit in self.rules.draws(state, live_before):
            if hit:
                self._recover(weight * chance, state, state.own | hit, runtime, phase, into)
                continue
            settled = self.rules.settle(state)
            number = self.index.setdefault((settled, runtime.state), len(self.found))
            if number == len(self.found):
                self.found.append((settled, runtime, phase))
            into[number] += weight * chance

    def _advance(self, mass, phase, span):
        """The mass after this span of a phase, and the time that it has spent up."""
        nodes = [number for number, (_, _, its) in enumerate(self.found) if its == phase or mass[number]]
        place = {number: row for row, number in enumerate(nodes)}
        generator = np.zeros((len(nodes) + 1, len(nodes) + 1))
        for number, row in place.items():
            generator[row, -1] = number not in self.down
            for target, rate in self.rates[number].items():
                generator[row, place[target]] += rate
                generator[row, row] -= rate
        *later, uptime = np.array([*(mass[number] for number in nodes), 0.0]) @ expm(generator * span)
        return Counter(dict(zip(nodes, later, strict=True))), uptime

    def _until(self, time):
        mass, uptime, last = self.initial, 0.0, bisect_right(self.starts, time) - 1
        for phase in range(last):
            before, more = self._advance(mass, phase, self.starts[phase + 1] - self.starts[phase])
            mass, uptime = Counter(), uptime + more
            for number, share in before.items():
                mass.update({target: share * chance for target, chance in self.jumps[number].items()})
        return self._advance(mass, last, time - self.starts[last])[0] if time > self.starts[last] else mass, uptime

    def down_at(self, time):
        mass, _ = self._until(time)
        return sum(mass[number] for number in self.down)

    def _afterwards(self):
        mass, uptime = self._until(self.starts[-1])
        return Chain(+mass, self.rates, self.down, self.beyond_failure, False), uptime

    @property
    def mttf(self):
        chain, uptime = self._afterwards()
        return uptime + chain.mttf

    @property
    def steady_unavailability(self):
        return self._afterwards()[0].steady_unavailability


def simulated(tree, strategy, time, runs):
    """A row per run: its time to failure, and whether the top is down at `time`. The runtime is told the true times."""
    rules, dice = Rules(tree), random.Random(0)
    return np.array([_run(rules, strategy.controller(), dice, time) for _ in range(runs)])


def _run(rules, runtime, dice, time):
    def pick(weighted):
        return dice.choices([each for _, each in weighted], [weight for weight, _ in weighted])[0]

    def settled(state, live_before):
        while True:
            state = state._replace(positions=tuple(runtime.positions[gate.name] for gate in rules.spare_gates))
            if not (hit := pick(rules.draws(state, live_before))):
                return rules.settle(state)
            runtime.step(hit, now=now)
            state, live_before = state._replace(own=state.own | hit), rules.live(state.positions)

    now, life, down = 0.0, math.inf, None
    runtime.start()
    state = settled(rules.initial, frozenset())
    while True:
        events, deadline = list(rules.timed_events(state)), runtime.deadline or math.inf
        total = sum(rate for rate, _ in events)
        life = min(life, now) if rules.is_down(state) else life
        now = min(now + dice.expovariate(total) if total else math.inf, deadline)
        down = rules.is_down(state) if down is None and now > time else down
        if now == math.inf or (down is not None and life < math.inf):
            return life, down
        if now == deadline:
            runtime.expire()
        else:
            own = pick(events)
            runtime.step(*changed_names(state.own, own), now=now)
            state = state._replace(own=own)
        state = settled(state, rules.live(state.positions))
