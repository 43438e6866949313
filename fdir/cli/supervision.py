"""Supervision of a command's work, so that Ctrl-C and the limits take effect even inside a solver or the compiler.

The work honours the limits itself wherever it can, and then still has a result. Files are written only after it has
returned, so ending the process here loses nothing.
"""

from __future__ import annotations

import contextlib
import io
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import NoReturn, TypeVar

from fdir.cli.process import StoppedBySignal
from nddft.limits import Progress, clock_time, limited

_Result = TypeVar("_Result")

_GRACE = 1.4  # seconds for the work to wind up after its time limit
_HEADROOM = 1.1  # the factor by which it may exceed its memory limit
_BAR_AFTER = 1.0  # seconds


def run_supervised(work: Callable[[], _Result], seconds: float | None, memory: float | None, quiet: bool) -> _Result:
    """Run the work on a thread of its own and return its result, with a progress bar on a terminal.

    On a stop signal, or if the work overruns a limit, print a message and end the process.
    """
    outcome = Future[_Result]()
    latest = "Working", 0, 0

    def note(stage: str, done: int, total: int) -> None:
        nonlocal latest
        latest = stage, done, total

    def run() -> None:
        try:
            with limited(seconds, memory, note):
                outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    worker, started = threading.Thread(target=run, daemon=True), clock_time()
    bar_at = time.monotonic() + _BAR_AFTER  # the limits' clock stands still during compilation
    with contextlib.ExitStack() as display:
        if quiet:
            display.enter_context(contextlib.redirect_stderr(io.StringIO()))
        bar = None
        try:
            worker.start()
            while worker.is_alive():
                worker.join(0.05)
                elapsed = clock_time() - started
                if seconds and elapsed > seconds + _GRACE and worker.is_alive():
                    _abort(display, 3, f"The time limit of {seconds:g} s was reached. Raise --time-limit.")
                if memory and _resident() > _HEADROOM * memory and worker.is_alive():
                    limit = f"{memory / 2**20:.0f} MiB"
                    _abort(display, 3, f"The memory limit of {limit} was reached. Raise --memory-limit.")
                if time.monotonic() > bar_at and (bar or sys.stderr.isatty()):
                    bar = bar or display.enter_context(progress_bar())
                    bar(*latest)
        except StoppedBySignal as stop:
            stop.advice = "Nothing was written."
            _abort(display, stop.status, str(stop))
    return outcome.result()


def compile_for_later_runs() -> None:
    """Compile what the next run would have to wait for, if a user is there to read the result meanwhile.

    A stop signal only ends the compilation.
    """
    routines = sys.modules.get("nddft.jit.routines")
    if routines and sys.stdout.isatty() and sys.stderr.isatty() and routines.is_compilation_due():
        with contextlib.suppress(StoppedBySignal), progress_bar() as bar:

            def show(_: str, done: int, total: int) -> None:
                bar("Compiling for later runs (Ctrl-C skips this)", done, total)

            with limited(progress=show):
                routines.compile_backlog()


def _resident() -> int:
    import psutil

    return psutil.Process().memory_info().rss


def _abort(display: contextlib.ExitStack, status: int, message: str) -> NoReturn:
    display.close()
    with contextlib.suppress(OSError):  # the terminal may be gone
        print(message, file=sys.stderr, flush=True)
    os._exit(status)  # an orderly exit would wait for the compiled code


@contextlib.contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show a progress bar on standard error, and yield the function that updates it."""
    from rich import progress as bars
    from rich.console import Console

    columns = bars.TextColumn("{task.description}"), bars.BarColumn(), bars.TextColumn("{task.fields[count]}")
    with bars.Progress(
        *columns, bars.TimeElapsedColumn(), console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as progress:
        task = progress.add_task("", total=None, count="")

        def show(stage: str, done: int, total: int) -> None:
            count = f"{done:,} of {total:,}" if total else f"{done:,}" if done else ""
            progress.update(task, description=stage, completed=done, total=max(total, done + 1), count=count)

        yield show
