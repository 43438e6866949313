"""`fdir simulate --events`: one failure sequence, step by step."""

from __future__ import annotations

import csv
import unicodedata
from dataclasses import dataclass

from fdir.compatibility import check_strategy
from nddft.errors import ModelError
from nddft.model import BasicEvent, FaultTree, Kind
from nddft.spelling import Speller
from recovery_automata.automaton import Action, Input
from recovery_automata.strategy import Strategy
from synthesis.evaluation.chains import controlled
from synthesis.evaluation.control import Control
from synthesis.evaluation.replay import Impossible, Walk

_REPAIR = "repair:"


@dataclass(frozen=True)
class Step:
    """The first one is the start. Statuses and positions are those after recovery."""

    failed: list[str]
    repaired: list[str]
    actions: list[Action]
    forced: list[str]
    failed_gates: list[str]
    positions: dict[str, str]
    top_failed: bool


@dataclass(frozen=True)
class Replay:
    steps: list[Step]
    warnings: list[str]


def replay(model: FaultTree, strategy: Strategy | None, sequence: str) -> Replay:
    warnings = [*model.warnings, *check_strategy(model, strategy)]
    waiting = _events(model, sequence)
    walk = Walk(*controlled(model, Control(strategy.network) if strategy else None))
    steps = [_step(model, walk, Input(), walk.at_start)]
    while True:
        while walk.pending:
            certain = {name for name in walk.pending if _event(model, name).probability == 1}
            failing = set(certain)
            while waiting and waiting[0].failed and waiting[0].failed <= set(walk.pending):
                failing |= waiting.pop(0).failed
            actions = walk.draw(frozenset(failing))
            if failing:
                steps.append(_step(model, walk, Input(frozenset(failing)), actions))
            else:
                steps[-1] = _step(model, walk, Input(frozenset(steps[-1].failed), frozenset(steps[-1].repaired)), tuple(steps[-1].actions))
        if not waiting:
            return Replay(steps, warnings)
        event = waiting.pop(0)
        try:
            actions = walk.take(event)
        except Impossible:
            raise ModelError(f"--events: in step {len(steps)}, {_why_not(model, walk, event)}") from None
        steps.append(_step(model, walk, event, actions))


def _events(model: FaultTree, sequence: str) -> list[Input]:
    known = [name for name, node in model.nodes.items() if isinstance(node, BasicEvent) or node.kind is Kind.DELAY]
    events, problems = [], []
    for word in next(csv.reader([" ".join(sequence.splitlines())], skipinitialspace=True), []):
        word = unicodedata.normalize("NFC", word if word in known else word.strip())
        name = word if word in known else word.removeprefix(_REPAIR).strip()
        if name in known:
            events.append(Input(frozenset([name])) if name == word else Input(repaired=frozenset([name])))
        elif word:
            what = "a gate; name the events that fail it" if name in model.nodes else "not an event of the tree"
            problems.append(f'--events: "{name}" is {what}.{"" if name in model.nodes else Speller(known).hint(name)}')
    if problems:
        raise ModelError(*problems)
    return events


def _event(model: FaultTree, name: str) -> BasicEvent:
    node = model.nodes[name]
    assert isinstance(node, BasicEvent)
    return node


def _step(model: FaultTree, walk: Walk, event: Input, actions: tuple[Action, ...]) -> Step:
    failed, own = walk.failed, set(walk.own_failures)
    gates = {gate.name for gate in model.gates if gate.kind is not Kind.MUTEX}
    return Step(
        sorted(event.failed),
        sorted(event.repaired),
        list(actions),
        [name for name in failed if isinstance(model.nodes[name], BasicEvent) and name not in own],
        [name for name in failed if name in gates],
        walk.positions,
        model.top in failed and not walk.pending,
    )


def _why_not(model: FaultTree, walk: Walk, event: Input) -> str:
    (name,) = event.events
    node = model.nodes[name]
    if not isinstance(node, BasicEvent):
        return f'"{name}" cannot expire: a delay expires once, while one of its children is failed, and is not repaired.'
    if event.repaired:
        if name not in walk.own_failures:
            return f'"{name}" cannot be repaired: it has not failed by itself.'
        reason = "it is still forced, waits for an observation, or a SEQ forbids it" if node.repairable else "it has no repair="
        return f'"{name}" cannot be repaired: {reason}.'
    if name in walk.failed:
        return f'"{name}" is failed already. For its repair, write {_REPAIR}{name}.'
    if node.probability is not None:
        return f'"{name}" can fail only when it is drawn: right after the start or the event that activates it.'
    return f'"{name}" cannot fail: its rate is 0 in this state (a cold spare, say), or a SEQ or MUTEX forbids it.'
