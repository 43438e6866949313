"""Gets each job solved once: from the store, or else by Dask's workers."""

from __future__ import annotations

import contextlib
import logging
import os
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any, Self

from fdir.studies.jobs import Job, Solution, solve
from fdir.studies.store import Store
from nddft.errors import LimitError, ModelError
from nddft.findings import quoted
from nddft.limits import Progress

_LOOPBACK = "127.0.0.1"
_PATIENCE = 10  # seconds, to reach a scheduler


class Solver:
    """With 0 workers and no scheduler, it works in this process. A cluster is started only once there is work."""

    def __init__(self, store: Store, workers: int | None, scheduler: str | None, progress: Progress | None) -> None:
        self._store, self._workers, self._scheduler = store, workers, scheduler
        self._progress = progress or (lambda stage, done, total: None)
        self._exits = contextlib.ExitStack()
        self._client: Any = None
        self.solutions: dict[str, Solution] = {}
        self.reused = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def solve(self, jobs: Iterable[Job], stage: str) -> None:
        new: dict[str, Job] = {}
        for job in jobs:
            if job.key not in self.solutions:
                new.setdefault(job.key, job)
        stored = {key: found for key, job in new.items() if (found := self._store.get(job))}
        self.solutions |= stored
        self.reused += len(stored)
        if waiting := [job for key, job in new.items() if key not in stored]:
            self._progress(stage, len(stored), len(new))
            waiting.sort(key=lambda job: -len(job.tree.elements) * (1 + len(job.tree.spare_gates)))  # longest first
            here = self._workers == 0 and self._scheduler is None
            results = ((job, solve(job)) for job in waiting) if here else self._distributed(waiting)
            for done, (job, solution) in enumerate(results, len(stored) + 1):
                self._store.put(job, solution)
                self.solutions[job.key] = solution
                self._progress(stage, done, len(new))

    def _distributed(self, jobs: list[Job]) -> Iterator[tuple[Job, Solution]]:
        from distributed import KilledWorker, as_completed

        client = self._client = self._client or self._connect()
        futures = {client.submit(solve, job, pure=False, priority=-place): job for place, job in enumerate(jobs)}
        for future in as_completed(futures, loop=client.loop):
            job = futures.pop(future)
            try:
                solution = future.result()
            except KilledWorker:
                solution = Solution("unsolved", message="Each worker that took this part died.", failed=True)
            except Exception as error:  # whatever a worker raises must not lose the other parts
                if future.status != "error":
                    raise LimitError("The scheduler was lost. Run the study again to go on from here.") from error
                solution = Solution("unsolved", message=f"A worker raised {error!r}.", failed=True)
            yield job, solution

    def _connect(self) -> Any:
        from distributed import Client

        if self._scheduler is None:
            return self._exits.enter_context(
                Client(self._exits.enter_context(local_cluster(self._workers)), set_as_default=False)
            )
        try:
            return self._exits.enter_context(Client(self._scheduler, timeout=_PATIENCE, set_as_default=False))
        except (OSError, ValueError) as error:
            raise ModelError(f"There is no Dask scheduler at {quoted(self._scheduler)}: {error}.") from error


@contextlib.contextmanager
def local_cluster(workers: int | None) -> Iterator[Any]:
    """Single-threaded worker processes. Every port, those for HTTP included, is on loopback."""
    from dask.system import CPU_COUNT
    from distributed import LocalCluster

    with (
        tempfile.TemporaryDirectory(prefix="fdir-") as scratch,
        LocalCluster(
            n_workers=workers or CPU_COUNT,
            threads_per_worker=1,
            processes=True,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            preload=["fdir.studies.worker"],
            memory_limit=0,  # the engine keeps to its own
            local_directory=os.fspath(scratch),
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster
