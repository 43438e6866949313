"""All that any automaton can do on a hidden model, as matrices over one set of states. Bounds and the export use it.

The states are the hidden model's open ones, and a last one for the loss of the top. A *move* takes no time. From a
distribution b, *waiting* takes the mean time b · duration, loses b · downtime of it, and leads to b · waiting.

- Without timeouts, waiting lasts until the observation changes, and `waiting` holds probabilities.
- With them, a controller may act at any time. Then `waiting` holds rates, and the other two are per unit of time. One
  more move lets a state settle, and only settled states can wait.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from nddft.arrays import Mask, Vector
from nddft.errors import LimitError
from nddft.lowering.twins import with_outages
from nddft.markov.blocks import BlockGenerator, Matrix, diagonal, matrix
from nddft.model import FaultTree, Kind
from nddft.statespace.reduction import GO_ON, STOP
from observability.clusters import Cluster, ObservationStructure
from observability.hidden import MOST_LISTED_SETTINGS, HiddenModel, default_switchings, moves_to_all_settings
from recovery_automata.automaton import Action
from synthesis.budgets import Effort

_MOST_ENTRIES = 3_000_000  # in the blocks of states that look alike
_MOST_PRODUCTS = 4e9


@dataclass(frozen=True, eq=False)
class HiddenProcess:
    """A partially observable decision process in continuous time. State 0 is the start, and the last is the loss."""

    observation: NDArray[np.int64]
    moves: list[Matrix]  # a row is empty where the move is not possible
    waiting: Matrix
    duration: Vector
    downtime: Vector
    settling: Matrix | None = None  # only with timeouts

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.observation)

    def reachable_part(self) -> HiddenProcess:
        """Return the process with only the loss and the states that the start leads to."""
        settling = [] if self.settling is None else [self.settling]
        found = breadth_first_order(sum([*self.moves, *settling], self.waiting), 0, return_predecessors=False)
        kept = np.union1d(found, [self.size - 1])
        return HiddenProcess(
            np.unique(self.observation[kept], return_inverse=True)[1],
            [each[kept][:, kept] for each in self.moves],
            self.waiting[kept][:, kept],
            self.duration[kept],
            self.downtime[kept],
            *(each[kept][:, kept] for each in settling),
        )


def whole_cluster(structure: ObservationStructure, read: Collection[str], with_service: bool) -> Cluster:
    """Return the cluster of the tree's top that reads some reports. `with_service` it has the outages too."""
    top = structure.tree.top
    if not with_service:
        return structure.cluster([top], read)
    tree, outages = with_outages(structure.tree)
    wider = ObservationStructure(tree, structure.reports, structure.sensors, structure.separable)
    return replace(wider.cluster([top, *(name for name, _ in outages)], read), tops=(top,), outages=outages)


def complete_model(cluster: Cluster, effort: Effort, budget: int, until_failure: bool) -> HiddenModel:
    """Return the hidden model of a cluster with one top, whose moves can do all that a round can. Raises LimitError."""
    at_failure = STOP if until_failure else GO_ON
    return HiddenModel(cluster, effort, budget, effort.stages, _complete_menu(cluster.tree), at_failure)


def _complete_menu(tree: FaultTree) -> list[list[Action]]:
    """Return the moves. One action after the other will do, unless a state in between can leave a trace.

    It can provoke a draw, or be reported by an immediate monitor that does not take the report back.
    """
    starts = [Action.start(name) for name in tree.commands]
    can_stick = any(gate.kind is Kind.SEEN and np.inf in gate.rates[1:] for gate in tree.gates)
    if not can_stick and not any(event.probability for event in tree.events):
        return [*default_switchings(tree), *([each] for each in starts)]
    settings = menu_of_all_settings(tree, MOST_LISTED_SETTINGS >> len(starts))
    together = [each for count in range(len(starts) + 1) for each in combinations(starts, count)]
    return [[*setting, *started] for setting in settings for started in together]


