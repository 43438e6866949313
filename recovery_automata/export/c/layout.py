"""The layout of the memory that the caller of the C code owns: the state record and the outcome of a call."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from recovery_automata.automaton import Input, Machine
from recovery_automata.export.c.columns import width_of
from recovery_automata.export.c.numbering import Numbering
from recovery_automata.export.vectors.oracle import most_reports
from recovery_automata.network import Network
from recovery_automata.runtime.state import RuntimeState
from recovery_automata.runtime.tables import RuntimeTables

_OUTCOME_HEAD = 12  # bytes before its arrays


class RecordField(NamedTuple):
    """One field of the state record, with its offset and size in bytes."""

    name: str
    offset: int
    size: int
    meaning: str


class MemoryLayout:
    """The counts and sizes of a network in C, and the fields of its state record."""

    def __init__(self, numbering: Numbering) -> None:
        self._numbering, tables = numbering, numbering.tables
        network = tables.network
        self.record_format = 3 if network.operations else 1 if _fits_format_1(network) else 2
        self.names, self.nodes = len(numbering.names), len(numbering.nodes)
        self.gates, self.slots, self.machines = len(network.gates), numbering.slots, len(network.machines)
        self.actions, self.commands, self.operations = map(len, (tables.actions, network.commands, network.operations))
        self.subjects = self.gates + self.commands * (
            not tables.partial
        )  # of rules, and of what the fixed order serves
        self.demands = sum(len(command.demands) for command in tables.logic.commands.values())
        self.timers = max((index + 1 for index, each in enumerate(network.machines) if each.timeouts), default=0)
        self.reports = most_reports(network)
        ranked = [len(gate.children) for gate in tables.logic.priority_gates]
        self.ranks, self.rank_width = sum(ranked), width_of(max(ranked, default=0) + 1)
        self.name_bytes, self.withheld_bytes = _set_bytes(self.names), _set_bytes(self.actions)
        self.state_width = width_of(max((machine.states - 1 for machine in network.machines), default=0))
        self.position_width = width_of(max(map(len, network.gates.values()), default=1) - 1)
        self.action_width, self.index_width = _type_width(self.actions), _type_width(max(self.gates, self.slots))

        self.actions_per_report = _most_actions_of_a_round(tables) if tables.partial else _most_moves(network)
        self.actions_per_call = max(1, _most_actions(tables))
        self.fields: list[RecordField] = []
        self.state_bytes = 0
        for name, size, meaning in self._fields():
            self.fields.append(RecordField(name, self.state_bytes, size, meaning))
            self.state_bytes += size
        arrays = self.actions_per_call * self.action_width + self.withheld_bytes
        self.outcome_bytes = -4 * (-(_OUTCOME_HEAD + arrays + 1) // 4)

    @property
    def array_sizes(self) -> dict[str, int]:
        """The macros that size the interpreter's arrays. None is 0, which C forbids."""
        options = self._numbering.options
        return {
            "NAME_BYTES": self.name_bytes,
            "NODE_BYTES": _set_bytes(self.nodes),
            "DELAY_BYTES": self.name_bytes if options["delays"] else 1,
            "DRAW_BYTES": self.name_bytes if options["draws"] else 1,
            "GATE_BYTES": _set_bytes(self.subjects),
            "GATE_ROOM": max(1, self.gates),
            "POSITION_BYTES": max(1, self.gates) * self.position_width,
            "MACHINE_BYTES": _set_bytes(self.machines),
            "OWNER_BYTES": _set_bytes(self.machines + 1),
            "STATES_BYTES": max(1, self.machines) * self.state_width,
            "OPERATION_BYTES": _set_bytes(self.operations),
            "DEMAND_BYTES": _set_bytes(self.demands),
            "ORIGIN_BYTES": max(1, self.gates) * self.position_width if options["commands"] else 1,
            "LASTING_BYTES": _set_bytes(self.nodes) if options["commands"] and options["rescuing"] else 1,
            "WITHHELD_BYTES": self.withheld_bytes,
        }

    @property
    def past(self) -> bytes:
        """The fields from PLAN to POSITIONS before switch-on, with what has happened before the start."""
        numbering = self._numbering
        tree, gates = RuntimeState.initial(numbering.tables).tree, numbering.tables.network.gates
        places = (gates[gate].index(child) for gate, child in tree.positions.items())
        positions = b"".join(place.to_bytes(self.position_width, "little") for place in places)
        filled = {
            "PLAN": positions,
            "ROOTS": sum(1 << numbering.nodes[name] for name in tree.own).to_bytes(self.name_bytes, "little"),
            "RANKS": b"".join(rank.to_bytes(self.rank_width, "little") for ranks in tree.ranks for rank in ranks),
            "POSITIONS": positions,
        }
        record = b"".join(filled.get(field.name, bytes(field.size)) for field in self.fields)
        return record[next(field.offset for field in self.fields if field.name == "PLAN") :].rstrip(b"\0")

    def _fields(self) -> list[tuple[str, int, str]]:
        """Return the name, size and meaning of each field of the state record.

        The interpreter relies on the order: it takes the size of a field from the offset of the next, and resync wipes
        from PLAN up to FLAGS. In format 1, EXPIRING, DUE and RANKS are empty.
        """
        options, is_first = self._numbering.options, self.record_format == 1
        positions, names = self.gates * self.position_width, self.name_bytes
        flagged = "read the next round even if it is silent" if options["partial"] else "are off"
        owed = "the set of gates that owe a move"
        owed = "the set of commands that are owed, counted on from the gates" if options["commands"] else owed
        operations, ladders = _set_bytes(self.operations), _set_bytes(self.machines) * options["ladders"]
        return [
            ("FORMAT", 1, f"the format of this record, {self.record_format}"),
            ("TABLE", 8, "the first bytes of the SHA-256"),
            ("COUNTER", 4, "the number of the save"),
            ("STATES", self.machines * self.state_width, "per machine, its state"),
            ("PLAN", positions, "per gate, the child that the strategy has chosen; 0 is the primary"),
            ("ROOTS", names, "the set of names that have failed by themselves, with past epochs"),
            ("FORCED", names * (is_first or options["forcings"]), "the set of names that an output keeps failed"),
            ("EXPIRING", names * (options["draws"] and options["delays"]), "the set of delays that have just expired"),
            ("DUE", names * options["draws"], "the set of events that the last step has drawn"),
            ("RANKS", self.ranks * self.rank_width, "per child of a priority gate, its place in the failure order"),
            ("POSITIONS", positions, "per gate, the child that it uses"),
            ("OWED", _set_bytes(self.subjects) * (is_first or options["partial"] or options["commands"]), owed),
            ("FLAGS", _set_bytes(self.machines), f"the set of machines that {flagged}"),
            ("RUNNING", operations * options["operations"], "the set of commands and switch-overs that run"),
            ("DRY", operations * options["ladders"], "the set of those that only run in the strategy's view"),
            ("ENDS", 4 * self.operations, "per command or switch-over, the ticks until it counts as ended"),
            ("HINDERED", ladders, "the set of ladders of which ground has kept an action back"),
            ("SUSPENDED", ladders, "the set of ladders that start anew when their operations have ended"),
            ("MARKED", names, "the set of names that ground has marked failed"),
            ("INHIBITS", _set_bytes(1 + self.gates + self.actions), "the set of inhibits: all, gates, actions"),
            ("CLOCK", 4, "the mission tick"),
            ("TIMERS", 4 * self.timers, "per machine, the ticks left of its timeout"),
            ("CRC", 4, "the CRC-32 of all before it"),
        ]


