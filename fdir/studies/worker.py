"""Loaded by each worker process of the local cluster as it starts."""

import signal


def dask_setup(worker: object) -> None:
    """Ctrl-C reaches the whole process group. The study answers it, and closes its workers in order."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
