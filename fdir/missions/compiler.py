"""The compiler from a mission file to a well-formed fault tree."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path

from fdir.missions.assembly import Assembly, BranchSelection, Inventory
from fdir.missions.catalogue import CatalogueEntry
from fdir.missions.commands import add_commands
from fdir.missions.documents import YamlDocument
from fdir.missions.groups import RedundancyGroup, group_of
from fdir.missions.model import Mission, Requirement
from fdir.missions.phases import add_phases, lifetime_and_unit
from fdir.missions.rates import UnitRates
from fdir.missions.schema import DEPENDENCIES, MissionSpec
from fdir.missions.switching import RedundancyGates
from fdir.missions.tree_builder import TreeBuilder
from fdir.naming import Naming
from nddft.errors import ModelError, message_at
from nddft.io.quoting import listed, quoted
from nddft.io.spelling import Speller
from nddft.model import BasicEvent, Dependency, Element, FalseAlarms, FaultTree, Gate, Kind, Monitor
from nddft.relations import closure
from nddft.validation import validate


def compile_mission(
    spec: MissionSpec,
    catalogue: Mapping[str, CatalogueEntry],
    document: YamlDocument,
    selection: BranchSelection | None = None,
) -> Mission:
    """Return the fault tree of a mission file, or of the selected branches of it. Raises ModelError."""
    _check_names(spec, catalogue, document)
    top, inventory = top_of(spec, document), Inventory(spec, catalogue, document)
    inventory.assemble(top, selection)
    builder, roots = TreeBuilder(inventory), [top, *spec.judged_blocks]
    for name, assembly in inventory.assemblies.items():
        if assembly.stage:
            builder.declare_name(name, assembly.stage)
    groups = {name: group_of(each, inventory) for name, each in inventory.assemblies.items() if _is_group(each)}
    on, rates = _switched_on(top, inventory, groups), UnitRates(builder, groups.values())
    switching = RedundancyGates(builder, rates, groups.values(), on)
    for name, assembly in inventory.assemblies.items():
        _add_block(assembly, groups.get(name), builder, rates, switching)
    add_commands(builder)
    for name, entry in inventory.units.items():
        rates.add_unit(name)
        builder.add_item(name, entry.family, entry.unit, (name in on) * (entry.unit.duty or 1.0), entry)
    for name, branches in selection.series.items() if selection else ():
        if not branches:
            builder.add(BasicEvent(name), ("blocks", name), "lies in other subsystems")
    _add_feeds(builder)
    _add_monitors(builder)
    generated, service = builder.generated, tuple(spec.service.items())
    in_words = Naming(generated).reword
    try:
        tree = validate(
            FaultTree(top, tuple(_in_reading_order(roots, builder.elements)), document.source, service=service),
            judged=roots,
        )
    except ModelError as error:
        raise ModelError(*map(in_words, error.args)) from None
    lifetime, shown_unit = lifetime_and_unit(spec, document)
    tree = add_phases(tree, builder)
    return Mission(
        tree.top,
        tree.elements,
        document.source,
        (*inventory.warnings, *([] if selection else _unused_warnings(inventory)), *map(in_words, tree.warnings)),
        activation=tree.activation,
        time_unit="h",
        phases=tree.phases,
        service=service,
        title=spec.name or Path(document.source).stem,
        lifetime=lifetime,
        shown_unit=shown_unit,
        requirement=spec.requirement,
        requirements=tuple(
            Requirement(name, each.block, each.at or lifetime, each.reliability)
            for name, each in spec.requirements.items()
        ),
        items=tuple(builder.items),
        uncertainty=builder.uncertainty,
        remarks=builder.remarks,
        generated=generated,
        sheets=(),
    )


def top_of(spec: MissionSpec, document: YamlDocument) -> str:
    """Return the name of the block that is the mission: the one under "top", or else the first.

    If every phase has its own top, the first phase's stands in.
    """
    if not spec.blocks:
        document.fail(("blocks",), "The mission needs at least one block.")
    tops = [each.top for each in spec.phases.values()]
    if spec.top is None and tops and all(each in spec.blocks for each in tops):
        return str(tops[0])
    top = spec.top or next(iter(spec.blocks))
    if spec.top is None and (user := next((name for name, each in spec.blocks.items() if top in each.inputs), None)):
        message = (
            f'The first block is the mission, but {quoted(top)} is part of {quoted(user)}. Name the mission with "top".'
        )
        document.fail(("blocks", top), message)
    return top


def _check_names(spec: MissionSpec, catalogue: Mapping[str, CatalogueEntry], document: YamlDocument) -> None:
    sorts = dict.fromkeys(catalogue, "units")
    for section, names in (
        ("blocks", spec.blocks),
        ("pools", spec.pools),
        ("monitors", spec.monitors),
        ("commands", spec.commands),
    ):
        for name in names:
            if sorts.setdefault(name, section) != section:
                document.fail((section, name), f"{quoted(name)} is also among the {sorts[name]}. Rename one.")


def _is_group(assembly: Assembly) -> bool:
    return assembly.block.series is None and assembly.block.gate is None


def _switched_on(top: str, inventory: Inventory, groups: Mapping[str, RedundancyGroup]) -> set[str]:
    """Return what is powered at the start: all but the spares that wait unpowered, and what only they contain."""

    def running(name: str) -> tuple[str, ...]:
        return groups[name].serving if name in groups and not groups[name].all_on else inventory.children(name)

    off = closure([top], inventory.children) - closure([top], running)
    members = {each for name in groups for each in inventory.children(name)}
    off |= members - closure((name for name in inventory.assemblies if name not in members), running)
    return {*inventory.units, *inventory.assemblies} - off


def _add_block(
    assembly: Assembly,
    group: RedundancyGroup | None,
    builder: TreeBuilder,
    rates: UnitRates,
    switching: RedundancyGates,
) -> None:
    block, path = assembly.block, assembly.path
    name, title = builder.inventory.outage(assembly.name), builder.label(assembly.name)
    if block.grace:
        builder.declare_name(name, f"{title} before its grace", title)
    outage, commands = name, [each for each, blocks in builder.inventory.commands.items() if assembly.name in blocks]
    if commands:
        name = builder.declare_name(f"{assembly.name}_itself", f"{title} apart from its commands", title)
    if group:
        in_series = rates.add_common_causes(group)
        members = (
            builder.declare_name(f"{name}_members", f"{title} apart from its common cause", title)
            if in_series
            else name
        )
        gate, remark = switching.gate(members, group)
        builder.add(gate, path, remark)
        builder.add_series(name, [gate.name, *in_series], path)
    elif block.gate in DEPENDENCIES:
        if len(block.inputs) < 2:
            builder.inventory.fail(path, f"{quoted(name)} needs a trigger, and then at least one dependent.")
        if dependents := builder.inventory.leaves(*assembly.members[1:]):
            builder.add(Dependency(name, assembly.members[0], tuple(dependents), block.factor), path)
    else:
        builder.add(_raw_gate(name, assembly, builder.inventory), path)
    builder.add_series(outage, [name, *commands], path)
    if block.grace:
        grace = Gate(
            assembly.name, Kind.DELAY, (outage,), delay=block.grace.hours, fixed=block.grace.fixed, is_grace=True
        )
        builder.add(grace, path, "bears an outage for a while")


def _raw_gate(name: str, assembly: Assembly, inventory: Inventory) -> Gate:
    keyword, children = assembly.block.gate or "or", assembly.members
    if keyword[0].isdigit():
        threshold, size = map(int, keyword.split("of"))
        if size != len(children):
            inventory.fail(
                assembly.path, f"{quoted(assembly.name)} is a {keyword} vote, but has {len(children)} inputs."
            )
        return Gate(name, Kind.VOTE, children, threshold)
    return Gate(name, Kind(keyword.removesuffix("-excl")), children, inclusive=not keyword.endswith("-excl"))


def _add_feeds(builder: TreeBuilder) -> None:
    inventory = builder.inventory
    for feed, supplied in inventory.feeds.items():
        own = set(inventory.leaves(feed))
        if dependents := tuple(name for name in inventory.leaves(*supplied) if name not in own):
            name = builder.declare_name(f"{feed}_supplies", f"supply from {feed}")
            builder.add(Dependency(name, feed, dependents), ("feeds", feed))


def _add_monitors(builder: TreeBuilder) -> None:
    inventory = builder.inventory
    for name, (watched, needed) in inventory.monitors.items():
        spec = inventory.spec.monitors[name]
        delay, alarms = spec.delay, spec.false_alarms
        nodes = tuple(map(inventory.outage, watched))
        rate, is_fixed = (1 / delay.hours, delay.fixed) if delay else (0.0, False)
        false_alarms = FalseAlarms(alarms.rate, alarms.lasts) if alarms and alarms.rate else None
        monitor = Monitor(
            name, nodes, rate, tuple(needed), fixed=is_fixed, coverage=spec.coverage, false_alarms=false_alarms
        )
        builder.add(monitor, ("monitors", name))
    if inventory.spec.monitors and not inventory.monitors:  # a tree without any monitor would see everything
        never = builder.add(
            BasicEvent(builder.declare_name("NOTHING_SEEN", "(no unit)")), ("monitors",), "never happens"
        )
        blind = Monitor(builder.declare_name("NoMonitor", "(no monitor)"), (never,))
        builder.add(blind, ("monitors",), "no monitor is fitted, so the controller is blind")


def _in_reading_order(roots: list[str], elements: Mapping[str, Element]) -> Iterator[Element]:
    """Yield the elements depth first, so that spare gates that compete for a spare rank as the blocks list them."""
    seen: set[str] = set()
    stack = [*reversed(list(elements)), *reversed(roots)]
    while stack:
        if (name := stack.pop()) not in seen:
            seen.add(name)
            yield (element := elements[name])
            stack += reversed(element.children) if isinstance(element, Gate) else ()


def _unused_warnings(inventory: Inventory) -> Iterator[str]:
    spec, speller = inventory.spec, Speller([*inventory.units, *inventory.assemblies])
    for name, path in inventory.absent:
        message = f"{quoted(name)} is not on board, so {quoted(str(path[1]))} leaves it out.{speller.hint(name)}"
        yield message_at(*inventory.document.place(*path), message)
    places = {name: entry.place for name, entry in inventory.catalogue.items()}
    for section, names in (("blocks", spec.blocks), ("pools", spec.pools)):
        places |= {name: inventory.document.place(section, name) for name in names}
    idle = [name for name in places if name not in inventory.used and name not in inventory.copies]
    for source in dict.fromkeys(places[name][0] for name in idle):
        here = [name for name in idle if places[name][0] == source]
        yield message_at(*places[here[0]], f"{listed(here)} {'is' if len(here) == 1 else 'are'} not used.")
