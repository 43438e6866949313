"""The public functions. They check their arguments and load the engine only when it is needed."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from fdir import arguments
from fdir.results import Analysis, Synthesis
from nddft.errors import ModelError, located
from nddft.formats.galileo import parse_galileo
from nddft.formats.text import read_text
from nddft.limits import limited
from nddft.model import FaultTree

if TYPE_CHECKING:
    from contextlib import AbstractContextManager

    from nddft.limits import Limits
    from recovery_automata.strategy import Strategy

_OTHER_FORMATS = {".yaml": "Mission files", ".yml": "Mission files", ".json": "JSON models", ".xml": "Open-PSA files"}


def load(path: str | os.PathLike[str], dialect: str | None = None) -> FaultTree:
    """Read a Galileo file. `dialect` is None, "storm" or "virsat". Raises ModelError."""
    if other := _OTHER_FORMATS.get(Path(path).suffix.lower()):
        raise ModelError(located(os.fspath(path), None, f"{other} are not supported. Give a Galileo file (.dft)."))
    return parse_galileo(read_text(path), dialect, os.fspath(path))


def parse(text: str, dialect: str | None = None) -> FaultTree:
    """Read Galileo text. Raises ModelError."""
    return parse_galileo(text, dialect)


def load_strategy(path: str | os.PathLike[str]) -> Strategy:
    """Read a strategy file. Raises ModelError."""
    from recovery_automata import strategy

    return strategy.load_strategy(path)


def synthesize(
    model: FaultTree,
    objective: str = "mttf",
    recovery: str = "local",
    solver: str = "auto",
    mission_time: float | None = None,
    reductions: bool = True,
    time_limit: float | None = None,
    *,
    minimize: str = "full",
    tolerance: float = 0.0,
    gap: float = 1e-3,
    max_states: int | None = None,
    memory_limit: int | str | None = None,
    seed: int = 0,
) -> Synthesis:
    """Find the best recovery automaton. Raises LimitError if a limit is reached before there is any result."""
    arguments.require_full_observation(model)
    arguments.one_of("objective", objective, arguments.OBJECTIVES)
    if objective == "reliability" and mission_time is None:
        raise ModelError("The objective reliability needs a mission time: pass --mission-time.")
    if objective != "reliability" and mission_time is not None:
        raise ModelError(f"A mission time does not apply to the objective {objective}. Add --objective reliability.")
    options = {
        "recovery": arguments.one_of("recovery", recovery, arguments.RECOVERIES),
        "solver": arguments.one_of("solver", solver, arguments.SOLVERS),
        "minimise": arguments.one_of("level of minimisation", minimize, arguments.LEVELS),
        "tolerance": arguments.number("tolerance", tolerance, below=1),
        "gap": arguments.number("gap", gap, below=1),
    }
    horizon = None if mission_time is None else arguments.number("mission time", arguments.time(mission_time), positive=True)
    effort = _effort(reductions, max_states, seed)
    with _limited(time_limit, memory_limit) as limits:
        from fdir.synthesising import synthesised

        return synthesised(model, objective, horizon, options, effort, limits)


def analyze(
    model: FaultTree,
    strategy: Strategy | None = None,
    times: Iterable[float] | None = None,
    measures: Iterable[str] | None = None,
    *,
    reductions: bool = True,
    time_limit: float | None = None,
    max_states: int | None = None,
    memory_limit: int | str | None = None,
    seed: int = 0,
) -> Analysis:
    """Compute measures under a strategy, or under the fixed order."""
    arguments.require_full_observation(model)
    moments, wanted = _request(times, measures)
    effort = _effort(reductions, max_states, seed)
    with _limited(time_limit, memory_limit) as limits:
        from fdir.analysing import analysed

        return analysed(model, strategy, moments, wanted, effort, limits)


def simulate(
    model: FaultTree,
    strategy: Strategy | None = None,
    runs: int | None = None,
    seed: int = 0,
    times: Iterable[float] | None = None,
    measures: Iterable[str] | None = None,
    *,
    time_limit: float | None = None,
    memory_limit: int | str | None = None,
) -> Analysis:
    """Estimate measures by Monte Carlo simulation. Without `runs`, it goes on until they are within 1 %."""
    arguments.require_full_observation(model)
    moments, wanted = _request(times, measures)
    runs = None if runs is None else arguments.count("number of runs", runs, 1)
    seed = arguments.count("seed", seed, 0)
    with _limited(time_limit, memory_limit) as limits:
        from fdir.analysing import simulated

        return simulated(model, strategy, moments, wanted, runs, seed, limits)


def _request(times: Iterable[float] | None, measures: Iterable[str] | None) -> tuple[list[float], list[str]]:
    moments, wanted = arguments.times(times), arguments.measures(measures)
    if measures is not None and not moments and (timed := {"unreliability", "unavailability"} & {*wanted}):
        raise ModelError(f"The measure {min(timed)} needs a time: pass --time.")
    return moments, wanted


def _effort(reductions: bool, max_states: int | None, seed: int) -> dict[str, object]:
    states = None if max_states is None else arguments.count("budget of states", max_states, 100)
    return {"reductions": bool(reductions), "max_states": states, "seed": arguments.count("seed", seed, 0)}


def _limited(time_limit: float | None, memory_limit: int | str | None) -> AbstractContextManager[Limits]:
    seconds = None if time_limit is None else arguments.number("time limit", time_limit, positive=True)
    return limited(seconds, arguments.size(memory_limit))
