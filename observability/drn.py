"""The hidden model as a POMDP in Storm's explicit format, for controllers without timeouts.

The greatest expected reward until the label "failed" is the best MTTF. Model checkers take that reward to be infinite
under a controller that never gets there, as by moving for ever in no time. So between two waits a controller may only
try settings in ascending order, and then return to any one. That loses nothing unless a trial leaves a trace.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nddft.errors import ModelError, message_at
from nddft.features import (
    CORE_ELEMENTS,
    EXPANDED_SHORTHAND,
    OPERATIONS,
    UNTRUTHFUL_MONITORS,
    Feature,
    Support,
)
from nddft.io.quoting import printable_text, quoted
from nddft.limits import with_checkpoints
from nddft.markov.blocks import Matrix, diagonal, matrix
from nddft.model import FaultTree
from nddft.statespace.reduction import STOP
from observability.clusters import ObservationStructure
from observability.hidden import HiddenModel
from observability.hidden_process import HiddenProcess, menu_of_all_settings, without_timeouts
from recovery_automata.automaton import Action
from synthesis.budgets import Effort

POMDP = Support("the POMDP", CORE_ELEMENTS, EXPANDED_SHORTHAND, Feature.MONITOR, OPERATIONS, UNTRUTHFUL_MONITORS)

QUERY = 'R{"time"}max=? [F "failed"]'

_WOKEN, _TRYING, _RETURNED = range(3)  # how far a controller has come since it last waited


class PomdpFile(NamedTuple):
    """The content of a DRN file, and the size of its model."""

    content: bytes
    states: int
    observations: int


def write_pomdp(tree: FaultTree, effort: Effort, remark: str) -> PomdpFile:
    """Return the hidden model of a tree with monitors, up to the first failure of its top. Raises TooLarge."""
    POMDP.require(tree)
    if not tree.monitors:
        message = "The tree has no monitors, so nothing is hidden. Write its Markov automaton with --to drn."
        raise ModelError(message_at(tree.source, None, message))
    structure = ObservationStructure.of(tree)
    cluster = structure.cluster([tree.top], structure.sensors)
    settings, starts = menu_of_all_settings(cluster.tree), [[Action.start(name)] for name in cluster.tree.commands]
    model = HiddenModel(cluster, effort, effort.states, 0, [*settings, *starts], STOP)
    process = _without_endless_moves(without_timeouts(model, True), len(settings))
    choices = process.size + sum(int((move.sum(axis=1) > 0).sum()) for move in process.moves)
    head = [
        f"// {printable_text(remark)}",
        f"// {QUERY} is the best MTTF without timeouts.",
        "// wait: until something is reported",
        *(f"// move{number}: {_description(actions)}" for number, actions in enumerate(model.menu)),
        *("@type: POMDP", "@parameters", "", "@reward_models", "time"),
        *("@nr_states", str(process.size), "@nr_choices", str(choices), "@model"),
    ]
    content = "\n".join([*head, *_state_lines(process), ""]).encode()
    return PomdpFile(content, process.size, int(process.observation.max()) + 1)


def _without_endless_moves(process: HiddenProcess, settings: int) -> HiddenProcess:
    """Return the process with three copies of each state, which keep the moves to so many settings in order.

    The other moves start commands, which they can do only once between two waits.
    """
    setting = np.argmax([np.diff(move.indptr) == 0 for move in process.moves[:settings]], axis=0)

    def copied(steps: Matrix, source: int, target: int) -> Matrix:
        return sparse.kron(matrix([1.0], [source], [target], 3), steps, format="csr")

    size = 3 * process.size
    merged = np.where(np.arange(size) % process.size == process.size - 1, size - 1, np.arange(size))  # one loss
    return HiddenProcess(
        np.concatenate([3 * process.observation + copy for copy in range(3)]),
        [
            copied(move, _WOKEN, _TRYING)
            + copied(diagonal(setting < number) @ move, _TRYING, _TRYING)
            + copied(diagonal(setting > number) @ move, _TRYING, _RETURNED)
            if number < settings
            else sum(copied(move, copy, copy) for copy in range(3))
            for number, move in enumerate(process.moves)
        ],
        sum(copied(process.waiting, copy, _WOKEN) for copy in range(3))
        @ matrix(np.ones(size), np.arange(size), merged, size),
        np.tile(process.duration, 3),
        np.tile(process.downtime, 3),
    ).reachable_part()


def _description(actions: list[Action]) -> str:
    if actions and actions[0].kind == "start":
        return f"start {quoted(actions[0].command or '')}"
    claims = [f"{quoted(each.gate)} uses {quoted(each.spare)}" for each in actions if each.kind == "claim"]
    return ", ".join(claims) or "no spare is in use"


def _state_lines(process: HiddenProcess) -> Iterator[str]:
    lost = process.size - 1

    def targets(steps: Matrix, state: int) -> list[str]:
        row = slice(steps.indptr[state], steps.indptr[state + 1])
        weights = steps.data[row] / steps.data[row].sum()
        entries = sorted(zip(steps.indices[row].tolist(), weights.tolist(), strict=True))
        return [f"\t\t{target} : {weight!r}" for target, weight in entries]

    for state in with_checkpoints(range(lost)):
        yield f"state {state} {{{process.observation[state]}}} [0]{' init' * (state == 0)}"
        yield f"\taction wait [{float(process.duration[state])!r}]"
        yield from targets(process.waiting, state)
        for number, move in enumerate(process.moves):
            if lines := targets(move, state):
                yield from (f"\taction move{number} [0]", *lines)
    yield from (f"state {lost} {{{process.observation[lost]}}} [0] failed", "\taction wait [0]", f"\t\t{lost} : 1")
