"""A compiled mission: its fault tree, with what the file says beyond that."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from nddft.model import FaultTree


@dataclass(frozen=True)
class Item:
    """A piece of hardware on board. A figure that is not given is None."""

    name: str
    family: str  # the items whose rates are uncertain together
    mass_kg: float | None = None
    power_w: float | None = None  # the mean at the start of the mission: 0 for a spare that is off
    cost_keur: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # the other cells of its row, such as subsystem


@dataclass(frozen=True, kw_only=True)
class Mission(FaultTree):
    """Its rates are per hour."""

    title: str = field(compare=False)
    lifetime: float = field(compare=False)  # hours
    shown_unit: str = field(compare=False)  # that of the lifetime as written, in which times are printed
    requirement: float | None = field(compare=False)  # the least reliability at the lifetime
    items: tuple[Item, ...] = field(compare=False)
    uncertainty: Mapping[str, tuple[str, float]] = field(compare=False)  # per event, its family and error factor
    remarks: Mapping[str, str] = field(compare=False)  # per element, what it stands for
    sheets: tuple[str, ...] = field(compare=False)  # the paths of those that were read

    @property
    def mass_kg(self) -> float:
        return sum(item.mass_kg or 0.0 for item in self.items)

    @property
    def power_w(self) -> float:
        return sum(item.power_w or 0.0 for item in self.items)

    @property
    def cost_keur(self) -> float:
        return sum(item.cost_keur or 0.0 for item in self.items)


def lifetime_of(model: FaultTree) -> float | None:
    return model.lifetime if isinstance(model, Mission) else None


def shown_unit_of(model: FaultTree) -> str | None:
    return model.shown_unit if isinstance(model, Mission) else model.time_unit
