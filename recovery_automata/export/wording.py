"""Transitions and rules in words, for the exports that people read."""

from __future__ import annotations

import json
import re
import textwrap
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import groupby
from typing import NamedTuple

from nddft.model import FaultTree, Gate
from recovery_automata.automaton import Machine, Output
from recovery_automata.durations import exact_duration
from recovery_automata.network import Network
from recovery_automata.rule import Rule, RuleAction, RuleCondition, RuleEvent
from recovery_automata.tables.phrases import HOLD
from recovery_automata.transitions import Reports, transitions

WIDTH = 98  # of a line in a listing, before it is indented
_PLAIN = re.compile(r"\w[\w.\-]*")
_NUMBERED = re.compile(r"(.*?)(0|[1-9][0-9]{0,8})", re.DOTALL)
_SHORTEST_RANGE = 4

# Per kind of event, the words for a name under `failed` and under `repaired`.
VERBS = {
    "timed": ("fails", "is repaired"),
    "drawn": ("fails", "is repaired"),
    "delay": ("expires", "is repaired"),
    "epoch": ("begins", "is repaired"),
    "seen": ("is seen failed", "is seen working"),
    "monitor": ("breaks", "works again"),
    "command": ("ends without success", "ends"),
    "switch-over": ("starts", "ends"),
}
_FAILED = {"epoch": "has begun", "seen": "is seen failed", "monitor": "is broken"}
_FAILED |= {"command": "runs", "switch-over": "runs"}


class TransitionRow(NamedTuple):
    """One transition of a machine in words, as a row of a state table."""

    state: int | None  # None at switch-on
    when: str
    actions: str
    dependents: str
    target: int


def spell_name(name: str) -> str:
    """Return a name as it is if it is one word, and as a JSON string otherwise.

    Escapes keep the characters that cannot be seen, and those that change when a sheet is read and normalised: the ohm
    sign would become an omega.
    """
    legible = name.isprintable() and unicodedata.is_normalized("NFC", name)
    return name if legible and _PLAIN.fullmatch(name) else json.dumps(name, ensure_ascii=not legible)


def spell_names(names: Iterable[str]) -> str:
    """Return names in their order, for people. Those that count upwards become a range, such as "S1 to S12"."""

    def run_of(item: tuple[int, str]) -> object:
        match = _NUMBERED.fullmatch(item[1])
        return (match[1], int(match[2]) - item[0]) if match else item

    runs = ([spell_name(name) for _, name in run] for _, run in groupby(enumerate(names), run_of))
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) >= _SHORTEST_RANGE else ", ".join(run) for run in runs)


def wrapped(text: str, hanging: int = 2) -> list[str]:
    """Return a text as lines of a listing, those after the first indented."""
    return textwrap.wrap(text, WIDTH, subsequent_indent=" " * hanging, break_long_words=False, break_on_hyphens=False)


class Phrasing:
    """The way in which names are put into words: here, so that a table can be read back.

    A subclass may override that for text that only people read.
    """

    def switched(self, name: str) -> str:
        """Return the words for a spare gate or its child."""
        return spell_name(name)

    def clause(self, name: str, verb: str) -> str:
        """Return the words for what happens, or has happened, to a node."""
        return f"{spell_name(name)} {verb}"


AS_IN_TABLES = Phrasing()


class _WithPhases(Phrasing):
    """Speaks of a phased gate by its child and its phases."""

    def __init__(self, words: Phrasing, logic: FaultTree) -> None:
        self._words, self._logic = words, logic

    def switched(self, name: str) -> str:
        return self._words.switched(name)

    def clause(self, name: str, verb: str) -> str:
        gate, phases = self._logic.nodes.get(name), [spell_name(phase.name) for phase in self._logic.phases]
        if not (isinstance(gate, Gate) and gate.during):
            return self._words.clause(name, verb)
        happens = self._words.clause(gate.children[0], "is failed" if verb == "has failed" else verb)
        entered = [phases[k] for k in gate.during if k and k - 1 not in gate.during]
        left = [phases[k + 1] for k in gate.during if k + 1 < len(phases) and k + 1 not in gate.during]
        starts = {"fails": entered, "works again": left}.get(verb)
        also = f" (or is failed when {either(starts)} begins)" if starts else ""
        return f"{happens} during {either([phases[k] for k in gate.during])}{also}"


