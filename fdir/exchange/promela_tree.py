"""A tree as the environment of the Promela export: docs/reference/semantics.md, with every positive rate a possibility.

Per node `down_X` is its status, `before_X` that of the last settled state, `own_X` its own failure or expiry, `seen_X`
its seen value, `awake_X` that it is active, `expiring_X` that it has expired in this step, and `lost_X` that no repair
or switching can bring it back. For two children of a priority gate, `lead_N` says that one has failed before the other.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import pairwise, permutations

from nddft.features import CORE_ELEMENTS, LAWS, Feature, Support
from nddft.influence import influences_with_rivals
from nddft.model import PRIORITY, BasicEvent, FaultTree, Gate, Kind, Monitor, Node
from nddft.relations import activating_parents, always_active, closure, evaluation_order, heights, status_inputs
from recovery_automata.export.identifiers import distinct_words, remark
from recovery_automata.export.promela.environment import Environment, focus
from recovery_automata.export.promela.syntax import all_of, any_of, comment, count, if_then, inline, negate, option
from recovery_automata.export.vocabulary import ExportVocabulary
from recovery_automata.strategy import Strategy

_FEW_EVENTS = 12  # events, whose combinations Spin goes through in seconds
_MOST_ROUNDS = 200  # in one step, before the machines count as never coming to rest

# The environment has no dependencies that repair, draw or judge an event. It has no times, so wear and fixed times can
# end at any moment.
PROMELA = Support("the Promela model", CORE_ELEMENTS, LAWS, Feature.EXPANDED_ERLANG, Feature.MONITOR)


def tree_environment(tree: FaultTree, strategy: Strategy, names: ExportVocabulary) -> Environment:
    """Return the Promela environment in which a tree's failures and repairs drive a strategy.

    It also asserts that no fault goes unanswered, with two exceptions. With monitors, a failure that they do not show
    cannot be answered. For an objective in the long run, an outage may be the best choice.
    """
    PROMELA.require(tree)
    steps = _Steps(tree, names, not tree.monitors and not strategy.origin.long_run)
    return Environment([*steps.declarations()], [*steps.choices()], [*steps.before()], [*steps.after()])


class _Conditions:
    """Conditions on the state of the tree."""

    def __init__(self, tree: FaultTree, names: ExportVocabulary) -> None:
        self.tree, self.names = tree, names
        self.words = distinct_words({each.name: each.name for each in tree.elements})
        self.inputs, self.parents = status_inputs(tree), activating_parents(tree)
        self.always_active = always_active(tree)
        self._triggers = {dependency.name: dependency.trigger for dependency in tree.dependencies}
        ordered = [gate.children for gate in tree.gates if gate.kind in PRIORITY]
        pairs = dict.fromkeys(pair for children in ordered for pair in permutations(children, 2))
        self.leads = {pair: f"lead_{number}" for number, pair in enumerate(pairs)}

    def variable(self, prefix: str, name: str) -> str:
        return f"{prefix}_{self.words[name]}"

    def node(self, name: str) -> str:
        """Return the node that a watched name stands for: for a dependency, its trigger."""
        return self._triggers.get(name, name)

    def down(self, name: str) -> str:
        return self.variable("down", self.node(name))

    def active(self, name: str) -> str:
        return "true" if name in self.always_active else self.variable("awake", name)

    def statuses(self) -> Iterator[str]:
        return self._bottom_up("down", self._status)

    def losses(self) -> Iterator[str]:
        return self._bottom_up("lost", self._loss)

    def activation(self) -> Iterator[str]:
        height = heights(self.tree)
        for name in sorted(
            (name for name in self.tree.nodes if name not in self.always_active), key=lambda n: -height[n]
        ):
            ways = (
                all_of(
                    [self.active(gate.name), self.names.uses(gate.name, name) if gate.kind is Kind.SPARE else "true"]
                )
                for gate in self.parents[name]
            )
            yield f"{self.active(name)} = {any_of(ways)}"

    def violated(self, gate: Gate) -> str:
        down = [self.down(child) for child in gate.children]
        if gate.kind is Kind.MUTEX:
            return f"({count(down)} > 1)"
        return any_of(all_of([negate(left), right]) for left, right in pairwise(down))

    def _bottom_up(self, prefix: str, value: Callable[[Node], str]) -> Iterator[str]:
        """Yield the assignments that compute a value for all nodes, children first.

        An FDEP cycle takes several passes. Each forces at least one more dependent, or is the last to change anything.
        """
        nodes = self.tree.nodes
        for group in evaluation_order(self.tree):
            passes = 1 if len(group) == 1 else 1 + sum(isinstance(nodes[name], BasicEvent) for name in group)
            if passes > 1:
                yield from (f"{self.variable(prefix, name)} = 0" for name in group)
            yield from [f"{self.variable(prefix, name)} = {value(nodes[name])}" for name in group] * passes

    def _loss(self, node: Node) -> str:
        lost = [self.variable("lost", name) for name in self.inputs[node.name]]
        if isinstance(node, BasicEvent):
            return any_of(["false" if node.repairable else self.variable("own", node.name), *lost])
        return f"({count(lost)} >= {node.failures_needed})" if node.static or node.kind is Kind.SPARE else "false"

    def _status(self, node: Node) -> str:
        down = [self.down(name) for name in self.inputs[node.name]]
        if isinstance(node, BasicEvent):
            return any_of([self.variable("own", node.name), *down])
        first, neighbours = node.children[0], list(pairwise(node.children))

        def in_order(left: str, right: str) -> str:
            return negate(self.leads[right, left]) if node.inclusive else self.leads[left, right]

        match node.kind:
            case Kind.AND | Kind.SEQ:
                return all_of(down)
            case Kind.OR:
                return any_of(down)
            case Kind.VOTE:
                return f"({count(down)} >= {node.threshold})"
            case Kind.SPARE:
                return any_of(all_of([self.names.uses(node.name, child), self.down(child)]) for child in node.children)
            case Kind.DELAY:
                return any_of(
                    [self.variable("expiring", node.name), all_of([self.variable("own", node.name), any_of(down)])]
                )
            case Kind.PAND:
                return all_of([*down, *(in_order(*pair) for pair in neighbours)])
            case Kind.POR:
                others = (any_of([negate(self.down(child)), in_order(first, child)]) for child in node.children[1:])
                return all_of([down[0], *others])
            case Kind.SAND:
                return all_of([*down, *(negate(self.leads[p]) for pair in neighbours for p in (pair, pair[::-1]))])
            case Kind.MUTEX | Kind.SEEN | Kind.MIRROR | Kind.PHASED:  # the last two are refused
                return "false"


class _Steps(_Conditions):
    """The steps of the tree. A timed failure or repair is `restricted`; `repaired` numbers a dependent that is."""

    def __init__(self, tree: FaultTree, names: ExportVocabulary, checks_recovery: bool) -> None:
        super().__init__(tree, names)
        self.delays = [gate for gate in tree.gates if gate.kind is Kind.DELAY]
        self.restrictions = tree.restrictions
        self.drawn = [event for event in tree.events if event.probability]
        self._numbers = {name: number for number, name in enumerate(tree.nodes, 1)}
        self.monitors_of: dict[str, list[Monitor]] = {}
        for monitor in tree.monitors:
            for name in monitor.watched:
                self.monitors_of.setdefault(name, []).append(monitor)
        self.reported = list(dict.fromkeys([*self.monitors_of, *(monitor.name for monitor in tree.monitors)]))
        self.checked_gates = [gate for gate in tree.spare_gates if checks_recovery and gate.children[1:]]
        self.remembered = dict.fromkeys(child for gate in self.checked_gates for child in gate.children)

        influences = influences_with_rivals(tree)
        for monitor in tree.monitors:
            influences.setdefault(monitor.name, []).extend(monitor.faults)
        for name, monitors in self.monitors_of.items():
            influences.setdefault(name, []).extend([self.node(name), *(f for each in monitors for f in each.faults)])
        roots = [chart.machine.reads.union(chart.machine.gates) for chart in names.charts]
        self._cones = [closure(each, lambda name: influences.get(name, ())) for each in roots]

    def declarations(self) -> Iterator[str]:
        delays = {gate.name for gate in self.delays}
        with_own_failure = {event.name for event in self.tree.events} | delays
        restrictions = {gate.name for gate in self.restrictions}
        drawn = {event.name for event in self.drawn}
        if len(self.tree.events) <= _FEW_EVENTS:
            yield from ("#ifndef TOGETHER", "#define TOGETHER true", "#endif")
        yield comment("The tree")
        for name in self.tree.nodes:
            kept = {"own": name in with_own_failure, "down": True, "awake": name not in self.always_active}
            kept |= {"before": name in self.remembered, "violated": name in restrictions, "live": name in drawn}
            kept |= {"lost": self.tree.repairable, "expiring": name in delays}
            yield f"bit {', '.join(self.variable(p, name) for p in kept if kept[p])}; {comment(remark(name))}"
        yield from (f"bit {self.variable('seen', name)}; {comment(remark(name))}" for name in self.reported)
        yield from (f"bit {lead}; {comment(' before '.join(map(remark, pair)))}" for pair, lead in self.leads.items())
        yield "bit restricted, again, top_has_failed, machines_are_restless; byte rounds; int repaired;"
        yield from inline("evaluate", self.statuses())
        yield from inline("activate", self.activation())
        yield from inline("settle", self._settling())
        if self.tree.monitors:
            yield from inline("look", self._sensing())

    def choices(self) -> Iterator[str]:
        for event in self.tree.events:
            name, own = event.name, self.variable("own", event.name)
            if event.rate:
                stops = [d.trigger for d in self.tree.dependencies if d.factor == 0 and name in d.dependents]
                possible = [negate(self.down(each)) for each in (name, *stops)]
                possible.append("true" if event.dormancy else self.active(name))
                yield from option([self._in_focus(name), *possible], [f"{own} = 1", *self._timed(name, True)])
            conditions = [repair.observations for repair in event.conditional_repairs if repair.rate]
            running = "true" if event.repair else any_of(all_of(map(self._seen, each)) for each in conditions)
            yield from option([own, running], [f"{own} = 0", *self._timed(name, False)])
        for gate in (each for each in self.delays if each.delay < math.inf):
            own, waiting = self.variable("own", gate.name), any_of(map(self.down, gate.children))
            expiry = [f"{own} = 1", f"{self.variable('expiring', gate.name)} = 1", self._report(gate.name, True)]
            yield from option([self._in_focus(gate.name), negate(own), waiting], expiry)
        for name, monitors in self.monitors_of.items():
            seen, working = self.variable("seen", name), any_of(self._works(each) for each in monitors if each.rate)
            yield from option([f"{seen} != {self.down(name)}", working], [f"{seen} = !{seen}"])

    def before(self) -> Iterator[str]:
        yield "evaluate();"
        broken = [
            all_of([self.violated(gate), negate(self.variable("violated", gate.name))]) for gate in self.restrictions
        ]
        yield comment("A failure or repair cannot violate a SEQ or MUTEX, nor is an event repaired while it is forced.")
        yield if_then(any_of([all_of(["restricted", any_of(broken)]), *self._stay_forced()]), "goto over") + ";"
        yield "restricted = 0; repaired = 0;"
        if self.tree.monitors:
            yield if_then("!starting", "look()") + ";"

    def after(self) -> Iterator[str]:
        yield "outcome: " * bool(self.delays) + "skip; evaluate(); activate();"
        yield "starting = 0; again = 0;"
        yield from self._draws()
        if self.tree.monitors:
            acted = (f"acted_{index}" for index in range(len(self.names.charts)))
            news = (f"news_{self.names.words[name]}" for name in self.reported if name in self.names.kinds)
            yield "evaluate(); look();"
            yield f"again = {any_of([*acted, *news])};"
            yield f"rounds++; machines_are_restless = (rounds > {_MOST_ROUNDS}); assert(!machines_are_restless);"
            yield if_then("machines_are_restless", "goto over") + ";"
        yield if_then("again", "goto read") + ";"
        yield from self._unanswered_fault_check()
        yield "settle();"
        yield comment("The run ends when the top has failed for good.")
        top_is_lost = self.variable("lost" if self.tree.repairable else "down", self.tree.top)
        yield if_then(top_is_lost, "goto over") + ";" * bool(self.delays)
        if self.delays:
            flags = [self.variable("expiring", gate.name) for gate in self.delays]
            yield comment("Only now can a DELAY gate that has just expired be reset. The state then settles again.")
            yield if_then(any_of(flags), "; ".join([*(f"{each} = 0" for each in flags), "goto outcome"]))

    def _in_focus(self, name: str) -> str:
        return focus(index for index, cone in enumerate(self._cones) if name in cone)

    def _seen(self, name: str) -> str:
        if not self.tree.monitors:
            return self.down(name)
        return self.variable("seen", name) if name in self.reported else "false"

    def _works(self, monitor: Monitor) -> str:
        return negate(any_of(map(self.down, monitor.faults)))

    def _report(self, name: str, fails: bool) -> str:
        """Return the statement that reports a failure or repair. One that the machines do not read is only printed."""
        if self.tree.monitors or name not in self.names.kinds:
            return f'printf("({self.words[name]} {"fails" if fails else "is repaired"})\\n")'
        return f"{self.names.failure(name) if fails else self.names.repair(name)}()"

    def _timed(self, name: str, fails: bool) -> list[str]:
        forcible = not fails and self.inputs[name]
        return ["restricted = 1", *[f"repaired = {self._numbers[name]}"] * bool(forcible), self._report(name, fails)]

    def _stay_forced(self) -> Iterator[str]:
        for event in self.tree.events:
            if event.repairable and self.inputs[event.name]:
                yield all_of([f"repaired == {self._numbers[event.name]}", self.down(event.name)])

    def _draws(self) -> Iterator[str]:
        for event in self.drawn:
            live = self.variable("live", event.name)
            active = "true" if event.drawn_once else self.active(event.name)
            due, certain = (
                all_of([negate(live), active, negate(self.down(event.name))]),
                event.probability == 1,
            )
            hit = [f"{self.variable('own', event.name)} = 1", "again = 1", self._report(event.name, True)]
            yield "if"
            yield from option([due, "true" if certain else self._in_focus(event.name)], hit)
            yield from (":: else" if certain else ":: true", "fi;", f"{live} = {active};")

    def _sensing(self) -> Iterator[str]:
        for name in self.reported:
            seen = self.variable("seen", name)
            if name in self.monitors_of:
                at_once = any_of(self._works(each) for each in self.monitors_of[name] if not each.rate)
                yield f"{seen} = ({at_once} -> {self.down(name)} : {seen})"
            else:
                yield f"{seen} = {negate(all_of(self._works(m) for m in self.tree.monitors if m.name == name))}"
            if name in self.names.kinds:
                failed = f"failed_{self.names.words[name]}"
                reports = {all_of([seen, negate(failed)]): True, all_of([negate(seen), failed]): False}
                for news, fails in reports.items():
                    yield if_then(news, f"{self.names.failure(name) if fails else self.names.repair(name)}()")

    def _unanswered_fault_check(self) -> Iterator[str]:
        """Yield the check that no single move would have saved the top. A branch of the search tries one, and ends."""
        top, trials = self.down(self.tree.top), []
        for gate in self.checked_gates:
            may_move = any_of(f"{self.down(child)} != {self.variable('before', child)}" for child in gate.children)
            for place, child in enumerate(gate.children):
                taken = any_of(self.names.uses(user, child) for user in self.names.other_users(gate.name, child))
                move = [f'printf("  at hand: {self.words[child]} for {self.words[gate.name]}\\n")']
                move.append(f"uses_{self.names.words[gate.name]} = {place}")
                trials += option(
                    [self.down(gate.name), may_move, negate(self.down(child)), negate(taken)],
                    move,
                )
        if trials:
            yield comment("The top does not first fail where one more move that local recovery allows would save it.")
            yield from ("if", f":: {top} && !top_has_failed ->", "  if", *(f"  {trial}" for trial in trials))
            yield from ("  :: else -> goto over", "  fi;", "  skip; evaluate();")
            yield f"  fault_is_unanswered = !{top}; assert(!fault_is_unanswered); goto over"
            yield from (":: true", "fi;")

    def _settling(self) -> Iterator[str]:
        for (first, second), lead in self.leads.items():
            yield f"{lead} = {all_of([self.down(first), any_of([lead, negate(self.down(second))])])}"
        for gate in self.delays:
            own = self.variable("own", gate.name)
            yield f"{own} = {all_of([own, any_of(map(self.down, gate.children))])}"
        yield from (f"{self.variable('before', name)} = {self.down(name)}" for name in self.remembered)
        yield from (f"{self.variable('violated', gate.name)} = {self.violated(gate)}" for gate in self.restrictions)
        if self.checked_gates:
            yield f"top_has_failed = top_has_failed || {self.down(self.tree.top)}"
        if self.tree.repairable:
            yield from self.losses()
        yield "rounds = 0"
