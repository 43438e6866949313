"""The transition table as CSV.

A name never stands alone in a cell, where a spreadsheet would turn 007 into 7 and DEC1 into a date. A cell starts with
a letter, a digit or a quoted name, so it is never a formula.
"""

from __future__ import annotations

import csv
import io
import re

from recovery_automata.export.wording import rules
from recovery_automata.strategy import Strategy

# A spreadsheet that splits at another separator starts a cell within a name. So such signs become JSON escapes.
_FORMULA_SIGN = re.compile(r'([",;|\s])([=+\-@＝＋－＠])')


def export_csv(strategy: Strategy, stem: str) -> dict[str, str]:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["machine", "state", "when", "actions", "next", "dependents"])
    for index, machine in enumerate(strategy.network.machines):
        for rule in rules(strategy.network, machine):
            when, actions, dependents = map(_inert, (rule.when, rule.actions, rule.dependents))
            writer.writerow([index, rule.state, when, actions, rule.target, dependents])
    table = text.getvalue()
    return {f"{stem}.csv": table if table.isascii() else "\ufeff" + table}  # the mark tells Excel that this is UTF-8


def _inert(cell: str) -> str:
    return _FORMULA_SIGN.sub(lambda match: f"{match[1]}\\u{ord(match[2]):04x}", cell)
