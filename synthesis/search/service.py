"""The search for service, as an objective and as the tie-break among strategies that are about equally good."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

from nddft.limits import attempt
from nddft.measures import SERVICES
from nddft.model import FaultTree
from nddft.structure.pools import with_heads, without_heads
from recovery_automata.objectives import MEAN_SERVICE
from synthesis.bounds.implicit import service_bound_by_parts
from synthesis.budgets import States, Time
from synthesis.extraction.decision_model import DecisionModel
from synthesis.parts import Part, PartModels
from synthesis.scores import LEAST_GAIN, OPTIMAL, Score
from synthesis.search.by_parts import improve_by_parts
from synthesis.search.driver import Candidate, Search, StageResult
from synthesis.search.whole import bound_of_whole, solve_whole
from synthesis.service_parts import service_parts
from synthesis.settings import Settings
from synthesis.stand_in import STAGES, stand_in

WORTH_AN_OUTAGE = 1e-3  # the least gain in another objective for which service is given up
_SAME_SERVICE = 1e-4  # a smaller share of its loss does not decide between strategies
_LEAST_SCALE = 1e-6

Bounder = Callable[[Settings], Score | None]  # with the stages that the settings give
Readable = Callable[[FaultTree], frozenset[str]]


def search_for_service(search: Search, tree: FaultTree, readable: frozenset[str], wants_bound: bool) -> None:
    """Solve the parts of a tree, and then the whole. Beside parts, that must be small, or else the gap too wide."""
    settings, states = search.settings, search.settings.effort.states
    parts = service_parts(tree, settings.effort.reductions, readable)

    def solve_parts() -> Iterator[StageResult]:
        if len(parts) > 1:
            models = PartModels(settings, states // States.SMALL_MODEL)
            yield from improve_by_parts(parts, models, search, search.candidates[0])
        if by_parts and wants_bound:
            yield attempt(partial(by_parts, settings))

    def solve_all(budget: int, likely: bool = False) -> Iterator[StageResult]:
        model = service_parts(tree, False, readable)[0].model(DecisionModel, settings, budget)
        return solve_whole(model, search, search.best().score, likely)

    if not (by_parts := _bound_by_parts(tree, settings)):
        search.run_stage(partial(solve_all, states, settings.effort.reductions))
        return
    search.run_stage(solve_parts, Time.FINEST_PARTS)
    if search.gap > OPTIMAL:
        is_needed = search.gap > settings.gap and (wants_bound or len(parts) == 1)
        share = States.SMALL_MODEL_WITH_REPAIR if is_needed else States.WHOLE_FOR_SERVICE
        search.run_stage(partial(solve_all, states // share))


def service_bounds(tree: FaultTree, settings: Settings) -> Iterator[Bounder]:
    """Yield the ways to bound the service, the tightest first."""
    by_parts, (whole,) = _bound_by_parts(tree, settings), service_parts(tree, False)
    budget = settings.effort.states // (States.WHOLE_FOR_SERVICE if by_parts else States.SMALL_MODEL_WITH_REPAIR)
    yield lambda staged: bound_of_whole(whole.model(DecisionModel, staged, budget))
    if by_parts:
        yield by_parts


def _bound_by_parts(tree: FaultTree, settings: Settings) -> Bounder | None:
    """Return the way to bound the service by parts, if the tree has several. Heads that tie many are dropped."""
    parts, pooled = service_parts(tree, settings.effort.reductions), {g.name for g in tree.spare_gates if g.head}
    finer = service_parts(without_heads(tree), settings.effort.reductions) if pooled else parts
    parts, freed = (finer, pooled) if _ties_many(parts, finer) else (parts, set())
    budget = settings.effort.states // States.SMALL_MODEL_WITH_REPAIR
    return partial(service_bound_by_parts, parts, budget=budget, freed=freed) if len(parts) > 1 else None


def _ties_many(tied: list[Part], apart: list[Part]) -> bool:
    """Return whether the heads of pools join more than two parts, whose model is then as a rule too large."""
    return len(apart) > len(tied) + 1


def most_serving(search: Search, best: Candidate, readable: Readable) -> Candidate:
    """Return the strategy with most service among the nearly best that are no worse than the fixed order.

    Commands, switch-overs and service blocks leave choices that another objective hardly cares about. So strategies for
    service are tried too: first as it is, and then with outages counted so lightly that they only break near ties.
    """
    tree, objective, fixed_order = search.tree, search.settings.objective, search.candidates[0]
    rivals, time = [each for each in search.candidates if each.score.is_precise], _horizon(search)

    def is_near(candidate: Candidate) -> bool:
        is_no_worse = candidate.score.shortfall(fixed_order.score) <= LEAST_GAIN / 10
        return is_no_worse and all(candidate.score.shortfall(each.score) <= WORTH_AN_OUTAGE for each in rivals)

    @cache
    def losses(candidate: Candidate) -> tuple[Score, Score] | None:
        network = None if candidate is fixed_order else candidate.network
        found = search.evaluator.evaluate(network, SERVICES, [time], simulate=False)
        scores = [Score(each, True) for name in SERVICES for each in found.estimates(name)]
        return (scores[0], scores[1]) if len(scores) == 2 and all(each.is_precise for each in scores) else None

    def try_service(scale: float) -> bool:
        settings = replace(search.settings, objective=MEAN_SERVICE.posed(time))
        settings = replace(settings, effort=replace(settings.effort, stages=STAGES))
        plain = stand_in(tree, time)
        parts = service_parts(plain, settings.effort.reductions, readable(plain), scale)
        if settings.recovery == "rescuing":
            headed = with_heads(plain, True, True)
            tied = service_parts(headed, settings.effort.reductions, readable(headed), scale)
            if _ties_many(tied, parts):
                settings = replace(settings, recovery="local", within="rescuing")
            else:
                parts = tied
        models = PartModels(settings, settings.effort.states // States.SMALL_MODEL_WITH_REPAIR)
        found = [each for each in improve_by_parts(parts, models, search, fixed_order) if each.score.is_precise]
        rivals.extend(found)
        return any(map(is_near, found))

    if (tree.operations or tree.service) and objective.until_failure and (own := losses(best)):
        lost, out = own[0].number - own[1].number, own[1].number
        if out > _SAME_SERVICE * own[0].number and not attempt(partial(try_service, 1.0), Time.SERVICE_AS_TIE_BREAK):
            scale = min(max(WORTH_AN_OUTAGE * lost / out, _LEAST_SCALE), 0.1)
            attempt(partial(try_service, scale), Time.SERVICE_AS_TIE_BREAK)
    near = sorted(filter(is_near, rivals), key=lambda each: (each is not best, each.size))
    if near == [best] or not (tree.operations or tree.service or any(each.waits for each in near)):
        return best
    served = {each: found[0] for each in near if (found := losses(each))}
    if best in near and best not in served:
        return best
    return next(
        (each for each in served if all(served[each].shortfall(s) <= _SAME_SERVICE for s in served.values())), best
    )


def _horizon(search: Search) -> float:
    """Return the time over which service is compared: the mission time, or about the life under the fixed order."""
    classic = search.candidates[0].score
    if not classic.is_loss and 0 < classic.number < math.inf:
        return classic.number
    slowest = min((event.rate for event in search.tree.events if event.rate), default=1.0)
    return search.settings.objective.mission_time or 1 / slowest
