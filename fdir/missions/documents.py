"""YAML that people type, as plain texts, lists and mappings that remember their lines.

Only nodes are composed, so no tag is ever acted on, and NO or 1e3 stay the texts that they are.
"""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, SequenceNode

from nddft.errors import ModelError, located
from nddft.findings import quoted
from nddft.formats.text import read_text
from nddft.spelling import Speller

Path = tuple[str | int, ...]
Place = tuple[str, int | None]  # file and line
Schema = TypeVar("Schema", bound=BaseModel)

_LONGEST = 1_000_000  # characters
_MOST_VALUES = 200_000  # with aliases spelt out
_DEEPEST = 20
_SHAPES = {
    "string_type": "one value, not a list or a mapping",
    "tuple_type": "a list, such as [A, B]",
    "too_short": "at least one entry",
    "dict_type": 'entries of the form "name: value"',
    "model_type": 'entries of the form "key: value"',
}


@dataclass(frozen=True)
class Document:
    source: str
    data: dict[str, Any]
    places: Mapping[Path, Place]

    def place(self, *path: str | int) -> Place:
        """Of the entry, or else of the nearest one around it."""
        while path and path not in self.places:
            path = path[:-1]
        return self.places.get(path, (self.source, None))

    def fail(self, path: Path, message: str) -> NoReturn:
        raise ModelError(located(*self.place(*path), message))

    def validated(self, schema: type[Schema]) -> Schema:
        try:
            return schema.model_validate(self.data)
        except ValidationError as error:
            found = sorted(self._problems(schema, error), key=lambda each: each[0][1] or 0)
            raise ModelError(*dict.fromkeys(located(*place, message) for place, message in found)) from None

    def _problems(self, schema: type[BaseModel], error: ValidationError) -> Iterator[tuple[Place, str]]:
        errors = error.errors()
        for each in errors:
            path, kind = tuple(step for step in each["loc"] if step != "[key]"), each["type"]
            if kind == "too_short" and each["input"]:
                continue  # its entries have been refused already
            if kind == "extra_forbidden":
                message = _about(path[:-1], _unknown(str(path[-1]), _keys(schema, path[:-1])))
            elif kind == "missing":
                message = _about(path[:-1], f"The key {quoted(str(path[-1]))} is missing.")
            elif kind == "value_error":
                message = _about(path, str(each["ctx"]["error"]))
            else:
                message = _about(path, f"This needs {_SHAPES[kind]}." if kind in _SHAPES else f"{each['msg']}.")
            yield self.place(*path), message


def read_document(path: str, what: str) -> Document:
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")
    if len(text) > _LONGEST:
        raise ModelError(located(path, None, f"This is too long for a {what} file."))
    try:
        with warnings.catch_warnings(action="ignore"):
            root = YAML(typ="base", pure=True).compose(unicodedata.normalize("NFC", text))
    except (YAMLError, RecursionError, ValueError, AssertionError) as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None) or "it cannot be read"
        opened = getattr(error, "context_mark", None)
        hint = " Indent with spaces, not tabs." if "\\t" in problem else ""
        if opened and mark and opened.line != mark.line:
            hint += f" The entry starts on line {opened.line + 1}."
        message = f"This is not valid YAML: {problem}.{hint}"
        raise ModelError(located(path, mark.line + 1 if mark else None, message)) from None
    if not isinstance(root, MappingNode):
        raise ModelError(located(path, None, f'This is no {what} file: it needs lines of the form "key: value".'))
    reader = _Reader(path)
    return Document(path, reader.plain(root, ()), reader.places)


class _Reader:
    def __init__(self, source: str) -> None:
        self.source = source
        self.places: dict[Path, Place] = {}

    def plain(self, node: Node, path: Path) -> Any:
        self.places.setdefault(path, (self.source, node.start_mark.line + 1))
        if len(path) > _DEEPEST or len(self.places) > _MOST_VALUES:
            self._fail(node, "The file is nested too deeply, or its aliases make it too large.")
        if node.tag and not re.fullmatch(r"tag:yaml.org,2002:[a-z]+", str(node.tag)):
            self._fail(node, f"The tag {quoted(str(node.tag))} is not allowed: this file holds plain values only.")
        if isinstance(node, SequenceNode):
            return [self.plain(each, (*path, number)) for number, each in enumerate(node.value)]
        if not isinstance(node, MappingNode):
            return _tidied(node.value)
        entries: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key.value, str):
                self._fail(key, "A key must be a plain name.")
            if (name := _tidied(key.value)) in entries:
                self._fail(key, f"{quoted(name)} is given twice, first on line {self.places[(*path, name)][1]}.")
            self.places[(*path, name)] = self.source, key.start_mark.line + 1
            entries[name] = self.plain(value, (*path, name))
        return entries

    def _fail(self, node: Node, message: str) -> NoReturn:
        raise ModelError(located(self.source, node.start_mark.line + 1, message))


def _tidied(text: str) -> str:
    return " ".join(text.split())


def _about(path: Path, message: str) -> str:
    names = [step if step.isprintable() else quoted(step) for step in path if isinstance(step, str)]
    return f"{'.'.join(names)}: {message}" if names else message


def _unknown(key: str, known: list[str]) -> str:
    hint = Speller(known).hint(key)
    if key[:1].isdigit():
        hint = " Is there a comma in a number? Use a decimal point, and do not group the digits."
    elif ":" in key:
        hint = " Put a space after the colon."
    return f"The key {quoted(key)} is not known.{hint or ' The keys are ' + ', '.join(known) + '.'}"


def _keys(schema: Any, path: Path) -> list[str]:
    """Those of the model that `path` leads to."""
    while not _is_model(schema):
        inner = [each for each in get_args(schema) if each not in (type(None), Ellipsis)]
        container = get_origin(schema) in (dict, tuple)
        schema, path = (inner[-1], path[1:]) if container else (inner[0], path)
    return _keys(schema.model_fields[path[0]].annotation, path[1:]) if path else list(schema.model_fields)


def _is_model(annotation: Any) -> bool:
    return get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel)
