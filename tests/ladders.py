"""The escalation ladders that teams write by hand, for a computer of two sides with one report. Times are in hours."""

from itertools import product
from typing import NamedTuple

from recovery_automata.automaton import NOTHING, SILENCE, Action, Input, Timeout
from synthesis.networks import network_of
from tests.recovery_automata.machines import claim, does, free, machine

SWITCH = "switch"


class Ladder(NamedTuple):
    """On an alarm, wait. While it stays, take each step and look again. After the last one, pause and start over."""

    steps: tuple  # commands, and SWITCH for a move to the other side
    wait: float = 0.0
    look: float = 0.0  # after the end of a step
    pause: float = 1.0


def ladder_network(tree, ladder, report="Obc_outage"):
    """The ladder as a network for a tree with one spare gate."""
    ((gate, (_, spare)),) = ((gate.name, gate.children) for gate in tree.spare_gates)
    alarm, steps = frozenset([report]), ladder.steps

    def take(step, side):
        """The output of a step, and the state that awaits its end, or else the next round."""
        if steps[step] != SWITCH:
            return does(Action.start(steps[step])), ("runs", step, side, steps[step], True)
        return does((free if side else claim)(gate, spare)), ("runs", step, 1 - side, tree.switch_overs.get(gate), True)

    def delay(step):
        return ladder.wait if step == 0 else ladder.look if step < len(steps) else ladder.pause

    def before(step, side):
        return (NOTHING, ("waits", step, side)) if delay(step) else take(step % len(steps), side)

    def moves(state):
        match state:
            case ("rests", side):
                yield Input(alarm), *before(0, side)
            case ("waits", step, side):
                yield Input(repaired=alarm), NOTHING, ("rests", side)
                yield None, *take(step % len(steps), side)
            case ("runs", step, side, operation, is_seen):
                change, end = Input(repaired=alarm) if is_seen else Input(alarm), frozenset(filter(None, [operation]))
                if operation:
                    yield change, NOTHING, ("runs", step, side, operation, not is_seen)
                for read, stays in ((SILENCE, is_seen), (change, not is_seen)):
                    then = before(step + 1, side) if stays else (NOTHING, ("rests", side))
                    yield Input(read.failed, read.repaired | end), *then

    states, entries, expiries = [("rests", 0)], [], []
    for number, state in enumerate(states):  # grows on the way
        for symbol, output, target in moves(state):
            states += [target] * (target not in states)
            if symbol is None:
                expiries.append((number, delay(state[1]), output, states.index(target)))
            else:
                entries.append((number, symbol, output, states.index(target)))
    outputs = list(dict.fromkeys(output for _, _, output, _ in expiries))
    timeouts = tuple(Timeout(state, after, 1 + outputs.index(output), to) for state, after, output, to in expiries)
    return network_of(tree, [machine(entries, [gate], outputs, len(states), timeouts=timeouts)])


def conventional_steps(commands):
    """Reboot n times, switch, perhaps reboot again, and perhaps go safe."""
    last = [(), ("Safe",)] if "Safe" in commands else [()]
    for first, again, safe in product((0, 1, 3, 6), (0, 2), last):
        yield *["Reboot"] * first, SWITCH, *["Reboot"] * again, *safe
    for first, safe in product((0, 1, 3), last[1:]):
        yield *["Reboot"] * first, *safe, SWITCH
    yield from (("Reboot",) * count + (SWITCH,) for count in (2, 4, 10))


def tuned_ladder(tree, loss_of, times):
    """The least loss of a conventional ladder and that ladder, by coordinate descent over a grid of `times`.

    The times are then refined by factors down to 1.3.
    """
    losses = {}

    def best_of(ladders):
        for ladder in (ladders := list(ladders)):
            if ladder not in losses:
                losses[ladder] = loss_of(ladder_network(tree, ladder))
        return min(ladders, key=losses.get)

    is_slow = any(monitor.rate for monitor in tree.monitors)
    best, last = Ladder(("Reboot", "Reboot", SWITCH), times[1], times[1] * is_slow, times[len(times) // 2]), None
    while best != last:
        last = best
        for field in ("wait", "look", "pause"):
            best = best_of(best._replace(**{field: each}) for each in (*times, *[0.0] * (field != "pause")))
        best = best_of([best, *(best._replace(steps=each) for each in conventional_steps(tree.commands))])
    for factor, field in product((2.2, 1.3), ("wait", "look", "pause")):
        best = best_of(best._replace(**{field: getattr(best, field) * each}) for each in (1, factor, 1 / factor))
    return losses[best], best
