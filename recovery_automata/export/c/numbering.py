"""The numbers by which the C code knows nodes, gates and actions, and the options that a network needs."""

from __future__ import annotations

from nddft.model import BasicEvent, Kind
from recovery_automata.runtime.tables import RuntimeTables


class Numbering:
    """The number of each node, gate and action of a network.

    The first nodes are the `names`: all that can fail by itself or be marked. State records hold sets of those.
    """

    def __init__(self, tables: RuntimeTables) -> None:
        self.tables, nodes = tables, tables.logic.nodes
        roots = (name for name, node in nodes.items() if isinstance(node, BasicEvent) or node.kind is Kind.DELAY)
        self.names = list(dict.fromkeys([*tables.rank, *tables.units, *roots]))
        self.nodes = {name: number for number, name in enumerate(dict.fromkeys([*self.names, *nodes]))}
        self.gates = {gate: number for number, gate in enumerate(tables.network.gates)}
        self.commands = {command: number for number, command in enumerate(tables.network.commands)}
        self.slots = sum(len(children) - 1 for children in tables.network.gates.values())
        self.actions = {action: number for number, action in enumerate(tables.actions)}
        self.options = _options(tables)


def _options(tables: RuntimeTables) -> dict[str, bool]:
    """Return for each optional part of the interpreter whether the network needs it."""
    network, logic, machines = tables.network, tables.logic, tables.network.machines
    forcings = any(output.forces or output.releases for machine in machines for output in machine.outputs)
    needs = {
        "partial": tables.partial,
        "top": logic.top,
        "forcings": forcings and logic.top is None and not tables.partial,
        "delays": logic.delays,
        "priority": logic.priority_gates,
        "cycles": any(len(group) > 1 for group in logic.groups),
        "draws": logic.drawn or logic.drawn_by,
        "drawn_events": tables.drawn,
        "past": any(node.past for node in logic.nodes.values()),
        "epochs": tables.epochs,
        "timeouts": network.has_timeouts,
        "outputs": any(machine.has_table for machine in machines),
        "rules": network.rules,
        "rearranging": any(machine.rearranges for machine in machines),
        "rescuing": any(machine.rescues for machine in machines),
        "exceptions": network.exceptions_only,
        "corrective": network.recovery == "corrective",
        "parking": network.may_claim_failed,
        "safety_net": network.safety_net,
        "expects_failures": network.expects == "failures",
        "expects_model": network.expects == "model",
        "ends_at_loss": network.ends_at_loss,
        "phases": network.phases,
        "announced": network.announced,
        "operations": network.operations,
        "ladders": network.operations and tables.partial,
        "commands": network.operations and not tables.partial,
    }
    return {name: bool(need) for name, need in needs.items()}
