"""The bytes in ROM: a directory, the columns that all machines share, and a block of columns for each machine."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate

from nddft.errors import ModelError
from nddft.model import Gate
from recovery_automata.automaton import Machine
from recovery_automata.export.binding import Binding
from recovery_automata.export.c.columns import RomColumn, counting_codes, flag_codes, flags, ragged_columns
from recovery_automata.export.c.encoding import EFFECTS, FACTS, MACHINE_COLUMNS, EncodedMachine, encode
from recovery_automata.export.c.identity import format_1_identity, identity_of
from recovery_automata.export.c.layout import MemoryLayout
from recovery_automata.export.c.logic import LOGIC_CODES, LOGIC_COLUMNS, PHASE_COLUMNS, EncodedLogic
from recovery_automata.export.c.numbering import Numbering
from recovery_automata.export.c.operations import OPERATION_COLUMNS, operation_columns
from recovery_automata.export.c.rules import RULE_CODES, rule_terms
from recovery_automata.runtime.rounds import DRY_ROUNDS

# An event can be reported, and a unit marked. Other nodes bear on what is derived, and switches on what is switched.
_TRAITS = ("event", "unit", "drawn", "delay", "dependent", "derived", "switched", "operation")
_HABITS = ("transitions", "starts", "rearranges", "ladder", "commands")
CODES = {
    **flag_codes("TRAIT", _TRAITS),
    **flag_codes("HABIT", _HABITS),
    **counting_codes("FACT", FACTS),
    **counting_codes("EFFECT", EFFECTS),
    **LOGIC_CODES,
    **RULE_CODES,
    "DRY_ROUNDS": DRY_ROUNDS,
}
SHARED_COLUMNS = {
    "IDENTITY": "the SHA-256",
    "NAME_IDS": "per name, how its ID differs from counting up",
    "GATE_IDS": "per gate, how its ID differs from counting up",
    "ACTION_IDS": "per action, how the ID of its command differs from counting up",
    "TRAITS": "per name, its traits",
    "PRIMARIES": "per gate, its primary",
    "FIRST_SLOTS": "where the slots of each gate start",
    "SLOT_SPARES": "per slot, its spare",
    "RANKING": "per place in the fixed order, how its gate differs from counting up",
    "UNDECIDED": "per gate, whether the start counts as a change of its children",
    "PAST": "the bytes of the state before switch-on, from the plan on",
    "EPOCHS": "per epoch, its name",
    "EPOCH_TICKS": "per epoch, the tick at which it begins",
    **LOGIC_COLUMNS,
    "OWNERS": "per gate and command, its machine + 1",
    "BLOCKS": "per machine, its block of columns",
    "HABITS": "per machine, whether it has transitions, acts at the start, rearranges, is a ladder, has commands",
    "RESCUED": "per machine, the node that it rescues + 1",
    "SCOPE_STARTS": "where the scope of each machine starts",
    "SCOPES": "scopes: the names that concern a machine",
    "RULE_STARTS": "where the rules of each machine start",
    "RULES": "rules: their terms",
}
COLUMNS_FOR_PHASES = {"PHASE_IDS": "per phase, its ID", **PHASE_COLUMNS}  # these follow, in a table with phases
_LARGEST = 2**24 - 1  # bytes


@dataclass(frozen=True)
class RomTable:
    """The constant table of a strategy in C. `identity` is the SHA-256 by which state records refer to it."""

    logic: EncodedLogic
    machines: list[EncodedMachine]
    blocks: int
    first_ids: dict[str, int]  # of the names, the gates and the actions
    directory_width: int
    sections: list[tuple[str, bytes]]  # each with a remark
    identity: bytes
    shared_columns: int

    @property
    def image(self) -> bytes:
        """The bytes of the whole table."""
        return b"".join(data for _, data in self.sections)

    @property
    def crc(self) -> int:
        """The CRC-32 of the whole table."""
        return zlib.crc32(self.image)


def rom_table(numbering: Numbering, layout: MemoryLayout, binding: Binding, provenance: object) -> RomTable:
    """Return the C table of a network whose times are whole ticks.

    `provenance` is any JSON value, and goes into the identity. Raises ModelError if the table is too large.
    """
    logic = EncodedLogic(numbering)
    machines = list(_encoded_machines(numbering))
    contents = [tuple((column.width, column.data) for column in each.columns.values()) for each in machines]
    first_with = dict(reversed([(content, index) for index, content in enumerate(contents)]))
    blocks = {index: block for block, index in enumerate(sorted(first_with.values()))}
    ids: dict[str, list[int | None]] = {
        "name": [binding.names.get(name) for name in numbering.names],
        "gate": [binding.gates[gate] for gate in numbering.gates],
        "action": [binding.actions[action] for action in numbering.actions],
    }
    first_ids = {space: next(iter(each), None) or 0 for space, each in ids.items()}
    shared = {
        **{f"{space.upper()}_IDS": _id_column(first_ids[space], each) for space, each in ids.items()},
        **_tree_columns(numbering),
        "PAST": RomColumn(list(layout.past)),
        **logic.columns,
        "BLOCKS": RomColumn([blocks[first_with[content]] for content in contents]),
        **_strategy_columns(numbering),
        "PHASE_IDS": RomColumn([binding.phases[phase] for phase in numbering.tables.network.phases]),
        **operation_columns(numbering),
    }
    remarks = SHARED_COLUMNS | (COLUMNS_FOR_PHASES if numbering.options["phases"] else {})
    remarks |= COLUMNS_FOR_PHASES | OPERATION_COLUMNS if numbering.options["operations"] else {}
    columns = [(remark, shared[name]) for name, remark in remarks.items() if name != "IDENTITY"]
    for index, block in blocks.items():
        title = f"block {block}, first for machine {index}, {machines[index].moves.encoding}"
        columns += [(f"{title}: {MACHINE_COLUMNS[name]}", each) for name, each in machines[index].columns.items()]

    if layout.record_format == 1:
        identity = format_1_identity(numbering, provenance, binding, machines)
    else:
        options = [[name for name, is_on in numbering.options.items() if is_on], first_ids]
        identity = identity_of(numbering, provenance, options, (column for _, column in columns))
    columns.insert(0, (SHARED_COLUMNS["IDENTITY"], RomColumn(list(identity))))
    width, directory = _directory([column for _, column in columns])
    sections = [(remark + f" ({c.width} bytes each)" * (c.width > 1), c.data) for remark, c in columns if c.data]
    return RomTable(
        logic,
        machines,
        len(blocks),
        first_ids,
        width,
        [("the directory", directory), *sections],
        identity,
        len(remarks),
    )


def _encoded_machines(numbering: Numbering) -> Iterator[EncodedMachine]:
    """Yield each machine with its columns. Those that only have rules all have the same."""
    idle = encode(Machine.idle(), {}, {})
    for machine in numbering.tables.network.machines:
        is_idle = machine.states == 1 and not (machine.has_table or machine.reads)
        yield replace(idle, machine=machine) if is_idle else encode(machine, numbering.nodes, numbering.actions)


def _directory(columns: list[RomColumn]) -> tuple[int, bytes]:
    """Return the width of the directory's entries, and its bytes. The last entry is the end of the table."""
    entries, data = len(columns) + 1, sum(len(column.data) for column in columns)
    if 4 * entries + data > _LARGEST:
        raise ModelError("The C table of this strategy would exceed 16 MiB. Synthesise with --tolerance.")
    width = next(width for width in (2, 3, 4) if 4 * (width * entries + data) < 256**width)
    offsets = accumulate((len(column.data) for column in columns), initial=width * entries)
    pairs = zip(offsets, [*(column.width for column in columns), 1], strict=True)
    return width, b"".join((4 * at + cell - 1).to_bytes(width, "little") for at, cell in pairs)


