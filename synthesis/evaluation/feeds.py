"""The curve up to the first failure of a branch whose subsystems share a few feeds.

Each subsystem is unfolded with its own copy of the feeds, and `nddft.markov.conditioning` integrates over their times.
As ever, a part below an AND or a vote must stay failed once it is.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Vector
from nddft.errors import LimitError
from nddft.limits import attempt
from nddft.markov.conditioning import ConditionedChains, SharingPart
from nddft.model import BasicEvent, FaultTree
from nddft.semantics.layout import FAILURE
from nddft.statespace.explorer import Unfolding
from nddft.statespace.reduction import GO_ON, MERGE
from nddft.structure.feeds import FedSplit, can_feed, split_given_feeds
from nddft.structure.logic import Logic
from nddft.structure.parts import fatal_nodes, split
from synthesis.budgets import States
from synthesis.evaluation.chains import Chains
from synthesis.evaluation.curves import ChainCurve, CurveBounds, FailureCurve, LogicCurve


@dataclass(frozen=True, eq=False)
class FedCurve:
    """The curve of logic above parts that share feeds. If they have decisions, it is a bound on the best curve.

    Each unfolding has labels and no symmetry. `apart` is the curve that the parts would have with feeds of their
    own, which tells whether the top must fail, and how soon. A member that costs too much raises LimitError.
    """

    logic: Logic
    feeds: Sequence[BasicEvent]
    unfoldings: Sequence[Unfolding]
    apart: FailureCurve

    @cached_property
    def _chains(self) -> ConditionedChains:
        parts = [_sharing_part(each, self.feeds) for each in self.unfoldings]
        return ConditionedChains(parts, [each.rate for each in self.feeds], self.logic.probabilities)

    def at(self, times: Vector) -> NDArray[np.float64]:
        """Return a row for each time: the probabilities of being down and up."""
        return self._chains.at(times)

    @property
    def long_run(self) -> Vector:
        """The limits of the probabilities of being down and up. They are known only if the top must fail."""
        if self.apart.long_run[1]:
            raise LimitError("The probability of never failing is not known given the feeds.")
        return np.array([1.0, 0.0])

    @property
    def max_rate(self) -> float:
        """The sum of the parts' highest rates."""
        return self.apart.max_rate

    @property
    def settling_time(self) -> float:
        """An upper bound on the mean time until it is decided whether the top fails."""
        return self.apart.settling_time


def _sharing_part(unfolding: Unfolding, feeds: Sequence[BasicEvent]) -> SharingPart:
    automaton, number = unfolding.automaton, {(feed.name, FAILURE): place for place, feed in enumerate(feeds)}
    by_outcome = np.array([*(number.get(each, -1) for each in unfolding.flat.timed_events()), -1])
    return SharingPart(automaton, by_outcome[np.where(automaton.timed[automaton.sources()], unfolding.label, -1)])


class FedBranch:
    """The chains of the parts of a branch, each with its feeds. Raises LimitError unless `curve` can be had."""

    def __init__(self, branch: FaultTree, fed: FedSplit, chains: Chains) -> None:
        self._fed, self._chains, self._fatal = fed, chains, fatal_nodes(branch)
        self.parts = fed.split.parts
        self._is_series = self._fatal.issuperset(part.top for part in self.parts)
        self._unfoldings = [self._unfold(part) for part in self.parts]
        self.curve = self._curve(fed.feeds, self._unfoldings)

    @staticmethod
    def of(branch: FaultTree, chains: Chains) -> FedBranch | None:
        """Return the chains of a branch, or None if it has no feeds to gain from, or a part does not allow that."""
        if not chains.effort.reductions or chains.control.clocked_gates(branch):
            return None
        for only_or in (False, True):
            if not (fed := attempt(partial(split_given_feeds, branch, chains.ties(branch), only_or))):
                return None
            found = attempt(partial(FedBranch, branch, fed, chains))
            if found or only_or or branch.repairable:
                break
        return found

    def with_event(self, event: BasicEvent, change: Callable[[FaultTree], FaultTree]) -> FedCurve:
        """Return the curve with a changed event, which `change` puts into a part. A feed must not become a draw."""
        feeds = [event if each.name == event.name else each for each in self._fed.feeds]
        assert all(each.probability in (None, 1) and not each.repairable for each in feeds)
        pairs = zip(self.parts, self._unfoldings, strict=True)
        unfoldings = [self._unfold(change(part)) if event.name in part.nodes else old for part, old in pairs]
        return self._curve([each for each in feeds if can_feed(each)], unfoldings)

    def _unfold(self, part: FaultTree) -> Unfolding:
        budget = self._chains.effort.states // States.FED_PART
        found = self._chains.unfold_labelled(part, MERGE if part.top in self._fatal else GO_ON, budget)
        if not ChainCurve(found.automaton).stays_failed:
            raise LimitError("A part can work again.")
        return found

    def _curve(self, feeds: Sequence[BasicEvent], unfoldings: Sequence[Unfolding]) -> FedCurve:
        logic, curves = self._fed.split.logic, [ChainCurve(each.automaton) for each in unfoldings]
        return FedCurve(logic, feeds, unfoldings, LogicCurve(logic, curves, self._is_series))


def fed_curves(tree: FaultTree, chains: Chains) -> dict[Hashable, CurveBounds]:
    """Return the curves of the branches of the top OR that have feeds, by the keys that `FirstFailure` looks for."""
    branches = split(tree, only_or=True, ties=chains.ties(tree)).parts if chains.effort.reductions else ()
    found = ((branch, FedBranch.of(branch, chains)) for branch in branches)
    return {(MERGE, chains.key(branch)): CurveBounds(fed.curve, fed.curve) for branch, fed in found if fed}
