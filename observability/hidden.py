"""The hidden model of a cluster: its true states, with every round of recovery left open as a decision."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Mask
from nddft.markov.blocks import Matrix, draw_closure, matrix
from nddft.model import FaultTree
from nddft.semantics.bits import column
from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.flattening import Staging, flatten
from nddft.semantics.layout import DECIDING, DRAWING, JUDGED_FAILED, SETTLED, STARTING, modes_of
from nddft.statespace.explorer import Explorer, reduction
from nddft.statespace.reduction import GO_ON
from nddft.statespace.stepper import menu_arrays
from observability.clusters import Cluster
from recovery_automata.automaton import Action
from synthesis.budgets import Effort
from synthesis.compiled_network import CompiledNetwork
from synthesis.evaluation.chains import Chains
from synthesis.stand_in import STAGES

_MOST_SETTINGS = 16  # up to here, any switch positions are one move away
MOST_LISTED_SETTINGS = 200  # for an exact optimum, which needs them all


class Observation(NamedTuple):
    """The switch positions, the seen values and the operations that run: all that a controller knows for certain."""

    positions: tuple[int, ...]  # per gate, the place of the child in use
    seen: tuple[bool, ...]  # per report, whether it says "failed"
    running: tuple[bool, ...] = ()  # per command and switch-over of the tree


def single_moves(tree: FaultTree) -> dict[tuple[str, int], list[Action]]:
    """Return, per gate and place of a child, the actions that switch the gate to that child.

    Another gate that holds the child falls back to its primary.
    """
    held = [(gate.name, spare) for gate in tree.spare_gates for spare in gate.children[1:]]
    return {
        (gate.name, place): [Action("free", user, spare) for user, spare in held if spare == child]
        + [Action("claim", gate.name, child)]
        if place
        else [Action("free", user, spare) for user, spare in held if user == gate.name]
        for gate in tree.spare_gates
        if len(gate.children) > 1
        for place, child in enumerate(gate.children)
    }


def moves_to_all_settings(tree: FaultTree, most: int) -> list[list[Action]] | None:
    """Return, for each setting of the switches, the actions that lead to it from any other.

    Return None if there are more than `most` settings.
    """
    gates = [gate for gate in tree.spare_gates if len(gate.children) > 1]

    def settings(number: int, claims: tuple[Action, ...]) -> Iterator[tuple[Action, ...]]:
        if number == len(gates):
            yield claims
            return
        yield from settings(number + 1, claims)
        for spare in gates[number].children[1:]:
            if all(each.spare != spare for each in claims):
                yield from settings(number + 1, (*claims, Action("claim", gates[number].name, spare)))

    if len(gates) >= most or len(few := list(islice(settings(0, ()), most + 1))) > most:
        return None
    frees = [Action("free", gate.name, spare) for gate in gates for spare in gate.children[1:]]
    return [[*frees, *claims] for claims in few]


def default_switchings(tree: FaultTree) -> list[list[Action]]:
    """Return a move to each setting of the switches if there are few, and else the moves of single gates."""
    return moves_to_all_settings(tree, _MOST_SETTINGS) or list(single_moves(tree).values())


def hidden_explorer(
    cluster: Cluster,
    menu: Iterable[Iterable[Action]],
    effort: Effort,
    budget: int | None,
    at_failure: int = GO_ON,
    timers: int = 0,
) -> Explorer:
    """Return a labelled explorer in which each round offers a menu. Subtrees without switches or sensors are lumped.

    Each fixed time gets as many stages as `timers` says. Phases end, and inspections come, at a constant rate.
    """
    tree, processes, relevant = cluster.tree, None, None
    if effort.reductions:
        relevant = [*cluster.tops, *cluster.sensors.values(), *dict(cluster.outages), *cluster.required]
        acted_on = [*cluster.gates, *(each.name for each in tree.operations)]
        chains = Chains(CompiledNetwork(), Effort(max_states=20_000), {}, [*relevant, *acted_on])
        tree, processes = chains.compose(tree, GO_ON)
    flat = flatten(tree, processes, (), Staging(timers, restless=True)).with_judged_nodes(cluster.tops)
    if at_failure != GO_ON:  # that of the cluster's first top
        flat = replace(flat, arrays=flat.arrays._replace(top_bit=flat.bit(cluster.tops[0])))
    how = reduction(flat, "probing", at_failure, relevant=relevant)
    return Explorer(flat, how, menu_arrays(flat, menu), labelled=True, budget=budget)


def observations_of(
    cluster: Cluster, flat: FlatTree, states: NDArray[np.int64]
) -> tuple[list[Observation], NDArray[np.int64]]:
    """Return the distinct observations in these states, and the number of each state's observation."""
    fields = [flat.fields[gate][1] for gate in cluster.gates] + [
        (flat.bit(name), 1) for name in (*cluster.sensors.values(), *(each.name for each in cluster.tree.operations))
    ]
    columns = np.zeros((len(states), len(fields)), np.int64)
    for place, (bit, width) in enumerate(fields):
        columns[:, place] = column(states, bit, (1 << width) - 1)
    distinct, number = np.unique(columns, axis=0, return_inverse=True)
    gates, reports = len(cluster.gates), len(cluster.gates) + len(cluster.sensors)
    rows = ((tuple(row), tuple(map(bool, row))) for row in distinct.tolist())
    return [Observation(row[:gates], flags[gates:reports], flags[reports:]) for row, flags in rows], number.ravel()


