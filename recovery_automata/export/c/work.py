"""Upper bounds on the work of the interpreter, in reads of one cell of the table.

Each name below bounds the C function of that name, whatever the state and the reports are. A loop that reads no cell
runs over the names, the gates or the bytes of the state.
"""

from __future__ import annotations

from typing import NamedTuple

from nddft.model import Kind
from recovery_automata.export.c.encoding import EncodedMachine
from recovery_automata.export.c.layout import MemoryLayout
from recovery_automata.export.c.numbering import Numbering
from recovery_automata.export.c.table import RomTable
from recovery_automata.runtime.recovery import MOVES_PER_GATE
from recovery_automata.runtime.rounds import DRY_ROUNDS

_IS_SEALED = 8


class WorkBounds(NamedTuple):
    """Upper bounds on the number of table reads in one call."""

    one_report: int  # a step with at most one report
    any_step: int
    tick: int


def worst_work(numbering: Numbering, table: RomTable, layout: MemoryLayout) -> WorkBounds:
    """Return upper bounds on the table reads of a step and of a tick."""
    reads, tables, options = _Reads(numbering, table), numbering.tables, numbering.options
    gather = (
        2 * layout.names - len(tables.rank) + 1 + len(tables.network.epochs)
    )  # one without an ID may seem to have it
    around = _IS_SEALED + reads.evaluate + 2 * reads.troubles
    clock = 4 * len(tables.epochs) + 10 + 9 * layout.timers
    around += layout.operations
    if tables.partial:
        around += reads.settle_rounds()
        one, many = reads.take_round(1), reads.take_round(layout.operations)
        expire = sum(reads.respond(each) for each in table.machines if each.machine.timeouts) + one * options["epochs"]
    else:
        one, many = reads.take_reports(1), reads.take_reports(len(tables.rank))
        expire = (options["timeouts"] + options["epochs"]) * reads.go_through(1)
    tick = (
        around + clock + expire + many * options["operations"] if tables.has_timers or layout.operations else _IS_SEALED
    )
    return WorkBounds(around + gather + one, around + 2 * layout.reports * gather + many, tick)


