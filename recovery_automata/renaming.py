"""The renaming of a machine's gates and events, so that it serves a part that is equal up to names."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from recovery_automata.automaton import Action, Input, Machine, Output
from recovery_automata.rule import Rule, RuleAction, RuleCondition, RuleEvent

_Term = TypeVar("_Term", RuleEvent, RuleCondition, RuleAction)


def rename_machine(machine: Machine, names: Mapping[str, str]) -> Machine:
    """Return the machine with each gate and event replaced by its entry in `names`."""
    return replace(
        machine,
        gates=tuple(names[gate] for gate in machine.gates),
        inputs=tuple(rename_input(each, names) for each in machine.inputs),
        outputs=tuple(
            Output(
                rename_actions(output.actions, names),
                tuple(names[name] for name in output.forces),
                tuple(names[name] for name in output.releases),
                output.holds,
            )
            for output in machine.outputs
        ),
        rules=tuple(rename_rule(rule, names) for rule in machine.rules),
        rescues=machine.rescues and names[machine.rescues],
        own_commands=tuple(names[command] for command in machine.own_commands),
    )


def rename_rule(rule: Rule, names: Mapping[str, str]) -> Rule:
    """Return the rule with each name replaced by its entry in `names`."""

    def renamed(terms: tuple[_Term, ...]) -> tuple[_Term, ...]:
        return tuple(type(term)(term.kind, *(name and names[name] for name in term[1:])) for term in terms)

    return Rule(names[rule.gate], renamed(rule.when), renamed(rule.provided), renamed(rule.unless), renamed(rule.moves))


def rename_input(event: Input, names: Mapping[str, str]) -> Input:
    """Return the input with each event replaced by its entry in `names`."""
    return Input(frozenset(names[name] for name in event.failed), frozenset(names[name] for name in event.repaired))


def rename_actions(actions: tuple[Action, ...], names: Mapping[str, str]) -> tuple[Action, ...]:
    """Return the actions with each gate, spare and command replaced by its entry in `names`."""
    return tuple(
        Action(each.kind, *(name and names[name] for name in (each.gate, each.spare, each.command))) for each in actions
    )
