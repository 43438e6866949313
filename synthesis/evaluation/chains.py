"""The Markov chain of a tree under the fixed order or a network, with the reductions that are sound for it.

Independent subtrees are unfolded first and lumped, and then stand in the tree as processes:

    chain(tree) = unfold(tree, with lump(chain(module)) in place of each module).

That is compositional analysis (Crouzen's thesis, 2006, chapter 5). Equal subtrees are built once, and symmetry then
counts them instead of telling them apart.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from nddft.errors import ModelError, TooLarge
from nddft.features import (
    CLAIMING_VARIANTS,
    ESCALATION,
    LOWERED_TREE,
    STORM_SEMANTICS,
    TIME,
    Feature,
    Support,
    tree_features,
)
from nddft.influence import extract_subtree
from nddft.laws import wear_stages
from nddft.limits import attempt
from nddft.lowering.phases import phase_dependent_nodes
from nddft.markov.counting import counting_chain
from nddft.markov.lumping import lump
from nddft.model import BasicEvent, FaultTree
from nddft.semantics.flat_tree import Process
from nddft.semantics.flattening import Staging
from nddft.semantics.symmetry import SymmetricBlocks
from nddft.semantics.timing import has_fixed_time, racing_times
from nddft.statespace.explorer import Explorer, Unfolding, reduction
from nddft.statespace.partial import unfold_partially
from nddft.statespace.reduction import GO_ON, MERGE
from nddft.structure.modules import Composition, modules
from nddft.structure.parts import fatal_nodes
from nddft.structure.shape import shape
from nddft.structure.symmetry import symmetries
from nddft.structure.uniform_pools import uniform_pool
from synthesis.budgets import DEFAULT_STATES, Effort, States, Time
from synthesis.compiled_network import CompiledNetwork
from synthesis.evaluation.clocks import Steady, clocked_curves, steady_units
from synthesis.evaluation.curves import CurveBounds
from synthesis.evaluation.timers import TimedUnfolding

_DEEPEST = 40  # levels of composition
_FEW_UNITS = 5  # such a pool is small without counting

_EXPONENTIAL = Support(
    "one Markov chain", LOWERED_TREE, STORM_SEMANTICS, CLAIMING_VARIANTS, Feature.MONITOR, ESCALATION
)


class ClockedChain(NamedTuple):
    """A labelled chain, and its curves. These are piecewise."""

    unfolding: TimedUnfolding
    bounds: CurveBounds
    steady: Steady


class Chains:
    """Builds the Markov chains of a tree and of its subtrees, under one network or the fixed order.

    `known` caches the lumped subtrees. The `marked` nodes keep their true status in the whole tree's chain, and its top
    must depend on them.
    """

    def __init__(
        self,
        control: CompiledNetwork,
        effort: Effort,
        known: dict[Hashable, Process | None],
        marked: Collection[str] = (),
    ) -> None:
        self.control, self.effort, self.marked = control, effort, marked
        self.refused = False  # whether the runtime would refuse an action somewhere
        self._processes = known
        self._wear = cast(dict[Hashable, tuple[Steady, ClockedChain | None]], known)  # its keys are of another form

    def with_marked(self, marked: Collection[str]) -> Chains:
        """Return the source of the chains in which these nodes keep their true status."""
        return Chains(self.control, self.effort, self._processes, marked)

    def key(self, tree: FaultTree) -> Hashable:
        """Return a key that is equal for trees which behave alike under their machines, with the same stages."""
        form, features = shape(tree), tree_features(tree)
        effort = self.effort
        timers = (effort.timers or effort.stages) * (Feature.FIXED_TIME in features)
        stages = timers, (effort.stages, effort.horizon) if Feature.WEAR in features else None
        return form.key, self.control.signature(tree, form.names), stages

    def ties(self, tree: FaultTree) -> list[set[str]]:
        """Return the sets of nodes that must stay in one part, since one machine reads or switches them."""
        return self.control.ties_in(tree)

    def reads_clock(self, tree: FaultTree) -> bool:
        """Return whether a tree has phases, inspections or wear, or machines with epochs or timeouts."""
        is_timed = tree.inspections or self.control.epochs(tree) or self.control.timers(tree)
        return Feature.WEAR in tree_features(tree) or bool(is_timed) or self.control.needs_phases(tree)

    def curves(self, tree: FaultTree, at_failure: int, leak: float = 0.0) -> CurveBounds:
        """Return the curve of the chain, or bounds from its likely part."""
        if not self.reads_clock(tree):
            return CurveBounds.of(self.unfold_likely_part(tree, at_failure, leak))
        return self.clocked(tree, at_failure, leak).bounds

    def clocked(self, tree: FaultTree, at_failure: int, leak: float = 0.0, with_tally: bool = False) -> ClockedChain:
        """Return the labelled chain with its curves, for any tree. Raises TooLarge."""
        epochs, worn = [each.at or 0.0 for each in self.control.epochs(tree)], _worn_events(tree)
        outer, processes = (self._keeping_actions(tree) if with_tally else self).compose(tree, at_failure)

        def unfold(staged: Collection[str], timers: bool = True) -> Unfolding:
            staging = self._staging(outer, staged, timers)
            explorer = self._explorer(outer, processes, at_failure, staging, True, with_tally)
            explorer.cyclic = tree.repairable
            found = unfold_partially(explorer, self.effort.states, leak, until_negligible=at_failure == MERGE)
            self.refused |= bool(explorer.machines.refused[0])
            return found

        def with_curves(unfolding: Unfolding, steady: Steady) -> ClockedChain:
            timed = TimedUnfolding.of(unfolding, self.control.timers(tree))
            return ClockedChain(timed, clocked_curves(timed.plain, epochs, steady, timed.blur), steady)

        if not worn or tree.inspections:
            return with_curves(unfold(worn), {})
        key = tree, at_failure, self.control.signature(tree, list(tree.nodes)), self.effort.states, with_tally
        if key not in self._wear:
            probe = unfold((), timers=False)
            steady = steady_units(probe, self._symmetries(outer, processes, ()))
            is_exact = not has_fixed_times(tree) and steady.keys() >= _worn_events(outer)
            self._wear[key] = steady, with_curves(probe, steady) if is_exact else None
        steady, exact = self._wear[key]
        return exact or with_curves(unfold(worn - steady.keys()), steady)

    def _staging(self, tree: FaultTree, staged: Collection[str], timers: bool = True) -> Staging:
        """Return the stages of a tree's fixed times, and of those events that wear out which are to be `staged`."""
        count, wear = self.effort.stages, {}
        if not count and (staged or (timers and has_fixed_times(tree))):
            _EXPONENTIAL.require(tree)
        if timers and count and racing_times(tree).unresolved:
            raise TooLarge("The fixed times are close, and have no common unit.")
        for event in tree.events if staged else ():
            if event.wear and event.name in staged:
                reach = _most_exposure(tree, event, self.effort.horizon)
                wear[event.name] = wear_stages(event.wear, count, reach, event.exposure, event.repairable)
        return Staging((self.effort.timers or count) * timers, wear, self.effort.restless)

    def _require_a_chain(self, tree: FaultTree, with_timers: bool = False) -> None:
        """Refuse what happens at fixed times. Its edges have no rate, which only `curves` takes into account."""
        if self.control.timers(tree) and not with_timers:
            raise TooLarge("A strategy with timeouts has no Markov chain.")
        if self.control.epochs(tree):
            raise ModelError("This is not supported for a strategy with epochs.")
        if tree.inspections or self.control.needs_phases(tree):
            _EXPONENTIAL.require(tree)

    def _keeping_actions(self, tree: FaultTree) -> Chains:
        """Return the source of chains that lumps nothing on which a machine acts, since lumping loses the actions."""
        acted_on = (name for each in self.control.machines(tree) for name in (*each.gates, *each.commands))
        return self.with_marked([*self.marked, *acted_on])

    def _marked_in(self, tree: FaultTree) -> list[str]:
        return [name for name in self.marked if name in tree.nodes]

    def unfold_likely_part(self, tree: FaultTree, at_failure: int, leak: float = 0.0) -> Unfolding:
        """Return the chain, or its likeliest states and a frontier if it exceeds the budget."""
        self._require_a_chain(tree)
        if not self.effort.reductions and (
            whole := attempt(lambda: self.unfold_whole(tree, at_failure), Time.UNREDUCED_CHAIN)
        ):
            return whole  # breadth first is quicker, and the budget is then meant to be enough
        explorer = self._explorer(*self.compose(tree, at_failure, 0), at_failure)
        explorer.cyclic = tree.repairable or self.effort.truncates_early
        budget = min(self.effort.states, self.effort.max_states or DEFAULT_STATES) // (
            States.CYCLIC_CHAIN if tree.repairable else 1
        )
        unfolding = unfold_partially(explorer, budget, leak, until_negligible=at_failure == MERGE)
        self.refused |= bool(explorer.machines.refused[0])
        return unfolding

    def unfold_whole(
        self, tree: FaultTree, at_failure: int, budget: int | None = None, depth: int = 0, with_timers: bool = False
    ) -> Unfolding:
        """Return the whole chain. Raises TooLarge if it exceeds the budget.

        A caller that allows for timers must treat the edges of timeouts: see `timers`.
        """
        self._require_a_chain(tree, with_timers)
        explorer = self._explorer(*self.compose(tree, at_failure, depth), at_failure)
        explorer.budget = budget or self.effort.states
        unfolding = explorer.unfold()
        self.refused |= bool(explorer.machines.refused[0])
        return unfolding

    def unfold_labelled(self, tree: FaultTree, at_failure: int, budget: int) -> Unfolding:
        """Return the whole chain, in which each edge says which event it stands for. Raises TooLarge.

        Nothing is lumped or counted, since that would not tell the events apart.
        """
        self._require_a_chain(tree)
        flat, machines = self.control.compile(tree)
        how = reduction(flat, self.control.recovery(tree), at_failure, relevant=[tree.top])
        forgotten = self.control.unasked_failures(tree)
        explorer = Explorer(flat, how, machines, labelled=True, budget=budget, forgotten=forgotten)
        unfolding = explorer.unfold()
        self.refused |= bool(explorer.machines.refused[0])
        return unfolding

    def unfold_with_tally(self, tree: FaultTree, at_failure: int) -> Unfolding:
        """Return the whole labelled chain, with the machines' timeouts and actions. Raises TooLarge."""
        outer, processes = self._keeping_actions(tree).compose(tree, at_failure)
        explorer = self._explorer(outer, processes, at_failure, None, True, True)
        explorer.budget = self.effort.states
        return explorer.unfold()

    def _explorer(
        self,
        tree: FaultTree,
        processes: dict[str, Process],
        at_failure: int,
        staging: Staging | None = None,
        labelled: bool = False,
        with_tally: bool = False,
    ) -> Explorer:
        staging = staging or self._staging(tree, _worn_events(tree))
        (flat, controller), recovery = self.control.compile(tree, processes, staging), self.control.recovery(tree)
        labelled |= bool(self.control.clocked_gates(tree))
        if with_tally := with_tally and controller is not None:
            controller = controller and controller._replace(tally=np.zeros(len(flat.names), np.int64))
        if not self.effort.reductions:
            return Explorer(flat, reduction(flat, recovery, at_failure), controller, None, labelled, None, with_tally)
        relevant = [tree.top, *self._marked_in(tree)] if _dont_care_applies(tree, processes, at_failure) else None
        groups = self._symmetries(tree, processes, staging.wear)
        how = reduction(flat, recovery, at_failure, relevant=relevant, symmetries=groups)
        forgotten = self.control.unasked_failures(tree) if relevant else ()
        return Explorer(flat, how, controller, labelled=labelled, with_actions=with_tally, forgotten=forgotten)

    def _symmetries(
        self, tree: FaultTree, processes: dict[str, Process], staged: Collection[str]
    ) -> list[SymmetricBlocks]:
        if not self.effort.reductions:
            return []
        colours: dict[str, Hashable] = dict.fromkeys(staged, "staged")
        colours |= {name: id(process) for name, process in processes.items()}
        for machine in self.control.machines(tree):
            colours |= {name: name for name in (*machine.gates, *self.control.relevant_events(machine))}
        colours |= {name: name for name in self.marked if name in tree.nodes}
        return list(symmetries(tree, self.control.recovery(tree), colours))

    def compose(self, tree: FaultTree, at_failure: int, depth: int = 0) -> tuple[FaultTree, dict[str, Process]]:
        """Return the tree with a placeholder for each module that could be lumped, and the process of each.

        A module has nothing that reads the clock. It has fixed times only if those have stages of their own.
        """
        if not self.effort.reductions or depth > _DEEPEST or len(tree.events) < 3:
            return tree, {}
        if counted := self._counted_pool(tree, at_failure):
            return extract_subtree(tree, tree.top, (), [BasicEvent(tree.top)]), {tree.top: counted}
        clocked = {*self.control.clocked_gates(tree), *phase_dependent_nodes(tree)}
        if not tree_features(tree).isdisjoint(TIME):
            clocked.update((event.name for event in tree.events if event.wear), *tree.inspections.values())
            clocked.update(name for name, node in tree.nodes.items() if has_fixed_time(node) and not self.effort.stages)
        composition = _modules_without_races(tree, self.ties(tree), clocked.union(self._marked_in(tree)))
        outer, processes = composition.outer, dict[str, Process]()
        fatal = fatal_nodes(outer) if at_failure == MERGE else set()
        for name, inner in composition.inner.items():
            inner_at_failure = MERGE if name in fatal else GO_ON
            if process := self._process(inner, inner_at_failure, depth + 1):
                processes[name] = process
            else:
                inner, its_processes = self.compose(inner, inner_at_failure, depth + 1)
                if clash := (inner.nodes.keys() & outer.nodes.keys()) - {name}:
                    raise TooLarge(f"The subtree with {min(clash)} is too large.")
                outer, processes = _inline_subtree(outer, inner), processes | its_processes
        return outer, processes

    def _counted_pool(self, tree: FaultTree, at_failure: int) -> Process | None:
        """Return the process of a tree that is one pool of equal units under the fixed order, if it fits the budget."""
        is_plain = self.control.recovery(tree) == "classic" and not (self._marked_in(tree) or self.reads_clock(tree))
        pool = uniform_pool(tree) if is_plain and len(tree.events) > _FEW_UNITS else None
        return attempt(lambda: lump(counting_chain(pool, at_failure == MERGE, self.effort.states))) if pool else None

    def _process(self, tree: FaultTree, at_failure: int, depth: int) -> Process | None:
        """Return the lumped chain, or None if it is too large or has momentary failures, which lumping would lose."""
        key, budget = (self.key(tree), at_failure), self.effort.states // States.MODULE
        if key not in self._processes and (key, budget) not in self._processes:
            try:
                chain = self.unfold_whole(tree, at_failure, budget, depth).automaton
                self._processes.setdefault(key, lump(chain) if chain.momentary is None else None)
            except TooLarge:
                self._processes[key, budget] = None
        return self._processes.get(key)


