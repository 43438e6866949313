"""The shortest sequences on which a strategy first departs from the fixed order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from recovery_automata.automaton import Action, Input
from recovery_automata.renaming import renamed_actions, renamed_input
from synthesis.evaluation.replay import Walk
from synthesis.transcription import SILENT, Transcript

MOST_LISTED = 6


@dataclass(frozen=True)
class Difference:
    events: tuple[Input, ...]  # the two agree on all but the last; empty for the start
    actions: tuple[Action, ...]
    classic_actions: tuple[Action, ...]

    def renamed(self, names: Mapping[str, str]) -> Difference:
        events = tuple(renamed_input(event, names) for event in self.events)
        return Difference(events, renamed_actions(self.actions, names), renamed_actions(self.classic_actions, names))


def differences(transcript: Transcript) -> tuple[Difference, ...]:
    """Breadth first along the edges on which the two agree. Each input with each answer is listed once."""
    if not transcript.differs.any():
        return ()
    automaton = transcript.unfolding.automaton
    way_in = np.full(automaton.size, -1)
    level, found = np.array([0]), dict[tuple[int, int], int]()
    while len(level) and len(found) < MOST_LISTED:
        edges, _ = automaton.edges_of(level)
        for edge in edges[transcript.differs[edges]][:1000].tolist():
            found.setdefault((transcript.input[edge], transcript.output[edge]), edge)
        onward = edges[~transcript.differs[edges] & (way_in[automaton.target[edges]] < 0)][::-1]
        way_in[automaton.target[onward]] = onward
        level = np.unique(automaton.target[onward])
    return tuple(_described(transcript, way_in, edge) for edge in list(found.values())[:MOST_LISTED])


def _described(transcript: Transcript, way_in: np.ndarray, last: int) -> Difference:
    path = [last]
    while transcript.source[path[-1]] != 0:
        path.append(way_in[transcript.source[path[-1]]])
    events = tuple(transcript.inputs[symbol] for symbol in transcript.input[path[::-1]] if symbol != SILENT)
    walk, classic = Walk(transcript.flat), tuple[Action, ...]()
    for event in events:
        if event.failed.isdisjoint(epoch.name for epoch in transcript.epochs):
            classic = walk.take(event)
    return Difference(events, transcript.outputs[transcript.output[last]].actions, classic)
