"""The states of the machines, from a health that is known and a history that is not."""

from __future__ import annotations

from collections.abc import Mapping

from recovery_automata.automaton import Input
from recovery_automata.runtime.run import Run
from recovery_automata.runtime.tables import Tables


def retraced(tables: Tables, roots: frozenset[str], positions: Mapping[str, str], now: float) -> Run:
    """A run that has read the past epochs and then `roots`, in an order that leads to `positions` if one is found.

    The search never goes back on a choice, so that its work is bounded on board too.
    """
    run = Run.at_rest(tables)
    run.now = now
    run.switch_on()
    for at, name in tables.epochs:
        if at <= now:
            run.read(Input(failed=frozenset([name])))
    if tables.partial:
        run.take_round(roots, frozenset(), frozenset())
        return run

    def fits(name: str) -> bool:
        """Whether it hides no other failure, and moves gates only to where they are or to children that will fail."""
        trial = run.fork()
        trial.take_together(frozenset([name]))
        if any(trial.is_held(other) and not run.is_held(other) for other in waiting if other != name):
            return False
        moves = [(gate, child) for gate, child in trial.positions.items() if child != run.positions[gate]]
        return all(child == positions[gate] or tables.is_broken(child, roots) for gate, child in moves)

    waiting = tables.in_file_order(roots - run.roots)
    while waiting:
        name = next(filter(fits, waiting), waiting[0])
        waiting.remove(name)
        run.take_together(frozenset([name]))
        run.roots |= {name}
    return run
