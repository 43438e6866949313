"""A tree unfolded with every choice of recovery left open."""

from collections import Counter
from functools import cache

from tests.naive.chain import Chain
from tests.naive.rules import Rules


class Choices:
    """Settled states and decisions, each numbered from 0.

    `events[state]` lists (rate, decision). `options[decision]` holds two lists for each allowed move: (probability,
    settled state) if no draw fails, and (probability, decision) for the draws that do. A decision leads only to
    decisions with lower numbers. `start` is the decision at the start.
    """

    def __init__(self, tree, recovery, beyond_failure, exact=False, rules=None):
        self.beyond_failure, self.exact = beyond_failure, exact
        self.events, self.options, self.down, self.missed = [], [], set(), []
        rules, found = rules or Rules(tree, exact), []

        @cache
        def settled(state):
            found.append(state)
            return len(found) - 1

        @cache
        def option(state, live_before):
            sequels = rules.sequels(state, live_before)
            ends = [(p, settled(then)) for p, then, own in sequels if own is None]
            return ends, [(p, after_event(then, own)) for p, then, own in sequels if own is not None]

        @cache
        def decision(live_before, answers):
            options = [option(state, live_before) for state in answers]
            self.options.append(options)
            return len(self.options) - 1

        def after_event(before, own):
            return decision(rules.live(before.positions), rules.answers(before, own, recovery))

        self.start = decision(rules.drawn, rules.first_answers(recovery))
        for number, state in enumerate(found):  # grows on the way
            if rules.is_down(state) if beyond_failure else rules.is_lost(state):
                self.down.add(number)
            self.missed.append(rules.missed(state))
            events = rules.timed_events(state) if beyond_failure or number not in self.down else ()
            self.events.append([(rate, after_event(state, own)) for rate, own in events])

    def chain(self, policy):
        """The chain over all settled states in which each decision takes the option `policy[decision]`."""
        outcomes = []

        def mix(weighted, ends=()):
            total = Counter({state: p for p, state in ends})
            for weight, decision in weighted:
                for state, p in outcomes[decision].items():
                    total[state] += weight * p
            return total

        for options, chosen in zip(self.options, policy, strict=True):
            ends, again = options[chosen]
            outcomes.append(mix(again, ends))
        rates = [mix(row) for row in self.events]
        return Chain(outcomes[self.start], rates, self.down, self.beyond_failure, self.exact, missed=self.missed)