def _fits_format_1(network: Network) -> bool:
    """Return whether the network has only what a strategy file before version 4 could hold."""
    built_in = network.logic or network.exceptions_only or network.ends_at_loss or network.safety_net
    guarded = any(each.rules or each.rearranges or each.rescues for each in network.machines)
    return not (built_in or guarded) and network.parks


def _type_width(count: int) -> int:
    """Return the bytes of the smallest unsigned type that holds this many values."""
    return 1 if count <= 2**8 else 2 if count <= 2**16 else 4


def _set_bytes(members: int) -> int:
    return max(1, (members + 7) // 8)


def _longest_answers(machine: Machine) -> dict[Input, int]:
    """Return for each input the most actions with which any state answers it."""
    longest: dict[Input, int] = {}
    for symbol, output in set(zip(machine.table.input.tolist(), machine.table.output.tolist(), strict=True)):
        read = machine.inputs[symbol]
        longest[read] = max(longest.get(read, 0), len(machine.outputs[output].actions))
    return longest


def _most_moves(network: Network) -> int:
    """Return a bound on the actions between two settings of the switches, with the starts.

    A gate takes two only if it frees a shared spare, and then claims another.
    """
    return len(network.commands) + sum(
        (len(children) > 1) + (len(children) > 2 and any(len(network.users[spare]) > 1 for spare in children[1:]))
        for children in network.gates.values()
    )


def _most_actions_of_a_round(tables: RuntimeTables) -> int:
    """Return a bound on the actions that one report of a monitor causes while no ground command has an effect."""
    totals, silent = Counter[Input](), 0
    for machine in tables.network.machines:
        answers = _longest_answers(machine)
        silent += answers.get(Input(), 0)
        totals.update({symbol: count for symbol, count in answers.items() if len(symbol.events) == 1})
    return max(totals.values(), default=0) + silent


def _most_actions(tables: RuntimeTables) -> int:
    """Return a bound on the actions of any call.

    Under full observation a call takes one step, or one each for timeouts, an epoch and ends. The start first claims
    what the past has left in use. With monitors an action of a machine makes at most one real one, and `settle_rounds`
    adds its own. A ladder may also read each end by itself, and start anew.
    """
    network = tables.network
    if not tables.partial:
        has_past = bool(network.logic and network.logic.has_past)
        return _most_moves(network) * max(
            1 + has_past, sum(map(bool, (network.has_timeouts, tables.epochs, network.operations)))
        )
    at_once = at_start = 0
    for machine in network.machines:
        at_once += max(_longest_answers(machine).values(), default=0)
        at_once += max((len(machine.outputs[timeout.output].actions) for timeout in machine.timeouts), default=0)
        at_start += len(machine.outputs[machine.at_start].actions)
    for machine in (ladder.machine for ladder in tables.ladders.values()):
        rounds = 3 + len(machine.reads.intersection(network.operations))
        at_once += rounds * max(len(output.actions) for output in machine.outputs)
    # In `settle_rounds` a gate may free a shared spare, and then make a move that it has missed or leave a failed
    # child. It does both only if the missed move leads to a primary that is marked failed and is not an event.
    settling = sum(
        any(len(network.users[spare]) > 1 for spare in each[1:]) + 1 + (each[0] not in tables.rank)
        for each in network.gates.values()
    )
    return max(at_once, at_start) + settling
