"""The statements that start with the name of a phase: its start and top, its factors, and what is off in it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from nddft.capacity import MOST_PHASES
from nddft.features import SHORTHAND, element_features
from nddft.findings import Findings
from nddft.formats.galileo.elements import ElementReader
from nddft.formats.galileo.keywords import OF_PHASES
from nddft.formats.galileo.lexer import Token
from nddft.formats.galileo.numbers import format_number
from nddft.io.quoting import quoted
from nddft.io.spelling import Speller
from nddft.lowering.phases import PhasePlan
from nddft.model import BasicEvent, Element, FaultTree, Gate, Kind, Phase


def is_about_a_phase(statement: list[Token]) -> bool:
    """Return whether a statement defines a phase, or says what events do in one."""
    if len(statement) < 2 or statement[0].value is not None:
        return False
    return statement[1].word in OF_PHASES and (statement[1].value is None) == (statement[1].word != "factor")


class PhaseReader:
    """The reader of all statements about the phases of one tree, which reports their mistakes to `findings`."""

    def __init__(self, tree: FaultTree, reader: ElementReader, findings: Findings) -> None:
        self._tree, self._reader, self._findings = tree, reader, findings
        self._elements = {each.name: each for each in reversed(tree.elements)}
        self._speller = Speller(tree.nodes)
        self._phases: dict[str, Phase] = {}
        self._tops: list[str] = []
        self._factors = defaultdict[str, dict[int, float]](dict)
        self._off = defaultdict[str, list[int]](list)

    def read(self, statements: list[list[Token]]) -> PhasePlan:
        """Return the plan of the tree, whose events then have their factors."""
        for name, keyword, *operands in statements:
            if keyword.word == "phase":
                self._define(name, operands)
        numbers = {name: number for number, name in enumerate(self._phases)}
        speller = Speller(numbers)
        for name, keyword, *operands in (each for each in statements if each[1].word != "phase"):
            if name.text in numbers:
                self._apply(name, numbers[name.text], keyword, operands)
            else:
                self._error(name, f"is no phase, so it cannot have {keyword.shown}.{speller.hint(name.text)}")
        for element in self._tree.elements:
            for feature in SHORTHAND.intersection(element_features(element)):
                message = f"{quoted(element.name)} {feature}, which is not supported in a tree with phases."
                self._findings.error(element.line, message)
        tree = replace(self._tree, elements=tuple(map(self._with_factors, self._tree.elements)))
        return PhasePlan(tree, tuple(self._phases.values()), tuple(self._tops), dict(self._off))

    def _define(self, name: Token, operands: list[Token]) -> None:
        if name.text in self._phases:
            return self._error(name, "is defined twice.")
        if len(self._phases) == MOST_PHASES:
            self._error(name, f"is one phase too many. A tree may have {MOST_PHASES}.")
            self._findings.raise_errors()
        if name.text in self._elements or not name.text.strip():
            self._error(name, "is a phase, so it needs a name that no element has.")
        start, before = 0.0, next(reversed(self._phases.values()), None)
        given = next((each for each in operands if each.word == "start" and each.value is not None), None)
        if given is None:
            self._error(name, "needs the time at which it starts, as in: phase start=100.")
        elif (start := self._reader.number(name, given)) and before is None:
            self._error(name, "is the first phase, so it needs start=0.")
        elif before and start <= before.start:
            self._error(name, f"must start later than {quoted(before.name)}, the phase before it.")
        tops = self._reader.names(name, [each for each in operands if each is not given])
        if len(tops) > 1:
            self._error(name, f"has one top, but {quoted(tops[1])} follows {quoted(tops[0])}.")
        self._phases[name.text] = Phase(name.text, start)
        return self._tops.append(tops[0] if tops and self._is_top(name, tops[0]) else self._tree.top)

    def _is_top(self, name: Token, top: str) -> bool:
        node = self._tree.nodes.get(top)
        if node is None or (isinstance(node, Gate) and node.kind is Kind.MUTEX):
            fault = "never fails itself." if top in self._elements else f"is not defined.{self._speller.hint(top)}"
            self._error(name, f"has the top {quoted(top)}, which {fault}")
            return False
        return True

    def _apply(self, name: Token, phase: int, keyword: Token, operands: list[Token]) -> None:
        factor = None if keyword.value is None else self._reader.number(name, keyword)
        if factor is not None and factor < 0:
            self._error(name, f"has {keyword.shown}, which must not be negative.")
        if not operands:
            self._error(name, f"needs at least one basic event after {keyword.shown}.")
        for listed in self._reader.names(name, operands):
            event = self._elements.get(listed)
            if not isinstance(event, BasicEvent):
                fault = "is no basic event." if event else f"is not defined.{self._speller.hint(listed)}"
                self._error(name, f"lists {quoted(listed)}, which {fault}")
            elif event.is_operation:
                self._error(name, f"lists {quoted(listed)}, which is started by an action in every phase alike.")
            elif phase in (self._off if factor is None else self._factors).get(listed, ()):
                self._error(name, f"lists {quoted(listed)} twice {'as off' if factor is None else 'with a factor'}.")
            elif factor is None:
                self._off[listed].append(phase)
            elif event.probability is not None:
                self._error(name, f"lists {quoted(listed)}, to whose probability no factor applies.")
            else:
                self._factors[listed][phase] = factor

    def _with_factors(self, element: Element) -> Element:
        given = self._factors.get(element.name, {})
        if not isinstance(element, BasicEvent) or set(given.values()) <= {1.0}:
            return element
        return replace(element, phase_factors=tuple(given.get(phase, 1.0) for phase in range(len(self._phases))))

    def _error(self, name: Token, message: str) -> None:
        self._findings.error(name.line, f"{quoted(name.text)} {message}")


def phase_statements(plan: PhasePlan) -> Iterator[tuple[str, str, list[str]]]:
    """Yield the statements about the phases, each as the phase, the keyword with its value, and the names after it."""
    for number, (phase, top) in enumerate(zip(plan.phases, plan.tops, strict=True)):
        yield phase.name, f"phase start={format_number(phase.start)}", [top]
        events = defaultdict[str, list[str]](list)
        for event in plan.tree.events:
            if event.phase_factors and event.phase_factors[number] != 1:
                events[f"factor={format_number(event.phase_factors[number])}"].append(event.name)
            if number in plan.off.get(event.name, ()):
                events["off"].append(event.name)
        yield from ((phase.name, keyword, names) for keyword, names in events.items())
