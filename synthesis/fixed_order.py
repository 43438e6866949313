"""The fixed order as a network: one machine for each group of spare gates that bear on each other."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

from nddft.limits import attempt, in_parallel
from nddft.markov.reduction import GO_ON, STOP
from nddft.model import BasicEvent, Element, FaultTree, Gate, Kind
from nddft.relations import closure, pinned
from nddft.semantics.flattening import flatten
from nddft.structure.consequences import Consequences
from nddft.structure.influence import cut_out, with_rivals
from nddft.structure.shape import shape
from synthesis.extraction import Piece, extract, follow, follow_likely
from synthesis.settings import Settings

_LIKELY = 30_000  # states of a group that is too large for a complete machine


def fixed_order_pieces(tree: FaultTree, settings: Settings, until_failure: bool) -> list[Piece]:
    """With `until_failure`, a machine may do anything once its own events have failed the top."""
    tree = pinned(tree)
    influences = with_rivals(tree)
    follow_failures = Consequences(tree)
    trees = [
        _group_tree(tree, names, follow_failures if until_failure else None) for names in _groups(tree, influences)
    ]
    shapes = [shape(group) for group, _ in trees]
    first: dict[Hashable, int] = {}
    for number, form in enumerate(shapes):
        first.setdefault((form.key, trees[number][1]), number)
    solved = dict(
        zip(first, in_parallel(lambda number: _piece(*trees[number], settings), list(first.values())), strict=True)
    )
    pieces = []
    for form, (_, at_failure) in zip(shapes, trees, strict=True):
        key = form.key, at_failure
        pieces.append(solved[key].for_twin(dict(zip(shapes[first[key]].names, form.names, strict=True))))
    return pieces


def _piece(tree: FaultTree, at_failure: int, settings: Settings) -> Piece:
    flat, effort = flatten(tree), settings.effort
    whole = attempt(
        lambda: extract(
            follow(flat, "classic", at_failure, None, 2 * effort.states, effort.reductions), settings.minimise
        ),
        0.4,
    )
    return whole or extract(follow_likely(flat, at_failure, min(_LIKELY, effort.states)), settings.minimise)


def _groups(tree: FaultTree, influences: dict[str, list[str]]) -> list[set[str]]:
    """Each with all that influences its gates. A gate that cannot affect the top must not tie others together."""
    switching = {gate.name for gate in tree.spare_gates if len(gate.children) > 1}
    relevant = closure([tree.top], influences.__getitem__)
    group_of: dict[str, set[str]] = {}
    for gate in tree.spare_gates:
        if gate.name not in switching or gate.name in group_of:
            continue
        names = closure([gate.name], influences.__getitem__)
        if gate.name not in relevant and names & switching & relevant:
            continue
        for other in names & switching:
            names = names | group_of.get(other, set())
        group_of |= dict.fromkeys(names & switching, names)
    return list({id(names): names for names in group_of.values()}.values())


def _group_tree(tree: FaultTree, names: set[str], consequences: Consequences | None) -> tuple[FaultTree, int]:
    """The group below the static gates that it can fail by itself; these say when its machine's work is over."""
    above = consequences.of(names) - names if consequences else set()
    above = {name for name in above if isinstance(gate := tree.nodes[name], Gate) and gate.static}
    extra: list[Element] = []
    alive = set(names)
    for name in _children_first(tree, above):
        gate = tree.nodes[name]
        assert isinstance(gate, Gate)
        children = tuple(child for child in gate.children if child in alive)
        if len(children) >= gate.failures_needed:
            extra.append(replace(gate, kind=Kind.VOTE, children=children, threshold=gate.failures_needed))
            alive.add(name)
    if consequences and tree.top in alive:
        needed = closure([tree.top], lambda name: (child for child in tree.children(name) if child in alive))
        return cut_out(tree, tree.top, names, [gate for gate in extra if gate.name in needed]), STOP
    never = BasicEvent("\0never")  # a top that does not fail; no user can type this name
    return cut_out(tree, never.name, names, [never]), GO_ON


def _children_first(tree: FaultTree, names: set[str]) -> list[str]:
    order, stack, seen = [], [(tree.top, False)] if tree.top in names else [], set()
    while stack:
        name, finished = stack.pop()
        if finished:
            order.append(name)
        elif name not in seen:
            seen.add(name)
            stack += [(name, True), *((child, False) for child in tree.children(name) if child in names)]
    return order