def spell_time(network: Network, time: float, unit: str | None) -> str:
    """Return a time as a table holds it. Those of ladders are short, so they get a unit if the model has one."""
    return exact_duration(time) if unit == "h" and network.operations else str(float(time))


def transition_rows(
    network: Network, machine: Machine, words: Phrasing = AS_IN_TABLES, unit: str | None = None
) -> Iterator[TransitionRow]:
    """Yield the rows of a machine: switch-on, then the transitions, then the timeouts, whose times are in `unit`."""
    outputs = [(_actions(output, words), _dependents(output)) for output in machine.outputs]
    kinds, verbs = network.kinds, dict.fromkeys(network.commands if network.observation == "full" else (), "succeeds")
    times = {epoch.name: f" at {float(epoch.at or 0)}" for epoch in network.epochs if epoch.name not in network.phases}

    @cache
    def when(reports: Reports) -> str:
        failures = [words.clause(name, VERBS[kinds[name]][0]) + times.get(name, "") for name in reports.failed]
        repairs = [words.clause(name, verbs.get(name) or VERBS[kinds[name]][1]) for name in reports.repaired]
        return " and ".join(failures + repairs) or "nothing changes"

    yield TransitionRow(None, "start", *outputs[machine.at_start], 0)
    for state, reports, output, target in transitions(network, machine):
        yield TransitionRow(state, when(reports), *outputs[output], target)
    for timeout in sorted(machine.timeouts, key=lambda timeout: timeout.state):
        after = f"after {spell_time(network, timeout.after, unit)}"
        yield TransitionRow(timeout.state, after, *outputs[timeout.output], timeout.target)


def transition_answer(network: Network, row: TransitionRow) -> str:
    """Return the actions of a row for people. In a table of exceptions, a row without any means the fixed order."""
    return row.actions or "fixed order" * (network.exceptions_only and row.state is not None)


class Clauses(NamedTuple):
    """The parts of a gate's rule in words, one for each column of a table."""

    when: str
    provided: str
    unless: str
    actions: str


def clauses(network: Network, rule: Rule, words: Phrasing = AS_IN_TABLES) -> Clauses:
    """Return the parts of a gate's rule in words."""
    return Clauses(
        " or ".join(_change(network, each, words) for each in rule.when),
        " and ".join(_condition(network, each, words) for each in rule.provided),
        " or ".join(_condition(network, each, words) for each in rule.unless),
        ", then ".join(_move(network, rule, each, words) for each in rule.moves)
        or (HOLD if network.exceptions_only else "do nothing"),
    )


def rule_sentence(network: Network, rule: Rule, words: Phrasing = AS_IN_TABLES, joint: str = " ") -> str:
    """Return a gate's rule as a sentence for people. `joint` stands before "if" and before "unless"."""
    rule, during = _without_phases(network, rule)
    words = _WithPhases(words, network.logic) if network.logic and network.phases else words
    _, provided, _, actions = clauses(network, rule, words)
    when = _any_change(network, [each for each in rule.when if each.kind != "start"], words)
    primary = network.gates.get(rule.gate, [rule.gate])[0]
    works = RuleCondition("failed", primary) in rule.unless or rule.when == (RuleEvent("returns", primary),)
    if rule.moves == (RuleAction("return", rule.gate),) and network.exceptions_only and not works:
        actions += " (failed or not)"
    conditions = [f"if {provided}"] * bool(provided) + [f"unless {_any_of(network, rule.unless, words)}"] * bool(
        rule.unless
    )
    opening = f"When {when}"
    if RuleEvent("start") in rule.when:
        opening = "At the start" + f", or when {when}" * bool(when)
    opening = f"{during}, {opening[0].lower()}{opening[1:]}" if during else opening
    return f"{opening}, {actions}{joint * bool(conditions)}{f',{joint}'.join(conditions)}."


