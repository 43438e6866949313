"""What `fdir simulate --events` prints."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from fdir.naming import Naming
from fdir.wording.layout import table_lines
from fdir.wording.monitoring import end_clause, passing_clause, round_rows
from fdir.wording.phrases import event_clause

if TYPE_CHECKING:
    from synthesis.analysis.results import ReplayStep


def replay_lines(steps: Sequence[ReplayStep], naming: Naming) -> Iterator[str]:
    """Yield the table of a replay, and whether the top fails."""
    rows = round_rows(steps, naming) if hasattr(steps[0], "rounds") else _rows(steps, naming)  # type: ignore[arg-type]
    yield from table_lines(rows, indent="")
    lost = next((number for number, step in enumerate(steps) if step.top_failed), None)
    back = "" if steps[-1].top_failed else ", and works again at the end"
    yield "The top has not failed." if lost is None else f"The top fails in step {lost}{back}."


def _rows(steps: Sequence[ReplayStep], naming: Naming) -> list[list[str]]:
    rows = [["Step", "Event", "Actions", "Spares in use", "Failed gates", "Forced events", "Running"]]
    for number, step in enumerate(steps):
        in_use = [f"{gate}: {spare}" for gate, spare in naming.with_labels(step.spares_in_use).items()]
        actions = [action.phrase(naming.label) for action in step.actions]
        cells = (
            actions,
            in_use,
            naming.user_names(step.failed_gates),
            naming.user_names(step.forced),
            naming.with_labels(step.running),
        )
        event = naming.expiry(step.expired[0]) if step.expired else event_clause(step.failed, step.repaired, naming)
        event = passing_clause(step) or end_clause(naming.with_labels(step)) or event
        event = f"timeout at {at:g}" if (at := getattr(step, "timeout", None)) else event
        rows.append([str(number), event, *(", ".join(cell) or "-" for cell in cells)])
    idle = {place for place in (5, 6) if all(row[place] == "-" for row in rows[1:])}
    return [[cell for place, cell in enumerate(row) if place not in idle] for row in rows]
