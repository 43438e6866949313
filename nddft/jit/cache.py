"""Keeps compiled kernels on disk, in place of numba's own cache.

numba lists a function's files in an index, which two processes can write at once so that it names the wrong file, and
it trusts whatever it reads. Here each kernel is one file, named after all that its code depends on, written atomically
and sealed with a hash. A file that is missing or does not fit its seal is compiled anew. A lock only saves work: a
second process waits for the first one's result.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from nddft.io.files import write_atomically

PATIENCE = 180.0  # seconds; whoever holds the lock may have been suspended
_SEAL = hashlib.sha256().digest_size


def cache_folder(module: str) -> Path | None:
    """Return the folder for the kernels of a module, or None for a user without a home: then every run compiles.

    It lies in the user's cache, since the installation may be read-only.
    """
    if chosen := os.environ.get("FDIR_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        return Path(os.path.expanduser(chosen), module).absolute()
    homes = os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser("~/.cache")
    return next((Path(home, "fdir-synth", module) for home in homes if os.path.isabs(home)), None)


def load(path: Path | None) -> Any:
    """Return what `save` has put into a file, or None if that is missing or damaged."""
    if path is None:
        return None
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    seal, content = stored[:_SEAL], stored[_SEAL:]
    return pickle.loads(content) if seal == _seal(path, content) else None


def save(path: Path | None, value: Any) -> bool:
    """Put a value into a file. If that fails, tell the user and return False."""
    if path is None:
        return False
    content = pickle.dumps(value)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, _seal(path, content) + content)
    except OSError as error:
        say_once(
            f"The compiled engine cannot be kept in {path.parent.parent} ({error.strerror}), so the next run "
            "will compile it again. Set FDIR_CACHE_DIR to another folder."
        )
        return False
    return True


@contextmanager
def locked(path: Path | None, wait: bool) -> Iterator[bool]:
    """Hold the lock of a file if that is possible. Yield False if another process has it and keeps it."""
    import locket  # type: ignore[import-untyped]

    with ExitStack() as held:
        is_free = True
        try:
            if path:
                path.parent.mkdir(parents=True, exist_ok=True)
                held.enter_context(locket.lock_file(str(path.with_suffix(".lock")), timeout=PATIENCE * wait))
        except locket.LockError:
            is_free = False
        except OSError:
            pass
        yield is_free


def _seal(path: Path, content: bytes) -> bytes:
    """Return a hash of the content and of the file's name, so that no kernel passes for another."""
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + content).digest()


@cache
def say_once(message: str) -> None:
    """Print a message to standard error, unless this process has done so before."""
    if sys.stderr:  # or `print` would take standard output
        with suppress(OSError):
            print(message, file=sys.stderr)
