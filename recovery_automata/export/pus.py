"""What a mission must define in PUS services 12, 19 and 21 around the C table. Packet layouts are the mission's."""

from __future__ import annotations

from collections.abc import Iterator

from recovery_automata.automaton import Action
from recovery_automata.export.binding import Binding, numbered, read_binding
from recovery_automata.export.cells import cell_name, csv_text
from recovery_automata.export.files import Files
from recovery_automata.export.wording import VERBS
from recovery_automata.runtime.switches import target_of
from recovery_automata.runtime.tables import RuntimeTables
from recovery_automata.strategy import Strategy, with_phase_source

_Row = tuple[object, ...]
_MOST_LISTED = 100  # children of a gate, in each of its sequences
# Monitors and event-actions are disabled when they are added. The table starts first, so that it loses no report.
_START = (
    ("TC[8,1]", "on_start"),
    ("TC[19,8]", "enable the event-action function"),
    ("TC[19,4]", "enable every event-action"),
    ("TC[12,15]", "enable the parameter monitoring function"),
    ("TC[12,1]", "enable every monitor"),
)


def export_pus(strategy: Strategy, stem: str, *, binding: str | None = None, phases: str = "clock") -> Files:
    """Return the lists of the monitors, of the sequences, and of the requests that enable them at each start.

    `phases` is "clock" or "host", as for the C table.
    """
    network = with_phase_source(strategy.network, phases)
    tables, ids = RuntimeTables(network), numbered(network) if binding is None else read_binding(binding, network)
    reports = list(_reports(tables, ids))
    start = [(at, *step) for at, step in enumerate(_START, 1)]
    texts = {
        f"{stem}_pus_events.csv": csv_text([("name", "id", "monitor", "function"), *reports]),
        f"{stem}_pus_sequences.csv": csv_text([("name", "id", "step", "request", "content"), *_steps(tables, ids)]),
        f"{stem}_pus_start.csv": csv_text([("step", "request", "content"), *start]),
    }
    unbound = ["No --binding was given, so the IDs are those of the C export's template."] * (binding is None)
    counts = f"Monitors, each with an event-action: {len(reports):,}. Sequences: {len(tables.actions):,}"
    return Files(texts, report=[counts], warnings=unbound + ids.warnings)


def _reports(tables: RuntimeTables, ids: Binding) -> Iterator[_Row]:
    """Yield a row for each monitor that the mission must define.

    Even a machine that reads no repair must know which spares work. So either all repairs are reported, or none.
    """
    repairs = tables.partial or bool(tables.expected_repairs)
    network, wholes = tables.network, {last: name for name, last in tables.logic.last_stages.items()}
    for event in network.events:
        if event.kind != "epoch" and event.name not in tables.logic.unseen_stages and not event.takes:
            row, (fails, returns) = (f"event {cell_name(event.name)}", ids.names[event.name]), VERBS[event.kind]
            name = cell_name(wholes.get(event.name, event.name))
            yield *row, f"when {name} {fails}", "on_failure"
            if repairs and event.kind != "delay":
                yield *row, f"when {name} {returns}", "on_repair"
    for phase in network.phases[1:] if network.announced else ():
        yield f"phase {cell_name(phase)}", ids.phases[phase], f"when {cell_name(phase)} begins", "on_phase"


def _steps(tables: RuntimeTables, ids: Binding) -> Iterator[_Row]:
    """Yield a row for each step of the command sequence of each action.

    The monitors of the gate and its children pause, so that switching is not taken for a failure. The sequence of a
    command or a switch-over that takes time lets the table go on at once, and reports its end later.
    """

    def end(name: str) -> tuple[str, str]:
        return "TC[8,1]", f"on_repair with the ID {ids.names[name]}, for the end of {cell_name(name)}"

    released = "TC[8,1]", "on_sequence_end"
    for action in tables.actions:
        if action.command:
            name = cell_name(action.command)
            steps = [
                ("mission", f"start {name}"),
                released,
                ("mission", f"wait until {name} has ended"),
                end(action.command),
            ]
            yield from _numbered(action, ids, steps)
            continue
        gate, target = action.gate, target_of(tables.network, action)
        children = tables.network.gates[gate]
        if len(children) > _MOST_LISTED:
            monitors, old = f"the monitors of {cell_name(gate)} and its children", f"what {cell_name(gate)} uses"
        else:
            watched = [ids.names[name] for name in (gate, *children) if name in tables.rank and name in ids.names]
            monitors = f"the monitors of the IDs {' '.join(map(str, watched))}" * bool(watched)
            others = [child for child in children if child != target]
            old = " or ".join(map(cell_name, others)) + f" (whichever {cell_name(gate)} uses)" * (len(others) > 1)
        switch_over, switch_on = (
            tables.network.switch_overs.get(gate),
            f"switch on {cell_name(target)} for {cell_name(gate)}",
        )
        settling = [("mission", switch_on), released, ("mission", "wait until it has settled")]
        steps = [
            *[("TC[12,2]", f"disable {monitors}")] * bool(monitors),
            ("mission", f"switch off {cell_name(action.spare) if action.kind == 'free' else old}"),
            *(settling if switch_over else [("mission", f"{switch_on} and wait until it has settled")]),
            *[("TC[12,1]", f"enable {monitors}")] * bool(monitors),
            end(switch_over) if switch_over else released,
        ]
        yield from _numbered(action, ids, steps)


def _numbered(action: Action, ids: Binding, steps: list[tuple[str, str]]) -> Iterator[_Row]:
    return ((action.phrase(cell_name), ids.actions[action], at, *step) for at, step in enumerate(steps, 1))
