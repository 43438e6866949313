"""Seeded random networks that no synthesis would give, and random calls, nonsense included."""

import random
from dataclasses import replace

from nddft.lowering.commands import with_demands
from nddft.model import BasicEvent, Command, FaultTree, Gate, Kind
from nddft.structure.logic_only import logic_only
from recovery_automata.automaton import Action, Input, Machine, Output, Timeout
from recovery_automata.export.binding import NO_ID, Binding, numbered
from recovery_automata.export.vectors.causes import end_of
from recovery_automata.export.vectors.oracle import UNKNOWN, FlightCall, most_reports
from recovery_automata.network import Event, Network, operation_event, phase_starts, root_cause_events
from recovery_automata.rule import Rule, RuleAction, RuleCondition, RuleEvent
from recovery_automata.runtime.tables import RuntimeTables
from recovery_automata.strategy import Strategy
from tests.dice import Dice
from tests.naive.guarantees import Checker
from tests.random_trees import RECOVERIES
from tests.recovery_automata.machines import machine
from tests.recovery_automata.strategies import ORIGIN


def random_strategy(seed, partial=False, states=4, density=0.5):
    """Its machines try illegal actions too. Some children of its gates are no events."""
    rng = random.Random(seed)
    pools = [[f"U{pool}{each}" for each in range(rng.randint(3, 5))] for pool in range(rng.randint(1, 3))]
    units = [unit for pool in pools for unit in pool]
    names = [unit for unit in units if rng.random() < 0.85] + ["X", "Y"]
    rng.shuffle(names)
    if partial:
        events = [Event(name, rng.choice(["seen", "seen", "monitor"])) for name in names]
    else:
        kinds = ["timed"] * 4 + ["drawn"] * rng.choice([0, 3])
        events = [Event(name, rng.choice(kinds), tuple(_some(rng, units + names, 0.08))) for name in names]
        events += [
            Event("D", "delay"),
            *(Event(f"epoch {n}", "epoch", at=7.0 * n) for n in range(1, rng.randint(1, 4))),
        ]
    gates, machines, repairs = {}, [], partial or rng.random() < 0.6
    for index, pool in enumerate(pools):
        own = {f"G{index}{n}": (pool[n], *rng.sample(pool[2:], len(pool) - 2)) for n in range(rng.randint(1, 2))}
        gates |= own
        reads = [event for event in events if event.name in pool or rng.random() < 0.3]
        machines.append(_machine(rng, own, reads, [] if partial else names, repairs, rng.randint(1, states), density))
    gates["Idle"] = ("X", "Y")
    recovery = "global" if partial or rng.random() < 0.3 else "local"
    return Strategy(Network(tuple(events), gates, tuple(machines), recovery, "partial" if partial else "full"), ORIGIN)


def random_ladders(seed):
    """Random tables for monitors, in which some machines have switch-overs, and commands that they may share."""
    rng, network = random.Random(seed), random_strategy(seed, partial=True).network
    timed = [operation_event(f"{gate} moves", rng.randint(1, 3), gate, 9) for gate in _some(rng, network.gates, 0.6)]
    commands = [operation_event(f"C{number}", rng.randint(1, 3), None, rng.randint(3, 9)) for number in range(3)]
    machines = []
    for old in network.machines:
        own, gates = _some(rng, commands, 0.5), {gate: network.gates[gate] for gate in old.gates}
        reads = [each for each in network.events if each.name in old.reads][:3]
        reads += [*own, *(each for each in timed if each.gate in gates)]
        machines.append(_machine(rng, gates, reads, [], True, rng.randint(2, 4), 0.7, [each.name for each in own]))
    events = sorted([*network.events, *timed, *commands], key=lambda _: rng.random())
    return Strategy(replace(network, events=tuple(events), machines=tuple(machines)), ORIGIN)


