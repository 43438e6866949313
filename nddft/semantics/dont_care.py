"""Don't-care propagation: close the nodes that can no longer matter, so that states which differ only there merge.

A node is *fixed* if its status can never change again. It is *relevant* if a root depends on it through nodes that are
not fixed, by the influences of `nddft.influence`. All but the relevant, unfixed nodes become DONE: their events are not
explored, and their bits in the state are erased, except the status of the relevant ones.

Soundness under decisions: a failed spare gate is fixed only if no later claim can make it work, and a gate that shares
a spare with a relevant one stays relevant while that spare can still work. Under repair, only failures that cannot be
repaired fix anything. Dropping an event also drops a moment at which recovery may act;
`nddft.influence.needs_every_event` says when that could matter. It always can where recovery chooses among commands.

An operation is never fixed, since an action can start it, and nor is a failure that a command can clear or reveal.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.features import ESCALATION, LOWERED_TREE, STORM_SEMANTICS, TIME, Feature, Support
from nddft.influence import influences, lasting_nodes, revealed_sensors, sealed_gates
from nddft.jit import inline, lowest_bit, subroutine
from nddft.semantics.bits import PackedState, clear_flag, flag, set_field, set_flag
from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.flattening import LinkBuilder
from nddft.semantics.layout import (
    CHANGED,
    CLASSIC,
    CONTROLLED,
    COUNT,
    DELAY,
    DONE,
    EVENT,
    EXPIRING,
    GLOBAL,
    LOCAL,
    MIRROR,
    MOVABLE,
    NO_NODE,
    OWN,
    PAND,
    PENDING,
    PHASED,
    POR,
    RELEASED,
    RESCUABLE,
    RESCUING,
    SEEN,
    SPAN,
    SPARE,
    STARTING,
    WAS_RUNNING,
    Span,
    TreeArrays,
    is_empty,
    is_failed,
    mode,
    phase_of,
    position,
    span_links,
)
from nddft.semantics.machines import MachineArrays, current_row
from nddft.semantics.operations import is_switching
from nddft.semantics.status import stored_rank

_FACTS = np.dtype(
    [
        ("influences", SPAN),  # links: the nodes that bear on this one
        ("lasting", np.bool_),  # once it is failed, it stays so
        ("sealed", np.bool_),  # a spare gate: whether a child is active matters to nothing outside that child
        ("commanded", np.bool_),  # a command clears or reveals it
        ("fixed", np.bool_),  # this and the next two are working memory
        ("relevant", np.bool_),
        ("stack", np.int32),
    ],
    align=True,
)

DONT_CARE = Support("don't-care propagation", LOWERED_TREE, TIME, STORM_SEMANTICS, Feature.RECLAIMING, ESCALATION)


class Relevance(NamedTuple):
    """The arrays that don't-care propagation needs for one tree."""

    facts: Any  # of _FACTS, per node; empty to switch the propagation off
    links: NDArray[np.int32]
    roots: Span  # links: the nodes whose status is asked for
    keep_positions: bool  # where actions are given or read off, switch positions and operations must stay true


def relevance(flat: FlatTree, roots: Iterable[str], keep_positions: bool) -> Relevance:
    """Return the arrays with which don't-care propagation keeps only what bears on the nodes `roots`."""
    if not DONT_CARE.covers(flat.model):
        return all_relevant()
    facts, lists = np.zeros(len(flat.names), _FACTS), LinkBuilder()
    lasting, sealed = lasting_nodes(flat.model, unknown=flat.processes), sealed_gates(flat.model)
    commands = flat.model.commands.values()
    commanded = {name for each in commands for name in (*each.clears, *revealed_sensors(flat.model, each))}
    for name, found in influences(flat.model).items():
        facts[flat.index[name]] = (
            lists.add(flat.index[each] for each in found),
            name in lasting,
            name in sealed,
            name in commanded,
            0,
            0,
            0,
        )
    running = [each.name for each in flat.model.operations if keep_positions]
    span = lists.add(flat.index[name] for name in (*roots, *flat.scheduled, *running))
    return Relevance(facts, np.array(lists.links, np.int32), span, keep_positions)


def all_relevant() -> Relevance:
    """Return the arrays that switch don't-care propagation off."""
    return Relevance(np.zeros(0, _FACTS), np.zeros(0, np.int32), Span(0, 0), False)


@inline
def _own_is_final(tree: TreeArrays, facts: Any, state: PackedState, node: Any) -> bool:
    if not is_empty(node.process):
        row = node.process.first + position(state, node)
        return tree.links[row] == tree.links[row + 1]
    if node.draw_trigger != NO_NODE:
        drawn = position(state, node) != 0
        up_to_date = drawn == is_failed(tree, state, node.draw_trigger) and not flag(state, node.bit + PENDING)
        return facts[node.draw_trigger].fixed and up_to_date
    if flag(state, node.bit + OWN):
        return node.repair == 0 and node.inspection == 0 and is_empty(node.repairs) and is_empty(node.repair_triggers)
    for trigger in span_links(tree, node.failure_triggers):
        if not facts[trigger].fixed or is_failed(tree, state, trigger):
            return False
    if node.probability > 0:
        return node.drawn_once and mode(state) != STARTING and not flag(state, node.bit + PENDING)
    return node.rate == 0


