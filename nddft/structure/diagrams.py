"""Builds the binary decision diagram of a formula with OxiDD, and copies it into arrays.

A formula whose first diagram is not small is condensed, and several orders of its variables are tried. Its modules are
written out only in the copy, where that takes linear time.
"""

from __future__ import annotations

import os
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from nddft.errors import LimitError
from nddft.limits import checkpoint
from nddft.structure.formulas import Formula

if TYPE_CHECKING:
    from oxidd.bdd import BDDFunction, BDDManager

_Numbers = NDArray[np.int64]

WORKS, FAILED = 0, 1  # the numbers of the outcomes
_FIRST_ROOM = 1 << 12  # nodes; a diagram that fits is not worth a better order
_WITH_MODULES = 8  # times the budget, when they are written out
_MOST_WALKED = 2_000  # nodes made; more are copied through a file, which takes a tenth of the time for each
_LEVELS_ON_ANY_STACK = 300
_stack_size_lock = threading.Lock()

# Each manager of OxiDD reserves 1 GiB for the stack of a worker that we never use, and lets go of it only some time
# after its last use. Under a cap on the address space, that ends the process.
os.environ.setdefault("OXIDD_STACK_SIZE", str(2 << 20))


def diagram(formula: Formula, budget: int) -> _Numbers:
    """Return the rows variable, high and low, with a column for each node from number 2 on. Raises LimitError.

    The nodes of one variable lie side by side, after all that they lead to, and the last one is the root.
    """
    for form, order, room in _trials(formula, budget):
        nodes = _with_stack_for(len(order), partial(_build, form, order, room))
        if nodes is not None and (found := _written_out(form, order, nodes, _WITH_MODULES * budget)) is not None:
            return found
    raise LimitError(f"The static logic needs a decision diagram of more than {budget:,} nodes.")


def _trials(formula: Formula, budget: int) -> Iterator[tuple[Formula, list[int], int]]:
    """Yield forms of the formula, each with an order and the nodes that it may take."""
    yield formula, (plain := formula.low_first()), min(_FIRST_ROOM, budget)
    if formula.is_tree:
        yield formula, plain, budget
        return
    small, orders = formula.condensed(), list[list[int]]()
    for order in small.orders():
        if order not in orders:
            orders.append(order)
            yield small, order, budget // 3
    yield from ((small, order, budget) for order in orders)


