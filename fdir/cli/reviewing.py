"""The commands of a design review."""

import os
from typing import Annotated, Any

from typer import Option, Typer

from fdir.cli import options as flag
from fdir.cli import scenario_options as scenario
from fdir.cli.computing import _run
from fdir.cli.destinations import check_destination
from fdir.cli.output import show
from fdir.cli.wording.review import cutset_lines, fmeca_lines
from fdir.review import api
from fdir.review.results import CutSets, Fmeca
from fdir.review.worksheet import check_sheet_name

_MaxOrder = Annotated[int | None, flag._flag("--max-order", "K", "The most events in a cut set. Default: 3.")]
_Time = Annotated[
    str | None,
    flag._flag("--time", "T", "That the probabilities are for. Default: a mission's lifetime.", "--mission-time"),
]
_Mttf = Annotated[bool, Option("--mttf", help="Also give the MTTF of each cut set.")]
_Detection = Annotated[bool, Option("--detection", help="Also give what the monitors see of each cut set.")]
_Sheet = Annotated[
    str | None, flag._flag("--output", "FILE", "A .csv or .xlsx file. Your own cells in it are kept.", "-o")
]
_Classes = Annotated[
    str | None, flag._flag("--classes", "FILE", "A sheet with your scales of severity and probability.")
]
_Keep = Annotated[str | None, flag._flag("--keep", "FILE", "Take your own cells from this earlier FMECA instead.")]


def register(app: Typer) -> None:
    app.command(short_help="List single-point failures and cut sets, with the fault tolerance.")(cutsets)
    app.command(short_help="Derive an FMECA, as CSV or xlsx.")(fmeca)


def cutsets(
    model: flag.Model,
    strategy: flag.Saved = None,
    max_order: _MaxOrder = None,
    time: _Time = None,
    mttf: _Mttf = False,
    detection: _Detection = False,
    failed: scenario.Failed = None,
    using: scenario.Using = None,
    node: scenario.Node = None,
    no_reductions: flag.NoReductions = False,
    parameters: scenario.Parameters = None,
    dialect: flag.Dialect = None,
    max_states: flag.MaxStates = None,
    time_limit: flag.TimeLimit = None,
    memory_limit: flag.MemoryLimit = None,
    seed: flag.Seed = None,
    config: flag.Config = None,
    json: flag.Json = False,
    quiet: flag.Quiet = False,
) -> None:
    """List single-point failures and minimal cut sets by probability, and say how many failures are tolerated."""
    limits = {"max_states": max_states, "time_limit": time_limit, "memory_limit": memory_limit, "seed": seed}
    options = _options(
        config, time, no_reductions, dialect=dialect, parameters=parameters, max_order=max_order, **limits
    )
    options |= {"mttf": mttf, "detection": detection, "failed": failed, "using": using, "node": node}
    result = _run(lambda tree, saved: api.cutsets(tree, saved, **options), model, strategy, options, quiet)
    show(_keys(result), cutset_lines(result, strategy), json, quiet)


def fmeca(
    model: flag.Model,
    output: _Sheet = None,
    strategy: flag.Saved = None,
    time: _Time = None,
    classes: _Classes = None,
    keep: _Keep = None,
    no_reductions: flag.NoReductions = False,
    parameters: scenario.Parameters = None,
    dialect: flag.Dialect = None,
    max_states: flag.MaxStates = None,
    time_limit: flag.TimeLimit = None,
    memory_limit: flag.MemoryLimit = None,
    seed: flag.Seed = None,
    config: flag.Config = None,
    json: flag.Json = False,
    quiet: flag.Quiet = False,
) -> None:
    """Derive the effects, detection, recovery and criticality of each unit's failure."""
    limits = {"max_states": max_states, "time_limit": time_limit, "memory_limit": memory_limit, "seed": seed}
    options = _options(
        config, time, no_reductions, dialect=dialect, parameters=parameters, classes=classes, keep=keep, **limits
    )
    if output is not None:
        check_destination(output, model, strategy, config, classes)
        check_sheet_name(output)
        if keep is None and os.path.isfile(output) and os.path.getsize(output):
            options["keep"] = output  # so that a mistake in it shows before the work is done
    result = _run(lambda tree, saved: api.fmeca(tree, saved, **options), model, strategy, options, quiet)
    if output is not None:
        result = result.save(output)
    show(_keys(result), fmeca_lines(result, strategy, output), json, quiet)


def _keys(result: CutSets | Fmeca) -> dict[str, object]:
    return {key: value for key, value in vars(result).items() if not key.startswith("_")}


def _options(config: str | None, time: str | None, no_reductions: bool, **flags: object) -> dict[str, Any]:
    """A file of options may give the time as `mission-time`, or as its last `time`."""
    options = flag.resolved(config, mission_time=time, times=None, reductions=False if no_reductions else None, **flags)
    if (times := options.pop("times", None)) and "mission_time" not in options:
        options["mission_time"] = times[-1] if isinstance(times, list) else times
    return options
