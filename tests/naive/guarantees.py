"""The five guarantees of the runtime, checked against the naive semantics on any calls, impossible ones included."""

from nddft.model import BasicEvent, Kind
from recovery_automata.automaton import Action
from tests.naive.schedule import Schedule
from tests.naive.state import EXPIRING, LOST, State


def _with_marks(rules):
    is_failed = rules._is_failed
    rules._is_failed = lambda node, state, failed: ("marked", node.name) in state.own or is_failed(node, state, failed)
    return rules


class Checker:
    """Follows the calls of a controller that has been started, and raises AssertionError where it breaks a guarantee.

    A call is (verb, *arguments). The controller is anything with the calls and getters of the reference runtime.
    The tree may be a Schedule, whose phases are then announced.
    """

    def __init__(self, tree, controller, has_net, may_park=False, is_fixed_order=False):
        schedule = tree if isinstance(tree, Schedule) else Schedule(tree)
        tree, self.phases, self.phase = schedule.tree, [phase.name for phase in schedule.phases], 0
        self.rules_by_phase = list(map(_with_marks, schedule.rules()))
        self.tree, self.rules, self.controller = tree, self.rules_by_phase[0], controller
        self.has_net, self.may_park, self.is_fixed_order = has_net, may_park, is_fixed_order
        self.gates = {gate.name: gate.children for gate in tree.spare_gates}
        self.events = [event.name for event in tree.events]
        self.delays = [gate.name for gate in tree.gates if gate.kind is Kind.DELAY]
        self.inhibits, self.due = set(), frozenset()
        self.state = self.rules.initial
        self._finish(self._carry_out(controller.start(), self.state), frozenset())

    def random_call(self, dice, ground=True):
        """Mostly what the model allows, so that runs go deep before they leave it."""
        rules, state = self.rules, self.rules.settle(self.state)
        if self.due and dice.chance(0.4):
            return "step", dice.some(sorted(self.due), 1, 2), []
        if self.phases and dice.chance(0.2):
            return "announce", dice.pick([*self.phases, *self.phases[self.phase + 1 :][:1] * 3])
        possible = [own for _, own in rules.timed_events(state)]
        if possible and dice.chance(0.6):
            own = dice.pick(possible)
            return "step", *(
                sorted(n for n in each if isinstance(n, str)) for each in (own - state.own, state.own - own)
            )
        units = list(dict.fromkeys([*self.events, *(child for each in self.gates.values() for child in each)]))
        units = [unit for unit in units if unit not in self.delays]
        spares = [(gate, spare) for gate, children in self.gates.items() for spare in children[1:]]
        verb = dice.pick(["fail", "fail", "repair", "several", *["mark", "mark", "inhibit", "release"] * ground])
        if verb == "mark":
            return dice.pick(["mark_failed", "mark_healthy"]), dice.pick(units)
        if verb == "release" and self.inhibits:
            return verb, dice.pick(sorted(self.inhibits, key=str))
        if verb in ("inhibit", "release"):
            return verb, dice.pick(
                [None, *self.gates, *(Action(kind, *each) for each in spares for kind in ("claim", "free"))]
            )
        if verb == "several":
            return "step", dice.some(self.events + self.delays, 1, 3), dice.some(self.events, 0, 2)
        return (
            ("step", [dice.pick(self.events + self.delays)], [])
            if verb == "fail"
            else ("step", [], [dice.pick(self.events)])
        )

    def call(self, verb, *arguments):
        earlier, before = self.rules, self.state
        own = self._own_after(verb, arguments)
        begins = verb == "announce" and self.phases.index(arguments[0]) > self.phase
        is_draw = verb == "step" and before.own < own and own - before.own <= self.due
        if begins or (own != before.own and not is_draw):
            before = self._settled(before)
            self.state, self.due = before, frozenset()
            own = self._own_after(verb, arguments)
        self.phase = self.phases.index(arguments[0]) if begins else self.phase
        rules = self.rules = self.rules_by_phase[self.phase]
        if verb in ("inhibit", "release"):
            (self.inhibits.add if verb == "inhibit" else self.inhibits.discard)(arguments[0])
        was_behind = self.controller.plan != self.controller.positions
        actions = getattr(self.controller, verb)(*arguments) or []
        met = State(own, before.positions, before.orders)
        after = self._carry_out(actions, met)
        failed, failed_when_met = rules.failed(after), rules.failed(met)
        moves = [
            (g, old, new) for g, old, new in zip(self.gates, met.positions, after.positions, strict=True) if old != new
        ]

        classic = State(own, rules.moves(before, own, "classic")[0], before.orders)
        for gate, _, new in moves:  # 2
            assert new == self.gates[gate][0] or ("marked", new) not in own
            assert new == self.gates[gate][0] or new not in failed or self.may_park or after == classic
        is_possible = is_draw or (verb == "step" and own in [each for _, each in rules.timed_events(before)])
        found = before.own - own
        is_inspection = own < before.own and all(getattr(self.tree.nodes.get(each), "inspection", 0) for each in found)
        is_possible |= begins or (verb == "step" and is_inspection)
        assert begins or verb != "announce" or not actions
        changes = [name for name in own ^ before.own if isinstance(name, str)]
        if not is_possible and verb != "release" and not was_behind and (len(changes) < 2 or self.is_fixed_order):  # 3
            assert all(old in failed_when_met or after == classic for _, old, _ in moves), (
                "a working unit is switched off"
            )
        if self.has_net and not self.inhibits and (begins or own != before.own) and not earlier.is_down(before):  # 5
            assert rules.is_down(classic) or not rules.is_down(after), "the fixed order would have saved the top"
        if begins or own != before.own or moves:
            self._finish(after, earlier.live(before.positions))
        self._check_knowledge(before, earlier.is_down(before))

    def _own_after(self, verb, arguments):
        state, own = self.state, self.state.own
        if verb == "mark_failed":
            return own | {("marked", arguments[0])} | ({arguments[0]} & set(self.events))
        if verb == "mark_healthy":
            return own - {("marked", arguments[0]), arguments[0]}
        if verb != "step":
            return own
        failures, repairs = set(arguments[0]) - set(arguments[1]) - own, set(arguments[1]) - set(arguments[0])
        own = (own | failures) - {name for name in repairs if ("marked", name) not in own}
        own |= {(EXPIRING, name) for name in failures if name in self.delays}
        for name in reversed([name for name in self.tree.nodes if name in failures]):
            without = own - {name, (EXPIRING, name)}
            failed = self.rules.failed(state._replace(own=without))
            if isinstance(self.tree.nodes[name], BasicEvent):
                own = without if name in failed and name not in self.due else own
            elif failed.isdisjoint(self.tree.children(name)):
                own = without
        return own

    def _carry_out(self, actions, state):
        for action in actions:
            assert self.inhibits.isdisjoint((None, action.gate, action)), f"{action} is inhibited"
            user = self.rules.users(state.positions).get(action.spare)
            assert user == (action.gate if action.kind == "free" else None), f"{action} is illegal"
            child = action.spare if action.kind == "claim" else self.gates[action.gate][0]
            state = state._replace(positions=self.rules.moved(state.positions, action.gate, child))
        return state

    def _settled(self, state):
        settled = self.rules.settle(state)
        return settled._replace(own=settled.own - {LOST})

    def _finish(self, after, live_before):
        drawn = self.rules.live(after.positions) - live_before - self.rules.failed(after)
        self.due = frozenset(name for name in drawn if self.tree.nodes[name].probability)
        self.state = after if self.due else self._settled(after)

    def _troubles(self, state):
        failed, users = self.rules.failed(state), self.rules.users(state.positions)
        return {
            gate: any(child not in failed and (child == children[0] or child not in users) for child in children)
            for (gate, children), used in zip(self.gates.items(), state.positions, strict=True)
            if used in failed
        }

    def _check_knowledge(self, before, was_down):
        controller, state = self.controller, self.state
        restrictions = {gate.name for gate in self.tree.gates if gate.kind is Kind.MUTEX}
        assert controller.positions == dict(zip(self.gates, state.positions, strict=True))
        assert (controller.failed_nodes & self.tree.nodes.keys()) - restrictions == self.rules.failed(state)  # 1
        if self.phases:
            assert (controller.phase, controller.top_failed) == (self.phases[self.phase], self.rules.is_down(state))
        now, earlier = self._troubles(state), self._troubles(before)
        assert set(controller.stranded) == {gate for gate, has_child in now.items() if not has_child}  # 4
        waiting = {gate for gate, has_child in now.items() if has_child}
        assert set(controller.held_back) == waiting or (self.inhibits and set(controller.held_back) <= waiting)
        if self.is_fixed_order:
            assert self.inhibits or not waiting, "the fixed order never waits"
        if any(not has_child and earlier.get(gate, True) for gate, has_child in now.items()):
            assert controller.result == "no spare left"
        elif self.rules.is_down(state) and not was_down:
            assert controller.result == "top lost"
        elif set(controller.held_back) - earlier.keys():
            assert controller.result in ("held back", "inhibited", "top lost")
