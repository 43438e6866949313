"""The reader of tables, which checks in turn the rows, the machines, the names and the network as a whole."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path
from typing import NoReturn

from nddft.errors import ModelError, message_at
from nddft.io.quoting import quoted
from nddft.io.sheets.cells import Cell
from recovery_automata.automaton import Machine
from recovery_automata.file_format.logic import logic_from_records, logic_problems
from recovery_automata.file_format.writer import SETTINGS as FILE_SETTINGS
from recovery_automata.network import Event, Network, root_cause_events
from recovery_automata.origin import Origin
from recovery_automata.recovery_kinds import DEFAULT_RECOVERY, WITH_SAFETY_NET, Recovery
from recovery_automata.runtime.logic import implied_logic
from recovery_automata.strategy import Strategy, StrategyError, as_strategy_error
from recovery_automata.tables.checking import misuses
from recovery_automata.tables.definitions import SETTINGS
from recovery_automata.tables.machines import build_machines
from recovery_automata.tables.naming import Aliases, with_network_names
from recovery_automata.tables.rows import TableRows, read_rows
from recovery_automata.tables.states import BuiltMachine, build_machine

_MOST_PROBLEMS = 5
_NEED_TOP = (("expects", "model"), ("safety_net", True))


class IncompleteTable(Strategy):
    """A table that does not define its gates and events. It has no network until `complete` takes them from a tree."""

    rows: TableRows
    tables: dict[str, BuiltMachine]  # by the label of the machine, in the table's own names

    def __init__(self, rows: TableRows) -> None:
        with as_strategy_error():
            vars(self).update(rows=rows, tables=_state_tables(rows))

    def __getattr__(self, name: str) -> NoReturn:
        if name not in ("network", "origin"):
            raise AttributeError(name)
        message = (
            "This table does not define its gates and events, so it needs its tree.\n"
            "  Pass --model, or in Python fdir.load_strategy(path, model). An exported NAME-automaton.csv needs none."
        )
        raise StrategyError(message_at(self.rows.source, None, message))

    def __repr__(self) -> str:
        return f"IncompleteTable({self.rows.source!r})"

    def _repr_html_(self) -> None:
        """Return None, so that a notebook shows the text: there is nothing to draw yet."""

    def complete(self, names: Network, origin: Origin, recovery: Recovery | None, aliases: Aliases) -> Strategy:
        """Return the strategy that the table describes with the events, gates and logic of another network.

        `recovery` holds unless the table names one. `aliases` are other names for its rows. Raises StrategyError.
        """
        rows = self.rows
        with as_strategy_error():
            events = (*(event for event in names.events if event.kind != "epoch"), *_epochs(rows, names))
            network = Network(events, names.gates, (), observation=names.observation, logic=names.logic, age=names.age)
            network = _with_settings(rows, network, recovery)
            rows = with_network_names(rows, network, aliases)
            _refuse([*_unit_problems(rows, origin), *misuses(rows, network)])
            tables = self.tables if rows.machines == self.rows.machines else _state_tables(rows)
            built = build_machines(rows, tables, network)
            _refuse(_ownership_conflicts(rows, network, [each.machine for each in built]))
        network = replace(network, machines=tuple(each.machine for each in built) or (Machine.idle(),))
        if network.expects == "failures" and network.reads_repairs and rows.definitions.settings.get("version", 1) < 3:
            network = replace(network, expects="anything")  # there the definition did not bear on state tables
        warnings = (*(warning for each in built for warning in each.warnings), *_idle_machine_warnings(rows))
        return Strategy(network, origin, warnings)


def read_table(path: str | os.PathLike[str]) -> Strategy:
    """Read a table as a strategy. Raises StrategyError.

    The result is an IncompleteTable unless the table defines its gates and events.
    """
    with as_strategy_error():
        rows = read_rows(path)
        defined = rows.definitions
        _refuse(defined.problems())
    table = IncompleteTable(rows)
    if not defined.stand_alone:
        return table
    with as_strategy_error():
        names = _defined_names(rows)
    return table.complete(names, defined.origin(Path(path).name.encode(errors="replace").decode()), None, {})


def _state_tables(rows: TableRows) -> dict[str, BuiltMachine]:
    return {label: build_machine(rows.machines.get(label, [])) for label in _machine_labels(rows)}


def _unit_problems(rows: TableRows, origin: Origin) -> Iterator[str]:
    """Yield a message for the first time that has a unit, if the model has none."""
    cells = [*(row.row["when"] for row in rows if row.when.has_unit), *rows.definitions.with_units]
    for cell in cells[:1] if origin.time_unit != "h" else ():
        hours = ' For a mission, add the definition "times are in hours".' * rows.definitions.stand_alone
        yield cell.problem(f"has a time with a unit. Give a bare number, in the unit of the tree's rates.{hours}")


def _defined_names(rows: TableRows) -> Network:
    """Return a network without machines that has the events, gates and logic of a table's definitions."""
    defined = rows.definitions
    events = tuple(event for event, _ in defined.events.values())
    gates = {name: children for name, (children, _) in defined.gates.items()}
    network = Network(events, gates, (), observation="partial" if defined.partial else "full")
    if defined.elements:
        records = [record for record, _ in defined.elements]
        logic = logic_from_records(defined.settings.get("top"), records, defined.settings.get("phases", ()))
        network = replace(network, logic=logic)
        if not defined.lists_names and logic.operations:
            message = "The logic has commands or switch-overs, whose times it lacks. Define each gate and event too."
            raise ModelError(message_at(rows.source, None, message))
        if not defined.lists_names:
            gates = {gate.name: gate.children for gate in logic.spare_gates}
            network = replace(network, events=(*root_cause_events(logic), *events), gates=gates)
    elif defined.units:
        network = replace(
            network, logic=implied_logic(network, {name: unit for name, (unit, _) in defined.units.items()})
        )
    in_order = (*(event for event in network.events if event.kind != "epoch"), *_epochs(rows, network))
    problems = islice(logic_problems(replace(network, events=in_order)), _MOST_PROBLEMS)
    _refuse(message_at(rows.source, None, f"The logic in the definitions is not sound. {each}") for each in problems)
    return network