class _Reads:
    def __init__(self, numbering: Numbering, table: RomTable) -> None:
        self._tables, self._options, self._table = numbering.tables, numbering.options, table
        network, logic = self._tables.network, table.logic
        self._widths = {gate: len(children) for gate, children in network.gates.items()}
        self._gates = gates = len(self._widths)
        self._children = sum(self._widths.values())
        self._gate_of, self._user_of = gates.bit_length(), 2 * gates

        def sweep(groups: list[list[str]]) -> int:
            rounds = (len(group) * sum(6 + len(logic.inputs[name]) for name in group) for group in groups)
            return sum(rounds) + 2 * gates

        self._phases = len(network.phases)
        self._is_during = 2 * bool(network.phases)  # with the look-up of its set
        commands, self._operations = self._tables.logic.commands.values(), len(network.operations)
        self._is_switching, self._commands = int(self._options["commands"]), len(commands)
        self.evaluate = sweep(logic.groups) + self._phases + (self._operations + 3 * gates) * self._is_switching
        self._evaluate_moves = sweep([group for group in logic.groups if group[0] in self._tables.logic.switched])
        self._evaluate_moves = self.evaluate if self._is_switching else self._evaluate_moves
        self._stays_failed = (gates + self.evaluate) * self._is_switching
        # `is_demanded`, once for each command:
        self._demands = sum(3 + sum(3 + 2 * len(each.gates) for each in command.demands) for command in commands)
        self._read_ends = sum(7 + 2 * len(command.clears) for command in commands)
        self._find_dormant = sum(
            3 + self._is_during + (4 + self._is_during) * len(parents) for parents in logic.sleepers.values()
        )
        self.troubles = 7 * gates + 2 * self._children + self._demands * self._is_switching
        # Without a POR no move fails a node, so each turn of the fixed order leaves one failed gate less.
        has_por = any(gate.kind is Kind.POR for gate in self._tables.logic.priority_gates)
        self._turns = MOVES_PER_GATE * gates if has_por else gates + 1

    # Machines

    def _move_on(self, each: EncodedMachine) -> int:
        input_for = 1 + sum(1 + len(symbol.events) for symbol in each.inputs)
        return 1 + len(each.machine.reads) + input_for + 7 + 2 * each.moves.longest_row

    def _effects(self, each: EncodedMachine, per_action: int, per_other: int = 1) -> int:
        return 3 + max(
            per_action * len(output.actions) + per_other * (len(output.forces + output.releases) + output.holds)
            for output in each.machine.outputs
        )

    def _follow(self, each: EncodedMachine) -> int:
        return 6 + self._move_on(each)

    # With monitors

    def _catch_up(self) -> int:
        return 7 + 3 * self._options["ladders"] + self._evaluate_moves

    def pass_on(self, each: EncodedMachine) -> int:
        return self._effects(each, 3 + self._gate_of + self._user_of + self._catch_up(), 1 + self._gate_of)

    def respond(self, each: EncodedMachine) -> int:
        if not any(each.machine is ladder.machine for ladder in self._tables.ladders.values()):
            return self._options["ladders"] + self.pass_on(each)
        take_rung = self.pass_on(each) + self._effects(each, 6 + self._gate_of, 2 + self._gate_of)
        return 1 + (DRY_ROUNDS + 1) * (take_rung + self._follow(each))

    def _read_changes(self, each: EncodedMachine) -> int:
        return (2 + len(each.machine.reads)) * self._options["ladders"] + self._follow(each) + self.respond(each)

    def take_round(self, ends: int) -> int:
        read_round = self._options["ladders"] + sum(map(self._read_changes, self._table.machines))
        return self.evaluate + max(1, ends) * read_round

    def settle_rounds(self) -> int:
        gates, ladders = self._gates, self._options["ladders"]
        heirs = 9 + 4 * ladders + self._user_of + self._evaluate_moves
        reads = gates * (heirs + self._catch_up() + 14 + self._evaluate_moves) + 5 * self._children
        for index, ladder in self._tables.ladders.items():
            each, resting_state = self._table.machines[index], 2 + len(ladder.resting_states) * (1 + 2 * gates)
            reads += 8 + len(ladder.awaited) + resting_state + gates + self.respond(each) + self._read_changes(each)
        return reads + (gates * (8 + gates) + 2 * self._children) * ladders

    # Under full observation

    def take_reports(self, causes: int) -> int:
        logic, machines = self._table.logic, self._table.machines
        find_kept = (causes + sum(1 + self._move_on(each) for each in machines)) * self._options["drawn_events"]
        is_explained = (1 + sum(3 + len(each) for each in logic.inputs.values())) * self._options["delays"]
        derived = sum(bool(self._tables.logic.inputs[name]) or self._options["forcings"] for name in self._tables.rank)
        drop_explained = 2 * causes + min(causes, derived) * (1 + self.evaluate + is_explained)
        drop_explained += 2 * self._operations
        return find_kept + causes + drop_explained + self.go_through(causes)

    def go_through(self, causes: int) -> int:
        logic, options, machines = self._table.logic, self._options, self._table.machines
        find_drawable = (self._find_dormant + 2 * len(logic.draws)) * options["draws"]
        undo_draws = (2 * len(logic.draws) + self.evaluate) * options["draws"]
        remember = sum(4 + len(each) for each in logic.inputs.values()) * (options["priority"] or options["delays"])
        settle = remember + (self.evaluate + undo_draws + remember) * options["delays"]
        clauses = sum(3 + len(names) for _, names in logic.clauses)
        check_model = (2 * clauses + self._find_dormant + causes * (1 + self._is_during + clauses)) * options[
            "expects_model"
        ]
        is_surprised = sum(3 + len(scope) + min(causes, len(scope)) for scope in self._tables.scopes)
        meet = causes + self.evaluate + 2 * (self._evaluate_moves + check_model) + is_surprised + 3 * self._phases
        meet += 2 * self._operations + self._stays_failed + self._demands + self._read_ends
        forcings = 2 * self.evaluate + causes + sum(3 + self._effects(each, 1) for each in machines)
        read_causes = (5 * causes + sum(self._read(each, causes) for each in machines)) * options["outputs"]
        answers = sum(self._answer(each, causes) for each in machines) * (options["outputs"] or options["rules"])
        recovery = self._follow_built_in() + sum(map(self._rescue, machines))
        ends = 2 * find_drawable + undo_draws + settle * (1 + options["draws"])
        return meet + read_causes + forcings * options["forcings"] + answers + recovery + self._carry_out() + ends

    def _read(self, each: EncodedMachine, causes: int) -> int:
        """Bound the share of one machine in `read_causes`."""
        reads = len(each.machine.reads)
        return causes * (5 + reads) + min(causes, reads) * (self._follow(each) + self._effects(each, 1))

    def _answer(self, each: EncodedMachine, causes: int) -> int:
        machine, reads = each.machine, len(each.machine.reads)
        act = 5 + self._gate_of + self._user_of + self._evaluate_moves
        emit = 2 + self._effects(each, 1 + act)
        inputs = causes * (6 + reads) + min(causes, reads) * (self._move_on(each) + emit) if reads else 0
        emit_outputs = 3 + reads + max(emit, inputs)
        make_move = 3 + self._gate_of + self._user_of + 2 * act
        most_moves = dict(sorted((rule.gate, len(rule.moves)) for rule in machine.rules))
        terms = sum(1 + rule.terms + (1 + self._gate_of) * len(rule.provided + rule.unless) for rule in machine.rules)
        terms += sum(len(rule.provided + rule.unless) for rule in machine.rules) * self._is_switching
        undo = (3 * self._gates + self._commands + self._evaluate_moves) * machine.answers
        return emit_outputs + 2 + terms + sum(most_moves.values()) * make_move + undo

    def _follow_fixed_order(self, per_gate: int, per_child: int, rearrange: int = 0) -> int:
        """Bound it, given the reads by which it chooses a child."""
        turn = (5 + self._is_switching + per_gate + per_child) * self._gates + per_child * self._children
        return self._turns * (turn + self._evaluate_moves + rearrange)

    def _follow_built_in(self) -> int:
        return self._follow_fixed_order(3 + 3 * self._is_switching, 4, self._rearrange())

    def _augment(self, gates: tuple[str, ...]) -> int:
        search = sum(4 + self._widths[gate] * (6 + self._is_switching + self._user_of) for gate in gates)
        return 1 + search + len(gates) * (1 + self._gate_of)

    def _rearrange(self) -> int:
        rearranging = [machine.gates for machine in self._tables.network.machines if machine.rearranges]
        scan = ((9 + 4 * self._is_switching) * self._gates + 2 * self._children) * bool(rearranging)
        return scan + sum(len(gates) * self._augment(gates) for gates in rearranging)

    def _rescue(self, each: EncodedMachine) -> int:
        if not each.machine.rescues:
            return self._options["rescuing"]
        gates = each.machine.gates
        easiest_to_help = (
            (7 + 4 * self._is_switching) * self._gates + 2 * self._children + len(gates) * self._augment(gates)
        )
        turn = easiest_to_help + self._augment(gates) + self._evaluate_moves + self._stays_failed
        return 1 + self._gates + 2 * self._stays_failed + len(gates) * turn + self._evaluate_moves

    def _carry_out(self) -> int:
        gates, owners = self._gates, len(set(self._tables.owner.values())) + 1
        use_actions = gates * (8 + 2 * gates + self._user_of)
        find_blocked = gates * (1 + owners) + use_actions  # each gate moves in the test of one owner only
        approach_plan = find_blocked + (owners + 1) * (self._evaluate_moves + gates * (4 + self._user_of))
        reach = 4 * gates + approach_plan + self._follow_fixed_order(0, 5)
        safety_net = (gates + self._follow_fixed_order(0, 5)) * self._options["safety_net"]
        plan_anew = gates + 2 * gates * (4 + self._user_of) + self._evaluate_moves + self._follow_fixed_order(0, 2)
        if self._options["commands"]:
            commands, demands = self._commands, self._demands
            turn = self.evaluate + reach + 2 * demands + 5 * commands
            reach = turn + commands * (turn + self.evaluate + self._follow_built_in())  # `follow_plan`
            start_demanded = commands * (demands + commands + self.evaluate + self._follow_fixed_order(0, 5))
            safety_net += (start_demanded + demands + 3 * commands) * self._options["safety_net"]
            reach += 7 * gates + 2 * commands + demands + self._operations  # `give_starts`
        return reach + safety_net + 2 * use_actions + len(self._table.machines) + plan_anew
