"""The compiled loop that takes random runs of a tree through the step function. `batches` drives it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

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
from nddft.semantics.machines import ZENO_STEPS, current_row, epochs_passed
from nddft.semantics.pending import next_pending_dependent
from nddft.semantics.step import MOST_DRAWN_AT_ONCE, MOST_ROUNDS, advance, begin, prepare
from nddft.simulation.bias import DOWN_AT, DOWNTIME, PLAIN
from nddft.simulation.branches import draw_with_offers, offer_events, open_level
from nddft.simulation.clocks import HAS_CLOCK, LEFT, draw_life, next_by_clock, run_clocks, start_clocks
from nddft.simulation.lines import end_step, score_wait, start_trunk
from nddft.simulation.worker import (
    ABORTED,
    ABSORBED,
    CUT_OFF,
    FINISHED,
    HAS_FAILED,
    IS_DOWN,
    LOST,
    LOST_SQUARED,
    MAY_BE_DOWN,
    MAY_HAVE_FAILED,
    NO_EVENT,
    OUTAGE,
    OUTAGE_SQUARED,
    OUTAGE_TIMES_LOST,
    RUNNING,
    Worker,
    split_mix,
    uniform,
)

WORKERS = 2  # worker k simulates the runs k, k + WORKERS, ...
BINS_PER_OCTAVE, OCTAVES = 16, 256  # of the histogram of lifetimes, whose middle is at 1

_CANDIDATES = 12  # the most that thinning tries in one step
_WORTH_THINNING = 0.15  # thinning is used if it would take more than this share of its candidates


@inline
def _sample_draw(tree: TreeArrays, scratch: Scratch, run: Any, state: PackedState) -> int:
    if has_pending_dependent(state):
        return next_pending_dependent(tree, scratch, state, -1)
    outcome = place = 0
    for index in span_links(tree, tree.drawn):
        if flag(state, tree.nodes[index].bit + PENDING):
            outcome |= int(uniform(run) < tree.nodes[index].probability) << place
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
    if experiment.bias.target != PLAIN:
        score_wait(worker, until)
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
    moment = run.clock - math.log(uniform(run)) / total
    _wait(worker, min(moment, deadline))
    if moment >= deadline:
        return then
    point, passed = uniform(run) * total, 0.0
    for place in range(count):
        passed += rates[place]
        if passed >= point:
            break
    event, worker.racing[place], rates[place] = worker.racing[place], worker.racing[count - 1], rates[count - 1]
    return event


@subroutine
def _next_by_thinning(worker: Worker, deadline: float) -> int:
    """Wait for the first candidate that thinning takes, and return its event.

    Return NO_EVENT after a few candidates that are not taken, or at the deadline.
    """
    run, table, product, taken = worker.run[0], worker.thinning, 1.0, NO_EVENT
    for _ in range(_CANDIDATES):
        product *= uniform(run)
        event = table.events[int(uniform(run) * len(table.events))]
        if uniform(run) * table.ceilings[event] < mean_rate_inline(
            worker.tree, worker.scratch, worker.states[0], event
        ):
            taken = event
            break
    moment = run.clock - math.log(product) / table.rate
    _wait(worker, min(moment, deadline))
    return taken if moment < deadline else NO_EVENT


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
            wear, constant = -math.log(uniform(run)), -math.log(uniform(run))
            draw_life(tree, clocks, event, wear, constant)
    return next_by_clock(tree, worker.scratch, worker.states[0], clocks, run.clock)


@inline
def _step(worker: Worker) -> int:
    """Take one timed event, timeout, epoch or draw. If an event is refused, the others race on from that moment."""
    tree, run, state, after = worker.tree, worker.run[0], worker.states[0], worker.states[1]
    prepare(tree, worker.scratch, worker.machines, worker.recovery, state)
    drawing, racing, deadline, then = mode(state) == DRAWING, 0, np.inf, timed_event_count(tree)
    taken, began, has_clocks = NO_EVENT, run.clock, not (drawing or is_empty(tree.clocked))
    is_biased, line = worker.experiment.bias.target != PLAIN, worker.branches.line[0]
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
        if is_biased and line.forced != NO_EVENT:
            taken, run.clock = line.forced, line.moment
    if not drawing and taken == NO_EVENT:
        total = 0.0
        for event in range(timed_event_count(tree)):
            rate = mean_rate_inline(tree, worker.scratch, state, event)  # a simulated tree has no stages
            rate = 0.0 if has_clocks and worker.clocks[HAS_CLOCK, event] else rate
            total += rate
            worker.racing[racing], worker.rates[racing] = event, rate
            racing += rate > 0
        run.thins = total > _WORTH_THINNING * worker.thinning.rate > 0
    while drawing or racing or deadline < np.inf or taken != NO_EVENT:
        outcome = taken
        if drawing and is_biased and not has_pending_dependent(state):
            outcome = draw_with_offers(worker)
        elif drawing:
            outcome = _sample_draw(tree, worker.scratch, run, state)
        elif taken == NO_EVENT:
            if is_biased:
                offer_events(worker, began, racing, deadline, then)
            outcome = _race(worker, racing, deadline, then)
        if run.clock > worker.experiment.horizon:
            return FINISHED
        if advance(tree, worker.scratch, worker.machines, worker.recovery, state, after, outcome) > 0 or drawing:
            if is_biased and not drawing:
                open_level(worker, outcome, outcome == then)
            copy_state(after, state)
            if has_clocks:
                run_clocks(tree, worker.clocks, run.clock - began, run.clock, outcome)
            return RUNNING
        if taken != NO_EVENT:  # the next step computes all rates, and so notices if no event can happen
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
    run.counter, run.steps, run.times_passed, run.outages = split_mix(split_mix(worker.seed, 1), number), 0, 0, 0
    run.clock = run.downtime = run.share_out = run.outage = run.time_alive = 0.0
    run.running, run.has_failed, run.is_down, run.unsettled, run.thins = True, False, False, False, False
    for number in range(len(worker.deadlines)):
        worker.machines.restarted[number] = True
    start_clocks(worker.tree, worker.clocks)
    if worker.experiment.bias.target != PLAIN:
        start_trunk(worker)
    begin(worker.tree, worker.scratch, worker.machines, worker.recovery, worker.states[2], worker.states[0])


@subroutine
def _end_run(worker: Worker, end: int) -> None:
    run, totals, experiment = worker.run[0], worker.totals[0], worker.experiment
    value, run.running = run.clock, False
    if end == CUT_OFF:
        for time in range(run.times_passed, len(experiment.times)):
            worker.counts[HAS_FAILED if run.has_failed else MAY_HAVE_FAILED, time] += 1
            worker.counts[MAY_BE_DOWN, time] += 1
    elif run.clock <= experiment.horizon and experiment.bias.target == PLAIN:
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
    run, totals, target = worker.run[0], worker.totals[0], worker.experiment.bias.target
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
        if target != PLAIN:
            if end == ABSORBED and DOWN_AT <= target <= DOWNTIME:
                _wait(worker, np.inf)
            end = end_step(worker, end)
        if end != RUNNING:
            _end_run(worker, end)
        if end == CUT_OFF and totals.cut_off == 1:
            break
    return RUNNING
