"""The split of a study into subsystems in series that share no hardware and no decision, whatever is decided.

It is sound because the split goes by the names that definitions mention under any option, and a copy is tied to what
it may be a copy of. So a design's reliability is the product, and its mass the sum, of those of its subsystems.
The tops of the phases and the blocks of requirements and service are split along with the top, so the same holds.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from fdir.missions.assembly import BranchSelection, stems
from fdir.missions.compiler import top_of
from fdir.missions.model import Mission
from fdir.missions.reading import MissionFile
from fdir.missions.schema import MissionSpec
from fdir.missions.values import NONE
from fdir.studies.reading import DesignDecision
from nddft.errors import ModelError, message_at
from nddft.features import LOWERED_TREE, OPERATIONS, TIME, UNTRUTHFUL_MONITORS, Feature, Support
from nddft.io.quoting import quoted
from nddft.model import FaultTree
from nddft.relations import closure

_SECTIONS = ("units", "blocks", "pools", "feeds", "monitors", "commands")

SUBSYSTEMS = Support("the subsystems of a study", LOWERED_TREE, TIME, Feature.MONITOR, OPERATIONS, UNTRUTHFUL_MONITORS)


class Subsystem(NamedTuple):
    """An independent group of branches of the judged blocks, and the decisions that bear on it."""

    selection: BranchSelection | None  # None for the whole mission
    decisions: tuple[DesignDecision, ...]


def subsystems(
    mission: MissionFile, decisions: Sequence[DesignDecision], trees: Iterable[FaultTree]
) -> list[Subsystem]:
    """Return the independent subsystems of a mission, or the whole mission as one if it cannot be split.

    `trees` are those that have been compiled from the mission so far. An undeclared feature in one forbids the split.
    """
    base, document = mission.resolve()
    varied = [[mission.with_overrides(option.overrides).resolve()[0] for option in each.options] for each in decisions]
    names = _References([base, *(spec for specs in varied for spec in specs)])
    touched = [
        names.affected(_changed_definitions(base, specs, each)) for each, specs in zip(decisions, varied, strict=True)
    ]
    judged = list(dict.fromkeys([top_of(base, document), *base.judged_blocks]))
    series = _separable_series(judged, base, names, set().union(*touched))
    if not series or not all(map(SUBSYSTEMS.covers, trees)):
        return [Subsystem(None, tuple(decisions))]
    ties: defaultdict[str, set[str]] = defaultdict(set)
    # A monitor without hardware watches each node by itself, so every subsystem can have its own.
    common = {name for name, each in base.monitors.items() if not each.unit}.difference(*touched)
    for group in (*names.groups(series | common), *touched, *({each, *names.originals(each)} for each in judged)):
        for name in group:
            ties[name].add(min(group))
            ties[min(group)].add(name)
    branches = {block: list(dict.fromkeys(_branches(block, base, series))) for block in judged}
    groups: list[set[str]] = []
    home: dict[str, int] = {}  # per name, its group
    for branch in (branch for each in branches.values() for branch in each):
        if branch not in home:
            groups.append(closure([branch], ties.__getitem__))
            home |= dict.fromkeys(groups[-1], len(groups) - 1)
    groups[0] |= ties.keys() - home.keys()  # what belongs to no branch may still have mass
    own_branches = [dict.fromkeys(judged, tuple[str, ...]()) for _ in groups]
    own_decisions: list[list[DesignDecision]] = [[] for _ in groups]
    for block, each in branches.items():
        for branch in each:
            own_branches[home[branch]][block] += (branch,)
    for decision, changed in zip(decisions, touched, strict=True):
        own_decisions[home.get(min(changed, default=""), 0)].append(decision)
    return [
        Subsystem(BranchSelection(its_branches, group | common), tuple(its_decisions))
        for group, its_branches, its_decisions in zip(groups, own_branches, own_decisions, strict=True)
    ]


def join_fixed_subsystems(found: list[Subsystem], mission: Mission) -> list[Subsystem]:
    """Return the subsystems with those that have no decision joined into one.

    Compiling a subsystem reads the whole file, so this saves time. The joined tree splits into the same parts
    afterwards. With monitors it would not, so nothing is joined then.
    """
    fixed = [each.selection for each in found if each.selection and not each.decisions]
    if mission.monitors or not fixed:
        return found
    branches = {block: tuple(name for each in fixed for name in each.series[block]) for block in fixed[0].series}
    joined = Subsystem(BranchSelection(branches, {name for selection in fixed for name in selection.names}), ())
    return [*(each for each in found if each.decisions), joined]


class _References:
    """The names that each definition mentions, in any of several versions of a mission."""

    def __init__(self, specs: Sequence[MissionSpec]) -> None:
        self.mentions: defaultdict[str, set[str]] = defaultdict(set)
        self._followers: defaultdict[str, set[str]] = defaultdict(set)  # who takes figures from a unit
        copying, staged = set(), set()
        for spec in specs:
            for name, block in spec.blocks.items():
                spares = block.spares if isinstance(block.spares, tuple) else ()
                self.mentions[name] |= {*block.inputs, *spares, *block.feeds, *block.shared} - {NONE}
                copying |= {name} if block.count or block.labels or isinstance(block.spares, int) else set()
                staged |= {name} if block.strapping == "stages" else set()
                self._followers[block.strap or NONE].add(name)
            for name, pool in spec.pools.items():
                self.mentions[name] |= {*([pool.of] if isinstance(pool.of, str) else pool.of), *pool.shared}
                copying.add(name)
            for name, supplied in spec.feeds.items():
                self.mentions[name] |= set(supplied)
            for name, monitor in spec.monitors.items():
                self.mentions[name] |= {*monitor.watches, *monitor.unit}
            for name, command in spec.commands.items():
                self.mentions[name] |= {*command.of, *command.clears, *command.reveals, *command.holds}
            for name, unit in spec.units.items():
                self._followers[unit.base_unit or NONE].add(name)
        self._by_stem: defaultdict[str, set[str]] = defaultdict(set)
        for name in self.mentions:
            for stem in stems(name)[1:]:
                self._by_stem[stem].add(name)
        inside = (each for name in copying for each in self.mentions[name])
        self._copied = staged | closure(inside, self._with_own_copies)

    def _with_own_copies(self, name: str) -> set[str]:
        """Return the names that a definition mentions, and the definitions that are specific to its copies."""
        return self.mentions.get(name, set()) | self._by_stem.get(name, set())

    def originals(self, name: str) -> set[str]:
        """Return the copied definitions that this name may be, or be a copy of."""
        return self._copied.intersection(stems(name))

    def affected(self, changed: set[str]) -> set[str]:
        """Return the changed definitions, those that take figures from them, and the originals of all these."""
        followers = closure(changed, lambda name: self._followers.get(name, ()))
        return followers.union(*map(self.originals, followers))

    def groups(self, without: set[str]) -> Iterator[set[str]]:
        """Yield sets of names that must lie in one subsystem, ignoring the definitions in `without`."""
        for name, mentioned in self.mentions.items():
            if name not in without:
                yield {name, *mentioned}
            yield from ({each, *self.originals(each)} for each in (name, *mentioned) if each not in without)


def _changed_definitions(base: MissionSpec, specs: Sequence[MissionSpec], decision: DesignDecision) -> set[str]:
    """Return the names of the definitions that a decision changes."""
    changed = set()
    for spec in specs:
        for key in MissionSpec.model_fields:
            old, new = getattr(base, key), getattr(spec, key)
            if key in _SECTIONS:
                changed |= {name for name in (*old, *new) if old.get(name) != new.get(name)}
            elif key != "parameters" and old != new:
                message = f'{quoted(decision.name)} changes {quoted(key)}, which is no design choice. Use "sweep".'
                raise ModelError(message_at(*decision.place, message))
    paths = (override.path for option in decision.options for override in option.overrides)
    return changed | {path[1] for path in paths if path[0] in _SECTIONS}


def _separable_series(judged: list[str], base: MissionSpec, names: _References, touched: set[str]) -> set[str]:
    """Return the plain series from the judged blocks down that nothing else mentions or changes."""
    plain = {name for name, block in base.blocks.items() if block.series and not block.grace}
    series = {name for name in plain - touched - set(base.feeds) if not names.originals(name)}
    while True:
        reached = closure(series.intersection(judged), lambda name: series.intersection(base.blocks[name].inputs))  # noqa: B023
        pinned = {each for name, mentioned in names.mentions.items() if name not in reached for each in mentioned}
        if reached - pinned == series:
            return series
        series = reached - pinned


def _branches(name: str, base: MissionSpec, series: set[str]) -> Iterator[str]:
    seen, stack = set(), [name]
    while stack:
        if (name := stack.pop()) not in series:
            yield name
        elif name not in seen:
            seen.add(name)
            stack += reversed(base.blocks[name].inputs)
