"""Whether a saved strategy belongs to a tree."""

from __future__ import annotations

from nddft.errors import located
from nddft.model import FaultTree
from nddft.structure.identity import rates_hash, structure_hash
from recovery_automata.strategy import Strategy, StrategyError


def check_strategy(model: FaultTree, strategy: Strategy | None) -> list[str]:
    """Returns the warnings. Raises StrategyError if the strategy is for a tree of another structure."""
    if strategy is None:
        return []
    if not isinstance(strategy, Strategy):
        raise TypeError(f"Expected a strategy from fdir.synthesize or fdir.load_strategy, not {type(strategy).__name__}.")
    origin, network = strategy.origin, strategy.network
    gates = {gate.name: gate.children for gate in model.spare_gates}
    events = {event.name for event in network.events}
    if origin.structure_hash != structure_hash(model) or dict(network.gates) != gates or not events <= model.nodes.keys():
        message = (
            f'The strategy was made for a tree of another structure ("{origin.top}" in {origin.source}).\n'
            "  Synthesise it again for this tree, or check the --dialect."
        )
        raise StrategyError(located(model.source, None, message))
    if any(machine.timeouts for machine in network.machines):
        raise StrategyError("The strategy has timeouts, which the runtime can follow but the analysis does not support.")
    if origin.rates_hash != rates_hash(model):
        message = f"The rates differ from those that the strategy was made for ({origin.source}), so it may not be the best."
        return [located(model.source, None, message)]
    return []
