"""The result of an audit."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from fdir.naming import Naming
from fdir.results.synthesis import Behaviour
from nddft.display import Displayed
from nddft.measures import Interval

if TYPE_CHECKING:
    from recovery_automata.automaton import Action
    from recovery_automata.strategy import Strategy


@dataclass(frozen=True)
class AuditStep:
    """An event of a sequence, and the actions that are then carried out."""

    cause: str
    names: list[str]
    time: float | None
    actions: list[Action]


@dataclass(frozen=True)
class AuditFinding:
    """A sequence in whose last step the strategy acts illegally, or worse than it could."""

    steps: list[AuditStep]
    reason: str
    refused: list[Action]
    better: list[Action] | None
    cost: float | None
    proven: bool


@dataclass(frozen=True, kw_only=True)
class Audit(Displayed):
    """A strategy beside the best one that synthesis finds, the fixed order, and the bound."""

    objective: str
    mission_time: float | None
    recovery: str
    value: float | None
    loss: float | None
    never_fails: float | None
    status: str
    interval: Interval
    best: float
    best_loss: float | None
    best_never_fails: float | None
    best_status: str
    best_interval: Interval
    classic: float | None
    classic_interval: Interval | None
    classic_loss: float | None
    classic_never_fails: float | None
    upper_bound: float | None
    least_loss: float | None
    shortfall: float | None
    gap: float | None
    illegal: AuditFinding | None
    worse: AuditFinding | None
    behaviour: Behaviour | None  # with monitors
    best_behaviour: Behaviour | None
    searched: str
    searched_length: int | None
    time_unit: str | None
    shown_unit: str | None
    warnings: list[str]
    seconds: float
    markov_states: int
    largest_model_states: int
    strategy: Strategy = field(repr=False, metadata={"json": False})
    naming: Naming = field(default=Naming(), repr=False, compare=False, metadata={"json": False})
