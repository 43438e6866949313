"""Groups of spare gates that get one machine, each with the part of the tree and the reports that it is made for."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from nddft.features import CORE_ELEMENTS, ESCALATION, LOWERED_TREE, TIME, Feature, Support
from nddft.influence import extract_subtree, influences, influences_with_rivals
from nddft.lowering.commands import without_demands
from nddft.lowering.sensors import ReportSource, fresh_name, lower_monitors, reports
from nddft.model import FaultTree, Gate, Kind
from nddft.relations import closure, evaluation_order, status_inputs
from nddft.structure.shape import shape

# Also for inferring the status of a gate from the reports on its children.
CLUSTERS = Support("clusters", LOWERED_TREE, TIME, Feature.MONITOR, ESCALATION)
FULL_INFORMATION = Support(
    "the optimum where nothing is hidden", CORE_ELEMENTS, Feature.EXPANDED_ERLANG, Feature.SENSOR, Feature.PAST
)


@dataclass(frozen=True, eq=False)
class Cluster:
    """The spare gates that get one machine, with the nodes that they should keep working and the sensors that it reads.

    `tree` holds all that influences the tops and the sensors. Its own top only keeps those together.
    """

    tree: FaultTree
    tops: tuple[str, ...]  # what should be kept working
    sensors: dict[str, str]  # by report
    outages: tuple[tuple[str, float], ...] = ()  # see `outcomes`: nodes that say that service is missed, with weights
    required: tuple[str, ...] = ()  # likewise: the phases' tops and the blocks of further requirements

    @cached_property
    def commands(self) -> tuple[str, ...]:
        """The commands that clear, reveal or hold something here."""
        return tuple(name for name, each in self.tree.commands.items() if each.clears or each.reveals or each.holds)

    @cached_property
    def gates(self) -> tuple[str, ...]:
        """The spare gates that have a spare to switch to."""
        return tuple(gate.name for gate in self.tree.spare_gates if len(gate.children) > 1)

    @property
    def graces(self) -> list[float]:
        """The times for which its DELAY and GRACE gates bear a failure."""
        return [gate.delay for gate in self.tree.gates if gate.kind is Kind.DELAY]

    @cached_property
    def form(self) -> tuple[Hashable, tuple[str, ...]]:
        """A key that is equal for equal clusters, and the names of the nodes in an order that matches between those."""
        colours = dict.fromkeys(self.sensors.values(), "read") | dict.fromkeys(self.tops, "top")
        colours |= {name: f"{colours.get(name)} required" for name in self.required}
        return shape(self.tree, {**colours, **{name: (colours.get(name), each) for name, each in self.outages}})


class ObservationStructure:
    """Which reports tell of which nodes, in a tree whose monitors have been lowered to sensors.

    With `reactive` it is the structure that the reactive rule uses: each gate stands for itself, and no status counts
    as implied by others.
    """

    def __init__(
        self,
        tree: FaultTree,
        reports: dict[str, ReportSource],
        sensors: dict[str, str],
        separable: bool,
        reactive: bool = False,
    ) -> None:
        self.tree, self.reports, self._reactive = tree, reports, reactive
        self.separable = separable  # if not, every cluster is the whole tree, and no status is inferred
        self.sensors = {name: sensor for name, sensor in sensors.items() if sensor in tree.nodes}
        self._links = influences_with_rivals(tree)
        self.status_reports: dict[str, list[str]] = defaultdict(list)  # per node, the reports of its status
        for name in self.sensors:
            if not reports[name].is_monitor:
                self.status_reports[reports[name].sources[0]].append(name)
        self.watched = {
            name for name, found in self.status_reports.items() if any(reports[each].rates for each in found)
        }
        self._readers: dict[str, list[str]] = defaultdict(list)
        self._inputs = status_inputs(tree)
        for name, inputs in self._inputs.items():
            for each in inputs:
                self._readers[each].append(name)
        known, self.implied = set[str](), set[str]()  # statuses that are certain, and that follow from the children's
        for name in (name for group in evaluation_order(tree) for name in group):
            node = tree.nodes[name]
            follows = isinstance(node, Gate) and node.kind not in (Kind.DELAY, Kind.SEEN) and separable and not reactive
            if follows and known.issuperset(tree.children(name)):
                self.implied.add(name)
            if name in self.implied or any(reports[each].is_perfect for each in self.status_reports.get(name, ())):
                known.add(name)

    @staticmethod
    def of(tree: FaultTree) -> ObservationStructure:
        """Return the structure of a tree with monitors."""
        plain, sensors = lower_monitors(tree, known := reports(tree))
        return ObservationStructure(without_demands(plain), known, sensors, CLUSTERS.covers(tree))

    @property
    def unreported(self) -> list[str]:
        """The gates with no report on themselves or on what lies below them."""
        return [gate for gate in self.gates if not self.reports_on(gate)]

    @cached_property
    def gates(self) -> list[str]:
        """The spare gates that can move and bear on the top. With `reactive`, also those that bear on its monitors."""
        relevant = self._cone([self.tree.top, *(name for name, _ in self.tree.service)])
        if self._reactive:
            relevant = self._cone([*relevant, *self.sensors.values()])
        return [gate.name for gate in self.tree.spare_gates if len(gate.children) > 1 and gate.name in relevant]

    @cached_property
    def commands(self) -> list[str]:
        """The commands that bear on the top, or on a service block."""
        relevant = self._cone([self.tree.top, *(name for name, _ in self.tree.service)])
        return [name for name in self.tree.commands if name in relevant]

    def blocks_of(self, command: str) -> list[str]:
        """Return the nodes whose seen failure the reactive rule answers with a command.

        Those are the blocks that it takes out or, where no report can tell of one, the nearest watched nodes above.
        """
        return [
            name
            for block in self._readers[command]
            for name in (
                self.nearest_ancestors(block, self.watched)
                if self.watched.isdisjoint(closure([block], self.evidence))
                else [block]
            )
        ]

    def targets_of(self, command: str) -> list[str]:
        """Return the nodes that a command can help: those that it clears or reveals, or whose grace it holds."""
        effects, below = self.tree.commands[command], self.tree.children
        sensors = [name for name in effects.reveals if name in self.sensors.values()]
        if effects.clears or sensors:
            return [*effects.clears, *(below(name)[0] for name in sensors)]
        held = closure(effects.holds, lambda name: () if name in self.watched else below(name))
        return sorted(held & self.watched)

    def sees_all(self, cluster: Cluster) -> bool:
        """Return whether all that can happen in a cluster is a timed event, and is reported at once."""
        tree = cluster.tree
        delays = [gate.name for gate in tree.gates if gate.kind is Kind.DELAY]
        reported = {self.reports[name].sources[0] for name in cluster.sensors if self._is_immediate_status(name)}
        return (
            self.separable
            and FULL_INFORMATION.covers(tree)
            and reported.issuperset([*(each.name for each in tree.events if each.rate), *delays])
            and not any(each.probability or each.starts_failed for each in tree.events)
        )

    @property
    def nonredundant_reports(self) -> list[str]:
        """The reports of statuses that do not follow from other reports."""
        return [report for name, found in self.status_reports.items() if name not in self.implied for report in found]

    @property
    def informative_sensors(self) -> dict[str, str]:
        """The sensors by report, without those that tell nothing new: true ones of a status that others imply."""
        implied = (report for name in self.implied for report in self.status_reports.get(name, ()))
        plain = {name for name in implied if self.reports[name].is_truthful and self.reports[name].rates.keys() <= {()}}
        return {report: sensor for report, sensor in self.sensors.items() if report not in plain}

    def for_reactive_rule(self) -> ObservationStructure:
        """Return the structure with only the reports that the reactive rule reads.

        A gate's own report is dropped where all its children are reported at once and without fail.
        """
        gates = self.cluster([self.tree.top, *(name for name, _ in self.tree.service)]).gates
        names = {child for gate in gates for child in self.tree.children(gate)}
        perfect = {
            name for name in names if any(self.reports[each].is_perfect for each in self.status_reports.get(name, ()))
        }
        names |= {gate for gate in gates if not perfect.issuperset(self.tree.children(gate))}
        names |= {name for gate in gates for name in self.reports_on(gate) if name != gate}
        names |= closure((name for each in self.commands for name in self.blocks_of(each)), self.evidence)
        sensors = {
            report: self.sensors[report]
            for name in self.status_reports
            if name in names
            for report in self.status_reports[name]
        }
        return ObservationStructure(self.tree, self.reports, sensors, self.separable, reactive=True)

    def evidence(self, name: str) -> list[str]:
        """Return the nodes from whose seen status the reactive rule derives that of a node which is not watched."""
        node = self.tree.nodes[name]
        is_derived = not isinstance(node, Gate) or node.static or node.kind is Kind.SPARE
        return self._inputs[name] if is_derived and name not in self.status_reports else []

    def reports_on(self, gate: str) -> set[str]:
        """Return the watched nodes whose reports can make the reactive rule move a spare gate."""
        own = {gate, *closure(self.tree.children(gate), self.evidence)} & self.status_reports.keys()
        return own | set(self.enclosing_or(gate))

    def enclosing_or(self, gate: str) -> list[str]:
        """Return the watched OR gate, if any, that joins an unwatched spare gate with the failures of its switch.

        Each other child of that OR is an operation, or depends on the gate's children and on no other movable gate.
        """
        below, name = closure(self.tree.children(gate), self._inputs.__getitem__), gate

        def is_of_the_switch(other: str) -> bool:
            inputs = closure([other], self._inputs.__getitem__)
            if any(each.name == other for each in self.tree.operations):
                return True
            return not below.isdisjoint(inputs) and (inputs - below).isdisjoint(self._movable)

        while name not in self.watched:
            parents = (self.tree.nodes[each] for each in self._readers[name])
            joins = (each for each in parents if isinstance(each, Gate) and each.kind is Kind.OR)
            above = [each.name for each in joins if all(map(is_of_the_switch, set(each.children) - {name}))]
            if not above:
                return []
            name = above[0]
        return [name] if name != gate else []

    @cached_property
    def _movable(self) -> set[str]:
        return {gate.name for gate in self.tree.spare_gates if len(gate.children) > 1}

    def nearest_watched(self, gate: str) -> list[str]:
        """Return the nearest watched nodes at or above a gate, or else the gate itself."""
        if self._reactive:
            return self.enclosing_or(gate) or [gate]
        if gate in self.implied:
            return [gate]
        return self.nearest_ancestors(gate, self.watched) or [gate]

    def nearest_ancestors(self, gate: str, among: Collection[str]) -> list[str]:
        """Return the first node of `among` on each path up from a gate, which may be the gate itself."""
        return sorted(closure([gate], lambda name: () if name in among else self._readers[name]).intersection(among))

    def clusters(self, gates: Iterable[str], commands: Iterable[str] = ()) -> list[Cluster]:
        """Return the smallest clusters that cover these gates and commands.

        They share no gate, not even one that only serves a monitor. Those of the reactive rule share no command either.
        """
        groups: list[tuple[set[str], set[str]]] = []
        scopes: dict[tuple[str, ...], set[str]] = {}
        seeds = [tuple(self.nearest_watched(gate)) for gate in gates]
        for command in commands:
            if self._reactive:
                seeds += [tuple(blocks)] if (blocks := self.blocks_of(command)) else []
            else:
                seeds += filter(
                    None, (tuple(self.nearest_ancestors(each, self.watched)) for each in self.targets_of(command))
                )
        exclusive = set(self._movable)
        if self.tree.commands:
            exclusive.update(*seeds, self.tree.commands if self._reactive else ())
        for watched in seeds:
            tops = set(watched)
            if watched not in scopes:
                scopes[watched] = self._scope(watched)[0] & exclusive
            members = set(scopes[watched])
            for other in [each for each in groups if not each[0].isdisjoint(members)]:
                groups.remove(other)
                members, tops = members | other[0], tops | other[1]
            groups.append((members, tops))
        return [self.cluster(self._highest(tops)) for _, tops in groups]

    def cluster(self, tops: Collection[str], also: Collection[str] = ()) -> Cluster:
        """Return the cluster below some tops. It reads the nonredundant reports on its nodes, and those in `also`."""
        names, read = self._scope(tops, also)
        sensors = {name: sensor for name, sensor in self.sensors.items() if name in read}
        ordered = tuple(name for name in self.tree.nodes if name in tops)
        top = Gate(fresh_name("unit", self.tree.nodes), Kind.OR, (*ordered, *sensors.values()))
        if not self.separable:
            return Cluster(replace(self.tree, top=top.name, elements=(*self.tree.elements, top)), ordered, sensors)
        return Cluster(extract_subtree(self.tree, top.name, names, [top]), ordered, sensors)

    def enlarge(self, cluster: Cluster) -> Cluster | None:
        """Return the cluster extended up to the nearest node through which alone its gates act on the top.

        Return None if that changes nothing, takes in other gates, or loses a report.
        """
        chains = [self._dominators(name) for name in (*cluster.tops, *cluster.gates)]
        common = next((name for name in chains[0] if all(name in chain for chain in chains)), None)
        wider = self.cluster([common]) if common and (common,) != cluster.tops else None
        return (
            wider if wider and wider.gates == cluster.gates and cluster.sensors.keys() <= wider.sensors.keys() else None
        )

    def _is_immediate_status(self, report: str) -> bool:
        return self.reports[report].is_perfect and not self.reports[report].is_monitor

    def _cone(self, roots: Iterable[str]) -> set[str]:
        return closure(roots, self._links.__getitem__) if self.separable else set(self.tree.nodes)

    def _scope(self, tops: Collection[str], also: Collection[str] = ()) -> tuple[set[str], set[str]]:
        """Return the nodes of the cluster below some tops, and the reports that it reads."""
        names, read = self._cone(tops), set(also)
        read |= {report for name in names - self.implied for report in self.status_reports.get(name, ())}
        faults = {fault for name in read for stops in self.reports[name].rates for fault in stops}
        read |= {
            name
            for name in self.sensors
            if self.reports[name].is_monitor and not (faults | names).isdisjoint(self.reports[name].sources)
        }
        return self._cone([*names, *(self.sensors[name] for name in read)]), read

    def _highest(self, tops: set[str]) -> set[str]:
        return tops - closure((child for top in tops for child in self.tree.children(top)), self.tree.children)

    @cached_property
    def _dominator(self) -> dict[str, str]:
        import networkx as nx

        return nx.immediate_dominators(nx.DiGraph(influences(self.tree)), self.tree.top)

    def _dominators(self, name: str) -> list[str]:
        chain = [name]
        while self._dominator.get(chain[-1], chain[-1]) != chain[-1]:
            chain.append(self._dominator[chain[-1]])
        return chain
