"""The routines that have run as Python in place of being compiled, and their compilation on two cores.

The backlog is compiled once Python has taken a quarter of the time that this will take. So a small model does not wait
for the compiler, and a large one loses little. It is kept beside the cache, so that repeated runs add up.
"""

from __future__ import annotations

import atexit
import gc
import importlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from nddft.jit import cache
from nddft.jit.fingerprint import fingerprint
from nddft.jit.kernels import reached_kernels
from nddft.jit.machine_code import MachineCode
from nddft.jit.signatures import Signature
from nddft.limits import has_second_core, report_progress

# Estimates of the time to compile, in seconds.
_TO_LOAD_NUMBA, _PER_ROUTINE, _PER_FUNCTION = 1.0, 0.3, 0.1
_SHARE_FOR_PYTHON = 0.25
_REPEATS = 4  # the time of earlier runs counts so often, since whoever comes back is likely to come again
_WORTH_A_PROCESS = 3.0  # seconds


@dataclass(frozen=True)
class Job:
    """A routine with one signature."""

    kernel: Any
    signature: Signature

    @cached_property
    def name(self) -> str:
        """The name of its file in the cache."""
        return f"{self.kernel.__name__}-{fingerprint(self.kernel, self.signature)}.nbc"

    @property
    def path(self) -> Path | None:
        """Its file in the cache, if there is a cache."""
        folder = cache.cache_folder(self.kernel.__module__)
        return folder and folder / self.name

    @property
    def size(self) -> int:
        """The number of functions to compile."""
        return len(reached_kernels(self.kernel))

    def stored(self) -> MachineCode | None:
        """Return its machine code if the cache has it."""
        found = cache.load(self.path)
        return found and MachineCode(*found)

    def compile(self, wait: bool, after_function: Callable[[], None] = lambda: None) -> MachineCode | None:
        """Return its machine code, compiled and stored if need be. Without `wait`, leave it to whoever has begun."""
        with cache.locked(self.path, wait) as is_free:
            if (code := self.stored()) or not (is_free or wait):
                return code
            with _rare_garbage_collection():
                from nddft.jit.compiler import compile_routine

                code = compile_routine(self.kernel, self.signature, after_function)
            cache.save(self.path, tuple(code))
            return code


class _Note(NamedTuple):
    """A job as other processes read it. To unpickle its signature imports modules, so that is put off."""

    module: str
    function: str
    name: str
    size: int
    signature: bytes

    def job(self) -> Job | None:
        """Return the job, or None if it is done, or is one of another version of the code."""
        try:
            job = Job(getattr(importlib.import_module(self.module), self.function), pickle.loads(self.signature))
            return job if job.name == self.name and not job.stored() else None
        except (ImportError, AttributeError):
            return None


class Backlog:
    """The jobs that this process and earlier ones have put off. It is not safe for threads."""

    def __init__(self) -> None:
        folder = cache.cache_folder("backlog")
        self._path = folder and folder / "routines"
        stored: tuple[float, list[Any]] = cache.load(self._path) or (0.0, [])
        seconds, notes = stored
        self._earlier: float = seconds  # that Python has taken in earlier processes
        self._notes = {note.name: note for note in map(_Note._make, notes)}
        self._seconds = 0.0  # that Python has taken in this process
        atexit.register(self.save)

    def add(self, job: Job) -> None:
        """Put a job off."""
        if job.name not in self._notes:
            with suppress(pickle.PicklingError, AttributeError):  # a local class, which no other process could find
                where = job.kernel.__module__, job.kernel.__qualname__
                self._notes[job.name] = _Note(*where, job.name, job.size, pickle.dumps(job.signature))

    def charge(self, seconds: float) -> None:
        """Count time that a routine has taken as Python."""
        self._seconds += seconds

    def seconds_left(self) -> float:
        """Return how much longer Python may take before the backlog is compiled."""
        return self._allowance() - self._seconds - _REPEATS * self._earlier

    def is_due_next_run(self) -> bool:
        """Return whether the next run would begin by compiling what this one has put off."""
        return self._seconds > 0 and _REPEATS * (self._seconds + self._earlier) > self._allowance()

    def _allowance(self) -> float:
        return _SHARE_FOR_PYTHON * (_TO_LOAD_NUMBA + _cost([note.size for note in self._notes.values()]))

    def save(self) -> None:
        """Leave the backlog to later runs. Of two runs at once the later one wins, which only delays compilation."""
        if self._seconds:
            cache.save(self._path, (self._earlier + self._seconds, list(map(tuple, self._notes.values()))))

    def compile(self, needed: Job | None = None) -> MachineCode | None:
        """Compile the whole backlog and a needed job, and return the machine code of the latter.

        This process begins with the largest routines, which share the step function. A second one begins with the
        smallest. Without a cache to meet in, only the needed job is compiled.
        """
        notes = sorted(self._notes.values(), key=lambda note: note.size) if cache.save(self._path, None) else []
        self._notes, self._seconds, self._earlier = {}, 0.0, 0.0
        others = [job for note in notes if (job := note.job()) and job != needed]
        jobs = sorted([*others, needed] if needed else others, key=lambda job: -job.size)
        code = None
        with _second_process(notes if _cost([job.size for job in jobs[1:]]) > _WORTH_A_PROCESS else []):
            for job in jobs:
                found = job.compile(False, _progress(jobs, job))
                code = found if job is needed else code
        return code or (needed.compile(True) if needed else None)


def _cost(sizes: Sequence[int]) -> float:
    return _PER_ROUTINE * len(sizes) + _PER_FUNCTION * sum(sizes)


def _progress(jobs: Sequence[Job], current: Job) -> Callable[[], None]:
    """Return a function that counts one more function of the current job, and reports how far all have come."""
    translated, sizes = 0, {job.path: job.size for job in jobs}

    def report() -> None:
        nonlocal translated
        done = sum(size for path, size in sizes.items() if path and os.path.exists(path))
        report_progress("Compiling the engine", done + min(translated, current.size), sum(sizes.values()))
        translated += 1

    report()
    return report


@contextmanager
def _rare_garbage_collection() -> Iterator[None]:
    """Collect rarely while numba makes its millions of objects."""
    before = gc.get_threshold()
    gc.set_threshold(max(before[0], 100_000) if before[0] else 0, *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)


@contextmanager
def _second_process(notes: Sequence[_Note]) -> Iterator[None]:
    """Let another process compile these jobs while the block runs, and then wait until it has finished.

    It ends as soon as its standard input closes, and so does not outlive this process, however that ends.
    """
    helper = None
    if notes and has_second_core() and sys.executable:
        program = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
        command, silent = [sys.executable, "-c", program, *map(str, sys.path)], subprocess.DEVNULL
        with suppress(OSError):
            helper = subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, stdout=silent, stderr=silent)
    if helper is None:
        yield
        return
    with helper:
        try:
            with suppress(OSError):
                helper.stdin.write(pickle.dumps(list(notes)))  # type: ignore[union-attr]
            yield
            with suppress(subprocess.TimeoutExpired):
                helper.wait(cache.PATIENCE)
        finally:
            helper.kill()


def serve() -> None:
    """Be the second process: compile the jobs on standard input, until that closes."""

    def end_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(0)

    notes = pickle.load(sys.stdin.buffer)
    threading.Thread(target=end_with_parent, daemon=True).start()
    for note in notes:
        if job := note.job():
            job.compile(False)
    os._exit(0)
