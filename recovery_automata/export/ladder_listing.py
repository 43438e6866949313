"""The ladders of a strategy in words, as a listing begins with them."""

from __future__ import annotations

from collections.abc import Iterator

from recovery_automata.automaton import Input, Machine
from recovery_automata.escalation import Escalation, escalates, escalation_text, escalations_from
from recovery_automata.export.wording import VERBS, children, spell_name, spell_names, wrapped
from recovery_automata.network import Network
from recovery_automata.runtime.ladders import Ladder, Situation
from recovery_automata.runtime.lookup import MachineLookup

LADDER_NOTE = (
    "Ladders: each step waits for the end of the command or switch-over before it, and a ladder stops when its alarm "
    "clears. The words tell what happens while one alarm stays and no other report changes. Export --to csv or --to "
    "dot for every transition."
)
_MOST_SETTINGS = 2  # that get words of their own, beside that of the start. Likewise for further reports


def ladder_lines(network: Network, machine: Machine, unit: str | None) -> Iterator[str]:
    """Yield what a machine does while an alarm stays, or nothing if it neither waits nor starts a command then."""
    if not escalates(network, machine):
        return
    ladder = Ladder(network, MachineLookup(machine))
    if not (first := escalations_from(network, ladder, ladder.start)):
        return

    def sentences(opening: str, found: list[Escalation]) -> Iterator[str]:
        for each in found:
            yield from wrapped(f"  {opening} {escalation_text(each, unit, spell_name)}", 4)

    gates = (f"{spell_name(gate)}: {children(network.gates[gate])}" for gate in machine.gates)
    yield from wrapped("; ".join(gates) or spell_names(machine.commands), 4)
    yield from sentences("On", first)
    others = {
        positions: escalations_from(network, ladder, Situation(state, positions))
        for positions, state in ladder.resting_states.items()
        if positions != ladder.start.positions
    }
    unlike = [positions for positions, found in others.items() if list(map(_shape, found)) != list(map(_shape, first))]
    for positions in unlike[:_MOST_SETTINGS]:
        opening = f"With {spell_names(positions)} in use,"
        yield from sentences(f"{opening} on", others[positions]) if others[positions] else [f"  {opening} nothing."]
    unanswered = [name for name in ladder.reports if all(each.report != name for each in first)]
    for name in unanswered[:_MOST_SETTINGS]:
        told = ladder.read(ladder.start, Input(frozenset([name])))
        changed = [each for each in escalations_from(network, ladder, told) if each not in first]
        yield from sentences(f"After {spell_name(name)} {VERBS[network.kinds[name]][0]}, on", changed)
    remarks = [
        *["From other children it takes the same steps, in their turn."] * (len(others) > len(unlike)),
        *[f"From {len(unlike) - _MOST_SETTINGS} more settings it takes other steps."] * (len(unlike) > _MOST_SETTINGS),
        *[f"It also reads {spell_names(unanswered)}."] * bool(unanswered),
        *["It can also act while no alarm stands."] * _acts_without_alarm(ladder),
    ]
    yield from wrapped("  " + " ".join(remarks), 2)


def _shape(escalation: Escalation) -> object:
    """Return the rungs without the children that they switch to."""
    steps = [(r.wait, r.commands, len(r.children), r.impatience and r.impatience[:2]) for r in escalation.rungs]
    return escalation.report, escalation.repeats, steps


def _acts_without_alarm(ladder: Ladder) -> bool:
    return bool(ladder.machine.at_start) or any(each.has_acted and not each.seen for each in ladder.situations())
