"""The elements of a tree's logic in words, such as "Recorders is an AND gate over A, B", and the parser of those.

They say what the records of `file_format.logic` say.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from nddft.model import Role
from recovery_automata.file_format.logic import FAILS
from recovery_automata.tables.cell_parser import CellParser

_GATES = {
    "and": "an AND gate",
    "or": "an OR gate",
    "vote": "a voting gate",
    **{kind: f"a {kind} gate" for kind in ("spare", "delay", "phased")},
    **{kind: f"a {kind.upper()} gate" for kind in ("pand", "por", "sand", "seq", "mutex")},
}
_DEPENDENCIES = {
    "forces": "a forcing dependency",
    "stops": "a stopping dependency",
    "repairs": "a repairing dependency",
    "draws": "a drawing dependency",
    "judges": "a judging dependency",
    "fails": "a failing dependency",
    "races": "a racing dependency",
}
_OPERATIONS = {"command": "a command", "switch-over": "a switch-over"}
_KINDS = {"event": "an event", **_OPERATIONS, **_GATES, **_DEPENDENCIES}
# Per key of a record, the words before its value, and the kinds of element that have it.
_CLAUSES = {
    "fails": ("that fails", ["event"]),
    "repairable": ("and is repairable", ["event"]),
    "inspected": ("and is inspected", ["event"]),
    "repaired_after": ("and is repaired after", ["event"]),
    "gate": ("of", ["switch-over"]),
    "clears": ("and clears", ["command"]),
    "reveals": ("and reveals", ["command"]),
    "holds": ("and holds", ["command"]),
    "can_fail": ("and can end without success", ["command"]),
    "demanded_by": ("and is demanded by", ["command"]),
    "children": ("over", _GATES),
    "threshold": ("with threshold", _GATES),
    "exclusive": ("and is exclusive", _GATES),
    "role": ("and stands for", _GATES),
    "undecided": ("and is undecided", _GATES),
    "during": ("during", ["phased"]),
    "stopped_during": ("and cannot fail during", ["event"]),
    "off_during": ("and is off during", ["event"]),
    "active_during": ("and is active during", ["event", *_OPERATIONS, *_GATES]),
    "activated_by": ("and is activated by", ["event", *_OPERATIONS, *_GATES]),
    "not_activated_by": ("and is not activated by", ["event", *_OPERATIONS, *_GATES]),
    "trigger": ("from", _DEPENDENCIES),
    "dependents": ("to", _DEPENDENCIES),
    "past": ("and has become", ["event", *_OPERATIONS, *_GATES]),
}
_REPEATED = ("repaired_after", "demanded_by", "not_activated_by", "past")


def element_phrase(record: Mapping[str, Any], spell: Callable[[str], str]) -> str:
    """Return the record of an element in words, with the names as `spell` writes them."""

    def value_words(key: str, value: Any) -> str:
        if key == "past":
            return f"{value[1]} in step {value[0]}"
        if key == "not_activated_by":
            return f"{spell(value[0])} during {spell(value[1])}"
        if key in ("trigger", "gate"):
            return spell(value)
        return ", ".join(map(spell, value)) if isinstance(value, tuple) else "" if value is True else str(value)

    def parts() -> Iterator[str]:
        yield f"{spell(record['name'])} is {_KINDS[record['kind']]}"
        for key, (words, _) in _CLAUSES.items():
            for value in () if key not in record else record[key] if key in _REPEATED else [record[key]]:
                yield from filter(None, (words, value_words(key, value)))

    return " ".join(parts())


def parse_element(words: CellParser) -> dict[str, Any]:
    """Parse what `element_phrase` writes into the record. Raises ModelError."""
    record: dict[str, Any] = {"name": words.name()}
    words.expect("is")
    record["kind"] = words.choice({text: kind for kind, text in _KINDS.items()}, 'a kind such as "an OR gate"')
    keys = {text: key for key, (text, kinds) in _CLAUSES.items() if record["kind"] in kinds}
    while text := words.take(*keys):
        if keys[text] in _REPEATED:
            record.setdefault(keys[text], []).append(_value(words, keys[text]))
        else:
            key = keys.pop(text)
            record[key] = _value(words, key)
    return record


def _value(words: CellParser, key: str) -> object:
    match key:
        case "fails":
            return words.expect(*sorted(FAILS, key=len, reverse=True))
        case "role":
            return words.expect(*(role.value for role in Role))
        case "threshold":
            return words.count()
        case "trigger" | "gate":
            return words.name()
        case "past":
            value, _, step = words.count(), words.expect("in step"), words.count()
            return step, value
        case "not_activated_by":
            gate, _, phase = words.name(), words.expect("during"), words.name()
            return gate, phase
        case "repairable" | "inspected" | "exclusive" | "undecided" | "can_fail":
            return True
    return words.sequence(words.name, ",")
