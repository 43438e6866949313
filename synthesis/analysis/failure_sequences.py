"""Explores the states of a tree with the step function, to find sequences of failures and what they lead to.

No reduction is applied to the states, so each still says which units have failed by themselves. Only the failures of
units are counted. Events that are certain to fail, delays, reports, timers and phases happen too, but count as none.
So do false alarms and the ends of operations. A unit that a command has cleared still counts, by its latch.
A graph has only the paths that the lengths of the fixed times allow, and no expiry that needs implausibly bad luck.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Mask
from nddft.errors import TooLarge
from nddft.features import LOWERED_TREE, Feature, Support
from nddft.limits import count_model, remark
from nddft.lowering.latches import with_latches
from nddft.markov.automaton import DECISION, MarkovAutomaton
from nddft.markov.graph import can_reach, components, reachable
from nddft.model import FaultTree, Kind
from nddft.semantics.bits import column
from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.layout import DETECTION, EXPIRY, FAILURE, OWN, PENDING, PHASE, REPAIR, SETTLED, modes_of
from nddft.semantics.timing import has_fixed_time
from nddft.statespace.deadlines import BAD_LUCK, EdgeTimes, along_edges
from nddft.statespace.exploration import RESTARTS
from nddft.statespace.explorer import RecoveryKind, Unfolding
from nddft.statespace.reduction import STOP
from nddft.statespace.stepper import NodeArray, Occurrence, Stepper, state_as_int, timed_occurrence
from nddft.statespace.zones import feasible_paths
from synthesis.analysis.context import AnalysisContext
from synthesis.analysis.results import TIMEOUT
from synthesis.compiled_network import CompiledNetwork

PackedStates = NDArray[np.int64]
_NODES_PER_STATE, _FEW_NODES = 4, 20_000  # of a graph whose states are paired with zones

# Phases count only where they are left out of the arrays.
MEAN_RATES = Support("figures from mean rates", LOWERED_TREE, Feature.PHASES)


class SequenceEvent(NamedTuple):
    """One event of a sequence, with the two keys by which the sequences of independent parts are interleaved."""

    epoch: int  # how many epochs and starts of phases have passed
    draw_round: float  # the round of draws at the start or an epoch, 0 for the epoch itself, and infinite for all else
    name: str


FailureSequence = tuple[SequenceEvent, ...]


def merge_sequences(sequences: Iterable[FailureSequence]) -> FailureSequence:
    """Interleave the sequences of independent parts, which share the draws at the start and the epochs only."""
    events = [event for sequence in sequences for event in sequence]
    epochs = {event for event in events if event.draw_round == 0}
    return tuple(sorted([*epochs, *(event for event in events if event.draw_round)], key=lambda event: event[:2]))


def event_names(sequence: FailureSequence) -> list[str]:
    """Return the events of a sequence, spelt as a replay takes them."""
    return [event.name for event in sequence]


class FailureSpace:
    """A tree compiled for the step function, with the bits of a state that say which units have failed.

    The context's strategy sets the switches. With a `scope`, every choice that this kind of recovery has is left open
    instead. A `single` failure is followed without false alarms, in phases that can last for any time. Unless it
    `remembers`, a unit that a command has cleared no longer counts.
    """

    def __init__(
        self,
        context: AnalysisContext,
        tree: FaultTree,
        scope: RecoveryKind | None = None,
        single: bool = False,
        remembers: bool = True,
    ) -> None:
        control = CompiledNetwork() if scope else context.control
        self.tree, self.epochs = tree, [epoch.name for epoch in control.epochs(tree)]
        self.all_epochs, self.recovery = context.epochs, scope or control.recovery(tree)
        fixed, self.timers = sum(map(has_fixed_time, tree.gates)), control.timers(tree)
        self.words, self.units = context.words, [event.name for event in tree.events if context.is_unit(event)]
        cleared = [event.name for event in tree.events if event.cleared and remembers and context.is_unit(event)]
        latched, self._latches = with_latches(tree, cleared)
        self.flat, self.controller = control.compile(latched, keeps_phases=bool(fixed))
        self._passing = self._among(event.name for event in tree.events if context.is_passing(event))
        self._false_alarms, self._is_single = self._among(self.words.false_alarms), single
        self._recurring = self._false_alarms | self._among(event.name for event in tree.events if event.cleared)
        self.escalates = bool(self._passing.any()) or not self.words.draws.keys().isdisjoint(tree.nodes)
        self._deadlines = [gate for gate in tree.gates if gate.kind is Kind.DELAY and has_fixed_time(gate)]
        quickest = max(
            (rate for gate in tree.gates if not gate.fixed for rate in gate.rates if rate < math.inf), default=0
        )
        # Whether an expiry can need implausibly bad luck.
        self.has_waits = any(
            self.escalates or gate.delay * quickest > BAD_LUCK.bits * BAD_LUCK.per_bit for gate in self._deadlines
        )
        changes = bool(self.flat.model.phase_changes)
        # Whether the weights of its edges are true rates, so that its graphs are Markov chains.
        self.has_rates = MEAN_RATES.covers(tree) and not (changes or control.clocked_gates(tree))
        units = (replace(event, cleared=False) for event in tree.events if not context.is_passing(event))
        repairs = [event.fixed_repair for event in units if event.repairable]
        self.has_only_fixed_repairs = bool(repairs) and all(repairs)  # these are certain, and can beat a deadline
        # A timer or a repair that goes round would have a zone for each of its periods in a phase.
        self._times_schedule = not single and self.timers != 1 and not self.has_only_fixed_repairs
        schedules = (changes + bool(self.epochs)) * self._times_schedule
        # Whether the lengths of fixed times can rule out an order of events.
        self.has_races = fixed + bool(self.timers) + schedules + self.has_only_fixed_repairs > 1 and (
            fixed > 0 or schedules > 1
        )
        if self._passing.any() and fixed == len(self._deadlines) and not self.has_only_fixed_repairs:
            self.has_races = False  # a ladder would have a zone for each of its rounds, so `has_waits` alone times it
        self._has_too_many_orders = False
        if self.timers > 1:
            remark("Machines with timeouts bear on each other. Failure sequences take their timers to expire together.")
        self.all_units = self.mask(self.units)
        self._unit_at = {self.flat.bit(self._latches.get(name, name), OWN): name for name in self.units}
        self._nodes_of = {
            unit: [
                self.flat.index[name] for name in (*context.earlier_stages.get(unit, ()), unit) if name in tree.nodes
            ]
            for unit in self.units
        }
        self._is_unit = np.zeros(len(self.flat.names), np.bool_)
        self._is_unit[[node for nodes in self._nodes_of.values() for node in nodes]] = True
        # Whether a settled state can change although no unit fails: by a delay, a report, a timeout or an epoch.
        self.changes_without_failure = bool(control.clocked_gates(tree)) or not all(
            self._is_unit[self.flat.index[name]] for name, _ in self.flat.timed_events()
        )
        self.drawn_events = [event.name for event in tree.events if 0 < (event.probability or 0) < 1]

    def _among(self, names: Iterable[str]) -> Mask:
        """Return, per node of the arrays, whether it is one of these."""
        found = np.zeros(len(self.flat.names), np.bool_)
        found[[self.flat.index[name] for name in names if name in self.flat.index]] = True
        return found

    def mask(self, events: Iterable[str]) -> PackedStates:
        """Return the bits of a state that say that these events have failed by themselves."""
        return self.flat.mask((self.flat.bit(self._latches.get(name, name), OWN), 1) for name in events)

    def units_in(self, row: PackedStates) -> list[str]:
        """Return the units that have failed by themselves in a packed state."""
        bits = np.unpackbits((row & self.all_units).astype("<i8").view(np.uint8), bitorder="little")
        return [self._unit_at[bit] for bit in np.flatnonzero(bits).tolist()]

    def restrict_failures(self, only: Collection[str] | None, repair: bool = False) -> FlatTree:
        """Return the flat tree in which, of the units, `only` these can fail; all if that is None.

        The layout of a state stays the same.
        """
        allowed = ~self._is_unit if only is not None else np.ones_like(self._is_unit)
        allowed[[node for name in only or () for node in self._nodes_of[name]]] = True
        return self.flat.with_events_of(allowed & ~(self._false_alarms & self._is_single), self._passing | repair)

    def without_new_failures(self, flat: FlatTree) -> FlatTree:
        """Return the arrays in which the units that no command clears have no rate. Outcomes keep their numbers."""
        nodes, stopped = flat.arrays.nodes.copy(), self._is_unit & ~self._recurring
        nodes["rate"][stopped] = nodes["dormant_rate"][stopped] = 0.0
        return replace(flat, arrays=flat.arrays._replace(nodes=nodes))

    def failure_counts(self, states: PackedStates) -> NDArray[np.int64]:
        """Return, per packed state, how many units have failed by themselves."""
        return np.bitwise_count((states & self.all_units).view(np.uint64)).sum(axis=1, dtype=np.int64)

    def without_late_expiries(self, unfolding: Unfolding) -> Unfolding:
        """Return an unfolding without the expiries that need implausibly bad luck, and all that only those reach."""
        if not self.has_waits:
            return unfolding
        times, counts = EdgeTimes(unfolding, self.controller), self.failure_counts(unfolding.states)
        again = (times.kind == FAILURE) & self._recurring[times.node] & (counts[times.source] == counts[times.target])
        return along_edges(unfolding, ~times.late_expiries(self._deadlines, again, BAD_LUCK))

    def graph_of(self, unfolding: Unfolding, budget: int) -> FailureGraph:
        """Return the graph of an unfolding, without the paths that fixed times rule out if that fits the `budget`."""
        if not self.has_races or self._has_too_many_orders:
            return FailureGraph(
                self,
                self.without_late_expiries(unfolding),
                not self.has_races and not (self.has_waits and self.timers > 1),
            )
        flat, timed = unfolding.flat, unfolding.flat.timed_events()
        kinds = (REPAIR, EXPIRY, DETECTION, *[PHASE] * self._times_schedule)
        ties = [each for each in flat.arrays.links[slice(*flat.arrays.clocked)].tolist() if timed[each][1] in kinds]
        epochs = range(len(timed) + 1, len(timed) + 1 + len(self.epochs) * self._times_schedule)
        try:
            feasible = feasible_paths(unfolding, [*ties, *[len(timed)] * (self.timers == 1), *epochs], ties, budget)
        except TooLarge:
            self._has_too_many_orders = True
            return FailureGraph(self, self.without_late_expiries(unfolding), False)
        return FailureGraph(self, self.without_late_expiries(feasible), self.timers < 2)


class FailureExplorer(Stepper):
    """A stepper that counts the failed units, and can let `only` some of them fail.

    `ending` says what becomes of a state whose top has failed. Expanding raises TooLarge beyond `budget` nodes.
    """

    def __init__(
        self,
        space: FailureSpace,
        budget: int,
        only: Collection[str] | None = None,
        ending: int = STOP,
        repair: bool = False,
    ) -> None:
        super().__init__(space.restrict_failures(only, repair), space.recovery, space.controller, ending, budget)
        self.space, self._budget = space, budget

    def failed_units(self, nodes: NodeArray) -> PackedStates:
        """Return, per node, the bits of the units that have failed by themselves."""
        return self.states(nodes) & self.space.all_units

    def failure_counts(self, nodes: NodeArray) -> NDArray[np.int64]:
        """Return, per node, how many units have failed by themselves."""
        return self.space.failure_counts(self.states(nodes))

    def are_settled(self, nodes: NodeArray) -> Mask:
        """Return, per node, whether its step is complete."""
        return self.modes(nodes) == SETTLED

    def are_lost(self, nodes: NodeArray) -> Mask:
        """Return, per node, whether the top is judged failed."""
        return self.flat.is_lost(self.states(nodes))

    def stop_failures(self) -> None:
        """Let no unit fail from now on, except in a draw, and those that can fail again once they are cleared."""
        self.continue_with(self.space.without_new_failures(self.flat))

    def successors(self, nodes: NodeArray) -> NDArray[np.int32]:
        """Expand some nodes, and return the distinct nodes that they lead to."""
        self.expand(nodes)
        return np.unique(self.edges(nodes).target)

    def survives(self, node: int) -> bool:
        """Return whether a settled state with a working top is `FailureGraph.surviving`, or leads to one that is.

        It expands all that can follow without a further failure of a unit, so that the graph has the same answer.
        """
        if not self.space.changes_without_failure:
            return True
        nodes = found = np.array([node], np.int32)
        count, following = self.failure_counts(nodes)[0], dict[int, set[int]]()
        while len(nodes):
            for each in nodes[~self.are_lost(nodes)].tolist():
                after = self.successors(np.array([each], np.int32))
                following[each] = set(after[self.failure_counts(after) == count].tolist())
            nodes = np.setdiff1d(np.array([each for after in following.values() for each in after], np.int32), found)
            found = np.append(found, nodes)
        safe = set(following)
        while at_risk := {each for each in safe if not following[each] <= safe}:
            safe -= at_risk
        return bool(safe)

    def full_graph(self) -> FailureGraph:
        """Expand every node that can be reached, and return the graph."""
        self.expand_all()
        return self.graph()

    def graph(self) -> FailureGraph:
        """Return the graph of the nodes found so far."""
        count_model(self.size)
        return self.space.graph_of(self.unfolding(), max(_NODES_PER_STATE * self._budget, _FEW_NODES))


class FailureGraph:
    """The states that a `FailureExplorer` has found, as a Markov automaton. Some may not be expanded yet.

    Unless it `is_feasible`, it may have paths that the lengths of fixed times rule out.
    """

    def __init__(self, space: FailureSpace, unfolding: Unfolding, is_feasible: bool) -> None:
        self.space, self.unfolding, self.is_feasible = space, unfolding, is_feasible
        self.chain: MarkovAutomaton = unfolding.automaton

    @cached_property
    def counts(self) -> NDArray[np.int64]:
        """Per node, the number of units that have failed by themselves."""
        return self.space.failure_counts(self.unfolding.states)

    @property
    def settled(self) -> Mask:
        """The nodes whose step is complete."""
        return modes_of(self.unfolding.states) == SETTLED

    @cached_property
    def safe(self) -> Mask:
        """The settled states from which the top is known not to fail any more."""
        chain = self.chain
        return chain.timed & ~can_reach(chain, chain.failed | self.unfolding.frontier, components(chain))

    @cached_property
    def surviving(self) -> Mask:
        """The settled states in which the top works, and goes on working unless a further unit fails."""
        chain, up = self.chain, self.settled & ~self.chain.failed
        if not self.space.changes_without_failure:
            return up
        quiet = chain.with_edges(self.counts[chain.target] == self.counts[chain.sources()])
        everywhere = components(quiet, np.ones(chain.size, np.bool_))
        return up & ~can_reach(quiet, chain.failed | self.unfolding.frontier, everywhere)

    @property
    def can_end_safe(self) -> bool:
        """Whether some order of events ends where the top cannot fail, even if every event that is drawn fails.

        An order that outlasts the last phase in which the top can fail does not count.
        """
        chain, kept = self.chain, self.chain.timed[self.chain.sources()]
        kept[chain.start[1:][np.diff(chain.start) > 0] - 1] = True  # the last outcome of a draw is that all fail
        chain = chain.with_edges(kept)
        in_time = self.phases <= self.phases[chain.failed].max(initial=0)
        return bool((reachable(chain) & ~can_reach(chain, chain.failed, components(chain)) & in_time).any())

    @cached_property
    def phases(self) -> NDArray[np.int64]:
        """Per node, the number of its phase."""
        return self.unfolding.flat.phases_of(self.unfolding.states)

    @property
    def losing_phases(self) -> set[int]:
        """The numbers of the phases during which the top can fail for the first time."""
        tree, chain = self.space.tree, self.chain
        if not self.unfolding.flat.model.phases:
            return set(range(tree.first_phase, len(tree.phases)))
        before = reachable(chain.with_absorbing(chain.failed))
        return set(self.phases[before & chain.failed].tolist())

    @property
    def stays_failed(self) -> bool:
        """Whether the top stays failed once it is."""
        edges, _ = self.chain.edges_of(np.flatnonzero(self.chain.failed))
        return self.chain.momentary is None and bool(self.chain.failed[self.chain.target[edges]].all())

    @property
    def is_avoidable(self) -> bool:
        """Whether the decisions can keep the top from failing, whatever happens."""
        chain, doomed = self.chain, self.chain.failed.copy()
        needed, sources = np.where(chain.kind == DECISION, np.diff(chain.start), 1).clip(1), chain.sources()
        while (more := ~doomed & (np.bincount(sources, doomed[chain.target], chain.size) >= needed)).any():
            doomed |= more
        return not doomed[0]

    @property
    def after_all_epochs(self) -> Mask:
        """The states of the last phase in which every epoch that the machines read has passed."""
        is_last = self.phases >= len(self.unfolding.flat.model.phases) - 1
        if (machines := self.space.controller) is None:
            return is_last
        passed = column(self.unfolding.states, machines.passed_bit, machines.passed_mask)
        return is_last & (passed == len(machines.epochs))

    def states_with_failed(self, events: Iterable[str]) -> Mask:
        """Return, per node, whether all these events have failed by themselves."""
        mask = self.space.mask(events)
        return ((self.unfolding.states & mask) == mask).all(axis=1)

    @cached_property
    def unseen(self) -> dict[str, Mask]:
        """Per draw of a coverage, the edges on which it leaves a failure invisible."""
        flat, sources, found = self.unfolding.flat, self.chain.sources(), {}
        outcomes = self.unfolding.label & ~RESTARTS  # the lowest bit is for the next event that is drawn
        for index in flat.arrays.links[slice(*flat.arrays.drawn)] if self.space.escalates else ():
            is_drawn = column(self.unfolding.states, flat.bit(flat.names[index], PENDING))[sources]
            if flat.names[index] in self.space.words.draws:
                found[flat.names[index]] = (is_drawn != 0) & (outcomes & 1 == 0)
            outcomes = outcomes >> is_drawn
        return found

    @cached_property
    def _first_edges(self) -> NDArray[np.int64]:
        """Per node, the edge by which it was first reached."""
        first = np.zeros(self.chain.size, np.int64)
        targets, edges = np.unique(self.chain.target, return_index=True)
        first[targets] = edges
        return first

    def predecessor(self, node: int) -> int:
        """Return the node from which a node was first reached."""
        return int(np.searchsorted(self.chain.start, self._first_edges[node], "right")) - 1

    def sequence_to(self, node: int) -> FailureSequence:
        """Return the events on the path by which a node was first reached."""
        path = []
        while node:
            path.append(int(self._first_edges[node]))
            node = self.predecessor(node)
        flat, states, words = self.unfolding.flat, self.unfolding.states, self.space.words
        last, events = flat.timeout_outcome, list[SequenceEvent]()
        epoch, draw_round = 0, 0.0
        for edge in reversed(path):
            target, draw_round = int(self.chain.target[edge]), math.inf if self.chain.timed[node] else draw_round + 1
            old, new = state_as_int(states[node]), state_as_int(states[target])
            if self.chain.timed[node]:
                outcome = int(self.unfolding.label[edge]) & ~RESTARTS
                event = timed_occurrence(flat, old, outcome) if outcome < last else None
                name = words.of(event) if event else [TIMEOUT, *self.space.epochs][outcome - last]
                if outcome > last or (event and event.cause == "phase"):
                    epoch, draw_round = 1 + self.space.all_epochs.index(name), 0
                events.append(SequenceEvent(epoch, draw_round, name))
            for name in () if self.chain.timed[node] else self.space.drawn_events:
                if name not in words.draws and (new & ~old) >> flat.bit(name, OWN) & 1:
                    events.append(SequenceEvent(epoch, draw_round, name))
                elif name in words.draws and self.unseen[name][edge]:
                    events.append(SequenceEvent(epoch, draw_round, words.of(Occurrence("unseen", (name,)))))
            node = target
        return tuple(events)
