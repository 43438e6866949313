"""A strategy that uses every part of the file format, and one around a single name."""

import math
from dataclasses import replace
from pathlib import Path

from recovery_automata.automaton import NOTHING, SILENCE, Timeout
from recovery_automata.network import Event, Network
from recovery_automata.origin import Origin
from recovery_automata.strategy import Strategy
from tests.recovery_automata.machines import claim, does, fails, free, machine, repair

SAMPLES = Path(__file__).parent / "samples"
ORIGIN = Origin("sat.dft", "Sat", "5f1c", "09be", "mttf", None, math.inf, "optimal", "0.1.0")


def satellite():
    events = (
        Event("CPU_A"),
        Event("CPU_B"),
        Event("Feed", takes_down=("CPU_B",)),
        Event("Tx_A", "drawn"),
        Event("Tx_B", "drawn"),
        Event("Grace", "delay"),
        Event("Gerät"),
    )
    computer = machine(
        [
            (0, fails("CPU_A"), does(claim("OBC", "CPU_B")), 0),
            (0, repair("CPU_A"), does(free("OBC", "CPU_B")), 0),
            (0, fails("CPU_B"), NOTHING, 1),
            (0, fails("Feed"), NOTHING, 1),
            (1, fails("CPU_A"), does(forces=("Gerät",)), 1),
            (1, repair("CPU_A"), does(releases=("Gerät",)), 1),
        ],
        ["OBC"],
    )
    radio = machine(
        [(0, fails("Tx_A", "Tx_B"), NOTHING, 0), (0, fails("Grace"), does(free("Radio", "Tx_B")), 1)],
        ["Radio"],
        [does(claim("Radio", "Tx_B"))],
        at_start=1,
        timeouts=(Timeout(1, 0.5, 1, 0),),
    )
    gates = {"OBC": ("CPU_A", "CPU_B"), "Radio": ("Tx_A", "Tx_B")}
    return Strategy(Network(events, gates, (computer, radio), "global"), ORIGIN)


def prober(last=NOTHING):
    """Reads monitors: tries two spares in turn on an alarm, and goes back to a primary after a silence."""
    events = (Event("Link", "seen"), Event("Loopback", "monitor"))
    table = machine(
        [
            (0, fails("Link"), does(claim("Rx", "Rx_B")), 1),
            (0, fails("Link", "Loopback"), does(claim("Tx", "Tx_B")), 3),
            (1, SILENCE, does(free("Rx", "Rx_B"), claim("Tx", "Tx_B")), 2),
            (1, repair("Link"), NOTHING, 3),
            (2, SILENCE, last, 1 if last.actions else 3),
        ],
        ["Rx", "Tx"],
        [does(free("Rx", "Rx_B"))],
        timeouts=(Timeout(3, 2.0, 1, 1),),
    )
    gates = {"Rx": ("Rx_A", "Rx_B"), "Tx": ("Tx_A", "Tx_B")}
    origin = replace(ORIGIN, objective="observability", value=0.5, node="Link", time_unit="h")
    return Strategy(Network(events, gates, (table,), "global", "partial"), origin)


def clocked():
    """Claims B before its epoch, and C after it."""
    events = (Event("A"), Event("B"), Event("C"), Event("epoch 1", "epoch", at=2.5))
    rows = [(0, fails("A"), does(claim("G", "B")), 0), (0, fails("epoch 1"), NOTHING, 1)]
    table = machine([*rows, (1, fails("A"), does(claim("G", "C")), 1)], ["G"])
    return Strategy(Network(events, {"G": ("A", "B", "C")}, (table,)), replace(ORIGIN, objective=None, value=None))


def named(name):
    """`name` is the primary, and begins the names of the gate and the spare."""
    gate, spare = name + "g", name + "s"
    table = machine([(0, fails(name), does(claim(gate, spare), forces=(spare,)), 0)], [gate])
    return Strategy(Network((Event(name), Event(spare)), {gate: (name, spare)}, (table,)), ORIGIN)


def any_calls(controller, network, rng, count=25):
    """Make random calls of every kind, impossible ones included, and return all that the controller has answered."""
    events = [event.name for event in network.events if event.kind != "epoch"]
    units = [*events, *(child for children in network.gates.values() for child in children)]
    units = [name for name in units if network.kinds.get(name) not in ("delay", "epoch", "command", "switch-over")]
    answers, down = [controller.start()], set()

    def some(names, most):
        return rng.sample(sorted(names), min(rng.randint(0, most), len(names)))

    for now in range(count):
        verb = rng.choice(["one"] * 8 + ["several", "mark_failed", "mark_healthy", "inhibit", "release", "resync"])
        if verb == "one" and events:
            name = {rng.choice(events)}
            down |= controller.running
            actions, down = controller.step(name - down, name & down, now), down ^ name
        elif verb.startswith("mark") and units:
            actions = getattr(controller, verb)(rng.choice(units), now)
        elif verb in ("inhibit", "release"):
            actions = getattr(controller, verb)(rng.choice([None, *network.gates, *network.commands]))
        elif verb == "resync":
            actions = controller.resync(some(set(units), 2), controller.positions, now)
        else:
            actions = controller.step(some(events, 2), some(events, 2), now)
        answers.append((actions, controller.result, controller.refused, controller.failed_nodes))
    return answers


ODD_NAMES = ['a"b', "a\\", "\\N\\l", "<b>&amp;", "=1+1", "x;=1+1", "x,@y", "-2", "+a", "\t=a", "a\nb", "电源", "007"]
