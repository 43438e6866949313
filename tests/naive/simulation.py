"""Random runs that keep true ages and clocks, under the fixed order or under a strategy in the reference runtime.

A unit that wears out draws its life when it is new, and gathers exposure until that is reached. A fixed time runs down
while its event is due, and starts again once it is not. Both stand still while their event is forced or forbidden.
A grace that a command holds keeps the time that it has left.
An illegal action, or an automaton that does not come to rest, raises AssertionError.
"""

import math
import random
from collections import Counter
from copy import deepcopy
from dataclasses import replace
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from nddft.model import Kind
from tests.naive.schedule import Schedule
from tests.naive.seeing import ALARM, Seeing
from tests.naive.state import LOST, changed_names

MOST_ROUNDS = 1000  # in one step
MOST_STEPS = 1_000_000  # in one run
INSTANT = 1e-11  # times that differ by less are the same

# What happens in one instant comes in this order, and then in file order or by rising period.
TIMEOUT, REPAIR, REPORT, INSPECTION, EXPIRY, FAILURE, PHASE, PRESENT, FALSE_ALARM = range(9)


class Estimate(NamedTuple):
    mean: float
    error: float  # the standard error of the mean

    def agrees(self, value, errors=4):
        return abs(self.mean - value) <= errors * self.error + 1e-12 or self.mean == value


class Estimates(NamedTuple):
    mttf: Estimate | None
    unreliability: list  # an Estimate per time
    unavailability: list
    service_loss: list
    service_loss_while_alive: list
    outage: list
    actions: dict  # up to the last time: per command its starts, and per child of a spare gate the moves to it


class _Run(NamedTuple):
    life: float  # the time of the top's first failure
    down: set  # the times at which it is failed
    outage: list  # per time, how much service has been missed until then and before the loss
    actions: Counter


def simulate(model, strategy=None, times=(), runs=2000, seed=0, mttf=True, age=0.0, failed=()):
    """Estimates for a tree or a Schedule. With `mttf` a run goes on until the top fails, so that must not take long.

    Times count from the `age`. Up to then nothing happens by chance but the `failed` events, each a time and a name.
    """
    runner = _Runner(model if isinstance(model, Schedule) else Schedule(model), strategy, random.Random(seed))
    past = [*((time, (FAILURE, name)) for time, name in sorted(failed)), (age, (PRESENT, ""))] if age else []
    outcomes = [runner.run([age + time for time in times], mttf, list(past)) for _ in range(runs)]
    lives = np.array([run.life - age for run in outcomes])
    outages = np.array([run.outage for run in outcomes]).T
    alive = [np.minimum(lives, time) for time in times]
    return Estimates(
        _mean(lives) if mttf else None,
        [_share(lives <= time + INSTANT) for time in times],
        [_share(np.array([age + time in run.down for run in outcomes])) for time in times],
        [_ratio(out + time - up, np.full(runs, time)) for time, out, up in zip(times, outages, alive, strict=True)],
        [_ratio(out, up) for out, up in zip(outages, alive, strict=True)],
        [_mean(out) for out in outages],
        {
            name: _mean(np.array([run.actions[name] for run in outcomes]))
            for name in sorted({name for run in outcomes for name in run.actions})
        },
    )


def _ratio(parts, wholes):
    """The error is never less than what one more run could add."""
    if not wholes.any():
        return Estimate(0.0, 0.0)
    ratio = float(parts.sum() / wholes.sum())
    return Estimate(ratio, _mean(parts - ratio * wholes).error / float(wholes.mean()) + 1 / len(parts))


def _mean(values):
    if np.isinf(values).any():
        return Estimate(math.inf, 0.0)
    return Estimate(float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values))))


def _share(hits):
    """The error is that with two more hits and misses, so that it is not nil where all runs agree."""
    padded = (hits.sum() + 2) / (len(hits) + 4)
    return Estimate(float(hits.mean()), math.sqrt(padded * (1 - padded) / len(hits)))