def with_operations(tree, seed):
    """The tree with commands and switch-overs that take a few ticks, each in series with some node."""
    rng, gates = random.Random(seed), {gate.name: gate for gate in tree.gates}
    units = [event.name for event in tree.events if event.phases == 1]
    parents = [gate.name for gate in tree.gates if gate.kind not in (Kind.SEQ, Kind.MUTEX) and not gate.role]
    commands = [Command(tuple(rng.sample(units, rng.randint(1, 3))), success=rng.choice([1, 0.5])) for _ in range(3)]
    operations = [BasicEvent(f"Command{n}", repair=rng.choice([1, 10]), command=c) for n, c in enumerate(commands)]
    for gate in _some(rng, tree.spare_gates, 0.7):
        operations.append(BasicEvent(f"{gate.name}_moves", repair=rng.choice([1, 10]), switch_over_of=gate.name))
    for event in operations:
        above = [each for each in parents if event.switch_over_of in gates[each].children]
        parent = gates[rng.choice(above or parents)]
        child = event.switch_over_of if above else rng.choice(parent.children)
        if parent.kind is not Kind.SPARE or child == parent.children[0]:  # a shared spare must keep its name
            name = f"{event.name}_out"
            gates[name] = Gate(name, Kind.OR, (child, event.name))
            children = tuple(name if each == child else each for each in parent.children)
            gates[parent.name] = replace(parent, children=children)
    others = (each for each in tree.elements if not isinstance(each, Gate))
    return with_demands(FaultTree(tree.top, (*gates.values(), *others, *operations)))


def random_exceptions(tree, seed):
    """The logic of a tree, with any settings, and with transitions, holds and rules that make no sense."""
    rng, events = random.Random(seed), root_cause_events(tree)
    events += tuple(Event(f"epoch {n}", "epoch", at=7.0 * n) for n in range(1, rng.choice([1, 1, 3])))
    events, nodes = events + phase_starts(tree), [*tree.nodes, *(each.name for each in phase_starts(tree))]
    gates, groups = {gate.name: gate.children for gate in tree.spare_gates}, []
    for gate, children in gates.items():
        rivals = [each for each in groups if any(set(gates[other][1:]) & set(children[1:]) for other in each)]
        groups = [each for each in groups if each not in rivals] + [[*(g for each in rivals for g in each), gate]]
    machines, holders = [], {name: rng.randrange(len(groups) + 1) for name in tree.commands}
    for number, group in enumerate(groups):
        own = {gate: gates[gate] for gate in group if len(gates[gate]) > 1 and rng.random() < 0.9}
        commands = tuple(name for name, holder in holders.items() if holder == number)
        if not own:
            continue
        table = Machine.idle(tuple(own))
        if rng.random() < 0.5:
            table = _machine(
                rng, own, _some(rng, events, 0.6), list(tree.nodes)[:1], True, rng.randint(1, 3), 0.4, commands
            )
            outputs = (Output(each.actions, holds=rng.random() < 0.3) for each in table.outputs[1:])
            table = replace(table, outputs=(Output(), *outputs))
        rules = (
            _rule(rng, gate, own, nodes, commands) for gate in (*own, *commands) for _ in range(rng.choice([0, 1, 4]))
        )
        rescues = rng.choice([None, tree.top, tree.top, rng.choice(list(tree.nodes))])
        machines.append(
            replace(
                table,
                rules=tuple(dict.fromkeys(rules)),
                rearranges=rng.random() < 0.6,
                rescues=rescues,
                own_commands=commands,
            )
        )
    switches = {name: rng.random() < 0.7 for name in ("exceptions_only", "ends_at_loss", "safety_net", "parks")}
    expects = rng.choice(["model", "model", "failures", "anything"])
    network = Network(events, gates, tuple(machines), rng.choice(RECOVERIES), logic=logic_only(tree), expects=expects)
    return Strategy(replace(network.with_epochs(network.epochs), **switches), ORIGIN)


def _rule(rng, gate, gates, nodes, commands):
    def slot():
        return (user := rng.choice(list(gates))), rng.choice(gates[user][1:])

    def change():
        kind = rng.choice(["fails"] * 5 + ["returns", "returns", "start"])
        return RuleEvent(kind, "" if kind == "start" else rng.choice(rng.choice([gates.get(gate, nodes), nodes])))

    def condition():
        kind, (user, spare) = rng.choice(["failed", "root", "busy", "uses"]), slot()
        if kind == "uses":
            return RuleCondition(kind, user, rng.choice(gates[user]))
        return RuleCondition(kind, spare if kind == "busy" else rng.choice(nodes))

    def move():
        if commands and rng.random() < 0.4:
            return RuleAction("start", rng.choice(commands))
        kind, (user, spare) = rng.choice(["claim", "claim", "take", "free", "return"]), slot()
        return RuleAction(kind, user, "" if kind == "return" else spare)

    def several(make, counts):
        return tuple(make() for _ in range(rng.choice(counts)))

    conditions = several(condition, [0, 0, 1]), several(condition, [0, 1, 2])
    return Rule(gate, several(change, [1, 2]), *conditions, several(move, [0, 1, 1, 2]))


