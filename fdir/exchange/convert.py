"""Writes a model in one of the `formats`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from fdir import arguments
from fdir.exchange.formats import FORMATS
from fdir.missions.model import Mission
from fdir.missions.quantities import format_time
from fdir.strategies.compatibility import check_strategy
from fdir.version import __version__
from nddft.errors import LimitError, ModelError, TooLarge, message_at
from nddft.features import CORE_ELEMENTS, EXPANDED_SHORTHAND, Feature, Support
from nddft.formats.galileo import write_galileo
from nddft.io.quoting import listed, printable_text, quoted
from nddft.lowering.phases import phase_plan
from nddft.model import Dependency, FaultTree, Monitor
from recovery_automata.recovery_kinds import DEFAULT_RECOVERY
from synthesis.budgets import Effort

if TYPE_CHECKING:
    from recovery_automata.strategy import Strategy

# With monitors, a strategy must close the model.
MARKOV_MODEL = Support("the Markov model", CORE_ELEMENTS, EXPANDED_SHORTHAND, Feature.MONITOR)


@dataclass(frozen=True)
class Conversion:
    """The content of a converted model, and what to tell the user about it."""

    content: str | bytes
    warnings: tuple[str, ...] = ()
    description: str = ""  # of a Markov model
    counts: Mapping[str, int] = field(default_factory=dict)  # its size, by JSON key


@dataclass(frozen=True)
class MarkovChoices:
    """What sets the switches in a Markov model: the strategy, or else any choice that the recovery allows."""

    strategy: Strategy | None = None
    recovery: str = DEFAULT_RECOVERY  # or another kind, or "classic" for the fixed order


def convert_tree(tree: FaultTree, to: str, dialect: str | None = None) -> Conversion:
    """Return the tree's text in a format, or raise ModelError for elements that the format cannot express.

    Only Galileo takes a dialect.
    """
    warnings: tuple[str, ...] = ()
    if tree.service and not (to == "dot" or (to == "galileo" and dialect in (None, "default"))):
        blocks, tree = listed([name for name, _ in tree.service]), replace(tree, service=())
        warnings = (f"This format has no service, so the weights of {blocks} are left out.",)
    if dialect == "storm" or to == "storm-json":
        from fdir.exchange.for_storm import for_storm_galileo, for_storm_json

        tree = for_storm_galileo(tree) if to == "galileo" else for_storm_json(tree)
        warnings += tree.warnings
    kind, given = FORMATS[to], (tree, dialect) if to == "galileo" else (tree,)
    content = resolve_name(kind.writer or "")(*given)
    return Conversion(content, warnings + (resolve_name(kind.cautions)(*given) if kind.cautions else ()))


def galileo_text(tree: FaultTree, dialect: str | None) -> str:
    """Return a tree as Galileo, and a mission with comments."""
    return annotated_galileo(tree, dialect) if isinstance(tree, Mission) else write_galileo(tree, dialect)


def convert_markov_model(tree: FaultTree, to: str, choices: MarkovChoices, effort: Effort) -> Conversion:
    """Return the tree's Markov automaton in a format. Raises LimitError if it is too large."""
    MARKOV_MODEL.require(tree)
    from synthesis.analysis.markov_models import closed_markov_model, open_markov_model

    _refuse_hidden_and_timed(tree, choices)
    warnings = check_strategy(tree, choices.strategy)
    try:
        if choices.strategy or choices.recovery == "classic":
            automaton = closed_markov_model(tree, choices.strategy.network if choices.strategy else None, effort)
            who = "under the strategy" if choices.strategy else "under the fixed order"
        else:
            automaton = open_markov_model(tree, arguments.recovery(choices.recovery), effort)
            who = f"with the choices of {choices.recovery} recovery left open"
    except TooLarge as error:
        raise LimitError(f"{error} Raise --max-states.") from error
    description = f"{who}, {'beyond' if tree.repairable else 'up to'} the first failure of the top"
    remark = f"fdir {__version__}: the tree {quoted(tree.top)} {description}"
    write = resolve_name(FORMATS[to].writer or "")
    content = write(automaton, remark, tree.repairable) if to == "jani" else write(automaton, remark)
    counts = dict.fromkeys(("markov_states", "largest_model_states"), automaton.size)
    return Conversion(content, tuple(warnings), f"{automaton.size:,} states, {description}", counts)


def convert_hidden_model(tree: FaultTree, to: str, effort: Effort) -> Conversion:
    """Return the hidden model of a tree with monitors in a format. Raises LimitError if it is too large."""
    description = "without timeouts, up to the first failure of the top"
    try:
        write = resolve_name(FORMATS[to].writer or "")
        content, states, observations = write(tree, effort, f"fdir {__version__}: {quoted(tree.top)} {description}")
    except TooLarge as error:
        raise LimitError(f"{error} Raise --max-states.") from error
    counts = dict.fromkeys(("markov_states", "largest_model_states"), states)
    return Conversion(content, (), f"{states:,} states and {observations:,} observations, {description}", counts)


def _refuse_hidden_and_timed(tree: FaultTree, choices: MarkovChoices) -> None:
    if choices.strategy is not None:
        network = choices.strategy.network
        if network.epochs or network.has_timeouts:
            what = "epochs" if network.epochs else "timeouts"
            raise ModelError(f"The strategy has {what}, which are fixed times. No Markov automaton can express those.")
    elif tree.monitors:
        monitor = tree.monitors[0]
        message = (
            f"{quoted(monitor.name)} is a monitor, and a Markov automaton cannot hide a state from its choices.\n"
            "  Write it with --to pomdp, close the model with --strategy, or remove the monitors."
        )
        raise ModelError(message_at(tree.source, monitor.line, message))


def annotated_galileo(mission: Mission, dialect: str | None = None) -> str:
    """Return a mission's tree as Galileo for an engineer to review: by subsystem, with what each line stands for."""
    top, *statements = write_galileo(mission, dialect).splitlines()
    lines = [
        f"// {printable_text(mission.title)}",
        f"// Rates are per hour. The lifetime is {format_time(mission.lifetime, mission.shown_unit)}, "
        f"or {mission.lifetime:.10g} h. A gate KofN fails when K of its N inputs have failed.",
        *(
            f"// Galileo cannot hold the requirement {quoted(each.name)}: a reliability of {each.reliability:.12g} "
            f"for {quoted(each.block)} at {each.at:.10g} h."
            for each in mission.requirements
        ),
        top,
    ]
    tree = phase_plan(mission).tree
    subsystems, attached = set(tree.children(tree.top)), False
    for element, statement in zip(tree.elements, statements, strict=False):
        first_attached = not attached and isinstance(element, Dependency | Monitor)
        attached |= first_attached
        remark = mission.remarks.get(element.name)
        lines += [""] * (element.name in subsystems or first_attached)
        lines.append(f"{statement}  // {remark}" if remark else statement)
    lines += ["", *statements[len(tree.elements) :]] if mission.phases or mission.service else []
    return "\n".join(lines) + "\n"
