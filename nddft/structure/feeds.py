"""Finds the *feeds* of a tree: a few shared events, given whose times of failure it falls into independent parts.

A feed fails once, at a constant rate, whatever else happens. Only other feeds can force it. So no part can tell another
anything through it, and each may have a copy of its own once the time is given. The same holds for static gates over
feeds.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from nddft.features import LOWERED_TREE, Support
from nddft.model import BasicEvent, FaultTree, once_per_tree
from nddft.relations import topological_order
from nddft.structure.cutting import links
from nddft.structure.parts import Split, parts_and_gates, split

MOST_FEEDS = 6
LEAST_GAIN = 16  # events by which the largest part must shrink. With fewer, one chain costs less than the integrals
_SMALL_PART, _LARGEST_PART = 8, 24  # events

SHARED_FEEDS = Support("conditioning on shared feeds", LOWERED_TREE)


class FedSplit(NamedTuple):
    """A tree as static logic above parts that share nothing but the `feeds` and static gates over those."""

    feeds: tuple[BasicEvent, ...]
    split: Split


def may_have_feeds(tree: FaultTree) -> bool:
    """Return False if `split_given_feeds` cannot gain anything, since the tree is small or static or shares no feed."""
    is_dynamic = bool(tree.dependencies) or not all(gate.static for gate in tree.gates)
    return len(tree.events) > LEAST_GAIN and is_dynamic and SHARED_FEEDS.covers(tree) and bool(_candidates(tree)[0])


def split_given_feeds(tree: FaultTree, ties: Sequence[Collection[str]] = (), only_or: bool = False) -> FedSplit | None:
    """Return the split by the most widely shared feeds, or None unless that makes the largest part much smaller.

    `ties` and `only_or` are as for `split`. With repair the logic is always one OR.
    """
    if not may_have_feeds(tree):
        return None
    (shared, sources), only_or = _candidates(tree), only_or or tree.repairable

    def given(feeds: frozenset[str]) -> set[str]:
        return {name for name, own in sources.items() if own <= feeds}

    def largest(feeds: frozenset[str]) -> int:
        parts, _ = parts_and_gates(tree, only_or, ties, given(feeds))
        return len(feeds) + max(sum(event.name not in feeds for event in part.events) for part in parts)

    feeds = best = frozenset[str]()
    least = whole = largest(feeds)
    for name in shared if whole > LEAST_GAIN else ():
        if len(feeds) < len(more := feeds | sources[name]) <= MOST_FEEDS:
            feeds = more
            if (size := largest(feeds)) < least:
                least, best = size, feeds
            if least <= min(_SMALL_PART, whole - LEAST_GAIN):
                break
    if not best or least > min(whole - LEAST_GAIN, _LARGEST_PART):
        return None
    events = tuple(event for event in tree.events if event.name in best)
    return FedSplit(events, split(tree, only_or=only_or, ties=ties, given=given(best)))


def can_feed(event: BasicEvent) -> bool:
    """Return whether an event fails once, after an exponential time."""
    return event.probability is None and event.rate > 0 and not (event.repairable or event.past)


@once_per_tree
def _candidates(tree: FaultTree) -> tuple[Sequence[str], Mapping[str, frozenset[str]]]:
    """Return the shared nodes that only feeds bear on, the most read first, and the feeds of every such node."""
    found, sources = links(tree, ()), dict[str, frozenset[str]]()
    swayed = {name for each in tree.dependencies if each.factor is not None for name in each.dependents}
    for name in topological_order(found):
        node = tree.nodes[name]
        is_event = isinstance(node, BasicEvent)
        is_plain = can_feed(node) and name not in swayed if isinstance(node, BasicEvent) else node.static
        if is_plain and all(each in sources for each in found[name]):
            feeds = frozenset([name] * is_event).union(*map(sources.__getitem__, found[name]))
            sources |= {name: feeds} if len(feeds) <= MOST_FEEDS else {}
    readers = Counter(each for targets in found.values() for each in targets if each in sources)
    return [name for name, count in readers.most_common() if count > 1], sources
