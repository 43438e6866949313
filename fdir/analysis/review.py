"""What cut sets, importance and the FMECA share: the tree under review, and the fields of their results."""

from __future__ import annotations

from collections.abc import Iterable

from fdir.analysis.measures import AnalysisRequest
from fdir.analysis.what_if import reduce_scenario
from fdir.event_phrases import event_phrases
from fdir.missions.model import shown_unit_of
from fdir.results.base import BaselineName, RunFields, run_fields
from fdir.scenarios import Scenario
from fdir.strategies.compatibility import check_judged_strategy
from fdir.strategies.tables import complete_strategy
from nddft.errors import ModelError
from nddft.limits import Limits
from nddft.model import FaultTree
from recovery_automata.strategy import Strategy
from synthesis.analysis.context import AnalysisContext
from synthesis.analysis.results import StartState
from synthesis.budgets import Effort


class ReviewFields(RunFields):
    """The fields that every result of a review has."""

    time_unit: str | None
    shown_unit: str | None
    start: StartState | None
    node: str | None
    baseline: BaselineName | None


class Review:
    """A tree under a strategy or the baseline, in a scenario.

    `model` has the scenario's start and node built in. The engines work on `context`. Raises ModelError.
    """

    def __init__(self, model: FaultTree, strategy: Strategy | None, effort: Effort, scenario: Scenario) -> None:
        if scenario.semantics:
            raise ModelError("Importance is for the default semantics only. Leave out --semantics.")
        reduced = reduce_scenario(AnalysisRequest(model, complete_strategy(model, strategy), [], []), scenario, effort)
        self.model, self.scenario = reduced.request.model, scenario
        self.start, self.baseline = reduced.started.start, reduced.baseline
        self.warnings = [*check_judged_strategy(self.model, reduced.request.strategy), *reduced.warnings]
        self.context = AnalysisContext(self.model, reduced.request.network, effort)

    @property
    def phrases(self) -> dict[str, str]:
        """The words for all that is no failure in a sequence, by its spelling in a replay."""
        return event_phrases(self.model, self.context.words, self.context.epochs)

    def result_fields(self, limits: Limits, warnings: Iterable[str] = ()) -> ReviewFields:
        """Return the fields that every result of a review has, with these further warnings."""
        return {
            **run_fields(self.model, limits, [*self.warnings, *warnings]),
            "time_unit": self.model.time_unit,
            "shown_unit": shown_unit_of(self.model),
            "start": self.start,
            "node": self.scenario.node,
            "baseline": self.baseline,
        }
