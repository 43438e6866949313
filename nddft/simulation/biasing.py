"""Chooses the bias of an experiment: from the tree's rates, from a few plain runs, and from biased pilot runs."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nddft.model import PRIORITY, BasicEvent, FaultTree, Kind
from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.layout import EXPIRY, FAILURE, OWN, REPAIR
from nddft.simulation.batches import RunBudget, Sampler
from nddft.simulation.bias import (
    COMMON,
    CROWDING,
    DOWN_AT,
    LASTING,
    LATE_LIFE,
    PASSING,
    SETBACK,
    STYLES,
    TRACES,
    Bias,
    learnt_shape,
)
from nddft.simulation.worker import Experiment

_OFTEN_FAILED = 0.02  # an event that is failed for more of the time is crowding
_SPARSE = 0.5  # so is any beyond the events of which so many are failed on average
_SURE = 3.0  # a lasting failure is common after so many of its mean lives
_OFTEN_TOUCHED = 0.25  # a bit that so many plain runs change is no trace
_UNLIKELY_PASS = 0.01  # a draw that passes less often is biased to pass
_PLAIN_RUNS = 32
_OFFERS_PER_RUN, _OFFERS_PER_LINE = 200, 4
_EARLY_OFFERS = 4
_PATIENCE = 64
_LESSONS, _LESSON_SHARE = 3, 0.04  # rounds of pilot runs, and the share of the steps in each
_NEVER = 1 << 60

# The shares of the guided, exploring and learnt lines.
_BEFORE_LEARNING, _WHILE_LEARNING, _AFTER_LEARNING = (0.3, 0.7, 0.0), (0.2, 0.5, 0.3), (0.5, 0.2, 0.3)


def with_bias(
    sampler: Sampler, experiment: Experiment, target: int, span: float, budget: RunBudget
) -> Experiment | None:
    """Return the experiment with a bias for runs of about this span, or None if even plain runs are too long."""
    flat = sampler.flat
    bias = _by_rates(flat, target, span)
    plain = experiment._replace(bias=bias._replace(roles=np.zeros_like(bias.roles)))
    totals = replace(sampler, seed=sampler.seed + (1 << 61)).sample(
        plain, RunBudget(budget.steps, _PLAIN_RUNS, budget.deadline), lambda _: False
    )
    if totals.cut_off:
        return None
    often = flat.mask((int(bit), 1) for bit in np.flatnonzero(totals.scores.touches >= _OFTEN_TOUCHED * totals.runs))
    bias.masks[TRACES] |= _memory(flat) & ~often
    if target == DOWN_AT and flat.model.repairable:  # the last steps matter most, and always make offers
        bias = bias._replace(offer_share=min(_EARLY_OFFERS * totals.runs / totals.steps, 1.0), stretch=1)
    elif target == LATE_LIFE:  # branches must be followed to their ends, so each costs as much as a run
        bias = bias._replace(offer_share=1.0, stretch=max(totals.steps // (4 * totals.runs), 4), patience=_NEVER)
    else:
        bias = bias._replace(offer_share=min(_OFFERS_PER_RUN * totals.runs / totals.steps, 1.0))
    return experiment._replace(bias=bias)


def with_lessons(sampler: Sampler, experiment: Experiment, budget: RunBudget) -> Experiment:
    """Return the experiment with what pilot runs teach: which choice after which has led to scores.

    That is the cross-entropy method (Rubinstein 1997) for a chain of choices, flattened by a square root.
    """
    bias, credits = experiment.bias, np.zeros(experiment.bias.learnt.shape)
    for lesson in range(_LESSONS):
        pilot = replace(sampler, seed=sampler.seed + ((lesson + 1) << 58))
        totals = pilot.sample(
            experiment._replace(bias=bias), budget, lambda each: each.steps >= _LESSON_SHARE * budget.steps
        )
        credits += totals.scores.credits
        if credits.any():
            shares = _AFTER_LEARNING if lesson == _LESSONS - 1 else _WHILE_LEARNING
            bias = bias._replace(learnt=np.sqrt(credits / credits.max()), styles=np.column_stack([STYLES, shares]))
    return experiment._replace(bias=bias)


def stay_of(event: BasicEvent, model: FaultTree) -> float:
    """Return about how long an event stays failed: infinity if nothing repairs it."""
    rate = event.repair + max((each.rate for each in event.conditional_repairs), default=0.0)
    rate += 2 / event.inspection if event.inspection else 0.0
    if event.cleared or event.restored:
        helpers = model.operations if event.cleared else model.events
        rate += min((each.repair for each in helpers if each.repair), default=0.0)
    return 1 / rate if rate else math.inf


def has_lasting_races(model: FaultTree) -> bool:
    """Return whether the order of two failures can decide what is possible from then on."""
    return bool(model.restrictions) or any(gate.kind in PRIORITY for gate in model.gates)


def _by_rates(flat: FlatTree, target: int, span: float) -> Bias:
    """Return the bias without what pilot runs add. Its trunk makes no offers."""
    model, stays = flat.model, np.full(len(flat.names), math.inf)
    for event in model.events:
        stays[flat.index[event.name]] = stay_of(event, model)
    fallible = [event for event in model.events if event.rate or event.probability]
    passing = [stay for event in fallible if (stay := stays[flat.index[event.name]]) < math.inf]
    roles, crowd = _failure_roles(flat, stays, span)

    def own_bits(names: list[str]) -> NDArray[np.int64]:
        return flat.mask((flat.bit(name, OWN), 1) for name in names)

    traces = own_bits([name for name, role in roles.items() if role in (PASSING, LASTING)])
    crowding = own_bits([name for name, role in roles.items() if role == CROWDING])
    repairable = own_bits([event.name for event in model.events if event.repairable])
    outcomes = _outcome_roles(flat, roles, target)
    return Bias(
        target=target,
        roles=outcomes,
        masks=np.array([traces, crowding, repairable, flat.start() & ~repairable]),
        crowd=crowd,
        stays=stays,
        usual_stay=float(np.exp(np.log(passing).mean())) if passing else math.inf,
        shortest_stay=float(min(passing, default=math.inf)),
        longest_stay=float(max(passing, default=0.0)),
        is_mixed=0 < len(passing) < len(fallible),
        offer_share=0.0,
        stretch=_OFFERS_PER_LINE,
        patience=_PATIENCE,
        styles=np.column_stack([STYLES, _BEFORE_LEARNING]),
        learnt=np.zeros(learnt_shape(len(outcomes))),
    )


def _failure_roles(flat: FlatTree, stays: NDArray[np.float64], span: float) -> tuple[dict[str, int], int]:
    """Return the role of each event's failure, and the usual number of crowding failures."""
    model, roles, shares = flat.model, {}, {}
    may_be_sure = model.repairable and not has_lasting_races(model)
    for event in model.events:
        if event.probability is not None:
            is_undone = event.repairable or flat.arrays.nodes[flat.index[event.name]]["draw_trigger"] >= 0
            roles[event.name] = COMMON if event.probability > 0.5 else PASSING if is_undone else LASTING
        elif not event.repairable:
            roles[event.name] = COMMON if may_be_sure and event.rate * span > _SURE else LASTING
        elif event.rate:
            shares[event.name] = 1 - 1 / (1 + event.rate * min(stays[flat.index[event.name]], span))
    failed = crowd = 0.0
    for name in sorted(shares, key=shares.__getitem__):
        failed += shares[name]
        roles[name] = PASSING if shares[name] <= _OFTEN_FAILED and failed <= _SPARSE else CROWDING
        crowd += shares[name] * (roles[name] == CROWDING)
    return roles, int(crowd + 0.8)