class _Place:
    """A settled state with all that can happen in it. An event is a pair of a kind and a name, or a period."""

    def __init__(self, runner, phase, world, memory):
        self.phase, self.world, self.memory = phase, world, memory
        seeing, tree = runner.seeings[phase], runner.tree
        self.is_lost, self.is_down = seeing.is_lost(world), seeing.is_down(world)
        self.missed, outcomes = seeing.rules.missed(world.hidden), {}
        self.after, self.racing, self.speeds, self.next = {}, [], {}, {}
        for rate, after in seeing.timed_events(world):
            outcomes.setdefault(_event_between(tree, world, after), []).append((rate, after))
        for event, ways in outcomes.items():
            rate = sum(each for each, _ in ways)
            self.after[event] = [(each / (rate or 1), after) for each, after in ways]
            if rate and runner.has_clock(event):
                self.speeds[event] = rate
            elif rate:
                self.racing.append((rate, event))
        self.total = sum(rate for rate, _ in self.racing)
        own, seen, failed = world.hidden.own, seeing.taken_for_failed(world), seeing.rules.failed(world.hidden)
        self.kept = {  # the clocks that do not start again here
            *self.speeds,
            *((EXPIRY, name) for name in seeing.rules.held(world.hidden) if failed.intersection(tree.children(name))),
            *((FAILURE, each.name) for each in tree.events if each.name not in own),
            *((REPAIR, each.name) for each in tree.events if each.name in own and seeing.rules.repair_rate(each, seen)),
        }
        self.periods = sorted({each.inspection for each in tree.events if each.inspection and each.name in own})


def _event_between(tree, world, after):
    failed, repaired = changed_names(world.hidden.own, after.hidden.own)
    if alarms := [each for each in world.hidden.own ^ after.hidden.own if each[0] == ALARM]:
        return FALSE_ALARM, *alarms
    if not failed and not repaired:
        return REPORT, *(world.seen ^ after.seen)
    (name,) = repaired & tree.commands.keys() or failed | repaired
    return REPAIR if repaired else EXPIRY if getattr(tree.nodes[name], "kind", None) is Kind.DELAY else FAILURE, name


