"""Bounds at a mission time from `finite_horizon`: for service, and for reliability with commands or switch-overs.

A command may start at any event, also at one of another part. So the model of a part gets a further event that does
nothing, and comes so often that it can act at any time.

With A_ib(t) the highest probability that part i has neither lost the mission nor block b out at time t,

    service ≤ the mean over t of the sum of w_b times the product of the A_ib(t).

Blocks that differ in only one part are taken together there, so that this part must choose between them. With phases,
the loss of service is only bounded by the largest that a single part must have.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence, Set
from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Vector
from nddft.errors import TooLarge
from nddft.features import LOWERED_TREE, OPERATIONS, PHASED, Feature, Support
from nddft.influence import needs_every_event
from nddft.limits import attempt
from nddft.lowering.expansion import DerivedNames
from nddft.model import BasicEvent, FaultTree, Kind
from nddft.relations import can_switch
from nddft.semantics.flat_tree import Process
from nddft.statespace.explorer import Unfolding
from recovery_automata.objectives import Objective
from synthesis.evaluation.chains import has_fixed_times
from synthesis.evaluation.piecewise import phased_curve
from synthesis.extraction.decision_model import DecisionModel, Outages, missed_shares
from synthesis.optimisers.finite_horizon import (
    Limit,
    costs_by_steps,
    least_cost,
    limit_of_steps,
    panels,
    work_of_a_step,
)
from synthesis.optimisers.service import least_loss_of_service
from synthesis.parts import Part, distinct_parts
from synthesis.scores import OPTIMAL, Score
from synthesis.settings import Settings

_ACCURACY, _ACCURACY_WITH_STAGES, _ACCURACY_BY_PARTS = OPTIMAL / 3, 1e-5, 1e-4
_ROUGHEST_WITH_STAGES = 5e-4
_OFTEN = 1e4  # times the fastest rate

IMPLICIT_BOUND = Support(
    "the bound by implicit steps", LOWERED_TREE, PHASED, Feature.FIXED_TIME, OPERATIONS, Feature.MIRROR
)


class AnyTimeModel(DecisionModel):
    """The decision model of a part in which recovery may do at any time what it may at an event elsewhere."""

    def __init__(self, tree: FaultTree, settings: Settings, budget: int, fatal: bool = True) -> None:
        time = settings.objective.mission_time
        rates = [1 / time if time else 0.0, *(1 / gate.delay for gate in tree.gates if gate.kind is Kind.DELAY)]
        for event in tree.events:
            rates += event.rate, event.repair, *(each.rate for each in event.conditional_repairs)
        rate, name = _OFTEN * max(rates) * (settings.effort.stages or 1), DerivedNames(tree).derive("any", "moment")
        loop = Process(np.arange(2), np.zeros(1, np.int32), np.array([rate]), np.zeros(1, np.bool_))
        tree = replace(tree, elements=(*tree.elements, BasicEvent(name)))
        super().__init__(tree, settings, budget, fatal, processes={name: loop})


def acts_at_other_events(tree: FaultTree, recovery: str) -> bool:
    """Return whether recovery can act in a part at the events of other parts."""
    is_free = bool(tree.commands) or recovery in ("corrective", "global") or needs_every_event(tree, recovery)
    return is_free and can_switch(tree)


def is_covered(unfolding: Unfolding) -> bool:
    """Return whether these bounds hold for a model. Fixed times need stages."""
    tree = unfolding.flat.model
    return IMPLICIT_BOUND.covers(tree) and (unfolding.flat.arrays.has_stages or not has_fixed_times(tree))


def _safe_end(solve: Callable[[float], Limit], has_stages: bool, accuracy: float = _ACCURACY) -> float:
    """Return the low end of a loss that is solved for to an accuracy. Raises TooLarge.

    With stages it is one of a series that is extrapolated in turn, which a rough one would spoil.
    """
    value, error = solve(_ACCURACY_WITH_STAGES if has_stages else accuracy)
    if has_stages and error > _ROUGHEST_WITH_STAGES * value:
        raise TooLarge("The bound would take too many steps.")
    return min(max(value - error, 0.0), 1.0)


def implicit_bound(unfolding: Unfolding, objective: Objective) -> Score | None:
    """Return the bound for service or reliability, or None for a tree with an undeclared feature. Raises TooLarge."""
    if not is_covered(unfolding):
        return None
    if objective.is_mean:
        solve = partial(least_loss_of_service, unfolding.automaton, objective.mission_time)
        return Score.of_loss(_safe_end(solve, unfolding.flat.arrays.has_stages))
    return Score.of_loss(float(ImplicitCurve(unfolding).at(np.array([objective.mission_time]))[0, 0]))


class ImplicitCurve:
    """The least probability of being down. Each time is solved anew, so it serves no integral."""

    long_run, max_rate, settling_time = np.array([0.0, 1.0]), 0.0, 0.0

    def __init__(self, unfolding: Unfolding) -> None:
        self._automaton, self._has_stages = unfolding.automaton, unfolding.flat.arrays.has_stages
        self._least = cache(self._solve)

    def at(self, times: Vector) -> NDArray[np.float64]:
        """Return a row for each time: the probabilities of being down and up. Raises TooLarge."""
        down = np.array(list(map(self._least, times.tolist())))
        return np.stack([down, 1 - down], axis=1)

    def _solve(self, time: float) -> float:
        final = self._automaton.failed.astype(np.float64)
        return (
            _safe_end(partial(least_cost, self._automaton, time, final, 0 * final), self._has_stages) if time else 0.0
        )


def service_bound_by_parts(
    parts: Sequence[Part], settings: Settings, budget: int, freed: Set[str] = frozenset()
) -> Score | None:
    """Return the bound for service. A part without a model counts as never missing any. Raises TooLarge.

    The gates that are `freed` have lost their heads, so global recovery stands in for their rescues.
    """
    time, unfoldings = settings.objective.mission_time, dict[Hashable, Unfolding]()
    for key, part in (first := distinct_parts(parts)).items():
        is_freed = any(not freed.isdisjoint(each.names) for each in parts if each.key == key)
        own = replace(settings, recovery="global") if is_freed else settings
        kind = AnyTimeModel if acts_at_other_events(part.tree, own.recovery) else DecisionModel
        unfolding = attempt(partial(getattr, part.model(kind, own, budget), "until_failure"))
        if unfolding and is_covered(unfolding):
            unfoldings[key] = unfolding
    if not unfoldings:
        return None
    automata = [each.automaton for each in unfoldings.values()]
    safe_end = partial(_safe_end, has_stages=bool(settings.effort.stages), accuracy=_ACCURACY_BY_PARTS)
    if parts[0].tree.phase_changes:
        return Score.of_loss(max(safe_end(partial(least_loss_of_service, each, time)) for each in automata))
    groups = [
        (weight, [(part.key, _shares(first[part.key], blocks)) for part in parts if part.key in unfoldings])
        for weight, blocks in _groups_of_blocks(parts)
    ]
    jobs, lengths = dict.fromkeys(job for _, each in groups for job in each), panels(time, automata)
    plain = {key: phased_curve(each.automaton) for key, each in unfoldings.items() if not len(each.automaton.decisions)}
    stepped = [(key, outages) for key, outages in jobs if outages or key not in plain]

    def in_steps(count: int) -> float:
        steps, loss = np.repeat(lengths / count, count), 0.0
        down: dict[tuple[Hashable, Outages], Vector]
        down = {(key, ()): curve.at(np.cumsum(steps))[:, 0] for key, curve in plain.items() if (key, ()) in jobs}
        for key, outages in stepped:
            automaton = unfoldings[key].automaton
            final = np.where(automaton.failed, 1.0, missed_shares(unfoldings[key], outages))
            down[key, outages] = costs_by_steps(automaton, steps, final)
        for weight, own in groups:
            missed = np.zeros(len(steps))
            for job in own:
                missed += (1 - missed) * down[job]
            loss += weight * float(missed @ steps) / time
        return loss

    work = len(lengths) * sum(work_of_a_step(unfoldings[key].automaton) for key, _ in stepped)
    return Score.of_loss(safe_end(partial(limit_of_steps, in_steps, work)))


def _groups_of_blocks(parts: Sequence[Part]) -> list[tuple[float, list[int]]]:
    """Return sets of service blocks whose marks differ in at most one part, each after its weight."""
    weights, touched = [weight for _, weight in parts[0].outages], defaultdict(list)
    for block in range(len(weights)):
        touched[tuple(bool(part.outages[block][0]) for part in parts)].append(block)
    groups = []
    for blocks in touched.values():
        differing = sum(len({part.outages[block][0] for block in blocks}) > 1 for part in parts)
        groups += [blocks] if differing < 2 else [[block] for block in blocks]
    return [(sum(weights[block] for block in blocks), blocks) for blocks in groups]


def _shares(part: Part, blocks: list[int]) -> Outages:
    """Return the outages that a part has in some blocks, each with its share in their weight."""
    outages = [part.outages[block] for block in blocks]
    total = sum(weight for _, weight in outages)
    return tuple((names, weight / total) for names, weight in outages if names)
