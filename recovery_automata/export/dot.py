"""A strategy as a Graphviz picture: each machine in a box of its own, with its states and its rules."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from textwrap import wrap

from recovery_automata.automaton import Machine
from recovery_automata.export.listing import fixed_order_lines, gate_lines
from recovery_automata.export.wording import (
    TransitionRow,
    spell_name,
    spell_names,
    transition_answer,
    transition_rows,
)
from recovery_automata.network import Network
from recovery_automata.strategy import Strategy

_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})  # Graphviz expands entities in plain labels too
_WIDTH = 200  # characters; Graphviz refuses a quoted string of 16 KiB, and a label that is 65,535 points wide


def export_dot(strategy: Strategy, stem: str) -> dict[str, str]:
    """Return a drawing of the strategy's machines in Graphviz's DOT language."""
    lines = [
        "digraph strategy {",
        f"  label={_label([f'Recovery strategy for {spell_name(strategy.origin.top)}'])};",
        '  graph [labelloc=t, labeljust=l, fontname="Helvetica"];',
        '  node [shape=circle, fontname="Helvetica"];',
        '  edge [fontname="Helvetica", fontsize=10];',
    ]
    network = strategy.network
    if network.exceptions_only and (others := [*network.unowned_gates, *network.unowned_commands]):
        lines.append(
            f"  fixed_order [shape=note, label={_label(['Fixed order', *fixed_order_lines(network, others)])}];"
        )
    for index, machine in enumerate(network.machines):
        if machine.gates or machine.commands or not network.exceptions_only:
            lines += _cluster(network, machine, f"m{index}", strategy.origin.time_unit)
    return {f"{stem}.dot": "\n".join([*lines, "}", ""])}


def _cluster(network: Network, machine: Machine, name: str, unit: str | None) -> Iterator[str]:
    yield f"  subgraph cluster_{name} {{"
    yield f"    label={_label([spell_names([*machine.gates, *machine.commands])])};"
    if network.exceptions_only or machine.rules or machine.rearranges or machine.rescues:
        yield f"    {name}_rules [shape=note, label={_label(gate_lines(network, machine))}];"
    if machine.has_table or not (network.exceptions_only or machine.rules):
        yield from _states(network, machine, name, unit)
    yield "  }"


def _states(network: Network, machine: Machine, name: str, unit: str | None) -> Iterator[str]:
    yield f"    {name}_start [shape=point];"
    for state in range(machine.states):
        yield f'    {name}_{state} [label="{state}"];'
    arrows = defaultdict(list)
    for row in transition_rows(network, machine, unit=unit):
        arrows["start" if row.state is None else row.state, row.target].append(_caption(network, row))
    for (source, target), captions in arrows.items():
        yield f"    {name}_{source} -> {name}_{target} [label={_label(captions)}];"


def _caption(network: Network, row: TransitionRow) -> str:
    answer = transition_answer(network, row)
    return row.when + f" ({row.dependents})" * bool(row.dependents) + f": {answer}" * bool(answer)


def _label(lines: Iterable[str]) -> str:
    """Return a DOT label with these lines, aligned left."""
    short = (each for line in lines for each in wrap(line, _WIDTH, drop_whitespace=False, break_on_hyphens=False))
    return " + ".join(f'"{line.translate(_ESCAPES)}\\l"' for line in short) or '""'
