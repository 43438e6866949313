"""The figures of one machine on its cluster, for any lengths of its timeouts. The line search compares these.

The machine is unfolded once, in the model in which an outage gives no rest. The mission ends at the constant rate γ.
With the notation of `nddft.markov.regenerative`, and G less γ on its diagonal, the periods begin

    x = p(0) + x (D R + E F)   times,      with E = exp(G τ), and D the integral of exp(G t) from 0 to τ,

and x D is the time in each state.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nddft.errors import TooLarge
from nddft.lowering.expansion import DerivedNames
from nddft.markov.blocks import BlockGenerator, Matrix, diagonal
from nddft.markov.factorisation import Factorisation
from nddft.model import Gate, Kind
from nddft.semantics.bits import column
from nddft.semantics.flat_tree import Process
from nddft.statespace.reduction import GO_ON, MERGE
from nddft.structure.rewriting import merge_units
from observability.clusters import Cluster
from recovery_automata.automaton import Machine
from recovery_automata.network import Network
from recovery_automata.renaming import rename_input
from synthesis.budgets import Effort
from synthesis.compiled_network import CompiledNetwork
from synthesis.evaluation.chains import Chains
from synthesis.evaluation.timers import actions_per_node, timer_chain

_MOST_PRODUCTS = 1e9
_USUAL = 0.05  # of the longest timeout. Longer ones seldom run
_NEGLIGIBLE = 1e-19  # the probability of one way on. Products of far smaller ones would be subnormal, and slow
# The work that is counted, in multiplications: of one unfolding and of one solve, with what each takes however small.
_PER_STATE, _PER_UNFOLDING, _PER_ENTRY, _PER_SOLVE, _PER_PRODUCT = 10_000, 4e7, 200, 6e6, 4


class Figures(NamedTuple):
    """What is expected of a cluster until the mission ends."""

    lost: float  # the probability of its loss, or in the long run the share of time for which the top is failed
    outage: float  # the share of the service that is missed otherwise
    actions: float


class _Period(NamedTuple):
    """Per node in which a period begins: where the next one does, and the three rewards on the way."""

    onward: Matrix
    rewards: np.ndarray


class ClusterModel:
    """A cluster with its outcomes, the rate at which the mission ends, and the longest timeout. It counts the work."""

    def __init__(self, cluster: Cluster, effort: Effort, discount: float, until_failure: bool, longest: float) -> None:
        tree, names, (lost,) = cluster.tree, DerivedNames(cluster.tree), cluster.tops
        top = Gate(names.derive("cluster", "lost"), Kind.AND, (lost, tree.top))  # it reads all of the cluster
        self.cluster, self.tree = cluster, replace(tree, top=top.name, elements=(*tree.elements, top))
        if effort.reductions:
            read = [*cluster.sensors.values(), *(name for name, _ in cluster.outages)]
            self.tree = merge_units(self.tree, read)
        self.effort, self.discount, self.at_failure = effort, discount, MERGE if until_failure else GO_ON
        self.longest, self.work = longest, 0.0
        self._processes: dict[Hashable, Process | None] = {}

    def unfold(self, machine: Machine, stages: int) -> TimedMachine:
        """Return the model of a machine whose timeouts are numbered 1, 2, and so on. Raises TooLarge and ZenoError."""
        names = {each.name: each.name for each in self.tree.operations} | self.cluster.sensors
        reading = replace(machine, inputs=tuple(rename_input(each, names) for each in machine.inputs))
        gates = {gate.name: gate.children for gate in self.tree.spare_gates}
        control = CompiledNetwork(Network((), gates, (reading,), "global", "partial"))
        effort, marked = replace(self.effort, stages=stages, restless=True), [name for name, _ in self.cluster.outages]
        return TimedMachine(self, Chains(control, effort, self._processes, marked))


class TimedMachine:
    """The Markov regenerative process of one machine."""

    def __init__(self, model: ClusterModel, chains: Chains) -> None:
        unfolding = chains.unfold_with_tally(model.tree, model.at_failure)
        self._model, self._chain = model, timer_chain(unfolding).with_early_events(model.longest * _USUAL)
        chain, states = self._chain, unfolding.states[unfolding.automaton.timed]
        model.work += _PER_UNFOLDING + _PER_STATE * unfolding.automaton.size
        out = sum(weight * column(states, unfolding.flat.bit(name)) for name, weight in model.cluster.outages)
        rates, at_timeout = (each.sum(axis=1) for each in actions_per_node(unfolding)[:2])
        self._rates = np.stack([chain.failed * model.discount, out * ~chain.failed * model.discount, rates], axis=1)
        self._at_timeout = np.outer(at_timeout, [0.0, 0.0, 1.0])
        self._number = np.rint(chain.timeout).astype(np.int64)
        self._leaving = chain.restart_rates.sum(axis=1) + model.discount
        self.used = sorted(set(self._number.tolist()) - {0})  # the numbers of the timeouts that can run
        self._periods: dict[tuple[int, float], _Period] = {}
        self._generators: dict[int, BlockGenerator] = {}
        for number in self.used:
            nodes = np.flatnonzero(self._number == number)
            self._generators[number] = BlockGenerator(chain.subordinated_rates[nodes][:, nodes], self._leaving[nodes])
        if sum(each.products for each in self._generators.values()) > _MOST_PRODUCTS:
            raise TooLarge("Too many states lie within one timeout.")
        within = diagonal(np.ones(len(self._number))) + chain.subordinated_rates.sign()
        while (further := (within @ within).sign()).nnz > within.nnz:
            within = further
        ends = within @ (chain.restart_rates + chain.timeout_targets)
        self._factorisation = Factorisation(ends + chain.early_rates)  # for timeouts of any length

    def figures(self, lengths: Sequence[float]) -> Figures:
        """Return the figures if timeout k has the k-th of these lengths. Raises TooLarge for one that is too long."""
        periods = [self._period(0, 0.0), *(self._period(number, lengths[number - 1]) for number in self.used)]
        onward = sum((each.onward for each in periods[1:]), periods[0].onward)
        self._model.work += _PER_SOLVE + _PER_ENTRY * onward.nnz
        solve = self._factorisation.is_affordable and self._factorisation.solver(onward, np.ones(len(self._number)))
        if not solve:
            raise TooLarge("The model is too large, or its rates lie too far apart.")
        begun = solve(self._chain.initial)
        return Figures(*np.maximum(begun @ sum(each.rewards for each in periods), 0.0).tolist())

    def _period(self, number: int, length: float) -> _Period:
        if (number, length) not in self._periods:
            nodes = np.flatnonzero(self._number == number)
            if number:
                after, during = self._generators[number].transient(length)
                self._model.work += _PER_SOLVE + _PER_PRODUCT * self._generators[number].products
            else:
                after, during = sparse.csr_array((len(nodes), len(nodes))), diagonal(1 / self._leaving[nodes])
            chain, rows = self._chain, diagonal(np.ones(len(self._number)))[:, nodes]
            early = diagonal(during.sum(axis=1)) @ chain.early_rates[nodes]  # the odds of each before the period begins
            rows = rows @ diagonal(1 / (1 + early.sum(axis=1)))
            onward = rows @ (early + during @ chain.restart_rates[nodes] + after @ chain.timeout_targets[nodes])
            onward.data[onward.data < _NEGLIGIBLE] = 0.0
            onward.eliminate_zeros()
            rewards = rows @ (during @ self._rates[nodes] + after @ self._at_timeout[nodes])
            self._periods[number, length] = _Period(onward, rewards)
        return self._periods[number, length]
