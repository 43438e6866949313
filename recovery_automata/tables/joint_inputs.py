"""The inputs that a ladder's table does not list: reports that change together, or with an end.

A block is out while it is rebooted, so its alarm clears in the very round in which the reboot ends. People write a row
for each of the two, and none for both.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import product

from nddft.errors import TooLarge
from recovery_automata.automaton import Input, Machine, Output, Table
from recovery_automata.network import Network
from recovery_automata.runtime.lookup import MachineLookup

_MOST_ENTRIES = 500_000


def with_joint_inputs(machine: Machine, network: Network) -> Machine:
    """Return the machine that reads each input without an entry in parts: the reports in file order, then the end.

    Raises TooLarge.
    """
    lookup, table = MachineLookup(machine), machine.table
    reports = network.in_file_order(machine.reads - network.operations.keys())
    ends = [[Input(repaired=frozenset([name]))] for name in network.operations if name in machine.reads]
    if (count := machine.states * 3 ** len(reports) * (1 + len(ends))) > _MOST_ENTRIES:
        raise TooLarge(f"It reads {len(reports)} reports that can come together, which makes {count:,} transitions.")
    inputs = {each: number for number, each in enumerate(machine.inputs)}
    outputs = {each: number for number, each in enumerate(machine.outputs)}
    entries = list(zip(*(column.tolist() for column in (table.sources(), *table[1:])), strict=True))
    choices = ([None, Input(frozenset([name])), Input(repaired=frozenset([name]))] for name in reports)
    for changes, end in product(product(*choices), [list[Input](), *ends]):
        parts = list(filter(None, changes))
        together = _joined(parts)
        whole = _joined([together, *end])
        for state in range(machine.states) if len(whole.events) > 1 else ():
            if lookup.entry(state, whole) is None:
                has_row = parts and lookup.entry(state, together) is not None
                output, target = _read_in_turn(lookup, state, [together, *end] if has_row else parts + end)
                if output.actions or target != state:
                    numbers = inputs.setdefault(whole, len(inputs)), outputs.setdefault(output, len(outputs))
                    entries.append((state, *numbers, target))
    columns = zip(*entries, strict=True) if entries else ([], [], [], [])
    return replace(
        machine, inputs=tuple(inputs), outputs=tuple(outputs), table=Table.from_entries(machine.states, *columns)
    )


def _joined(parts: list[Input]) -> Input:
    return Input(*(frozenset[str]().union(*(getattr(each, way) for each in parts)) for way in ("failed", "repaired")))


def _read_in_turn(lookup: MachineLookup, state: int, parts: list[Input]) -> tuple[Output, int]:
    machine, output = lookup.machine, Output()
    for part in parts:
        if (entry := lookup.entry(state, part)) is not None:
            output = Output(output.actions + machine.outputs[machine.table.output[entry]].actions)
            state = int(machine.table.target[entry])
    return output, state
