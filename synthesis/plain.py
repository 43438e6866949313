"""A strategy as plain machines that spell out every move, for targets that have no rules and no fixed order built in.

There is one machine for each group of spare gates that bear on each other. It is read off the chain of the strategy's
own logic, and minimised. So it gives the strategy's answers on the sequences of its model, and any on others.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

from nddft.errors import ModelError, TooLarge
from nddft.features import LOWERED_TREE, Support
from nddft.influence import extract_subtree, influences_with_rivals
from nddft.io.quoting import listed
from nddft.model import BasicEvent, Element, FaultTree, Gate, Kind
from nddft.relations import always_active, closure, pinned_tree, status_readers
from nddft.statespace.explorer import Explorer, Unfolding
from nddft.statespace.reduction import GO_ON, STOP, Reduction
from nddft.structure.consequences import Consequences
from nddft.structure.formulas import bottom_up
from nddft.structure.shape import shape
from recovery_automata.automaton import Action, Input, Machine, Table
from recovery_automata.network import Event, Network
from recovery_automata.renaming import rename_machine
from recovery_automata.runtime.logic import implied_logic
from synthesis.budgets import Effort
from synthesis.compiled_network import CompiledNetwork
from synthesis.evaluation.coupling import control_for
from synthesis.extraction.labelling import MealyLabelling
from synthesis.extraction.machines import minimise_labelling, unfold_for_extraction

MACHINE_PER_GROUP = Support("a machine for each group of gates", LOWERED_TREE)
_NEVER = BasicEvent("\0never")  # a top that does not fail; no user can type this name
_TIMEOUTS = "Timeouts cannot be spelt out together with rules or the fixed order. Export it with --to c."


class GateGroup(NamedTuple):
    """The tree of a group of gates, and whether their machine stops or goes on when the top of that fails."""

    tree: FaultTree
    at_failure: int


def plain_network(network: Network, effort: Effort = Effort()) -> Network:  # noqa: B008
    """Return a network without rules or anything built in that answers as this one does in its model.

    Raises TooLarge, and ModelError for what cannot be spelt out: phases, commands and switch-overs, timeouts beside
    exceptions, and rules for draws or delays without the tree's logic.
    """
    if network.phases:
        raise ModelError(
            f"A strategy with phases cannot be spelt out move by move, and this one has {listed(network.phases)}. "
            "Export it with --to c."
        )
    if operations := [event.name for event in network.events if event.kind in ("command", "switch-over")]:
        if network.observation == "partial":
            return network
        raise ModelError(
            "A strategy with commands or switch-over times cannot be spelt out move by move, and this one has "
            f"{listed(operations)}. Export it with --to c."
        )
    network = without_inspections(network)
    events, machines = _with_takedowns(network), network.machines
    if network.exceptions_only or network.safety_net or any(map(_is_more_than_table, machines)):
        machines = _plain_machines(network if network.knows_top else _with_assumed_logic(network), effort)
    return Network(events, network.gates, machines, network.recovery, network.observation, parks=network.parks)


def without_inspections(network: Network) -> Network:
    """Return the network in whose logic inspected events are repaired one at a time, as a plain table reads them."""
    if not (network.logic and network.logic.inspections):
        return network
    elements = (
        replace(each, inspection=0.0) if isinstance(each, BasicEvent) else each for each in network.logic.elements
    )
    return replace(network, logic=replace(network.logic, elements=tuple(elements)))


def _is_more_than_table(machine: Machine) -> bool:
    return bool(machine.rules or machine.rearranges or machine.rescues) or any(each.holds for each in machine.outputs)


def _plain_machines(network: Network, effort: Effort) -> tuple[Machine, ...]:
    """Return a machine for each group of gates. One with timeouts has no chain to be read off, so it stays as it is."""
    assert network.logic is not None
    tree, timed = pinned_tree(network.logic), tuple(each for each in network.machines if each.timeouts)
    if timed and (network.exceptions_only or network.safety_net or any(map(_is_more_than_table, timed))):
        raise ModelError(_TIMEOUTS)
    network = replace(network, machines=tuple(each for each in network.machines if not each.timeouts))
    if network.exceptions_only:
        _check_pools(tree, 2 * effort.states)
    control = control_for(tree, network)
    machines, known = [], dict[Hashable, tuple[Machine, tuple[str, ...]]]()
    for group in gate_groups(network, control):
        form = shape(group.tree)
        if (key := (form.key, control.signature(group.tree, form.names), group.at_failure)) not in known:
            known[key] = _plain_machine(group, control, effort), form.names
        renaming = dict(zip(known[key][1], form.names, strict=True)) | {each.name: each.name for each in network.epochs}
        machines.append(_with_past_claims(rename_machine(known[key][0], renaming), tree))
    acting = tuple(_ignoring_past_failures(each, tree) for each in machines if each.answers)
    if any(set(one.gates) & set(other.gates) for one in timed for other in acting):
        raise ModelError(_TIMEOUTS)
    return acting + timed or (Machine.idle(),)


def _check_pools(tree: FaultTree, budget: int) -> None:
    """Raise TooLarge at once if the gates of a pool can take up its spares in more ways than the budget."""
    active, ageing = (
        always_active(tree),
        closure((e.name for e in tree.events if e.rate), status_readers(tree).__getitem__),
    )
    gates = (gate for gate in tree.spare_gates if gate.name in active and gate.children[0] in ageing)
    for spares, count in Counter(frozenset(gate.children[1:]) for gate in gates).items():
        if math.comb(count, min(len(spares), count // 2)) > budget:
            raise TooLarge(f"A pool of {count} gates on {len(spares)} spares has more than {budget:,} states.")


def _with_assumed_logic(network: Network) -> Network:
    """Return a network without its tree as one for a tree in which each event can fail and be repaired at any time."""
    if any(event.kind in ("drawn", "delay") for event in network.events):
        raise ModelError("With failures on demand or delays, rules can be spelt out only for their tree. Pass --model.")
    repair = float(network.expects != "failures")
    elements = (
        BasicEvent(each.name, 1.0, repair=repair) if each.name in network.rank else each
        for each in (network.logic or implied_logic(network)).elements
    )
    return replace(network, logic=FaultTree(_NEVER.name, (*elements, _NEVER)))


def gate_groups(network: Network, control: CompiledNetwork) -> Iterator[GateGroup]:
    """Yield each group of spare gates that bear on each other in the logic of a network, which `control` is for."""
    assert network.logic is not None
    tree = pinned_tree(network.logic)
    consequences, influences = Consequences(tree) if network.ends_at_loss else None, influences_with_rivals(tree)
    for tie in control.ties_in(tree):
        for gate in tie.intersection(network.gates):
            influences[gate] += sorted(tie)
    idle = set() if network.exceptions_only else set(network.unowned_gates)
    for names in _groups(tree, influences, idle):
        yield GateGroup(tree, STOP if consequences else GO_ON) if control.whole else _group(tree, names, consequences)


def _plain_machine(group: GateGroup, control: CompiledNetwork, effort: Effort) -> Machine:
    (flat, machines), recovery = control.compile(group.tree), control.recovery(group.tree)

    def unfolder(how: Reduction) -> Unfolding:
        return Explorer(flat, how, machines, labelled=True, with_actions=True, budget=2 * effort.states).unfold()

    chain = unfold_for_extraction(unfolder, flat, recovery, group.at_failure, 2 * effort.states, effort.reductions)
    return minimise_labelling(MealyLabelling(chain, tuple(control.epochs(group.tree)), with_forcings=True), "full")[0]


def _with_past_claims(machine: Machine, tree: FaultTree) -> Machine:
    """Return a machine that first claims the spares which the tree's past has left in use."""
    used = {gate: past[-1][1] for gate in machine.gates if (past := tree.nodes[gate].past)}
    claims = tuple(Action("claim", gate, tree.children(gate)[place]) for gate, place in used.items() if place)
    first = machine.outputs[machine.at_start]
    outputs = (*machine.outputs, replace(first, actions=claims + first.actions))
    return replace(machine, outputs=outputs, at_start=len(machine.outputs)) if claims else machine


