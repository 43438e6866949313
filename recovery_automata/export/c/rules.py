"""Rules as rows of terms in the C table."""

from __future__ import annotations

from collections.abc import Iterator

from recovery_automata.automaton import Action
from recovery_automata.export.c.columns import counting_codes
from recovery_automata.export.c.numbering import Numbering
from recovery_automata.rule import Rule, RuleCondition

_CONDITIONS = ("failed", "root", "busy", "uses")
_TERMS = (
    *("start", "fails", "returns"),
    *_CONDITIONS,
    *(f"not_{kind}" for kind in _CONDITIONS),
    *("then", "claim", "take", "free", "return"),
)
RULE_CODES = {**counting_codes("TERM", _TERMS), "TERM_UNLESS": len(_CONDITIONS)}


def rule_terms(rule: Rule, numbering: Numbering) -> list[int]:
    """Return the cells of a rule, each 16 * operand + kind: its changes, its conditions, its gate, and its moves."""
    return [len(_TERMS) * operand + _TERMS.index(kind) for kind, operand in _terms(rule, numbering)]


def _terms(rule: Rule, numbering: Numbering) -> Iterator[tuple[str, int]]:
    def slot(gate: str, spare: str) -> int:
        return numbering.actions[Action("claim", gate, spare)] // 2

    def operand(fact: RuleCondition) -> int:
        if fact.kind != "uses":
            return numbering.nodes[fact.name]
        if fact.child == numbering.tables.network.gates[fact.name][0]:
            return numbering.slots + numbering.gates[fact.name]
        return slot(fact.name, fact.child)

    for kind, name in rule.when:
        if kind != "silence":  # which does not occur under full observation
            yield kind, 0 if kind == "start" else numbering.nodes[name]
    yield from ((fact.kind, operand(fact)) for fact in rule.provided)
    yield from ((f"not_{fact.kind}", operand(fact)) for fact in rule.unless)
    gates, commands = numbering.gates, numbering.commands
    yield "then", gates[rule.gate] if rule.gate in gates else len(gates) + commands[rule.gate]
    for move in rule.moves:
        if move.kind == "start":
            yield "claim", numbering.slots + commands[move.gate]
        else:
            yield move.kind, numbering.gates[move.gate] if move.kind == "return" else slot(move.gate, move.spare)
