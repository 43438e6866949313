"""Static gates as a formula of numbered nodes: its modules, and orders of its variables for a decision diagram.

The size of a diagram depends on the order by factors of millions, and no one heuristic is good for every formula.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import NamedTuple, TypeVar

import numpy as np

from nddft.limits import checkpoint

_Node = TypeVar("_Node", bound=Hashable)

_MOST_ROUNDS = 16  # of `condensed`, and so the deepest nesting of modules
_MOST_CONDENSED = 3_000  # nodes; beyond these only the work that takes linear time is done
_ROUNDS_OF_FORCE = 30


def bottom_up(top: _Node, children: Mapping[_Node, Iterable[_Node]]) -> list[_Node]:
    """Return the top and all below it, depth first and from left to right, each node after its children."""
    order: list[_Node] = []
    seen, stack = {top}, [(top, iter(children.get(top, ())))]
    while stack:
        for child in stack[-1][1]:
            if child not in seen:
                seen.add(child)
                if child in children:
                    stack.append((child, iter(children[child])))
                    break
                order.append(child)
        else:
            order.append(stack.pop()[0])
    return order


class Vote(NamedTuple):
    """A gate that is failed while `needed` of its children are, or with `negated` while they are not."""

    needed: int
    children: tuple[int, ...]
    negated: bool = False

    @property
    def junction(self) -> str | None:
        """Whether it is an "or" or an "and", if either."""
        if self.negated or 1 < self.needed < len(self.children):
            return None
        return "or" if self.needed == 1 else "and"

    def over(self, children: Iterable[int]) -> Vote:
        """Return the AND or the OR of other children."""
        distinct = tuple(dict.fromkeys(children))
        return Vote(1 if self.needed == 1 else len(distinct), distinct)


@dataclass(frozen=True)
class Formula:
    """Gates over variables. A variable among the `modules` is an AND or an OR of others, which occur nowhere else."""

    top: int
    gates: Mapping[int, Vote]
    modules: Mapping[int, Vote] = field(default_factory=dict)

    @cached_property
    def nodes(self) -> list[int]:
        """The gates and variables below the top, each after its children."""
        return bottom_up(self.top, {node: gate.children for node, gate in self.gates.items()})

    @cached_property
    def parents(self) -> Mapping[int, list[int]]:
        """The gates that read each node."""
        found = defaultdict(list)
        for node in self.nodes:
            for child in self.gates[node].children if node in self.gates else ():
                found[child].append(node)
        return dict(found)

    @property
    def is_tree(self) -> bool:
        """Whether no node is shared. Every depth-first order is then as good as any."""
        return all(len(each) == 1 for each in self.parents.values())

    def condensed(self) -> Formula:
        """Return the same function with gates coalesced, and with one node for those that always occur together."""
        formula, fresh = self, count(max(self.nodes) + 1)
        for _ in range(_MOST_ROUNDS if len(self.nodes) <= _MOST_CONDENSED else 0):
            checkpoint()
            before, formula = formula, formula._coalesced()._grouped(fresh)
            if formula.nodes == before.nodes:
                break
        return formula

    def _coalesced(self) -> Formula:
        """Let each AND and OR take over the children of a private gate of its kind, and skip gates with one child."""
        gates: dict[int, Vote] = {}
        same: dict[int, int] = {}
        readers = Counter({node: len(each) for node, each in self.parents.items()})
        for node in filter(self.gates.__contains__, self.nodes):
            gate = self.gates[node]
            kind, children = gate.junction, list[int]()
            for child in (same.get(each, each) for each in gate.children):
                is_nested = kind and child in gates and readers[child] == 1 and gates[child].junction == kind
                children += gates[child].children if is_nested else (child,)
            gates[node] = gate.over(children) if kind else gate._replace(children=tuple(children))
            if kind and len(only := gates[node].children) == 1:
                same[node] = only[0]
                readers[only[0]] += readers[node] - 1
        return Formula(self.top, gates, self.modules)

    def _grouped(self, fresh: Iterator[int]) -> Formula:
        """Join the nodes that have the same parents, all ANDs or all ORs. Variables become a module."""
        alike, gates, modules = defaultdict(list), dict(self.gates), dict(self.modules)
        for node, parents in self.parents.items():
            if node not in gates or len(parents) > 1:
                alike[tuple(parents), node in gates].append(node)
        for (group, are_gates), members in alike.items():
            kinds = {self.gates[each].junction for each in group}
            if len(members) > 1 and len(kinds) == 1 and None not in kinds:
                joined, gone = next(fresh), set(members)
                (gates if are_gates else modules)[joined] = self.gates[group[0]].over(members)
                for parent in group:
                    children = (joined if each in gone else each for each in gates[parent].children)
                    gates[parent] = gates[parent].over(children)
        return Formula(self.top, gates, modules)

    def low_first(self) -> list[int]:
        """Return the variables depth first, which keeps related ones together, and low children first, for chains."""
        height: dict[int, int] = {}
        for node in self.nodes:
            height[node] = 1 + max(map(height.__getitem__, self.gates[node].children)) if node in self.gates else 0
        return self._depth_first(height.__getitem__)

    def orders(self) -> Iterator[list[int]]:
        """Yield orders of the variables, the most promising first."""
        if self.is_tree:
            yield self.low_first()
        elif len(self.nodes) > _MOST_CONDENSED:
            yield (first := self.low_first())
            yield self._by_force(first)
        else:
            yield self._by_overlap()
            yield self._by_force(self._depth_first(lambda node: self._below[node].bit_count()))
            yield self._depth_first(lambda node: -self._below[node].bit_count())
            yield self.low_first()

    @cached_property
    def _below(self) -> Mapping[int, int]:
        """The variables at or below each node, as bits."""
        found: dict[int, int] = {}
        for place, node in enumerate(self.nodes):
            found[node] = 0 if node in self.gates else 1 << place
            for child in self.gates[node].children if node in self.gates else ():
                found[node] |= found[child]
        return found

    def _depth_first(self, key: Callable[[int], int]) -> list[int]:
        children = {node: sorted(self.gates[node].children, key=key) for node in self.nodes if node in self.gates}
        return [node for node in bottom_up(self.top, children) if node not in children]

    def _by_overlap(self) -> list[int]:
        """Go depth first, always to the child with the least share of new variables, and then to the most shared."""
        below, placed, seen = self._below, 0, {self.top}
        ties = {node: (-len(parents), below[node].bit_count()) for node, parents in self.parents.items()}
        order: list[int] = []

        def novelty(node: int) -> tuple[float, tuple[int, int]]:
            return (below[node] & ~placed).bit_count() / ties[node][1], ties[node]

        stack = [self.top]
        while stack:
            checkpoint()
            if stack[-1] not in self.gates:
                placed |= below[stack[-1]]
                order.append(stack.pop())
            elif left := [child for child in self.gates[stack[-1]].children if child not in seen]:
                stack.append(min(left, key=novelty))
                seen.add(stack[-1])
            else:
                stack.pop()
        return order

    def _by_force(self, start: list[int]) -> list[int]:
        """Move each node to the mean centre of the gates that it belongs to, again and again: the heuristic FORCE."""
        number, gates = {node: place for place, node in enumerate(self.nodes)}, self.gates
        places = {node: float(place) for place, node in enumerate(start)}
        for node in filter(gates.__contains__, self.nodes):
            places[node] = sum(map(places.__getitem__, gates[node].children)) / len(gates[node].children)
        families = ((node, *gates[node].children) for node in self.nodes if node in gates)
        family, member = np.array([(at, number[each]) for at, nodes in enumerate(families) for each in nodes]).T
        position = np.array([places[node] for node in self.nodes])
        for _ in range(_ROUNDS_OF_FORCE):
            centre = np.bincount(family, position[member]) / np.bincount(family)
            pulled = np.bincount(member, centre[family]) / np.bincount(member)
            position = np.argsort(np.argsort(pulled, kind="stable")).astype(np.float64)
        return sorted(start, key=lambda node: position[number[node]])
