"""XML as a tree of tags that know their lines. No entity is ever expanded, and no other file is ever opened."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from nddft.errors import ModelError, located

_DEEPEST = 100
# After a DOCTYPE that names another file, the parser would drop an unknown entity from an attribute without a word.
_REFERENCE = re.compile(
    r"<!--.*?-->|<!\[CDATA\[.*?]]>|<\?.*?\?>|<!DOCTYPE[^>\[]*|&(?!#|(?:lt|gt|amp|quot|apos);)([^;&<\s]+);", re.DOTALL
)


@dataclass(eq=False)
class Tag:
    kind: str
    attributes: dict[str, str]
    line: int
    children: list[Tag] = field(default_factory=list)
    text: str = ""  # between its children, without the runs of white space

    def get(self, attribute: str) -> str:
        return self.attributes.get(attribute, "").strip()

    def all(self, kind: str) -> list[Tag]:
        return [child for child in self.children if child.kind == kind]


def parse_xml(text: str, source: str) -> Tag:
    """The root."""
    text = re.sub(r"\r\n?", "\n", text)
    start = text.lstrip()  # XML allows nothing before its declaration, but people leave blank lines there
    skipped = text.count("\n", 0, len(text) - len(start))
    parser, path = expat.ParserCreate(), [Tag("", {}, 0)]

    def refuse(message: str, line: int | None = None) -> NoReturn:
        raise ModelError(located(source, line or parser.CurrentLineNumber + skipped, message))

    def refuse_entity(name: str, *_: object, line: int | None = None) -> NoReturn:
        refuse(f'The file uses the XML entity "{name}". Entities are not expanded: write its text in its place.', line)

    def enter(kind: str, attributes: dict[str, str]) -> None:
        if len(path) > _DEEPEST:
            refuse(f"Tags are nested more than {_DEEPEST} deep.")
        path.append(Tag(kind, attributes, parser.CurrentLineNumber + skipped))
        path[-2].children.append(path[-1])

    def keep(piece: str) -> None:
        if piece.strip():
            path[-1].text += piece

    parser.CharacterDataHandler, parser.buffer_text = keep, True
    parser.StartElementHandler, parser.EndElementHandler = enter, lambda _: path.pop()
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(start, True)
    except expat.ExpatError as error:
        inside = f", inside the <{path[-1].kind}> of line {path[-1].line}" if len(path) > 1 else ""
        refuse(f"This is not well-formed XML: {expat.ErrorString(error.code)}{inside}.", error.lineno + skipped)
    for match in _REFERENCE.finditer(text):
        if match[1]:
            refuse_entity(match[1], line=text.count("\n", 0, match.start()) + 1)
    return path[0].children[0]
