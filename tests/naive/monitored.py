"""The value of a strategy on a tree with monitors, with the reference runtime told nothing but their reports.

`exact` unfolds the product of hidden state, seen values and `controller.state`. Timers need `simulation`.
An illegal action, or an automaton that does not come to rest, raises AssertionError.
"""

import math
from collections import Counter
from copy import deepcopy

from tests.naive.chain import Chain
from tests.naive.seeing import Seeing


class Product(Chain):
    """The chain of the top's failure. `failed` and `failed_and_seen` give the same chain with other down states, so
    their `unavailability(t)` and `steady_unavailability` are the probabilities of those.
    """

    def __init__(self, seeing, worlds, initial, rates, beyond_failure, tallies):
        self.seeing, self.worlds = seeing, worlds
        down, lost = self._where(seeing.is_down), self._where(seeing.is_lost)
        missed = [seeing.rules.missed(world.hidden) for world in worlds]
        super().__init__(initial, rates, down, beyond_failure, False, lost, missed, tallies)

    def failed(self, node):
        return self._with_down(lambda world: self.seeing.is_failed(node, world.hidden))

    def failed_and_seen(self, node):
        return self._with_down(lambda world: self.seeing.is_failed(node, world.hidden) and node in world.seen)

    def _where(self, holds):
        return {number for number, world in enumerate(self.worlds) if holds(world)}

    def _with_down(self, holds):
        self._require_life_after_failure()
        return Chain(self.initial, self.rates, self._where(holds), True, False)


def exact(tree, strategy, beyond_failure=True, most=math.inf):
    """The Product under a strategy without timeouts and epochs, or None if it has more than `most` states."""
    if _has_timers(strategy):
        raise ValueError("a strategy with timeouts or epochs has no Markov chain: simulate it")
    seeing, answers = Seeing(tree), _Answers(strategy)
    found, index = [], {}

    def finish(weight, world, memory, told, acted, into, path=()):
        """Run the rounds that are left of a step, and add the weights of its settled ends to `into`.

        `told` holds the last seen values, and the operation that has just ended.
        """
        if not acted and world.seen == told:
            for p, after in seeing.settle(world):
                if after.seen != told:
                    finish(weight * p, after, memory, told, False, into, path)
                    continue
                if (end := (after, memory)) not in index:
                    index[end] = len(found)
                    found.append(end)
                into[index[end]] += weight * p
            return
        here = (world, memory, told)
        if here in path:
            raise AssertionError(f"the automaton does not come to rest: it returns to {memory!r} in {world}")
        actions, memory = answers.answer(memory, told, world.seen)
        for name in seeing.rules.tally(actions):
            tally[name] += weight
        for p, after in seeing.act(world, actions):
            finish(weight * p, after, memory, world.seen, bool(actions), into, (*path, here))

    initial, rates, tallies = Counter(), [], {None: (tally := Counter(seeing.rules.tally(answers.first_actions)))}
    for p, world in seeing.act(seeing.initial, answers.first_actions, frozenset()):
        finish(p, world, answers.first_memory, frozenset(), False, initial)
    for number, (world, memory) in enumerate(found):  # grows on the way
        if len(found) > most:
            return None
        rates.append(Counter())
        tally = tallies[number] = Counter()
        if beyond_failure or not seeing.is_lost(world):
            for rate, after in seeing.timed_events(world):
                finish(rate, after, memory, world.seen | seeing.ended(world, after), False, rates[-1])
    return Product(seeing, [world for world, _ in found], initial, rates, beyond_failure, tallies)


def _has_timers(strategy):
    return strategy.network.has_timeouts or bool(strategy.network.epochs)


def _reportable(strategy):
    if strategy.network.observation != "partial":
        raise ValueError("this strategy reads root causes, not monitors")
    return frozenset(event.name for event in strategy.network.events if event.kind != "epoch")


class _Answers:
    """Asks only once for each `controller.state` and report. `told` and `seen` are the last and the new seen values."""

    def __init__(self, strategy):
        controller, self.names = strategy.controller(), _reportable(strategy)
        self.first_actions = tuple(controller.start())
        self.first_memory = controller.state
        self.copies, self.answers = {controller.state: controller}, {}

    def answer(self, memory, told, seen):
        if (memory, told, seen) not in self.answers:
            controller = deepcopy(self.copies[memory])
            actions = tuple(controller.step((seen - told) & self.names, (told - seen) & self.names))
            self.copies.setdefault(controller.state, controller)
            self.answers[memory, told, seen] = actions, controller.state
        return self.answers[memory, told, seen]
