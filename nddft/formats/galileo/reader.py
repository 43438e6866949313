"""From Galileo text to a well-formed tree in which the dialect no longer shows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from nddft.errors import ModelError, message_at
from nddft.findings import Findings
from nddft.formats.galileo.census import check_text_capacity
from nddft.formats.galileo.dialects import VIRSAT, dialect_named
from nddft.formats.galileo.dormancy import settle_dormancy
from nddft.formats.galileo.elements import ElementReader, ParsedStatement
from nddft.formats.galileo.keywords import SERVICE
from nddft.formats.galileo.lexer import Token, tokenise
from nddft.formats.galileo.parameters import Parameters
from nddft.formats.galileo.phases import PhaseReader, is_about_a_phase
from nddft.formats.galileo.statements import is_declaration, split_statements
from nddft.formats.galileo.virsat import triggers_for_dependencies, warn_of_other_semantics
from nddft.io.quoting import quoted
from nddft.io.spelling import Speller
from nddft.io.text import normalise_line_ends
from nddft.lowering.phases import PhasePlan
from nddft.model import RESTRICTIONS, FaultTree, Gate, Kind
from nddft.validation import drop_attachments, validate

_OTHER_FORMATS = {"{": "JSON or RTF", "<": "XML or HTML"}


def parse_galileo(
    text: str, dialect: str | None = None, source: str = "<text>", parameters: Mapping[str, float] | None = None
) -> FaultTree:
    """Return the tree that a text describes, or raise a ModelError with all its mistakes.

    `source` names the text in messages.
    """
    rules = dialect_named(dialect)
    findings = Findings(source)
    text = normalise_line_ends(text)
    check_text_capacity(text, source)
    statements = split_statements(tokenise(text, findings), findings)
    declarations = [each for each in statements if is_declaration(each)]
    top = _top([each for each in declarations if each[0].word == "toplevel"], findings)
    symbols = _parameters([each for each in declarations if each[0].word == "param"], parameters, findings)
    if top is None and statements and (other := _OTHER_FORMATS.get(statements[0][0].word[:1])):
        raise ModelError(
            message_at(source, None, f"This looks like {other}, which is not supported. Expected Galileo.")
        )
    reader = ElementReader(rules, findings, symbols)
    definitions = _definitions(statements, reader, findings)

    tree = FaultTree(top.text if top else "", tuple(each.element for each in definitions), source)
    tree = replace(tree, service=_service(list(filter(_is_about_service, statements)), tree, reader, findings))
    if rules.dependency_is_trigger:
        tree = triggers_for_dependencies(tree, findings)
    tree = drop_attachments(tree, findings, RESTRICTIONS if rules.drops_seq else (Kind.MUTEX,))
    _check_vote_sizes(definitions, tree, findings)
    lacking = {each.element.name for each in definitions if each.lacks_dormancy}
    keywords = {each.element.name: each.keyword for each in reversed(definitions)}
    of_phases = [each for each in statements if is_about_a_phase(each) and not is_declaration(each)]
    plan = PhaseReader(tree, reader, findings).read(of_phases) if of_phases else PhasePlan(tree)
    tree = settle_dormancy(plan, lacking, keywords, rules, findings)
    if rules is VIRSAT:
        warn_of_other_semantics(tree, findings)
    return plan._replace(tree=validate(tree, findings, top.line if top else 1, plan.tops)).joined()


def _top(declarations: list[list[Token]], findings: Findings) -> Token | None:
    top = None
    for keyword, *operands in declarations:
        if keyword.value is not None or not operands:
            findings.error(keyword.line, 'toplevel needs a name, as in: toplevel "System";')
        elif top is not None:
            findings.error(keyword.line, f"{operands[0].shown} is a second top, after {top.shown} on line {top.line}.")
        else:
            top = operands[0]
            if len(operands) > 1:
                findings.error(
                    keyword.line,
                    f"toplevel takes one name, but {operands[1].shown} follows {top.shown}. Is a semicolon missing?",
                )
    return top


def _parameters(declarations: list[list[Token]], given: Mapping[str, float] | None, findings: Findings) -> Parameters:
    parameters, lines = Parameters(given), {}
    for keyword, *operands in declarations:
        if keyword.value is not None or len(operands) != 1:
            findings.error(keyword.line, "param takes one name, as in: param x;")
        for token in operands[:1]:
            parameters.declare(token.text)
            lines[parameters.problem_of(token.text)] = keyword.line
    for problem in parameters.problems():
        findings.error(lines.get(problem), problem)
    return parameters


def _definitions(statements: list[list[Token]], reader: ElementReader, findings: Findings) -> list[ParsedStatement]:
    definitions = []
    for statement in statements:
        if is_declaration(statement) or is_about_a_phase(statement) or _is_about_service(statement):
            continue
        if statement[0].value is None:
            definitions.append(reader.read(statement))
        else:
            message = f"{statement[0].shown} belongs to no element. Is a name missing, or a semicolon too many?"
            findings.error(statement[0].line, message)
    return definitions


def _is_about_service(statement: list[Token]) -> bool:
    """Return whether a statement is `NAME service=WEIGHT`."""
    if len(statement) < 2 or statement[0].value is not None:
        return False
    return statement[1].word == SERVICE and statement[1].value is not None


def _service(
    statements: list[list[Token]], tree: FaultTree, reader: ElementReader, findings: Findings
) -> tuple[tuple[str, float], ...]:
    weights: dict[str, float] = {}
    for name, weight, *rest in statements:
        if rest:
            problem = f"has {rest[0].shown} after {weight.shown}. The weight needs a statement of its own."
        elif name.text in weights:
            problem = "has service= twice."
        elif name.text not in tree.nodes:
            problem = f"has service=, but is neither a gate nor a basic event.{Speller(tree.nodes).hint(name.text)}"
        elif (value := reader.number(name, weight)) <= 0:
            problem = f"has {weight.shown}, which must be above 0."
        else:
            weights[name.text] = value
            continue
        findings.error(name.line, f"{name.shown} {problem}")
    return tuple(weights.items())


def _check_vote_sizes(definitions: list[ParsedStatement], tree: FaultTree, findings: Findings) -> None:
    """Report each KofN whose N is the number of its children neither with nor without the dropped ones."""
    for definition, gate in zip(definitions, tree.elements, strict=False):  # added gates come last
        written, size = definition.element, definition.vote_size
        if size is None or not isinstance(written, Gate) or not isinstance(gate, Gate):
            continue
        count = len(written.children)
        if count and size not in (count, len(gate.children)):
            children = "1 child" if count == 1 else f"{count} children"
            findings.error(gate.line, f"{quoted(gate.name)} is a {definition.keyword} vote but has {children}.")
