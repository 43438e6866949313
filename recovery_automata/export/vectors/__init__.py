"""Test vectors: calls, with the answers of the reference runtime. The same ones serve every export."""

from collections.abc import Iterable, Sequence

from recovery_automata.automaton import Action
from recovery_automata.export.cells import cell_name, csv_text
from recovery_automata.export.vectors.changes import changed_runs
from recovery_automata.export.vectors.oracle import UNKNOWN, FlightCall, ReferenceVector, VectorOracle
from recovery_automata.export.vectors.suite import VectorSuite, vector_suite
from recovery_automata.network import Network

__all__ = ["FlightCall", "ReferenceVector", "VectorOracle", "VectorSuite", "vector_suite", "vectors_csv"]
_MOST_LISTED = 20  # machines or gates in a row of the sheet


def vectors_csv(network: Network, vectors: Iterable[ReferenceVector]) -> str:
    """Return the test vectors as CSV, one to a row."""
    rows = [
        [
            "vector",
            "call",
            "input",
            "result",
            "actions",
            "withheld",
            "states",
            "positions",
            "tick",
            "rules",
            "unexpected",
            *["phase"] * bool(network.phases),
        ]
    ]
    gates, primaries = list(network.gates), tuple(children[0] for children in network.gates.values())
    before: tuple[str, ...] = ()
    for number, vector in enumerate(vectors, 1):
        moved, before = _positions(gates, primaries, before, vector.positions), vector.positions
        states = _states(vector.states)
        answer = [vector.result, _actions(vector.actions), _actions(vector.withheld), states, moved]
        reasons = [
            ", ".join(f"rule {rule} of machine {index}" for index, rule in vector.rules),
            "yes" * vector.unexpected,
            *[f"phase {cell_name(vector.phase)}" if vector.phase else ""] * bool(network.phases),
        ]
        rows.append([str(number), vector.call.verb, _arguments(vector.call), *answer, str(vector.now), *reasons])
    return csv_text(rows)


def _positions(gates: Sequence[str], primaries: Sequence[str], before: Sequence[str], now: Sequence[str]) -> str:
    """Return the gates that are off their primaries, or if those are many, the ones that the call has moved."""
    runs, opening = changed_runs(primaries, now), []
    if len(runs) > _MOST_LISTED and before:
        runs, opening = changed_runs(before, now), ["as before"]
    return ", ".join(opening + [f"{cell_name(gates[at])} on {cell_name(child)}" for run, child in runs for at in run])


def _states(states: Sequence[int]) -> str:
    """Return the state of each machine, or if those are many, of the ones that have left state 0."""
    if len(states) <= _MOST_LISTED:
        return " ".join(f"s{state}" for state in states)
    runs = changed_runs((0,) * len(states), states)
    return ", ".join(f"machine {run[0]}{f' to {run[-1]}' * (len(run) > 1)} in s{state}" for run, state in runs)


def _name(name: str) -> str:
    return "(unknown)" if name == UNKNOWN else cell_name(name)


def _actions(actions: Iterable[Action]) -> str:
    return ", ".join(action.phrase(_name) for action in actions)


def _arguments(call: FlightCall) -> str:
    match call.verb:
        case "tick":
            return str(call.ticks)
        case "inhibit" | "release" if isinstance(call.scope, Action):
            return _actions([call.scope])
        case "inhibit" | "release" if not isinstance(call.scope, Action):
            return "all" if call.scope is None else f"gate {_name(call.scope)}"
        case "mark_failed" | "mark_healthy":
            return f"unit {_name(call.failed[0])}"
        case "announce":
            return f"phase {_name(call.failed[0])}"
    parts = [f"failed {_name(name)}" for name in call.failed] + [f"repaired {_name(name)}" for name in call.repaired]
    if call.verb == "resync":
        parts += [*(_actions([claim]) for claim in call.claims), f"at tick {call.ticks}"]
    return ", ".join(parts)
