"""The order of work under importance sampling, and the scores. `branches` explains the method.

The *trunk* of a run has the weight 1. After every few of its offers it waits, and one line of branches is simulated.
Russian roulette ends long branches and hopeless lines, and gives their weight to those that survive it.
"""

from __future__ import annotations

from nddft.jit import subroutine
from nddft.semantics.bits import flag
from nddft.semantics.events import timed_event_count
from nddft.semantics.layout import SETTLED, is_lost, mode
from nddft.simulation.bias import (
    CURRENT,
    DOWN_AT,
    DOWNTIME,
    FAILED_BY,
    GUIDED,
    HOME,
    LARGEST,
    LASTING,
    LATE_LIFE,
    LONGEST_LESSON,
    MOST_LEVELS,
    OFFER,
    SUM,
    TRUNK,
)
from nddft.simulation.branches import is_closed, note_level, restore, save
from nddft.simulation.worker import ABSORBED, CUT_OFF, FINISHED, NO_EVENT, RUNNING, Worker, uniform

_HOPELESS = 1e-3  # a line whose guided mass has fallen by this factor goes on with the next probability
_SURVIVAL_IF_HOPELESS = 0.8
_SURVIVAL_AFTER_SCORE = 0.3  # if no more than a tenth of its weight is left to gain
_LINGERS = 0.02  # the share of the time before the window that a long-lived branch lasts


@subroutine
def _start_branch(worker: Worker, weight: float) -> None:
    """Forget the offers, and draw the criterion by which the next is chosen."""
    line, masses, styles = worker.branches.line[0], worker.branches.masses, worker.experiment.bias.styles
    line.weight, line.boost, line.limit, line.patience = weight, 1.0, 0.0, worker.experiment.bias.patience
    line.depth = line.steps = line.offers = line.decided = line.drawn = line.criterion = 0
    line.forced = line.chosen = NO_EVENT
    line.is_over = line.has_scored = False
    point = uniform(worker.run[0])
    for criterion in range(len(masses[0])):
        masses[0, criterion] = masses[2, criterion] = 0.0
        for style in range(len(styles)):
            masses[2, criterion] += worker.branches.styles[style] * styles[style, criterion]
        if point > 0:
            line.criterion = criterion
        point -= masses[2, criterion]


@subroutine
def start_trunk(worker: Worker) -> None:
    """Let the trunk start, or go on after a line."""
    line, styles = worker.branches.line[0], worker.experiment.bias.styles
    line.is_trunk, line.never_closes, line.trunk_waits = True, True, False
    line.length, line.row, line.promise = 0, 0, 0.0
    for style in range(len(styles)):
        worker.branches.styles[style] = styles[style, len(styles[0]) - 1]
    _start_branch(worker, 1.0)


@subroutine
def _score(worker: Worker, place: int, amount: float) -> None:
    """Add to the score at one of the times. That at the last is credited to the choices of the line."""
    branches, line, row = worker.branches, worker.branches.line[0], 0
    branches.scores[CURRENT, place] += amount * line.weight * line.boost
    line.has_scored = True
    if place == len(worker.experiment.times) - 1:
        for choice in range(min(line.length, LONGEST_LESSON)):
            branches.credits[row, branches.choices[choice]] += amount * line.weight * line.boost
            row = 1 + branches.choices[choice] % (len(branches.credits) - 1)


@subroutine
def score_wait(worker: Worker, until: float) -> None:
    """Score the time that is about to pass in the current state."""
    run, experiment, target = worker.run[0], worker.experiment, worker.experiment.bias.target
    if worker.branches.line[0].depth == 0 and (run.is_down or target == LATE_LIFE):
        for place in range(len(experiment.times)):
            time = experiment.times[place]
            if target == DOWN_AT and run.clock <= time < until:
                _score(worker, place, 1.0)
            elif target >= DOWNTIME and min(until, time) > max(run.clock, experiment.window):
                _score(worker, place, min(until, time) - max(run.clock, experiment.window))


