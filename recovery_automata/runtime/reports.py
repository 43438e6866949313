"""The root causes among the reports of a call, and whether the model allows them."""

from __future__ import annotations

from collections.abc import Collection

from nddft.model import BasicEvent, Gate, Kind
from recovery_automata.automaton import Input
from recovery_automata.runtime.tree_state import TreeState


def root_causes(state: TreeState, failures: frozenset[str], repairs: frozenset[str], kept: Collection[str]) -> Input:
    """Return the reports that are news, and that the others do not explain.

    A name in both sets has changed twice, and ends as it began. Of two failures that explain each other, the first in
    the file stays. So do those that are `kept`. The expiry of a delay whose children all work is dropped, and so is
    the report that an operation runs.
    """
    tables, logic = state.tables, state.tables.logic
    failures -= logic.operations
    failures, repairs = failures - repairs - state.own, (repairs - failures - state.marked - tables.delays) & state.own
    doubtful = [name for name in failures if (logic.inputs[name] or name in state.forced) and name not in kept]
    if doubtful:
        trial = state.copy()
        trial.change(failures, repairs)
        for name in reversed(tables.in_file_order(doubtful)):
            trial.change(repairs=frozenset([name]))
            if trial.failed.isdisjoint(logic.inputs[name]) if name in tables.delays else name in trial.failed:
                failures -= {name}
            else:
                trial.change(frozenset([name]))
    return Input(failures, repairs)


def as_read(after: TreeState, causes: Input) -> Input:
    """Return root causes as machines read them, given the state just `after` them.

    The end of a command stands for the repairs of what it clears. It counts as failed if some of that still is.
    """
    ended = {name: each.clears for name, each in after.tables.logic.commands.items() if name in causes.repaired}
    in_vain = {name for name, clears in ended.items() if after.own.intersection(clears) - after.marked}
    return Input(causes.failed | in_vain, causes.repaired.difference(in_vain, *ended.values()))


def unexpected_causes(before: TreeState, after: TreeState, causes: Input, due: frozenset[str]) -> set[str]:
    """Return the root causes that cannot occur in the model, from the state `before` to the one just `after` them.

    `due` are the `prob` events that are being drawn.
    """
    expects, logic = before.tables.network.expects, before.tables.logic
    repairs, causes = causes.repaired, as_read(after, causes)
    if expects != "model":
        return set(causes.repaired - logic.operations if expects == "failures" else ())
    restricted = any(_is_violated(gate, after) and not _is_violated(gate, before) for gate in logic.restrictions)

    def can_fail(event: BasicEvent) -> bool:
        if event.command:
            return event.command.success < 1 and repairs.isdisjoint(event.command.clears)
        if event.probability is not None:
            return event.name in due
        runs = event.rate > 0 and before.failed.isdisjoint(logic.stopped_by.get(event.name, ()))
        runs &= before.phase not in logic.stopped_during.get(event.name, ())
        return not restricted and (
            event.struck or (runs and (event.dormancy > 0 or event.name not in before.dormant()))
        )

    def can_return(event: BasicEvent) -> bool:
        runs = event.repair > 0 or any(
            before.failed.issuperset(each.observations) for each in event.conditional_repairs
        )
        is_imposed = event.restored or event.inspection > 0 or event.is_operation
        return is_imposed or (runs and not restricted and event.name not in after.failed)

    events = [node for name in causes.events if isinstance(node := logic.nodes[name], BasicEvent)]
    reported = [event for event in events if before.tables.network.kinds[event.name] != "epoch"]
    return {event.name for event in reported if not (can_fail if event.name in causes.failed else can_return)(event)}


def _is_violated(gate: Gate, state: TreeState) -> bool:
    failed = [child in state.failed for child in gate.children]
    return sum(failed) > 1 if gate.kind is Kind.MUTEX else failed != sorted(failed, reverse=True)
