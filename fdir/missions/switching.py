"""The gates of a redundant block, with its switch and straps.

A spare is claimed together with what connects it: its path is an OR of the spare, its strap and the switch's failures.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from functools import partial
from typing import NoReturn

from fdir.missions.groups import RedundancyGroup
from fdir.missions.rates import UnitRates
from fdir.missions.schema import BlockSpec, SwitchSpec
from fdir.missions.stuck_switch import StuckSwitch
from fdir.missions.tree_builder import TreeBuilder
from nddft.io.quoting import quoted
from nddft.io.spelling import Speller
from nddft.model import BasicEvent, Dependency, Gate, Kind
from nddft.relations import closure

_PERFECT = SwitchSpec()


class RedundancyGates:
    """The builder of the gates of all redundant blocks. `on` names what is powered at the start."""

    def __init__(
        self, builder: TreeBuilder, rates: UnitRates, groups: Collection[RedundancyGroup], on: Collection[str]
    ) -> None:
        self.builder, self.inventory, self.rates, self._on = builder, builder.inventory, rates, on
        self._reached = Counter(spare for group in groups for spares in group.reach.values() for spare in spares)
        self._paths: dict[str, str] = {}  # per spare, its path node
        self._primaries: dict[str, str] = {}  # per member in service, its path node
        self._sticking: dict[str, StuckSwitch] = {}  # by block
        self._waiting = closure(
            (name for each in groups if each.spares for name in each.all_members), self.inventory.children
        )
        self._owners: dict[str, RedundancyGroup] = {}
        for group in groups:
            self._check_sharing(group)
        for group in groups:
            if taken := next((name for name in group.serving if group.spares and name in self._owners), None):
                owner = quoted(self._owners[taken].assembly.name)
                self._fail(group, "of", f"has {quoted(taken)} in service, so that cannot be a spare of {owner}.")

    def gate(self, name: str, group: RedundancyGroup) -> tuple[Gate, str]:
        """Return the gate that fails when too few of the group's functions are served, and what it stands for."""
        assembly, count, title = group.assembly, len(group.serving), self.builder.label(group.assembly.name)
        switch = assembly.block.switch or _PERFECT
        self._check_switch(group, switch)
        if group.spares and (switch.mass or switch.power or switch.cost):
            item = self.builder.declare_name(f"{assembly.name}_SWITCH", f"switch of {title}")
            self.builder.add_item(item, assembly.name, switch, float(assembly.name in self._on))
        approximate_sticking = False
        if switch.stuck and group.spares:
            event = partial(self._switch_event, group)
            self._sticking[assembly.name] = StuckSwitch(self.builder, group, assembly.name in self._waiting, event)
            approximate_sticking = not self._sticking[assembly.name].exact
        functions, alone = [], count == 1 and not approximate_sticking
        for place, member in enumerate(group.serving, 1):
            position = name
            if not alone:
                position = self.builder.declare_name(
                    f"{name}_{place}", f"position {place} of {title}", title if count == 1 else None
                )
            function = self._function(position, member, group, switch)
            if alone and isinstance(function, Gate):
                return function, f"needs 1 of {len(group.all_members)}, {_standby(group)}"
            functions.append(function if isinstance(function, str) else self.builder.add(function, assembly.path))
        if approximate_sticking:
            primaries = [self._primaries[member] for member in group.serving if group.reach[member]]
            functions.append(
                self._sticking[assembly.name].add_early_connection_failure(
                    primaries, [self._paths[each] for each in group.spares]
                )
            )
        fails_at = count - group.need + 1
        kind = Kind.OR if fails_at == 1 else Kind.AND if fails_at == count else Kind.VOTE
        remark = f"needs {group.need} of {count}, so it fails when {fails_at} of {count} "
        remark += "has failed" if fails_at == 1 else "have failed"
        remark += f"; {len(group.spares)} more in {_standby(group)}" if group.spares else ""
        return Gate(name, kind, tuple(functions), fails_at if kind is Kind.VOTE else 0), remark

    def _function(self, name: str, member: str, group: RedundancyGroup, switch: SwitchSpec) -> Gate | str:
        spares, path = group.reach[member], group.assembly.path
        if not spares:
            strapped = bool(group.assembly.stage) and not group.spares and member in group.serving[group.need :]
            return self._path(member, self._strap(member, group, strapped), group)
        children = (self._primary(member, group, switch), *(self._spare(spare, group, switch) for spare in spares))
        builder, title, in_series = self.builder, self.builder.label(name), []
        if not switch.time and not (switch.on_demand and switch.costs == "function"):
            return Gate(name, Kind.SPARE, children)
        selection = builder.declare_name(f"{name}_switch", f"member in service for {title}", title)
        if switch.on_demand and switch.costs == "function":
            lost = builder.declare_name(f"{name}_CUT_OFF", f"loss of {title} in a switch-over")
            in_series.append(builder.add(BasicEvent(lost), path, "fails only with a switch-over"))
            for spare in spares:
                cut = builder.declare_name(f"{name}_cut_by_{spare}", f"effect of the switch-over to {spare} on {title}")
                builder.add(Dependency(cut, f"{spare}_SWITCH_OVER", (lost,)), path)
        if switch.time:
            running = builder.declare_name(
                f"{name.removesuffix('_outage').removesuffix('_itself')}_SWITCHING", f"switch-over of {title}"
            )
            event = BasicEvent(running, repair=1 / switch.time, switch_over_of=selection)
            in_series.append(builder.add(event, (*path, "switch"), "runs after each move"))
        return Gate(name, Kind.OR, (builder.add(Gate(selection, Kind.SPARE, children), path), *in_series))

    def _path(self, member: str, links: list[str], group: RedundancyGroup) -> str:
        """Return the node that fails with a member or with anything that connects it."""
        name = self.builder.declare_name(f"{member}_path", f"path to {member}", member)
        return self.builder.add_series(name, [member, *links], group.assembly.path)

    def _primary(self, member: str, group: RedundancyGroup, switch: SwitchSpec) -> str:
        links = [*self._spurious(member, group, switch), *self._blocked(member, group)]
        self._primaries[member] = self._path(member, links, group)
        return self._primaries[member]

    def _spare(self, spare: str, group: RedundancyGroup, switch: SwitchSpec) -> str:
        if spare not in self._paths:
            path = (*group.assembly.path, "switch")
            links = self._strap(spare, group, bool(group.assembly.stage) or self._reached[spare] > 1)
            links += self._spurious(spare, group, switch)
            if switch.on_demand:
                name = self.builder.declare_name(f"{spare}_SWITCH_OVER", f"switch-over to {spare}")
                draw = BasicEvent(name, probability=switch.on_demand)
                links.append(self.builder.add(draw, path, f"the switch-over to {spare} fails"))
            self._paths[spare] = self._path(spare, links + self._blocked(spare, group), group)
        return self._paths[spare]

    def _blocked(self, member: str, group: RedundancyGroup) -> list[str]:
        sticking = self._sticking.get(group.assembly.name)
        return sticking.add_blocking(member) if sticking else []

    def _strap(self, name: str, group: RedundancyGroup, crosses: bool) -> list[str]:
        assembly = group.assembly
        if (strap := assembly.block.strap) is None:
            return []
        path, catalogue = (*assembly.path, "strap"), self.inventory.catalogue
        if strap not in catalogue:
            self.inventory.fail(path, f"The strap {quoted(strap)} is no unit.{Speller(catalogue).hint(strap)}")
        self.inventory.used.update(catalogue[strap].lineage)
        if not crosses:
            return []
        entry, event = catalogue[strap], self.builder.declare_name(f"{name}_STRAP", f"{strap} of {name}")
        self.builder.add_item(event, entry.family, entry.unit, float(assembly.name in self._on), entry)
        return [self.rates.add_strap(event, entry, path, name)]

    def _spurious(self, name: str, group: RedundancyGroup, switch: SwitchSpec) -> list[str]:
        if not switch.spurious:
            return []
        switch_of = f"switch of {self.builder.label(group.assembly.name)}"
        drop = self.builder.declare_name(
            f"{name}_DROPPED", f"{switch_of} (drops {name})", None, f"{switch_of} drops {name}"
        )
        event = BasicEvent(drop, switch.spurious, dormancy=0.0)
        return [self._switch_event(group, event, f"the switch drops {name} for no cause")]

    def _switch_event(self, group: RedundancyGroup, event: BasicEvent, remark: str) -> str:
        path = group.assembly.path
        return self.builder.add_event(event, (*path, "switch"), f"{path[-1]}_SWITCH", None, remark)

    def _check_sharing(self, group: RedundancyGroup) -> None:
        block = group.assembly.block
        for spare in group.spares:
            if (owner := self._owners.setdefault(spare, group)) is group:
                continue
            shares = f"shares {quoted(spare)} with {quoted(owner.assembly.name)}"
            if _connection(block) != _connection(owner.assembly.block):
                self._fail(group, "spares", f"{shares}, so both need the same switch and strap, but for its time.")
            if block.switch and (block.switch.stuck or block.switch.costs == "function"):
                self._fail(group, "switch", f"{shares}, so its switch can neither stick nor cost the function.")

    def _check_switch(self, group: RedundancyGroup, switch: SwitchSpec) -> None:
        contested = any(self._reached[spare] > 1 for spare in group.spares)
        if switch.on_demand and switch.costs == "function" and contested and group.need < len(group.serving):
            message = 'can lose a function and go on, so a failed switch-over to a shared spare must cost the "spare".'
            self._fail(group, "switch", message)

    def _fail(self, group: RedundancyGroup, key: str, message: str) -> NoReturn:
        self.inventory.fail((*group.assembly.path, key), f"{quoted(group.assembly.name)} {message}")


def _connection(block: BlockSpec) -> object:
    """Return what connects a block's spares. The time of a switch-over belongs to the function, and not to these."""
    return (block.switch or _PERFECT).model_dump(exclude={"time"}), block.strap


def _standby(group: RedundancyGroup) -> str:
    standby = group.assembly.block.standby
    return f"{standby} standby" if isinstance(standby, str) else f"standby at {standby:g} of the rate"
