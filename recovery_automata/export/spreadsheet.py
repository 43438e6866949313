"""A strategy as CSV tables, which the package `tables` reads back.

A name never stands alone in a cell, where a spreadsheet would turn 007 into 7 and DEC1 into a date. A cell starts with
a letter, a digit or a quoted name, so it is never a formula.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from nddft.io.sheets.grids import MOST_CELLS
from nddft.model import Kind
from recovery_automata.automaton import Machine
from recovery_automata.export.cells import csv_text
from recovery_automata.export.files import Files
from recovery_automata.export.listing import files_with_report
from recovery_automata.export.wording import VERBS, children, clauses, spell_name, spell_time, transition_rows
from recovery_automata.file_format.logic import element_record
from recovery_automata.network import Event, Network, root_cause_events
from recovery_automata.origin import Origin
from recovery_automata.recovery_kinds import WITH_SAFETY_NET
from recovery_automata.rule import Rule
from recovery_automata.rules.fitting import RuleList, fit_rules
from recovery_automata.runtime.logic import implied_logic
from recovery_automata.strategy import Strategy
from recovery_automata.tables import END, VERSION
from recovery_automata.tables.definitions import JOINT_INPUTS, SETTINGS
from recovery_automata.tables.elements import element_phrase

# A spreadsheet that splits at another separator starts a cell within a name. So such signs become JSON escapes.
_FORMULA_SIGN = re.compile(r'([",;|\s])([=+\-@＝＋－＠])')
_LOOSE_SPACE = re.compile(r' (?= )|(?<=") (?=[,;|])')  # within a name, where a reader would take it for padding
_LONGEST_CELL = 32_767
_STATES = ("machine", "state", "when", "actions", "next", "dependents")
_RULES = ("gate", "when", "if", "unless", "actions")
_MIXED = ("gate", "machine", "state", "when", "if", "unless", "actions", "next", "dependents")
_KINDS = {"delay": "a delay", "epoch": "an epoch", "monitor": "a monitor"}

_Row = dict[str, object]


def export_csv(strategy: Strategy, stem: str) -> Files:
    """Return three tables: one that needs the tree, the same with all definitions, and that with rules first.

    With monitors, the last has rules in place of each machine for which some were found.
    """
    network, origin, unit = strategy.network, strategy.origin, strategy.origin.time_unit
    fits = {machine: fit_rules(network, machine) for machine in network.machines if machine.gates or machine.commands}
    tables = {machine: list(_transitions(network, number, unit)) for number, machine in enumerate(network.machines)}
    own = [*_rules(network, (rule for machine in tables for rule in machine.rules))]
    own += (row for machine, table in tables.items() if machine.has_table or not _is_defined(network) for row in table)
    fitted, tabled = own, network.machines
    if network.observation == "partial":
        tabled = tuple(machine for machine, fit in fits.items() if isinstance(fit, str))
        rules = (rule for fit in fits.values() if isinstance(fit, RuleList) for rule in fit.rules)
        fitted = [*_rules(network, rules), *(row for machine in tabled for row in tables[machine])]

    def whole(rows: list[_Row], machines: Sequence[Machine], names: Iterable[str]) -> list[_Row]:
        definitions = (*_settings(network, origin), *_machines(network, machines), *names, END)
        # The version comes first, so that a file that is cut short has it.
        version, *others = (_Row(definition=each) for each in (f"format version {VERSION}", *definitions))
        return [version, *rows, *others]

    names = [*_origin(origin), *_names(network, unit)]
    columns = (*_STATES, "definition", *[each for each in _RULES if network.rules and each not in _STATES])
    if _is_defined(network):
        has_past = network.age or (network.logic and network.logic.has_past)  # which the tree cannot tell
        epochs = (_event(each) for each in network.epochs if each.name not in network.phases)
        bare = _sheet(columns, whole(own, network.machines, names if has_past else epochs))
    else:
        bare = _sheet(_STATES, [*own, *_unanswered_rows(network)])
    mixed = any("machine" in row for row in fitted)
    sheets = {
        f"{stem}.csv": bare,
        f"{stem}-automaton.csv": _sheet(columns, whole(own, network.machines, names)),
        f"{stem}-rules.csv": _sheet((*(_MIXED if mixed else _RULES), "definition"), whole(fitted, tabled, names)),
    }
    files = files_with_report({name: csv_text(sheet) for name, sheet in sheets.items()}, network, fits)
    files.warnings += [f"{name} {excess}." for name, sheet in sheets.items() for excess in _excesses(sheet)]
    return files


def _is_defined(network: Network) -> bool:
    """Return whether even the table that goes with the tree needs definitions. Plain state tables do not."""
    built_in = network.exceptions_only or network.safety_net or network.recovery in WITH_SAFETY_NET
    return (
        built_in
        or bool(network.age or network.operations)
        or any(
            machine.rules or machine.rearranges or machine.rescues or any(output.holds for output in machine.outputs)
            for machine in network.machines
        )
    )


def _transitions(network: Network, number: int, unit: str | None) -> Iterator[_Row]:
    for each in transition_rows(network, network.machines[number], unit=unit):
        yield dict(
            zip(_STATES, (number, each.state, each.when, each.actions, each.target, each.dependents), strict=True)
        )


def _unanswered(network: Network, machine: Machine) -> list[str]:
    """Return the events that a machine reads, although it has no transition for them."""
    answered = {name for symbol in np.unique(machine.table.input) for name in machine.inputs[symbol].events}
    return network.in_file_order(machine.reads - answered)


def _unanswered_rows(network: Network) -> Iterator[_Row]:
    """Yield a row without effect for each such event, if reading it makes a set of reports into another input."""
    for number, machine in enumerate(network.machines):
        for name in _unanswered(network, machine):
            if (kind := network.kinds[name]) in ("drawn", "seen", "monitor"):
                yield {"machine": number, "state": 0, "when": f"{spell_name(name)} {VERBS[kind][0]}", "next": 0}


def _rules(network: Network, rules: Iterable[Rule]) -> Iterator[_Row]:
    for rule in rules:
        subject = "gate" if rule.gate in network.gates else "command"
        yield dict(zip(_RULES, (f"{subject} {spell_name(rule.gate)}", *clauses(network, rule)), strict=True))


def _origin(origin: Origin) -> Iterator[str]:
    if origin.top and origin.source and origin.structure_hash and origin.rates_hash:
        top, source, structure, rates = map(
            spell_name, (origin.top, origin.source, origin.structure_hash, origin.rates_hash)
        )
        yield f"tree {top} in {source} has structure {structure} and rates {rates}"


def _settings(network: Network, origin: Origin) -> Iterator[str]:
    values = {**vars(network), "time_unit": origin.time_unit}
    values[SETTINGS[JOINT_INPUTS][0]] = network.observation == "partial" and bool(network.operations)
    if not network.safety_net and network.recovery not in WITH_SAFETY_NET:
        del values["safety_net"]
    return (phrase for phrase, setting in SETTINGS.items() if setting in values.items())


def _machines(network: Network, machines: Sequence[Machine]) -> Iterator[str]:
    for number, machine in enumerate(network.machines):
        commands = machine.commands if network.observation == "full" else ()
        lists = {"switches": machine.gates, "starts": commands, "reads": _unanswered(network, machine)}
        parts = [f"{verb} {', '.join(map(spell_name, names))}" for verb, names in lists.items() if names]
        parts += ["rearranges"] * machine.rearranges
        parts += [f"rescues {spell_name(machine.rescues)}"] if machine.rescues else []
        if machine in machines and (parts or len(machines) > 1):
            yield f"machine {number} {' and '.join(parts)}".rstrip()


def _names(network: Network, unit: str | None) -> Iterator[str]:
    """Yield the definitions of the gates, the events and the logic, without those that follow from the others."""
    logic = network.logic
    follow = logic and (network.events, list(network.gates)) == (
        (*root_cause_events(logic), *network.epochs),
        [gate.name for gate in logic.spare_gates],
    )
    if follow and network.knows_top and not network.operations:
        yield from map(_event, network.epochs)
    else:
        yield from (f"gate {spell_name(name)} has {children(units)}" for name, units in network.gates.items())
        yield from (_operation(network, each, unit) if each.takes else _event(each) for each in network.events)
    if logic is None:
        return
    votes = {gate.name: (gate.threshold, gate.children) for gate in logic.gates if gate.kind is Kind.VOTE}
    if logic == implied_logic(network, votes):
        for name, (needed, inputs) in votes.items():
            yield f"unit {spell_name(name)} fails with {needed} of {', '.join(map(spell_name, inputs))}"
    else:
        yield from [f"the top is {spell_name(logic.top)}"] * network.knows_top
        yield from [f"the phases are {', '.join(map(spell_name, network.phases))}"] * bool(network.phases)
        yield from [f"times count from the age of {network.age}"] * bool(network.age)
        yield from (f"element {element_phrase(element_record(each, logic), spell_name)}" for each in logic.elements)


def _event(event: Event) -> str:
    at = "" if event.at is None else f" at {float(event.at)}"
    down = f" and takes down {', '.join(map(spell_name, event.takes_down))}" * bool(event.takes_down)
    return f"event {spell_name(event.name)} is {_KINDS.get(event.kind, event.kind)}{at}{down}"


def _operation(network: Network, event: Event, unit: str | None) -> str:
    kind = f"switch-over of {spell_name(event.gate)}" if event.gate else "command"
    takes, limit = (spell_time(network, time, unit) for time in (event.takes, event.limit))
    return f"event {spell_name(event.name)} is a {kind} that takes {takes} and at most {limit}"


def _sheet(columns: Sequence[str], rows: Iterable[_Row]) -> list[Sequence[object]]:
    cells = ([_escape_cell(cell) if isinstance(cell, str) else cell for cell in map(row.get, columns)] for row in rows)
    return [columns, *cells]


def _excesses(sheet: list[Sequence[object]]) -> Iterator[str]:
    if len(sheet) * len(sheet[0]) > MOST_CELLS:
        yield f"has more than {MOST_CELLS:,} cells, so it cannot be loaded again"
    if any(len(cell) > _LONGEST_CELL for row in sheet for cell in row if isinstance(cell, str)):
        yield f"has a cell of more than {_LONGEST_CELL:,} characters, which Excel cannot hold"


def _escape_cell(cell: str) -> str:
    cell = _FORMULA_SIGN.sub(lambda match: f"{match[1]}\\u{ord(match[2]):04x}", cell)
    return _LOOSE_SPACE.sub(r"\\u0020", cell)
