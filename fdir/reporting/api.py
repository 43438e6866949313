"""The public function for reports."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING

from fdir import arguments
from fdir.arguments import Assignments, NameList, apply_limits, check_model, effort_of, review_time
from fdir.results.base import BaselineName, BaseResult
from fdir.results.study import Study
from fdir.scenarios import parse_scenario
from fdir.strategies.tables import complete_strategy
from nddft.errors import ModelError
from nddft.io.files import write_atomically
from nddft.model import FaultTree

if TYPE_CHECKING:
    from fdir.reporting.commands import PageSources
    from recovery_automata.strategy import Strategy


@dataclass(frozen=True, kw_only=True)
class Page(BaseResult):
    """A report as one HTML page. Its attributes are the JSON keys; those that a study does not have are None."""

    baseline: BaselineName | None = None  # what was reviewed, unless that is a given strategy
    mission_time: float | None = None
    single_points: list[str] | None = None
    _render: Callable[[PageSources | None], str] = field(repr=False, compare=False, metadata={"json": False})
    _sources: PageSources | None = field(default=None, repr=False, compare=False, metadata={"json": False})

    @cached_property
    def html(self) -> str:
        """The text of the page."""
        return self._render(self._sources)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page. On any failure an earlier file stays as it was."""
        write_atomically(path, self.html)


def report(
    model: FaultTree | Study,
    strategy: Strategy | None = None,
    mission_time: float | str | None = None,
    *,
    failed: NameList = None,
    using: Assignments = None,
    age: float | str | None = None,
    synthesis: bool = True,
    full_observation: bool = False,
    max_order: int = 3,
    classes: str | os.PathLike[str] | None = None,
    keep: str | os.PathLike[str] | None = None,
    reductions: bool = True,
    time_limit: float | None = None,
    max_states: int | None = None,
    memory_limit: int | str | None = None,
    seed: int = 0,
) -> Page:
    """Return the review pack of a model, or the results of a study, as one HTML page.

    Without a strategy it reviews the fixed order, or with monitors the reactive rule, and unless `synthesis` is off
    shows what a strategy would gain. With `full_observation` it reviews the fixed order that sees every failure, and
    judges no requirement. After an `age`, failures or switch positions, it synthesises nothing.
    """
    if isinstance(model, Study):
        if (strategy, mission_time, classes, keep, failed, using, age) != (None,) * 7 or full_observation:
            named = "--strategy, --full-observation, --time, --age, --failed, --using, --classes and --keep"
            raise ModelError(f"A study's page shows its saved results. Leave out {named}.")
        return _of_study(model)
    check_model(model)
    strategy, most = complete_strategy(model, strategy), arguments.max_order(max_order)
    end, effort = review_time(model, strategy, mission_time, age), effort_of(reductions, max_states, seed)
    scales, earlier = (None if path is None else os.fspath(path) for path in (classes, keep))
    with apply_limits(time_limit, memory_limit) as limits:
        from fdir.reporting.content import ReportRequest, compute_content
        from fdir.reporting.model_page import model_page, warnings_of
        from fdir.results.base import run_fields

        given = parse_scenario(model, failed, using, age=age).given
        request = ReportRequest(
            model,
            strategy,
            end,
            bool(synthesis) and not given,
            most,
            scales,
            earlier,
            effort,
            bool(full_observation),
            given,
        )
        content = compute_content(request)
        run = run_fields(model, limits, warnings_of(content))
        run["warnings"] = list(dict.fromkeys(run["warnings"]))
    reviewed = content.reviewed.analysis
    return Page(
        time_unit=model.time_unit,
        shown_unit=reviewed.shown_unit if reviewed else None,
        verdict=reviewed.verdict if reviewed else None,
        requirements=reviewed.requirements if reviewed else None,
        start=reviewed.start if reviewed else None,
        baseline=reviewed.baseline if reviewed else None,
        mission_time=content.time,
        single_points=[each.event for each in content.cutsets.single_points]
        if content.cutsets and [] not in content.cutsets.cutsets
        else None,
        _render=partial(model_page, content, run["warnings"]),
        **run,
    )


def _of_study(study: Study) -> Page:
    from fdir.reporting.study_page import study_page

    return Page(
        warnings=study.warnings,
        seconds=0.0,
        markov_states=0,
        largest_model_states=0,
        _render=lambda sources: study_page(study, sources.folder if sources else None),
    )
