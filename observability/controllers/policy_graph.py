"""A strategy as a graph of decisions, each of which knows the switch positions and seen values; and its machine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from nddft.model import FaultTree
from observability.hidden import Observation
from recovery_automata.automaton import NOTHING, SILENCE, Action, Input, Machine, Output, Table, Timeout
from recovery_automata.minimisation import MinimisationLevel, minimise_in_rounds
from synthesis.extraction.machines import SynthesisedMachine
from synthesis.networks import actions_between


@dataclass(frozen=True)
class PolicyNode:
    """A decision: to act and read again, or to wait for a change or a timeout.

    The next decision is the successor that has the observation by then.
    """

    observation: Observation
    move: tuple[int, ...] | None = None  # the new positions
    timeout: float = 0.0
    successors: tuple[int, ...] = ()
    starts: tuple[str, ...] = ()  # commands

    @property
    def acts(self) -> bool:
        """Whether it moves a gate or starts a command."""
        return self.move is not None or bool(self.starts)


def after_action(tree: FaultTree, gates: Sequence[str], decision: PolicyNode) -> Observation:
    """Return the observation just after a decision's action on these gates, before any report."""
    old, new = decision.observation, decision.move or decision.observation.positions
    moved = (gate for gate, one, other in zip(gates, old.positions, new, strict=True) if one != other)
    begun = {*decision.starts, *map(tree.switch_overs.get, moved)}
    running = tuple(runs or each.name in begun for each, runs in zip(tree.operations, old.running, strict=True))
    return Observation(new, old.seen, running)


@dataclass(frozen=True)
class PolicyGraph:
    """A controller for some gates that reads some reports. Decision 0 comes before the start."""

    gates: tuple[str, ...]
    reports: tuple[str, ...]
    decisions: tuple[PolicyNode, ...]
    is_truncated: bool = False  # some successors are missing
    operations: tuple[str, ...] = ()  # those of `Observation.running`

    @property
    def has_timeouts(self) -> bool:
        """Whether some decision waits for a timeout."""
        return any(each.timeout for each in self.decisions)

    def join_moves(self) -> PolicyGraph:
        """Return the graph in which two moves with nothing to learn between them are one.

        That is sound if the position in between cannot change what is seen later, and nothing is drawn.
        """
        decisions = list(self.decisions)
        for number, first in enumerate(decisions):
            while first.move and len(first.successors) == 1:
                second = decisions[first.successors[0]]
                if second.move in (None, first.observation.positions) or self.operations:
                    break
                first = decisions[number] = replace(first, move=second.move, successors=second.successors)
        return replace(self, decisions=tuple(decisions))

    def minimise(self, tree: FaultTree, level: MinimisationLevel, keep_timers: bool = True) -> SynthesisedMachine:
        """Return the graph's minimised machine.

        Without `keep_timers`, a smaller machine may let a timer run on that the graph would restart.
        """
        if self.is_truncated and level != "none":  # an input without an entry is not impossible
            level = "trace"
        return SynthesisedMachine(*minimise_in_rounds(self._machine(tree), level, keep_timers), self.is_truncated)

    def _machine(self, tree: FaultTree) -> Machine:
        """Return the graph as a machine, with an entry for exactly the inputs that can occur.

        A state of it is a decision that has been carried out.
        """
        decisions, outputs, inputs = self.decisions, {NOTHING: 0}, dict[Input, int]()

        def output(old: tuple[int, ...], new: tuple[int, ...] | None, starts: tuple[str, ...] = ()) -> int:
            before, after = (
                {gate: tree.children(gate)[place] for gate, place in zip(self.gates, each, strict=True)}
                for each in (old, new or old)
            )
            actions = *actions_between(tree, before, after), *map(Action.start, starts)
            return outputs.setdefault(Output(actions), len(outputs))

        first = 0
        while decisions[first].acts:
            begun, after = self._begun(tree, first), decisions[first].successors
            first = next(each for each in after if decisions[each].observation == begun)
        order, state, entries, timeouts = [first], {first: 0}, [], []
        for number in order:  # grows on the way
            here = decisions[number]
            for following in here.successors:
                there, target = decisions[following], self._resting_after(tree, following)
                if state.setdefault(target, len(order)) == len(order):
                    order.append(target)
                actions = output(there.observation.positions, there.move, there.starts)
                if here.acts or there.observation != here.observation:
                    changes = self._changes(self._begun(tree, number), there.observation)
                    entries.append((state[number], inputs.setdefault(changes, len(inputs)), actions, state[target]))
                elif following != number:
                    timeouts.append(Timeout(state[number], here.timeout, actions, state[target]))
                if target != following:
                    entries.append((state[target], inputs.setdefault(SILENCE, len(inputs)), 0, state[target]))
        table = Table.from_entries(len(order), *(zip(*entries, strict=True) if entries else ([], [], [], [])))
        begun = decisions[first].observation
        starts = tuple(
            name for name, runs in zip(self.operations, begun.running, strict=True) if runs and name in tree.commands
        )
        at_start = output(decisions[0].observation.positions, begun.positions, starts)
        return Machine(self.gates, tuple(inputs), tuple(outputs), table, at_start, tuple(timeouts))

    def _resting_after(self, tree: FaultTree, number: int) -> int:
        """Return the decision whose state serves for this one.

        An action needs none if silence leads to waiting, and that answers all else as the action does.
        """
        move = self.decisions[number]
        for following in move.successors if move.acts and not self.is_truncated else ():
            after = self.decisions[following]
            is_silent = not after.acts and after.observation == self._begun(tree, number)
            if is_silent and {following, *after.successors}.issuperset(move.successors):
                return following
        return number

    def _begun(self, tree: FaultTree, number: int) -> Observation:
        return after_action(tree, self.gates, self.decisions[number])

    def _changes(self, before: Observation, after: Observation) -> Input:
        changed = [
            (name, new) for name, old, new in zip(self.reports, before.seen, after.seen, strict=True) if old != new
        ]
        changed += [
            (name, False)
            for name, old, new in zip(self.operations, before.running, after.running, strict=True)
            if old and not new
        ]
        return Input(
            frozenset(name for name, new in changed if new), frozenset(name for name, new in changed if not new)
        )
