"""The part of the net that says which nodes are failed, and what it must remember for that."""

from __future__ import annotations

from collections.abc import Collection
from itertools import pairwise

from nddft.formats.naming import identifiers
from nddft.formats.petri.net import Net, PriorityClass, TokenTest
from nddft.model import BasicEvent, FaultTree, Gate, Kind
from nddft.relations import evaluation_order, status_inputs


class StatusNet:
    """The places and transitions that compute the status of each node.

    Children come before parents and triggers before dependents, so no gate ever reads an intermediate value. The
    failures of the events in `tentative` may be taken back without a repair.
    """

    def __init__(self, tree: FaultTree, net: Net, tentative: Collection[str]) -> None:
        self.net, self.inputs = net, status_inputs(tree)
        self.word = identifiers(tree.nodes)
        self.failed: dict[str, TokenTest] = {}
        self.own: dict[str, TokenTest] = {}  # own failures, and the expiries of DELAY gates
        self.uses: dict[str, list[TokenTest]] = {}  # per spare gate and child
        self.any_child: dict[str, TokenTest] = {}  # per DELAY gate
        self.stale: list[TokenTest] = []  # whatever changes an own failure or a switch position marks these
        self._orders: list[tuple[str, TokenTest, TokenTest, TokenTest]] = []
        for group in evaluation_order(tree):
            nodes = [tree.nodes[name] for name in group if not _is_kind(tree, name, Kind.MUTEX)]
            if len(group) > 1 or group[0] in self.inputs[group[0]]:
                self.stale.append(net.begin_cycle(self.word[group[0]]))
            for node in nodes:
                alone = isinstance(node, BasicEvent) and not self.inputs[node.name]
                lasting = isinstance(node, BasicEvent) and not node.repairable and node.name not in tentative
                self.failed[node.name] = net.place(self.word[node.name], "failed", lasting=alone and lasting)
                if isinstance(node, BasicEvent):
                    own = self.failed[node.name] if alone else net.place(self.word[node.name], "own", lasting=lasting)
                    self.own[node.name] = own
            for node in nodes:
                self._event(node) if isinstance(node, BasicEvent) else self._gate(node)
            net.end_cycle()
        for owner, mark, earlier, later in self._orders:
            net.switch(owner, mark, net.level(PriorityClass.SETTLE), [[earlier, ~later]], [[~earlier]])

    def _event(self, event: BasicEvent) -> None:
        if triggers := [self.failed[name] for name in dict.fromkeys(self.inputs[event.name])]:
            causes = [self.own[event.name], *triggers]
            self.net.follow(self.word[event.name], self.failed[event.name], PriorityClass.STATUS, causes, every=False)

    def _gate(self, gate: Gate) -> None:
        net, owner, mark = self.net, self.word[gate.name], self.failed[gate.name]
        children = [self.failed[name] for name in gate.children]
        if gate.kind is Kind.SPARE:
            uses = [
                net.place(owner, f"uses_{self.word[name]}", int(name == gate.children[0])) for name in gate.children
            ]
            self.uses[gate.name], pairs = uses, list(zip(uses, children, strict=True))
            net.switch(owner, mark, net.level(PriorityClass.STATUS), pairs, [[used, ~child] for used, child in pairs])
        elif gate.static and gate.failures_needed == 1:
            net.follow(owner, mark, PriorityClass.STATUS, children, every=False)
        else:
            net.follow(owner, mark, PriorityClass.STATUS, self._conditions(gate, owner, children), every=True)

    def _conditions(self, gate: Gate, owner: str, children: list[TokenTest]) -> list[TokenTest]:
        """Return tests such that the gate is failed exactly while all of them hold."""
        net = self.net

        def ahead(earlier: TokenTest, later: TokenTest) -> TokenTest:
            """Return a test that `earlier` was failed in the last settled state, and strictly before `later`."""
            mark = net.place(owner, f"{earlier.place}_first")
            self._orders.append((owner, mark, earlier, later))
            return mark

        def in_order(left: TokenTest, right: TokenTest) -> TokenTest:
            return ~ahead(right, left) if gate.inclusive else ahead(left, right)

        match gate.kind:
            case Kind.VOTE if gate.threshold < len(children):
                return [net.at_least(owner, gate.threshold, children)]
            case Kind.PAND:
                return [*children, *(in_order(*pair) for pair in pairwise(children))]
            case Kind.SAND:
                return [*children, *(~ahead(*way) for pair in pairwise(children) for way in (pair, pair[::-1]))]
            case Kind.POR:
                first, *others = children
                ways = [[~other, in_order(first, other)] for other in others]
                return [first, *(net.any_of(owner, "in_order", PriorityClass.STATUS, each) for each in ways)]
            case Kind.DELAY:
                self.any_child[gate.name] = waiting = net.any_of(owner, "running", PriorityClass.STATUS, children)
                self.own[gate.name] = expired = net.place(owner, "expired", lasting=net.lasts(waiting))
                return [expired, waiting]
            case Kind.AND | Kind.VOTE | Kind.SEQ:
                return children
            case Kind.OR | Kind.SPARE | Kind.MUTEX | Kind.SEEN | Kind.MIRROR | Kind.PHASED:
                raise AssertionError(f"{gate.name} is no conjunction")


def _is_kind(tree: FaultTree, name: str, kind: Kind) -> bool:
    node = tree.nodes[name]
    return isinstance(node, Gate) and node.kind is kind
