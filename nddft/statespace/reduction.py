"""The canonical form that a state takes before it enters a model."""

from __future__ import annotations

from copy import deepcopy
from typing import NamedTuple

from nddft.jit import subroutine
from nddft.semantics.bits import PackedState, set_field, set_flag
from nddft.semantics.dont_care import Relevance, propagate_dont_cares
from nddft.semantics.events import pending_count
from nddft.semantics.layout import DRAWING, Scratch, TreeArrays, has_pending_dependent, is_lost, mode, phase_of
from nddft.semantics.machines import MachineArrays
from nddft.semantics.pending import mark_pending_dependents
from nddft.semantics.step import skip_draw
from nddft.semantics.symmetry import SymmetryArrays, sort_blocks

# What becomes of a state in which the top is failed: life goes on, it ends there, or it ends in one state for all
# of a phase.
GO_ON, STOP, MERGE = range(3)


class Reduction(NamedTuple):
    """The settings of an unfolding: the kind of recovery, and the reductions that merge states."""

    recovery: int  # one of those in `layout`
    at_failure: int  # GO_ON, STOP or MERGE
    avoid_loss: bool  # drop the choices that fail the top at once, where there are others
    relevance: Relevance
    symmetries: SymmetryArrays

    def fresh_copy(self) -> Reduction:
        """Return the same settings with working memory of their own."""
        return self._replace(relevance=deepcopy(self.relevance), symmetries=deepcopy(self.symmetries))


@subroutine
def make_canonical(
    tree: TreeArrays, scratch: Scratch, reduction: Reduction, machines: MachineArrays, state: PackedState
) -> None:
    """Reduce a state in place: propagate don't-cares, merge the failed states, and sort symmetric blocks."""
    merges = reduction.at_failure == MERGE
    if len(reduction.relevance.facts) and not (merges and is_lost(tree, state)):
        propagate_dont_cares(tree, reduction.relevance, machines, state, reduction.recovery)
        if has_pending_dependent(state):
            mark_pending_dependents(tree, state)
        # Skip a draw whose events have all become don't-cares. If rounds lead to another such, that has one outcome.
        elif mode(state) == DRAWING and pending_count(tree, state) == 0:
            skip_draw(tree, scratch, machines, reduction.recovery, state)
            propagate_dont_cares(tree, reduction.relevance, machines, state, reduction.recovery)
    if merges and is_lost(tree, state):
        phase = phase_of(tree, state)  # it tells the edges that start a phase from the others
        for word in range(len(state)):
            state[word] = 0
        set_field(state, tree.phase_bit, tree.phase_mask, phase)
        set_flag(state, tree.top_bit)
    elif len(reduction.symmetries.groups):
        sort_blocks(reduction.symmetries, state)
