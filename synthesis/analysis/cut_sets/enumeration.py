"""Lists the minimal cut sets of each branch, and quantifies each in the tree in which only its units can fail.

Where the phases ask for different things of a branch, a set is listed for those during which it is minimal.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple
from functools import cache, cached_property, partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from nddft.limits import attempt, checkpoint, count_model
from nddft.markov.long_run import lifetime
from nddft.markov.transient import Transient
from nddft.measures import MTTF, UNRELIABILITY, Estimate, interval, weakest_status
from nddft.model import BasicEvent, FaultTree, Gate, Kind
from nddft.relations import always_active, closure, status_inputs
from nddft.semantics.timing import has_fixed_time
from nddft.statespace.explorer import RecoveryKind
from nddft.statespace.reduction import GO_ON
from nddft.structure.consequences import Consequences
from nddft.structure.logic import Logic
from nddft.structure.parts import Split
from nddft.structure.pools import with_heads
from recovery_automata.recovery_kinds import DEFAULT_RECOVERY
from synthesis.analysis.context import AnalysisContext, replace_events, unrepairable_event
from synthesis.analysis.cut_sets.minimal_sets import CutSetByParts, UnitSet, combine_cut_sets, part_cut_sets, units_of
from synthesis.analysis.cut_sets.solutions import PartSets, minimal_solutions
from synthesis.analysis.failure_sequences import (
    FailureExplorer,
    FailureGraph,
    FailureSequence,
    FailureSpace,
    event_names,
    merge_sequences,
)
from synthesis.analysis.results import CutSet
from synthesis.budgets import States, Time

_SMALL = 5000  # states or sets; so many are worth finding just to say how many cut sets are left out
_Figures = tuple[Estimate | None, Estimate | None]  # the probability and the MTTF
BranchSets = list[CutSetByParts] | PartSets  # the second, where each part is one unit


class _Witness(NamedTuple):
    sequence: FailureSequence
    depends_on_order: bool
    phases: set[int]  # during which the top can fail
    has_smaller_set: bool = False  # in another phase


class BranchCutSets:
    """Finds and quantifies the minimal cut sets of one branch of the context."""

    def __init__(self, context: AnalysisContext, tree: FaultTree) -> None:
        self.context, self.tree, self.budget = context, tree, context.effort.states
        has_deadline = any(gate.kind is Kind.DELAY and has_fixed_time(gate) for gate in tree.gates)
        kept = (each for each in tree.events if not (context.is_passing(each) or (has_deadline and each.fixed_repair)))
        lasting = map(unrepairable_event, kept)
        is_static = not tree.dependencies and all(gate.static for gate in tree.gates) and context.has_plain_units(tree)
        # A static branch stays as it is, so that the fault tolerance can use the same decision diagram.
        simple = tree if is_static else context.simplify(replace_events(tree, *lasting), until_failure=True)
        self._distinct_phases = _distinct_phases(simple)
        self._minimal_in: dict[UnitSet, set[int]] = {}  # per set, those of the distinct phases that it is listed for
        is_one_part = self._distinct_phases or context.reads_clock(tree)
        self._split = Split((simple,), Logic.any_of(1)) if is_one_part else context.split_parts(simple)
        are_units = all(len(part.elements) == 1 for part in self._split.parts) and context.has_plain_units(tree)
        # If each part is one unit, a cut set's probability is a product, and nothing else is to be found out about it.
        self.units = [part.events[0] for part in self._split.parts if are_units and context.effort.reductions]
        self._space_of = cache(lambda part: FailureSpace(context, self._split.parts[part]))
        self._part_results: dict[UnitSet, tuple[_Witness, FailureGraph] | None] = {}
        self._chances: dict[tuple[UnitSet, float], Estimate | None] = {}
        self._open: dict[RecoveryKind, FailureSpace] = {}
        self._has_certain_part = False

    def sets(self, most: int, budget: int) -> BranchSets:
        """Return the minimal cut sets of up to `most` units. Raises TooLarge beyond `budget` states."""
        if self.units:
            count_model(2)
            return minimal_solutions(self._split.logic, [1] * len(self.units), most, budget)
        families = [self._family(part, most, budget) for part in range(len(self._split.parts))]
        self._has_certain_part = any(frozenset() in family for family in families)
        return combine_cut_sets(self._split.logic, families, most, max(budget // States.CUT_SETS, min(budget, _SMALL)))

    def by_parts(self, sets: BranchSets) -> list[CutSetByParts]:
        """Return the result of `sets` in the form that `cut_set` takes."""
        if not isinstance(sets, PartSets):
            return sets
        alone = [(part, frozenset([unit.name])) for part, unit in enumerate(self.units)]
        return [tuple(alone[part] for part in sorted(parts)) for parts in sets.lists()]

    def _family(self, part: int, most: int, budget: int) -> list[UnitSet]:
        """Return the minimal cut sets of one part. A part that is a single unit needs no search."""
        match self._split.parts[part].elements:
            case [BasicEvent(past=(), off=()) as event] if (
                most and self.context.is_unit(event) and all(event.phase_factors)
            ):
                count_model(2)
                return [frozenset([event.name])]
        if not self._distinct_phases:
            return list(part_cut_sets(self._space_of(part), most, budget))
        found: dict[UnitSet, set[int]] = {}
        for phase in self._distinct_phases:
            for each in part_cut_sets(self._space_of(part), most, budget, phase):
                found.setdefault(each, set()).add(phase)
        self._minimal_in |= found
        return list(found)

    def cut_set(self, by_parts: CutSetByParts, time: float, with_mttf: bool) -> CutSet:
        """Return a cut set that `sets` has found, with its probability at a time and a sequence that fails the top."""
        events = units_of(by_parts)
        witness, graphs = self._witness(by_parts)
        chance: Estimate | None
        if witness.has_smaller_set:
            chance, mttf = attempt(partial(self._chance_during, events, witness.phases, time)), None
        elif graphs and not with_mttf and not self._is_timed and self._repairable.isdisjoint(events):
            chances = [self._chance(units, graph, time) for (_, units), graph in zip(by_parts, graphs, strict=True)]
            chance, mttf = _product(chances), None
        else:
            chance, mttf = attempt(partial(self._figures, events, time, with_mttf)) or (None, None)
        statuses = [figure.status for figure in (chance, mttf) if figure] if chance else ["bounded"]
        return CutSet(
            events=self.context.written_names(events),
            probability=chance.value if chance else None,
            status=weakest_status(statuses),
            interval=(0.0, 1.0)
            if not chance
            else None
            if chance.status == "exact"
            else interval(chance, probability=True),
            depends_on_order=witness.depends_on_order,
            depends_on_strategy=self._is_avoidable(events),
            sequence=event_names(witness.sequence),
            phases=self._names(witness.phases) if self.tree.phases else None,
            mttf=mttf.value if mttf else None,
        )

    def phases_of(self, by_parts: CutSetByParts) -> list[str]:
        """Return the phases during which a cut set can lose the mission."""
        return self._names(self._witness(by_parts)[0].phases)

    def _names(self, phases: set[int]) -> list[str]:
        return [self.tree.phases[each].name for each in sorted(phases)]

    def _witness(self, by_parts: CutSetByParts) -> tuple[_Witness, list[FailureGraph]]:
        """Return the witness of a cut set, and the graphs of its parts if those can be quantified one by one.

        They then stay failed, and the top fails with the last of them.
        """
        events, apart = units_of(by_parts), () if self._distinct_phases else by_parts
        local = [each for part_set in apart if (each := self._part_result(*part_set))]
        if not local or len(local) < len(by_parts) or self._has_certain_part:
            graph = FailureExplorer(self._space, self.budget, events).full_graph()
            return _witness_of(graph, self._minimal_in.get(events)), []
        parts = [witness for witness, _ in local]
        first = max(min(each.phases, default=0) for each in parts)
        joined = _Witness(
            merge_sequences(each.sequence for each in parts),
            any(each.depends_on_order for each in parts),
            {phase for each in parts for phase in each.phases if phase >= first},
        )
        return joined, [graph for _, graph in local]

    @cached_property
    def _space(self) -> FailureSpace:
        return FailureSpace(self.context, self.tree)

    @cached_property
    def _is_timed(self) -> bool:
        return self.context.reads_clock(self.tree)

    @cached_property
    def _repairable(self) -> set[str]:
        """The events whose cut sets depend on a repair. If one that is no unit is repaired, all of them do."""
        found = [event for event in self.tree.events if event.repairable]
        return set(self.tree.nodes) if not all(map(self.context.is_unit, found)) else {each.name for each in found}

    def _part_result(self, part: int, events: UnitSet) -> tuple[_Witness, FailureGraph] | None:
        """Return the witness and the graph of a cut set of one part, or None if the part can work again after it.

        It then matters when the other parts fail, so the parts cannot be quantified one by one.
        """
        if events not in self._part_results:
            graph = FailureExplorer(self._space_of(part), self.budget, events, GO_ON).full_graph()
            self._part_results[events] = (_witness_of(graph), graph) if graph.stays_failed else None
        return self._part_results[events]

    def _chance(self, events: UnitSet, graph: FailureGraph, time: float) -> Estimate | None:
        """Return the probability of a cut set of one part, whose graph this is."""
        if (events, time) not in self._chances:
            if graph.space.has_rates:
                found: Estimate | None = Estimate.exact(float(Transient(graph.chain).at([time])[0, 0]))
            else:
                found = attempt(lambda: self._evaluated(graph.space.tree, events, time, False)[0])
            self._chances[events, time] = found
        return self._chances[events, time]

    def _evaluated(self, tree: FaultTree, events: UnitSet, time: float, with_mttf: bool) -> _Figures:
        measures = [UNRELIABILITY, *[MTTF] * with_mttf]
        found = self.context.evaluate(self.context.with_only_units(tree, events), measures, [time])
        return next(iter(found.estimates(UNRELIABILITY)), None), found.lifetime.mttf if found.lifetime else None

    def _chance_during(self, events: UnitSet, phases: set[int], time: float) -> Estimate | None:
        """Return the probability that the top first fails by a time and during these phases, if only `events` can."""
        starts = [0.0, *(math.nextafter(each, 0) for each in self.tree.phase_changes), math.inf]
        signs = Counter[float]()
        for number in (phase - self.tree.first_phase for phase in phases):
            signs[min(starts[number + 1], time)] += 1
            signs[min(starts[number], time)] -= bool(number)
        if not (times := sorted(at for at, sign in signs.items() if sign)):
            return Estimate.exact(0.0)
        tree = self.context.with_only_units(self.tree, events)
        losses = self.context.evaluate(tree, [UNRELIABILITY], times).estimates(UNRELIABILITY)
        if not losses or any(each.value is None for each in losses):
            return None
        terms = [[signs[at] * (x or 0.0) for x in astuple(each)[:3]] for at, each in zip(times, losses, strict=True)]
        sums = (sum(map(pick, terms)) for pick in (itemgetter(0), min, max))
        return _estimate([max(each, 0.0) for each in sums], losses)

    def _figures(self, events: UnitSet, time: float, with_mttf: bool) -> _Figures:
        if not self._space.has_rates:
            return self._evaluated(self.tree, events, time, with_mttf)
        chain = FailureExplorer(self._space, self.budget, events, repair=True).full_graph().chain
        chance = Estimate.exact(float(Transient(chain).at([time])[0, 0]))
        return chance, Estimate.exact(lifetime(chain).mttf) if with_mttf else None

    def _is_avoidable(self, events: UnitSet) -> bool | None:
        """Return whether some other recovery survives these failures in every order; None if that is not known."""
        if not (self.tree.spare_gates or self.tree.commands):
            return False
        if events <= self._unpreventable and self.tree.top in self._consequences.of(events):
            return False
        if avoidable := attempt(partial(self._avoids, DEFAULT_RECOVERY, events)):
            return avoidable
        if self.context.network and self.context.network.recovery in ("corrective", "global"):
            return attempt(partial(self._avoids, self.context.network.recovery, events))
        return avoidable

    def _avoids(self, scope: RecoveryKind, events: UnitSet) -> bool:
        if scope not in self._open:
            self._open[scope] = FailureSpace(
                self.context, with_heads(self.tree) if scope == "rescuing" else self.tree, scope
            )
        return FailureExplorer(self._open[scope], self.budget // 50 + 100, events).full_graph().is_avoidable

    @cached_property
    def _consequences(self) -> Consequences:
        return Consequences(self.tree)

    @cached_property
    def _unpreventable(self) -> set[str]:
        """The events that no switching can keep from failing."""
        tree, active = self.tree, always_active(self.tree)
        restrictions = [gate.name for gate in tree.restrictions]
        held = closure(restrictions, status_inputs(tree).__getitem__)
        held.update(name for each in tree.dependencies if each.factor == 0 or each.effect for name in each.dependents)
        awake = (each for each in tree.events if each.name in active or (each.dormancy and each.probability is None))
        return {event.name for event in awake} - held


def _distinct_phases(tree: FaultTree) -> list[int]:
    """Return the phases in which the top of a branch can fail, or none if it is the same in all of these."""
    if not any(gate.kind is Kind.PHASED and gate.name != tree.top for gate in tree.gates):
        return []
    ahead, inputs = range(tree.first_phase, len(tree.phases)), map(tree.nodes.get, tree.children(tree.top))
    during = [each.during if isinstance(each, Gate) and each.kind is Kind.PHASED else ahead for each in inputs]
    return [phase for phase in ahead if any(phase in each for each in during)]


def _witness_of(graph: FailureGraph, phases: set[int] | None = None) -> _Witness:
    """Return the witness of a graph, for these `phases` if they are given."""
    lost = graph.chain.failed & np.isin(graph.phases, list(phases)) if phases else graph.chain.failed
    sequence, losing = graph.sequence_to(int(np.argmax(lost))), graph.losing_phases
    return _Witness(sequence, graph.can_end_safe, phases or losing, bool(phases and losing - phases))


def _product(chances: Sequence[Estimate | None]) -> Estimate | None:
    known = [each for each in chances if each and each.value is not None]
    if len(known) < len(chances):
        return None
    ends_of = ((each.value or 0.0, each.low, each.high) for each in known)
    return _estimate([math.prod(ends) for ends in zip(*ends_of, strict=True)], known)


def _estimate(figures: Sequence[float], sources: Sequence[Estimate]) -> Estimate:
    """Return a value and the ends of its interval, with the worst status of the figures that they come from."""
    worst = weakest_status(each.status for each in sources)
    return Estimate(figures[0], figures[1], figures[2], next(each.status for each in sources if each.status == worst))


def _count(sets: BranchSets) -> int:
    return len(sets.sizes if isinstance(sets, PartSets) else sets)


def _up_to(sets: BranchSets, order: int) -> BranchSets:
    if isinstance(sets, PartSets):
        return sets.up_to(order)
    return [each for each in sets if sum(len(events) for _, events in each) <= order]


class CutSetEnumeration:
    """Every minimal cut set of up to `order` units, in `by_branch`.

    `order` is less than `most` if the budget is spent. `omitted` is the number of larger sets, where that is known.
    Raises LimitError if not even the sets of one unit can be found.
    """

    def __init__(self, context: AnalysisContext, most: int) -> None:
        self.order, complete = most, True
        found: list[tuple[BranchCutSets, BranchSets]] = []
        for number, tree in enumerate(context.branches):
            checkpoint("Cut sets", number, len(context.branches))
            branch = BranchCutSets(context, tree)
            listed = self._truncated(branch) if branch.units else None  # quick, and may show that all are too many
            find_all = partial(branch.sets, len(tree.events), min(_SMALL, branch.budget))
            sets = attempt(find_all, Time.ALL_CUT_SETS) if listed is None or _count(listed) <= _SMALL else None
            if sets is None:
                sets = self._truncated(branch) if listed is None else listed
                complete &= self.order >= len(tree.events)
            found.append((branch, sets))
        if certain := [each for each in found if _count(_up_to(each[1], 0))]:  # lost without any failure
            found, complete = [(certain[0][0], [()])], True
        self.by_branch = [(branch, _up_to(sets, self.order)) for branch, sets in found]
        self.count = sum(_count(sets) for _, sets in self.by_branch)
        self.omitted = sum(_count(sets) for _, sets in found) - self.count if complete else None

    @cached_property
    def sets(self) -> list[tuple[BranchCutSets, CutSetByParts]]:
        """Each cut set with its branch."""
        return [(branch, each) for branch, sets in self.by_branch for each in branch.by_parts(sets)]

    def _truncated(self, branch: BranchCutSets) -> BranchSets:
        if (sets := attempt(partial(branch.sets, self.order, branch.budget), Time.CUT_SETS_OF_AN_ORDER)) is not None:
            return sets
        sets, reached = branch.sets(1, branch.budget), 1
        while reached + 1 < self.order:
            if (more := attempt(partial(branch.sets, reached + 1, branch.budget), Time.CUT_SETS_OF_AN_ORDER)) is None:
                break
            sets, reached = more, reached + 1
        self.order = reached
        return sets
