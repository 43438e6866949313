"""The programs and packages that tests run beside the product.

Where one is missing its test skips and says so. With FDIR_REQUIRE_TOOLS=1, as in CI, it fails.
"""

import importlib
import os
import shutil
import sys
from pathlib import Path

import pytest


def missing(what):
    """End the running test for the lack of `what`."""
    if os.environ.get("FDIR_REQUIRE_TOOLS") == "1":
        pytest.fail(f"{what} is not installed, and FDIR_REQUIRE_TOOLS=1 demands it", pytrace=False)
    pytest.skip(f"{what} is not installed")


def tool(name):
    """The path of a program, from beside this Python or from PATH. Call it inside a test or a fixture."""
    places = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])
    return shutil.which(name, path=places) or missing(name)


def package(name):
    """A Python module that only tests need. Call it inside a test or a fixture."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        return missing(f"the Python package {name}")
