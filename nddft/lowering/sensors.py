"""Turns monitors into nodes, so that rewriting, parts and the step function need to know nothing else of them.

Each *report* becomes a SEEN gate, a *sensor*, whose status is the seen value. A report is a watched node or dependency,
the name of monitors that can break, or a node that a command reveals.

A monitor with false alarms or a coverage follows a *view* in place of the true status. Where the views of one report
differ, the seen value turns to "failed" at the rates of the monitors that take the node for failed, and back only once
none does.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from nddft.lowering.expansion import DerivedNames
from nddft.lowering.twins import CoveredView
from nddft.model import BasicEvent, Element, FaultTree, Gate, Kind, Monitor
from nddft.relations import pinned_tree


class ReportSource(NamedTuple):
    """What one report tells, and how quickly."""

    sources: tuple[str, ...]  # it tells whether one of these nodes is failed
    rates: Mapping[tuple[str, ...], float]  # of detection, by the faults that stop it; infinite for at once
    is_monitor: bool = False
    fixed: bool = False  # the slow ones take exactly 1 over their rates, so the quickest counts instead of the sum
    is_truthful: bool = True  # none of its monitors has false alarms, or a coverage below 1

    @property
    def is_immediate(self) -> bool:
        """Whether some monitor gives the report at once, at least while that monitor works."""
        return math.inf in self.rates.values()

    @property
    def is_perfect(self) -> bool:
        """Whether a monitor that cannot break gives the report at once, and it is always true."""
        return self.rates.get(()) == math.inf and self.is_truthful


def reports(tree: FaultTree) -> dict[str, ReportSource]:
    """Return the reports of a tree's monitors by name, in file order."""
    triggers = {dependency.name: dependency.trigger for dependency in tree.dependencies}
    rates: dict[str, dict[tuple[str, ...], float]] = defaultdict(dict)
    faults: dict[str, list[str]] = defaultdict(list)
    fixed = {name for monitor in tree.monitors if monitor.fixed for name in monitor.watched}
    untruthful = {name for monitor in tree.monitors if not monitor.is_truthful for name in monitor.watched}
    rates.update({name: {} for each in tree.commands.values() for name in each.reveals if tree.monitors})
    for monitor in tree.monitors:
        stops = _stops(monitor, triggers)
        faults[monitor.name] += stops
        for name in dict.fromkeys(monitor.watched):
            both = rates[name].get(stops, 0.0), monitor.rate or math.inf
            rates[name][stops] = max(both) if name in fixed else sum(both)
    found = {}
    for name in (element.name for element in tree.elements):
        if name in rates:
            found[name] = ReportSource(
                (triggers.get(name, name),), rates[name], False, name in fixed, name not in untruthful
            )
        elif faults.get(name):
            found[name] = ReportSource(tuple(dict.fromkeys(faults[name])), {(): math.inf}, is_monitor=True)
    return found


def _stops(monitor: Monitor, triggers: Mapping[str, str]) -> tuple[str, ...]:
    return tuple(sorted({triggers.get(name, name) for name in monitor.faults}))


class SensorTree(NamedTuple):
    """A tree with sensors in place of its monitors, and the name of each report's sensor."""

    tree: FaultTree  # pinned, and without monitors
    sensors: dict[str, str]  # by report


class MonitorEvents(NamedTuple):
    """The events that imperfect monitors add to a tree. Each has its monitor, and the report or unit that it is on."""

    false_alarms: dict[str, tuple[str, str]]
    draws: dict[str, tuple[str, str]]  # each fails if the monitor can see the unit's failure


def lower_monitors(tree: FaultTree, read: Collection[str] = ()) -> SensorTree:
    """Return the tree with sensors for the reports that are `read`, and for those that repairs wait for.

    No other report can have an effect.
    """
    return _lowered(tree, read, _Views(tree)) if tree.monitors else SensorTree(pinned_tree(tree), {})


def monitor_events(tree: FaultTree, read: Collection[str]) -> MonitorEvents:
    """Return the false alarms and the draws of a coverage that `lower_monitors` adds for these reports."""
    if all(monitor.is_truthful for monitor in tree.monitors):
        return MonitorEvents({}, {})
    _lowered(tree, read, views := _Views(tree))
    return views.events


def _lowered(tree: FaultTree, read: Collection[str], views: _Views) -> SensorTree:
    awaited = {name for event in tree.events for repair in event.conditional_repairs for name in repair.observations}
    taken = {element.name for element in tree.elements}
    sensors: dict[str, str] = {}
    gates: list[Gate] = []

    def add(stem: str, kind: Kind, children: Iterable[str], rates: Iterable[float] = (), fixed: bool = False) -> str:
        gates.append(Gate(fresh_name(stem, taken), kind, tuple(children), rates=tuple(rates), fixed=fixed))
        taken.add(gates[-1].name)
        return gates[-1].name

    for name, report in reports(tree).items():
        if name in read or name in awaited:
            source = report.sources[0] if len(report.sources) == 1 else add(f"broken({name})", Kind.OR, report.sources)
            fallible = (
                {}
                if report.is_perfect or not report.is_truthful
                else {stops: rate for stops, rate in report.rates.items() if stops}
            )
            blind = [add(f"blind({name})", Kind.OR, stops) for stops in fallible]
            rates = report.rates.get((), 0.0), *fallible.values()
            sensors[name] = add(
                f"seen({name})", Kind.SEEN, (source, *blind), rates, report.fixed and not report.is_perfect
            )
            if not report.is_truthful:
                gates[-1] = views.sensor(gates[-1], name)
            if any(name in monitor.reported for monitor in tree.monitors):
                last = max(node.past[-1][0] if node.past else 0 for node in tree.nodes.values())
                gates[-1] = replace(gates[-1], past=((last + 1, 1),))
    kept = (each for each in tree.elements if not isinstance(each, Monitor))
    elements = (views.revealing(_waiting_for(each, sensors), sensors) for each in kept)
    return SensorTree(replace(pinned_tree(tree), elements=(*elements, *views.elements, *gates)), sensors)


