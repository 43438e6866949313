"""The review's answers by brute force, on the naive semantics."""

import math
from copy import deepcopy
from dataclasses import replace
from functools import cache

import networkx as nx

from tests import naive
from tests.naive.product import _Controlled, _FixedOrder, _unfold
from tests.naive.rules import Rules
from tests.naive.state import State


def changed(tree, names, **values):
    events = {event.name for event in tree.events} & set(names)
    return replace(tree, elements=tuple(replace(e, **values) if e.name in events else e for e in tree.elements))


def units(tree):
    return {e.name for e in tree.events if (e.rate > 0 if e.probability is None else 0 < e.probability < 1)}


def without(tree, names):
    drawn = {event.name for event in tree.events if event.probability is not None}
    return changed(changed(tree, names, rate=0.0), drawn & set(names), probability=0.0)


def only(tree, events):
    return without(tree, units(tree) - set(events))


def unrepaired(tree):
    return changed(tree, tree.nodes, repair=0.0, conditional_repairs=())


def chain(tree, strategy):
    return naive.replay(tree, deepcopy(strategy.controller())) if strategy else naive.classic(tree)


class Sequences:
    """All settled states without repair, up to the first failure of the top."""

    def __init__(self, tree, strategy=None):
        self.rules, self.units = Rules(unrepaired(tree)), units(tree)
        rules, self.graph = self.rules, nx.DiGraph()
        kind = strategy and strategy.network.recovery
        self.recovery = _Controlled(rules, strategy.controller(), kind, False) if strategy else _FixedOrder(rules)
        start, memory = self.recovery.start()
        self.first = set(self._finish(start, frozenset(), memory))
        waiting = list(self.first)
        self.graph.add_nodes_from(waiting)
        while waiting:
            node = state, memory = waiting.pop()
            for _, own in () if rules.is_down(state) else rules.timed_events(state):
                for following in self._recover(state, own, memory):
                    waiting += [following] * (following not in self.graph)
                    self.graph.add_edge(node, following)
        self.lost = {node for node in self.graph if rules.is_down(node[0])}

    def _recover(self, before, own, memory):
        after, memory = self.recovery.respond(memory, before, own)
        return self._finish(after, self.rules.live(before.positions), memory)

    def _finish(self, state, live, memory):
        for _, hit in self.rules.draws(state, live):
            yield from self._recover(state, state.own | hit, memory) if hit else [(self.rules.settle(state), memory)]

    def failures(self, node):
        return node[0].own & self.units

    def minimal_cut_sets(self):
        sets = set(map(self.failures, self.lost))
        return {each for each in sets if not any(other < each for other in sets)}

    def can_escape(self):
        """Whether a state can be reached from which the top cannot fail."""
        return sum(map(len, nx.bfs_layers(self.graph.reverse(copy=False), list(self.lost)))) < len(self.graph)

    def fewest(self):
        return min((len(self.failures(node)) for node in self.lost), default=math.inf)

    def most(self, counted):
        """Of the states from which the top cannot fail unless a further unit does."""
        quiet = nx.subgraph_view(self.graph, filter_edge=lambda a, b: self.failures(a) == self.failures(b))
        doomed = {node for layer in nx.bfs_layers(nx.reverse_view(quiet), list(self.lost)) for node in layer}
        return max((len(self.failures(node) & counted) for node in self.graph if node not in doomed), default=-1)


def avoidable(tree, events):
    """Whether some local recovery keeps the top up for ever if only these can fail."""
    rules = Rules(only(unrepaired(tree), events))

    @cache
    def survives(state, live):
        for _, hit in rules.draws(state, live):
            settled = rules.settle(state)
            if hit:
                fine = answered(state, state.own | hit)
            else:
                fine = not rules.is_down(settled) and all(
                    answered(settled, own) for _, own in rules.timed_events(settled)
                )
            if not fine:
                return False
        return True

    def answered(before, own):
        live = rules.live(before.positions)
        return any(survives(State(own, each, before.orders), live) for each in rules.moves(before, own, "local"))

    return survives(rules.initial, frozenset())


def unfolded(rules):
    return _unfold(rules, _FixedOrder(rules), True, False)


def depends_on_order(tree, strategy, events):
    drawn = {event.name for event in tree.events if event.probability} & set(events)
    return Sequences(changed(only(tree, events), drawn, probability=1.0), strategy).can_escape()