class HiddenModel:
    """The transition matrices of a cluster's hidden states, and the observation in each state.

    A controller decides in *open* states, of which 0 is the start. Time passes in *settled* ones. An event that does
    not change the observation is not noticed, so it leads straight to the next settled state.
    """

    def __init__(
        self,
        cluster: Cluster,
        effort: Effort,
        budget: int,
        stages: int = STAGES,
        menu: list[list[Action]] | None = None,
        at_failure: int = GO_ON,
    ) -> None:
        """Unfold the cluster, with so many stages for each fixed time. Raises TooLarge.

        There is a move for each entry of the `menu`: by default the switchings, and the start of each command.
        """
        if menu is None:
            menu = [*default_switchings(cluster.tree), *([Action.start(name)] for name in cluster.commands)]
        self.cluster, self.menu = cluster, menu
        unfolding = hidden_explorer(cluster, menu, effort, budget, at_failure, stages).unfold()
        graph, label, self._flat = unfolding.automaton, unfolding.label, unfolding.flat
        source, mode = graph.sources(), modes_of(unfolding.states)
        opened, settled = np.flatnonzero((mode == DECIDING) | (mode == STARTING)), np.flatnonzero(mode == SETTLED)
        self.observations, observation = observations_of(cluster, self._flat, unfolding.states)
        self.observation, self.settled_observation, self._settled = (
            observation[opened],
            observation[settled],
            unfolding.states[settled],
        )

        def edges(chosen: Mask) -> Matrix:
            return matrix(graph.weight[chosen], source[chosen], graph.target[chosen], graph.size)

        drawn = draw_closure(edges(mode[source] == DRAWING))[:, opened]
        idle = label == len(self._flat.timed_events())
        events = edges((mode[source] == SETTLED) & ~idle)[settled] @ drawn
        # Resting leads to an open state at the start, at a released expiry, and at the report of a reset DELAY gate.
        begins = edges(((mode == STARTING) | (mode == DECIDING))[source] & (label == 0))[opened] @ drawn
        settles = edges((mode[source] == DECIDING) & (label == 0))[opened][:, settled]
        unnoticed, noticed = self._split_by_change(events, self.settled_observation)
        quiet_start, eventful_start = self._split_by_change(begins, self.observation)
        quiet = draw_closure(quiet_start)  # several held gates expire one after another
        self.settling: Matrix = quiet @ settles
        self.eventful_start: Matrix = quiet @ eventful_start
        self.events: Matrix = events  # the rates from settled to open states, noticed or not
        self.stages: Matrix = edges((mode[source] == SETTLED) & ~idle)[settled][:, settled]
        # The rates among settled states. Those of `noticed` lead to open ones.
        self.unnoticed: Matrix = unnoticed @ self.settling + self.stages
        self.noticed: Matrix = noticed + unnoticed @ self.eventful_start
        self.waking: Matrix = edges((mode[source] == SETTLED) & idle)[settled][:, opened]
        settings = [(0, *each.positions, *each.running) for each in self.observations]
        places = np.unique(settings, axis=0, return_inverse=True)[1].ravel()[observation]
        moving = ((mode == DECIDING) | (mode == STARTING))[source] & (places[source] != places[graph.target])
        self.moves: list[Matrix] = [edges(moving & (label == 1 + each))[opened] @ drawn for each in range(len(menu))]

    def failed(self, name: str) -> Mask:
        """Return, per settled state, whether a top or a sensor is failed."""
        return column(self._settled, self._flat.bit(name)) != 0

    @property
    def momentary(self) -> Mask:
        """The mask of the settled states that a step has led to in which a top was failed for an instant."""
        return column(self._settled, JUDGED_FAILED) != 0

    def _split_by_change(self, steps: Matrix, observation: NDArray[np.int64]) -> tuple[Matrix, Matrix]:
        """Split a matrix into the transitions that keep the observation and those that change it."""
        steps = steps.tocoo()
        same = observation[steps.row] == self.observation[steps.col]
        kept, changed = (matrix(steps.data * each, steps.row, steps.col, *steps.shape) for each in (same, ~same))
        return kept, changed
