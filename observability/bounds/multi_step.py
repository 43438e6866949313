"""The optimum of a controller that sees everything, where several moves in one instant can gain something.

It solves the objective's decision problem on the hidden model, where after each move the controller decides again:

    x[decision] = the best of x[the settled state], and of x[the next decision or draw] for each move.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from nddft.features import ESCALATION, LOWERED_TREE, STATIC_TREE, STORM_GATES, Feature, Support
from nddft.limits import attempt
from nddft.lowering.commands import without_demands
from nddft.measures import SERVICE, UNRELIABILITY
from nddft.model import REMEMBERING, FaultTree
from nddft.relations import always_active, closure, status_inputs
from observability.bounds.belief_points import BeliefPoints
from observability.bounds.branches import bound_by_branches
from observability.bounds.relaxation import Relaxation
from observability.clusters import CLUSTERS, Cluster, ObservationStructure
from observability.hidden_process import complete_model, whole_cluster, with_timeouts
from synthesis.budgets import Time
from synthesis.evaluation.chains import has_fixed_times
from synthesis.scores import Score
from synthesis.settings import Settings

MULTI_STEP_BOUND = Support("the multi-step switching bound", LOWERED_TREE, Feature.FIXED_TIME, ESCALATION)

# Conditional repairs and the dependencies with an effect are left out: several moves can gain from them.
SINGLE_STEP_BOUND = Support(
    "the bound by global recovery",
    STATIC_TREE,
    STORM_GATES,
    Feature.SAND,
    Feature.DELAY,
    Feature.RDEP,
    Feature.REPAIR,
    Feature.EXPANDED_ERLANG,
    Feature.SENSOR,
    Feature.PAST,
)


def multi_step_switching_can_gain(tree: FaultTree) -> bool:
    """Return whether several moves in one instant can gain more than one move after each event.

    They can reorder failures, reset a delay, provoke a draw, or show a monitor what starts a repair.
    """
    if not SINGLE_STEP_BOUND.covers(tree):
        return True
    below = closure((gate.name for gate in tree.gates if gate.kind in REMEMBERING), status_inputs(tree).__getitem__)
    active = always_active(tree)
    return any(gate.name in below for gate in tree.spare_gates if len(gate.children) > 1) or any(
        event.probability and not event.drawn_once and event.name not in active for event in tree.events
    )


def multi_step_bound(tree: FaultTree, settings: Settings, budget: int) -> Score | None:
    """Return the optimum, or else the bound from the branches of a top OR, or None if those are too large as well.

    For reliability the branches' optima make that of the whole, so they come first. With stages the two are not mixed,
    since the bounds for ever more stages must form one series.
    """
    effort, objective = settings.effort, settings.objective
    if not MULTI_STEP_BOUND.covers(tree) or (has_fixed_times(tree) and not effort.stages):
        return None
    structure = ObservationStructure(without_demands(tree), {}, {}, CLUSTERS.covers(tree))

    def relax(cluster: Cluster, _: float = 1.0) -> Relaxation:
        model = complete_model(cluster, effort, budget, objective.until_failure)
        process = with_timeouts(model, objective.until_failure, sees_all=True)
        return BeliefPoints(process).relax(np.zeros(process.size)).relaxation

    def whole() -> Score | None:
        return relax(whole_cluster(structure, (), objective.measure == SERVICE)).optimum(objective)

    by_branches = partial(bound_by_branches, structure, objective, relax, needs_all=bool(effort.stages))
    if effort.reductions and objective.measure == UNRELIABILITY:
        return by_branches() or whole()
    if effort.reductions and not effort.stages:
        return attempt(whole, Time.BOUND_OF_WHOLE) or by_branches()
    return whole()
