"""Random trees and missions with commands, switch-over times, false alarms, coverage and service.

Most are small enough for the naive evaluator. Their times are all near 1, so that each of them matters.
"""

import json
from dataclasses import replace

import fdir
from nddft.model import RESTRICTIONS, BasicEvent, Command, Dependency, FalseAlarms, Gate, Kind, Monitor
from nddft.validation import validate
from tests.dice import dice_for
from tests.monitored_trees import monitored_tree
from tests.random_trees import BUILDERS, KINDS, Draft, random_tree, some_repair
from tests.structured_trees import Sheet, modular_tree, symmetric_tree


def operated_tree(kind, seed, repair=False, events=4):
    """A tree of that kind of tests.random_trees, with one to three operations and without monitors."""
    dice = dice_for(seed, f"operated {kind} {seed} {repair}")
    for _ in dice.attempts():
        draft = Draft(dice, events)
        draft.join(BUILDERS[kind](draft))
        if draft.is_valid():
            return with_operations(fdir.parse(draft.text(repair and some_repair(seed), stiff=False)), dice)


def watched_tree(kind, seed, repair=False):
    """A tree of that kind of tests.monitored_trees, with operations, and monitors that may be wrong."""
    dice = dice_for(seed, f"watched {kind} {seed} {repair}")
    return with_operations(_untruthful(fdir.parse(monitored_tree(kind, seed, repair)), dice), dice, most=2)


def reducible_tree(shape, seed, watched=False):
    """A tree of one of the SHAPES with operations, too large for the naive evaluator. Twins get like operations."""
    dice = dice_for(seed, f"reducible {shape} {seed} {watched}")
    tree = fdir.parse(SHAPES[shape](dice, dice.chance(0.15)))
    if watched:
        nodes = dice.some([tree.top, *(gate.name for gate in tree.spare_gates), dice.pick(_blocks(tree))], 1, 2)
        faults = tuple(event.name for event in dice.some(tree.events, 1, 1) if dice.chance(0.2))
        monitors = [Monitor(f"Eye{k}", (nodes[k % len(nodes)],), dice.pick((0, 3)), faults[k:]) for k in range(2)]
        tree = _untruthful(replace(tree, elements=(*tree.elements, *monitors[: dice.between(1, 2)])), dice)
    if shape != "symmetric" or dice.chance(0.2):
        return with_operations(tree, dice, most=2)
    for gate in [gate.name for gate in tree.spare_gates if gate.name[0] == "G"] if dice.chance(0.4) else ():
        tree = _with_switch_over(tree, gate, 2)
    tree, letters = _with_grace(tree, tree.top, dice), dice.some("PPQSO", 1, 2)
    holds = tuple(gate.name for gate in tree.gates if gate.kind is Kind.DELAY) * dice.chance(0.4)
    command = Command(tuple(event.name for event in tree.events if event.name[0] in ("P", *letters)), (), holds, 0.6)
    return validate(_in_series(tree, tree.children(tree.top)[0], BasicEvent("Reset", repair=3, command=command)))


def _sides(dice, repair):
    """Two sides of several equal units each."""
    sheet = Sheet(dice, repair)
    hard, soft = sheet.attributes(lasting=True), sheet.attributes(lasting=True)
    for side in "AB":
        units = [sheet.event(f"{name}{side}", hard if name[0] == "H" else soft) for name in ("H1", "H2", "U1", "U2")]
        sheet.add(side, "or", [*units[:2], sheet.add(f"Upset{side}", "or", units[2:])])
    sheet.add("G", "wsp", "AB")
    return sheet.text(sheet.static("Top", ["G", sheet.event("X")]))


SHAPES = {
    "sides": _sides,
    "symmetric": symmetric_tree,
    "modular": modular_tree,
    "any": lambda dice, repair: random_tree(dice.pick(KINDS), dice, repair),
}


def _untruthful(tree, dice):
    left = 2

    def untruthful(monitor):
        nonlocal left
        if left and len(monitor.watched) <= 2 and dice.chance(0.5):
            monitor, left = replace(monitor, false_alarms=FalseAlarms(dice.pick((0.5, 2)), 0.3)), left - 1
        if left and dice.chance(0.4):
            monitor, left = replace(monitor, coverage=dice.pick((0.3, 0.8))), 0
        return monitor

    return replace(tree, elements=tuple(untruthful(e) if isinstance(e, Monitor) else e for e in tree.elements))


