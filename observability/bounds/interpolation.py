"""The kernel that writes a belief as a mixture of given points, so that its value is as low as can be.

A point p_j has the *gain* g_j: how far its value lies below that of its states when each is known. For a target t,

    maximise Σ w_j g_j   subject to   Σ w_j p_j ≤ t,  w ≥ 0,

and the rest of t goes to its single states. The simplex method solves this; its first step is the sawtooth bound. Any
feasible w is sound, so the solution need not be accurate. It is made feasible afterwards.

The *drift* d of a point p is split in the same way, with t = d + rate × p for a high rate. The weights of the other
points are then the rates of jumps to them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Vector
from nddft.jit import borrow, routine, subroutine
from nddft.limits import checkpoint
from nddft.markov.blocks import Matrix, matrix

Indices = NDArray[np.int64]

_PIVOT = 1e-11  # smaller entries of the tableau count as zero
_ROUNDING = 1e-13
_CHUNK = 256  # targets between checkpoints


class Mixtures(NamedTuple):
    """The weights of the points in each target, and the rate at which each drift takes weight from its own point."""

    weights: Matrix
    leaving: Vector
    work: int


def lowest_mixtures(
    points: Matrix, gain: Vector, observation: Indices, targets: Matrix, drifts: tuple[Indices, Vector] | None = None
) -> Mixtures:
    """Return the mixture with the most gain for each target. The first points are the single states, in their order.

    Each point and each target lies within one `observation`. `drifts` has, per target, the point that drifts or -1, and
    the highest rate of its jumps. That point's weights are the target's imaginary part.
    """
    useful, count = np.flatnonzero(gain > 0), targets.shape[0]
    of_point, of_target = (observation[each.indices[each.indptr[:-1]]] for each in (points, targets))
    useful = useful[np.argsort(of_point[useful], kind="stable")]
    first = np.searchsorted(of_point[useful], np.arange(observation.max() + 2))
    given = _Points(*_arrays(points), points.data, gain, useful, first)
    own, rate = drifts or (np.full(count, -1), np.zeros(count))
    wanted = _Targets(*_arrays(targets), targets.data.real.copy(), targets.data.imag.copy(), own, rate, of_target)
    rows, columns = int(np.diff(targets.indptr).max(initial=0)), int(np.diff(first).max())
    room = _Room(
        np.full(len(observation), -1),
        np.empty((rows + 1, columns + rows + 1)),
        np.empty(columns, np.int64),
        np.empty(columns),
        np.empty(rows + 1, np.int64),
        np.empty(rows),
        np.zeros(1, np.int64),
    )
    found = _Found(np.empty(2 * targets.nnz, np.int64), np.empty(2 * targets.nnz), np.empty(count))
    for start in range(0, count, _CHUNK):
        checkpoint()
        _interpolate(given, wanted, np.arange(start, min(start + _CHUNK, count)), room, found)
    row = np.repeat(np.arange(count), 2 * np.diff(targets.indptr))
    return Mixtures(matrix(found.weight, row, found.point, count, points.shape[0]), found.leaving, int(room.work[0]))


def _arrays(rows: Matrix) -> tuple[Indices, Indices]:
    return rows.indptr.astype(np.int64), rows.indices.astype(np.int64)


class _Points(NamedTuple):
    """Beliefs as compressed rows. The first are the single states, in their order."""

    start: Indices
    state: Indices
    weight: Vector
    gain: Vector
    useful: Indices  # those with a gain, sorted by observation
    first_useful: Indices  # per observation


class _Targets(NamedTuple):
    """Beliefs and drifts as compressed rows."""

    start: Indices
    state: Indices
    flux: Vector
    own: Vector  # for a drift, the weights of the point that drifts
    point: Indices  # that point, or -1
    rate: Vector
    observation: Indices


class _Found(NamedTuple):
    """The result, with two places for each state of each target: for a point, and for that state by itself."""

    point: Indices
    weight: Vector
    leaving: Vector  # per drift, the rate at which it takes weight from its own point


class _Room(NamedTuple):
    """Working memory."""

    row: Indices  # per state, its row in the tableau or -1
    tableau: NDArray[np.float64]  # a column for each candidate and each slack, and one for the right side
    candidate: Indices
    scale: Vector  # per column
    basis: Indices
    used: Vector
    work: Indices  # one number: the entries that have been visited


@subroutine
def _fill_tableau(points: _Points, targets: _Targets, target: int, room: _Room) -> int:
    """Write the points within the target's states as columns whose greatest entry is 1, and return their number."""
    first, tableau, count = targets.start[target], room.tableau, 0
    rows, observation = targets.start[target + 1] - first, targets.observation[target]
    for row in range(rows):
        room.used[row] = 1 / (targets.flux[first + row] + targets.rate[target] * targets.own[first + row])
    for place in range(points.first_useful[observation], points.first_useful[observation + 1]):
        point, most = points.useful[place], 0.0
        for entry in range(points.start[point], points.start[point + 1]):
            row = room.row[points.state[entry]]
            room.work[0] += 4
            if row < 0:
                most = 0.0
                break
            most = max(most, points.weight[entry] * room.used[row])
        if most > 0:
            for row in range(rows):
                tableau[row, count] = 0.0
            for entry in range(points.start[point], points.start[point + 1]):
                row = room.row[points.state[entry]]
                tableau[row, count] = points.weight[entry] * room.used[row] / most
            tableau[rows, count] = points.gain[point] / most
            room.candidate[count], room.scale[count] = point, most
            count += 1
    return count


