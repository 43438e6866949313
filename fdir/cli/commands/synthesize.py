"""`fdir synthesize`."""

from fdir import api
from fdir.cli import flags
from fdir.cli.flags import switch_flag, value_flag
from fdir.cli.invocation import Invocation, with_flags
from fdir.wording.phrases import rewrite_lines
from fdir.wording.synthesis import synthesis_lines
from recovery_automata.recovery_kinds import DEFAULT_RECOVERY, RECOVERIES


@with_flags(
    flags.OBJECTIVE,
    flags.MISSION_TIME,
    value_flag("epochs", "--epochs", "N", "For reliability: let the strategy change at up to N mission times.", int),
    value_flag("node", "--node", "NAME", "With monitors: the node of a detection objective. Default: the top."),
    value_flag("min_timeout", "--min-timeout", "T", "With monitors: the shortest timeout to use, or inf for none."),
    switch_flag(
        "rank_monitors", "--rank-monitors", "With monitors: rank the unwatched nodes by what one more would gain."
    ),
    value_flag(
        "recovery", "--recovery", "|".join(RECOVERIES), f"Which moves are allowed. Default: {DEFAULT_RECOVERY}."
    ),
    value_flag("solver", "--solver", "auto|lp|vi|pi", "Linear program, value or policy iteration. Default: auto."),
    value_flag("minimize", "--minimize", "LEVEL", "Of the automaton: none, trace, orthogonal or full. Default: full."),
    value_flag(
        "tolerance", "--tolerance", "REL", "Give up at most this share of the value for a smaller automaton.", float
    ),
    value_flag("gap", "--gap", "REL", "Stop refining within this share of the upper bound. Default: 0.001.", float),
    *flags.HISTORY,
    *flags.READING,
    *flags.EFFORT,
    flags.CONFIG,
)
def synthesize(
    invocation: Invocation,
    model: flags.ModelArgument,
    output: flags.StrategyOutputOption = None,
    show_rewrites: flags.ShowRewritesOption = False,
) -> None:
    """Find the best recovery automaton.

    Says what it gains over the fixed order, in which each spare gate takes its spares from left to right.

    Example: fdir synthesize obc.dft -o obc.json
    """
    invocation.declare_output(output, model)
    result = invocation.supervise(lambda: api.synthesize(invocation.load(model), **invocation.options))
    if output is not None:
        result.strategy.save(output)
    rewrites = rewrite_lines(result.rewrites, result.naming) if show_rewrites else ()
    invocation.show(result, [*synthesis_lines(result, output), *rewrites])