def _some(rng, items, share):
    return [item for item in dict.fromkeys(items) if rng.random() < share]


def _machine(rng, gates, reads, dependents, repairs, states, density, commands=()):
    pairs = [(gate, spare) for gate, children in gates.items() for spare in children[1:]]

    def output():
        actions = [Action(rng.choice(["claim", "claim", "free"]), *rng.choice(pairs)) for _ in range(rng.randrange(3))]
        actions += map(Action.start, _some(rng, commands, 0.3))
        return Output(tuple(actions), tuple(_some(rng, dependents, 0.02)), tuple(_some(rng, dependents, 0.1)))

    inputs = [Input(frozenset([event.name])) for event in reads if dependents or not event.takes]
    inputs += [Input(repaired=frozenset([event.name])) for event in reads if repairs and event.kind != "epoch"]
    together = [event.name for event in reads if event.kind in ("drawn", "seen", "monitor")]
    for _ in range(4):
        failed = frozenset(_some(rng, together, 0.5))
        if not dependents:
            inputs.append(Input(failed, frozenset(_some(rng, together, 0.3)) - failed))
        elif failed:
            inputs.append(Input(failed))
    inputs += [] if dependents else [Input()]
    ends = [event.name for event in reads if event.takes and not dependents]
    inputs += [replace(each, repaired=each.repaired | {end}) for end in ends for each in _some(rng, inputs[:6], 0.5)]
    usual = {symbol: (output(), rng.randrange(states)) for symbol in inputs}
    entries = [
        (state, symbol, *(usual[symbol] if rng.random() < density else (output(), rng.randrange(states))))
        for state in range(states)
        for symbol in usual
        if rng.random() < density
    ]
    timed = _some(rng, range(states), rng.choice([0, 0.5]))
    timeouts = tuple(Timeout(state, rng.randint(1, 6), rng.randrange(2), rng.randrange(states)) for state in timed)
    claim = Output((Action("claim", *rng.choice(pairs)),))
    return machine(entries, gates, [claim], states, at_start=int(rng.random() < 0.2), timeouts=timeouts)


def side_by_side(strategies):
    """One network of several, which must agree in recovery and observation. It takes one compilation."""
    events, gates, machines = [], {}, []
    for number, strategy in enumerate(strategies):
        network = strategy.network

        def renamed(names, number=number):
            return tuple(f"{name}_{number}" for name in names)

        def action(old):
            return Action(old.kind, *renamed([old.gate, old.spare]))

        events += [replace(e, name=renamed([e.name])[0], takes_down=renamed(e.takes_down)) for e in network.events]
        gates |= {renamed([gate])[0]: renamed(children) for gate, children in network.gates.items()}
        for old in network.machines:
            inputs = [Input(frozenset(renamed(each.failed)), frozenset(renamed(each.repaired))) for each in old.inputs]
            outputs = [
                Output(tuple(map(action, o.actions)), renamed(o.forces), renamed(o.releases)) for o in old.outputs
            ]
            machines.append(replace(old, gates=renamed(old.gates), inputs=tuple(inputs), outputs=tuple(outputs)))
    epochs = sorted((event for event in events if event.kind == "epoch"), key=lambda event: event.at)
    events = [event for event in events if event.kind != "epoch"] + epochs
    return Strategy(replace(network, events=tuple(events), gates=gates, machines=tuple(machines)), ORIGIN)


def random_binding(network, seed):
    """IDs of one to four bytes, with 0 among them."""
    rng, plain = random.Random(seed), numbered(network)

    def scattered(ids):
        limit = max(len(ids) + 1, rng.choice([2**8, 2**16, 2**24, NO_ID]))
        return dict(zip(ids, [0, *rng.sample(range(1, limit), len(ids))], strict=False))

    return Binding(scattered(plain.names), scattered(plain.gates), scattered(plain.actions), scattered(plain.phases))