def needs_stages(tree: FaultTree) -> bool:
    """Return whether a tree has wear-out, or a fixed time that is finite."""
    return Feature.WEAR in tree_features(tree) or has_fixed_times(tree)


def has_fixed_times(tree: FaultTree) -> bool:
    """Return whether a repair, a delay or a sensor of a tree takes a fixed time that is finite."""
    return Feature.FIXED_TIME in tree_features(tree) and any(map(has_fixed_time, tree.nodes.values()))


def _modules_without_races(tree: FaultTree, ties: list[set[str]], whole: set[str]) -> Composition:
    """Return the modules, none of which holds a fixed time that is close to one in the outer tree."""
    races = [set(each) for kind in racing_times(tree) for each in kind] if has_fixed_times(tree) else []
    while True:
        found = modules(tree, ties, whole)
        outside = {name for name, node in found.outer.nodes.items() if has_fixed_time(node)} if races else set()
        inside = {name for inner in found.inner.values() for name in inner.nodes} if races else set()
        if not (torn := [each for each in races if each & outside and each & inside - whole]):
            return found
        whole = whole.union(*torn)


def _worn_events(tree: FaultTree) -> set[str]:
    return {event.name for event in tree.events if event.wear and event.rate}


def _most_exposure(tree: FaultTree, event: BasicEvent, time: float) -> float:
    """Return an upper bound on the exposure that an event gathers by a time."""
    factors = [max(each.factor or 1.0, 1.0) for each in tree.dependencies if event.name in each.dependents]
    speed, starts = event.rate * max(event.dormancy, 1.0) * math.prod(factors), [0.0, *tree.phase_changes, math.inf]
    by_phase = zip(event.phase_factors[tree.first_phase :], starts, starts[1:], strict=False)
    spans = [factor * (min(end, time) - start) for factor, start, end in by_phase if factor and start < time]
    return speed * (sum(spans) if event.phase_factors else time)


def _dont_care_applies(tree: FaultTree, processes: dict[str, Process], at_failure: int) -> bool:
    """Return whether don't-care propagation can gain anything: some event that is not fatal must fail for good."""
    fatal = fatal_nodes(tree) if at_failure == MERGE else set()
    return any(
        (np.diff(processes[event.name].start) == 0).any() if event.name in processes else not event.repairable
        for event in tree.events
        if event.name not in fatal
    )


def _inline_subtree(outer: FaultTree, inner: FaultTree) -> FaultTree:
    """Put a subtree back in place of its placeholder."""
    return replace(
        outer,
        elements=(*(each for each in outer.elements if each.name != inner.top), *inner.elements),
        ranking=(*(inner.ranking or ()), *(outer.ranking or ())),
        activation={**(outer.activation or {}), **(inner.activation or {})},
    )
