"""What `fdir check` says about a tree."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

from nddft.features import ESCALATION, TIME, tree_features
from nddft.findings import Findings
from nddft.io.quoting import quoted
from nddft.lowering.phases import PhasePlan, phase_plan
from nddft.model import BasicEvent, Command, Dependency, FaultTree, Gate, Kind, Monitor
from nddft.relations import shared_spares
from nddft.structure.semantic_variants import SemanticVariant, semantic_variants
from nddft.structure.spare_races import spare_races

_SORTS = (*(kind.value for kind in Kind), "grace", "fdep", "pdep", "rdep")


@dataclass(frozen=True)
class Vote:
    """A k-of-n gate read both ways, since fault trees count failures and data sheets count working units."""

    name: str
    units: int
    fails_at: int  # this many failed children fail it
    needs: int  # it works while this many children work


@dataclass(frozen=True)
class SharedSpare:
    """A spare, and the gates that may claim it."""

    name: str
    gates: tuple[str, ...]


@dataclass(frozen=True)
class GraceSummary:
    """A gate that bears an outage for a while."""

    name: str
    time: float | None  # None: for ever
    fixed: bool  # whether that is a deadline, and not a mean


@dataclass(frozen=True)
class InspectionSummary:
    """The events that are inspected together."""

    period: float
    events: tuple[str, ...]


@dataclass(frozen=True)
class PhaseSummary:
    """A phase, and the events that behave otherwise in it."""

    name: str
    start: float
    top: str
    scaled: tuple[str, ...]  # they have a factor other than 1
    off: tuple[str, ...]


@dataclass(frozen=True)
class CommandSummary:
    """A command, with the gates whose child it is."""

    name: str
    of: tuple[str, ...]
    takes: float
    success: float
    clears: tuple[str, ...]
    reveals: tuple[str, ...]
    holds: tuple[str, ...]


@dataclass(frozen=True)
class SwitchOverSummary:
    """The mean time for which a spare gate is out after each move."""

    gate: str
    takes: float


@dataclass(frozen=True)
class MonitorSummary:
    """A monitor that misses failures or raises false alarms."""

    name: str
    coverage: float
    false_alarm_rate: float
    false_alarm_time: float | None


@dataclass(frozen=True)
class ServiceSummary:
    """A block that delivers a share of the service."""

    name: str
    share: float


@dataclass(frozen=True)
class TreeSummary:
    """The counts, shared spares, votes and warnings of a tree."""

    top: str
    basic_events: int  # without the commands and switch-overs
    gates: int  # with SEQ and MUTEX
    spare_gates: int
    kinds: tuple[tuple[str, int], ...]  # the sorts of gate and dependency that occur, each with its count
    repairable: bool
    monitors: int
    shared_spares: tuple[SharedSpare, ...]
    votes: tuple[Vote, ...]
    wearing: tuple[str, ...]  # the events with a law of wear-out
    fixed_repairs: tuple[str, ...]  # the events whose repair takes a fixed time
    fixed_reports: tuple[str, ...]  # the monitors whose reports do
    graces: tuple[GraceSummary, ...]
    inspections: tuple[InspectionSummary, ...]
    phases: tuple[PhaseSummary, ...]
    commands: tuple[CommandSummary, ...]
    switch_overs: tuple[SwitchOverSummary, ...]
    imperfect_monitors: tuple[MonitorSummary, ...]
    service: tuple[ServiceSummary, ...]
    warnings: tuple[str, ...]  # the tree's own, then those about rivals
    depends_on: tuple[SemanticVariant, ...]  # the choices on which tools differ


def summarise(expanded: FaultTree) -> TreeSummary:
    """Return the summary of a tree. It counts the elements as they were written, before expansion."""
    plan = phase_plan(expanded)
    tree = replace(expanded, elements=expanded.written) if expanded.written else plan.tree
    counts = Counter("grace" if gate.is_grace else gate.kind.value for gate in tree.gates)
    counts.update(map(_sort_of, tree.dependencies))
    is_comparable = tree_features(expanded).isdisjoint(TIME | ESCALATION)  # another tool can read it
    return TreeSummary(
        top=expanded.top,
        basic_events=len(tree.events) - len(tree.operations),
        gates=len(tree.gates),
        spare_gates=len(tree.spare_gates),
        kinds=tuple((name, counts[name]) for name in _SORTS if counts[name]),
        repairable=expanded.has_repairable_units,
        monitors=len(tree.monitors),
        shared_spares=tuple(SharedSpare(spare, tuple(gates)) for spare, gates in shared_spares(tree).items()),
        votes=tuple(
            Vote(gate.name, len(gate.children), gate.threshold, len(gate.children) - gate.threshold + 1)
            for gate in tree.gates
            if gate.kind is Kind.VOTE
        ),
        wearing=tuple(event.name for event in tree.events if event.wear),
        fixed_repairs=tuple(event.name for event in tree.events if event.fixed_repair),
        fixed_reports=tuple(dict.fromkeys(monitor.name for monitor in tree.monitors if monitor.fixed)),
        graces=tuple(_grace(gate) for gate in tree.gates if gate.is_grace),
        inspections=tuple(InspectionSummary(*each) for each in tree.inspections.items()),
        phases=tuple(_phase(plan, number) for number in range(len(plan.phases))),
        commands=tuple(_command(tree, each, each.command) for each in tree.operations if each.command),
        switch_overs=tuple(
            SwitchOverSummary(each.switch_over_of, 1 / each.repair) for each in tree.operations if each.switch_over_of
        ),
        imperfect_monitors=tuple(_monitor(each) for each in tree.monitors if not each.is_truthful),
        service=tuple(ServiceSummary(name, weight / sum(dict(tree.service).values())) for name, weight in tree.service),
        warnings=tree.warnings + _rival_warnings(expanded),
        depends_on=tuple(
            each for each in semantic_variants(expanded) if is_comparable or not each.compare.startswith("--semantics")
        ),
    )


def _grace(gate: Gate) -> GraceSummary:
    return GraceSummary(gate.name, gate.delay if 1 / gate.delay else None, gate.fixed)


def _command(tree: FaultTree, event: BasicEvent, command: Command) -> CommandSummary:
    above = tuple(gate.name for gate in tree.gates if event.name in gate.children)
    effects = command.clears, command.reveals, command.holds
    return CommandSummary(event.name, above, 1 / event.repair, command.success, *effects)


def _monitor(monitor: Monitor) -> MonitorSummary:
    return MonitorSummary(monitor.name, monitor.coverage, *(monitor.false_alarms or (0.0, None)))


def _phase(plan: PhasePlan, number: int) -> PhaseSummary:
    phase, events = plan.phases[number], plan.tree.events
    scaled = tuple(each.name for each in events if each.phase_factors and each.phase_factors[number] != 1)
    off = tuple(each.name for each in events if number in plan.off.get(each.name, ()))
    return PhaseSummary(phase.name, phase.start, plan.tops[number], scaled, off)


def _sort_of(dependency: Dependency) -> str:
    return "rdep" if dependency.factor is not None else "fdep" if dependency.probability is None else "pdep"


def _rival_warnings(tree: FaultTree) -> tuple[str, ...]:
    findings = Findings(tree.source)
    findings.warn_each(
        [
            (
                tree.nodes[each.first].line,
                f"{quoted(each.cause)} can fail {quoted(each.first)} and {quoted(each.second)} at once, and both can "
                f"claim {quoted(each.spare)}. The fixed order serves {quoted(each.first)} first "
                "(the lower gate, then the one earlier in the file).",
            )
            for each in spare_races(tree)
        ],
        "In {} more groups of spare gates, one event can fail two that share a spare.",
    )
    return findings.warnings()
