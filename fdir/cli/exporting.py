"""The command that writes a strategy for flight software and for other tools."""

import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fdir import api, arguments
from fdir.cli import options as flag
from fdir.cli.destinations import write_into
from fdir.cli.output import show, timed


def export(
    strategy: Annotated[str, Argument(metavar="STRATEGY.json", help="From fdir synthesize -o.", show_default=False)],
    to: Annotated[str, Option("--to", metavar="csv|dot", help="A table, or a drawing for Graphviz.")],
    output: Annotated[str, Option("--output", "-o", metavar="DIR", help="Where to write.")] = ".",
    json: flag.Json = False,
    quiet: flag.Quiet = False,
) -> None:
    """Write a strategy in another format."""
    started = time.monotonic()
    from recovery_automata.export import EXPORTS

    exporter = EXPORTS[arguments.one_of("format", to, EXPORTS)]
    texts = exporter(api.load_strategy(strategy), Path(strategy).stem)
    written = write_into(output, {name: text.encode(errors="replace") for name, text in texts.items()}, strategy)
    show(timed(started, files=written), [f"Wrote {path}" for path in written], json, quiet)
