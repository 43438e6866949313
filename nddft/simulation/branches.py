"""Importance sampling by branches: a run keeps its true law, and its unlikely outcomes are forced in branches off it.

An unlikely outcome opens a *level*, which closes when the outcome has left no trace. What happens in an open level is
scored by branches alone: a path that opens one by chance scores nothing until it closes, as in RESTART
(Villén-Altamirano 1991). A branch ends when its own level closes. So the score of a path is

    what it scores outside its levels + the sum over its steps and outcomes e of v(e) × the score of the branch for e,

where v(e) is the probability that e is the step's outcome. Each step *offers* these branches. One is chosen, with a
probability q, and stands for all with the weight v / q. It makes offers in turn, so that branches form a *line*.

A weight thus has one factor for each failure that is open, however long the run is, and waiting times are never biased.
q mixes four criteria: v times the guess of `guide`, the fourth root of that, equal shares, and what pilot runs have
learnt. Since every offer has a share, the estimate is unbiased whatever the guess. The lines mix three styles, each
with its own shares, and q is that of the whole mixture (Hesterberg 1995).
"""

from __future__ import annotations

import math

from nddft.jit import inline, popcount, subroutine
from nddft.semantics.bits import PackedState, copy_state, flag
from nddft.semantics.events import timed_event, timed_event_count
from nddft.semantics.layout import FAILURE, PENDING, REPAIR, is_empty, span_links
from nddft.semantics.pending import is_possible_event
from nddft.simulation.bias import (
    BALANCED,
    COMMON,
    CROWD,
    CROWDING,
    DOWN_AT,
    GUIDED,
    HOME,
    LASTING,
    LEARNT,
    MOST_LEVELS,
    OFFER,
    PASSING,
    REPAIRABLE,
    SETBACK,
    TEMPERED,
    TRACES,
)
from nddft.simulation.clocks import LEFT, LIFE, SPEED, wear_hazard
from nddft.simulation.guide import HOPE, guess
from nddft.simulation.worker import NO_EVENT, Worker, uniform

_OVERDUE = 0.05  # a deadline that is reached with a smaller probability is a setback
_UNHURRIED = 0.15  # the share of the moments that are drawn without regard to the failures that must follow
_LATE_STAYS = 6  # so many of the longest repair times before the horizon are late
_FAR = 3.0  # a step is far from them if so many events are expected before
_TRACE_SHARE = 0.1  # of the early failures, against the late ones


@subroutine
def save(worker: Worker, slot: int, clock: float) -> None:
    """Save the run as it is between two steps."""
    times, place = worker.branches.saved_times[slot], 1
    copy_state(worker.states[0], worker.branches.saved_states[slot])
    times[0] = clock
    for event in span_links(worker.tree, worker.tree.clocked):
        times[place], times[place + 1] = worker.clocks[LEFT, event], worker.clocks[LIFE, event]
        place += 2
    for number in range(len(worker.deadlines)):
        times[place], times[place + 1] = worker.deadlines[number], 1.0 * worker.machines.restarted[number]
        place += 2


@subroutine
def restore(worker: Worker, slot: int) -> None:
    """Put the run back to a saved moment."""
    run, times, place = worker.run[0], worker.branches.saved_times[slot], 1
    copy_state(worker.branches.saved_states[slot], worker.states[0])
    run.clock, run.has_failed, run.draws = times[0], False, 0
    for event in span_links(worker.tree, worker.tree.clocked):
        worker.clocks[LEFT, event], worker.clocks[LIFE, event] = times[place], times[place + 1]
        place += 2
    for number in range(len(worker.deadlines)):
        worker.deadlines[number], worker.machines.restarted[number] = times[place], times[place + 1] > 0
        place += 2


@subroutine
def _crowd_in(worker: Worker, state: PackedState) -> int:
    count = 0
    for word in range(len(state)):
        count += popcount(state[word] & worker.experiment.bias.masks[CROWD, word])
    return count


@subroutine
def note_level(worker: Worker, depth: int, role: int) -> None:
    """Note the current state as that to which the level at this depth must return."""
    for word in range(len(worker.states[0])):
        repaired = worker.experiment.bias.masks[REPAIRABLE, word] if role == SETBACK else 0
        worker.branches.levels[depth, word] = worker.states[0, word] & ~repaired


