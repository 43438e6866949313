"""One tree for all phases of a mission.

Its top is the OR of each phase's top, below a PHASED gate that passes a failure on only during those phases. Activation
follows the top of the current phase. The tree is pinned where that differs from what its shape says.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from nddft.lowering.expansion import DerivedNames
from nddft.lowering.sensors import fresh_name
from nddft.model import BasicEvent, Element, FaultTree, Gate, Kind, Node, Phase, PhaseActivation, once_per_tree
from nddft.relations import activating_parents, always_active, pinned_tree, users_of_spares


def with_phases(
    tree: FaultTree, phases: Sequence[Phase], tops: Sequence[str], off: Mapping[str, Collection[int]], name: str
) -> FaultTree:
    """Return a well-formed tree with phases and their `tops`. If those differ, the new top gets this `name`.

    `off` has, per event, the phases in which it is dormant unless a gate uses it as a spare.
    """
    by_top = {top: replace(tree, top=top) for top in tops}
    users = users_of_spares(tree)
    active = {top: always_active(each) for top, each in by_top.items()}

    def wakers(node: str, phase: int) -> tuple[str, ...] | None:
        """Return the parents that can make a node active in a phase, or None if it is active anyway."""
        if node in users and phase in off.get(node, ()):
            counted = {gate.name for gate in activating_parents(by_top[tops[phase]])[node]}
            return tuple(gate for gate in users[node] if gate in counted)
        if node in active[tops[phase]]:
            return None
        return tuple(gate.name for gate in activating_parents(by_top[tops[phase]])[node])

    activation, changed = dict[str, tuple[str, ...]](), dict[str, Element]()
    for key, node in tree.nodes.items():
        found = [wakers(key, phase) for phase in range(len(phases))]
        if any(each is not None for each in found):
            activation[key] = tuple(dict.fromkeys(gate for each in found for gate in each or ())) or tuple(users[key])
            node = _with_activation(node, activation[key], found)
        if isinstance(node, BasicEvent) and key not in users and off.get(key):
            node = replace(node, off=tuple(sorted(off[key])))
        changed[key] = node
    elements = [changed.get(each.name, each) for each in tree.elements]
    if len(by_top) > 1:
        names = DerivedNames(tree)
        during = {top: tuple(phase for phase, each in enumerate(tops) if each == top) for top in by_top}
        gates = [Gate(names.derive(top, "phases"), Kind.PHASED, (top,), during=each) for top, each in during.items()]
        elements = [Gate(name, Kind.OR, tuple(gate.name for gate in gates)), *gates, *elements]
    top = name if len(by_top) > 1 else tops[0]
    return replace(tree, top=top, elements=tuple(elements), activation=activation, phases=tuple(phases))


def _with_activation(node: Node, parents: tuple[str, ...], wakers: Sequence[tuple[str, ...] | None]) -> Node:
    awake = tuple(phase for phase, each in enumerate(wakers) if each is None)
    ignored = tuple(
        (phase, gate) for phase, each in enumerate(wakers) if each is not None for gate in parents if gate not in each
    )
    return replace(node, by_phase=PhaseActivation(awake, ignored)) if awake or ignored else node


class PhasePlan(NamedTuple):
    """A tree and its phases as files give them, which is as `with_phases` takes them."""

    tree: FaultTree  # its events have their factors
    phases: tuple[Phase, ...] = ()
    tops: tuple[str, ...] = ()
    off: Mapping[str, Collection[int]] = {}

    def joined(self) -> FaultTree:
        """Return the one tree for all phases. If their tops differ, its top is called Mission."""
        if not self.phases:
            return self.tree
        taken = {*(each.name for each in self.tree.elements), *(each.name for each in self.phases)}
        return with_phases(self.tree, self.phases, self.tops, self.off, fresh_name("Mission", taken))


@once_per_tree
def phase_plan(tree: FaultTree) -> PhasePlan:
    """Return the plan that a tree was joined from."""
    if not tree.phases:
        return PhasePlan(tree)
    gates, numbers = [gate for gate in tree.gates if gate.kind is Kind.PHASED], range(len(tree.phases))
    tops = tuple(next((gate.children[0] for gate in gates if phase in gate.during), tree.top) for phase in numbers)
    added = {tree.top, *(gate.name for gate in gates)} if gates else set()
    elements = tuple(_without_activation(each) for each in tree.elements if each.name not in added)
    plain = replace(tree, top=tops[0], elements=elements, activation=None, phases=())
    never_off, off = with_phases(plain, tree.phases, tops, {}, tree.top), dict[str, Collection[int]]()
    for event in tree.events:  # that a spare is off shows only in its activation
        changed = [each for each in numbers if _wakers(tree, event.name, each) != _wakers(never_off, event.name, each)]
        if found := event.off or changed:
            off[event.name] = found
    return PhasePlan(plain, tree.phases, tops, off)


def _without_activation(element: Element) -> Element:
    if isinstance(element, BasicEvent):
        return replace(element, by_phase=None, off=())
    return replace(element, by_phase=None) if isinstance(element, Gate) else element


def _wakers(tree: FaultTree, name: str, phase: int) -> list[str] | None:
    """Return the parents that can make a node of a joined tree active in a phase, or None if it is active anyway."""
    parents, by_phase = (tree.activation or {}).get(name), tree.nodes[name].by_phase or PhaseActivation()
    if parents is None or phase in by_phase.awake:
        return None
    return sorted(gate for gate in parents if (phase, gate) not in by_phase.ignored)


@once_per_tree
def distribute_phases(tree: FaultTree) -> FaultTree:
    """Return the tree whose top is an OR over what the phases' tops have in series, each with the phases that need it.

    Its parts are then as independent as those of a mission without phases. The old gates stay, outside the top.
    """
    top = tree.nodes[tree.top]
    if not any(gate.kind is Kind.PHASED for gate in tree.gates) or not _is_series(top):
        return tree
    series = SeriesMembers(tree)
    children = series.of(tree.top)
    kept = (Gate(tree.top, Kind.OR, children) if each is top else each for each in tree.elements)
    return replace(pinned_tree(tree), elements=(*kept, *series.gates.values()))


class SeriesMembers:
    """What the nodes of a tree have in series. A member that only some phases need gets a new PHASED gate."""

    def __init__(self, tree: FaultTree) -> None:
        self._tree, self._names = tree, DerivedNames(tree)
        self.gates: dict[tuple[str, frozenset[int]], Gate] = {}

    def of(self, root: str) -> tuple[str, ...]:
        """Return nodes, none of them a series, such that the root is failed just while one of them is."""
        tree, heads = self._tree, {gate.head for gate in self._tree.spare_gates} - {root}
        everything, needed = frozenset(range(len(tree.phases))), dict[str, frozenset[int]]()
        seen, stack = set[tuple[str, frozenset[int]]](), [(root, everything)]
        while stack:
            name, during = stack.pop()
            node = tree.nodes[name]
            if (name, during) in seen:
                continue
            seen.add((name, during))
            if isinstance(node, Gate) and node.kind is Kind.PHASED and name not in heads:
                stack.append((node.children[0], during.intersection(node.during)))
            elif _is_series(node) and name not in heads:
                stack += [(child, during) for child in reversed(tree.children(name))]
            else:
                needed[name] = needed.get(name, frozenset()) | during
        for name, during in needed.items():
            if during != everything and (name, during) not in self.gates:
                gate = Gate(self._names.derive(name, "phases"), Kind.PHASED, (name,), during=tuple(sorted(during)))
                self.gates[name, during] = gate
        return tuple(self.gates[each].name if each in self.gates else each[0] for each in needed.items())


def _is_series(node: Node) -> bool:
    return isinstance(node, Gate) and node.static and node.failures_needed == 1


def from_current_phase(tree: FaultTree) -> FaultTree:
    """Return the tree without the phases that have ended at its age, so that the current one has the number 0."""
    if not (first := tree.first_phase):
        return tree

    def later(phases: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(each - first for each in phases if each >= first)

    def renumbered(element: Element) -> Element:
        if not isinstance(element, Node):
            return element
        if old := element.by_phase:
            new = PhaseActivation(later(old.awake), tuple((k - first, gate) for k, gate in old.ignored if k >= first))
            element = replace(element, by_phase=new if new.awake or new.ignored else None)
        if isinstance(element, Gate):
            return replace(element, during=later(element.during))
        return replace(element, phase_factors=element.phase_factors[first:], off=later(element.off))

    return replace(tree, elements=tuple(map(renumbered, tree.elements)), phases=tree.phases[first:], written=None)


def phase_dependent_nodes(tree: FaultTree) -> list[str]:
    """Return the nodes whose status, rate or activation depends on the phase directly."""
    return [
        name
        for name, node in (tree.nodes.items() if tree.phases else ())
        if node.by_phase or (node.phase_factors or node.off if isinstance(node, BasicEvent) else node.during)
    ]
