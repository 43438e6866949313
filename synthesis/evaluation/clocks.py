"""The curve of a chain whose tree reads the clock: by phases and epochs, by inspections, or by wear.

A unit whose exposure grows at one speed in all states of a phase is *steady*. Its exposure is a function of time, so
its rate is one too, and it needs no stages.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from nddft.arrays import Mask, Vector
from nddft.influence import lasting_nodes
from nddft.laws import hazard
from nddft.markov.automaton import MarkovAutomaton
from nddft.markov.blocks import Matrix, draw_closure, matrix
from nddft.markov.exponential import MOST_NODES
from nddft.markov.periodic import InspectedChain
from nddft.model import BasicEvent
from nddft.semantics.bits import column
from nddft.semantics.layout import DONE, FAILED, FAILURE, INSPECTION
from nddft.semantics.symmetry import SymmetricBlocks
from nddft.statespace.exploration import RESTARTS
from nddft.statespace.explorer import Unfolding
from nddft.statespace.reduction import GO_ON
from synthesis.evaluation.curves import CurveBounds, ExposureCurve
from synthesis.evaluation.piecewise import Motion, PiecewiseCurve

Steady = Mapping[str, ExposureCurve]  # per steady unit, its exposure over time


def steady_units(unfolding: Unfolding, symmetries: Sequence[SymmetricBlocks]) -> Steady:
    """Return the steady units among those that wear out, from a labelled chain in which none of them has stages."""
    flat, chain, tree = unfolding.flat, unfolding.automaton, unfolding.flat.model
    expanded = chain.timed & ~unfolding.frontier & (~chain.failed | (unfolding.reduction.at_failure == GO_ON))
    lasting, sources, phase = lasting_nodes(tree, flat.processes), chain.sources(), flat.phases_of(unfolding.states)
    found = {}
    for number, (name, kind) in enumerate(flat.timed_events()):
        event = tree.nodes.get(name)
        if kind == FAILURE and isinstance(event, BasicEvent) and event.wear and name in lasting:
            edges = (unfolding.label & ~RESTARTS == number) & chain.timed[sources]
            speed = np.bincount(sources[edges], chain.weight[edges], chain.size)
            works = expanded & (column(unfolding.states, flat.bit(name, FAILED), 1 | 1 << DONE) == 0)
            phases = range(tree.first_phase, max(len(tree.phases), 1))
            speeds = [np.unique(speed[works & (phase == each)]).tolist() or [event.rate] for each in phases]
            if all(len(each) == 1 for each in speeds):
                found[name] = ExposureCurve.of(tree, event, [each[0] for each in speeds])
    # Symmetry moves units between the places of a group, so those are steady together or not at all.
    twins = [names for group in symmetries for names in zip(*group, strict=True)]
    while mixed := [names for names in twins if len({found.get(name) for name in names}) > 1]:
        found = {name: each for name, each in found.items() if not any(name in names for names in mixed)}
    return found


def clocked_curves(unfolding: Unfolding, epochs: Sequence[float], steady: Steady, blur: float = 0.0) -> CurveBounds:
    """Return the curve of a labelled chain under a strategy with these epochs, or bounds if it has a frontier."""
    flat, chain, frontier = unfolding.flat, unfolding.automaton, unfolding.frontier
    outcome = np.where(chain.timed[chain.sources()], unfolding.label, -1)
    passes = chain.phase_changes()
    times = [*chain.phase_starts, *epochs]
    passes = np.where(
        outcome > flat.timeout_outcome, outcome - flat.timeout_outcome - 1 + len(times) - len(epochs), passes
    )
    exhausted = max((each.settling_time for each in steady.values()), default=0.0)
    times += [exhausted] * (exhausted > max(times, default=0.0))
    order = np.argsort(times, kind="stable")
    passes = np.append(np.argsort(order), -1)[passes]
    times = sorted(times)

    def curve(failed: Mask) -> PiecewiseCurve:
        own = replace(chain, failed=failed)
        moves = _Clocks(unfolding, own, outcome, passes < 0, steady) if steady or flat.model.inspections else None
        found = PiecewiseCurve(own, passes, times, moves)
        found.blur = blur
        return found

    if not frontier.any():
        return CurveBounds(known := curve(chain.failed), known, blur=blur)
    return CurveBounds(
        curve(chain.failed | frontier), curve(chain.failed & ~frontier), unfolding.frontier_is_likely, blur
    )


class _Clocks:
    """The motion of a chain within each period, under inspections or else under the hazards of steady units."""

    def __init__(self, unfolding: Unfolding, chain: MarkovAutomaton, outcome: np.ndarray, flows: Mask, steady: Steady):
        flat, self.chain, self.age = unfolding.flat, chain, unfolding.flat.model.age
        self._has_stages = bool(flat.arrays.has_stages)
        self.inspections: dict[float, Mask] = {}
        self.wearing = varying_edges(unfolding, steady)
        for number, (name, kind) in enumerate(flat.timed_events()):
            if kind == INSPECTION:
                self.inspections[float(flat.arrays.nodes[flat.index[name]]["inspection"])] = outcome == number
        self.constant = flows & (outcome >= 0) & ~np.any([*self.inspections.values(), *self.wearing.values()], axis=0)
        self.max_rate = sum(each.max_rate for each in self.wearing)
        self.horizon = max([*(each.settling_time for each in self.wearing), *self.inspections])

    @cached_property
    def _draws(self) -> Matrix:
        return draw_closure(self._edges(~self.chain.timed[self.chain.sources()]))

    def _edges(self, edges: Mask, weights: Vector | None = None) -> Matrix:
        chain = self.chain
        weights = chain.weight if weights is None else weights
        return matrix(weights[edges], chain.sources()[edges], chain.target[edges], chain.size)

    def motion(self, start: float, end: float, nodes: Mask, mass: Vector) -> Motion | None:
        """Return the motion of `mass` among the timed `nodes` of a period, or None once all wear is exhausted."""
        is_costly = self._has_stages and nodes.sum() > MOST_NODES  # at constant rates too, if it is stiff
        if not self.inspections and start >= self.horizon and not is_costly:
            return None
        kept = np.flatnonzero(nodes)

        def among(edges: Mask, weights: Vector | None = None) -> Matrix:
            return (self._edges(edges, weights)[kept] @ self._draws)[:, kept]

        initial = (mass @ self._draws)[kept]
        if self.inspections:
            moves = {each: among(edges, np.ones(len(edges))) for each, edges in self.inspections.items()}
            return InspectedChain(among(self.constant), moves, initial, self.age + start)
        from nddft.markov.inhomogeneous import VaryingChain

        varying = [
            (among(edges), partial(_hazard, each, *each.exposure_from(start))) for each, edges in self.wearing.items()
        ]
        return VaryingChain(among(self.constant), varying, initial, end - start, self._has_stages)


def varying_edges(unfolding: Unfolding, steady: Steady) -> dict[ExposureCurve, Mask]:
    """Return, per exposure of steady units, the mask of the edges that are their failures."""
    chain, found = unfolding.automaton, dict[ExposureCurve, Mask]()
    for number, (name, kind) in enumerate(unfolding.flat.timed_events()):
        if kind == FAILURE and name in steady:
            edges = chain.timed[chain.sources()] & (unfolding.label & ~RESTARTS == number)
            found[steady[name]] = found.get(steady[name], False) | edges
    return found


def hazard_factors(unit: ExposureCurve, times: Vector) -> Vector:
    """Return the factor on a steady unit's rate at each time."""
    return np.array([_hazard(unit, *unit.exposure_from(time), 0.0) for time in times.tolist()])


def _hazard(unit: ExposureCurve, exposure: float, speed: float, time: float) -> float:
    """Return the factor on a steady unit's rate. It is capped once nothing outlives the unit anyway."""
    assert unit.law is not None
    return hazard(unit.law, min(exposure + speed * time, unit.exhausting))
