"""The C files of one strategy."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.resources import files

from jinja2 import DictLoader, Environment, StrictUndefined

from recovery_automata.export.binding import Binding
from recovery_automata.export.c.columns import flag_codes, flags
from recovery_automata.export.c.encoding import MACHINE_COLUMNS
from recovery_automata.export.c.layout import MemoryLayout
from recovery_automata.export.c.numbering import Numbering
from recovery_automata.export.c.operations import OPERATION_COLUMNS
from recovery_automata.export.c.spelling import Symbols, comment_lines, initialisers, prefix_of
from recovery_automata.export.c.stream import GETTERS, VERBS, vector_stream
from recovery_automata.export.c.table import CODES, COLUMNS_FOR_PHASES, SHARED_COLUMNS, rom_table
from recovery_automata.export.c.work import worst_work
from recovery_automata.export.identifiers import sanitise
from recovery_automata.export.ticks import TickClock
from recovery_automata.export.vectors import ReferenceVector
from recovery_automata.origin import Origin
from recovery_automata.runtime.tables import RuntimeTables

_MACROS = 4_095  # defined at once, by section 5.2.4.1
_OBJECT = 65_535  # bytes, likewise
_OWN_MACROS = 500  # room for those of the interpreter and of the headers that it includes
_CODE_BYTES = {  # of the optional parts under full observation
    "outputs": 1_000,
    "forcings": 500,
    "drawn_events": 400,
    "timeouts": 600,
    "epochs": 400,
    "delays": 400,
    "priority": 600,
    "cycles": 250,
    "draws": 500,
    "past": 100,
    "expects_model": 700,
    "rules": 1_000,
    "rescuing": 400,
    "safety_net": 150,
    "phases": 500,
    "announced": 300,
    "commands": 2_800,
}
_HEADERS = "assert complex ctype errno fenv float inttypes iso646 limits locale math setjmp signal stdarg stdlib string"
_LIBRARY = {
    **{name: f"the header <{name}.h>" for name in [*_HEADERS.split(), "tgmath", "time", "wchar", "wctype"]},
    **{name: f"the function {name}_init" for name in ("atomic", "cnd", "mtx", "sem")},  # of C11 and POSIX
}


class CProgram:
    """The C code of one strategy: its table, its sizes and costs, and the text of each file."""

    def __init__(self, origin: Origin, clock: TickClock, binding: Binding, stem: str) -> None:
        self._origin, self._clock, self.binding = origin, clock, binding
        self.tables = RuntimeTables(clock.network)
        options = [origin.objective, origin.mission_time and float(origin.mission_time), origin.node, str(clock.period)]
        self.numbering = Numbering(self.tables)
        self.layout = MemoryLayout(self.numbering)
        provenance = [origin.structure_hash, origin.rates_hash, *options]
        self.table = rom_table(self.numbering, self.layout, binding, provenance)
        self.work = worst_work(self.numbering, self.table, self.layout)
        self.prefix = prefix_of(stem, _internal_names())
        self.symbols = Symbols(self.prefix, self.tables, binding)

    @property
    def code_bytes(self) -> int:
        """The size of the interpreter's code, estimated from above.

        It is rounded up from what arm-none-eabi-gcc 12 makes with -Os for a Cortex-M4. The tests compare the two.
        """
        options = self.numbering.options
        if options["partial"]:
            parts = 5_900 + 400 * options["timeouts"] + 1_900 * options["ladders"]
        else:
            parts = 8_000 + sum(size for name, size in _CODE_BYTES.items() if options[name])
            parts += 900 * (options["rearranging"] or options["rescuing"])
        return parts + 900 * (self.layout.state_bytes > 255)  # far offsets take longer instructions

    @property
    def stack_bytes(self) -> int:
        """The size of the stack in the deepest call, estimated as `code_bytes` is.

        The stack holds up to four views of the tree, sets of names and machines, and the queue of a search for a chain.
        """
        sizes, options = self.layout.array_sizes, self.numbering.options
        positions, nodes, names = sizes["POSITION_BYTES"], sizes["NODE_BYTES"], sizes["NAME_BYTES"]
        view = positions + nodes + names + sizes["DELAY_BYTES"] + sizes["ORIGIN_BYTES"] + sizes["OPERATION_BYTES"]
        sets = 3 * nodes + 4 * names + sizes["STATES_BYTES"] + 4 * sizes["OWNER_BYTES"] + 3 * sizes["GATE_BYTES"]
        if options["partial"]:
            return -10 * (-(400 + 2 * view + sets + (150 + 3 * positions + 4 * names) * options["ladders"]) // 10)
        search = positions + 2 * sizes["GATE_ROOM"] * self.layout.index_width
        search *= options["rearranging"] or options["rescuing"]
        sets += (100 + view + sizes["DEMAND_BYTES"] + sizes["LASTING_BYTES"]) * options["commands"]
        return -10 * (-(540 + 4 * view + 2 * positions + sets + sizes["DRAW_BYTES"] + search) // 10)

    @property
    def warnings(self) -> list[str]:
        """The warnings about the portability of these files."""
        ids = len(self.binding.names) + len(self.binding.gates) + len(self.binding.actions) + len(self.binding.phases)
        return list(portability_warnings(self.prefix, ids, len(self.table.image)))

    @property
    def costs(self) -> list[str]:
        """Lines for people on the memory, the table reads and the actions that the code needs."""
        layout, work = self.layout, self.work
        return [
            f"ROM: {len(self.table.image):,} bytes of table, and about {self.code_bytes:,} of code on a Cortex-M4",
            f"RAM: {layout.state_bytes + layout.outcome_bytes:,} bytes, of which {layout.state_bytes:,} are the state "
            f"and {layout.outcome_bytes:,} the outcome of a call",
            f"Not in that: about {self.stack_bytes:,} bytes of stack on a Cortex-M4, "
            f"and {2 * layout.state_bytes:,} for two records that outlast a reset",
            f"Table reads, at most: {work.one_report:,} for a step with one report, {work.any_step:,} for any step, "
            f"{work.tick:,} for a tick",
            f"Actions, at most: {layout.actions_per_report:,} for one report without ground commands, "
            f"{layout.actions_per_call:,} for any call",
        ]

    @property
    def remarks(self) -> list[str]:
        """Lines for people on the guarantees that this strategy does not keep, and on what starts a phase."""
        network = self.tables.network
        if self.tables.partial:
            return []
        parks = "This strategy may park a gate on a spare that is known to be failed, on purpose"
        blind = "The tree's logic is not on board, so failed assemblies and a lost top go unnoticed. Pass --model"
        phases = "The clock starts each phase. For the host to announce them, export with --phases host"
        if network.announced:
            phases = f"The host must announce each phase, by {self.prefix}_announce(). The clock starts none"
        return (
            [parks] * network.may_claim_failed + [blind] * (not network.knows_top) + [phases] * bool(network.phases[1:])
        )

    def header(self) -> str:
        """Return the text of the header file."""
        symbols, origin = self.symbols, self._origin
        groups = {
            "Events and units": [*symbols.names.values(), *symbols.wholes],
            "Gates": [*symbols.gates.values()],
            "Commands": [*symbols.actions.values()],
            "Phases": [*symbols.phases.values()],
        }
        return self._render(
            "header.h",
            summary=comment_lines([*self.costs, *self.remarks, *map(str, self._clock.roundings)]),
            structure_hash=sanitise(origin.structure_hash),
            rates_hash=sanitise(origin.rates_hash),
            period=sanitise(self._clock.words),
            partial=self.tables.partial,
            ids=[(title, group) for title, group in groups.items() if group],
        )

    def source(self) -> str:
        """Return the text of the source file: the table and its interpreter."""
        named, layout, table, options = self.symbols.names, self.layout, self.table, self.numbering.options
        sizes = {
            "TABLE_BYTES": len(table.image),
            "DIRECTORY_WIDTH": table.directory_width,
            **layout.array_sizes,
            "STATE_WIDTH": layout.state_width,
            "POSITION_WIDTH": layout.position_width,
            "RANK_WIDTH": layout.rank_width,
            "TOP_NODE": self.numbering.nodes.get(self.tables.logic.top or "", 0),
            "FIRST_SWITCHED": table.logic.first_switched,
            "BLOCK_COUNT": table.blocks,
            "SLEEPER_COUNT": len(table.logic.sleepers),
            "PHASE_SET_BYTES": table.logic.phase_set_bytes,
            "OPTIONS": flags(list(options), **options),
            "RECORD_FORMAT": layout.record_format,
        }
        counts = {
            "name_count": layout.names,
            "node_count": layout.nodes,
            "gate_count": layout.gates,
            "slot_count": layout.slots,
            "action_count": layout.actions,
            "subject_count": layout.subjects,
            "command_count": layout.commands,
            "operation_count": layout.operations,
            "demand_count": layout.demands,
            "machine_count": layout.machines,
            "phase_count": max(1, len(self.tables.network.phases)),
            "formula_count": len(table.logic.inputs),
            "rank_count": layout.ranks,
            "draw_count": len(table.logic.draws),
            "clause_count": len(table.logic.clauses),
        }
        codes = flag_codes("OPTION", list(options)) | CODES
        return self._render(
            "source.c",
            sizes=sizes | {f"FIRST_{space.upper()}": first for space, first in table.first_ids.items()},
            counts=counts,
            shared_columns=SHARED_COLUMNS | COLUMNS_FOR_PHASES | OPERATION_COLUMNS,
            machine_columns=MACHINE_COLUMNS,
            codes={name: value for name, value in codes.items() if name in _identifiers()},
            name_symbols=[named[name].identifier if name in named else sanitise(name) for name in self.numbering.nodes],
            slot_symbols=[
                self.symbols.actions[action].identifier for action in self.tables.actions[: 2 * layout.slots : 2]
            ],
            sections=[(remark, initialisers(data)) for remark, data in self.table.sections],
        )

    def harness(self, vectors: Sequence[ReferenceVector]) -> str:
        """Return the text of the C file that replays these test vectors."""
        return self._render(
            "harness.c",
            vector_count=len(vectors),
            verbs=VERBS,
            getters=GETTERS,
            gate_ids=initialisers([*(self.binding.gates[gate] for gate in self.tables.network.gates), 0]),
            action_ids=initialisers([*(self.binding.actions[action] for action in self.tables.actions), 0]),
            stream=initialisers(vector_stream(vectors, self.binding, self.tables.network.operations)),
        )

    def _render(self, template: str, **values: object) -> str:
        origin = self._origin
        return (_environment().get_template(f"{template}.j2")).render(
            p=self.prefix,
            P=self.prefix.upper(),
            top=sanitise(origin.top),
            source=sanitise(origin.source),
            table=self.table,
            layout=self.layout,
            **values,
        )


@cache
def _templates() -> dict[str, str]:
    folder = files("recovery_automata.export.c") / "templates"
    return {each.name: each.read_text("utf-8") for each in folder.iterdir() if each.name.endswith(".j2")}


@cache
def _environment() -> Environment:
    loader = DictLoader(_templates())
    return Environment(loader=loader, undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)


@cache
def _code() -> str:
    return re.sub(r"/\*.*?\*/", " ", "".join(_templates().values()), flags=re.DOTALL)


@cache
def _identifiers() -> set[str]:
    """Return the identifiers in the templates that have no prefix."""
    return {*re.findall(r"(?<![\w}])[A-Za-z]\w*", _code())}


@cache
def _internal_names() -> set[str]:
    """Return the identifiers in the templates with which a public name could collide, given an unlucky prefix."""
    endings = {*re.findall(r"\{\{ [pP] \}\}(_\w+)", _code())}
    kinds = re.compile("_(EVENT|UNIT|GATE|CLAIM|FREE|START|PHASE)_")
    return {name for name in _identifiers() if name.endswith(tuple(endings)) or kinds.search(name)}


def portability_warnings(prefix: str, ids: int, table_bytes: int) -> Iterator[str]:
    """Yield a warning for each way in which the header and source ask for more than C99 promises of every compiler."""
    if prefix in _LIBRARY:
        yield f"The C files would hide {_LIBRARY[prefix]} of the C library. Give the strategy file another name."
    if ids + _OWN_MACROS > _MACROS:
        yield f"The header defines {ids:,} IDs. C99 promises only {_MACROS:,} macros in all: check your compiler."
    if table_bytes > _OBJECT:
        yield f"The table has {table_bytes:,} bytes. C99 promises only {_OBJECT:,} in one object: check your compiler."
