"""The commands. Each reads its options, calls the API and prints."""

import time
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from fdir import api, arguments, shipped
from fdir.cli import options as flag
from fdir.cli import wording
from fdir.cli.output import check_destination, show
from fdir.cli.supervision import supervised
from fdir.results import Analysis, Synthesis, as_json
from fdir.version import __version__
from nddft.errors import ModelError, located
from nddft.files import write_atomically
from nddft.formats.galileo import write_galileo
from nddft.structure.summary import summarise

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

Folder = Annotated[str, Option("--output", "-o", metavar="DIR", help="Where to write.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"fdir {__version__}")
        raise typer.Exit


@app.callback()
def fdir(version: Annotated[bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")] = False) -> None:
    """Synthesise spare-claiming strategies from dynamic fault trees. Start with: fdir example"""


@app.command()
def example(
    name: Annotated[str | None, Argument(metavar="[NAME]", show_default=False)] = None,
    output: Annotated[str | None, Option("--output", "-o", metavar="DIR", help="Where to copy it; without NAME, all.")] = None,
    json: flag.Json = False,
    quiet: flag.Quiet = False,
) -> None:
    """List the shipped examples, or copy one."""
    started, examples = time.monotonic(), shipped.examples()
    if name is None and output is None:
        listed = {name: shipped.headline(path) for name, path in examples.items()}
        lines = [*(f"{name:12} {headline}" for name, headline in listed.items()), "Copy one with: fdir example NAME"]
        return show(_timed(started, examples=listed), lines, json, quiet)
    names = [arguments.one_of("example", name.removesuffix(".dft"), examples)] if name else examples
    files = {Path(output or ".", examples[each].name): examples[each].read_bytes() for each in names}
    for path, content in files.items():
        if path.exists() and path.read_bytes() != content:
            raise ModelError(located(str(path), None, "This file exists and differs. Move it, or choose a folder with -o."))
    _write(files, started, json, quiet, f"Next: fdir synthesize {next(iter(files))}")


@app.command()
def check(model: flag.Model, dialect: flag.Dialect = None, config: flag.Config = None, json: flag.Json = False, quiet: flag.Quiet = False) -> None:
    """Validate a tree and summarise it."""
    started = time.monotonic()
    summary = summarise(api.load(model, **flag.resolved(config, dialect=dialect)))
    show(_timed(started, **asdict(summary) | {"kinds": dict(summary.kinds)}), wording.summary_lines(model, summary), json, quiet)


@app.command()
def synthesize(
    model: flag.Model,
    output: flag.StrategyFile = None,
    objective: flag.Objective = None,
    mission_time: flag.MissionTime = None,
    recovery: flag.Recovery = None,
    solver: flag.Solver = None,
    no_reductions: flag.NoReductions = False,
    minimize: flag.Minimize = None,
    tolerance: flag.Tolerance = None,
    gap: flag.Gap = None,
    show_rewrites: flag.ShowRewrites = False,
    dialect: flag.Dialect = None,
    max_states: flag.MaxStates = None,
    time_limit: flag.TimeLimit = None,
    memory_limit: flag.MemoryLimit = None,
    seed: flag.Seed = None,
    config: flag.Config = None,
    json: flag.Json = False,
    quiet: flag.Quiet = False,
) -> None:
    """Find the best recovery automaton, and say what it gains over the fixed order."""
    options = flag.resolved(
        config,
        objective=objective,
        mission_time=mission_time,
        recovery=recovery,
        solver=solver,
        reductions=False if no_reductions else None,
        minimize=minimize,
        tolerance=tolerance,
        gap=gap,
        dialect=dialect,
        max_states=max_states,
        time_limit=time_limit,
        memory_limit=memory_limit,
        seed=seed,
    )
    if objective not in (None, "reliability") and mission_time is None:
        options.pop("mission_time", None)  # the file's, for the objective that the flag has replaced
    if output is not None:
        check_destination(output, model, config)
    result = _run(lambda tree, _: api.synthesize(tree, **options), model, None, options, quiet)
    if output is not None:
        result.strategy.save(output)
    show(result, _with_rewrites(wording.synthesis_lines(result, output), result, show_rewrites), json, quiet)


@app.command()
def analyze(
    model: flag.Model,
    strategy: flag.Saved = None,
    times: flag.Times = None,
    measures: flag.Measures = None,
    no_reductions: flag.NoReductions = False,
    show_rewrites: flag.ShowRewrites = False,
    dialect: flag.Dialect = None,
    max_states: flag.MaxStates = None,
    time_limit: flag.TimeLimit = None,
    memory_limit: flag.MemoryLimit = None,
    seed: flag.Seed = None,
    config: flag.Config = None,
    json: flag.Json = False,
    quiet: flag.Quiet = False,
) -> None:
    """Compute MTTF, unreliability and availability, under the fixed order or a saved strategy."""
    options = flag.resolved(
        config,
        time=times,
        measure=measures,
        reductions=False if no_reductions else None,
        dialect=dialect,
        max_states=max_states,
        time_limit=time_limit,
        memory_limit=memory_limit,
        seed=seed,
    )
    request = {"times": options.pop("time", None), "measures": options.pop("measure", None)}
    result = _run(lambda tree, saved: api.analyze(tree, saved, **request, **options), model, strategy, options, quiet)
    show(result, _with_rewrites(wording.analysis_lines(result, strategy), result, show_rewrites), json, quiet)


@app.command()
def simulate(
    model: flag.Model,
    strategy: flag.Saved = None,
    runs: flag.Runs = None,
    seed: flag.Seed = None,
    times: flag.Times = None,
    measures: flag.Measures = None,
    events: flag.Events = None,
    dialect: flag.Dialect = None,
    time_limit: flag.TimeLimit = None,
    memory_limit: flag.MemoryLimit = None,
    config: flag.Config = None,
    json: flag.Json = False,
    quiet: flag.Quiet = False,
) -> None:
    """Estimate the measures by simulation, or replay one sequence of events."""
    started = time.monotonic()
    options = flag.resolved(
        config, time=times, measure=measures, runs=runs, seed=seed, dialect=dialect, time_limit=time_limit, memory_limit=memory_limit
    )
    if events is not None:
        if runs is not None or seed is not None or times or measures:
            raise ModelError("--events replays one sequence, so --runs, --seed, --time and --measure do not apply.")
        replay = _run(lambda tree, saved: _replay(tree, saved, events), model, strategy, options, quiet)
        return show(_timed(started, **as_json(replay)), wording.replay_lines(replay), json, quiet)
    request = {"times": options.pop("time", None), "measures": options.pop("measure", None)}
    result = _run(lambda tree, saved: api.simulate(tree, saved, **request, **options), model, strategy, options, quiet)
    show(result, wording.analysis_lines(result, strategy), json, quiet)


@app.command()
def export(
    strategy: Annotated[str, Argument(metavar="STRATEGY.json", show_default=False)],
    to: Annotated[str, Option("--to", metavar="csv|dot", help="A table, or a drawing for Graphviz.")],
    output: Folder = ".",
    json: flag.Json = False,
    quiet: flag.Quiet = False,
) -> None:
    """Write a strategy in another format."""
    from recovery_automata.export import EXPORTS

    started, exporter = time.monotonic(), EXPORTS[arguments.one_of("format", to, EXPORTS)]
    files = exporter(api.load_strategy(strategy), Path(strategy).stem)
    _write({Path(output, name): text.encode() for name, text in files.items()}, started, json, quiet, source=strategy)


@app.command()
def convert(
    model: flag.Model,
    to: Annotated[str, Option("--to", metavar="galileo", help="The format to write.")],
    output: Annotated[str, Option("--output", "-o", metavar="FILE", help="Where to write.")],
    to_dialect: Annotated[str | None, Option("--to-dialect", metavar="storm|virsat", help="Write for that tool.")] = None,
    dialect: flag.Dialect = None,
    config: flag.Config = None,
    json: flag.Json = False,
    quiet: flag.Quiet = False,
) -> None:
    """Write a tree again, with everything spelt out that its dialect leaves open."""
    started = time.monotonic()
    arguments.one_of("format", to, ["galileo"])
    check_destination(output, model, config)
    tree = api.load(model, **flag.resolved(config, dialect=dialect))
    _write({Path(output): write_galileo(tree, to_dialect).encode()}, started, json, quiet, warnings=tree.warnings)


def _run(work: Any, model: str, strategy: str | None, options: dict[str, Any], quiet: bool) -> Any:
    """Load the inputs and do the work under the limits. Takes the options that are not the work's own."""
    dialect, limits = options.pop("dialect", None), (options.pop("time_limit", None), options.pop("memory_limit", None))
    return supervised(lambda: work(api.load(model, dialect), None if strategy is None else api.load_strategy(strategy)), *limits, quiet)


def _replay(tree: Any, strategy: Any, events: str) -> Any:
    arguments.require_full_observation(tree)
    from fdir.replaying import replay

    return replay(tree, strategy, events)


def _with_rewrites(lines: Iterable[str], result: Synthesis | Analysis, wanted: bool) -> Iterable[str]:
    yield from lines
    if wanted:
        yield "Rewriting rules applied:" if result.rewrites else "No rewriting rule applied."
        yield from (f"  {step}" for step in result.rewrites)


def _timed(started: float, **keys: Any) -> dict[str, Any]:
    return {"warnings": [], **keys, "seconds": time.monotonic() - started}


def _write(
    files: dict[Path, bytes], started: float, json: bool, quiet: bool, *more: str, source: str | None = None, warnings: Iterable[str] = ()
) -> None:
    for path in files:
        path.parent.mkdir(parents=True, exist_ok=True)
        check_destination(str(path), source)
    for path, content in files.items():
        write_atomically(path, content)
    written = list(map(str, files))
    show(_timed(started, files=written, warnings=list(warnings)), [*(f"Wrote {path}" for path in written), *more], json, quiet)
