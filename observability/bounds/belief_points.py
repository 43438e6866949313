"""A finite set of beliefs, the *points*, and the relaxation in which a controller is always at one of them.

Whenever a choice leads to a belief that is no point, that belief is written as a mixture of points, and an oracle draws
one of these and tells the controller. The belief is then exactly that point. More information never hurts, so the
optimum of this finite problem is an upper bound. With the single states as the only points it is the fast informed
bound (Hauskrecht 2000), or close to it. The points are added as in GapMin (Poupart, Kim and Kim 2011).

While a controller with timeouts waits and hears nothing, its belief b drifts by d = b G. The oracle replaces that by
jumps to other points p_j at rates q_j with  d = Σ q_j p_j - rate × b.  Between those the belief stands still, so acting
at other times gains nothing, and the bound covers timeouts of any length.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nddft.arrays import Vector
from nddft.markov.automaton import DECISION, DRAW, TIMED
from nddft.markov.blocks import Matrix, diagonal, matrix
from observability.bounds.interpolation import Indices, lowest_mixtures
from observability.bounds.relaxation import Relaxation, from_edges
from observability.hidden_process import HiddenProcess

_FASTEST_JUMPS = 64  # times the highest rate of a point's states
_NEGLIGIBLE = 1e-18  # a new point leaves out states that are so much less likely than its likeliest
_PREFERENCE = 1e-8  # relative to the values


class _Choices(NamedTuple):
    point: Indices
    duration: Vector  # times the point's total weight; 0 for a move
    downtime: Vector


class _Edges(NamedTuple):
    choice: Indices
    point: Indices
    weight: Vector  # of the point as it is stored


class BeliefPoints:
    """The points of a process with their choices. A point's greatest weight is 1, and the single states come first."""

    def __init__(self, process: HiddenProcess) -> None:
        self.process, self.work = process, 0
        self.observation = probed_observations(process)
        self._moves = [*process.moves, *([] if process.settling is None else [process.settling])]
        self._is_drawn = sum((np.diff(each.indptr) > 1 for each in self._moves), np.zeros(process.size)) > 0
        self._generator = None
        if process.settling is not None:
            rates = sparse.coo_array(process.waiting)
            self._exits = np.bincount(rates.row, rates.data * (rates.row != rates.col), process.size)
            alike = (self.observation[rates.row] == self.observation[rates.col]) & (rates.row != rates.col)
            self._generator = matrix(rates.data * alike, rates.row, rates.col, process.size) - diagonal(self._exits)
        self._salt = np.random.default_rng(0).integers(2**63, size=process.size).astype(np.uint64) * np.uint64(2) + 1
        self.points: Matrix = sparse.csr_array((0, process.size))
        self._keys = np.zeros(0, np.uint64)
        nothing = np.zeros(0, np.int64)
        self._choices, self._edges = _Choices(nothing, np.zeros(0), np.zeros(0)), _Edges(nothing, nothing, np.zeros(0))
        # What is left to interpolate. The imaginary part of a drift is its point.
        self._targets: Matrix = sparse.csr_array((0, process.size), dtype=np.complex128)
        self._target_choice, self._target_keys, self._is_drift = nothing, self._keys, np.zeros(0, np.bool_)
        self._append(diagonal(np.ones(process.size)))

    @property
    def size(self) -> int:
        """The number of points."""
        return self.points.shape[0]

    def add(self, beliefs: Matrix) -> int:
        """Make points of some beliefs and of all that moves without a draw lead to, and return how many are new.

        Otherwise a controller could move to and fro, and hear from the oracle each time.
        """
        before, found, known = self.size, [], self._keys
        beliefs = _scaled(beliefs)
        beliefs.data[beliefs.data < _NEGLIGIBLE] = 0.0
        beliefs.eliminate_zeros()
        for _ in range(len(self._moves) + 1):
            keys, first = np.unique(self._keys_of(beliefs), return_index=True)
            is_new = ~np.isin(keys, known)
            found.append(beliefs := beliefs[first[is_new]])
            known, beliefs = np.append(known, keys[is_new]), beliefs[beliefs @ self._is_drawn == 0]
            if not beliefs.shape[0] or not self._moves:
                break
            beliefs = _scaled(self._split(sparse.vstack([beliefs @ each for each in self._moves], format="csr"))[0])
        self._append(sparse.vstack(found, format="csr"))
        return self.size - before

    def _append(self, points: Matrix) -> None:
        """Add points with their choices, and lead each target that is a point by now straight to it."""
        process, numbers, count = self.process, self.size + np.arange(points.shape[0]), len(self._choices.point)
        self.points = sparse.vstack([self.points, points], format="csr")
        self._keys = np.append(self._keys, self._keys_of(points))
        waits = np.flatnonzero(points @ (process.waiting.sum(axis=1) + process.duration == 0) == 0)
        moved = sparse.vstack([points[:0], *(points @ each for each in self._moves)], format="csr")
        possible, waiting = np.flatnonzero(np.diff(moved.indptr)), points[waits]
        self._choices = _Choices(
            np.concatenate([self._choices.point, numbers[waits], np.tile(numbers, len(self._moves))[possible]]),
            np.concatenate([self._choices.duration, waiting @ process.duration, np.zeros(len(possible))]),
            np.concatenate([self._choices.downtime, waiting @ process.downtime, np.zeros(len(possible))]),
        )
        targets, choice = self._split(sparse.vstack([waiting @ process.waiting, moved[possible]], format="csr"))
        if self._generator is not None:
            own = np.pad(self._observations_of(waiting), (0, len(possible)), constant_values=-1)
            apart = np.flatnonzero(self._observations_of(targets) != own[choice])
            drifts = sparse.csr_array(waiting @ self._generator + 1j * waiting)
            moving = np.flatnonzero(np.diff(drifts.indptr) > 1)
            targets, choice = targets[apart], choice[apart]
            self._keep_targets(drifts[moving], count + moving, np.zeros(len(moving), np.uint64), True)
        self._keep_targets(targets, count + choice, self._keys_of(targets), False)
        order = np.argsort(self._keys)
        point = order[np.searchsorted(self._keys[order], self._target_keys) % self.size]
        met = (self._keys[point] == self._target_keys) & ~self._is_drift
        self._edges = _Edges(
            np.append(self._edges.choice, self._target_choice[met]),
            np.append(self._edges.point, point[met]),
            np.append(self._edges.weight, _greatest(self._targets.real)[met]),
        )
        self._targets, self._target_choice = self._targets[np.flatnonzero(~met)], self._target_choice[~met]
        self._target_keys, self._is_drift = self._target_keys[~met], self._is_drift[~met]

    def _keep_targets(self, targets: Matrix, choice: Indices, keys: NDArray[np.uint64], are_drifts: bool) -> None:
        self._targets = sparse.vstack([self._targets, targets], format="csr")
        self._target_choice = np.append(self._target_choice, choice)
        self._target_keys = np.append(self._target_keys, keys)
        self._is_drift = np.append(self._is_drift, np.full(len(keys), are_drifts))

    def _split(self, beliefs: Matrix) -> tuple[Matrix, Indices]:
        """Return the part of each belief for each observation, and the row that each comes from."""
        row = np.repeat(np.arange(beliefs.shape[0]), np.diff(beliefs.indptr))
        parts, part = np.unique(row * self.process.size + self.observation[beliefs.indices], return_inverse=True)
        return matrix(beliefs.data, part, beliefs.indices, len(parts), self.process.size), parts // self.process.size

    def _observations_of(self, beliefs: Matrix) -> Indices:
        return self.observation[beliefs.indices[beliefs.indptr[:-1]]]

    def _keys_of(self, beliefs: Matrix) -> NDArray[np.uint64]:
        """Return a hash of each belief, which ignores its scale and all but twelve digits of each weight."""
        digits = (_scaled(beliefs).data.view(np.uint64) + np.uint64(2048)) >> np.uint64(12)
        mixed = digits * self._salt[beliefs.indices]
        mixed = (mixed ^ (mixed >> np.uint64(29))) * self._salt[beliefs.indices]
        return np.add.reduceat(mixed ^ (mixed >> np.uint64(32)), beliefs.indptr[:-1]) if len(mixed) else mixed

    def extend(self, values: Vector) -> Vector:
        """Return the values of the first points, followed by those of the best mixtures for the others."""
        mass, new = self.points.sum(axis=1), self.points[len(values) :]
        mixtures, _ = self._interpolate(new, np.full(new.shape[0], -1), values)
        return np.append(values, mixtures @ (mass[: len(values)] * values) / mass[len(values) :])

    def relax(self, values: Vector) -> PointRelaxation:
        """Return the relaxation with the mixtures that are lowest under these values of the points."""
        mass, states = self.points.sum(axis=1), self.process.size
        own = np.where(self._is_drift, self._choices.point[self._target_choice], -1)
        mixtures, leaving = self._interpolate(self._targets, own, values)
        weights, choices = sparse.coo_array(mixtures), self._choices
        choice = np.append(self._edges.choice, self._target_choice[weights.row])
        point = np.append(self._edges.point, weights.col)
        weight = np.append(self._edges.weight, weights.data) * mass[point]
        is_timed, count = choices.duration > 0, len(choices.point)
        divisor = np.where(is_timed, choices.duration, np.bincount(choice, weight, count))
        has_node = is_timed | (np.bincount(choice, minlength=count) > 1)
        node, is_lost = self.size + np.cumsum(has_node) - 1, np.arange(self.size) == states - 1
        automaton = from_edges(
            np.append(np.where(is_lost, TIMED, DECISION), np.where(is_timed, TIMED, DRAW)[has_node]),
            np.pad(is_lost, (0, has_node.sum())),
            np.append(choices.point[has_node], np.where(has_node, node, choices.point)[choice]),
            np.append(node[has_node], point),
            np.append(np.ones(has_node.sum()), weight / divisor[choice]),
        )
        downtime = np.pad((choices.downtime / divisor)[has_node], (self.size, 0))
        relaxation = Relaxation.of(automaton, downtime, np.append(np.arange(self.size), choices.point[has_node]))
        spread = self._spreads(mixtures, mass) / divisor[self._target_choice]
        return PointRelaxation(relaxation, node[self._target_choice], spread * has_node[self._target_choice], leaving)

    def _interpolate(self, rows: Matrix, own: Indices, values: Vector) -> tuple[Matrix, Vector]:
        """Return the weights of the points in each target, and the rate at which each drift leaves its `own` point.

        Only the points with `values` are used. Among equally low mixtures, that which tells least is preferred: its
        points are then visited, and may turn out to be lower.
        """
        known = self.points[: len(values)]
        mass = known.sum(axis=1)
        gain = known @ values[: self.process.size] - mass * values
        gain += _PREFERENCE * np.abs(values).mean() * (mass - known.power(2).sum(axis=1) / mass)
        rate = np.zeros(rows.shape[0])
        if (own >= 0).any():
            rate = _FASTEST_JUMPS * np.maximum.reduceat(self._exits[rows.indices], rows.indptr[:-1]) * (own >= 0)
        weights, leaving, work = lowest_mixtures(known, gain, self.observation, rows, (own, rate))
        self.work += work
        return weights, leaving

    def _spreads(self, mixtures: Matrix, mass: Vector) -> Vector:
        """Return how much the oracle tells about each target: Σ weight × the squared distance of a point from it.

        For a drift, the distances are those from its own point.
        """
        rows, is_drift = self._targets, self._is_drift
        centre = diagonal(is_drift) @ rows.imag + diagonal(~is_drift) @ rows.real
        centre = diagonal(1 / centre.sum(axis=1)) @ centre
        far = mixtures @ (self.points.power(2).sum(axis=1) / mass)
        along = (mixtures @ self.points).multiply(centre).sum(axis=1)
        return far - 2 * along + (mixtures @ mass) * centre.power(2).sum(axis=1)

    def next_beliefs(self, targets: Indices, leaving: Vector) -> Matrix:
        """Return the beliefs that would make the oracle tell less about some targets.

        For a drift that is a step along it, at most half as long as its present jumps. It is shorter where the drift
        soon dies down, as when a fast state fills up.
        """
        rows, is_drift = self._targets[targets], self._is_drift[targets]
        if self._generator is None or not is_drift.any():
            return sparse.csr_array(rows.real)
        point, drift = (each[np.flatnonzero(is_drift)] for each in (rows.imag, rows.real))
        decay = diagonal(drift.sum(axis=1) / point.sum(axis=1))
        turn = drift - decay @ point
        change = turn @ self._generator - decay @ turn
        dying, size = -turn.multiply(change).sum(axis=1), change.power(2).sum(axis=1)
        rate = np.maximum(2 * leaving[targets][is_drift], np.divide(size, dying, out=0 * size, where=dying > 0))
        steps = (diagonal(rate) @ point + drift).maximum(0)
        return sparse.vstack([rows.real[np.flatnonzero(~is_drift)], steps[steps.sum(axis=1) > 0]], format="csr")


