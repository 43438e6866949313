"""The reports that fail a node of the tree, and those that bear on a machine."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from nddft.model import BasicEvent, Gate, Kind
from nddft.relations import closure
from recovery_automata.runtime.tables import RuntimeTables


def causes_of(tables: RuntimeTables, node: str, order: Callable[[Sequence[str]], list[str]] = list) -> tuple[str, ...]:
    """Return events whose failures, one after another, as a rule fail a node.

    A gate that needs only some of its children takes the first in `order`. A unit that is never reported has none.
    """
    found: dict[str, None] = {}
    seen, stack = set[str](), [(node, False)]
    while stack:
        name, is_finished = stack.pop()
        if is_finished:
            found[name] = None
        elif name not in seen:
            seen.add(name)
            if tables.network.kinds.get(name, "epoch") != "epoch" and name not in tables.network.operations:
                stack.append((name, True))
            stack += [(child, False) for child in reversed(_needed_children(tables, name, order))]
    return tuple(found)


def end_of(tables: RuntimeTables, operation: str, succeeds: bool) -> tuple[str, ...]:
    """Return the repairs that report the end of a command or a switch-over."""
    command = tables.logic.commands.get(operation)
    return operation, *(command.clears if command and succeeds else ())


def events_around(tables: RuntimeTables, index: int) -> list[str]:
    """Return in file order the events in a machine's scope, and those that the model may need to come before them."""
    logic, scope = tables.logic, tables.scopes[index]
    roots = [gate.name for gate in logic.restrictions if not scope.isdisjoint(gate.children)]
    roots += closure(scope, lambda name: logic.activating.get(name, ())) & tables.network.gates.keys()
    for name in scope:
        if isinstance(event := logic.nodes[name], BasicEvent):
            roots += [each for repair in event.conditional_repairs for each in repair.observations]
    return tables.in_file_order((scope | closure(roots, logic.inputs.__getitem__)).intersection(tables.rank))


def _needed_children(tables: RuntimeTables, name: str, order: Callable[[Sequence[str]], list[str]]) -> Sequence[str]:
    gate = tables.logic.nodes[name]
    if not isinstance(gate, Gate):
        return ()
    if gate.static:
        return order([each for each in gate.children if each not in tables.network.operations])[: gate.failures_needed]
    return gate.children[:1] if gate.kind in (Kind.POR, Kind.DELAY) else gate.children
