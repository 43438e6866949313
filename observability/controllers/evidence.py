"""Which nodes the reports show to be failed: by their own reports, or else by those from below them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from nddft.model import Gate, Kind
from nddft.relations import closure, evaluation_order
from observability.clusters import Cluster, ObservationStructure
from observability.hidden import Observation


class Evidence:
    """The seen status of some `roots` and of what lies below them. `below` gives the nodes that one is derived from."""

    def __init__(
        self,
        cluster: Cluster,
        structure: ObservationStructure,
        roots: Iterable[str],
        below: Callable[[str], Sequence[str]],
    ) -> None:
        place = {name: number for number, name in enumerate(cluster.sensors)}
        self.reports = {  # per node, the places of its reports in an observation
            name: [place[each] for each in structure.status_reports.get(name, ()) if each in place]
            for name in cluster.tree.nodes
        }
        needed = closure(roots, below)
        self.groups = [group for group in evaluation_order(cluster.tree) if not needed.isdisjoint(group)]
        self._cluster, self._below = cluster, below
        self._down: dict[tuple[tuple[int, ...], tuple[bool, ...]], set[str]] = {}

    def seen_as_failed(self, observation: Observation) -> set[str]:
        """Return the nodes that the reports show to be failed."""
        if (key := (observation.positions, observation.seen)) not in self._down:
            down = self._down[key] = set()
            places = dict(zip(self._cluster.gates, observation.positions, strict=True))

            def is_down(name: str) -> bool:
                node, evidence = self._cluster.tree.nodes[name], self._below(name)
                if not evidence:
                    return any(observation.seen[each] for each in self.reports[name])
                if isinstance(node, Gate) and node.kind is Kind.SPARE:
                    return node.children[places.get(name, 0)] in down
                return len(down.intersection(evidence)) >= (node.failures_needed if isinstance(node, Gate) else 1)

            for group in self.groups:
                while more := [name for name in group if name not in down and is_down(name)]:
                    down.update(more)
        return self._down[key]
