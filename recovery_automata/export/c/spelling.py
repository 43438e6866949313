"""Users' names in C. Nothing but letters, digits and a few harmless signs ever gets into the text."""

from __future__ import annotations

import re
import textwrap
import zlib
from collections.abc import Iterable
from typing import NamedTuple

from nddft.errors import ModelError
from recovery_automata.automaton import Action
from recovery_automata.export.binding import Binding
from recovery_automata.export.identifiers import LONGEST_REMARK, sanitise
from recovery_automata.export.wording import spell_name
from recovery_automata.runtime.tables import RuntimeTables

_SIGNIFICANT = 63  # characters of a macro's name in C99
_LONGEST_PREFIX = 16  # so that external names differ within the 31 characters that C99 promises
_HEADERS = ("stdbool", "stddef", "stdint", "stdio", "features")


class Symbol(NamedTuple):
    """The macro for one ID."""

    identifier: str
    id: int
    remark: str  # the name, if the identifier does not show it


def prefix_of(stem: str, taken: Iterable[str]) -> str:
    """Return the prefix of the files and of all public names, made from the stem of the strategy's file.

    "fdir_" is put before a prefix that does not start with a letter, names a header that the code needs, or begins one
    of the identifiers that are `taken`.
    """
    prefix = "_".join(re.findall(r"[a-z0-9]+", stem.lower()))[:_LONGEST_PREFIX].rstrip("_")
    if not prefix[:1].isalpha() or prefix in _HEADERS or any(each.lower().startswith(prefix + "_") for each in taken):
        return f"fdir_{prefix}"[:_LONGEST_PREFIX].rstrip("_")
    return prefix


class Symbols:
    """The macros for all IDs of a binding.

    Each macro depends on its own name alone, so it outlasts changes to the tree.
    """

    def __init__(self, prefix: str, tables: RuntimeTables, binding: Binding) -> None:
        self._prefix, self._meanings = prefix.upper(), dict[str, str]()
        self.names = {
            name: self._symbol(number, "event" if name in tables.rank else "unit", name)
            for name, number in binding.names.items()
        }
        self.gates = {gate: self._symbol(number, "gate", gate) for gate, number in binding.gates.items()}
        self.actions = {action: self._command(number, action) for action, number in binding.actions.items()}
        self.phases = {phase: self._symbol(number, "phase", phase) for phase, number in binding.phases.items()}
        stages = tables.logic.last_stages.items()  # an Erlang event is reported by the ID of its last stage
        self.wholes = [self._symbol(binding.names[last], "event", name) for name, last in stages]

    def _command(self, number: int, action: Action) -> Symbol:
        if action.command:
            return self._symbol(number, "start", action.command)
        return self._symbol(number, action.kind, action.spare, "for" if action.kind == "claim" else "from", action.gate)

    def _symbol(self, number: int, *phrase: str) -> Symbol:
        """Return the macro for a `phrase` in which keywords and names alternate. Raises ModelError if it is taken."""
        meaning = " ".join(spell_name(word) for word in phrase)
        exact = "_".join([self._prefix, *(word if at % 2 else word.upper() for at, word in enumerate(phrase))])
        identifier = re.sub(r"[^A-Za-z0-9_]", "_", exact)
        if identifier != exact or len(identifier) > _SIGNIFICANT:
            digest = zlib.crc32("\0".join(phrase).encode(errors="surrogatepass"))
            identifier = f"{identifier[: _SIGNIFICANT - 9]}_{digest:08X}"
        if (other := self._meanings.setdefault(identifier, meaning)) != meaning:
            raise ModelError(f"In C, {other} and {meaning} would both be {identifier}. Rename one of them in the tree.")
        return Symbol(identifier, number, "" if identifier == exact else sanitise(" ".join(phrase)))


def initialisers(values: Iterable[int]) -> list[str]:
    """Return the lines that initialise a C array with these unsigned values."""
    numbers = [f"{value}u," for value in values]
    return [" ".join(numbers[at : at + 16]) for at in range(0, len(numbers), 16)]


def comment_lines(sentences: Iterable[str]) -> list[str]:
    """Return the sentences as lines that are safe in a C comment."""
    return [sanitise(line.replace('"', "'")) for each in sentences for line in textwrap.wrap(each, LONGEST_REMARK)]
