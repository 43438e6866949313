import gc
import os

import pytest

from tests.tiers import load_profile

os.environ.setdefault("FDIR_COMPILE", "1")  # or small tests would never run machine code

if os.environ.get("NUMBA_DISABLE_JIT") == "1":
    from tests import kernel_calls

    kernel_calls.start()
    collect_ignore = ["nddft/jit"]
else:
    collect_ignore = ["test_interpreted.py"]


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    """The examples are the same in every run, unless --hypothesis-seed asks for others."""
    load_profile(config.getoption("hypothesis_profile") or "quick", config.getoption("hypothesis_seed") is None)


def pytest_collection_finish():
    """Collect garbage as rarely as the command line does, or each worker searches its whole heap again and again."""
    gc.freeze()
    gc.set_threshold(100_000)
