"""The options of a synthesis."""

from __future__ import annotations

from dataclasses import dataclass, field

from nddft.measures import MTTF, SERVICE, STEADY_AVAILABILITY, STEADY_OBSERVABILITY, TIME_TO_OBSERVATION, UNRELIABILITY
from nddft.model import FaultTree
from recovery_automata.minimisation import MinimisationLevel
from recovery_automata.objectives import DEFAULT_OBJECTIVE, Horizon, Objective
from recovery_automata.recovery_kinds import DEFAULT_RECOVERY, WITH_SAFETY_NET, Recovery
from synthesis.budgets import Effort

# Decision problems, bounds and rewards are chosen by an objective's horizon. That is right only for these measures.
OPTIMISED_MEASURES = (MTTF, UNRELIABILITY, SERVICE, STEADY_AVAILABILITY, STEADY_OBSERVABILITY, TIME_TO_OBSERVATION)


@dataclass(frozen=True)
class Settings:
    """The options of a synthesis, as the search and its stages take them."""

    objective: Objective = DEFAULT_OBJECTIVE
    recovery: Recovery = DEFAULT_RECOVERY
    solver: str = "auto"
    minimise: MinimisationLevel = "full"
    gap: float = 1e-3
    tolerance: float = 0.0
    effort: Effort = field(default_factory=Effort)
    epochs: int = 0  # the most mission times at which a strategy for reliability may change
    min_timeout: float | None = None  # with monitors; by default it follows from the tree
    lifetime: float | None = None  # what is left of the mission's, at which its requirements are judged
    outlives_loss: bool = False  # a later phase or a further requirement counts after the top has failed
    required: tuple[str, ...] = ()  # the blocks of the further requirements
    within: Recovery | None = None  # the wider kind of recovery whose search this one is a part of

    @property
    def delivered_recovery(self) -> Recovery:
        """The kind of recovery that the strategy is delivered as."""
        return self.within or self.recovery

    @property
    def has_safety_net(self) -> bool:
        """Whether the runtime overrules an answer that loses the top where the fixed order saves it."""
        return self.delivered_recovery in WITH_SAFETY_NET and self.objective.until_failure

    def ends_at_loss(self, tree: FaultTree) -> bool:
        """Return whether a strategy's work is over when the top of a tree fails."""
        return self.objective.until_failure and not (tree.repairable or self.outlives_loss)

    def uses_epochs(self, tree: FaultTree) -> bool:
        """Return whether a strategy for a tree may change at mission times. Their search cannot follow operations."""
        return (
            bool(self.epochs)
            and self.objective.horizon is Horizon.MISSION_TIME
            and not (tree.phases or tree.operations)
        )

    def __post_init__(self) -> None:
        if self.objective.measure not in OPTIMISED_MEASURES:
            raise NotImplementedError(f"The objective {self.objective.name} has no decision problem.")
