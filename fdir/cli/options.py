"""The flags. None stands for "not given", so that a file of options can fill in."""

from __future__ import annotations

from typing import Annotated, Any

from typer import Argument, Option
from typer.models import OptionInfo

Model = Annotated[str, Argument(metavar="MODEL", help="A fault tree, or a mission file.", show_default=False)]


def _flag(name: str, metavar: str, text: str, *short: str) -> OptionInfo:
    return Option(name, *short, metavar=metavar, help=text, show_default=False)


Dialect = Annotated[str | None, _flag("--dialect", "storm|virsat", "Read the file as that tool does.")]
Config = Annotated[
    str | None, _flag("--config", "FILE", "Options kept in a YAML file, or the name of a preset. Flags win.")
]
TimeLimit = Annotated[float | None, _flag("--time-limit", "SECONDS", "End with the best result so far.")]
MemoryLimit = Annotated[str | None, _flag("--memory-limit", "SIZE", "Such as 500MB or 8GiB.")]
MaxStates = Annotated[
    int | None,
    _flag("--max-states", "N", "The budget for one model. Default: a million, or 20 million without reductions."),
]
Seed = Annotated[int | None, _flag("--seed", "S", "Of the simulation. Default: 0.")]
Runs = Annotated[int | None, _flag("--runs", "N", "Default: until the estimates are within 1 %.")]
Saved = Annotated[
    str | None, _flag("--strategy", "FILE", "A strategy file, or a table (.csv). Default: the fixed order.")
]
Times = Annotated[
    list[str] | None, _flag("--time", "T", "In the unit of the rates, or for a mission such as 15y. May be repeated.")
]
Measures = Annotated[
    list[str] | None,
    _flag(
        "--measure",
        "NAME",
        "mttf, unreliability, unavailability, steady_availability, average_failure_rate, observability, "
        "steady_observability or time_to_observation. May be repeated.",
    ),
]
Events = Annotated[
    str | None,
    _flag("--events", "A,B,...", "Replay these failures instead. Also repair:A, and with monitors seen:A and timeout."),
]
Objective = Annotated[
    str | None,
    _flag("--objective", "NAME", "mttf (default), reliability, availability, observability or time-to-observation."),
]
MissionTime = Annotated[
    str | None, _flag("--mission-time", "T", "For the objective reliability. Default: a mission's lifetime.")
]
Epochs = Annotated[
    int | None, _flag("--epochs", "N", "For reliability: let the strategy change at up to N mission times.")
]
Watched = Annotated[str | None, _flag("--node", "NAME", "The watched node of a detection objective. Default: the top.")]
MinTimeout = Annotated[str | None, _flag("--min-timeout", "T", "With monitors: the shortest timeout that may be used.")]
RankMonitors = Annotated[bool, Option("--rank-monitors", help="Rank the unwatched nodes by what a monitor would gain.")]
Recovery = Annotated[
    str | None, _flag("--recovery", "local|global", "Global may also switch working units. Default: local.")
]
Solver = Annotated[
    str | None, _flag("--solver", "auto|lp|vi|pi", "Linear program, value or policy iteration. Default: auto.")
]
Minimize = Annotated[str | None, _flag("--minimize", "LEVEL", "none, trace, orthogonal or full (default).")]
Tolerance = Annotated[
    float | None, _flag("--tolerance", "REL", "Give up at most this share of the value for a smaller automaton.")
]
Gap = Annotated[float | None, _flag("--gap", "REL", "Stop refining within this share of the bound. Default: 0.001.")]
StrategyFile = Annotated[str | None, _flag("--output", "STRATEGY.json", "Save the strategy.", "-o")]

NoReductions = Annotated[bool, Option("--no-reductions", help="Unfold the whole tree as it is.")]
ShowRewrites = Annotated[bool, Option("--show-rewrites", help="List the rewriting rules that were applied.")]
Importance = Annotated[bool, Option("--importance", help="Also say how much each unit matters, at each time.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="No progress and no warnings.")]


def resolved(config: str | None, **flags: object) -> dict[str, Any]:
    """The options that are set, by a flag or else by the file, as keyword arguments of the API."""
    kept: dict[str, object] = {}
    if config is not None:
        from fdir.cli.config import read_config

        kept = read_config(config)
    given = {key: value for key, value in flags.items() if value is not None and value != []}
    return {key: value for key, value in kept.items() if key in flags} | given