@inline
def _awaits_command(tree: TreeArrays, state: PackedState, event: Any) -> bool:
    """Return whether there is a failure for the commands of an event to clear, or to make visible."""
    if event.covers:
        return is_failed(tree, state, event.draw_trigger) and not flag(state, event.bit + OWN)
    return flag(state, event.bit + OWN)


@inline
def _twins_agree_for_good(tree: TreeArrays, facts: Any, state: PackedState, mirror: Any) -> bool:
    agree, first = True, is_failed(tree, state, tree.links[mirror.factors.first])
    for twin in span_links(tree, mirror.factors):
        agree &= facts[twin].fixed and is_failed(tree, state, twin) == first
    return agree


@inline
def _order_is_decided(tree: TreeArrays, facts: Any, state: PackedState, gate: Any) -> bool:
    """Return whether the stored order decides a priority gate for good.

    A child without a rank can only fail later than those with one.
    """
    never = gate.inputs.last - gate.inputs.first + 1
    first = stored_rank(tree, state, gate, 0) or never
    latest, first_leads = 0, facts[tree.links[gate.inputs.first]].fixed and first != never
    for child in range(never - 1):
        latest = max(latest, stored_rank(tree, state, gate, child) or never)
    latest_so_far = 0
    for child in range(never - 1):
        index = tree.links[gate.inputs.first + child]
        rank = stored_rank(tree, state, gate, child) or never
        rival = first if gate.kind == POR else latest_so_far if gate.kind == PAND else latest
        overtakes = rank < rival or (rank == rival and not gate.inclusive and gate.kind <= POR)
        if gate.kind == POR and child == 0:
            overtakes = False
        if facts[index].fixed:
            if not is_failed(tree, state, index):
                if gate.kind != POR or child == 0:
                    return True
            elif overtakes and rank != never:
                return True
        first_leads &= not overtakes
        latest_so_far = max(latest_so_far, rank)
    return gate.kind == POR and first_leads


@inline
def _cannot_recover(
    tree: TreeArrays, facts: Any, state: PackedState, gate: Any, open_children: int, recovery: int
) -> bool:
    """Return whether a failed spare gate stays failed, although its `open_children` are not failed for good."""
    primary = tree.links[gate.inputs.first]
    if not (facts[primary].fixed and is_failed(tree, state, primary)):
        return False
    for child in span_links(tree, gate.inputs):
        if not facts[child].lasting:
            return False
    if recovery == CLASSIC:  # its working spares are in use, and are given up only when they have failed
        return True
    is_local = recovery == LOCAL or (recovery == RESCUING and gate.head == NO_NODE)
    is_last_phase = phase_of(tree, state) == tree.phases.last - tree.phases.first
    return is_local and is_last_phase and open_children == 1 and not flag(state, gate.bit + MOVABLE)


@inline
def _is_fixed(tree: TreeArrays, facts: Any, state: PackedState, index: int, recovery: int) -> bool:
    node = tree.nodes[index]
    count = node.inputs.last - node.inputs.first
    down = up = 0
    for each in span_links(tree, node.inputs):
        if facts[each].fixed:
            failed = is_failed(tree, state, each)
            down += failed
            up += not failed
    if node.kind == EVENT:
        if node.is_operation or (facts[index].commanded and _awaits_command(tree, state, node)):
            return False
        return down > 0 or (_own_is_final(tree, facts, state, node) and (up == count or flag(state, node.bit + OWN)))
    if node.kind == COUNT:
        return down >= node.threshold or up > count - node.threshold
    if node.kind == DELAY:
        return (up == count and not flag(state, node.bit)) or (down > 0 and flag(state, node.bit + OWN))
    if node.kind == PHASED:
        ahead = node.during >> phase_of(tree, state)
        later_phases = tree.phases.last - tree.phases.first - phase_of(tree, state)
        return ahead == 0 or up > 0 or (down > 0 and ahead == (2 << later_phases) - 1)
    if node.kind == MIRROR:
        return _twins_agree_for_good(tree, facts, state, node)
    if node.kind == SEEN:
        if not is_empty(node.views):
            return False
        watched = tree.links[node.inputs.first]
        if facts[watched].fixed:
            down -= is_failed(tree, state, watched)
            if is_failed(tree, state, watched) == flag(state, node.bit):
                return True
        return tree.numbers[node.factors.first] == 0 and down == count - 1 and not facts[index].commanded
    if node.kind == SPARE:
        if recovery >= CONTROLLED:
            return down == count
        if not facts[index].sealed or not flag(state, node.bit) or is_switching(tree, state, node):
            return False
        return down == count or _cannot_recover(tree, facts, state, node, count - down, recovery)
    return down + up == count or (node.kind >= PAND and _order_is_decided(tree, facts, state, node))


