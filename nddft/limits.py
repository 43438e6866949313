"""Time and memory limits, and progress. Long computations call `checkpoint` between chunks of work."""

from __future__ import annotations

import math
import os
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field, replace
from threading import Event, Lock
from typing import TypeVar

from nddft.errors import LimitError

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[str, int, int], None]  # stage, work done, work known so far
_lock = Lock()
_pauses = 0  # the number of `paused` blocks that are running
_paused_at = 0.0
_left_out = 0.0  # the seconds of all pauses that have ended
_STRIDE = 4096
_AHEAD = 3  # items that `parallel_stream` has begun and not yet yielded


@dataclass(frozen=True)
class Limits:
    """The limits that hold for a block of work, and what that work has reported so far."""

    deadline: float = math.inf  # as `clock_time` gives it
    seconds: float = math.inf  # the time limit as the user gave it, for messages
    memory: float = math.inf  # bytes resident
    progress: Progress | None = None
    stops: tuple[Event, ...] = ()  # any of these ends the work
    models: list[int] = field(default_factory=list)  # the size of each model built; shared with the limits around
    reached: set[str] = field(default_factory=set)  # "time" or "memory", if it has cut some work short; shared too
    remarks: set[str] = field(default_factory=set)  # see `remark`; shared too
    started: float = field(default_factory=time.monotonic)

    def check(self, extra_bytes: int = 0) -> None:
        """Raise LimitError if time is up, or if `extra_bytes` more would not fit."""
        if any(stop.is_set() for stop in self.stops):
            raise LimitError("The run was stopped.")
        if clock_time() > self.deadline:
            self.reached.add("time")
            raise LimitError(f"The time limit of {self.seconds:g} s was reached. Raise --time-limit.")
        if self.memory < math.inf:
            import psutil

            if psutil.Process().memory_info().rss + extra_bytes > self.memory:
                self.reached.add("memory")
                raise LimitError(
                    f"The memory limit of {self.memory / 2**20:.0f} MiB was reached. Raise --memory-limit."
                )


_NONE = Limits()
_current: ContextVar[Limits] = ContextVar("limits", default=_NONE)


@contextmanager
def limited(
    seconds: float | None = None, memory: float | None = None, progress: Progress | None = None
) -> Iterator[Limits]:
    """Run the block under these limits, and under any that hold already."""
    outer = _current.get()
    deadline = math.inf if seconds is None else clock_time() + seconds
    limits = Limits(
        min(deadline, outer.deadline),
        outer.seconds if seconds is None or outer.seconds < math.inf else seconds,
        min(math.inf if memory is None else memory, outer.memory),
        progress or outer.progress,
        (*outer.stops, Event()),
        [] if outer is _NONE else outer.models,
        set() if outer is _NONE else outer.reached,
        set() if outer is _NONE else outer.remarks,
    )
    token = _current.set(limits)
    try:
        yield limits
    finally:
        _current.reset(token)


def checkpoint(stage: str = "", done: int = 0, total: int = 0, extra_bytes: int = 0) -> None:
    """Raise LimitError if a current limit is reached, and else report progress if a `stage` is named."""
    _current.get().check(extra_bytes)
    if stage:
        report_progress(stage, done, total)


def report_progress(stage: str, done: int, total: int) -> None:
    """Report progress, whatever the limits."""
    if progress := _current.get().progress:
        progress(stage, done, total)


def count_model(states: int) -> None:
    """Note the number of states of a Markov model that has been built, for the counts in the result."""
    limits = _current.get()
    if limits is not _NONE:
        limits.models.append(states)


def remark(message: str) -> None:
    """Tell the user, with the result, that something was done otherwise than they asked."""
    limits = _current.get()
    if limits is not _NONE:
        limits.remarks.add(message)


def seconds_left() -> float:
    """Return the seconds until the time limit, or infinity if there is none."""
    return _current.get().deadline - clock_time()


def attempt(work: Callable[[], Result], share: float = 1.0) -> Result | None:
    """Return the result of some work, or None if it reaches a limit or takes more than this share of the time left."""
    left = seconds_left()
    try:
        with limited(left * share if left < math.inf else None):
            return work()
    except (LimitError, MemoryError):
        return None


def attempt_past_deadline(work: Callable[[], Result], seconds: float = 0.5) -> Result | None:
    """Return the result of a short last piece of work as `attempt` does, but allow it at least these seconds."""
    outer = _current.get()
    token = _current.set(replace(outer, deadline=max(outer.deadline, clock_time() + seconds), reached=set()))
    try:
        return attempt(work)
    finally:
        _current.reset(token)


def parallel_map(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Return the results of the work for all items, computed on two threads under the current limits.

    Threads gain time because the kernels release the GIL.
    """
    if len(items) < 2:
        return [work(item) for item in items]
    from concurrent.futures import ThreadPoolExecutor

    with limited() as limits, ThreadPoolExecutor(2) as pool:
        try:
            futures = [pool.submit(copy_context().run, work, item) for item in items]
            return [future.result() for future in futures]
        except BaseException:
            limits.stops[-1].set()
            pool.shutdown(cancel_futures=True)
            raise


def has_second_core() -> bool:
    """Return whether this process may run on more than one core."""
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1) > 1


def parallel_stream(work: Callable[[Item], Result], items: Iterable[Item]) -> Generator[Result, None, None]:
    """Yield the results of the work in order, while two threads compute the next few. Close it if it is not used up."""
    from concurrent.futures import Future, ThreadPoolExecutor

    pool, ahead = ThreadPoolExecutor(2), deque[Future[Result]]()
    try:
        for item in items:
            ahead.append(pool.submit(copy_context().run, work, item))
            if len(ahead) > _AHEAD:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def in_halves() -> Iterator[Callable[[Callable[[int], object]], None]]:
    """Yield a function that calls some short work with 0 and with 1, side by side if a second core is free."""
    from concurrent.futures import ThreadPoolExecutor

    def run(work: Callable[[int], object]) -> None:
        other = pool.submit(work, 1) if is_shared else None
        work(0)
        if other is None or other.cancel():
            work(1)
        else:
            other.result()

    is_shared = has_second_core()
    with ThreadPoolExecutor(1) as pool:
        yield run


def clock_time() -> float:
    """Return the seconds since some fixed moment, without those of the pauses."""
    with _lock:
        return (_paused_at if _pauses else time.monotonic()) - _left_out


@contextmanager
def paused() -> Iterator[None]:
    """Stop the clock for all threads while the block runs."""
    global _pauses, _paused_at, _left_out
    with _lock:
        _pauses += 1
        if _pauses == 1:
            _paused_at = time.monotonic()
    try:
        yield
    finally:
        with _lock:
            _pauses -= 1
            if not _pauses:
                _left_out += time.monotonic() - _paused_at


def with_checkpoints(items: Iterable[Item]) -> Iterator[Item]:
    """Yield the items, and call `checkpoint` after every few thousand."""
    for count, item in enumerate(items, 1):
        if count % _STRIDE == 0:
            checkpoint()
        yield item
