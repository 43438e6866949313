"""The words for the events of a sequence, as `fdir simulate --events` takes them. A name alone is a failure."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping

from nddft.lowering.sensors import monitor_events, reports
from nddft.model import FaultTree
from nddft.statespace.stepper import Cause, Occurrence, Stepper
from synthesis.analysis.results import ALARM, END, INSPECT, REPAIR, SEEN, UNSEEN, UNSUCCESSFUL

__all__ = ["EventWords", "Occurrence"]

_PREFIXES: Mapping[Cause, str] = {"repair": REPAIR, "inspection": INSPECT, "end": END, "unsuccessful": UNSUCCESSFUL}


class EventWords:
    """The words for the events of a model whose monitors have become these `sensors`, by report."""

    def __init__(self, model: FaultTree, sensors: Mapping[str, str]) -> None:
        self._model, self.reports = model, {sensor: report for report, sensor in sensors.items()}
        self.false_alarms, self.draws = monitor_events(model, sensors)
        every = monitor_events(model, reports(model)) if self.false_alarms or self.draws else ({}, {})
        # Per report with false alarms, and per unit with a coverage, how many monitors have it
        self._alarming, self._covering = (Counter(subject for _, subject in each.values()) for each in every)

    def of(self, event: Occurrence, label: Callable[[str], str] = str) -> str:
        """Return the word for an event with one name. It names the monitor too, where several could be meant."""
        cause, (name, *_) = event
        if name in self.reports:
            return SEEN + label(self.reports[name])
        if name in self.false_alarms:
            return END * (cause == "repair") + ALARM + _subject(name, self.false_alarms, self._alarming, label)
        if name in self.draws:
            return UNSEEN + _subject(name, self.draws, self._covering, label)
        return _PREFIXES.get(cause, "") + label(name)

    def occurrence(self, stepper: Stepper, node: int, outcome: int) -> Occurrence:
        """Return what an outcome stands for. The draw of a coverage counts only where it hides a failure."""
        found = stepper.occurrence(node, outcome)
        if not self.draws or not stepper.is_drawing(node):
            return found
        if failing := tuple(name for name in found.names if name not in self.draws):
            return Occurrence("draw", failing)
        unseen = tuple(name for name in stepper.to_draw(node) if name in self.draws and name not in found.names)
        return Occurrence("unseen", unseen) if unseen else Occurrence("nothing")

    def escalation_events(self) -> Iterator[Occurrence]:
        """Yield the ends of operations, the false alarms with their ends, and the failures that can go unseen."""
        for event in self._model.operations:
            yield Occurrence("end", (event.name,))
            if event.command:
                yield Occurrence("unsuccessful", (event.name,))
        for name in self.false_alarms:
            yield from (Occurrence("failure", (name,)), Occurrence("repair", (name,)))
        yield from (Occurrence("unseen", (name,)) for name in self.draws)


def _subject(
    name: str, events: Mapping[str, tuple[str, str]], monitors: Mapping[str, int], label: Callable[[str], str]
) -> str:
    """Return the report or unit of a monitor's event. Monitors of one name are numbered from the second on."""
    monitor, subject = events[name]
    place = [each for each in events if events[each] == events[name]].index(name) + 1
    return label(subject) + f" by {monitor}" * (monitors[subject] > 1) + f" ({place})" * (place > 1)
