"""Runs kernels as plain Python. Every index is checked, and a negative one is an error.

Compiled code computes with 64-bit integers, whatever the width of the array that they come from, and cuts a value to
that width when it stores it. Here a signed integer is read as Python's `int`, which never overflows, and is cut when it
is stored. A kernel that relies on an overflow in a local variable must therefore hold it as `np.int64` or `np.uint64`.
"""

from __future__ import annotations

import itertools
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

_WORD = (1 << 64) - 1
_STORES_PER_CHECK = 1 << 10
_stores = itertools.count()
_this_thread = threading.local()  # `deadline`, in its CPU time


class _Vector:
    """An array with one axis, as compiled code sees it."""

    __slots__ = ("array", "items", "shape")

    def __init__(self, array: np.ndarray) -> None:
        self.array, self.shape = array, array.shape
        self.items: Any = array  # numpy's floats give inf or nan for a division by zero, and its uint64 overflows
        if array.dtype.names:
            self.items = _Lazy(_record_reader(array))
        elif array.dtype.kind in "biu" and array.dtype != np.uint64:
            self.items = array.data if array.flags.aligned else _Unaligned(array)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        if index < 0:
            raise IndexError(f"index {index} is negative")
        return self.items[index]

    def __setitem__(self, index: Any, value: Any) -> None:
        if (min(index) if type(index) is tuple else index) < 0:
            raise IndexError(f"index {index} is negative")
        if not next(_stores) % _STORES_PER_CHECK and time.thread_time() > getattr(_this_thread, "deadline", math.inf):
            raise TimeoutError
        try:
            self.items[index] = value
        except (TypeError, ValueError, OverflowError):
            if self.array.dtype.kind in "iu":
                value = np.uint64(int(value) & _WORD).astype(self.array.dtype)
            self.array[index] = value


class _Matrix(_Vector):
    """An array with several axes."""

    __slots__ = ("rows",)

    def __init__(self, array: np.ndarray) -> None:
        super().__init__(array)
        self.rows = _Lazy(lambda index: borrow(array[index]))

    def __getitem__(self, index: Any) -> Any:
        several = type(index) is tuple
        if (min(index) if several else index) < 0:
            raise IndexError(f"index {index} is negative")
        return self.items[index] if several and len(index) == len(self.shape) else self.rows[index]


class _Lazy(dict[Any, Any]):
    """Views into an array, each made when it is first asked for."""

    def __init__(self, make: Callable[[Any], Any]) -> None:
        self._make = make

    def __missing__(self, key: Any) -> Any:
        return self.setdefault(key, self._make(key))


class _Unaligned:
    """Integers that a memoryview cannot read."""

    def __init__(self, array: np.ndarray) -> None:
        self._array = array

    def __getitem__(self, index: Any) -> Any:
        return self._array.item(index)


class _Record:
    """An element of a structured array. A subclass has its fields as attributes."""

    __slots__ = ("_columns", "_index")

    def __init__(self, columns: _Lazy, index: Any) -> None:
        self._columns, self._index = columns, index


def _record_reader(array: np.ndarray) -> Callable[[Any], _Record]:
    kind, columns = _record_class(array.dtype), _Lazy(lambda name: borrow(array[name]))
    return lambda index: kind(columns, index)


@cache
def _record_class(dtype: np.dtype[Any]) -> type[_Record]:
    def field(name: str) -> property:
        def read(record: _Record) -> Any:
            return record._columns[name][record._index]

        def read_single(record: _Record) -> Any:
            return record._columns[name].items[record._index]

        def write(record: _Record, value: Any) -> None:
            record._columns[name][record._index] = value

        return property(read if dtype[name].shape else read_single, write)

    return type("Record", (_Record,), {"__slots__": (), **{name: field(name) for name in dtype.names or ()}})


_CONVERSIONS: dict[type, Callable[[Any], Any]] = {
    **dict.fromkeys((np.int8, np.int16, np.int32, np.int64, np.uint8, np.uint16, np.uint32), int),
    np.bool_: bool,
    float: np.float64,
    np.ndarray: lambda array: _Vector(array) if array.ndim == 1 else _Matrix(array),
    tuple: lambda values: tuple(map(borrow, values)),
}


def borrow(value: Any) -> Any:
    """Return an array, a number or a named tuple of those as compiled code sees it. See `borrowing`."""
    if convert := _CONVERSIONS.get(type(value)):
        return convert(value)
    return value._make(map(borrow, value)) if isinstance(value, tuple) else value  # type: ignore[attr-defined]


def window(array: Any, first: Any, last: Any) -> Any:
    """Return `array[first:last]` of a borrowed array with one axis. That must lie inside the array."""
    if not 0 <= first <= last <= array.shape[0]:
        raise IndexError(f"{first}:{last} is outside an array of {len(array)}")
    if type(array.items) is not memoryview:
        return _Vector(array.array[first:last])
    part = object.__new__(_Vector)
    part.array, part.items, part.shape = array.array[first:last], array.items[first:last], (last - first,)
    return part


def interpret(function: Callable[..., Any], arguments: Sequence[Any], seconds: float = math.inf) -> Any:
    """Run a kernel on checked arrays, and return Python's own numbers. Raise TimeoutError after so much CPU time."""
    _this_thread.deadline = time.thread_time() + seconds
    with np.errstate(all="ignore"):
        return _unbox(function(*map(borrow, arguments)))


def _unbox(result: Any) -> Any:
    if isinstance(result, tuple):
        return tuple(map(_unbox, result))
    return result.item() if isinstance(result, np.generic) else result


def popcount(word: Any) -> int:
    """Count the bits that are set in a 64-bit word."""
    return (int(word) & _WORD).bit_count()


def lowest_bit(word: Any) -> int:
    """Return the position of the lowest bit that is set in a word, which must not be 0."""
    return int(word & -word).bit_length() - 1


def prefetch(array: Any) -> None:
    """Start loading the beginning of a borrowed array into the processor's cache. Only compiled code does so."""


def fused_multiply_add(one: float, other: float, third: float) -> float:
    """Return `one * other + third`, rounded once."""
    plain = one * other + third
    return float(Fraction(one) * Fraction(other) + Fraction(third)) if math.isfinite(plain) else plain
