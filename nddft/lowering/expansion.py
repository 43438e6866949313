"""Expands the elements that are shorthand into plain ones, so that nothing downstream has to know them.

| Written | Expanded |
|---|---|
| an Erlang event `A` | the AND `A` of its stages `A#1`, `A#2`, ..., in a SEQ. The last one's repair renews all |
| a PDEP `D` | a `prob` event `D` that its trigger draws. The two together force the dependents |
| a transient event | a dependency by which the top judges it |
| a command | the same, with its demands |
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from nddft.errors import ModelError, message_at
from nddft.lowering.commands import with_demands
from nddft.model import BasicEvent, Dependency, Effect, Element, FaultTree, Gate, Kind, Role


def expand_shorthand(tree: FaultTree) -> FaultTree:
    """Return a well-formed tree with its shorthand expanded. The result keeps the old elements in `written`."""
    if not any(map(_is_shorthand, tree.elements)):
        return with_demands(tree)
    expansion = _Expansion(tree)
    elements = tuple(each for element in tree.elements for each in expansion.of(element))
    return with_demands(replace(tree, elements=mark_driven_events(elements), written=tree.elements))


def written_form(tree: FaultTree) -> FaultTree:
    """Return the tree as files have it, before expansion. Raises ModelError if it has been changed since."""
    if tree.written is None:
        return tree
    written = replace(tree, elements=tree.written, written=None)
    if expand_shorthand(written).elements != tree.elements:
        raise ModelError(message_at(tree.source, None, "This tree has been changed since it was read. Read it again."))
    return written


def erlang_stages(tree: FaultTree, name: str) -> tuple[str, ...]:
    """Return the events that are the stages of an Erlang event. Any other node has none."""
    node = tree.nodes[name]
    return node.children if isinstance(node, Gate) and node.role is Role.ERLANG else ()


def mark_driven_events(elements: Iterable[Element]) -> tuple[Element, ...]:
    """Return the elements with `restored` and `struck` set on the events that dependencies repair or fail."""
    elements = tuple(elements)
    effects = {(name, each.effect) for each in elements if isinstance(each, Dependency) for name in each.dependents}
    return tuple(
        replace(
            each,
            restored=(each.name, Effect.REPAIRS) in effects,
            struck=(each.name, Effect.FAILS) in effects or (each.name, Effect.RACES) in effects,
        )
        if isinstance(each, BasicEvent)
        else each
        for each in elements
    )


class DerivedNames:
    """A source of names that a tree does not have yet."""

    def __init__(self, tree: FaultTree) -> None:
        self._taken = {element.name for element in tree.elements}

    def derive(self, stem: str, suffix: object) -> str:
        """Return a new name of the form `stem#suffix`, with primes added if that is taken."""
        name = f"{stem}#{suffix}"
        while name in self._taken:
            name += "'"
        self._taken.add(name)
        return name


def _is_shorthand(element: Element) -> bool:
    if isinstance(element, BasicEvent):
        return element.phases > 1 or element.transient
    return isinstance(element, Dependency) and (element.probability is not None or element.effect is Effect.REPAIRS)


class _Expansion:
    def __init__(self, tree: FaultTree) -> None:
        self.top, self.names = tree.top, DerivedNames(tree)
        self.stages = {
            event.name: tuple(self.names.derive(event.name, number + 1) for number in range(event.phases))
            for event in tree.events
            if event.phases > 1
        }

    def of(self, element: Element) -> Iterator[Element]:
        if isinstance(element, Dependency):
            dependents = tuple(each for name in element.dependents for each in self.stages.get(name, (name,)))
            yield from self._dependency(replace(element, dependents=dependents))
        elif isinstance(element, BasicEvent) and element.phases > 1:
            yield from self._erlang(element)
        elif isinstance(element, BasicEvent) and element.transient:
            yield replace(element, transient=False)
            yield self._link(element, "transient", self.top, (element.name,), Effect.JUDGES)
        else:
            yield element

    def _link(self, origin: Element, suffix: str, trigger: str, names: tuple[str, ...], effect: Effect) -> Dependency:
        return Dependency(self.names.derive(origin.name, suffix), trigger, names, 1.0, origin.line, effect=effect)

    def _erlang(self, event: BasicEvent) -> Iterator[Element]:
        *early, last = stages = self.stages[event.name]
        yield Gate(event.name, Kind.AND, stages, line=event.line, role=Role.ERLANG)
        yield from (BasicEvent(name, event.rate, event.dormancy, line=event.line) for name in early)
        yield replace(event, name=last, phases=1)
        yield Gate(self.names.derive(event.name, "order"), Kind.SEQ, stages, line=event.line)
        if event.repairable:
            yield self._link(event, "renewal", last, tuple(early), Effect.REPAIRS)

    def _dependency(self, dependency: Dependency) -> Iterator[Element]:
        name, trigger, line = dependency.name, dependency.trigger, dependency.line
        if dependency.probability in (None, 1):
            yield replace(dependency, probability=None)
            return
        passed = Gate(self.names.derive(name, "passed"), Kind.AND, (trigger, name), line=line, role=Role.PDEP)
        yield BasicEvent(name, probability=dependency.probability, line=line)
        yield self._link(dependency, "draw", trigger, (name,), Effect.DRAWS)
        yield passed
        yield Dependency(self.names.derive(name, "fdep"), passed.name, dependency.dependents, line=line)
