"""Trees that behave as a given one does, under another top."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from nddft.lowering.expansion import DerivedNames
from nddft.model import FaultTree, Gate, Kind
from nddft.relations import pinned_tree
from nddft.structure.rewriting import rewrite


def reroot(tree: FaultTree, *nodes: str) -> FaultTree:
    """Return the tree with a new top, which is failed while one of the nodes is.

    Activation and the fixed order stay those of the given tree.
    """
    top = Gate(DerivedNames(tree).derive(nodes[0], "top"), Kind.OR, nodes)
    return replace(pinned_tree(tree), top=top.name, elements=(*tree.elements, top), service=())


def with_marked_node(tree: FaultTree, node: str, keep: Collection[str] | None) -> tuple[FaultTree, str]:
    """Return a tree whose top fails as this one's does but also reads a node, and the name that the node has there.

    The tree is rewritten for an automaton that reads the events in `keep`, unless that is None.
    """
    names, top, tree = DerivedNames(tree), tree.top, pinned_tree(tree)
    if keep is not None:
        both = Gate(names.derive(top, "both"), Kind.SEEN, (top, node), rates=(0.0, 0.0))  # no rule looks through it
        tree = rewrite(replace(tree, top=both.name, elements=(*tree.elements, both)), keep=keep).tree
        top, node = tree.children(both.name)
        tree = replace(tree, elements=tuple(each for each in tree.elements if each.name != both.name))
    either = Gate(DerivedNames(tree).derive(top, "either"), Kind.OR, (top, node))
    same = Gate(DerivedNames(tree).derive(top, "same"), Kind.AND, (top, either.name))
    return replace(tree, top=same.name, elements=(*tree.elements, either, same)), node
