"""From a tree to Galileo text that reads back as the same tree, in the spellings of the dialect's own tool."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from nddft.features import CORE_ELEMENTS, OPERATIONS, TIME, UNTRUTHFUL_MONITORS, Feature, Support, element_features
from nddft.findings import Findings
from nddft.formats.galileo.dialects import STORM, VIRSAT, Dialect, dialect_named
from nddft.formats.galileo.keywords import EFFECTS, FOREVER, SERVICE, WEAR_KEYS
from nddft.formats.galileo.lexer import can_be_quoted
from nddft.formats.galileo.numbers import format_inverse, format_number
from nddft.formats.galileo.phases import phase_statements
from nddft.formats.galileo.virsat import warn_of_other_semantics
from nddft.formats.wear import for_storm, wear_figures
from nddft.io.quoting import quoted
from nddft.lowering.expansion import written_form
from nddft.lowering.phases import phase_plan, with_phases
from nddft.model import BasicEvent, Dependency, Effect, Element, FaultTree, Gate, Kind, Monitor
from nddft.relations import always_active

# Not every dialect has all of these: see `_obstacles`.
_UNTIMED = CORE_ELEMENTS | {Feature.ERLANG, Feature.PDEP, Feature.REPAIR_DEPENDENCY, Feature.MONITOR}
GALILEO = Support("Galileo", _UNTIMED, TIME, OPERATIONS, UNTRUTHFUL_MONITORS)
VIRSAT_GALILEO = Support("Virtual Satellite's Galileo", _UNTIMED)
_UNQUOTABLE = "a name cannot hold a double quote, a line break or a decomposed accent"


def write_galileo(tree: FaultTree, dialect: str | None = None) -> str:
    """Return the text of a tree, or raise a ModelError that names the elements which the dialect cannot express.

    Each statement has a line: the top, then the elements of the `phase_plan` in their order, the phases, the service.
    """
    rules, tree = dialect_named(dialect), written_form(tree)
    (VIRSAT_GALILEO if rules is VIRSAT else GALILEO).require(tree)
    findings, plan = Findings(tree.source), phase_plan(tree)
    if plan.phases and with_phases(*plan, tree.top) != tree:
        findings.error(None, "This tree has been changed since it was read. Read it again.")
    active = always_active(tree) - plan.off.keys()  # these are drawn once in every dialect
    for phase in (each for each in plan.phases if not can_be_quoted(each.name)):
        findings.error(None, f"The phase {quoted(phase.name)} cannot be written: {_UNQUOTABLE}.")
    tree = plan.tree
    for element in tree.elements:
        for obstacle in _obstacles(element, tree, rules, element.name in active):
            message = f"{quoted(element.name)} cannot be written in the {rules.name} dialect: {obstacle}."
            findings.error(element.line, message)
    findings.raise_errors()
    statements = [f'toplevel "{tree.top}"', *(" ".join(_words(element, rules)) for element in tree.elements)]
    statements += [" ".join([f'"{name}"', keyword, *_names(names)]) for name, keyword, names in phase_statements(plan)]
    statements += [f'"{name}" {SERVICE}={format_number(weight)}' for name, weight in tree.service]
    return "".join(f"{statement};\n" for statement in statements)


def _obstacles(element: Element, tree: FaultTree, dialect: Dialect, active: bool) -> Iterator[str]:
    if not can_be_quoted(element.name):
        yield _UNQUOTABLE
    drawn = isinstance(element, BasicEvent) and element.probability is not None and not active
    if isinstance(element, BasicEvent) and drawn and element.drawn_once != dialect.draws_once:
        when = {True: "once, at the start", False: "at each activation"}
        yield f"it is drawn {when[element.drawn_once]}, while prob= there is drawn {when[dialect.draws_once]}"
    if isinstance(element, Dependency) and element.effect is Effect.REPAIRS and dialect is not STORM:
        yield "only the storm dialect has repair dependencies"
    if isinstance(element, Gate) and dialect.drops_seq:
        for child in map(tree.nodes.__getitem__, element.children):
            if isinstance(child, Gate) and child.kind is Kind.SEQ:
                yield f"its child {quoted(child.name)} is a SEQ, which does not count as a child there"


def _words(element: Element, dialect: Dialect) -> Iterator[str]:
    yield from _names([element.name])
    match element:
        case BasicEvent(is_operation=True):
            yield from _operation(element)
        case BasicEvent():
            yield from _attributes(element, dialect)
        case Gate():
            yield _keyword(element, dialect)
            yield from _names(element.children)
        case Dependency():
            yield _dependency(element)
            yield from _names([element.trigger, *element.dependents])
        case Monitor():
            yield "observer"
            yield from _names(element.watched)
            yield _speed("obsRate", "obsTime", element.rate, element.fixed)
            if element.coverage < 1:
                yield f"coverage={format_number(element.coverage)}"
            if alarms := element.false_alarms:
                yield f"falseAlarms={format_number(alarms.rate)} lasts={format_number(alarms.lasts)}"
            yield from _names(element.faults)


def _operation(event: BasicEvent) -> Iterator[str]:
    yield f"{'command' if event.command else 'switchOver'} takes={format_inverse(event.repair)}"
    if not (command := event.command):
        yield from _names([event.switch_over_of or ""])
        return
    if command.success < 1:
        yield f"success={format_number(command.success)}"
    for effect in EFFECTS:
        if names := getattr(command, effect):
            yield from (effect, *_names(names))


def _dependency(dependency: Dependency) -> str:
    if dependency.probability is not None:
        return f"pdep={format_number(dependency.probability)}"
    if dependency.effect is Effect.REPAIRS:
        return "rdep"
    return "fdep" if dependency.factor is None else f"rdep={format_number(dependency.factor)}"


def _speed(mean: str, fixed: str, rate: float, is_fixed: bool) -> str:
    """Return the attribute for a rate, or for the fixed time that it stands for."""
    return f"{fixed}={format_inverse(rate)}" if is_fixed and rate else f"{mean}={format_number(rate)}"


def _wear(event: BasicEvent, dialect: Dialect) -> dict[str, float]:
    family, shape, scale, rate = wear_figures(event)
    if dialect.storm_wear and not rate:
        return for_storm(event)
    return ({"lambda": rate} if rate else {}) | dict(zip(WEAR_KEYS[family], (shape, scale), strict=True))


def _attributes(event: BasicEvent, dialect: Dialect) -> Iterator[str]:
    """Yield the attributes of an event in the order that Virtual Satellite's grammar demands."""
    if event.wear:
        yield from (f"{key}={format_number(value)}" for key, value in _wear(event, dialect).items())
    elif event.probability is None:
        yield f"lambda={format_number(event.rate)}"
    else:
        yield f"prob={format_number(event.probability)}"
    if event.phases > 1:
        yield f"phases={event.phases}"
    yield f"dorm={format_number(event.dormancy)}"
    if event.inspection:
        yield f"inspection={format_number(event.inspection)}"
    if event.repair:
        yield _speed("repair", "repairTime", event.repair, event.fixed_repair)
    for repair in event.conditional_repairs:
        yield _speed("repair", "repairTime", repair.rate, event.fixed_repair) + " observations"
        yield from _names(repair.observations)