@subroutine
def _mark_fixed(tree: TreeArrays, facts: Any, state: PackedState, recovery: int) -> None:
    for index in range(len(facts)):
        facts[index].fixed = flag(state, tree.nodes[index].bit + DONE)
        facts[index].relevant = False
    index, grown = 0, False
    while index < len(facts):
        cycle = tree.nodes[index].cycle
        if not facts[index].fixed and _is_fixed(tree, facts, state, index, recovery):
            facts[index].fixed = True
            grown = not is_empty(cycle)
        index += 1
        if grown and index == cycle.last:
            index, grown = cycle.first, False


@inline
def _reach(facts: Any, index: int, depth: int) -> int:
    if not facts[index].relevant:
        facts[index].relevant = True
        if not facts[index].fixed:
            facts[depth].stack = index
            return depth + 1
    return depth


@subroutine
def _mark_relevant(
    tree: TreeArrays, relevance: Relevance, machines: MachineArrays, state: PackedState, recovery: int
) -> None:
    facts, depth, reads_epoch = relevance.facts, 0, False
    for link in range(relevance.roots.first, relevance.roots.last):
        depth = _reach(facts, relevance.links[link], depth)
    for number in range(len(machines.records)):
        row = current_row(state, machines.records[number])
        for word in range(len(machines.live[row])):
            live = np.int64(machines.live[row, word])  # `live - 1` overflows at the highest bit
            while live:
                if 64 * word + lowest_bit(live) == len(tree.nodes):
                    reads_epoch = True
                else:
                    depth = _reach(facts, 64 * word + lowest_bit(live), depth)
                live &= live - 1
    if not reads_epoch:  # so it no longer matters which have passed
        set_field(state, machines.passed_bit, machines.passed_mask, len(machines.epochs))
    has_fixed_order = recovery == CONTROLLED and not machines.in_rounds
    while depth:
        depth -= 1
        index = facts[depth].stack
        for link in range(facts[index].influences.first, facts[index].influences.last):
            depth = _reach(facts, relevance.links[link], depth)
        node = tree.nodes[index]
        if node.kind == SPARE and (recovery < CONTROLLED or tree.has_transients or has_fixed_order):
            for link in range(node.inputs.first + 1, node.inputs.last):
                spare = tree.links[link]
                if recovery == GLOBAL or not (facts[spare].fixed and is_failed(tree, state, spare)):
                    for user in range(tree.nodes[spare].users.first, tree.nodes[spare].users.last, 2):
                        depth = _reach(facts, tree.links[user], depth)


@subroutine
def propagate_dont_cares(
    tree: TreeArrays, relevance: Relevance, machines: MachineArrays, state: PackedState, recovery: int
) -> None:
    """Mark as DONE the nodes that are irrelevant or fixed, and erase their bits.

    Rules can ask for own failures, so under CONTROLLED recovery the relevant ones stay.
    """
    _mark_fixed(tree, relevance.facts, state, recovery)
    _mark_relevant(tree, relevance, machines, state, recovery)
    for index in range(len(relevance.facts)):
        node, facts = tree.nodes[index], relevance.facts[index]
        if not facts.relevant:
            set_flag(state, node.bit)
        elif not facts.fixed:
            continue
        if node.kind == SEEN or (node.kind <= DELAY and not (recovery == CONTROLLED and facts.relevant)):
            clear_flag(state, node.bit + OWN)
        elif node.kind == SPARE:
            clear_flag(state, node.bit + MOVABLE)
            if node.head != NO_NODE:
                clear_flag(state, node.bit + RESCUABLE)
            if not relevance.keep_positions and not (facts.relevant and node.is_followed):
                set_field(state, node.field_bit, node.field_mask, 0)
        if node.is_operation:  # a move or an end sets these bits even after it is closed
            clear_flag(state, node.bit + CHANGED)
            clear_flag(state, node.bit + WAS_RUNNING)
            set_field(state, node.field_bit, node.field_mask, 0)
        elif not is_empty(node.holds):
            clear_flag(state, node.bit + RELEASED)
        if flag(state, node.bit + DONE):
            continue
        set_flag(state, node.bit + DONE)
        set_field(state, node.stage_bit, node.stage_mask, 0)
        if node.kind == EVENT:
            set_field(state, node.field_bit, node.field_mask, 0)
            if node.probability > 0:
                clear_flag(state, node.bit + PENDING)
        elif node.kind == DELAY:
            clear_flag(state, node.bit + EXPIRING)
        for bit in span_links(tree, node.ranks):
            set_field(state, bit, node.field_mask, 0)
