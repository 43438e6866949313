"""The rules for commands, switch-over times and service. They read no demand that the product has derived."""

from itertools import combinations
from math import inf

from recovery_automata.automaton import Action
from tests.naive.state import ENDED, EXPIRING, SUCCEEDED, reach


class OperationRules:
    def ends(self, state):
        """Yield (rate, own failures afterwards) for each way in which a command or a switch-over can end."""
        for event in self.tree.operations:
            rate, own, command = self.number(event.repair), state.own - {event.name}, event.command
            if event.name in state.own and not command:
                yield rate, own
            elif event.name in state.own:
                own, success = own | {(ENDED, event.name)}, self.number(command.success)
                yield rate * success, own.difference(command.clears) | {(SUCCEEDED, event.name)}
                if success < 1:
                    yield rate * (1 - success), own

    def held(self, state):
        """The DELAY gates that stand still."""
        return {gate for name, command in self.tree.commands.items() if name in state.own for gate in command.holds}

    def overdue(self, state):
        """The own failures once the gates expire that a command has held in vain, or None if there is no such gate."""
        ended = [command for name, command in self.tree.commands.items() if (ENDED, name) in state.own]
        gates = [self.tree.nodes[name] for command in ended for name in command.holds if name not in state.own]
        failed = gates and self.failed(state) & self.failed(self.switched_over(state))
        due = [gate.name for gate in gates if gate.delay < inf and not failed.isdisjoint(gate.children)]
        return state.own.union(due, ((EXPIRING, name) for name in due)) if due else None

    def switched_over(self, state):
        return state._replace(own=state.own.difference(self.tree.switch_overs.values()))

    def is_switching(self, gate, state):
        return self.tree.switch_overs.get(gate) in state.own

    def placed(self, state, positions):
        """The state after the gates have moved to these positions, which starts their switch-overs."""
        started = (
            name
            for gate, name in self.tree.switch_overs.items()
            if state.positions[self.slot[gate]] != positions[self.slot[gate]]
        )
        return state._replace(own=state.own.union(started), positions=positions)

    def possible_starts(self, own):
        """All sets of commands that do not run, the empty one first."""
        idle = [name for name in self.tree.commands if name not in own]
        return [frozenset(each) for size in range(len(idle) + 1) for each in combinations(idle, size)]

    def demanded(self, state):
        """The commands that the fixed order starts once no gate can move."""
        return {
            name
            for name, command in self.tree.commands.items()
            if name not in state.own and any(each in state.own and self._shows(each, state) for each in command.clears)
        }

    def _shows(self, event, state):
        """Whether a path leads from an event to a node that nothing reads, past no spare gate that may yet hide it."""
        hiding = {
            g.name for g in self.spare_gates if g.name not in self.failed(state) or self.is_switching(g.name, state)
        }

        def readers(name):
            gates = (gate.name for gate in self.logic_gates if name in gate.children)
            return {*gates, *(each for each, triggers in self.triggers.items() if name in triggers)}

        ends = [name for name in reach(event, readers) if not readers(name)]
        return not ends or not reach(event, lambda name: readers(name) - hiding).isdisjoint(ends)

    def carry_out(self, state, actions):
        """The state after some actions. An illegal one raises AssertionError."""
        for action in actions:
            if action.kind == "start":
                assert action.command in self.tree.commands.keys() - state.own, f"illegal action: cannot {action}"
                state = state._replace(own=state.own | {action.command})
                continue
            (primary, *spares), user = self.tree.children(action.gate), self.users(state.positions).get(action.spare)
            assert action.spare in spares, f"illegal action: {action.spare} is not a spare of {action.gate}"
            if action.kind == "claim":
                assert user is None, f"illegal action: {action.spare} is in use by {user}"
            else:
                assert user == action.gate, f"illegal action: {action.gate} does not use {action.spare}"
            child = action.spare if action.kind == "claim" else primary
            state = self.placed(state, self.moved(state.positions, action.gate, child))
        return state

    def actions_between(self, before, after):
        """Actions that lead from one state to another. A gate frees its spare only where a claim will not do."""
        moves = [
            each for each in zip(self.spare_gates, before.positions, after.positions, strict=True) if each[1] != each[2]
        ]
        return (
            *(
                Action("free", gate.name, left)
                for gate, left, taken in moves
                if left != gate.children[0] and (taken == gate.children[0] or left in self.users(after.positions))
            ),
            *(Action("claim", gate.name, taken) for gate, _, taken in moves if taken != gate.children[0]),
            *(Action.start(name) for name in self.tree.commands if name in after.own - before.own),
        )

    def tally(self, actions):
        """Per action, the command that it starts or the child that it moves a gate to."""
        return [
            self.tree.children(each.gate)[0] if each.kind == "free" else each.command or each.spare for each in actions
        ]

    def missed(self, state):
        """The share of the service that a settled state does not deliver, if the mission is not lost."""
        failed = self.failed(state._replace(own=state.own.union(gate.name for gate in self.delays)))
        blocks = self.tree.service or [(self.tree.top, 1)]
        return sum(weight for name, weight in blocks if name in failed) / sum(weight for _, weight in blocks)
