"""A tree under one strategy, its units and its independent parts: what cut sets, importance and effects start from.

A *unit* is a basic event that may fail and need not. The functions here derive trees in which single units are changed.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

from nddft.features import STATIC_TREE, Support
from nddft.limits import attempt
from nddft.lowering.phases import distribute_phases
from nddft.model import BasicEvent, Dependency, Effect, Element, FaultTree, Role
from nddft.relations import pinned_tree
from nddft.structure.logic import Logic
from nddft.structure.parts import Split, split
from nddft.structure.rewriting import rewrite
from recovery_automata.network import Network
from synthesis.analysis.replay import epoch_times
from synthesis.analysis.words import EventWords
from synthesis.budgets import Effort
from synthesis.evaluation.closed_loop import ClosedLoop
from synthesis.evaluation.evaluator import Evaluator
from synthesis.evaluation.methods import Evaluation

PLAIN_UNITS = Support("reviewing independent units without their states", STATIC_TREE)


class AnalysisContext:
    """A tree under the machines of a strategy, or without a network under the fixed order.

    `model` and `given_network` are as the caller gave them. In `tree` the monitors have become sensors, and the
    machines of `network` read those.
    """

    def __init__(self, model: FaultTree, network: Network | None, effort: Effort) -> None:
        self.model, self.given_network, self.effort = model, network, effort
        loop = ClosedLoop.of(pinned_tree(model), network)
        self.tree, self.network, self.control = loop.tree, loop.network, loop.control
        self.words = EventWords(model, loop.sensors)
        self.epochs = list(epoch_times(model, network))  # with the phases that are yet to begin
        self._splits: dict[FaultTree, Split] = {}
        self.file_order = {name: place for place, name in enumerate(model.nodes)}
        erlang = [gate for gate in model.gates if gate.role is Role.ERLANG]
        self._erlang_names = {gate.children[-1]: gate.name for gate in erlang}
        self.earlier_stages = {gate.children[-1]: gate.children[:-1] for gate in erlang}  # by the last stage
        # The events that only serve to express a PDEP, an Erlang event or an imperfect monitor
        self._auxiliary = {name for each in model.with_effect(Effect.DRAWS) for name in each.dependents}
        self._auxiliary.update(*self.earlier_stages.values(), self.words.false_alarms, self.words.draws)

    def is_unit(self, event: BasicEvent) -> bool:
        """Return whether an event may fail and need not.

        An Erlang event counts as its last stage. Its earlier stages are no units, and neither are the draw of a PDEP,
        an operation, a false alarm and the draw of a coverage.
        """
        may_fail = event.rate > 0 if event.probability is None else 0 < event.probability < 1
        return may_fail and not event.starts_failed and event.name not in self._auxiliary

    def is_passing(self, event: BasicEvent) -> bool:
        """Return whether an event is an operation or a false alarm. These end even where nothing is repaired."""
        return event.is_operation or event.name in self.words.false_alarms

    def has_plain_units(self, tree: FaultTree) -> bool:
        """Return whether all events of a tree are units that fail for good, by a draw at the start or at one rate."""
        if self.epochs or tree.spare_gates or not PLAIN_UNITS.covers(tree):
            return False
        return (tree.activation or {}).keys().isdisjoint(tree.nodes) and all(map(self.is_unit, tree.events))

    def written_name(self, unit: str) -> str:
        """Return the name that the user gave a unit: for the last stage of an Erlang event, that of the event."""
        return self._erlang_names.get(unit, unit)

    def written_names(self, units: Collection[str]) -> list[str]:
        """Return the names that the user gave these units, in file order."""
        return [self.written_name(name) for name in sorted(units, key=self.file_order.__getitem__)]

    def with_units(self, tree: FaultTree, *units: BasicEvent) -> FaultTree:
        """Return the tree with these events in place of the units of their names.

        The earlier stages of an Erlang event change along with its last one.
        """
        stages = (
            replace(
                stage,
                rate=unit.rate,
                probability=unit.probability,
                drawn_once=unit.drawn_once,
                restored=stage.restored and unit.repairable,
            )
            for unit in units
            for name in self.earlier_stages.get(unit.name, ())
            if isinstance(stage := tree.nodes.get(name), BasicEvent)
        )
        return replace_events(tree, *units, *stages)

    def with_only_units(self, tree: FaultTree, units: Collection[str]) -> FaultTree:
        """Return the tree in which no unit but these can fail."""
        others = (event for event in tree.events if self.is_unit(event) and event.name not in units)
        return self.with_units(tree, *map(perfect_event, others))

    def ties(self, tree: FaultTree) -> list[set[str]]:
        """Return the sets of nodes that must stay in one part, because one machine reads or switches them."""
        return self.control.ties_in(tree)

    def reads_clock(self, tree: FaultTree) -> bool:
        """Return whether a machine of this tree has timeouts or epochs, so that its states form no Markov chain."""
        return bool(self.control.clocked_gates(tree))

    @cached_property
    def branches(self) -> tuple[FaultTree, ...]:
        """The independent subtrees below the ORs at the top. The failure of any one loses the mission."""
        if not self.effort.reductions:
            return (self.tree,)
        tree = self.tree if self.control.whole else distribute_phases(self.tree)
        return split(tree, only_or=True, ties=self.ties(tree)).parts

    def branch_of(self, name: str) -> FaultTree:
        """Return a tree that holds all that bears on a node: its branch, or else the whole tree."""
        return self._branch_by_node.get(name, self.tree)

    @cached_property
    def _branch_by_node(self) -> dict[str, FaultTree]:
        return {name: branch for branch in self.branches for name in branch.nodes}

    @cached_property
    def units(self) -> list[BasicEvent]:
        """The units of the tree, in file order."""
        return [event for event in self.tree.events if self.is_unit(event)]

    def split_parts(self, tree: FaultTree) -> Split:
        """Return the independent parts of a tree, with the static logic above them.

        Without reductions, or beyond the limits, the tree is one part.
        """
        found = self._splits.get(tree)
        if not found and self.effort.reductions and (found := attempt(lambda: split(tree, ties=self.ties(tree)))):
            self._splits[tree] = found
        return found or Split((tree,), Logic.any_of(1))

    def simplify(self, tree: FaultTree, until_failure: bool) -> FaultTree:
        """Return the tree after rewriting. No events are merged, so each that is left is one of the user's."""
        if not self.effort.reductions or self.control.whole:
            return tree
        keep = {name for tie in self.ties(tree) for name in tie}
        return rewrite(tree, keep=keep, merge_events=False, until_failure=until_failure).tree

    def evaluate(self, tree: FaultTree, measures: Collection[str], times: Sequence[float] = ()) -> Evaluation:
        """Compute measures of a tree that is derived from this one, under those machines that act on it."""
        network = self.control.network if tree.spare_gates or tree.commands else None
        if network and not self.control.whole:  # the runtime's safeguards have been found idle
            network = replace(network, safety_net=False, ends_at_loss=False, expects="anything")
            network = network if network.resumed else replace(network, machines=tuple(self.control.machines(tree)))
        return Evaluator(tree, self.effort).evaluate(network, measures, times)


