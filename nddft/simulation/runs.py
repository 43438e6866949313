"""The compiled loop that takes random runs of a tree through the step function. `batches` drives it.

A run's k-th random number is a hash of the seed, the run's number and k (SplitMix64). So it does not matter which
worker simulates the run, or where the run is interrupted.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.jit import borrow, inline, stepping_routine, subroutine
from nddft.semantics.bits import PackedState, copy_state, flag
from nddft.semantics.events import mean_rate_inline, pending_count, timed_event_count
from nddft.semantics.layout import (
    DRAWING,
    PENDING,
    SETTLED,
    Scratch,
    TreeArrays,
    has_pending_dependent,
    is_empty,
    is_lost,
    mode,
    span_links,
)
from nddft.semantics.machines import ZENO_STEPS, MachineArrays, current_row, epochs_passed
from nddft.semantics.pending import next_pending_dependent
from nddft.semantics.step import MOST_DRAWN_AT_ONCE, MOST_ROUNDS, advance, begin, prepare
from nddft.simulation.clocks import LEFT, NEW, draw_life, next_by_clock, run_clocks, start_clocks
from nddft.simulation.thinning import Thinning

WORKERS = 2  # worker k simulates the runs k, k + WORKERS, ...
BINS_PER_OCTAVE, OCTAVES = 16, 256  # of the histogram of lifetimes, whose middle is at 1

_CANDIDATES = 12  # the most that thinning tries in one step
_WORTH_THINNING = 0.15  # thinning is used if it would take more than this share of its candidates
_NO_EVENT = -1

# How a step leaves its run. A run is ABSORBED in a state where nothing can happen.
RUNNING, FINISHED, ABSORBED, CUT_OFF, ABORTED = range(5)

# Rows of the counts per time. A run that was cut off earlier leaves either question open.
HAS_FAILED, MAY_HAVE_FAILED, IS_DOWN, MAY_BE_DOWN = range(4)

# Rows of the sums per time, over the runs: the service missed while alive, the time since the loss, and their products.
OUTAGE, LOST, OUTAGE_SQUARED, LOST_SQUARED, OUTAGE_TIMES_LOST = range(5)

RUN = np.dtype(
    [
        *((name, np.int64) for name in ("counter", "steps", "times_passed", "outages", "draws")),
        *((name, np.float64) for name in ("clock", "downtime", "share_out", "outage", "time_alive")),
        *((name, np.bool_) for name in ("running", "has_failed", "is_down", "unsettled", "thins")),
    ],
    align=True,
)

# Sums over runs. A run's *value* is the time of its end, or its share of downtime if the experiment has a window.
# `absorbed_down` counts the absorbed runs whose top is failed, and `outages` the failures of the top in the window.
TOTALS = np.dtype(
    [
        *(
            (name, np.int64)
            for name in ("runs", "steps", "cut_off", "absorbed", "absorbed_down", "outages", "unsettled")
        ),
        *((name, np.float64) for name in ("value_sum", "square_sum", "outage_sum")),
    ],
    align=True,
)


class Experiment(NamedTuple):
    """What each run records, and when it ends."""

    times: NDArray[np.float64]  # at which the top is observed, ascending
    horizon: float  # where runs finish
    until_failure: bool  # a run also finishes when the top fails
    window: float  # from here to the horizon, downtime is measured; infinite if it is not
    lasting: PackedState  # the bits that must be set when the window begins, or the run counts as unsettled
    outage_bits: NDArray[np.int64] = np.zeros(0, np.int64)  # per service block, the bit that says that it is out
    weights: NDArray[np.float64] = np.zeros(0)  # and its share of the service


class Worker(NamedTuple):
    """All that one thread reads and writes: the model, the experiment, its current run and its totals."""

    tree: TreeArrays
    scratch: Scratch
    machines: MachineArrays
    recovery: int
    seed: int
    experiment: Experiment
    thinning: Thinning
    states: NDArray[np.int64]  # the current state, working memory, and the start
    racing: NDArray[np.int32]  # working memory: the timed events that have a rate
    rates: NDArray[np.float64]  # and their rates
    deadlines: NDArray[np.float64]  # per machine, when its timer expires
    clocks: NDArray[np.float64]  # see `clocks`. Its last row is 1 for the events that have one
    run: Any  # one RUN
    totals: Any  # one TOTALS
    counts: NDArray[np.int64]
    lifetimes: NDArray[np.int64]
    sums: NDArray[np.float64]


@inline
def _split_mix(key: int, count: int) -> int:
    word = np.uint64(key) + np.uint64(np.int64(count)) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(word ^ (word >> np.uint64(31)))  # type: ignore[return-value]


@inline
def _uniform(run: Any) -> float:
    """Return the run's next random number, which lies strictly between 0 and 1."""
    run.counter += 1
    return ((_split_mix(0, run.counter) & ((1 << 52) - 1)) + 0.5) * 2.0**-52


