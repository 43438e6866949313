"""How well the failure of one node is seen: Müller's observability, and the time to observation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from nddft.limits import attempt
from nddft.markov.automaton import Mask
from nddft.markov.long_run import lifetime
from nddft.markov.reduction import GO_ON
from nddft.model import Gate, Kind
from nddft.relations import pinned
from nddft.semantics.bits import column
from nddft.structure.sensors import fresh_name, reports
from observability.blocks import Matrix, diagonal
from observability.evaluation import HiddenEvaluator, pruned
from observability.lowering import Lowered, lowered
from observability.timers.chain import TimerChain
from recovery_automata.network import Network
from synthesis.evaluation.chains import Chains
from synthesis.evaluation.control import Control
from synthesis.evaluation.figures import Figure

_SELDOM = 1e-24  # of the slowest rate


@dataclass(frozen=True)
class Observability:
    """The probability that the node is failed and seen as failed. What could not be computed is None."""

    at_times: list[Figure] | None
    in_the_long_run: Figure | None


@dataclass(frozen=True)
class FirstSight:
    """Both are exact. The clock starts when the node is first failed, and stops when it is next seen as failed."""

    probability: float | None  # that the clock stops, given that it starts; None if the node never fails
    mean_time: float | None  # given that it stops; None if it never does


def observability(
    evaluator: HiddenEvaluator, network: Network | None, node: str, times: Sequence[float], steady: bool = True
) -> Observability:
    if evaluator.tree.monitors and node not in reports(evaluator.tree):
        return Observability([Figure.exact(0.0)] * len(times), Figure.exact(0.0))
    measures = ["unavailability"] * bool(times) + ["steady_availability"] * steady
    found = evaluator.measured(_watching(evaluator, network, node)[0], measures, times, True)
    return Observability(found.unavailability if times else [], found.steady_unavailability)


def first_sight(evaluator: HiddenEvaluator, network: Network | None, node: str) -> FirstSight | None:
    """None where the model is too large, or has more than one timer."""
    if network and (network.epochs or sum(bool(machine.timeouts) for machine in network.machines) > 1):
        return None
    return attempt(lambda: _first_sight(evaluator, network, node))


def _watching(evaluator: HiddenEvaluator, network: Network | None, node: str) -> tuple[Lowered, str, str | None]:
    """A tree whose top is failed while the node is, and is seen to be; then the names of the status and the sensor."""
    tree = evaluator.tree
    model = lowered(tree, network, [node]) if tree.monitors else Lowered(pinned(tree), network, {})
    source = next((each.trigger for each in tree.dependencies if each.name == node), node)
    sensor = model.sensors.get(node) if tree.monitors else source
    children = tuple(dict.fromkeys([source, sensor or source]))
    top = Gate(fresh_name(f"observed({node})", {each.name for each in model.tree.elements}), Kind.AND, children)
    model = model._replace(tree=replace(model.tree, top=top.name, elements=(*model.tree.elements, top)))
    is_partial = network is not None and network.observation == "partial"
    return pruned(model) if is_partial and evaluator.effort.reductions else model, source, sensor


def _first_sight(evaluator: HiddenEvaluator, network: Network | None, node: str) -> FirstSight:
    model, source, sensor = _watching(evaluator, network, node)
    control = Control(model.network) if model.network else None
    chains = Chains(control, evaluator.effort, {}, marked=model.tree.children(model.tree.top))
    unfolding = chains.whole(model.tree, GO_ON, evaluator.effort.states // 5)
    states, chain = unfolding.states[unfolding.automaton.timed], TimerChain.of(unfolding)
    failed = column(states, unfolding.flat.bit(source)) != 0
    seen = column(states, unfolding.flat.bit(sensor)) != 0 if sensor else np.zeros(len(states), np.bool_)
    starts = _reached(chain, failed, np.ones(len(states), np.bool_), 0.0)
    stops = _reached(chain, failed, seen, 0.0)
    if not stops:
        return FirstSight(0.0 if starts else None, None)
    # A mark that comes at a tiny rate while the clock runs is there with a probability proportional to its reading.
    rates = np.concatenate([chain.keeping.data, chain.restarting.data, [1.0]])
    rate = _SELDOM * float(rates.min())
    return FirstSight(min(stops / starts, 1.0), _reached(chain, failed, seen, rate) / rate / stops)


def _reached(chain: TimerChain, first: Mask, then: Mask, marking: float) -> float:
    """The probability of entering `first`, and from then on `then`. With `marking`, of a mark in between as well.

    The chain is laid out in layers: before, between, between with a mark, and two ends, which count and do not.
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
        layered(chain.keeping, False) + diagonal(timeout > 0) @ marks,
        layered(chain.restarting, True) + layered(chain.keeping, True, False) + diagonal(timeout == 0) @ marks,
        layered(chain.expiring, True),
        timeout,
        np.arange(3 * size + 2) == 3 * size,
    )
    return lifetime(layers.embedded()).fails
