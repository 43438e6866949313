"""The checks that a schema cannot state: names and states in a strategy file must exist, and be defined once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping
from itertools import groupby
from typing import cast

from nddft.io.quoting import quoted
from recovery_automata.file_format import schema
from recovery_automata.file_format.logic import unknown_phases

_Spares = Mapping[str, Container[str]]  # of each gate
_Kinds = Mapping[str, str]  # of each event
_OPERATIONS = ("command", "switch-over")


def inconsistencies(file: schema.StrategyFile) -> Iterator[str]:
    """Yield a message for each inconsistency in a file that fits the schema, with its place in the JSON."""
    events = {event["name"]: event["kind"] for event in file["events"]}
    spares = {gate["name"]: dict.fromkeys(gate["spares"]) for gate in file["gates"]}
    units = events.keys() | {unit for gate in file["gates"] for unit in (gate["primary"], *gate["spares"])}
    yield from _locate("events", _repeated_names(event["name"] for event in file["events"]))
    yield from _locate("gates", _repeated_names(gate["name"] for gate in file["gates"]))
    for index, event in enumerate(file["events"]):
        yield from _locate(
            f"events[{index}]", _unknown_names(event.get("takes_down", ()), units, "an event or a gate's child")
        )
    yield from _observation(file)
    yield from _operations(file, spares)
    for index, gate in enumerate(file["gates"]):
        yield from _locate(f"gates[{index}]", _repeated_names([gate["primary"], *gate["spares"]]))

    elements = file["logic"]["elements"] if "logic" in file else []
    yield from _locate("logic", unknown_phases(_phases(file), elements))
    nodes = units | spares.keys() | {each["name"] for each in elements if "trigger" not in each}
    commands = {name for name, kind in events.items() if kind == "command"}
    owners: dict[tuple[str, str], int] = {}
    for index, machine in enumerate(file["machines"]):
        place = f"machines[{index}]"
        own = {gate: spares.get(gate, {}) for gate in machine["gates"]}
        yield from _locate(
            f"{place}.gates", _repeated_names(machine["gates"]), _unknown_names(own, spares, 'listed under "gates"')
        )
        yield from _locate(
            f"{place}.reads", _repeated_names(machine["reads"]), _unknown_names(machine["reads"], events, "an event")
        )
        yield from _locate(f"{place}.commands", _unknown_names(machine.get("commands", ()), commands, "a command"))
        switched = [("gate", gate) for gate in own] + [("spare", spare) for gate in own for spare in own[gate]]
        switched += [("command", name) for name in _commands_of(machine, commands) if file["observation"] == "full"]
        for kind, name in dict.fromkeys(switched):
            if (owner := owners.setdefault((kind, name), index)) != index:
                yield f"{place}: The {kind} {quoted(name)} belongs to machines[{owner}] already."
        yield from _machine(place, machine, own, events, file["observation"] == "partial")
        if "rescues" in machine:
            yield from _locate(f"{place}.rescues", _unknown_names([machine["rescues"]], nodes, "an event or a gate"))
        yield from _rules(place, machine, file, nodes, commands)


def _commands_of(machine: schema.Machine, commands: set[str]) -> list[str]:
    """Return those of the `commands` that a machine lists, starts or has rules for."""
    outputs = machine["at_start"], *machine["transitions"], *machine["timeouts"]
    named = [action.get("command", "") for each in outputs for action in each.get("actions", ())] if commands else []
    for rule in machine.get("rules", ()):
        named += rule["gate"], *(move.get("name", "") for move in rule.get("moves", ()))
    return [name for name in (*machine.get("commands", ()), *named) if name in commands]


def _phases(file: schema.StrategyFile) -> list[str]:
    return file["logic"].get("phases", []) if "logic" in file else []


def _observation(file: schema.StrategyFile) -> Iterator[str]:
    partial, latest = file["observation"] == "partial", (0.0, False)
    if partial and file["recovery"] != "global":
        yield 'recovery: Under partial observation it is "global".'
    extras = [key for key in ("logic", "exceptions_only", "ends_at_loss", "safety_net") if file.get(key)]
    extras += [key for machine in file["machines"] for key in ("rules", "rearranges", "rescues") if machine.get(key)]
    if partial and extras:
        yield f'"{extras[0]}" does not go with partial observation.'
    if not ("logic" in file and file["logic"]["top"]):
        yield from ['expects: "model" needs the "logic", with its top.'] * (file.get("expects") == "model")
        yield from ['safety_net: It needs the "logic", with its top.'] * file.get("safety_net", False)
    for index, event in enumerate(file["events"]):
        if event["kind"] not in _OPERATIONS and (event["kind"] in ("seen", "monitor")) != partial:
            yield f'events[{index}]: The kind "{event["kind"]}" does not go with {file["observation"]} observation.'
        if "takes_down" in event and (partial or event["kind"] in ("epoch", *_OPERATIONS)):
            yield f'events[{index}]: The kind "{event["kind"]}" takes nothing down.'
        if ("at" in event) != (event["kind"] == "epoch"):
            yield f'events[{index}]: An epoch needs its time under "at", and no other event has one.'
        elif "at" in event:
            moment = event["at"], event["name"] in _phases(file)  # a phase may begin just after another epoch
            if moment <= latest:
                yield f"events[{index}]: Each epoch must come later than the one before."
            latest = moment


def _operations(file: schema.StrategyFile, spares: _Spares) -> Iterator[str]:
    has_operations = any(event["kind"] in _OPERATIONS for event in file["events"])
    if has_operations and file["observation"] == "full" and not ("logic" in file and file["logic"]["top"]):
        yield 'events: Without monitors, commands and switch-overs need the "logic", with its top.'
    switched = {name for gate in file["gates"] for name in (gate["name"], gate["primary"], *gate["spares"])}
    for index, event in enumerate(file["events"]):
        place, is_operation = f"events[{index}]", event["kind"] in _OPERATIONS
        if ("takes" in event) != is_operation or ("limit" in event and not is_operation):
            yield f'{place}: A command or switch-over needs "takes", and no other event has that or a "limit".'
        if ("gate" in event) != (event["kind"] == "switch-over"):
            yield f'{place}: A switch-over needs its "gate", and no other event has one.'
        elif "gate" in event:
            yield from _locate(place, _unknown_names([event["gate"]], spares, 'listed under "gates"'))
        if event["kind"] == "epoch" and file["observation"] == "partial" and has_operations:
            yield f"{place}: With monitors, an epoch does not go with commands or switch-overs."
        if is_operation and event["name"] in switched:
            yield f"{place}: A command or switch-over cannot be a spare gate or its child."
    yield from _locate("events", _repeated_names(event["gate"] for event in file["events"] if "gate" in event))


def _machine(place: str, machine: schema.Machine, spares: _Spares, events: _Kinds, partial: bool) -> Iterator[str]:
    states, reads = machine["states"], set(machine["reads"])
    reachable = 1 + len(machine["transitions"]) + len(machine["timeouts"])
    if states > reachable:
        yield f"{place}.states: Its transitions cannot reach {states} states, only {reachable} at most."
    yield from _locate(f"{place}.at_start", _output(machine["at_start"], spares, events))

    seen: set[object] = set()
    for index, transition in enumerate(machine["transitions"]):
        failed, repaired = transition.get("failed", []), transition.get("repaired", [])
        names = failed + repaired
        problems = [*_missing_states(transition, states), *_output(transition, spares, events)]
        if len(names) != 1 or names[0] not in reads:
            problems += [*_repeated_names(names), *_unknown_names(names, reads, 'listed under this machine\'s "reads"')]
        if partial and (begun := [name for name in failed if events.get(name) in _OPERATIONS]):
            problems.append(f'Only the end of {quoted(begun[0])} is read, under "repaired".')
        if not names and not partial:
            problems.append('It needs an event under "failed" or "repaired".')
        if (key := (transition["state"], *sorted(failed), None, *sorted(repaired))) in seen:
            problems.append(f"State {transition['state']} has a transition for this input already.")
        seen.add(key)
        if problems:
            yield from _locate(f"{place}.transitions[{index}]", problems)
    for index, timeout in enumerate(machine["timeouts"]):
        problems = [*_missing_states(timeout, states), *_output(timeout, spares, events)]
        if timeout["state"] in seen:
            problems.append(f"State {timeout['state']} has a timeout already.")
        seen.add(timeout["state"])
        yield from _locate(f"{place}.timeouts[{index}]", problems)


def _rules(
    place: str, machine: schema.Machine, file: schema.StrategyFile, nodes: set[str], commands: set[str]
) -> Iterator[str]:
    if not machine.get("rules"):
        return
    own = {
        each["name"]: [each["primary"], *each["spares"]] for each in file["gates"] if each["name"] in machine["gates"]
    }
    spares = {spare for children in own.values() for spare in children[1:]}

    def is_valid(key: str, term: schema.RuleTerm) -> bool:
        kind, name, child = term["kind"], term.get("name"), term.get("child")
        if key == "when":
            return not name if kind == "start" else kind in ("fails", "returns") and name in nodes
        if key == "moves" and kind == "start":
            return name in commands and not child
        if key == "moves":
            fits = not child if kind == "return" else child in own.get(name or "", ())[1:]
            return kind in ("claim", "take", "free", "return") and name in own and fits
        if kind == "uses":
            return child in own.get(name or "", ())
        return name in spares if kind == "busy" else kind in ("failed", "root") and name in nodes

    gates = [gate for gate, _ in groupby(rule["gate"] for rule in machine["rules"])]
    yield from _locate(f"{place}.rules", _unknown_names(gates, own.keys() | commands, "a gate of this machine"))
    if len(set(gates)) < len(gates):
        yield f"{place}.rules: The rules of one gate must stand together."
    for index, rule in enumerate(machine["rules"]):
        for key in ("when", "provided", "unless", "moves"):
            for number, term in enumerate(cast("list[schema.RuleTerm]", rule.get(key, []))):
                if not is_valid(key, term):
                    yield f"{place}.rules[{index}].{key}[{number}]: This kind, or what it names, cannot stand here."


def _missing_states(move: schema.Transition | schema.Timeout, states: int) -> Iterator[str]:
    for state in {move["state"], move["next"]}:
        if state >= states:
            yield f"There is no state {state}: this machine has the states 0 to {states - 1}."


def _output(output: schema.Output, spares: _Spares, events: _Kinds) -> Iterator[str]:
    for action in output.get("actions", ()):
        keys = ["command"] if action["kind"] == "start" else ["gate", "spare"]
        if action.keys() != {"kind", *keys}:
            yield f'The action "{action["kind"]}" needs {" and ".join(map(quoted, keys))}, and nothing else.'
        elif action["kind"] == "start":
            yield from [f"{quoted(action['command'])} is not a command."] * (events.get(action["command"]) != "command")
        elif action["gate"] not in spares:
            yield f"{quoted(action['gate'])} is not a gate of this machine."
        elif action["spare"] not in spares[action["gate"]]:
            yield f"{quoted(action['spare'])} is not a spare of {quoted(action['gate'])}."
    yield from _unknown_names(output.get("forces", []) + output.get("releases", []), events, "an event")


def _unknown_names(names: Iterable[str], known: Container[str], what: str) -> list[str]:
    return [f"{quoted(name)} is not {what}." for name in names if name not in known]


def _repeated_names(names: Iterable[str]) -> list[str]:
    return [f"{quoted(name)} is listed twice." for name, count in Counter(names).items() if count > 1]


def _locate(place: str, *problems: Iterable[str]) -> Iterator[str]:
    return (f"{place}: {problem}" for group in problems for problem in group)
