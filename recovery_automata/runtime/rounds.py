"""The runtime with monitors: rounds, in which the machines read reports and ends, and act.

`nddft.semantics.rounds` does the same for the step function. Each action is passed on by itself, since a machine may
switch away and back.

A *ladder* is a machine that has commands or switch-overs. A minimised one answers only those inputs rightly that fit
its own view of the positions and of what runs. So it reads one end at a time, and none of what it has not begun. Where
ground has made that view wrong, it is *suspended*, and starts anew from the real positions.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from recovery_automata.automaton import SILENCE, Action, Input, Output
from recovery_automata.runtime.machines import RunningMachines
from recovery_automata.runtime.switches import action_between, is_possible, target_of, user_of

DRY_ROUNDS = 8  # so often in a row a ladder reads silence at once, where ground has kept all its actions back


@dataclass(kw_only=True)
class Rounds(RunningMachines):
    """The state of a network that reads monitors."""

    looking: frozenset[int] = frozenset()  # machines that have acted, and so read the next round even if it is empty
    hindered: frozenset[int] = frozenset()  # ladders that have gone on from an action which was not carried out
    suspended: frozenset[int] = frozenset()  # ladders that read nothing, and start anew once their operations end

    def take_round(
        self, failures: frozenset[str], repairs: frozenset[str], looking: frozenset[int], ends: Collection[str] = ()
    ) -> None:
        """Let each machine read, as one input, the changes in the seen values that it follows and the first end.

        The machines in `looking` read the round even if they see no change. Each further end is a round of its own.
        """
        changes = Input(failures - self.tree.own, repairs & self.tree.own)
        self.tree.change(changes.failed, changes.repaired)
        self.begun = self.begun.difference(ends)
        for name in self.tables.in_file_order(ends) or [""]:
            if name and name not in self.begun:  # or else a new move has restarted it
                self.end_operation(name)
                changes = Input(changes.failed, changes.repaired | {name})
            for index, lookup in enumerate(self.tables.lookups):
                if (index in looking or lookup.sees(changes)) and index not in self.suspended:
                    self.respond(index, self._follow(index, changes))
            changes, looking = SILENCE, frozenset()

    def respond(self, index: int, outputs: Sequence[Output], starting: bool = False) -> None:
        """Carry out the output of a machine, as far as ground allows."""
        if index not in self.tables.ladders:
            self._pass_on(index, outputs)
            return
        given = len(self.actions)
        for turn in range(DRY_ROUNDS + 1):
            self.looking -= {index}
            if not self._pass_on(index, outputs) or starting:
                return
            if len(self.actions) > given or turn == DRY_ROUNDS:
                self.looking |= {index}
                return
            outputs = self._follow(index, SILENCE)

    def settle_rounds(self) -> None:
        """Bring the real gates as near to the plan as ground allows, at the end of a call.

        First, ladders start anew. Spares that the plan gives to other gates are freed, so that gates can swap theirs.
        Then gates make the moves that they have missed. Last, a gate that is off the plan and on a failed child goes
        to a working one.
        """
        tree, network = self.tree, self.tables.network
        for index in sorted(self.suspended):
            if self.ends.keys().isdisjoint(self.tables.ladders[index].awaited):
                self._restart(index)
        before = dict(tree.positions) if network.operations else {}
        for gate, children in network.gates.items() if self.owed else ():
            used = tree.positions[gate]
            if gate in self.owed and used != children[0] and self.allows(gate, children[0]):
                heir = user_of(network, self.plan, used)
                if heir in self.owed and tree.positions[heir] != used and self.allows(heir, used):
                    self._move(gate, children[0])
        for gate in network.gates if self.owed else ():
            if gate in self.owed:
                self._catch_up(gate)
        for gate in network.gates if tree.marked or self.intervenes else ():
            if self.is_astray(gate) and tree.is_gate_failed(gate) and (refuge := self.refuge(tree, gate)):
                self._move(gate, refuge)
                self._arrive(gate)
        for gate in (gate for gate, child in before.items() if tree.positions[gate] != child):
            if gate in network.switch_overs:
                self.begin_operation(network.switch_overs[gate])
            if gate in self.tables.ladder_gates:
                self.suspend(self.tables.owner[gate])

    def suspend(self, index: int) -> None:
        """Stop a ladder where its gates really are."""
        gates = self.tables.network.machines[index].gates
        self.plan.update({gate: self.tree.positions[gate] for gate in gates})
        self.owed, self.looking = self.owed.difference(gates), self.looking - {index}
        self.hindered, self.suspended = self.hindered - {index}, self.suspended | {index}
        self.deadlines[index] = math.inf

    def retry(self) -> None:
        """End the dry runs, and let each ladder start anew that ground has hindered."""
        for name in self.dry_runs:
            self.end_operation(name)
        for index in self.hindered:
            self.suspend(index)

    def _restart(self, index: int) -> None:
        """Put a ladder at rest where its gates are, or else switch it on, and let it read the standing reports."""
        machine, gates = self.tables.network.machines[index], self.tables.network.gates
        state = self.tables.ladders[index].resting_states.get(tuple(self.plan[gate] for gate in machine.gates))
        self.suspended -= {index}
        self.enter(index, state or 0)
        if state is None:
            self.plan.update({gate: gates[gate][0] for gate in machine.gates})
            self.respond(index, [machine.outputs[machine.at_start]], starting=True)
        if self.tables.lookups[index].sees(standing := Input(self.tree.own)):
            self.respond(index, self._follow(index, standing))

    def _pass_on(self, index: int, outputs: Sequence[Output]) -> bool:
        """Apply the possible actions to the plan, and carry out or withhold each. Return whether there were any."""
        network, actions = self.tables.network, [action for output in outputs for action in output.actions]
        timed = [each.gate for each in actions if each.gate in network.switch_overs]
        before = {gate: (self.plan[gate], self.tree.positions[gate]) for gate in timed}
        refused, withheld = len(self.refused), len(self.withheld)
        for action in actions:
            if action.command in self.ends if action.command else not is_possible(network, self.plan, action):
                self.refused.append(action)
            elif action.command:
                self._start(action)
            else:
                self.plan[action.gate] = target_of(network, action)
                self.owed |= {action.gate}
                if not self._catch_up(action.gate):
                    self.withheld.append(action)
        for gate, (planned, real) in before.items():
            if self.plan[gate] != planned:
                self.begin_operation(network.switch_overs[gate], self.tree.positions[gate] == real)
        awaited = [*(each.command for each in actions), *map(network.switch_overs.get, timed)]
        if index in self.tables.ladders and (len(self.withheld) > withheld or not self.dry_runs.isdisjoint(awaited)):
            self.hindered |= {index}
        return len(self.refused) - refused < len(actions)

    def _start(self, action: Action) -> None:
        is_dry = self.is_inhibited(action)
        (self.withheld if is_dry else self.actions).append(action)
        self.begin_operation(action.command, is_dry)

    def _catch_up(self, gate: str) -> bool:
        """Move a gate to its planned child if that is allowed and possible, and return whether it is there."""
        network, positions, planned = self.tables.network, self.tree.positions, self.plan[gate]
        if positions[gate] != planned:
            action = action_between(network, gate, positions[gate], planned)
            if not (self.allows(gate, planned) and is_possible(network, positions, action)):
                return False
            self._move(gate, planned)
        self._arrive(gate)
        return True

    def _move(self, gate: str, child: str) -> None:
        self.actions.append(action_between(self.tables.network, gate, self.tree.positions[gate], child))
        self.tree.place({gate: child})

    def _arrive(self, gate: str) -> None:
        """Note that a gate has no move pending. Its machine reads the next round, in which it can see the effect."""
        self.owed -= {gate}
        if gate in self.tables.owner and gate not in self.tables.ladder_gates:
            self.looking |= {self.tables.owner[gate]}