def _with_stack_for(levels: int, build: Callable[[], _Numbers | None]) -> _Numbers | None:
    """Run `build` on a stack for so many levels. OxiDD recurses once per level, and an overflow ends the process."""
    if levels <= _LEVELS_ON_ANY_STACK:
        return build()
    with ThreadPoolExecutor(1) as pool:
        with _stack_size_lock:
            usual = threading.stack_size(min(2 + levels // 1024, 255) << 20)
            try:
                result = pool.submit(copy_context().run, build)
            finally:
                threading.stack_size(usual)
        return result.result()


def _build(formula: Formula, order: Sequence[int], room: int) -> _Numbers | None:
    """Return the rows level, high and low, with the nodes from number 2 on in any order; None if they do not fit."""
    from oxidd.bdd import BDDManager
    from oxidd.util import DDMemoryError

    manager = BDDManager(room, 1 << max(room // 4, 1).bit_length() - 1, 1)
    try:
        manager.add_vars(len(order))
        functions = {node: manager.var(level) for level, node in enumerate(order)}
        for node in filter(formula.gates.__contains__, formula.nodes):
            checkpoint()
            gate = formula.gates[node]
            failed = _at_least(manager, gate.needed, [functions[each] for each in gate.children])
            functions[node] = ~failed if gate.negated else failed
    except DDMemoryError:
        return None
    root = functions[formula.top]
    if root.node_level() is None:  # with negations, the top may be impossible or certain
        return np.array([[0], *[[FAILED if root.valid() else WORKS]] * 2])
    if manager.num_inner_nodes() > _MOST_WALKED:
        with suppress(OSError):
            return _exported(manager, root)
    return _walked(manager, root)


def _at_least(manager: BDDManager, needed: int, inputs: list[BDDFunction]) -> BDDFunction:
    """Return the function that says that at least `needed` inputs are failed.

    `counts[k]` says that k of the inputs so far are failed. Deep inputs go first, so each adds nodes only on top.
    """
    counts = [manager.true(), *[manager.false()] * needed]
    for done, each in enumerate(sorted(inputs, key=lambda each: -(each.node_level() or 0)), 1):
        if done % 64 == 0:
            checkpoint()
        for count in range(min(done, needed), max(0, needed - (len(inputs) - done) - 1), -1):
            counts[count] = each.ite(counts[count - 1], counts[count])
    return counts[needed]


def _walked(manager: BDDManager, root: BDDFunction) -> _Numbers:
    number, nodes, rows = {manager.false(): WORKS, manager.true(): FAILED, root: 2}, [root], []
    for node in nodes:  # grows on the way
        branches = node.cofactors()
        assert branches is not None
        for branch in branches:
            if branch not in number:
                number[branch] = len(number)
                nodes.append(branch)
        rows.append((node.node_level(), *map(number.__getitem__, branches)))
    return np.array(rows, np.int64).T


def _exported(manager: BDDManager, root: BDDFunction) -> _Numbers:
    """Copy the nodes through a DDDMP file, which numbers them from 1 and counts only the levels that are in use."""
    with tempfile.TemporaryDirectory() as folder:
        manager.export_dddmp(path := Path(folder, "diagram"), [root], ascii=True)
        with path.open(encoding="ascii") as file:
            header = {words[0]: words[1:] for words in map(str.split, iter(file.readline, ".nodes\n"))}
            outcomes = [file.readline().split()[1] for _ in range(2)]
        count = int(header[".nnodes"][0])
        table = np.loadtxt(path, np.int32, None, " ", skiprows=len(header) + 3, max_rows=count - 2)
    number = np.empty(count + 1, np.int64)
    number[1:3], number[table[:, 0]] = [FAILED if each == "T" else WORKS for each in outcomes], np.arange(2, count)
    levels = np.sort(np.array(header[".permids"], np.int64))
    return np.stack([levels[table[:, 1]], number[table[:, 2]], number[table[:, 3]]])


def _written_out(formula: Formula, order: Sequence[int], nodes: _Numbers, most: int) -> _Numbers | None:
    """Return the diagram with its nodes in order, and with a chain of nodes for each that asks for a module."""
    level, high, low = nodes
    height = (len(order) - level).astype(np.min_scalar_type(len(order)))  # short numbers are sorted in linear time
    ranked, counts = np.argsort(height, kind="stable"), np.bincount(level, minlength=len(order))
    number = np.arange(len(level) + 2)
    if not formula.modules:
        number[ranked + 2] = np.arange(2, len(number))
        return np.stack([np.array(order)[level[ranked]], number[high[ranked]], number[low[ranked]]])
    sizes = dict[int, int]()
    for module, gate in formula.modules.items():  # each comes after its members
        sizes[module] = sum(sizes.get(each, 1) for each in gate.children)
    if (total := int(counts @ [sizes.get(each, 1) for each in order])) > most:
        return None
    found, used = np.empty((3, total), np.int64), 0

    def ask(variable: int, if_failed: _Numbers, if_working: _Numbers) -> _Numbers:
        nonlocal used
        if (module := formula.modules.get(variable)) is None:
            first, used = used, used + len(if_failed)
            found[0, first:used], found[1, first:used], found[2, first:used] = variable, if_failed, if_working
            return np.arange(first + 2, used + 2)
        for member in reversed(module.children):
            entry = ask(member, if_failed, if_working)
            if_failed, if_working = (if_failed, entry) if module.needed == 1 else (entry, if_working)
        return entry

    for variable, own in zip(reversed(order), np.split(ranked, np.cumsum(counts[::-1])[:-1]), strict=True):
        number[own + 2] = ask(variable, number[high[own]], number[low[own]])
    return found
