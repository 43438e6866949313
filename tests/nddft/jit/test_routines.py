"""Calls of routines: what they take and return, and when they run as Python and when as machine code."""

import math
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pytest

from nddft.jit import borrow, routine
from nddft.jit.interpreted import interpret

ROOT = Path(__file__).parents[3]
PRELUDE = """
import os, sys, numpy as np
from nddft.jit import backlog, routines
from tests.nddft.jit.tiny_kernel import count_up, first, logarithms
"""
POINT = np.dtype([("small", np.int8), ("value", np.float64)], align=True)


class Arguments(NamedTuple):
    points: np.ndarray
    table: np.ndarray
    flag: bool
    number: int


@routine
def read_all(given, strided, factor, word):
    both = borrow(given)
    both.points[1].small = 200
    return both.table[1, 2] + both.number, strided[1, 0] * factor + both.points[1].value, not both.flag, word


def started(folder, program):
    environment = os.environ | {"FDIR_CACHE_DIR": str(folder), "FDIR_COMPILE": "0"}
    command = [sys.executable, "-c", PRELUDE + program]
    return subprocess.Popen(command, cwd=ROOT, env=environment, text=True, stdout=subprocess.PIPE)


def output(folder, program):
    with started(folder, program) as run:
        printed = run.stdout.read()
    assert run.returncode == 0
    return printed.strip()


def stored(folder):
    return sorted(path.name.partition("-")[0] for path in folder.rglob("*.nbc"))


@pytest.mark.parametrize("call", [read_all, lambda *arguments: interpret(read_all.__wrapped__, arguments)])
def test_numbers_arrays_and_tuples_arrive_as_they_are(call):
    points, table = np.array([(1, 0.5), (2, 0.25)], POINT), np.arange(6, dtype=np.int32).reshape(2, 3)
    given = Arguments(points, table, np.True_, np.int16(-7))
    found = call(given, table.T[::-1], 1.5, np.uint64(2**64 - 1))
    assert found == (-2, 1.75, False, 2**64 - 1) and list(map(type, found)) == [int, float, bool, int]
    assert points["small"].tolist() == [1, -56]


def test_another_kind_of_argument_is_refused():
    with pytest.raises(TypeError, match="no list"):
        read_all([1], 2, 3, 4)


def test_a_function_from_the_library_of_numba_is_found_in_a_later_run(tmp_path):
    program = "os.environ['FDIR_COMPILE'] = '1'; import math; print(routines.routine(lambda x: math.gamma(x))(5.0))"
    assert [output(tmp_path, program) for _ in range(2)] == ["24.0"] * 2


def test_little_work_needs_no_compiler_and_machine_code_needs_no_numba(tmp_path):
    program = "print(first(np.array([7])), 'numba' in sys.modules, routines.is_compilation_due())"
    assert (output(tmp_path, program), stored(tmp_path)) == ("7 False False", [])
    output(tmp_path, "routines.compile_backlog()")
    assert stored(tmp_path) == ["first"]
    assert output(tmp_path, "routines.interpret = None;" + program) == "7 False False"


def test_a_long_call_is_undone_and_compiled_with_all_that_was_put_off(tmp_path):
    program = "first(np.ones(1)); counts = np.zeros(2, int); count_up(counts, 10**8); print(counts.tolist())"
    assert output(tmp_path, program) == str([10**8 // 2] * 2)
    assert stored(tmp_path) == ["count_up", "first"]


def test_what_python_refuses_is_undone_and_left_to_machine_code(tmp_path):
    program = "values = np.array([2.0, 0.0]); logarithms(values); print(values.tolist())"
    assert output(tmp_path, program) == str([math.log(2), -math.inf])


def test_the_time_of_earlier_runs_counts(tmp_path):
    program = "first(np.ones(1)); routines._backlog().charge(0.2); print(routines.is_compilation_due())"
    assert (output(tmp_path, program), stored(tmp_path)) == ("True", [])
    output(tmp_path, "first(np.ones(1))")
    assert stored(tmp_path) == ["first"]


def test_the_backlog_of_other_code_is_dropped(tmp_path):
    output(tmp_path, "routines.routine(lambda values: 0)(np.ones(1)); first(np.ones(1)); count_up(np.ones(1), 1)")
    output(tmp_path, "first.__wrapped__.__code__ = (lambda values: 1).__code__; routines.compile_backlog()")
    assert stored(tmp_path) == ["count_up"]


SHARED = """
backlog._WORTH_A_PROCESS, backlog.has_second_core = 0, lambda: True
first(np.ones(1)); count_up(np.ones(1), 1)
"""


def test_a_second_process_compiles_too(tmp_path):
    output(tmp_path, SHARED + "backlog.Job.compile = lambda *_: None; routines.compile_backlog()")
    assert stored(tmp_path) == ["count_up", "first"]


def test_the_second_process_ends_when_the_first_is_killed(tmp_path):
    program = "backlog.Job.compile = lambda *_: print(flush=True) or __import__('time').sleep(99)\n"
    with started(tmp_path, SHARED + program + "routines.compile_backlog()") as run:
        run.stdout.readline()
        (second,) = psutil.Process(run.pid).children()
        run.kill()
    while second.is_running() and second.status() != psutil.STATUS_ZOMBIE:
        psutil.wait_procs([second], 0.1)
    assert stored(tmp_path) == []