class _Runner:
    def __init__(self, schedule, strategy, dice):
        self.tree, self.dice = schedule.tree, dice
        self.seeings = [Seeing(self.tree, rules) for rules in schedule.rules()]
        self.starts = [*(phase.start for phase in schedule.phases[1:]), math.inf]
        self.file_order = {each.name: place for place, each in enumerate(self.tree.elements)}
        self.host = _Host(strategy) if strategy else None
        self.in_rounds = bool(strategy) and strategy.network.observation == "partial"
        self.place = cache(lambda *key: _Place(self, *key))
        self.now, self.past, self.is_certain, self.beginning = 0.0, [], True, None

    def has_clock(self, event):
        kind, name = event
        if kind == FALSE_ALARM:
            return False
        if kind == REPORT:
            return any(monitor.fixed and name in monitor.watched for monitor in self.tree.monitors)
        return getattr(self.tree.nodes[name], {FAILURE: "wear", REPAIR: "fixed_repair", EXPIRY: "fixed"}[kind])

    def _life_left(self, name, exposure):
        """The exposure that is left to a unit which has survived so much."""
        law, dice = self.tree.nodes[name].wear, self.dice
        if law.family == "weibull":
            life = law.scale * ((exposure / law.scale) ** law.shape + dice.expovariate(1)) ** (1 / law.shape)
        else:
            alive = math.erfc(math.log(exposure / law.scale) / law.shape / math.sqrt(2)) / 2 if exposure else 1.0
            life = law.scale * math.exp(-law.shape * NormalDist().inv_cdf(alive * dice.random()))
        return min(life - exposure, dice.expovariate(law.constant) if law.constant else math.inf)

    def run(self, times, to_the_end, past):
        """`left` has per clock what its rate must yet add up to. In the `past`, that of wear is minus the exposure."""
        self.now, self.past, life, down, last = 0.0, past, math.inf, set(), max(times, default=0) + INSTANT
        (place, tally), left, inspected = self.beginning or self._start(), {}, {}
        outage, actions = [0.0] * len(times), Counter()
        for _ in range(MOST_STEPS):
            now = self.now
            if tally and life == math.inf and now <= last and not past:
                actions.update(tally)
            if place.is_lost and life > now and not past:
                life = now
            left = {event: amount for event, amount in left.items() if event in place.kept}
            moment, event = self._next_due(place, left, inspected)
            if place.total and not past and (sooner := now + self.dice.expovariate(place.total)) < moment:
                moment, event = sooner, self._pick(place.racing, place.total)
            if place.is_down:
                down.update(time for time in times if now <= time + INSTANT < moment)
            if place.missed and life == math.inf and not past:
                outage = [x + place.missed * max(min(moment, t) - now, 0) for x, t in zip(outage, times, strict=True)]
            if moment == math.inf or (moment > last and not past and (life < math.inf or not to_the_end)):
                return _Run(life, down, outage, actions)
            for each, speed in place.speeds.items():
                left[each] -= speed * (moment - now)
            left.pop(event, None)
            self.now = moment
            if INSPECTION <= event[0] <= PRESENT:  # the inspections of this instant that come earlier are over
                over = (each for each in self.tree.inspections if event[0] > INSPECTION or each <= event[1])
                inspected.update(dict.fromkeys(over, moment))
            if past and event == past[0][1]:
                del past[0]
            if event[0] == PRESENT:
                tally = ()
                left |= {each: self._life_left(each[1], -left[each]) for each in left if each[0] == FAILURE}
            else:
                place, tally = place.next.get(event) or self._follow(place, event)
        raise AssertionError(f"the top has not failed after {MOST_STEPS} steps: pass mttf=False")

    def _next_due(self, place, left, inspected):
        now, start = self.now, self.starts[place.phase]
        due = [(start, (PHASE, "")), *self.past[:1]]
        for event, speed in place.speeds.items():
            is_wear = event[0] == FAILURE
            if event not in left:
                left[event] = 1.0 if not is_wear else 0.0 if self.past else self._life_left(event[1], 0.0)
            if not (is_wear and self.past):
                due.append((now + max(left[event], 0.0) / speed, event))
        for period in place.periods:
            number = math.floor(max(now - INSTANT, inspected.get(period, 0.0) + INSTANT) / period) + 1
            due.append((max(number * period, now), (INSPECTION, period)))
        if self.host and abs((deadline := self.host.deadline(place.memory)) - start) > INSTANT:
            due.append((max(deadline, now), (TIMEOUT, "")))
        if len(due) == 1:
            return due[0]
        first = min(due)[0]
        tied = (event for moment, event in due if moment <= first + INSTANT)
        return first, min(tied, key=lambda event: (event[0], self.file_order.get(event[1], event[1])))

    def _pick(self, weighted, total=1.0):
        if len(weighted) == 1:
            return weighted[0][1]
        self.is_certain, rest = False, 0.0 if self.past else self.dice.random() * total  # the first draw goes well
        for weight, each in weighted:
            rest -= weight
            if rest < 0:
                return each
        return weighted[-1][1]

    # Steps. One that needed neither dice nor a timer is remembered.

    def _start(self):
        self.is_certain = not (self.host and self.host.is_live)
        actions, memory = self.host.start() if self.host else ((), None)
        found = self._finish(0, self.seeings[0].initial, frozenset(), memory, actions, frozenset(), False)
        self.beginning = found if self.is_certain else None
        return found

    def _follow(self, place, event):
        self.is_certain = not (self.host and self.host.is_live)
        (kind, name), phase, memory, actions = event, place.phase + (event[0] == PHASE), place.memory, ()
        seeing, before = self.seeings[phase], place.world
        world = before._replace(hidden=before.hidden._replace(own=before.hidden.own - {LOST}))
        world = self._pick(place.after[event]) if event in place.after else world
        if kind == INSPECTION:
            mended = {each.name for each in self.tree.events if each.inspection == name}
            world = self._pick(seeing.after_event(world, world.hidden.own - mended))
        if kind in (TIMEOUT, PHASE) and self.host and self.host.deadline(memory) <= self.now + INSTANT:
            actions, memory = self.host.call(memory, None, self.now)
        elif not self.in_rounds:
            actions, memory = self._recover(seeing, before, world, memory)
        live = self.seeings[place.phase].rules.live(before.hidden.positions)
        found = self._finish(
            phase, world, live, memory, actions, before.seen | seeing.ended(before, world), bool(actions)
        )
        if self.is_certain:
            place.next[event] = found
        return found

    def _recover(self, seeing, before, world, memory):
        """The answer to root causes."""
        if not self.host:
            return seeing.fixed_order(world), None
        changes = changed_names(before.hidden.own, world.hidden.own)
        return self.host.call(memory, changes, self.now) if any(changes) else ((), memory)

    def _finish(self, phase, world, live, memory, actions, told, acted):
        """Carry out actions, and then draw, recover and settle. The `prob` events in `live` have had their draw.

        Return the place, and the tally of the actions.
        """
        seeing, tally = self.seeings[phase], []
        for _ in range(MOST_ROUNDS):
            before = world._replace(hidden=seeing.rules.carry_out(world.hidden, actions))
            tally += seeing.rules.tally(actions)
            world = self._pick(seeing.act(world, actions, live))
            live = seeing.rules.live(world.hidden.positions)
            if not self.in_rounds and not any(changed_names(before.hidden.own, world.hidden.own)):
                if not (own := seeing.rules.overdue(world.hidden)):
                    return self.place(phase, self._pick(seeing.settle(world)), memory), tally
                world = self._pick(seeing.after_event(world, own))
            if not self.in_rounds:
                actions, memory = self._recover(seeing, before, world, memory)
                continue
            if not acted and world.seen == told and (world := self._pick(seeing.settle(world))).seen == told:
                return self.place(phase, world, memory), tally
            actions, memory = self.host.call(memory, (world.seen - told, told - world.seen), self.now)
            told, acted = world.seen, bool(actions)
        raise AssertionError(f"the automaton does not come to rest at time {self.now} in {world}")


