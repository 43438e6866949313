"""Commands and switch-overs as columns, with what ladders and the fixed order need to know of them."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate

from nddft.model import Demand
from recovery_automata.export.c.columns import RomColumn, ragged_columns
from recovery_automata.export.c.numbering import Numbering
from recovery_automata.runtime.ladders import Ladder

OPERATION_COLUMNS = {
    "OPERATIONS": "per command or switch-over, its name",
    "TAKES": "per operation, the ticks of a dry run",
    "LIMITS": "per operation, the ticks after which it counts as ended",
    "COMMANDS": "per command, its operation",
    "SWITCH_OVERS": "per gate, its operation + 1",
    "AWAITED_STARTS": "where the operations of each ladder start",
    "AWAITED": "the operations that only one ladder can begin",
    "REST_STARTS": "where the resting states of each ladder start",
    "RESTS": "resting states, each with the positions of the ladder's gates",
    "FALLIBLE": "per command, whether it can end without success",
    "CLEAR_STARTS": "where the events of each command start",
    "CLEARS": "the events that commands clear",
    "FIRST_DEMANDS": "per command, its first demand",
    "DEMAND_STARTS": "where each demand starts",
    "DEMANDS": "demands: an event, then 2n + 1 if node n must be failed, and 2n if it must not",
}


def operation_columns(numbering: Numbering) -> dict[str, RomColumn]:
    """Return the columns by the keys of OPERATION_COLUMNS, for a network whose times are whole ticks."""
    tables, nodes, network = numbering.tables, numbering.nodes, numbering.tables.network
    numbers, commands = {name: at for at, name in enumerate(network.operations)}, tables.logic.commands.values()
    ladders = [tables.ladders.get(index) for index in range(len(network.machines))]

    def rests(ladder: Ladder) -> Iterator[int]:
        for positions, state in ladder.resting_states.items():
            used = dict(zip(ladder.machine.gates, positions, strict=True))
            yield from (state, *(children.index(used[g]) for g, children in network.gates.items() if g in used))

    def terms(demand: Demand) -> list[int]:
        at_rest = (2 * nodes[network.switch_overs[gate]] for gate in demand.gates if gate in network.switch_overs)
        return [nodes[demand.event], *(2 * nodes[gate] + 1 for gate in demand.gates), *at_rest]

    columns = (
        RomColumn([nodes[name] for name in numbers]),
        RomColumn([int(event.takes) * tables.partial for event in network.operations.values()]),
        RomColumn([int(event.limit) for event in network.operations.values()]),
        RomColumn([numbers[name] for name in network.commands]),
        RomColumn([numbers.get(network.switch_overs.get(gate, ""), -1) + 1 for gate in network.gates]),
        *ragged_columns(sorted(map(numbers.__getitem__, each.awaited)) if each else [] for each in ladders),
        *ragged_columns(list(rests(each)) if each else [] for each in ladders),
        RomColumn([command.success < 1 for command in commands]),
        *ragged_columns([nodes[name] for name in command.clears] for command in commands),
        RomColumn([0, *accumulate(len(command.demands) for command in commands)]),
        *ragged_columns(terms(demand) for command in commands for demand in command.demands),
    )
    return dict(zip(OPERATION_COLUMNS, columns, strict=True))
