"""What can happen, as far as a strategy file tells without its tree.

A minimised table may answer anything to what its tree rules out, such as the failure of a cold spare that is switched
off. So by default this environment keeps to what nearly every tree allows: units fail while they are in use.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from recovery_automata.export.promela.syntax import at_once, comment, either, every, negated, option, when
from recovery_automata.export.vocabulary import TIMEOUT, Chart, Vocabulary


class Environment(NamedTuple):
    """Lines of Promela. They may jump to `over`, which ends the run, and `after` may jump back to `read`."""

    declarations: list[str]
    choices: list[str]  # the options of an `if`: what happens next
    before: list[str]  # between that and the machines
    after: list[str]  # it must clear `starting`
    calm: str = "true"  # whether time can pass


def without_tree(names: Vocabulary) -> Environment:
    any_order = switch("ANY_ORDER", "every event can come at any time, whether or not the tree allows that")
    return (_rounds if names.tables.partial else _root_causes)(names, any_order)


def switch(name: str, effect: str) -> list[str]:
    return [comment(f"With -D{name}, {effect}."), f"#ifndef {name}", f"#define {name} false", "#endif"]


def focus(machines: Iterable[int]) -> str:
    """Whether a run follows an event that bears on these machines."""
    return either([f"FOCUS({index})" for index in machines] or ["TOGETHER"])


def _root_causes(names: Vocabulary, any_order: list[str]) -> Environment:
    gates, words, choices = names.network.gates, names.words, []
    drawn = [name for name in names.lasting if names.kinds[name] == "drawn"]
    concerns = [names.concerns(chart) for chart in names.charts]
    together, likely = [], []
    for name in names.reported:
        followed = focus(index for index, events in enumerate(concerns) if name in events)
        works = negated(either(names.down(name))) if name in names.lasting else "true"
        possible = [followed, works, either(["ANY_ORDER", _in_service(names, name)])]
        if name not in drawn:
            choices += option(possible, [f"{names.failure(name)}()"])
        elif (condition := every(possible)) != "false":
            together.append(f"if :: {condition} -> {names.failure(name)}() :: true fi")
            likely.append(condition)
        if name in names.tables.repairable and name in names.lasting:
            back = [followed, f"failed_{words[name]}", negated(either(names.held(name)))]
            choices += option(back, [f"{names.repair(name)}()"])
    choices += option([either(likely)], together)

    switched = [gate for chart in names.charts for gate in chart.machine.gates]
    remembered = ["stuck"] + ["moved"] * bool(drawn)
    declarations = any_order + switch(
        "ANSWER", "a gate must leave a failed child for a working spare that is its alone"
    )
    declarations += [f"bit {', '.join(f'{prefix}_{words[gate]}' for prefix in remembered)};" for gate in gates]
    before, after = [], []
    if drawn:
        declarations += [f"short was_{words[gate]};" for gate in gates]
        before = [f"was_{words[gate]} = uses_{words[gate]}" for gate in gates]
        after = [f"moved_{w} = (starting || was_{w} != uses_{w}); was_{w} = 0" for w in map(words.__getitem__, gates)]
    for gate, children in gates.items():
        stuck = either(every([names.uses(gate, child), either(names.down(child))]) for child in children)
        if gate in switched:
            own = [spare for spare in children[1:] if names.users(spare) == [gate] and spare in names.lasting]
            at_hand = either(negated(either(names.down(spare))) for spare in own)
            unanswered = every(["ANSWER", f"!stuck_{words[gate]}", stuck, at_hand])
            after.append(f"fault_is_unanswered = {unanswered}; assert(!fault_is_unanswered)")
        after.append(f"stuck_{words[gate]} = {stuck}")
    ended = every(["!ANY_ORDER", either(f"stuck_{words[gate]}" for gate in gates)])
    after = [
        *at_once([*after, "starting = 0"]),
        comment("What a gate on a failed child means for the system, only the tree can tell."),
        when(ended, "goto over"),
    ]
    return Environment(declarations, choices, [*at_once(before)], after)


def _in_service(names: Vocabulary, name: str) -> str:
    """Whether the event is a child in use, or takes one down. One that is drawn must have just come into use."""
    gates = names.network.gates

    def in_use(unit: str, above: frozenset[str], fresh: bool) -> str:
        return either(
            every([names.uses(gate, unit), *[f"moved_{names.words[gate]}"] * fresh, active(gate, above | {gate})])
            for gate, children in gates.items()
            if unit in children and gate not in above
        )

    def active(unit: str, above: frozenset[str]) -> str:
        return in_use(unit, above, False) if any(unit in children for children in gates.values()) else "true"

    fresh, down = names.kinds[name] == "drawn", names.network.events[names.tables.rank[name]].takes_down
    modules = [active(unit, frozenset()) for unit in down if unit not in names.kinds]
    units = [name] if any(name in children for children in gates.values()) else down
    return every([either(in_use(unit, frozenset(), fresh) for unit in units), *modules])


def _rounds(names: Vocabulary, any_order: list[str]) -> Environment:
    """Each round is a step of its own. By default monitors report what a machine has a transition for, or nothing."""
    acted = either(f"acted_{index}" for index in range(len(names.charts)))
    choices = option([acted], [])
    for index, chart in enumerate(names.charts):
        choices += _expected(names, chart, index)
        flips = [
            f"if :: failed_{word} -> {names.repair(name)}() :: !failed_{word} -> {names.failure(name)}() :: true fi"
            for name in names.lasting
            if name in chart.machine.reads and (word := names.words[name])
        ]
        choices += option(["ANY_ORDER", f"FOCUS({index})"], flips)
    return Environment(any_order, choices, [], ["starting = 0"], negated(acted))


def _expected(names: Vocabulary, chart: Chart, index: int) -> Iterator[str]:
    states: dict[str, list[str]] = {}
    for state, moves in chart.moves.items():
        for move in moves:
            states.setdefault(move.signal, []).append(f"state_{index} == {state}")
    for signal, expecting in states.items():
        if signal != TIMEOUT and (changes := names.changes(chart.signals[signal])):
            possible = [f"{'!' * fails}failed_{names.words[name]}" for name, fails in changes]
            reports = [f"{names.failure(name) if fails else names.repair(name)}()" for name, fails in changes]
            yield from option(["!ANY_ORDER", f"FOCUS({index})", either(expecting), *possible], reports)
