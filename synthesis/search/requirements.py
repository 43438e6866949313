"""Rules that save a required block in a step that loses the mission anyway.

The main objective is indifferent there, but a further requirement such as disposal is not.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from nddft.lowering.phases import distribute_phases
from nddft.model import FaultTree
from nddft.relations import closure, shared_spares
from nddft.structure.parts import fatal_nodes
from nddft.structure.pools import pools
from nddft.structure.rerooting import reroot
from recovery_automata.automaton import Machine
from recovery_automata.rule import Rule, RuleAction, RuleCondition, RuleEvent
from synthesis.extraction.machines import SynthesisedMachine
from synthesis.search.driver import Machines


def with_last_resorts(tree: FaultTree, machines: Machines, blocks: Sequence[str]) -> Machines:
    """Return the machines with rules by which a gate that the top and a block need takes another's spare.

    A machine with a table is left as it is, since its states follow the switch positions.
    """
    found, place = list(machines), {gate.name: number for number, gate in enumerate(tree.spare_gates)}
    for rule in _last_resorts(tree, blocks):
        pool = next(each for each in pools(tree) if rule.gate in each)
        if all(set(pool).isdisjoint(each.machine.gates) for each in found):
            found.append(SynthesisedMachine(Machine.idle(tuple(pool)), (("extracted", 1),)))
        number, owner = next(each for each in enumerate(found) if not set(pool).isdisjoint(each[1].machine.gates))
        if not owner.machine.has_table and set(pool) <= set(owner.machine.gates):
            kept = [each for each in owner.machine.rules if not _is_narrower(each, rule)]
            rules = tuple(sorted([rule, *kept], key=lambda each: place.get(each.gate, -1)))
            found[number] = replace(owner, machine=replace(owner.machine, rules=rules))
    return tuple(found)


def _last_resorts(tree: FaultTree, blocks: Sequence[str]) -> Iterator[Rule]:
    needed = closure(blocks, tree.children)
    essential = fatal_nodes(distribute_phases(tree)) & set().union(
        *(fatal_nodes(reroot(tree, each)) for each in blocks)
    )
    for spare, users in shared_spares(tree).items():
        if len(inside := [gate for gate in users if gate in needed]) == 1 and inside[0] in essential:
            gate = inside[0]
            others = tuple(RuleCondition("failed", child) for child in tree.children(gate) if child != spare)
            others = others if len(others) > 1 else ()  # one is implied by the gate's failure
            moves = (RuleAction("take", gate, spare),)
            yield Rule(gate, (RuleEvent("fails", gate),), others, (RuleCondition("failed", spare),), moves)


def _is_narrower(rule: Rule, other: Rule) -> bool:
    """Return whether a rule makes the same move as another, on some of the other's conditions and more."""
    is_same = (rule.gate, rule.moves) == (other.gate, other.moves)
    return is_same and set(other.provided) <= set(rule.provided) and set(other.unless) <= set(rule.unless)
