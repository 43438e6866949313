"""The command line."""

from __future__ import annotations

import io
import os
import sys

from fdir.cli.commands import app
from nddft.errors import LimitError, ModelError

_MOST_PROBLEMS = 200


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="fdir")
    except ModelError as error:
        more = len(error.problems) - _MOST_PROBLEMS
        _fail(2, "\n".join(error.problems[:_MOST_PROBLEMS]) + (f"\n... and {more} more." if more > 0 else ""))
    except LimitError as error:
        _fail(3, str(error))
    except MemoryError:
        _fail(3, "The machine ran out of memory. Lower --max-states.")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would complain again on exit
        sys.exit(1)
    except OSError as error:
        _fail(2, f"{error.filename or 'The output'}: {error.strerror or error}.")


def _fail(status: int, message: str) -> None:
    print(message, file=sys.stderr)
    sys.exit(status)