def _ignoring_past_failures(machine: Machine, tree: FaultTree) -> Machine:
    """Return a machine with a new first state, in which it ignores the failures of the tree's past.

    A runtime without the logic must be told of those, and the minimised table may answer anything to them.
    """
    past = {name for name, node in tree.nodes.items() if node.past and node.past[-1][1]}
    ignored = [number for number, each in enumerate(machine.inputs) if each.failed and each.failed <= past]
    if not ignored:
        return machine
    repairs = (
        Input(repaired=frozenset([e.name])) for e in tree.events if e.name in past & machine.reads and e.repairable
    )
    inputs, table = tuple(dict.fromkeys([*machine.inputs, *repairs])), machine.table
    rows = list(zip(table.sources() + 1, table.input, table.output, table.target + 1, strict=True))
    first = [(0, number, 0, 0) for number in ignored] + [(0, *row[1:]) for row in rows if row[0] == 1]
    first += [(0, number, 0, 1) for number in range(len(inputs))]
    return replace(machine, inputs=inputs, table=Table.from_entries(table.states + 1, *zip(*first, *rows, strict=True)))


def _with_takedowns(network: Network) -> tuple[Event, ...]:
    """Return the events, each with the dependents and spares that its failure alone takes down in the logic."""
    if (tree := network.logic) is None or not tree.top:
        return network.events
    units = {name for dependency in tree.dependencies if dependency.factor is None for name in dependency.dependents}
    units |= {spare for gate in tree.spare_gates for spare in gate.children[1:]}
    consequences, place = Consequences(tree, towards=units), {name: number for number, name in enumerate(tree.nodes)}

    def taken_down(name: str) -> tuple[str, ...]:
        return tuple(sorted((consequences.of([name]) & units) - {name}, key=place.__getitem__))

    return tuple(
        replace(event, takes_down=taken_down(event.name)) if units and event.kind in ("timed", "drawn") else event
        for event in network.events
    )


