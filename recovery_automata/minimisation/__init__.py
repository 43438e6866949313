"""Making a machine small. Every stage keeps the outputs on all input sequences that the extracted table specifies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

from recovery_automata.automaton import Input, Machine, Table
from recovery_automata.minimisation.dont_care import merge_compatible
from recovery_automata.minimisation.fail_state import bypass_fail_state
from recovery_automata.minimisation.orthogonal import merge_orthogonal
from recovery_automata.minimisation.pruning import pruned
from recovery_automata.minimisation.quotient import renumbered
from recovery_automata.minimisation.trace import merge_equivalent
from recovery_automata.minimisation.verification import implements

Level = Literal["none", "trace", "orthogonal", "full"]


def minimise(machine: Machine, level: Level = "full", once: bool = True) -> tuple[Machine, tuple[tuple[str, int], ...]]:
    """The smaller machine, and the name of each stage that ran with the number of states after it.

    The table of `machine` has an entry for exactly the inputs that can occur. `once` says that no event occurs twice,
    which the FAIL-state rule and orthogonal states rest on. A machine with timeouts keeps its states, since a change
    of state restarts the timer and so is never without effect.
    """
    if level not in get_args(Level):
        raise ValueError(f'"{level}" is no level of minimisation. Choose from {", ".join(get_args(Level))}.')
    if machine.timeouts:
        return pruned(machine), (("extracted", machine.states),)
    table, stages = reduced(machine.table, level, machine.inputs if once else None)
    return pruned(replace(machine, table=table)), stages


def reduced(
    extracted: Table, level: Level, once: Sequence[Input] | None = None
) -> tuple[Table, tuple[tuple[str, int], ...]]:
    """`once` are the inputs, if no event occurs twice."""
    stages = [("extracted", extracted.states)]
    if level == "none":
        return renumbered(extracted), tuple(stages)

    # Trace equivalence goes first: it gathers the FAIL states into one, and the rule would set equivalent states apart.
    table = merge_equivalent(extracted)
    stages.append(("trace equivalence", table.states))
    if once is not None:
        table = bypass_fail_state(table, extracted)
        stages.append(("FAIL-state rule", table.states))
    if once is not None and level != "trace":
        table = merge_orthogonal(table, once)
        stages.append(("orthogonal states", table.states))
    if level == "full":
        table = merge_compatible(table, extracted)
        stages.append(("impossible inputs", table.states))

    table = renumbered(table)
    if not implements(table, extracted):
        raise AssertionError("Minimisation has changed what the automaton does. Pass --minimize none, and report this.")
    return table, tuple(stages)
