"""Text files in the encodings that editors save them in."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path

from nddft.errors import ModelError, located

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")  # all but white space and the end-of-file mark of DOS


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file in UTF-8, UTF-16 or Latin-1 (as Windows extends it), without a byte-order mark."""
    source = os.fspath(path)
    try:
        if Path(path).is_dir():
            raise IsADirectoryError(0, "it is a folder")
        data = Path(path).read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise ModelError(located(source, None, f"Cannot read the file: {reason.lower()}.")) from error
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        message = f"This is not a text file, or it is damaged: it is not valid {error.encoding.upper()}."
        raise ModelError(located(source, None, message)) from error
    if control := _CONTROL.search(text):
        message = f"This is not a text file, or it is damaged: it holds the control character {ord(control[0]):#04x}."
        raise ModelError(located(source, text.count("\n", 0, control.start()) + 1, message))
    return text


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Keywords and digits are ASCII, so UTF-16 has many zero bytes, nearly all on one side.
    even, odd = data[::2].count(0), data[1::2].count(0)
    if abs(even - odd) > len(data) / 16:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    for encoding in ("utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")
