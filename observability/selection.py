"""Chooses among strategies whose values may only be estimated, each on the true hidden model.

A value that cannot be computed is first estimated roughly. Only those that could still win are simulated at length.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from nddft.errors import ZenoError
from nddft.limits import attempt
from nddft.measures import SERVICE, Estimate
from nddft.model import FaultTree
from observability.detection import detection_score
from recovery_automata.network import Network
from recovery_automata.objectives import Horizon
from synthesis.budgets import DEFAULT_STATES, States, Time
from synthesis.evaluation.evaluator import Evaluator
from synthesis.evaluation.methods import SIMULATION, TIGHT_WIDTH, TOO_RARE_TO_SIMULATE
from synthesis.scores import LEAST_GAIN, Score
from synthesis.search.driver import Candidate, Machines, Search, Source, has_graces
from synthesis.settings import Settings

SCREENING_MARGIN = 0.03  # the least relative difference that a short simulation can tell

_STEPS = 3e8  # of a simulation at length, times its events
_ROUGH, _SCREENING = (0.02, 5), (SCREENING_MARGIN, 15)  # the precision, and the part of those steps
_MOST_FINALISTS = 2
_NEAR_BEST = 1e-3


class EstimatingSearch(Search):
    """A search that estimates the values which it cannot compute. Its first candidate must never switch."""

    horizon: float  # about the time that the mission lasts

    def __init__(self, tree: FaultTree, settings: Settings) -> None:
        objective, effort = settings.objective, settings.effort
        has_many = effort.reductions and not (tree.operations or has_graces(tree))  # ladders are few, but large
        states = effort.max_states or (DEFAULT_STATES // States.CANDIDATE_WITH_MONITORS if has_many else None)
        effort = replace(effort, max_states=states, steps=min(effort.steps, int(_STEPS / (len(tree.events) + 10))))
        # Other random numbers, so that a winner's luck is not in its final value.
        rough, screening = (
            replace(effort, seed=effort.seed + 1, precision=precision, steps=effort.steps // part + 1)
            for precision, part in (_ROUGH, _SCREENING)
        )
        truncates_early = objective.horizon is Horizon.FIRST_FAILURE
        first = effort if objective.is_detection else replace(rough, truncates_early=truncates_early)
        super().__init__(tree, settings, Evaluator(tree, first))
        self._rough, self._screen, self._precise = (
            Evaluator(tree, each, [SIMULATION]) for each in (rough, screening, effort)
        )

    def score_by(self, evaluator: Evaluator, network: Network | None) -> Score | None:
        """Return the value of a network as one evaluator finds it. None also if the network never comes to rest.

        That can happen to the reactive rule, where a move changes the gate's own children.
        """
        objective = self.settings.objective
        with suppress(ZenoError):
            if objective.is_detection:
                return detection_score(evaluator, objective, network)
            return evaluator.score(objective, network)[0]
        return None

    def score(self, network: Network | None) -> Score | None:
        """Return the value of a network: computed if it can be, and else estimated.

        Never switching has the smallest chain, so where that was out of reach no other is tried. A short simulation of
        the long run may not get through its warm-up, and a longer one then follows.
        """
        known = (each.score for each in self.candidates if network and _tables(each.network) == _tables(network))
        if same := next(known, None):
            return same
        if self.settings.objective.is_detection:
            return self.score_by(self.evaluator, network)
        out_of_reach = self.candidates and self.candidates[0].score.is_estimated
        found = self.score_by(self._rough if out_of_reach else self.evaluator, network)
        return found or self.score_by(self._precise, network)

    def screen(self, common: Machines, options: Sequence[Machines], to_beat: Score | None = None) -> Machines | None:
        """Return the best option by short simulations. A later one is larger, so it must be clearly better."""
        best = None if to_beat else options[0]
        for number, option in enumerate(options if to_beat or len(options) > 1 else ()):
            trial = partial(self.score_by, self._screen, self.network(common + option))
            score = attempt(trial, Time.ONE_SCREENED / (len(options) - number) ** 0.5)
            if score and (to_beat is None or to_beat.shortfall(score) > SCREENING_MARGIN):
                best, to_beat = option, score
        return best

    def deliverable(self) -> Candidate:
        """Return the best candidate, after longer simulations of those that could be it."""
        if not self.settings.objective.is_detection:
            attempt(self._simulate_finalists)
        best = self.best()
        return attempt(partial(self._with_most_service, best), Time.SERVICE_OF_FINALISTS) or best

    def _with_most_service(self, best: Candidate) -> Candidate:
        """Return the candidate with the least outage of those within 0.1 % of the best, where there are graces."""
        objective = self.settings.objective
        if (
            objective.is_detection
            or objective.measure == SERVICE
            or not (has_graces(self.tree) and best.score.is_precise)
        ):
            return best
        near = [
            each for each in self.candidates if each.score.is_precise and each.score.shortfall(best.score) <= _NEAR_BEST
        ]
        near = [
            best,
            *(each for each in near if _tables(each.network) != _tables(best.network) and not each.is_truncated),
        ]
        if len(near) == 1:
            return best
        outages = [self.evaluator.activity(each.network, self.horizon).outage or 0.0 for each in near]
        return next(
            each for each, outage in zip(near, outages, strict=True) if outage <= min(outages) * (1 + _NEAR_BEST)
        )

    def _simulate_finalists(self) -> None:
        """Simulate at length the few whose intervals are wide and reach up to the leader's.

        If those come down, another may win by the luck of its rough estimate, so the winner is simulated too.
        """
        scores = list({id(each.score): each.score for each in self.candidates}.values())
        contenders = [
            each for each in scores if all(each.optimistic_end.shortfall(_cautious_end(other)) <= 0 for other in scores)
        ]
        contenders.sort(key=lambda each: each.shortfall(scores[0]))
        finalists = [each for each in contenders[:_MOST_FINALISTS] if _is_wide(each)]
        final = [self._simulate_at_length(rough, 1 / (len(finalists) - place)) for place, rough in enumerate(finalists)]
        while _is_wide(winner := self.best().score) and not any(each is winner for each in final):
            final.append(self._simulate_at_length(winner, 1.0))

    def _simulate_at_length(self, rough: Score, share: float) -> Score:
        """Simulate the candidates with a rough score at length, and return the score that they have afterwards."""
        network = next(each.network for each in self.candidates if each.score is rough)
        closer = attempt(partial(self.score_by, self._precise, network), share)
        if closer is None or not _is_tighter(closer, rough):
            return rough
        self.candidates = [replace(each, score=closer) if each.score is rough else each for each in self.candidates]
        return closer

    def best(self) -> Candidate:
        """Return the best candidate that is no worse than any baseline.

        Ties go to the search, which has broken its own by up-time, and then to the fewest timers and states.
        An estimate counts with the cautious end of its interval, so that luck does not displace a computed value.
        """
        baselines = [each.score for each in self.candidates if each.source is not Source.SEARCH]
        good = [each for each in self.candidates if all(each.score.shortfall(other) <= 1e-9 for other in baselines)]
        leader = _cautious_end(good[0].score)
        for score in (_cautious_end(each.score) for each in good):
            leader = score if leader.shortfall(score) > 0 else leader
        slack = max(LEAST_GAIN / 10, self.settings.tolerance * leader.exact)
        near = [each for each in good if _cautious_end(each.score).shortfall(leader) <= slack]
        return min(near, key=partial(_preference, bound=self.bound))


def _preference(candidate: Candidate, bound: Score | None) -> tuple[int, ...]:
    """Return a key for breaking ties, of which the least is best.

    Where the reactive rule is optimal, a searched automaton must be smaller to replace it.
    """
    network, rank = candidate.network, list(Source).index(candidate.source)
    is_optimal = bound is not None and candidate.score.shortfall(bound) <= LEAST_GAIN / 10
    if candidate.source is Source.REACTIVE_RULE and is_optimal and not candidate.is_truncated:
        rank = 0
    return rank, network.has_timeouts, network.states, network.transitions, candidate.source is Source.SEARCH


def _width(score: Score) -> float:
    """Return the relative width of the interval: for an infinite MTTF, that of the probability of never failing."""
    within = score.never_fails_within
    return (Estimate(score.never_fails, *within, score.estimate.status) if within else score.estimate).width


def _is_tighter(closer: Score, rough: Score) -> bool:
    """Return whether a longer simulation has a narrower interval than the rough one.

    Where runs were cut off or saw no failure, only the cautious ends can be compared.
    """
    if _width(closer) == _width(rough):
        return _cautious_end(rough).shortfall(_cautious_end(closer)) > 0
    return _width(closer) < _width(rough)


def _is_wide(score: Score) -> bool:
    return _width(score) > TIGHT_WIDTH and (
        score.is_estimated or not score.is_loss or score.estimate.high > TOO_RARE_TO_SIMULATE
    )


def _cautious_end(score: Score) -> Score:
    return replace(score, estimate=replace(score.estimate, value=None)) if score.is_estimated else score


def _tables(network: Network) -> set[tuple[object, ...]]:
    return {
        (
            each.gates,
            each.inputs,
            each.outputs,
            each.at_start,
            each.timeouts,
            *(column.tobytes() for column in each.table),
        )
        for each in network.machines
    }
