"""What the runtime derives from a ladder: a machine that reads monitors, and has commands or switch-overs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from recovery_automata.automaton import SILENCE, Input, Machine
from recovery_automata.network import Network
from recovery_automata.runtime.lookup import MachineLookup
from recovery_automata.runtime.switches import is_possible, target_of

_MOST_SITUATIONS = 20_000


class Situation(NamedTuple):
    """All that a machine knows, if it runs alone and ground leaves it be."""

    state: int
    positions: tuple[str, ...]  # of its gates
    seen: frozenset[str] = frozenset()  # as failed
    running: frozenset[str] = frozenset()
    has_acted: bool = False


class Ladder:
    """The situations that a machine can come into. `awaited` are the operations that no other machine can begin."""

    def __init__(self, network: Network, lookup: MachineLookup, awaited: frozenset[str] = frozenset()) -> None:
        self._network, self._lookup, self.awaited = network, lookup, awaited
        self.machine = machine = lookup.machine
        self.reports = network.in_file_order(machine.reads - network.operations.keys())
        primaries = tuple(network.gates[gate][0] for gate in machine.gates)
        self.start = self._act(Situation(0, primaries), machine.at_start, 0)._replace(has_acted=False)

    @cached_property
    def resting_states(self) -> dict[tuple[str, ...], int]:
        """Per setting of its gates, its first state there with no alarm and nothing running, if possible no timeout."""
        quiet = (each for each in self.situations() if not (each.seen or each.running or each.has_acted))
        found: dict[tuple[str, ...], int] = {}
        for each in sorted(quiet, key=lambda each: bool(self.wait(each))):
            found.setdefault(each.positions, each.state)
        return found

    def situations(self) -> Iterator[Situation]:
        """Yield what one change, end or timeout at a time leads to, the nearest first, up to a fixed number."""
        known = {self.start}
        for here in (queue := [self.start]):  # grows on the way
            yield here
            events = [*self._single_changes(here), *[SILENCE] * here.has_acted]
            following = [self.read(here, event) for event in events] + [self.expire(here)] * (not here.has_acted)
            for there in following if len(queue) < _MOST_SITUATIONS else ():
                if there and there not in known:
                    known.add(there)
                    queue.append(there)

    def read(self, here: Situation, event: Input) -> Situation:
        """Return the situation after a round with this input."""
        here = here._replace(seen=(here.seen | event.failed) - event.repaired, running=here.running - event.repaired)
        entry, table = self._lookup.entry(here.state, event), self.machine.table
        return self._act(here, *((0, here.state) if entry is None else (table.output[entry], int(table.target[entry]))))

    def expire(self, here: Situation) -> Situation | None:
        """Return the situation after the timeout of its state, if that has one."""
        timeout = self._lookup.timeouts.get(here.state)
        return self._act(here, timeout.output, timeout.target) if timeout else None

    def wait(self, here: Situation) -> float:
        """Return the length of the timeout of a situation's state, or 0 if that has none."""
        return timeout.after if (timeout := self._lookup.timeouts.get(here.state)) else 0.0

    def _single_changes(self, here: Situation) -> Iterator[Input]:
        for name in [*self.reports, *self._network.in_file_order(here.running)]:
            alone = frozenset([name])
            yield Input(repaired=alone) if name in here.seen or name in here.running else Input(alone)

    def _act(self, here: Situation, output: int, target: int) -> Situation:
        network, gates, running, has_acted = self._network, self.machine.gates, set(here.running), False
        if not (actions := self.machine.outputs[output].actions):
            return here._replace(state=target, has_acted=False)
        before = dict(zip(gates, here.positions, strict=True))
        positions = {gate: children[0] for gate, children in network.gates.items()} | before
        for action in actions:
            if action.command and action.command not in running:
                running.add(action.command)
            elif not action.command and is_possible(network, positions, action):
                positions[action.gate] = target_of(network, action)
            else:
                continue
            has_acted = True
        running.update(filter(None, (network.switch_overs.get(g) for g in gates if positions[g] != before[g])))
        return Situation(target, tuple(positions[gate] for gate in gates), here.seen, frozenset(running), has_acted)


def find_ladders(network: Network, lookups: Sequence[MachineLookup]) -> dict[int, Ladder]:
    """Return the ladders of a network, by the numbers of their machines."""
    if network.observation != "partial" or not network.operations:
        return {}
    begun = [_begun_by(network, machine) for machine in network.machines]
    starters = Counter(name for names in begun for name in names)
    return {
        index: Ladder(network, lookup, frozenset(name for name in begun[index] if starters[name] == 1))
        for index, lookup in enumerate(lookups)
        if is_ladder(network, lookup.machine)
    }


def is_ladder(network: Network, machine: Machine) -> bool:
    """Return whether a machine reads monitors, and begins a command or switch-over or reads the end of one."""
    has_operations = _begun_by(network, machine) or not machine.reads.isdisjoint(network.operations)
    return network.observation == "partial" and bool(has_operations)


def _begun_by(network: Network, machine: Machine) -> set[str]:
    return {*machine.commands, *filter(None, map(network.switch_overs.get, machine.gates))}
