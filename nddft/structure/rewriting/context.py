"""What the rules need to know about a node's place in the whole graph. Each answer takes one walk."""

from __future__ import annotations

from nddft.model import UNSTEADY
from nddft.relations import closure
from nddft.structure.rewriting.graph import RewriteGraph, fails_by_itself


def bottom_up_order(graph: RewriteGraph) -> list[str]:
    """Return all nodes, each after its inputs unless they share an FDEP cycle."""
    order: list[str] = []
    seen: set[str] = set()
    for root in (graph.top, *graph.children):
        if root in seen:
            continue
        seen.add(root)
        path = [(root, iter(graph.inputs(root)))]
        while path:
            for name in path[-1][1]:
                if name not in seen:
                    seen.add(name)
                    if below := graph.inputs(name):
                        path.append((name, iter(below)))
                        break
                    order.append(name)
            else:
                order.append(path.pop()[0])
    return order


def status_components(graph: RewriteGraph) -> list[list[str]]:
    """Return the strongly connected components of the status inputs, each before those that it reads (Kosaraju)."""
    components = []
    seen: set[str] = set()
    for root in reversed(bottom_up_order(graph)):
        if root not in seen:
            seen.add(root)
            members = [root]
            for member in members:  # grows on the way
                for reader in graph.readers(member):
                    if reader not in seen:
                        seen.add(reader)
                        members.append(reader)
            components.append(members)
    return components


def unsteady_nodes(graph: RewriteGraph) -> set[str]:
    """Return the nodes that can work again without a repair, even within a step: spare gates, PORs and all above.

    So can a switch-over, if the move is taken back.
    """
    gates = [name for name, kind in graph.kind.items() if kind in UNSTEADY]
    return closure([*gates, *(name for name, event in graph.events.items() if event.switch_over_of)], graph.readers)


def returning_nodes(graph: RewriteGraph) -> set[str]:
    """Return the nodes that can work again after they have failed. The others are said to *last*."""
    repaired = (name for name, event in graph.events.items() if event.repairable and fails_by_itself(event))
    return closure(repaired, graph.readers) | unsteady_nodes(graph)
