"""What a tree adds to a table or an old strategy file: its names, its logic, and rules that stand for a state table."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar, cast

from fdir.missions.model import naming_of
from fdir.strategies.compatibility import is_for_mean_graces, phase_time_warnings
from fdir.version import __version__
from nddft.model import FaultTree
from recovery_automata.recovery_kinds import Recovery

if TYPE_CHECKING:
    from recovery_automata.automaton import Machine
    from recovery_automata.network import Network
    from recovery_automata.origin import Origin
    from recovery_automata.rules.fitting import RuleList
    from recovery_automata.strategy import Strategy

_StrategyOrNone = TypeVar("_StrategyOrNone", bound="Strategy | None")


def complete_strategy(model: FaultTree, strategy: _StrategyOrNone, recovery: Recovery | None = None) -> _StrategyOrNone:
    """Give a strategy what it lacks from its tree: the definitions of a table, the logic, and the phases' times.

    Raises StrategyError.
    """
    # isinstance would need an import that slows down every other run.
    if complete := getattr(strategy, "complete", None):
        from synthesis.networks import network_of

        completed = complete(network_of(model), origin_in(model), recovery, _aliases(model))
        return cast("_StrategyOrNone", _with_phase_times(model, completed))
    if not hasattr(strategy, "network"):
        return strategy
    return cast("_StrategyOrNone", _with_logic(model, _with_phase_times(model, cast("Strategy", strategy))))


def _aliases(model: FaultTree) -> dict[str, list[str]]:
    """Return what a table may mean by a name of the user's: the elements made for that, or what a monitor watches."""
    found: dict[str, list[str]] = {}
    for name, generated in naming_of(model).generated.items():
        found.setdefault(generated.stands_for or name, []).append(name)
    for monitor in model.monitors:
        found[monitor.name] = list(dict.fromkeys([*found.get(monitor.name, ()), *monitor.watched]))
    return found


def _with_phase_times(model: FaultTree, strategy: Strategy) -> Strategy:
    """Return the strategy with the model's times for the phases that it has, and a warning if it had others."""
    network = strategy.network
    times = {phase.name: phase.start - network.age for phase in model.phases if phase.name in network.rank}
    if not (warnings := phase_time_warnings(model, network)) or min(times.values()) <= 0:
        return strategy
    epochs = (replace(each, at=times.get(each.name, each.at)) for each in network.epochs)
    return replace(strategy, network=network.with_epochs(epochs), warnings=(*strategy.warnings, *warnings))


def _with_logic(model: FaultTree, strategy: Strategy) -> Strategy:
    """Return a strategy that does not carry its tree's logic with that of the model, if it fits."""
    from nddft.structure.identity import rates_hash
    from nddft.structure.logic_only import logic_only
    from recovery_automata.file_format.logic import logic_problems
    from recovery_automata.network import phase_starts

    network, origin = strategy.network, strategy.origin
    if model.monitors or network.observation == "partial" or network.knows_top:
        return strategy
    if lacking := [each for each in phase_starts(model) if each.name not in network.rank]:
        timed = replace(network, logic=logic_only(model)).with_epochs([*network.epochs, *lacking])
        network = replace(network, events=timed.events)
    if any(logic_problems(replace(network, logic=logic_only(model)))):  # `check_strategy` says how they differ
        return strategy
    if network.rules and network.logic:
        from synthesis.restating import without_own_units

        network = without_own_units(network, logic_only(model))
    network = replace(network, logic=logic_only(model))
    # What people have written may answer anything. A synthesised table is arbitrary outside the model that it was for.
    if origin.objective and (origin.rates_hash == rates_hash(model) or is_for_mean_graces(model, origin)):
        network = replace(network, expects="model", ends_at_loss=not (origin.long_run or model.repairable))
    return replace(strategy, network=network)


def origin_in(model: FaultTree) -> Origin:
    """Return the origin of a strategy for this tree that has not been evaluated."""
    from nddft.structure.identity import rates_hash, structure_hash
    from recovery_automata.origin import NOT_EVALUATED, Origin

    source = Path(model.source).name.encode(errors="replace").decode()
    origin = Origin(source, model.top, structure_hash(model), rates_hash(model), None, None, None, NOT_EVALUATED, "")
    return replace(origin, tool=__version__, time_unit=model.time_unit)


def machine_rules(network: Network, machine: Machine) -> RuleList | str:
    """Return rules that say all that a machine does, or the reason why there are none.

    The engine loads only for a plain state table whose network carries the tree's logic.
    """
    from recovery_automata.rules.fitting import fit_rules

    if (
        network.exceptions_only
        or not network.knows_top
        or not machine.has_table
        or machine.timeouts
        or network.operations
    ):
        return fit_rules(network, machine)
    from synthesis.restating import as_exceptions

    return as_exceptions(network, machine)
