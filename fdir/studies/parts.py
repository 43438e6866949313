"""The independent parts of a design, each with its share of the top and of the blocks of the further requirements.

The top and each block are in series over the parts, so their reliabilities are products.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from fdir.missions.model import Mission, Requirement
from nddft.influence import extract_subtree
from nddft.lowering.expansion import DerivedNames
from nddft.lowering.phases import distribute_phases
from nddft.model import BasicEvent, Element, FaultTree, Gate, Kind
from nddft.relations import closure, pinned_tree

_Branches = Mapping[Requirement | None, Sequence[FaultTree]]  # of each requirement's block, and under None of the top


class DesignPart(NamedTuple):
    """A part, and the further requirements that it bears on. Their blocks are its nodes."""

    tree: FaultTree
    requirements: tuple[Requirement, ...]


def design_parts(mission: Mission, with_service: bool = False) -> list[DesignPart]:
    """Return the independent parts below the top OR.

    The mission stays whole `with_service`, or if its monitors can lead to a switching, a command or a reset.
    """
    from nddft.structure.parts import SPLITTING, split

    if not SPLITTING.covers(mission):
        return [DesignPart(pinned_tree(mission), mission.requirements)]
    can_act = mission.spare_gates or mission.commands or any(each.conditional_repairs for each in mission.events)
    watching = mission.monitors and can_act
    elements = tuple(each for each in mission.elements if watching or each not in mission.monitors)
    tree = FaultTree(
        mission.top, elements, mission.source, activation=mission.activation, time_unit="h", phases=mission.phases
    )
    if with_service:
        return [DesignPart(replace(tree, service=mission.service), mission.requirements)]
    if watching:
        return [DesignPart(tree, mission.requirements)]
    tree = pinned_tree(distribute_phases(tree))
    branches = [
        (requirement, branch)
        for requirement in (None, *mission.requirements)
        for branch in split(replace(tree, top=requirement.block) if requirement else tree, only_or=True).parts
        if any(event.rate or event.probability for event in branch.events)
    ]
    return [_joined(tree, group) for group in _overlapping(tree, branches)]


def _overlapping(tree: FaultTree, branches: Sequence[tuple[Requirement | None, FaultTree]]) -> list[_Branches]:
    """Return the branches in groups, so that those with a node in common are in one."""
    holders = defaultdict(list)
    for number, (_, branch) in enumerate(branches):
        for name in branch.nodes.keys() & tree.nodes.keys():
            holders[name].append(str(number))

    def neighbours(number: str) -> set[str]:
        return {other for name in branches[int(number)][1].nodes for other in holders.get(name, ())}

    groups, placed = list[_Branches](), set[int]()
    for first in range(len(branches)):
        if first not in placed:
            placed.update(members := sorted(map(int, closure([str(first)], neighbours))))
            groups.append(group := defaultdict[Requirement | None, list[FaultTree]](list))
            for requirement, branch in (branches[each] for each in members):
                group[requirement].append(branch)
    return groups


def _joined(tree: FaultTree, group: _Branches) -> DesignPart:
    """Return the part that holds some branches. Its top never fails if none of them is the top's."""
    if list(group) == [None] and len(group[None]) == 1:
        return DesignPart(group[None][0], ())
    names, extra = DerivedNames(tree), list[Element]()

    def series(stem: str, branches: Sequence[FaultTree]) -> str:
        tops = (each.children(each.top) if each.top not in tree.nodes else (each.top,) for each in branches)
        if len(children := tuple(name for each in tops for name in each)) == 1:
            return children[0]
        name = names.derive(stem, f"part{len(extra)}")
        extra.append(Gate(name, Kind.OR, children) if children else BasicEvent(name))
        return name

    top = series(tree.top, group.get(None, ()))
    judged = tuple(replace(each, block=series(each.block, branches)) for each, branches in group.items() if each)
    nodes = {name for branches in group.values() for each in branches for name in each.nodes if name in tree.nodes}
    return DesignPart(extract_subtree(tree, top, nodes, extra), judged)
