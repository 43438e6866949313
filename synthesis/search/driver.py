"""The one search driver. Stages yield candidates and bounds; it keeps the best of each, and delivers the outcome."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum

from nddft.limits import attempt, remark
from nddft.model import FaultTree
from recovery_automata.network import Network
from synthesis.evaluation.evaluator import Evaluator
from synthesis.extraction.machines import SynthesisedMachine
from synthesis.networks import network_of
from synthesis.scores import OPTIMAL, Score
from synthesis.settings import Settings

_UNCERTAIN = ("approximate", "estimated")

Machines = tuple[SynthesisedMachine, ...]
Alternatives = Callable[[], Iterable[Sequence[SynthesisedMachine]]]


class Source(Enum):
    """Where a candidate comes from. All but the first are baselines."""

    SEARCH = "search"
    FIXED_ORDER = "fixed order"
    REACTIVE_RULE = "reactive rule"
    NEVER_SWITCHING = "never switching"


@dataclass(frozen=True, eq=False)
class Candidate:
    """A strategy that has been evaluated on the user's tree."""

    machines: Machines
    network: Network
    score: Score
    source: Source = Source.SEARCH
    simpler: dict[SynthesisedMachine, Alternatives] = field(default_factory=dict)  # per machine, smaller but worse

    @property
    def size(self) -> tuple[int, int]:
        """The number of states and rules of its network, and that of its transitions. The fixed order has none."""
        return (self.network.states + self.network.rules) * self.network.has_exceptions, self.network.transitions

    @property
    def waits(self) -> bool:
        """Whether it leaves a gate failed beside an available child."""
        return any("waits" in each.habits for each in self.machines)

    @property
    def is_truncated(self) -> bool:
        """Whether some machine that reads monitors stops acting after long sequences."""
        return any(each.is_truncated for each in self.machines)


@dataclass(frozen=True)
class Outcome:
    """The strategy to deliver, and what it is compared with."""

    delivered: Candidate
    bound: Score | None
    classic: Score | None  # of the fixed order that sees every failure
    baselines: dict[Source, Candidate]
    rewrites: tuple[str, ...]
    full_observation: Score | None = None  # with monitors: the optimum if every failure were seen
    min_timeout: float = 0.0

    @property
    def useful_bound(self) -> Score | None:
        """The bound, unless it is infinite and the value is not."""
        bound = self.bound
        return None if bound and not bound.is_loss and bound.number == math.inf > self.delivered.score.number else bound

    @property
    def status(self) -> str:
        """Whether the delivered strategy is optimal, bounded, approximate or estimated."""
        return self.delivered.score.status(self.bound)


StageResult = Candidate | Score | None  # a strategy, an upper bound, or nothing


class Search(ABC):
    """Holds the candidates and the bound. A subclass gives the stages, and the rule that breaks ties.

    There is an answer from the baselines on, so a limit ends the search instead of failing it.
    """

    def __init__(self, tree: FaultTree, settings: Settings, evaluator: Evaluator) -> None:
        self.tree, self.settings, self.evaluator = tree, settings, evaluator
        self.candidates: list[Candidate] = []
        self.bound: Score | None = None
        self.classic: Score | None = None
        self.rewrites: dict[str, None] = {}  # an ordered set

    @abstractmethod
    def add_baselines(self) -> None:
        """Evaluate the baselines, and set `classic`. Raises LimitError if not even the first has a value."""

    @abstractmethod
    def improve(self) -> None:
        """Run the stages that look for better strategies and tighter bounds."""

    @abstractmethod
    def best(self) -> Candidate:
        """Return the best candidate so far."""

    @abstractmethod
    def score(self, network: Network | None) -> Score | None:
        """Return the value of a network, as `fdir analyze` would find it, or None if the limits leave it unknown."""

    def deliverable(self) -> Candidate:
        """Return the best candidate in the form in which it is delivered."""
        return self.best()

    def run(self) -> Outcome:
        """Search, and return the best strategy with its bound."""
        self.add_baselines()
        self.improve()
        delivered, bound, classic = self.deliverable(), self.bound, self.classic
        baselines = {each.source: each for each in self.candidates}
        baselines.pop(Source.SEARCH, None)
        if bound and bound.shortfall(delivered.score) > 0:
            may_exceed = any(each.uses_net for each in delivered.machines) or has_graces(self.tree)
            if _refutes(delivered.score, bound) and not may_exceed:
                remark("An upper bound came out below the value, so none is given. Please report this tree.")
                bound = None
            elif delivered.score.is_estimated:
                delivered = replace(delivered, score=delivered.score.clip_to_bound(bound))
                baselines = {
                    key: replace(each, score=each.score.clip_to_bound(bound)) for key, each in baselines.items()
                }
                classic = classic.clip_to_bound(bound) if classic and Source.FIXED_ORDER in baselines else classic
            else:  # by rounding, by the safety net, or by spares that rest in an outage
                bound = delivered.score
        return Outcome(delivered, bound, classic, baselines, tuple(self.rewrites))

    @property
    def gap(self) -> float:
        """The share by which the best candidate falls short of the bound; 1 without a bound."""
        return self.best().score.shortfall(self.bound) if self.bound else 1.0

    def run_stage(self, stage: Callable[[], Iterable[StageResult]], share: float = 1.0) -> bool:
        """Keep what a stage yields within its share of the time left, and return whether it has come to its end."""

        def take() -> bool:
            for found in stage():
                self.keep(found)
            return True

        return bool(attempt(take, share))

    def keep(self, found: StageResult) -> None:
        """Keep a candidate, or a bound if it is the tightest so far."""
        if isinstance(found, Candidate):
            self.candidates.append(found)
        elif found and (self.bound is None or found.shortfall(self.bound) > 0):
            self.bound = found

    def network(self, machines: Iterable[SynthesisedMachine]) -> Network:
        """Return the network of some machines."""
        machines, settings = list(machines), self.settings
        epochs = (epoch for each in machines for epoch in each.epochs)
        network = network_of(self.tree, (each.machine for each in machines), settings.delivered_recovery, epochs)
        if self.tree.monitors:
            return network
        return replace(
            network,
            ends_at_loss=settings.ends_at_loss(self.tree),
            safety_net=settings.has_safety_net,
            parks=network.recovery != "global" or any("parks" in each.habits for each in machines),
        )

    def evaluate_candidate(
        self,
        machines: Iterable[SynthesisedMachine],
        source: Source = Source.SEARCH,
        simpler: dict[SynthesisedMachine, Alternatives] | None = None,
    ) -> Candidate | None:
        """Return some machines as a candidate, or None if their value is not known within the limits."""
        kept = tuple(machines)
        score = self.score(network := self.network(kept))
        return Candidate(kept, network, score, source, simpler or {}) if score else None


def has_graces(tree: FaultTree) -> bool:
    """Return whether a tree has outages that are no loss for a while, and in which synthesis lets no spare rest."""
    return any(gate.is_grace for gate in tree.gates)


def _refutes(score: Score, bound: Score) -> bool:
    """Return whether a value exceeds a bound by more than rounding, or than twice the margin of an estimate."""
    estimate = score.estimate
    margin = (estimate.high - estimate.low) / score.number if estimate.status in _UNCERTAIN and score.number else 0.0
    is_vague = score.is_estimated and not 0 < margin < math.inf
    return not is_vague and bound.shortfall(score) > 10 * OPTIMAL + margin
