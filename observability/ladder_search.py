"""The search for one cluster's best ladder: a local search over its rungs, with a line search for each of its times.

It runs twice. The first run minimises the objective's loss, with a little regard for service. The second
minimises the loss of service, among the ladders within `_SLACK` of that. Fewer actions, fewer rungs and a longer pause
break the ties of both.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from nddft.errors import TooLarge, ZenoError
from nddft.limits import attempt, checkpoint
from nddft.measures import SERVICE
from observability.clusters import Cluster, ObservationStructure
from observability.controllers.ladder import MOST_REPORTS, Ladder, LadderGraph, Times, all_settings
from observability.line_search import LineSearch
from observability.outcomes import Outcomes
from observability.rewards import TimeScales, passing_times
from observability.timed_model import ClusterModel, Figures, TimedMachine
from recovery_automata.automaton import Machine
from synthesis.budgets import States
from synthesis.evaluation.chains import has_fixed_times
from synthesis.extraction.machines import TimePrice
from synthesis.settings import Settings

_SLACK = 5e-4
_PER_SERVICE = 2e-4  # the share of its loss that the first run gives up for a loss of service that is e times smaller
_STAGES = (4, 8, 16, 32)  # of each fixed time: the fewest that serve
_MOST_REPEATS = 20
_FEWEST_PAUSES = 100  # in a mission. With longer timeouts its value could only be simulated
_WORK = 1.5e10  # multiplications, as `ClusterModel` counts them
# What the logarithm of the cost grows by: with that of the actions, with a rung, with a timeout, with that of 1
# over the pause, and if more reports are read.
_PER_ACTIONS, _PER_RUNG, _PER_TIME, _PER_PAUSE, _FOR_READING = 2e-4, 3e-5, 1e-4, 5e-5, 5e-4
_PENALTY = 1e5  # on the logarithm of a loss beyond its limit
_NOTHING = 1e-13  # a loss that rounding hides

_Cost = Callable[[Figures, float, float], float]


class TunedLadder(NamedTuple):
    """A ladder with its times, and what they lead to."""

    ladder: Ladder
    times: Times
    figures: Figures


class LadderSearch:
    """The ladders of one cluster. `others` is its share of the loss of the whole tree, or less."""

    def __init__(
        self, outcomes: Outcomes, structure: ObservationStructure, settings: Settings, scales: TimeScales, others: float
    ) -> None:
        self._outcomes, self._structure, self._settings, self._others = outcomes, structure, settings, others
        cluster, objective, effort = outcomes.cluster, settings.objective, settings.effort
        self._horizon = objective.mission_time or (scales.lifetime if objective.until_failure else 1e3 * scales.slowest)
        effort = replace(effort, max_states=max(effort.states // States.LADDER_CHAIN, 100))
        discount = (2 if objective.mission_time else 1) / self._horizon
        graces = cluster.graces
        self._passing = sorted(each for each in passing_times(cluster.tree) if each not in graces) or [
            scales.min_in_alarm
        ]
        longest = min(
            max(self._horizon / 10_000, 16 * self._passing[-1]),
            min(self._horizon, settings.lifetime or math.inf) / _FEWEST_PAUSES,
            max(graces, default=math.inf),
        )
        self._line = LineSearch(scales.min_in_alarm, max(longest, scales.min_in_alarm), structure.tree.time_unit == "h")
        self._model = ClusterModel(cluster, effort, discount, objective.until_failure, self._line.longest)
        rates = [structure.reports[name].rates.values() for name in (self._reading(False) or cluster).sensors]
        self._report_time = max((1 / sum(each) for each in rates if each), default=0.0)
        self._slowest_report = max((1 / min(each) for each in rates if each), default=0.0)
        self._stages, self._work = _STAGES[0], _WORK
        self._machines: dict[tuple[Ladder, Times, int], TimedMachine | None] = {}
        self._figures: dict[tuple[Ladder, Times, int], Figures | None] = {}
        holding = [name for name in cluster.commands if structure.tree.commands[name].holds]
        self._holding, self._plain = holding, [name for name in cluster.commands if name not in holding]

    @property
    def stages(self) -> int:
        """The number of stages of each fixed time that the search has found enough, or could afford."""
        return self._stages

    @property
    def applies(self) -> bool:
        """Whether the cluster has a ladder, in which time or commands can matter."""
        outcomes, tree = self._outcomes, self._outcomes.cluster.tree
        if self._settings.min_timeout == math.inf:
            return False
        is_possible = all_settings(outcomes.cluster) is not None and (self._reading(False) or self._reading(True))
        ends_at_once = outcomes.is_vital and not outcomes.has_grace and self._settings.objective.until_failure
        takes_time = any(not self._structure.reports[name].is_perfect for name in outcomes.cluster.sensors)
        return bool(is_possible) and (bool(tree.operations) or (not ends_at_once and (tree.repairable or takes_time)))

    def run(self, share: float) -> Iterator[tuple[TunedLadder, TunedLadder]]:
        """Yield ever better pairs: the ladder with the least loss, and that with most service among those near it."""
        self._work, seeds, cost = _WORK * share, list(self._seeds()), partial(self._cost, None)
        self._choose_stages(*seeds[0])
        if not (safest := self._tune(*seeds[0], cost, ("persistence", "check"), scans=True)):
            return
        yield safest, safest
        others = (self._tuned(ladder, safest.times) for ladder, _ in seeds[1:])
        climbed = [self._climb(each, cost) for each in (safest, *others) if each]
        safest = min(climbed, key=partial(self._total, cost))
        yield safest, safest
        safest = self._polish(safest, cost)
        yield safest, safest
        if self._settings.objective.measure != SERVICE and self._outcomes.can_lose:
            cost = partial(self._cost, self.loss(safest.figures) * (1 + _SLACK) + self._others * _SLACK)
            serving = min([safest, *climbed], key=partial(self._total, cost))
            left, self._work = max(self._work - self._model.work, 0.0), math.inf  # these two times decide the service
            serving = self._tune(serving.ladder, serving.times, cost, ("pause", "persistence"), scans=True) or serving
            self._work = self._model.work + left + _WORK * share / 6
            yield safest, self._polish(self._climb(serving, cost), cost)

    def loss(self, figures: Figures) -> float:
        """Return what the objective minimises."""
        counts_outages = self._settings.objective.measure == SERVICE or not self._outcomes.can_lose
        return figures.lost + figures.outage * counts_outages

    def is_better(self, figures: Figures, ladder: TunedLadder) -> bool:
        """Return whether another machine's loss is more than the gap below a ladder's."""
        return self.loss(figures) + self._others < (self.loss(ladder.figures) + self._others) * (1 - self._settings.gap)

    def decisions(self, ladder: Ladder, times: Times) -> LadderGraph:
        """Return the decisions of a ladder."""
        cluster = self._reading(ladder.reads_below)
        assert cluster is not None
        return LadderGraph(cluster, self._structure, self._outcomes.watched, ladder, times)

    def tune_machine(self, machine: Machine) -> tuple[Machine, Figures]:
        """Return any machine with each length of its timeouts tuned, and its figures. Raises TooLarge and ZenoError."""
        model, lengths = self._numbered(machine)
        for number in model.used:

            def cost(length: float, place: int = number - 1) -> float:
                with suppress(TooLarge):
                    return self._cost(None, model.figures([*lengths[:place], length, *lengths[place + 1 :]]))
                return math.inf

            if lengths[number - 1] <= self._line.longest:
                lengths[number - 1] = self._line.best(cost, lengths[number - 1], False, False)
        old = sorted({each.after for each in machine.timeouts})
        timeouts = tuple(replace(each, after=lengths[old.index(each.after)]) for each in machine.timeouts)
        return replace(machine, timeouts=timeouts), model.figures(lengths)

    def prices(self, machine: Machine) -> tuple[TimePrice, ...]:
        """Return the price of halving and of doubling each length of a machine's timeouts. Raises TooLarge."""
        model, lengths = self._numbered(machine)
        base, found, horizons = model.figures(lengths), [], self._horizon * self._model.discount
        for place in (number - 1 for number in model.used):
            half, double = (
                model.figures([*lengths[:place], lengths[place] * each, *lengths[place + 1 :]]) for each in (0.5, 2.0)
            )
            loss = (half.lost - base.lost) * horizons, (double.lost - base.lost) * horizons
            outage = (half.outage - base.outage) * self._horizon, (double.outage - base.outage) * self._horizon
            found.append(TimePrice(lengths[place], loss, outage))
        return tuple(found)

    def _numbered(self, machine: Machine) -> tuple[TimedMachine, list[float]]:
        lengths = sorted({each.after for each in machine.timeouts})
        timeouts = tuple(replace(each, after=lengths.index(each.after) + 1.0) for each in machine.timeouts)
        return self._model.unfold(replace(machine, timeouts=timeouts), self._stages), lengths

    def _reading(self, below: bool) -> Cluster | None:
        """Return the cluster with only the reports that a ladder reads, or None if those do not serve."""
        cluster, structure, watched = self._outcomes.cluster, self._structure, self._outcomes.watched
        statuses = {name: each for name, each in cluster.sensors.items() if not structure.reports[name].is_monitor}
        own = {name: each for name, each in statuses.items() if structure.reports[name].sources[0] in watched}
        covers = {structure.reports[name].sources[0] for name in own}.issuperset(watched)
        sensors = (statuses if statuses != own else {}) if below else (own if covers else {})
        return replace(cluster, sensors=sensors) if 0 < len(sensors) <= MOST_REPORTS else None

    def _seeds(self) -> Iterator[tuple[Ladder, Times]]:
        """Yield the usual ladders: commands first, switching first, and the last resort first."""
        line, below, plain = self._line, self._reading(False) is None, tuple(self._plain)
        is_sure = not self._report_time
        has_self_repair = any(
            each.has_timed_repair and not each.is_operation for each in self._outcomes.cluster.tree.events
        )
        check = 0.0 if is_sure and (plain or not has_self_repair) else line.rounded(4 * self._passing[-1], 2)
        times = Times(0.0, check, line.rounded(max(line.longest / 4, check), 1))
        repeated = tuple(name for name in plain for _ in range(2))
        yield Ladder(repeated, plain, tuple(self._holding[:1]), reads_below=below), times
        if plain and self._outcomes.cluster.gates:
            yield Ladder((), plain, tuple(self._holding[:1]), reads_below=below), times
        if self._holding and (plain or self._outcomes.cluster.gates):
            yield Ladder((), plain, tuple(self._holding[:1]), 0, reads_below=self._reading(True) is not None), times

    def _neighbours(self, ladder: Ladder) -> Iterator[Ladder]:
        """Yield the ladders that differ in one count or choice."""
        can_switch = bool(self._outcomes.cluster.gates)
        for part in ("first", "again")[: 1 + can_switch]:
            old: Sequence[str] = getattr(ladder, part)
            order = list(dict.fromkeys([*old, *self._plain]))
            for name, change in ((name, change) for name in order for change in (1, -1)):
                if 0 <= old.count(name) + change <= _MOST_REPEATS:
                    counts = ((each, old.count(each) + change * (each == name)) for each in order)
                    yield replace(ladder, **{part: tuple(each for each, count in counts for _ in range(count))})  # type: ignore[arg-type]
            if len(set(old)) > 1:
                yield replace(ladder, **{part: tuple(reversed(old))})  # type: ignore[arg-type]
        yield from (replace(ladder, last=last) for last in [(), *((name,) for name in self._holding)] if self._holding)
        yield from (replace(ladder, laps=laps) for laps in ((0, 1, 2) if ladder.last else (1, 2, 3)) if can_switch)
        if self._reading(not ladder.reads_below):
            yield replace(ladder, reads_below=not ladder.reads_below)

    def _choose_stages(self, ladder: Ladder, times: Times) -> None:
        """Take the fewest stages that twice as many would not change. Too few let a grace end far too early."""
        if not has_fixed_times(self._outcomes.cluster.tree):
            return
        last = self._evaluate(ladder, times)
        for fewer, more in pairwise(_STAGES):
            self._stages = more
            work, found = self._model.work, self._evaluate(ladder, times)
            is_costly = self._model.work - work > _WORK / 50
            if (
                not (last and found)
                or is_costly
                or abs(self.loss(found) - self.loss(last)) <= _SLACK * (self.loss(found) + self._others) + _NOTHING
            ):
                self._stages = fewer
                return
            last = found

    def _cost(self, limit: float | None, figures: Figures, ties: float = 0.0, size: float = 0.0) -> float:
        """Return the cost for the first run, or for the second with a `limit` on the loss.

        The `ties` are weighed against service, and the `size` of a ladder against whatever a run minimises.
        """
        missed = (
            math.log(figures.lost + figures.outage + self._others + _NOTHING)
            + _PER_ACTIONS * math.log(figures.actions + 1e-3)
            + ties
        )
        if self._settings.objective.measure == SERVICE or not self._outcomes.can_lose:
            return missed + size
        if limit is None:
            return (math.log(self.loss(figures) + self._others + _NOTHING) + size) / _PER_SERVICE + missed
        return missed + size + _PENALTY * max(math.log((self.loss(figures) + _NOTHING) / (limit + _NOTHING)), 0.0)

    def _total(self, cost: _Cost, tuned: TunedLadder | None) -> float:
        if tuned is None:
            return math.inf
        ladder, times = tuned.ladder, tuned.times
        rungs = len(ladder.first) + (1 + len(ladder.again)) * (2 * max(ladder.laps, 1) - 1) + len(ladder.last)
        pause = _PER_PAUSE * math.log(self._line.longest / times.pause)
        size = _PER_RUNG * rungs + _FOR_READING * ladder.reads_below
        return cost(tuned.figures, _PER_TIME * sum(map(bool, times)) + pause, size)

    def _near(self, tuned: TunedLadder, cost: _Cost) -> list[TunedLadder]:
        """Return the neighbours of a ladder with its times, the best first, as far as work is left."""
        ladders = (each for each in self._neighbours(tuned.ladder) if each != tuned.ladder)
        found = (self._tuned(each, tuned.times) for each in ladders if self._model.work < self._work)
        return sorted(filter(None, found), key=partial(self._total, cost))

    def _climb(self, tuned: TunedLadder, cost: _Cost) -> TunedLadder:
        """Take the best neighbour for as long as that gains."""
        while (near := self._near(tuned, cost)) and self._total(cost, near[0]) < self._total(cost, tuned):
            tuned = near[0]
        return tuned

    def _polish(self, tuned: TunedLadder, cost: _Cost) -> TunedLadder:
        """Tune the times and the rungs in turn, for as long as that gains. A neighbour may need times of its own."""
        total, scans = partial(self._total, cost), True
        while self._model.work < self._work:
            retuned = self._tune(tuned.ladder, tuned.times, cost, Times._fields, scans) or tuned
            better = self._climb(retuned, cost)
            if better is retuned:
                others = (
                    self._tune(each.ladder, each.times, cost, Times._fields, False)
                    for each in self._near(better, cost)[:2]
                )
                better = min([better, *filter(None, others)], key=total)
            if total(better) > total(tuned) - _PER_TIME:
                return better
            tuned, scans = better, better.ladder.last != tuned.ladder.last
        return tuned

    def _tune(self, ladder: Ladder, times: Times, cost: _Cost, names: Sequence[str], scans: bool) -> TunedLadder | None:
        """Return a ladder with its times after a line search for each of these in turn."""
        for name in names:
            is_idle = (name == "patience" and not ladder.last) or not (scans or getattr(times, name))
            if self._model.work > self._work or is_idle:
                continue

            def along(length: float, name: str = name, others: Times = times) -> float:
                return self._total(cost, self._tuned(ladder, others._replace(**{name: length})))

            # To go on before a slow monitor can have reported only wears the switches.
            line, least = self._line, {"check": self._report_time, "pause": self._slowest_report}.get(name, 0.0)
            if is_blind := least > line.shortest:
                line = replace(line, shortest=line.rounded(least, 2))
            length = line.best(along, getattr(times, name), name != "pause" and not is_blind, scans)
            times = times._replace(**{name: length})
        return self._tuned(ladder, times)

    def _tuned(self, ladder: Ladder, times: Times) -> TunedLadder | None:
        times = times if ladder.last else times._replace(patience=0.0)
        figures = self._evaluate(ladder, times)
        return TunedLadder(ladder, times, figures) if figures else None

    def _evaluate(self, ladder: Ladder, times: Times) -> Figures | None:
        """Return the figures of a ladder, or None if its model is too large or it never comes to rest."""
        checkpoint()
        if (ladder, times, self._stages) not in self._figures:
            numbers = Times(*(float(number) if each else 0.0 for number, each in enumerate(times, 1)))
            if (key := (ladder, numbers, self._stages)) not in self._machines:
                self._machines[key] = self._unfold(ladder, numbers)
            machine = self._machines[key]
            self._figures[ladder, times, self._stages] = attempt(partial(machine.figures, times)) if machine else None
        return self._figures[ladder, times, self._stages]

    def _unfold(self, ladder: Ladder, numbers: Times) -> TimedMachine | None:
        machine = self.decisions(ladder, numbers).graph().minimise(self._outcomes.cluster.tree, "none").machine
        if machine.answers:
            with suppress(TooLarge, ZenoError):
                return self._model.unfold(machine, self._stages)
        return None
