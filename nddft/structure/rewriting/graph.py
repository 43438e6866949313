"""The tree as a graph that rules can edit in place, with the record of what they did.

Activation is a property of the edges. A *sleeper* is a node that can be dormant, to the effect that some event fails
differently; its *wakers* are those of its parents that make it active. A waker is a sleeper or a spare gate.

Operations and the nodes that they bear on are kept as they are, like those that an automaton reads.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from nddft.influence import influences_of_operations
from nddft.io.quoting import quoted
from nddft.limits import with_checkpoints
from nddft.model import RESTRICTIONS, BasicEvent, Dependency, Effect, Element, FaultTree, Gate, Kind, Node
from nddft.relations import activating_parents, always_active, classic_ranking, closure

OrderedNames = dict[str, None]  # a set with an order, so that results repeat

SELF_STANDING = (Kind.SPARE, *RESTRICTIONS)  # these can matter without a parent
_MOST_SHOWN = 8


@dataclass(frozen=True)
class Rewrite:
    """One use of a rule. The first element is where it applied; a new node goes by the name that it stems from."""

    rule: str
    elements: tuple[str, ...]

    def __str__(self) -> str:
        names = [quoted(name) for name in self.elements[:_MOST_SHOWN]]
        more = len(self.elements) - len(names)
        return f"{self.rule}: {', '.join(names)}" + (f" and {more:,} more" if more else "")


def fails_by_itself(event: BasicEvent) -> bool:
    """Return whether an event can be failed without an FDEP that forces it."""
    is_driven = event.struck or event.is_operation
    return event.rate > 0 or bool(event.probability) or is_driven or any(value for _, value in event.past)


def has_fixed_children(gate: Gate) -> bool:
    """Return whether a gate knows its children by name. Those of a MIRROR or of a sensor with views may repeat."""
    return gate.kind in (Kind.SPARE, Kind.MIRROR) or gate.has_views


def _feels_dormancy(event: BasicEvent) -> bool:
    return not event.drawn_once if event.probability else event.rate > 0 and event.dormancy != 1


class RewriteGraph:
    """A tree that the rules edit in place, with the `steps` that they have taken.

    `gates` hold all about a gate but its edges. `triggers` maps an event's triggers to the names of their FDEPs.
    """

    def __init__(self, tree: FaultTree, keep: Collection[str]) -> None:
        self.original = tree
        self.top = tree.top
        self.steps: list[Rewrite] = []
        self.has_effects = any(dependency.effect for dependency in tree.dependencies)
        self.events = {event.name: event for event in tree.events}
        self.gates = {gate.name: gate for gate in tree.gates}
        self.kind = {gate.name: gate.kind for gate in tree.gates}
        self.children: dict[str, OrderedNames] = {name: {} for name in tree.nodes}
        self.parents: dict[str, OrderedNames] = {name: {} for name in tree.nodes}
        self.triggers: dict[str, dict[str, str]] = {name: {} for name in tree.nodes}
        self.dependents: dict[str, OrderedNames] = {name: {} for name in tree.nodes}
        self.rate_dependencies: dict[str, list[Dependency]] = defaultdict(list)  # per dependent
        self.wakers = self._wakers()
        self.read = dict.fromkeys(name for name in tree.nodes if name in keep)
        drawn = [event.name for event in tree.events if event.probability]
        if not self.read.keys().isdisjoint(drawn):  # an automaton reads the set of those that fail together
            self.read.update(dict.fromkeys(drawn))
        self.operated = influences_of_operations(tree)
        self.keep = self.read | dict.fromkeys(each for name, found in self.operated.items() for each in (name, *found))
        for gate in with_checkpoints(tree.gates):
            for child in gate.children:
                self.link(gate.name, child)
        for dependency in tree.dependencies:
            for dependent in dependency.dependents:
                if dependency.factor is None:
                    self.triggers[dependent].setdefault(dependency.trigger, dependency.name)
                    self.dependents[dependency.trigger][dependent] = None
                else:
                    self.rate_dependencies[dependent].append(dependency)
        self.cited = Counter(name for node in tree.nodes for name in self.citations(node))
        self._stem = {element.name: element.name for element in tree.elements}
        self.with_moments: Collection[str] = ()  # the nodes whose events give a moment for a rescue
        self._derived: Counter[str] = Counter()

    def _wakers(self) -> dict[str, OrderedNames]:
        tree = self.original
        if not tree.spare_gates:
            return {}
        active, parents = always_active(tree), activating_parents(tree)
        sleepers = closure(
            (event.name for event in tree.events if event.name not in active and _feels_dormancy(event)),
            lambda name: (gate.name for gate in parents[name] if gate.name not in active),
        )
        return {name: dict.fromkeys(gate.name for gate in parents[name]) for name in tree.nodes if name in sleepers}

    # Questions

    def inputs(self, name: str) -> Iterable[str]:
        """Return the nodes that a node's status is computed from."""
        return self.children[name] or self.triggers[name]

    def readers(self, name: str) -> Iterable[str]:
        """Return the nodes whose status is computed from this one: its parents and its dependents."""
        return (*self.parents[name], *self.dependents[name])

    def citations(self, name: str) -> list[str]:
        """Return the nodes that a node *cites*, or knows by name.

        Those are a gate's fixed children and head, and an event's RDEP triggers and observations.
        """
        if gate := self.gates.get(name):
            return [*self.children[name], *filter(None, [gate.head])] if has_fixed_children(gate) else []
        if not self.events[name].conditional_repairs and name not in self.rate_dependencies:
            return []
        found = [each for repair in self.events[name].conditional_repairs for each in repair.observations]
        return found + [each.trigger for each in self.rate_dependencies.get(name, ()) if not self.follows_top(each)]

    def follows_top(self, dependency: Dependency) -> bool:
        """Return whether a dependency lets the top judge a transient event. It then moves to any new top."""
        return dependency.effect is Effect.JUDGES and dependency.trigger == self.original.top

    def is_named(self, name: str) -> bool:
        """Return whether a node of this name and status must stay: it is the top, is kept or is cited."""
        return name == self.top or name in self.keep or self.cited.get(name, 0) > 0

    def gives_moments(self, name: str) -> bool:
        """Return whether each event below a node is a moment for a rescue, even one without any other effect."""
        return self._stem[name] in self.with_moments

    def is_private(self, name: str) -> bool:
        """Return whether one parent is all that reads the node."""
        return len(self.parents[name]) == 1 and not self.dependents[name] and not self.is_named(name)

    def wakes(self, gate: str, child: str) -> bool:
        """Return whether a gate is one of the parents that make a child active."""
        return gate in self.wakers.get(child, ())

    def needed(self, gate: str) -> int:
        """Return the number of failed children that fails a static gate, a SEQ, or a spare gate in any position."""
        kind = self.kind[gate]
        return 1 if kind is Kind.OR else self.gates[gate].threshold if kind is Kind.VOTE else len(self.children[gate])

    def can_cut(self, gate: str, child: str) -> bool:
        """Return whether the edge can go without a change in the activation of any node that stays."""
        stack = [child] if self.wakes(gate, child) else []
        while stack:
            name = stack.pop()
            if not self.is_private(name) or self.kind.get(name) in SELF_STANDING:
                return False
            stack += [each for each in self.children[name] if self.wakes(name, each) and not self.wakes(gate, each)]
        return True

    # Edits

    def record(self, rule: str, *names: str) -> None:
        """Note the use of a rule on some nodes, under the names that they stem from."""
        self.steps.append(Rewrite(rule, tuple(dict.fromkeys(self._stem[name] for name in names))))

    def link(self, gate: str, child: str, wakes: bool = False) -> None:
        """Add an edge from a gate to a child. With `wakes`, the gate makes the child active."""
        self.children[gate][child] = self.parents[child][gate] = None
        if wakes:
            self.wakers.setdefault(child, {})[gate] = None

    def unlink(self, gate: str, child: str) -> None:
        """Remove the edge from a gate to a child, and keep the child."""
        del self.children[gate][child], self.parents[child][gate]
        if child in self.wakers:
            self.wakers[child].pop(gate, None)

    def move(self, child: str, source: str, target: str) -> None:
        """Hand a child over to a gate that is active at the same times."""
        wakes = self.wakes(source, child)
        self.unlink(source, child)
        self.link(target, child, wakes)

    def cut(self, gate: str, child: str) -> None:
        """Remove the edge from a gate to a child, and delete the child if nothing else needs it."""
        self.unlink(gate, child)
        self.collect(child)

    def release(self, trigger: str, dependent: str) -> str:
        """Take an event out of an FDEP, and return the name of that FDEP."""
        del self.dependents[trigger][dependent]
        return self.triggers[dependent].pop(trigger)

    def define(self, node: Node) -> None:
        """Give a name a new meaning. Its edges stay."""
        if isinstance(node, Gate):
            if node.name in self.events:
                self._forget_event(node.name)
            self.gates[node.name], self.kind[node.name] = node, node.kind
        else:
            if node.name in self.gates:
                del self.gates[node.name], self.kind[node.name]
            self.events[node.name] = node

    def fresh(self, beside: str) -> str:
        """Return a new name that stems from another. It has no edges, and is yet to be defined."""
        name = stem = self._stem[beside]
        while name in self._stem:
            self._derived[stem] += 1
            name = f"{stem}#{self._derived[stem]}"
        self._stem[name] = stem
        self.children[name], self.parents[name], self.triggers[name], self.dependents[name] = {}, {}, {}, {}
        return name

    def new_gate(self, beside: str, kind: Kind, threshold: int = 0) -> str:
        """Add a gate without edges whose name stems from another, and return its name."""
        name = self.fresh(beside)
        self.define(Gate(name, kind, (), threshold))
        return name

    def wrap(self, name: str) -> str:
        """Put a new OR between a node that nothing cites and all that reads it, and return the OR's name."""
        wrapper = self.new_gate(name, Kind.OR)
        for parent in list(self.parents[name]):
            ordered = self.kind[parent] in (Kind.PAND, Kind.POR, Kind.SEQ, Kind.SEEN)
            order = [wrapper if each == name else each for each in self.children[parent]] if ordered else None
            self.link(parent, wrapper, self.wakes(parent, name))
            self.unlink(parent, name)
            if order:
                self.children[parent] = dict.fromkeys(order)
        for dependent in list(self.dependents[name]):
            self.triggers[dependent][wrapper] = self.release(name, dependent)
            self.dependents[wrapper][dependent] = None
        if name == self.top:
            self.top = wrapper
        self.link(wrapper, name, wrapper in self.wakers)
        return wrapper

    def collect(self, *names: str) -> None:
        """Delete those of the nodes that nothing reads, and then the children that only they read.

        Triggers are left: along a cycle, they could lead to the gate that a rule is working on.
        """
        stack = list(names)
        while stack:
            name = stack.pop()
            unread = name in self.parents and not self.parents[name] and not self.dependents[name]
            if unread and not self.is_named(name) and self.kind.get(name) not in SELF_STANDING:
                stack += self.children[name]
                self.delete([name])

    def delete(self, names: Collection[str]) -> None:
        """Delete nodes that only read each other."""
        for name in names:
            if name in self.events:
                self._forget_event(name)
            else:
                self.cited.subtract(self.citations(name))
                del self.gates[name], self.kind[name]
            for child in list(self.children[name]):
                self.unlink(name, child)
            for trigger in list(self.triggers[name]):
                self.release(trigger, name)
        for name in names:
            del self.children[name], self.parents[name], self.triggers[name], self.dependents[name]
            self.wakers.pop(name, None)

    def _forget_event(self, name: str) -> None:
        for each in self.citations(name):
            self.cited[each] -= 1
        self.rate_dependencies.pop(name, None)
        del self.events[name]

    # Conversion back to a tree

    def tree(self) -> FaultTree:
        """Return the graph as a pinned tree: the elements that are left, in their old order, then the new ones."""
        found: dict[str, Element] = {
            name: replace(event, command=event.command.within(self.children)) if event.command else event
            for name, event in self.events.items()
        }
        for name, gate in self.gates.items():
            children = gate.children if has_fixed_children(gate) else tuple(self.children[name])
            found[name] = gate if children == gate.children else replace(gate, children=children)
        ends: dict[tuple[str, str], list[str]] = defaultdict(list)
        for name in self.events:
            for trigger, dependency in self.triggers[name].items():
                ends[dependency, trigger].append(name)
            for each in self.rate_dependencies.get(name, ()):
                ends[each.name, self.top if self.follows_top(each) else each.trigger].append(name)
        old = {each.name: each for each in self.original.dependencies}
        for (name, trigger), dependents in ends.items():
            found[name] = replace(old[name], trigger=trigger, dependents=tuple(dependents))
        ranked = classic_ranking(self.original) if self.original.spare_gates else []
        return replace(
            self.original,
            top=self.top,
            elements=tuple(found[name] for name in self._stem if name in found),
            ranking=tuple(gate.name for gate in ranked if gate.name in found),
            activation={name: tuple(wakers) for name, wakers in self.wakers.items() if wakers},
        )