def checked_calls(tree, controller, seed, length=14, **promises):
    """One life whose calls mostly keep to the model, and in which the Python runtime keeps its guarantees."""
    checker, dice, calls = Checker(tree, controller, **promises), Dice(seed), [FlightCall("init")]
    while len(calls) <= length:
        verb, *arguments = checker.random_call(dice, ground=len(calls) > 2)
        checker.call(verb, *arguments)
        if verb in ("inhibit", "release"):
            calls.append(FlightCall(verb, scope=arguments[0]))
        else:
            calls.append(FlightCall(verb, *map(tuple, arguments if verb == "step" else [arguments])))
    return calls


def random_calls(network, seed, count):
    """Lives of about forty calls, or with the logic on board fifteen. Ground keeps out of every third."""
    rng, tables = random.Random(seed), RuntimeTables(network)
    events, units, gates = [*tables.rank] or [UNKNOWN], [*tables.units] or [UNKNOWN], [*network.gates] or [UNKNOWN]
    reportable = [event.name for event in network.events if event.kind != "epoch"] or [UNKNOWN]
    actions = tables.actions or (Action("claim", UNKNOWN, UNKNOWN),)
    times = [0, 1, 1, 2, 5, 40, *(int(at) for at, _ in tables.epochs), 2**32 - 1]

    def some(names, most):
        return tuple(rng.choices(names, k=rng.randint(0, most)))

    def scope():
        return rng.choice([None, rng.choice(gates), rng.choice(actions)])

    def nonsense():
        anything = [*events, *units, UNKNOWN]
        return rng.choice(
            [
                FlightCall("step", some(anything, 3), some(anything, 3)),
                FlightCall("step", tuple(rng.choices(reportable, k=most_reports(network) + rng.randrange(2)))),
                FlightCall(rng.choice(["mark_failed", "mark_healthy"]), (rng.choice(anything),)),
                FlightCall(
                    rng.choice(["inhibit", "release"]), scope=rng.choice([UNKNOWN, Action("free", UNKNOWN, UNKNOWN)])
                ),
                FlightCall("resync", some(anything, 2), claims=some(actions, 3)),
            ]
        )

    def ground():
        verb = rng.choice(["inhibit", "release", "release", "mark_failed", "mark_healthy", "mark_healthy", "resync"])
        if verb == "inhibit":
            inhibits.append(scope())
            return FlightCall(verb, scope=inhibits[-1])
        if verb == "release":
            return FlightCall(verb, scope=inhibits.pop(rng.randrange(len(inhibits))) if inhibits else scope())
        if verb == "resync":
            failed = some([*units, *network.operations], 4)
            return FlightCall(verb, failed, ticks=rng.choice(times), claims=some(actions[::2], 2))
        return FlightCall(verb, (rng.choice(units),))

    calls, inhibits, meddling = [FlightCall("init")], [], 0.0
    while len(calls) < count:
        luck = rng.random()
        if luck < 0.025 or (network.logic and rng.random() < 0.04):
            calls.append(FlightCall("init"))
            inhibits, meddling = [], rng.choice([0, 0.15, 0.4])
        elif luck < 0.03:
            calls += [
                FlightCall("corrupt"),
                nonsense(),
                FlightCall("resync", some(units, 3)),
                FlightCall("reset"),
                FlightCall("release"),
            ]
        elif luck < 0.08:
            calls.append(nonsense())
        elif luck < 0.15:
            calls.append(FlightCall("reset"))
        elif luck < 0.25:
            calls.append(FlightCall("tick", ticks=rng.choice(times)))
        elif network.phases and rng.random() < 0.15:
            calls.append(FlightCall("announce", (rng.choice([*network.phases, *network.phases[1:2], UNKNOWN]),)))
        elif luck < 0.25 + meddling:
            calls.append(ground())
        elif network.operations and rng.random() < 0.3:
            ended = [name for each in some([*network.operations], 2) for name in end_of(tables, each, luck < 0.7)]
            calls.append(FlightCall("step", some(reportable, rng.random() < 0.3), tuple(ended)))
        elif rng.random() < 0.3:
            calls.append(FlightCall("step", some(reportable, 4), some(reportable, 3)))
        else:
            one = (rng.choice(reportable),)
            calls.append(FlightCall("step", one) if rng.random() < 0.6 else FlightCall("step", (), one))
    return calls
