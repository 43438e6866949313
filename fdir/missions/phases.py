"""The phases of a mission file: their times and tops, and what each unit does in them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from fdir.missions import quantities
from fdir.missions.documents import YamlDocument
from fdir.missions.schema import MissionSpec
from fdir.missions.tree_builder import TreeBuilder
from fdir.missions.values import OFF
from nddft.errors import ModelError, message_at
from nddft.io.quoting import listed, quoted
from nddft.io.spelling import Speller
from nddft.lowering.phases import PhasePlan
from nddft.model import BasicEvent, Element, FaultTree, Phase

_ROUNDING = 1e-3  # by which a lifetime may differ from the sum of the phases, as 7 y do from a launch and 7 y


def lifetime_and_unit(spec: MissionSpec, document: YamlDocument) -> tuple[float, str]:
    """Return the lifetime in hours, and the unit in which times are shown. Raises ModelError."""
    if spec.lifetime is None and not spec.phases:
        document.fail((), 'The key "lifetime" is missing. Only a mission with "phases" can do without.')
    if sum(each.duration for each in spec.phases.values()) > 1e300:
        document.fail(("phases",), "The phases are too long.")
    if spec.lifetime is not None:
        return spec.lifetime, quantities.unit_of_time(document.data["lifetime"])
    longest = max(spec.phases, key=lambda name: spec.phases[name].duration)
    total = math.fsum(each.duration for each in spec.phases.values())
    return total, quantities.unit_of_time(document.data["phases"][longest]["duration"])


def add_phases(tree: FaultTree, builder: TreeBuilder) -> FaultTree:
    """Return the well-formed tree of a mission with its phases. Raises ModelError."""
    spec = builder.inventory.spec
    _check_phases(tree, builder)
    _check_units(builder)
    if not spec.phases:
        return tree
    durations = [each.duration for each in spec.phases.values()]
    phases = tuple(Phase(name, math.fsum(durations[:number])) for number, name in enumerate(spec.phases))
    own, off = dict[str, list[float]](), dict[str, list[int]]()
    for name, (given, _) in builder.by_phase.items():
        own[name] = [1.0 if given.get(phase) == OFF else float(given.get(phase, 1.0)) for phase in spec.phases]
        off[name] = [number for number, phase in enumerate(spec.phases) if given.get(phase) == OFF]
    events = {event.name: event for event in tree.events}
    for cause, units in builder.shared_by.items():
        if not events[cause].dormancy:  # it spares what is not powered
            off[cause] = sorted(set(off[units[0]]).intersection(*(off[unit] for unit in units)))
    own |= _factors_under_common_causes(own, events, builder)

    def with_factors(element: Element) -> Element:
        if not isinstance(element, BasicEvent) or not element.rate:
            return element
        pairs = zip(spec.phases.values(), own.get(element.name, [1.0] * len(phases)), strict=True)
        factors = tuple(phase.rate_factor * each for phase, each in pairs)
        if not math.isfinite(element.rate * max(factors)):
            raise ModelError(message_at(tree.source, element.line, f"The rate of {quoted(element.name)} is too large."))
        return replace(element, phase_factors=factors if set(factors) != {1.0} else ())

    tops = tuple(each.top or tree.top for each in spec.phases.values())
    return PhasePlan(replace(tree, elements=tuple(map(with_factors, tree.elements))), phases, tops, off).joined()


def _factors_under_common_causes(
    stated: Mapping[str, list[float]], events: Mapping[str, BasicEvent], builder: TreeBuilder
) -> dict[str, list[float]]:
    """Return the factors of the common causes, and of the units for which they differ from the stated ones.

    A cause has the least factor of its units. A unit with a greater one keeps its total rate.
    """
    found: dict[str, list[float]] = {}
    for cause, units in builder.shared_by.items():
        least = found[cause] = [min(each) for each in zip(*(stated[unit] for unit in units), strict=True)]
        for unit in (each for each in units if stated[each] != least and events[cause].rate):
            if events[unit].wear or not events[unit].rate:
                message = (
                    f"{listed(units)} have a common cause, and either wear out or have no rate besides. "
                    "Give them the same factor in each phase."
                )
                raise ModelError(message_at(*builder.by_phase[unit][1].place, message))
            triples = zip(found.get(unit, stated[unit]), stated[unit], least, strict=True)
            found[unit] = [
                so_far + (own - low) * events[cause].rate / events[unit].rate for so_far, own, low in triples
            ]
    return found


def _check_phases(tree: FaultTree, builder: TreeBuilder) -> None:
    inventory, spec = builder.inventory, builder.inventory.spec
    taken, start, late = {element.name for element in tree.elements}, 0.0, []
    for name, phase in spec.phases.items():
        if name in taken:
            message = f"{quoted(name)} is also the name of a unit, block, monitor or command. Rename one."
            inventory.fail(("phases", name), message)
        if start + phase.duration / 2 == start:
            inventory.fail(("phases", name), f"The phase {quoted(name)} is too short beside those before it.")
        late += [name] if spec.lifetime is not None and start >= spec.lifetime else []
        start += phase.duration
    if spec.phases and spec.lifetime is not None and not math.isclose(start, spec.lifetime, rel_tol=_ROUNDING):
        total = quantities.format_duration(start, quantities.unit_of_time(inventory.document.data["lifetime"]))
        last = quoted(next(reversed(spec.phases)))
        effect = f"It ends before {listed(late)}." if late else f"So {last} lasts until it ends."
        inventory.warn(("lifetime",), f"The phases add up to {total}, which is not the lifetime. {effect}")


def _check_units(builder: TreeBuilder) -> None:
    spec, document = builder.inventory.spec, builder.inventory.document
    for name, (by_phase, entry) in builder.by_phase.items():
        for phase, value in by_phase.items():
            if phase not in spec.phases:
                hint = Speller(spec.phases).hint(phase) or ' List the phases under "phases".' * (not spec.phases)
                problem = f"names {quoted(phase)}, which is no phase.{hint}"
            elif value not in (OFF, 1) and entry.unit.probability is not None:
                problem = 'has a probability, to which no factor applies. It can only be "off".'
            else:
                continue
            paths = (("units", each, "phases", phase) for each in entry.lineage)
            place = next((document.places[path] for path in paths if path in document.places), entry.place)
            raise ModelError(message_at(*place, f"{quoted(name)} {problem}"))
