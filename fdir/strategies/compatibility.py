"""Checks that a saved strategy is one for a given tree."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING

from nddft.errors import message_at
from nddft.io.quoting import quoted
from nddft.model import BasicEvent, FaultTree, Gate, Node, PhaseActivation

if TYPE_CHECKING:
    from recovery_automata.network import Network
    from recovery_automata.origin import Origin
    from recovery_automata.strategy import Strategy

_RARELY_LATE = 1e-6
_WITHOUT_DEFINITIONS = '\n  A table without its column "definition" takes its gates and events from the tree.'


def check_strategy(model: FaultTree, strategy: Strategy | None) -> list[str]:
    """Return the warnings about using a strategy with a tree. Raises StrategyError if it is for another structure."""
    from nddft.structure.identity import rates_hash, structure_hash
    from recovery_automata.strategy import Strategy, StrategyError

    if strategy is None:
        return []
    if not isinstance(strategy, Strategy):
        raise TypeError(
            f"Expected a strategy from fdir.synthesize or fdir.load_strategy, not {type(strategy).__name__}."
        )
    origin, network = strategy.origin, strategy.network
    if origin.structure_hash not in ("", structure_hash(model)):
        message = (
            f'The strategy was made for a tree of another structure ("{origin.top}" in {origin.source}).\n'
            "  Synthesise it again for this tree, or check the --dialect."
        )
        raise StrategyError(message_at(model.source, None, message + _WITHOUT_DEFINITIONS * (origin.objective is None)))
    mismatches = chain(_mismatches(model, network, not origin.structure_hash), _phase_mismatches(model, network))
    if mismatch := next(chain(mismatches, _logic_mismatches(model, network) if origin.objective is None else ()), None):
        message = f"The strategy was made for a tree of another structure: {mismatch}."
        raise StrategyError(message_at(model.source, None, message + _WITHOUT_DEFINITIONS * (origin.objective is None)))
    warnings = [*strategy.warnings, *phase_time_warnings(model, network), *_limit_warnings(model, network)]
    if is_for_mean_graces(model, origin):
        message = (
            f"The strategy was made when each grace was a mean time (in {origin.source}). It is judged with deadlines, "
            "for which it may not be the best: synthesise it again."
        )
        warnings.append(message_at(model.source, None, message))
    elif origin.rates_hash not in ("", rates_hash(model)):
        message = (
            f"The strategy was made for other rates (in {origin.source}), so it may not be the best. "
            "If a rate, dormancy or repair was 0 then, the fixed order answers those events: synthesise it again."
        )
        warnings.append(message_at(model.source, None, message))
    return warnings


def is_for_mean_graces(model: FaultTree, origin: Origin) -> bool:
    """Return whether a strategy was made for this very mission, but with a mean time for each fixed grace."""
    from nddft.structure.identity import rates_hash

    means = {gate.name: replace(gate, fixed=False) for gate in model.gates if gate.is_grace and gate.fixed}
    elements = tuple(means.get(each.name, each) if isinstance(each, Gate) else each for each in model.elements)
    return bool(means) and origin.rates_hash == rates_hash(FaultTree(model.top, elements, phases=model.phases))


def phase_time_warnings(model: FaultTree, network: Network) -> list[str]:
    """Return a warning if a network has another time for the start of a phase than the tree."""
    starts = {phase.name: phase.start for phase in model.phases}
    for epoch in network.epochs:
        own = (epoch.at or 0.0) + network.age
        if not math.isclose(own, start := starts.get(epoch.name, own), rel_tol=1e-12):
            unit = f" {model.time_unit}" if model.time_unit else ""
            message = (
                f"The phase {quoted(epoch.name)} begins at {start:g}{unit} here, and at {own:g}{unit} in the strategy. "
                "The mission's times are used.\n"
                "  Export the table on board anew with --model, or let the host announce the phases: --phases host."
            )
            return [message_at(model.source, None, message)]
    return []


def _limit_warnings(model: FaultTree, network: Network) -> Iterator[str]:
    """Yield a warning for each command or switch-over that may well outlast its time limit, which no figure heeds."""
    unit = f" {model.time_unit}" if model.time_unit else ""
    for each in model.operations:
        event = network.operations.get(each.name)
        if event and (late := math.exp(-event.limit * each.repair)) > _RARELY_LATE:
            message = (
                f"The runtime takes {quoted(each.name)} to have ended after {event.limit:g}{unit}. In this model it "
                f"takes longer with a probability of {late:.2g}, and the figures assume that the strategy then waits."
            )
            yield message_at(model.source, None, message)


def check_judged_strategy(model: FaultTree, strategy: Strategy | None) -> list[str]:
    """As `check_strategy`. It also refuses a strategy for a later start on a tree that starts as new."""
    from recovery_automata.strategy import StrategyError

    warnings = check_strategy(model, strategy)
    if strategy and strategy.network.logic and strategy.network.logic.has_past and not model.has_past:
        message = f"The strategy was made for {strategy.origin.source}. Give that state with --failed and --using."
        raise StrategyError(message_at(model.source, None, message))
    if strategy and model.age < strategy.network.age * (1 - 1e-12):
        message = (
            f"The strategy was made for the age of {strategy.network.age:g} h. Give that or a later one with --age."
        )
        raise StrategyError(message_at(model.source, None, message))
    return warnings


def _mismatches(model: FaultTree, network: Network, complete: bool) -> Iterator[str]:
    """Yield how a network and a tree differ. With `complete`, the network must know every event of the tree."""
    from synthesis.networks import network_of

    gates = {gate.name: gate.children for gate in model.spare_gates}
    for name in {**gates, **network.gates}:
        if gates.get(name) != network.gates.get(name):
            yield f"they differ in the spare gate {quoted(name)}"
    kinds = {event.name: (event.kind, event.gate) for event in network_of(model).events if event.kind != "epoch"}
    if (network.observation == "partial") != bool(model.monitors):
        yield "only one of the two has monitors"
    for event in network.events:
        is_epoch = event.kind == "epoch"
        if event.name in model.nodes if is_epoch else kinds.pop(event.name, None) != (event.kind, event.gate):
            yield f"they differ in the {event.kind if event.takes else 'event'} {quoted(event.name)}"
    for name, (kind, _) in kinds.items() if complete else ():
        yield f"it does not define the {kind if kind in ('command', 'switch-over') else 'event'} {quoted(name)}"


def _phase_mismatches(model: FaultTree, network: Network) -> Iterator[str]:
    """Yield how the phases in the logic of a network differ from those of a tree, other than in times and factors.

    The runtime must know when a unit is active, if that decides whether it can fail.
    """
    logic, phases = network.logic, network.phases
    if logic is None or not (logic.top or phases):
        return
    names = tuple(phase.name for phase in model.phases)
    if names[len(names) - len(phases) :] != phases or bool(names) != bool(phases):
        yield "they differ in their phases"
        return

    def form(node: Node, skipped: int) -> object:
        by_phase = node.by_phase or PhaseActivation()
        lists = by_phase.awake, node.off if isinstance(node, BasicEvent) else node.during
        ignored = {(k - skipped, gate) for k, gate in by_phase.ignored if k >= skipped}
        return ignored, [{k - skipped for k in each if k >= skipped} for each in lists]

    for name, node in logic.nodes.items() if phases else ():
        matters = isinstance(node, Gate) or node.probability is not None or not node.dormancy
        if matters and name in model.nodes and form(node, 0) != form(model.nodes[name], len(names) - len(phases)):
            yield f"they differ in the phases in which {quoted(name)} is needed or off"


def _logic_mismatches(model: FaultTree, network: Network) -> Iterator[str]:
    """Yield the nodes that fail otherwise in the logic of a table, which people can edit, than in the tree."""
    from nddft.relations import status_inputs

    def forms(tree: FaultTree) -> dict[str, object]:
        inputs = status_inputs(tree)
        return {
            name: (isinstance(node, Gate) and (node.failures_needed if node.static else node.kind), set(inputs[name]))
            for name, node in tree.nodes.items()
        }

    if network.logic and network.knows_top:
        own, given = forms(network.logic), forms(model)
        yield from (f"they differ in the logic of {quoted(name)}" for name in own if own[name] != given.get(name))