@subroutine
def is_closed(worker: Worker, depth: int) -> bool:
    """Return whether each trace is as it was before a level opened or at the start, and the crowd has not grown."""
    state, before, bias = worker.states[0], worker.branches.levels[depth], worker.experiment.bias
    for word in range(len(state)):
        if (state[word] ^ before[word]) & (state[word] ^ bias.masks[HOME, word]) & bias.masks[TRACES, word]:
            return False
    return _crowd_in(worker, state) <= max(_crowd_in(worker, before), bias.crowd)


@subroutine
def _open(worker: Worker, role: int) -> None:
    line = worker.branches.line[0]
    if role == LASTING:
        line.is_over = True
    elif role != COMMON:
        line.depth += 1
        note_level(worker, min(line.depth, MOST_LEVELS - 1), role)


@inline
def _role(worker: Worker, outcome: int, is_crowded: bool) -> int:
    role = worker.experiment.bias.roles[outcome] if outcome <= timed_event_count(worker.tree) else COMMON
    return role if role != CROWDING else PASSING if is_crowded else COMMON


@subroutine
def open_level(worker: Worker, outcome: int, is_deadline: bool) -> None:
    """Open the level of an outcome that is being taken, if it has one. That of a forced outcome is open already."""
    line = worker.branches.line[0]
    role = _role(worker, outcome, _crowd_in(worker, worker.states[0]) >= worker.experiment.bias.crowd)
    if line.forced == NO_EVENT and (role != SETBACK or not is_deadline or line.is_overdue):
        _open(worker, role)
    line.forced = NO_EVENT


@subroutine
def _offer(worker: Worker, began: float, outcome: int, moment: float, value: float, hope: float, timely: float) -> bool:
    """Offer a branch, and return whether it is now the chosen one (weighted reservoir sampling, Chao 1982)."""
    line, masses = worker.branches.line[0], worker.branches.masses
    if not value > 0:
        return False
    guided = value * line.boost * hope * timely
    tempered = math.sqrt(math.sqrt(guided))
    learnt = worker.experiment.bias.learnt[line.row, outcome] * line.boost * timely
    masses[0, GUIDED] += guided
    masses[0, TEMPERED] += tempered
    masses[0, BALANCED] += line.boost
    masses[0, LEARNT] += learnt
    if masses[0, line.criterion] <= line.limit:
        return False
    masses[1, GUIDED], masses[1, TEMPERED] = guided, tempered
    masses[1, BALANCED], masses[1, LEARNT] = line.boost, learnt
    line.limit = masses[0, line.criterion] / uniform(worker.run[0])
    line.chosen, line.chosen_moment, line.chosen_value = outcome, moment, value * line.boost
    if not line.is_saved:
        save(worker, OFFER, began)
        line.is_saved = True
    return True


@subroutine
def _density(rate: float, span: float, wait: float) -> float:
    """Return the density of an exponential time that is known to end within a span."""
    return rate * math.exp(-rate * wait) / -math.expm1(-rate * span) if rate * span > 1e-9 else 1 / span


@subroutine
def _offer_at(
    worker: Worker, began: float, racing: int, wait: float, early: float, late: float, timely: float, top: float
) -> None:
    """Offer that each unlikely event happens after this wait.

    `early` and `late` multiply the rates: the second for the failures that must last until the horizon, to count there.
    """
    tree, run, bias, state = worker.tree, worker.run[0], worker.experiment.bias, worker.states[0]
    left, is_crowded = worker.experiment.horizon - run.clock, _crowd_in(worker, state) >= bias.crowd
    checks = not (is_empty(tree.restrictions) or tree.restricts_after_recovery)
    for place in range(racing + tree.clocked.last - tree.clocked.first):
        event = worker.racing[place] if place < racing else tree.links[tree.clocked.first + place - racing]
        index, kind, _ = timed_event(tree, event)
        if _role(worker, event, is_crowded) == COMMON or (place >= racing and kind != FAILURE):
            continue
        if checks and kind == FAILURE and not is_possible_event(tree, worker.scratch, state, event):
            continue
        rate = worker.rates[place] if place < racing else worker.clocks[SPEED, event]
        if place >= racing and rate > 0:
            rate *= wear_hazard(tree, worker.clocks, event, rate * (run.clock + wait - began))
        hope, factor, lasts = top if kind == REPAIR else worker.guide.nodes[HOPE, index], early, 1.0
        if bias.target == DOWN_AT and bias.stays[index] < math.inf:  # an early one may still leave a trace
            factor, lasts = late, math.exp((wait - left) / bias.stays[index])
            hope *= (lasts + _TRACE_SHARE * min(bias.stays[index] / left, 1.0)) / (lasts + _TRACE_SHARE)
            lasts += _TRACE_SHARE
        _offer(worker, began, event, run.clock + wait, rate * factor, hope, timely * lasts)


