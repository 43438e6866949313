"""The compilation cache under races, kills, full disks and damage. A new routine stands for a new run."""

import errno
import os
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import locket
import numba
import numpy as np
import pytest

from nddft.jit import compiler, routine
from nddft.jit.cache import cache_folder, say_once
from nddft.jit.fingerprint import fingerprint
from nddft.jit.signatures import signature_of
from nddft.limits import clock_time
from tests.nddft.jit.tiny_kernel import first

ROOT = Path(__file__).parents[3]
PRELUDE = "import os; from numpy import array; from tests.nddft.jit.tiny_kernel import first; "


@pytest.fixture(autouse=True)
def nothing_said_yet():
    say_once.cache_clear()


def compilations(folder, values=(7,), function=first.__wrapped__):
    kernel = routine(function)
    with (
        mock.patch("nddft.jit.cache.cache_folder", return_value=folder),
        mock.patch.object(compiler, "compile_routine", wraps=compiler.compile_routine) as compile_routine,
    ):
        assert [kernel(np.array([value])) for value in values] == list(values)
    return compile_routine.call_count


def started(folder, program):
    environment = os.environ | {"FDIR_CACHE_DIR": str(folder)}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-c", PRELUDE + program], cwd=ROOT, env=environment, text=True, **pipes)


def test_only_the_first_run_compiles_and_says_so(tmp_path, capsys):
    assert compilations(tmp_path, (7, 0.5)) == 2
    assert capsys.readouterr().err.count("Compiling") == 1
    say_once.cache_clear()
    assert compilations(tmp_path, (0.5, 7)) == 0
    assert capsys.readouterr() == ("", "")


def test_compiling_does_not_count_towards_a_time_limit(tmp_path, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(os, "fsync", lambda _: now.__setitem__(0, now[0] + 100))  # saving ends a compilation
    before = clock_time()
    assert compilations(tmp_path) == 1
    assert now[0] >= 100 and clock_time() == pytest.approx(before, abs=1e-6)


def test_two_first_runs_share_the_work(tmp_path):
    program = (
        "from nddft.jit import compiler; from unittest.mock import Mock;"
        "counted = compiler.compile_routine = Mock(wraps=compiler.compile_routine);"
        "input('ready\\n'); first(array([7])); first(array([0.5])); print(counted.call_count)"
    )
    runs = [started(tmp_path, program) for _ in range(2)]
    assert [run.stdout.readline() for run in runs] == ["ready\n"] * 2
    for run in runs:
        print(file=run.stdin, flush=True)
    assert sum(int(run.communicate(timeout=300)[0]) for run in runs) == 2
    (folder,) = tmp_path.iterdir()
    assert compilations(folder, (7, 0.5)) == 0


def test_a_run_that_is_killed_while_it_saves_leaves_nothing_in_the_way(tmp_path):
    run = started(tmp_path, "os.fsync = lambda _: os.kill(os.getpid(), 9); first(array([7]))")
    run.communicate(timeout=300)
    assert run.returncode == -9
    (folder,) = tmp_path.iterdir()
    (lock,) = folder.glob("*.lock")
    with locket.lock_file(str(lock), timeout=0):
        assert not list(folder.glob("*.nbc"))
    assert [compilations(folder), compilations(folder)] == [1, 0]


def test_a_suspended_run_is_not_waited_for_without_end(tmp_path, monkeypatch):
    compilations(tmp_path)
    (kernel,) = tmp_path.glob("*.nbc")
    kernel.unlink()
    with (lock := locket.lock_file)(str(kernel.with_suffix(".lock"))):
        monkeypatch.setattr(locket, "lock_file", lambda path, timeout: lock(path, timeout=timeout / 2000))
        assert compilations(tmp_path) == 1


def test_a_compilation_that_fails_gives_up_its_lock(tmp_path):
    with pytest.raises(numba.TypingError):
        compilations(tmp_path, function=lambda values: values.no_such_thing)
    (lock,) = tmp_path.glob("*.lock")
    with locket.lock_file(str(lock), timeout=0):
        assert not list(tmp_path.glob("*.nbc"))


def test_a_damaged_or_exchanged_file_is_compiled_anew(tmp_path):
    compilations(tmp_path, [0.5])
    (other,) = tmp_path.glob("*.nbc")
    compilations(tmp_path)
    (kernel,) = set(tmp_path.glob("*.nbc")) - {other}
    good = kernel.read_bytes()
    code = good.index(b"ELF") + 100 if b"ELF" in good else len(good) // 2
    flipped = good[:code] + bytes([good[code] ^ 1]) + good[code + 1 :]
    for damaged in (b"", good[:-1], bytes(len(good)), flipped, other.read_bytes()):
        kernel.write_bytes(damaged)
        assert [compilations(tmp_path), compilations(tmp_path)] == [1, 0]


def test_a_full_disk_costs_only_the_cache(tmp_path, monkeypatch, capsys):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert compilations(tmp_path, (7, 0.5)) == 2
    assert capsys.readouterr().err.count("(No space left on device)") == 1
    assert {file.suffix for file in tmp_path.iterdir()} == {".lock"}


def test_a_folder_that_cannot_be_made_costs_only_the_cache(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert compilations(tmp_path / "file" / "kernels") == compilations(None) == 1
    assert "FDIR_CACHE_DIR" in capsys.readouterr().err


def test_the_cache_never_lands_in_the_working_folder_by_accident(monkeypatch):
    for name in ("FDIR_CACHE_DIR", "NUMBA_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    monkeypatch.setattr(os.path, "expanduser", lambda path: path)  # as for a user without a home
    assert cache_folder("nddft.markov.graph") is None


SOURCE = """
from enum import IntEnum
from typing import NamedTuple
import numpy as np
from nddft.jit import subroutine
LIMIT = 3
UNUSED = 1
TABLE = np.array([1, 2])
class Kind(IntEnum):
    AND = 0
class Pair(NamedTuple):
    low: int
    high: int
@subroutine
def inner(value):
    'Add the limit.'
    return value + LIMIT + Kind.AND + TABLE[0]
@subroutine
def outer(pair):
    return inner(pair[0]) * 2  # twice
"""


def fingerprint_of(source):
    names = {"__name__": "kernels"}
    exec(source, names)
    return fingerprint(names["outer"], signature_of([names["Pair"](1, 2)], []))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("LIMIT = 3", "LIMIT = 4"),
        ("AND = 0", "AND = 1"),
        ("[1, 2]", "[2, 2]"),
        ("value + LIMIT", "value - LIMIT"),
        ("* 2", "* 3"),
        ("low: int\n    high: int", "high: int\n    low: int"),
    ],
)
def test_a_kernel_is_compiled_anew_when_anything_that_it_uses_changes(old, new):
    assert fingerprint_of(SOURCE.replace(old, new)) != fingerprint_of(SOURCE)


@pytest.mark.parametrize(("old", "new"), [("UNUSED = 1", "UNUSED = 2\n"), ("twice", "double"), ("Add the", "Plus")])
def test_a_kernel_is_kept_when_only_words_or_other_code_change(old, new):
    assert fingerprint_of(SOURCE.replace(old, new)) == fingerprint_of(SOURCE)