@inline
def _sample_draw(tree: TreeArrays, scratch: Scratch, run: Any, state: PackedState) -> int:
    if has_pending_dependent(state):
        return next_pending_dependent(tree, scratch, state, -1)
    outcome = place = 0
    for index in span_links(tree, tree.drawn):
        if flag(state, tree.nodes[index].bit + PENDING):
            outcome |= int(_uniform(run) < tree.nodes[index].probability) << place
            place += 1
    return outcome


@subroutine
def _record_service(worker: Worker, place: int) -> None:
    run, time = worker.run[0], worker.experiment.times[place]
    outage = run.outage + (0.0 if run.has_failed else run.share_out * (time - run.clock))
    lost = time - run.time_alive if run.has_failed else 0.0
    worker.sums[OUTAGE, place] += outage
    worker.sums[LOST, place] += lost
    worker.sums[OUTAGE_SQUARED, place] += outage * outage
    worker.sums[LOST_SQUARED, place] += lost * lost
    worker.sums[OUTAGE_TIMES_LOST, place] += outage * lost


@subroutine
def _wait(worker: Worker, until: float) -> None:
    """Let time pass in the current state, and record what the experiment observes meanwhile."""
    run, experiment = worker.run[0], worker.experiment
    while run.times_passed < len(experiment.times) and experiment.times[run.times_passed] < until:
        worker.counts[HAS_FAILED, run.times_passed] += run.has_failed
        worker.counts[IS_DOWN, run.times_passed] += run.is_down
        if len(experiment.weights):
            _record_service(worker, run.times_passed)
        run.times_passed += 1
    if len(experiment.weights) and not run.has_failed:
        run.time_alive = min(until, experiment.horizon)
        if run.share_out > 0 and run.time_alive > run.clock:
            run.outage += run.share_out * (run.time_alive - run.clock)
    if until > experiment.window:
        if run.clock <= experiment.window:
            for word in range(len(experiment.lasting)):
                run.unsettled |= experiment.lasting[word] & ~worker.states[0, word] != 0
        if run.is_down and run.clock < experiment.horizon:  # candidates that are not taken can lead beyond it
            run.downtime += min(until, experiment.horizon) - max(run.clock, experiment.window)
    run.clock = until


@inline
def _race(worker: Worker, count: int, deadline: float, then: int) -> int:
    """Wait for the first of the racing events, take it out of the race and return it.

    If the deadline comes first, wait until then and return `then`.
    """
    run, rates, total = worker.run[0], worker.rates, np.float64(0)  # without events, the moment is inf
    for place in range(count):
        total += rates[place]
    moment = run.clock - math.log(_uniform(run)) / total
    _wait(worker, min(moment, deadline))
    if moment >= deadline:
        return then
    point, passed = _uniform(run) * total, 0.0
    for place in range(count):
        passed += rates[place]
        if passed >= point:
            break
    event, worker.racing[place], rates[place] = worker.racing[place], worker.racing[count - 1], rates[count - 1]
    return event


