"""What changes while a network runs, and the steps by which it changes."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import compress, count
from operator import eq
from typing import Any

from recovery_automata.automaton import SILENCE, Action, Input, Output
from recovery_automata.rule import Rule
from recovery_automata.runtime.ground import NO_MACHINE
from recovery_automata.runtime.machines import TakenTransition
from recovery_automata.runtime.recovery import StepRecovery, answer_in_fixed_order, follow_fixed_order
from recovery_automata.runtime.reports import as_read, root_causes, unexpected_causes
from recovery_automata.runtime.rounds import Rounds
from recovery_automata.runtime.switches import actions_between, differing
from recovery_automata.runtime.tables import RuntimeTables
from recovery_automata.runtime.tree_state import TreeState

_NONE: frozenset[str] = frozenset()


@dataclass(kw_only=True)
class RuntimeState(Rounds):
    """All that changes while a network runs: the state of the tree, of the machines and of their timers."""

    due: frozenset[str] = _NONE  # the `prob` events that the last step has drawn. It settles with the next input
    # Of the current call:
    followed: list[tuple[int, Rule]] = field(default_factory=list)  # the rules that applied, each with its machine
    has_lost_top: bool = False

    @staticmethod
    def initial(tables: RuntimeTables) -> RuntimeState:
        """Return the state before switch-on: with the past of the logic, which as a rule has none."""
        tree, steps = TreeState.initial(tables), defaultdict(list)
        for name, node in tables.logic.nodes.items():
            for step, value in node.past:
                steps[step].append((name, value))
        for _, changes in sorted(steps.items()):
            gates = tables.network.gates
            tree = tree.placed({name: gates[name][value] for name, value in changes if name in gates})
            tree.change(*(frozenset(n for n, value in changes if n not in gates and value == k) for k in (1, 0)))
            tree.settle()
        tree.change(frozenset(name for at, name in tables.epochs if at <= 0))  # phases before a network is resumed
        machines = len(tables.lookups)
        return RuntimeState(tree, dict(tree.positions), states=[0] * machines, deadlines=[math.inf] * machines)

    def copy(self) -> RuntimeState:
        """Return a copy that changes independently."""
        names = "states", "deadlines", "actions", "withheld", "refused"
        lists: dict[str, Any] = {name: list(getattr(self, name)) for name in names}
        return replace(self, tree=self.tree.copy(), plan=dict(self.plan), ends=dict(self.ends), **lists)

    def clear(self, logging: bool) -> None:
        """Forget what the last call has done."""
        self.actions, self.withheld, self.refused, self.followed = [], [], [], []
        self.log, self.unexpected, self.begun, self.has_lost_top = [] if logging else None, _NONE, _NONE, False

    def _off(self) -> set[int]:
        return set(compress(count(), map(eq, self.states, self.tables.off_states)))

    # Time

    @property
    def next_epoch(self) -> tuple[float, str]:
        """The time and the name of the first epoch that has not begun. The time is infinite if there is none."""
        return next((epoch for epoch in self.tables.epochs if epoch[1] not in self.tree.own), (math.inf, ""))

    @property
    def deadline(self) -> float:
        """The mission time of the next timeout, epoch or end without a report, or infinity."""
        return min([self.next_epoch[0], *self.deadlines, *self.ends.values()])

    def switch_on(self) -> None:
        """Start the timers, claim the spares that the past has left in use, and take the step of the start."""
        machines, gates = self.tables.network.machines, self.tables.network.gates
        for index in range(len(machines)):
            self.enter(index, 0)
        primaries = {gate: children[0] for gate, children in gates.items()}
        self.actions = list(actions_between(gates, primaries, self.tree.positions))
        self._take({index: [each.outputs[each.at_start]] for index, each in enumerate(machines)}, starting=True)
        self.looking = frozenset()

    def expire(self) -> None:
        """Advance the time to `deadline`, and take the timeouts, the epoch and then the ends that are due."""
        self.now, outputs = self.deadline, {}
        for index, lookup in enumerate(self.tables.lookups):
            if self.deadlines[index] == self.now:
                timeout = lookup.timeouts[self.states[index]]
                if self.log is not None:
                    self.log.append(TakenTransition(index, timeout.state, None, timeout.target))
                self.enter(index, timeout.target)
                outputs[index] = [lookup.machine.outputs[timeout.output]]
        if outputs:
            self._take(outputs)
        at, name = self.next_epoch
        if at == self.now and self.tables.partial:
            self.take_round(frozenset([name]), _NONE, frozenset())
        elif at == self.now:
            self._take_step(Input(frozenset([name])))
        if ends := frozenset(name for name, due in self.ends.items() if due == self.now):
            self.unexpected |= ends - self.dry_runs
            if self.tables.partial:
                self.take_round(_NONE, _NONE, frozenset(), ends)
            else:
                self.take_reports(_NONE, ends)

    def _take(self, outputs: dict[int, list[Output]], starting: bool = False) -> None:
        if not self.tables.partial:
            return self._take_step(SILENCE, outputs, starting)
        for index, each in outputs.items():
            self.respond(index, each, starting)

    # Under full observation

    def take_reports(self, failures: frozenset[str], repairs: frozenset[str]) -> None:
        """Take the step of the root causes among the reports of one call, if there are any."""
        tables, drawn = self.tables, (failures & self.tables.drawn) - self.tree.failed
        if tables.network.expects == "model":
            drawn &= self.due
        elif all(
            each.entry(state, Input(drawn)) is None for each, state in zip(tables.lookups, self.states, strict=True)
        ):
            drawn = _NONE
        if (causes := root_causes(self.tree, failures, repairs, drawn)).events:
            self._take_step(causes)

    def take_mark(self, unit: str, failed: bool) -> None:
        """Take the step of a ground command that marks a unit failed or healthy. It lies outside the model."""
        alone = frozenset([unit])
        marked, reported = (
            self.tree.marked | alone if failed else self.tree.marked - alone,
            alone & self.tables.rank.keys(),
        )
        causes = (
            Input(frozenset(reported - self.tree.own))
            if failed
            else Input(repaired=frozenset(reported & self.tree.own))
        )
        if causes.events or (marked != self.tree.marked and unit not in self.tree.own):
            self._take_step(causes, marked=marked, unexpected=alone)
        self.tree.marked = marked

    def take_phase(self, phase: int) -> None:
        """Take the step in which an announced phase begins. Phases that are skipped begin too, outside the model.

        The current phase changes nothing. Nor does an earlier one, which lies outside the model.
        """
        phases, current = self.tables.network.phases, self.tree.phase
        if phase > current:
            begun = phases[current + 1 : phase + 1]
            self._take_step(Input(frozenset(begun)), unexpected=frozenset(begun[:-1]))
        elif phase < current:
            self.unexpected |= {phases[phase]}

    def _take_step(
        self,
        causes: Input,
        outputs: dict[int, list[Output]] | None = None,
        starting: bool = False,
        marked: frozenset[str] | None = None,
        unexpected: frozenset[str] = _NONE,
    ) -> None:
        """Take one step: the root causes, the strategy's answer in the plan, and then the real moves."""
        tree = self.tree
        if self.due and (causes.repaired or not causes.failed or not causes.failed <= self.due):
            self._settle()
        before, planned_before, intervenes = tree.copy(), tree.placed(self.plan), self.intervenes
        tree.marked = tree.marked if marked is None else marked
        tree.change(causes.failed, causes.repaired)
        tree.update(unexpected)
        planned = tree.placed(self.plan)
        unexpected |= unexpected_causes(before, tree, causes, self.due)
        if intervenes:
            unexpected |= unexpected_causes(planned_before, planned, causes, self.due)
        causes = as_read(tree, causes)
        surprised = self._surprised_machines(causes, unexpected)
        self.leave_model(surprised)
        given, outputs = outputs, self._read(causes, planned) if outputs is None else outputs

        recovery = StepRecovery(planned_before, planned, surprised | self._off(), starting, bool(unexpected))
        recovery.answer(outputs)
        recovery.finish()
        self.refused += recovery.refused
        self.followed += recovery.followed
        self.unexpected |= unexpected
        if given:
            self._note_forcings(given.values(), planned)
        old_plan, self.plan = self.plan, planned.positions
        drawable = before.drawable()
        if starting:
            drawable = {name for name in drawable if self.tables.logic.nodes[name].past}
        self._carry_out(before, old_plan, recovery, intervenes)
        self._end_step(drawable)

    def _surprised_machines(self, causes: Input, unexpected: frozenset[str]) -> set[int]:
        """Return the machines for which this input lies outside the model.

        In the model only `prob` events fail together. A plain table reads several root causes one after another.
        """
        tables = self.tables
        found = {index for name in unexpected for index in tables.concerned.get(name, ())}
        if tables.network.exceptions_only and len(causes.events) > 1:
            for index in {index for name in causes.events for index in tables.concerned.get(name, ())}:
                seen = causes.events & tables.scopes[index]
                if len(seen) > 1 and not seen <= causes.failed & tables.drawn:
                    found.add(index)
        return found

    def leave_model(self, machines: Iterable[int]) -> None:
        """Switch off those of the machines that have transitions. Rules remember nothing, so they stay right."""
        for index in machines:
            if index != NO_MACHINE and (machine := self.tables.network.machines[index]).transitions:
                self.enter(index, machine.off)

    def _read(self, causes: Input, planned: TreeState) -> dict[int, list[Output]]:
        """Let the machines read the root causes, and return their outputs.

        They come one at a time in file order, dependents after the others. The `prob` events that fail come last, as
        one input.
        """
        tables, outputs, held = self.tables, defaultdict[int, list[Output]](list), set[str]()
        drawn = causes.failed & tables.drawn
        single = sorted(tables.in_file_order(causes.events - drawn), key=tables.dependents.__contains__)
        for names in [*(frozenset([name]) for name in single), drawn]:
            if explained := names & causes.failed & held:
                for state in (self.tree, planned):
                    state.change(repairs=explained)
            event = Input((names - explained) & causes.failed, names & causes.repaired)
            for index in sorted({index for name in event.events for index in tables.concerned.get(name, ())}):
                outputs[index] += (found := self._follow(index, event))
                held |= self._note_forcings([found], planned)
        return outputs

    def _note_forcings(self, outputs: Iterable[list[Output]], planned: TreeState) -> set[str]:
        """Apply what outputs say of dependents, unless the whole logic is on board. Return those that they force."""
        forced = set[str]()
        for output in (output for each in outputs for output in each if self.tables.logic.top is None):
            forced.update(output.forces)
            for state in (self.tree, planned):
                state.forced = state.forced.union(output.forces).difference(output.releases)
                state.update(output.forces + output.releases)
        return forced

    def catch_up(self) -> None:
        """Make the planned moves, and start the commands that are owed, as far as ground now allows."""
        before, planned = self.tree.copy(), self.tree.placed(self.plan)
        self._carry_out(before, dict(self.plan), StepRecovery(planned.copy(), planned, self._off()), True)
        if (self.tree.positions, self.tree.own) != (before.positions, before.own):
            self._end_step(before.drawable() - self.due)

    def _carry_out(self, before: TreeState, old_plan: dict[str, str], recovery: StepRecovery, intervenes: bool) -> None:
        """Move the real gates and start commands, as far as ground allows, or as the safety net demands."""
        tables, real = self.tables, self.tree
        network, gates = tables.network, tables.network.gates
        unanswered = {*recovery.without_answer, *self._off(), *[NO_MACHINE] * network.exceptions_only}

        def owner(gate: str) -> int:
            return tables.owner.get(gate, NO_MACHINE)

        state, strayed, withheld = self.follow_plan(before, recovery, lambda g: owner(g) not in unanswered, intervenes)
        if network.safety_net and state.is_top_failed and not before.is_top_failed:
            classic = real.copy()
            answer_in_fixed_order(
                classic,
                lambda gate: next((each for each in classic.available(gate) if self.allows(gate, each)), None),
                lambda command: not self.is_inhibited(Action.start(command)),
            )
            if not classic.is_top_failed:
                other = withheld | (classic.own ^ state.own)
                strayed = {owner(gate) for gate in gates if classic.positions[gate] != self.plan[gate]}
                strayed |= {index for command, index in tables.command_owner.items() if command in other}
                state, withheld = classic, withheld | (classic.demanded() - self.owed)
        self.actions += actions_between(gates, real.positions, state.positions)
        self.actions += (Action.start(name) for name in tables.logic.commands if name in state.own - real.own)
        astray = differing(state.positions, self.plan)
        wanted = {gate: self.plan[gate] for gate in astray if self.plan[gate] != old_plan[gate]}
        self.withheld += actions_between(gates, real.positions, wanted) if self.inhibits else ()
        self.withheld += (Action.start(name) for name in tables.logic.commands if name in withheld)
        self.tree, self.owed = state, (self.owed | withheld) & state.demanded()
        state.note_positions()
        for name, event in network.operations.items():
            has_moved = event.gate and state.positions[event.gate] != real.positions[event.gate]
            if name not in state.own:
                self.ends.pop(name, None)
            elif name not in real.own or has_moved:
                self.begin_operation(name)
        # A table would wait for the end of an operation that has not begun, or meet that of one it does not know of.
        owned = filter(tables.owner.__contains__, astray)
        timed = (g for g in owned if g in tables.logic.switch_overs or network.machines[owner(g)].commands)
        self.leave_model(strayed.union(map(owner, timed)))
        if strayed or intervenes:
            self._plan_anew({gate for gate in gates if owner(gate) in strayed | unanswered})

    def _plan_anew(self, gates: set[str]) -> None:
        """Let the plan of these gates be what the fixed order makes of their real positions, inhibits aside."""
        network, real = self.tables.network, self.tree.positions
        # A gate that the plan sends to a spare which one of these really uses must start from its real position too.
        while more := {
            rival
            for gate in gates
            for rival in network.users.get(real[gate], ())
            if rival not in gates and self.plan[rival] == real[gate] != network.gates[gate][0]
        }:
            self.leave_model(self.tables.owner.get(gate, NO_MACHINE) for gate in more)
            gates |= more
        state = self.tree.placed({gate: child for gate, child in self.plan.items() if gate not in gates})
        follow_fixed_order(state, lambda gate: next(state.available(gate), None) if gate in gates else None)
        self.plan = state.positions

    def _end_step(self, drawable_before: set[str]) -> None:
        """Note the draws that the moves have brought about. Without any, the step settles at once."""
        self.tree.undo_draws()
        self.due = frozenset(self.tree.drawable() - drawable_before - self.tree.failed)
        if not self.due:
            self._settle()

    def _settle(self) -> None:
        expiring, self.due = self.tree.expiring, _NONE
        if self.tree.settle():
            self.has_lost_top |= bool(expiring) and not self.tree.is_top_failed
            if self.tables.network.ends_at_loss:
                self.states, self.deadlines = list(self.tables.off_states), [math.inf] * len(self.states)

    def start_over(self, own: frozenset[str], marked: frozenset[str], positions: dict[str, str]) -> None:
        """Go on from these failures, operations and positions of unknown history, and let the fixed order recover."""
        tables, self.due, self.owed = self.tables, _NONE, _NONE
        tree = self.tree = TreeState.initial(tables).placed(positions)
        tree.change(own & tables.logic.operations)
        tree.marked = marked - tables.rank.keys()
        tree.update(tree.marked)
        tree.change(root_causes(tree, own, _NONE, marked).failed)
        tree.marked = marked
        before, machines = tree.copy(), set(range(len(self.states)))
        planned = tree.copy()
        follow_fixed_order(planned, lambda gate: next(planned.available(gate), None))
        self.plan = planned.positions
        self.leave_model(machines)
        self._carry_out(before, positions, StepRecovery(before, planned, machines, False, True), bool(self.inhibits))
        self._end_step(before.drawable())
        self.restart_machines()

    def restart_machines(self) -> None:
        """Switch on again the machines that are off and need no history.

        Those are the ones without transitions, and those whose units all work on their primaries, as at the start.
        """
        tables, tree = self.tables, self.tree
        if tables.network.ends_at_loss and tree.is_top_failed:
            return
        has_past = bool(tables.network.logic and tables.network.logic.has_past)
        for index in self._off():
            machine = tables.network.machines[index]
            on_primaries = all(tree.positions[g] == self.plan[g] == tables.network.gates[g][0] for g in machine.gates)
            is_as_new = on_primaries and tree.failed.isdisjoint(tables.scopes[index]) and not has_past
            if not machine.transitions or (is_as_new and not machine.at_start):
                self.enter(index, 0)
