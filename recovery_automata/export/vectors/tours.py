"""Transition tours: sequences of reports and ticks that take a machine through its transitions.

The runtime drops repeats and dependents, so a path in the table need not be one that reports can drive. The search
therefore runs on the runtime itself.
"""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from recovery_automata.automaton import Input, Machine
from recovery_automata.export.vectors.budget import VectorBudget
from recovery_automata.export.vectors.causes import end_of, events_around
from recovery_automata.export.vectors.oracle import FlightCall, ReferenceVector, VectorOracle

TransitionKey = tuple[int, int, Input | None]  # machine, state, and input or timeout

_CALLS_PER_TRANSITION = 100  # before the search gives up
_SPARE_CALLS = 5_000
_LONGEST_WAIT = 2_000  # vectors, while other timers expire


class _SearchNode(NamedTuple):
    """A point that the search has reached, and the way there."""

    oracle: VectorOracle
    way: list[ReferenceVector]


def transitions_of(index: int, machine: Machine) -> set[TransitionKey]:
    """Return the keys of all transitions and timeouts of the machine with this index."""
    entries = zip(machine.table.sources().tolist(), machine.table.input.tolist(), strict=True)
    read: set[TransitionKey] = {(index, state, machine.inputs[symbol]) for state, symbol in entries}
    return read | {(index, timeout.state, None) for timeout in machine.timeouts}


def tours(
    oracle: VectorOracle, index: int, missing: set[TransitionKey], budget: VectorBudget
) -> Iterator[list[ReferenceVector]]:
    """Yield sequences of vectors that take the machine with this index through the `missing` transitions.

    Each starts with `init`, goes a short way to a missing transition, and goes on for as long as another is next. The
    transitions that they take are removed from `missing`.
    """
    machine = oracle.tables.network.machines[index]
    moves, patience = _moves(oracle, index), _SPARE_CALLS + _CALLS_PER_TRANSITION * len(missing)
    first = _SearchNode(oracle, [oracle.answer(FlightCall("init"))])
    queue, seen, visits = [(0, 0, first)], {oracle.controller.state}, Counter[int]()

    def go(start: VectorOracle, symbol: Input | None) -> tuple[VectorOracle, list[ReferenceVector], bool]:
        nonlocal patience
        twin, call = start.fork(), moves[symbol]
        leg = _wait(twin, index, symbol) if call is None else [twin.answer(call)]
        patience -= 1 + len(leg)
        budget.calls -= max(1, len(leg))
        taken = {decision[:3] for vector in leg for decision in vector.decisions} & missing
        missing.difference_update(taken)
        return twin, leg, bool(taken)

    def onward(here: VectorOracle) -> Iterator[ReferenceVector]:
        while budget.calls > 0:
            state = here.controller.machine_states[index]
            trials = (go(here, symbol) for symbol in moves if (index, state, symbol) in missing)
            if (found := next((trial for trial in trials if trial[2]), None)) is None:
                return
            here = found[0]
            yield from found[1]

    while queue and missing and patience > 0:
        stop = heapq.heappop(queue)[2]
        for symbol in moves:
            if budget.calls <= 0:
                return
            there, leg, is_new = go(stop.oracle, symbol)
            if is_new:
                budget.calls -= len(stop.way)
                yield [*stop.way, *leg, *onward(there)]
            if there.controller.machine_states[index] != machine.off and there.controller.state not in seen:
                seen.add(there.controller.state)
                visits[state := there.controller.machine_states[index]] += 1  # rare states first
                heapq.heappush(queue, (visits[state], len(seen), _SearchNode(there, stop.way + leg)))


def _moves(oracle: VectorOracle, index: int) -> dict[Input | None, FlightCall | None]:
    """Return for each input the call that reports it, or None if it comes with time. They are in file order.

    Where reports are checked against the model, an event that the machine does not read may have to come first.
    """
    tables = oracle.tables
    machine, is_checked = tables.network.machines[index], tables.network.expects == "model"
    names = events_around(tables, index) if is_checked else machine.reads
    singles = [Input(failed=frozenset([name])) for name in names]
    used = {machine.inputs[symbol] for symbol in set(machine.table.input.tolist())}
    if tables.partial or any(symbol.repaired for symbol in used) or (is_checked and tables.expected_repairs):
        singles += [Input(repaired=frozenset([name])) for name in names]
    singles += [Input(failed=frozenset([name])) for name in tables.network.phases[1:]]
    epochs, clocked = {epoch.name for epoch in tables.network.epochs}, {name for _, name in tables.epochs}

    def order(symbol: Input) -> tuple[list[int], ...]:
        return tuple(sorted(map(tables.rank.__getitem__, names)) for names in (symbol.events, symbol.repaired))

    moves: dict[Input | None, FlightCall | None] = {}
    for symbol in sorted(used.union(singles), key=order):
        failed, repaired = (tuple(tables.in_file_order(names)) for names in (symbol.failed, symbol.repaired))
        if not tables.partial and (ended := symbol.events & tables.network.operations.keys()):
            moves[symbol] = FlightCall("step", (), end_of(tables, min(ended), succeeds=not failed))
        elif epochs.isdisjoint(symbol.events):
            moves[symbol] = FlightCall("step", failed, repaired)
        elif not repaired:
            moves[symbol] = FlightCall("announce", failed) if clocked.isdisjoint(failed) else None
    return moves | {None: None} if machine.timeouts else moves


def _wait(oracle: VectorOracle, index: int, symbol: Input | None) -> list[ReferenceVector]:
    """Let ticks pass until the machine's timeout or this epoch, and return the vectors.

    Each deadline is approached to within one tick first.
    """
    state, leg = oracle.controller.machine_states[index], list[ReferenceVector]()
    if symbol is None:
        if state not in oracle.tables.lookups[index].timeouts:
            return leg
        end = None
    else:
        end = min(at for at, name in oracle.tables.epochs if name in symbol.failed)
    while (deadline := oracle.controller.deadline) is not None and len(leg) < _LONGEST_WAIT:
        if end is not None and oracle.now >= end:
            break
        if (early := int(deadline) - oracle.now - 1) > 0:
            leg.append(oracle.answer(FlightCall("tick", ticks=early)))
        leg.append(oracle.answer(FlightCall("tick", ticks=1)))
        if end is None and any(decision.machine == index for decision in leg[-1].decisions):
            break
    return leg
