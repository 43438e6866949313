"""The rules of docs/reference/semantics.md and recovery.md, one method each."""

from fractions import Fraction
from functools import cache
from itertools import pairwise, product
from math import inf, prod

from nddft.model import BasicEvent, Kind
from tests.naive.operations import OperationRules
from tests.naive.state import ENDED, EXPIRING, LOST, SUCCEEDED, State, reach

PRIORITY = (Kind.PAND, Kind.POR, Kind.SAND)


class Rules(OperationRules):
    drawn = frozenset()  # before the start

    def __init__(self, tree, exact=False):
        if tree.monitors:
            raise ValueError("a tree with monitors needs tests.naive.monitored")
        self.tree = tree
        self.number = (lambda value: Fraction(repr(value))) if exact else float
        self.spare_gates = tree.spare_gates
        self.priority_gates = [gate for gate in tree.gates if gate.kind in PRIORITY]
        self.delays = [gate for gate in tree.gates if gate.kind is Kind.DELAY]
        self.restrictions = [gate for gate in tree.gates if gate.kind in (Kind.SEQ, Kind.MUTEX)]
        self.slot = {gate.name: i for gates in (self.spare_gates, self.priority_gates) for i, gate in enumerate(gates)}
        self.triggers = {
            name: [dep.trigger for dep in tree.dependencies if dep.factor is None and name in dep.dependents]
            for name in tree.nodes
        }
        self.groups = self._evaluation_groups()
        used = {tree.top, *(child for gate in tree.gates for child in gate.children)}
        self.logic_gates = [
            g for g in tree.gates if g.kind is not Kind.MUTEX and (g.kind is not Kind.SEQ or g.name in used)
        ]
        self.parents = self._parents()
        self.ranking = sorted(self.spare_gates, key=lambda gate: self._height(gate.name))
        self.all_positions = tuple(filter(self._exclusive, product(*(gate.children for gate in self.spare_gates))))
        self.initial = State(frozenset(), self.all_positions[0], tuple(() for _ in self.priority_gates))
        for method in ("failed", "active", "live", "switches", "draws", "settle", "pools"):
            setattr(self, method, cache(getattr(self, method)))

    # Structure

    def _evaluation_groups(self):
        """Children before parents, triggers before dependents. The nodes of an FDEP cycle form one group."""
        groups = {}
        for name, node in self.tree.nodes.items():
            inputs = reach(name, lambda each: [*self.tree.children(each), *self.triggers[each]])
            groups.setdefault(inputs, []).append(node)
        return [groups[inputs] for inputs in sorted(groups, key=len)]

    def _parents(self):
        """The parents that count for activation."""
        tree, gates = self.tree, self.logic_gates
        system = reach(tree.top, tree.children)
        return {
            name: [gate for gate in gates if name in gate.children and (gate.name in system or name not in system)]
            for name in tree.nodes
        }

    def _height(self, name):
        return max((1 + self._height(child) for child in self.tree.children(name)), default=0)

    def _exclusive(self, positions):
        return len(self.users(positions)) == sum(
            child != gate.children[0] for gate, child in zip(self.spare_gates, positions, strict=True)
        )

    def users(self, positions):
        """For each node that is in use as a spare, the name of its gate."""
        pairs = zip(self.spare_gates, positions, strict=True)
        return {child: gate.name for gate, child in pairs if child != gate.children[0]}

    def moved(self, positions, gate, child):
        slot = self.slot[gate]
        return (*positions[:slot], child, *positions[slot + 1 :])

    # Status

    def failed(self, state):
        failed = set()
        for group in self.groups:
            while added := [n.name for n in group if n.name not in failed and self._is_failed(n, state, failed)]:
                failed.update(added)
        return frozenset(failed)

    def _is_failed(self, node, state, failed):
        if isinstance(node, BasicEvent):
            return node.name in state.own or not failed.isdisjoint(self.triggers[node.name])
        down = [child in failed for child in node.children]
        match node.kind:
            case Kind.AND | Kind.SEQ:
                return all(down)
            case Kind.OR:
                return any(down)
            case Kind.VOTE:
                return sum(down) >= node.threshold
            case Kind.SPARE:
                return state.positions[self.slot[node.name]] in failed
            case Kind.DELAY:
                return (EXPIRING, node.name) in state.own or (node.name in state.own and any(down))
            case Kind.MUTEX:
                return False
        order = self._order(node, state, failed)
        places = [place for child in node.children for place, tie in enumerate(order) if child in tie]

        def in_order(left, right):
            return left < right or (node.inclusive and left == right)

        match node.kind:
            case Kind.PAND:
                return all(down) and all(in_order(left, right) for left, right in pairwise(places))
            case Kind.POR:
                return down[0] and all(in_order(places[0], other) for other in places[1:])
            case Kind.SAND:
                return all(down) and len(order) == 1
        raise ValueError(f"unknown kind of gate: {node.kind}")

    def _order(self, gate, state, failed):
        """The stored order without the children that work, then, in a tie, those that failed in this step."""
        stored = state.orders[self.slot[gate.name]]
        fresh = frozenset(gate.children).intersection(failed).difference(*stored)
        return tuple(tie for tie in (*(tie & failed for tie in stored), fresh) if tie)

    # Activation

    def active(self, positions):
        def is_active(name):
            return not self.parents[name] or any(
                is_active(gate.name) and (gate.kind is not Kind.SPARE or positions[self.slot[gate.name]] == name)
                for gate in self.parents[name]
            )

        return frozenset(filter(is_active, self.tree.nodes))

    # Timed events

    def timed_events(self, state, seen=None):
        """Yield (rate, own failures afterwards) for all that can happen in a settled state."""
        state = state._replace(own=state.own - {LOST})
        failed = self.failed(state)
        seen = failed if seen is None else seen
        for event in (event for event in self.tree.events if not event.is_operation):
            rate, own = self._change(event, state, failed, seen)
            after = self.failed(State(own, state.positions, state.orders))
            stays_forced = event.name in failed and event.name in after
            forbidden = any(self._violated(g, after) and not self._violated(g, failed) for g in self.restrictions)
            if rate > 0 and not stays_forced and not forbidden:
                yield rate, own
        for gate in (gate for gate in self.delays if gate.delay < inf):
            if gate.name not in state.own | self.held(state) and not failed.isdisjoint(gate.children):
                yield 1 / self.number(gate.delay), state.own | {gate.name, (EXPIRING, gate.name)}
        yield from self.ends(state)

    def _change(self, event, state, failed, seen):
        if event.name not in failed:
            return self._failure_rate(event, state), state.own | {event.name}
        return self.repair_rate(event, seen) if event.name in state.own else 0, state.own - {event.name}

    def _failure_rate(self, event, state):
        factors = [event.rate] if event.name in self.active(state.positions) else [event.rate, event.dormancy]
        for dep in self.tree.dependencies:
            if dep.factor is not None and event.name in dep.dependents and dep.trigger in self.failed(state):
                factors.append(dep.factor)
        return prod(map(self.number, factors))

    def repair_rate(self, event, seen):
        running = [repair.rate for repair in event.conditional_repairs if seen.issuperset(repair.observations)]
        return self.number(event.repair) + self.number(max(running, default=0))

    @staticmethod
    def _violated(gate, failed):
        down = [child in failed for child in gate.children]
        if gate.kind is Kind.MUTEX:
            return sum(down) > 1
        return any(right and not left for left, right in pairwise(down))

    # Recovery. `before` is the state just before the event, `own` are the own failures just after it.

    def answers(self, before, own, recovery):
        """All states that `recovery` can leave after an event, with the operations that it has started."""
        state = before._replace(own=own)
        if recovery == "classic":
            return (self.fixed_order(state),)
        return tuple(
            self.placed(state._replace(own=own | starts), positions)
            for starts in self.possible_starts(own)
            for positions in self.moves(before, own, recovery, starts)
        )

    def first_answers(self, recovery):
        """All states that `recovery` can leave before the first draw."""
        own = self.initial.own
        return tuple(
            self.placed(self.initial._replace(own=own | starts), positions)
            for starts in self.possible_starts(own)[: None if recovery == "global" else 1]
            for positions in self.first_moves(recovery)
        )

    def moves(self, before, own, recovery, starts=frozenset()):
        """All switch positions that `recovery` allows after an event, before or after it `starts` some commands."""
        if recovery == "global":
            return self.all_positions
        if recovery == "local":
            return tuple(self._local_moves(before, own, (), starts))
        if recovery == "rescuing":
            return tuple(self._rescuing_moves(before, own, starts))
        if recovery == "corrective":
            return tuple(self._corrective_moves(before, own, starts))
        if recovery == "classic":
            return (self.fixed_order(before._replace(own=own)).positions,)
        raise ValueError(f"unknown recovery: {recovery}")

    def first_moves(self, recovery):
        """All switch positions that `recovery` allows before the first draw."""
        return self.all_positions if recovery == "global" else (self.initial.positions,)

    def _local_moves(self, before, own, movable=(), starts=frozenset()):
        was, met = self.failed(before), [before._replace(own=each) for each in {own, own | starts}]
        changed_under_old = set().union(*(was ^ self.failed(each) for each in met))
        movable = {*movable, *(gate for gate, name in self.tree.switch_overs.items() if name in before.own - own)}
        for positions, switches in self.switches(before.positions):
            under_new = [self.failed(self.placed(each, positions)) for each in met]
            changed = changed_under_old.union(*(was ^ each for each in under_new))
            failed = frozenset.intersection(*under_new)
            for gate, new, robbed in switches:
                may_move = gate.name in movable or not changed.isdisjoint(gate.children)
                if not ((may_move or robbed) if new == gate.children[0] else (may_move and new not in failed)):
                    break
            else:
                yield positions

    def _rescuing_moves(self, before, own, starts):
        local = list(self._local_moves(before, own))
        changed = self.failed(before) ^ self.failed(State(own, before.positions, before.orders))
        at_once = own | {gate.name for gate in self.delays}

        def works(head, positions):
            return head not in self.failed(self.switched_over(State(at_once, positions, before.orders)))

        in_need = [
            (pool, head)
            for pool, head in self.pools()
            if changed & reach(head, self.tree.children) and not any(works(head, each) for each in local)
        ]
        found = dict.fromkeys(self._local_moves(before, own, (), starts) if starts else local)
        for chosen in product((False, True), repeat=len(in_need)):
            rescued = [each for each, is_chosen in zip(in_need, chosen, strict=True) if is_chosen]
            for positions in self._local_moves(before, own, {gate for pool, _ in rescued for gate in pool}, starts):
                if all(works(head, positions) for _, head in rescued):
                    found[positions] = None
        return found

    def pools(self):
        """Each set of gates that shared spares link, with its head."""
        tree = self.tree

        def rivals(name):
            return [g.name for g in self.spare_gates if set(g.children[1:]) & set(tree.children(name)[1:])]

        def is_on_every_path(node, pool):
            return node == tree.top or not (pool - {node}) & reach(
                tree.top, lambda n: () if n == node else tree.children(n)
            )

        found = []
        for pool in dict.fromkeys(reach(gate.name, rivals) for gate in self.spare_gates):
            if len(pool) > 1 and pool & reach(tree.top, tree.children):
                heads = [name for name in tree.nodes if is_on_every_path(name, pool)]
                found.append((pool, min(heads, key=self._height)))
        return found

    def _corrective_moves(self, before, own, starts):
        event, started = before._replace(own=own), before._replace(own=own | starts)
        met = self.failed(event) | self.failed(started)
        for positions, switches in self.switches(before.positions):
            after, in_use = self.placed(started, positions), self.users(positions)
            failed, without = self.failed(after), self.failed(self.placed(event, positions))
            astray = {gate.name for gate, new, _ in switches if new in without}
            if any(
                gate.name in failed and child not in failed and (child == gate.children[0] or child not in in_use)
                for gate in self.spare_gates
                if gate.name in astray or not self.is_switching(gate.name, after)
                for child in gate.children
            ):
                continue
            for gate, new, robbed in switches:
                old = before.positions[self.slot[gate.name]]
                is_primary, worked = new == gate.children[0], old not in met | failed | without
                works = new not in failed & without
                if (not works and not is_primary) or (
                    worked and not (robbed and old != gate.children[0]) and not (is_primary and works)
                ):
                    break
            else:
                yield positions

    def switches(self, start):
        """For all positions, the gates that differ from `start`: (gate, new child, whether another has its spare)."""
        found = []
        for positions in self.all_positions:
            in_use, changes = self.users(positions), zip(self.spare_gates, start, positions, strict=True)
            found.append((positions, [(gate, new, old in in_use) for gate, old, new in changes if new != old]))
        return found

    def fixed_order(self, state, was=None):
        """With what `was` failed before an event, only gates with a changed child move."""
        failed, in_use = self.failed(state), self.users(state.positions)
        for gate in (gate for gate in self.ranking if was is None or (was ^ failed) & set(gate.children)):
            for child in gate.children:
                is_available = child not in failed and (child == gate.children[0] or child not in in_use)
                is_due = state.positions[self.slot[gate.name]] in failed and not self.is_switching(gate.name, state)
                if is_available and is_due:
                    return self.fixed_order(self.placed(state, self.moved(state.positions, gate.name, child)), was)
        starts = self.demanded(state)
        return self.fixed_order(state._replace(own=state.own | starts), was) if starts else state

    # The rest of a step

    def live(self, positions):
        """The `prob` events that are active. One that is drawn once counts as active from the start on."""
        active = self.active(positions)
        return frozenset(
            e.name for e in self.tree.events if e.probability is not None and (e.drawn_once or e.name in active)
        )

    def draws(self, state, live_before):
        """(Probability, events that fail) for each outcome of drawing the events that have just become active."""
        outcomes = [(self.number(1), frozenset())]
        for name in sorted(self.live(state.positions) - live_before - self.failed(state)):
            p = self.number(self.tree.nodes[name].probability)
            outcomes = [(q * (1 - p), hit) for q, hit in outcomes] + [(q * p, hit | {name}) for q, hit in outcomes]
        return [(q, hit) for q, hit in outcomes if q > 0]

    def sequels(self, state, live_before):
        """After recovery: (probability, state, own failures after a further event), or a settled state and None."""
        further = [(p, state.own | hit if hit else self.overdue(state)) for p, hit in self.draws(state, live_before)]
        return [(p, state, own) if own else (p, self.settle(state), None) for p, own in further]

    def idle_reports(self, state):
        """What a host reports as repaired although no event has repaired it."""
        return set()

    def settle(self, state):
        failed = self.failed(state)
        reset = {gate.name for gate in self.delays if failed.isdisjoint(gate.children)}
        reset |= {(EXPIRING, gate.name) for gate in self.delays}
        reset |= {(mark, name) for mark in (ENDED, SUCCEEDED) for name in self.tree.commands}
        orders = tuple(self._order(gate, state, failed) for gate in self.priority_gates)
        after = State(state.own - reset, state.positions, orders)
        if self.failed(after) == failed:
            return after
        return self.settle(after._replace(own=after.own | {LOST}) if self.is_down(state) else after)

    def is_lost(self, state):
        return LOST in state.own or self.is_down(state)

    def is_down(self, state):
        return self.tree.top in self.failed(state)
