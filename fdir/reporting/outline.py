"""The tree as panels of boxes that read from left to right.

A gate is opened, which shows its children, in one place. Elsewhere its box links to that place.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field

from fdir.analysis.rates import constant_rate, wear_phrase
from fdir.missions.model import Mission, naming_of, shown_unit_of
from fdir.missions.quantities import format_time
from fdir.reporting.figures import format_rate, format_span
from nddft.model import ORDERED, BasicEvent, Command, Dependency, Effect, FaultTree, Gate, Kind, Monitor, Role
from nddft.relations import always_active, closure
from nddft.structure.identity import structure_hash
from recovery_automata.durations import handy_duration

_LEVELS = 3  # of gates below a panel's own
_ONE_PANEL = 30  # nodes; a larger tree has a panel for each subsystem
_EFFECTS = {Effect.REPAIRS: "comes back, it repairs", Effect.DRAWS: "fails, it demands"}


@dataclass
class OutlineBox:
    """A node as it is drawn in one place."""

    name: str  # the user's, or the description of a generated element
    is_generated: bool
    number: int
    anchor: str  # the id of the box at which a gate is opened
    kind: str
    caption: str
    remark: str
    place: str = ""  # among the children of a gate for which their order matters
    children: list[OutlineBox] = field(default_factory=list)

    @property
    def clickable(self) -> bool:
        """Whether the reader can fail it."""
        return self.kind == "event"

    @property
    def is_reference(self) -> bool:
        """Whether it is a gate that is opened elsewhere."""
        return self.kind != "event" and not self.children

    @property
    def has_only_leaves(self) -> bool:
        """Whether none of its children is opened here."""
        return not any(child.children for child in self.children)


@dataclass(frozen=True)
class OutlineLink:
    """A dependency, a monitor or a command, as a sentence of words and boxes."""

    name: str
    parts: list[str | OutlineBox]


class Outline:
    """The drawing of a tree: `panels` of nested boxes, and `links` for its dependencies and monitors."""

    def __init__(self, model: FaultTree) -> None:
        spares = [spare for gate in model.spare_gates for spare in gate.children[1:]]
        self._model, self._standing_by = model, closure(spares, model.children) - always_active(model)
        self._naming = naming_of(model)
        self._number = {name: number for number, name in enumerate(model.nodes)}
        self._prefix = f"n{structure_hash(model)[:6]}"  # a notebook shows several trees in one document
        self._triggers = {each.name: each.trigger for each in model.dependencies}
        self._opened: set[str] = set()
        self._waiting = deque[str]()
        below = {child for gate in model.gates for child in gate.children}
        self.panels: list[OutlineBox] = []
        for name in [model.top, *(gate.name for gate in model.gates if gate.name not in below)]:
            self._defer(name)
            while self._waiting:
                self.panels.append(self._panel(self._waiting.popleft()))
        self.links = [self._dependency(each) for each in model.dependencies if each.effect is not Effect.JUDGES]
        self.links += [self._monitor(each) for each in model.monitors]
        self.links += [self._command(name, each) for name, each in model.commands.items()]
        linked = {part.number for link in self.links for part in link.parts if isinstance(part, OutlineBox)}
        unplaced = (each.name for each in model.events if each.name not in below and each.name != model.top)
        if loose := [name for name in unplaced if self._number[name] not in linked]:
            self.links.append(OutlineLink("Below no gate", list(map(self._box, loose))))

    def _defer(self, name: str) -> None:
        if name not in self._opened:
            self._opened.add(name)
            self._waiting.append(name)

    def _panel(self, name: str) -> OutlineBox:
        model = self._model
        is_split = name == model.top and len(closure([name], model.children)) > _ONE_PANEL
        return self._opened_box(name, 0 if is_split else _LEVELS)

    def _opened_box(self, name: str, levels: int) -> OutlineBox:
        box, node = self._box(name), self._model.nodes[name]
        for place, child in enumerate(self._model.children(name)):
            if child in self._opened or not self._model.children(child):
                box.children.append(self._box(child))
            elif levels:
                self._opened.add(child)
                box.children.append(self._opened_box(child, levels - 1))
            else:
                self._defer(child)
                box.children.append(self._box(child))
            if isinstance(node, Gate) and node.kind in ORDERED:
                box.children[-1].place = f"{place or 'P'}" if node.kind is Kind.SPARE else f"{place + 1}"
        return box

    def _box(self, name: str) -> OutlineBox:
        node, model = self._model.nodes[name], self._model
        remark = model.remarks.get(name, "") if isinstance(model, Mission) else ""
        number = self._number[name]
        kind, caption = (
            ("event", self._event(node)) if isinstance(node, BasicEvent) else (node.kind.value, self._gate(node))
        )
        naming, anchor = self._naming, f"{self._prefix}-{number}"
        words, remark = naming.description(name), naming.reword(remark)
        return OutlineBox(words, naming.is_generated(name), number, anchor, kind, caption, remark)

    def _event(self, event: BasicEvent) -> str:
        if event.is_operation:
            takes = handy_duration(1 / event.repair, self._model.time_unit)
            return f"{'command' if event.command else 'switch-over'}, {takes}"
        model, unit, law = self._model, shown_unit_of(self._model), wear_phrase(self._model, event)
        rate = [format_rate(constant_rate(event), model)] * bool(constant_rate(event) or not law)
        words = rate if event.probability is None else [f"{event.probability:.4g} on demand"]
        words += [f"wears out ({law})"] * bool(law)
        if event.name in self._standing_by and event.probability is None:
            words.append({0.0: "cold", 1.0: "hot"}.get(event.dormancy, f"dorm {event.dormancy:.2g}"))
        words += ["repair in a fixed time" if event.fixed_repair else "repair"] * event.has_timed_repair
        words += [f"inspected every {format_time(event.inspection, unit).removeprefix('time ')}"] * bool(
            event.inspection
        )
        words += [f"× {each:.4g} in {model.phases[k].name}" for k, each in enumerate(event.phase_factors) if each != 1]
        words += [f"off in {model.phases[number].name}" for number in event.off]
        words += ["transient"] * any(event.name in each.dependents for each in self._model.with_effect(Effect.JUDGES))
        return ", ".join(words)

    def _gate(self, gate: Gate) -> str:
        if gate.role is Role.ERLANG:
            return "Erlang phases"
        if gate.kind is Kind.VOTE:
            return f"fails at {gate.threshold}, needs {len(gate.children) - gate.threshold + 1} of {len(gate.children)}"
        if gate.kind is Kind.DELAY:
            span = "for ever" if gate.delay == math.inf else format_span(gate.delay, shown_unit_of(self._model))
            return f"{'GRACE' if gate.fixed else 'DELAY'} {span}"
        if gate.kind is Kind.PHASED:
            return "counts in " + ", ".join(self._model.phases[number].name for number in gate.during)
        return gate.kind.name + ("" if gate.inclusive else ", exclusive")

    def _dependency(self, each: Dependency) -> OutlineLink:
        if each.effect:
            effect = _EFFECTS[each.effect]
        else:
            effect = "fails, so do" if each.factor is None else f"fails, the rate is × {each.factor:g} for"
        return OutlineLink(
            self._naming.description(each.name),
            ["When", self._box(each.trigger), effect, *map(self._box, each.dependents)],
        )

    def _monitor(self, each: Monitor) -> OutlineLink:
        def boxes(names: tuple[str, ...]) -> list[OutlineBox]:
            return [self._box(self._triggers.get(name, name)) for name in names]

        unit = shown_unit_of(self._model)
        span = format_span(1 / each.rate, unit) if each.rate else ""
        delay = "at once" if not span else f"after exactly {span}" if each.fixed else f"after {span} on average"
        broken: list[str | OutlineBox] = ["It breaks with", *boxes(each.faults)] if each.faults else []
        wrong = [f"It can see {100 * each.coverage:.6g} % of failures."] * (each.coverage < 1)
        if alarms := each.false_alarms:
            apart, lasts = (handy_duration(time, self._model.time_unit) for time in (1 / alarms.rate, alarms.lasts))
            wrong.append(f"It has one false alarm per {apart}, which lasts {lasts}.")
        return OutlineLink(
            self._naming.description(each.name), ["Reports", *boxes(each.watched), f"{delay}.", *wrong, *broken]
        )

    def _command(self, name: str, command: Command) -> OutlineLink:
        parts: list[str | OutlineBox] = []
        for verb, names in (
            ("It clears", command.clears),
            ("It reveals", command.reveals),
            ("It holds", command.holds),
        ):
            parts += [verb, *map(self._box, names)] if names else []
        return OutlineLink(
            name, parts + [f"It succeeds in {100 * command.success:.6g} % of cases."] * (command.success < 1)
        )
