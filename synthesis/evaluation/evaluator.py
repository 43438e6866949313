"""The one evaluator: it finds the measures of a tree under a strategy by the first methods that apply and fit."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from functools import partial

from nddft.limits import attempt
from nddft.measures import SERVICES, THROUGH_FAILURE, TIMED, UNTIL_FAILURE
from nddft.model import FaultTree
from nddft.semantics.flat_tree import Process
from nddft.statespace.reduction import GO_ON, MERGE
from nddft.structure.pools import without_heads
from nddft.structure.rerooting import reroot
from nddft.structure.service_parts import has_outages
from recovery_automata.network import Network
from recovery_automata.objectives import Objective
from synthesis.budgets import Effort, Time
from synthesis.compiled_network import CompiledNetwork
from synthesis.evaluation.chains import Chains, has_fixed_times, needs_stages
from synthesis.evaluation.closed_loop import ClosedLoop, drop_post_failure_machines
from synthesis.evaluation.curves import CurveBounds, EventCurve
from synthesis.evaluation.first_failure import FirstFailure
from synthesis.evaluation.methods import METHODS, SIMULATION, Evaluation, Method, Task, add_simulation
from synthesis.evaluation.service import Activity, Service
from synthesis.evaluation.stages import solve_in_stages
from synthesis.scores import Score

_WEAR_FOR_ACTIVITY, _TIMERS_FOR_ACTIVITY = 32, 8  # stages


class Evaluator:
    """Evaluates networks on one tree, and remembers the parts that it has solved from one to the next.

    Without a network it follows the fixed order that sees every failure, though repairs still wait for what is seen.
    """

    def __init__(self, tree: FaultTree, effort: Effort, methods: Sequence[Method] = METHODS) -> None:
        self.tree, self.effort, self.methods = tree, effort, methods
        self._processes: dict[Hashable, Process | None] = {}
        self._curves: dict[Hashable, CurveBounds] = {}
        self._loops: dict[bool, tuple[Network, ClosedLoop]] = {}

    def for_node(self, node: str) -> Evaluator:
        """Return the evaluator that measures a node of the tree in place of its top. The two share their parts."""
        if node == self.tree.top:
            return self
        other = Evaluator(reroot(self.tree, node), self.effort, self.methods)
        other._processes, other._curves = self._processes, self._curves
        return other

    def evaluate(
        self, network: Network | None, measures: Collection[str], times: Sequence[float] = (), simulate: bool = True
    ) -> Evaluation:
        """Return the measures under a network. One that nothing can be said about within the limits stays None."""
        if not self.tree.monitors:
            return self.evaluate_loop(ClosedLoop(self.tree, network), measures, times, simulate)
        # Machines that read only of the top's failure cannot change the time until it, so there are two loops.
        result = Evaluation()
        early, services, late = (
            [name for name in _computable(measures, times) if name in kind]
            for kind in (UNTIL_FAILURE, SERVICES, THROUGH_FAILURE)
        )
        if not has_outages(self.tree):
            early, services = early + services, []
        if early:
            work = partial(self._solve, self._loop(network, True), early, times, simulate, result)
            attempt(work, Time.UNTIL_FAILURE_WITH_MONITORS if late or services else 1.0)
        if services:
            work = partial(self._solve, ClosedLoop.of(self.tree, network), services, times, simulate, result)
            attempt(work, Time.UNTIL_FAILURE_WITH_MONITORS if late else 1.0)
        if late:
            self._solve(self._loop(network, False), late, times, simulate, result)
        return result

    def activity(self, network: Network, time: float) -> Activity:
        """Compute the outage and the actions of machines that read monitors, up to a time. Raises LimitError."""
        loop, effort = ClosedLoop.of(self.tree, network), self.effort
        if needs_stages(loop.tree):
            effort = replace(effort, stages=_WEAR_FOR_ACTIVITY, timers=_TIMERS_FOR_ACTIVITY, horizon=time)

        def under(staged: Effort) -> Activity:
            chains, known = Chains(loop.control, staged, self._processes), self._curves if staged.reductions else {}
            return Service(loop.tree, chains, known, with_actions=True).activity(time)

        found = under(effort)
        if not has_fixed_times(loop.tree):
            return found
        return found.extrapolated(under(replace(effort, timers=_TIMERS_FOR_ACTIVITY // 2)))

    def evaluate_loop(
        self, loop: ClosedLoop, measures: Collection[str], times: Sequence[float] = (), simulate: bool = True
    ) -> Evaluation:
        """Return the measures of any closed loop, such as one whose tree is derived from the evaluator's."""
        result = Evaluation()
        self._solve(loop, _computable(measures, times), times, simulate, result)
        return result

    def simulate(
        self, network: Network | None, measures: Collection[str], times: Sequence[float], runs: int | None
    ) -> Evaluation:
        """Return estimates from a simulation of the tree as it is, with no reduction."""
        task = self._task(ClosedLoop.of(self.tree, network), times, Evaluation())
        add_simulation(task, _computable(measures, times), task.loop.tree, {}, runs)
        return task.result

    def score(
        self, objective: Objective, network: Network | None, simulate: bool = True
    ) -> tuple[Score | None, Evaluation]:
        """Return the value of a network under an objective about the top, and the evaluation behind it."""
        found = self.evaluate(network, [objective.measure], [objective.mission_time], simulate)
        if lifetime := found.lifetime:
            return Score(lifetime.mttf, False, lifetime.never_fails, lifetime.fails, lifetime.never_fails_within), found
        return next((Score(loss, True) for loss in found.estimates(objective.measure)), None), found

    def fixed_order_chains(self) -> Chains:
        """Return the source of chains under the fixed order."""
        return Chains(CompiledNetwork(), self.effort, self._processes)

    def part_curves(self, tree: FaultTree, fatal: bool) -> CurveBounds:
        """Return the curve of a part under the fixed order: up to its first failure if that is `fatal`."""
        tree = without_heads(tree)
        if (event := EventCurve.of(tree)) and (event.stays_failed or not fatal):
            return CurveBounds(event, event)
        chains, at_failure = self.fixed_order_chains(), MERGE if fatal else GO_ON
        if fatal and tree.repairable:
            return FirstFailure(tree, chains, self._curves, by_frequency=True).bounds
        if (key := (at_failure, chains.key(tree))) not in self._curves:
            self._curves[key] = chains.curves(tree, at_failure)
        return self._curves[key]

    def _loop(self, network: Network | None, until_failure: bool) -> ClosedLoop:
        """Return the loop of a network. It is the same as last time, since only the same machines find their curves."""
        if not (network and self.effort.reductions):
            return ClosedLoop.of(self.tree, network)
        if until_failure not in self._loops or self._loops[until_failure][0] is not network:
            needed = drop_post_failure_machines(self.tree, network) if until_failure else network
            self._loops[until_failure] = network, ClosedLoop.of(self.tree, needed).prune()
        return self._loops[until_failure][1]

    def _task(self, loop: ClosedLoop, times: Sequence[float], result: Evaluation) -> Task:
        """Return the task for a loop. Without reductions trees have no keys, so curves are not cached."""
        curves = self._curves if self.effort.reductions else {}
        return Task(loop, self.effort, times, result, self._processes, curves)

    def _solve(
        self, loop: ClosedLoop, measures: list[str], times: Sequence[float], simulate: bool, result: Evaluation
    ) -> None:
        task = self._task(loop, times, result)
        methods = [each for each in self.methods if each.applies(loop) and not set(measures).isdisjoint(each.measures)]
        methods = [each for each in methods if simulate or each is not SIMULATION]
        for place, method in enumerate(methods):
            later = methods[place + 1 :]
            share = Time.COMPUTING_BEFORE_SIMULATION if SIMULATION in later else 1.0
            share *= Time.METHOD_BEFORE_ANOTHER if any(each is not SIMULATION for each in later) else 1.0
            if wanted := [name for name in measures if name in method.measures and result.can_improve(name)]:
                is_staged = method is not SIMULATION and not self.effort.stages and needs_stages(loop.tree)
                solve = partial(solve_in_stages, method) if is_staged else method.solve
                attempt(partial(solve, task, wanted), share)


def _computable(measures: Collection[str], times: Sequence[float]) -> list[str]:
    return [name for name in measures if times or name not in TIMED]
