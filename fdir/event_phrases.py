"""The events of a sequence in words for people."""

from __future__ import annotations

from collections.abc import Iterable

from fdir.missions.model import naming_of
from nddft.model import FaultTree, Kind
from synthesis.analysis.results import ALARM, END, INSPECT, REPAIR
from synthesis.analysis.words import EventWords, Occurrence


def event_phrases(model: FaultTree, words: EventWords, epochs: Iterable[str]) -> dict[str, str]:
    """Return the clause for each event that is no failure of a unit, by its spelling in a replay."""
    naming = naming_of(model)
    phrases = {
        words.of(Occurrence("detection", (sensor,))): f"{naming.label(report)} is reported"
        for sensor, report in words.reports.items()
    }
    for name in (event.name for event in model.events if event.repairable):
        phrases[REPAIR + name], phrases[INSPECT + name] = (
            f"{naming.label(name)} is repaired",
            f"{naming.label(name)} is inspected",
        )
    for event in words.escalation_events():
        (name,), word = event.names, words.of(event, naming.label)
        if name in words.false_alarms:
            clause = f"false alarm on {word.removeprefix(END).removeprefix(ALARM)}" + " ends" * (
                event.cause == "repair"
            )
        elif event.cause == "unseen":
            clause = f"{words.draws[name][0]} cannot see the failure of {naming.label(words.draws[name][1])}"
        else:
            clause = f"{naming.label(name)} ends" + " without success" * (event.cause == "unsuccessful")
        phrases[words.of(event)] = clause
    phrases |= {gate.name: naming.expiry(gate.name) for gate in model.gates if gate.kind is Kind.DELAY}
    phrases |= {name: f"{name} passes" for name in epochs}
    return phrases | {phase.name: f"{phase.name} begins" for phase in model.phases}
