"""What one more monitor would gain, found by synthesising again with it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from nddft.influence import influences_with_rivals
from nddft.limits import attempt
from nddft.lowering.sensors import fresh_name, lower_monitors, reports
from nddft.model import BasicEvent, FaultTree, Gate, Kind, Monitor
from nddft.relations import closure
from nddft.structure.shape import shape
from observability.stages import MonitoredSearch
from synthesis.scores import Score
from synthesis.search.driver import Outcome
from synthesis.settings import Settings


def score_extra_monitors(tree: FaultTree, settings: Settings, present: Outcome) -> Iterator[tuple[str, Score | None]]:
    """Yield each unwatched node that bears on the top, with the value if it were watched at once and without fail.

    The value is None where the limits leave no time. Of nodes that are interchangeable, only one is tried.
    """
    known = reports(tree)
    watched = {report.sources[0] for report in known.values() if not report.is_monitor}
    relevant = closure([tree.top], influences_with_rivals(tree).__getitem__)
    written = (each for each in tree.written or tree.elements if isinstance(each, BasicEvent | Gate))
    names = [
        node.name
        for node in written
        if node.name in relevant - watched and not (isinstance(node, Gate) and node.kind is Kind.MUTEX)
    ]
    plain = lower_monitors(tree, known).tree
    keys = {name: shape(plain, {name: "watched"}).key if settings.objective.node is None else name for name in names}
    scores: dict[object, Score | None] = {}
    for name, key in keys.items():
        if key not in scores:
            monitor = Monitor(fresh_name("monitor", {each.name for each in tree.elements}), (name,))
            work = partial(_run_search, replace(tree, elements=(*tree.elements, monitor)), settings)
            found = attempt(work, 1 / (len(set(keys.values())) - len(scores)))
            scores[key] = found.delivered.score if found else None
        score, now = scores[key], present.delivered.score
        # The present automaton can ignore the new monitor, unless a repair has waited for it.
        awaited = any(name in repair.observations for event in tree.events for repair in event.conditional_repairs)
        yield name, now if score and not awaited and score.shortfall(now) > 0 else score


def _run_search(tree: FaultTree, settings: Settings) -> Outcome:
    return MonitoredSearch(tree, settings).run()
