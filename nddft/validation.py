"""Well-formedness, whatever the format. Nothing downstream checks a tree again."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from nddft import capacity
from nddft.capacity import MOST_STAGES
from nddft.findings import Findings
from nddft.influence import influential_nodes
from nddft.io.quoting import quoted
from nddft.io.spelling import Speller
from nddft.lowering.expansion import expand_shorthand
from nddft.model import RESTRICTIONS, BasicEvent, Dependency, Effect, Element, FaultTree, Gate, Kind, Monitor, Node
from nddft.operation_checks import check_operations, operation_references, warn_of_operations
from nddft.relations import cyclic_components, status_inputs, topological_order

_LONGEST_CYCLE_SHOWN = 20
_MOST_RESTORERS = 60  # of one event: a state has a bit for each, in one word


def validate(
    tree: FaultTree, findings: Findings | None = None, top_line: int | None = None, judged: Collection[str] = ()
) -> FaultTree:
    """Return a well-formed tree, or raise a ModelError with all its mistakes.

    The result has its shorthand expanded, has no edges that only attach an element, and carries its warnings. A reader
    passes in the `findings` that it has made itself. A tree without a top has "" for it. `judged` are the nodes that
    matter beside the top.
    """
    check_capacity(tree)
    findings = findings or Findings(tree.source)
    tree = drop_attachments(tree, findings)
    _check_definitions(tree, findings)
    _References(tree, findings).check(top_line)
    for element in tree.elements:
        for mistake in _mistakes_in(element):
            findings.error(element.line, f"{quoted(element.name)} {mistake}")
    _check_cycles(resolvable_part(tree) if findings.has_errors else tree, findings)
    _check_shorthand(tree, findings)
    _check_fixed_reports(tree, findings)
    check_operations(tree, findings)
    if not findings.has_errors:
        _check_products(tree, findings)
    findings.raise_errors()
    _warn(tree, findings, judged)
    return replace(expand_shorthand(tree), warnings=tuple(dict.fromkeys(tree.warnings + findings.warnings())))


def drop_attachments(tree: FaultTree, findings: Findings, kinds: Collection[Kind] = (Kind.MUTEX,)) -> FaultTree:
    """Drop the edges that only attach a dependency, a monitor or a gate of one of `kinds` to the tree."""
    attached = {
        name: element
        for name, element in _definitions(tree).items()
        if (element.kind in kinds if isinstance(element, Gate) else not isinstance(element, BasicEvent))
    }
    if not attached:
        return tree
    elements = list(tree.elements)
    dropped = []
    for index, gate in enumerate(elements):
        if not isinstance(gate, Gate) or attached.keys().isdisjoint(gate.children):
            continue
        loose = [child for child in gate.children if child in attached]
        for mistake in _repeats(loose, "child"):
            findings.error(gate.line, f"{quoted(gate.name)} {mistake}")
        for child in loose:
            what = f"{quoted(child)} is {_sort_of(attached[child])}"
            dropped.append((gate.line, f"{what}, so it does not count as a child of {quoted(gate.name)}."))
        elements[index] = replace(gate, children=tuple(child for child in gate.children if child not in attached))
    findings.warn_each(dropped, "{} more dependencies, restrictions or monitors do not count as children.")
    return replace(tree, elements=tuple(elements)) if dropped else tree


def resolvable_part(tree: FaultTree) -> FaultTree:
    """Return the nodes and dependencies without their invalid references, so that a faulty tree can be walked."""
    nodes = {name: each for name, each in _definitions(tree).items() if isinstance(each, Node)}
    elements: list[Element] = []
    for node in nodes.values():
        if isinstance(node, Gate) and not all(child in nodes for child in node.children):
            node = replace(node, children=tuple(child for child in node.children if child in nodes))
        elements.append(node)
    for dependency in tree.dependencies:
        if dependency.trigger in nodes:
            events = tuple(name for name in dependency.dependents if isinstance(nodes.get(name), BasicEvent))
            elements.append(replace(dependency, dependents=events))
    if tree.top not in nodes:
        elements.append(BasicEvent(tree.top))
    return FaultTree(tree.top, tuple(elements), tree.source)


def _definitions(tree: FaultTree) -> dict[str, Element]:
    """Return the first element of each name."""
    first: dict[str, Element] = {}
    for element in tree.elements:
        first.setdefault(element.name, element)
    return first


def _sort_of(element: Element) -> str:
    match element:
        case BasicEvent():
            return "a basic event"
        case Monitor():
            return "a monitor"
        case Dependency():
            if element.probability is not None:
                return "a PDEP"
            return "an FDEP" if element.factor is None else "an RDEP"
        case Gate():
            return f"a {element.kind.name}" if element.kind in RESTRICTIONS else "a gate"


def _check_definitions(tree: FaultTree, findings: Findings) -> None:
    seen: dict[str, Element] = {}
    for element in tree.elements:
        if not element.name.strip():
            findings.error(element.line, f"The name {quoted(element.name)} of {_sort_of(element)} is empty.")
        first = seen.get(element.name)
        if first is None:
            seen[element.name] = element
        elif not (isinstance(first, Monitor) and isinstance(element, Monitor)):
            where = "" if first.line is None else f", first on line {first.line}"
            findings.error(element.line, f"{quoted(element.name)} is defined twice{where}.")


class _References:
    """The check that every name in use is defined, and is of a sort that fits its place."""

    def __init__(self, tree: FaultTree, findings: Findings) -> None:
        self._tree = tree
        self._findings = findings
        self._defined = _definitions(tree)
        self._speller = Speller(self._defined)

    def check(self, top_line: int | None) -> None:
        if not self._tree.top:
            self._findings.error(top_line, f"The tree has no top.{self._top_hint()}")
        elif fault := self._fault(self._tree.top, "top"):
            self._findings.error(top_line, f"The top {quoted(self._tree.top)} {fault}")
        for element in self._tree.elements:
            for role, names in _references(element):
                for name in names:
                    if fault := self._fault(name, role):
                        message = f"The {role} {quoted(name)} of {quoted(element.name)} {fault}"
                        self._findings.error(element.line, message)

    def _fault(self, name: str, role: str) -> str | None:
        target = self._defined.get(name)
        if target is None:
            return f"is not defined.{self._speller.hint(name)}"
        if isinstance(target, BasicEvent):
            return None
        if role == "dependent":
            return f"is {_sort_of(target)}. Dependents must be basic events."
        if isinstance(target, Dependency):
            if role == "watched node" and target.probability is None:
                return None
            return f"is {_sort_of(target)}, which never fails itself. Name its trigger {quoted(target.trigger)}."
        if isinstance(target, Monitor) or target.kind is Kind.MUTEX:
            return f"is {_sort_of(target)}, which never fails itself. Name a gate or a basic event."
        return None

    def _top_hint(self) -> str:
        used = {name for element in self._tree.elements for _, names in _references(element) for name in names}
        roots = (gate for gate in self._tree.gates if gate.name not in used and gate.kind not in RESTRICTIONS)
        root = next(roots, None)
        return f"\n  In Galileo, name it with: toplevel {quoted(root.name if root else 'NAME')};"


def _references(element: Element) -> list[tuple[str, Sequence[str]]]:
    """Return the lists of names in an element, each with the role of its entries."""
    match element:
        case BasicEvent():
            observed = [("observation", repair.observations) for repair in element.conditional_repairs]
            return [*observed, *operation_references(element)]
        case Gate():
            return [("child", element.children)]
        case Dependency():
            return [("trigger", (element.trigger,)), ("dependent", element.dependents)]
        case Monitor():
            return [("watched node", element.watched), ("fault input", element.faults)]


def _mistakes_in(element: Element) -> Iterator[str]:
    """Yield what is wrong with an element by itself, as the rest of a sentence that starts with its name."""
    for role, names in _references(element):
        yield from _repeats(names, role)
        if not names and role != "fault input":
            note = " Dependencies, monitors and restrictions do not count." if role == "child" else ""
            yield f"has no {role}.{note}"
    for quantity, value in _quantities(element):
        if not 0 <= value < math.inf:
            yield f"has the {quantity} {value:g}, which must be finite and not negative."
    probability = element.probability if isinstance(element, (BasicEvent, Dependency)) else None
    if probability is not None and not 0 <= probability <= 1:
        yield f"has the probability {probability:.15g}, which must lie between 0 and 1."
    if isinstance(element, BasicEvent):
        if probability is not None and element.rate != 0:
            yield "has both a failure rate and a probability."
        if not 1 <= element.phases <= MOST_STAGES:
            yield f"has {element.phases} phases. It must have between 1 and {MOST_STAGES}."
        elif probability is not None and (element.phases > 1 or element.transient):
            yield "has a probability, so it can neither have phases nor be transient."
        elif element.phases > 1 and element.transient:
            yield "is transient, so it cannot have phases."
    if isinstance(element, Gate):
        count = len(element.children)
        if element.kind is Kind.VOTE and count and not 1 <= element.threshold <= count:
            yield f"is a vote of {element.threshold} out of {count}. The threshold must lie between 1 and {count}."
        is_positive = element.delay > 0 and 1 / element.delay < math.inf
        if element.kind is Kind.DELAY and element.fixed and not is_positive:
            yield f"has the grace {element.delay:g}, which must be above 0."
        elif element.kind is Kind.DELAY and not (is_positive and (element.fixed or element.delay < math.inf)):
            yield f"has the mean delay {element.delay:g}, which must be finite and above 0."
    if isinstance(element, BasicEvent):
        yield from _mistakes_in_timing(element)


def _mistakes_in_timing(event: BasicEvent) -> Iterator[str]:
    if event.wear and (event.probability is not None or event.phases > 1 or event.transient):
        yield "wears out, so it can have neither a probability nor phases, and cannot be transient."
    if event.fixed_repair and len({event.repair, *(each.rate for each in event.conditional_repairs)} - {0.0}) > 1:
        yield "has a fixed time to repair, so it cannot have a second time to repair."
    elif event.fixed_repair and event.repair and event.conditional_repairs:
        yield "has a fixed time to repair, so its repair either waits for a report or does not."
    if event.inspection and event.phases > 1:
        yield "has phases, so it cannot be inspected. Give it a Weibull law instead."


def _repeats(names: Sequence[str], role: str) -> Iterator[str]:
    if len(set(names)) < len(names):
        for name, count in Counter(names).items():
            if count > 1:
                yield f"lists the {role} {quoted(name)} {'twice' if count == 2 else f'{count} times'}."


def _quantities(element: Element) -> list[tuple[str, float]]:
    match element:
        case BasicEvent():
            own = [("failure rate", element.rate), ("dormancy", element.dormancy), ("repair rate", element.repair)]
            own.append(("period of inspection", element.inspection))
            return own + [("repair rate", repair.rate) for repair in element.conditional_repairs]
        case Dependency() if element.factor is not None:
            return [("factor", element.factor)]
        case Monitor():
            return [("detection rate", element.rate), ("rate of false alarms", (element.false_alarms or (0.0,))[0])]
    return []


def _check_shorthand(tree: FaultTree, findings: Findings) -> None:
    forced = {name for each in tree.dependencies if each.factor is None for name in each.dependents}
    restorers = Counter(name for each in tree.with_effect(Effect.REPAIRS) for name in each.dependents)
    for event in tree.events:
        if event.phases > 1 and event.repairable and event.name in forced:
            message = (
                "has phases and a repair, and is the dependent of an FDEP. These three together are not supported."
            )
            findings.error(event.line, f"{quoted(event.name)} {message}")
        if restorers.get(event.name, 0) > _MOST_RESTORERS:
            findings.error(event.line, f"{quoted(event.name)} has more than {_MOST_RESTORERS} repair dependencies.")


def _check_fixed_reports(tree: FaultTree, findings: Findings) -> None:
    fixed = {name: each.name for each in tree.monitors if each.fixed for name in each.watched}
    for monitor in tree.monitors:
        for name in monitor.watched if monitor.rate and not monitor.fixed else ():
            if name in fixed:
                findings.error(
                    monitor.line,
                    f"{quoted(monitor.name)} reports {quoted(name)} after a mean time, and {quoted(fixed[name])} after "
                    "a fixed one. The slow monitors of one node must all be of one sort.",
                )


def _check_products(tree: FaultTree, findings: Findings) -> None:
    """Report the events whose rates overflow once their factors are applied or their repair rates are added."""
    highest = {
        event.name: event.rate * max(event.dormancy, 1.0) * max(event.phase_factors, default=1.0)
        for event in tree.events
    }
    for dependency in tree.dependencies:
        for name in dependency.dependents:
            highest[name] *= max(dependency.factor or 1.0, 1.0)
    for event in tree.events:
        if highest[event.name] == math.inf:
            findings.error(event.line, f"The failure rate of {quoted(event.name)} is not finite with its factors.")
        if any(event.repair + each.rate == math.inf for each in event.conditional_repairs):
            findings.error(event.line, f"The repair rates of {quoted(event.name)} have no finite sum.")


def _check_cycles(tree: FaultTree, findings: Findings) -> None:
    children = {gate.name: gate.children for gate in tree.gates}
    order = {name: index for index, name in enumerate(tree.nodes)}
    loops = cyclic_components(children)
    for component in loops:
        cycle = _cycle_through(min(component, key=order.__getitem__), component, children)
        findings.error(tree.nodes[cycle[0]].line, f"{quoted(cycle[0])} lies below itself, on the cycle {_path(cycle)}.")

    pors = {gate.name for gate in tree.gates if gate.kind is Kind.POR}.difference(*loops)
    if not pors or not tree.dependencies:
        return
    inputs = status_inputs(tree)
    for component in cyclic_components(inputs):
        for index, name in enumerate(sorted(component & pors, key=order.__getitem__)):
            # One search for each component keeps this linear.
            path = "" if index else f": {_path(_cycle_through(name, component, inputs))}"
            findings.error(
                tree.nodes[name].line,
                f"The POR {quoted(name)} lies on a cycle through an FDEP{path}.\n"
                "  A POR can work again when a further child fails, so its status there is not defined.",
            )


def _cycle_through(start: str, component: set[str], successors: Mapping[str, Sequence[str]]) -> list[str]:
    """Return a shortest path from `start` back to it, with `start` at both ends."""
    previous: dict[str, str] = {}
    queue = [start]
    for name in queue:
        for each in successors[name]:
            if each in component and each not in previous:
                previous[each] = name
                queue.append(each)
    backwards = [start, previous[start]]
    while backwards[-1] != start:
        backwards.append(previous[backwards[-1]])
    return backwards[::-1]


def _path(names: list[str]) -> str:
    steps = [quoted(name) for name in names]
    if len(steps) > _LONGEST_CYCLE_SHOWN:
        steps[_LONGEST_CYCLE_SHOWN - 3 : -2] = [f"({len(steps) - _LONGEST_CYCLE_SHOWN + 1} more)"]
    return " -> ".join(steps)


def _warn(tree: FaultTree, findings: Findings, judged: Collection[str]) -> None:
    influential = influential_nodes(tree, judged)
    idle = [node for name, node in tree.nodes.items() if name not in influential]
    findings.warn_about(idle, "{} cannot affect the top.")
    warn_of_operations(tree, findings)
    findings.warn_about(
        [event for event in tree.events if event.dormancy > 1],
        "The dormancy of {} is above 1, which makes failure more likely while dormant than while active.",
    )
    if tree.monitors:
        watched = {name for monitor in tree.monitors for name in monitor.watched}
        findings.warn_about(
            [
                event
                for event in tree.events
                if not all(watched.issuperset(repair.observations) for repair in event.conditional_repairs)
            ],
            "A conditional repair of {} waits for a node that no monitor watches.",
        )


def check_capacity(tree: FaultTree) -> None:
    """Raise ModelError if a tree exceeds a limit of `capacity`. The tree need not be well-formed."""
    stages = sum(event.phases - 1 for event in tree.events if 1 < event.phases <= capacity.MOST_STAGES)
    if len(tree.elements) + stages > capacity.MOST_ELEMENTS:
        raise capacity.too_many(tree.source)
    for element in tree.elements:
        if _width(element) > capacity.WIDEST:
            raise capacity.too_wide(tree.source, element.line, quoted(element.name))
    depths = {"gates": (tree.gates, capacity.DEEPEST), "spare gates": (tree.spare_gates, capacity.DEEPEST_SPARES)}
    for sort, (gates, deepest) in depths.items():
        if len(gates) > deepest and (gate := _first_above(tree, gates, deepest)):
            raise capacity.too_deep(tree.source, gate.line, f"From {quoted(gate.name)} down, {sort}", deepest)


def _width(element: Element) -> int:
    if isinstance(element, BasicEvent):
        return sum(len(repair.observations) for repair in element.conditional_repairs)
    if isinstance(element, Gate):
        return len(element.children)
    return 1 + len(element.dependents) if isinstance(element, Dependency) else len(element.watched + element.faults)


def _first_above(tree: FaultTree, gates: Iterable[Gate], deepest: int) -> Gate | None:
    """Return a gate that starts a path with more than `deepest` of these gates, if there is one."""
    counted, children = {gate.name: gate for gate in gates}, {gate.name: gate.children for gate in tree.gates}
    depth: dict[str, int] = {}
    for name in topological_order(children):
        depth[name] = (name in counted) + max((depth.get(child, 0) for child in children[name]), default=0)
        if depth[name] > deepest:
            return counted[name]
    return None
