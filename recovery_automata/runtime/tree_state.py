"""The state of the tree as the runtime knows it: "State" and "Status" of docs/reference/semantics.md."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from nddft.model import BasicEvent, Demand, Gate, Kind
from recovery_automata.runtime.switches import Positions, differing, user_of
from recovery_automata.runtime.tables import RuntimeTables

_NONE: frozenset[str] = frozenset()
_NOW = 1 << 30  # the rank of a child that has failed in the current step


@dataclass(slots=True)
class TreeState:
    """Own failures, switch positions and failure orders, with the status that follows from them."""

    tables: RuntimeTables
    positions: dict[str, str]  # per spare gate, the child that it uses
    # The events that have failed by themselves or are seen failed, delays, past epochs, and the operations that run.
    own: frozenset[str] = _NONE
    marked: frozenset[str] = _NONE  # units that ground has marked failed
    forced: frozenset[str] = _NONE  # where the logic is not on board: dependents that an output has forced
    expiring: frozenset[str] = _NONE  # delays that have expired in this step
    ranks: tuple[tuple[int, ...], ...] = ()  # per priority gate and child, its place in the failure order, or 0
    failed: set[str] = field(default_factory=set)
    left: Positions = field(default_factory=dict)  # per gate whose switch-over has begun in this step, where it was

    @staticmethod
    def initial(tables: RuntimeTables) -> TreeState:
        """Return the state in which nothing has failed, and every gate is on its primary."""
        primaries = {gate: children[0] for gate, children in tables.network.gates.items()}
        return TreeState(tables, primaries, ranks=tuple((0,) * len(g.children) for g in tables.logic.priority_gates))

    def copy(self) -> TreeState:
        """Return a copy that changes independently."""
        memory = self.own, self.marked, self.forced, self.expiring, self.ranks
        return TreeState(self.tables, dict(self.positions), *memory, set(self.failed), self.left)

    def moved(self, positions: Positions) -> TreeState:
        """Return a copy in which some gates have moved to these positions."""
        twin = self.copy()
        twin.move(positions)
        return twin

    def placed(self, positions: Positions) -> TreeState:
        """Return a copy in which some gates have these positions, without a switch-over for that."""
        twin = self.copy()
        twin.place(positions)
        return twin

    def place(self, positions: Positions) -> None:
        """Set the positions of some gates, without a switch-over for that."""
        moving = differing(self.positions, positions)
        self.positions.update((gate, positions[gate]) for gate in moving)
        self.update(moving)

    def move(self, positions: Positions) -> None:
        """Set the positions of some gates, and start their switch-overs. A move back within a step undoes one."""
        moving = differing(self.positions, positions)
        switch_overs = {gate: name for gate in moving if (name := self.tables.logic.switch_overs.get(gate))}
        for gate, name in switch_overs.items():
            if name not in self.own:
                self.own, self.left = self.own | {name}, {**self.left, gate: self.positions[gate]}
            elif self.left.get(gate) == positions[gate]:
                self.own -= {name}
        self.positions.update((gate, positions[gate]) for gate in moving)
        self.update([*moving, *switch_overs.values()])

    def note_positions(self) -> None:
        """Make the moves so far final, for the switch-overs that they have started."""
        self.left = {}

    def is_switching(self, gate: str) -> bool:
        """Return whether a spare gate is in a switch-over."""
        return self.tables.logic.switch_overs.get(gate) in self.own

    def stays_failed(self, node: str) -> bool:
        """Return whether a node would be failed if every switch-over had ended."""
        twin = self
        if running := self.own.intersection(self.tables.logic.switch_overs.values()):
            (twin := self.copy()).change(repairs=running)
        return node in twin.failed

    def demands(self) -> set[tuple[str, Demand]]:
        """Return the demands that hold, each after its command, which is at rest. A marked event demands nothing."""
        return {
            (name, demand)
            for name, command in self.tables.logic.commands.items()
            for demand in command.demands
            if name not in self.own and demand.event in self.own and demand.event not in self.marked
            if all(gate in self.failed and not self.is_switching(gate) for gate in demand.gates)
        }

    def demanded(self) -> set[str]:
        """Return the commands that the fixed order would start."""
        return {name for name, _ in self.demands()}

    def change(self, failures: frozenset[str] = _NONE, repairs: frozenset[str] = _NONE) -> None:
        """Add and remove own failures."""
        self.own = (self.own | failures) - repairs
        self.expiring = (self.expiring | (failures & self.tables.delays)) - repairs
        logic = self.tables.logic
        self.update((failures | repairs).union(() if logic.later_phases.isdisjoint(failures) else logic.phased_gates))

    @property
    def phase(self) -> int:
        """The number of the current phase."""
        return len(self.own & self.tables.logic.later_phases)

    @property
    def is_top_failed(self) -> bool:
        """Whether the top is known to be failed."""
        return self.tables.logic.top in self.failed

    def is_gate_failed(self, gate: str) -> bool:
        """Return whether the child that a spare gate uses is known to be failed."""
        return self.positions[gate] in self.failed

    def gates_on_failed(self) -> list[str]:
        """Return the spare gates that use a failed child, in file order."""
        holders = self.tables.logic.holders
        gates = [g for child in self.failed & holders.keys() for g in holders[child] if self.positions[g] == child]
        return sorted(gates, key=self.tables.gate_numbers.__getitem__)

    def failed_gates(self) -> list[str]:
        """Return the spare gates on a failed child that are in no switch-over, in the ranking of the fixed order."""
        gates = [gate for gate in self.gates_on_failed() if not self.is_switching(gate)]
        return sorted(gates, key=self.tables.logic.rank.__getitem__)

    def available(self, gate: str) -> Iterator[str]:
        """Yield the children of a gate that work and are its primary or a free spare, from the left."""
        network = self.tables.network
        for place, child in enumerate(network.gates[gate]):
            if child not in self.failed and (place == 0 or user_of(network, self.positions, child) is None):
                yield child

    def dormant(self) -> set[str]:
        """Return the nodes that are not active."""
        found, logic, phase = set[str](), self.tables.logic, self.phase
        for name, parents in logic.activating.items():
            reaching = (each for each in parents if each not in found and self.positions.get(each, name) == name)
            is_reached = any(phase not in logic.ignored.get((name, each), ()) for each in reaching)
            if not is_reached and phase not in logic.awake.get(name, ()):
                found.add(name)
        return found

    def drawable(self) -> set[str]:
        """Return the `prob` events that are active, or whose trigger is failed. Each is drawn when it becomes so."""
        logic = self.tables.logic
        dormant = self.dormant() if logic.drawn else ()
        return {
            event.name
            for event in logic.drawn
            if (
                logic.drawn_by[event.name] in self.failed
                if event.name in logic.drawn_by
                else event.drawn_once or event.name not in dormant
            )
        }

    def undo_draws(self) -> None:
        """Clear the draw of each probabilistic dependency whose trigger works."""
        drawn_by = self.tables.logic.drawn_by
        if stale := [name for name, trigger in drawn_by.items() if name in self.own and trigger not in self.failed]:
            self.change(repairs=frozenset(stale))

    def settle(self) -> bool:
        """End a step: store the failure orders and reset delays. Return whether it has judged the top failed."""
        logic, is_lost = self.tables.logic, self.is_top_failed
        while True:
            self.ranks = tuple(_dense(self._ranks(place)) for place in range(len(logic.priority_gates)))
            self.own -= {gate.name for gate in logic.delays if self.failed.isdisjoint(gate.children)}
            if not self.expiring:
                return is_lost or self.is_top_failed
            expired, self.expiring = self.expiring, _NONE
            self.update(expired)
            self.undo_draws()

    def update(self, changed: Iterable[str]) -> None:
        """Bring the status of these nodes, and of all above them, up to date."""
        logic, failed = self.tables.logic, self.failed
        waiting = sorted({logic.group_of[name] for name in changed if name in logic.group_of})
        listed = set(waiting)
        while waiting:
            group = logic.groups[heapq.heappop(waiting)]
            before = failed.intersection(group)
            failed -= before
            while more := [name for name in group if name not in failed and self._is_failed(name)]:
                failed.update(more)
            for name in before ^ failed.intersection(group):
                for number in {logic.group_of[reader] for reader in logic.readers.get(name, ())} - listed:
                    listed.add(number)
                    heapq.heappush(waiting, number)

    def _is_failed(self, name: str) -> bool:
        node, failed = self.tables.logic.nodes[name], self.failed
        if name in self.marked or name in self.forced or name in self.expiring:
            return True
        if isinstance(node, BasicEvent):
            return name in self.own or not failed.isdisjoint(self.tables.logic.inputs[name])
        if node.kind is Kind.SPARE:
            return self.positions[name] in failed
        if node.kind is Kind.DELAY:
            return name in self.own and not failed.isdisjoint(node.children)
        if node.kind is Kind.PHASED:
            return node.children[0] in failed and self.phase in node.during
        if node.kind in (Kind.PAND, Kind.POR, Kind.SAND):
            return _is_in_order(node, self._ranks(self.tables.logic.priority_gates.index(node)))
        return len(failed.intersection(node.children)) >= node.failures_needed

    def _ranks(self, place: int) -> list[int]:
        pairs = zip(self.tables.logic.priority_gates[place].children, self.ranks[place], strict=True)
        return [(rank or _NOW) * (child in self.failed) for child, rank in pairs]


def _dense(ranks: list[int]) -> tuple[int, ...]:
    """Return the same order with the ranks 1, 2 and so on."""
    distinct = sorted({0, *ranks})
    return tuple(map(distinct.index, ranks))


def _is_in_order(gate: Gate, ranks: list[int]) -> bool:
    def precedes(left: int, right: int) -> bool:
        return left < right or (gate.inclusive and left == right)

    if not ranks[0]:
        return False
    if gate.kind is Kind.POR:
        return all(precedes(ranks[0], rank) for rank in ranks[1:] if rank)
    return all(precedes(*pair) for pair in pairwise(ranks)) if gate.kind is Kind.PAND else len(set(ranks)) == 1
