"""When the fixed order starts a command: an event that it clears has failed, and no spare gate can hide that.

A spare gate hides the failure while it works. So the failure shows if all spare gates are failed on some path up from
the event, through gates and FDEPs.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from nddft.errors import ModelError, message_at
from nddft.io.quoting import quoted
from nddft.model import BasicEvent, Demand, Element, FaultTree, once_per_tree
from nddft.relations import status_readers

_MOST_PATHS = 20_000  # nodes reached from one event, each with the spare gates on the way


def with_demands(tree: FaultTree) -> FaultTree:
    """Return the tree in which each command has its demands, and each event says whether one clears it."""
    if not tree.commands:
        return tree
    readers = status_readers(tree)
    idle = {gate.name for gate in tree.restrictions if gate.name != tree.top and not readers[gate.name]}
    above = {name: [each for each in readers[name] if each not in idle] for name in tree.nodes}
    paths = {name: _paths_up(tree, name, above) for each in tree.commands.values() for name in each.clears}

    def completed(element: Element) -> Element:
        if isinstance(element, BasicEvent) and element.command:
            demands = tuple(Demand(name, gates) for name in element.command.clears for gates in paths[name])
            return replace(element, command=replace(element.command, demands=demands))
        return replace(element, cleared=True) if isinstance(element, BasicEvent) and element.name in paths else element

    return replace(tree, elements=tuple(map(completed, tree.elements)))


@once_per_tree
def without_demands(tree: FaultTree) -> FaultTree:
    """Return the tree for machines that read monitors. They start every command, so none waits for the fixed order."""
    elements = (
        replace(each, command=replace(each.command, demands=()))
        if isinstance(each, BasicEvent) and each.command
        else each
        for each in tree.elements
    )
    return replace(tree, elements=tuple(elements), written=None) if tree.commands else tree


def without_running_commands(tree: FaultTree) -> FaultTree:
    """Return the tree at whose start no command runs, whatever its past has started."""
    elements = (
        replace(each, past=()) if isinstance(each, BasicEvent) and each.command else each for each in tree.elements
    )
    return replace(tree, elements=tuple(elements)) if tree.commands else tree


def _paths_up(tree: FaultTree, event: str, above: Mapping[str, Sequence[str]]) -> list[tuple[str, ...]]:
    """Return the minimal sets of spare gates on the paths from an event to a node that nothing reads."""
    place = {gate.name: number for number, gate in enumerate(tree.spare_gates)}
    queue = [(event, frozenset[str]())]
    seen = set(queue)
    for name, gates in queue:  # grows on the way
        new = [(each, gates | {each} if each in place else gates) for each in above[name]]
        queue += [each for each in dict.fromkeys(new) if each not in seen]
        seen.update(new)
        if len(queue) > _MOST_PATHS:
            problem = f"A command clears {quoted(event)}, which too many nested spare gates can hide."
            raise ModelError(message_at(tree.source, tree.nodes[event].line, problem))
    ends = list(dict.fromkeys(gates for name, gates in queue if not above[name])) or [frozenset()]
    return [tuple(sorted(gates, key=place.__getitem__)) for gates in ends if not any(each < gates for each in ends)]
