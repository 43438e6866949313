"""Making a machine small that reads monitors in rounds, and may have timeouts.

A timeout is taken as one more input, whose output tells its length. Reports can come any number of times, so only
trace equivalence and impossible inputs apply.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from recovery_automata.automaton import Machine, Table, Timeout
from recovery_automata.minimisation import Level, reduced
from recovery_automata.minimisation.pruning import pruned
from recovery_automata.rest import restless_states


def minimise_in_rounds(
    machine: Machine, level: Level, keep_timers: bool = True
) -> tuple[Machine, tuple[tuple[str, int], ...]]:
    """As `minimise`. A change of state restarts the timer, so with `keep_timers` no state with a timeout is merged."""
    timer, kinds = len(machine.inputs), dict[tuple[float, int, int], int]()
    table = machine.table
    if machine.timeouts:
        output, target = np.zeros(table.states, np.int32), np.arange(table.states)
        for each in machine.timeouts:
            kind = kinds.setdefault((each.after, each.output, each.state * keep_timers), len(kinds))
            output[each.state], target[each.state] = len(machine.outputs) + kind, each.target
        more = np.arange(table.states), np.full(table.states, timer), output, target
        table = Table.from_entries(table.states, *map(np.append, (table.sources(), *table[1:]), more))
    table, stages = reduced(table, level)
    source, reads, timed = table.sources(), table.input != timer, (table.input == timer) & (table.output != 0)
    lengths = [Timeout(0, after, output, 0) for after, output, _ in kinds]
    timeouts = tuple(
        replace(lengths[kind - len(machine.outputs)], state=int(state), target=int(following))
        for state, kind, following in zip(source[timed], table.output[timed], table.target[timed], strict=True)
    )
    table = Table.from_entries(table.states, *(column[reads] for column in (source, *table[1:])))
    small = replace(machine, table=table, timeouts=timeouts)
    if level == "full" and restless_states(small):  # only on inputs that cannot occur, but a loader cannot know that
        return minimise_in_rounds(machine, "trace", keep_timers)
    return pruned(small, in_rounds=True), stages
