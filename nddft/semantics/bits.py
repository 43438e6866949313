"""Flags and fields of a packed state: a row of 64-bit words. No field straddles two words."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from nddft.compiled import inline

State = NDArray[np.int64]


@intrinsic
def popcount(context: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(types.boolean, True))

    return types.int64(types.int64), generate


@intrinsic
def prefetch(context: Any, array: Any) -> Any:
    """Start loading the beginning of a borrowed array into the cache."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        number, address = ir.IntType(32), builder.bitcast(builder.extract_value(args[0], 0), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, number(0), number(3), number(1)])
        return context.get_dummy_value()

    return types.none(array), generate


@inline
def flag(state: State, bit: int) -> bool:
    return (state[bit >> 6] >> (bit & 63)) & 1 != 0


@inline
def raise_flag(state: State, bit: int) -> None:
    state[bit >> 6] |= 1 << (bit & 63)


@inline
def lower_flag(state: State, bit: int) -> None:
    state[bit >> 6] &= ~(1 << (bit & 63))


@inline
def flip_flag(state: State, bit: int) -> None:
    state[bit >> 6] ^= 1 << (bit & 63)


@inline
def field(state: State, bit: int, mask: int) -> int:
    return (state[bit >> 6] >> (bit & 63)) & mask


@inline
def set_field(state: State, bit: int, mask: int, value: int) -> None:
    shift = bit & 63
    state[bit >> 6] = (state[bit >> 6] & ~(mask << shift)) | (value << shift)


@inline
def copy_state(source: State, target: State) -> None:
    for word in range(len(source)):
        target[word] = source[word]


@inline
def same_state(one: State, other: State) -> bool:
    difference = 0
    for word in range(len(one)):
        difference |= one[word] ^ other[word]
    return difference == 0


def column(states: NDArray[np.int64], bit: int, mask: int = 1) -> NDArray[np.int64]:
    """One flag or field of many states."""
    return (states[:, bit >> 6] >> (bit & 63)) & mask