def _outcome_roles(flat: FlatTree, failures: dict[str, int], target: int) -> NDArray[np.int8]:
    tree, roles = flat.arrays, []
    for index, kind, choice in tree.links[slice(*tree.events)].reshape(-1, 3).tolist():
        is_setback = kind == EXPIRY or (kind == REPAIR and choice == 1 and tree.nodes[index]["success"] >= 0.5)
        roles.append(failures.get(flat.names[index], COMMON) if kind == FAILURE else SETBACK if is_setback else COMMON)
    roles.append(SETBACK)  # a timeout
    for index in tree.links[slice(*tree.drawn)].tolist():
        passes = 1 - tree.nodes[index]["probability"]
        is_unlikely = 0 < passes < (0.5 if target == LATE_LIFE else _UNLIKELY_PASS)
        roles.append(LASTING if is_unlikely else failures[flat.names[index]])
    return np.array(roles, np.int8)


def _memory(flat: FlatTree) -> NDArray[np.int64]:
    """Return the bits that remember something other than failures of events, and that of the top."""
    model = flat.model
    own = [(flat.bit(gate.name, OWN), 1) for gate in model.gates if gate.kind in (Kind.DELAY, Kind.SEEN)]
    own += [(flat.bit(event.name, OWN), 1) for event in model.operations]
    return flat.switch_mask | flat.mask([*own, *flat.machine_fields, (flat.arrays.top_bit, 1)])
