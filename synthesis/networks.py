"""The network of any strategy for a tree: the events that it can read, the gates, the machines, and their actions."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nddft.lowering.sensors import reports
from nddft.model import FaultTree, once_per_tree
from nddft.semantics.bits import column
from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.layout import OWN
from nddft.statespace.explorer import GateMoves
from nddft.structure.logic_only import logic_only
from recovery_automata.automaton import Action, Machine
from recovery_automata.network import Event, Network, operation_events, phase_starts, root_cause_events
from recovery_automata.recovery_kinds import Recovery
from recovery_automata.runtime import switches


def network_of(
    tree: FaultTree, machines: Iterable[Machine] = (), recovery: Recovery = "local", epochs: Iterable[Event] = ()
) -> Network:
    """Return the network of those machines that ever answer, or of an idle one.

    Without monitors it carries the tree's logic, and the machines hold the exceptions to the fixed order. The start of
    each phase that is still to come is then an epoch, whether or not it is read. With monitors the machines spell out
    every move, and recovery is global.
    """
    acting = tuple(each for each in machines if each.answers) or (Machine.idle(),)
    read = {name for machine in acting for name in machine.reads | machine.watches}
    read -= {phase.name for phase in tree.phases}
    timed = *dict.fromkeys(each for each in epochs if each.name in read), *(() if tree.monitors else phase_starts(tree))
    events = *_events(tree), *sorted(timed, key=lambda each: each.at or 0.0)
    network = Network(events, {gate.name: gate.children for gate in tree.spare_gates}, acting, recovery)
    if tree.monitors:
        return replace(network, recovery="global", observation="partial", age=tree.age)
    return replace(network, logic=logic_only(tree), exceptions_only=True, expects="model", age=tree.age)


@once_per_tree
def _events(tree: FaultTree) -> tuple[Event, ...]:
    if tree.monitors:
        seen = (Event(name, "monitor" if each.is_monitor else "seen") for name, each in reports(tree).items())
        return *seen, *operation_events(tree)
    return root_cause_events(tree)


def actions_between(tree: FaultTree, old: Mapping[str, str], new: Mapping[str, str]) -> tuple[Action, ...]:
    """Return the actions that lead from the `old` switch positions to the `new` ones."""
    return switches.actions_between({gate: tree.children(gate) for gate in old}, old, {gate: new[gate] for gate in old})


def answer_between(
    flat: FlatTree, before: NDArray[np.int64], after: NDArray[np.int64], ended: Collection[str] = ()
) -> tuple[Action, ...]:
    """Return the net moves and the starts between two states. A command that has `ended` in between was at rest."""

    def runs(state: NDArray[np.int64], command: str) -> bool:
        return bool(column(state[None, :], flat.bit(command, OWN))[0])

    starts = (each for each in flat.model.commands if runs(after, each) and (each in ended or not runs(before, each)))
    return *actions_between(flat.model, flat.positions(before), flat.positions(after)), *map(Action.start, starts)


def actions_of(tree: FaultTree, moves: GateMoves, starts: Iterable[str] = ()) -> tuple[Action, ...]:
    """Return the claims and frees that make these moves, and then the starts of some commands."""
    old, new = ({gate: pair[side] for gate, pair in moves.items()} for side in (0, 1))
    return *actions_between(tree, old, new), *map(Action.start, starts)
