"""The part of `validation` for commands, switch-overs, false alarms, coverage and service."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from nddft.findings import Findings
from nddft.io.quoting import quoted
from nddft.model import BasicEvent, Command, FaultTree, Gate, Kind, Monitor
from nddft.relations import closure


def operation_references(event: BasicEvent) -> list[tuple[str, Sequence[str]]]:
    """Return the lists of names in a command or switch-over that are not empty, each with the role of its entries."""
    command, gate = event.command or Command(), () if event.switch_over_of is None else (event.switch_over_of,)
    lists = ("cleared event", command.clears), ("revealed node", command.reveals), ("held gate", command.holds)
    return [(role, names) for role, names in (*lists, ("spare gate", gate)) if names]


def check_operations(tree: FaultTree, findings: Findings) -> None:
    """Report the mistakes in these elements, apart from names that are not defined."""
    dependents = {name for each in tree.dependencies for name in each.dependents}
    watched = {name for each in tree.monitors for name in (*each.watched, *each.faults)}
    watched.update(name for each in tree.commands.values() for name in each.reveals)
    served = Counter(event.switch_over_of for event in tree.operations)
    for event in tree.operations:
        mistakes = list(_mistakes_in_operation(tree, event))
        if event.name in dependents or event.name in watched:
            mistakes.append(
                "is started by an action, so it cannot be a dependent, and is neither watched nor revealed."
            )
        if event.switch_over_of and served[event.switch_over_of] > 1:
            mistakes.append(f"is not the only switch-over of {quoted(event.switch_over_of)}.")
        for mistake in mistakes:
            findings.error(event.line, f"{quoted(event.name)} {mistake}")
    for monitor in tree.monitors:
        for mistake in _mistakes_in_monitor(monitor):
            findings.error(monitor.line, f"{quoted(monitor.name)} {mistake}")
    for name, weight in tree.service:
        if name not in tree.nodes:
            findings.error(None, f"The service node {quoted(name)} is neither a gate nor a basic event.")
        elif tree.nodes[name] in (*tree.operations, *(each for each in tree.gates if each.kind is Kind.MUTEX)):
            findings.error(tree.nodes[name].line, f"{quoted(name)} is no unit or block, so it delivers no service.")
        elif not 0 < weight < 1e100:
            findings.error(
                tree.nodes[name].line, f"The weight of {quoted(name)} in the service must be above 0 and below 1e100."
            )


def warn_of_operations(tree: FaultTree, findings: Findings) -> None:
    """Warn of the operations of a well-formed tree that lose the top whenever they run, or take nothing out."""
    if not tree.operations:
        return
    series = {gate.name: gate.children for gate in tree.gates if gate.static and gate.failures_needed == 1}
    fatal = closure([tree.top], lambda name: series.get(name, ()))
    findings.warn_about(
        [event for event in tree.operations if event.name in fatal],
        "The top fails as soon as {} runs, since no grace lies above what is out meanwhile.",
    )
    read = {each.trigger for each in tree.dependencies}.union(*(gate.children for gate in tree.gates))
    findings.warn_about(
        [event for event in tree.operations if event.name not in read and event.name != tree.top],
        "Nothing is out while {} runs, since it is the child of no gate.",
    )


def _mistakes_in_operation(tree: FaultTree, event: BasicEvent) -> Iterator[str]:
    if not 0 < event.repair < math.inf:
        yield "must take a time that is finite and above 0."
    own = BasicEvent(event.name, repair=event.repair, dormancy=event.dormancy, command=event.command)
    if event != (own if event.command else replace(own, switch_over_of=event.switch_over_of)):
        yield "is started by an action and takes an exponential time, so it can have no attribute of a unit."
    if (gate := tree.nodes.get(event.switch_over_of or "")) and gate not in tree.spare_gates:
        yield f"is the switch-over of {quoted(gate.name)}, which is no spare gate."
    if not (command := event.command):
        return
    if not 0 < command.success <= 1:
        yield f"succeeds with the probability {command.success:g}, which must be above 0 and at most 1."
    if not (command.clears or command.reveals or command.holds):
        yield "does nothing. Say what it clears, reveals or holds."
    for node in filter(None, map(tree.nodes.get, command.clears)):
        if not isinstance(node, BasicEvent) or node.is_operation or node.phases > 1:
            yield f"clears {quoted(node.name)}, but can clear only basic events without phases."
    for node in filter(None, map(tree.nodes.get, command.holds)):
        if not isinstance(node, Gate) or node.kind is not Kind.DELAY:
            yield f"holds {quoted(node.name)}, which is neither a grace nor a delay."


def _mistakes_in_monitor(monitor: Monitor) -> Iterator[str]:
    if not 0 < monitor.coverage <= 1:
        yield f"has the coverage {monitor.coverage:g}, which must be above 0 and at most 1."
    if (alarms := monitor.false_alarms) and not 1e-100 < alarms.lasts < math.inf:
        yield f"has false alarms that last {alarms.lasts:g}, which must be finite and above 0."
