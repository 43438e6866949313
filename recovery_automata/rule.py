"""The rules of spare gates and commands, and their meaning.

On each input the gates take turns, and each follows the first of its rules that applies. A rule sees the status and the
switch positions as the input and the gates before it have left them. A rule without moves holds its gate back.

A command takes its turn like a gate. Whichever rule starts it, it begins to run only after all gates have moved.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple


class RuleEvent(NamedTuple):
    """A change that sets off a rule.

    A unit `fails` or `returns` (works again), by itself or with another that takes it down. The kinds `start` and
    `silence` have no name.
    """

    kind: Literal["fails", "returns", "start", "silence"]
    name: str = ""


class RuleCondition(NamedTuple):
    """A condition of a rule, about the unit or gate `name`.

    `failed`: the unit is failed. `root`: it has failed by itself. `busy`: the spare is in use. `uses`: the gate uses
    `child`.
    """

    kind: Literal["failed", "root", "busy", "uses"]
    name: str
    child: str = ""


class RuleAction(NamedTuple):
    """What a rule does with a gate.

    `claim` and `free` are the actions of a machine. `take` frees the spare from any other gate, and claims it. `return`
    frees whichever spare the gate uses. `start` has a command in place of the gate.
    """

    kind: Literal["claim", "take", "free", "return", "start"]
    gate: str
    spare: str = ""


@dataclass(frozen=True)
class Rule:
    """An event-condition-action rule of one spare gate, or of the command that stands in its place."""

    gate: str
    when: tuple[RuleEvent, ...]  # any of these
    provided: tuple[RuleCondition, ...]  # all of these
    unless: tuple[RuleCondition, ...]  # none of these
    moves: tuple[RuleAction, ...]

    def without_implied_conditions(self) -> Rule:
        """Return the rule without a condition that only repeats its one change."""
        if len(self.when) != 1:
            return self
        (change,) = self.when
        same = RuleCondition("failed", change.name)
        return replace(
            self,
            provided=tuple(fact for fact in self.provided if (fact, change.kind) != (same, "fails")),
            unless=tuple(fact for fact in self.unless if (fact, change.kind) != (same, "returns")),
        )

    @property
    def terms(self) -> int:
        """The number of its changes, conditions and moves."""
        return len(self.when) + len(self.provided) + len(self.unless) + len(self.moves)

    @property
    def units(self) -> set[str]:
        """The names of the units whose health the rule depends on."""
        facts = (fact.name for fact in (*self.provided, *self.unless) if fact.kind in ("failed", "root"))
        return {*facts, *(change.name for change in self.when if change.name)}
