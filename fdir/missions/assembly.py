"""The inventory of a mission: its units and blocks on board, with every copy under a name of its own."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, NoReturn

from fdir.missions.catalogue import CatalogueEntry
from fdir.missions.documents import KeyPath, YamlDocument
from fdir.missions.schema import DEPENDENCIES, BlockSpec, CopiesSpec, MissionSpec
from fdir.missions.values import NONE
from nddft.errors import message_at
from nddft.io.quoting import listed, quoted
from nddft.io.spelling import Speller

_MOST = 20_000  # units and blocks on board
_MOST_LINKS = 100_000
_DEEPEST = 60


@dataclass
class Assembly:
    """One instance of a block on board. Each copy of a block is an assembly of its own."""

    name: str
    block: BlockSpec
    path: KeyPath  # of its definition
    members: tuple[str, ...] = ()
    spares: tuple[str, ...] = ()  # those under the block's key "spares"
    strapping: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # spares per member, if listed
    stage: str | None = None  # for a stage of a cross-strapped chain, its description


class BranchSelection(NamedTuple):
    """Some branches of a mission's series, and the names of all definitions that go with them."""

    # Per judged block, the top first, its selected branches. That is the block itself unless it is split up.
    series: Mapping[str, tuple[str, ...]]
    names: Collection[str]


@dataclass(frozen=True)
class _Scope:
    """The labels that names take inside one copy, and the names that it shares with the other copies."""

    labels: tuple[str, ...] = ()  # outermost first
    maker: str | None = None  # the block or pool that makes this copy
    shared: tuple[tuple[str, _Scope], ...] = ()

    def of(self, name: str) -> _Scope:
        return dict(self.shared).get(name, self)

    def copy_name(self, name: str) -> str:
        return "_".join((name, *self.of(name).labels))


