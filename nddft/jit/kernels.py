"""Marks the functions that can be compiled, and finds those that one of them calls."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType, ModuleType
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])


def inline(function: F) -> F:
    """Mark a small function that only kernels call, and that is merged into its callers."""
    vars(function)["inlined"] = True
    return function


def subroutine(function: F) -> F:
    """Mark a function that only kernels call."""
    vars(function)["inlined"] = False
    return function


def is_kernel(value: Any) -> bool:
    """Return whether a value is a marked function."""
    return callable(value) and hasattr(value, "inlined")


def code_objects(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from code_objects(constant)


@cache
def used_values(kernel: Any) -> list[Any]:
    """Return the globals and free variables that a kernel names, also as members of a module other than numpy."""
    function = source_of(kernel)
    names = [name for code in code_objects(function.__code__) for name in code.co_names]
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    modules = [vars(each) for each in used if isinstance(each, ModuleType) and each.__name__ != "numpy"]
    return used + [module[name] for module in modules for name in names if name in module]


@cache
def reached_kernels(kernel: Any) -> list[Any]:
    """Return a kernel and all that it calls, directly or not."""
    reached, seen = [kernel], {kernel}
    for each in reached:
        for callee in filter(is_kernel, used_values(each)):
            if callee not in seen:
                seen.add(callee)
                reached.append(callee)
    return reached


def source_of(kernel: Any) -> Any:
    """Return the function that holds a kernel's code. For a routine, that is not the one that Python calls."""
    return getattr(kernel, "__wrapped__", kernel)
