"""A tree as static logic above independent parts, and the decision models of those parts."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from nddft.arrays import Vector
from nddft.limits import attempt, parallel_map
from nddft.model import BasicEvent, FaultTree
from nddft.structure.feeds import split_given_feeds
from nddft.structure.logic import Logic
from nddft.structure.parts import fatal_nodes, split
from nddft.structure.shape import shape
from synthesis.budgets import Time
from synthesis.evaluation.curves import FailureCurve, LogicCurve, combine_curves
from synthesis.evaluation.frequency import working_states
from synthesis.extraction.decision_model import DecisionModel, Outages
from synthesis.settings import Settings

_LARGE_POOL = 20_000  # nodes of its decision model


@dataclass(frozen=True, eq=False)
class Part:
    """A subtree that is independent of the rest. Equal parts have the same `key`."""

    tree: FaultTree
    names: tuple[str, ...]  # corresponding nodes of equal parts stand at the same place
    key: Hashable
    fatal: bool  # the top fails when it does
    readable: frozenset[str]  # its gates that mean what they do on board
    outages: Outages = ()  # if service counts

    @property
    def has_choices(self) -> bool:
        """Whether it has a spare gate or a command."""
        return bool(self.tree.spare_gates or self.tree.commands)

    def model(self, kind: type[DecisionModel], settings: Settings, budget: int) -> DecisionModel:
        """Return its decision model."""
        model = kind(self.tree, settings, budget, self.fatal)
        model.readable, model.outages = self.readable, self.outages
        return model

    @property
    def comes_back(self) -> bool:
        """Whether it can be repaired after a failure that the top outlives."""
        return self.tree.repairable and not self.fatal


def distinct_parts(parts: Iterable[Part]) -> dict[Hashable, Part]:
    """Return, by key, the first of each kind of part."""
    found: dict[Hashable, Part] = {}
    for part in parts:
        found.setdefault(part.key, part)
    return found


class Parts:
    """A tree split into the branches of its top OR.

    With `fine`, each branch without repair is split in turn, into static logic above parts. So is each branch
    whose top is among those to take `apart`. `readable` are the gates that rules may ask for.

    With `given_feeds`, the parts of a branch may share the `feeds` that are noted for its number. The curves and the
    importance here take each part to have its own, so they only guide a search.
    """

    def __init__(
        self,
        tree: FaultTree,
        fine: bool,
        readable: frozenset[str] = frozenset(),
        given_feeds: bool = False,
        apart: Collection[str] = (),
    ) -> None:
        top = split(tree, only_or=True)
        self.tree, self.logic = tree, top.logic
        self.branches: list[tuple[Logic, list[Part]]] = []
        self.feeds: dict[int, tuple[BasicEvent, ...]] = {}
        for branch in top.parts:
            divisible = fine and not branch.repairable and len(branch.events) > 1
            if fed := attempt(partial(split_given_feeds, branch)) if given_feeds else None:
                self.feeds[len(self.branches)] = fed.feeds
            below = fed.split if fed else attempt(partial(split, branch)) if divisible or branch.top in apart else None
            trees, fatal = below.parts if below else (branch,), fatal_nodes(branch)
            known = [
                readable.intersection(each.nodes) if each.spare_gates or each.commands else frozenset()
                for each in trees
            ]
            shapes = [shape(each, dict.fromkeys(gates, True)) for each, gates in zip(trees, known, strict=True)]
            are_fatal = [len(trees) == 1 or each.top in fatal for each in trees]
            parts = [
                Part(each, form.names, (form.key, is_fatal), is_fatal, gates)
                for each, form, is_fatal, gates in zip(trees, shapes, are_fatal, known, strict=True)
            ]
            self.branches.append((below.logic if below else top.logic, parts))
        self.all = [part for _, parts in self.branches for part in parts]
        self.have_outages = any(part.comes_back for part in self.all)  # that the top outlives
        self.distinct = distinct_parts(self.all)

    def __iter__(self) -> Iterator[Part]:
        return iter(self.all)

    @property
    def fed_events(self) -> int:
        """The most events in the distinct parts of one branch with feeds. Symmetry cannot merge their states."""
        distinct = ({part.key: part for part in self.branches[number][1]}.values() for number in self.feeds)
        return max((len({event for part in parts for event in part.tree.events}) for parts in distinct), default=0)

    def system_curve(self, curves: Mapping[Hashable, FailureCurve]) -> FailureCurve:
        """Return the curve of the whole tree, given that of each distinct part."""
        return combine_curves(self.logic, self.branch_curves(curves), series=True)

    def branch_curves(self, curves: Mapping[Hashable, FailureCurve]) -> list[FailureCurve]:
        """Return the curve of each branch, given that of each distinct part."""
        return [combine_curves(logic, [curves[part.key] for part in parts]) for logic, parts in self.branches]

    def importance(self, curves: Mapping[Hashable, FailureCurve], times: Vector) -> dict[Hashable, Vector]:
        """Return the Birnbaum importance of each distinct part at `times`, summed over the parts that equal it."""
        branches, total = self.branch_curves(curves), dict.fromkeys(self.distinct, np.zeros(len(times)))
        outer = self.logic.importance(LogicCurve(self.logic, branches).rows(times))
        for weight, (logic, parts) in zip(outer, self.branches, strict=True):
            rows = LogicCurve(logic, [curves[part.key] for part in parts]).rows(times)
            inner = logic.importance(rows) if len(parts) > 1 else np.ones((1, len(times)))
            for part, row in zip(parts, inner, strict=True):
                total[part.key] = total[part.key] + weight * row
        return total


class PartModels:
    """The decision models of parts. Equal parts are unfolded once, and two parts at a time."""

    def __init__(
        self,
        settings: Settings,
        budget: int,
        model_class: Callable[[Part], type[DecisionModel]] = lambda _: DecisionModel,
    ) -> None:
        self.settings, self.budget, self._model_class = settings, budget, model_class
        self._known: dict[Hashable, tuple[Part, DecisionModel] | None] = {}

    def unfold(self, parts: Iterable[Part]) -> dict[Hashable, tuple[Part, DecisionModel]]:
        """Return, by key, the part that was unfolded and its model.

        Parts without choices, and those that exceed the budget, are left out.
        """
        distinct = distinct_parts(parts)
        new = [part for key, part in distinct.items() if key not in self._known and part.has_choices]
        self._known.update(zip((part.key for part in new), parallel_map(self._unfold_part, new), strict=True))
        return {key: found for key in distinct if (found := self._known.get(key))}

    def most_nodes(self, parts: Parts) -> int:
        """Return the size of the largest model among the parts whose failure fails the top."""
        models = (model for _, model in self.unfold(parts).values() if model.fatal)
        return max((model.objective_unfolding.automaton.size for model in models), default=0)

    def joint_states(self, branch: FaultTree, readable: frozenset[str]) -> float:
        """Return about how many timed nodes a branch's model has, from those of its parts, or 0 if it has only one."""
        parts = Parts(branch, True, readable, apart=[branch.top])
        if len(parts.all) == 1:
            return 0.0
        models, sizes = self.unfold(parts), {}
        for key, part in parts.distinct.items():
            model = models[key][1] if key in models else None
            if model and (whole := attempt(partial(getattr, model, "through_failure"))):
                down = int(whole.automaton.failed.sum())
                sizes[key] = down, int(whole.automaton.timed.sum()) - down
            else:
                sizes[key] = 1, self.budget if part.has_choices else 1
        return max(working_states(logic, [each.key for each in its], sizes) for logic, its in parts.branches)

    def _unfold_part(self, part: Part) -> tuple[Part, DecisionModel] | None:
        model = part.model(self._model_class(part), self.settings, self.budget)
        return (part, model) if attempt(lambda: model.objective_unfolding, Time.ONE_PART) else None


def is_large_pool(model: DecisionModel) -> bool:
    """Return whether a model is that of a pool which gets approximate rules in place of its exact table."""
    may_approximate = model.settings.gap > 0 and model.settings.minimise == "full"
    has_pool = any(gate.head for gate in model.tree.spare_gates)
    return may_approximate and has_pool and model.objective_unfolding.automaton.size > _LARGE_POOL
