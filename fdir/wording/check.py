"""What `fdir check` prints."""

from __future__ import annotations

from collections.abc import Iterator

from fdir.missions.model import Mission
from fdir.missions.quantities import format_time
from fdir.naming import Naming
from fdir.wording.layout import table_lines
from fdir.wording.phrases import count_of
from nddft.io.quoting import listed, quoted
from nddft.structure.summary import CommandSummary, MonitorSummary, TreeSummary
from recovery_automata.durations import handy_duration


def mission_lines(mission: Mission) -> Iterator[str]:
    """Yield the lifetime, the requirements and the totals of mass, power and cost."""
    year = " (1 y = 8760 h)" if mission.shown_unit == "y" else ""
    needed = "" if mission.requirement is None else f", with a reliability of at least {mission.requirement:.12g}"
    yield f"Lifetime {format_time(mission.lifetime, mission.shown_unit)}{year}{needed}"
    for each in mission.requirements:
        at = format_time(each.at, mission.shown_unit)
        yield f"{each.name}: {quoted(each.block)} needs a reliability of at least {each.reliability:.12g} at {at}"
    totals = []
    for key, unit in (("mass_kg", "kg"), ("power_w", "W switched on"), ("cost_keur", "kEUR")):
        if given := sum(getattr(item, key) is not None for item in mission.items):
            share = "" if given == len(mission.items) else f" (given for {given:,} of {len(mission.items):,} items)"
            totals.append(f"{getattr(mission, key):.6g} {unit}{share}")
    if totals:
        yield ", ".join(totals)


def summary_lines(source: str, summary: TreeSummary) -> Iterator[str]:
    """Yield the counts of a tree's elements, its votes and its shared spares."""
    yield f'{source} is well formed. Its top is "{summary.top}".'
    kinds = ", ".join(f"{count} {kind}" for kind, count in summary.kinds)
    yield f"{count_of(summary.basic_events, 'basic event')}, {'with' if summary.repairable else 'without'} repair"
    yield f"Gates and dependencies: {kinds or 'none'}"
    if summary.monitors:
        yield f"{count_of(summary.monitors, 'monitor')}, whose reports are all that recovery sees"
    if summary.votes:
        yield "Votes:"
        yield from table_lines(
            (
                vote.name,
                f"fails when {vote.fails_at} of {vote.units} have failed, so it needs {vote.needs} of {vote.units}",
            )
            for vote in summary.votes
        )
    if summary.shared_spares:
        yield "Shared spares:"
        yield from table_lines((spare.name, ", ".join(spare.gates)) for spare in summary.shared_spares)


def timing_lines(summary: TreeSummary, unit: str | None) -> Iterator[str]:
    """Yield what wears out, the fixed times, the inspections and the phases. Times are in `unit`, if there is one."""

    def time(value: float) -> str:
        return format_time(value, unit).removeprefix("time ") if value else "0"

    for title, names in (
        ("Wear-out", summary.wearing),
        ("Repaired after a fixed time", summary.fixed_repairs),
        ("Reporting after a fixed time", summary.fixed_reports),
        *((f"Inspected every {time(each.period)}", each.events) for each in summary.inspections),
    ):
        if names:
            yield f"{title}: {listed(names)}"
    if summary.graces:
        yield "Graces:"
        yield from table_lines(
            (each.name, f"a {'deadline' if each.fixed else 'mean'} of {time(each.time)}" if each.time else "for ever")
            for each in summary.graces
        )
    if summary.phases:
        yield "Phases:"
        yield from table_lines(
            (
                each.name,
                f"from {time(each.start)}, with the top {quoted(each.top)}"
                + (f"; a factor on {count_of(len(each.scaled), 'event')}" if each.scaled else "")
                + (f"; off: {listed(each.off)}" if each.off else ""),
            )
            for each in summary.phases
        )


def escalation_lines(summary: TreeSummary, unit: str | None) -> Iterator[str]:
    """Yield the commands, the switch-overs, what monitors get wrong, and the service. `unit` is that of the rates."""
    tables = {
        "Commands": [(each.name, _command(each, unit)) for each in summary.commands],
        "Switch-overs": [(each.gate, f"out for {handy_duration(each.takes, unit)}") for each in summary.switch_overs],
        "Imperfect monitors": [(each.name, _imperfections(each, unit)) for each in summary.imperfect_monitors],
        "Service": [(each.name, f"{100 * each.share:.3g} %") for each in summary.service],
    }
    for title, rows in tables.items():
        if rows:
            yield f"{title}:"
            yield from table_lines(rows)


def _command(command: CommandSummary, unit: str | None) -> str:
    time = handy_duration(command.takes, unit)
    effects = {"clears": command.clears, "reveals": command.reveals, "holds the grace of": command.holds}
    clauses = [f"takes {listed(command.of)} out for {time}" if command.of else f"runs for {time}"]
    clauses += (f"{verb} {listed(names)}" for verb, names in effects.items() if names)
    return "; ".join(clauses + [f"succeeds in {100 * command.success:.6g} %"] * (command.success < 1))


def _imperfections(monitor: MonitorSummary, unit: str | None) -> str:
    clauses = [f"can see {100 * monitor.coverage:.6g} % of failures"] * (monitor.coverage < 1)
    if monitor.false_alarm_time:
        apart, lasts = (handy_duration(each, unit) for each in (1 / monitor.false_alarm_rate, monitor.false_alarm_time))
        clauses.append(f"one false alarm per {apart}, which lasts {lasts}")
    return "; ".join(clauses)


def choice_lines(summary: TreeSummary, naming: Naming) -> Iterator[str]:
    """Yield the choices of semantics that the tree's results can depend on."""
    if summary.depends_on:
        yield "Results can depend on these choices, on which tools differ:"
        yield from table_lines(
            (each.choice, f"{naming.reword(each.reason)}; compare {each.compare}") for each in summary.depends_on
        )
