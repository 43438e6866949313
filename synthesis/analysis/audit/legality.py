"""Finds actions that the runtime refuses, and moves that it lets pass although the kind of recovery lacks them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from functools import cache, cached_property

import numpy as np

from nddft.errors import TooLarge
from nddft.io.quoting import quoted
from nddft.model import Kind
from nddft.relations import closure
from nddft.semantics.flattening import flatten
from nddft.semantics.layout import DECIDING, OWN, STARTING
from nddft.statespace.stepper import Stepper
from nddft.structure.consequences import Consequences
from nddft.structure.pools import with_heads
from recovery_automata.automaton import Action
from recovery_automata.network import Network
from recovery_automata.recovery_kinds import Recovery
from synthesis.analysis.audit.sequence_search import Counterexample, Inspector, RuntimeCall

_RESCUE_NODES = 500_000


def legality_inspector(stepper: Stepper, network: Network, recovery: Recovery) -> Inspector:
    """Return an inspector that stops at a refused action, and at a move that this recovery does not have.

    It looks no further once the top is lost for good: no action matters there, so synthesis leaves them open.
    """
    lost_for_good, top = _permanent_loss_test(stepper), stepper.flat.model.top
    rescues = _Rescues(stepper) if recovery == "rescuing" else None

    def inspect(call: RuntimeCall, note: Hashable) -> Hashable | None:
        if lost_for_good(call.met) or (network.ends_at_loss and stepper.is_lost(call.before)):
            return None
        for action in call.refused:
            raise Counterexample(call, f"The runtime refuses to {action}: {_refusal_reason(stepper, call, action)}.")
        reasons: Iterator[str] = iter(())
        if recovery == "corrective":
            reasons = _uncorrective_moves(stepper, call)
        elif recovery != "global" and call.actions:
            was, would_be, is_failed = (stepper.has_flag(node, top) for node in (call.before, call.met, call.after))
            may_be_net = rescues and network.safety_net and would_be and not (was or is_failed)
            if not (may_be_net and _is_like_fixed_order(stepper, call)):
                reasons = _nonlocal_moves(stepper, call, rescues)
        for reason in reasons:
            raise Counterexample(call, f"{reason}, which {recovery} recovery does not allow.")
        return note

    return inspect


class _Rescues:
    """The judge of moves that only a rescue can explain. It looks them up among the step function's own choices."""

    def __init__(self, probing: Stepper) -> None:
        self._probing, self._tree, self._is_too_large = probing, with_heads(probing.flat.model), False
        self.heads = {gate.name: gate.head for gate in self._tree.spare_gates if gate.head}

    @cached_property
    def _choosing(self) -> Stepper:
        return Stepper(flatten(self._tree), "rescuing", budget=_RESCUE_NODES)

    def allow(self, call: RuntimeCall, gate: str) -> bool:
        """Return whether a gate of a pool may move in this call.

        If there are too many choices, or the safety net has left them behind, it is enough that its head is in need.
        """
        try:
            if not self._is_too_large and (node := self._node_after(call.history()[:-1], 0)) is not None:
                return self._node_after([call], node) is not None
        except TooLarge:
            self._is_too_large = True
        head, tree = self.heads[gate], self._tree
        below = closure([head], tree.children)
        waiting = (
            child for each in tree.gates if each.kind is Kind.DELAY and each.name in below for child in each.children
        )
        return any(self._probing.has_flag(call.met, name) for name in (head, *waiting))

    def _node_after(self, calls: list[RuntimeCall], node: int) -> int | None:
        """Return the node that these calls lead to under rescuing recovery, or None if it lacks one of their moves."""
        stepper = self._choosing
        for call in calls:
            node = node if call.outcome is None else stepper.outcomes(node)[call.outcome]
            is_open = stepper.mode(node) in (DECIDING, STARTING)
            choices = stepper.edges(np.array([node])).target.tolist() if is_open else [node]
            chosen = self._probing.positions(call.after), self._probing.running(call.after)
            if (
                node := next(
                    (each for each in choices if (stepper.positions(each), stepper.running(each)) == chosen), -1
                )
            ) < 0:
                return None
        return node


def _permanent_loss_test(stepper: Stepper) -> Callable[[int], bool]:
    """Return a test of whether, at a node, the failures that are never repaired keep the top failed."""
    tree, follow = stepper.flat.model, Consequences(stepper.flat.model)
    lasting = (each.name for each in tree.events if not each.repairable and each.probability is None)
    bits = {name: 1 << stepper.flat.bit(name, OWN) for name in lasting} if tree.repairable else {}
    mask = sum(bits.values())

    @cache
    def is_final(failed: int) -> bool:
        return tree.top in follow.of(name for name, bit in bits.items() if failed & bit)

    return lambda node: is_final(stepper.bits(node) & mask)


