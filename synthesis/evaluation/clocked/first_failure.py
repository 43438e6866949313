"""The time to the first failure of the top under a strategy with epochs.

Epochs come at fixed times, so parts that share nothing else stay independent, and separate as they do without them.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import cached_property

from nddft.errors import TooLarge
from nddft.limits import attempt, in_parallel
from nddft.markov.reduction import GO_ON, MERGE
from nddft.model import FaultTree
from nddft.structure.consequences import longest_lifetime
from nddft.structure.parts import fatal_nodes, split
from synthesis.evaluation.clocked.chains import ClockedChains, times_of
from synthesis.evaluation.clocked.curve import ClockedCurve, lifetime_of
from synthesis.evaluation.curves import Bracket, ChainCurve
from synthesis.evaluation.figures import Figure
from synthesis.evaluation.first_failure import FirstFailure, Life, between


class ClockedFirstFailure(FirstFailure):
    chains: ClockedChains

    def __init__(self, tree: FaultTree, chains: ClockedChains, known: dict[Hashable, Bracket]) -> None:
        self.tree, self.chains, self._known = tree, chains, known
        self.bracket = self._of_branches() if chains.effort.reductions else chains.bracket(tree, MERGE)

    @cached_property
    def life(self) -> Life:
        try:
            return self._life(self.bracket)
        except TooLarge:  # a part is too stiff for a curve, but the composed chain needs none
            return self._life(self.chains.bracket(self.tree, MERGE))

    def _life(self, bracket: Bracket) -> Life:
        if not (epochs := times_of(self.chains.epochs(self.tree))):
            return super()._life(bracket)
        worst = lifetime_of(bracket.worst, epochs)
        if bracket.worst is bracket.best:
            return Life(Figure.exact(worst.mttf), worst.never_fails, worst.fails)
        beyond = float(bracket.best.in_the_end[1])  # the probability of the frontier, or of never failing
        if worst.mttf == math.inf:
            return Life.endless(between(worst.never_fails, beyond, worst.never_fails), worst.fails)
        best = lifetime_of(bracket.best, epochs).mttf
        if beyond and isinstance(bracket.best, ClockedCurve):  # of several chains, any one's frontier would count
            best = worst.mttf + beyond * longest_lifetime(self.tree)
        return Life(between(worst.mttf, best, worst.mttf))

    def _of_branch(self, branch: FaultTree, leak: float) -> Bracket:
        if not self.chains.epochs(branch):
            return super()._of_branch(branch, leak)
        found = None if branch.repairable else attempt(lambda: self._by_clocked_formula(branch))
        return found or self.chains.bracket(branch, MERGE, leak)

    def _by_clocked_formula(self, branch: FaultTree) -> Bracket | None:
        fine, fatal = split(branch, ties=self.chains.ties(branch)), fatal_nodes(branch)
        if len(fine.parts) == 1:
            return None
        jobs = [(part, MERGE if part.top in fatal else GO_ON) for part in fine.parts]
        keys = [("part", at_failure, self.chains.key(part)) for part, at_failure in jobs]
        new = {key: job for key, job in zip(keys, jobs, strict=True) if key not in self._known}
        self._known.update(zip(new, in_parallel(lambda job: self.chains.bracket(*job), [*new.values()]), strict=True))
        parts = [self._known[key] for key in keys]
        lasting = all(
            worst is best and isinstance(best, ChainCurve | ClockedCurve) and best.lasting for worst, best, _ in parts
        )
        return Bracket.above(fine.logic, parts) if lasting else None
