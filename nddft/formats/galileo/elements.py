"""From one statement to one element.

A faulty statement still gives an element, as near to what was meant as can be told. So its name is defined, and one
mistake makes one message.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

from nddft.findings import Findings
from nddft.formats.galileo import keywords
from nddft.formats.galileo.dialects import DEFAULT, STORM, Dialect
from nddft.formats.galileo.lexer import Token
from nddft.formats.galileo.numbers import parse_number
from nddft.formats.galileo.parameters import Parameters
from nddft.formats.wear import STORM_KEYS, WearFigures, from_storm
from nddft.io.quoting import quoted
from nddft.io.spelling import Speller
from nddft.model import (
    BasicEvent,
    Command,
    ConditionalRepair,
    Dependency,
    Effect,
    Element,
    FalseAlarms,
    Gate,
    Kind,
    Monitor,
    WearLaw,
)

_STAND_IN = 1.0  # for a number that cannot be read: it is in range everywhere
_LAWS = "Give shape= and scale= for a Weibull law, or sigma= and median= for a log-normal one."
_AMBIGUOUS = {
    "weibull": "has rate=, which can mean the scale of its Weibull law, as in Storm, or 1 over the scale.\n"
    "  Write scale=TIME, or pass --dialect storm.",
    "lognormal": "has mean= and stddev=, which can be those of its life or, as in Storm, those of the logarithm.\n"
    "  Write sigma= and median=, or pass --dialect storm.",
}


@dataclass(frozen=True)
class ParsedStatement:
    """An element, and what its statement says that only matters once the whole tree is known."""

    element: Element
    keyword: str = ""
    vote_size: int | None = None  # the N of KofN
    lacks_dormancy: bool = False


class ElementReader:
    """The reader of single statements, which reports their mistakes to `findings`."""

    def __init__(self, dialect: Dialect, findings: Findings, parameters: Parameters) -> None:
        self._dialect = dialect
        self._parameters = parameters
        self._findings = findings
        self._keywords = Speller(keywords.KEYWORDS)
        self._attributes = Speller(keywords.SUPPORTED)

    def read(self, statement: list[Token]) -> ParsedStatement:
        """Return the element that a statement defines, or a stand-in if the statement is faulty."""
        name, *rest = statement
        if not rest or not rest[0].word:
            self._error(name, name, "needs a gate keyword, such as and, or, wsp, or an attribute, such as lambda=.")
            return self._stand_in(name, rest)
        head, *operands = rest
        if head.word in keywords.WITH_VALUE or (head.value is None and keywords.is_keyword(head.word)):
            if head.word in keywords.MONITORS:
                return ParsedStatement(self._monitor(name, operands))
            if head.word in keywords.OPERATIONS:
                return ParsedStatement(self._operation(name, head, operands))
            if head.word in ("fdep", "rdep", "pdep"):
                return ParsedStatement(self._dependency(name, head, operands))
            return self._gate(name, head, operands)
        if head.value is not None or head.word in keywords.ATTRIBUTES:
            return self._event(name, rest)
        self._error(name, head, f"has the unknown keyword {head.shown}.{self._keywords.hint(head.word)}")
        return self._stand_in(name, operands)

    def _stand_in(self, name: Token, operands: list[Token]) -> ParsedStatement:
        # Only quoted tokens are sure to be names.
        children = tuple(token.text for token in operands if not token.word)
        return ParsedStatement(
            Gate(name.text, Kind.OR, children, line=name.line) if children else BasicEvent(name.text, line=name.line)
        )

    def _gate(self, name: Token, head: Token, operands: list[Token]) -> ParsedStatement:
        children = self.names(name, operands)
        size = None
        if vote := keywords.VOTE.fullmatch(head.word):
            gate = Gate(name.text, Kind.VOTE, children, threshold=int(vote[1] or vote[3]), line=name.line)
            size = int(vote[2]) if vote[2] else None
        elif head.word in keywords.PRIORITY:
            kind, ties = keywords.PRIORITY[head.word]
            inclusive = self._dialect.inclusive if ties is None else ties
            gate = Gate(name.text, kind, children, inclusive=inclusive, line=name.line)
        elif head.word in keywords.DELAYS:
            fixed, is_grace, delay = head.word == "grace", head.word != "delay", self._delay(name, head)
            gate = Gate(name.text, Kind.DELAY, children, delay=delay, line=name.line, fixed=fixed, is_grace=is_grace)
        else:
            gate = Gate(name.text, keywords.PLAIN[head.word], children, line=name.line)
        return ParsedStatement(gate, head.word, vote_size=size)

    def _delay(self, name: Token, head: Token) -> float:
        if head.value is None:
            what = "its deadline" if head.word == "grace" else "its mean delay"
            self._error(name, head, f"needs {what}, as in {head.text}=0.5.")
            return _STAND_IN
        return math.inf if (head.word, head.value.lower()) == ("grace", keywords.FOREVER) else self.number(name, head)

    def _dependency(self, name: Token, head: Token, operands: list[Token]) -> Element:
        factor = probability = effect = None
        if head.word == "pdep":
            if head.value is None:
                self._error(name, head, "needs its probability, as in pdep=0.2.")
            probability = _STAND_IN if head.value is None else self.number(name, head)
        elif head.word == "rdep":
            if head.value is None and operands and operands[0].word == "ratefactor" and operands[0].value is not None:
                head, *operands = operands
            if head.value is None and self._dialect is STORM:
                effect = Effect.REPAIRS
            elif head.value is None:
                self._error(name, head, self._rdep_without_factor())
            factor = 1.0 if head.value is None else self.number(name, head)
        names = self.names(name, operands)
        if not names:
            self._error(name, head, "needs a trigger and at least one dependent.")
            return BasicEvent(name.text, line=name.line)
        return Dependency(name.text, names[0], names[1:], factor, name.line, effect, probability)

    def _rdep_without_factor(self) -> str:
        if self._dialect is DEFAULT:
            return (
                "is an rdep without a factor, which can mean a rate dependency or a repair dependency.\n"
                "  For a rate dependency write rdep=FACTOR. For a repair dependency pass --dialect storm."
            )
        return "is a rate dependency without a factor. Write rdep=FACTOR."

    def _options(
        self, name: Token, operands: list[Token], keys: Collection[str]
    ) -> tuple[dict[str, Token], list[Token]]:
        """Return the attributes with these keys, wherever they stand, and the other operands."""
        found: dict[str, Token] = {}
        others = []
        for token in operands:
            if token.value is None or token.word not in keys:
                others.append(token)
            elif found.setdefault(token.word, token) is not token:
                self._error(name, token, f"has {token.text}= twice.")
        return found, others

    def _operation(self, name: Token, head: Token, operands: list[Token]) -> BasicEvent:
        is_command = head.word == "command"
        options, operands = self._options(name, operands, ("takes", "success") if is_command else ("takes",))
        if "takes" not in options:
            self._error(name, head, f"needs the mean time for which it runs, as in: {head.text} takes=0.5.")
        rate = 1 / self._time(name, options["takes"]) if "takes" in options else _STAND_IN
        if not is_command:
            if len(gates := self.names(name, operands)) != 1:
                self._error(name, head, "needs the name of one spare gate, whose moves start it.")
            return BasicEvent(name.text, repair=rate, line=name.line, switch_over_of=gates[0] if gates else None)
        lists: dict[str, list[Token]] = {key: [] for key in keywords.EFFECTS}
        stray = current = list[Token]()
        for token in operands:
            if token.word in lists and token.value is None:
                current = lists[token.word]
            else:
                current.append(token)
        if stray:
            self._error(name, stray[0], f"has {stray[0].shown} where it needs clears, reveals or holds, then names.")
        clears, reveals, holds = (self.names(name, each) for each in lists.values())
        success = self.number(name, options["success"]) if "success" in options else 1.0
        return BasicEvent(name.text, repair=rate, line=name.line, command=Command(clears, reveals, holds, success))

    def _monitor(self, name: Token, operands: list[Token]) -> Monitor:
        options, operands = self._options(name, operands, keywords.OF_MONITORS)
        coverage, alarms = self.number(name, options["coverage"]) if "coverage" in options else 1.0, None
        if ("falsealarms" in options) != ("lasts" in options):
            self._error(name, name, "needs both the rate of its false alarms and their mean time: falseAlarms= lasts=.")
        elif "lasts" in options:
            alarms = FalseAlarms(self.number(name, options["falsealarms"]), self._time(name, options["lasts"]))
        alarms = alarms if alarms and alarms.rate else None
        for index, token in enumerate(operands):
            if token.word in ("obsrate", "obstime") and token.value is not None:
                watched, faults = self.names(name, operands[:index]), self.names(name, operands[index + 1 :])
                fixed = token.word == "obstime"
                rate = 1 / self._time(name, token) if fixed else self.number(name, token)
                return Monitor(name.text, watched, rate, faults, name.line, fixed, (), coverage, alarms)
        self._error(name, name, "needs obsRate= after the nodes that it watches; obsRate=0 reports at once.")
        return Monitor(name.text, self.names(name, operands), line=name.line)

    def _event(self, name: Token, tokens: list[Token]) -> ParsedStatement:
        values: dict[str, float] = {}
        repairs = []
        understood = True
        for attribute, following in _attributes(tokens):
            key = attribute.word
            if attribute.value is None:
                self._error(name, attribute, f'lacks the "=" after {attribute.text}.')
                values[key] = _STAND_IN
            elif key in ("repair", "repairtime") and (observations := _observations(following)) is not None:
                repairs.append(ConditionalRepair(self._value(name, attribute), observations))
            else:
                if following:
                    self._error(name, following[0], _stray(following[0], attribute))
                if key in values and not (key == "repair" and self._dialect.last_repair_counts):
                    self._error(name, attribute, f"has {key}= twice.")
                if key in keywords.SUPPORTED or self._is_neutral(name, attribute):
                    values[key] = self._value(name, attribute)
                else:
                    understood = False
        sorts_of_repair = {each.word for each in tokens if each.value is not None} & {"repair", "repairtime"}
        if len(sorts_of_repair) > 1:
            self._error(name, name, "has both repair= and repairTime=. Give one of them.")
        worn = [key for key in values if key in keywords.OF_WEAR]
        if "prob" in values and (other := "lambda" if "lambda" in values else next(iter(worn), None)):
            self._error(name, name, f"has both {other}= and prob=. Give one of them.")
            del values["prob"]
        elif "lambda" not in values and "prob" not in values and not worn and understood:
            self._error(name, name, "needs a failure rate (lambda=) or a probability (prob=).")
        if not (phases := values.get("phases", 1.0)).is_integer():
            self._error(name, name, f"has phases={phases:g}, which is not a whole number.")
        wear, rate = None, values.get("lambda", 0.0)
        if worn and rate >= 0 and understood:
            wear, rate = self._wear(name, {key: values[key] for key in worn}, rate)
            if self._dialect.storm_wear and values.get("dorm", 1.0) != 1:
                self._findings.warn(name.line, f"The dorm= of {quoted(name.text)} counts here, but not in Storm.")
        event = BasicEvent(
            name.text,
            rate=rate,
            dormancy=values.get("dorm", 1.0),
            repair=values.get("repair", values.get("repairtime", 0.0)),
            conditional_repairs=tuple(repairs),
            probability=values.get("prob"),
            drawn_once="prob" in values and self._dialect.draws_once,
            line=name.line,
            phases=int(phases) if phases.is_integer() else 1,
            wear=wear,
            fixed_repair=sorts_of_repair == {"repairtime"},
            inspection=values.get("inspection", 0.0),
        )
        return ParsedStatement(event, lacks_dormancy=understood and "dorm" not in values)

    def _value(self, name: Token, attribute: Token) -> float:
        """Return the number of an event's attribute, and for a time to repair its rate."""
        if attribute.word == "repairtime":
            return 1 / self._time(name, attribute)
        return self._time(name, attribute) if attribute.word == "inspection" else self.number(name, attribute)

    def _time(self, name: Token, attribute: Token) -> float:
        if (time := self.number(name, attribute)) > 1e-300:
            return time
        self._error(name, attribute, f"has {attribute.shown}, which must be above 0.")
        return _STAND_IN

    def _wear(self, name: Token, given: dict[str, float], rate: float) -> tuple[WearLaw | None, float]:
        """Return the law and the whole rate of an event, from its attributes of wear and its constant rate."""
        figures, problem = None, f"has {' and '.join(f'{key}=' for key in given)}. {_LAWS}"
        if given.keys() == {"rate"}:
            problem = "has rate= without shape=. A constant failure rate is lambda=."
        for family, (shape, size) in keywords.WEAR_KEYS.items():
            if given.keys() == {shape, size}:
                figures = WearFigures(family, given[shape], given[size])
        for family, (shape, size) in STORM_KEYS.items():
            if given.keys() == {shape, size} and self._dialect.storm_wear:
                figures = from_storm(family, given[shape], given[size])
            elif given.keys() == {shape, size}:
                problem = _AMBIGUOUS[family]
        try:
            if figures:
                return WearLaw.of(*figures._replace(rate=rate))
        except ValueError as error:
            problem = f"has a law that is out of range. {error}"
        self._error(name, name, problem)
        return None, _STAND_IN

    def _is_neutral(self, name: Token, attribute: Token) -> bool:
        """Return whether an attribute that is not implemented has no effect, and report an error if not."""
        key = attribute.word
        if key not in keywords.UNSUPPORTED:
            self._error(name, attribute, f"has the unknown attribute {attribute.shown}.{self._attributes.hint(key)}")
            return False
        meaning, neutral = keywords.UNSUPPORTED[key]
        try:
            if parse_number(attribute.value or "") == neutral:
                return True
        except ValueError:
            pass
        allowed = "" if neutral is None else f" Only {key}={neutral} is accepted."
        self._error(name, attribute, f"has {attribute.shown}, but {meaning} is not supported.{allowed}")
        return False

    def names(self, name: Token, operands: list[Token]) -> tuple[str, ...]:
        """Return the names in the statement of `name`, and report what is none."""
        names = []
        for token in operands:
            if token.value is not None:
                self._error(name, token, f"cannot take {token.shown} here. Is a semicolon missing before it?")
            elif token.word == ",":
                self._error(name, token, "has a comma between names. Separate them by spaces only.")
            else:
                names.append(token.text)
        return tuple(names)

    def number(self, name: Token, attribute: Token) -> float:
        """Return the value of an attribute in the statement of `name`, or report it and return a stand-in."""
        try:
            return self._parameters.number(attribute.value or "")
        except ValueError as error:
            self._error(name, attribute, f"has {attribute.shown}, which {error}.")
            return _STAND_IN

    def _error(self, name: Token, place: Token, message: str) -> None:
        self._findings.error(place.line, f"{quoted(name.text)} {message}")


def _attributes(tokens: list[Token]) -> list[tuple[Token, list[Token]]]:
    """Return each attribute with the names and words that follow it."""
    groups: list[tuple[Token, list[Token]]] = []
    for token in tokens:
        if token.value is not None or not groups:
            groups.append((token, []))
        else:
            groups[-1][1].append(token)
    return groups


def _observations(following: list[Token]) -> tuple[str, ...] | None:
    """Return the names in `["label"] observations NAME...`, or None if the tokens are something else."""
    for index, token in enumerate(following[:2]):
        if token.word == "observations":
            return tuple(each.text for each in following[index + 1 :])
    return None


def _stray(token: Token, attribute: Token) -> str:
    if token.word == "observations":
        return f"has observations after {attribute.shown}. They belong right after a repair=."
    return f"has {token.shown} after {attribute.shown}. Expected another attribute or a semicolon."
