"""The search for service, as an objective and as the tie-break among strategies that are about equally good."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

from nddft.limits import attempt
from nddft.measures import SERVICES
from nddft.model import FaultTree
from nddft.structure.pools import with_heads
from recovery_automata.objectives import MEAN_SERVICE
from synthesis.bounds.implicit import service_bound_by_parts
from synthesis.budgets import States, Time
from synthesis.extraction.decision_model import DecisionModel
from synthesis.parts import PartModels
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

Readable = Callable[[FaultTree], frozenset[str]]


def search_for_service(search: Search, tree: FaultTree, readable: frozenset[str], wants_bound: bool) -> None:
    """Solve the parts of a tree, and then the whole: if it is small, or else while the gap is too wide."""
    settings, states = search.settings, search.settings.effort.states
    parts = service_parts(tree, settings.effort.reductions, readable)

    def solve_parts() -> Iterator[StageResult]:
        yield from improve_by_parts(parts, PartModels(settings, states // States.PART), search, search.candidates[0])
        if wants_bound:
            yield attempt(partial(service_bound_by_parts, parts, settings, states // States.SMALL_MODEL_WITH_REPAIR))

    def solve_all(budget: int, likely: bool = False) -> Iterator[StageResult]:
        model = service_parts(tree, False, readable)[0].model(DecisionModel, settings, budget)
        return solve_whole(model, search, search.best().score, likely)

    if len(parts) > 1:
        search.run_stage(solve_parts, Time.FINEST_PARTS)
        share = States.SMALL_MODEL_WITH_REPAIR if search.gap > settings.gap else States.WHOLE_FOR_SERVICE
        if search.gap > OPTIMAL:
            search.run_stage(partial(solve_all, states // (share if wants_bound else States.WHOLE_FOR_SERVICE)))
    else:
        search.run_stage(partial(solve_all, states, settings.effort.reductions))


def service_bounds(tree: FaultTree, settings: Settings) -> Iterator[Callable[[Settings], Score | None]]:
    """Yield the ways to bound the service with the stages that some settings give, the tightest first."""
    parts, (whole,) = service_parts(tree, settings.effort.reductions), service_parts(tree, False)
    budget = settings.effort.states // States.SMALL_MODEL_WITH_REPAIR
    most = settings.effort.states // States.WHOLE_FOR_SERVICE if len(parts) > 1 else budget
    yield lambda staged: bound_of_whole(whole.model(DecisionModel, staged, most))
    if len(parts) > 1:
        yield lambda staged: service_bound_by_parts(parts, staged, budget)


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
        plain = with_heads(plain, True, True) if settings.recovery == "rescuing" else plain
        parts = service_parts(plain, settings.effort.reductions, readable(plain), scale)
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
