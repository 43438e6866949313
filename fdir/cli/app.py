"""The list of commands."""

from typing import Annotated

from typer import Exit, Option, Typer

from fdir.cli import auditing, reporting, reviewing, studying
from fdir.cli.computing import analyze, simulate, synthesize
from fdir.cli.exporting import export
from fdir.cli.filing import check, convert, example
from fdir.version import __version__

app = Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
app.command(short_help="List the shipped examples, or copy one.")(example)
app.command(short_help="Validate a tree and summarise it.")(check)
app.command(short_help="Find the best recovery automaton.")(synthesize)
app.command(short_help="Compute MTTF, unreliability and availability.")(analyze)
app.command(short_help="Estimate the same by simulation, or replay events.")(simulate)
app.command(short_help="Write a strategy in another format.")(export)
app.command(short_help="Write a model in another format, or for another tool.")(convert)
for _module in (auditing, reviewing, reporting, studying):
    _module.register(app)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"fdir {__version__}", flush=True)
        raise Exit


Version = Annotated[bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")]


@app.callback()
def fdir(version: Version = False) -> None:
    """Synthesise spare-claiming strategies from dynamic fault trees.

    Start with: fdir example
    """
