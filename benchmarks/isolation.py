"""Runs one measurement in a process of its own, under a cap on time and resident memory."""

from __future__ import annotations

import gc
import json
import multiprocessing
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import psutil

Row = dict[str, Any]


def run_isolated(work: Callable[[], Row], seconds: float, memory: float) -> Row:
    """Run the work in a child process under the caps, and return its row.

    The row also has `outcome`, `seconds` and, if the work ends by itself, `cpu` and the growth of resident memory as
    `bytes`. The process is forked, so what the caller has imported and loaded is warm.
    """
    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=_child, args=(work, sender))
    started = time.monotonic()
    process.start()
    sender.close()
    try:
        while not receiver.poll(0.05):
            if time.monotonic() - started > seconds:
                return {"outcome": "timeout", "seconds": seconds}
            if psutil.Process(process.pid).memory_info().rss > memory:
                return {"outcome": "memory", "seconds": time.monotonic() - started}
        return receiver.recv()
    except EOFError:
        return {"outcome": "crash", "seconds": time.monotonic() - started}
    finally:
        process.kill()
        process.join()


def _child(work: Callable[[], Row], sender: Connection) -> None:
    for stream in (1, 2):  # Storm logs there
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    before, started = psutil.Process().memory_info().rss, time.perf_counter()
    try:
        row = {"outcome": "solved", **work()}
    except Exception as error:
        row = {"outcome": "error", "message": f"{type(error).__name__}: {error}"[:200].replace("\n", " ")}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    sender.send(
        {
            "seconds": time.perf_counter() - started,
            "cpu": time.process_time(),
            "bytes": peak - before,
            "peak_bytes": peak,
        }
        | row
    )


def run_command(
    words: Sequence[object], folder: Path | None = None, cap: float | None = None
) -> tuple[Row, float, float]:
    """Run `fdir` with these words, and return its JSON output with its wall and CPU seconds.

    Raises a SubprocessError if it fails, or takes more than `cap` seconds.
    """
    began, used = time.monotonic(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-m", "fdir", *map(str, words), "--json"]
    printed = subprocess.run(command, cwd=folder, capture_output=True, check=True, text=True, timeout=cap).stdout
    return json.loads(printed), time.monotonic() - began, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used


def warm_up(monitors: bool = False) -> None:
    """Compile or load every kernel, on trees that need all of them."""
    import oxidd  # noqa: F401
    import scipy.sparse.csgraph
    import scipy.special  # noqa: F401

    import fdir
    from fdir.shipped import examples

    for path in (each for each in examples().values() if each.suffix == ".dft"):
        if (model := fdir.load(path)).monitors:  # they need no kernel of their own
            continue
        for objective, mission_time in (("mttf", None), ("reliability", 10.0), ("availability", None)):
            fdir.analyze(model, fdir.synthesize(model, objective, mission_time=mission_time).strategy, [1.0])
        fdir.simulate(model, runs=100, times=[1.0], measures=["unreliability"])
    units = " ".join(f"U{number}" for number in range(12))
    rates = "".join(f"U{number} lambda={1 + number} repair=1;" for number in range(12))
    fdir.analyze(fdir.parse(f"toplevel T; T and {units}; {rates}"), max_states=2000, measures=["mttf"], time_limit=20)
    if monitors:
        fdir.synthesize(fdir.parse("toplevel G; G csp A B; A lambda=1; B lambda=1; M observer G obsRate=1;"))
    gc.freeze()  # or each child's garbage collector would copy all its pages
