"""The mean service of a design, from the service of its subsystems in each step of the lifetime.

A service block is up in a design while the mission is not lost and no subsystem has it out. Subsystems are
independent, so at each time that probability is a product. Within a step, the product of the means stands in for the
mean of the product. The same sum over steps of twice the length tells the error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Final, NamedTuple

import numpy as np

from nddft.measures import SERVICE, Estimate
from nddft.model import FaultTree

if TYPE_CHECKING:
    from recovery_automata.network import Network
    from synthesis.budgets import Effort

_STEPS = 16
_STATUSES: Final = ("exact", "bounded", "approximate", "estimated")


class BlockService(NamedTuple):
    """What a subsystem misses of one service block. The block's weight is a share of the whole."""

    weight: float
    losses: tuple[float, ...]  # 1 minus the mean service, in each step
    error: float  # of their mean
    status: str


def block_services(
    tree: FaultTree, network: Network | None, lifetime: float, effort: Effort
) -> tuple[BlockService, ...]:
    """Return the service of a subsystem for each of its blocks, or nothing if one is not known."""
    from synthesis.evaluation.evaluator import Evaluator

    blocks, times, found = tree.service or ((tree.top, 1.0),), np.linspace(0, lifetime, _STEPS + 1)[1:], []
    for name, weight in blocks:
        alone = replace(tree, service=((name, 1.0),)) if tree.service else tree
        means = Evaluator(alone, effort).evaluate(network, [SERVICE], times.tolist()).service
        if not means or any(each.value is None for each in means):
            return ()
        losses = np.diff([0, *(step * (each.value or 0.0) for step, each in enumerate(means, 1))])
        last, share = means[-1], weight / sum(each for _, each in blocks)
        error = max(last.high - (last.value or 0.0), (last.value or 0.0) - last.low)
        found.append(BlockService(share, tuple(losses.clip(0, 1).tolist()), error, last.status))
    return tuple(found)


def service_loss(subsystems: Sequence[Sequence[BlockService]]) -> Estimate | None:
    """Return 1 minus the mean service of subsystems in series, or None if that of one is not known."""
    if not (subsystems and all(subsystems)):
        return None
    weights = np.array([each.weight for each in subsystems[0]])
    losses = np.array([[each.losses for each in blocks] for blocks in subsystems])

    def joined(steps: int) -> float:
        means = losses.reshape(*losses.shape[:2], steps, -1).mean(axis=3)
        with np.errstate(divide="ignore"):
            return abs(float(weights @ np.expm1(np.sort(np.log1p(-means), axis=0).sum(axis=0)).mean(axis=1)))

    value, every = joined(_STEPS), [each for blocks in subsystems for each in blocks]
    statuses = {each.status for each in every} | ({"approximate"} if len(subsystems) > 1 else set())
    error = sum(each.weight * each.error for each in every if each.status != "exact")
    error += abs(value - joined(_STEPS // 2)) * (len(subsystems) > 1)
    status = next(each for each in reversed(_STATUSES) if each in statuses)
    return Estimate(value, max(value - error, 0.0), min(value + error, 1.0), status)
