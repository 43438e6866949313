"""Synthesis part by part, and the bound that says how much that can lose.

Without repair, a tree is static logic φ above independent parts. No strategy makes part i work at time t with a higher
probability than its clock-reading optimum A_i(t), and φ is multilinear and increasing, so R(t) ≤ φ(A_1(t), ...). The
integral of that bounds the MTTF. With repair, or under global recovery, only the branches of a top OR count as parts.

A part's own MTTF is the wrong goal: what it adds to the system's is the integral of its reliability, weighted by its
Birnbaum importance. So each part is optimised against that weight.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from nddft.limits import attempt, in_parallel
from nddft.markov.automaton import MarkovAutomaton
from nddft.model import FaultTree
from nddft.structure.logic import Logic
from nddft.structure.parts import fatal_nodes, split
from nddft.structure.shape import shape
from synthesis.advice import Advice, least_downtime
from synthesis.candidates import Candidate, Judge, Variants
from synthesis.clock import BestCurve
from synthesis.evaluation.curves import Bracket, ChainCurve, Curve, Formula, Vector, combined, quadrature
from synthesis.extraction import Piece
from synthesis.objectives import SAME, Score
from synthesis.open_model import OpenModel
from synthesis.settings import Settings
from synthesis.tolerance import bolder_pieces
from synthesis.weighting import for_weights


@dataclass(frozen=True, eq=False)
class Part:
    tree: FaultTree
    names: tuple[str, ...]  # twins of equal parts stand at the same place
    key: Hashable
    fatal: bool


class Parts:
    """A tree as an OR of branches, each static logic above parts."""

    def __init__(self, tree: FaultTree, fine: bool) -> None:
        top = split(tree, only_or=True)
        self.logic = top.logic
        self.branches: list[tuple[Logic, list[Part]]] = []
        for branch in top.parts:
            divisible = fine and not branch.repairable and len(branch.events) > 1
            below = attempt(partial(split, branch)) if divisible else None
            trees, fatal = below.parts if below else (branch,), fatal_nodes(branch)
            shapes = [shape(each) for each in trees]
            deadly = [len(trees) == 1 or each.top in fatal for each in trees]
            parts = [
                Part(each, form.names, (form.key, kills), kills)
                for each, form, kills in zip(trees, shapes, deadly, strict=True)
            ]
            self.branches.append((below.logic if below else top.logic, parts))
        self.all = [part for _, parts in self.branches for part in parts]
        self.distinct: dict[Hashable, Part] = {}
        for part in self.all:
            self.distinct.setdefault(part.key, part)

    def system(self, curves: dict[Hashable, Curve]) -> Curve:
        return combined(self.logic, self._branch_curves(curves))

    def _branch_curves(self, curves: dict[Hashable, Curve]) -> list[Curve]:
        return [combined(logic, [curves[part.key] for part in parts]) for logic, parts in self.branches]

    def importance(self, curves: dict[Hashable, Curve], times: Vector) -> dict[Hashable, Vector]:
        """Summed over equal parts."""
        branches, total = self._branch_curves(curves), dict.fromkeys(self.distinct, np.zeros(len(times)))
        outer = self.logic.importance(Formula(self.logic, branches).rows(times))
        for weight, (logic, parts) in zip(outer, self.branches, strict=True):
            rows = Formula(logic, [curves[part.key] for part in parts]).rows(times)
            inner = logic.importance(rows) if len(parts) > 1 else np.ones((1, len(times)))
            for part, row in zip(parts, inner, strict=True):
                total[part.key] = total[part.key] + weight * row
        return total


class _Ideal:
    """Stands in for a part about which nothing is known: it may never fail."""

    in_the_end, fastest, slowest = np.array([0.0, 1.0]), 0.0, 0.0

    def at(self, times: Vector) -> np.ndarray:
        return np.tile(self.in_the_end, (len(times), 1))


class _Remembered:
    """Equal parts ask a bound for the same times again, and its integration only goes forward."""

    def __init__(self, curve: BestCurve, one_time: bool) -> None:
        self.curve, self.one_time, self.fastest = curve, one_time, curve.fastest
        self._known: dict[bytes, np.ndarray] = {}

    def at(self, times: Vector) -> np.ndarray:
        if (key := times.tobytes()) not in self._known:
            loss = self.curve.least_loss(float(times[0])) if self.one_time else 0.0
            self._known[key] = np.array([[loss, 1 - loss]]) if self.one_time else self.curve.at(times)
        return self._known[key]

    @property
    def in_the_end(self) -> Vector:
        return self.curve.in_the_end

    @property
    def slowest(self) -> float:
        return self.curve.slowest


class Modular:
    """Equal parts are unfolded and solved once."""

    def __init__(self, settings: Settings, judge: Judge, fixed_order: Candidate, budget: int) -> None:
        self.settings, self.judge, self.fixed_order, self.budget = settings, judge, fixed_order, budget
        self._models: dict[Hashable, OpenModel | None] = {}
        self._names: dict[Hashable, tuple[str, ...]] = {}  # of the twin that was unfolded

    def bound(self, parts: Parts) -> Score | None:
        """Under global recovery the other parts' events let a part act at any time."""
        objective = self.settings.objective
        self._unfold(parts)
        if not objective.until_failure:
            models = [model for part in parts.distinct.values() if (model := self._models[part.key])]
            losses = [
                least_downtime(model.through_failure.automaton, self.settings.solver)[1].number for model in models
            ]
            return Score.of_loss(max(losses)) if losses else None
        system = parts.system({key: self._best_curve(part) for key, part in parts.distinct.items()})
        if objective.name == "reliability":
            return Score.of_loss(float(system.at(np.array([objective.mission_time]))[0, 0]))
        fails, never_fails = system.in_the_end.tolist()
        return Score.of_mttf(
            math.inf if never_fails > 0 else quadrature(system, 1e-7).mttf * (1 + 1e-7), never_fails, fails
        )

    def _best_curve(self, part: Part) -> Curve:
        model = self._models[part.key]
        if not part.tree.spare_gates:
            return self._classic_curve(part).best
        unfolding = model and attempt(lambda: model.until_failure if part.fatal else model.through_failure)
        if not unfolding:
            return _Ideal()
        if not len(unfolding.automaton.decisions):
            return ChainCurve(unfolding.automaton)
        curve = BestCurve(unfolding.automaton, any_time=self.settings.recovery == "global")
        return _Remembered(curve, self.settings.objective.name == "reliability")

    def _classic_curve(self, part: Part) -> Bracket:
        return self.judge.evaluator.part(part.tree, part.fatal)

    def _unfold(self, parts: Parts) -> None:
        def unfolded(part: Part) -> OpenModel | None:
            if not part.tree.spare_gates and self.settings.objective.until_failure:
                return None
            model = OpenModel(part.tree, self.settings, self.budget, part.fatal)
            return (
                attempt(
                    lambda: model.until_failure if self.settings.objective.until_failure else model.through_failure, 0.5
                )
                and model
            )

        new = [part for key, part in parts.distinct.items() if key not in self._models]
        self._names.update((part.key, part.names) for part in new)
        self._models.update(zip((part.key for part in new), in_parallel(unfolded, new), strict=True))

    def improve(self, parts: Parts) -> Iterator[Candidate]:
        """The fixed order, with new machines for the parts where they gain something."""
        self._unfold(parts)
        open_parts = [part for key, part in parts.distinct.items() if self._models[key] and part.tree.spare_gates]
        advisers = self._advisers(parts, open_parts) if open_parts else {}
        found = in_parallel(
            lambda key: attempt(lambda: self._piece(parts.distinct[key], *advisers[key])), list(advisers)
        )
        pieces, simpler = list(self.fixed_order.pieces), dict[Piece, Variants]()
        for key, solved in zip(advisers, found, strict=True):
            for part in parts.all:
                if part.key == key and solved:
                    names = dict(zip(self._names[key], part.names, strict=True))
                    old = [piece for piece in pieces if not part.tree.nodes.keys().isdisjoint(piece.machine.gates)]
                    new = solved[0].for_twin(names)
                    pieces = [piece for piece in pieces if piece not in old] + [new]
                    simpler[new] = partial(_for_twin, solved[1], names, old)
        if simpler and (candidate := self.judge.candidate(pieces, simpler)):
            yield candidate

    def _piece(
        self, part: Part, adviser: Callable[[MarkovAutomaton], Advice], advice: Advice
    ) -> tuple[Piece, Variants]:
        model = self._models[part.key]
        assert model is not None
        unfolding = model.until_failure if self.settings.objective.until_failure else model.through_failure
        return model.piece(unfolding, advice, adviser), lambda: bolder_pieces(
            model, unfolding, advice, self.fixed_order.score
        )

    def _advisers(
        self, parts: Parts, open_parts: list[Part]
    ) -> dict[Hashable, tuple[Callable[[MarkovAutomaton], Advice], Advice]]:
        solver, models = (
            self.settings.solver,
            {part.key: model for part in open_parts if (model := self._models[part.key])},
        )
        if not self.settings.objective.until_failure:

            def available(automaton: MarkovAutomaton) -> Advice:
                return least_downtime(automaton, solver)[0]

            return {key: (available, available(model.through_failure.automaton)) for key, model in models.items()}
        curves: dict[Hashable, Curve] = {key: self._classic_curve(part).worst for key, part in parts.distinct.items()}
        classic, result = dict(curves), {}
        for _ in range(2):
            times, weights, scale = self._moments(parts.system(curves))
            importance = parts.importance(curves, times)
            keys = [key for key in models if (weights * importance[key]).sum() > 0]
            advisers = [
                partial(for_weights, times=times, weights=weights * importance[key], solver=solver) for key in keys
            ]
            advices = in_parallel(
                lambda pair: pair[1](models[pair[0]].until_failure.automaton), list(zip(keys, advisers, strict=True))
            )
            result, total = {}, 0.0
            for key, adviser, advice in zip(keys, advisers, advices, strict=True):
                curve = ChainCurve(advice.automaton.under(advice.policy))
                gain = float((weights * importance[key] * (classic[key].at(times)[:, 0] - curve.at(times)[:, 0])).sum())
                if gain > SAME * scale / len(keys):
                    result[key], curves[key], total = (adviser, advice), curve, total + gain
            if (
                total < 0.01 * scale
                or (self.settings.objective.name == "reliability"
                and len(parts.all) == len(parts.branches))
            ):
                break  # the weights have hardly moved, or cannot
        return result

    def _moments(self, system: Curve) -> tuple[Vector, Vector, float]:
        """The times that the objective looks at, their weights, and its size."""
        if self.settings.objective.name == "reliability":
            times = np.array([self.settings.objective.mission_time])
        elif system.in_the_end[1] > 0:
            times = np.array([30 * system.slowest])  # by then it is decided whether the top ever fails
        else:
            return quadrature(system)
        return times, np.ones(1), float(system.at(times)[0].min())


def _for_twin(variants: Variants, names: dict[str, str], fixed_order: Sequence[Piece]) -> Iterator[Sequence[Piece]]:
    yield fixed_order
    for pieces in variants():
        yield [piece.for_twin(names) for piece in pieces]
