"""Bounds on the MTTF from a tree's core: what is left without the side parts that seldom fail before the top does.

With T the core's time to failure, and m an upper bound on its MTTF from any state,

    E[T] (1 - p) ≤ MTTF ≤ E[T],

where p is the probability that a side part fails before an exponential time with mean m. For with S the first time that
one fails, the tree's time to failure lies between min(T, S) and T, and what remains of T after time s is at most E[T]
exp(-s / m) on average.

Side parts often are what makes a repairable tree too large, by their own states and by tying otherwise equal units
together.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from nddft.limits import attempt
from nddft.markov.automaton import MarkovAutomaton
from nddft.markov.double_double import double_double
from nddft.markov.equations import Equations
from nddft.measures import MTTF
from nddft.model import FaultTree
from nddft.simulation.estimators import simulate
from nddft.statespace.reduction import MERGE
from nddft.structure.parts import fatal_nodes
from nddft.structure.side_parts import remove_side_parts, side_parts
from synthesis.compiled_network import CompiledNetwork
from synthesis.evaluation.chains import Chains

SIDE_PART_RISK = 0.0045  # a risk that leaves the bounds closer than a simulation would get
_LARGEST_SIDE_PART = 20_000  # nodes


@dataclass(frozen=True)
class Core:
    """A tree without its rarely failing side parts, and the chains of those parts."""

    tree: FaultTree
    rare: list[MarkovAutomaton]  # of the side parts that are left out, up to their first failure

    def risk(self, mean: float) -> float:
        """Return an upper bound on the probability that a side part fails before an exponential time with this mean."""
        return sum(_failure_risk(chain, mean) for chain in self.rare)


def core_of(tree: FaultTree, chains: Chains, horizon: float, risk: float) -> Core | None:
    """Return the core of a tree, or None if no side part can be left out.

    The probabilities that the parts left out fail within about `horizon` add up to at most `risk`.
    """
    fatal, known, found = fatal_nodes(tree), {}, []
    for part in side_parts(tree, chains.ties(tree)):
        if not fatal.issuperset(part.children(part.top)):  # a branch of its own costs little
            if (key := chains.key(part)) not in known:
                whole = attempt(partial(chains.unfold_whole, part, MERGE, _LARGEST_SIDE_PART))
                chain = whole.automaton if whole else None
                known[key] = chain, _failure_risk(chain, horizon) if chain else 1.0
            found.append((part, *known[key]))
    rare: list[tuple[FaultTree, MarkovAutomaton]] = []
    for share in sorted({share for _, _, share in found}):  # equal parts go together, which keeps the symmetry
        equal = [(part, chain) for part, chain, each in found if each == share and chain]
        risk -= share * len(equal)
        rare += equal if risk >= 0 else []
    return (
        Core(remove_side_parts(tree, (part for part, _ in rare), chains.ties(tree)), [chain for _, chain in rare])
        if rare
        else None
    )


def rough_mttf(
    tree: FaultTree, control: CompiledNetwork, share: float, runs: int = 100, steps: int = 3_000_000, seed: int = 0
) -> float:
    """Return the MTTF that a short simulation finds in this share of the time left, or infinity if it finds none."""
    arrays = control.compile(tree)
    sample = attempt(lambda: simulate(*arrays, measures=[MTTF], runs=runs, steps=steps, seed=seed, plain=True), share)
    return sample.mttf.value if sample and sample.mttf and sample.mttf.value else math.inf


def _failure_risk(chain: MarkovAutomaton, mean: float) -> float:
    equations = Equations(chain, ~chain.failed, chain.timed / mean)
    return float(equations.solve(np.zeros(chain.size), double_double(chain.failed))[0, 0])
