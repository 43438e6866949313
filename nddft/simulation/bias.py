"""The data of importance sampling: what is biased, the working memory, and the scores. `branches` has the method."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.semantics.flat_tree import FlatTree

# What a run scores at each of the experiment's times. DOWNTIME and LATE_LIFE, the time alive, count from its window on.
PLAIN, FAILED_BY, DOWN_AT, DOWNTIME, LATE_LIFE = range(5)

# The role of an outcome. A COMMON one is left to chance. The others open a level, and differ in when that closes:
# PASSING when the failure has left no trace, SETBACK when all that can be repaired has been, and LASTING never.
# A CROWDING failure is a passing one if more of its kind are failed than usual, and otherwise common.
COMMON, PASSING, CROWDING, SETBACK, LASTING = range(5)

# Rows of `Bias.masks`: the bits that count as a trace, those of crowding and of all repairable failures, and the start.
TRACES, CROWD, REPAIRABLE, HOME = range(4)

# The criteria by which an offer is chosen, and each one's share in three styles of line: guided, exploring and learnt.
GUIDED, TEMPERED, BALANCED, LEARNT = range(4)
STYLES = np.array([[0.94, 0.04, 0.02, 0.0], [0.3, 0.3, 0.4, 0.0], [0.25, 0.03, 0.02, 0.7]])

MOST_LEVELS = 256  # a run that opens more at once is cut off
LONGEST_LESSON = 32  # so many choices of a line are credited with its score
_MOST_LEARNT_ROWS = 256

OFFER, TRUNK = range(2)  # the two saved moments
SUM, LARGEST, CURRENT = range(3)  # rows of `Branches.scores`


class Bias(NamedTuple):
    """How the runs of an experiment branch.

    *Outcomes* are numbered: the timed events, the timeout, and then the less likely side of each `prob` event.
    """

    target: int
    roles: NDArray[np.int8]  # per outcome
    masks: NDArray[np.int64]
    crowd: int  # the usual number of crowding failures
    stays: NDArray[np.float64]  # per node, about how long it stays failed
    usual_stay: float  # infinite without repair
    shortest_stay: float
    longest_stay: float  # 0 without repair
    is_mixed: bool  # some failures last, and some pass
    offer_share: float  # of the trunk's steps that make offers
    stretch: int  # the offers of the trunk from which one line starts
    patience: int  # the steps after which a branch plays Russian roulette, and again each time that they double
    styles: NDArray[np.float64]  # as STYLES, with one more column for the share of the lines in that style
    learnt: NDArray[np.float64]  # per last choice of a line, how much each outcome has led to scores


NO_BIAS = Bias(
    PLAIN, np.zeros(0, np.int8), np.zeros((0, 0), np.int64), 0, np.zeros(0), math.inf, math.inf, 0.0, False, 0.0, 0,
    0, np.zeros((0, 0)), np.zeros((0, 0)),
)  # fmt: skip

LINE = np.dtype(
    [
        # The branch that is running. `forced` is its first outcome until that is taken, at `moment`. If it starts in a
        # draw, so many events are `decided`, as `drawn` says. Roulette has multiplied its weight by `boost`.
        *((name, np.int64) for name in ("depth", "steps", "patience", "forced", "decided", "drawn")),
        *((name, np.float64) for name in ("weight", "boost", "moment")),
        *((name, np.bool_) for name in ("is_trunk", "never_closes", "is_over", "has_scored", "is_overdue")),
        # Its offers, of which the chosen one is replaced when their mass by the criterion passes the limit.
        *((name, np.int64) for name in ("offers", "criterion", "chosen", "chosen_decided", "chosen_drawn")),
        *((name, np.float64) for name in ("limit", "chosen_value", "chosen_moment")),
        ("is_saved", np.bool_),
        # The line: its choices so far, and the largest guided mass that one of its branches has had.
        ("length", np.int64),
        ("row", np.int64),
        ("promise", np.float64),
        ("trunk_waits", np.bool_),
        # Over all runs: the branches that began before the window and were long-lived, and those that never closed.
        ("lingering", np.float64),
        ("stuck", np.float64),
    ],
    align=True,
)


class Branches(NamedTuple):
    """The working memory and the totals of one worker under importance sampling."""

    line: Any  # one LINE
    levels: NDArray[np.int64]  # per open level, the state before it opened. The first is the branch's own
    saved_states: NDArray[np.int64]  # of the OFFER that is chosen, and of the TRUNK while it waits
    saved_times: NDArray[np.float64]  # likewise: the time, two numbers for each clock, and two for each machine
    masses: NDArray[np.float64]  # per criterion: of all offers, of the chosen one, and the criterion's share
    styles: NDArray[np.float64]  # the probability of each style, given the line's choices
    choices: NDArray[np.int64]  # the line's outcomes
    touched: NDArray[np.int64]  # the bits that have differed from the start in this run
    scores: NDArray[np.float64]  # a column per time
    products: NDArray[np.float64]  # sums over the runs, of the scores at two times
    credits: NDArray[np.float64]  # as `Bias.learnt`
    touches: NDArray[np.int64]  # per bit, the runs that have touched it. Empty unless the trunk makes no offers


def learnt_shape(outcomes: int) -> tuple[int, int]:
    """Return the shape of `Bias.learnt`. In a large tree, several last choices share a row."""
    return min(outcomes + 1, _MOST_LEARNT_ROWS), outcomes


def branches_for(flat: FlatTree, bias: Bias, times: int, machines: int) -> Branches:
    """Return new working memory, which is empty for plain runs."""
    words, times = (0, 0) if bias.target == PLAIN else (flat.words, times)
    clocks = flat.arrays.clocked.last - flat.arrays.clocked.first
    return Branches(
        np.zeros(1, LINE),
        np.zeros((MOST_LEVELS, words), np.int64),
        np.zeros((2, words), np.int64),
        np.zeros((2, 1 + 2 * clocks + 2 * machines)),
        np.zeros((3, STYLES.shape[1])),
        np.zeros(len(STYLES)),
        np.zeros(LONGEST_LESSON, np.int64),
        np.zeros(words, np.int64),
        np.zeros((3, times)),
        np.zeros((times, times)),
        np.zeros(bias.learnt.shape),
        np.zeros(0 if bias.offer_share else 64 * words, np.int64),
    )


class Scores(NamedTuple):
    """The totals of all workers. See `Branches` and LINE."""

    sums: NDArray[np.float64]
    largest: NDArray[np.float64]
    products: NDArray[np.float64]
    credits: NDArray[np.float64]
    touches: NDArray[np.int64]
    lingering: float
    stuck: float

    @classmethod
    def of(cls, workers: Sequence[Branches]) -> Scores:
        """Return the totals of some workers."""
        scores = np.array([each.scores for each in workers])
        arrays = (np.sum([getattr(each, name) for each in workers], axis=0) for name in cls._fields[2:5])
        counts = (sum(float(each.line[name][0]) for each in workers) for name in cls._fields[5:])
        return cls(scores[:, SUM].sum(axis=0), scores[:, LARGEST].max(axis=0), *arrays, *counts)
