"""Plain networks in another form that switches alike on the sequences of their model."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

from nddft.errors import ModelError, TooLarge
from nddft.io.quoting import quoted
from nddft.model import FaultTree, Gate
from nddft.relations import closure
from nddft.statespace.explorer import Explorer, reduction
from recovery_automata.automaton import Machine
from recovery_automata.network import Network
from recovery_automata.rule import RuleCondition, RuleEvent
from recovery_automata.rules.fitting import NO_SHORT_LIST, TOO_MANY_SITUATIONS, RuleList
from synthesis.evaluation.coupling import control_for
from synthesis.extraction.exceptions import BuiltIn, RecoverySteps
from synthesis.extraction.labelling import MealyLabelling
from synthesis.extraction.rule_learning import learn_rules
from synthesis.plain import gate_groups, plain_network, without_inspections

_STATES = 30_000
_MOST_RULES = 60
_Term = TypeVar("_Term", RuleEvent, RuleCondition)


def as_exceptions(network: Network, machine: Machine) -> RuleList | str:
    """Return the exceptions to the fixed order that a plain machine makes in its model, or why none were found.

    The network must carry its tree's logic, and the machine must have no timeouts.
    """
    if network.phases:
        return "its mission has phases"
    if network.logic and network.logic.operations:
        return "its mission has commands or switch-over times"
    network = without_inspections(network)
    assert network.logic is not None
    control, own = control_for(network.logic, network), {gate for gate in machine.gates if network.gates[gate][1:]}
    group = next((each for each in gate_groups(network, control) if own <= each.tree.nodes.keys()), None)
    if not group or control.whole or own != {gate.name for gate in group.tree.spare_gates if gate.children[1:]}:
        return "what it does is tied to other gates"
    if control.epochs(group.tree):
        return "it reads epochs"
    flat, machines = control.compile(group.tree)
    how = reduction(flat, "controlled", group.at_failure)
    try:
        chain = Explorer(flat, how, machines, labelled=True, with_actions=True, budget=_STATES).unfold()
    except TooLarge:
        return TOO_MANY_SITUATIONS
    steps = RecoverySteps.of(MealyLabelling(chain), BuiltIn(network.recovery), None)
    steps = replace(steps, flat=replace(flat, machine_fields=()))  # the rules must not see the machine's state
    # The gates above the group are simplified, so they are not those of the tree.
    readable = [gate.name for gate in group.tree.gates if gate == network.logic.nodes.get(gate.name)]
    found = learn_rules(steps, readable, (), min(machine.transitions + 1, _MOST_RULES))
    if found is None:
        return NO_SHORT_LIST
    return RuleList(found.rules, "tree", frozenset(machine.gates).difference(found.gates))


def without_own_units(network: Network, logic: FaultTree) -> Network:
    """Return a network whose rules ask only for nodes of this logic, which is that of its tree.

    A table may define units that the tree lacks, or has in another form. An analysis knows only the tree's nodes, so
    rules that ask for such units become state tables. Raises TooLarge, and ModelError for a table of exceptions.
    """
    assert network.logic is not None
    own, watched = network.logic, {name for machine in network.machines for name in machine.watches}

    def differs(unit: Gate) -> bool:
        gate = logic.nodes.get(unit.name)
        form = (gate.failures_needed, set(gate.children)) if isinstance(gate, Gate) and gate.static else None
        return form != (unit.failures_needed, set(unit.children))

    def units_below(name: str) -> tuple[str, ...]:
        return node.children if isinstance(node := own.nodes.get(name), Gate) and node.static else ()

    asked = closure(watched, units_below)
    units = [gate for gate in own.gates if gate.static and gate.name in asked]
    if not (foreign := [unit.name for unit in units if differs(unit)]):
        return network
    if network.exceptions_only:
        raise ModelError(f"The table defines the unit {quoted(foreign[0])}, which the tree does not have in this form.")
    names = {unit.name: f"\0{unit.name}" for unit in units}  # no user can type these

    def renamed(terms: tuple[_Term, ...]) -> tuple[_Term, ...]:
        return tuple(t if t.kind in ("busy", "uses") else t._replace(name=names.get(t.name, t.name)) for t in terms)

    def with_renamed_rules(machine: Machine) -> Machine:
        rules = (
            replace(r, when=renamed(r.when), provided=renamed(r.provided), unless=renamed(r.unless))
            for r in machine.rules
        )
        return replace(machine, rules=tuple(rules))

    added = (
        replace(unit, name=names[unit.name], children=tuple(names.get(c, c) for c in unit.children)) for unit in units
    )
    wider = replace(logic, elements=(*logic.elements, *added))
    spelt = plain_network(replace(network, logic=wider, machines=tuple(map(with_renamed_rules, network.machines))))
    return replace(network, machines=spelt.machines)
