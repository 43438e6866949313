"""A finite-state controller for a POMDP, and its exact value from every state.

The value of being in state s with the controller in node n, whose act is a, solves

    V[s, n] = reward[s, a] + sum over s' of P[s, a, s'] V[s', successor(n, the observation in s')].

Each observation has the same number of *slots* for nodes. A node has an act, and for each observation that can follow,
a slot of that observation. Slot 0 always waits, so there is a way to rest, and no cycle is made of moves alone.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from nddft.arrays import Mask, Vector
from nddft.markov.automaton import MarkovAutomaton
from nddft.markov.blocks import Matrix, matrix
from nddft.markov.equations import Equations
from observability.controllers.lexicographic import IndexArray
from observability.controllers.policy_graph import PolicyGraph, PolicyNode
from observability.pomdp import WAIT, Pomdp

UNUSED = -1


@dataclass(eq=False)
class FiniteStateController:
    """The act and the successors of each node. A node has the number `observation × slots + slot`."""

    slots: int
    act: IndexArray
    next_slot: NDArray[np.int8]  # [node, observation]

    @staticmethod
    def waiting(observations: int, slots: int) -> FiniteStateController:
        """Return the controller that always waits."""
        act = np.where(np.arange(observations * slots) % slots == 0, WAIT, UNUSED)
        return FiniteStateController(slots, act, np.zeros((observations * slots, observations), np.int8))

    def copy(self) -> FiniteStateController:
        """Return a copy that can be changed by itself."""
        return FiniteStateController(self.slots, self.act.copy(), self.next_slot.copy())

    @property
    def used(self) -> Mask:
        """The mask of the nodes that have an act, as [observation, slot]."""
        return (self.act != UNUSED).reshape(-1, self.slots)

    def edges(self, nodes: IndexArray) -> Matrix:
        """Return the adjacency matrix from these nodes to their successors, without those in slot 0."""
        rows = self.next_slot[nodes]
        row, observation = np.nonzero(rows)
        return matrix(np.ones(len(row)), nodes[row], observation * self.slots + rows[row, observation], len(self.act))

    def on_move_cycle(self, is_move: Mask) -> Mask:
        """Return the mask of the nodes on a cycle of moves, where the controller would never come to rest."""
        _, part = connected_components(
            self.edges(np.flatnonzero((self.act != UNUSED) & is_move[self.act])), connection="strong"
        )
        return np.bincount(part)[part] > 1

    def remove(self, nodes: IndexArray) -> None:
        """Remove these nodes, and send the edges that led to them to slot 0."""
        self.act[nodes], self.next_slot[nodes] = UNUSED, 0
        for observation, slot in zip(*np.divmod(nodes, self.slots), strict=True):
            self.next_slot[self.next_slot[:, observation] == slot, observation] = 0


class InducedChain:
    """The Markov chain that a controller induces on the pairs of a state and a node, with its values.

    `value[state, slot]` is counted from its term's `base`, since choices can turn on digits beyond a float's.
    """

    def __init__(self, pomdp: Pomdp, controller: FiniteStateController) -> None:
        self.pomdp, self.controller = pomdp, controller
        nodes, slots = np.flatnonzero(controller.act != UNUSED), controller.slots
        sizes = np.diff(pomdp.first)[nodes // slots]
        self._offset = np.zeros(len(controller.act), np.int64)  # a pair's number less its state's
        self._offset[nodes] = np.cumsum(sizes) - sizes - pomdp.first[nodes // slots]
        self.node = np.repeat(nodes, sizes)
        self.state = np.arange(len(self.node)) - self._offset[self.node]
        act = controller.act[self.node]
        rows = pomdp.by_rows[act * pomdp.size + self.state]
        observation = pomdp.observation[rows.indices]
        following = observation * slots + controller.next_slot[np.repeat(self.node, np.diff(rows.indptr)), observation]
        size, target = len(self.node), (self._offset[following] + rows.indices).astype(np.int32)
        self.chain = MarkovAutomaton(
            np.zeros(size, np.int8), np.zeros(size, np.bool_), rows.indptr.astype(np.int64), target, rows.data
        )
        self._equations = Equations(self.chain, np.ones(size, np.bool_), pomdp.termination[self.state, act])
        values = self._equations.solve(pomdp.reward[self.state, act], np.zeros((size, 2)))
        self.base = np.array([values[self.state == start, 0].max() for start in pomdp.start])
        self.value = np.zeros((pomdp.size, slots))
        self.value[self.state, self.node % slots] = (values[:, 0] - self.base[pomdp.term[self.state]]) + values[:, 1]

    @property
    def work(self) -> int:
        """About how many multiplications it took to compute the values."""
        sizes = np.minimum(self._equations.sizes, 500)
        large = self._equations.sizes[self._equations.sizes > 500].sum() / self.chain.size
        return int(len(self.chain.target) * (30 + 3000 * large) + (sizes**3).sum() // 3)

    def occupancy(self, root: int) -> Matrix:
        """Return, per node, the expected visits to each state from the node `root`. That is the node's exact belief."""
        entries: Vector = np.zeros(self.chain.size)
        entries[self._offset[root] + self.pomdp.start] = 1.0
        visits = np.maximum(self._equations.occupancy(entries), 0.0)
        return matrix(visits, self.node, self.state, len(self.controller.act), self.pomdp.size)

    def policy_graph(self, root: int) -> PolicyGraph:
        """Return the graph of what can happen from the start in the node `root`. No state may end the last term."""
        pomdp, chain, model = self.pomdp, self.chain, self.pomdp.model
        graph = sparse.csr_array((chain.weight, chain.target, chain.start), shape=(chain.size, chain.size))
        pairs = breadth_first_order(graph, self._offset[root] + pomdp.start[-1], return_predecessors=False)
        edges, bounds = chain.edges_of(pairs)
        source, target = np.repeat(self.node[pairs], np.diff(bounds)), self.node[chain.target[edges]]
        between = matrix(np.ones(len(edges)), source, target, len(self.controller.act))
        number = {node: place for place, node in enumerate(dict.fromkeys(self.node[pairs].tolist()))}
        decisions, operations = [], tuple(each.name for each in model.cluster.tree.operations)
        for node in number:
            act, after = self.controller.act[node], between.indices[between.indptr[node] : between.indptr[node + 1]]
            move = model.observations[after[0] // self.controller.slots].positions if pomdp.is_move[act] else None
            observation = model.observations[node // self.controller.slots]
            starts: tuple[str, ...] = ()
            if move == observation.positions:
                running = zip(
                    operations,
                    observation.running,
                    model.observations[after[0] // self.controller.slots].running,
                    strict=True,
                )
                move, starts = None, tuple(name for name, old, new in running if new and not old)
            successors = tuple(number[each] for each in after.tolist())
            decisions.append(PolicyNode(observation, move, pomdp.timeouts[act], successors, starts))
        return PolicyGraph(model.cluster.gates, tuple(model.cluster.sensors), tuple(decisions), operations=operations)
