"""From a scheduler to a minimised machine.

The tree is unfolded once more, without symmetry, while each decision is looked up in the solved model. Every state of
that chain becomes a state of the machine, with an entry for exactly the inputs that can occur in it. An entry has an
output only where the decision is not the built-in answer. Extraction and minimisation follow Müller's thesis (2023,
sections 5.1.1 and 5.3). Guarded rules are learnt from the same chain, and the smaller form is kept.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Mask
from nddft.errors import TooLarge
from nddft.influence import needs_every_event
from nddft.limits import attempt
from nddft.markov.automaton import DRAW, MarkovAutomaton
from nddft.markov.graph import reachable
from nddft.model import FaultTree, Kind
from nddft.relations import always_active, closure, status_inputs
from nddft.semantics.bits import column
from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.layout import DONE, EXPIRY, OWN
from nddft.statespace.explorer import RecoveryKind, Unfolding, reduction
from nddft.statespace.reduction import GO_ON, Reduction
from nddft.structure.pools import nodes_with_moments
from recovery_automata.automaton import Machine, Table
from recovery_automata.minimisation import MinimisationLevel, minimise
from recovery_automata.network import Event
from recovery_automata.renaming import rename_machine
from synthesis.budgets import Time
from synthesis.extraction.exceptions import BuiltIn, RecoverySteps
from synthesis.extraction.labelling import NO_INPUT, MealyLabelling
from synthesis.extraction.rule_learning import learn_rules

_MOST_RULES = 200
_TERMS_PER_TRANSITION = 3  # so many terms of rules take about as much room, and as long to read, as one transition


class TimePrice(NamedTuple):
    """What a machine's timeouts of one length would add if they were halved, and if they were doubled.

    The figures are those of the model that the search has tuned them on.
    """

    time: float
    loss: tuple[float, float]  # to the probability of losing the top within the horizon
    outage: tuple[float, float]  # to the expected outage time


@dataclass(frozen=True, eq=False)
class SynthesisedMachine:
    """A minimised machine, and how it came about."""

    machine: Machine
    stages: tuple[tuple[str, int], ...]  # its number of states as extracted, and after each stage of minimisation
    is_truncated: bool = False  # with monitors: it stops acting after some sequences
    fixed_order_after_failure: bool = False  # the model for choosing by availability there was too large
    epochs: tuple[Event, ...] = ()  # that it may read
    habits: frozenset[str] = frozenset()  # see `RecoverySteps.habits`
    is_approximate: bool = False  # its rules only come close to the decisions of the solved model
    uses_net: bool = False  # some of its answers are those of the safety net
    prices: tuple[TimePrice, ...] = ()  # with monitors

    @property
    def size(self) -> float:
        """About the room that it takes, in transitions."""
        return _size(self.machine)

    def with_names(self, names: dict[str, str]) -> SynthesisedMachine:
        """Return the same machine for an equal part, whose nodes have other names."""
        return replace(self, machine=rename_machine(self.machine, names))


def _size(machine: Machine) -> float:
    return machine.states + machine.transitions + sum(rule.terms for rule in machine.rules) / _TERMS_PER_TRANSITION


def unfold_for_extraction(
    unfolder: Callable[[Reduction], Unfolding],
    flat: FlatTree,
    recovery: RecoveryKind,
    at_failure: int,
    budget: int,
    reductions: bool,
) -> Unfolding:
    """Return the chain that `unfolder` builds without reductions, or if that is too large, with don't-care propagation.

    That comes second because it loses track of which inputs are impossible, so the machine gets larger. Raises
    TooLarge.
    """
    tree = flat.model
    if at_failure == GO_ON and tree.repairable:
        check_state_budget(tree, budget)
    may_use_dont_care = reductions and not (
        tree.repairable or any(event.probability for event in tree.events) or needs_every_event(tree, recovery)
    )
    try:
        return unfolder(reduction(flat, recovery, at_failure))
    except TooLarge:
        if not may_use_dont_care:
            raise
    relevant = [tree.top, *(gate.name for gate in tree.spare_gates), *sorted(nodes_with_moments(tree, False))]
    return unfolder(reduction(flat, recovery, at_failure, relevant=relevant, keep_positions=True))


def check_state_budget(tree: FaultTree, budget: int) -> None:
    """Raise TooLarge at once if the events that fail and are repaired freely have more combinations than the budget."""
    bound = {name for dependency in tree.dependencies for name in dependency.dependents}
    bound |= closure(
        (gate.name for gate in tree.gates if gate.kind in (Kind.SEQ, Kind.MUTEX)), status_inputs(tree).__getitem__
    )
    active = always_active(tree)
    free = [
        each for each in tree.events if each.rate and each.name not in bound and (each.dormancy or each.name in active)
    ]
    if 2 ** len(free) > budget:
        raise TooLarge(f"The machine has more than {budget:,} states.")


def extract_exceptions(
    unfolding: Unfolding,
    built_in: BuiltIn,
    level: MinimisationLevel,
    readable: Collection[str] | None,
    epochs: tuple[Event, ...] = (),
    period: NDArray[np.int64] | None = None,
) -> SynthesisedMachine:
    """Return the smallest machine found that makes the decisions of a labelled chain, given what is built in.

    Beyond the chain's frontier it leaves all to the built-in recovery, or to its rules. Those are tried unless
    `readable`, the gates that they may ask for, is None. With `epochs`, `period` is that of each node.
    """
    labelling = MealyLabelling(unfolding, epochs)
    steps = RecoverySteps.of(labelling, built_in, period)
    if built_in.rearranges or built_in.rescues:
        without = replace(steps, built_in=replace(built_in, rearranges=False, rescues=None))
        steps = min(without, steps, key=lambda each: int(each.is_exception.sum()))
    labelling.keep_only(steps.edges[steps.is_exception])
    machine, stages = minimise_labelling(labelling, level)
    machine = replace(machine, rearranges=steps.built_in.rearranges, rescues=steps.built_in.rescues)
    has_true_states = not len(unfolding.reduction.relevance.facts)
    if level == "full" and readable is not None and has_true_states and steps.is_exception.any():
        size, names = machine.states + machine.transitions, [epoch.name for epoch in epochs]
        rules = attempt(lambda: learn_rules(steps, readable, names, min(size, _MOST_RULES)), Time.RULES)
        if rules and _size(rules) <= size + 1:
            machine, stages = rules, (*stages, ("guarded rules", 1))
    return SynthesisedMachine(machine, stages, epochs=epochs, habits=steps.habits())


def minimise_labelling(
    labelling: MealyLabelling, level: MinimisationLevel
) -> tuple[Machine, tuple[tuple[str, int], ...]]:
    """Return the minimised machine of a labelling, and its size after each stage. It ends at a frontier."""
    tree = labelling.flat.model
    machine = Machine(
        tuple(gate.name for gate in tree.spare_gates),
        tuple(labelling.inputs),
        tuple(labelling.outputs),
        _table(labelling, labelling.unfolding.frontier),
        int(labelling.output[0]),
        own_commands=tuple(tree.commands),
    )
    return minimise(machine, level, once=not tree.repairable)


def _table(labelling: MealyLabelling, truncated: Mask) -> Table:
    automaton = labelling.unfolding.automaton
    idle = automaton.size  # one more state, for all truncated nodes
    state_of = np.append(np.where(truncated, idle, np.arange(idle)), idle).astype(np.int32)
    with_input = np.flatnonzero((labelling.input != NO_INPUT) & ~truncated[labelling.source])
    entries: list[tuple[np.ndarray, ...]] = [
        (
            labelling.source[with_input],
            labelling.input[with_input],
            labelling.output[with_input],
            state_of[labelling.target[with_input]],
        )
    ]
    # No input says that a draw has passed without a failure, so the state before it must also serve as the one after.
    without_input = np.flatnonzero(
        (labelling.input == NO_INPUT) & (labelling.source != 0) & ~truncated[labelling.source]
    )
    edges, bounds = automaton.edges_of(labelling.target[without_input])
    stand_in = np.repeat(labelling.source[without_input], np.diff(bounds))
    entries.append((stand_in, labelling.input[edges], labelling.output[edges], state_of[labelling.target[edges]]))
    after_draw = np.arange(idle)
    after_draw[labelling.source[without_input]] = labelling.target[without_input]
    ignoring = [
        (np.flatnonzero(nodes[after_draw] & ~truncated), symbol) for nodes, symbol in _ignored_inputs(labelling)
    ]
    entries += [(nodes, np.full(len(nodes), symbol), np.zeros(len(nodes)), nodes) for nodes, symbol in ignoring]
    symbols = np.arange(len(labelling.inputs))
    unknown = labelling.source[without_input][labelling.unfolding.frontier[labelling.target[without_input]]]
    for node in (idle, *unknown.tolist()):
        entries.append((np.full(len(symbols), node), symbols, np.zeros(len(symbols)), np.full(len(symbols), idle)))
    source, symbol, output, target = (np.concatenate(each).astype(np.int32) for each in zip(*entries, strict=True))
    return _reachable_part(
        Table.from_entries(idle + 1, source, symbol, output, target), int(state_of[labelling.target[0]])
    )


def _ignored_inputs(labelling: MealyLabelling) -> list[tuple[Mask, int]]:
    """Return the inputs that can arrive without an edge, each with the nodes in which it can.

    They are repeats of an expired delay, and events that don't-care propagation has dropped.
    """
    flat, unfolding = labelling.flat, labelling.unfolding
    ongoing = unfolding.automaton.kind != DRAW
    if unfolding.reduction.at_failure != GO_ON:
        ongoing &= ~unfolding.automaton.failed
    found = []
    for symbol, (name, kind) in enumerate(flat.timed_events()):
        bits = ([OWN] if kind == EXPIRY else []) + ([DONE] if len(unfolding.reduction.relevance.facts) else [])
        found += [(ongoing & (column(labelling.states, flat.bit(name, bit)) != 0), symbol) for bit in bits]
    return found


def _reachable_part(table: Table, initial: int) -> Table:
    """Return the table of the states that `initial` leads to.

    Node 0, the start, has no entries and is left out. The initial state is the next in order that is reached.
    """
    start = np.concatenate([[0], table.start[1:] + 1])
    graph = MarkovAutomaton(
        np.zeros(table.states, np.int8),
        np.zeros(table.states, np.bool_),
        start,
        np.concatenate([np.array([initial], np.int32), table.target]),
        np.zeros(0),
    )
    kept = reachable(graph)
    kept[0] = False
    entries, number = np.repeat(kept, np.diff(table.start)), np.cumsum(kept, dtype=np.int32) - 1
    rows = np.concatenate([[0], np.cumsum(np.diff(table.start)[kept])])
    return Table(rows, table.input[entries], table.output[entries], number[table.target[entries]])