class _Views:
    """The nodes that say what the monitors of a tree take to be failed."""

    def __init__(self, tree: FaultTree) -> None:
        self._tree, self._names, self._own = tree, DerivedNames(tree), list[Element]()
        self._triggers = {dependency.name: dependency.trigger for dependency in tree.dependencies}
        self._covered: dict[Monitor, CoveredView] = {}
        self._false_alarms: dict[str, tuple[str, str]] = {}
        self._revealed = {name for each in tree.commands.values() for name in each.reveals}

    @property
    def elements(self) -> list[Element]:
        """All that has been added."""
        return [*self._own, *(each for view in self._covered.values() for each in view.elements)]

    @property
    def events(self) -> MonitorEvents:
        """The basic events among those that can happen."""
        draws = {draw: (by.name, unit) for by, view in self._covered.items() for unit, draw in view.draws.items()}
        return MonitorEvents(self._false_alarms, draws)

    def sensor(self, plain: Gate, report: str) -> Gate:
        """Return the sensor of a report that is not truthful, given one that follows the true status."""
        monitors, source = [each for each in self._tree.monitors if report in each.watched], plain.children[0]
        views = [self._view(each, source, report) for each in monitors]
        rates, stops = [each.rate or math.inf for each in monitors], [_stops(each, self._triggers) for each in monitors]
        if len(monitors) == 1 and report not in self._revealed:
            blind = [self._gate(report, "blind", stops[0])] if stops[0] else []
            return replace(plain, children=(views[0], *blind), rates=(0.0, *rates) if blind else tuple(rates))
        blind = [self._gate(report, "blind", each) if each else self._event(report, "never") for each in stops]
        return replace(plain, children=(source, *blind, *views), rates=(0.0, *rates), has_views=True)

    def revealing(self, element: Element, sensors: Mapping[str, str]) -> Element:
        """Return a command that reveals sensors in place of nodes, and makes the failures below those visible."""
        if not isinstance(element, BasicEvent) or not element.command:
            return element
        nodes = element.command.reveals
        draws = (draw for view in self._covered.values() for name in nodes for draw in view.draws_below(name))
        reveals = *dict.fromkeys(draws), *(sensors[name] for name in nodes if name in sensors)
        return replace(element, command=replace(element.command, reveals=reveals))

    def _view(self, monitor: Monitor, source: str, report: str) -> str:
        view = source
        if monitor.coverage < 1:
            view = self._covered.setdefault(monitor, CoveredView(self._tree, self._names, monitor.coverage)).of(source)
        if alarms := monitor.false_alarms:
            alarm = self._event(source, "false alarm", alarms.rate, 1 / alarms.lasts)
            self._false_alarms[alarm] = monitor.name, report
            return self._gate(source, "alarm", (view, alarm))
        return view

    def _gate(self, stem: str, suffix: str, children: tuple[str, ...]) -> str:
        self._own.append(Gate(self._names.derive(stem, suffix), Kind.OR, children))
        return self._own[-1].name

    def _event(self, stem: str, suffix: str, rate: float = 0.0, repair: float = 0.0) -> str:
        self._own.append(BasicEvent(self._names.derive(stem, suffix), rate, repair=repair))
        return self._own[-1].name


def with_reported(tree: FaultTree, seen: Collection[str]) -> FaultTree:
    """Return the tree at whose start just these reports say "failed" already."""
    revealed = [name for command in tree.commands.values() for name in command.reveals]
    elements = (
        replace(each, reported=tuple(name for name in (*each.watched, each.name, *revealed) if name in seen))
        if isinstance(each, Monitor)
        else each
        for each in tree.elements
    )
    return replace(tree, elements=tuple(elements)) if tree.monitors else tree


def fresh_name(stem: str, taken: Collection[str]) -> str:
    """Return `stem`, with as many primes added as it takes to differ from the `taken` names."""
    while stem in taken:
        stem += "'"
    return stem


def _waiting_for(element: Element, sensors: Mapping[str, str]) -> Element:
    """Return an event whose repairs wait for sensors. A repair that waits for an unwatched node is dropped."""
    if not isinstance(element, BasicEvent) or not element.conditional_repairs:
        return element
    repairs = (
        replace(repair, observations=tuple(sensors[name] for name in repair.observations))
        for repair in element.conditional_repairs
        if all(name in sensors for name in repair.observations)
    )
    return replace(element, conditional_repairs=tuple(repairs))
