"""The tree under review, with its strategy, and the ways in which it falls apart."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import cached_property

from fdir import bookkeeping
from fdir.compatibility import check_strategy
from fdir.fitting import fitted
from fdir.missions.model import shown_unit_of
from nddft.limits import Limits, attempt
from nddft.model import BasicEvent, FaultTree
from nddft.structure.logic import Logic
from nddft.structure.parts import Split, split
from nddft.structure.rewriting import rewrite
from observability.lowering import Lowered, lowered
from recovery_automata.strategy import Strategy
from synthesis.effort import Effort
from synthesis.evaluation.clocked.chains import with_epochs
from synthesis.evaluation.control import Control
from synthesis.evaluation.measures import Evaluation, Evaluator

_STATUSES = ("exact", "bounded", "estimated")  # from best to worst


class Run(bookkeeping.Run):
    time_unit: str | None
    shown_unit: str | None


class Subject:
    """`model` is the user's. In `tree` its monitors have become nodes, which the machines of `network` read."""

    def __init__(self, model: FaultTree, strategy: Strategy | None, effort: Effort) -> None:
        strategy = fitted(model, strategy)
        self.model, self.strategy, self.effort = model, strategy, effort
        self.warnings = check_strategy(model, strategy)
        self.tree, self.network, _ = lowered(model, strategy.network if strategy else None)
        self.control = Control(self.network) if self.network else None
        self.epochs = [epoch.name for epoch in self.network.epochs] if self.network else []
        self.place = {name: place for place, name in enumerate(model.nodes)}

    def in_file_order(self, names: Collection[str]) -> list[str]:
        return sorted(names, key=self.place.__getitem__)

    def ties(self, tree: FaultTree) -> list[set[str]]:
        return self.control.ties_in(tree) if self.control else []

    def is_timed(self, tree: FaultTree) -> bool:
        """Whether a machine of this tree reads a clock, so that its states are no Markov chain."""
        machines = self.control.machines(tree) if self.control else []
        return any(machine.timeouts or not machine.reads.isdisjoint(self.epochs) for machine in machines)

    def with_clock(self, tree: FaultTree) -> FaultTree:
        return with_epochs(tree, self.network.epochs) if self.network and self.is_timed(tree) else tree

    @cached_property
    def branches(self) -> tuple[FaultTree, ...]:
        """Independent, and each fatal."""
        if not self.effort.reductions:
            return (self.tree,)
        return split(self.tree, only_or=True, ties=self.ties(self.tree)).parts

    def home(self, name: str) -> FaultTree:
        """A tree that holds all that bears on this node."""
        return self._homes.get(name, self.tree)

    @cached_property
    def _homes(self) -> dict[str, FaultTree]:
        return {name: branch for branch in self.branches for name in branch.nodes}

    @cached_property
    def units(self) -> list[BasicEvent]:
        return [event for event in self.tree.events if is_unit(event)]

    def parts(self, tree: FaultTree) -> Split:
        """Independent, below static logic."""
        found = attempt(lambda: split(tree, ties=self.ties(tree))) if self.effort.reductions else None
        return found or Split((tree,), Logic.any_of(1))

    def rewritten(self, tree: FaultTree, until_failure: bool) -> FaultTree:
        """Every event that is left is one of the user's."""
        if not self.effort.reductions:
            return tree
        keep = {name for tie in self.ties(tree) for name in tie}
        return rewrite(tree, keep=keep, merge_events=False, until_failure=until_failure).tree

    def evaluate(self, tree: FaultTree, measures: Collection[str], times: Sequence[float] = ()) -> Evaluation:
        """Of a tree that is derived from the subject's, under the machines that it has."""
        machines = tuple(self.control.machines(tree)) if self.control else ()
        network = replace(self.network, machines=machines) if self.network and tree.spare_gates else None
        if network and network.has_timeouts:
            from observability.evaluation import HiddenEvaluator

            return HiddenEvaluator(tree, self.effort).measured(Lowered(tree, network, {}), measures, times, True)
        return Evaluator(tree, self.effort).evaluate(network, measures, times)

    def about(self, limits: Limits, warnings: Iterable[str] = ()) -> Run:
        return {
            **bookkeeping.about_the_run(self.model, limits, [*self.warnings, *warnings]),
            "time_unit": self.model.time_unit,
            "shown_unit": shown_unit_of(self.model),
        }


def with_events(tree: FaultTree, *events: BasicEvent) -> FaultTree:
    """With these in place of the events of their names."""
    changed = {event.name: event for event in events}
    elements = (changed.get(each.name, each) if isinstance(each, BasicEvent) else each for each in tree.elements)
    return replace(tree, elements=tuple(elements))


def only(tree: FaultTree, events: Collection[str]) -> FaultTree:
    """The tree in which no other unit can fail."""
    return with_events(tree, *(perfect(each) for each in tree.events if is_unit(each) and each.name not in events))


def perfect(event: BasicEvent) -> BasicEvent:
    return replace(event, rate=0.0, probability=None if event.probability is None else 0.0)


def unrepaired(event: BasicEvent) -> BasicEvent:
    return replace(event, repair=0.0, conditional_repairs=())


def is_unit(event: BasicEvent) -> bool:
    """Whether it may fail, and need not."""
    return event.rate > 0 if event.probability is None else 0 < event.probability < 1


def worst(statuses: Iterable[str]) -> str:
    return max(statuses, key=_STATUSES.index, default="exact")


def failed_for_good(event: BasicEvent) -> BasicEvent:
    return replace(
        unrepaired(event), rate=0.0, probability=1.0, drawn_once=event.drawn_once or event.probability is None
    )
