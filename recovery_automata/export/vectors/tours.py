"""Sequences of reports and ticks that take a machine through its transitions.

The runtime drops repeats and dependents, so a path in the table need not be one that reports can drive. The search
therefore runs on the runtime itself.
"""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from recovery_automata.automaton import Input, Machine
from recovery_automata.export.vectors.bench import Bench, Call, Vector

Transition = tuple[int, int, Input | None]  # machine, state, and input or timeout

_CALLS_PER_TRANSITION = 100  # the budget counts work, so that the vectors are the same on every computer
_SPARE_CALLS = 5_000
_LONGEST_WAIT = 2_000  # vectors, while other timers expire


@dataclass(eq=False)
class _Stop:
    """A point that the search has reached, and the last leg of the way there."""

    bench: Bench
    leg: list[Vector]
    parent: _Stop | None = None
    needed: bool = False
    passed: bool = False  # a needed stop lies beyond it


def transitions_of(index: int, machine: Machine) -> set[Transition]:
    entries = zip(machine.table.sources().tolist(), machine.table.input.tolist(), strict=True)
    read: set[Transition] = {(index, state, machine.inputs[symbol]) for state, symbol in entries}
    return read | {(index, timeout.state, None) for timeout in machine.timeouts}


def tours(bench: Bench, index: int, missing: set[Transition]) -> Iterator[list[Vector]]:
    """Each starts with `init`. What they take leaves `missing`."""
    machine = bench.tables.network.machines[index]
    moves, budget = _moves(bench, machine), _SPARE_CALLS + _CALLS_PER_TRANSITION * len(missing)
    first = _Stop(bench, [bench.answer(Call("init"))])
    seen, needed, visits = {bench.controller.state}, [], Counter[int]()
    queue = [(0, 0, first)]

    def go(stop: _Stop, symbol: Input | None) -> _Stop | None:
        nonlocal budget
        twin = stop.bench.fork()
        leg = _wait(twin, index, symbol) if moves[symbol] is None else [twin.answer(moves[symbol] or Call("step"))]
        budget -= len(leg)
        taken = {decision[:3] for vector in leg for decision in vector.decisions} & missing
        if not taken and twin.controller.state in seen:
            return None
        missing.difference_update(taken)
        seen.add(twin.controller.state)
        new, state = _Stop(twin, leg, stop, bool(taken)), twin.controller.machine_states[index]
        if taken:
            needed.append(new)
        visits[state] += 1  # rare states first
        heapq.heappush(queue, (visits[state], len(seen) + len(needed), new))
        return new

    while queue and missing and budget > 0:
        stop = heapq.heappop(queue)[2]
        for symbol in moves:
            # Whatever is new at the next stop is taken at once, which makes for few and long tours.
            ahead = [go(stop, symbol)]
            while ahead and budget > 0:
                if (here := ahead.pop()) is not None:
                    state = here.bench.controller.machine_states[index]
                    onward = (go(here, each) for each in moves if (index, state, each) in missing)
                    if (further := next((each for each in onward if each and each.needed), None)) is not None:
                        ahead += [here, further]
    for stop in needed:
        for earlier in list(_way(stop))[1:]:
            earlier.passed = True
    for stop in needed:
        if not stop.passed:
            yield [vector for each in reversed(list(_way(stop))) for vector in each.leg]


def _way(stop: _Stop | None) -> Iterator[_Stop]:
    while stop is not None:
        yield stop
        stop = stop.parent


def _moves(bench: Bench, machine: Machine) -> dict[Input | None, Call | None]:
    """Per input the call that reports it, or None if it comes with time. Their order is that of the events."""
    tables = bench.tables
    singles = [Input(failed=frozenset([name])) for name in machine.reads]
    if tables.partial:
        singles += [Input(repaired=frozenset([name])) for name in machine.reads]
    used = {machine.inputs[symbol] for symbol in set(machine.table.input.tolist())}
    if any(symbol.repaired for symbol in used):
        singles += [Input(repaired=frozenset([name])) for name in machine.reads]
    epochs = {name for _, name in tables.epochs}

    def order(symbol: Input) -> tuple[list[int], ...]:
        return sorted(map(tables.rank.__getitem__, symbol.events)), sorted(
            map(tables.rank.__getitem__, symbol.repaired)
        )

    moves: dict[Input | None, Call | None] = {}
    for symbol in sorted(used.union(singles), key=order):
        failed, repaired = (tuple(tables.in_file_order(names)) for names in (symbol.failed, symbol.repaired))
        if epochs.isdisjoint(symbol.events):
            moves[symbol] = Call("step", failed, repaired)
        elif not repaired:
            moves[symbol] = None
    return moves | {None: None} if machine.timeouts else moves


def _wait(bench: Bench, index: int, symbol: Input | None) -> list[Vector]:
    """Until the machine's timeout or this epoch. Each deadline is approached to within one tick first."""
    state, leg = bench.controller.machine_states[index], list[Vector]()
    if symbol is None:
        if state not in bench.tables.readers[index].timeouts:
            return leg
        end = None
    else:
        end = min(at for at, name in bench.tables.epochs if name in symbol.failed)
    while (deadline := bench.controller.deadline) is not None and len(leg) < _LONGEST_WAIT:
        if end is not None and bench.now >= end:
            break
        if (early := int(deadline) - bench.now - 1) > 0:
            leg.append(bench.answer(Call("tick", ticks=early)))
        leg.append(bench.answer(Call("tick", ticks=1)))
        if end is None and any(decision.machine == index for decision in leg[-1].decisions):
            break
    return leg
