"""The parts of a tree that are optimised for service, each by itself."""

from __future__ import annotations

from nddft.model import FaultTree
from nddft.structure.service_parts import ServiceSplit, has_outages
from nddft.structure.shape import shape
from recovery_automata.objectives import Objective
from synthesis.parts import Part


def needs_service_models(tree: FaultTree, objective: Objective) -> bool:
    """Return whether an objective is service, and more than the mean of a reliability that needs no stiff solver."""
    return objective.is_mean and (has_outages(tree) or bool(tree.operations))


def service_parts(
    tree: FaultTree, divides: bool, readable: frozenset[str] = frozenset(), scale: float = 1.0
) -> list[Part]:
    """Return the independent parts of a tree, or unless it `divides` the whole as one.

    `readable` are the gates that rules may ask for. An outage counts `scale` times as much as it does in the service.
    """
    found, parts = ServiceSplit(tree, divides), []
    for _, nodes, marks in found.parts:
        own, known = found.fragment(nodes), readable.intersection(nodes)
        outages = tuple((names, scale * weight) for names, weight in zip(marks, found.weights, strict=True))
        blocks = {
            name: [place for place, each in enumerate(marks) if name in each] for names in marks for name in names
        }
        form = shape(own, {name: repr((name in known, blocks.get(name))) for name in sorted(known | blocks.keys())})
        parts.append(Part(own, form.names, form.key, True, known, outages))
    return parts
