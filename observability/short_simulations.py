"""Short simulations: to find a tree's time scale, and to count a strategy's actions where they cannot be computed."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from nddft.limits import attempt, clock_time, seconds_left
from nddft.lowering.sensors import lower_monitors
from nddft.lowering.twins import with_outages
from nddft.model import FaultTree
from nddft.simulation.batches import RunBudget, Sampler
from nddft.simulation.estimators import with_service
from nddft.simulation.worker import Experiment
from recovery_automata.network import Network
from synthesis.budgets import Time
from synthesis.compiled_network import CompiledNetwork
from synthesis.evaluation.closed_loop import ClosedLoop
from synthesis.evaluation.core import rough_mttf
from synthesis.evaluation.evaluator import Evaluator
from synthesis.evaluation.service import Activity

_STEPS = 2e7  # of a simulation, times the events of the tree


def time_scale(tree: FaultTree, seed: int) -> float:
    """Return a rough MTTF under the fixed order that sees every failure, or infinity."""
    return rough_mttf(lower_monitors(tree).tree, CompiledNetwork(), Time.TIME_SCALE, 200, _steps(tree), seed)


def activity(evaluator: Evaluator, network: Network, horizon: float | None) -> tuple[Activity, float | None]:
    """Return a network's outage and actions until the top fails or the horizon is reached, computed if they can be.

    Where runs do not end, there is only the second result: the rate of all actions.
    """
    if horizon and (found := attempt(partial(evaluator.activity, network, horizon), Time.COMPUTED_ACTIVITY)):
        return found, None
    loop = ClosedLoop.of(evaluator.tree, network)
    tree, outages = with_outages(loop.tree)
    flat, controller = loop.control.compile(tree)
    assert controller is not None
    controller = controller._replace(tally=np.zeros(len(flat.names), np.int64))
    experiment = Experiment(np.zeros(0), horizon or math.inf, True, math.inf, np.zeros(flat.words, np.int64))
    budget = RunBudget(_steps(tree) // 4, None, clock_time() + Time.RUNS_FOR_SWITCHINGS * seconds_left())
    sampler = Sampler(flat, controller, evaluator.effort.seed)
    totals = sampler.sample(with_service(experiment, flat, outages), budget, lambda each: each.runs >= 10_000)
    has_rate = horizon is None and totals.value_sum > 0 and not totals.absorbed
    rate = float(controller.tally.sum()) / totals.value_sum if has_rate else None
    if totals.cut_off:
        return Activity(None, None, "estimated"), rate
    actions = {
        flat.names[index]: int(controller.tally[index]) / totals.runs for index in np.flatnonzero(controller.tally)
    }
    return Activity(totals.outage_sum / totals.runs, actions, "estimated"), rate


def _steps(tree: FaultTree) -> int:
    return int(_STEPS / (len(tree.events) + 10))