def _refusal_reason(stepper: Stepper, call: RuntimeCall, action: Action) -> str:
    if action.command:
        return "it runs already"
    gate, spare = quoted(action.gate), quoted(action.spare)
    if action.kind == "free":
        return f"{gate} does not use {spare}"
    holders = [each.gate for each in call.actions if each.kind == "claim" and each.spare == action.spare]
    for node in (call.met, call.after):
        used = stepper.positions(node).items()
        holders += [each for each, child in used if child == action.spare != stepper.flat.model.children(each)[0]]
    if not holders:
        return f"{spare} has failed"
    return f"{gate} uses it already" if holders[0] == action.gate else f"{quoted(holders[0])} uses it"


def _is_like_fixed_order(stepper: Stepper, call: RuntimeCall) -> bool:
    """Return whether only gates on failed children have moved, and none is left beside an available child."""
    old = stepper.positions(call.met)
    leaves_failed = (
        any(stepper.has_flag(node, old[each.gate]) for node in (call.met, call.after))
        for each in call.actions
        if each.gate
    )
    return all(leaves_failed) and not any(_uncorrective_moves(stepper, call))


def _is_failed_choice(stepper: Stepper, call: RuntimeCall, child: str) -> bool:
    """Return whether a child is failed after the moves of a call, both with the commands that it starts and without."""
    if not stepper.has_flag(call.after, child):
        return False
    moves = tuple(each for each in call.actions if not each.command)
    if len(moves) == len(call.actions):
        return True
    return stepper.has_flag((moves and stepper.act([call.met], moves)[0]) or call.met, child)


def _uncorrective_moves(stepper: Stepper, call: RuntimeCall) -> Iterator[str]:
    old, new = (stepper.positions(node) for node in (call.met, call.after))
    taken = {child for gate, child in new.items() if child != stepper.flat.model.children(gate)[0]}
    for gate in old:
        primary, *spares = stepper.flat.model.children(gate)
        free = [primary, *(spare for spare in spares if spare not in taken)]
        is_failed = stepper.has_flag(call.after, gate)
        is_switching = stepper.flat.model.switch_overs.get(gate) in stepper.running(call.after)
        may_wait = is_switching and (old[gate] == new[gate] or not _is_failed_choice(stepper, call, new[gate]))
        if (
            is_failed
            and not may_wait
            and (child := next((each for each in free if not stepper.has_flag(call.after, each)), None))
        ):
            yield f"It leaves {quoted(gate)} failed although {quoted(child)} is available"
        if old[gate] == new[gate]:
            continue
        worked = not (stepper.has_flag(call.met, gate) or stepper.has_flag(call.after, old[gate]))
        if new[gate] != primary and _is_failed_choice(stepper, call, new[gate]):
            yield f"It moves {quoted(gate)} to the failed spare {quoted(new[gate])}"
        elif worked and old[gate] in free and (is_failed or new[gate] != primary):
            yield f"It moves {quoted(gate)} away from {quoted(old[gate])}, which works"


def _nonlocal_moves(stepper: Stepper, call: RuntimeCall, rescues: _Rescues | None) -> Iterator[str]:
    old, new = (stepper.positions(node) for node in (call.met, call.after))
    taken = {child for gate, child in new.items() if child != stepper.flat.model.children(gate)[0]}
    for gate in (gate for gate in old if old[gate] != new[gate]):
        children = stepper.flat.model.children(gate)
        changed = call.cause != "start" and any(
            stepper.has_flag(call.before, child) != stepper.has_flag(node, child)
            for child in children
            for node in (call.met, call.after)
        )
        changed |= call.cause == "end" and stepper.flat.model.switch_overs.get(gate) in call.names
        if new[gate] != children[0] and _is_failed_choice(stepper, call, new[gate]):
            yield f"It moves {quoted(gate)} to the failed spare {quoted(new[gate])}"
        elif not (changed or call.cause == "phase") and not (new[gate] == children[0] and old[gate] in taken):
            reason = f"It moves {quoted(gate)} although none of its children has changed"
            if not rescues or gate not in rescues.heads:
                yield reason
            elif not rescues.allow(call, gate):
                yield f"{reason}, and not as the last resort that saves {quoted(rescues.heads[gate])}"
