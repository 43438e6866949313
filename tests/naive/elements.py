"""Storm's elements, on the tree as it is written, and starts from a given state.

Beside own failures, a state's `own` holds an Erlang event's phases as `A#1`, ..., the name of each PDEP that has passed
its failure on, and pairs: (TOSSED, a PDEP) and (ARMED, a trigger, an event that it repairs).
"""

from dataclasses import replace

from nddft.model import BasicEvent, Effect
from tests.naive.rules import Rules

TOSSED, ARMED = "tossed", "armed"


class WrittenRules(Rules):
    def __init__(self, tree):
        tree = replace(tree, elements=tree.written or tree.elements)
        self.pdeps = [each for each in tree.dependencies if each.probability is not None]
        self.phases = {e.name: [f"{e.name}#{k + 1}" for k in range(e.phases)] for e in tree.events if e.phases > 1}
        self.restorers = [
            (each.trigger, part)
            for each in tree.dependencies
            if each.effect is Effect.REPAIRS
            for name in each.dependents
            for part in self.phases.get(name, [name])
        ]
        for name, phases in self.phases.items():
            if tree.nodes[name].repairable:
                self.restorers += [(name, phase) for phase in phases[:-1]]
        self.place = [part for event in tree.events for part in self.phases.get(event.name, [event.name])].index
        super().__init__(tree)

    def _is_failed(self, node, state, failed):
        if not isinstance(node, BasicEvent):
            return super()._is_failed(node, state, failed)
        return self.phases.get(node.name, [node.name])[-1] in state.own or any(
            node.name in each.dependents
            and each.trigger in failed
            and (each.probability is None or each.name in state.own)
            for each in self.tree.dependencies
            if each.factor is None
        )

    def _change(self, event, state, failed, seen):
        if event.name not in self.phases:
            return super()._change(event, state, failed, seen)
        phases = self.phases[event.name]
        if event.name not in failed:
            return self._failure_rate(event, state), state.own | {next(p for p in phases if p not in state.own)}
        return self.repair_rate(event, seen) if phases[-1] in state.own else 0, state.own - {phases[-1]}

    def timed_events(self, state, seen=None):
        transient = {event.name for event in self.tree.events if event.transient}
        for rate, own in super().timed_events(state, seen):
            if transient & (own - state.own):
                after = self.fixed_order(state._replace(own=own), self.failed(state))
                if self.is_down(state) or not self.is_down(after):
                    continue
            yield rate, own

    def sequels(self, state, live_before):
        failed = self.failed(state)
        idle = {mark for each in self.pdeps if each.trigger not in failed for mark in (each.name, (TOSSED, each.name))}
        due = [each for each in self.pdeps if each.trigger in failed and (TOSSED, each.name) not in state.own]
        state = state._replace(own=state.own - idle | {(TOSSED, each.name) for each in due})
        outcomes = self.draws(state, live_before)
        for each in due:
            chances = (1 - each.probability, frozenset()), (each.probability, frozenset([each.name]))
            outcomes = [(p * q, hit | more) for p, hit in outcomes for q, more in chances if q]
        return [(p, state, state.own | hit) if hit else (p, *self._settled(state)) for p, hit in outcomes]

    def _settled(self, state):
        state = self.settle(state)
        failed, own = self.failed(state), set(state.own)
        owed = []
        for trigger, name in self.restorers:
            if trigger in failed:
                own.add((ARMED, trigger, name))
            elif name not in own:
                own.discard((ARMED, trigger, name))
            elif (ARMED, trigger, name) in own:
                owed.append(name)
        state = state._replace(own=frozenset(own))
        return state, state.own - {min(owed, key=self.place)} if owed else None

    def idle_reports(self, state):
        return {each.name for each in self.pdeps if each.name not in state.own}


class StartedRules(Rules):
    """From a state that has settled. `movable` gates may move at the start, and `drawn` events have had their draw."""

    def __init__(self, tree, state, drawn=(), movable=()):
        super().__init__(tree)
        self.initial, self.drawn, self.movable = state, frozenset(drawn), frozenset(movable)

    def first_moves(self, recovery):
        if recovery in ("classic", "global") or not self.movable:
            return super().first_moves(recovery)
        if recovery == "corrective":
            return tuple(self.moves(self.initial, self.initial.own, recovery))
        return tuple(self._local_moves(self.initial, self.initial.own, self.movable))


class NodeRules(Rules):
    def __init__(self, tree, node):
        super().__init__(tree)
        self.node = node

    def is_down(self, state):
        return self.node in self.failed(state)
