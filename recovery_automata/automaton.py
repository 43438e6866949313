"""One recovery machine: a Mealy machine from reported events to switching actions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from recovery_automata.rule import Rule


@dataclass(frozen=True)
class Action:
    """A move of one spare gate, or the start of a command.

    `claim` moves `gate` to `spare`. `free` returns `gate`, which uses `spare`, to its primary. `start` has only a
    `command`.
    """

    kind: Literal["claim", "free", "start"]
    gate: str = ""
    spare: str = ""
    command: str = ""

    @staticmethod
    def start(command: str) -> Action:
        """Return the action that starts a command."""
        return Action("start", command=command)

    def __str__(self) -> str:
        return self.phrase(str)

    def phrase(self, spell: Callable[[str], str]) -> str:
        """Return the action in words, such as "claim B for G", with the names as `spell` writes them."""
        if self.kind == "start":
            return f"start {spell(self.command)}"
        return f"{self.kind} {spell(self.spare)} {'for' if self.kind == 'claim' else 'from'} {spell(self.gate)}"


@dataclass(frozen=True)
class Input:
    """What a machine reads in one step: the events that have failed and those that have been repaired.

    Under full observation that is one root cause: a failure, a repair, an expired DELAY gate or an epoch (both as
    failed), or `prob` events that fail together. Under partial observation it is all changes in seen values of one
    round. The end of a command or of a switch-over is read as its repair. Under full observation that of a command
    stands for the repairs that it makes too, and is read as its failure if it leaves an event failed that it clears.
    """

    failed: frozenset[str] = frozenset()
    repaired: frozenset[str] = frozenset()

    @property
    def events(self) -> frozenset[str]:
        """The names of all events in this input, failed or repaired."""
        return self.failed | self.repaired


@dataclass(frozen=True)
class Output:
    """What a transition does.

    Where a table holds only exceptions, an output without actions leaves the step to the rules and the fixed order,
    unless it `holds` the gates where they are, and the commands at rest.

    `forces` and `releases` serve where the tree's logic is not on board. They name the dependents that fail or come
    back because of a trigger that no single event explains, such as an AND or a spare gate, so that the runtime can
    ignore reports of those. A name in both fails with the event and comes back with the actions.
    """

    actions: tuple[Action, ...] = ()
    forces: tuple[str, ...] = ()
    releases: tuple[str, ...] = ()
    holds: bool = False


NOTHING = Output()
SILENCE = Input()  # what a machine reads when it has acted, and the monitors report no change


class Table(NamedTuple):
    """The transitions of a machine in compressed rows, with state 0 as the initial one.

    The entries of state q are `start[q]:start[q + 1]`, sorted by input.

    An input without an entry leaves the machine where it is and does nothing. While a table is being minimised, it has
    an entry for exactly the inputs that can occur in a state, and the others are free to be chosen.
    """

    start: NDArray[np.int64]
    input: NDArray[np.int32]  # index into Machine.inputs
    output: NDArray[np.int32]  # index into Machine.outputs
    target: NDArray[np.int32]

    @property
    def states(self) -> int:
        """The number of states."""
        return len(self.start) - 1

    @staticmethod
    def from_entries(states: int, source: ArrayLike, input: ArrayLike, output: ArrayLike, target: ArrayLike) -> Table:
        """Return the table with these entries, which may come in any order.

        Of several entries for one state and input, the first counts.
        """
        keys, chosen = np.unique(np.asarray(source, np.int64) << 32 | np.asarray(input, np.int64), return_index=True)
        start = np.searchsorted(keys >> 32, np.arange(states + 1)).astype(np.int64)
        return Table(start, *(np.asarray(column, np.int32)[chosen] for column in (input, output, target)))

    def sources(self) -> NDArray[np.int32]:
        """Return the source state of each entry."""
        return np.repeat(np.arange(self.states, dtype=np.int32), np.diff(self.start))

    def effective(self) -> NDArray[np.bool_]:
        """Return for each entry whether it has an output or leaves its state."""
        return (self.output != 0) | (self.target != self.sources())


@dataclass(frozen=True)
class Timeout:
    """A timed transition: `after` this long in `state`, the machine goes to `target` with `output`."""

    state: int
    after: float
    output: int
    target: int


@dataclass(frozen=True, eq=False)
class Machine:
    """A Mealy machine that switches `gates` and reads the events that its `inputs` name, with guarded rules.

    `outputs[0]` is always NOTHING. Under full observation, a step in which the machine gives no output is left to its
    `rules`. Those of one gate stand together. With `rearranges`, a failed gate that the fixed order cannot help gets
    a spare by the shortest chain of moves among these gates. When the node that it `rescues` fails, any of its failed
    gates gets one in that way, if that saves the node. It answers for its `own_commands` as for its gates.
    """

    gates: tuple[str, ...]
    inputs: tuple[Input, ...]
    outputs: tuple[Output, ...]
    table: Table
    at_start: int = 0  # the output at switch-on
    timeouts: tuple[Timeout, ...] = ()
    rules: tuple[Rule, ...] = ()
    rearranges: bool = False
    rescues: str | None = None
    own_commands: tuple[str, ...] = ()

    @staticmethod
    def idle(gates: tuple[str, ...] = ()) -> Machine:
        """Return a machine for these gates that reads nothing and never acts."""
        return Machine(gates, (), (NOTHING,), Table.from_entries(1, [], [], [], []))

    @property
    def states(self) -> int:
        """The number of states."""
        return self.table.states

    @property
    def off(self) -> int:
        """The number of one more state, in which the machine has left its gates to the fixed order."""
        return self.table.states

    @property
    def answers(self) -> bool:
        """Whether it ever acts, or holds something back."""
        return bool(self.rearranges or self.rescues or self.rules) or any(
            output.actions or output.holds for output in self.outputs
        )

    @cached_property
    def commands(self) -> tuple[str, ...]:
        """The commands that it can start or hold back. With monitors, one may belong to several machines."""
        started = (each.command for output in self.outputs for each in output.actions if each.command)
        by_rules = (move.gate for rule in self.rules for move in rule.moves if move.kind == "start")
        subjects = (rule.gate for rule in self.rules if rule.gate not in self.gates)
        return tuple(dict.fromkeys([*self.own_commands, *started, *by_rules, *subjects]))

    @property
    def has_table(self) -> bool:
        """Whether it has a transition, or an output at switch-on."""
        return bool(self.transitions or self.at_start)

    @property
    def watches(self) -> frozenset[str]:
        """The nodes whose status or position the rules and the rescue depend on."""
        gates = (fact.name for rule in self.rules for fact in (*rule.provided, *rule.unless) if fact.kind == "uses")
        return frozenset(gates).union(filter(None, [self.rescues]), *(rule.units for rule in self.rules))

    @property
    def reads(self) -> frozenset[str]:
        """The names of the events that occur in the machine's inputs."""
        return frozenset(name for symbol in self.inputs for name in symbol.events)

    @property
    def transitions(self) -> int:
        """The number of transitions, timeouts included."""
        return len(self.table.input) + len(self.timeouts)
