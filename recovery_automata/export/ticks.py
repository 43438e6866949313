"""The times of a network as whole ticks."""

from __future__ import annotations

import math
import re
from dataclasses import asdict, dataclass, replace
from fractions import Fraction

from nddft.errors import ModelError
from recovery_automata.durations import SECONDS
from recovery_automata.export.wording import spell_name
from recovery_automata.network import Network
from recovery_automata.strategy import Strategy

MOST_TICKS = 2**32 - 1
_NOISE = Fraction(1, 10**14)  # 0.3 is three periods of 0.1, whatever binary fractions make of it
_COARSE = 0.01  # a time that grows by more than this share earns a warning
_LEAST_LIMIT = 14  # times the mean, which an operation outlasts once in a million
_MOST_ROUNDINGS = 8  # that are printed
_PERIOD = re.compile(r"((?:[0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?)\s*([a-zA-Z]*)")


@dataclass(frozen=True)
class Rounding:
    """The rounding of one `time` up to whole `ticks`, which makes it `late` by that much.

    Both times are in the unit of the model.
    """

    what: str
    time: float
    ticks: int
    late: float

    def __str__(self) -> str:
        rounded = f"{self.late:.3g} late" if self.late else "exact"
        return f"The {self.what} is {self.time:g}, or {self.ticks} tick{'s' * (self.ticks != 1)} ({rounded})"


@dataclass(frozen=True)
class TickClock:
    """A network with its times in ticks, with the tick period and the roundings that this took."""

    network: Network  # with the tick as its unit of time
    period: Fraction | None  # in the unit of the model; None if none was given and none is needed
    words: str  # the period, for people
    roundings: list[Rounding]
    warnings: list[str]

    @property
    def report(self) -> list[str]:
        """Lines for people on the period and the largest roundings."""
        worst = sorted(self.roundings, key=lambda each: -each.late / each.time)
        lines = [f"A tick is {self.words}", *(f"  {each}" for each in worst[:_MOST_ROUNDINGS])] if worst else []
        return lines + ["  --json lists the other times, which are rounded no more"] * (len(worst) > _MOST_ROUNDINGS)

    @property
    def figures(self) -> dict[str, object]:
        """The period and all roundings, as keys of the JSON output."""
        period = None if self.period is None else float(self.period)
        return {"tick": period, "roundings": [asdict(each) for each in self.roundings]}


def tick_clock(strategy: Strategy, tick: str | None) -> TickClock:
    """Convert the times of a strategy to ticks of the period `tick`, as the user wrote it. Raises ModelError.

    Without a period, one is chosen if the strategy has times, with a warning.
    """
    network, unit = strategy.network, strategy.origin.time_unit
    times = [timeout.after for machine in network.machines for timeout in machine.timeouts]
    times += [epoch.at for epoch in network.clocked_epochs if epoch.at]
    times += [time for event in network.operations.values() for time in (event.takes, event.limit)]
    if tick is None and not times:
        return TickClock(network, None, "any", [], [])
    second = 1 / SECONDS[unit] if unit in SECONDS and network.operations else Fraction(1)
    period = second * _default_period([float(each / second) for each in times]) if tick is None else _period(tick, unit)
    if unit in SECONDS:
        words = f"{float(period * SECONDS[unit]):.12g} s"
    else:
        words = f"{float(period):.12g} in the unit of the rates"
    network, roundings = convert_to_ticks(network, period)
    warnings = [f"No --tick was given, so the times count ticks of {words}. Give your clock's period."] * (tick is None)
    worst = max(roundings, key=lambda each: each.late / each.time, default=None)
    if worst and worst.late > _COARSE * worst.time:
        warnings.append(f"{worst}, so the value of the strategy may not hold. Choose a shorter tick period.")
    for name, event in strategy.network.operations.items():
        if (limit := float(MOST_TICKS * period)) < min(event.limit, _LEAST_LIMIT * event.takes):
            warnings.append(
                f"{spell_name(name)} counts as ended after {limit:g}, the most that 32 bits hold, and may well take "
                "longer. Choose a longer tick period."
            )
    return TickClock(network, period, words, roundings, warnings)


def _default_period(times: list[float]) -> Fraction:
    """Return a power of ten that rounds no time by more than a thousandth, if 32 bits allow that."""
    fine, least = math.floor(math.log10(min(times))) - 3, math.ceil(math.log10(max(times)) - 9.6)
    return Fraction(10) ** max(fine, least)


def _period(text: str, model_unit: str | None) -> Fraction:
    match = _PERIOD.fullmatch(text.strip())
    if not match or not (number := Fraction(match[1])):
        raise ModelError(f'The tick period "{text}" is not a time above 0, such as 0.001, 100ms or 10Hz.')
    if not (unit := match[2]):
        return number
    if unit not in (*SECONDS, "Hz"):
        raise ModelError(f'The tick period "{text}" has an unknown unit. Choose from {", ".join(SECONDS)}, Hz.')
    if model_unit not in SECONDS:
        raise ModelError(
            f'The tick period "{text}" has a unit, but the model of this strategy has none. '
            "Give a bare number, in the unit of its rates."
        )
    seconds = 1 / number if unit == "Hz" else number * SECONDS[unit]
    return seconds / SECONDS[model_unit]


def _ticks(time: float, period: Fraction) -> int:
    return math.ceil(Fraction(time) / period * (1 - _NOISE))


def convert_to_ticks(network: Network, period: Fraction) -> tuple[Network, list[Rounding]]:
    """Return the network with the tick as its unit of time, and the roundings.

    Times are rounded up, and no two epochs share a tick. Raises ModelError if a time does not fit into 32 bits.
    """
    roundings = []

    def rounded(what: str, time: float, least: int = 1) -> int:
        exact = Fraction(time) / period
        ticks = max(least, _ticks(time, period))
        if ticks > MOST_TICKS:
            raise ModelError(
                f"The {what} is {time:g}: more ticks than the {MOST_TICKS} that 32 bits hold. "
                "Choose a longer tick period."
            )
        late = 0.0 if ticks <= exact * (1 + _NOISE) else float((ticks - exact) * period)
        roundings.append(Rounding(what, time, ticks, late))
        return ticks

    machines = []
    for index, machine in enumerate(network.machines):
        timeouts = [
            replace(timeout, after=rounded(f"timeout of machine {index} in state {timeout.state}", timeout.after))
            for timeout in sorted(machine.timeouts, key=lambda timeout: timeout.state)
        ]
        machines.append(replace(machine, timeouts=tuple(timeouts)))
    events, latest = list(network.events), 0
    for index, event in enumerate(events):
        if event.at is not None and event in network.clocked_epochs:
            latest = rounded(f"time of {spell_name(event.name)}", event.at, latest + 1)
            events[index] = replace(event, at=latest)
        elif event.takes:  # in the model these times have no effect, so they are cut to 32 bits
            takes, limit = (min(_ticks(time, period), MOST_TICKS) for time in (event.takes, event.limit))
            events[index] = replace(event, takes=takes, limit=limit)
    return replace(network, events=tuple(events), machines=tuple(machines)), roundings