@subroutine
def _take_offer(worker: Worker) -> bool:
    """Start the branch that the last one has chosen, and return whether there is one."""
    branches, line, bias = worker.branches, worker.branches.line[0], worker.experiment.bias
    masses, outcome, survival, chance = branches.masses, line.chosen, 1.0, 0.0
    line.promise = max(line.promise, line.weight * masses[0, GUIDED])
    if line.has_scored and not line.is_trunk and masses[0, GUIDED] < 0.1:
        survival = _SURVIVAL_AFTER_SCORE
    elif line.weight * masses[0, GUIDED] <= _HOPELESS * line.promise:
        survival = _SURVIVAL_IF_HOPELESS
    if outcome == NO_EVENT or uniform(worker.run[0]) >= survival:
        return False
    for style in range(len(branches.styles)):
        in_style = 0.0
        for criterion in range(len(masses[0])):
            if masses[0, criterion] > 0:
                in_style += bias.styles[style, criterion] * masses[1, criterion] / masses[0, criterion]
        branches.styles[style] *= in_style
        chance += branches.styles[style]
    for style in range(len(branches.styles)):
        branches.styles[style] /= chance
    if line.length < LONGEST_LESSON:
        branches.choices[line.length] = outcome
    line.length, line.row = line.length + 1, 1 + outcome % (len(branches.credits) - 1)
    restore(worker, OFFER)
    note_level(worker, 0, bias.roles[outcome])
    _start_branch(worker, line.weight * line.chosen_value / (chance * survival))
    line.is_trunk, line.never_closes, line.moment = False, bias.roles[outcome] == LASTING, line.chosen_moment
    if outcome > timed_event_count(worker.tree):
        line.decided, line.drawn = line.chosen_decided, line.chosen_drawn
    else:
        line.forced = outcome
    return line.weight > 0


@subroutine
def _goes_on(worker: Worker) -> bool:
    """Close the levels that a step has closed, and return whether the trunk or the branch takes another."""
    line, state, experiment = worker.branches.line[0], worker.states[0], worker.experiment
    if line.is_over or line.forced != NO_EVENT:  # the forced outcome was refused
        return False
    if mode(state) != SETTLED or (experiment.until_failure and is_lost(worker.tree, state)):
        return True
    while line.depth > 0 and is_closed(worker, line.depth):
        line.depth -= 1
    if line.is_trunk:
        line.trunk_waits = line.depth == 0 and line.offers >= experiment.bias.stretch
        if line.trunk_waits:
            save(worker, TRUNK, worker.run[0].clock)
        return not line.trunk_waits
    if line.depth == 0 and not line.never_closes and is_closed(worker, 0):
        return False
    line.steps += 1
    if line.steps >= line.patience:
        line.patience, line.boost = 2 * line.patience, 2 * line.boost
        if uniform(worker.run[0]) < 0.5:
            line.boost = 0.0
    return line.boost > 0


@subroutine
def _add_scores(worker: Worker) -> None:
    branches, scores = worker.branches, worker.branches.scores
    for place in range(len(scores[SUM])):
        if scores[CURRENT, place] > 0:
            for other in range(len(scores[SUM])):
                branches.products[place, other] += scores[CURRENT, place] * scores[CURRENT, other]
    for place in range(len(scores[SUM])):
        scores[SUM, place] += scores[CURRENT, place]
        scores[LARGEST, place], scores[CURRENT, place] = max(scores[LARGEST, place], scores[CURRENT, place]), 0.0
    for bit in range(len(branches.touches)):
        branches.touches[bit] += flag(branches.touched, bit)
    for word in range(len(branches.touched)):
        branches.touched[word] = 0


@subroutine
def end_step(worker: Worker, end: int) -> int:
    """Go on with the same branch, the next one or the trunk. Return how that leaves the whole run."""
    run, line, experiment = worker.run[0], worker.branches.line[0], worker.experiment
    for word in range(len(worker.branches.touches) // 64):
        worker.branches.touched[word] |= worker.states[0, word] ^ experiment.bias.masks[HOME, word]
    if line.depth >= MOST_LEVELS:
        end = CUT_OFF
    if end == RUNNING and _goes_on(worker):
        return RUNNING
    if end == FINISHED and experiment.bias.target == FAILED_BY and run.has_failed and line.depth == 0:
        for place in range(len(experiment.times)):
            if experiment.times[place] >= run.clock:
                _score(worker, place, 1.0)
    if not line.never_closes and line.moment < experiment.window:
        line.lingering += line.boost * (run.clock - line.moment > _LINGERS * experiment.window)
        line.stuck += line.boost * (run.clock > experiment.horizon or end == ABSORBED)
    if end != CUT_OFF and not (end == ABSORBED and experiment.bias.target == LATE_LIFE):
        if _take_offer(worker):
            return RUNNING
        if line.trunk_waits:
            restore(worker, TRUNK)
            start_trunk(worker)
            return RUNNING
    _add_scores(worker)
    return FINISHED if end == RUNNING else end
