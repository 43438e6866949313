"""The chain of a tree under one guide for each phase of the mission, as a machine is read off it.

Each phase is unfolded from all the states that the one before can end in. An epoch leads from a state to its copy in
the next phase and never moves a switch, since recovery may act only at events of the tree.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nddft.errors import TooLarge
from nddft.markov.automaton import MarkovAutomaton
from nddft.markov.choices import Guide
from nddft.markov.reduction import GO_ON, Reduction
from nddft.markov.table import StateTable, insert_all, new_table
from nddft.markov.unfolding import Explorer, Unfolding
from nddft.semantics.flattening import FlatTree


def unfold_phases(
    flat: FlatTree, guides: Sequence[Guide], times: Sequence[float], how: Reduction, budget: int
) -> Unfolding:
    """The epochs are labelled like further timed events, and their rates make them come at about their `times`.

    The result's table lists the states, but cannot look one up. Raises TooLarge.
    """
    layers: list[Unfolding] = []
    edges: list[tuple[np.ndarray, ...]] = []  # source, target, weight and label
    first, going_on, rates = 0, np.zeros(0, np.int64), 1 / np.diff([0.0, *times])
    for phase, guide in enumerate(guides):
        explorer = Explorer(flat, how, guide=guide, labelled=True, budget=budget - first)
        if phase:
            count, label = len(going_on), len(flat.timed_events()) + phase - 1
            explorer.table = new_table(flat.words, max(2 * count, 256))
            insert_all(explorer.table, layers[-1].states[going_on], np.empty(count, np.int32))
            sources = going_on + first - layers[-1].automaton.size
            edges.append((sources, first + np.arange(count), np.full(count, rates[phase - 1]), np.full(count, label)))
        while explorer.expanded < explorer.size:
            explorer.expand(np.arange(explorer.expanded, explorer.size, dtype=np.int32))
        layers.append(layer := explorer.result())
        chain = layer.automaton
        edges.append((chain.sources() + first, chain.target + first, chain.weight, layer.label))
        going_on, first = np.flatnonzero(chain.timed & (~chain.failed | (how.at_failure == GO_ON))), first + chain.size
        if phase == 0 and len(going_on) * len(guides) > budget:
            raise TooLarge(f"The machine has more than {budget:,} states.")
    source, target, weight, labels = (np.concatenate(each) for each in zip(*edges, strict=True))
    order = np.argsort(source, kind="stable")
    automaton = MarkovAutomaton(
        np.concatenate([layer.automaton.kind for layer in layers]),
        np.concatenate([layer.automaton.failed for layer in layers]),
        np.concatenate([[0], np.cumsum(np.bincount(source, minlength=first))]),
        target[order].astype(np.int32),
        weight[order],
    )
    table = StateTable(np.concatenate([layer.states for layer in layers]), np.zeros(0, np.int32), np.array([first]))
    return Unfolding(flat, how, automaton, table, labels[order].astype(np.int32), np.zeros(first, np.bool_))
