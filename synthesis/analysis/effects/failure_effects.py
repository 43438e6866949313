"""The local effect and the end effect of each unit's failure.

The local effect and the recovery are found by letting the unit fail. The end effect follows from the minimal cut sets
of one and two units.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from nddft.influence import influential_nodes
from nddft.lowering.expansion import written_form
from nddft.relations import closure, status_inputs
from nddft.semantics.bits import column
from nddft.statespace.reduction import GO_ON
from nddft.structure.consequences import Consequences
from nddft.structure.parts import split
from synthesis.analysis.context import AnalysisContext, tree_of_unit
from synthesis.analysis.cut_sets.enumeration import CutSetEnumeration
from synthesis.analysis.cut_sets.minimal_sets import part_cut_sets, units_of
from synthesis.analysis.effects.responses import recovery_response
from synthesis.analysis.failure_sequences import FailureExplorer, FailureSpace, PackedStates
from synthesis.analysis.results import FailureEffect

_MOST_ENABLING_SETS = 20


class FailureEffects:
    """What the failure of each unit of a context leads to. Raises LimitError."""

    def __init__(self, context: AnalysisContext) -> None:
        self.context, self.tree = context, context.model
        self.space = FailureSpace(context, context.tree, single=True)
        operations = {event.name for event in self.tree.operations}
        self._names = [name for name in written_form(self.tree).nodes if name not in operations]
        self._bits = np.array([self.space.flat.bit(node) for node in self._names])
        self.influential, inputs = influential_nodes(self.tree), status_inputs(self.tree)
        faults = (name for monitor in self.tree.monitors for name in monitor.faults)  # recovery depends on these
        self.needed = closure([self.tree.top, *faults], lambda name: inputs.get(name, ()))
        enumeration = CutSetEnumeration(context, 2)
        self.knows_pairs = enumeration.order == 2  # or else the budget reached to single points only
        sets = [units_of(by_parts) for _, by_parts in enumeration.sets]
        self.lost_without_failure = frozenset() in sets
        self.single_points = {name for each in sets if len(each) == 1 for name in each}
        self.phases = {  # per single point, the phases during which it can lose the mission
            name: branch.phases_of(by_parts)
            for (branch, by_parts), each in zip(enumeration.sets, sets, strict=True)
            for name in (each if len(each) == 1 and self.tree.phases else ())
        }
        self.partners: dict[str, set[str]] = defaultdict(set)  # per unit, those in a cut set of two with it
        for events in sets:
            for name in events:
                self.partners[name] |= events - {name}

    def is_vital(self, name: str) -> bool:
        """Return whether a unit lies below the top, can break a monitor, or is in a cut set of one or two."""
        return name in self.needed or name in self.single_points or bool(self.partners[name])

    def is_redundant(self, name: str) -> bool:
        """Return whether a unit is vital, but the mission survives its failure alone."""
        return self.is_vital(name) and name not in self.single_points and not self.lost_without_failure

    def effect_of(self, name: str) -> FailureEffect | None:
        """Return what follows when the unit fails as early as it can, or None if that is not known."""
        enabling: Collection[str] = ()
        for enabling in self._enabling_sets(name):
            graph = FailureExplorer(self.space, self.context.effort.states, {name, *enabling}, GO_ON).full_graph()
            if answer := recovery_response(graph, name):
                states = graph.unfolding.states[[answer.before, answer.last]]
                before, now = (states[:, self._bits >> 6] >> (self._bits & 63)) & 1
                run = graph.sequence_to(answer.first)
                earlier = [self.context.written_name(step.name) for step in run if step.name in set(enabling) - {name}]
                changed = (self._names[place] for place in np.flatnonzero(now > before))
                down = [node for node in changed if node != self.context.written_name(name)]
                failed = {self._names[place] for place in np.flatnonzero(before)}
                at_first = self._down_before_recovery(name, states[0])
                return FailureEffect(earlier, failed, down, [*down, *at_first], answer.actions, answer.lost)
        return (
            None
            if enabling or self.tree.has_repairable_units
            else FailureEffect([], set(), [], [], (), False, can_fail=False)
        )

    def _down_before_recovery(self, name: str, state: PackedStates) -> list[str]:
        """Return what fails with an event under the switch positions of a state. Without monitors, nothing needs it."""
        if not self.tree.monitors:
            return []
        flat = self.space.flat
        used = flat.positions(state)
        gates = (replace(gate, children=(used[gate.name],)) if gate.name in used else gate for gate in self.tree.gates)
        frozen = Consequences(replace(self.tree, elements=(*self.tree.events, *gates, *self.tree.dependencies)))
        earlier = {node for node in self.tree.nodes if column(state[None, :], flat.bit(node))[0]}
        return list(frozen.of({self.context.written_name(name), *earlier}) - earlier)

    def _enabling_sets(self, name: str) -> Iterator[Collection[str]]:
        """Yield sets of failures after which this unit may be able to fail, smallest first."""
        yield ()
        tree = tree_of_unit(self.context, name)
        part = split(tree, only_or=True, ties=self.context.ties(tree)).parts[0]
        space = FailureSpace(self.context, part, single=any(map(self.context.is_passing, part.events)))
        yield from islice(part_cut_sets(space, len(space.units), self.context.effort.states), _MOST_ENABLING_SETS)
