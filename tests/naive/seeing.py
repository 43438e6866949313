"""The rules for trees with monitors: what is seen of the hidden state, and what an automaton's actions do to it."""

from functools import cache
from typing import NamedTuple

from nddft.model import BasicEvent, Kind
from tests.naive.schedule import Schedule
from tests.naive.state import LOST, SUCCEEDED, State, reach

# Marks among the own failures: (ALARM, a monitor's number, a node) during a false alarm, and while a unit below
# a monitor with a coverage is failed, (VISIBLE or UNSEEN, the monitor's number, the unit).
ALARM, VISIBLE, UNSEEN = "alarm", "visible", "unseen"


class World(NamedTuple):
    hidden: State
    seen: frozenset  # the watched nodes and dependencies that are seen as failed, and the names of broken monitors


class Seeing:
    def __init__(self, tree, rules=None):
        self.tree = tree
        self.rules = rules or Schedule(tree).rules()[0]
        self.initial = World(self.rules.initial, frozenset())
        revealed = [name for command in tree.commands.values() for name in command.reveals if tree.monitors]
        self.watched = list(dict.fromkeys([*(name for each in tree.monitors for name in each.watched), *revealed]))
        self._triggers = {dep.name: dep.trigger for dep in tree.dependencies}
        self._covered = [
            (number, unit)
            for number, monitor in enumerate(tree.monitors)
            for unit in sorted(set().union(*map(self._units_below, monitor.watched)))
            if monitor.coverage < 1
        ]
        for method in ("timed_events", "act", "settle", "is_down", "fixed_order"):
            setattr(self, method, cache(getattr(self, method)))

    def is_failed(self, name, hidden):
        """A dependency has its trigger's status."""
        return self._triggers.get(name, name) in self.rules.failed(hidden)

    def is_down(self, world):
        return self.rules.is_down(world.hidden)

    def is_lost(self, world):
        return self.rules.is_lost(world.hidden)

    def taken_for_failed(self, world):
        """What conditional repairs go by. Without monitors it is the status."""
        return world.seen if self.tree.monitors else self.rules.failed(world.hidden)

    def fixed_order(self, world):
        """The actions of the fixed order that sees everything."""
        return self.rules.actions_between(world.hidden, self.rules.fixed_order(world.hidden))

    def ended(self, before, after):
        """The operations whose end the automaton is told of, between two worlds."""
        return frozenset(each.name for each in self.tree.operations) & (before.hidden.own - after.hidden.own)

    # What the monitors make of the hidden state

    def _units_below(self, name):
        below = reach(self._triggers.get(name, name), self.tree.children)
        return {event.name for event in self.tree.events if event.name in below and not event.is_operation}

    def _is_broken(self, monitor, hidden):
        return not self.rules.failed(hidden).isdisjoint(monitor.faults)

    def _shows(self, number, name, hidden):
        """Whether a monitor can see that a node is failed. A gate with a memory shows if one of its children does."""
        node = self.tree.nodes[name]
        if name not in self.rules.failed(hidden) or isinstance(node, BasicEvent):
            return name in self.rules.failed(hidden) and (UNSEEN, number, name) not in hidden.own
        children = [hidden.positions[self.rules.slot[name]]] if node.kind is Kind.SPARE else node.children
        needed = {Kind.AND: len(children), Kind.VOTE: node.threshold}.get(node.kind, 1)
        return sum(self._shows(number, child, hidden) for child in children) >= needed

    def _takes_for_failed(self, number, name, hidden):
        if (ALARM, number, name) in hidden.own:
            return True
        if self.tree.monitors[number].coverage == 1:
            return self.is_failed(name, hidden)
        return self._shows(number, self._triggers.get(name, name), hidden)

    def _dissenters(self, name, hidden, seen):
        """The working monitors that would flip a seen value. It stays "failed" while any takes the node for failed."""
        working = [(k, m) for k, m in enumerate(self.tree.monitors) if name in m.watched]
        working = [(k, m) for k, m in working if not self._is_broken(m, hidden)]
        alarmed = [monitor for number, monitor in working if self._takes_for_failed(number, name, hidden)]
        return alarmed if name not in seen else [] if alarmed else [monitor for _, monitor in working]

    def look(self, hidden, seen):
        """Bring up to date what is seen at once."""
        now = {monitor.name for monitor in self.tree.monitors if self._is_broken(monitor, hidden)}
        for name in self.watched:
            if (name in seen) != any(each.rate == 0 for each in self._dissenters(name, hidden, seen)):
                now.add(name)
        return World(hidden, frozenset(now))

    def after_event(self, world, own):
        """(Probability, world) once these are the own failures: a monitor may be blind to each unit that has failed."""
        hidden, seen = world.hidden._replace(own=own), world.seen
        failed, revealed = self.rules.failed(hidden), set()
        for name, command in self.tree.commands.items():
            if (SUCCEEDED, name) in own - world.hidden.own and self.tree.monitors:
                revealed.update(*map(self._units_below, command.reveals))
                seen = seen.difference(command.reveals) | failed.intersection(command.reveals)
        outcomes = [(1.0, own)]
        for number, unit in self._covered:
            unseen, visible = (UNSEEN, number, unit), (VISIBLE, number, unit)
            if unit not in failed:
                outcomes = [(p, each - {unseen, visible}) for p, each in outcomes]
            elif unit in revealed:
                outcomes = [(p, each - {unseen} | {visible}) for p, each in outcomes]
            elif own.isdisjoint((unseen, visible)):
                coverage = self.tree.monitors[number].coverage
                chances = (coverage, visible), (1 - coverage, unseen)
                outcomes = [(p * q, each | {mark}) for p, each in outcomes for q, mark in chances]
        return [(p, self.look(hidden._replace(own=each), seen)) for p, each in outcomes]

    def timed_events(self, world):
        """(Rate, the world just after it) for all that can happen in a settled world."""
        hidden, seen = world.hidden._replace(own=world.hidden.own - {LOST}), world.seen
        possible = list(self.rules.timed_events(hidden, self.taken_for_failed(world)))
        for number, monitor in enumerate(self.tree.monitors):
            for mark in ((ALARM, number, name) for name in monitor.watched if monitor.false_alarms):
                rate = 1 / monitor.false_alarms.lasts if mark in hidden.own else monitor.false_alarms.rate
                possible.append((rate, hidden.own ^ {mark}))
        events = [(rate * p, after) for rate, own in possible for p, after in self.after_event(world, own)]
        for name in self.watched:
            rates = [monitor.rate for monitor in self._dissenters(name, hidden, seen)]
            is_fixed = any(monitor.fixed and name in monitor.watched for monitor in self.tree.monitors)
            if rates:
                events.append((max(rates) if is_fixed else sum(rates), self.look(hidden, seen ^ {name})))
        return events

    def act(self, world, actions, drawn=None):
        """(Probability, world) after the actions of one round and the draws that they cause, taken together.

        The `prob` events that count as `drawn` are by default those that were active before.
        """
        live_before = self.rules.live(world.hidden.positions) if drawn is None else drawn
        hidden = self.rules.carry_out(world.hidden, actions)
        return [
            (p * q, after)
            for p, hit in self.rules.draws(hidden, live_before)
            for q, after in self.after_event(World(hidden, world.seen), hidden.own | hit)
        ]

    def settle(self, world):
        """(Probability, world). If a DELAY gate that expires or is reset changes what is seen, the rounds go on."""
        if not (own := self.rules.overdue(world.hidden)):
            hidden = self.rules.settle(world.hidden)
            return self.after_event(World(hidden, world.seen), hidden.own)
        return [
            (p * q, after)
            for p, expired in self.after_event(world, own)
            for q, after in (self.settle(expired) if expired.seen == world.seen else [(1.0, expired)])
        ]