def _refuse(problems: Iterable[str]) -> None:
    if found := list(problems):
        raise ModelError(*found)


def _machine_labels(rows: TableRows) -> list[str]:
    """Return the labels of the machines: sorted if all are numbers, so that sorting the sheet changes nothing."""
    labels = list({**rows.machines, **rows.definitions.machines})
    return sorted(labels, key=lambda label: (len(label), label)) if all(map(str.isdecimal, labels)) else labels


def _with_settings(rows: TableRows, network: Network, default: Recovery | None) -> Network:
    """Return the network with the table's settings, or raise ModelError for one that it cannot have."""
    settings, partial = rows.definitions.settings, network.observation == "partial"

    def refuse(message: str) -> NoReturn:
        raise ModelError(message_at(rows.source, None, message))

    if settings.get("observation", network.observation) != network.observation:
        refuse(f"The table's observation is not {network.observation}, as that of its events is.")
    if partial and settings.get("recovery", "global") != "global":
        refuse("With monitors, recovery is global.")
    for key, phrase in (("top", "the top is"), ("phases", "the phases are")):
        if key in settings and not rows.definitions.elements:
            refuse(f'The definition "{phrase}" needs the elements of the logic.')
    for phrase, setting in SETTINGS.items():
        if (
            setting in settings.items()
            and partial
            and setting in (*_NEED_TOP, ("exceptions_only", True), ("ends_at_loss", True))
        ):
            refuse(f'The definition "{phrase}" does not go with monitors.')
        if setting in settings.items() and setting in _NEED_TOP and not network.knows_top:
            refuse(f'The definition "{phrase}" needs the tree. Define its logic and its top, or no gate and no event.')
    if partial:
        return replace(network, recovery="global")
    unprompted = any(row.moves and (row.when.start or row.when.after is not None) for row in rows)
    usual: Recovery = "global" if unprompted else DEFAULT_RECOVERY if rows.definitions.exceptions_only else "local"
    given = {key: settings[key] for key in FILE_SETTINGS if key in settings}
    given.setdefault("safety_net", network.knows_top and settings.get("recovery", usual) in WITH_SAFETY_NET)
    return replace(network, recovery=settings.get("recovery") or default or usual, **given)


