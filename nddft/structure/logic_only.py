"""A tree without its numbers, which is what a strategy carries on board."""

from collections.abc import Iterable
from dataclasses import replace

from nddft.lowering.phases import from_current_phase
from nddft.model import BasicEvent, ConditionalRepair, Dependency, Element, FaultTree, Gate, Kind, Phase, once_per_tree
from nddft.relations import pinned_tree

UNCERTAIN = 0.5  # stands for any probability above 0


@once_per_tree
def logic_only(tree: FaultTree) -> FaultTree:
    """Return the tree with 1 for each rate, factor, delay and period above 0, and without monitors, wear and RDEPs.

    Each sequence of the tree can occur in the result. A rate dependency with the factor 0 stays. An inspected event is
    also repairable. The phases are those from the current one on, and with phases the activation is pinned.
    """
    tree = from_current_phase(tree)
    elements = (_without_numbers(each) for each in tree.elements if isinstance(each, BasicEvent | Gate | Dependency))
    activation = pinned_tree(tree).activation if tree.phases else None
    phases = untimed_phases(phase.name for phase in tree.phases)
    return FaultTree(tree.top, tuple(filter(None, elements)), activation=activation, phases=phases)


def untimed_phases(names: Iterable[str]) -> tuple[Phase, ...]:
    """Return phases of these names that each last 1."""
    return tuple(Phase(name, float(number)) for number, name in enumerate(names))


def _without_numbers(element: BasicEvent | Gate | Dependency) -> Element | None:
    if isinstance(element, Dependency):
        only_scales = element.factor and not element.effect
        return None if only_scales else replace(element, line=None)
    if isinstance(element, Gate):
        threshold = element.threshold * (element.kind is Kind.VOTE)
        inclusive = element.inclusive or element.kind not in (Kind.PAND, Kind.POR)
        untimed = replace(element, delay=float(element.delay > 0), fixed=False, is_grace=False, line=None)
        return replace(untimed, threshold=threshold, inclusive=inclusive)
    fails = element.rate > 0 and element.probability is None
    repair = element.repair > 0 or element.inspection > 0
    conditions = [each.observations for each in element.conditional_repairs if each.rate > 0 and not repair]
    factors = tuple(float(each > 0) for each in element.phase_factors)
    command = element.command
    return replace(
        element,
        rate=float(fails),
        dormancy=float(element.dormancy > 0 or not fails),
        repair=float(repair),
        conditional_repairs=tuple(ConditionalRepair(1.0, each) for each in conditions),
        probability=element.probability and UNCERTAIN,
        command=replace(command, success=UNCERTAIN) if command and command.success < 1 else command,
        line=None,
        wear=None,
        exposure=0.0,
        fixed_repair=False,
        inspection=float(element.inspection > 0),
        phase_factors=factors if fails and not all(factors) else (),
    )
