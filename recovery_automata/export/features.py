"""The features that a strategy uses, so that an export can refuse by name those that it does not declare.

Whatever the tables here do not list is an unknown feature, which no export supports: a new kind of event or action,
and a new field of a strategy or of any of its parts, once it differs from its default.
"""

from __future__ import annotations

from collections.abc import Iterator
from enum import StrEnum
from typing import TYPE_CHECKING

from nddft.fields import fields_in_use
from nddft.io.quoting import quoted

if TYPE_CHECKING:
    from recovery_automata.automaton import Machine
    from recovery_automata.strategy import Strategy


class StrategyFeature(StrEnum):
    """A known feature. Its value completes a sentence about the part of the strategy that has it."""

    TIMED_EVENT = "is a timed event"
    DRAWN_EVENT = "is a drawn event"
    DELAY = "is the expiry of a delay"
    EPOCH = "is an epoch"
    REPORT = "is a monitor's report"
    MONITOR_FAULT = "is the fault of a monitor"
    CLAIM = "claims a spare"
    FREE = "frees a spare"
    TIMEOUTS = "has timeouts"
    GLOBAL_RECOVERY = "has global recovery"
    RESCUING_RECOVERY = "has rescuing recovery"
    CORRECTIVE_RECOVERY = "has corrective recovery"
    NO_PARKING = "must not claim a failed spare"
    PARTIAL_OBSERVATION = "has partial observation"

    LOGIC = "carries the logic of its tree"
    INPUT_CHECK = "checks reports against its model"
    FIXED_ORDER = "leaves steps to the built-in fixed order"
    ENDS_AT_LOSS = "switches its machines off when the top fails"
    SAFETY_NET = "has a safety net"
    RULES = "has rules"
    REARRANGING = "rearranges spares"
    HOLD = "holds a gate back"

    PHASE = "is a phase of the mission"
    AGE = "counts its times from a later age"

    COMMAND = "is a command"
    SWITCH_OVER = "is a switch-over that takes time"
    START = "starts a command"


# These groups shorten the declarations. They are closed: a new feature joins none of them.
SWITCHING = frozenset(
    {
        StrategyFeature.CLAIM,
        StrategyFeature.FREE,
        StrategyFeature.GLOBAL_RECOVERY,
        StrategyFeature.RESCUING_RECOVERY,
        StrategyFeature.CORRECTIVE_RECOVERY,
        StrategyFeature.NO_PARKING,
    }
)
ROOT_CAUSES = frozenset({StrategyFeature.TIMED_EVENT, StrategyFeature.DRAWN_EVENT, StrategyFeature.DELAY})
MONITORING = frozenset({StrategyFeature.PARTIAL_OBSERVATION, StrategyFeature.REPORT, StrategyFeature.MONITOR_FAULT})
CLOCKS = frozenset({StrategyFeature.TIMEOUTS, StrategyFeature.EPOCH})
PLAIN_NETWORK = SWITCHING | ROOT_CAUSES | MONITORING | CLOCKS
BUILT_IN_RECOVERY = frozenset(
    {
        StrategyFeature.LOGIC,
        StrategyFeature.INPUT_CHECK,
        StrategyFeature.FIXED_ORDER,
        StrategyFeature.ENDS_AT_LOSS,
        StrategyFeature.SAFETY_NET,
        StrategyFeature.RULES,
        StrategyFeature.REARRANGING,
        StrategyFeature.HOLD,
    }
)