class _Host:
    """Calls the runtime. Without timeouts a controller's `state` is all that it remembers, so each is asked once."""

    def __init__(self, strategy):
        self.is_live = strategy.network.has_timeouts
        self.names = frozenset(event.name for event in strategy.network.events if event.kind != "epoch")
        self.is_partial = strategy.network.observation == "partial"
        if not self.is_live:  # a remembered controller has an old clock, by which operations would be overdue
            events = tuple(replace(each, limit=math.inf) if each.limit else each for each in strategy.network.events)
            strategy = replace(strategy, network=replace(strategy.network, events=events))
        self.controller, self.copies, self.numbers, self.answers = strategy.controller(), [], {}, {}

    def start(self):
        if self.is_live:
            return tuple(self.controller.start()), None
        if "start" not in self.answers:
            self.answers["start"] = tuple(self.controller.start()), self._remember(self.controller, 0.0)
        return self.answers["start"]

    def deadline(self, memory):
        return (self.controller.deadline or math.inf) if self.is_live else self.copies[memory][2]

    def call(self, memory, changes, now):
        """Report (failed, repaired), or for None let the deadline pass. Return the actions and the new memory."""
        if self.is_live:
            return self._ask(self.controller, changes, now), None
        if (memory, changes) not in self.answers:
            controller, since, deadline = deepcopy(self.copies[memory][0]), *self.copies[memory][1:]
            actions = self._ask(controller, changes, since)
            self.answers[memory, changes] = actions, self._remember(controller, since if changes else deadline)
        return self.answers[memory, changes]

    def _ask(self, controller, changes, now):
        if changes is None:
            return tuple(controller.expire())
        return tuple(controller.step(*(each & self.names if self.is_partial else each for each in changes), now=now))

    def _remember(self, controller, since):
        if controller.state not in self.numbers:
            self.numbers[controller.state] = len(self.copies)
            self.copies.append((controller, since, controller.deadline or math.inf))
        return self.numbers[controller.state]