def _groups(tree: FaultTree, influences: dict[str, list[str]], idle: set[str]) -> list[set[str]]:
    """Return the groups of spare gates, each with all the nodes that influence them.

    A gate that is `idle` and cannot affect the top must not tie others together, so it is left out where it would.
    """
    if not MACHINE_PER_GROUP.covers(tree):
        return [set(tree.nodes)] if any(len(gate.children) > 1 for gate in tree.spare_gates) else []
    switching = {gate.name for gate in tree.spare_gates if len(gate.children) > 1}
    relevant = closure([tree.top], influences.__getitem__)
    group_of: dict[str, set[str]] = {}
    for gate in tree.spare_gates:
        if gate.name not in switching or gate.name in group_of:
            continue
        names = closure([gate.name], influences.__getitem__)
        if gate.name in idle and gate.name not in relevant and names & switching & relevant:
            continue
        for other in names & switching:
            names = names | group_of.get(other, set())
        group_of |= dict.fromkeys(names & switching, names)
    return list({id(names): names for names in group_of.values()}.values())


def _group(tree: FaultTree, names: set[str], consequences: Consequences | None) -> GateGroup:
    """Return the tree of a group, below the static gates that it can fail by itself.

    If those include the top, the machine's work is over when that fails.
    """
    if not MACHINE_PER_GROUP.covers(tree):
        return GateGroup(tree, STOP if consequences else GO_ON)
    above = consequences.of(names) - names if consequences else set()
    above = {name for name in above if isinstance(gate := tree.nodes[name], Gate) and gate.static}
    extra: list[Element] = []
    alive = set(names)
    for name in bottom_up(tree.top, {name: tree.children(name) for name in above}):
        gate = tree.nodes[name]
        if name not in above or not isinstance(gate, Gate):
            continue
        children = tuple(child for child in gate.children if child in alive)
        if len(children) >= gate.failures_needed:
            extra.append(replace(gate, kind=Kind.VOTE, children=children, threshold=gate.failures_needed))
            alive.add(name)
    if consequences and tree.top in alive:
        needed = closure([tree.top], lambda name: (child for child in tree.children(name) if child in alive))
        return GateGroup(extract_subtree(tree, tree.top, names, [gate for gate in extra if gate.name in needed]), STOP)
    return GateGroup(extract_subtree(tree, _NEVER.name, names, [_NEVER]), GO_ON)
