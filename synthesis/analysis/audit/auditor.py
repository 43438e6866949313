"""The shortest sequences on which a strategy acts illegally, and on which it acts worse than it could."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal, NamedTuple

from nddft.features import OPERATIONS, TIME, tree_features
from nddft.limits import attempt
from nddft.measures import SERVICE
from nddft.model import FaultTree
from nddft.statespace.stepper import state_as_int
from recovery_automata.network import Network
from synthesis.analysis.audit.legality import legality_inspector
from synthesis.analysis.audit.regret import regret_inspector
from synthesis.analysis.audit.sequence_search import (
    Counterexample,
    RuntimeCall,
    SequenceSearch,
    shortest_counterexample,
)
from synthesis.budgets import States, Time
from synthesis.settings import Settings


class LegalitySearch(NamedTuple):
    """The shortest sequence that ends in an illegal action, if any, and how far the search has looked."""

    found: Counterexample | None
    scope: Literal["tree", "machines"]  # sequences of any events, or of those that bear on one machine
    depth: int | None  # the length up to which all were seen; None for any length
    all_timings: bool  # whether the timers can run out in one order only


class Auditor:
    """Searches for counterexamples to a network in a tree, within a budget of calls of the runtime."""

    def __init__(self, tree: FaultTree, network: Network, settings: Settings) -> None:
        self.tree, self.network, self.settings = tree, network, settings
        self.budget = max(settings.effort.states // States.AUDITED_TURNS, 1000)

    def find_illegal_action(self) -> LegalitySearch:
        """Search for the shortest sequence that ends in an illegal action.

        In a repairable tree the search goes on after the top has failed, since the strategy must too.
        """
        search = SequenceSearch(
            self.tree, self.network, self.tree.repairable or not self.settings.objective.until_failure
        )
        alphabets = search.alphabets()
        found, depth = shortest_counterexample(
            search, legality_inspector(search.stepper, self.network, self.settings.recovery), alphabets, self.budget
        )
        timers = sum(bool(machine.timeouts) for machine in self.network.machines) + bool(
            self.network.epochs or self.tree.phase_changes
        )
        return LegalitySearch(found, "tree" if alphabets == [None] else "machines", depth, timers < 2)

    def find_worse_action(self) -> Counterexample | None:
        """Return the shortest sequence that ends in an answer which is provably worse than the best.

        None if none is found, or if the tree's model is too large to solve. That model has no monitors, no graces, no
        operations, no phases, no service, and only exponential times.
        """
        has_grace = any(gate.is_grace for gate in self.tree.gates)
        is_plain = tree_features(self.tree).isdisjoint(TIME | OPERATIONS) and self.settings.objective.measure != SERVICE
        if self.tree.monitors or has_grace or not is_plain:
            return None
        search = SequenceSearch(self.tree, self.network, not self.settings.objective.until_failure)
        inspect = attempt(lambda: regret_inspector(search.stepper, self.settings), Time.REGRETS)
        return search.run(inspect, None, self.budget).found if inspect else None

    def find_departure(self, better: Network) -> Counterexample | None:
        """Return the shortest sequence on which the network switches otherwise than a better one.

        That one step need not be worse.
        """
        search = SequenceSearch(self.tree, self.network, not self.settings.objective.until_failure, better)
        stepper, switches = search.stepper, state_as_int(search.stepper.flat.switch_mask)
        final = self.settings.objective.until_failure and not self.tree.monitors

        def inspect(call: RuntimeCall, note: Hashable) -> Hashable | None:
            if not (stepper.bits(call.after) ^ stepper.bits(call.reference_after)) & switches:
                return note
            if final and all(stepper.has_flag(node, self.tree.top) for node in (call.after, call.reference_after)):
                return None  # all is lost either way
            raise Counterexample(call, "The best strategy found answers otherwise.", call.reference_actions)

        return shortest_counterexample(search, inspect, search.alphabets(), self.budget).found
