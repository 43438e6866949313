"""Describes all that the machine code of a kernel depends on, so that the cache never serves an outdated one.

That is its bytecode, the values of the globals that it names, the same for each function that it calls, the types of
its arguments, the compiler and the processor. Comments and unrelated code beside a kernel are not part of it.
"""

from __future__ import annotations

import hashlib
import sys
from enum import EnumMeta
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numpy as np

from nddft.jit.kernels import code_objects, is_kernel, reached_kernels, source_of, used_values
from nddft.jit.machine_code import processor
from nddft.jit.signatures import Signature

_SHAPING_CODE = ("borrowing", "compiler", "instructions", "machine_code", "signatures")


def fingerprint(kernel: Any, signature: Signature) -> str:
    """Return a hash of a kernel with the given types of arguments."""
    texts = [_describe_compiler(), repr(_describe_value(signature)), *map(_describe_kernel, reached_kernels(kernel))]
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:24]


@cache
def _describe_compiler() -> str:
    files = [Path(__file__).with_name(f"{name}.py") for name in _SHAPING_CODE]
    if (numba := find_spec("numba")) and numba.origin:  # to import it would take half a second
        files += Path(numba.origin).parent.glob("_version.py")
    sources = hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()
    return repr((sources, sys.implementation.cache_tag, llvmlite.__version__, np.__version__, processor()))


@cache
def _describe_kernel(kernel: Any) -> str:
    """Describe a function without those that it calls."""
    function = source_of(kernel)
    codes = list(code_objects(function.__code__))
    constants = [each for code in codes for each in code.co_consts if each != function.__doc__ or each is None]
    values = [_describe_value(each) for each in (kernel, *used_values(kernel), *constants, function.__defaults__)]
    return repr(([(code.co_names, code.co_code) for code in codes], values))


def _describe_value(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_describe_value, value))
    if is_kernel(value):
        return value.__module__, value.__qualname__, value.inlined, getattr(value, "unrolled", None)
    if isinstance(value, EnumMeta):
        return repr(list(value))
    if isinstance(value, type):
        return value.__module__, value.__qualname__, getattr(value, "_fields", None)
    if isinstance(value, np.ndarray):
        return repr(value.dtype), value.shape, value.tobytes()
    if isinstance(value, CodeType):
        return value.co_name
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    return value.__name__ if callable(value) or isinstance(value, ModuleType) else repr(value)