def with_operations(tree, dice, most=3):
    """The valid tree with switch-over times, commands below graces, and perhaps blocks of service."""
    if (not any(gate.kind is Kind.DELAY for gate in tree.gates) or dice.chance(0.3)) and dice.chance(0.8):
        tree = _with_grace(tree, tree.top if dice.chance(0.6) else dice.pick(_blocks(tree)), dice)
    for number in range(1, 1 + dice.between(1, most)):
        plain = [gate.name for gate in tree.spare_gates if gate.name not in tree.switch_overs]
        if plain and dice.chance(0.35):
            tree = _with_switch_over(tree, dice.pick(plain), dice.pick((2, 5)))
        else:
            tree = _with_command(tree, f"Command{number}", dice)
    service = [(name, float(dice.between(1, 3))) for name in dice.some(_blocks(tree), 1, 2) if dice.chance(0.3)]
    tree = replace(tree, service=tuple(service), written=None)
    dice.show("\n".join(map(_shown, (tree.top, *tree.elements, tree.service))))
    return validate(tree)


def _shown(item):
    return f"{item!r} {getattr(item, 'command', None) or getattr(item, 'switch_over_of', None) or ''}"


def _blocks(tree):
    return [gate.name for gate in tree.gates if gate.kind not in RESTRICTIONS]


def _with_switch_over(tree, gate, rate):
    return _in_series(tree, gate, BasicEvent(f"{gate}_SWITCHING", repair=rate, switch_over_of=gate))


def _with_command(tree, name, dice):
    units = [event.name for event in tree.events if not event.is_operation]
    delays = [gate for gate in tree.gates if gate.kind is Kind.DELAY]
    inside = [child for gate in delays for child in gate.children]
    block = dice.pick(inside if inside and dice.chance(0.6) else [*_blocks(tree), *units[:1]])
    command = Command(
        clears=tuple([name for name in units if name[:2] in ("U1", "U2")] or dice.some(units, 1, 3)),
        reveals=tuple(dice.some([*units, *_blocks(tree)], 0, 1 if tree.monitors else 0)),
        holds=tuple(gate.name for gate in delays if dice.chance(0.4)),
        success=dice.pick((1.0, 0.6)),
    )
    return _in_series(tree, block, BasicEvent(name, repair=dice.pick((1, 4)), command=command))


def _with_grace(tree, node, dice):
    grace = Gate(f"{node}_graced", Kind.DELAY, (node,), delay=dice.pick((0.5, 2)), is_grace=True)
    return _above(tree, node, grace, is_watched=False)


def _in_series(tree, node, operation):
    tree = _above(tree, node, Gate(f"{operation.name}_out", Kind.OR, (node, operation.name)), is_watched=True)
    return replace(tree, elements=(*tree.elements, operation))


def _above(tree, node, gate, is_watched):
    """The tree in which what has read a node reads a new gate above it."""

    def lifted(names):
        return tuple(gate.name if name == node else name for name in names)

    def changed(each):
        if isinstance(each, Gate):
            return replace(each, children=lifted(each.children))
        if isinstance(each, Dependency):
            return replace(each, trigger=lifted([each.trigger])[0])
        return replace(each, watched=lifted(each.watched)) if isinstance(each, Monitor) and is_watched else each

    return replace(tree, top=lifted([tree.top])[0], elements=(*map(changed, tree.elements), gate), written=None)