@subroutine
def offer_events(worker: Worker, began: float, racing: int, deadline: float, then: int) -> None:
    """Offer the unlikely outcomes of a race: of its events, of wear, and that nothing happens before the deadline."""
    tree, run, line, bias = worker.tree, worker.run[0], worker.branches.line[0], worker.experiment.bias
    total, left = 0.0, worker.experiment.horizon - run.clock
    for place in range(racing):
        total += worker.rates[place]
    span = min(deadline - run.clock, left)
    is_setback = deadline - run.clock <= left and deadline < math.inf and _role(worker, then, False) == SETBACK
    line.is_overdue = is_setback and math.exp(-total * span) < _OVERDUE
    first = max(left - _LATE_STAYS * bias.longest_stay, 0.0) if bias.target == DOWN_AT else math.inf
    share = bias.offer_share if line.is_trunk and (bias.target != DOWN_AT or total * first > _FAR) else 1.0
    if line.depth > 0 or not span > 0 or uniform(run) >= share:
        return
    line.offers, line.is_saved = line.offers + 1, False
    top, order = guess(worker, 0, 0)
    if line.is_overdue:
        hope = worker.guide.nodes[HOPE, timed_event(tree, then)[0]] if then < timed_event_count(tree) else top
        _offer(worker, began, then, deadline, math.exp(-total * span) / share, hope, 1.0)
    # The wait is drawn so as to leave time for the failures that must follow. For the state at the horizon a second one
    # is drawn, whose distance from `reach` is log-uniform. The two share each event by their densities.
    hurry, reach = max(order - 1, 0.0) / left, left + bias.shortest_stay / 4
    ratio = -math.log1p(-min((span - first) / (reach - first), 1 - 1e-16)) if first < span else 0.0
    for turn in range(2 if ratio > 0 else 1):
        rate = total if uniform(run) < _UNHURRIED else total + hurry
        point = uniform(run)
        wait = -math.log1p(point * math.expm1(-rate * span)) / rate if rate * span > 1e-9 else point * span
        wait = min(first - (reach - first) * math.expm1(-point * ratio) if turn else wait, span)
        early = _UNHURRIED * _density(total, span, wait) + (1 - _UNHURRIED) * _density(total + hurry, span, wait)
        late = 1 / (max(reach - wait, 1e-16 * reach) * ratio) if ratio > 0 and wait >= first else 0.0
        quiet = math.exp(-total * wait) / share
        _offer_at(
            worker,
            began,
            racing,
            wait,
            0.0 if turn else quiet / early,
            quiet / (early + late),
            math.exp(-hurry * wait),
            top,
        )


@subroutine
def draw_with_offers(worker: Worker) -> int:
    """Return the outcome of a draw, and open its level. Offer, for each event, that it is the first unlikely one."""
    tree, run, line, bias = worker.tree, worker.run[0], worker.branches.line[0], worker.experiment.bias
    outcome, usual, place, opened, none_yet = line.drawn, line.drawn, 0, COMMON, 1.0
    line.is_saved = False
    for number in range(tree.drawn.last - tree.drawn.first):
        index, side = tree.links[tree.drawn.first + number], timed_event_count(tree) + 1 + number
        if not flag(worker.states[0], tree.nodes[index].bit + PENDING):
            continue
        place += 1
        if place <= line.decided:
            continue
        probability, bit = tree.nodes[index].probability, 1 << (place - 1)
        fails, fails_usually = uniform(run) < probability, probability > 0.5
        outcome |= bit * fails
        if bias.roles[side] == COMMON:
            usual |= bit * fails
            continue
        chance = 1 - probability if fails_usually else probability
        usual |= bit * fails_usually
        if line.depth == 0:
            guess(worker, place - 1, usual)
            hope = worker.guide.nodes[HOPE, index] * (chance if fails_usually else 1.0)
            if _offer(worker, run.clock, side, run.clock, none_yet * chance, hope, 1.0):
                line.chosen_decided, line.chosen_drawn = place, usual ^ bit
        none_yet *= 1 - chance
        if fails != fails_usually:
            opened = max(opened, bias.roles[side])
    line.decided = line.drawn = 0
    _open(worker, opened)
    return outcome
