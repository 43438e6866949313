"""The types of a routine's arguments, and the words in which machine code gets their values.

A number is one word. An array is one word too: the address of numpy's object, from which the machine code reads the
rest. A tuple is the words of its members.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

# Per argument: one of the four letters; (ndarray, dtype, axes, flags); or (class of a tuple, signature of its members).
Signature = tuple[Any, ...]
INTEGER, UNSIGNED, FLOAT, BOOLEAN = "q", "Q", "d", "?"  # as the module `struct` calls them
CONTIGUOUS, ALIGNED, WRITEABLE = 0x1, 0x100, 0x400  # numpy's flags
_FLAGS = CONTIGUOUS | ALIGNED | WRITEABLE
_NUMBERS = {int: INTEGER, float: FLOAT, bool: BOOLEAN, np.float64: FLOAT, np.bool_: BOOLEAN, np.uint64: UNSIGNED}


def signature_of(values: Iterable[Any], words: list[Any]) -> Signature:
    """Return the types of some values, and append their words. These are valid while the values live."""
    types: list[Any] = []
    for value in values:
        if letter := _NUMBERS.get(type(value)):
            types.append(letter)
            words.append(value)
        elif isinstance(value, np.ndarray):
            types.append((np.ndarray, value.dtype, value.ndim, value.flags.num & _FLAGS))
            words.append(id(value))
        elif isinstance(value, tuple):
            types.append((type(value), signature_of(value, words)))
        elif isinstance(value, int | np.integer):
            types.append(INTEGER)
            words.append(value)
        else:
            raise TypeError(f"A routine takes numbers, arrays and tuples of those, but no {type(value).__name__}.")
    return tuple(types)


def word_format(signature: Signature) -> str:
    """Return the format in which `struct` packs the words of a signature."""
    letters = []
    for each in signature:
        if isinstance(each, str):
            letters.append(each + "7x" * (each == BOOLEAN))
        else:
            letters.append(UNSIGNED if each[0] is np.ndarray else word_format(each[1]))
    return "".join(letters)


def arrays_in(values: Iterable[Any]) -> Iterator[np.ndarray]:
    """Yield the arrays among some arguments."""
    for value in values:
        if isinstance(value, np.ndarray):
            yield value
        elif isinstance(value, tuple):
            yield from arrays_in(value)
