"""Builds the generated C under the sanitisers, and holds it to the Python runtime."""

import subprocess
from pathlib import Path

from recovery_automata.export.binding import NO_ID
from recovery_automata.export.c.program import CProgram
from recovery_automata.export.c.stream import vector_stream
from recovery_automata.export.ticks import tick_clock
from recovery_automata.export.vectors import FlightCall, VectorOracle, vector_suite
from tests.recovery_automata.flight_inputs import random_binding, random_calls
from tests.tools import tool

_CELL = "static uint32_t cell(uint32_t column, uint32_t index)\n{\n"


def run(*command, folder=None):
    done = subprocess.run(list(map(str, command)), cwd=folder, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


class Sanitised:
    def __init__(self, strategy, folder, tick=None, seed=0):
        clock = tick_clock(strategy, tick)
        self.network, self.folder, self.seed = clock.network, folder, seed
        self.program = program = CProgram(strategy.origin, clock, random_binding(clock.network, seed), "sut")
        source = program.source()
        assert _CELL in source
        (folder / "sut.c").write_text(source.replace(_CELL, _CELL + "table_reads++;\n"))
        (folder / "sut.h").write_text(program.header())
        (folder / "sut_harness.c").write_text(program.harness([VectorOracle(self.network).answer(FlightCall("init"))]))
        driver = Path(__file__).with_name("flight_driver.c")
        sanitisers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
        run(tool("gcc"), "-std=c99", *sanitisers, "-I.", driver, "-o", "driver", folder=folder)

    def run(self, *arguments):
        # Nothing is allocated, and the leak checker cannot run in every container.
        return run("env", "ASAN_OPTIONS=detect_leaks=0", self.folder / "driver", *arguments)

    def answers(self, calls):
        return list(map(VectorOracle(self.network).answer, calls))

    def first_failure(self, vectors):
        """Or None. Where all pass, the log, the sizes and the bounds on the work are checked too."""
        (self.folder / "stream").write_bytes(vector_stream(vectors, self.program.binding, self.network.operations))
        failure, log, rule_log, *reads, state, outcome = map(int, self.run(self.folder / "stream").split())
        if failure:
            return vectors[failure - 1]
        layout = self.program.layout
        assert (state, outcome) == (layout.state_bytes, layout.outcome_bytes)
        assert all(counted <= bound for counted, bound in zip(reads, self.program.work, strict=True)), reads
        assert (log, rule_log) == self._log_sums(vectors)
        self.reads = reads
        return None

    def campaign(self, inputs, more=()):
        """The vectors, their tours again with a reset after each call, random calls, and `more` calls."""
        suite = vector_suite(self.network)
        resets = [call for tour in suite.tours[:10] for vector in tour for call in (vector.call, FlightCall("reset"))]
        vectors = suite.vectors + self.answers([*resets, *random_calls(self.network, self.seed, inputs), *more])
        assert self.first_failure(vectors) is None
        return suite

    def _log_sums(self, vectors):
        totals, program = [0, 0], self.program

        def note(kind, now, machine, event, old, new):
            totals[kind] = (totals[kind] * 31 + now + 3 * machine + 5 * event + 7 * old + 11 * new) % 2**32

        for vector in vectors:
            for machine, old, read, new in vector.decisions:
                first = program.tables.in_file_order(read.events)[0] if read and read.events else None
                note(0, vector.now, machine, program.binding.names.get(first, NO_ID), old, new)
            for machine, rule in vector.rules:
                note(1, vector.now, machine, NO_ID, NO_ID, rule)
        return tuple(totals)
