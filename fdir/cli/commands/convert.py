"""`fdir convert`."""

from __future__ import annotations

from typing import Annotated

from fdir import api, arguments
from fdir.cli import flags
from fdir.cli.invocation import Invocation, with_flags
from fdir.exchange.convert import Conversion, MarkovChoices, convert_hidden_model, convert_markov_model, convert_tree
from fdir.exchange.formats import FORMATS, HIDDEN_MODEL, MARKOV_AUTOMATON, writable_formats
from nddft.errors import ModelError
from nddft.io.files import write_atomically
from nddft.model import FaultTree
from recovery_automata.recovery_kinds import DEFAULT_RECOVERY, RECOVERIES

_KINDS = dict.fromkeys(FORMATS[name].holds for name in writable_formats())
_FORMATS = "; ".join(f"{flags.or_list(writable_formats(kind))} ({kind})" for kind in _KINDS) + "."
_ONLY_FOR = {  # per keyword, its flag and the kinds of format that take it
    "strategy": ("--strategy", [MARKOV_AUTOMATON]),
    "recovery": ("--recovery", [MARKOV_AUTOMATON]),
    "reductions": ("--no-reductions", [MARKOV_AUTOMATON, HIDDEN_MODEL]),
    "max_states": ("--max-states", [MARKOV_AUTOMATON, HIDDEN_MODEL]),
}

_Format = Annotated[str, flags.option("--to", "FORMAT", _FORMATS)]
_Output = Annotated[str, flags.option("--output -o", "FILE", "The file to write.")]
_ToDialect = Annotated[str | None, flags.option("--to-dialect", "storm|virsat", "Write galileo for that tool.")]


@with_flags(
    flags.value_flag("strategy", "--strategy", "FILE", "Let this strategy make the Markov automaton's choices."),
    flags.value_flag(
        "recovery",
        "--recovery",
        "|".join([*RECOVERIES, "classic"]),
        f"The choices that the Markov automaton leaves open; classic is the fixed order. Default: {DEFAULT_RECOVERY}.",
    ),
    *flags.READING,
    flags.NO_REDUCTIONS,
    flags.MAX_STATES,
    flags.value_flag("time_limit", "--time-limit", "SECONDS", "Give up after this long.", float),
    flags.MEMORY_LIMIT,
    flags.CONFIG,
)
def convert(
    invocation: Invocation, model: flags.ModelArgument, to: _Format, output: _Output, to_dialect: _ToDialect = None
) -> None:
    """Write a model in another format, or for another tool.

    Writes the tree itself, its Petri net, or its Markov automaton or hidden model for a model checker.

    Example: fdir convert obc.dft --to dot -o obc.dot
    """
    holds = FORMATS[arguments.one_of("format", to, writable_formats())].holds
    options, strategy = invocation.options, invocation.options.get("strategy")
    if to_dialect is not None and to != "galileo":
        raise ModelError(f"--to-dialect applies to galileo, not to {to}.")
    for keyword, (flag, kinds) in _ONLY_FOR.items():
        if keyword in invocation.given and holds not in kinds:
            *others, last = (name for kind in kinds for name in writable_formats(kind))
            raise ModelError(f"{flag} applies to {', '.join(others)} and {last}, not to {to}.")
    if strategy is not None and "recovery" in invocation.given:
        raise ModelError("A strategy makes all choices, so --recovery does not apply.")
    recovery = arguments.one_of("recovery", options.get("recovery", DEFAULT_RECOVERY), (*RECOVERIES, "classic"))
    effort = arguments.effort_of(options.get("reductions", True), options.get("max_states"), 0)
    invocation.declare_output(output, model, strategy)

    def work() -> tuple[FaultTree, Conversion]:
        tree = invocation.load(model)
        if holds == HIDDEN_MODEL:
            return tree, convert_hidden_model(tree, to, effort)
        if holds != MARKOV_AUTOMATON:
            return tree, convert_tree(tree, to, to_dialect)
        choices = MarkovChoices(None if strategy is None else api.load_strategy(strategy, tree), recovery)
        return tree, convert_markov_model(tree, to, choices, effort)

    tree, result = invocation.supervise(work)
    write_atomically(output, result.content)
    keys = invocation.json_result(dict.fromkeys(tree.warnings + result.warnings), files=[output], **result.counts)
    invocation.show(keys, [f"Wrote {output}{result.description and f': {result.description}'}"])
