"""The time scales of a tree, and the rewards that stand for an objective in the POMDP of one cluster."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from nddft.lowering.sensors import lower_monitors, reports
from nddft.measures import SERVICE
from nddft.model import FaultTree
from observability.hidden import HiddenModel
from observability.pomdp import Reward
from recovery_automata.objectives import Objective

_MOST_TIMEOUTS = 10


@dataclass(frozen=True)
class TimeScales:
    """The times over which things happen in a tree."""

    lifetime: float  # about its MTTF, and finite
    slowest: float  # the mean time of its slowest event
    min_timeout: float  # while nothing is seen as failed
    min_in_alarm: float  # and while something is

    @staticmethod
    def of(tree: FaultTree, lifetime: float, min_timeout: float | None) -> TimeScales:
        """Return the time scales of a tree, given an estimate of its MTTF.

        While all seems well, the default for the shortest timeout is a tenth of the lifetime or of the likeliest
        failure's mean time, whichever is less. During an alarm it is a tenth of the shortest of the `passing_times`, if
        that is less. Both are rounded down to 1, 2 or 5 times a power of ten, the second in seconds and to at least one
        where the unit of time is known.
        """
        failing = [event.rate for event in tree.events if event.rate] or [1.0]
        rates = failing + [event.repair for event in tree.events if event.repair]
        slowest = max([1 / min(rates), *(gate.delay for gate in tree.gates if gate.delay < math.inf)])
        lifetime = lifetime if 0 < lifetime < math.inf else slowest
        idle, second = _rounded_down(min(lifetime, 1 / max(failing)) / 10), 1 / 3600 if tree.time_unit == "h" else 0.0
        tenth = min(passing_times(lower_monitors(tree, reports(tree)).tree), default=math.inf) / 10
        if tenth < idle:
            tenth = second * _rounded_down(max(tenth / second, 1.0)) if second else _rounded_down(tenth)
        return TimeScales(lifetime, slowest, min_timeout or idle, min_timeout or min(tenth, idle))

    @property
    def timeouts(self) -> list[float]:
        """The timeouts to try: whole multiples of the shortest, the longest first."""
        if self.min_timeout == math.inf:
            return []
        longest = max(2 * min(self.lifetime, self.slowest) / self.min_timeout, 1.0)
        multiples = {int(float(f"{each:.2g}") + 0.5) for each in np.geomspace(1, longest, _MOST_TIMEOUTS)}
        return [float(f"{each * self.min_timeout:.13g}") for each in sorted(multiples, reverse=True)]


def passing_times(tree: FaultTree) -> list[float]:
    """Return the mean times of the repairs, operations, slow reports and graces of a tree with sensors."""
    rates = [
        rate for event in tree.events for rate in (event.repair, *(each.rate for each in event.conditional_repairs))
    ]
    rates += [rate for gate in tree.gates for rate in gate.rates]
    return [
        each
        for each in (*(1 / rate for rate in rates if rate), *(gate.delay for gate in tree.gates))
        if 0 < each < math.inf
    ]


def _rounded_down(time: float) -> float:
    power = math.floor(math.log10(time * (1 + 1e-9)))
    return max(
        float(f"{digit}e{power}") for digit in (1, 2, 5) if digit == 1 or digit * 10.0**power <= time * (1 + 1e-9)
    )


def rewards_for(objective: Objective, model: HiddenModel, scales: TimeScales, alone: bool, fatal: bool) -> list[Reward]:
    """Return the rewards in their order of priority: the objective, then up-time, then few actions.

    A cluster that is not `alone` is discounted at the rate at which the tree fails. If its failure is not `fatal`, the
    time that it is up stands in for its share of the lifetime. A mission time T is replaced by a discount rate of 2 /
    T, so that the best choices do not depend on the time.
    """
    cluster = model.cluster
    down = np.mean([model.failed(top) for top in cluster.tops], axis=0)
    fastest = float((model.unnoticed.sum(axis=1) + model.noticed.sum(axis=1)).max())
    least = max(1e-7 / max(scales.lifetime, scales.slowest), 1e-13 * fastest)  # for the long run
    long_run = Reward(-down, max(1e-6 / scales.slowest, 1e-13 * fastest), worthwhile=2e-8)
    out = np.maximum(down, sum(weight * model.failed(name) for name, weight in cluster.outages))
    unmet = out + sum(model.failed(name) * 1.0 for name in cluster.required)  # these count after a loss too
    uptime = (
        replace(long_run, reward=-unmet, worthwhile=1e-4)
        if cluster.tree.repairable
        else Reward(1 + len(cluster.required) - unmet, least, worthwhile=1e-4)
    )
    few_actions = Reward(0 * down, 1 / scales.lifetime, per_move=-1.0, worthwhile=0.02)
    if objective.node is not None:
        seen = model.failed(cluster.sensors[objective.node])
        if not objective.until_failure:
            return [replace(long_run, reward=down * seen), uptime, few_actions]
        until_seen, until_failed = Reward(0 * down - 1, least, seen), Reward(0 * down + 1, least, down > 0, adds=True)
        return [until_seen, until_failed, uptime, few_actions]
    if not objective.until_failure:
        return [long_run, *([] if cluster.tree.repairable else [uptime]), few_actions]
    discount = (least if alone else 1 / scales.lifetime) + (
        2 / objective.mission_time if objective.mission_time else 0.0
    )
    lost = (down > 0) | model.momentary
    if objective.measure == SERVICE:
        return [Reward(-out, discount, lost, -1 / discount), uptime, few_actions]
    if not fatal:
        return [Reward(-down, discount) if objective.mission_time else Reward(1 - down, discount), uptime, few_actions]
    survival = (
        Reward(0 * down, discount, lost, -1.0) if objective.mission_time else Reward(1 + 0 * down, discount, lost)
    )
    return [survival, uptime, few_actions]


def discounted_warm_start(rewards: list[Reward], tree: FaultTree, scales: TimeScales) -> list[Reward] | None:
    """Return the rewards discounted over a few lifetimes, as a start for the search.

    Return None unless the tree has repair and the rewards look much further ahead. In the long run a detour that is
    made once counts for nothing, so without this start the search would never begin a cycle of several nodes.
    """
    first, discount = rewards[0], 0.2 / min(scales.lifetime, scales.slowest)
    if (
        rewards[1].adds
        or not tree.repairable
        or first.discount + (first.ends is not None) / scales.lifetime > discount / 2
    ):
        return None
    return [replace(first, discount=discount, worthwhile=1e-4), *rewards[1:]]
