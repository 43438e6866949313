"""Two hashes that tie a saved strategy to its tree: one of the structure, one of the numbers.

Users' files hold these for ever, so the canonical form below must never change. A new sort of element gets a new sort
of record, and leaves the hashes of trees without it as they are.

A hash is the SHA-256, in hex, of ASCII lines that each end in a line feed: a header, then the records in byte order.
A record is a JSON array without spaces, with non-ASCII characters as \\uXXXX in lower case. {x} is a list sorted by
code point. A number is a string, that of `float.hex`, with -0 as 0.

Header `fdir-structure-1`:

    ["top", name]
    ["event", name, "timed" | "drawn" | "drawn_once"]
    ["and" | "or" | "sand" | "mutex" | "delay", name, {children}]
    ["vote", name, {children}, threshold as an integer]
    ["spare" | "seq", name, children]
    ["pand" | "por", name, children, inclusive as true or false]
    ["fdep" | "rdep", name, trigger, {dependents}]
    ["repairs" | "draws" | "judges", name, trigger, {dependents}]    of the tree as `expansion` leaves it
    ["monitor", name, {watched}, {faults}]
    ["phased", name, children, the numbers of its phases]
    ["phase", name, its number]
    ["command", name, {cleared}, {revealed}, {held}]                  beside its record as an event
    ["switch-over", name, the spare gate]                             likewise

Header `fdir-rates-1`:

    ["event", name, rate, dormancy, repair, probability or null]
    ["repair", the event's name, rate, {observations}]       for each conditional repair
    ["delay", name, mean delay]
    ["rdep", name, factor]
    ["monitor", name, {watched}, {faults}, rate]             monitors may share a name
    ["wear", name, "weibull" | "lognormal", shape, share of the rate that is constant]
    ["fixed", name]                                          a fixed repair, delay or report
    ["inspection", name, period]
    ["by phase", name, factors, the numbers of the phases in which it is off]
    ["phase", name, start]
    ["success", name, probability]                           of a command, whose repair rate is 1 over its time
    ["coverage", name, {watched}, probability]               if it is below 1
    ["false alarms", name, {watched}, rate, mean time]
    ["service", name, weight]

File order is in neither. It ranks rivals under the fixed order, but a saved strategy names each of its actions.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Iterator, Sequence

from nddft.model import FaultTree, Gate, Kind

_Record = Sequence[object]


def structure_hash(tree: FaultTree) -> str:
    """Return the hash of everything but rates, dormancies, probabilities, factors, delays and repair."""
    return _digest("fdir-structure-1", _structure(tree))


def rates_hash(tree: FaultTree) -> str:
    """Return the hash of the rates, dormancies, probabilities, factors, delays and repairs, conditional ones too."""
    return _digest("fdir-rates-1", _rates(tree))


def _structure(tree: FaultTree) -> Iterator[_Record]:
    yield ["top", tree.top]
    for event in tree.events:
        drawn = "drawn_once" if event.drawn_once else "drawn"
        yield ["event", event.name, "timed" if event.probability is None else drawn]
    for gate in tree.gates:
        yield [gate.kind.value, gate.name, *_shape(gate)]
    for each in tree.dependencies:
        sort = each.effect.value if each.effect else "fdep" if each.factor is None else "rdep"
        yield [sort, each.name, each.trigger, sorted(each.dependents)]
    for monitor in tree.monitors:
        yield ["monitor", monitor.name, sorted(monitor.watched), sorted(monitor.faults)]
    yield from (["phase", phase.name, number] for number, phase in enumerate(tree.phases))
    for name, command in tree.commands.items():
        yield ["command", name, sorted(command.clears), sorted(command.reveals), sorted(command.holds)]
    yield from (["switch-over", name, gate] for gate, name in tree.switch_overs.items())


def _shape(gate: Gate) -> _Record:
    match gate.kind:
        case Kind.AND | Kind.OR | Kind.SAND | Kind.MUTEX | Kind.DELAY:
            return [sorted(gate.children)]
        case Kind.VOTE:
            return [sorted(gate.children), gate.threshold]
        case Kind.SPARE | Kind.SEQ | Kind.SEEN | Kind.MIRROR:
            return [gate.children]
        case Kind.PAND | Kind.POR:
            return [gate.children, gate.inclusive]
        case Kind.PHASED:
            return [gate.children, gate.during]


def _rates(tree: FaultTree) -> Iterator[_Record]:
    for event in tree.events:
        probability = None if event.probability is None else _number(event.probability)
        yield ["event", event.name, _number(event.rate), _number(event.dormancy), _number(event.repair), probability]
        for repair in event.conditional_repairs:
            yield ["repair", event.name, _number(repair.rate), sorted(repair.observations)]
    for gate in tree.gates:
        if gate.kind is Kind.DELAY:
            yield ["delay", gate.name, _number(gate.delay)]
    for dependency in tree.dependencies:
        if dependency.factor is not None:
            yield ["rdep", dependency.name, _number(dependency.factor)]
    for monitor in tree.monitors:
        yield ["monitor", monitor.name, sorted(monitor.watched), sorted(monitor.faults), _number(monitor.rate)]
        if monitor.coverage < 1:
            yield ["coverage", monitor.name, sorted(monitor.watched), _number(monitor.coverage)]
        if monitor.false_alarms:
            yield ["false alarms", monitor.name, sorted(monitor.watched), *map(_number, monitor.false_alarms)]
    yield from (["success", name, _number(command.success)] for name, command in tree.commands.items())
    yield from (["service", name, _number(weight)] for name, weight in tree.service)
    yield from _timing(tree)


def _timing(tree: FaultTree) -> Iterator[_Record]:
    for event in tree.events:
        if event.wear:
            yield ["wear", event.name, event.wear.family, _number(event.wear.shape), _number(event.wear.constant)]
        if event.inspection:
            yield ["inspection", event.name, _number(event.inspection)]
        if event.phase_factors or event.off:
            yield ["by phase", event.name, list(map(_number, event.phase_factors)), event.off]
    yield from (["fixed", event.name] for event in tree.events if event.fixed_repair)
    yield from (["fixed", gate.name] for gate in tree.gates if gate.fixed)
    yield from (["fixed", monitor.name] for monitor in tree.monitors if monitor.fixed)
    yield from (["phase", phase.name, _number(phase.start)] for phase in tree.phases)


def _number(value: float) -> str:
    return (float(value) + 0.0).hex()


def _digest(header: str, records: Iterable[_Record]) -> str:
    lines = [header, *sorted(json.dumps(record, separators=(",", ":")) for record in records)]
    return hashlib.sha256("".join(f"{line}\n" for line in lines).encode("ascii")).hexdigest()
