"""The whole synthesis: the fixed order first, then ever more effort on better strategies and tighter bounds.

There is an answer from the first stage on, so a limit ends the search instead of failing it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from nddft.errors import LimitError
from nddft.limits import attempt, checkpoint
from nddft.model import FaultTree
from nddft.relations import pinned
from nddft.structure.influence import needs_every_event
from nddft.structure.rewriting import rewrite
from synthesis.candidates import Candidate, Judge, best_of
from synthesis.fixed_order import fixed_order_pieces
from synthesis.modular import Modular, Parts
from synthesis.objectives import OPTIMAL, Score
from synthesis.open_model import OpenModel
from synthesis.settings import Settings
from synthesis.tolerance import smallest_within
from synthesis.whole import solve_whole

_SMALL = 25  # a tree whose model takes this part of the budget is solved whole, however small the gap


@dataclass(frozen=True)
class Outcome:
    delivered: Candidate
    classic: Score
    bound: Score | None
    rewrites: tuple[str, ...]

    @property
    def gap(self) -> float | None:
        return self.bound and max(self.delivered.score.shortfall(self.bound), 0.0)

    @property
    def status(self) -> str:
        score, gap = self.delivered.score, self.gap
        if score.figure.status == "estimated":
            return "estimated"
        return "optimal" if score.exact and gap is not None and gap <= OPTIMAL else "bounded"


def synthesise(tree: FaultTree, settings: Settings) -> Outcome:
    return _Search(tree, settings).run()


class _Search:
    def __init__(self, tree: FaultTree, settings: Settings) -> None:
        self.settings, self.judge = settings, Judge(tree, settings)
        self.candidates: list[Candidate] = []
        self.bound: Score | None = None
        self.separable = settings.effort.reductions and not needs_every_event(tree, settings.recovery)
        if settings.recovery == "global" and settings.objective.name == "reliability":
            self.whole = pinned(tree)  # a strategy that reads the clock can use any event as a moment to act
        else:
            self.whole = self._rewritten(tree, self.separable, until_failure=False)
        self.ends_at_failure = settings.objective.until_failure and not tree.repairable
        # Machines are made on a tree that is right for as long as they must work, bounds on one that is right up to failure.
        self.for_machines = self._rewritten(tree, settings.effort.reductions, self.ends_at_failure)
        self.for_bounds = self._rewritten(tree, self.separable, settings.objective.until_failure)

    def _rewritten(self, tree: FaultTree, allowed: bool, until_failure: bool) -> FaultTree:
        if not allowed:
            return pinned(tree)
        rewriting = rewrite(tree, merge_events=False, until_failure=until_failure)
        self.judge.rewrites |= dict.fromkeys(map(str, rewriting.steps))
        return rewriting.tree

    def run(self) -> Outcome:
        classic = self._fixed_order()
        attempt(self._improve)
        delivered = best_of(self.candidates)
        if self.settings.tolerance and delivered.score.exact:
            smaller = [delivered]
            attempt(lambda: smaller.extend(smallest_within(self.candidates, smaller[0], self.judge)))
            delivered = smaller[-1]
        bound = self.bound
        if bound and delivered.score.figure.status != "estimated" and bound.shortfall(delivered.score) > 0:
            bound = delivered.score  # they differ by rounding
        return Outcome(delivered, classic, bound, tuple(self.judge.rewrites))

    def _fixed_order(self) -> Score:
        pieces = tuple(fixed_order_pieces(self.for_machines, self.settings, self.ends_at_failure))
        network, complete = self.judge.network(pieces, fixed_order=True), not any(piece.gives_up for piece in pieces)
        classic = attempt(lambda: self.judge.score(None, simulate=True), 0.9 if complete else 0.45)
        score = classic
        if classic and (not complete or (classic.exact and self.judge.tree.spare_gates)):
            again = attempt(lambda: self.judge.score(network, simulate=not complete), 0.3 if complete else 1.0)
            score = again if not complete or (again and again.exact) else classic
        if classic is None or score is None:
            checkpoint()
            raise LimitError("Not even the fixed order could be evaluated within the limits. Raise them, or --max-states.")
        self.candidates.append(Candidate(pieces, network, score, fixed_order=True))
        if all(len(gate.children) == 1 for gate in self.for_bounds.spare_gates) and classic.figure.status != "estimated":
            self.bound = classic.at_best
        return classic

    @property
    def _gap(self) -> float:
        return best_of(self.candidates).score.shortfall(self.bound) if self.bound else 1.0

    def _take(self, findings: Iterator[Score | Candidate | None]) -> bool:
        for found in findings:
            if isinstance(found, Candidate):
                self.candidates.append(found)
            elif found and (self.bound is None or found.shortfall(self.bound) > 0):
                self.bound = found
        return True

    def _improve(self) -> None:
        settings, budget, fixed_order = self.settings, self.settings.effort.states, self.candidates[0]
        if not any(len(gate.children) > 1 for gate in self.for_bounds.spare_gates):
            return
        divisible = [False, True] if settings.recovery == "local" and settings.objective.until_failure else [False]
        splits = [Parts(self.for_machines, fine) for fine in divisible[::-1]] if settings.effort.reductions else []
        splits = [parts for parts, finer in zip(splits, [None, *splits], strict=False) if not finer or len(finer.all) > len(parts.all)]
        splits = [parts for parts in splits if len(parts.all) > 1]
        modular = Modular(settings, self.judge, fixed_order)
        if splits or self.separable:
            attempt(lambda: self._by_parts(modular, splits[0] if splits else None, fine=divisible[-1]), 0.8)
        if self._gap <= OPTIMAL or (splits and self._whole(budget // _SMALL)):
            return
        if len(splits) > 1 and self._gap > settings.gap:
            attempt(lambda: self._by_parts(modular, splits[1], fine=False), 0.5)
        if (not splits or self._gap > settings.gap) and fixed_order.score.figure.status != "estimated":
            self._whole(budget, likely=settings.objective.until_failure and settings.effort.reductions)

    def _by_parts(self, modular: Modular, parts: Parts | None, fine: bool) -> None:
        bounding = parts if self.for_bounds == self.for_machines else Parts(self.for_bounds, fine)
        if self.separable and bounding and len(bounding.all) > 1:
            attempt(lambda: self._take(iter([modular.bound(bounding)])), 0.5)
        if parts and self._gap > OPTIMAL / 2 and self.candidates[0].score.exact:
            self._take(modular.improve(parts))

    def _whole(self, budget: int, likely: bool = False) -> bool:
        model = OpenModel(self.whole, self.settings, budget)
        return bool(attempt(lambda: self._take(solve_whole(model, self.judge, best_of(self.candidates).score, likely))))
