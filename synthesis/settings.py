"""The options of a synthesis."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from recovery_automata.minimisation import Level
from synthesis.effort import Effort
from synthesis.objectives import Objective


@dataclass(frozen=True)
class Settings:
    objective: Objective = field(default_factory=Objective)
    recovery: Literal["local", "global"] = "local"
    solver: str = "auto"
    minimise: Level = "full"
    gap: float = 1e-3
    tolerance: float = 0.0
    effort: Effort = field(default_factory=Effort)
    epochs: int = 0  # the most mission times at which a strategy for reliability may change