def _epochs(rows: TableRows, names: Network) -> list[Event]:
    """Return the table's epochs in the order of their times, each from a definition or from a row that reads it.

    A phase for which the table gives no time has that of `names`.
    """
    times = [(event.name, event.at, cell) for event, cell in rows.definitions.events.values()]
    times += [(each.name, each.at, row.row["when"]) for row in rows for reports in row.when.sets for each in reports]
    taken = {*names.causes, *(each.name for each in names.events if each.kind != "epoch")}
    taken.update(names.gates, *names.gates.values(), names.logic.nodes if names.logic else (), names.phases[:1])
    known: dict[str, tuple[float, Cell]] = {}
    for name, at, cell in times:
        if at is None:
            continue
        if names.observation == "partial":
            raise ModelError(cell.problem("has an epoch, which a table for monitors cannot have. Use a timeout."))
        if name in taken:
            raise ModelError(cell.problem(f"gives an epoch the name {quoted(name)}, which is taken."))
        if (first := known.setdefault(name, (at, cell)))[0] != at:
            raise ModelError(cell.problem(f"gives {quoted(name)} another time than line {first[1].line} does."))
    phases = [each for each in names.epochs if each.name in names.phases and each.name not in known]
    epochs = names.in_order_of_time([*phases, *(Event(name, "epoch", at=at) for name, (at, _) in known.items())])
    for one, other in pairwise(epochs):
        if one.at == other.at and (one.name in names.phases) == (other.name in names.phases):
            raise ModelError(known[other.name][1].problem(f"has a second epoch at the time of {quoted(one.name)}."))
    for early, late in pairwise(each.name for each in epochs if each.name in names.phases):
        if names.phases.index(early) > names.phases.index(late):
            cell = known[early if early in known else late][1]
            raise ModelError(cell.problem(f"lets {quoted(early)} begin before {quoted(late)}, the earlier phase."))
    return epochs


def _idle_machine_warnings(rows: TableRows) -> Iterator[str]:
    """Yield a warning for each machine that never acts, if the table has several.

    Such a machine arises from a slip in the label of a row that only changes the state.
    """
    for label, own in rows.machines.items() if len(rows.machines) > 1 else ():
        exported_idle = label.isdecimal() and all(row.when.start for row in own)
        if not (
            exported_idle
            or label in rows.definitions.machines
            or any(row.moves or row.forces or row.releases for row in own)
        ):
            yield own[0].row["machine"].problem("names a machine that never acts. Does this row belong to another?")


def _ownership_conflicts(rows: TableRows, network: Network, machines: list[Machine]) -> Iterator[str]:
    owners: dict[tuple[str, str], tuple[Machine, str]] = {}
    for machine in machines:
        for gate in (*machine.gates, *machine.commands * (network.observation == "full")):
            for claim in (("gate", gate), *(("spare", spare) for spare in network.gates.get(gate, ())[1:])):
                owner, other = owners.setdefault(claim, (machine, gate))
                if owner is not machine:
                    lines = [row.row.line for row in rows if any(move.gate == gate for move in row.moves)]
                    what = quoted(gate) if other == gate else f"{quoted(other)} and {quoted(gate)}, which share a spare"
                    message = f"Two machines, or a machine and rules, switch or ask for {what}. Put that in one."
                    yield message_at(rows.source, max(lines, default=None), message)
                    return
