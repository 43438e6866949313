"""The baseline that is analysed where no strategy is given: the fixed order, or with monitors the reactive rule."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from fdir.missions.model import naming_of
from fdir.results.base import BaselineName
from fdir.strategies.tables import origin_in
from nddft.errors import ModelError
from nddft.io.quoting import listed
from nddft.model import FaultTree, once_per_tree
from synthesis.budgets import Effort

if TYPE_CHECKING:
    from recovery_automata.strategy import Strategy

FULL_OBSERVATION_WARNING = (
    "The fixed order sees every failure here, but on board only the monitors report. "
    "These figures are for comparison, and judge no requirement."
)


def baseline_name(model: FaultTree, strategy: Strategy | None, full_observation: bool) -> BaselineName | None:
    """Return the baseline that stands in for a strategy, or None if one is given."""
    if strategy is None:
        return "reactive rule" if model.monitors and not full_observation else "fixed order"
    if full_observation:
        raise ModelError("--full-observation is for the fixed order. Leave it out, or leave out --strategy.")
    return None


def reactive_strategy(model: FaultTree, effort: Effort | None = None) -> Strategy:
    """Return the reactive rule of a tree with monitors. Its warnings name the gates that it does not serve."""
    from observability.reactive_rule import reactive_rule
    from recovery_automata.strategy import Strategy

    effort, known = effort or Effort(), _reactive_cache(model)
    if (key := (effort.reductions, effort.states)) not in known:
        rule, label, warnings = reactive_rule(model, effort), naming_of(model).label, []
        if rule.unreported:
            blocks = listed([*dict.fromkeys(map(label, rule.unreported))])
            warnings.append(
                f"No monitor can report the failed unit in {blocks}, so the reactive rule never switches to a spare "
                "there. Watch its units, or let fdir synthesize use timeouts and the reports of higher gates."
            )
        if rule.cut_off:
            warnings.append(
                f"The reactive rule's table for {listed([*dict.fromkeys(map(label, rule.cut_off))])} is too large. "
                "These figures are those of one that stops switching after long sequences. "
                "Raise --max-states; in place of fdir simulate, which has none, use fdir analyze."
            )
        known[key] = Strategy(rule.network, origin_in(model), tuple(warnings))
    return known[key]


def never_switching_strategy(model: FaultTree) -> Strategy:
    """Return the strategy that leaves every gate on its primary."""
    from recovery_automata.strategy import Strategy
    from synthesis.networks import network_of

    return Strategy(replace(network_of(model), exceptions_only=False), origin_in(model))


@once_per_tree
def _reactive_cache(model: FaultTree) -> dict[tuple[bool, int], Strategy]:
    """Return the rules that have been tabulated for this tree, by their budget. A report asks many times."""
    return {}
