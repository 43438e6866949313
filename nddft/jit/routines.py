"""The kernels that Python calls. A call runs machine code if the cache has it, and else Python or the compiler.

`FDIR_COMPILE=1` compiles each routine at its first call. `NUMBA_DISABLE_JIT=1` never runs machine code.
"""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Sequence
from functools import cache, wraps
from typing import TYPE_CHECKING, Any, cast

from nddft.jit.interpreted import interpret
from nddft.jit.kernels import F, subroutine
from nddft.jit.signatures import Signature, arrays_in, signature_of
from nddft.limits import paused

if TYPE_CHECKING:
    from nddft.jit.backlog import Backlog, Job

_NEVER_COMPILES = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
_MOST_BYTES = 1 << 22  # in the arguments of a call that is tried as Python
_UNFINISHED = object()
_turn = threading.RLock()  # for all that is not a call of loaded machine code


def routine(function: F) -> F:
    """Mark a function that Python calls. It runs without the GIL, and neither allocates nor returns arrays.

    That lets it do without counting references, which would cost more than the step function itself. It takes numbers,
    arrays and tuples of those, and returns nothing, a number or a tuple of numbers.
    """
    return cast(F, _routine(function, unrolled=True))


def stepping_routine(function: F) -> F:
    """Mark a routine that runs the step function. Its loops are short, so they are neither unrolled nor vectorised."""
    return cast(F, _routine(function, unrolled=False))


def _routine(function: Callable[..., Any], unrolled: bool) -> Callable[..., Any]:
    loaded: dict[Signature, Callable[[Sequence[Any]], Any]] = {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if _NEVER_COMPILES:
            return interpret(function, arguments)
        words: list[Any] = []
        signature = signature_of(arguments, words)
        if (code := loaded.get(signature)) is None:
            with paused(), _turn:  # so a time limit leaves as much time as with a full cache
                if signature not in loaded and (result := load_or_interpret(signature, arguments)) is not _UNFINISHED:
                    return result
            code = loaded[signature]
        return code(words)

    def load_or_interpret(signature: Signature, arguments: Sequence[Any]) -> Any:
        from nddft.jit.machine_code import LoadedCode

        job = _job(call, signature)
        if not (code := job.stored()):
            is_eager = os.environ.get("FDIR_COMPILE") == "1"
            if not is_eager and (result := _try_python(function, job, arguments)) is not _UNFINISHED:
                return result
            _announce()
            code = job.compile(True) if is_eager else _backlog().compile(job)
        assert code is not None
        loaded[signature] = LoadedCode(code, signature)
        return _UNFINISHED

    vars(call)["unrolled"] = unrolled
    return subroutine(call)


def _try_python(function: Callable[..., Any], job: Job, arguments: Sequence[Any]) -> Any:
    """Return the result of a call as Python. If that takes too long or fails, undo it and return _UNFINISHED."""
    backlog, arrays = _backlog(), [array for array in arrays_in(arguments) if array.flags.writeable]
    backlog.add(job)
    if backlog.seconds_left() <= 0 or sum(array.nbytes for array in arrays) > _MOST_BYTES:
        return _UNFINISHED
    started, before = time.thread_time(), [array.copy() for array in arrays]
    try:
        return interpret(function, arguments, backlog.seconds_left())
    except Exception:  # besides a timeout, Python refuses some things that machine code does, such as log(0)
        for array, saved in zip(arrays, before, strict=True):
            array[...] = saved
        return _UNFINISHED
    finally:
        backlog.charge(time.thread_time() - started)


def is_compilation_due() -> bool:
    """Return whether this process has run so much as Python that the next one would begin by compiling."""
    return _backlog.cache_info().currsize > 0 and _backlog().is_due_next_run()


def compile_backlog() -> None:
    """Compile all routines that have run as Python."""
    with paused(), _turn:
        _backlog().compile()


def _announce() -> None:
    from nddft.jit.cache import say_once

    say_once("Compiling parts of the engine for their first use. This takes up to half a minute.")


@cache
def _job(kernel: Any, signature: Signature) -> Job:
    from nddft.jit.backlog import Job

    return Job(kernel, signature)


@cache
def _backlog() -> Backlog:
    from nddft.jit.backlog import Backlog

    return Backlog()
