"""From the choices of each period to one machine that reads the epochs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nddft.arrays import Mask
from nddft.errors import TooLarge
from nddft.limits import attempt
from nddft.markov.automaton import MarkovAutomaton
from nddft.markov.graph import reachable
from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.machines import NET_USED, MachineArrays
from nddft.statespace.choices import PermissiveScheduler
from nddft.statespace.explorer import Explorer, Unfolding
from nddft.statespace.reduction import GO_ON, Reduction
from nddft.statespace.table import StateTable, insert_all, new_table
from recovery_automata.network import Event
from synthesis.extraction.decision_model import DecisionModel
from synthesis.extraction.machines import SynthesisedMachine, extract_exceptions, unfold_for_extraction
from synthesis.optimisers.scheduler import TIE, minimise_downtime


def unfolding_for_epochs(model: DecisionModel) -> Unfolding:
    """Return the automaton on which to choose. With repair, it goes on after the top has failed if that fits."""
    return (attempt(lambda: model.through_failure) if model.tree.repairable else None) or model.until_failure


def machine_with_epochs(
    model: DecisionModel, unfolding: Unfolding, chosen: Sequence[Mask], epochs: Sequence[Event]
) -> SynthesisedMachine:
    """Return a machine that takes the `chosen` edges of each period, and reads the epochs at which any of them change.

    `chosen` has, per period, an entry for each edge of a decision. Raises TooLarge.
    """
    kept = [0, *(period for period in range(1, len(chosen)) if (chosen[period] != chosen[period - 1]).any())]
    read, automaton = tuple(epochs[period - 1] for period in kept[1:]), unfolding.automaton
    through_failure = unfolding.reduction.at_failure == GO_ON
    allowed = [automaton.allowed_edges(chosen[period]) for period in kept]
    if through_failure:
        allowed = _refine_by_availability(automaton, allowed, model.settings.solver)

    settings, budget, machines = model.settings, model.machine_budget, model.built_in.arrays(model.flat)
    permissives, times = [unfolding.permissive_scheduler(each) for each in allowed], [each.at or 0.0 for each in read]
    sizes: list[int] = []

    def unfolder(how: Reduction) -> Unfolding:
        chain, sizes[:] = unfold_periods(model.flat, machines, permissives, times, how, budget)
        return chain

    chain = unfold_for_extraction(
        unfolder, model.flat, settings.recovery, model.machine_at_failure, budget, settings.effort.reductions
    )
    period = np.repeat(np.arange(len(sizes)), sizes)
    return replace(
        extract_exceptions(chain, model.built_in, settings.minimise, model.readable, read, period),
        fixed_order_after_failure=model.tree.repairable and not through_failure,
        uses_net=bool(machines.counts[NET_USED]),
    )


def _refine_by_availability(automaton: MarkovAutomaton, periods: Sequence[Mask], solver: str) -> list[Mask]:
    """Return the edges of each period, with all that it leaves open chosen for availability.

    A decision keeps to its period's edges if any mixture of the periods reaches it before a failure.
    """
    sources, lost = automaton.sources(), automaton.until_first_failure().failed
    unbound = ~reachable(automaton, np.logical_or.reduce(periods) & ~lost[sources])[sources]
    found = [allowed | unbound for allowed in periods]
    for allowed in found:
        allowed[allowed] = minimise_downtime(automaton.with_edges(allowed), solver)[0].optimal_edges(TIE)
    return found


def unfold_periods(
    flat: FlatTree,
    machines: MachineArrays,
    permissives: Sequence[PermissiveScheduler],
    times: Sequence[float],
    how: Reduction,
    budget: int,
) -> tuple[Unfolding, list[int]]:
    """Return the chain under one permissive scheduler for each period, and the number of nodes of each period.

    Each period is unfolded from all the states that the one before can end in. An epoch is a scheduled edge at one of
    the `times`, from a state to its copy in the next period. It never moves a switch, since recovery may act only at
    events of the tree. The `machines` say what is built in.

    The result's table lists the states, but cannot look one up. Raises TooLarge.
    """
    layers: list[Unfolding] = []
    edges: list[tuple[np.ndarray, ...]] = []  # source, target, weight, label and action
    first, continuing, rates = 0, np.zeros(0, np.int64), 1 / np.diff([0.0, *times])
    actions: StateTable | None = None
    for period, permissive in enumerate(permissives):
        explorer = Explorer(flat, how, machines, permissive, labelled=True, budget=budget - first, with_actions=True)
        explorer.actions = actions or explorer.actions
        if period:
            count, label = len(continuing), flat.timeout_outcome + period
            explorer.table = new_table(flat.words, max(2 * count, 256))
            insert_all(explorer.table, layers[-1].states[continuing], np.empty(count, np.int32))
            sources = continuing + first - layers[-1].automaton.size
            weights, labels = np.full(count, rates[period - 1]), np.full(count, label)
            edges.append((sources, first + np.arange(count), weights, labels, np.zeros(count, np.int32)))
        while explorer.expanded < explorer.size:
            explorer.expand(np.arange(explorer.expanded, explorer.size, dtype=np.int32))
        layers.append(layer := explorer.result())
        chain, actions = layer.automaton, explorer.actions
        assert layer.action is not None
        edges.append((chain.sources() + first, chain.target + first, chain.weight, layer.label, layer.action))
        continuing, first = (
            np.flatnonzero(chain.timed & (~chain.failed | (how.at_failure == GO_ON))),
            first + chain.size,
        )
        if period == 0 and len(continuing) * len(permissives) > budget:
            raise TooLarge(f"The machine has more than {budget:,} states.")
    source, target, weight, labels, action = (np.concatenate(each) for each in zip(*edges, strict=True))
    order = np.argsort(source, kind="stable")
    automaton = MarkovAutomaton(
        np.concatenate([layer.automaton.kind for layer in layers]),
        np.concatenate([layer.automaton.failed for layer in layers]),
        np.concatenate([[0], np.cumsum(np.bincount(source, minlength=first))]),
        target[order].astype(np.int32),
        weight[order],
    )
    table = StateTable(np.concatenate([layer.states for layer in layers]), np.zeros(0, np.int32), np.array([first]))
    unfolding = Unfolding(flat, how, automaton, table, labels[order].astype(np.int32), np.zeros(first, np.bool_))
    joined = replace(unfolding, action=action[order], moves=layers[-1].moves, starts=layers[-1].starts)
    return joined, [layer.automaton.size for layer in layers]
