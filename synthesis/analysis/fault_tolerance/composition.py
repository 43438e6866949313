"""Computes the fault tolerance of a tree from that of its independent parts.

Each part is searched by itself, and the answers are put together by cheapest paths through the logic above them. That
is sound if the parts are fatal or stay down once they are. A branch for which it is not is treated as one part.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

from nddft.limits import attempt, checkpoint
from nddft.model import FaultTree
from nddft.statespace.reduction import GO_ON
from nddft.structure.diagrams import FAILED, WORKS
from nddft.structure.logic import Logic
from synthesis.analysis.context import AnalysisContext
from synthesis.analysis.cut_sets.solutions import least_costs
from synthesis.analysis.failure_sequences import (
    FailureExplorer,
    FailureSequence,
    FailureSpace,
    SequenceEvent,
    event_names,
    merge_sequences,
)
from synthesis.analysis.fault_tolerance.bounds import FailureCount, ToleranceBounds, bounds_from_graph
from synthesis.analysis.fault_tolerance.smt_search import smt_guided_search
from synthesis.analysis.results import FaultTolerance
from synthesis.budgets import Time

_EXHAUSTIVE_STATES = 50_000  # states; beyond these the solver is quicker


def fault_tolerance(context: AnalysisContext) -> FaultTolerance:
    """Return the fewest failures that lose the mission, the most that it survives, and whether the top must fail.

    Nothing is repaired. A count is only bounded where neither the search nor the solver settles it.
    """
    branches: list[ToleranceBounds] = []
    for tree in context.branches:
        checkpoint("Fault tolerance", len(branches), len(context.branches))
        branches.append(_of_branch(context, tree))
    whole = _combine(Logic.any_of(len(branches)), branches, [each.most for each in branches])
    fewest, most = whole.fewest, whole.most
    return FaultTolerance(
        fewest_failures=fewest.low if fewest.is_exact else None,
        fewest_interval=(fewest.low, fewest.high),
        fewest_sequence=_names(fewest.sequence),
        most_survived=int(most.low) if most.is_exact else None,
        most_interval=(int(most.low), int(most.high)),
        most_sequence=_names(most.sequence),
        must_fail=whole.must_fail,
        safe_sequence=_names(whole.safe_sequence),
        status="exact" if whole.is_exact else "bounded",
        used_solver=any(each.used_solver for each in branches),
    )


def _names(sequence: FailureSequence | None) -> list[str] | None:
    return None if sequence is None else event_names(sequence)


def _of_branch(context: AnalysisContext, tree: FaultTree) -> ToleranceBounds:
    budget = min(_EXHAUSTIVE_STATES, context.effort.states)
    if not context.reads_clock(tree) and (found := attempt(partial(_by_parts, context, tree, budget))):
        return found
    space = FailureSpace(context, tree)
    if graph := attempt(FailureExplorer(space, budget).full_graph):
        return bounds_from_graph(graph)
    found = smt_guided_search(space, context)
    if not found.is_exact and (
        graph := attempt(FailureExplorer(space, context.effort.states).full_graph, Time.EXHAUSTIVE_TOLERANCE)
    ):
        return bounds_from_graph(graph)
    return found


def _by_parts(context: AnalysisContext, tree: FaultTree, budget: int) -> ToleranceBounds | None:
    split = context.split_parts(tree)
    are_plain = context.effort.reductions and context.has_plain_units(tree)
    if len(split.parts) == 1 and not (are_plain and len(split.parts[0].elements) == 1):
        return None
    parts, totals = [], []
    for part in split.parts:
        if are_plain and len(part.elements) == 1:
            is_drawn = part.events[0].probability is not None
            totals.append(failure := FailureCount(1, 1, (SequenceEvent(0, 1 if is_drawn else math.inf, part.top),)))
            parts.append(ToleranceBounds(failure, FailureCount(0, 0, ()), not is_drawn, () if is_drawn else None))
            continue
        graph = FailureExplorer(FailureSpace(context, part), budget, ending=GO_ON).full_graph()
        if not (graph.stays_failed and graph.is_feasible):
            return None
        parts.append(bounds_from_graph(graph))
        totals.append(FailureCount.most(graph, graph.chain.timed))
    return _combine(split.logic, parts, totals)


def _combine(logic: Logic, parts: Sequence[ToleranceBounds], totals: Sequence[FailureCount]) -> ToleranceBounds:
    """Return the bounds of the whole from those of its parts.

    `totals` are the most failures of each part if it need not stay up.
    """
    least, _ = _cheapest_path(logic, FAILED, [each.fewest.low for each in parts])
    known, down = _cheapest_path(logic, FAILED, [each.fewest.high for each in parts])
    fewest = FailureCount(
        least, known, merge_sequences(parts[each].fewest.sequence or () for each in down) if known < math.inf else None
    )

    pairs = list(zip(parts, totals, strict=True))
    cost, up = _cheapest_path(
        logic, WORKS, [total.high - each.most.high if each.most.high >= 0 else math.inf for each, total in pairs]
    )
    chosen = [each.most if number in up else total for number, (each, total) in enumerate(pairs)]
    most = FailureCount(-1, -1, None)
    if cost < math.inf:
        sequence = (
            merge_sequences(each.sequence or () for each in chosen)
            if all(each.sequence is not None for each in chosen)
            else None
        )
        most = FailureCount(
            -1 if sequence is None else sum(each.low for each in chosen), sum(each.high for each in chosen), sequence
        )

    length, safe = _cheapest_path(
        logic, WORKS, [math.inf if each.safe_sequence is None else len(each.safe_sequence) for each in parts]
    )
    if length < math.inf:
        return ToleranceBounds(
            fewest, most, False, merge_sequences(parts[each].safe_sequence or () for each in sorted(safe))
        )
    lower_cost, _ = _cheapest_path(logic, WORKS, [math.inf if each.must_fail else 0 for each in parts])
    return ToleranceBounds(fewest, most, True if lower_cost == math.inf else None, None)


def _cheapest_path(logic: Logic, outcome: int, costs: Sequence[float]) -> tuple[float, dict[int, None]]:
    """Return the least cost of forcing an outcome of the logic, and the parts that are forced for it.

    Each part has a cost of being down, if the outcome is failure, or else of being up.
    """
    paid, free = (logic.high, logic.low) if outcome == FAILED else (logic.low, logic.high)
    best, node, chosen = least_costs(logic, outcome, costs), len(logic.part) - 1, list[int]()
    while node > FAILED:
        pays = bool(best[node] < best[free[node]])
        chosen += [int(logic.part[node])] * pays
        node = paid[node] if pays else free[node]
    return int(best[-1]) if best[-1] < math.inf else math.inf, dict.fromkeys(sorted(chosen))
