"""Tables to test with, and plain-Python judges of them."""

import itertools

import numpy as np

from recovery_automata.automaton import NOTHING, Action, Input, Machine, Output, Table


def fails(*names):
    return Input(failed=frozenset(names))


def repair(name):
    return Input(repaired=frozenset([name]))


def claim(gate, spare):
    return Action("claim", gate, spare)


def free(gate, spare):
    return Action("free", gate, spare)


def does(*actions, **dependents):
    return Output(actions, **dependents)


def machine(entries, gates=("G",), outputs=(), states=None, **rest):
    """From (state, input, output, target). `outputs` get the numbers from 1."""
    inputs = {symbol: index for index, symbol in enumerate(dict.fromkeys(entry[1] for entry in entries))}
    numbers = {o: index for index, o in enumerate(dict.fromkeys([NOTHING, *outputs, *(entry[2] for entry in entries)]))}
    rows = np.array([(q, inputs[i], numbers[o], t) for q, i, o, t in entries], int).reshape(-1, 4)
    table = Table.from_entries(states or int(rows[:, [0, 3]].max(initial=0)) + 1, *rows.T)
    return Machine(tuple(gates), tuple(inputs), tuple(numbers), table, **rest)


def rows(m):
    """Per state, {input: (output, target)}."""
    start, symbol, output, target = (column.tolist() for column in m.table)
    return [
        {m.inputs[symbol[e]]: (m.outputs[output[e]], target[e]) for e in range(first, end)}
        for first, end in itertools.pairwise(start)
    ]


def behaves_as(small, specification):
    have, want = rows(small), rows(specification)
    seen, stack = {(0, 0)}, [(0, 0)]
    while stack:
        state, asked = stack.pop()
        for symbol, (output, target) in want[asked].items():
            given, following = have[state].get(symbol, (NOTHING, state))
            if given != output:
                return False
            if (following, target) not in seen:
                seen.add((following, target))
                stack.append((following, target))
    return True


def explore(initial, moves):
    """The machine of the states that `moves(state)`, which yields (input, output, state), reaches."""
    number, order, entries = {initial: 0}, [initial], []
    for state in order:
        for symbol, output, target in moves(state):
            if target not in number:
                number[target] = len(order)
                order.append(target)
            entries.append((number[state], symbol, output, number[target]))
    return machine(entries)


def spare_gates(gates, fatal, repairs=False, cold=False):
    """The fixed order on `gates`, lists of a primary and its spares. The top fails with `fatal` of them."""
    names = list(dict.fromkeys(name for children in gates for name in children))

    def moves(state):
        if state is None:
            return
        failed, used = state
        for name in names:
            if name in failed and not repairs:
                continue
            if cold and name not in failed and name not in used:
                continue
            down, now, actions = failed ^ {name}, list(used), []
            for index, children in enumerate(gates):
                available = [child for child in children if child not in down and child not in now]
                if now[index] in down and available:
                    gate, child = f"G{index}", available[0]
                    actions.append(free(gate, now[index]) if child == children[0] else claim(gate, child))
                    now[index] = child
            lost = sum(child in down for child in now) >= fatal and not repairs
            yield repair(name) if name in failed else fails(name), does(*actions), None if lost else (down, tuple(now))

    return explore((frozenset(), tuple(children[0] for children in gates)), moves)


def warm_pairs(k, repairs=False):
    """k independent gates with one warm spare each, as 4**k states: bit 2i is primary i, the next bit its spare.

    A gate is on its spare exactly while only its primary is failed.
    """
    state = np.arange(4**k, dtype=np.int32)[:, None]
    bit = np.arange(2 * k, dtype=np.int32)[None, :]
    target = state ^ (1 << bit)
    before, after = state >> (bit & ~1) & 3, target >> (bit & ~1) & 3
    output = np.where(after == 1, 1 + (bit & ~1), np.where((before == 1) & repairs, 2 + (bit & ~1), 0))
    symbol = 2 * bit + (state >> bit & 1)
    possible = (symbol % 2 == 0) | repairs
    start = np.concatenate([[0], np.cumsum(possible.sum(axis=1))])
    table = Table(start, *(column[possible].astype(np.int32) for column in (symbol, output, target)))
    inputs = [make(f"{unit}{i}") for i in range(k) for unit in "PS" for make in (fails, repair)]
    outputs = [does(make(f"G{i}", f"S{i}")) for i in range(k) for make in (claim, free)]
    return Machine(tuple(f"G{i}" for i in range(k)), tuple(inputs), (NOTHING, *outputs), table)


def random_machine(rng, states, inputs=3, outputs=2, density=0.6, once=False):
    """With `once`, a state is a set of failures and a little memory, so that no input occurs twice."""
    answers = [NOTHING, *(does(claim("G", f"S{i}")) for i in range(outputs - 1))]

    def moves(state):
        for i in range(inputs):
            if rng.random() < density and not (once and i in state[0]):
                target = (state[0] | {i} if once else state[0], rng.randrange(states))
                yield fails(f"E{i}"), rng.choice(answers), target

    return explore((frozenset(), 0), moves)


def least_states(specification):
    """By exhaustive search over all machines, whether or not they come from merging states."""
    want = rows(specification)

    def extend(size, used, table, seen, todo):
        while todo:
            (state, symbol, output, target), *todo = todo
            if (state, symbol) not in table:
                again = [(state, symbol, output, target), *todo]
                return any(
                    extend(size, max(used, to + 1), {**table, (state, symbol): (output, to)}, seen, again)
                    for to in range(min(used + 1, size))
                )
            given, to = table[state, symbol]
            if given != output:
                return False
            if (to, target) not in seen:
                seen = seen | {(to, target)}
                todo = [*todo, *((to, i, o, t) for i, (o, t) in want[target].items())]
        return True

    first = [(0, i, o, t) for i, (o, t) in want[0].items()]
    return next(size for size in itertools.count(1) if extend(size, 1, {}, {(0, 0)}, first))
