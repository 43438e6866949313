"""The best that any strategy can do: by policy iteration, or by a differential equation where it may read the clock."""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import csr_array

from tests.naive.choices import Choices


class Lifetime(NamedTuple):
    mttf: float
    never_fails: float


def optimum(tree, objective, recovery="local", *, exact=False, rules=None):
    """For "mttf" the greatest Lifetime; for "availability" the least long-run unavailability."""
    if objective == "mttf":
        return _longest_life(Choices(tree, recovery, False, exact, rules))
    if objective == "availability":
        return _iterate(Choices(tree, recovery, True, exact, rules), lambda chain: chain.gain_and_bias(), -1)
    raise ValueError(f"unknown objective: {objective}")


def _longest_life(choices):
    # Every policy ends up among the safe or the down states: a set that it could stay in for ever would be safe.
    working = set(range(len(choices.events))) - choices.down
    if safe := _safe_states(choices, working):
        return Lifetime(math.inf, _iterate(choices, lambda chain: [chain.chances_to_reach(safe)], +1))
    return Lifetime(_iterate(choices, lambda chain: [chain.times_to_failure(working)], +1), 0)


def _safe_states(choices, candidates):
    """The largest set of these states in which some strategy can stay for ever."""
    while True:
        can_stay = []
        for options in choices.options:
            can_stay.append(
                any(
                    all(state in candidates for _, state in ends) and all(can_stay[each] for _, each in again)
                    for ends, again in options
                )
            )
        kept = {state for state in candidates if all(can_stay[each] for _, each in choices.events[state])}
        if kept == candidates:
            return kept
        candidates = kept


def _iterate(choices, evaluate, sign):
    """Policy iteration, upwards or downwards by `sign`. Returns the first criterion's value at the start.

    `evaluate` gives a chain's values per state for one criterion or more; a later one breaks the ties of those before.
    """

    def beats(challenger, holder, noises):
        for new, old, noise in zip(challenger, holder, noises, strict=True):
            if abs(new - old) > noise:
                return sign * (new - old) > 0
        return False

    def worth(option, criteria, decided):
        ends, again = option
        return [
            sum(p * values[state] for p, state in ends) + sum(p * decided[each][i] for p, each in again)
            for i, values in enumerate(criteria)
        ]

    policy = [0] * len(choices.options)
    # Rounding can make equally good policies take turns, so what counts as a tie widens if the rounds go on.
    for tolerance in np.repeat([1e-12, 1e-11, 1e-10, 1e-9], 20).tolist():
        criteria, decided, improved = evaluate(choices.chain(policy)), [], []
        noises = [0 if choices.exact else tolerance * max(1, *map(abs, values.values())) for values in criteria]
        for options, chosen in zip(choices.options, policy, strict=True):
            values = [worth(option, criteria, decided) for option in options]
            for other, value in enumerate(values):
                if beats(value, values[chosen], noises):
                    chosen = other
            improved.append(chosen)
            decided.append(values[chosen])
        if improved == policy:
            return decided[choices.start][0]
        policy = improved
    raise ArithmeticError("rounding keeps policy iteration from settling; use exact=True")


def least_unreliability(tree, time, recovery="local"):
    """The least probability that the top fails by `time`, over strategies that may read the clock."""
    return _least_cost(tree, time, recovery, False)


def least_service_loss(tree, time, recovery="local"):
    """The least mean share of the service that is missed up to `time`, over strategies that may read the clock."""
    return _least_cost(tree, time, recovery, True) / time


def _least_cost(tree, time, recovery, is_service):
    choices = Choices(tree, recovery, False)
    states, decisions = len(choices.events), len(choices.options)
    options = [option for each in choices.options for option in each]
    firsts = np.cumsum([0, *map(len, choices.options[:-1])])
    to_states = _matrix([ends for ends, _ in options], states)
    to_decisions = _matrix([again for _, again in options], decisions)
    events = _matrix(choices.events, decisions)
    leaving, held = events.sum(axis=1), {gate for command in tree.commands.values() for gate in command.holds}

    def decide(risk):
        """The risk of each decision. Each round fails another `prob` event or delay, which bounds the repeats."""
        direct, decided = to_states @ risk, np.zeros(decisions)
        for _ in range(1 + sum(event.probability is not None for event in tree.events) + 2 * len(held)):
            decided = np.minimum.reduceat(direct + to_decisions @ decided, firsts)
        return decided

    risk = np.array([float(state in choices.down) for state in range(states)])
    running = np.maximum(risk, choices.missed) * is_service
    risk *= not is_service
    if time > 0:  # the variable is the time that is left
        solution = solve_ivp(
            lambda _, risk: running + events @ decide(risk) - leaving * risk,
            (0, time),
            risk,
            t_eval=[time],
            rtol=1e-10,
            atol=1e-24,
        )
        risk = solution.y[:, -1]
    return float(decide(risk)[choices.start])


def _matrix(rows, width):
    weights = [weight for row in rows for weight, _ in row]
    columns = [column for row in rows for _, column in row]
    return csr_array((weights, columns, np.cumsum([0, *map(len, rows)])), shape=(len(rows), width), dtype=float)
