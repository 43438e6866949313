"""Ground control. It stands between the machines and the switches.

The machines never learn of it: they go on moving the gates of a *plan*. The real gates follow the plan as far as ground
allows, and one that is off the plan falls back on the fixed order when its child fails.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

from recovery_automata.automaton import Action
from recovery_automata.runtime.switches import action_between, is_legal, target_of, user_of

if TYPE_CHECKING:
    from recovery_automata.runtime.run import Run

Scope = Action | str | None  # of an inhibit: one action, one gate, or everything
Trouble = Literal["inhibited", "no spare left"]


@dataclass
class Ground:
    plan: dict[str, str]  # where the machines believe the gates to be
    inhibits: frozenset[Scope] = frozenset()
    marked: frozenset[str] = frozenset()  # failed, whatever is reported
    owed: frozenset[str] = frozenset()  # gates that the plan has moved without them
    withheld: list[Action] = field(default_factory=list)  # in this call

    def fork(self) -> Ground:
        return replace(self, plan=dict(self.plan), withheld=[])

    @property
    def state(self) -> Hashable:
        return tuple(self.plan.values()), self.inhibits, self.marked, self.owed

    def is_idle(self, run: Run) -> bool:
        return not (self.inhibits or self.marked) and self.plan == run.positions

    def pass_on(self, run: Run, action: Action) -> None:
        """An action of a machine, which is legal in the plan."""
        self.plan[action.gate] = target_of(run.tables, action)
        self.owed |= {action.gate}
        if not self._catch_up(run, action.gate):
            self.withheld.append(action)

    def settle(self, run: Run) -> None:
        """At the end of each call. Spares are given up before any is claimed, so gates can swap theirs."""
        gates = run.tables.network.gates
        for gate, children in gates.items():
            used = run.positions[gate]
            if gate in self.owed and used != children[0] and self._allows(run, gate, children[0]):
                heir = user_of(run.tables, self.plan, used)
                if heir in self.owed and run.positions[heir] != used and self._allows(run, heir, used):
                    self._move(run, gate, children[0])
        for gate in gates:
            if gate in self.owed:
                self._catch_up(run, gate)
        for gate in gates:
            if self._is_astray(run, gate) and self.is_down(run, run.positions[gate]):
                refuge = next((child for child in self._refuges(run, gate) if self._allows(run, gate, child)), None)
                if refuge is not None:
                    self._move(run, gate, refuge)
                    self._arrive(run, gate)

    def is_down(self, run: Run, unit: str) -> bool:
        return unit in self.marked or unit in run.roots or run.is_held(unit)

    def trouble(self, run: Run, gate: str) -> Trouble | None:
        """After `settle`, only an inhibit keeps a gate from a refuge. A machine may leave one failed on purpose."""
        if not self.is_down(run, run.positions[gate]):
            return None
        if not self._refuges(run, gate):
            return "no spare left"
        return "inhibited" if self._is_astray(run, gate) else None

    def _refuges(self, run: Run, gate: str) -> list[str]:
        """The children that work and can be had: the planned one first."""
        children = run.tables.network.gates[gate]
        working = [child for child in (self.plan[gate], *children) if not self.is_down(run, child)]
        return [child for child in working if child == children[0] or user_of(run.tables, run.positions, child) is None]

    def _is_astray(self, run: Run, gate: str) -> bool:
        """Whether its machine cannot know how the gate stands."""
        used = run.positions[gate]
        return used != self.plan[gate] or (used in self.marked and used not in run.tables.rank)

    def _allows(self, run: Run, gate: str, child: str) -> bool:
        action = action_between(run.tables, gate, run.positions[gate], child)
        return self.inhibits.isdisjoint((None, gate, action)) and not (action.kind == "claim" and child in self.marked)

    def _catch_up(self, run: Run, gate: str) -> bool:
        used, planned = run.positions[gate], self.plan[gate]
        if used != planned:
            action = action_between(run.tables, gate, used, planned)
            if not (self._allows(run, gate, planned) and is_legal(run.tables, run.positions, run.roots, action)):
                return False
            self._move(run, gate, planned)
        self._arrive(run, gate)
        return True

    def _move(self, run: Run, gate: str, child: str) -> None:
        run.actions.append(action_between(run.tables, gate, run.positions[gate], child))
        run.positions[gate] = child

    def _arrive(self, run: Run, gate: str) -> None:
        """A machine that probes looks at the effect of an action only once that has been carried out."""
        self.owed -= {gate}
        if run.tables.partial and gate in run.tables.owner:
            run.looking |= {run.tables.owner[gate]}
