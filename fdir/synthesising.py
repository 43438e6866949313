"""Runs a synthesis, and puts its outcome in the user's terms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fdir.bookkeeping import about_the_run, interval
from fdir.missions.model import shown_unit_of
from fdir.missions.verdict import verdict
from fdir.results import AutomatonSize, Departure, Report, Stage, Synthesis
from fdir.version import __version__
from nddft.limits import Limits
from nddft.model import FaultTree
from nddft.structure.identity import rates_hash, structure_hash
from recovery_automata.strategy import Origin, Strategy
from synthesis.candidates import Candidate
from synthesis.differences import MOST_LISTED
from synthesis.extraction import Piece
from synthesis.objectives import Score
from synthesis.search import Outcome, synthesise
from synthesis.settings import Settings


def synthesised(model: FaultTree, settings: Settings, limits: Limits) -> Synthesis:
    name, mission_time = settings.objective.name, settings.objective.mission_time or None
    outcome = synthesise(model, settings)
    delivered, bound = outcome.delivered, outcome.bound
    score = delivered.score
    if bound and not bound.is_loss and bound.number == math.inf > score.number:
        bound = None  # an infinite bound on a finite value says nothing
    hashes = structure_hash(model), rates_hash(model)
    source = Path(model.source).name.encode(errors="replace").decode()  # a file's name need not be valid text
    origin = Origin(source, model.top, *hashes, name, mission_time, _value(score), outcome.status, __version__)
    origin = replace(origin, time_unit=model.time_unit)
    within = interval(score.figure, complement=score.is_loss)
    return Synthesis(
        time_unit=model.time_unit,
        shown_unit=shown_unit_of(model),
        verdict=verdict(model, mission_time, _value(score), within),
        objective=name,
        mission_time=mission_time,
        epochs={epoch.name: epoch.at or 0.0 for epoch in delivered.network.epochs},
        recovery=settings.recovery,
        value=_value(score),
        classic=_value(outcome.classic),
        classic_status=outcome.classic.figure.status,
        upper_bound=_value(bound) if bound else None,
        status=outcome.status,
        interval=within,
        gap=abs(outcome.gap) if bound and outcome.gap is not None else None,
        loss=_loss(score),
        classic_loss=_loss(outcome.classic),
        least_loss=_loss(bound),
        never_fails=_never_fails(score),
        classic_never_fails=_never_fails(outcome.classic),
        is_classic=delivered.fixed_order and not any(piece.gives_up for piece in delivered.pieces),
        automaton=_size(delivered),
        differences=_departures(model, delivered.pieces),
        rewrites=list(outcome.rewrites),
        strategy=Strategy(delivered.network, origin),
        **about_the_run(model, limits, _warnings(outcome, settings)),
    )


def _value(score: Score) -> float:
    return 1 - score.number if score.is_loss else score.number


def _loss(score: Score | None) -> float | None:
    return score.number if score and score.is_loss else None


def _never_fails(score: Score) -> float | None:
    return score.never_fails if score.number == math.inf else None


def _size(candidate: Candidate) -> AutomatonSize:
    """The idle machine of a strategy that never acts has one state at every stage."""
    network = candidate.network
    histories = [dict(piece.stages) for piece in candidate.pieces if piece.machine in network.machines]
    stages, sizes = [], [1] * max(len(histories), 1)
    for name in max(histories, key=len, default=["extracted"]):
        sizes = [history.get(name, size) for history, size in zip(histories, sizes, strict=False)] or sizes
        stages.append(Stage(name, sum(sizes)))
    return AutomatonSize(len(network.machines), network.states, network.transitions, stages[0].states, stages)


def _departures(model: FaultTree, pieces: Sequence[Piece]) -> list[Departure]:
    epochs = [epoch.name for piece in pieces for epoch in piece.transcript.epochs]
    place = {name: number for number, name in enumerate([*model.nodes, *epochs])}.__getitem__
    found = sorted((each for piece in pieces for each in piece.differences), key=lambda each: len(each.events))
    return [
        Departure(
            [Report(sorted(event.failed, key=place), sorted(event.repaired, key=place)) for event in each.events],
            list(each.actions),
            list(each.classic_actions),
        )
        for each in found[:MOST_LISTED]
    ]


def _warnings(outcome: Outcome, settings: Settings) -> list[str]:
    warnings, delivered = [], outcome.delivered
    if gates := [gate for piece in delivered.pieces if piece.gives_up for gate in piece.machine.gates]:
        by_choice = settings.tolerance and not delivered.fixed_order
        reason = "to save states" if by_choice else "since a complete one was beyond the limits"
        named = ", ".join(gates[:4]) + (" and others" if len(gates) > 4 else "")
        warnings.append(
            f"The machine for {named} stops switching after the less likely sequences, {reason}. "
            "The value takes that into account."
        )
    if delivered.score.shortfall(outcome.classic) > 1e-6 or (gates and not delivered.score.exact):
        warnings.append("This automaton can do worse than the fixed order.")
    if within := delivered.score.never_fails_within:
        warnings.append(
            f"The probability of never failing is not exact: it lies between {within[0]:.4g} and {within[1]:.4g}."
        )
    if any(piece.fixed_order_after_failure for piece in delivered.pieces):
        warnings.append(
            "After the top has failed, the strategy follows the fixed order: the model for that is too large."
        )
    if settings.epochs and not delivered.network.epochs and outcome.status != "optimal" and not settings.tolerance:
        warnings.append("The strategy has no epochs: none that gains anything was found within the limits.")
    if settings.tolerance and not delivered.score.exact:
        warnings.append("The tolerance was not used, since the value could not be computed exactly.")
    if delivered.score.figure.value is None:
        warnings.append("Only an interval is known for the value. Its cautious end is given.")
    return warnings
