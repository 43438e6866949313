"""Checks what callers pass, so that nothing below has to. Flags, option files and keyword arguments share these.

Each function returns the value in the form that the engine takes, or raises ModelError with a message for the user.
"""

from __future__ import annotations

import contextlib
import csv
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, Final, Literal, TypeVar

from fdir.missions import quantities
from fdir.missions.model import lifetime_of
from nddft.errors import ModelError
from nddft.formats.galileo.numbers import parse_number
from nddft.io.quoting import quoted
from nddft.io.spelling import Speller
from nddft.limits import Limits, limited
from nddft.measures import ALL_MEASURES, MEASURES
from nddft.model import FaultTree
from recovery_automata.objectives import OBJECTIVES, Objective
from recovery_automata.recovery_kinds import RECOVERIES, Recovery
from synthesis.budgets import Effort

if TYPE_CHECKING:
    from recovery_automata.strategy import Strategy

_Choice = TypeVar("_Choice", bound=str)

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
SEMANTICS: Final = ("storm", "late-claiming", "reclaiming")
NameList = str | Iterable[str] | None
Assignments = str | Iterable[str] | Mapping[str, str] | None
ParameterValues = str | Iterable[str] | Mapping[str, float | str] | None


def one_of(what: str, value: object, choices: Collection[_Choice]) -> _Choice:
    """Return the one of the `choices` that a value names. `what` is the word for it in the message."""
    for choice in choices:
        if isinstance(value, str) and value == choice:
            return choice
    hint = Speller(choices).hint(str(value))
    raise ModelError(f'The {what} "{value}" is not known. Choose from {", ".join(choices)}.{hint}')


def dialect(value: object) -> str:
    """Return the name of a dialect of Galileo."""
    return one_of("dialect", value, ("default", "storm", "virsat"))


def objective(value: object) -> str:
    """Return the name of an objective."""
    return one_of("objective", value, OBJECTIVES)


def recovery(value: object) -> Recovery:
    """Return the kind of recovery."""
    return one_of("recovery", value, RECOVERIES)


def solver(value: object) -> str:
    """Return the name of an optimiser."""
    return one_of("solver", value, ("auto", "lp", "vi", "pi"))


def minimize(value: object) -> Literal["none", "trace", "orthogonal", "full"]:
    """Return the level of minimisation."""
    return one_of("level of minimisation", value, ("none", "trace", "orthogonal", "full"))


def measures(values: object) -> list[str]:
    """Return the names of one or more measures, each once."""
    if not (named := _as_list(values)):
        raise ModelError(f"No measure is named. Choose from {', '.join(MEASURES)}.")
    return list(dict.fromkeys(one_of("measure", name, ALL_MEASURES) for name in named))


def reductions(value: object) -> bool:
    """Return whether reductions are on."""
    if value not in (True, False):
        raise ModelError(f"Reductions are on or off: give true or false, not {value!r}.")
    return bool(value)


def tolerance(value: object) -> float:
    """Return the share of the value that may be given up for a smaller automaton."""
    return _number("tolerance", value, below=1)


def gap(value: object) -> float:
    """Return the relative distance from the bound at which a search may stop."""
    return _number("gap", value, below=1)


def time_limit(value: object) -> float:
    """Return a time limit in seconds."""
    return _number("time limit", value, positive=True)


def memory_limit(value: object) -> float:
    """Return a memory limit in bytes, from a number or from a text such as 500MB or 8GiB."""
    if isinstance(value, str):
        match = re.fullmatch(rf"({_NUMBER})\s*((?:[kmgt]i?)?)b?", value.strip().lower())
        if not match:
            raise ModelError(f'The memory limit "{value}" is not a size such as 500MB or 8GiB.')
        value = float(match[1]) * _UNITS[match[2]]
    return _number("memory limit", value, positive=True)


def mission_time(value: object, unit: str | None = None) -> float:
    """Return a positive mission time in the model's `unit` of time."""
    return time_in(unit, "mission time", value, positive=True)


def age(value: object, unit: str | None = None) -> float:
    """Return the mission time at which an analysis starts, in the model's `unit` of time."""
    return 0.0 if value is None else time_in(unit, "age", value)


