"""The logic of the tree as columns: status, activation, draws, and what the model lets each event do."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import accumulate

from nddft.model import PRIORITY, BasicEvent, Kind
from nddft.relations import closure
from recovery_automata.export.c.columns import RomColumn, counting_codes, flag_codes, flags, ragged_columns
from recovery_automata.export.c.numbering import Numbering

_KINDS = ("vote", "spare", "delay", "pand", "por", "sand", "phased")
_JOINED, _KIND_BITS = 8, 4
_DRAWS = ("active", "once", "triggered", "never")  # the last has a trigger too
_CLAUSES = ("seq", "mutex", "stopped", "repaired")
_LAWS = ("unchecked", "by_draw", "no_rate", "cold", "struck", "repaired", "restored", "has_past")
LOGIC_CODES = {
    **counting_codes("KIND", _KINDS),
    "KIND_MASK": _JOINED - 1,
    "KIND_JOINED": _JOINED,
    "KIND_BITS": _KIND_BITS,
    **counting_codes("DRAW", _DRAWS),
    **counting_codes("CLAUSE", _CLAUSES),
    **flag_codes("LAW", _LAWS),
}
LOGIC_COLUMNS = {
    "FORMULAS": "per formula, its node",
    "KINDS": "per formula, 16 * parameter + kind, plus 8 if it is in a cycle with the next",
    "INPUT_STARTS": "where the inputs of each formula start",
    "INPUTS": "inputs: the children of a gate, or the triggers of an event",
    "SLEEPERS": "the nodes whose dormancy matters, parents first",
    "PARENT_STARTS": "where the parents of each start",
    "PARENTS": "parents: the nodes that can activate it",
    "PARENT_GATES": "per parent, its number as a spare gate + 1",
    "DRAWN": "the events with a probability",
    "DRAW_KINDS": "when each is drawn: 4 * trigger + kind",
    "LAWS": "per name, how the model lets it fail and return",
    "CLAUSES": "per clause, 4 * event + kind",
    "CLAUSE_STARTS": "where the nodes of each clause start",
    "CLAUSE_NODES": "the nodes of the clauses",
}

PHASE_COLUMNS = {
    "PHASES": "per phase but the first, its name",
    "PHASE_SETS": "sets of phases, as bytes; set 0 is empty",
    "AWAKE": "per node whose dormancy matters, the set of phases in which it is active anyway",
    "IGNORED": "per parent, the set of phases in which it does not activate",
    "STOPPED": "per name, the set of phases in which it cannot fail",
}


class EncodedLogic:
    """The logic of a network with its columns in the C table, by the keys of LOGIC_COLUMNS and PHASE_COLUMNS.

    A formula derives the status of one node. `groups` holds those nodes in their order, several where they form a
    cycle. Those that no switch bears on come first.
    """

    def __init__(self, numbering: Numbering) -> None:
        self._numbering, self._logic = numbering, numbering.tables.logic
        logic, nodes, gates = self._logic, numbering.nodes, numbering.gates
        derived = (g for g in logic.groups if logic.inputs[g[0]] or not isinstance(logic.nodes[g[0]], BasicEvent))
        self.groups = sorted(derived, key=lambda group: group[0] in logic.switched)
        self.inputs = {name: self._inputs(name) for group in self.groups for name in group}
        self.first_switched = sum(name not in logic.switched for name in self.inputs)
        places = accumulate((len(gate.children) for gate in logic.priority_gates), initial=0)
        self._first_rank = dict(zip((gate.name for gate in logic.priority_gates), places, strict=False))
        self.draws, self.clauses = self._draws(), self._clauses()
        self.sleepers = self._sleepers()
        self._phase_sets = {frozenset[int](): 0}
        self.phase_set_bytes = (len(numbering.tables.network.phases) + 7) // 8
        columns = (
            RomColumn([nodes[name] for name in self.inputs]),
            RomColumn([self._kind(name) + _JOINED * (name != group[-1]) for group in self.groups for name in group]),
            *ragged_columns([nodes[name] for name in names] for names in self.inputs.values()),
            RomColumn([nodes[name] for name in self.sleepers]),
            *ragged_columns([nodes[name] for name in names] for names in self.sleepers.values()),
            RomColumn([gates.get(name, -1) + 1 for names in self.sleepers.values() for name in names]),
            RomColumn([nodes[name] for name in self.draws]),
            RomColumn(list(self.draws.values())),
            RomColumn([self._laws(name) for name in numbering.names]),
            RomColumn([code for code, _ in self.clauses]),
            *ragged_columns([nodes[name] for name in names] for _, names in self.clauses),
        )
        self.columns = dict(zip(LOGIC_COLUMNS, columns, strict=True)) | self._phase_columns()

    def _phase_set(self, phases: Iterable[int]) -> int:
        """Return the number of a set of phases, which it gets when it is first used."""
        return self._phase_sets.setdefault(frozenset(phases), len(self._phase_sets))

    def _phase_columns(self) -> dict[str, RomColumn]:
        logic, numbering = self._logic, self._numbering
        edges = [(name, parent) for name, parents in self.sleepers.items() for parent in parents]
        numbers = (
            [self._phase_set(logic.awake.get(name, ())) for name in self.sleepers],
            [self._phase_set(logic.ignored.get(edge, ())) for edge in edges],
            [self._phase_set(logic.stopped_during.get(name, ())) for name in numbering.names],
        )
        sets = (sum(1 << phase for phase in each).to_bytes(self.phase_set_bytes, "little") for each in self._phase_sets)
        later = [numbering.nodes[phase] for phase in numbering.tables.network.phases[1:]]
        return dict(zip(PHASE_COLUMNS, map(RomColumn, (later, list(b"".join(sets)), *numbers)), strict=True))

    def _inputs(self, name: str) -> list[str]:
        node = self._logic.nodes[name]
        if isinstance(node, BasicEvent):
            return sorted(set(self._logic.inputs[name]), key=self._numbering.nodes.__getitem__)
        return [] if node.kind is Kind.SPARE else list(node.children)

    def _kind(self, name: str) -> int:
        """Return the kind of a formula with its parameter. A dependent is a vote of 1 among its triggers."""
        node = self._logic.nodes[name]
        if isinstance(node, BasicEvent):
            kind, parameter = "vote", 1
        elif node.kind is Kind.SPARE:
            kind, parameter = "spare", self._numbering.gates[name]
        elif node.kind is Kind.DELAY:
            kind, parameter = "delay", 0
        elif node.kind is Kind.PHASED:
            kind, parameter = "phased", self._phase_set(node.during)
        elif node.kind in PRIORITY:
            kind, parameter = node.kind.value, 2 * self._first_rank[name] + node.inclusive
        else:
            kind, parameter = "vote", node.failures_needed
        return (parameter << _KIND_BITS) + _KINDS.index(kind)

    def _draws(self) -> dict[str, int]:
        draws = {event.name: _DRAWS.index("once" if event.drawn_once else "active") for event in self._logic.drawn}
        return draws | {
            name: 4 * self._numbering.nodes[trigger] + _DRAWS.index("triggered" if name in draws else "never")
            for name, trigger in self._logic.drawn_by.items()
        }

    def _sleepers(self) -> dict[str, list[str]]:
        """Return the nodes that can be dormant, with their parents, as far as a draw or the model depends on them."""
        activating = self._logic.activating
        asked = [name for name, code in self.draws.items() if code == _DRAWS.index("active")]
        asked += [name for name in self._numbering.names if self._laws(name) & LOGIC_CODES["LAW_COLD"]]
        needed = closure(asked, lambda name: activating.get(name, ()))
        return {name: parents for name, parents in activating.items() if name in needed}

    def _laws(self, name: str) -> int:
        event, options = self._logic.nodes[name], self._numbering.options
        if not options["expects_model"]:
            return flags(_LAWS, has_past=event.past)
        if (
            not isinstance(event, BasicEvent)
            or self._numbering.tables.network.kinds.get(name) == "epoch"
            or event.is_operation
        ):
            return flags(_LAWS, unchecked=name in self._numbering.tables.rank)
        return flags(
            _LAWS,
            by_draw=event.probability is not None,
            no_rate=not event.rate,
            cold=event.rate and not event.dormancy,
            struck=event.struck,
            repaired=event.repair,
            restored=event.restored or event.inspection,
            has_past=event.past,
        )

    def _clauses(self) -> list[tuple[int, tuple[str, ...]]]:
        """Return the restrictions, and the conditions on the failure and the repair of events."""
        if not self._numbering.options["expects_model"]:
            return []
        logic, nodes = self._logic, self._numbering.nodes
        found = [(_CLAUSES.index(gate.kind.value), gate.children) for gate in logic.restrictions]
        found += [(4 * nodes[name] + _CLAUSES.index("stopped"), tuple(by)) for name, by in logic.stopped_by.items()]
        for name, node in logic.nodes.items():
            for repair in node.conditional_repairs if isinstance(node, BasicEvent) else ():
                found.append((4 * nodes[name] + _CLAUSES.index("repaired"), repair.observations))
        return found
