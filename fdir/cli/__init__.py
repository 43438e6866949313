"""The command line: its entry point, which turns errors into messages and exit statuses."""

from __future__ import annotations

import contextlib
import gc
import io
import os
import sys
from typing import NoReturn

from nddft.errors import LimitError, ModelError

_MOST_PROBLEMS = 200
_ALLOCATIONS_PER_COLLECTION = 100_000  # loading the engine makes many objects and no garbage


def main() -> None:
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    _prepare_streams()
    try:
        from fdir.cli.app import app

        app(prog_name="fdir")
    except ModelError as error:
        more = len(error.problems) - _MOST_PROBLEMS
        _fail(2, "\n".join(error.problems[:_MOST_PROBLEMS]) + (f"\n... and {more} more." if more > 0 else ""))
    except LimitError as error:
        _fail(3, str(error))
    except MemoryError:
        _fail(3, "The machine ran out of memory. Lower --max-states.")
    except KeyboardInterrupt:
        _fail(130, "Interrupted.")
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would try to flush again on exit
        reason = (error.strerror or str(error)).lower()
        _fail(
            2, f"{error.filename}: Cannot write: {reason}." if error.filename else f"Cannot write the output: {reason}."
        )
    finally:
        gc.freeze()  # spares the exit a search through all that was loaded


def _prepare_streams() -> None:
    """Any name can be printed in any locale, and a closed stream swallows what is meant for it."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        if isinstance(stream := getattr(sys, name), io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _fail(status: int, message: str) -> NoReturn:
    with contextlib.suppress(OSError):
        print(message, file=sys.stderr)
    sys.exit(status)