def random_mission(seed, *features):
    """The text of a mission for `missions_in_time.mission`: a redundant computer, and perhaps a second subsystem.

    `features` are any of "monitors", "deadline", "phases" and "wear".
    """
    dice = dice_for(seed, f"mission {seed} {features}")

    def per_hour(*rates):
        return f"{dice.pick(rates)} per h"

    def hours(*times):
        return f"{dice.pick(times)} h"

    def grace():
        return "forever" if dice.chance(0.15) else "mean " * ("deadline" not in features) + hours(0.5, 1)

    units = {
        "HW": {"rate": per_hour(0.2, 0.5), "dormancy": dice.pick((0, 0.3))},
        "SEU": {"rate": per_hour(0.5, 2), "dormancy": dice.pick((0, 0, 0.5))},
    }
    computer = {"need": 1, "of": "Side", "count": 2, "standby": "warm", "grace": grace()}
    blocks = {"Craft": {"series": ["Obc"]}, "Obc": computer, "Side": {"series": ["HW", "SEU"]}}
    reboot = {"of": dice.pick(("Obc", "Obc", "Side_1")), "takes": hours(0.1, 0.4), "clears": ["SEU"]}
    commands = {"Reboot": reboot | {"success": dice.pick((1, 0.7))}}
    spec = {"lifetime": "2 h", "units": units, "blocks": blocks, "commands": commands}
    if dice.chance(0.5):
        computer["switch"] = {"time": hours(0.1, 0.5)}
    if dice.chance(0.4):
        commands["Safe"] = {"of": "Obc", "takes": hours(0.5, 1), "clears": ["SEU"], "holds": ["Obc"]}
    if dice.chance(0.4):
        units["CAM"] = {"rate": per_hour(0.3, 1)}
        blocks["Camera"] = {"series": ["CAM"], "grace": grace()}
        blocks["Craft"]["series"] += ["Camera"] * dice.chance(0.6)
        commands["Cycle"] = {"of": "Camera", "takes": hours(0.2), "clears": ["CAM"], "success": 0.8}
        spec["service"] = {"Camera": 3, "Obc": 1}
    if "monitors" in features:
        dog = {"watches": ["Obc"]} | ({"delay": hours(0.1, 0.3)} if dice.chance(0.5) else {})
        if dice.chance(0.6):
            dog["false_alarms"] = {"rate": per_hour(0.5, 1), "lasts": hours(0.1, 0.3)}
        elif dice.chance(0.7):
            dog["coverage"] = 0.7
        spec["monitors"] = {"Dog": dog} | ({"Eye": {"watches": ["Camera"]}} if "CAM" in units else {})
        if "Safe" in commands and dice.chance(0.6):
            commands["Safe"]["reveals"] = ["Side"]
    if "wear" in features:
        units["HW"]["wear_out"] = {"shape": dice.pick((2, 3)), "scale": hours(1.5, 3)}
    if "phases" in features:
        spec["phases"] = {"Early": {"duration": "0.6 h", "rate_factor": 2}, "Late": {"duration": "1.4 h"}}
        if "Camera" in blocks and dice.chance(0.6):
            spec["phases"]["Early"]["top"] = "Obc"
    return dice.show(_text(spec))


def computer_mission(seed):
    """The text of a mission of seven years for a computer of two sides, with upsets and false alarms as in orbit."""
    dice = dice_for(seed, f"computer {seed}")
    units = {
        "HW": {"rate": f"{dice.pick((500, 1350, 4000))} FIT", "dormancy": dice.pick((0, 0.1, 1))},
        "SEU": {"rate": f"1 per {dice.pick((10, 60, 400))} d", "dormancy": 0},
    }
    grace = dice.pick(("mean 6 h", "mean 2 d", "mean 20 d", "forever"))
    computer = {"need": 1, "of": "Side", "count": 2, "standby": "warm", "grace": grace}
    computer |= {"switch": {"time": dice.pick(("2 min", "30 min"))}} if dice.chance(0.7) else {}
    alarms = {"rate": f"1 per {dice.pick((1, 10, 100))} d", "lasts": dice.pick(("5 s", "30 s", "5 min"))}
    dog = {"watches": ["Obc"], "false_alarms": alarms} | ({"delay": "10 s"} if dice.chance(0.4) else {})
    reboot = {"takes": dice.pick(("1 min", "5 min", "1 h")), "success": dice.pick((1, 0.9, 0.5))}
    commands = {"Reboot": {"of": "Obc", "clears": ["SEU"]} | reboot}
    if dice.chance(0.4):
        commands["Safe"] = {"of": "Obc", "takes": dice.pick(("4 h", "36 h")), "clears": ["SEU"], "holds": ["Obc"]}
    blocks = {"Obc": computer, "Side": {"series": ["HW", "SEU"]}}
    return _text({"lifetime": "7 y", "units": units, "blocks": blocks, "monitors": {"Dog": dog}, "commands": commands})


def _text(spec):
    return "".join(f"\n{key}: {json.dumps(value)}" for key, value in spec.items()) + "\n"
