"""A switch that sticks: what is in service goes on, and nothing else can be connected.

This must hold under any strategy, also one that leaves a working member in order to claim it again later.

With one function, exactly one member is active. Each has a sticking event that runs only while it is active, so the
event that strikes tells where the switch stands, and blocks all other members. That is exact.

With several functions, a tree cannot tell which member serves each. A spare is blocked unless it was connected before
the switch stuck. That is exact as long as no working member has been left. If one has, the block fails when the switch
sticks.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from fdir.missions.assembly import Inventory
from fdir.missions.groups import RedundancyGroup
from fdir.missions.schema import SwitchSpec
from fdir.missions.tree_builder import TreeBuilder
from nddft.io.quoting import quoted
from nddft.model import BasicEvent, Dependency, Gate, Kind
from nddft.relations import closure


class StuckSwitch:
    """The model of one block's sticking switch.

    `waits` says that the block lies inside a block with standby. `event` adds a failure of the switch to the tree.
    """

    def __init__(
        self, builder: TreeBuilder, group: RedundancyGroup, waits: bool, event: Callable[[BasicEvent, str], str]
    ) -> None:
        self._builder, self._group, self._event = builder, group, event
        self._name, self._path = group.assembly.name, (*group.assembly.path, "switch")
        self._title = builder.label(self._name)
        self._switch = switch = f"switch of {self._title}"
        self._stuck = builder.declare_name(f"{self._name}_STUCK", f"{switch} (stuck)", None, f"{switch} sticks")
        self._rate = (group.assembly.block.switch or SwitchSpec()).stuck or 0.0
        self.exact = len(group.serving) == 1 and not waits
        if self.exact:
            builder.add(BasicEvent(self._stuck), self._path, "fails only when the switch sticks on some member")
        else:
            self._check()
            event(BasicEvent(self._stuck, self._rate), "the switch sticks")

    def add_blocking(self, member: str) -> list[str]:
        """Add and return the gate that fails once the member can no longer be connected, if the member needs one."""
        builder, path, switch = self._builder, self._path, self._switch
        if self.exact:
            sign = builder.declare_name(
                f"{member}_STUCK_ON", f"{switch} (stuck on {member})", None, f"{switch} sticks on {member}"
            )
            self._event(BasicEvent(sign, self._rate, 0.0), f"the switch sticks on {member}")
            sticks = builder.declare_name(f"{member}_sticks", f"effect of sticking on {member}")
            builder.add(Dependency(sticks, sign, (self._stuck,)), path)
        elif member in self._group.spares:
            sign = builder.declare_name(
                f"{member}_CONNECTED", f"first use of {member}", None, f"{member} is switched on"
            )
            builder.add(
                BasicEvent(sign, probability=1.0), path, f"no failure: marks that {member} has been switched on"
            )
        else:
            return []
        blocked = builder.declare_name(f"{member}_blocked", f"access to {member} through the {switch}")
        return [builder.add(Gate(blocked, Kind.POR, (self._stuck, sign), inclusive=False), path)]

    def add_early_connection_failure(self, primaries: Sequence[str], spares: Sequence[str]) -> str:
        """Add and return an event that fails if the switch sticks and connected spares ever outnumbered lost members.

        `primaries` and `spares` are the path nodes of the members. The gates act through a dependency, since below the
        top they would activate the spares.
        """
        builder, path, name, title = self._builder, self._path, self._name, self._title
        marks, losses = [f"{spare}_CONNECTED" for spare in self._group.spares], list(primaries)
        for spare, mark, its_path in zip(self._group.spares, marks, spares, strict=True):
            spent = builder.declare_name(f"{spare}_spent", f"loss of {spare} after its first use")
            losses.append(builder.add(Gate(spent, Kind.AND, (mark, its_path)), path))
        builder.inventory.count_links(len(marks) * (len(marks) + len(losses)), path)
        early = []
        for count in range(1, len(marks) + 1):
            pair = self._at_least(count, marks, "connected"), self._at_least(count, losses, "lost")
            ahead = builder.declare_name(f"{name}_early_{count}", f"connection {count} in {title} ahead of need")
            early.append(builder.add(Gate(ahead, Kind.POR, pair, inclusive=False), path))
        any_early = builder.declare_name(f"{name}_early", f"connection in {title} ahead of need")
        trigger = builder.declare_name(
            f"{name}_stuck_early", f"{self._switch} (stuck after a connection ahead of need)"
        )
        builder.add(Gate(trigger, Kind.AND, (self._stuck, builder.add_series(any_early, early, path))), path)
        jammed = builder.declare_name(f"{name}_JAMMED", f"loss of {title} to its stuck switch")
        builder.add(BasicEvent(jammed), path, "fails only if a spare was connected ahead of need")
        effect = builder.declare_name(f"{name}_jams", f"effect of the stuck {self._switch}")
        builder.add(Dependency(effect, trigger, (jammed,)), path)
        return jammed

    def _at_least(self, count: int, names: list[str], what: str) -> str:
        name = self._builder.declare_name(f"{self._name}_{count}_{what}", f"at least {count} {what} in {self._title}")
        if count == 1:
            return self._builder.add_series(name, names, self._path)
        return self._builder.add(Gate(name, Kind.VOTE, tuple(names), count), self._path)

    def _check(self) -> None:
        inventory, group = self._builder.inventory, self._group
        strap = inventory.catalogue.get(group.assembly.block.strap or "")
        causes, commands = _causes_of_outages(inventory, group.all_members), inventory.commands.items()
        entries = [*(inventory.units[name] for name in causes if name in inventory.units), *filter(None, [strap])]
        switches = (inventory.assemblies[name].block.switch for name in causes if name in inventory.assemblies)
        commanded = (
            each for name, out in commands for each in (*out, *inventory.present(inventory.spec.commands[name].clears))
        )
        obstacles = {
            "has units that come back": any(each.unit.repair or each.unit.reset or each.unit.scrub for each in entries),
            "has members that a command takes out or clears": not causes.isdisjoint(commanded),
            "has members that are out during a switch-over": any(each and each.time for each in switches),
            "lies in a mission with phases": bool(inventory.spec.phases),
            "can lose a function and go on": group.need < len(group.serving),
            "is in a mission with monitors": bool(inventory.spec.monitors),
            "only serves as a feed or a trigger": self._name
            not in closure([inventory.top, *inventory.spec.judged_blocks], inventory.children),
        }
        if obstacle := next((text for text, holds in obstacles.items() if holds), None):
            sort = "has several members in service" if len(group.serving) > 1 else "lies in a block with standby"
            inventory.fail(
                self._path,
                f"{quoted(self._name)} {sort} and {obstacle}. A fault tree cannot express a switch that sticks there. "
                "Put a unit with that rate in series, which errs on the safe side.",
            )


def _causes_of_outages(inventory: Inventory, members: Iterable[str]) -> set[str]:
    """Return these members, the feeds and triggers that can make them fail, and all units and blocks of both."""
    forcing = [(feed, *supplied) for feed, supplied in inventory.feeds.items()]
    forcing += [each.members for each in inventory.assemblies.values() if each.block.gate == "fdep"]
    triggers: dict[str, list[str]] = {}
    for trigger, *dependents in forcing:
        for unit in inventory.leaves(*dependents):
            triggers.setdefault(unit, []).append(trigger)
    return closure(members, lambda name: (*inventory.children(name), *triggers.get(name, ())))
