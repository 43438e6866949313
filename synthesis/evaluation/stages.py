"""Measures of a tree whose wear and fixed times need stages: solved with ever more of them, and extrapolated.

With n stages the logarithm of a measure is a series in 1/n, whose limit follows by Neville's scheme. The error is
estimated from how much the last limits differ, and is not proved.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple, replace
from functools import cache, partial
from itertools import groupby, pairwise

from nddft.features import Feature, tree_features
from nddft.limits import attempt
from nddft.measures import CURVES, MTTF, SERVICES, STEADY_AVAILABILITY, Estimate
from nddft.model import FaultTree, Gate, Kind
from nddft.relations import evaluation_order
from nddft.semantics.timing import fixed_times, has_fixed_time, racing_times
from synthesis.budgets import States
from synthesis.evaluation.first_failure import LifetimeEstimate
from synthesis.evaluation.methods import Evaluation, Method, Task
from synthesis.scores import Score

COUNTS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_TIMERS = (4, 8, 12, 16, 24)
_MOST_WITH_OPERATIONS = 24  # for a bound. Its stiff models are solved too roughly for more stages to settle it
_POINTS = 5  # that one limit is taken from
_ACCURACY = 5e-4  # relative, to either side
NEGLIGIBLE = 1e-10  # a loss
_SAFETY = 1.5  # times the last change of the limit, where those changes shrink quickly
_SLOW_SAFETY = 8.0  # and where they do not. At a kink of the true curve, the error falls only as the root of 1/n
_LEAST_ERROR = 1e-4  # limits can agree by chance
_SETTLED = ((-3, 1e-3), (-2, 1e-6))  # the last two changes of figures that need no extrapolation
_FADING = 20  # no series in 1/n has changes that shrink by this factor
_NEAR = 0.35  # stages blur a kink over this share of a fixed time
_LOOSEST = 1e-5  # relative width of the bounds from a chain that is explored in part


def solve_in_stages(method: Method, task: Task, wanted: list[str]) -> None:
    """Run a method with ever more stages. Those of wear are made for one horizon, so distant times are solved apart."""
    result, times = task.result, task.times
    tree = task.loop.tree
    latest, safe = max(times, default=0.0) * (Feature.WEAR in tree_features(tree)), _time_without_loss(tree)
    kinks, open_times = _kinks(tree, safe), sorted(time for time in set(times) if time >= safe)
    can_jump = _has_certain_moments(tree)

    def band(time: float) -> tuple[int, bool]:
        return _band(latest, time), any(first < time < last for first, last in kinks)

    for measure in (each for each in wanted if each in SERVICES):  # means have no kinks
        found = _limits(method, task, measure, times)
        setattr(result, measure, list(map(_as_probability, found)) or None)
    for measure in (each for each in wanted if each in CURVES):
        found = [Estimate.exact(0.0)] * (len(set(times)) - len(open_times))
        for (_, is_at_kink), some in groupby(open_times, band):
            if is_at_kink and can_jump:  # stages would give the middle of the jump
                found += [Estimate(None, 0.0, 1.0, "approximate") for _ in some]
            else:
                found += _limits(method, task, measure, list(some), is_at_kink)
        if len(found) == len(set(times)):
            by_time = dict(zip(sorted(set(times)), map(_as_probability, found), strict=True))
            setattr(result, measure, [by_time[time] for time in times])
    if STEADY_AVAILABILITY in wanted:
        found = _limits(method, task, STEADY_AVAILABILITY, ())
        result.steady_unavailability = _as_probability(found[0]) if found else None
    if MTTF in wanted:
        result.lifetime = _lifetime(method, _with_enough_timers(method, task, MTTF, ()))


def _limits(
    method: Method, task: Task, measure: str, times: Sequence[float], is_at_kink: bool = False
) -> list[Estimate]:
    task = task if is_at_kink else _with_enough_timers(method, task, measure, times)
    return limit_of_stages(partial(_figures, method, task, measure, times), is_at_kink=is_at_kink)


def _with_enough_timers(method: Method, task: Task, measure: str, times: Sequence[float]) -> Task:
    """Return the task with few stages for its fixed times, if twice as many change nothing. Wear needs far more."""
    tree = task.loop.tree
    if Feature.WEAR not in tree_features(tree) or not any(map(has_fixed_time, tree.nodes.values())):
        return task
    tasks = [replace(task, effort=replace(task.effort, timers=count)) for count in _TIMERS]
    figures = (attempt(partial(_figures, method, each, measure, times, COUNTS[0])) or [] for each in tasks)
    earlier = 0.0
    for (fewer, more), (few, many) in zip(pairwise(tasks), pairwise(figures), strict=True):
        if not (few and many) or few[0].high == math.inf:
            break
        change = max(abs(one.high - other.high) / (other.high or 1.0) for one, other in zip(few, many, strict=True))
        if change <= _LEAST_ERROR / 10:
            return fewer
        if _FADING * change <= min(earlier, _FADING * _ACCURACY):  # the next change would be as much smaller
            return more
        earlier = change
    return task


def _time_without_loss(tree: FaultTree) -> float:
    """Return a time before which the top cannot fail, since graces must pass first. Stages would blur that."""
    earliest: dict[str, float] = {}
    for name in (name for group in evaluation_order(tree) for name in group):
        node = tree.nodes[name]
        if isinstance(node, Gate) and not node.past:
            first = (max if node.kind is Kind.AND else min)(earliest.get(child, 0.0) for child in node.children)
            earliest[name] = first + (node.delay if node.fixed else 0.0)
    time = earliest.get(tree.top, 0.0)
    return time if _has_certain_moments(tree) else math.nextafter(time, math.inf)


def _has_certain_moments(tree: FaultTree) -> bool:
    """Return whether a fixed time can begin right at the start of a phase, so that a curve jumps at its end."""
    return tree.has_past or any(event.probability for event in tree.events)


def _kinks(tree: FaultTree, safe: float) -> list[tuple[float, float]]:
    """Return the intervals around the sharp kinks that a true curve can have: one or two fixed times into a phase."""
    times = {time for node in tree.nodes.values() if has_fixed_time(node) for time in fixed_times(node)}
    spans = {
        (safe, safe),
        *((first + second, math.hypot(first, second)) for first in times for second in (0.0, *times)),
    }
    starts = 0.0, *tree.phase_changes
    return [(start + span - _NEAR * each, start + span + _NEAR * each) for start in starts for span, each in spans]


def _band(latest: float, time: float) -> int:
    return min(int(math.log(latest / time, 4)), 3) if latest and time else 4 * bool(latest)


def _solved(method: Method, task: Task, measure: str, times: Sequence[float], count: int) -> Evaluation:
    budget, found = max(task.effort.states // States.STAGES, 100), Evaluation()
    effort = replace(task.effort, stages=count, horizon=max(times, default=math.inf), max_states=budget)
    method.solve(replace(task, effort=effort, times=times, result=found), [measure])
    task.result.rewrites |= found.rewrites
    task.result.refused |= found.refused
    return found


def _figures(method: Method, task: Task, measure: str, times: Sequence[float], count: int) -> list[Estimate]:
    return [_blurred(each, task) for each in _solved(method, task, measure, times, count).estimates(measure)]


def _blurred(figure: Estimate, task: Task) -> Estimate:
    """Return a figure that is at best approximate if the stages of the fixed times no longer grow."""
    is_blurred = task.effort.timers and figure.status == "exact" and figure.high not in (0, 1, math.inf)
    return Estimate.near(figure.high, _LEAST_ERROR / 5) if is_blurred else figure


def _lifetime(method: Method, task: Task) -> LifetimeEstimate | None:
    """Return the limit of the MTTF, or where that is infinite, of the probability of ever failing."""
    lifetime = cache(lambda count: _solved(method, task, MTTF, (), count).lifetime)
    if (first := lifetime(COUNTS[0])) is None:
        return None
    if first.mttf.low < math.inf:
        longest = 1 / (NEGLIGIBLE * min((event.rate for event in task.loop.tree.events if event.rate), default=1.0))
        found = limit_of_stages(lambda count: [_blurred(each.mttf, task)] if (each := lifetime(count)) else [], longest)
        return LifetimeEstimate(found[0]) if found else None

    def fails(count: int) -> list[Estimate]:
        each = lifetime(count)
        is_known = each and each.mttf.low == math.inf and not each.never_fails_within
        return [_blurred(Estimate.exact(each.fails), task)] if each and is_known else []

    if not (found := list(map(_as_probability, limit_of_stages(fails)))):
        return None
    value, low, high, status = astuple(found[0])
    return LifetimeEstimate.infinite(Estimate(1 - value, 1 - high, 1 - low, status), value)


def limit_of_stages(
    solve: Callable[[int], list[Estimate]], longest: float = math.inf, is_at_kink: bool = False
) -> list[Estimate]:
    """Return the limit of some figures for ever more stages, or nothing if too few of them fit the limits.

    `solve` gives the figures for a number of stages, or nothing. Figures that the number does not change keep their
    status. One that grows beyond `longest` is an MTTF that nobody needs to know, and gets only a lower end. Near a
    kink the figures follow no series, so the error is at least the distance from the last of them.
    """
    rows: list[list[Estimate]] = []
    found: list[Estimate] = []
    for count in COUNTS:
        figures = attempt(lambda: solve(count))  # noqa: B023
        if not figures or (rows and any(each.width > _LOOSEST and each.status == "bounded" for each in figures)):
            break
        rows.append(figures)
        limits = [_limit(column, longest, is_at_kink) for column in zip(*rows, strict=True)]
        if None not in limits:
            found = [each for each in limits if each]
            if all(map(_is_accurate, found, figures)):
                break
    return [_opened(each, column) for each, column in zip(found, zip(*rows, strict=True), strict=False)]


def _opened(limit: Estimate, figures: Sequence[Estimate]) -> Estimate:
    """Drop the end of a limit that its figures move towards, if they have not settled: it may be 0 or infinite."""
    if limit.status != "approximate" or (limit.width < 0.5 and limit.high > NEGLIGIBLE):
        return limit
    return replace(limit, low=0.0) if figures[-1].low < figures[-2].low else replace(limit, high=math.inf)


def limit_of_bounds(tree: FaultTree, time: float, bound: Callable[[int], Score | None], is_loss: bool) -> Score | None:
    """Return the optimistic end of the limit of an upper bound for ever more stages, or None.

    There is none where stages cannot tell the order of two fixed times, nor for a mission `time` near a kink.
    """
    if racing_times(tree).unresolved or (time and any(first < time < last for first, last in _kinks(tree, 0.0))):
        return None

    def figures(count: int) -> list[Estimate]:
        found = bound(count) if count <= _MOST_WITH_OPERATIONS or not tree.operations else None
        return [found.estimate] if found and found.number < math.inf else []

    return next((Score(each, is_loss).optimistic_end for each in limit_of_stages(figures)), None)


def _is_accurate(figure: Estimate, last: Estimate) -> bool:
    """Return whether more stages would gain nothing. They cannot narrow the interval that the `last` figure has."""
    is_settled = figure.high <= NEGLIGIBLE or figure.high == math.inf or figure.status != "approximate"
    return is_settled or figure.width <= 2 * _ACCURACY + last.width * (last.status == "approximate")


def _limit(figures: Sequence[Estimate], longest: float, is_at_kink: bool) -> Estimate | None:
    values, last = [each.value or 0.0 for each in figures], figures[-1]
    if len(values) > 1 and all(math.isclose(each, values[0], rel_tol=1e-12) for each in values):
        return last
    if len(values) > 1 and values[-1] <= min(values[-2] / 2, NEGLIGIBLE):
        return Estimate(values[-1], 0.0, values[-1], "approximate")
    if len(values) > 1 and values[-1] >= max(2 * values[-2], longest):
        return Estimate(None, values[-1], math.inf, "approximate")
    if len(values) > 2 and not is_at_kink and all(math.isclose(*values[k:][:2], rel_tol=each) for k, each in _SETTLED):
        return Estimate.near(values[-1], _LEAST_ERROR + last.width / (1 + (last.status == "approximate")))
    if len(values) > 2 and not is_at_kink and values[-1] > 0:  # a grace that is far from being reached
        earlier, change = (abs(one - other) / values[-1] for one, other in pairwise(values[-3:]))
        if _FADING * change <= earlier <= 3 * _ACCURACY:
            return Estimate.near(
                values[-1], _LEAST_ERROR + earlier / 4 + last.width / (1 + (last.status == "approximate"))
            )
    if len(values) < 4 or not all(0 < each < math.inf for each in values):
        return None
    logarithms = list(map(math.log, values))
    best, before, earlier = (_neville(logarithms, skipped, _POINTS) for skipped in range(3))
    change, of_order = abs(best - before), abs(best - _neville(logarithms, 0, min(len(values), _POINTS) - 1))
    safety = _SAFETY if change < abs(before - earlier) / 2.5 else _SLOW_SAFETY
    error = max(safety * change, _SAFETY * of_order, abs(before - earlier) / 5, is_at_kink * abs(best - logarithms[-1]))
    error = min(error + last.width / 2 + _LEAST_ERROR, 50.0)
    best = max(min(best, logarithms[-1] + 50), logarithms[-1] - 50)
    return Estimate(math.exp(best), math.exp(best - error), math.exp(best + error), "approximate")


def _neville(values: list[float], skipped: int, points: int) -> float:
    """Return the limit from the last points, without the `skipped` ones at the end."""
    end = len(values) - skipped
    counts, table = COUNTS[:end][-points:], values[:end][-points:]
    for order in range(1, len(table)):
        pairs = zip(table, table[1:], counts, counts[order:], strict=False)
        table = [later + (later - earlier) / (many / few - 1) for earlier, later, few, many in pairs]
    return table[0]


def _as_probability(figure: Estimate) -> Estimate:
    value = None if figure.value is None or figure.high - figure.low >= 1 else min(figure.value, 1.0)
    return replace(figure, value=value, low=min(figure.low, 1.0), high=min(figure.high, 1.0))
