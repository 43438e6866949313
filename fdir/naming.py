"""Tells generated elements from the user's own, and gives the words for them in text for people.

A mission's compiler and the expansion of shorthand add elements under names that the user did not give. JSON, strategy
files and code keep those names as identifiers. Text goes through the `Naming` of its model: see `naming_of`.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, TypeVar, cast

from nddft.errors import ModelError

_Labelled = TypeVar("_Labelled")


@dataclass(frozen=True)
class Generated:
    """What an element that the user did not name is, in the user's terms."""

    description: str  # a noun phrase without commas, which no other element has
    stands_for: str | None = None  # the member or block that is meant where this is claimed, claims, or is watched
    occurrence: str | None = None  # a clause for its failure, where "... fails" would mislead


@dataclass(frozen=True)
class Naming:
    """The words for the elements of one model. A name that the user gave stays as it is."""

    generated: Mapping[str, Generated] = field(default_factory=dict, hash=False)
    graces: frozenset[str] = frozenset()  # the blocks of a mission that are DELAY gates
    marks: frozenset[str] = frozenset()  # generated events that are no failure, but record that a spare has been used

    def is_generated(self, name: str) -> bool:
        """Return whether the user did not give this name. Copies, such as CPU_1, are the user's."""
        return name in self.generated

    def user_names(self, names: Iterable[str]) -> list[str]:
        """Return those of the names that the user gave."""
        return [name for name in names if name not in self.generated]

    def label(self, name: str) -> str:
        """Return the words for an element in lists and actions. The path to a spare is called as the spare is."""
        found = self.generated.get(name)
        return found.stands_for or found.description if found else name

    def description(self, name: str) -> str:
        """Return words that tell an element from every other, such as the path to a spare from the spare."""
        return self.generated[name].description if name in self.generated else name

    def element(self, words: str) -> str:
        """Return the name of the element with this description, or else the words as they are."""
        return self._by_description.get(words.strip(), words)

    def occurrence(self, words: str) -> str | None:
        """Return the clause for the failure of the element with this name or description, if it has its own."""
        found = self.generated.get(self.element(words))
        return found.occurrence if found else None

    def expiry(self, name: str) -> str:
        """Return the clause for the expiry of a DELAY gate."""
        return f"{'grace of ' * (name in self.graces)}{self.label(name)} expires"

    def reword(self, text: str, labels: bool = False) -> str:
        """Return a message with the description of each generated element in place of its name, or with its label."""
        if not self.generated:
            return text
        return self._names.sub(lambda match: (self.label if labels else self.description)(match[0]), text)

    @contextmanager
    def rewording_errors(self) -> Iterator[None]:
        """Put the message of a ModelError that is raised inside through `reword`."""
        try:
            yield
        except ModelError as error:
            error.args = error.problems = tuple(map(self.reword, error.problems))
            raise

    def with_labels(self, value: _Labelled) -> _Labelled:
        """Return a copy of a result, or of any part of one, with labels in place of generated names. It is for text."""
        return cast(_Labelled, self._with_labels(value)) if self.generated else value

    def _with_labels(self, value: Any) -> Any:
        if isinstance(value, str):
            return self.label(value)
        if isinstance(value, dict):
            return {self._with_labels(key): self._with_labels(each) for key, each in value.items()}
        if type(value) in (list, tuple):
            return type(value)(map(self._with_labels, value))
        if is_dataclass(value) and not isinstance(value, type):
            shown = (each.name for each in fields(value) if each.metadata.get("json", True))
            return replace(value, **{name: self._with_labels(getattr(value, name)) for name in shown})
        return value

    @cached_property
    def _by_description(self) -> dict[str, str]:
        return {each.description: name for name, each in self.generated.items()}

    @cached_property
    def _names(self) -> re.Pattern[str]:
        longest_first = sorted(self.generated, key=len, reverse=True)
        return re.compile(rf"(?<![\w#])(?:{'|'.join(map(re.escape, longest_first))})(?![\w#])")
