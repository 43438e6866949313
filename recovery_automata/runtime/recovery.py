"""The recovery of one step under full observation: the machines' outputs, their rules, then what is built in.

`nddft.semantics.controlled` does the same for the step function.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain, groupby
from operator import attrgetter

from nddft.model import Gate
from recovery_automata.automaton import Action, Machine, Output
from recovery_automata.rule import Rule, RuleCondition, RuleEvent
from recovery_automata.runtime.switches import is_possible, target_of, user_of
from recovery_automata.runtime.tree_state import TreeState

MOVES_PER_GATE = 4  # the built-in recovery ends after so many. It needs more than one only where a POR is below a gate
ChildChoice = Callable[[str], str | None]  # from a failed gate to the child that it goes to, if any


def follow_fixed_order(state: TreeState, choose: ChildChoice, rearrange: Callable[[], bool] = bool) -> None:
    """Move the first failed gate for which a child is chosen, until there is none and `rearrange` moves none either."""
    for _ in range(MOVES_PER_GATE * len(state.positions)):
        move = next(((gate, child) for gate in state.failed_gates() if (child := choose(gate))), None)
        if move:
            state.move(dict([move]))
        elif not rearrange():
            return


def answer_in_fixed_order(state: TreeState, choose: ChildChoice, may_start: Callable[[str], bool]) -> None:
    """Move the gates, and start the commands that are then demanded. Since those take blocks out, repeat."""
    follow_fixed_order(state, choose)
    while started := frozenset(filter(may_start, state.demanded())):
        state.change(started)
        follow_fixed_order(state, choose)


def augmenting_path(state: TreeState, gate: str, movable: Collection[str]) -> dict[str, str]:
    """Return the shortest chain of moves that frees a working spare for a failed gate, or nothing if there is none.

    Each other gate of the chain is `movable` and at rest, and goes from a working spare to another working child.
    """
    network = state.tables.network
    taker: dict[str, str | None] = {gate: None}  # per gate of the search, the one that would take its spare
    for holder in (queue := [gate]):
        if child := next(state.available(holder), None):
            moves, following = {holder: child}, holder
            while earlier := taker[following]:
                moves[earlier], following = state.positions[following], earlier
            return moves
        for spare in network.gates[holder][1:]:
            user = user_of(network, state.positions, spare)
            is_new = user in movable and user not in taker and spare not in state.failed
            if user is not None and is_new and not state.is_switching(user):
                taker[user] = holder
                queue.append(user)
    return {}


class StepRecovery:
    """The moves of one step. `state` is the tree just after the step's event, and is moved in place.

    `without_answer` are the machines that are off, or for which the input lies outside the model. The commands that
    outputs and rules ask for are only noted in `starts`: see `ground.GroundControl.follow_plan`.
    """

    def __init__(
        self,
        before: TreeState,
        state: TreeState,
        without_answer: set[int],
        starting: bool = False,
        is_unexpected: bool = False,
    ) -> None:
        self.before, self.state, self.starting, self.is_unexpected = before, state, starting, is_unexpected
        self.tables, self.network = state.tables, state.tables.network
        self.without_answer = without_answer
        self.refused: list[Action] = []
        self.followed: list[tuple[int, Rule]] = []
        self.starts: set[str] = set()
        self._after_event = frozenset(state.failed)
        self._answered: set[str] = set()  # the gates and commands that an output or a rule has settled
        self._with_output: set[int] = set()  # the machines that have given one
        self.overruled: set[int] = set()  # the machines of which a claim was refused, or a start withheld

    def answer(self, outputs: Mapping[int, Sequence[Output]]) -> None:
        """Let each machine answer in turn that has outputs, or a rule for something that has changed by then."""
        listeners, index = self.tables.listeners, -1
        while True:
            changed = self.before.failed ^ self.state.failed | ({""} if self.starting else set())
            due = chain(outputs, *(listeners[name] for name in changed & listeners.keys()))
            if not (later := [each for each in due if each > index and each not in self.without_answer]):
                return
            index = min(later)
            self._answer(index, outputs.get(index, ()))

    def _answer(self, index: int, outputs: Sequence[Output]) -> None:
        """Carry out the outputs that a machine gives in this step, or without any its rules."""
        machine, state = self.network.machines[index], self.state
        old = {gate: state.positions[gate] for gate in machine.gates}
        if answers := [output for output in outputs if output.actions or output.holds]:
            self._answered.update(machine.gates, machine.commands)
            self._with_output.add(index)
            self._carry_out(index, (action for output in answers for action in output.actions))
        else:
            for gate, rules in groupby(machine.rules, attrgetter("gate")):
                if rule := next(filter(self._applies, rules), None):
                    self._answered.add(gate)
                    self.followed.append((index, rule))
                    self._carry_out(index, self._actions(rule))
        claims = [Action("claim", gate, state.positions[gate]) for gate in old if state.positions[gate] != old[gate]]
        if failed := [each for each in claims if self._is_forbidden(each)]:
            self.refused += failed
            self.overruled.add(index)
            self.starts.difference_update(machine.commands)
            state.move(old)

    def finish(self) -> None:
        """Let the built-in recovery move the gates, and rescue where the strategy asks for that."""
        self.follow_built_in()
        for index, machine in enumerate(self.network.machines):
            node = machine.rescues
            is_new = node and self.state.stays_failed(node) and not self.before.stays_failed(node)
            if is_new and index not in self.without_answer and index not in self._with_output:
                self._rescue(machine)

    def serves(self, command: str, is_new: bool) -> bool:
        """Return whether the fixed order may start a demanded command. `is_new` says that the step has a new demand."""
        owner = self.tables.command_owner.get(command)
        if owner is None:
            return self.network.exceptions_only or self.is_unexpected
        if owner in self.without_answer or owner in self.overruled:
            return True
        return is_new and self.network.exceptions_only and command not in self._answered

    def follow_built_in(self) -> None:
        """Follow the fixed order wherever the strategy has given no answer, and rearrange where it asks for that."""
        network, state, owner = self.network, self.state, self.tables.owner

        def is_served(gate: str) -> bool:
            if gate not in owner:
                return network.exceptions_only or (self.is_unexpected and self._has_changed_child(gate))
            if owner[gate] in self.without_answer or owner[gate] in self.overruled:
                return True
            if gate in self._answered or not network.exceptions_only:
                return False
            return network.recovery == "corrective" or self._has_changed_child(gate)

        def rearrange() -> bool:
            for gate in state.failed_gates():
                if gate in owner and owner[gate] not in self.without_answer and is_served(gate):
                    machine = network.machines[owner[gate]]
                    movable = set(machine.gates) - self._answered if machine.rearranges else ()
                    if moves := augmenting_path(state, gate, movable):
                        state.move(moves)
                        return True
            return False

        follow_fixed_order(
            state, lambda gate: next(state.available(gate), None) if is_served(gate) else None, rearrange
        )

    def _rescue(self, machine: Machine) -> None:
        """Give failed gates a spare until the machine's node works again, or else leave all as it is.

        The shortest chain of moves comes first, and among those one for a gate whose child has changed.
        """
        state = self.state
        old = {gate: state.positions[gate] for gate in machine.gates}
        for _ in machine.gates:
            failed = sorted((g for g in state.failed_gates() if g in old), key=lambda g: not self._has_changed_child(g))
            if not (chains := [moves for gate in failed if (moves := augmenting_path(state, gate, old))]):
                break
            state.move(min(chains, key=len))
            if not state.stays_failed(machine.rescues or ""):
                return
        state.move(old)

    def _has_changed_child(self, gate: str) -> bool:
        node = self.tables.logic.nodes.get(gate)
        if self.starting and isinstance(node, Gate) and node.undecided:
            return True
        if self.before.is_switching(gate) and self.tables.logic.switch_overs[gate] not in self._after_event:
            return True
        return any(
            not (child in self.before.failed) == (child in self._after_event) == (child in self.state.failed)
            for child in self.network.gates[gate]
        )

    def _is_forbidden(self, claim: Action) -> bool:
        if claim.spare == self.network.gates[claim.gate][0]:
            return False
        return claim.spare in (self.state.marked if self.network.may_claim_failed else self.state.failed)

    def _carry_out(self, index: int, actions: Iterable[Action]) -> None:
        """Carry out the legal actions. A spare that a later move could bring back is judged only after them all."""
        for action in actions:
            is_claim = action.kind == "claim"
            if action.command:
                if action.command in self.state.own or action.command in self.starts:
                    self.refused.append(action)
                else:
                    self.starts.add(action.command)
            elif not is_possible(self.network, self.state.positions, action) or (
                is_claim and action.spare not in self.tables.logic.switched and self._is_forbidden(action)
            ):
                self.refused.append(action)
                if is_claim and self.state.positions[action.gate] != action.spare:
                    self.overruled.add(index)
            else:
                self.state.move({action.gate: target_of(self.network, action)})

    def _applies(self, rule: Rule) -> bool:
        holds = self._holds
        return any(map(self._occurs, rule.when)) and all(map(holds, rule.provided)) and not any(map(holds, rule.unless))

    def _occurs(self, change: RuleEvent) -> bool:
        if change.kind == "start":
            return self.starting
        was, now = (change.name in each.failed for each in (self.before, self.state))
        return was != now and now == (change.kind == "fails")

    def _holds(self, fact: RuleCondition) -> bool:
        if fact.kind == "uses":
            return self.state.positions[fact.name] == fact.child
        if fact.kind == "busy":
            return user_of(self.network, self.state.positions, fact.name) is not None
        return fact.name in (self.state.own if fact.kind == "root" else self.state.failed)

    def _actions(self, rule: Rule) -> Iterator[Action]:
        """Yield the actions of a rule's moves. One that would change nothing is left out, unless it is a `free`."""
        positions: Mapping[str, str] = self.state.positions
        for kind, gate, spare in rule.moves:
            if kind == "start":
                if gate not in self.state.own and gate not in self.starts:
                    yield Action.start(gate)
            elif kind == "free":
                yield Action("free", gate, spare)
            elif kind == "return":
                if positions[gate] != self.network.gates[gate][0]:
                    yield Action("free", gate, positions[gate])
            elif positions[gate] != spare:
                if kind == "take" and (user := user_of(self.network, positions, spare)):
                    yield Action("free", user, spare)
                yield Action("claim", gate, spare)
