"""The look-up of a machine's transitions."""

from __future__ import annotations

from bisect import bisect_left

from recovery_automata.automaton import Input, Machine


class MachineLookup:
    """An index of the entries and timeouts of one machine."""

    def __init__(self, machine: Machine) -> None:
        self.machine = machine
        self.timeouts = {timeout.state: timeout for timeout in machine.timeouts}
        self._reads = machine.reads
        self._symbols = {(symbol.failed, symbol.repaired): index for index, symbol in enumerate(machine.inputs)}

    def sees(self, event: Input) -> bool:
        """Return whether the machine reads any event of this input."""
        return not self._reads.isdisjoint(event.events)

    def entry(self, state: int, event: Input) -> int | None:
        """Return the index of a state's entry for the part of an input that the machine reads, or None."""
        symbol = self._symbols.get((event.failed & self._reads, event.repaired & self._reads))
        if symbol is None or state == self.machine.off:
            return None
        table = self.machine.table
        end = int(table.start[state + 1])
        entry = bisect_left(table.input, symbol, int(table.start[state]), end)
        return entry if entry < end and table.input[entry] == symbol else None
