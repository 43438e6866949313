"""A tree as a Graphviz picture."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from nddft.features import CORE_ELEMENTS, OPERATIONS, SHORTHAND, TIME, UNTRUTHFUL_MONITORS, Feature, Support
from nddft.formats.wear import wear_figures
from nddft.io.quoting import quoted
from nddft.lowering.expansion import written_form
from nddft.lowering.phases import PhasePlan, phase_plan
from nddft.model import ORDERED, BasicEvent, Command, Dependency, Effect, Element, FaultTree, Gate, Kind, Monitor
from nddft.relations import always_active

_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})  # Graphviz expands entities in plain labels too
_ASIDE = "style=dashed, color=gray40, fontcolor=gray40"

DOT = Support("the drawing", CORE_ELEMENTS, SHORTHAND, TIME, Feature.MONITOR, OPERATIONS, UNTRUTHFUL_MONITORS)


def write_dot(tree: FaultTree) -> str:
    """Return a tree as Graphviz text. Its nodes are numbered, so that no name can be mistaken for syntax."""
    tree = written_form(tree)
    DOT.require(tree)
    number = {element.name: index for index, element in enumerate(tree.elements)}
    plan = phase_plan(tree)
    active = always_active(tree) - plan.off.keys()
    lines = [
        'node [fontname="Helvetica", fontsize=11, style=filled];',
        'edge [fontname="Helvetica", fontsize=9, arrowhead=none];',
    ]
    for index, element in enumerate(tree.elements):
        captions = [*_caption(element, element.name not in active), *_phase_caption(element, plan)]
        captions += (f"service, weight {weight:g}" for name, weight in tree.service if name == element.name)
        label = _label([_shown(element.name), *captions])
        lines.append(f"n{index} [label={label}, {_look(element)}{', penwidth=2.5' * (element.name == tree.top)}];")
        for name, style in _edges(element):
            lines.append(f"n{index} -> n{number[name]}{f' [{style}]' if style else ''};")
    if tree.phases:
        label = _label(["Phases", *(f"{_shown(phase.name)} from {phase.start:g}" for phase in tree.phases)])
        lines.append(f"phases [label={label}, shape=note, fillcolor=white];")
    return "digraph tree {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def _shown(name: str) -> str:
    return quoted(name)[1:-1]


def _phase_caption(element: Element, plan: PhasePlan) -> Iterator[str]:
    for number, phase in enumerate(plan.phases):
        if isinstance(element, Gate) and number in element.during:
            yield f"during {_shown(phase.name)}"
        if isinstance(element, BasicEvent) and element.phase_factors and element.phase_factors[number] != 1:
            yield f"× {element.phase_factors[number]:g} in {_shown(phase.name)}"
        if number in plan.off.get(element.name, ()):
            yield f"off in {_shown(phase.name)}"


def _law(event: BasicEvent) -> str:
    if not event.wear:
        return f"lambda {event.rate:g}"
    family, shape, scale, rate = wear_figures(event)
    words = "Weibull, shape {:g}, scale {:g}" if family == "weibull" else "log-normal, sigma {:g}, median {:g}"
    return words.format(shape, scale) + f", lambda {rate:g}" * bool(rate)


def _speed(rate: float, is_fixed: bool) -> str:
    return f"after exactly {1 / rate:g}" if is_fixed and rate else f"{rate:g}"


def _caption(element: Element, can_be_dormant: bool) -> Iterator[str]:
    match element:
        case BasicEvent(is_operation=True):
            yield f"{'command' if element.command else 'switch-over'}, takes {1 / element.repair:g}"
            if element.command and element.command.success < 1:
                yield f"success {element.command.success:g}"
        case BasicEvent():
            if element.probability is not None:
                yield f"prob {element.probability:g}{', once' * element.drawn_once}"
            else:
                yield _law(element) + f", dorm {element.dormancy:g}" * can_be_dormant
            if element.phases > 1 or element.transient:
                yield "transient" if element.transient else f"{element.phases} phases"
            if element.repair:
                yield f"repair {_speed(element.repair, element.fixed_repair)}"
            if element.inspection:
                yield f"inspected every {element.inspection:g}"
        case Gate(kind=Kind.VOTE):
            yield f"{element.threshold} of {len(element.children)} failed"
        case Gate(kind=Kind.DELAY, fixed=True):
            yield "GRACE for ever" if element.delay == math.inf else f"GRACE {element.delay:g}"
        case Gate(kind=Kind.DELAY):
            yield f"{'GRACE, mean' if element.is_grace else 'DELAY'} {element.delay:g}"
        case Gate(kind=Kind.PHASED):
            pass  # its phases say it all
        case Gate():
            yield element.kind.name + ("" if element.inclusive else ", exclusive")
        case Dependency(effect=Effect.REPAIRS):
            yield "repair dependency"
        case Dependency() if element.probability is not None:
            yield f"PDEP {element.probability:g}"
        case Dependency():
            yield "FDEP" if element.factor is None else f"RDEP × {element.factor:g}"
        case Monitor():
            yield (
                f"monitor, {'rate ' * (not element.fixed)}{_speed(element.rate, element.fixed)}"
                if element.rate
                else "monitor, at once"
            )
            if element.coverage < 1:
                yield f"coverage {element.coverage:g}"
            if alarms := element.false_alarms:
                yield f"false alarms {alarms.rate:g}, each for {alarms.lasts:g}"


def _look(element: Element) -> str:
    match element:
        case BasicEvent(is_operation=True):
            return 'shape=octagon, fillcolor="#d9ead3"'
        case BasicEvent():
            return "shape=ellipse, fillcolor=white"
        case Gate() if element.static:
            return "shape=box, fillcolor=gray92"
        case Gate():
            return f'shape=box, fillcolor="{"#cfe2f3" if element.kind is Kind.SPARE else "#fff2cc"}"'
    return f'shape={"note" if isinstance(element, Monitor) else "hexagon"}, fillcolor="#f4e1e1"'


def _edges(element: Element) -> Iterator[tuple[str, str]]:
    match element:
        case BasicEvent(is_operation=True):
            command, gates = element.command or Command(), filter(None, [element.switch_over_of])
            effects = {"clears": command.clears, "reveals": command.reveals, "holds": command.holds, "follows": gates}
            for verb, names in effects.items():
                yield from ((name, f'label=" {verb}", arrowhead=normal, constraint=false, {_ASIDE}') for name in names)
        case BasicEvent():
            for repair in element.conditional_repairs:
                style = f'label="repair {_speed(repair.rate, element.fixed_repair)} on", constraint=false, {_ASIDE}'
                yield from ((name, style) for name in repair.observations)
        case Gate():
            for place, child in enumerate(element.children, 1):
                label = "primary" if element.kind is Kind.SPARE and place == 1 else place
                yield child, f'label=" {label}"' if element.kind in ORDERED else ""
        case Dependency():
            yield element.trigger, f'label=" trigger", dir=back, {_ASIDE}'
            yield from ((name, f"arrowhead=normal, {_ASIDE}") for name in element.dependents)
        case Monitor():
            yield from ((name, _ASIDE) for name in element.watched)
            yield from ((name, f'label=" breaks it", dir=back, {_ASIDE}') for name in element.faults)


def _label(lines: Iterable[str]) -> str:
    return '"' + "\\n".join(line.translate(_ESCAPES) for line in lines) + '"'
