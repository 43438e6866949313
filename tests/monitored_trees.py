"""Random trees with monitors, small enough for the naive product, and random strategies that read them."""

from itertools import combinations, product

from recovery_automata.automaton import NOTHING, Action, Input, Timeout
from recovery_automata.network import Event, Network, operation_events
from recovery_automata.strategy import Strategy
from tests.dice import Dice, dice_for
from tests.random_trees import BUILDERS, Draft, quoted, some_repair
from tests.recovery_automata.machines import claim, does, free, machine
from tests.recovery_automata.strategies import ORIGIN

DETECTION_RATES = (0.5, 2, 5, 20)
SHAPES = ("pool", "pool", "nested", "subtree", "overlap")
# Per kind, the kinds of tests.random_trees on which it puts monitors.
KINDS = {
    "immediate": SHAPES,
    "delayed": SHAPES,
    "failable": SHAPES,  # with fault inputs
    "shared_name": SHAPES,  # two monitors of one name, which break apart
    "dependency": ("fdep", "fdep_cycle", "rdep", "spare_trigger"),  # one of which is watched
    "conditional": SHAPES,  # always with conditional repair
    "demand": ("demand",),  # `prob=`
    "grace": ("delay",),
    "priority": ("pand", "por", "sand", "seq", "mutex"),
    "mixed": ("mixed", "free"),
    "transparent": (*SHAPES, "fdep", "pand", "por", "delay", "rdep"),  # an immediate monitor on every node, no `prob=`
}


def monitored_tree(kind, seed, repair=False):
    """A tree of four or five events, and perhaps one more that breaks monitors. `repair` is as for `random_tree`."""
    repair = "conditional" if kind == "conditional" else some_repair(seed) if repair is True else repair
    dice = dice_for(seed, f"monitored {kind} {seed} {repair}")
    for _ in dice.attempts():
        draft = Draft(dice, 4 if repair or dice.chance(0.5) else 5)
        draft.join(BUILDERS[dice.pick(KINDS[kind])](draft))
        if draft.is_valid() and (kind != "dependency" or _dependencies(draft)):
            break
    monitors = [("Eye", draft.nodes, 0, [])] if kind == "transparent" else _monitors(draft, kind)
    text = draft.text(repair, stiff=False)
    # Most conditional repairs should be able to start.
    lines = [line.split("observations", 1)[1] for line in text.splitlines() if "observations" in line]
    awaited = [name for name in draft.nodes if any(f'"{name}"' in line for line in lines) and dice.chance(0.85)]
    if awaited and kind != "transparent":
        # Each node that is seen late doubles the product, so only the first may be.
        monitors.append(("Inspection", awaited[:1], dice.pick((0, *DETECTION_RATES)), []))
        monitors += [("Telemetry", awaited[1:], 0, [])] if awaited[1:] else []
    text += "".join(
        f'"{name}" observer {quoted(watched)} obsRate={rate} {quoted(faults)}'.rstrip() + ";\n"
        for name, watched, rate, faults in monitors
    )
    return dice.show(text)


def _dependencies(draft):
    return [name for name, (keyword, _) in draft.constraints.items() if keyword[1:4] == "dep"]


def _monitors(draft, kind):
    """(Name, watched, rate, fault inputs) of each."""
    dice, nodes, monitors = draft.dice, draft.nodes, []
    primaries = [draft.gates[gate][1][0] for gate in draft.spare_gates]
    for number in range(1, 1 + (2 if kind == "shared_name" else dice.between(1, 2))):
        watched = dice.some([draft.top, *draft.spare_gates, dice.pick(primaries), dice.pick(nodes)], 1, 2)
        if _dependencies(draft) and (number == 1 if kind == "dependency" else dice.chance(0.3)):
            watched = [dice.pick(_dependencies(draft)), *watched[:1]]
        if monitors and dice.chance(0.5):
            watched = list(dict.fromkeys([monitors[0][1][0], *watched[:1]]))
        at_once = kind == "immediate" or (kind != "delayed" and dice.chance(0.5))
        faults = []
        if kind not in ("immediate", "delayed") and (kind in ("failable", "shared_name") or dice.chance(0.25)):
            if number == 1 and dice.chance(0.7):
                draft.events.append("Blind")
                faults = ["Blind", *dice.some(nodes, 0, 1)]
            else:
                faults = dice.some(nodes, 1, 1)
        shared = kind == "shared_name" or (kind == "mixed" and dice.chance(0.3))
        monitors.append((f"M{1 if shared else number}", watched, 0 if at_once else dice.pick(DETECTION_RATES), faults))
    return monitors


def random_strategy(tree, seed, timeouts=False, states=4, switched=None):
    """One machine that answers sets of up to two reports. It comes to rest, as it acts only towards later states.

    It moves the `switched` gates, by default all.
    """
    dice = Dice(f"strategy {seed}")
    kinds = {name: "seen" for monitor in tree.monitors for name in monitor.watched}
    kinds |= {monitor.name: "monitor" for monitor in tree.monitors if monitor.faults}
    kinds |= {name: "seen" for command in tree.commands.values() for name in command.reveals}
    gates = {gate.name: gate.children for gate in tree.spare_gates}
    switched = switched or list(gates)
    pairs = [(gate, spare) for gate in switched for spare in gates[gate][1:]]

    def action():
        if tree.commands and dice.chance(0.4):
            return Action.start(dice.pick(list(tree.commands)))
        return dice.pick((claim, claim, free))(*dice.pick(pairs))

    def actions():
        return does(*(action() for _ in range(dice.between(1, 2))))

    inputs = [
        Input(frozenset(names) - back, back)
        for size in range(3)
        for names in combinations(kinds, size)
        for signs in product((False, True), repeat=size)
        for back in [frozenset(name for name, sign in zip(names, signs, strict=True) if sign)]
    ]
    inputs += [Input(each.failed, each.repaired | {end.name}) for end in tree.operations for each in inputs]
    entries = []
    for state, symbol in product(range(states), inputs):
        if state < states - 1 and dice.chance(0.6):
            entries.append((state, symbol, actions(), dice.between(state + 1, states - 1)))
        elif dice.chance(0.7):
            entries.append((state, symbol, NOTHING, dice.between(0, states - 1)))
    outputs = list(dict.fromkeys(actions() for _ in range(3)))
    timers = tuple(
        Timeout(state, dice.pick((0.125, 0.25, 0.5)), dice.between(0, len(outputs)), dice.between(0, states - 1))
        for state in range(states)
        if timeouts and (state == 0 or dice.chance(0.5))
    )
    table = machine(entries, switched, outputs, states, at_start=int(dice.chance(0.25)), timeouts=timers)
    events = tuple(Event(name, kind) for name, kind in kinds.items()) + operation_events(tree)
    return Strategy(Network(events, gates, (table,), "global", "partial"), ORIGIN)
