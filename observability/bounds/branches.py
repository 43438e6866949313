"""The independent branches of a top OR, and the bound that follows from a relaxation of each.

Those relaxations run side by side. So with R_i(t) the best reliability of each,

    R(t) ≤ R_1(t) R_2(t) ...,      MTTF ≤ the integral of that,

and the unavailability is at least that of each branch. The reports of the others are moments to act, so a branch's
relaxation must allow timeouts.

A sensor on an OR above several branches is replaced, in each branch, by an immediate one on that branch's share of the
OR. A controller that reads those for all branches knows the status of the OR at all times.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Vector
from nddft.errors import TooLarge
from nddft.influence import extract_subtree, influences_with_rivals
from nddft.limits import attempt
from nddft.lowering.sensors import fresh_name
from nddft.measures import SERVICE
from nddft.model import Gate, Kind
from nddft.relations import closure, reverse
from observability.bounds.relaxation import Relaxation
from observability.clusters import Cluster, ObservationStructure
from recovery_automata.objectives import Objective
from synthesis.budgets import Time
from synthesis.evaluation.curves import FailureCurve, quadrature
from synthesis.scores import Score

_ACCURACY = 1e-7


def bound_by_branches(
    structure: ObservationStructure,
    objective: Objective,
    relax: Callable[[Cluster, float], Relaxation | None],
    needs_all: bool = False,
) -> Score | None:
    """Return the bound, or None for a single branch and for service, whose outages a strategy can make overlap.

    `relax` gets one branch of each kind, with its share of the work. A branch that is too large is taken never to fail,
    unless the caller `needs_all`: then TooLarge is raised.
    """
    branches = [] if objective.measure == SERVICE else independent_branches(structure, objective.until_failure)
    kinds, counts = {each.form[0]: each for each in branches}, Counter(each.form[0] for each in branches)
    found = []
    for done, (key, branch) in enumerate(kinds.items() if len(branches) > 1 else ()):
        if relaxation := attempt(partial(relax, branch, 1 / len(kinds)), Time.RELAXING_BRANCHES / (len(kinds) - done)):
            found.append((relaxation, counts[key]))
        elif needs_all:
            raise TooLarge("A branch is too large to bound.")
    if not found:
        return None
    if objective.until_failure and not objective.timed:
        series = _Series([(each.best_curve(), count) for each, count in found])
        return None if series.long_run[1] > 0 else Score.of_mttf(quadrature(series, _ACCURACY).mttf * (1 + _ACCURACY))
    losses = [(each.optimum(objective).number, count) for each, count in found]
    if not objective.timed:
        return Score.of_loss(max(loss for loss, _ in losses))
    return Score.of_loss(-math.expm1(sum(count * math.log1p(-min(loss, 1 - 1e-16)) for loss, count in losses)))


def independent_branches(structure: ObservationStructure, until_failure: bool) -> list[Cluster]:
    """Return a cluster for each branch. There are none if the top is no OR that only passes failures on.

    `until_failure`, a slow sensor on such an OR is dropped: it could only report after the top has failed.
    """
    tree, links = structure.tree, influences_with_rivals(structure.tree)
    readers = reverse(links)
    watching = {
        name: gate
        for name in structure.sensors.values()
        if isinstance(gate := tree.nodes[name], Gate) and len(gate.children) == 1 and not readers[name]
    }
    ors = {gate.name for gate in tree.gates if gate.kind is Kind.OR and gate.role is None}
    ors &= closure([tree.top], lambda name: tree.children(name) if name in ors else ())
    while bound := {name for name in ors if any(each not in ors and each not in watching for each in readers[name])}:
        ors -= bound
    if tree.top not in ors:
        return []
    above = {name: gate for name, gate in watching.items() if gate.children[0] in ors}
    watched = [gate.children[0] for gate in above.values() if gate.rates[0] == math.inf or not until_failure]
    roots = {name: closure([name], lambda each: tree.children(each) if each in ors else ()) - ors for name in ors}
    apart, left, found = ors | above.keys(), set(roots[tree.top]), []
    for root in (name for name in tree.nodes if name in left):
        names = closure([root], lambda name: {*links[name], *readers[name]} - apart)
        left -= names
        shares = [tuple(each for each in tree.nodes if each in roots[name] & names) for name in (tree.top, *watched)]
        found.append(_branch(structure, names, shares))
    return found


def _branch(structure: ObservationStructure, names: set[str], shares: list[tuple[str, ...]]) -> Cluster:
    """Return the cluster of some nodes. Its top is the OR of the first share, and the ORs of the others are watched."""
    tree, added = structure.tree, list[Gate]()

    def add(kind: Kind, children: tuple[str, ...]) -> str:
        name = fresh_name(f"branch {len(added)}", tree.nodes)
        added.append(Gate(name, kind, children, rates=(math.inf,) * (kind is Kind.SEEN)))
        return name

    def new_sensors() -> Iterator[str]:
        for share in filter(None, dict.fromkeys(shares[1:])):
            yield add(Kind.SEEN, (top if share == shares[0] else add(Kind.OR, share),))

    top = add(Kind.OR, shares[0])
    sensors = {name: name for name in structure.informative_sensors.values() if name in names}
    sensors |= {name: name for name in new_sensors()}
    unit = add(Kind.OR, (top, *sensors))
    return Cluster(extract_subtree(tree, unit, names, added), (top,), sensors)


@dataclass(frozen=True)
class _Series:
    """The curve of a system that works while all of its parts do. Each curve comes with the number of its parts."""

    curves: list[tuple[FailureCurve, int]]

    def at(self, times: Vector) -> NDArray[np.float64]:
        up = np.prod([curve.at(times)[:, 1] ** count for curve, count in self.curves], axis=0)
        return np.stack([1 - up, up], axis=1)

    @property
    def long_run(self) -> Vector:
        up = math.prod(curve.long_run[1] ** count for curve, count in self.curves)
        return np.array([1 - up, up])

    @property
    def max_rate(self) -> float:
        return sum(count * curve.max_rate for curve, count in self.curves)

    @property
    def settling_time(self) -> float:
        return max(curve.settling_time for curve, _ in self.curves)
