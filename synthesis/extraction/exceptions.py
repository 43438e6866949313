"""The steps of a chain in which its scheduler departs from what the runtime has built in."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nddft.arrays import Mask
from nddft.semantics.bits import column
from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.machines import NO_NET, MachineArrays
from nddft.statespace.pre_recovery import answered_states, pre_recovery_states
from recovery_automata.automaton import Machine
from recovery_automata.network import Network
from recovery_automata.recovery_kinds import Recovery
from recovery_automata.rule import Rule
from synthesis.compiled_network import CompiledNetwork
from synthesis.extraction.labelling import NO_INPUT, MealyLabelling

States = NDArray[np.int64]


@dataclass(frozen=True)
class BuiltIn:
    """What the runtime does by itself for the gates and commands of one machine."""

    recovery: Recovery
    rearranges: bool = False
    net: int = NO_NET
    rescues: str | None = None

    def machine(self, gates: Iterable[str], rules: Iterable[Rule] = ()) -> Machine:
        """Return the machine of one state that has these rules, and this built in."""
        return replace(Machine.idle(tuple(gates)), rules=tuple(rules), rearranges=self.rearranges, rescues=self.rescues)

    def arrays(self, flat: FlatTree, rules: Sequence[Rule] = (), gates: Collection[str] | None = None) -> MachineArrays:
        """Return the arrays of a machine that has only these rules, for the commands, and for some gates or all."""
        spare_gates = {gate.name: gate.children for gate in flat.model.spare_gates}
        # A machine without gates and commands would be compiled as the fixed order, which has no arrays.
        owned = gates if gates or (gates is not None and flat.model.commands) else spare_gates
        machine = replace(self.machine(owned, rules), own_commands=tuple(flat.model.commands))
        arrays = CompiledNetwork(Network((), spare_gates, (machine,), self.recovery, exceptions_only=True)).arrays(flat)
        return arrays._replace(live=np.zeros_like(arrays.live), net=self.net, top=flat.index[flat.model.top])


@dataclass(frozen=True, eq=False)
class RecoverySteps:
    """Steps of a chain: the state before each event, the state just after it, and the one that recovery has chosen."""

    flat: FlatTree
    built_in: BuiltIn
    edges: NDArray[np.int64]
    before: States
    undecided: States
    chosen: States
    period: NDArray[np.int64]  # the number of epochs that have passed

    @staticmethod
    def of(labelling: MealyLabelling, built_in: BuiltIn, period: NDArray[np.int64] | None) -> RecoverySteps:
        """Return the start of a chain and its edges that have an event. `period` is that of each node."""
        flat, states = labelling.flat, labelling.states
        has_event = (labelling.input != NO_INPUT) & ~labelling.is_epoch
        has_event[0] = True
        edges = np.flatnonzero(has_event)
        source = labelling.source[edges]
        before = states[source]
        undecided = pre_recovery_states(flat, before, labelling.unfolding.label[edges])
        periods = np.zeros(len(edges), np.int64) if period is None else period[source]
        return RecoverySteps(flat, built_in, edges, before, undecided, states[labelling.target[edges]], periods)

    def select(self, chosen: NDArray[np.integer] | Mask) -> RecoverySteps:
        """Return some of the steps."""
        columns = self.edges, self.before, self.undecided, self.chosen, self.period
        return RecoverySteps(self.flat, self.built_in, *(each[chosen] for each in columns))

    def answers(self, rules: Sequence[Rule] = (), gates: Collection[str] | None = None, finish: bool = True) -> States:
        """Return the states after some rules, and with `finish` after the built-in recovery too."""
        machines = replace(self.built_in, net=NO_NET).arrays(self.flat, rules, gates)
        return answered_states(self.flat, machines._replace(stops_after_rules=not finish), self.before, self.undecided)

    def differs(self, answers: States) -> Mask:
        """Return for each step whether an answer leaves other positions or running commands than those chosen."""
        return np.asarray(((answers ^ self.chosen) & self.flat.switch_mask).any(axis=1))

    @cached_property
    def is_exception(self) -> Mask:
        """For each step, whether the built-in answer is not the one chosen."""
        return self.differs(self.answers())

    def is_failed(self, states: States, name: str) -> Mask:
        """Return for each state whether a node is failed."""
        return column(states, self.flat.bit(name)) != 0

    def is_in_use(self, states: States, spare: str) -> Mask:
        """Return for each state whether a gate uses a spare."""
        used = np.zeros(len(states), np.bool_)
        for gate in self.flat.model.spare_gates:
            if spare in gate.children[1:]:
                used |= self.flat.places(states, gate.name) == gate.children.index(spare)
        return used

    def habits(self) -> frozenset[str]:
        """Return what the exceptions do that corrective recovery does not: "waits", "prevents" and "parks"."""
        steps, found = self.select(self.is_exception), set[str]()
        chosen, flat = steps.chosen, self.flat
        for gate in flat.model.spare_gates if len(chosen) else ():
            old, new = flat.places(steps.undecided, gate.name), flat.places(chosen, gate.name)
            is_failed, switch_over = steps.is_failed(chosen, gate.name), flat.model.switch_overs.get(gate.name)
            stays = ~steps.is_failed(steps.undecided, switch_over) if switch_over else True
            worked = ~steps.is_failed(steps.undecided, gate.name) & (old != new) & ((new != 0) | is_failed)
            for place, child in enumerate(gate.children):
                is_free, works = ~steps.is_in_use(chosen, child) | (place == 0), ~steps.is_failed(chosen, child)
                tests = {
                    "waits": is_failed & is_free & works & stays,
                    "prevents": worked & (old == place) & is_free & works,
                    "parks": is_failed & (old != new) & (new != 0) & (self.built_in.recovery == "global"),
                }
                found.update(word for word, steps_of_it in tests.items() if steps_of_it.any())
        return frozenset(found)
