"""The logic of a tree as the strategy file holds it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from nddft.capacity import MOST_PHASES
from nddft.io.quoting import quoted
from nddft.lowering.expansion import mark_driven_events
from nddft.model import (
    BasicEvent,
    Command,
    ConditionalRepair,
    Demand,
    Dependency,
    Effect,
    Element,
    FaultTree,
    Gate,
    Kind,
    Node,
    PhaseActivation,
    Role,
)
from nddft.relations import cyclic_components
from nddft.structure.logic_only import UNCERTAIN, untimed_phases
from recovery_automata.network import Network

# Per way in which an event fails: its rate, dormancy, probability, and whether it is drawn only at the start.
FAILS: dict[str, tuple[float, float, float | None, bool]] = {
    "always": (1.0, 1.0, None, False),
    "while active": (1.0, 0.0, None, False),
    "never": (0.0, 1.0, None, False),
    "on demand": (0.0, 1.0, UNCERTAIN, False),
    "at the start": (0.0, 1.0, UNCERTAIN, True),
    "never on demand": (0.0, 1.0, 0.0, False),
    "never at the start": (0.0, 1.0, 0.0, True),
}
_FACTORS = {"forces": None, "stops": 0.0}
_LISTS_OF_PHASES = ("during", "stopped_during", "off_during", "active_during")


def element_record(element: Element, logic: FaultTree) -> dict[str, object]:
    """Return an element of a tree without numbers as a JSON object. Keys that have their default are left out."""
    fields: dict[str, object]
    if isinstance(element, BasicEvent) and (command := element.command):
        fields = {"kind": "command", "clears": command.clears, "reveals": command.reveals, "holds": command.holds}
        fields |= {"can_fail": command.success < 1, "demanded_by": [(e.event, *e.gates) for e in command.demands]}
        fields |= {"past": element.past}
    elif isinstance(element, BasicEvent) and element.switch_over_of:
        fields = {"kind": "switch-over", "gate": element.switch_over_of, "past": element.past}
    elif isinstance(element, BasicEvent):
        how = element.rate, element.dormancy, element.probability, element.drawn_once
        fields = {"kind": "event", "fails": next(word for word, each in FAILS.items() if each == how)}
        fields |= {"repairable": element.repair > 0, "inspected": element.inspection > 0, "past": element.past}
        fields |= {"repaired_after": [each.observations for each in element.conditional_repairs]}
    elif isinstance(element, Gate):
        fields = {"kind": element.kind.value, "children": element.children, "threshold": element.threshold}
        fields |= {"exclusive": not element.inclusive, "role": element.role and element.role.value}
        fields |= {"past": element.past, "undecided": element.undecided}
    else:
        assert isinstance(element, Dependency)
        kind = element.effect.value if element.effect else "forces" if element.factor is None else "stops"
        fields = {"kind": kind, "trigger": element.trigger, "dependents": element.dependents}
    if logic.phases and isinstance(element, Node):
        fields |= _phase_fields(element, logic)
    return {"name": element.name} | {key: value for key, value in fields.items() if value}


def _phase_fields(node: Node, logic: FaultTree) -> dict[str, object]:
    by_phase, names = node.by_phase or PhaseActivation(), [phase.name for phase in logic.phases]
    numbers: dict[str, Iterable[int]]
    if isinstance(node, Gate):
        numbers = {"during": node.during}
    else:
        numbers = {
            "stopped_during": (k for k, factor in enumerate(node.phase_factors) if not factor),
            "off_during": node.off,
        }
    return {
        **{key: tuple(names[k] for k in each) for key, each in (numbers | {"active_during": by_phase.awake}).items()},
        "activated_by": (logic.activation or {}).get(node.name),
        "not_activated_by": [(gate, names[k]) for k, gate in by_phase.ignored],
    }


def unknown_phases(phases: Sequence[str], elements: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """Yield a message for each record that names a phase which is not one of these."""
    for record in elements:
        named = [name for key in _LISTS_OF_PHASES for name in record.get(key, ())]
        named += [name for _, name in record.get("not_activated_by", ())]
        for name in (name for name in named if name not in phases):
            yield f"{quoted(record['name'])} names {quoted(name)}, which is not one of its phases."
        if "activated_by" in record and not phases:
            yield f"{quoted(record['name'])} lists the gates that activate it, which only a logic with phases does."


def logic_from_records(top: str | None, elements: Sequence[Mapping[str, Any]], phases: Sequence[str] = ()) -> FaultTree:
    """Return the tree that the records of its elements describe. They must have no `unknown_phases`."""
    found = mark_driven_events(_with_phases(_element(record), record, phases) for record in elements)
    if cleared := {name for record in elements for name in record.get("clears", ())}:
        found = tuple(replace(e, cleared=True) if isinstance(e, BasicEvent) and e.name in cleared else e for e in found)
    activation = {each["name"]: tuple(each["activated_by"]) for each in elements if each.get("activated_by")}
    return FaultTree(top or "", found, activation=activation if phases else None, phases=untimed_phases(phases))


def _with_phases(element: Element, record: Mapping[str, Any], phases: Sequence[str]) -> Element:
    if not (phases and isinstance(element, Node)):
        return element
    during, stopped, off, awake = (tuple(map(phases.index, record.get(key, ()))) for key in _LISTS_OF_PHASES)
    ignored = tuple((phases.index(phase), gate) for gate, phase in record.get("not_activated_by", ()))
    by_phase = PhaseActivation(awake, ignored) if awake or ignored else None
    if isinstance(element, Gate):
        return replace(element, during=during, by_phase=by_phase)
    factors = tuple(float(number not in stopped) for number in range(len(phases))) if stopped else ()
    return replace(element, phase_factors=factors, off=off, by_phase=by_phase)


def _element(record: Mapping[str, Any]) -> Element:
    name, kind, past = record["name"], record["kind"], tuple((step, value) for step, value in record.get("past", ()))
    if kind == "event":
        rate, dormancy, probability, once = FAILS[record.get("fails", "always")]
        conditions = tuple(ConditionalRepair(1.0, tuple(each)) for each in record.get("repaired_after", ()))
        inspection = float(record.get("inspected", False))
        repair = inspection or float(record.get("repairable", False))
        return BasicEvent(name, rate, dormancy, repair, conditions, probability, once, past=past, inspection=inspection)
    if kind == "command":
        clears, reveals, holds = (tuple(record.get(key, ())) for key in ("clears", "reveals", "holds"))
        demands = tuple(Demand(event, tuple(gates)) for event, *gates in record.get("demanded_by", ()))
        command = Command(clears, reveals, holds, UNCERTAIN if record.get("can_fail") else 1.0, demands)
        return BasicEvent(name, repair=1.0, past=past, command=command)
    if kind == "switch-over":
        return BasicEvent(name, repair=1.0, past=past, switch_over_of=record.get("gate"))
    if kind in _FACTORS or kind in (each.value for each in Effect):
        effect = None if kind in _FACTORS else Effect(kind)
        dependents = tuple(record.get("dependents", ()))
        return Dependency(name, record.get("trigger", ""), dependents, _FACTORS.get(kind, 1.0), effect=effect)
    return Gate(
        name,
        Kind(kind),
        tuple(record.get("children", ())),
        record.get("threshold", 0),
        not record.get("exclusive", False),
        float(kind == "delay"),
        role=Role(record["role"]) if "role" in record else None,
        past=past,
        undecided=record.get("undecided", False),
    )


def logic_problems(network: Network) -> Iterator[str]:
    """Yield a message for each way in which the logic is ill formed, or does not fit the events and the gates."""
    if (logic := network.logic) is None:
        return
    yield from _phase_problems(network, logic)
    yield from _operation_problems(network, logic)
    nodes, events = logic.nodes, {event.name for event in logic.events}
    if len(nodes) < len(logic.events) + len(logic.gates):
        yield "Two of its events and gates have the same name."
    named = [logic.top] * bool(logic.top) + [child for gate in logic.gates for child in gate.children]
    named += [name for event in logic.events for each in event.conditional_repairs for name in each.observations]
    named += [dependency.trigger for dependency in logic.dependencies]
    yield from (f"{quoted(name)} is not one of its events or gates." for name in named if name not in nodes)
    dependents = (name for dependency in logic.dependencies for name in dependency.dependents)
    yield from (f"The dependent {quoted(name)} is not an event." for name in dependents if name not in events)
    for gate in logic.gates:
        count, may_be_empty = len(gate.children), gate.kind is Kind.DELAY and not logic.top
        if len(set(gate.children)) < count or not (count or may_be_empty):
            yield f"{quoted(gate.name)} needs children, and each of them once."
        if gate.role is Role.ERLANG and (gate.kind is Kind.DELAY or not events.issuperset(gate.children)):
            yield f"{quoted(gate.name)} stands for an Erlang event, so it is no delay, and its children are events."
        if gate.kind is Kind.VOTE and not 1 <= gate.threshold <= count:
            yield f"The threshold of {quoted(gate.name)} must be from 1 to {count}."
    for name, node in nodes.items():
        if any(value >= len(network.gates.get(name, "01")) for _, value in node.past):
            yield f"The past of {quoted(name)} has a value that it cannot take."
    if cyclic_components({gate.name: gate.children for gate in logic.gates}):
        yield "One of its gates lies below itself."
    if {gate.name: gate.children for gate in logic.spare_gates} != dict(network.gates):
        yield "Its spare gates are not the gates that the strategy lists."
    delays = {gate.name for gate in logic.gates if gate.kind is Kind.DELAY}
    for event in network.events:
        if (
            event.name in nodes
            if event.kind == "epoch"
            else event.name not in (delays if event.kind == "delay" else events)
        ):
            yield f"It does not agree with the list of events on {quoted(event.name)}."
    if logic.top and (missing := (events | delays) - network.rank.keys()):
        yield f"{quoted(min(missing))} is not listed among the strategy's events."


def _operation_problems(network: Network, logic: FaultTree) -> Iterator[str]:
    if (set(logic.commands), logic.switch_overs) != (set(network.commands), network.switch_overs):
        yield "Its commands and switch-overs are not those that the strategy lists."
    units = {event.name for event in logic.events if not event.is_operation}
    for name, command in logic.commands.items():
        if not (units.issuperset(command.clears) and logic.nodes.keys() >= {*command.reveals, *command.holds}):
            yield f"{quoted(name)} can clear only its events, and reveal or hold only its events and gates."
        if any(event not in command.clears or not network.gates.keys() >= {*gates} for event, gates in command.demands):
            yield f"Each demand for {quoted(name)} must be an event that it clears, and then spare gates."
    for dependency in logic.dependencies:
        for name in filter(network.operations.__contains__, dependency.dependents):
            yield f"{quoted(name)} is a command or a switch-over, which cannot be a dependent."


def _phase_problems(network: Network, logic: FaultTree) -> Iterator[str]:
    phases, gates = network.phases, {gate.name: gate for gate in logic.gates}
    if len(set(phases)) < len(phases) or len(phases) > MOST_PHASES or not logic.nodes.keys().isdisjoint(phases):
        yield f"It may have {MOST_PHASES} phases at most, and each needs a name of its own."
    elif tuple(epoch.name for epoch in network.epochs if epoch.name in phases) != phases[1:]:
        yield "Each of its phases but the first must be an epoch, and come later than the one before."
    for gate in logic.gates:
        if gate.kind is Kind.PHASED and (len(gate.children) != 1 or not phases):
            yield f"{quoted(gate.name)} is a phased gate, which needs one child, and phases."
        if gate.during and gate.kind is not Kind.PHASED:
            yield f"{quoted(gate.name)} is no phased gate, so it cannot be limited to some phases."
    for name, parents in (logic.activation or {}).items():
        for parent in (each for each in parents if each not in gates or name not in gates[each].children):
            yield f"{quoted(name)} is activated by {quoted(parent)}, which is not one of its parents."