def _keyword(gate: Gate, dialect: Dialect) -> str:
    match gate.kind:
        case Kind.VOTE:
            return f"{gate.threshold}of{len(gate.children)}"
        case Kind.SPARE:
            return "wsp"  # every event has its dorm=, which wsp never contradicts
        case Kind.DELAY if gate.fixed:
            return f"grace={FOREVER if gate.delay == math.inf else format_number(gate.delay)}"
        case Kind.DELAY:
            return f"{'meanGrace' if gate.is_grace and dialect is not VIRSAT else 'delay'}={format_number(gate.delay)}"
        case Kind.PAND | Kind.POR if gate.inclusive != dialect.inclusive:
            return gate.kind.value + ("_i" if dialect is VIRSAT else "-excl")
    return gate.kind.value


def _names(names: Iterable[str]) -> Iterator[str]:
    return (f'"{name}"' for name in names)


def galileo_cautions(tree: FaultTree, dialect: str | None) -> tuple[str, ...]:
    """Return warnings about what Virtual Satellite lacks or reads otherwise. Other dialects have none."""
    if dialect_named(dialect) is not VIRSAT:
        return ()
    findings, tree = Findings(tree.source), written_form(tree)
    for lacking in (Feature.MUTEX, Feature.PDEP, Feature.ERLANG):
        elements = [each for each in tree.elements if lacking in element_features(each)]
        findings.warn_about(elements, f"Virtual Satellite cannot read an element that {lacking}: {{}}.")
    findings.warn_about(
        [gate for gate in tree.gates if gate.is_grace],
        "The grace of {} is written as a delay, during which a strategy may let spares rest.",
    )
    warn_of_other_semantics(tree, findings)
    return findings.warnings()