def _id_column(first: int, ids: list[int | None]) -> RomColumn:
    return RomColumn([0 if each is None else each ^ (first + at) % 2**32 for at, each in enumerate(ids)])


def _tree_columns(numbering: Numbering) -> dict[str, RomColumn]:
    tables, nodes = numbering.tables, numbering.nodes
    network, logic, units = tables.network, tables.logic, set(tables.units)
    traits = [
        flags(
            _TRAITS,
            event=network.kinds.get(name, "epoch") != "epoch",
            unit=name in units,
            drawn=name in tables.drawn,
            delay=name in tables.delays,
            dependent=name in tables.dependents,
            derived=logic.inputs[name],
            switched=name in logic.switched,
            operation=name in network.operations,
        )
        for name in numbering.names
    ]
    ranked = sorted(network.gates, key=logic.rank.__getitem__)
    return {
        "TRAITS": RomColumn(traits),
        "PRIMARIES": RomColumn([nodes[children[0]] for children in network.gates.values()]),
        "FIRST_SLOTS": RomColumn([0, *accumulate(len(children) - 1 for children in network.gates.values())]),
        "SLOT_SPARES": RomColumn([nodes[spare] for children in network.gates.values() for spare in children[1:]]),
        "RANKING": RomColumn([place ^ numbering.gates[gate] for place, gate in enumerate(ranked)]),
        "UNDECIDED": RomColumn([isinstance(node := logic.nodes[g], Gate) and node.undecided for g in network.gates]),
        "EPOCHS": RomColumn([nodes[name] for _, name in tables.epochs]),
        "EPOCH_TICKS": RomColumn([int(at) for at, _ in tables.epochs]),
    }


def _strategy_columns(numbering: Numbering) -> dict[str, RomColumn]:
    tables, nodes, machines = numbering.tables, numbering.nodes, numbering.tables.network.machines
    habits = [
        flags(_HABITS, transitions=each.transitions, starts=each.at_start, rearranges=each.rearranges)
        + flags(_HABITS, ladder=index in tables.ladders, commands=each.commands)
        for index, each in enumerate(machines)
    ]
    owners = [tables.owner.get(gate, -1) + 1 for gate in numbering.gates]
    owners += [tables.command_owner.get(name, -1) + 1 for name in numbering.commands if not tables.partial]
    # A gate is failed only while one of the names below it is, so those suffice for a scope.
    scopes = [sorted(nodes[name] for name in scope if nodes[name] < len(numbering.names)) for scope in tables.scopes]
    rules = [[term for rule in machine.rules for term in rule_terms(rule, numbering)] for machine in machines]
    return {
        "OWNERS": RomColumn(owners),
        "HABITS": RomColumn(habits),
        "RESCUED": RomColumn([nodes[machine.rescues] + 1 if machine.rescues else 0 for machine in machines]),
        **dict(zip(("SCOPE_STARTS", "SCOPES"), ragged_columns([] if tables.partial else scopes), strict=True)),
        **dict(zip(("RULE_STARTS", "RULES"), ragged_columns(rules), strict=True)),
    }
