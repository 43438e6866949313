"""The builder that collects the fault tree of a mission."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from fdir.missions.assembly import Inventory
from fdir.missions.catalogue import CatalogueEntry
from fdir.missions.documents import KeyPath
from fdir.missions.model import HardwareItem
from fdir.missions.schema import ResourceSpec
from fdir.naming import Generated
from nddft.io.quoting import quoted
from nddft.model import BasicEvent, Element, Gate, Kind


class TreeBuilder:
    """The elements of a mission's tree so far, with their remarks, and the hardware on board."""

    def __init__(self, inventory: Inventory) -> None:
        self.inventory = inventory
        self.elements: dict[str, Element] = {}
        self.remarks: dict[str, str] = {}
        self.uncertainty: dict[str, tuple[str, float]] = {}
        self.items: list[HardwareItem] = []
        self.by_phase: dict[str, tuple[Mapping[str, float | str], CatalogueEntry]] = {}  # what units do in phases
        self.shared_by: dict[str, list[str]] = {}  # per common cause, its units
        self._generated: dict[str, Generated] = {}

    def declare_name(
        self, name: str, description: str, stands_for: str | None = None, occurrence: str | None = None
    ) -> str:
        """Record what a generated name means, and return the name. See `Generated`."""
        self._generated[name] = Generated(description, stands_for, occurrence)
        return name

    def label(self, name: str) -> str:
        """Return what text for people calls a unit, a block, or an element with a declared name."""
        found = self._generated.get(name)
        return found.stands_for or found.description if found else name

    @property
    def generated(self) -> dict[str, Generated]:
        """The meanings of the generated names that an element or an item has taken."""
        inventory = self.inventory
        own = {
            *inventory.units,
            *inventory.monitors,
            *inventory.commands,
            *(name for name, each in inventory.assemblies.items() if not each.stage),
        }
        taken = {*self.elements, *(item.name for item in self.items)} - own
        return {name: each for name, each in self._generated.items() if name in taken}

    def add(self, element: Element, path: KeyPath, remark: str | None = None) -> str:
        """Add an element for the entry at `path`, and return its name. Raises ModelError if the name is taken."""
        if element.name in self.elements:
            self.inventory.fail(path, f"The name {quoted(element.name)} is taken, but this entry needs it. Rename one.")
        source, line = self.inventory.document.place(*path)
        self.elements[element.name] = replace(element, line=line if source == self.inventory.document.source else None)
        if remark:
            self.remarks[element.name] = remark
        return element.name

    def add_event(
        self, event: BasicEvent, path: KeyPath, family: str, error_factor: float | None, remark: str | None
    ) -> str:
        """Add a basic event with the mission's rate factor applied, record its uncertainty, and return its name."""
        spec = self.inventory.spec
        if event.rate and (factor := error_factor or spec.error_factor or 1.0) > 1:
            self.uncertainty[event.name] = family, factor
        rate, dormancy = _rounded(event.rate * spec.rate_factor), _rounded(event.dormancy)
        return self.add(replace(event, rate=rate, dormancy=dormancy, wear=event.wear if rate else None), path, remark)

    def add_series(self, name: str, children: list[str], path: KeyPath) -> str:
        """Add an OR gate over the children and return its name. A single child is returned itself, without a gate."""
        return children[0] if len(children) == 1 else self.add(Gate(name, Kind.OR, tuple(children)), path)

    def add_item(
        self, name: str, family: str, figures: ResourceSpec, share_on: float, entry: CatalogueEntry | None = None
    ) -> None:
        """Count a piece of hardware in the budgets of mass, power and cost.

        `share_on` is the share of time for which it is powered at the start. `entry` is the unit that it is a copy of.
        """
        power = None if figures.power is None else figures.power * share_on
        columns, unit = (entry.columns, entry.lineage[0]) if entry else ({}, None)
        self.items.append(HardwareItem(name, family, figures.mass, power, figures.cost, columns, unit))


def _rounded(value: float) -> float:
    """Round to 14 digits, so that a figure reads well and equal figures compare equal after arithmetic."""
    return float(f"{value:.14g}")