def menu_of_all_settings(tree: FaultTree, most: int = MOST_LISTED_SETTINGS) -> list[list[Action]]:
    """Return a move to each setting of the switches. Raises LimitError if there are too many."""
    if (menu := moves_to_all_settings(tree, most)) is None:
        raise LimitError(f"The switches have more than {most} settings, which is too many to list.")
    return menu


def with_timeouts(model: HiddenModel, until_failure: bool, sees_all: bool = False) -> HiddenProcess:
    """Return the process of the controllers that may act at any time. One that `sees_all` can answer every event."""
    ends, down = _losses(model, until_failure)
    size = len(model.observation) + 1
    waking = sparse.hstack([diagonal(~ends) @ model.waking, sparse.csr_array(ends[:, None] * 1.0)], format="csr")
    # Settled states that differ only in the note of a momentary failure wake to the same open state.
    settled, woken = waking[:, :-1].nonzero()
    woken, first = np.unique(woken, return_index=True)
    resting = matrix(np.ones(len(woken)), woken, settled[first], size, len(ends))
    unnoticed, noticed = (model.stages, model.events) if sees_all else (model.unnoticed, model.noticed)
    return HiddenProcess(
        np.arange(size) if sees_all else np.append(model.observation, len(model.observations)),
        [_padded(each, size, size) for each in model.moves],
        resting @ (unnoticed @ waking + _padded(noticed, len(ends), size)),
        resting.sum(axis=1),
        resting @ down,
        _padded(model.settling @ waking, size, size) + _padded(model.eventful_start, size, size),
    ).reachable_part()


def without_timeouts(model: HiddenModel, until_failure: bool) -> HiddenProcess:
    """Return the process of the controllers that act only when they read something. Raises LimitError.

    Where nothing would ever be read again, waiting ends at each event instead. That only helps a controller, and not
    before the first failure, which then never comes.
    """
    ends, down = _losses(model, until_failure)
    size, going = len(model.observation) + 1, diagonal(~ends)
    unnoticed = going @ model.unnoticed @ going
    leaving = sparse.hstack([model.noticed, sparse.csr_array((model.unnoticed @ ends)[:, None])], format="csr")
    silent = _closed_classes(unnoticed, leaving.sum(axis=1) + ends > 0)
    idle = diagonal(silent * (unnoticed.sum(axis=1) == 0) * max(model.unnoticed.max(), model.noticed.max(), 1e-30))
    leaving = leaving + _padded((diagonal(silent) @ unnoticed + idle) @ model.waking, len(ends), size)
    blocks = BlockGenerator(diagonal(~silent) @ unnoticed, leaving.sum(axis=1) + ends)
    if blocks.entries > _MOST_ENTRIES or blocks.products > _MOST_PRODUCTS:
        raise LimitError("Too many hidden states look alike.")
    time = _padded(model.settling @ going @ blocks.occupancy(), size, len(ends))
    at_once = sparse.hstack([model.eventful_start, sparse.csr_array((model.settling @ ends)[:, None])], format="csr")
    return HiddenProcess(
        np.append(model.observation, len(model.observations)),
        [_padded(each, size, size) for each in model.moves],
        time @ leaving + _padded(at_once, size, size),
        time.sum(axis=1),
        time @ down,
    ).reachable_part()


def _losses(model: HiddenModel, until_failure: bool) -> tuple[Mask, Vector]:
    """Return, per settled state, whether all ends there, and the share of time that it loses."""
    failed = model.failed(model.cluster.tops[0])
    missed = sum(weight * model.failed(name) for name, weight in model.cluster.outages)
    return (failed | model.momentary) & until_failure, np.maximum(failed, missed, dtype=np.float64)


def _closed_classes(rates: Matrix, leaves: Mask) -> Mask:
    """Return the mask of the strongly connected components that have no way out, and no state that `leaves`."""
    _, part = connected_components(rates, connection="strong")
    source, target = rates.nonzero()
    return ~np.isin(part, np.append(part[leaves], part[source[part[source] != part[target]]]))


def _padded(entries: Matrix, rows: int, columns: int) -> Matrix:
    found = sparse.coo_array(entries)
    return matrix(found.data, found.row, found.col, rows, columns)
