"""How well failures are detected: Müller's observability, the time to observation, and structural diagnosability.

With F the time of a node's first failure, and S the first time from then on at which it is seen as failed,

    observability(t) = P(the node is failed and seen as failed at t),      time to observation = E[S - F given S < ∞].

Both are from Müller's thesis (2023, section 7.3). Diagnosability says which failures the monitors can notice and tell
apart, from the dependencies between events and reports alone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from nddft.arrays import Mask
from nddft.limits import attempt
from nddft.lowering.expansion import erlang_stages
from nddft.lowering.sensors import fresh_name, reports
from nddft.markov.blocks import Matrix, diagonal
from nddft.markov.long_run import lifetime
from nddft.markov.regenerative import TimerChain
from nddft.measures import STEADY_AVAILABILITY, STEADY_OBSERVABILITY, UNAVAILABILITY, Estimate, weakest_status
from nddft.model import BasicEvent, FaultTree, Gate, Kind
from nddft.relations import closure, pinned_tree, status_inputs
from nddft.semantics.bits import column
from nddft.statespace.reduction import GO_ON
from recovery_automata.network import Network
from recovery_automata.objectives import Objective
from synthesis.budgets import Effort, States
from synthesis.evaluation.chains import Chains, needs_stages
from synthesis.evaluation.closed_loop import ClosedLoop
from synthesis.evaluation.evaluator import Evaluator
from synthesis.evaluation.stages import limit_of_stages
from synthesis.evaluation.timers import timer_chain
from synthesis.scores import Score

_MARKING_RATE = 1e-24  # of the slowest rate


@dataclass(frozen=True)
class Observability:
    """The probability that the node is failed and seen as failed. What could not be computed is None."""

    at_times: list[Estimate] | None
    long_run: Estimate | None


@dataclass(frozen=True)
class TimeToObservation:
    """The time from a node's first failure until it is next seen as failed."""

    ever: Estimate | None = None  # the probability that it is ever seen, given that it fails; None if it never fails
    time: Estimate | None = None  # the mean, given that it is seen; None if it never is

    @property
    def probability(self) -> float | None:
        """The value of `ever`."""
        return self.ever.value if self.ever else None

    @property
    def mean_time(self) -> float | None:
        """The value of `time`."""
        return self.time.value if self.time else None

    @property
    def status(self) -> str:
        """The worse status of the two."""
        return weakest_status(each.status for each in (self.ever, self.time) if each)


def observability(
    evaluator: Evaluator, network: Network | None, node: str, times: Sequence[float], steady: bool = True
) -> Observability:
    """Return the observability of a node under a network at `times`, and with `steady` in the long run."""
    if evaluator.tree.monitors and node not in reports(evaluator.tree):
        return Observability([Estimate.exact(0.0)] * len(times), Estimate.exact(0.0))
    measures = [UNAVAILABILITY] * bool(times) + [STEADY_AVAILABILITY] * steady
    found = evaluator.evaluate_loop(_detection_loop(evaluator, network, node)[0], measures, times)
    return Observability(found.unavailability if times else [], found.steady_unavailability)


def time_to_observation(evaluator: Evaluator, network: Network | None, node: str) -> TimeToObservation | None:
    """Return a node's time to observation.

    None if the model is too large, or has epochs, phases, inspections or more than one timer.
    """
    model, source, sensor = _detection_loop(evaluator, network, node)
    if (network and sum(bool(machine.timeouts) for machine in network.machines) > 1) or model.has_schedule:
        return None

    def figures(count: int) -> list[Estimate]:
        """Return a 1, so that there is a figure even if the node never fails, and then those that are defined."""
        found = _time_to_observation(model, source, sensor, replace(evaluator.effort, stages=count))
        return [Estimate.exact(each) for each in (1.0, *found)]

    is_staged = not evaluator.effort.stages and needs_stages(model.tree)
    found = limit_of_stages(figures) if is_staged else attempt(lambda: figures(evaluator.effort.stages))
    return TimeToObservation(*found[1:]) if found else None


def detection_score(evaluator: Evaluator, objective: Objective, network: Network | None) -> Score | None:
    """Return the value of a network under an objective about a node. A time to observation scores as a loss."""
    node = objective.node or evaluator.tree.top
    if objective.measure == STEADY_OBSERVABILITY:
        estimate = observability(evaluator, network, node, ()).long_run
        return Score(estimate, False) if estimate else None
    if (found := time_to_observation(evaluator, network, node)) is None:
        return None
    return Score(found.time or Estimate.exact(math.inf if found.ever else 0.0), True)


def _detection_loop(evaluator: Evaluator, network: Network | None, node: str) -> tuple[ClosedLoop, str, str | None]:
    """Return a loop whose top is failed while the node is failed and seen as failed.

    The names of the node's status and of its sensor come with it.
    """
    tree = evaluator.tree
    model = ClosedLoop.of(pinned_tree(tree), network, [node])
    source = next((each.trigger for each in tree.dependencies if each.name == node), node)
    sensor = model.sensors.get(node) if tree.monitors else source
    children = tuple(dict.fromkeys([source, sensor or source]))
    top = Gate(fresh_name(f"observed({node})", {each.name for each in model.tree.elements}), Kind.AND, children)
    model = replace(model, tree=replace(model.tree, top=top.name, elements=(*model.tree.elements, top)))
    return model.prune() if evaluator.effort.reductions else model, source, sensor