@subroutine
def _next_by_thinning(worker: Worker, deadline: float) -> int:
    """Wait for the first candidate that thinning takes, and return its event.

    Return _NO_EVENT after a few candidates that are not taken, or at the deadline.
    """
    run, table, product, taken = worker.run[0], worker.thinning, 1.0, _NO_EVENT
    for _ in range(_CANDIDATES):
        product *= _uniform(run)
        event = table.events[int(_uniform(run) * len(table.events))]
        if _uniform(run) * table.ceilings[event] < mean_rate_inline(
            worker.tree, worker.scratch, worker.states[0], event
        ):
            taken = event
            break
    moment = run.clock - math.log(product) / table.rate
    _wait(worker, min(moment, deadline))
    return taken if moment < deadline else _NO_EVENT


@subroutine
def _next_timeout(worker: Worker) -> float:
    """Start the timers that have restarted, mark as due those that expire first, and return when they do."""
    machines, clock, earliest = worker.machines, worker.run[0].clock, np.inf
    for number in range(len(machines.records)):
        if machines.restarted[number]:
            after = machines.timeouts[current_row(worker.states[0], machines.records[number])].after
            worker.deadlines[number], machines.restarted[number] = clock + after if after > 0 else np.inf, False
        earliest = min(earliest, worker.deadlines[number])
    for number in range(len(machines.records)):
        machines.due[number] = worker.deadlines[number] == earliest
    return earliest


@subroutine
def _next_clocked(worker: Worker) -> tuple[float, int]:
    """Draw the lives that are not drawn yet, and return the time and the event of the first clock to run out."""
    tree, run, clocks = worker.tree, worker.run[0], worker.clocks
    for event in span_links(tree, tree.clocked):
        if clocks[LEFT, event] < 0:
            wear, constant = -math.log(_uniform(run)), -math.log(_uniform(run))
            clocks[LEFT, event] = draw_life(tree, event, clocks[LEFT, event] == NEW, wear, constant)
    return next_by_clock(tree, worker.scratch, worker.states[0], clocks, run.clock)


@inline
def _step(worker: Worker) -> int:
    """Take one timed event, timeout, epoch or draw. If an event is refused, the others race on from that moment."""
    tree, run, state, after = worker.tree, worker.run[0], worker.states[0], worker.states[1]
    prepare(tree, worker.scratch, worker.machines, worker.recovery, state)
    drawing, racing, deadline, then = mode(state) == DRAWING, 0, np.inf, timed_event_count(tree)
    taken, began, has_clocks = _NO_EVENT, run.clock, not (drawing or is_empty(tree.clocked))
    run.draws = run.draws + 1 if drawing else 0
    if run.draws > MOST_ROUNDS:
        worker.machines.counts[ZENO_STEPS] += 1
    if drawing and pending_count(tree, state) > MOST_DRAWN_AT_ONCE:
        return ABORTED
    if not drawing:
        run.outages += flag(state, tree.top_bit) and not run.is_down and run.clock > worker.experiment.window
        run.is_down = flag(state, tree.top_bit)
        run.has_failed |= is_lost(tree, state)
        run.share_out = 0.0
        for block in range(len(worker.experiment.weights)):
            run.share_out += worker.experiment.weights[block] * flag(state, worker.experiment.outage_bits[block])
        if run.has_failed and worker.experiment.until_failure:
            return FINISHED
        if worker.machines.has_timeouts:
            deadline = _next_timeout(worker)
        epoch = epochs_passed(worker.machines, state)
        if epoch < len(worker.machines.epochs) and worker.machines.epochs[epoch] < deadline:
            deadline, then = worker.machines.epochs[epoch], then + 1 + epoch
        if has_clocks:
            moment, event = _next_clocked(worker)
            if moment < deadline:
                deadline, then = moment, event
        if run.thins:
            taken = _next_by_thinning(worker, deadline)
    if not drawing and taken == _NO_EVENT:
        total = 0.0
        for event in range(timed_event_count(tree)):
            rate = mean_rate_inline(tree, worker.scratch, state, event)  # a simulated tree has no stages
            rate = 0.0 if has_clocks and worker.clocks[2, event] else rate
            total += rate
            worker.racing[racing], worker.rates[racing] = event, rate
            racing += rate > 0
        run.thins = total > _WORTH_THINNING * worker.thinning.rate > 0
    while drawing or racing or deadline < np.inf or taken != _NO_EVENT:
        outcome = taken
        if taken == _NO_EVENT:
            outcome = (
                _sample_draw(tree, worker.scratch, run, state) if drawing else _race(worker, racing, deadline, then)
            )
        if run.clock > worker.experiment.horizon:
            return FINISHED
        if advance(tree, worker.scratch, worker.machines, worker.recovery, state, after, outcome) > 0 or drawing:
            copy_state(after, state)
            if has_clocks:
                run_clocks(tree, worker.clocks, run.clock - began, run.clock, outcome)
            return RUNNING
        if taken != _NO_EVENT:  # the next step computes all rates, and so notices if no event can happen
            run.thins = False
            return RUNNING
        if outcome == then:
            deadline = np.inf
        else:
            racing -= 1
    return ABSORBED


