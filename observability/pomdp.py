"""A hidden model as a partially observable Markov decision process (POMDP) with lexicographic rewards.

An *act* is to wait for a change, to move, or to wait for a change or a timeout. A *term* is one total reward, and has
its own copy of the states. A *criterion* is the sum of one or more terms. A later criterion only breaks the ties of the
earlier ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nddft.arrays import Mask, Vector
from nddft.errors import TooLarge
from nddft.markov.blocks import BlockGenerator, Matrix, diagonal
from observability.hidden import HiddenModel

WAIT = 0  # the first act
_MOST_ENTRIES = 1_500_000
_MOST_PRODUCTS = 4e9


@dataclass(frozen=True, eq=False)
class Reward:
    """A term of the objective: a total reward to maximise, which is earned until the term ends."""

    reward: Vector  # per settled state, for each unit of time
    discount: float  # the rate at which it ends by itself
    ends: Mask | None = None  # the settled states that end it
    at_end: float = 0.0  # the reward for reaching those
    per_move: float = 0.0
    worthwhile: float = 1e-7  # a smaller relative gain does not pay for a larger machine
    adds: bool = False  # it belongs to the same criterion as the term before it


class _Act(NamedTuple):
    steps: Matrix  # probabilities among open states
    reward: Vector
    termination: Vector  # the rest of the probability


class Pomdp:
    """The transitions, rewards and legal acts of a hidden model. States are sorted by observation, then by term."""

    def __init__(
        self, model: HiddenModel, terms: Sequence[Reward], timeouts: Sequence[float] = (), least_idle: float = 0.0
    ) -> None:
        """Build an act for waiting, for each move and for each timeout. Raises TooLarge.

        Timeouts below `least_idle` are open only while something is seen as failed, or runs.
        """
        self.model, self.terms = model, terms
        self.timeouts = [0.0] * (1 + len(model.moves)) + list(timeouts)
        self.is_move = np.array([0 < act <= len(model.moves) for act in range(len(self.timeouts))])
        count = len(model.observation)
        order = np.argsort(np.tile(model.observation, len(terms)), kind="stable")
        self.size, self.observation, self.term = len(order), model.observation[order % count], order // count
        self.criterion_of_term = np.cumsum([not term.adds for term in terms]) - 1
        self.criterion, self.criteria = self.criterion_of_term[self.term], int(self.criterion_of_term[-1]) + 1
        self.first = np.searchsorted(self.observation, np.arange(len(model.observations) + 1))  # per observation
        self.start = np.flatnonzero(order % count == 0)  # per term
        self.origin = order % count  # per state, the open state that it is a copy of
        acts = list(zip(*(_acts(model, term, timeouts) for term in terms), strict=True))
        steps = [sparse.block_diag([each.steps for each in act], format="csr")[order][:, order] for act in acts]
        self.by_rows: Matrix = sparse.vstack(steps, format="csr")  # row: act × size + state
        self.by_columns: Matrix = sparse.hstack(steps, format="csr")
        self.reward = np.stack([np.concatenate([each.reward for each in act])[order] for act in acts], axis=1)
        self.termination = np.stack([np.concatenate([each.termination for each in act])[order] for act in acts], axis=1)
        self.legal = np.tile(~self.is_move, (len(model.observations), 1))
        is_idle = [not any((*each.seen, *each.running)) for each in model.observations]
        self.legal[np.ix_(is_idle, [0 < each < least_idle for each in self.timeouts])] = False
        for act, move in enumerate(model.moves, 1):
            self.legal[model.observation[np.diff(move.indptr) > 0], act] = True


def _acts(model: HiddenModel, term: Reward, timeouts: Sequence[float]) -> list[_Act]:
    ends = np.zeros(len(term.reward)) if term.ends is None else term.ends.astype(np.float64)
    going = diagonal(1 - ends)
    fatal, at_once, entering = model.unnoticed @ ends, model.settling @ ends, model.settling @ going
    blocks = BlockGenerator(going @ model.unnoticed @ going, model.noticed.sum(axis=1) + fatal + term.discount)
    if (
        blocks.entries * (1 + len(timeouts)) > _MOST_ENTRIES
        or blocks.products * (1 + 10 * len(timeouts)) > _MOST_PRODUCTS
    ):
        raise TooLarge("Too many hidden states look alike.")

    def waiting(during: Matrix, after: Matrix | None = None) -> _Act:
        time = entering @ during
        steps = time @ model.noticed + model.eventful_start
        steps = steps if after is None else steps + entering @ after @ model.waking
        reward = time @ (term.reward + term.at_end * fatal) + term.at_end * at_once
        termination = time @ (fatal + term.discount) + at_once
        scale = 1 / (steps.sum(axis=1) + termination)  # 1, but for the rounding of a discount far below the rates
        return _Act(diagonal(scale) @ steps, scale * reward, scale * termination)

    nothing = np.zeros(len(model.observation))
    return [
        waiting(blocks.occupancy()),
        *(_Act(move, nothing + term.per_move, nothing) for move in model.moves),
        *(waiting(*blocks.transient(length)[::-1]) for length in timeouts),
    ]
