"""From tokens to statements. A missing semicolon is reported and then assumed, so that reading can go on."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby

from nddft.findings import Findings
from nddft.formats.galileo.keywords import ATTRIBUTES, SERVICE, WITH_VALUE, is_keyword
from nddft.formats.galileo.lexer import Token


def split_statements(tokens: list[Token], findings: Findings) -> list[list[Token]]:
    """Return the tokens of each statement. No statement is empty.

    Two statements that run together and are not caught here still fail later: the second one's name is then undefined,
    or its attributes are out of place.
    """
    runs = [list(run) for ends, run in groupby(tokens, key=lambda token: token.word == ";") if not ends]
    defined = {run[0].text for run in runs if not is_declaration(run)}
    return [statement for run in runs for statement in _split_run(run, defined, findings)]


def is_declaration(statement: list[Token]) -> bool:
    """Return whether a statement is `toplevel NAME` or `param NAME`, and not an element with such a name."""
    if statement[0].word not in ("toplevel", "param"):
        return False
    if len(statement) == 1:
        return True
    return statement[1].value is None and not (len(statement) > 2 and is_keyword(statement[1].word))


def _split_run(run: list[Token], defined: set[str], findings: Findings) -> Iterator[list[Token]]:
    if run[0].line == run[-1].line:
        yield run
        return
    start = 0
    for index in range(2, len(run) - 1):
        before, token, after = run[index - 1 : index + 2]
        if index < start + 2 or token.line == before.line or token.value is not None or token.word == "observations":
            continue
        if after.value is None:
            begins = (is_keyword(after.word) and after.text not in defined) or (
                token.word == "toplevel" and token.text not in defined
            )
        elif run[start + 1].word in ATTRIBUTES and before.value is None:
            # In a list of observations, which further attributes of the same event may follow.
            begins = after.word in ("lambda", "prob", "factor", *WITH_VALUE) and run[start + 1].word in (
                "lambda",
                "prob",
            )
        else:
            begins = after.word in ATTRIBUTES or after.word in (*WITH_VALUE, "factor", SERVICE)
        if begins:
            findings.error(before.line, f"A semicolon is missing between {run[start].shown} and {token.shown}.")
            yield run[start:index]
            start = index
    yield run[start:]
