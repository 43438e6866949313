"""What a machine that reads monitors does for as long as one alarm stays, as the rungs of a ladder."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from recovery_automata.automaton import SILENCE, Action, Input, Machine
from recovery_automata.network import Network
from recovery_automata.runtime.lookup import MachineLookup
from recovery_automata.runtime.switches import is_possible, target_of

_MOST_RUNGS = 200


class Rung(NamedTuple):
    """The actions of one round, and the time for which the machine has waited before them."""

    wait: float
    commands: tuple[str, ...]
    children: tuple[str, ...]  # that gates switch to
    # If the end of one of them takes so long, the machine goes on with these commands and children.
    impatience: tuple[float, tuple[str, ...], tuple[str, ...]] | None = None


class Escalation(NamedTuple):
    """The rungs that follow a first alarm. Those from `repeats` on come again and again."""

    report: str
    rungs: tuple[Rung, ...]
    repeats: int


def escalations(network: Network) -> list[Escalation]:
    """Return, per machine that waits or starts a command, its answer to each first alarm that stays."""
    found = (
        _follow(network, machine, report)
        for machine in network.machines
        if network.observation == "partial" and (machine.timeouts or machine.commands)
        for report in network.in_file_order(machine.reads)
        if network.kinds[report] == "seen"
    )
    return [each for each in found if each.rungs]


def _follow(network: Network, machine: Machine, report: str) -> Escalation:
    lookup, table = MachineLookup(machine), machine.table
    switch_overs = {event.gate: event.name for event in network.events if event.gate}
    positions, running = {gate: children[0] for gate, children in network.gates.items()}, list[str]()

    def carry_out(actions: Sequence[Action]) -> tuple[tuple[str, ...], tuple[str, ...]]:
        before, commands = (
            dict(positions),
            tuple(each.command for each in actions if each.command and each.command not in running),
        )
        for action in actions:
            if not action.command and is_possible(network, positions, action):
                positions[action.gate] = target_of(network, action)
        moved = [gate for gate in positions if positions[gate] != before[gate]]
        running.extend(name for name in (*commands, *map(switch_overs.get, moved)) if name and name not in running)
        return commands, tuple(positions[gate] for gate in moved)

    def read(event: Input) -> tuple[int, int]:
        entry = lookup.entry(state, event)
        return (0, state) if entry is None else (int(table.output[entry]), int(table.target[entry]))

    carry_out(machine.outputs[machine.at_start].actions)
    state, waited, rungs, visited = 0, 0.0, list[Rung](), dict[object, int]()
    output, state = read(Input(frozenset([report])))
    if (output, state) == (0, 0):
        return Escalation(report, (), 0)
    for _ in range(4 * _MOST_RUNGS):
        if (key := (output, state, waited, *positions.values(), *running)) in visited:
            return Escalation(report, tuple(rungs), visited[key])
        visited[key], done = len(rungs), carry_out(machine.outputs[output].actions)
        timeout = lookup.timeouts.get(state)
        if any(done):
            rungs, waited = [*rungs, Rung(waited, *done)], 0.0
            output, state = read(SILENCE)
        elif running:
            if timeout and rungs and (actions := machine.outputs[timeout.output].actions):
                commands = tuple(each.command for each in actions if each.command)
                children = tuple(target_of(network, each) for each in actions if not each.command)
                rungs[-1] = rungs[-1]._replace(impatience=(timeout.after, commands, children))
            output, state = read(Input(repaired=frozenset([running.pop(0)])))
        elif timeout:
            waited, output, state = waited + timeout.after, timeout.output, timeout.target
        else:
            break
    return Escalation(report, tuple(rungs), len(rungs))


def escalation_clauses(
    escalation: Escalation, duration: Callable[[float], str], spell: Callable[[str], str] = str
) -> list[str]:
    """Return the rungs in words, such as "wait 213 s" and "if it stays, Reboot, up to 3 times"."""
    once, again = escalation.rungs[: escalation.repeats], escalation.rungs[escalation.repeats :]

    def deed(commands: Sequence[str], children: Sequence[str]) -> str:
        moves = [f"switch to {' and '.join(map(spell, children))}"] if children else []
        return " and ".join([*moves, *map(spell, commands)])

    def phrases(rungs: Sequence[Rung]) -> Iterator[tuple[float, str]]:
        """Yield the wait before each run of equal rungs, and the words for the run."""
        for (commands, children), group in groupby(rungs, lambda each: (each.commands, each.children)):
            first, *rest = group
            while rest and len({each.wait for each in rest}) > 1:
                yield first.wait, deed(commands, children)
                first, *rest = rest
            apart = f", {duration(rest[0].wait)} apart" if rest and rest[0].wait else ""
            yield first.wait, deed(commands, children) + (f", up to {len(rest) + 1} times{apart}" if rest else "")

    clauses = []
    for place, (wait, words) in enumerate(phrases(once)):
        if place == 0:
            clauses += [f"wait {duration(wait)}", f"if it stays, {words}"] if wait else [words]
        else:
            clauses.append(f"after {duration(wait)}, {words}" if wait else f"then {words}")
    if again:
        cycle = (f"wait {duration(wait)} and {words}" if wait else words for wait, words in phrases(again))
        clauses.append(f"{'then ' * bool(once)}for as long as it stays: {', '.join(cycle)}")
    for wait, *actions in dict.fromkeys(each.impatience for each in escalation.rungs if each.impatience):
        clauses.append(f"if a step has not ended after {duration(wait)}, {deed(*actions)}")
    return clauses


def handy_duration(time: float, unit: str | None) -> str:
    """Return a timeout as text. One in hours is given in the largest of d, h, min and s in which it is round."""
    if unit != "h":
        return f"{time:.6g}" + (f" {unit}" if unit else "")
    amounts = [(time * factor, name) for factor, name in ((1 / 24, "d"), (1, "h"), (60, "min"), (3600, "s"))]
    round_ones = (each for each in amounts if each[0] >= 1 and abs(each[0] - round(each[0])) < 1e-9 * each[0])
    amount, name = next(round_ones, next((each for each in amounts if each[0] >= 3), amounts[-1]))
    return f"{amount:.6g} {name}"
