"""Of a static tree, the probability that some minimal cut set with a given unit has failed."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from fdir.review.minimal import Events, events_of, sets_above
from fdir.review.units import Figures
from nddft.limits import checkpoint
from nddft.model import Gate, Kind
from nddft.structure.logic import Logic

_MOST_SETS = 20_000  # of one branch


def unions(figures: Figures) -> dict[str, float] | None:
    """By unit; one that is in no cut set is left out. None if the tree is dynamic. Raises LimitError."""
    subject, found = figures.subject, dict[str, float]()
    splits = [subject.parts(subject.rewritten(tree, until_failure=False)) for tree in subject.branches]
    if any(len(part.elements) > 1 for split in splits for part in split.parts):
        return None
    for split in splits:
        events = [part.events[0] for part in split.parts]
        if any(event.starts_failed and event.repairable for event in events):
            return None
        families = [
            [frozenset([e.name])]
            if subject.is_unit(e)
            else [frozenset[str]()] * (e.probability == 1 or e.starts_failed)
            for e in events
        ]
        down = {part.top: figure.low for part in split.parts if (figure := figures.of(part))}
        if len(down) < len(events):
            return None
        sets: dict[str, list[Events]] = defaultdict(list)
        for cut_set in map(events_of, sets_above(split.logic, families, len(events), _MOST_SETS)):
            for name in cut_set:
                sets[name].append(cut_set)
        found |= {name: _union(its_sets, down) for name, its_sets in sets.items()}
    return found


def _union(sets: list[Events], down: dict[str, float]) -> float:
    checkpoint()
    number = {name: str(place) for place, name in enumerate(down)}
    names = sorted(set().union(*sets), key=lambda name: int(number[name]))
    gates = [
        Gate(f"set {place}", Kind.AND, tuple(sorted((number[name] for name in each), key=int)))
        for place, each in enumerate(sets)
    ]
    top = Gate("top", Kind.OR, tuple(gate.name for gate in gates))
    logic = Logic.of(top.name, [top, *gates], [number[name] for name in names])
    return float(logic.probabilities(np.array([[(down[name], 1 - down[name])] for name in names]))[0, 0])
