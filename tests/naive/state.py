"""The state of a tree, and the marks that stand among its own failures."""

from typing import NamedTuple

# (EXPIRING, gate) during the step of its expiry, and LOST after one that has judged the top failed before it reset
# such a gate. (ENDED, command) during the step of its end, with (SUCCEEDED, command) if it has.
EXPIRING, LOST, ENDED, SUCCEEDED = "expiring", ("lost",), "ended", "succeeded"


class State(NamedTuple):
    own: frozenset  # basic events that failed by themselves, expired DELAY gates, and the operations that run
    positions: tuple  # per spare gate, the child that it uses
    orders: tuple  # per priority gate, its failed children as of the last settled state: sets that tie, earliest first


def changed_names(before, after):
    """The names that have failed, and those that are repaired, between two sets of own failures. Marks are left out."""
    return tuple(frozenset(name for name in each if isinstance(name, str)) for each in (after - before, before - after))


def reach(name, successors):
    """`name` and all that can be reached from it."""
    found, pending = {name}, [name]
    while pending:
        for each in successors(pending.pop()):
            if each not in found:
                found.add(each)
                pending.append(each)
    return frozenset(found)
