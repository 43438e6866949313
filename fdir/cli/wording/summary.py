"""What `fdir check` prints."""

from __future__ import annotations

from collections.abc import Iterator

from fdir.cli.wording.layout import table
from fdir.cli.wording.phrases import counted
from nddft.structure.summary import Summary


def summary_lines(source: str, summary: Summary) -> Iterator[str]:
    yield f'{source} is well formed. Its top is "{summary.top}".'
    kinds = ", ".join(f"{count} {kind}" for kind, count in summary.kinds)
    yield f"{counted(summary.basic_events, 'basic event')}, {'with' if summary.repairable else 'without'} repair"
    yield f"Gates and dependencies: {kinds or 'none'}"
    if summary.monitors:
        yield f"{counted(summary.monitors, 'monitor')}; synthesis and analysis do not support these"
    if summary.votes:
        yield "Votes:"
        yield from table(
            (
                vote.name,
                f"fails when {vote.fails_at} of {vote.units} have failed, so it needs {vote.needs} of {vote.units}",
            )
            for vote in summary.votes
        )
    if summary.shared_spares:
        yield "Shared spares:"
        yield from table((spare.name, ", ".join(spare.gates)) for spare in summary.shared_spares)