def time_left(model: FaultTree, given_age: object) -> float | None:
    """Return what is left of a mission's lifetime at an age, or None for a plain tree or if nothing is."""
    left = (lifetime_of(model) or 0.0) - age(given_age, model.time_unit)
    return left if left > 0 else None


def objective_time(goal: str, given: object, default: float | None, unit: str | None) -> float | None:
    """Return the mission time of an objective, the `default` if none is given, or None if it takes none."""
    if not OBJECTIVES[goal].timed:
        if given is not None:
            raise ModelError(f"A mission time does not apply to the objective {goal}. Pass --objective reliability.")
        return None
    if given is None and default is None:
        raise ModelError(f"The objective {goal} needs a mission time: pass --mission-time.")
    return mission_time(default if given is None else given, unit)


def objective_for(model: FaultTree, name: object, time: object, lifetime: float | None, node: str | None) -> Objective:
    """Return an objective with its mission time, or with the watched node that it is about."""
    chosen = OBJECTIVES[objective(name)]
    if not chosen.is_detection:
        if node is not None:
            raise ModelError(f"--node does not apply to the objective {chosen.name}, which is about the top.")
        return chosen.posed(objective_time(chosen.name, time, lifetime, model.time_unit))
    objective_time(chosen.name, time, lifetime, model.time_unit)
    require_monitors(model, f"The objective {chosen.name}")
    watched = dict.fromkeys(each for monitor in model.monitors for each in monitor.watched)
    node = model.top if node is None else unicodedata.normalize("NFC", str(node))
    if node not in watched:
        hint = "" if node in model.nodes else Speller(watched).hint(node)
        raise ModelError(f"No monitor watches {quoted(node)}, so it is never seen. Pass a watched --node.{hint}")
    return chosen.posed(node=node)


def require_monitors(model: FaultTree, option: str) -> None:
    """Raise ModelError unless the tree has monitors."""
    if not model.monitors:
        raise ModelError(f"{option} needs a tree with monitors. Without any, every failure is seen at once.")


def min_timeout(value: object, unit: str | None = None) -> float:
    """Return the shortest timeout that a strategy may use, in the model's `unit` of time. "inf" allows none."""
    if value in ("inf", math.inf):
        return math.inf
    return time_in(unit, "shortest timeout", value, positive=True)


def times(values: object, unit: str | None = None) -> list[float]:
    """Return one or more times in the model's `unit` of time."""
    return [time_in(unit, "time", value) for value in _as_list(values)]


def max_states(value: object) -> int:
    """Return the budget of states."""
    return _count("budget of states", value, 100)


def runs(value: object) -> int:
    """Return the number of simulation runs."""
    return _count("number of runs", value, 1)


def epochs(value: object) -> int:
    """Return the most epochs that a strategy may have."""
    return _count("number of epochs", value, 0)


def max_order(value: object) -> int:
    """Return the most units in a cut set that is listed."""
    return _count("largest order", value, 1)


def seed(value: object) -> int:
    """Return the seed of the random numbers."""
    return _count("seed", value, 0)


def _as_list(values: object) -> list[object]:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def _number(what: str, value: object, *, positive: bool = False, below: float = math.inf) -> float:
    with contextlib.suppress(OverflowError):
        number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
        if 0 <= number < below and (number or not positive):
            return abs(number)  # not -0.0
    least = "above 0" if positive else "of at least 0"
    wanted = f"a finite number {least}" if below == math.inf else f"a number {least} and below {below:g}"
    raise ModelError(f"The {what} must be {wanted}, not {value!r}.")


def _count(what: str, value: object, least: int) -> int:
    if isinstance(value, float) and value.is_integer() and value < 2**53:
        value = int(value)  # such as 1e6
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"The {what} must be a whole number of at least {least}, not {value!r}.")
    if int(value) >= 2**62:
        raise ModelError(f"The {what} must be below 2^62.")
    return int(value)


def time_in(unit: str | None, what: str, value: object, *, positive: bool = False) -> float:
    """Return a time in the unit of the model's rates.

    `unit` is the model's `time_unit`. If it has one, a text such as 15y is a time too.
    """
    if isinstance(value, str):
        if re.fullmatch(_NUMBER + r"\s*[a-zA-Z]+", value.strip()):
            if unit is not None:
                return _number(what, quantities.duration(value) / quantities.HOURS[unit], positive=positive)
            raise ModelError(
                f'The {what} "{value}" has a unit, but the model has none. '
                "Give a bare number, in the unit of its rates."
            )
        if not re.fullmatch(_NUMBER, value.strip()):
            raise ModelError(f'The {what} "{value}" is not a number of at least 0, such as 8760 or 1.5e4.')
        value = float(value)
    return _number(what, value, positive=positive)


