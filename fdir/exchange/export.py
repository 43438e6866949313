"""Runs an exporter on a saved strategy, with its tree where the format has a use for one."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Container, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from fdir import arguments
from fdir.exchange.formats import source_files
from fdir.exchange.promela_tree import PROMELA, tree_environment
from fdir.strategies.compatibility import check_strategy
from fdir.strategies.tables import complete_strategy, machine_rules
from nddft.errors import ModelError, TooLarge
from nddft.model import FaultTree
from nddft.structure.identity import rates_hash, structure_hash
from recovery_automata.export import EXPORTS, NOT_PLAIN
from recovery_automata.export.files import Files
from recovery_automata.loading import load_strategy
from recovery_automata.strategy import Strategy


def export_strategy(
    path: str, to: str, model: str | None, load: Callable[[str], FaultTree], options: Mapping[str, str]
) -> tuple[Files, list[str]]:
    """Export the strategy at `path`, and return the files and the paths of all that was read for them.

    `model` is the path of its tree, which `load` reads. Raises ModelError.
    """
    takes = _parameters(arguments.one_of("format", to, EXPORTS))
    for name in options:
        if name not in takes:
            takers = ", ".join(each for each in EXPORTS if name in _parameters(each))
            raise ModelError(f"--{name} has no bearing on the format {to}. It goes with {takers}.")
    strategy, tree, export = load_strategy(path), None, EXPORTS[to]
    if options.get("phases") == "host" and "binding" not in options and _starts_in_later_phase(strategy):
        raise ModelError(
            "This strategy starts at an age, and does not know the phases that have ended. Its own IDs for the others "
            "could differ from those that the host announces. Pass the --binding that is in use."
        )
    # Never for C: an old strategy's state records depend on whether it has its tree's logic, so the user must say so.
    may_find_tree = export.is_plain or "rules_of" in takes
    if model is not None:
        strategy = complete_strategy(tree := load(model), strategy)
    elif may_find_tree and (tree := find_source_tree(path, strategy, load)):
        strategy = complete_strategy(tree, strategy)
    given: dict[str, object] = {**options, **({"rules_of": machine_rules} if "rules_of" in takes else {})}
    warnings, inputs = list(strategy.warnings), [path, options.get("binding", "")]
    if tree is not None:
        warnings, unit = check_strategy(tree, strategy), strategy.origin.time_unit or tree.time_unit
        strategy = replace(strategy, origin=replace(strategy.origin, time_unit=unit))
        inputs += source_files(tree)
    export.check(strategy, NOT_PLAIN)
    if "environment_for" in takes and (world := tree or _own_tree(strategy)):
        given["environment_for"] = partial(tree_environment, world, strategy)
    texts = export(plain_strategy(strategy) if export.is_plain else strategy, Path(path).stem, **given)
    files = texts if isinstance(texts, Files) else Files(texts)
    files.warnings[:0] = warnings
    return files, inputs


def _starts_in_later_phase(strategy: Strategy) -> bool:
    network = getattr(strategy, "network", None)
    return bool(network and network.age and network.phases)


def plain_strategy(strategy: Strategy) -> Strategy:
    """Return the strategy with every move spelt out, for a format that has nothing built in.

    Raises ModelError and TooLarge.
    """
    from synthesis.plain import plain_network

    try:
        return replace(strategy, network=plain_network(strategy.network))
    except TooLarge as error:
        raise TooLarge(
            f"This format needs every move spelt out, and the strategy is too large for that. {error}\n"
            "  Export it with --to c, which has the fixed order built in, or with --to text for a review."
        ) from error


def _own_tree(strategy: Strategy) -> FaultTree | None:
    """Return the logic that a strategy carries, if Spin can take it in place of the tree."""
    logic = strategy.network.logic
    return logic if logic and logic.top and PROMELA.covers(logic) and not logic.has_past else None


def _parameters(to: str) -> Container[str]:
    return inspect.signature(EXPORTS[to]).parameters


def find_source_tree(path: str, strategy: Strategy, load: Callable[[str], FaultTree]) -> FaultTree | None:
    """Return the very tree that a strategy was made for, if it lies in the strategy's folder or the current one."""
    origin = strategy.origin
    for folder in (Path(path).parent, Path()) if origin.structure_hash else ():
        with suppress(ModelError, OSError, ValueError):
            if (file := folder / Path(origin.source).name).is_file():
                model = load(str(file))
                if (structure_hash(model), rates_hash(model)) == (origin.structure_hash, origin.rates_hash):
                    return model
    return None