@subroutine
def _simplex(room: _Room, rows: int, count: int) -> None:
    """Solve the packing problem of so many columns, from the basis of the slacks."""
    tableau, right, least = room.tableau, count + rows, 0.0
    for row in range(rows + 1):
        for column in range(count, right):
            tableau[row, column] = 1.0 if column - count == row else 0.0
        tableau[row, right], room.basis[row] = 1.0, count + row
    for _ in range(3 * rows + 10):
        entering, leaving, ratio = 0, -1, np.inf
        for column in range(right):
            if tableau[rows, column] > tableau[rows, entering]:
                entering = column
        if tableau[rows, entering] <= least:
            return
        least = max(least, _ROUNDING * tableau[rows, entering])
        for row in range(rows):
            if tableau[row, entering] > _PIVOT and max(tableau[row, right], 0.0) < ratio * tableau[row, entering]:
                leaving, ratio = row, max(tableau[row, right], 0.0) / tableau[row, entering]
        if leaving < 0:
            return
        pivot, room.basis[leaving] = 1 / tableau[leaving, entering], entering
        for column in range(right + 1):
            tableau[leaving, column] *= pivot
        for row in range(rows + 1):
            factor = tableau[row, entering]
            if row != leaving and factor != 0:
                for column in range(right + 1):
                    tableau[row, column] -= factor * tableau[leaving, column]
                room.work[0] += right


@subroutine
def _write_mixture(points: _Points, targets: _Targets, target: int, room: _Room, count: int, found: _Found) -> None:
    """Write the weights of the basis, cut back to fit the target, and give the rest to its single states."""
    first, rows = targets.start[target], targets.start[target + 1] - targets.start[target]
    for row in range(rows):
        room.used[row] = 0.0
    for row in range(rows):
        column, place = room.basis[row] if count else 0, 2 * (first + row)
        found.point[place], found.weight[place] = 0, 0.0
        if column < count and room.candidate[column] != targets.point[target]:
            point, weight = room.candidate[column], max(room.tableau[row, count + rows], 0.0) / room.scale[column]
            found.point[place], found.weight[place] = point, weight
            for entry in range(points.start[point], points.start[point + 1]):
                room.used[room.row[points.state[entry]]] += weight * points.weight[entry]
    share, leaving = 1.0, 0.0
    for row in range(rows):
        if targets.own[first + row] == 0 and share * room.used[row] > targets.flux[first + row]:
            share = targets.flux[first + row] / room.used[row]
    for row in range(rows):
        if targets.own[first + row] > 0:
            leaving = max(leaving, (share * room.used[row] - targets.flux[first + row]) / targets.own[first + row])
    for row in range(rows):
        entry = first + row
        rest = targets.flux[entry] + leaving * targets.own[entry] - share * room.used[row]
        is_rounding = rest <= _ROUNDING * (abs(targets.flux[entry]) + room.used[row])
        found.weight[2 * entry] *= share
        found.point[2 * entry + 1], found.weight[2 * entry + 1] = targets.state[entry], 0.0 if is_rounding else rest
    found.leaving[target] = leaving


@routine
def _interpolate(given: _Points, wanted: _Targets, chosen: Indices, memory: _Room, result: _Found) -> None:
    """Write the best mixture of each of the `chosen` targets."""
    points, targets, room, found = borrow(given), borrow(wanted), borrow(memory), borrow(result)
    for target in chosen:
        first, rows = targets.start[target], targets.start[target + 1] - targets.start[target]
        for row in range(rows):
            room.row[targets.state[first + row]] = row
        count = _fill_tableau(points, targets, target, room)
        if count:
            _simplex(room, rows, count)
        _write_mixture(points, targets, target, room, count, found)
        for row in range(rows):
            room.row[targets.state[first + row]] = -1