class PointRelaxation(NamedTuple):
    """A relaxation whose first nodes are the points, and for each target what the oracle tells."""

    relaxation: Relaxation
    node: Indices  # of the target's choice
    spread: Vector  # for each unit of time there, or each visit
    leaving: Vector


def probed_observations(process: HiddenProcess) -> Indices:
    """Return observations that also tell all that trying moves could reveal.

    A controller can try every setting in no time, so as a rule this costs the bound nothing. Any finer partition is
    sound, which lets sums of random numbers stand for the observations that follow.
    """
    number, random = process.observation, np.random.default_rng(0)
    while True:
        count = int(number.max()) + 1
        signature = sum((move @ random.random(count)[number] for move in process.moves), np.zeros(process.size))
        number = np.unique(number + 1j * signature.round(12), return_inverse=True)[1]
        if number.max() + 1 == count:
            return number


def _greatest(rows: Matrix) -> Vector:
    return np.maximum.reduceat(rows.data, rows.indptr[:-1]) if rows.nnz else np.zeros(0)


def _scaled(rows: Matrix) -> Matrix:
    """Return the rows, none of which may be empty, each divided by its greatest entry."""
    data = rows.data / np.repeat(_greatest(rows), np.diff(rows.indptr))
    return sparse.csr_array((data, rows.indices.copy(), rows.indptr.copy()), shape=rows.shape)
