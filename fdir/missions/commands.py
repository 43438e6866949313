"""The commands of a mission. Each is an event in series with the blocks that it takes out, below their graces."""

from __future__ import annotations

from fdir.missions.schema import DEPENDENCIES
from fdir.missions.tree_builder import TreeBuilder
from nddft.io.quoting import listed, quoted
from nddft.model import BasicEvent, Command


def add_commands(builder: TreeBuilder) -> None:
    """Add the event of each command that is on board. Raises ModelError."""
    inventory = builder.inventory
    for name, blocks in inventory.commands.items():
        spec, path = inventory.spec.commands[name], ("commands", name)
        for block in blocks:
            if block in inventory.units or inventory.assemblies[block].block.gate in (*DEPENDENCIES, "mutex", "seq"):
                advice = f"Put it in a block of its own, such as {{series: [{block}], grace: 1 h}}, and name that."
                inventory.fail((*path, "of"), f"A command takes a block out, but {quoted(block)} is none. {advice}")
        clears, reveals, holds = (
            inventory.resolve(getattr(spec, key), (*path, key)) for key in ("clears", "reveals", "holds")
        )
        if block := next((each for each in clears if each not in inventory.units), ""):
            message = f"{quoted(block)} is a block. List the units that {quoted(name)} clears, since it repairs them."
            inventory.fail((*path, "clears"), message)
        if plain := next((each for each in holds if inventory.outage(each) == each), ""):
            inventory.fail((*path, "holds"), f"{quoted(plain)} has no grace that {quoted(name)} could hold.")
        if reveals and not inventory.spec.monitors:
            inventory.warn((*path, "reveals"), "Without monitors every failure is seen, so there is nothing to reveal.")
        if not (clears or reveals or holds):
            given = spec.clears or spec.reveals or spec.holds
            advice = "None of what it names is on board." if given else 'Give it "clears", "reveals" or "holds".'
            inventory.fail(path, f"{quoted(name)} does nothing. {advice}")
        causes = [cause for cause, units in builder.shared_by.items() if set(units) <= set(clears)]
        command = Command((*clears, *causes), tuple(map(inventory.outage, reveals)), tuple(holds), spec.success)
        builder.add(BasicEvent(name, repair=1 / spec.takes, command=command), path, "a command")
    _warn_of_common_causes(builder)


def _warn_of_common_causes(builder: TreeBuilder) -> None:
    """Warn where commands clear the units of a common cause only one by one, so that nothing ends the cause."""
    commands = {name: builder.elements[name] for name in builder.inventory.commands}
    clears = {
        name: each.command.clears for name, each in commands.items() if isinstance(each, BasicEvent) and each.command
    }
    for cause, units in builder.shared_by.items():
        partly = next((name for name, cleared in clears.items() if not set(units).isdisjoint(cleared)), None)
        if partly and not any(cause in cleared for cleared in clears.values()):
            message = f"No command clears all of {listed(units)}, so none ends a failure by their common cause."
            builder.inventory.warn(("commands", partly, "clears"), message)