def _time_to_observation(model: ClosedLoop, source: str, sensor: str | None, effort: Effort) -> list[float]:
    """Return the probability of ever being seen and the mean time, as far as they are defined."""
    chains = Chains(model.control, effort, {}, marked=model.tree.children(model.tree.top))
    unfolding = chains.unfold_whole(model.tree, GO_ON, effort.states // States.TIMER_CHAIN, with_timers=True)
    states, chain = unfolding.states[unfolding.automaton.timed], timer_chain(unfolding)
    failed = column(states, unfolding.flat.bit(source)) != 0
    seen = column(states, unfolding.flat.bit(sensor)) != 0 if sensor else np.zeros(len(states), np.bool_)
    starts = _sequence_probability(chain, failed, np.ones(len(states), np.bool_), 0.0)
    stops = _sequence_probability(chain, failed, seen, 0.0)
    if not stops:
        return [0.0] * bool(starts)
    # A mark that comes at a tiny rate between the two has a probability proportional to the time between them.
    rates = np.concatenate([chain.subordinated_rates.data, chain.restart_rates.data, [1.0]])
    rate = _MARKING_RATE * float(rates.min())
    return [min(stops / starts, 1.0), _sequence_probability(chain, failed, seen, rate) / rate / stops]


def _sequence_probability(chain: TimerChain, first: Mask, then: Mask, marking: float) -> float:
    """Return the probability of entering `first`, and from then on `then`.

    With a `marking` rate, a mark must also have come in between. The chain is laid out in layers: before, between,
    between with a mark, and two ends, of which one counts as success.
    """
    size, nothing = len(first), sparse.csr_array((len(first), len(first)))
    ends = np.stack([then, then], axis=1) * np.array([[not marking, bool(marking)]], np.float64)

    def layered(edges: Matrix, to_ends: bool, stay: bool = True) -> Matrix:
        before, between, on = (edges @ diagonal(each * stay) for each in (~first, first & ~then, ~then))
        leaving = [edges @ each * to_ends for each in (ends * first[:, None], ends, np.stack([then, 0 * then], axis=1))]
        rows = [[before, between, nothing], [nothing, on, nothing], [nothing, nothing, on]]
        blocks = [[*row, sparse.csr_array(out)] for row, out in zip(rows, leaving, strict=True)]
        return sparse.vstack([sparse.block_array(blocks), sparse.csr_array((2, 3 * size + 2))], format="csr")

    marks = sparse.eye_array(3 * size + 2, k=size) * marking
    marks = diagonal(np.concatenate([np.zeros(size), ~then, np.zeros(size + 2)])) @ marks
    timeout = np.concatenate([np.tile(chain.timeout, 3), [0.0, 0.0]])
    layers = TimerChain(
        np.concatenate(
            [chain.initial * ~first, chain.initial * (first & ~then), np.zeros(size), (chain.initial * first) @ ends]
        ),
        layered(chain.subordinated_rates, False) + diagonal(timeout > 0) @ marks,
        layered(chain.restart_rates, True)
        + layered(chain.subordinated_rates, True, False)
        + diagonal(timeout == 0) @ marks,
        layered(chain.timeout_targets, True),
        timeout,
        np.arange(3 * size + 2) == 3 * size,
    )
    return lifetime(layers.embedded()).fails


@dataclass(frozen=True)
class Diagnosability:
    """Which reports each basic event can change."""

    reached: dict[str, tuple[str, ...]]  # per event that can fail, the reports whose value can depend on it

    @property
    def undetected(self) -> list[str]:
        """The events on which no report depends."""
        return [name for name, found in self.reached.items() if not found]

    @property
    def ambiguous(self) -> list[list[str]]:
        """The groups of events that reach the same reports.

        Only active diagnosis, or their rates, can tell those apart.
        """
        groups: dict[tuple[str, ...], list[str]] = {}
        for name, found in self.reached.items():
            groups.setdefault(found, []).append(name)
        return [names for found, names in groups.items() if found and len(names) > 1]

    def for_written_events(self, tree: FaultTree) -> Diagnosability:
        """Return the same for the events that the user wrote.

        An Erlang event stands in place of its stages. The draws of PDEPs and events with probability 1 are left out.
        """
        events = (each for each in tree.written or tree.elements if isinstance(each, BasicEvent))
        written = (each.name for each in events if each.probability != 1)
        last_stage = {name: (name, *erlang_stages(tree, name))[-1] for name in written}
        return Diagnosability({name: self.reached[last] for name, last in last_stage.items() if last in self.reached})


def diagnosability(tree: FaultTree) -> Diagnosability:
    """Return, for each event that can fail, the reports whose value can depend on it."""
    inputs = status_inputs(tree).__getitem__
    reached: dict[str, list[str]] = {event.name: [] for event in tree.events if event.rate or event.probability}
    for name, report in reports(tree).items():
        for event in closure(report.sources, inputs) & reached.keys():
            reached[event].append(name)
    return Diagnosability({name: tuple(found) for name, found in reached.items()})
