"""A tree together with the recovery that switches it: what evaluation, simulation, replay and review all take."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from nddft.features import LAWS, LOWERED_TREE, TIME, Feature, Support
from nddft.influence import cone_of_influence, extract_subtree
from nddft.lowering.commands import without_demands
from nddft.lowering.sensors import lower_monitors, reports
from nddft.model import FaultTree, Gate
from nddft.relations import always_active, closure
from nddft.structure.parts import fatal_nodes
from recovery_automata.automaton import Machine
from recovery_automata.network import Network
from recovery_automata.renaming import rename_input
from synthesis.compiled_network import CompiledNetwork
from synthesis.evaluation.coupling import control_for

POST_FAILURE_MACHINES = Support("dropping machines that act after the failure", LOWERED_TREE, TIME, Feature.MONITOR)

IDLE_SPARES = Support("dropping idle spares", LOWERED_TREE, LAWS, Feature.INSPECTION, Feature.PHASES)


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """A tree whose monitors have become sensors, under machines that read those, or else under the fixed order."""

    tree: FaultTree
    network: Network | None = None
    sensors: Mapping[str, str] = field(default_factory=dict)  # by report

    @staticmethod
    def of(model: FaultTree, network: Network | None, also: Collection[str] = ()) -> ClosedLoop:
        """Return the loop with sensors for what the machines read, and for the reports named in `also`."""
        if not model.monitors:
            return ClosedLoop(model, network)
        machines = network.machines if network else ()
        tree, sensors = lower_monitors(model, {*also, *(name for machine in machines for name in machine.reads)})
        if network is None or network.observation == "full":
            return ClosedLoop(tree, network, sensors)
        names = {each.name: each.name for each in network.events} | sensors
        reading = (replace(each, inputs=tuple(rename_input(one, names) for one in each.inputs)) for each in machines)
        return ClosedLoop(without_demands(tree), replace(network, machines=tuple(reading)), sensors)

    @cached_property
    def control(self) -> CompiledNetwork:
        """The recovery, ready to be compiled for the tree or for any of its parts."""
        return control_for(self.tree, self.network)

    @cached_property
    def control_through_failure(self) -> CompiledNetwork:
        """The same, for the measures that go on after the top has failed."""
        is_same = not (self.network and self.network.ends_at_loss)
        return self.control if is_same else control_for(self.tree, self.network, through_failure=True)

    @property
    def timers(self) -> int:
        """The number of machines with timeouts."""
        return sum(bool(machine.timeouts) for machine in self.network.machines) if self.network else 0

    @property
    def keeps_time(self) -> bool:
        """Whether a timer can run from switch-on or from an epoch, and so stay in step with the mission time."""
        epochs = {each.name for each in self.network.epochs} if self.network else set()
        return any(
            machine.at_start or machine.reads & epochs or any(each.state == 0 for each in machine.timeouts)
            for machine in (self.network.machines if self.network else ())
            if machine.timeouts
        )

    @property
    def has_schedule(self) -> bool:
        """Whether something happens at given mission times: an epoch, an inspection, or a phase that matters."""
        has_epochs = bool(self.network and self.network.epochs)
        return has_epochs or bool(self.tree.inspections) or self.control.needs_phases(self.tree)

    def prune(self) -> ClosedLoop:
        """Return the loop without the spares that no machine claims, if its machines read monitors."""
        if self.network is None or self.network.observation != "partial":
            return self
        read = {name for machine in self.network.machines for name in machine.reads} & self.tree.nodes.keys()
        return replace(self, tree=drop_idle_spares(self.tree, self.control.machine_of.keys(), read))


def drop_post_failure_machines(tree: FaultTree, network: Network) -> Network:
    """Return the network without the machines that cannot act before the top's first failure.

    Those have no action at the start and no timeout in their first state, and read only delayed reports of nodes whose
    failure fails the top.
    """
    if network.resumed or not POST_FAILURE_MACHINES.covers(tree):
        return network
    fatal, known = fatal_nodes(tree), reports(tree)
    late = {name for name, report in known.items() if not report.is_immediate and fatal.issuperset(report.sources)}

    def acts_before_failure(machine: Machine) -> bool:
        waits = any(timeout.state == 0 for timeout in machine.timeouts)
        return bool(machine.at_start) or waits or not machine.reads <= late

    return replace(network, machines=tuple(filter(acts_before_failure, network.machines)))


def drop_idle_spares(tree: FaultTree, moving: Collection[str], roots: Collection[str] = ()) -> FaultTree:
    """Return the tree with only the primary below each spare gate that is not `moving`.

    A gate keeps its spares if one of them would be left without a gate to activate it, and its dormancy matters
    elsewhere. What bears neither on the top nor on the `roots` is dropped. The tree must be pinned.
    """
    if not IDLE_SPARES.covers(tree):
        return tree
    on_primary = (gate for gate in tree.spare_gates if len(gate.children) > 1 and not gate.past)
    idle = {gate.name: gate for gate in on_primary if gate.name not in moving}
    active = always_active(tree)
    while idle:
        parents = {
            name: tuple(gate for gate in gates if gate not in idle or idle[gate].children[0] == name)
            for name, gates in (tree.activation or {}).items()
        }
        elements = (
            replace(each, children=each.children[:1]) if isinstance(each, Gate) and each.name in idle else each
            for each in tree.elements
        )
        cut = replace(tree, elements=tuple(elements), activation=parents)
        needed = cone_of_influence(cut, [tree.top, *roots, *moving])
        dormant = needed - active
        orphans = (name for name, gates in parents.items() if not gates)
        missed = {name for name in orphans if not dormant.isdisjoint(closure([name], tree.children))}
        if not missed:
            return extract_subtree(cut, tree.top, needed)
        idle = {name: gate for name, gate in idle.items() if missed.isdisjoint(gate.children[1:])}
    return tree
