"""The dormancy of events without dorm=, and dorm= values that contradict their spare gate's keyword."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from nddft.findings import Findings
from nddft.formats.galileo.dialects import Dialect
from nddft.io.quoting import quoted
from nddft.lowering.phases import PhasePlan
from nddft.model import BasicEvent, FaultTree, Kind
from nddft.relations import activating_parents, always_active
from nddft.validation import resolvable_part

_ADVICE = "\n  Add dorm=0 for a cold spare, dorm=1 for a hot one, or pass --dialect storm|virsat."


class _Place(NamedTuple):
    """The child of a spare gate that an event is, or lies below."""

    gate: str
    keyword: str
    child: str
    primary: bool

    @property
    def dormancy(self) -> float | None:
        if self.keyword == "hsp":
            return 1.0
        return 0.0 if self.keyword == "csp" or self.primary else None

    def describe(self, event: str) -> str:
        role = "the primary" if self.primary else "a spare"
        return f"{'' if event == self.child else 'part of '}{role} of {quoted(self.gate)} ({self.keyword})"


def settle_dormancy(
    plan: PhasePlan, lacking: set[str], keywords: Mapping[str, str], dialect: Dialect, findings: Findings
) -> FaultTree:
    """Return the tree with a dormancy for each event in `lacking`, and warn of each dorm= that contradicts its gate.

    `keywords` has each gate's keyword. Where the dormancy can have no effect it stays 1 in every dialect, so that equal
    meanings give equal trees.
    """
    tree = plan.tree
    for each in tree.events if plan.off else ():
        if each.name in plan.off and each.name in lacking and each.probability is None:
            findings.error(each.line, f"{quoted(each.name)} is off in a phase, so it needs a dorm= for that time.")
    if not tree.spare_gates:
        return tree
    places: dict[str, list[_Place]] = {}
    for top in dict.fromkeys(plan.tops or [tree.top]):
        for name, found in _places(resolvable_part(replace(tree, top=top)), keywords).items():
            places.setdefault(name, []).extend(found)
    elements = list(tree.elements)
    contradictions = []
    for index, event in enumerate(elements):
        if not isinstance(event, BasicEvent) or event.probability is not None or event.name not in places:
            continue
        if event.is_operation:
            continue
        if event.name in lacking and event.name not in plan.off:
            dormancy = _implied(event, places[event.name], findings) if dialect.dormancy is None else dialect.dormancy
            elements[index] = replace(event, dormancy=dormancy)
        elif dialect.dormancy is None and event.name not in lacking:
            for place in places[event.name]:
                if not place.primary and place.dormancy not in (None, event.dormancy):
                    what = f"{quoted(event.name)} is {place.describe(event.name)} but has dorm={event.dormancy:g}"
                    contradictions.append((event.line, f"{what}, which wins."))
                    break
    findings.warn_each(contradictions, "{} more spares have a dorm= that contradicts csp or hsp, and wins.")
    return replace(tree, elements=tuple(elements))


def _implied(event: BasicEvent, places: list[_Place], findings: Findings) -> float:
    by_dormancy = {place.dormancy: place for place in places}
    reasons = [by_dormancy[None]] if None in by_dormancy else list(by_dormancy.values())
    if len(reasons) == 1 and reasons[0].dormancy is not None:
        return reasons[0].dormancy
    where = " and ".join(place.describe(event.name) for place in reasons)
    findings.error(event.line, f"{quoted(event.name)} is {where} but has no dorm=.{_ADVICE}")
    return event.dormancy


def _places(tree: FaultTree, keywords: Mapping[str, str]) -> dict[str, list[_Place]]:
    """Return, per node that can be dormant, the places that can make it so. One of each sort keeps this linear."""
    active = always_active(tree)
    below: dict[str, list[str]] = {name: [] for name in tree.nodes}
    queue: list[tuple[str, _Place]] = []
    for name, parents in activating_parents(tree).items():
        for gate in () if name in active else parents:
            below[gate.name].append(name)
            if gate.kind is Kind.SPARE and len(gate.children) > 1:
                queue.append((name, _Place(gate.name, keywords[gate.name], name, name == gate.children[0])))
    found: dict[str, dict[tuple[str, bool], _Place]] = {}
    for name, place in queue:
        sorts = found.setdefault(name, {})
        if (place.keyword, place.primary) not in sorts:
            sorts[place.keyword, place.primary] = place
            queue += [(child, place) for child in below[name]]
    return {name: list(sorts.values()) for name, sorts in found.items()}
