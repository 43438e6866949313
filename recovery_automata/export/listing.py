"""The strategy as a text for a review: per gate its order and its rules, or the state table of its machine."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

from nddft.model import FaultTree, Gate, Kind
from nddft.relations import closure
from recovery_automata.automaton import Machine
from recovery_automata.export import wording
from recovery_automata.export.files import Files
from recovery_automata.export.ladder_listing import LADDER_NOTE, ladder_lines
from recovery_automata.export.legend import RuleFits, legend, shown_rules
from recovery_automata.export.wording import (
    WIDTH,
    Phrasing,
    children,
    either,
    rule_sentence,
    spell_name,
    spell_names,
    wrapped,
)
from recovery_automata.file_format.logic import element_record
from recovery_automata.network import Network
from recovery_automata.objectives import OBJECTIVES
from recovery_automata.origin import Origin
from recovery_automata.rule import Rule
from recovery_automata.rules.fitting import RuleList, RuleSource, fit_rules
from recovery_automata.runtime.ladders import is_ladder
from recovery_automata.runtime.tables import RuntimeTables
from recovery_automata.strategy import Strategy
from recovery_automata.tables.elements import element_phrase

_FEWEST_ALIKE = 3  # gates that share an entry


def export_listing(strategy: Strategy, stem: str, *, rules_of: RuleSource = fit_rules) -> Files:
    """Return the strategy as a text for a review. `rules_of` finds the rules that stand for a machine."""
    network = strategy.network
    fits = {machine: rules_of(network, machine) for machine in network.machines if machine.gates or machine.commands}
    files = files_with_report({f"{stem}.txt": _listing(strategy, fits)}, network, fits)
    if files.figures["gates_without_rules"] and network.observation == "full" and not network.knows_top:
        files.report.append("Pass the tree as --model: rules can then be found that switch alike on its sequences.")
    return files


def files_with_report(texts: dict[str, str], network: Network, fits: RuleFits) -> Files:
    """Return the texts as Files, with a report on which gates have rules and which a state table."""
    tabled = [gate for each, fit in fits.items() if isinstance(fit, str) for gate in each.gates or each.commands]
    rules = shown_rules(fits)
    scopes, gates = {fit.scope for fit in fits.values() if isinstance(fit, RuleList)}, len(network.gates)
    count, ruled = (
        f"{len(rules)} rule{'s' * (len(rules) != 1)}",
        len({rule.gate for rule in rules} & network.gates.keys()),
    )
    verdict = f"{count} for {ruled} of {gates} gate{'s' * (gates != 1)}" if rules else "No rules"
    if network.exceptions_only or "tree" in scopes:
        verdict += ", otherwise the fixed order" if rules or tabled else " beside the fixed order"
    report = [verdict + ", checked against the automaton" * bool(scopes - {"own"})]
    if tabled:
        report.append(f"A state table for {spell_names(tabled[:6])}{' and others' * (len(tabled) > 6)}")
    return Files(texts, report=report, figures={"rules": len(rules), "gates_without_rules": tabled})


def _listing(strategy: Strategy, fits: RuleFits) -> str:
    """Return a heading, the ladders, the gates without exceptions, those with rules, the state tables, and a legend."""
    network, unowned, unit = strategy.network, strategy.network.unowned_gates, strategy.origin.time_unit
    ladders = {machine: lines for machine in fits if (lines := list(ladder_lines(network, machine, unit)))}
    in_words = {machine for machine in ladders if is_ladder(network, machine) or len(machine.reads) == 1}
    fits = {machine: fit for machine, fit in fits.items() if machine not in in_words}
    in_order = {*unowned, *network.unowned_commands} if network.exceptions_only else set()
    in_order.update(*(fit.unconcerned for fit in fits.values() if isinstance(fit, RuleList)))
    blocks = [list(listing_heading(strategy.origin, network))]
    blocks.append(_section("Ladders", (line for lines in ladders.values() for line in lines)))
    served = filter(in_order.__contains__, [*network.gates, *network.commands])
    blocks.append(_section("Fixed order", fixed_order_lines(network, served)))
    for machine, fit in sorted(fits.items(), key=lambda each: isinstance(each[1], str)):
        is_restated = isinstance(fit, RuleList) and fit.scope == "tree"
        read_as = replace(network, exceptions_only=True) if is_restated else network
        if (gates := tuple(gate for gate in machine.gates if gate not in in_order)) or machine.commands:
            lines = list(gate_lines(read_as, replace(machine, gates=gates, rules=shown_rules({machine: fit}))))
            lines += _states(network, machine, fit, unit) if isinstance(fit, str) else ()
            title = "Exceptions" if read_as.exceptions_only else "Logic"
            blocks.append(_section(f"{title} for {spell_names([*gates, *machine.commands])}", lines))
    if not network.exceptions_only:
        blocks.append(
            _section("Gates without logic", (line for gate in unowned for line in _plain_gate(network, gate)))
        )
    blocks.append(_section("Other gates that are named", _asked_gates(network, fits)))
    blocks.append(_section("Units that fail with another", _dependents(network)))
    notes = [*[LADDER_NOTE] * bool(ladders), *legend(network, fits)]
    blocks.append(_section("How to read this", (line for note in notes for line in wrapped(note))))
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def _section(title: str, lines: Iterable[str]) -> list[str]:
    indented = [f"  {line}" * bool(line) for line in lines]
    return [*wrapped(title), *indented] if indented else []


def listing_heading(origin: Origin, network: Network) -> Iterator[str]:
    """Yield the lines that open a listing: the tree, the value, the kind of recovery, the phases and the epochs."""
    yield (
        "Recovery strategy"
        + (f" for {spell_name(origin.top)}" if origin.top else "")
        + f" ({spell_name(origin.source)})"
    )
    if origin.objective is not None and origin.value is not None:
        at = f" at time {origin.mission_time:.10g}" if origin.mission_time else ""
        objective = OBJECTIVES[origin.objective]
        digits = 6 if objective.is_time else 10
        value = "infinite" if origin.value == math.inf else f"{origin.value:.{digits}g}"
        value += " h" * (origin.time_unit == "h" and objective.is_time and origin.value < math.inf)
        yield f"{objective.label} {value}{at} ({spell_name(origin.status)})"
    reading = "the monitors' reports" if network.observation == "partial" else "every failure"
    yield f"{network.recovery.capitalize()} recovery, reading {reading}" + ", times in hours" * bool(origin.time_unit)
    if network.age:
        yield f"Times count from the age of {network.age:.10g}"
    for phase in network.phases[:1]:
        yield f"The first phase is {spell_name(phase)}"
    for epoch in network.epochs:
        yield f"{'The phase ' * (epoch.name in network.phases)}{spell_name(epoch.name)} begins at time {epoch.at:.10g}"


def fixed_order_lines(network: Network, gates: Iterable[str]) -> Iterator[str]:
    """Yield an entry for each gate with its children in order, and one for all gates that have the same spares.

    A command among them gets an entry too.
    """
    pools = defaultdict(list)
    for gate in gates:
        pools[network.gates.get(gate, ())[1:] or gate].append(gate)
    for pool in pools.values():
        for alike in [pool] if len(pool) >= _FEWEST_ALIKE else [[gate] for gate in pool]:
            yield from wrapped(_order(network, alike) + ".")


def _order(network: Network, gates: Sequence[str]) -> str:
    """Return the fixed order of gates that have the same spares, such as "G: A, then B"."""
    if network.logic and (command := network.logic.commands.get(gates[0])):
        reasons = [
            spell_name(event) + f" (with {' and '.join(map(spell_name, hiding))} failed)" * bool(hiding)
            for event, hiding in command.demands
        ]
        return f"{spell_name(gates[0])}: " + (f"start it on a failure of {either(reasons)}" if reasons else "never")
    primaries, spares = spell_names(network.gates[gate][0] for gate in gates), network.gates[gates[0]][1:]
    first = f"each its own primary ({primaries})" if gates[1:] else primaries
    rest = [f"{spell_names(spares)} in turn"] if len(spares) > 3 else list(map(spell_name, spares))
    return f"{spell_names(gates)}: {', then '.join([first, *rest])}" + ", and no spare" * (not spares)


class _OfEachGate(Phrasing):
    """Puts the rules of one gate into words that hold for every gate like it."""

    def __init__(self, network: Network, gate: str) -> None:
        self._words = {gate: "the gate", network.gates[gate][0]: "its primary"}

    def switched(self, name: str) -> str:
        return self._words.get(name) or super().switched(name)

    def clause(self, name: str, verb: str) -> str:
        return f"{self.switched(name)} {verb}"


def gate_lines(network: Network, machine: Machine) -> Iterator[str]:
    """Yield the gates of one machine with their rules, in the order in which they take turns."""
    rules_of = {gate: list(own) for gate, own in groupby(machine.rules, attrgetter("gate"))}
    commands = machine.commands if network.exceptions_only else ()
    others = [gate for gate in (*machine.gates, *commands) if gate not in rules_of]

    def likeness(gate: str) -> object:
        if gate not in network.gates:
            return gate
        words = _OfEachGate(network, gate)
        return network.gates[gate][1:], [rule_sentence(network, rule, words) for rule in rules_of[gate]]

    if network.exceptions_only:
        for _, group in groupby(rules_of, likeness):
            run = list(group)
            for alike in [run] if len(run) >= _FEWEST_ALIKE else [[gate] for gate in run]:
                yield from wrapped(_order(network, alike) + ", except:")
                words = _OfEachGate(network, alike[0]) if alike[1:] else wording.AS_IN_TABLES
                yield from _rules(network, rules_of[alike[0]], words)
        yield from fixed_order_lines(network, others)
    else:
        for gate in [*rules_of, *others]:
            yield from _plain_gate(network, gate)
            yield from _rules(network, rules_of.get(gate, []), wording.AS_IN_TABLES)
    if machine.rearranges:
        yield "If a failed gate finds no free spare, rearrange these gates."
    if machine.rescues:
        yield f"If {spell_name(machine.rescues)} would fail, rescue it with these gates."


def _plain_gate(network: Network, gate: str) -> list[str]:
    return wrapped(f"{spell_name(gate)}: {children(network.gates[gate]) if gate in network.gates else 'a command'}")


def _rules(network: Network, rules: Sequence[Rule], words: Phrasing) -> Iterator[str]:
    for number, rule in enumerate(rules, 1):
        label = f"  {number}. " if len(rules) > 1 else "  "
        sentence = label + rule_sentence(network, rule, words)
        if len(sentence) > WIDTH:
            sentence = label + rule_sentence(network, rule, words, "\n" + " " * (len(label) + 2))
        for line in sentence.split("\n"):
            yield from wrapped(line, len(label) + 4)


def _states(network: Network, machine: Machine, reason: str, unit: str | None) -> Iterator[str]:
    size = f"One machine of {machine.states} state{'s' * (machine.states > 1)}"
    is_explained = not (network.exceptions_only or machine.rules) and (
        network.knows_top or network.observation == "partial"
    )
    yield from wrapped(f"{size}. No rules: {reason}." if is_explained else f"{size}:")
    rows = sorted(
        wording.transition_rows(network, machine, unit=unit), key=lambda row: -1 if row.state is None else row.state
    )
    width = min(max(len(row.when) for row in rows), WIDTH // 2)
    for state, of_state in groupby(rows, attrgetter("state")):
        lines = []
        for row in of_state:
            onward = "" if row.target == (state or 0) else f"go to state {row.target}"
            if row.actions or row.dependents or onward:
                answer = "; ".join(filter(None, [wording.transition_answer(network, row), row.dependents, onward]))
                lines.append(f"  {row.when:{width}}   {answer}")
        if lines:
            yield "At switch-on" if state is None else f"In state {state}"
            yield from lines


def _asked_gates(network: Network, fits: RuleFits) -> Iterator[str]:
    """Yield what fails the gates that rules name, and those below them, other than spare gates."""
    if (logic := network.logic) is None:
        return
    named = {machine.rescues or "" for machine in fits}.union(*(rule.units for rule in shown_rules(fits)))
    asked = closure(named & logic.nodes.keys(), logic.children)
    if phased := {gate.name for gate in logic.gates if gate.kind is Kind.PHASED}:  # the legend names the top
        asked |= {logic.top, *phased}
    for gate in logic.gates:
        if gate.name in asked and gate.children and gate.kind is not Kind.SPARE:
            yield from wrapped(_gate_sentence(gate, logic))


def _gate_sentence(gate: Gate, logic: FaultTree) -> str:
    if gate.kind is Kind.PHASED:
        phases = [spell_name(logic.phases[each].name) for each in gate.during] or ["a phase that has ended"]
        return f"{spell_name(gate.name)} fails with {spell_name(gate.children[0])}, but only during {either(phases)}."
    if not gate.static:
        return element_phrase(element_record(replace(gate, past=()), replace(logic, phases=())), spell_name) + "."
    needed = gate.failures_needed
    count = "any" if needed == 1 else "all" if needed == len(gate.children) else f"at least {needed}"
    return (
        f"{spell_name(gate.name)} fails with {f'{count} of ' * (len(gate.children) > 1)}{spell_names(gate.children)}."
    )


def _dependents(network: Network) -> Iterator[str]:
    """Yield what takes down which units: all that the events list, or from the logic those that a machine concerns."""
    causes = [(event.name, event.takes_down) for event in network.events]
    if network.logic and network.knows_top:
        concerned = RuntimeTables(network).concerned
        forcing = (each for each in network.logic.dependencies if each.factor is None)
        causes = [(each.trigger, tuple(filter(concerned.__contains__, each.dependents))) for each in forcing]
    for cause, dependents in causes:
        if dependents:
            yield from wrapped(f"{spell_name(cause)} takes down {spell_names(dependents)}.")