@inline
def _start_run(worker: Worker, number: int) -> None:
    run = worker.run[0]
    run.counter, run.steps, run.times_passed, run.outages = _split_mix(_split_mix(worker.seed, 1), number), 0, 0, 0
    run.clock = run.downtime = run.share_out = run.outage = run.time_alive = 0.0
    run.running, run.has_failed, run.is_down, run.unsettled, run.thins = True, False, False, False, False
    for number in range(len(worker.deadlines)):
        worker.machines.restarted[number] = True
    start_clocks(worker.tree, worker.clocks)
    begin(worker.tree, worker.scratch, worker.machines, worker.recovery, worker.states[2], worker.states[0])


@subroutine
def _end_run(worker: Worker, end: int) -> None:
    run, totals, experiment = worker.run[0], worker.totals[0], worker.experiment
    value, run.running = run.clock, False
    if end == CUT_OFF:
        for time in range(run.times_passed, len(experiment.times)):
            worker.counts[HAS_FAILED if run.has_failed else MAY_HAVE_FAILED, time] += 1
            worker.counts[MAY_BE_DOWN, time] += 1
    elif run.clock <= experiment.horizon:
        _wait(worker, np.inf)
    if experiment.window < np.inf:
        value = run.downtime / (experiment.horizon - experiment.window)
    elif value >= 2.0 ** -(OCTAVES // 2):
        worker.lifetimes[min(int((math.log2(value) + OCTAVES // 2) * BINS_PER_OCTAVE), len(worker.lifetimes) - 1)] += 1
    totals.runs += 1
    totals.cut_off += end == CUT_OFF
    totals.absorbed += end == ABSORBED
    totals.absorbed_down += end == ABSORBED and run.is_down
    totals.outages += run.outages
    totals.unsettled += run.unsettled or end == CUT_OFF
    totals.outage_sum += run.outage
    totals.value_sum += value
    totals.square_sum += value * value


@stepping_routine
def simulate_runs(given: Worker, first: int, runs: int, steps: int, cap: int, work: int) -> int:
    """Simulate runs until the worker has had so many `runs` or `steps`, and cut each off after `cap` steps.

    `first` is the number of the worker's first run. Return FINISHED when all is done. Return RUNNING for a pause: after
    `work` steps, or after the first run that the worker cuts off. Return ABORTED if a draw has too many events, or if
    the machines never come to rest.
    """
    worker = borrow(given)
    run, totals = worker.run[0], worker.totals[0]
    for _ in range(work):
        if not run.running:
            if totals.runs >= runs or totals.steps >= steps:
                return FINISHED
            _start_run(worker, first + WORKERS * totals.runs)
        end = CUT_OFF if run.steps >= cap and mode(worker.states[0]) == SETTLED else _step(worker)
        run.steps += 1
        totals.steps += 1
        if end == ABORTED or worker.machines.counts[ZENO_STEPS]:
            return ABORTED
        if end != RUNNING:
            _end_run(worker, end)
        if end == CUT_OFF and totals.cut_off == 1:
            break
    return RUNNING
