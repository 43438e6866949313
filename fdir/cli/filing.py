"""The commands that only read and write files, and so need no engine."""

import shlex
import time
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fdir import api, arguments, shipped
from fdir.cli import options as flag
from fdir.cli.destinations import check_destination, write_into
from fdir.cli.output import show, timed
from fdir.cli.wording.layout import table
from fdir.cli.wording.summary import summary_lines
from nddft.errors import ModelError, located
from nddft.files import write_atomically
from nddft.formats.galileo import write_galileo
from nddft.structure.summary import summarise


def example(
    name: Annotated[str | None, Argument(metavar="NAME", help="The example to copy.", show_default=False)] = None,
    output: Annotated[str | None, Option("--output", "-o", metavar="DIR", help="Where to; without NAME, all.")] = None,
    json: flag.Json = False,
    quiet: flag.Quiet = False,
) -> None:
    """List the shipped examples, or copy one."""
    started, examples = time.monotonic(), shipped.examples()
    if name is None and output is None:
        listed = {name: shipped.headline(path) for name, path in examples.items()}
        lines = [*table(listed.items(), indent=""), "Copy one with: fdir example NAME"]
        return show(timed(started, examples=listed), lines, json, quiet)
    names = list(examples) if name is None else [arguments.one_of("example", name.removesuffix(".dft"), examples)]
    files = {examples[each].name: examples[each].read_bytes() for each in names}
    for file, content in files.items():
        path = Path(output or ".", file)
        if path.is_file() and path.read_bytes() != content:
            raise ModelError(located(str(path), None, "This file exists and differs. Move it, or pass -o DIR."))
    written = write_into(output or ".", files)
    lines = [*(f"Wrote {path}" for path in written), f"Next: fdir synthesize {shlex.quote(written[-1])}"]
    show(timed(started, files=written), lines, json, quiet)


def check(
    model: flag.Model,
    dialect: flag.Dialect = None,
    config: flag.Config = None,
    json: flag.Json = False,
    quiet: flag.Quiet = False,
) -> None:
    """Validate a tree and summarise it."""
    started = time.monotonic()
    summary = summarise(api.load(model, **flag.resolved(config, dialect=dialect)))
    keys = timed(started) | asdict(summary) | {"kinds": dict(summary.kinds)}
    show(keys, summary_lines(model, summary), json, quiet)


def convert(
    model: flag.Model,
    to: Annotated[str, Option("--to", metavar="galileo", help="The format to write.")],
    output: Annotated[str, Option("--output", "-o", metavar="FILE", help="Where to write.")],
    to_dialect: Annotated[str | None, Option("--to-dialect", metavar="storm|virsat", help="For that tool.")] = None,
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
    write_atomically(output, write_galileo(tree, to_dialect))
    show(timed(started, tree.warnings, files=[output]), [f"Wrote {output}"], json, quiet)
