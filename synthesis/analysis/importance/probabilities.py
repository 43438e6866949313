"""The probability of failure of a single unit, and of a part in which one unit is changed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from nddft.features import LOWERED_TREE, TIME, Support
from nddft.influence import influences
from nddft.limits import attempt, checkpoint, parallel_map
from nddft.measures import Estimate
from nddft.model import BasicEvent, FaultTree
from nddft.relations import always_active
from recovery_automata.network import Network
from synthesis.analysis.context import AnalysisContext, failed_event, is_fdep, tree_of_unit
from synthesis.analysis.importance.reweighting import ReweightableChain
from synthesis.analysis.importance.unit_bounds import unit_bounds
from synthesis.budgets import Effort, States
from synthesis.evaluation.chains import Chains
from synthesis.evaluation.feeds import FedBranch

_Row = TypeVar("_Row")

MANY_TRANSITIONS = 500  # of a part's machines; with fewer, its reductions pay more than a shared chain does
MANY_EVENTS = 12  # of a part without repair; from these on a shared chain pays if it is small

# Importance and the FMECA ask for the same figures of spares, which can take seconds each under a strategy.
_SOLVED: WeakKeyDictionary[Network, dict[tuple[FaultTree, str, float, Effort], Estimate]] = WeakKeyDictionary()

UNIT_ALONE = Support("solving a unit without its tree", LOWERED_TREE, TIME)


class FailureProbabilities:
    """Computes the unreliability or the unavailability at one time, of trees under the context's strategy.

    Each method returns None if the limits leave the probability unknown.
    """

    def __init__(self, context: AnalysisContext, measure: str, time: float) -> None:
        self.context, self.measure, self.time = context, measure, time
        self._of_events: dict[BasicEvent, Estimate | None] = {}
        self._chains: dict[tuple[FaultTree, int], ReweightableChain | None] = {}
        self._fed_parts: dict[FaultTree, FedBranch | None] = {}
        self._solved = _SOLVED.setdefault(context.given_network, {}) if context.given_network else {}

    def of(self, tree: FaultTree, measure: str | None = None) -> Estimate | None:
        """Return the probability of a tree's top, by another `measure` if one is given."""
        if len(tree.elements) > 1 or measure:
            return self._evaluated(tree, measure or self.measure)
        if (key := replace(tree.events[0], name="")) not in self._of_events:
            self._of_events[key] = self._evaluated(tree, self.measure)
        return self._of_events[key]

    def with_changed_event(self, part: FaultTree, event: BasicEvent) -> Estimate | None:
        """Return the probability of a part's top, with this event in place of the one of its name."""
        old, found = part.nodes[event.name], None
        if not self._has_draws(part) and (fed := self._fed(part)):
            found = attempt(partial(self._given_feeds, fed, event))
        elif isinstance(old, BasicEvent) and old.probability is None and old.name not in self.context.earlier_stages:
            if event == replace(old, rate=event.rate) and (chain := self._shared_chain(part)):
                found = attempt(partial(chain.with_scaled_rate, old.name, event.rate / old.rate))
            # As a draw it could fail together with others, which is an input that no machine expects.
            elif event == failed_event(old):
                chain = self._chain(part) if self._has_draws(part) else self._shared_chain(part)
                found = attempt(partial(chain.with_initial_failure, old.name)) if chain else None
        return found or self.of(self.context.with_units(part, event))

    def _given_feeds(self, fed: FedBranch, event: BasicEvent) -> Estimate:
        curve = fed.with_event(event, lambda part: self.context.with_units(part, event))
        return Estimate.exact(float(curve.at(np.array([self.time]))[0, 0]))

    def _fed(self, part: FaultTree) -> FedBranch | None:
        """Return the subsystems of a part that shares feeds, of which a change then unfolds only one again."""
        if self.measure == "unreliability" and part not in self._fed_parts:
            self._fed_parts[part] = FedBranch.of(part, Chains(self.context.control, self.context.effort, {}))
        return self._fed_parts.get(part)

    def map_units(self, stage: str, work: Callable[[BasicEvent], _Row]) -> list[_Row]:
        """Return the result of `work` for each unit, and report progress under the name `stage`.

        Under large machines, where the time goes into kernels, it runs on two threads. `work` must cope with a limit
        that is reached.
        """
        units = self.context.units

        def shown(place: int) -> _Row:
            attempt(partial(checkpoint, stage, place, len(units)))
            return work(units[place])

        places = range(len(units))
        return parallel_map(shown, places) if self._is_large(self.context.tree) else list(map(shown, places))

    def of_unit(self, event: BasicEvent) -> Estimate | None:
        """Return the probability of a unit itself, as if no FDEP forced it."""
        tree = self.context.tree
        if UNIT_ALONE.covers(tree) and (not self._influences[event.name] or self._stays_in_use(event)):
            return self.of(FaultTree(event.name, (replace(event, by_phase=None),), phases=tree.phases, age=tree.age))
        key = tree_of_unit(self.context, event.name), self.measure, self.time, self.context.effort
        figure = self._solved.get(key) or (close := self._close_bounds(key[0])) or self.of(key[0])
        if figure and key not in self._solved and (close or figure.status in ("exact", "approximate")):
            self._solved[key] = figure
        return figure

    def _close_bounds(self, tree: FaultTree) -> Estimate | None:
        """Return the probability of the unit at the top, if it is one of many that a machine switches and tells apart.

        A budget of states that the user has set is spent on the exact figure instead.
        """
        context = self.context
        if context.effort.max_states or context.control.whole or not context.control.machines(tree):
            return None
        part = context.split_parts(tree).parts[0]
        applies = context.effort.reductions and len(part.events) >= MANY_EVENTS and context.control.machines(part)
        return attempt(partial(unit_bounds, context, part, self.time)) if applies else None

    def _stays_in_use(self, event: BasicEvent) -> bool:
        """Return whether a unit is a primary that is given up only when it has failed."""
        home, gates = self.context.branch_of(event.name), self._influences[event.name]
        parents = (home.activation or {}).get(event.name, ())
        if event.repairable or event.probability or event.by_phase or home.has_past:
            return False
        if len(gates) != 1 or tuple(gates) != parents:
            return False
        if gates[0] not in self._active or home.children(gates[0])[0] != event.name:
            return False
        if any(event.name in each.dependents for each in home.dependencies if not is_fdep(each)):
            return False
        if self.context.network is None:
            return True
        part = next((each for each in self.context.split_parts(home).parts if event.name in each.nodes), None)
        if part and (fed := self._fed(part)):
            part = next(each for each in fed.parts if event.name in each.nodes)
        chain = self._chain(part) if part else None
        return chain is not None and chain.keeps_in_use(gates[0])

    def _is_large(self, part: FaultTree) -> bool:
        machines = self.context.control.machines(part)
        return self.context.effort.reductions and sum(each.transitions for each in machines) > MANY_TRANSITIONS

    def _has_draws(self, part: FaultTree) -> bool:
        return bool(self.context.network and part.spare_gates) and any(each.probability for each in part.events)

    def _shared_chain(self, part: FaultTree) -> ReweightableChain | None:
        """Return the chain of a part, if reweighting that costs less than solving the part again for each unit."""
        if self._is_large(part):
            return self._chain(part)
        is_plain = not (part.repairable or part.has_past or any(each.probability for each in part.events))
        if not (self.context.effort.reductions and is_plain and len(part.events) >= MANY_EVENTS):
            return None
        return self._chain(part, 1 if self.context.control.machines(part) else States.REWEIGHTED_CHAIN)

    def _chain(self, part: FaultTree, divisor: int = 1) -> ReweightableChain | None:
        if (key := (part, self.context.effort.states // divisor)) not in self._chains:
            self._chains[key] = ReweightableChain.of(self.context, part, self.measure, self.time, key[1])
        return self._chains[key]

    def _evaluated(self, tree: FaultTree, measure: str) -> Estimate | None:
        found = attempt(lambda: getattr(self.context.evaluate(tree, [measure], [self.time]), measure))
        return found[0] if found and found[0].value is not None else None

    @cached_property
    def _active(self) -> set[str]:
        return always_active(self.context.tree)

    @cached_property
    def _influences(self) -> dict[str, list[str]]:
        """Per event, the nodes that its rates depend on."""
        tree = self.context.tree
        return influences(replace(tree, elements=tuple(each for each in tree.elements if not is_fdep(each))))
