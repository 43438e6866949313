"""The shortest sequences on which a strategy acts illegally, and on which it acts worse than it could."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal, NamedTuple

from nddft.limits import attempt
from nddft.model import FaultTree
from recovery_automata.network import Network
from synthesis.audit.legality import legality
from synthesis.audit.probe import Probe
from synthesis.audit.regret import regret
from synthesis.audit.walk import Found, Turn, Walk, shortest
from synthesis.settings import Settings

_STATES_PER_TURN = 10  # of the budget


class Search(NamedTuple):
    found: Found | None
    scope: Literal["tree", "machines"]  # sequences of any events, or of those that bear on one machine
    depth: int | None  # the length up to which all were seen; None for any length
    all_timings: bool  # whether the timers can run out in one order only


class Auditor:
    def __init__(self, tree: FaultTree, network: Network, settings: Settings) -> None:
        self.tree, self.network, self.settings = tree, network, settings
        self.probe = Probe(tree, [event.name for event in network.events] if tree.monitors else ())
        self.budget = max(settings.effort.states // _STATES_PER_TURN, 1000)

    def illegal(self) -> Search:
        """In a repairable tree the strategy must go on working after the top has failed."""
        walk = Walk(self.probe, self.network, self.tree.repairable or not self.settings.objective.until_failure)
        alphabets = walk.alphabets()
        found, depth = shortest(walk, legality(self.probe, self.settings.recovery == "local"), alphabets, self.budget)
        timers = sum(bool(machine.timeouts) for machine in self.network.machines) + bool(self.network.epochs)
        return Search(found, "tree" if alphabets == [None] else "machines", depth, timers < 2)

    def worse(self) -> Found | None:
        """None also where the tree has monitors, or its model is too large to solve."""
        inspect = None if self.tree.monitors else attempt(lambda: regret(self.probe, self.settings), 0.6)
        if inspect is None:
            return None
        walk = Walk(self.probe, self.network, not self.settings.objective.until_failure)
        return walk.run(inspect, None, self.budget).found

    def departure(self, better: Network) -> Found | None:
        """Where it first switches otherwise than a better strategy. That one step need not be worse."""
        reports = {event.name for each in (self.network, better) for event in each.events}
        probe = Probe(self.tree, reports) if self.tree.monitors else self.probe
        walk = Walk(probe, self.network, not self.settings.objective.until_failure, better)
        final = self.settings.objective.until_failure and not self.tree.monitors

        def inspect(turn: Turn, note: Hashable) -> Hashable | None:
            if not (probe.bits(turn.after) ^ probe.bits(turn.rival_after)) & probe.switches:
                return note
            if final and all(probe.is_failed(node, self.tree.top) for node in (turn.after, turn.rival_after)):
                return None  # all is lost either way
            raise Found(turn, "The best strategy found answers otherwise.", turn.rival_actions)

        return shortest(walk, inspect, walk.alphabets(), self.budget).found