def _without_phases(network: Network, rule: Rule) -> tuple[Rule, str]:
    """Return a rule without its conditions on the phase, and those in words, such as "During Cruise"."""
    phases = network.phases
    begun, to_come = (
        [phases.index(f.name) for f in facts if f.name in phases] for facts in (rule.provided, rule.unless)
    )
    left = phases[max(begun, default=0) : min(to_come, default=len(phases))]
    if not left or left == phases:
        return rule, ""
    provided, unless = (tuple(f for f in facts if f.name not in phases) for facts in (rule.provided, rule.unless))
    return replace(rule, provided=provided, unless=unless), f"During {either(list(map(spell_name, left)))}"


def _any_change(network: Network, changes: Sequence[RuleEvent], words: Phrasing) -> str:
    """Return changes as alternatives in few words, such as "A or B fails, or C works again"."""
    returns = "works again" if network.observation == "full" else None  # by a repair, or in any other way
    subjects = defaultdict(list)
    for text in (_change(network, each, words, returns) for each in changes):
        verb = next((verb for verb in (" fails", " works again") if text.endswith(verb)), "")
        subjects[verb].append(text.removesuffix(verb))
    parts = [either(names) + verb for verb, names in subjects.items()]
    return (", or " if len(parts) < len(changes) else " or ").join(parts)


def _any_of(network: Network, facts: Sequence[RuleCondition], words: Phrasing) -> str:
    """Return conditions as alternatives in few words, such as "A has failed or is in use, or B or C has failed"."""
    parts, lost = [], []
    for fact in facts:
        text, failed = _condition(network, fact, words), RuleCondition("failed", fact.name)
        if fact == failed and RuleCondition("busy", fact.name) in facts:
            parts.append(f"{text} or is in use")
        elif fact == failed and text.endswith(" has failed"):
            lost.append(text.removesuffix(" has failed"))
        elif fact.kind != "busy" or failed not in facts:
            parts.append(text)
    if lost:
        parts.insert(parts != [] and parts[0].endswith(" or is in use"), f"{either(lost)} has failed")
    return (", or " if len(parts) < len(facts) else " or ").join(parts)


def either(texts: Sequence[str]) -> str:
    """Return a list such as "A, B or C"."""
    return " or ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))


def _change(network: Network, change: RuleEvent, words: Phrasing, returns: str | None = None) -> str:
    if not change.name:
        return "start" if change.kind == "start" else "nothing changes"
    fails, is_repaired = VERBS[network.kinds.get(change.name, "timed")]
    returns = returns if returns and change.name not in network.operations else is_repaired
    return words.clause(change.name, fails if change.kind == "fails" else returns)


def _condition(network: Network, fact: RuleCondition, words: Phrasing) -> str:
    kind, name, child = fact
    verbs = {"failed": _FAILED.get(network.kinds.get(name, ""), "has failed"), "root": "has failed by itself"}
    if kind in verbs:
        return words.clause(name, verbs[kind])
    return f"{words.switched(name)} {'is in use' if kind == 'busy' else 'uses ' + words.switched(child)}"


def _move(network: Network, rule: Rule, move: RuleAction, words: Phrasing) -> str:
    kind, gate, spare = move
    if kind == "start":
        return f"start {words.switched(gate)}"
    whose = f" {'from' if kind == 'free' else 'for'} {words.switched(gate)}" * (gate != rule.gate)
    if kind == "return":
        return f"return to {words.switched(network.gates[gate][0])}{whose}"
    return f"{kind} {words.switched(spare)}{whose}"


def children(units: tuple[str, ...]) -> str:
    """Return the children of a spare gate in words, such as "primary A and spares B, C"."""
    spares = f" and spare{'s' * (len(units) > 2)} {', '.join(map(spell_name, units[1:]))}" if units[1:] else ""
    return f"primary {spell_name(units[0])}{spares}"


def _actions(output: Output, words: Phrasing) -> str:
    return ", then ".join(action.phrase(words.switched) for action in output.actions) or HOLD * output.holds


def _dependents(output: Output) -> str:
    forces = [f"forces {spell_name(name)}" for name in output.forces]
    return ", ".join(forces + [f"releases {spell_name(name)}" for name in output.releases])
