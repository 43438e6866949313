"""Scripts of calls that try what is built into the runtime: the fixed order, ground control, resets and bad input."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice, pairwise

from nddft.model import Gate
from recovery_automata.automaton import Action
from recovery_automata.export.vectors.causes import causes_of
from recovery_automata.export.vectors.oracle import UNKNOWN, FlightCall, ReferenceVector, most_reports
from recovery_automata.runtime.tables import RuntimeTables

Script = list[FlightCall]
INIT = FlightCall("init")
_MOST_GATES = 30


def _one_by_one(names: tuple[str, ...]) -> Script:
    return [FlightCall("step", (name,)) for name in names]


def fixed_order(tables: RuntimeTables) -> Iterator[Script]:
    """Yield for each gate a script that fails its children from the left, until it has none."""
    for gate in tables.network.gates:
        yield [INIT, *_one_by_one(causes_of(tables, gate))]


def loss_of_top(tables: RuntimeTables) -> Iterator[Script]:
    """Yield a script that fails the top, resets, and goes on with a failure for each of the first gates."""
    if tables.logic.top:
        gates = islice(tables.network.gates.values(), _MOST_GATES)
        later = (name for children in gates for name in causes_of(tables, children[0])[-1:])
        yield [INIT, *_one_by_one(causes_of(tables, tables.logic.top)), FlightCall("reset"), *_one_by_one((*later,))]


def calls_until(tables: RuntimeTables, epoch: str, now: int = 0) -> Script:
    """Return the calls that lead from a tick to the start of an epoch or phase. A timeout may stop a `tick` early."""
    network = tables.network
    if network.announced and epoch in network.phases:
        return [FlightCall("announce", (phase,)) for phase in network.phases[1 : network.phases.index(epoch) + 1]]
    end = next((at for at, name in tables.epochs if name == epoch), 0)
    stops = [now, *(int(at) for at, _ in tables.epochs if now < at <= end)]
    return [FlightCall("tick", ticks=later - earlier) for earlier, later in pairwise(stops)]


def phases(tables: RuntimeTables) -> Iterator[Script]:
    """Yield for each phase scripts that fail its top during it and before it, and that announce it out of turn."""
    names, logic, reset = tables.network.phases, tables.logic, FlightCall("reset")
    tops = {k: gate.name for gate in logic.nodes.values() if isinstance(gate, Gate) for k in gate.during}
    for number, phase in enumerate(names):
        arrival, top = calls_until(tables, phase), tops.get(number, logic.top)
        loss = _one_by_one(causes_of(tables, top)) if top else []
        yield [INIT, *arrival, reset, *loss, FlightCall("resync", ticks=sum(call.ticks for call in arrival))]
        yield [INIT, *loss[:1], *arrival, *loss[1:]]
        yield [INIT, *loss, *arrival, reset]
        yield [INIT, *loss[:1], *(FlightCall("announce", (each,)) for each in (phase, phase, names[0], names[-1]))]


def unlikely_reports(tables: RuntimeTables) -> Iterator[Script]:
    """Yield for each gate a script that few models allow: an idle spare fails first, and alarms are withdrawn."""
    for children in tables.network.gates.values():
        if len(children) > 1:
            primary, spare = (causes_of(tables, child) for child in children[:2])
            repairs = [FlightCall("step", (), names) for names in (spare[-1:], primary[-1:])]
            yield [INIT, *_one_by_one(spare + primary), *repairs, *_one_by_one(spare[-1:])]


def simultaneous_reports(tables: RuntimeTables) -> Iterator[Script]:
    """Yield scripts that report all events, and each trigger with its dependents, in one cycle and again."""
    events = [event.name for event in tables.network.events if event.kind != "epoch"]
    groups = ({name, *tables.logic.readers.get(name, ())}.intersection(tables.rank) for name in events)
    crowds = (tuple(tables.in_file_order(group)) for group in groups if len(group) > 1)
    for names in dict.fromkeys([tuple(events), *crowds]):
        yield [
            INIT,
            FlightCall("step", names),
            FlightCall("step", names),
            FlightCall("step", (), names),
            FlightCall("step", names, names),
        ]


def inhibits(tables: RuntimeTables, found: list[list[ReferenceVector]]) -> Iterator[Script]:
    """Yield scripts that inhibit each action in each scope, where one of the sequences `found` takes it."""
    ways: dict[Action, list[ReferenceVector]] = {}  # the shortest that ends in each action
    for sequence in found:
        for length, vector in enumerate(sequence[1:], 2):
            for action in vector.actions:
                if action not in ways or length < len(ways[action]):
                    ways[action] = sequence[:length]

    for action in tables.actions:
        if action not in ways:
            yield [INIT, FlightCall("inhibit", scope=action), FlightCall("release", scope=action)]
            continue
        *before, last = (vector.call for vector in ways[action])
        for scope in (None, *filter(None, [action.gate]), action):
            yield [
                *before,
                FlightCall("inhibit", scope=scope),
                last,
                FlightCall("reset"),
                FlightCall("release", scope=scope),
                FlightCall("step"),
            ]
        if action.spare:
            yield [*before, last, FlightCall("reset"), FlightCall("mark_failed", (action.spare,)), FlightCall("step")]
        if name := action.command or tables.network.switch_overs.get(action.gate):
            yield from _ends(tables, [*before], last, action, name)


def _ends(tables: RuntimeTables, before: Script, last: FlightCall, action: Action, name: str) -> Iterator[Script]:
    """Yield scripts in which an operation ends twice, is never reported to end, is withheld, or outlasts a resync."""
    end, step = FlightCall("step", (), (name,)), FlightCall("step")
    wait = [FlightCall("tick", ticks=int(tables.network.operations[name].limit)), step]
    yield [*before, end, last, step, FlightCall("reset"), end, step, end]
    yield [*before, last, step, *wait, *wait]
    yield [*before, FlightCall("inhibit", scope=action), last, *wait, *wait, FlightCall("release", scope=action), *wait]
    yield [*before, last, FlightCall("resync", (*tables.units[:1], name)), *wait, end]


def forced_positions(tables: RuntimeTables) -> Iterator[Script]:
    """Yield scripts that move each gate by marks, and put it on each of its spares by `resync`."""
    for gate, children in tables.network.gates.items():
        inhibited = [
            FlightCall("inhibit", scope=gate),
            FlightCall("mark_failed", children[:1]),
            FlightCall("release", scope=gate),
        ]
        yield [INIT, *inhibited, *(FlightCall("mark_failed", (child,)) for child in children[1:])]
        for spare in children[1:]:
            forced = FlightCall("resync", claims=(Action("claim", gate, spare),))
            yield [
                INIT,
                forced,
                FlightCall("mark_failed", (spare,)),
                forced._replace(failed=children[:1]),
                FlightCall("step"),
            ]


def marks(tables: RuntimeTables) -> Iterator[Script]:
    """Yield for each unit a script that marks it failed, reports its repair in vain, and marks it healthy."""
    for unit in tables.units:
        repair = [FlightCall("step", (), (unit,))] if unit in tables.rank else []
        yield [INIT, FlightCall("mark_failed", (unit,)), *repair, FlightCall("mark_healthy", (unit,))]


def bad_input(tables: RuntimeTables) -> Iterator[Script]:
    """Yield a script with arguments that are not valid, and one with a damaged state."""
    some, nobody = tables.units[:1], (UNKNOWN,)
    claims = tables.actions[:1]
    yield [
        INIT,
        FlightCall("step", (*some, UNKNOWN)),
        FlightCall("step", some, nobody),
        FlightCall("step", (some or nobody) * (most_reports(tables.network) + 1)),
        *(FlightCall(verb, nobody) for verb in ("mark_failed", "mark_healthy", "resync", "announce")),
        *(
            FlightCall(verb, scope=s)
            for verb in ("inhibit", "release")
            for s in (UNKNOWN, Action("claim", UNKNOWN, UNKNOWN))
        ),
        FlightCall("resync", claims=(Action("claim", UNKNOWN, UNKNOWN),)),
        FlightCall("resync", claims=claims * 2),
        FlightCall("resync", claims=tables.actions[1:2]),
    ]
    marking = [FlightCall(verb, some) for verb in ("mark_failed", "mark_healthy") if some]
    refused = [
        FlightCall("step"),
        FlightCall("tick", ticks=1),
        FlightCall("inhibit"),
        FlightCall("release"),
        *marking,
        FlightCall("announce", tables.network.phases[-1:] or nobody),
        FlightCall("reset"),
    ]
    yield [
        INIT,
        FlightCall("corrupt"),
        *refused,
        FlightCall("resync", some),
        FlightCall("release"),
        FlightCall("tick", ticks=1),
    ]