class Inventory:
    """The units, blocks, feeds and monitors that a mission has on board.

    It is empty until `assemble` is called.
    """

    def __init__(self, spec: MissionSpec, catalogue: Mapping[str, CatalogueEntry], document: YamlDocument) -> None:
        self.spec, self.catalogue, self.document = spec, catalogue, document
        self.top = ""
        self.units: dict[str, CatalogueEntry] = {}
        self.assemblies: dict[str, Assembly] = {}  # parents first
        self.feeds: dict[str, list[str]] = {}  # what each supplies
        self.monitors: dict[str, tuple[list[str], list[str]]] = {}  # what each watches, and what it needs
        self.commands: dict[str, list[str]] = {}  # the blocks that each takes out
        self.copies: dict[str, dict[str, None]] = {}  # per original, the names of its copies as an ordered set
        self.used: set[str] = set()  # the definitions that something on board uses
        self.warnings: list[str] = []
        self.absent: list[tuple[str, KeyPath]] = []  # what is listed for a feed, monitor or command, but not on board
        self._makers: dict[str, str] = {}  # per copy, the block or pool that makes it
        self._undefined_names: dict[str, tuple[str, KeyPath]] = {}  # these may yet turn out to be copies
        self._open: list[str] = []  # the blocks being instantiated, outermost first
        self._direct: set[str] = set()  # the names that are used outside any copy
        self._links = 0

    def assemble(self, top: str, selection: BranchSelection | None) -> None:
        """Instantiate the top and the other judged blocks, or else some of their branches, with all they need."""

        def within(names: Iterable[str]) -> list[str]:
            return [name for name in names if selection is None or name in selection.names]

        self.top = top
        for name, entry in ({top: ("top",)} | self.spec.judged_blocks).items():
            if selection is None or selection.series[name] == (name,):
                self._instantiate(name, _Scope(), entry)
            elif branches := selection.series[name]:
                series = BlockSpec.model_construct(series=branches)
                whole = self.assemblies[name] = Assembly(name, series, ("blocks", name))
                whole.members = tuple(self._instantiate(each, _Scope(), whole.path) for each in branches)
        for name in self.spec.service.keys() & self.copies.keys():
            self.fail(("service", name), f"{quoted(name)} has copies. Name those, or the block that holds them.")
        free = within(free_gates(self.spec))
        self._attach(within(self.spec.feeds), within(self.spec.monitors), free)
        for name in within(self.spec.commands):
            if self.spec.commands[name].fitted and (
                blocks := self.resolve(self.spec.commands[name].of, ("commands", name, "of"))
            ):
                self.commands[name] = blocks
        for name, (written, path) in self._undefined_names.items():
            if not self._has(name):
                self._fail_undefined(written, path, name)
        self._warn_of_duplicates()

    def children(self, name: str) -> tuple[str, ...]:
        """Return the members and spares of a block, and nothing for a unit."""
        assembly = self.assemblies.get(name)
        return (*assembly.members, *assembly.spares) if assembly else ()

    def leaves(self, *names: str) -> list[str]:
        """Return the units at and below these names, from left to right."""
        seen: dict[str, None] = {}
        stack = list(reversed(names))
        while stack:
            if (name := stack.pop()) not in seen:
                seen[name] = None
                stack += reversed(self.children(name))
        return [name for name in seen if name in self.units]

    def outage(self, name: str) -> str:
        """Return the name of the node that fails as soon as a unit or block is out, before its grace has run out.

        Monitors watch that node.
        """
        return f"{name}_outage" if name in self.assemblies and self.assemblies[name].block.grace else name

    def count_links(self, count: int, path: KeyPath) -> None:
        """Add to the count of links, and refuse the mission if there are too many.

        A link is a member, a spare within reach, or a unit that a feed, monitor or dependency serves.
        """
        self._links += count
        if self._links > _MOST_LINKS:
            self.fail(path, f"The mission is too large: it may have {_MOST_LINKS:,} links between units and blocks.")

    def fail(self, path: KeyPath, message: str) -> NoReturn:
        """Raise a ModelError at this entry of the file."""
        self.document.fail(path, message)

    def warn(self, path: KeyPath, message: str) -> None:
        """Record a warning at this entry of the file."""
        self.warnings.append(message_at(*self.document.place(*path), message))

    def _has(self, name: str) -> bool:
        return name in self.units or name in self.assemblies

    def _defined(self, name: str) -> bool:
        return name in self.catalogue or name in self.spec.blocks

    def _instantiate(self, name: str, scope: _Scope, path: KeyPath, *, free: bool = False) -> str:
        """Put a unit or block on board, unless it is there, and return its full name.

        A copy takes the most specific definition: that of CPU_A before that of CPU.
        """
        self.count_links(1, path)
        scope = scope.of(name)
        full = scope.copy_name(name)
        if scope.maker is None:
            self._direct.add(name)
        elif (maker := self._makers.setdefault(full, scope.maker)) != scope.maker:
            self.fail(
                path,
                f"{quoted(maker)} and {quoted(scope.maker)} both make a copy called {quoted(full)}. "
                'Give one of them "labels", or list what they have in common under "shared".',
            )
        else:
            self.copies.setdefault(name, {})[full] = None
        cuts = range(len(scope.labels), -1, -1)
        cut = next((cut for cut in cuts if self._defined("_".join((name, *scope.labels[:cut])))), None)
        if cut is None:
            self._undefined_names.setdefault(full, (name, path))
            return full
        defined = "_".join((name, *scope.labels[:cut]))
        if defined in self._open:
            cycle = " -> ".join(map(quoted, [*self._open[self._open.index(defined) :], defined]))
            self.fail(path, f"{quoted(defined)} contains itself: {cycle}.")
        if len(self._open) > _DEEPEST or len(self.units) + len(self.assemblies) + len(self._undefined_names) > _MOST:
            self.fail(path, f"The mission is too large: it may have {_MOST:,} units and blocks, {_DEEPEST} deep.")
        if defined in self.catalogue:
            self.units.setdefault(full, self.catalogue[defined])
            self.used.update(self.catalogue[defined].lineage)
        elif self.spec.blocks[defined].gate in (*DEPENDENCIES, "mutex") and not free:
            self.fail(path, f"{quoted(defined)} never fails itself, so leave it out here. It acts wherever it stands.")
        elif full not in self.assemblies:
            self.used.add(defined)
            self._open.append(defined)
            assembly = self.assemblies[full] = Assembly(full, self.spec.blocks[defined], ("blocks", defined))
            self._fill(assembly, replace(scope, labels=scope.labels[cut:]))
            self._open.pop()
        return full

    def _fill(self, assembly: Assembly, scope: _Scope) -> None:
        block, path = assembly.block, assembly.path
        if block.series or block.gate:
            at = (*path, "series" if block.series else "of")
            inputs = block.inputs[:1] if block.gate in DEPENDENCIES else block.inputs
            assembly.members = tuple(self._instantiate(name, scope, (*at, place)) for place, name in enumerate(inputs))
        elif block.strapping == "stages":
            self._stage(assembly, scope)
        else:
            self._group(assembly, scope, assembly.name)
        if twice := next((name for name, count in Counter(self.children(assembly.name)).items() if count > 1), None):
            self.fail(path, f"{quoted(assembly.name)} has {quoted(twice)} twice. For two of a kind, use of and count.")

    def _stage(self, whole: Assembly, scope: _Scope) -> None:
        block = whole.block
        chain = self.spec.blocks.get(block.of) if isinstance(block.of, str) else None
        if chain is None or not chain.series or chain.grace or isinstance(block.spares, tuple):
            message = 'Strapping by stages needs "of" to name a plain series, and any "spares" to be a number.'
            self.fail((*whole.path, "strapping"), message)
        self.used.add(block.inputs[0])
        whole.block = BlockSpec.model_construct(series=chain.series, grace=block.grace)
        for name in chain.series:
            if name in block.shared:
                whole.members += (self._instantiate(name, scope, whole.path),)
                continue
            each = block.model_copy(update={"of": name, "strapping": "all", "grace": None})
            stage = Assembly(f"{whole.name}_{name}", each, whole.path, stage=f"{name} stage of {whole.name}")
            if self._has(stage.name) or self._defined(stage.name):
                self.fail(whole.path, f"The name {quoted(stage.name)} is taken, but a stage needs it.")
            self.assemblies[stage.name] = stage
            self._group(stage, scope, whole.name)
            whole.members += (stage.name,)

    def _group(self, assembly: Assembly, scope: _Scope, maker: str) -> None:
        block, path = assembly.block, assembly.path
        assembly.members = own = self._members(block, scope, maker, path)
        if isinstance(block.spares, int):
            if not isinstance(block.of, str):
                self.fail((*path, "spares"), 'A number of spares needs "of" to name one unit or block to copy.')
            before = block.labels if isinstance(block.labels, str) else ""
            labels = [f"{before}S{number + 1}" for number in range(block.spares)]
            assembly.spares = self._copy(block, labels, scope, maker, path)
            own += assembly.spares
        for name in block.spares if isinstance(block.spares, tuple) else ():
            if pool := self.spec.pools.get(name):
                self.used.add(name)
                assembly.spares += self._members(pool, scope.of(name), scope.copy_name(name), ("pools", name))
            else:
                assembly.spares += (self._instantiate(name, scope, (*path, "spares")),)
        if isinstance(block.strapping, dict):
            assembly.strapping = {
                scope.copy_name(name): tuple(map(scope.copy_name, spares)) for name, spares in block.strapping.items()
            }
        for place, member in enumerate(own if block.feeds else ()):
            if (feed := block.feeds[place % len(block.feeds)]) != NONE:
                self._supply(self._instantiate(feed, scope, (*path, "feeds")), [member])

    def _members(self, copies: CopiesSpec, scope: _Scope, maker: str, path: KeyPath) -> tuple[str, ...]:
        for name in copies.shared:
            if not self._defined(name) and name not in self.spec.pools:
                self._fail_undefined(name, (*path, "shared"), name)
        if isinstance(copies.of, str) and (copies.count or copies.labels):
            labels = copies.labels or ""
            if isinstance(labels, str):
                labels = tuple(f"{labels}{number + 1}" for number in range(copies.count or 1))
            if (copies.count or 0) > len(labels):
                self.fail((*path, "count"), f"{quoted(maker)} has {copies.count} copies, but {len(labels)} labels.")
            return self._copy(copies, labels[: copies.count], scope, maker, path)
        names = (copies.of,) if isinstance(copies.of, str) else copies.of or ()
        if copies.labels or (copies.shared and not isinstance(copies.of, str)):
            self.fail(path, f'{quoted(maker)} lists its members, so "labels" and "shared" do not apply.')
        if (copies.count or 0) > len(names):
            self.fail((*path, "count"), f"{quoted(maker)} has the count {copies.count}, but lists {len(names)}.")
        self.used.update(names)
        return tuple(
            self._instantiate(name, scope, (*path, "of", place)) for place, name in enumerate(names[: copies.count])
        )

    def _copy(
        self, copies: CopiesSpec, labels: Iterable[str], scope: _Scope, maker: str, path: KeyPath
    ) -> tuple[str, ...]:
        shared = (*((name, scope.of(name)) for name in copies.shared), *scope.shared)
        scopes = (_Scope((*scope.labels, label), maker, shared) for label in labels)
        return tuple(self._instantiate(str(copies.of), each, (*path, "of")) for each in scopes)

    def _supply(self, feed: str, supplied: list[str]) -> None:
        self.feeds.setdefault(feed, []).extend(supplied)

    def _attach(self, feeds: list[str], monitors: list[str], gates: list[str]) -> None:
        """Put the free gates on board, and each feed or monitor that serves something on board.

        What a feed serves may be another feed, so this repeats until nothing is added.
        """
        spec = self.spec
        for name in gates:
            self._instantiate(name, _Scope(), ("blocks", name), free=True)
        served = {("feeds", name): spec.feeds[name] for name in feeds}
        served |= {("monitors", name): spec.monitors[name].watches for name in monitors if spec.monitors[name].fitted}
        fitted: dict[tuple[str, str], list[str]] = {}
        while new := [key for key, names in served.items() if key not in fitted and self._any_present(names)]:
            for section, name in new:
                needed = [name] if section == "feeds" else spec.monitors[name].unit
                fitted[section, name] = [self._instantiate(each, _Scope(), (section, name)) for each in needed]
        for (section, name), names in served.items():
            found = self.resolve(names, (section, name))
            if found and section == "feeds":
                self._supply(name, found)
            elif found:
                self.monitors[name] = found, fitted[section, name]
        for name in monitors:
            self.used.update(spec.monitors[name].unit)
        for assembly in (self.assemblies[name] for name in gates):
            if assembly.block.gate in DEPENDENCIES:
                assembly.members += tuple(self.resolve(assembly.block.inputs[1:], assembly.path))

    def _any_present(self, names: Iterable[str]) -> bool:
        return any(self._has(name) or any(map(self._has, self.copies.get(name, ()))) for name in names)

    def present(self, names: Iterable[str]) -> list[str]:
        """Return those of these names, and of all their copies, that are on board."""
        return list(
            dict.fromkeys(each for name in names for each in (name, *self.copies.get(name, ())) if self._has(each))
        )

    def resolve(self, names: Collection[str], path: KeyPath) -> list[str]:
        """Return what is on board of these names and of all their copies. Raises ModelError for an unknown name."""
        for name in names:
            if not self._any_present([name]):
                if not any(self._defined(stem) or stem in self.copies for stem in stems(name)):
                    self._fail_undefined(name, path, name)
                self.absent.append((name, path))
        present = self.present(names)
        self.count_links(len(self.leaves(*present)), path)
        return present

    def _fail_undefined(self, written: str, path: KeyPath, full: str) -> NoReturn:
        if written in self.spec.pools:
            self.fail(path, f'{quoted(written)} is a pool, which only "spares" can name.')
        hint = Speller([*self.catalogue, *self.spec.blocks, *self.spec.pools, *self.units]).hint(written)
        if full != written and any(name.startswith(written + "_") for name in self.catalogue):
            hint = f' Add a row for it, or define {quoted(written)} for all copies, perhaps with "like".'
            written = full
        self.fail(path, f"{quoted(written)} is neither a unit nor a block.{hint}")

    def _warn_of_duplicates(self) -> None:
        if both := [name for name in self.copies if name in self._direct and self._has(name)]:
            self.warn(
                ("blocks", self._makers[next(iter(self.copies[both[0]]))]),
                f'{listed(both)}: on board both as itself and as copies. If it is one thing, list it under "shared".',
            )
        fed: dict[str, str] = {}
        for feed, supplied in self.feeds.items():
            for name in supplied:
                if fed.setdefault(name, feed) != feed:
                    self.warn(
                        ("feeds", feed),
                        f"{quoted(name)} is on {quoted(fed[name])} and on {quoted(feed)}, so it needs both. "
                        "If either will do, make a block that needs one of them, and use that as its feed.",
                    )


def free_gates(spec: MissionSpec) -> list[str]:
    """Return the dependencies and restrictions that act without being a member of any block."""
    members = {name for block in spec.blocks.values() for name in block.inputs}
    return [
        name
        for name, block in spec.blocks.items()
        if block.gate in (*DEPENDENCIES, "mutex") or (block.gate == "seq" and name not in members)
    ]


def stems(name: str) -> list[str]:
    """Return the name and each name that it could be a copy of, longest first."""
    words = name.split("_")
    return ["_".join(words[:length]) for length in range(len(words), 0, -1)]