def check_model(model: FaultTree) -> None:
    """Raise TypeError unless this is a tree."""
    if not isinstance(model, FaultTree):
        raise TypeError(f"Expected a model from fdir.load or fdir.parse, not {type(model).__name__}.")


def effort_of(reduced: bool, states: int | None, random_seed: int) -> Effort:
    """Return the effort with these settings for reductions, the budget of states and the seed."""
    return Effort(reductions(reduced), None if states is None else max_states(states), seed(random_seed))


def limits(seconds: object, memory: object) -> tuple[float | None, float | None]:
    """Return a time limit in seconds and a memory limit in bytes. Each may be None."""
    return None if seconds is None else time_limit(seconds), None if memory is None else memory_limit(memory)


def apply_limits(seconds: float | None, memory: int | str | None) -> contextlib.AbstractContextManager[Limits]:
    """Return a context manager that runs its block under a time limit and a memory limit."""
    return limited(*limits(seconds, memory))


def semantics_list(names: object) -> tuple[str, ...]:
    """Return the other semantics that are named, in the order of `SEMANTICS`."""
    words = (word.strip() for word in name_list("--semantics", names))
    chosen = {one_of("semantics", word, ("default", *SEMANTICS)) for word in words}
    return tuple(name for name in SEMANTICS if name in chosen)


def parameter_settings(given: object) -> dict[str, float | str]:
    """Return the values of parameters, from a mapping or from texts such as x=0.5.

    A value that is a text stays one, since a mission reads "5 %" itself.
    """
    pairs = given.items() if isinstance(given, Mapping) else map(_parameter, name_list("--param", given))
    settings: dict[str, float | str] = {}
    for name, value in pairs:
        if not isinstance(value, str):
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise ModelError(f"--param: {quoted(str(name))} must be a finite number, not {value!r}.")
            value = float(value)
        if settings.setdefault(unicodedata.normalize("NFC", str(name)), value) != value:
            raise ModelError(f"--param: {quoted(str(name))} is given two values.")
    return settings


def parameter_values(given: object) -> dict[str, float]:
    """Return the values of parameters as numbers, for a model that takes no quantities."""
    values = {}
    for name, value in parameter_settings(given).items():
        try:
            values[name] = parse_number(value) if isinstance(value, str) else value
        except ValueError as error:
            raise ModelError(f"--param: {quoted(f'{name}={value}')} {error}.") from None
    return values


def _parameter(text: str) -> tuple[str, str]:
    name, equals, value = (each.strip() for each in text.partition("="))
    if not equals:
        raise ModelError(f"--param: {quoted(text)} is not of the form NAME=VALUE, such as x=0.5.")
    return name, value


def name_list(flag: str, values: object, whole: Iterable[str] = ()) -> list[str]:
    """Return the names in a text or in several. Commas separate them, except in quotes or in a name of `whole`.

    The names of a set come in the order of `whole`.
    """
    words: list[str] = []
    for value in () if values is None else values if _is_list(values) else [values]:  # type: ignore[attr-defined]
        if not isinstance(value, str):
            raise ModelError(f"{flag} takes names, not {value!r}.")
        line = " ".join(value.splitlines()).replace("\0", "")
        words += [value] if value in whole else next(csv.reader([line], skipinitialspace=True), [])
    if isinstance(values, set | frozenset):
        words.sort(key=[*whole, *words].index)
    return [word for word in words if word.strip()]


def _is_list(values: object) -> bool:
    return isinstance(values, Iterable) and not isinstance(values, str | bytes)


def review_time(model: FaultTree, strategy: Strategy | None, given: object, age: object = None) -> float | None:
    """Return the given time, or else what is left of a mission, or else the time that the strategy is for."""
    if given is not None:
        return mission_time(given, model.time_unit)
    if lifetime_of(model) or age:
        return time_left(model, age)
    return getattr(getattr(strategy, "origin", None), "mission_time", None)
