"""Where the ranking of spare gates can change the outcome of the fixed order.

Between steps no failed gate has an available child. So a gate moves only in a step that changes one of its children,
and two gates interfere only if one can change the other's children, or if they can want the same spare in one step.
Gates that no chain of interference connects can be served in any order.

An operation changes many children in one step, and makes a gate wait. With one, the whole ranking counts wherever any
gates interfere.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import combinations, pairwise, product

from nddft.influence import has_interlinked_gates, lasting_nodes
from nddft.model import FaultTree, Kind
from nddft.relations import classic_ranking, closure, gates_below_children, reverse, shared_spares, status_inputs

_Pair = tuple[str, str]


def precedences(tree: FaultTree, unknown: Collection[str] = ()) -> list[_Pair]:
    """Return pairs of spare gates, such that all rankings that keep each pair in its order recover alike.

    The `unknown` events may fail and work again in any way.
    """
    if len(tree.spare_gates) < 2:
        return []
    if tree.operations:
        read = closure((child for gate in tree.spare_gates for child in gate.children), status_inputs(tree).__getitem__)
        interfere = has_interlinked_gates(tree) or not read.isdisjoint(tree.switch_overs.values())
        return list(pairwise(gate.name for gate in classic_ranking(tree))) if interfere else []
    below, races = gates_below_children(tree), _RaceSearch(tree, unknown).pairs()
    neighbours: dict[str, set[str]] = {name: set() for name in below}
    for one, other in [*races, *((name, other) for name, others in below.items() for other in others)]:
        neighbours[one].add(other)
        neighbours[other].add(one)
    racing = {name for pair in races for name in pair}
    rank = {gate.name: place for place, gate in enumerate(classic_ranking(tree))}
    found: list[_Pair] = []
    for gates in _connected(rank, neighbours):
        # Leading gates that nothing interferes with have moved before any other does, and connect nothing.
        gates.sort(key=rank.__getitem__)
        count = next((place for place, name in enumerate(gates) if below[name] or name in racing), len(gates))
        found += product(gates[:count], gates[count:])
        for others in _connected(gates[count:], neighbours):
            found += pairwise(sorted(others, key=rank.__getitem__))
    return found


def _connected(gates: Collection[str], neighbours: dict[str, set[str]]) -> Iterator[list[str]]:
    left = set(gates)
    for name in gates:
        if name in left:
            component = closure([name], lambda each: neighbours[each] & left)
            left.difference_update(component)
            yield list(component)


class _RaceSearch:
    """The search for rivals that can want the same spare in one step. It may find too many."""

    def __init__(self, tree: FaultTree, unknown: Collection[str]) -> None:
        self.tree = tree
        self.lasting = lasting_nodes(tree, unknown)
        self.inputs = status_inputs(tree)
        rivals = {gate for users in shared_spares(tree).values() for gate in users}
        self.spares = {name: set(tree.children(name)[1:]) for name in rivals}
        self.parents = reverse({name: tree.children(name) for name in rivals})

    def pairs(self) -> set[_Pair]:
        found: set[_Pair] = set()
        for changed, lost in self.steps():
            if len(changed) == 1 and changed <= self.lasting and self.is_only_a_spare(*changed):
                continue
            affected = defaultdict(list)
            for child in changed:
                for gate in self.parents[child]:
                    affected[gate].append(child)
            for one, other in combinations(sorted(affected), 2):
                changes = product(affected[one], affected[other])
                if (one, other) not in found and self.compete(one, other, changes, lost):
                    found.add((one, other))
        return found

    def is_only_a_spare(self, child: str) -> bool:
        return all(child in self.spares[gate] for gate in self.parents[child])

    def steps(self) -> set[tuple[frozenset[str], frozenset[str]]]:
        """Return, per cause, the rivals' children that it can change, and those that it is sure to fail for good."""
        tree = self.tree
        certain = {event.name for event in tree.events}
        certain |= {gate.name for gate in tree.gates if gate.static and gate.failures_needed == 1}
        changed, lost = defaultdict(set), defaultdict(set)
        for child in self.parents:
            for name in closure([child], self.inputs.__getitem__):
                changed[name].add(child)
            for name in closure([child], lambda name: self.inputs[name] if name in certain else ()) & self.lasting:
                lost[name].add(child)
        causes = [event.name for event in tree.events] + [gate.name for gate in tree.gates if gate.kind is Kind.DELAY]
        drawn = frozenset(child for event in tree.events if event.probability for child in changed[event.name])
        return {(frozenset(changed[name]), frozenset(lost[name])) for name in causes} | {(drawn, frozenset())}

    def compete(self, one: str, other: str, changes: Iterable[_Pair], lost: frozenset[str]) -> bool:
        """Return whether a spare of both gates can be left when each has one of its children changed."""
        common = self.spares[one] & self.spares[other]
        for mine, theirs in changes:
            failed = {mine, theirs} & self.lasting
            # Only one gate is on a spare when it fails.
            if not (mine == theirs and failed & common) and common - lost - failed:
                return True
        return False
