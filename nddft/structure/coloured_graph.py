"""A tree without its names: a graph with labels on nodes and edges, whose isomorphisms are those of the tree."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import pairwise

from nddft.model import STATIC, BasicEvent, Effect, FaultTree, Kind, Node
from nddft.relations import activating_parents, always_active

TaggedEdge = tuple[str, Hashable, str]

# The gates whose children can be exchanged. A SAND's could, but a state stores their order by position.
_SYMMETRIC = (*STATIC, Kind.DELAY, Kind.MUTEX)


class ColouredGraph:
    """The graph of a tree, with further `colours` on nodes and `extra` edges.

    Nodes are numbered in file order. Labels and tags are numbered in an order that does not depend on names.
    """

    def __init__(self, tree: FaultTree, colours: Mapping[str, Hashable], extra: Iterable[TaggedEdge] = ()) -> None:
        self.names = tuple(tree.nodes)
        active, reports = always_active(tree), _reports(tree)
        self.labels, self.label = _numbered(
            (_attributes(node), name == tree.top, name in active, reports.get(name), name in colours, colours.get(name))
            for name, node in tree.nodes.items()
        )
        edges = [*_edges(tree, active), *extra]
        self.tags, tags = _numbered(tag for _, tag, _ in edges)
        index = {name: number for number, name in enumerate(self.names)}
        # Per node, (tag, neighbour). An edge has an even tag where it starts, and the next odd one where it ends.
        self.edges: list[list[tuple[int, int]]] = [[] for _ in self.names]
        for (source, _, target), tag in zip(edges, tags, strict=True):
            self.edges[index[source]].append((2 * tag, index[target]))
            self.edges[index[target]].append((2 * tag + 1, index[source]))


def _numbered(values: Iterable[Hashable]) -> tuple[tuple[Hashable, ...], list[int]]:
    """Return the distinct values, and the place of each value among them."""
    first: dict[Hashable, int] = {}
    numbers = [first.setdefault(value, len(first)) for value in values]
    distinct = sorted(first, key=repr)
    place = {first[value]: number for number, value in enumerate(distinct)}
    return tuple(distinct), [place[number] for number in numbers]


def _attributes(node: Node) -> Hashable:
    awake = node.by_phase.awake if node.by_phase else None
    if isinstance(node, BasicEvent):
        repairs = tuple(repair.rate for repair in node.conditional_repairs)
        timing = node.wear, node.exposure, node.fixed_repair, node.inspection, node.phase_factors, node.off, awake
        draw, success = (node.probability, node.drawn_once, node.covers), node.command.success if node.command else None
        return node.rate, node.dormancy, node.repair, repairs, *draw, node.past, timing, success
    switching = node.undecided, node.claims_late, node.reclaims, node.keeps_active, node.after_recovery
    times = node.delay, node.rates, node.has_views, node.fixed, node.is_grace, node.during, awake
    return node.kind.value, node.threshold, node.inclusive, times, node.past, switching


def _reports(tree: FaultTree) -> dict[str, Hashable]:
    """Return, per node, its uses by monitors. They include its name, so such a node is equal to no other."""
    triggers = {dependency.name: dependency.trigger for dependency in tree.dependencies}
    found = defaultdict(list)
    for number, monitor in enumerate(tree.monitors):
        for role, names in (("watched", monitor.watched), ("fault", monitor.faults)):
            for name in names:
                figures = monitor.rate, monitor.fixed, monitor.coverage, monitor.false_alarms
                found[triggers.get(name, name)].append((number, monitor.name, *figures, role, name))
    return {name: tuple(each) for name, each in found.items()}


def _restorers(tree: FaultTree) -> dict[str, list[str]]:
    found = defaultdict(list)
    for dependency in tree.with_effect(Effect.REPAIRS):
        for name in dependency.dependents:
            found[name].append(dependency.trigger)
    return found


def _edges(tree: FaultTree, active: set[str]) -> Iterator[TaggedEdge]:
    for gate in tree.gates:
        positional = gate.kind not in _SYMMETRIC
        for place, child in enumerate(gate.children):
            yield gate.name, place if positional else "child", child
    yield from ((gate.name, "is rescued for", gate.head) for gate in tree.spare_gates if gate.head)
    yield from ((gate, "starts", name) for gate, name in tree.switch_overs.items())
    for number, (name, command) in enumerate(tree.commands.items()):  # the reactive rule takes them in file order
        for verb, targets in (("clears", command.clears), ("holds", command.holds), ("reveals", command.reveals)):
            yield from ((name, (verb, number), each) for each in targets)
        counts = Counter[str]()
        for cause, gates in command.demands:
            counts[cause] += 1
            yield from ((cause, ("demands", number, counts[cause]), each) for each in (name, *gates))
        held = (each for each in tree.nodes if each in command.holds) if len(command.holds) > 1 else ()
        yield from ((gate, "expires before", later) for gate, later in pairwise(held))
    for dependent, triggers in _restorers(tree).items():  # a state has their bits by position
        yield from ((trigger, ("restorer", place), dependent) for place, trigger in enumerate(triggers))
    forced = (
        (each.trigger, "forces", name) for each in tree.dependencies if each.factor is None for name in each.dependents
    )
    yield from dict.fromkeys(forced)
    for dependency in tree.dependencies:
        if dependency.factor is not None:
            tag = dependency.effect.value if dependency.effect else ("scales", dependency.factor)
            yield from ((dependency.trigger, tag, name) for name in dependency.dependents)
    restored = (event.name for event in tree.events if event.restored)
    yield from ((name, "is repaired before", later) for name, later in pairwise(restored))
    for event in tree.events:
        for number, repair in enumerate(event.conditional_repairs):
            yield from ((event.name, ("observes", number), name) for name in repair.observations)
    for name, node in tree.nodes.items():
        for phase, parent in node.by_phase.ignored if node.by_phase else ():
            yield from [(parent, ("is ignored in", phase), name)] * (parent in tree.nodes)
    if len(active) < len(tree.nodes):
        for name, parents in activating_parents(tree).items():
            if name not in active:
                yield from ((gate.name, "activates", name) for gate in parents)


class EquitablePartition:
    """The coarsest partition in which the nodes of a cell have equal labels, and equal edges into every cell.

    No isomorphism leads out of a cell, and the cells are numbered alike in isomorphic graphs. When a cell is split, its
    largest piece keeps the number and need not split others, which bounds the work by edges times log nodes (Hopcroft).
    """

    def __init__(self, graph: ColouredGraph) -> None:
        self.edges = graph.edges
        self.cell = list(graph.label)
        self.members: list[dict[int, None]] = [{} for _ in graph.labels]
        for node, label in enumerate(graph.label):
            self.members[label][node] = None
        self._refine(0)

    def single_out(self, cell: int) -> None:
        """Give one node of this cell a cell of its own, and refine the partition again."""
        self._move([next(reversed(self.members[cell]))])
        self._refine(len(self.members) - 1)

    def _move(self, nodes: list[int]) -> None:
        for node in nodes:
            del self.members[self.cell[node]][node]
            self.cell[node] = len(self.members)
        self.members.append(dict.fromkeys(nodes))

    def _refine(self, splitter: int) -> None:
        cell, members = self.cell, self.members
        while splitter < len(members) < len(cell):
            tags = defaultdict(list)
            for node in members[splitter]:
                for tag, other in self.edges[node]:
                    if len(members[cell[other]]) > 1:
                        tags[other].append(tag)
            touched: defaultdict[int, defaultdict[tuple[int, ...], list[int]]] = defaultdict(lambda: defaultdict(list))
            for node, found in tags.items():
                touched[cell[node]][tuple(sorted(found))].append(node)
            for number in sorted(touched):
                pieces = [nodes for _, nodes in sorted(touched[number].items())]
                largest = max(pieces, key=len)
                if len(members[number]) - sum(map(len, pieces)) < len(largest):
                    pieces.remove(largest)
                    pieces.append([node for node in members[number] if node not in tags])
                for nodes in filter(None, pieces):
                    self._move(nodes)
            splitter += 1
