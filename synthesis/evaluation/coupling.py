"""Whether the runtime's own safeguards tie the parts of a tree together under a strategy.

Three of them look beyond a machine's part: the safety net, the end of the machines when the top is lost, and the check
of each input against the strategy's own model. Where none of them can act, the parts are evaluated apart without them.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

from nddft.influence import cone_of_influence
from nddft.limits import attempt
from nddft.model import BasicEvent, FaultTree, Kind, once_per_tree
from nddft.relations import pinned_tree
from nddft.semantics.machines import AT_LOSS, NET_USED, WHILE_FAILED
from nddft.statespace.explorer import Explorer, reduction
from nddft.statespace.reduction import GO_ON, MERGE
from nddft.structure.feeds import split_given_feeds
from nddft.structure.logic_only import logic_only
from nddft.structure.parts import fatal_nodes, split
from nddft.structure.rewriting import rewrite
from nddft.structure.shape import shape
from recovery_automata.network import Network
from synthesis.budgets import DEFAULT_STATES, Time
from synthesis.compiled_network import CompiledNetwork


def control_for(tree: FaultTree, network: Network | None, through_failure: bool = False) -> CompiledNetwork:
    """Return a network ready for a tree. It needs the whole tree at once where a safeguard of the runtime can act.

    With `through_failure` the measures go on after the top has failed.
    """
    apart = CompiledNetwork(network)
    if network is None or not network.has_exceptions or network.logic is None or network.logic.top not in tree.nodes:
        return apart
    top = network.logic.top
    steered = [*apart.machine_of, *(command for each in network.machines for command in each.commands)]
    if tree.top != top and cone_of_influence(tree, [tree.top]).isdisjoint(steered):
        return apart
    goes_on = network.ends_at_loss and (through_failure or tree.top != top)
    is_coupled = goes_on or _has_unexpected_events(tree, network)
    if not is_coupled and network.safety_net:
        own = tree if tree.top == top else replace(pinned_tree(tree), top=top)
        is_coupled = not is_net_idle(own, apart, AT_LOSS)
    return CompiledNetwork(network, frozenset(tree.nodes)) if is_coupled else apart


def stays_lost(tree: FaultTree, network: Network | None) -> bool:
    """Return whether a network ends when the top is lost, and the fixed order can never bring the top back."""
    if not (network and network.has_exceptions and network.ends_at_loss and network.logic):
        return False
    can_return = tree.repairable or tree.has_past or any(each.effect for each in tree.dependencies)
    if (
        can_return
        or tree.top != network.logic.top
        or any(gate.kind in (Kind.POR, Kind.DELAY, Kind.PHASED) for gate in tree.gates)
    ):
        return False
    return not _has_unexpected_events(tree, network) and is_net_idle(tree, CompiledNetwork(network), WHILE_FAILED)


def is_net_idle(tree: FaultTree, control: CompiledNetwork, net: int) -> bool:
    """Return whether the fixed order can never save the top where the machines lose it; False if that is not known.

    The logic above independent parts is monotone. So it is enough that each part works whenever the fixed order would
    make it work. Where that is not so, the branch of the top OR that holds the part is tried as a whole.
    """
    network = control.network
    assert network is not None and network.logic is not None
    until_failure, known = not (tree.repairable or tree.phases), _verdicts(network.logic)
    has_por = any(gate.kind is Kind.POR for gate in tree.gates)

    def may_differ(part: FaultTree) -> bool:
        """Return False if the machines only add to the fixed order moves that make more gates work."""
        is_plain = not network.exceptions_only and bool(part.spare_gates or part.commands)
        return is_plain or any(has_por or each.rules or len(each.outputs) > 1 for each in control.machines(part))

    if not may_differ(tree):
        return True
    small = rewrite(tree, keep=control.all_relevant_events, until_failure=until_failure).tree

    def is_idle(part: FaultTree, is_fatal: bool) -> bool:
        if not may_differ(part):
            return True
        form = shape(part)
        key = form.key, control.signature(part, form.names), is_fatal, until_failure, net
        if key not in known:
            how = (net, MERGE if until_failure else GO_ON) if is_fatal else (WHILE_FAILED, GO_ON)
            known[key] = bool(attempt(lambda: _never_needs_net(part, control, *how), Time.SAFETY_NET))
        return known[key]

    for branch in split(small, only_or=True, ties=control.ties_in(small)).parts:
        if may_differ(branch):
            fed = attempt(partial(split_given_feeds, branch, control.ties_in(branch)))
            fatal = fatal_nodes(branch)
            if fed and all(is_idle(each, each.top in fatal) for each in fed.split.parts):
                continue
            fine = None if tree.phases else attempt(partial(split, branch, ties=control.ties_in(branch)))
            parts = fine.parts if fine else ()
            if not (
                (len(parts) > 1 and all(is_idle(each, each.top in fatal) for each in parts)) or is_idle(branch, True)
            ):
                return False
    return True


@once_per_tree
def _verdicts(tree: FaultTree) -> dict[Hashable, bool]:
    """Return what is known of the parts of trees with this logic, under their machines."""
    return {}


def _never_needs_net(part: FaultTree, control: CompiledNetwork, net: int, at_failure: int) -> bool:
    flat, machines = control.compile(part)
    assert machines is not None
    machines = machines._replace(net=net, top=flat.index[part.top])
    relevant = None if all(event.repairable for event in part.events) else [part.top]
    how = reduction(flat, "controlled", at_failure, relevant=relevant)
    explorer = Explorer(flat, how, machines, budget=DEFAULT_STATES, forgotten=control.unasked_failures(part))
    while explorer.expanded < explorer.size and not machines.counts[NET_USED]:
        explorer.expand_next()
    return not machines.counts[NET_USED]


def _has_unexpected_events(tree: FaultTree, network: Network) -> bool:
    """Return whether the tree allows a failure or a repair that the strategy's own model does not."""
    if network.expects != "model":
        return network.expects == "failures" and any(e.repairable for e in tree.events if not e.is_operation)
    own, logic = logic_only(tree), network.logic
    assert logic is not None

    phases = [phase.name for phase in own.phases]

    def stopped(where: FaultTree, event: BasicEvent) -> set[str]:
        return {phase.name for phase, factor in zip(where.phases, event.phase_factors, strict=False) if not factor}

    def allows_more(event: BasicEvent) -> bool:
        known = logic.nodes.get(event.name)
        if not isinstance(known, BasicEvent):
            return False
        if event.command and known.command:
            return event.command.success < known.command.success
        if event.probability is not None:
            return bool(event.probability) and known.probability == 0
        fails = event.rate > known.rate or event.rate * event.dormancy > known.rate * known.dormancy
        fails |= bool(event.rate) and not stopped(logic, known) & set(phases) <= stopped(own, event)
        conditions = set(event.conditional_repairs) - set(known.conditional_repairs)
        return fails or (not known.repair and bool(event.repair or conditions))

    stops = {each for each in logic.dependencies if each.factor == 0}
    return own is not logic and (any(map(allows_more, own.events)) or not stops.issubset(own.dependencies))
