"""The flags. None stands for "not given", so that a file of options can fill in."""

from __future__ import annotations

from typing import Annotated, Any

from typer import Argument, Option

Model = Annotated[str, Argument(metavar="MODEL", help="A fault tree in Galileo format.", show_default=False)]


def _option(kind: Any, flag: str, metavar: str, text: str, *more: str) -> Any:
    return Annotated[kind | None, Option(flag, *more, metavar=metavar, help=text, show_default=False)]


Dialect: Any = _option(str, "--dialect", "storm|virsat", "Read the file as that tool does.")
Config: Any = _option(str, "--config", "FILE", "Options kept in a YAML file, or the name of a preset. Flags win.")
TimeLimit: Any = _option(float, "--time-limit", "SECONDS", "End with the best result so far.")
MemoryLimit: Any = _option(str, "--memory-limit", "SIZE", "Such as 500MB or 8GiB.")
MaxStates: Any = _option(int, "--max-states", "N", "The budget for one model. Default: 1000000; 20000000 without reductions.")
Seed: Any = _option(int, "--seed", "S", "Of the simulation. Default: 0.")
Runs: Any = _option(int, "--runs", "N", "Default: until the estimates are within 1 %.")
Saved: Any = _option(str, "--strategy", "STRATEGY.json", "Default: the fixed order.")
Times: Any = _option(list[str], "--time", "T", "A time in the unit of the rates. May be repeated.")
Measures: Any = _option(list[str], "--measure", "NAME", "Only mttf, unreliability, unavailability or steady_availability. May be repeated.")
Events: Any = _option(str, "--events", "A,B,...", "Replay these failures instead. repair:A is the repair of A.")
Objective: Any = _option(str, "--objective", "NAME", "mttf (default), reliability or availability.")
MissionTime: Any = _option(str, "--mission-time", "T", "For the objective reliability.")
Recovery: Any = _option(str, "--recovery", "local|global", "Global may also switch working units. Default: local.")
Solver: Any = _option(str, "--solver", "auto|lp|vi|pi", "Linear program, value iteration or policy iteration.")
Minimize: Any = _option(str, "--minimize", "LEVEL", "none, trace, orthogonal or full (default).")
Tolerance: Any = _option(float, "--tolerance", "REL", "Give up at most this share of the value for a smaller automaton.")
Gap: Any = _option(float, "--gap", "REL", "Stop refining within this share of the bound. Default: 0.001.")
StrategyFile: Any = _option(str, "--output", "STRATEGY.json", "Save the strategy.", "-o")

NoReductions = Annotated[bool, Option("--no-reductions", help="Unfold the whole tree as it is.")]
ShowRewrites = Annotated[bool, Option("--show-rewrites", help="List the rewriting rules that were applied.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="No progress and no warnings.")]


def resolved(config: str | None, **flags: Any) -> dict[str, Any]:
    """The options that are set, by a flag or else by the file."""
    kept: dict[str, Any] = {}
    if config is not None:
        from fdir.cli.config import read_config

        kept = read_config(config)
    given = {key: value for key, value in flags.items() if value is not None and value != []}
    return {key: value for key, value in kept.items() if key in flags} | given
