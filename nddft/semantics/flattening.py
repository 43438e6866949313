"""The translation of a tree into the arrays of `layout`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from nddft.influence import revealed_sensors
from nddft.laws import Stages
from nddft.limits import with_checkpoints
from nddft.model import PRIORITY, REMEMBERING, BasicEvent, Effect, FaultTree, Gate, Kind, Node
from nddft.relations import (
    activating_parents,
    always_active,
    classic_ranking,
    closure,
    evaluation_order,
    gates_below_children,
    has_switching_feedback,
    status_inputs,
)
from nddft.semantics import layout
from nddft.semantics.flat_tree import BitField, FlatTree, Process
from nddft.semantics.layout import NODE, Span, TreeArrays
from nddft.semantics.timing import TimingLayout

_KINDS = {
    Kind.AND: layout.COUNT,
    Kind.OR: layout.COUNT,
    Kind.VOTE: layout.COUNT,
    Kind.SEQ: layout.SEQ,
    Kind.MUTEX: layout.MUTEX,
    Kind.PHASED: layout.PHASED,
    Kind.MIRROR: layout.MIRROR,
    Kind.SEEN: layout.SEEN,
    Kind.SPARE: layout.SPARE,
    Kind.PAND: layout.PAND,
    Kind.POR: layout.POR,
    Kind.SAND: layout.SAND,
    Kind.DELAY: layout.DELAY,
}
_AFFECTS = {
    Kind.SPARE: layout.AFFECTS_SPARES,
    Kind.SEQ: layout.AFFECTS_RESTRICTIONS,
    Kind.MUTEX: layout.AFFECTS_RESTRICTIONS,
    **dict.fromkeys(REMEMBERING, layout.AFFECTS_MEMORY),
}


class Staging(NamedTuple):
    """The stages that stand in for times that are not exponential. Without any, such a time has only its mean rate."""

    timers: int = 0  # for each fixed time
    wear: Mapping[str, Stages] = MappingProxyType({})  # by event
    restless: bool = False  # for synthesis: the spares below a grace get no rest in an outage


NO_STAGES = Staging()


def flatten(
    model: FaultTree,
    processes: Mapping[str, Process] | None = None,
    machine_sizes: Sequence[int] = (),
    staging: Staging = NO_STAGES,
) -> FlatTree:
    """Return a tree with its arrays.

    `processes` replace the basic events of their names. For each of the `machine_sizes`, a state gets a field that can
    hold so many values.
    """
    return _Builder(model, processes or {}, staging).build(machine_sizes)


class LinkBuilder:
    """A builder of the arrays `links` and `numbers`: lists of integers laid end to end, each with a float beside it."""

    def __init__(self) -> None:
        self.links: list[int] = []
        self.numbers: list[float] = []

    def add(self, links: Iterable[int], numbers: Iterable[float] = ()) -> Span:
        """Append a list of links and return its span. Numbers that are not given are 0."""
        first = len(self.links)
        self.links += links
        self.numbers += numbers
        self.numbers += [0.0] * (len(self.links) - len(self.numbers))
        return Span(first, len(self.links))


class _Builder:
    def __init__(self, model: FaultTree, processes: Mapping[str, Process], staging: Staging) -> None:
        self.given, self.timing = model, TimingLayout(model, staging.timers, staging.wear)
        self.model = model = self.timing.with_scheduled_nodes()
        self.staging = staging
        self.processes = processes
        self.groups = evaluation_order(model)
        self.names = tuple(name for group in self.groups for name in group)
        self.index = {name: number for number, name in enumerate(self.names)}
        self.nodes = np.zeros(len(self.names), NODE)
        self.lists = LinkBuilder()
        self.masks: list[int] = []
        self.nodes["success"], self.nodes["partner"] = 1.0, layout.NO_NODE
        self.held = {gate for command in model.commands.values() for gate in command.holds}
        self.nodes["head"] = self.nodes["draw_trigger"] = self.nodes["transient_trigger"] = layout.NO_NODE
        self.triggers: dict[tuple[str, Effect], list[str]] = defaultdict(list)
        for dependency in model.dependencies:
            if dependency.effect:
                for dependent in dependency.dependents:
                    self.triggers[dependent, dependency.effect].append(dependency.trigger)
        self.next_bit = layout.JUDGED_FAILED + 1  # after the mode and its two flags
        self.fields: dict[str, tuple[BitField, ...]] = {}

    def build(self, machine_sizes: Sequence[int]) -> FlatTree:
        model = self.model
        for name in with_checkpoints(self.names):
            widths = self.widths(model.nodes[name]) + self.timing.stage_widths(name)
            self.fields[name] = tuple(map(self.allocate, widths))
        phase_bit, phase_width = self.allocate(max(len(model.phases) - 1, 0).bit_length())
        machine_fields = tuple(self.allocate((states - 1).bit_length()) for states in machine_sizes)
        self.connect()
        for gate in with_checkpoints(model.gates):
            self.describe_gate(gate)
        self.describe_events()
        self.describe_operations()
        self.timing.describe(self.put, self.lists.add, self.index, self.fields)
        active = always_active(model) - {event.name for event in model.events if event.off}
        self.nodes["awake"][[self.index[name] for name in always_active(model)]] = -1
        events = self.timing.with_further_events(list(self.timed_events()), self.names)
        clocked = self.timing.clocked_events(events, self.names)
        for group in self.timing.groups:
            peers = self.lists.add(self.timing.timers_among(group, clocked, events, self.names))
            for name in group:
                self.put(name, peers=peers)
        spans = (
            self.listing([model.top]),
            self.lists.add(number for triple in events for number in triple),
            self.listing(gate.name for gate in classic_ranking(model)),
            self.listing(gate.name for gate in model.gates if _AFFECTS.get(gate.kind) == layout.AFFECTS_MEMORY),
            self.listing(gate.name for gate in model.gates if _AFFECTS.get(gate.kind) == layout.AFFECTS_RESTRICTIONS),
            self.listing(event.name for event in model.events if event.probability),
            self.listing(gate.name for gate in model.gates if gate.kind is Kind.SEEN),
            self.listing(name for name in reversed(self.names) if name not in active),
            self.lists.add(self.dependent_events()),
            self.lists.add([number for triple in self.heads() for number in triple]),
            self.lists.add(
                [self.index[phase.name] for phase in model.phases[1:]],
                [phase.start - model.age for phase in model.phases[1:]],
            ),
            self.listing(gate.name for gate in model.gates if gate.kind is Kind.PHASED),
            self.lists.add(clocked),
            self.listing(self.timing.graces() if self.staging.restless else ()),
            self.listing(event.name for event in model.operations),
            self.lists.add(self.demands()),
        )
        arrays = TreeArrays(
            self.nodes,
            np.array(self.lists.links, np.int32),
            np.array(self.lists.numbers, np.float64),
            np.array(self.masks, np.uint64).view(np.int64),
            self.fields[model.top][0][0],
            *spans,
            phase_bit,
            (1 << phase_width) - 1,
            float(model.age),
            bool(self.timing.stages),
            any(gate.kind is Kind.POR for gate in model.gates),
            bool(model.commands) or has_switching_feedback(model),
            any(gate.undecided for gate in model.gates),
            bool(self.held or model.with_effect(Effect.DRAWS, Effect.REPAIRS, Effect.FAILS, Effect.RACES)),
            bool(model.with_effect(Effect.JUDGES)),
            any(gate.claims_late or gate.reclaims for gate in model.gates),
            any(gate.after_recovery for gate in model.gates),
        )
        words = (self.next_bit + 63) // 64
        timing = tuple(self.timing.scheduled), self.timing.first_stages()
        return FlatTree(
            self.given, arrays, self.names, self.index, self.fields, machine_fields, words, self.processes, *timing
        )

    def widths(self, node: Node) -> list[int]:
        if isinstance(node, BasicEvent):
            if node.name in self.processes:
                return [3, (len(self.processes[node.name].failed) - 1).bit_length()]
            if node.is_operation:
                places = len(self.model.children(node.switch_over_of)) if node.switch_over_of else 1
                return [5, (places - 1).bit_length()]
            noted = len(self.triggers[node.name, Effect.DRAWS] or self.triggers[node.name, Effect.REPAIRS])
            return [3 if node.probability is None else 4] + [noted] * bool(noted)
        if node.kind is Kind.SPARE:
            return [4 if node.head else 3] + [(len(node.children) - 1).bit_length()] * (
                1 + len(node.children) * node.keeps_active
            )
        if node.kind in PRIORITY:
            return [2] + [len(node.children).bit_length()] * len(node.children)
        return [4 + (node.name in self.held) if node.kind in (Kind.DELAY, Kind.SEEN) else 2]

    def allocate(self, width: int) -> BitField:
        if width == 0:
            return 0, 0
        if self.next_bit % 64 + width > 64:
            self.next_bit += -self.next_bit % 64
        self.next_bit += width
        return self.next_bit - width, width

    def listing(self, names: Iterable[str]) -> Span:
        return self.lists.add(self.index[name] for name in names)

    def put(self, name: str, **values: object) -> None:
        for key, value in values.items():
            self.nodes[key][self.index[name]] = value

    def connect(self) -> None:
        inputs = {
            name: list(dict.fromkeys(each for each in found if each != name))
            for name, found in status_inputs(self.model).items()
        }
        readers = defaultdict(list)
        for name, found in inputs.items():
            for each in found:
                readers[each].append(name)
        users: dict[str, list[int]] = defaultdict(list)
        for gate in self.model.spare_gates:
            for place, spare in enumerate(gate.children[1:], 1):
                users[spare] += [self.index[gate.name], place]
        parents = activating_parents(self.model)
        for name, fields in with_checkpoints(self.fields.items()):
            kinds = {node.kind for reader in readers[name] if isinstance(node := self.model.nodes[reader], Gate)}
            self.put(
                name,
                bit=fields[0][0],
                affects=sum({_AFFECTS.get(kind, 0) for kind in kinds}),
                inputs=self.listing(inputs[name]),
                input_masks=self.failed_masks(inputs[name]),
                readers=self.listing(readers[name]),
                parents=self.lists.add(
                    [self.index[gate.name] for gate in parents[name]], self.timing.ignoring_phases(name, parents[name])
                ),
                users=self.lists.add(users[name]),
            )
            if len(fields) > 1 + (name in self.timing.stages):
                self.put(name, field_bit=fields[1][0], field_mask=(1 << fields[1][1]) - 1)
        for group in self.groups:
            if len(group) > 1:
                first = self.index[group[0]]
                self.nodes["cycle"][first : first + len(group)] = first, first + len(group)
        for name, gates in gates_below_children(self.model).items():
            below = closure(inputs[name], inputs.__getitem__) if self.model.commands else set()
            self.put(name, gates_below=self.listing([*gates, *(each for each in self.model.commands if each in below)]))

    def failed_masks(self, names: Iterable[str]) -> Span:
        words: dict[int, int] = defaultdict(int)
        for name in names:
            word, shift = divmod(self.fields[name][0][0], 64)
            words[word] |= 1 << shift
        first = len(self.masks)
        self.masks += [number for pair in words.items() for number in pair]
        return Span(first, len(self.masks))

    def heads(self) -> Iterable[tuple[int, int, int]]:
        for head in dict.fromkeys(gate.head for gate in self.model.spare_gates if gate.head):
            yield self.index[head], *self.failed_masks(sorted(closure([head], self.model.children)))

    def describe_gate(self, gate: Gate) -> None:
        self.put(gate.name, kind=_KINDS[gate.kind], threshold=gate.failures_needed, inclusive=gate.inclusive)
        if gate.kind in PRIORITY:
            self.put(gate.name, ranks=self.lists.add(bit for bit, _ in self.fields[gate.name][1:]))
        elif gate.kind is Kind.SPARE:
            used = self.lists.add(bit for bit, _ in self.fields[gate.name][2:])
            self.put(gate.name, ranks=used, claims_late=gate.claims_late, reclaims=gate.reclaims)
            if gate.head:
                self.put(gate.name, head=self.index[gate.head])
        elif gate.kind is Kind.DELAY:
            self.put(gate.name, rate=1 / gate.delay)
        elif gate.kind is Kind.SEEN:
            inputs, views = gate.children[: len(gate.rates)], gate.children[len(gate.rates) :]
            factors = self.lists.add(map(self.index.__getitem__, inputs), gate.rates)
            self.put(gate.name, factors=factors, views=self.listing(views))
        elif gate.kind is Kind.MIRROR:
            bit, width = self.fields[gate.children[0]][1]
            self.put(gate.name, factors=self.listing(gate.children[1:]), field_bit=bit, field_mask=(1 << width) - 1)
            self.put(gate.children[0], is_followed=True)

    def describe_operations(self) -> None:
        model = self.model
        for gate, name in model.switch_overs.items():
            self.put(gate, is_followed=True, partner=self.index[name])
            self.put(name, partner=self.index[gate])
        for name, command in model.commands.items():
            members, views = self.listing(command.clears), self.listing(revealed_sensors(model, command))
            self.put(name, success=command.success, members=members, views=views, holds=self.listing(command.holds))
        for gate in sorted(self.held):
            self.put(gate, holds=self.listing(name for name, each in model.commands.items() if gate in each.holds))
        for event in model.events:
            if event.is_operation or event.cleared:  # the fixed order may have to act when it changes
                self.put(event.name, is_operation=event.is_operation)
                self.nodes["affects"][self.index[event.name]] |= layout.AFFECTS_SPARES

    def demands(self) -> Iterable[int]:
        for name, command in self.model.commands.items():
            for event, gates in command.demands:
                yield from (self.index[name], self.index[event], len(gates), *map(self.index.__getitem__, gates))

    def describe_events(self) -> None:
        factors = defaultdict(list)
        for dependency in self.model.dependencies:
            if dependency.factor is not None and not dependency.effect:
                for dependent in dependency.dependents:
                    factors[dependent].append((self.index[dependency.trigger], dependency.factor))
        for event in with_checkpoints(self.model.events):
            rate = event.rate if event.probability is None else 0.0
            self.put(
                event.name,
                rate=rate,
                dormant_rate=rate * event.dormancy,
                repair=event.repair,
                probability=event.probability or 0.0,
                drawn_once=event.drawn_once,
                drawn_before=bool(event.past),
                covers=event.covers,
                factors=self.lists.add(
                    [pair[0] for pair in factors[event.name]], [pair[1] for pair in factors[event.name]]
                ),
            )
            first = len(self.lists.links)
            for repair in event.conditional_repairs:
                self.lists.add(
                    [len(repair.observations), *map(self.index.__getitem__, repair.observations)], [repair.rate]
                )
            self.put(event.name, repairs=(first, len(self.lists.links)))
        for (name, effect), triggers in list(self.triggers.items()):
            if triggers:
                self.describe_triggers(name, effect, triggers)
        for name, process in self.processes.items():
            edges = np.stack([process.target, process.failed[process.target]], axis=1).ravel()
            first, _ = self.lists.add(edges.tolist(), np.repeat(process.rate, 2).tolist())
            self.put(name, process=self.lists.add((first + 2 * process.start).tolist()))

    def describe_triggers(self, name: str, effect: Effect, triggers: list[str]) -> None:
        if effect is Effect.DRAWS:
            self.put(name, draw_trigger=self.index[triggers[0]])
        elif effect is Effect.JUDGES:
            self.put(name, transient_trigger=self.index[triggers[0]])
        elif effect is Effect.REPAIRS:
            self.put(name, repair_triggers=self.listing(triggers))
        else:
            racing = self.triggers[name, Effect.RACES]
            self.put(
                name, failure_triggers=self.listing(self.triggers[name, Effect.FAILS] + racing), races=bool(racing)
            )

    def dependent_events(self) -> list[int]:
        """Return the timed events that dependencies can bring about.

        Repairs and expiries come first, then the failures whose order does not matter, then the others. Each group is
        in file order.
        """
        found = []
        for number, (index, kind, _) in enumerate(self.timed_events()):
            node = self.model.nodes[self.names[index]]
            if node.name in self.held or (isinstance(node, BasicEvent) and kind == layout.REPAIR and node.restored):
                found.append((0, number))
            elif isinstance(node, BasicEvent) and kind == layout.FAILURE and node.struck:
                found.append((1 + bool(self.triggers[node.name, Effect.RACES]), number))
        return [number for _, number in sorted(found)]

    def timed_events(self) -> Iterable[tuple[int, int, int]]:
        for name, node in self.model.nodes.items():
            number = self.index[name]
            if name in self.processes:
                degree = int(np.diff(self.processes[name].start).max())
                yield from ((number, layout.JUMP, choice) for choice in range(degree))
            elif isinstance(node, BasicEvent):
                if (node.rate > 0 and node.probability is None) or node.struck:
                    yield number, layout.FAILURE, 0
                if node.has_timed_repair:
                    yield number, layout.REPAIR, 0
                if node.command and node.command.success < 1:
                    yield number, layout.REPAIR, 1
            elif node.kind is Kind.DELAY:
                yield number, layout.EXPIRY, 0
            elif any(0 < rate < np.inf for rate in node.rates):
                yield number, layout.DETECTION, 0
