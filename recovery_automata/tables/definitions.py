"""What a table says about itself and about the tree, so that it can stand without one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from nddft.io.quoting import quoted
from nddft.io.sheets.cells import Cell
from recovery_automata.file_format.logic import unknown_phases
from recovery_automata.network import Event, operation_event
from recovery_automata.origin import NOT_EVALUATED, Origin
from recovery_automata.recovery_kinds import RECOVERIES
from recovery_automata.tables import END, VERSION, phrases
from recovery_automata.tables.cell_parser import CellParser
from recovery_automata.tables.elements import parse_element

_EXAMPLE = "gate G has primary A and spares B, C; event A is timed and takes down B; otherwise the fixed order"
_KINDS: dict[str, Literal["timed", "drawn", "delay", "epoch", "seen", "monitor"]] = {
    "timed": "timed",
    "drawn": "drawn",
    "a delay": "delay",
    "an epoch": "epoch",
    "seen": "seen",
    "a monitor": "monitor",
}
JOINT_INPUTS = "what comes together is one input"
# The definitions that are a fixed phrase, each with the setting that it makes and the value of that.
SETTINGS: dict[str, tuple[str, object]] = {
    "otherwise the fixed order": ("exceptions_only", True),
    "reports outside the model go to the fixed order": ("expects", "model"),
    "nothing is repaired": ("expects", "failures"),
    "only the fixed order after the top has failed": ("ends_at_loss", True),
    "the safety net is on": ("safety_net", True),
    "the safety net is off": ("safety_net", False),
    "no failed spare is claimed": ("parks", False),
    JOINT_INPUTS: ("joint_inputs", True),
    "times are in hours": ("time_unit", "h"),
    END: ("end", True),
    **{f"recovery is {kind}": ("recovery", kind) for kind in RECOVERIES},
    **{f"observation is {kind}": ("observation", kind) for kind in ("full", "partial")},
}


class MachineDefinition(NamedTuple):
    """What a machine has beside its rows. It need not move all its `gates`, nor answer all that it `reads`."""

    gates: tuple[str, ...] = ()
    reads: tuple[str, ...] = ()
    rearranges: bool = False
    rescues: str | None = None
    commands: tuple[str, ...] = ()


@dataclass
class TableDefinitions:
    """What the column "definition" of a table says. All but the settings come with their cells."""

    events: dict[str, tuple[Event, Cell]] = field(default_factory=dict)
    gates: dict[str, tuple[tuple[str, ...], Cell]] = field(default_factory=dict)
    units: dict[str, tuple[tuple[int, tuple[str, ...]], Cell]] = field(default_factory=dict)  # so many of these fail it
    machines: dict[str, tuple[MachineDefinition, Cell]] = field(default_factory=dict)
    elements: list[tuple[dict[str, Any], Cell]] = field(default_factory=list)  # of the logic, as in a strategy file
    settings: dict[str, Any] = field(default_factory=dict)
    with_units: list[Cell] = field(default_factory=list)  # the definitions in which a time has a unit

    @property
    def stand_alone(self) -> bool:
        """Whether the table has its own names, and so needs no tree."""
        return self.lists_names or bool(self.elements)

    @property
    def lists_names(self) -> bool:
        """Whether the table defines gates, or events other than epochs."""
        return bool(self.gates) or any(event.kind != "epoch" for event, _ in self.events.values())

    @property
    def exceptions_only(self) -> bool:
        """Whether the fixed order answers wherever the table does not."""
        return "exceptions_only" in self.settings

    @property
    def cut_short(self) -> bool:
        """Whether the table lacks the closing definition that its version requires."""
        return self.settings.get("version", 1) > 1 and "end" not in self.settings

    @property
    def partial(self) -> bool:
        """Whether the table is for partial observation, by its setting or by the kinds of its events."""
        return self.settings.get("observation") == "partial" or any(
            event.kind in ("seen", "monitor") for event, _ in self.events.values()
        )

    def read(self, cell: Cell) -> None:
        """Add the definition in a cell. Raises ModelError."""
        words = CellParser(cell, _EXAMPLE)
        subject = words.take("element", *_PARSERS)
        if subject == "element":
            self.elements.append((words.end(parse_element(words)), cell))
        elif subject:
            name = phrases.label(replace(cell, text=words.name())) if subject == "machine" else words.name()
            known: dict[str, Any] = getattr(self, f"{subject}s")
            if name in known:
                words.reject(f"defines {quoted(name)} again, after line {known[name][1].line}.")
            known[name] = words.end(_PARSERS[subject](words, name)), cell
            self.with_units += [cell] * words.has_unit
        else:
            key, value = words.end(_setting(words))
            if self.settings.setdefault(key, value) != value:
                words.reject("contradicts an earlier definition.")

    def origin(self, table: str) -> Origin:
        """Return the origin that the definitions state. If they name no tree, the file name `table` is the source."""
        top, source, *hashes = self.settings.get("tree", ("", table, "", ""))
        unit = self.settings.get("time_unit")
        return Origin(source, top, hashes[0], hashes[1], None, None, None, NOT_EVALUATED, "", time_unit=unit)

    def problems(self) -> Iterator[str]:
        """Yield a message for each definition that does not fit the others."""
        partial = self.partial
        units = {*self.events, *(child for children, _ in self.gates.values() for child in children)}
        for name, (_, cell) in self.units.items():
            if name in self.events or name in self.gates or partial or not self.lists_names:
                yield cell.problem("defines a unit, which needs a name of its own and defined events without monitors.")
            elif self.elements:
                yield cell.problem("defines a unit beside the elements of the logic. Make it one of those.")
        for _, cell in self.elements[:1] if partial else ():
            yield cell.problem("defines the logic of a tree, which a table for monitors cannot have.")
        for record, cell in self.elements:
            for problem in unknown_phases(self.settings.get("phases", ()), [record]):
                yield cell.problem(f'does not fit the definition "the phases are". {problem}')
        for event, cell in self.events.values():
            if event.takes:
                yield from map(cell.problem, self._operation_problems(event))
            elif (event.kind in ("seen", "monitor")) != partial:
                yield cell.problem('defines an event that no monitor reports. Write "is seen" or "is a monitor".')
            for name in event.takes_down:
                if name not in units:
                    yield cell.problem(f"names {quoted(name)}, which is neither an event nor a gate's child.")

    def _operation_problems(self, event: Event) -> Iterator[str]:
        if not (self.partial or (self.elements and "top" in self.settings)):
            yield f"defines a {event.kind}, which without monitors needs the elements of the logic, and its top."
        if event.name in self.gates or any(event.name in children for children, _ in self.gates.values()):
            yield f"gives a {event.kind} the name of a spare gate or its child."
        if event.gate and event.gate not in self.gates:
            yield f"names {quoted(event.gate)}, which is no spare gate."
        elif event.gate and sum(each.gate == event.gate for each, _ in self.events.values()) > 1:
            yield f"is not the only switch-over of {quoted(event.gate)}."


def _event(words: CellParser, name: str) -> Event:
    if operation := words.take("is a command", "is a switch-over of"):
        gate = words.name() if operation.endswith("of") else None
        words.expect("that takes")
        takes = words.duration()
        return operation_event(name, takes, gate, words.duration() if words.take("and at most") else None)
    kind = words.choice(_KINDS, " or ".join(map(quoted, _KINDS))) if words.take("is") else "timed"
    if kind == "epoch":
        words.expect("at")
        return Event(name, kind, at=words.time())
    takes_down = kind not in ("seen", "monitor") and words.take("and takes down", "takes down")
    return Event(name, kind, tuple(words.sequence(words.name, ",", "and")) if takes_down else ())


def _unit(words: CellParser, _: str) -> tuple[int, tuple[str, ...]]:
    words.expect("fails with")
    count = words.name().casefold()
    words.expect("of")
    inputs = tuple(words.sequence(words.name, ",", "and"))
    counts = {"any": 1, "all": len(inputs)} | {str(each + 1): each + 1 for each in range(len(inputs))}
    if count not in counts or len(set(inputs)) < len(inputs):
        words.reject(f'needs "any", "all" or a number up to {len(inputs)}, and each name once.')
    return counts[count], inputs


def _children(words: CellParser, _: str) -> tuple[str, ...]:
    words.expect("has primary")
    children = [words.name()]
    if words.take("and spares", "and spare"):
        children += words.sequence(words.name, ",", "and")
    if len(set(children)) < len(children):
        words.reject("lists a child twice.")
    return tuple(children)


def _machine(words: CellParser, _: str) -> MachineDefinition:
    gates, commands, reads = (
        tuple(dict.fromkeys(words.sequence(words.name, ","))) if words.take(verb, f"and {verb}") else ()
        for verb in ("switches", "starts", "reads")
    )
    rearranges = bool(words.take("rearranges", "and rearranges"))
    return MachineDefinition(gates, reads, rearranges, words.take("rescues", "and rescues") and words.name(), commands)


_PARSERS = {"event": _event, "gate": _children, "unit": _unit, "machine": _machine}


def _setting(words: CellParser) -> tuple[str, object]:
    if words.take("format version"):
        if (version := words.name()) not in map(str, range(1, VERSION + 1)):
            words.reject(f"has version {quoted(version)}, and this fdir reads up to version {VERSION}. Upgrade fdir.")
        return "version", int(version)
    if phrase := words.take(*SETTINGS):
        return SETTINGS[phrase]
    if words.take("recovery is"):
        words.refuse(" or ".join(map(quoted, RECOVERIES)))
    if words.take("the top is"):
        return "top", words.name()
    if words.take("the phases are"):
        return "phases", tuple(words.sequence(words.name, ","))
    if words.take("times count from the age of"):
        return "age", words.time()
    if not words.take("tree"):
        words.refuse('"gate", "event", "machine", "recovery is", "otherwise the fixed order" or another definition')
    top = words.name()
    return "tree", (top, *(words.expect(link) and words.name() for link in ("in", "has structure", "and rates")))
