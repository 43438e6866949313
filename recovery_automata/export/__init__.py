"""A strategy in other formats. Each has a module or package here, and a line in `EXPORTS`.

The other modules serve several formats:

    features     what a strategy uses, for the declarations in `EXPORTS`
    files        what an export gives
    wording      transitions and rules in words (csv, text, dot)
    legend       what is built in, in words (text)
    ladder_listing  ladders in words (text)
    cells        CSV that a spreadsheet opens without harm (csv, pus, c)
    binding      the mission's IDs (c, pus)
    ticks        times as whole ticks (c, fpp, scxml)
    identifiers  users' names in code and in comments (c, fpp, scxml, promela)
    vocabulary   signals, commands and variables (fpp, scxml, promela)
    vectors      test vectors from the reference runtime (c, and the tests of the other code)
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from nddft.errors import ModelError
from recovery_automata.export.features import BUILT_IN_RECOVERY, PLAIN_NETWORK, StrategyFeature, strategy_features

if TYPE_CHECKING:
    from recovery_automata.strategy import Strategy


@dataclass(frozen=True)
class ExportFormat:
    """An export format, which can be called as its function.

    The function is imported when it is needed, so that `fdir --help` can list the formats. It takes a strategy and a
    file stem, and returns the text of each file by its name, as a dictionary or as `files.Files`. Its keyword-only
    parameters say what else `fdir export` passes: the flags `tick`, `binding` and `phases`, `rules_of` to find rules
    with the engine, and the tree as `environment_for` for Spin.
    """

    function: str
    purpose: str
    supports: frozenset[StrategyFeature]  # it refuses a strategy with any other feature
    is_plain: bool = False  # it has nothing built in, so `fdir export` first spells out every move of the strategy

    @property
    def __wrapped__(self) -> Callable[..., dict[str, str]]:
        """The function of this format, under the name by which `inspect.signature` finds it."""
        function: Callable[..., dict[str, str]] = resolve_name(f"{__name__}.{self.function}")
        return function

    def __call__(self, strategy: Strategy, stem: str, **options: Any) -> dict[str, str]:
        """Return the files of a strategy, or raise a ModelError that names each part with an undeclared feature."""
        self.check(strategy)
        return self.__wrapped__(strategy, stem, **options)

    def check(self, strategy: Strategy, removed: frozenset[StrategyFeature] = frozenset()) -> None:
        """Raise that error, but not for the features that will be `removed` first."""
        known = self.supports | removed
        lacking = ((part, feature) for part, feature in strategy_features(strategy) if feature not in known)
        if problems := [f"{part} {feature}, which this format cannot express." for part, feature in lacking]:
            raise ModelError(*problems)


NOT_PLAIN = BUILT_IN_RECOVERY | {
    StrategyFeature.PHASE,
    StrategyFeature.AGE,
}  # spelt out, or refused in doing so
_ON_BOARD = PLAIN_NETWORK | NOT_PLAIN
_WITH_COMMANDS = _ON_BOARD | {StrategyFeature.COMMAND, StrategyFeature.SWITCH_OVER, StrategyFeature.START}
EXPORTS = {
    "c": ExportFormat("c:export_c", "for flight software", _WITH_COMMANDS),
    "csv": ExportFormat("spreadsheet:export_csv", "a table", _WITH_COMMANDS),
    "text": ExportFormat("listing:export_listing", "a listing of rules", _WITH_COMMANDS),
    "dot": ExportFormat("dot:export_dot", "a drawing for Graphviz", _WITH_COMMANDS),
    "fpp": ExportFormat("fpp:export_fpp", "for F Prime", PLAIN_NETWORK, is_plain=True),
    "scxml": ExportFormat("scxml:export_scxml", "for simulators", PLAIN_NETWORK, is_plain=True),
    "promela": ExportFormat("promela:export_promela", "for Spin", PLAIN_NETWORK, is_plain=True),
    "pus": ExportFormat("pus:export_pus", "definitions for PUS services", _WITH_COMMANDS),
}
