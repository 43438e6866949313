"""The chain of a tree under machines that read epochs.

Each epoch joins the tree as a basic event that nothing depends on, with a SEQ to keep them in order. So the one step
function lets the machines read it. Its edges are then told from the others by their labels, and taken at its time.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from nddft.errors import TooLarge
from nddft.markov.likely import unfold_likely
from nddft.markov.reduction import MERGE
from nddft.markov.unfolding import Explorer
from nddft.model import BasicEvent, Element, FaultTree, Gate, Kind
from nddft.relations import pinned
from nddft.structure.shape import shape
from recovery_automata.network import Event
from synthesis.evaluation.chains import Chains
from synthesis.evaluation.clocked.curve import ClockedCurve
from synthesis.evaluation.control import Control
from synthesis.evaluation.curves import Bracket

_ORDER = "\0epochs"  # no user can type this name


def times_of(epochs: Sequence[Event]) -> list[float]:
    return [epoch.at or 0.0 for epoch in epochs]


def with_epochs(tree: FaultTree, epochs: Sequence[Event]) -> FaultTree:
    """Their rates make them come at about the right times, which only guides the search for the likely states."""
    if not epochs:
        return tree
    spans = np.diff(times_of(epochs), prepend=0.0).clip(1e-100).tolist()
    added: list[Element] = [BasicEvent(epoch.name, 1 / span) for epoch, span in zip(epochs, spans, strict=True)]
    if len(epochs) > 1:
        added.append(Gate(_ORDER, Kind.SEQ, tuple(epoch.name for epoch in epochs)))
    return replace(tree if tree.activation is not None else pinned(tree), elements=(*tree.elements, *added))


class ClockedChains(Chains):
    """A subtree whose machines read no epoch is treated as ever."""

    control: Control

    def epochs(self, tree: FaultTree) -> list[Event]:
        """Those that the machines of this tree read."""
        read = {name for machine in self.control.machines(tree) for name in machine.reads}
        return [epoch for epoch in self.control.network.epochs if epoch.name in read]

    def key(self, tree: FaultTree) -> Hashable:
        if not (epochs := self.epochs(tree)):
            return super().key(tree)
        form = shape(tree)
        return form.key, self.control.signature(tree, [*form.names, *(each.name for each in epochs)]), *epochs

    def bracket(self, tree: FaultTree, at_failure: int, leak: float = 0.0) -> Bracket:
        """The curve of the chain, or bounds from its likely part."""
        if not (epochs := self.epochs(tree)):
            return Bracket.of(self.likely(tree, at_failure, leak))
        if any(machine.timeouts for machine in self.control.machines(tree)):
            raise TooLarge("Timeouts and epochs together can only be simulated.")
        outer, processes = self.composed(tree, at_failure, 0)
        plain = self._explorer(with_epochs(outer, epochs), processes, at_failure)
        explorer = Explorer(plain.flat, plain.how, plain.controller, labelled=True)
        explorer.cyclic = tree.repairable
        unfolding = unfold_likely(explorer, self.effort.states, leak, until_negligible=at_failure == MERGE)
        self.refused |= bool(explorer.controller.refused[0])
        chain, frontier = unfolding.automaton, unfolding.frontier
        number = {epoch.name: place for place, epoch in enumerate(epochs)}
        stands_for = np.array([number.get(name, -1) for name, _ in explorer.flat.timed_events()], np.int32)
        passes, timed = np.full(len(chain.target), -1, np.int32), chain.timed[chain.sources()]
        passes[timed] = stands_for[unfolding.label[timed]]
        if not frontier.any():
            return Bracket(known := ClockedCurve(chain, passes, times_of(epochs)), known)
        worst, best = (
            ClockedCurve(replace(chain, failed=failed), passes, times_of(epochs))
            for failed in (chain.failed | frontier, chain.failed & ~frontier)
        )
        return Bracket(worst, best, unfolding.hopeless)

    def _timed_gates(self, tree: FaultTree) -> list[str]:
        """A process knows no clock, so none may stand for these."""
        names = {epoch.name for epoch in self.control.network.epochs}
        clocked = [machine for machine in self.control.machines(tree) if names & machine.reads]
        return super()._timed_gates(tree) + [gate for each in clocked for gate in each.gates if gate in tree.nodes]
