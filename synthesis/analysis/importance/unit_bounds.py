"""Close bounds on the probability that one unit of a large pool has failed, from the likeliest states of the pool.

Whatever happens beyond the frontier, the unit fails there at a rate between its lowest and its highest one. Two chains
whose frontier fails at those rates therefore bound its probability from both sides. Most paths reach the frontier late,
so these bounds are far closer than those of a frontier that fails at once or never.
"""

from __future__ import annotations

import math

import numpy as np

from nddft.arrays import Vector
from nddft.features import LOWERED_TREE, Support
from nddft.limits import count_model
from nddft.markov.automaton import TIMED, MarkovAutomaton
from nddft.markov.distribution import Distribution
from nddft.measures import Estimate
from nddft.model import BasicEvent, FaultTree
from nddft.semantics.layout import SETTLED, modes_of
from nddft.statespace.explorer import Explorer, Unfolding, reduction
from nddft.statespace.reduction import MERGE
from synthesis.analysis.context import AnalysisContext

WIDTH = 3e-4  # of the bounds, relatively
EXACT_STATES = 20_000  # a chain of up to so many is explored in full
_FIRST_STATES = 2_000

UNIT_BOUNDS = Support("bounding a unit by its rates", LOWERED_TREE)


def unit_bounds(context: AnalysisContext, part: FaultTree, time: float) -> Estimate | None:
    """Return the probability that the top of a part, a unit which nothing forces, has failed by a time.

    Return None if the part has repair, a clock or a restriction, or if the bounds are not close within the budget.
    """
    unit, control = part.nodes[part.top], context.control
    if not UNIT_BOUNDS.covers(part) or part.repairable or part.restrictions or context.reads_clock(part):
        return None
    factors = [each.factor for each in part.dependencies if part.top in each.dependents and not each.effect]
    has_effect = any(each.effect and part.top in each.dependents for each in part.dependencies)
    if not isinstance(unit, BasicEvent) or unit.probability is not None or has_effect or None in factors:
        return None
    lowest, highest = (
        unit.rate * math.prod(pick(each or 0.0, 1.0) for each in (unit.dormancy, *factors)) for pick in (min, max)
    )
    flat, machines = control.compile(part)
    how = reduction(flat, control.recovery(part), MERGE, relevant=[part.top])
    explorer = Explorer(flat, how, machines, forgotten=control.unasked_failures(part))
    order, agenda = [], np.zeros(1, np.int32)
    while explorer.size < context.effort.states:
        while len(agenda):  # no step stays unfinished, since the unit may have failed in it
            known = explorer.size
            explorer.expand(agenda)
            order.append(agenda)
            agenda = np.arange(known, explorer.size, dtype=np.int32)
            agenda = agenda[(modes_of(explorer.table.states[agenda]) != SETTLED) | (explorer.size < _FIRST_STATES)]
        found = explorer.result(np.concatenate(order))
        mass, high = _distribution(found, highest, time)
        frontier = np.flatnonzero(found.frontier)
        if not len(frontier) or explorer.size > EXACT_STATES:
            low = _distribution(found, lowest, time)[1] if len(frontier) else high
            if high - low <= WIDTH * low:
                count_model(explorer.size)
                return Estimate.between(low, high, high)
        agenda = frontier[np.argsort(-mass[frontier], kind="stable")[: explorer.expanded // 2 + 100]].astype(np.int32)
    return None


def _distribution(found: Unfolding, rate: float, time: float) -> tuple[Vector, float]:
    """Return the probability of each node at a time, and that of having failed, if the frontier fails at a rate."""
    chain, frontier = found.automaton, np.flatnonzero(found.frontier)
    if rate and len(frontier):
        places, start = chain.start[frontier], chain.start + np.append(0, np.cumsum(found.frontier))
        chain = MarkovAutomaton(
            np.append(chain.kind, np.int8(TIMED)),
            np.append(chain.failed, True),
            np.append(start, start[-1]),
            np.insert(chain.target, places, chain.size),
            np.insert(chain.weight, places, rate),
        )
    mass = Distribution(chain).node_probabilities(time)
    return mass, min(float(mass[chain.failed].sum()), 1.0)
