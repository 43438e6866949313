"""The time to the first failure of the top: unreliability and MTTF, by independent parts where that is sound.

The branches of a top OR always separate, and the parts below other static logic φ do if they stay failed:

    R(t) = the product of the branches' R_i(t),      R_i(t) = φ(the reliabilities of its parts),
    MTTF = the integral of R(t).

That is modularisation (Volk's thesis, 2022, section 5.4.3). Below an AND or a vote the parts must be down *together*,
which is why they must stay failed. That is checked on each part's chain under the strategy in hand. Epochs come at
fixed times, so parts that share nothing else stay independent. A branch whose parts come back has one chain, or else
bounds from `frequency`.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nddft.errors import LimitError, TooLarge
from nddft.limits import attempt, checkpoint, parallel_map
from nddft.markov.double_double import double_double
from nddft.markov.equations import Equations
from nddft.markov.graph import can_reach, components
from nddft.markov.long_run import Lifetime, lifetime
from nddft.markov.series import series_product
from nddft.measures import Estimate
from nddft.model import FaultTree
from nddft.statespace.reduction import GO_ON, MERGE
from nddft.structure.consequences import longest_lifetime
from nddft.structure.parts import fatal_nodes, split, split_for_curves
from synthesis.evaluation.chains import Chains
from synthesis.evaluation.curves import (
    LARGE_CHAIN,
    ChainCurve,
    CurveBounds,
    EventCurve,
    ExposureCurve,
    FailureCurve,
    LogicCurve,
    bounds_of_parts,
    quadrature,
)
from synthesis.evaluation.frequency import frequency_bounds
from synthesis.evaluation.piecewise import ACCURACY_WITH_KINKS, PiecewiseCurve, inspected_lifetime, piecewise_lifetime

_LARGEST_PRODUCT = 1_500_000  # up to here, attaching small branches to a large one costs less than its curve
_STIFF = 10  # jumps of the curve that cost as much as one more copy in the product
_SINGLE_CURVES = ChainCurve, EventCurve, ExposureCurve, PiecewiseCurve
_ACCURACY_WITH_WEAR = 1e-15  # to ask of `quadrature`, whose estimate of the error is too hopeful for a steep law
_ERROR_WITH_KINKS = 2e-5  # of `quadrature`, for the bounds by frequency
_MANY_EVENTS = 1_000  # beyond these, one formula for the whole tree costs less than one for each branch


@dataclass(frozen=True)
class LifetimeEstimate:
    """An MTTF with its interval, and the probabilities of never and of ever failing."""

    mttf: Estimate
    never_fails: float = 0.0
    fails: float = 1.0
    never_fails_within: tuple[float, float] | None = None  # where the MTTF is infinite, and that is not exact
    core_nodes: int = 0  # of the core that it was bounded by, if any

    @staticmethod
    def infinite(never_fails: Estimate, fails: float | None = None) -> LifetimeEstimate:
        """Return an infinite MTTF, whose status is that of the probability of never failing."""
        value = never_fails.low if never_fails.value is None else never_fails.value
        within = None if never_fails.status == "exact" else (never_fails.low, never_fails.high)
        return LifetimeEstimate(
            Estimate(math.inf, math.inf, math.inf, never_fails.status),
            value,
            1 - value if fails is None else fails,
            within,
        )

    @property
    def interval_estimate(self) -> Estimate:
        """The estimate whose interval gives the accuracy: `never_fails` where that is inexact, and else the MTTF."""
        within = self.never_fails_within
        return Estimate(self.never_fails, *within, self.mttf.status) if within else self.mttf


class FirstFailure:
    """The curve of a tree up to the first failure of its top, or bounds on it. `known` caches the curves of parts.

    With `by_frequency`, a large branch of repairable parts is bounded by the frequency of its failures.
    """

    def __init__(
        self, tree: FaultTree, chains: Chains, known: dict[Hashable, CurveBounds], by_frequency: bool = False
    ) -> None:
        self.tree, self.chains, self._known, self._by_frequency = tree, chains, known, by_frequency
        self.uses_frequency = False
        self.epochs = sorted({*(epoch.at or 0.0 for epoch in chains.control.epochs(tree)), *tree.phase_changes})
        self.bounds = self._series_bounds() if chains.effort.reductions else chains.curves(tree, MERGE)

    def unreliability(self, times: Sequence[float]) -> list[Estimate]:
        """Return the unreliability at each time. Where it is only bounded, its value is the pessimistic end."""
        worst, best = (curve.at(np.array(times, np.float64))[:, 0] for curve in self.bounds[:2])
        return [Estimate.between(low, high, high) for low, high in zip(best.tolist(), worst.tolist(), strict=True)]

    @property
    def is_exact(self) -> bool:
        """Whether every chain was explored in full."""
        return self.bounds.worst is self.bounds.best

    @property
    def frontier_is_likely(self) -> bool:
        """Whether so many paths leave the explored states that the bounds are not worth computing."""
        return self.bounds.frontier_is_likely

    @property
    def longest_mttf(self) -> float:
        """An upper bound on the MTTF of the pessimistic curve, from any state."""
        worst = self.bounds.worst
        # A bound this loose is worth a solve of the large branches.
        if isinstance(worst, LogicCurve) and worst.settling_time > 10 * self.lifetime.mttf.low:
            return min(
                worst.settling_time,
                *(part.settling_time for part in worst.parts if worst.series and not part.long_run[1]),
                math.inf,
            )
        return worst.settling_time

    @cached_property
    def lifetime(self) -> LifetimeEstimate:
        """The MTTF, or bounds on it. Raises LimitError if the bounds by frequency leave open whether it is finite."""
        if self.uses_frequency and self.bounds.best.long_run[1]:
            raise LimitError("The frequency of failures gives no upper bound on the MTTF.")
        try:
            return self._lifetime_between(self.bounds)
        except TooLarge:  # a part is too stiff for a curve, but the composed chain needs none
            return self._lifetime_between(self.chains.curves(self.tree, MERGE))

    def _lifetime_of(self, curve: FailureCurve) -> Lifetime:
        if isinstance(curve, ChainCurve):
            return curve.lifetime
        if self.tree.inspections:
            return inspected_lifetime(curve, self.epochs, self.tree.inspections, self.tree.age)
        if any(event.wear for event in self.tree.events):
            return piecewise_lifetime(curve, self.epochs, _ACCURACY_WITH_WEAR)
        return piecewise_lifetime(curve, self.epochs) if self.epochs else _lifetime(curve)

    def _lifetime_between(self, bounds: CurveBounds) -> LifetimeEstimate:
        worst = self._lifetime_of(bounds.worst)
        if bounds.worst is bounds.best and self.tree.inspections and worst.mttf < math.inf:
            return LifetimeEstimate(Estimate.near(worst.mttf, ACCURACY_WITH_KINKS))
        if bounds.worst is bounds.best:
            return LifetimeEstimate(Estimate.exact(worst.mttf), worst.never_fails, worst.fails)
        if worst.mttf == math.inf:
            chance = Estimate.between(worst.never_fails, float(bounds.best.long_run[1]), worst.never_fails)
            return LifetimeEstimate.infinite(chance, worst.fails)
        best = self._lifetime_of(bounds.best).mttf
        if best == math.inf and isinstance(bounds.best, PiecewiseCurve):  # its frontier never fails
            best = worst.mttf + float(bounds.best.long_run[1]) * longest_lifetime(self.tree)
        if best == math.inf and isinstance(bounds.worst, ChainCurve) and isinstance(bounds.best, ChainCurve):
            best = worst.mttf + _time_beyond_frontier(bounds.worst, bounds.best, longest_lifetime(self.tree))
        error = _ERROR_WITH_KINKS * self.uses_frequency
        return LifetimeEstimate(Estimate.between(low := worst.mttf * (1 - error), best * (1 + error), low))

    def _series_bounds(self) -> CurveBounds:
        at_once = len(self.tree.events) > _MANY_EVENTS and not self.tree.repairable and _is_mostly_static(self.tree)
        if at_once and (found := attempt(lambda: self._bounds_by_formula(self.tree))):
            return found
        branches = split(self.tree, only_or=True, ties=self.chains.ties(self.tree))
        keys = [self._key(branch) for branch in branches.parts]
        new = {key: branch for key, branch in zip(keys, branches.parts, strict=True) if key not in self._known}
        leak = 1 / longest_lifetime(self.tree) if any(len(branch.events) > 12 for branch in new.values()) else 0.0
        self._known.update(
            zip(new, parallel_map(lambda branch: self._branch_bounds(branch, leak), list(new.values())), strict=True)
        )
        return CurveBounds.combine(branches.logic, [self._known[key] for key in keys], series=True)

    def _key(self, branch: FaultTree) -> Hashable:
        """Return the key of a branch's curves. Those by frequency have one of their own, and are known at once."""
        checkpoint()
        key = MERGE, self.chains.key(branch)
        if not (self._by_frequency and branch.repairable):
            return key
        other = "frequency", key
        is_new = key not in self._known and other not in self._known
        if is_new and (found := attempt(lambda: frequency_bounds(branch, self.chains))):
            self._known[key if found.worst is found.best else other] = found
        self.uses_frequency |= other in self._known
        return other if other in self._known else key

    def _branch_bounds(self, branch: FaultTree, leak: float) -> CurveBounds:
        if len(branch.elements) == 1 and self.chains.reads_clock(branch):  # its first failure is the last that counts
            event = replace(branch.events[0], repair=0.0, fixed_repair=False, inspection=0.0)
            if curve := EventCurve.of(replace(branch, elements=(event,))):
                return CurveBounds(curve, curve)
        if not branch.repairable and len(branch.events) > 1:
            found = attempt(lambda: self._bounds_by_formula(branch))
            if found:
                return found
        return self.chains.curves(branch, MERGE, leak)

    def _bounds_by_formula(self, branch: FaultTree) -> CurveBounds | None:
        """Return the curve of static logic above parts, or None unless there are several and each stays failed."""
        fine = split_for_curves(branch, self.chains.ties(branch))
        if len(fine.parts) == 1:
            return None
        fatal = fatal_nodes(branch)

        def at_failure(part: FaultTree) -> int:
            return MERGE if part.top in fatal else GO_ON

        def curves(part: FaultTree) -> CurveBounds:
            if self.chains.reads_clock(part):
                return self.chains.curves(part, at_failure(part))
            return CurveBounds.of(self.chains.unfold_whole(part, at_failure(part)))

        parts = bounds_of_parts(
            fine.parts,
            lambda part: (at_failure(part), self.chains.key(part)),
            curves,
            self._known,
        )
        stays_failed = all(
            worst is best and isinstance(best, _SINGLE_CURVES) and best.stays_failed for worst, best, *_ in parts
        )
        return CurveBounds.combine(fine.logic, parts) if stays_failed else None