def replace_events(tree: FaultTree, *events: BasicEvent) -> FaultTree:
    """Return the tree with these events in place of those of their names.

    An event that is no longer `restored` is taken out of its repair dependency, and one that is not `cleared` out of
    the commands.
    """
    changed = {event.name: event for event in events}
    elements: list[Element] = []
    for name, command in tree.commands.items():
        if lasting := {each for each in command.clears if each in changed and not changed[each].cleared}:
            clears = tuple(each for each in command.clears if each not in lasting)
            demands = tuple(each for each in command.demands if each.event not in lasting)
            event = next(each for each in tree.operations if each.name == name)
            changed[name] = replace(event, command=replace(command, clears=clears, demands=demands))
    for each in tree.elements:
        if isinstance(each, Dependency) and each.effect is Effect.REPAIRS:
            left = tuple(name for name in each.dependents if name not in changed or changed[name].restored)
            elements += [replace(each, dependents=left)] * bool(left)
        else:
            elements.append(changed.get(each.name, each) if isinstance(each, BasicEvent) else each)
    return replace(tree, elements=tuple(elements))


def perfect_event(event: BasicEvent) -> BasicEvent:
    """Return a copy of an event that never fails."""
    event = replace(event, wear=None, exposure=0.0, phase_factors=(), fixed_repair=False, inspection=0.0)
    return replace(event, rate=0.0, probability=None if event.probability is None else 0.0)


def unrepairable_event(event: BasicEvent) -> BasicEvent:
    """Return a copy of an event that nothing but a command repairs."""
    return replace(event, repair=0.0, conditional_repairs=(), restored=False, fixed_repair=False, inspection=0.0)


def failed_event(event: BasicEvent) -> BasicEvent:
    """Return a copy of an event that is failed from the start, for good. A `prob` event fails whenever it is drawn."""
    event = replace(event, cleared=False)
    if event.probability is not None:
        return replace(unrepairable_event(event), probability=1.0)
    return replace(unrepairable_event(perfect_event(event)), probability=1.0, drawn_once=True, past=(), off=())


def tree_of_unit(context: AnalysisContext, event: str) -> FaultTree:
    """Return the tree whose top is this unit, and in which no FDEP forces it."""
    tree, freed = context.branch_of(event), {event, *context.earlier_stages.get(event, ())}
    elements: list[Element] = []
    for each in tree.elements:
        if isinstance(each, Dependency) and is_fdep(each):
            if dependents := tuple(name for name in each.dependents if name not in freed):
                elements.append(replace(each, dependents=dependents))
        else:
            elements.append(each)
    return replace(tree, top=event, elements=tuple(elements))


def is_fdep(element: Element) -> bool:
    """Return whether an element is a dependency that forces its dependents to fail."""
    return isinstance(element, Dependency) and element.factor is None
