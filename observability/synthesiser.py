"""Machines for all the clusters of a tree. Each cluster gets the best method that its size allows."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

from nddft.influence import needs_every_event
from nddft.limits import attempt
from nddft.model import FaultTree
from nddft.relations import users_of_spares
from nddft.structure.parts import fatal_nodes
from observability.cluster_search import ClusterMachines, ClusterSearch, escalates, sweep_at_once
from observability.clusters import Cluster, ObservationStructure
from observability.controllers.active_diagnosis import active_diagnosis
from observability.controllers.full_information import optimal_controller
from observability.controllers.joint_ladders import JointLadders
from observability.controllers.policy_graph import PolicyGraph
from observability.controllers.reactive import reactive_policy_graph
from observability.outcomes import OutcomeFinder
from observability.rewards import TimeScales
from recovery_automata.minimisation import MinimisationLevel
from recovery_automata.renaming import rename_actions, rename_input
from synthesis.budgets import States, Time
from synthesis.evaluation.closed_loop import drop_idle_spares
from synthesis.extraction.machines import SynthesisedMachine
from synthesis.scores import Score
from synthesis.search.driver import Machines
from synthesis.settings import Settings

_RULE_STATES = 10_000  # the reactive rule is tabulated on at least so many, if the budget has them
_GROUPS = (1, 2, 4, 6)
_MARGIN = 2  # a mission that ends at a constant rate has about half the loss
_MOST_MERGED = 300  # decisions of a machine of active diagnosis


class ClusterSynthesiser:
    """Builds machines for a tree with monitors, by each of the methods that the search can try."""

    def __init__(self, tree: FaultTree, settings: Settings, scales: TimeScales) -> None:
        self.objective, self.settings, self.scales = settings.objective, settings, scales
        self.structure = ObservationStructure.of(tree)
        self._fatal = fatal_nodes(tree)
        self._known: dict[Hashable, tuple[Cluster, ClusterMachines | None]] = {}
        self.least_loss = 0.0  # about the probability of losing the top, or its unavailability, that no strategy avoids

    @cached_property
    def _outcomes(self) -> OutcomeFinder:
        return OutcomeFinder(
            self.structure, self.objective.mission_time or self.scales.lifetime, self.settings.required
        )

    @cached_property
    def _clusters(self) -> list[Cluster]:
        return self.structure.clusters(self.structure.gates, self.structure.commands)

    @cached_property
    def reactive_machines(self) -> Machines:
        """The machines of the reactive rule, within the budget for a candidate."""
        states = self.settings.effort.states
        return self.tabulate_reactive(max(states // States.REACTIVE_CANDIDATE, min(states, _RULE_STATES)))

    def tabulate_reactive(self, budget: int) -> Machines:
        """Return the machines of the reactive rule, each for up to about `budget` hidden states."""
        structure = self.structure.for_reactive_rule()
        clusters = [cluster for cluster in structure.clusters(structure.gates, structure.commands) if cluster.sensors]
        solutions = [
            self._solve_once(cluster, "reactive", partial(self._tabulate_rule, cluster, structure, budget))
            for cluster in clusters
        ]
        return tuple(machine for each in solutions if each for machine in each.plain)

    @property
    def has_several_clusters(self) -> bool:
        """Whether the spare gates and commands fall into more than one cluster."""
        return len(self._clusters) > 1

    @cached_property
    def _escalating(self) -> int:
        return sum(escalates(self._outcomes.of(each), self.settings) for each in self._clusters)

    @property
    def escalates(self) -> bool:
        """Whether some cluster needs ladders."""
        return self._escalating > 0

    def solve_fully_observed(self) -> tuple[Machines, Score] | None:
        """Return one optimal machine for the tree and its value; None if anything is hidden, or for a mission time."""
        structure = self.structure
        cluster = structure.cluster(
            [structure.tree.top], structure.nonredundant_reports if needs_every_event(structure.tree, "global") else ()
        )
        if self.objective.timed or not structure.sees_all(cluster):
            return None
        graph, optimum = optimal_controller(cluster, self.settings)
        return (graph.minimise(cluster.tree, self.settings.minimise),), optimum

    def search_whole_tree(self) -> ClusterMachines | None:
        """Search for one machine for the whole tree, or for all that bears on the node of a detection objective."""
        if self.objective.node is None:
            tree = self.structure.tree
            return self._search_cluster(
                self.structure.cluster([tree.top, *dict(tree.service)], self.structure.nonredundant_reports), 1.0
            )
        cluster = self.structure.cluster(self.structure.reports[self.objective.node].sources, [self.objective.node])
        others = tuple(each for each in self.reactive_machines if set(each.machine.gates).isdisjoint(cluster.gates))
        found = self._search_cluster(cluster, 1.0) if cluster.gates else None
        return found.map(lambda machines: machines + others) if found else None

    def search_clusters(self) -> tuple[ClusterMachines, list[Machines]]:
        """Return the machines of the clusters that can be searched, and alternatives for the others.

        The simplest alternative comes first.
        """
        solutions, options = [], []
        clusters = self._clusters
        share = 1 / len({cluster.form[0] for cluster in clusters}) if clusters else 1.0
        for group in _sharing_commands(clusters):
            if len(group) > 1:
                cluster = self.structure.cluster([top for each in group for top in each.tops])
                found = self._joint_ladders(group, cluster, share)
            else:
                (cluster,) = group
                wider = (
                    None if escalates(self._outcomes.of(cluster), self.settings) else self.structure.enlarge(cluster)
                )
                found = (wider and self._search_cluster(wider, share)) or self._search_cluster(cluster, share)
            if found:
                solutions.append(found)
            elif cluster.sensors:
                options.append(list(self._fallback_machines(cluster, share)))
        count = max(map(len, options), default=1)
        rest = [
            tuple(each for alternatives in options for each in alternatives[min(number, len(alternatives) - 1)])
            for number in range(count)
        ]
        return _join_clusters(solutions), rest

    def _joint_ladders(self, group: list[Cluster], whole: Cluster, share: float) -> ClusterMachines | None:
        """Return the one machine of clusters that share commands, or None if that is too large.

        A ladder for each would not do: it would act during the outage from another's command.
        """
        found = []
        for done, cluster in enumerate(group):
            if not (each := attempt(self._search(cluster, share).best_ladder, Time.ONE_CLUSTER / (len(group) - done))):
                return None
            found.append(each)
        found.sort(key=lambda each: min(each[0].cluster.graces, default=math.inf))
        if not (joint := attempt(JointLadders(whole.tree, [ladder for ladder, _ in found]).graph)):
            return None
        prices = {price.time: price for _, each in reversed(found) for price in each}
        machine = joint.minimise(whole.tree, self._level_for(joint))
        return ClusterMachines((replace(machine, prices=tuple(prices.values())),))

    def _fallback_machines(self, cluster: Cluster, share: float) -> Iterator[Machines]:
        """Yield alternatives for a cluster that is too large to search.

        They are a search without its shared spares, if it then falls apart, the reactive rule, and active diagnosis.
        """
        own = {*cluster.gates, *cluster.tree.commands}
        by_rule = tuple(
            each for each in self.reactive_machines if own.issuperset(each.machine.gates + each.machine.commands)
        )
        if cluster.tree.operations:  # the other methods do not wait for their ends
            yield by_rule
            return
        shared = {gate for users in users_of_spares(cluster.tree).values() if len(users) > 1 for gate in users}
        private = [gate for gate in cluster.gates if gate not in shared]
        cut = drop_idle_spares(cluster.tree, private) if shared else cluster.tree
        apart = ObservationStructure(cut, self.structure.reports, cluster.sensors, self.structure.separable)
        subclusters = apart.clusters(private) if shared and set(apart.gates) == set(private) else []
        solutions = [self._search_cluster(subcluster, share) for subcluster in subclusters]
        falls_apart = len(subclusters) > 1 and all(solutions)
        if falls_apart or not by_rule or any(each.is_truncated for each in by_rule):
            yield _join_clusters([each for each in solutions if each]).plain
        if by_rule:
            yield by_rule
        if not falls_apart:
            yield from self._diagnosis_machines({gate: self.structure.nearest_watched(gate) for gate in cluster.gates})

    def sweep_only_cluster(self) -> Machines | None:
        """Return the machine that tries every setting at an alarm, if there is one cluster and it has few settings.

        Policy iteration looks one move ahead, so it can miss a long series of trials, and active diagnosis sets each
        spare aside for one gate.
        """
        if len(self._clusters) != 1:
            return None
        graph = sweep_at_once(self._outcomes.of(cluster := self._clusters[0]), self.structure, self.scales)
        return (graph.minimise(cluster.tree, self._level_for(graph)),) if graph else None

    def diagnose_at_fatal_nodes(self) -> list[Machines]:
        """Return alternatives of active diagnosis that react only to the watched nodes whose failure fails the top.

        Below an AND, that can leave spares cold for longer. There are none if those are the nearest watched nodes
        anyway.
        """
        if self.structure.tree.operations:
            return []
        fatal = self._fatal & self.structure.status_reports.keys()
        watched = {gate: self.structure.nearest_ancestors(gate, fatal) for gate in self.structure.gates}
        return (
            []
            if all(each == self.structure.nearest_watched(gate) for gate, each in watched.items())
            else list(self._diagnosis_machines(watched))
        )

    def _diagnosis_machines(self, watched: dict[str, list[str]]) -> Iterator[Machines]:
        """Yield a machine of active diagnosis for each watched node, with ever more groups of gates.

        `watched` has the nodes for each gate. A gate that could take a spare of an earlier machine is left out.
        """
        tree, below, taken = self.structure.tree, dict[str, list[str]](), dict[str, str]()
        for gate, nodes in watched.items():
            for report in [each for name in nodes for each in self.structure.status_reports.get(name, ())][:1]:
                if all(taken.get(spare, report) == report for spare in tree.children(gate)[1:]):
                    taken |= dict.fromkeys(tree.children(gate)[1:], report)
                    below.setdefault(report, []).append(gate)
        earlier: list[PolicyGraph] = []
        for groups in _GROUPS:
            graphs = [
                active_diagnosis(tree, gates, report, self.structure.reports[report].is_immediate, groups)
                for report, gates in below.items()
            ]
            if graphs != earlier:
                yield tuple(graph.minimise(tree, self._level_for(graph)) for graph in graphs)
            earlier = graphs

    def _level_for(self, graph: PolicyGraph) -> MinimisationLevel:
        """Return the level of minimisation.

        For a large graph, the full one takes a second to save a ninth of the states.
        """
        level = self.settings.minimise
        return "trace" if level == "full" and len(graph.decisions) > _MOST_MERGED else level

    def _tabulate_rule(self, cluster: Cluster, structure: ObservationStructure, budget: int) -> ClusterMachines:
        graph = reactive_policy_graph(cluster, structure, self.settings.effort, budget)
        return ClusterMachines((graph.minimise(cluster.tree, self.settings.minimise),))

    def _search(self, cluster: Cluster, share: float) -> ClusterSearch:
        outcomes, others = self._outcomes.of(cluster), self.least_loss / (_MARGIN * max(self._escalating, 1))
        return ClusterSearch(cluster, outcomes, self.structure, self.settings, self.scales, share, others)

    def _search_cluster(self, cluster: Cluster, share: float) -> ClusterMachines | None:
        alone, fatal = cluster.tops == (self.structure.tree.top,), self._fatal.issuperset(cluster.tops)
        search = self._search(cluster, share)
        work = partial(attempt, partial(search.run, alone, fatal), Time.ONE_CLUSTER * share**0.5)
        return self._solve_once(search.outcomes.cluster if search.has_outcomes else cluster, (alone, fatal), work)

    def _solve_once(
        self, cluster: Cluster, purpose: Hashable, solve: Callable[[], ClusterMachines | None]
    ) -> ClusterMachines | None:
        """Return what `solve` gives for a cluster, or the renamed machines of an equal one that was solved before."""
        if not self.settings.effort.reductions:
            return solve()
        if (key := (cluster.form[0], purpose)) not in self._known:
            self._known[key] = cluster, solve()
        solved, solution = self._known[key]
        if solution is None or solved is cluster:
            return solution
        names = dict(zip(solved.form[1], cluster.form[1], strict=True))
        report_of = {sensor: name for name, sensor in cluster.sensors.items()}
        report_names = {name: report_of[names[sensor]] for name, sensor in solved.sensors.items()}
        report_names |= {each.name: names[each.name] for each in solved.tree.operations}
        return solution.map(lambda machines: tuple(_rename_machine(each, names, report_names) for each in machines))


def _sharing_commands(clusters: list[Cluster]) -> list[list[Cluster]]:
    """Return the clusters in groups, so that those which one command bears on are in one."""
    groups: list[list[Cluster]] = []
    for cluster in clusters:
        linked = [each for each in groups if any(cluster.tree.commands.keys() & other.tree.commands for other in each)]
        groups = [each for each in groups if not any(each is other for other in linked)]
        groups.append([*(member for each in linked for member in each), cluster])
    return groups


def _rename_machine(
    synthesised: SynthesisedMachine, names: dict[str, str], reports: dict[str, str]
) -> SynthesisedMachine:
    machine = synthesised.machine
    return replace(
        synthesised,
        machine=replace(
            machine,
            gates=tuple(names[gate] for gate in machine.gates),
            inputs=tuple(rename_input(each, reports) for each in machine.inputs),
            outputs=tuple(replace(each, actions=rename_actions(each.actions, names)) for each in machine.outputs),
        ),
    )


def _join_clusters(solutions: Sequence[ClusterMachines]) -> ClusterMachines:
    def joined(place: int) -> Machines | None:
        if not any(each[place] for each in solutions):
            return None
        return tuple(machine for each in solutions for machine in each[place] or each.plain)

    return ClusterMachines(joined(0) or (), joined(1), joined(2), joined(3))