def _is_mostly_static(tree: FaultTree) -> bool:
    """Return whether few gates are dynamic, so that few parts can be large.

    One formula needs the whole chain of each.
    """
    return 10 * (sum(not gate.static for gate in tree.gates) + len(tree.dependencies)) < len(tree.gates)


def _lifetime(curve: FailureCurve) -> Lifetime:
    if isinstance(curve, LogicCurve) and curve.series:
        chains = sorted(
            (part.chain for part in curve.parts if isinstance(part, ChainCurve)), key=lambda each: -each.size
        )
        if len(chains) == len(curve.parts) and chains[0].size > LARGE_CHAIN:
            copies = math.prod(int((chain.timed & ~chain.failed).sum()) for chain in chains[1:])
            if copies * chains[0].size < _LARGEST_PRODUCT and curve.max_rate * curve.settling_time > _STIFF * copies:
                return lifetime(series_product(chains))
    fails, never_fails = curve.long_run.tolist()
    return Lifetime(math.inf if never_fails > 0 else quadrature(curve).mttf, never_fails, fails)


def _time_beyond_frontier(worst: ChainCurve, best: ChainCurve, longest: float) -> float:
    """Return a bound on the mean time after the frontier: the probability of reaching it times the longest lifetime."""
    chain, frontier = best.chain, worst.chain.failed & ~best.chain.failed
    free = can_reach(chain, frontier, components(chain)) & ~frontier
    return longest * float(Equations(chain, free).solve(np.zeros(chain.size), double_double(frontier))[0, 0])
