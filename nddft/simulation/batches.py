"""Random runs in batches, on two threads, within a budget of steps and of time.

Every run that is started counts: dropping the unfinished ones would favour short runs. The budgets only decide when no
more are started, and which are cut off. Counts alone fix the runs of each worker and each batch, so results repeat
exactly unless time runs out.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nddft.errors import LimitError, ZenoError
from nddft.limits import checkpoint, clock_time, seconds_left
from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.layout import CLASSIC, CONTROLLED, Scratch
from nddft.semantics.machines import ZENO_STEPS, MachineArrays, no_machines
from nddft.semantics.step import MOST_DRAWN_AT_ONCE
from nddft.simulation.bias import PLAIN, Branches, Scores, branches_for
from nddft.simulation.clocks import HAS_CLOCK, LIFE
from nddft.simulation.guide import guide_for
from nddft.simulation.runs import BINS_PER_OCTAVE, OCTAVES, WORKERS, simulate_runs
from nddft.simulation.thinning import NO_THINNING, Thinning, thinning
from nddft.simulation.worker import ABORTED, RUN, RUNNING, TOTALS, Experiment, Worker

RATES_PER_CHECKPOINT = 8_000_000  # rates to compute between checkpoints
_FIRST_BATCH = 2_000  # steps
_LONGEST_RUN = 20  # a run is cut off at one in so many of the budget's steps
_DEADLINE_MARGIN = 8  # no run is started within so many mean durations of the deadline
_UNLIMITED = 1 << 62


@dataclass(frozen=True)
class RunBudget:
    """The limits of one experiment."""

    steps: int
    runs: int | None  # if given, exactly so many are simulated, and `steps` only limits each
    deadline: float  # as `clock_time` gives it


@dataclass(frozen=True, eq=False)
class RunTotals:
    """The sums over all runs of an experiment. `worker.TOTALS` describes the fields that are single numbers."""

    runs: int
    steps: int
    cut_off: int
    absorbed: int
    absorbed_down: int
    outages: int
    unsettled: int
    value_sum: float
    square_sum: float
    outage_sum: float
    counts: NDArray[np.int64]  # a column per time, and the rows from HAS_FAILED to MAY_BE_DOWN
    lifetimes: NDArray[np.int64]  # a histogram with logarithmic bins
    sums: NDArray[np.float64]  # a column per time, and the rows from OUTAGE on
    scores: Scores  # under importance sampling, only these and the counts of runs and steps have a meaning


@dataclass(frozen=True, eq=False)
class Sampler:
    """A seeded source of random runs of a tree, under the fixed order or under machines."""

    flat: FlatTree
    machines: MachineArrays | None  # None for the fixed order
    seed: int

    def sample(self, experiment: Experiment, budget: RunBudget, enough: Callable[[RunTotals], bool]) -> RunTotals:
        """Simulate runs until their totals are `enough` or the budget is spent, and return the totals.

        The actions that the machines carry out or refuse are added to their `counts`.
        """
        table = thinning(self.flat) if experiment.bias.target == PLAIN else NO_THINNING
        workers = [self._worker(experiment, table) for _ in range(WORKERS)]
        work, batch = RATES_PER_CHECKPOINT // (len(workers[0].rates) + 30) + 1, _FIRST_BATCH
        simulate_runs(workers[0], 0, 0, 0, 0, 0)  # compile here, where Ctrl-C is taken and the runs are not timed
        totals, began = _sum(workers), clock_time()
        with ThreadPoolExecutor(WORKERS) as threads:
            while True:
                steps = batch if budget.runs else min(batch, (budget.steps - totals.steps) // WORKERS + 1)
                _run_batch(threads, workers, budget, max(steps, 1), work)
                totals, batch = _sum(workers), min(batch + batch // 4, work // 2 + 1)
                done = totals.runs >= budget.runs if budget.runs else totals.steps >= budget.steps or enough(totals)
                now = clock_time()
                if done or now + _DEADLINE_MARGIN * (now - began) * WORKERS / totals.runs >= budget.deadline:
                    break
        if self.machines is not None:
            self.machines.counts[:ZENO_STEPS] += sum(worker.machines.counts[:ZENO_STEPS] for worker in workers)
            self.machines.tally[:] += sum(worker.machines.tally for worker in workers)
        return totals

    def _worker(self, experiment: Experiment, table: Thinning) -> Worker:
        flat, machines = self.flat, self.machines or no_machines()
        events = len(flat.timed_events())
        clocks = np.zeros((LIFE + 1, events))
        clocks[HAS_CLOCK, flat.arrays.links[slice(*flat.arrays.clocked)]] = 1.0
        return Worker(
            flat.arrays,
            Scratch(*map(_padded_copy, flat.scratch())),
            machines.fresh_copy(),
            CLASSIC if self.machines is None else CONTROLLED,
            self.seed % (1 << 63),
            experiment,
            table,
            _padded_copy(np.tile(flat.start(), (3, 1))),
            _padded_copy(np.zeros(events, np.int32)),
            _padded_copy(np.zeros(events)),
            _padded_copy(np.zeros(len(machines.records))),
            _padded_copy(clocks),
            _padded_copy(np.zeros(1, RUN)),
            _padded_copy(np.zeros(1, TOTALS)),
            _padded_copy(np.zeros((4, len(experiment.times)), np.int64)),
            np.zeros(OCTAVES * BINS_PER_OCTAVE, np.int64),
            _padded_copy(np.zeros((5, len(experiment.times)))),
            guide_for(flat if experiment.bias.target != PLAIN else None),
            Branches(
                *map(_padded_copy, branches_for(flat, experiment.bias, len(experiment.times), len(machines.records)))
            ),
        )


def _run_batch(threads: Executor, workers: list[Worker], budget: RunBudget, steps: int, work: int) -> None:
    """Let each worker start runs for so many more steps, and simulate those to their ends."""
    goals = [int(worker.totals["steps"][0]) + steps for worker in workers]

    def run_worker(number: int, late: bool) -> int:
        worker, cap = workers[number], max(budget.steps // _LONGEST_RUN, 1)
        runs = _UNLIMITED if budget.runs is None else len(range(number, budget.runs, WORKERS))
        if budget.runs and worker.totals["cut_off"][0]:  # runs may be endless: together they must keep to the budget
            cap = min(cap, max(budget.steps // budget.runs, 100))
        return simulate_runs(worker, number, runs, 0 if late else goals[number], 0 if late else cap, work)

    running, late = list(range(WORKERS)), False
    while running:
        ends = list(threads.map(run_worker, running, [late] * WORKERS))
        if any(worker.machines.counts[ZENO_STEPS] for worker in workers):
            raise ZenoError
        if ABORTED in ends:
            raise LimitError(f"More than {MOST_DRAWN_AT_ONCE} prob= events are drawn at once: too many to simulate.")
        running = [number for number, end in zip(running, ends, strict=True) if end == RUNNING]
        late = clock_time() >= budget.deadline
        if not late and seconds_left() > 0:
            counted, total = ("runs", budget.runs) if budget.runs else ("steps", budget.steps)
            checkpoint("Simulating", min(sum(int(worker.totals[counted][0]) for worker in workers), total), total)


def _sum(workers: list[Worker]) -> RunTotals:
    totals = {name: sum(worker.totals[name][0].item() for worker in workers) for name in TOTALS.names or ()}
    counts, lifetimes, sums = (
        np.sum([getattr(worker, name) for worker in workers], axis=0) for name in ("counts", "lifetimes", "sums")
    )
    return RunTotals(
        **totals,
        counts=counts,
        lifetimes=lifetimes,
        sums=sums,
        scores=Scores.of([worker.branches for worker in workers]),
    )


def _padded_copy(array: NDArray[Any]) -> NDArray[Any]:
    """Return a copy that shares no cache line with what another thread writes."""
    margin = 128 // array.itemsize + 1
    copy = np.zeros(array.size + 2 * margin, array.dtype)[margin:-margin].reshape(array.shape)
    copy[...] = array
    return copy
