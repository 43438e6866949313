"""Measurements beside the peers. docs/reference/benchmarks.md has the commands and the current figures."""

import os

os.environ.setdefault("FDIR_COMPILE", "1")  # or a routine that is not in the cache would be timed as Python
