"""The chain of a tree under one strategy: the fixed order, or a runtime controller whose every action is checked."""

from collections import Counter
from copy import deepcopy

from tests.naive.chain import Chain
from tests.naive.rules import Rules


def classic(tree, *, exact=False, rules=None):
    """The chain under the fixed order. It goes on after the top has failed."""
    rules = rules or Rules(tree, exact)
    return _unfold(rules, _FixedOrder(rules), True, exact)


def replay(tree, controller, recovery="rescuing", beyond_failure=None, *, detectors=False, exact=False, rules=None):
    """The chain under a controller that has not been started. An illegal action raises AssertionError.

    The controller reads root causes. With `detectors`, each call also holds the basic events whose status the root
    cause changed, judged before recovery since recovery depends on the answer, and repeats every basic event that is
    still an own failure. What switching does to dependents is never reported.
    """
    rules = rules or Rules(tree, exact)
    beyond_failure = tree.repairable if beyond_failure is None else beyond_failure
    return _unfold(rules, _Controlled(rules, controller, recovery, detectors), beyond_failure, exact)


def _unfold(rules, strategy, beyond_failure, exact):
    found, index = [], {}

    def finish(weight, met, state, live_before, memory, into):
        """Take a step from what recovery has met and left to its settled ends, and add their weights to `into`."""
        for name in rules.tally(rules.actions_between(met, state)):
            tally[name] += weight
        for p, then, own in rules.sequels(state, live_before):
            if own is not None:
                recover(weight * p, then, own, memory, into)
                continue
            end = (then, memory)
            if end not in index:
                index[end] = len(found)
                found.append(end)
            into[index[end]] += weight * p

    def recover(weight, before, own, memory, into):
        after, memory = strategy.respond(memory, before, own)
        finish(weight, before._replace(own=own), after, rules.live(before.positions), memory, into)

    initial, rates, down, lost = Counter(), [], set(), set()
    tallies = {None: (tally := Counter())}
    first, memory = strategy.start()
    finish(1, rules.initial, first, rules.drawn, memory, initial)
    for number, (state, memory) in enumerate(found):  # grows on the way
        rates.append(Counter())
        tally = tallies[number] = Counter()
        if rules.is_down(state):
            down.add(number)
        if rules.is_lost(state):
            lost.add(number)
        if beyond_failure or number not in lost:
            for rate, own in rules.timed_events(state):
                recover(rate, state, own, memory, rates[number])
    return Chain(initial, rates, down, beyond_failure, exact, lost, [rules.missed(each) for each, _ in found], tallies)


class _FixedOrder:
    def __init__(self, rules):
        self.rules = rules

    def start(self):
        return self.rules.initial, None

    def respond(self, memory, before, own):
        return self.rules.fixed_order(before._replace(own=own)), None


class _Controlled:
    """Its memory is the controller's `state`. One copy of the controller is kept for each."""

    def __init__(self, rules, controller, recovery, detectors):
        self.rules, self.controller, self.recovery, self.detectors = rules, controller, recovery, detectors
        self.copies, self.answers = {}, {}

    def start(self):
        controller = deepcopy(self.controller)
        actions = tuple(controller.start())
        self.copies[controller.state] = controller
        allowed = self.rules.first_answers(self.recovery)
        return self._carry_out(actions, self.rules.initial, allowed, lambda: "at the start"), controller.state

    def respond(self, memory, before, own):
        failed, repaired = self._report(before, own)
        idle = frozenset(self.rules.idle_reports(before))
        if (memory, failed, repaired, idle) not in self.answers:
            controller = deepcopy(self.copies[memory])
            assert not (idle and controller.step(repaired=idle))
            actions = tuple(controller.step(failed=set(failed), repaired=set(repaired)))
            self.copies.setdefault(controller.state, controller)
            self.answers[memory, failed, repaired, idle] = actions, controller.state
        actions, remembered = self.answers[memory, failed, repaired, idle]

        def occasion():
            return (
                f"on failed={sorted(failed)}, repaired={sorted(repaired)} in controller state {memory!r}, "
                f"after the own failures {sorted(map(str, before.own))}"
            )

        return self._carry_out(actions, before._replace(own=own), self._allowed(before, own), occasion), remembered

    def _allowed(self, before, own):
        """The moves of this kind of recovery, the safety net, and the fixed order once the top is lost for good."""
        rules = self.rules
        moves, classic = rules.answers(before, own, self.recovery), rules.answers(before, own, "classic")
        saves = self.recovery in ("rescuing", "corrective") and not rules.is_down(classic[0])
        is_needed = any(map(rules.is_down, moves))
        return moves + classic * ((saves and is_needed) or (rules.is_lost(before) and not rules.tree.repairable))

    def _report(self, before, own):
        failed, repaired = (
            frozenset(name for name in each if isinstance(name, str)) for each in (own - before.own, before.own - own)
        )
        if self.detectors:
            events = {event.name for event in self.rules.tree.events if not event.is_operation}
            was, now = self.rules.failed(before), self.rules.failed(before._replace(own=own))
            failed |= ((now - was) | own) & events
            repaired |= (was - now) & events
        return failed, repaired

    def _carry_out(self, actions, state, allowed, occasion):
        try:
            after = self.rules.carry_out(state, actions)
            assert after in allowed, f"{self.recovery} recovery does not allow this move"
        except AssertionError as error:
            listed = ", ".join(map(str, actions))
            raise AssertionError(f"{error}: [{listed}] {occasion()}, from the positions {state.positions}") from None
        return after
