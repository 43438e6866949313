"""`fdir simulate --events`: reads one sequence of events, and has it replayed."""

from __future__ import annotations

import csv
import re
import unicodedata
from typing import NamedTuple

from fdir.missions.model import naming_of
from fdir.missions.quantities import format_time
from fdir.strategies.baseline import baseline_name, reactive_strategy
from fdir.strategies.compatibility import check_strategy
from nddft.errors import ModelError
from nddft.io.quoting import quoted
from nddft.io.spelling import Speller
from nddft.lowering.sensors import lower_monitors, reports
from nddft.model import FaultTree, Kind
from recovery_automata.strategy import Strategy
from synthesis.analysis.replay import epoch_times, once_only, replay
from synthesis.analysis.results import ALARM, END, INSPECT, REPAIR, SEEN, TIMEOUT, UNSEEN, UNSUCCESSFUL, ReplayStep
from synthesis.analysis.words import EventWords, Occurrence


class Replay(NamedTuple):
    """The steps of a sequence, from the start on."""

    steps: list[ReplayStep]
    warnings: list[str]


def replay_sequence(
    model: FaultTree, strategy: Strategy | None, sequence: str, full_observation: bool = False
) -> Replay:
    """Return the steps of a sequence under a strategy or the baseline, and warnings. Raises ModelError."""
    if baseline_name(model, strategy, full_observation) == "reactive rule":
        strategy = reactive_strategy(model)
    warnings = [*model.warnings, *check_strategy(model, strategy)]
    epochs = epoch_times(model, strategy.network if strategy else None)
    events = _read_events(model, list(epochs), sequence)
    if epochs and not any(event.cause in ("epoch", "timeout") for event in events):
        name, at = next(iter(epochs.items()))
        first, kind = f"{quoted(name)}, at {format_time(at, model.time_unit)}", "phase" if model.phases else "epoch"
        warnings.append(f"The sequence names no {kind}, so all of it comes before {first}.")
    with naming_of(model).rewording_errors():
        steps, more = replay(model, strategy.network if strategy else None, events)
    return Replay(steps, warnings + more)


def _read_events(model: FaultTree, epochs: list[str], sequence: str) -> list[Occurrence]:
    """Parse a sequence of events. A generated element may be given by its description. Raises ModelError."""
    known = {event.name: Occurrence("failure", (event.name,)) for event in model.events if not event.is_operation}
    known |= {gate.name: Occurrence("expiry", (gate.name,)) for gate in model.gates if gate.kind is Kind.DELAY}
    known |= {name: Occurrence("epoch", (name,)) for name in epochs}
    naming, events, problems = naming_of(model), [], []
    labels = {naming.label(name): name for name in reports(model)}
    watched, speller = labels | {name: name for name in labels.values()}, Speller(map(naming.description, known))
    further = _escalation_words(model)
    text = unicodedata.normalize("NFC", " ".join(sequence.splitlines()))
    for typed in next(csv.reader([text], skipinitialspace=True), []):
        word = typed if typed in known else naming.element(typed.strip())
        name = naming.element(word.removeprefix(INSPECT if word.startswith(INSPECT) else REPAIR).strip())
        if word in known:
            events.append(known[word])
        elif (spelt := re.sub(r":\s+", ":", word.strip())) in further:
            events.append(further[spelt])
        elif name in (event.name for event in model.operations):
            problems.append(f"{quoted(name)} is started by recovery. For its end, write {END}{naming.label(name)}.")
        elif spelt.startswith((END, UNSUCCESSFUL, ALARM, UNSEEN)) and word not in model.nodes:
            problems.append(f"{quoted(spelt)} is no event of this model.{Speller(further).hint(spelt)}")
        elif word == TIMEOUT and word not in model.nodes:
            events.append(Occurrence("timeout"))
        elif watched and word.startswith(SEEN):
            if (name := word.removeprefix(SEEN).strip()) in watched:
                events.append(Occurrence("detection", (watched[name],)))
            else:
                problems.append(f"no monitor watches {quoted(name)}.{Speller(labels).hint(name)}")
        elif name in epochs or any(phase.name == name for phase in model.phases):
            problems.append(once_only(model, name))
        elif name in known:
            events.append(Occurrence("inspection" if word.startswith(INSPECT) else "repair", (name,)))
        elif name in model.nodes:
            problems.append(f"{quoted(name)} is a gate. Name the events that fail it.")
        elif word:
            problems.append(f"{quoted(name)} is not an event of the tree.{speller.hint(name)}")
    if problems:
        raise ModelError(*(f"--events: {problem}" for problem in problems))
    return events


def _escalation_words(model: FaultTree) -> dict[str, Occurrence]:
    """Return the events of commands and of imperfect monitors by their words, with names and with labels."""
    words, label = EventWords(model, lower_monitors(model, reports(model)).sensors), naming_of(model).label
    found = {words.of(event, spell): event for spell in (label, str) for event in words.escalation_events()}
    for _, unit in words.draws.values():  # without a monitor's name, no monitor with a coverage sees it
        draws = Occurrence("unseen", tuple(name for name, (_, each) in words.draws.items() if each == unit))
        found |= dict.fromkeys((UNSEEN + label(unit), UNSEEN + unit), draws)
    return found
