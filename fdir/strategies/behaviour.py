"""What a strategy that reads monitors does: its ladders, its outage and actions, and the single points that it adds."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from fdir.event_phrases import event_phrases
from fdir.missions.model import naming_of
from fdir.results.synthesis import Behaviour, LadderListing, NewSinglePoint, TimeoutPrice
from nddft.limits import attempt
from nddft.model import FaultTree
from observability.short_simulations import activity
from recovery_automata.automaton import Machine
from recovery_automata.durations import handy_duration
from recovery_automata.escalation import escalation_clauses, escalations
from recovery_automata.network import Network
from synthesis.analysis.context import AnalysisContext
from synthesis.analysis.single_points import added_single_points
from synthesis.budgets import Effort
from synthesis.evaluation.evaluator import Evaluator

_Prices = Mapping[Machine, Sequence[TimeoutPrice]]


def behaviour_of(
    evaluator: Evaluator, network: Network, horizon: float | None, share: float, prices: _Prices | None = None
) -> tuple[Behaviour, float | None]:
    """Return what a network does, and the rate of its actions if runs do not end. Counting gets a `share` of time."""
    model, ladders = evaluator.tree, list(_ladders(evaluator.tree, network, prices or {}))
    counted, rate = attempt(partial(activity, evaluator, network, horizon), share) or (None, None)
    if counted is None:
        return Behaviour(horizon, None, None, None, ladders), rate
    actions = counted.actions and {name: counted.actions[name] for name in model.nodes if name in counted.actions}
    return Behaviour(horizon, counted.outage, actions, counted.status, ladders), rate


def _ladders(model: FaultTree, network: Network, priced: _Prices) -> Iterator[LadderListing]:
    duration, label = partial(handy_duration, unit=model.time_unit), naming_of(model).label
    for machine in network.machines:
        prices = list(priced.get(machine, ()))
        ladders = escalations(replace(network, machines=(machine,)))
        for place, ladder in enumerate(ladders):
            if monitors := list(dict.fromkeys(each.name for each in model.monitors if ladder.report in each.watched)):
                later = {rung.wait for each in ladders[place + 1 :] for rung in each.rungs}
                later -= {rung.wait for rung in ladder.rungs}
                own, prices = ([each for each in prices if (each.time in later) == side] for side in (False, True))
                yield LadderListing(ladder.report, monitors, escalation_clauses(ladder, duration, label), own)


def new_single_points(model: FaultTree, network: Network, baseline: Network, effort: Effort) -> list[NewSinglePoint]:
    """Return the single points under a network that a baseline lacks. Raises LimitError."""
    context, naming = AnalysisContext(model, network, effort), naming_of(model)
    found = added_single_points(context, AnalysisContext(model, baseline, effort))
    phrases = event_phrases(model, context.words, context.epochs)
    return [
        NewSinglePoint(
            name, words, [phrases.get(each) or naming.occurrence(each) or naming.label(each) for each in words]
        )
        for name, words in found.items()
    ]
