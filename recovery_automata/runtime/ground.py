"""Ground control, which stands between the strategy and the switches.

The strategy never learns of inhibits: it goes on moving the gates of a *plan*. The real gates follow the plan as far as
ground allows, and one that is off the plan falls back on the fixed order when its child fails. Commands
have no plan: they start in the real tree, or not at all.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from recovery_automata.automaton import Action
from recovery_automata.runtime.recovery import StepRecovery, follow_fixed_order
from recovery_automata.runtime.switches import action_between, actions_between
from recovery_automata.runtime.tree_state import TreeState

InhibitScope = Action | str | None  # of an inhibit: one action, one gate or command, or everything
NO_MACHINE = -1  # the owner of the gates that no machine switches


@dataclass
class GroundControl:
    """The real state of the tree, the plan, and the inhibits between them."""

    tree: TreeState
    plan: dict[str, str]  # where the strategy believes the gates to be
    inhibits: frozenset[InhibitScope] = frozenset()
    # Without monitors, the commands that were withheld and are still demanded. With them, the gates with a move
    # pending: the plan has moved, and they have not.
    owed: frozenset[str] = frozenset()
    # Of the current call:
    actions: list[Action] = field(default_factory=list)
    withheld: list[Action] = field(default_factory=list)

    @property
    def intervenes(self) -> bool:
        """Whether something is inhibited, or a gate is off the plan."""
        return bool(self.inhibits) or self.plan != self.tree.positions

    def is_inhibited(self, action: Action) -> bool:
        """Return whether an inhibit covers this action."""
        return not self.inhibits.isdisjoint((None, action.gate or action.command, action))

    def allows(self, gate: str, child: str) -> bool:
        """Return whether ground lets a gate go from its real position to a child.

        A ladder goes round all children, so it is kept from a marked primary too.
        """
        action = action_between(self.tree.tables.network, gate, self.tree.positions[gate], child)
        if child == self.tree.positions[gate]:
            return True
        heeds_marks = action.kind == "claim" or gate in self.tree.tables.ladder_gates
        return not self.is_inhibited(action) and not (heeds_marks and child in self.tree.marked)

    def refuge(self, state: TreeState, gate: str) -> str | None:
        """Return the available child that ground lets a gate go to: the planned one, or else the leftmost."""
        allowed = [child for child in state.available(gate) if self.allows(gate, child)]
        return self.plan[gate] if self.plan[gate] in allowed else next(iter(allowed), None)

    # Under full observation the gates of a machine make all their planned moves, or none.

    def follow_plan(
        self, before: TreeState, recovery: StepRecovery, has_answer: Callable[[str], bool], intervenes: bool
    ) -> tuple[TreeState, set[int], set[str]]:
        """Return the state after the moves and starts that ground allows, the machines astray, and the starts withheld.

        A command takes a block out, so the gates are served again after each start. A machine whose start is withheld
        is overruled, since it may be holding a gate back for that command.
        """
        owner, withheld, overruled = self.tree.tables.command_owner, set[str](), set[int]()
        known = set() if recovery.starting else before.demands()
        while True:
            state, strayed = self.reachable_state(has_answer) if intervenes else (self.tree.moved(self.plan), set())
            new = {name for name, _ in state.demands() - known}
            wanted = {name for name in state.demanded() if name in self.owed or recovery.serves(name, name in new)}
            wanted |= recovery.starts - state.own
            started = frozenset(name for name in wanted if not self.is_inhibited(Action.start(name)))
            blocked = wanted - started - withheld - (self.owed - new - recovery.starts)
            if not (started or blocked):
                return state, strayed | overruled, withheld
            withheld |= blocked
            overruled |= {owner[name] for name in blocked if name in owner}
            recovery.overruled |= overruled
            self.tree = self.tree.copy()
            for each in (self.tree, recovery.state):
                each.change(started)
            recovery.follow_built_in()
            self.plan = recovery.state.positions

    def reachable_state(self, has_answer: Callable[[str], bool]) -> tuple[TreeState, set[int]]:
        """Return the state as near to the plan as ground allows, and the machines whose gates have left the plan.

        A failed gate is then served by the fixed order, unless it `has_answer` and is as the plan wants it.
        """
        real, tables = self.tree, self.tree.tables
        network, planned = tables.network, real.moved(self.plan)
        groups: dict[int, dict[str, str]] = {}
        for gate, child in self.plan.items():
            if child != real.positions[gate]:
                groups.setdefault(tables.owner.get(gate, NO_MACHINE), {})[gate] = child
        blocked: Collection[int] = [
            owner
            for owner, moves in groups.items()
            if any(map(self.is_inhibited, actions_between(network.gates, real.positions, moves)))
        ]
        while True:
            groups = {owner: moves for owner, moves in groups.items() if owner not in blocked}
            state = real.moved({gate: child for moves in groups.values() for gate, child in moves.items()})
            blocked = [owner for owner, moves in groups.items() if any(_is_bad_claim(state, gate) for gate in moves)]
            if not blocked:
                break

        def choose(gate: str) -> str | None:
            as_planned = state.positions[gate] == self.plan[gate] and planned.is_gate_failed(gate)
            return None if as_planned and has_answer(gate) else self.refuge(state, gate)

        reached = dict(state.positions)
        follow_fixed_order(state, choose)
        strayed = (gate for gate, child in state.positions.items() if child not in (reached[gate], self.plan[gate]))
        return state, {tables.owner.get(gate, NO_MACHINE) for gate in strayed}

    def is_astray(self, gate: str) -> bool:
        """Return whether the gate is off the plan, or with monitors uses a child whose mark no machine can read."""
        used, tables = self.tree.positions[gate], self.tree.tables
        return used != self.plan[gate] or (tables.partial and used in self.tree.marked and used not in tables.rank)


def _is_bad_claim(state: TreeState, gate: str) -> bool:
    """Return whether a gate has come to a spare that it must not claim, or that another gate still uses."""
    network, spare = state.tables.network, state.positions[gate]
    if spare == network.gates[gate][0]:
        return False
    shared = sum(state.positions[user] == spare for user in network.users[spare]) > 1
    return shared or spare in (state.marked if network.may_claim_failed else state.failed)
