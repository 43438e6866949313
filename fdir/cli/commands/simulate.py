"""`fdir simulate`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from fdir import api
from fdir.cli import flags
from fdir.cli.invocation import Invocation, with_flags
from fdir.missions.model import naming_of
from fdir.naming import Naming
from fdir.wording.analysis import analysis_lines
from fdir.wording.replay import replay_lines
from nddft.errors import ModelError
from nddft.model import FaultTree

if TYPE_CHECKING:
    from recovery_automata.strategy import Strategy
    from synthesis.analysis.results import ReplayStep

_Events = Annotated[
    str | None,
    flags.option(
        "--events", "A,B,...", "Replay these failures instead. Also repair:A, end:COMMAND, seen:A, alarm:A, timeout."
    ),
]


@with_flags(
    flags.value_flag(
        "runs", "--runs", "N", "How many lives to simulate. Default: until the estimates are within 1 %.", int
    ),
    flags.SEED,
    flags.TIMES,
    flags.MEASURES,
    *flags.HISTORY,
    flags.NODE,
    flags.FULL_OBSERVATION,
    *flags.READING,
    flags.TIME_LIMIT,
    flags.MEMORY_LIMIT,
    flags.CONFIG,
)
def simulate(
    invocation: Invocation, model: flags.ModelArgument, strategy: flags.StrategyOption = None, events: _Events = None
) -> None:
    """Estimate the measures by simulation, or replay given events.

    Example: fdir simulate obc.dft --strategy obc.json --events MEM_A,MEM_PROG
    """
    if events is None:
        result = invocation.call_api(api.simulate, model, strategy)
        return invocation.show(result, analysis_lines(result, strategy))
    if invocation.given.keys() & {"runs", "seed", "times", "measures"}:
        raise ModelError("--events replays one sequence, so --runs, --seed, --time and --measure do not apply.")
    if any(map(invocation.given.get, ("age", "failed", "using", "node"))):
        raise ModelError("--events replays from the start, so --age, --failed, --using and --node do not apply.")
    sees_all = bool(invocation.options.get("full_observation"))

    def in_words(tree: FaultTree, saved: Strategy | None, **_: object) -> tuple[list[ReplayStep], list[str], Naming]:
        from fdir.analysis.replay import replay_sequence

        naming = naming_of(tree)
        with naming.rewording_errors():
            return *replay_sequence(tree, saved, events, sees_all), naming

    steps, warnings, naming = invocation.call_api(in_words, model, strategy)
    invocation.show(invocation.json_result(map(naming.reword, warnings), steps=steps), replay_lines(steps, naming))
