"""Whether the engine can take a tree, and a saved strategy with it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nddft.errors import ModelError, located
from nddft.model import FaultTree

if TYPE_CHECKING:
    from recovery_automata.strategy import Strategy


def check_model(model: FaultTree) -> None:
    if not isinstance(model, FaultTree):
        raise TypeError(f"Expected a model from fdir.load or fdir.parse, not {type(model).__name__}.")
    if model.monitors:
        monitor = model.monitors[0]
        message = (
            f'"{monitor.name}" is a monitor, and trees with monitors (partial observation) are not supported.\n'
            "  Remove the monitors to get the result for a controller that sees every failure."
        )
        raise ModelError(located(model.source, monitor.line, message))


def check_strategy(model: FaultTree, strategy: Strategy | None) -> list[str]:
    """Returns the warnings. Raises StrategyError if the strategy is for a tree of another structure."""
    from nddft.structure.identity import rates_hash, structure_hash
    from recovery_automata.strategy import Strategy, StrategyError

    if strategy is None:
        return []
    if not isinstance(strategy, Strategy):
        raise TypeError(
            f"Expected a strategy from fdir.synthesize or fdir.load_strategy, not {type(strategy).__name__}."
        )
    origin, network = strategy.origin, strategy.network
    gates = {gate.name: gate.children for gate in model.spare_gates}
    events = {event.name for event in network.events}
    same_names = dict(network.gates) == gates and events <= model.nodes.keys()
    if origin.structure_hash != structure_hash(model) or not same_names:
        message = (
            f'The strategy was made for a tree of another structure ("{origin.top}" in {origin.source}).\n'
            "  Synthesise it again for this tree, or check the --dialect."
        )
        raise StrategyError(located(model.source, None, message))
    if any(machine.timeouts for machine in network.machines):
        raise StrategyError("The strategy has timeouts, which the runtime follows but the analysis does not support.")
    if origin.rates_hash != rates_hash(model):
        message = (
            f"The strategy was made for other rates (in {origin.source}), so it may not be the best. "
            "If a rate, dormancy or repair was 0 then, it has no answer to those events: synthesise it again."
        )
        return [located(model.source, None, message)]
    return []
