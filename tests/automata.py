"""Markov automata written by hand or drawn at random, and their values in exact fractions."""

import random
from collections import defaultdict
from decimal import Decimal, localcontext
from fractions import Fraction
from itertools import combinations, product

import networkx as nx
import numpy as np

from nddft.markov.automaton import DECISION, DRAW, TIMED, MarkovAutomaton


def automaton(rows, failed=(), decisions=(), draws=()):
    """`rows` has per node a list of (target, weight)."""
    kind = np.full(len(rows), TIMED, np.int8)
    kind[list(decisions)], kind[list(draws)] = DECISION, DRAW
    return MarkovAutomaton(
        kind,
        np.isin(np.arange(len(rows)), list(failed)),
        np.cumsum([0, *map(len, rows)]),
        np.array([target for row in rows for target, _ in row], np.int32),
        np.array([weight for row in rows for _, weight in row], np.float64),
    )


def random_automaton(seed, rates=(0.2, 0.5, 1, 2, 5), choices=3):
    """Seven timed nodes, two draws and `choices` decisions, with loops, parallel edges and dead ends."""
    dice = random.Random(seed)
    timed, draws, decisions = range(7), range(7, 9), range(9, 9 + choices)
    anywhere = [*timed, *draws, *decisions, *decisions]
    rows = [
        [
            (dice.choice(anywhere if dice.random() < 0.7 else [node, node ^ 1]), dice.choice(rates))
            for _ in range(dice.choice((0, 1, 1, 1, 2, 2, 2, 3)))
        ]
        for node in timed
    ]
    rows += [[(dice.choice(timed), 0.25), (dice.choice(range(node)), 0.75)] for node in draws]
    rows += [[(target, 1) for target in dice.sample(range(9), dice.choice((2, 2, 3)))] for _ in decisions]
    return automaton(rows, dice.sample(timed, 3), decisions, draws)


def policies(model):
    return product(*(range(model.start[node], model.start[node + 1]) for node in model.decisions))


def _rows(model, policy):
    chosen = dict(zip(model.decisions.tolist(), policy, strict=True))
    edges = [[chosen[n]] if n in chosen else range(model.start[n], model.start[n + 1]) for n in range(model.size)]
    return [[(int(model.target[edge]), Fraction(model.weight[edge])) for edge in row] for row in edges]


def _exact(number):
    return number if isinstance(number, Fraction) else Fraction(float(number))


def _solve(rows, free, reward, boundary, leak):
    """Gauss-Jordan on 0 = reward + sum of weight (x[target] - x[node]) - leak x[node]."""
    size = len(rows)
    matrix = [[Fraction(0)] * (size + 1) for _ in rows]
    for node, line in enumerate(matrix):
        line[node], line[size] = map(_exact, (leak[node], reward[node]) if free[node] else (1, boundary[node]))
        for target, weight in rows[node] if free[node] else ():
            line[node] += weight
            line[target] -= weight
    for node in range(size):
        pivot = matrix[node] = [entry / matrix[node][node] for entry in matrix[node]]
        for other, line in enumerate(matrix):
            if other != node and line[node]:
                matrix[other] = [
                    entry - line[node] * each if each else entry for entry, each in zip(line, pivot, strict=True)
                ]
    return [line[size] for line in matrix]


def exact_reward(model, policy, free, reward, boundary, leak):
    return np.array(_solve(_rows(model, policy), free, reward, boundary, leak), np.float64)


def exact_downtime(model, policy=()):
    """Discounted at a rate of 1e-150, the share is the long-run one in all digits."""
    rows, discount = _rows(model, policy), Fraction(1, 10**150)
    leak = [discount * bool(timed) for timed in model.timed]
    reward = [discount * bool(failed) for failed in model.failed]
    shares = np.array(_solve(rows, [True] * model.size, reward, None, leak), np.float64)
    return np.where(shares < 1e-90, 0.0, shares)


def always_leaves(model, free, leak):
    """Whether under every policy each free node has a path to a leak, or out."""
    for policy in policies(model):
        graph = nx.DiGraph((node, target) for node, row in enumerate(_rows(model, policy)) for target, _ in row)
        graph.add_edges_from((node, "out") for node in range(model.size) if leak[node] or not free[node])
        if len(nx.ancestors(graph, "out")) < model.size:
            return False
    return True


def units(count, needed, rate):
    """Equal units, repaired at rate 1. No more fail once `needed` have. Also each node's number of failures."""
    states = [frozenset(down) for size in range(needed + 1) for down in combinations(range(count), size)]
    number = {state: node for node, state in enumerate(states)}
    rows = [
        [(number[state ^ {unit}], 1 if unit in state else rate) for unit in range(count) if state ^ {unit} in number]
        for state in states
    ]
    return automaton(rows, [number[state] for state in states if len(state) == needed]), list(map(len, states))


def decimal_optimum(model, downtime):
    """The greatest MTTF or least downtime from node 0, by policy iteration in 260 digits, discounted at 1e-100."""
    with localcontext(prec=260):
        leak = [Decimal("1e-100") * bool(timed) for timed in model.timed]
        reward = [-each * bool(failed) for each, failed in zip(leak, model.failed, strict=True)]
        reward = reward if downtime else [Decimal(int(up)) for up in model.timed & ~model.failed]
        options = {node: model.target[model.start[node] : model.start[node + 1]].tolist() for node in model.decisions}
        chosen, before = {node: targets[0] for node, targets in options.items()}, None
        while chosen != before:
            values, before = _eliminated(model, chosen, list(reward), list(leak)), dict(chosen)
            for node, targets in options.items():
                best = max(targets, key=values.get)
                if values[best] - values[chosen[node]] > abs(values[best]) * Decimal("1e-220"):
                    chosen[node] = best
        value = abs(float(values[chosen.get(0, 0)]))
        return value if value > 1e-55 else 0.0


def _eliminated(model, chosen, reward, leak):
    rows = {node: defaultdict(Decimal) for node in range(model.size) if node not in chosen}
    sources, done, values = defaultdict(set), [], {}

    def connect(source, target, rate):
        if source != target:
            rows[source][target] += rate
            sources[target].add(source)

    for source, target, rate in zip(model.sources().tolist(), model.target.tolist(), model.weight, strict=True):
        if source in rows:
            connect(source, chosen.get(target, target), Decimal(rate))
    while rows:
        node = min(rows, key=lambda node: len(rows[node]) * len(sources[node]))
        row = rows.pop(node)
        pivot = leak[node] + sum(row.values())
        done.append((node, row, pivot))
        for source in sources[node] & rows.keys():
            share = rows[source].pop(node) / pivot
            leak[source] += share * leak[node]
            reward[source] += share * reward[node]
            for target, rate in row.items():
                connect(source, target, share * rate)
    for node, row, pivot in reversed(done):
        values[node] = (reward[node] + sum(rate * values[target] for target, rate in row.items())) / pivot
    return values
