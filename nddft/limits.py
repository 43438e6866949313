"""Time and memory limits, and progress. Long computations call `checkpoint` between chunks of work."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from nddft.errors import LimitError

Progress = Callable[[str, int, int], None]  # stage, work done, work known so far


@dataclass(frozen=True)
class Limits:
    deadline: float = math.inf  # on the clock of time.monotonic
    seconds: float = math.inf  # the time limit as the user gave it, for messages
    memory: float = math.inf  # bytes resident
    progress: Progress | None = None
    models: list[int] = field(default_factory=list)  # the size of each model built under these limits

    def check(self, extra_bytes: int = 0) -> None:
        """Raise LimitError if time is up, or if `extra_bytes` more would not fit."""
        if time.monotonic() > self.deadline:
            raise LimitError(f"The time limit of {self.seconds:g} s was reached. Raise --time-limit.")
        if self.memory < math.inf:
            import psutil

            if psutil.Process().memory_info().rss + extra_bytes > self.memory:
                raise LimitError(f"The memory limit of {self.memory / 2**20:.0f} MiB was reached. Raise --memory-limit.")


_NONE = Limits()
_current: ContextVar[Limits] = ContextVar("limits", default=_NONE)


@contextmanager
def limited(seconds: float | None = None, memory: float | None = None, progress: Progress | None = None) -> Iterator[Limits]:
    """Run the block under these limits, and under any that hold already."""
    outer = _current.get()
    deadline = math.inf if seconds is None else time.monotonic() + seconds
    limits = Limits(
        min(deadline, outer.deadline),
        seconds if seconds is not None and deadline < outer.deadline else outer.seconds,
        min(math.inf if memory is None else memory, outer.memory),
        progress or outer.progress,
    )
    token = _current.set(limits)
    try:
        yield limits
    finally:
        _current.reset(token)
        for states in limits.models:
            count_model(states)


def checkpoint(stage: str = "", done: int = 0, total: int = 0, extra_bytes: int = 0) -> None:
    """Honour the current limits, and report progress if a `stage` is named."""
    limits = _current.get()
    limits.check(extra_bytes)
    if stage and limits.progress:
        limits.progress(stage, done, total)


def count_model(states: int) -> None:
    limits = _current.get()
    if limits is not _NONE:
        limits.models.append(states)


def seconds_left() -> float:
    return _current.get().deadline - time.monotonic()
