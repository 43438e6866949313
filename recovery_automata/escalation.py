"""What a machine that reads monitors does for as long as one alarm stays, as the rungs of a ladder."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

from recovery_automata.automaton import SILENCE, Input, Machine
from recovery_automata.durations import handy_duration
from recovery_automata.network import Network
from recovery_automata.runtime.ladders import Ladder, Situation, is_ladder
from recovery_automata.runtime.lookup import MachineLookup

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
    ladders = (Ladder(network, MachineLookup(each)) for each in network.machines if escalates(network, each))
    return [each for ladder in ladders for each in escalations_from(network, ladder, ladder.start)]


def escalates(network: Network, machine: Machine) -> bool:
    """Return whether a machine reads monitors, and waits or starts a command."""
    return is_ladder(network, machine) or (network.observation == "partial" and bool(machine.timeouts))


def escalations_from(network: Network, ladder: Ladder, rest: Situation) -> list[Escalation]:
    """Return the answer of a machine to each alarm that stays, from a situation in which it is at rest."""
    alarms = (report for report in ladder.reports if network.kinds[report] == "seen" and report not in rest.seen)
    found = (_follow(network, ladder, rest, report) for report in alarms)
    return [each for each in found if each.rungs]


def _follow(network: Network, ladder: Ladder, before: Situation, report: str) -> Escalation:
    def deeds(old: Situation, new: Situation) -> tuple[tuple[str, ...], tuple[str, ...]]:
        commands = tuple(name for name in network.commands if name in new.running - old.running)
        return commands, tuple(child for child, was in zip(new.positions, old.positions, strict=True) if child != was)

    here, waited = ladder.read(before, Input(frozenset([report]))), 0.0
    rungs, visited = list[Rung](), dict[object, int]()
    if here.state == before.state and not here.has_acted:
        return Escalation(report, (), 0)
    for _ in range(4 * _MOST_RUNGS):
        if (key := (here, waited, done := deeds(before, here))) in visited:
            cycle = rungs[visited[key] :]  # it is told from its longest wait on
            lead = max(range(len(cycle)), key=lambda place: cycle[place].wait, default=0)
            return Escalation(report, (*rungs, *cycle[:lead]), visited[key] + lead)
        visited[key], before, later = len(rungs), here, ladder.expire(here)
        if here.has_acted:
            rungs, waited = rungs + [Rung(waited, *done)] * any(done), 0.0
            here = ladder.read(here, SILENCE)
        elif here.running:
            if later and rungs and any(last_resort := deeds(here, later)):
                rungs[-1] = rungs[-1]._replace(impatience=(ladder.wait(here), *last_resort))
            ended = frozenset(network.in_file_order(here.running)[:1])
            before, here = here._replace(running=here.running - ended), ladder.read(here, Input(repaired=ended))
        elif later:
            waited, here = waited + ladder.wait(here), later
        else:
            break
    return Escalation(report, tuple(rungs), len(rungs))


def escalation_clauses(
    escalation: Escalation, duration: Callable[[float], str], spell: Callable[[str], str] = str
) -> list[str]:
    """Return the rungs in words, such as "wait 213 s" and "if it stays, Reboot, up to 3 times"."""
    once, again = escalation.rungs[: escalation.repeats], escalation.rungs[escalation.repeats :]

    waits = [each.wait for each in (*once[1:], *again[1:])]
    common = waits[0] if len(waits) > 2 and len(set(waits)) == 1 else 0.0
    if common:  # it is said once, at the end
        once, again = ((*rungs[:1], *(each._replace(wait=0.0) for each in rungs[1:])) for rungs in (once, again))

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
    if common:
        clauses.append(f"after each step, look again {duration(common)} later")
    for wait, *actions in dict.fromkeys(each.impatience for each in escalation.rungs if each.impatience):
        clauses.append(f"if a step has not ended after {duration(wait)}, {deed(*actions)}")
    return clauses


def escalation_text(escalation: Escalation, unit: str | None, spell: Callable[[str], str] = str) -> str:
    """Return the report and the rungs as one sentence without its first word, for times in `unit`."""
    clauses = escalation_clauses(escalation, partial(handy_duration, unit=unit), spell)
    return f"{spell(escalation.report)}: {'; '.join(clauses)}."
