"""Random trees that fail seldom, each with a strategy and a time, and their estimates beside the exact values."""

import random
from dataclasses import replace
from typing import NamedTuple

import fdir
from nddft.measures import MEASURES, MTTF, UNAVAILABILITY, UNRELIABILITY, Estimate
from synthesis.budgets import Effort
from synthesis.evaluation.evaluator import Evaluator
from tests.monitored_trees import KINDS as WATCHED
from tests.monitored_trees import monitored_tree, random_strategy
from tests.random_trees import KINDS, random_tree

FAMILIES = ("no repair", "full", "partial", "conditional", "monitors", "table")


class Figure(NamedTuple):
    measure: str
    exact: float
    estimate: Estimate | None

    @property
    def has_value(self):
        return self.estimate is not None and self.estimate.value is not None

    @property
    def is_held(self):
        return self.estimate is None or self.estimate.low <= self.exact <= self.estimate.high


def rare_case(family, seed):
    """Return a tree, a network or None, a time, and the measures to estimate."""
    dice = random.Random(f"{family} {seed}")
    if family == "monitors":
        tree = fdir.parse(monitored_tree(dice.choice(list(WATCHED)), seed, repair=seed % 2 == 1))
        factor = 10.0 ** -dice.randint(4, 7)
        slow = (replace(e, rate=e.rate * factor) if e in tree.events else e for e in tree.elements)
        tree = replace(tree, elements=tuple(slow))
        return tree, random_strategy(tree, seed, timeouts=seed % 4 < 2, states=2).network, 5.0, [UNRELIABILITY]
    kind = dice.choice(list(KINDS))
    if family == "no repair":
        return fdir.parse(random_tree(kind, seed)), None, 10.0 ** -dice.randint(3, 6), [UNRELIABILITY]
    text = random_tree(kind, seed, "full" if family == "table" else family, stiff=True)
    tree = fdir.parse(text.replace("e-8", f"e-{dice.randint(4, 7)}"))
    network = fdir.synthesize(tree).strategy.network if family == "table" else None
    measures = MEASURES if family in ("full", "table") else [UNRELIABILITY, UNAVAILABILITY]
    return tree, network, 10.0 ** dice.randint(1, 5), measures


def rare_figures(family, seed, steps):
    """Return the figures of a case whose exact value, or for an MTTF its inverse, lies between 1e-20 and 1e-6."""
    tree, network, time, measures = rare_case(family, seed)
    solved, figures = Evaluator(tree, Effort()).evaluate(network, measures, [time], simulate=False), []
    for measure in measures:
        for exact in solved.estimates(measure):
            size = 1 / exact.value if measure == MTTF and exact.value else exact.value
            if exact.width < 1e-6 and 1e-20 <= size <= 1e-6:
                found = Evaluator(tree, Effort(seed=seed, steps=steps)).simulate(network, [measure], [time], None)
                figures.append(Figure(measure, exact.value, next(iter(found.estimates(measure)), None)))
    return figures