_EVENT_KINDS = {
    "timed": StrategyFeature.TIMED_EVENT,
    "drawn": StrategyFeature.DRAWN_EVENT,
    "delay": StrategyFeature.DELAY,
    "epoch": StrategyFeature.EPOCH,
    "seen": StrategyFeature.REPORT,
    "monitor": StrategyFeature.MONITOR_FAULT,
    "command": StrategyFeature.COMMAND,
    "switch-over": StrategyFeature.SWITCH_OVER,
}
_ACTION_KINDS = {"claim": StrategyFeature.CLAIM, "free": StrategyFeature.FREE, "start": StrategyFeature.START}
_SETTINGS = {
    "global": StrategyFeature.GLOBAL_RECOVERY,
    "rescuing": StrategyFeature.RESCUING_RECOVERY,
    "corrective": StrategyFeature.CORRECTIVE_RECOVERY,
    "partial": StrategyFeature.PARTIAL_OBSERVATION,
}
# The fields that are a feature once they differ from their defaults.
_FIELD_FEATURES = {
    "logic": StrategyFeature.LOGIC,
    "exceptions_only": StrategyFeature.FIXED_ORDER,
    "expects": StrategyFeature.INPUT_CHECK,
    "ends_at_loss": StrategyFeature.ENDS_AT_LOSS,
    "safety_net": StrategyFeature.SAFETY_NET,
    "parks": StrategyFeature.NO_PARKING,
    "age": StrategyFeature.AGE,
    "rules": StrategyFeature.RULES,
    "rearranges": StrategyFeature.REARRANGING,
    "rescues": StrategyFeature.REARRANGING,
    "holds": StrategyFeature.HOLD,
}
_RULE_TERMS = frozenset(
    {"fails", "returns", "start", "silence", "failed", "root", "busy", "uses", "claim", "take", "free", "return"}
)

_STRATEGY_FIELDS = frozenset({"network", "origin", "warnings"})
_NETWORK_FIELDS = frozenset({"events", "gates", "machines", "recovery", "observation"})
_EVENT_FIELDS = frozenset({"name", "kind", "takes_down", "at", "gate", "takes", "limit"})
_MACHINE_FIELDS = frozenset({"gates", "inputs", "outputs", "table", "at_start", "timeouts", "own_commands"})
_INPUT_FIELDS = frozenset({"failed", "repaired"})
_OUTPUT_FIELDS = frozenset({"actions", "forces", "releases"})
_ACTION_FIELDS = frozenset({"kind", "gate", "spare", "command"})
_TABLE_FIELDS = frozenset({"start", "input", "output", "target"})
_TIMEOUT_FIELDS = frozenset({"state", "after", "output", "target"})
_RULE_FIELDS = frozenset({"gate", "when", "provided", "unless", "moves"})


def strategy_features(strategy: Strategy) -> Iterator[tuple[str, str]]:
    """Yield each use of a feature, as the words for the part of the strategy and a `StrategyFeature` or phrase."""
    network = strategy.network
    whole = [*_field_features(strategy, _STRATEGY_FIELDS), *_field_features(network, _NETWORK_FIELDS)]
    for name, value, usual in (("recovery", network.recovery, "local"), ("observation", network.observation, "full")):
        if value != usual:
            whole.append(_SETTINGS.get(value) or f"has {value} {name}")
    yield from (("The strategy", feature) for feature in whole)
    yield from ((quoted(phase), StrategyFeature.PHASE) for phase in network.phases)
    for event in network.events:
        kind = _EVENT_KINDS.get(event.kind) or f"is an event of the kind {event.kind}"
        yield from ((quoted(event.name), feature) for feature in (kind, *_field_features(event, _EVENT_FIELDS)))
    for number, machine in enumerate(network.machines):
        subject = f"The machine for {quoted(machine.gates[0])}" if machine.gates else f"Machine {number}"
        yield from ((subject, feature) for feature in dict.fromkeys(_machine_features(machine)))


def _machine_features(machine: Machine) -> Iterator[str]:
    actions = [action for output in machine.outputs for action in output.actions]
    yield from (_ACTION_KINDS.get(action.kind) or f"has the action {action.kind}" for action in actions)
    if machine.timeouts:
        yield StrategyFeature.TIMEOUTS
    kinds = (term[0] for rule in machine.rules for term in (*rule.when, *rule.provided, *rule.unless, *rule.moves))
    yield from (f"has a rule with the term {kind}" for kind in kinds if kind not in _RULE_TERMS)
    for values, known in (
        ([machine], _MACHINE_FIELDS),
        ([machine.table], _TABLE_FIELDS),
        (machine.inputs, _INPUT_FIELDS),
        (machine.outputs, _OUTPUT_FIELDS),
        (actions, _ACTION_FIELDS),
        (machine.timeouts, _TIMEOUT_FIELDS),
        (machine.rules, _RULE_FIELDS),
    ):
        for value in values:
            yield from _field_features(value, known)


def _field_features(value: object, known: frozenset[str]) -> list[str]:
    return [_FIELD_FEATURES.get(name) or f"has the attribute {name}" for name in fields_in_use(value, known)]
