"""Vectors as the bytes that the C harness reads. Its template describes them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import cycle
from typing import TypeVar, get_args

from recovery_automata.automaton import Action
from recovery_automata.export.binding import NO_ID, Binding
from recovery_automata.export.vectors.changes import changed_runs
from recovery_automata.export.vectors.oracle import RESULTS, CallVerb, FlightCall, Getter, Question, ReferenceVector

VERBS = get_args(CallVerb)
GETTERS = get_args(Getter)
_MOST_QUESTIONS = 12  # on what one call has changed

_Subject = TypeVar("_Subject")


def vector_stream(vectors: Iterable[ReferenceVector], binding: Binding, operations: Iterable[str] = ()) -> bytes:
    """Return the test vectors as the bytes that the harness reads, with the IDs of `binding`."""
    stream = bytearray()
    for number in _Writer(binding, operations).numbers(vectors):
        while number > 0x7F:
            stream.append(number & 0x7F | 0x80)
            number >>= 7
        stream.append(number)
    return bytes(stream)


class _Writer:
    def __init__(self, binding: Binding, operations: Iterable[str]) -> None:
        self._binding = binding
        # An unknown name gets an unbound ID that a faulty search would take for a bound one: it lies next to one,
        # or equals one when it is cut to fewer bits.
        bound = {*binding.names.values(), *binding.gates.values(), *binding.actions.values(), *binding.phases.values()}
        least, most = min(bound, default=0), max(bound, default=0)
        near = (0, NO_ID, most + 1, least + 2**8, least + 2**16, least + 2**31)
        self._unbound_ids = cycle([number for number in near if number <= NO_ID and number not in bound])
        # After each call the harness asks for what has changed, and one more of these in turn.
        questions: list[Question] = [("is_top_failed", None)]
        questions += [(getter, gate) for gate in binding.gates for getter in ("is_stranded", "is_held_back")]
        questions += [("is_inhibited", scope) for scope in (None, *binding.gates, *binding.actions)]
        questions += [(getter, name) for name in binding.names for getter in ("is_failed", "is_marked")]
        questions += [("is_running", name) for name in operations]
        questions += [("is_start_held_back", action) for action in binding.actions if action.command]
        self._questions = {question: place for place, question in enumerate(questions)}

    def numbers(self, vectors: Iterable[ReferenceVector]) -> Iterator[int]:
        actions, observed = self._binding.actions, list[int | str]()
        truths, routine = frozenset[Question](), cycle(self._questions)
        for vector in vectors:
            yield VERBS.index(vector.call.verb)
            yield from self._arguments(vector.call)
            if vector.call.verb == "tick":
                yield vector.elapsed
            yield RESULTS.index(vector.result)
            yield from self._list(actions, vector.actions)
            yield from self._list(actions, vector.withheld)
            yield from (vector.refused, vector.unexpected, vector.sound)
            if vector.sound:
                phase = self._binding.phases.get(vector.phase or "", NO_ID)
                now: list[int | str] = [*vector.states, *vector.positions, phase]
                changes = changed_runs(observed, now)
                yield from (vector.now, len(changes))
                for places, value in changes:
                    yield from (
                        places.start,
                        len(places),
                        self._binding.names[value] if isinstance(value, str) else value,
                    )
                observed = now
                changed = sorted(truths ^ vector.truths, key=self._questions.__getitem__)
                asked, truths = [*changed[:_MOST_QUESTIONS], next(routine)], vector.truths
                yield len(asked)
                for question in asked:
                    yield from (*self._question(question), question in truths)

    def _question(self, question: Question) -> list[int]:
        getter, subject = question
        if getter == "is_inhibited":
            return [GETTERS.index(getter), *self._arguments(FlightCall("inhibit", scope=subject))]
        if isinstance(subject, Action):
            return [GETTERS.index(getter), self._binding.actions[subject]]
        ids = self._binding.names if getter in ("is_failed", "is_marked", "is_running") else self._binding.gates
        return [GETTERS.index(getter), *([ids[subject]] if isinstance(subject, str) else [])]

    def _arguments(self, call: FlightCall) -> list[int]:
        names, gates, actions = self._binding.names, self._binding.gates, self._binding.actions
        match call.verb, call.scope:
            case "step", _:
                return self._list(names, call.failed) + self._list(names, call.repaired)
            case "resync", _:
                return [*self._list(names, call.failed), *self._list(actions, call.claims), call.ticks]
            case "tick", _:
                return [call.ticks]
            case "mark_failed" | "mark_healthy", _:
                return [self._id(names, call.failed[0])]
            case "announce", _:
                return [self._id(self._binding.phases, call.failed[0])]
            case "inhibit" | "release", None:
                return [0, 0]
            case "inhibit" | "release", str(gate):
                return [1, self._id(gates, gate)]
            case "inhibit" | "release", Action() as action:
                return [2, self._id(actions, action)]
        return []

    def _list(self, ids: Mapping[_Subject, int], subjects: tuple[_Subject, ...]) -> list[int]:
        return [len(subjects), *(self._id(ids, subject) for subject in subjects)]

    def _id(self, ids: Mapping[_Subject, int], subject: _Subject) -> int:
        return ids[subject] if subject in ids else next(self._unbound_ids)
