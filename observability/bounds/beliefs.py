"""An upper bound on the value of any automaton from beliefs, for the whole tree or else from its branches."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property, partial

from nddft.features import ESCALATION, LOWERED_TREE, Feature, Support
from nddft.limits import attempt
from nddft.measures import MTTF, SERVICE
from nddft.model import FaultTree, Gate
from nddft.structure.parts import fatal_nodes
from observability.bounds.branches import bound_by_branches
from observability.bounds.refinement import Refinement
from observability.bounds.relaxation import Relaxation
from observability.clusters import Cluster, ObservationStructure
from observability.hidden_process import complete_model, whole_cluster, with_timeouts, without_timeouts
from synthesis.budgets import States, Time, Work
from synthesis.evaluation.chains import has_fixed_times
from synthesis.scores import OPTIMAL, Score
from synthesis.settings import Settings

# Of the fixed times, only endless graces are covered, and for service those whose end loses the mission.
BELIEF_BOUND = Support("the bound from beliefs", LOWERED_TREE, Feature.MONITOR, Feature.FIXED_TIME, ESCALATION)

_LONG_RUN = 1e-9  # the discount rate that stands for none, times the longest time scale
_LIFETIMES = 30  # about as far as the branches' curves are integrated
_WORTHWHILE = 0.02  # of the gap that is left


class BeliefBound:
    """The bound for one tree and objective. `lifetime` is about its MTTF, and `slowest` its longest mean time."""

    def __init__(self, tree: FaultTree, settings: Settings, lifetime: float, slowest: float) -> None:
        self.tree, self.settings, self.objective, self._lifetime = tree, settings, settings.objective, lifetime
        self._discount = 2 / self.objective.mission_time if self.objective.timed else _LONG_RUN / max(lifetime, slowest)
        self._work = Work.BELIEFS * min(settings.effort.states, Work.MOST_STATES)
        self._has_used_branches = False

    def tighten(self, reached: Score) -> Score | None:
        """Return a bound, after refining it while that closes some of the gap to the value `reached`.

        It is None if the models are too large, the tree has an undeclared feature, or nothing new is known.
        """
        if not BELIEF_BOUND.covers(self.tree) or has_fixed_times(self._structure.tree):
            return None
        if whole := self._whole:
            relaxation = self._refine(whole, self._work, None if self.objective.timed else reached)
            return relaxation.optimum(self.objective) if relaxation else None
        if self._has_used_branches or not self.settings.effort.reductions:
            return None
        self._has_used_branches = True
        return bound_by_branches(self._structure, self.objective, self._relax_branch)

    @cached_property
    def _structure(self) -> ObservationStructure:
        is_service = self.objective.measure == SERVICE
        return ObservationStructure.of(_without_last_deadlines(self.tree) if is_service else self.tree)

    @cached_property
    def _whole(self) -> Refinement | None:
        """The refinement for the whole tree. Without timeouts, even a report that tells nothing is a moment to act."""
        structure, timeouts = self._structure, self.settings.min_timeout != math.inf or self.objective.timed
        read = structure.informative_sensors if timeouts else structure.sensors
        cluster = whole_cluster(structure, read, self.objective.measure == SERVICE)
        return attempt(partial(self._refinement, cluster, timeouts, self._discount), Time.BELIEF_MODEL)

    def _relax_branch(self, branch: Cluster, share: float) -> Relaxation | None:
        discount = self._discount + self.objective.until_failure / self._lifetime  # the other branches fail too
        work = self._work * share / 4 if branch.gates or branch.tree.commands else 0.0
        horizon = _LIFETIMES * self._lifetime if self.objective.measure == MTTF else 0.0
        return self._refine(self._refinement(branch, True, discount, horizon), work, None)

    def _refinement(self, cluster: Cluster, timeouts: bool, discount: float, horizon: float = 0.0) -> Refinement:
        effort, until_failure = self.settings.effort, self.objective.until_failure
        model = complete_model(cluster, effort, effort.states // States.HIDDEN_MODEL, until_failure)
        process = (with_timeouts if timeouts else without_timeouts)(model, until_failure)
        return Refinement(process, discount, self.objective.loss is not None, horizon)

    def _refine(self, refinement: Refinement, work: float, reached: Score | None) -> Relaxation | None:
        """Return a tighter relaxation, if one is found. The discounted value is compared with `reached`, if given."""

        def worthwhile(value: float) -> float | None:
            if reached is None or reached.number == math.inf:
                return self.settings.gap
            gap = reached.shortfall(Score.of_loss(value) if reached.is_loss else Score.of_mttf(value))
            return _WORTHWHILE * min(gap, 1.0) if gap > OPTIMAL / 4 else None

        before = refinement.relaxation
        attempt(partial(refinement.run, work / (1 + 3 * self.objective.timed), worthwhile), Time.REFINING_BELIEFS)
        return None if refinement.relaxation is before else refinement.relaxation


def _without_last_deadlines(tree: FaultTree) -> FaultTree:
    """Return the tree in which each fixed grace whose end loses the mission is endless.

    Nothing differs until such a grace ends, and from then on the true tree gives no service at all.
    """
    last = {gate.name for gate in tree.gates if gate.fixed and gate.is_grace} & fatal_nodes(tree)
    elements = (replace(e, delay=math.inf) if isinstance(e, Gate) and e.name in last else e for e in tree.elements)
    return replace(tree, elements=tuple(elements)) if last else tree
